"""The values of solved models as a plan, with what its reader must be told."""

import datetime
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from formulations.models.dated.assembly import ITEM_COSTS, key_of
from formulations.models.dated.outlook import Clock
from formulations.models.dated.supplier import Way
from formulations.problems.dated import Account, Calendar, Situation, Stocked
from formulations.problems.keys import caution
from formulations.results.plan import COLUMNS, COMPONENTS, Plan
from formulations.results.text import amount
from formulations.tables.names import some

RUNS_SHORT = "stock runs short"
"""The kind of the warnings that a plan's summary gives in more detail."""
RUNS_OUT_MIDWAY = "stock runs out midway"
"""The kind of the warning that a plan's summary gives among its shortages."""
_NOTICEABLE = 1e-6


def not_proven_short(accounts: Sequence[Account]) -> tuple[str, ...]:
    if not accounts:
        return ()
    return (
        f"For {some(list(map(key_of, accounts)), 'supplier')}, no plan that keeps the safety stock was "
        "found in time, so stock may run short there. A longer time limit may find one.",
    )


def overdraft(cash: pd.DataFrame, calendar: Calendar) -> str:
    short = cash[cash["balance"] < -_NOTICEABLE]
    first, worst = short.iloc[0], short.loc[short["balance"].idxmin()]
    said = f"by {amount(-first['balance'])} in the {calendar.unit} of {first['date']:%Y-%m-%d}"
    if worst["date"] != first["date"]:
        said += f", and at worst by {amount(-worst['balance'])} in that of {worst['date']:%Y-%m-%d}"
    if (cash["available"].cumsum() < -_NOTICEABLE)[first.name]:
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
        sku, slack = outlook.item.sku, _NOTICEABLE * (1 + on_hand.max())
        far += [sku] * bool(not outlook.orders and demand.any())
        lost += [sku] * bool(missed.sum() > slack)
        short += [sku] * bool((safety - on_hand + waiting > slack)[outlook.lead :].any())
        midway += [sku] * _runs_out_midway(outlook.item, on_hand - waiting - missed, calendar)
        stale += [sku] * any(
            item.quantity[order].value > _NOTICEABLE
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
        if (period := calendar.period(date)) < calendar.periods and left[period] > -_NOTICEABLE:
            end = calendar.date(period + 1)
            to_sell = item.demand(period) * (end - date).days / calendar.days
            to_come = sum(quantity for due, quantity in item.due_midway if date <= due < end)
            if left[period] + to_sell - to_come <= -1:
                return True
    return False


_TRACE = 1e-7
_WORTH_MENTIONING = 0.005
_TEXT = ("supplier", "sku", "invoice")


class _Readout:
    def __init__(self, situation: Situation) -> None:
        self.calendar, self.clock = situation.calendar, Clock(situation.calendar, situation.cost_of_capital)
        self.rows: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
        self.costs = dict.fromkeys(COMPONENTS, 0.0)
        self.items: list[Any] = []

    def add_account(self, model: Any, account: Account) -> None:
        b, values = model.supplier[key_of(account)], defaultdict[int, list[float]](list)
        for item in (model.item[one.sku] for one in account.items):
            self.items.append(item)
            for name in ITEM_COSTS:
                self.costs[name] += pyo.value(item.component(name))
            quantities = {order: self._add_line(account, item, order, values[order]) for order in item.line}
            self._add_stock(item, quantities)
        self.costs["ordering"] += pyo.value(b.ordering)
        freights = {}
        for period, order in b.order.items():
            freight = account.freight if "paid" in order.freight and _holds(order.freight["paid"]) else 0.0
            if freight:
                freights[order.freight_invoice] = freight
            if lines := values[period]:
                row = self.calendar.date(period), account.supplier, len(lines), sum(lines), freight
                self.rows["purchase_orders"].append(row)
        for number, invoice in b.invoice.items():
            self._add_invoice(account, invoice, freights.get(number, 0.0))

    def _add_line(self, account: Account, item: Any, order: int, values: list[float]) -> float:
        line, outlook = item.line[order], item.outlook
        packs = round(line.packs.value) if outlook.pack else math.nan
        quantity = packs * outlook.pack if outlook.pack else round(item.quantity[order].value, 9)
        tiers = [tier for number, tier in line.tiers.items() if _holds(line.tier[number])]
        if not tiers or quantity <= _TRACE:
            return 0.0
        # A solver may leave a quantity a hair outside its tier, where it would have another price.
        quantity = min(max(quantity, tiers[0].least), tiers[0].most)
        price = tiers[0].price + tiers[0].surcharge / quantity
        dates = self.calendar.date(order), self.calendar.date(order + outlook.lead)
        values.append(price * quantity)
        self.rows["orders"].append(
            (dates[0], account.supplier, outlook.item.sku, quantity, packs, price, values[-1], dates[1])
        )
        return quantity

    def _add_stock(self, b: Any, quantities: dict[int, float]) -> None:
        outlook, item = b.outlook, b.outlook.item
        for period in range(self.calendar.periods):
            arrivals = item.arriving(period) + quantities.get(period - outlook.lead, 0.0)
            net = round(b.on_hand[period].value - b.waiting[period].value, 9)
            lost = round(outlook.before_first_delivery[period].lost, 9) if period < outlook.lead else 0.0
            levels = (
                item.demand(period),
                arrivals,
                max(0.0, net),
                max(0.0, -net),
                lost + 0.0,
                item.safety_stock,
            )
            self.rows["stock"].append((self.calendar.date(period), item.sku, *levels))

    def _add_invoice(self, account: Account, b: Any, freight: float) -> None:
        bill, total = b.bill, sum(part.value for part in b.amount.values())
        if total <= 10 * _TRACE:
            return
        taken = bill.ways[max(b.amount, key=lambda at: b.amount[at].value)]
        worth, names = self._worth(taken), (account.supplier, bill.number, bill.ordered)
        self.costs["open_invoices" if bill.number else "goods"] += (total - freight) * worth
        self.costs["freight"] += freight * worth
        by_date: dict[datetime.date, float] = defaultdict(float)
        for date, share in taken.instalments:
            by_date[date] += total * share
        for date, paid in by_date.items():
            self.rows["payments"].append((date, *names, paid, paid * taken.discount / (1 - taken.discount)))
        best = min(bill.ways, key=self._worth)
        cost = total * (worth - self._worth(best))
        if best.discount > taken.discount and cost >= _WORTH_MENTIONING:
            lost, date = total * (best.discount - taken.discount), max(date for date, _ in best.instalments)
            self.rows["discounts_given_up"].append((date, *names, total, lost, cost))

    def _worth(self, way: Way) -> float:
        return sum(share * self.clock.worth(date) for date, share in way.instalments)

    def table(self, name: str) -> pd.DataFrame:
        table = pd.DataFrame(self.rows[name], columns=list(COLUMNS[name]), dtype=object)
        for column in table.columns.difference(_TEXT):
            is_date = column.endswith("date")
            table[column] = pd.to_datetime(table[column]) if is_date else table[column].astype(float)
        table = table.astype({"lines": int} if "lines" in table else {})
        return table if name == "stock" else table.sort_values("date", kind="stable", ignore_index=True)


def _holds(disjunct: Any) -> bool:
    return disjunct.binary_indicator_var.value > 0.5


def plan_from(situation: Situation, models: Sequence[Any], cash_binds: bool) -> Plan:
    """Without a bound. `models` hold each of the situation's accounts at most once."""
    readout, calendar = _Readout(situation), situation.calendar
    for model in models:
        for account in model.situation.accounts:
            readout.add_account(model, account)
    if situation.cash is None:
        readout.rows["discounts_given_up"] = []
    paid = np.zeros(calendar.periods)
    for date, *_, payment, _discount in readout.rows["payments"]:
        if (period := calendar.period(date)) < calendar.periods:
            paid[period] += payment
    available = np.array(situation.cash or [math.nan] * calendar.periods)
    balance = np.cumsum(available - paid)
    dates = map(calendar.date, range(calendar.periods))
    readout.rows["cash"] = list(
        zip(dates, available, paid, np.where(abs(balance) < 1e-5, 0, balance), strict=True)
    )
    tables = {name: readout.table(name) for name in COLUMNS}
    return Plan(
        status="feasible",
        objective=sum(readout.costs.values()),
        bound=None,
        gap=None,
        gap_without_goods=None,
        components=readout.costs,
        cash_binds=cash_binds,
        situation=situation,
        warnings=[*situation.warnings, *of_stock(tables["stock"], readout.items, calendar, cash_binds)],
        **tables,
    )
