"""Orders that are placed but have not arrived: the goods that they bring, and what is still to pay."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from formulations.problems.dated import Calendar, Invoice
from formulations.problems.terms import Terms, read_terms
from formulations.tables.dated.accounts import Accounts, Draft
from formulations.tables.dated.findings import counted, some
from formulations.tables.dated.labels import still_open
from formulations.tables.dated.records import Records
from formulations.tables.history.sales import find_items

_EXPECTED = "Open orders have the columns sku, date and quantity. The date is that of the arrival."

_Delivery = tuple[Draft, str, datetime.date, Terms]


def read_open_orders(
    records: Records, skus: Sequence[str], accounts: Accounts, calendar: Calendar, usual: Terms | None
) -> dict[int, dict[str, Any]]:
    """The fields of `Stocked` that hold the arrivals, by item row. Their invoices go to the accounts."""
    for role in ("date", "quantity"):
        records.require(role, _EXPECTED)
    for role in ("value", "order"):
        records.find(role)
    named = accounts.named_in(records)
    records.require("sku", _EXPECTED)
    quantities, values = records.numbers("quantity"), records.numbers("value", money=True)
    is_open = still_open(records, "quantity") & ((quantities != 0) | (values > 0))
    days, items = records.days("date", needed=is_open), find_items(skus, records.cells("sku"))
    names, orders = records.texts("sku"), records.texts("order")

    arrivals: dict[int, list[float]] = {}
    midway: dict[int, list[tuple[datetime.date, float]]] = {}
    owed: dict[_Delivery, float] = {}
    for row in np.flatnonzero(is_open).tolist():
        if not names[row]:
            records.fault(row, "names no item; give each row its sku")
        elif not quantities[row] >= 0 or values[row] < 0:
            records.fault(row, "needs a quantity, and neither that nor its value may be below 0")
        if row in records.faulty:
            continue
        item, date = int(items[row]), max(days[row].item(), calendar.start)
        if item >= 0:
            own = arrivals.setdefault(item, [])
            own += [0.0] * (calendar.period(date) + 1 - len(own))
            own[calendar.period(date)] += float(quantities[row])
            if date > calendar.date(calendar.period(date)):
                midway.setdefault(item, []).append((date, float(quantities[row])))
        if values[row] > 0:
            draft, terms = _payee(accounts, item, named[row], usual)
            # The lines of one order that arrive together share an invoice.
            number = f"order {orders[row]}" if orders[row] else f"order of {names[row]}"
            owed[draft, number, date, terms] = owed.get((draft, number, date, terms), 0.0) + float(
                values[row]
            )
    _add_invoices(owed)

    if len(late := np.flatnonzero(is_open & (days < np.datetime64(calendar.start)))):
        records.warn(
            f"Due before the start, and counted as arriving on it: {records.rows(late)}. Remove what is "
            "already in on_hand."
        )
    if unknown := list(dict.fromkeys(names[row] for row in np.flatnonzero(is_open & (items < 0)))):
        paid = ", but their value is paid all the same" * bool((is_open & (items < 0) & (values > 0)).any())
        records.warn(f"The table of items lacks {some(unknown, 'sku')}, so the goods are left out{paid}.")
    if len(unpriced := np.flatnonzero(is_open & np.isnan(values))):
        records.warn(
            f"No value is given in {records.rows(unpriced)}, so nothing is paid for those goods. Give what "
            "is still owed in a column value, or 0 if it is paid or among the invoices."
        )
    worth = f", with {sum(owed.values()):,.2f} to pay," * bool(owed)
    records.tell(f"{counted(int(is_open.sum()), 'line')} of open orders{worth}")
    return {
        item: {"arrivals": tuple(own), "due_midway": tuple(midway.get(item, ()))}
        for item, own in arrivals.items()
    }


def _payee(accounts: Accounts, item: int, named: Draft | None, usual: Terms | None) -> tuple[Draft, Terms]:
    """An item may be on order with another supplier than its usual one."""
    own = accounts.of_rows[item] if item in accounts.items else None
    if own and (named is None or named is own):
        return own, accounts.items[item].problem["supplier_terms"]
    draft = named or accounts.nameless
    return draft, next(iter(accounts.terms_of(draft)), usual or read_terms("cod"))


def _add_invoices(owed: dict[_Delivery, float]) -> None:
    taken = {
        (draft.supplier.name, one.number) for draft in {key[0] for key in owed} for one in draft.invoices
    }
    for (draft, name, date, terms), amount in owed.items():
        number, copies = name, 1
        while (draft.supplier.name, number) in taken:
            copies += 1
            number = f"{name} ({copies})"
        taken.add((draft.supplier.name, number))
        draft.invoices.append(Invoice(number, date, amount, terms, f"for goods that are due on {date}"))
