"""Warnings about columns that are carried through, but look as if they should change the answer."""

import re
from collections.abc import Collection, Iterator, Mapping

import pandas as pd

from formulations.problems.keys import DURATION, Key
from formulations.problems.spelling import has_role, resemblance, shown, vocabulary
from formulations.problems.terms import read_terms
from formulations.results.assembly import BALANCES, REORDERING, TODAY
from formulations.results.columns import FIGURES, OPTIONAL_RESULTS, TEXTS
from formulations.tables.header_units import unit_hinted
from formulations.tables.headers import LONGEST_HEADER, earlier_components, split_header

_SAMPLE = 30
# The grammar of terms takes these too, but they are as often a count, a date, a code or another duration.
_NOT_ONLY_TERMS = re.compile(
    r"[\d\s.,:/%+-]*(?:(?:w|weeks?|wks?|months?|mos?|y|years?|yrs?)\.?)?|\W*[a-mo-z]{1,2}\W?\d+",
    re.IGNORECASE,
)


def unread_warnings(
    frame: pd.DataFrame, carried: Collection[int], keys: Mapping[str, Key], given: Collection[str]
) -> Iterator[str]:
    """`keys` are those of the rows' models, and `given` those that a column or an override gives."""
    headers = [str(header) for header in frame.columns]
    results = earlier_components(headers)
    if results:
        results |= {*TEXTS, *FIGURES, *OPTIONAL_RESULTS, *REORDERING, "cycle_days", "order_multiple"}
        results |= {*BALANCES, *(TODAY + name for name in BALANCES)}
    for at in carried:
        header = headers[at]
        if len(header) > LONGEST_HEADER or re.sub(r"(_input)+$", "", header) in results:
            continue
        if reason := _reason(header, frame.iloc[:, at], keys, given):
            yield f"Column {shown(header)} is not read{reason}"


def _reason(header: str, cells: pd.Series, keys: Mapping[str, Key], given: Collection[str]) -> str:
    again = re.fullmatch(r"(.+?)(?:\.\d+| \(\d+\))", header)
    if again and (parts := split_header(again[1])) and parts[0] in given:
        return ": another column has its name."
    found = resemblance(header, keys)
    if found.other:
        note = vocabulary()["others"][found.other].get("note")
        return f". {note}" if note and _is_filled(cells) else ""
    if free := [keys[name] for name in found.keys if name not in given]:
        return f"{_consequence(free[0], keys)}. If it gives {free[0].name}, add {_map(header, free[0])}."
    terms = _terms_key(keys)
    if any(has_role(header, role) for role in ("sku", "item")):
        return ""
    if not found.keys and terms and terms.name not in given and (example := _terms_in(cells)):
        return (
            f", but holds what look like payment terms, such as {shown(example)}. "
            f"If it gives {terms.name}, add {_map(header, terms)}."
        )
    return ""


def _terms_key(keys: Mapping[str, Key]) -> Key | None:
    """The buyer's own terms are declared first."""
    return next((key for key in keys.values() if key.kind.name == "terms"), None)


def _consequence(key: Key, keys: Mapping[str, Key]) -> str:
    return ", so its payment terms do not count" if key is _terms_key(keys) else ""


def _map(header: str, key: Key) -> str:
    suffix = unit_hinted(header, key).suffix(key)
    if key.kind is DURATION and not suffix:
        return f'--map "{header}={key.name} (days)", or whatever its unit is'
    target = f"{key.name} ({suffix})" if suffix else key.name
    return f'--map "{header}={target}"'


def _is_filled(cells: pd.Series) -> bool:
    """Exports fill an unused field with 0, or with 1 if it is a factor."""
    texts = map(str, cells.dropna())
    return any(re.search(r"[1-9]", text) and not re.fullmatch(r"1(?:[.,]0{1,2})?", text) for text in texts)


def _terms_in(cells: pd.Series) -> str:
    """An example, if most of the column's different texts read as payment terms."""
    if cells.dtype.kind != "O":
        return ""
    texts = [cell.strip() for cell in cells.dropna().iloc[:5000] if isinstance(cell, str)]
    sample = list(dict.fromkeys(filter(None, texts)))[:_SAMPLE]
    read = [text for text in sample if _reads_as_terms(text)]
    return next((text for text in read if not _NOT_ONLY_TERMS.fullmatch(text)), "") * (
        2 * len(read) >= len(sample)
    )


def _reads_as_terms(text: str) -> bool:
    try:
        read_terms(text)
    except ValueError:
        return False
    return True
