"""A table that has been solved: its results, its inputs, and all else that it was solved from.

Its last columns are headed "set: KEY", "default: KEY", "map: COLUMN", "code: CODE", "limit: NAME",
"supplier: KEY" and "estimated: KEY". So it can be saved in any format, sorted or cut down, and solved again.
"""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.checks.replay import Policies
from formulations.errors import InputError
from formulations.problems.general import GENERAL
from formulations.problems.problem import overridden
from formulations.problems.spelling import check_known, has_role, shown
from formulations.problems.supplier import KEYS, Supplier
from formulations.problems.terms import Terms
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.assembly import BALANCES, REORDERING, TODAY
from formulations.results.columns import FIGURES, OPTIONAL_RESULTS, TEXTS
from formulations.tables.files.reading import Place, Source, find_tables, place_of
from formulations.tables.files.table import Table, cells_of, plain
from formulations.tables.names import plain_name
from formulations.tables.questions import attempt, check_keys, stop_at_questions
from formulations.tables.records import Reading, Records, open_table, read
from formulations.tables.schema import COUNT, NAME, TableSchema
from formulations.tables.suppliers import Stated, match_suppliers, open_suppliers

_SETTINGS = ("set", "default", "map", "code", "limit")
_HEADER = re.compile(rf"({'|'.join(_SETTINGS)}|supplier|estimated): (.+)")
_NOTHING = "(none)"
SERVICE_RESULTS = ("safety_stock", "fill_rate", "cycle_service_level")
"""The results that have the names of keys."""

_FIGURES = ("reorder_point", "order_up_to", "order_quantity", "cycle_time")
_TIMING = ("lead_time", "review_period", "shelf_life", "decay_rate", "fresh_period")
_PRODUCTION = ("production_rate", "production_multiple")
POLICIES = TableSchema(
    "items",
    {"supplier": NAME, "sku": NAME} | dict.fromkeys(_FIGURES, COUNT),
    (GENERAL,),
    sections=("keys",),
    guessed=("supplier", "sku"),
)


class SolvedFrom(NamedTuple):
    """What a table's last columns held."""

    settings: dict[str, dict[str, Any]]
    """For each of set, default, map, code and limit, the values by name."""
    suppliers: Table | None
    estimated: dict[str, pd.Series]
    """The values that a history gave, by key."""


def split_solved_from(table: Table, reading: Reading) -> tuple[Table, SolvedFrom]:
    """A table without those columns, and what they held. Only a table with results has any.

    Their map and codes join those of the `reading`, in which the user's own go first.
    """
    settings: dict[str, dict[str, Any]] = {kind: {} for kind in _SETTINGS}
    columns: dict[str, dict[str, pd.Series]] = {"supplier": {}, "estimated": {}}
    kept = []
    for at, (header, cells) in enumerate(table.frame.items()):
        found = _HEADER.fullmatch(str(header)) if "cycle_days" in table.frame else None
        if not found:
            kept.append(at)
        elif found[1] in columns:
            columns[found[1]][found[2]] = cells.reset_index(drop=True)
        elif len(values := cells.dropna().unique()) > 1:
            raise InputError(
                f"{table.source}: column {shown(header)} holds one setting for all rows, but has different "
                "values; make them the same, or move them to a column that is called as the key"
            )
        elif len(values):
            settings[found[1]][found[2]] = _read(plain(values[0]))
    reading.remembered |= settings["map"].keys() - reading.mapping.keys()
    reading.mapping = settings["map"] | reading.mapping
    reading.terms_codes = {**settings["code"], **(reading.terms_codes or {})} or reading.terms_codes
    suppliers = None
    if "supplier" in columns["supplier"]:
        frame = pd.DataFrame(columns["supplier"]).dropna(subset="supplier").drop_duplicates()
        numbers = table.row_numbers[frame.index.to_numpy()]
        frame = frame.reset_index(drop=True)
        suppliers = replace(table, frame=frame, row_numbers=numbers, formats={}, faults={}, warnings=[])
    if len(kept) < table.frame.shape[1]:
        formats = {new: table.formats[old] for new, old in enumerate(kept) if old in table.formats}
        table = replace(table, frame=table.frame.iloc[:, kept], formats=formats)
    return table, SolvedFrom(settings, suppliers, columns["estimated"])


def setting_columns(settings: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """The header and the text of a column for each setting."""
    return {f"{kind}: {name}": _written(value) for kind in settings for name, value in settings[kind].items()}


def supplier_columns(of_items: Sequence[Supplier | None], keys: Sequence[str]) -> dict[str, pd.Series]:
    """A column for each key that the items' suppliers give. `keys` are those of their own that were given."""
    distinct = {id(one): one for one in of_items if one}
    rows = {at: _as_row(one, keys) for at, one in distinct.items()}
    frame = pd.DataFrame([rows.get(id(one), {}) for one in of_items], dtype=object)
    typed = {name: cells if name == "supplier" else cells.infer_objects() for name, cells in frame.items()}
    return {f"supplier: {name}": cells for name, cells in typed.items()}


def _as_row(supplier: Supplier, keys: Sequence[str]) -> dict[str, Any]:
    row: dict[str, Any] = {"supplier": supplier.name}
    for key in keys:
        value = getattr(supplier, key)
        row[key] = None if value is None else KEYS[key].kind.write(value)
    return row | {name: _as_cell(value) for name, value in supplier.inherited.items()}


def still_estimated(marks: pd.Series, cells: pd.Series) -> np.ndarray:
    """The rows whose cell is still what a history gave, and has not been typed over."""

    def short(cell: Any) -> str:
        with suppress(ValueError):
            return f"{float(str(cell).replace(',', '.')):.6g}"
        return str(cell)

    pairs = zip(cells_of(marks), cells_of(cells), strict=True)
    return np.array([mark is not None and short(mark) == short(cell) for mark, cell in pairs], dtype=bool)


def _as_cell(value: Any) -> float | str:
    """A number stays one, so that a file gives it the same decimal mark as all others."""
    text = _written(value)
    return float(text) if re.fullmatch(r"-?\d*\.\d+(?:e-?\d+)?", text) else text


def _written(value: Any) -> str:
    if value is None or (isinstance(value, str) and not value):
        return _NOTHING
    if isinstance(value, Mapping | list | tuple):
        return json.dumps(plain(dict(value) if isinstance(value, Mapping) else value), default=str)
    return value.text if isinstance(value, Terms) else str(value)


def _read(cell: Any) -> Any:
    if isinstance(cell, str) and cell.startswith(("[", "{")):
        with suppress(ValueError):
            return json.loads(cell)
    return None if cell == _NOTHING else cell


def earlier_results(table: Table) -> list[int]:
    """The positions of the results in a table that is itself an output."""
    headers = [str(header) for header in table.frame]
    if "cost_ordering" not in headers:
        return []
    results = {*TEXTS, *FIGURES, *OPTIONAL_RESULTS, *REORDERING, "cycle_days", "order_multiple"}
    results |= {*BALANCES, *(TODAY + name for name in BALANCES)}
    results |= {one for one in headers if one.startswith("cost_") and "cost_of_" not in one}
    return [at for at, header in enumerate(headers) if re.sub(r"(_input)+$", "", header) in results]


def earlier_targets(table: Table, decisions: Collection[str] = ()) -> dict[int, str]:
    """What the columns of an earlier output give: its results nothing, and the service keys end in _input."""
    headers = [str(header) for header in table.frame]
    results = {headers[at] for at in earlier_results(table)} - {*SERVICE_RESULTS, *_FIGURES}
    targets = {header: "" for header in results if not header.endswith("_input")}
    if "cycle_days" in headers:
        targets |= dict.fromkeys(decisions, "")
    if "cost_safety_stock" in results:
        targets |= dict.fromkeys(SERVICE_RESULTS, "") | {f"{name}_input": name for name in SERVICE_RESULTS}
    return {at: targets[header] for at, header in enumerate(headers) if header in targets}


def naming_columns(readings: Sequence[Mapping[str, Any]]) -> list[int]:
    """The positions of the item's code and of its name or description, as far as the table has them."""
    carried = {at: str(one["column"]) for at, one in enumerate(readings) if one["key"] is None}

    def with_role(*roles: str) -> list[int]:
        return [at for role in roles for at, header in carried.items() if has_role(header, role)]

    names = [at for at, one in enumerate(readings) if one["key"] == "name"] + with_role("description")
    first = [0] if 0 in carried and 0 not in with_role("supplier") else []
    return list(dict.fromkeys((with_role("sku", "item") + first)[:1] + names[:1]))


class SharedOrders(NamedTuple):
    """A supplier's purchase orders in a solved table."""

    record: Mapping[str, Any]
    rows: np.ndarray
    """The positions of the items on its orders."""
    saving: float | None
    """A year against today's orders, with the shared cost. None unless all its items are priced today."""


def supplier_header(solved: pd.DataFrame) -> str | None:
    """The column by which the items found their suppliers."""
    readings = solved.attrs.get("columns", ()) if "suppliers" in solved.attrs else ()
    return next((one["column"] for one in readings if one["key"] == "supplier"), None)


def rows_by_supplier(solved: pd.DataFrame) -> dict[str, np.ndarray]:
    """The positions of each supplier's rows, by the plain form of the name in its record."""
    facts, header, headers = solved.attrs, supplier_header(solved), [str(name) for name in solved.columns]
    if header not in headers:
        return {}
    spellings, rows = facts.get("supplier_spellings", {}), dict[str, list[int]]()
    for at, name in enumerate(map(plain_name, cells_of(solved.iloc[:, headers.index(header)]))):
        rows.setdefault(spellings.get(name, name), []).append(at)
    return {name: np.array(own) for name, own in rows.items()}


def on_shared_orders(solved: pd.DataFrame) -> np.ndarray:
    """Which rows are ordered together with their supplier's other items."""
    if "order_multiple" not in solved or not solved.attrs.get("suppliers"):
        return np.zeros(len(solved), dtype=bool)
    return solved["order_multiple"].notna().to_numpy()


def shared_orders_in(solved: pd.DataFrame) -> list[SharedOrders]:
    """The suppliers with a plan and with all their items here. A shared cost cannot be split among items."""
    shared = on_shared_orders(solved)
    if not shared.any():
        return []
    savings = solved["saving"].to_numpy(dtype=float) if "saving" in solved else np.full(len(solved), np.nan)
    by_supplier, found = rows_by_supplier(solved), []
    for record in solved.attrs["suppliers"]:
        rows = by_supplier.get(plain_name(record["supplier"]), np.zeros(0, dtype=int))
        rows = rows[shared[rows]]
        if record["shared_cost"] is not None and len(rows) == record["items"]:
            priced = record["shared_saving"] is not None and np.isfinite(savings[rows]).all()
            saving = float(savings[rows].sum() + record["shared_saving"]) if priced else None
            found.append(SharedOrders(record, rows, saving))
    return found


@dataclass(frozen=True)
class PolicyTable:
    """The ordering policies of a plan that `solve_table` returned, or that was saved, or typed by hand."""

    records: Records
    policies: Policies
    """With times in years."""
    target: np.ndarray
    faults: dict[int, str]
    """Why a row has no policy."""


def plan_sheet(source: Source, sheet: str | None) -> str | None:
    """The sheet that holds a workbook's plan or items, if its name tells."""
    return sheet or place_of("plan", source).sheet or find_tables(source, None, {})[0]["items"].sheet


def plan_table(source: Source, sheet: str | None, encoding: str | None) -> Table:
    """The cells of a table that may be a plan."""
    return open_table(POLICIES, Place(source, sheet), Reading(dict.fromkeys(_FIGURES), encoding=encoding))


def is_plan(table: Table) -> bool:
    """Whether a table has the columns of an ordering policy."""
    found = Records(TableSchema("plan", dict.fromkeys(_FIGURES, COUNT)), table, Reading())
    return "order_up_to" in found or ("reorder_point" in found and "order_quantity" in found)


def policies_in(
    table: Table,
    suppliers: Source | None = None,
    overrides: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    **how: Any,
) -> PolicyTable:
    """Read a plan's policies. `how` are the fields of a `Reading`."""
    if not is_plan(table):
        raise InputError(
            f"{table.source} has no policy to replay: it needs the columns reorder_point and "
            "order_quantity, or order_up_to and cycle_time. Solving gives them to items that have a "
            "lead_time or a fill_rate"
        )
    check_known([*(overrides or {}), *(defaults or {})])
    reading = Reading(**how | {"decimal": how.get("decimal") or table.frame.attrs.get("decimal")})
    table, earlier = split_solved_from(table, reading)
    overrides = overridden(earlier.settings["set"], overrides or {})
    defaults = overridden(earlier.settings["default"], defaults or {})
    unused = GENERAL.keys.keys() - {*_TIMING, *_PRODUCTION, "fill_rate"}
    records = read(POLICIES, table, reading, unused=unused, targets=earlier_targets(table))
    check_keys(records)
    inherited, read_as = None, records.values.columns
    with attempt(reading):
        place = earlier.suppliers if suppliers is None else place_of("suppliers", suppliers)
        if theirs := open_suppliers(place, reading):
            inherited = match_suppliers(records, theirs, overrides).inherited
        elif "order_multiple" in records.headers:
            said = "it was planned by supplier, and does not hold the suppliers' lead times"
            records.ask("no suppliers", f"{said}; name their table again with --suppliers FILE (suppliers=)")
    stop_at_questions(reading)

    inputs = {one.spelling: read_as[one.position] for one in records.key_columns}
    stated = Stated(pd.DataFrame(inputs, range(len(records))), overrides, defaults, inherited)
    if "columns" not in table.frame.attrs and not stated.given("lead_time").any():
        raise InputError(
            f"{table.source} does not say what the lead time is. Add a column lead_time, or give it again "
            "with --default 'lead_time=14 days' (defaults=); 0 means delivery at once"
        )
    level = records.numbers("order_up_to")
    review = np.nan_to_num(stated.numbers("review_period"), nan=1 / DAYS_A_YEAR)
    policies = Policies(
        reorder_point=records.numbers("reorder_point"),
        order_quantity=records.numbers("order_quantity"),
        order_up_to=level,
        review_period=np.where(np.isnan(level), review, records.numbers("cycle_time")),
        lead_time=np.nan_to_num(stated.numbers("lead_time")),
        shelf_life=stated.numbers("shelf_life"),
        decay_rate=np.nan_to_num(stated.numbers("decay_rate")),
        fresh_period=np.nan_to_num(stated.numbers("fresh_period")),
    )
    faults = _faults(policies, stated) | table.faults
    return PolicyTable(records, policies, stated.numbers("fill_rate"), faults)


def _faults(policies: Policies, stated: Stated) -> dict[int, str]:
    by_lots = np.isfinite(policies.reorder_point) & np.isfinite(policies.order_quantity)
    filled_up = np.isfinite(policies.order_up_to) & (policies.review_period > 0)
    is_whole = np.where(np.isnan(policies.order_up_to), by_lots & (policies.order_quantity > 0), filled_up)
    is_produced = np.any([stated.given(key) for key in _PRODUCTION], axis=0)
    reasons = {
        "the plan has no reorder point and order quantity for it": ~is_whole,
        "it is produced, and the replay knows only deliveries at once": is_produced,
    }
    for key in _TIMING:
        unreadable = stated.given(key) & np.isnan(stated.numbers(key))
        reasons[f"its {key} cannot be read; write it with its unit"] = unreadable
    return {row: reason for reason, rows in reasons.items() for row in np.flatnonzero(rows).tolist()}
