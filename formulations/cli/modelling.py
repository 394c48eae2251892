"""The commands for modellers: `solvers` and `export`."""

import json
import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from formulations.cli import files, options
from formulations.cli.reference import rendered
from formulations.errors import InputError

# The textbook EOQ with a price break: the best order is the break's quantity.
_TRIAL = {"demand": 1000, "order_cost": 20, "unit_cost": 5, "holding_cost": 1, "price_breaks": "300: 4.9"}


def solvers(
    compare: Annotated[
        str | None,
        typer.Option("--compare", metavar="FILE", help="Have each solver solve this problem alone."),
    ] = None,
    sets: options.Sets = None,
    defaults: options.Defaults = None,
    models: options.Models = None,
    time_limit: options.TimeLimit = None,
    format: options.FormatOption = None,
    output: options.Output = None,
) -> None:
    """List the solvers and try each on a small problem, or compare them on yours."""
    form = files.format_for(format, output)
    if compare is None:
        if sets or defaults or time_limit:
            raise InputError("--set, --default and --time-limit are for --compare FILE; add that")
        files.deliver(rendered(_listing(), form), output)
        return
    problem = files.problem_in(files.source_of(compare, output), sets, defaults)
    from formulations.optimise.whatif.comparison import compare_solvers
    from formulations.output.solver_comparison import comparison_text

    rows, best = compare_solvers(problem, time_limit, lambda name: _announce(f"Running {name}..."))
    _announce("")
    if form == "text":
        text = comparison_text(rows, best)
    elif form == "json":
        text = json.dumps([row._asdict() for row in rows], indent=2)
    else:
        text = files.as_csv([rows[0]._fields, *rows])
    files.deliver(text, output)
    raise typer.Exit(int(best.cost is None))


def _announce(line: str) -> None:
    if sys.stderr.isatty():
        print(f"\r{line:<24}\r", end="", file=sys.stderr, flush=True)


def _listing() -> list[list[str]]:
    from formulations.solvers.backends.capabilities import KNOWN
    from formulations.solvers.backends.ipopt import default_ipopt
    from formulations.solvers.backends.selection import is_available

    rows = [["solver", "works", "takes", "finds", "note"]]
    for name, solver in KNOWN.items():
        fault = _fault_of(name, solver.nonlinear) if is_available(name) else f"to install: {solver.install}"
        note = (
            "the default"
            if name == default_ipopt()
            else "the default for linear models" * (not solver.nonlinear)
        )
        rows.append([name, "no" if fault else "yes", solver.takes, solver.proves, fault or note])
    return rows


def _fault_of(name: str, nonlinear: bool) -> str:
    """The solver must find a known optimum by itself."""
    import pyomo.environ as pyo

    from formulations.optimise.embedding import solve_model
    from formulations.optimise.item.solve import solve

    if nonlinear:
        result = solve(_TRIAL, solver=name, time_limit=20)
        assert result.solver_run is not None
        reached, expected, message = result.solver_run.objective, result.cost, result.solver_run.message
    else:
        model = pyo.ConcreteModel()
        model.packs = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
        model.enough, model.cost = pyo.Constraint(expr=2 * model.packs >= 5), pyo.Objective(expr=model.packs)
        outcome = solve_model(model, solver=name, time_limit=20)
        reached, expected, message = outcome.objective, 3, outcome.message
    return (
        "" if reached and math.isclose(reached, expected or 0, rel_tol=1e-4) else f"installed, but: {message}"
    )


def export(
    file: options.File,
    output: Annotated[Path, typer.Option("-o", "--output", help="A .nl, .gms or .bar file.")],
    hull: Annotated[bool, typer.Option("--hull", help="Use gdp.hull in place of gdp.bigm.")] = False,
    sets: options.Sets = None,
    defaults: options.Defaults = None,
    models: options.Models = None,
) -> None:
    """Write a problem's model for AMPL solvers, GAMS or BARON."""
    problem = files.problem_in(files.source_of(file, output), sets, defaults)
    from formulations.output.model_files import export_model

    export_model(problem, output, hull=hull)
    files.warn(problem.warnings)
