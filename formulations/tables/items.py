"""A table of items, read with its suppliers, limits and history to the point where it can be solved."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.general import GENERAL
from formulations.problems.keys import Caution, Schema
from formulations.problems.shared_limits import read_limits
from formulations.problems.spelling import SCHEMAS, find_key, has_role, schema_of, shown
from formulations.tables.cells import PLACEHOLDERS, factorize_cells
from formulations.tables.estimates import HOW, fill_in
from formulations.tables.files.table import NoRows, Table, cells_of, listed
from formulations.tables.names import distinct_names, plain_name
from formulations.tables.records import Reading, Records, checked_dict, open_table, read
from formulations.tables.row_keys import Stated
from formulations.tables.sales import History, Sales, own_sales, sales_in
from formulations.tables.saved import earlier_results, earlier_service
from formulations.tables.schema import NAME, Column, TableSchema
from formulations.tables.sheets import Place, Source, find_tables
from formulations.tables.suppliers import Suppliers, match_suppliers, open_suppliers
from formulations.tables.wordings import Wording

ITEMS = TableSchema(
    "items",
    dict.fromkeys(("model", "name", "supplier", "sku", "description"), NAME),
    guessed=("supplier", "sku", "description"),
    layout="Or have demand estimated from past sales, with --history FILE (history=).",
)
"""Its models are those that the rows use. Its `layout` is told where demand is lacking."""

_LIMITS = TableSchema("limits", {"limit": NAME, "value": NAME})
_EVERY_MODELS = Schema(GENERAL.name, "", (GENERAL.keys["current_order_quantity"],))


@dataclass
class Items:
    """The items as they were read."""

    records: Records
    table: Table
    columns: list[Column]
    """Those that give keys."""
    inputs: pd.DataFrame
    """The key columns, named and spelt as problems take them."""
    frame: pd.DataFrame
    """All columns. Those of a file's keys hold the values as they were read."""
    decimal: str | None
    overrides: Mapping[str, Any]
    defaults: Mapping[str, Any]
    readings: list[dict[str, str | None]] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    terms: list[Wording] = field(default_factory=list)
    history: str | None = None
    """What was read of a sales history."""
    cautions: dict[int, list[Caution]] = field(default_factory=dict)
    """Warnings about single rows that are known before solving."""


class Tables(NamedTuple):
    """All that was read, before it is solved."""

    items: Items
    suppliers: Suppliers | None
    limits: dict[str, float]
    sales: Sales | None
    """Those of a sales history, which has filled in the items."""


def read_tables(
    table: Source,
    *,
    suppliers: Source | None = None,
    limits: Mapping[str, Any] | None = None,
    history: History | None = None,
    sheet: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    **how: Any,
) -> Tables:
    """Read what `solve_table` is to solve. `how` are the fields of a `Reading`."""
    history, asked, reading = history or History(), read_limits(limits), Reading(**how)
    places, _ = find_tables(table, sheet, {"suppliers": suppliers, "history": history.source, "limits": None})
    records = open_items(places["items"], reading, overrides, defaults)
    tables = read_catalogue(records, places, history, overrides or {}, defaults or {})
    reading.stop_at_questions()
    return tables._replace(limits=asked) if limits else tables


def read_items(source: Source, **how: Any) -> Items:
    """The items alone, of `read_tables`."""
    return read_tables(source, **how).items


def open_items(
    place: Place, reading: Reading, overrides: Any, defaults: Any, schema: TableSchema = ITEMS
) -> Records:
    """Match the columns of a table of items, with the keys of the models that its rows use."""
    overrides, defaults = checked_dict("overrides", overrides), checked_dict("defaults", defaults)
    table = open_table(replace(schema, models=list(SCHEMAS.values())), place, reading)
    models = _models_used(Records(schema, table, reading), overrides, defaults)
    schema = replace(schema, models=[*models, _EVERY_MODELS])
    return read(schema, table, reading, _keys_in(overrides, models), earlier_service(table))


def read_catalogue(
    records: Records,
    places: Mapping[str, Place],
    history: History,
    overrides: Mapping[str, Any],
    defaults: Mapping[str, Any],
    optional: Collection[str] = (),
) -> Tables:
    """Read the opened items and what belongs to them. `optional` keys are not required of the items."""
    theirs = open_suppliers(places.get("suppliers"), records.reading)
    own, models = {*records.columns, *records.unused}, records.schema.models[:-1]
    given = own | _keys_in(defaults, models) | ({"order_cost", *theirs.columns} if theirs else set())
    needs_demand = "demand" not in {*given, *optional} and any("demand" in one.required for one in models)
    sales = _sales(records, places.get("history"), history, needs_demand)
    estimated = {"demand"} if sales and needs_demand else set()
    records.warn_of_unread(own | estimated, earlier_results(records.table))
    _require_keys(records, {*given, *optional, *estimated})

    items = _read_cells(records, overrides, defaults)
    suppliers = match_suppliers(records, theirs, items.overrides) if theirs else None
    _warn_of_repeats(items, has_suppliers=bool(suppliers))
    told = {"model", "name", *records.schema.keys, *(["supplier"] if suppliers else [])}
    columns = {one.position: one for one in records.columns.values() if one.name in told}
    items.readings = [_reading(records, at, columns.get(at)) for at in range(items.frame.shape[1])]
    if sales:
        inherited = [one.read if one else None for one in suppliers.of_items] if suppliers else None
        stated = Stated(items.inputs, items.overrides, items.defaults, inherited)
        estimates, items.cautions = fill_in(records, stated, sales, _takes(items))
        items.history = str(sales)
        for name, values in estimates.items():
            _put_column(items, name, values)
    items.terms = records.terms.wordings()
    items.terms += [wording | {"of": "supplier"} for wording in theirs.terms.wordings()] if theirs else []
    items.faults, items.warnings = records.findings.faults_by_row(), records.reading.warnings()
    return Tables(items, suppliers, read_limits(_limits_in(places.get("limits"))), sales)


def model_names(cells: pd.Series) -> pd.Series:
    """A column of models, with None where a cell names none."""
    codes, distinct = pd.factorize(cells.astype(str).where(cells.notna()))
    names = [None if cell.strip().lower() in ("", *PLACEHOLDERS) else cell.strip() for cell in distinct]
    return pd.Series([*names, None], dtype=object).take(codes).reset_index(drop=True)


def known_model(name: object) -> str | None:
    """The model's name as it is registered, or None if there is no such model."""
    try:
        return schema_of(name).name
    except InputError:
        return None


def _models_used(records: Records, overrides: Mapping[str, Any], defaults: Mapping[str, Any]) -> list[Schema]:
    """Which models the rows use. A column called "A" or "W" is a key only if one of them has it."""
    fallback = schema_of(overrides.get("model", defaults.get("model")))
    if "model" not in records or "model" in overrides or not len(records):
        return [fallback]
    header, cells = records.columns["model"].header, model_names(records.cells("model"))
    used = {fallback.name if name is None else known_model(name) for name in cells.unique()}
    if used == {None}:
        raise InputError(
            f"column {shown(header)} holds {shown(cells[0])}, which is none of the models "
            f'{", ".join(SCHEMAS)}. Correct it; or, if it describes the product, add --map "{header}="'
        )
    return [SCHEMAS[name] for name in SCHEMAS if name in used]


def _keys_in(values: Iterable[str], models: Iterable[Schema]) -> set[str]:
    """The keys that some overrides or defaults give, however they spell them."""
    found = (find_key(model.name, str(name)) for name in values for model in models)
    return {*map(str, values), *(one[0].name for one in found if one)}


def _sales(records: Records, place: Place | None, history: History, needs_demand: bool) -> Sales | None:
    """The history that is asked for. A table without demand may hold its own, in columns or on a sheet."""
    decimal, encoding = records.reading.decimal, records.reading.encoding
    is_asked_for = bool(place and place.is_asked_for)
    sales = own_sales(records.table, history, decimal) if needs_demand and not is_asked_for else None
    if place and not sales and (is_asked_for or needs_demand):
        sales = sales_in(place, history.reading(decimal, encoding))
    if not sales and (history.columns or history.date_order):
        raise InputError(
            "--history-map and --date-order are for a history; name one with --history (history=)"
        )
    return sales


def _require_keys(records: Records, given: set[str]) -> None:
    """Stop if no model has all its keys. One message is more use than the same one in every row."""
    models, lacking = records.schema.models[:-1], []
    for model in models:
        either = [" or ".join(model.one_of)] if model.one_of and given.isdisjoint(model.one_of) else []
        lacking.append([key for key in model.required if key not in given] + either)
    if not (missing := min(lacking, key=len)):
        return
    key = missing[0].split()[0]
    lines = [
        f"there is no column for {', '.join(missing)}. {records.its_columns()}",
        f'Name a column with --map "COLUMN={key}" (columns=), or give all rows one value with '
        f"--default {key}=VALUE (defaults=).",
        *([records.schema.layout] if "demand" in missing else []),
    ]
    papers = [one for one in SCHEMAS.values() if set(one.required) <= set(records.headers)]
    if papers and papers[0] not in models:
        name = papers[0].name
        lines.append(f"They are the keys of {name}: add a column called model, or --set model={name}.")
    else:
        lines += [one.text for one in records.findings if one.code == "unread column"][:10]
    records.ask("no column", "\n".join(lines))
    records.reading.stop_at_questions()


def _read_cells(records: Records, overrides: Mapping[str, Any], defaults: Mapping[str, Any]) -> Items:
    table, columns, values = records.table, records.key_columns, records.values
    frame = table.frame.copy(deep=table.in_memory)
    for position in (one.position for one in columns if table.dialect or table.sheet):
        values.columns[position] = _narrowed(values.columns[position])
        frame.isetitem(position, values.columns[position])
    inputs = pd.DataFrame({one.spelling: records.input(one) for one in columns}, pd.RangeIndex(len(frame)))
    if "model" in records and "model" not in overrides:
        inputs["model"] = model_names(records.cells("model"))
    overrides, defaults = records.terms.read_shared(overrides), records.terms.read_shared(defaults)
    return Items(records, table, columns, inputs, frame, values.decimal, overrides, defaults)


def _narrowed(cells: pd.Series) -> pd.Series:
    """Whole numbers without the .0 that they never had in the file."""
    if cells.dtype == object:
        codes, distinct = factorize_cells(cells)
        plain = [int(cell) if type(cell) is float and cell.is_integer() else cell for cell in distinct]
        return pd.Series([*plain, None], dtype=object).take(codes).reset_index(drop=True)
    whole = cells.dtype.kind == "f" and ((cells % 1 == 0) & (cells.abs() < 1e15)).all()
    return cells.astype("int64") if whole else cells


def _reading(records: Records, at: int, column: Column | None) -> dict[str, str | None]:
    header = records.headers[at]
    if column is None:
        return {"column": header, "key": None, "unit": None, "use": "carried"}
    unit = column.unit.suffix(column.key)
    if header != column.name and column.key.kind.name in ("flow", "yearly money"):
        unit = unit or "per year"
    use = "overridden" if column.name in records.unused else "read"
    return {"column": header, "key": column.name, "unit": unit or None, "use": use}


def _warn_of_repeats(items: Items, has_suppliers: bool) -> None:
    """Warn of an item on several rows, and of rows that each pay for what may be one order."""
    records = items.records
    naming = [one for one in records.naming("sku") if has_role(one.header, "sku")][:1]
    naming = naming or [one for one in records.naming("sku") if has_role(one.header, "item")]
    named = [(one, distinct_names(records.frame.iloc[:, one.position], plain_name)[0]) for one in naming]
    # "Material" may be steel on every row, so the column that tells most rows apart names the items.
    for column, codes in sorted(named, key=lambda pair: -pair[1].max(initial=0))[:1]:
        if len(repeated := np.flatnonzero(np.bincount(codes[codes >= 0]) > 1)):
            rows, others = np.flatnonzero(codes == repeated[0]), len(repeated) - 1
            more = f", and {others:,} more of its values repeat{'s' * (others == 1)}" if others else ""
            records.warn(
                "repeated item",
                f"Column {shown(column.header)} has {shown(records.frame.iat[rows[0], column.position])} "
                "more than "
                f"once, in {records.rows(rows)}{more}. Each row is solved as an item of its own, and the "
                "totals count them all.",
            )
    if has_suppliers or "supplier" not in records:
        return
    costs = Stated(items.inputs, items.overrides, items.defaults).numbers("order_cost")
    pairs = pd.DataFrame(
        {"supplier": distinct_names(records.cells("supplier"), plain_name)[0], "cost": costs}
    )
    shared = pairs[pairs.duplicated(keep=False) & (pairs["supplier"] >= 0) & (costs > 0)]
    if len(shared):
        suppliers = [
            shown(cell) for cell in records.cells("supplier")[shared.drop_duplicates("supplier").index]
        ]
        records.warn(
            "shared order",
            f"{len(shared):,} rows have the same supplier and the same order_cost as another row "
            f"({listed(suppliers, 3)}). Each pays that cost in full, though they may share one order. "
            "If they do, their costs and order quantities are too high: list each supplier's cost once, "
            "in a table for --suppliers (suppliers=). See docs/suppliers.md.",
        )


def _takes(items: Items) -> Callable[[str], np.ndarray]:
    """Tells which rows have a model with a key of some name."""
    usual = items.overrides.get("model", items.defaults.get("model"))
    codes, models = pd.factorize(items.inputs.get("model", pd.Series(None, items.inputs.index, object)))
    known = [known_model(model) for model in (*models, usual)]
    return lambda name: np.array([bool(one) and name in SCHEMAS[str(one)].keys for one in known])[codes]


def _put_column(items: Items, name: str, values: np.ndarray) -> None:
    """Put the values that are not empty into a key's column, in its unit, or else into a new column."""
    if not (new := pd.notna(values)).any():
        return
    column = next((column for column in items.columns if column.name == name), None)
    if column is None:
        header, key = name, None if name == HOW else name
        while header in items.frame:
            header += "_estimated"
        items.readings.append({"column": header, "key": key, "unit": None, "use": "estimated"})
        items.table = replace(items.table, frame=items.table.frame.assign(**{header: values}))
        items.frame[header] = values
        if key:
            items.columns.append(Column(items.frame.shape[1] - 1, header, GENERAL.keys[key]))
            items.inputs[key] = values
        return
    if column.spelling != name:
        values = values / Stated(pd.DataFrame({column.spelling: [1.0]}), {}, {}).numbers(name)
    items.table = replace(items.table, frame=items.table.frame.copy(deep=False))
    place: Any = items.inputs.columns.get_loc(column.spelling)
    for frame, at in (
        (items.table.frame, column.position),
        (items.frame, column.position),
        (items.inputs, place),
    ):
        cells = frame.iloc[:, at]
        both = np.where(new, values, cells.to_numpy(dtype=object, na_value=None))  # type: ignore[call-overload]
        is_numeric = cells.dtype.kind in "fiu" and values.dtype.kind == "f"
        frame.isetitem(at, pd.Series(both, frame.index, float if is_numeric else object))  # type: ignore[arg-type]


def _limits_in(place: Place | None) -> dict[str, Any]:
    try:
        records = place and read(_LIMITS, place, Reading())
    except NoRows:
        return {}
    if not records or len(records.columns) < len(_LIMITS.fields):
        return {}
    pairs = [
        pair for pair in zip(records.texts("limit"), cells_of(records.cells("value")), strict=True) if pair[0]
    ]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{records.table.source} gives a limit twice; keep one row for each")
    return dict(pairs)
