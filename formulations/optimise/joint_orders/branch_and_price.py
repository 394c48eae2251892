"""The best plans within the limits that they share, by branch and price.

Each cap gets a price, at which the units are independent. The sum of their priced bounds, less the caps at
their prices, bounds every plan. A linear program over the plans seen so far proposes the next prices.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from formulations.optimise.joint_orders.finishing import Cap, finish, with_points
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
from formulations.optimise.joint_orders.priced import BlockPool, size_of
from formulations.solvers.compile.symbolic import Array

# A long table's programs take only the plans that are best at the last prices.
_SPARE_PLANS, _PLANS_A_UNIT, _PLANS_TO_CHOOSE_FROM = 2000, 3, 600


class PlanMix(NamedTuple):
    """A solution of the master LP: the plans that it uses, their shares, and the caps' prices."""

    cost: float
    prices: Array
    excess: Array
    """By how much each cap is overrun, at its highest price."""
    plans: Array
    shares: Array


class PlanMaster:
    """The restricted master problem, over the plans that have been seen for each unit.

    Units are given by position, from 0. Costs and caps are scaled by `size` and `sizes`.
    """

    def __init__(self, first: Sequence[UnitPlan], caps: Sequence[Cap], aim: Array) -> None:
        self.caps, self.aim, self.count = caps, aim, len(first)
        self.values = np.array([cap.value for cap in caps])
        sizes = np.maximum(_sizes_in(first, caps), np.abs(self.values))
        self.size, self.sizes = size_of(figures_in(first), aim) or 1.0, np.where(sizes, sizes, 1.0)
        self._counted = np.array([[cap.unit in (None, at) for cap in caps] for at in range(self.count)])
        self.plans: list[UnitPlan] = []
        self.unit, self.cost, self.use = np.zeros(0, dtype=int), np.zeros(0), np.zeros((0, len(caps)))
        self._in_use = np.arange(len(first))
        self.add(first)

    def measure(self, plans: Sequence[UnitPlan]) -> tuple[Array, Array]:
        """The cost of one plan for each unit, and its use of each cap."""
        starts = np.cumsum([0, *(len(plan.cycles) for plan in plans[:-1])])
        totals = np.add.reduceat(figures_in(plans), starts)
        return totals @ self.aim, totals[:, [cap.figure for cap in self.caps]] * self._counted

    def total(self, plans: Sequence[UnitPlan]) -> tuple[float, Array]:
        """The cost and the use of each cap, over all units."""
        cost, use = self.measure(plans)
        return float(cost.sum()), use.sum(axis=0)

    def add(self, plans: Sequence[UnitPlan]) -> None:
        """Keep one more plan for each unit, unless it repeats the unit's last."""
        cost, use = self.measure(plans)
        last = np.full(self.count, -1)
        last[self.unit] = np.arange(len(self.unit))
        new = np.isfinite(cost)
        if len(self.unit):
            new &= (cost != self.cost[last]) | (use != self.use[last]).any(axis=1)
        self.plans += [plans[at] for at in np.flatnonzero(new).tolist()]
        self.unit = np.concatenate([self.unit, np.flatnonzero(new)])
        self.cost, self.use = np.concatenate([self.cost, cost[new]]), np.vstack([self.use, use[new]])

    def mix(self, allowed: Mapping[int, Branch], prices: Array, highest: Array) -> PlanMix | None:
        """The cheapest mix of each unit's plans, where a cap may be overrun at its `highest` price."""
        most = _SPARE_PLANS + _PLANS_A_UNIT * self.count
        plans, cost, use, left, one_each, base = self._program(allowed, prices, most)
        count = len(self.caps)
        answer = optimize.linprog(
            np.concatenate([cost, highest * self.sizes / self.size * self.count]),
            A_ub=sparse.hstack([sparse.csr_array(use.T), -sparse.eye_array(count) * self.count]),
            b_ub=left,
            A_eq=sparse.hstack([one_each, sparse.csr_array((self.count, count))]),
            b_eq=np.ones(self.count),
            method="highs-ipm" if self.count > 500 else "highs-ds",
            options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
        )
        if answer.status != 0:
            return None
        shares = answer.x[: len(plans)]
        self._in_use = plans[shares > 1e-9]
        duals = np.maximum(-answer.ineqlin.marginals, 0) * self.size / self.sizes
        total = base + answer.fun * self.size / self.count
        return PlanMix(total, duals, answer.x[len(plans) :] * self.sizes, self._in_use, shares[shares > 1e-9])

    def rounded(self, mix: PlanMix) -> list[UnitPlan]:
        """Each unit's plan with the largest share."""
        chosen, order = np.zeros(self.count, dtype=int), np.argsort(mix.shares)
        chosen[self.unit[mix.plans[order]]] = mix.plans[order]
        return [self.plans[at] for at in chosen]

    def choice(self, prices: Array) -> list[UnitPlan] | None:
        """One plan for each unit, so that all caps hold. It is a good choice, and need not be the best."""
        plans, cost, use, left, one_each, _ = self._program({}, prices, _PLANS_TO_CHOOSE_FROM + self.count)
        answer = optimize.milp(
            cost,
            constraints=[
                optimize.LinearConstraint(use.T * 1e3, ub=left * 1e3),
                optimize.LinearConstraint(one_each, 1, 1),
            ],
            integrality=np.ones(len(plans)),
            bounds=optimize.Bounds(0, 1),
            options={"node_limit": 200, "mip_rel_gap": 1e-6, "time_limit": 5},
        )
        if answer.x is None:
            return None
        chosen = plans[answer.x > 0.5]
        return [self.plans[at] for at in chosen[np.argsort(self.unit[chosen])]]

    def _program(self, allowed: Mapping[int, Branch], prices: Array, most: int) -> tuple[Any, ...]:
        """The master over the `most` allowed plans that are cheapest at these prices, and those in use.

        It gives those plans, their costs and uses, what is left of each cap, the rows that take one plan a
        unit, and the cost that is left out.
        """
        priced = self.cost + self.use @ prices
        for unit, held in allowed.items():
            barred = [at for at in np.flatnonzero(self.unit == unit) if not held.admits(self.plans[at])]
            priced[barred] = np.inf
        order = np.lexsort((priced, self.unit))
        best = order[np.searchsorted(self.unit[order], np.arange(self.count))]
        regret = priced - priced[best][self.unit]
        plans = np.unique(np.concatenate([best, self._in_use, np.argsort(regret)[:most]]))
        plans = plans[np.isfinite(priced[plans])]
        # Costs and uses are counted from each unit's best plan, since the goods would swamp them.
        own = best[self.unit[plans]]
        cost = (self.cost[plans] - self.cost[own]) / self.size * self.count
        use = (self.use[plans] - self.use[own]) / self.sizes * self.count
        left = (self.values - self.use[best].sum(axis=0)) / self.sizes * self.count
        one_each = sparse.csr_array((np.ones(len(plans)), (self.unit[plans], np.arange(len(plans)))))
        return plans, cost, use, left, one_each, float(self.cost[best].sum())


OPTIMAL = 1e-6
"""A plan is called optimal within this share of the cost without the goods."""
# Once this much work is done, a plan this close to its bound is kept. A supplier counts as several items.
_WORK, _CLOSE, _WORK_A_SUPPLIER, _WORK_A_ROUND = 20_000, 4e-4, 40, 60
_ROUNDS_A_NODE, _FEWEST_ROUNDS, _PATIENCE = 60, 70, 3
_FIRST_PRICE, _RAISE = 0.3, 4.0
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
        self.master = PlanMaster(plans, caps, aim)
        self.best: list[UnitPlan] | None = None
        self.cost, self.size = math.inf, self.master.size
        self._best_prices: Array | None = None
        self.bound = self._first_bound = sum(best.bound for best in first)
        self.prices = np.zeros(len(caps))
        """After `run`, what one more unit of each cap is worth. `bound` then holds for all plans."""
        self._highest = _FIRST_PRICE * self.master.size / self.master.sizes
        work = _WORK_A_ROUND + sum(len(one.entries) + _WORK_A_SUPPLIER * bool(one.supplier) for one in units)
        self._rounds, self._thorough_rounds = 0, _WORK // work
        self._is_long = self._thorough_rounds < _FEWEST_ROUNDS / 2
        self.offer(plans)

    def offer(self, plans: Sequence[UnitPlan]) -> None:
        """Note a plan for every unit, and keep them if they are the best so far that keep to the caps."""
        self.master.add(plans)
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
        cost, use = self.master.total(plans)
        sizes = np.maximum(_sizes_in(plans, self.caps), 1e-300)
        return cost, float(((use - self.master.values) / sizes).max())

    def run(self, raises: int) -> list[UnitPlan] | None:
        """Search for the best plans. Without any, give up once the prices were raised `raises` times."""
        self._ceiling = self._highest * _RAISE**raises
        prices = np.zeros(len(self.caps))
        if self._gap(self._first_bound) <= OPTIMAL / 2:
            self.bound, self.prices = min(self._first_bound, self.cost), prices
            return self.best
        order, closed, root_prices = itertools.count(), math.inf, None
        nodes = [(self._first_bound, next(order), dict[int, Branch](), prices)]
        while nodes and not (root_prices is not None and self._is_enough(min(nodes[0][0], closed))):
            bound, _, allowed, prices = heapq.heappop(nodes)
            bound, prices, mix = self._relax(bound, allowed, prices)
            root_prices = prices if root_prices is None else root_prices
            children = self._branches(mix, allowed) if mix and self._gap(bound) > OPTIMAL / 2 else []
            for child in children:
                heapq.heappush(nodes, (bound, next(order), child, prices))
            closed = closed if children else min(closed, bound)
        self.bound = min(closed, self.cost, *(node[0] for node in nodes))
        assert root_prices is not None
        # Where the plan moves smoothly with a cap, Ipopt's multiplier is its price. Where it moves in
        # steps, that says little, and the price that gave the bound is the average over the steps.
        local = root_prices if self._best_prices is None else self._best_prices
        agrees = (local < 1.5 * root_prices) & (root_prices < 1.5 * local)
        smooth = agrees | (self._gap(self.bound) <= OPTIMAL) & (local > 1e-6 * self.size / self.master.sizes)
        self.prices = np.where(smooth, local, root_prices)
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
        bound = math.inf if math.inf in bounds else float(sum(bounds) - prices @ self.master.values)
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

    def _relax(
        self, bound: float, allowed: Mapping[int, Branch], prices: Array
    ) -> tuple[float, Array, PlanMix | None]:
        """Raise a node's bound as far as prices can, and look for plans near its mix."""
        effort, target = (ROUGH, _CLOSE / 5) if self._is_long else (Effort(OPTIMAL / 10, 4000), OPTIMAL / 4)
        best_prices, mix, polished = prices, None, False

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
            previous, mix = mix, self.master.mix(allowed, prices, self._highest)
            if mix is None or self._gap(bound) <= OPTIMAL / 2:
                break
            prices, overrun = mix.prices, mix.excess > _ROUNDING * self.master.sizes
            stalled = previous is not None and np.allclose(previous.prices, prices, rtol=1e-9, atol=0)
            apart = 0.0 if stalled else (mix.cost - bound) / self.size
            if self.pool.ipopt.out_of_time() or (apart <= target and not overrun.any()):
                break
            if apart <= _CLOSE and not (overrun.any() or polished or self._is_long):
                # Ipopt's multipliers are the exact prices, unless the mix is between different kinds of plan.
                polished, local = True, self._polish(self.master.rounded(mix))
                prices = prices if local is None else local
            if not visit(prices):
                return bound, best_prices, None
            if (self._highest[overrun] >= self._ceiling[overrun]).any():
                return bound, best_prices, None
            self._highest = np.where(overrun, _RAISE * self._highest, self._highest)
        if mix is not None and self._gap(bound) > OPTIMAL / 2:
            self._polish(self.master.rounded(mix))
            if self._gap(bound) > target * 2 and (chosen := self.master.choice(mix.prices)):
                self.offer(chosen)
                self._polish(chosen)
        return bound, best_prices, mix

    def _polish(self, plans: Sequence[UnitPlan]) -> Array | None:
        """Offer what Ipopt makes of these plans, and give its prices."""
        finished = finish(self.pool, self.units, plans, self.caps, self.aim)
        if finished is None:
            return None
        self.offer(finished.plans)
        if self.best is not None and self.best[0] is finished.plans[0]:
            self._best_prices = finished.prices
        return finished.prices

    def _branches(self, mix: PlanMix, allowed: Mapping[int, Branch]) -> list[dict[int, Branch]]:
        """Part the two plans of one unit that are furthest apart in what they use."""
        master = self.master
        units, pairs = master.unit[mix.plans], []
        for unit in np.flatnonzero(np.bincount(units) > 1).tolist():
            for first, second in itertools.combinations(np.flatnonzero(units == unit), 2):
                one, other = mix.plans[first], mix.plans[second]
                spread = np.abs(master.use[one] - master.use[other]) @ mix.prices
                pairs.append((-spread * min(mix.shares[first], mix.shares[second]) ** 0.5, unit, one, other))
        for _, unit, one, other in sorted(pairs):
            if halves := _parted(allowed.get(unit, FREE), master.plans[one], master.plans[other]):
                return [{**allowed, unit: half} for half in halves]
        return []


def _sizes_in(plans: Sequence[UnitPlan], caps: Sequence[Cap]) -> Array:
    """The sum of each cap's terms, without their signs."""
    every = figures_in(plans)
    own = (every if cap.unit is None else plans[cap.unit].figures for cap in caps)
    return np.array([np.abs(rows[:, cap.figure]).sum() for rows, cap in zip(own, caps, strict=True)])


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
