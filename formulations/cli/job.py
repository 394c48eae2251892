"""A job file: the tables, maps and options of `plan`, kept so that the next run is one short command.

A job is a dict of the command's keywords. In its file, each has the name of its flag.
"""

import datetime
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from formulations.cli.console import tell
from formulations.cli.options import PAIRS, flag_of
from formulations.errors import InputError
from formulations.output.saving import save_text
from formulations.problems.spelling import shown, suggestion
from formulations.tables.files.text import read_document

FORMAT_VERSION = 1

Job = dict[str, Any]

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_HEADER = """\
# A job for `tradecredit plan`. Each key is a flag of that command, and a flag that you give overrides it.
# Paths are relative to this file.
"""
_EXPECTED: dict[Any, tuple[tuple[type, ...], str]] = {
    Path: ((str,), "a file's name in quotes"),
    list: ((list,), 'files\' names, as in ["plan.xlsx", "plan.html"]'),
    dict: ((dict,), 'a table of names and values, as in { "Free stock" = "on_hand" }'),
    bool: ((bool,), "true or false"),
    int: ((int,), "a whole number"),
    float: ((int, float), "a number"),
    str: ((str, int, float), "a text in quotes, or a number"),
    datetime.date: ((datetime.date, str), 'a date such as 2027-01-04, or a weekday such as "monday"'),
}


def is_job(path: Path) -> bool:
    """Whether the file is meant as a job, and not as a problem."""
    with suppress(InputError):
        return path.suffix.lower() == ".toml" and path.is_file() and "items" in read_document(path)
    return False


def read_job(path: Path, types: Mapping[str, type]) -> Job:
    """The job in a file, with its paths made relative to the current folder. `types` has each keyword's."""
    written = read_document(path)
    version = written.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version = {shown(version)}, and this tradecredit reads {FORMAT_VERSION}; "
            "upgrade tradecredit"
        )
    if "items" not in written:
        raise InputError(
            f'{path} is no job for `plan`, as it names no table of items; add items = "items.csv"'
        )
    types = {**types, "start": datetime.date, "saved_on": datetime.date}
    names = {name: name for name in types} | {_key(name): name for name in types}
    job, faults = {}, []
    for key, value in written.items():
        if (name := names.get(key.replace("-", "_"))) is None:
            hint = suggestion(key, list(map(_key, types))) or "; `tradecredit plan --help` lists the flags"
            faults.append(f"{key} is no key of a job{hint}")
        elif name in job:
            faults.append(f"{_key(name)} is given twice; keep one")
        else:
            try:
                job[name] = _read_value(value, types[name], path.parent)
            except ValueError:
                faults.append(f"{key} = {shown(value)}: expected {_EXPECTED[types[name]][1]}")
    if faults:
        raise InputError("\n  ".join([f"{path} cannot be used:", *faults]))
    return job


def overridden(job: Job, flags: Job, today: datetime.date) -> Job:
    """The job with the flags that were given in place of its own. Maps and other pairs are added to.

    A job's own start is refused once it has passed, unless the job was saved today.
    """
    job = dict(job)
    start, saved_on = job.get("start"), job.pop("saved_on", None)
    if "start" not in flags and isinstance(start, datetime.date) and start < today and saved_on != today:
        raise InputError(
            f"the job's start, {start}, has passed. Give this run's with --start DATE or --start today. Or "
            'write start = "monday" in the job, or delete its start to begin on the day of each run'
        )
    if "cash" in flags or "budget" in flags:
        job = {name: value for name, value in job.items() if name not in ("cash", "budget")}
    return job | flags | {name: job[name] | flags[name] for name in PAIRS if name in job and name in flags}


def first_day(start: Any, today: datetime.date) -> Any:
    """The date that "today" or a weekday stands for, which is the next such day. Any other start is kept."""
    word = str(start).strip().lower()
    if word in _WEEKDAYS:
        return today + datetime.timedelta(days=(_WEEKDAYS.index(word) - today.weekday()) % 7)
    return today if word == "today" else start


def save_job(job: Job, path: Path, start_as_read: datetime.date | None = None) -> None:
    """Write the job, and say so. A start of today is left out, so that a later run starts on its own day."""
    import tomli_w

    written: dict[str, Any] = {"format_version": FORMAT_VERSION, "items": None}
    written |= {_key(name): _written(value, path.parent) for name, value in job.items()}
    start, today = written.pop("start", "today"), datetime.date.today()
    # A date is saved as it was read, and a weekday as written.
    if str(start).strip().lower() not in ("today", *_WEEKDAYS):
        with suppress(ValueError):
            start = start_as_read or datetime.date.fromisoformat(str(start))
    if start not in (today, "today"):
        written["start"] = start
        if isinstance(start, datetime.date) and start < today:
            written["saved_on"] = today
    save_text(path, _HEADER + tomli_w.dumps(written))
    tell(f"Saved the job as {path}. Run it with: tradecredit plan {path}")


def _key(name: str) -> str:
    return flag_of(name).removeprefix("--").replace("-", "_")


def _read_value(value: Any, kind: type, folder: Path) -> Any:
    if kind is list and isinstance(value, str):
        value = [value]
    if type(value) not in _EXPECTED[kind][0] or (kind is list and {*map(type, value)} - {str}):
        raise ValueError
    if kind is list:
        return [os.path.join(folder, os.path.expanduser(name)).removeprefix(f".{os.sep}") for name in value]
    if kind is dict:
        return {name: None if cell == "" else cell for name, cell in value.items()}
    if kind is datetime.date and isinstance(value, str) and value.lower() not in (*_WEEKDAYS, "today"):
        return datetime.date.fromisoformat(value)
    if kind is Path:
        path = folder / Path(value).expanduser()
        return path if _names_a_file(path) else Path(value)
    return value


def _written(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        # The / at the end of an output says that it is a folder.
        return [
            _relative(Path(name), folder) + ("" if Path(name).suffix and os.path.basename(name) else "/")
            for name in value
        ]
    if isinstance(value, dict):
        return {name: "" if cell is None else cell for name, cell in value.items()}
    if isinstance(value, Path):
        return _relative(value, folder) if _names_a_file(value.expanduser()) else value.as_posix()
    return value


def _relative(path: Path, folder: Path) -> str:
    real = Path(os.path.realpath(path.expanduser().parent), path.name)
    # A file that was named in full and lies elsewhere does not move with the job.
    if path.expanduser().is_absolute() and not real.is_relative_to(folder.resolve()):
        return path.as_posix()
    return Path(os.path.relpath(real, folder.resolve())).as_posix()


def _names_a_file(path: Path) -> bool:
    """A shipped example's name is neither a file nor has a suffix."""
    return bool(path.suffix) or path.is_file()
