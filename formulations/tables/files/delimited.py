"""Read CSV and TSV, with any delimiter and line end that a spreadsheet writes."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.spelling import shown
from formulations.tables.files import limits
from formulations.tables.files.layout import find_header, tidy
from formulations.tables.files.table import ROWS_AT_ONCE, Dialect, KeyCounter, Table, as_typed, rows_named

GUESSED = "cp1252"
COMMON = {
    "cp1251": "Cyrillic",
    "cp1250": "Central European",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp932": "Japanese",
    "gbk": "Chinese",
    "cp850": "DOS",
    "mac-roman": "old Mac",
}
NAME_IT = "name its encoding with --encoding (encoding=)"

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_FOREIGN_WORD = re.compile(r"[A-Za-z]{0,30}[^\x00-\x7f][A-Za-z\x80-\U0010ffff]{0,30}")
_LETTER = "A-Za-zÀ-ÖØ-öø-ÿ"
# What Western European text does not have.
_NONSENSE = re.compile(
    "|".join(
        (
            r"[À-ÿ]{4}|^[À-ÿ]{3}$|[^\x00-\x7f]{5}",
            r"[a-zà-öø-ÿ][À-ÖÙ-ÞŠŒŽŸ]",
            r"[ÂÃ][^\x00-\x7fÀ-ÿ]|â€",
            rf"[{_LETTER}][‚ƒ„†‡ˆ‰‹“”˜›¡¢£¤¥¦§¨©¬¯±³¶¸¹¼½¾¿÷][{_LETTER}]",
            rf"^[£¥¯ƒ][{_LETTER}]{{2}}|[{_LETTER}]{{3}}[¹¾]$|z³$",
            # Icelandic has these letters, but a file with them is more often Turkish or Czech.
            r"[ðþýÐÞÝ]",
        )
    )
)


def checked_encoding(name: object) -> str:
    try:
        "".encode(name)  # type: ignore[arg-type]
        return codecs.lookup(str(name)).name
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"encoding = {shown(name)}: unknown encoding; use a name such as utf-8, cp1252 or cp1251"
        ) from None


def encodings_to_try(raw: bytes, stated: str | None) -> list[str]:
    """A byte-order mark is proof, and so goes before what the user states."""
    for marks, encoding in _MARKS:
        if raw.startswith(marks):
            return [encoding]
    if stated and stated != "utf-16":
        return [stated]
    start = raw[:400]
    if stated or start.count(0) > len(start) / 4:
        return ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    return ["utf-8", GUESSED]


def garbled(lines: list[str]) -> str:
    """A warning if text that was taken for Windows-1252 looks like something else."""
    words = (word for line in lines if not line.isascii() for word in _FOREIGN_WORD.findall(line))
    word = next(filter(_NONSENSE.search, islice(words, 100_000)), None)
    if word is None:
        return ""
    said = f"The file is not UTF-8, so it was read as Windows-1252, but {shown(word)} looks garbled."
    readings = []
    for encoding, script in {"utf-8": "in a file of mixed encodings", **COMMON}.items():
        try:
            other = word.encode(GUESSED).decode(encoding)
        except UnicodeError:
            continue
        if encoding == "utf-8":
            return f"{said} It is {shown(other)} in UTF-8, so the file mixes two encodings; export it again."
        if other != word and other.isalpha() and (other[1:].islower() or other == other.upper()):
            readings.append(f"{shown(other)} in {encoding} ({script})")
    others = f" It is {', or '.join(readings[:3])}." if readings else ""
    return f"{said}{others} If so, {NAME_IT}."


DELIMITERS = ",;\t|"

_NUMBER = re.compile(r"\s*[^\w\s]?\s?\d").match


def read_delimited(
    path: Path, count_keys: KeyCounter, stated: str | None = None, most_rows: int | None = None
) -> Table:
    most_rows = most_rows or limits.MOST_ROWS
    limits.check_size(path, path.stat().st_size)
    lines, encoding = _lines(path, None if stated is None else checked_encoding(stated), most_rows)
    declared = re.fullmatch(r'"?sep=(\\t|[^\w"\r\n])"?[,;\t ]*[\r\n]*', lines[0], re.IGNORECASE)
    if declared:
        # A spreadsheet does not show this line, so it has no row number.
        del lines[0]
    candidates = declared[1].replace("\\t", "\t") if declared else DELIMITERS
    top = [line[: limits.LONGEST_CELL] for line in lines[: limits.HEADER_WITHIN]]
    tops = {mark: list(_records(top, mark, True)) for mark in candidates}
    found = {
        mark: find_header([row[: limits.MOST_COLUMNS] for row in tops[mark]], count_keys) for mark in tops
    }
    delimiter = max(found, key=lambda mark: found[mark][1:])
    header_at = found[delimiter][0]
    unpadded = next(islice(_records(top, delimiter, False), header_at, None), [])
    padded = len(unpadded) > 1 and all(cell.startswith(" ") for cell in unpadded[1:] if cell)

    records = _records(lines, delimiter, padded, len(unpadded))
    header = [as_typed(cell) for cell in next(islice(records, header_at, None), [])]
    limits.check_shape(path, len(lines) - header_at - 1, len(header), most_rows)
    frame, numbers, widths, reach = _body(path, records, len(header), header_at + 2)
    table = Table(frame, str(path), numbers, dialect=Dialect(delimiter, encoding, bool(declared)))
    if stated is None and encoding == GUESSED and (doubt := garbled(lines)):
        table.warnings.append(doubt)
    _check_widths(table, widths, reach, delimiter, ends_whole=not lines or lines[-1].endswith(("\r", "\n")))
    return tidy(table, header, count_keys)


def _lines(path: Path, stated: str | None, most_rows: int) -> tuple[list[str], str]:
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise InputError(f"{path} is a workbook or a Parquet file, not text; give it its own ending")
    for encoding in encodings_to_try(raw, stated):
        stream = io.TextIOWrapper(io.BytesIO(raw), encoding, newline="")
        try:
            lines = list(islice(stream, most_rows + 2 * limits.HEADER_WITHIN))
        except UnicodeError:
            continue
        if "\0" in "".join(lines[:1]):
            break
        if lines:
            lines[-1] = lines[-1].rstrip("\x1a")
        if not any(line.strip() for line in lines):
            raise InputError(
                f"{path} is empty; `tradecredit examples catalogue` prints a table to start from"
            )
        return lines, encoding
    tried = stated or "UTF-8, UTF-16 or Windows-1252"
    raise InputError(f"{path} is not text in {tried}, or is cut off; save it as CSV UTF-8, or {NAME_IT}")


def _records(lines: list[str], delimiter: str, padded: bool, width: int = 0) -> Iterator[list[str]]:
    """A stray quote spoils only its own line: it never swallows the rows below."""
    start = 0
    while start < len(lines):
        rest = map(lines.__getitem__, range(start, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=padded, strict=True)
        done = 0
        try:
            for record in reader:
                if reader.line_num > done + 1 and len(record) > 2:
                    taken = lines[start + done : start + reader.line_num]
                    if _are_rows(taken, record, delimiter, width or len(record)):
                        raise csv.Error
                done = reader.line_num
                yield record
            return
        except csv.Error:
            yield _split_loosely(lines[start + done].rstrip("\r\n"), delimiter)
            start += done + 1


def _are_rows(lines: list[str], record: list[str], delimiter: str, width: int) -> bool:
    """Two stray quotes can pair up, and would make one cell of the whole rows between them.

    A true cell of several lines may have as many delimiters, but not a row's numbers in a row's places.
    """
    if any(line.count(delimiter) < len(record) - 1 for line in lines):
        return False
    numeric = [at for at, cell in enumerate(record) if _NUMBER(cell) and not re.search("[\r\n]", cell)]
    rows = [_split_loosely(line.rstrip("\r\n"), delimiter) for line in lines]
    if len(record) < width:
        return all(len(row) >= width for row in rows)
    alike = sum(
        len(row) == len(record) and 2 * sum(bool(_NUMBER(row[at])) for at in numeric) > len(numeric)
        for row in rows
    )
    return 2 * alike > len(rows)


def _split_loosely(line: str, delimiter: str) -> list[str]:
    mark = re.escape(delimiter)
    cells = re.findall(rf'(?:^|{mark})(?: *"((?:[^"]|"")*+)" *(?={mark}|$)|([^{mark}]*))', line)
    return [quoted.replace('""', '"') or bare for quoted, bare in cells]


def _body(
    path: Path, records: Iterator[list[str]], width: int, first: int
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
    """The rows that are not blank, their numbers, their lengths, and whether they pass the header's end."""
    parts, numbers, widths, reach = [], [], [], []
    while chunk := list(islice(records, ROWS_AT_ONCE)):
        kept = []
        for number, row in enumerate(chunk, first):
            text = "".join(row)
            if len(text) > limits.LONGEST_CELL and max(map(len, row)) > limits.LONGEST_CELL:
                limits.refuse_long_cell(f"{path}, row {number},")
            if "'" in text:
                row = [as_typed(cell) for cell in row]
            if text.strip():
                numbers.append(number)
                widths.append(len(row))
                reach.append(len(row) > width and bool("".join(row[width:]).strip()))
                kept.append(row if len(row) == width else row[:width] + [""] * (width - len(row)))
        first += len(chunk)
        # Packed text columns, a chunk at a time, keep a million rows small.
        if kept:
            cells = (pd.Series(column, dtype="str") for column in zip(*kept, strict=True))
            parts.append(pd.DataFrame({at: column.mask(column == "") for at, column in enumerate(cells)}))
    frame = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=range(width))
    return frame, np.array(numbers, dtype=int), np.array(widths, dtype=int), np.array(reach, dtype=bool)


def _check_widths(
    table: Table, widths: np.ndarray, reach: np.ndarray, delimiter: str, ends_whole: bool
) -> None:
    width = table.frame.shape[1]
    # Some exports end every row with a delimiter. One row longer than the rest has shifted cells.
    clean = widths[~reach]
    usual = max(width, int(np.bincount(clean).argmax())) if len(clean) > 1 else width
    for at in np.flatnonzero(reach | (widths > usual)):
        table.faults[int(at)] = (
            f"has {widths[at]} cells, but the header has {width}; put quotes around a cell that holds "
            f"{delimiter!r}, or give the column a header"
        )
    short = np.flatnonzero((widths < width) & (widths > 1))
    if len(short) == 1 and short[0] == len(widths) - 1 and not ends_whole:
        table.faults[int(short[0])] = (
            f"ends after {widths[-1]} of {width} cells; check that the file is whole"
        )
    elif len(short):
        table.warnings.append(
            f"Fewer cells than the header, so the last ones count as empty: "
            f"{rows_named(table.row_numbers[short])}."
        )
