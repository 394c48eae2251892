"""The sheets around the items, for a plan with suppliers or limits."""

from collections.abc import Iterator

import pandas as pd

from formulations.output.summary import summarise
from formulations.output.views.suppliers import (
    ORDER_FORMATS,
    ORDER_VALUES,
    limit_curves,
    settled,
    supplier_orders,
    verdict,
)
from formulations.output.workbook import MONEY, Chart, SheetColumn, TableSheet
from formulations.tables.sheets import LIMITS, ORDERS, SUPPLIERS

_CODES = {"{:,.0f}": "#,##0", "{:,.1f}": "#,##0.0", "{:,.2f}": MONEY, None: "General"}


def sheets_before(solved: pd.DataFrame) -> Iterator[TableSheet]:
    orders = supplier_orders(solved)
    if len(orders):
        columns = [
            SheetColumn(str(name), cells, _CODES[ORDER_FORMATS.get(str(name))], result=name != "supplier")
            for name, cells in orders.items()
        ]
        shade = (list(orders).index("status"), settled(solved))
        yield TableSheet(
            ORDERS,
            columns,
            shade,
            below=[ORDER_VALUES, *summarise(solved).caveats] * ("mean order" in orders),
        )


def sheets_after(solved: pd.DataFrame, suppliers: pd.DataFrame | None) -> Iterator[TableSheet]:
    """The sheets of the limits and of the suppliers are also input, so that the plan can be solved again."""
    if curves := limit_curves(solved):
        rows, charts = list[tuple[str, float, float, float]](), []
        for curve in curves:
            own = range(len(rows), len(rows) + len(curve.values))
            rows += zip([curve.name] * len(own), curve.values, curve.costs, curve.extra_costs, strict=True)
            charts.append(Chart(curve.title, own, 1, 3, f"limit on {curve.name}", curve.marked))
        notes = [f"{curve.name.capitalize()}: {curve.note}" for curve in curves if curve.note]
        frame = pd.DataFrame(
            rows, columns=["limit on", "if it were", "total cost a year", "extra cost a year"]
        )
        yield TableSheet("Limit costs", _columns(frame, MONEY, 0), charts=charts, below=notes)
    if limits := solved.attrs.get("limits"):
        frame = pd.DataFrame(limits)[["limit", "value", "used", "price"]].astype(
            {"used": float, "price": float}
        )
        said = [verdict(one, limits) for one in limits]
        yield TableSheet(LIMITS, _columns(frame.assign(meaning=said), MONEY, 2))
    if suppliers is not None:
        yield TableSheet(SUPPLIERS, _columns(suppliers, "General", suppliers.shape[1]))


def _columns(frame: pd.DataFrame, code: str, inputs: int) -> list[SheetColumn]:
    return [
        SheetColumn(str(name), cells, code if cells.dtype.kind == "f" else "General", at >= inputs)
        for at, (name, cells) in enumerate(frame.items())
    ]
