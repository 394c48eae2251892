"""The commands `plan`, `forecast` and `backtest`, with their progress."""

import datetime
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

from formulations.cli import files, options
from formulations.cli.console import busy, progress_bar, tell, tell_some, warn
from formulations.cli.job import Job, first_day, is_job, overridden, read_job, save_job
from formulations.cli.options import Flags, SolverOptions, argument, flag
from formulations.errors import InputError, SolverUnavailable
from formulations.output.document import Document
from formulations.output.saving import FORMATS, check_target, keep_copy, save
from formulations.tables.files.text import locate

if TYPE_CHECKING:
    from formulations.optimise.dated.parts import Progress
    from formulations.problems.dated import Situation
    from formulations.results.plan import Plan

_TIME_LIMIT, _SECONDS_BETWEEN_LINES, _MOST_READINGS = 300, 15, 40
_QUICK_DEMO = {"periods": 8, "gap": "1%"}

_SAVED_AS = (
    "Save as .xlsx, .html, .png, .svg, .pdf, .csv, .json or .txt, or in FOLDER/. Repeat it for several."
)
_SaveJob = Annotated[Path | None, flag("--save-job FILE.toml", "Keep these tables and flags for next time.")]
_SUFFIXES = (".xlsx", ".html", ".htm", ".csv", ".json", ".txt")
_Outputs = Annotated[
    list[Path] | None, flag("-o --output FILE", "Save as .xlsx, .html, .csv, .json or .txt. Repeatable.")
]


class PlanTables(Flags):
    """The flags for a dated plan's tables, its money and its calendar."""

    forecast: Annotated[Path | None, flag("--forecast FILE", "Demand by item and week or month.")]
    open_orders: Annotated[Path | None, flag("--open-orders FILE", "Orders that have not arrived.")]
    invoices: Annotated[Path | None, flag("--invoices FILE", "Suppliers' open invoices.")]
    cash: Annotated[Path | None, flag("--cash FILE", "Money that comes in for suppliers, by date.")]
    budget: Annotated[str | None, flag("--budget AMOUNT/PERIOD", "For --cash, as in 80000/week.")]
    overdraft: Annotated[str | None, flag("--overdraft AMOUNT", "How far cash may go below 0.")]
    overdraft_rate: Annotated[str | None, flag("--overdraft-rate RATE", "Its interest, as in 14%.")]
    receivables: Annotated[Path | None, flag("--receivables FILE", "Customers' open invoices.")]
    cash_from_sales: Annotated[
        bool | None, flag("--cash-from-sales/--no-cash-from-sales", "Add what the plan sells to the cash.")
    ]
    paid_late: Annotated[str | None, flag("--paid-late DELAY", "Of customers, as in '15 days'.")]
    decided: Annotated[Path | None, flag("--decided FILE", "Quantities and payment dates that you fix.")]
    bank_holidays: Annotated[str | None, flag("--bank-holidays COUNTRY", "Such as DE or GB-ENG.")]
    start: Annotated[str | None, flag("--start DATE", "A date, or monday. Default: today.")]
    periods: Annotated[int | None, flag("--periods COUNT", "Default: 13 past the longest lead time.")]
    period: Annotated[str | None, flag("--period LENGTH", "The length of each. Default: 1 week.")]
    cost_of_capital: Annotated[
        str | None, flag("--cost-of-capital RATE", "Such as 12%. Default: the items' mean.")
    ]


class _Solving(Flags):
    ending: Annotated[
        str | None, flag("--ending steady|none", "With none, stock that is left is worth nothing.")
    ]
    gap: Annotated[
        str | None, flag("--gap SHARE", "Stop when no plan can be cheaper by more. Default: 0.1%.")
    ]
    time_limit: Annotated[
        float | None, flag("--time-limit SECONDS", "Then the best plan so far is used. Default: 300.")
    ]
    solver: Annotated[str | None, flag("--solver NAME", "A MILP solver. Default: highs.")]
    workers: options.Workers
    options: SolverOptions


def plan(
    file: Annotated[str, argument("FILE", "The items with on_hand, a workbook of all the tables, or a job.")],
    tables: PlanTables,
    given: options.Input,
    solving: _Solving,
    outputs: Annotated[list[str] | None, flag("-o --output FILE", _SAVED_AS)] = None,
    buyer: Annotated[str | None, flag("--buyer TEXT", "Your name and address, for purchase orders.")] = None,
    job_file: _SaveJob = None,
) -> int:
    """Say what to order and which invoices to pay this week, within the cash.

    Try `tradecredit plan wholesaler -o plan.xlsx -o plan.html`. Add `--save-job job.toml`, and the
    next run is `tradecredit plan job.toml`.
    """
    job = tables | given | solving | ({"output": outputs} if outputs else {})
    job |= {"buyer": buyer} if buyer else {}
    if (path := locate(file)).suffix.lower() == ".toml":
        types = options.types_of(PlanTables, options.Input, _Solving)
        types |= {"items": Path, "output": list, "buyer": str}
        job = overridden(read_job(path, types), job, datetime.date.today())
    else:
        job["items"] = Path(file)
    if file == "wholesaler" and not Path(file).exists() and job.keys().isdisjoint([*_QUICK_DEMO, "period"]):
        job |= _QUICK_DEMO
        tell("To be quick, this example runs with --periods {periods} --gap {gap}".format(**_QUICK_DEMO))
    outputs = _checked_outputs(job, job_file)
    from formulations.output.views.plan import plan_summary
    from formulations.output.views.plan_tables import Views

    try:
        situation, made = _solved(job)
    except (InputError, SolverUnavailable, KeyboardInterrupt):
        # A job that worked is not replaced by one that fails.
        if job_file and not job_file.exists():
            save_job(job, job_file)
        raise
    if job_file:
        save_job(job, job_file, situation.calendar.start)
    if made.status == "infeasible":
        tell("", f"There is no plan. {made.message}", *(["Nothing was saved."] if outputs else []))
        return 1

    with files.saved_first(partial(_save, made, job.get("buyer")), outputs):
        views = Views(made)
        warn(said for said in views.warnings if said not in situation.warnings)
        tell("")
        files.deliver(plan_summary(views, in_full=not outputs), "text", None)
    if not outputs:
        print(f"-o plan.xlsx also saves the {situation.calendar.unit}s ahead, and -o plan.html a report.")
    return 0


def _save(made: "Plan", buyer: object, path: str) -> None:
    """Save one output. A workbook with decisions in it is kept beside its successor."""
    from formulations.output.reports import OtherOrders, save_plan
    from formulations.tables.dated.decided import holds_decisions

    if holds_decisions(path):
        tell(f"{path} holds your decisions, and is kept as {keep_copy(Path(path).expanduser(), 'edited')}")
    with warnings.catch_warnings(record=True, action="always", category=OtherOrders) as caught:
        save_plan(made, path, buyer=str(buyer or ""))
    warn(str(one.message) for one in caught)


def _checked_outputs(job: Job, job_file: Path | None) -> list[str]:
    """The plan's files, once it is clear that they and the job can be written, and are none of the inputs."""
    from formulations.output.reports import check_plan_path
    from formulations.tables.dated.plan_workbook import own_sheets

    inputs, outputs = files.inputs_in(job), list(dict.fromkeys(job.get("output", ())))
    # A plan's own workbook may be replaced by the next, as a copy is kept.
    guarded = files.inputs_in(job | {"decided": None}) if own_sheets(job.get("decided", "")) else inputs
    for output in outputs:
        check_plan_path(output, *guarded)
    if job_file:
        if job_file.suffix.lower() != ".toml":
            raise InputError(f"--save-job {job_file}: a job is a TOML file; end the name in .toml")
        check_target(job_file, *inputs)
        if job_file.exists() and not is_job(job_file):
            raise InputError(f"--save-job {job_file}: that file exists and is no job; choose another name")
    return outputs


def _solved(job: Job) -> tuple["Situation", "Plan"]:
    """Read the job's tables, say how they were read, and plan."""
    from formulations.optimise.dated.solve import solve_situation
    from formulations.problems.dated import read_gap
    from formulations.tables.dated.plan_workbook import going_on_from, written_in
    from formulations.tables.dated.situation import read_situation

    how: Job = {name: job[name] for name in options.types_of(_Solving) if name in job}
    try:
        read_gap(job.get("gap", 0))
    except InputError:
        raise InputError(f"--gap {job['gap']}: expected a share, such as 0.5% or 0.005") from None
    given = {name: job[name] for name in job if name not in ("items", "output", "buyer", *how)}
    if "start" in job:
        given["start"] = first_day(job["start"], datetime.date.today())
    with busy("Reading"):
        situation = read_situation(job["items"], **given)
        # The workbook that is about to be replaced is the plan that the buyer has in mind.
        for output in job.get("output", ()) if "decided" in job and not situation.found else ():
            situation = going_on_from(written_in(output), situation)
    tell_some(situation.readings, _MOST_READINGS, "more such lines, which the summary of -o plan.xlsx lists.")
    warn(situation.warnings)
    with _progress(how.setdefault("time_limit", _TIME_LIMIT)) as progress:
        return situation, solve_situation(situation, progress=progress, **how)


@contextmanager
def _progress(time_limit: float) -> Iterator["Progress"]:
    """Show a bar on a terminal, and elsewhere a line now and then."""
    from formulations.optimise.dated.parts import Gap

    limit = f" of at most {time_limit:g} s" if math.isfinite(time_limit) else " s"
    began = last = monotonic()

    def state(gap: float | None) -> str:
        within = f", within {gap:.2%} ({gap.money:,.0f}) of the best" if isinstance(gap, Gap) else ""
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


class _BacktestSolving(Flags):
    gap: Annotated[str | None, flag("--gap SHARE", "For each period's plan. Default: 0.2%.")]
    time_limit: Annotated[
        float | None, flag("--time-limit SECONDS", "For each. Default: 10, or a tenth of the items.")
    ]
    workers: options.Workers


def forecast(
    file: Annotated[str, argument("FILE", "Sales by item and day, week or month.")],
    reading: options.Reading,
    items: Annotated[Path | None, flag("--items FILE", "The skus to forecast, and their category.")] = None,
    periods: Annotated[int, flag("--periods COUNT", "Weeks, or the sales' months. Default: 13.")] = 13,
    start: Annotated[str | None, flag("--start DATE", "Default: the day after the sales end.")] = None,
    outputs: _Outputs = None,
) -> None:
    """Forecast each item's demand from its sales. Try `tradecredit forecast wholesaler-history`."""
    path = _source(file, outputs or [], reading | {"items": items})
    for name in reading.keys() & {"suppliers", "history", "sheet"}:
        raise InputError(f"`forecast` takes the sales as FILE and the items with --items; leave out --{name}")
    from formulations.optimise.forecast import forecasted
    from formulations.output.views.forecast import forecast_document
    from formulations.tables.records import Reading

    with busy("Forecasting"):
        made = forecasted(path, items, periods, start, Reading(**reading))
    tell(*made.readings)
    warn(made.warnings)
    _deliver(partial(forecast_document, made), outputs or [])


def backtest(
    file: Annotated[str, argument("FILE", "The items, or a workbook of all the tables.")],
    tables: PlanTables,
    given: options.Input,
    solving: _BacktestSolving,
    outputs: _Outputs = None,
) -> None:
    """Replay past sales period by period, and compare the plan with a min/max rule.

    --start and --periods choose the periods: by default the last 48, or the later half of the sales. Stock,
    open orders, invoices and cash are those at that start. Try `tradecredit backtest wholesaler --periods 4`.
    """
    flags = tables | given
    _source(file, outputs or [], flags)
    from formulations.optimise.backtest import backtested
    from formulations.output.views.forecast import backtest_document
    from formulations.tables.dated.situation import read_past

    history, start, periods = (flags.pop(name, None) for name in ("history", "start", "periods"))
    with busy("Reading"):
        past = read_past(file, history, start, periods, flags)
    tell_some(past.situation.readings, _MOST_READINGS, "more such lines, which -o backtest.xlsx lists.")
    warn(past.situation.warnings)
    with _backtest_progress() as progress:
        test = backtested(past, progress, **solving)
    warn(said for said in test.warnings if said not in past.situation.warnings)
    _deliver(partial(backtest_document, test), outputs or [])


def _source(file: str, outputs: list[Path], flags: dict[str, Any]) -> Path:
    for output in outputs:
        if output.suffix.lower() not in _SUFFIXES:
            raise InputError(f"-o {output}: end the name in one of {', '.join(_SUFFIXES)}")
    return files.source_of(file, outputs, flags)


def _deliver(document: Callable[[str], Document], outputs: list[Path]) -> None:
    def save_as(name: str) -> None:
        form = FORMATS[Path(name).suffix.lower()]
        save(document(form), Path(name), form)

    with files.saved_first(save_as, outputs):
        tell("")
        files.deliver(document("text"), "text", None)


@contextmanager
def _backtest_progress() -> Iterator[Callable[[int, int], None]]:
    """Show a bar on a terminal, and elsewhere a line a period."""
    if not sys.stderr.isatty():
        yield lambda done, count: tell(f"Planning period {done + 1} of {count}")
        return
    with progress_bar(description="Replaying", total=None) as update:
        yield lambda done, count: update(completed=done, total=count)
