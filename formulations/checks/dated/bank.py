"""The bank account, replayed day by day, and what each supplier is owed."""

import datetime
import math
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from formulations.checks.dated.findings import Broken, exceeds, shown
from formulations.checks.dated.goods import discount_factor
from formulations.checks.dated.payments import Payment, Schedule, Taken, by_date
from formulations.checks.dated.stock import Shelf
from formulations.problems.dated import Account, Calendar, Situation
from formulations.problems.units import DAYS_A_YEAR


def replay_cash(
    situation: Situation, shelves: Sequence[Shelf], payments: Iterable[Payment], broken: list[Broken]
) -> tuple[pd.DataFrame, float]:
    """The table of cash by period, and the present value of the interest. A period is broken at most once."""
    calendar, start = situation.calendar, situation.calendar.start
    paid = by_date((max(date, start), amount) for date, amount in payments)
    other = by_date((max(date, start), amount) for date, amount in situation.cash or ())
    from_customers = by_date(_receipts(situation, shelves))
    days = calendar.length
    if situation.budget is not None:
        days = max([days, *(calendar.day_of(date) + 1 for date in paid)])
    rate = max(situation.overdraft_rate - situation.cost_of_capital, 0.0) if situation.overdraft else 0.0

    rows, overdrawn, interest = [], set(), 0.0
    had, spent = 0.0 if situation.limits_cash else math.nan, 0.0
    for day in range(days):
        date, period = calendar.date_of(day), day // calendar.days
        customers = from_customers.get(date, 0.0) if situation.limits_cash else math.nan
        budget = 0.0 if day % calendar.days else (situation.budget or 0.0) * calendar.days
        available = other.get(date, 0.0) + budget + customers
        had, spent = had + available, spent + paid.get(date, 0.0)
        if exceeds(spent, had + situation.overdraft) and period not in overdrawn:
            overdrawn.add(period)
            broken.append(_overdrawn(date, spent, had, situation.overdraft))
        if day < calendar.length:
            rows.append((calendar.date(period), available, paid.get(date, 0.0), had - spent, customers))
            if spent > had:
                interest += (spent - had) * rate / DAYS_A_YEAR * discount_factor(situation, date)

    daily = pd.DataFrame(rows, columns=["date", "available", "paid", "balance", "from_customers"])
    periods = daily.assign(date=pd.to_datetime(daily["date"])).groupby("date")
    table = periods.sum(min_count=1).assign(balance=periods["balance"].last())
    table.insert(3, "lowest", periods["balance"].min())
    return table.reset_index(), interest


def _overdrawn(date: datetime.date, spent: float, had: float, overdraft: float) -> Broken:
    said = f"By the end of {date} the plan pays {shown(spent)}, which is {shown(spent - had - overdraft)}"
    limit = f"the cash of {shown(had)}" + (f" and the overdraft of {shown(overdraft)}" if overdraft else "")
    return Broken("cash", None, None, date, f"{said} more than {limit}.")


def _receipts(situation: Situation, shelves: Sequence[Shelf]) -> Iterator[Payment]:
    """What customers pay, on their open invoices and for each day's sales."""
    calendar, late = situation.calendar, datetime.timedelta(days=situation.paid_late)
    for date, amount in situation.receivables:
        yield max(date, calendar.start) + late, amount
    for shelf in shelves if situation.cash_from_sales else ():
        problem = shelf.item.problem
        for stretch in shelf.stretches:
            a_day = (problem["selling_price"] or 0.0) * stretch.sold / (stretch.end - stretch.start)
            for day in range(stretch.start, stretch.end):
                for part in problem["customer_terms"].offers[-1].instalments:
                    yield part.due_date(calendar.date_of(day)) + late, a_day * part.share


def over_credit_limit(account: Account, calendar: Calendar, taken: Taken) -> Iterator[Broken]:
    """Each period at whose end the supplier is owed too much. `taken` has the account's own bills."""
    if account.credit_limit is None:
        return

    def still_owed(schedule: Schedule, period: int) -> float:
        return sum(amount for date, amount in schedule.items() if calendar.period(date) > period)

    unpaid = [one for one in account.invoices if not one.is_payable]
    for period in range(calendar.periods):
        bills = [bill for bill in taken if calendar.period(bill.date) <= period]
        held = sum(one.amount for one in unpaid if calendar.period(one.date) <= period)
        owed = held + sum(still_owed(taken[bill], period) for bill in bills)
        least = (min(still_owed(one, period) for one in bill.schedules) for bill in bills if bill.number)
        unavoidable, date = held + sum(least), calendar.date(period)
        if exceeds(owed, max(account.credit_limit, unavoidable)):
            said = f"At the end of the {calendar.unit} of {date}, {account.supplier or 'the supplier'}"
            said += f" is owed {shown(owed)}, above the credit_limit of {shown(account.credit_limit)}"
            if unavoidable > account.credit_limit:
                said += f" and the {shown(unavoidable)} that the open invoices alone must leave"
            yield Broken("credit_limit", account.supplier, None, date, f"{said}.")
