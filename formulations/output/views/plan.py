"""A dated plan for those who order and who pay: for a terminal, as a workbook, as a report, and as data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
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
from formulations.output.views.plan_exceptions import HEADINGS, NOTE, exceptions
from formulations.output.views.plan_tables import Views, as_table
from formulations.output.views.table import WIDEST_LABEL
from formulations.results.plan import COLUMNS, Plan

FORMAT_VERSION = 1
"""Of a plan's JSON."""

_ROWS_ON_SCREEN, _ROWS_ON_A_PAGE, _MOST_LINES, _MOST_SHORT, _MOST_EXCEPTIONS = 20, 200, 3000, 20, 10
_NO_EXCEPTIONS = "No stock runs out, expires or is in excess, and no order is far above the usual sales."
_COVER = (
    "The weeks of cover are the stock, what is on order and the line together, over the mean demand from "
    "then to the plan's end."
)
_TO_CHANGE = "To overrule the plan, fill in yellow cells, save, and plan again with --decided THIS_FILE."
_DECIDED = ["order on", "supplier", "sku", "description", "quantity"]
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
        lines = _lines_now(views, views.lines(now=True)).drop(
            columns=["description", "reason"], errors="ignore"
        )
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
        Section(
            "",
            [
                *said,
                *sentences.shortages(views),
                *sentences.room(views),
                sentences.decisions(views),
                sentences.quality(views),
            ],
        ),
    ]
    return Document(sentences.title(views), blocks)


def _sheets(views: Views) -> Iterator[Section]:
    """The exceptions come first, and then what to do now."""
    found = exceptions(views)
    yield Section(
        "Check first",
        [as_table(found, layout=SheetLayout(frozen=2, grouped_by=1)), NOTE if len(found) else _NO_EXCEPTIONS],
    )
    unit, given_up = views.unit, sentences.discounts(views)
    table = _lines_sheet(views, now=True)
    yield Section(
        f"Order {views.now}",
        [table, sentences.to_order(views), sentences.order_values(views), _COVER, _TO_CHANGE],
    )
    notes = [sentences.to_pay(views), sentences.held(views), given_up]
    yield Section(f"Pay {views.now}", [_payments_sheet(views, now=True), *notes, _TO_CHANGE])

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

    table = _lines_sheet(views, now=False)
    note = f"Plan again each {unit}: these orders change with stock and forecast."
    yield Section("Orders ahead", [table, note, sentences.order_values(views), _COVER, _TO_CHANGE])
    yield Section("Payments ahead", [_payments_sheet(views, now=False), sentences.cash(views), _TO_CHANGE])
    note = f"Units at the end of each {unit}. Below 0, customers are waiting."
    yield Section("Stock", [as_table(views.stock(), "#,##0"), note])
    if len(views.shortages):
        yield Section(
            "Shortages",
            [as_table(views.shortages, "#,##0.0"), *sentences.shortages(views), sentences.SHORTAGES],
        )


def _lines_sheet(views: Views, *, now: bool) -> Table:
    """The decisions that were given stand in their cells again, so that a further round keeps them."""
    lines = views.with_cover(views.lines(now=now))
    decided = [
        (pd.Timestamp(day), views.suppliers[sku], sku, item.description, quantity)
        for sku, item in views.items.items()
        for day, quantity in item.decided
        if (views.calendar.period(day) == 0) == now
    ]
    skipped = pd.DataFrame([row for row in decided if not row[-1]], columns=_DECIDED)
    if len(skipped):
        lines = pd.concat([lines, skipped.assign(reason="You skipped it.")], ignore_index=True)[list(lines)]
    changes = {(day, sku): quantity for day, _, sku, _, quantity in decided}
    editable, sku = list(lines).index("quantity") + 1, list(lines).index("sku")
    cells = [changes.get(line, np.nan) for line in zip(lines["order on"], lines["sku"], strict=True)]
    lines.insert(editable, "change quantity to", np.array(cells, dtype=float))
    return as_table(lines, layout=SheetLayout(frozen=sku + 1, grouped_by=sku, editable=editable))


def _payments_sheet(views: Views, *, now: bool) -> Table:
    paid = views.payments(now=now)
    accounts = views.plan.situation.accounts
    decided = {(one.supplier, invoice.number): invoice.pay_on for one in accounts for invoice in one.invoices}
    cells = [decided.get(row) for row in zip(paid["supplier"], paid["invoice"], strict=True)]
    paid.insert(1, "change date to", pd.to_datetime(pd.Series(cells, dtype=object)))
    return as_table(paid, layout=SheetLayout(editable=1))


def _summary_sheet(views: Views) -> Iterator[Section]:
    facts = [
        ("Orders", sentences.to_order(views)),
        ("Payments", sentences.to_pay(views)),
        ("Held invoices", sentences.held(views)),
        ("Cash", sentences.cash(views)),
        ("Overdraft", sentences.overdraft(views)),
        ("Cash discounts", sentences.discounts(views)),
        *(("Stock", said) for said in sentences.shortages(views)),
        *(("Room", said) for said in sentences.room(views)),
        ("Your decisions", sentences.decisions(views)),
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
    yield Section(
        "",
        [*decisions, *said, *sentences.shortages(views), *sentences.room(views), sentences.decisions(views)],
        role="answer",
    )
    if views.warnings:
        yield Paragraph("Before you order, read the", "alert", ("warnings", "warnings"))
    yield from _exceptions(views)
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


def _lines_now(views: Views, lines: pd.DataFrame) -> pd.DataFrame:
    lines = lines.drop(columns=["order value", "freight"])
    is_all_today = (lines["order on"] == pd.Timestamp(views.calendar.start)).all()
    return lines.drop(columns="order on") if is_all_today else lines


def _exceptions(views: Views) -> Iterator[Block]:
    found = exceptions(views)
    for kind, rows in found.groupby("what", sort=False):
        table = as_table(rows.drop(columns=["what", "supplier"])).first(_MOST_EXCEPTIONS)
        yield table_section(str(kind).replace(" ", "-"), HEADINGS[str(kind)], table)
    if len(found):
        yield Paragraph(NOTE, "aside")


def _lines(views: Views) -> Iterator[Block]:
    lines = _lines_now(views, views.with_cover(views.lines(now=True)))
    for supplier, own in lines.iloc[:_MOST_LINES].groupby("supplier", sort=False):
        heading = f"The lines for {supplier or 'items without a supplier'}"
        yield Section(heading, [as_table(own.drop(columns="supplier"))], role="folded")
    if len(lines) > _MOST_LINES:
        yield Paragraph(f"The workbook has {len(lines) - _MOST_LINES:,} more lines.", "aside")


def _dataset(plan: Plan) -> Dataset:
    record: dict[str, Any] = {"format_version": FORMAT_VERSION}
    record |= {
        name: getattr(plan, name)
        for name in (
            *_FIGURES,
            "cash_binds",
            "credit_needed",
            "cost_of_decisions",
            "cost_of_decisions_range",
            "warnings",
        )
    }
    for name in COLUMNS:
        table = getattr(plan, name).reset_index(drop=True)
        days = {
            title: cells.dt.strftime("%Y-%m-%d") for title, cells in table.items() if cells.dtype.kind == "M"
        }
        record[name] = table.assign(**days)
    return Dataset(record["orders"], record, spreadsheet_dialect(plan.orders))
