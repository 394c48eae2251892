"""The suppliers' accounts, as they fill with items and invoices."""

import datetime
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from formulations.problems.dated import Account, Invoice, Stocked
from formulations.problems.spelling import shown
from formulations.problems.supplier import KEYS, Supplier
from formulations.problems.terms import Terms
from formulations.problems.units import DAYS_A_YEAR
from formulations.tables.dated.findings import counted
from formulations.tables.dated.records import Reader, Records
from formulations.tables.dated.stock import as_label
from formulations.tables.files.table import cells_of, listed
from formulations.tables.supplier_names import matches, names_in
from formulations.tables.suppliers import Suppliers


@dataclass(eq=False)
class Draft:
    supplier: Supplier
    rows: list[int] = field(default_factory=list)
    """Of its items."""
    invoices: list[Invoice] = field(default_factory=list)
    next_order_date: datetime.date | None = None
    is_known: bool = True
    """Whether an item or the suppliers' table names it."""


class Accounts:
    def __init__(self, records: Records, suppliers: Suppliers | None, items: dict[int, Stocked]) -> None:
        self.items = items
        self.faults = suppliers.faults if suppliers else {}
        self.by_name: dict[str, Draft] = {}
        self.of_rows: list[Draft] = []
        self.nameless = Draft(Supplier(""), is_known=False)
        """For money that is owed to nobody who is named."""
        if suppliers:
            self._from_table(suppliers, records.reader)
        else:
            self._from_items(records)
        for row, draft in enumerate(self.of_rows):
            draft.rows += [row] * (row in items)

    def named_in(self, records: Records) -> list[Draft | None]:
        """The account of each row's supplier, by the column in which most are known. None for no name."""

        def known(at: int) -> int:
            names = names_in(records.table, at)
            matched = matches(names, self.by_name)
            return sum(name in matched for name in names)

        if not (columns := records.candidates("supplier")):
            return [None] * len(records)
        records.roles["supplier"] = max(columns, key=known)
        names, typed = names_in(records.table, records.roles["supplier"]), cells_of(records.cells("supplier"))
        matched = matches(names, [*self.by_name, *self.faults])
        if alike := {
            f"{shown(typed[names.index(name)])} as {shown(self.by_name[meant].supplier.name)}": None
            for name, meant in matched.items()
            if name != meant and meant in self.by_name
        }:
            records.warn(f"Suppliers that are spelt differently were matched: {listed(list(alike), 20)}.")
        drafts: list[Draft | None] = []
        for row, name in enumerate(matched.get(name, name) for name in names):
            if name in self.faults:
                records.fault(row, self.faults[name])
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

    def _from_table(self, suppliers: Suppliers, reader: Reader) -> None:
        self.by_name = {plain: Draft(supplier) for plain, supplier in suppliers.valid.items()}
        drafts = {id(draft.supplier): draft for draft in self.by_name.values()}
        self.of_rows = [drafts[id(one)] if one else Draft(Supplier("")) for one in suppliers.of_items]
        records = reader.records("suppliers", suppliers.table)
        records.roles["supplier"] = suppliers.naming[0]
        if records.find("next_order_date"):
            self._set_order_dates(records)
        records.tell(counted(len(suppliers.names), "supplier"))

    def _from_items(self, records: Records) -> None:
        if not records.find("supplier"):
            self.of_rows = [Draft(Supplier("")) for _ in range(len(records))]
            return
        names, typed = names_in(records.table, records.roles["supplier"]), cells_of(records.cells("supplier"))
        for name, cell in zip(names, typed, strict=True):
            draft = Draft(Supplier(as_label(cell) if name else ""))
            self.of_rows.append(self.by_name.setdefault(name, draft) if name else draft)

    def _set_order_dates(self, records: Records) -> None:
        days, start = records.days("next_order_date"), records.reader.start
        moved: list[Any] = []
        for name, day in zip(names_in(records.table, records.roles["supplier"]), days, strict=True):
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
            records.warn(f"A next_order_date that is past moves on by order_every: {listed(moved)}.")
