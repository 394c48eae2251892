"""What the buyer has decided: quantities for some lines, and days for some payments."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.dated import Found
from formulations.problems.findings import counted
from formulations.problems.spelling import shown, suggestion
from formulations.tables.dated.accounts import Accounts
from formulations.tables.files.reading import Place, Source, place_of, read_table, sheet_names
from formulations.tables.names import matches, plain_name
from formulations.tables.records import Records
from formulations.tables.schema import COUNT, DATE, NAME, TableSchema

DECIDED = TableSchema(
    "decided",
    {"pay_on": DATE, "date": DATE, "quantity": COUNT, "invoice": NAME, "supplier": NAME, "sku": NAME},
    guessed=("supplier", "sku"),
    layout="Decisions have the columns sku, date and quantity, or invoice and pay_on.",
)
SEARCH_SHEET = "Search"
"""The hidden sheet of a plan's workbook that holds `Situation.found`."""
_LETTERS_A_CELL = 10_000


def places_of_decisions(source: Source | None) -> list[Place]:
    """The table of decisions, or the sheets of orders and payments in a plan's own workbook."""
    if source is None:
        return []
    sheets = sheet_names(source)
    own = [Place(source, one) for one in sheets if one.startswith(("Order", "Pay")) and "Summary" in sheets]
    return own or [place_of("decided", source)]


def cells_of_search(found: Mapping[str, Found]) -> list[str]:
    """Write what a search found as texts that fit into cells. The first is a checksum of the others."""
    text = json.dumps(found, separators=(",", ":"))
    cells = [text[at : at + _LETTERS_A_CELL] for at in range(0, len(text), _LETTERS_A_CELL)]
    return [_checksum(text), *cells]


def earlier_search(source: Source | None) -> dict[str, Found]:
    """Read those cells back from a plan's workbook. If they are gone or changed, the search starts afresh."""
    with suppress(InputError):
        if source is not None and "Summary" in sheet_names(source):
            checksum, *cells = map(str, read_table(source, lambda _: 0, SEARCH_SHEET).frame.iloc[:, 0])
            if checksum == _checksum(text := "".join(cells)):
                return {fingerprint: Found(*one) for fingerprint, one in json.loads(text).items()}
    return {}


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def read_decisions(records: Records, accounts: Accounts) -> None:
    """Fix the lines and the payments that a table names. In a plan's workbook only changes count."""
    _take_overwritten_quantities(records)
    changes = {name: found for name in ("quantity", "pay_on") if (found := records.all(name, "changed"))}
    for name, changed in changes.items():
        records.columns[name], records.candidates[name] = changed[0], changed
    has_lines, has_payments = records.texts("quantity") != "", records.texts("pay_on") != ""
    if "quantity" not in records and "pay_on" not in records:
        records.require("pay_on" if "invoice" in records else "quantity")
    if changes:
        records.leave_out(~has_lines & ~has_payments)
        # A sheet's only warnings of its layout are for the notes below it, which we wrote ourselves.
        own = [one for one in records.findings.of("warning") if one.code == "layout" and records.table.sheet]
        records.findings[:] = [one for one in records.findings if one not in own]
    else:
        said = "decides nothing; give a quantity, of which 0 skips the line, or a day in pay_on"
        records.fault("no decision", said, ~has_lines & ~has_payments)
    if (has_lines & records.live).any():
        _fix_lines(records, accounts, has_lines & records.live)
    if (has_payments & records.live).any():
        _fix_payments(records, accounts, has_payments & records.live)
    if count := int(records.live.sum()):
        records.describe(counted(count, "decision"))
    sheets = [one for one in records.reading.tables if one.schema is DECIDED]
    if records is sheets[-1] and not any(one.live.any() for one in sheets):
        records.ask("no decision", "nothing is decided; fill in a yellow cell, and save the workbook")


def _take_overwritten_quantities(records: Records) -> None:
    """In a plan's workbook, a quantity that no longer fits its line's value was typed over."""
    titles = ["quantity", "change quantity to", "unit price", "value"]
    if set(titles) <= set(records.headers):
        frame = records.frame
        typed, changed, price, value = (pd.to_numeric(frame[title], errors="coerce") for title in titles)
        planned = (value / price).fillna(0.0)
        is_typed = ~np.isclose(typed.fillna(planned), planned, rtol=1e-6)
        is_typed &= frame[titles[1]].isna() | np.isclose(changed, planned, rtol=1e-6)
        frame[titles[1]] = frame[titles[1]].astype(object).mask(is_typed, typed)


def _fix_lines(records: Records, accounts: Accounts, lines: np.ndarray) -> None:
    records.require("sku", "date")
    stock, names = accounts.stock, records.texts("sku")
    rows, quantities = stock.find(records, lines), records.numbers("quantity")
    days = records.near_dates("date")
    records.fault_undated(records.columns["date"], lines & np.isnat(days))
    records.fault("negative", "has a quantity below 0; write 0 to skip the line", quantities < 0)
    for row in np.flatnonzero(lines & (rows < 0)).tolist():
        hint = suggestion(names[row], stock.skus)
        records.fault("unknown item", f"{shown(names[row])} is none of the items{hint}", row)
    for row in np.flatnonzero(lines).tolist():
        if row not in records.findings.faulty and (item := stock.items.get(rows[row])):
            decided, day = dict(item.decided), days[row].item()
            if decided.setdefault(day, float(quantities[row])) != quantities[row]:
                said = f"gives {shown(names[row])} another quantity for {day}; keep one"
                records.fault("repeated", said, row)
            stock.items[rows[row]] = replace(item, decided=tuple(decided.items()))


def _fix_payments(records: Records, accounts: Accounts, payments: np.ndarray) -> None:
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
        if name.startswith("new order of"):
            fault = "is for an order that is not placed yet; change that order's lines"
        elif not found:
            fault = "is no open invoice"
        elif len(found) > 1:
            fault = "is a number of several suppliers; add a column supplier"
        else:
            ((invoices, at),) = found
            fault = "" if invoices[at].pay_on in (None, days[row]) else "has another day already; keep one"
            invoices[at] = replace(invoices[at], pay_on=days[row])
        if fault:
            records.fault("invoice", f"{shown(numbers[row])} {fault}", row)
