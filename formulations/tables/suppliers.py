"""The suppliers' table, and the keys that each item's row ends up with.

A fault in one supplier's row costs only that supplier its answer.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.general import GENERAL
from formulations.problems.keys import Schema
from formulations.problems.problem import overridden, with_defaults
from formulations.problems.spelling import find_key, shown, squashed, suggestion, vocabulary, with_unit
from formulations.problems.supplier import KEYS, RECORD, Supplier, as_supplier, find_supplier_key, is_general
from formulations.problems.terms_codes import is_bare_number, spelt
from formulations.tables.cells import factorize_cells
from formulations.tables.files.reading import Place
from formulations.tables.files.table import NoRows, Table, cells_of, listed
from formulations.tables.headers import count_names
from formulations.tables.names import as_label, matched_rows, matches, plain_name
from formulations.tables.questions import check_keys, doubt_unread_keys
from formulations.tables.records import Incomplete, Reading, Records, open_table, read
from formulations.tables.schema import DATE, FLAG, NAME, Column, Fit, TableSchema

SUPPLIERS = TableSchema(
    "suppliers",
    dict.fromkeys(("supplier", "name", "currency", "bill_day", "bill_term"), NAME)
    | {"discount_rate": NAME, "discount_days": NAME}
    # Only a dated plan has a use for the rest.
    | dict.fromkeys(("tax_rate", "status", "hold_type", "closed", "closed_until"), NAME)
    | dict.fromkeys(("blocked", "hold", "active"), FLAG)
    | dict.fromkeys(("next_order_date", "release"), DATE),
    (Schema("supplier", "", tuple(KEYS.values())), GENERAL),
    sections=("keys",),
    guessed=("supplier",),
)
_MOST_HINTS = 100


def cells_in(column: pd.Series) -> np.ndarray:
    """A column as an array, with NaN for an empty cell among numbers and None among anything else."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return column.to_numpy()
    return column.to_numpy(dtype=object, na_value=None)


def keys_of(
    columns: Mapping[str, Sequence[Any]],
    row: int,
    supplier: Supplier | None,
    overrides: Mapping[str, Any],
    defaults: Mapping[str, Any],
) -> dict[str, Any]:
    """All the keys of one row, as a problem takes them."""
    given = {key: cell for key, cells in columns.items() if (cell := cells[row]) is not None and cell == cell}
    given = overridden(given, overrides) if overrides else given
    if supplier and is_general({**defaults, **given}):
        given = supplier.passed_to(given)
    return with_defaults(given, defaults) if defaults else given


@dataclass(frozen=True)
class Stated:
    """One key of the general model in all rows, before any row is made a problem."""

    inputs: pd.DataFrame
    """The key columns, as `Items.inputs` has them."""
    overrides: Mapping[str, Any]
    defaults: Mapping[str, Any]
    inherited: Sequence[Mapping[str, Any] | None] | None = None
    """The values that each row's supplier gives; None for a row without a supplier."""

    def given(self, name: str) -> np.ndarray:
        """Which rows have the key."""
        return pd.notna(self._read(name, unreadable=np.inf))

    def numbers(self, name: str) -> np.ndarray:
        """The values in years or per year. NaN where the key is not given, or cannot be read."""
        return self._read(name, unreadable=np.nan).astype(float)

    def words(self, name: str) -> np.ndarray:
        """The values of a key that is no number, or None."""
        return self._read(name, unreadable=None)

    def _read(self, name: str, unreadable: Any) -> np.ndarray:
        found = np.full(len(self.inputs), None, dtype=object)
        for unit, cell in _spelling(self.overrides, name):
            found[:] = None if cell is None else _value(name, cell, unit, unreadable)
            return found
        for unit, cell in _spelling(self.defaults, name):
            found[:] = None if cell is None else _value(name, cell, unit, unreadable)
        for row, values in enumerate(self.inherited or ()):
            if values and name in values:
                found[row] = values[name]
        for unit, cells in _spelling(self.inputs, name):
            codes, distinct = factorize_cells(cells)
            read = np.array([_value(name, cell, unit, unreadable) for cell in distinct.tolist()], object)
            found[codes >= 0] = read[codes[codes >= 0]]
        return found


def _spelling(values: Mapping[str, Any] | pd.DataFrame, name: str) -> Iterator[tuple[str, Any]]:
    for written, value in values.items():
        if (found := find_key(GENERAL.name, str(written))) and found[0].name == name:
            yield found[1], value


def _value(name: str, cell: Any, unit: str, unreadable: Any) -> Any:
    try:
        return GENERAL.keys[name].read(with_unit(cell, unit))
    except ValueError:
        return unreadable


@dataclass
class Suppliers:
    """The suppliers' table. Its dicts go by the form in which names are compared, `plain_name`."""

    read: Records
    names: dict[str, Any] = field(default_factory=dict)
    """Each name as the table first spells it."""
    valid: dict[str, Supplier] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    """Why a supplier cannot be used."""
    spellings: dict[str, str] = field(default_factory=dict)
    """The items' other spellings of `names`."""
    of_items: list[Supplier | None] = field(default_factory=list)

    @property
    def table(self) -> Table:
        """The cells as they stand."""
        return self.read.table

    @property
    def columns(self) -> list[Column]:
        """The columns that give keys, with a supplier's own keys first."""
        return sorted(self.read.key_columns, key=lambda column: column.name not in KEYS)

    @property
    def naming(self) -> list[int]:
        """The position of the column of names."""
        return [self.read.columns["supplier"].position]

    @property
    def frame(self) -> pd.DataFrame:
        """All columns. Those of the keys hold the values as they were read."""
        frame = self.table.frame.copy()
        for column in self.columns:
            frame.isetitem(column.position, self.read.values.columns[column.position].to_numpy())
        return frame

    @property
    def inherited(self) -> list[Mapping[str, Any] | None]:
        """The values that each item's supplier gives it."""
        return [one.read if one else None for one in self.of_items]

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


def open_suppliers(place: Place | Table | None, reading: Reading) -> Records | None:
    """Match the columns of the suppliers' table. None if there is none, or only a sheet of addresses."""
    if not isinstance(place, Place) or place.is_asked_for:
        return None if place is None else read(SUPPLIERS, place, reading)
    with suppress(NoRows):
        table = open_table(SUPPLIERS, place, reading)
        if count_names(table.frame, SUPPLIERS, reading.mapping) > 1:
            return read(SUPPLIERS, table, reading)
    return None


def check_suppliers(records: Records, given: Collection[str]) -> None:
    """Ask about the columns of the suppliers' table. `given` are the keys that the items have anyway."""
    check_keys(records)
    # What a list of contacts says of customers' terms is what we grant to them.
    known = [one.position for one in records.naming("supplier")]
    doubt_unread_keys(records, {*records.columns, *given, "customer_terms"}, known)
    least = records.columns.get("min_order")
    is_loose = least and least.fit is Fit.SPELT and least.header != least.name and not least.unit.measure
    if least and is_loose and "min_order_value" not in records:
        said = f"is column {shown(least.header)} money, or units of each item?"
        records.choose(said, (least.header, "min_order_value"), (least.header, "min_order"))


def match_suppliers(items: Records, records: Records, overrides: Mapping[str, Any]) -> Suppliers:
    """Read each supplier, and find that of each item. An item whose supplier cannot be used gets a fault."""
    _use_shared_columns(items, records)
    found = _read_rows(records, overrides)
    wanted, typed = items.plain_names("supplier"), cells_of(items.cells("supplier"))
    matched, messages = matches(wanted, found.names), dict(found.faults)
    found.spellings = {name: matched[name] for name in wanted if matched.get(name, name) != name}
    found.of_items = [found.valid.get(matched.get(name, name)) for name in wanted]
    names = [str(name) for name in found.names.values()]
    for row, plain in enumerate(matched.get(name, name) for name in wanted):
        if plain and plain not in found.valid:
            if plain not in messages:
                hint = suggestion(str(typed[row]), names) if len(messages) < _MOST_HINTS else ""
                fault = f"supplier = {shown(typed[row])}: not in the suppliers' table{hint}"
                messages[plain] = f"{fault}; correct the name, or add the supplier there"
            items.fault("supplier", messages[plain], row)
    meant = {cell: found.spellings.get(plain_name(cell)) for cell in dict.fromkeys(typed)}
    if pairs := [f"{shown(cell)} as {shown(found.names[plain])}" for cell, plain in meant.items() if plain]:
        items.warn("spelling", f"Suppliers that are spelt differently were matched: {listed(pairs, 20)}.")
    if without := [row for row, name in enumerate(wanted) if not name and items.live[row]]:
        said = f"No supplier is named in {items.rows(without)}, so each is ordered on its own."
        items.warn("no supplier", said)
    # What is wrong with a supplier from which nothing is bought does not matter.
    records.leave_out(~np.isin(records.plain_names("supplier"), list(matched.values())))
    return found


def _use_shared_columns(items: Records, suppliers: Records) -> None:
    """Of the columns that may name the suppliers in each table, read the pair that matches the most items."""
    ours = suppliers.naming("supplier")
    ours = ours if ours and ours[0].fit is Fit.MAPPED else ours + suppliers.naming("name")
    for records, columns in ((suppliers, ours), (items, items.naming("supplier"))):
        if not columns:
            fix = f"Add one, or name it with {records.flag('COLUMN', 'supplier')}."
            records.ask("no column", f"there is no column called supplier. {records.its_columns()} {fix}")
            raise Incomplete(fix)
    pairs = [(one, other) for one in items.naming("supplier") for other in ours]
    scores = [matched_rows(items.plain_names(one), suppliers.plain_names(other)) for one, other in pairs]
    best = pairs[np.argmax(scores)]
    items.use("supplier", best[0].position)
    suppliers.use("supplier", best[1].position)


def _bill_terms(day: str, rule: str) -> str:
    return vocabulary()["bill_terms"].get(squashed(rule), "{day} {rule}").format(day=day, rule=rule)


def _add_cash_discounts(records: Records, cells: dict[str, list[Any]]) -> None:
    """Put a cash discount that has columns of its own in front of each supplier's terms."""
    name = next((name for name in cells if name.startswith("supplier_terms")), "")
    terms = cells["supplier_terms"] = cells.pop(name, [None] * len(records))
    discounts = zip(records.texts("discount_rate"), records.texts("discount_days"), strict=True)
    for row, (rate, days) in enumerate(discounts):
        if not re.search("[1-9]", rate) or re.search("[/%]", str(terms[row])):
            continue
        if days.isdigit() and terms[row]:
            net = f"net {spelt(terms[row])}" if is_bare_number(terms[row]) else terms[row]
            terms[row] = f"{rate.rstrip('% ').replace(',', '.')}/{days}, {net}"
        else:
            said = "has a cash discount without its days, or without terms; write terms such as '2/10 net 30'"
            records.fault("discount", said, row)


def _read_rows(records: Records, overrides: Mapping[str, Any]) -> Suppliers:
    # What is set for every item is set for its supplier too, but an item's order_cost is its own.
    forced = {
        key[0].name: (name, value)
        for name, value in overrides.items()
        if (key := find_supplier_key(str(name))) and key[0].name in ("cost_of_capital", "supplier_terms")
    }
    columns = (one for one in records.key_columns if one.name not in forced)
    cells = {one.spelling: cells_of(records.input(one)) for one in columns}
    if "bill_term" in records and "supplier_terms" not in (*records.columns, *forced):
        pairs = zip(records.texts("bill_day"), records.texts("bill_term"), strict=True)
        cells["supplier_terms"] = [_bill_terms(day, rule) if rule else None for day, rule in pairs]
    if "discount_rate" in records and "supplier_terms" not in forced:
        _add_cash_discounts(records, cells)
    found, unreadable, rows = Suppliers(records), records.findings.faults_by_row(), dict[str, list[int]]()
    for row, plain in enumerate(records.plain_names("supplier")):
        rows.setdefault(plain, []).append(row)
    records.warn("no name", "No supplier is named, so nothing is read", rows.pop("", []))
    typed = cells_of(records.cells("supplier"))
    for plain, own in ((plain, own) for plain, own in rows.items() if records.live[own].any()):
        name = found.names[plain] = as_label(typed[own[0]])
        try:
            if fault := next((unreadable[row] for row in own if row in unreadable), None):
                raise InputError(fault)
            given = ({key: cells[key][row] for key in cells} | dict(forced.values()) for row in own)
            first, *others = (as_supplier({"supplier": name, **keys}) for keys in given)
            if any(other != first for other in others):
                raise InputError("it is listed more than once, with different values; keep one row")
        except InputError as error:
            where = f"supplier {shown(name)} ({records.table.source}, {records.rows(own)})"
            found.faults[plain] = f"{where}: {'; '.join(str(error).splitlines())}"
            continue
        found.valid[plain] = first
        if others:
            records.warn("repeated", f"{shown(name)} is in {records.rows(own)} alike, and counts once.")
        if first.freight and first.free_freight_from == 0:
            said = "has free_freight_from = 0, read as always free. Empty it for never."
            records.warn("zero", f"{shown(name)} {said}")
        if first.credit_limit == 0:
            said = "has credit_limit = 0, so nothing may be owed. Empty it for no limit."
            records.warn("zero", f"{shown(name)} {said}")
    return found
