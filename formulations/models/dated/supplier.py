"""A supplier's purchase orders, its invoices, and the payments that follow."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from formulations.models.dated.cases import NOTHING, one_of, only
from formulations.models.dated.outlook import Clock, Outlook
from formulations.models.toolkit.variables import Block
from formulations.problems.dated import Account, Invoice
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


def largest_threshold(account: Account) -> float:
    return max(account.min_order_value, (account.free_freight_from or 0.0) if account.freight else 0.0)


def add_supplier(b: Block, account: Account, clock: Clock, items: Sequence[tuple[Block, Outlook]]) -> None:
    calendar = clock.calendar
    b.order = pyo.Block(sorted({t for item, _ in items for t, line in item.line.items() if line.tiers}))
    b.invoice = pyo.Block(pyo.NonNegativeIntegers, dense=False)
    for invoice in account.invoices:
        bill = open_bill(invoice, calendar.start)
        add_invoice(b.invoice[len(b.invoice)], bill, invoice.amount, invoice.amount, invoice.amount)
    usual = Counter((outlook.lead, outlook.item.problem["supplier_terms"].offers) for _, outlook in items)
    for period, order in b.order.items():
        lines = [(item.line[period], outlook) for item, outlook in items if period in item.line]
        amounts: dict[Any, list[tuple[Any, float]]] = defaultdict(list)
        for line, outlook in lines:
            for number, tier in line.tiers.items():
                most = max(tier.price * tier.most + tier.surcharge, 0.0)
                amounts[outlook.lead, tier.offers].append((line.value[number], most))
        _add_order(order, account, [line for line, _ in lines if line.tiers], [*amounts.values()])
        if "paid" in order.freight and account.freight:
            freight = account.freight * order.freight["paid"].binary_indicator_var
            amounts[usual.most_common(1)[0][0]].append((freight, account.freight))
        for (lead, offers), parts in amounts.items():
            bill = planned_bill(offers, calendar.date(period), calendar.date(period + lead))
            amount, most = (sum(column) for column in zip(*parts, strict=True))
            add_invoice(b.invoice[len(b.invoice)], bill, amount, 0.0, most)
            if account.freight and (lead, offers) == usual.most_common(1)[0][0]:
                order.freight_invoice = len(b.invoice) - 1

    payments = [
        (invoice.bill, *payment) for invoice in b.invoice.values() for payment in payments_of(invoice)
    ]
    by_period = defaultdict(list)
    for _, date, amount in payments:
        by_period[calendar.period(date)].append(amount)
    b.paid = pyo.Expression(range(calendar.periods), rule=lambda _, period: sum(by_period[period]))
    b.payments = pyo.Expression(expr=sum(clock.worth(date) * amount for _, date, amount in payments))
    b.ordering = pyo.Expression(
        expr=sum(
            account.order_cost * clock.worth_in(period) * order.placed for period, order in b.order.items()
        )
    )
    if account.credit_limit is not None:
        _add_credit_limit(b, account, clock, payments)


def _add_order(b: Block, account: Account, lines: Sequence[Block], values: Sequence[Sequence[Any]]) -> None:
    value, most = (sum(column) for column in zip(*(part for parts in values for part in parts), strict=True))
    b.value = pyo.Var(bounds=(0, most), initialize=0)
    b.value_is = pyo.Constraint(expr=b.value == value)
    least, free = account.min_order_value, account.free_freight_from if account.freight else 0.0
    cases = {"no order": NOTHING}
    if (free is None or least < free) and least <= most:
        cases["paid"] = (least, min(most, free or most))
    if free is not None and max(least, free) <= most:
        cases["free"] = (max(least, free), most)
    one_of(b, "freight", [b.value], {case: [allowed] for case, allowed in cases.items()})
    b.placed = pyo.Expression(expr=1 - b.freight["no order"].binary_indicator_var)
    b.holds_its_lines = pyo.Constraint(range(len(lines)), rule=lambda _, at: lines[at].ordered <= b.placed)


def _add_credit_limit(
    b: Block, account: Account, clock: Clock, payments: Sequence[tuple[Bill, datetime.date, Any]]
) -> None:
    calendar = clock.calendar
    b.credit_limit = pyo.Constraint(range(calendar.periods))
    for period in range(calendar.periods):
        owed = [
            amount
            for bill, date, amount in payments
            if calendar.period(bill.date) <= period < calendar.period(date)
        ]
        if owed:
            b.credit_limit[period] = sum(owed) <= max(
                account.credit_limit or 0.0, least_owed(account, clock, period)
            )


def least_owed(account: Account, clock: Clock, period: int) -> float:
    """On the open invoices alone. Where that passes the credit limit, no plan can help it."""
    calendar = clock.calendar
    return sum(
        invoice.amount
        * min(
            sum(share for date, share in way.instalments if calendar.period(date) > period)
            for way in open_bill(invoice, calendar.start).ways
        )
        for invoice in account.invoices
        if calendar.period(invoice.date) <= period
    )
