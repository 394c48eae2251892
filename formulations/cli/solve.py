"""The commands `solve` and `evaluate`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from formulations.cli import files, options
from formulations.errors import InputError
from formulations.problems.keys import DURATION
from formulations.problems.spelling import SCHEMAS

if TYPE_CHECKING:
    from formulations.results.result import Result


class PlotKind(StrEnum):
    overview = "overview"
    cost = "cost"
    stock = "stock"
    credit = "credit"
    components = "components"


_Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Save a figure: .png, .svg or .pdf.")
]
_Kind = Annotated[
    PlotKind | None,
    typer.Option("--plot-kind", case_sensitive=False, help="Default: overview, which holds the other four."),
]


def solve(
    file: options.File,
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
    solver: options.Solver = None,
    solver_options: options.SolverOptions = None,
    time_limit: options.TimeLimit = None,
    certify: options.Certify = False,
    warm_start: options.WarmStart = None,
    format: options.FormatOption = None,
    output: options.Output = None,
    plot: _Plot = None,
    plot_kind: _Kind = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Find the best policy for a problem, or for every row of a table."""
    path = files.source_of(file, output, plot, also_read=terms_codes)
    _check_plot(path, plot, plot_kind)
    passed_on = options.solver_options(solver_options)
    if files.is_table(path):
        from formulations.cli.table import run_table

        status = run_table(
            path,
            output=output,
            format=format and str(format),
            overrides=options.assignments("--set", sets),
            defaults=options.assignments("--default", defaults),
            columns=options.assignments("--map", maps, at_last=True),
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
            terms_codes=terms_codes,
            suppliers=suppliers,
            limits=options.assignments("--limit", limits),
            history=files.history_of(history, history_maps, date_order, output),
            solver=solver,
            options=passed_on,
            time_limit=time_limit,
            certify=certify,
            warm_start=warm_start is not False,
            workers=workers,
            scheduler=scheduler,
        )
        raise typer.Exit(status)

    files.refuse_table_flags(
        path,
        {
            "--map": maps,
            "--suppliers": suppliers,
            "--limit": limits,
            "--history": history,
            "--history-map": history_maps,
            "--date-order": date_order,
            "--sheet": sheet,
            "--decimal": decimal,
            "--encoding": encoding,
            "--scheduler": scheduler,
        },
    )
    problem, form = files.problem_in(path, sets, defaults, terms_codes), files.format_for(format, output)
    from formulations.optimise.item import solve as single

    result = single.solve(
        problem,
        solver=solver,
        options=passed_on,
        time_limit=time_limit,
        certify=certify,
        warm_start=bool(warm_start),
    )
    _finish(result, form, output, plot, plot_kind)


def evaluate(
    file: options.File,
    order_quantity: Annotated[str | None, typer.Option(metavar="Q", help="Units an order.")] = None,
    cycle_time: Annotated[str | None, typer.Option(metavar="T", help="Such as '30 days' or 0.25.")] = None,
    sets: options.Sets = None,
    defaults: options.Defaults = None,
    models: options.Models = None,
    terms_codes: options.TermsCodes = None,
    solver: options.Solver = None,
    warm_start: options.WarmStart = None,
    format: options.FormatOption = None,
    output: options.Output = None,
    plot: _Plot = None,
    plot_kind: _Kind = None,
) -> None:
    """Price today's order quantity or cycle, and show the saving."""
    path = files.source_of(file, output, plot, also_read=terms_codes)
    _check_plot(path, plot, plot_kind)
    problem, form = files.problem_in(path, sets, defaults, terms_codes), files.format_for(format, output)
    quantity = order_quantity
    if order_quantity is None and cycle_time is None:
        quantity = problem.values.get("current_order_quantity")
    if (quantity is None) == (cycle_time is None):
        raise InputError("give either --order-quantity or --cycle-time: the policy to evaluate")
    # A model that counts its own times in days is likely to be given a cycle in days.
    if cycle_time is not None and any(key.kind is DURATION for key in SCHEMAS[problem.model].declared):
        try:
            DURATION.read(cycle_time)
        except ValueError as fault:
            raise InputError(f"--cycle-time {cycle_time}: {fault}") from None
    from formulations.optimise.item import solve as single

    result = single.evaluate(
        problem, order_quantity=quantity, cycle_time=cycle_time, solver=solver, warm_start=bool(warm_start)
    )
    _finish(result, form, output, plot, plot_kind)


def _check_plot(source: Path, plot: Path | None, kind: PlotKind | None) -> None:
    if plot is None:
        if kind:
            raise InputError(f"--plot-kind {kind} needs a file to save in; add --plot {kind}.png")
    elif files.is_table(source):
        raise InputError(
            f"--plot is for one problem, and {source.name} is a table; "
            "`tradecredit report FILE -o OUT.html` has a table's figures"
        )
    else:
        from formulations.output.plots.canvas import check_figure_path

        check_figure_path(plot)


def _finish(
    result: "Result", form: str, output: Path | None, plot: Path | None, kind: PlotKind | None
) -> None:
    files.deliver(_rendered(result, form, on_screen=output is None), output)
    files.warn(result.warnings)
    if plot:
        _save_plot(result, plot, kind or PlotKind.overview)
    raise typer.Exit(0 if result.status in ("optimal", "feasible") else 1)


def _save_plot(result: "Result", path: Path, kind: PlotKind) -> None:
    # The curve needs only the optimum, so it can be drawn for a policy that breaks a limit.
    if ((result.optimum or result) if kind is PlotKind.cost else result).cost is None:
        files.warn([f"{path} was not written, as there is no policy to plot."])
        return
    from formulations.output import plots

    plots.save_figure(getattr(plots, f"plot_{kind}")(result), path)


def _rendered(result: "Result", form: str, *, on_screen: bool) -> str:
    if form == "json":
        return json.dumps(result.to_dict(), indent=2)
    if form == "text":
        from formulations.results.text import as_text

        # On the screen the warnings follow on standard error, and would show twice.
        return as_text(result, warnings=not on_screen)
    from formulations.optimise.batch.solve import frame_of
    from formulations.output.tables.frames import csv_text

    frame = frame_of([result])
    frame.insert(0, "model", result.model)
    frame.insert(0, "name", result.name)
    return csv_text(frame)
