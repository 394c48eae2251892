"""Which field or key each column of a table gives."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from itertools import combinations
from typing import NamedTuple

import pandas as pd

from formulations.problems.spelling import (
    LONGEST_NAME,
    SCHEMAS,
    has_role,
    is_symbol,
    period_in_english,
    phrases,
    says,
    squashed,
    vocabulary,
    words_of,
)
from formulations.problems.units import PERIODS
from formulations.tables.cells import zeros_in
from formulations.tables.dates import readings_of
from formulations.tables.labels import Content, Gist, gist
from formulations.tables.names import names_in
from formulations.tables.schema import (
    AMOUNT,
    COUNT,
    DATE,
    FLAG,
    Column,
    ColumnMap,
    Fit,
    TableSchema,
    Unit,
    currency_in,
    in_english,
    other_kind,
    overlooked_unit,
    read_converted,
    read_unit,
    scale_in,
    unit_hinted,
)

_TABLES = ("items", "suppliers", "history", "forecast", "invoices", "open_orders", "receivables")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
# The rank of a key's column whose unit is in another language, and of one whose unit is not understood.
_TRANSLATED, _UNCLEAR = -1, -2
# What a column with gaps loses against another usual header.
_UNFILLED = 100


class Spelling(NamedTuple):
    """A header that starts with the name of a key or a field."""

    name: str
    words: str
    """What follows the name, outside brackets."""
    stated: str
    """All that follows the name."""


def split_header(header: str, names: Iterable[str]) -> Spelling | None:
    """The longest of the names that a header starts with, and the rest of the header."""
    if len(header) > LONGEST_NAME:
        return None
    exact, spoken = _spellings(tuple(names))
    header = unicodedata.normalize("NFKC", header).replace("\u200b", "").replace("\ufeff", "")
    text = _BRACKETS.sub(" ", header).strip(" \t\r\n*:")
    patterns = (r"[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*", r"\w+")
    for end in sorted({word.end() for one in patterns for word in re.finditer(one, text)}, reverse=True):
        if name := exact.get(text[:end]) or spoken.get(squashed(text[:end])):
            words = text[end:].strip()
            return Spelling(name, words, " ".join([words, *_BRACKETS.findall(header)]).strip())
    return None


@lru_cache(maxsize=32)
def _spellings(names: tuple[str, ...]) -> tuple[dict[str, str], dict[str, str]]:
    exact = {unicodedata.normalize("NFKC", name): name for name in names}
    return exact, {squashed(name): name for name in reversed(names) if not is_symbol(name)}


def target_in(schema: TableSchema, target: str) -> Spelling | None:
    """What a target of the user's map names in this kind of table. None if it is meant for another."""
    if field := next((name for name in schema.fields if squashed(name) == squashed(target)), None):
        return Spelling(field, "", "")
    found = split_header(target, schema.declared)
    if found and _with_unit(Column(0, "", schema.declared[found.name]), found.words).unit.unclear:
        return None
    return found


class ResolvedMap(NamedTuple):
    """The part of the user's map that is for one table."""

    entries: list[str]
    targets: dict[int, str]
    """What the column at each position holds. "" dismisses it."""
    cells: list[tuple[int, str, str]]
    """The position of a column, a text in it, and what that text stands for."""


def resolve_map(headers: Sequence[str], columns: ColumnMap, schema: TableSchema) -> ResolvedMap:
    """Find the columns that the user's map is about.

    An entry is for a COLUMN, or for a text in one as COLUMN:TEXT. TABLE: in front limits it to that table.
    """

    def positions(wanted: str) -> list[int]:
        exact = [at for at, header in enumerate(headers) if header == wanted]
        return exact or [at for at, header in enumerate(headers) if squashed(header) == squashed(wanted)]

    found = ResolvedMap([], {}, [])
    # An entry for this table alone goes last, and so wins.
    for entry in sorted(columns, key=lambda entry: ":" in str(entry)):
        wanted, target = str(entry), str(columns[entry] or "")
        table, _, rest = wanted.partition(":")
        if rest and squashed(table) == squashed(schema.name) and wanted not in headers:
            wanted = rest
        header, colon, text = wanted.partition(":")
        if positions(wanted) and (not colon or wanted in headers):
            if not target or target_in(schema, target):
                found.entries.append(entry)
                found.targets.update(dict.fromkeys(positions(wanted), target))
        elif colon and positions(header) and squashed(header) not in map(squashed, _TABLES):
            found.entries.append(entry)
            found.cells.extend((at, text, target) for at in positions(header))
    return found


def count_names(cells: Iterable[object], schema: TableSchema, columns: ColumnMap) -> int:
    """How many fields and keys a row of cells names, which tells the header from titles and data."""
    cells, mapped = list(cells), {squashed(str(entry).rpartition(":")[2]) for entry in columns}
    # The rows of a solved table hold its map, and so may name more keys than its header does.
    if any(isinstance(cell, str) and cell == "cycle_days" for cell in cells):
        return len(cells)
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
            yield _mapped(at, header, found, schema)
        return
    if len(header) > LONGEST_NAME:
        return
    if found := split_header(header, schema.keys):
        column = _with_unit(Column(at, header, schema.keys[found.name]), found.stated)
        is_usual = header_forms(header)[0] in _usual_headers(schema.name, *schema.sections)
        if column.rank == 0 or (found.words in ("", "%") and not is_usual):
            yield column
            return
    words, usual = words_of(header), _usual(header, schema)
    is_percent, is_money = says(words, "percent"), says(words, "money", "currency")
    for name, key in schema.declared.items():
        if name in schema.keys and name not in usual:
            continue
        rank, sense = usual.get(name, (0, ""))
        column = Column(at, header, key, fit=Fit.USUAL, rank=rank)
        if name in schema.keys:
            yield from _usual_key(column, sense)
        elif (is_percent and key.kind in (AMOUNT, COUNT)) or (is_money and key.kind is COUNT):
            continue
        elif name in usual:
            yield _with_senses(column, sense)
        elif "".join(words) == name.replace("_", ""):
            yield _with_senses(replace(column, rank=4 + 2 * (header == name)))
        elif name in schema.guessed and (rank := _likeness(header, name)):
            yield _with_senses(replace(column, fit=Fit.GUESSED, rank=rank))


def _mapped(at: int, header: str, target: Spelling, schema: TableSchema) -> Column:
    column = Column(at, header, schema.declared[target.name], fit=Fit.MAPPED)
    if target.name in schema.fields and column.key.kind.name != "terms":
        usual = _usual(header, schema).get(target.name, (0, ""))[1]
        stated = set(words_of(target.stated))
        # An answer about the sign leaves what the header says of the amount.
        senses = {*stated, "signed", usual} if stated and stated <= {"negative", "positive"} else stated
        column = _with_senses(column, *(senses | {"stated"} if stated else [usual]))
        scale = scale_in(target.stated) or column.unit.scale
        return replace(column, rank=0, unit=replace(column.unit, scale=scale))
    if not target.stated:
        return replace(column, unit=unit_hinted(header, column.key))
    column = replace(column, senses=frozenset(["stated"]))
    unit = read_converted(target.stated, column.key)
    return replace(column, unit=unit) if unit else _with_unit(column, target.stated)


def _with_unit(column: Column, stated: str) -> Column:
    if unit := read_unit(stated, column.key):
        return replace(column, unit=unit)
    unit = read_unit(in_english(stated), column.key)
    return replace(column, unit=unit or Unit(unclear=stated), rank=_TRANSLATED if unit else _UNCLEAR)


def _with_senses(column: Column, *senses: str) -> Column:
    """A field's column, with the currency and the scale that its header states."""
    if column.key.kind not in (AMOUNT, COUNT):
        return replace(column, senses=frozenset(senses))
    is_local = column.key.kind is AMOUNT and bool(says(words_of(column.header), "local"))
    unit = Unit(currency=currency_in(column.header), scale=scale_in(column.header) or 1)
    senses += ("local",) if is_local else ()
    return replace(column, unit=unit, rank=column.rank + 2 * is_local, senses=frozenset(senses))


def _usual_key(column: Column, sense: str) -> Iterator[Column]:
    """A key's column under a usual header, unless its unit is in doubt. `sense` may be the usual period."""
    header, key = column.header, column.key
    unit, bracketed = unit_hinted(header, key), " ".join(_BRACKETS.findall(header))
    period = unit.period or (sense if sense in PERIODS else "")
    unit = replace(unit, period=period, currency=currency_in(header))
    is_clear = header_forms(header)[0] in _usual_headers("keys") or not (
        _with_unit(column, bracketed).unit.unclear
        or overlooked_unit(header, key, unit)
        or other_kind(header, key)
    )
    if is_clear and (unit.period or sense != "timed"):
        yield replace(column, unit=unit, senses=frozenset([sense]))


@lru_cache(maxsize=4096)
def _wordings(header: str) -> tuple[str, ...]:
    """A header's words: all; those outside brackets but for currencies; and fewer still.

    The third lacks what an amount's header may add, and the fourth the periods that a key's may.
    """
    # Odoo heads the columns of a document's lines as in "Order Lines/Product".
    parent, _, own = header.partition("/")
    header = own if own and "line" in gist(parent) else header
    words = [word for word in words_of(_BRACKETS.sub(" ", header)) if not says([word], "currency")]
    of_amount = [word for word in words if not says([word], "local", "aside", "scale")]
    periods = [word for word in words if len(word) > 1 and period_in_english(word) in (*PERIODS, "per", "in")]
    of_key = [word for word in words if not (word in periods or says([word], "mean"))]
    return tuple(" ".join(form) for form in (words_of(header), words, of_amount, of_key))


def header_forms(header: str) -> list[str]:
    """A header's wordings, each with its words run together."""
    return [form.replace(" ", "") for form in _wordings(header)]


def _usual(header: str, schema: TableSchema) -> dict[str, tuple[int, str]]:
    """The rank and the sense of a header for each field or key of which it is a usual one.

    Its own words go first, then their gist, and then that without a word which the table takes for granted.
    """
    sections, forms = (schema.name, *schema.sections), header_forms(header)
    tries: list[tuple[int, str | Gist, int]] = [(at, form, 0) for at, form in enumerate(forms)]
    if forms[0] not in phrases("harmless", "names"):
        gists = list(enumerate(map(gist, _wordings(header))))
        granted = sorted(gist(header) & {word for one in sections for word in phrases("granted", one)})
        dropped = [words for count in range(len(granted) + 1) for words in combinations(granted, count)]
        tries += [(at, form.difference(words), bool(words)) for words in dropped for at, form in gists]
    for at, form, loss in tries:
        found = {
            name: (rank - loss, sense)
            for name, (rank, sense) in _usual_headers(*sections).get(form, {}).items()
            if name in schema.declared
            and (at != 2 or schema.declared[name].kind in (AMOUNT, COUNT))
            and (at != 3 or name in schema.keys)
            and not (loss and name in schema.keys)
        }
        if found:
            return found
    return {}


@cache
def _usual_headers(*sections: str) -> dict[str | Gist, dict[str, tuple[int, str]]]:
    found: dict[str | Gist, dict[str, tuple[int, str]]] = {}
    for section in (*sections, "all"):
        for name, lists in vocabulary()["tables"].get(section, {}).items():
            by_sense = lists if isinstance(lists, dict) else {"": lists}
            for place, (sense, listed) in enumerate(by_sense.items()):
                for phrase in listed.split(","):
                    joined = "".join(words_of(phrase))
                    is_literal = joined in phrases("granted", "literal") or len(joined) < 3
                    for form in (joined, gist(phrase))[: 1 if is_literal else 2]:
                        found.setdefault(form, {}).setdefault(name, (-4 * place, sense))
    found.pop(frozenset(), None)
    return found


def names_a(header: str, role: str) -> bool:
    """Whether a header is that of a column of items or of suppliers, in any of the languages."""
    return has_role(header, role) or gist(header).difference(phrases("granted", f"naming_{role}")) == {role}


def _likeness(header: str, field: str) -> int:
    """How well the words of a header name a supplier, an item, a date or a quantity; 0 if they do not."""
    words = words_of(header)
    if field == "supplier":
        return int(names_a(header, field))
    if field == "description":
        return int(has_role(header, field) or gist(header) in ({"name"}, {"item", "name"}))
    if field == "sku":
        if has_role(header, "sku"):
            return 4
        if names_a(header, "item"):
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
    frame: pd.DataFrame, targets: Mapping[int, str], schema: TableSchema, content: Callable[[int], Content]
) -> tuple[dict[str, Column], dict[str, list[Column]]]:
    """The column that is read for each field and key, and all that could be, the likeliest first.

    `content` tells what the column at a position holds, since a header such as "Paid" has several meanings.
    """
    ways = []
    for at, (header, cells) in enumerate(frame.items()):
        for column in ways_to_read(at, str(header), targets.get(at), schema):
            if column.fit >= Fit.SPELT:
                ways.append(column)
            elif _suits(column, cells, content(at)):
                lacks_costs = column.name == "unit_cost" and (cells.isna().any() or zeros_in(cells).any())
                loss = _UNFILLED if lacks_costs or content(at) == "empty" else 0
                ways.append(replace(column, rank=column.rank - loss))
    # "Unit price" is what we sell at only if another column says what we buy at.
    if not any(one.name == "unit_cost" for one in ways):
        ways = [one for one in ways if "beside_cost" not in one.senses]
    order = list(schema.declared)
    chosen: dict[str, Column] = {}
    candidates: dict[str, list[Column]] = {}
    listed = _usual_headers(schema.name, *schema.sections)

    def precedence(one: Column) -> tuple[int, int, int, bool]:
        """Of two that rank alike, a header that is listed word for word goes first."""
        is_listed = one.name in listed.get(header_forms(one.header)[0], ())
        return -one.fit, order.index(one.name), -one.rank, not is_listed

    for column in sorted(ways, key=precedence):
        candidates.setdefault(column.name, []).append(column)
        if column.name not in chosen and all(one.position != column.position for one in chosen.values()):
            chosen[column.name] = column
    return chosen, candidates


def _suits(column: Column, cells: pd.Series, content: Content) -> bool:
    if column.name == "price_per":
        return all(re.fullmatch(r"(?:1[.,]?0{0,4}|0)(?:[.,]0+)?|", text) for text in set(names_in(cells)))
    if column.key.kind is FLAG:
        return content != "numbers"
    if column.key.kind in (AMOUNT, COUNT):
        return content not in ("flags", "dates")
    if column.key.kind is DATE and content in ("numbers", "bits") and column.fit is Fit.USUAL:
        return any(readings_of(cell, weeks=True) for cell in cells.dropna().iloc[:20])
    # A usual header above nothing gives no key, so that a default can.
    return content not in ("empty", "zeros", "flags", "dates") or not column.key.meaning


def model_that_has(name: str) -> str:
    """For a key that no row can use, words that say whose it is. "" if it is no model's."""
    owners = [schema.name for schema in SCHEMAS.values() if name in schema.keys]
    return f"a key of the model {' or '.join(owners)}, which no row uses" if owners else ""
