"""Invoices, the offer that each takes, and the payments that follow."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from formulations.models.dated.cases import one_of, only
from formulations.models.toolkit.variables import Block
from formulations.problems.dated import Invoice
from formulations.problems.terms import Offer


class Way(NamedTuple):
    """An offer on the calendar."""

    discount: float
    instalments: tuple[tuple[datetime.date, float], ...]
    """Each date, with the share of the invoice that is paid on it. They add up to 1 less the discount."""


class Bill(NamedTuple):
    """An invoice whose amount may still be a decision."""

    number: str
    ordered: datetime.date | None
    date: datetime.date
    ways: tuple[Way, ...]


def planned_bill(offers: Sequence[Offer], ordered: datetime.date, delivered: datetime.date) -> Bill:
    ways = (
        Way(
            offer.discount,
            tuple(
                (part.due_date(delivered, ordered=ordered), offer.factor * part.share)
                for part in offer.instalments
            ),
        )
        for offer in offers
    )
    return Bill("", ordered, delivered, tuple(ways))


def open_bill(invoice: Invoice, start: datetime.date) -> Bill:
    ways = []
    for offer in invoice.terms.offers:
        owed = [(part.due_date(invoice.date), part.share) for part in offer.instalments if not part.on_order]
        owed = owed or [(invoice.date, 1.0)]
        if not offer.discount or min(date for date, _ in owed) >= start:
            factor = offer.factor / sum(share for _, share in owed)
            ways.append(
                Way(offer.discount, tuple((max(date, start), factor * share) for date, share in owed))
            )
    return Bill(invoice.number, None, invoice.date, tuple(ways))


def add_invoice(b: Block, bill: Bill, amount: Any, least: float, most: float) -> None:
    """`amount[offer]` is the invoice's under the offer that it takes, and 0 under the others."""
    b.bill, count = bill, len(bill.ways)
    b.amount = pyo.Var(range(count), bounds=(0, most), initialize=0)
    b.total = pyo.Constraint(expr=sum(b.amount.values()) == amount)
    if count > 1:
        one_of(
            b, "offer", list(b.amount.values()), {at: only(at, count, (least, most)) for at in range(count)}
        )


def payments_of(b: Block) -> list[tuple[datetime.date, Any]]:
    return [
        (date, share * b.amount[at]) for at, way in enumerate(b.bill.ways) for date, share in way.instalments
    ]
