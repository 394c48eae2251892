"""Terms as they were understood: the offers to choose from, and the instalments of each."""

import datetime
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from formulations.problems.terms.calendar_rules import Rule, Step, date_by, in_words
from formulations.problems.units import DAYS_A_YEAR

Basis = Literal["invoice", "delivery"]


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
