"""The arguments of a plan that are no tables: its calendar, and what it is told about money."""

import datetime
import math
import numbers
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.problems.dated import MOST_PERIODS, Calendar, read_bank_holidays
from formulations.problems.keys import FLAG, INTEREST, Key, Kind
from formulations.problems.spelling import shown
from formulations.problems.units import (
    DAYS_A_YEAR,
    LARGEST_NUMBER,
    PERIODS,
    Rate,
    bare_number,
    read_duration,
    split_rate,
)
from formulations.tables.cells import read_both_ways
from formulations.tables.dates import has_no_year, read_dates

_LONGEST_PERIOD, _LATEST_YEAR = 366, 2119


def read_calendar(
    start: Any, periods: Any, period: Any, holidays: Any, order: str | None, warnings: list[str]
) -> Calendar:
    """The plan's calendar. Without `periods` it has none yet, as their number depends on the lead times."""
    is_whole = isinstance(periods, numbers.Integral) and not isinstance(periods, bool)
    if periods is not None and (not is_whole or periods < 1):
        raise InputError(f"periods = {shown(periods)}: expected a whole number of 1 or more, such as 13")
    if periods and periods > MOST_PERIODS:
        said = f"is past the limit of {MOST_PERIODS}; use fewer and longer periods"
        raise InputError(f"periods = {shown(periods)}: {said}")
    code = None if holidays is None else read_bank_holidays(holidays)
    return Calendar(_first_day(start, order), int(periods or 0), _days(period, warnings), code)


def read_setting(name: str, kind: Kind, value: Any) -> Any:
    """A setting that is read as a key of some kind would be. None stays None."""
    try:
        return None if value is None else Key(name, kind, "").read(value)
    except ValueError as fault:
        raise InputError(f"{name} = {shown(value)}: {fault}") from None


def read_money(
    budget: Any, overdraft: Any, overdraft_rate: Any, paid_late: Any, cash_from_sales: Any
) -> dict[str, Any]:
    """The fields of a `Situation` that these settings give."""
    return {
        "budget": None if budget is None else _daily_budget(budget),
        "overdraft": read_setting("overdraft", Kind("money", "money", _amount), overdraft) or 0.0,
        "overdraft_rate": read_setting("overdraft_rate", INTEREST, overdraft_rate) or 0.0,
        "paid_late": round(
            read_setting("paid_late", Kind("duration", "days", _delay, largest=3650), paid_late) or 0
        ),
        "cash_from_sales": bool(read_setting("cash_from_sales", FLAG, cash_from_sales)),
    }


def is_budget(cash: Any) -> bool:
    """Whether what is given as cash is an amount. A bare number is one, which lacks its period."""
    return bool(_meanings(str(cash)) or _meanings(f"{cash}/week"))


def _amount(value: Any) -> float:
    found = set(read_both_ways(str(value).strip().replace("_", "")[:100], "money")[:2]) - {None}
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    amount = value if is_number else found.pop() if len(found) == 1 else None
    if not isinstance(amount, numbers.Real) or not math.isfinite(amount):
        raise ValueError("expected an amount with no thousands separator, such as 50000")
    return float(amount)


def _delay(value: Any) -> float:
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(days=1)
    return days if (days := bare_number(value)) is not None else read_duration(value) * DAYS_A_YEAR


def _daily_budget(budget: Any) -> float:
    meanings = _meanings(budget) if isinstance(budget, str) else {}
    if len(meanings) != 1 or not 0 <= float(next(iter(meanings.values())).digits) <= LARGEST_NUMBER:
        raise InputError(
            f"budget = {shown(budget)}: expected an amount of 0 or more and its period, with no thousands "
            "separator, such as '80000/week' or '350000/month'"
        )
    (rate,) = meanings.values()
    top, bottom = PERIODS[rate.period]
    return float(rate.digits) * bottom / (top * DAYS_A_YEAR)


def _meanings(text: str) -> dict[float, Rate]:
    """The amounts a period that a text may mean, with a decimal point and with a comma."""
    rates = filter(None, (split_rate(str(one)) for one in read_both_ways(text.strip()[:100], "money")[:2]))
    return {float(rate.digits): rate for rate in rates if rate.period in PERIODS and not rate.percent}


def _first_day(start: Any, order: str | None) -> datetime.date:
    if start is None or str(start).strip().lower() == "today":
        return datetime.date.today()
    (day,) = read_dates([start], order, "start")
    if np.isnat(day) or has_no_year(start) or day.item().year > _LATEST_YEAR:
        raise InputError(f"start = {shown(start)}: expected a date such as 2027-01-04")
    return day.item()


def _days(period: Any, warnings: list[str]) -> int:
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
        said = "expected from 1 day to 1 year, with its unit, such as '1 week' or '14 days'"
        raise InputError(f"period = {shown(period)}: {said}")
    if abs(days - round(days)) > 1e-6:
        warnings.append(f"A period is whole days, so {shown(period)} is taken as {round(days)} days.")
    return round(days)
