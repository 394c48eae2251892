"""A plan by HiGHS, supplier by supplier. Each part is that supplier's share of the one Pyomo model."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.optimise.dated.debts import Debts
from formulations.optimise.dated.parts import Job, Solved, SupplierModel, piece_of
from formulations.optimise.dated.readout import not_proven_short
from formulations.problems.dated import Account
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.milp.branch_and_bound import BranchAndBound, aim, search_until
from formulations.solvers.milp.shared_rows import relative_gap, share
from formulations.solvers.milp.subproblem import Part, completed

_STAGES = {
    "pricing": "Pricing the cash",
    "sharing": "Sharing out the cash",
    "searching": "Improving the plan",
}
_FIRST_GAP = 2e-3
_PATIENCE = 30.0
# The cash binds if a plan overdraws it that is this close to the best, or has had this share of the time.
_CLOSE_ENOUGH, _LONG_ENOUGH = 5e-3, 0.25


def solve_by_parts(job: Job, debts: Debts | None) -> Solved:
    """Solve without the cash limit, and within it if that plan overdraws. `debts` is None without one."""
    if solved := without_the_limit(job):
        return solved
    assert debts is not None
    return _within_the_limit(job, debts)


def without_the_limit(job: Job) -> Solved | None:
    """Find the best plan without the cash limit. Return None if it overdraws the cash."""
    pieces, trees, unproven = _first_plans(job)
    fitting: list[Array] | None = None
    overdrawn, uses = False, dict[BranchAndBound, tuple[Array, Array]]()

    def is_enough() -> bool:
        nonlocal fitting, overdrawn
        points: list[Any] = [tree.x for tree in trees]
        for tree, x in zip(trees, points, strict=True):
            if tree not in uses or uses[tree][0] is not x:
                uses[tree] = x, tree.part.use(x)
        overdrawn = not job.fits(np.sum([use for _, use in uses.values()], axis=0))
        fitting = fitting if overdrawn else points
        reached = relative_gap(sum(tree.value for tree in trees), sum(tree.bound for tree in trees))
        job.tell(_STAGES["searching"], None, None if overdrawn else reached)
        return reached <= job.gap or (
            overdrawn and (reached <= _CLOSE_ENOUGH or job.time_used > _LONG_ENOUGH)
        )

    aim(trees, job.gap * abs(sum(tree.value for tree in trees)))
    search_until(job.pool, trees, is_enough)
    is_enough()
    # Late in the search there is no time to start again, and an earlier plan that fits is nearly as good.
    if fitting is None or (overdrawn and job.time_used < 2 * _LONG_ENOUGH):
        return None
    models = _finished(job, pieces, fitting)
    return Solved(models, sum(tree.bound for tree in trees), False, not_proven_short(unproven))


def _first_plans(job: Job) -> tuple[list[SupplierModel], list[BranchAndBound], list[Account]]:
    """Also the accounts that may run short although it is not proven that they must."""
    pool, accounts, pieces, trees, work = job.pool, job.situation.accounts, [], [], []
    patience = min(max(pool.seconds_left / 10, 2.0), _PATIENCE)
    for piece in _pieces(job, short=False):
        pieces.append(piece)
        trees.append(BranchAndBound(pool, piece.part))
        work.append(pool.submit(trees[-1].begin, max(job.gap, _FIRST_GAP), patience))
    pool.gather(work, lambda done: job.tell("Finding a first plan", done))

    lacking = [at for at, tree in enumerate(trees) if tree.x is None]
    unproven = [accounts[at] for at in lacking if trees[at].bound < math.inf]
    for at in lacking:
        pieces[at] = piece_of(job.model_of(accounts[at], short=True), job.days)
        trees[at] = BranchAndBound(pool, pieces[at].part)
        work.append(pool.submit(_begin_or_idle, job, trees[at], patience))
    pool.gather(work, lambda done: job.tell("Finding a first plan", done))
    return pieces, trees, unproven


def _begin_or_idle(job: Job, tree: BranchAndBound, patience: float) -> None:
    tree.offer(_idle(job, tree.part))
    tree.begin(max(job.gap, _FIRST_GAP), patience)


def _idle(job: Job, part: Part) -> Array:
    x = completed(job.pool, part, np.zeros(len(part.decisions)))
    if x is None:
        raise InputError("no way of paying the open invoices keeps a supplier's credit_limit; raise it")
    return x


def _within_the_limit(job: Job, debts: Debts) -> Solved:
    pool, pieces, work = job.pool, [], []
    for piece, paid in zip(_pieces(job, short=True), debts.paid, strict=True):
        pieces.append(piece)
        work.append(pool.submit(_idle, job, piece.part.within(paid)))
    idle = pool.gather(work, lambda _: job.tell(_STAGES["pricing"]))
    parts = [piece.part for piece in pieces]
    points, bound = share(
        pool, parts, job.limits, idle, job.gap, lambda stage, gap: job.tell(_STAGES[stage], None, gap)
    )
    return Solved(_finished(job, pieces, points), bound, True)


def _pieces(job: Job, *, short: bool) -> Iterator[SupplierModel]:
    for at, account in enumerate(job.situation.accounts):
        job.tell("Building the model", at / len(job.situation.accounts))
        yield piece_of(job.model_of(account, short=short), job.days)


def _finished(job: Job, pieces: Sequence[SupplierModel], points: Sequence[Array]) -> list[Any]:
    """For the quantities as they are, the best offers and freight that the cash allows."""
    uses = [piece.part.use(x) for piece, x in zip(pieces, points, strict=True)]
    left = job.limits - np.sum(uses, axis=0)

    def finish(piece: SupplierModel, x: Array, use: Array) -> None:
        nonlocal left
        part = piece.part if not job.situation.limits_cash else piece.part.within(use + left.clip(0))
        better = completed(job.pool, part, x[part.decisions])
        if better is not None and part.milp.value(better) <= part.milp.value(x) + 1e-9 * abs(
            part.milp.value(x)
        ):
            x, left = better, left + use - part.use(better)
        piece.load(x)

    def finish_all(batch: list[tuple[SupplierModel, Array, Array]]) -> None:
        for one in batch:
            finish(*one)

    each = list(zip(pieces, points, uses, strict=True))
    # With a cash limit each must know what the last one left.
    batches = [[one] for one in each] if not job.situation.limits_cash else [each]
    work = [job.pool.submit(finish_all, batch) for batch in batches]
    job.pool.gather(work, lambda done: job.tell("Finishing", done))
    return [piece.model for piece in pieces]
