"""`report` and `save_plan`: from an answer, or from whatever names a problem, to its file."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from formulations.errors import InputError
from formulations.optimise.item.solve import solve
from formulations.optimise.table import solve_tables
from formulations.output import saving
from formulations.output.document import Document
from formulations.output.views.plan import plan_document
from formulations.output.views.plan_tables import Views
from formulations.output.views.purchase_orders import files_to_send, rival_orders
from formulations.problems.keys import Values
from formulations.problems.problem import Problem
from formulations.problems.spelling import shown
from formulations.resources import PathLike
from formulations.results.plan import Plan
from formulations.results.result import Result
from formulations.tables.files.table import listed
from formulations.tables.files.text import locate
from formulations.tables.items import read_tables
from formulations.tables.problem_files import load
from formulations.tables.sales import History, read_sales

_PLAN_SUFFIXES = (".xlsx", ".html", ".htm", ".csv", ".json", ".txt", *saving.FIGURE_SUFFIXES)
_SOLVED_AGAIN = (
    "The table held results of an earlier run. They were not used: each row was solved again from its own "
    "columns, without any overrides or defaults of that run."
)


class OtherOrders(UserWarning):
    """A folder holds purchase orders that were changed, or that an earlier plan for these days left."""


def save_plan(plan: Plan, path: PathLike, *, buyer: str | None = None) -> None:
    """Save a dated plan. The file is either whole or untouched.

    A name that ends in .xlsx gives the workbook, .html the report, and .png, .svg or .pdf a figure of cash
    and stock. For other programs, .csv holds `plan.orders`, and .json all its figures and tables. .txt holds
    the first period's orders and payments. A name that ends in / is a folder, which gets that period's
    purchase orders as pages, and its order lines and payments as CSV files. `buyer` is your name and
    address for those pages.
    """
    target, views = check_plan_path(path), Views(plan)
    if _is_folder(path):
        saved = saving.save_in_folder(dict(files_to_send(views, buyer)), target, str(views.calendar.start))
        if others := [one.name for one in rival_orders(views, target) if one not in saved]:
            said = f"{path} also holds purchase orders for these days that are not of this plan"
            warnings.warn(
                f"{said}: {listed(others, 10)}. Take care not to send both.", OtherOrders, stacklevel=2
            )
    elif target.suffix.lower() in saving.FIGURE_SUFFIXES:
        from formulations.output.plots import save_figure
        from formulations.output.plots.over_time import plot_plan

        save_figure(plot_plan(views), target)
    else:
        format = saving.FORMATS[target.suffix.lower()]
        saving.save(plan_document(views, format), target, format)


def check_plan_path(path: PathLike, *sources: Path) -> Path:
    """The path, once it is clear that a plan can be saved there, and that it is none of the sources."""
    if isinstance(path, str | os.PathLike) and _is_folder(path):
        saving.check_folder(Path(path).expanduser())
        return Path(path).expanduser()
    advice = f"end the name of a plan's file in one of {', '.join(_PLAN_SUFFIXES)}, or that of a folder"
    return saving.checked_path(path, _PLAN_SUFFIXES, f"{advice} for purchase orders in /", *sources)


def _is_folder(path: PathLike) -> bool:
    """A Path drops the / at its end, so a folder that exists needs none."""
    return os.fspath(path).endswith(("/", os.sep)) or (os.path.isdir(path) and not Path(path).suffix)


def report(
    subject: Result | Plan | Problem | Values | pd.DataFrame | PathLike,
    path: PathLike,
    *,
    by: Any = None,
    history: pd.DataFrame | PathLike | None = None,
    history_columns: Mapping[str, str | None] | None = None,
    date_order: str | None = None,
) -> None:
    """Write one HTML file that explains an item, a catalogue or a dated plan.

    `subject` is a result, a plan, or a frame from `solve_table`. A problem, a dict, any other DataFrame, a
    file or a shipped example is solved first, with the default settings. `by` is the column of a table to
    total by; it defaults to one called supplier or vendor. With `history`, as for `solve_table`, a table's
    report also shows the plan replayed over it.
    """
    target = saving.checked_path(path, (".html", ".htm"), "a report is HTML; give a name that ends in .html")
    saving.save(_report_on(subject, by, History(history, history_columns, date_order)), target, "html")


def _report_on(subject: Any, by: Any, history: History) -> Document:
    from formulations.output.views.item import item_report

    if isinstance(subject, str | os.PathLike):
        source = locate(subject)
        subject = load(source) if source.suffix.lower() in (".toml", ".json") else source
    if isinstance(subject, pd.DataFrame | Path):
        return _table_report(subject, by, history)
    if not isinstance(subject, Plan | Result | Problem | Mapping):
        raise InputError(f"{shown(subject)}: expected a result, a problem, a DataFrame or the path of a file")
    if by is not None or history.source is not None:
        what = "a dated plan" if isinstance(subject, Plan) else "one problem"
        raise InputError(f"by and history are for tables, and this is {what}; leave them out")
    if isinstance(subject, Plan):
        return plan_document(Views(subject), "html")
    return item_report(subject if isinstance(subject, Result) else solve(subject))


def _table_report(table: pd.DataFrame | Path, by: Any, history: History) -> Document:
    from formulations.output.views.catalogue import catalogue_report, column_to_total_by

    if isinstance(table, pd.DataFrame) and "columns" in table.attrs:
        if lacking := [name for name in ("status", "message", "warnings", "cost") if name not in table]:
            raise InputError(f"this frame from `solve_table` has lost its column {lacking[0]}; keep them all")
        sales = None if history.source is None else read_sales(history)
        return catalogue_report(table, None, column_to_total_by(table, by), sales)
    tables = read_tables(table, history=history)
    items, sales = tables.items, tables.sales
    column = column_to_total_by(items.frame, by)
    if {"status", "cycle_days"} <= set(items.frame):
        items.warnings.insert(0, _SOLVED_AGAIN)
    return catalogue_report(solve_tables(tables), items.table.row_numbers, column, sales)
