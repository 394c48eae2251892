"""`solve_table`: a table of items in, with any suppliers and limits, and the same with its results out."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from formulations.optimise.batch.pool import start_early
from formulations.optimise.batch.solve import solve_rows
from formulations.problems.supplier import KEYS
from formulations.resources import PathLike
from formulations.results.columns import OPTIONAL_RESULTS, wording_of
from formulations.tables.files.table import rows_named
from formulations.tables.items import Items, Tables, read_tables
from formulations.tables.sales import History
from formulations.tables.saved import SERVICE_RESULTS, earlier_results, setting_columns, supplier_columns


def solve_items(items: Items, **how: Any) -> pd.DataFrame:
    """The table with its results, where each row is solved on its own."""
    inputs = _readable(items, how.get("progress"))
    return _with_results(items, solve_rows(inputs, overrides=items.overrides, defaults=items.defaults, **how))


def _readable(items: Items, progress: Callable[[int], None] | None) -> pd.DataFrame:
    """The rows that could be read, numbered anew. The others count as done."""
    if items.faults and progress:
        progress(len(items.faults))
    inputs = items.inputs.drop(index=list(items.faults)) if items.faults else items.inputs
    return inputs.reset_index(drop=True)


def _with_results(items: Items, results: pd.DataFrame) -> pd.DataFrame:
    """The whole table, with the results of its readable rows and the settings that they came from."""
    kinds = {str(kind): int(rows) for kind, rows in results.attrs.get("warning_kinds", {}).items()}
    wordings = {text: str(kind) for text, kind in results.attrs.get("warning_wordings", {}).items()}
    if unread := list(items.faults):
        results = results.set_axis(items.inputs.index.drop(unread)).reindex(items.inputs.index)
        results.loc[unread, "status"] = "invalid"
        results.loc[unread, "message"] = list(items.faults.values())
        results.loc[unread, "warnings"] = ""
    if items.cautions:
        said = results["warnings"].to_numpy(dtype=object, copy=True)
        for row, cautions in items.cautions.items():
            said[row] = " ".join([*cautions, said[row]]).strip()
            for one in cautions:
                kinds[one.kind], wordings[wording_of(one)] = kinds.get(one.kind, 0) + 1, one.kind
        results["warnings"] = said
    bad = np.flatnonzero((results["status"] != "optimal") & (results["message"].fillna("") != ""))
    if len(bad):
        numbered = zip(items.table.row_numbers[bad], results["message"].iloc[bad], strict=True)
        results.loc[bad, "message"] = [f"row {row}: {'; '.join(text.splitlines())}" for row, text in numbered]

    read = {column.header for column in items.columns}
    stale = {str(items.table.frame.columns[at]) for at in earlier_results(items.table)} - read
    # Kept free even where no row has them, so that an earlier run's result never passes for a new one.
    reserved = {*results.columns, *OPTIONAL_RESULTS, *(name for name in stale if not name.endswith("_input"))}
    # A later run reads fill_rate_input as the target, so only a column that was read may get that name.
    unread_service = {name for name in SERVICE_RESULTS if name not in read}
    reserved |= {*SERVICE_RESULTS} if "cost_safety_stock" in stale else set()
    names = _free_names(list(items.frame.columns), reserved, {f"{name}_input" for name in unread_service})
    # A column that was read and has had to give up its name is found again through the map.
    renamed = {names[one.position]: one for one in items.columns if str(names[one.position]) != one.header}
    given = (pair for pair in items.records.reading.mapping.items() if pair[0] not in reserved)
    mapping = {entry: target for entry, target in given if not str(entry).startswith("history:")}
    mapping |= {name: one.spelling for name, one in renamed.items() if one.header not in SERVICE_RESULTS}
    codes = {one["text"]: one["stands_for"] for one in items.terms if one["stands_for"]}
    settings = {"set": items.overrides, "default": items.defaults, "map": mapping, "code": codes}
    last = {f"estimated: {key}": values for key, values in items.estimated.items()}
    last |= setting_columns(settings)
    parts = (items.frame.set_axis(names, axis=1), results, pd.DataFrame(last, pd.RangeIndex(len(results))))
    solved = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    solved.index = items.frame.index
    solved.attrs = {
        "source": items.table.source,
        "sheet": items.table.sheet,
        "decimal": items.decimal,
        "columns": items.readings,
        "terms": items.terms,
        "overrides": {str(key): str(value) for key, value in items.overrides.items()},
        "defaults": {str(key): str(value) for key, value in items.defaults.items()},
        "warnings": items.warnings,
        "warning_kinds": kinds,
        "warning_wordings": wordings,
    } | ({"history": items.history} if items.history else {})
    return solved


def _free_names(names: list[Any], reserved: set[str], avoided: set[str]) -> list[Any]:
    taken = {*names, *reserved, *avoided}
    for at, name in enumerate(names):
        if name in reserved:
            while name in taken:
                name += "_input"
            taken.add(name)
            names[at] = name
    return names


def solve_table(
    table: pd.DataFrame | PathLike,
    *,
    suppliers: pd.DataFrame | PathLike | None = None,
    limits: Mapping[str, Any] | None = None,
    columns: Mapping[str, str | None] | None = None,
    overrides: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    terms_codes: Mapping[Any, Any] | pd.DataFrame | pd.Series | PathLike | None = None,
    history: pd.DataFrame | PathLike | None = None,
    history_columns: Mapping[str, str | None] | None = None,
    date_order: str | None = None,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    certify: bool = False,
    warm_start: bool = True,
    workers: int | None = None,
    executor: Any = None,
    progress: Callable[[int], None] | None = None,
) -> pd.DataFrame:
    """Solve one problem a row. The table's rows, index and columns come back, followed by the results.

    The last columns hold the overrides, defaults, map, suppliers and limits, so it can be solved again alone.

    A bad row gets the status "invalid" and a message. InputError is raised only if the table as a
    whole cannot be used. `.attrs["columns"]` of the result says how each column was read,
    `.attrs["terms"]` how each wording of payment terms was, and `.attrs["warnings"]` holds the warnings
    about the table.

    Args:
        table: A DataFrame, the path of a .csv, .tsv, .xlsx or .parquet file, or a shipped example.
        suppliers: A table of suppliers, whose items are then ordered together; `.attrs["suppliers"]` has a
            record for each. A workbook's sheet called suppliers is used without being named.
        limits: What all items must keep within, as in {"space": 900}; `.attrs["limits"]` has a record for
            each, and `.attrs["gap"]` is the distance to a bound.
        columns: The key that a column gives, as in {"Annual usage": "demand"}. None leaves it unread.
        overrides: Values that replace the table's own in every row.
        defaults: Values for rows that lack them.
        sheet: The name of a workbook's sheet.
        decimal: "." or ",", for text such as 1.250 where the table does not show which is meant.
        encoding: That of a text file which is neither Unicode nor Windows-1252, such as "cp1251".
        terms_codes: What codes for payment terms mean, as in {"2": "2/10 net 30"}, or a file that lists them.
        history: Sales by item and day, week or month, which give demand and demand_sd where a row lacks them.
        history_columns: Which of its columns is the sku, the date or the quantity, as in {"Shipped": "date"}.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2025 where no other date shows which.
        solver, options, time_limit, certify: As for `solve`.
        warm_start: Our search solves the rows together, and the solver confirms. With False the solver
            optimises each row from a plain start, which is far slower.
        workers: How many processes to use. By default a long table uses every core.
        executor: A Dask client to use in their place.
        progress: Called with the number of rows just finished.
    """
    if executor is None and suppliers is None:
        start_early(table, workers, solver)
    tables = read_tables(
        table,
        suppliers=suppliers,
        limits=limits,
        history=History(history, history_columns, date_order),
        columns=columns,
        overrides=overrides,
        defaults=defaults,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
        terms_codes=terms_codes,
    )
    return solve_tables(
        tables,
        solver=solver,
        options=options,
        time_limit=time_limit,
        certify=certify,
        warm_start=warm_start,
        workers=workers,
        executor=executor,
        progress=progress,
    )


def solve_tables(tables: Tables, **how: Any) -> pd.DataFrame:
    """Solve what `read_tables` has read."""
    items, suppliers, limits, _ = tables
    if suppliers is None and not limits:
        return solve_items(items, **how)
    from formulations.optimise.joint_orders.rows import plan_rows

    of_rows = suppliers.of_items if suppliers else [None] * len(items.inputs)
    of_rows = [supplier for row, supplier in enumerate(of_rows) if row not in items.faults]
    inputs = _readable(items, how.get("progress"))
    how |= {"overrides": items.overrides, "defaults": items.defaults}
    results, facts = plan_rows(inputs, of_rows, limits, **how)
    solved = _with_results(items, results)
    facts["warnings"] = [*solved.attrs["warnings"], *facts["warnings"]]
    if limits and items.faults:
        unread = rows_named(items.table.row_numbers[sorted(items.faults)])
        facts["warnings"].append(f"The limits leave out what could not be read: {unread}.")
    if suppliers is not None:
        facts["suppliers"] = suppliers.records(facts["suppliers"])
        own = [column.name for column in suppliers.columns if column.name in KEYS]
        for header, cells in supplier_columns(suppliers.of_items, own).items():
            solved[header] = cells.array
        facts["supplier_spellings"] = suppliers.spellings
    for header, text in setting_columns({"limit": limits}).items():
        solved[header] = text
    solved.attrs |= facts
    return solved
