"""A plan as a file, of the kind that its name ends in."""

import os
from pathlib import Path
from typing import TextIO

from formulations.errors import InputError
from formulations.output.saving import check_target, replacing, save_text
from formulations.problems.spelling import shown
from formulations.results.plan import Plan
from formulations.tables.problem_files import PathLike

_FIGURES = (".png", ".svg", ".pdf")
_SUFFIXES = (".xlsx", ".html", ".htm", ".csv", ".json", ".txt", *_FIGURES)


def save_plan(plan: Plan, path: PathLike) -> None:
    """Save a dated plan. The file is either whole or untouched.

    A name that ends in .xlsx gives the workbook, .html the report, and .png, .svg or .pdf a figure of cash
    and stock. For other programs, .csv holds `plan.orders`, and .json all its figures and tables. .txt holds
    the first period's orders and payments.
    """
    from formulations.output.views.plan_tables import Views

    target, views = check_plan_path(path), Views(plan)
    suffix = target.suffix.lower()
    if suffix == ".xlsx":
        from formulations.output.views.plan import sheets
        from formulations.output.workbook import write_sheets

        with replacing(target) as scratch:
            write_sheets(scratch, sheets(views))
    elif suffix in _FIGURES:
        from formulations.output.plots.canvas import save_figure
        from formulations.output.plots.dated import plot_plan

        save_figure(plot_plan(views), target)
    elif suffix in (".html", ".htm"):
        from formulations.output.reports.dated import plan_page

        save_text(target, plan_page(views))
    elif suffix == ".txt":
        from formulations.output.dated.text import summary_lines

        save_text(target, "".join(f"{line}\n" for line in summary_lines(views, in_full=True)))
    elif suffix == ".json":
        with replacing(target) as scratch, scratch.open("w", encoding="utf-8") as file:
            _write_json(file, plan)
    else:
        from formulations.output.tables.frames import csv_text

        text = csv_text(plan.orders.reset_index(drop=True))
        # Excel needs a byte-order mark to see UTF-8.
        save_text(target, text if text.isascii() else f"\ufeff{text}")


def check_plan_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{shown(path)}: end the name of a plan's file in one of {', '.join(_SUFFIXES)}")
    target = Path(path).expanduser()
    check_target(target)
    return target


def _write_json(file: TextIO, plan: Plan) -> None:
    import json

    from formulations.output.data import write_json
    from formulations.results.plan import COLUMNS

    names = ("status", "message", "objective", "bound", "gap", "gap_without_goods", "components")
    figures = {name: getattr(plan, name) for name in names}
    figures |= {"cash_binds": bool(plan.cash_binds), "warnings": plan.warnings}
    file.write(json.dumps(figures, ensure_ascii=False, indent=1).removesuffix("}").rstrip())
    for name in COLUMNS:
        table = getattr(plan, name).reset_index(drop=True)
        days = {
            column: cells.dt.strftime("%Y-%m-%d")
            for column, cells in table.items()
            if cells.dtype.kind == "M"
        }
        file.write(f',\n"{name}": ')
        write_json(file, table.assign(**days))
    file.write("}\n")
