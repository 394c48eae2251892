"""What the buyer's decisions cost: the plan that keeps them, against one that is free of them."""

import math
import time
from dataclasses import replace
from typing import Any

from formulations.optimise.dated.solve import solve_plan
from formulations.problems.dated import Account, Situation
from formulations.results.plan import Plan

_FEW_ITEMS = 30
_SHARE_FOR_A_PART = 0.05
"""Of the time, for each of the plans of the suppliers that have decisions."""
_LEAST_SECONDS = 2.0


def solve_situation(situation: Situation, *, time_limit: float | None = 300, **settings: Any) -> Plan:
    """Find the best plan, and price the buyer's decisions in it. The settings are those of `solve_plan`."""
    decided = tuple(account for account in situation.accounts if account.has_decisions)
    if not decided or not isinstance(time_limit, int | float | None):
        return solve_plan(situation, time_limit=time_limit, **settings)
    limit, began = math.inf if time_limit is None else time_limit, time.monotonic()
    items, affected = (sum(len(one.items) for one in some) for some in (situation.accounts, decided))
    # The other suppliers' sales and stock cannot be told apart from a plan's totals.
    is_whole = items <= max(_FEW_ITEMS, 2 * affected) or situation.cash_from_sales or situation.limits
    share = 0.5 if is_whole else 1 - 3 * _SHARE_FOR_A_PART
    plan = solve_plan(situation, time_limit=share * limit, **settings)
    if plan.status == "infeasible":
        return plan

    kept, seconds = plan, limit / 4
    if not is_whole:
        seconds = min(max(_SHARE_FOR_A_PART * (time.monotonic() - began), _LEAST_SECONDS), seconds / 5)
        situation = _part_of(plan, situation, decided)
        kept = solve_plan(situation, time_limit=seconds, **settings)
    undecided, settings = _undecided(situation), settings | {"time_limit": seconds}
    free = solve_plan(undecided, **settings)
    if "infeasible" in (kept.status, free.status):
        said = "Without your decisions the cash allows no plan, so they have no cost to compare."
        return replace(plan, warnings=[*plan.warnings, said])

    kept = _under_the_rules_of(free, kept, situation, settings)
    if kept.cash_binds:
        free = _under_the_rules_of(kept, free, undecided, settings)
    low = (-math.inf if kept.bound is None else kept.bound) - free.objective
    high = kept.objective - (-math.inf if free.bound is None else free.bound)
    cost = kept.objective - free.objective if low > _rounding(free) or high < -_rounding(free) else 0.0
    known = min(low, cost), max(high, cost)
    return replace(kept if is_whole else plan, cost_of_decisions=cost, cost_of_decisions_range=known)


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
        replace(account, invoices=tuple(replace(invoice, pay_on=None) for invoice in account.invoices))
        for account in situation.accounts
    )
    return replace(situation, accounts=tuple(accounts)).with_items(lambda item, _: replace(item, decided=()))
