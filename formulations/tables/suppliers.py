"""Reading the suppliers' table. A fault in one row costs only that supplier its answer."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from formulations.errors import InputError
from formulations.problems.general import GENERAL
from formulations.problems.spelling import shown, suggestion
from formulations.problems.supplier import KEYS, RECORD, Supplier, as_supplier, find_supplier_key
from formulations.tables.cells import MARK_NAMES, Values, read_values, without_zeros
from formulations.tables.files.reading import read_table
from formulations.tables.files.table import Table, cells_of, listed, rows_named
from formulations.tables.headers import Column, ColumnMap, squashed
from formulations.tables.items import Items, TableTerms, Wording, cannot_be_zero, decimal_mark
from formulations.tables.sheets import Source
from formulations.tables.supplier_columns import (
    count_keys,
    is_for_suppliers,
    naming_columns,
    supplier_columns,
    targets_in,
)
from formulations.tables.supplier_names import best_pair, matches, names_in, plain_name
from formulations.tables.terms_codes import read_terms_codes

_WORDS: dict[str, Mapping[str, str | None]] = {
    "free_freight_from": {"never": None, "no": None, "always": "0"},
    "freight": {"free": "0", "included": "0"},
    "credit_limit": {"unlimited": None, "nolimit": None},
    "order_every": {
        **dict.fromkeys(("any", "anytime")),
        **{"daily": "1 day", "weekly": "1 week", "fortnightly": "2 weeks"},
        **{"monthly": "1 month", "quarterly": "3 months", "yearly": "1 year"},
    },
}


@dataclass
class Suppliers:
    """`read_suppliers` gives the first fields, and `match_suppliers` the rest."""

    table: Table
    naming: list[int]
    """The columns that may hold the names. Once the items are matched, the one that does."""
    columns: list[Column]
    how: Mapping[str, Any]
    """The arguments of `read_items`."""
    warnings: list[str]
    names: dict[str, Any] = field(default_factory=dict)
    """Each name as the table first spells it, by the form in which names are compared."""
    valid: dict[str, Supplier] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    """Why a supplier cannot be used."""
    spellings: dict[str, str] = field(default_factory=dict)
    """The items' other spellings of `names`."""
    of_items: list[Supplier | None] = field(default_factory=list)
    frame: pd.DataFrame | None = None
    """All columns. Those of the keys hold the values as they were read."""

    @property
    def keys(self) -> set[str]:
        """The keys that its items need not have."""
        return {"order_cost", *(column.name for column in self.columns if column.name not in KEYS)}

    def items_columns(self, items: Table) -> ColumnMap:
        """The part of the user's mapping that is for the items' table."""
        theirs, own = ({squashed(header) for header in one.frame.columns} for one in (items, self.table))
        return {
            header: None if squashed(target) == "supplier" or is_for_suppliers(target) else target
            for header, target in (self.how.get("columns") or {}).items()
            if squashed(header) in theirs or squashed(header) not in own
        }

    def passed_on(self) -> dict[str, dict[str, float | str]]:
        """The numbers and words that each supplier gives its items."""
        return {
            plain: {key: value for key, value in supplier.read.items() if isinstance(value, float | str)}
            for plain, supplier in self.valid.items()
        }

    def records(self, planned: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
        """A record for every supplier, in the table's order, given those that were planned."""
        found = {plain_name(record["supplier"]): record for record in planned}
        unplanned = {plain: ("invalid", fault) for plain, fault in self.faults.items()}
        records = []
        for plain, name in self.names.items():
            status, message = unplanned.get(plain, ("unused", "No item is on its orders."))
            said = {"supplier": name, "status": status, "message": message, "items": 0}
            records.append(found.get(plain, dict.fromkeys(RECORD) | said))
        return records


def read_suppliers(source: Source, sheet: str | None, **how: Any) -> Suppliers:
    columns = how.get("columns") or {}
    if not isinstance(columns, Mapping):
        raise InputError(f"columns = {shown(columns)}: expected a dict")
    is_text = not isinstance(source, pd.DataFrame) and str(source).lower().endswith((".csv", ".tsv", ".txt"))
    table = read_table(
        source, partial(count_keys, columns=columns), sheet, how.get("encoding") if is_text else None
    )
    if table.in_memory:
        table.source = "the suppliers' table"
    naming, found, warnings = supplier_columns(table, columns)
    return Suppliers(table, naming, found, how, warnings)


def match_suppliers(items: Items, suppliers: Suppliers) -> None:
    """Fill in `suppliers.of_items`. An item whose supplier is unknown or faulty becomes a faulty row."""
    keyed = {column.position for column in items.columns if column.key}
    theirs = naming_columns(items.table, targets_in(items.table, suppliers.how.get("columns") or {}), keyed)
    at, own = best_pair(items.table, theirs, suppliers.table, suppliers.naming)
    suppliers.naming = [own]
    items.readings[at] |= {"key": "supplier", "use": "read"}
    dialects = [one.table.dialect for one in (items, suppliers)]
    alike = dialects[0] and dialects[1] and dialects[0].delimiter == dialects[1].delimiter
    wordings = _read_rows(suppliers, items.overrides, items.decimal if alike else None)

    wanted, typed = names_in(items.table, at), cells_of(items.table.frame.iloc[:, at])
    matched, messages = matches(wanted, suppliers.names), dict(suppliers.faults)
    suppliers.spellings = {name: meant for name, meant in matched.items() if name != meant}
    names = [str(name) for name in suppliers.names.values()]
    for row, name in enumerate(wanted):
        plain = matched.get(name, name)
        suppliers.of_items.append(suppliers.valid.get(plain))
        if plain and plain not in suppliers.valid:
            if plain not in messages:
                hint = suggestion(str(typed[row]), names) if len(messages) < 100 else ""
                fault = f"supplier = {shown(typed[row])}: not in the suppliers' table{hint}"
                messages[plain] = f"{fault}; correct the name, or add the supplier there"
            items.faults.setdefault(row, messages[plain])

    items.terms += [wording | {"of": "supplier"} for wording in wordings]
    items.warnings += [f"Suppliers' table: {said}" for said in suppliers.table.warnings + suppliers.warnings]
    if pairs := [
        f"{shown(typed[wanted.index(name)])} as {shown(suppliers.names[meant])}"
        for name, meant in suppliers.spellings.items()
    ]:
        items.warnings.append(f"Suppliers that are spelt differently were matched: {listed(pairs, 20)}.")
    if without := [number for number, name in zip(items.table.row_numbers, wanted, strict=True) if not name]:
        items.warnings.append(
            f"No supplier is named in {rows_named(without)}, so each is ordered on its own."
        )
    currencies = {one.unit.currency for one in (*items.columns, *suppliers.columns)} - {""}
    if len(currencies) > 1:
        raise InputError(
            f"the columns of the items and the suppliers are in {' and '.join(sorted(currencies))}, and "
            "nothing is converted; convert them to one currency, and say so in their headers"
        )


def passed_on_to(plan: Table, suppliers: Suppliers) -> dict[str, dict[str, float | str]]:
    """`Suppliers.passed_on`, for a saved plan in place of items."""
    suppliers.naming = [best_pair(plan, naming_columns(plan, {}, ()), suppliers.table, suppliers.naming)[1]]
    _read_rows(suppliers, suppliers.how.get("overrides") or {}, None)
    return suppliers.passed_on()


def inherited_by_row(
    plan: Table, passed_on: Mapping[str, Mapping[str, Any]]
) -> list[Mapping[str, Any] | None]:
    """None for a row without a known supplier."""
    found = []
    for at in naming_columns(plan, {}, ()):
        matched = matches(names := names_in(plan, at), passed_on)
        found.append([passed_on[matched[name]] if name in matched else None for name in names])
    return min(found, key=lambda rows: rows.count(None))


def _read_rows(found: Suppliers, overrides: Mapping[str, Any], items_mark: str | None) -> list[Wording]:
    table, values = found.table, _values(found, items_mark)
    terms = TableTerms(read_terms_codes(found.how.get("terms_codes")), [GENERAL], len(table.frame))
    # What is set for every item is set for its supplier too, but an item's order_cost is its own.
    forced = {
        key[0].name: (name, value)
        for name, value in overrides.items()
        if (key := find_supplier_key(str(name))) and key[0].name in ("cost_of_capital", "supplier_terms")
    }
    cells = {
        column.spelling: cells_of(terms.read_column(column, values.columns[column.position]))
        for column in found.columns
        if column.name not in forced
    }
    found.warnings += values.warnings + terms.warnings
    unreadable = terms.faults | {at: "; ".join(faults) for at, faults in values.faults.items()} | table.faults

    rows: dict[str, list[int]] = {}
    typed = cells_of(table.frame.iloc[:, found.naming[0]])
    for at, (plain, name) in enumerate(zip(names_in(table, found.naming[0]), typed, strict=True)):
        if plain:
            name = int(name) if isinstance(name, float) and name.is_integer() else name
            found.names.setdefault(plain, name.strip() if isinstance(name, str) else name)
        rows.setdefault(plain, []).append(at)
    for plain, its_rows in rows.items():
        where = rows_named([table.row_numbers[at] for at in its_rows])
        if not plain:
            found.warnings.append(f"No supplier is named, so nothing is read, in {where}.")
            continue
        name = found.names[plain]
        try:
            if fault := next((unreadable[at] for at in its_rows if at in unreadable), None):
                raise InputError(fault)
            first, *others = (
                as_supplier(
                    {"supplier": name, **{key: cells[key][at] for key in cells}, **dict(forced.values())}
                )
                for at in its_rows
            )
            if any(other != first for other in others):
                raise InputError("it is listed more than once, with different values; keep one row")
        except InputError as error:
            fault = "; ".join(str(error).splitlines())
            found.faults[plain] = f"supplier {shown(name)} ({table.source}, {where}): {fault}"
        else:
            found.valid[plain] = first
            found.warnings += [f"{shown(name)} is in {where} alike, and counts once."] * bool(others)
            found.warnings += _doubts(first)
    return terms.wordings()


def _values(found: Suppliers, items_mark: str | None) -> Values:
    table, found.table.frame = found.table, _without_words(found.table.frame, found.columns)
    try:
        values = read_values(table, found.columns, None)
    except InputError:
        # A short table often has no number that shows its decimal mark.
        stated = decimal_mark(found.how.get("decimal"))
        if not (mark := stated or items_mark):
            raise
        values = read_values(table, found.columns, mark)
        found.warnings += [f"It is read with a decimal {MARK_NAMES[mark]}, as the items are."] * (not stated)
    found.frame = table.frame.copy()
    for column in found.columns:
        cells = values.columns[column.position]
        found.frame.isetitem(column.position, cells.to_numpy())
        if column.name == "order_every" or (
            column.name not in KEYS and cannot_be_zero(column, [GENERAL.name])
        ):
            values.columns[column.position], said = without_zeros(table, column, cells)
            values.warnings += said
        if column.name == "order_every" and not column.unit.period:
            for at, cell in enumerate(cells_of(cells)):
                if isinstance(cell, int | float) and cell >= 1:
                    fix = f"write '{cell:g} days' or '{cell:g} weeks', or put the unit in the header"
                    values.faults.setdefault(at, []).append(f"{column.header} = {cell:g}: has no unit; {fix}")
    return values


def _without_words(frame: pd.DataFrame, columns: list[Column]) -> pd.DataFrame:
    """Words such as "weekly" and "never" as the values that they stand for."""
    frame = frame.copy()
    for column in columns:
        cells, words = frame.iloc[:, column.position], _WORDS.get(column.name)
        if words and cells.dtype.kind == "O":
            meant = [
                words.get(squashed(cell), re.sub(r"(?i)^\s*every +(?=[\ddwm])", _count, cell))
                if isinstance(cell, str)
                else cell
                for cell in cells_of(cells)
            ]
            frame.isetitem(column.position, pd.Series(meant, index=frame.index, dtype=object))
    return frame


def _count(every: re.Match[str]) -> str:
    return "" if every.string[every.end()].isdigit() else "1 "


def _doubts(supplier: Supplier) -> Iterator[str]:
    """ERP systems write 0 for "none", but here 0 has a meaning."""
    if supplier.freight and supplier.free_freight_from == 0:
        yield f"{shown(supplier.name)} has free_freight_from = 0, read as always free. Empty it for never."
    if supplier.credit_limit == 0:
        yield f"{shown(supplier.name)} has credit_limit = 0, so nothing may be owed. Empty it for no limit."
