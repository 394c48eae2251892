"""Dated plans for an invented wholesaler. Run: python -m benchmarks.dated_plan"""

import numpy as np
import pandas as pd

from benchmarks.suppliers import wholesaler

START = pd.Timestamp("2027-01-04")
WEEKS = 13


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
