"""Finding and reading a command's input, and delivering its output."""

import os
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from formulations.cli import options
from formulations.cli.console import busy, warn
from formulations.cli.job import is_job
from formulations.errors import InputError
from formulations.output.document import Document
from formulations.output.saving import FORMATS, check_target, save, write
from formulations.problems.problem import Problem, from_dict, overridden, parameter_names, with_defaults
from formulations.problems.spelling import check_known, find_key
from formulations.resources import TABLE_SUFFIXES
from formulations.tables.files.text import locate
from formulations.tables.problem_files import read_keys, read_terms_codes

_NOT_TEXT = (".xlsx", ".xlsm", ".xls", ".parquet", ".png", ".pdf", ".svg", ".ods", ".docx", ".html", ".htm")


def source_of(file: str, outputs: Iterable[Path | None], flags: Mapping[str, Any] | None = None) -> Path:
    """The input's path, once it is clear that the outputs can be written and are none of the inputs."""
    path = locate(file)
    for output in filter(None, outputs):
        check_target(output, path, *inputs_in(flags or {}))
    return path


def inputs_in(flags: Mapping[str, Any]) -> list[Path]:
    """The files that the flags name."""
    named = (value.expanduser() for value in flags.values() if isinstance(value, Path))
    return [path for path in named if path.is_file()]


def is_table(path: Path) -> bool:
    """Whether the file's name is that of a table."""
    return path.suffix.lower() in (*TABLE_SUFFIXES, ".xls", ".ods", ".xlsb")


def problem_in(path: Path, given: options.Keys, **for_tables: object) -> Problem:
    """The problem in a file, with --set and --default applied. Flags that are for tables are refused."""
    if is_table(path):
        raise InputError(f"{path.name} is a table, and this command takes one problem: a .toml or .json file")
    for name, value in (given | for_tables).items():
        if value and name not in options.types_of(options.Keys):
            flag = options.flag_of(name)
            raise InputError(f"{flag} is for tables, and {path.name} is one problem; leave it out")
    if is_job(path):
        raise InputError(f"{path.name} is a job for a dated plan; run it with `tradecredit plan {path}`")
    keys, changes, fallbacks = read_keys(path), given.get("overrides", {}), given.get("defaults", {})
    parameters = parameter_names(fallbacks | keys | changes)
    check_known([name for name in fallbacks if name not in parameters])
    codes = read_terms_codes(given["terms_codes"])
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
    elif fault := _save_or_keep(lambda path: save(answer, Path(path), form), str(output)):
        raise InputError(fault)


@contextmanager
def saved_first(save_as: Callable[[str], None], outputs: Iterable[Path | str]) -> Iterator[None]:
    """Save the outputs before the block prints, so that nothing that happens to the screen can cost them.

    Afterwards, say which were saved, and raise InputError for those that were not.
    """
    with busy("Saving"):
        faults = {output: _save_or_keep(save_as, str(output)) for output in outputs}
    yield
    for output, fault in faults.items():
        if not fault:
            print(f"Saved as {output}")
    if any(faults.values()):
        raise InputError("\n".join(filter(None, faults.values())))


def _save_or_keep(save_as: Callable[[str], None], target: str) -> str:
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
