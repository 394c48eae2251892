"""A business run day by day over recorded sales, and the rules that run beside the plan.

It uses no model's equations. A policy sees it only through `Business.today`, which holds no later sale.

The rules order on the supplier's days, keep to packs, minimums and the cash, and take the discounts that pay.
"""

import datetime
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from formulations.checks.dated.orders import (
    Line,
    can_be_ordered,
    lead_days,
    line_of,
    open_order_day,
    present_value,
    smallest_order,
    value_of,
)
from formulations.checks.dated.payments import Bill, Schedule, open_bill, planned_bills
from formulations.checks.replay import Lives, Stocks, lots
from formulations.forecasting.fit import moving_average
from formulations.problems.dated import Account, Calendar, Invoice, Situation, Stocked
from formulations.problems.terms import Terms
from formulations.problems.terms.offers import Instalment, Offer
from formulations.problems.units import DAYS_A_YEAR

COSTS = (
    *("lost_sales", "backlog", "holding", "capital", "ordering", "freight", "written_off", "interest"),
    *("discounts", "price_breaks"),
)
"""The parts of a policy's cost. The last two are savings."""
_LOWEST_SERVICE, _HIGHEST_SERVICE = 0.5, 0.99
_USUAL_SERVICE = 0.95
_MOST_DAYS_OF_TOP_UP, _DAYS_A_TOP_UP = 91, 7
_DAYS_OF_CASH = 120


class Debt:
    """A bill, with the `ways` of paying what is left of it. The full price comes last."""

    def __init__(self, number: str, bill: Bill, hold: Invoice | None = None) -> None:
        """`hold` is the invoice as it was given, while it is on hold."""
        self.number, self.bill, self.ways, self.hold = number, bill, list(bill.schedules), hold

    def as_invoice(self) -> Invoice:
        """What is still owed, with terms that have the same dates and discounts."""
        if self.hold:
            return self.hold
        amount, date = sum(self.ways[-1].values()), min(self.bill.date, *map(min, self.ways))
        offers = []
        for way in self.ways:
            total = sum(way.values())
            parts = tuple(Instalment(due / total, (day - date).days) for day, due in way.items())
            offers.append(Offer(1 - total / amount, parts))
        tax_rate = self.bill.tax_share / (1 - self.bill.tax_share)
        return Invoice(self.number, date, amount, Terms(tuple(offers), "its own dates"), tax_rate=tax_rate)


class Decisions(NamedTuple):
    """What a policy does in one period."""

    orders: Mapping[tuple[Any, datetime.date], float]
    """Quantities by sku and the date of their order."""
    takes_discount: Callable[[Debt, Schedule], bool]
    """Whether a bill is paid in this way, which has a cash discount. It is asked on the way's first day."""


class Business:
    """One policy's stock and money, from the situation at the start.

    Attributes:
        items: All accounts' items, in the order of each array's columns.
        balances: At the end of each day so far.
        orders, payments: A row for each line that was ordered, and for each amount that was paid.
    """

    def __init__(self, opening: Situation, days: int) -> None:
        self.opening, self.calendar, self.days, self.day = opening, opening.calendar, days, 0
        self.items = opening.items
        self._columns = {item.sku: at for at, item in enumerate(self.items)}
        self._accounts = {item.sku: account for account in opening.accounts for item in account.items}
        self._waits = np.array([item.problem["backlog_cost"] is not None for item in self.items])
        in_days = (DAYS_A_YEAR * self.key("shelf_life", math.nan), DAYS_A_YEAR * self.key("fresh_period"))
        lives = Lives(np.zeros(len(self.items)), in_days[0], self.key("decay_rate") / DAYS_A_YEAR, in_days[1])
        on_hand = np.array([item.on_hand for item in self.items])
        self.stocks = Stocks(on_hand, days, lives, waits=self._waits)
        self.demand = np.zeros((days, len(self.items)))

        self._coming: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for at, item in enumerate(self.items):
            for date, quantity in item.deliveries:
                self._coming[at][self.calendar.day_of(date)] += quantity
        self._last_delivery = np.zeros(len(self.items), int)
        self._debts = [
            Debt(one.number, open_bill(account, one, self.calendar), one if one.held else None)
            for account in opening.accounts
            for one in account.invoices
        ]
        # What customers owe goes in as cash on its day, since a plan would delay an overdue invoice again.
        self._receipts: dict[int, float] = defaultdict(float)
        for date, amount in opening.cash or ():
            self._receipts[self.calendar.day_of(date)] += amount
        for date, amount in opening.receivables:
            self._receipts[self.calendar.day_of(date) + opening.paid_late] += amount

        self.balance, self.balances = 0.0, list[float]()
        self.orders, self.payments = list[tuple[Any, ...]](), list[tuple[Any, ...]]()
        self._costs = dict.fromkeys(COSTS, 0.0)
        self._bought, self._saved = np.zeros((2, len(self.items)))

    def key(self, name: str, absent: float = 0.0) -> np.ndarray:
        """Each item's value of a key."""
        return np.array([item.problem[name] or absent for item in self.items])

    def today(self, calendar: Calendar) -> Situation:
        """The stock, the open orders, the debts and the cash, for a plan that starts today."""
        opening, date = self.opening, self.calendar.date_of
        invoices = defaultdict(list)
        for debt in self._debts:
            invoices[id(debt.bill.account)].append(debt.as_invoice())
        accounts = tuple(
            replace(one, items=tuple(map(self._stocked, one.items)), invoices=tuple(invoices[id(one)]))
            for one in opening.accounts
        )
        later = [(date(day), amount) for day, amount in self._receipts.items()]
        return replace(
            opening,
            calendar=calendar,
            accounts=accounts,
            cash=((calendar.start, self.balance), *later) if opening.limits_cash else None,
            receivables=(),
            paid_late=opening.paid_late if opening.cash_from_sales else 0,
            history=opening.history and opening.history.before(calendar.start),
            warnings=(),
        )

    def _stocked(self, item: Stocked) -> Stocked:
        at, life, date = self._columns[item.sku], item.problem["shelf_life"], self.calendar.date_of
        return replace(
            item,
            on_hand=round(float(self.stocks.net[at]), 9),
            deliveries=tuple((date(day), quantity) for day, quantity in self._coming[at].items()),
            expires=date(int(self._last_delivery[at]) + round(life * DAYS_A_YEAR)) if life else None,
        )

    def live(self, sales: np.ndarray, decisions: Decisions) -> None:
        """Carry out a period's decisions, and let its sales happen. `sales` has a row a day."""
        self.balance += (self.opening.budget or 0.0) * len(sales)
        orders: dict[int, dict[int, list[Line]]] = defaultdict(lambda: defaultdict(list))
        for (sku, date), quantity in decisions.orders.items():
            line = line_of(self.items[self._columns[sku]], self.calendar.day_of(date), quantity)
            orders[line.ordered][id(self._accounts[sku])].append(line)
        for sold in sales:
            for lines in orders[self.day].values():
                self._order(lines)
            self._sell(sold)
            self._pay(decisions)
            self.balance += self._receipts.pop(self.day, 0.0)
            self.balances.append(self.balance)
            self.day += 1
        storage = self.key("holding_cost") + self.key("holding_rate") * self.key("unit_cost")
        self._costs["holding"] += storage @ self.stocks.net.clip(0) * len(sales) / DAYS_A_YEAR

    def _order(self, lines: list[Line]) -> None:
        """Place one supplier's order."""
        account, today = self._accounts[lines[0].item.sku], self.calendar.date_of(self.day)
        self._costs["ordering"] += account.order_cost + sum(line.item.problem["order_cost"] for line in lines)
        for line in lines:
            at = self._columns[line.item.sku]
            self._coming[at][line.delivered] += line.quantity
            self._bought[at] += line.quantity
            self._saved[at] += line.quantity * line.item.problem["unit_cost"] - line.value
            self.orders.append((today, account.supplier, line.item.sku, line.quantity, line.value))
        for part, bill in enumerate(planned_bills(account, self.calendar, self.day, lines)):
            self._costs["freight"] += bill.freight_share * sum(bill.schedules[-1].values())
            self._debts.append(Debt(f"order {len(self.orders)}.{part}", bill))

    def _sell(self, sold: np.ndarray) -> None:
        arriving = np.array([self._coming[at].pop(self.day, 0.0) for at in range(len(self.items))])
        self._last_delivery[arriving > 0] = self.day
        served_late = np.minimum(arriving, np.maximum(-self.stocks.net, 0.0))
        self.stocks.advance(self.day, arriving, sold)
        self.demand[self.day] = sold
        if not self.opening.cash_from_sales:
            return
        handed_over, date = self.stocks.course.met[self.day] + served_late, self.calendar.date_of(self.day)
        for at in np.flatnonzero(handed_over).tolist():
            problem = self.items[at].problem
            for part in problem["customer_terms"].offers[-1].instalments:
                day = self.calendar.day_of(part.due_date(date)) + self.opening.paid_late
                self._receipts[day] += part.share * handed_over[at] * (problem["selling_price"] or 0.0)

    def _pay(self, decisions: Decisions) -> None:
        today = self.calendar.date_of(self.day)
        for debt in self._debts:
            if debt.hold and debt.hold.release and debt.hold.release <= today:
                debt.hold = None
            while len(debt.ways) > 1 and today >= min(map(min, debt.ways)):
                way = min(debt.ways[:-1], key=min)
                if decisions.takes_discount(debt, way):
                    saved = sum(debt.ways[-1].values()) - sum(way.values())
                    self._costs["discounts"] += saved * (1 - debt.bill.tax_share)
                    debt.ways = [way]
                else:
                    debt.ways.remove(way)
            if today in debt.ways[0]:
                amount = debt.ways[0][today]
                debt.ways = [{date: due for date, due in debt.ways[0].items() if date != today}]
                self.balance -= amount
                self._costs["capital"] -= self._credit(debt, amount, today)
                self.payments.append((today, debt.bill.account.supplier, debt.number, amount))
        self._debts = [debt for debt in self._debts if debt.ways[0] or debt.hold]

    def _credit(self, debt: Debt, amount: float, paid: datetime.date) -> float:
        """The interest that is gained by paying after the delivery, or lost by paying before it."""
        days = self.calendar.day_of(paid) - min(self.calendar.day_of(debt.bill.date), self.days)
        return self.opening.cost_of_capital * amount * (1 - debt.bill.tax_share) * days / DAYS_A_YEAR

    def costs(self) -> dict[str, float]:
        """The `COSTS` of the whole run. The stock that is left is worth what was paid for it."""
        course, opening, unit_cost = self.stocks.course, self.opening, self.key("unit_cost")
        costs, end = dict(self._costs), self.calendar.date_of(self.days)
        lost = (self.demand - course.met).sum(axis=0) * ~self._waits
        costs["lost_sales"] = lost @ (np.array([*map(margin_of, self.items)]) + self.key("lost_sale_cost"))
        costs["backlog"] = (-course.net_stock).clip(0).sum(axis=0) @ self.key("backlog_cost") / DAYS_A_YEAR
        costs["written_off"] = (course.expired + course.decayed).sum(axis=0) @ unit_cost
        costs["capital"] += opening.cost_of_capital * course.mean_stock.sum(axis=0) @ unit_cost / DAYS_A_YEAR
        costs["capital"] -= sum(self._credit(debt, sum(debt.ways[-1].values()), end) for debt in self._debts)
        if opening.limits_cash:
            rate = max(opening.overdraft_rate - opening.cost_of_capital, 0.0)
            costs["interest"] = rate * np.maximum(-np.array(self.balances), 0.0).sum() / DAYS_A_YEAR
        left = self.stocks.net.clip(0) + [sum(self._coming[at].values()) for at in range(len(self.items))]
        costs["price_breaks"] = self._saved @ (1 - left / np.maximum(self._bought, 1e-12)).clip(0)
        return {name: float(cost) for name, cost in costs.items()}


def margin_of(item: Stocked) -> float:
    """What a sale earns. Without a selling price, that is taken to be the unit cost."""
    problem = item.problem
    return (problem["selling_price"] or 2 * problem["unit_cost"]) - problem["unit_cost"]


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
