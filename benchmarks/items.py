"""Invented catalogues for the benchmarks, and how a benchmark times and reports."""

import os
import platform
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

# Each kind of terms as its offers: a price factor, and the share that is due on each day. None is on order.
OFFERS = {
    "cod": [(1.0, {0: 1.0})],
    "net 14": [(1.0, {14: 1.0})],
    "net 30": [(1.0, {30: 1.0})],
    "net 60": [(1.0, {60: 1.0})],
    "net 90": [(1.0, {90: 1.0})],
    "2/10 net 30": [(0.98, {10: 1.0}), (1.0, {30: 1.0})],
    "1/10 net 45": [(0.99, {10: 1.0}), (1.0, {45: 1.0})],
    "3/10, 2/30, net 60": [(0.97, {10: 1.0}), (0.98, {30: 1.0}), (1.0, {60: 1.0})],
    "50% net 30, 50% net 60": [(1.0, {30: 0.5, 60: 0.5})],
    "30% on order, 70% net 60": [(1.0, {None: 0.3, 60: 0.7})],
    "100% on order": [(1.0, {None: 1.0})],
}

_PLAIN = {"demand": 6000, "order_cost": 140, "unit_cost": 45, "selling_price": 56, "holding_cost": 4.3}
_TWO_RATES = _PLAIN | {"interest_charged": 0.16, "interest_earned": 0.014, "supplier_terms": "2/10 net 30"}
_BREAKS = {"price_breaks": "300: 44, 600: 43.5, 1200: 43", "pack_size": 12}
# Items whose reports are timed: a plain one, and then ones that are slow to solve.
REPORTED = {
    "a plain item": _PLAIN,
    "production with decay": _TWO_RATES
    | {"production_multiple": 3.6, "decay_rate": 0.95, "supplier_terms": "net 26"},
    "production, decay and shortages": _TWO_RATES
    | {"production_rate": 15_000, "decay_rate": 0.9, "backlog_cost": 30, "customer_terms": "net 14"},
    "gamma demand, shelf life and breaks": _PLAIN
    | _BREAKS
    | {"demand_sd": 600, "demand_distribution": "gamma", "fill_rate": 0.97, "lead_time": 0.05}
    | {"shelf_life": 0.2, "decay_rate": 0.3, "cost_of_capital": 0.1, "supplier_terms": "2/10 net 30"},
    "two stores, shortages, decline and breaks": _TWO_RATES
    | _BREAKS
    | {"own_capacity": 100, "rented_holding_cost": 6, "decay_rate": 0.5, "fresh_period": 0.02}
    | {"backlog_cost": 30, "backlog_fraction": 0.9, "decline_start": 0.05, "decline_rate": 0.9},
}


def realistic_items(count: int, seed: int = 0) -> pd.DataFrame:
    """A wholesaler's catalogue, in which each item has its own mix of terms, limits and price breaks."""
    rng = np.random.default_rng(seed)

    def spread(least: float, most: float) -> Any:
        return np.exp(rng.uniform(np.log(least), np.log(most), count))

    def some(share: float, values: Any) -> pd.Series:
        return pd.Series(values).where(rng.random(count) < share)

    demand, unit_cost = spread(50, 200_000).round(), spread(0.5, 200).round(2)
    order_cost, holding_rate = rng.uniform(20, 300, count).round(), rng.uniform(0.08, 0.3, count).round(2)
    eoq = np.sqrt(2 * order_cost * demand / (unit_cost * (holding_rate + 0.1)))
    first_break, cut = np.ceil(eoq * spread(0.4, 2.5)), rng.uniform(0.005, 0.03, count)
    breaks = [
        ", ".join(f"{first * 2**tier:.0f}: {cost * (1 - step * (tier + 1)):.4f}" for tier in range(tiers))
        for first, cost, step, tiers in zip(
            first_break.tolist(), unit_cost.tolist(), cut.tolist(), rng.integers(1, 5, count), strict=True
        )
    ]
    return pd.DataFrame(
        {
            "demand": demand,
            "order_cost": order_cost,
            "unit_cost": unit_cost,
            "selling_price": some(0.8, (unit_cost * rng.uniform(1.15, 2, count)).round(2)),
            "holding_rate": holding_rate,
            "supplier_terms": rng.choice(list(OFFERS), count),
            "customer_terms": some(0.4, rng.choice(["net 14", "net 30", "net 45", "net 60"], count)),
            "lead_time": rng.integers(2, 91, count) / 365,
            "cost_of_capital": 0.1,
            "pack_size": some(0.6, rng.choice([6.0, 10, 12, 24, 48, 50, 100], count)),
            "min_order": some(0.35, np.ceil(eoq * spread(0.2, 2))),
            "price_breaks": some(0.3, breaks),
            "decay_rate": some(0.2, spread(0.01, 1.5).round(3)),
            "shelf_life": some(0.1, rng.integers(14, 360, count) / 365),
        }
    )


def credit_items(count: int, seed: int = 0) -> pd.DataFrame:
    """Distinct items with decay, net terms and the two interest rates."""
    rng = np.random.default_rng(seed)
    unit_cost = rng.uniform(2, 60, count)
    return pd.DataFrame(
        {
            "demand": np.exp(rng.uniform(np.log(300), np.log(20_000), count)),
            "order_cost": rng.uniform(40, 600, count),
            "unit_cost": unit_cost,
            "selling_price": unit_cost * rng.uniform(1.2, 2, count),
            "holding_cost": unit_cost * rng.uniform(0.08, 0.35, count),
            "decay_rate": rng.uniform(0.02, 0.9, count),
            "supplier_terms": [f"net {days}" for days in rng.choice([15, 30, 45, 60, 90], count)],
            "interest_charged": rng.uniform(0.08, 0.2, count),
            "interest_earned": rng.uniform(0.01, 0.07, count),
        }
    )


def plain_items(count: int) -> pd.DataFrame:
    return credit_items(count)[["demand", "order_cost", "unit_cost", "holding_cost"]]


def mixed_items(count: int, seed: int = 0) -> pd.DataFrame:
    """Every feature of the general model, each switched on in a random share of the rows."""
    rng = np.random.default_rng(seed)
    items = credit_items(count, seed)
    demand, unit_cost = items["demand"], items["unit_cost"]
    eoq = np.sqrt(2 * items["order_cost"] * demand / (items["holding_cost"] + 0.4 * unit_cost))

    def some(share: float) -> Any:
        return rng.random(count) < share

    def give(rows: Any, **columns: Any) -> None:
        for key, values in columns.items():
            items[key] = pd.Series(values, index=items.index).where(rows)

    two_rates, produced, packed, varying = some(0.25), some(0.08), some(0.3), some(0.1)
    give(two_rates, interest_charged=items["interest_charged"], interest_earned=items["interest_earned"])
    give(~two_rates, cost_of_capital=0.12)
    give(some(0.6), decay_rate=items["decay_rate"])
    terms = ["net 30", "net 60", "2/10 net 30", "1/10 net 45", "cod", "30% on order, 70% net 60"]
    items["supplier_terms"], items["lead_time"] = rng.choice(terms, count), 0.06
    give(some(0.3), customer_terms="net 30")
    give(items["decay_rate"].notna() & ~produced & some(0.25), fresh_period=0.04)
    give(some(0.1), shelf_life=0.4)
    give(produced, production_rate=3 * demand)
    give(~produced & some(0.1), backlog_cost=2 * unit_cost, backlog_fraction=0.95)
    give(~produced & some(0.1), own_capacity=0.7 * eoq, rented_holding_cost=1.5 * items["holding_cost"])
    give(varying, demand_slope=0.5 * demand, ramp_end=0.1, decline_start=0.2, decline_rate=0.6)
    breaks = [
        f"{1.3 * q:.0f}: {0.985 * c:.3f}, {3 * q:.0f}: {0.97 * c:.3f}"
        for q, c in zip(eoq, unit_cost, strict=True)
    ]
    give(some(0.3), price_breaks=breaks)
    give(packed, pack_size=np.ceil(eoq / 12))
    give(~packed & some(0.05), horizon=2.0)
    give(some(0.15), min_order=0.8 * eoq)
    give(some(0.08), credit_min_order=1.2 * eoq)
    return items


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def machine() -> str:
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
