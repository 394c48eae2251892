"""The best base cycle and multiples for one offer and one threshold, by branch and bound.

A node is a base cycle, or an open range of them, with some items held on or off the smallest order. Over a
range, each multiple of an item lies above a straight line. The least of some lines is concave, and so is the
sum over the items, which is therefore least at one end of the range: that is the node's bound. The threshold
on the order's value enters with the multiplier that makes this bound highest.

Cycles are given as logarithms. Entry 0 stands for the purchase orders, which have the multiple 1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from formulations.optimise.joint_orders.curves import Valleys
from formulations.solvers.compile.symbolic import Array

SAME = 1e-9
"""Cycles or values that differ by less than this share are the same."""
_FIRST_RANGES = 24
# A wider range is halved before any item is held, since most of it will be dropped anyway.
_NARROW = 0.02
_CELLS_A_WAVE = 6000


class Found(NamedTuple):
    """A plan: its cost, its base cycle, and each entry's valley and multiple."""

    cost: float
    base: float
    valleys: Array
    multiples: Array


class Nodes(NamedTuple):
    """Nodes of the search, each with a range of base cycles from `left` to `right`."""

    left: Array
    right: Array
    held: Array
    """By entry: it is on every order."""
    barred: Array
    """By valley: it is not used with the multiple 1."""

    def take(self, index: Array) -> "Nodes":
        """The nodes at these positions."""
        return Nodes(*(array[index] for array in self))


class Sweep:
    """Branch and bound on a supplier's base cycle.

    `valleys` are those that may be used, in the order of `entry`, with their ranges `low` to `high`.
    """

    def __init__(
        self,
        table: Valleys,
        valleys: Array,
        entry: Array,
        low: Array,
        high: Array,
        threshold: float,
        every: float | None,
    ) -> None:
        self.table, self.valleys, self.entry, self.low, self.high = table, valleys, entry, low, high
        self.threshold, self.every = threshold * (1 - SAME), every
        self.starts = np.flatnonzero(np.diff(entry, prepend=-1))
        self.bottom = np.clip(table.bottom[valleys], low, high)
        self.least = table.cost(valleys, self.bottom)
        self.best: Found | None = None
        self.ceiling = math.inf

    def run(
        self, ceiling: float, slack: Callable[[Found | None], float], go_on: Callable[[int], bool]
    ) -> float:
        """Look for a plan below `ceiling`, and give a bound on all plans. `best` then holds it, if any.

        A node is dropped once it is within `slack` of the best. `go_on` is told how many nodes were bounded.
        """
        self.ceiling = ceiling
        fresh, done, dropped = self._roots(), 0, math.inf
        waiting: list[Array] = []
        while len(fresh.left):
            done += len(fresh.left)
            bounded = [*fresh, *self._bound(fresh)]
            waiting = list(map(np.concatenate, zip(waiting, bounded, strict=True))) if waiting else bounded
            bounds, cuts, valleys = waiting[4:]
            is_open = (bounds < self.ceiling - slack(self.best)) & ((valleys >= 0) | ~np.isnan(cuts))
            is_open &= go_on(done)
            dropped = min(dropped, bounds[~is_open].min(initial=math.inf))
            order = np.flatnonzero(is_open)[np.argsort(bounds[is_open], kind="stable")]
            now, later = np.split(order, [max(_CELLS_A_WAVE // len(self.entry), 8)])
            fresh = self._children(Nodes(*waiting[:4]).take(now), cuts[now], valleys[now])
            waiting = [array[later] for array in waiting]
        return min(dropped, self.best.cost if self.best else math.inf)

    def _roots(self) -> Nodes:
        first = self.low[self.entry == 0].min()
        last = np.maximum.reduceat(self.high, self.starts).min()
        points = np.linspace(first, last, _FIRST_RANGES + 1 if first <= last + SAME else 0)
        if self.every and len(points):
            fewest, most = math.ceil(math.exp(first - SAME) / self.every), math.exp(last + SAME) // self.every
            trucks = np.clip(np.round(np.exp(points) / self.every), fewest, most)
            points = np.log(trucks * self.every) if fewest <= most else np.zeros(0)
        points = np.unique(points)
        left, right = np.concatenate([points, points[:-1]]), np.concatenate([points, points[1:]])
        held = np.zeros((len(left), len(self.starts)), dtype=bool)
        held[:, 0] = True
        return self._not_empty(Nodes(left, right, held, np.zeros((len(left), len(self.entry)), dtype=bool)))

    def _not_empty(self, nodes: Nodes) -> Nodes:
        wide = nodes.right - nodes.left > 2 * SAME
        if self.every:
            wide = np.exp(nodes.right) - np.exp(nodes.left) > 1.5 * self.every
        return nodes.take(wide | (nodes.left == nodes.right))

    def _children(self, nodes: Nodes, cuts: Array, valleys: Array) -> Nodes:
        cut, at = nodes.take(valleys < 0), cuts[valleys < 0]
        parts = [cut._replace(right=at), cut._replace(left=at, right=at), cut._replace(left=at)]
        split, valley = nodes.take(valleys >= 0), valleys[valleys >= 0]
        siblings = self.entry == self.entry[valley][:, None]
        # At a price break an item has two valleys, which differ in value. They are tried one by one.
        itself = np.arange(len(self.entry)) == valley[:, None]
        chosen = np.where((split.left == split.right)[:, None], itself, siblings)
        held = split.held | (np.arange(len(self.starts)) == self.entry[valley][:, None])
        parts += [
            split._replace(held=held, barred=split.barred | (siblings & ~chosen)),
            split._replace(barred=split.barred | chosen),
        ]
        return self._not_empty(Nodes(*map(np.concatenate, zip(*parts, strict=True))))

    def _bound(self, nodes: Nodes) -> tuple[Array, Array, Array]:
        """Each node's bound, and the base cycle or the valley to split it on. Notes the best plan."""
        multiples, lines, values, edges = self._lines(nodes)
        # Each entry's least cost on every order, and on only some. Its regret is what the first costs extra.
        on = np.minimum.reduceat(lines[:, 0], self.starts, axis=2)
        off = np.minimum.reduceat(lines[:, 1:].min(axis=1), self.starts, axis=2)
        off[:, nodes.held] = np.inf
        cheapest = np.minimum(on, off)
        possible = np.isfinite(cheapest[0]).all(axis=1)
        with np.errstate(invalid="ignore"):
            regret = np.where(possible[:, None], on - cheapest, np.inf)
        totals = cheapest.sum(axis=2)
        bounds = (totals + regret[:, :, 1:].min(axis=2)).min(axis=0)

        point, rows = nodes.left == nodes.right, np.arange(len(bounds))
        first = self._first_of_each(lines[1, 0] == on[1][:, self.entry])
        taken, split = regret[1] == 0, np.full(len(bounds), -1)
        if self.threshold > 0:
            most = np.maximum.reduceat(values, self.starts, axis=2)
            bounds = np.maximum(bounds, _with_threshold(totals, regret, most, self.threshold))
            worth = np.where(point[:, None], values[1][rows[:, None], first], most[1])
            taken, last, enough = _topped_up(regret[1], worth, self.threshold)
            possible &= enough
            doubt = most[1] - worth
            last = np.where(doubt.max(axis=1) > SAME * self.threshold, doubt.argmax(axis=1), last)
            narrow = (last >= 0) & (nodes.right - nodes.left < _NARROW)
            split[narrow] = first[rows, last][narrow]
        else:
            taken[rows, 1 + regret[1, :, 1:].argmin(axis=1)] = True

        costs = np.where(point & possible, np.where(taken, on[1], off[1]).sum(axis=1), np.inf)
        if costs.min() < self.ceiling:
            node = int(costs.argmin())
            usable = taken[node, self.entry] == (np.arange(3) == 0)[:, None]
            options = np.where(usable, lines[1, :, node], np.inf)
            least = options.min(axis=0)
            valleys = self._first_of_each(least == np.minimum.reduceat(least, self.starts)[self.entry])
            chosen = multiples[options.argmin(axis=0)[valleys], node, valleys]
            self.best = Found(costs[node], nodes.left[node], self.valleys[valleys], chosen)
            self.ceiling = costs[node]

        # A range is best cut where an option that matters begins or ends.
        matters = (lines <= off[:, None, :, self.entry]).any(axis=0)
        matters[0] = True
        middle = (nodes.left + nodes.right) / 2
        away = np.where(matters & ~np.isnan(edges), edges - middle[:, None], np.inf)
        away = away.transpose(1, 0, 2).reshape(len(rows), -1)
        nearest = away[rows, np.abs(away).argmin(axis=1)]
        cuts = middle + np.where(np.isfinite(nearest), nearest, 0)
        if self.every:
            cuts = np.log(np.round((np.exp(nodes.left) + np.exp(nodes.right)) / 2 / self.every) * self.every)
        return bounds, np.where(point, np.nan, cuts), split

    def _first_of_each(self, marked: Array) -> Array:
        """For each entry, its first marked valley. `marked` may have a line for each node."""
        positions = np.where(marked, np.arange(len(self.entry)), len(self.entry) - 1)
        return np.minimum.reduceat(positions, self.starts, axis=-1)

    def _lines(self, nodes: Nodes) -> tuple[Array, Array, Array, Array]:
        """Only three multiples of a valley can be best: 1, and those on either side of its bottom.

        By multiple, node and valley, this gives the multiple; for both ends a line below its cost; for the
        multiple 1 a line above its value; and any base cycle in the range at which it begins or ends.
        """
        below = np.floor(np.exp(self.bottom - nodes.right[:, None] + SAME))
        multiples = np.stack([np.ones_like(below), np.maximum(below, 2), np.maximum(below + 1, 2)])
        shift = np.log(multiples)
        margin = np.where(nodes.left == nodes.right, -SAME, SAME)[:, None]
        present = self.high - shift > nodes.left[:, None] + margin
        present &= self.low - shift < nodes.right[:, None] - margin
        present[0] &= ~nodes.barred
        present[1] &= below >= 2
        kind, node, at = np.nonzero(present)
        shift, valleys = shift[present], self.valleys[at]
        low, high, bottom = self.low[at], self.high[at], self.bottom[at]
        reach = np.stack([nodes.left[node], nodes.right[node]]) + shift
        begins, ends = reach[0] < low - SAME, reach[1] > high + SAME
        cycles = np.clip(reach, low, high)
        costs = self.table.cost(valleys, cycles)
        squared = (cycles[1] - cycles[0]) ** 2 / 8
        sag = self.table.bend(valleys, cycles).max(axis=0) * squared
        # Where the bottom is passed, larger multiples may pass it too. Its height is below them all.
        passes = (reach[0] < bottom - SAME) & (bottom < reach[1])
        level = np.where(passes, self.least[at], costs.min(axis=0))
        is_level = begins | ends | passes | (sag > costs.mean(axis=0) - level)

        lines, edges = np.full((2, *present.shape), np.inf), np.full(present.shape, np.nan)
        lines[:, kind, node, at] = np.where(is_level, level, costs - sag)
        edges[kind, node, at] = np.where(begins, low, np.where(ends, high, np.nan)) - shift
        values = np.zeros((2, *below.shape))
        if self.threshold > 0:
            one = slice(np.searchsorted(kind, 1))
            worth = self.table.value(valleys[one], cycles[:, one])
            worth = np.where((begins | ends)[one], worth.max(axis=0), worth)
            values[:, node[one], at[one]] = worth + self.table.value_bulge[valleys[one]] * squared[one]
        return multiples, lines, values, edges


def _with_threshold(totals: Array, regret: Array, values: Array, threshold: float) -> Array:
    """The highest, over all prices of the order's value, of the lower of the two ends' priced totals.

    An end's total is piecewise linear in that price, and bends where one more item joins the smallest order.
    """
    usable = np.isfinite(regret) & (values > 0)
    values = np.where(usable, values, 0)
    ratios = np.hstack(list(np.where(usable, regret, 0) / np.where(usable, values, 1)))
    order = np.argsort(ratios, axis=1)
    prices = np.take_along_axis(ratios, order, axis=1)
    prices = np.hstack([np.zeros((len(prices), 1)), prices, 1e3 * prices[:, -1:] + 1e3])
    joining = np.take_along_axis(np.hstack(list(values)), order, axis=1)
    own = (order >= values.shape[2]) == np.array([False, True])[:, None, None]
    start = np.zeros((2, len(prices), 1))
    slopes = threshold - np.concatenate([start, np.cumsum(joining * own, axis=2)], axis=2)
    heights = np.concatenate([start, np.cumsum(slopes * np.diff(prices), axis=2)], axis=2)
    heights += np.where(np.isfinite(totals), totals, 0)[:, :, None]
    apart = heights[0] - heights[1]
    cross = apart[:, :-1] * apart[:, 1:] < 0
    share = apart[:, :-1] / np.where(cross, -np.diff(apart), 1)
    crossings = np.where(cross, heights[0, :, :-1] + share * np.diff(heights[0]), -np.inf)
    highest = np.maximum(heights.min(axis=0).max(axis=1), crossings.max(axis=1))
    return np.where((slopes[:, :, -1] > 0).all(axis=0), np.inf, highest)


def _topped_up(regret: Array, values: Array, threshold: float) -> tuple[Array, Array, Array]:
    """Who is on the smallest order once the cheapest have joined, who was last, and if that is enough."""
    usable = np.isfinite(regret) & (values > 0)
    ratios = np.where(usable, regret / np.where(usable, values, 1), np.inf)
    order, rows = np.argsort(ratios, axis=1), np.arange(len(regret))
    reached = np.cumsum(np.take_along_axis(values * usable, order, axis=1), axis=1) >= threshold
    count = reached.argmax(axis=1)
    taken = np.zeros(regret.shape, dtype=bool)
    np.put_along_axis(taken, order, np.arange(regret.shape[1]) <= count[:, None], axis=1)
    last, enough = order[rows, count], reached[:, -1]
    return taken | (regret == 0), np.where(enough & (regret[rows, last] > 0), last, -1), enough
