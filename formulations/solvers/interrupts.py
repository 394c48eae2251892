"""What holds while a solver runs: it is alone, Ctrl-C stops it, and its log stays out of our output.

Python raises KeyboardInterrupt wherever it happens to be. Inside CasADi, a solver's callback or an import,
that exception is often swallowed or turned into another. So it is kept, and raised again until it gets out.
"""

import _thread
import ctypes
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import cache
from types import FrameType
from typing import Any

_RETRY_SECONDS, _PATIENCE_SECONDS = 0.01, 0.05


def on_main_thread() -> bool:
    """Whether this is the one thread that gets signals."""
    return threading.current_thread() is threading.main_thread()


class _Interrupts:
    """A context that ends with whatever the handler of SIGINT raised inside it.

    That handler, Python's or the user's, is called once for a signal. Other threads get no signals, so
    for them the context does nothing.
    """

    def __init__(self) -> None:
        self._depth = self._deferrals = 0
        self._handler: Any = None
        self._raised: BaseException | None = None
        self._handled_outside: BaseException | None = None
        self._reminder: threading.Thread | None = None
        self._reporter = sys.unraisablehook
        self._over = threading.Event()

    @property
    def pending(self) -> bool:
        """Whether a solver's callback should tell it to stop."""
        return self._raised is not None and on_main_thread()

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Hold the exception back until the end, for code that must not raise. It can ask `pending`."""
        main = int(on_main_thread())
        with self:
            self._deferrals += main
            try:
                yield
            finally:
                self._deferrals -= main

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
        if self._reminder is not None:
            self._over.set()
            self._reminder.join()
            sys.unraisablehook = self._reporter
        try:
            if signal.getsignal(signal.SIGINT) == self._on_signal:
                signal.signal(signal.SIGINT, self._handler)
        finally:
            raised, self._raised, self._handled_outside, self._reminder = self._raised, None, None, None
        return raised

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self._raised is None:
            try:
                self._handler(number, frame)
            except BaseException as raised:
                self._raised = raised
                if self._depth:
                    # Code that cannot pass the exception on would print it. It is raised again anyway.
                    self._reporter, sys.unraisablehook = sys.unraisablehook, lambda unraisable: None
                    self._over.clear()
                    self._reminder = threading.Thread(target=self._remind, daemon=True)
                    self._reminder.start()
            else:
                return
        elif sys.exception() is not self._handled_outside:
            # The exception is on its way out, and the cleaning up must not be cut short.
            return
        if self._depth and not self._deferrals:
            raise self._raised

    def _remind(self) -> None:
        while not self._over.wait(_RETRY_SECONDS):
            _thread.interrupt_main()


INTERRUPTS = _Interrupts()


class SolvingLock:
    """A re-entrant lock. Ctrl-C stops whoever holds it or waits for it."""

    log_to_stderr = False
    """Set where standard output is data. Solvers print there, when an option asks them for a log."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._holds: list[ExitStack] = []

    def __enter__(self) -> None:
        with ExitStack() as hold:
            hold.enter_context(INTERRUPTS)
            # An exception between taking the lock and noting its release would leave it held for ever.
            with INTERRUPTS.deferred():
                while not self._lock.acquire(timeout=_PATIENCE_SECONDS):
                    if INTERRUPTS.pending:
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
            _c_library().fflush(None)
            os.dup2(descriptor, 1)
            undo.callback(os.dup2, original, 1)
            undo.callback(_c_library().fflush, None)
        yield


@cache
def _c_library() -> Any:
    return ctypes.CDLL(None if os.name == "posix" else "ucrtbase")
