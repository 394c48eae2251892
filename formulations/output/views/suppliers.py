"""The answer for each supplier and each limit, in the same words in every format."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.output.document import Chart, Section, SheetLayout, Table
from formulations.output.styles import MONEY, TENTHS, WHOLE
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.text import amount
from formulations.tables.names import plain_name
from formulations.tables.saved import rows_by_supplier, shared_orders_in
from formulations.tables.sheets import LIMITS

Record = Mapping[str, Any]

_AMOUNTS = ("cost a year", "of it, orders and freight", "saving on today", "working capital")
_STYLES = {"order every (days)": TENTHS, "smallest order": WHOLE, "mean order": WHOLE, "items": WHOLE}
_STYLES |= dict.fromkeys(_AMOUNTS, MONEY)
HOW_TO_ORDER = ["supplier", "order every (days)", "smallest order", "mean order", "pay early", "payment"]
HOW_TO_ORDER += ["freight", "saving on today"]
ORDER_VALUES = (
    "Order values are before any cash discount. They vary because an item with an order_multiple of 2 is "
    "only on every second order."
)
_ESTIMATES = "Another limit binds too, so the other points are estimates, and some may not meet it."
_NEGLIGIBLE_GAP = 1e-3


class LimitCurve(NamedTuple):
    """What a limit costs at other values."""

    name: str
    title: str
    values: list[float]
    costs: list[float]
    """The total a year."""
    extra_costs: list[float]
    """Each cost above the lowest."""
    marked: int | None
    """The point of the plan itself."""
    note: str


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
            "pay early": {True: "yes", False: "no"}.get(one["take_discount"], one["offer"] and "no discount"),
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
    return frame.astype({name: float for name in _STYLES if name in frame})


def orders_table(orders: pd.DataFrame, names: Sequence[str], **more: Any) -> Table:
    """Those of these columns of `supplier_orders` that there are."""
    return Table.of_frame(orders[[name for name in names if name in orders]], _STYLES, ["supplier"], **more)


def limit_sheets(solved: pd.DataFrame) -> Iterator[Section]:
    """What the limits cost, and the limits themselves, which are read again when the workbook is solved."""
    if curves := limit_curves(solved):
        rows, charts = list[tuple[str, float, float, float]](), []
        for curve in curves:
            own = range(len(rows), len(rows) + len(curve.values))
            rows += zip([curve.name] * len(own), curve.values, curve.costs, curve.extra_costs, strict=True)
            legend = "Other values of the limit"
            charts.append(Chart(curve.title, own, 1, 3, f"limit on {curve.name}", legend, curve.marked))
        header = ["limit on", "if it were", "total cost a year", "extra cost a year"]
        frame, styles = pd.DataFrame(rows, columns=header), dict.fromkeys(header[1:], MONEY)
        notes = [f"{curve.name.capitalize()}: {curve.note}" for curve in curves if curve.note]
        table = Table.of_frame(frame, styles, layout=SheetLayout(charts=charts))
        yield Section("Limit costs", [table, *notes])
    if limits := solved.attrs.get("limits"):
        figures = ["value", "used", "price"]
        frame = pd.DataFrame(limits)[["limit", *figures]].astype(dict.fromkeys(figures, float))
        frame["meaning"] = [_verdict(one, limits) for one in limits]
        yield Section(LIMITS, [Table.of_frame(frame, dict.fromkeys(figures, MONEY), ["limit", "value"])])


def limit_sentences(solved: pd.DataFrame) -> Iterator[str]:
    """What each limit costs, and how close the plan is to the best."""
    for limit in solved.attrs.get("limits", ()):
        yield f"{_name(limit).capitalize()}: {_verdict(limit, solved.attrs['limits'])}"
    if (gap := solved.attrs.get("gap")) and (solved["status"] == "feasible").any():
        share = np.format_float_positional(np.ceil(gap * 1e6) / 1e4, trim="-")
        yield f"The plan is within {share}% of the best possible, on the cost without the goods."


def settled(solved: pd.DataFrame) -> tuple[str, ...]:
    """The statuses that need no attention. A plan close to its bound says so once, and not on every row."""
    gap = solved.attrs.get("gap")
    return ("optimal", "feasible") if gap is not None and gap <= _NEGLIGIBLE_GAP else ("optimal",)


def _verdict(limit: Record, limits: Sequence[Record]) -> str:
    value, earlier = _figure(limit["value"]), limits[: limits.index(limit)]
    held = [_name(one) for one in earlier if one["least"] is None]
    beside = f" together with that on {' and '.join(held)}" if held else ""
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


def limit_curves(solved: pd.DataFrame) -> list[LimitCurve]:
    """A curve for each limit that has one."""
    curves = []
    for limit in solved.attrs.get("limits", ()):
        if len(limit["curve"]) > 1:
            values, costs = map(list, zip(*sorted(limit["curve"]), strict=True))
            is_coupled = any(other["price"] for other in solved.attrs["limits"] if other is not limit)
            own = np.flatnonzero(np.isclose(values, limit["used"], rtol=1e-6))
            marked, note = int(own[0]) if len(own) else None, _ESTIMATES if is_coupled else ""
            title, extra = f"What the limit on {_name(limit)} costs", [cost - min(costs) for cost in costs]
            curves.append(LimitCurve(_name(limit), title, values, costs, extra, marked, note))
    return curves


def _name(limit: Record) -> str:
    return str(limit["limit"]).replace("_", " ")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"
