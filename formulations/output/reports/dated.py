"""The page of a dated plan."""

from functools import partial

import pandas as pd

from formulations.output.plots.dated import draw_cash, draw_stock
from formulations.output.reports.page import Listing, page, picture
from formulations.output.views import plan_sentences as sentences
from formulations.output.views.plan_tables import Views, as_cells

_MOST_ROWS, _MOST_LINES, _MOST_SHORT = 200, 3000, 20


def plan_page(views: Views) -> str:
    lines = views.lines(now=True).drop(columns=["order value", "freight"])
    by_supplier = lines.iloc[:_MOST_LINES].groupby("supplier", sort=False)
    paid = views.payments(now=True)
    return page(
        "dated.html",
        title=sentences.title(views),
        now=views.now,
        unit=views.unit,
        decisions=[sentences.to_order(views), sentences.to_pay(views)],
        discounts=sentences.discounts(views),
        shortages=sentences.shortages(views),
        warnings=views.warnings,
        pictures=[
            picture(partial(draw_cash, views=views), f"Payments and cash by {views.unit}"),
            picture(partial(draw_stock, views=views), f"The value of the stock by {views.unit}"),
        ],
        orders=_listing(views.purchase_orders()),
        order_values=sentences.ORDER_VALUES,
        lines=[(name, _listing(own.drop(columns="supplier"), _MOST_LINES)) for name, own in by_supplier],
        lines_left_out=max(len(lines) - _MOST_LINES, 0),
        payments=_listing(paid[["supplier", *paid.columns.drop("supplier")]]),
        given_up=_listing(views.given_up()),
        cash=_listing(views.cash().drop(columns=[views.unit, "paid on open invoices", "paid on new orders"])),
        cash_in_words=sentences.cash(views),
        short=_listing(views.shortages, _MOST_SHORT),
        short_in_words=sentences.SHORTAGES,
        costs=Listing(
            ["", ""],
            [[label, f"{cost:,.2f}"] for label, cost in views.costs()],
            [1],
            0,
            len(views.costs()) - 1,
        ),
        costs_in_words=sentences.costs(views),
        quality=sentences.quality(views),
        readings=views.plan.situation.readings,
    )


def _listing(frame: pd.DataFrame, most: int = _MOST_ROWS) -> Listing:
    return Listing(*as_cells(frame.iloc[:most]), len(frame))
