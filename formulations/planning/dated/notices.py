"""What a plan's reader must be told beyond its tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from formulations.models.dated.assembly import key_of
from formulations.planning.dated.tables.findings import some
from formulations.problems.dated import Account, Calendar, Stocked
from formulations.problems.keys import caution
from formulations.results.text import amount

RUNS_SHORT = "stock runs short"
"""The kind of the warnings that a plan's summary gives in more detail."""
RUNS_OUT_MIDWAY = "stock runs out midway"
"""The kind of the warning that a plan's summary gives among its shortages."""
_TRACE = 1e-6


def not_proven_short(accounts: Sequence[Account]) -> tuple[str, ...]:
    if not accounts:
        return ()
    return (
        f"For {some(list(map(key_of, accounts)), 'supplier')}, no plan that keeps the safety stock was "
        "found in time, so stock may run short there. A longer time limit may find one.",
    )


def overdraft(cash: pd.DataFrame, calendar: Calendar) -> str:
    short = cash[cash["balance"] < -_TRACE]
    first, worst = short.iloc[0], short.loc[short["balance"].idxmin()]
    said = f"by {amount(-first['balance'])} in the {calendar.unit} of {first['date']:%Y-%m-%d}"
    if worst["date"] != first["date"]:
        said += f", and at worst by {amount(-worst['balance'])} in that of {worst['date']:%Y-%m-%d}"
    if (cash["available"].cumsum() < -_TRACE)[first.name]:
        return (
            f"More goes out than comes in, even before any supplier is paid. The cash is overdrawn {said}. "
            f"Add at least {amount(-worst['balance'])}, such as an overdraft that you may use."
        )
    return (
        f"The open invoices alone overdraw the cash {said}, so no order can be planned. Add at least "
        f"{amount(-worst['balance'])} of cash, or agree later dates with the suppliers."
    )


def of_stock(
    stock: pd.DataFrame, items: Sequence[Any], calendar: Calendar, cash_binds: bool
) -> Iterator[str]:
    """`items` are the blocks of the model, in the order of the table."""
    lost, short, stale, far, midway = [], [], [], [], []
    figures = stock[["demand", "on_hand", "waiting", "lost", "safety_stock"]].to_numpy(float)
    for item, rows in zip(items, figures.reshape(len(items), calendar.periods, 5), strict=True):
        outlook, (demand, on_hand, waiting, missed, safety) = item.outlook, rows.T
        sku, slack = outlook.item.sku, _TRACE * (1 + on_hand.max())
        far += [sku] * bool(not outlook.orders and demand.any())
        lost += [sku] * bool(missed.sum() > slack)
        short += [sku] * bool((safety - on_hand + waiting > slack)[outlook.lead :].any())
        midway += [sku] * _runs_out_midway(outlook.item, on_hand - waiting - missed, calendar)
        stale += [sku] * any(
            item.quantity[order].value > _TRACE
            and (on_hand - waiting + demand)[order + outlook.lead] > outlook.shelf_caps(order)[0] + slack
            for order in outlook.orders
        )
    if far:
        yield (
            f"Nothing is ordered for {some(far, 'item')}, as no order would arrive within the plan. One may "
            "be due all the same: plan past the lead time, with --periods (periods=)."
        )
    if lost:
        yield caution(
            RUNS_SHORT,
            f"No order can arrive before the stock of {some(lost, 'item')} runs out. That demand is lost, "
            "and the objective has no cost for it.",
        )
    if short:
        reason = (
            "cash is short, so the plan may do that, at a charge"
            if cash_binds
            else "the supplier's rules or max_order leave no other way"
        )
        said = f"Stock falls below the safety stock, or runs out, for {some(short, 'item')}: {reason}."
        yield caution(RUNS_SHORT, said)
    if midway:
        yield caution(
            RUNS_OUT_MIDWAY,
            f"For {some(midway, 'item')}, stock may run out for some days before an open order arrives. The "
            f"plan counts such a delivery from the first day of its {calendar.unit}, so ask for it sooner.",
        )
    if stale:
        yield (
            f"For {some(stale, 'item')}, a delivery brings more than sells within shelf_life, to meet the "
            "smallest order or the safety stock. The plan does not count what may expire."
        )


def _runs_out_midway(item: Stocked, left: np.ndarray, calendar: Calendar) -> bool:
    """By a unit or more, in a period that ends with stock. Its demand is taken to be even over its days."""
    for date, _ in item.due_midway:
        if (period := calendar.period(date)) < calendar.periods and left[period] > -_TRACE:
            end = calendar.date(period + 1)
            to_sell = item.demand(period) * (end - date).days / calendar.days
            to_come = sum(quantity for due, quantity in item.due_midway if date <= due < end)
            if left[period] + to_sell - to_come <= -1:
                return True
    return False
