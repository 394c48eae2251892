"""The invoices to be paid, their ways to pay, and the way that a plan's payments have taken."""

import datetime
import itertools
import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from formulations.checks.dated.findings import Broken, differs, falls_short, shown, slack
from formulations.checks.dated.goods import Line, lead_periods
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


Payment = tuple[datetime.date, float]
Taken = dict[Bill, Schedule]

# Splitting a merged payment is a subset sum, so both searches must end somewhere.
MOST_STEPS = 100_000
MOST_COMBINATIONS = 1024


def match_rows(bills: list[Bill], payments: list[Payment]) -> tuple[Taken, list[Payment]]:
    """The bills whose instalments have rows of their own, and the payments that are left."""
    amounts = defaultdict(list)
    for date, amount in sorted(payments):
        amounts[date].append(amount)
    taken: Taken = {}
    for bill in sorted(bills, key=lambda bill: len(bill.schedules)):
        for schedule in bill.schedules:
            places = {date: _place(amounts[date], due) for date, due in schedule.items()}
            if min(places.values()) >= 0:
                for date, place in places.items():
                    del amounts[date][place]
                taken[bill] = schedule
                break
    return taken, [(date, amount) for date, left in amounts.items() for amount in left]


def match_sums(bills: list[Bill], paid: Schedule) -> Taken | None:
    """Offers whose instalments add up to what is paid on each date, if any can be found."""
    bills = sorted(bills, key=lambda bill: (len(bill.schedules), -sum(bill.schedules[-1].values())))
    most_to_come: list[Schedule] = [{}]
    for bill in reversed(bills):
        instalments = (instalment for schedule in bill.schedules for instalment in schedule.items())
        most_to_come.append(by_date((*most_to_come[-1].items(), *instalments)))
    most_to_come.reverse()

    stack: list[tuple[tuple[Schedule, ...], Schedule]] = [((), paid)]
    for _ in range(MOST_STEPS):
        if not stack:
            break
        chosen, left = stack.pop()
        at = len(chosen)
        if any(
            max(-amount, amount - most_to_come[at].get(date, 0.0)) > slack(paid.get(date, 0.0))
            for date, amount in left.items()
        ):
            continue
        if at == len(bills):
            return dict(zip(bills, chosen, strict=True))
        stack += [((*chosen, schedule), less(left, schedule)) for schedule in bills[at].schedules]
    return None


def nearest(bills: list[Bill], paid: Schedule) -> Taken:
    """The offers that wrong payments were most likely meant for: by their total, or else by their dates."""

    def distance(schedules: Iterable[Schedule]) -> tuple[bool, int, float]:
        due = by_date(instalment for schedule in schedules for instalment in schedule.items())
        total, total_due = sum(paid.values()), sum(due.values())
        # With nothing paid, the tie goes to the full price.
        return differs(total, total_due), len(due.keys() ^ paid.keys()), abs(total - total_due) if paid else 0

    combinations = itertools.product(*(bill.schedules[::-1] for bill in bills))
    tried = MOST_COMBINATIONS if math.prod(len(bill.schedules) for bill in bills) <= MOST_COMBINATIONS else 1
    return dict(zip(bills, min(itertools.islice(combinations, tried), key=distance), strict=True))


def less(paid: Schedule, due: Schedule) -> Schedule:
    return paid | {date: paid.get(date, 0.0) - amount for date, amount in due.items()}


def _place(amounts: list[float], due: float) -> int:
    """Where the sorted amounts hold `due`, or -1."""
    above = bisect_left(amounts, due)
    places = [at for at in (above - 1, above) if 0 <= at < len(amounts) and not differs(amounts[at], due)]
    return min(places, key=lambda at: abs(amounts[at] - due), default=-1)
