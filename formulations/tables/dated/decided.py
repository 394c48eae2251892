"""What the buyer has decided: quantities for some lines, and days for some payments."""

from dataclasses import replace

import numpy as np

from formulations.errors import InputError
from formulations.problems.findings import counted
from formulations.problems.spelling import shown, suggestion
from formulations.tables.dated.accounts import Accounts
from formulations.tables.files.reading import sheet_names
from formulations.tables.names import matches, plain_name
from formulations.tables.records import Records
from formulations.tables.schema import COUNT, DATE, NAME, TableSchema
from formulations.tables.sheets import Place, Source, place_of

DECIDED = TableSchema(
    "decided",
    {"pay_on": DATE, "date": DATE, "quantity": COUNT, "invoice": NAME, "supplier": NAME, "sku": NAME},
    guessed=("supplier", "sku"),
    layout="Decisions have the columns sku, date and quantity, or invoice and pay_on.",
)


def places_of_decisions(source: Source) -> list[Place]:
    """The table of decisions, or the sheets of orders and payments in a plan's own workbook."""
    sheets = sheet_names(source)
    own = (
        [Place(source, one) for one in sheets if one.startswith(("Order", "Pay"))]
        if "Summary" in sheets
        else []
    )
    return own or [place_of("decided", source)]


def read_decisions(records: Records, accounts: Accounts) -> None:
    """Fix the lines and the payments that a table names. In a plan's workbook only changes count."""
    for name in ("quantity", "pay_on"):
        if changed := records.all(name, "changed"):
            records.columns[name], records.candidates[name] = changed[0], changed
    has_lines, has_payments = records.texts("quantity") != "", records.texts("pay_on") != ""
    if "quantity" not in records and "pay_on" not in records:
        if records.table.sheet and records.table.sheet.startswith(("Order", "Pay")):
            return
        records.require("pay_on" if "invoice" in records else "quantity")
    if not any(records.all(name, "changed") for name in ("quantity", "pay_on")):
        said = "decides nothing; give a quantity, of which 0 skips the line, or a day in pay_on"
        records.fault("no decision", said, ~has_lines & ~has_payments)
    else:
        records.leave_out(~has_lines & ~has_payments)
    if (has_lines & records.live).any():
        _fix_lines(records, accounts, has_lines & records.live)
    if (has_payments & records.live).any():
        _fix_payments(records, accounts, has_payments & records.live)
    if count := int(records.live.sum()):
        records.describe(counted(count, "decision"))


def _fix_lines(records: Records, accounts: Accounts, lines: np.ndarray) -> None:
    records.require("sku", "date")
    stock, names = accounts.stock, records.texts("sku")
    rows, quantities, days = (
        stock.find(records, lines),
        records.numbers("quantity"),
        records.near_dates("date"),
    )
    records.fault_undated(records.columns["date"], lines & np.isnat(days))
    records.fault("negative", "has a quantity below 0; write 0 to skip the line", quantities < 0)
    for row in np.flatnonzero(lines & (rows < 0)).tolist():
        records.fault(
            "unknown item",
            f"{shown(names[row])} is none of the items{suggestion(names[row], stock.skus)}",
            row,
        )
    for row in np.flatnonzero(lines).tolist():
        if row not in records.findings.faulty and (item := stock.items.get(rows[row])):
            decided, day = dict(item.decided), days[row].item()
            if decided.setdefault(day, float(quantities[row])) != quantities[row]:
                records.fault(
                    "repeated", f"gives {shown(names[row])} another quantity for {day}; keep one", row
                )
            stock.items[rows[row]] = replace(item, decided=tuple(decided.items()))


def _fix_payments(records: Records, accounts: Accounts, payments: np.ndarray) -> None:
    records.require("invoice")
    numbers, days, suppliers = (
        records.texts("invoice"),
        records.near_dates("pay_on").tolist(),
        records.plain_names("supplier"),
    )
    drafts = list(dict.fromkeys([*accounts.by_name.values(), *accounts.of_rows, accounts.nameless]))
    meant = matches(suppliers, accounts.by_name)
    for row in sorted(set(np.flatnonzero(payments).tolist()) - records.findings.faulty):
        among = [accounts.by_name[meant[suppliers[row]]]] if suppliers[row] in meant else drafts
        number = matches(
            [name := plain_name(numbers[row])],
            [plain_name(one.number) for draft in among for one in draft.invoices],
            True,
        ).get(name)
        found = [
            (draft, at)
            for draft in among
            for at, one in enumerate(draft.invoices)
            if plain_name(one.number) == number
        ]
        try:
            if name.startswith("new order of"):
                raise InputError("is for an order that is not placed yet; change that order's lines")
            if len(found) != 1:
                raise InputError(
                    "is a number of several suppliers; add a column supplier"
                    if found
                    else "is no open invoice"
                )
            ((draft, at),) = found
            if draft.invoices[at].pay_on not in (None, days[row]):
                raise InputError("has another day already; keep one")
            draft.invoices[at] = replace(draft.invoices[at], pay_on=days[row])
        except InputError as fault:
            records.fault("invoice", f"{shown(numbers[row])} {fault}", row)
