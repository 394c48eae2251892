"""An invented wholesaler, by supplier and within limits. Run: python -m benchmarks.suppliers [ITEMS ...]"""

import resource
import sys
import time

import numpy as np
import pandas as pd

import formulations as fm
from benchmarks.items import machine, timed

TERMS = ["net 30", "net 45", "net 60", "2/10 net 30", "1/10 net 45", "cod", "30% on order, 70% net 60"]


def wholesaler(count, seed=0, vendors=None):
    """Items and their suppliers, of which there are 60 for 2,000 items. A few suppliers have most of them."""
    rng, vendors = np.random.default_rng(seed), vendors or max(count * 3 // 100, 1)

    def some(share, values, size=count):
        return pd.Series(values, index=range(size)).where(rng.random(size) < share)

    weights = rng.lognormal(0, 0.8, vendors)
    of = np.concatenate([np.arange(vendors), rng.choice(vendors, count - vendors, p=weights / weights.sum())])
    demand, cost = np.ceil(rng.lognormal(6.5, 1.4, count)) + 10, rng.lognormal(2, 0.9, count).round(2) + 0.2
    month, fresh = demand / 12, rng.random(vendors)[of] < 0.25
    breaks = [
        f"{np.ceil(q):.0f}: {0.98 * c:.4f}, {np.ceil(3 * q):.0f}: {0.96 * c:.4f}"
        for q, c in zip(month * rng.uniform(1, 3, count), cost, strict=True)
    ]
    items = pd.DataFrame(
        {
            "supplier": [f"S{one}" for one in of],
            "demand": demand,
            "unit_cost": cost,
            "selling_price": cost * rng.uniform(1.2, 1.9, count),
            "order_cost": rng.uniform(1, 12, count).round(),
            "holding_rate": rng.uniform(0.08, 0.25, count),
            "unit_space": rng.lognormal(-5.5, 0.7, count),
            "decay_rate": some(0.8, rng.uniform(0.05, 0.9, count)).where(fresh),
            "shelf_life": some(0.6, rng.uniform(0.15, 0.9, count)).where(fresh),
            "pack_size": some(0.7, rng.choice([6, 12, 24, 48], count)).where(month > 24),
            "min_order": some(0.1, np.ceil(month / 2)),
            "price_breaks": some(0.3, breaks),
        }
    )
    week = np.bincount(of, demand * cost) / 52
    freight = some(0.6, rng.uniform(40, 200, vendors).round(), vendors)
    suppliers = pd.DataFrame(
        {
            "supplier": [f"S{one}" for one in range(vendors)],
            "order_cost": rng.uniform(30, 250, vendors).round(),
            "freight": freight,
            "free_freight_from": some(0.7, (week * rng.uniform(1, 6, vendors)).round(-1), vendors)
            + 0 * freight,
            "min_order_value": some(0.5, (week * rng.uniform(0.5, 4, vendors)).round(-1), vendors),
            "order_every": some(0.3, "7 days", vendors),
            "supplier_terms": rng.choice(TERMS, vendors),
            "lead_time": rng.integers(2, 28, vendors) / 365,
            "cost_of_capital": 0.12,
        }
    )
    return items, suppliers


def run(items, suppliers, limits=None):
    start = time.process_time()
    seconds, plan = timed(lambda: fm.solve_table(items, suppliers=suppliers, limits=limits))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    cells = [f"{len(items):,}", f"{len(suppliers):,}", " and ".join(limits or ["none"]), f"{seconds:.0f}"]
    cells += [f"{time.process_time() - start:.0f}", f"{memory:.2f}", f"{plan['cost'].count():,}"]
    print(f"| {' | '.join(cells)} | {plan.attrs['gap']:.0e} |", flush=True)
    return plan


def main(counts):
    print(
        f"{machine()}. The limits are 85% of the space, and less working capital by 30% of the stock value.\n"
    )
    print("| Items | Suppliers | Limits | Seconds | Own CPU, s | GB | Solved | Gap |\n" + "|---" * 8 + "|")
    for count in counts:
        items, suppliers = wholesaler(count)
        free = run(items, suppliers)
        space = (free["unit_space"] * free["average_stock"]).sum()
        money = free["working_capital"].sum() - 0.3 * free["stock_value"].sum()
        run(items, suppliers, {"space": 0.85 * space, "working_capital": money})


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [2000, 20_000])
