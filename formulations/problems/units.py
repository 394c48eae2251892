"""Numbers as people write them: "30 days", "12%", "350/week".

Each reader returns the value in years, or per year. It raises ValueError with the fix.
"""

import math
import numbers
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

DAYS_A_YEAR = 365
LARGEST_NUMBER = 1e15
LONGEST_TEXT = 2000

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
CURRENCY = (
    r"(?:US|CA|AU|NZ|HK|[ACRS])?\$|[€£¥₹₩₪₺₽฿₫₱₦]|zł|Kč|kr\.?|Fr\.|Rs\.?|euros?|dollars?|"
    r"USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|BRL|MXN|ZAR|SGD|HKD|KRW|"
    r"TRY|AED|SAR|ILS|THB|IDR|MYR|PHP|VND|NGN|KES|EGP|PKR|BDT"
)

# Each period as a fraction of a year, so that "30 days" is exactly 30 / 365.
PERIODS: dict[str, tuple[int, int]] = {
    **dict.fromkeys(("d", "day", "days", "daily"), (1, DAYS_A_YEAR)),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks", "weekly"), (7, DAYS_A_YEAR)),
    **dict.fromkeys(("mo", "mos", "mth", "mths", "month", "months", "monthly"), (1, 12)),
    **dict.fromkeys(("quarter", "quarters", "quarterly"), (1, 4)),
    **dict.fromkeys(("y", "yr", "yrs", "year", "years", "yearly", "annum", "annual", "annually"), (1, 1)),
}

ADVERBS = ("daily", "weekly", "monthly", "quarterly", "yearly", "annual", "annually")

_PLAIN = re.compile(NUMBER)
_DURATION = re.compile(rf"({NUMBER})[ -]?([a-z]+)\.?")
_FRACTION = re.compile(rf"({NUMBER}) ?/ ?(365|360|366|52|12)(?: ?(?:years?|yrs?|y))?")
_PER_PERIOD = re.compile(
    rf"({NUMBER}) ?(%|percent|pct)? ?(?:units? ?)?"
    r"(?:(?:/ ?|per |an? |each )([a-z]+)|(daily|weekly|monthly|quarterly|yearly|annually)|(p\.? ?a\.?))?"
)
_SPREAD = "the standard deviation of a year's demand in units, or of a week's as in '40/week'"
_FLOW = "an amount a year such as 18000, or '350/week', with no thousands separator"


class Rate(NamedTuple):
    """The parts of text such as "2% per month"."""

    digits: str
    percent: bool
    period: str


def bare_number(value: object) -> float | None:
    """The value of a number that carries no unit, or None if it is some other text."""
    if type(value) is float or type(value) is int:
        return _finite(value)
    if isinstance(value, str):
        text = _tidy(value)
        if text.lstrip("+-") in ("nan", "inf", "infinity"):
            raise ValueError("expected a finite number")
        return _finite(float(text)) if _PLAIN.fullmatch(text) else None
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise ValueError("expected a number")
    return _finite(float(value))


def read_number(value: object) -> float:
    """A plain number, without a unit."""
    number = bare_number(value)
    if number is None:
        raise ValueError("expected a plain number such as 1250.5, with no unit or thousands separator")
    return number


def read_duration(value: object) -> float:
    """Years, from a number or from text such as "30 days"."""
    number = bare_number(value)
    if number is not None:
        return number
    text = _tidy(str(value))
    if match := _FRACTION.fullmatch(text):
        return _finite(float(match[1]) / float(match[2]))
    if (match := _DURATION.fullmatch(text)) and match[2] in PERIODS and match[2] not in ADVERBS:
        top, bottom = PERIODS[match[2]]
        return _finite(float(match[1]) * top / bottom)
    raise ValueError("expected a duration such as '30 days', '6 weeks', '3 months' or '2 years'")


def read_rate(value: object) -> float:
    """A yearly rate, from a number or from text such as "2% per month"."""
    return _per_year(value, "a yearly rate such as 0.12, '12%' or '2% per day'", percent=True, period=True)


def read_share(value: object) -> float:
    """A share, from a number or from text such as "30%"."""
    return _per_year(value, "a share such as 0.3 or '30%'", percent=True, period=False)


def read_flow(value: object) -> float:
    """An amount a year, from a number or from text such as "350/week"."""
    return _per_year(value, _FLOW, percent=False, period=True)


def read_spread(value: object) -> float:
    """A standard deviation, which grows with the square root of time."""
    yearly = _per_year(value, _SPREAD, percent=False, period=True)
    rate = split_rate(value) if isinstance(value, str) else None
    top, bottom = PERIODS[rate.period] if rate else (1, 1)
    return yearly * math.sqrt(top / bottom)


@lru_cache(maxsize=4096)
def split_rate(text: str) -> Rate | None:
    """The parts of a number with a percent sign, a period or both. None for any other text."""
    match = _PER_PERIOD.fullmatch(_tidy(text))
    if not match:
        return None
    period = match[3] or match[4] or ("year" if match[5] else "")
    return Rate(match[1], bool(match[2]), period) if period or match[2] else None


def without_percent(value: object) -> tuple[float, str] | None:
    """The number in a rate that has no percent sign, and its period: (12, " per year") or (12, "")."""
    if isinstance(value, str) and (rate := split_rate(value)):
        if rate.percent or rate.period not in PERIODS:
            return None
        return float(rate.digits), per(rate.period)
    number = bare_number(value)
    return None if number is None else (number, "")


def per(period: str) -> str:
    """A period as it follows a rate: " per week" or " weekly"."""
    return f" {period}" if period in ADVERBS else f" per {period}"


def as_percent(rate: float) -> str:
    """A percentage that reads back as exactly the same number."""
    return f"{(Decimal(repr(rate)) * 100).normalize():f}%"


def _per_year(value: object, expected: str, *, percent: bool, period: bool) -> float:
    number = bare_number(value)
    if number is not None:
        return number
    rate = split_rate(str(value))
    if rate and (percent or not rate.percent) and (not rate.period or (period and rate.period in PERIODS)):
        top, bottom = PERIODS[rate.period or "year"]
        amount = float(Decimal(rate.digits) / 100) if rate.percent else float(rate.digits)
        return _finite(amount * bottom / top)
    raise ValueError(f"expected {expected}")


def _tidy(text: str) -> str:
    if len(text) > LONGEST_TEXT:
        raise ValueError(f"is longer than the limit of {LONGEST_TEXT} characters")
    return " ".join(text.lower().replace("−", "-").split())


def _finite(number: float) -> float:
    if abs(number) <= LARGEST_NUMBER:
        return float(number)
    if isinstance(number, float) and not math.isfinite(number):
        raise ValueError("expected a finite number")
    raise ValueError(f"is past the limit of {LARGEST_NUMBER:g}; use larger units")
