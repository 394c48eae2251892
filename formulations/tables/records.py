"""`read`: any table, by its schema, as typed columns and typed findings."""

import datetime
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.findings import Findings, Level, counted
from formulations.problems.spelling import LONGEST_NAME, shown, squashed, suggestion
from formulations.tables import headers
from formulations.tables.cells import (
    Values,
    as_numbers,
    cannot_be_zero,
    decimal_mark,
    fold_units,
    read_values,
    zeros_in,
)
from formulations.tables.dates import NOT_A_DATE, checked_order, days_in, has_no_year
from formulations.tables.files import limits
from formulations.tables.files.reading import TEXT_SUFFIXES, read_table
from formulations.tables.files.table import SeveralSheets, Table, listed, rows_named
from formulations.tables.files.text import locate
from formulations.tables.header_units import doubts_about
from formulations.tables.names import matched_rows, names_in, plain_name
from formulations.tables.schema import DATE, NAME, Column, ColumnMap, Fit, TableSchema
from formulations.tables.sheets import Place
from formulations.tables.terms_codes import read_terms_codes
from formulations.tables.wordings import TableTerms

_MOST_FAULTS_SHOWN = 30
_MOST_YEARS_AWAY = 10


@dataclass
class Reading:
    """How the user asked for one run's tables to be read, and the tables that have been read so far."""

    columns: ColumnMap | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    terms_codes: Any = None
    flag: str = "--map"
    argument: str = "columns"
    """The flag and the argument that gave `columns`."""
    start: datetime.date | None = None
    """The first day of a dated plan."""
    tables: list["Records"] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.mapping = checked_dict(self.argument, self.columns)
        self.decimal, self.date_order = decimal_mark(self.decimal), checked_order(self.date_order)
        self.terms_codes = read_terms_codes(self.terms_codes)

    def warnings(self, without: Collection[str] = ()) -> list[str]:
        """The warnings of all tables, but for those with some codes. The first table's need no address."""
        return [said for at, one in enumerate(self.tables) for said in one.warnings(without, bool(at))]

    def stop_at_questions(self) -> None:
        """Raise one InputError with all that must be settled before the tables can be used."""
        lines = list(self._unused_entries())
        for one in self.tables:
            lines += [f"{one.table.source}: {asked.text}" for asked in one.findings.of("question")]
        if lines:
            raise InputError("\n".join(dict.fromkeys(lines)))

    def stop_at_faults(self, tables: Iterable["Records"]) -> None:
        """Raise one InputError with all the faulty rows of some tables."""
        rows: dict[tuple[Records, str], list[int]] = {}
        for one in tables:
            for row, text in one.findings.faults_by_row().items():
                rows.setdefault((one, "; ".join(text.splitlines())), []).append(row)
        lines = [f"  {one.table.source}, {one.rows(own)}: {text}" for (one, text), own in rows.items()]
        if (hidden := len(lines) - _MOST_FAULTS_SHOWN) > 0:
            lines[_MOST_FAULTS_SHOWN:] = [f"  and {counted(hidden, 'more fault')}"]
        if count := sum(map(len, rows.values())):
            lead = (
                f"{counted(count, 'row')} cannot be used, and a plan without {'them' if count > 1 else 'it'}"
            )
            raise InputError("\n".join([f"{lead} would be wrong:", *lines]))

    def _unused_entries(self) -> Iterator[str]:
        option, tables = f"{self.flag} ({self.argument}=)", self.tables
        known = list(dict.fromkeys(header for one in tables for header in one.headers))
        for wanted, target in self.mapping.items():
            if any(wanted in one.entries for one in tables):
                continue
            holders = [one for one in tables if squashed(wanted) in map(squashed, one.headers)]
            if not holders:
                yield (
                    f"{option} names {shown(wanted)}, which is no column{suggestion(str(wanted), known)}; "
                    f"write COLUMN=KEY with one of {listed(known, 30)}"
                )
            elif holders[0].schema.models and (whose := headers.model_that_has(str(target))):
                yield f"column {shown(wanted)} is mapped to {target}, {whose}"
            else:
                schema = holders[0].schema
                keys = ", or a key that `tradecredit models` lists" if schema.models else ""
                yield (
                    f"{option} gives {shown(wanted)} the unknown key {shown(target)}"
                    f"{suggestion(str(target), schema.declared)}; expected {', '.join(schema.fields)}{keys}"
                )


def checked_dict(argument: str, given: Any) -> Mapping[str, Any]:
    """An argument that must be a mapping or None."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} = {shown(given)}: expected a dict")
    return given or {}


def open_table(schema: TableSchema, place: Place, reading: Reading) -> Table:
    """A table's cells as they stand. The schema tells its header from any titles above it."""
    source, is_items = place.source, schema.name == "items"
    is_text = isinstance(source, str | os.PathLike) and Path(locate(source)).suffix.lower() in TEXT_SUFFIXES
    count = partial(headers.count_names, schema=schema, columns=reading.mapping)
    encoding = reading.encoding if is_text or is_items else None
    try:
        table = read_table(
            source, count, place.sheet, encoding, limits.MOST_SALES if schema.is_long else None
        )
    except SeveralSheets:
        if is_items:
            raise
        raise InputError(
            f"{source} has several sheets; call that of the {schema.title} {schema.title!r}"
        ) from None
    return replace(table, source=f"the {schema.title}") if table.in_memory and not is_items else table


def read(
    schema: TableSchema,
    source: Place | Table,
    reading: Reading,
    unused: Collection[str] = (),
    targets: Mapping[int, str] | None = None,
) -> "Records":
    """Read a table by its schema.

    The columns of `unused` keys are recognised, but their cells are not read. `targets` says by position
    what some columns hold, unless the user's map says otherwise.
    """
    table = source if isinstance(source, Table) else open_table(schema, source, reading)
    records = Records(schema, table, reading, unused, targets)
    reading.tables.append(records)
    return records


class Records:
    """A table whose columns are matched to a schema. Its cells are read when they are first asked for."""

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
        for said in table.warnings:
            self.warn("layout", said)
        self._take_cells()
        self.entries = headers.resolve_map(self.headers, reading.mapping, schema)
        self.targets = dict(targets or {})
        self.targets |= {
            at: str(reading.mapping[one] or "") for one in self.entries for at in self.entries[one]
        }
        self._match()
        keyed = {one.position for one in self.key_columns}
        if fold_units(table, keyed, {one.position for one in self.columns.values()} - keyed):
            self.warn("row of units", "The first row holds units, which are read as part of the headers.")
            self._take_cells()
            self._match()
        for at, said in table.faults.items():
            self.fault("layout", said, at)
        self.terms = TableTerms(reading.terms_codes, schema, len(self))
        headers.check_keys([self.candidates[one.name] for one in self.key_columns], self.findings)
        for column in (one for one in self.key_columns if one.fit is Fit.MAPPED):
            is_stated = self.targets[column.position] != column.name
            for doubt in doubts_about(column.header, column.key, column.unit, is_stated):
                self.warn("mapped unit", doubt)

    def _take_cells(self) -> None:
        """Set `frame` and `headers`. An index that is more than the rows' numbers gives the last columns."""
        self.frame, index = self.table.frame.copy(deep=False), self.table.frame.index
        if index.names != [None] or index.dtype.kind not in "iu":
            for level, name in enumerate(index.names):
                labels = index.get_level_values(level)
                name = name or ("date" if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) else "item")
                if name not in self.frame.columns:
                    self.frame[name] = labels
        self.frame.index = pd.RangeIndex(len(index))
        self.headers = [str(header) for header in self.frame.columns]

    def _match(self) -> None:
        # A frame's index may name the items or date the rows, but gives no key.
        index = range(self.table.frame.shape[1], len(self.headers))
        barred = {at: "" for at in index if headers.split_header(self.headers[at], self.schema.keys)}
        self.columns, self.candidates = headers.match_columns(
            self.headers, self.targets | barred, self.schema
        )

    def __len__(self) -> int:
        return len(self.table.frame)

    def __bool__(self) -> bool:
        return True

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @property
    def key_columns(self) -> list[Column]:
        """The columns that are read as keys of a model, from left to right."""
        found = (one for name, one in self.columns.items() if name in self.schema.keys)
        return sorted((one for one in found if one.name not in self.unused), key=lambda one: one.position)

    @property
    def unread(self) -> list[int]:
        """The positions of the columns that give nothing, and that the user has not dismissed."""
        taken = {*self.targets, *(one.position for one in self.columns.values())}
        return [at for at in range(self.table.frame.shape[1]) if at not in taken]

    def require(self, *names: str) -> None:
        """Stop if a field has no column, and warn where two columns fit it equally well."""
        for name in names:
            if name not in self:
                self.ask(
                    "no column",
                    f"there is no column for {name}. {self.its_columns()}\n{self.schema.layout} Name a "
                    "column "
                    f'with {self.reading.flag} "COLUMN={name}" ({self.reading.argument}=).',
                )
                self.reading.stop_at_questions()
            column = self.columns[name]
            for other in self.candidates[name]:
                if other.position in self.unread and (other.fit, other.rank) == (column.fit, column.rank):
                    fix = (
                        f'If that is {shown(other.header)}, add {self.reading.flag} "{other.header}={name}".'
                    )
                    self.warn("two columns", f"Column {shown(column.header)} is read as {name}. {fix}")
                    break

    def its_columns(self) -> str:
        """A sentence that lists the headers."""
        return f"Its columns are {listed([shown(header) for header in self.headers], 30) or 'none'}."

    def use(self, name: str, at: int) -> None:
        """Read a field from the column at this position, whatever its header."""
        self.columns[name] = Column(at, self.headers[at], self.schema.declared[name])
        self.candidates.setdefault(name, [self.columns[name]])

    def naming(self, name: str) -> list[Column]:
        """The columns that may name the items or suppliers: the mapped ones, or else all that fit."""
        found = self.candidates.get(name, [])
        return [one for one in found if one.fit is Fit.MAPPED] or found

    def use_best_known(self, name: str, known: Collection[str]) -> None:
        """Of the columns that may name the items or suppliers, read the one with most `known` names."""
        if found := self.naming(name):
            self.columns[name] = max(found, key=lambda one: matched_rows(self.plain_names(one), known))

    def plain_names(self, column: Column) -> list[str]:
        """A column's names without their case, with "" for none."""
        return names_in(self.frame.iloc[:, column.position], plain_name)

    def cells(self, name: str) -> pd.Series:
        """A field's cells as they stand. They are empty if it has no column."""
        if name not in self:
            return pd.Series([None] * len(self), dtype=object)
        return self.frame.iloc[:, self.columns[name].position]

    def texts(self, name: str) -> list[str]:
        """A field as text on one line, with "" for an empty cell."""
        return names_in(self.cells(name))

    def dates(self, name: str) -> np.ndarray:
        """A field as days, with NaT for a cell that is no date."""
        if name not in self:
            return np.full(len(self), NOT_A_DATE)
        table = replace(self.table, frame=self.frame)
        return days_in(table, self.columns[name].position, self.reading.date_order)

    def near_dates(self, name: str, needed: np.ndarray | None = None) -> np.ndarray:
        """A field as days near the plan's start. It is a fault to lack one in the rows that are `needed`."""
        days, texts = self.dates(name), self.texts(name)
        if name not in self:
            return days
        years = np.abs((days - np.datetime64(self.reading.start)) / np.timedelta64(365, "D"))
        days[np.array([*map(has_no_year, texts)]) | (years > _MOST_YEARS_AWAY)] = "NaT"
        self.fault_undated(name, np.isnat(days) & (np.array(texts) != "" if needed is None else needed))
        return days

    def fault_undated(self, name: str, rows: np.ndarray) -> None:
        """Record that some rows, given as a mask, have no usable date in a field."""
        example = self.reading.start or "2025-01-31"
        for row, text in zip(np.flatnonzero(rows), names_in(self.cells(name)[rows]), strict=True):
            said = f"= {shown(text)}: is no date that can be meant" if text else "is empty"
            self.fault("date", f"{self.columns[name].header} {said}; write a date such as {example}", row)

    @cached_property
    def values(self) -> Values:
        """The cells of all the columns of figures and keys, read with one decimal mark."""
        columns = [one for one in self.columns.values() if one.key.kind not in (NAME, DATE)]
        columns = sorted(
            (one for one in columns if one.name not in self.unused), key=lambda one: one.position
        )
        first, table = self.reading.tables[0], replace(self.table, frame=self.frame)
        if first is self:
            return read_values(table, columns, self.findings, self.reading.decimal)
        # A short table often has no number that shows its decimal mark.
        ours, theirs = (one.table.dialect and one.table.dialect.delimiter for one in (self, first))
        usual = first.values.decimal if ours and ours == theirs else None
        return read_values(table, columns, self.findings, None, self.reading.decimal, usual)

    def numbers(self, name: str) -> np.ndarray:
        """A field as numbers, with NaN for an empty cell and for a faulty one."""
        if name not in self:
            return np.full(len(self), np.nan)
        column = self.columns[name]
        numbers = as_numbers(self.values.columns[column.position])
        for row in np.flatnonzero(np.isinf(numbers)):
            cell = shown(self.cells(name)[row])
            self.fault("number", f"{column.header} = {cell}: expected a number, such as 1250.5", row)
        return np.where(np.isinf(numbers), np.nan, numbers)

    def input(self, column: Column) -> pd.Series:
        """A key's column as problems take it."""
        found = self.values.columns[column.position]
        if column.key.kind.name == "terms":
            return self.terms.read_column(column, found, self.findings)
        keys = [model.keys[column.name] for model in self.schema.models if column.name in model.keys]
        if all(map(cannot_be_zero, keys)) and (zeros := zeros_in(found)).any():
            self.warn("zero", f"In column {shown(column.header)}, 0 counts as not given", zeros)
            return found.mask(zeros)
        return found

    def warn_of_unread(self, given: Collection[str], known: Collection[int] = ()) -> None:
        """Warn of each unread column that seems to give a key which is not `given`, but for `known` ones."""
        for at in (at for at in self.unread if at not in known and len(self.headers[at]) <= LONGEST_NAME):
            if said := headers.why_doubtful(
                self.headers[at], self.frame.iloc[:, at], self.schema.keys, given
            ):
                self.warn("unread column", said)

    def rows(self, positions: Any) -> str:
        """As in "rows 2, 5", for positions or a mask."""
        return rows_named(self.table.row_numbers[np.asarray(positions)])

    def fault(self, code: str, text: str, rows: Any) -> None:
        """Record a fault of a row, or of those in a mask or a list, unless they have one already."""
        if fresh := set(_positions(rows)) - self.findings.faulty:
            self.findings.add("fault", code, text, sorted(fresh))

    def warn(self, code: str, text: str, rows: Any = None) -> None:
        """Record a warning. With `rows` it names them at its end, and is left out if there are none."""
        self._tell("warning", code, text, rows)

    def ask(self, code: str, text: str, rows: Any = None) -> None:
        """Record a question, as `warn` does a warning."""
        self._tell("question", code, text, rows)

    def _tell(self, level: Level, code: str, text: str, rows: Any) -> None:
        if rows is None:
            self.findings.add(level, code, text)
        elif positions := _positions(rows):
            said, stop, advice = text.partition(". ")
            self.findings.add(level, code, f"{said}: {self.rows(positions)}{stop or '.'}{advice}", positions)

    def warnings(self, without: Collection[str] = (), addressed: bool = True) -> list[str]:
        """The texts of its warnings, but for those with some codes."""
        texts = [one.text for one in self.findings.of("warning") if one.code not in without]
        return (
            [f"In {self.table.source}: {text[0].lower()}{text[1:]}" for text in texts] if addressed else texts
        )

    def describe(self, what: str) -> None:
        """Note how much was read, from where, and which columns as fields of another name."""
        read = (self.columns[name] for name in self.schema.fields if name in self)
        pairs = "".join(f", {shown(one.header)} as {one.name}" for one in read if one.header != one.name)
        source = "a DataFrame" if self.table.in_memory else os.path.basename(self.table.source)
        self.findings.add("note", "read", f"Read {what} from {source}{pairs}")


def _positions(rows: Any) -> list[int]:
    rows = np.atleast_1d(rows)
    return (np.flatnonzero(rows) if rows.dtype == bool else rows).tolist()
