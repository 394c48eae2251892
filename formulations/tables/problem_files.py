"""One problem from a TOML or JSON file, or from a shipped example."""

import codecs
import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from formulations.errors import InputError
from formulations.problems.problem import Problem, from_dict
from formulations.problems.spelling import one_line, suggestion
from formulations.resources import DATA

LARGEST_FILE = 1_000_000
DEEPEST_NESTING = 20
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".parquet")

_PLAIN_SPACES = str.maketrans("\u00a0\u2007\u202f", "   ")
# What a line that does not parse looks like, and the fix.
_SLIPS = (
    (r"^(//|/\*)", "Remove the comment."),
    (r"[“”‘’]", 'Use straight quotes, as in "12%".'),
    (r"[=:]\s*-?[\d.]+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"^[^\s\"'=:]+\s*:", 'TOML has key = value, and JSON has "key": value.'),
    (r"^[}\]]", "Remove the comma after the last value."),
)

PathLike = str | os.PathLike[str]


def examples() -> dict[str, Path]:
    """The shipped examples by name."""
    return {path.stem: path for path in sorted((DATA / "examples").iterdir(), key=lambda path: path.stem)}


def locate(source: PathLike) -> Path:
    """The file that `source` names; failing that, the shipped example of that name."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(source).__name__}")
    path = Path(os.path.expanduser(source))
    if os.path.isfile(path):
        return path
    shipped = examples()
    if str(source) in shipped:
        return shipped[str(source)]
    if os.path.isdir(path):
        raise InputError(f"{source} is a folder; name a file in it")
    raise InputError(
        f"{source}: no such file or example{suggestion(str(source), shipped)}; "
        "`tradecredit examples` lists the examples"
    )


def load(source: PathLike, *, terms_codes: Any = None) -> Problem:
    """Read and validate a .toml or .json file, or a shipped example by its name.

    `terms_codes` says what codes for payment terms mean: a dict, or a file that lists them.
    """
    from formulations.tables.terms_codes import read_terms_codes

    data, codes = read_keys(locate(source)), read_terms_codes(terms_codes)
    try:
        return from_dict(data, terms_codes=codes)
    except InputError as error:
        raise InputError(f"{source}:\n{error}") from None


def read_keys(path: Path) -> dict[str, Any]:
    """The keys in a problem file, not yet validated."""
    suffix = path.suffix.lower()
    if suffix not in (".toml", ".json"):
        hint = (
            "`solve_table` reads tables" if suffix in TABLE_SUFFIXES else "tables are .csv, .xlsx or .parquet"
        )
        raise InputError(f"{path}: a problem file must end in .toml or .json; {hint}")
    data = read_document(path)
    if isinstance(data, list) and data:
        raise InputError(f"{path} holds a list; a problem is one set of keys. Put many items in a table")
    if not isinstance(data, dict) or not data:
        raise InputError(f"{path} holds no keys; `tradecredit examples yoghurt` prints a file to start from")
    return data


def read_document(path: Path) -> Any:
    """Whatever a TOML or JSON file holds."""
    text, suffix = _read_text(path), path.suffix.lower()
    _refuse_deep_nesting(path, text)
    try:
        return _parsed(text, suffix)
    except ValueError as error:
        raise InputError(f"{path} is not valid {suffix[1:].upper()}: {error}{_advice(text, error)}") from None


def _parsed(text: str, suffix: str) -> Any:
    # Text pasted from a page or a chat brings no-break spaces and a code fence with it.
    text = re.sub(r"\A(\s*)```[a-zA-Z]*[ \t]*(\n.*\n)```\s*\Z", r"\1\2", text, flags=re.DOTALL)
    text = text.translate(_PLAIN_SPACES)
    return tomllib.loads(text) if suffix == ".toml" else json.loads(text, object_pairs_hook=_unique)


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if len(raw) > LARGEST_FILE:
        raise InputError(f"{path} is past the limit of 1 MB for one problem; put many items in a table")
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ["utf-16"] if utf16 else ["utf-8-sig", "cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        if not text.strip():
            raise InputError(f"{path} is empty; `tradecredit examples yoghurt` prints a file to start from")
        return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not text, or is cut off; save it as UTF-8")


def _refuse_deep_nesting(path: Path, text: str) -> None:
    """Both parsers recurse, and TOML's is quadratic in a dotted key's length."""
    code = re.sub(r'"(?:[^"\\\n]|\\.)*+"?|\'[^\'\n]*+\'?|#.*', "", text)
    depth = deepest = 0
    for bracket in re.findall(r"[\[\]{}]", code):
        depth += 1 if bracket in "[{" else -1
        deepest = max(deepest, depth)
    dotted = max(line.partition("=")[0].count(".") for line in code.split("\n"))
    if deepest > DEEPEST_NESTING or (path.suffix.lower() == ".toml" and dotted > DEEPEST_NESTING * 5):
        raise InputError(f"{path} is nested past the limit of {DEEPEST_NESTING} levels; use flat keys")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:
            raise ValueError(f"the key {key} is given twice")
        data[key] = value
    return data


def _advice(text: str, error: ValueError) -> str:
    found = re.search(r"line (\d+)", str(error))
    lines = text.split("\n")
    if found and int(found[1]) <= len(lines):
        line = one_line(lines[int(found[1]) - 1][:200])[:80]
        fixes = (fix for pattern, fix in _SLIPS if re.search(pattern, line))
        fix = next(fixes, 'Put text and units in straight quotes, as in "12%". Is the file cut off?')
        if "overwrite" in str(error):
            fix = "This key is given twice; keep one."
        elif "trailing comma" in str(error):
            fix = "Remove the comma after the last value."
        return f"\n  {line}\n{fix}"
    return ". Check that the file is not cut off."
