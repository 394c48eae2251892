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
    from formulations.models.blocks import attach, build
    from formulations.models.own.registering import register_model
    from formulations.optimise.curve_block import attach_curve
    from formulations.optimise.dated.api import build_plan, plan, read_plan
    from formulations.optimise.embedding import read_result, solve_model
    from formulations.optimise.item.solve import evaluate, simulate, solve
    from formulations.optimise.joint_orders.planner import attach_supplier
    from formulations.optimise.replay import replay
    from formulations.optimise.table import solve_table
    from formulations.optimise.whatif import compare, sensitivity, sensitivity_grid
    from formulations.output.dated.saving import save_plan
    from formulations.output.plots import (
        plot_components,
        plot_cost,
        plot_credit,
        plot_regime_map,
        plot_stock,
        plot_tornado,
        save_figure,
    )
    from formulations.output.reports import report
    from formulations.problems.problem import Problem, from_dict
    from formulations.results.plan import Plan
    from formulations.results.result import Regime, Result
    from formulations.solvers.outcome import Outcome
    from formulations.solvers.plugin import register_solvers
    from formulations.tables.problem_files import load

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
    "optimise.embedding": ("read_result", "solve_model"),
    "optimise.curve_block": ("attach_curve",),
    "solvers.plugin": ("register_solvers",),
    "solvers.outcome": ("Outcome",),
    "results.result": ("Regime", "Result"),
    "optimise.item.solve": ("evaluate", "simulate", "solve"),
    "optimise.dated.api": ("build_plan", "plan", "read_plan"),
    "output.dated.saving": ("save_plan",),
    "checks.dated": ("check_plan",),
    "results.plan": ("Plan",),
    "optimise.replay": ("replay",),
    "optimise.table": ("solve_table",),
    "optimise.joint_orders.planner": ("attach_supplier",),
    "tables.problem_files": ("load",),
    "models.blocks": ("attach", "build"),
    "output.plots": (
        "plot_components",
        "plot_cost",
        "plot_credit",
        "plot_regime_map",
        "plot_stock",
        "plot_tornado",
        "save_figure",
    ),
    "problems.problem": ("Problem", "from_dict"),
    "output.reports": ("report",),
    "checks.simulation": ("Simulation",),
    "checks.random_demand": ("simulate_service",),
    "models.own.registering": ("register_model",),
    "optimise.whatif": ("compare", "sensitivity", "sensitivity_grid"),
}


def __getattr__(name: str) -> Any:
    if name == "pieces":
        return import_module(f"{__name__}.pieces")
    for home, names in _HOMES.items():
        if name in names:
            if home in ("models.blocks", "optimise.joint_orders.planner"):
                # Whoever builds a model may hand it to GDPopt next, with our Ipopt as its subsolver.
                import_module("pyomo.environ")
                import_module(f"{__name__}.solvers.plugin")
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
