"""Running chunks on worker processes or on a Dask cluster, and surviving a worker's death."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from formulations.errors import InputError
from formulations.optimise.batch.groups import Chunk, solve_chunk
from formulations.optimise.batch.worker import become_worker
from formulations.results.columns import Answers
from formulations.solvers.interrupts import INTERRUPTS

_STRIKES = 2
_MOST_DEATHS = 60
_IDLE_SECONDS = 20
_CHUNKS_ON_A_CLUSTER = 256
# Errors go by their names, since Dask need not be installed.
_LOST_CONTACT = {"CancelledError", "CommClosedError", "ClosedClientError"}
_WORKER_DIED = {"BrokenExecutor", "KilledWorker"}
_CLUSTER_GONE = (
    "Not solved: the scheduler went away, or cancelled the work. The rows that were finished have their "
    "answers; solve the others again."
)


class Job(NamedTuple):
    """A chunk, its rows in the table, and how often a worker died while it ran."""

    rows: np.ndarray
    chunk: Chunk
    strikes: int = 0

    @property
    def is_suspect(self) -> bool:
        """Whether it may be what kills the workers. It then runs on its own, and is halved if it does."""
        return self.strikes >= _STRIKES


def cores() -> int:
    """How many cores this process may use."""
    from loky import cpu_count

    return int(cpu_count())


def may_start_workers() -> bool:
    """Whether this process may have children, which a worker of a Pool or of Dask may not."""
    return not multiprocessing.current_process().daemon


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    """Connect to a Dask scheduler for the length of a `with` block."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout="10s", set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from None
    with client:
        yield client


def run_jobs(
    jobs: Iterable[Job], workers: int, executor: Any = None
) -> Generator[tuple[np.ndarray, Answers], None, None]:
    """Run the jobs, and yield each one's rows and answers as it finishes."""
    if executor is None and workers == 1:
        yield from ((job.rows, solve_chunk(job.chunk)) for job in jobs)
        return
    runner = _LocalPool(workers) if executor is None else _GivenExecutor(executor)
    fresh, retries, deaths = iter(jobs), deque[Job](), 0
    running: dict[Future[Answers], Job] = {}
    try:
        while True:
            while len(running) < runner.window and not any(job.is_suspect for job in running.values()):
                if retries and retries[0].is_suspect and running:
                    break
                if (job := retries.popleft() if retries else next(fresh, None)) is None:
                    break
                running[_submitted(runner, job.chunk)] = job
            if not running:
                return
            wait(running, timeout=1, return_when=FIRST_COMPLETED)
            gone = runner.is_gone()
            for future in [future for future in running if gone or future.done()]:
                job = running.pop(future)
                error = future.exception() if future.done() and not future.cancelled() else CancelledError()
                if error is not None and (gone or _is_a(error, _LOST_CONTACT)):
                    yield job.rows, _lost(job, _CLUSTER_GONE)
                elif not _is_a(error, _WORKER_DIED):
                    yield job.rows, future.result()
                elif not job.is_suspect:
                    retries.append(job._replace(strikes=job.strikes + 1))
                elif (deaths := deaths + 1) < _MOST_DEATHS and len(job.rows) > 1:
                    halves = slice(len(job.rows) // 2), slice(len(job.rows) // 2, None)
                    retries.extend(Job(job.rows[half], job.chunk.part(half), _STRIKES) for half in halves)
                else:
                    yield job.rows, _lost(job, "The worker process died each time it tried this row.")
    except BaseException:
        runner.abandon(list(running))
        raise


def _submitted(runner: "_LocalPool | _GivenExecutor", chunk: Chunk) -> Future[Answers]:
    """The chunk's future. If it cannot be submitted, the future holds that error."""
    try:
        return runner.submit(chunk)
    except Exception as error:
        refused: Future[Answers] = Future()
        refused.set_exception(error)
        return refused


def _lost(job: Job, reason: str) -> Answers:
    answers = Answers(len(job.rows))
    answers.refuse(slice(None), "failed", reason)
    return answers


def _is_a(error: BaseException | None, names: set[str]) -> bool:
    return any(kind.__name__ in names for kind in type(error).__mro__)


class _LocalPool:
    """loky's workers do not import the user's script, so that needs no `__main__` guard."""

    def __init__(self, workers: int) -> None:
        self.workers, self.window = workers, 2 * workers
        self.pool: Any = None

    def submit(self, chunk: Chunk) -> Future[Answers]:
        from loky import get_reusable_executor

        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        # Ctrl-C waits until the pool has started, since a half-started one cannot be stopped.
        with INTERRUPTS.deferred(), _interrupts_masked():
            self.pool = get_reusable_executor(
                self.workers,
                timeout=_IDLE_SECONDS,
                initializer=become_worker,
                initargs=(os.getpid(),),
                env=one_thread,
            )
            return self.pool.submit(solve_chunk, chunk)

    def is_gone(self) -> bool:
        return False

    def abandon(self, futures: list[Future[Answers]]) -> None:
        if self.pool is not None:
            self.pool.shutdown(wait=True, kill_workers=True)


class _GivenExecutor:
    window = _CHUNKS_ON_A_CLUSTER

    def __init__(self, executor: Any) -> None:
        if not hasattr(executor, "submit"):
            raise InputError(
                f"executor = {executor!r}: expected a Dask client or a concurrent.futures executor"
            )
        self.client = executor
        self.executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor

    def submit(self, chunk: Chunk) -> Future[Answers]:
        if self.is_gone():
            raise CancelledError
        return self.executor.submit(solve_chunk, chunk)

    def is_gone(self) -> bool:
        """A Dask client that is connecting again has lost all its work, and would wait for long."""
        return getattr(self.client, "status", None) in ("connecting", "closing", "closed", "failed")

    def abandon(self, futures: list[Future[Answers]]) -> None:
        for future in futures:
            future.cancel()


@contextmanager
def _interrupts_masked() -> Iterator[None]:
    """Workers inherit the mask, so Ctrl-C cannot hit one while it starts. The parent stops them all."""
    if os.name != "posix":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
