"""The commands `solve`, `evaluate`, `report` and `replay`."""

import json
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from formulations.cli import files, options
from formulations.cli.console import warn
from formulations.cli.options import flag
from formulations.errors import InputError
from formulations.output.document import Dataset, Document
from formulations.problems.keys import DURATION
from formulations.problems.spelling import SCHEMAS

if TYPE_CHECKING:
    from formulations.results.result import Result


class PlotKind(StrEnum):
    """The values of --plot-kind."""

    overview = "overview"
    cost = "cost"
    stock = "stock"
    credit = "credit"
    components = "components"


_Kind = Annotated[
    PlotKind | None,
    flag("--plot-kind", None, "Default: overview, which holds the other four.", case_sensitive=False),
]


@dataclass(frozen=True)
class _Delivery:
    format: options.FormatOption = None
    output: options.Output = None
    plot: Annotated[Path | None, flag("--plot", "FILE", "Save a figure: .png, .svg or .pdf.")] = None
    plot_kind: _Kind = None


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
    """Find the best policy for a problem, or for every row of a table."""
    path = files.source_of(file, [to.output, to.plot], keys, reading)
    _check_plot(path, to)
    how = options.keywords(solving)
    if files.is_table(path):
        from formulations.cli import table

        how |= {"workers": workers, "scheduler": scheduler}
        raise typer.Exit(table.solve(path, options.keywords(keys, reading), how, to.format, to.output))
    files.refuse_table_flags(path, reading, scheduler=scheduler)
    problem, form = files.problem_in(path, keys), files.format_for(to.format, to.output)
    from formulations.optimise.item import solve as single

    _finish(single.solve(problem, **how), form, to)


def evaluate(
    file: options.File,
    keys: options.Keys,
    solving: options.Solver,
    to: _Delivery,
    order_quantity: Annotated[str | None, flag("--order-quantity", "Q", "Units an order.")] = None,
    cycle_time: Annotated[str | None, flag("--cycle-time", "T", "Such as '30 days' or 0.25.")] = None,
    decision: Annotated[
        list[str] | None, flag("--decision", "NAME=VALUE", "Fix one of the problem's decisions.")
    ] = None,
    models: options.Models = None,
) -> None:
    """Price today's order quantity or cycle, and show the saving."""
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
    from formulations.optimise.item import solve as single

    _finish(single.evaluate(problem, order_quantity=quantity, cycle_time=cycle_time, **how), form, to)


def report(
    file: options.File,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="OUT.html", help="The file to write.")],
    keys: options.Keys,
    reading: options.ReadingWithLimits,
    solving: options.Solving,
    by: Annotated[
        str | None, flag("--by", "COLUMN", "A table's column to total by. Default: supplier or vendor.")
    ] = None,
    models: options.Models = None,
    workers: options.Workers = None,
) -> None:
    """Explain the answer for an item or a table, in one HTML file."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"-o {output}: a report is HTML; end the name in .html. A browser prints it as PDF")
    path, how = files.source_of(file, [output], keys, reading), options.keywords(solving)
    if files.is_table(path):
        from formulations.cli import table

        document, fault = table.report(path, options.keywords(keys, reading), how | {"workers": workers}, by)
        warnings = []
    else:
        files.refuse_table_flags(path, reading, by=by)
        problem = files.problem_in(path, keys)
        from formulations.optimise.item import solve as single
        from formulations.output.views.item import item_report

        result = single.solve(problem, **how)
        document, warnings = item_report(result), result.warnings
        fault = f"The status is {result.status}. {result.message}" if result.cost is None else ""
    files.deliver(document, "html", output)
    warn([*warnings, fault] if fault else warnings)
    print(f"Saved as {output}")
    raise typer.Exit(1 if fault else 0)


def replay(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A saved plan, or a table of items to solve first.")
    ],
    keys: options.Keys,
    reading: options.ReadingWithLimits,
    models: options.Models = None,
    workers: options.Workers = None,
    format: options.FormatOption = None,
    output: options.Output = None,
) -> None:
    """Run a plan over a sales history, to see the fill rate and stock that it would have given."""
    path = files.source_of(file, [output], keys, reading)
    if not files.is_table(path):
        raise InputError(f"{path.name} is one problem, and `replay` takes a table with a column sku")
    from formulations.cli import table

    raise typer.Exit(table.replay(path, options.keywords(keys, reading), workers, format, output))


def _check_plot(source: Path, to: _Delivery) -> None:
    if to.plot is None:
        if to.plot_kind:
            raise InputError(
                f"--plot-kind {to.plot_kind} needs a file to save in; add --plot {to.plot_kind}.png"
            )
    elif files.is_table(source):
        raise InputError(
            f"--plot is for one problem, and {source.name} is a table; "
            "`tradecredit report FILE -o OUT.html` has a table's figures"
        )
    else:
        from formulations.output.plots import check_figure_path

        check_figure_path(to.plot)


def _finish(result: "Result", form: str, to: _Delivery) -> None:
    # On the screen the warnings follow on standard error, and would show twice.
    files.deliver(_answer(result, form, warnings=to.output is not None), form, to.output)
    warn(result.warnings)
    if to.plot:
        _save_plot(result, to.plot, to.plot_kind or PlotKind.overview)
    raise typer.Exit(0 if result.status in ("optimal", "feasible") else 1)


def _save_plot(result: "Result", path: Path, kind: PlotKind) -> None:
    # The curve needs only the optimum, so it can be drawn for a policy that breaks a limit.
    if ((result.optimum or result) if kind is PlotKind.cost else result).cost is None:
        warn([f"{path} was not written, as there is no policy to plot."])
        return
    from formulations.output import plots

    plots.save_figure(getattr(plots, f"plot_{kind}")(result), path)


def _answer(result: "Result", form: str, *, warnings: bool) -> Document | str:
    from formulations.results.result import as_text

    if form != "csv":
        return (
            json.dumps(result.to_dict(), indent=2) if form == "json" else as_text(result, warnings=warnings)
        )
    from formulations.optimise.batch.solve import frame_of

    frame = frame_of([result])
    frame.insert(0, "model", result.model)
    frame.insert(0, "name", result.name)
    return Document(data=Dataset(frame))
