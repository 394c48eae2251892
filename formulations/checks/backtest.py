"""A business run day by day over recorded sales: its stock, its bills and its bank account.

It uses no model's equations. A policy sees it only through `Business.today`, which holds no later sale.
"""

import datetime
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from formulations.checks.dated.goods import Line, line_of
from formulations.checks.dated.payments import Bill, Schedule, open_bill, planned_bills
from formulations.checks.replay import Lives, Stocks
from formulations.problems.dated import Calendar, Invoice, Situation, Stocked
from formulations.problems.terms import Terms
from formulations.problems.terms.offers import Instalment, Offer
from formulations.problems.units import DAYS_A_YEAR

COSTS = (
    *("lost_sales", "backlog", "holding", "capital", "ordering", "freight", "written_off", "interest"),
    *("discounts", "price_breaks"),
)
"""The parts of a policy's cost. The last two are savings."""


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
