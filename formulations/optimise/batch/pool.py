"""Running chunks on worker processes or on a Dask cluster, and surviving a worker's death.

This module imports nothing heavy, so workers can start early, and watch their parent from the start.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

from formulations.errors import InputError
from formulations.solvers.interrupts import INTERRUPTS, SolvingLock

WORTH_WORKERS = 15_000
"""Starting the workers costs about as much as solving this many rows."""
# A file of this size has that many rows, unless they are very wide.
_LONG_FILE_BYTES = 2_000_000
_STRIKES = 2
_MOST_DEATHS = 60
_IDLE_SECONDS, _ORPHAN_SECONDS = 20, 0.2
_CHUNKS_ON_A_CLUSTER = 256
# Errors go by their names, since Dask need not be installed.
_LOST_CONTACT = {"CancelledError", "CommClosedError", "ClosedClientError"}
_WORKER_DIED = {"BrokenExecutor", "KilledWorker"}
_CLUSTER_GONE = (
    "Not solved: the scheduler went away, or cancelled the work. The rows that were finished have their "
    "answers; solve the others again."
)


class _Job(NamedTuple):
    """A Chunk, and how often a worker died while it ran."""

    chunk: Any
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


def start_early(table: Any, workers: int | None, solver: str | None) -> None:
    """If a file or a DataFrame is long, start the workers. They then do their imports while it is read."""
    if isinstance(table, str | os.PathLike):
        is_long = os.path.isfile(table) and os.path.getsize(table) >= _LONG_FILE_BYTES
    else:
        is_long = hasattr(table, "columns") and len(table) >= WORTH_WORKERS
    if is_long and may_start_workers():
        count = cores() if workers is None else workers
        if type(count) is int and count > 1:
            for _ in range(count):
                _LocalPool(count).submit(_do_imports, solver)


def _do_imports(solver: str | None) -> None:
    import formulations.optimise.batch.groups  # noqa: F401
    from formulations.solvers.backends.selection import request

    request(solver, None, None)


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


def run_chunks(
    work: Callable[[Any], Any], chunks: Iterable[Any], workers: int, executor: Any = None
) -> Generator[tuple[Any, Any], None, None]:
    """Yield each Chunk as it finishes, with what `work` gave, or with a text that says why it was lost."""
    if executor is None and workers == 1:
        yield from ((chunk, work(chunk)) for chunk in chunks)
        return
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor = {executor!r}: expected a Dask client or a concurrent.futures executor")
    local = _LocalPool(workers)
    runner, window = (local, 2 * workers) if executor is None else (executor, _CHUNKS_ON_A_CLUSTER)
    if hasattr(executor, "get_executor"):
        runner = executor.get_executor(pure=False)

    def is_gone() -> bool:
        """A Dask client that is connecting again has lost all its work, and would wait for long."""
        return getattr(executor, "status", None) in ("connecting", "closing", "closed", "failed")

    def submitted(job: _Job) -> Future[Any]:
        """If the job cannot be submitted, its future holds that error."""
        try:
            if is_gone():
                raise CancelledError
            return runner.submit(work, job.chunk)
        except Exception as error:
            refused: Future[Any] = Future()
            refused.set_exception(error)
            return refused

    fresh, retries, deaths = map(_Job, chunks), deque[_Job](), 0
    running: dict[Future[Any], _Job] = {}
    try:
        while True:
            while len(running) < window and not any(job.is_suspect for job in running.values()):
                if retries and retries[0].is_suspect and running:
                    break
                if (job := retries.popleft() if retries else next(fresh, None)) is None:
                    break
                running[submitted(job)] = job
            if not running:
                return
            wait(running, timeout=1, return_when=FIRST_COMPLETED)
            gone = is_gone()
            for future in [future for future in running if gone or future.done()]:
                chunk, strikes = job = running.pop(future)
                error = future.exception() if future.done() and not future.cancelled() else CancelledError()
                kinds = {kind.__name__ for kind in type(error).__mro__}
                if error is not None and (gone or kinds & _LOST_CONTACT):
                    yield chunk, _CLUSTER_GONE
                elif not kinds & _WORKER_DIED:
                    yield chunk, future.result()
                elif not job.is_suspect:
                    retries.append(_Job(chunk, strikes + 1))
                elif (deaths := deaths + 1) < _MOST_DEATHS and len(chunk.rows) > 1:
                    halves = slice(len(chunk.rows) // 2), slice(len(chunk.rows) // 2, None)
                    retries.extend(_Job(chunk.take(half), _STRIKES) for half in halves)
                else:
                    yield chunk, "The worker process died each time it tried this row."
    except BaseException:
        if local.pool is not None:
            local.pool.shutdown(wait=True, kill_workers=True)
        else:
            for future in running:
                future.cancel()
        raise


class _LocalPool:
    """loky's workers do not import the user's script, so that needs no `__main__` guard."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self.pool: Any = None

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        from loky import get_reusable_executor

        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        # Ctrl-C waits until the pool has started, since a half-started one cannot be stopped.
        with INTERRUPTS.deferred(), _interrupts_masked():
            self.pool = get_reusable_executor(
                self.workers,
                timeout=_IDLE_SECONDS,
                initializer=_become_worker,
                env=one_thread,
                initargs=(os.getpid(),),
            )
            return self.pool.submit(work, *arguments)


def _become_worker(parent: int) -> None:
    """Ignore Ctrl-C, log to stderr, and end when the parent does."""
    # On Ctrl-C the parent stops its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    SolvingLock.log_to_stderr = True
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers. loky's trackers end when the last of them has."""
    while os.getppid() == parent:
        time.sleep(_ORPHAN_SECONDS)
    os._exit(1)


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
