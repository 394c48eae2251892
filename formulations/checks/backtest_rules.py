"""The rules that a backtest runs beside the plan: min/max on a moving average, and the user's reorder points.

Both order on the supplier's days, keep to packs, minimums and the cash, and take the discounts that pay.
"""

import datetime
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from formulations.checks.backtest import Debt, Decisions, margin_of
from formulations.checks.dated.goods import (
    can_be_ordered,
    lead_days,
    line_of,
    open_order_day,
    present_value,
    smallest_order,
    value_of,
)
from formulations.checks.dated.payments import Schedule, open_bill, planned_bills
from formulations.checks.replay import lots
from formulations.forecasting.accuracy import moving_average
from formulations.problems.dated import Account, Situation, Stocked
from formulations.problems.units import DAYS_A_YEAR

_LOWEST_SERVICE, _HIGHEST_SERVICE = 0.5, 0.99
_USUAL_SERVICE = 0.95
_MOST_DAYS_OF_TOP_UP, _DAYS_A_TOP_UP = 91, 7
_DAYS_OF_CASH = 120


@dataclass
class Levels:
    """An item under the min/max rule, and what is about to be ordered of it."""

    item: Stocked
    a_day: float
    low: float
    high: float
    quantity: float = 0.0

    @property
    def position(self) -> float:
        """The stock on hand and on order."""
        return self.item.on_hand + sum(units for _, units in self.item.deliveries)

    @property
    def days_spare(self) -> float:
        """How long the stock, with this order, stays above the minimum."""
        return (self.position + self.quantity - self.low) / self.a_day if self.a_day else math.inf

    def wanted(self, own: bool) -> float:
        """What lifts it to its maximum, or above the user's `own` reorder point. 0 if no order is due."""
        if not (own and self.item.reorder_rule):
            return self.high - self.position if self.position < self.low else 0.0
        point, size = self.item.reorder_rule
        size = size if size > 0 else max(self.high - self.low, smallest_order(self.item), 1.0)
        return float(lots(np.array(point), np.array(size), np.array(self.position)))

    def order(self, wanted: float) -> None:
        """Order that much, or the nearest amount above it that the item's rules allow."""
        pack, most = self.item.pack, self.item.problem["max_order"] or math.inf
        quantity = max(wanted, smallest_order(self.item))
        if pack:
            quantity, most = pack * math.ceil(quantity / pack - 1e-9), pack * np.floor(most / pack + 1e-9)
        self.quantity = float(min(quantity, most))


def min_max_levels(situation: Situation) -> dict[Any, Levels]:
    """Each sku's minimum and maximum, from the sales before the situation's start.

    The minimum covers the lead time and one review, with a normal safety stock. The maximum adds the
    economic order quantity.
    """
    assert situation.history
    history, levels = situation.history.before(situation.calendar.start), {}
    means, variances = moving_average(history)
    for account in situation.accounts:
        review = max((account.order_every or 0.0) * DAYS_A_YEAR, situation.calendar.days)
        for item in account.items:
            problem, row = item.problem, history.rows.get(item.sku)
            a_day, variance = (0.0, 0.0) if row is None else (float(means[row]), float(variances[row]))
            rate = problem["holding_rate"] + problem["decay_rate"] + situation.cost_of_capital
            carrying = (problem["holding_cost"] + rate * problem["unit_cost"]) / DAYS_A_YEAR
            fixed = problem["order_cost"] + (account.order_cost + account.freight) / len(account.items)
            longest = (problem["shelf_life"] or 1.0) * DAYS_A_YEAR / 2
            cycle = min(math.sqrt(2 * fixed / (carrying * a_day + 1e-12)), longest)
            cover, safety = lead_days(item) + review, problem["safety_stock"]
            if safety is None:
                service = _service(item, carrying * max(cycle, review))
                safety = NormalDist().inv_cdf(service) * math.sqrt(variance * cover)
            low = a_day * cover + safety
            levels[item.sku] = Levels(item, a_day, low, low + a_day * cycle)
    return levels


def _service(item: Stocked, holding: float) -> float:
    """The item's target, or else the newsvendor's, for what a unit costs to hold through a cycle."""
    problem = item.problem
    service = problem["fill_rate"] or problem["cycle_service_level"]
    if not service and problem["selling_price"]:
        margin = max(margin_of(item) + problem["lost_sale_cost"], 0.0)
        service = margin / (margin + holding + 1e-12)
    return min(max(service or _USUAL_SERVICE, _LOWEST_SERVICE), _HIGHEST_SERVICE)


def by_rule(situation: Situation, own: bool = False) -> Decisions:
    """This period's decisions under the min/max rule, or under the user's `own` reorder points."""
    levels, calendar = min_max_levels(situation), situation.calendar
    bank, orders = _Bank(situation, levels.values()), dict[tuple[Any, datetime.date], float]()
    pairs = [(account, [levels[item.sku] for item in account.items]) for account in situation.accounts]
    for account, items in sorted(pairs, key=lambda pair: min((one.days_spare for one in pair[1]), default=0)):
        days = {one.item.sku: open_order_day(account, calendar, one.item, 0) for one in items}
        items = [one for one in items if can_be_ordered(one.item, account)]
        items = [one for one in items if days[one.item.sku] < calendar.days]
        wanted = {one.item.sku: one.wanted(own) for one in items}
        due = sorted((one for one in items if wanted[one.item.sku] > 0), key=lambda one: one.days_spare)
        if not due:
            continue
        day = days[due[0].item.sku]
        free_freight = (account.free_freight_from or 0.0) if account.freight and not own else 0.0
        # Where the cash is short, the top-up goes first, and then the least urgent lines.
        for count, aim in [(len(due), free_freight), *((count, 0.0) for count in range(len(due), 0, -1))]:
            for one in items:
                one.quantity = 0.0
            for one in due[:count]:
                one.order(wanted[one.item.sku])
            _top_up(items, aim)
            if _top_up(items, account.min_order_value, math.inf) and bank.places(account, day, items):
                date = calendar.date_of(day)
                orders |= {(one.item.sku, date): one.quantity for one in items if one.quantity}
                break
    return Decisions(orders, bank.takes_discount)


def _top_up(items: list[Levels], value: float, most_days: float = _MOST_DAYS_OF_TOP_UP) -> bool:
    """Add a week at a time of what runs out next, until the order is worth `value`. Undo it if that fails."""
    before, growing = [one.quantity for one in items], [one for one in items if one.a_day]
    while (lacking := value - sum(value_of(one.item.problem, one.quantity) for one in items)) > 1e-9:
        first = min(growing, key=lambda one: one.days_spare, default=None)
        if first is None or first.days_spare > most_days:
            for one, quantity in zip(items, before, strict=True):
                one.quantity = quantity
            return False
        had, enough = first.quantity, lacking / first.item.problem["unit_cost"]
        first.order(had + min(max(first.a_day * _DAYS_A_TOP_UP, enough / 100), enough))
        if first.quantity <= had:
            growing.remove(first)
    return True


class _Bank:
    """The money that is expected to be spare on each coming day, if all bills are paid when they are due."""

    def __init__(self, situation: Situation, levels: Iterable[Levels]) -> None:
        calendar, flows = situation.calendar, np.zeros(_DAYS_OF_CASH)
        self.situation, self.spare = situation, np.full(_DAYS_OF_CASH, math.inf)
        if not situation.limits_cash:
            return
        flows[:: calendar.days] += (situation.budget or 0.0) * calendar.days
        for one in levels if situation.cash_from_sales else ():
            problem = one.item.problem
            for part in problem["customer_terms"].offers[-1].instalments:
                takings = part.share * one.a_day * (problem["selling_price"] or 0.0)
                flows[round(part.day) + situation.paid_late :] += takings
        self.spare = situation.overdraft + flows.cumsum()
        for date, amount in situation.cash or ():
            self.spare += self._so_far({date: amount})
        for account in situation.accounts:
            for invoice in account.invoices:
                self.spare -= self._so_far(open_bill(account, invoice, calendar).schedules[-1])

    def places(self, account: Account, day: int, items: list[Levels]) -> bool:
        """Commit the money for an order, if the cash and the supplier's credit limit allow it."""
        lines = [line_of(one.item, day, one.quantity) for one in items if one.quantity]
        bills = list(planned_bills(account, self.situation.calendar, day, lines))
        on_credit = sum(due for one in bills for date, due in one.schedules[-1].items() if date > one.date)
        limit = math.inf if account.credit_limit is None else account.credit_limit
        if on_credit and sum(one.amount for one in account.invoices) + on_credit > limit:
            return False
        return self._spends(sum((self._so_far(bill.schedules[-1]) for bill in bills), np.zeros(1)))

    def takes_discount(self, debt: Debt, way: Schedule) -> bool:
        """Whether paying early pays at the cost of capital, and the cash allows it."""
        early, late = present_value(self.situation, way), present_value(self.situation, debt.ways[-1])
        return early < late and self._spends(self._so_far(way) - self._so_far(debt.ways[-1]))

    def _spends(self, so_far: np.ndarray) -> bool:
        if ((so_far > 0) & (so_far > self.spare)).any():
            return False
        self.spare = self.spare - so_far
        return True

    def _so_far(self, amounts: Mapping[datetime.date, float]) -> np.ndarray:
        total = np.zeros(_DAYS_OF_CASH)
        for date, amount in amounts.items():
            total[self.situation.calendar.day_of(date) :] += amount
        return total
