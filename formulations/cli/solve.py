"""The commands `solve`, `evaluate`, `report`, `replay` and `chain`."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import formulations as fm
from formulations.cli import files, options
from formulations.cli.console import busy, tell, warn
from formulations.cli.options import Flags, argument, flag
from formulations.errors import InputError
from formulations.output.document import Dataset, Document
from formulations.output.saving import FORMATS, check_figure_path
from formulations.problems.keys import DURATION
from formulations.problems.spelling import SCHEMAS, shown, suggestion
from formulations.tables.files.text import read_document

PlotKind = StrEnum("PlotKind", "overview cost stock credit components")
_KEYS = ("vendor", "buyers", "mode", "credit", "price", "name")
_EXAMPLE = "`tradecredit examples chain` prints a file to start from"


class _Delivery(Flags):
    format: options.FormatOption
    output: options.Output
    plot: Annotated[Path | None, flag("--plot FILE", "Save a figure: .png, .svg or .pdf.")]
    plot_kind: Annotated[
        PlotKind | None, flag("--plot-kind", "Default: overview, with all four.", case_sensitive=False)
    ]


def solve(
    file: options.File,
    given: options.Input,
    solving: options.Solving,
    to: _Delivery,
    models: options.Models = None,
    workers: options.Workers = None,
    scheduler: Annotated[str | None, flag("--scheduler ADDRESS", "A Dask scheduler for a table.")] = None,
) -> int:
    """Find the best order for one item or a table.

    Try `tradecredit solve yoghurt`, or `tradecredit solve catalogue -o plan.xlsx`. A table is saved as .xlsx,
    .csv, .tsv, .json, .parquet or .txt. `tradecredit models general` lists the keys.
    """
    path = _source(file, to, given)
    if files.is_table(path):
        from formulations.optimise.batch.pool import start_early

        if not scheduler:
            start_early(path, workers, solving["solver"])
        from formulations.cli import table

        how = solving | {"workers": workers, "scheduler": scheduler}
        return table.solve(path, given, how, to["format"], to["output"])
    problem = files.problem_in(path, given, scheduler=scheduler)
    form = files.format_for(to["format"], to["output"])
    return _deliver(fm.solve(problem, **solving), form, to)


def evaluate(
    file: options.ProblemFile,
    keys: options.Keys,
    solving: options.Solver,
    to: _Delivery,
    order_quantity: Annotated[str | None, flag("--order-quantity Q", "The units in one order.")] = None,
    cycle_time: Annotated[str | None, flag("--cycle-time T", "Between orders, as in '30 days'.")] = None,
    decision: Annotated[list[str] | None, flag("--decision NAME=VALUE", "Fix one decision.")] = None,
    models: options.Models = None,
) -> int:
    """Price today's order, and show what the best saves.

    Try `tradecredit evaluate yoghurt --order-quantity 1000`, or give --cycle-time instead.
    """
    problem = files.problem_in(_source(file, to, keys), keys)
    form, quantity = files.format_for(to["format"], to["output"]), order_quantity
    if decision:
        solving["decisions"] = options.assignments("--decision", decision)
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
    return _deliver(fm.evaluate(problem, order_quantity=quantity, cycle_time=cycle_time, **solving), form, to)


def report(
    file: options.File,
    output: Annotated[Path, flag("-o --output OUT.html", "The file to write.")],
    given: options.Input,
    solving: options.Solving,
    by: Annotated[str | None, flag("--by COLUMN", "What to total a table by. Default: supplier.")] = None,
    models: options.Models = None,
    workers: options.Workers = None,
) -> int:
    """Explain the answer for an item or a table, in HTML."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"-o {output}: a report is HTML; end the name in .html. A browser prints it as PDF")
    path = files.source_of(file, [output], given)
    if files.is_table(path):
        from formulations.cli import table

        return table.report(path, given, solving | {"workers": workers}, by, output)
    problem = files.problem_in(path, given, by=by)
    from formulations.output.views.item import item_report

    result = fm.solve(problem, **solving)
    with busy("Drawing"):
        files.deliver(item_report(result), "html", output)
    faults = [f"The status is {result.status}. {result.message}"] if result.cost is None else []
    warn([*result.warnings, *faults])
    print(f"Saved as {output}")
    return 1 if faults else 0


def replay(
    file: Annotated[str, argument("FILE", "A saved plan, or a table to solve first.")],
    given: options.Input,
    models: options.Models = None,
    workers: options.Workers = None,
    format: options.FormatOption = None,
    output: options.Output = None,
) -> int:
    """Run a table's reorder points over past sales.

    It shows the fill rate and the stock that they would have given. Give the sales with --history.
    """
    path = files.source_of(file, [output], given)
    if not files.is_table(path):
        raise InputError(f"{path.name} is one problem, and `replay` takes a table with a column sku")
    from formulations.cli import table

    return table.replay(path, given, workers, format, output)


def _source(file: str, to: _Delivery, flags: dict[str, Any]) -> Path:
    """The input's path, once it is clear that the answer and its plot can be saved."""
    plot, kind = to["plot"], to["plot_kind"]
    path = files.source_of(file, [to["output"], plot], flags)
    if kind and not plot:
        raise InputError(f"--plot-kind {kind} needs a file to save in; add --plot {kind}.png")
    if plot and files.is_table(path):
        raise InputError(
            f"--plot is for one problem, and {path.name} is a table; "
            "`tradecredit report FILE -o OUT.html` has a table's figures"
        )
    if plot:
        check_figure_path(plot)
    return path


def _deliver(result: "fm.Result", form: str, to: _Delivery) -> int:
    """Deliver one problem's result with its warnings and its plot, and return the exit status."""
    output, plot, kind = to["output"], to["plot"], to.get("plot_kind", "overview")
    # On the screen the warnings follow on standard error, and would show twice.
    files.deliver(_answer(result, form, warnings=output is not None), form, output)
    warn(result.warnings)
    # The cost curve needs only the optimum, so it can be drawn for a policy that breaks a limit.
    drawn = (result.optimum or result) if kind == "cost" else result
    if plot and drawn.cost is None:
        warn([f"{plot} was not written, as there is no policy to plot."])
    elif plot:
        from formulations.output import plots

        plots.save_figure(getattr(plots, f"plot_{kind}")(result), plot)
    return 0 if result.status in ("optimal", "feasible") else 1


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


def chain(
    file: Annotated[str, argument("FILE", "A .toml or .json file, or the example `chain`.")],
    output: options.Output = None,
    format: options.FormatOption = None,
    mode: Annotated[
        str | None, flag("--mode MODE", "'together' or 'vendor leads'. Default: the file's.")
    ] = None,
    time_limit: Annotated[float | None, flag("--time-limit SECONDS", "For each mode. Default: 60.")] = None,
) -> int:
    """Plan for a vendor and its buyers, and show who gains from deciding together."""
    path = files.source_of(file, [output])
    form, given = files.format_for(format, output, FORMATS.values()), _read(path)
    title = str(given.pop("name", None) or path.stem)
    from formulations.optimise.chain import solve_chain
    from formulations.output.chain import chain_document

    given |= {"mode": mode} if mode else {}
    with busy("Solving the chain"):
        result = solve_chain(**given, time_limit=time_limit, progress=tell if sys.stderr.isatty() else None)
        document = chain_document(result, title)
    files.deliver(document, form, output)
    if output is not None or form != "text":
        warn(result.warnings if result.objective is not None else [result.message])
    return 0 if result.objective is not None else 1


def _read(path: Path) -> dict[str, Any]:
    """The file's keys, which are the arguments of `solve_chain`. A list of buyers goes by their names."""
    given = read_document(path)
    for missing in (key for key in _KEYS[:2] if not isinstance(given, dict) or key not in given):
        raise InputError(f"{path.name} has no section [{missing}]; {_EXAMPLE}")
    for unknown in (key for key in given if key not in _KEYS):
        hint = suggestion(unknown, _KEYS)
        raise InputError(
            f"{path.name}: {shown(unknown)} is no key of a chain{hint}; it has {', '.join(_KEYS)}"
        )
    if isinstance(buyers := given["buyers"], list) and all(isinstance(one, dict) for one in buyers):
        given["buyers"] = {str(one.get("name", number)): one for number, one in enumerate(buyers, 1)}
        if len(given["buyers"]) < len(buyers):
            raise InputError(f"{path.name}: two buyers have the same name; give each its own")
    return given
