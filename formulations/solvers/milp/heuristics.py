"""Find an integer point that keeps the shared rows, and improve it by neighbourhood search.

Each part is searched beside the mixtures that the others could take, so it pays what its use costs them.
All leading columns are chosen before any member: they move the most, and the members can then make up for it.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.milp.branch_and_bound import Tree
from formulations.solvers.milp.dantzig_wolfe import Market
from formulations.solvers.milp.highs_pool import Crew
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


def allotted(
    market: Market, sketch: Market, gap: float, seconds: float, tell: Callable[[], None]
) -> list[Array]:
    """A point for each part. Together they keep the limits.

    The sketch has about `seconds` to choose the leading columns. `gap` is relative.
    """
    with sketch.copied() as rough, market.copied() as own:
        chosen = _Turns(rough, gap, tell).lead(seconds)
        own.take_prices(rough)
        return _Turns(own, gap, tell).fill(chosen)


class _Turns:
    def __init__(self, market: Market, gap: float, tell: Callable[[], None]) -> None:
        self.market, self.crew, self.gap, self.tell = market, market.crew, gap, tell
        sizes = np.array([len(part.milp.cost) + 1.0 for part in market.parts])
        self.shares, self.size = sizes / sizes.sum(), abs(market.quote.bound)

    def lead(self, seconds: float) -> dict[int, Array]:
        """The leading columns, by part. Each gets one dive, whatever the time."""
        end, parts, chosen = time.monotonic() + seconds, self.market.parts, dict[int, Array]()
        extra = _SHARE_FOR_A_DEAR_CHOICE * seconds
        # The large parts that can bend come last.
        order = sorted(range(len(parts)), key=lambda at: (-parts[at].lump, self.shares[at]))
        for batch, left in self._batches(order, lambda _: len(parts) // _BATCHES):
            allowed = (end - time.monotonic()) * min(len(batch), self.crew.size) / left * self.shares
            chosen |= self._each(
                self._lead, {at: (self.market.beside(at), allowed[at], extra) for at in batch}
            )
            self._price_again()
        self.market.settle(self.gap / 10, min(seconds, self.crew.seconds_left), self.tell)
        return chosen

    def fill(self, chosen: dict[int, Array]) -> list[Array]:
        market, points = self.market, dict[int, Array]()
        held = self._each(market.hold, {at: (leading,) for at, leading in chosen.items()})
        self._price_again()

        def filled(batch: list[int]) -> dict[int, Array]:
            return self._each(self._filled, {at: (market.beside(at), chosen[at]) for at in batch})

        # Nothing makes up for the rounding of the last part, so that is the one that needs least.
        order = sorted(held, key=lambda at: (self._whole_members(at, held[at]), at))
        for batch, _ in self._batches(order, lambda count: count // _BATCHES + (count > _BATCHES // 2)):
            for at, x in filled(batch).items():
                points[at] = x if len(batch) == 1 or market.leaves_room(at, x) else filled([at])[at]
                market.decide(at, points[at])
            self._price_again()
        return [points[at] for at in sorted(points)]

    def _each(self, work: Callable[..., Any], arguments: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        """By part. The largest start first."""
        order = sorted(arguments, key=lambda at: -self.shares[at])
        futures = [self.crew.submit(work, at, *arguments[at]) for at in order]
        return dict(zip(order, self.crew.gather(futures, lambda _: self.tell()), strict=True))

    def _batches(self, order: list[int], size: Callable[[int], int]) -> Iterator[tuple[list[int], float]]:
        """Each with the share of the work that is left, its own included."""
        while order:
            count = max(size(len(order)), 1)
            yield order[:count], self.shares[order].sum()
            order = order[count:]

    def _price_again(self) -> None:
        self.market.settle(self.gap / 10, self.crew.seconds_left, self.tell, _ROUNDS_A_BATCH)

    def _tree(self, at: int, part: Part) -> Tree:
        tree = Tree(self.crew, part, Relaxation(self.crew, part).start_from(self.market.relaxations[at]))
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
            end = time.monotonic() + min(extra, self.crew.seconds_left)
            dear = _DEAR * self.gap * self.size
            while tree.is_branching and tree.value - tree.bound > dear and time.monotonic() < end:
                tree.dive(lambda _: tree.aim)
        x = self._point(at, tree)
        self.market.hold(at, chosen := x[part.leading].round(), x)
        return chosen

    def _filled(self, at: int, part: Part, chosen: Array) -> Array:
        tree = self._tree(at, part)
        tree.try_leading(chosen)
        if tree.x is None:
            tree.dive(lambda _: tree.aim)
        return self._point(at, tree)

    def _point(self, at: int, tree: Tree) -> Array:
        idle = self.market.idle[at]
        return idle if tree.x is None else tree.x[: len(idle)]

    def _whole_members(self, at: int, x: Array | None) -> int:
        part = self.market.parts[at]
        return part.owners.max(initial=SHARED) + 1 - (0 if x is None else len(part.split_members(x)))


_MEMBERS = 8
_PARTS = 3
_STEP_SECONDS = 2.0
_MOST_IDLE_STEPS = 6


class Exchange:
    def __init__(self, crew: Crew, parts: Sequence[Part], limits: Array, points: Sequence[Array]) -> None:
        self.crew, self.parts = crew, parts
        whole = joined(parts).within(limits)
        self.whole = Tree(crew, whole, branching=False)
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
        assert self.whole.x is not None
        return split_among(self.parts, self.whole.x)

    def promise(self) -> float:
        return self._rate if self._idle_steps < _MOST_IDLE_STEPS and not self.whole.exhausted else 0.0

    def step(self) -> None:
        began, before, milp = time.monotonic(), self.whole.value, self.whole.milp
        for _ in range(sum(map(len, self._members)) // _MEMBERS + 1):
            if time.monotonic() - began > _STEP_SECONDS or not self.crew.seconds_left:
                break
            x = self.whole.x
            assert x is not None
            free, seconds = self._neighbourhood(), min(self.crew.seconds_left, _STEP_SECONDS)
            found = solved_again(self.crew, milp, x, free, seconds, self.whole.aim / 100, warm=True, **QUICK)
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
