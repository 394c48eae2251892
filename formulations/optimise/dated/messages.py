"""What the reader of a dated plan must be told: its warnings, or why there is no plan."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from formulations.models.dated.assembly import key_of
from formulations.models.dated.outlook import Outlook
from formulations.problems.dated import Account
from formulations.problems.keys import caution
from formulations.problems.spelling import shown
from formulations.results.plan import CAUSES, Plan
from formulations.results.text import amount, units
from formulations.tables.files.table import listed
from formulations.tables.names import some

_EFFECTS = {
    "lost": "demand is lost",
    "waiting": "customers wait",
    "below_safety_stock": "stock falls below the safety stock",
}
RUNS_SHORT = "stock runs short"
"""The kind of the warnings that a plan's summary gives as a part of the answer."""


def stock_warnings(tables: dict[str, pd.DataFrame], outlooks: Sequence[Outlook]) -> Iterator[str]:
    """The warnings of items that no order reaches, that run short, or that expire."""
    if far := [one.item.sku for one in outlooks if one.tiers and not one.orders and any(one.item.forecast)]:
        yield (
            f"No order for {some(far, 'item')} would arrive within the plan, and none must be placed in its "
            "first period. To see when one must, plan further ahead with --periods (periods=)."
        )
    short = tables["shortages"].sort_values(list(_EFFECTS), ascending=False, kind="stable")
    for cause, rows in short.groupby("cause", sort=False):
        yield caution(RUNS_SHORT, _shortage(str(cause), rows))
    stock = tables["stock"]
    if len(expiring := stock[stock["expired"] > 0]):
        yield (
            f"{units(expiring['expired'].sum())} units of {some(expiring['sku'].unique().tolist(), 'item')} "
            "expire before they are sold, and are written off."
        )


def _shortage(cause: str, rows: pd.DataFrame) -> str:
    """Each item is named once, under the worst that happens to it."""
    effects, lost = [], rows["lost"].sum()
    for column, words in _EFFECTS.items():
        if skus := rows["sku"][rows[column] > 0].tolist():
            effects.append(f"{words} for {some(skus, 'item')}")
        rows = rows[rows[column] <= 0]
    said = f"{' and '.join(effects) or 'stock runs short'}, because {CAUSES[cause]}."
    return said[0].upper() + said[1:] + (f" The lost demand is {units(lost)} units." if lost else "")


def not_proven_short(accounts: Sequence[Account]) -> tuple[str, ...]:
    """The warning for accounts that may run short only because the time ran out."""
    if not accounts:
        return ()
    return (
        f"For {some(list(map(key_of, accounts)), 'supplier')}, no plan that keeps the safety stock was "
        "found in time, so stock may run short there. A longer time limit may find one.",
    )


def overdraft(plan: Plan) -> str:
    """Why there is no plan, from the payments that overdraw the cash least."""
    cash, allowed = plan.daily_cash, plan.situation.overdraft
    worst = cash.loc[cash["balance"].idxmin()]
    first = cash.loc[(cash["balance"] < -allowed).idxmax()]
    needed = math.ceil(round(-100 * worst["balance"], 4)) / 100
    said = f"by {amount(-first['balance'])} on {first['date']:%Y-%m-%d}"
    if worst["balance"] < first["balance"]:
        said += f", and at worst by {amount(-worst['balance'])} on {worst['date']:%Y-%m-%d}"
    fix = f"The least overdraft that allows a plan is {amount(needed)}"
    if allowed:
        fix += f", which is {amount(needed - allowed)} more than the {amount(allowed)} given"
    if decided := _decisions_paid_by(plan, first["date"]):
        return (
            f"The cash cannot pay for your decision on {listed(decided)}: it is overdrawn {said}. {fix}. "
            "Give it with --overdraft (overdraft=), or change the decision."
        )
    if cash["available"].cumsum()[first.name] < -allowed:
        return (
            f"More goes out than comes in, even before any supplier is paid. The cash is overdrawn {said}. "
            f"{fix}. Give it with --overdraft (overdraft=)."
        )
    # Where sales bring money in, the least overdraft may need orders.
    has_orders = (plan.payments["order_date"].notna() & (plan.payments["date"] <= first["date"])).any()
    what = (
        "The open invoices, and the goods whose sales pay them," if has_orders else "The open invoices alone"
    )
    return (
        f"{what} overdraw the cash {said}. {fix}. Give it with --overdraft (overdraft=), "
        "or agree later dates with the suppliers."
    )


def _decisions_paid_by(plan: Plan, date: pd.Timestamp) -> list[str]:
    """The largest of the buyer's decisions that the plan pays for by that date."""
    paid, found = plan.payments[plan.payments["date"] <= date], []
    for account in plan.situation.accounts:
        own = paid[paid["supplier"] == account.supplier]
        for invoice in account.invoices:
            if invoice.pay_on and (own["invoice"] == invoice.number).any():
                found.append((invoice.amount, f"invoice {shown(invoice.number)} ({invoice.pay_on})"))
        for item in account.items:
            for day, quantity in item.decided:
                if quantity and (own["order_date"] == pd.Timestamp(day)).any():
                    value = quantity * item.problem["unit_cost"]
                    found.append((value, f"{units(quantity)} of {shown(item.sku)} ({day})"))
    return [name for _, name in sorted(found, reverse=True)]


def no_way(account: Account) -> str:
    """Why a supplier has no plan at all, even if its stock runs short."""
    if account.has_decisions:
        return (
            f"no plan for {shown(key_of(account))} keeps your decisions, together with its credit_limit and "
            "min_order_value and the limits on stock; change the decisions, or those keys"
        )
    return f"no way of paying the open invoices of {shown(key_of(account))} keeps its credit_limit; raise it"
