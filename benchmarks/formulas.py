"""Models as formulas: each reference instance alone, and a table against a loop of SciPy's solvers.

python -m benchmarks.formulas [ROWS]
"""

import json
import math
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import formulations as fm

REFERENCES = Path(__file__).parents[1] / "tests" / "reference" / "formulas.jsonl"
# SciPy gets every tenth row, and its time is scaled up.
EVERY = 10
CREDIT, RATE, LONGEST, PRICES = 60 / 365, 0.12, 0.5, (11, 30)
MODEL = {
    "supplier_terms": "net 60",
    "cost_of_capital": RATE,
    "max_cycle": LONGEST,
    "formulas": {
        "demand": "a - b * price + beta * stock",
        "decay_rate": "1 / (1 + life - t)",
        "selling_price": "price",
    },
    "decisions": {"price": PRICES},
}


def invented_items(count):
    rng = np.random.default_rng(0)
    ranges = {"order_cost": (60, 200), "unit_cost": (8, 11), "holding_cost": (1, 3), "a": (3300, 4200)}
    ranges |= {"b": (90, 108), "beta": (0.05, 0.4), "life": (0.5, 1.5)}
    return pd.DataFrame({name: rng.uniform(*span, count) for name, span in ranges.items()})


def by_scipy(item):
    """The best yearly profit, from the stock's equation with the discounted sales and stock beside it."""

    def loss(policy):
        cycle, price = policy

        def change(t, state):
            demand, worth = item.a - item.b * price + item.beta * state[0], math.exp(-RATE * t)
            return -demand - state[0] / (1 + item.life - t), -demand * worth, -state[0] * worth

        lot, sold, held = solve_ivp(change, (cycle, 0), [0, 0, 0], rtol=1e-8, atol=1e-8).y[:, -1]
        cost = item.order_cost + item.unit_cost * lot * math.exp(-RATE * CREDIT) + item.holding_cost * held
        return (cost - price * sold) * RATE / -math.expm1(-RATE * cycle)

    return -minimize(loss, [LONGEST / 2, sum(PRICES) / 2], bounds=[(1e-4, LONGEST), PRICES]).fun


def timed(function, *arguments, **keywords):
    began = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - began


def main(count=2000):
    fm.solve(fm.load("yoghurt"))  # The imports are not timed.
    seconds, errors = [], []
    for line in REFERENCES.read_text(encoding="utf-8").splitlines():
        instance = json.loads(line)
        result, took = timed(fm.solve, instance["input"])
        seconds.append(took)
        errors.append(abs(result.profit - instance["expected"]["profit"]) / result.cost)
    print(
        f"{len(seconds)} instances, each built and compiled anew: median {statistics.median(seconds):.2f} s, "
        f"slowest {max(seconds):.2f} s, largest error {max(errors):.0e} of the cost"
    )

    items = invented_items(count)
    solved, ours = timed(fm.solve_table, items, defaults=MODEL, workers=1)
    sample = items.iloc[::EVERY]
    profits, theirs = timed(lambda: [by_scipy(item) for item in sample.itertuples()])
    theirs *= count / len(sample)
    lead = (solved["profit"].iloc[::EVERY] - profits) / solved["cost"].iloc[::EVERY]
    print(
        f"{count:,} rows on one core, {solved['status'].eq('optimal').sum():,} optimal: {ours:.1f} s, "
        f"against {theirs:.1f} s for solve_ivp and minimize, so {theirs / ours:.1f} times as fast. "
        f"Our profit is higher by {lead.min():.0e} to {lead.max():.0e} of the cost"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
