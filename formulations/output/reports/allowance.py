"""How often a report may solve its item again, so that a hard item's report takes seconds and not minutes."""

from collections.abc import Callable, Sequence

from formulations.optimise.item.cost_curve import extra_costs_of
from formulations.optimise.item.solve import solve
from formulations.results.result import Result
from formulations.solvers.compile.symbolic import LOCK
from formulations.solvers.compile.vectorised import Bulk

# A few seconds of work. It is counted and not timed, so an item has the same report on every machine.
_OPERATIONS = 2e9
ALONE = 4
"""A solve on its own, as with extra costs, takes about as long as this many in a batch."""


class Allowance:
    def __init__(self, best: Result) -> None:
        problem, extra_costs = best.problem, extra_costs_of(best)
        with LOCK:
            before = Bulk.operations
            solve(problem, extra_costs=extra_costs, warm_start=True)
            each = (Bulk.operations - before) * (ALONE if extra_costs else 1)
        self.solves = _OPERATIONS / max(each, 1)
        self.left_out: list[str] = []
        """The pictures that were refused."""

    def grants(self, picture: str, solves: int) -> bool:
        """Whether that many are left. If so, they are taken."""
        if solves > self.solves:
            self.left_out.append(picture)
            return False
        self.solves -= solves
        return True

    def finest(
        self, picture: str, grids: Sequence[Sequence[float]], solves: Callable[[int], int]
    ) -> list[float] | None:
        """The first of the grids that is granted. `solves` gives what a grid takes, from its length."""
        grid = next((one for one in grids if solves(len(one)) <= self.solves), grids[-1])
        return list(grid) if self.grants(picture, solves(len(grid))) else None
