"""What holds while a solver runs: it is alone, Ctrl-C stops it, and its log stays out of our output.

Python raises KeyboardInterrupt wherever it happens to be. Inside CasADi, a solver's callback or an import,
that exception is often swallowed or turned into another. So it is kept, and raised again until it gets out.
"""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import cache
from types import FrameType
from typing import Any, TypeVar

_RETRY_SECONDS = 0.01
_CASADI = "casadi.casadi"

Returned = TypeVar("Returned")


def on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class _Interrupts:
    """A context that ends with whatever the handler of SIGINT raised inside it.

    That handler, Python's or the user's, is called once for a signal. Other threads get no signals, so
    for them the context does nothing.
    """

    def __init__(self) -> None:
        self._depth = 0
        self._handler: Any = None
        self._raised: BaseException | None = None
        self._handled_outside: BaseException | None = None
        self._reminder: threading.Thread | None = None
        self._over = threading.Event()

    @property
    def pending(self) -> bool:
        """Whether a solver's callback should tell it to stop."""
        return self._raised is not None and on_main_thread()

    def sheltered(self, work: Callable[[], Returned]) -> Returned:
        """For a solver whose callbacks must not raise. They look at `pending` instead."""
        with self:
            return work()

    def __enter__(self) -> None:
        if not on_main_thread():
            return
        if not self._depth:
            self._handler, self._handled_outside = signal.getsignal(signal.SIGINT), sys.exception()
            if callable(self._handler):
                signal.signal(signal.SIGINT, self._on_signal)
        self._depth += 1

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if not on_main_thread():
            return
        self._depth -= 1
        raised = self._raised if self._depth else self._finish()
        if raised is not None and raised is not error:
            raise raised from None

    def _finish(self) -> BaseException | None:
        self._stop_reminding()
        try:
            if signal.getsignal(signal.SIGINT) == self._on_signal:
                signal.signal(signal.SIGINT, self._handler)
        finally:
            # From here on, another Ctrl-C raises at once.
            raised, self._raised, self._handled_outside = self._raised, None, None
            if sys.getprofile() == self._on_leaving_casadi:
                sys.setprofile(None)
        return raised

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self._raised is None:
            try:
                self._handler(number, frame)
            except BaseException as raised:
                self._raised = raised
                if self._depth:
                    self._over.clear()
                    self._reminder = threading.Thread(target=self._remind, daemon=True)
                    self._reminder.start()
            else:
                return
        elif sys.exception() is not self._handled_outside:
            # It is on its way out, and the cleaning up must not be cut short.
            return
        if not _is_sheltered(frame):
            raise self._raised
        if sys.getprofile() is None:
            # A loop of calls to CasADi would be inside it at every reminder.
            sys.setprofile(self._on_leaving_casadi)

    def _on_leaving_casadi(self, frame: FrameType, event: str, _: object) -> None:
        leaving = event == "return" and frame.f_globals.get("__name__") == _CASADI
        if leaving and self._raised is not None and not _is_sheltered(frame.f_back):
            # This also ends the profiling.
            raise self._raised

    def _remind(self) -> None:
        while not self._over.wait(_RETRY_SECONDS):
            _thread.interrupt_main()

    def _stop_reminding(self) -> None:
        if self._reminder is not None:
            self._over.set()
            self._reminder.join()
            self._reminder = None


def _is_sheltered(frame: FrameType | None) -> bool:
    """Inside CasADi, or in the middle of taking or leaving this context or the solving lock."""
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if module in (__name__, _CASADI):
            return True
        frame = frame.f_back
    return False


INTERRUPTS = _Interrupts()


_PATIENCE_SECONDS = 0.05


class SolvingLock:
    """A re-entrant lock."""

    log_to_stderr = False
    """Set where standard output is data. Solvers print there, when an option asks them for a log."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._holds: list[ExitStack] = []

    def __enter__(self) -> None:
        with ExitStack() as hold:
            hold.enter_context(INTERRUPTS)
            while not self._lock.acquire(timeout=_PATIENCE_SECONDS):
                if INTERRUPTS.pending:
                    # Leaving INTERRUPTS raises it.
                    return
            hold.callback(self._lock.release)
            if self.log_to_stderr and not self._holds:
                hold.enter_context(redirect_stdout(sys.stderr))
                hold.enter_context(native_output_to(2))
            self._holds.append(hold.pop_all())

    def __exit__(self, *ending: Any) -> None:
        self._holds.pop().__exit__(*ending)


@contextmanager
def native_output_to(descriptor: int) -> Iterator[None]:
    """Send elsewhere what compiled code writes to standard output."""
    with ExitStack() as undo:
        # A program without a console has no standard output to protect.
        with suppress(OSError):
            original = os.dup(1)
            undo.callback(os.close, original)
            _flush_native()
            os.dup2(descriptor, 1)
            undo.callback(os.dup2, original, 1)
            undo.callback(_flush_native)
        yield


def _flush_native() -> None:
    _c_library().fflush(None)


@cache
def _c_library() -> Any:
    import ctypes

    return ctypes.CDLL(None if os.name == "posix" else "ucrtbase")
