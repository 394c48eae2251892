"""What a command says while it works, and streams that notice when that does not arrive."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import partial
from typing import Any

from formulations.output.markup import printable
from formulations.solvers.interrupts import SolvingLock


def tell(*lines: str) -> None:
    """Print lines on standard error."""
    for line in lines:
        print(printable(line), file=sys.stderr)


def tell_some(lines: Sequence[str], most: int, rest: str) -> None:
    """Print the first lines on standard error, and say how many more there are."""
    tell(*lines[:most])
    if len(lines) > most:
        tell(f"... and {len(lines) - most:,} {rest}")


def warn(warnings: Iterable[str]) -> None:
    """Print warnings on standard error."""
    tell(*(f"Warning: {warning}" for warning in warnings))


@contextmanager
def busy(doing: str) -> Iterator[Any]:
    """Show a spinner on a terminal while the block runs, and give it. Elsewhere there is None."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console

    with Console(stderr=True).status(doing) as spinner:
        yield spinner


@contextmanager
def progress_bar(*columns: Any, **task: Any) -> Iterator[Callable[..., None]]:
    """Show a bar on a terminal while the block runs, and give the function that updates it."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        yield partial(bar.update, bar.add_task(**task))


class Unwritable(Exception):
    """A standard stream cannot be written. It is no OSError, which would be blamed on some open file."""

    def __init__(self, stream: str, cause: OSError) -> None:
        super().__init__(f"{stream} cannot be written: {cause.strerror or cause}")
        self.reader_left = isinstance(cause, BrokenPipeError)


class _Checked:
    """A stream that raises Unwritable, and remembers that it did."""

    def __init__(self, stream: Any, name: str) -> None:
        self._stream, self._name = stream, name
        self.fault: Unwritable | None = None
        if hasattr(stream, "reconfigure"):
            # A terminal shows only what its encoding has, but a file or a pipe must lose nothing.
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="replace")

    def write(self, text: str) -> int:
        return int(self._tried(self._stream.write, text))

    def flush(self) -> None:
        self._tried(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _tried(self, call: Callable[..., Any], *arguments: str) -> Any:
        try:
            return call(*arguments)
        except OSError as error:
            # Python would complain again when it flushes at exit.
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            self.fault = Unwritable(self._name, error)
            raise self.fault from None


@contextmanager
def checked_streams() -> Iterator[None]:
    """Check the standard streams, and raise Unwritable if anything that was printed did not arrive."""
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
