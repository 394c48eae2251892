"""One problem from a TOML or JSON file, or from a shipped example."""

from pathlib import Path
from typing import Any

from formulations.errors import InputError
from formulations.problems.problem import Problem, from_dict
from formulations.resources import TABLE_SUFFIXES, PathLike
from formulations.tables.files.text import locate, read_document
from formulations.tables.terms_codes import read_terms_codes


def load(source: PathLike, *, terms_codes: Any = None) -> Problem:
    """Read and validate a .toml or .json file, or a shipped example by its name.

    `terms_codes` says what codes for payment terms mean: a dict, or a file that lists them.
    """
    data, codes = read_keys(locate(source)), read_terms_codes(terms_codes)
    try:
        return from_dict(data, terms_codes=codes)
    except InputError as error:
        raise InputError(f"{source}:\n{error}") from None


def read_keys(path: Path) -> dict[str, Any]:
    """Return the keys in a problem file, not yet validated."""
    suffix = path.suffix.lower()
    if suffix not in (".toml", ".json"):
        is_table = suffix in TABLE_SUFFIXES
        hint = "`solve_table` reads tables" if is_table else "tables are .csv, .xlsx or .parquet"
        raise InputError(f"{path}: a problem file must end in .toml or .json; {hint}")
    data = read_document(path)
    if isinstance(data, list) and data:
        raise InputError(f"{path} holds a list; a problem is one set of keys. Put many items in a table")
    if not isinstance(data, dict) or not data:
        raise InputError(f"{path} holds no keys; `tradecredit examples yoghurt` prints a file to start from")
    if {"vendor", "buyers"} <= data.keys():
        raise InputError(f"{path} holds a vendor and its buyers; solve it with `tradecredit chain`")
    return data
