"""Dated plans for invented wholesalers. Run: python -m benchmarks.dated_plan [CASE ...] [--seeds N ...]"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
import pyomo.environ as pyo

import formulations as fm
from benchmarks.items import machine, timed
from formulations.solvers.backends.highs import milp_of
from formulations.solvers.backends.highs_process import solve_milp

START = pd.Timestamp("2027-01-04")
WEEKS = 13
TERMS = ["net 30", "2/10 net 30", "1/10 net 60", "2/14 net 45", "3/7 net 21", "30% on order, 70% net 30"]
OPENING_CASH, WEEKLY_CASH = 3.0, 0.4
"""In weeks of the usual spend."""


class Case(NamedTuple):
    items: int
    suppliers: int
    has_cash_limit: bool
    gap: float
    seconds: float


CASES = {
    "60-cash": Case(60, 2, True, 0.02, 30),
    "300": Case(300, 10, False, 0.005, 120),
    "300-cash": Case(300, 10, True, 0.005, 120),
    "300-first": Case(300, 10, True, 0.005, 10),
    "2000": Case(2000, 60, False, 0.01, 300),
    "2000-cash": Case(2000, 60, True, 0.02, 600),
}


def days_from_start(days):
    return START + pd.to_timedelta(days, unit="D")


def items_of(suppliers, week, lead_weeks, rng):
    """A quarter have a minimum order, a quarter a price break, and a fifth decay within a short life."""
    count = len(week)
    cost = (10 ** rng.uniform(0, 1.4, count)).round(2)
    is_perishable = rng.random(count) < 0.2
    break_at = 12 * np.ceil(week * rng.uniform(3, 6, count) / 12)
    breaks = pd.Series(
        [f"{units:.0f}: {0.97 * price:.2f}" for units, price in zip(break_at, cost, strict=True)]
    )
    columns = {
        "sku": [f"I{number}" for number in range(count)],
        "supplier": suppliers,
        "unit_cost": cost,
        "selling_price": (cost * rng.uniform(1.2, 1.8, count)).round(2),
        "order_cost": rng.integers(2, 15, count),
        "holding_rate": rng.uniform(0.1, 0.3, count).round(2),
        "safety_stock": (week * rng.random(count)).round(),
        "on_hand": (week * (lead_weeks + rng.uniform(0.3, 3, count))).round(),
        "pack_size": rng.choice([np.nan, 6, 12, 24], count),
        "min_order": pd.Series((week * rng.uniform(1, 3, count)).round()).where(rng.random(count) < 0.25),
        "shelf_life": pd.Series(rng.choice(["28 days", "35 days", "42 days", "49 days"], count)).where(
            is_perishable
        ),
        "decay_rate": pd.Series(rng.uniform(0.1, 0.8, count).round(2)).where(is_perishable),
        "price_breaks": breaks.where(rng.random(count) < 0.25),
    }
    return pd.DataFrame(columns)


def suppliers_of(spend, lead_weeks, rng):
    """Half have a minimum order of one or two weeks' spend, and more than half charge freight."""
    count = len(spend)
    has_freight = rng.random(count) < 0.6
    columns = {
        "supplier_terms": rng.choice(TERMS, count),
        "lead_time": [f"{7 * weeks} days" for weeks in lead_weeks],
        "order_cost": rng.integers(20, 80, count),
        "min_order_value": (spend * rng.uniform(1, 2, count)).round(-1).where(rng.random(count) < 0.5),
        "freight": np.where(has_freight, rng.integers(40, 160, count), np.nan),
        "free_freight_from": (spend * rng.uniform(2, 3.5, count)).round(-1).where(has_freight),
        "order_every": np.where(rng.random(count) < 0.25, "14 days", None),
    }
    return pd.DataFrame(columns).reset_index()


def tables(count, vendors, seed=0, has_cash_limit=False):
    """Invent the arguments of fm.plan."""
    rng = np.random.default_rng(seed)
    vendor, lead_weeks = np.arange(count) * vendors // count, rng.integers(0, 3, vendors)
    week = 10 ** rng.uniform(0.6, 2.6, count)
    items = items_of([f"S{number:02}" for number in vendor], week, lead_weeks[vendor], rng)
    spend = (week * items["unit_cost"]).groupby(items["supplier"]).sum()

    dates = days_from_start(7 * np.arange(WEEKS))
    season = np.sin(2 * np.pi * (np.arange(WEEKS) / WEEKS + rng.random((count, 1))))
    sales = (
        week[:, None] * (1 + rng.uniform(0, 0.5, (count, 1)) * season) * rng.uniform(0.8, 1.2, season.shape)
    )
    forecast = {
        "sku": items["sku"].repeat(WEEKS),
        "date": np.tile(dates, count),
        "quantity": sales.ravel().round(),
    }
    open_orders = {
        "sku": items["sku"],
        "date": days_from_start(rng.integers(0, 14, count)),
        "quantity": (2 * week).round(),
        "value": 0,
    }
    owed = spend.repeat(2)
    invoices = {
        "invoice": [f"R{number}" for number in range(len(owed))],
        "supplier": owed.index,
        "date": days_from_start(-rng.integers(1, 20, len(owed))),
        "amount": (owed.to_numpy() * rng.uniform(0.5, 1.2, len(owed))).round(2),
    }
    given = {
        "items": items,
        "suppliers": suppliers_of(spend, lead_weeks, rng),
        "forecast": pd.DataFrame(forecast),
        "open_orders": pd.DataFrame(open_orders)[rng.random(count) < 0.2],
        "invoices": pd.DataFrame(invoices),
    }
    if has_cash_limit:
        amounts = spend.sum() * np.array([OPENING_CASH] + [WEEKLY_CASH] * (WEEKS - 1))
        given["cash"] = pd.DataFrame({"date": dates, "amount": amounts.round()})
    return given | {"start": START, "periods": WEEKS, "cost_of_capital": 0.12}


def gigabytes():
    """The memory that this process and its workers hold now."""
    total, process = 0, psutil.Process()
    for one in (process, *process.children()):
        with suppress(psutil.NoSuchProcess):
            total += one.memory_info().rss
    return total / 1e9


def ours(case, seed, ending):
    """Plan, and return the seconds, the memory, the gap and the gap without the goods as cells."""
    given = tables(case.items, case.suppliers, seed, case.has_cash_limit)
    settings = {"ending": ending, "gap": case.gap, "time_limit": case.seconds}
    sizes, solve = [], fm.plan
    seconds, plan = timed(lambda: solve(**given, **settings, progress=lambda *_: sizes.append(gigabytes())))
    memory = f"{max(*sizes, gigabytes()):.1f}"
    assert not fm.check_plan(plan.situation, plan.orders, plan.payments).broken
    remark = " (the cash does not bind)" * (case.has_cash_limit and not plan.cash_binds)
    return [f"{seconds:.1f}", memory, f"{plan.gap:.2%}{remark}", f"{plan.gap_without_goods:.0%}"]


def stock_highs(case, seed, ending):
    """Give HiGHS the whole model, and return its gap. The time to build the model is not counted."""
    given = tables(case.items, case.suppliers, seed, case.has_cash_limit)
    model = fm.build_plan(**given, ending=ending, shortages=case.has_cash_limit or None)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    milp = milp_of(model)[0]
    run, x, _ = solve_milp(milp, {"mip_rel_gap": case.gap}, case.seconds)
    return [f"{1 - run.bound / milp.value(x):.1%}" if run.found and run.bound is not None else "no plan"]


def in_a_new_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(51, 56))
    parser.add_argument("--ending", choices=["none", "steady"], default="none")
    parser.add_argument("--stock-highs", action="store_true", help="also give HiGHS each model whole")
    asked = parser.parse_args()
    headings = ["Case", "Seed", "Asked for", "Seconds", "GB", "Gap", "Without goods"]
    if asked.stock_highs:
        headings.append("Stock HiGHS")
    print(f"{machine()}. {WEEKS} weeks.\n\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for name in asked.cases or CASES:
        for seed in asked.seeds:
            case = CASES[name]
            cells = [name, str(seed), f"{case.gap:.1%} in {case.seconds:g} s"]
            for work in (ours, stock_highs) if asked.stock_highs else (ours,):
                cells += in_a_new_process(work, case, seed, asked.ending)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
