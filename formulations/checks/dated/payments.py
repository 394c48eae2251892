"""Check the payments against the invoices, the cash and the credit limits."""

import datetime
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate

import pandas as pd

from formulations.checks.dated.bills import (
    Bill,
    Payment,
    Schedule,
    Taken,
    by_date,
    match_rows,
    match_sums,
    nearest,
)
from formulations.checks.dated.findings import Broken, differs, exceeds, label, rows_of, shown
from formulations.problems.dated import Account, Calendar, Situation

Reference = tuple[str, str, datetime.date | None]
"""What a payment is for: the supplier, and an invoice's number or else an order's date."""

_NEEDED = ("date", "supplier", "invoice", "order_date", "amount")
MOST_DATES_SHOWN = 6


def read_payments(payments: pd.DataFrame, broken: list[Broken]) -> dict[Reference, list[Payment]]:
    grouped = defaultdict(list)
    for row in rows_of(payments, "payments", _NEEDED):
        date, supplier, invoice, ordered, amount = (row[column] for column in _NEEDED)
        reference = (supplier, invoice, None if invoice else ordered)
        if date is not None and 0 < amount < math.inf:
            grouped[reference].append((date, amount))
        elif differs(amount, 0):
            sentence = (
                f"A payment for {_named(reference)} has the date {date} and the amount {shown(amount)}; "
                "it needs a date such as 2027-01-04 and an amount of 0 or more."
            )
            broken.append(Broken("unreadable row", supplier, None, date, sentence))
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
    due = by_date(instalment for schedule in meant.values() for instalment in schedule.items())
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


def replay_cash(situation: Situation, payments: Iterable[Payment], broken: list[Broken]) -> pd.DataFrame:
    calendar = situation.calendar
    dates = [calendar.date(period) for period in range(calendar.periods)]
    available = [math.nan] * len(dates) if situation.cash is None else list(situation.cash)
    paid = [0.0] * len(dates)
    for date, amount in payments:
        if (period := calendar.period(date)) < calendar.periods:
            paid[period] += amount
    balances = []
    for date, had, spent in zip(dates, accumulate(available), accumulate(paid), strict=True):
        balances.append(had - spent)
        if exceeds(spent, had):
            sentence = (
                f"By the end of the {calendar.unit} of {date} the plan pays {shown(spent)}, "
                f"which is {shown(spent - had)} more than the cash of {shown(had)}."
            )
            broken.append(Broken("cash", None, None, date, sentence))
    return pd.DataFrame(
        {"date": pd.to_datetime(dates), "available": available, "paid": paid, "balance": balances}
    )


def over_credit_limit(account: Account, calendar: Calendar, taken: Taken) -> Iterator[Broken]:
    """`taken` has the account's own bills."""
    if account.credit_limit is None:
        return

    def still_owed(schedule: Schedule, period: int) -> float:
        return sum(amount for date, amount in schedule.items() if calendar.period(date) > period)

    for period in range(calendar.periods):
        bills = [bill for bill in taken if calendar.period(bill.date) <= period]
        owed = sum(still_owed(taken[bill], period) for bill in bills)
        unavoidable = sum(
            min(still_owed(schedule, period) for schedule in bill.schedules) for bill in bills if bill.number
        )
        if exceeds(owed, max(account.credit_limit, unavoidable)):
            date = calendar.date(period)
            sentence = (
                f"At the end of the {calendar.unit} of {date}, {account.supplier or 'the supplier'} is owed "
                f"{shown(owed)}, above the credit_limit of {shown(account.credit_limit)}"
            )
            if unavoidable > account.credit_limit:
                sentence += f" and the {shown(unavoidable)} that the open invoices alone must leave"
            yield Broken("credit_limit", account.supplier, None, date, f"{sentence}.")
