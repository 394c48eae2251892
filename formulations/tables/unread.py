"""Account for every column: one that is neither read, harmless nor dismissed is a question."""

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import permutations

import numpy as np
import pandas as pd

from formulations.problems.keys import DURATION, Key
from formulations.problems.spelling import (
    LONGEST_NAME,
    SCHEMAS,
    has_role,
    phrases,
    resemblance,
    shown,
    vocabulary,
    words_of,
)
from formulations.tables.cells import as_numbers, read_both_ways
from formulations.tables.files.table import column_letter
from formulations.tables.header_units import doubts_about, unit_hinted, why_unclear
from formulations.tables.headers import header_forms, model_that_has, split_header
from formulations.tables.labels import content_of, is_age, is_set, meaning
from formulations.tables.names import names_in
from formulations.tables.records import Records
from formulations.tables.schema import AMOUNT, COUNT, DATE, Column, Fit
from formulations.tables.wordings import terms_among

# A column that may give one of these gets a warning, as the orders are the same without it.
_ONLY_REPORTED = ("current_order_quantity", "unit_space")
_HALF_A_CENT = 0.0051


def check_keys(records: Records) -> None:
    """Ask about units of keys that are not understood or that clash, and about keys given twice."""
    columns = records.key_columns
    for column in columns:
        if column.unit.unclear:
            records.ask("unit", why_unclear(column.header, column.key, column.unit.unclear, records.flag))
        elif column.fit is Fit.MAPPED:
            is_stated = records.targets[column.position] != column.name
            # A header that spells its key was asked about once, and the map is the answer.
            spelt = split_header(column.header, [column.name])
            for is_question, said in doubts_about(
                column.header, column.key, column.unit, is_stated, records.flag
            ):
                (records.ask if is_question and not (spelt and not spelt.words) else records.warn)(
                    "mapped unit", said
                )
        for other in records.candidates[column.name][1:]:
            if other.fit is Fit.SPELT and other.rank == 0 and column.fit is Fit.MAPPED:
                said = f"Column {shown(other.header)} is not read: {shown(column.header)} gives {other.name}."
                records.warn("outranked", said)
            elif (other.fit, other.rank) == (column.fit, column.rank) and _is_rival(records, column, other):
                both = (f"{shown(one.header)} ({column_letter(one.position)})" for one in (column, other))
                fix = (
                    f"leave one unread with {records.flag(other.header)}"
                    if column.header != other.header
                    else "rename one"
                )
                records.ask("two columns", f"columns {' and '.join(both)} both give {column.name}; {fix}")
    # Demand counts single units unless its header says otherwise.
    measures = {
        one.unit.measure or "unit": one for one in columns if one.key.required and one.key.kind.name == "flow"
    }
    measures = {one.unit.measure: one for one in reversed(columns) if one.unit.measure} | measures
    if len(measures) > 1:
        first, second, *_ = sorted(measures.values(), key=lambda one: one.position)
        records.ask(
            "clashing units",
            f"columns {shown(first.header)} and {shown(second.header)} count the goods differently, and "
            "nothing "
            "is converted. Convert one; or, if they agree, say so with "
            f"{records.flag(first.header, first.spelling)} "
            f"{records.flag(second.header, second.spelling)}",
        )


def _is_rival(records: Records, column: Column, other: Column) -> bool:
    return column.fit >= Fit.SPELT or not records.cells(column).equals(records.cells(other))


def is_harmless(header: str) -> bool:
    """Whether a header names something that no plan depends on, such as an address or a date of entry."""
    if not set(header_forms(header)).isdisjoint(phrases("harmless", "names")):
        return True
    words = set(words_of(header))
    return words.isdisjoint(phrases("harmless", "unless")) and not words.isdisjoint(
        phrases("harmless", "words")
    )


def doubt_unread_keys(records: Records, given: Collection[str], known: Collection[int] = ()) -> None:
    """Ask about each unread column, but for `known` ones, that seems to give a key which is not `given`."""
    for at in records.unread:
        header, cells = records.headers[at], records.frame.iloc[:, at]
        if (
            at in known
            or len(header) > LONGEST_NAME
            or header_forms(header)[0] in phrases("harmless", "names")
        ):
            continue
        unread = f"Column {shown(header)} is not read"
        foreign = split_header(header, [name for model in SCHEMAS.values() for name in model.keys])
        if foreign and foreign.name not in records.schema.keys and not foreign.words:
            records.warn("unread column", f"{unread}: {foreign.name} is {model_that_has(foreign.name)}.")
        elif _is_filled(cells) and (doubt := _doubt(records, header, cells, given)):
            key, said = doubt
            tell = records.warn if key in _ONLY_REPORTED else records.ask
            tell("unread column", f"{unread}{said} If it does not matter, add {records.flag(header)}.")


def _doubt(records: Records, header: str, cells: pd.Series, given: Collection[str]) -> tuple[str, str] | None:
    """The key that a column may give, and the words that say so."""
    keys: Mapping[str, Key] = records.schema.keys
    again = re.fullmatch(r"(.+?)(?:\.\d+| \(\d+\))", header)
    if again and (parts := split_header(again[1], keys)) and parts.name in given:
        return parts.name, ": another column has its name."
    found = resemblance(header, keys)
    if found.other:
        note = vocabulary()["others"][found.other].get("note")
        return (
            (found.other, f". {note}")
            if note and content_of(cells) in ("numbers", "bits") and not is_harmless(header)
            else None
        )
    # The buyer's own terms are declared first.
    terms = next((key for key in keys.values() if key.kind.name == "terms"), None)
    has_digits = any(re.search(r"\d", text) for text in names_in(cells.iloc[:1000]))
    for key in (keys[name] for name in found.keys if name not in given):
        if has_digits or not key.kind.numeric or key.name == "order_every":
            return key.name, f". {_hint(records, header, key)}"
    if found.keys or not terms or terms.name in given or has_role(header, "sku") or has_role(header, "item"):
        return None
    if example := terms_among(cells):
        return (
            terms.name,
            f", but holds what look like payment terms, such as {shown(example)}. "
            f"{_hint(records, header, terms)}",
        )
    return None


def _hint(records: Records, header: str, key: Key) -> str:
    column = Column(0, header, key, unit_hinted(header, key))
    if key.kind is DURATION and not column.unit.period:
        return (
            f"If it gives {key.name}, add {records.flag(header, f'{key.name} (days)')}, or whatever its "
            "unit is."
        )
    return f"If it gives {key.name}, add {records.flag(header, column.spelling)}."


def _is_filled(cells: pd.Series) -> bool:
    """Exports fill an unused field with nothing, 0 or no."""
    return content_of(cells) not in ("empty", "zeros") and any(
        map(is_set, names_in(cells.dropna().iloc[:5000]))
    )


def doubt_unread_flags(records: Records) -> None:
    """Ask about each unread column whose header speaks of a hold, a block or an expiry."""
    for at in records.unread:
        header, cells = records.headers[at], records.frame.iloc[:, at][records.live]
        words = set(words_of(header)) & set(phrases("harmless", "unless")) - {"status", "paid"}
        if (
            words
            and not is_harmless(header)
            and _is_filled(cells)
            and not resemblance(header, records.schema.keys).keys
        ):
            _ask_about(records, header, "may say that something cannot be sold, ordered or paid")


def account_for_columns(records: Records, statuses: str = "", known: Collection[int] = ()) -> None:
    """Ask about each unread column of a ledger that holds amounts, dates, flags or statuses.

    `statuses` names the vocabulary's labels for its rows. What follows from the read columns is harmless.
    """
    for at in (at for at in records.unread if at not in known):
        header, cells = records.headers[at], records.frame.iloc[:, at][records.live]
        content, texts = content_of(cells), names_in(cells)
        is_plain = is_harmless(header)
        if content == "text":
            stops = (meaning(text, statuses) in ("held", "closed") for text in set(texts) if statuses)
            is_doubtful = not is_plain and not set(words_of(header)).isdisjoint(phrases("harmless", "unless"))
            if any(stops) or (is_doubtful and any(map(is_set, texts))):
                _ask_about(records, header, "holds statuses")
            elif not is_plain and len({text for text in texts if re.fullmatch(_CURRENCY_CODE, text)}) > 1:
                _ask_about(records, header, "holds currencies")
        elif is_plain or is_age(header) or not _is_filled(cells):
            continue
        elif content == "dates" and not _repeats_a_date(records, texts):
            _ask_about(records, header, "holds dates")
        elif content in ("flags", "bits") or (content == "numbers" and not _follows(records, texts)):
            _ask_about(records, header, "holds amounts" if content == "numbers" else "holds flags")


def _ask_about(records: Records, header: str, what: str) -> None:
    kinds = {"holds amounts": (AMOUNT, COUNT), "holds dates": (DATE,)}.get(what)
    fields = records.schema.fields
    names = [name for name in fields if (fields[name] in kinds if kinds else name in _SWITCHES)]
    read = (
        f"If it gives {' or '.join([', '.join(names[:-1]), names[-1]] if names[1:] else names)}, add "
        f"{records.flag(header, names[0])} or the like. "
        if names
        else ""
    )
    said = f"{read}If it does not matter, add {records.flag(header)}"
    records.ask("unread column", f"column {shown(header)} {what}, and is not read. {said}")


_SWITCHES = ("hold", "blocked", "is_closed", "is_open", "status", "reserved", "expires", "side", "currency")
_CURRENCY_CODE = r"USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|MXN|BRL|[$€£¥]"


def _read_columns(records: Records, *kinds: object) -> Iterator[Column]:
    return (one for name, kind in records.schema.fields.items() if kind in kinds for one in records.all(name))


def _repeats_a_date(records: Records, texts: list[str]) -> bool:
    return any(texts == records.texts(one)[records.live].tolist() for one in _read_columns(records, DATE))


def _follows(records: Records, texts: list[str]) -> bool:
    """Whether numbers count the rows, or are a read column, its running sum, or the sum or product of two."""
    comma = records.values.decimal == ","
    cells = [read_both_ways(re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text), "money")[comma] for text in texts]
    own = np.array(
        [
            cell if isinstance(cell, float) else np.inf if text else 0
            for cell, text in zip(cells, texts, strict=True)
        ]
    )
    if len(own) > 2 and (np.diff(own) == 1).all():
        return True
    read = (as_numbers(records.values.columns[one.position]) for one in _read_columns(records, AMOUNT, COUNT))
    figures = [np.nan_to_num(one[records.live], posinf=0) for one in read]
    derived = [*figures, *map(np.cumsum, figures)]
    derived += [
        made
        for first, second in permutations(figures, 2)
        for made in (first + second, first - second, first * second)
    ]
    return any((np.abs(np.abs(own) - np.abs(one)) < _HALF_A_CENT).all() for one in derived)
