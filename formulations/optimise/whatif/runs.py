"""The runner, which solves the variants of a problem, and their ranking."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import ExtraCosts, formulation_of
from formulations.optimise.batch.solve import frame_of, solve_rows
from formulations.optimise.item.solve import solve
from formulations.problems.keys import Values
from formulations.problems.problem import Problem, from_dict
from formulations.results.result import Result

ROUNDING = 1e-11
"""Two optima of one item that differ by less than this share of the cost are the same."""

SMALL_BATCH = 2000
"""Below this many rows, starting other processes takes longer than it saves."""


@dataclass(frozen=True)
class Runner:
    """Solves variants with the same settings, together where it can."""

    extra_costs: ExtraCosts | None
    solver: str | None
    options: Mapping[str, Any] | None
    time_limit: float | None
    warm_start: bool
    workers: int | None

    @property
    def solving(self) -> dict[str, Any]:
        """The settings that every way of solving takes."""
        return {name: getattr(self, name) for name in ("solver", "options", "time_limit", "warm_start")}

    def solve(self, problem: Problem, edits: Values) -> Result:
        """The result of the problem with these edits. If they do not fit it, the status is "invalid"."""
        try:
            edited = from_dict({**problem.to_dict(), **edits})
            # Only its layout shows that a problem is too large.
            formulation_of(edited.model).layout(edited.values)
        except InputError as error:
            return Result("invalid", problem.model, None, "", problem, str(error).replace("\n", " | "))
        return solve(edited, extra_costs=self.extra_costs, **self.solving)

    def solve_all(self, problem: Problem, edits: Sequence[Values]) -> pd.DataFrame:
        """A row of result columns for each set of edits, with `objective_term`."""
        if self.extra_costs:
            return frame_of([self.solve(problem, one) for one in edits], ranked=True)
        keys = problem.to_dict()
        rows = pd.DataFrame([{**keys, **one} for one in edits], dtype=object)
        workers = 1 if self.workers is None and len(rows) < SMALL_BATCH else self.workers
        return solve_rows(rows, workers=workers, ranked=True, **self.solving)


def standing(terms: np.ndarray, costs: np.ndarray) -> tuple[Any, np.ndarray]:
    """Each row's rank and its distance from the best. Rows that differ only by rounding share a rank."""
    ranks, differences = pd.array([None] * len(terms), dtype="Int64"), np.full(len(terms), np.nan)
    order = np.argsort(terms, kind="stable")[: np.isfinite(terms).sum()]
    level, rank = -math.inf, 0
    for place, row in enumerate(order, 1):
        if terms[row] - level > ROUNDING * abs(costs[row]):
            level, rank = terms[row], place
        ranks[row], differences[row] = rank, level - terms[order[0]]
    return ranks, differences
