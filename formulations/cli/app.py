"""The list of commands."""

from collections.abc import Callable
from typing import Annotated

import typer

from formulations import __version__
from formulations.cli import chain, forecast, options, plan, reference, solve, whatif

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS: dict[str, Callable[..., None]] = {
    "solve": solve.solve,
    "plan": plan.plan,
    "forecast": forecast.forecast,
    "backtest": forecast.backtest,
    "evaluate": solve.evaluate,
    "sensitivity": whatif.sensitivity,
    "compare": whatif.compare,
    "chain": chain.chain,
    "replay": solve.replay,
    "report": solve.report,
    "export": reference.export,
    "reproduce": reference.reproduce,
    "models": reference.models,
    "examples": reference.examples,
    "solvers": reference.solvers,
}
for _name, _command in _COMMANDS.items():
    # For these, any key is a flag with any number of values, which Typer cannot declare.
    _is_open = _name in ("sensitivity", "compare")
    _settings = {"allow_extra_args": _is_open, "ignore_unknown_options": _is_open}
    app.command(_name, context_settings=_settings)(options.with_records(_command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tradecredit {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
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
