"""A supplier's purchase orders, its invoices, and the payments that follow."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyomo.environ as pyo

from formulations.models.dated.clock import Bill, Clock, least_unpaid, open_bill, order_days, planned_bill
from formulations.models.dated.outlook import Outlook
from formulations.models.partners import freight_cases
from formulations.models.toolkit.variables import NOTHING, Block, one_of
from formulations.problems.dated import Account, Calendar
from formulations.problems.terms import Offer

# An order that is worth exactly a threshold must reach it, whatever the floats say.
_ROUNDED_UP = 1 + 1e-12


class Charge(NamedTuple):
    """A line or the freight on an invoice, before tax."""

    value: Any
    most: float
    tax_rate: float


class Payment(NamedTuple):
    """An instalment of a bill, which is 0 unless its offer is taken."""

    bill: Bill
    date: datetime.date
    amount: Any
    cost: Any
    """The amount without its tax."""


Billing = tuple[int, tuple[Offer, ...]]
"""A lead time and offers. The lines of an order that have the same share an invoice."""


def add_supplier(b: Block, account: Account, clock: Clock, items: Sequence[Block]) -> None:
    """Fill a supplier's block: its orders, invoices and payments, and the costs `payments` and `ordering`."""
    calendar = clock.calendar
    b.order = pyo.Block(sorted({t for item in items for t, line in item.line.items() if line.tiers}))
    b.invoice = pyo.Block(pyo.NonNegativeIntegers, dense=False)
    for invoice in account.invoices:
        if invoice.is_payable:
            net = invoice.amount / (1 + invoice.tax_rate)
            _add_invoice(b, open_bill(invoice, calendar), [Charge(net, net, invoice.tax_rate)])
    days = {day // calendar.days: day for day in order_days(account, calendar)}
    for period, order in b.order.items():
        order.day = days[period]
        _add_order(b, period, account, calendar, items)

    payments = [payment for invoice in b.invoice.values() for payment in _payments_of(invoice)]
    by_day, by_period = defaultdict(list), defaultdict(list)
    for payment in payments:
        by_day[calendar.day_of(payment.date)].append(payment.amount)
    b.paid_on = pyo.Expression(sorted(by_day), rule=lambda _, day: sum(by_day[day]))
    for day, paid in b.paid_on.items():
        by_period[day // calendar.days].append(paid)
    b.paid = pyo.Expression(range(calendar.periods), rule=lambda _, period: sum(by_period[period]))
    b.payments = pyo.Expression(
        expr=sum(clock.worth(calendar.day_of(payment.date)) * payment.cost for payment in payments)
    )
    b.ordering = pyo.Expression(
        expr=sum(account.order_cost * clock.worth(order.day) * order.placed for order in b.order.values())
    )
    if account.credit_limit is not None:
        _add_credit_limit(b, account, calendar, payments)


def _add_order(b: Block, period: int, account: Account, calendar: Calendar, items: Sequence[Block]) -> None:
    """Add a period's purchase order, and its invoices."""
    order, lines = b.order[period], []
    charges: dict[Billing, list[Charge]] = defaultdict(list)
    for item in items:
        if period in item.line and (line := item.line[period]).tiers:
            lines.append(line)
            for number, tier in line.tiers.items():
                most = max(tier.price * tier.most + tier.surcharge, 0.0)
                charge = Charge(line.value[number], most, item.outlook.item.tax_rate)
                charges[item.outlook.lead, tier.offers].append(charge)
    values = [charge for own in charges.values() for charge in own]
    is_decided = any(item.outlook.decided.get(period) for item in items)
    # The buyer's decision goes before a minimum that the other lines cannot make up.
    is_waived = is_decided and sum(charge.most for charge in values) * _ROUNDED_UP < account.min_order_value
    _add_freight_cases(order, replace(account, min_order_value=0.0) if is_waived else account, values)
    order.holds_its_lines = pyo.Constraint(
        range(len(lines)), rule=lambda _, at: lines[at].ordered <= order.placed
    )

    if account.freight and "paid" in order.freight:
        order.freight_billing = billing, tax_rate = _usual_billing([item.outlook for item in items])
        freight = account.freight * order.freight["paid"].binary_indicator_var
        charges[billing].append(Charge(freight, account.freight, tax_rate))
    order.invoices = {
        (lead, offers): _add_invoice(b, planned_bill(offers, calendar, order.day, order.day + lead), own)
        for (lead, offers), own in charges.items()
    }


def _usual_billing(outlooks: Sequence[Outlook]) -> tuple[Billing, float]:
    """Freight is billed like most of the supplier's items, and taxed like most."""
    billings = Counter((one.lead, one.item.problem["supplier_terms"].offers) for one in outlooks)
    rates = Counter(one.item.tax_rate for one in outlooks)
    return billings.most_common(1)[0][0], rates.most_common(1)[0][0]


def _add_freight_cases(order: Block, account: Account, charges: Sequence[Charge]) -> None:
    most = sum(charge.most for charge in charges)
    order.value = pyo.Var(bounds=(0, most), initialize=0)
    order.value_is = pyo.Constraint(expr=order.value == sum(charge.value for charge in charges))
    least = {name: case.least_value for name, case in freight_cases(account).items()}
    ranges = {name: (min(start, most), most) for name, start in least.items() if start <= most * _ROUNDED_UP}
    if "free" in ranges:
        ranges["paid"] = least["paid"], ranges["free"][0]
        if least["paid"] >= least["free"]:
            del ranges["paid"]
    cases = {name: [allowed] for name, allowed in ({"no order": NOTHING} | ranges).items()}
    one_of(order, "freight", [order.value], cases)
    order.placed = pyo.Expression(expr=1 - order.freight["no order"].binary_indicator_var)


def _add_invoice(b: Block, bill: Bill, charges: Sequence[Charge]) -> int:
    """Add an invoice and return its index. `amount[offer, tax_rate]` is 0 unless that offer is taken."""
    by_rate: dict[float, list[Charge]] = defaultdict(list)
    for charge in charges:
        by_rate[charge.tax_rate].append(charge)
    most = {rate: sum(charge.most for charge in own) for rate, own in by_rate.items()}
    invoice, offers = b.invoice[len(b.invoice)], range(len(bill.ways))
    invoice.bill = bill
    keys = [(offer, rate) for offer in offers for rate in by_rate]
    invoice.amount = pyo.Var(keys, bounds=lambda _, offer, rate: (0, most[rate]), initialize=0)
    invoice.total = pyo.Constraint(list(by_rate))
    for rate, own in by_rate.items():
        charged = sum(charge.value for charge in own)
        invoice.total[rate] = sum(invoice.amount[offer, rate] for offer in offers) == charged
    if len(offers) > 1:
        taken = {rate: (top if bill.number else 0.0, top) for rate, top in most.items()}
        cases = {case: [taken[rate] if offer == case else NOTHING for offer, rate in keys] for case in offers}
        one_of(invoice, "offer", list(invoice.amount.values()), cases)
    return invoice.index()


def _payments_of(invoice: Block) -> list[Payment]:
    return [
        Payment(invoice.bill, date, share * (1 + rate) * amount, share * amount)
        for (offer, rate), amount in invoice.amount.items()
        for date, share in invoice.bill.ways[offer].instalments
    ]


def _add_credit_limit(b: Block, account: Account, calendar: Calendar, payments: Sequence[Payment]) -> None:
    b.credit_limit = pyo.Constraint(range(calendar.periods))
    for period in range(calendar.periods):
        owed = [
            payment.amount
            for payment in payments
            if calendar.period(payment.bill.date) <= period < calendar.period(payment.date)
        ]
        if owed:
            b.credit_limit[period] = sum(owed) <= credit_allowed(account, calendar, period)


def credit_allowed(account: Account, calendar: Calendar, period: int) -> float:
    """The most that may be owed at the period's end, on the invoices that the plan pays.

    Where the open invoices alone must leave more than the limit, no plan can help that, so it is allowed.
    """
    held, unavoidable = 0.0, 0.0
    for invoice in account.invoices:
        if calendar.period(invoice.date) > period:
            continue
        if invoice.is_payable:
            unavoidable += invoice.amount * least_unpaid(open_bill(invoice, calendar), calendar, period)
        else:
            held += invoice.amount
    return max((account.credit_limit or 0.0) - held, unavoidable)
