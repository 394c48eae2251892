"""What must be paid whatever is ordered: whether the cash covers it, and whether it covers the needs too."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from formulations.errors import InputError
from formulations.optimise.dated.parts import Job, SupplierModel, piece_of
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
    situation, periods = job.situation, len(job.days)
    pieces = {
        at: piece_of(job.model_of(replace(account, items=()), short=False), job.days)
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
