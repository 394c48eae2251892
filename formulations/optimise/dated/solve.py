"""Solve a dated plan, and say how good it is and what the buyer's decisions cost."""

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
from formulations.optimise.dated.parts import TOLERANCE, Job, Progress, SupplierModel
from formulations.optimise.dated.preparation import costs_per_unit, prepared, values_the_ending
from formulations.optimise.dated.readout import plan_from
from formulations.problems.dated import Account, Found, Situation, read_gap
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
_FEW_ITEMS = 30
_SHARE_TO_COMPARE = 0.05
"""Of the time, for each plan that only prices the decisions, where there are many items."""
_LEAST_SECONDS = 2.0

_last_found: dict[str, Found] = {}
"""What the last plan in this process found, from which one with decisions goes on."""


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
    built: dict[Any, SupplierModel] | None = None,
) -> Plan:
    """Find the best plan for a situation. The settings are those of `plan`, and `built` is as in `Job`."""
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
        job.other_solver, job.built = None if is_ours else asked, {} if built is None else built
        if is_valued:
            job.costs_per_unit = costs_per_unit(
                job.situation, lambda done: job.tell("Valuing the ending", done)
            )
        draft, cash_binds, credit_needed, is_estimated = solve_by_parts(job)
        is_late = not pool.seconds_left
    each = zip(draft.suppliers, draft.points, draft.may_run_short, strict=True)
    models = [supplier.load(x, may_run_short=is_short) for supplier, x, is_short in each]
    searched = replace(job.situation, found=job.found)
    plan = replace(plan_from(searched, models, cash_binds), credit_needed=credit_needed)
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


def solve_situation(situation: Situation, *, time_limit: float | None = 300, **settings: Any) -> Plan:
    """Find the best plan, and price the buyer's decisions in it. The settings are those of `solve_plan`."""
    global _last_found
    if any(one.has_decisions for one in situation.accounts) and isinstance(time_limit, int | float | None):
        situation = replace(situation, found=situation.found or _last_found)
        plan = _with_cost_of_decisions(situation, math.inf if time_limit is None else time_limit, settings)
    else:
        plan = solve_plan(situation, time_limit=time_limit, **settings)
    _last_found = dict(plan.situation.found)
    return plan


def _with_cost_of_decisions(situation: Situation, limit: float, settings: dict[str, Any]) -> Plan:
    """Plan with the decisions, and then without, which goes on from all that they leave unchanged."""
    decided, began = tuple(one for one in situation.accounts if one.has_decisions), time.monotonic()
    items, affected = (sum(len(one.items) for one in some) for some in (situation.accounts, decided))
    is_small, settings = items <= max(_FEW_ITEMS, 2 * affected), settings | {"built": {}}
    share = 0.5 if is_small else 1 - 3 * _SHARE_TO_COMPARE
    plan = solve_plan(situation, time_limit=share * limit, **settings)
    if plan.status == "infeasible":
        return plan
    situation = replace(situation, found={**situation.found, **plan.situation.found})
    short = max(_SHARE_TO_COMPARE * (time.monotonic() - began), _LEAST_SECONDS)
    settings["time_limit"] = limit / 4 if is_small else min(short, _SHARE_TO_COMPARE * limit)

    # Where nothing ties the suppliers together, the others' gaps need not blur the figure.
    if not (is_small or _is_tied(plan)):
        part = _part_of(plan, situation, decided)
        kept, free = (solve_plan(one, **settings) for one in (part, _undecided(part)))
        # If the decisions gain by looser rules, the plan itself must be made under those.
        if not _is_tied(free) and (pair := _comparable(kept, free, part, settings))[0] is kept:
            return _priced(plan, *pair)
    if not is_small:
        settings["time_limit"] = min(5 * short, 2 * _SHARE_TO_COMPARE * limit)
    free = solve_plan(_undecided(situation), **settings)
    if free.status == "infeasible":
        said = "Without your decisions the cash allows no plan, so they have no cost to compare."
        return replace(plan, warnings=[*plan.warnings, said])
    plan, free = _comparable(plan, free, situation, settings)
    both = replace(plan.situation, found={**free.situation.found, **plan.situation.found})
    return _priced(replace(plan, situation=both), plan, free)


def _is_tied(plan: Plan) -> bool:
    """Whether what one supplier gets may be at the cost of another."""
    situation = plan.situation
    return bool(
        plan.cash_binds or plan.components["interest"] or situation.limits or situation.cash_from_sales
    )


def _comparable(kept: Plan, free: Plan, situation: Situation, settings: dict[str, Any]) -> tuple[Plan, Plan]:
    """The plans with and without the decisions, under the same rules."""
    kept = _under_the_rules_of(free, kept, situation, settings)
    return kept, _under_the_rules_of(kept, free, _undecided(situation), settings) if kept.cash_binds else free


def _priced(plan: Plan, kept: Plan, free: Plan) -> Plan:
    """Add what `kept` costs more than `free`. A saving counts only if the gaps prove it."""
    low = (-math.inf if kept.bound is None else kept.bound) - free.objective
    high = kept.objective - (-math.inf if free.bound is None else free.bound)
    cost, rounding = kept.objective - free.objective, _rounding(free)
    if not (low > rounding or high < -rounding or (cost > rounding and _differs(free, kept.situation))):
        cost = 0.0
    return replace(plan, cost_of_decisions=cost, cost_of_decisions_range=(min(low, cost), max(high, cost)))


def _differs(free: Plan, decided: Situation) -> bool:
    """Whether a plan that was made without the decisions does anything else than they say."""
    paid = free.payments
    lines = {(one["sku"], one["date"].date()): one["quantity"] for one in free.orders.to_dict("records")}
    payments = set(zip(paid["supplier"], paid["invoice"], paid["date"].dt.date, strict=True))
    return any(
        not math.isclose(lines.get((item.sku, day), 0.0), quantity)
        for item in decided.items
        for day, quantity in item.decided
    ) or any(
        (account.supplier, invoice.number, day) not in payments
        for account in decided.accounts
        for invoice in account.invoices
        for _, day in invoice.decided
    )


def _under_the_rules_of(other: Plan, plan: Plan, situation: Situation, settings: dict[str, Any]) -> Plan:
    """The plan, or a better one for its situation in which stock may run short wherever it may in the other.

    A decision can change whether stock may run short. That must count neither as its cost nor as its saving.
    """
    short = {item.sku for item in other.situation.items if item.may_run_short}
    if plan.cash_binds or not short or plan.objective <= other.objective + _rounding(other):
        return plan
    loosened = situation.with_items(lambda item, _: replace(item, may_run_short=item.sku in short))
    loose = solve_plan(loosened, **settings)
    if not loose.objective < plan.objective - _rounding(plan):
        return plan
    return replace(loose, cash_binds=True, credit_needed=other.credit_needed) if other.cash_binds else loose


def _rounding(plan: Plan) -> float:
    return 1e-7 * abs(plan.objective)


def _part_of(plan: Plan, situation: Situation, accounts: tuple[Account, ...]) -> Situation:
    """These suppliers alone, with the cash that the others' payments leave."""
    if not situation.limits_cash:
        return replace(situation, accounts=accounts)
    names = [account.supplier for account in accounts]
    accounts = tuple(account for account in situation.accounts if account.supplier in names)
    others = plan.payments[~plan.payments["supplier"].isin(names)]
    spent = zip(others["date"].dt.date, -others["amount"], strict=True)
    return replace(situation, accounts=accounts, cash=(*(situation.cash or ()), *spent))


def _undecided(situation: Situation) -> Situation:
    accounts = (
        replace(account, invoices=tuple(replace(one, pay_on=None, moves=()) for one in account.invoices))
        for account in situation.accounts
    )
    return replace(situation, accounts=tuple(accounts)).with_items(lambda item, _: replace(item, decided=()))
