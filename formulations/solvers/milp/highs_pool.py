"""Threads that run HiGHS side by side, within one time limit."""

import math
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

import numpy as np

from formulations.errors import SolverUnavailable
from formulations.solvers.backends.capabilities import Run
from formulations.solvers.backends.highs_process import (
    Array,
    Milp,
    Solution,
    loaded,
    solution_of,
    solve_milp,
)
from formulations.solvers.backends.workers import in_a_worker, start_workers

_POLL_SECONDS = 0.1
_TOLERANCE = 1e-7
_SECONDS_TO_STOP = 0.5
_SECONDS_OVERDUE = 10.0
_LONGEST_RUN = 600.0
_LEAST_PATIENCE, _MOST_PATIENCE = 3.0, 10.0


def failure(message: str) -> SolverUnavailable:
    """Make the error for a solve that gave nothing, through no fault of the input."""
    return SolverUnavailable(f"HiGHS failed ({message}). Try another MILP solver, such as solver='scip'.")


def _with_a_pool(
    work: Callable[..., Any], options: Mapping[str, Any], seconds: float, *arguments: Any
) -> Any:
    return work(HighsPool(1, options, time.monotonic() + seconds), *arguments)


class HighsPool:
    """A pool of threads for HiGHS, as a context manager. Leaving it, by Ctrl-C too, stops all work.

    MILPs go to worker processes. Linear programs stay in this one, where they keep their bases. The threads
    are daemons, so that one which never returns cannot keep the program from ending.
    """

    def __init__(self, size: int, options: Mapping[str, Any], deadline: float | None) -> None:
        self.size, self.options, self.deadline = size, options, deadline or math.inf
        self._tasks: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._running: dict[Any, float] = {}
        """Each HiGHS that runs in this process, with the time by which it must return."""
        self._futures: list[Future[Any]] = []
        self._interrupted = self._cancelled = False

    def __enter__(self) -> "HighsPool":
        start_workers(solve_milp, min(self.size, 2))
        for _ in range(self.size):
            threading.Thread(target=self._work, name="highs", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._cancelled = True
        for future in self._futures:
            future.cancel()
        for _thread in range(self.size):
            self._tasks.put(None)
        self.interrupt()

    def _work(self) -> None:
        while task := self._tasks.get():
            future, work = task
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except BaseException as error:
                    future.set_exception(error)

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, or 0 during an interrupt."""
        return 0.0 if self._is_stopping() else max(self.deadline - time.monotonic(), 0.0)

    @property
    def patience(self) -> float:
        """The seconds for a solve that should take a moment, and without which there may be no point."""
        return min(max(self.seconds_left, _LEAST_PATIENCE), _MOST_PATIENCE)

    def _is_stopping(self) -> bool:
        return self._interrupted or self._cancelled

    @contextmanager
    def within_time(self, share: float, most: float = math.inf) -> Iterator[None]:
        """Let the block use only a share of the time that is left, and at `most` so many seconds."""
        deadline = self.deadline
        self.deadline = min(deadline, time.monotonic() + min(share * self.seconds_left, most))
        try:
            yield
        finally:
            self.deadline = deadline

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start `work(*arguments)` on one of the threads."""
        future: Future[Any] = Future()
        self._futures = [*(one for one in self._futures if not one.done()), future]
        self._tasks.put((future, lambda: work(*arguments)))
        return future

    def apart(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """Run `work(pool, *arguments)` in a worker process, on linear programs only. See `in_a_worker`."""
        job = work, self.options, self.seconds_left, *arguments
        return in_a_worker(_with_a_pool, job, _LONGEST_RUN, lambda: self._cancelled)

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
            done = self.finished(pending)
            pending -= done
            tell(1 - len(pending) / len(futures))
            overdue = [end < time.monotonic() - _SECONDS_OVERDUE for end in list(self._running.values())]
            if sum(overdue) >= min(len(pending), self.size) > 0:
                raise failure("it did not return")
        return [future.result() for future in futures]

    def interrupt(self) -> None:
        """Have all work end as if the time were up, and wait for it, but not past the deadline."""
        end = time.monotonic() + min(max(self.seconds_left, _SECONDS_TO_STOP), _SECONDS_OVERDUE)
        self._interrupted = True
        while (pending := [one for one in self._futures if not one.done()]) and time.monotonic() < end:
            # HiGHS reads its limit as it goes. A callback would wait for Python's lock in every iteration.
            for highs in list(self._running):
                highs.setOptionValue("time_limit", 0.0)
            wait(pending, _POLL_SECONDS / 10)
        self._interrupted = False

    def load(self, milp: Milp, **settings: Any) -> Any:
        """Return a HiGHS that holds a linear program. The user's options override the `settings`."""
        highs = loaded(milp, {"threads": 1, **settings, **self.options})
        if highs is None:
            raise failure("a coefficient is too large for it")
        return highs

    def run(self, highs: Any, seconds: float) -> Solution:
        """Run a loaded HiGHS for at most `seconds`."""
        if self._cancelled:
            raise CancelledError
        seconds = min(seconds, _LONGEST_RUN)
        # HiGHS counts the time of earlier runs too.
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        self._running[highs] = time.monotonic() + seconds
        try:
            highs.run()
        finally:
            del self._running[highs]
        return solution_of(highs, has_whole=False)

    def solve(
        self, milp: Milp, seconds: float, gap: float = 0.0, start: Array | None = None, **settings: Any
    ) -> Solution:
        """Solve a MILP to within the absolute `gap`, from the point `start` if there is one."""
        if self._cancelled:
            raise CancelledError
        if not len(milp.cost):
            holds = bool((milp.row_low <= _TOLERANCE).all() and (milp.row_high >= -_TOLERANCE).all())
            run = Run("solved" if holds else "infeasible", holds, "", milp.offset)
            return Solution(run, np.zeros(0), None)
        options = {
            "threads": 1,
            "mip_rel_gap": 1e-9,
            "mip_abs_gap": max(gap, 1e-9),
            **settings,
            **self.options,
        }
        return solve_milp(milp, options, seconds, start, self._is_stopping)
