"""The commands `forecast` and `backtest`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from formulations.cli import files, options
from formulations.cli.console import busy, progress_bar, tell, tell_some, warn
from formulations.cli.options import Flags, argument, flag
from formulations.cli.plan import PlanTables
from formulations.errors import InputError
from formulations.output.document import Document
from formulations.output.saving import FORMATS, save

_MOST_READINGS = 40
_SUFFIXES = (".xlsx", ".html", ".htm", ".csv", ".json", ".txt")
_Outputs = Annotated[
    list[Path] | None, flag("-o --output FILE", "Save as .xlsx, .html, .csv, .json or .txt. Repeatable.")
]


class _Solving(Flags):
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
    solving: _Solving,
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
    from formulations.tables.dated.past import read_past

    history, start, periods = (flags.pop(name, None) for name in ("history", "start", "periods"))
    with busy("Reading"):
        past = read_past(file, history, start, periods, flags)
    tell_some(past.situation.readings, _MOST_READINGS, "more such lines, which -o backtest.xlsx lists.")
    warn(past.situation.warnings)
    with _progress() as progress:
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
def _progress() -> Iterator[Callable[[int, int], None]]:
    """Show a bar on a terminal, and elsewhere a line a period."""
    if not sys.stderr.isatty():
        yield lambda done, count: tell(f"Planning period {done + 1} of {count}")
        return
    with progress_bar(description="Replaying", total=None) as update:
        yield lambda done, count: update(completed=done, total=count)
