"""How the optimum moves when one key changes, or two."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import ExtraCosts
from formulations.optimise.batch.solve import frame_of
from formulations.optimise.whatif.runs import (
    Runner,
    Variant,
    about,
    against_base,
    first_row,
    is_for_supplier,
    percent_changes,
    supplier_settings,
    switches,
    with_notes,
)
from formulations.optimise.whatif.steps import check_count, plain_value, steps_by_key
from formulations.problems.keys import Values
from formulations.problems.problem import Problem, as_problem
from formulations.problems.spelling import SCHEMAS
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.result import Result
from formulations.tables.problem_files import PathLike

_TEXTS = ("status", "message", "warnings", "regime", "best")
_FIGURES = ("order_quantity", "cycle_time", "cycle_days", "cost", "profit", "variable_cost")


def regimes_against_base(runner: Runner, variants: Sequence[Variant]) -> pd.DataFrame:
    """A row for each regime of each variant, indexed by the variant's position.

    A percent change is against the same regime of the base. `regime_switch` is about the variant's winner.
    """
    base = runner.result(())
    if isinstance(base, str):
        raise InputError(base)
    results = [runner.result(variant) for variant in variants]
    rows = [
        row | {"position": position}
        for position, (result, variant) in enumerate(zip([base, *results], [(), *variants], strict=True), -1)
        for row in _rows(result, variant)
    ]
    solved = pd.DataFrame(rows).set_index("position").rename_axis(None)
    figures = list(dict.fromkeys([*_FIGURES, *solved.columns.difference(_TEXTS, sort=False)]))
    solved = solved.reindex(columns=[*_TEXTS, *figures]).astype(dict.fromkeys(figures, float))

    frame, bases = solved.loc[solved.index >= 0], solved.loc[solved.index < 0]
    frame = pd.concat(
        [frame, percent_changes(frame, bases.set_index("regime").reindex(frame["regime"]))], axis=1
    )
    winners = pd.Series([None if isinstance(result, str) else result.regime for result in results])
    frame["regime_switch"] = switches(winners, base.regime).to_numpy()[frame.index]
    frame.attrs = about(runner.problem) | {
        "base": first_row(frame_of([base])),
        "base_regimes": bases.to_dict("records"),
    }
    return frame


def _rows(result: Result | str, variant: Variant) -> Iterator[dict[str, Any]]:
    if isinstance(result, str):
        yield {"status": "invalid", "message": result, "warnings": "", "best": False}
        return
    warnings = with_notes(" ".join(result.warnings), variant)
    if result.cost is None:
        yield {"status": result.status, "message": result.message, "warnings": warnings, "best": False}
        return
    for regime in result.regimes:
        yield {
            "status": regime.status,
            "message": regime.reason,
            "warnings": warnings,
            "regime": regime.name,
            "best": regime.name == result.regime,
            "order_quantity": regime.order_quantity,
            "cycle_time": regime.cycle_time,
            "cycle_days": regime.cycle_time and regime.cycle_time * DAYS_A_YEAR,
            "cost": regime.cost,
            result.objective_name: regime.objective,
        } | {name: value for name, value in regime.decisions.items() if not isinstance(value, str)}


USUAL_CHANGES = (-0.2, -0.1, 0.1, 0.2)


def sensitivity(
    problem: Problem | Values | pd.DataFrame | PathLike,
    keys: Iterable[str] | str | None = None,
    changes: Iterable[str | float] | str | float | None = None,
    values: Mapping[str, Any] | None = None,
    *,
    by_regime: bool = False,
    extra_costs: ExtraCosts | None = None,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    warm_start: bool = True,
    workers: int | None = None,
    **for_table: Any,
) -> pd.DataFrame:
    """The optimum again for each change of one key at a time, a row each.

    `keys` (by default every numeric key given) move by `changes` such as "-10%" (by default 10% and 20% each
    way). `values` lists keys' values instead, written as in a file. A percent change of `unit_cost` moves
    the costs in `price_breaks` with it.

    The columns are `key`, `change` (a fraction), `value` (in years or per year), the result columns of a
    table, `<column>_change_pct` for each figure, and `regime_switch`. A change that makes the problem
    invalid gives a row with that status. `attrs["base"]` holds the results of the unchanged problem.

    `by_regime` gives a row for each regime at each change, with `best` marking the winner.

    A table with `suppliers=` and `supplier="Name"` changes all of that supplier's items, and gives the
    figures that `compare` gives for one. The tables are read with the arguments of `solve_table`.
    """
    if is_for_supplier(problem, for_table):
        from formulations.optimise.whatif.by_supplier import sensitivity_for_supplier

        if by_regime:
            raise InputError("by_regime is for one problem, and this is a table; leave it out")
        how = supplier_settings(extra_costs, solver, options, time_limit, warm_start, workers)
        return sensitivity_for_supplier(problem, keys, changes, values, for_table, how)
    if for_table:
        raise TypeError(f"sensitivity() of one problem got the unexpected argument {next(iter(for_table))!r}")
    problem = as_problem(problem)  # type: ignore[arg-type]
    by_key = steps_by_key(problem, keys, changes, values, USUAL_CHANGES)
    steps = [step for some in by_key.values() for step in some]
    runner = Runner(problem, extra_costs, solver, options, time_limit, workers, warm_start)
    frame = (regimes_against_base if by_regime else against_base)(runner, [(step,) for step in steps])
    for position, name in enumerate(("key", "change", "value")):
        frame.insert(position, name, [getattr(steps[at], name) for at in frame.index])
    declared = SCHEMAS[problem.model].keys
    frame.attrs["base"] |= {key: plain_value(declared[key], problem[key]) for key in by_key}
    return frame.reset_index(drop=True)


_USUAL_CHANGES = (-0.2, -0.1, 0.0, 0.1, 0.2)


def sensitivity_grid(
    problem: Problem | Values,
    values: Mapping[str, Any] | None = None,
    *,
    keys: Iterable[str] | None = None,
    changes: Iterable[str | float] | None = None,
    extra_costs: ExtraCosts | None = None,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    warm_start: bool = True,
    workers: int | None = None,
) -> pd.DataFrame:
    """The optimum for each combination of two keys' values, a row each; the second key runs fastest.

    A key's values are listed in `values`, or it is one of `keys` and moves by `changes` (by default 0%, and
    10% and 20% each way). The first two columns are the keys, in years or per year, and the others are
    those of `sensitivity`.
    """
    problem = as_problem(problem)
    nothing = keys is None and values is None
    steps = {} if nothing else steps_by_key(problem, keys, changes, values, _USUAL_CHANGES)
    if len(steps) != 2:
        raise InputError(
            f"a grid takes two keys, and got {', '.join(steps) or 'none'}; name two, or list their values"
        )
    for key, some in steps.items():
        # Of a base of 0, only a percent change has a `change`.
        if problem[key] == 0 and not math.isnan(some[0].change):
            raise InputError(f"{key} is 0, so percent changes of it make no axis; list its values instead")
    check_count(steps)
    variants = list(product(*steps.values()))
    frame = against_base(
        Runner(problem, extra_costs, solver, options, time_limit, workers, warm_start), variants
    )
    for position, key in enumerate(steps):
        frame.insert(position, key, [variant[position].value for variant in variants])
        frame.attrs["base"][key] = plain_value(SCHEMAS[problem.model].keys[key], problem[key])
    frame.attrs["keys"] = list(steps)
    return frame
