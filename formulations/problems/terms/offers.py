"""Terms as they were understood: the offers, their instalments, and the steps to a due date."""

import calendar
import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from formulations.problems.units import DAYS_A_YEAR

MOST_INSTALMENTS = 12
MOST_DISCOUNTS = 6
LATEST_DAY = 3650
# "30/60 net 90" or "50% 30, net 60" is far more likely a plan of instalments than a discount.
LARGEST_UNNAMED_DISCOUNT = 20
# Where only its place says that a number is a percentage, as in "2/10/30".
LARGEST_USUAL_DISCOUNT = 5
# Credit of less than a week is rare, so a smaller bare number may be a code or a number of months.
FEWEST_USUAL_DAYS = 7

EXAMPLES = (
    "write terms such as 'net 30', '2/10 net 30', 'net 30 EOM', 'COD', 'prepaid' or '30% now, 70% net 60'"
)
IF_A_CODE = "say what it means with terms_codes (--terms-codes)"
UNCERTAIN = f"cannot be read with certainty; {EXAMPLES}"
TOO_MANY = f"is past the limit of {MOST_INSTALMENTS} instalments or {MOST_DISCOUNTS} discounts"
TOO_LATE = f"has a due date past the limit of {LATEST_DAY} days"


DAYS_A_MONTH = DAYS_A_YEAR / 12
WAIT_FOR_MONTH_END = DAYS_A_YEAR / 24
Basis = Literal["invoice", "delivery"]


class Step(NamedTuple):
    """Add `days` or `months`; move to the `month end`; or move to the next such `day of month`.

    From a month's end, `months` lead to a month's end, and `exact months` to the same day of the month.
    """

    kind: Literal["days", "months", "exact months", "month end", "day of month"]
    number: float = 0


Rule = tuple[Step, ...]

MONTH_END = Step("month end")


def month_end(months_later: float = 0) -> Rule:
    """Return the rule for the end of this month, or of a later one."""
    return (Step("months", months_later), MONTH_END) if months_later else (MONTH_END,)


def day_of_month(day: float, months_later: float = 1) -> Rule:
    """Return the rule for a given day of the next month, or of a later one."""
    return (*month_end(months_later - 1), Step("day of month", day))


def in_whole_months(rule: Rule) -> Rule:
    """Count each 30 days before a month's end as one month."""
    match rule:
        case (("days", days), ("month end", _), *rest) if days % 30 == 0:
            return (*month_end(days // 30), *rest)
    return rule


def simplified(steps: Iterable[Step]) -> Rule:
    """Merge steps, so that rules which give the same dates are spelt the same."""
    rule: list[Step] = []
    for step in steps:
        last = rule[-1].kind if rule else None
        if step == ("day of month", 31):
            step = Step("months", 1) if last == "month end" else MONTH_END
        if step.kind == "months" and last == "month end":
            # A month after the 28th of February is meant to be the end of March.
            rule = [*simplified([*rule[:-1], step]), MONTH_END]
        elif step.kind == last and last in ("days", "months"):
            total = rule.pop().number + step.number
            rule += [Step(step.kind, total)] if total else []
        elif step.number or (step.kind == "month end" and last != "month end"):
            rule.append(step)
    return tuple(rule)


def date_by(rule: Rule, start: datetime.date) -> datetime.date:
    """Return the date to which a rule leads from `start`."""
    date = start
    for kind, number in rule:
        if kind == "days":
            date += datetime.timedelta(days=math.floor(number + 0.5))
        elif kind.endswith("months"):
            date = _in_month(date, int(number), date.day)
        elif kind == "month end":
            date = _in_month(date, 0, 31)
        else:
            this_month = _in_month(date, 0, int(number))
            date = this_month if this_month > date else _in_month(date, 1, int(number))
    return date


def _in_month(date: datetime.date, months_later: int, day: int) -> datetime.date:
    year, month = divmod(date.year * 12 + date.month - 1 + months_later, 12)
    return date.replace(year=year, month=month + 1, day=min(day, calendar.monthrange(year, month + 1)[1]))


def mean_days(rule: Rule) -> float:
    """Return the mean wait in days, for invoices that are spread evenly over the year."""
    days = 0.0
    for at, step in enumerate(rule):
        if step.kind in ("month end", "day of month"):
            return days + WAIT_FOR_MONTH_END + _mean_from(step, rule[at + 1 :])
        days += _length(step)
    return days


def _length(step: Step) -> float:
    return step.number * DAYS_A_MONTH if step.kind.endswith("months") else step.number


def _mean_from(fixed: Step, rest: Rule) -> float:
    lengths = rest[1:] if fixed == MONTH_END and rest and rest[0].kind == "day of month" else rest
    if all(step.kind.endswith(("days", "months")) for step in lengths):
        return sum(map(_length, rest))
    # The dates now fall on one day of the month, so the wait for a second such day is no half month.
    starts = [_in_month(datetime.date(2025, 1, 1), month, int(fixed.number) or 31) for month in range(12)]
    return sum((date_by(rest, start) - start).days for start in starts) / len(starts)


def in_words(rule: Rule) -> str:
    """Put a rule in words, such as "10 days after month end". They read back as the same rule."""
    months = rule[0].number if rule and rule[0].kind == "months" else 0
    match rule[bool(months) :]:
        case (("month end", _), ("day of month", day), *rest):
            month = f"{ordinal(months + 1)} following" if months else "next"
            words = f"on the {ordinal(day)} of the {month} month"
        case (("month end", _), ("days", days), *rest):
            month = "next" if months == 1 else f"{ordinal(months)} following"
            end = f"the end of the {month} month" if months else "month end"
            words = f"{_counted(abs(days), 'day')} {'after' if days > 0 else 'before'} {end}"
        case (("month end", _), *rest):
            near = {0: "at month end", 1: "at the end of the next month"}
            words = near.get(int(months), f"{_counted(months, 'month')} after month end")
        case (*rest,) if months:
            words = f"{_counted(months, 'month')} after delivery"
        case (("day of month", day), *rest):
            words = f"on the next {ordinal(day)}"
        case (("days", days), *rest):
            words = f"on day {round(days, 2):g}"
        case _:
            return "on delivery"
    return f"{words} ({', '.join(_further(tuple(rest)))})" if rest else words


def _further(rule: Rule) -> list[str]:
    match rule:
        case (("month end", _), ("day of month", day), *rest):
            words = f"moved to the {ordinal(day)} of the next month"
        case (("month end", _), *rest):
            words = "moved to month end"
        case (("day of month", day), *rest):
            words = f"moved to the next {ordinal(day)}"
        case (("exact months", number), *rest):
            words = f"{'plus' if number > 0 else 'minus'} {_counted(abs(number), 'month')} to the day"
        case ((kind, number), *rest):
            words = f"{'plus' if number > 0 else 'minus'} {_counted(abs(number), kind[:-1])}"
        case _:
            return []
    return [words, *_further(tuple(rest))]


def _counted(count: float, unit: str) -> str:
    return f"{round(count, 2):g} {unit}{'s' * (count != 1)}"


def ordinal(number: float) -> str:
    """Spell a number as "1st", "22nd" or "13th"."""
    whole = int(number)
    ending = "th" if whole % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(whole % 10, "th")
    return f"{whole}{ending}"


@dataclass(frozen=True)
class Instalment:
    """A share of the invoice, due `day` days after delivery on average, or when the order is placed."""

    share: float
    day: float = 0.0
    on_order: bool = False
    rule: Rule = ()
    """How the date follows from the calendar. Empty where it is `day` days, whatever the date."""
    basis: Basis | None = field(default=None, compare=False)
    """What the text says that the date counts from. The models take the invoice to come with the goods."""

    def due(self, lead_time: float = 0.0) -> float:
        """The mean due date in years from delivery."""
        return -lead_time if self.on_order else self.day / DAYS_A_YEAR

    def due_date(
        self,
        invoiced: datetime.date,
        *,
        ordered: datetime.date | None = None,
        delivered: datetime.date | None = None,
    ) -> datetime.date:
        """The due date on the calendar. The order and the delivery are on the invoice's date unless given."""
        if self.on_order:
            return ordered or invoiced
        start = delivered if delivered and self.basis == "delivery" else invoiced
        return max(date_by(self._steps, start), start)

    @property
    def _steps(self) -> Rule:
        return self.rule or ((Step("days", self.day),) if self.day else ())

    def __str__(self) -> str:
        return "on order" if self.on_order else in_words(self._steps)


@dataclass(frozen=True)
class Offer:
    """One way to pay: a cash discount, possibly 0, and the instalments."""

    discount: float
    instalments: tuple[Instalment, ...]

    @property
    def factor(self) -> float:
        """The share of the list price that is paid."""
        return 1 - self.discount

    @cached_property
    def _words(self) -> str:
        if self.discount:
            return f"{self.discount * 100:.6g}% off for paying {self.instalments[0]}"
        if len(self.instalments) == 1:
            return f"pay in full {self.instalments[0]}"
        return "pay " + ", ".join(f"{part.share * 100:.6g}% {part}" for part in self.instalments)

    def __str__(self) -> str:
        return self._words


CASH_ON_DELIVERY = Offer(0.0, (Instalment(1.0),))


@dataclass(frozen=True)
class Terms:
    """The offers to choose from: cash discounts first, and the full price last."""

    offers: tuple[Offer, ...]
    text: str = field(default="", compare=False)
    doubts: tuple[str, ...] = field(default=(), compare=False)
    """A sentence for each other meaning that the text may have."""

    @cached_property
    def prepays(self) -> bool:
        """Whether some of the price is due when the order is placed."""
        return any(part.on_order for part in self.offers[-1].instalments)

    def implied_rate(self, offer: Offer) -> float:
        """The yearly rate that a cash discount pays for the days of credit given up."""
        days_early = self.offers[-1].instalments[0].day - offer.instalments[0].day
        return offer.discount / offer.factor * DAYS_A_YEAR / days_early

    def warning(self, key: str) -> str:
        """Say how the terms under this key were read, and what else they could mean."""
        return " ".join((f"{key} {self.text!r} is read as: {self}.", *self.doubts))

    def __str__(self) -> str:
        return "; or ".join(map(str, self.offers))

    @cached_property
    def _hash(self) -> int:
        # Of numbers alone, since it is pickled, and the hash of a rule's words holds in one process only.
        parts = ((one.discount, part.share, part.day) for one in self.offers for part in one.instalments)
        return hash(tuple(parts))

    def __hash__(self) -> int:
        return self._hash
