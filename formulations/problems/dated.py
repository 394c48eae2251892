"""What a dated plan starts from, after its tables are read: today's stock, demand, debts and cash."""

import datetime
from dataclasses import dataclass
from typing import Any

from formulations.problems.problem import Problem
from formulations.problems.terms import Terms

MOST_PERIODS = 104
MOST_LINES = 300_000
"""Items times periods."""


@dataclass(frozen=True)
class Calendar:
    start: datetime.date
    periods: int
    days: int
    """The length of a period."""

    def date(self, period: int) -> datetime.date:
        """The period's first day."""
        return self.start + datetime.timedelta(days=period * self.days)

    def period(self, date: datetime.date) -> int:
        """A past date counts in the first period. A late one may lie past the last."""
        return max((date - self.start).days // self.days, 0)

    @property
    def unit(self) -> str:
        return {1: "day", 7: "week"}.get(self.days, "period")


@dataclass(frozen=True)
class Stocked:
    """An item."""

    sku: Any
    problem: Problem
    """Its keys, of the general model, with those that it has from its supplier. `order_cost` is per line.
    The plan takes demand from `forecast`, so `demand` here may be a stand-in."""
    on_hand: float
    """Below 0 where customers are waiting."""
    forecast: tuple[float, ...]
    """For each period of the plan, and for later whole ones as far as the forecast goes on."""
    arrivals: tuple[float, ...] = ()
    """Of open orders, by period. It may be shorter or longer than the plan."""
    safety_stock: float = 0.0
    """As given, or as a service target sets it."""
    description: str = ""
    due_midway: tuple[tuple[datetime.date, float], ...] = ()
    """The `arrivals` that are due after their period's first day, although they count from it."""

    def demand(self, period: int) -> float:
        """Past its end, the forecast continues at its mean."""
        forecast = self.forecast
        return forecast[period] if period < len(forecast) else sum(forecast) / len(forecast)

    def arriving(self, period: int) -> float:
        return self.arrivals[period] if period < len(self.arrivals) else 0.0


@dataclass(frozen=True)
class Invoice:
    """An open invoice, or the one that an open order will bring."""

    number: str
    """Never empty, and unique for its supplier."""
    date: datetime.date
    amount: float
    """What is still owed, above 0, after any credit notes."""
    terms: Terms
    note: str = ""
    """For the payment run, such as the credit note that was set against it."""


@dataclass(frozen=True)
class Account:
    """A supplier, with its items and what it is owed. An item without a supplier has an account alone."""

    supplier: Any
    """The name, or "" for an item that has no supplier."""
    items: tuple[Stocked, ...]
    invoices: tuple[Invoice, ...] = ()
    order_cost: float = 0.0
    freight: float = 0.0
    free_freight_from: float | None = None
    min_order_value: float = 0.0
    order_every: float | None = None
    """In years."""
    next_order_date: datetime.date | None = None
    credit_limit: float | None = None


@dataclass(frozen=True)
class Situation:
    calendar: Calendar
    cost_of_capital: float
    accounts: tuple[Account, ...]
    cash: tuple[float, ...] | None = None
    """What becomes available in each period of the plan. None is no limit."""
    warnings: tuple[str, ...] = ()
    readings: tuple[str, ...] = ()
    """A sentence for each table: how much was read, from where, and which column as what."""
