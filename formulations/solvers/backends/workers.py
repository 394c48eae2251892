"""Worker processes for solvers, which can be killed where a solver stalls, and SCIP's run in one.

Workers are plain subprocesses: unlike a pool's, each can be killed alone, and a worker of Dask or of
multiprocessing may start them. They import only the module of their work, so that they start quickly.
"""

import atexit
import math
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import IO, Any

from formulations.errors import InputError
from formulations.solvers.backends.capabilities import Run

_VERDICTS = {"optimal": "solved", "gaplimit": "solved", "infeasible": "infeasible", "unbounded": "unbounded"}
_IN_WORDS = {
    "inforunbd": "infeasible or unbounded",
    "timelimit": "time limit",
    "nodelimit": "node limit",
    "gaplimit": "gap limit",
}
_POLL_SECONDS = 0.05


def solve_file(path: str, options: Mapping[str, Any], seconds: float) -> tuple[Run, dict[int, float]]:
    """Return how the solve ended, and the best value of each variable by its position in the file."""
    deadline = time.monotonic() + seconds
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(path)
    settings = {
        "misc/catchctrlc": False,
        "display/verblevel": 0,
        "limits/time": max(deadline - time.monotonic(), 0),
    }
    for name, value in {**settings, **options}.items():
        try:
            scip.setParam(name, value)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"options: SCIP refuses {name} = {value!r}; check the name and the value"
            ) from None

    # The reader names a variable by its kind and its position.
    columns = {
        int(named[1]): one for one in scip.getVars() if (named := re.fullmatch(r"[xbi](\d+)", one.name))
    }
    # The worker must hear that its parent has ended.
    scip.optimizeNogil()
    status, bound = scip.getStatus(), scip.getDualbound()
    run = Run(
        _VERDICTS.get(status, "stopped" if "limit" in status else "failed"),
        scip.getNSols() > 0 and status != "infeasible",
        _IN_WORDS.get(status, status),
        bound if abs(bound) < 1e19 else None,
        scip.getNLPIterations(),
    )
    best = scip.getBestSol() if run.found else None
    return run, {} if best is None else {at: best[one] for at, one in columns.items()}


def in_a_worker(
    work: Callable[..., Any],
    arguments: tuple[Any, ...],
    seconds: float,
    is_cancelled: Callable[[], bool] = bool,
) -> Any:
    """Return `work(*arguments)`, or a Run that says why there is no answer.

    The worker is killed after `seconds`, which do not count its start, or once `is_cancelled()` is true.
    """
    worker = _take_worker(work)
    try:
        answer = worker.ask((work, arguments), seconds, is_cancelled)
    except BaseException as error:
        worker.kill()
        if isinstance(error, TimeoutError):
            return Run("stopped", False, "time limit reached")
        if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
            return Run("failed", False, "its process ended")
        raise
    _idle.append(worker)
    if isinstance(answer, Exception):
        raise answer
    return answer


class _Worker:
    def __init__(self, module: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {module}, {__name__} as worker; worker.serve()"],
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
        """Return the answer, or raise TimeoutError."""
        answer: Future[Any] = Future()
        threading.Thread(target=self._exchange, args=(job, answer), daemon=True).start()
        end = math.inf
        while not wait([answer], _POLL_SECONDS).done:
            if self._is_ready.is_set():
                end = min(end, time.monotonic() + seconds)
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


def _take_worker(work: Callable[..., Any]) -> _Worker:
    with suppress(IndexError):
        while True:
            if (worker := _idle.pop()).is_usable:
                return worker
    return _Worker(work.__module__)


def start_workers(work: Callable[..., Any], count: int) -> None:
    """Have this many workers ready, so that they start while the caller builds its model."""
    _idle.extend([_take_worker(work) for _ in range(count)])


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

    def answer(work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        try:
            _send(work(*arguments), answers)
        except Exception as error:
            _send(error, answers)

    try:
        _send("ready", answers)
        while True:
            # HiGHS fixes its number of threads at the first run on each thread, so each job gets a new one.
            threading.Thread(target=answer, args=pickle.load(sys.stdin.buffer)).start()
    finally:
        os._exit(0)
