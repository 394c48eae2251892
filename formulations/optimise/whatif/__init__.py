"""What if the data were different: each variant of a problem or a supplier, at its own optimum."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import ExtraCosts
from formulations.optimise.whatif import item, supplier
from formulations.optimise.whatif.variants import Runner
from formulations.problems.keys import Values
from formulations.problems.problem import Problem, as_problem
from formulations.resources import TABLE_SUFFIXES, PathLike


def compare(
    problem: Problem | Values | pd.DataFrame | PathLike,
    /,
    *,
    break_evens: bool = True,
    extra_costs: ExtraCosts | None = None,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    warm_start: bool = True,
    workers: int | None = None,
    **alternatives: Any,
) -> pd.DataFrame:
    """The optimum for each listed value of a key, a row each; for several keys, for each combination.

    Values are written as in a file, and None leaves the key out. The columns are the keys, `rank` (1 is the
    best), `difference` (how much worse than the best, a year) and the result columns of a table.

    For `supplier_terms`, unless `break_evens` is false, each row is also weighed against the alternative
    with the longest credit, which `break_even_against` names. These are fractions, and NaN where none exists:

    - `break_even_price_cut`: off every price, it makes the row's terms as good. Below 0 it is a rise.
    - `break_even_discount`: the cash discount for paying on `break_even_discount_day` that does the same.
    - `break_even_cost_of_capital`: the rate above which the row's own cash discount stops paying.

    A table with `suppliers=` and `supplier="Name"` changes all of that supplier's items, and sets each row
    against today: `yearly_change`, `working_capital_change` and `break_even_price_cut`. Prices change by a
    percentage, as in `unit_cost=["0%", "+1%"]`, and `alternatives=` lists sets of changes as dicts. The
    tables are read with the arguments of `solve_table`.
    """
    runner = Runner(extra_costs, solver, options, time_limit, warm_start, workers)
    if _is_table(problem, alternatives):
        return supplier.compare(problem, alternatives, break_evens, runner)
    return item.compare(as_problem(problem), alternatives, break_evens, runner)  # type: ignore[arg-type]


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
    runner = Runner(extra_costs, solver, options, time_limit, warm_start, workers)
    if _is_table(problem, for_table):
        if by_regime:
            raise InputError("by_regime is for one problem, and this is a table; leave it out")
        return supplier.sensitivity(problem, keys, changes, values, for_table, runner)
    if for_table:
        raise TypeError(f"sensitivity() of one problem got the unexpected argument {next(iter(for_table))!r}")
    problem = as_problem(problem)  # type: ignore[arg-type]
    return item.sensitivity(problem, keys, changes, values, by_regime, runner)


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
    runner = Runner(extra_costs, solver, options, time_limit, warm_start, workers)
    return item.grid(as_problem(problem), keys, changes, values, runner)


def _is_table(subject: object, given: Mapping[str, Any]) -> bool:
    if isinstance(subject, str | os.PathLike):
        return str(subject).lower().endswith(TABLE_SUFFIXES) or "supplier" in given or "suppliers" in given
    return isinstance(subject, pd.DataFrame)
