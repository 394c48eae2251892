"""A table of items, read with its suppliers, limits and history to the point where it can be solved."""

import math
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.formulas.sections import SECTIONS, entries_of
from formulations.problems.general import GENERAL
from formulations.problems.keys import NUMBER, Caution, Key, Schema
from formulations.problems.problem import overridden, parameter_names
from formulations.problems.spelling import SCHEMAS, find_key, has_role, schema_of, shown
from formulations.problems.supplier import read_limits
from formulations.tables.cells import PLACEHOLDERS, factorize_cells
from formulations.tables.estimates import HOW, fill_in
from formulations.tables.files.reading import Place, Source, find_tables
from formulations.tables.files.table import NoRows, Table, cells_of, listed
from formulations.tables.names import distinct_names, plain_name
from formulations.tables.questions import attempt, check_keys, doubt_unread_keys, stop_at_questions
from formulations.tables.records import Reading, Records, checked_dict, open_table, read
from formulations.tables.sales import HISTORY, History, Sales, open_own_sales, sales_in
from formulations.tables.saved import earlier_results, earlier_targets, split_solved_from, still_estimated
from formulations.tables.schema import COUNT, NAME, Column, TableSchema
from formulations.tables.suppliers import Stated, Suppliers, check_suppliers, match_suppliers, open_suppliers
from formulations.tables.wordings import Wording

ITEMS = TableSchema(
    "items",
    dict.fromkeys(("model", "name", "supplier", "sku", "description", "currency"), NAME)
    | {"price_per": COUNT},
    sections=("keys",),
    guessed=("supplier", "sku", "description"),
    layout="Or have demand estimated from past sales, with --history FILE (history=).",
)
"""Its models are those that the rows use. Its `layout` is told where demand is lacking."""

_LIMITS = TableSchema("limits", {"limit": NAME, "value": NAME})
_TODAY = GENERAL.keys["current_order_quantity"]
_FORMULAS = Schema(GENERAL.name, "", tuple(GENERAL.keys[name] for name in sorted(SECTIONS)))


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
    estimated: dict[str, Any] = field(default_factory=dict)
    """For each key, the values that a history gave."""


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
    history, asked = history or History(), read_limits(limits)
    places, _ = find_tables(table, sheet, {"suppliers": suppliers, "history": history.source, "limits": None})
    opened = open_catalogue(places, history.reading(**how), overrides, defaults)
    if not opened.history and (history.columns or history.date_order):
        fix = "name one with --history (history=)"
        raise InputError(f"--history-map and --date-order are for a history; {fix}")
    tables = read_catalogue(opened)
    items, reading = opened.items, opened.items.reading
    has_multiples = {"order_multiple", "cycle_days"} <= {*items.headers}
    is_joint = has_multiples and items.frame["order_multiple"].notna().any()
    if is_joint and not opened.suppliers and "order_multiple" not in reading.mapping:
        said = "it was planned by supplier, and does not hold the suppliers"
        fix = "Name them with --suppliers FILE (suppliers=), or order each item alone with"
        items.ask("no suppliers", f"{said}. {fix} {items.flag('order_multiple')}")
    stop_at_questions(reading)
    return tables._replace(limits=asked) if limits else tables


class Opened(NamedTuple):
    """The items, their suppliers and their history, with their columns matched but no cell read yet."""

    items: Records
    suppliers: Records | None
    history: Records | None
    overrides: dict[str, Any]
    defaults: dict[str, Any]
    given: set[str]
    """The keys that come from anywhere but a default."""
    limits: dict[str, Any]
    estimated: dict[str, pd.Series]


def open_catalogue(
    places: Mapping[str, Place],
    reading: Reading,
    overrides: Any,
    defaults: Any,
    schema: TableSchema = ITEMS,
    optional: Collection[str] = (),
) -> Opened:
    """Open the items and what belongs to them. `optional` keys are not required of the items."""
    every_model = replace(schema, models=list(SCHEMAS.values()))
    table, earlier = split_solved_from(open_table(every_model, places["items"], reading), reading)
    overrides = overridden(earlier.settings["set"], checked_dict("overrides", overrides))
    defaults = overridden(earlier.settings["default"], checked_dict("defaults", defaults))
    first_look = Records(replace(schema, models=[_FORMULAS]), table, reading)
    models = _models_used(first_look, overrides, defaults)
    parameters, by_formula, decisions = _formulas(first_look, {**defaults, **overrides})
    schema = replace(schema, models=[*models, Schema(GENERAL.name, "", (_TODAY, *parameters))])
    unused = _keys_in(overrides, models)
    items = read(schema, table, reading, unused=unused, targets=earlier_targets(table, decisions))

    suppliers = history = None
    with attempt(reading):
        suppliers = open_suppliers(places.get("suppliers", earlier.suppliers), reading)
    given = {*items.columns, *unused, *optional, *by_formula}
    given |= {"order_cost", *suppliers.columns} if suppliers else set()
    # A table without demand may hold its own history, in columns or on a sheet.
    needs_demand = any("demand" in one.required for one in models)
    lacks_demand = needs_demand and "demand" not in given | _keys_in(defaults, models)
    with attempt(reading):
        place = places.get("history")
        if lacks_demand and not (place and place.is_asked_for):
            history = open_own_sales(table, reading)
        if place and not history and (place.is_asked_for or lacks_demand):
            history = read(HISTORY, place, reading)
    given |= {"demand"} if history or reading.refusals else set()
    limits = _limits_in(places.get("limits")) or earlier.settings["limit"]
    return Opened(items, suppliers, history, overrides, defaults, given, limits, earlier.estimated)


def read_catalogue(opened: Opened) -> Tables:
    """Read the cells of the opened tables. What must be settled first is left among their findings."""
    records, theirs, reading = opened.items, opened.suppliers, opened.items.reading
    check_keys(records)
    # A supplier's order_cost is for the whole order, so an item may still have one for its line.
    own = opened.given - {"order_cost"} | {*records.columns, *records.unused}
    results = earlier_results(records.table)
    doubt_unread_keys(records, own, results)
    _require_keys(records, opened.given | _keys_in(opened.defaults, records.schema.models[:-1]))
    items, suppliers = _read_cells(records, opened.overrides, opened.defaults), None
    if theirs:
        check_suppliers(theirs, {*records.columns, *records.unused} - {"order_cost"})
        with attempt(reading):
            suppliers = match_suppliers(records, theirs, items.overrides)
    _warn_of_repeats(records)
    if "supplier" in records and not theirs:
        _warn_of_shared_orders(items)
    told = {"model", "name", "price_per", *records.schema.keys, *(["supplier"] if suppliers else [])}
    columns = {one.position: one for one in records.columns.values() if one.name in told}
    items.readings = [_reading(records, at, columns.get(at)) for at in range(items.frame.shape[1])]
    items.estimated, sales = dict(opened.estimated), None
    if opened.history:
        with attempt(reading):
            naming = records.naming("sku") + records.all("description")
            sales = sales_in(opened.history, {name for one in naming for name in records.texts(one)})
            _estimate(items, suppliers, sales)
    items.terms = records.terms.wordings()
    items.terms += [wording | {"of": "supplier"} for wording in theirs.terms.wordings()] if theirs else []
    for at, found in enumerate(records.findings):
        # A table that has been solved as it is needs no answers about what its columns may mean.
        if results and found.code in ("unread column", "scale", "terms may be codes"):
            records.findings[at] = replace(found, level="warning")
    items.faults, items.warnings = records.findings.faults_by_row(), reading.warnings()
    return Tables(items, suppliers, read_limits(opened.limits), sales)


def _estimate(items: Items, suppliers: Suppliers | None, sales: Sales) -> None:
    """Fill in what the history gives, also in place of what an earlier one gave."""
    stated = Stated(items.inputs, items.overrides, items.defaults, suppliers.inherited if suppliers else None)
    lacking = {name: _lacking(items, stated, name) for name in ("demand", "demand_sd")}
    estimates, items.cautions = fill_in(items.records, stated, sales, lacking)
    items.history, items.table = str(sales), replace(items.table, frame=items.table.frame.copy(deep=False))
    for name, values in estimates.items():
        if (new := pd.notna(values)).any():
            values = _put_column(items, name, values)
            if name in lacking:
                items.estimated[name] = np.where(new, values, items.estimated.get(name, np.nan))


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


def _formulas(records: Records, settings: Mapping[str, Any]) -> tuple[list[Key], set[str], set[str]]:
    """The parameters of any row's formulas, the keys that formulas give, and the names of the decisions."""
    rows = [settings]
    if columns := {name: cells_of(records.cells(name)) for name in SECTIONS if name in records}:
        for cells in {repr(cells): cells for cells in zip(*columns.values(), strict=True)}.values():
            own = {name: cell for name, cell in zip(columns, cells, strict=True) if cell}
            rows.append({**settings, **own})
    names = sorted({name for row in rows for name in parameter_names(row)})
    # A parameter may be a duration, whose column then has the unit in its name.
    spelt = [f"{name}{unit}" for name in names for unit in ("", "_days", "_weeks", "_months", "_years")]
    entries: dict[str, set[str]] = {"formulas": set(), "decisions": set()}
    for row, section in product(rows, entries):
        with suppress(ValueError):
            entries[section].update(entries_of(row.get(section) or {}))
    parameters = [Key(name, NUMBER, "a parameter", least=-math.inf) for name in spelt]
    return parameters, entries["formulas"], entries["decisions"]


def _keys_in(values: Iterable[str], models: Iterable[Schema]) -> set[str]:
    """The keys that some overrides or defaults give, however they spell them."""
    found = (find_key(model.name, str(name)) for name in values for model in models)
    return {*map(str, values), *(one[0].name for one in found if one)}


def _require_keys(records: Records, given: set[str]) -> None:
    """Ask if no model has all its keys. One message is more use than the same one in every row."""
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
    records.ask("no column", "\n".join(lines))


def _read_cells(records: Records, overrides: Mapping[str, Any], defaults: Mapping[str, Any]) -> Items:
    table, columns, values = records.table, records.key_columns, records.values
    frame = table.frame.copy(deep=table.in_memory)
    for position in (one.position for one in columns if table.dialect or table.sheet):
        values.columns[position] = _narrowed(values.columns[position])
        frame.isetitem(position, values.columns[position])
    inputs = pd.DataFrame({one.spelling: records.input(one) for one in columns}, pd.RangeIndex(len(frame)))
    if "price_per" in records and (cost := next((one for one in columns if one.name == "unit_cost"), None)):
        per, prices = np.nan_to_num(records.numbers("price_per")), inputs[cost.spelling]
        numbers = pd.to_numeric(prices, errors="coerce")
        inputs[cost.spelling] = prices.where(numbers.isna(), numbers / np.maximum(per, 1))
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


def _warn_of_repeats(records: Records) -> None:
    """Warn of an item on several rows."""
    naming = [one for one in records.naming("sku") if has_role(one.header, "sku")][:1]
    naming = naming or [one for one in records.naming("sku") if has_role(one.header, "item")]
    named = [(one, distinct_names(records.cells(one), plain_name)[0]) for one in naming]
    # "Material" may be steel on every row, so the column that tells most rows apart names the items.
    for column, codes in sorted(named, key=lambda pair: -pair[1].max(initial=0))[:1]:
        if len(repeated := np.flatnonzero(np.bincount(codes[(codes >= 0) & records.live]) > 1)):
            rows, others = np.flatnonzero(codes == repeated[0]), len(repeated) - 1
            more = f", and {others:,} more of its values repeat{'s' * (others == 1)}" if others else ""
            name = shown(records.cells(column)[rows[0]])
            said = f"Column {shown(column.header)} has {name} more than once, in {records.rows(rows)}{more}"
            then = "Each row is solved as an item of its own, and the totals count them all"
            records.warn("repeated item", f"{said}. {then}.")


def _warn_of_shared_orders(items: Items) -> None:
    """Warn of rows that each pay for what may be one order."""
    records, names = items.records, items.records.cells("supplier")
    costs = Stated(items.inputs, items.overrides, items.defaults).numbers("order_cost")
    pairs = pd.DataFrame({"supplier": distinct_names(names, plain_name)[0], "cost": costs})
    shared = pairs[pairs.duplicated(keep=False) & (pairs["supplier"] >= 0) & (costs > 0) & records.live]
    if suppliers := [shown(name) for name in names[shared.drop_duplicates("supplier").index]]:
        records.warn(
            "shared order",
            f"{len(shared):,} rows have the same supplier and the same order_cost as another row "
            f"({listed(suppliers, 3)}). Each pays that cost in full, though they may share one order. "
            "If they do, their costs and order quantities are too high: list each supplier's cost once, "
            "in a table for --suppliers (suppliers=). See docs/suppliers.md.",
        )


def _lacking(items: Items, stated: Stated, name: str) -> np.ndarray:
    """The rows whose model takes a key, and which have no value for it but a default or an old estimate."""
    usual = items.overrides.get("model", items.defaults.get("model"))
    codes, models = pd.factorize(items.inputs.get("model", pd.Series(None, items.inputs.index, object)))
    known = map(known_model, (*models, usual))
    takes = np.array([one is not None and name in SCHEMAS[one].keys for one in known])
    lacks = ~replace(stated, defaults={}).given(name)
    if name in items.estimated:
        lacks |= still_estimated(items.estimated[name], items.records.cells(name))
    return takes[codes] & lacks


def _put_column(items: Items, name: str, values: np.ndarray) -> np.ndarray:
    """Put the values that are not empty into a key's column or a new one, and return them in its unit."""
    new = pd.notna(values)
    if name in items.frame and name == HOW:
        items.table.frame[name] = items.frame[name] = np.where(new, values, items.frame[name])
        return values
    column = next((column for column in items.columns if column.name == name), None)
    if column is None:
        header, key = name, None if name == HOW else name
        while header in items.frame:
            header += "_estimated"
        items.readings.append({"column": header, "key": key, "unit": None, "use": "estimated"})
        items.table.frame[header] = items.frame[header] = values
        if key:
            items.columns.append(Column(items.frame.shape[1] - 1, header, GENERAL.keys[key]))
            items.inputs[key] = values
        return values
    if column.spelling != name:
        values = values / Stated(pd.DataFrame({column.spelling: [1.0]}), {}, {}).numbers(name)
    for frame in (items.table.frame, items.frame, items.inputs):
        at = list(frame).index(column.spelling) if frame is items.inputs else column.position
        cells = frame.iloc[:, at]
        both = np.where(new, values, cells.to_numpy(dtype=object, na_value=None))  # type: ignore[call-overload]
        is_numeric = cells.dtype.kind in "fiu" and values.dtype.kind == "f"
        frame.isetitem(at, pd.Series(both, frame.index, float if is_numeric else object))  # type: ignore[arg-type]
    return values


def _limits_in(place: Place | None) -> dict[str, Any]:
    try:
        records = place and read(_LIMITS, place, Reading())
    except NoRows:
        return {}
    if not records or len(records.columns) < len(_LIMITS.fields):
        return {}
    pairs = zip(records.texts("limit").tolist(), cells_of(records.cells("value")), strict=True)
    given = [(name, value) for name, value in pairs if name]
    if len(dict(given)) < len(given):
        raise InputError(f"{records.table.source} gives a limit twice; keep one row for each")
    return dict(given)
