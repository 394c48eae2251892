"""Reading a command's problem, and delivering its output."""

import csv
import io
import sys
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.cli.options import assignments
from formulations.errors import InputError
from formulations.output.saving import check_target, save_text
from formulations.problems.problem import Problem, from_dict, overridden, with_defaults
from formulations.problems.spelling import check_known, find_key
from formulations.tables.problem_files import TABLE_SUFFIXES, locate, read_keys
from formulations.tables.terms_codes import read_terms_codes

if TYPE_CHECKING:
    from formulations.tables.history.reading import History

_SUFFIXES = {".json": "json", ".csv": "csv", ".md": "markdown", ".tex": "latex"}
_NOT_TEXT = (".xlsx", ".xlsm", ".xls", ".parquet", ".png", ".pdf", ".svg", ".ods", ".docx", ".html", ".htm")


def source_of(file: str, *outputs: Path | None, also_read: Path | None = None) -> Path:
    """The input's path, once it is clear that the outputs can be written."""
    path = locate(file)
    for output in filter(None, outputs):
        check_target(output, path, *([also_read] if also_read and also_read.exists() else []))
    return path


def history_of(
    path: Path | None, maps: list[str] | None, date_order: str | None, output: Path | None
) -> "History":
    from formulations.tables.history.reading import History

    if path:
        source_of(str(path), output)
    return History(path, assignments("--history-map", maps, at_last=True), date_order)


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (*TABLE_SUFFIXES, ".xls", ".ods", ".xlsb")


def refuse_table_flags(path: Path, flags: Mapping[str, object]) -> None:
    for flag, value in flags.items():
        if value:
            raise InputError(f"{flag} is for tables, and {path.name} is one problem; leave it out")


def problem_in(
    path: Path, sets: list[str] | None, defaults: list[str] | None, terms_codes: Path | None = None
) -> Problem:
    if is_table(path):
        raise InputError(f"{path.name} is a table, and this command takes one problem: a .toml or .json file")
    fallbacks = assignments("--default", defaults)
    check_known(fallbacks)
    keys, changes = read_keys(path), assignments("--set", sets)
    codes = read_terms_codes(terms_codes)
    try:
        keys = with_defaults(overridden(keys, changes), fallbacks)
        problem = from_dict(keys, terms_codes=codes)
    except InputError as error:
        faults = str(error).replace("\n", "\n  ")
        raise InputError(f"{path.name} cannot be used:\n  {faults}") from None
    for name, value in fallbacks.items():
        found = find_key(problem.model, name)
        if value is not None and name not in keys and not (found and found[0].name in problem.given):
            warn([f"--default {name} does not apply to this problem, and was left out."])
    return problem


def format_for(asked: str | None, output: Path | None, known: Collection[str] = ("json", "csv")) -> str:
    suffix = output.suffix.lower() if output else ""
    if suffix in _NOT_TEXT:
        raise InputError(f"-o {output}: this output is text; name a .txt, .json or .csv file")
    return str(asked) if asked else _SUFFIXES[suffix] if _SUFFIXES.get(suffix) in known else "text"


def deliver(text: str, output: Path | None) -> None:
    text = text if text.endswith("\n") else text + "\n"
    if output is None:
        sys.stdout.write(text)
        sys.stdout.flush()
    else:
        save_text(output, text)


def warn(warnings: Collection[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    """For rows that hold no text of the user's, which would need protecting from spreadsheets."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
