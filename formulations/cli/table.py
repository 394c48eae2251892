"""The command for a table: read it, solve it, write it, and sum it up."""

import sys
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from formulations.errors import InputError
from formulations.optimise.table import Tables, read_tables, solve_tables
from formulations.output.data import FORMATS, check_format, save_table, write_csv, write_json
from formulations.output.saving import check_target, replacing
from formulations.output.summary import Summary, summarise
from formulations.output.tables.text import limit_lines, plan_lines, printable, supplier_lines
from formulations.tables.cells import MARK_NAMES
from formulations.tables.files.table import listed, rows_named
from formulations.tables.history.reading import History
from formulations.tables.items import Items, Wording, in_words

ROWS_ON_SCREEN = 100
MESSAGES_SHOWN = 10
WORDINGS_SHOWN = 100


def run_table(
    path: Path,
    *,
    output: Path | None = None,
    format: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    columns: Mapping[str, str | None] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    terms_codes: Path | None = None,
    suppliers: Path | None = None,
    limits: Mapping[str, Any] | None = None,
    history: History | None = None,
    **how: Any,
) -> int:
    """Solve the table in `path`, and return the exit status. `how` goes to `solve_with_progress`."""
    format = format_of(output, format)
    if output:
        check_target(output, *filter(Path.exists, [path, suppliers or path]))
    with busy("Reading"):
        tables = read_tables(
            path,
            history=history,
            columns=columns,
            overrides=overrides,
            defaults=defaults,
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
            terms_codes=terms_codes,
            suppliers=suppliers,
            limits=limits,
        )
    items = tables.items
    check_format(format, len(items.frame))
    solved = solve_with_progress(tables, **how)
    summary, most = summarise(solved), ROWS_ON_SCREEN if sys.stdout.isatty() else None
    totals = [*limit_lines(solved), *_summary_lines(summary, items)]

    if output and format == "text":
        with replacing(output) as scratch, scratch.open("w", encoding="utf-8") as file:
            lines = (*supplier_lines(solved), *plan_lines(solved, items), "", *totals)
            file.writelines(f"{line}\n" for line in lines)
    elif output:
        with busy("Saving"):
            save_table(
                output,
                format,
                solved,
                items,
                list(_notes(items, summary)),
                tables.suppliers and tables.suppliers.frame,
            )
    elif format == "csv":
        write_csv(sys.stdout, solved, items)
    elif format == "json":
        write_json(sys.stdout, solved)
    else:
        shown = solved.iloc[:most]
        sys.stdout.writelines(
            f"{line}\n" for line in chain(supplier_lines(solved, most), plan_lines(shown, items))
        )
        if len(shown) < len(solved):
            print(f"... and {len(solved) - len(shown):,} more rows; -o plan.xlsx saves them all.")
        print()
    sys.stdout.flush()

    messages = solved["message"][~solved["status"].isin(["optimal", "feasible"])]
    if tables.suppliers or tables.limits:
        messages = _once_each(messages)
    tell(*messages.head(MESSAGES_SHOWN))
    if len(messages) > MESSAGES_SHOWN:
        tell(f"... and {len(messages) - MESSAGES_SHOWN:,} more; the column message has them all.")
    if len(messages):
        tell("")
    # Where standard output is data for another program, the summary must stay out of it.
    stream = sys.stdout if output or format == "text" else sys.stderr
    answer = supplier_lines(solved, most) if output or format != "text" else ()
    print(*answer, *totals, *([f"Saved as {output}"] if output else []), sep="\n", file=stream)
    return 0 if summary.solved == summary.rows else 1


def solve_with_progress(tables: Tables, *, scheduler: str | None = None, **how: Any) -> pd.DataFrame:
    """Say how the table from `read_tables` was read, then solve it, with a progress bar on a terminal."""
    items = tables.items
    tell(
        *_reading_lines(items),
        *_shared_lines(tables),
        *(f"Warning: {warning}" for warning in items.warnings),
        "",
    )
    with ExitStack() as stack:
        if scheduler:
            from formulations.optimise.batch.pool import dask_client

            how["executor"] = stack.enter_context(dask_client(scheduler))
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            parts = (
                "Solving",
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeRemainingColumn(),
            )
            bar = progress.Progress(
                *parts, console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            task = stack.enter_context(bar).add_task("", total=len(items.frame))
            how["progress"] = lambda rows: bar.advance(task, rows)
        solved = solve_tables(tables, **how)
    # Planning may warn of more. A limit that cannot be met is told with the limits.
    later = [said for said in solved.attrs["warnings"] if said not in items.warnings]
    tell(*(f"Warning: {said}" for said in later if "cannot be met" not in said))
    items.warnings = list(solved.attrs["warnings"])
    return solved


def busy(doing: str) -> AbstractContextManager[object]:
    """A long workbook takes a while, so a terminal shows that the command is at work."""
    if not sys.stderr.isatty():
        return nullcontext()
    from rich.console import Console

    return Console(stderr=True).status(doing)


def format_of(output: Path | None, format: str | None) -> str:
    if format not in (None, "text", "json", "csv"):
        raise InputError(f"--format {format}: expected text, json or csv")
    if output is None:
        return format or "text"
    own = (FORMATS | {".txt": format or "text"}).get(output.suffix.lower())
    if own is None and (format is None or output.suffix.lower() in (".xls", ".xlsm", ".ods")):
        raise InputError(f"{output}: end the name in one of {', '.join(FORMATS)} or .txt")
    if own and format and own != format and (own, format) != ("tsv", "csv"):
        raise InputError(f"--format {format} does not agree with the name {output}; leave --format out")
    return own or str(format)


def tell(*lines: str) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr)


def _read_as(reading: Mapping[str, str | None]) -> str:
    if reading["use"] == "read":
        return f"{reading['key']} ({reading['unit']})" if reading["unit"] else str(reading["key"])
    if reading["use"] == "estimated":
        return "from the history"
    return "carried through" if reading["use"] == "carried" else "replaced by --set"


def _reading_lines(items: Items) -> Iterator[str]:
    notation = f", with a decimal {MARK_NAMES[items.decimal]}" if items.decimal == "," else ""
    if items.table.dialect and not (encoding := items.table.dialect.encoding).startswith("utf"):
        notation += f", in the encoding {encoding}"
    rows = len(items.frame)
    yield f"Read {rows:,} row{'s' * (rows != 1)} from {items.table.source}{notation}"
    plain = [one["column"] for one in items.readings if one["column"] == _read_as(one)]
    carried = [one["column"] for one in items.readings if one["use"] == "carried"]
    if plain:
        yield from _wrapped(f"keys: {listed(plain, 100)}")
    for one in items.readings:
        if one["column"] not in (*plain, *carried) and one["use"] != "estimated":
            yield f"  {one['column']} -> {_read_as(one)}"
    if carried:
        yield from _wrapped(f"carried through: {listed(carried, 30)}")
    yield from _wording_lines([one for one in items.terms if "of" not in one])
    if items.history:
        yield f"Read {items.history}"


def _shared_lines(tables: Tables) -> Iterator[str]:
    if suppliers := tables.suppliers:
        count = len(suppliers.names)
        yield f"Read {count:,} supplier{'s' * (count != 1)} from {suppliers.table.source}"
        read = [(one.header, one.spelling) for one in suppliers.columns]
        read.insert(0, (str(suppliers.table.frame.columns[suppliers.naming[0]]), "supplier"))
        if plain := [header for header, key in read if header == key]:
            yield from _wrapped(f"keys: {listed(plain, 100)}")
        yield from (f"  {header} -> {key}" for header, key in read if header != key)
        if unread := [one for one in map(str, suppliers.table.frame.columns) if one not in dict(read)]:
            yield from _wrapped(f"not read: {listed(unread, 30)}")
        yield from _wording_lines([one for one in tables.items.terms if "of" in one])
    if tables.limits:
        yield f"Limits: {', '.join(f'{name} {value:,.10g}' for name, value in tables.limits.items())}"


def _wording_lines(wordings: list[Wording]) -> Iterator[str]:
    for wording in wordings[:WORDINGS_SHOWN]:
        yield f"  {wording['key']} {in_words(wording)}"
    if (more := len(wordings) - WORDINGS_SHOWN) > 0:
        yield f"  ... and {more:,} more wordings, which the notes of -o plan.xlsx list."


def _once_each(messages: pd.Series) -> pd.Series:
    """A supplier's fault is that of all its items, and would hide the other messages."""
    rows: dict[str, list[str]] = {}
    for message in messages:
        place, _, said = str(message).partition(": ")
        rows.setdefault(said, []).append(place.removeprefix("row "))
    return pd.Series([f"{rows_named(own)}: {said}" for said, own in rows.items()], dtype=object)


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, 80, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


def _summary_lines(summary: Summary, items: Items) -> Iterator[str]:
    figures = [
        (label, f"{value:,.2f}" if isinstance(value, float) else f"{value:,}")
        for label, value in summary.figures()
    ]
    if items.warnings:
        figures.append(("Warnings about the table", f"{len(items.warnings):,}"))
    if summary.warning_kinds:
        figures.append(("Rows with a warning", ""))
        figures += [(f"  {kind}", f"{rows:,}") for kind, rows in summary.warning_kinds.items()]
    labels, values = (max(map(len, side)) for side in zip(*figures, strict=True))
    for label, value in figures:
        yield f"{label:<{labels}}  {value:>{values}}".rstrip()
    for note in summary.notes():
        yield from textwrap.wrap(note, 80)


def _notes(items: Items, summary: Summary) -> Iterator[tuple[Any, ...]]:
    """What the command prints, so that the workbook explains itself to whoever it is sent to."""
    given = {"Set in every row": items.overrides, "Used where a row has no value": items.defaults}
    sections: dict[str, list[Any]] = {
        "Totals": [*summary.figures(), *(("Note", note) for note in summary.notes())],
        "Rows with a warning": list(summary.warning_kinds.items()),
        "Warnings about the table": [("", warning) for warning in items.warnings],
        **{
            title: [(str(key), str(value)) for key, value in values.items()]
            for title, values in given.items()
        },
        "Sales history": [("Read", items.history)] * bool(items.history),
        "How the payment terms were read": [(one["key"], in_words(one)) for one in items.terms],
        "How each column was read": [
            (one["column"], f"as {_read_as(one)}" if one["use"] == "read" else _read_as(one))
            for one in items.readings
        ],
    }
    for title, lines in sections.items():
        if lines:
            yield from [(title,), *lines, ()]
