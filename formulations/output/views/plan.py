"""A dated plan for those who order and who pay: for a terminal, as a workbook, as a report, and as data."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from formulations.output.data import spreadsheet_dialect
from formulations.output.document import (
    Block,
    Bullets,
    Chart,
    Dataset,
    Document,
    Paragraph,
    Section,
    SheetLayout,
    Table,
    table_section,
)
from formulations.output.views import plan_sentences as sentences
from formulations.output.views.plan_tables import Views, as_table
from formulations.output.views.table import WIDEST_LABEL
from formulations.results.plan import COLUMNS, Plan

FORMAT_VERSION = 1
"""Of a plan's JSON."""

_ROWS_ON_SCREEN, _ROWS_ON_A_PAGE, _MOST_LINES, _MOST_SHORT = 20, 200, 3000, 20
_FIGURES = ("status", "message", "objective", "bound", "gap", "gap_without_goods", "components")


def plan_document(views: Views, format: str) -> Document:
    """The plan as "text", "xlsx", "html", "csv" or "json"."""
    if format == "text":
        return plan_summary(views, in_full=True)
    if format == "xlsx":
        return Document("", [*_sheets(views), *_summary_sheet(views)])
    if format == "html":
        return Document(sentences.title(views), list(_report(views)))
    return Document(data=_dataset(views.plan))


def plan_summary(views: Views, *, in_full: bool) -> Document:
    """The first period for a terminal: by supplier, or `in_full` with each line and each payment."""
    paid = views.payments(now=True)
    if in_full:
        lines = views.lines(now=True).drop(columns=["description", "order value", "freight"], errors="ignore")
        frames = lines, paid.drop(columns="note", errors="ignore")
    else:
        by_supplier = paid.groupby("supplier", sort=False)
        totals = by_supplier[["amount", "discount taken"]].sum(min_count=1)
        totals.insert(0, "payments", by_supplier.size())
        frames = views.purchase_orders(), totals.reset_index()
    most = None if in_full else _ROWS_ON_SCREEN
    orders, payments = (as_table(frame, widest=WIDEST_LABEL).first(most) for frame in frames)
    held = as_table(views.held(), widest=WIDEST_LABEL).first(most)
    said = [sentences.cash(views), sentences.overdraft(views), sentences.discounts(views)]
    blocks = [
        Section(sentences.to_order(views), [orders]),
        Section(sentences.to_pay(views), [payments]),
        Section(sentences.held(views), [held]) if held.length else None,
        Section("", [*said, *sentences.shortages(views), sentences.quality(views)]),
    ]
    return Document(sentences.title(views), blocks)


def _sheets(views: Views) -> Iterator[Section]:
    """What to do now comes first."""
    unit, given_up = views.unit, sentences.discounts(views)
    table = _lines_sheet(views.lines(now=True))
    yield Section(f"Order {views.now}", [table, sentences.to_order(views), sentences.order_values(views)])
    notes = [sentences.to_pay(views), sentences.held(views), given_up]
    yield Section(f"Pay {views.now}", [as_table(views.payments(now=True)), *notes])

    cash, notes = views.cash(), [sentences.cash(views), sentences.overdraft(views)]
    drawn = "lowest balance" if views.has_limit else "paid"
    chart = Chart(f"{drawn.capitalize()} in each {unit}", range(len(cash)), 0, list(cash).index(drawn), unit)
    yield Section("Cash", [as_table(cash, layout=SheetLayout(frozen=2, charts=[chart])), *notes, given_up])
    if views.has_limit and unit != "day":
        yield Section("Cash by day", [as_table(views.days), *notes])
    if len(views.held()):
        yield Section("On hold", [as_table(views.held()), sentences.held(views)])
    if len(views.plan.discounts_given_up):
        yield Section("Discounts given up", [as_table(views.given_up()), given_up])

    table = _lines_sheet(views.lines(now=False))
    note = f"Plan again each {unit}: these orders change with stock and forecast."
    yield Section("Orders ahead", [table, note, sentences.order_values(views)])
    yield Section("Payments ahead", [as_table(views.payments(now=False)), sentences.cash(views)])
    note = f"Units at the end of each {unit}. Below 0, customers are waiting."
    yield Section("Stock", [as_table(views.stock(), "#,##0"), note])
    if len(views.shortages):
        yield Section(
            "Shortages",
            [as_table(views.shortages, "#,##0.0"), *sentences.shortages(views), sentences.SHORTAGES],
        )


def _lines_sheet(lines: pd.DataFrame) -> Table:
    """The columns up to the item's stay in view, and those before it tell the orders apart."""
    sku = list(lines).index("sku")
    return as_table(lines, layout=SheetLayout(frozen=sku + 1, grouped_by=sku))


def _summary_sheet(views: Views) -> Iterator[Section]:
    facts = [
        ("Orders", sentences.to_order(views)),
        ("Payments", sentences.to_pay(views)),
        ("Held invoices", sentences.held(views)),
        ("Cash", sentences.cash(views)),
        ("Overdraft", sentences.overdraft(views)),
        ("Cash discounts", sentences.discounts(views)),
        *(("Stock", said) for said in sentences.shortages(views)),
        ("How close to the best", sentences.quality(views)),
    ]
    yield Section(sentences.title(views), [Table.of_facts([fact for fact in facts if fact[1]])])
    yield Section("Warnings", views.warnings)
    yield Section("What the plan costs", [Table.of_facts(views.costs()), sentences.costs(views)])
    yield Section("How the tables were read", views.plan.situation.readings)


def _report(views: Views) -> Iterator[Block]:
    from formulations.output.plots.dated import plan_pictures

    def section(id: str, heading: str, frame: pd.DataFrame, lead: str = "", *below: Block) -> Section | None:
        most = _MOST_SHORT if id == "short" else _ROWS_ON_A_PAGE
        return table_section(id, heading, as_table(frame).first(most), lead, *below)

    unit, paid, costs = views.unit, views.payments(now=True), views.costs()
    decisions = [Paragraph(words(views), "decision") for words in (sentences.to_order, sentences.to_pay)]
    said = [sentences.held(views), sentences.overdraft(views), sentences.discounts(views)]
    yield Section("", [*decisions, *said, *sentences.shortages(views)], role="answer")
    if views.warnings:
        yield Paragraph("Before you order, read the", "alert", ("warnings", "warnings"))
    yield plan_pictures(views)
    yield section(
        "orders", f"Order {views.now}", views.purchase_orders(), sentences.order_values(views), *_lines(views)
    )
    yield section("payments", f"Pay {views.now}", paid[["supplier", *paid.columns.drop("supplier")]])
    yield section("held", "Invoices on hold", views.held(), sentences.held(views))
    yield section("given-up", "Discounts given up for lack of cash", views.given_up())
    flows = views.cash().drop(columns=[unit, "paid on open invoices", "paid on new orders"])
    yield section("cash", f"Cash by {unit}", flows, sentences.cash(views))
    yield section("short", "Items that run short", views.shortages, sentences.SHORTAGES)
    yield table_section(
        "costs", "What the plan costs", Table.of_facts(costs, strong=len(costs) - 1), sentences.costs(views)
    )
    yield sentences.quality(views)
    yield Section("Warnings", [Bullets(views.warnings)], "warnings", "alert")
    yield Section("How the tables were read", [Bullets(views.plan.situation.readings)], role="folded")


def _lines(views: Views) -> Iterator[Block]:
    lines = views.lines(now=True).drop(columns=["order value", "freight"])
    for supplier, own in lines.iloc[:_MOST_LINES].groupby("supplier", sort=False):
        heading = f"The lines for {supplier or 'items without a supplier'}"
        yield Section(heading, [as_table(own.drop(columns="supplier"))], role="folded")
    if len(lines) > _MOST_LINES:
        yield Paragraph(f"The workbook has {len(lines) - _MOST_LINES:,} more lines.", "aside")


def _dataset(plan: Plan) -> Dataset:
    record: dict[str, Any] = {"format_version": FORMAT_VERSION}
    record |= {name: getattr(plan, name) for name in (*_FIGURES, "cash_binds", "credit_needed", "warnings")}
    for name in COLUMNS:
        table = getattr(plan, name).reset_index(drop=True)
        days = {
            title: cells.dt.strftime("%Y-%m-%d") for title, cells in table.items() if cells.dtype.kind == "M"
        }
        record[name] = table.assign(**days)
    return Dataset(record["orders"], record, spreadsheet_dialect(plan.orders))
