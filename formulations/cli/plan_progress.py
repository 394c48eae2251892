"""How far a dated plan has come: a bar in a terminal, and otherwise a line now and then."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from formulations.planning.dated.job import Progress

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
