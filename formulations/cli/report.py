"""The command `report`."""

from pathlib import Path
from typing import Annotated

import typer

from formulations.cli import files, options
from formulations.errors import InputError
from formulations.output.saving import save_text

_Output = Annotated[Path, typer.Option("-o", "--output", metavar="OUT.html", help="The file to write.")]
_By = Annotated[
    str | None,
    typer.Option("--by", metavar="COLUMN", help="A table's column to total by. Default: supplier or vendor."),
]


def report(
    file: options.File,
    output: _Output,
    by: _By = None,
    sets: options.Sets = None,
    defaults: options.Defaults = None,
    models: options.Models = None,
    terms_codes: options.TermsCodes = None,
    maps: options.Maps = None,
    suppliers: options.Suppliers = None,
    limits: options.Limits = None,
    history: options.History = None,
    history_maps: options.HistoryMaps = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    solver: options.Solver = None,
    solver_options: options.SolverOptions = None,
    time_limit: options.TimeLimit = None,
    certify: options.Certify = False,
    warm_start: options.WarmStart = None,
    workers: options.Workers = None,
) -> None:
    """Explain the answer for an item or a table, in one HTML file."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"-o {output}: a report is HTML; end the name in .html. A browser prints it as PDF")
    path = files.source_of(file, output, also_read=terms_codes)
    if suppliers and suppliers.exists():
        files.source_of(str(suppliers), output)
    passed_on = options.solver_options(solver_options)
    if files.is_table(path):
        from formulations.cli.table import solve_with_progress
        from formulations.optimise.table import read_tables
        from formulations.output.reports.groups import column_to_total_by
        from formulations.output.views.catalogue import catalogue_page

        tables = read_tables(
            path,
            history=files.history_of(history, history_maps, date_order, output),
            columns=options.assignments("--map", maps, at_last=True),
            overrides=options.assignments("--set", sets),
            defaults=options.assignments("--default", defaults),
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
            terms_codes=terms_codes,
            suppliers=suppliers,
            limits=options.assignments("--limit", limits),
        )
        items, sales = tables.items, tables.sales
        column = column_to_total_by(items.frame, by)
        solved = solve_with_progress(
            tables,
            solver=solver,
            options=passed_on,
            time_limit=time_limit,
            certify=certify,
            warm_start=warm_start is not False,
            workers=workers,
        )
        html = catalogue_page(solved, items.table.row_numbers, column, sales)
        unsolved = int((~solved["status"].isin(["optimal", "feasible"])).sum())
        warnings = [f"No answer for {unsolved:,} of {len(solved):,} rows; see the report."] * bool(unsolved)
    else:
        files.refuse_table_flags(
            path,
            {
                "--by": by,
                "--map": maps,
                "--suppliers": suppliers,
                "--limit": limits,
                "--sheet": sheet,
                "--decimal": decimal,
                "--encoding": encoding,
                "--history": history,
                "--history-map": history_maps,
                "--date-order": date_order,
            },
        )
        problem = files.problem_in(path, sets, defaults, terms_codes)
        from formulations.optimise.item.solve import solve
        from formulations.output.views.item import item_page

        result = solve(
            problem,
            solver=solver,
            options=passed_on,
            time_limit=time_limit,
            certify=certify,
            warm_start=bool(warm_start),
        )
        html, unsolved = item_page(result), int(result.cost is None)
        warnings = result.warnings + [f"The status is {result.status}. {result.message}"] * unsolved
    save_text(output, html)
    files.warn(warnings)
    print(f"Saved as {output}")
    raise typer.Exit(1 if unsolved else 0)
