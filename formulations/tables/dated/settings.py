"""The arguments of a plan that are no tables: its calendar, its rate and a budget."""

import datetime
import numbers
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.problems.dated import MOST_LINES, MOST_PERIODS, Calendar
from formulations.problems.general import GENERAL
from formulations.problems.spelling import shown, words_of
from formulations.problems.units import DAYS_A_YEAR, LARGEST_NUMBER, PERIODS, Rate, read_duration, split_rate
from formulations.tables.cells import read_both_ways
from formulations.tables.dated.findings import Findings
from formulations.tables.dates import read_dates

_LONGEST_PERIOD = 366
_LATEST_YEAR = 2119


def read_calendar(start: Any, periods: Any, period: Any, order: str | None, findings: Findings) -> Calendar:
    is_whole = isinstance(periods, numbers.Integral) and not isinstance(periods, bool)
    if not is_whole or int(periods) < 1:
        raise InputError(f"periods = {shown(periods)}: expected a whole number of 1 or more, such as 13")
    if periods > MOST_PERIODS:
        raise InputError(
            f"periods = {shown(periods)}: is past the limit of {MOST_PERIODS}; use fewer and longer periods"
        )
    return Calendar(_first_day(start, order), int(periods), _days(period, findings))


def check_size(items: int, calendar: Calendar) -> None:
    if items * calendar.periods > MOST_LINES:
        raise InputError(
            f"{items:,} items over {calendar.periods} periods are past the limit of {MOST_LINES:,} items "
            "times periods; use fewer periods, or plan some suppliers at a time"
        )


def read_rate(rate: Any) -> float:
    try:
        return float(GENERAL.keys["cost_of_capital"].read(rate))
    except ValueError as fault:
        raise InputError(f"cost_of_capital = {shown(rate)}: {fault}") from None


def is_budget(text: Any) -> bool:
    return isinstance(text, str) and bool(_meanings(text))


def read_budget(budget: Any, calendar: Calendar) -> tuple[float, ...]:
    """Each period gets its days' share."""
    meanings = _meanings(budget) if isinstance(budget, str) else {}
    if len(meanings) != 1 or not 0 <= float(next(iter(meanings.values())).digits) <= LARGEST_NUMBER:
        raise InputError(
            f"budget = {shown(budget)}: expected an amount of 0 or more and its period, with no thousands "
            "separator, such as '80000/week' or '350000/month'"
        )
    (rate,) = meanings.values()
    top, bottom = PERIODS[rate.period]
    return (float(rate.digits) * (calendar.days * bottom / (top * DAYS_A_YEAR)),) * calendar.periods


def has_no_year(cell: object) -> bool:
    """A date such as 12 Jan would pass for January 2012."""
    words = words_of(cell) if isinstance(cell, str) else ()
    return len(words) == 2 and all(word.isalpha() or len(word) <= 2 for word in words)


def _meanings(text: str) -> dict[float, Rate]:
    """With a decimal point, and with a comma."""
    rates = (
        split_rate(one) for one in read_both_ways(text.strip()[:100], "money")[:2] if isinstance(one, str)
    )
    return {
        float(rate.digits): rate for rate in rates if rate and rate.period in PERIODS and not rate.percent
    }


def _first_day(start: Any, order: str | None) -> datetime.date:
    if start is None or str(start).strip().lower() == "today":
        return datetime.date.today()
    (day,) = read_dates([start], order, "start")
    if np.isnat(day) or has_no_year(start) or day.item().year > _LATEST_YEAR:
        raise InputError(f"start = {shown(start)}: expected a date such as 2027-01-04")
    return day.item()


def _days(period: Any, findings: Findings) -> int:
    if isinstance(period, datetime.timedelta):
        days = period / datetime.timedelta(days=1)
    else:
        text = str(period).strip().lower()
        text = {"daily": "day", "weekly": "week", "monthly": "month"}.get(text, text)
        try:
            years = read_duration(f"1 {text}" if text in PERIODS else text) if text[-1:].isalpha() else 0.0
        except ValueError:
            years = 0.0
        days = years * DAYS_A_YEAR
    if not 1 - 1e-9 <= days <= _LONGEST_PERIOD:
        raise InputError(
            f"period = {shown(period)}: expected from 1 day to 1 year, with its unit, such as '1 week' or "
            "'14 days'"
        )
    if abs(days - round(days)) > 1e-6:
        findings.warn(f"A period is whole days, so {shown(period)} is taken as {round(days)} days.")
    return round(days)
