"""The best plans within the limits that they share, by branch and price, finished by Ipopt.

Each cap gets a price, at which the units are independent. The sum of their priced bounds, less the caps at
their prices, bounds every plan. The master over the plans seen so far proposes the next prices.

Until the plans can keep to a cap, the master may overrun it at a fine that is raised step by step. So this
search never proves that the caps cannot be met: the planner does, by minimising their figures.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from formulations.optimise.joint_orders.curves import (
    CYCLE,
    FIGURES,
    VALUE,
    WATCHED,
    BlockPool,
    size_of,
    with_prices,
)
from formulations.optimise.joint_orders.orders import (
    FREE,
    ROUGH,
    Bounded,
    Branch,
    Effort,
    Unit,
    UnitPlan,
    best_plans,
    figures_in,
)
from formulations.solvers.backends.highs_process import Milp
from formulations.solvers.backends.ipopt import warm_start
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.master import Master, Mix, best_first, coupled, held
from formulations.solvers.search.lanes import FEASIBILITY
from formulations.solvers.search.regimes import least_of_each

_NEARBY = warm_start(1e-7, 1e-7) | {"tol": 1e-10, "acceptable_tol": 1e-8, "max_iter": 60}

_EntryAt = tuple[int, Array, Array]
"""An entry's position among those of some plans, its variables and its figures."""
# A long table's programs take only the plans that are best at the last prices.
_SPARE_PLANS, _PLANS_A_UNIT, _PLANS_TO_CHOOSE_FROM = 2000, 3, 600


class Cap(NamedTuple):
    """A limit on the sum of a figure, over all units or over the one at position `unit`."""

    figure: int
    value: float
    unit: int | None = None


def with_points(pool: BlockPool, units: Sequence[Unit], plans: Sequence[UnitPlan]) -> list[UnitPlan]:
    """The plans with the variables of their blocks, and with the figures that the blocks themselves give."""
    lacking = {at: plan for at, plan in enumerate(plans) if not plan.points}
    if not lacking:
        return list(plans)
    entries = np.concatenate([units[at].entries for at in lacking])
    cycles = np.concatenate([plan.cycles for plan in lacking.values()])
    regimes = np.concatenate([plan.joint.regimes for plan in lacking.values() if plan.joint])
    prices = np.vstack([np.tile(plan.prices, (len(plan.cycles), 1)) for plan in lacking.values()])
    found: list[_EntryAt] = []
    for at, priced, data in pool.groups(entries):
        data = with_prices(priced.in_regimes(data, regimes[at]), prices[at])
        x = priced.best_at(data, cycles[at], pool.ipopt)
        # A cycle at the very end of its range may be past it by rounding.
        for nudge in (1 - 2 * FEASIBILITY, 1 + 2 * FEASIBILITY):
            if (lost := np.isnan(x).any(axis=1)).any():
                x[lost] = priced.best_at(data, nudge * cycles[at], pool.ipopt)[lost]
        found += zip(at.tolist(), x, priced.figures(x, data), strict=True)
    complete = iter(_moved(list(lacking.values()), found))
    return [plan if plan.points else next(complete) for plan in plans]


def _moved(plans: Sequence[UnitPlan], found: list[_EntryAt]) -> list[UnitPlan]:
    """The plans, with all their entries at these points."""
    _, points, rows = zip(*sorted(found, key=lambda entry: entry[0]), strict=True)
    figures, starts = np.array(rows), np.cumsum([0, *(len(plan.cycles) for plan in plans)])
    each = zip(plans, map(slice, starts, starts[1:]), strict=True)
    return [plan._replace(figures=figures[own], points=points[own]) for plan, own in each]


@np.errstate(all="ignore")
def finish(
    pool: BlockPool, units: Sequence[Unit], plans: Sequence[UnitPlan], caps: Sequence[Cap], aim: Array
) -> tuple[list[UnitPlan], Array] | tuple[None, None]:
    """Minimise the figures as priced by `aim`. Gives the plans and the caps' prices, if Ipopt gets there."""
    plans = with_points(pool, units, plans)
    entries, figures = np.concatenate([unit.entries for unit in units]), figures_in(plans)
    if not np.isfinite(figures).all() or pool.ipopt.out_of_time():
        return None, None
    points = [point for plan in plans for point in plan.points]
    counts = [len(unit.entries) for unit in units]
    pinned = np.repeat([bool(plan.joint and not plan.joint.movable) for plan in plans], counts)
    size = (size_of(figures, aim) or 1.0) / len(entries)

    groups, parts = list(pool.groups(entries)), []
    for at, priced, data in groups:
        x = np.array([points[position] for position in at])
        cycles = np.where(pinned[at], x[:, priced.cycle], [[0.0], [np.inf]])
        part = held(priced.program, with_prices(data, aim).within(priced.cycle, *cycles), x, WATCHED)
        if part is None:
            return None, None
        parts.append(part)
    couplings, low, high = _couplings(plans, caps)
    scales = abs(couplings) @ np.abs(figures.ravel())
    # The couplings have a column for each figure of each entry. Those that Ipopt watches start at CYCLE.
    first_figures = np.concatenate([at for at, _, _ in groups]) * len(FIGURES)
    watched = first_figures[:, None] + CYCLE + np.arange(WATCHED)
    nlp = coupled(parts, size, couplings[:, watched.ravel()], low, high, np.where(scales, scales, 1.0))
    verdict, reached = "solved", nlp.start
    if len(reached.x):
        verdict, reached, _, _ = pool.ipopt.solve(nlp, nlp.start, _NEARBY)
    if verdict != "solved" or nlp.violation(reached.x) > 10 * FEASIBILITY:
        return None, None

    found, each = list[_EntryAt](), zip(groups, parts, nlp.parts, nlp.split(reached.x), strict=True)
    for (at, priced, data), part, stack, z in each:
        x = part.points(stack.unstacked(z))
        found += zip(at.tolist(), x, priced.figures(x, data), strict=True)
    finished = [plan._replace(cycles=plan.figures[:, CYCLE].copy()) for plan in _moved(plans, found)]
    return finished, np.maximum(nlp.prices(reached.multipliers)[: len(caps)] * size, 0)


def _couplings(plans: Sequence[UnitPlan], caps: Sequence[Cap]) -> tuple[sparse.csr_array, Array, Array]:
    """The rows between blocks, on all figures of all entries: caps, thresholds and the shared cycles."""
    starts = np.cumsum([0, *(len(plan.cycles) for plan in plans)])
    terms, lows, highs = list[tuple[int, int, float]](), list[float](), list[float]()

    def add_row(figure: int, weights: Mapping[int, float], low: float, high: float) -> None:
        terms.extend((len(lows), entry * len(FIGURES) + figure, weight) for entry, weight in weights.items())
        lows.append(low)
        highs.append(high)

    for figure, value, unit in caps:
        members = range(starts[-1]) if unit is None else range(starts[unit], starts[unit + 1])
        add_row(figure, dict.fromkeys(members, 1), -np.inf, value)
    for plan, first in zip(plans, starts.tolist(), strict=False):
        if (joint := plan.joint) and joint.threshold:
            on_every_order = first + np.flatnonzero(joint.multiples == 1)
            add_row(VALUE, dict.fromkeys(on_every_order, 1), joint.threshold, np.inf)
        if joint and joint.movable:
            for at, multiple in enumerate(joint.multiples[1:].tolist(), first + 1):
                add_row(CYCLE, {at: 1, first: -multiple}, 0, 0)
    rows, columns, weights = np.reshape(terms, (-1, 3)).T
    shape = len(lows), starts[-1] * len(FIGURES)
    matrix = sparse.csr_array((weights, (rows.astype(int), columns.astype(int))), shape=shape)
    return matrix, np.array(lows), np.array(highs)


class KnownPlans:
    """The plans that have been seen for each unit, which are the master's columns.

    Units are given by position, from 0. Costs and caps are scaled by `size` and `sizes`.
    """

    def __init__(self, first: Sequence[UnitPlan], caps: Sequence[Cap], aim: Array) -> None:
        self.caps, self.aim, self.count = caps, aim, len(first)
        self.values = np.array([cap.value for cap in caps])
        self._counted = np.array([[cap.unit in (None, at) for cap in caps] for at in range(self.count)])
        sizes = np.maximum(self.magnitudes(first), np.abs(self.values))
        self.size, self.sizes = size_of(figures_in(first), aim) or 1.0, np.where(sizes, sizes, 1.0)
        self.plans: list[UnitPlan] = []
        self.unit, self.cost, self.use = np.zeros(0, dtype=int), np.zeros(0), np.zeros((0, len(caps)))
        self._in_use = np.arange(len(first))
        self.add(first)

    def _measure(self, plans: Sequence[UnitPlan], figures: Array) -> tuple[Array, Array]:
        """Each unit's cost and its use of each cap, from these figures of the plans' entries."""
        totals = np.add.reduceat(figures, np.cumsum([0, *(len(plan.cycles) for plan in plans[:-1])]))
        return totals @ self.aim, totals[:, [cap.figure for cap in self.caps]] * self._counted

    def total(self, plans: Sequence[UnitPlan]) -> tuple[float, Array]:
        """The cost and the use of each cap, over all units."""
        cost, use = self._measure(plans, figures_in(plans))
        return float(cost.sum()), use.sum(axis=0)

    def magnitudes(self, plans: Sequence[UnitPlan]) -> Array:
        """The sum of each cap's terms, without their signs."""
        return self._measure(plans, np.abs(figures_in(plans)))[1].sum(axis=0)

    def add(self, plans: Sequence[UnitPlan]) -> None:
        """Keep one more plan for each unit, unless it repeats the unit's last."""
        cost, use = self._measure(plans, figures_in(plans))
        last = np.full(self.count, -1)
        last[self.unit] = np.arange(len(self.unit))
        new = np.isfinite(cost)
        if len(self.unit):
            new &= (cost != self.cost[last]) | (use != self.use[last]).any(axis=1)
        self.plans += [plans[at] for at in np.flatnonzero(new).tolist()]
        self.unit = np.concatenate([self.unit, np.flatnonzero(new)])
        self.cost, self.use = np.concatenate([self.cost, cost[new]]), np.vstack([self.use, use[new]])

    def mix(self, allowed: Mapping[int, Branch], prices: Array, fines: Array) -> Mix | None:
        """The cheapest mix, with a weight on every plan so far. A cap may be overrun at its fine."""
        plans, master = self._master(allowed, prices, _SPARE_PLANS + _PLANS_A_UNIT * self.count, self.sizes)
        if (mix := master.solve(fines=fines)) is None:
            return None
        self._in_use = plans[mix.weights > 1e-9]
        return mix._replace(weights=np.bincount(plans, mix.weights), excess=mix.excess / self.count)

    def heaviest(self, weights: Array) -> list[UnitPlan]:
        """Each unit's plan with the largest weight."""
        return [self.plans[at] for at in least_of_each(self.unit[: len(weights)], -weights, self.count)]

    def choice(self, prices: Array) -> list[UnitPlan] | None:
        """One plan for each unit, so that all caps hold. It is a good choice, and need not be the best."""
        # A MILP's tolerance on its rows is a thousand times the LP's.
        plans, master = self._master({}, prices, _PLANS_TO_CHOOSE_FROM + self.count, self.sizes / 1e3)
        options = {"node_limit": 200, "mip_rel_gap": 1e-6, "time_limit": 5}
        chosen = master.choose(np.arange(len(plans)), np.full(len(plans), True), **options)
        return self.heaviest(np.bincount(plans, chosen[0])) if chosen else None

    def _master(
        self, allowed: Mapping[int, Branch], prices: Array, most: int, sizes: Array
    ) -> tuple[Array, Master]:
        """The `most` allowed plans that are cheapest at these prices, with those in use, and their master."""
        priced = self.cost + self.use @ prices
        for unit, branch in allowed.items():
            barred = [at for at in np.flatnonzero(self.unit == unit) if not branch.admits(self.plans[at])]
            priced[barred] = np.inf
        best = least_of_each(self.unit, priced, self.count)
        regret = priced - priced[best][self.unit]
        plans = np.unique(np.concatenate([best, self._in_use, np.argsort(regret)[:most]]))
        plans = plans[np.isfinite(priced[plans])]
        # Uses are counted from each unit's best plan, since the goods would swamp them.
        use = sparse.csr_array((self.use[plans] - self.use[best[self.unit[plans]]]).T)
        left, none = self.values - self.use[best].sum(axis=0), np.zeros(0)
        # The outer model is only the caps' rows, without variables of its own.
        caps = Milp(none, none, none, none, use[:, :0], np.full(len(left), -np.inf), left)
        scales = sizes / self.count, self.size / self.count
        return plans, Master(caps, self.unit[plans], self.cost[plans], use, self.count, *scales)


OPTIMAL = 1e-6
"""A plan is called optimal within this share of the cost without the goods."""
# Once this much work is done, a plan this close to its bound is kept. A supplier counts as several items.
_WORK, _CLOSE, _WORK_A_SUPPLIER, _WORK_A_ROUND = 20_000, 4e-4, 40, 60
_ROUNDS_A_NODE, _FEWEST_ROUNDS, _PATIENCE = 60, 70, 3
_FIRST_FINE, _RAISE = 0.3, 4.0
_ROUNDING, _NEAR = 1e-8, 1e-4


class LimitSearch:
    """Branch and price for units that share caps.

    `first` are their best plans without the caps, and `aim` prices the figures that are minimised. `best`
    holds the best plans so far that keep to the caps. `tick` is called after each round of pricing.
    """

    def __init__(
        self,
        pool: BlockPool,
        units: Sequence[Unit],
        first: Sequence[Bounded],
        caps: Sequence[Cap],
        aim: Array,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.pool, self.units, self.caps, self.aim, self.tick = pool, units, caps, aim, tick
        plans = [best.plan for best in first if best.plan]
        self.known = KnownPlans(plans, caps, aim)
        self.best: list[UnitPlan] | None = None
        self.cost, self.size = math.inf, self.known.size
        self._best_prices: Array | None = None
        self.bound = self._first_bound = sum(best.bound for best in first)
        self.prices = np.zeros(len(caps))
        """After `run`, what one more unit of each cap is worth. `bound` then holds for all plans."""
        self._fines = _FIRST_FINE * self.known.size / self.known.sizes
        work = _WORK_A_ROUND + sum(len(one.entries) + _WORK_A_SUPPLIER * bool(one.supplier) for one in units)
        self._rounds, self._thorough_rounds = 0, _WORK // work
        self._is_long = self._thorough_rounds < _FEWEST_ROUNDS / 2
        self.offer(plans)

    def offer(self, plans: Sequence[UnitPlan]) -> None:
        """Note a plan for every unit, and keep them if they are the best so far that keep to the caps."""
        self.known.add(plans)
        cost, overrun = self._judged(plans)
        if cost < self.cost and abs(overrun) < _NEAR:
            # So near a cap, the blocks themselves decide, and not their curves.
            plans = with_points(self.pool, self.units, plans)
            cost, overrun = self._judged(plans)
        if cost < self.cost and overrun <= _ROUNDING:
            self.best, self.cost, self._best_prices = list(plans), cost, None
            self.size = size_of(figures_in(plans), self.aim) or 1.0

    def _judged(self, plans: Sequence[UnitPlan]) -> tuple[float, float]:
        """The cost, and the largest overrun of a cap as a share of its terms."""
        cost, use = self.known.total(plans)
        sizes = np.maximum(self.known.magnitudes(plans), 1e-300)
        return cost, float(((use - self.known.values) / sizes).max())

    def run(self, raises: int) -> list[UnitPlan] | None:
        """Search for the best plans. Without any, give up once the fines were raised `raises` times."""
        self._ceiling = self._fines * _RAISE**raises
        self.bound, self.prices = min(self._first_bound, self.cost), np.zeros(len(self.caps))
        if self._gap(self._first_bound) <= OPTIMAL / 2:
            return self.best
        for bounds in best_first(self._node, {}, self._first_bound, self.prices):
            self.bound = min(*bounds, self.cost)
            if self._is_enough(min(bounds)):
                break
        # Where the plan moves smoothly with a cap, Ipopt's multiplier is its price. Where it moves in
        # steps, that says little, and the price that gave the bound is the average over the steps.
        if (local := self._best_prices) is not None:
            agrees = (local < 1.5 * self.prices) & (self.prices < 1.5 * local)
            is_exact = (self._gap(self.bound) <= OPTIMAL) & (local > 1e-6 * self.size / self.known.sizes)
            self.prices = np.where(agrees | is_exact, local, self.prices)
        return self.best

    def at(
        self, prices: Array, allowed: Mapping[int, Branch], effort: Effort
    ) -> tuple[list[UnitPlan] | None, float]:
        """The best plans at these prices of the caps, and the bound that they give."""
        each = np.tile(self.aim, (len(self.units), 1))
        for cap, price in zip(self.caps, prices, strict=True):
            each[slice(None) if cap.unit is None else cap.unit, cap.figure] += price
        found = best_plans(self.pool, self.units, each, effort, allowed)
        self._rounds += 1
        self.tick()
        bounds, plans = [best.bound for best in found], [best.plan for best in found if best.plan]
        bound = math.inf if math.inf in bounds else float(sum(bounds) - prices @ self.known.values)
        return plans if len(plans) == len(found) else None, bound

    def _gap(self, bound: float) -> float:
        return (self.cost - bound) / self.size if bound < math.inf else 0.0

    def _is_enough(self, bound: float) -> bool:
        gap = self._gap(bound)
        return (
            gap <= OPTIMAL / 2
            or (gap <= _CLOSE and self._rounds >= self._thorough_rounds)
            or self._rounds >= max(_PATIENCE * self._thorough_rounds, _FEWEST_ROUNDS)
            or self.pool.ipopt.out_of_time()
        )

    def _node(self, allowed: Mapping[int, Branch], bound: float, prices: Array) -> tuple[list, float, Array]:
        bound, prices, mix = self._relax(bound, allowed, prices)
        if not allowed:
            self.prices = prices
        halves = self._halves(mix, allowed) if mix and self._gap(bound) > OPTIMAL / 2 else []
        return halves, bound, prices

    def _relax(
        self, bound: float, allowed: Mapping[int, Branch], prices: Array
    ) -> tuple[float, Array, Mix | None]:
        """Raise a node's bound as far as prices can, and look for plans near its mix."""
        effort, target = (ROUGH, _CLOSE / 5) if self._is_long else (Effort(OPTIMAL / 10, 4000), OPTIMAL / 4)
        best_prices, mix, polished, proposed = prices, None, False, list[Array]()

        def visit(prices: Array) -> bool:
            nonlocal bound, best_prices
            plans, reached = self.at(prices, allowed, effort)
            if reached >= bound or bound == -math.inf:
                bound, best_prices = reached, prices
            if plans:
                self.offer(plans)
            return plans is not None

        if allowed and not visit(prices):
            return bound, prices, None
        for _ in range(_ROUNDS_A_NODE):
            mix = self.known.mix(allowed, prices, self._fines)
            if mix is None or self._gap(bound) <= OPTIMAL / 2:
                break
            prices, overrun = mix.prices, mix.excess > _ROUNDING
            # Within its tolerances, the master may go round between a few prices for ever.
            stalled = any(np.allclose(earlier, prices, rtol=1e-9, atol=0) for earlier in proposed)
            proposed.append(prices)
            apart = 0.0 if stalled else (mix.value - bound) / self.size
            if self.pool.ipopt.out_of_time() or (apart <= target and not overrun.any()):
                break
            if apart <= _CLOSE and not (overrun.any() or polished or self._is_long):
                # Ipopt's multipliers are the exact prices, unless the mix is between different kinds of plan.
                polished, local = True, self._polish(self.known.heaviest(mix.weights))
                prices = prices if local is None else local
            if not visit(prices) or (self._fines >= self._ceiling)[overrun].any():
                return bound, best_prices, None
            self._fines = np.where(overrun, _RAISE * self._fines, self._fines)
        if mix is not None and self._gap(bound) > OPTIMAL / 2:
            self._polish(self.known.heaviest(mix.weights))
            if self._gap(bound) > target * 2 and (chosen := self.known.choice(mix.prices)):
                self.offer(chosen)
                self._polish(chosen)
        return bound, best_prices, mix

    def _polish(self, plans: Sequence[UnitPlan]) -> Array | None:
        """Offer what Ipopt makes of these plans, and give its prices."""
        finished, prices = finish(self.pool, self.units, plans, self.caps, self.aim)
        if finished:
            self.offer(finished)
            if self.best and self.best[0] is finished[0]:
                self._best_prices = prices
        return prices

    def _halves(self, mix: Mix, allowed: Mapping[int, Branch]) -> list[dict[int, Branch]]:
        """Part the two plans of one unit that are furthest apart in what they use."""
        known, used, pairs = self.known, np.flatnonzero(mix.weights > 1e-9), []
        for unit in np.flatnonzero(np.bincount(known.unit[used]) > 1).tolist():
            for one, other in itertools.combinations(used[known.unit[used] == unit], 2):
                spread = np.abs(known.use[one] - known.use[other]) @ mix.prices
                pairs.append((-spread * min(mix.weights[one], mix.weights[other]) ** 0.5, unit, one, other))
        for _, unit, one, other in sorted(pairs):
            if halves := _parted(allowed.get(unit, FREE), known.plans[one], known.plans[other]):
                return [{**allowed, unit: half} for half in reversed(halves)]
        return []


def _parted(allowed: Branch, one: UnitPlan, other: UnitPlan) -> list[Branch]:
    """Two branches that each hold one of the plans, or none if the plans are as good as equal."""
    if one.offer != other.offer:
        (first, last), cut = allowed.offers, min(one.offer, other.offer)
        return [allowed._replace(offers=offers) for offers in ((first, cut), (cut + 1, last))]
    apart = np.abs(np.log(one.cycles / other.cycles))
    # A change of the base cycle moves all items, so it goes first unless some multiple changed by far more.
    at = 0 if apart[0] > 0.3 * apart.max() else int(apart.argmax())
    if apart[at] < 1e-6:
        return []
    low, high = allowed.cycles.get(at, (0.0, math.inf))
    middle = math.sqrt(one.cycles[at] * other.cycles[at])
    return [allowed._replace(cycles={**allowed.cycles, at: half}) for half in ((low, middle), (middle, high))]
