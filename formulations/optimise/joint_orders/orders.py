"""The best base cycle and multiples of each supplier at given prices, by branch and bound.

A node is a base cycle, or an open range of them, with some items held on or off the smallest order. Over a
range, each multiple of an item lies above a straight line. The least of some lines is concave, and so is the
sum over the items, which is therefore least at one end of the range: that is the node's bound. The threshold
on the order's value enters with the multiplier that makes this bound highest.

Cycles are given as logarithms. Entry 0 stands for the purchase orders, which have the multiple 1.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from formulations.models.partners import freight_cases
from formulations.optimise.batch.groups import Item
from formulations.optimise.joint_orders.curves import (
    COST,
    FIGURES,
    BlockPool,
    CostCurves,
    Valleys,
    fitted,
    joined,
    size_of,
    with_prices,
)
from formulations.problems.supplier import Supplier
from formulations.problems.terms import Terms
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.regimes import Search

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


@dataclass
class Unit:
    """What is planned as one: a supplier with the items on its orders, or one item without a supplier."""

    supplier: Supplier | None
    items: list[Item]
    entries: range = range(0)
    """Its numbers in the pool. A supplier's first entry is its purchase orders."""
    curves: CostCurves = field(init=False)
    """A supplier's cost curves, where only the objective has a price."""
    loose: CostCurves = field(init=False)
    """The outlines of those curves that other prices would change."""
    plan: "UnitPlan | None" = None
    bound: float = -math.inf
    """On its objective without the shared limits."""
    infeasible: str = ""
    """Why it has no plan, where that is certain."""
    discount_gain: float | None = None

    @property
    def credit_limit(self) -> float | None:
        """The most that its supplier may be owed."""
        return self.supplier.credit_limit if self.supplier else None

    @property
    def thresholds(self) -> list[float]:
        """For each way of settling the freight, the least that an order must be worth."""
        return [case.least_value for case in freight_cases(self.supplier).values()]

    @cached_property
    def terms(self) -> Terms | None:
        """The terms of the supplier's invoice."""
        return self.supplier.terms([item.problem for item in self.items]) if self.supplier else None

    @cached_property
    def on_terms(self) -> list[bool]:
        """By entry, whether it takes the invoice's offer."""
        return [False, *(item.values["supplier_terms"] == self.terms for item in self.items)]

    @property
    def offers(self) -> int:
        """How many ways there are to pay the invoice."""
        return len(self.terms.offers) if self.terms and any(self.on_terms) else 1


class Branch(NamedTuple):
    """What a branch leaves of a unit's choices: a range of offers, and of cycles for some of its entries."""

    offers: tuple[float, float] = (0, math.inf)
    cycles: Mapping[int, tuple[float, float]] = {}

    def admits(self, plan: "UnitPlan") -> bool:
        """Whether the plan lies within this branch."""
        return self.offers[0] <= plan.offer <= self.offers[1] and all(
            low * (1 - SAME) <= plan.cycles[at] <= high * (1 + SAME)
            for at, (low, high) in self.cycles.items()
        )


class JointChoices(NamedTuple):
    """The discrete choices in a supplier's plan."""

    regimes: Array
    multiples: Array
    threshold: float
    free_freight: bool
    movable: bool
    """Whether the base cycle can change while all this stays."""


class UnitPlan(NamedTuple):
    """One unit's plan. The arrays have an entry for each of its entries."""

    figures: Array
    cycles: Array
    offer: int
    prices: Array
    joint: JointChoices | None = None
    points: Sequence[Array] = ()
    """The variables of each entry's block, where they are known."""


def figures_in(plans: Sequence[UnitPlan]) -> Array:
    """The figures of all the plans' entries, a row each."""
    return np.vstack([plan.figures for plan in plans])


class Bounded(NamedTuple):
    """A unit's best plan at some prices, or None, and a bound on all its plans."""

    plan: UnitPlan | None
    bound: float
    """No allowed plan has a lower priced sum."""


class Effort(NamedTuple):
    """When a sweep stops: at this relative gap, or after this many nodes."""

    tolerance: float
    nodes: int


FREE = Branch()
EXACT, CLOSE, ROUGH = Effort(2e-8, 20_000), Effort(1e-7, 4000), Effort(2e-5, 1500)


def best_plans(
    pool: BlockPool, units: Sequence[Unit], prices: Array, effort: Effort, allowed: Mapping[int, Branch] = {}
) -> list[Bounded]:
    """Each unit's best plan at these prices. It is the pricing problem of branch and price.

    `prices` may have a row for each unit, but items that are ordered alone share theirs. `allowed` confines
    some of the units, by position. A search that is not complete gives no bound.
    """
    prices, found = np.broadcast_to(prices, (len(units), len(FIGURES))), dict[int, Bounded]()
    if alone := [at for at, unit in enumerate(units) if unit.supplier is None]:
        entries = np.array([units[at].entries.start for at in alone])
        held = {place: allowed[at] for place, at in enumerate(alone) if at in allowed}
        found.update(zip(alone, _plan_items(pool, entries, prices[alone[0]], held), strict=True))
    joint = [at for at, unit in enumerate(units) if unit.supplier]
    for at, curves in zip(joint, _curves_at(pool, [units[at] for at in joint], prices[joint]), strict=True):
        thresholds = units[at].thresholds
        swept = partial(_swept, units[at], curves, prices[at], allowed.get(at, FREE), effort, pool.ipopt)
        plan, bound = swept(thresholds)
        if any(thresholds) and curves.loose_value.any():
            # A planned shortage can add to an order's value. The curves leave that out, so the bound does
            # without the thresholds.
            bound = swept([0.0] * len(thresholds)).bound
        found[at] = Bounded(plan, bound if curves.sound.all() else -math.inf)
    return [found[at] for at in range(len(units))]


def _curves_at(pool: BlockPool, units: Sequence[Unit], prices: Array) -> list[CostCurves]:
    """Prices bear on a decision such as a planned shortage, so the curves that have one are fitted anew."""
    stale = [at for at, unit in enumerate(units) if len(unit.loose.entry) and (prices[at] != COST).any()]
    all_curves = [unit.curves for unit in units]
    if stale:
        loose = [units[at].loose for at in stale]
        pieces = [len(one.entry) for one in loose]
        anew = fitted(pool, joined(loose), np.repeat(prices[stale], pieces, axis=0))
        for at in stale:
            if len((own := anew.of(units[at].entries)).entry):
                all_curves[at] = joined([all_curves[at].take(~all_curves[at].loose_stock), own])
    return all_curves


def _swept(
    unit: Unit,
    curves: CostCurves,
    prices: Array,
    allowed: Branch,
    effort: Effort,
    ipopt: Ipopt,
    thresholds: list[float],
) -> Bounded:
    """A supplier's best plan, from a sweep for each offer and each way of settling the freight."""
    assert unit.supplier is not None
    table, every = Valleys(curves, prices), unit.supplier.order_every
    entry, offers = curves.entry[table.piece] - unit.entries.start, curves.offer[table.piece]
    low, high = table.low.copy(), table.high.copy()
    for at, (shortest, longest) in allowed.cycles.items():
        low[entry == at] = np.maximum(low[entry == at], math.log(shortest) if shortest else -math.inf)
        high[entry == at] = np.minimum(high[entry == at], math.log(longest))
    tied = np.array(unit.on_terms)[entry] & (offers < unit.offers)

    best: UnitPlan | None = None
    ceiling, bound, slacks = math.inf, math.inf, {}

    def figures_of(found: Found) -> Array:
        return curves.figures(table.piece[found.valleys], found.base + np.log(found.multiples))

    def slack(found: Found | None) -> float:
        """The tolerance in money, measured on the cheapest plan of any sweep so far."""
        if found and found.cost not in slacks:
            slacks[found.cost] = effort.tolerance * size_of(figures_of(found), prices)
        return slacks[min(slacks)] if slacks else 0.0

    def go_on(nodes: int) -> bool:
        """Until there is some plan, the sweep goes on for longer, and past the time limit."""
        return nodes < effort.nodes and not ipopt.out_of_time() if slacks else nodes < 10 * effort.nodes

    for offer, (way, threshold) in product(range(unit.offers), enumerate(thresholds)):
        usable = (low <= high) & np.where(entry == 0, offers == way, ~tied | (offers == offer))
        has_all = len(set(entry[usable].tolist())) == len(unit.entries)
        if not (has_all and allowed.offers[0] <= offer <= allowed.offers[1]):
            continue
        valleys = np.flatnonzero(usable)
        sweep = Sweep(table, valleys, entry[usable], low[usable], high[usable], threshold, every)
        bound = min(bound, sweep.run(ceiling, slack, go_on))
        if found := sweep.best:
            pieces, shift, ceiling = table.piece[found.valleys], np.log(found.multiples), found.cost
            room = (curves.last[pieces] - shift).min() - (curves.first[pieces] - shift).max()
            movable = not every and room > 100 * SAME
            base = round(math.exp(found.base) / every) * every if every else math.exp(found.base)
            joint = JointChoices(curves.choices[pieces], found.multiples, threshold, way > 0, movable)
            best = UnitPlan(figures_of(found), base * found.multiples, offer, prices, joint)
    return Bounded(best, bound)


def _plan_items(
    pool: BlockPool, entries: Array, prices: Array, allowed: Mapping[int, Branch]
) -> list[Bounded]:
    """The best plan of each item that is ordered alone, by the regime search."""
    found = [Bounded(None, math.inf)] * len(entries)
    ranges = np.tile([0, math.inf, 0, math.inf], (len(entries), 1))
    for position, one in allowed.items():
        ranges[position] = *one.offers, *one.cycles.get(0, (0, math.inf))
    for at, priced, data in pool.groups(entries):
        data = with_prices(data, prices).within(priced.cycle, ranges[at, 2], ranges[at, 3])
        search = Search(priced.program, data, pool.ipopt)
        offers, (first, last) = priced.offers(search.choices), ranges[at[search.source], :2].T
        best = search.best((first <= offers) & (offers <= last))
        solved, best = np.flatnonzero(best >= 0), best[best >= 0]
        points = search.x[best]
        figures = priced.figures(points, data.take(solved))
        for position, regime, x, own in zip(at[solved].tolist(), best.tolist(), points, figures, strict=True):
            plan = UnitPlan(own[None], x[[priced.cycle]], int(offers[regime]), prices, None, (x,))
            found[position] = Bounded(plan, search.objective[regime])
        for position in at[search.source[list(search.failures)]].tolist():
            found[position] = found[position]._replace(bound=-math.inf)
    return found
