"""A plan's tables, cut and headed for people. The terminal, the workbook and the report all show these."""

import datetime
from collections import defaultdict
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.optimise.dated.messages import RUNS_SHORT
from formulations.output.document import MONEY, TENTHS, WHOLE, SheetLayout, Style, Table
from formulations.problems.dated import Stocked
from formulations.results.plan import Plan

_NAMES = ("supplier", "sku", "description", "invoice", "note", "reason", "why")
_UNITS = (
    "quantity",
    "packs",
    "lines",
    "payments",
    "lost",
    "waiting",
    "below safety stock",
    "units",
    "change quantity to",
)
_ROUGH = ("in stock", "on order", "demand a week", "weeks of cover")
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


class Views:
    """A plan's tables, with the headings and the order in which people read them."""

    def __init__(self, plan: Plan) -> None:
        if not isinstance(plan, Plan):
            raise InputError(f"plan: expected what `plan` returns, not {type(plan).__name__}")
        if plan.status == "infeasible":
            raise InputError(f"there is no plan to show. {plan.message}")
        self.plan, self.calendar = plan, plan.situation.calendar
        self.unit = self.calendar.unit
        self.now = "today" if self.unit == "day" else f"this {self.unit}"
        self.has_limit = plan.situation.limits_cash
        # The sentences about shortages say more than these warnings do.
        self.warnings = [
            said for said in dict.fromkeys(plan.warnings) if getattr(said, "kind", "") != RUNS_SHORT
        ]
        accounts = plan.situation.accounts
        # A bank takes whole cents, and the totals that are shown must add up from those.
        self.paid = plan.payments.round({"amount": 2, "discount_taken": 2})
        self.suppliers = {item.sku: one.supplier for one in accounts for item in one.items}
        self.items: dict[Any, Stocked] = {item.sku: item for one in accounts for item in one.items}

    def is_now(self, dates: pd.Series) -> pd.Series:
        """Which of the dates lie in the first period."""
        return pd.to_datetime(dates) < pd.Timestamp(self.calendar.date(1))

    def lines(self, *, now: bool) -> pd.DataFrame:
        """The order lines of the first period, or of the later ones.

        An order's value and freight stand on its first line only, so that each column adds up.
        """
        orders = self.plan.orders
        orders = _sorted(orders[self.is_now(orders["date"]) == now])
        by_order = ["date", "supplier"]
        first = ~orders.duplicated(by_order)
        freight = self.plan.purchase_orders.groupby(by_order, sort=False)["freight"].sum().to_dict()
        keys = zip(orders["date"], orders["supplier"], strict=True)
        frame = pd.DataFrame(
            {
                "order on": orders["date"],
                "supplier": orders["supplier"],
                "sku": orders["sku"],
                "description": self._descriptions(orders["sku"]),
                "quantity": orders["quantity"].astype(float).round(6),
                "packs": orders["packs"].astype(float).round(6),
                "unit price": orders["unit_price"].astype(float),
                "value": orders["value"].astype(float),
                "arrives by": orders["delivery_date"],
                "order value": orders.groupby(by_order, sort=False)["value"].transform("sum").where(first),
                "freight": pd.Series([freight.get(key, 0.0) for key in keys], dtype=float).where(first),
                "reason": orders["reason"],
            }
        )
        return self.without_unused(frame)

    def with_cover(self, lines: pd.DataFrame) -> pd.DataFrame:
        """The lines, with the stock and what is on order as each one's period begins, and its cover."""
        stock, orders, rows = self.plan.stock, self.plan.orders, []
        closing = dict(
            zip(
                zip(stock["sku"], self._periods(stock), strict=True),
                stock["on_hand"] - stock["waiting"],
                strict=True,
            )
        )
        planned = defaultdict(list)
        for sku, *line in orders[["sku", "date", "delivery_date", "quantity"]].itertuples(index=False):
            planned[sku].append(line)
        for sku, day, quantity in lines[["sku", "order on", "quantity"]].itertuples(index=False):
            item, period = self.items[sku], self.calendar.period(day.date())
            coming = [
                *item.deliveries,
                *((due.date(), units) for placed, due, units in planned[sku] if placed < day),
            ]
            on_order = sum(units for due, units in coming if self.calendar.period(due) >= period)
            in_stock, weekly = closing.get((sku, period - 1), item.on_hand), self.weekly_demand(item, period)
            rows.append(
                (in_stock, on_order, weekly, (in_stock + on_order + quantity) / weekly if weekly else np.nan)
            )
        cover = pd.DataFrame(rows, lines.index, list(_ROUGH), float)
        return lines.drop(columns="reason").join(cover).assign(reason=lines["reason"])

    def weekly_demand(self, item: Stocked, period: int) -> float:
        """The item's mean demand a week, from this period to the plan's end."""
        return fmean(item.forecast[period : self.calendar.periods]) * 7 / self.calendar.days

    def purchase_orders(self) -> pd.DataFrame:
        """The orders of the first period, a row a supplier."""
        orders = self.plan.purchase_orders
        orders = _sorted(orders[self.is_now(orders["date"])])
        orders = orders.assign(supplier=[name or "(no supplier)" for name in orders["supplier"]])
        return orders.groupby("supplier", sort=False)[["lines", "value", "freight"]].sum().reset_index()

    def payments(self, *, now: bool) -> pd.DataFrame:
        """The payments of the first period, or the later ones."""
        paid = _sorted(self.paid[self.is_now(self.paid["date"]) == now])
        notes = {
            (account.supplier, invoice.number): invoice.note
            for account in self.plan.situation.accounts
            for invoice in account.invoices
        }
        frame = pd.DataFrame(
            {
                "pay on": paid["date"],
                "supplier": paid["supplier"],
                "invoice": _invoices(paid),
                "amount": paid["amount"].astype(float),
                "discount taken": paid["discount_taken"].astype(float).where(lambda taken: taken > 0),
                "note": [notes.get(key, "") for key in zip(paid["supplier"], paid["invoice"], strict=True)],
            }
        )
        return frame if frame["note"].any() else frame.drop(columns="note")

    def given_up(self) -> pd.DataFrame:
        """The cash discounts that the cash does not allow."""
        lost = _sorted(self.plan.discounts_given_up)
        return pd.DataFrame(
            {
                "supplier": lost["supplier"],
                "invoice": _invoices(lost),
                "discount ends": lost["date"],
                "amount": lost["amount"].astype(float),
                "discount": lost["discount"].astype(float),
                "cost after interest": lost["cost"].astype(float),
            }
        )

    def held(self) -> pd.DataFrame:
        """The invoices that are on hold."""
        held = self.plan.held.astype({"amount": float})
        return held.rename(columns={"due_date": "due on", "release_date": "held until"})

    @cached_property
    def days(self) -> pd.DataFrame:
        """A row a day: what comes in, what is paid, and the balance at its end."""
        days = self.plan.daily_cash.reset_index(drop=True)
        paid = self.paid.groupby("date")["amount"].sum().reindex(days["date"], fill_value=0).to_numpy(float)
        # Rounding to cents must not make an overdraft, or pass its limit.
        limit = (
            (0.0 - days["balance"]).clip(lower=self.plan.situation.overdraft).where(days["balance"] < 0, 0.0)
        )
        balance = (days["available"] - paid).cumsum().clip(lower=-limit)
        figures = {"comes in": days["available"], "paid": paid, "balance": balance.round(2) + 0.0}
        return pd.DataFrame({"date": days["date"], **figures})

    def cash(self) -> pd.DataFrame:
        """A row a period: what comes in, what is paid, and the balance at its end and at its lowest."""
        cash, paid = self.plan.cash.reset_index(drop=True), self.paid
        is_open = paid["invoice"] != ""
        balances = self.days["balance"].to_numpy()[: self.calendar.length].reshape(len(cash), -1)
        frame = pd.DataFrame(
            {
                self.unit: np.arange(1, len(cash) + 1),
                "from": cash["date"],
                "comes in": cash["available"].astype(float),
                "of it, from customers": cash["from_customers"].astype(float),
                "paid on open invoices": self._by_period(paid[is_open], "amount"),
                "paid on new orders": self._by_period(paid[~is_open], "amount"),
                "paid": self._by_period(paid, "amount"),
                "balance": balances[:, -1],
                "lowest balance": balances.min(axis=1),
                "discounts taken": self._by_period(paid, "discount_taken"),
                "ordered": self._by_period(self.plan.orders, "value"),
            }
        )
        if not cash["from_customers"].any():
            frame = frame.drop(columns="of it, from customers")
        return frame if self.has_limit else frame.drop(columns=["comes in", "balance", "lowest balance"])

    def paid_later(self) -> float:
        """What falls due after the last period."""
        paid, end = self.paid, pd.Timestamp(self.calendar.date(self.calendar.periods))
        return float(paid["amount"][pd.to_datetime(paid["date"]) >= end].sum())

    def stock(self) -> pd.DataFrame:
        """A row an item, and a column for the end of each period. Waiting customers count below 0."""
        stock, skus = self.plan.stock, list(self.items)
        net = np.zeros((len(skus), self.calendar.periods))
        places = {sku: at for at, sku in enumerate(skus)}
        net[[places[sku] for sku in stock["sku"]], self._periods(stock)] = stock["on_hand"] - stock["waiting"]
        safety = dict(zip(stock["sku"], stock["safety_stock"], strict=True))
        columns: dict[str, Any] = {
            "sku": pd.Series(skus, dtype=object),
            "description": self._descriptions(skus),
            "safety stock": [float(safety[sku]) for sku in skus],
            "at the start": [item.on_hand for item in self.items.values()],
        }
        for period in range(self.calendar.periods):
            last_day = self.calendar.date(period + 1) - datetime.timedelta(days=1)
            columns[str(last_day)] = net[:, period].round(6) + 0.0
        return self.without_unused(pd.DataFrame(columns))

    def stock_values(self) -> pd.DataFrame:
        """A row a period: all items together, at their list prices."""
        stock = self.plan.stock
        prices = np.array([self.items[sku].problem["unit_cost"] for sku in stock["sku"]], dtype=float)
        names = ["on_hand", "safety_stock", "waiting", "lost"]
        return stock[names].mul(prices, axis=0).groupby(self._periods(stock)).sum()

    @cached_property
    def shortages(self) -> pd.DataFrame:
        """A row for each item and each cause of its running short, the worst first."""
        figures = ["lost", "waiting", "below_safety_stock"]
        short = self.plan.shortages.sort_values(figures, ascending=False, ignore_index=True)
        short["description"] = self._descriptions(short["sku"])
        short = short[["sku", "description", "supplier", "date", "cause", *figures]]
        titles = {"date": "short from", "below_safety_stock": "below safety stock"}
        return self.without_unused(short.rename(columns=titles))

    def costs(self) -> list[tuple[str, float]]:
        """The components that are not 0, and their total."""
        parts = [(label, float(self.plan.components.get(name, 0.0))) for name, label in _COSTS.items()]
        return [*(part for part in parts if round(part[1], 2)), ("Total", float(self.plan.objective))]

    def _periods(self, frame: pd.DataFrame) -> np.ndarray:
        days = (pd.to_datetime(frame["date"]) - pd.Timestamp(self.calendar.start)).dt.days
        return np.maximum(days.to_numpy(dtype=int), 0) // self.calendar.days

    def _by_period(self, frame: pd.DataFrame, column: str) -> np.ndarray:
        count = self.calendar.periods
        return np.bincount(self._periods(frame), frame[column].to_numpy(float), count)[:count].astype(float)

    def _descriptions(self, skus: Any) -> pd.Series:
        return pd.Series([self.items[sku].description for sku in skus], dtype=object)

    def without_unused(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame without the descriptions or the packs, if no item has any."""
        items = self.items.values()
        used = {
            "description": any(item.description for item in items),
            "packs": any((item.problem["pack_size"] or 1) != 1 for item in items),
        }
        return frame.drop(columns=[name for name in used if name in frame and not used[name]])


def as_table(frame: pd.DataFrame, code: str | None = None, **more: Any) -> Table:
    """One of the views' frames, with a style for each column of numbers. `code` is their number format."""
    styles = {}
    for name, cells in frame.items():
        if name not in _NAMES and cells.dtype.kind in "fiu":
            style = _style(str(name), cells)
            styles[str(name)] = style._replace(code=code or style.code)
    layout = more.pop("layout", SheetLayout())._replace(is_narrow=True)
    return Table.of_frame(frame, styles, _NAMES, layout=layout, **more)


def _style(name: str, cells: pd.Series) -> Style:
    if cells.dtype.kind != "f":
        return Style(WHOLE.write, "0")
    if name in _ROUGH:
        return TENTHS
    if name in _UNITS:
        code = WHOLE.code if (cells.dropna() % 1 == 0).all() else MONEY.code
        return Style(lambda units: f"{units:,.2f}".rstrip("0").rstrip("."), code)
    if name == "unit price":
        return Style(lambda price: f"{price:,.4f}".removesuffix("00"), "#,##0.00##")
    return MONEY


def _sorted(frame: pd.DataFrame) -> pd.DataFrame:
    """By date and supplier. Names may be numbers and text together."""
    keyed = frame.assign(name=[str(name).casefold() for name in frame["supplier"]])
    return keyed.sort_values(["date", "name"], kind="stable").drop(columns="name").reset_index(drop=True)


def _invoices(frame: pd.DataFrame) -> pd.Series:
    pairs = zip(frame["invoice"], frame["order_date"], strict=True)
    return pd.Series([number or f"new order of {day:%Y-%m-%d}" for number, day in pairs], dtype=object)
