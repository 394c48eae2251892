"""The names of items and suppliers, and which of them mean the same in two tables."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from formulations.problems.findings import counted
from formulations.problems.spelling import one_line, shown, squashed, words_of
from formulations.tables.cells import PLACEHOLDERS, factorize_cells
from formulations.tables.files.table import listed

# NA may be a firm's initials, and None an item's name.
_NO_NAME = PLACEHOLDERS - {"na", "none"}
_CODE_AND_NAME = re.compile(r"(?:\[(.+?)\]|(\d{4,})) ([^\W\d].*)")


def as_label(cell: Any) -> Any:
    """A name as it was typed, but without spaces around it or the .0 that a spreadsheet adds."""
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell.strip() if isinstance(cell, str) else cell


def exact_name(cell: Any) -> str:
    """A name as text on one line. Items are told apart by this form, in which case matters."""
    text = "" if cell is None else unicodedata.normalize("NFKC", one_line(str(as_label(cell))))
    return " ".join(text.replace("\u200b", "").split())


def plain_name(cell: Any) -> str:
    """A name without its case. Suppliers are told apart by this form."""
    name = exact_name(cell).casefold()
    return "" if name == "none" else name


def distinct_names(cells: pd.Series, form: Callable[[Any], str] = exact_name) -> tuple[np.ndarray, list[str]]:
    """Which of the distinct names each cell has, with -1 for none, and those names."""
    codes, distinct = factorize_cells(cells)
    names = [None if name.lower() in _NO_NAME else name or None for name in map(form, distinct.tolist())]
    merged, kept = pd.factorize(np.array(names, dtype=object))
    return np.append(merged, -1)[codes], kept.tolist()


def names_in(cells: pd.Series, form: Callable[[Any], str] = exact_name) -> list[str]:
    """The name in each cell, or ""."""
    codes, names = distinct_names(cells, form)
    return np.array([*names, ""], dtype=object)[codes].tolist()


def matches(wanted: Iterable[str], known: Iterable[str], signs_matter: bool = False) -> dict[str, str]:
    """The known name that each wanted one means, for those that mean just one.

    Names may differ in case and leading zeros and, unless `signs_matter`, in accents and punctuation. A
    wanted name may also be a code with a name behind it, as in "[A-1] Flour" or "100010 Acme".
    """
    known, unmatched, found = set(known) - {""}, set(wanted), dict[str, str]()
    forms: list[tuple[Any, Any]] = [(str, str), (_without_zeros, _without_zeros), (_code_in, _without_zeros)]
    forms += [] if signs_matter else [(_without_signs, _without_signs), (_name_in, str)]
    for theirs, ours in forms:
        counts, by_form = Counter(map(ours, known)), {ours(name): name for name in known}
        found |= {name: by_form[form] for name in unmatched if (form := theirs(name)) and counts[form] == 1}
        unmatched -= found.keys()
        if not unmatched:
            break
    return found


def _without_zeros(name: str) -> str:
    return name.casefold().lstrip("0")


def _code_in(name: str) -> str:
    both = _CODE_AND_NAME.fullmatch(name)
    return _without_zeros(both[1] or both[2]) if both else ""


def _name_in(name: str) -> str:
    return both[3] if (both := _CODE_AND_NAME.fullmatch(name)) else ""


def _without_signs(name: str) -> str:
    # Between digits a sign is part of the code: 1-12 is not 11-2.
    if sum(map(str.isdigit, name)) > 1:
        return name.replace(" ", "") if any(map(str.isalpha, name)) else name
    letters = unicodedata.normalize("NFD", name.replace("&", "and"))
    return squashed("".join(letter for letter in letters if not "\u0300" <= letter <= "\u036f"))


def near_misses(wanted: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each name that differs from a known one only by signs, spaces or zeros before digits, that one."""

    def bare(name: str) -> str:
        return re.sub(r"(?<!\d)0+(?=\d)", "", "".join(words_of(name.removesuffix(".0"))))

    by_form = {bare(name): name for name in known if bare(name)}
    return {name: by_form[bare(name)] for name in wanted if bare(name) in by_form}


def matched_rows(names: Sequence[str], known: Iterable[str]) -> int:
    """How many of the names mean a known one."""
    found = matches(names, known)
    return sum(name in found for name in names)


def some(names: Sequence[object], noun: str) -> str:
    """As in "2 items ('A', 'B')"."""
    return f"{counted(len(names), noun)} ({listed([shown(name) for name in names], 3)})"
