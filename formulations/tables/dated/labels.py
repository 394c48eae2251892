"""What the words in a column of statuses or kinds say of their rows. The lists are model-written."""

import re
from collections.abc import Collection

import numpy as np

from formulations.problems.spelling import shown, words_of
from formulations.tables.dated.records import Records
from formulations.tables.dated.roles import names_what_is_open
from formulations.tables.files.table import listed


def _phrases(text: str) -> set[str]:
    return set(map(_plain, text.split(",")))


def _plain(text: str) -> str:
    return " ".join(word for word in words_of(text) if word not in ("fully", "in", "full"))


_ENDED = "closed, cancelled, canceled, void, voided, deleted, completed, storniert, erledigt"
# An invoice that is received is still to pay, and an order that is paid is still to come.
_CLOSED = {
    "invoices": _phrases(f"{_ENDED}, paid, settled, cleared, reversed, bezahlt"),
    "open_orders": _phrases(f"{_ENDED}, received, delivered, complete, geliefert"),
}
_OPEN = _phrases(
    """, open, offen, outstanding, approved, authorised, authorized, overdue, late, unpaid, not paid, due,
    not due, past due, current, posted, received, awaiting payment, released, issued, placed, ordered,
    on order, sent, confirmed, shipped, in transit, backordered, pending receipt"""
)
_PARTLY = re.compile(r"part(ial|ially|ly)?( paid| received| delivered)?")
_BILLS = _phrases(
    ", invoice, inv, bill, purchase invoice, supplier invoice, vendor bill, pi, kr, re, rechnung, factuur, "
    "facture, factura, fattura"
)
_CREDIT = re.compile(r"credit(?!or)|gutschrift|avoir|abono|^cr?n$|^cm$", re.IGNORECASE)
_NOT_BOUGHT = _phrases(
    "discontinued, obsolete, inactive, blocked, delisted, phase out, end of life, eol, do not order, gesperrt"
)


def still_open(records: Records, role: str) -> np.ndarray:
    """The rows that no column calls closed. `role` is the figure that must be net of what is settled."""
    header = records.headers[records.roles[role]]
    is_net = names_what_is_open(records.name, role, header)
    for at in records.candidates("settled")[: not is_net]:
        unread = shown(records.headers[at])
        records.warn(f"Column {unread} is not read, so {shown(header)} must be what is still open.")
    records.find("status")
    closed = _among(records, "status", _CLOSED[records.name])
    if closed.any():
        records.warn(
            f"Left out, as the status says that nothing is open: {records.rows(np.flatnonzero(closed))}."
        )
    partly = np.array([bool(_PARTLY.fullmatch(_plain(text))) for text in records.texts("status")])
    if (unclear := ~(closed | _among(records, "status", _OPEN) | (partly & is_net))).any():
        records.warn(
            f"Counted as open in full, although the status is {_named(records, 'status', unclear)}. "
            "Remove what is not open."
        )
    return ~closed


def credit_notes(records: Records, owed: np.ndarray) -> np.ndarray:
    """The rows whose kind says so. `owed` are the open rows with an amount above 0."""
    is_credit = np.array([bool(_CREDIT.search(kind)) for kind in records.texts("kind")])
    if (unclear := owed & ~is_credit & ~_among(records, "kind", _BILLS)).any():
        records.warn(
            f"Paid as invoices, although the kind is {_named(records, 'kind', unclear)}. A row that lowers "
            "what you owe needs an amount below 0."
        )
    return is_credit


def warn_of_unread_signs(records: Records, amounts: np.ndarray, meaning: str) -> None:
    """Some ledgers have the sign in a column of its own, and no rule says which side is which."""
    for at in records.candidates("side")[: not (amounts < 0).any()]:
        if records.table.frame.iloc[:, at].nunique() > 1:
            records.warn(
                f"Column {shown(records.headers[at])} is not read, and no amount is below 0. So every row "
                f"counts as {meaning}. Put a minus sign before the others."
            )


def warn_of_items_not_bought(records: Records) -> None:
    for at in records.candidates("status"):
        cells = records.table.frame.iloc[:, at].tolist()
        if rows := [row for row, cell in enumerate(cells) if _plain(str(cell)) in _NOT_BOUGHT]:
            records.warn(
                f"Column {shown(records.headers[at])} is not read, so an item that is "
                f"{shown(cells[rows[0]])} may be ordered: {records.rows(rows)}. Remove what is not bought."
            )


def _among(records: Records, role: str, phrases: Collection[str]) -> np.ndarray:
    texts = records.texts(role)
    # A label without words, such as a tick, says something that is not known.
    found = {text for text in set(texts) if _plain(text) in phrases and (_plain(text) or not text)}
    return np.array([text in found for text in texts], dtype=bool)


def _named(records: Records, role: str, rows: np.ndarray) -> str:
    texts, positions = records.texts(role), np.flatnonzero(rows)
    labels = dict.fromkeys(shown(texts[row]) for row in positions)
    return f"{listed(list(labels))}: {records.rows(positions)}"
