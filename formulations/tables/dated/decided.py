"""What the buyer has decided: quantities for some lines, and days for some payments."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from formulations.errors import InputError
from formulations.problems.findings import counted
from formulations.problems.spelling import shown, suggestion
from formulations.tables.cells import as_numbers
from formulations.tables.dated.accounts import Accounts
from formulations.tables.dated.plan_workbook import Written, own_sheets, written_in
from formulations.tables.dated.workbook_edits import Edits, take_edits
from formulations.tables.files.reading import Place, Source, place_of
from formulations.tables.names import matches, plain_name
from formulations.tables.questions import attempt
from formulations.tables.records import Reading, Records, read
from formulations.tables.schema import COUNT, DATE, NAME, TableSchema

DECIDED = TableSchema(
    "decided",
    {"pay_on": DATE, "date": DATE, "quantity": COUNT, "invoice": NAME, "supplier": NAME, "sku": NAME},
    guessed=("supplier", "sku"),
    layout="Decisions have the columns sku, date and quantity, or invoice and pay_on.",
)


def places_of_decisions(source: Source | None) -> list[Place]:
    """The table of decisions, or the sheets of orders and payments in a plan's own workbook."""
    return [] if source is None else own_sheets(source) or [place_of("decided", source)]


def holds_decisions(source: Source) -> bool:
    """Whether a file is a plan's workbook in which something is decided."""
    reading = Reading()
    for place in own_sheets(source):
        with suppress(InputError):
            read(DECIDED, place, reading)
    edits = take_edits(reading.tables, written_in(source))
    return _says_anything(edits.sheets, edits)


def _says_anything(sheets: Sequence[Records], edits: Edits) -> bool:
    """Whether a line was deleted, or a sheet has a decision or a change that raises a question."""
    return bool(edits.deleted) or any(one.live.any() or one.findings.of("question") for one in sheets)


def read_decisions(sheets: Sequence[Records], written: Written | None, accounts: Accounts) -> None:
    """Fix the lines and the payments that a table names. In a plan's workbook only changes count."""
    edits, stock = take_edits(sheets, written), accounts.stock
    for records in sheets:
        with attempt(records.reading):
            _read_sheet(records, accounts, edits)
    rows = {sku: row for row, sku in enumerate(stock.skus) if row in stock.items}
    for sku, day in (line for line in edits.deleted if line[0] in rows):
        item = stock.items[rows[sku]]
        decided = {day: 0.0} | dict(item.decided)
        stock.items[rows[sku]] = replace(item, decided=tuple(decided.items()))
    is_undone = written and written.has_decisions
    if sheets and not (is_undone or _says_anything(sheets, edits)):
        said = ["nothing is decided; fill in a yellow cell, and save the workbook"]
        said += [warning for one in sheets for warning in one.warnings()]
        sheets[0].reading.refusals.append("decided: " + "\n".join(said))


def _read_sheet(records: Records, accounts: Accounts, edits: Edits) -> None:
    if "quantity" not in records and "pay_on" not in records:
        records.require("pay_on" if "invoice" in records else "quantity")
    has_lines, has_payments = records.texts("quantity") != "", records.texts("pay_on") != ""
    said = "decides nothing; give a quantity, of which 0 skips the line, or a day in pay_on"
    records.fault("no decision", said, ~has_lines & ~has_payments)
    if (has_lines & records.live).any():
        _fix_lines(records, accounts, has_lines & records.live)
    if (has_payments & records.live).any():
        _fix_payments(records, accounts, has_payments & records.live, edits)
    if count := int(records.live.sum()):
        records.describe(counted(count, "decision"))


def _fix_lines(records: Records, accounts: Accounts, lines: np.ndarray) -> None:
    records.require("sku")
    stock, names, typed = accounts.stock, records.texts("sku"), records.texts("quantity")
    is_number = np.isfinite(as_numbers(records.values.columns[records.columns["quantity"].position]))
    for row in np.flatnonzero(lines & ~is_number).tolist():
        said = f"{shown(typed[row])} is no quantity; write units, or 0 to skip the line"
        records.fault("number", said, row)
    rows, quantities = stock.find(records, lines), records.numbers("quantity")
    days = records.near_dates("date")
    if "date" not in records and any(records.content(at) == "dates" for at in records.unread):
        records.require("date")
    records.warn("no date", "Without a date, so taken for the plan's first day", lines & np.isnat(days))
    days[np.isnat(days)] = records.reading.start
    records.fault("negative", "has a quantity below 0; write 0 to skip the line", quantities < 0)
    for row in np.flatnonzero(lines & (rows < 0)).tolist():
        hint = suggestion(names[row], stock.skus)
        records.fault("unknown item", f"{shown(names[row])} is none of the items{hint}", row)
    named = map(accounts.by_name.get, records.plain_names("supplier"))
    for row, draft in enumerate(named):
        if lines[row] and draft and rows[row] in stock.items and draft is not accounts.of_rows[rows[row]]:
            said = f"{shown(names[row])} is not bought from {shown(draft.supplier.name)}"
            records.fault("supplier", f"{said}; change its supplier in the table of items", row)
    for row in np.flatnonzero(lines).tolist():
        if row not in records.findings.faulty and (item := stock.items.get(rows[row])):
            decided, day = dict(item.decided), days[row].item()
            if decided.setdefault(day, float(quantities[row])) != quantities[row]:
                said = f"gives {shown(names[row])} another quantity for {day}; keep one"
                records.fault("repeated", said, row)
            stock.items[rows[row]] = replace(item, decided=tuple(decided.items()))


def _fix_payments(records: Records, accounts: Accounts, payments: np.ndarray, edits: Edits) -> None:
    records.require("invoice")
    numbers, days = records.texts("invoice"), records.near_dates("pay_on").tolist()
    suppliers = records.plain_names("supplier")
    meant, drafts = matches(suppliers, accounts.by_name), accounts.drafts()
    for row in sorted(set(np.flatnonzero(payments).tolist()) - records.findings.faulty):
        among = [accounts.by_name[meant[suppliers[row]]]] if suppliers[row] in meant else drafts
        known = [(own, at, plain_name(one.number)) for own in among for at, one in enumerate(own.invoices)]
        name = plain_name(numbers[row])
        number = matches([name], [plain for *_, plain in known], True).get(name)
        found = [(draft.invoices, at) for draft, at, plain in known if plain == number]
        if days[row] is None:
            fault = "has no day to be paid on; write a date"
        elif name.startswith("new order of"):
            fault = "is for an order that is not placed yet; change that order's lines"
        elif not found:
            fault = "is no open invoice"
        elif len(found) > 1:
            fault = "is a number of several suppliers; add a column supplier"
        else:
            ((invoices, at),) = found
            moves, dues = dict(invoices[at].moves), edits.instalments.get((records, row), [])
            earlier = [moves.get(due) for due in dues] if dues else [invoices[at].pay_on]
            fault = "" if {*earlier} <= {None, days[row]} else "has another day already; keep one"
            moves |= dict.fromkeys(dues, days[row])
            invoices[at] = replace(invoices[at], pay_on=days[row], moves=tuple(moves.items()))
        if fault:
            records.fault("invoice", f"{shown(numbers[row])} {fault}", row)
