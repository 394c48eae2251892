"""Whole points for parts that share limits.

Each part is searched beside the mixtures that the others could take, so it pays what its use costs them.
All leading columns are chosen before any member: they move the most, and the members can then make up for it.
A large market has no time for that. Its parts choose alone, at the prices, and only the last ones make up.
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
_ROUNDS_A_BATCH = 2
_SHARE_THAT_MAKES_UP = 0.25


class Allotment:
    def __init__(self, market: Market, gap: float, is_large: bool, tell: Callable[[], None]) -> None:
        """`gap` is relative."""
        self.market, self.crew, self.gap, self.tell = market, market.crew, gap, tell
        parts = market.parts
        sizes = np.array([len(part.milp.cost) + 1.0 for part in parts])
        self.shares, self.size = sizes / sizes.sum(), abs(market.quote.bound)
        # The large parts that can bend come last.
        self.order = sorted(range(len(parts)), key=lambda at: (-parts[at].lump, sizes[at]))
        self.is_large = is_large
        self.led: dict[int, Array] = {}
        self.points: dict[int, Array] = {}

    def lead(self, seconds: float) -> None:
        """Choose each part's leading columns."""
        end, prices = time.monotonic() + seconds, self.market.favourites()
        for batch, share in self._batches(
            lambda left: left if self.is_large else len(self.order) // _BATCHES
        ):
            allowed = (
                (end - time.monotonic()) * share * min(len(batch), self.crew.size) / self.shares[batch].sum()
            )
            if not self.crew.seconds_left:
                return
            work = [
                self.crew.submit(
                    self._lead,
                    at,
                    self._part(at, prices[at] if self.is_large else None),
                    allowed * self.shares[at],
                )
                for at in sorted(batch, key=lambda at: -self.shares[at])
            ]
            self.crew.gather(work, lambda _: self.tell())
            self._price_again()
        self.market.settle(self.gap / 10, min(seconds, self.crew.seconds_left), self.tell)

    def fill(self) -> list[Array]:
        """A point for each part. Together they keep the limits."""
        market = self.market
        # Nothing makes up for the rounding of the last part, so that is the one that needs least.
        self.order.sort(key=lambda at: -self.shares[at] if self.is_large else self._whole_members(at))
        for batch, _ in self._batches(lambda left: left // _BATCHES + (left > _BATCHES // 2)):
            left = self.shares[self.order[len(self.points) + len(batch) :]].sum()
            alone = self.is_large and left > _SHARE_THAT_MAKES_UP
            work = [
                self.crew.submit(self._filled, at, self._part(at, market.quote.prices if alone else None))
                for at in batch
            ]
            for at, x in zip(batch, self.crew.gather(work, lambda _: self.tell()), strict=True):
                if (alone or len(batch) > 1) and not market.leaves_room(at, x):
                    (x,) = self.crew.gather(
                        [self.crew.submit(self._filled, at, market.beside(at))], lambda _: self.tell()
                    )
                self.points[at] = x
                market.decide(at, x)
            self._price_again()
        return [self.points[at] for at in range(len(self.order))]

    def _batches(self, size: Callable[[int], int]) -> Iterator[tuple[list[int], float]]:
        """Each with its share of the work that is left."""
        left = self.order
        while left:
            count = max(size(len(left)), 1)
            yield left[:count], self.shares[left[:count]].sum() / self.shares[left].sum()
            left = left[count:]

    def _price_again(self) -> None:
        self.market.settle(self.gap / 10, self.crew.seconds_left, self.tell, _ROUNDS_A_BATCH)

    def _part(self, at: int, prices: Array | None) -> Part:
        """Alone at the prices, or without them beside the others."""
        return self.market.beside(at) if prices is None else self.market.parts[at].at_prices(prices)

    def _tree(self, at: int, part: Part) -> Tree:
        own = self.market.relaxations[at]
        is_alone = len(part.milp.cost) == len(self.market.idle[at])
        tree = Tree(
            self.crew, part, own.price(part) if is_alone else Relaxation(self.crew, part).start_from(own)
        )
        tree.aim = self.gap * self.size * self.shares[at] / 2
        return tree

    def _lead(self, at: int, part: Part, seconds: float) -> None:
        end, whole = time.monotonic() + seconds, np.zeros_like(part.milp.whole)
        whole[part.leading] = True
        tree = self._tree(at, replace(part, milp=replace(part.milp, whole=whole)))
        tree.dive(lambda _: tree.aim)
        if tree.x is not None and tree.is_branching:
            tree.step(end - time.monotonic())
        idle = self.market.idle[at]
        self.led[at] = idle if tree.x is None else tree.x[: len(idle)]
        self.market.lead(at, self.led[at])

    def _filled(self, at: int, part: Part) -> Array:
        idle, tree = self.market.idle[at], self._tree(at, part)
        if at in self.led:
            tree.try_leading(self.led[at][part.leading])
        if tree.x is None:
            tree.dive(lambda _: tree.aim)
        return idle if tree.x is None else tree.x[: len(idle)]

    def _whole_members(self, at: int) -> int:
        part, x = self.market.parts[at], self.led.get(at, self.market.idle[at])
        return part.owners.max(initial=SHARED) + 1 - len(part.split_members(x))
