"""Plan each supplier on its own and then all within the limits, for a table or for `attach_supplier`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.errors import InputError
from formulations.models.blocks import check_block
from formulations.models.formulation import formulation_of
from formulations.models.partners import cost_per_order, fill_block, freight_cases, shared_layout, why_alone
from formulations.models.toolkit.variables import Block
from formulations.optimise.batch.groups import Item
from formulations.optimise.joint_orders.branch_and_price import Cap, LimitSearch, finish, with_points
from formulations.optimise.joint_orders.curves import (
    COST,
    FIGURES,
    PAYABLES,
    BlockPool,
    Entry,
    fitted,
    joined,
    outline,
    price_on,
    size_of,
)
from formulations.optimise.joint_orders.orders import (
    CLOSE,
    EXACT,
    ROUGH,
    SAME,
    Bounded,
    Branch,
    Unit,
    UnitPlan,
    best_plans,
    figures_in,
)
from formulations.problems.keys import Values
from formulations.problems.problem import Problem, from_dict
from formulations.problems.supplier import Supplier, as_supplier, on_shared_cycle, with_line_cost
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.backends.selection import request
from formulations.solvers.compile.symbolic import LOCK, Array

# How often the prices are raised before asking whether the caps can be met at all, and after they can.
_FIRST_RAISES, _LAST_RAISES = 5, 16
# A limit's curve is drawn at these multiples of its price, or of a typical price if it has none.
_OTHER_PRICES, _PRICES_IF_SLACK = (0.0, 0.4, 2.0, 4.0), (0.03, 0.1, 0.3)


class Limited(NamedTuple):
    """How planning within the shared limits ended. The mappings go by the limits' names."""

    bound: float
    binds: bool = False
    met: bool = True
    prices: Mapping[str, float] = {}
    curves: Mapping[str, list[tuple[float, float]]] = {}
    """Some values of the limit, each with the objective's change from the plan."""
    least: Mapping[str, float] = {}
    """Where a limit cannot be met, the least that can, with the limits before it in force."""


def rounded_up(value: float, digits: int = 6) -> float:
    """Up to so many digits, so that a figure in a message errs on the safe side."""
    step = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits) if value else 1.0
    return float(f"{math.ceil(value / step - 1e-4) * step:.{digits}g}")


class Planner:
    """Gives units their plans: each on its own, and then all within the shared limits.

    Use it with LOCK held. `advance` is told of each share of the work, from 0 to 1 in all. If the time runs
    out while it traces the cost curves, it plans nothing.
    """

    def __init__(self, units: Sequence[Unit], ipopt: Ipopt, advance: Callable[[float], None]) -> None:
        self.units, self.ipopt, self.advance = units, ipopt, advance
        self.suppliers = [unit for unit in units if unit.supplier]
        entries: list[Entry] = []
        for unit in units:
            first = len(entries)
            if unit.supplier:
                problems = [item.problem for item in unit.items]
                caps = (cap(one.values)[0] for one in problems if (cap := formulation_of(one.model).cap))
                entries.append(Entry(None, shared_layout(unit.supplier, problems, max(caps))))
            entries += [Entry(item.problem, item.layout, not unit.supplier) for item in unit.items]
            unit.entries = range(first, len(entries))
        self.pool = BlockPool(entries, ipopt)
        self._in_time = not self.suppliers or self._trace_curves()

    def _trace_curves(self) -> bool:
        """Give each supplier its curves, and say whether there was time for that."""
        entries, outlines, curves = np.concatenate([unit.entries for unit in self.suppliers]), [], []
        for at, priced, data in self.pool.groups(entries):
            outlines.append(outline(priced, data, entries[at], self.ipopt))
            curves.append(fitted(self.pool, outlines[-1], np.tile(COST, (len(outlines[-1].entry), 1))))
            if self.ipopt.out_of_time():
                return False
            self.advance(0.6 * len(at) / len(entries))
        every, loose = joined(curves), joined([one.take(one.loose_stock) for one in outlines])
        for unit in self.suppliers:
            unit.curves, unit.loose = every.of(unit.entries), loose.of(unit.entries)
        return True

    def unorderable(self) -> dict[int, bool]:
        """The rows of suppliers' items that fit no cycle, and whether the delivery days are why."""
        found: dict[int, bool] = {}
        for unit in self.suppliers if self._in_time else ():
            curves = fitting = unit.curves
            if unit.supplier and (every := unit.supplier.order_every):
                first_truck = np.ceil(np.exp(curves.low - SAME) / every) * every
                fitting = curves.take(first_truck <= np.exp(curves.high + SAME))
            rows = zip(unit.entries[1:], unit.items, strict=True)
            found |= {item.row: entry in curves.entry for entry, item in rows if entry not in fitting.entry}
        return found

    def plan_each(self) -> None:
        """Give each unit its best plan without the shared limits."""
        if not self._in_time:
            return
        alone = iter(best_plans(self.pool, [one for one in self.units if not one.supplier], COST, EXACT))
        for unit in self.units:
            best = best_plans(self.pool, [unit], COST, EXACT)[0] if unit.supplier else next(alone)
            unit.plan, unit.bound = best
            if unit.plan is None:
                unit.infeasible = _why_no_plan(unit) if unit.bound == math.inf else ""
            elif _over_credit(unit, unit.plan):
                self._keep_to_credit(unit)
            elif unit.offers > 1 and not self.ipopt.out_of_time():
                unit.discount_gain = self._discount_gain(unit, unit.plan)
            self.advance(0.3 * len(unit.entries) / len(self.pool.entries))
        if planned := [unit for unit in self.suppliers if unit.plan]:
            self._finish(planned)
        self.advance(0.1)

    def keep_within(self, limits: Mapping[str, float], tick: Callable[[], None]) -> Limited:
        """Plan anew, so that the limits hold. The units without a plan are left out."""
        units = [unit for unit in self.units if unit.plan]
        if not (limits and units):
            return Limited(sum(unit.bound for unit in units))
        caps = [*(Cap(FIGURES.index(name), value) for name, value in limits.items()), *_credit_caps(units)]
        first = [Bounded(one.plan, one.bound) for one in units]
        search = LimitSearch(self.pool, units, first, caps, COST, tick)
        binds, least = search.best is None, dict[str, float]()
        if search.run(_FIRST_RAISES) is None and not self.ipopt.out_of_time():
            least = self._least_values(search, list(limits))
            if self.ipopt.out_of_time():
                least = {}
            elif not least:
                search.run(_LAST_RAISES)
        if search.best is None or least:
            return Limited(-math.inf, binds=True, met=False, least=least)
        for unit, plan in zip(units, with_points(self.pool, units, search.best), strict=True):
            unit.plan, unit.discount_gain = plan, None if binds else unit.discount_gain
        prices = dict(zip(limits, search.prices.tolist(), strict=False))
        curves = {name: self._curve(search, at) for at, name in enumerate(limits)}
        return Limited(search.bound, binds, prices=prices, curves=curves)

    def _least_values(self, search: LimitSearch, names: list[str]) -> dict[str, float]:
        """Minimise each limit's figure in turn, and give the least value of those that stay too high.

        The credit limits and the earlier limits that were met hold meanwhile. The search gets the plans.
        """
        units, kept, least = search.units, list(search.caps[len(names) :]), {}
        seen = [search.known.plans[: len(units)]]
        for name, cap in zip(names, search.caps, strict=False):
            aim = price_on(cap.figure)
            lowest = zip(best_plans(self.pool, units, aim, CLOSE), seen[0], strict=True)
            first = [Bounded(best.plan or free, best.bound) for best, free in lowest]
            plans = [best.plan for best in first if best.plan]
            if kept:
                lowering = LimitSearch(self.pool, units, first, kept, aim, search.tick)
                for earlier in seen:
                    lowering.offer(earlier)
                plans = lowering.run(_FIRST_RAISES) or seen[-1]
            seen.append(self._finished(units, plans, kept, aim) or plans)
            search.offer(seen[-1])
            figures = figures_in(seen[-1])[:, cap.figure]
            if figures.sum() > cap.value + SAME * np.abs(figures).sum():
                least[name] = rounded_up(figures.sum())
            else:
                kept.append(cap)
        return least

    def _curve(self, search: LimitSearch, at: int) -> list[tuple[float, float]]:
        """The plans at other prices of one limit, each as its use of the limit and its change in cost.

        They also use more or less of any other cap that binds, and that is counted at the cap's price.
        """
        assert search.best is not None
        (cost, use), price = search.known.total(search.best), search.prices[at]
        own = np.arange(len(use)) == at
        others = np.where(own, 0, search.prices)
        typical = search.size / search.known.sizes[at]
        tried = price * np.array(_OTHER_PRICES) if price else typical * np.array(_PRICES_IF_SLACK)
        found = []
        for one in [*tried, price] if others.any() else tried:
            if not self.ipopt.out_of_time() and (plans := search.at(others + one * own, {}, ROUGH)[0]):
                their_cost, their_use = search.known.total(plans)
                found.append((float(their_use[at]), float(their_cost - cost + others @ (their_use - use))))
        # Counted so, every plan looks cheaper by what the other caps lose to whole numbers.
        lost = min([0, *(change + price * (value - use[at]) for value, change in found)]) * others.any()
        points = {float(use[at]): 0.0}
        for value, change in found:
            is_new = not np.isclose(list(points), value, rtol=1e-4).any()
            if is_new and (change - lost) * (value - use[at]) < 0:
                points[value] = float(change - lost)
        return sorted(points.items())

    def _keep_to_credit(self, unit: Unit) -> None:
        """Plan a supplier anew whose best plan owes more than its credit limit."""
        (cap,) = _credit_caps([unit])
        search = LimitSearch(self.pool, [unit], [Bounded(unit.plan, unit.bound)], [cap], COST)
        lowest, bound = best_plans(self.pool, [unit], price_on(PAYABLES), CLOSE)[0]
        if lowest:
            search.offer([lowest])
        if search.best and (plans := search.run(_LAST_RAISES)):
            unit.plan, unit.bound = plans[0], search.bound
            return
        unit.plan = None
        if bound > cap.value:
            least = f": the least that can is {rounded_up(_payables(lowest)):,.10g}" if lowest else ""
            unit.infeasible = f"Its credit_limit of {cap.value:,.10g} cannot be met{least}."

    def _discount_gain(self, unit: Unit, plan: UnitPlan) -> float | None:
        """What the best plan with a cash discount gains over the best without. `plan` is one of the two."""
        net = unit.offers - 1
        rest = Branch((net, net) if plan.offer < net else (0, net - 1))
        other = best_plans(self.pool, [unit], COST, CLOSE, {0: rest})[0].plan
        if other is None or _over_credit(unit, other):
            return None
        loss = float(((other.figures - plan.figures) @ COST).sum())
        return loss if plan.offer < net else -loss

    def _finish(self, units: list[Unit]) -> None:
        """Have Ipopt finish the suppliers' plans: together, or in halves where one supplier upsets it."""
        plans = with_points(self.pool, units, [unit.plan for unit in units if unit.plan])
        finished = self._finished(units, plans, _credit_caps(units), COST)
        for unit, plan in zip(units, finished or plans, strict=True):
            unit.plan = plan
        if finished is None and len(units) > 1 and not self.ipopt.out_of_time():
            self._finish(units[::2])
            self._finish(units[1::2])

    def _finished(
        self, units: Sequence[Unit], plans: list[UnitPlan], caps: list[Cap], aim: Array
    ) -> list[UnitPlan] | None:
        """What Ipopt makes of the plans, unless it fails or makes them worse."""
        if (finished := finish(self.pool, units, plans, caps, aim)[0]) is None:
            return None
        before, after = figures_in(plans), figures_in(finished)
        return finished if ((after - before) @ aim).sum() <= 1e-7 * size_of(before, aim) else None


def _payables(plan: UnitPlan) -> float:
    return plan.figures[:, PAYABLES].sum()


def _over_credit(unit: Unit, plan: UnitPlan) -> bool:
    return unit.credit_limit is not None and _payables(plan) > unit.credit_limit


def _credit_caps(units: Sequence[Unit]) -> list[Cap]:
    limits = (unit.credit_limit for unit in units)
    return [Cap(PAYABLES, limit, at) for at, limit in enumerate(limits) if limit is not None]


def _why_no_plan(unit: Unit) -> str:
    if unit.supplier and unit.supplier.min_order_value:
        return (
            f"No order reaches its min_order_value of {unit.supplier.min_order_value:,.10g} while "
            "every item keeps to its own limits, such as shelf_life and max_order."
        )
    return "No base cycle lets all its items keep to their own limits, such as shelf_life and min_order."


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
            keys = one.to_dict() if isinstance(one, Problem) else one
            problem = from_dict(with_line_cost(supplier.passed_to(keys)))
            if reason := why_alone(problem):
                raise InputError(f"it cannot share a cycle, as it has {reason}; use attach for it")
            items[name] = on_shared_cycle(problem)
        except InputError as error:
            raise InputError(f"problems[{name!r}]: {error}") from None
    return items


def _start(b: Block, supplier: Supplier, problems: list[Problem]) -> None:
    """Start the block at its best plan, which a general solver may not find among so many whole numbers."""
    blocks = list(b.item.values())
    items = [Item(row, one, one.values, blocks[row].layout, None) for row, one in enumerate(problems)]
    planner = Planner([Unit(supplier, items)], request(None, None, None).ipopt, lambda share: None)
    planner.plan_each()
    plan = planner.units[0].plan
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
