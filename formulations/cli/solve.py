"""The commands `solve`, `evaluate`, `report` and `replay`."""

import json
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import formulations as fm
from formulations.cli import files, options
from formulations.cli.console import busy, warn
from formulations.cli.options import flag
from formulations.errors import InputError
from formulations.output.document import Dataset, Document
from formulations.output.saving import check_figure_path
from formulations.problems.keys import DURATION
from formulations.problems.spelling import SCHEMAS

PlotKind = StrEnum("PlotKind", "overview cost stock credit components")


@dataclass(frozen=True)
class _Delivery:
    format: options.FormatOption = None
    output: options.Output = None
    plot: Annotated[Path | None, flag("--plot", "FILE", "Save a figure: .png, .svg or .pdf.")] = None
    plot_kind: Annotated[
        PlotKind | None, flag("--plot-kind", None, "Default: overview, with all four.", case_sensitive=False)
    ] = None


def solve(
    file: options.File,
    keys: options.Keys,
    reading: options.ReadingWithLimits,
    solving: options.Solving,
    to: _Delivery,
    models: options.Models = None,
    workers: options.Workers = None,
    scheduler: Annotated[str | None, flag("--scheduler", "ADDRESS", "A Dask scheduler for a table.")] = None,
) -> None:
    """Find the best order for one item or a table.

    Try `tradecredit solve yoghurt`, or `tradecredit solve catalogue -o plan.xlsx`. A table is saved as .xlsx,
    .csv, .tsv, .json, .parquet or .txt. `tradecredit models general` lists the keys.
    """
    path = files.source_of(file, [to.output, to.plot], keys, reading)
    _check_plot(path, to)
    how = options.keywords(solving)
    if files.is_table(path):
        from formulations.cli import table

        how |= {"workers": workers, "scheduler": scheduler}
        raise typer.Exit(table.solve(path, options.keywords(keys, reading), how, to.format, to.output))
    files.refuse_table_flags(path, reading, scheduler=scheduler)
    problem, form = files.problem_in(path, keys), files.format_for(to.format, to.output)
    _finish(fm.solve(problem, **how), form, to)


def evaluate(
    file: options.ProblemFile,
    keys: options.Keys,
    solving: options.Solver,
    to: _Delivery,
    order_quantity: Annotated[str | None, flag("--order-quantity", "Q", "The units in one order.")] = None,
    cycle_time: Annotated[str | None, flag("--cycle-time", "T", "Between orders, as in '30 days'.")] = None,
    decision: Annotated[list[str] | None, flag("--decision", "NAME=VALUE", "Fix one decision.")] = None,
    models: options.Models = None,
) -> None:
    """Price today's order, and show what the best saves.

    Try `tradecredit evaluate yoghurt --order-quantity 1000`, or give --cycle-time instead.
    """
    path = files.source_of(file, [to.output, to.plot], keys)
    _check_plot(path, to)
    problem, form = files.problem_in(path, keys), files.format_for(to.format, to.output)
    quantity, how = order_quantity, options.keywords(solving)
    if decision:
        how["decisions"] = options.assignments("--decision", decision)
    elif order_quantity is None and cycle_time is None:
        quantity = problem.values.get("current_order_quantity")
    if (quantity is None) == (cycle_time is None) and (quantity or not decision):
        also = ", or a --decision" if problem.decision_names and not decision else ""
        raise InputError(f"give either --order-quantity or --cycle-time{also}: the policy to evaluate")
    # A model that counts its own times in days is likely to be given a cycle in days.
    if cycle_time is not None and any(key.kind is DURATION for key in SCHEMAS[problem.model].declared):
        try:
            DURATION.read(cycle_time)
        except ValueError as fault:
            raise InputError(f"--cycle-time {cycle_time}: {fault}") from None
    _finish(fm.evaluate(problem, order_quantity=quantity, cycle_time=cycle_time, **how), form, to)


def report(
    file: options.File,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="OUT.html", help="The file to write.")],
    keys: options.Keys,
    reading: options.ReadingWithLimits,
    solving: options.Solving,
    by: Annotated[str | None, flag("--by", "COLUMN", "What to total a table by. Default: supplier.")] = None,
    models: options.Models = None,
    workers: options.Workers = None,
) -> None:
    """Explain the answer for an item or a table, in HTML."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"-o {output}: a report is HTML; end the name in .html. A browser prints it as PDF")
    path, how = files.source_of(file, [output], keys, reading), options.keywords(solving)
    if files.is_table(path):
        from formulations.cli import table

        how["workers"] = workers
        raise typer.Exit(table.report(path, options.keywords(keys, reading), how, by, output))
    files.refuse_table_flags(path, reading, by=by)
    problem = files.problem_in(path, keys)
    from formulations.output.views.item import item_report

    result = fm.solve(problem, **how)
    with busy("Drawing"):
        files.deliver(item_report(result), "html", output)
    faults = [f"The status is {result.status}. {result.message}"] if result.cost is None else []
    warn([*result.warnings, *faults])
    print(f"Saved as {output}")
    raise typer.Exit(1 if faults else 0)


def replay(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A saved plan, or a table to solve first.")],
    keys: options.Keys,
    reading: options.ReadingWithLimits,
    models: options.Models = None,
    workers: options.Workers = None,
    format: options.FormatOption = None,
    output: options.Output = None,
) -> None:
    """Run a table's reorder points over past sales.

    It shows the fill rate and the stock that they would have given. Give the sales with --history.
    """
    path = files.source_of(file, [output], keys, reading)
    if not files.is_table(path):
        raise InputError(f"{path.name} is one problem, and `replay` takes a table with a column sku")
    from formulations.cli import table

    raise typer.Exit(table.replay(path, options.keywords(keys, reading), workers, format, output))


def _check_plot(source: Path, to: _Delivery) -> None:
    if to.plot_kind and not to.plot:
        raise InputError(f"--plot-kind {to.plot_kind} needs a file to save in; add --plot {to.plot_kind}.png")
    if to.plot and files.is_table(source):
        raise InputError(
            f"--plot is for one problem, and {source.name} is a table; "
            "`tradecredit report FILE -o OUT.html` has a table's figures"
        )
    if to.plot:
        check_figure_path(to.plot)


def _finish(result: "fm.Result", form: str, to: _Delivery) -> None:
    """Deliver one problem's result with its warnings and its plot, and exit."""
    # On the screen the warnings follow on standard error, and would show twice.
    files.deliver(_answer(result, form, warnings=to.output is not None), form, to.output)
    warn(result.warnings)
    # The cost curve needs only the optimum, so it can be drawn for a policy that breaks a limit.
    drawn = (result.optimum or result) if to.plot_kind == "cost" else result
    if to.plot and drawn.cost is None:
        warn([f"{to.plot} was not written, as there is no policy to plot."])
    elif to.plot:
        from formulations.output import plots

        plots.save_figure(getattr(plots, f"plot_{to.plot_kind or 'overview'}")(result), to.plot)
    raise typer.Exit(0 if result.status in ("optimal", "feasible") else 1)


def _answer(result: "fm.Result", form: str, *, warnings: bool) -> Document | str:
    from formulations.results.result import as_text

    if form == "text":
        return as_text(result, warnings=warnings)
    if form == "json":
        return json.dumps(result.to_dict(), indent=2)
    from formulations.optimise.batch.solve import frame_of

    frame = frame_of([result])
    frame.insert(0, "model", result.model)
    frame.insert(0, "name", result.name)
    return Document(data=Dataset(frame))
