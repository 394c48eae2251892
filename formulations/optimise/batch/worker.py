"""What a worker process does first. It imports nothing heavy, so it watches its parent from the start."""

import os
import signal
import threading
import time

from formulations.solvers.interrupts import SolvingLock

_ORPHAN_SECONDS = 0.2


def become_worker(parent: int) -> None:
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
