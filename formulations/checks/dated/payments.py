"""The invoices to be paid, and the offers that a plan's payments have taken."""

import datetime
import itertools
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from statistics import mode

import pandas as pd

from formulations.checks.dated.orders import (
    Broken,
    Line,
    differs,
    falls_short,
    is_under,
    label,
    lead_days,
    rows_of,
    shown,
    slack,
)
from formulations.problems.dated import Account, Calendar, Invoice
from formulations.problems.general import small_order_offer
from formulations.problems.terms import Offer

Payment = tuple[datetime.date, float]
Schedule = dict[datetime.date, float]
"""Money by date."""
_Dues = list[tuple[Offer, list[Payment]]]
"""Each offer's instalments on their due dates, before its discount."""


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
    tax_share: float = 0.0
    """Both are shares of what is paid."""


def by_date(payments: Iterable[Payment]) -> Schedule:
    """Add up amounts by their dates."""
    schedule: Schedule = {}
    for date, amount in payments:
        schedule[date] = schedule.get(date, 0.0) + amount
    return schedule


def _added(schedules: Iterable[Schedule]) -> Schedule:
    return by_date(instalment for schedule in schedules for instalment in schedule.items())


def _bank_day(calendar: Calendar, due: datetime.date, earliest: datetime.date) -> datetime.date:
    """The last bank day that is not after `due`, but none before `earliest`."""
    a_day = datetime.timedelta(days=1)
    while not calendar.is_bank_day(earliest):
        earliest += a_day
    day = max(due, earliest)
    while not calendar.is_bank_day(day):
        day -= a_day
    return day


def _schedules(calendar: Calendar, earliest: datetime.date, dues: _Dues) -> list[Schedule]:
    """Move each offer's instalments to bank days, and drop the discounts that would then be paid late."""
    return [
        by_date((_bank_day(calendar, date, earliest), amount * offer.factor) for date, amount in parts)
        for offer, parts in dues
        if not offer.discount or all(_bank_day(calendar, date, earliest) <= date for date, _ in parts)
    ]


def open_bill(account: Account, invoice: Invoice, calendar: Calendar) -> Bill:
    """An open invoice. One that is held without a release date has nothing to pay."""
    dues = []
    for offer in invoice.terms.offers:
        parts = [part for part in offer.instalments if not part.on_order]
        shares = [(part.due_date(invoice.date), part.share) for part in parts] or [(invoice.date, 1.0)]
        scale = invoice.amount / sum(share for _, share in shares)
        dues.append((offer, [(date, share * scale) for date, share in shares]))
    earliest = max(calendar.start, invoice.release or calendar.start)
    schedules = _schedules(calendar, earliest, dues) if invoice.is_payable else [{}]
    if invoice.pay_on:
        schedules = [_as_decided(calendar, invoice, earliest, dues)]
    return Bill(account, invoice.number, None, invoice.date, schedules, 0.0, 1 - 1 / (1 + invoice.tax_rate))


def _as_decided(calendar: Calendar, invoice: Invoice, earliest: datetime.date, dues: _Dues) -> Schedule:
    """Each instalment that is meant is paid on its bank day, with the best discount that is still open."""
    days = [(near, _bank_day(calendar, day, calendar.start)) for near, day in invoice.decided]
    last = max(day for _, day in days)
    still_open = [(offer, parts) for offer, parts in dues if not offer.discount or last <= min(parts)[0]]
    offer, parts = max(still_open, key=lambda one: one[0].discount)
    paid = [_bank_day(calendar, due, earliest) for due, _ in parts]
    for near, day in days:
        distances = [abs(due - near) for due, _ in parts]
        paid[distances.index(min(distances))] = day
    return by_date((day, amount * offer.factor) for day, (_, amount) in zip(paid, parts, strict=True))


def planned_bills(account: Account, calendar: Calendar, day: int, lines: list[Line]) -> Iterator[Bill]:
    """The invoices of the purchase order that is placed on that day: one for each lead time and terms."""
    charges: dict[tuple[int, tuple[Offer, ...]], list[tuple[float, float]]] = defaultdict(list)
    for line in lines:
        terms = line.item.problem["supplier_terms"]
        is_small = is_under(line.quantity, line.item.problem["credit_min_order"])
        offers = (offer,) if is_small and (offer := small_order_offer(terms)) else terms.offers
        charges[line.delivered - day, offers].append((line.value, line.item.tax_rate))
    worth, threshold, with_freight = sum(line.value for line in lines), account.free_freight_from, None
    # Whole quantities have no solver's error, so with those even a cent counts.
    most_slack = math.inf if any(line.quantity % 1 for line in lines) else 0.005
    if account.freight and (threshold is None or falls_short(worth, threshold, most_slack)):
        with_freight = mode((lead_days(one), one.problem["supplier_terms"].offers) for one in account.items)
        charges[with_freight].append((account.freight, mode(one.tax_rate for one in account.items)))
    ordered = calendar.date_of(day)
    for (lead, offers), own in charges.items():
        delivered, tax = calendar.date_of(day + lead), sum(value * rate for value, rate in own)
        total, dues = tax + sum(value for value, _ in own), []
        for offer in offers:
            parts = [(one.due_date(delivered, ordered=ordered), one.share) for one in offer.instalments]
            dues.append((offer, [(date, total * share) for date, share in parts]))
        freight = account.freight if (lead, offers) == with_freight else 0.0
        schedules = _schedules(calendar, ordered, dues)
        yield Bill(account, "", ordered, delivered, schedules, freight / total, tax / total)


Taken = dict[Bill, Schedule]

# Splitting a merged payment is a subset sum, so both searches must end somewhere.
MOST_STEPS, MOST_COMBINATIONS = 100_000, 1024


def match_rows(bills: list[Bill], payments: list[Payment]) -> tuple[Taken, list[Payment]]:
    """The bills whose instalments have rows of their own, and the payments that are left."""
    amounts = defaultdict(list)
    for date, amount in sorted(payments):
        amounts[date].append(amount)
    taken: Taken = {}
    for bill in sorted(bills, key=lambda bill: len(bill.schedules)):
        for schedule in bill.schedules:
            places = {date: _place(amounts[date], due) for date, due in schedule.items()}
            if min(places.values(), default=0) >= 0:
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
        most_to_come.append(_added((most_to_come[-1], *bill.schedules)))
    most_to_come.reverse()

    stack: list[tuple[tuple[Schedule, ...], Schedule]] = [((), paid)]
    for _ in range(MOST_STEPS):
        if not stack:
            break
        chosen, left = stack.pop()
        at = len(chosen)
        off = {date: max(-amount, amount - most_to_come[at].get(date, 0.0)) for date, amount in left.items()}
        if any(amount > slack(paid.get(date, 0.0)) for date, amount in off.items()):
            continue
        if at == len(bills):
            return dict(zip(bills, chosen, strict=True))
        for schedule in bills[at].schedules:
            less = {date: left.get(date, 0.0) - amount for date, amount in schedule.items()}
            stack.append(((*chosen, schedule), left | less))
    return None


def nearest(bills: list[Bill], paid: Schedule) -> Taken:
    """The offers that wrong payments were most likely meant for: by their total, or else by their dates."""

    def distance(schedules: Iterable[Schedule]) -> tuple[bool, int, float]:
        due = _added(schedules)
        total, total_due = sum(paid.values()), sum(due.values())
        # With nothing paid, the tie goes to the full price.
        return differs(total, total_due), len(due.keys() ^ paid.keys()), abs(total - total_due) if paid else 0

    combinations = itertools.product(*(bill.schedules[::-1] for bill in bills))
    tried = MOST_COMBINATIONS if math.prod(len(bill.schedules) for bill in bills) <= MOST_COMBINATIONS else 1
    return dict(zip(bills, min(itertools.islice(combinations, tried), key=distance), strict=True))


def _place(amounts: list[float], due: float) -> int:
    """Where the sorted amounts hold `due`, or -1."""
    above = bisect_left(amounts, due)
    places = [at for at in (above - 1, above) if 0 <= at < len(amounts) and not differs(amounts[at], due)]
    return min(places, key=lambda at: abs(amounts[at] - due), default=-1)


Reference = tuple[str, str, datetime.date | None]
"""What a payment is for: the supplier, and an invoice's number or else an order's date."""

_NEEDED = ("date", "supplier", "invoice", "order_date", "amount")
MOST_DATES_SHOWN = 6


def read_payments(payments: pd.DataFrame, broken: list[Broken]) -> dict[Reference, list[Payment]]:
    """The rows of a table of payments, by what they pay."""
    grouped = defaultdict(list)
    for row in rows_of(payments, "payments", _NEEDED):
        date, supplier, invoice, ordered, amount = (row[column] for column in _NEEDED)
        reference = (supplier, invoice, None if invoice else ordered)
        if date is not None and 0 < amount < math.inf:
            grouped[reference].append((date, amount))
        elif differs(amount, 0):
            said = f"A payment for {_named(reference)} has the date {date} and the amount {shown(amount)}"
            fix = "it needs a date such as 2027-01-04 and an amount of 0 or more"
            broken.append(Broken("unreadable row", supplier, None, date, f"{said}; {fix}."))
    return dict(grouped)


def settle(bills: list[Bill], payments: dict[Reference, list[Payment]], broken: list[Broken]) -> Taken:
    """The schedule by which each bill is paid."""
    grouped: dict[Reference, list[Bill]] = {reference: [] for reference in payments}
    for bill in bills:
        grouped.setdefault((label(bill.account.supplier), bill.number, bill.ordered), []).append(bill)
    taken: Taken = {}
    for reference, group in grouped.items():
        rows = payments.get(reference, [])
        matched, left = match_rows(group, rows)
        unmatched, paid = [bill for bill in group if bill not in matched], by_date(left)
        rest = match_sums(unmatched, paid)
        if rest is None and matched:
            # A row may have fitted the wrong bill by chance.
            rest = match_sums(group, by_date(rows))
        if rest is None:
            rest = nearest(unmatched, paid)
            broken.append(_mismatch(reference, group, rest, paid))
        taken |= matched | rest
    return taken


def _mismatch(reference: Reference, group: list[Bill], meant: Taken, paid: Schedule) -> Broken:
    due = _added(meant.values())
    dates = sorted(due.keys() | paid.keys())
    wrong = [date for date in dates if differs(paid.get(date, 0.0), due.get(date, 0.0))] or dates
    first = wrong[0]
    if paid.keys().isdisjoint(wrong):
        rule = "missing payment"
    elif due.keys().isdisjoint(wrong):
        rule = "extra payment"
    elif differs(sum(paid.values()), sum(due.values())):
        rule = "wrong payment"
    else:
        rule = "early payment" if paid.get(first, 0.0) > due.get(first, 0.0) else "late payment"
    if not group:
        expected = "there is no such invoice or order"
    elif not due:
        expected = "that is on top of all that is due"
    else:
        expected = f"the nearest offer asks for {_listed(due, wrong)}"
    sentence = f"For {_named(reference)} the plan pays {_listed(paid, wrong)}, but {expected}."
    return Broken(rule, group[0].account.supplier if group else reference[0], None, first, sentence)


def _named(reference: Reference) -> str:
    supplier, invoice, ordered = reference
    what = f"invoice {invoice}" if invoice else f"the order of {ordered or 'no date'}"
    return f"{what} from {supplier}" if supplier else what


def _listed(schedule: Schedule, dates: list[datetime.date]) -> str:
    parts = [f"{shown(schedule[date])} on {date}" for date in dates if date in schedule]
    if not parts:
        return "nothing more" if schedule else "nothing"
    hidden = len(parts) - MOST_DATES_SHOWN
    return " and ".join(parts[:MOST_DATES_SHOWN] + [f"{hidden} more"] * (hidden > 0))
