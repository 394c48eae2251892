"""The whole check: orders, then stock, then invoices and payments, then the bank account."""

import datetime
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import pandas as pd

from formulations.checks.dated.orders import (
    Broken,
    Check,
    Line,
    discount_factor,
    exceeds,
    falls_short,
    label,
    present_value,
    read_lines,
    shown,
)
from formulations.checks.dated.payments import (
    Bill,
    Payment,
    Schedule,
    Taken,
    by_date,
    open_bill,
    planned_bills,
    read_payments,
    settle,
)
from formulations.checks.dated.stock import ExpectedShelf, Shelf, Stretch, over_the_room
from formulations.errors import InputError
from formulations.problems.dated import Account, Calendar, Situation
from formulations.problems.units import DAYS_A_YEAR

COMPONENTS = ("open_invoices", "goods", "freight", "ordering", "holding", "shortage", "interest", "ending")
_STOCK_COLUMNS = {
    **{"demand": "sum", "arrivals": "sum", "on_hand": "last", "waiting": "last", "lost": "sum"},
    **{"safety_stock": "last", "expired": "sum", "decayed": "sum"},
}
"""How a period's figure follows from those of its stretches."""


def replay_cash(
    situation: Situation, shelves: Sequence[Shelf], payments: Iterable[Payment], broken: list[Broken]
) -> tuple[pd.DataFrame, float]:
    """The table of cash by period, and the present value of the interest. A period is broken at most once."""
    calendar, start = situation.calendar, situation.calendar.start
    paid = by_date((max(date, start), amount) for date, amount in payments)
    other = by_date((max(date, start), amount) for date, amount in situation.cash or ())
    from_customers = by_date(_receipts(situation, shelves))
    days = calendar.length
    if situation.budget is not None:
        days = max([days, *(calendar.day_of(date) + 1 for date in paid)])
    rate = max(situation.overdraft_rate - situation.cost_of_capital, 0.0) if situation.overdraft else 0.0

    rows, overdrawn, interest = [], set(), 0.0
    had, spent = 0.0 if situation.limits_cash else math.nan, 0.0
    for day in range(days):
        date, period = calendar.date_of(day), day // calendar.days
        customers = from_customers.get(date, 0.0) if situation.limits_cash else math.nan
        budget = 0.0 if day % calendar.days else (situation.budget or 0.0) * calendar.days
        available = other.get(date, 0.0) + budget + customers
        had, spent = had + available, spent + paid.get(date, 0.0)
        if exceeds(spent, had + situation.overdraft) and period not in overdrawn:
            overdrawn.add(period)
            broken.append(_overdrawn(date, spent, had, situation.overdraft))
        if day < calendar.length:
            rows.append((calendar.date(period), available, paid.get(date, 0.0), had - spent, customers))
            if spent > had:
                interest += (spent - had) * rate / DAYS_A_YEAR * discount_factor(situation, date)

    daily = pd.DataFrame(rows, columns=["date", "available", "paid", "balance", "from_customers"])
    periods = daily.assign(date=pd.to_datetime(daily["date"])).groupby("date")
    table = periods.sum(min_count=1).assign(balance=periods["balance"].last())
    table.insert(3, "lowest", periods["balance"].min())
    return table.reset_index(), interest


def _overdrawn(date: datetime.date, spent: float, had: float, overdraft: float) -> Broken:
    said = f"By the end of {date} the plan pays {shown(spent)}, which is {shown(spent - had - overdraft)}"
    limit = f"the cash of {shown(had)}" + (f" and the overdraft of {shown(overdraft)}" if overdraft else "")
    return Broken("cash", None, None, date, f"{said} more than {limit}.")


def _receipts(situation: Situation, shelves: Sequence[Shelf]) -> Iterator[Payment]:
    """What customers pay, on their open invoices and for each day's sales."""
    calendar, late = situation.calendar, datetime.timedelta(days=situation.paid_late)
    for date, amount in situation.receivables:
        yield max(date, calendar.start) + late, amount
    for shelf in shelves if situation.cash_from_sales else ():
        problem = shelf.item.problem
        for stretch in shelf.stretches:
            a_day = (problem["selling_price"] or 0.0) * stretch.sold / (stretch.end - stretch.start)
            for day in range(stretch.start, stretch.end):
                for part in problem["customer_terms"].offers[-1].instalments:
                    yield part.due_date(calendar.date_of(day)) + late, a_day * part.share


def over_credit_limit(account: Account, calendar: Calendar, taken: Taken) -> Iterator[Broken]:
    """Each period at whose end the supplier is owed too much. `taken` has the account's own bills."""
    if account.credit_limit is None:
        return

    def still_owed(schedule: Schedule, period: int) -> float:
        return sum(amount for date, amount in schedule.items() if calendar.period(date) > period)

    unpaid = [one for one in account.invoices if not one.is_payable]
    for period in range(calendar.periods):
        bills = [bill for bill in taken if calendar.period(bill.date) <= period]
        held = sum(one.amount for one in unpaid if calendar.period(one.date) <= period)
        owed = held + sum(still_owed(taken[bill], period) for bill in bills)
        least = (min(still_owed(one, period) for one in bill.schedules) for bill in bills if bill.number)
        unavoidable, date = held + sum(least), calendar.date(period)
        if exceeds(owed, max(account.credit_limit, unavoidable)):
            said = f"At the end of the {calendar.unit} of {date}, {account.supplier or 'the supplier'}"
            said += f" is owed {shown(owed)}, above the credit_limit of {shown(account.credit_limit)}"
            if unavoidable > account.credit_limit:
                said += f" and the {shown(unavoidable)} that the open invoices alone must leave"
            yield Broken("credit_limit", account.supplier, None, date, f"{said}.")


def check_plan(
    situation: Situation,
    orders: pd.DataFrame,
    payments: pd.DataFrame,
    *,
    may_run_short: bool | Collection[Any] | None = None,
) -> Check:
    """Replay any plan, price it, and name each rule that it breaks.

    Args:
        situation: A plan's `situation`. The stock that is left is valued as in that plan.
        orders: date, supplier, sku and quantity. Any unit_price, value, packs and delivery_date are checked.
        payments: date, supplier, invoice, order_date and amount. `invoice` is empty for a planned order.
        may_run_short: True, False, or the skus whose stock may go below safety stock. By default they are
            those that may in the plan whose situation this is.
    """
    if not isinstance(situation, Situation):
        raise InputError("check_plan takes a plan's `situation` first, and then the orders and the payments")
    excused, broken = _excused(situation, may_run_short), list[Broken]()
    costs = dict.fromkeys(COMPONENTS, 0.0)
    lines = list(zip(situation.accounts, read_lines(situation, orders, broken), strict=True))
    shelves = [shelf for account, own in lines for shelf in _shelves(situation, account, own)]
    for shelf in shelves:
        for name, cost in shelf.costs().items():
            costs[name] += cost
        # A shortage that is only to be expected has its price, and breaks no rule.
        if label(shelf.item.sku) not in excused and not shelf.item.risk:
            broken += shelf.runs_short()
        broken += (*shelf.past_shelf_life(), *shelf.overruled())
    broken += over_the_room(situation, shelves)

    bills = [_place_orders(situation, account, own, costs, broken) for account, own in lines]
    paid = read_payments(payments, broken)
    taken = settle(list(chain(*bills)), paid, broken)
    for bill, schedule in taken.items():
        value, net_share = present_value(situation, schedule), 1 - bill.freight_share - bill.tax_share
        costs["open_invoices" if bill.number else "goods"] += value * net_share
        costs["freight"] += value * bill.freight_share
    for account, own_bills in zip(situation.accounts, bills, strict=True):
        broken += over_credit_limit(account, situation.calendar, {bill: taken[bill] for bill in own_bills})
    cash, costs["interest"] = replay_cash(situation, shelves, chain(*paid.values()), broken)
    return Check(sum(costs.values()), costs, _stock_table(situation, shelves), cash, broken)


def _excused(situation: Situation, may_run_short: bool | Collection[Any] | None) -> set[str]:
    if may_run_short is None:
        return {label(item.sku) for item in situation.items if item.may_run_short}
    if isinstance(may_run_short, bool):
        return {label(item.sku) for item in situation.items if may_run_short}
    return {may_run_short} if isinstance(may_run_short, str) else set(map(label, may_run_short))


def _shelves(situation: Situation, account: Account, lines: list[Line]) -> Iterator[Shelf]:
    deliveries: dict[Any, dict[int, float]] = defaultdict(dict)
    for line in lines:
        deliveries[line.item.sku][line.delivered] = line.quantity
    for item in account.items:
        yield (ExpectedShelf if item.risk else Shelf)(situation, account, item, deliveries[item.sku])


def _stock_table(situation: Situation, shelves: Sequence[Shelf]) -> pd.DataFrame:
    rows = [(at, one.item.safety_stock, *part) for at, one in enumerate(shelves) for part in one.stretches]
    stretches = pd.DataFrame(rows, columns=["item", "safety_stock", *Stretch._fields])
    periods = stretches["start"] // situation.calendar.days
    table = stretches.groupby(["item", periods]).agg(_STOCK_COLUMNS).astype(float)
    table.insert(0, "sku", pd.Series([shelves[at].item.sku for at, _ in table.index], table.index, object))
    table.insert(0, "date", pd.to_datetime([situation.calendar.date(period) for _, period in table.index]))
    return table.reset_index(drop=True)


def _place_orders(
    situation: Situation, account: Account, lines: list[Line], costs: dict[str, float], broken: list[Broken]
) -> list[Bill]:
    """Charge the account's purchase orders, and return its invoices, the open ones too."""
    calendar = situation.calendar
    bills = [open_bill(account, invoice, calendar) for invoice in account.invoices]
    for day in sorted({line.ordered for line in lines}):
        date, ordered = calendar.date_of(day), [line for line in lines if line.ordered == day]
        fees = account.order_cost + sum(line.item.problem["order_cost"] for line in ordered)
        costs["ordering"] += fees * discount_factor(situation, date)
        value, least = sum(line.value for line in ordered), account.min_order_value
        if falls_short(value, least) and not any(line.is_decided for line in ordered):
            said = f"The order from {account.supplier or ordered[0].item.sku} on {date}"
            sentence = f"{said} is worth {shown(value)}, below the min_order_value of {shown(least)}."
            broken.append(Broken("min_order_value", account.supplier, None, date, sentence))
        bills += planned_bills(account, calendar, day, ordered)
    return bills
