"""What a buyer should look at before the plan's lines: stock that runs out, expires or is in excess."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from formulations.output.views.plan_tables import Views
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.plan import CAUSES
from formulations.results.text import counted, units

_LARGE_ORDER_WEEKS, _EXCESS_WEEKS = 13, 26

HEADINGS = {
    "runs out": "Stock that will run out",
    "expires": "Stock that will expire",
    "large order": "Orders far above the usual sales",
    "in excess": "Stock in excess",
}
NOTE = (
    f"A large order is for over {_LARGE_ORDER_WEEKS} weeks of the item's usual sales. The excess is what is "
    f"in stock or on order beyond the safety stock and {_EXCESS_WEEKS} weeks of demand. Values are at list "
    "prices."
)

_Exception = tuple[str, Any, float, str]
"""Its kind, the item, the units, and a sentence."""


def exceptions(views: Views) -> pd.DataFrame:
    """A row for each exception, in the order of HEADINGS, and within a kind the largest value first."""
    rows = [
        (kind, sku, views.suppliers[sku], count, count * views.items[sku].problem["unit_cost"], said)
        for kind, sku, count, said in (*_running_out(views), *_expiring(views), *_too_much(views))
    ]
    rows.sort(key=lambda row: (list(HEADINGS).index(row[0]), -row[4]))
    return views.headed(pd.DataFrame(rows, columns=["what", "sku", "supplier", "units", "value", "why"]))


def _running_out(views: Views) -> Iterator[_Exception]:
    for row in views.plan.shortages.to_dict("records"):
        if row["lost"] or row["waiting"]:
            effect = "Demand is lost" if row["lost"] else "Customers wait"
            said = f"Short from {row['date']:%Y-%m-%d}. {effect}, because {CAUSES[row['cause']]}."
            yield "runs out", row["sku"], round(row["lost"] + row["waiting"], 1), said


def _expiring(views: Views) -> Iterator[_Exception]:
    stock = views.plan.stock
    for sku, rows in stock[stock["expired"] > 0].groupby("sku", sort=False):
        said = f"Written off unsold, from the {views.unit} of {rows['date'].min():%Y-%m-%d} on."
        yield "expires", sku, round(rows["expired"].sum(), 1), said


def _too_much(views: Views) -> Iterator[_Exception]:
    large = set()
    for sku, date, quantity in views.plan.orders[["sku", "date", "quantity"]].itertuples(index=False):
        usual = views.items[sku].problem["demand"] * 7 / DAYS_A_YEAR
        if quantity > _LARGE_ORDER_WEEKS * usual and sku not in large:
            large.add(sku)
            size = f"{counted(round(quantity / usual), 'week')} of the usual {units(usual)} a week"
            yield "large order", sku, quantity, f"The order of {date:%Y-%m-%d} is {size}."
    for sku, item in views.items.items():
        held = item.on_hand + sum(quantity for _, quantity in item.deliveries)
        weekly = views.weekly_demand(item, 0)
        if (excess := held - item.safety_stock - _EXCESS_WEEKS * weekly) >= (item.pack or 1):
            lasting = f"last {counted(round(held / weekly), 'week')}" if weekly else "have no demand"
            yield "in excess", sku, round(excess, 1), f"The {units(held)} in stock or on order {lasting}."
