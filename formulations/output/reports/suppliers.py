"""The parts of a table's page that are about its suppliers and its limits."""

from functools import partial
from typing import Any

import pandas as pd

from formulations.output.plots.cost import draw_limit
from formulations.output.reports.page import Listing, picture
from formulations.output.views import suppliers as plan_answer

_MOST_SUPPLIERS, _LONGEST_CELL = 200, 300
_COLUMNS = [
    "supplier",
    "order every (days)",
    "smallest order",
    "mean order",
    "pay early",
    "payment",
    "freight",
]


def shared_parts(solved: pd.DataFrame) -> dict[str, Any]:
    orders = plan_answer.supplier_orders(solved)
    unplanned = orders[~orders["status"].isin(plan_answer.settled(solved))] if len(orders) else orders
    planned = orders[orders["mean order"].notna()] if "mean order" in orders else orders[:0]
    return {
        "orders": _listing(planned, [*_COLUMNS, "saving on today"]),
        "order_values": plan_answer.ORDER_VALUES,
        "faults": _listing(unplanned, ["supplier", "status", "message"]),
        "limits": list(plan_answer.limit_sentences(solved)),
        "pictures": [
            picture(partial(draw_limit, curve=one), one.title) for one in plan_answer.limit_curves(solved)
        ],
    }


def _listing(orders: pd.DataFrame, names: list[str]) -> Listing:
    header, rows, figures = plan_answer.as_text(orders.iloc[:_MOST_SUPPLIERS], names)
    return Listing(header, [[cell[:_LONGEST_CELL] for cell in row] for row in rows], figures, len(orders))
