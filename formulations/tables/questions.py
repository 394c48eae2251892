"""Account for every column, and stop with all that must be settled about a run's tables at once."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import combinations, permutations

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.findings import Finding, counted
from formulations.problems.keys import DURATION, Key
from formulations.problems.spelling import (
    LONGEST_NAME,
    SCHEMAS,
    has_role,
    phrases,
    resemblance,
    shown,
    squashed,
    suggestion,
    vocabulary,
    words_of,
)
from formulations.tables.cells import as_numbers, read_both_ways
from formulations.tables.files.table import column_letter, listed
from formulations.tables.headers import header_forms, model_that_has, split_header
from formulations.tables.labels import Content, content_of, gist, is_age, is_set, meaning, speaks_of
from formulations.tables.names import names_in
from formulations.tables.records import Incomplete, Reading, Records
from formulations.tables.schema import (
    AMOUNT,
    COUNT,
    DATE,
    PER_ORDER,
    TIMED,
    Column,
    Fit,
    currency_of,
    different_currencies,
    other_kind,
    overlooked_unit,
    read_converted,
    read_unit,
    unit_hinted,
)
from formulations.tables.wordings import terms_among

# A column that may give one of these gets a warning, as the orders are the same without it.
_ONLY_REPORTED = ("current_order_quantity", "unit_space")
_HALF_A_CENT = 0.0051
_NUMBERED = ("nr", "nummer", "code", "konto")
_CURRENCY_CODE = r"USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|MXN|BRL|[$€£¥]"
# The fields that an unread column is likeliest to give, by what it holds.
_MAY_GIVE = {
    "amounts": ("paid", "received", "money_out", "money_in", "amount", "quantity", "value", "cash_discount"),
    "dates": ("due_date", "date", "ordered_on", "discount_date", "release", "expires"),
    "flags": ("hold", "blocked", "is_closed", "reserved", "cancelled"),
    "statuses": ("status", "hold", "side"),
    "currencies": ("currency",),
}
_EXPECTED = {
    "duration": "days, weeks, months or years",
    "terms": "days",
    "rate": "% or % per month",
    "share": "%",
    "flow": "units per year or per week",
    "yearly money": "a currency per unit and year",
    "money": "a currency",
    "quantity": "units",
}
_MOST_FAULTS_SHOWN = 30


def check_keys(records: Records) -> None:
    """Ask about units of keys that are not understood or that clash, and about keys given twice."""
    columns, flag = records.key_columns, records.flag
    for column in columns:
        if column.unit.unclear:
            records.ask("unit", _why_unclear(records, column))
        elif column.fit is Fit.MAPPED:
            _doubt_mapped_unit(records, column)
        for other in records.candidates[column.name][1:]:
            if other.fit is Fit.SPELT and other.rank == 0 and column.fit is Fit.MAPPED:
                said = f"Column {shown(other.header)} is not read: {shown(column.header)} gives {other.name}."
                records.warn("outranked", said)
            elif _are_rivals(records, column, other):
                both = (f"{shown(one.header)} ({column_letter(one.position)})" for one in (column, other))
                is_twin = column.header == other.header
                fix = "rename one" if is_twin else f"leave one unread with {flag(other.header)}"
                records.ask("two columns", f"columns {' and '.join(both)} both give {column.name}; {fix}")
    # Demand counts single units unless its header says otherwise.
    demands = [one for one in columns if one.key.required and one.key.kind.name == "flow"]
    measures = {one.unit.measure: one for one in reversed(columns) if one.unit.measure}
    measures |= {one.unit.measure or "unit": one for one in demands}
    if len(measures) > 1:
        first, second, *_ = sorted(measures.values(), key=lambda one: one.position)
        said = f"columns {shown(first.header)} and {shown(second.header)} count the goods differently"
        flags = " ".join(flag(one.header, one.spelling) for one in (first, second))
        fix = f"Convert one; or, if they agree, say so with {flags}"
        records.ask("clashing units", f"{said}, and nothing is converted. {fix}")


def _are_rivals(records: Records, column: Column, other: Column) -> bool:
    is_tie = (other.fit, other.rank) == (column.fit, column.rank)
    return is_tie and (column.fit >= Fit.SPELT or not records.cells(column).equals(records.cells(other)))


def _why_unclear(records: Records, column: Column) -> str:
    """Why what a header states is no unit of its key, and what to do."""
    key, stated, flag = column.key, column.unit.unclear, partial(records.flag, column.header)
    where, unread = f"column {shown(column.header)}", f"leave it unread with {flag()}"
    if key.name == "holding_cost" and "%" in stated:
        return f"{where}: holding_cost is money; for a percentage add {flag('holding_rate')}"
    if key.kind.name in ("flow", "quantity") and other_kind(stated, key):
        hint = ". A supplier's minimum in money is min_order_value" if key.name == "min_order" else ""
        return f"{where} is money, but {key.name} counts units. Divide it by the price; or {unread}{hint}"
    expected = _EXPECTED.get(key.kind.name, "no unit")
    said = f"{where}: {shown(stated)} is not a unit of {key.name}, which takes {expected}"
    converted = f"Have it converted with {flag(f'{key.name} ({stated})')}"
    fix = converted if read_converted(stated, key) else "Convert the column"
    return f"{said}. {fix}; or read its numbers as they are with {flag(key.name)}; or {unread}"


def _doubt_mapped_unit(records: Records, column: Column) -> None:
    """Tell what the header of a mapped column says against its reading, unless the map gives the unit."""
    header, key, period = column.header, column.key, column.unit.period or "year"
    is_stated, is_timed = records.targets[column.position] != key.name, key.kind.name in TIMED
    # A header that spells its key was asked about once, and the map is the answer.
    spelt = split_header(header, [key.name])
    tell = records.warn if is_stated or (spelt and not spelt.words) else records.ask
    said, flag = f"Column {shown(header)} is read as {key.name}", partial(records.flag, header)
    each = "per order" if key.name in PER_ORDER else "each"
    plain = f"per {period}" if is_timed else each
    as_they_are = f"To read its numbers as they are, add {flag(f'{key.name} ({plain})')}"
    if other_kind(header, key):
        what = "counts units, but it looks like money. Divide it by the price"
        what = "is money, but it looks like a number of units" if "money" in key.kind.name else what
        tell("mapped unit", f"{said}, which {what}. {as_they_are}.")
    elif is_stated:
        return
    elif doubt := overlooked_unit(header, key, column.unit):
        fix = "Convert it"
        for unit in (doubt, re.sub(r"^(?:/|per)? ?", "per ", doubt)):
            if read_converted(unit, key) or (is_timed and "per" in unit and read_unit(unit, key)):
                fix = f"To convert it, add {flag(f'{key.name} ({unit})')}"
                break
        tell("mapped unit", f"{said}, but it says {shown(doubt)}. {fix}. {as_they_are}.")
    elif is_timed and period != "year" and column.unit != unit_hinted(header, key, translated=False):
        fix = f"If that is wrong, name its period, as in {flag(f'{key.name} (per year)')}"
        records.warn("mapped unit", f"{said} (per {period}), as its name suggests. {fix}.")


def is_harmless(header: str, content: Content = "text") -> bool:
    """Whether a header names something that no plan depends on, such as an address or a date of entry."""
    if not set(header_forms(header)).isdisjoint(phrases("harmless", "names")):
        return True
    if speaks_of(header, "harmless", "unless"):
        return False
    if speaks_of(header, "harmless", "entry"):
        return True
    if content == "dates":
        return False
    if speaks_of(header, "harmless", "numbering") or "".join(words_of(header)).endswith(_NUMBERED):
        return True
    # "Debit note value" is no note.
    is_figure = content == "numbers" and speaks_of(header, "harmless", "figures")
    return not is_figure and speaks_of(header, "harmless", "words")


def doubt_unread_keys(records: Records, given: Collection[str], known: Collection[int] = ()) -> None:
    """Ask about each unread column, but for `known` ones, that seems to give a key which is not `given`."""
    for at in records.unread:
        header, cells = records.headers[at], records.frame.iloc[:, at]
        is_named = len(header) > LONGEST_NAME or header_forms(header)[0] in phrases("harmless", "names")
        if at in known or is_named:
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
    keys = records.schema.keys
    again = re.fullmatch(r"(.+?)(?:\.\d+| \(\d+\))", header)
    if again and (parts := split_header(again[1], keys)) and parts.name in given:
        return parts.name, ": another column has its name."
    found = resemblance(header, keys)
    if found.other:
        note = vocabulary()["others"][found.other].get("note")
        matters = note and content_of(cells) in ("numbers", "bits") and not is_harmless(header)
        return (found.other, f". {note}") if matters else None
    # The buyer's own terms are declared first.
    terms = next((key for key in keys.values() if key.kind.name == "terms"), None)
    has_digits = any(re.search(r"\d", text) for text in names_in(cells.iloc[:1000]))
    for key in (keys[name] for name in found.keys if name not in given):
        if has_digits or not key.kind.numeric or key.name == "order_every":
            return key.name, f". {_hint(records, header, key)}"
    if found.keys or not terms or terms.name in given or has_role(header, "sku") or has_role(header, "item"):
        return None
    if example := terms_among(cells):
        said = f", but holds what look like payment terms, such as {shown(example)}"
        return terms.name, f"{said}. {_hint(records, header, terms)}"
    return None


def _hint(records: Records, header: str, key: Key) -> str:
    column = Column(0, header, key, unit_hinted(header, key))
    if key.kind is DURATION and not column.unit.period:
        flag = records.flag(header, f"{key.name} (days)")
        return f"If it gives {key.name}, add {flag}, or whatever its unit is."
    return f"If it gives {key.name}, add {records.flag(header, column.spelling)}."


def _is_filled(cells: pd.Series) -> bool:
    """Exports fill an unused field with nothing, 0 or no."""
    is_blank = content_of(cells) in ("empty", "zeros")
    return not is_blank and any(map(is_set, names_in(cells.dropna().iloc[:5000])))


def doubt_unread_flags(records: Records) -> None:
    """Ask about each unread column whose header speaks of a hold, a block or an expiry."""
    for at in records.unread:
        header, cells = records.headers[at], records.frame.iloc[:, at][records.live]
        is_stop = gist(header).union(words_of(header)) - {"status", "paid"} & {*phrases("harmless", "unless")}
        is_key = is_stop and resemblance(header, records.schema.keys).keys
        if is_stop and not is_key and not is_harmless(header) and _is_filled(cells):
            _ask_about(records, header, "flags", "may say that something cannot be sold, ordered or paid")


def account_for_columns(records: Records, statuses: str = "", known: Collection[int] = ()) -> None:
    """Ask about each unread column of a ledger that holds amounts, dates, flags or statuses.

    `statuses` names the vocabulary's labels for its rows. What follows from the read columns is harmless.
    """
    # Whoever filters a ledger may mean that the other rows are settled, or may only have been looking.
    records.findings[:] = [one for one in records.findings if one.code != "hidden"]
    is_hidden = np.isin(records.table.row_numbers, records.table.hidden) & records.live
    records.ask("hidden", "Hidden or filtered out. Show them if they count, or else delete them", is_hidden)
    for at in (at for at in records.unread if at not in known):
        header, cells = records.headers[at], records.frame.iloc[:, at][records.live]
        content, texts = content_of(cells), names_in(cells)
        is_plain = is_harmless(header, content)
        if content == "text":
            is_doubtful = not is_plain and speaks_of(header, "harmless", "unless") and any(map(is_set, texts))
            words = (text for text in set(texts) if statuses and len(text) > 2)
            if is_doubtful or any(meaning(text, statuses) in ("held", "closed") for text in words):
                _ask_about(records, header, "statuses")
            elif remark := next(filter(_is_alarming, dict.fromkeys(texts)), ""):
                _ask_about(records, header, "flags", f"says {shown(remark)}")
            elif not is_plain and len({text for text in texts if re.fullmatch(_CURRENCY_CODE, text)}) > 1:
                _ask_about(records, header, "currencies")
        elif is_plain or is_age(header) or not _is_filled(cells):
            continue
        elif content == "dates" and not _repeats_a_date(records, texts):
            _ask_about(records, header, "dates")
        elif content in ("flags", "bits"):
            _ask_about(records, header, "flags")
        elif content == "numbers" and not (_are_codes(records, header, texts) or _follows(records, texts)):
            _ask_about(records, header, "amounts")


def _ask_about(records: Records, header: str, content: str, said: str = "") -> None:
    names = [name for name in _MAY_GIVE[content] if name in records.schema.fields]
    others = f", or likewise {' or '.join(names[1:])}" if names[1:] else ""
    read = f"If it gives {names[0]}, add {records.flag(header, names[0])}{others}. " if names else ""
    said = f"column {shown(header)} {said or f'holds {content}'}, and is not read"
    records.ask("unread column", f"{said}. {read}If it does not matter, add {records.flag(header)}")


def _is_alarming(remark: str) -> bool:
    """Whether a remark such as "Damaged, do not pay" holds or cancels its row."""
    words = words_of(remark)
    runs = {"".join(words[start:stop]) for start, stop in combinations(range(min(len(words), 30) + 1), 2)}
    return not runs.isdisjoint(phrases("harmless", "remarks"))


def _are_codes(records: Records, header: str, texts: list[str]) -> bool:
    """Whether whole numbers have leading zeros, or one length beside amounts that all show their cents."""
    filled = list(filter(None, texts))
    if not all(map(str.isdigit, filled)) or speaks_of(header, "harmless", "figures"):
        return False
    amounts = [text for one in records.of_kind(AMOUNT) for text in records.texts(one) if text]
    has_cents = amounts and all(re.search(r"[.,]\d\d(?!\d)", text) for text in amounts)
    is_long = len(set(map(len, filled))) == 1 and len(filled[0]) > 3
    return any(re.match(r"0\d", text) for text in filled) or bool(has_cents and is_long)


def _repeats_a_date(records: Records, texts: list[str]) -> bool:
    return any(texts == records.texts(one)[records.live].tolist() for one in records.of_kind(DATE))


def _follows(records: Records, texts: list[str]) -> bool:
    """Whether numbers count the rows, or are a read column, its running sum, or the sum or product of two."""
    comma = records.values.decimal == ","
    cells = [read_both_ways(re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text), "money")[comma] for text in texts]
    own = np.array([cell if isinstance(cell, float) else np.inf if cell else 0 for cell in cells])
    if len(own) > 2 and (np.diff(own) == 1).all():
        return True
    read = (as_numbers(records.values.columns[one.position]) for one in records.of_kind(AMOUNT, COUNT))
    figures = [np.nan_to_num(one[records.live], posinf=0) for one in read]
    derived = [*figures, *map(np.cumsum, figures)]
    for first, second in permutations(figures, 2):
        derived += [first + second, first - second, first * second, np.cumsum(first - second)]
    return any((np.abs(np.abs(own) - np.abs(one)) < _HALF_A_CENT).all() for one in derived)


class Questions(InputError):
    """The tables cannot be used as they are. The text says what to do about each of its `findings`."""

    findings: tuple[Finding, ...] = ()


@contextmanager
def attempt(reading: Reading) -> Iterator[None]:
    """Read one table, so that whatever stops it does not keep the other tables from being read."""
    try:
        yield
    except Incomplete:
        pass
    except InputError as error:
        reading.refusals.append(str(error))


def stop_at_questions(reading: Reading, whole: Iterable[Records] = ()) -> None:
    """Raise `Questions` if there are any, or if a table that is needed `whole` has a faulty row."""
    asked = [Finding("question", "unreadable", text) for text in reading.refusals]
    asked += [] if asked else [Finding("question", "map", text) for text in _unused_entries(reading)]
    asked += [Finding("question", "currencies", text) for text in _mixed_currencies(reading)]
    for one in reading.tables:
        for found in one.findings.of("question"):
            asked.append(Finding("question", found.code, f"{one.table.source}: {found.text}", found.rows))
    lines = list(dict.fromkeys(one.text for one in asked))
    if len(lines) > 1:
        lead = f"{len(lines)} questions must be answered before the tables can be used:"
        lines = [lead, *("- " + line.replace("\n", "\n  ") for line in lines)]
    faults = [fault for one in whole for fault in _faults(one)]
    if count := sum(len(fault.rows) for fault in faults):
        them = "them" if count > 1 else "it"
        lines.append(f"{counted(count, 'row')} cannot be used, and a plan without {them} would be wrong:")
        lines += [f"  {fault.text}" for fault in faults[:_MOST_FAULTS_SHOWN]]
        if (hidden := len(faults) - _MOST_FAULTS_SHOWN) > 0:
            lines.append(f"  and {counted(hidden, 'more fault')}")
    if lines:
        error = Questions("\n".join(lines))
        error.findings = (*asked, *faults)
        raise error


def _faults(records: Records) -> Iterator[Finding]:
    rows: dict[str, list[int]] = {}
    for row, text in records.findings.faults_by_row().items():
        if records.live[row]:
            rows.setdefault("; ".join(text.splitlines()), []).append(row)
    for text, own in rows.items():
        yield Finding("fault", "row", f"{records.table.source}, {records.rows(own)}: {text}", tuple(own))


def _unused_entries(reading: Reading) -> Iterator[str]:
    for entry, target in reading.mapping.items():
        if entry in reading.remembered or any(entry in one.map.entries for one in reading.tables):
            continue
        prefix, _, rest = str(entry).partition(":")
        tables = [one for one in reading.tables if squashed(one.schema.name) == squashed(prefix) and rest]
        wanted, tables = (rest, tables) if tables else (str(entry), reading.tables)
        option = "--history-map (history_columns=)" if prefix == "history" else "--map (columns=)"
        schema = next((one.schema for one in tables if squashed(wanted) in map(squashed, one.headers)), None)
        if schema is None:
            known = list(dict.fromkeys(header for one in tables for header in one.headers))
            said = f"which is no column{suggestion(wanted, known)}; write COLUMN=KEY with one of"
            yield f"{option} names {shown(wanted)}, {said} {listed(known, 30)}"
        elif schema.models and (whose := model_that_has(str(target))):
            yield f"column {shown(wanted)} is mapped to {target}, {whose}"
        else:
            keys = ", or a key that `tradecredit models` lists" if schema.models else ""
            yield (
                f"{option} gives {shown(wanted)} the unknown key {shown(target)}"
                f"{suggestion(str(target), schema.declared)}; expected {', '.join(schema.fields)}{keys}"
            )


def _mixed_currencies(reading: Reading) -> Iterator[str]:
    """Nothing is converted, so all the money of a run must be in one currency."""
    where: dict[str, str] = {}
    flags, has_foreign = [], False
    for records in reading.tables:
        is_local = bool(records.money) and "local" in records.money[0].senses
        for column in (one for one in records.money if not is_local or "local" in one.senses):
            stated = np.full(len(records), column.unit.currency)
            signs = records.values.currencies.get(column.position, stated)
            for sign in filter(None, dict.fromkeys(signs[records.live])):
                where.setdefault(sign, f"column {shown(column.header)} of {records.table.source}")
        for column in records.all("local_currency" if is_local else "currency")[:1]:
            codes = {currency_of(text) for text in set(records.texts(column)[records.live])}
            for sign in sorted(codes - {""}):
                where.setdefault(sign, f"column {shown(column.header)} of {records.table.source}")
            flags += [records.flag(column.header)] if codes - {""} else []
            # An ERP system leaves the firm's own currency empty.
            has_foreign |= "" in codes and len(codes) > 1
    found = [f"{sign} ({where[sign]})" for sign in different_currencies(where)]
    found += ["your own, where that column is empty"] if has_foreign and len(found) == 1 else []
    if len(found) > 1:
        dismiss = f" If the amounts are converted already, add {' '.join(flags)}" if flags else ""
        said = f"money is in different currencies, and nothing is converted: {' and '.join(found)}"
        yield f"{said}. Convert it to one currency, or make a plan for each.{dismiss}"
