"""The runner, which solves the variants of a problem or of a supplier, and their ranking."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import ExtraCosts, formulation_of
from formulations.optimise.batch.solve import as_frame, solve_rows
from formulations.optimise.item.solve import solve
from formulations.problems.keys import Values
from formulations.problems.problem import from_dict
from formulations.problems.supplier import Supplier
from formulations.results.columns import Answers
from formulations.results.result import Result

ROUNDING = 1e-11
"""Two optima of one item that differ by less than this share of the cost are the same."""

# Below this, starting other processes takes longer than it saves.
_SMALL_BATCH = 2000


class SupplierRun(NamedTuple):
    """The best plan for one variant of a supplier."""

    items: pd.DataFrame
    record: Mapping[str, Any]
    """The supplier's. It is empty if no item shares its cycle."""

    def total(self, name: str, shared: float = 0) -> float:
        """A column's sum, plus this multiple of the shared cost. It is NaN if an item has no answer."""
        own = float(self.items[name].to_numpy(dtype=float).sum()) if name in self.items else math.nan
        return own + shared * (self.record.get("shared_cost") or 0.0)

    @property
    def objective(self) -> float:
        """The yearly figure that the plan minimises."""
        return self.total("objective_term", 1)


class _Name(str):
    """A supplier's name as an object of its own, by which the records of its variants are told apart."""


@dataclass(frozen=True)
class Runner:
    """Solves variants with the same settings, together where it can."""

    extra_costs: ExtraCosts | None = None
    solver: str | None = None
    options: Mapping[str, Any] | None = None
    time_limit: float | None = None
    warm_start: bool = True
    workers: int | None = None

    @property
    def _solving(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("solver", "options", "time_limit", "warm_start")}

    def solve(self, keys: Values) -> Result | str:
        """The result for these keys, or why they are invalid."""
        try:
            problem = from_dict(keys)
            # Only its layout shows that a problem is too large.
            formulation_of(problem.model).layout(problem.values)
        except InputError as error:
            return str(error).replace("\n", " | ")
        return solve(problem, extra_costs=self.extra_costs, **self._solving)

    def solve_all(self, rows: Sequence[Values]) -> pd.DataFrame:
        """A row of result columns for each set of keys, with `objective_term`."""
        if not self.extra_costs:
            workers = 1 if self.workers is None and len(rows) < _SMALL_BATCH else self.workers
            return solve_rows(pd.DataFrame(rows, dtype=object), workers=workers, ranked=True, **self._solving)
        answers = Answers(len(rows))
        for row, result in enumerate(map(self.solve, rows)):
            if isinstance(result, str):
                answers.refuse(row, "invalid", result)
            else:
                answers.put_result(row, result)
        return as_frame(answers, ranked=True)

    def plan_all(self, variants: Sequence[tuple[Supplier, Sequence[Values]]]) -> list[SupplierRun]:
        """Plan variants of one supplier and its items, as if each were a supplier of its own."""
        from formulations.optimise.joint_orders.rows import plan_rows

        runs, count = [], len(variants[0][1])
        size = max(_SMALL_BATCH // count, 1)
        how: dict[str, Any] = dict(self._solving, overrides={}, defaults={}, workers=self.workers or 1)
        for start in range(0, len(variants), size):
            some = variants[start : start + size]
            suppliers = [replace(supplier, name=_Name(supplier.name)) for supplier, _ in some]
            inputs = pd.DataFrame([item for _, items in some for item in items], dtype=object)
            of_rows = [one for one in suppliers for _ in range(count)]
            results, facts = plan_rows(inputs, of_rows, {}, ranked=True, **how)
            records = {id(record["supplier"]): record for record in facts["suppliers"]}
            runs += [
                SupplierRun(results.iloc[at * count : (at + 1) * count], records.get(id(supplier.name), {}))
                for at, supplier in enumerate(suppliers)
            ]
        return runs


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
