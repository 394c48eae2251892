"""The ordering policies of a plan that `solve_table` returned, or that was saved, or typed by hand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from formulations.checks.replay import Policies
from formulations.errors import InputError
from formulations.problems.general import GENERAL
from formulations.problems.keys import QUANTITY, Key
from formulations.problems.spelling import check_known
from formulations.problems.units import DAYS_A_YEAR
from formulations.tables.cells import fold_units, read_values
from formulations.tables.files.reading import read_table
from formulations.tables.files.table import Table
from formulations.tables.header_units import Unit
from formulations.tables.headers import (
    Column,
    ColumnMap,
    count_keys,
    earlier_service,
    match_columns,
    resolve_map,
    squashed,
)
from formulations.tables.history.stated import Inherited, Stated
from formulations.tables.problem_files import PathLike

_LEVELS = ("reorder_point", "order_up_to")
_FIGURES = (*_LEVELS, "order_quantity", "cycle_time")
_TIMING = ("lead_time", "review_period", "shelf_life", "decay_rate", "fresh_period")
_PRODUCTION = ("production_rate", "production_multiple")


@dataclass(frozen=True)
class Plan:
    table: Table
    keyed: set[int]
    """The positions of the columns that hold figures."""
    policies: Policies
    """With times in years."""
    target: np.ndarray
    faults: dict[int, str]
    """Why a row has no policy."""


def plan_table(source: pd.DataFrame | PathLike, sheet: str | None, encoding: str | None) -> Table:
    def count(cells: Any) -> int:
        return count_keys(cells, dict.fromkeys(_FIGURES))

    return read_table(source, count, sheet, encoding)


def is_plan(table: Table) -> bool:
    found = _figure_columns(table)
    return "order_up_to" in found or {"reorder_point", "order_quantity"} <= found.keys()


def read_plan(
    table: Table,
    columns: ColumnMap | None = None,
    overrides: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    inherited: Inherited | None = None,
) -> Plan:
    """A frame from `solve_table` remembers how its columns were read, and its overrides and defaults."""
    if not is_plan(table):
        raise InputError(
            f"{table.source} has no policy to replay: it needs the columns reorder_point and "
            "order_quantity, or order_up_to and cycle_time. Solving gives them to items that have a "
            "lead_time or a fill_rate"
        )
    facts = table.frame.attrs
    check_known([*(overrides or {}), *(defaults or {})])
    targets = _as_read_before(table, facts) | resolve_map(list(map(str, table.frame.columns)), columns or {})
    fold_units(table, targets)
    headers, figures = list(map(str, table.frame.columns)), _figure_columns(table)
    targets = earlier_service(headers) | targets | dict.fromkeys(figures.values(), "")
    found = [column for column in match_columns(headers, targets, [GENERAL.name])[0] if column.key]
    used = [column for column in found if column.name in (*_TIMING, *_PRODUCTION, "fill_rate")]
    results = [
        Column(at, headers[at], name, Key(name, QUANTITY, ""), Unit(), False) for name, at in figures.items()
    ]
    values = read_values(table, used + results, decimal or facts.get("decimal"))

    def settings(name: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
        before = {key: None if value == "None" else value for key, value in facts.get(name, {}).items()}
        return before | dict(given or {})

    inputs = pd.DataFrame(
        {one.spelling: values.columns[one.position] for one in used}, range(len(table.frame))
    )
    stated = Stated(inputs, settings("overrides", overrides), settings("defaults", defaults), inherited)
    if "columns" not in facts and not stated.given("lead_time").any():
        raise InputError(
            f"{table.source} does not say what the lead time is. Add a column lead_time, or give it again "
            "with --default 'lead_time=14 days' (defaults=); 0 means delivery at once"
        )
    numbers = {name: stated.numbers(name) for name in _TIMING}
    numbers |= {name: np.full(len(inputs), np.nan) for name in _FIGURES}
    for one in results:
        numbers[one.name] = pd.to_numeric(values.columns[one.position], errors="coerce").to_numpy(dtype=float)
    filled_up = ~np.isnan(numbers["order_up_to"])
    policies = Policies(
        numbers["reorder_point"],
        numbers["order_quantity"],
        numbers["order_up_to"],
        np.where(
            filled_up, numbers["cycle_time"], np.nan_to_num(numbers["review_period"], nan=1 / DAYS_A_YEAR)
        ),
        np.nan_to_num(numbers["lead_time"]),
        numbers["shelf_life"],
        np.nan_to_num(numbers["decay_rate"]),
        np.nan_to_num(numbers["fresh_period"]),
    )
    faults = _faults(policies, stated) | table.faults
    keyed = {column.position for column in found + results}
    return Plan(table, keyed, policies, stated.numbers("fill_rate"), faults)


def _figure_columns(table: Table) -> dict[str, int]:
    """The last of its name, because results stand behind the inputs."""
    positions = {squashed(header): at for at, header in enumerate(table.frame.columns)}
    return {name: positions[squashed(name)] for name in _FIGURES if squashed(name) in positions}


def _as_read_before(table: Table, facts: Mapping[Any, Any]) -> dict[int, str]:
    if "columns" not in facts:
        return {}
    headers = list(map(str, table.frame.columns))
    targets = dict.fromkeys(range(len(headers)), "")
    for one in facts["columns"]:
        header = next((name for name in (f"{one['column']}_input", one["column"]) if name in headers), None)
        if header and one["key"] in GENERAL.keys and one["use"] != "overridden":
            targets[headers.index(header)] = one["key"] + f" ({one['unit']})" * bool(one["unit"])
    return targets


def _faults(policies: Policies, stated: Stated) -> dict[int, str]:
    by_lots = np.isfinite(policies.reorder_point) & np.isfinite(policies.order_quantity)
    filled_up = np.isfinite(policies.order_up_to) & (policies.review_period > 0)
    reasons = {
        "the plan has no reorder point and order quantity for it": ~(
            np.where(np.isnan(policies.order_up_to), by_lots & (policies.order_quantity > 0), filled_up)
        ),
        "it is produced, and the replay knows only deliveries at once": np.any(
            [stated.given(key) for key in _PRODUCTION], axis=0
        ),
    }
    for key in _TIMING:
        unreadable = stated.given(key) & np.isnan(stated.numbers(key))
        reasons[f"its {key} cannot be read; write it with its unit"] = unreadable
    return {row: reason for reason, rows in reasons.items() for row in np.flatnonzero(rows).tolist()}
