"""A situation made ready to solve, with what it takes from the steady models."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.dated.clock import Clock, days_up
from formulations.models.dated.outlook import holding_cost_of
from formulations.models.dated.tiers import smallest_order
from formulations.optimise.dated.refusals import check_keys, check_length, check_money, with_decisions_placed
from formulations.optimise.dated.uncertain import with_risks
from formulations.optimise.joint_orders.rows import plan_rows
from formulations.problems.dated import Account, Situation, Stocked
from formulations.problems.spelling import shown
from formulations.problems.supplier import Supplier
from formulations.problems.units import DAYS_A_YEAR

_AS_GIVEN = (
    *("unit_cost", "order_cost", "supplier_terms", "credit_min_order"),
    *("price_breaks", "price_break_kind", "decay_rate", "fresh_period"),
)


def values_the_ending(ending: object) -> bool:
    """Whether the stock that is left earns a credit."""
    if ending not in ("steady", "none"):
        raise InputError(f"ending = {shown(ending)}: expected 'steady' or 'none'")
    return ending == "steady"


def prepared(situation: Situation) -> Situation:
    """Refuse a situation that no plan would be true for, and work out what uncertain demand risks."""
    check_keys(situation)
    check_money(situation)
    situation = with_risks(with_decisions_placed(situation))
    check_length(situation)
    return situation


def costs_per_unit(situation: Situation, progress: Callable[[float], None] | None = None) -> dict[Any, float]:
    """By sku, the steady yearly cost over the yearly demand, with a share of the supplier's costs."""
    clock, costs = Clock(situation.calendar, situation.cost_of_capital), dict[Any, float]()
    accounts = [
        replace(account, items=tuple(item for item in account.items if _is_bought(item, account)))
        for account in situation.accounts
    ]
    costs |= _steady_costs(accounts, clock, progress, capped=True)
    # Caps and minimums that no steady cycle meets still allow a dated plan, in which stock runs short.
    lacking = [account for account in accounts if any(item.sku not in costs for item in account.items)]
    return _steady_costs(lacking, clock, None, capped=False) | costs


def _steady_costs(
    accounts: Sequence[Account], clock: Clock, progress: Callable[[float], None] | None, *, capped: bool
) -> dict[Any, float]:
    rows, suppliers, skus, done = [], [], [], 0
    for number, account in enumerate(accounts):
        supplier = Supplier(
            number,
            account.order_cost,
            account.freight,
            account.free_freight_from,
            account.min_order_value,
            _interval(account, clock),
        )
        for item in account.items:
            cap = {"max_order": _largest_order(item, account, clock)} if capped else {}
            rows.append(_steady_row(item, account, clock) | cap)
            suppliers.append(supplier)
            skus.append(item.sku)
    if not rows:
        return {}

    def advance(count: int) -> None:
        nonlocal done
        done += count
        if progress:
            progress(done / len(rows))

    inputs = pd.DataFrame(rows, dtype=object)
    frame, facts = plan_rows(inputs, suppliers, {}, overrides={}, defaults={}, progress=advance, workers=1)
    if "average_stock" not in frame:
        # No item has a steady plan.
        return {}
    yearly, owners = frame["cost"].to_numpy(float, copy=True), np.array([one.name for one in suppliers])
    given = inputs[["demand", "order_cost", "holding_cost"]].astype(float)
    rate = clock.cost_of_capital + np.array([row.get("decay_rate", 0.0) for row in rows])
    # At the optimum, the shared cost balances what the items on every order would save by a shorter cycle.
    carrying = given["holding_cost"] * frame["average_stock"] + rate * frame["stock_value"]
    weights = ((carrying - given["order_cost"] / frame["cycle_time"]).clip(lower=0) + 1e-12).to_numpy(float)
    multiples = frame["order_multiple"].to_numpy(float, na_value=np.nan)
    for record in facts["suppliers"]:
        if record["shared_cost"]:
            own = owners == record["supplier"]
            sharing = own & (multiples == np.nanmin(multiples[own]))
            yearly[sharing] += record["shared_cost"] * weights[sharing] / weights[sharing].sum()
    costs = zip(skus, (yearly / given["demand"]).tolist(), strict=True)
    return {sku: cost for sku, cost in costs if math.isfinite(cost)}


def _steady_row(item: Stocked, account: Account, clock: Clock) -> dict[str, Any]:
    """The item as the dated plan sees it, with its mean demand."""
    problem = item.problem
    return {key: value for key, value in problem.to_dict().items() if key in _AS_GIVEN} | {
        "demand": fmean(item.forecast) / clock.years,
        "order_cost": problem["order_cost"],
        "decay_rate": problem["decay_rate"],
        "holding_cost": holding_cost_of(item),
        "cost_of_capital": clock.cost_of_capital,
        "lead_time": days_up(problem["lead_time"]) / DAYS_A_YEAR,
        "min_order": smallest_order(item) or None,
    }


def _is_bought(item: Stocked, account: Account) -> bool:
    return item.orderable and not account.blocked and any(item.forecast)


def _interval(account: Account, clock: Clock) -> float:
    return max(account.order_every or 0.0, clock.years)


def _largest_order(item: Stocked, account: Account, clock: Clock) -> float | None:
    """A shelf life always leaves room for the smallest order and the demand until the next."""
    problem, demand = item.problem, fmean(item.forecast) / clock.years
    if not problem["shelf_life"]:
        return problem["max_order"]
    fresh = max(problem["shelf_life"] * demand, smallest_order(item) + _interval(account, clock) * demand)
    return min(fresh, problem["max_order"] or math.inf)
