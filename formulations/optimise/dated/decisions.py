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
"""Of the time, for each of the two plans of the suppliers that have decisions."""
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
    share = 0.5 if is_whole else 1 - 2 * _SHARE_FOR_A_PART
    plan = solve_plan(situation, time_limit=share * limit, **settings)
    if plan.status == "infeasible":
        return plan

    kept, seconds = plan, limit / 2
    if not is_whole:
        seconds = min(max(_SHARE_FOR_A_PART * (time.monotonic() - began), _LEAST_SECONDS), seconds / 10)
        situation = _part_of(plan, situation, decided)
        kept = solve_plan(situation, time_limit=seconds, **settings)
    free = replace(situation, accounts=tuple(map(_undecided, situation.accounts)))
    return _with_cost(plan, kept, solve_plan(free, time_limit=seconds, **settings))


def _part_of(plan: Plan, situation: Situation, accounts: tuple[Account, ...]) -> Situation:
    """These suppliers alone, with the cash that the others' payments leave."""
    if not situation.limits_cash:
        return replace(situation, accounts=accounts)
    names = [account.supplier for account in accounts]
    accounts = tuple(account for account in situation.accounts if account.supplier in names)
    others = plan.payments[~plan.payments["supplier"].isin(names)]
    spent = zip(others["date"].dt.date, -others["amount"], strict=True)
    return replace(situation, accounts=accounts, cash=(*(situation.cash or ()), *spent))


def _undecided(account: Account) -> Account:
    return replace(
        account,
        items=tuple(replace(item, decided=()) for item in account.items),
        invoices=tuple(replace(invoice, pay_on=None) for invoice in account.invoices),
    )


def _with_cost(plan: Plan, kept: Plan, free: Plan) -> Plan:
    if "infeasible" in (kept.status, free.status):
        said = "Without your decisions the cash allows no plan, so they have no cost to compare."
        return replace(plan, warnings=[*plan.warnings, said])
    low = (-math.inf if kept.bound is None else kept.bound) - free.objective
    high = kept.objective - (-math.inf if free.bound is None else free.bound)
    rounding = 1e-7 * abs(free.objective)
    is_told = low > rounding or high < -rounding
    cost = kept.objective - free.objective if is_told else 0.0
    return replace(plan, cost_of_decisions=cost, cost_of_decisions_range=(min(low, cost), max(high, cost)))
