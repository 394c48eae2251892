"""Reports that group their rows under headings, with totals between them."""

import re

import numpy as np

from formulations.tables.files.layout import is_total
from formulations.tables.labels import is_age
from formulations.tables.names import names_in
from formulations.tables.records import Records
from formulations.tables.schema import DATE

_COUNTED = re.compile(r" \(\d+\)$")


def skip_headings(records: Records, *identifying: str) -> np.ndarray:
    """Leave out a report's headings and labelled totals, and return the heading above each row, or "".

    A row that has one of the `identifying` fields is neither. A band of ages is a heading that names nothing.
    """
    columns = [names_in(records.frame.iloc[:, at]) for at in range(records.table.frame.shape[1])]
    cells = np.array(columns, dtype=object).T
    filled = cells != ""
    first = filled.argmax(axis=1)
    fields = [name for name, kind in records.schema.fields.items() if kind is DATE or name in identifying]
    telling = [one.position for name in fields for one in records.all(name) if one.position < cells.shape[1]]
    others = filled.copy()
    others[np.arange(len(cells)), first] = False
    headings, current = np.full(len(cells), "", dtype=object), ""
    is_sum, is_heading = np.zeros((2, len(cells)), dtype=bool)
    for row, label in enumerate(cells[np.arange(len(cells)), first]):
        if not others[row, telling].any():
            is_sum[row] = is_total(label) or bool(re.fullmatch(r"\*+", label))
            # Odoo heads a group with its name, its number of rows and its sums.
            is_alone = not others[row].any() or bool(_COUNTED.search(label))
            is_heading[row] = not is_sum[row] and is_alone and cells.shape[1] > 2 and first[row] == 0
        if is_heading[row]:
            kind, _, name = _COUNTED.sub("", label).rpartition(": ")
            current = "" if is_age(label) else name if len(kind.split()) < 3 else label
        headings[row] = current
    # A lone cell in a column of numbers or items is a row that lacks the rest, unless the table has groups.
    is_in_use = any(one.position == 0 for name in identifying for one in records.all(name))
    if is_in_use and not (is_heading[0] and len(cells) > 1):
        is_heading[:], headings[:] = False, ""
    records.leave_out(~filled.any(axis=1))
    records.leave_out(is_heading | is_sum, "headings and totals")
    return headings
