"""`read`: any table, by its schema, as typed columns and typed findings."""

import datetime
import os
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.findings import Findings, Level
from formulations.problems.keys import Key, Kind
from formulations.problems.spelling import shown, squashed
from formulations.tables import headers
from formulations.tables.cells import Values, as_numbers, decimal_mark, fold_units, read_values, zeros_in
from formulations.tables.dates import NOT_A_DATE, ORDERS, AmbiguousDates, days_in, has_no_year, order_shown
from formulations.tables.files import limits
from formulations.tables.files.reading import TEXT_SUFFIXES, Place, read_table
from formulations.tables.files.table import SeveralSheets, Table, listed, rows_named
from formulations.tables.files.text import locate
from formulations.tables.labels import content_of, is_set, meaning
from formulations.tables.names import distinct_names, matched_rows, names_in, plain_name
from formulations.tables.problem_files import read_terms_codes
from formulations.tables.schema import AMOUNT, DATE, FLAG, NAME, Column, Fit, TableSchema
from formulations.tables.wordings import TableTerms

_MOST_YEARS_AWAY = 10


class Incomplete(InputError):
    """A table cannot be read further until a question is answered. The question is among its findings."""


@dataclass
class Reading:
    """How the user asked for one run's tables to be read, and the tables that have been read so far."""

    columns: Any = None
    """What some columns hold, as in {"Usage": "demand"}. See `headers.resolve_map`."""
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    terms_codes: Any = None
    history_columns: Any = None
    start: datetime.date | None = None
    """The first day of a dated plan."""
    tables: list["Records"] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    """Why some tables could not be read at all."""
    remembered: set[str] = field(default_factory=set)
    """The entries of the map that the user did not give this time, and that need not be used."""

    def __post_init__(self) -> None:
        history = checked_dict("history_columns", self.history_columns)
        self.mapping = dict(checked_dict("columns", self.columns))
        self.mapping |= {f"history:{header}": target for header, target in history.items()}
        self.decimal, order = decimal_mark(self.decimal), self.date_order
        self.date_order = None if order is None else str(order).lower()
        if self.date_order not in (None, *ORDERS):
            raise InputError(f"--date-order (date_order=) is {shown(order)}: expected dmy, mdy or ymd")
        self.terms_codes = read_terms_codes(self.terms_codes)

    def warnings(self, without: Collection[str] = ()) -> list[str]:
        """The warnings of all tables, but for those with some codes. The first table's need no address."""
        return [said for at, one in enumerate(self.tables) for said in one.warnings(without, bool(at))]


def checked_dict(argument: str, given: Any) -> Mapping[str, Any]:
    """An argument that must be a mapping or None."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} = {shown(given)}: expected a dict")
    return given or {}


def open_table(schema: TableSchema, place: Place, reading: Reading) -> Table:
    """A table's cells as they stand. The schema tells its header from any titles above it."""
    source, is_items, title = place.source, schema.name == "items", schema.title
    is_text = isinstance(source, str | os.PathLike) and locate(source).suffix.lower() in TEXT_SUFFIXES
    count = partial(headers.count_names, schema=schema, columns=reading.mapping)
    encoding = reading.encoding if is_text or is_items else None
    most_rows = limits.MOST_SALES if schema.is_long else None
    try:
        table = read_table(source, count, place.sheet, encoding, most_rows)
    except SeveralSheets:
        if is_items:
            raise
        raise InputError(f"{source} has several sheets; call that of the {title} {title!r}") from None
    return replace(table, source=f"the {title}") if table.in_memory and not is_items else table


def read(schema: TableSchema, source: Place | Table, reading: Reading, **how: Any) -> "Records":
    """Read a table by its schema, as one of a run's tables. `how` goes to `Records`."""
    table = source if isinstance(source, Table) else open_table(schema, source, reading)
    reading.tables.append(Records(schema, table, reading, **how))
    return reading.tables[-1]


class Records:
    """A table whose columns are matched to a schema. Its cells are read when they are first asked for.

    The columns of `unused` keys are recognised, but their cells are not read. `targets` says by position
    what some columns hold, unless the user's map says otherwise.
    """

    def __init__(
        self,
        schema: TableSchema,
        table: Table,
        reading: Reading,
        unused: Collection[str] = (),
        targets: Mapping[int, str] | None = None,
    ) -> None:
        self.schema, self.table, self.reading, self.unused = schema, table, reading, unused
        self.findings = Findings()
        self.money: list[Column] = []
        """The columns of money that have been read."""
        self.map = headers.resolve_map([*map(str, _with_index(table.frame))], reading.mapping, schema)
        self.targets = dict(targets or {}) | self.map.targets
        for said in table.warnings:
            self.warn("layout", said)
        self._match()
        keyed = {one.position for one in self.key_columns}
        if fold_units(table, keyed, {one.position for one in self.columns.values()} - keyed):
            self.warn("row of units", "The first row holds units, which are read as part of the headers.")
            self._match()
        if table.hidden:
            is_hidden = np.isin(table.row_numbers, table.hidden)
            self.warn("hidden", "Hidden or filtered out, but solved and counted", is_hidden)
        for at, said in table.faults.items():
            self.fault("layout", said, at)
        self.terms = TableTerms(reading.terms_codes, schema, len(self))

    def _match(self) -> None:
        self.frame = _with_index(self.table.frame)
        self.headers = [str(header) for header in self.frame.columns]
        self.live = np.ones(len(self), dtype=bool)
        """The rows that count. The faults of the others do not matter."""
        for at, text, target in self.map.cells:
            rows = np.array(names_in(self.frame.iloc[:, at], plain_name), dtype=object) == plain_name(text)
            self.frame.isetitem(at, self.frame.iloc[:, at].astype(object).mask(rows, target or None))
            self.live &= ~rows | bool(target)
        self.content = cache(lambda at: content_of(self.frame.iloc[:, at]))
        # A frame's index may name the items or date the rows, but gives no key.
        index = range(self.table.frame.shape[1], len(self.headers))
        barred = {at: "" for at in index if headers.split_header(self.headers[at], self.schema.keys)}
        targets = self.targets | barred
        self.columns, self.candidates = headers.match_columns(self.frame, targets, self.schema, self.content)

    def __len__(self) -> int:
        return len(self.table.frame)

    def __bool__(self) -> bool:
        return True

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    # Columns

    @property
    def key_columns(self) -> list[Column]:
        """The columns that are read as keys of a model, from left to right."""
        found = (one for name, one in self.columns.items() if name in self.schema.keys)
        return sorted((one for one in found if one.name not in self.unused), key=lambda one: one.position)

    @property
    def unread(self) -> list[int]:
        """The positions of the columns that nothing accounts for yet."""
        known = [one for found in self.candidates.values() for one in found if one.fit > Fit.GUESSED]
        taken = {*self.targets, *(one.position for one in (*known, *self.columns.values()))}
        return [at for at in range(self.table.frame.shape[1]) if at not in taken]

    def all(self, name: str, *senses: str) -> list[Column]:
        """The columns that hold a field, in any of some senses, the most exact first."""
        others = {one.position for field, one in self.columns.items() if field != name}
        found = (one for one in self.candidates.get(name, ()) if one.position not in others)
        found = (one for one in found if one.fit > Fit.GUESSED or one == self.columns.get(name))
        return [one for one in found if not senses or not one.senses.isdisjoint(senses)]

    def of_kind(self, *kinds: Kind) -> list[Column]:
        """The columns of all the fields of some kinds."""
        return [one for name, kind in self.schema.fields.items() if kind in kinds for one in self.all(name)]

    def require(self, *names: str) -> None:
        """Stop reading if a field has no column. Ask which to read, if two fit it equally well and differ."""
        if missing := [name for name in names if name not in self]:
            flags = " and ".join(self.flag("COLUMN", name) for name in missing)
            said = f"there is no column for {' or '.join(missing)}. {self.its_columns()}"
            self.ask("no column", f"{said}\n{self.schema.layout} Name a column with {flags}.")
            raise Incomplete(said)
        for name in names:
            column, taken = self.columns[name], {one.position for one in self.columns.values()}
            free = (one for one in self.candidates[name] if one.position not in taken)
            rivals = (one for one in free if (one.fit, one.rank) == (column.fit, column.rank))
            for other in rivals if column.key.kind is not NAME else ():
                if not self.cells(other)[self.live].equals(self.cells(column)[self.live]):
                    said = f"is the {name} in {shown(column.header)} or {shown(other.header)}?"
                    self.choose(said, (column.header, name), (other.header, name), code="two columns")
                    break

    def its_columns(self) -> str:
        """A sentence that lists the headers."""
        return f"Its columns are {listed([shown(header) for header in self.headers], 30) or 'none'}."

    def flag(self, header: str, target: str = "", cell: str | None = None) -> str:
        """The flag that says what a column holds, or what one of its cells means. No target dismisses it."""
        entry = f"{header}={target}" if cell is None else f"{header}:{cell}={target}"
        if self.schema.name == "history":
            return f'--history-map "{entry}"'
        others = (one.headers for one in self.reading.tables if one is not self)
        is_shared = any(squashed(header) in map(squashed, theirs) for theirs in others)
        return f'--map "{self.schema.name}:{entry}"' if is_shared else f'--map "{entry}"'

    def use(self, name: str, at: int) -> None:
        """Read a field from the column at this position, whatever its header."""
        self.columns[name] = Column(at, self.headers[at], self.schema.declared[name])
        self.candidates[name] = self.candidates.get(name) or [self.columns[name]]

    def naming(self, name: str) -> list[Column]:
        """The columns that may name the items or suppliers: the mapped ones, or else all that fit."""
        found = self.candidates.get(name, [])
        return [one for one in found if one.fit is Fit.MAPPED] or found

    def use_best_known(self, name: str, known: Collection[str]) -> None:
        """Of the columns that may name the items or suppliers, read the one with most `known` names."""
        if len(found := self.naming(name)) > 1:
            names = {one: distinct_names(self.cells(one), plain_name)[1] for one in found}
            self.columns[name] = max(found, key=lambda one: matched_rows(names[one], known))
        elif found:
            self.columns[name] = found[0]

    # Cells

    def _column(self, which: str | Column) -> Column | None:
        return self.columns.get(which) if isinstance(which, str) else which

    def cells(self, which: str | Column) -> pd.Series:
        """The cells of a field or a column as they stand. They are empty if the field has no column."""
        column = self._column(which)
        return self.frame.iloc[:, column.position] if column else pd.Series([None] * len(self), dtype=object)

    def texts(self, which: str | Column) -> np.ndarray:
        """Those cells as text on one line, with "" for an empty one."""
        codes, names = distinct_names(self.cells(which))
        return np.array([*names, ""], dtype=object)[codes]

    def plain_names(self, which: str | Column) -> list[str]:
        """Those cells as names without their case."""
        return names_in(self.cells(which), plain_name)

    def flags(self, name: str) -> np.ndarray:
        """The rows in which any column of a field is filled with something other than a no."""
        found = np.zeros(len(self), dtype=bool)
        for column in self.all(name):
            codes, texts = distinct_names(self.cells(column))
            found |= np.array([*map(is_set, texts), False])[codes]
        return found

    def denied(self, name: str) -> np.ndarray:
        """The rows in which a field says no. An empty cell does too, in a column that only ever says yes."""
        said = self.labels(name, "flags")
        only_yes = said["yes"].any() and not said["no"].any()
        return said["no"] | said["unknown"] | (~said["yes"] & only_yes)

    def labels(self, which: str | Column, kind: str, choices: Sequence[str] = ()) -> dict[str, np.ndarray]:
        """The rows in which a field says each of the vocabulary's labels of a kind, or "unknown".

        With `choices`, the user is asked which of those each unknown text means.
        """
        found: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(self), dtype=bool))
        for column in self.all(which) if isinstance(which, str) else [which]:
            codes, texts = distinct_names(self.cells(column))
            meant = np.array([*(meaning(text, kind) or "unknown" for text in texts), ""], dtype=object)
            for label in set(meant):
                found[label] |= (meant == label)[codes]
            if choices:
                self.ask_meaning(column, (meant == "unknown")[codes], choices)
        return found

    def ask_meaning(self, column: Column, rows: np.ndarray, choices: Sequence[str]) -> None:
        """Ask what a column's texts mean in some rows, as far as those count."""
        if (rows := rows & self.live).any():
            texts = list(dict.fromkeys(names_in(self.cells(column)[rows])))
            # Several texts seldom mean the same, so a line that says so must not be ready to paste.
            meaning, others = (choices[0], choices[1:]) if len(texts) == 1 else ("MEANING", choices)
            flags = " ".join(self.flag(column.header, meaning, text) for text in texts[:10])
            if others:
                joint = "or with" if len(texts) == 1 else "and"
                flags += f", {joint} {' or '.join(others)} in place of {meaning}"
            said = f"what does {listed([*map(shown, texts)], 10)} mean in column {shown(column.header)}"
            unread = f"{self.flag(column.header)} leaves the column unread"
            fix = f"Say so with {flags}. With nothing behind the =, those rows are left out; {unread}"
            self.ask("unknown label", f"{said}, {self.rows(rows)}? {fix}")

    def dates(self, which: str | Column) -> np.ndarray:
        """A field as days, with NaT for a cell that is no date."""
        if (column := self._column(which)) is None:
            return np.full(len(self), NOT_A_DATE)
        table = replace(self.table, frame=self.frame)
        try:
            return days_in(table, column.position, self.reading.date_order)
        except AmbiguousDates as doubt:
            # The other dates of this table may tell, or else those of the run's other tables.
            orders = {one._date_order for one in self.reading.tables} - {None}
            if order := self._date_order or (orders.pop() if len(orders) == 1 else None):
                self.findings.add("note", "date order", f"The dates of {self._file} are read as {order}")
            elif self.schema.is_long:
                raise
            elif not any(one.code == "date order" for one in self.findings):
                self.ask("date order", str(doubt).removeprefix(f"{table.source}, "))
            # Either order will do to find the table's other questions.
            return days_in(table, column.position, order or "dmy")

    @cached_property
    def _date_order(self) -> str | None:
        texts = [text for one in self.of_kind(DATE) for text in distinct_names(self.cells(one))[1]]
        return order_shown(texts, self.reading.start)

    def near_dates(self, name: str, *senses: str, rows: np.ndarray | None = None) -> np.ndarray:
        """The days of some rows, from a field's first column that has one. A far day is a fault."""
        found, rows = np.full(len(self), NOT_A_DATE), self.live if rows is None else rows
        for column in self.all(name, *senses):
            wanted = np.isnat(found) & np.array([*map(is_set, self.texts(column))], dtype=bool) & rows
            if wanted.any():
                days = self.dates(column)
                years = np.abs((days - np.datetime64(self.reading.start)) / np.timedelta64(365, "D"))
                days[np.array([*map(has_no_year, self.texts(column))]) | (years > _MOST_YEARS_AWAY)] = "NaT"
                self.fault_undated(column, wanted & np.isnat(days))
                found[wanted] = days[wanted]
        return found

    def fault_undated(self, column: Column, rows: np.ndarray) -> None:
        """Record that some rows, given as a mask, have no usable date in a column."""
        example = self.reading.start or "2025-01-31"
        for row, text in zip(np.flatnonzero(rows), names_in(self.cells(column)[rows]), strict=True):
            said = f"= {shown(text)}: is no date that can be meant" if text else "is empty"
            self.fault("date", f"{column.header} {said}; write a date such as {example}", row)

    @cached_property
    def values(self) -> Values:
        """The cells of all the columns of figures and keys, read with one decimal mark."""
        columns = [one for name in self.schema.fields for one in self.all(name)] + list(self.columns.values())
        used = (one for one in columns if one.name not in self.unused)
        by_position = {one.position: one for one in used if one.key.kind not in (NAME, DATE, FLAG)}
        columns = [by_position[at] for at in sorted(by_position)]
        first, table = self.reading.tables[0], replace(self.table, frame=self.frame)
        if first is self:
            return read_values(table, columns, self.findings, self.reading.decimal, None, None)
        # A short table often has no number that shows its decimal mark.
        ours, theirs = (one.table.dialect and one.table.dialect.delimiter for one in (self, first))
        usual = first.values.decimal if ours and ours == theirs else None
        return read_values(table, columns, self.findings, None, self.reading.decimal, usual)

    def numbers(self, which: str | Column, *senses: str) -> np.ndarray:
        """A field as numbers, from its most exact column in some senses. An empty or faulty cell is NaN."""
        column = next(iter(self.all(str(which), *senses)), None) if senses else self._column(which)
        if column is None:
            return np.full(len(self), np.nan)
        self.money += [column] if column.key.kind is AMOUNT else []
        numbers = as_numbers(self.values.columns[column.position])
        for row in np.flatnonzero(np.isinf(numbers)).tolist():
            fix = self.values.faults.get((column.position, row), "expected a number, such as 1250.5")
            self.fault("number", f"{column.header} = {shown(self.cells(column)[row])}: {fix}", row)
        return np.where(np.isinf(numbers), np.nan, numbers) * column.unit.scale

    def total(self, name: str) -> np.ndarray:
        """The sum of all the columns of a field, in which an empty cell is 0."""
        return sum((np.nan_to_num(self.numbers(one)) for one in self.all(name)), np.zeros(len(self)))

    def input(self, column: Column) -> pd.Series:
        """A key's column as problems take it."""
        found = self.values.columns[column.position]
        if column.key.kind.name == "terms":
            return self.terms.read_column(column, found, self.findings, self.flag)
        self.money += [column] if column.key.kind.name in ("money", "yearly money", "price breaks") else []
        if column.unit.scale != 1:
            found = pd.Series(self.numbers(column))
        keys = [model.keys[column.name] for model in self.schema.models if column.name in model.keys]
        # Under the key's own name, a supplier's limit of 0 is meant. An ERP system writes 0 for none.
        is_unset = column.name in ("credit_limit", "free_freight_from") and column.header != column.name
        if (is_unset or all(map(_cannot_be_zero, keys))) and (zeros := zeros_in(found)).any():
            if column.fit is not Fit.USUAL:
                self.warn("zero", f"In column {shown(column.header)}, 0 counts as not given", zeros)
            return found.mask(zeros)
        return found

    # Rows

    def leave_out(self, rows: np.ndarray, what: str = "") -> None:
        """Stop counting some rows, and note that they are left out as `what`."""
        if what and (rows & self.live).any():
            said = f"Left out of {self._file} as {what}: {self.rows(rows & self.live)}"
            self.findings.add("note", "left out", said, np.flatnonzero(rows & self.live))
        self.live = self.live & ~rows

    def fill_down(self, names: Collection[str], continued: np.ndarray) -> None:
        """Give the empty cells of some fields, in rows that continue the one above, that row's values."""
        for column in (one for name in names for one in self.all(name)):
            source = np.where(continued & (self.texts(column) == ""), 0, np.arange(len(self)))
            self.frame.isetitem(column.position, self.cells(column).iloc[np.maximum.accumulate(source)].array)

    def continued(self, *unless: str) -> np.ndarray:
        """The rows whose first cell is empty or repeats the one above, unless it is one of some fields."""
        if any(one.position == 0 for name in unless for one in self.all(name)):
            return np.zeros(len(self), dtype=bool)
        codes = distinct_names(self.frame.iloc[:, 0])[0]
        return (codes < 0) | (codes == np.append(-2, codes[:-1]))

    def rows(self, positions: Any) -> str:
        """As in "rows 2, 5", for positions or a mask."""
        return rows_named(self.table.row_numbers[np.asarray(positions)])

    # Findings

    def fault(self, code: str, text: str, rows: Any) -> None:
        """Record a fault of a row, or of those in a mask or a list, unless they have one already."""
        if fresh := set(_positions(rows)) - self.findings.faulty:
            self.findings.add("fault", code, text, sorted(fresh))

    def warn(self, code: str, text: str, rows: Any = None) -> None:
        """Record a warning. With `rows`, its first sentence names them; no rows, no warning."""
        self._tell("warning", code, text, rows)

    def ask(self, code: str, text: str, rows: Any = None) -> None:
        """Record a question, as `warn` does a warning."""
        self._tell("question", code, text, rows)

    def choose(self, question: str, *answers: tuple[str, str], code: str = "meaning") -> None:
        """Record a question to which each answer is a header and what it holds."""
        self.ask(code, f"{question} Choose with {' or '.join(self.flag(*one) for one in answers)}")

    def _tell(self, level: Level, code: str, text: str, rows: Any) -> None:
        if rows is None:
            self.findings.add(level, code, text)
        elif positions := _positions(rows):
            said, stop, advice = text.partition(". ")
            self.findings.add(level, code, f"{said}: {self.rows(positions)}{stop or '.'}{advice}", positions)

    def warnings(self, without: Collection[str] = (), addressed: bool = True) -> list[str]:
        """The texts of its warnings, but for those with some codes."""
        texts = [one.text for one in self.findings.of("warning") if one.code not in without]
        return [f"In {self.table.source}: {one[0].lower()}{one[1:]}" for one in texts] if addressed else texts

    def describe(self, what: str) -> None:
        """Note how much was read, from where, and which columns as fields of another name."""
        read = (self.columns[name] for name in self.schema.fields if name in self)
        read = (one for one in read if one.header != one.name and self.content(one.position) != "empty")
        pairs = "".join(f", {shown(one.header)} as {one.name}" for one in read)
        self.findings.add("note", "read", f"Read {what} from {self._file}{pairs}")

    @property
    def _file(self) -> str:
        return "a DataFrame" if self.table.in_memory else os.path.basename(self.table.source)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame's cells, with its index as the last columns if that is more than the rows' numbers."""
    frame, index = frame.copy(deep=False), frame.index
    if index.names != [None] or index.dtype.kind not in "iu":
        for level, name in enumerate(index.names):
            labels = index.get_level_values(level)
            name = name or ("date" if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) else "item")
            if name not in frame.columns:
                frame[name] = labels
    frame.index, frame.attrs = pd.RangeIndex(len(index)), {}
    return frame


def _cannot_be_zero(key: Key) -> bool:
    """Whether a key may be left out but may not be 0, which is then how an ERP system writes "none"."""
    with suppress(ValueError):
        key.read(0)
        return False
    return not key.required and key.kind.name not in ("choice", "flag")


def _positions(rows: Any) -> list[int]:
    rows = np.atleast_1d(rows)
    return (np.flatnonzero(rows) if rows.dtype == bool else rows).tolist()
