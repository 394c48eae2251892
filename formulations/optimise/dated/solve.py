"""A situation, solved."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from formulations.errors import InputError
from formulations.optimise.batch.groups import Settings
from formulations.optimise.batch.pool import cores
from formulations.optimise.batch.solve import check_settings
from formulations.optimise.dated.by_parts import solve_by_parts
from formulations.optimise.dated.by_solver import solve_by_solver
from formulations.optimise.dated.debts import Debts, debts_of
from formulations.optimise.dated.parts import Job, Progress, Solved
from formulations.optimise.dated.readout import overdraft, plan_from
from formulations.optimise.dated.steady import costs_per_unit, values_the_ending, with_safety_stocks
from formulations.problems.dated import Situation
from formulations.results.plan import COMPONENTS, Plan
from formulations.solvers.backends.selection import request
from formulations.solvers.milp.highs_pool import Crew
from formulations.solvers.milp.shared_rows import relative_gap

_CLOSEST_GAP = 1e-7
"""The solvers' tolerances tell no closer."""
_SHARE_FOR_FINISHING = 0.04
_DOUBTFUL_GAP = 0.05


def solve_plan(
    situation: Situation,
    *,
    ending: str = "steady",
    solver: str | None = "highs",
    options: Mapping[str, Any] | None = None,
    gap: float = 1e-3,
    time_limit: float | None = 300,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Plan:
    began, is_valued, asked = (
        time.monotonic(),
        values_the_ending(ending),
        request(solver or "highs", options, time_limit),
    )
    check_settings(Settings({}, {}), workers)
    if isinstance(gap, bool) or not isinstance(gap, Real) or not 0 <= gap < 1:
        raise InputError(f"gap = {gap!r}: expected a share from 0 to below 1, such as 0.001 for 0.1%")
    if not asked.solver.integers or asked.solver.disjunctions:
        raise InputError(f"solver = {solver!r}: a dated plan needs a MILP solver, such as 'highs' or 'scip'")
    is_ours, seconds = asked.solver.interface == "highs", time_limit or math.inf
    deadline = began + (1 - _SHARE_FOR_FINISHING) * seconds
    with Crew(workers or cores(), asked.options if is_ours else {}, deadline) as crew:
        job = Job(with_safety_stocks(situation), crew, max(float(gap), _CLOSEST_GAP), progress, began=began)
        debts = None if situation.cash is None else debts_of(job)
        if debts and not job.fits(sum(debts.paid)):
            return _overdrawn(job.situation, debts)
        if is_valued:
            job.costs_per_unit = costs_per_unit(
                job.situation, lambda done: job.tell("Valuing the ending", done)
            )
        solved = solve_by_parts(job, debts) if is_ours else solve_by_solver(job, asked)
    plan = _judged(plan_from(job.situation, solved.models, solved.cash_binds), solved, job)
    if (taken := time.monotonic() - began) > 1.2 * seconds + 1:
        plan.warnings.append(
            f"A first plan took {taken:.0f} s, which is more than the time limit of {seconds:g} s."
        )
    return plan


def _judged(plan: Plan, solved: Solved, job: Job) -> Plan:
    plan.warnings.extend(solved.warnings)
    if solved.bound is None or not math.isfinite(solved.bound):
        return replace(plan, message="The solver gave no bound, so a better plan may exist.")
    bound = min(solved.bound, plan.objective)
    gap = relative_gap(plan.objective, bound)
    beside_goods = sum(plan.components[name] for name in ("freight", "ordering", "holding", "shortage"))
    without_goods = (plan.objective - bound) / beside_goods if beside_goods > 0 else None
    plan = replace(plan, bound=bound, gap=gap, gap_without_goods=without_goods)
    if gap <= job.gap:
        return replace(plan, status="optimal")
    is_late = job.time_used >= 0.99
    if is_late and gap > _DOUBTFUL_GAP:
        plan.warnings.append(
            f"The time ran out with a gap of {gap:.0%}, so this plan may be poor, and may run short without "
            "need. Before you order, plan again with a longer --time-limit (time_limit=)."
        )
    reason = "The time limit was reached" if is_late else "The search could get no closer"
    return replace(plan, message=f"{reason}. No plan is more than {100 * gap:.2g}% cheaper than this one.")


def _overdrawn(situation: Situation, debts: Debts) -> Plan:
    """Its payments and its cash are those of the open invoices."""
    plan = plan_from(situation, [piece.model for piece in debts.pieces.values()], True)
    return replace(
        plan,
        status="infeasible",
        objective=math.nan,
        components=dict.fromkeys(COMPONENTS, math.nan),
        discounts_given_up=plan.discounts_given_up[:0],
        message=overdraft(plan.cash, situation.calendar),
    )
