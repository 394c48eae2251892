"""Alternatives side by side, each at its own optimum; and one problem by each installed solver."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import ExtraCosts, formulation_of
from formulations.optimise.item.solve import solve
from formulations.optimise.whatif import break_evens as negotiation
from formulations.optimise.whatif.runs import Runner, Variant, about, is_for_supplier, supplier_settings
from formulations.optimise.whatif.steps import check_count, listed_steps
from formulations.problems.keys import Values
from formulations.problems.problem import Problem, as_problem, from_dict
from formulations.problems.spelling import SCHEMAS
from formulations.results.result import Result
from formulations.solvers.backends.capabilities import KNOWN
from formulations.solvers.backends.selection import is_available
from formulations.tables.problem_files import PathLike

_TERMS = "supplier_terms"
_BREAK_EVENS = ("price_cut", "discount", "discount_day", "cost_of_capital")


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
    if is_for_supplier(problem, alternatives):
        from formulations.optimise.whatif.by_supplier import compare_for_supplier

        how = supplier_settings(extra_costs, solver, options, time_limit, warm_start, workers)
        return compare_for_supplier(problem, alternatives, break_evens, how)
    problem = as_problem(problem)  # type: ignore[arg-type]
    steps = listed_steps(problem, alternatives)
    if not steps:
        raise InputError("nothing to compare: list a key's values, as in supplier_terms=['net 30', 'net 60']")
    check_count(steps)
    variants = list(product(*steps.values()))
    runner = Runner(problem, extra_costs, solver, options, time_limit, workers, warm_start)
    objective = _shared_objective(runner, variants, list(steps))

    results = runner.frame(variants)
    terms = results.pop("objective_term").to_numpy()
    frame = pd.DataFrame({key: [one[at].value for one in variants] for at, key in enumerate(steps)})
    frame["rank"], frame["difference"] = standing(terms, results["cost"].to_numpy())
    parts = [frame, results]
    if break_evens and _TERMS in steps and formulation_of(problem.model).offers:
        parts.append(_break_evens(runner, variants, terms))
    frame = pd.concat(parts, axis=1)
    frame.attrs = about(problem) | {"objective_name": objective, "keys": list(steps)}
    return frame


def _shared_objective(runner: Runner, variants: Sequence[Variant], keys: list[str]) -> str:
    schema = SCHEMAS[runner.problem.model]
    names = sorted({schema.objective(schema.defaults | runner.keys(variant)) for variant in variants})
    if len(names) > 1:
        raise InputError(
            f"the values of {' and '.join(keys)} give different objectives, {' and '.join(names)}, which "
            "cannot be ranked against each other; give one objective for all"
        )
    if names == ["variable_cost"] and "unit_cost" in keys:
        raise InputError(
            "objective = 'variable_cost' leaves out the goods at unit_cost, so it cannot rank values of "
            "unit_cost; use the objective profit or cost"
        )
    return names[0]


def standing(terms: np.ndarray, costs: np.ndarray) -> tuple[Any, np.ndarray]:
    """Each row's rank and its distance from the best. Rows that differ only by rounding share a rank."""
    ranks, differences = pd.array([None] * len(terms), dtype="Int64"), np.full(len(terms), np.nan)
    order = np.argsort(terms, kind="stable")[: np.isfinite(terms).sum()]
    level, rank = -math.inf, 0
    for place, row in enumerate(order, 1):
        if terms[row] - level > negotiation.ROUNDING * abs(costs[row]):
            level, rank = terms[row], place
        ranks[row], differences[row] = rank, level - terms[order[0]]
    return ranks, differences


def _break_evens(runner: Runner, variants: Sequence[Variant], terms: np.ndarray) -> pd.DataFrame:
    problems = {
        row: from_dict(runner.keys(variants[row]) | {"current_order_quantity": None})
        for row in np.flatnonzero(np.isfinite(terms)).tolist()
    }
    rivals: dict[str, list[int]] = {}
    for row in problems:
        # Terms are weighed only against rows that agree on the other keys.
        rivals.setdefault(repr([step.value for step in variants[row] if step.key != _TERMS]), []).append(row)

    against: list[str | None] = [None] * len(variants)
    figures = np.full((len(variants), len(_BREAK_EVENS)), np.nan)
    for rows in rivals.values():
        longest = min(rows, key=lambda row: (-negotiation.days_of_credit(problems[row]), terms[row]))
        for row in rows:
            target = None if row == longest else float(terms[longest])
            figures[row] = _weighed(replace(runner, problem=problems[row]), target)
            against[row] = None if row == longest else problems[longest][_TERMS].text
    frame = pd.DataFrame(figures, columns=[f"break_even_{name}" for name in _BREAK_EVENS])
    frame.insert(0, "break_even_against", against)
    return frame


def _weighed(runner: Runner, target: float | None) -> tuple[float, float, float, float]:
    problem = runner.problem

    def solve(edits: Mapping[str, Any]) -> Result | None:
        result = runner.solved(problem.to_dict() | dict(edits))
        return result if isinstance(result, Result) and result.status == "optimal" else None

    cut = discount = math.nan
    if target is not None:
        cut = negotiation.price_cut(problem, solve, target)
        discount = negotiation.cash_discount(problem, solve, target)
    day = math.nan if math.isnan(discount) else negotiation.discount_day(problem[_TERMS])
    return cut, discount, day, negotiation.cost_of_capital(problem, solve)


class SolverRow(NamedTuple):
    solver: str
    objective: float | None
    """As `objective_term`."""
    above_best: float | None
    iterations: int | None
    seconds: float
    message: str


def compare_solvers(
    problem: Problem, time_limit: float | None, starting: Callable[[str], None]
) -> tuple[list[SolverRow], Result]:
    """A row for each solver that can take the problem, and the best answer known."""
    # This also compiles the model, which would otherwise count against the first solver.
    results = [solve(problem, warm_start=True)]
    for name, solver in KNOWN.items():
        if solver.nonlinear and is_available(name):
            starting(name)
            results.append(solve(problem, solver=name, time_limit=time_limit))
    best = min(results, key=lambda one: (one.objective_term is None, one.objective_term))
    rows = []
    for result in results[1:]:
        run = result.solver_run
        assert run is not None
        above = None if run.objective is None else max(run.objective - (best.objective_term or 0), 0.0)
        rows.append(SolverRow(result.solver, run.objective, above, run.iterations, run.seconds, run.message))
    return rows, best
