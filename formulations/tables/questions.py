"""Gather all that must be settled about a run's tables, and stop with it at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from formulations.errors import InputError
from formulations.problems.findings import Finding, counted
from formulations.problems.spelling import shown, squashed, suggestion
from formulations.tables.files.table import listed
from formulations.tables.header_units import currency_of, different_currencies
from formulations.tables.headers import model_that_has
from formulations.tables.records import Incomplete, Reading, Records

_MOST_FAULTS_SHOWN = 30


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
