"""Numbers, columns and paragraphs as people read them."""

import math
import textwrap
from collections.abc import Sequence
from unicodedata import combining, east_asian_width

from formulations.problems.units import DAYS_A_YEAR

INACTIVE = "inactive"
"""The regime of an item that a larger model has switched off."""

_WIDTH = 96


def amount(value: float) -> str:
    """Money or units: two decimals, and more where they would hide a small value."""
    if value == 0 or abs(value) >= 0.1:
        return f"{value + 0.0:,.2f}"
    return f"{value:.3g}"


def units(value: float) -> str:
    """A quantity, with decimals only where they matter."""
    if math.isclose(value, round(value), rel_tol=1e-9) or value >= 1000:
        return f"{value:,.0f}"
    return f"{value:,.1f}" if value >= 10 else f"{value:.3g}"


def days(years: float) -> str:
    """A time in years, written in days."""
    count = years * DAYS_A_YEAR
    return f"{count:,.1f} days" if abs(count) >= 1 else f"{count:.3g} days"


def service(share: float) -> str:
    """A share that is never rounded up to 100%."""
    if share < 0.9985:
        return f"{share:.1%}"
    digits = next((digits for digits in (2, 3, 4) if share < 1 - 0.9 * 10.0 ** -(digits + 2)), None)
    return f"{share:.{digits}%}" if digits else "over 99.9999%"


def counted(count: float, noun: str) -> str:
    """A number of things, such as "1 unit" or "2.5 packs"."""
    number = units(count)
    return f"{number} {noun}" if number == "1" else f"{number} {noun}s"


def columns(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> list[str]:
    """Rows of cells as aligned lines. The `left` columns are text, and the others numbers."""
    aligned = []
    for at, cells in enumerate(zip(*rows, strict=True)):
        widths = list(map(_width, cells))
        widest = max(widths)
        gaps = zip(cells, (" " * (widest - width) for width in widths), strict=True)
        aligned.append([cell + gap if at in left else gap + cell for cell, gap in gaps])
    return ["  ".join(line).rstrip() for line in zip(*aligned, strict=True)]


def _width(text: str) -> int:
    """How many places the text takes in a terminal."""
    if text.isascii():
        return len(text)
    return sum(2 if east_asian_width(letter) in "WF" else 1 for letter in text if not combining(letter))


def wrapped(text: str) -> str:
    """A paragraph for a terminal."""
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
