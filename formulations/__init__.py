"""How much to order and when to pay, when suppliers and customers trade on credit.

The public names are those in `__all__`. They load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from formulations import renamed
from formulations.errors import InputError, SolverUnavailable

if TYPE_CHECKING:
    from formulations import pieces
    from formulations.checks.dated import check_plan
    from formulations.checks.random_demand import simulate_service
    from formulations.checks.simulation import Simulation
    from formulations.io.problem_files import load
    from formulations.models.blocks import attach, build
    from formulations.models.own.registering import register_model
    from formulations.planning.attaching import attach_supplier
    from formulations.planning.dated.api import build_plan, plan
    from formulations.planning.dated.embedding import read_plan
    from formulations.planning.replaying import replay
    from formulations.planning.table import solve_table
    from formulations.present.dated.saving import save_plan
    from formulations.present.plots import (
        plot_components,
        plot_cost,
        plot_credit,
        plot_regime_map,
        plot_stock,
        plot_tornado,
        save_figure,
    )
    from formulations.present.reports import report
    from formulations.problems.problem import Problem, from_dict
    from formulations.results.dated import Plan
    from formulations.results.result import Regime, Result
    from formulations.solvers.outcome import Outcome
    from formulations.solvers.plugin import register_solvers
    from formulations.solving.curve_block import attach_curve
    from formulations.solving.embedding import read_result, solve_model
    from formulations.solving.simulating import simulate
    from formulations.solving.single import evaluate, solve
    from formulations.whatif import compare, sensitivity, sensitivity_grid

__version__ = "0.1.0"

renamed.install()

__all__ = [
    "InputError",
    "Outcome",
    "Plan",
    "Problem",
    "Regime",
    "Result",
    "Simulation",
    "SolverUnavailable",
    "attach",
    "attach_curve",
    "attach_supplier",
    "build",
    "build_plan",
    "check_plan",
    "compare",
    "evaluate",
    "from_dict",
    "load",
    "pieces",
    "plan",
    "plot_components",
    "plot_cost",
    "plot_credit",
    "plot_regime_map",
    "plot_stock",
    "plot_tornado",
    "read_plan",
    "read_result",
    "register_model",
    "register_solvers",
    "replay",
    "report",
    "save_figure",
    "save_plan",
    "sensitivity",
    "sensitivity_grid",
    "simulate",
    "simulate_service",
    "solve",
    "solve_model",
    "solve_table",
]

_HOMES = {
    "solving.embedding": ("read_result", "solve_model"),
    "solving.curve_block": ("attach_curve",),
    "solvers.plugin": ("register_solvers",),
    "solvers.outcome": ("Outcome",),
    "results.result": ("Regime", "Result"),
    "solving.single": ("evaluate", "solve"),
    "planning.dated.api": ("build_plan", "plan"),
    "planning.dated.embedding": ("read_plan",),
    "present.dated.saving": ("save_plan",),
    "checks.dated": ("check_plan",),
    "results.dated": ("Plan",),
    "planning.replaying": ("replay",),
    "planning.table": ("solve_table",),
    "planning.attaching": ("attach_supplier",),
    "io.problem_files": ("load",),
    "models.blocks": ("attach", "build"),
    "present.plots": (
        "plot_components",
        "plot_cost",
        "plot_credit",
        "plot_regime_map",
        "plot_stock",
        "plot_tornado",
        "save_figure",
    ),
    "problems.problem": ("Problem", "from_dict"),
    "present.reports": ("report",),
    "checks.simulation": ("Simulation",),
    "checks.random_demand": ("simulate_service",),
    "solving.simulating": ("simulate",),
    "models.own.registering": ("register_model",),
    "whatif": ("compare", "sensitivity", "sensitivity_grid"),
}


def __getattr__(name: str) -> Any:
    if name == "pieces":
        return import_module(f"{__name__}.pieces")
    for home, names in _HOMES.items():
        if name in names:
            if home in ("models.blocks", "planning.attaching"):
                # Whoever builds a model may hand it to GDPopt next, with our Ipopt as its subsolver.
                import_module("pyomo.environ")
                import_module(f"{__name__}.solvers.plugin")
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
