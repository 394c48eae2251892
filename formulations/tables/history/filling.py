"""A table's demand and demand_sd, filled from a history before anything is solved."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.general import GENERAL
from formulations.problems.keys import caution
from formulations.problems.spelling import SCHEMAS, shown
from formulations.problems.uncertainty import SERVICE_KEYS
from formulations.tables.files.table import Table, listed
from formulations.tables.header_units import Unit
from formulations.tables.headers import Column
from formulations.tables.history.estimates import Estimates, estimate, patterns
from formulations.tables.history.matching import match
from formulations.tables.history.reading import History, has_sheet_of_sales, own_sales, read_sales
from formulations.tables.history.sales import Sales
from formulations.tables.history.stated import Inherited, Stated
from formulations.tables.items import Items, decimal_mark, known_model, read_items
from formulations.tables.problem_files import PathLike

HOW = "demand_estimate"
"""The column that says how each estimate was made."""

_SHORT_PERIODS, _SHORT_YEARS, _FEW_SALES = 12, 0.49, 5
_NEVER_UNCERTAIN = (
    *("production_rate", "production_multiple", "own_capacity"),
    *("demand_slope", "demand_curvature", "decline_rate", "plateau_demand"),
)


def read_with_sales(
    source: pd.DataFrame | PathLike, history: History, **reading: Any
) -> tuple[Items, Sales | None]:
    """`read_items`, and the history. A table without demand may hold it, in columns or on a sheet."""
    decimal, own = decimal_mark(reading.get("decimal")), []

    def has_sales(table: Table) -> bool:
        if history.source is None and (sales := own_sales(table, history, decimal)):
            own.append(sales)
        elif history.source is None and table.sheet and has_sheet_of_sales(source):
            own.append(read_sales(replace(history, source=source), decimal))
        return history.source is not None or bool(own)

    items = read_items(source, has_sales=has_sales, **reading)
    if history.source is not None or own:
        return items, own[0] if own else read_sales(history, decimal, reading.get("encoding"))
    if history.columns or history.date_order:
        raise InputError(
            "--history-map and --date-order are for a history; name one with --history (history=)"
        )
    return items, None


def filled(items: Items, sales: Sales | None, inherited: Inherited | None = None) -> Items:
    if sales is None:
        return items
    stated = Stated(items.inputs, items.overrides, items.defaults, inherited)
    own = replace(stated, defaults={})
    keyed = {column.position for column in items.columns if column.key}
    found = match(items.frame, items.table.source, keyed, sales, fewest=2)

    sound = ~np.isin(np.arange(len(items.frame)), list(items.faults))
    wants_demand = sound & _takes("demand", items) & ~own.given("demand")
    may_spread = sound & _takes("demand_sd", items) & ~own.given("demand_sd") & _may_be_uncertain(stated)
    has_target = np.any([stated.given(key) for key in SERVICE_KEYS], axis=0)
    wants_spread = may_spread & has_target
    wanting = wants_demand | wants_spread
    rows = np.flatnonzero(wanting & ~np.isin(np.arange(len(wanting)), list(found.lacks)))

    items = replace(items, faults=dict(items.faults), cautions={}, history=str(sales))
    has_demand = stated.given("demand")
    for row, lack in found.lacks.items():
        if wanting[row] and has_demand[row]:
            said = f"Nothing was estimated, as {lack}."
            items.cautions[row] = [caution("no sales to go by", said)]
        elif wanting[row]:
            fix = "correct that" if found.items[row] in sales.faults else "give its demand and demand_sd"
            items.faults[row] = f"{lack}; {fix}"

    demand, spread = np.full((2, len(wanting)), np.nan)
    how, total = np.full(len(wanting), None, dtype=object), np.zeros(len(sales.periods))
    cover = _cover(stated)
    for part in sales.parts(len(rows)):
        some = rows[part]
        sold = sales.sold(found.items[some])
        estimates = estimate(sold, cover[some], sales.periods)
        demand[some], spread[some] = estimates.demand, estimates.demand_sd
        how[some] = _described(estimates, sales, wants_demand[some], wants_spread[some])
        total += np.nansum(sold, axis=0)
        for at, warning in (*_too_short(sold, sales).items(), *patterns(sold, sales.periods).items()):
            items.cautions.setdefault(int(some[at]), []).append(warning)

    estimated = ~np.isnan(demand)
    random = estimated & (wants_spread | stated.given("demand_sd")) & ~stated.given("demand_distribution")
    items = _with_key(items, "demand", np.where(wants_demand, demand, np.nan))
    items = _with_key(items, "demand_sd", np.where(wants_spread, spread, np.nan))
    items = _with_key(items, "demand_distribution", np.where(random, "gamma", None))  # type: ignore[call-overload]
    if estimated.any():
        items = _with_column(items, HOW, how, key=None)
    warnings = [
        *sales.warnings,
        *_of_the_table(sales, found.items, wanting, estimated & may_spread & ~has_target),
    ]
    if len(rows) > 1:
        warnings += patterns(total[None], sales.periods, "The items' total sales").values()
    return replace(items, warnings=items.warnings + [str(warning) for warning in warnings])


def _takes(name: str, items: Items) -> np.ndarray:
    """The rows whose model has this key."""

    def has_key(model: object) -> bool:
        known = known_model(model)
        return known is not None and name in SCHEMAS[known].keys

    takes = np.full(len(items.inputs), has_key(items.overrides.get("model", items.defaults.get("model"))))
    if "model" in items.inputs:
        models = items.inputs["model"]
        takes[models.notna()] = models.dropna().map({model: has_key(model) for model in models.unique()})
    return takes


def _may_be_uncertain(stated: Stated) -> np.ndarray:
    ruled_out = [stated.numbers(key) for key in _NEVER_UNCERTAIN] + [1 - stated.numbers("backlog_fraction")]
    return ~np.nan_to_num(ruled_out).any(axis=0)


def _cover(stated: Stated) -> np.ndarray:
    """The years from one chance to order until the delivery of the next. A common cycle is not known yet."""
    lead_time, review = (np.nan_to_num(stated.numbers(key)) for key in ("lead_time", "review_period"))
    once_a_cycle = stated.words("ordering_rule") == "order_up_to"
    if stated.inherited:
        once_a_cycle |= [values is not None for values in stated.inherited]
    return np.where(once_a_cycle, np.inf, lead_time + review)


def _described(estimates: Estimates, sales: Sales, demand: np.ndarray, spread: np.ndarray) -> list[str]:
    def described(recorded: int, window: int, demand: bool, spread: bool) -> str:
        parts = ["demand is their mean"] * demand
        parts += [f"demand_sd is from sums over {sales.periods.counted(window)}"] * spread
        return f"{sales.periods.counted(recorded)} of sales: {', '.join(parts)}"

    columns = (estimates.recorded, estimates.window, demand, spread)
    return list(map(described, *(column.tolist() for column in columns)))


def _too_short(sold: np.ndarray, sales: Sales) -> dict[int, Any]:
    recorded, selling = (~np.isnan(sold)).sum(axis=1), (sold > 0).sum(axis=1)
    short = (
        (recorded < _SHORT_PERIODS) | (recorded * sales.periods.years < _SHORT_YEARS) | (selling < _FEW_SALES)
    )
    return {
        row: caution(
            "short history",
            f"The history is short: {sales.periods.counted(recorded[row])} from the first sale on, with "
            f"sales in {selling[row]} periods. The estimates are rough, and service may fall short.",
        )
        for row in np.flatnonzero(short).tolist()
    }


def _of_the_table(sales: Sales, items: np.ndarray, wanting: np.ndarray, aimless: np.ndarray) -> list[str]:
    warnings = []
    if not wanting.any():
        warnings.append("The history changes nothing, as no row lacks what it gives: demand and demand_sd.")
    if aimless.any():
        warnings.append(
            f"{aimless.sum():,} of the items have no service target, so they get a demand from the "
            "history, but no demand_sd and no safety stock. Add a column fill_rate, or "
            "--default fill_rate=95% (defaults=)."
        )
    others = np.setdiff1d(np.arange(len(sales.names)), items)
    if len(others) and (wanting & (items < 0)).any():
        warnings.append(
            f"Some rows are not in the history, and {len(others):,} of its items are in no row, such as "
            f"{listed([shown(sales.names[item]) for item in others[:3]])}. Check that both spell them alike."
        )
    return warnings


def _with_key(items: Items, name: str, values: np.ndarray) -> Items:
    """The values that are not empty go into the key's column, in that column's unit."""
    new = pd.notna(values)
    if not new.any():
        return items
    column = next((column for column in items.columns if column.name == name), None)
    if column is None:
        return _with_column(items, name, values, key=name)
    if column.spelling != name:
        values = values / Stated(pd.DataFrame({column.spelling: [1.0]}), {}, {}).numbers(name)

    def merged(frame: pd.DataFrame, at: Any) -> pd.DataFrame:
        cells, frame = frame.iloc[:, at], frame.copy(deep=False)
        both = np.where(new, values, cells.to_numpy(dtype=object, na_value=None))  # type: ignore[call-overload]
        numeric = cells.dtype.kind in "fiu" and values.dtype.kind == "f"
        frame.isetitem(at, pd.Series(both, frame.index, float if numeric else object))  # type: ignore[arg-type]
        return frame

    return replace(
        items,
        table=replace(items.table, frame=merged(items.table.frame, column.position)),
        frame=merged(items.frame, column.position),
        inputs=merged(items.inputs, items.inputs.columns.get_loc(column.spelling)),
    )


def _with_column(items: Items, header: str, values: np.ndarray, key: str | None) -> Items:
    while header in items.frame:
        header += "_estimated"
    cells = {header: values}
    items = replace(
        items,
        table=replace(items.table, frame=items.table.frame.assign(**cells)),
        frame=items.frame.assign(**cells),
        readings=[*items.readings, {"column": header, "key": key, "unit": None, "use": "estimated"}],
    )
    if key is None:
        return items
    column = Column(items.frame.shape[1] - 1, header, key, GENERAL.keys[key], Unit(), False)
    return replace(items, columns=[*items.columns, column], inputs=items.inputs.assign(**{key: values}))
