"""The list of commands."""

from typing import Annotated, Any

import typer

from formulations import __version__
from formulations.cli.options import flag, for_typer
from formulations.cli.plan import backtest, forecast, plan
from formulations.cli.reference import examples, export, models, reproduce, solvers
from formulations.cli.solve import chain, evaluate, replay, report, solve
from formulations.cli.whatif import compare, sensitivity

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_FOR_DECIDING: list[Any] = [solve, plan, forecast, backtest, evaluate, sensitivity, compare, chain, replay]
_FOR_EXPLAINING = [report, export, reproduce, models, examples, solvers]
_COMMANDS = {command.__name__: command for command in _FOR_DECIDING + _FOR_EXPLAINING}
for _name, _command in _COMMANDS.items():
    # For these, any key is a flag with any number of values, which Typer cannot declare.
    _is_open = _command in (sensitivity, compare)
    _settings = {"allow_extra_args": _is_open, "ignore_unknown_options": _is_open}
    app.command(_name, context_settings=_settings)(for_typer(_command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tradecredit {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, flag("--version", "Show the version.", callback=_print_version)] = False,
) -> None:
    """How much to order and when to pay, when suppliers and customers trade on credit.

    `tradecredit FILE` is short for `tradecredit solve FILE`. FILE is one problem (.toml, .json), a table
    (.csv, .tsv, .xlsx, .parquet), or a shipped example: try `tradecredit yoghurt`.
    """


def with_command(arguments: list[str]) -> list[str]:
    """The arguments, with `solve` in front where they name no command."""
    if not arguments:
        return ["--help"]
    if arguments[0] == "--models" or arguments[0].startswith("--models="):
        # In front of a command it means the same as behind it.
        width = 1 if "=" in arguments[0] else 2
        command, *rest = with_command(arguments[width:])
        return [command, *arguments[:width], *rest]
    return arguments if arguments[0] in (*_COMMANDS, "-h", "--help", "--version") else ["solve", *arguments]
