"""What a dated plan starts from, after its tables are read: today's stock, demand, debts and cash."""

import datetime
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from formulations.errors import InputError
from formulations.problems.problem import Problem
from formulations.problems.spelling import shown
from formulations.problems.terms import Terms
from formulations.problems.units import DAYS_A_YEAR

TAIL_CHANCE = 0.05
FORMAT_VERSION = 1
"""Of a plan's workbook and JSON."""
MOST_PERIODS = 104
MOST_LINES = 300_000
"""Items times periods."""
DAY_ROUNDING = 1e-3
"""A duration this close to whole days is whole days, so that a week may be written as 0.019178 years."""
ROOM = {"space": "unit_space", "stock_value": "unit_cost"}
"""Each limit on the stock, with the key that says how much of it one unit takes."""
_PERIODS_PAST_THE_LEAD_TIME = 13
_SATURDAY = 5

Dated = tuple[tuple[datetime.date, float], ...]
"""Amounts of money or goods, each with its date."""


@dataclass(frozen=True, eq=False)
class SalesHistory:
    """The units that each item sold in each of some consecutive periods."""

    sold: np.ndarray
    """A row an item. NaN says nothing about demand: no record, out of stock, or before the first sale."""
    edges: np.ndarray
    """The first day of each period, and the day after the last one."""
    categories: np.ndarray
    """A text for each row, which is empty where it has none."""
    rows: Mapping[Any, int]
    """By sku."""

    @property
    def days(self) -> np.ndarray:
        """The length of each period."""
        return np.diff(self.edges).astype(int)

    def before(self, date: datetime.date | np.datetime64) -> "SalesHistory":
        """The periods that are over when that day begins."""
        count = int((self.edges[1:] <= np.datetime64(date, "D")).sum())
        return replace(self, sold=self.sold[:, :count], edges=self.edges[: count + 1])


class Spread(NamedTuple):
    """How far an item's demand may stray from its forecast."""

    variances: tuple[float, ...]
    """For each period of the forecast, if the level were known. They add up over time."""
    level_error: float = 0.0
    """The standard deviation of the level, as a share of it. It is the same error in all periods."""
    tail: float = 1.0
    """The factor on the whole variance that fits the demand which is exceeded with `TAIL_CHANCE`."""


class Window(NamedTuple):
    """The days from `start` to before `end`. Goods can arrive only on the first of them."""

    start: int
    end: int
    demand: float
    tolerated: float
    """Demand that is expected to be lost at no charge: before any order can arrive, or within a target."""
    stocks: tuple[float, ...]
    """Rising levels of the net stock after the first day's deliveries."""
    shortages: tuple[float, ...]
    """The further shortage to expect from each. It is convex, and straight between them, and level after."""
    buffer: float = 0.0
    """The stock that it would end with, if nothing but the shortage and the holding mattered."""


class Risk(NamedTuple):
    """What a dated plan expects to run short of an item whose demand is uncertain, and what that costs."""

    windows: tuple[Window, ...]
    """They cover the plan. A shortage is not charged before the first day on which an order can arrive."""
    price: float
    """Of a lost sale, or of a unit that waits for a day."""
    waits: bool = False
    """Whether customers wait. A window's shortage is then what waits at its end, and nothing is lost."""
    overstay: float = 0.0
    """The further days of holding and capital that are charged for each day of stock."""


@dataclass(frozen=True)
class Calendar:
    """The plan's periods and its bank days. Day 0 is `start`."""

    start: datetime.date
    periods: int
    days: int
    """The length of a period."""
    bank_holidays: str | None = None
    """A code that `read_bank_holidays` has checked."""

    @property
    def length(self) -> int:
        """The number of days in the plan."""
        return self.periods * self.days

    @property
    def unit(self) -> str:
        """What to call a period."""
        return {1: "day", 7: "week"}.get(self.days, "period")

    def date(self, period: int) -> datetime.date:
        """The period's first day."""
        return self.date_of(period * self.days)

    def period(self, date: datetime.date) -> int:
        """The period of a date. A past date counts in the first, and a late one may lie past the last."""
        return self.day_of(date) // self.days

    def date_of(self, day: int) -> datetime.date:
        """The date that many days after the start."""
        return self.start + datetime.timedelta(days=day)

    def day_of(self, date: datetime.date) -> int:
        """The days from the start to a date, or 0 if it is past."""
        return max((date - self.start).days, 0)

    def is_bank_day(self, date: datetime.date) -> bool:
        """Whether payments can be made on that date."""
        is_holiday = self.bank_holidays is not None and date in _holidays(self.bank_holidays)
        return date.weekday() < _SATURDAY and not is_holiday


@cache
def _holidays(code: str) -> Any:
    # Imported here, as only a plan with bank holidays should wait for it.
    import holidays

    country, _, region = code.partition("-")
    known = holidays.country_holidays(country).supported_categories
    closed = [category for category in (holidays.PUBLIC, holidays.BANK) if category in known]
    return holidays.country_holidays(country, subdiv=region or None, categories=closed)


def read_bank_holidays(code: object) -> str:
    """Check the ISO code of a country or of one of its regions, and return it in capitals."""
    plain = str(code).strip().upper()
    try:
        _holidays(plain)
    except NotImplementedError:
        raise InputError(
            f"bank_holidays = {shown(code)}: expected a country's ISO code, such as 'DE' or 'US', or a "
            "region's, such as 'DE-BY' or 'GB-ENG'"
        ) from None
    return plain


def read_gap(gap: object) -> float:
    """The gap at which a search stops, from a share such as 0.01 or a text such as "1%"."""
    share = float(gap) if isinstance(gap, Real) and not isinstance(gap, bool) else math.nan
    if isinstance(gap, str):
        try:
            share = float(gap.strip().removesuffix("%")) / (100 if "%" in gap else 1)
        except ValueError:
            share = math.nan
    if not 0 <= share < 1:
        raise InputError(f"gap = {gap!r}: expected a share from 0 to below 1, such as 0.005 or '0.5%'")
    return share


def default_periods(lead_time: float, days: int, items: int) -> int:
    """How many periods of that many days to plan, if the longest lead time is `lead_time` years."""
    lead = math.ceil((lead_time * DAYS_A_YEAR - DAY_ROUNDING) / days)
    most = min(MOST_PERIODS, max(MOST_LINES // max(items, 1), _PERIODS_PAST_THE_LEAD_TIME))
    return min(lead + _PERIODS_PAST_THE_LEAD_TIME, most)


class Step(NamedTuple):
    """A part of the stock that is left at the end, and the present value of each of its units."""

    units: float
    worth: float


class Ending(NamedTuple):
    """What an item's stock is worth at the end of the plan. The default values nothing."""

    least: float = 0.0
    """What should be left: that which just-in-time orders leave, and that which must last until the
    supplier's next delivery if the plan has only one. It earns no credit."""
    steps: tuple[Step, ...] = ()
    """The stock beyond that, in the order of its sale. Any more is worth nothing."""
    worth_buying: int = 0
    """How many of the steps are worth more than their units can be bought for."""
    missing: float = 0.0
    """The cost of each unit by which the stock ends below `least`."""


@dataclass(frozen=True)
class Stocked:
    """An item, with its stock, its forecast and its open orders."""

    sku: Any
    problem: Problem
    """Its keys, of the general model, with those that it has from its supplier. `order_cost` is per line.
    The plan takes demand from `forecast`, so `demand` here may be a stand-in."""
    on_hand: float
    """Below 0 where customers are waiting."""
    forecast: tuple[float, ...]
    """For each period of the plan, and for later whole ones as far as the forecast goes on."""
    deliveries: Dated = ()
    """What its open orders bring."""
    safety_stock: float = 0.0
    """As given, or as the spread of demand sets it."""
    description: str = ""
    unit: str = ""
    supplier_sku: str = ""
    """The supplier's own code. It and `unit` are only printed."""
    tax_rate: float = 0.0
    """Paid on top of a new order, and refunded."""
    expires: datetime.date | None = None
    """The first day on which the stock on hand can no longer be sold."""
    whole_units: bool = True
    orderable: bool = True
    """False if it is discontinued, or its supplier is blocked."""
    decided: Dated = ()
    """Lines that the buyer has fixed, by the date of their order. A quantity of 0 skips the line."""
    reorder_rule: tuple[float, float] | None = None
    """The buyer's own reorder point and order quantity, which may be NaN. Only a backtest uses them."""
    spread: Spread | None = None
    """From a history or from a forecast's own columns. Without it, only the keys give a spread."""
    risk: Risk | None = None
    """Set before the solve, for an item whose shortages are weighed by their chance."""
    ending: Ending = Ending()  # noqa: RUF009
    may_run_short: bool = False
    """This and `ending` are set in the situation of a finished plan, for the checker. Set before a solve, it
    lets the item run short whatever the cash."""

    @property
    def pack(self) -> float | None:
        """An order is a whole multiple of this. None allows any quantity."""
        return self.problem["pack_size"] or (1.0 if self.whole_units else None)

    def demand(self, period: int) -> float:
        """The forecast for a period. Past its end, the forecast continues at its mean."""
        forecast = self.forecast
        return forecast[period] if period < len(forecast) else sum(forecast) / len(forecast)


@dataclass(frozen=True)
class Invoice:
    """An open invoice, or the one that an open order will bring."""

    number: str
    """Never empty, and unique for its supplier."""
    date: datetime.date
    amount: float
    """What is still owed, above 0, with tax and after any credit notes."""
    terms: Terms
    """The supplier's, or its own where the ledger gives it dates, instalments or a discount."""
    note: str = ""
    """For the payment run, such as the credit note that was set against it."""
    held: str = ""
    """Why it may not be paid yet, if it may not."""
    release: datetime.date | None = None
    """When the hold ends. Without that date, the plan does not pay a held invoice."""
    tax_rate: float = 0.0
    """For an open order: the rate of the tax within `amount`, which is refunded and so is no cost."""
    pay_on: datetime.date | None = None
    """The day on which the buyer has decided to pay it, or its instalment that is due nearest to that day."""
    moves: tuple[tuple[datetime.date, datetime.date], ...] = ()
    """Where the decision says which instalments it means: each one's due date, and the day to pay it."""

    @property
    def decided(self) -> tuple[tuple[datetime.date, datetime.date], ...]:
        """For each decision, the date that its instalment is due nearest to, and the day to pay it."""
        return self.moves or (((self.pay_on, self.pay_on),) if self.pay_on else ())

    @property
    def is_payable(self) -> bool:
        """Whether the plan pays it at all."""
        return not self.held or self.release is not None or self.pay_on is not None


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
    blocked: bool = False
    address: str = ""
    closed: tuple[tuple[datetime.date, datetime.date], ...] = ()
    """The first and the last day of each time in which it takes no orders and makes no deliveries."""

    @property
    def has_decisions(self) -> bool:
        """Whether the buyer has fixed any of its lines or payments."""
        return any(item.decided for item in self.items) or any(one.pay_on for one in self.invoices)

    def is_closed(self, date: datetime.date) -> bool:
        """Whether a closure holds that date."""
        return any(first <= date <= last for first, last in self.closed)


class Found(NamedTuple):
    """What a search of one supplier, or of all together, found. It is in the scaled units of their models."""

    fingerprint: str
    """Of all that was searched. The bound holds only for that."""
    bound: float
    points: dict[str, list[float]]
    """The chosen columns of each supplier, by its own fingerprint."""


@dataclass(frozen=True)
class Situation:
    """All that a dated plan is made for."""

    calendar: Calendar
    cost_of_capital: float
    accounts: tuple[Account, ...]
    cash: Dated | None = None
    """Money that becomes available for suppliers, or that goes out if it is below 0."""
    warnings: tuple[str, ...] = ()
    readings: tuple[str, ...] = ()
    """A sentence for each table: how much was read, from where, and which column as what."""
    budget: float | None = None
    """Money a day, in place of `cash`. A period's comes on its first day, also after the plan."""
    overdraft: float = 0.0
    overdraft_rate: float = 0.0
    receivables: Dated = ()
    """What customers owe, by due date."""
    cash_from_sales: bool = False
    paid_late: int = 0
    """The days by which all that customers pay is delayed."""
    history: SalesHistory | None = None
    """All the sales that were given, also those after the start, which only a backtest may use."""
    limits: Mapping[str, float] = field(default_factory=dict)
    """The room for all items together, by the names of `ROOM`."""
    found: Mapping[str, Found] = field(default_factory=dict)
    """What earlier searches found, by a supplier's fingerprint or by the name of a joint search."""
    earlier_lines: Mapping[tuple[str, datetime.date], float] | None = None
    """The quantities in the workbook that the buyer has overruled, by sku and date."""
    currency: str = ""
    """As the tables name it, if they do."""

    @property
    def limits_cash(self) -> bool:
        """Whether payments are held against a table of cash or a budget."""
        return self.cash is not None or self.budget is not None

    @property
    def items(self) -> list[Stocked]:
        """The items of all suppliers."""
        return [item for account in self.accounts for item in account.items]

    def with_items(self, change: Callable[[Stocked, Account], Stocked]) -> "Situation":
        """The same situation, with each item changed by a function of it and its account."""
        accounts = (
            replace(one, items=tuple(change(item, one) for item in one.items)) for one in self.accounts
        )
        return replace(self, accounts=tuple(accounts))
