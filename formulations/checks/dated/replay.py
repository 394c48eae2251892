"""The whole check: orders, then stock, then invoices and payments, then the limits on money."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import Any

import pandas as pd

from formulations.checks.dated.bank import over_credit_limit, replay_cash
from formulations.checks.dated.expected import ExpectedShelf
from formulations.checks.dated.findings import Broken, Check, falls_short, label, shown
from formulations.checks.dated.goods import Line, discount_factor, present_value, read_lines
from formulations.checks.dated.payments import Bill, open_bill, planned_bills, read_payments, settle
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
