"""The `tradecredit` command. Commands import the library late, so that --help is instant."""

import sys
from collections.abc import Sequence
from contextlib import suppress

from formulations.cli.console import Unwritable, checked_streams
from formulations.errors import InputError, SolverUnavailable
from formulations.solvers.interrupts import INTERRUPTS

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 if all was solved, 1 if something was not, and 2 if the input or the output is unusable."""
    try:
        with INTERRUPTS, checked_streams():
            _run(list(sys.argv[1:] if arguments is None else arguments))
    except (KeyboardInterrupt, SystemExit) as stop:
        # Typer turns a Ctrl-C within a command into this exit.
        if isinstance(stop, SystemExit) and stop.code != _INTERRUPTED:
            raise
        with suppress(Unwritable), checked_streams():
            print("Stopped by Ctrl-C. No file is left half written.", file=sys.stderr)
        sys.exit(_INTERRUPTED)
    except Unwritable as fault:
        if fault.reader_left:
            # As with `| head`, which is no fault to report.
            sys.exit(1)
        try:
            with checked_streams():
                _refuse(fault)
        except Unwritable:
            sys.exit(2)


def _run(arguments: list[str]) -> None:
    from formulations.cli.app import app, with_command

    try:
        app(with_command(arguments), prog_name="tradecredit")
    except (InputError, SolverUnavailable) as error:
        _refuse(error)


def _refuse(error: Exception) -> None:
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(2)
