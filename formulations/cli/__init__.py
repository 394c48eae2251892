"""The `tradecredit` command. Commands import the library late, so that --help is instant."""

import atexit
import gc
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from formulations.cli.console import Unwritable, checked_streams
from formulations.errors import InputError, SolverUnavailable
from formulations.solvers.interrupts import INTERRUPTS

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 if all was solved, 1 if something was not, and 2 if the input or the output is unusable."""
    # Python's last collection, among all that was imported, would take a sixth of a short run.
    atexit.register(gc.freeze)
    try:
        with INTERRUPTS, checked_streams():
            from formulations.cli.app import app, with_command

            app(with_command(list(sys.argv[1:] if arguments is None else arguments)), prog_name="tradecredit")
    except (KeyboardInterrupt, SystemExit) as stop:
        # Typer turns a Ctrl-C within a command into this exit.
        if isinstance(stop, SystemExit) and stop.code != _INTERRUPTED:
            raise
        _exit(_INTERRUPTED, "Stopped by Ctrl-C. No file is left half written.")
    except (InputError, SolverUnavailable, Unwritable) as error:
        if isinstance(error, Unwritable) and error.reader_left:
            # As with `| head`, which is no fault to report.
            sys.exit(1)
        _exit(2, f"Error: {error}")


def _exit(status: int, message: str) -> NoReturn:
    with suppress(Unwritable), checked_streams():
        print(message, file=sys.stderr)
    sys.exit(status)
