"""Dated plans for an invented wholesaler. Run: python -m benchmarks.dated_plan [CASE ...] [--seed N]"""

import argparse
import math
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import formulations as fm
from benchmarks.items import machine, timed
from benchmarks.suppliers import wholesaler
from formulations.checks.dated import check_plan
from formulations.solvers.backends.highs import milp_of, solve_milp

START = pd.Timestamp("2027-01-04")
WEEKS = 13


class Case(NamedTuple):
    items: int
    suppliers: int
    cash: float | None
    gap: float
    seconds: float


CASES = {
    "300": Case(300, 10, None, 0.005, 120),
    "300-cash": Case(300, 10, 0.35, 0.005, 120),
    "300-little-cash": Case(300, 10, 0.3, 0.005, 120),
    "2000": Case(2000, 60, None, 0.01, 300),
    "2000-cash": Case(2000, 60, 0.2, 0.02, 600),
}


def tables(count, vendors, seed=0, cash=None):
    """Arguments for fm.plan. `cash` is the weekly cash, as a share of the usual spend."""
    items, suppliers = wholesaler(count, seed, vendors)
    rng = np.random.default_rng(seed + 1)
    week = items["demand"].to_numpy() * 7 / 365
    lead = items["supplier"].map(suppliers.set_index("supplier")["lead_time"]).to_numpy() * 365 / 7
    items = items.drop(columns="unit_space").assign(
        sku=[f"I{number}" for number in range(count)],
        safety_stock=(week * rng.uniform(0.3, 1.5, count)).round(),
        on_hand=(week * (lead + rng.uniform(0.5, 6, count))).round(),
    )
    season = np.sin(np.arange(WEEKS) * 2 * np.pi / 26 + rng.uniform(0, 2 * np.pi, (count, 1)))
    sales = (
        week[:, None] * (1 + rng.uniform(0, 0.5, (count, 1)) * season) * rng.lognormal(0, 0.15, season.shape)
    )
    dates = START + pd.to_timedelta(7 * np.arange(WEEKS), unit="D")
    forecast = pd.DataFrame(
        {"sku": items["sku"].repeat(WEEKS), "date": np.tile(dates, count), "quantity": sales.ravel().round(1)}
    )
    open_orders = pd.DataFrame(
        {
            "sku": items["sku"],
            "date": START + pd.to_timedelta((7 * lead * rng.random(count)).round(), unit="D"),
            "quantity": np.ceil(week * rng.uniform(1, 4, count)),
        }
    )[rng.random(count) < 0.25]
    spend = (week * items["unit_cost"]).groupby(items["supplier"]).sum().repeat(3)
    invoices = pd.DataFrame(
        {
            "invoice": [f"R{number}" for number in range(len(spend))],
            "supplier": spend.index,
            "date": START - pd.to_timedelta(rng.integers(0, 25, len(spend)), unit="D"),
            "amount": (spend.to_numpy() * rng.uniform(0.3, 1.2, len(spend))).round(2),
        }
    )
    given = {"items": items, "suppliers": suppliers, "forecast": forecast, "open_orders": open_orders}
    given |= {"invoices": invoices, "start": START, "periods": WEEKS, "cost_of_capital": 0.12}
    if cash is not None:
        amounts = np.full(WEEKS, cash * spend.sum() / 3)
        amounts[0] += invoices["amount"].sum()
        given["cash"] = pd.DataFrame({"date": dates, "amount": amounts.round()})
    return given


def ours(case, seed):
    given = tables(case.items, case.suppliers, seed, case.cash)
    seconds, plan = timed(lambda: fm.plan(**given, gap=case.gap, time_limit=case.seconds))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    assert plan.cash_binds == (case.cash is not None)
    may_run_short = plan.cash_binds or plan.components["shortage"] > 0
    assert not check_plan(plan.situation, plan.orders, plan.payments, may_run_short=may_run_short).broken
    cells = [f"{seconds:.0f}", f"{memory:.1f}", f"{plan.gap:.2%}", f"{plan.gap_without_goods:.0%}"]
    print(f"{case}: {' | '.join(cells)}", file=sys.stderr, flush=True)
    return cells, plan.objective


def stock_highs(case, seed):
    """Its best plan's cost and its gap. The time to build the model is not counted against it."""
    given = tables(case.items, case.suppliers, seed, case.cash)
    model = fm.build_plan(**given, shortages=True if case.cash else None)
    for item in model.item.values():
        item.del_component("cover")
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    milp = milp_of(model)[0]
    run, x, _ = solve_milp(milp, {"mip_rel_gap": case.gap}, case.seconds)
    cost = milp.value(x) if run.found else None
    return cost, None if cost is None else 1 - (-math.inf if run.bound is None else run.bound) / cost


def in_new_processes(work, cases, seed, at_a_time):
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(at_a_time, context, max_tasks_per_child=1) as pool:
        return list(pool.map(work, cases, [seed] * len(cases)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    cases = [CASES[name] for name in asked.cases or CASES]
    print(f"{machine()}. {WEEKS} weeks, seed {asked.seed}.\n", flush=True)
    plans = in_new_processes(ours, cases, asked.seed, 1)
    # HiGHS searches on one core, so two runs fit side by side. The longest goes first.
    others = in_new_processes(stock_highs, cases[::-1], asked.seed, 2)[::-1]
    print("| Items | Suppliers | Cash | Asked for | Seconds | GB | Gap | Without goods | Stock HiGHS |")
    print("|---" * 9 + "|")
    for case, (cells, objective), (cost, gap) in zip(cases, plans, others, strict=True):
        cash = "no limit" if case.cash is None else f"{case.cash:.0%}"
        other = "no plan" if cost is None else f"gap {gap:.1%}, {cost / objective - 1:+.1%} on our cost"
        given = [f"{case.items:,}", str(case.suppliers), cash, f"{case.gap:.1%} in {case.seconds:g} s"]
        print(f"| {' | '.join([*given, *cells, other])} |")


if __name__ == "__main__":
    main()
