"""What `solve`, `report` and `replay` do with a table. `how` holds the keywords for solving it."""

import sys
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from formulations.cli.console import busy, progress_bar, tell, tell_some, warn
from formulations.cli.files import deliver
from formulations.errors import InputError
from formulations.optimise.replay import replayed
from formulations.optimise.table import solve_tables
from formulations.output.document import Block, Document
from formulations.output.saving import FORMATS, check_room, write
from formulations.output.views import replay as replay_view
from formulations.output.views import table as view
from formulations.tables.cells import decimal_mark
from formulations.tables.files.table import rows_named
from formulations.tables.items import Tables, read_tables
from formulations.tables.sales import History, own_sales, read_sales
from formulations.tables.saved import is_plan, plan_sheet, plan_table, policies_in

_ROWS_ON_SCREEN, _MESSAGES_SHOWN = 100, 10
_OTHER_MESSAGES = "more; the column message has them all."
_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".json")


def solve(
    path: Path, reading: dict[str, Any], how: dict[str, Any], asked: str | None, output: Path | None
) -> int:
    """Solve the table, deliver it, and sum it up. The exit status is returned."""
    form = _format_of(asked, output)
    with busy("Reading"):
        tables = read_tables(path, **_with_history(reading))
    check_room(form, len(tables.items.frame))
    solved, most = _solved(tables, **how), _ROWS_ON_SCREEN if sys.stdout.isatty() else None
    summary: list[Block] = [*view.totals(solved)]
    if form == "text" and not output:
        deliver(Document("", view.answers(solved, tables.items, most), width=view.WIDTH), form, None)
        print(flush=True)
    else:
        summary.insert(0, view.supplier_section(solved, most))
        with busy("Saving") if output else nullcontext():
            deliver(view.table_document(tables, solved, form, to_file=bool(output)), form, output)
    if messages := _messages(tables, solved):
        tell_some(messages, _MESSAGES_SHOWN, _OTHER_MESSAGES)
        tell("")
    _sum_up(Document("", summary, width=view.WIDTH), form, output)
    return 1 if messages else 0


def report(path: Path, reading: dict[str, Any], how: dict[str, Any], by: str | None, output: Path) -> int:
    """Solve the table, and save the report on it. The exit status is returned."""
    from formulations.output.views.catalogue import catalogue_report, column_to_total_by

    with busy("Reading"):
        tables = read_tables(path, **_with_history(reading))
    column, solved = column_to_total_by(tables.items.frame, by), _solved(tables, **how)
    with busy("Drawing"):
        deliver(
            catalogue_report(solved, tables.items.table.row_numbers, column, tables.sales), "html", output
        )
    if unsolved := _is_unsolved(solved).sum():
        warn([f"No answer for {unsolved:,} of {len(solved):,} rows; see the report."])
    print(f"Saved as {output}")
    return 1 if unsolved else 0


def replay(
    path: Path, reading: dict[str, Any], workers: int | None, asked: str | None, output: Path | None
) -> int:
    """Replay a saved plan, or a table once it is solved. The exit status is returned."""
    form, reading, unsolved = _format_of(asked, output), _with_history(reading), None
    history, encoding = reading["history"], reading.get("encoding")
    mark = decimal_mark(reading.get("decimal"))
    with busy("Reading"):
        table = plan_table(path, plan_sheet(path, reading.get("sheet")), encoding)
        if not is_plan(table):
            unsolved = read_tables(path, **reading)
            sales = unsolved.sales
        elif "limits" in reading:
            raise InputError(f"{path.name} is a plan, which is replayed as it stands; leave out --limit")
        else:
            sales = read_sales(history, mark, encoding) if history.source else own_sales(table, history, mark)
    if sales is None:
        raise InputError("`replay` needs the sales to run over: add --history FILE")
    if unsolved:
        plan = policies_in(plan_table(_solved(unsolved, workers=workers), None, None))
    else:
        plan = policies_in(table, **{name: reading[name] for name in reading.keys() - {"history", "sheet"}})
        tell(f"Read the policies of {table.source} as they stand", f"Read {sales}", "")
    with busy("Replaying"):
        frame = replayed(plan, sales).frame
    warn(said for said in frame.attrs["warnings"] if not (unsolved and said in sales.warnings))

    check_room(form, len(frame))
    most = _ROWS_ON_SCREEN if not output and sys.stdout.isatty() else None
    deliver(replay_view.replay_document(frame, form, most), form, output)
    left_out = frame[frame["message"] != ""].iloc[:, [0, -1]].itertuples(index=False)
    messages = [f"Not replayed, {name}: {message}" for name, message in left_out]
    tell_some(messages, _MESSAGES_SHOWN, _OTHER_MESSAGES)
    if output or form != "text":
        _sum_up(Document("", [replay_view.totals(frame)]), form, output)
    return 1 if messages else 0


def _with_history(reading: dict[str, Any]) -> dict[str, Any]:
    reading = dict(reading)
    history = History(*(reading.pop(name, None) for name in ("history", "history_columns", "date_order")))
    return reading | {"history": history}


def _solved(tables: Tables, *, scheduler: str | None = None, **how: Any) -> pd.DataFrame:
    """Say how the table was read, then solve it, with a progress bar on a terminal."""
    items = tables.items
    tell(*view.reading_lines(tables))
    warn(items.warnings)
    tell("")
    with ExitStack() as stack:
        if scheduler:
            from formulations.optimise.batch.pool import dask_client

            how["executor"] = stack.enter_context(dask_client(scheduler))
        if sys.stderr.isatty():
            from rich.progress import BarColumn, MofNCompleteColumn, TimeRemainingColumn

            columns = ("Solving", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
            update = stack.enter_context(progress_bar(*columns, description="", total=len(items.frame)))
            how["progress"] = lambda rows: update(advance=rows)
        solved = solve_tables(tables, **how)
    # A limit that cannot be met is told with the limits.
    later = (said for said in solved.attrs["warnings"] if said not in items.warnings)
    warn(said for said in later if getattr(said, "kind", "") != "unmet limit")
    return solved


def _format_of(asked: str | None, output: Path | None) -> str:
    suffix = output.suffix.lower() if output else ".txt"
    if suffix in _SUFFIXES:
        if asked and asked != FORMATS[suffix] and (suffix, asked) != (".tsv", "csv"):
            raise InputError(f"--format {asked} does not agree with the name {output}; leave --format out")
        return FORMATS[suffix]
    if suffix != ".txt" and (asked is None or suffix in (".xls", ".xlsm", ".ods")):
        raise InputError(f"{output}: end the name in one of {', '.join(_SUFFIXES)} or .txt")
    return str(asked or "text")


def _is_unsolved(solved: pd.DataFrame) -> pd.Series:
    return ~solved["status"].isin(["optimal", "feasible"])


def _messages(tables: Tables, solved: pd.DataFrame) -> list[str]:
    """Why rows have no answer. A supplier's or a limit's fault is given once for all its rows."""
    unsolved = _is_unsolved(solved).to_numpy()
    messages, rows = solved["message"][unsolved].tolist(), dict[str, list[int]]()
    if not (tables.suppliers or tables.limits):
        return messages
    for row, message in zip(tables.items.table.row_numbers[unsolved], messages, strict=True):
        rows.setdefault(message.removeprefix(f"row {row}: "), []).append(row)
    return [f"{rows_named(own)}: {said}" for said, own in rows.items()]


def _sum_up(summary: Document, form: str, output: Path | None) -> None:
    # Where standard output is data for another program, the summary must stay out of it.
    write(summary, "text", sys.stdout if output or form == "text" else sys.stderr)
    if output:
        print(f"Saved as {output}")
