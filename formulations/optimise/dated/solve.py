"""Solve a dated plan: by HiGHS supplier by supplier, or whole by another MILP solver."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.errors import InputError, SolverUnavailable
from formulations.models.dated.assembly import build, key_of
from formulations.optimise.batch.groups import Settings
from formulations.optimise.batch.pool import cores
from formulations.optimise.batch.solve import check_settings
from formulations.optimise.dated.by_parts import solve_by_parts
from formulations.optimise.dated.debts import Debts, debts_of
from formulations.optimise.dated.parts import Job, Progress, Solved, piece_of
from formulations.optimise.dated.readout import not_proven_short, overdraft, plan_from
from formulations.optimise.dated.steady import costs_per_unit, prepared, values_the_ending
from formulations.problems.dated import Situation, read_gap
from formulations.results.plan import COMPONENTS, Plan
from formulations.solvers.backends.capabilities import GLOBAL, Run
from formulations.solvers.backends.external import run_solver
from formulations.solvers.backends.selection import Request, request
from formulations.solvers.milp.branch_and_bound import SMALL
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.shared_rows import relative_gap
from formulations.solvers.milp.subproblem import completed, settled

_CLOSEST_GAP = 1e-7
"""The solvers' tolerances tell no closer."""
_SHARE_FOR_FINISHING = 0.04
_DOUBTFUL_GAP = 0.05
_NO_LIMIT = 1e7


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
        job = Job(prepared(situation), pool, max(share, _CLOSEST_GAP), progress, began=began)
        debts = debts_of(job) if situation.limits_cash else None
        if debts and not job.fits(np.sum(debts.paid, axis=0)):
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
    beside_goods = sum(
        plan.components[name] for name in ("freight", "ordering", "holding", "shortage", "interest")
    )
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
    """The answer where the open invoices alone overdraw the cash. It shows their payments."""
    plan = plan_from(situation, [piece.model for piece in debts.pieces.values()], True)
    return replace(
        plan,
        status="infeasible",
        objective=math.nan,
        components=dict.fromkeys(COMPONENTS, math.nan),
        discounts_given_up=plan.discounts_given_up[:0],
        message=overdraft(plan),
    )


class _Attempt(NamedTuple):
    model: Any
    run: Run


def solve_by_solver(job: Job, asked: Request) -> Solved:
    """Solve with a solver other than HiGHS, which gets each model after gdp.bigm."""
    situation, attempts, unproven = job.situation, [], []
    # Half of the time is kept for the plan within the cash.
    spare = 0.0 if not situation.limits_cash else min(job.pool.seconds_left, _NO_LIMIT) / 2
    for at, account in enumerate(situation.accounts):
        job.tell(f"Solving with {asked.solver.name}", at / len(situation.accounts))
        seconds = (min(job.pool.seconds_left, _NO_LIMIT) - spare) / (len(situation.accounts) - at)
        attempt = _attempt(job, asked, job.model_of(account, short=False), seconds)
        if not attempt.run.found:
            if attempt.run.verdict != "infeasible":
                unproven.append(account)
            attempt = _found(
                asked, _attempt(job, asked, job.model_of(account, short=True), seconds, idle=True)
            )
        attempts.append(attempt)
    flows = [(day, pyo.value(one)) for model, _ in attempts for day, one in model.outflow.items()]
    if job.fits(np.array([sum(paid for day, paid in flows if day <= last) for last in job.days])):
        bounds = [run.bound for _, run in attempts if run.bound is not None]
        bound = sum(bounds) if len(bounds) == len(attempts) else None
        return Solved([model for model, _ in attempts], bound, False, not_proven_short(unproven))
    job.tell(f"Solving with {asked.solver.name}, within the cash")
    model = build(situation, job.costs_per_unit, set(map(key_of, situation.accounts)))
    attempt = _found(asked, _attempt(job, asked, model, min(job.pool.seconds_left, _NO_LIMIT), idle=True))
    return Solved([model], attempt.run.bound, True)


def _attempt(job: Job, asked: Request, model: Any, seconds: float, idle: bool = False) -> _Attempt:
    """With `idle`, nothing is ordered if the solver runs out of time without a plan."""
    piece, solver = piece_of(model), asked.solver
    part = piece.part
    if not len(part.milp.cost):
        return _Attempt(model, Run("solved", True, "", part.milp.offset))
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    gap = job.gap if len(part.milp.cost) > SMALL else min(job.gap, 1e-8)
    in_time = replace(asked, deadline=time.monotonic() + max(seconds, 1.0))
    run = run_solver(model, in_time, {solver.gap_option: gap} if solver.gap_option else {})
    if run.verdict == "failed":
        return _found(asked, _Attempt(model, run))
    # What big-M lets through a closed binary is cleared, and the offers are the best for these quantities.
    x = None
    if run.found:
        x = settled(job.pool, part.milp, np.array([one.value or 0.0 for one in piece.variables.values()]))
    if x is not None or idle:
        better = completed(job.pool, part, np.zeros(len(part.decisions)) if x is None else x[part.decisions])
        x = x if better is None else better
    if x is not None:
        piece.load(x)
    return _Attempt(
        model, run._replace(found=x is not None, bound=run.bound if solver.proves == GLOBAL else None)
    )


def _found(asked: Request, attempt: _Attempt) -> _Attempt:
    if not attempt.run.found:
        raise SolverUnavailable(
            f"{asked.solver.name} gave no plan ({attempt.run.message}); try solver='highs'"
        )
    return attempt
