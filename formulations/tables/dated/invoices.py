"""The suppliers' open invoices, each on the terms that hold for it, and the customers'."""

import datetime
from collections import Counter
from collections.abc import Sequence

import numpy as np

from formulations.problems.dated import Dated, Invoice
from formulations.problems.findings import counted
from formulations.problems.spelling import shown, suggestion
from formulations.problems.terms import Instalment, Offer, Terms, read_terms
from formulations.tables.dated.accounts import Accounts, Draft
from formulations.tables.dated.ledger import Document, instalments, ledger_schema, read_ledger, set_off
from formulations.tables.files.table import listed
from formulations.tables.labels import gist
from formulations.tables.records import Records
from formulations.tables.schema import DATE, Fit
from formulations.tables.series import skip_headings

INVOICES = ledger_schema(
    "invoices",
    "supplier",
    "Invoices have the columns invoice, supplier, date and amount. The date is the invoice's own.",
)
RECEIVABLES = ledger_schema(
    "receivables", "customer", "Receivables have the columns customer, due_date and amount.", expected=DATE
)
_MOST_HINTS = 5


def read_invoices(records: Records, accounts: Accounts, start: datetime.date) -> Counter[str]:
    """Add the open invoices to the accounts, and return how much of each order has been billed."""
    headings = skip_headings(records, "invoice")
    _fill_down_parties(records, "supplier")
    drafts = accounts.named_in(records, headings)
    ledger, billed = read_ledger(records, drafts)
    if not any(drafts) and records.live.any():
        records.require("supplier")
    nameless = [one.row for one in ledger.pop(None, ())]
    records.fault("no supplier", "names no supplier; say who is to be paid", nameless)
    assumed, added = dict[str, dict[Draft, None]](), list[Invoice]()
    for draft, documents in ledger.items():
        parts: dict[object, list[Document]] = {}
        for one in set_off(records, documents, draft.supplier.name):
            is_plain = one.is_instalment and not any(share for _, share in one.discounts or ())
            parts.setdefault((one.number, one.held, one.release) if is_plain else one.row, []).append(one)
        for group in parts.values():
            terms, how = _terms(group[0], accounts.terms_of(draft), accounts.usual)
            if how or not (draft.is_known or group[0].due or group[0].terms):
                assumed.setdefault(how, {})[draft] = None
            added.append(_invoice(records, group, terms, start))
            draft.add(added[-1])
        if not draft.is_known:
            accounts.ask_of_near_miss(records, draft)
    _warn_of_terms(records, accounts, assumed)
    if "date" not in records:
        said = "There is no invoice date, so each invoice is paid on its due date"
        records.warn("no invoice date", f"{said}. Add a column date, to have cash discounts taken.")
    _doubt_dates_ahead(records, [one for own in ledger.values() for one in own if one.amount > 0])
    held, total = sum(bool(one.held) for one in added), sum(one.amount for one in added)
    on_hold = f", {held:,} of them on hold," if held else ""
    records.describe(f"{counted(len(added), 'open invoice')} for {total:,.2f}{on_hold}")
    return billed


def _doubt_dates_ahead(records: Records, invoices: Sequence[Document]) -> None:
    """An invoice is seldom dated in the future, so a plain date that mostly is may be the due date."""
    column, start = records.columns.get("date"), records.reading.start
    ahead = sorted(one.row for one in invoices if not one.due and one.date and start and one.date > start)
    is_guessed = column and column.fit is not Fit.MAPPED and column.header != "date"
    if column and is_guessed and 2 * len(ahead) > len(invoices) and gist(column.header) == {"date"}:
        said = f"most of {shown(column.header)} is after the start. Is it the due date, or the invoice's own?"
        records.choose(said, (column.header, "due_date"), (column.header, "date"))
    else:
        records.warn("dated ahead", "Dated after the plan's start, so its terms count from then", ahead)


def _fill_down_parties(records: Records, name: str) -> None:
    """A report may start with a column that names each supplier or customer on its first row only."""
    named = records.texts(name)[records.live]
    is_first = name in records and records.columns[name].position == 0
    if is_first and named[:1].all() and len(set(named) - {""}) == np.count_nonzero(named):
        records.fill_down([name], records.live)


def _terms(document: Document, known: Sequence[Terms], usual: Terms | None) -> tuple[Terms, str]:
    """The terms from which an invoice takes what it does not state, and in words what was assumed."""
    if document.terms or len(known) == 1:
        return document.terms or known[0], ""
    if document.due:
        return (usual if usual and not known else read_terms("cod")), ""
    if known:
        return known[0], "the commonest terms of its items"
    if usual:
        return usual, f"the default terms, {shown(usual.text)}"
    return read_terms("cod"), "no credit, as due at once"


def _invoice(records: Records, group: list[Document], terms: Terms, start: datetime.date) -> Invoice:
    """The invoice for a document or for its instalments. What it states goes before its `terms`."""
    first, amount = group[0], sum(one.amount for one in group)
    dues = sorted(part for one in group for part in instalments(one, terms))
    date, base = min(first.date or start, dues[0][0]), first.baseline or first.date
    early = terms.offers[:-1] if not first.is_instalment else ()
    offered = [(one.instalments[0].due_date(base), one.discount) for one in early if base]
    offered = [(last, share * first.discountable) for last, share in offered if last <= dues[-1][0]]
    discounts = offered if first.discounts is None else []
    for last, share in first.discounts or ():
        usual_last, usual_share = offered[0] if offered else (None, 0.0)
        last, share = last or usual_last, usual_share if share is None else share
        if share and last is None:
            said = "has a cash discount, but no last day for it; add a column discount_date"
            records.fault("discount", said, first.row)
        discounts += [(min(last, dues[-1][0]), share)] if share and last else []

    def part(day: datetime.date, share: float) -> Instalment:
        return Instalment(share, max((day - date).days, 0))

    offers = [Offer(share, (part(last, 1.0),)) for last, share in discounts if share]
    offers.append(Offer(0.0, tuple(part(day, due / amount) for day, due in dues)))
    own = Terms(tuple(offers), "the invoice's own dates")

    def schedule(of: Terms) -> list[object]:
        return [
            (round(one.discount, 12), [(p.due_date(date), round(p.share, 12)) for p in one.instalments])
            for one in of.offers
        ]

    note = "; ".join(filter(None, (one.note for one in group)))
    # Once its release date has passed, an invoice is no longer on hold.
    held = "" if first.release and first.release <= start else first.held
    terms = terms if schedule(own) == schedule(terms) else own
    return Invoice(first.number, date, amount, terms, note, held, first.release if held else None)


def _warn_of_terms(records: Records, accounts: Accounts, assumed: dict[str, dict[Draft, None]]) -> None:
    known = [str(one.supplier.name) for one in accounts.by_name.values() if one.is_known]
    for how, drafts in assumed.items():
        if names := [shown(one.supplier.name) for one in drafts if one.is_known]:
            said = f"The terms of {listed(names)} are not clear, so the invoices are planned with {how}."
            records.warn("assumed terms", f"{said} Give supplier_terms.")
        if names := [str(one.supplier.name) for one in drafts if not one.is_known]:
            names[:_MOST_HINTS] = [shown(name) + suggestion(name, known) for name in names[:_MOST_HINTS]]
            said = f"The items and the suppliers' table lack {listed(names)}. The money is owed all the same"
            fix = "Check the name, or give supplier_terms"
            records.warn("unknown supplier", f"{said}, so the invoices are planned with {how}. {fix}.")


def read_receivables(records: Records, usual: Terms | None, start: datetime.date) -> Dated:
    """What the customers still owe, by the day on which it is due. `usual` are their terms, if known."""
    headings = skip_headings(records, "invoice")
    _fill_down_parties(records, "customer")
    customers = records.texts("customer") if "customer" in records else headings
    ledger, _ = read_ledger(records, customers.tolist())
    expected, found, unclear, held = records.near_dates("expected").tolist(), [], [], []
    for customer, documents in ledger.items():
        for one in set_off(records, documents, customer):
            one.due = expected[one.row] or one.due
            if one.held and not one.release:
                held.append(one.row)
                continue
            # An invoice cannot be dated in the future, so such a date is the day on which it is due.
            is_ahead = one.date and (one.date > start or (one.date == start and not usual))
            one.due = one.due or (one.date if is_ahead and not one.terms else None)
            unclear += [] if one.due or one.terms or usual else [one.row]
            dues = instalments(one, one.terms or usual or read_terms("cod"))
            found += [(max(day, one.release or start, start), amount, day) for day, amount in dues]
    if unclear:
        header = records.columns["date"].header
        terms = 'Give the terms with --default "customer_terms=net 30", or whatever they are'
        fix = f"{terms}. If {shown(header)} is the due date, add {records.flag(header, 'due_date')}"
        records.ask("no due date", f"Nothing says when some invoices are due. {fix}", sorted(unclear))
    records.leave_out(np.isin(np.arange(len(records)), held), "held or disputed")
    if late := sum(amount for _, amount, day in found if day < start):
        said = f"{late:,.2f} is overdue, and counts as coming in on the first day"
        records.warn("overdue", f"{said}. Leave out what will not.")
    records.describe(f"{sum(one[1] for one in found):,.2f} that customers owe")
    return tuple(sorted((day, amount) for day, amount, _ in found))
