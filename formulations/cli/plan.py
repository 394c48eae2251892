"""The command `plan`, with its progress."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Annotated

import typer

from formulations.cli import files, options
from formulations.cli.console import busy, progress_bar, tell, tell_some, warn
from formulations.cli.options import SolverOptions, flag
from formulations.errors import InputError

_SECONDS_BETWEEN_LINES, _MOST_READINGS = 15, 40
_SAVED_AS = "Save as .xlsx, .html, .png, .svg, .pdf, .csv, .json or .txt. Repeat it for several."


@dataclass(frozen=True)
class _Situation:
    forecast: Annotated[Path | None, flag("--forecast", "FILE", "Demand by item and week or month.")] = None
    open_orders: Annotated[
        Path | None, flag("--open-orders", "FILE", "Orders that have not arrived yet.")
    ] = None
    invoices: Annotated[
        Path | None, flag("--invoices", "FILE", "Suppliers' invoices that are not paid yet.")
    ] = None
    cash: Annotated[Path | None, flag("--cash", "FILE", "Money that comes in for suppliers, by date.")] = None
    budget: Annotated[
        str | None, flag("--budget", "AMOUNT/PERIOD", "In place of --cash, as in 80000/week.")
    ] = None
    start: Annotated[str | None, flag("--start", "DATE", "The first day. Default: today.")] = None
    periods: Annotated[int, flag("--periods", "COUNT", "How many periods to plan. Default: 13.")] = 13
    period: Annotated[str, flag("--period", "LENGTH", "The length of each. Default: 1 week.")] = "1 week"
    cost_of_capital: Annotated[
        str | None, flag("--cost-of-capital", "RATE", "Such as 12%. Default: the items' mean.")
    ] = None


@dataclass(frozen=True)
class _Solving:
    ending: Annotated[
        str, flag("--ending", "steady|none", "With none, stock that is left is worth nothing.")
    ] = "steady"
    gap: Annotated[
        str, flag("--gap", "SHARE", "Stop when no plan can be cheaper by more. Default: 0.1%.")
    ] = "0.1%"
    time_limit: Annotated[
        float, flag("--time-limit", "SECONDS", "Then the best plan so far is used. Default: 300.")
    ] = 300
    solver: Annotated[str, flag("--solver", "NAME", "A MILP solver. Default: highs.")] = "highs"
    workers: options.Workers = None
    options: SolverOptions = None


def plan(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="The items with on_hand, or a workbook of all the tables.")
    ],
    tables: _Situation,
    keys: options.Keys,
    reading: options.Reading,
    solving: _Solving,
    outputs: Annotated[
        list[Path] | None, typer.Option("-o", "--output", metavar="FILE", help=_SAVED_AS)
    ] = None,
) -> None:
    """Say what to order and which invoices to pay this week, within the cash.

    Try `tradecredit plan wholesaler --periods 8 --gap 1% -o plan.xlsx -o plan.html`.
    """
    from formulations.optimise.dated.solve import solve_plan
    from formulations.output.reports import check_plan_path, save_plan
    from formulations.output.views.plan import plan_summary
    from formulations.output.views.plan_tables import Views
    from formulations.tables.dated.situation import read_situation

    outputs, how = outputs or [], options.keywords(solving)
    how["gap"] = _share(solving.gap)
    files.source_of(file, list(map(check_plan_path, outputs)), tables, keys, reading)
    with busy("Reading"):
        situation = read_situation(file, **options.keywords(tables, keys, reading))
    tell_some(situation.readings, _MOST_READINGS, "more such lines, which the summary of -o plan.xlsx lists.")
    warn(situation.warnings)
    with _progress(solving.time_limit) as progress:
        made = solve_plan(situation, progress=progress, **how)
    if made.status == "infeasible":
        tell("", f"There is no plan. {made.message}", *(["Nothing was saved."] if outputs else []))
        raise typer.Exit(1)

    views = Views(made)
    warn(said for said in views.warnings if said not in situation.warnings)
    tell("")
    # The summary comes first, so that a file that is open elsewhere does not cost the whole answer.
    files.deliver(plan_summary(views, in_full=not outputs), "text", None)
    for output in outputs:
        with busy("Saving"):
            save_plan(made, output)
        print(f"Saved as {output}")
    if not outputs:
        print(f"-o plan.xlsx also saves the {situation.calendar.unit}s ahead, and -o plan.html a report.")


@contextmanager
def _progress(time_limit: float) -> Iterator[Callable[[str, float, float | None], None]]:
    """Show a bar on a terminal, and elsewhere a line now and then."""
    limit = f" of at most {time_limit:g} s" if math.isfinite(time_limit) else " s"
    began = last = monotonic()

    def state(gap: float | None) -> str:
        within = "" if gap is None else f", within {gap:.2%} of the best"
        return f"{monotonic() - began:.0f}{limit}{within}"

    def log(stage: str, _: float, gap: float | None) -> None:
        nonlocal last
        if monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = monotonic()
            tell(f"{stage}: {state(gap)}")

    if not sys.stderr.isatty():
        yield log
        return
    from rich.progress import BarColumn, SpinnerColumn

    columns = (SpinnerColumn(), "{task.description}", BarColumn(20), "{task.fields[state]}")
    with progress_bar(*columns, description="Planning", total=None, state="") as update:
        # A bar that is full stops its spinner.
        yield lambda stage, done, gap: update(
            description=stage, total=1, completed=min(done, 0.999), state=state(gap)
        )


def _share(gap: str) -> float:
    try:
        return float(gap.strip().removesuffix("%")) / (100 if "%" in gap else 1)
    except ValueError:
        raise InputError(f"--gap {gap}: expected a share, such as 0.5% or 0.005") from None
