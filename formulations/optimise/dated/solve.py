"""Solve a dated plan, and say how good it is."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from formulations.errors import InputError
from formulations.models.dated.assembly import key_of
from formulations.optimise.batch.groups import Settings
from formulations.optimise.batch.pool import cores
from formulations.optimise.batch.solve import check_settings
from formulations.optimise.dated.by_parts import Draft, solve_by_parts, unlimited
from formulations.optimise.dated.messages import not_proven_short, overdraft
from formulations.optimise.dated.parts import TOLERANCE, Job, Progress
from formulations.optimise.dated.readout import plan_from
from formulations.optimise.dated.steady import costs_per_unit, prepared, values_the_ending
from formulations.problems.dated import Situation, read_gap
from formulations.results.plan import COMPONENTS, Plan
from formulations.results.text import amount
from formulations.solvers.backends.selection import request
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.search import relative_gap

_CLOSEST_GAP = 1e-7
"""The solvers' tolerances tell no closer."""
_SHARE_FOR_FINISHING = 0.04
_DOUBTFUL_GAP = 0.05
_SECONDS_TO_DECIDE = 300.0
_GAP_TO_DECIDE = 5e-3


def solve_plan(
    situation: Situation,
    *,
    ending: str = "steady",
    solver: str | None = "highs",
    options: Mapping[str, Any] | None = None,
    gap: float | str = 1e-3,
    time_limit: float | None = 300,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Find the best plan for a situation. The settings are those of `plan`."""
    began, is_valued = time.monotonic(), values_the_ending(ending)
    asked = request(solver or "highs", options, time_limit)
    check_settings(Settings({}, {}), workers)
    share = read_gap(gap)
    if not asked.solver.integers or asked.solver.disjunctions:
        raise InputError(f"solver = {solver!r}: a dated plan needs a MILP solver, such as 'highs' or 'scip'")
    is_ours, seconds = asked.solver.interface == "highs", time_limit or math.inf
    deadline = began + (1 - _SHARE_FOR_FINISHING) * seconds
    with HighsPool(workers or cores(), asked.options if is_ours else {}, deadline) as pool:
        job = Job(prepared(situation), pool, max(share, _CLOSEST_GAP), progress, began=began, seconds=seconds)
        job.other_solver = None if is_ours else asked
        if is_valued:
            job.costs_per_unit = costs_per_unit(
                job.situation, lambda done: job.tell("Valuing the ending", done)
            )
        draft, cash_binds, credit_needed, is_estimated = solve_by_parts(job)
        is_late = not pool.seconds_left
    each = zip(draft.suppliers, draft.points, draft.may_run_short, strict=True)
    models = [supplier.load(x, may_run_short=is_short) for supplier, x, is_short in each]
    plan = replace(plan_from(job.situation, models, cash_binds), credit_needed=credit_needed)
    plan = _judged(plan, draft, job, is_late) if job.shared.fit(draft.use) else _overdrawn(plan, draft, job)
    if is_estimated:
        plan.warnings.append(
            "Time was short, so credit_needed is an estimate, from orders not rounded to whole packs."
        )
    if (taken := time.monotonic() - began) > 1.2 * seconds + 1:
        plan.warnings.append(
            f"A first plan took {taken:.0f} s, which is more than the time limit of {seconds:g} s."
        )
    return plan


def where_short(situation: Situation, costs: Mapping[Any, float]) -> tuple[set[Any], bool, float | None]:
    """Return the keys of the accounts that `solve_plan` lets run short, cash_binds and credit_needed."""
    with HighsPool(cores(), {}, time.monotonic() + _SECONDS_TO_DECIDE) as pool:
        gap = _GAP_TO_DECIDE if situation.limits_cash else 1.0
        job = Job(situation, pool, gap, costs_per_unit=costs, seconds=_SECONDS_TO_DECIDE)
        draft = unlimited(job)
    binds, each = not job.shared.fit(draft.use), zip(situation.accounts, draft.may_run_short, strict=True)
    needed = job.shared.deepest_overdraft(draft.use)
    return {key_of(account) for account, is_short in each if is_short or binds}, binds, needed


def _judged(plan: Plan, draft: Draft, job: Job, is_late: bool) -> Plan:
    """Add the bound, the gap and the status."""
    plan.warnings.extend(not_proven_short(draft.unproven))
    if not math.isfinite(draft.bound):
        return replace(plan, message="The solver gave no bound, so a better plan may exist.")
    bound = min(float(draft.bound) * job.unit, plan.objective)
    gap = relative_gap(plan.objective, bound)
    beside_goods = sum(
        plan.components[name] for name in ("freight", "ordering", "holding", "shortage", "interest")
    )
    without_goods = (plan.objective - bound) / beside_goods if beside_goods > 0 else None
    plan = replace(plan, bound=bound, gap=gap, gap_without_goods=without_goods)
    if gap <= job.gap:
        return replace(plan, status="optimal")
    if is_late and gap > _DOUBTFUL_GAP:
        plan.warnings.append(
            f"The time ran out with a gap of {gap:.0%}, so this plan may be poor, and may run short without "
            "need. Before you order, plan again with a longer --time-limit (time_limit=)."
        )
    reason = "The time limit was reached" if is_late else "The search could get no closer"
    return replace(plan, message=f"{reason}. No plan is more than {100 * gap:.2g}% cheaper than this one.")


def _overdrawn(plan: Plan, draft: Draft, job: Job) -> Plan:
    """Make the answer where no plan fits the cash. It shows the payments that overdraw it least."""
    if (doubt := (draft.use - job.shared.utmost).max() - max(draft.bound, 0.0)) > 100 * TOLERANCE:
        plan.warnings.append(
            f"It is not proven that this overdraft is the least: up to {amount(doubt * job.unit)} less may "
            "do. Plan again with a longer --time-limit (time_limit=)."
        )
    return replace(
        plan,
        status="infeasible",
        objective=math.nan,
        components=dict.fromkeys(COMPONENTS, math.nan),
        discounts_given_up=plan.discounts_given_up[:0],
        message=overdraft(plan),
    )
