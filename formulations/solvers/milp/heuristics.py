"""Find an integer point that keeps the shared rows, and improve it by neighbourhood search.

Each part is searched beside the mixtures that the others could take, so it pays what its use costs them.
All leading columns are chosen before any member: they move the most, and the members can then make up for it.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.milp.branch_and_bound import BranchAndBound
from formulations.solvers.milp.dantzig_wolfe import Arguments, Master
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.subproblem import (
    QUICK,
    SHARED,
    Part,
    Relaxation,
    joined,
    solved_again,
    split_among,
)

_BATCHES = 8
_SHARE_FOR_A_DEAR_CHOICE = 0.25
# These two are shares of the gap that was asked for.
_DOUBT, _DEAR = 0.1, 0.4
_ROUNDS_A_BATCH = 2


def price_and_dive(
    master: Master, surrogate: Master, gap: float, seconds: float, tell: Callable[[], None]
) -> list[Array]:
    """Find a point for each part, such that together they keep the limits.

    The surrogate has about `seconds` to choose the leading columns. `gap` is relative.
    """
    with surrogate.copied() as rough, master.copied() as own:
        chosen = _Dive(rough, gap, tell).lead(seconds)
        own.take_prices(rough)
        return _Dive(own, gap, tell).fill(chosen)


class _Dive:
    def __init__(self, master: Master, gap: float, tell: Callable[[], None]) -> None:
        self.master, self.pool, self.gap, self.tell = master, master.pool, gap, tell
        sizes = np.array([len(part.milp.cost) + 1.0 for part in master.parts])
        self.shares, self.size = sizes / sizes.sum(), abs(master.dual.bound)

    def lead(self, seconds: float) -> dict[int, Array]:
        """The leading columns, by part. Each gets one dive, whatever the time."""
        end, parts, chosen = time.monotonic() + seconds, self.master.parts, dict[int, Array]()
        extra = _SHARE_FOR_A_DEAR_CHOICE * seconds
        # Large, flexible parts choose last, since they can absorb what is left of the limits.
        order = sorted(range(len(parts)), key=lambda at: (-parts[at].largest_step, self.shares[at]))
        for batch, left in self._batches(order, lambda _: len(parts) // _BATCHES):
            allowed = (end - time.monotonic()) * min(len(batch), self.pool.size) / left * self.shares
            arguments: Arguments = {at: (self.master.beside(at), allowed[at], extra) for at in batch}
            chosen |= self.master.each(self._lead, arguments, self.tell)
            self._price_again()
        self.master.settle(self.gap / 10, min(seconds, self.pool.seconds_left), self.tell)
        return chosen

    def fill(self, chosen: dict[int, Array]) -> list[Array]:
        master, points = self.master, dict[int, Array]()
        held = master.each(master.hold, {at: (leading,) for at, leading in chosen.items()}, self.tell)
        self._price_again()

        def filled(batch: list[int]) -> dict[int, Array]:
            return master.each(self._filled, {at: (master.beside(at), chosen[at]) for at in batch}, self.tell)

        # Nothing makes up for the rounding of the last part, so that is the one that needs least.
        order = sorted(held, key=lambda at: (self._whole_members(at, held[at]), at))
        for batch, _ in self._batches(order, lambda count: count // _BATCHES + (count > _BATCHES // 2)):
            for at, x in filled(batch).items():
                points[at] = x if len(batch) == 1 or master.leaves_room(at, x) else filled([at])[at]
                master.decide(at, points[at])
            self._price_again()
        return [points[at] for at in sorted(points)]

    def _batches(self, order: list[int], size: Callable[[int], int]) -> Iterator[tuple[list[int], float]]:
        """Each with the share of the work that is left, its own included."""
        while order:
            count = max(size(len(order)), 1)
            yield order[:count], self.shares[order].sum()
            order = order[count:]

    def _price_again(self) -> None:
        self.master.settle(self.gap / 10, self.pool.seconds_left, self.tell, _ROUNDS_A_BATCH)

    def _tree(self, at: int, part: Part) -> BranchAndBound:
        tree = BranchAndBound(
            self.pool, part, Relaxation(self.pool, part).start_from(self.master.relaxations[at])
        )
        tree.aim = self.gap * self.size * self.shares[at] / 2
        return tree

    def _lead(self, at: int, part: Part, seconds: float, extra: float) -> Array:
        end, whole = time.monotonic() + seconds, np.zeros_like(part.milp.whole)
        whole[part.leading] = True
        tree = self._tree(at, replace(part, milp=replace(part.milp, whole=whole)))
        tree.doubt = _DOUBT * self.gap * self.size
        tree.dive(lambda _: tree.aim)
        if tree.x is not None:
            tree.step(end - time.monotonic())
            # One dear choice can cost more than all the others together.
            end = time.monotonic() + min(extra, self.pool.seconds_left)
            dear = _DEAR * self.gap * self.size
            while tree.is_branching and tree.value - tree.bound > dear and time.monotonic() < end:
                tree.dive(lambda _: tree.aim)
        x = self._point(at, tree)
        self.master.hold(at, chosen := x[part.leading].round(), x)
        return chosen

    def _filled(self, at: int, part: Part, chosen: Array) -> Array:
        tree = self._tree(at, part)
        tree.try_leading(chosen)
        if tree.x is None:
            tree.dive(lambda _: tree.aim)
        return self._point(at, tree)

    def _point(self, at: int, tree: BranchAndBound) -> Array:
        idle = self.master.idle[at]
        return idle if tree.x is None else tree.x[: len(idle)]

    def _whole_members(self, at: int, x: Array | None) -> int:
        part = self.master.parts[at]
        return part.owners.max(initial=SHARED) + 1 - (0 if x is None else len(part.split_members(x)))


_MEMBERS = 8
_PARTS = 3
_STEP_SECONDS = 2.0
_MOST_IDLE_STEPS = 6


class NeighbourhoodSearch:
    """Improves the best point by optimising a few members of a few parts at a time."""

    def __init__(
        self, pool: HighsPool, parts: Sequence[Part], limits: Array, points: Sequence[Array]
    ) -> None:
        self.pool, self.parts = pool, parts
        whole = joined(parts).within(limits)
        self.whole = BranchAndBound(pool, whole, branching=False)
        """It holds the best point."""
        self.whole.offer(np.concatenate(points))
        self.losses = np.ones(len(parts))
        """What each part may have to gain."""
        self._homes = np.repeat(np.arange(len(parts)), [len(part.milp.cost) for part in parts])
        self._members = [np.unique(whole.owners[self._homes == at]) for at in range(len(parts))]
        self._following = whole.owners == SHARED
        self._following[whole.leading] = False
        self._random = np.random.default_rng(0)
        self._rate, self._idle_steps = math.inf, 0

    @property
    def points(self) -> list[Array]:
        """The best point, by part."""
        assert self.whole.x is not None
        return split_among(self.parts, self.whole.x)

    def promise(self) -> float:
        """The recent gain a second, or 0 after several steps without one."""
        return self._rate if self._idle_steps < _MOST_IDLE_STEPS and not self.whole.exhausted else 0.0

    def step(self) -> None:
        """Search random neighbourhoods for about two seconds."""
        began, before, milp = time.monotonic(), self.whole.value, self.whole.milp
        for _ in range(sum(map(len, self._members)) // _MEMBERS + 1):
            if time.monotonic() - began > _STEP_SECONDS or not self.pool.seconds_left:
                break
            x = self.whole.x
            assert x is not None
            free, seconds = self._neighbourhood(), min(self.pool.seconds_left, _STEP_SECONDS)
            found = solved_again(self.pool, milp, x, free, seconds, self.whole.aim / 100, warm=True, **QUICK)
            if found is not None and milp.value(found) < self.whole.value - 1e-9 * abs(before):
                self.whole.offer_settled(found, free)
        rate = (before - self.whole.value) / (time.monotonic() - began + 1e-9)
        self._rate = max(rate if self._rate == math.inf else (self._rate + rate) / 2, 1e-12)
        self._idle_steps = 0 if before - self.whole.value > self.whole.aim / 100 else self._idle_steps + 1

    def _neighbourhood(self) -> Array:
        """Half of its members are from a part that has much to gain."""
        weights, count = np.maximum(self.losses, 0) + 1e-9, len(self.parts)
        first = self._random.choice(count, p=weights / weights.sum())
        others = self._random.choice(count, min(_PARTS - 1, count), replace=False)
        members = [
            self._random.permutation(
                np.setdiff1d(np.concatenate([self._members[at] for at in homes]), SHARED)
            )
            for homes in ([first], others)
        ]
        chosen = np.concatenate([some[: _MEMBERS // 2] for some in members])
        return np.isin(self.whole.part.owners, chosen) | (
            self._following & np.isin(self._homes, [first, *others])
        )
