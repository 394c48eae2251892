"""The suppliers' accounts as they fill with items, invoices and open orders, and the cash that pays them."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.problems.dated import Account, Calendar, Dated, Invoice, Stocked
from formulations.problems.findings import counted
from formulations.problems.keys import TERMS
from formulations.problems.spelling import shown, suggestion
from formulations.problems.supplier import KEYS, Supplier
from formulations.problems.terms import Terms, read_terms
from formulations.problems.units import DAYS_A_YEAR
from formulations.tables.dated.stock import find_items, has_figures, labelled
from formulations.tables.files.table import cells_of, listed
from formulations.tables.names import as_label, matches, names_in, plain_name, some
from formulations.tables.records import Records
from formulations.tables.schema import AMOUNT, COUNT, DATE, NAME, TableSchema
from formulations.tables.suppliers import Suppliers, warn_of_spellings

INVOICES = TableSchema(
    "invoices",
    {
        "amount": AMOUNT,
        "date": DATE,
        "supplier": NAME,
        "invoice": NAME,
        "supplier_terms": TERMS,
        "due_date": DATE,
    }
    | dict.fromkeys(("kind", "settled", "status", "side", "currency"), NAME),
    guessed=("supplier",),
    layout="Invoices have the columns invoice, supplier, date and amount. The date is the invoice's own, "
    "from which its terms count.",
)
OPEN_ORDERS = TableSchema(
    "open_orders",
    {"date": DATE, "quantity": COUNT, "value": AMOUNT}
    | dict.fromkeys(("order", "supplier", "sku", "settled", "status", "currency"), NAME),
    guessed=("quantity", "supplier", "sku"),
    layout="Open orders have the columns sku, date and quantity. The date is that of the arrival.",
)
CASH = TableSchema(
    "cash",
    {"amount": AMOUNT, "date": DATE, "side": NAME, "currency": NAME},
    guessed=("date",),
    layout=(
        "Cash has the columns date and amount. An amount is what comes in on that date, not a running "
        "balance."
    ),
)

_HALF_A_CENT, _MOST_HINTS, _LONGEST_USUAL_PAUSE = 0.005, 5, 35
_CREDIT = re.compile(r"credit(?!or)|gutschrift|avoir|abono|^cr?n$|^cm$", re.IGNORECASE)


@dataclass(eq=False)
class Draft:
    """An account that is still being filled."""

    supplier: Supplier
    rows: list[int] = field(default_factory=list)
    """Of its items."""
    invoices: list[Invoice] = field(default_factory=list)
    next_order_date: datetime.date | None = None
    is_known: bool = True
    """Whether an item or the suppliers' table names it."""


class Accounts:
    """An account for each supplier, and one for each item without a supplier."""

    def __init__(self, records: Records, suppliers: Suppliers | None, items: dict[int, Stocked]) -> None:
        self.items = items
        self.faults = suppliers.faults if suppliers else {}
        self.by_name: dict[str, Draft] = {}
        self.of_rows: list[Draft] = []
        self.nameless = Draft(Supplier(""), is_known=False)
        """For money that is owed to nobody who is named."""
        if suppliers:
            self._from_table(suppliers)
        else:
            self._from_items(records)
        for row, draft in enumerate(self.of_rows):
            draft.rows += [row] if row in items else []

    def named_in(self, records: Records) -> list[Draft | None]:
        """The account of each row's supplier, by the column in which most are known. None for no name."""
        records.use_best_known("supplier", self.by_name)
        names, typed = names_in(records.cells("supplier"), plain_name), cells_of(records.cells("supplier"))
        matched = matches(names, [*self.by_name, *self.faults])
        warn_of_spellings(records, matched, {name: one.supplier.name for name, one in self.by_name.items()})
        drafts: list[Draft | None] = []
        for row, name in enumerate(matched.get(name, name) for name in names):
            if name in self.faults:
                records.fault("supplier", self.faults[name], row)
            stranger = Draft(Supplier(as_label(typed[row])), is_known=False)
            drafts.append(self.by_name.setdefault(name, stranger) if name else None)
        return drafts

    def terms_of(self, draft: Draft) -> list[Terms]:
        """The supplier's own terms, or else those of its items, the commonest first."""
        if "supplier_terms" in draft.supplier.read:
            return [draft.supplier.read["supplier_terms"]]
        given = (self.items[row].problem.given.get("supplier_terms") for row in draft.rows)
        return [terms for terms, _ in Counter(filter(None, given)).most_common()]

    def finished(self, items: Mapping[int, Stocked]) -> tuple[Account, ...]:
        """The accounts that have items or invoices."""
        return tuple(
            Account(
                draft.supplier.name,
                tuple(items[row] for row in draft.rows),
                tuple(draft.invoices),
                next_order_date=draft.next_order_date,
                **{key: getattr(draft.supplier, key) for key in KEYS},
            )
            for draft in dict.fromkeys([*self.by_name.values(), *self.of_rows, self.nameless])
            if draft.rows or draft.invoices
        )

    def _from_table(self, suppliers: Suppliers) -> None:
        self.by_name = {plain: Draft(supplier) for plain, supplier in suppliers.valid.items()}
        drafts = {id(draft.supplier): draft for draft in self.by_name.values()}
        self.of_rows = [drafts[id(one)] if one else Draft(Supplier("")) for one in suppliers.of_items]
        self._set_order_dates(suppliers.read)

    def _from_items(self, records: Records) -> None:
        for cell in cells_of(records.cells("supplier")):
            draft = Draft(Supplier(as_label(cell) if (name := plain_name(cell)) else ""))
            self.of_rows.append(self.by_name.setdefault(name, draft) if name else draft)

    def _set_order_dates(self, records: Records) -> None:
        days, start, moved = records.near_dates("next_order_date"), records.reading.start, []
        for name, day in zip(names_in(records.cells("supplier"), plain_name), days, strict=True):
            if name not in self.by_name or np.isnat(day):
                continue
            draft, date = self.by_name[name], day.item()
            if date < start and draft.supplier.order_every:
                # The truck keeps its rhythm, though nobody has updated the table.
                every = max(round(draft.supplier.order_every * DAYS_A_YEAR), 1)
                date += datetime.timedelta(every * math.ceil((start - date).days / every))
                moved.append(f"{shown(draft.supplier.name)} to {date}")
            draft.next_order_date = date
        if moved:
            records.warn(
                "past order date", f"A next_order_date that is past moves on by order_every: {listed(moved)}."
            )


def _still_open(records: Records, name: str) -> np.ndarray:
    """The rows that no column calls closed. `name` is the field that must be net of what is settled."""
    column = records.columns[name]
    if "settled" in records and column.rank < 0:
        said = f"is not read, so {shown(column.header)} must be what is still open."
        records.warn("unread column", f"Column {shown(records.columns['settled'].header)} {said}")
    closed = labelled(records, "status", "ended", records.schema.name)
    records.warn("closed", "Left out, as the status says that nothing is open", closed)
    is_open = labelled(records, "status", "open", "") | (
        labelled(records, "status", "partly") & (column.rank == 0)
    )
    said = f"Counted as open in full, although the status is {_labels(records, 'status', ~closed & ~is_open)}"
    records.warn("status", f"{said}. Remove what is not open.", ~closed & ~is_open)
    return ~closed


def _labels(records: Records, name: str, rows: np.ndarray) -> str:
    return listed([shown(text) for text in dict.fromkeys(np.array(records.texts(name), dtype=object)[rows])])


def _amounts(records: Records, name: str, meaning: str = "") -> np.ndarray:
    """A column of money. `meaning` is what a row counts as, where the sign may be in a column of its own."""
    amounts, currencies = records.numbers(name), sorted({*map(str.upper, records.texts("currency"))} - {""})
    if len(currencies) > 1:
        records.ask(
            "currencies",
            f"its amounts are in {listed(currencies)}, and nothing is converted; convert them to the "
            "currency of "
            f'the items, and leave the column unread with --map "{records.columns["currency"].header}="',
        )
    if records.cells("side").nunique() > 1 and not (amounts < 0).any():
        records.warn(
            "unread column",
            f"Column {shown(records.columns['side'].header)} is not read, and no amount is below 0. So every "
            f"row counts as {meaning}. Put a minus sign before the others.",
        )
    return amounts


@dataclass(frozen=True)
class _Entry:
    row: int
    number: str
    date: datetime.date
    amount: float
    terms: Terms | None
    due: datetime.date | None


def read_invoices(records: Records, accounts: Accounts, usual: Terms | None) -> None:
    """Add the open invoices to the accounts. `usual` are the terms for a supplier that has none."""
    assumed: dict[tuple[bool, str], dict[Draft, None]] = {}
    disputed, owed = [], []
    for draft, entries in _entries(records, accounts).items():
        entries, invoices = _without_repeats(records, entries), []
        for entry in (entry for entry in entries if entry.amount > 0):
            terms, how = _terms(entry, accounts.terms_of(draft), usual)
            if how or not draft.is_known:
                assumed.setdefault((draft.is_known, how or "their own terms"), {})[draft] = None
            if entry.due and entry.due != terms.offers[-1].instalments[-1].due_date(entry.date):
                disputed.append(entry.row)
            invoices.append(Invoice(entry.number, entry.date, entry.amount, terms))
        invoices = _credited(records, draft, invoices, [entry for entry in entries if entry.amount < 0])
        draft.invoices += invoices
        owed += [invoice.amount for invoice in invoices]
    known = [str(one.supplier.name) for one in accounts.by_name.values() if one.is_known]
    for (is_known, how), drafts in assumed.items():
        names = [str(draft.supplier.name) for draft in drafts]
        if is_known:
            said = (
                f"The terms of {listed([*map(shown, names)])} are not clear, so the invoices are planned with"
            )
            records.warn("assumed terms", f"{said} {how}. Give supplier_terms.")
        else:
            names[:_MOST_HINTS] = [shown(name) + suggestion(name, known) for name in names[:_MOST_HINTS]]
            records.warn(
                "unknown supplier",
                f"The items and the suppliers' table lack {listed(names)}. The money is owed all the same, "
                "so "
                f"the invoices are planned with {how}. Check the name, or give supplier_terms.",
            )
    said = "The plan goes by the terms; give such an invoice its own, in a column supplier_terms."
    records.warn("due date", f"The due date is not the one that the terms give. {said}", sorted(disputed))
    records.describe(f"{counted(len(owed), 'open invoice')} for {sum(owed):,.2f}")


def _entries(records: Records, accounts: Accounts) -> dict[Draft, list[_Entry]]:
    records.require("amount", "due_date" if "date" not in records and "due_date" in records else "date")
    drafts = accounts.named_in(records)
    records.require("supplier")
    amounts, numbers = _amounts(records, "amount", "money that you owe"), records.texts("invoice")
    is_open = _still_open(records, "amount") & (amounts != 0)
    is_credit = np.array([bool(_CREDIT.search(kind)) for kind in records.texts("kind")])
    owed = is_open & ~is_credit & (amounts > 0)
    unclear = owed & ~labelled(records, "kind", "bills", "")
    said = f"Paid as invoices, although the kind is {_labels(records, 'kind', unclear)}"
    records.warn("kind", f"{said}. A row that lowers what you owe needs an amount below 0.", unclear)
    if (is_open & ~is_credit & (amounts < 0)).sum() > max(owed.sum(), 2):
        raise InputError(
            f"{records.table.source}: most amounts are below 0, as in a ledger. Make what you owe positive, "
            "and credit notes negative"
        )
    amounts = np.where(is_credit, -np.abs(amounts), amounts)
    days, dues, terms = _dates_and_terms(records, is_open)
    records.fault(
        "no amount", "has no amount; give what is still owed, or remove the row", is_open & np.isnan(amounts)
    )

    found: dict[Draft, list[_Entry]] = {}
    for row in np.flatnonzero(is_open).tolist():
        if (draft := drafts[row]) is None:
            records.fault("no supplier", "names no supplier; say who is to be paid", row)
        elif row not in records.findings.faulty:
            number = numbers[row] or f"row {records.table.row_numbers[row]}"
            entry = _Entry(row, number, days[row].item(), float(amounts[row]), terms[row], dues[row])
            found.setdefault(draft, []).append(entry)
    return found


def _dates_and_terms(
    records: Records, is_open: np.ndarray
) -> tuple[np.ndarray, list[Any], list[Terms | None]]:
    """Each row's date, and the due date and the terms that it states, if any."""
    start = np.datetime64(records.reading.start)
    if "date" in records:
        days = records.near_dates("date", needed=is_open)
        said = (
            "Dated after the plan's start. Check that the date is the invoice's own, and not the day that "
            "it is due."
        )
        records.warn("dated ahead", said, is_open & (days > start))
        return days, records.near_dates("due_date").tolist(), _own_terms(records)
    records.warn(
        "no invoice date",
        "There is no invoice date, so each invoice is paid in full on its due date. Add a column date, "
        "to have cash discounts taken.",
    )
    due = records.near_dates("due_date", needed=is_open)
    days = np.minimum(due, start)
    terms = [_net(count) for count in np.where(np.isnat(due), 0, (due - days).astype(int)).tolist()]
    for row in np.flatnonzero(is_open & [one is None for one in terms]):
        records.fault("date", f"is due only on {due[row]}; correct the date, or leave the row out", row)
    return days, [None] * len(records), terms


def _net(days: int) -> Terms | None:
    """Terms of so many days, or None for longer credit than terms may give."""
    try:
        return read_terms(f"net {max(days, 0)}")
    except ValueError:
        return None


def _own_terms(records: Records) -> list[Terms | None]:
    found: list[Terms | None] = [None] * len(records)
    column = records.columns.get("supplier_terms")
    for row, cell in enumerate(cells_of(records.input(column)) if column else ()):
        try:
            found[row] = None if cell is None else read_terms(cell)
        except ValueError as fault:
            records.fault(
                "terms", f"{records.columns['supplier_terms'].header} = {shown(cell)}: {fault}", row
            )
    for terms in dict.fromkeys(found):
        if terms and terms.doubts:
            records.warn("terms with two meanings", terms.warning("The wording"))
    return found


def _without_repeats(records: Records, entries: list[_Entry]) -> list[_Entry]:
    """Each invoice once. A credit note may have the number of the invoice that it corrects."""
    groups: dict[tuple[str, bool], list[_Entry]] = {}
    for entry in entries:
        groups.setdefault((entry.number.casefold(), entry.amount > 0), []).append(entry)
    for group in groups.values():
        number, rows = shown(group[0].number), [one.row for one in group]
        if len({(one.date, one.amount, one.terms) for one in group}) > 1:
            fix = "keep the right row, or give each its own number if all are owed"
            records.fault(
                "repeated", f"invoice {number} is repeated with another date, amount or terms; {fix}", rows
            )
        elif len(group) > 1:
            records.warn("repeated", f"Invoice {number} is in {records.rows(rows)} alike, and is paid once.")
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


def _credited(
    records: Records, draft: Draft, invoices: list[Invoice], credits: list[_Entry]
) -> list[Invoice]:
    """Set each credit note against the invoice of its own number, and then against the oldest."""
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
            against.append(shown(invoice.number) + (" in full" if invoices[at].amount < _HALF_A_CENT else ""))
        said = (
            f"credit note {shown(credit.number)} of {shown(draft.supplier.name)}, for {-credit.amount:,.2f},"
        )
        said += f" is set against {listed(against)}" if against else " has no open invoice to be set against"
        if left < _HALF_A_CENT:
            records.findings.add("note", "credit note", f"The {said}")
        else:
            records.warn(
                "credit left", f"The {said}. A credit of {left:,.2f} remains, which the plan does not count."
            )
    return [invoice for invoice in invoices if invoice.amount >= _HALF_A_CENT or not invoice.note]


def read_open_orders(
    records: Records, skus: Sequence[str], accounts: Accounts, calendar: Calendar, usual: Terms | None
) -> dict[int, dict[str, Any]]:
    """The fields of `Stocked` that hold the arrivals, by item row. Their invoices go to the accounts."""
    named = accounts.named_in(records)
    records.require("date", "quantity", "sku")
    quantities, values = records.numbers("quantity"), _amounts(records, "value")
    is_open = _still_open(records, "quantity") & ((quantities != 0) | (values > 0))
    names, orders = np.array(records.texts("sku"), dtype=object), records.texts("order")
    days, items = records.near_dates("date", needed=is_open), find_items(records, skus)
    records.fault("no item", "names no item; give each row its sku", is_open & (names == ""))
    said = "needs a quantity, and neither that nor its value may be below 0"
    records.fault("no quantity", said, is_open & (~(quantities >= 0) | (values < 0)))

    deliveries: dict[int, list[tuple[datetime.date, float]]] = {}
    owed: Counter[tuple[Draft, str, datetime.date, Terms]] = Counter()
    for row in sorted(set(np.flatnonzero(is_open).tolist()) - records.findings.faulty):
        item, date = int(items[row]), max(days[row].item(), calendar.start)
        if item >= 0:
            deliveries.setdefault(item, []).append((date, float(quantities[row])))
        if values[row] > 0:
            draft, terms = _payee(accounts, item, named[row], usual)
            # The lines of one order that arrive together share an invoice.
            number = f"order {orders[row]}" if orders[row] else f"order of {names[row]}"
            owed[draft, number, date, terms] += values[row].item()
    for (draft, name, date, terms), amount in owed.items():
        taken = {one.number for one in draft.invoices}
        number = next(
            one for one in (name, *(f"{name} ({at + 2})" for at in range(len(taken)))) if one not in taken
        )
        draft.invoices.append(Invoice(number, date, amount, terms, f"for goods that are due on {date}"))

    said = "Due before the start, and counted as arriving on it. Remove what is already in on_hand."
    records.warn("late", said, is_open & (days < np.datetime64(calendar.start)))
    if unknown := list(dict.fromkeys(names[is_open & (items < 0)])):
        paid = (
            ", but their value is paid all the same" if (is_open & (items < 0) & (values > 0)).any() else ""
        )
        records.warn(
            "unknown item",
            f"The table of items lacks {some(unknown, 'sku')}, so the goods are left out{paid}.",
        )
    fix = "Give what is still owed in a column value, or 0 if it is paid or among the invoices."
    records.warn(
        "no value",
        f"No value is given, so nothing is paid for those goods. {fix}",
        is_open & np.isnan(values),
    )
    worth = f", with {owed.total():,.2f} to pay," if owed else ""
    records.describe(f"{counted(int(is_open.sum()), 'line')} of open orders{worth}")
    return {item: {"deliveries": tuple(own)} for item, own in deliveries.items()}


def _payee(accounts: Accounts, item: int, named: Draft | None, usual: Terms | None) -> tuple[Draft, Terms]:
    """Who is paid for an order, and on which terms. It need not be the item's usual supplier."""
    own = accounts.of_rows[item] if item in accounts.items else None
    if own and (named is None or named is own):
        return own, accounts.items[item].problem["supplier_terms"]
    draft = named or accounts.nameless
    return draft, next(iter(accounts.terms_of(draft)), usual or read_terms("cod"))


def read_cash(records: Records, calendar: Calendar) -> Dated:
    """The money that becomes available for suppliers, by day."""
    records.require("amount", "date")
    amounts = _amounts(records, "amount", "money that comes in")
    days = records.near_dates("date", needed=np.nan_to_num(amounts) != 0)
    records.fault(
        "no amount", "has no amount; write 0 if nothing comes in", np.isnan(amounts) & ~np.isnat(days)
    )
    # A cash-flow sheet often has what goes out in columns of its own.
    if unread := [shown(records.headers[at]) for at in records.unread if has_figures(records, at)]:
        said = "It must be what is left for suppliers, after all else that goes out."
        records.warn(
            "unread column",
            f"Only {shown(records.columns['amount'].header)} is read, and not {listed(unread)}. {said}",
        )
    rows = np.flatnonzero(~np.isnat(days) & ~np.isnan(amounts))
    offsets, length = (
        (days[rows] - np.datetime64(calendar.start)).astype(int),
        calendar.periods * calendar.days,
    )
    within, past = offsets < length, rows[offsets < 0]

    said = "is dated before the start, and counts as available on it. Remove what is already spent."
    records.warn("past", f"{amounts[past].sum():,.2f} {said}", past)
    if len(rows) and not within.any():
        records.warn(
            "too late",
            "All of it is dated after the plan's last day, so nothing is available. Check --start.",
        )
    elif len(set(offsets)) > 1 and length - offsets.max() > max(_LONGEST_USUAL_PAUSE, calendar.days):
        records.warn(
            "pause",
            f"No money comes in after {days[rows].max()}. If some does, add it, up to the plan's end.",
        )
    periods = np.maximum(offsets[within], 0) // calendar.days
    cash = np.bincount(periods, amounts[rows[within]], calendar.periods).astype(float)
    if len(short := np.flatnonzero(cash.cumsum() < 0)):
        records.warn(
            "overdrawn",
            f"An amount below 0 is money that goes out. By the {calendar.unit} of "
            f"{calendar.date(int(short[0]))}, {-cash.cumsum()[short[0]]:,.2f} more has gone out than "
            "has come in. Add any overdraft that you may use, as money on the first day.",
        )
    records.describe(f"cash of {cash.sum():,.2f}" + ("" if within.all() else " up to the plan's end"))
    return tuple(zip(days[rows].tolist(), amounts[rows].tolist(), strict=True))
