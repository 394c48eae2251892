"""The whole check: orders, then stock, then invoices and payments, then the limits on money."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import Any

import pandas as pd

from formulations.checks.dated.bank import over_credit_limit, replay_cash
from formulations.checks.dated.expected import ExpectedShelf
from formulations.checks.dated.findings import Broken, Check, label
from formulations.checks.dated.goods import Line, discount_factor, read_lines
from formulations.checks.dated.payments import (
    Bill,
    Taken,
    below_min_order_value,
    open_bill,
    planned_bills,
    purchase_orders,
    read_payments,
    settle,
)
from formulations.checks.dated.stock import Shelf, Stretch, over_the_room
from formulations.errors import InputError
from formulations.problems.dated import Account, Situation

COMPONENTS = ("open_invoices", "goods", "freight", "ordering", "holding", "shortage", "interest", "ending")
_STOCK_COLUMNS = {
    **{"demand": "sum", "arrivals": "sum", "on_hand": "last", "waiting": "last", "lost": "sum"},
    **{"safety_stock": "last", "expired": "sum", "decayed": "sum"},
}
"""How a period's figure follows from those of its stretches."""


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
    excused = _excused(situation, may_run_short)
    broken: list[Broken] = []
    costs = dict.fromkeys(COMPONENTS, 0.0)
    lines = read_lines(situation, orders, broken)
    shelves = list(_shelves(situation, lines))
    for shelf in shelves:
        for name, cost in shelf.costs().items():
            costs[name] += cost
        if label(shelf.item.sku) not in excused:
            broken += shelf.runs_short()
        broken += (*shelf.past_shelf_life(), *shelf.overruled())
    broken += over_the_room(situation, shelves)
    bills = [
        _place_orders(situation, account, own, costs, broken)
        for account, own in zip(situation.accounts, lines, strict=True)
    ]
    paid = read_payments(payments, broken)
    taken = settle(list(chain(*bills)), paid, broken)
    _price_bills(situation, taken, costs)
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


def _shelves(situation: Situation, lines: list[list[Line]]) -> Iterator[Shelf]:
    for account, own in zip(situation.accounts, lines, strict=True):
        deliveries: dict[Any, dict[int, float]] = defaultdict(dict)
        for line in own:
            deliveries[line.item.sku][line.delivered] = line.quantity
        for item in account.items:
            yield (ExpectedShelf if item.risk else Shelf)(situation, account, item, deliveries[item.sku])


def _stock_table(situation: Situation, shelves: Sequence[Shelf]) -> pd.DataFrame:
    calendar = situation.calendar
    rows = [
        (at, stretch.start // calendar.days, shelf.item.safety_stock, *stretch)
        for at, shelf in enumerate(shelves)
        for stretch in shelf.stretches
    ]
    stretches = pd.DataFrame(rows, columns=["item", "period", "safety_stock", *Stretch._fields])
    table = stretches.groupby(["item", "period"]).agg(_STOCK_COLUMNS).astype(float)
    table.insert(0, "sku", pd.Series([shelves[at].item.sku for at, _ in table.index], table.index, object))
    table.insert(0, "date", pd.to_datetime([calendar.date(period) for _, period in table.index]))
    return table.reset_index(drop=True)


def _place_orders(
    situation: Situation, account: Account, lines: list[Line], costs: dict[str, float], broken: list[Broken]
) -> list[Bill]:
    """Charge the account's purchase orders, and return its invoices, the open ones too."""
    calendar = situation.calendar
    bills = [open_bill(account, invoice, calendar) for invoice in account.invoices]
    for day, ordered in purchase_orders(lines).items():
        date = calendar.date_of(day)
        fees = account.order_cost + sum(line.item.problem["order_cost"] for line in ordered)
        costs["ordering"] += fees * discount_factor(situation, date)
        broken += below_min_order_value(account, date, ordered)
        bills += planned_bills(account, calendar, day, ordered)
    return bills


def _price_bills(situation: Situation, taken: Taken, costs: dict[str, float]) -> None:
    for bill, schedule in taken.items():
        value = sum(amount * discount_factor(situation, date) for date, amount in schedule.items())
        costs["open_invoices" if bill.number else "goods"] += value * (
            1 - bill.freight_share - bill.tax_share
        )
        costs["freight"] += value * bill.freight_share
