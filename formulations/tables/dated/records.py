"""A table whose columns have roles, with its cells read as names, dates and numbers."""

import datetime
import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.keys import MONEY, QUANTITY, Key
from formulations.problems.spelling import shown
from formulations.problems.units import LARGEST_NUMBER
from formulations.tables.cells import MARK_NAMES, PLACEHOLDERS, factorize_cells, read_values
from formulations.tables.dated.findings import Findings
from formulations.tables.dated.roles import ROLES, columns_for, fit
from formulations.tables.dated.settings import has_no_year
from formulations.tables.files import limits
from formulations.tables.files.reading import TEXT_SUFFIXES, read_table
from formulations.tables.files.table import Table, listed, rows_named
from formulations.tables.header_units import Unit
from formulations.tables.headers import Column, ColumnMap, squashed
from formulations.tables.history.headers import count_roles
from formulations.tables.history.reading import days_in, number_in, with_index
from formulations.tables.history.sales import item_names
from formulations.tables.problem_files import locate
from formulations.tables.sheets import Source, sheets_of

# As accountants write an amount below 0.
_NEGATIVE = re.compile(r"\s*(?:\((.*\d.*)\)|(.*\d.*?) ?(?:-|CR))\s*", re.IGNORECASE)
_FIGURE = re.compile(r"[-+(\s$€£]*\d[\d\s.,']*[-)\s$€£]*")
_MOST_YEARS_AWAY = 10


@dataclass
class Reader:
    """How the user asked for all the tables to be read."""

    findings: Findings
    start: datetime.date
    columns: ColumnMap
    decimal: str | None
    encoding: str | None
    date_order: str | None
    items_mark: tuple[str, str] = ("", "")
    """The delimiter of the items' file, and its decimal mark."""
    headers: list[str] = field(default_factory=list)
    """Of all the tables so far."""

    def open(self, name: str, source: Source | None) -> "Records | None":
        """None for a table without rows: in a quiet week there may be no open orders."""
        if source is None or (isinstance(source, pd.DataFrame) and source.empty):
            return None
        sheet, encoding = None, None
        if isinstance(source, str | os.PathLike):
            sheet = sheets_of(source).get(squashed(name))
            encoding = self.encoding if locate(source).suffix.lower() in TEXT_SUFFIXES else None
        words = name.replace("_", " ")
        try:
            table = read_table(source, partial(self._count, name), sheet, encoding, limits.MOST_SALES)
        except InputError as error:
            if "has no rows" in str(error) or (sheet and "is empty" in str(error)):
                self.findings.readings.append(f"Found no {words} in {source}")
                return None
            if "several sheets" in str(error):
                raise InputError(f"{source} has several sheets; call that of the {words} {words!r}") from None
            said = str(error).replace("examples catalogue", f"examples wholesaler-{name.replace('_', '-')}")
            raise InputError(f"{name}: {said}") from None
        table.source = f"the {words}" if table.in_memory else table.source
        records = self.records(name, table)
        for warning in table.warnings:
            records.warn(warning)
        for at, fault in table.faults.items():
            records.fault(at, fault)
        return records

    def records(self, name: str, table: Table) -> "Records":
        records = Records(name, replace(table, frame=with_index(table.frame)), self)
        self.headers += records.headers
        return records

    def _count(self, name: str, cells: Iterable[object]) -> int:
        cells, mapped = list(cells), set(map(squashed, self.columns))
        texts = [cell for cell in cells if isinstance(cell, str)]
        named = sum(any(fit(name, role, text) for text in texts) for role in ROLES[name])
        named += sum(squashed(text) in mapped for text in texts)
        return max(named, count_roles(cells, self.columns)) if name == "forecast" else named


@dataclass
class Records:
    name: str
    table: Table
    reader: Reader
    roles: dict[str, int] = field(default_factory=dict)
    """The position of the column that was read for each."""
    faulty: set[int] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.table.frame)

    @property
    def headers(self) -> list[str]:
        return [str(header) for header in self.table.frame.columns]

    def candidates(self, role: str, taken: Collection[int] = ()) -> list[int]:
        return columns_for(self.name, role, self.headers, self.reader.columns, {*self.roles.values(), *taken})

    def find(self, role: str, taken: Collection[int] = ()) -> bool:
        found, headers = self.candidates(role, taken), self.headers
        if not found:
            return False
        self.roles[role] = found[0]
        first, *others = (headers[at] for at in found[:2])
        if others and role != "description" and fit(self.name, role, first) == fit(self.name, role, *others):
            self.warn(
                f"Column {shown(first)} is read as {role}. If that is {shown(*others)}, "
                f'add --map "{others[0]}={role}".'
            )
        return True

    def require(self, role: str, expected: str, taken: Collection[int] = ()) -> None:
        if not self.find(role, taken):
            raise self.lacks(role, expected)

    def lacks(self, role: str, expected: str) -> InputError:
        return InputError(
            f"{self.table.source} has no column for {role}. Its columns are "
            f"{listed([shown(header) for header in self.headers], 30) or 'none'}.\n"
            f'{expected} Name a column with --map "COLUMN={role}" (columns=).'
        )

    def cells(self, role: str) -> pd.Series:
        if role not in self.roles:
            return pd.Series([None] * len(self), dtype=object)
        return self.table.frame.iloc[:, self.roles[role]].reset_index(drop=True)

    def texts(self, role: str) -> list[str]:
        """On one line, and "" for an empty cell."""
        codes, names = item_names(self.cells(role))
        names = ["" if name in PLACEHOLDERS else name for name in names]
        return np.array([*names, ""], dtype=object)[codes].tolist()

    def days(self, role: str, needed: np.ndarray | None = None) -> np.ndarray:
        """NaT for an empty cell, which is a fault in the rows that are `needed`."""
        at, texts = self.roles[role], self.cells(role)
        days = days_in(self.table, at, self.reader.date_order)
        codes, distinct = factorize_cells(texts)
        blank = np.array([*(str(cell).strip().lower() in ("", *PLACEHOLDERS) for cell in distinct), True])[
            codes
        ]
        if self.name != "forecast":
            years = np.abs((days - np.datetime64(self.reader.start)) / np.timedelta64(365, "D"))
            days[np.array([*map(has_no_year, distinct), False])[codes] | (years > _MOST_YEARS_AWAY)] = "NaT"
        for row in np.flatnonzero(np.isnat(days) & (~blank if needed is None else needed)).tolist():
            said = "is empty" if blank[row] else f"= {shown(texts[row])}: is no date near the plan's start"
            self.fault(row, f"{self.headers[at]} {said}; write a date such as {self.reader.start}")
        return days

    def numbers(self, role: str, money: bool = False) -> np.ndarray:
        if role not in self.roles:
            return np.full(len(self), np.nan)
        return self.numbers_at([self.roles[role]], money)[:, 0]

    def numbers_at(self, positions: list[int], money: bool = False) -> np.ndarray:
        """A column for each position, with NaN for an empty cell and for a faulty one."""
        key = Key("the column", MONEY if money else QUANTITY, "")
        columns = [Column(at, self.headers[at], key.name, key, Unit(), False) for at in positions]
        frame = self.table.frame.copy(deep=False)
        for at in positions:
            if frame.iloc[:, at].dtype.kind == "O":
                codes, distinct = factorize_cells(frame.iloc[:, at])
                frame.isetitem(at, pd.Series([*map(_signed, distinct), None], dtype=object).take(codes).array)
        values = self._values(replace(self.table, frame=frame), columns)
        if mixed := next((said for said in values.warnings if said.startswith("Amounts are in")), None):
            self._refuse_currencies(mixed.partition(". Nothing")[0].removeprefix("Amounts are in "))
        if money:
            self._check_currency_column()
        for warning in [said for said in values.warnings if "formatted as money" in said][:1]:
            self.warn(warning)
        for row, faults in values.faults.items():
            self.fault(row, faults[0])
        found = np.empty((len(self), len(positions)))
        for place, column in enumerate(columns):
            codes, distinct = factorize_cells(values.columns[column.position])
            found[:, place] = np.array([*map(number_in, distinct.tolist()), np.nan])[codes]
            for row in np.flatnonzero(np.abs(found[:, place]) > LARGEST_NUMBER).tolist():
                cell = shown(self.table.frame.iat[row, column.position])
                self.fault(row, f"{column.header} = {cell}: expected a number, such as 1250.5")
                found[row, place] = np.nan
        return found

    def has_figures(self, at: int) -> bool:
        """Whether a column that is not read holds numbers other than 0, and is not known to be of no use."""
        if squashed(self.headers[at]) in map(squashed, self.reader.columns):
            return False
        cells = factorize_cells(self.table.frame.iloc[:, at])[1]
        return any(_FIGURE.fullmatch(text := str(cell)[:50]) and re.search("[1-9]", text) for cell in cells)

    def rows(self, positions: Any) -> str:
        return rows_named(self.table.row_numbers[np.asarray(positions)])

    def fault(self, at: int, message: str) -> None:
        """One for a row, as the others often follow from the first."""
        if at not in self.faulty:
            self.faulty.add(at)
            self.reader.findings.fault(self.table, at, message)

    def warn(self, sentence: str) -> None:
        self.reader.findings.warn(f"In {self.table.source}: {sentence[0].lower()}{sentence[1:]}")

    def tell(self, what: str) -> None:
        """Record what was read, with the columns whose names are not their roles."""
        headers = self.headers
        pairs = [f"{shown(headers[at])} as {role}" for role, at in self.roles.items() if headers[at] != role]
        source = "a DataFrame" if self.table.in_memory else os.path.basename(self.table.source)
        self.reader.findings.readings.append(
            f"Read {what} from {source}{''.join(f', {one}' for one in pairs)}"
        )

    def _values(self, table: Table, columns: list[Column]) -> Any:
        if self.name == "items":
            return read_values(table, columns, self.reader.items_mark[1] or None)
        try:
            return read_values(table, columns, None)
        except InputError:
            # A short table often has no number that shows its decimal mark.
            delimiter, mark = self.reader.items_mark
            alike = mark and table.dialect and table.dialect.delimiter == delimiter
            if not (self.reader.decimal or alike):
                raise
            if not self.reader.decimal:
                self.warn(f"It is read with a decimal {MARK_NAMES[mark]}, as the items are.")
            return read_values(table, columns, self.reader.decimal or mark)

    def _check_currency_column(self) -> None:
        for at, header in enumerate(self.headers):
            if squashed(header) in ("currency", "currencycode", "curr", "ccy", "währung", "devise", "valuta"):
                used = sorted({name.upper() for name in item_names(self.table.frame.iloc[:, at])[1]})
                if len(used) > 1 and header not in self.reader.columns:
                    self._refuse_currencies(
                        listed(used), f', and leave the column unread with --map "{header}="'
                    )

    def _refuse_currencies(self, signs: str, further: str = "") -> None:
        raise InputError(
            f"{self.table.source} has amounts in {signs}, and nothing is converted; convert them to the "
            f"currency of the items{further}"
        )


def _signed(cell: Any) -> Any:
    match = _NEGATIVE.fullmatch(cell) if isinstance(cell, str) and len(cell) < 50 else None
    return f"-{(match[1] or match[2]).strip()}" if match else cell
