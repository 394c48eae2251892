"""What is to be paid: the open invoices and those of the planned orders, each with its ways to pay."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from formulations.checks.dated.findings import Broken, falls_short, shown
from formulations.checks.dated.lines import Line
from formulations.checks.dated.timing import lead_periods
from formulations.problems.dated import Account, Calendar, Invoice
from formulations.problems.general import small_order_offer
from formulations.problems.terms import Offer

Schedule = dict[datetime.date, float]
"""Money by date."""


@dataclass(frozen=True, eq=False)
class Bill:
    """An open invoice, which has a `number`, or an invoice for the order that is placed on `ordered`."""

    account: Account
    number: str
    ordered: datetime.date | None
    date: datetime.date
    schedules: list[Schedule]
    """One for each offer that can be taken, the full price last."""
    freight_share: float = 0.0


def by_date(payments: Iterable[tuple[datetime.date, float]]) -> Schedule:
    schedule: Schedule = {}
    for date, amount in payments:
        schedule[date] = schedule.get(date, 0.0) + amount
    return schedule


def open_bill(account: Account, invoice: Invoice, today: datetime.date) -> Bill:
    schedules = []
    for offer in invoice.terms.offers:
        shares = [
            (part.due_date(invoice.date), part.share) for part in offer.instalments if not part.on_order
        ]
        shares = shares or [(invoice.date, 1.0)]
        if offer.discount and any(date < today for date, _ in shares):
            continue
        scale = invoice.amount * offer.factor / sum(share for _, share in shares)
        schedules.append(by_date((max(date, today), share * scale) for date, share in shares))
    return Bill(account, invoice.number, None, invoice.date, schedules)


def purchase_orders(lines: list[Line]) -> dict[int, list[Line]]:
    """One account's lines, by the period of their order."""
    orders = defaultdict(list)
    for line in lines:
        orders[line.ordered].append(line)
    return dict(sorted(orders.items()))


def below_min_order_value(account: Account, date: datetime.date, lines: list[Line]) -> Iterator[Broken]:
    if falls_short(value := sum(line.value for line in lines), account.min_order_value):
        sentence = (
            f"The order from {account.supplier or lines[0].item.sku} on {date} is worth {shown(value)}, "
            f"below the min_order_value of {shown(account.min_order_value)}."
        )
        yield Broken("min_order_value", account.supplier, None, date, sentence)


def planned_bills(account: Account, calendar: Calendar, period: int, lines: list[Line]) -> Iterator[Bill]:
    """The invoices of one purchase order."""
    amounts: dict[tuple[int, tuple[Offer, ...]], float] = defaultdict(float)
    for line in lines:
        amounts[line.delivered - period, _offers(line)] += line.value
    threshold, with_freight = account.free_freight_from, None
    if account.freight and (threshold is None or falls_short(sum(amounts.values()), threshold)):
        with_freight = _usual_lead_and_offers(account, calendar)
        amounts[with_freight] += account.freight
    ordered = calendar.date(period)
    for (lead, offers), amount in amounts.items():
        delivered = calendar.date(period + lead)
        schedules = [
            by_date(
                (part.due_date(delivered, ordered=ordered), amount * offer.factor * part.share)
                for part in offer.instalments
            )
            for offer in offers
        ]
        freight = account.freight if (lead, offers) == with_freight else 0.0
        yield Bill(account, "", ordered, delivered, schedules, freight / amount)


def _offers(line: Line) -> tuple[Offer, ...]:
    terms = line.item.problem["supplier_terms"]
    is_small = falls_short(line.quantity, line.item.problem["credit_min_order"])
    return (offer,) if is_small and (offer := small_order_offer(terms)) else terms.offers


def _usual_lead_and_offers(account: Account, calendar: Calendar) -> tuple[int, tuple[Offer, ...]]:
    counts = Counter((lead_periods(item, calendar), item.problem["supplier_terms"]) for item in account.items)
    (lead, terms), _ = counts.most_common(1)[0]
    return lead, terms.offers
