"""How commands declare their flags, and the flags that several of them share."""

import functools
import inspect
import json
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, get_args, get_type_hints

import typer

from formulations.errors import InputError

Format = StrEnum("Format", "text json csv")
TableFormat = StrEnum("TableFormat", "text csv json markdown latex")

PAIRS = {"overrides": "--set", "defaults": "--default", "limits": "--limit", "options": "--option"}
PAIRS |= {"columns": "--map", "history_columns": "--history-map"}
"""The flags that take NAME=VALUE, by their keywords."""


class Flags(dict[str, Any]):
    """A group of flags that a command takes as one parameter. A subclass declares them as annotations.

    It holds those that were given, as the library's keywords, with NAME=VALUE pairs read into dicts. One that
    was not given reads as None.
    """

    def __missing__(self, name: str) -> None:
        return None


def flag(usage: str, help: str, **more: Any) -> Any:
    """Declare an option. `usage` has its names, and then what stands for its value if it takes one."""
    names = usage.split()
    metavar = None if names[-1].startswith("-") else names.pop()
    return typer.Option(*names, metavar=metavar, help=help, show_default=False, **more)


def argument(metavar: str, help: str) -> Any:
    """Declare an argument."""
    return typer.Argument(metavar=metavar, help=help)


def _load_models(files: list[Path] | None) -> list[Path] | None:
    for file in files or []:
        from formulations.models.own.registering import load_models

        load_models(file)
    return files


File = Annotated[str, argument("FILE", "A problem, a table, or a shipped example's name.")]
ProblemFile = Annotated[str, argument("FILE", "A .toml or .json file, or an example.")]
Output = Annotated[Path | None, flag("-o --output FILE", "Save here. The suffix sets the format.")]
_FORMAT = flag("--format", "Default: by -o's suffix, or text.", case_sensitive=False)
FormatOption = Annotated[Format | None, _FORMAT]
TableFormatOption = Annotated[TableFormat | None, _FORMAT]
Models = Annotated[
    list[Path] | None, flag("--models FILE.py", "Add the models that it registers.", callback=_load_models)
]
Workers = Annotated[int | None, flag("--workers COUNT", "Processes to use. Default: every core.", min=1)]
SolverOptions = Annotated[list[str] | None, flag("--option NAME=VALUE", "An option for the solver.")]
TimeLimit = Annotated[float | None, flag("--time-limit SECONDS", "The most time for each problem.")]
_Pairs = list[str] | None
_WARM_START = "Start the solver at the answer of the built-in search. Default: only for tables."


class Keys(Flags):
    """The flags that change or fill in keys."""

    overrides: Annotated[_Pairs, flag("--set KEY=VALUE", "Replace a key's value. KEY= removes it.")]
    defaults: Annotated[_Pairs, flag("--default KEY=VALUE", "Fill a key where it is missing.")]
    terms_codes: Annotated[Path | None, flag("--terms-codes FILE", "What codes for terms mean.")]


class Reading(Flags):
    """The flags that say how to read a table, and what goes with it."""

    columns: Annotated[_Pairs, flag("--map COLUMN=KEY", "Read a column as a key. COLUMN= skips.")]
    suppliers: Annotated[Path | None, flag("--suppliers FILE", "Suppliers' terms and freight.")]
    history: Annotated[Path | None, flag("--history FILE", "Sales by item and day, week or month.")]
    history_columns: Annotated[
        _Pairs, flag("--history-map COLUMN=ROLE", "Read a history's column as sku, date or quantity.")
    ]
    date_order: Annotated[str | None, flag("--date-order dmy|mdy|ymd", "How to read 01/02/2025.")]
    sheet: Annotated[str | None, flag("--sheet NAME", "The sheet of a workbook to read.")]
    decimal: Annotated[str | None, flag("--decimal MARK", "A table's decimal mark: '.' or ','.")]
    encoding: Annotated[str | None, flag("--encoding NAME", "That of a CSV file, such as cp1251.")]


class Input(Reading, Keys):
    """Both, for the commands that plan a whole table."""

    limits: Annotated[_Pairs, flag("--limit NAME=VALUE", "One for all items, such as space=900.")]


class Solver(Flags):
    """The flags that choose a solver and its start."""

    solver: Annotated[str | None, flag("--solver NAME", "See `tradecredit solvers`.")]
    warm_start: Annotated[bool | None, flag("--warm-start/--no-warm-start", _WARM_START)]


class Solving(Solver):
    """The same, with the solver's settings."""

    options: SolverOptions
    time_limit: TimeLimit
    certify: Annotated[bool | None, flag("--certify", "Prove the optimum.")]


def flag_of(keyword: str) -> str:
    """The flag that gives a keyword."""
    return PAIRS.get(keyword, f"--{keyword.replace('_', '-')}")


def assignments(flag: str, texts: list[str]) -> dict[str, Any]:
    """NAME=VALUE arguments as a mapping, with None for an empty value."""
    pairs: dict[str, Any] = {}
    for text in texts:
        # A column's name may have an = in it.
        name, equals, value = text.rpartition("=") if flag.endswith("map") else text.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} {text}: expected a name, = and a value, as in {flag} 'demand=1200'")
        name, value = name.strip(), value.strip()
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        pairs[name] = value[1:-1] if quoted else value or None
        if flag == "--option":
            # Solvers tell numbers from text.
            pairs[name] = pairs[name] or ""
            with suppress(ValueError):
                pairs[name] = json.loads(pairs[name])
    return pairs


def types_of(*groups: type[Flags]) -> dict[str, type]:
    """The type of each keyword that the groups can hold."""
    hints = {name: hint for group in groups for name, hint in get_type_hints(group).items()}
    return {name: dict if name in PAIRS else get_args(hint)[0] for name, hint in hints.items()}


def for_typer(command: Callable[..., int | None]) -> Callable[..., None]:
    """The command with a parameter for each flag of its groups. What it returns is the exit status."""
    flat, groups = [], {}
    for one in inspect.signature(command).parameters.values():
        one = one.replace(kind=one.KEYWORD_ONLY)
        if Flags in getattr(one.annotation, "__mro__", ()):
            hints = get_type_hints(one.annotation, include_extras=True)
            groups[one.name] = one.annotation, hints
            flat += [one.replace(name=name, default=None, annotation=hint) for name, hint in hints.items()]
        else:
            flat.append(one)
    # Typer would keep the last of several files, and drop the others without a word.
    single = {
        one.name: get_args(one.annotation)[1]
        for one in flat
        if get_args(one.annotation)[:1] == (Path | None,)
    }
    flat = [
        one.replace(annotation=Annotated[list[Path] | None, single[one.name]]) if one.name in single else one
        for one in flat
    ]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, option in single.items():
            given[name], *others = dict.fromkeys(given[name] or [None])
            if others:
                fix = "run the command for each" if name in ("output", "plot") else "keep one, or join them"
                raise InputError(f"{option.default} takes one file, not {given[name]} and {others[0]}; {fix}")
        for name in PAIRS:
            if given.get(name) is not None:
                given[name] = assignments(PAIRS[name], given[name])
        for parameter, (group, names) in groups.items():
            values = {name: given.pop(name) for name in names}
            given[parameter] = group({name: value for name, value in values.items() if value is not None})
        raise typer.Exit(command(**given) or 0)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {one.name: one.annotation for one in flat}
    return run
