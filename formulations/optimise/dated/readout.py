"""The values of solved models as a plan."""

import datetime
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from formulations.models.dated.assembly import key_of
from formulations.models.dated.clock import Bill, Clock
from formulations.models.dated.limits import (
    Row,
    daily_interest,
    inflows,
    receipts,
    receivables,
    room_limits,
    room_taken,
)
from formulations.models.dated.outlook import Outlook
from formulations.models.dated.stock import Stock
from formulations.models.dated.supplier import Billing
from formulations.models.dated.tiers import Tier
from formulations.optimise.dated.messages import stock_warnings
from formulations.optimise.dated.reasons import Purchases, Spare, Supply, reasons_for, shortages_of
from formulations.problems.dated import Account, Situation
from formulations.problems.spelling import shown
from formulations.results.plan import COLUMNS, COMPONENTS, Plan
from formulations.results.text import amount

_TRACE = 1e-7
"""A solver's rounding: so many units, or this share of the money that has moved."""
_WORTH_MENTIONING = 0.005
_TEXT = ("supplier", "sku", "invoice", "reason", "cause", "limit")

_Amounts = dict[float, float]
"""An invoice's amount before tax, by tax rate."""


def plan_from(situation: Situation, models: Sequence[Any], cash_binds: bool) -> Plan:
    """The plan that solved models hold, without a bound. They hold each of the accounts at most once."""
    readout = _Readout(situation)
    for model in models:
        for account in model.situation.accounts:
            readout.add_account(model, account)
    supplies = [supply for purchases in readout.purchases for supply in purchases.supplies]
    balance = readout.add_cash()
    spare = Spare(
        balance + situation.overdraft if situation.limits_cash else None, readout.add_room(supplies)
    )
    for purchases in readout.purchases:
        readout.rows["shortages"] += shortages_of(purchases, spare)
    tables = {name: readout.table(name) for name in COLUMNS}
    of_stock = stock_warnings(tables, [supply.block.outlook for supply in supplies])
    return Plan(
        status="feasible",
        objective=sum(readout.costs.values()),
        bound=None,
        gap=None,
        gap_without_goods=None,
        components=readout.costs,
        cash_binds=cash_binds,
        situation=_as_planned(situation, supplies),
        warnings=[*situation.warnings, *of_stock, *readout.warnings],
        **tables,
    )


def _as_planned(situation: Situation, supplies: Sequence[Supply]) -> Situation:
    """The situation with each item's ending and its leave to run short, which the checker needs."""
    planned = {
        b.outlook.item.sku: {"ending": b.end, "may_run_short": b.may_run_short or bool(b.forced_short)}
        for b in (supply.block for supply in supplies)
    }
    return situation.with_items(lambda item, _: replace(item, **planned.get(item.sku, {})))


class _Line(NamedTuple):
    outlook: Outlook
    tier: Tier
    quantity: float

    @property
    def value(self) -> float:
        return self.tier.price * self.quantity + self.tier.surcharge


def _line_of(item: Any, period: int) -> _Line | None:
    line = item.line[period]
    quantity = round(line.packs.value) * line.pack if line.pack else round(item.quantity[period].value, 9)
    tier = next((tier for number, tier in line.tiers.items() if _holds(line.tier[number])), None)
    if tier is None or quantity <= _TRACE:
        return None
    # A solver may leave a quantity a hair outside its tier, where it would have another price.
    return _Line(item.outlook, tier, min(max(quantity, tier.least), tier.most))


class _Readout:
    """The rows and costs of a plan, as they fill account by account."""

    def __init__(self, situation: Situation) -> None:
        self.situation, self.calendar = situation, situation.calendar
        self.clock = Clock(situation.calendar, situation.cost_of_capital)
        self.rows: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
        self.costs = dict.fromkeys(COMPONENTS, 0.0)
        self.purchases: list[Purchases] = []
        self.sales: dict[int, float] = defaultdict(float)
        self.warnings: list[str] = []

    def add_account(self, model: Any, account: Account) -> None:
        """Read a supplier's lines and offers. Its invoices follow from those, free of a solver's rounding."""
        b = model.supplier[key_of(account)]
        purchases = Purchases(account, [], defaultdict(float), np.zeros(self.calendar.periods))
        self.purchases.append(purchases)
        lines: dict[int, list[_Line]] = defaultdict(list)
        for item in (model.item[one.sku] for one in account.items):
            ordered = {period: line for period in item.line if (line := _line_of(item, period))}
            quantities = dict.fromkeys(item.line, 0.0) | {t: line.quantity for t, line in ordered.items()}
            purchases.supplies.append(self._add_stock(item, quantities))
            for period, line in ordered.items():
                lines[period].append(line)
                purchases.values[period] += line.value
        reasons = {
            item.outlook: reasons_for(item.outlook, quantities, account, purchases.values)
            for item, quantities, _ in purchases.supplies
        }
        payable = (invoice for invoice in account.invoices if invoice.is_payable)
        for number, invoice in enumerate(payable):
            net = invoice.amount / (1 + invoice.tax_rate)
            self._add_invoice(purchases, b.invoice[number], {invoice.tax_rate: net})
        for period, order in b.order.items():
            if lines[period]:
                self._add_order(purchases, b, order, lines[period])
            for line in lines[period]:
                self._add_line(account, line, period, reasons[line.outlook][period])
        for invoice in account.invoices:
            if invoice.held:
                due = invoice.terms.offers[-1].instalments[-1].due_date(invoice.date)
                row = account.supplier, invoice.number, invoice.amount, due, invoice.release, invoice.held
                self.rows["held"].append(row)

    def _add_line(self, account: Account, line: _Line, period: int, reason: str) -> None:
        item, order = line.outlook.item, line.outlook.orders[period]
        self.costs["ordering"] += item.problem["order_cost"] * self.clock.worth(order.day)
        ordered, delivered = self.calendar.date_of(order.day), self.calendar.date_of(order.arrival)
        packs = round(line.quantity / (item.problem["pack_size"] or math.nan), 9)
        figures = line.quantity, packs, round(line.value / line.quantity, 10), line.value
        self.rows["orders"].append((ordered, account.supplier, item.sku, *figures, delivered, reason))

    def _add_stock(self, b: Any, quantities: dict[int, float]) -> Supply:
        outlook, item = b.outlook, b.outlook.item
        for name in ("holding", "shortage", "ending"):
            self.costs[name] += pyo.value(b.component(name))
        noise = _TRACE * (1 + max(item.forecast))
        read = _expected_level if item.risk else _level
        levels = [read(stock, span.floor, noise) for stock, span in zip(b.stock, outlook.spans, strict=True)]
        opening, arrivals, lost, expired = item.on_hand, 0.0, 0.0, 0.0
        for span, level in zip(outlook.spans, levels, strict=True):
            arrivals += span.arriving + quantities.get(span.order, 0.0)
            lost, expired = lost + level.lost, expired + level.expired
            if span.closes:
                demand = item.demand(span.period)
                gone = opening + arrivals - demand + lost - expired - level.net
                decayed = max(round(gone, 9), 0.0) if outlook.decay_rate else 0.0
                figures = demand, arrivals, level.on_hand, level.waiting, round(lost, 9), item.safety_stock
                row = self.calendar.date(span.period), item.sku, *figures, expired, decayed
                self.rows["stock"].append(row)
                opening, arrivals, lost, expired = level.net, 0.0, 0.0, 0.0
        if self.situation.cash_from_sales:
            for day, received in receipts(outlook, levels, self.situation.paid_late).items():
                self.sales[day] += received
        return Supply(b, quantities, levels)

    def _add_order(self, purchases: Purchases, b: Any, order: Any, lines: list[_Line]) -> None:
        account, value = purchases.account, purchases.values[order.index()]
        self.costs["ordering"] += account.order_cost * self.clock.worth(order.day)
        invoices: dict[Billing, _Amounts] = defaultdict(lambda: defaultdict(float))
        for line in lines:
            invoices[line.outlook.lead, line.tier.offers][line.outlook.item.tax_rate] += line.value
        freights = {}
        is_free = "free" in order.freight and value >= (account.free_freight_from or 0.0)
        if account.freight and "paid" in order.freight and _holds(order.freight["paid"]) and not is_free:
            billing, tax_rate = order.freight_billing
            invoices[billing][tax_rate] += account.freight
            freights[billing] = account.freight
        date = self.calendar.date_of(order.day)
        if account.has_decisions and value < account.min_order_value * (1 - _TRACE):
            self.warnings.append(
                f"Your decisions leave the order from {shown(key_of(account))} on {date} at {amount(value)}, "
                f"below its min_order_value of {amount(account.min_order_value)}."
            )
        self.rows["purchase_orders"].append(
            (date, account.supplier, len(lines), value, sum(freights.values()))
        )
        for billing, amounts in invoices.items():
            invoice = b.invoice[order.invoices[billing]]
            self._add_invoice(purchases, invoice, amounts, freights.get(billing, 0.0))

    def _add_invoice(self, purchases: Purchases, b: Any, amounts: _Amounts, freight: float = 0.0) -> None:
        bill: Bill = b.bill
        net, gross = sum(amounts.values()), sum(part * (1 + rate) for rate, part in amounts.items())
        taken = next(way for at, way in enumerate(bill.ways) if len(bill.ways) == 1 or _holds(b.offer[at]))
        worth = self.clock.worth_of(taken.instalments)
        names = purchases.account.supplier, bill.number, bill.ordered
        self.costs["open_invoices" if bill.number else "goods"] += (net - freight) * worth
        self.costs["freight"] += freight * worth
        by_date: dict[datetime.date, float] = defaultdict(float)
        due_dates: dict[datetime.date, datetime.date] = {}
        for (date, share), due in zip(taken.instalments, taken.due_dates, strict=True):
            by_date[date] += gross * share
            due_dates[date] = min(due, due_dates.get(date, due))
        for date, paid in by_date.items():
            discount = paid * taken.discount / (1 - taken.discount)
            self.rows["payments"].append((date, *names, paid, discount, due_dates[date]))
            purchases.owed[self.calendar.period(bill.date) : self.calendar.period(date)] += paid
        best = self.clock.cheapest(bill)
        cost = net * (worth - self.clock.worth_of(best.instalments))
        if self.situation.limits_cash and best.discount > taken.discount and cost >= _WORTH_MENTIONING:
            lost, date = gross * (best.discount - taken.discount), max(best.instalments)[0]
            self.rows["discounts_given_up"].append((date, *names, gross, lost, cost))

    def add_cash(self) -> np.ndarray:
        """Add the tables of cash and the interest, and return the balance at the end of each day."""
        situation, calendar = self.situation, self.calendar
        payments = [(calendar.day_of(date), paid) for date, *_, paid, _, _ in self.rows["payments"]]
        days = calendar.length
        if situation.budget is not None:
            days = max([days, *(day + 1 for day, _ in payments)])
        paid, sales = _by_day(payments, days), _by_day(list(self.sales.items()), days)
        available, customers = inflows(situation, days) + sales, receivables(situation, days) + sales
        if not situation.limits_cash:
            available = customers = np.full(days, math.nan)
        balance = np.cumsum(available - paid)
        for limit in (0.0 - situation.overdraft, 0.0):
            balance[abs(balance - limit) <= _TRACE * paid.cumsum()] = limit
        if situation.limits_cash:
            self.costs["interest"] = float(daily_interest(situation, days) @ np.maximum(-balance, 0.0))

        def by_period(figures: np.ndarray) -> np.ndarray:
            return figures[: calendar.length].reshape(calendar.periods, calendar.days)

        dates = [calendar.date_of(day) for day in range(days)]
        self.rows["daily_cash"] = list(zip(dates, available, paid, balance, strict=True))
        flows, levels = (by_period(one).sum(axis=1) for one in (available, paid)), by_period(balance)
        columns = *flows, levels[:, -1], levels.min(axis=1), by_period(customers).sum(axis=1)
        self.rows["cash"] = list(zip(dates[: calendar.length : calendar.days], *columns, strict=True))
        return balance

    def add_room(self, supplies: Sequence[Supply]) -> dict[Row, float]:
        """Add the table of room, and return what is free in each of its rows."""
        limits = room_limits(self.situation)
        used = room_taken([(one.block.outlook, one.levels, one.quantities) for one in supplies], limits)
        for ((name, day), allowed), taken in zip(limits.items(), used, strict=True):
            self.rows["room"].append((self.calendar.date_of(day), name, taken, allowed))
        for name, limit in self.situation.limits.items():
            if over := [row for row, allowed in limits.items() if row[0] == name and allowed > limit]:
                worst = max(over, key=limits.__getitem__)
                self.warnings.append(
                    f"Today's stock, the open orders and any decided lines take {name} to "
                    f"{amount(limits[worst])} on {self.calendar.date_of(worst[1])}, above the limit of "
                    f"{amount(limit)}. The plan adds nothing while it is over."
                )
        return {row: allowed - taken for (row, allowed), taken in zip(limits.items(), used, strict=True)}

    def table(self, name: str) -> pd.DataFrame:
        """One of the plan's tables, with its columns' types."""
        table = pd.DataFrame(self.rows[name], columns=list(COLUMNS[name]), dtype=object)
        for column in table.columns.difference(_TEXT):
            is_date = column.endswith("date")
            table[column] = pd.to_datetime(table[column]) if is_date else table[column].astype(float)
        table = table.astype({"lines": int} if "lines" in table else {})
        if name in ("stock", "held"):
            return table
        return table.sort_values("date", kind="stable", ignore_index=True)


def _level(stock: Stock, floor: float, noise: float) -> Stock:
    """A span's figures, without what is only a solver's rounding."""
    net, expired = round(pyo.value(stock.on_hand) - pyo.value(stock.waiting), 9), pyo.value(stock.expired)
    figures = net, -net, floor - max(net, 0.0), round(expired, 9)
    return Stock(*(figure if figure > noise else 0.0 for figure in figures))._replace(lost=stock.lost)


def _expected_level(stock: Stock, floor: float, noise: float) -> Stock:
    """The same for uncertain demand, of which both some stock and some waiting can be expected."""
    on_hand, waiting, *_, lost = (round(pyo.value(figure), 9) for figure in stock)
    figures = on_hand, waiting, floor - on_hand, 0.0, lost
    return Stock(*(figure if figure > noise else 0.0 for figure in figures))


def _by_day(amounts: Sequence[tuple[int, float]], days: int) -> np.ndarray:
    total = np.zeros(days)
    for day, figure in amounts:
        if day < days:
            total[day] += figure
    return total


def _holds(disjunct: Any) -> bool:
    return disjunct.binary_indicator_var.value > 0.5
