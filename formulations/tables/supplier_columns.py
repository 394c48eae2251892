"""Which key each column of the suppliers' table gives."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from formulations.errors import InputError
from formulations.problems.general import GENERAL
from formulations.problems.keys import Key
from formulations.problems.spelling import has_role, shown
from formulations.problems.supplier import KEYS
from formulations.tables import headers as item_headers
from formulations.tables.cells import fold_units
from formulations.tables.files.table import Table, listed
from formulations.tables.header_units import in_english, read_unit, unit_hinted, units_expected
from formulations.tables.headers import LONGEST_HEADER, Column, ColumnMap, match_columns, squashed
from formulations.tables.unread import unread_warnings

_PER_ORDER = re.compile(r"(?:/|\bper\b) ?(?:purchase )?(?:order|delivery|po)\b|^ ?(?:costs?|charge)\b", re.I)
# What the header of a column that is not read may hold, if it gives one of a supplier's own keys.
_SIGNS = {
    "free_freight_from": r"free|franco|frei|carriagepaid",
    "min_order_value": r"^min|^mov$|mindest",
    "credit_limit": r"(?:credit|kredit|krediet)(?:lim|line)|limitede",
    "order_every": r"deliveryday|every|frequen|interval|rhythm|ordercycle|liefertag",
    "freight": r"freight(?!term)|shipping(?!term|add)|carriage|transport|delivery(?:cost|charge|fee)|fracht",
}


def count_keys(cells: Iterable[object], columns: ColumnMap | None = None) -> int:
    """How many different things a row names, which tells the header from titles and data."""
    names = {cell for cell in cells if isinstance(cell, str) and len(cell) <= LONGEST_HEADER}
    own = {name for name in names if _own_key(name)}
    naming = {name for name in names if has_role(name, "supplier") or squashed(name) == "name"}
    return len(own) + bool(naming) + item_headers.count_keys(names - own - naming, columns or {})


def is_for_suppliers(target: str | None) -> bool:
    """Whether a mapping's target is something that only the suppliers' table has."""
    found = _own_key(str(target or ""))
    return bool(found and found[0].name != "order_cost")


def targets_in(table: Table, columns: ColumnMap) -> dict[int, str]:
    """The user's mapping by position, as far as it names this table's columns."""
    wanted = {squashed(header): str(target or "") for header, target in columns.items()}
    return {
        at: wanted[squashed(one)] for at, one in enumerate(table.frame.columns) if squashed(one) in wanted
    }


def naming_columns(table: Table, targets: Mapping[int, str], keyed: Collection[int], *also: str) -> list[int]:
    """The columns that may hold each row's supplier, such as a number and a name."""
    free = {at: str(one) for at, one in enumerate(table.frame.columns) if at not in (*keyed, *targets)}
    found = [at for at, target in targets.items() if squashed(target) == "supplier"]
    if not found:
        found = [at for at, header in free.items() if squashed(header) == "supplier"]
        found += [at for at, one in free.items() if has_role(one, "supplier") or squashed(one) in also]
    if not found:
        raise InputError(
            f"{table.source} has no column called supplier. Its columns are "
            f"{listed([shown(str(header)) for header in table.frame.columns], 30) or 'none'}. "
            'Add one, or name it with --map "COLUMN=supplier" (columns=).'
        )
    return list(dict.fromkeys(found))


def supplier_columns(table: Table, columns: ColumnMap) -> tuple[list[int], list[Column], list[str]]:
    """The columns that may hold the names, those that give keys, and warnings."""
    targets = targets_in(table, columns)
    # A row of units is recognised under the items' keys, so a supplier's own key stands in as one.
    spelt = (targets.get(at, str(header)) for at, header in enumerate(table.frame.columns))
    fold_units(table, {at: "order_cost" if _own_key(one) else one for at, one in enumerate(spelt)})
    headers = [str(header) for header in table.frame.columns]
    own: dict[str, Column] = {}
    for at in sorted(range(len(headers)), key=lambda at: at not in targets):
        if column := _own_column(table, at, headers[at], targets.get(at)):
            first = own.setdefault(column.name, column)
            if first is not column and first.mapped == column.mapped:
                raise InputError(
                    f"{table.source}: columns {shown(first.header)} and {shown(column.header)} both give "
                    f'{column.name}; leave one unread with --map "{column.header}="'
                )
    taken = [column.position for column in own.values()]
    names = naming_columns(table, targets, taken, "name")
    for at, target in targets.items():
        if at not in (*taken, *names) and target and not item_headers.split_header(target):
            raise InputError(
                f"--map (columns=) gives {shown(headers[at])} the unknown key {shown(target)}; a supplier's "
                f"keys are {', '.join(KEYS)}, and those of the general model"
            )
    try:
        general, carried, warnings = match_columns(
            headers, targets | dict.fromkeys([*names, *taken], ""), [GENERAL.name]
        )
    except InputError as error:
        hint = ". A minimum in money is min_order_value" * ("min_order" in str(error))
        raise InputError(f"{table.source}: {error}{hint}") from None
    found = [*own.values(), *(column for column in general if column.key and column.name not in own)]
    return names, found, [*warnings, *_doubts(table, found, carried)]


def _doubts(table: Table, found: list[Column], carried: list[int]) -> Iterator[str]:
    given = {column.name for column in found}
    for column in found:
        if column.name == "min_order" and "min_order_value" not in given and not column.mapped:
            yield (
                f"Column {shown(column.header)} is read as min_order, in units of each item. If it is money, "
                f'add --map "{column.header}=min_order_value".'
            )
    for at in carried:
        header = str(table.frame.columns[at])
        name = next((name for name, sign in _SIGNS.items() if re.search(sign, squashed(header))), None)
        if name is None:
            yield from unread_warnings(table.frame, [at], GENERAL.keys, given)
        elif name not in given:
            unit = " (days)" * (name == "order_every" and not unit_hinted(header, KEYS[name]).period)
            fix = f'--map "{header}={name}{unit}"'
            yield f"Column {shown(header)} is not read. If it gives {name}, add {fix}."


def _own_key(header: str) -> tuple[Key, str] | None:
    """The supplier's own key that a header starts with, and the rest of the header."""
    header = re.sub(r"^\s*minimum", "min", header, flags=re.IGNORECASE)
    for word in re.finditer(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", header[:LONGEST_HEADER]):
        for key in KEYS.values():
            if squashed(header[: word.end()]) == squashed(key.name):
                return key, header[word.end() :]
    return None


def _own_column(table: Table, at: int, header: str, target: str | None) -> Column | None:
    found = _own_key(header if target is None else target)
    if found is None:
        return None
    key, rest = found
    stated = _PER_ORDER.sub(" ", re.sub(r"[()\[\]{}_*:]|(?<=[a-z])(?=[A-Z])", " ", rest)).strip()
    unit = read_unit(stated, key) or read_unit(in_english(stated), key)
    # Freight by the kilogram is no cost of an order.
    if unit is None or unit.measure:
        if target is None and not re.match(r"\s*[(\[{/%]|[ _]per[ _]", rest):
            return None
        raise InputError(
            f"{table.source}: column {shown(header)}: {shown(stated)} is not a unit of {key.name}, which "
            f'takes {units_expected(key)}. Convert the column; or leave it unread with --map "{header}="'
        )
    if target is not None and not stated:
        unit = replace(unit, period=unit_hinted(header, key).period)
    return Column(at, header, key.name, key, unit, target is not None)
