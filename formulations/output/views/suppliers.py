"""The answer for each supplier and each limit, in the same words on a screen, a sheet and a page."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.problems.units import DAYS_A_YEAR
from formulations.results.text import amount
from formulations.tables.supplier_names import plain_name, rows_by_supplier, shared_orders_in

Record = Mapping[str, Any]

ORDER_FORMATS = {
    "order every (days)": "{:,.1f}",
    "smallest order": "{:,.0f}",
    "mean order": "{:,.0f}",
    "items": "{:,.0f}",
    "cost a year": "{:,.2f}",
    "of it, orders and freight": "{:,.2f}",
    "saving on today": "{:,.2f}",
    "working capital": "{:,.2f}",
}
ORDER_VALUES = (
    "Order values are before any cash discount. They vary because an item with an order_multiple of 2 is "
    "only on every second order."
)
_ESTIMATES = "Another limit binds too, so the other points are estimates, and some may not meet it."
_CLOSE = 1e-3


class Curve(NamedTuple):
    """What a limit costs at other values."""

    name: str
    values: list[float]
    costs: list[float]
    """The total a year."""
    marked: int | None
    """The point of the plan itself."""
    note: str

    @property
    def title(self) -> str:
        return f"What the limit on {self.name} costs"

    @property
    def extra_costs(self) -> list[float]:
        return [cost - min(self.costs) for cost in self.costs]


def supplier_orders(solved: pd.DataFrame) -> pd.DataFrame:
    """A row for each supplier that has items here, the costliest first. Empty columns are left out."""
    records = solved.attrs.get("suppliers")
    if not records:
        return pd.DataFrame()
    present = rows_by_supplier(solved)
    savings = {plain_name(one.record["supplier"]): one.saving for one in shared_orders_in(solved)}
    rows = [
        {
            "supplier": one["supplier"],
            "order every (days)": one["base_cycle"] and one["base_cycle"] * DAYS_A_YEAR,
            "smallest order": one["order_value"],
            "mean order": one["mean_order_value"],
            "pay early": {True: "yes", False: "no", None: one["offer"] and "no discount"}[
                one["take_discount"]
            ],
            "payment": one["offer"],
            "freight": {True: "free", False: "paid", None: None}[one["free_freight"]],
            "items": one["items"] or None,
            "cost a year": one["cost"],
            "of it, orders and freight": one["shared_cost"],
            "saving on today": savings.get(plain_name(one["supplier"])),
            "working capital": one["working_capital"],
            "status": "ordered item by item" if one["status"] == "unused" else one["status"],
            "message": None if one["status"] in ("unused", *settled(solved)) else one["message"] or None,
        }
        for one in sorted(records, key=lambda one: -(one["cost"] or 0))
        if plain_name(one["supplier"]) in present
    ]
    frame = pd.DataFrame(rows, dtype=object).dropna(axis=1, how="all")
    return frame.astype({name: float for name in ORDER_FORMATS if name in frame})


def as_text(orders: pd.DataFrame, names: list[str]) -> tuple[list[str], list[list[str]], list[int]]:
    """The header, the rows and the positions of the figures, for those of these columns that there are."""
    header = [name for name in names if name in orders]
    rows = [
        ["" if pd.isna(row[name]) else ORDER_FORMATS.get(name, "{}").format(row[name]) for name in header]
        for row in orders.to_dict("records")
    ]
    return header, rows, [at for at, name in enumerate(header) if name in ORDER_FORMATS]


def limit_sentences(solved: pd.DataFrame) -> Iterator[str]:
    for limit in solved.attrs.get("limits", ()):
        yield f"{in_words(limit).capitalize()}: {verdict(limit, solved.attrs['limits'])}"
    if (gap := solved.attrs.get("gap")) and (solved["status"] == "feasible").any():
        share = np.format_float_positional(np.ceil(gap * 1e6) / 1e4, trim="-")
        yield f"The plan is within {share}% of the best possible, on the cost without the goods."


def settled(solved: pd.DataFrame) -> tuple[str, ...]:
    """The statuses that need no attention. A plan close to its bound says so once, and not on every row."""
    gap = solved.attrs.get("gap")
    return ("optimal", "feasible") if gap is not None and gap <= _CLOSE else ("optimal",)


def verdict(limit: Record, limits: Sequence[Record]) -> str:
    value, earlier = _figure(limit["value"]), limits[: limits.index(limit)]
    held = [in_words(one) for one in earlier if one["least"] is None]
    beside = f" together with that on {' and '.join(held)}" * bool(held)
    if limit["least"] is not None:
        return f"the limit of {value} cannot be met{beside}. The least that can is {limit['least']:,.10g}."
    if limit["used"] is None:
        return f"the limit is {value}, but no plan was found."
    uses = f"the plan is at {_figure(limit['used'])}, and the limit is {value}."
    if not limit["price"]:
        return f"{uses} This limit costs nothing."
    if limit["limit"] in ("stock_value", "working_capital"):
        return f"{uses} More of it would earn {limit['price']:.1%} a year, beyond your cost of capital."
    unit = "order a year" if limit["limit"] == "orders" else "unit of space"
    return f"{uses} One more {unit} would save about {amount(limit['price'])} a year."


def limit_curves(solved: pd.DataFrame) -> list[Curve]:
    curves = []
    for limit in solved.attrs.get("limits", ()):
        if len(limit["curve"]) > 1:
            values, costs = map(list, zip(*sorted(limit["curve"]), strict=True))
            is_coupled = any(
                other["price"] for other in solved.attrs["limits"] if other["limit"] != limit["limit"]
            )
            own = np.flatnonzero(np.isclose(values, limit["used"], rtol=1e-6))
            curves.append(
                Curve(
                    in_words(limit), values, costs, int(own[0]) if len(own) else None, _ESTIMATES * is_coupled
                )
            )
    return curves


def in_words(limit: Record) -> str:
    return str(limit["limit"]).replace("_", " ")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"
