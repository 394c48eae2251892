"""Invented sales, whose truth is known. `python -m benchmarks.invented_sales` prints the example history."""

import sys

import numpy as np
import pandas as pd

from formulations.resources import DATA


def in_runs(rng, means, periods, runs, swing):
    """Poisson sales around a level that wanders. `runs` is how alike its neighbouring periods are."""
    level = rng.normal(size=(len(means), periods))
    for period in range(1, periods):
        level[:, period] = runs * level[:, period - 1] + np.sqrt(1 - runs**2) * level[:, period]
    return rng.poisson(np.asarray(means)[:, None] * np.exp(swing * level - swing**2 / 2))


def by_week(sold, skus=None, first="2024-01-01"):
    """One column a week."""
    weeks = pd.date_range(first, periods=sold.shape[1], freq="7D").strftime("%Y-%m-%d")
    skus = [f"P{item}" for item in range(len(sold))] if skus is None else skus
    return pd.DataFrame(sold, pd.Index(skus, name="sku"), weeks).reset_index()


def wholesaler_history():
    items = pd.read_csv(DATA / "examples" / "wholesaler.csv", skiprows=1)
    sold = in_runs(np.random.default_rng(1), items["demand"] * 7 / 365, 52, 0.4, 0.25)
    return by_week(sold, items["sku"], "2026-01-05")


if __name__ == "__main__":
    print("# A year of the example wholesaler's sales by week; give it to --history (invented data)")
    wholesaler_history().to_csv(sys.stdout, index=False, lineterminator="\n")
