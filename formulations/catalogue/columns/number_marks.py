"""Decimal marks, thousands separators and currency signs in text cells.

Each cell is read twice, with a decimal point and with a decimal comma. The cells that allow only
one reading then decide for the whole table.
"""

import re
from typing import NamedTuple

from formulations.catalogue.columns.header_units import currency_of
from formulations.problems.terms import read_terms
from formulations.problems.units import CURRENCY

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
