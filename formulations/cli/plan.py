"""The command `plan`, with its progress."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

import typer

from formulations.cli import options
from formulations.errors import InputError
from formulations.optimise.dated.parts import Progress

_SECONDS_BETWEEN_LINES = 15


@contextmanager
def plan_progress(time_limit: float) -> Iterator[Progress]:
    limit = f" of at most {time_limit:g} s" if math.isfinite(time_limit) else " s"
    began = monotonic()

    def state(gap: float | None) -> str:
        within = "" if gap is None else f", within {gap:.2%} of the best"
        return f"{monotonic() - began:.0f}{limit}{within}"

    if not sys.stderr.isatty():
        last = began

        def log(stage: str, _: float, gap: float | None) -> None:
            nonlocal last
            if monotonic() - last >= _SECONDS_BETWEEN_LINES:
                last = monotonic()
                print(f"{stage}: {state(gap)}", file=sys.stderr)

        yield log
        return

    from rich import progress
    from rich.console import Console

    parts = (progress.SpinnerColumn(), "{task.description}", progress.BarColumn(20), "{task.fields[state]}")
    console = Console(stderr=True)
    with progress.Progress(*parts, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Planning", total=None, state="")

        def show(stage: str, done: float, gap: float | None) -> None:
            # A bar that is full stops its spinner.
            bar.update(task, description=stage, total=1, completed=min(done, 0.999), state=state(gap))

        yield show


_MOST_READINGS = 40


def _option(flag: str, metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, **more)


_Items = Annotated[
    str, typer.Argument(metavar="FILE", help="The items with on_hand, or a workbook of all the tables.")
]
_Forecast = Annotated[Path | None, _option("--forecast", "FILE", "Demand by item and week or month.")]
_OpenOrders = Annotated[Path | None, _option("--open-orders", "FILE", "Orders that have not arrived yet.")]
_Invoices = Annotated[
    Path | None, _option("--invoices", "FILE", "Suppliers' invoices that are not paid yet.")
]
_Cash = Annotated[str | None, _option("--cash", "FILE", "Money that comes in for suppliers, by date.")]
_Budget = Annotated[str | None, _option("--budget", "AMOUNT/PERIOD", "In place of --cash, as in 80000/week.")]
_Start = Annotated[str | None, _option("--start", "DATE", "The first day. Default: today.")]
_Periods = Annotated[int, _option("--periods", "COUNT", "How many periods to plan.")]
_Period = Annotated[str, _option("--period", "LENGTH", "The length of each.")]
_Rate = Annotated[str | None, _option("--cost-of-capital", "RATE", "Such as 12%. Default: the items' mean.")]
_Ending = Annotated[
    str, _option("--ending", "steady|none", "With none, stock that is left is worth nothing.")
]
_DateOrder = Annotated[str | None, _option("--date-order", "dmy|mdy|ymd", "How to read 01/02/2027.")]
_Gap = Annotated[str, _option("--gap", "SHARE", "Stop when no plan can be cheaper by more than this.")]
_TimeLimit = Annotated[float, _option("--time-limit", "SECONDS", "Then the best plan so far is used.")]
_Solver = Annotated[str, _option("--solver", "NAME", "A MILP solver.")]
_Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "-o",
        "--output",
        metavar="FILE",
        help="Save as .xlsx, .html, .png, .svg, .pdf, .csv, .json or .txt. Repeat it for several.",
    ),
]


def plan(
    file: _Items,
    suppliers: options.Suppliers = None,
    forecast: _Forecast = None,
    open_orders: _OpenOrders = None,
    invoices: _Invoices = None,
    cash: _Cash = None,
    budget: _Budget = None,
    outputs: _Outputs = None,
    start: _Start = None,
    periods: _Periods = 13,
    period: _Period = "1 week",
    cost_of_capital: _Rate = None,
    ending: _Ending = "steady",
    sets: options.Sets = None,
    defaults: options.Defaults = None,
    maps: options.Maps = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    date_order: _DateOrder = None,
    terms_codes: options.TermsCodes = None,
    history: options.History = None,
    history_maps: options.HistoryMaps = None,
    gap: _Gap = "0.1%",
    time_limit: _TimeLimit = 300,
    solver: _Solver = "highs",
    solver_options: options.SolverOptions = None,
    workers: options.Workers = None,
) -> None:
    """Say what to order and which invoices to pay this week, within the cash.

    Try `tradecredit plan wholesaler --periods 8 --gap 1% -o plan.xlsx -o plan.html`.
    """
    from formulations.cli.table import busy, tell
    from formulations.optimise.dated.solve import solve_plan
    from formulations.output.dated.saving import save_plan
    from formulations.output.dated.text import summary_lines
    from formulations.output.views.plan_tables import Views
    from formulations.tables.dated.situation import read_situation

    outputs, share = outputs or [], _share(gap)
    _check_outputs(outputs, [file, suppliers, forecast, open_orders, invoices, cash, history, terms_codes])
    with busy("Reading"):
        situation = read_situation(
            file,
            suppliers=suppliers,
            forecast=forecast,
            open_orders=open_orders,
            invoices=invoices,
            cash=cash,
            budget=budget,
            start=start,
            periods=periods,
            period=period,
            cost_of_capital=cost_of_capital,
            columns=options.assignments("--map", maps, at_last=True),
            overrides=options.assignments("--set", sets),
            defaults=options.assignments("--default", defaults),
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
            terms_codes=terms_codes,
            history=history,
            history_columns=options.assignments("--history-map", history_maps, at_last=True),
            date_order=date_order,
        )
    tell(*situation.readings[:_MOST_READINGS])
    if (more := len(situation.readings) - _MOST_READINGS) > 0:
        tell(f"... and {more:,} more such lines, which the summary of -o plan.xlsx lists.")
    tell(*(f"Warning: {said}" for said in situation.warnings))
    with plan_progress(time_limit) as progress:
        made = solve_plan(
            situation,
            ending=ending,
            solver=solver,
            options=options.solver_options(solver_options),
            gap=share,
            time_limit=time_limit,
            workers=workers,
            progress=progress,
        )
    if made.status == "infeasible":
        tell("", f"There is no plan. {made.message}", *["Nothing was saved."] * bool(outputs))
        raise typer.Exit(1)

    views = Views(made)
    tell(*(f"Warning: {said}" for said in views.warnings if said not in situation.warnings), "")
    # The summary comes first, so that a file that is open elsewhere does not cost the whole answer.
    print(*summary_lines(views, in_full=not outputs), sep="\n", flush=True)
    for output in outputs:
        with busy("Saving"):
            save_plan(made, output)
        print(f"Saved as {output}")
    if not outputs:
        print(f"-o plan.xlsx also saves the {situation.calendar.unit}s ahead, and -o plan.html a report.")


def _share(gap: str) -> float:
    try:
        return float(gap.strip().removesuffix("%")) / (100 if "%" in gap else 1)
    except ValueError:
        raise InputError(f"--gap {gap}: expected a share, such as 0.5% or 0.005") from None


def _check_outputs(outputs: list[Path], inputs: list[Path | str | None]) -> None:
    from formulations.output.dated.saving import check_plan_path
    from formulations.output.saving import check_target

    files = [path for one in inputs if one and (path := Path(one).expanduser()).is_file()]
    for output in outputs:
        check_target(check_plan_path(output), *files)
