"""Worker processes for solvers. One can stall where it reads neither its clock nor an interrupt, and only a
process can be killed.

Workers are plain subprocesses: unlike a pool's, each can be killed alone, and a worker of Dask or of
multiprocessing may start them. They import only the module of their work, so that they start quickly.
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
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import IO, Any

from formulations.solvers.backends.capabilities import Run

_POLL_SECONDS = 0.05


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
