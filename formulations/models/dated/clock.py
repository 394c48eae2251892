"""The days on which orders are placed and bills are paid, and what money on each day is worth."""

import datetime
import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from formulations.problems.dated import DAY_ROUNDING, Account, Calendar, Dated, Invoice
from formulations.problems.terms import Offer
from formulations.problems.units import DAYS_A_YEAR

_A_DAY = datetime.timedelta(days=1)


def days_up(years: float) -> int:
    """A duration in whole days, rounded up."""
    return math.ceil(years * DAYS_A_YEAR - DAY_ROUNDING)


def days_down(years: float) -> int:
    """A duration in whole days, rounded down."""
    return math.floor(years * DAYS_A_YEAR + DAY_ROUNDING)


class Way(NamedTuple):
    """An offer on the calendar."""

    discount: float
    instalments: Dated
    """The share of the invoice that is paid on each date. They add up to 1 less the discount."""
    due_dates: tuple[datetime.date, ...]

    def nearest(self, date: datetime.date) -> int:
        """The position of the instalment that is due nearest to a date."""
        return min(range(len(self.due_dates)), key=lambda at: abs(self.due_dates[at] - date))


class Bill(NamedTuple):
    """An invoice whose amount may still be a decision. It has a `number`, or else the date of its order."""

    number: str
    ordered: datetime.date | None
    date: datetime.date
    ways: tuple[Way, ...]


class Clock(NamedTuple):
    """The calendar, with the rate at which money is discounted to its first day."""

    calendar: Calendar
    cost_of_capital: float

    @property
    def years(self) -> float:
        """The length of a period."""
        return self.calendar.days / DAYS_A_YEAR

    def worth(self, day: int) -> float:
        """The present value of 1 on that day."""
        return math.exp(-self.cost_of_capital * day / DAYS_A_YEAR)

    def worth_in(self, period: int) -> float:
        """The present value of 1 on that period's first day."""
        return self.worth(period * self.calendar.days)

    def worth_of(self, amounts: Dated) -> float:
        """The present value of amounts on their dates."""
        return sum(amount * self.worth(self.calendar.day_of(date)) for date, amount in amounts)

    def cheapest(self, bill: Bill) -> Way:
        """The way of paying a bill that has the lowest present value."""
        return min(bill.ways, key=lambda way: self.worth_of(way.instalments))


def order_days(account: Account, calendar: Calendar, lead: int | None = None) -> list[int]:
    """The first day of each period on which the supplier takes orders, up to one that is after the plan.

    With a `lead` time in days, those are left out on which it is closed, or would be for the delivery.
    """
    first = ((account.next_order_date or calendar.start) - calendar.start).days
    every = (account.order_every or 1 / DAYS_A_YEAR) * DAYS_A_YEAR
    if abs(every - round(every)) < DAY_ROUNDING:
        every = round(every)
    days: list[int] = []
    earliest = 0
    while not days or days[-1] < calendar.length:
        turn = max(math.ceil((earliest - first) / every - 1e-9), 0)
        day = math.floor(first + turn * every + 1e-9)
        earliest = (day // calendar.days + 1) * calendar.days
        if lead is None or not any(account.is_closed(calendar.date_of(one)) for one in (day, day + lead)):
            days.append(day)
    return days


def pay_day(calendar: Calendar, due: datetime.date, earliest: datetime.date) -> datetime.date:
    """The last bank day from `earliest` to `due`, or else the first one after them."""
    in_time = (due - back * _A_DAY for back in range((due - earliest).days + 1))
    late = (earliest + ahead * _A_DAY for ahead in count())
    return next(filter(calendar.is_bank_day, in_time), None) or next(filter(calendar.is_bank_day, late))


@lru_cache(maxsize=4096)
def planned_bill(offers: tuple[Offer, ...], calendar: Calendar, order_day: int, arrival: int) -> Bill:
    """The invoice for a new order. Its terms count from the delivery."""
    ordered, delivered = calendar.date_of(order_day), calendar.date_of(arrival)
    dues = [
        tuple((part.due_date(delivered, ordered=ordered), part.share) for part in offer.instalments)
        for offer in offers
    ]
    return Bill("", ordered, delivered, _ways(offers, dues, calendar, ordered))


def open_bill(invoice: Invoice, calendar: Calendar) -> Bill:
    """An open invoice. What its terms ask for on order has been paid, and a hold puts off the rest."""
    offers = invoice.terms.offers
    dues = [
        tuple((part.due_date(invoice.date), part.share) for part in offer.instalments if not part.on_order)
        or ((invoice.date, 1.0),)
        for offer in offers
    ]
    earliest = max(calendar.start, invoice.release or calendar.start)
    ways = _ways(offers, dues, calendar, earliest)
    if days := {near: pay_day(calendar, day, calendar.start) for near, day in invoice.decided}:
        ways = (_decided_way(days, _ways(offers, dues, calendar, max(days.values())), ways[-1]),)
    return Bill(invoice.number, None, invoice.date, ways)


def least_unpaid(bill: Bill, calendar: Calendar, period: int) -> float:
    """The share of a bill that is still owed at the period's end, if it is paid in its quickest way."""
    return min(
        sum(share for date, share in way.instalments if calendar.period(date) > period) for way in bill.ways
    )


def _decided_way(days: dict[datetime.date, datetime.date], still_open: Sequence[Way], in_full: Way) -> Way:
    """The best discount that is still open on those days, or else the full price, with instalments moved."""
    best = max(still_open, key=lambda way: way.discount)
    way = best if best.discount else in_full
    moved = {way.nearest(near): day for near, day in days.items()}
    paid = ((moved.get(at, date), share) for at, (date, share) in enumerate(way.instalments))
    return way._replace(instalments=tuple(paid))


def _ways(
    offers: Sequence[Offer], dues: Sequence[Dated], calendar: Calendar, earliest: datetime.date
) -> tuple[Way, ...]:
    """The offers on their bank days, without the discounts that no bank day is in time for."""
    ways = []
    for offer, due in zip(offers, dues, strict=True):
        factor = offer.factor / sum(share for _, share in due)
        paid = tuple((pay_day(calendar, date, earliest), factor * share) for date, share in due)
        if not offer.discount or min(paid)[0] <= min(due)[0]:
            ways.append(Way(offer.discount, paid, tuple(date for date, _ in due)))
    return tuple(ways)
