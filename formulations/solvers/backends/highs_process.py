"""A MILP as matrices, and its solution by HiGHS in a worker process.

HiGHS can stall where it reads neither its clock nor an interrupt, and only a process can be killed. A worker
runs this module, which imports little so that it starts quickly. Workers are plain subprocesses: unlike a
pool's, each can be killed alone, and a worker of Dask or of multiprocessing may start them.
"""

import atexit
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import IO, Any, NamedTuple

import numpy as np
from scipy import sparse

from formulations.errors import InputError, SolverUnavailable
from formulations.solvers.backends.capabilities import Run

Array = np.ndarray

_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.3
"""A worker is killed when it has passed its time limit by this much."""
_VERDICTS = {
    **dict.fromkeys(("kOptimal", "kModelEmpty"), "solved"),
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    **dict.fromkeys(("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kObjectiveTarget"), "stopped"),
}


@dataclass
class Milp:
    """Minimise cost @ x + offset, with row_low <= rows @ x <= row_high."""

    cost: Array
    low: Array
    high: Array
    whole: Array
    rows: Any
    row_low: Array
    row_high: Array
    offset: float = 0.0

    def value(self, x: Array) -> float:
        """The objective at a point."""
        return float(self.cost @ x + self.offset)

    def selected(self, rows: Array, columns: Array) -> "Milp":
        """Keep only these rows and columns."""
        cost, low, high, whole = (one[columns] for one in (self.cost, self.low, self.high, self.whole))
        matrix = self.rows[rows][:, columns]
        return Milp(cost, low, high, whole, matrix, self.row_low[rows], self.row_high[rows], self.offset)


class Solution(NamedTuple):
    """How a solve ended, and its point."""

    run: Run
    x: Array
    duals: Array | None
    """Of the rows, where there is no whole number."""


def solve_milp(
    milp: Milp,
    options: Mapping[str, Any],
    seconds: float,
    start: Array | None = None,
    is_cancelled: Callable[[], bool] = bool,
) -> Solution:
    """Solve a MILP within `seconds`, even if HiGHS never returns.

    Entries of `start` that are not NaN are tried first. The worker is killed once `is_cancelled()` is true.
    """
    worker = _take_worker()
    try:
        answer = worker.ask((milp, dict(options), seconds, start), seconds, is_cancelled)
    except BaseException as error:
        worker.kill()
        if isinstance(error, TimeoutError):
            return _without_a_point(milp, "stopped", "time limit reached")
        if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
            return _without_a_point(milp, "failed", "its process ended")
        raise
    _idle.append(worker)
    if isinstance(answer, Exception):
        raise answer
    return answer


def loaded(milp: Milp, options: Mapping[str, Any], start: Array | None = None) -> Any:
    """A HiGHS that holds the MILP, or None if it refuses its numbers."""
    try:
        import highspy
    except ImportError as error:
        raise SolverUnavailable(
            f"HiGHS cannot be loaded ({error}). Beside conda's cyipopt it must come from conda too: "
            "pip uninstall highspy; conda install -c conda-forge highspy. Elsewhere: pip install highspy."
        ) from None

    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        forms = (value, float(value)) if type(value) is int else (value,)
        if not any(highs.setOptionValue(name, form) == highspy.HighsStatus.kOk for form in forms):
            raise InputError(f"options: HiGHS refuses {name} = {value!r}; check the name and the value")
    lp, rows = highspy.HighsLp(), sparse.csc_array(milp.rows)
    lp.num_row_, lp.num_col_ = rows.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.offset_ = milp.cost, milp.low, milp.high, milp.offset
    lp.row_lower_, lp.row_upper_ = milp.row_low, milp.row_high
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = rows.indptr, rows.indices, rows.data
    if milp.whole.any():
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        lp.integrality_ = [kinds[whole] for whole in milp.whole.tolist()]
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        return None
    if start is not None and milp.whole.any() and (known := np.flatnonzero(np.isfinite(start))).size:
        highs.setSolution(len(known), known.astype(np.int32), start[known])
    return highs


def solution_of(highs: Any, has_whole: bool) -> Solution:
    """Read the verdict, the bound and the point from a HiGHS that has run."""
    status, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    verdict = _VERDICTS.get(status.name, "failed")
    feasible = verdict == "solved" or (verdict == "stopped" and info.primal_solution_status == 2)
    bound = info.mip_dual_bound if has_whole else info.objective_function_value
    bounded = np.isfinite(bound) and (verdict == "solved" or (verdict == "stopped" and has_whole))
    run = Run(
        verdict,
        feasible,
        highs.modelStatusToString(status).lower(),
        float(bound) if bounded and highs.getNumCol() else None,
        max(info.simplex_iteration_count, 0),
    )
    duals = np.array(found.row_dual) if found.dual_valid and not has_whole else None
    return Solution(run, np.array(found.col_value), duals)


def _without_a_point(milp: Milp, verdict: str, message: str) -> Solution:
    return Solution(Run(verdict, False, message), milp.cost * np.nan, None)


def _solve_here(milp: Milp, options: dict[str, Any], seconds: float, start: Array | None) -> Solution:
    """Presolve can call a feasible model infeasible, so such a verdict is checked without it."""
    end = time.monotonic() + seconds
    highs = loaded(milp, {"time_limit": float(seconds), **options}, start)
    if highs is None:
        return _without_a_point(milp, "failed", "a coefficient is too large for HiGHS")
    highs.run()
    solution, seconds = solution_of(highs, bool(milp.whole.any())), max(end - time.monotonic(), 0.0)
    if highs.getModelStatus().name == "kUnboundedOrInfeasible" and milp.cost.any():
        ending = _solve_here(replace(milp, cost=0 * milp.cost), options, seconds, None).run.verdict
        return solution._replace(
            run=solution.run._replace(verdict={"solved": "unbounded"}.get(ending, ending))
        )
    if solution.run.verdict in ("infeasible", "failed") and options.get("presolve") != "off":
        return _solve_here(milp, options | {"presolve": "off"}, seconds, start)
    return solution


class _Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as worker; worker.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            # Ctrl-C is for the parent, which then kills its workers.
            process_group=0,
        )
        self._owner, self._is_ready = os.getpid(), threading.Event()

    @property
    def is_usable(self) -> bool:
        """A fork of this process must not share its workers."""
        return self._owner == os.getpid() and self._process.poll() is None

    def ask(self, job: Any, seconds: float, is_cancelled: Callable[[], bool]) -> Any:
        """Return the answer, or raise TimeoutError. The time to start the worker is not counted."""
        answer: Future[Any] = Future()
        threading.Thread(target=self._exchange, args=(job, answer), daemon=True).start()
        end = math.inf
        while not wait([answer], _POLL_SECONDS).done:
            if self._is_ready.is_set():
                end = min(end, time.monotonic() + seconds + _GRACE_SECONDS)
            if time.monotonic() > end or is_cancelled():
                raise TimeoutError
        return answer.result()

    def _exchange(self, job: Any, answer: Future[Any]) -> None:
        assert self._process.stdin
        assert self._process.stdout
        try:
            if not self._is_ready.is_set():
                pickle.load(self._process.stdout)
                self._is_ready.set()
            _send(job, self._process.stdin)
            answer.set_result(pickle.load(self._process.stdout))
        except Exception as error:
            answer.set_exception(error)

    def kill(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:
            pass


_idle: list[_Worker] = []


def _take_worker() -> _Worker:
    with suppress(IndexError):
        while True:
            if (worker := _idle.pop()).is_usable:
                return worker
    return _Worker()


def start_workers(count: int) -> None:
    """Have this many workers ready, so that they start while the caller builds its model."""
    _idle.extend([_take_worker() for _ in range(count)])


@atexit.register
def _kill_idle_workers() -> None:
    for worker in _idle:
        if worker.is_usable:
            worker.kill()


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve() -> None:
    """Be a worker: answer the jobs on the standard input. It closes however the parent ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # HiGHS writes its log to the standard output, if it is asked for one.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def answer(job: Any) -> None:
        try:
            _send(_solve_here(*job), answers)
        except Exception as error:
            _send(error, answers)

    try:
        _send("ready", answers)
        while True:
            # HiGHS fixes its number of threads at the first run on each thread, so each job gets a new one.
            threading.Thread(target=answer, args=(pickle.load(sys.stdin.buffer),)).start()
    finally:
        os._exit(0)
