"""The best plan of each supplier and of each item that is ordered alone, at given prices on the limits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from formulations.models.supplier import freight_cases
from formulations.optimise.batch.groups import Item
from formulations.optimise.joint_orders.curves import CostCurves, Valleys, fitted, joined
from formulations.optimise.joint_orders.priced import COST, FIGURES, BlockPool, size_of, with_prices
from formulations.optimise.joint_orders.sweep import SAME, Found, Sweep
from formulations.problems.supplier import Supplier
from formulations.problems.terms import Terms
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.regimes import Search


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
