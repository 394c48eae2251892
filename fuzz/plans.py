"""Solve random small dated plans, and compare them with SCIP. Run: python fuzz/plans.py [COUNT] [FIRST SEED]

Prices run from 0.002 to 5 million and demand up to millions, with fast decay and rules that conflict. A plan
must not crash, overrun its time limit, break a rule, or have a bound above a plan that SCIP finds. SCIP gets
the Pyomo model whole, without scaling or cuts, and its plan counts only if the checker accepts it.
The exit status is 1 if any plan has a fault.
"""

import sys
import time
import traceback
from collections import Counter

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import formulations as fm
from formulations.models.dated.assembly import build, key_of
from formulations.optimise.dated.preparation import costs_per_unit
from formulations.solvers.backends.external import run_solver
from formulations.solvers.backends.selection import request

START = pd.Timestamp("2027-01-04")
TIME_LIMIT, SCIP_SECONDS = 10.0, 3.0
TERMS = ["net 30", "2/10 net 30", "cod", "prepaid", "30% on order, 70% net 45", "2/10, 1/20, net 30"]


def some(rng, **chances):
    return {key: value for key, (chance, value) in chances.items() if rng.random() < chance}


def item_of(rng, price, week):
    price, week = float(f"{price * 10 ** rng.uniform(-0.5, 0.5):.3g}"), week * 10 ** rng.uniform(-0.5, 0.5)
    item = {"demand": f"{week * (rng.random() > 0.08):.2f}/week", "unit_cost": price, "holding_rate": 0.2}
    item |= {"on_hand": round(week * rng.uniform(0, 3)), "selling_price": 1.4 * price}
    return item | some(
        rng,
        order_cost=(0.6, price * week * rng.uniform(0, 0.05)),
        safety_stock=(0.5, round(week * rng.random())),
        pack_size=(0.6, [1, 6, 50, 1000, "any"][rng.integers(5)]),
        min_order=(0.25, np.ceil(week * rng.uniform(1, 4))),
        max_order=(0.12, 1000 * np.ceil(week * rng.uniform(0.5, 5) / 1000)),
        decay_rate=(0.3, 10 ** rng.uniform(-1, 1.5)),
        shelf_life=(0.25, f"{rng.integers(5, 50)} days"),
        price_breaks=(0.35, f"{3 * week + 1:.0f}: {0.95 * price:.9f}; {8 * week + 3:.0f}: {0.9 * price:.9f}"),
    )


def tables_of(seed):
    """Invent the arguments of fm.plan."""
    rng = np.random.default_rng(seed)
    periods, days = int(rng.integers(4, 9)), int(rng.choice([7, 7, 14]))
    price, week = rng.choice([0.002, 0.4, 20, 3000, 5e6]), rng.choice([5, 100, 1e4, 2e6])
    items, suppliers, invoices, spend = [], [], [], 0.0
    for name in ("S0", "S1")[: rng.integers(1, 3)]:
        weekly = 0.0
        for _ in range(rng.integers(1, 4)):
            own_price = price if rng.random() < 0.8 else max(price / 200, 0.002)
            items.append({"sku": f"I{len(items)}", "supplier": name} | item_of(rng, own_price, week))
            weekly += week * own_price
        suppliers.append(
            {"supplier": name, "supplier_terms": rng.choice(TERMS), "lead_time": f"{rng.integers(15)} days"}
            | {"order_cost": weekly * rng.choice([0, 0.001, 0.05])}
            | some(
                rng,
                min_order_value=(0.35, weekly * rng.uniform(0.5, 6)),
                order_every=(0.2, "14 days"),
                credit_limit=(0.25, weekly * rng.uniform(0.5, 5)),
            )
            | ({"freight": 0.03 * weekly, "free_freight_from": 3 * weekly} if rng.random() < 0.4 else {})
        )
        date = START - pd.Timedelta(days=int(rng.integers(1, 20)))
        invoices.append(
            {"invoice": f"R-{name}", "supplier": name, "date": date, "amount": weekly * rng.random()}
        )
        spend += weekly
    tables = {"items": items, "suppliers": suppliers, "invoices": invoices}
    given = {"start": START, "periods": periods, "period": f"{days} days", "cost_of_capital": 0.12}
    if rng.random() < 0.6:
        each = spend * rng.uniform(0.2, 1.3) * days / 7
        dates = pd.date_range(START, periods=periods, freq=f"{days}D")
        tables["cash"] = [{"date": date, "amount": each + spend * (date == START)} for date in dates]
        given |= {"overdraft": spend, "overdraft_rate": 0.3} if rng.random() < 0.3 else {}
    given["ending"] = rng.choice(["none", "steady"])
    return given | {name: pd.DataFrame(rows) for name, rows in tables.items()}


def scips_objective(plan, ending):
    """Return the cost of SCIP's plan under the same rules, or None if it has none that keeps them."""
    situation = plan.situation
    short = [key_of(one) for one in situation.accounts if any(item.may_run_short for item in one.items)]
    model = build(situation, costs_per_unit(situation) if ending == "steady" else {}, short)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    if not run_solver(model, request("scip", {}, SCIP_SECONDS)).found:
        return None
    other = fm.read_plan(model)
    check = fm.check_plan(situation, other.orders, other.payments)
    return None if check.broken else check.objective


def outcome_of(seed):
    """Return how the plan ended, and its faults."""
    tables, began = tables_of(seed), time.monotonic()
    try:
        plan = fm.plan(**tables, gap=1e-6, time_limit=TIME_LIMIT)
    except fm.InputError as error:
        return f"refused: {''.join(filter(str.isalpha, str(error)))[-40:]}", []
    faults = []
    if (seconds := time.monotonic() - began) > 1.1 * TIME_LIMIT:
        faults.append(f"it took {seconds:.1f} s")
    if plan.status == "infeasible":
        return plan.status, faults
    check, slack = fm.check_plan(plan.situation, plan.orders, plan.payments), 1e-6 * abs(plan.objective)
    faults += [broken.sentence for broken in check.broken]
    if abs(check.objective - plan.objective) > slack:
        faults.append(f"the checker prices {plan.objective} at {check.objective}")
    other = scips_objective(plan, tables["ending"])
    if other is not None and plan.bound is not None and plan.bound > other + slack:
        faults.append(f"its bound {plan.bound} is above SCIP's plan at {other}")
    return f"{plan.status}, {'not ' if other is None else ''}compared", faults


def main(count=500, first=0, outcome_of=outcome_of):
    outcomes, faulty = Counter(), 0
    for seed in range(first, first + count):
        try:
            outcome, faults = outcome_of(seed)
        except Exception:
            outcome, faults = "crashed", [traceback.format_exc(limit=-3)]
        outcomes[outcome] += 1
        faulty += bool(faults)
        for fault in faults:
            print(f"seed {seed}: {fault}", flush=True)
    print(f"{faulty} of {count} plans have a fault.", dict(outcomes))
    return int(faulty > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
