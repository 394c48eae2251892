"""Cutting planes for lot sizing with shortages: the (l, S) inequalities, and mixed-integer rounding.

Lay all that is ever ordered of one item along an axis, in the order of arrival. A target is a level on that
axis which the lots so far must reach, less a shortfall. The part of a lot that lies below an earlier target
is at most that target's shortfall. So a lot counts towards a later target with its amount, or else with the
distance between the two targets if it is ordered at all. The cheapest way to count gives the deepest cut.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from formulations.solvers.backends.highs_process import Array

LOT = np.dtype([("item", int), ("slot", int), ("least", float), ("pack", float), ("price", float)])
"""A possible order. An item's slots count its deliveries. `pack` is 0 where any amount can be ordered."""
TARGET = np.dtype([("item", int), ("slot", int), ("level", float), ("constant", float)])
"""A level for the lots up to its slot. `constant` is that of its shortfall."""

_LONGEST_WINDOW = 14
_CUTS, _CUTS_AN_ITEM = 20, 2
"""A round adds at most so many, and so many more for each item. The items that are worth most get them."""
_REPEATED, _LEAST_WORTH = 0.9, 0.05
"""What each further cut of an item counts, and a cut's least worth as a share of the round's best."""
_LEAST_DEPTH = 1e-5
_ROUNDING = 1e-6
_SCALED_SIZE = 1000.0
_USUAL_LOT = 0.3
"""As a share of the item's highest target."""


class LotSizing(NamedTuple):
    """The lot-sizing structure of a MILP. Each matrix has a column for each of the MILP's."""

    lots: Array
    targets: Array
    amounts: Any
    """A row for each lot."""
    ordered: Any
    """A row for each lot, which is 1 if it is ordered and 0 if not."""
    shortfalls: Any
    """A row for each target."""

    @classmethod
    def none(cls, columns: int) -> "LotSizing":
        """The structure of a MILP without lots."""
        empty = sparse.csr_array((0, columns))
        return cls(np.zeros(0, LOT), np.zeros(0, TARGET), empty, empty, empty)

    @classmethod
    def joined(cls, each: Sequence["LotSizing"]) -> "LotSizing":
        """The structure of several MILPs side by side."""
        lots, targets, first = [], [], 0
        for one in each:
            lots.append(one.lots.copy())
            targets.append(one.targets.copy())
            lots[-1]["item"] += first
            targets[-1]["item"] += first
            first += one.lots["item"].max(initial=-1) + 1
        matrices = (sparse.block_diag(kind, format="csr") for kind in list(zip(*each, strict=True))[2:])
        return cls(np.concatenate(lots), np.concatenate(targets), *matrices)


class _Cuts(NamedTuple):
    """A row for each cut, with its factors in the layout of the separator's tables."""

    item: Array
    on_amount: Array
    on_ordered: Array
    on_shortfall: Array
    least: Array


class Separator:
    """Finds the cuts that a point violates, for all items at once.

    Lots and targets are laid out in tables, with a row for each item and columns in the order of the slots.
    """

    def __init__(self, structure: LotSizing) -> None:
        lots, targets = structure.lots, structure.targets
        self._count = len(lots)
        items, self._slots = lots["item"].max(initial=-1) + 1, lots["slot"].max(initial=-1) + 1
        self._lot_at, self._lot_slot = _table(lots, items, self._slots)
        self._target_at, self._target_slot = _table(targets, items, self._slots)
        self._terms = sparse.vstack(
            [structure.amounts, structure.ordered, structure.shortfalls], format="csr"
        )
        self._level = _cells(targets["level"], self._target_at)
        self._constant = _cells(targets["constant"], self._target_at)
        self._least, self._pack = _cells(lots["least"], self._lot_at), _cells(lots["pack"], self._lot_at)
        self._price = _cells(lots["price"], self._lot_at).max(axis=1, initial=1e-12)
        self._below, self._above = self._reachable()
        self._size = self._above.max(axis=1, initial=1e-9)

    def cuts(self, x: Array) -> tuple[Any, Array]:
        """Return the deepest cuts `rows @ x >= least` that the point violates."""
        count = self._count
        if not (count and self._level.size):
            return sparse.csr_array((0, len(x))), np.zeros(0)
        amount, ordered, shortfall = np.split(self._terms @ x, [count, 2 * count])
        amount, ordered = _cells(amount, self._lot_at), _cells(ordered, self._lot_at)
        shortfall = (_cells(shortfall, self._target_at) + self._constant).clip(0)
        found = self._windows(amount, ordered, shortfall), self._roundings(amount, shortfall)
        cuts = _Cuts(*map(np.concatenate, zip(*found, strict=True)))
        scale = _SCALED_SIZE / self._size[cuts.item]
        lots, targets = self._lot_at[cuts.item], self._target_at[cuts.item]
        factors = np.hstack([cuts.on_amount, cuts.on_ordered, cuts.on_shortfall]) * scale[:, None]
        row, cell = np.nonzero(factors * (np.hstack([lots, lots, targets]) >= 0))
        term = np.hstack([lots, lots + count, targets + 2 * count])[row, cell]
        weights = sparse.csr_array((factors[row, cell], (row, term)), (len(scale), self._terms.shape[0]))
        constant = (cuts.on_shortfall * self._constant[cuts.item]).sum(axis=1)
        return weights @ self._terms, (cuts.least - constant) * scale

    def _reachable(self) -> tuple[Array, Array]:
        """For each target, the nearest totals below and above it that minimums and packs allow."""
        level, is_lot = self._level, self._lot_at >= 0
        smallest = np.where(is_lot, self._least, np.inf).min(axis=1, initial=np.inf)[:, None]
        pack = self._pack.max(axis=1, initial=0.0)[:, None]
        is_even = (pack > 0) & ((self._pack == pack) | ~is_lot).all(axis=1)[:, None]
        packs = np.ceil(level / np.where(is_even, pack, 1.0) - _ROUNDING)
        below = np.where(is_even, (packs - 1).clip(0) * pack, level)
        above = np.where(is_even, np.maximum(packs * pack, level), level)
        is_first = (_ROUNDING * smallest < level) & (level < smallest)
        return np.where(is_first, 0.0, below), np.where(is_first, smallest, above)

    def _deepest(self, depth: Array) -> tuple[Array, Array]:
        """Choose the items and targets whose cuts are added."""
        best = np.argsort(-depth, axis=1)
        depth = np.take_along_axis(depth, best, 1)
        worth = np.where(depth > _LEAST_DEPTH * self._size[:, None], depth * self._price[:, None], 0.0)
        worth *= _REPEATED ** np.arange(worth.shape[1])
        chosen = np.argsort(-worth, axis=None)[: _CUTS + _CUTS_AN_ITEM * len(worth)]
        item, rank = np.unravel_index(chosen[worth.flat[chosen] > _LEAST_WORTH * worth.max()], worth.shape)
        return item, best[item, rank]

    def _windows(self, amount: Array, ordered: Array, shortfall: Array) -> _Cuts:
        """Find (l, S) inequalities. A target that is nearly met is raised to the next reachable total."""
        rest, step = self._level - self._below, self._above - self._below
        is_raised = (shortfall < rest) & (rest > 1e-3 * step)
        weight = np.divide(step, rest, out=np.ones_like(rest), where=is_raised)
        level = np.where(is_raised, self._above, self._level)
        counted, before = self._cheapest_paths(level, amount, ordered, weight * shortfall)
        item, target = self._deepest(level - weight * shortfall - counted.min(axis=2))

        # Walk each path back. Base 0 is the origin of the axis, and base k is target k - 1.
        cut, base = np.arange(len(item)), counted[item, target].argmin(axis=1)
        base_slot, base_level = np.append(-1, self._target_slot), np.pad(level, ((0, 0), (1, 0)))
        is_used = np.zeros((len(item), len(base_slot)), dtype=bool)
        is_used[cut, target + 1] = True
        start = np.zeros((len(item), self._slots))
        for slot in reversed(range(self._slots)):
            base = np.where(base_slot[base] >= slot, before[item, target, base], base)
            is_used[cut, base] = True
            start[:, slot] = base_level[item, base]
        window = (level[item, target, None] - start[:, self._lot_slot]).clip(0)
        age = self._target_slot[target, None] - self._lot_slot
        # A lot that is not ordered could count either way. A short window is the stronger.
        usual = np.maximum(self._least[item], _USUAL_LOT * self._size[item, None])
        is_window = window * (ordered[item] + _ROUNDING) < amount[item] + _ROUNDING * usual
        is_window &= (age >= 0) & (age < _LONGEST_WINDOW)
        on_shortfall = is_used[:, 1:] * weight[item]
        return _Cuts(item, (age >= 0) & ~is_window, window * is_window, on_shortfall, level[item, target])

    def _cheapest_paths(
        self, level: Array, amount: Array, ordered: Array, price: Array
    ) -> tuple[Array, Array]:
        """Count the lots towards each target in the cheapest way, slot by slot. A base costs its `price`.

        Returns the count and the previous base, by item, target and last base.
        """
        base_level = np.pad(level, ((0, 0), (1, 0)))
        counted = np.full((*level.shape, base_level.shape[1]), np.inf)
        counted[:, :, 0] = amount @ (self._lot_slot[:, None] <= self._target_slot - _LONGEST_WINDOW)
        before = np.zeros(counted.shape, dtype=int)
        for slot in range(self._slots):
            previous, first, end = np.searchsorted(
                self._target_slot, [slot - 1, slot, slot + _LONGEST_WINDOW]
            )
            paths = counted[:, first:end, : first + 1]
            older = paths[:, :, : previous + 1]
            before[:, first:end, previous + 1 : first + 1] = older.argmin(axis=2)[:, :, None]
            paths[:, :, previous + 1 :] = older.min(axis=2)[:, :, None] + price[:, None, previous:first]
            window = (level[:, first:end, None] - base_level[:, None, : first + 1]).clip(0)
            for lot in np.flatnonzero((self._lot_slot == slot) & amount.any(axis=0)):
                paths += np.minimum(amount[:, lot, None, None], window * ordered[:, lot, None, None])
        return counted, before

    def _roundings(self, amount: Array, shortfall: Array) -> _Cuts:
        """Find mixed-integer roundings: to need a part of a pack is to need all of it, or to fall short."""
        has_come = self._lot_slot <= self._target_slot[:, None]
        pack = (self._pack[:, None, :] * has_come).max(axis=2)
        packs = np.ceil(self._level / np.where(pack > 0, pack, np.inf) - _ROUNDING)
        rest = np.minimum(self._level - (packs - 1) * pack, pack)
        # A lot that need not be whole packs counts in full.
        own = self._pack[:, None, :]
        factors = (
            np.where(own > rest[:, :, None], rest[:, :, None] / np.where(own > 0, own, 1.0), 1.0) * has_come
        )
        item, target = self._deepest(rest * packs - shortfall - (factors * amount[:, None, :]).sum(axis=2))
        on_amount, on_shortfall = factors[item, target], target[:, None] == np.arange(shortfall.shape[1])
        return _Cuts(item, on_amount, 0 * on_amount, on_shortfall, (rest * packs)[item, target])


def whole_lots(lots: Array, amounts: Array, most: Array, share: float) -> Array:
    """Round amounts to packs and minimums. The item's next order makes up the difference.

    `share` is 0 to round down, 0.5 to round to the nearest, and 1 to round up.
    """
    whole, carried = np.zeros(len(lots)), defaultdict[int, float](float)
    for (item, _), tiers in groupby(range(len(lots)), lambda at: (lots["item"][at], lots["slot"][at])):
        at = np.array(list(tiers))
        if amounts[at].sum() <= _ROUNDING:
            continue
        pack, wanted = lots["pack"][at[0]], amounts[at].sum() + carried[item]
        near = np.full((2, 1), wanted)
        if pack:
            near = pack * np.array([[np.floor(wanted / pack + _ROUNDING)], [np.ceil(wanted / pack)]])
        sizes = np.vstack([np.clip(near, lots["least"][at], most[at]), 0.0 * at])
        weights = np.where(sizes > wanted + _ROUNDING, 1 - share, share) + _ROUNDING
        row, tier = np.unravel_index((weights * np.abs(sizes - wanted)).argmin(), sizes.shape)
        whole[at[tier]], carried[item] = sizes[row, tier], wanted - sizes[row, tier]
    return whole


def _table(records: Array, items: int, slots: int) -> tuple[Array, Array]:
    """Return the position of the record in each cell, or -1, and each column's slot."""
    key = records["item"] * slots + records["slot"]
    order = np.argsort(key, kind="stable")
    rank = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    widths = np.bincount(key, minlength=items * slots).reshape(items, slots).max(axis=0, initial=0)
    table = np.full((items, widths.sum()), -1)
    table[records["item"][order], (np.cumsum(widths) - widths)[records["slot"][order]] + rank] = order
    return table, np.repeat(np.arange(slots), widths)


def _cells(values: Array, table: Array) -> Array:
    """Lay the values out as in the table, with 0 in its empty cells."""
    return np.append(values, 0.0)[table]
