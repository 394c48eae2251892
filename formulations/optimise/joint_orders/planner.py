"""Plan each supplier on its own and then all within the limits, for a table or for `attach_supplier`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.errors import InputError
from formulations.models.blocks import check_block
from formulations.models.formulation import formulation_of
from formulations.models.supplier import cost_per_order, fill_block, freight_cases, shared_layout, why_alone
from formulations.models.toolkit.variables import Block
from formulations.optimise.batch.groups import Item
from formulations.optimise.joint_orders.branch_and_price import EXACT, ROUGH, LimitSearch, WithinCaps
from formulations.optimise.joint_orders.curves import CostCurves
from formulations.optimise.joint_orders.finishing import Cap, finish, with_points
from formulations.optimise.joint_orders.orders import (
    Bounded,
    Branch,
    Effort,
    Pricing,
    Unit,
    UnitPlan,
    curves_of,
)
from formulations.optimise.joint_orders.priced import (
    FIGURES,
    OBJECTIVE,
    PAYABLES,
    BlockPool,
    Entry,
    price_on,
    size_of,
)
from formulations.optimise.joint_orders.sweep import SAME
from formulations.problems.keys import Values
from formulations.problems.problem import Problem, from_dict
from formulations.problems.supplier import Supplier, as_supplier, on_shared_cycle, with_line_cost
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.backends.selection import request
from formulations.solvers.compile.symbolic import LOCK, Array

_COST = price_on(OBJECTIVE)
# How often the prices are raised before asking whether the caps can be met at all, and after they can.
_FIRST_RAISES, _LAST_RAISES = 5, 16
_OTHER_PRICES, _PRICES_IF_SLACK = (0.0, 0.4, 2.0, 4.0), (0.03, 0.1, 0.3)


class Order(NamedTuple):
    """A supplier and the items on its orders, or without a supplier one item."""

    supplier: Supplier | None
    items: Sequence[Item]


@dataclass
class Planned:
    """What became of an order. Without a plan, `reason` says why."""

    items: list[Item]
    plan: UnitPlan | None = None
    bound: float = -math.inf
    """On its objective when it is planned on its own, without the shared limits."""
    reason: str = ""
    proven: bool = True
    """Whether there is surely no plan, where there is none."""
    discount_gain: float | None = None


class Limited(NamedTuple):
    """How planning within the shared limits ended: the bound, and each limit's price."""

    binds: bool
    bound: float
    prices: dict[str, float]
    curves: dict[str, list[tuple[float, float]]]
    """For each limit, some of its values with the objective's change from the plan."""
    least: dict[str, float]
    """For each limit that cannot be met, the least that can, with the limits before it in force."""
    found: bool = True


def rounded_up(value: float) -> float:
    """To six digits, so that the figure in a message can itself be met."""
    step = 10.0 ** (math.floor(math.log10(abs(value))) - 5) if value else 1.0
    return float(f"{math.ceil(value / step - 1e-4) * step:.6g}")


class Planner:
    """Plans a list of orders: each on its own, and then all within the shared limits.

    Use it with LOCK held. `advance` is told of each share of the work, from 0 to 1 in all.

    It raises TimeoutError if the time runs out before it is ready. Without `in_time`, it then plans nothing.
    """

    def __init__(
        self, orders: Sequence[Order], ipopt: Ipopt, advance: Callable[[float], None], in_time: bool = True
    ) -> None:
        self.orders, self.advance, self.in_time = orders, advance, in_time
        entries: list[Entry] = []
        self.units: list[Unit] = []
        for supplier, items in orders:
            first, problems = len(entries), [item.problem for item in items]
            if supplier is None:
                entries.append(Entry(problems[0], items[0].layout))
                self.units.append(Unit(range(first, len(entries))))
                continue
            caps = (cap(item.values)[0] for item in items if (cap := formulation_of(item.problem.model).cap))
            entries.append(Entry(None, shared_layout(supplier, problems, max(caps))))
            entries += [Entry(item.problem, item.layout, own_orders=False) for item in items]
            terms = supplier.terms(problems)
            on_terms = [
                terms is not None and one["supplier_terms"].offers == terms.offers for one in problems
            ]
            offers = len(terms.offers) if terms and any(on_terms) else 1
            self.units.append(Unit(range(first, len(entries)), supplier, offers, (False, *on_terms)))
        self.pool = BlockPool(entries, ipopt)
        joint = np.array([entry for unit in self.units if unit.supplier for entry in unit.entries], dtype=int)
        curves = (
            curves_of(self.pool, joint, lambda count: advance(0.6 * count / len(joint)))
            if len(joint) and in_time
            else (None, None)
        )
        self.pricing = Pricing(self.pool, self.units, *curves)
        self.planned = [Planned(list(order.items)) for order in orders]

    def unorderable(self) -> dict[int, bool]:
        """The rows of suppliers' items that fit no cycle, and whether the delivery days are why."""
        found: dict[int, bool] = {}
        for unit, order in zip(self.units, self.orders, strict=True):
            if unit.supplier is not None:
                curves = self.pricing.curves(unit)
                fitting = set(curves.entry[_fits(curves, unit.supplier.order_every)].tolist())
                rows = zip(unit.entries[1:], order.items, strict=True)
                found |= {item.row: entry in curves.entry for entry, item in rows if entry not in fitting}
        return found

    def plan_each(self) -> None:
        """Each order's best plan without the shared limits."""
        if not self.in_time:
            for planned in self.planned:
                planned.proven = False
            return
        numbers = range(len(self.units))
        alone = [number for number in numbers if self.units[number].supplier is None]
        found = dict(
            zip(alone, self.pricing.best(alone, np.tile(_COST, (len(alone), 1)), {}, EXACT), strict=True)
        )
        for number, unit, planned in zip(numbers, self.units, self.planned, strict=True):
            best = found.get(number) or self.pricing.best([number], _COST[None], {}, EXACT)[0]
            planned.plan, planned.bound = best
            limit = unit.supplier.credit_limit if unit.supplier else None
            if best.plan is None:
                planned.proven, planned.reason = best.bound == math.inf, self._why_none(unit)
            elif limit is not None and best.plan.figures[:, PAYABLES].sum() > limit:
                self._keep_to_credit(number, best, limit)
            elif unit.supplier and unit.offers > 1 and not self.pool.ipopt.out_of_time():
                planned.discount_gain = self._discount_gain(number, best.plan)
            self.advance(0.3 * len(unit.entries) / len(self.pool.entries))
        self._finish([number for number, one in enumerate(self.planned) if one.plan and one.plan.joint])
        self.advance(0.1)

    def keep_within(self, limits: Mapping[str, float], tick: Callable[[], None]) -> Limited:
        """Plan anew, so that the limits hold. The orders without a plan are left out."""
        numbers = [number for number, one in enumerate(self.planned) if one.plan]
        alone = [plan for one in self.planned if (plan := one.plan)]
        first = [
            Bounded(plan, self.planned[number].bound) for number, plan in zip(numbers, alone, strict=True)
        ]
        shared = [Cap(FIGURES.index(name), value) for name, value in limits.items()]
        credit = [
            Cap(PAYABLES, supplier.credit_limit, at)
            for at, number in enumerate(numbers)
            if (supplier := self.units[number].supplier) and supplier.credit_limit is not None
        ]
        search = LimitSearch(self.pricing, numbers, first, [*shared, *credit], _COST, tick)
        binds = search.best is None
        capped, least = self._met(search, len(shared), tick)
        if capped.plans is None:
            unmet = {name: least[at] for at, name in enumerate(limits) if at in least}
            return Limited(True, -math.inf, {}, {}, unmet, found=False)
        units = [self.units[number] for number in numbers]
        for number, plan in zip(numbers, with_points(self.pool, units, capped.plans), strict=True):
            self.planned[number].plan = plan
            if binds:
                self.planned[number].discount_gain = None
        curves = {name: self._curve(search, capped, at) for at, name in enumerate(limits)}
        return Limited(
            binds, capped.bound, dict(zip(limits, capped.prices.tolist(), strict=False)), curves, {}
        )

    def _met(
        self, search: LimitSearch, count: int, tick: Callable[[], None]
    ) -> tuple[WithinCaps, dict[int, float]]:
        """The best plans, or else the least value of each of the first `count` caps that cannot be met."""
        capped, least = search.run(_FIRST_RAISES), dict[int, float]()
        if capped.plans is not None or self.pool.ipopt.out_of_time():
            return capped, least
        numbers, kept = search.numbers, list(search.caps[count:])
        seen = [search.master.plans[: len(numbers)]]
        for at, cap in enumerate(search.caps[:count]):
            aim = price_on(cap.figure)
            first = self.pricing.best(numbers, np.tile(aim, (len(numbers), 1)), {}, Effort(1e-7, 4000))
            first = [
                best if best.plan else Bounded(plan, best.bound)
                for best, plan in zip(first, seen[0], strict=True)
            ]
            plans = [best.plan for best in first if best.plan]
            if kept:
                lowering = LimitSearch(self.pricing, numbers, first, kept, aim, tick)
                for earlier in seen:
                    lowering.offer(earlier)
                plans = lowering.run(_FIRST_RAISES).plans or seen[-1]
            seen.append(self._finished([self.units[number] for number in numbers], plans, kept, aim) or plans)
            search.offer(seen[-1])
            figures = np.vstack([plan.figures for plan in seen[-1]])[:, cap.figure]
            if figures.sum() > cap.value + SAME * np.abs(figures).sum():
                least[at] = rounded_up(figures.sum())
            else:
                kept.append(cap)
        if self.pool.ipopt.out_of_time():
            return capped._replace(plans=search.best), {}
        return (capped if least else search.run(_LAST_RAISES)), least

    def _curve(self, search: LimitSearch, capped: WithinCaps, at: int) -> list[tuple[float, float]]:
        """The plans at other prices of one limit.

        They also use more or less of any other cap that binds, and that is counted at the cap's price.
        """
        assert capped.plans is not None
        master, price = search.master, capped.prices[at]
        cost, use = (one.sum(axis=0) for one in master.measure(capped.plans))
        own = np.arange(len(use)) == at
        others = np.where(own, 0, capped.prices)
        typical = search.size / master.sizes[at]
        tried = price * np.array(_OTHER_PRICES) if price else typical * np.array(_PRICES_IF_SLACK)
        found = []
        for one in [*tried, price] if others.any() else tried:
            late = self.pool.ipopt.out_of_time()
            if not late and (plans := search.at(others + one * own, {}, ROUGH)[0]):
                their_cost, their_use = (one.sum(axis=0) for one in master.measure(plans))
                found.append((float(their_use[at]), float(their_cost - cost + others @ (their_use - use))))
        # Counted so, every plan looks cheaper by what the other caps lose to whole numbers.
        lost = min([0, *(change + price * (value - use[at]) for value, change in found)]) * others.any()
        points = {float(use[at]): 0.0}
        for value, change in found:
            if (change - lost) * (value - use[at]) < 0 and not np.isclose(
                list(points), value, rtol=1e-4
            ).any():
                points[value] = float(change - lost)
        return sorted(points.items())

    def _keep_to_credit(self, number: int, free: Bounded, limit: float) -> None:
        planned = self.planned[number]
        search = LimitSearch(self.pricing, [number], [free], [Cap(PAYABLES, limit, 0)], _COST)
        lowest = self.pricing.best([number], price_on(PAYABLES)[None], {}, Effort(1e-7, 4000))[0]
        if lowest.plan:
            search.offer([lowest.plan])
        if search.best is not None:
            plans, planned.bound, _ = search.run(_LAST_RAISES)
            planned.plan = plans[0] if plans else None
            return
        planned.plan, planned.proven = None, lowest.bound > limit
        planned.reason = f"Its credit_limit of {limit:,.10g} cannot be met"
        if lowest.plan:
            planned.reason += (
                f": the least that can is {rounded_up(lowest.plan.figures[:, PAYABLES].sum()):,.10g}"
            )
        planned.reason += "."

    def _discount_gain(self, number: int, plan: UnitPlan) -> float | None:
        unit = self.units[number]
        net, limit = unit.offers - 1, unit.supplier and unit.supplier.credit_limit
        rest = Branch((net, net) if plan.offer < net else (0, net - 1))
        other = self.pricing.best([number], _COST[None], {number: rest}, Effort(1e-7, 4000))[0].plan
        if other is None or (limit is not None and other.figures[:, PAYABLES].sum() > limit):
            return None
        loss = float((other.figures - plan.figures)[:, OBJECTIVE].sum())
        return loss if plan.offer < net else -loss

    def _why_none(self, unit: Unit) -> str:
        if unit.supplier and unit.supplier.min_order_value:
            return (
                f"No order reaches its min_order_value of {unit.supplier.min_order_value:,.10g} while "
                "every item keeps to its own limits, such as shelf_life and max_order."
            )
        return "No base cycle lets all its items keep to their own limits, such as shelf_life and min_order."

    def _finish(self, numbers: list[int]) -> None:
        """Together where Ipopt can, and in halves where one supplier upsets it."""
        units = [self.units[number] for number in numbers]
        plans = with_points(
            self.pool, units, [plan for number in numbers if (plan := self.planned[number].plan)]
        )
        caps = [
            Cap(PAYABLES, unit.supplier.credit_limit, at)
            for at, unit in enumerate(units)
            if unit.supplier and unit.supplier.credit_limit is not None
        ]
        finished = self._finished(units, plans, caps, _COST) if units else []
        for number, plan in zip(numbers, finished or plans, strict=True):
            self.planned[number].plan = plan
        if finished is None and len(numbers) > 1 and not self.pool.ipopt.out_of_time():
            self._finish(numbers[::2])
            self._finish(numbers[1::2])

    def _finished(
        self, units: list[Unit], plans: list[UnitPlan], caps: list[Cap], aim: Array
    ) -> list[UnitPlan] | None:
        finished = finish(self.pool, units, with_points(self.pool, units, plans), caps, aim)
        if finished is None:
            return None
        before, after = (np.vstack([plan.figures for plan in each]) for each in (plans, finished.plans))
        return finished.plans if ((after - before) @ aim).sum() <= 1e-7 * size_of(before, aim) else None


def _fits(curves: CostCurves, every: float | None) -> Array:
    """Whether each piece holds a cycle that the delivery days allow."""
    if not every:
        return np.ones(len(curves.entry), dtype=bool)
    return np.ceil(np.exp(curves.low - SAME) / every) * every <= np.exp(curves.high + SAME)


Problems = Mapping[Any, Problem | Values] | Sequence[Problem | Values]


def attach_supplier(block: Block, supplier: Supplier | Values, problems: Problems) -> Block:
    """Add a supplier and its items to `block`, but no Objective. Minimise `block.objective_term`.

    `supplier` maps the keys of the suppliers' table to values. `problems` maps each item's name to its
    problem, and a list counts from 0. The block gets `item[name]`, `multiple[name]` and `base_cycle`.
    Its variables start at the best plan for the supplier alone, if there is one.
    """
    check_block(block)
    supplier = as_supplier(supplier)
    items = _items_of(supplier, problems)
    trial = pyo.Block(concrete=True)
    if set(block.component_map()) - {"indicator_var", "binary_indicator_var"}:
        fill_block(trial, supplier, items)
    if taken := sorted(set(block.component_map()) & set(trial.component_map())):
        raise InputError(
            f"{block.name} already has {', '.join(taken)}; rename yours, or attach to a sub-block"
        )
    fill_block(block, supplier, items)
    with LOCK:
        _start(block, supplier, list(items.values()))
    return block


def _items_of(supplier: Supplier, problems: Problems) -> dict[Any, Problem]:
    if not isinstance(problems, Mapping | list | tuple) or not problems:
        raise InputError("problems: expected at least one item, as in {'milk': problem} or [problem]")
    items = {}
    for name, one in problems.items() if isinstance(problems, Mapping) else enumerate(problems):
        if not isinstance(one, Problem | Mapping):
            raise InputError(f"problems[{name!r}]: expected a problem, as in {{'milk': problem}}")
        try:
            problem = from_dict(
                with_line_cost(supplier.passed_to(one.to_dict() if isinstance(one, Problem) else one))
            )
            if reason := why_alone(problem):
                raise InputError(f"it cannot share a cycle, as it has {reason}; use attach for it")
            items[name] = on_shared_cycle(problem)
        except InputError as error:
            raise InputError(f"problems[{name!r}]: {error}") from None
    return items


def _start(b: Block, supplier: Supplier, problems: list[Problem]) -> None:
    """With so many whole numbers, a general solver may otherwise not even find a good plan."""
    blocks = list(b.item.values())
    items = [Item(row, one, one.values, blocks[row].layout, None) for row, one in enumerate(problems)]
    planner = Planner([Order(supplier, items)], request(None, None, None).ipopt, lambda share: None)
    planner.plan_each()
    plan = planner.planned[0].plan
    if plan is None or plan.joint is None or not np.isfinite(plan.figures).all():
        return
    for at, priced, _ in planner.pool.groups(np.arange(1, len(items) + 1)):
        for row in at.tolist():
            assert priced.item is not None
            priced.item.load_into(blocks[row], plan.points[row + 1])
    b.base_cycle.set_value(float(plan.cycles[0]), skip_validation=True)
    for name, multiple in zip(b.names, plan.joint.multiples[1:].tolist(), strict=True):
        b.multiple[name].value, b.every_order[name].value = round(multiple), int(multiple == 1)
    if supplier.order_every:
        b.trucks.value = round(plan.cycles[0] / supplier.order_every)
    if "free" in freight_cases(supplier):
        for way, disjunct in b.freight.items():
            disjunct.indicator_var.value = (way == "free") == plan.joint.free_freight
        b.cost_per_order.value = cost_per_order(supplier, plan.joint.free_freight)
    for number, chosen in (b.component("offer") or {}).items():
        chosen.value = int(number == plan.offer)
