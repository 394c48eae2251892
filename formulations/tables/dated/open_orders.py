"""Orders that are placed but have not all arrived: the goods that they bring, and what is still to pay."""

import datetime
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from formulations.checks.dated.orders import lead_days
from formulations.problems.dated import Invoice, Stocked
from formulations.problems.findings import counted
from formulations.problems.keys import TERMS
from formulations.problems.spelling import says, shown, words_of
from formulations.problems.terms import Terms, read_terms
from formulations.tables.dated.accounts import Accounts, Draft
from formulations.tables.dated.ledger import HALF_A_CENT, own_terms
from formulations.tables.dated.stock import tax_rates
from formulations.tables.names import some
from formulations.tables.questions import account_for_columns
from formulations.tables.records import Records
from formulations.tables.schema import AMOUNT, COUNT, DATE, FLAG, NAME, Column, Fit, TableSchema
from formulations.tables.series import skip_headings

OPEN_ORDERS = TableSchema(
    "open_orders",
    {"is_closed": FLAG, "date": DATE, "ordered_on": DATE, "price_per": COUNT, "supplier_terms": TERMS}
    | dict.fromkeys(("quantity", "received", "billed", "to_bill", "cancelled"), COUNT)
    | {"base_quantity": COUNT, "factor": COUNT, "has_come": FLAG}
    | dict.fromkeys(("value", "price", "billed_value", "unbilled_receipts", "tax"), AMOUNT)
    | dict.fromkeys(("order", "supplier", "sku", "description", "unit", "status", "kind", "line_kind"), NAME)
    | dict.fromkeys(("discount", "tax_rate", "currency"), NAME),
    sections=("invoices", "keys"),
    guessed=("quantity", "supplier", "sku"),
    layout="Open orders have the columns sku, date and quantity. The date is that of the arrival.",
)
_ARRIVAL = ("confirmed", "expected", "planned", "required")


class _Debt(NamedTuple):
    """What is owed for a line, with its invoice's number, date and terms."""

    draft: Draft
    number: str
    date: datetime.date
    terms: Terms
    amount: float
    tax_rate: float


def read_open_orders(
    records: Records, accounts: Accounts, billed: Counter[str], start: datetime.date
) -> None:
    """Add the deliveries to the items, and their invoices to the accounts. `billed` is by order, with tax."""
    stock = accounts.stock
    skip_headings(records, "order", "sku")
    if "order" in records:
        # An order's own cells may stand on its first line only.
        orders = records.texts("order")
        is_bare = (orders == "") & (records.texts("supplier") == "") & (records.texts("date") == "")
        is_same = ((orders == np.append("", orders[:-1])) | is_bare) & np.logical_or.accumulate(orders != "")
        records.fill_down(("order", "supplier", "ordered_on", "date", "status", "kind", "currency"), is_same)
    dated = "ordered_on" if "ordered_on" in records and "date" not in records else "date"
    records.require("quantity", "sku", dated)
    ordered, coming, unbilled = _quantities(records)
    named = accounts.named_in(records, np.full(len(records), ""))
    is_goods = ~records.labels("line_kind", "item_kinds")["service"]
    rows, names = stock.find(records, is_goods & (coming > 0)), records.texts("sku")
    items = [accounts.item(row) if row in stock.items else None for row in rows.tolist()]
    prices, owed = _values(records, ordered, coming, unbilled)
    sizes = stock.sizes(records, rows, np.where(coming > 0, prices, np.nan), _stated_sizes(records, ordered))
    costs = np.array([item.problem["unit_cost"] if item else np.nan for item in items]) * sizes
    prices, owed = np.where(np.isnan(prices), costs, prices), np.where(np.isnan(owed), costs * unbilled, owed)
    records.leave_out(~(coming != 0) & ~(owed > 0))
    is_negative = ~(coming >= 0) | ((owed < 0) & (rows >= 0))
    said = "needs a quantity, and neither that nor its value may be below 0"
    records.fault("no quantity", said, is_negative)
    is_nameless = (names == "") & (records.texts("description") == "") & is_goods
    records.fault("no item", "names no item; give each row its sku", is_nameless)
    days, rates = _arrivals(records, items, start), _tax_rates(records, items, prices * ordered)
    terms = own_terms(records, needed=np.zeros(len(records), dtype=bool))
    account_for_columns(records, "order_statuses", [one.position for one in records.candidates["sku"]])

    orders, debts = records.texts("order"), list[_Debt]()
    lines = sorted(set(np.flatnonzero(records.live).tolist()) - records.findings.faulty)
    # An invoice for an order is first for what has been received of it.
    left = defaultdict[str, float](float, {} if _knows_what_is_billed(records) else billed)
    for order, received in zip(orders, np.nan_to_num((ordered - coming) * prices * (1 + rates)), strict=True):
        left[order.casefold()] -= max(received, 0)
    for row in lines:
        date, amount = max(days[row], start), np.nan_to_num(owed[row]) * (1 + rates[row])
        if items[row] and coming[row] > 0:
            _deliver(accounts, int(rows[row]), date, float(coming[row] * sizes[row]))
        if orders[row] and (covered := min(left[orders[row].casefold()], amount)) > 0:
            left[orders[row].casefold()] -= covered
            amount -= covered
            said = f"{covered:,.2f} of order {shown(orders[row])} is among the invoices, and is paid once"
            records.findings.add("note", "billed", said, [row])
        draft, usual = _payee(accounts, int(rows[row]), named[row])
        number = f"order {orders[row]}" if orders[row] else f"order of {names[row]}"
        debts.append(_Debt(draft, number, date, terms[row] or usual, amount, rates[row]))
    total = _add_invoices(debts)

    is_late = np.array([day < start for day in days], dtype=bool) & records.live & (coming > 0)
    said = "Due before the start, and counted as arriving on it. Remove what is already in on_hand."
    records.warn("late", said, is_late)
    is_unknown = records.live & is_goods & (rows == -1) & (names != "") & (coming > 0)
    if unknown := list(dict.fromkeys(names[is_unknown])):
        said = "so the goods are left out, but any value is paid all the same"
        records.warn("unknown item", f"The table of items lacks {some(unknown, 'sku')}, {said}.")
    to_pay = f", with {total:,.2f} to pay," if total else ""
    records.describe(f"{counted(len(lines), 'line')} of open orders{to_pay}")


def add_stock_on_order(accounts: Accounts, start: datetime.date) -> None:
    """Without open orders, what the items have on order comes after its lead time, at its unit_cost."""
    debts = list[_Debt]()
    for row, quantity in accounts.stock.on_order.items():
        item = accounts.item(row)
        date, (draft, terms) = _after_lead_time(start, item), _payee(accounts, row, None)
        _deliver(accounts, row, date, quantity)
        amount = quantity * item.problem["unit_cost"] * (1 + item.tax_rate)
        debts.append(_Debt(draft, f"order of {item.sku}", date, terms, amount, item.tax_rate))
    if total := _add_invoices(debts):
        said = f"What is on order comes after its lead time, and costs {total:,.2f}"
        accounts.stock.records.findings.add("note", "on order", f"{said}. For real dates, add --open-orders")


def _deliver(accounts: Accounts, row: int, date: datetime.date, quantity: float) -> None:
    item = accounts.stock.items[row]
    accounts.stock.items[row] = replace(item, deliveries=(*item.deliveries, (date, quantity)))


def _quantities(records: Records) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Leave out the closed lines. Return what was ordered, is still to come, and is not yet billed."""
    _match_packs(records)
    column, stated = records.columns["quantity"], records.numbers("quantity")
    is_mapped = column.fit is Fit.MAPPED and column.senses.isdisjoint(("ordered", "packs"))
    is_open = "open" in column.senses or (is_mapped and "received" not in records)
    whole = records.numbers("quantity", "plain", "ordered", "packs")
    received, cancelled = np.nan_to_num(records.numbers("received")), records.total("cancelled")
    is_left = is_open or "base" in column.senses
    coming = np.where(is_left | (stated < 0), stated, np.maximum(stated - received - cancelled, 0))
    ordered = np.where(np.isnan(whole), coming + received, whole) if is_open else stated
    has_receipts = is_open or "received" in records

    records.leave_out(np.isnan(stated) & (records.texts("sku") == "") & np.isnan(records.numbers("value")))
    records.leave_out(records.labels("kind", "order_kinds")["none"], "quotes, contracts or returns")
    said = records.labels("status", "order_statuses")
    is_closed = records.flags("is_closed") | said["closed"] | (said["locked"] & (not has_receipts))
    # A system without receipts calls an order billed once it is done.
    if said["billed"].any() and not has_receipts:
        is_closed |= said["billed"] & (records.near_dates("date") < np.datetime64(records.reading.start))
    records.leave_out(is_closed, "closed, cancelled or not yet placed")
    is_held = said["held"] & records.live
    records.warn("held", "Left out as on hold, so its goods may be ordered again", is_held)
    records.leave_out(said["held"])
    records.labels("status", "order_statuses", ("open", "closed"))
    if not has_receipts:
        flag = records.flag(column.header, "quantity (open)")
        fix = f"If {shown(column.header)} is what is still to come, add {flag}"
        rows = said["partly"] & records.live
        records.ask("partly received", f"No column says how much has come of a part delivery. {fix}", rows)
    coming = np.where(said["arrived"] | (records.flags("has_come") & (not has_receipts)), 0, coming)
    billed, to_bill = records.numbers("billed"), records.numbers("to_bill")
    unbilled = np.where(np.isnan(billed), coming, np.maximum(ordered - cancelled - billed, 0))
    return ordered, coming, np.where(said["billed"], 0, np.where(np.isnan(to_bill), unbilled, to_bill))


def _knows_what_is_billed(records: Records) -> bool:
    stated = any(name in records for name in ("billed", "to_bill", "billed_value"))
    return stated or ("value" in records and "unbilled" in records.columns["value"].senses)


def _values(
    records: Records, ordered: np.ndarray, coming: np.ndarray, unbilled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The price of a line's unit, and what is still to pay for the line. Both are NaN where nothing says."""
    if column := records.columns.get("value"):
        records.require("value")
    senses = column.senses if column else frozenset[str]()
    stated, whole = records.numbers("value"), records.numbers("value", "line", "plain", "order", "gross")
    off = _discounts(records)
    listed = records.numbers("price") * (1 - off) / np.fmax(records.numbers("price_per"), 1)
    if senses & {"order", "gross"} and "order" in records:
        # A total that is the same on an order's lines, or stands only on the first, is that of the order.
        by_order = pd.Series(whole).groupby(records.texts("order"))
        is_total = (by_order.transform("nunique") == 1) & (by_order.transform("size") > 1)
        whole = np.where(is_total, np.nan, whole)
    with np.errstate(divide="ignore", invalid="ignore"):
        prices = np.where(np.isnan(whole) | (ordered == 0), listed, whole / ordered)
        owed = np.where((unbilled == ordered) & ~np.isnan(whole), whole, prices * unbilled)
        paid = records.numbers("billed_value")
        owed = np.where(np.isnan(paid), owed, np.maximum(prices * ordered - paid, 0))
        is_mapped = column and column.fit is Fit.MAPPED and senses.isdisjoint(("line", "gross"))
        if senses & {"unbilled", "open"} or is_mapped:
            prices = np.where(np.isnan(prices), stated / coming, prices)
            if "open" in senses:
                stated = np.where(_knows_what_is_billed(records), np.nan, np.where(unbilled == 0, 0, stated))
            owed = np.where(np.isnan(stated), owed, stated)
    return np.where(np.isfinite(prices), prices, np.nan), owed + records.total("unbilled_receipts")


def _discounts(records: Records) -> np.ndarray:
    """Each line's discount on its price, as a share."""
    percents, column = np.zeros(len(records)), records.columns.get("discount")
    for row, text in enumerate(records.texts("discount")):
        try:
            percents[row] = float(text.replace(",", ".").rstrip("% ") or 0)
        except ValueError:
            records.fault("discount", f"has {shown(text)} for a discount; write a percentage", row)
    # A workbook stores the number that it shows as 5% as 0.05. A sign in quotes is only written behind it.
    for row, code in enumerate(records.table.formats.get(column.position, ()) if column else ()):
        if "%" in re.sub(r'"[^"]*"|\\.', "", code) and not isinstance(records.cells("discount")[row], str):
            percents[row] *= 100
    return percents / 100


def _counts_packs(column: Column) -> bool:
    return "packs" in column.senses or bool(says(words_of(column.header), "pack"))


def _match_packs(records: Records) -> None:
    """What was received can be taken only from a quantity that is counted alike, in packs or in units."""
    if (received := records.columns.get("received")) and records.columns["quantity"].fit is not Fit.MAPPED:
        if alike := [one for one in records.all("quantity") if _counts_packs(one) == _counts_packs(received)]:
            records.columns["quantity"] = alike[0]
        else:
            said = f"only one of {shown(received.header)} and the quantity counts packs. Convert it"
            flag = records.flag(records.columns["quantity"].header, "quantity (ordered)")
            records.ask("unit", f"{said}; or, if they are alike, add {flag}")


def _stated_sizes(records: Records, ordered: np.ndarray) -> np.ndarray:
    """How many of the item's units a line's unit holds, where the table says so."""
    # The size of a case says nothing of a quantity that is not in cases.
    senses = () if _counts_packs(records.columns["quantity"]) else ("unit", "")
    factors = records.numbers("factor", *senses)
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.where(np.isnan(factors), records.numbers("base_quantity") / ordered, factors)
        if records.all("quantity", "base") and records.all("quantity", "open"):
            sizes = records.numbers("quantity", "base") / records.numbers("quantity", "open")
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.nan)


def _tax_rates(records: Records, items: Sequence[Stocked | None], values: np.ndarray) -> np.ndarray:
    """The tax that comes on top of each line's value: as the line states it, or else its item's."""
    column = records.columns.get("value")
    # Business Central's outstanding amount in the local currency has its tax already, as a total does.
    if column and ("gross" in column.senses or {"open", "local"} <= column.senses):
        return np.zeros(len(records))
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = (records.numbers("tax") / values).round(4)
    rates = np.where(np.isfinite(rates), rates, tax_rates(records, ~np.isfinite(rates)))
    return np.where(np.isnan(rates), [item.tax_rate if item else 0.0 for item in items], rates)


def _arrivals(records: Records, items: list[Stocked | None], start: datetime.date) -> list[datetime.date]:
    """The day on which each line arrives: as the table says, or else its lead time after it was ordered."""
    column = records.columns.get("date")
    senses = column.senses if column else frozenset[str]()
    is_plain = column and "plain" in senses and column.header != "date" and column.fit is not Fit.MAPPED
    is_arrival = not senses.isdisjoint(_ARRIVAL)
    days = placed = records.near_dates("date", *(_ARRIVAL if is_arrival else ()))
    if np.isnat(days[records.live]).any():
        has_plain = is_arrival and "ordered_on" not in records
        placed = records.near_dates("date", "plain") if has_plain else records.near_dates("ordered_on")
    # A plain "Date" is the order's own if none is in the future.
    if column and is_plain and "ordered_on" not in records and not (days > np.datetime64(start)).any():
        placed, days = days, np.full(len(days), np.datetime64("NaT", "D"))
        pairs = zip(placed.tolist(), items, strict=True)
        could_be_open = any(day and _after_lead_time(day, item) > start for day, item in pairs)
        if could_be_open and "received" not in records:
            said = f"is {shown(column.header)} the day of arrival, or that of the order?"
            records.choose(said, (column.header, "date"), (column.header, "ordered_on"))
    records.fault_undated(column or records.columns["ordered_on"], np.isnat(days) & np.isnat(placed))
    lines = zip(days.tolist(), placed.tolist(), items, strict=True)
    return [day or _after_lead_time(ordered or start, item) for day, ordered, item in lines]


def _after_lead_time(day: datetime.date, item: Stocked | None) -> datetime.date:
    return day + datetime.timedelta(lead_days(item) if item else 0)


def _payee(accounts: Accounts, row: int, named: Draft | None) -> tuple[Draft, Terms]:
    """Who is paid for an order, and on which terms. It need not be the item's usual supplier."""
    own = accounts.of_rows[row] if row in accounts.stock.items else None
    draft = named or own or accounts.nameless
    known = [accounts.stock.terms.get(row)] if draft is own else []
    known += [*accounts.terms_of(draft), accounts.stock.terms.get(row), accounts.usual]
    return draft, next(filter(None, known), read_terms("cod"))


def _add_invoices(debts: list[_Debt]) -> float:
    """Add an invoice for the lines of each order that arrive together, and return their sum."""
    sums: dict[tuple[Draft, str, datetime.date, Terms], np.ndarray] = defaultdict(lambda: np.zeros(2))
    for draft, number, date, terms, amount, tax_rate in debts:
        sums[draft, number, date, terms] += amount, amount / (1 + tax_rate)
    for (draft, number, date, terms), (gross, net) in sums.items():
        if gross >= HALF_A_CENT:
            note = f"for goods that are due on {date}"
            draft.add(Invoice(number, date, float(gross), terms, note, tax_rate=float(gross / net - 1)))
    return float(sum(max(gross, 0) for gross, _ in sums.values()))
