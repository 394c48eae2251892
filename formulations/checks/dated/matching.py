"""Infers the offer by which each invoice is paid, from payments that name only its order."""

import datetime
import itertools
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable

from formulations.checks.dated.bills import Bill, Schedule, by_date
from formulations.checks.dated.findings import differs, slack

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
