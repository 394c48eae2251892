"""What must be paid whatever is ordered: whether the cash covers it, and whether it covers the needs too."""

from bisect import bisect_right
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from formulations.errors import InputError
from formulations.models.dated.assembly import build
from formulations.models.dated.outlook import Clock, Outlook
from formulations.models.dated.supplier import Bill, open_bill, planned_bill
from formulations.optimise.dated.parts import Job, SupplierModel, piece_of
from formulations.problems.dated import Calendar
from formulations.problems.terms import Offer
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.milp.subproblem import continuous_part, joined, settled, split_among


class Debts(NamedTuple):
    """The open invoices alone, paid so that they overdraw the cash least."""

    pieces: dict[int, SupplierModel]
    """By the position of the account, for those that have open invoices. They hold their values."""
    paid: list[Array]
    """For each account, up to the end of each period."""


def debts_of(job: Job) -> Debts:
    """Pay the open invoices so that they overdraw the cash least."""
    situation, periods = job.situation, job.situation.calendar.periods
    pieces = {
        at: piece_of(build(replace(situation, accounts=(replace(account, items=()),), cash=None), {}, ()))
        for at, account in enumerate(situation.accounts)
        if account.invoices
    }
    paid = [np.zeros(periods) for _ in situation.accounts]
    if not pieces:
        return Debts({}, paid)
    parts = [piece.part for piece in pieces.values()]
    # Each period's overdraft counts beside the worst, so that no earlier one is reported than need be.
    lent = sparse.csr_array(-np.column_stack([np.ones(periods), np.eye(periods)]))
    owing = joined(parts)
    owing = replace(owing, milp=replace(owing.milp, cost=0 * owing.milp.cost))
    bank = continuous_part(np.array([periods - 0.5, *np.ones(periods)]), lent)
    milp = joined([owing, bank]).within(job.limits).milp
    (found,) = job.pool.gather([job.pool.submit(job.pool.solve, milp)], lambda _: None)
    x = settled(job.pool, milp, found.x) if found.run.found else None
    if x is None:
        raise InputError("no way of paying the open invoices keeps a supplier's credit_limit; raise it")
    for (at, piece), own in zip(pieces.items(), split_among(parts, x[: len(owing.milp.cost)]), strict=True):
        piece.load(own)
        paid[at] = piece.part.use(own)
    return Debts(pieces, paid)


def needs_overdraw(job: Job) -> bool:
    """Whether debts and needs pass the cash, even if bought just in time, at the lowest price, and paid last.

    Then there is no point in looking for the best plan without the cash limit.
    """
    calendar, clock = job.situation.calendar, Clock(job.situation.calendar, job.situation.cost_of_capital)
    paid = np.zeros(calendar.periods)

    @cache
    def of_a_line(offers: tuple[Offer, ...], order: int, lead: int) -> Array:
        return _least_paid(planned_bill(offers, calendar.date(order), calendar.date(order + lead)), calendar)

    for account in job.situation.accounts:
        for invoice in account.invoices:
            paid += invoice.amount * _least_paid(open_bill(invoice, calendar.start), calendar)
        order_periods = clock.order_periods(account)
        for outlook in (Outlook(item, clock, order_periods) for item in account.items):
            if outlook.item.problem["max_order"] or not outlook.orders:
                continue
            offers = tuple(dict.fromkeys(offer for tier in outlook.tiers for offer in tier.offers))
            price = min(tier.price + min(tier.surcharge, 0) / (tier.least or 1) for tier in outlook.tiers)
            for period, need in outlook.needs.items():
                if in_time := bisect_right(outlook.orders, period - outlook.lead):
                    paid += need * price * of_a_line(offers, outlook.orders[in_time - 1], outlook.lead)
    return not job.fits(paid)


def _least_paid(bill: Bill, calendar: Calendar) -> Array:
    """The share of it, up to the end of each period."""
    periods = np.arange(calendar.periods)
    by_way = [
        sum(share * (periods >= calendar.period(day)) for day, share in way.instalments) for way in bill.ways
    ]
    return np.min(by_way, axis=0)
