"""The best plan of each supplier and of each item that is ordered alone, at given prices on the limits."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from formulations.models.supplier import freight_cases
from formulations.optimise.joint_orders.curves import CostCurves, Valleys, fitted, joined, outline
from formulations.optimise.joint_orders.priced import (
    FIGURES,
    OBJECTIVE,
    BlockPool,
    price_on,
    size_of,
    with_prices,
    within,
)
from formulations.optimise.joint_orders.sweep import SAME, Found, Sweep
from formulations.problems.supplier import Supplier
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.regimes import Search


@dataclass(frozen=True)
class Unit:
    """What is planned as one. A supplier's first entry is its purchase orders, the others its items."""

    entries: range
    supplier: Supplier | None = None
    offers: int = 1
    on_terms: tuple[bool, ...] = ()
    """By entry, whether it takes the invoice's offer."""

    @property
    def thresholds(self) -> list[float]:
        """For each way of settling the freight, the least that an order must be worth."""
        return [case.least_value for case in freight_cases(self.supplier).values()]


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


class Bounded(NamedTuple):
    """A unit's best plan at some prices, or None, and a bound on all its plans."""

    plan: UnitPlan | None
    bound: float
    """No allowed plan has a lower priced sum."""


class Effort(NamedTuple):
    """When a sweep stops: at this relative gap, or after this many nodes."""

    tolerance: float
    nodes: int


def plan_supplier(
    unit: Unit, curves: CostCurves, prices: Array, allowed: Branch, effort: Effort, ipopt: Ipopt
) -> Bounded:
    """A supplier's best plan at these prices, over its offers and its ways of settling the freight."""
    thresholds = unit.thresholds
    found = _swept(unit, curves, prices, allowed, effort, ipopt, thresholds)
    if any(thresholds) and curves.loose_value.any():
        # The curves leave out that such an item could add to an order's value, so the bound must do without.
        return found._replace(
            bound=_swept(unit, curves, prices, allowed, effort, ipopt, [0.0] * len(thresholds)).bound
        )
    return found


def _swept(
    unit: Unit,
    curves: CostCurves,
    prices: Array,
    allowed: Branch,
    effort: Effort,
    ipopt: Ipopt,
    thresholds: list[float],
) -> Bounded:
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
        if found and found.cost not in slacks:
            slacks[found.cost] = effort.tolerance * size_of(figures_of(found), prices)
        return slacks[min(slacks)] if slacks else 0.0

    def go_on(nodes: int) -> bool:
        return (nodes < effort.nodes and not ipopt.out_of_time()) or (
            not slacks and nodes < 10 * effort.nodes
        )

    for offer in range(unit.offers):
        for way, threshold in enumerate(thresholds):
            usable = (low <= high) & np.where(entry == 0, offers == way, ~tied | (offers == offer))
            if (
                len(set(entry[usable].tolist())) < len(unit.entries)
                or not allowed.offers[0] <= offer <= allowed.offers[1]
            ):
                continue
            sweep = Sweep(
                table, np.flatnonzero(usable), entry[usable], low[usable], high[usable], threshold, every
            )
            bound = min(bound, sweep.run(ceiling, slack, go_on))
            if found := sweep.best:
                pieces, shift, ceiling = table.piece[found.valleys], np.log(found.multiples), found.cost
                room = (curves.last[pieces] - shift).min() - (curves.first[pieces] - shift).max()
                base = round(math.exp(found.base) / every) * every if every else math.exp(found.base)
                joint = JointChoices(
                    curves.choices[pieces],
                    found.multiples,
                    threshold,
                    way > 0,
                    not every and room > 100 * SAME,
                )
                best = UnitPlan(figures_of(found), base * found.multiples, offer, prices, joint)
    return Bounded(best, bound)


def plan_items(
    pool: BlockPool, entries: Array, prices: Array, allowed: Mapping[int, Branch]
) -> list[Bounded]:
    """The best plan of each item that is ordered alone.

    For items that are ordered alone. `allowed` goes by position. An incomplete search gives no bound.
    """
    found = [Bounded(None, math.inf)] * len(entries)
    ranges = np.tile([0, math.inf, 0, math.inf], (len(entries), 1))
    for position, one in allowed.items():
        ranges[position] = *one.offers, *one.cycles.get(0, (0, math.inf))
    for at, priced, data in pool.groups(entries):
        data = within(with_prices(data, prices), priced.cycle, ranges[at, 2], ranges[at, 3])
        search = Search(priced.program, data, pool.ipopt)
        offers, (first, last) = priced.offers(search.choices), ranges[at[search.source], :2].T
        best = search.best((first <= offers) & (offers <= last))
        solved, best = np.flatnonzero(best >= 0), best[best >= 0]
        x = search.x[best]
        figures = priced.outputs(x, data._replace(parameters=data.parameters[solved]))[
            :, None, : len(FIGURES)
        ].copy()
        for row, (position, regime) in enumerate(zip(at[solved].tolist(), best.tolist(), strict=True)):
            plan = UnitPlan(
                figures[row], x[row, [priced.cycle]], int(offers[regime]), prices, None, (x[row],)
            )
            found[position] = Bounded(plan, search.objective[regime])
        for position in at[search.source[list(search.failures)]].tolist():
            found[position] = found[position]._replace(bound=-math.inf)
    return found


FREE = Branch()


def curves_of(
    pool: BlockPool, entries: Array, advance: Callable[[int], None]
) -> tuple[CostCurves, CostCurves]:
    """These entries' outlines, and their curves when nothing else has a price. May raise TimeoutError."""
    outlines, curves = [], []
    for at, priced, data in pool.groups(entries):
        outlines.append(outline(priced, data, entries[at], pool.ipopt))
        curves.append(fitted(pool, outlines[-1], np.tile(price_on(OBJECTIVE), (len(outlines[-1].entry), 1))))
        if pool.ipopt.out_of_time():
            raise TimeoutError
        advance(len(at))
    return joined(outlines), joined(curves)


class Pricing:
    """The pricing problem of branch and price: each unit's best plan at given prices on its figures."""

    def __init__(
        self, pool: BlockPool, units: Sequence[Unit], outlines: CostCurves | None, curves: CostCurves | None
    ) -> None:
        self.pool, self.units, self._outlines, self._curves = pool, units, outlines, curves

    def curves(self, unit: Unit) -> CostCurves:
        """The cost curves of a supplier's entries."""
        assert self._curves is not None
        return self._curves.of(unit.entries.start, unit.entries.stop)

    def best(
        self, numbers: Sequence[int], prices: Array, allowed: Mapping[int, Branch], effort: Effort
    ) -> list[Bounded]:
        """The best allowed plan of each of these units.

        `prices` has a row for each of these units. The items that are ordered alone share theirs.
        """
        units = [self.units[number] for number in numbers]
        found: dict[int, Bounded] = {}
        if alone := [at for at, unit in enumerate(units) if unit.supplier is None]:
            entries = np.array([units[at].entries.start for at in alone])
            held = {place: allowed[numbers[at]] for place, at in enumerate(alone) if numbers[at] in allowed}
            found.update(zip(alone, plan_items(self.pool, entries, prices[alone[0]], held), strict=True))
        if joint := [at for at, unit in enumerate(units) if unit.supplier is not None]:
            all_curves = self._curves_at([units[at] for at in joint], prices[joint])
            for at, curves in zip(joint, all_curves, strict=True):
                held_to = allowed.get(numbers[at], FREE)
                best = plan_supplier(units[at], curves, prices[at], held_to, effort, self.pool.ipopt)
                found[at] = best if curves.sound.all() else best._replace(bound=-math.inf)
        return [found[at] for at in range(len(units))]

    def _curves_at(self, units: Sequence[Unit], prices: Array) -> list[CostCurves]:
        """Prices bear on a decision such as a planned shortage, so the curves that have one are read anew."""
        assert self._outlines is not None
        all_curves, loose, their_prices = [self.curves(unit) for unit in units], [], []
        for unit, own in zip(units, prices, strict=True):
            outlines = self._outlines.of(unit.entries.start, unit.entries.stop)
            if outlines.loose_stock.any() and not np.array_equal(own, price_on(OBJECTIVE)):
                loose.append(outlines.take(outlines.loose_stock))
                their_prices.append(np.tile(own, (len(loose[-1].entry), 1)))
        if not loose:
            return all_curves
        anew = fitted(
            self.pool, CostCurves(*map(np.concatenate, zip(*loose, strict=True))), np.vstack(their_prices)
        )
        for at, (unit, curves) in enumerate(zip(units, all_curves, strict=True)):
            if len((own_anew := anew.of(unit.entries.start, unit.entries.stop)).entry):
                all_curves[at] = joined([curves.take(~curves.loose_stock), own_anew])
        return all_curves


_POINTS, _ZOOMS = 33, 8


def objective_apart(unit: Unit, curves: CostCurves) -> float:
    """The supplier's objective if each item were ordered on its own, and paid the shared cost.

    An item then picks its own offer. It keeps to the delivery days, and to the minimum order value unless no
    order of it can.
    """
    assert unit.supplier is not None
    table, every = Valleys(curves, price_on(OBJECTIVE)), unit.supplier.order_every
    entry, way = curves.entry[table.piece] - unit.entries.start, curves.offer[table.piece]
    own, thresholds = np.flatnonzero(entry > 0), unit.thresholds
    rows, least = np.arange(len(own)), np.full((2, len(unit.entries)), np.inf)
    cases = [(0, number, threshold) for number, threshold in enumerate(thresholds)] + [(1, 0, 0.0)]
    for fallback, number, threshold in cases:
        for shared in np.flatnonzero((entry == 0) & (way == number)):
            first, last = (
                np.maximum(table.low[own], table.low[shared]),
                np.minimum(table.high[own], table.high[shared]),
            )
            low, high = first, last
            for _ in range(_ZOOMS):
                grid = cycles = np.linspace(low, high, _POINTS, axis=1)
                if every:
                    cycles = np.log(np.ceil(np.exp(grid - SAME) / every) * every)
                costs = table.cost(own[:, None], cycles) + table.cost(np.array([shared]), cycles)
                allowed = (cycles >= first[:, None] - SAME) & (cycles <= last[:, None] + SAME)
                allowed &= table.value(own[:, None], cycles) >= threshold * (1 - SAME)
                costs[~allowed] = np.inf
                best = costs.argmin(axis=1)
                np.minimum.at(least[fallback], entry[own], costs[rows, best])
                low, high = grid[rows, np.maximum(best - 1, 0)], grid[rows, np.minimum(best + 1, _POINTS - 1)]
    return float(np.where(np.isfinite(least[0]), least[0], least[1])[1:].sum())
