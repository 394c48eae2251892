"""A plan by any other MILP solver, which gets the model whole, after gdp.bigm."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.errors import SolverUnavailable
from formulations.models.dated.assembly import build, key_of
from formulations.optimise.dated.debts import needs_overdraw
from formulations.optimise.dated.parts import Job, Solved, piece_of
from formulations.optimise.dated.readout import not_proven_short
from formulations.solvers.backends.capabilities import GLOBAL, Run
from formulations.solvers.backends.external import run_solver
from formulations.solvers.backends.selection import Request
from formulations.solvers.milp.branch_and_bound import SMALL
from formulations.solvers.milp.subproblem import completed, settled

_NO_LIMIT = 1e7


class _Attempt(NamedTuple):
    model: Any
    run: Run


def solve_by_solver(job: Job, asked: Request) -> Solved:
    situation, attempts, unproven = job.situation, [], []
    if situation.cash is None or not needs_overdraw(job):
        # Half of the time is kept for the plan within the cash.
        spare = 0.0 if situation.cash is None else min(job.crew.seconds_left, _NO_LIMIT) / 2
        for at, account in enumerate(situation.accounts):
            job.tell(f"Solving with {asked.solver.name}", at / len(situation.accounts))
            seconds = (min(job.crew.seconds_left, _NO_LIMIT) - spare) / (len(situation.accounts) - at)
            attempt = _attempt(job, asked, job.model_of(account, short=False), seconds)
            if not attempt.run.found:
                unproven += [account] * (attempt.run.verdict != "infeasible")
                attempt = _found(
                    asked, _attempt(job, asked, job.model_of(account, short=True), seconds, idle=True)
                )
            attempts.append(attempt)
        paid = np.sum([[pyo.value(one) for one in model.paid.values()] for model, _ in attempts], axis=0)
        if job.fits(np.cumsum(paid)):
            bounds = [run.bound for _, run in attempts if run.bound is not None]
            bound = sum(bounds) if len(bounds) == len(attempts) else None
            return Solved([model for model, _ in attempts], bound, False, not_proven_short(unproven))
    job.tell(f"Solving with {asked.solver.name}, within the cash")
    model = build(situation, job.costs_per_unit, set(map(key_of, situation.accounts)))
    attempt = _found(asked, _attempt(job, asked, model, min(job.crew.seconds_left, _NO_LIMIT), idle=True))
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
        x = settled(job.crew, part.milp, np.array([one.value or 0.0 for one in piece.variables.values()]))
    if x is not None or idle:
        better = completed(job.crew, part, np.zeros(len(part.decisions)) if x is None else x[part.decisions])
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
