"""A table of items, read to the point where it can be solved."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.keys import Caution, Schema
from formulations.problems.spelling import SCHEMAS, find_key, has_role, schema_of, shown
from formulations.problems.terms import Terms, read_terms
from formulations.problems.terms.calendar_rules import FEWEST_USUAL_DAYS, IF_A_CODE
from formulations.problems.terms_codes import TermsCodes, is_bare_number, spelt, with_codes_decoded
from formulations.tables.cells import PLACEHOLDERS, factorize_cells, fold_units, read_values, without_zeros
from formulations.tables.files.reading import read_table
from formulations.tables.files.table import Table, cells_of, listed, rows_named
from formulations.tables.headers import (
    Column,
    ColumnMap,
    count_keys,
    earlier_service,
    match_columns,
    resolve_map,
    split_header,
)
from formulations.tables.problem_files import PathLike
from formulations.tables.terms_codes import read_terms_codes
from formulations.tables.unread import unread_warnings

# pandas copies a frame's attrs at every step, so a list without a limit would slow all of them.
MOST_WORDINGS = 1000
_LONGEST_WORDING = 200

Wording = dict[str, Any]
"""`key`, `text`, what it `stands_for` if it is a code, its `reading`, any `doubt` about that, and `rows`.

`of` is "supplier" where those are rows of the suppliers' table.
"""


class TableTerms:
    def __init__(self, codes: Mapping[Any, Any] | None, schemas: Sequence[Schema], rows: int) -> None:
        self.codes, self.schemas = None if codes is None else TermsCodes(codes), schemas
        self.faults: dict[int, str] = {}
        self.warnings: list[str] = []
        self._lacking = {
            key.name: rows for one in schemas for key in one.declared if key.kind.name == "terms"
        }
        self._uses: dict[tuple[str, str], tuple[Any, int]] = {}

    def read_column(self, column: Column, cells: pd.Series) -> pd.Series:
        """The cells as problems take them."""
        if column.name not in self._lacking:
            return cells
        places, found = factorize_cells(cells)
        distinct = found.tolist()
        counts = np.bincount(places[places >= 0], minlength=len(distinct)).tolist()
        self._lacking[column.name] -= sum(counts)
        # The buyer's own terms are declared first. Customers' terms may be plain days beside their codes.
        own = column.name == next(iter(self._lacking))
        codes = self.codes if self.codes and (own or any(cell in self.codes for cell in distinct)) else None
        meant, faults = list(distinct), {}
        if codes is None:
            self.warnings += self._if_codes(column, distinct)
        else:
            for at, cell in enumerate(distinct):
                try:
                    meant[at] = codes.decoded(cell)
                except ValueError as fault:
                    meant[at], faults[at] = None, f"{column.header} = {_text(cell)!r}: {fault}"
            self.faults |= {
                int(row): faults[places[row]] for row in np.flatnonzero(np.isin(places, list(faults)))
            }
            cells = pd.Series([*meant, None], dtype=object).take(places).set_axis(cells.index)
        for at in sorted(range(len(distinct)), key=lambda at: -counts[at])[:MOST_WORDINGS]:
            self._count(column.name, distinct[at], meant[at], counts[at])
        if len(distinct) > MOST_WORDINGS:
            self.warnings.append(
                f"Column {shown(column.header)} has {len(distinct):,} wordings. All are read, but only the "
                f"{MOST_WORDINGS:,} commonest are listed."
            )
        return cells

    def read_shared(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Overrides and then defaults, each for the rows that still lack the key."""
        decoded = with_codes_decoded(given, self.codes, *self.schemas) if self.codes else given
        for name, value in given.items():
            found = next(filter(None, (find_key(one.name, str(name)) for one in self.schemas)), None)
            if found and value is not None and self._lacking.get(key := found[0].name):
                self._count(key, value, decoded[name], self._lacking[key])
                self._lacking[key] = 0
        return decoded

    def wordings(self) -> list[Wording]:
        wordings = []
        for (key, text), (meant, rows) in self._uses.items():
            wording = {
                "key": key,
                "text": text,
                "stands_for": None,
                "reading": None,
                "doubt": None,
                "rows": rows,
            }
            if meant is not None and _text(meant) != text:
                wording["stands_for"] = _text(meant)
            with suppress(ValueError):
                terms = read_terms(meant)
                wording |= {"reading": str(terms), "doubt": " ".join(terms.doubts) or None}
            wordings.append(wording)
        return wordings

    def _count(self, key: str, cell: Any, meant: Any, rows: int) -> None:
        _, earlier = self._uses.get((key, _text(cell)), (None, 0))
        self._uses[key, _text(cell)] = meant, earlier + rows

    def _if_codes(self, column: Column, distinct: list[Any]) -> Iterator[str]:
        """One small number, or three in a row, casts doubt on all the numbers of its column."""
        texts = [spelt(cell) for cell in distinct[:MOST_WORDINGS] if is_bare_number(cell)]
        numbers = {int(text) for text in texts if text.isdigit() and len(text) < 10}
        small = any(0 < number < FEWEST_USUAL_DAYS for number in numbers)
        counted = any({number + 1, number + 2} <= numbers for number in numbers)
        if small or counted or (self.codes and any(numbers)):
            held = listed(sorted(texts, key=lambda text: (len(text), text)))
            yield (
                f"Column {shown(column.header)} holds {held}, read as days of credit. "
                f"If a number there is a code, {IF_A_CODE}."
            )


def _text(cell: Any) -> str:
    text = cell.text if isinstance(cell, Terms) else spelt(cell)
    return text if len(text) <= _LONGEST_WORDING else f"{text[:_LONGEST_WORDING]}..."


def in_words(wording: Wording) -> str:
    label = repr(wording["text"]) + (f" = {wording['stands_for']!r}" if wording["stands_for"] else "")
    counted = wording.get("of", "row") + "s" * (wording["rows"] != 1)
    return f"{label} ({wording['rows']:,} {counted}): {reading_of(wording)}"


def reading_of(wording: Wording) -> str:
    return ". ".join(filter(None, (wording["reading"] or "cannot be read", wording["doubt"])))


def repeated_items(table: Table, keyed: Collection[int]) -> Iterator[str]:
    """`keyed` are the positions of the columns that give keys."""
    columns = list(_columns_of("sku", table, keyed))[:1] or list(_columns_of("item", table, keyed))
    # "Material" may be steel on every row, so the column that tells most rows apart names the items.
    named = sorted(
        ((header, cells, _names(cells)) for header, cells in columns), key=lambda one: -one[2].nunique()
    )
    for header, cells, names in named[:1]:
        repeated = names.notna() & names.duplicated(keep=False)
        if not repeated.any():
            return
        first = int(np.flatnonzero(repeated)[0])
        rows = table.row_numbers[np.flatnonzero(names == names[first])]
        others = names[repeated].nunique() - 1
        more = f", and {others:,} more of its values repeat{'s' * (others == 1)}" if others else ""
        yield (
            f"Column {shown(header)} has {shown(cells.iloc[first])} more than once, in {rows_named(rows)}"
            f"{more}. Each row is solved as an item of its own, and the totals count them all."
        )


def shared_orders(table: Table, keyed: Collection[int], order_costs: pd.Series) -> Iterator[str]:
    for _, cells in _columns_of("supplier", table, keyed):
        costs = pd.to_numeric(order_costs, errors="coerce").reset_index(drop=True)
        pairs = pd.DataFrame({"supplier": _names(cells), "cost": costs})[costs > 0].dropna()
        shared = pairs[pairs.duplicated(keep=False)]
        if len(shared):
            suppliers = [shown(cell) for cell in cells.iloc[shared.drop_duplicates("supplier").index]]
            yield (
                f"{len(shared):,} rows have the same supplier and the same order_cost as another row "
                f"({listed(suppliers, 3)}). Each pays that cost in full, though they may share one order. "
                "If they do, their costs and order quantities are too high: list each supplier's cost once, "
                "in a table for --suppliers (suppliers=). See docs/suppliers.md."
            )
            return


def _columns_of(role: str, table: Table, keyed: Collection[int]) -> Iterator[tuple[str, pd.Series]]:
    for at, (header, cells) in enumerate(table.frame.items()):
        if at not in keyed and has_role(str(header), role):
            yield str(header), cells


def _names(cells: pd.Series) -> pd.Series:
    """Without the case and the spaces that differ between two typings of one name."""
    codes, distinct = factorize_cells(cells.astype(object))
    names = [str(cell).strip().casefold() for cell in distinct]
    known = [name if name.strip(".?–—-") else None for name in names]
    return pd.Series(np.array([*known, None], dtype=object)[codes], dtype=object)


_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


@dataclass
class Items:
    table: Table
    columns: list[Column]
    inputs: pd.DataFrame
    """The key columns, named and spelt as problems take them."""
    frame: pd.DataFrame
    """All columns. Those of a file's keys hold the values as they were read."""
    faults: dict[int, str]
    decimal: str | None
    overrides: Mapping[str, Any]
    defaults: Mapping[str, Any]
    readings: list[dict[str, str | None]]
    warnings: list[str]
    terms: list[Wording]
    history: str | None = None
    """What was read of a sales history."""
    cautions: dict[int, list[Caution]] = field(default_factory=dict)
    """Warnings about single rows that are known before solving."""


def read_items(
    source: pd.DataFrame | PathLike,
    *,
    columns: ColumnMap | None = None,
    overrides: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    terms_codes: Any = None,
    has_sales: Callable[[Table], bool] | None = None,
    inherited: Collection[str] | None = None,
    own_columns: Callable[[Table], ColumnMap] | None = None,
) -> Items:
    """`has_sales` is asked, of a table that gives no demand, whether a history will.

    `inherited` are the keys that a table of suppliers gives, where there is one, and `own_columns` picks
    the part of `columns` that is for this table.
    """
    for what, given in (("columns", columns), ("overrides", overrides), ("defaults", defaults)):
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"{what} = {shown(given)}: expected a dict")
    mark = decimal_mark(decimal)
    columns, overrides, defaults = columns or {}, overrides or {}, defaults or {}
    table = read_table(source, partial(count_keys, columns=columns), sheet, encoding)
    columns = own_columns(table) if own_columns else columns
    targets = resolve_map([str(header) for header in table.frame.columns], columns)
    fold_units(table, targets)
    headers = [str(header) for header in table.frame.columns]
    targets = earlier_service(headers) | targets

    named = _model_column(table, headers, targets)
    models = _models_used(table, named, overrides, defaults)
    replaced = _keys_in(overrides, models)
    found, carried, warnings = match_columns(headers, targets, models, replaced)
    keys = {name: key for model in models for name, key in SCHEMAS[model].keys.items()}
    used = [column for column in found if column.name not in replaced]
    given_keys = {column.name for column in used} | replaced | _keys_in(defaults, models)
    given_keys |= set(inherited or ())
    lacks_demand = "demand" not in given_keys and any("demand" in SCHEMAS[model].required for model in models)
    from_sales = {"demand"} if lacks_demand and has_sales and has_sales(table) else set()
    named_keys = {column.name for column in found} | replaced | from_sales
    warnings += unread_warnings(table.frame, carried, keys, named_keys)
    _require_keys(table, headers, given_keys | from_sales, models, warnings)

    keyed = [column for column in used if column.key]
    values = read_values(table, keyed, mark)
    frame = table.frame.copy(deep=table.in_memory)
    if table.dialect or table.sheet:
        for position, cells in values.columns.items():
            values.columns[position] = _narrowed(cells)
            frame.isetitem(position, values.columns[position])
    for column in keyed:
        if cannot_be_zero(column, models):
            values.columns[column.position], said = without_zeros(
                table, column, values.columns[column.position]
            )
            values.warnings += said
    terms = TableTerms(read_terms_codes(terms_codes), [SCHEMAS[model] for model in models], len(frame))
    inputs = {column.spelling: terms.read_column(column, values.columns[column.position]) for column in keyed}
    overrides, defaults = terms.read_shared(overrides), terms.read_shared(defaults)
    if named is not None and "model" not in replaced:
        inputs["model"] = named[1]

    by_position = {column.position: column for column in found}
    positions = {column.position for column in keyed}
    order_costs = _in_force("order_cost", inputs, overrides, defaults, len(frame))
    repeats = list(repeated_items(table, positions))
    if inherited is None:
        repeats += shared_orders(table, positions, order_costs)
    return Items(
        table,
        used,
        pd.DataFrame(inputs, index=pd.RangeIndex(len(frame))),
        frame,
        terms.faults | {at: "; ".join(faults) for at, faults in values.faults.items()} | table.faults,
        values.decimal,
        overrides,
        defaults,
        [_reading(header, by_position.get(at), replaced) for at, header in enumerate(headers)],
        table.warnings + warnings + values.warnings + terms.warnings + repeats,
        terms.wordings(),
    )


def decimal_mark(decimal: object) -> str | None:
    if decimal is not None and str(decimal).lower() not in _DECIMALS:
        raise InputError(f"decimal = {shown(decimal)}: expected point or comma")
    return _DECIMALS.get(str(decimal).lower())


def model_names(cells: pd.Series) -> pd.Series:
    """A column of models, with None where a cell names none."""
    codes, distinct = pd.factorize(cells.astype(str).where(cells.notna()))
    names = [None if cell.strip().lower() in ("", *PLACEHOLDERS) else cell.strip() for cell in distinct]
    return pd.Series([*names, None], dtype=object).take(codes).reset_index(drop=True)


def known_model(name: object) -> str | None:
    try:
        return schema_of(name).name
    except InputError:
        return None


def _model_column(
    table: Table, headers: list[str], targets: Mapping[int, str]
) -> tuple[str, pd.Series] | None:
    for at in sorted(range(len(headers)), key=lambda at: at not in targets):
        if split_header(targets.get(at, headers[at])) == ("model", "", ""):
            return headers[at], model_names(table.frame.iloc[:, at])
    return None


def _models_used(
    table: Table,
    named: tuple[str, pd.Series] | None,
    overrides: Mapping[str, Any],
    defaults: Mapping[str, Any],
) -> list[str]:
    """Which models the rows use. A column called "A" or "W" is a key only if one of them has it."""
    fallback = schema_of(overrides.get("model", defaults.get("model"))).name
    if named is None or "model" in overrides or table.frame.empty:
        return [fallback]
    header, cells = named
    used = {fallback if name is None else known_model(name) for name in cells.unique()}
    if used == {None}:
        raise InputError(
            f"column {shown(header)} holds {shown(cells[0])}, which is none of the models "
            f'{", ".join(SCHEMAS)}. Correct it; or, if it describes the product, add --map "{header}="'
        )
    return [name for name in SCHEMAS if name in used]


def _keys_in(values: Iterable[str], models: list[str]) -> set[str]:
    keys = set()
    for name in map(str, values):
        found = next(filter(None, (find_key(model, name) for model in models)), None)
        keys.add(found[0].name if found else name)
    return keys


def _require_keys(
    table: Table, headers: list[str], given: set[str], models: list[str], hints: list[str]
) -> None:
    """One message about a missing column is more use than the same message in every row."""
    lacking = []
    for schema in (SCHEMAS[model] for model in models):
        missing = [key for key in schema.required if key not in given]
        if schema.one_of and given.isdisjoint(schema.one_of):
            missing.append(" or ".join(schema.one_of))
        if not missing:
            return
        lacking.append(missing)
    missing = min(lacking, key=len)
    key = missing[0].split()[0]
    lines = [
        f"{table.source} has no column for {', '.join(missing)}. Its columns are "
        f"{listed([shown(header) for header in headers], 30) or 'none'}.",
        f'Name a column with --map "COLUMN={key}" (columns=), or give all rows one value with '
        f"--default {key}=VALUE (defaults=).",
    ]
    if "demand" in missing:
        lines.append("Or have demand estimated from past sales, with --history FILE (history=).")
    papers = [name for name, schema in SCHEMAS.items() if set(schema.required) <= set(headers)]
    if papers and papers[0] not in models:
        lines.append(
            f"They are the keys of {papers[0]}: add a column called model, or --set model={papers[0]}."
        )
    else:
        lines += hints[:10]
    raise InputError("\n".join(lines))


def cannot_be_zero(column: Column, models: list[str]) -> bool:
    """Whether the key may be left out but may not be 0, in every model that has it."""
    for key in filter(None, (column.key, *(SCHEMAS[model].keys.get(column.name) for model in models))):
        if key.required or key.kind.name in ("choice", "flag", "terms"):
            return False
        with suppress(ValueError):
            key.read(0)
            return False
    return True


def _in_force(
    name: str,
    inputs: Mapping[str, pd.Series],
    overrides: Mapping[str, Any],
    defaults: Mapping[str, Any],
    rows: int,
) -> pd.Series:
    """A key's value in each row."""
    if name in overrides or name not in inputs:
        return pd.Series([overrides.get(name, defaults.get(name))] * rows, dtype=object)
    return pd.Series(
        [defaults.get(name) if cell is None else cell for cell in cells_of(inputs[name])], dtype=object
    )


def _narrowed(cells: pd.Series) -> pd.Series:
    """Whole numbers without the .0 that they never had in the file."""
    if cells.dtype == object:
        codes, distinct = factorize_cells(cells)
        plain = [int(cell) if type(cell) is float and cell.is_integer() else cell for cell in distinct]
        return pd.Series([*plain, None], dtype=object).take(codes).reset_index(drop=True)
    whole = cells.dtype.kind == "f" and ((cells % 1 == 0) & (cells.abs() < 1e15)).all()
    return cells.astype("int64") if whole else cells


def _reading(header: str, column: Column | None, replaced: set[str]) -> dict[str, str | None]:
    if column is None:
        return {"column": header, "key": None, "unit": None, "use": "carried"}
    unit = column.unit.suffix(column.key) if column.key else ""
    if column.key and header != column.name and column.key.kind.name in ("flow", "yearly money"):
        unit = unit or "per year"
    use = "overridden" if column.name in replaced else "read"
    return {"column": header, "key": column.name, "unit": unit or None, "use": use}
