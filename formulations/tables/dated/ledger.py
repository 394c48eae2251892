"""A ledger of the suppliers' or the customers' invoices, as the documents that are still open."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from formulations.problems.findings import Findings
from formulations.problems.keys import TERMS
from formulations.problems.spelling import shown
from formulations.problems.terms import Terms, read_terms
from formulations.tables.cells import as_numbers
from formulations.tables.files.table import cells_of, listed
from formulations.tables.labels import gist, tax_rate_in
from formulations.tables.questions import account_for_columns
from formulations.tables.records import Records
from formulations.tables.schema import AMOUNT, COUNT, DATE, FLAG, NAME, Fit, TableSchema

HALF_A_CENT = 0.005
Discount = tuple[datetime.date | None, float | None]
_TIERS = (("discount_rate", "discount_days"), ("later_rate", "later_days"))
_MOST_PERCENT = 10
# Odoo's numbers for refunds.
_REFUND = re.compile(r"R(?:BILL|INV)/")
_CREDIT_NOTE = re.compile(r"(?i)(?:C|CN|CRN|CM|GS|AV|NC)(?![a-z])")


def ledger_schema(name: str, party: str, layout: str, **others: Any) -> TableSchema:
    """The schema of the invoices or the receivables. `party` is the supplier or the customer."""
    return TableSchema(
        name,
        dict.fromkeys(("is_open", "is_closed", "is_credit", "hold", "payable"), FLAG)
        | dict.fromkeys(("amount", "paid", "credited", "tax", "debit", "credit", "line"), AMOUNT)
        | dict.fromkeys(("date", "due_date", "baseline", "discount_date", "release", "cleared_on"), DATE)
        | dict.fromkeys((party, "invoice", "kind", "status", "side", "reason", "cleared_by"), NAME)
        | dict.fromkeys(("applies_to", "order", "currency", "local_currency"), NAME)
        | {"discount_rate": NAME, "later_rate": NAME, "cash_discount": AMOUNT, "discount_base": AMOUNT}
        | dict.fromkeys(("discount_days", "later_days", "net_days"), COUNT)
        | {f"{party}_terms": TERMS, **others},
        sections=("ledger", "keys"),
        guessed=("supplier",),
        layout=layout,
    )


@dataclass
class Document:
    """An open invoice or one of its instalments, a credit note, or a payment on account."""

    row: int
    number: str
    names: frozenset[str]
    """Without their case: each number by which a credit note may refer to it."""
    date: datetime.date | None
    amount: float
    """What is still owed. It is below 0 for a credit note or a payment."""
    total: float
    """What was owed before any of it was paid."""
    due: datetime.date | None = None
    baseline: datetime.date | None = None
    """The day from which its terms count, if that is not `date`."""
    terms: Terms | None = None
    discounts: list[Discount] | None = None
    """The last day and the share of each cash discount of its own. None where the ledger does not say."""
    discountable: float = 1.0
    """The share of it to which a discount in its terms applies."""
    is_payment: bool = False
    is_instalment: bool = False
    applies_to: str = ""
    held: str = ""
    release: datetime.date | None = None
    note: str = ""


def read_ledger(records: Records, parties: Sequence[Any]) -> tuple[dict[Any, list[Document]], Counter[str]]:
    """The open documents by party, and what has been billed of each order.

    The ledger's headings are skipped already. `parties` has each row's supplier or customer.
    """
    _choose_amount(records)
    dated = [name for name in ("date", "due_date") if name in records] or ["date"]
    amount = "credit" if "amount" not in records and "credit" in records else "amount"
    records.require(amount, *dated)
    owed, totals, is_remainder = _amounts(records)
    _skip_subtotals(records, owed)
    identities = list(zip(*map(records.texts, records.all("invoice")), strict=True)) or [()] * len(records)
    is_void = records.labels("status", "sale_statuses")["void"]
    owed, is_payment = _signed(records, owed, totals, identities)
    by_document = {
        (order.casefold(), identities[row] or row): np.sign(owed[row] or 1) * abs(totals[row])
        for row, order in enumerate(records.texts("order"))
        if order and records.live[row] and not is_void[row] and not is_payment[row]
    }
    billed = Counter[str]()
    for (order, _), amount in by_document.items():
        billed[order] += np.nan_to_num(amount)

    records.leave_out(owed == 0)
    held = _holds(records, is_remainder)
    records.fault("no amount", "has no amount; give what is still owed, or remove the row", np.isnan(owed))
    dates, dues, baselines = (records.near_dates(name).tolist() for name in ("date", "due_date", "baseline"))
    releases, applies_to = records.near_dates("release").tolist(), records.texts("applies_to")
    starts = [base or date for base, date in zip(baselines, dates, strict=True)]
    dues = [due or _after(*own) for due, *own in zip(dues, starts, _net_days(records), strict=True)]
    undated = np.array([not (date or due) for date, due in zip(dates, dues, strict=True)], dtype=bool)
    records.fault_undated(records.columns[dated[0]], undated & (owed > 0))
    terms = own_terms(records, needed=np.array([due is None for due in dues]) & (owed > 0))
    discounts, discountable = _discounts(records, owed, totals, starts)
    lines = [at for at, header in enumerate(records.headers) if header == "Discount" and "line" in records]
    account_for_columns(records, "invoice_statuses", lines)

    groups: dict[tuple[Any, ...], list[Document]] = {}
    for row in sorted(set(np.flatnonzero(records.live).tolist()) - records.findings.faulty):
        names = [name for name in identities[row] if name.strip("/")]
        document = Document(
            row,
            names[0] if names else f"row {records.table.row_numbers[row]}",
            frozenset(map(str.casefold, identities[row])),
            dates[row],
            float(owed[row]),
            float(np.fmax(abs(totals[row]), abs(owed[row]))),
            dues[row],
            baselines[row],
            terms[row],
            discounts[row],
            float(discountable[row]),
            bool(is_payment[row]),
            applies_to=applies_to[row],
            held=held[row],
            release=releases[row] if held[row] else None,
        )
        key = (parties[row], document.amount > 0, *map(str.casefold, names or [document.number]))
        groups.setdefault(key, []).append(document)
    are_lines, documents = _are_lines(records), dict[Any, list[Document]]()
    for (party, *_), group in groups.items():
        if are_lines:
            open_sum, total = sum(one.amount for one in group), sum(one.total for one in group)
            own = [replace(group[0], amount=open_sum, total=total)]
        else:
            own = _without_repeats(records, group, is_remainder)
        documents.setdefault(party, []).extend(own)
    return documents, billed


def _choose_amount(records: Records) -> None:
    """Pass over a balance that is a running one, and over foreign amounts beside their value in ours."""
    found = records.all("amount")
    twins = [one for one in found if one.rank == found[0].rank and one.unit.currency.isalpha()]
    if "currency" in records and len(twins) == 1 and records.cells("currency").nunique() > 1:
        found = [replace(twins[0], rank=twins[0].rank + 1, senses=twins[0].senses | {"local"}), *found]
    if found and "balance" in found[0].senses and _is_running(records, records.numbers(found[0])):
        records.targets[found.pop(0).position] = ""
    records.candidates["amount"] = found
    records.columns.pop("amount", None)
    records.columns |= {"amount": found[0]} if found else {}


def _booked(records: Records) -> np.ndarray:
    """Each row's own amount with its tax, before any payment. NaN where no column gives it."""
    sign = 1 if records.schema.name == "invoices" else -1
    sides = sign * (records.total("credit") - records.total("debit"))
    amounts = records.numbers("amount", "part", "gross", "plain", "line")
    return np.where(np.isnan(amounts) & ("credit" in records), sides, amounts)


def _is_running(records: Records, balances: np.ndarray) -> bool:
    """Whether a balance carries on from the row above, or stands only below a document's last entry."""
    amounts, paid = _booked(records)[records.live], records.total("paid")[records.live]
    balances, moved = balances[records.live], np.nan_to_num(amounts) - paid
    if np.isnan(amounts).all():
        return False
    is_carried = np.isclose(np.abs(np.diff(balances, prepend=np.nan)), np.abs(moved), 0, HALF_A_CENT)
    is_own = np.isclose(np.abs(balances), np.abs(moved), 0, HALF_A_CENT)
    is_larger = np.abs(balances) > np.abs(amounts) + HALF_A_CENT
    lacks_some = "credit" in records and (np.isnan(balances) & (moved != 0)).any()
    carries_on = (is_carried | is_own)[1:].all() and is_own[:1].all() and not is_own.all()
    return bool(is_larger.any() or lacks_some or carries_on)


def _amounts(records: Records) -> tuple[np.ndarray, np.ndarray, bool]:
    """What is open and what was invoiced, in the ledger's signs, and whether a column gave the first."""
    column, amounts, totals = records.columns.get("amount"), records.numbers("amount"), _booked(records)
    if column is None:
        return totals, totals, False
    if column.senses & {"open", "balance"}:
        return amounts, np.where(np.isnan(totals), amounts, totals), True
    paid = np.abs(records.total("paid")) + np.abs(records.total("credited"))
    tax, net = np.abs(np.nan_to_num(records.numbers("tax"))), np.abs(records.numbers("amount", "net"))
    is_mapped, sizes = column.fit is Fit.MAPPED and "signed" not in column.senses, np.abs(amounts)

    def agree(first: np.ndarray, second: np.ndarray) -> bool:
        return bool((np.abs(first - second) < 3 * HALF_A_CENT)[records.live & ~np.isnan(amounts)].all())

    def ask(what: str, **senses: str) -> None:
        flags = {words: records.flag(column.header, f"amount ({sense})") for sense, words in senses.items()}
        answers = ". ".join(f"If it is {words}, add {flag}" for words, flag in flags.items())
        records.ask("amount", f"what is in column {shown(column.header)}, {what}? {answers}")

    if "net" in column.senses:
        if "tax" not in records and not is_mapped:
            ask("as no column gives the tax", gross="all that was invoiced")
        sizes = sizes + tax
    elif column.senses & {"gross", "part"}:
        # Beside a total, a plain amount may be without tax, or what is left of it.
        plain, other = np.abs(records.numbers("amount", "plain")), records.all("amount", "plain")
        is_explained = any(agree(plain, one) for one in (sizes, sizes - tax, sizes - paid))
        if other and not (is_mapped or is_explained or "line" in records):
            said = f"is {shown(other[0].header)} or {shown(column.header)} what is owed?"
            records.choose(said, (other[0].header, "amount (open)"), (column.header, "amount (gross)"))
    elif is_mapped and not paid[records.live].any():
        return amounts, np.where(np.isnan(totals), amounts, totals), True
    elif is_mapped:
        ask("beside what is paid", open="what is still owed", gross="the total")
    elif tax[records.live].any() and not agree(sizes, net + tax):
        ask("beside the tax", gross="with tax", net="without")
    # On a statement, a payment has a row of its own.
    signs, sizes = np.sign(amounts), np.where(np.isnan(sizes) & (paid > 0), 0, sizes)
    signs = np.where((sizes == 0) & (paid > 0), np.sign(np.nansum(amounts)), signs)
    return signs * (sizes - paid).round(9), signs * sizes, False


def _are_lines(records: Records) -> bool:
    """Whether each row holds the amount of one of an invoice's lines, and not that of the invoice."""
    column, rows = records.columns.get("amount"), records.live
    if column is None or column.senses.isdisjoint(("line", "plain", "net")):
        return False
    factors = (as_numbers(records.values.columns[one.position])[rows] for one in records.all("line"))
    products = (np.abs(first * second) for first, second in combinations(factors, 2))
    stated = np.abs(records.numbers(column)[rows])
    return "line" in column.senses or any(np.allclose(one, stated, 0, 0.01) for one in products)


def _skip_subtotals(records: Records, amounts: np.ndarray) -> None:
    """Leave out the rows with neither a date nor a number that are empty, or add up the rows above them."""
    telling = records.all("date") + records.all("due_date") + records.all("invoice")
    is_bare = np.all([records.texts(one) == "" for one in telling], axis=0) & records.live
    counted = np.where(is_bare | ~records.live, 0, np.nan_to_num(amounts))
    for row in np.flatnonzero(is_bare):
        sums = counted[:row][::-1].cumsum()
        is_bare[row] = np.isnan(amounts[row]) or (np.abs(sums - amounts[row]) < HALF_A_CENT).any()
    records.leave_out(is_bare, "subtotals")


def _signed(
    records: Records, owed: np.ndarray, totals: np.ndarray, identities: list[tuple[str, ...]]
) -> tuple[np.ndarray, np.ndarray]:
    """The amounts with a debt above 0, whatever the ledger's custom, and which rows are payments."""
    is_payables, column = records.schema.name == "invoices", records.columns.get("amount")
    kinds = records.labels(records.columns.get("kind", "kind"), "documents")
    records.leave_out(kinds["none"], "orders or quotes")
    if is_payables:
        records.leave_out(kinds["sale"] | kinds["sale_credit"], "customers' documents")
    numbers = [" ".join(names) for names in identities]
    is_credit = kinds["credit"] | kinds["sale_credit"] | kinds["payment"] | records.flags("is_credit")
    is_credit |= records.labels("status", "invoice_statuses")["credit"]
    is_credit |= np.array([bool(_REFUND.search(one)) for one in numbers])
    is_credit |= (records.total("credited") > 0) & (totals == 0)
    # A row that is settled still shows the ledger's sign.
    signs = np.sign(np.nan_to_num(np.where(owed == 0, totals, owed))) * records.live
    sides = records.labels("side", "sides", ("credit", "debit"))
    bills, credits = signs[(kinds["bill"] | kinds["sale"]) & ~is_credit], signs[is_credit]
    senses = column.senses if column else frozenset(["positive"])
    # Tally marks each amount as Cr or Dr.
    is_marked = all(text[-2:].lower() in ("cr", "dr") for text in records.texts("amount")[records.live])
    if column and "side" in records and (sides["credit"] | sides["debit"])[records.live].any():
        owed, sign = np.abs(owed) * np.where(sides["debit" if is_payables else "credit"], -1, 1), 1
    elif senses & {"negative", "positive"}:
        sign = -1 if "negative" in senses else 1
    elif bills.any() and (bills.sum() or credits.sum()):
        sign = np.sign(bills.sum() or -credits.sum())
    elif column and (is_marked or "signed" in gist(column.header)):
        sign = -1 if is_payables else 1
    else:
        sign, is_note = 1, np.array([bool(_CREDIT_NOTE.match(one)) for one in numbers]) & (owed < 0)
        rest = np.nan_to_num(owed)[records.live & ~is_credit & ~is_note]
        if column and (rest.sum() < 0 or np.sign(rest).sum() < 0):
            below = records.flag(column.header, "amount (negative)")
            above = records.flag(column.header, "amount (positive)")
            said = f"column {shown(column.header)} is mostly below 0, and no kind of document tells why"
            fix = f"If a debt is below 0, as in many ledgers, add {below}. If those are credits, add {above}"
            records.ask("sign", f"{said}. {fix}")
    # Where no credit has a sign of its own, a kind that we do not know may be one.
    if "kind" in records and "side" not in records and not (signs < 0).any():
        unclear = (kinds["unknown"] | (kinds["signed"] & is_credit.any())) & (owed != 0)
        records.ask_meaning(records.columns["kind"], unclear, ("invoice", "credit note"))
    is_payment = kinds["payment"] | ((records.total("paid") != 0) & (totals == 0))
    return np.where(is_credit, -np.abs(owed), sign * owed), is_payment


def _holds(records: Records, is_remainder: bool) -> list[str]:
    """Leave out the rows that are not open, and return why each of the others is held, or ""."""
    is_closed = records.flags("is_closed") | records.denied("is_open") | records.flags("cleared_by")
    # Beside what is still owed, a date of payment may be that of a part.
    is_closed |= records.flags("cleared_on") & (not is_remainder and "paid" not in records)
    is_closed |= records.labels("status", "invoice_statuses")["closed"]
    records.leave_out(is_closed, "paid, cancelled or not yet booked")
    statuses = records.labels("status", "invoice_statuses", ("open", "held", "paid"))
    if not is_remainder and "paid" not in records and (column := records.columns.get("amount")):
        flag = records.flag(column.header, "amount (open)")
        said = f"If {shown(column.header)} is what is still owed, add {flag}"
        rows = statuses["partly"] & records.live
        records.ask("partly paid", f"No column says how much is paid of what is partly paid. {said}", rows)
    reasons = np.full(len(records), "", dtype=object)
    for column in records.all("status"):
        reasons = np.where(records.labels(column, "invoice_statuses")["held"], records.texts(column), reasons)
    is_flagged = records.flags("hold") | (records.flags("release") & ("hold" not in records))
    reasons = np.where(is_flagged & (reasons == ""), "on hold", reasons)
    reasons = np.where(records.denied("payable") & (reasons == ""), "not approved for payment", reasons)
    stated = records.texts("reason")
    return np.where((reasons != "") & (stated != ""), stated, reasons).tolist()


def own_terms(records: Records, needed: np.ndarray) -> list[Terms | None]:
    """The terms that each row states. Unreadable ones are a fault only in the rows that need them."""
    found: list[Terms | None] = [None] * len(records)
    if (column := records.columns.get("supplier_terms") or records.columns.get("customer_terms")) is None:
        return found
    findings, needed = Findings(), needed & records.live
    cells = records.terms.read_column(column, records.values.columns[column.position], findings, records.flag)
    for row, cell in enumerate(cells_of(cells)):
        try:
            found[row] = None if cell is None else read_terms(cell)
        except ValueError as fault:
            findings.add("fault", "terms", f"{column.header} = {shown(cell)}: {fault}", [row])
    for one in findings if needed.any() else ():
        if (rows := [row for row in one.rows if needed[row]]) or not one.rows:
            records.findings.add(one.level, one.code, one.text, rows)
    for terms in {found[row] for row in np.flatnonzero(needed)}:
        if terms and terms.doubts:
            records.warn("terms with two meanings", terms.warning("The wording"))
    return found


def _after(start: datetime.date | None, days: float) -> datetime.date | None:
    return start + datetime.timedelta(days) if start and 0 <= days < 3650 else None


def _net_days(records: Records) -> np.ndarray:
    """The days in which to pay in full, or NaN. SAP puts them in its first tier that has no discount."""
    found = records.numbers("net_days")
    for rate, name in reversed(_TIERS):
        is_net = ~np.array([bool(re.search("[1-9]", text)) for text in records.texts(rate)], dtype=bool)
        found = np.where(is_net & ~(found > 0), records.numbers(name, "tier"), found)
    return np.where(found > 0, found, np.nan)


def _discounts(
    records: Records, owed: np.ndarray, totals: np.ndarray, starts: list[datetime.date | None]
) -> tuple[list[list[Discount] | None], np.ndarray]:
    """Each row's own cash discounts, and the share of it that a discount applies to."""
    if (column := records.columns.get("cash_discount")) and "%" in "".join(records.texts(column)):
        records.use("discount_rate", records.columns.pop("cash_discount").position)
    amounts = np.abs(records.numbers("cash_discount"))
    with np.errstate(divide="ignore", invalid="ignore"):
        discountable = np.nan_to_num(np.abs(records.numbers("discount_base") / totals), nan=1.0).clip(max=1)
        # A discount is in the document's currency, where the amount may be in ours.
        foreign = [one for one in records.all("amount", "open") if "local" not in one.senses]
        basis = records.numbers(foreign[0]) if foreign and column and "local" not in column.senses else owed
        shares = amounts / np.abs(basis)
    stated = (amounts > 0) & records.live
    if column and column.fit is not Fit.MAPPED and stated.any() and amounts[stated].max() <= _MOST_PERCENT:
        is_money = column.unit.currency or "amount" in gist(column.header) or "discount_rate" in records
        # An amount would be a usual share of its invoice, and the same share of most.
        is_usual = np.isclose(shares * 200, (shares * 200).round(), 0, 0.05) & (shares > 0.004)
        if not is_money and not is_usual[stated].all():
            answers = ((column.header, name) for name in ("discount_rate", "cash_discount"))
            records.choose(f"is {shown(column.header)} a percentage, or an amount?", *answers)
    dates, found = records.near_dates("discount_date").tolist(), list[list[Discount] | None]()
    tiers = [(records.texts(rate), records.numbers(days)) for rate, days in _TIERS]
    for row, start in enumerate(starts):
        own: list[Discount] = []
        for tier, (rates, days) in enumerate(tiers):
            # Beside the lines of an invoice, a discount in percent is one on the price.
            text = rates[row] if "line" not in records else ""
            share = _cash_discount_rate(records, row, text) if text else None
            share, date = share and share * discountable[row], _after(start, days[row])
            if tier == 0:
                share, date = share if np.isnan(shares[row]) else shares[row], dates[row] or date
            own += [(date, share)] if share is not None or (date and tier == 0) else []
        if any(share is not None and not share < 0.5 for _, share in own) and owed[row] > 0:
            records.fault("discount", "has a cash discount of half its amount or more; correct it", row)
        found.append(own or None)
    return found, discountable


def _cash_discount_rate(records: Records, row: int, text: str) -> float | None:
    rate = tax_rate_in(text)
    if rate is None:
        records.fault("discount", f"has {shown(text)} for a cash discount; write one such as 2%", row)
    # No cash discount is a fifth or more, so 0.5 is half a percent.
    return rate / 100 if rate and rate >= 0.2 and "%" not in text else rate


def _without_repeats(records: Records, group: list[Document], is_remainder: bool) -> list[Document]:
    """The documents among rows with one number: its instalments, but a repeated row or total only once."""
    first, rows = group[0], [one.row for one in group]
    distinct = list({(one.date, one.due, one.amount, one.terms): one for one in group}.values())
    said = f"{shown(first.number)} is in {records.rows(rows)}"
    if len(distinct) < len(group) and "line" not in records:
        if len(records.frame.iloc[rows].astype(str).drop_duplicates()) > len(distinct) and not is_remainder:
            distinct = group
        else:
            records.warn("repeated", f"Invoice {said} alike, and is paid once.")
    if len(distinct) == 1 or first.amount < 0:
        return distinct
    dues, dates = {one.due for one in distinct} - {None}, {one.date for one in distinct}
    if len(dues) == len(distinct) and len(dates) == 1:
        return [replace(one, is_instalment=True) for one in distinct]
    # What a system's ledger calls open is owed. In a typed list, a number that comes twice is a slip.
    if not is_remainder and len(records.all("invoice")) < 2:
        said = f"invoice {shown(first.number)} is repeated with another date, amount or terms"
        fix = "keep the right row, or give each its own number or due date if all are owed"
        records.fault("repeated", f"{said}; {fix}", rows)
    return distinct


def set_off(records: Records, documents: list[Document], party: Any) -> list[Document]:
    """The invoices among one party's documents, less its credit notes and its payments on account.

    Each goes against the invoice that it names or whose number it has, and then against the oldest.
    """
    invoices = [one for one in documents if one.amount > 0]
    by_age = sorted(invoices, key=lambda one: (bool(one.held), one.date or one.due, one.due or one.date))
    for credit in (one for one in documents if one.amount < 0 and not one.held):
        left, against, what = -credit.amount, [], "payment" if credit.is_payment else "credit note"
        named = {credit.applies_to.casefold(), credit.number.casefold()} - {""}
        for invoice in sorted(by_age, key=lambda one: named.isdisjoint(one.names)):
            if (part := min(left, invoice.amount)) < HALF_A_CENT:
                continue
            invoice.note = f"{invoice.note}, less" if invoice.note else f"{invoice.amount:,.2f} less"
            invoice.note += f" {part:,.2f} of {what} {credit.number}"
            invoice.amount, left = round(invoice.amount - part, 9), left - part
            invoice.total -= 0 if credit.is_payment else part
            against.append(shown(invoice.number) + (" in full" if invoice.amount < HALF_A_CENT else ""))
        said = f"The {what} {shown(credit.number)} of {shown(party)}, for {-credit.amount:,.2f},"
        said += f" is set against {listed(against)}" if against else " has no open invoice to be set against"
        if left < HALF_A_CENT:
            records.findings.add("note", "credit note", said)
        else:
            records.warn("credit left", f"{said}. A credit of {left:,.2f} remains, which is not counted.")
    return [one for one in invoices if one.amount >= HALF_A_CENT or not one.note]


def instalments(document: Document, terms: Terms) -> list[tuple[datetime.date, float]]:
    """When what is open falls due. What has been paid settles the first instalments of the terms."""
    start = document.baseline or document.date
    agreed = terms.offers[-1].instalments
    parts = [(one.due_date(start), one.share * document.total) for one in agreed] if start else []
    # A ledger that shows an invoice's own instalment terms shows only the last of their dates.
    is_last = parts and document.terms and parts[-1][0] == document.due and not document.is_instalment
    if document.due and not is_last:
        return [(document.due, document.amount)]
    left, found = document.amount, list[tuple[datetime.date, float]]()
    for date, amount in sorted(parts, reverse=True):
        found += [(date, min(amount, left))] if left >= HALF_A_CENT or not found else []
        left -= amount
    return found[::-1]
