"""The command `replay`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from formulations.cli import files, options
from formulations.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_File = Annotated[
    str, typer.Argument(metavar="FILE", help="A saved plan, or a table of items to solve first.")
]


def replay(
    file: _File,
    history: options.History = None,
    history_maps: options.HistoryMaps = None,
    date_order: options.DateOrder = None,
    suppliers: options.Suppliers = None,
    limits: options.Limits = None,
    sets: options.Sets = None,
    defaults: options.Defaults = None,
    models: options.Models = None,
    terms_codes: options.TermsCodes = None,
    maps: options.Maps = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    workers: options.Workers = None,
    format: options.FormatOption = None,
    output: options.Output = None,
) -> None:
    """Run a plan over a sales history, to see the fill rate and stock that it would have given."""
    path = files.source_of(file, output, also_read=terms_codes)
    if not files.is_table(path):
        raise InputError(f"{path.name} is one problem, and `replay` takes a table with a column sku")
    from formulations.cli import table as tables
    from formulations.optimise.replay import plan_sheet, policies_in, replayed
    from formulations.optimise.table import read_tables
    from formulations.tables.history.reading import own_sales, read_sales
    from formulations.tables.items import decimal_mark
    from formulations.tables.policies import is_plan, plan_table

    if suppliers:
        files.source_of(str(suppliers), output)
    named = files.history_of(history, history_maps, date_order, output)
    form = tables.format_of(output, format and str(format))
    how: dict[str, Any] = {
        "suppliers": suppliers,
        "columns": options.assignments("--map", maps, at_last=True),
        "overrides": options.assignments("--set", sets),
        "defaults": options.assignments("--default", defaults),
        "decimal": decimal,
        "encoding": encoding,
        "terms_codes": terms_codes,
    }
    with tables.busy("Reading"):
        table, mark, unsolved = (
            plan_table(path, plan_sheet(path, sheet), encoding),
            decimal_mark(decimal),
            None,
        )
        if not is_plan(table):
            shared = options.assignments("--limit", limits)
            unsolved = read_tables(path, history=named, sheet=sheet, limits=shared, **how)
            sales = unsolved.sales
        elif limits:
            raise InputError(f"{path.name} is a plan, which is replayed as it stands; leave out --limit")
        else:
            sales = read_sales(named, mark, encoding) if history else own_sales(table, named, mark)
    if sales is None:
        raise InputError("`replay` needs the sales to run over: add --history FILE")
    if unsolved:
        plan = policies_in(plan_table(tables.solve_with_progress(unsolved, workers=workers), None, None))
    else:
        plan = policies_in(table, **how)
        tables.tell(f"Read the policies of {table.source} as they stand", f"Read {sales}", "")
    with tables.busy("Replaying"):
        result = replayed(plan, sales).frame
    files.warn([said for said in result.attrs["warnings"] if not (unsolved and said in sales.warnings)])
    _deliver(result, form, output)
    raise typer.Exit(int((result["message"] != "").any()))


def _deliver(result: "pd.DataFrame", form: str, output: Path | None) -> None:
    from formulations.cli.table import MESSAGES_SHOWN, ROWS_ON_SCREEN, tell
    from formulations.output.data import write_csv, write_json
    from formulations.output.tables.replay import save_replay
    from formulations.output.views.replay import figures_of, item_lines
    from formulations.results.text import columns

    summary = [line.rstrip() for line in columns(figures_of(result))]
    if form == "text":
        shown = result.head(ROWS_ON_SCREEN) if not output and sys.stdout.isatty() else result
        more = [f"... and {len(result) - len(shown):,} more rows; -o replay.xlsx saves them all."]
        files.deliver(
            "\n".join([*item_lines(shown), *more * (len(shown) < len(result)), "", *summary]), output
        )
    elif output:
        save_replay(output, form, result)
    else:
        (write_json if form == "json" else write_csv)(sys.stdout, result)
    left_out = result[result["message"] != ""]
    for name, message in left_out.iloc[:MESSAGES_SHOWN, [0, -1]].itertuples(index=False):
        tell(f"Not replayed, {name}: {message}")
    if len(left_out) > MESSAGES_SHOWN:
        tell(f"... and {len(left_out) - MESSAGES_SHOWN:,} more; the column message has them all.")
    if output:
        print(*summary, f"Saved as {output}", sep="\n")
    elif form != "text":
        tell(*summary)
