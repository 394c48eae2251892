"""Standard output and standard error, for the length of one command."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

from formulations.solvers.interrupts import SolvingLock


class Unwritable(Exception):
    """Not an OSError, which would be taken for a fault of whichever file is open."""

    def __init__(self, stream: str, cause: OSError) -> None:
        super().__init__(f"{stream} cannot be written: {cause.strerror or cause}")
        self.reader_left = isinstance(cause, BrokenPipeError)


class _Checked:
    def __init__(self, stream: Any, name: str) -> None:
        self._stream, self._name = stream, name
        self.fault: Unwritable | None = None
        if hasattr(stream, "reconfigure"):
            # A terminal shows only what its encoding has, but a file or a pipe must lose nothing.
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="replace")

    def write(self, text: str) -> int:
        try:
            return int(self._stream.write(text))
        except OSError as error:
            raise self._failed(error) from None

    def writelines(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.write(line)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            raise self._failed(error) from None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _failed(self, error: OSError) -> Unwritable:
        # Python would complain again when it flushes at exit.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), self._stream.fileno())
        self.fault = Unwritable(self._name, error)
        return self.fault


@contextmanager
def checked_streams() -> Iterator[None]:
    """Raises Unwritable if anything that was printed did not arrive."""
    # A closed stream is None. Writing to a descriptor that is open for reading fails as it should.
    with open(os.open(os.devnull, os.O_RDONLY), "w") as closed, open(os.devnull, "w") as nowhere:
        out: Any = _Checked(sys.stdout or closed, "standard output")
        err: Any = _Checked(sys.stderr or nowhere, "standard error")
        before, SolvingLock.log_to_stderr = SolvingLock.log_to_stderr, True
        try:
            with redirect_stdout(out), redirect_stderr(err):
                yield
        finally:
            SolvingLock.log_to_stderr = before
            out.flush()
            # Typer tries a stream out, and ignores what that raises.
            if fault := out.fault or err.fault:
                raise fault
