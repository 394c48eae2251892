"""The cells of a column as values: numbers with their marks and units, flags and text.

Each cell is read twice, with a decimal point and with a decimal comma. The cells that allow only
one reading then decide for the whole table.
"""

import datetime
import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.findings import Findings
from formulations.problems.formulas.sections import SECTIONS
from formulations.problems.keys import DURATION, INTEREST
from formulations.problems.spelling import says, shown, squashed, vocabulary, words_of
from formulations.problems.units import CURRENCY, LARGEST_NUMBER, LONGEST_TEXT, NUMBER, PERIODS, as_percent
from formulations.tables.files import limits
from formulations.tables.files.table import Table, listed, plain, rows_named
from formulations.tables.problem_files import as_terms
from formulations.tables.schema import AMOUNT, COUNT, Column, Fit, currency_of, in_english

MARKS = ".,"
MARK_NAMES = {".": "point", ",": "comma"}

Value = float | str
Mark = str | None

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
_TO_PLAIN = {".": str.maketrans("", "", f",{_GAP}"), ",": str.maketrans(",", ".", f".{_GAP}")}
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


def decimal_mark(decimal: object) -> Mark:
    """The mark that the user's `decimal` names."""
    marks = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
    if decimal is not None and str(decimal).lower() not in marks:
        raise InputError(f"decimal = {shown(decimal)}: expected point or comma")
    return marks.get(str(decimal).lower())


def read_both_ways(text: str, kind: str) -> Readings:
    """What a text means as a value of some kind, with a decimal point and with a decimal comma."""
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
    """A value's text for a file that goes back to a spreadsheet which expects decimal commas."""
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
    if not re.search(r"\d,\d", text):
        return text
    before_share = re.sub(r"(?<![\d/.])(\d+),(\d+)(?= ?[%/])", r"\1.\2", text)
    everywhere = re.sub(r"(?<=\d),(?![369]0|45)(?=\d\d?\b)", ".", before_share)
    return next(filter(as_terms, (text, before_share, everywhere)), text)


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


def fold_units(table: Table, keyed: Collection[int], labels: Collection[int]) -> bool:
    """Move a file's row of units into its headers, and say whether it had one.

    That is a first row with no digit, and with a unit in one of the `keyed` columns. `labels` are the
    positions of the columns that hold names.
    """
    first = table.frame.iloc[0] if len(table.frame) > 1 and 0 not in table.faults else ()
    units = [str(cell).strip("()[]-–— \t\r\n") if isinstance(cell, str) else "" for cell in first]
    if not units or any(re.search(r"\d", str(cell)) for cell in first):
        return False
    spelt = " ".join(in_english(units[at]).lower() for at in keyed)
    has_period = not PERIODS.keys().isdisjoint(re.findall(r"[a-z]{2,}", spelt))
    if not (has_period or "%" in spelt or any(re.fullmatch(CURRENCY, units[at]) for at in keyed)):
        return False
    names = [
        f"{header} ({unit})" if unit and at not in labels and (at or at in keyed) else str(header)
        for at, (header, unit) in enumerate(zip(table.frame.columns, units, strict=True))
    ]
    if not (table.dialect or table.sheet) or len(set(names)) < len(names):
        example = next(names[at] for at in sorted(keyed) if units[at])
        raise InputError(
            f"{table.source} starts with what looks like a row of units; move each unit into its header, as "
            f"in {example!r}, and remove the row"
        )
    table.frame = table.frame.iloc[1:].reset_index(drop=True).set_axis(names, axis=1)
    table.row_numbers = table.row_numbers[1:]
    table.formats = {at: formats[1:] for at, formats in table.formats.items()}
    table.faults = {at - 1: fault for at, fault in table.faults.items()}
    return True


PLACEHOLDERS = {"-", "--", "–", "—", "n/a", "n.a.", "na", "none", "null", "not stocked"}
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
# As accountants write a figure below 0.
_NEGATIVE = re.compile(r"\((.*\d.*)\)|(.*\d.*?) ?(?:-|CR)", re.IGNORECASE)
_ERP_PERIODS = {"D": "days", "T": "days", "W": "weeks", "M": "months", "Y": "years"}
_PIECES = re.compile(rf"({NUMBER}) ?(?:pcs?|ea|each|units?|st|stk|stück)\.?", re.IGNORECASE)


class Values(NamedTuple):
    """What some columns hold, by their positions."""

    columns: dict[int, pd.Series]
    decimal: Mark
    """None where no cell shows the mark."""
    currencies: dict[int, np.ndarray]
    """Each row's currency or "", for the columns whose cells name one."""
    faults: dict[tuple[int, int], str]
    """What is wrong with a cell, by column and row. For a key, it is among the findings too."""


class _Distinct:
    """A column that is not all numbers, with each distinct cell read once."""

    def __init__(self, table: Table, column: Column, cells: pd.Series) -> None:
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
            fix = "Format the column as text and type the value again"
            self.faults[at] = f"is a date or a time; a spreadsheet makes one of text such as 2/10. {fix}"
        elif isinstance(cell, NESTED):
            self.others[at] = break_pairs(cell) if self.key.kind.name == "price breaks" else plain(cell)
        else:
            self.others[at] = cell

    def _take_text(self, at: int, cell: str) -> None:
        if len(cell) > limits.LONGEST_CELL:
            limits.refuse_long_cell(f"{self.table.source}, row {self.rows([at])[0]},")
        has_lines = self.key.kind.name == "price breaks" or self.key.name in SECTIONS
        lines = cell.strip().replace("\n", "; ") if has_lines else cell
        text = " ".join(lines.translate(_TO_ASCII).split()).removeprefix("'")
        if words := vocabulary()["cells"].get(self.key.name):
            text = re.sub(r"(?i)^every (?=[dwm])", "1 ", re.sub(r"(?i)^every (?=\d)", "", text))
            text = words.get(squashed(text), text)
        elif self.key.kind in (AMOUNT, COUNT) and (match := _NEGATIVE.fullmatch(text[:50])):
            text = f"-{(match[1] or match[2]).strip()}"
        if self.key.kind is AMOUNT:
            text = re.sub(r"(?i) ?DR$", "", text)
        elif self.key.kind.name == "duration":
            text = _erp_duration(text)
        if not text:
            return
        if text.lower() in PLACEHOLDERS and not self.key.required:
            self.placeholders.append(at)
        elif text.startswith("="):
            self.faults[at] = "is a formula without a stored result; open it in a spreadsheet and save it"
        elif _ERROR.fullmatch(text):
            self.faults[at] = "is a spreadsheet's error; repair the formula or empty the cell"
        elif len(text) > LONGEST_TEXT:
            self.others[at] = text
        else:
            self.texts[at] = read_both_ways(text, self.key.kind.name)

    def positions(self, distinct: Any) -> np.ndarray:
        """The rows that hold some of the distinct cells."""
        return np.flatnonzero(np.isin(self.codes, distinct))

    def rows(self, distinct: Any) -> Any:
        """Their numbers in the source."""
        return self.table.row_numbers[self.positions(distinct)]

    def quoted(self, at: int) -> str:
        """A distinct cell with its address, for a message."""
        return f"{shown(self.cells[at])} (column {shown(self.column.header)}, row {self.rows([at])[0]})"

    def witnesses(self, mark: str, worded: bool) -> list[int]:
        """The cells that can be read only with this mark."""
        own = MARKS.index(mark)
        simple = [] if worded else np.flatnonzero(self.marks == mark).tolist()
        texts = ((at, read) for at, read in self.texts.items() if read.worded == worded)
        return simple + [at for at, read in texts if read[own] is not None and read[1 - own] is None]

    def ambiguous(self) -> list[int]:
        """The cells whose value depends on the mark."""
        return [at for at, read in self.texts.items() if None not in read[:2] and read.point != read.comma]

    def settle(self, mark: str, stated: bool) -> pd.Series:
        """The column under the table's mark. Cells that contradict it join the faults."""
        other, ours = MARKS.replace(mark, ""), f"a decimal {MARK_NAMES[mark]}"
        said = f"has a decimal {MARK_NAMES[other]} or a misplaced separator, but this table is read with"
        for at in self.witnesses(other, worded=False):
            self.faults[at] = f"{said} {ours}; write it as the other rows do"
        if not stated and self.witnesses(other, worded=True):
            said = f"can be read in two ways, as its column uses both decimal marks; use {ours} throughout"
            self.faults |= dict.fromkeys(self.ambiguous(), said)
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
        """The currency of each row, or "". None if no cell names one."""
        signs = {at: read.currency for at, read in self.texts.items() if read.currency}
        if not signs:
            return None
        found = np.full(len(self.cells) + 1, self.column.unit.currency, dtype=object)
        found[list(signs)] = list(signs.values())
        found[-1] = ""
        return found[self.codes]


def _erp_duration(text: str) -> str:
    """Business Central's <2W>, 14T and 1M, and a database's "7 days 00:00:00", as we write durations."""
    if match := re.fullmatch(r"<?\+?(\d+)([DTWMY])>?", text):
        return f"{match[1]} {_ERP_PERIODS[match[2]]}"
    return re.sub(r"^(\d+)(?: days?,?)? 0?0:00:00$", r"\1 days", text)


def read_values(
    table: Table, columns: list[Column], findings: Findings, stated: Mark, fallback: Mark, usual: Mark
) -> Values:
    """Read the cells of some columns, with the `stated` decimal mark or else the one that they show.

    Where they show none and need one, the user's `fallback` serves, or else the `usual` one of other tables.
    """
    found, distinct, faults = {}, [], {}
    for column in columns:
        cells = _as_displayed(table, column)
        if cells.dtype.kind in "fiu":
            found[column.position] = cells if isinstance(cells.dtype, np.dtype) else cells.astype(float)
        else:
            distinct.append(_Distinct(table, column, cells))
    mark, doubt = (stated, "") if stated else _decide_mark(table, distinct)
    if doubt and not (mark := fallback or usual):
        fix = "choose with --decimal point or --decimal comma (decimal=)"
        findings.add("question", "decimal", f"{doubt} {fix}")
    elif doubt and not fallback:
        said = f"Its numbers are read with a decimal {MARK_NAMES[str(mark)]}, as those of the items are."
        findings.add("warning", "decimal", said)
    for one in distinct:
        column, is_key = one.column, one.key.kind not in (AMOUNT, COUNT)
        found[column.position] = one.settle(mark or ".", stated=bool(stated or doubt))
        for row in one.positions(list(one.faults)):
            at = one.codes[row]
            fault = faults[column.position, int(row)] = one.faults[at]
            if is_key:
                findings.add("fault", "cell", f"{column.header} = {shown(one.cells[at])}: {fault}", [row])
        if one.placeholders and is_key and column.fit is not Fit.USUAL:
            signs = listed([shown(one.cells[at]) for at in one.placeholders])
            rows = rows_named(one.rows(one.placeholders))
            said = f"In column {shown(column.header)}, {signs} counts as not given: {rows}."
            findings.add("warning", "placeholder", said, one.positions(one.placeholders))
    for column in (one for one in columns if "stated" not in one.senses):
        _check_scale(table, column, found[column.position], findings)
        _check_format(table, column, findings)
    currencies = {one.column.position: own for one in distinct if (own := one.currencies()) is not None}
    return Values(found, mark, currencies, faults)


def as_numbers(cells: pd.Series) -> np.ndarray:
    """A column from `read_values` as floats, with NaN for an empty cell and infinity for no number."""
    if cells.dtype.kind in "fiu":
        numbers = cells.to_numpy(dtype=float)
    else:
        codes, distinct = factorize_cells(cells)
        numbers = np.array([*map(_number_in, distinct.tolist()), np.nan])[codes]
    return np.where(np.abs(numbers) > LARGEST_NUMBER, np.inf, numbers)


def _number_in(cell: Any) -> float:
    if isinstance(cell, str):
        return float(match[1]) if (match := _PIECES.fullmatch(cell)) else np.inf
    with suppress(TypeError, ValueError, OverflowError):
        return np.inf if isinstance(cell, bool) else float(cell)
    return np.inf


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


def zeros_in(cells: pd.Series) -> np.ndarray:
    """Which cells are 0, with or without a unit."""
    if cells.dtype.kind in "fiu":
        return (cells == 0).to_numpy()
    codes, distinct = factorize_cells(cells)
    return np.isin(codes, [at for at, cell in enumerate(distinct) if _ZERO.fullmatch(str(cell))])


def factorize_cells(cells: pd.Series) -> tuple[np.ndarray, Any]:
    """Which of the distinct cells each one is, with -1 for an empty one, and those cells."""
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
    if formats is None:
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


def _decide_mark(table: Table, distinct: list[_Distinct]) -> tuple[Mark, str]:
    """The decimal mark that the cells show, or else what speaks against deciding."""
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
    is_disputed = unsure and min(votes.values(), default=0) > MOST_DISSENT * votes.total()
    if len(votes) == 2 and (votes["."] == votes[","] or is_disputed):
        point, comma = (one.quoted(at) for one, at in map(examples.__getitem__, MARKS))
        said = f"there is a decimal point in {point} but a decimal comma in {comma}"
        return None, f"{said}; use one of them, or"
    if votes or not unsure:
        return votes.most_common(1)[0][0] if votes else None, ""
    # Whoever parts price breaks by commas, as in "400: 1.250, 800: 1.200", has a decimal point.
    breaks = rf"\d+: ?[\d.]+(?:, ?\d+: ?[\d.]+){'*' if table.in_memory else '+'}"
    if all(re.fullmatch(breaks, str(one.cells[at])) for one in distinct for at in one.ambiguous()):
        return ".", ""
    one, at = unsure
    either = [f"{value:.15g}" if isinstance(value, float) else value for value in one.texts[at][:2]]
    said = f"{one.quoted(at)} is {either[0]} with a decimal point and {either[1]} with a decimal comma"
    return None, f"{said}, and no other number tells which;"


def _check_format(table: Table, column: Column, findings: Findings) -> None:
    """Ask about a number of units that a workbook shows as money."""
    if column.key.kind.name not in ("flow", "quantity") or column.position not in table.formats:
        return
    # [$-409] only names a language.
    codes = (re.sub(r"\[\$-[^\]]*\]", "", code) for code in table.formats[column.position].unique())
    if any(re.search(rf"(?<![A-Za-z])(?:{CURRENCY})(?![A-Za-z])", code) for code in codes):
        said = f"column {shown(column.header)} is formatted as money, but {column.name} counts units"
        fix = f'Divide it by the price; or, if it does, add --map "{column.header}={column.name} (units)"'
        findings.add("question", "money for units", f"{said}. {fix}")


def _check_scale(table: Table, column: Column, cells: pd.Series, findings: Findings) -> None:
    """Ask about a rate that may be out by a factor of 100, and about days that would be read as years."""
    header, name, kind, suffix = column.header, column.name, column.key.kind, column.unit.suffix(column.key)
    if kind.name not in ("rate", "share", "duration"):
        return
    numbers, said = pd.to_numeric(cells, errors="coerce"), ""
    bare, is_file = numbers[numbers > 0], table.dialect or table.sheet
    largest, fix = bare.max(), f'--map "{header}={name} (%)" or --map "{header}={name} (fraction)"'
    either = f"{largest:g}. Is that {largest:g}% or {largest * 100:g}%"
    if suffix == "%" and largest < 1:
        said = f"is in percent, but its largest number is {either}? Choose with {fix}"
    elif name.endswith("decay_rate") and not suffix and is_file:
        # A rate of decay may well pass 100% a year, but seldom for most items, and not as a round number.
        if bare.median() >= 1 or ((bare >= 5) & (bare % 1 == 0)).any():
            said = f"holds {either} a year? Choose with {fix}"
    elif kind is DURATION and not suffix and header != name and bare.median() >= 1:
        said = f'holds {largest:g}, with no unit. Name it, as in --map "{header}={name} (days)"'
    if said:
        findings.add("question", "scale", f"column {shown(header)} {said}")
    if kind is INTEREST and suffix and not column.unit.percent:
        for row, number in numbers[numbers >= 1].items():
            said = f"{header} = {number:g}: means {number * 100:g}%; write {number:g}% or {number / 100:g}"
            findings.add("fault", "percent", said, [row])  # type: ignore[list-item]
