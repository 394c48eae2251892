"""Where the shipped examples and published tables are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent

# The wheel carries data/ inside the package; a checkout has it beside the package.
DATA = _PACKAGE / "data" if (_PACKAGE / "data" / "examples").is_dir() else _PACKAGE.parent / "data"
