"""Find a file, and read it as text or as a TOML or JSON document."""

import codecs
import json
import os
import re
import tomllib
from itertools import accumulate
from pathlib import Path
from typing import Any

from formulations.errors import InputError
from formulations.problems.spelling import one_line, shown, suggestion
from formulations.resources import PathLike, examples

LARGEST_DOCUMENT = 1_000_000
DEEPEST_NESTING = 20
# At the library's default of 0.2, tables with much punctuation are declined.
_MOST_MESS = 0.4
# What a line that does not parse looks like, and the fix.
_SLIPS = (
    (r"^(//|/\*)", "Remove the comment."),
    (r"^```", "Remove the code fence."),
    (r"[“”‘’]", 'Use straight quotes, as in "12%".'),
    (r"[=:]\s*-?[\d.]+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"^[^\s\"'=:]+\s*:", 'TOML has key = value, and JSON has "key": value.'),
    (r"^[}\]]|,$", "Remove the comma after the last value, or add a missing one."),
)


def locate(source: PathLike) -> Path:
    """Return the file that `source` names or, failing that, the shipped example of that name."""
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
    hint = suggestion(str(source), shipped)
    raise InputError(f"{source}: no such file or example{hint}; `tradecredit examples` lists the examples")


def decode(path: Path, raw: bytes, stated: str | None = None) -> tuple[str, str]:
    """Return a file's text and the name of its encoding. A byte-order mark goes before a stated encoding."""
    marked = raw.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    encoding = "utf-8-sig" if marked else stated or "utf-8"
    try:
        # UTF-8 is not left to the guess below, which takes some of it for Windows-1252.
        text = raw.decode(encoding)
    except LookupError:
        fix = "use a name such as utf-8, cp1252 or cp1251"
        raise InputError(f"encoding = {shown(stated)}: unknown encoding; {fix}") from None
    except UnicodeError:
        from charset_normalizer import from_bytes

        allowed = ["utf_16"] if marked or stated else ["cp1252"]
        guess = from_bytes(raw, cp_isolation=allowed, threshold=_MOST_MESS).best()
        text, encoding = (str(guess), codecs.lookup(guess.encoding).name) if guess else ("\0", encoding)
    if "\0" in text[:1000]:
        raise InputError(
            f"{path} is not text in {stated or 'UTF-8, UTF-16 or Windows-1252'}, or is cut off; save it as "
            "UTF-8, or name a table's encoding with --encoding (encoding=), such as cp1250 or cp1251"
        )
    return text, encoding


def read_document(path: Path) -> Any:
    """Return whatever a TOML or JSON file holds."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_DOCUMENT + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if len(raw) > LARGEST_DOCUMENT:
        raise InputError(f"{path} is past the limit of 1 MB for one problem; put many items in a table")
    text = re.sub(r"\r\n?", "\n", decode(path, raw)[0]).replace("\u00a0", " ")
    if not text.strip():
        raise InputError(f"{path} is empty; `tradecredit examples yoghurt` prints a file to start from")
    _refuse_deep_nesting(path, text)
    kind = path.suffix[1:].upper()
    try:
        return tomllib.loads(text) if kind == "TOML" else json.loads(text, object_pairs_hook=_unique)
    except ValueError as error:
        raise InputError(f"{path} is not valid {kind}: {error}{_advice(text, error)}") from None


def _refuse_deep_nesting(path: Path, text: str) -> None:
    """Refuse what would stall a parser: both recurse, and TOML's is quadratic in a dotted key's length."""
    code = re.sub(r'"(?:[^"\\\n]|\\.)*+"?|\'[^\'\n]*+\'?|#.*', "", text)
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[\[\]{}]", code))
    deepest = max(accumulate(steps, initial=0))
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
    """Quote the line at which the parser stopped, with the likely fix."""
    found = re.search(r"line (\d+)", str(error))
    lines = text.split("\n")
    if found and int(found[1]) <= len(lines):
        line = one_line(lines[int(found[1]) - 1][:200])[:80]
        fixes = (fix for pattern, fix in _SLIPS if re.search(pattern, line))
        fix = next(fixes, 'Put text and units in straight quotes, as in "12%". Is the file cut off?')
        key = line.partition("=")[0].strip()
        if sum(other.partition("=")[0].strip() == key for other in lines if "=" in other) > 1:
            fix = "If this key is given twice, keep one. " + fix
        return f"\n  {line}\n{fix}"
    return ". Check that the file is not cut off."
