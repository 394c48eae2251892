"""Overrule random small plans, and compare with exact ones. Run: python fuzz/replans.py [COUNT] [FIRST SEED]

The replan is made to take the way of a large one, at a loose gap, from the earlier plan or without it. It
must keep the rules, its bound must hold, and the range of the decision's cost must hold the exact cost.
The exit status is 1 if any replan has a fault.
"""

import sys
from unittest.mock import patch

import numpy as np
import pandas as pd
from plans import START, main, tables_of

import formulations as fm
from formulations.optimise.dated import solve
from formulations.solvers.milp import shared_rows

SECONDS = 10


def joined_tables(seed):
    """A random plan's tables with each supplier twice, so that there are some which no decision touches."""
    tables = tables_of(seed)
    for name, columns in {"items": ["sku", "supplier"], "suppliers": ["supplier"]}.items():
        twin = tables[name].assign(**{column: tables[name][column] + "b" for column in columns})
        tables[name] = pd.concat([tables[name], twin], ignore_index=True)
    if "cash" in tables:
        tables["cash"]["amount"] *= 2
        tables["cash_from_sales"] = seed % 5 == 0
    return tables


def decision_on(plan, rng):
    if rng.random() < 0.3 or plan.orders.empty:
        return pd.DataFrame({"invoice": ["R-S0"], "pay_on": START + pd.Timedelta(days=int(rng.integers(20)))})
    line = plan.orders.sample(1, random_state=rng)
    return line[["sku", "date"]].assign(quantity=(line["quantity"] * rng.choice([0, 0.6, 1, 1.5])).round())


def outcome_of(seed):
    """Return how the replan ended, and its faults."""
    tables, rng = joined_tables(seed) | {"time_limit": SECONDS, "workers": 1}, np.random.default_rng(seed)
    try:
        with (
            patch.multiple(shared_rows, SMALL=0, _MOST_COLUMNS_IN_ONE_TREE=0),
            patch.object(solve, "_FEW_ITEMS", 0),
        ):
            first = fm.plan(**tables, gap=0.03)
            tables["decided"] = decision_on(first, rng)
            if seed % 2:
                solve._last_found = {}
            plan = fm.plan(**tables, gap=0.03)
    except fm.InputError:
        return "refused", []
    solve._last_found = {}
    exact = fm.plan(**tables, gap=1e-7)
    if "infeasible" in (plan.status, exact.status):
        return "infeasible", [] if plan.status == exact.status else ["only one of the two has a plan"]
    check, slack = fm.check_plan(plan.situation, plan.orders, plan.payments), 1e-6 * abs(plan.objective)
    faults = [broken.sentence for broken in check.broken]
    if abs(check.objective - plan.objective) > slack:
        faults.append(f"the checker prices {plan.objective} at {check.objective}")
    rules = [[item.may_run_short for item in one.situation.items] for one in (plan, exact)]
    if rules[0] != rules[1] or None in (plan.cost_of_decisions, exact.cost_of_decisions):
        return "not compared", faults
    if plan.bound is not None and plan.bound > exact.objective + slack:
        faults.append(f"its bound {plan.bound} is above a plan at {exact.objective}")
    (low, high), (least, most) = plan.cost_of_decisions_range, exact.cost_of_decisions_range
    if low > most + slack or high < least - slack:
        faults.append(f"the cost lies in {least} to {most}, and not in {low} to {high}")
    return "cash binds" if plan.cash_binds else "compared", faults


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:]), outcome_of=outcome_of))
