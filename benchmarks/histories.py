"""How well plans that are fitted to a sales history meet their fill rate, and what a long history costs.

Run: python -m benchmarks.histories FILE...       the histories in these files
     python -m benchmarks.histories --invented    invented ones, replayed on new sales of the same kind
     python -m benchmarks.histories --rows 5e6    the memory for so many invoice lines
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import formulations as fm
from benchmarks.invented_sales import by_week, in_runs
from benchmarks.items import machine
from formulations.tables.sales import History, read_sales

TARGETS, LEAD_TIMES = (0.90, 0.95, 0.98), (1, 2, 3)
PARTS = ("fitted", "unseen", "textbook")
UNIT_COST, HOLDING_RATE = 10, 0.25


def as_table(sales, periods):
    sold = sales.net[:, periods].toarray()
    return pd.DataFrame(
        sold, pd.Index(sales.names, name="sku"), pd.DatetimeIndex(sales.periods.starts[periods])
    )


def plan_for(history, target, lead_time, cycle, textbook=False):
    """Stock is looked at once a period, and the order cost is that at which the EOQ lasts `cycle` periods."""
    sales = read_sales(History(history))
    sold, period = sales.sold(np.arange(len(sales.names))), sales.periods.years
    usable = (sold > 0).sum(axis=1) > 1
    demand = np.nanmean(sold[usable], axis=1) / period
    items = pd.DataFrame({"sku": np.array(sales.names)[usable], "fill_rate": target})
    items["order_cost"] = (cycle * period) ** 2 * demand * UNIT_COST * HOLDING_RATE / 2
    keys = {"unit_cost": UNIT_COST, "holding_rate": HOLDING_RATE, "lead_time": lead_time * period}
    if textbook:
        items = items.assign(demand=demand, demand_sd=np.nanstd(sold[usable], axis=1, ddof=1) / period**0.5)
        keys["demand_distribution"] = "normal"
    else:
        keys["review_period"] = period
    plan = fm.solve_table(items, history=None if textbook else history, defaults=keys, workers=1)
    if unsolved := (plan["status"] != "optimal").sum():
        print(f"{unsolved} of {len(plan)} items are not optimal", file=sys.stderr)
    return plan, period


def met(fitted, replayed, *case, **how):
    plan, period = plan_for(fitted, *case, **how)
    return f"{fm.replay(plan, replayed, overrides={'review_period': period}).attrs['fill_rate']:.1%}"


def row(title, fitted, replayed, cycle, lead_times=LEAD_TIMES, **how):
    for lead_time in lead_times:
        shares = [met(fitted, replayed, target, lead_time, cycle, **how) for target in TARGETS]
        print(f"| {title} | {lead_time} | {' | '.join(shares)} |", flush=True)


def of_file(path, cycle, parts):
    sales = read_sales(History(path))
    whole, cut = as_table(sales, slice(None)), 2 * len(sales.periods) // 3
    if "fitted" in parts:
        row(f"{path.stem}, as fitted", whole, whole, cycle)
    if "unseen" in parts:
        row(f"{path.stem}, last third", whole.iloc[:, :cut], whole.iloc[:, cut:], cycle, [2])
    if "textbook" in parts:
        row(f"{path.stem}, textbook", whole, whole, cycle, [2], textbook=True)


def invented(cycle):
    rng, items, weeks = np.random.default_rng(0), 100, 312
    kinds = {
        "independent": rng.gamma(1, 10, (items, weeks)),
        "slow": rng.poisson(0.3, (items, weeks)),
        "in runs": in_runs(rng, [20] * items, weeks, 0.6, 0.6),
    }
    for kind, sold in kinds.items():
        for known in (26, 104):
            row(f"{kind}, {known} weeks", by_week(sold[:, :known]), by_week(sold[:, 104:]), cycle, [2])


def memory(rows, items=20_000):
    rng = np.random.default_rng(0)
    skus = np.array([f"SKU-{item:06}" for item in range(items)], dtype=object)
    with tempfile.TemporaryDirectory() as folder:
        sales, table = Path(folder, "sales.csv"), Path(folder, "items.csv")
        keys = {
            "order_cost": 50,
            "unit_cost": 10,
            "holding_rate": 0.25,
            "lead_time_days": 14,
            "fill_rate": 0.95,
        }
        pd.DataFrame({"sku": skus, **keys}).to_csv(table, index=False)
        for start in range(0, rows, 100_000):
            count = min(100_000, rows - start)
            lines = {
                "invoice": start + np.arange(count),
                "date": np.datetime64("2023-01-01") + rng.integers(0, 730 * 86400, count).astype("m8[s]"),
                "sku": rng.choice(skus, count),
                "quantity": rng.geometric(0.2, count),
                "price": rng.integers(100, 9999, count) / 100,
            }
            pd.DataFrame(lines).to_csv(sales, index=False, mode="a", header=not start)
        command = "import sys; from formulations.cli import main; main(sys.argv[1:])"
        arguments = ["replay", table, "--history", sales, "--workers", "1", "-o", Path(folder, "replay.csv")]
        _, status, used = os.wait4(subprocess.Popen([sys.executable, "-c", command, *arguments]).pid, 0)
    assert status == 0
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{rows:,} rows, {items:,} items: {peak / 1e9:.2f} GB, {used.ru_utime:.0f} s of CPU; {machine()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--invented", action="store_true")
    parser.add_argument("--rows", type=float)
    parser.add_argument("--cycle", type=float, default=4, help="periods that the EOQ lasts")
    parser.add_argument("--only", choices=PARTS, action="append", help="a part of the files' table")
    asked = parser.parse_args()
    if asked.files or asked.invented:
        print(f"| history | lead time | {' | '.join(f'{target:.0%}' for target in TARGETS)} |")
    for file in asked.files:
        of_file(file, asked.cycle, asked.only or PARTS)
    if asked.invented:
        invented(asked.cycle)
    if asked.rows:
        memory(int(asked.rows))
