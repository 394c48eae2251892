"""The cells of a column as values: numbers with their marks and units, flags and text.

Each cell is read twice, with a decimal point and with a decimal comma. The cells that allow only
one reading then decide for the whole table.
"""

import datetime
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.keys import INTEREST
from formulations.problems.spelling import says, shown, words_of
from formulations.problems.terms import read_terms
from formulations.problems.units import CURRENCY, LONGEST_TEXT, NUMBER, PERIODS, as_percent
from formulations.tables.files import limits
from formulations.tables.files.table import Table, listed, plain, rows_named
from formulations.tables.header_units import currency_of, in_english
from formulations.tables.headers import LABELS, Column, split_header

MARKS = ".,"
MARK_NAMES = {".": "point", ",": "comma"}

Value = float | str

_GAP = " '’"
_DIGITS = rf"(?:\d|[.,]\d)(?:[\d.,]|[{_GAP}](?=\d\d\d))*(?:[eE][-+]?\d{{1,3}})?"
_AMOUNT = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{CURRENCY})? ?(?P<late>[-+]?)(?P<digits>{_DIGITS})"
    rf"(?: ?(?P<after>{CURRENCY})(?![a-z]))?(?P<rest>\D*)",
    re.IGNORECASE,
)


def _spelling(mark: str, other: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{other}{_GAP}])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return re.compile(rf"(?:\d*|{thousands}{lakhs})(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("", "", f",{_GAP}"),
    ",": str.maketrans(",", ".", f".{_GAP}"),
}
# Most price breaks are spelt as we write them, with a point that cannot part thousands.
_OWN_BREAKS = re.compile(r"\d+: \d+(?:\.\d+)?(?:, \d+: \d+(?:\.\d+)?)*", re.ASCII).fullmatch
_SURELY_DECIMAL = re.compile(r"\.(?!\d{3}\b)").search


class Readings(NamedTuple):
    """What a cell means under each mark; None where it means nothing."""

    point: Value | None
    comma: Value | None
    currency: str = ""
    worded: bool = False
    """A spreadsheet writes its own mark in numbers, but leaves such text as it was typed."""


def read_both_ways(text: str, kind: str) -> Readings:
    if kind == "terms":
        text = _terms(text)
    elif kind == "price breaks":
        if _OWN_BREAKS(text) and _SURELY_DECIMAL(text):
            return Readings(text, None, worded=True)
        numbers = _numbers_in_breaks(text)
        return Readings(_price_breaks(numbers, "."), _price_breaks(numbers, ","), worded=True)
    elif kind not in ("choice", "flag") and (match := _AMOUNT.fullmatch(text)):
        return _amount(match, money=kind in ("money", "yearly money"))
    return Readings(text, text)


def with_decimal_comma(text: str, kind: str) -> str:
    """The reverse, for a file that goes back to a spreadsheet which expects commas."""
    if kind in ("price breaks", "terms"):
        text = text.replace(", ", "; ")
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def _plain(digits: str, mark: str) -> str | None:
    return digits.translate(_TO_PLAIN[mark]) if _SPELLINGS[mark].fullmatch(digits) else None


def _amount(match: re.Match[str], money: bool) -> Readings:
    sign, rest = match["sign"] + match["late"], match["rest"].rstrip()
    currency = match["before"] or match["after"] or ""
    if len(sign) > 1 or (currency and not money):
        return Readings(match[0], match[0])
    rest = "%" if rest.strip() == "%" else rest
    values: list[Value | None] = []
    for mark in MARKS:
        plain = _plain(match["digits"], mark)
        values.append(None if plain is None else f"{sign}{plain}{rest}" if rest else float(sign + plain))
    return Readings(values[0], values[1], currency_of(currency), worded=rest not in ("", "%"))


def _terms(text: str) -> str:
    """Terms have no thousands, so their grammar alone tells "1,5/10 net 30" from "2/10,1/20,n/30"."""
    if re.search(r"\d,\d", text):
        before_share = re.sub(r"(?<![\d/.])(\d+),(\d+)(?= ?[%/])", r"\1.\2", text)
        for spelt in (text, before_share, re.sub(r"(?<=\d),(?![369]0|45)(?=\d\d?\b)", ".", before_share)):
            try:
                read_terms(spelt)
            except ValueError:
                continue
            return spelt
    return text


def _numbers_in_breaks(text: str) -> list[str]:
    first, *others = re.split(r"\+? ?[:=@]", re.sub(CURRENCY, "", text).rstrip(" ,;|"))
    numbers = [first]
    for between in others[:-1]:
        # A cost and the next quantity; a bare comma parts them only if nothing else does.
        splits = (re.split(gap, between.strip()) for gap in (r"[;|]", r", ", r" ", r","))
        numbers += next((parts for parts in splits if len(parts) == 2), ["", ""])
    return [number.strip() for number in numbers + others[-1:]]


def _price_breaks(numbers: list[str], mark: str) -> str | None:
    plain = [_plain(number, mark) if re.fullmatch(_DIGITS, number) else None for number in numbers]
    if len(plain) < 2 or None in plain:
        return None
    return ", ".join(f"{quantity}: {cost}" for quantity, cost in zip(plain[::2], plain[1::2], strict=True))


def is_unit(cell: str) -> bool:
    period = not PERIODS.keys().isdisjoint(re.findall(r"[a-z]{2,}", in_english(cell).lower()))
    return period or "%" in cell or bool(re.fullmatch(CURRENCY, cell.strip("()[] ")))


def fold_units(table: Table, targets: Mapping[int, str]) -> None:
    """Move a file's row of units into its headers, where they also survive being written and read again."""
    if not (table.dialect or table.sheet) or len(table.frame) < 2 or 0 in table.faults:
        return
    headers = [str(header) for header in table.frame.columns]
    units = ["" if pd.isna(cell) else str(cell).strip("()[]-–— \t\r\n") for cell in table.frame.iloc[0]]
    keys = [(split_header(targets.get(at, header)) or ("",))[0] for at, header in enumerate(headers)]
    if re.search(r"\d", "".join(units)) or not any(
        key and key not in LABELS and is_unit(unit) for key, unit in zip(keys, units, strict=True)
    ):
        return
    names = [
        f"{header} ({unit})" if unit and key not in LABELS and (key or at) else header
        for at, (header, unit, key) in enumerate(zip(headers, units, keys, strict=True))
    ]
    if len(set(names)) < len(names):
        return
    table.warnings.append(f"Row {table.row_numbers[0]} holds units, which are read as part of the headers.")
    table.frame = table.frame.iloc[1:].reset_index(drop=True).set_axis(names, axis=1)
    table.row_numbers = table.row_numbers[1:]
    table.formats = {at: formats[1:] for at, formats in table.formats.items()}
    table.faults = {at - 1: fault for at, fault in table.faults.items()}


PLACEHOLDERS = {"-", "--", "–", "—", "n/a", "n.a.", "na", "none", "null"}
NESTED = (list, tuple, dict, np.ndarray)
# A few cells in the other notation are slips. More than this share, and the table has no one notation.
MOST_DISSENT = 0.2

# Nearly every cell is one of these. The mark, if any, cannot be a thousands separator.
_SIMPLE = re.compile(r"(?![1-9]\d{0,2}[.,]\d{3}$)\d{1,20}(?:([.,])\d{1,30})?", re.ASCII).fullmatch
# Full-width digits and signs, the typeset minus, and the space of no width.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-"), 0x200B: None}
_ERROR = re.compile(r"#[A-ZÄÖÜ/0_]{3,}[!?]?|##+|Err:\d+")
_ZERO = re.compile(r"0+(?:\.0*)?(?: ?[a-z/][a-z/ .]*)?", re.IGNORECASE)
_PERCENT = re.compile(rf"{NUMBER}%")


@dataclass
class Values:
    """What the key columns hold, by the position of the column."""

    columns: dict[int, pd.Series] = field(default_factory=dict)
    decimal: str | None = None
    """None where no cell shows the mark."""
    faults: dict[int, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class _Distinct:
    """A column that is not all numbers, with each distinct cell read once."""

    def __init__(self, table: Table, column: Column, cells: pd.Series) -> None:
        assert column.key is not None
        self.table, self.column, self.key = table, column, column.key
        self.codes, self.cells = factorize_cells(cells)
        self.counts = np.bincount(self.codes[self.codes >= 0], minlength=len(self.cells))
        self.numbers = np.full(len(self.cells), np.nan)
        self.marks = np.zeros(len(self.cells), dtype="U1")
        self.texts: dict[int, Readings] = {}
        self.others: dict[int, object] = {}
        self.faults: dict[int, str] = {}
        self.placeholders: list[int] = []
        numeric = self.key.kind.numeric
        for at, cell in enumerate(self.cells.tolist()):
            if not isinstance(cell, str):
                self._take_object(at, cell)
            elif numeric and (match := _SIMPLE(cell)):
                self.numbers[at] = float(cell.replace(",", "."))
                self.marks[at] = match[1] or ""
            else:
                self._take_text(at, cell)

    def _take_object(self, at: int, cell: Any) -> None:
        if isinstance(cell, float | np.floating | np.integer) or (type(cell) is int and abs(cell) < 1e18):
            self.numbers[at] = cell
        elif isinstance(cell, _Shown):
            self.others[at] = self._with_period(cell.text)
        elif isinstance(cell, datetime.timedelta) and self.table.sheet is None:
            self.others[at] = f"{cell / datetime.timedelta(days=1)!r} days"
        elif isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            self.faults[at] = (
                "is a date or a time; a spreadsheet makes one of text such as 2/10. "
                "Format the column as text and type the value again"
            )
        elif isinstance(cell, NESTED):
            self.others[at] = break_pairs(cell) if self.key.kind.name == "price breaks" else plain(cell)
        else:
            self.others[at] = cell

    def _take_text(self, at: int, cell: str) -> None:
        if len(cell) > limits.LONGEST_CELL:
            limits.refuse_long_cell(f"{self.table.source}, row {self.rows([at])[0]},")
        lines = cell.strip().replace("\n", "; ") if self.key.kind.name == "price breaks" else cell
        text = " ".join(lines.translate(_TO_ASCII).split()).removeprefix("'")
        if not text:
            return
        if text.lower() in PLACEHOLDERS and not self.key.required:
            self.placeholders.append(at)
        elif text.startswith("="):
            self.faults[at] = (
                "is a formula without a stored result; open the file in a spreadsheet and save it"
            )
        elif _ERROR.fullmatch(text):
            self.faults[at] = "is a spreadsheet's error; repair the formula or empty the cell"
        elif len(text) > LONGEST_TEXT:
            self.others[at] = text
        else:
            self.texts[at] = read_both_ways(text, self.key.kind.name)

    def positions(self, distinct: Any) -> np.ndarray:
        return np.flatnonzero(np.isin(self.codes, distinct))

    def rows(self, distinct: Any) -> Any:
        return self.table.row_numbers[self.positions(distinct)]

    def quoted(self, at: int) -> str:
        return f"{shown(self.cells[at])} (column {shown(self.column.header)}, row {self.rows([at])[0]})"

    def witnesses(self, mark: str, worded: bool) -> list[int]:
        """The cells that can be read only with this mark."""
        own = MARKS.index(mark)
        return ([] if worded else np.flatnonzero(self.marks == mark).tolist()) + [
            at
            for at, read in self.texts.items()
            if read.worded == worded and read[own] is not None and read[1 - own] is None
        ]

    def ambiguous(self) -> list[int]:
        return [at for at, read in self.texts.items() if None not in read[:2] and read.point != read.comma]

    def settle(self, mark: str, stated: bool) -> pd.Series:
        """The column under the table's mark. Cells that contradict it join the faults."""
        other = MARKS.replace(mark, "")
        for at in self.witnesses(other, worded=False):
            self.faults[at] = (
                f"has a decimal {MARK_NAMES[other]} or a misplaced separator, but this table is read with a "
                f"decimal {MARK_NAMES[mark]}; write it as the other rows do"
            )
        if not stated and self.witnesses(other, worded=True):
            for at in self.ambiguous():
                self.faults[at] = (
                    "can be read in two ways, as its column uses both decimal marks; "
                    f"use a decimal {MARK_NAMES[mark]} throughout"
                )
        others, own = dict(self.others), MARKS.index(mark)
        for at, read in self.texts.items():
            value = next((one for one in (read[own], read[1 - own]) if one is not None), self.cells[at])
            if isinstance(value, float):
                self.numbers[at] = value
            else:
                others[at] = self._with_period(value)
        others |= {at: self.cells[at] for at in self.faults}
        values = np.append(self.numbers, np.nan)
        if others:
            values = np.where(np.isnan(values), None, values.astype(object))  # type: ignore[call-overload]
            for at, value in others.items():
                values[at] = value
        return pd.Series(values[self.codes], dtype=values.dtype)

    def _with_period(self, text: Any) -> Any:
        period = self.column.unit.period
        if period not in ("", "year") and self.key.kind.name == "rate" and _PERCENT.fullmatch(text):
            return f"{text} per {period}"
        return text

    def currencies(self) -> np.ndarray | None:
        signs = {at: read.currency for at, read in self.texts.items() if read.currency}
        if not signs and not self.column.unit.currency:
            return None
        found = np.full(len(self.cells) + 1, self.column.unit.currency, dtype=object)
        found[list(signs)] = list(signs.values())
        found[-1] = ""
        return found[self.codes]


def read_values(table: Table, columns: list[Column], decimal: str | None) -> Values:
    values = Values()
    distinct = []
    for column in columns:
        cells = _as_displayed(table, column)
        if cells.dtype.kind in "fiu":
            native = isinstance(cells.dtype, np.dtype)
            values.columns[column.position] = cells if native else cells.astype(float)
        else:
            distinct.append(_Distinct(table, column, cells))
    _refuse_row_of_units(table, distinct)
    values.decimal = decimal or _decide_mark(table, distinct)
    for one in distinct:
        values.columns[one.column.position] = one.settle(values.decimal or ".", stated=bool(decimal))
        for at in one.positions(list(one.faults)):
            code = one.codes[at]
            fault = f"{one.column.header} = {shown(one.cells[code])}: {one.faults[code]}"
            values.faults.setdefault(int(at), []).append(fault)
        if one.placeholders:
            signs = listed([shown(one.cells[at]) for at in one.placeholders])
            values.warnings.append(
                f"In column {shown(one.column.header)}, {signs} counts as not given: "
                f"{rows_named(one.rows(one.placeholders))}."
            )
    _check_currencies(distinct, values)
    for column in columns:
        _check_scale(column, values)
        _check_shown_currency(table, column, values)
    return values


def break_pairs(cell: Any) -> Any:
    """Price breaks as Parquet holds them: a list of pairs, of records or of texts, a map, or one record."""
    parts = plain(cell)
    if isinstance(parts, dict):
        # A column of dicts becomes records that have every row's quantities.
        by_quantity = all(re.fullmatch(NUMBER, name.strip()) for name in parts)
        parts = [list(pair) for pair in parts.items() if pair[1] is not None] if by_quantity else [parts]
    if parts and all(isinstance(part, str) for part in parts):
        return ", ".join(parts)
    return [_pair(part) if isinstance(part, dict) else part for part in parts] or None


def _pair(record: dict[str, Any]) -> Any:
    """The fields may come in either order, so their names must tell which is the cost."""
    costs = [name for name in record if says(words_of(name), "money")]
    quantities = [name for name in record if says(words_of(name), "quantity")]
    if len(record) != 2 or 1 not in (len(costs), len(quantities)):
        return record
    cost = costs[0] if len(costs) == 1 else next(name for name in record if name not in quantities)
    if len(costs) != 1 and re.search("disc|pct|percent|rebate|off", cost.lower()):
        return record
    return [next(value for name, value in record.items() if name != cost), record[cost]]


def without_zeros(table: Table, column: Column, cells: pd.Series) -> tuple[pd.Series, list[str]]:
    """For a key that cannot be 0, which is how ERP systems write "none". The list holds the warning."""
    if cells.dtype.kind in "fiu":
        zeros = (cells == 0).to_numpy()
    else:
        codes, distinct = factorize_cells(cells)
        zeros = np.isin(codes, [at for at, cell in enumerate(distinct) if _ZERO.fullmatch(str(cell))])
    if not zeros.any():
        return cells, []
    rows = rows_named(table.row_numbers[zeros])
    return cells.mask(zeros), [f"In column {shown(column.header)}, 0 counts as not given: {rows}."]


def factorize_cells(cells: pd.Series) -> tuple[np.ndarray, Any]:
    if cells.dtype == object and pd.api.types.infer_dtype(cells) not in ("string", "empty"):
        # True equals 1, and a list of price breaks has no hash; such cells each stand alone.
        raw = cells.to_numpy()
        alone = np.array([isinstance(cell, (bool, np.bool_, *NESTED)) for cell in raw])
        codes, distinct = pd.factorize(np.where(alone, None, raw))  # type: ignore[call-overload]
        codes[alone] = len(distinct) + np.arange(alone.sum())
        return codes, np.concatenate([distinct, raw[alone]])
    codes, distinct = pd.factorize(cells)
    return codes, distinct.array if cells.dtype != object else distinct.to_numpy()


def _as_displayed(table: Table, column: Column) -> pd.Series:
    """A workbook cell that shows a unit, such as 12% or 30 days, becomes that text."""
    cells = table.frame.iloc[:, column.position].reset_index(drop=True)
    formats = table.formats.get(column.position)
    if formats is None or column.key is None:
        return cells
    for code in formats.unique():
        literal = r'"([^"]*)"|\\(.)'
        section = re.sub(r"\[[^\]]*\]|[_*].", "", code.split(";")[0])
        unit = "".join(quoted or escaped for quoted, escaped in re.findall(literal, section)).strip()
        scaled = "%" in re.sub(literal, "", section)
        period = re.search(r"(?:^|/ ?|per )([a-z]{3,})$", unit.lower())
        if not (scaled or unit.startswith("%") or (period and period[1] in PERIODS)):
            continue
        shows = np.asarray(formats == code)
        fraction_is_right = column.key.kind.name in ("rate", "share") and not column.unit.percent and not unit
        spelt = {
            cell: f"{as_percent(float(f'{cell:.15g}')) if scaled else Decimal(repr(cell))} {unit}".strip()
            for cell in set(cells[shows].dropna().tolist())
            if type(cell) in (int, float) and not (fraction_is_right and cell < 1)
        }
        if spelt:
            cells = cells.astype(object)
            cells[shows] = [_Shown(spelt[cell]) if cell in spelt else cell for cell in cells[shows]]
    return cells


@dataclass(frozen=True)
class _Shown:
    """Text made from a workbook's number. Its decimal point says nothing about the text cells."""

    text: str

    def __str__(self) -> str:
        return self.text


def _refuse_row_of_units(table: Table, distinct: list[_Distinct]) -> None:
    first = [(one, one.cells[one.codes[0]]) for one in distinct if len(one.codes) and one.codes[0] >= 0]
    words = [(one, str(cell)) for one, cell in first if one.key.kind.numeric]
    if any(re.search(r"\d", cell) for _, cell in words):
        return
    for one, cell in words:
        if is_unit(cell):
            raise InputError(
                f"{table.source}: {one.quoted(one.codes[0])} looks like a row of units; move each unit into "
                f"its header, as in '{one.column.header} ({cell.strip('()[] ')})', and remove the row"
            )


def _decide_mark(table: Table, distinct: list[_Distinct]) -> str | None:
    votes: Counter[str] = Counter()
    examples: dict[str, tuple[_Distinct, int]] = {}
    for worded in (False, True):
        for mark in MARKS:
            # Typed text with a point is common in files whose numbers have a comma.
            if worded and mark == "." and table.dialect and table.dialect.delimiter == ";":
                continue
            for one in distinct:
                if found := one.witnesses(mark, worded):
                    votes[mark] += int(one.counts[found].sum())
                    examples.setdefault(mark, (one, found[0]))
        if votes:
            break
    unsure = next(((one, found[0]) for one in distinct if (found := one.ambiguous())), None)
    flags = "--decimal point or --decimal comma (decimal=)"
    if len(votes) == 2 and (
        votes["."] == votes[","] or (unsure and min(votes.values()) > MOST_DISSENT * votes.total())
    ):
        point, comma = (one.quoted(at) for one, at in map(examples.__getitem__, MARKS))
        raise InputError(
            f"{table.source} has a decimal point in {point} but a decimal comma in {comma}; "
            f"use one of them, or choose with {flags}"
        )
    if unsure and not votes and all(_in_our_own_spelling(table, one) for one in distinct):
        return "."
    if unsure and not votes:
        one, at = unsure
        either = [f"{value:.15g}" if isinstance(value, float) else value for value in one.texts[at][:2]]
        raise InputError(
            f"{table.source}: {one.quoted(at)} is {either[0]} with a decimal point and {either[1]} with a "
            f"decimal comma, and no other number tells which; choose with {flags}"
        )
    return votes.most_common(1)[0][0] if votes else None


def _in_our_own_spelling(table: Table, one: _Distinct) -> bool:
    """Price breaks such as "400: 1.250, 800: 1.200": whoever parts them by commas has a decimal point."""
    pair = r"\d+: ?[\d.]+"
    spelling = rf"{pair}(?:, ?{pair}){'*' if table.in_memory else '+'}"
    return all(re.fullmatch(spelling, str(one.cells[at])) for at in one.ambiguous())


def _check_currencies(distinct: list[_Distinct], values: Values) -> None:
    columns = [found for one in distinct if (found := one.currencies()) is not None]
    signs = sorted({sign for column in columns for sign in pd.unique(column)} - {""})
    if len(signs) < 2:
        return
    values.warnings.append(f"Amounts are in {listed(signs)}. Nothing is converted, so the totals mix them.")
    used = np.array([np.any([column == sign for column in columns], axis=0) for sign in signs])
    for at in np.flatnonzero(used.sum(axis=0) > 1):
        mixed = " and ".join(np.array(signs)[used[:, at]])
        values.faults.setdefault(int(at), []).append(f"has amounts in {mixed}; convert them to one currency")


def _check_shown_currency(table: Table, column: Column, values: Values) -> None:
    if column.key and column.key.kind.name in ("flow", "quantity") and column.position in table.formats:
        # [$-409] only names a language.
        codes = (re.sub(r"\[\$-[^\]]*\]", "", code) for code in table.formats[column.position].unique())
        if any(re.search(rf"(?<![A-Za-z])(?:{CURRENCY})(?![A-Za-z])", code) for code in codes):
            values.warnings.append(
                f"Column {shown(column.header)} is formatted as money, but {column.name} counts units. "
                "If it is money, divide it by the price."
            )


def _check_scale(column: Column, values: Values) -> None:
    """Catch a rate that is out by a factor of 100."""
    assert column.key is not None
    suffix = column.unit.suffix(column.key)
    if not suffix or column.key.kind.name not in ("rate", "share"):
        return
    cells = values.columns[column.position]
    numbers = cells if cells.dtype.kind in "fiu" else pd.to_numeric(cells, errors="coerce")
    largest = numbers.max()
    if suffix == "%" and 0 < largest < 1:
        values.warnings.append(
            f"Column {shown(column.header)} is in percent, so its largest number, {largest:g}, is read as "
            f"{largest:g}%. If {largest * 100:g}% is meant, add "
            f'--map "{column.header}={column.name} (fraction)".'
        )
    if column.key.kind is INTEREST and not column.unit.percent:
        for at in np.flatnonzero(numbers >= 1):
            number = numbers.iloc[at]
            values.faults.setdefault(int(at), []).append(
                f"{column.header} = {number:g}: means {number * 100:g}%; "
                f"write {number:g}% or {number / 100:g}"
            )
