"""A plan as a workbook: what to do now comes first."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from formulations.output.views import plan_sentences as sentences
from formulations.output.views.plan_tables import UNITS, Views, is_figure
from formulations.output.workbook import MONEY, Chart, NotesSheet, SheetColumn, TableSheet

_NAMES = ("supplier", "sku", "description", "invoice", "note")


def sheets(views: Views) -> Iterator[TableSheet | NotesSheet]:
    unit, given_up = views.unit, sentences.discounts(views)
    notes = [sentences.to_order(views), sentences.ORDER_VALUES]
    yield _sheet(f"Order {views.now}", views.lines(now=True), notes, grouped_by=1, frozen=2)
    yield _sheet(f"Pay {views.now}", views.payments(now=True), [sentences.to_pay(views), given_up])

    cash, drawn = views.cash(), "balance" if views.has_limit else "paid"
    heading = f"Cash left at the end of each {unit}" if views.has_limit else f"Paid in each {unit}"
    chart = Chart(heading, range(len(cash)), 0, list(cash).index(drawn), unit, name=None)
    yield _sheet("Cash", cash, [sentences.cash(views), given_up], charts=[chart], frozen=2)
    if len(views.plan.discounts_given_up):
        yield _sheet("Discounts given up", views.given_up(), [given_up])

    notes = [f"Plan again each {unit}: these orders change with stock and forecast.", sentences.ORDER_VALUES]
    yield _sheet("Orders ahead", views.lines(now=False), notes, grouped_by=2, frozen=3)
    yield _sheet("Payments ahead", views.payments(now=False), [sentences.cash(views)])
    notes = [f"Units at the end of each {unit}. Below 0, customers are waiting."]
    yield _sheet("Stock", views.stock(), notes, code="#,##0")
    if len(views.shortages):
        yield _sheet("Shortages", views.shortages, [sentences.SHORTAGES], code="#,##0.0")
    yield NotesSheet("Summary", list(_summary(views)))


def _sheet(
    name: str, frame: pd.DataFrame, below: Sequence[str] = (), code: str | None = None, **layout: Any
) -> TableSheet:
    columns = [
        SheetColumn(str(title), cells, _format(str(title), cells, code), result=title not in _NAMES)
        for title, cells in frame.items()
    ]
    return TableSheet(name, columns, below=below, **layout)


def _format(title: str, cells: pd.Series, code: str | None) -> str:
    if not is_figure(title, cells):
        return "General"
    if code or cells.dtype.kind != "f":
        return code or "0"
    if title in UNITS:
        return "#,##0" if (cells.dropna() % 1 == 0).all() else MONEY
    return "#,##0.00##" if title == "unit price" else MONEY


def _summary(views: Views) -> Iterator[tuple[Any, ...]]:
    plan = views.plan
    sections: dict[str, list[Any]] = {
        sentences.title(views): [
            ("Orders", sentences.to_order(views)),
            ("Payments", sentences.to_pay(views)),
            ("Cash", sentences.cash(views)),
            ("Cash discounts", sentences.discounts(views)),
            *(("Stock", said) for said in sentences.shortages(views)),
            ("How close to the best", sentences.quality(views)),
        ],
        "Warnings": [("", warning) for warning in views.warnings],
        "What the plan costs": [*views.costs(), ("", sentences.costs(views))],
        "How the tables were read": [("", reading) for reading in plan.situation.readings],
    }
    for heading, lines in sections.items():
        if lines:
            yield from [(heading,), *lines, ()]
