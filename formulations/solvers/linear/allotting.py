"""Whole points for parts that share limits.

Each part is searched beside the mixtures that the others could take, so it pays what its use costs them.
All leading columns are chosen before any member: they move the most, and the members can then make up for it.
Where time is short, parts choose their members alone, at the prices, and only the last ones make up.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.linear.market import Market
from formulations.solvers.linear.part import SHARED, Part
from formulations.solvers.linear.relaxation import Relaxation
from formulations.solvers.linear.tree import Tree

_BATCHES = 8
_SHARE_FOR_A_DEAR_CHOICE = 0.25
# These two are shares of the gap that was asked for.
_DOUBT, _DEAR = 0.1, 0.4
_ROUNDS_A_BATCH = 2
_SHARE_THAT_MAKES_UP = 0.25
_SHARE_FOR_MEMBERS = 0.8
_SHARE_TO_JUDGE_BY = 0.1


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
        # The large parts that can bend come last.
        order = sorted(range(len(parts)), key=lambda at: (-parts[at].lump, self.shares[at]))
        for batch, left in self._batches(order, lambda _: len(parts) // _BATCHES):
            allowed = max(end - time.monotonic(), 0) * min(len(batch), self.crew.size) / left
            work = {
                at: self.crew.submit(
                    self._lead, at, self.market.beside(at), allowed * self.shares[at], seconds
                )
                for at in sorted(batch, key=lambda at: -self.shares[at])
            }
            chosen.update(zip(work, self.crew.gather([*work.values()], lambda _: self.tell()), strict=True))
            self._price_again()
        self.market.settle(self.gap / 10, min(seconds, self.crew.seconds_left), self.tell)
        return chosen

    def fill(self, chosen: dict[int, Array]) -> list[Array]:
        market, parts, points = self.market, self.market.parts, dict[int, Array]()
        work = {
            at: self.crew.submit(market.hold, at, chosen[at])
            for at in sorted(chosen, key=lambda at: -self.shares[at])
        }
        held = dict(zip(work, self.crew.gather([*work.values()], lambda _: self.tell()), strict=True))
        self._price_again()
        # Nothing makes up for the rounding of the last part, so that is the one that needs least.
        order = sorted(range(len(parts)), key=lambda at: self._whole_members(at, held[at]))
        began = time.monotonic()
        for batch, left in self._batches(order, lambda count: count // _BATCHES + (count > _BATCHES // 2)):
            needed = (time.monotonic() - began) * left / max(1 - left, _SHARE_TO_JUDGE_BY)
            is_late = needed >= _SHARE_FOR_MEMBERS * self.crew.seconds_left
            alone = is_late and left - self.shares[batch].sum() > _SHARE_THAT_MAKES_UP
            work = {at: self.crew.submit(self._filled, at, self._part(at, alone), chosen[at]) for at in batch}
            for at, x in zip(batch, self.crew.gather([*work.values()], lambda _: self.tell()), strict=True):
                if (alone or len(batch) > 1) and not market.leaves_room(at, x):
                    again = self.crew.submit(self._filled, at, market.beside(at), chosen[at])
                    (x,) = self.crew.gather([again], lambda _: self.tell())
                points[at] = x
                market.decide(at, x)
            self._price_again()
        return [points[at] for at in range(len(parts))]

    def _batches(self, order: list[int], size: Callable[[int], int]) -> Iterator[tuple[list[int], float]]:
        """Each with the share of the work that is left, its own included."""
        while order:
            count = max(size(len(order)), 1)
            yield order[:count], self.shares[order].sum()
            order = order[count:]

    def _price_again(self) -> None:
        self.market.settle(self.gap / 10, self.crew.seconds_left, self.tell, _ROUNDS_A_BATCH)

    def _part(self, at: int, alone: bool) -> Part:
        return self.market.parts[at].at_prices(self.market.quote.prices) if alone else self.market.beside(at)

    def _tree(self, at: int, part: Part) -> Tree:
        own = self.market.relaxations[at]
        is_alone = len(part.milp.cost) == len(self.market.idle[at])
        tree = Tree(
            self.crew, part, own.price(part) if is_alone else Relaxation(self.crew, part).start_from(own)
        )
        tree.aim = self.gap * self.size * self.shares[at] / 2
        return tree

    def _lead(self, at: int, part: Part, seconds: float, in_all: float) -> Array:
        end, whole = time.monotonic() + seconds, np.zeros_like(part.milp.whole)
        whole[part.leading] = True
        tree = self._tree(at, replace(part, milp=replace(part.milp, whole=whole)))
        tree.doubt = _DOUBT * self.gap * self.size
        tree.dive(lambda _: tree.aim)
        if tree.x is not None:
            tree.step(end - time.monotonic())
            # One dear choice can cost more than all the others together.
            end = time.monotonic() + min(_SHARE_FOR_A_DEAR_CHOICE * in_all, self.crew.seconds_left)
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
