"""The days on which a supplier is closed, as buyers write them."""

import datetime
import re

from formulations.problems.spelling import shown
from formulations.tables.dates import read_dates, readings_of
from formulations.tables.labels import DATE_TEXT, is_set
from formulations.tables.names import names_in
from formulations.tables.records import Records

_TO = r"to|until|till|til|through|thru|bis(?: zum)?|au|a|al|hasta(?: el)?|tot(?: en met)?|t/m"
_UNTIL = re.compile(rf"\s*(?:{_TO}|\.\.+|[-=]*>|[-–—/~→…])\s*", re.IGNORECASE)
_ENDS_ON = re.compile(rf"(?:^|\W)(?:{_TO})\W*$", re.IGNORECASE)
_BETWEEN = re.compile(r"\b(?:between|zwischen|entre|tra|tussen)\s*$", re.IGNORECASE)
_OPEN_ENDED = re.compile(
    r"\b(?:from|since|after|before|onwards?|starting|as of|reopen\w*|back|ab|seit|vo[mnr]|nach|d[èe]s|depuis|"
    r"partir|desde|dal|vanaf|sinds|further notice)\b",
    re.IGNORECASE,
)
# The first day of "20.12.-03.01.2028" or "Dec 20 to Jan 3, 2028" has no year of its own.
_YEARLESS = re.compile(
    r"(?<![\w./-])(\d\d?\.\d\d?\.|\d\d?\.? [^\W\d]{3,9}|[^\W\d]{3,9} \d\d?)"
    rf"(?=(?:{_UNTIL.pattern})"
    r"(?:\d\d?\.\d\d?\.|\d\d?\.? [^\W\d]{3,9}\.? |[^\W\d]{3,9} \d\d?, )(\d{4}))",
    re.IGNORECASE,
)

Span = tuple[datetime.date, datetime.date]


def closure_texts(records: Records) -> list[str]:
    """Each row's closures as one text, also where the first and the last day have a column each."""
    column = records.columns.get("closed")
    is_first_day = "closed_until" in records or bool(column and _OPEN_ENDED.search(column.header))
    start, texts = "from " if is_first_day else "", []
    # A line of the cell ends a closure, as a semicolon does.
    firsts = records.cells("closed").map(
        lambda cell: cell.strip().replace("\n", "; ") if isinstance(cell, str) else cell
    )
    for first, last in zip(names_in(firsts), records.texts("closed_until"), strict=True):
        parts = [start + first if is_set(first) else "", f"until {last}" if is_set(last) else ""]
        texts.append(" ".join(filter(None, parts)))
    return texts


def closures_in(records: Records, row: int, text: str) -> tuple[Span, ...]:
    """The first and last days in a text such as "2027-12-20 to 2028-01-03; 2028-05-01"."""
    if not text:
        return ()
    text = text.replace(" 00:00:00", "")
    try:
        spans = _spans(records, row, text)
    except ValueError as fault:
        records.fault("closed", f"closed = {shown(text)}: {fault}", row)
        return ()
    days = "; ".join(str(first) if first == last else f"{first} to {last}" for first, last in spans)
    records.findings.add("note", "closed", f"{shown(records.texts('supplier')[row])} is closed: {days}")
    return tuple(spans)


def _spans(records: Records, row: int, text: str) -> list[Span]:
    def with_year(found: re.Match[str]) -> str:
        day, year = found.groups()
        return f"{day}, {year}" if day[-1].isdigit() else day + year if day[-1] == "." else f"{day} {year}"

    def as_date(serial: re.Match[str]) -> str:
        return str(readings_of(serial[0], epoch=records.table.epoch).get("ymd", serial[0]))

    text = re.sub(r"(?<![\d./-])\d{5}(?![\d./-])", as_date, text)
    text, borrowed = _YEARLESS.subn(with_year, text)
    (*gaps, after), where = re.split(DATE_TEXT, text), f"{records.table.source}, {records.rows([row])}"
    days = read_dates(re.findall(DATE_TEXT, text), records.reading.date_order, where).tolist()
    if not days or None in days or re.search(r"\d", "".join([*gaps, after])):
        raise ValueError(
            "expected days with their years, such as '2027-12-20 to 2028-01-03', and ; between several"
        )
    spans: list[Span] = []
    for at, (gap, day) in enumerate(zip(gaps, days, strict=True)):
        following = [*gaps, after][at + 1]
        if spans and (_UNTIL.fullmatch(gap) or _BETWEEN.search(gaps[at - 1])):
            first = spans.pop()[0]
            # A closure over New Year began in the year before the one that it borrowed.
            spans.append((first.replace(year=first.year - 1) if borrowed and first > day else first, day))
        elif _ENDS_ON.search(gap):
            spans.append((min(records.reading.start or day, day), day))
        elif at + 1 < len(days) and (_UNTIL.fullmatch(following) or _BETWEEN.search(gap)):
            spans.append((day, day))
        elif _OPEN_ENDED.search(f"{gap} {following.partition(';')[0]}") or _UNTIL.fullmatch(following):
            raise ValueError(
                "give its first and its last day. If it has no end, mark the supplier as blocked"
            )
        elif at and not gap.strip() and spans[-1][0] == spans[-1][1]:
            raise ValueError("write 'to' between the ends of a closure, or ; between single days")
        else:
            spans.append((day, day))
    if any(last < first for first, last in spans):
        raise ValueError("it ends before it begins; write the first day first")
    return spans
