"""The flags that several commands share, in records that a command takes as one parameter."""

import functools
import inspect
import json
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, get_args, get_type_hints

import typer

from formulations.errors import InputError

Format = StrEnum("Format", "text json csv")
TableFormat = StrEnum("TableFormat", "text csv json markdown latex")


def flag(name: str, metavar: str | None, help: str, **more: Any) -> Any:
    """Declare an option."""
    return typer.Option(name, metavar=metavar, help=help, show_default=False, **more)


def _load_models(files: list[Path] | None) -> list[Path] | None:
    for file in files or []:
        from formulations.models.own.registering import load_models

        load_models(file)
    return files


File = Annotated[str, typer.Argument(metavar="FILE", help="A problem, a table, or a shipped example's name.")]
ProblemFile = Annotated[str, typer.Argument(metavar="FILE", help="A .toml or .json file, or an example.")]
Output = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="FILE", help="Save here. The suffix sets the format.")
]
_FORMAT = flag("--format", None, "Default: by -o's suffix, or text.", case_sensitive=False)
FormatOption = Annotated[Format | None, _FORMAT]
TableFormatOption = Annotated[TableFormat | None, _FORMAT]
Models = Annotated[
    list[Path] | None, flag("--models", "FILE.py", "Add the models that it registers.", callback=_load_models)
]
Workers = Annotated[int | None, flag("--workers", "COUNT", "Processes to use. Default: every core.", min=1)]
SolverOptions = Annotated[list[str] | None, flag("--option", "NAME=VALUE", "An option for the solver.")]
TimeLimit = Annotated[float | None, flag("--time-limit", "SECONDS", "The most time for each problem.")]
_Pairs = list[str] | None
_WARM_START = "Start the solver at the answer of the built-in search. Default: only for tables."


@dataclass(frozen=True)
class Keys:
    """The flags that change or fill in keys."""

    overrides: Annotated[_Pairs, flag("--set", "KEY=VALUE", "Replace a key's value. KEY= removes it.")] = None
    defaults: Annotated[_Pairs, flag("--default", "KEY=VALUE", "Fill a key where it is missing.")] = None
    terms_codes: Annotated[Path | None, flag("--terms-codes", "FILE", "What codes for terms mean.")] = None


@dataclass(frozen=True)
class Reading:
    """The flags that say how to read a table, and what goes with it."""

    columns: Annotated[_Pairs, flag("--map", "COLUMN=KEY", "Read a column as a key. COLUMN= skips.")] = None
    suppliers: Annotated[Path | None, flag("--suppliers", "FILE", "Suppliers' terms and freight.")] = None
    history: Annotated[Path | None, flag("--history", "FILE", "Sales by item and day, week or month.")] = None
    history_columns: Annotated[
        _Pairs, flag("--history-map", "COLUMN=ROLE", "Read a history's column as sku, date or quantity.")
    ] = None
    date_order: Annotated[str | None, flag("--date-order", "dmy|mdy|ymd", "How to read 01/02/2025.")] = None
    sheet: Annotated[str | None, flag("--sheet", "NAME", "The sheet of a workbook to read.")] = None
    decimal: Annotated[str | None, flag("--decimal", "MARK", "A table's decimal mark: '.' or ','.")] = None
    encoding: Annotated[str | None, flag("--encoding", "NAME", "That of a CSV file, such as cp1251.")] = None


@dataclass(frozen=True)
class ReadingWithLimits(Reading):
    """The same, for the commands that plan a whole table."""

    limits: Annotated[_Pairs, flag("--limit", "NAME=VALUE", "One for all items, such as space=900.")] = None


@dataclass(frozen=True)
class Solver:
    """The flags that choose a solver and its start."""

    solver: Annotated[str | None, flag("--solver", "NAME", "See `tradecredit solvers`.")] = None
    warm_start: Annotated[bool | None, flag("--warm-start/--no-warm-start", None, _WARM_START)] = None


@dataclass(frozen=True)
class Solving(Solver):
    """The same, with the solver's settings."""

    options: SolverOptions = None
    time_limit: TimeLimit = None
    certify: Annotated[bool, flag("--certify", None, "Prove the optimum.")] = False


PAIRS = {"overrides": "--set", "defaults": "--default", "limits": "--limit", "options": "--option"}
PAIRS |= {"columns": "--map", "history_columns": "--history-map"}
"""The flags that take NAME=VALUE, by their fields."""


def flag_of(field: str) -> str:
    """The flag that fills a record's field."""
    return PAIRS.get(field, f"--{field.replace('_', '-')}")


def keywords(*records: Any) -> dict[str, Any]:
    """The flags that were given, as keyword arguments. A record's fields are named after the library's."""
    given = {name: value for record in records for name, value in vars(record).items() if value is not None}
    for name in given.keys() & PAIRS:
        given[name] = assignments(PAIRS[name], given[name], at_last=name.endswith("columns"))
    if "options" in given:
        given["options"] = {name: _typed(value or "") for name, value in given["options"].items()}
    return given


def assignments(flag: str, texts: list[str] | None, *, at_last: bool = False) -> dict[str, Any]:
    """NAME=VALUE arguments as a mapping, with None for an empty value. `at_last` allows = in a name."""
    pairs = {}
    for text in texts or []:
        name, equals, value = text.rpartition("=") if at_last else text.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} {text}: expected a name, = and a value, as in {flag} 'demand=1200'")
        value = value.strip()
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        pairs[name.strip()] = value[1:-1] if quoted else value or None
    return pairs


def types_of(*records: Any) -> dict[str, type]:
    """The type of each keyword that the records give."""
    hints = {name: hint for record in records for name, hint in get_type_hints(type(record)).items()}
    return {name: dict if name in PAIRS else get_args(hint)[0] for name, hint in hints.items()}


def with_records(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with a parameter for each field of the records that it takes."""
    own = inspect.signature(command).parameters.values()
    records: dict[str, Any] = {one.name: one.annotation for one in own if is_dataclass(one.annotation)}

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, record in records.items():
            given[name] = record(**{field.name: given.pop(field.name) for field in fields(record)})
        command(**given)

    flat = [
        part.replace(kind=part.KEYWORD_ONLY)
        for one in own
        for part in (inspect.signature(one.annotation).parameters.values() if one.name in records else [one])
    ]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {one.name: one.annotation for one in flat}
    return run


def _typed(text: str) -> Any:
    """A solver's option as a number if it is one, because solvers tell numbers from text."""
    try:
        return json.loads(text)
    except ValueError:
        return text
