"""The open invoices, with repeats taken out and credit notes set against them."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.problems.dated import Invoice
from formulations.problems.general import GENERAL
from formulations.problems.spelling import shown, suggestion
from formulations.problems.terms import Terms, read_terms
from formulations.tables.cells import read_values
from formulations.tables.dated.accounts import Accounts, Draft
from formulations.tables.dated.findings import counted
from formulations.tables.dated.labels import credit_notes, still_open, warn_of_unread_signs
from formulations.tables.dated.records import Records
from formulations.tables.files.table import cells_of, listed
from formulations.tables.header_units import Unit
from formulations.tables.headers import Column
from formulations.tables.items import TableTerms

_EXPECTED = (
    "Invoices have the columns invoice, supplier, date and amount. The date is the invoice's own, from which "
    "its terms count."
)
_HALF_A_CENT = 0.005
_MOST_HINTS = 5


@dataclass(frozen=True)
class _Entry:
    row: int
    number: str
    date: datetime.date
    amount: float
    terms: Terms | None
    due: datetime.date | None


def read_invoices(
    records: Records, accounts: Accounts, usual: Terms | None, codes: Mapping[Any, Any] | None
) -> None:
    """Add them to the accounts. `usual` are the terms for a supplier that has none."""
    by_account = _entries(records, accounts, codes)
    assumed: dict[str, list[str]] = {}
    disputed: list[int] = []
    owed = []
    for draft, entries in by_account.items():
        entries, invoices = _without_repeats(records, entries), []
        known = accounts.terms_of(draft)
        for entry in (entry for entry in entries if entry.amount > 0):
            terms, how = _terms(entry, known, usual)
            if how or not draft.is_known:
                _note(assumed, how or "their own terms", draft, accounts)
            if entry.due and entry.due != terms.offers[-1].instalments[-1].due_date(entry.date):
                disputed.append(entry.row)
            invoices.append(Invoice(entry.number, entry.date, entry.amount, terms))
        invoices = _credited(records, draft, invoices, [entry for entry in entries if entry.amount < 0])
        draft.invoices += invoices
        owed += [invoice.amount for invoice in invoices]
    for how, names in assumed.items():
        records.warn(how.format(listed(list(dict.fromkeys(names)))))
    if disputed:
        records.warn(
            f"The due date is not the one that the terms give, in {records.rows(sorted(disputed))}. The plan "
            "goes by the terms; give such an invoice its own, in a column supplier_terms."
        )
    records.tell(f"{counted(len(owed), 'open invoice')} for {sum(owed):,.2f}")


def _entries(
    records: Records, accounts: Accounts, codes: Mapping[Any, Any] | None
) -> dict[Draft, list[_Entry]]:
    records.require("amount", _EXPECTED)
    if not records.find("date") and not records.candidates("due_date"):
        raise records.lacks("date", _EXPECTED)
    if not records.candidates("supplier"):
        raise records.lacks("supplier", _EXPECTED)
    drafts = accounts.named_in(records)
    for role in ("invoice", "supplier_terms", "due_date", "kind"):
        records.find(role)
    amounts, numbers = records.numbers("amount", money=True), records.texts("invoice")
    is_open = still_open(records, "amount") & (amounts != 0)
    is_credit = credit_notes(records, is_open & (amounts > 0))
    negative = is_open & ~is_credit & (amounts < 0)
    if negative.sum() > max((is_open & ~is_credit & (amounts > 0)).sum(), 2):
        raise InputError(
            f"{records.table.source}: most amounts are below 0, as in a ledger. Make what you owe positive, "
            "and credit notes negative"
        )
    amounts = np.where(is_credit, -np.abs(amounts), amounts)
    warn_of_unread_signs(records, amounts, "money that you owe")
    days, dues, terms = _dates_and_terms(records, is_open, codes)

    found: dict[Draft, list[_Entry]] = {}
    for row in np.flatnonzero(is_open).tolist():
        draft = drafts[row]
        if np.isnan(amounts[row]):
            records.fault(row, "has no amount; give what is still owed, or remove the row")
        elif draft is None:
            records.fault(row, "names no supplier; say who is to be paid")
        elif row not in records.faulty:
            number = numbers[row] or f"row {records.table.row_numbers[row]}"
            entry = _Entry(row, number, days[row].item(), float(amounts[row]), terms[row], dues[row])
            found.setdefault(draft, []).append(entry)
    return found


def _dates_and_terms(
    records: Records, is_open: np.ndarray, codes: Mapping[Any, Any] | None
) -> tuple[np.ndarray, list[Any], list[Terms | None]]:
    """Each row's date, and the due date and the terms that it states, if any."""
    start = np.datetime64(records.reader.start)
    if "date" not in records.roles:
        records.roles.pop("supplier_terms", None)
        records.warn(
            "There is no invoice date, so each invoice is paid in full on its due date. Add a column date, "
            "to have cash discounts taken."
        )
        due = records.days("due_date", needed=is_open)
        days = np.minimum(due, start)
        credit = np.where(np.isnat(due), 0, (due - days).astype(int)).tolist()
        terms = [_net(count) for count in credit]
        for row in np.flatnonzero(is_open & [one is None for one in terms]).tolist():
            records.fault(row, f"is due only on {due[row]}; correct the date, or leave the row out")
        return days, [None] * len(records), terms
    days = records.days("date", needed=is_open)
    if len(ahead := np.flatnonzero(is_open & (days > start))):
        records.warn(
            f"Dated after the plan's start: {records.rows(ahead)}. Check that the date is the invoice's own, "
            "and not the day that it is due."
        )
    dues = records.days("due_date").tolist() if "due_date" in records.roles else [None] * len(records)
    return days, dues, _own_terms(records, codes)


def _net(days: int) -> Terms | None:
    """None for longer credit than terms may give."""
    try:
        return read_terms(f"net {max(days, 0)}")
    except ValueError:
        return None


def _own_terms(records: Records, codes: Mapping[Any, Any] | None) -> list[Terms | None]:
    found: list[Terms | None] = [None] * len(records)
    if "supplier_terms" not in records.roles:
        return found
    at, key = records.roles["supplier_terms"], GENERAL.keys["supplier_terms"]
    column = Column(at, records.headers[at], key.name, key, Unit(), False)
    values, wordings = read_values(records.table, [column], "."), TableTerms(codes, [GENERAL], len(records))
    cells = cells_of(wordings.read_column(column, values.columns[at]))
    for row, fault in ({row: faults[0] for row, faults in values.faults.items()} | wordings.faults).items():
        records.fault(row, fault)
    for row, cell in enumerate(cells):
        try:
            found[row] = None if cell is None else key.read(cell)
        except ValueError as fault:
            records.fault(row, f"{column.header} = {shown(cell)}: {fault}")
    doubts = [terms.warning("The wording") for terms in dict.fromkeys(found) if terms and terms.doubts]
    for warning in (*wordings.warnings, *doubts):
        records.warn(warning)
    return found


def _without_repeats(records: Records, entries: list[_Entry]) -> list[_Entry]:
    """A credit note may have the number of the invoice that it corrects."""
    groups: dict[tuple[str, bool], list[_Entry]] = {}
    for entry in entries:
        groups.setdefault((entry.number.casefold(), entry.amount > 0), []).append(entry)
    for first, *others in groups.values():
        if any(
            (one.date, one.amount, one.terms) != (first.date, first.amount, first.terms) for one in others
        ):
            for entry in (first, *others):
                records.fault(
                    entry.row,
                    f"invoice {shown(first.number)} is repeated with another date, amount or terms; keep the "
                    "right row, or give each its own number if all are owed",
                )
        elif others:
            rows = records.rows([one.row for one in (first, *others)])
            records.warn(f"Invoice {shown(first.number)} is in {rows} alike, and is paid once.")
    return [group[0] for group in groups.values()]


def _terms(entry: _Entry, known: list[Terms], usual: Terms | None) -> tuple[Terms, str]:
    """The invoice's terms, and in words what was assumed for them, if anything was."""
    if entry.terms or len(known) == 1:
        return entry.terms or known[0], ""
    if entry.due and (net := _net((entry.due - entry.date).days)):
        return net, "their due dates"
    if known:
        return known[0], "the commonest terms of its items"
    if usual:
        return usual, f"the default terms, {shown(usual.text)}"
    return read_terms("cod"), "no credit, as due at once"


def _note(assumed: dict[str, list[str]], how: str, draft: Draft, accounts: Accounts) -> None:
    """Each sentence has a place for the suppliers that it is about."""
    how, name = how.replace("{", "{{").replace("}", "}}"), shown(draft.supplier.name)
    if draft.is_known:
        said = (
            f"The terms of {{}} are not clear, so the invoices are planned with {how}. Give supplier_terms."
        )
    else:
        said = (
            f"The items and the suppliers' table lack {{}}. The money is owed all the same, so the invoices "
            f"are planned with {how}. Check the name, or give supplier_terms."
        )
    names = assumed.setdefault(said, [])
    if not draft.is_known and len(set(names)) < _MOST_HINTS:
        known = [str(one.supplier.name) for one in accounts.by_name.values() if one.is_known]
        name += suggestion(str(draft.supplier.name), known)
    names.append(name)


def _credited(
    records: Records, draft: Draft, invoices: list[Invoice], credits: list[_Entry]
) -> list[Invoice]:
    """Each credit note goes against the invoice of its own number, and then against the oldest."""
    for credit in credits:
        left, against = -credit.amount, []
        order = sorted(
            range(len(invoices)),
            key=lambda at: (invoices[at].number.casefold() != credit.number.casefold(), invoices[at].date),
        )
        for at in order:
            invoice = invoices[at]
            if (part := min(left, invoice.amount)) < _HALF_A_CENT:
                continue
            note = f"{invoice.note}, less" if invoice.note else f"{invoice.amount:,.2f} less"
            note += f" {part:,.2f} of credit note {credit.number}"
            invoices[at] = replace(invoice, amount=round(invoice.amount - part, 9), note=note)
            left -= part
            against.append(shown(invoice.number) + " in full" * (invoices[at].amount < _HALF_A_CENT))
        said = (
            f"credit note {shown(credit.number)} of {shown(draft.supplier.name)}, for {-credit.amount:,.2f},"
        )
        said += f" is set against {listed(against)}" if against else " has no open invoice to be set against"
        if left < _HALF_A_CENT:
            records.reader.findings.readings.append(f"The {said}")
        else:
            records.warn(f"The {said}. A credit of {left:,.2f} remains, which the plan does not count.")
    return [invoice for invoice in invoices if invoice.amount >= _HALF_A_CENT or not invoice.note]
