"""The suppliers' accounts, as they fill with items and invoices."""

import datetime
import difflib
import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from formulations.problems.dated import Account, Invoice, Stocked
from formulations.problems.spelling import phrases, shown, words_of
from formulations.problems.supplier import KEYS, Supplier
from formulations.problems.terms import Terms
from formulations.problems.units import DAYS_A_YEAR
from formulations.tables.dated.closures import closure_texts, closures_in
from formulations.tables.dated.stock import Stock, not_bought, tax_rates
from formulations.tables.files.table import cells_of, listed
from formulations.tables.names import as_label, matched_rows, matches, names_in, plain_name
from formulations.tables.questions import doubt_unread_flags
from formulations.tables.records import Records
from formulations.tables.suppliers import Suppliers


@dataclass(eq=False)
class Draft:
    """An account that is still being filled."""

    supplier: Supplier
    rows: list[int] = field(default_factory=list)
    """Of its items."""
    invoices: list[Invoice] = field(default_factory=list)
    is_known: bool = True
    """Whether an item or the suppliers' table names it."""
    tax_rate: float = math.nan
    hold: str = ""
    """Why none of its invoices may be paid before `release`."""
    release: datetime.date | None = None
    fields: dict[str, Any] = field(default_factory=dict)
    """Further ones of its `Account`."""

    def add(self, invoice: Invoice) -> None:
        """Add an invoice, under a number that no other of the supplier's has."""
        taken, number, copies = {one.number for one in self.invoices}, invoice.number, 1
        while number in taken:
            copies += 1
            number = f"{invoice.number} ({copies})"
        held = {"held": self.hold, "release": self.release} if self.hold and not invoice.held else {}
        self.invoices.append(replace(invoice, number=number, **held))  # type: ignore[arg-type]


class Accounts:
    """An account for each supplier, and one for each item without a supplier."""

    def __init__(self, stock: Stock, suppliers: Suppliers | None, usual: Terms | None) -> None:
        self.stock, self.suppliers, self.usual = stock, suppliers, usual
        self.by_name: dict[str, Draft] = {}
        """By each name and number that a supplier has."""
        self.nameless = Draft(Supplier(""), is_known=False)
        """For money that is owed to nobody who is named."""
        if suppliers:
            self.by_name = {plain: Draft(supplier) for plain, supplier in suppliers.valid.items()}
            drafts = {id(draft.supplier): draft for draft in self.by_name.values()}
            self.of_rows = [drafts[id(one)] if one else Draft(Supplier("")) for one in suppliers.of_items]
        else:
            cells = cells_of(stock.records.cells("supplier"))
            self.of_rows = [self._draft_for(cell, True) or Draft(Supplier("")) for cell in cells]
        naming = suppliers.read if suppliers else stock.records
        self._own_names = naming.plain_names("supplier")
        own = [self.by_name.get(name) for name in self._own_names]
        fields = ("supplier", "name") if suppliers else ("supplier",)
        for column in (one for name in fields for one in naming.candidates.get(name, ())):
            pairs = set(zip(naming.plain_names(column), own, strict=True))
            counts = Counter(alias for alias, _ in pairs)
            for alias, draft in pairs:
                if alias and draft and counts[alias] == 1:
                    self.by_name.setdefault(alias, draft)
        if suppliers:
            self._read_rules(suppliers.read)
        for row in stock.items:
            self.of_rows[row].rows.append(row)

    def _draft_for(self, cell: Any, is_known: bool) -> Draft | None:
        name = plain_name(cell)
        if name and name not in self.by_name:
            self.by_name[name] = Draft(Supplier(as_label(cell)), is_known=is_known)
        return self.by_name.get(name)

    def named_in(self, records: Records, headings: np.ndarray) -> list[Draft | None]:
        """The account of each row's supplier, by the column or the headings in which most are known."""
        columns = records.naming("supplier")
        # An "Account" may as well be one of the general ledger, so it comes last.
        ways = [(one, cells_of(records.cells(one))) for one in columns if "account" not in one.senses]
        ways += [(None, headings.tolist())] if headings[records.live].any() else []  # type: ignore[list-item]
        ways += [(one, cells_of(records.cells(one))) for one in columns if "account" in one.senses]
        if not ways:
            return [None] * len(records)
        column, typed = max(ways, key=lambda way: matched_rows([*map(plain_name, way[1])], self.by_name))
        records.columns.pop("supplier", None)
        records.columns |= {"supplier": column} if column else {}
        faults = self.suppliers.faults if self.suppliers else {}
        names = [plain_name(cell) if live else "" for cell, live in zip(typed, records.live, strict=True)]
        matched, drafts = matches(names, [*self.by_name, *faults]), list[Draft | None]()
        for row, name in enumerate(matched.get(name, name) for name in names):
            if name in faults:
                records.fault("supplier", faults[name], row)
            drafts.append(self.by_name.get(name) or self._draft_for(typed[row] if name else None, False))
        if self.suppliers and "currency" not in records:
            is_named = [self.by_name.get(name) in drafts for name in self._own_names]
            self.suppliers.read.live |= np.array(is_named, dtype=bool)
        return drafts

    def ask_of_near_miss(self, records: Records, draft: Draft) -> None:
        """Ask whether an unknown supplier is a known one of nearly its name."""
        name, column = str(draft.supplier.name), records.columns.get("supplier")
        if column is None or plain_name(name) in (plain_name(target) for _, _, target in records.map.cells):
            return
        words = words_of(name)
        for other in (str(one.supplier.name) for one in self.by_name.values() if one.is_known):
            theirs = words_of(other)
            is_longer = words[: len(theirs)] == theirs or theirs[: len(words)] == words
            is_close = difflib.SequenceMatcher(None, "".join(words), "".join(theirs)).ratio() > 0.85
            if (is_longer or is_close) and [*filter(str.isdigit, words)] == [*filter(str.isdigit, theirs)]:
                same, own = (records.flag(column.header, target, name) for target in (other, name))
                said = f"is {shown(name)} the supplier {shown(other)}?"
                records.ask("near miss", f"{said} If so, add {same}. If not, add {own}")
                return

    def terms_of(self, draft: Draft) -> list[Terms]:
        """The terms on which a supplier has sold so far: its own, or else its items', the commonest first."""
        if "supplier_terms" in draft.supplier.read:
            return [draft.supplier.read["supplier_terms"]]
        counts = Counter(filter(None, map(self.stock.terms.get, draft.rows)))
        return [terms for terms, _ in counts.most_common()]

    def item(self, row: int) -> Stocked:
        """The item in a row, with what its supplier's rules mean for it."""
        item, draft = self.stock.items[row], self.of_rows[row]
        rates = item.tax_rate, draft.tax_rate, self.stock.usual.tax_rate or 0.0
        rate = next(one for one in rates if not math.isnan(one))
        return replace(item, tax_rate=rate, orderable=item.orderable and not draft.fields.get("blocked"))

    def drafts(self) -> list[Draft]:
        """Each account once."""
        return list(dict.fromkeys([*self.by_name.values(), *self.of_rows, self.nameless]))

    def finished(self) -> tuple[Account, ...]:
        """The accounts that have items or invoices."""
        return tuple(
            Account(
                draft.supplier.name,
                tuple(map(self.item, draft.rows)),
                tuple(draft.invoices),
                **{key: getattr(draft.supplier, key) for key in KEYS},
                **draft.fields,
            )
            for draft in self.drafts()
            if draft.rows or draft.invoices
        )

    def _read_rules(self, records: Records) -> None:
        """Read the suppliers' order days, closures, blocks and rates of tax."""
        doubt_unread_flags(records)
        start, moved = records.reading.start, []
        days, rates = records.near_dates("next_order_date").tolist(), tax_rates(records)
        closures = closure_texts(records)
        addresses = _addresses(records)
        # A supplier that only has invoices may be on hold too.
        releases = records.near_dates("release", rows=np.ones(len(records), dtype=bool)).tolist()
        blocks = records.labels("blocked", "blocks")
        types, is_flagged = records.labels("hold_type", "blocks"), records.flags("blocked")
        only_payments = blocks["payments"] | types["payments"]
        is_held = records.flags("hold") | blocks["payments"] | blocks["all"]
        is_held |= is_flagged & (types["payments"] | types["all"])
        is_blocked = not_bought(records) & ~(is_flagged & only_payments)
        for row, draft in enumerate(map(self.by_name.get, self._own_names)):
            if draft is None:
                continue
            is_over = releases[row] is not None and releases[row] <= start
            draft.tax_rate, date = rates[row], days[row]
            draft.fields["blocked"] = bool(is_blocked[row]) and not is_over
            if is_held[row] and not is_over:
                draft.hold, draft.release = "the supplier's payments are blocked", releases[row]
            if date and date < start and draft.supplier.order_every:
                # The truck keeps its rhythm, though nobody has updated the table.
                every = max(round(draft.supplier.order_every * DAYS_A_YEAR), 1)
                date += datetime.timedelta(every * math.ceil((start - date).days / every))
                moved.append(f"{shown(draft.supplier.name)} to {date}")
            draft.fields |= {"next_order_date": date, "closed": closures_in(records, row, closures[row])}
            draft.fields["address"] = addresses[row]
        if moved:
            said = "A next_order_date that is past moves on by order_every"
            records.warn("past order date", f"{said}: {listed(moved)}.")


def _addresses(records: Records) -> list[str]:
    """Each row's postal address, from all the columns that hold a part of it."""
    headers = ("".join(word for word in words_of(one) if not word.isdecimal()) for one in records.headers)
    parts = [
        names_in(records.frame.iloc[:, at])
        for at, one in enumerate(headers)
        if one in phrases("harmless", "address")
    ]
    return [", ".join(filter(None, (part[row] for part in parts))) for row in range(len(records))]
