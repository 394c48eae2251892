"""The whole check: orders, then stock, then invoices and payments, then the limits on money."""

from collections import defaultdict
from collections.abc import Collection
from itertools import chain
from typing import Any

import pandas as pd

from formulations.checks.dated import goods
from formulations.checks.dated.findings import Broken, Check, label
from formulations.checks.dated.goods import Line, discount_factor, read_lines
from formulations.checks.dated.payments import (
    Bill,
    Taken,
    below_min_order_value,
    open_bill,
    over_credit_limit,
    planned_bills,
    purchase_orders,
    read_payments,
    replay_cash,
    settle,
)
from formulations.errors import InputError
from formulations.problems.dated import Account, Situation

COMPONENTS = ("open_invoices", "goods", "freight", "ordering", "holding", "shortage", "ending")
_STOCK_COLUMNS = ("date", "sku", *goods.Level._fields, "safety_stock")


def check_plan(
    situation: Situation,
    orders: pd.DataFrame,
    payments: pd.DataFrame,
    *,
    may_run_short: bool | Collection[Any] = (),
) -> Check:
    """Replay any plan, price it as with ending="none", and name each rule that it breaks.

    `orders` has the columns date, supplier, sku and quantity. Its unit_price, value, packs and
    delivery_date are checked where they are given. `payments` has date, supplier, invoice, order_date and
    amount, and `invoice` is empty for a planned order. `may_run_short` is True, or the skus whose stock may
    go below safety stock.
    """
    if not isinstance(situation, Situation):
        raise InputError("check_plan takes a plan's `situation` first, and then the orders and the payments")
    if isinstance(may_run_short, bool):
        accounts = situation.accounts if may_run_short else ()
        may_run_short = [item.sku for account in accounts for item in account.items]
    excused = {may_run_short} if isinstance(may_run_short, str) else set(map(label, may_run_short))

    broken: list[Broken] = []
    costs = dict.fromkeys(COMPONENTS, 0.0)
    lines = read_lines(situation, orders, broken)
    levels = _replay_items(situation, lines, excused, costs, broken)
    bills = [
        _place_orders(situation, account, own, costs, broken)
        for account, own in zip(situation.accounts, lines, strict=True)
    ]
    paid = read_payments(payments, broken)
    taken = settle(list(chain(*bills)), paid, broken)
    _price_bills(situation, taken, costs)
    for account, own_bills in zip(situation.accounts, bills, strict=True):
        broken += over_credit_limit(account, situation.calendar, {bill: taken[bill] for bill in own_bills})
    cash = replay_cash(situation, chain(*paid.values()), broken)
    return Check(sum(costs.values()), costs, levels, cash, broken)


def _replay_items(
    situation: Situation,
    lines: list[list[Line]],
    excused: set[str],
    costs: dict[str, float],
    broken: list[Broken],
) -> pd.DataFrame:
    calendar = situation.calendar
    dates = [calendar.date(period) for period in range(calendar.periods)]
    factors = [discount_factor(situation, date) for date in dates]
    rows = []
    for account, own in zip(situation.accounts, lines, strict=True):
        deliveries: dict[Any, dict[int, float]] = defaultdict(dict)
        for line in own:
            deliveries[line.item.sku][line.delivered] = line.quantity
        for item in account.items:
            levels = goods.replay_stock(item, calendar, deliveries[item.sku])
            costs["holding"] += goods.holding_cost(item, calendar, levels, factors)
            costs["shortage"] += goods.shortage_cost(item, calendar, levels, factors)
            if label(item.sku) not in excused:
                broken += goods.below_safety_stock(account, item, calendar, levels)
            broken += goods.past_shelf_life(account, item, calendar, levels, deliveries[item.sku])
            rows += [(dates[at], item.sku, *level, item.safety_stock) for at, level in enumerate(levels)]
    table = pd.DataFrame(rows, columns=list(_STOCK_COLUMNS)).drop(columns="after_arrivals")
    return table.assign(date=pd.to_datetime(table["date"]))


def _place_orders(
    situation: Situation, account: Account, lines: list[Line], costs: dict[str, float], broken: list[Broken]
) -> list[Bill]:
    """The account's invoices, the open ones too."""
    calendar = situation.calendar
    bills = [open_bill(account, invoice, calendar.start) for invoice in account.invoices]
    for period, ordered in purchase_orders(lines).items():
        date = calendar.date(period)
        fees = account.order_cost + sum(line.item.problem["order_cost"] for line in ordered)
        costs["ordering"] += fees * discount_factor(situation, date)
        broken += below_min_order_value(account, date, ordered)
        bills += planned_bills(account, calendar, period, ordered)
    return bills


def _price_bills(situation: Situation, taken: Taken, costs: dict[str, float]) -> None:
    for bill, schedule in taken.items():
        value = sum(amount * discount_factor(situation, date) for date, amount in schedule.items())
        costs["open_invoices" if bill.number else "goods"] += value * (1 - bill.freight_share)
        costs["freight"] += value * bill.freight_share
