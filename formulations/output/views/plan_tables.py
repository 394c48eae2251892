"""A plan's tables and its exceptions, cut and headed for people. All formats share them."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.optimise.dated.messages import RUNS_SHORT
from formulations.output.document import SheetLayout, Table
from formulations.output.styles import MONEY, TENTHS, WHOLE, Style
from formulations.problems.dated import Stocked
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.plan import CAUSES, Plan
from formulations.results.text import counted, units

_NAMES = ("supplier", "sku", "description", "invoice", "note", "reason", "why")
_SHORT = ["lost", "waiting", "below safety stock"]
_UNITS = ("quantity", "packs", "lines", "payments", "units", "change quantity to", *_SHORT)
_COVER = ("in stock", "on its way", "demand a week", "weeks of cover")
_COSTS = {
    "open_invoices": "Open invoices and orders",
    "goods": "Goods, after cash discounts",
    "freight": "Freight",
    "ordering": "Placing orders",
    "holding": "Holding stock",
    "shortage": "Charge for running short",
    "interest": "Overdraft, beyond the cost of capital",
    "ending": "Worth of the stock that is left",
}
_LARGE_ORDER_WEEKS, _EXCESS_WEEKS = 13, 26

HEADINGS = {
    "runs out": "Stock that will run out",
    "expires": "Stock that will expire",
    "large order": "Orders far above the usual sales",
    "in excess": "Stock in excess",
}
NOTE = (
    f"A large order is for over {_LARGE_ORDER_WEEKS} weeks of the item's usual sales. The excess is what is "
    f"in stock or on order beyond the safety stock and {_EXCESS_WEEKS} weeks of demand. Values are at list "
    "prices."
)

_Exception = tuple[str, Any, float, str]
"""Its kind, the item, the units, and a sentence."""


class Views:
    """A plan's tables, with the headings and the order in which people read them.

    Attributes:
        short: The plan's warnings of stock that runs short, which belong to the answer itself.
        warnings: All its others.
        orders, paid: The lines and the payments, in whole cents.
        net: By sku and period, the stock at the end less the demand that waits.
    """

    def __init__(self, plan: Plan) -> None:
        if not isinstance(plan, Plan):
            raise InputError(f"plan: expected what `plan` returns, not {type(plan).__name__}")
        if plan.status == "infeasible":
            raise InputError(f"there is no plan to show. {plan.message}")
        self.plan, self.calendar = plan, plan.situation.calendar
        self.unit, self.has_limit = self.calendar.unit, plan.situation.limits_cash
        self.now = "today" if self.unit == "day" else f"this {self.unit}"
        self.short = [said for said in plan.warnings if getattr(said, "kind", "") == RUNS_SHORT]
        self.warnings = [said for said in dict.fromkeys(plan.warnings) if said not in self.short]
        # A bank takes whole cents, and the totals that are shown must add up from those.
        self.paid = plan.payments.round({"amount": 2, "discount_taken": 2})
        # Half a cent goes up, as it will on the supplier's invoice.
        self.orders = plan.orders.assign(value=(plan.orders["value"] + 1e-7).round(2))
        accounts, stock = plan.situation.accounts, plan.stock
        self.suppliers = {item.sku: one.supplier for one in accounts for item in one.items}
        self.items: dict[Any, Stocked] = {item.sku: item for one in accounts for item in one.items}
        self.invoices = {(one.supplier, own.number): own for one in accounts for own in one.invoices}
        places = zip(stock["sku"], self._periods(stock), strict=True)
        self.net = dict(zip(places, (stock["on_hand"] - stock["waiting"]).round(6) + 0.0, strict=True))

    def part(self, table: pd.DataFrame, *, now: bool) -> pd.DataFrame:
        """A table's rows of the first period, or of the later ones, by date and supplier."""
        rows = table[(self._periods(table) == 0) == now]
        # Names may be numbers and text together.
        keyed = rows.assign(name=[str(name).casefold() for name in rows["supplier"]])
        return keyed.sort_values(["date", "name"], kind="stable", ignore_index=True).drop(columns="name")

    def lines(self, *, now: bool) -> pd.DataFrame:
        """The order lines, each with the stock and what is on order as its period begins, and its cover.

        An order's value and freight stand on its first line only, so that each column adds up.
        """
        orders, by_order = self.part(self.orders, now=now), ["date", "supplier"]
        freights = self.plan.purchase_orders.groupby(by_order, sort=False)["freight"].sum().to_dict()
        totals = {
            "order value": orders.groupby(by_order, sort=False)["value"].transform("sum"),
            "freight": [freights[date, name] for date, name in orders[by_order].itertuples(index=False)],
        }
        on_first = pd.DataFrame(totals, dtype=float)[~orders.duplicated(by_order)]
        lines = orders.drop(columns="reason").join([on_first, self._cover(orders), orders[["reason"]]])
        return self.headed(lines, date="order on", delivery_date="arrives by")

    def _cover(self, orders: pd.DataFrame) -> pd.DataFrame:
        coming, rows = defaultdict(list), []
        for line in self.plan.orders.to_dict("records"):
            coming[line["sku"]].append((line["date"], line["delivery_date"].date(), line["quantity"]))
        expiring, stock = defaultdict(list), self.plan.stock[self.plan.stock["expired"] > 0]
        for sku, period, count in zip(stock["sku"], self._periods(stock), stock["expired"], strict=True):
            expiring[sku].append((period, count))
        for sku, day, due, quantity in orders[["sku", "date", "delivery_date", "quantity"]].itertuples(
            index=False
        ):
            item, period = self.items[sku], self.calendar.period(day.date())
            placed = [
                *item.deliveries,
                *((arrival, units) for date, arrival, units in coming[sku] if date < day),
            ]
            on_order = sum(units for arrival, units in placed if self.calendar.period(arrival) >= period)
            in_stock, weekly = self.net.get((sku, period - 1), item.on_hand), self.weekly_demand(item, period)
            # Later deliveries expire later than this one does.
            life = (item.problem["shelf_life"] or np.inf) * DAYS_A_YEAR
            last = (self.calendar.day_of(due.date()) + life) / self.calendar.days
            lost = sum(count for at, count in expiring[sku] if period <= at <= last)
            rows.append(
                (in_stock, on_order, weekly, (in_stock + on_order + quantity - lost) / (weekly or np.nan))
            )
        return pd.DataFrame(rows, orders.index, list(_COVER), float)

    def weekly_demand(self, item: Stocked, period: int) -> float:
        """The item's mean demand a week, from this period to the plan's end."""
        return fmean(item.forecast[period : self.calendar.periods]) * 7 / self.calendar.days

    def purchase_orders(self) -> pd.DataFrame:
        """The orders of the first period, a row a supplier."""
        lines = self.part(self.orders, now=True)[["supplier", "value"]]
        orders = pd.concat([self.part(self.plan.purchase_orders, now=True).drop(columns="value"), lines])
        orders = orders.assign(supplier=[name or "(no supplier)" for name in orders["supplier"]])
        totals = orders.groupby("supplier", sort=False)[["lines", "value", "freight"]].sum()
        return totals.astype({"lines": int}).reset_index()

    def payments(self, *, now: bool) -> pd.DataFrame:
        """The payments of the first period, or the later ones."""
        paid = self.part(self.paid, now=now).drop(columns="due_date")
        paid["discount_taken"] = paid["discount_taken"].where(paid["discount_taken"] > 0)
        bills = map(self.invoices.get, zip(paid["supplier"], paid["invoice"], strict=True))
        if any(notes := [bill.note if bill else "" for bill in bills]):
            paid["note"] = notes
        return self.headed(paid, date="pay on")

    def given_up(self) -> pd.DataFrame:
        """The cash discounts that the cash does not allow."""
        return self.headed(self.plan.discounts_given_up, date="discount ends", cost="cost after interest")

    def held(self) -> pd.DataFrame:
        """The invoices that are on hold."""
        return self.headed(self.plan.held, due_date="due on", release_date="held until")

    def shortages(self) -> pd.DataFrame:
        """A row for each item and each cause of its running short, the worst first."""
        return self.headed(self.plan.shortages, date="short from").sort_values(_SHORT, ascending=False)

    @cached_property
    def days(self) -> pd.DataFrame:
        """A row a day: what comes in, what is paid, and the balance at its end."""
        days = self.plan.daily_cash
        paid = self.paid.groupby("date")["amount"].sum().reindex(days["date"], fill_value=0).to_numpy(float)
        # Rounding to cents must not make an overdraft, or pass its limit.
        least = days["balance"].clip(upper=-self.plan.situation.overdraft).where(days["balance"] < 0, 0.0)
        balance = (days["available"] - paid).cumsum().clip(lower=least)
        return self.headed(days.assign(paid=paid, balance=balance.round(2) + 0.0), available="comes in")

    def cash(self) -> pd.DataFrame:
        """A row a period: what comes in, what is paid, and the balance at its end and at its lowest."""
        cash, paid = self.plan.cash, self.paid
        balances = self.days["balance"].to_numpy()[: self.calendar.length].reshape(len(cash), -1)
        columns = {
            self.unit: np.arange(1, len(cash) + 1),
            "from": cash["date"],
            "comes in": cash["available"],
            "of it, from customers": cash["from_customers"] if cash["from_customers"].any() else np.nan,
            "paid on open invoices": self._by_period(paid[paid["invoice"] != ""], "amount"),
            "paid on new orders": self._by_period(paid[paid["invoice"] == ""], "amount"),
            "paid": self._by_period(paid, "amount"),
            "balance": balances[:, -1],
            "lowest balance": balances.min(axis=1),
            "discounts taken": self._by_period(paid, "discount_taken"),
            "ordered": self._by_period(self.orders, "value"),
        }
        return pd.DataFrame(columns).dropna(axis="columns")

    def paid_later(self) -> float:
        """What falls due after the last period."""
        return float(self.paid["amount"][self._periods(self.paid) >= self.calendar.periods].sum())

    def stock(self) -> pd.DataFrame:
        """A row an item, and a column for the end of each period. Waiting customers count below 0."""
        calendar, periods = self.calendar, range(self.calendar.periods)
        ends = [str(calendar.date_of((period + 1) * calendar.days - 1)) for period in periods]
        rows = [
            (sku, float(item.safety_stock), item.on_hand, *(self.net[sku, period] for period in periods))
            for sku, item in self.items.items()
        ]
        return self.headed(pd.DataFrame(rows, columns=["sku", "safety stock", "at the start", *ends]))

    def stock_values(self) -> pd.DataFrame:
        """A row a period: all items together, at their list prices."""
        stock = self.plan.stock
        prices = np.array([self.items[sku].problem["unit_cost"] for sku in stock["sku"]], dtype=float)
        names = ["on_hand", "safety_stock", "waiting", "lost"]
        return stock[names].mul(prices, axis=0).groupby(self._periods(stock)).sum()

    def costs(self) -> list[tuple[str, float]]:
        """The components that are not 0, and their total."""
        parts = [(label, float(self.plan.components[name])) for name, label in _COSTS.items()]
        return [*(part for part in parts if round(part[1], 2)), ("Total", float(self.plan.objective))]

    def headed(self, table: pd.DataFrame, **titles: str) -> pd.DataFrame:
        """A table with words for titles, each item's description, and a name for each new order's invoice."""
        table, items = table.copy(), self.items.values()
        if "sku" in table and any(item.description for item in items):
            described = [self.items[sku].description for sku in table["sku"]]
            table.insert(list(table).index("sku") + 1, "description", described)
        if "packs" in table and all((item.problem["pack_size"] or 1) == 1 for item in items):
            del table["packs"]
        if "order_date" in table:
            pairs = zip(table["invoice"], table.pop("order_date"), strict=True)
            table["invoice"] = [number or f"new order of {day:%Y-%m-%d}" for number, day in pairs]
        return table.rename(columns=lambda name: titles.get(name, name.replace("_", " ")))

    def _periods(self, table: pd.DataFrame) -> np.ndarray:
        days = (table["date"] - pd.Timestamp(self.calendar.start)).dt.days
        return days.to_numpy(dtype=int) // self.calendar.days

    def _by_period(self, table: pd.DataFrame, column: str) -> np.ndarray:
        count = self.calendar.periods
        return np.bincount(self._periods(table), table[column].to_numpy(float), count)[:count].astype(float)


def as_table(frame: pd.DataFrame, code: str | None = None, widest: int | None = None, **layout: Any) -> Table:
    """One of the views' frames, with a style for each column of numbers. `code` is their number format.

    `layout` holds the keywords of a `SheetLayout`.
    """
    styles = {}
    for name, cells in frame.items():
        if name not in _NAMES and cells.dtype.kind in "fiu":
            style = _style(str(name), cells)
            styles[str(name)] = style._replace(code=code or style.code)
    return Table.of_frame(frame, styles, _NAMES, widest=widest, layout=SheetLayout(is_narrow=True, **layout))


def _style(name: str, cells: pd.Series) -> Style:
    if cells.dtype.kind != "f":
        return Style(WHOLE.write, "0")
    if name in _COVER:
        return TENTHS
    if name in _UNITS:
        code = WHOLE.code if (cells.dropna() % 1 == 0).all() else "#,##0.00#"
        return Style(lambda units: f"{units:,.3f}".rstrip("0").rstrip("."), code)
    if name == "unit price":
        places = next((one for one in range(2, 6) if np.allclose(cells, cells.round(one), 0, 1e-9, True)), 6)
        return Style(f"{{:,.{places}f}}".format, "#,##0.00####")
    return MONEY


def exceptions(views: Views) -> pd.DataFrame:
    """A row for each exception, in the order of HEADINGS, and within a kind the largest value first."""
    rows = [
        (kind, sku, views.suppliers[sku], count, count * views.items[sku].problem["unit_cost"], said)
        for kind, sku, count, said in (*_running_out(views), *_expiring(views), *_too_much(views))
    ]
    rows.sort(key=lambda row: (list(HEADINGS).index(row[0]), -row[4]))
    return views.headed(pd.DataFrame(rows, columns=["what", "sku", "supplier", "units", "value", "why"]))


def _tenths(count: float) -> float:
    return round(count, 1) or round(count, 3)


def _running_out(views: Views) -> Iterator[_Exception]:
    for row in views.plan.shortages.to_dict("records"):
        if row["lost"] or row["waiting"]:
            effect = "Demand is lost" if row["lost"] else "Customers wait"
            said = f"Short from {row['date']:%Y-%m-%d}. {effect}, because {CAUSES[row['cause']]}."
            yield "runs out", row["sku"], _tenths(row["lost"] + row["waiting"]), said


def _expiring(views: Views) -> Iterator[_Exception]:
    stock = views.plan.stock
    for sku, rows in stock[stock["expired"] > 0].groupby("sku", sort=False):
        said = f"Written off unsold, from the {views.unit} of {rows['date'].min():%Y-%m-%d} on."
        yield "expires", sku, _tenths(rows["expired"].sum()), said


def _too_much(views: Views) -> Iterator[_Exception]:
    large = set()
    for sku, date, quantity in views.plan.orders[["sku", "date", "quantity"]].itertuples(index=False):
        usual = views.items[sku].problem["demand"] * 7 / DAYS_A_YEAR
        if quantity > _LARGE_ORDER_WEEKS * usual and sku not in large:
            large.add(sku)
            size = f"{counted(round(quantity / usual), 'week')} of the usual {units(usual)} a week"
            yield "large order", sku, quantity, f"The order of {date:%Y-%m-%d} is {size}."
    for sku, item in views.items.items():
        held = item.on_hand + sum(quantity for _, quantity in item.deliveries)
        weekly = views.weekly_demand(item, 0)
        if (excess := held - item.safety_stock - _EXCESS_WEEKS * weekly) >= (item.pack or 1):
            lasting = f"last {counted(round(held / weekly), 'week')}" if weekly else "have no demand"
            yield "in excess", sku, round(excess, 1), f"The {units(held)} in stock or on order {lasting}."
