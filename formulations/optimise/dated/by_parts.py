"""Solve a plan supplier by supplier: first under an unlimited overdraft, and then within the cash if need be.

Each part is one supplier's share of the one Pyomo model. Only the cash and the room tie them together.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.errors import InputError, SolverUnavailable
from formulations.models.dated.assembly import key_of
from formulations.optimise.dated.messages import no_way
from formulations.optimise.dated.parts import Job, SupplierModel
from formulations.problems.dated import Account, Found
from formulations.solvers.backends.capabilities import GLOBAL
from formulations.solvers.backends.external import run_solver
from formulations.solvers.backends.highs_process import Array, Milp
from formulations.solvers.backends.selection import Request
from formulations.solvers.milp.dantzig_wolfe import Limits
from formulations.solvers.milp.highs_pool import failure
from formulations.solvers.milp.search import EXACT, SMALL, PartSearch, aim, relative_gap, search_until
from formulations.solvers.milp.shared_rows import Start, share
from formulations.solvers.milp.subproblem import (
    QUICK,
    SHARED,
    Part,
    completed,
    continuous_part,
    restored,
    settled,
    solved_again,
    split_among,
    use_of,
)

_LONGEST = 1e7
_EXACT_GAP = 1e-8
_STAGES = {
    "pricing": "Pricing the cash",
    "sharing": "Sharing out the cash",
    "searching": "Improving the plan",
}
_FIRST_GAP = 2e-3
_LARGE = 20_000
_CLEARLY = 0.1
"""Payments clearly pass the cash if they do so by this share of their total."""
_MOST_PATIENCE = 30.0
# The cash binds if a plan passes it that is this close to the best, or has had this share of the time.
_CLOSE_ENOUGH, _LONG_ENOUGH = 5e-3, 0.15
_SHARE_IF_IT_FITS, _SHARE_IF_NOT = 0.7, 0.3
"""Of the time, for the plan under an unlimited overdraft where room or interest tie the suppliers."""
_SHARE_FOR_THE_LEAST_OVERDRAFT = 0.4
_ITEMS_TO_TOP_UP, _SECONDS_TO_TOP_UP = 4, 1.5
_FINISHING = 0.5
"""The time to finish and read a plan, as a share of the time to build its models."""


def solve_by(asked: Request, search: PartSearch, seconds: float, gap: float) -> None:
    """Give the search that solver's point and bound. It has at least a second. A small part gets no gap."""
    part, solver, end = search.part, asked.solver, time.monotonic() + min(max(seconds, 1.0), _LONGEST)
    if not part.milp.whole.any():
        search.try_exactly(end - time.monotonic())
        return
    search.prove_by_cuts(seconds / 4)
    model = _pyomo_model(search.relaxation.tightened().milp)
    settings = {solver.gap_option: gap if part.size > SMALL else _EXACT_GAP} if solver.gap_option else {}
    run = run_solver(model, replace(asked, deadline=max(end, time.monotonic() + 1.0)), settings)
    if run.verdict == "failed":
        raise SolverUnavailable(f"{solver.name} gave no plan ({run.message}); try solver='highs'")
    if run.found:
        values = [
            low if one.value is None else one.value
            for one, low in zip(model.x.values(), part.milp.low, strict=True)
        ]
        search.offer(settled(search.pool, part, np.array(values)))
    if solver.proves == GLOBAL:
        search.take_verdict(run)


def _pyomo_model(milp: Milp) -> Any:
    m, rows = pyo.ConcreteModel(), milp.rows
    m.x = pyo.Var(
        range(len(milp.cost)),
        domain=lambda _, at: pyo.Integers if milp.whole[at] else pyo.Reals,
        bounds=lambda _, at: (float(milp.low[at]), float(milp.high[at])),
    )
    m.rows = pyo.ConstraintList()
    for start, end, low, high in zip(
        rows.indptr, rows.indptr[1:], milp.row_low.tolist(), milp.row_high.tolist(), strict=False
    ):
        if start < end and (low > -math.inf or high < math.inf):
            terms = zip(rows.data[start:end].tolist(), rows.indices[start:end].tolist(), strict=True)
            m.rows.add((low, sum(factor * m.x[at] for factor, at in terms), high))
    cost = sum(factor * variable for factor, variable in zip(milp.cost.tolist(), m.x.values(), strict=True))
    m.cost = pyo.Objective(expr=cost + float(milp.offset))
    return m


@dataclass(frozen=True)
class Draft:
    """A point for each supplier, and a bound on the total cost, in units of `Job.unit`."""

    suppliers: list[SupplierModel]
    may_run_short: list[bool]
    points: list[Array]
    bound: float
    unproven: tuple[Account, ...] = ()
    """Those that may run short although it is not proven that they must."""
    optimal: frozenset[int] = frozenset()
    """The positions of the points that are known to be the best."""
    is_relaxed: bool = False
    """Whether the points are of the relaxation, and tell only how deep the overdraft would be."""

    @property
    def parts(self) -> list[Part]:
        """Each supplier's matrices, with or without shortages."""
        each = zip(self.suppliers, self.may_run_short, strict=True)
        return [one.part if is_short else one.without_shortage for one, is_short in each]

    @property
    def use(self) -> Array:
        """What the points take of each shared row."""
        return use_of([one.part for one in self.suppliers], self.points)


class Solved(NamedTuple):
    """The answer to a job. If its draft does not fit the cash, there is no plan, and it overdraws least."""

    draft: Draft
    cash_binds: bool
    credit_needed: float | None
    is_credit_estimated: bool = False


def solve_by_parts(job: Job) -> Solved:
    """Find the best plan. Stock may run short only if the best under an unlimited overdraft does not fit."""
    draft, shared = unlimited(job), job.shared
    if shared.fit(draft.use):
        draft = _finished(job, draft)
        return Solved(draft, False, shared.deepest_overdraft(draft.use))
    needed, best = shared.deepest_overdraft(draft.use), _least_overdraft(job, draft.suppliers)
    if shared.fit(best.use):
        limits = shared.limits(best.parts, any_overdraft=False)
        best = _finished(job, _jointly(job, replace(best, bound=-math.inf), limits, "cash"))
    return Solved(best, True, needed, draft.is_relaxed)


def unlimited(job: Job) -> Draft:
    """Find the best plan within the room, under an unlimited overdraft.

    One that does not fit the cash gets only a share of the time.
    """
    draft, shared = _separately(job), job.shared
    if draft.is_relaxed or shared.leave_apart(draft.use):
        return draft
    limits = shared.limits(draft.parts, any_overdraft=True, any_room=True)
    is_promising = shared.fit(np.where(shared.is_cash, draft.use, -np.inf))
    with job.pool.within_time(_SHARE_IF_IT_FITS if is_promising else _SHARE_IF_NOT):
        draft = _jointly(job, draft, limits, "interest", has_plan=shared.have_room(draft.use))
    if not shared.have_room(draft.use):
        draft = replace(_idle_draft(job, draft.suppliers), bound=-math.inf)
        limits = shared.limits(draft.parts, any_overdraft=True)
        with job.pool.within_time(1.0 if not shared.is_cash.any() else _SHARE_IF_NOT):
            draft = _jointly(job, draft, limits, "room")
    value = limits.around(draft.parts).milp.value(limits.point_of(draft.parts, draft.points))
    if shared.fit(draft.use) and relative_gap(value, draft.bound) > job.gap:
        better = _jointly(job, draft, limits, "closer", has_plan=True)
        return better if shared.fit(better.use) else replace(draft, bound=better.bound)
    return draft


def _separately(job: Job) -> Draft:
    """Solve each supplier alone, as if cash and room had no limit, and an overdraft no interest."""
    draft, searches = _first_plans(job)
    if draft.is_relaxed:
        return draft
    fitting: Draft | None = None
    uses: dict[PartSearch, tuple[Array, Array]] = {}

    def is_enough() -> bool:
        nonlocal draft, fitting
        points: list[Any] = [search.x for search in searches]
        for search, x in zip(searches, points, strict=True):
            if search not in uses or uses[search][0] is not x:
                uses[search] = x, search.part.use(x)
        draft = replace(draft, points=points, bound=sum(search.bound for search in searches))
        value = sum(search.value for search in searches)
        reached = relative_gap(value, draft.bound)
        use = np.sum([own for _, own in uses.values()], axis=0)
        is_final = job.shared.fit(use) and job.shared.leave_apart(use)
        fitting = draft if is_final else fitting
        job.tell(_STAGES["searching"], None, (value, draft.bound) if is_final else None)
        return reached <= job.gap or (
            not is_final and (reached <= _CLOSE_ENOUGH or job.time_used > _LONG_ENOUGH)
        )

    aim(searches, job.gap * abs(sum(search.value for search in searches)))
    search_until(job.pool, [] if job.other_solver else searches, is_enough)
    is_enough()
    for search, x in zip(searches, draft.points, strict=True):
        job.found[search.part.fingerprint] = _found(search.part, search.bound, [search.part], [x])
    job.alone = draft.points
    is_best = [search.is_within(EXACT) for search in searches]
    draft = replace(draft, optimal=frozenset(np.flatnonzero(is_best).tolist()))
    # Late in the search there is no time to start again, and an earlier plan that fits is nearly as good.
    return replace(fitting, bound=draft.bound) if fitting and job.time_used > 0.5 else draft


def _first_plans(job: Job) -> tuple[Draft, list[PartSearch]]:
    """Build the models, and start a search of each. Stock runs short only where no other plan is found.

    If the relaxations clearly pass the cash, and time is short or a plan is hard to find, their points are
    returned as they are.
    """
    pool, accounts, began = job.pool, job.situation.accounts, time.monotonic()
    gap, patience = max(job.gap, _FIRST_GAP), min(max(pool.seconds_left / 10, 2.0), _MOST_PATIENCE)
    suppliers, searches, resumed, work = [], [], set(), list[Any]()

    def begin(search: PartSearch, any_point: bool = True) -> None:
        if search in resumed:
            return
        if job.other_solver:
            # Under a cash limit, half of the time is kept for the plan within it.
            turns = len(accounts) * (1 + job.situation.limits_cash) - len(work)
            solve_by(job.other_solver, search, pool.seconds_left / max(turns, 1), job.gap)
        work.append(pool.submit(search.begin, gap, patience if any_point else patience / 4, any_point))

    leaves, size = list[Any](), 0
    for at, account in enumerate(accounts):
        job.tell("Building the model", at / len(accounts))
        # One model serves with and without shortages, where cash or room may call for them.
        suppliers.append(job.supplier_model(account, short=job.shared.available.size > 0))
        searches.append(PartSearch(pool, suppliers[-1].without_shortage))
        found = None if job.other_solver else job.situation.found.get(searches[-1].part.fingerprint)
        if found and searches[-1].resume(found.points[found.fingerprint], found.bound):
            resumed.add(searches[-1])
        if not job.situation.limits_cash:
            begin(searches[-1])
        elif (size := size + searches[-1].part.size) > SMALL and not job.other_solver:
            leaves += [pool.submit(search.first_leaf, _CLOSE_ENOUGH) for search in searches[len(leaves) :]]
    building = time.monotonic() - began
    if not job.other_solver:
        pool.deadline -= _FINISHING * building
    estimate = None
    if job.situation.limits_cash:
        if leaves:
            leaves = pool.gather(leaves, lambda done: job.tell("Finding a first plan", done))
            estimate = _relaxed(job, suppliers, leaves)
        if estimate and size > _LARGE and 2 * building > _LONG_ENOUGH * job.seconds:
            return estimate, searches
        for search in searches:
            begin(search, any_point=estimate is None)
    pool.gather(work, lambda done: job.tell("Finding a first plan", done))
    if estimate and any(search.x is None and search.bound < math.inf for search in searches):
        return estimate, searches

    is_short = [search.x is None for search in searches]
    unproven = [
        one
        for one, search in zip(accounts, searches, strict=True)
        if search.x is None and search.bound < math.inf
    ]
    for at in np.flatnonzero(is_short).tolist():
        if not job.shared.available.size:
            suppliers[at] = job.supplier_model(accounts[at], short=True)
        searches[at] = PartSearch(pool, suppliers[at].part)
        searches[at].offer(_idle(job, suppliers[at]))
        begin(searches[at])
    pool.gather(work, lambda done: job.tell("Finding a first plan", done))
    return Draft(suppliers, is_short, [], -math.inf, tuple(unproven)), searches


def _relaxed(job: Job, suppliers: list[SupplierModel], leaves: list[Array | None]) -> Draft | None:
    """Return the relaxations' first leaves if they clearly pass the cash."""
    points = [_idle(job, one) if x is None else x for one, x in zip(suppliers, leaves, strict=True)]
    draft = Draft(suppliers, [x is None for x in leaves], points, -math.inf, is_relaxed=True)
    paid = draft.use[job.shared.is_cash]
    passed = paid - job.shared.utmost[job.shared.is_cash]
    return draft if passed.max() > _CLEARLY * np.abs(paid).max() else None


def _idle(job: Job, supplier: SupplierModel) -> Array:
    """Find the cheapest point that orders only what is decided, or else one that orders little more."""
    part, (account,) = supplier.part, supplier.model.situation.accounts
    run, x, _ = completed(job.pool, part, part.milp.low[part.decisions], job.pool.patience)
    if not run.found and account.has_decisions:
        # Other lines must make up the supplier's minimum.
        frugal = part.changed(cost=0 * part.milp.cost).at_prices(np.ones(len(part.used)))
        run, x, _ = job.pool.solve(frugal.milp, job.pool.patience, mip_rel_gap=_CLOSE_ENOUGH)
        if run.found:
            # Counts in the millions were solved as continuous.
            whole = settled(job.pool, frugal, x)
            run, x, _ = completed(
                job.pool, part, (x if whole is None else whole)[part.decisions], job.pool.patience
            )
    if run.verdict == "infeasible" and (account.has_decisions or account.credit_limit is not None):
        raise InputError(no_way(account))
    if not run.found:
        raise failure(f"it found no way to order nothing from {key_of(account)}: {run.message}")
    return x


def _idle_draft(job: Job, suppliers: list[SupplierModel]) -> Draft:
    """Order as little as possible, and let all stock run short."""
    work = [job.pool.submit(_idle, job, one) for one in suppliers]
    points = job.pool.gather(work, lambda _: job.tell(_STAGES["pricing"]))
    draft = Draft(suppliers, [True] * len(suppliers), points, 0.0)
    decided = [account for account in job.situation.accounts if account.has_decisions]
    if decided and not job.shared.have_room(draft.use):
        raise InputError(no_way(decided[0]))
    return draft


def _least_overdraft(job: Job, suppliers: list[SupplierModel]) -> Draft:
    """Find a plan that fits the cash, however poor, or else the one that passes it least.

    The draft's bound is on the amount by which any plan passes it.
    """
    draft, shared = _idle_draft(job, suppliers), job.shared
    if shared.fit(draft.use):
        return draft
    # One column passes the limit on every day.
    excess = continuous_part(np.ones(1), -1.0 * shared.is_cash[:, None], (draft.use - shared.utmost).max())
    limits = Limits(shared.utmost, excess)
    free = [part.changed(cost=0 * part.milp.cost, offset=0.0) for part in draft.parts]
    whole = limits.around(free)
    x = _with_best_payments(job, whole, limits.point_of(free, draft.points))
    # Of the ways that overdraw as little, take the one that pays latest, so that no earlier day is blamed.
    x = _with_best_payments(job, whole.fixed(np.array([-1]), x[-1]).at_prices(1.0 * shared.is_cash), x)
    draft = replace(draft, points=split_among(free, x), bound=x[-1])
    # Goods that are sold before they are paid for bring cash in, and decisions may force other lines.
    orders_matter = job.situation.cash_from_sales or any(one.has_decisions for one in job.situation.accounts)
    if shared.fit(draft.use) or not orders_matter:
        return draft
    with job.pool.within_time(_SHARE_FOR_THE_LEAST_OVERDRAFT):
        points, bound = share(
            job.pool, free, limits, draft.points, EXACT, lambda *_: job.tell(_STAGES["pricing"])
        )
    return replace(draft, points=points, bound=bound)


def _with_best_payments(job: Job, whole: Part, x: Array) -> Array:
    free = whole.owners == SHARED
    found = solved_again(job.pool, whole.milp, x, free, job.pool.patience, 0.0, presolve="off")
    if found is None or (found := settled(job.pool, whole, found, free)) is None:
        raise failure("it found no way to pay the open invoices")
    return found


def _jointly(job: Job, draft: Draft, limits: Limits, name: str, *, has_plan: bool = False) -> Draft:
    """Improve a draft that keeps the limits. `has_plan` says that it is good enough to return in a hurry.

    What it finds is kept under `name`, apart for plans with and without decisions.
    """
    parts, draft = draft.parts, replace(draft, optimal=frozenset())
    if job.other_solver:
        job.tell(f"Solving with {job.other_solver.solver.name}, within the cash")
        search = PartSearch(job.pool, limits.around(parts))
        search.offer(known := limits.point_of(parts, draft.points))
        solve_by(job.other_solver, search, job.pool.seconds_left, job.gap)
        assert search.x is not None
        draft = replace(draft, points=split_among(parts, search.x), bound=max(draft.bound, search.bound))
        if has_plan or search.x is not known or search.is_within(job.gap):
            return draft

    def tell(stage: str, reached: tuple[float, float] | None) -> None:
        job.tell(_STAGES[stage], None, reached)

    whole, names = limits.around(parts), [name, f"{name}, with decisions"]
    if any(account.has_decisions for account in job.situation.accounts):
        names.reverse()
    start = _start(job, whole, draft, names)
    points, bound = share(
        job.pool, parts, limits, draft.points, job.gap, tell, has_point=has_plan, start=start
    )
    job.found[names[0]] = _found(whole, bound, parts, points)
    return replace(draft, points=points, bound=max(draft.bound, bound))


def _found(whole: Part, bound: float, parts: Sequence[Part], points: Sequence[Array]) -> Found:
    each = zip(parts, points, strict=True)
    return Found(
        whole.fingerprint, float(bound), {one.fingerprint: x[one.chosen].tolist() for one, x in each}
    )


def _start(job: Job, whole: Part, draft: Draft, names: list[str]) -> Start | None:
    """Restore the earlier joint search that has the most suppliers unchanged, if there is one."""
    parts = draft.parts
    prints = {part.fingerprint for part in parts}
    earlier = [job.situation.found[name] for name in names if name in job.situation.found]
    found = max(earlier, key=lambda one: len(prints & one.points.keys()), default=None)
    if found is None or prints.isdisjoint(found.points):
        return None
    stored = (found.points.get(part.fingerprint) for part in parts)
    known = [restored(job.pool, part, own) if own else None for part, own in zip(parts, stored, strict=True)]
    points = [x if own is None else own for own, x in zip(known, job.alone or draft.points, strict=True)]
    changed = [at for at, own in enumerate(known) if own is None]
    bound = found.bound if found.fingerprint == whole.fingerprint else -math.inf
    return Start(points, changed, job.alone, bound)


def _topped_up(job: Job, part: Part, x: Array, free_freight: int) -> Array:
    """Plan a few cheap items anew, to reach free freight. The search holds an order to the case it chose."""
    free = np.isin(part.owners, [SHARED, *np.argsort(part.grains)[:_ITEMS_TO_TOP_UP]])
    milp = part.fixed(part.leading, x[part.leading]).fixed(np.array([free_freight]), 1.0).milp
    found = solved_again(
        job.pool, milp, x, free, _SECONDS_TO_TOP_UP / 3, _CLOSE_ENOUGH / 100 * abs(milp.value(x)), **QUICK
    )
    found = None if found is None else settled(job.pool, part, found, free)
    return x if found is None or milp.value(found) > milp.value(x) else found


def _finished(job: Job, draft: Draft) -> Draft:
    """Choose the best offers and freight that the cash allows, and top up orders to free freight."""
    parts, points = draft.parts, list(draft.points)
    # Cash that bears interest is not handed out here.
    left = (job.shared.available if job.shared.interest.any() else job.shared.utmost) - draft.use

    def finish(batch: Sequence[int]) -> None:
        nonlocal left
        for at in batch:
            x, spare = points[at], job.began + job.seconds - time.monotonic()
            part = parts[at].within(parts[at].use(x) + left.clip(0))
            topped = x
            for column in draft.suppliers[at].near_free_freight(x) if spare > _SECONDS_TO_TOP_UP else ():
                topped = _topped_up(job, part, topped, column)
            seconds = min(max(spare, 0.5), job.pool.patience)
            run, better, _ = completed(job.pool, part, topped[part.decisions], seconds)
            if run.found and part.milp.value(better) <= part.milp.value(x) + 1e-9 * abs(part.milp.value(x)):
                points[at], left = better, left + part.use(x) - part.use(better)

    # Under a shared limit, each must know what the last one left.
    unfinished = [at for at in range(len(parts)) if at not in draft.optimal]
    batches = [unfinished] if len(left) else [[at] for at in unfinished]
    job.pool.gather(
        [job.pool.submit(finish, batch) for batch in batches], lambda done: job.tell("Finishing", done)
    )
    return replace(draft, points=points)
