"""Threads that run HiGHS side by side, within one time limit."""

import math
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.solvers.backends.capabilities import Run
from formulations.solvers.backends.highs import Milp, Solution, loaded, solution_of
from formulations.solvers.compile.symbolic import Array

_POLL_SECONDS = 0.1
_TOLERANCE = 1e-7


class HighsPool:
    """A pool of threads for HiGHS, as a context manager. Leaving it, by Ctrl-C too, stops all work."""

    def __init__(self, size: int, options: Mapping[str, Any], deadline: float | None) -> None:
        self.size, self.options, self.deadline = size, options, deadline or math.inf
        self._threads = ThreadPoolExecutor(size, "highs")
        self._running: set[Any] = set()
        self._futures: list[Future[Any]] = []
        self._interrupted = self._cancelled = False

    def __enter__(self) -> "HighsPool":
        return self

    def __exit__(self, *_: object) -> None:
        self._cancelled = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        self.interrupt()

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, or 0 during an interrupt."""
        return 0.0 if self._interrupted else max(self.deadline - time.monotonic(), 0.0)

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start `work(*arguments)` on one of the threads."""
        future = self._threads.submit(work, *arguments)
        self._futures = [*(one for one in self._futures if not one.done()), future]
        return future

    def finished(self, futures: Collection[Future[Any]]) -> set[Future[Any]]:
        """Wait a moment, and return the futures that are done. An error in one is raised here."""
        done = wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done
        for future in done:
            future.result()
        return done

    def gather(self, futures: list[Future[Any]], tell: Callable[[float], None]) -> list[Any]:
        """Wait for all the futures and return their results. `tell` is given the share that is done."""
        pending = set(futures)
        while pending:
            pending -= self.finished(pending)
            tell(1 - len(pending) / len(futures))
        return [future.result() for future in futures]

    def interrupt(self) -> None:
        """Have all work end as if the time were up, and wait for it."""
        self._interrupted = True
        while pending := [future for future in self._futures if not future.done()]:
            # HiGHS reads its limit as it goes. A callback would wait for Python's lock in every iteration.
            for highs in list(self._running):
                highs.setOptionValue("time_limit", 0.0)
            wait(pending, _POLL_SECONDS / 10)
        self._interrupted = False

    def load(self, milp: Milp, start: Array | None = None, **settings: Any) -> Any:
        """Return a HiGHS that holds the MILP. The user's options override the `settings`."""
        highs = loaded(milp, {**settings, **self.options}, start)
        if highs is None:
            raise InputError("a quantity or an amount is too large for HiGHS; count in larger units")
        return highs

    def run(self, highs: Any, seconds: float, has_whole: bool = False) -> Solution:
        """Run a loaded HiGHS for at most `seconds`."""
        if self._cancelled:
            raise CancelledError
        # For a linear program, HiGHS counts the time of earlier runs too.
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        self._running.add(highs)
        try:
            highs.run()
        finally:
            self._running.discard(highs)
        return solution_of(highs, has_whole)

    def solve(
        self,
        milp: Milp,
        seconds: float = math.inf,
        gap: float = 0.0,
        start: Array | None = None,
        **settings: Any,
    ) -> Solution:
        """Solve a MILP to within the absolute `gap`, from the point `start` if there is one."""
        if not len(milp.cost):
            holds = bool((milp.row_low <= _TOLERANCE).all() and (milp.row_high >= -_TOLERANCE).all())
            return Solution(
                Run("solved" if holds else "infeasible", holds, "", milp.offset), np.zeros(0), None
            )
        highs = self.load(milp, start, mip_rel_gap=1e-9, mip_abs_gap=max(gap, 1e-9), **settings)
        return self.run(highs, seconds, bool(milp.whole.any()))


Crew = HighsPool
