"""The search of one part for a point and a bound, and the sharing of time between several searches."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, Protocol

from formulations.solvers.backends.capabilities import Run
from formulations.solvers.backends.highs_process import Array
from formulations.solvers.milp.branch_and_bound import BranchAndBound
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.relaxation import ALL_ROUNDS, Relaxation
from formulations.solvers.milp.rounding import rounded
from formulations.solvers.milp.subproblem import Part, completed, restored, settled

SMALL = 1500
"""With up to this many columns, HiGHS alone is quick."""
_MOST_COLUMNS_AS_A_WHOLE = 15_000
_NODES_FOR_A_PROOF = 2000
FIRST_NODES = 30
"""How many nodes, without cuts, choose the leading columns of a first point."""
_STEP_SECONDS = 1.0
_SHARE_OF_AIM = 0.9
_NOISE = 1e-7
EXACT = 1e-9
"""A relative gap that is only rounding."""


def relative_gap(value: float, bound: float) -> float:
    """The distance from a value down to its bound, as a share of the value."""
    return max(value - bound, 0.0) / max(abs(value), 1e-9)


def _first_leaf(pool: HighsPool, part: Part, gap: float) -> tuple[Array | None, float]:
    relaxation = Relaxation(pool, part)
    tree = BranchAndBound(relaxation, None, gap * abs(relaxation.solve().run.bound or 0.0) / 2)
    tree.find_leaf()
    if tree.leaf is not None:
        tree.search(pool.seconds_left / 100, FIRST_NODES)
    return tree.leaf, tree.bound


class PartSearch:
    """The best point and bound of one part, and the work that improves them.

    Attributes:
        bound: It is infinite for a part that has no point.
        is_tight: Whether the part holds shared rows that bind, so that one leading column may change much.
        aim: The distance from the bound that is good enough.
    """

    def __init__(
        self, pool: HighsPool, part: Part, relaxation: Relaxation | None = None, *, is_tight: bool = False
    ) -> None:
        self.pool, self.part, self.is_tight = pool, part, is_tight
        self.x: Array | None = None
        self.value, self.bound, self.aim = math.inf, -math.inf, 0.0
        self._may_solve_whole = part.size <= _MOST_COLUMNS_AS_A_WHOLE
        self.needs_points = True
        """False where only the bound is wanted."""
        self._relaxation = relaxation
        self._first_leaf: Array | None = None
        self._tree: BranchAndBound | None = None
        self._seconds = 0.0
        self._lock = threading.Lock()

    @property
    def relaxation(self) -> Relaxation:
        """The part's relaxation, which is loaded when it is first needed."""
        self._relaxation = self._relaxation or Relaxation(self.pool, self.part)
        return self._relaxation

    def offer(self, x: Array | None) -> None:
        """Keep a feasible point if it is the best so far."""
        with self._lock:
            if x is not None and (value := self.part.milp.value(x)) < self.value:
                self.x, self.value = x, value

    def prove(self, bound: float) -> None:
        """Keep a lower bound if it is the best so far."""
        with self._lock:
            self.bound = min(max(self.bound, bound), self.value)

    def is_within(self, gap: float) -> bool:
        """Whether there is a point, and it is within that relative gap of the bound."""
        return self.x is not None and relative_gap(self.value, self.bound) <= gap

    def begin(self, gap: float, patience: float, any_point: bool = True) -> None:
        """Get a bound and look for a point, whatever the time. `gap` is relative.

        Where branching finds none, HiGHS has `patience` seconds to find `any_point` or rule one out.
        """
        if self.part.size <= SMALL and not self.is_within(gap):
            self.try_exactly(min(self.pool.seconds_left, patience))
        if self.is_within(gap) or self.bound == math.inf:
            return
        self.find_point(gap)
        end = time.monotonic() + patience
        while self.x is None and self._first_leaf is not None and time.monotonic() < end:
            # Without cuts, a leaf may leave some member no whole point.
            self._tree = tree = self._tree or BranchAndBound(None, self.relaxation, gap * abs(self.bound))
            tree.find_leaf(hurried=False, end=end)
            if tree.leaf is None:
                break
            self._round_leaf(tree, tree.tolerance, hurried=True)
        if any_point and self.x is None and self.bound < math.inf:
            # HiGHS is much quicker at that without an objective.
            run, x, _ = self.pool.solve(self.part.changed(cost=0 * self.part.milp.cost).milp, patience)
            self.offer(settled(self.pool, self.part, x) if run.found else None)
            self.prove(math.inf if run.verdict == "infeasible" else -math.inf)

    def resume(self, values: Sequence[float], bound: float) -> bool:
        """Go on from what an earlier search of this very part found. Returns whether that is a point."""
        if (x := restored(self.pool, self.part, values)) is not None:
            self._first_leaf = x
            self.offer(x)
            self.prove(bound)
        return x is not None

    def first_leaf(self, gap: float) -> Array | None:
        """Branch a little without cuts, whatever the time, and return the best leaf. `gap` is relative."""
        if self._first_leaf is None:
            # A worker process does not wait for this one, which may be building models.
            found = self.pool.apart(_first_leaf, self.part, gap)
            self._first_leaf, bound = (None, -math.inf) if isinstance(found, Run) else found
            self.prove(bound)
        return self._first_leaf

    def find_point(self, gap: float) -> None:
        """Round the first leaf, whatever the time. `gap` is relative."""
        if (leaf := self.first_leaf(gap)) is not None:
            chosen, tolerance = leaf[self.part.leading].round(), gap * abs(self.part.milp.value(leaf))
            self.offer(rounded(self.relaxation, chosen, tolerance, hurried=True))

    def try_exactly(self, seconds: float) -> None:
        """Let HiGHS try to prove the optimum of the whole part."""
        if seconds and self.part.size:
            self.prove_by_cuts(seconds / 2)
        if not self.is_within(EXACT) and (seconds or not self.part.size):
            self._as_a_whole(seconds, 0.0, mip_max_nodes=_NODES_FOR_A_PROOF)

    def prove_by_cuts(self, seconds: float) -> None:
        """Tighten the relaxation with the leading columns free, and keep its bound."""
        milp, leading = self.part.milp, self.part.leading
        self.relaxation.hold(milp.low[leading], milp.high[leading])
        run, x, _ = self.relaxation.solve(seconds, ALL_ROUNDS)
        if run.bound is None:
            return
        is_split = self.part.is_split(x)
        if not is_split.any():
            self.offer(settled(self.pool, self.part, x))
        elif self.part.size <= SMALL and not (milp.cost[is_split].any() or (milp.high[is_split] > 1).any()):
            # Binaries that cost nothing are often fractional although the decisions are whole.
            found = completed(self.pool, self.part, x[self.part.decisions], self.pool.patience)
            self.offer(found.x if found.run.found else None)
        self.prove(run.bound)

    def promise(self) -> float:
        """Estimate by how much a second of work narrows the gap."""
        is_branching = self._tree is None or self._tree.is_open
        if self.is_within(EXACT) or not (is_branching or self._may_solve_whole):
            return 0.0
        excess = min(self.value - self.bound, abs(self.value)) - self.aim
        return excess / (self._seconds + 2) * (0.3 if is_branching else 0.03)

    def branch(self) -> bool:
        """Branch with cuts for a second or so. Returns False if no node was left."""
        if self._tree is None:
            coarse = Relaxation(self.pool, self.part.coarse()) if self.is_tight else None
            self._tree = BranchAndBound(coarse, self.relaxation)
        tree = self._tree
        tree.tolerance = max(self.aim / 10, _NOISE * abs(self.bound))
        tree.cutoff = self.value - max(tree.tolerance, _SHARE_OF_AIM * self.aim * self.is_tight)
        if was_open := tree.is_open:
            tree.search(_STEP_SECONDS)
            self.prove(tree.bound)
        return was_open

    def step(self) -> None:
        """Branch, and round a new leaf. When that is done, give the whole part to HiGHS."""
        began = time.monotonic()
        if not self.branch():
            self._as_a_whole(min(max(4 * _STEP_SECONDS, 2 * self._seconds), self.pool.seconds_left), self.aim)
        elif self._tree and self.needs_points and self.value - self.bound > self.aim:
            self._round_leaf(self._tree, self.aim / 4, hurried=False)
        self._seconds += time.monotonic() - began

    def _round_leaf(self, tree: BranchAndBound, gap: float, *, hurried: bool) -> None:
        """Round the tree's new leaf, if any. The more that loses, the more other leaves are worth."""
        if tree.leaf is not None:
            x = rounded(self.relaxation, tree.leaf[self.part.leading].round(), gap, hurried=hurried)
            self.offer(x)
            tree.leaf = None
            tree.leaf_value = (tree.leaf_value + (math.inf if x is None else self.part.milp.value(x))) / 2

    def _as_a_whole(self, seconds: float, gap: float, **settings: Any) -> None:
        """Presolve has given bounds that are false, so it is off."""
        part = self.part if self._relaxation is None else self._relaxation.tightened()
        run, x, _ = self.pool.solve(part.milp, seconds, gap, self.x, presolve="off", **settings)
        self.offer(settled(self.pool, self.part, x) if run.found else None)
        self.take_verdict(run)
        self._may_solve_whole &= run.verdict == "stopped"

    def take_verdict(self, run: Run) -> None:
        """Learn from a solver's run on the whole part, as far as no known point contradicts it."""
        if run.verdict == "infeasible" and self.x is None:
            self.prove(math.inf)
        elif run.bound is not None and run.bound <= self.value + _NOISE * abs(self.value):
            self.prove(run.bound)


class Search(Protocol):
    """Work on a point or a bound that can be done in steps."""

    def promise(self) -> float:
        """By how much a second of work may narrow the gap. 0 once there is nothing to gain."""

    def step(self) -> None:
        """Work for a second or two."""


def aim(searches: Sequence[PartSearch], gap: float) -> None:
    """Give each search its share of an absolute gap."""
    sizes = [abs(search.value) + 1e-9 for search in searches]
    total = sum(sizes)
    for search, size in zip(searches, sizes, strict=True):
        search.aim = 0.9 * gap * size / total


def search_until(pool: HighsPool, searches: Sequence[Search], is_enough: Callable[[], bool]) -> None:
    """Give each idle thread a step of the most promising search, until there is no need, time or promise."""
    running: dict[Future[Any], Search] = {}
    while pool.seconds_left and not is_enough():
        waiting = {one: one.promise() for one in searches if one not in running.values()}
        best = sorted((one for one in waiting if waiting[one] > 0), key=waiting.__getitem__, reverse=True)
        running |= {pool.submit(search.step): search for search in best[: pool.size - len(running)]}
        if not running:
            return
        for future in pool.finished(running):
            del running[future]
    pool.interrupt()
