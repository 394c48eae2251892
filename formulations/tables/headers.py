"""Which field or key each column of a table gives, and what is to be said about the others."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import pandas as pd

from formulations.problems.findings import Findings
from formulations.problems.keys import DURATION, Key
from formulations.problems.spelling import (
    LONGEST_NAME,
    SCHEMAS,
    has_role,
    is_symbol,
    resemblance,
    says,
    shown,
    squashed,
    vocabulary,
    words_of,
)
from formulations.tables import header_units as units
from formulations.tables.files.table import column_letter
from formulations.tables.header_units import Unit
from formulations.tables.schema import COUNT, Column, ColumnMap, Fit, TableSchema
from formulations.tables.wordings import terms_among

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
# The rank of a key's column whose unit is in another language, and of one whose unit is not understood.
_TRANSLATED, _UNCLEAR = -1, -2


class Spelling(NamedTuple):
    """A header that starts with the name of a key or a field."""

    name: str
    words: str
    """What follows the name, outside brackets."""
    stated: str
    """All that follows the name."""


def split_header(header: str, names: Iterable[str]) -> Spelling | None:
    """The longest of the names that a header starts with, and the rest of the header."""
    return _split(header, tuple(names)) if len(header) <= LONGEST_NAME else None


@lru_cache(maxsize=32)
def _spellings(names: tuple[str, ...]) -> tuple[dict[str, str], dict[str, str]]:
    exact = {unicodedata.normalize("NFKC", name): name for name in names}
    return exact, {squashed(name): name for name in reversed(names) if not is_symbol(name)}


@lru_cache(maxsize=4096)
def _split(header: str, names: tuple[str, ...]) -> Spelling | None:
    exact, spoken = _spellings(names)
    header = unicodedata.normalize("NFKC", header).replace("\u200b", "").replace("\ufeff", "")
    text = _BRACKETS.sub(" ", header).strip(" \t\r\n*:")
    patterns = (r"[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*", r"\w+")
    for end in sorted({word.end() for one in patterns for word in re.finditer(one, text)}, reverse=True):
        if name := exact.get(text[:end]) or spoken.get(squashed(text[:end])):
            words = text[end:].strip()
            return Spelling(name, words, " ".join([words, *_BRACKETS.findall(header)]).strip())
    return None


def target_in(schema: TableSchema, target: str) -> Spelling | None:
    """What a target of the user's map names in this kind of table. None if it is meant for another."""
    if field := next((name for name in schema.fields if squashed(name) == squashed(target)), None):
        return Spelling(field, "", "")
    found = split_header(target, schema.declared)
    if (
        found
        and found.words
        and not units.read_unit(units.in_english(found.words), schema.declared[found.name])
    ):
        return None
    return found


def resolve_map(headers: Sequence[str], columns: ColumnMap, schema: TableSchema) -> dict[str, list[int]]:
    """The positions of the columns that each entry of the user's map is about, if it is for this table."""
    found = {}
    for wanted, target in columns.items():
        positions = [at for at, header in enumerate(headers) if header == str(wanted)]
        positions = positions or [at for at, one in enumerate(headers) if squashed(one) == squashed(wanted)]
        if positions and (not target or target_in(schema, str(target))):
            found[wanted] = positions
    return found


def count_names(cells: Iterable[object], schema: TableSchema, columns: ColumnMap) -> int:
    """How many fields and keys a row of cells names, which tells the header from titles and data."""
    cells, mapped = list(cells), set(map(squashed, columns))
    texts = [cell for cell in cells if isinstance(cell, str) and re.search(r"[^\W\d]", cell[:LONGEST_NAME])]
    named = {one.name for text in texts for one in list(ways_to_read(0, text, None, schema))[:1]}
    chosen = {text for text in texts if squashed(text) in mapped} if mapped else set()
    count = len(named) + len(chosen)
    if schema.models:
        return count if chosen or named & schema.keys.keys() else 0
    if schema.has_periods:
        count += 2 * schema.has_periods(cells)
    # A table of items has a name and a quantity too, so a table by period needs a third sign.
    return count if count > (2 if schema.has_periods else 1) else 0


def ways_to_read(at: int, header: str, target: str | None, schema: TableSchema) -> Iterator[Column]:
    """Each field or key that a column may give. `target` is what the user's map says of it."""
    if target is not None:
        if target and (found := target_in(schema, target)):
            key = schema.declared[found.name]
            column = _with_unit(Column(at, header, key, fit=Fit.MAPPED), found.stated)
            yield column if found.stated else replace(column, unit=units.unit_hinted(header, key))
        return
    if len(header) > LONGEST_NAME:
        return
    if found := split_header(header, schema.keys):
        column = _with_unit(Column(at, header, schema.keys[found.name]), found.stated)
        if column.rank == 0 or found.words in ("", "%"):
            yield column
            return
    words, usual = words_of(header), _usual_headers(schema.name).get(_core(header), {})
    for name, key in schema.declared.items():
        if key.kind is COUNT and says(words, "money", "currency"):
            continue
        column = Column(at, header, key, fit=Fit.USUAL, rank=usual.get(name, 0))
        if name in usual:
            yield _with_unit(column, " ".join(_BRACKETS.findall(header))) if name in schema.keys else column
        elif name in schema.fields and "".join(words) == name.replace("_", ""):
            yield replace(column, rank=1 + (header == name))
        elif name in schema.guessed and (rank := _likeness(header, name)):
            yield replace(column, fit=Fit.GUESSED, rank=rank)


def _with_unit(column: Column, stated: str) -> Column:
    if unit := units.read_unit(stated, column.key):
        return replace(column, unit=unit)
    unit = units.read_unit(units.in_english(stated), column.key)
    return replace(column, unit=unit or Unit(unclear=stated), rank=_TRANSLATED if unit else _UNCLEAR)


@lru_cache(maxsize=4096)
def _core(header: str) -> str:
    """A header's words run together, without currencies and whatever is in brackets."""
    return "".join(word for word in words_of(_BRACKETS.sub(" ", header)) if not says([word], "currency"))


@cache
def _usual_headers(table: str) -> dict[str, dict[str, int]]:
    """For the core of each usual header, its rank for each field that it may give."""
    found: dict[str, dict[str, int]] = {}
    for name, lists in vocabulary()["tables"].get(table, {}).items():
        for place, phrases in enumerate(lists):
            for phrase in phrases.split(","):
                found.setdefault(_core(phrase), {}).setdefault(name, -place)
    return found


def _likeness(header: str, field: str) -> int:
    """How well the words of a header name a supplier, an item, a date or a quantity; 0 if they do not."""
    words = words_of(header)
    if field in ("supplier", "description"):
        return int(has_role(header, field) or (field == "description" and words == ("name",)))
    if field == "sku":
        if has_role(header, "sku"):
            return 4
        if has_role(header, "item"):
            return 2 if all(says([word], "vague") for word in words) else 3
        return _likeness(header, "description")
    if field == "date":
        if says(words, "date") or "".join(words).endswith("date"):
            return 3
        if says(words, "quantity", "sales", "units"):
            return 0
        return 2 if says(words, "week", "month") else int(bool(says(words, "dated")))
    if says(words, "money", "currency", "percent", "label", "date") or "of" in words:
        return 0
    is_count = bool(says(words, "quantity")) or words == ("units",)
    is_sold = bool(says(words, "sales")) and all(map(speaks_of_sales, words))
    return 2 * is_count + (is_sold or (is_count and len(words) == 1))


def speaks_of_sales(word: str) -> bool:
    """False for a word that makes a header about something else, as in "Forecast Jan" or "Sales person"."""
    return bool(says([word], "sales", "units", "week", "month", "dated", "quantity", "summed"))


def match_columns(
    headers: Sequence[str], targets: Mapping[int, str], schema: TableSchema
) -> tuple[dict[str, Column], dict[str, list[Column]]]:
    """The column that is read for each field and key, and all that could be, the likeliest first."""
    order = list(schema.declared)
    ways = [one for at, name in enumerate(headers) for one in ways_to_read(at, name, targets.get(at), schema)]
    chosen: dict[str, Column] = {}
    candidates: dict[str, list[Column]] = {}
    for column in sorted(ways, key=lambda one: (-one.fit, order.index(one.name), -one.rank)):
        candidates.setdefault(column.name, []).append(column)
        if column.name not in chosen and all(one.position != column.position for one in chosen.values()):
            chosen[column.name] = column
    return chosen, candidates


def check_keys(candidates: Sequence[Sequence[Column]], findings: Findings) -> None:
    """Ask about units that are not understood or that clash, and about keys that two columns give."""
    for column, *others in candidates:
        if column.unit.unclear:
            findings.add(
                "question", "unit", units.why_unclear(column.header, column.key, column.unit.unclear)
            )
        for other in (one for one in others if one.fit >= Fit.SPELT and one.rank == 0):
            if other.fit < column.fit:
                said = f"Column {shown(other.header)} is not read: {shown(column.header)} gives {other.name}."
                findings.add("warning", "outranked", said)
            else:
                findings.add("question", "two columns", _twice(column, other))
    columns = sorted((column for column, *_ in candidates), key=lambda column: column.position)
    # Demand counts single units unless its header says otherwise.
    demands = [one for one in columns if one.key.required and one.key.kind.name == "flow"]
    in_units = [replace(one, unit=replace(one.unit, measure=one.unit.measure or "unit")) for one in demands]
    for verb, stated in (
        ("are in different currencies", [(one.unit.currency, one) for one in columns]),
        ("count the goods differently", [(one.unit.measure, one) for one in in_units + columns]),
    ):
        by_unit = {unit: [one for own, one in stated if own == unit] for unit, _ in stated if unit}
        if len(by_unit) > 1:
            first, second, *_ = (alike[0] for alike in by_unit.values())
            findings.add(
                "question",
                "clashing units",
                f"columns {shown(first.header)} and {shown(second.header)} {verb}, and nothing is converted. "
                f'Convert one; or, if they agree, say so with --map "{first.header}={first.spelling}" '
                f'--map "{second.header}={second.spelling}"',
            )


def _twice(first: Column, second: Column) -> str:
    both = " and ".join(f"{shown(one.header)} ({column_letter(one.position)})" for one in (first, second))
    fix = f'leave one unread with --map "{second.header}="' if first.header != second.header else "rename one"
    return f"columns {both} both give {first.name}; {fix}"


def model_that_has(name: str) -> str:
    """For a key that no row can use, words that say whose it is. "" if it is no model's."""
    owners = [schema.name for schema in SCHEMAS.values() if name in schema.keys]
    return f"a key of the model {' or '.join(owners)}, which no row uses" if owners else ""


def why_doubtful(header: str, cells: pd.Series, keys: Mapping[str, Key], given: Collection[str]) -> str:
    """A warning if a column that is not read looks as if it gave one of `keys` that is not `given`."""
    unread = f"Column {shown(header)} is not read"
    foreign = split_header(header, [name for model in SCHEMAS.values() for name in model.keys])
    if foreign and foreign.name not in keys and not foreign.words:
        return f"{unread}: {foreign.name} is {model_that_has(foreign.name)}."
    again = re.fullmatch(r"(.+?)(?:\.\d+| \(\d+\))", header)
    if again and (parts := split_header(again[1], keys)) and parts.name in given:
        return f"{unread}: another column has its name."
    found = resemblance(header, keys)
    if found.other:
        note = vocabulary()["others"][found.other].get("note")
        return f"{unread}. {note}" if note and _is_filled(cells) else ""
    # The buyer's own terms are declared first.
    terms = next((key for key in keys.values() if key.kind.name == "terms"), None)
    if free := [keys[name] for name in found.keys if name not in given]:
        consequence = ", so its payment terms do not count" if free[0] is terms else ""
        return f"{unread}{consequence}. {_hint(header, free[0])}"
    if found.keys or not terms or terms.name in given or _likeness(header, "sku") > 1:
        return ""
    if example := terms_among(cells):
        said = f"but holds what look like payment terms, such as {shown(example)}"
        return f"{unread}, {said}. {_hint(header, terms)}"
    return ""


def _hint(header: str, key: Key) -> str:
    column = Column(0, header, key, units.unit_hinted(header, key))
    if key.kind is DURATION and not column.unit.period:
        return f'If it gives {key.name}, add --map "{header}={key.name} (days)", or whatever its unit is.'
    return f'If it gives {key.name}, add --map "{header}={column.spelling}".'


def _is_filled(cells: pd.Series) -> bool:
    """Exports fill an unused field with 0, or with 1 if it is a factor."""
    texts = map(str, cells.dropna())
    return any(re.search(r"[1-9]", text) and not re.fullmatch(r"1(?:[.,]0{1,2})?", text) for text in texts)
