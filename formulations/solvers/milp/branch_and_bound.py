"""Branch and bound on one part, and the sharing of time between the searches of several.

HiGHS alone spends its time on the members' many whole numbers, and may find no plan at all. But with the
leading columns chosen, the relaxation of most members is already whole.
"""

import heapq
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple, Protocol

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.subproblem import (
    INTEGRAL,
    QUICK,
    SHARED,
    Part,
    Relaxation,
    settled,
    solved_again,
)

SMALL = 3000
"""With up to this many columns, HiGHS alone is quick."""
_MEMBERS_AT_A_TIME = 4
_NODES_A_DIVE = 10
_MOST_DEAD_ENDS = 12
_NODES_FOR_A_PROOF = 2000


class _Node(NamedTuple):
    bound: float
    number: int
    low: Array
    high: Array


class BranchAndBound:
    """A search of one part that branches on its leading columns. It keeps the best point and a bound."""

    def __init__(
        self, pool: HighsPool, part: Part, relaxation: Relaxation | None = None, *, branching: bool = True
    ) -> None:
        """Without `branching`, each step is HiGHS on the whole part."""
        self.pool, self.part, self.milp = pool, part, part.milp
        self.x: Array | None = None
        self.value = math.inf
        self.bound = -math.inf
        """Infinite for a part that has no point."""
        self.aim = 0.0
        """The distance from the bound that is good enough."""
        self.doubt = math.inf
        """A dive looks at the other branch too where the likelier one raises the bound by more."""
        self.exhausted = False
        self._relaxation, self._numbers, self._turns, self._seconds = relaxation, count(), count(), 0.0
        root = _Node(
            -math.inf, next(self._numbers), self.milp.low[part.leading], self.milp.high[part.leading]
        )
        self._open = [root] if branching else []
        self._closed = math.inf if branching else -math.inf
        """The lowest bound of the nodes that are not branched further."""
        self._tried: set[bytes] = set()
        self._dead_ends = 0
        self._jumps = np.zeros(len(part.leading))
        """By leading column, the most by which both of its branches have raised a bound."""
        self._lock = threading.Lock()

    def offer(self, x: Array | None) -> None:
        """Keep a feasible point if it is the best so far."""
        with self._lock:
            if x is not None and (value := self.milp.value(x)) < self.value:
                self.x, self.value = x, value

    def offer_settled(self, x: Array | None, free: Array | bool = True) -> None:
        """Offer a solver's point, after rounding its integer columns."""
        if x is not None:
            self.offer(settled(self.pool, self.milp, x, free))

    def prove(self, bound: float) -> None:
        """Keep a lower bound if it is the best so far."""
        with self._lock:
            self.bound = min(max(self.bound, bound), self.value)

    def begin(self, gap: float, patience: float) -> None:
        """Get a bound and look for a point, whatever the time. `gap` is relative.

        Where a dive finds none, HiGHS has `patience` seconds to find one or to prove that there is none.
        """
        if len(self.milp.cost) <= SMALL and self.pool.seconds_left:
            self.try_exactly(min(self.pool.seconds_left, patience))
        if not self.exhausted:
            self.dive(lambda value: gap * abs(value))
        if self.x is None and self.bound < math.inf:
            # HiGHS is much quicker at that without an objective.
            run, x, _ = self.pool.solve(replace(self.milp, cost=0 * self.milp.cost), patience)
            self.offer_settled(x if run.found else None)
            self.prove(math.inf if run.verdict == "infeasible" else -math.inf)

    def try_exactly(self, seconds: float) -> None:
        """Let HiGHS try to prove the optimum of the whole part."""
        with self._working():
            self._as_a_whole(seconds, 0.0, mip_max_nodes=_NODES_FOR_A_PROOF)

    def dive(self, gap: Callable[[float], float]) -> None:
        """Look for a first point, whatever the time. `gap` gives the absolute one for a value."""
        with self._working():
            self._dive(heapq.heappop(self._open), gap, hurried=True)
            while self.x is None and self._open and self._dead_ends < _MOST_DEAD_ENDS:
                self._dive(self._take(max(self._open, key=lambda node: node.number)), gap, hurried=True)

    def try_leading(self, chosen: Array) -> None:
        """Look for a point with these values of the leading columns."""
        closed = self._closed
        self._dive(_Node(-math.inf, 0, chosen.round(), chosen.round()), lambda _: self.aim, hurried=True)
        self._closed = closed

    def promise(self) -> float:
        """Estimate by how much a second of work narrows the gap."""
        if self.exhausted:
            return 0.0
        excess = min(self.value - self.bound, abs(self.value)) - self.aim
        return excess / (self._seconds + 2) * (0.3 if self.is_branching else 0.1)

    def step(self, seconds: float = 1.0) -> None:
        """Search for about `seconds`."""
        end = time.monotonic() + seconds
        with self._working():
            if not self.is_branching:
                self._as_a_whole(min(max(4 * seconds, 2 * self._seconds), self.pool.seconds_left), self.aim)
                return
            while self.is_branching and time.monotonic() < end and self.pool.seconds_left:
                depth = 1 if next(self._turns) % _NODES_A_DIVE else None
                self._dive(heapq.heappop(self._open), lambda _: self.aim, depth)

    @property
    def is_branching(self) -> bool:
        """Whether an open node holds the bound down, or may hide a much better point."""
        lowest = self._open[0].bound if self._open else math.inf
        return lowest < min(self.value - self.aim / 2, (self._closed + self.value) / 2)

    @contextmanager
    def _working(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.prove(min(self._open[0].bound if self._open else math.inf, self._closed))
        self._seconds += time.monotonic() - began
        self.exhausted |= self.bound >= self.value

    def _as_a_whole(self, seconds: float, gap: float, **settings: Any) -> None:
        run, x, _ = self.pool.solve(self.milp, seconds, gap, self.x, **settings)
        self.offer_settled(x if run.found else None)
        if run.verdict == "infeasible" and self.x is None:
            self.prove(math.inf)
        elif run.bound is not None:
            self.prove(run.bound)
        self.exhausted = run.verdict != "stopped" and self.x is not None

    def _dive(
        self, node: _Node, gap: Callable[[float], float], depth: int | None = None, hurried: bool = False
    ) -> None:
        """Follow the likelier branch down, and leave the others open. A hurried dive ignores the time."""
        self._relaxation = relaxation = self._relaxation or Relaxation(self.pool, self.part)
        leading, sibling, at, above = self.part.leading, None, 0, node.bound
        for _ in range(3 * len(leading) + 1) if depth is None else range(depth):
            relaxation.hold(leading, node.low, node.high)
            run, x, _duals = relaxation.solve(math.inf if hurried else self.pool.seconds_left)
            if run.verdict == "stopped":
                break
            if run.verdict != "solved" or run.bound is None:
                self._dead_ends += 1
                self._closed = self._closed if run.verdict == "infeasible" else min(self._closed, node.bound)
                return
            if run.bound >= self.value:
                return
            if sibling is not None:
                if run.bound > sibling.bound + self.doubt:
                    node, sibling = self._take(sibling), node._replace(bound=run.bound)
                    heapq.heappush(self._open, sibling)
                    continue
                self._jumps[at] = max(self._jumps[at], min(run.bound, sibling.bound) - above)
            chosen, above = x[leading], run.bound
            distance = np.abs(chosen - chosen.round())
            if distance.max(initial=0) <= INTEGRAL:
                self._fill(x, gap(run.bound), hurried)
                if self.x is not None or (node.low == node.high).all():
                    self._closed = min(self._closed, run.bound)
                    return
                # These columns allow no point, so one of them is turned.
                self._dead_ends += _MOST_DEAD_ENDS // 3
                at = int(np.argmax(node.low < node.high))
                side = chosen[at] < 0.5
            else:
                # An early column settles more of the later ones than the reverse.
                at = int(np.argmax(distance > distance.max() / 2))
                if (jumps := self._jumps * (distance > INTEGRAL)).max() > self.doubt:
                    at = int(np.argmax(jumps))
                side = chosen[at] > 0.5
            heapq.heappush(self._open, sibling := self._child(node, run.bound, at, not side))
            node = self._child(node, run.bound, at, side)
            if self.x is None and self._dead_ends >= _MOST_DEAD_ENDS:
                break
        heapq.heappush(self._open, node)

    def _take(self, node: _Node) -> _Node:
        self._open = [other for other in self._open if other is not node]
        heapq.heapify(self._open)
        return node

    def _child(self, node: _Node, bound: float, at: int, side: bool) -> _Node:
        low, high = node.low.copy(), node.high.copy()
        low[at] = high[at] = side
        return _Node(bound, next(self._numbers), low, high)

    def _fill(self, x: Array, gap: float, hurried: bool) -> None:
        """Make whole the members of a point whose leading columns are."""
        part, milp, pool = self.part, self.milp, self.pool
        x[part.leading] = x[part.leading].round()
        if (key := x[part.leading].astype(bool).tobytes()) in self._tried:
            return
        self._tried.add(key)
        if milp.whole.sum() == len(part.leading):
            self.offer(x)
            return
        following = np.ones(len(x), dtype=bool)
        following[part.leading] = False
        members = part.split_members(x)
        batches = np.array_split(members, max(math.ceil(len(members) / _MEMBERS_AT_A_TIME), 1))
        filled: Array | None = x
        for members in batches if part.is_split(x).any() else ():
            if filled is None or not (hurried or pool.seconds_left):
                break
            free = following & np.isin(part.owners, [SHARED, *members])
            filled = solved_again(
                pool, milp, filled, free, self._allowed(hurried), gap / len(batches), **QUICK
            )
        else:
            filled = None if filled is None else settled(pool, milp, filled)
            if filled is not None:
                self.offer(filled)
                return
        if hurried or pool.seconds_left:
            filled = solved_again(pool, milp, x, following, self._allowed(hurried), gap, **QUICK)
            self.offer_settled(filled)

    def _allowed(self, hurried: bool) -> float:
        return 10.0 if hurried else min(self.pool.seconds_left, 10.0)


class Search(Protocol):
    """Work on a point or a bound that can be done in steps."""

    def promise(self) -> float:
        """By how much a second of work may narrow the gap. 0 once there is nothing to gain."""

    def step(self) -> None:
        """Work for a second or two."""


def aim(trees: Sequence[BranchAndBound], gap: float) -> None:
    """Give each tree its share of an absolute gap."""
    sizes = [abs(tree.value) + 1e-9 for tree in trees]
    total = sum(sizes)
    for tree, size in zip(trees, sizes, strict=True):
        tree.aim = 0.9 * gap * size / total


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
    for future in running:
        future.result()
