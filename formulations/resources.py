"""Where the shipped examples and published tables are."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent

# The wheel carries data/ inside the package; a checkout has it beside the package.
DATA = _PACKAGE / "data" if (_PACKAGE / "data" / "examples").is_dir() else _PACKAGE.parent / "data"

PathLike = str | os.PathLike[str]
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".parquet")


def examples() -> dict[str, Path]:
    """Return the shipped examples by name."""
    return {path.stem: path for path in sorted((DATA / "examples").iterdir(), key=lambda path: path.stem)}
