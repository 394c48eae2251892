"""A dated plan for a terminal, and as a workbook, a report and data."""

import datetime
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from formulations.models.dated.clock import pay_day
from formulations.output.data import spreadsheet_dialect
from formulations.output.document import (
    Block,
    Bullets,
    Chart,
    Column,
    Dataset,
    Document,
    Paragraph,
    Section,
    SheetLayout,
    Table,
)
from formulations.output.views import plan_sentences as sentences
from formulations.output.views.plan_tables import HEADINGS, NOTE, Views, as_table, exceptions
from formulations.output.views.table import WIDEST_LABEL
from formulations.problems.dated import FORMAT_VERSION
from formulations.results.plan import COLUMNS, Plan
from formulations.tables.dated import plan_workbook

_ROWS_ON_SCREEN, _ROWS_ON_A_PAGE, _MOST_LINES, _MOST_EXCEPTIONS = 20, 200, 3000, 10
_NO_EXCEPTIONS = "No stock runs out, expires or is in excess, and no order is far above the usual sales."
_COVER = (
    "The weeks of cover are the stock, what is on order and the line together, less what expires, over the "
    "mean demand from then to the plan's end."
)
_SHORTAGES = (
    "Lost demand is a sum, and the next two columns give the most units at one time. A dip of less than one "
    "whole unit into the safety stock is not listed."
)
_TO_CHANGE = "To overrule the plan, fill in yellow cells, save, and plan again with --decided THIS_FILE."


def plan_document(views: Views, format: str) -> Document:
    """The plan as "text", "xlsx", "html", "csv" or "json"."""
    if format == "text":
        return plan_summary(views, in_full=True)
    if format == "xlsx":
        return Document("", list(_sheets(views)))
    if format == "html":
        return Document(sentences.title(views), list(_report(views)))
    return Document(data=_dataset(views.plan))


def plan_summary(views: Views, *, in_full: bool) -> Document:
    """The first period for a terminal: by supplier, or `in_full` with each line and each payment."""
    paid = views.payments(now=True)
    if in_full:
        lines = _lines_now(views).loc[:, :"arrives by"].drop(columns="description", errors="ignore")  # type: ignore[misc]
        frames = lines, paid.drop(columns="note", errors="ignore"), views.held()
    else:
        by_supplier = paid.replace({"supplier": {"": "(no supplier)"}}).groupby("supplier", sort=False)
        totals = by_supplier[["amount", "discount taken"]].sum(min_count=1)
        totals.insert(0, "payments", by_supplier.size())
        frames = views.purchase_orders(), totals.reset_index(), views.held()
    most = None if in_full else _ROWS_ON_SCREEN
    orders, payments, held = (as_table(one, widest=WIDEST_LABEL).first(most) for one in frames)
    blocks = [
        Section(sentences.to_order(views), [orders]),
        Section(sentences.to_pay(views), [payments]),
        Section(sentences.held(views), [held]) if held.length else None,
        Section("", [said for _, said in sentences.outcome(views)]),
    ]
    return Document(sentences.title(views), blocks)


def _sheets(views: Views) -> Iterator[Section]:
    """The exceptions come first, and then what to do now. The sections without a table are the summary."""
    found, unit = exceptions(views), views.unit
    note = NOTE if len(found) else _NO_EXCEPTIONS
    yield Section("Check first", [as_table(found, frozen=2, grouped_by=1), note])
    to_order, to_pay, held = sentences.to_order(views), sentences.to_pay(views), sentences.held(views)
    given_up, on_lines = sentences.discounts(views), [sentences.order_values(views), _COVER, _TO_CHANGE]
    ahead = f"Plan again each {unit}: these orders change with stock and forecast."
    editable = [
        Section(f"Order {views.now}", [_lines_sheet(views, now=True), to_order, *on_lines]),
        Section(f"Pay {views.now}", [_payments_sheet(views, now=True), to_pay, held, given_up, _TO_CHANGE]),
        Section("Orders ahead", [_lines_sheet(views, now=False), ahead, *on_lines]),
        Section("Payments ahead", [_payments_sheet(views, now=False), sentences.cash(views), _TO_CHANGE]),
    ]
    yield from editable[:2]

    cash, on_cash = views.cash(), [sentences.cash(views), sentences.overdraft(views)]
    drawn = "lowest balance" if views.has_limit else "paid"
    chart = Chart(f"{drawn.capitalize()} in each {unit}", range(len(cash)), 0, list(cash).index(drawn), unit)
    yield Section("Cash", [as_table(cash, frozen=2, charts=[chart]), *on_cash, given_up])
    if views.has_limit and unit != "day":
        yield Section("Cash by day", [as_table(views.days), *on_cash])
    if held:
        yield Section("On hold", [as_table(views.held()), held])
    if len(views.plan.discounts_given_up):
        yield Section("Discounts given up", [as_table(views.given_up()), given_up])

    yield from editable[2:]
    note = f"Units at the end of each {unit}. Below 0, customers are waiting."
    yield Section("Stock", [as_table(views.stock(), "#,##0", frozen=2), note])
    if views.short:
        yield Section("Shortages", [as_table(views.shortages(), "#,##0.0"), *views.short, _SHORTAGES])

    facts = [("Orders", to_order), ("Payments", to_pay), ("Held invoices", held), *sentences.outcome(views)]
    yield Section(sentences.title(views), [Table.of_facts([fact for fact in facts if fact[1]])])
    yield Section("Warnings", views.warnings)
    yield Section("What the plan costs", [Table.of_facts(views.costs()), sentences.costs(views)])
    yield Section("How the tables were read", views.plan.situation.readings)
    yield Section("", [Table.of_facts([("format_version", FORMAT_VERSION)])])
    yield _hidden_sheet(views, editable)


def _hidden_sheet(views: Views, editable: list[Section]) -> Section:
    """What the next run needs to tell the buyer's changes, and to go on from this plan."""
    sheets, notes = {}, list[str]()
    for section, now in zip(editable, (True, True, False, False), strict=True):
        table, *below = section.blocks
        assert isinstance(table, Table)
        columns = {one.title: one.values() for one in table.columns}
        if plan_workbook.NEW_DATE in columns:
            columns[plan_workbook.DUE] = [
                " ".join(map(str, dues)) for _, dues in _decided_payments(views, now)
            ]
        sheets[section.heading] = plan_workbook.as_written(columns)
        notes += map(str, below)
    written = plan_workbook.Written(
        str(views.calendar.start), views.plan.situation.found, sheets, " ".join(notes)
    )
    cells = Column("where the next search starts", plan_workbook.cells_of_written(written))
    return Section(plan_workbook.HIDDEN_SHEET, [Table([cells], layout=SheetLayout(is_hidden=True))])


def _lines_sheet(views: Views, *, now: bool) -> Table:
    """The decisions that were given stand in their cells again, so that a further round keeps them."""
    lines = views.lines(now=now)
    items = views.items.values()
    decided = {(pd.Timestamp(day), one.sku): units for one in items for day, units in one.decided}
    skipped = [(day, views.suppliers[sku], sku, 0.0) for (day, sku), units in decided.items() if not units]
    if skipped:
        rows = views.part(pd.DataFrame(skipped, columns=["date", "supplier", "sku", "quantity"]), now=now)
        rows = views.headed(rows.assign(reason="You skipped it."), date="order on")
        lines = pd.concat([lines, rows], ignore_index=True)
    editable, sku = list(lines).index("quantity") + 1, list(lines).index("sku")
    cells = [decided.get(line, np.nan) for line in zip(lines["order on"], lines["sku"], strict=True)]
    lines.insert(editable, plan_workbook.NEW_QUANTITY, np.array(cells, dtype=float))
    return as_table(lines, frozen=sku + 1, grouped_by=sku, editable=editable)


def _payments_sheet(views: Views, *, now: bool) -> Table:
    paid = views.payments(now=now)
    paid.insert(1, plan_workbook.NEW_DATE, pd.to_datetime([day for day, _ in _decided_payments(views, now)]))
    return as_table(paid, editable=1)


def _decided_payments(views: Views, now: bool) -> Iterator[tuple[Any, list[datetime.date]]]:
    """For each payment, the day that the buyer gave it or None, and its instalments' due dates."""
    calendar = views.calendar
    for row in views.part(views.paid, now=now).to_dict("records"):
        bill = views.invoices.get((row["supplier"], row["invoice"]))
        decided = bill.decided if bill else ()
        own = {
            near: day for near, day in decided if pay_day(calendar, day, calendar.start) == row["date"].date()
        }
        yield min(own.values(), default=None), list(own) or [row["due_date"].date()]


def _report(views: Views) -> Iterator[Block]:
    from formulations.output.plots.over_time import plan_pictures

    def section(id: str, heading: str, frame: pd.DataFrame, lead: str = "", *below: Block) -> Section | None:
        return as_table(frame).first(_ROWS_ON_A_PAGE).section(id, heading, lead, *below)

    decisions = [Paragraph(words(views), "decision") for words in (sentences.to_order, sentences.to_pay)]
    (_, cash), *others, (_, quality) = sentences.outcome(views)
    yield Section("", [*decisions, sentences.held(views), *(said for _, said in others)], role="answer")
    if views.warnings:
        yield Paragraph("Before you order, read the", "alert", ("warnings", "warnings"))
    for kind, rows in (found := exceptions(views)).groupby("what", sort=False):
        table = as_table(rows.drop(columns=["what", "supplier"])).first(_MOST_EXCEPTIONS)
        yield table.section(str(kind).replace(" ", "-"), HEADINGS[str(kind)])
    yield Paragraph(NOTE if len(found) else _NO_EXCEPTIONS, "aside")
    yield from plan_pictures(views)
    values, unit, costs = sentences.order_values(views), views.unit, views.costs()
    yield section("orders", f"Order {views.now}", views.purchase_orders(), values, *_lines_by_supplier(views))
    yield section("payments", f"Pay {views.now}", views.payments(now=True))
    yield section("held", "Invoices on hold", views.held())
    yield section("given-up", "Discounts given up for lack of cash", views.given_up())
    flows = views.cash().drop(columns=[unit, "paid on open invoices", "paid on new orders"])
    yield section("cash", f"Cash by {unit}", flows, cash)
    table = Table.of_facts(costs, strong=len(costs) - 1)
    yield table.section("costs", "What the plan costs", sentences.costs(views), quality)
    yield Section("Warnings", [Bullets(views.warnings)], "warnings", "alert")
    yield Section("How the tables were read", [Bullets(views.plan.situation.readings)], role="folded")


def _lines_now(views: Views) -> pd.DataFrame:
    lines = views.lines(now=True).drop(columns=["order value", "freight"])
    is_all_today = (lines["order on"] == pd.Timestamp(views.calendar.start)).all()
    return lines.drop(columns="order on") if is_all_today else lines


def _lines_by_supplier(views: Views) -> Iterator[Block]:
    lines = _lines_now(views).drop(columns=["packs", "unit price"], errors="ignore")
    for supplier, own in lines.iloc[:_MOST_LINES].groupby("supplier", sort=False):
        heading = f"The lines for {supplier or 'items without a supplier'}"
        yield Section(heading, [as_table(own.drop(columns="supplier"))], role="folded")
    if len(lines) > _MOST_LINES:
        yield Paragraph(f"The workbook has {len(lines) - _MOST_LINES:,} more lines.", "aside")


def _dataset(plan: Plan) -> Dataset:
    record: dict[str, Any] = {"format_version": FORMAT_VERSION}
    record |= {one.name: getattr(plan, one.name) for one in fields(plan) if one.name != "situation"}
    for name in COLUMNS:
        dates = record.pop(name).select_dtypes("datetime").items()
        record[name] = getattr(plan, name).assign(**{at: days.dt.strftime("%Y-%m-%d") for at, days in dates})
    return Dataset(record["orders"], record, spreadsheet_dialect(plan.orders))
