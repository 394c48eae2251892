"""Which key each column gives."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from formulations.errors import InputError
from formulations.problems.keys import Key
from formulations.problems.spelling import SCHEMAS, is_symbol, schema_of, shown, suggestion
from formulations.tables.files.table import column_letter, listed
from formulations.tables.header_units import (
    Unit,
    in_english,
    other_kind,
    overlooked_unit,
    read_unit,
    unit_hinted,
    units_expected,
)

ColumnMap = Mapping[str, str | None]

LONGEST_HEADER = 200
LABELS = ("model", "name")
SERVICE_RESULTS = ("safety_stock", "fill_rate", "cycle_service_level")


def squashed(text: object) -> str:
    """The text without case, spacing or punctuation."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", str(text)).casefold())


_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


@dataclass(frozen=True)
class Column:
    """A column that gives a key. `key` is None for `model` and `name`."""

    position: int
    header: str
    name: str
    key: Key | None
    unit: Unit
    mapped: bool

    @property
    def spelling(self) -> str:
        """The key and its unit, as a problem takes them."""
        suffix = self.unit.suffix(self.key) if self.key else ""
        return f"{self.name} ({suffix})" if suffix else self.name


def split_header(header: str, models: Collection[str] = ()) -> tuple[str, str, str] | None:
    """The key that a header starts with, the words behind it, and what stands in brackets.

    The keys of `models` go first, so that a model which no row uses cannot claim their columns.
    """
    if len(header) > LONGEST_HEADER:
        return None
    return (_split(header, _names(models)) if models else None) or _split(header, _names(SCHEMAS))


def _names(models: Iterable[str]) -> tuple[str, ...]:
    return (*(name for model in models for name in SCHEMAS[model].keys), *LABELS)


@lru_cache(maxsize=32)
def _spellings(names: tuple[str, ...]) -> tuple[dict[str, str], dict[str, str]]:
    exact = {unicodedata.normalize("NFKC", name): name for name in names}
    return exact, {squashed(name): name for name in reversed(names) if not is_symbol(name)}


@lru_cache(maxsize=4096)
def _split(header: str, names: tuple[str, ...]) -> tuple[str, str, str] | None:
    exact, words = _spellings(names)
    header = unicodedata.normalize("NFKC", header).replace("\u200b", "").replace("\ufeff", "")
    bracketed = " ".join(_BRACKETS.findall(header))
    text = _BRACKETS.sub(" ", header).strip(" \t\r\n*:")
    ends = {
        word.end()
        for pattern in (r"[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*", r"\w+")
        for word in re.finditer(pattern, text)
    }
    for end in sorted(ends, reverse=True):
        if name := exact.get(text[:end]) or words.get(squashed(text[:end])):
            return name, text[end:].strip(), bracketed
    return None


def count_keys(cells: Iterable[object], columns: ColumnMap) -> int:
    """How many different keys a row names, which tells the header from titles and data."""
    mapped = {squashed(header) for header in columns}
    found = set()
    for cell in cells:
        if isinstance(cell, str) and len(cell) <= LONGEST_HEADER:
            if mapped and squashed(cell) in mapped:
                found.add(cell)
            elif (parts := split_header(cell)) and (not parts[1] or _is_unit(parts[0], parts[1])):
                found.add(parts[0])
    return len(found)


def resolve_map(headers: Sequence[str], columns: ColumnMap) -> dict[int, str]:
    """The user's mapping by position. An empty target keeps the column from being read."""
    targets: dict[int, str] = {}
    for wanted, target in columns.items():
        found = [at for at, header in enumerate(headers) if header == str(wanted)] or [
            at for at, header in enumerate(headers) if squashed(header) == squashed(wanted)
        ]
        if not found:
            raise InputError(
                f"--map (columns=) names {shown(wanted)}, which is no column"
                f"{suggestion(str(wanted), headers)}; write COLUMN=KEY with one of {listed(headers, 30)}"
            )
        if target and split_header(str(target)) is None:
            raise InputError(
                f"--map (columns=) gives {shown(wanted)} the unknown key {shown(target)}"
                f"{suggestion(str(target), _names(SCHEMAS))}; `tradecredit models` lists the keys"
            )
        targets |= dict.fromkeys(found, str(target or ""))
    return targets


def match_columns(
    headers: Sequence[str],
    targets: Mapping[int, str],
    models: Collection[str],
    replaced: Collection[str] = (),
) -> tuple[list[Column], list[int], list[str]]:
    """The columns that give a key of one of the models, the positions of those that name none, and warnings.

    Keys in `replaced` are overridden, so their units need not be understood.
    """
    read: dict[str, Column] = {}
    warnings, faults = [], []
    unclear: list[tuple[int, Key, str]] = []
    carried = []
    # Mapped columns go first, so that they win over a column that only has the key's name.
    for at in sorted(range(len(headers)), key=lambda at: at not in targets):
        header, mapped = headers[at], at in targets
        if mapped and not targets[at]:
            continue
        name, words, bracketed = split_header(targets.get(at, header), models) or ("", "", "")
        key = _key_of(name, models)
        if key is None and name not in LABELS:
            if mapped:
                faults.append(f"column {shown(header)} is mapped to {name}, {_owners(name)}")
            elif name and not words:
                warnings.append(f"Column {shown(header)} is not read: {name} is {_owners(name)}.")
            else:
                carried.append(at)
            continue
        stated = f"{words} {bracketed}".strip()
        unit = read_unit(stated, key) if key else None if stated else Unit()
        if unit is None and key and mapped:
            unit = read_unit(in_english(stated), key)
        if unit is None:
            if key and mapped:
                faults.append(_unclear(header, key, stated))
            elif key and words in ("", "%"):
                unclear.append((at, key, stated))
            else:
                carried.append(at)
            continue
        if mapped and key and not stated:
            unit = unit_hinted(header, key)
        column = Column(at, header, name, key, unit, mapped)
        if mapped and name not in replaced:
            warnings += _doubts(column, stated=bool(stated))
        if name not in read:
            read[name] = column
        elif read[name].mapped and not mapped:
            warnings.append(f"Column {shown(header)} is not read: {shown(read[name].header)} gives {name}.")
        elif name != "name" and name not in replaced:
            faults.append(_twice(read[name], column))

    for at, key, stated in unclear:
        if key.name in read:
            carried.append(at)
        elif unit := read_unit(in_english(stated), key):
            read[key.name] = Column(at, headers[at], key.name, key, unit, False)
        elif key.name not in replaced:
            faults.append(_unclear(headers[at], key, stated))
    found = sorted(read.values(), key=lambda column: column.position)
    faults += _clashing_units([column for column in found if column.name not in replaced])
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))
    return found, sorted(carried), warnings


def earlier_components(headers: Collection[object]) -> set[str]:
    """The parts of the cost in a table that is itself an output."""
    parts = {
        header for header in map(str, headers) if header.startswith("cost_") and "cost_of_" not in header
    }
    return parts if "cost_ordering" in parts else set()


def earlier_service(headers: Sequence[str]) -> dict[int, str]:
    """In a table that is itself an output, these keys' names hold results, and the inputs end in _input."""
    if "cost_safety_stock" not in earlier_components(headers):
        return {}
    targets = dict.fromkeys(SERVICE_RESULTS, "") | {f"{name}_input": name for name in SERVICE_RESULTS}
    return {at: targets[header] for at, header in enumerate(headers) if header in targets}


def _key_of(name: str, models: Iterable[str]) -> Key | None:
    if name == "current_order_quantity":
        models = [*models, schema_of(None).name]
    return next((SCHEMAS[model].keys[name] for model in models if name in SCHEMAS[model].keys), None)


def _is_unit(name: str, text: str) -> bool:
    key = _key_of(name, SCHEMAS)
    return key is not None and read_unit(text, key) is not None


def _owners(name: str) -> str:
    owners = [schema.name for schema in SCHEMAS.values() if name in schema.keys]
    return f"a key of the model {' or '.join(owners)}, which no row uses"


def _unclear(header: str, key: Key, stated: str) -> str:
    if key.name == "holding_cost" and "%" in stated:
        fix = f'for a percentage add --map "{header}=holding_rate"'
        return f"column {shown(header)}: holding_cost is an amount of money; {fix}"
    if key.kind.name in ("flow", "quantity") and other_kind(stated, key):
        return (
            f"column {shown(header)} is money, but {key.name} counts units. Divide it by the price; or leave "
            f'it unread with --map "{header}="'
        )
    return (
        f"column {shown(header)}: {shown(stated)} is not a unit of {key.name}, which takes "
        f'{units_expected(key)}. Convert the column; or read its numbers as they are with --map "{header}='
        f'{key.name}"; or leave it unread with --map "{header}="'
    )


def _doubts(column: Column, stated: bool) -> Iterator[str]:
    """What the header of a mapped column says against its reading. `stated` if the map gives the unit."""
    header, key, unit = column.header, column.key, column.unit
    if key is None:
        return
    said = f"Column {shown(header)} is read as {key.name}"
    if other_kind(header, key):
        if "money" in key.kind.name:
            yield f"{said}, which is money, but it looks like a number of units. Check the mapping."
        else:
            yield f"{said}, which counts units, but it looks like money. If it is, divide it by the price."
    if stated:
        return
    timed = key.kind.name in ("flow", "rate", "yearly money")
    period = unit.period or "year"
    if doubt := overlooked_unit(header, key, unit):
        meant = read_unit(f"per {doubt}", key) if timed else None
        fix = (
            f', or add --map "{header}={replace(column, unit=replace(unit, period=meant.period)).spelling}"'
            if meant and meant.period
            else ""
        )
        read = f"per {period}" if timed else "at face value"
        yield f"{said} {read}, though it says {shown(doubt)}. If that matters, convert it{fix}."
    elif timed and period != "year" and unit != unit_hinted(header, key, translated=False):
        yield (
            f"{said} (per {period}), as its name suggests. If that is wrong, convert it, or name its "
            f'period, as in --map "{header}={key.name} (per year)".'
        )


def _twice(first: Column, second: Column) -> str:
    both = " and ".join(f"{shown(one.header)} ({column_letter(one.position)})" for one in (first, second))
    fix = f'leave one unread with --map "{second.header}="' if first.header != second.header else "rename one"
    return f"columns {both} both give {first.name}; {fix}"


def _clashing_units(columns: list[Column]) -> list[str]:
    """Nothing is converted between currencies, or between cases and pieces."""
    faults = []
    for column in columns:
        if column.key and column.key.required and column.key.kind.name == "flow" and not column.unit.measure:
            columns = [replace(column, unit=replace(column.unit, measure="unit")), *columns]
    for what, verb in (
        ("currency", "are in different currencies"),
        ("measure", "count the goods differently"),
    ):
        stated = [column for column in columns if getattr(column.unit, what)]
        other = next((c for c in stated if getattr(c.unit, what) != getattr(stated[0].unit, what)), None)
        if other:
            faults.append(
                f"columns {shown(stated[0].header)} and {shown(other.header)} {verb}, and nothing is "
                f'converted. Convert one; or, if they agree, say so with --map "{stated[0].header}='
                f'{stated[0].spelling}" --map "{other.header}={other.spelling}"'
            )
    return faults
