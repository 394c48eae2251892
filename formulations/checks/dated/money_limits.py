"""The cash, and each supplier's credit limit."""

import math
from collections.abc import Iterable, Iterator
from itertools import accumulate

import pandas as pd

from formulations.checks.dated.bills import Schedule
from formulations.checks.dated.findings import Broken, exceeds, shown
from formulations.checks.dated.matching import Payment, Taken
from formulations.problems.dated import Account, Calendar, Situation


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
