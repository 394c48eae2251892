"""Running chunks on worker processes or on a Dask cluster, and surviving a worker's death."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from formulations.errors import InputError
from formulations.optimise.batch.groups import Chunk, solve_chunk
from formulations.optimise.batch.worker import become_worker
from formulations.results.columns import Answers
from formulations.solvers.interrupts import on_main_thread

# A chunk that was running when a worker died this often is suspected, and runs on its own.
_STRIKES = 2
_MOST_DEATHS = 60
_IDLE_SECONDS = 20
_CHUNKS_ON_A_CLUSTER = 256
_CLUSTER_GONE = (
    "Not solved: the scheduler went away, or cancelled the work. The rows that were finished have their "
    "answers; solve the others again."
)


class Job(NamedTuple):
    """A chunk, its rows in the table, and how often a worker died while it ran."""

    rows: np.ndarray
    chunk: Chunk
    strikes: int = 0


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
    submitting = False
    try:
        while True:
            while len(running) < runner.window and not any(
                job.strikes >= _STRIKES for job in running.values()
            ):
                if retries and retries[0].strikes >= _STRIKES and running:
                    break
                job = retries.popleft() if retries else next(fresh, None)
                if job is None:
                    break
                # Ctrl-C may come when the workers have started but their first future is not yet known.
                submitting = True
                running[runner.submit(job.chunk)] = job
                submitting = False
            if not running:
                return
            wait(running, timeout=1, return_when=FIRST_COMPLETED)
            gone = runner.is_gone()
            for future in [future for future in running if gone or future.done()]:
                job = running.pop(future)
                if _cut_off(future, gone):
                    yield job.rows, _lost(job, _CLUSTER_GONE)
                    continue
                if not _worker_died(future):
                    yield job.rows, future.result()
                    continue
                deaths += job.strikes >= _STRIKES
                if job.strikes < _STRIKES:
                    retries.append(job._replace(strikes=job.strikes + 1))
                elif len(job.rows) > 1 and deaths < _MOST_DEATHS:
                    halves = slice(len(job.rows) // 2), slice(len(job.rows) // 2, None)
                    retries.extend(Job(job.rows[half], job.chunk.part(half), _STRIKES) for half in halves)
                else:
                    yield job.rows, _lost(job, "The worker process died each time it tried this row.")
    finally:
        if running or submitting:
            runner.abandon(list(running))


def _lost(job: Job, reason: str) -> Answers:
    answers = Answers(len(job.rows))
    answers.refuse(slice(None), "failed", reason)
    return answers


def _cut_off(future: Future[Answers], gone: bool) -> bool:
    if future.cancelled() or not future.done():
        return True
    error = future.exception()
    return error is not None and (gone or _is_lost_contact(error))


def _is_lost_contact(error: BaseException) -> bool:
    return isinstance(error, CancelledError) or type(error).__name__ in (
        "CommClosedError",
        "ClosedClientError",
    )


def _worker_died(future: Future[Answers]) -> bool:
    error = future.exception()
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


class _LocalPool:
    """loky's workers do not import the user's script, so that needs no `__main__` guard."""

    def __init__(self, workers: int) -> None:
        self.workers, self.window = workers, 2 * workers
        self.pool: Any = None

    def submit(self, chunk: Chunk) -> Future[Answers]:
        from loky import get_reusable_executor

        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        try:
            with _interrupts_put_off(), _interrupts_masked():
                self.pool = get_reusable_executor(
                    self.workers,
                    timeout=_IDLE_SECONDS,
                    initializer=become_worker,
                    initargs=(os.getpid(),),
                    env=one_thread,
                )
                return self.pool.submit(solve_chunk, chunk)
        except BrokenExecutor as error:
            broken: Future[Answers] = Future()
            broken.set_exception(error)
            return broken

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
        try:
            if not self.is_gone():
                return self.executor.submit(solve_chunk, chunk)
        except Exception as error:
            if not (self.is_gone() or _is_lost_contact(error)):
                raise
        refused: Future[Answers] = Future()
        refused.set_exception(CancelledError())
        return refused

    def is_gone(self) -> bool:
        """A Dask client that is connecting again has lost all its work, and would wait for long."""
        return getattr(self.client, "status", None) in ("connecting", "closing", "closed", "failed")

    def abandon(self, futures: list[Future[Answers]]) -> None:
        for future in futures:
            future.cancel()


@contextmanager
def _interrupts_put_off() -> Iterator[None]:
    """Delay Ctrl-C until the block ends, since a half-started pool cannot be stopped."""
    handler = signal.getsignal(signal.SIGINT)
    if not (on_main_thread() and callable(handler)):
        yield
        return
    caught: list[tuple[int, Any]] = []
    signal.signal(signal.SIGINT, lambda number, frame: caught.append((number, frame)))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(*caught[0])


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
