"""The payment terms in a table: their codes decoded, and a count of each wording for the user to check."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from formulations.problems.findings import Findings, counted
from formulations.problems.spelling import find_key, shown
from formulations.problems.terms import Terms
from formulations.problems.terms.offers import FEWEST_USUAL_DAYS, IF_A_CODE
from formulations.problems.terms_codes import TermsCodes, is_bare_number, spelt, with_codes_decoded
from formulations.tables.cells import factorize_cells
from formulations.tables.files.table import listed
from formulations.tables.problem_files import as_terms
from formulations.tables.schema import Column, TableSchema

# pandas copies a frame's attrs at every step, so a list without a limit would slow all of them.
MOST_WORDINGS = 1000
_LONGEST_WORDING, _SAMPLE = 200, 30
# The grammar of terms takes these too, but they are as often a count, a date, a code or another duration.
_NOT_ONLY_TERMS = re.compile(
    r"(?i)[\d\s.,:/%+-]*(?:(?:w|weeks?|wks?|months?|mos?|y|years?|yrs?)\.?)?|\W*[a-mo-z]{1,2}\W?\d+"
)

Flagger = Callable[..., str]
"""Spells an entry of the map, as `Records.flag` does."""

Wording = dict[str, Any]
"""`key`, `text`, what it `stands_for` if it is a code, its `reading`, any `doubt` about that, and `rows`.

`of` is "supplier" where those are rows of the suppliers' table.
"""


class TableTerms:
    """Decodes the terms of one table, and counts the rows that have each wording."""

    def __init__(self, codes: Mapping[Any, Any] | None, schema: TableSchema, rows: int) -> None:
        self.codes, self.models = None if codes is None else TermsCodes(codes), schema.models
        self._lacking = {name: rows for name, key in schema.declared.items() if key.kind.name == "terms"}
        self._wordings: dict[tuple[str, str], Wording] = {}

    def read_column(self, column: Column, cells: pd.Series, findings: Findings, flag: Flagger) -> pd.Series:
        """A column of terms, with its codes decoded."""
        places, found = factorize_cells(cells)
        distinct, meant = found.tolist(), found.tolist()
        counts = np.bincount(places[places >= 0], minlength=len(distinct)).tolist()
        self._lacking[column.name] -= sum(counts)
        # The buyer's own terms are declared first. Customers' terms may be plain days beside their codes.
        is_own = column.name == next(iter(self._lacking))
        if self.codes and (is_own or any(cell in self.codes for cell in distinct)):
            for at, cell in enumerate(distinct):
                try:
                    meant[at] = self.codes.decoded(cell)
                except ValueError as fault:
                    meant[at], said = None, f"{column.header} = {_text(cell)!r}: {fault}"
                    findings.add("fault", "terms code", said, np.flatnonzero(places == at))
            cells = pd.Series([*meant, None], dtype=object).take(places).set_axis(cells.index)
        elif not column.unit.period:
            self._doubt_numbers(column, distinct, findings, flag)
        for at in sorted(range(len(distinct)), key=lambda at: -counts[at])[:MOST_WORDINGS]:
            self._count(column.name, distinct[at], meant[at], counts[at])
        if len(distinct) > MOST_WORDINGS:
            said = f"has {len(distinct):,} wordings. All are read, but only the {MOST_WORDINGS:,} commonest"
            findings.add("warning", "many wordings", f"Column {shown(column.header)} {said} are listed.")
        return cells

    def read_shared(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Decode overrides or defaults, and count them for the rows that still lack their keys."""
        decoded = with_codes_decoded(given, self.codes, *self.models) if self.codes else given
        for name, value in given.items():
            found = next(filter(None, (find_key(one.name, str(name)) for one in self.models)), None)
            if found and value is not None and self._lacking.get(key := found[0].name):
                self._count(key, value, decoded[name], self._lacking[key])
                self._lacking[key] = 0
        return decoded

    def wordings(self) -> list[Wording]:
        """A record for each wording so far."""
        return list(self._wordings.values())

    def _count(self, key: str, cell: Any, meant: Any, rows: int) -> None:
        text, terms = _text(cell), as_terms(meant)
        earlier = self._wordings.get((key, text), {"rows": 0})
        self._wordings[key, text] = {
            "key": key,
            "text": text,
            "stands_for": None if meant is None or _text(meant) == text else _text(meant),
            "reading": terms and str(terms),
            "doubt": (terms and " ".join(terms.doubts)) or None,
            "rows": earlier["rows"] + rows,
        }

    def _doubt_numbers(self, column: Column, distinct: list[Any], findings: Findings, flag: Flagger) -> None:
        """A small number, a leading zero or three numbers in a row may mean that a column holds codes."""
        texts = [spelt(cell) for cell in distinct[:MOST_WORDINGS] if is_bare_number(cell)]
        numbers = {int(text) for text in texts if text.isdigit() and len(text) < 10}
        is_small = any(0 < number < FEWEST_USUAL_DAYS for number in numbers)
        is_counting = any({number + 1, number + 2} <= numbers for number in numbers)
        said = f"Column {shown(column.header)} holds {listed(sorted(texts, key=lambda one: (len(one), one)))}"
        fix = f"If a number there is a code, {IF_A_CODE}"
        if is_small or is_counting or any(re.match(r"0\d", text) for text in texts):
            days = f"If all are days of credit, add {flag(column.header, f'{column.name} (days)')}"
            findings.add("question", "terms may be codes", f"{said}. {fix}. {days}")
        elif self.codes and any(numbers):
            findings.add("warning", "terms may be codes", f"{said}, read as days of credit. {fix}.")


def _text(cell: Any) -> str:
    text = cell.text if isinstance(cell, Terms) else spelt(cell)
    return text if len(text) <= _LONGEST_WORDING else f"{text[:_LONGEST_WORDING]}..."


def terms_among(cells: pd.Series) -> str:
    """An example, if most of a column's different texts read as payment terms, and otherwise ""."""
    texts = [cell.strip() for cell in cells.dropna().iloc[:5000] if isinstance(cell, str)]
    sample = list(dict.fromkeys(filter(None, texts)))[:_SAMPLE]
    read = [text for text in sample if as_terms(text)]
    if 2 * len(read) < len(sample):
        return ""
    return next((text for text in read if not _NOT_ONLY_TERMS.fullmatch(text)), "")


def in_words(wording: Wording) -> str:
    """A wording with its number of rows and its meaning."""
    label = repr(wording["text"]) + (f" = {wording['stands_for']!r}" if wording["stands_for"] else "")
    return f"{label} ({counted(wording['rows'], wording.get('of', 'row'))}): {reading_of(wording)}"


def reading_of(wording: Wording) -> str:
    """What a wording was taken to mean, with any doubt about that."""
    return ". ".join(filter(None, (wording["reading"] or "cannot be read", wording["doubt"])))
