"""Finding and reading a command's input, and delivering its output."""

import os
import sys
import tempfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from formulations.cli import options
from formulations.cli.console import warn
from formulations.cli.job import is_job
from formulations.errors import InputError
from formulations.output.document import Document
from formulations.output.saving import FORMATS, check_target, save, write
from formulations.problems.problem import Problem, from_dict, overridden, parameter_names, with_defaults
from formulations.problems.spelling import check_known, find_key
from formulations.resources import TABLE_SUFFIXES
from formulations.tables.files.text import locate
from formulations.tables.problem_files import read_keys
from formulations.tables.terms_codes import read_terms_codes

EVERY_FORMAT = tuple(FORMATS.values())

_NOT_TEXT = (".xlsx", ".xlsm", ".xls", ".parquet", ".png", ".pdf", ".svg", ".ods", ".docx", ".html", ".htm")


def source_of(file: str, outputs: Collection[Path | None], *records: Any) -> Path:
    """The input's path, once it is clear that the outputs can be written and are none of the inputs."""
    path = locate(file)
    named = [value for record in records for value in vars(record).values() if isinstance(value, Path)]
    inputs = [path, *(one.expanduser() for one in named if one.expanduser().is_file())]
    for output in filter(None, outputs):
        check_target(output, *inputs)
    return path


def is_table(path: Path) -> bool:
    """Whether the file's name is that of a table."""
    return path.suffix.lower() in (*TABLE_SUFFIXES, ".xls", ".ods", ".xlsb")


def refuse_table_flags(path: Path, reading: options.Reading, **others: object) -> None:
    """Refuse the flags that were given for one problem and are only for tables."""
    if given := [options.flag_of(name) for name, value in (vars(reading) | others).items() if value]:
        raise InputError(f"{given[0]} is for tables, and {path.name} is one problem; leave it out")


def problem_in(path: Path, given: options.Keys) -> Problem:
    """The problem in a file, with --set and --default applied."""
    if is_table(path):
        raise InputError(f"{path.name} is a table, and this command takes one problem: a .toml or .json file")
    if is_job(path):
        raise InputError(f"{path.name} is a job for a dated plan; run it with `tradecredit plan {path}`")
    fallbacks = options.assignments("--default", given.defaults)
    keys, changes = read_keys(path), options.assignments("--set", given.overrides)
    parameters = parameter_names(fallbacks | keys | changes)
    check_known([name for name in fallbacks if name not in parameters])
    codes = read_terms_codes(given.terms_codes)
    try:
        keys = with_defaults(overridden(keys, changes), fallbacks)
        problem = from_dict(keys, terms_codes=codes)
    except InputError as error:
        faults = str(error).replace("\n", "\n  ")
        raise InputError(f"{path.name} cannot be used:\n  {faults}") from None
    for name, value in fallbacks.items():
        found = find_key(problem.model, name)
        is_given = name in keys or name in parameters or (found and found[0].name in problem.given)
        if value is not None and not is_given:
            warn([f"--default {name} does not apply to this problem, and was left out."])
    return problem


def format_for(asked: str | None, output: Path | None, known: Collection[str] = ("json", "csv")) -> str:
    """The format that was asked for, or else that of the file's name if it is known, or else text."""
    suffix = output.suffix.lower() if output else ""
    if suffix in _NOT_TEXT and (asked or FORMATS.get(suffix) not in known):
        raise InputError(f"-o {output}: this output is text; name a .txt, .json or .csv file")
    return str(asked or (FORMATS[suffix] if FORMATS.get(suffix) in known else "text"))


def deliver(answer: Document | str, form: str, output: Path | None) -> None:
    """Write a document in this format, or ready text, to the file or else to standard output."""
    if isinstance(answer, str) and not answer.endswith("\n"):
        answer += "\n"
    if output is None:
        write(answer, form, sys.stdout)
        sys.stdout.flush()
    elif fault := save_or_keep(lambda path: save(answer, Path(path), form), str(output)):
        raise InputError(fault)


def save_or_keep(save_as: Callable[[str], None], target: str) -> str:
    """Save a file, or else keep it in a temporary folder. What went wrong is returned, with that place."""
    try:
        save_as(target)
    except InputError as fault:
        is_folder = os.path.isdir(target) or not os.path.basename(target)
        name = "" if is_folder else Path(target).name
        try:
            kept = os.path.join(tempfile.mkdtemp(prefix="tradecredit-"), name)
            save_as(kept)
        except (InputError, OSError):
            return str(fault)
        return f"{fault}\nThe answer is kept as {kept}"
    return ""
