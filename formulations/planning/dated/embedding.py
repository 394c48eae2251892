"""The plan as one untransformed Pyomo model, and that model read back."""

import time
from dataclasses import replace
from typing import Any

from formulations.catalogue.pool import cores
from formulations.checks.dated import check_plan
from formulations.errors import InputError
from formulations.models.dated.assembly import build, key_of
from formulations.planning.dated.by_parts import without_the_limit
from formulations.planning.dated.debts import needs_overdraw
from formulations.planning.dated.job import Job
from formulations.planning.dated.readout import plan_from
from formulations.planning.dated.steady import costs_per_unit, values_the_ending, with_safety_stocks
from formulations.problems.dated import Situation
from formulations.results.dated import Plan
from formulations.solvers.compile.gdp import chosen_disjunct, disjunctions_of
from formulations.solvers.linear.crew import Crew

_SECONDS_TO_DECIDE = 300.0
_GAP_TO_DECIDE = 5e-3
_MOST_RULES_NAMED = 10


def model_of(situation: Situation, *, ending: str = "steady", shortages: bool | None = None) -> Any:
    """With `shortages` left out, a first solve decides where stock may run short, as in `solve_plan`."""
    if shortages not in (None, True, False):
        raise InputError(f"shortages = {shortages!r}: expected True, False or None")
    is_valued, situation = values_the_ending(ending), with_safety_stocks(situation)
    costs, short = costs_per_unit(situation) if is_valued else {}, set(map(key_of, situation.accounts))
    binds = bool(shortages) and situation.cash is not None
    if shortages is None:
        with Crew(cores(), {}, time.monotonic() + _SECONDS_TO_DECIDE) as crew:
            job = Job(situation, crew, 1.0 if situation.cash is None else _GAP_TO_DECIDE, None, costs)
            solved = None if needs_overdraw(job) else without_the_limit(job)
        binds = solved is None
        if solved:
            models = (one for one in solved.models if any(item.may_run_short for item in one.item.values()))
            short = {key for one in models for key in one.supplier}
    model = build(situation, costs, () if shortages is False else short)
    model.cash_binds = binds
    return model


def read_plan(model: Any) -> Plan:
    """The plan that a solved model of `build_plan` holds.

    The model does not know how its solver ended, so the status is "feasible", and there is no bound. The plan
    is replayed by the checker, and each rule that it breaks, such as one that you switched off, is a warning.
    """
    situation = getattr(model, "situation", None)
    if not isinstance(situation, Situation):
        raise InputError("read_plan takes a model from build_plan")
    for block in (*model.item.values(), *model.supplier.values()):
        if any(chosen_disjunct(one) is None for one in disjunctions_of(block)):
            raise InputError(
                "the model holds no solution; transform it, with gdp.bigm for one, solve it, and check that "
                "the solver found a plan"
            )
    plan = plan_from(situation, [model], model.cash_binds)
    excused = [sku for sku, item in model.item.items() if item.may_run_short]
    broken = [
        one.sentence
        for one in check_plan(situation, plan.orders, plan.payments, may_run_short=excused).broken
    ]
    if not broken:
        return plan
    message = f"The plan breaks {len(broken):,} of the rules that it was built with; see its warnings."
    return replace(plan, message=message, warnings=[*plan.warnings, *broken[:_MOST_RULES_NAMED]])
