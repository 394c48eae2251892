"""The forecast and the plan against real sales. Run: python -m benchmarks.backtests FOLDER [PART ...]

The folder holds the public histories that docs/forecasts.md names. All costs and suppliers are invented.
"""

import argparse
import resource
from pathlib import Path

import numpy as np
import pandas as pd

import formulations as fm
from benchmarks.dated_plan import suppliers_of
from benchmarks.items import machine, timed

TARGETS = (0.90, 0.95, 0.98)
WEEK = pd.Timedelta(weeks=1)


def by_period(path):
    """A row an item and a column a period. A week without a row sold nothing."""
    table = pd.read_csv(path, dtype={"sku": str, "item": str}).rename(columns={"item": "sku"})
    if "date" in table:
        table = table.pivot(index="sku", columns="date", values="quantity").fillna(0).clip(lower=0)
    else:
        table = table.set_index("sku")
    return table.set_axis(pd.to_datetime(table.columns), axis=1)


def as_rows(**tables):
    columns = {name: table.rename_axis(columns="date").stack() for name, table in tables.items()}
    return pd.DataFrame(columns).dropna().reset_index()


def giftware(folder):
    """Without its first and last weeks, which are partial."""
    sold = by_period(folder / "online-retail-weekly.csv")
    return sold.reindex(columns=pd.date_range(sold.columns[1], sold.columns[-2], freq="7D"), fill_value=0)


def contest_rule(sold, in_stock, first, on_hand, coming):
    """The lost sales and the closing stock of each week, under the rule that the VN2 contest set to beat."""
    known, weeks = sold.where(in_stock), sold.columns.isocalendar().week.to_numpy().clip(max=52)
    stock, coming, lost, left = on_hand, [coming, coming], [], []
    for now in range(first, sold.shape[1]):
        season = known.iloc[:, :now].mean().groupby(weeks[:now]).mean()
        level = (known.iloc[:, now - 13 : now] / season[weeks[now - 13 : now]].to_numpy()).mean(axis=1)
        ahead = season[(weeks[now] + np.arange(4) - 1) % 52 + 1].sum()
        coming.append((level.fillna(0) * ahead - stock - sum(coming)).clip(lower=0).round())
        stock = stock + coming.pop(0) - sold.iloc[:, now]
        lost.append((-stock).clip(lower=0))
        left.append(stock := stock.clip(lower=0))
    return np.column_stack(lost), np.column_stack(left)


def vn2(folder, weeks=48):
    sold, in_stock = by_period(folder / "vn2/sales.csv"), by_period(folder / "vn2/in-stock.csv") > 0
    in_stock, first = in_stock.reindex_like(sold), sold.shape[1] - weeks
    start, usual = (
        sold.columns[first],
        sold.where(in_stock).iloc[:, first - 13 : first].mean(axis=1).fillna(0),
    )
    on_hand, coming = usual.round(), (0.7 * usual).round()
    items = pd.read_csv(folder / "vn2/items.csv", dtype=str, index_col="sku")["Department"].rename("category")
    items = items.to_frame().assign(on_hand=on_hand).reset_index()
    orders = as_rows(quantity=pd.DataFrame({start: coming, start + WEEK: coming})).query("quantity > 0")
    keys = {"unit_cost": 1, "selling_price": 2, "holding_cost": "0.2/week", "lead_time": "2 weeks"}
    given = {"open_orders": orders.assign(value=0), "defaults": keys, "cost_of_capital": 0, "start": start}
    history = as_rows(quantity=sold, in_stock=in_stock)

    seconds, plan = timed(lambda: fm.plan(items, history=history, **given))
    print(f"VN2: one plan for {len(items)} items takes {seconds:.0f} s, and is {plan.status}.", flush=True)
    stock = fm.backtest(items, history, periods=weeks, **given).stock.query("policy == 'plan'")
    ours = (
        stock.assign(lost=stock["demand"] - stock["sold"]).pivot(index="sku", columns="date").loc[sold.index]
    )
    counted = in_stock.iloc[:, first:].to_numpy() & (np.arange(weeks) >= 2)
    plan_cost, rule_cost = (
        ((np.asarray(lost) + 0.2 * np.asarray(left)) * counted).sum()
        for lost, left in (
            (ours["lost"], ours["on_hand"]),
            contest_rule(sold, in_stock, first, on_hand, coming),
        )
    )
    print(f"Its last {weeks} weeks cost {plan_cost:,.0f}: {plan_cost / rule_cost:.3f} of the contest's rule.")


def service(folder, count=150):
    """The share of units that a sample of items meets in the last third of its history."""
    print(f"| History | Periods | {' | '.join(f'Target {target:.0%}' for target in TARGETS)} |")
    for name, sold, lead_time in (
        ("giftware", giftware(folder), "2 weeks"),
        ("jewelry", by_period(folder / "jewelry-weekly.csv"), "2 weeks"),
        ("car parts", by_period(folder / "car-parts-monthly.csv"), "1 month"),
    ):
        periods = sold.shape[1] // 3
        sold = sold[(sold.iloc[:, :-periods] > 0).sum(axis=1) > 1].sample(count, random_state=0)
        keys = {"unit_cost": 10, "holding_rate": "25%", "lead_time": lead_time}
        cells = []
        for target in TARGETS:
            items = pd.DataFrame({"sku": sold.index, "fill_rate": target})
            test = fm.backtest(
                items, as_rows(quantity=sold), periods=periods, defaults=keys, cost_of_capital=0.1
            )
            cells.append(f"{test.summary['fill_rate']['plan']:.1%}")
        print(f"| {name} | {periods} | {' | '.join(cells)} |", flush=True)


def tight_cash(folder, count=60, suppliers=4, weeks=20):
    """Five samples of giftware, with a budget of 70% of what the goods sold in the last quarter cost."""
    everything = giftware(folder)
    prices = pd.read_csv(folder / "online-retail-prices.csv", dtype={"item": str}, index_col="item").iloc[
        :, 0
    ]
    usual = everything.iloc[:, -weeks - 13 : -weeks].mean(axis=1)
    print("| Sample | Profit of the plan | Of min/max | Margin | Fill rates |")
    for seed in range(5):
        rng = np.random.default_rng(seed)
        skus = usual[(usual > 2) & (prices.reindex(usual.index) > 0)].sample(count, random_state=seed).index
        items = pd.DataFrame({"selling_price": prices[skus], "supplier": np.arange(count) % suppliers})
        items["unit_cost"] = items["selling_price"] * rng.uniform(0.5, 0.75, count)
        items = items.assign(pack_size=rng.choice([1, 6, 12], count), holding_rate=0.2, order_cost=1)
        spend = (usual[skus] * items["unit_cost"]).groupby(items["supplier"]).sum()
        vendors = suppliers_of(spend, rng.integers(1, 3, suppliers), rng)
        test = fm.backtest(
            items.rename_axis("sku").reset_index(),
            as_rows(quantity=everything.loc[skus]),
            suppliers=vendors.assign(order_cost=10, freight=vendors["freight"] / 4),
            budget=f"{0.7 * spend.sum():.0f}/week",
            periods=weeks,
            cost_of_capital="12%",
        )
        (ours, theirs), met = test.summary["profit"], (f"{share:.0%}" for share in test.summary["fill_rate"])
        print(
            f"| {seed} | {ours:,.0f} | {theirs:,.0f} | {ours / theirs - 1:+.1%} | {', '.join(met)} |",
            flush=True,
        )


def speed(_, count=20_000, weeks=157):
    """Invented sales, with a row for each item and week."""
    rng = np.random.default_rng(0)
    season = 1 + 0.4 * np.sin(2 * np.pi * np.arange(weeks) / 52)
    sold = pd.DataFrame(rng.poisson(np.outer(10 ** rng.uniform(-1, 2, count), season)))
    sold.index = pd.Index([f"S{number}" for number in range(count)], name="sku")
    history = as_rows(quantity=sold.set_axis(pd.date_range("2024-01-01", periods=weeks, freq="7D"), axis=1))
    seconds, _ = timed(lambda: fm.forecast(history))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"Forecasting {count:,} items over {weeks} weeks takes {seconds:.0f} s and {peak:.1f} GB.")


PARTS = {"speed": speed, "vn2": vn2, "service": service, "tight-cash": tight_cash}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"by default all: {', '.join(PARTS)}")
    asked = parser.parse_args()
    print(machine())
    for part in asked.parts or PARTS:
        PARTS[part](asked.folder)
