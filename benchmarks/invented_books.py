"""The example wholesaler's stock, forecast, open orders, invoices and cash, all invented.

`python -m benchmarks.invented_books` writes them to data/examples.
"""

import numpy as np
import pandas as pd

from formulations.resources import DATA

START = pd.Timestamp("2027-01-04")
MONTHS = pd.date_range("2027-01-01", periods=6, freq="MS")
SEASONS = {
    "Baking": (0.8, 1.0, 1.45, 1.0, 0.9, 0.85),
    "Biscuits": (0.75, 0.9, 1.3, 1.0, 0.95, 0.9),
    "Dairy": (0.9, 0.95, 1.15, 1.05, 1.0, 1.0),
    "Drinks": (0.65, 0.75, 0.9, 1.05, 1.25, 1.45),
    "Fish": (0.9, 1.2, 1.4, 0.95, 0.9, 0.9),
    "Hot drinks": (1.3, 1.25, 1.1, 0.95, 0.85, 0.75),
    "Tins": (1.2, 1.15, 1.05, 0.95, 0.9, 0.85),
}
USUAL_SEASON = (0.85, 0.92, 1.0, 1.02, 1.05, 1.05)
OPENING_CASH, WEEKLY_CASH, TAX = 62_000, 112_000, 50_000


def day(offset):
    return (START + pd.Timedelta(days=int(offset))).strftime("%Y-%m-%d")


def forecast(items, rng):
    seasons = np.array([SEASONS.get(category, USUAL_SEASON) for category in items["category"]])
    means = np.outer(items["demand"] / 365, MONTHS.days_in_month) * seasons
    figures = np.maximum(np.round(means * rng.normal(1, 0.05, means.shape)), 1).astype(int)
    return pd.DataFrame(figures, items["sku"], MONTHS.strftime("%Y-%m")).reset_index()


def stock_and_open_orders(items, suppliers, weekly, rng):
    """What is on hand and on order lasts through the lead time, and for part of a cycle after it."""
    on_hand, orders = pd.Series(0, items.index), []
    for number, (name, own) in enumerate(items.groupby("supplier")):
        lead = -(-int(suppliers["lead_time"][name].split()[0]) // 7)
        weeks = lead + rng.uniform(0.3, 1.5) + rng.uniform(0, 2, len(own))
        if lead > 1:
            due, packs = 7 * (lead // 2) + 1, own["pack_size"].fillna(1)
            coming = (np.ceil(weekly[own.index] * (weeks - lead // 2 - 0.5) / packs) * packs).astype(int)
            coming = coming.where(rng.random(len(own)) < 0.6, 0)
            # A share that is due on order has been paid.
            owed = coming * own["unit_cost"] * (0.7 if "on order" in suppliers["supplier_terms"][name] else 1)
            lines = {"order": f"PO-{2640 + number}", "sku": own["sku"], "date": day(due), "quantity": coming}
            orders.append(pd.DataFrame(lines | {"value": owed.round(2)})[coming > 0])
            weeks = np.where(coming > 0, lead // 2 + rng.uniform(0.7, 1.3, len(own)), weeks)
        on_hand[own.index] = np.ceil(weekly[own.index] * weeks + 2 * np.sqrt(weekly[own.index])).astype(int)
    on_hand[rng.choice(items.index[items["supplier"] == "Fennick Drinks"], 2, replace=False)] = 0
    return on_hand, pd.concat(orders)


def invoices(items, suppliers, rng):
    """Those of the last weeks that are not due yet. Older ones with a cash discount were paid early."""
    rows = []
    for name, own in items.groupby("supplier"):
        terms, initials = suppliers["supplier_terms"][name], "".join(word[0] for word in name.split())
        if terms == "cod":
            continue
        credit = int(terms.split("/")[1].split()[0] if "/" in terms else terms.split("net ")[1].split()[0])
        every = 7 if suppliers["order_every"][name] == "1 week" or "Dairy" in name else 14
        spend, number = (own["demand"] * own["unit_cost"]).sum() / 365, rng.integers(1000, 9000)
        for age in range(int(rng.integers(3, 7)), credit + 1, every):
            number -= rng.integers(20, 90)
            rows.append(
                (f"{initials}-{number}", name, day(-age), round(spend * every * rng.uniform(0.8, 1.2), 2))
            )
    rows.append(("CN-212", "Brackwater Mills", day(-5), -486.40))
    return pd.DataFrame(rows, columns=["invoice", "supplier", "date", "amount"]).sort_values(
        ["supplier", "date"]
    )


def cash():
    rows = [(day(0), OPENING_CASH, "In the bank"), (day(32), -TAX, "Tax")]
    rows += [(day(7 * week), WEEKLY_CASH, "Receipts less wages and rent") for week in range(1, 13)]
    return pd.DataFrame(sorted(rows), columns=["date", "amount", "note"])


def write(name, title, table):
    with (DATA / "examples" / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
        file.write(f"# {title} (invented data)\n")
        table.to_csv(file, index=False, float_format="%.2f", lineterminator="\n")


def main():
    rng, source = np.random.default_rng(1), DATA / "examples" / "wholesaler.csv"
    items, as_typed = pd.read_csv(source, skiprows=1), pd.read_csv(source, skiprows=1, dtype=str)
    suppliers = pd.read_csv(source.with_stem("wholesaler-suppliers"), skiprows=1, index_col="supplier")
    months = forecast(items, rng)
    on_hand, orders = stock_and_open_orders(items, suppliers, months["2027-01"] * 7 / 31, rng)
    title = "A wholesaler's 311 items in cases and pallets; use with wholesaler-suppliers"
    write("wholesaler", title, as_typed.assign(on_hand=on_hand))
    for name, what, table in (
        ("forecast", "demand by month", months),
        ("open-orders", "orders on their way", orders),
        ("invoices", "unpaid invoices", invoices(items, suppliers, rng)),
        ("cash", "money for its suppliers", cash()),
    ):
        write(f"wholesaler-{name}", f"The example wholesaler's {what}; give it to --{name}", table)


if __name__ == "__main__":
    main()
