"""When orders can be placed, when they arrive, and what a later day's money is worth."""

import datetime
import math

from formulations.problems.dated import Account, Calendar, Situation, Stocked
from formulations.problems.units import DAYS_A_YEAR

# Durations are in years, so a whole number of periods is seldom exactly whole.
_ROUNDING = 1e-9


def lead_periods(item: Stocked, calendar: Calendar) -> int:
    return math.ceil(item.problem["lead_time"] * DAYS_A_YEAR / calendar.days - _ROUNDING)


def whole_periods(years: float, calendar: Calendar) -> int:
    return math.floor(years * DAYS_A_YEAR / calendar.days + _ROUNDING)


def first_order_period(account: Account, calendar: Calendar, earliest: int) -> int:
    """The first period from `earliest` on in which the supplier takes orders. It may lie past the plan."""
    first = account.next_order_date or calendar.start
    if not account.order_every:
        return max(earliest, calendar.period(first))
    offset = (first - calendar.start).days / calendar.days
    step = account.order_every * DAYS_A_YEAR / calendar.days
    steps = max(math.ceil((earliest - offset - _ROUNDING) / step), 0)
    return max(earliest, math.floor(offset + steps * step + _ROUNDING))


def discount_factor(situation: Situation, date: datetime.date) -> float:
    return math.exp(-situation.cost_of_capital * (date - situation.calendar.start).days / DAYS_A_YEAR)
