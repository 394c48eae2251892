"""Orders that are placed but have not all arrived: the goods that they bring, and what is still to pay."""

import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formulations.problems.dated import DAY_ROUNDING, Invoice, Stocked
from formulations.problems.findings import counted
from formulations.problems.keys import TERMS
from formulations.problems.spelling import shown
from formulations.problems.terms import Terms, read_terms
from formulations.problems.units import DAYS_A_YEAR
from formulations.tables.dated.accounts import Accounts, Draft
from formulations.tables.dated.ledger import HALF_A_CENT, own_terms
from formulations.tables.dated.stock import tax_rates
from formulations.tables.grouped import skip_headings
from formulations.tables.names import some
from formulations.tables.records import Records
from formulations.tables.schema import AMOUNT, COUNT, DATE, FLAG, NAME, Fit, TableSchema
from formulations.tables.unread import account_for_columns

OPEN_ORDERS = TableSchema(
    "open_orders",
    {"is_closed": FLAG, "date": DATE, "ordered_on": DATE, "price_per": COUNT, "supplier_terms": TERMS}
    | dict.fromkeys(("quantity", "received", "billed", "to_bill", "base_quantity", "factor"), COUNT)
    | dict.fromkeys(("value", "price", "billed_value", "unbilled_receipts", "tax"), AMOUNT)
    | dict.fromkeys(("order", "supplier", "sku", "description", "unit", "status", "kind", "line_kind"), NAME)
    | dict.fromkeys(("discount", "tax_rate", "currency"), NAME),
    sections=("invoices", "keys"),
    guessed=("quantity", "supplier", "sku"),
    layout="Open orders have the columns sku, date and quantity. The date is that of the arrival.",
)
_ARRIVAL = ("confirmed", "expected", "planned", "required")


class _Line(NamedTuple):
    """A line's debt, with its tax."""

    draft: Draft
    number: str
    date: datetime.date
    terms: Terms
    tax_rate: float


def read_open_orders(records: Records, accounts: Accounts, billed: Counter[str]) -> None:
    """Add the deliveries to the items, and their invoices to the accounts. `billed` is by order, with tax."""
    stock, start = accounts.stock, records.reading.start
    assert start
    skip_headings(records, "order", "sku")
    if "order" in records:
        # An order's own cells may stand on its first line only.
        orders = records.texts("order")
        is_same = (orders == np.append("", orders[:-1])) | (
            (orders == "") & (records.texts("supplier") == "") & (records.texts("date") == "")
        )
        records.fill_down(
            ("order", "supplier", "ordered_on", "date", "status", "kind", "currency"),
            is_same & (records.texts("order") != "").cumsum().astype(bool),
        )
    records.require(
        "quantity", "sku", "ordered_on" if "ordered_on" in records and "date" not in records else "date"
    )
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
    records.fault(
        "no quantity",
        "needs a quantity, and neither that nor its value may be below 0",
        ~(coming >= 0) | ((owed < 0) & (rows >= 0)),
    )
    records.fault(
        "no item",
        "names no item; give each row its sku",
        (names == "") & (records.texts("description") == "") & is_goods,
    )
    days, rates = _arrivals(records, items), _tax_rates(records, items, prices * ordered)
    terms = own_terms(records, "supplier_terms", np.zeros(len(records), dtype=bool))
    account_for_columns(
        records, "order_statuses", [one.position for one in records.candidates.get("sku", ())]
    )

    orders, debts = records.texts("order"), defaultdict[_Line, float](float)
    lines = sorted(set(np.flatnonzero(records.live).tolist()) - records.findings.faulty)
    # An invoice for an order is first for what has been received of it.
    left = defaultdict[str, float](float, {} if _knows_what_is_billed(records) else billed)
    for row in np.flatnonzero(np.nan_to_num(ordered - coming) > 0).tolist():
        left[orders[row].casefold()] -= np.nan_to_num(
            (ordered[row] - coming[row]) * prices[row] * (1 + rates[row])
        )
    for row in lines:
        date, amount = max(days[row], start), np.nan_to_num(owed[row]) * (1 + rates[row])
        if items[row] and coming[row] > 0:
            deliver(accounts, int(rows[row]), date, float(coming[row] * sizes[row]))
        if orders[row] and (covered := min(left[orders[row].casefold()], amount)) > 0:
            left[orders[row].casefold()] -= covered
            amount -= covered
            said = (
                f"{covered:,.2f} of order {shown(orders[row])} is among the invoices, and is not paid again"
            )
            records.findings.add("note", "billed", said, [row])
        draft, usual = _payee(accounts, int(rows[row]), named[row])
        # The lines of one order that arrive together share an invoice.
        number = f"order {orders[row]}" if orders[row] else f"order of {names[row]}"
        debts[_Line(draft, number, date, terms[row] or usual, float(rates[row]))] += float(amount)
    total = _add_invoices(debts)

    is_late = np.array([day < start for day in days], dtype=bool) & records.live & (coming > 0)
    records.warn(
        "late",
        "Due before the start, and counted as arriving on it. Remove what is already in on_hand.",
        is_late,
    )
    if unknown := list(
        dict.fromkeys(names[records.live & is_goods & (rows == -1) & (names != "") & (coming > 0)])
    ):
        said = "so the goods are left out, but any value is paid all the same"
        records.warn("unknown item", f"The table of items lacks {some(unknown, 'sku')}, {said}.")
    records.describe(
        f"{counted(len(lines), 'line')} of open orders" + (f", with {total:,.2f} to pay," if total else "")
    )


def add_stock_on_order(accounts: Accounts, start: datetime.date) -> None:
    """Without open orders, what the items have on order comes after its lead time, at its unit_cost."""
    debts = defaultdict[_Line, float](float)
    for row, quantity in accounts.stock.on_order.items():
        item = accounts.item(row)
        date, (draft, terms) = _after_lead_time(start, item), _payee(accounts, row, None)
        deliver(accounts, row, date, quantity)
        line = _Line(draft, f"order of {item.sku}", date, terms, item.tax_rate)
        debts[line] += quantity * item.problem["unit_cost"] * (1 + item.tax_rate)
    if total := _add_invoices(debts):
        said = (
            f"What is on order comes after its lead time, and costs {total:,.2f}. For its real dates, add "
            "--open-orders"
        )
        accounts.stock.records.findings.add("note", "on order", said)


def deliver(accounts: Accounts, row: int, date: datetime.date, quantity: float) -> None:
    """Add a delivery to the item in a row."""
    item = accounts.stock.items[row]
    accounts.stock.items[row] = replace(item, deliveries=(*item.deliveries, (date, quantity)))


def _quantities(records: Records) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Leave out the closed lines. Return what was ordered, is still to come, and is not yet billed."""
    column, stated = records.columns["quantity"], records.numbers("quantity")
    is_open = "open" in column.senses or (
        column.fit is Fit.MAPPED and not column.senses & {"ordered", "packs"} and "received" not in records
    )
    whole, received = (
        records.numbers("quantity", "plain", "ordered", "packs"),
        np.nan_to_num(records.numbers("received")),
    )
    coming = (
        stated
        if is_open or "base" in column.senses
        else np.where(stated < 0, stated, np.maximum(stated - received, 0))
    )
    ordered = np.where(np.isnan(whole), coming + received, whole) if is_open else stated
    has_receipts = is_open or "received" in records

    records.leave_out(np.isnan(stated) & (records.texts("sku") == "") & np.isnan(records.numbers("value")))
    records.leave_out(records.labels("kind", "order_kinds")["none"], "quotes, contracts or returns")
    said = records.labels("status", "order_statuses")
    is_closed = records.flags("is_closed") | said["closed"] | (said["locked"] & (not has_receipts))
    # A system without receipts calls an order billed once it is done.
    is_past = (
        records.near_dates("date") < np.datetime64(records.reading.start) if said["billed"].any() else False
    )
    records.leave_out(
        is_closed | (said["billed"] & is_past & (not has_receipts)), "closed, cancelled or not yet placed"
    )
    records.warn(
        "held", "Left out as on hold, so its goods may be ordered again", said["held"] & records.live
    )
    records.leave_out(said["held"])
    records.labels("status", "order_statuses", ("open", "closed"))
    if not has_receipts:
        fix = (
            f"If {shown(column.header)} is what is still to come, add "
            f"{records.flag(column.header, 'quantity (open)')}"
        )
        records.ask(
            "partly received",
            f"No column says how much has come of what is partly received. {fix}",
            said["partly"] & records.live,
        )
    coming = np.where(said["arrived"], 0, coming)
    unbilled = np.where(
        np.isnan(billed := records.numbers("billed")), coming, np.maximum(ordered - billed, 0)
    )
    unbilled = np.where(np.isnan(to_bill := records.numbers("to_bill")), unbilled, to_bill)
    return ordered, coming, np.where(said["billed"], 0, unbilled)


def _knows_what_is_billed(records: Records) -> bool:
    value = records.columns.get("value")
    return any(name in records for name in ("billed", "to_bill", "billed_value")) or bool(
        value and "unbilled" in value.senses
    )


def _values(
    records: Records, ordered: np.ndarray, coming: np.ndarray, unbilled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The price of a line's unit, and what is still to pay for the line. Both are NaN where nothing says."""
    if column := records.columns.get("value"):
        records.require("value")
    stated, whole = records.numbers("value"), records.numbers("value", "line", "plain", "gross")
    off = np.array([_percent(records, row, text) for row, text in enumerate(records.texts("discount"))])
    listed = records.numbers("price") * (1 - off) / np.fmax(records.numbers("price_per"), 1)
    # A total that is the same on all of an order's lines is that of the order.
    if column and "gross" in column.senses and "order" in records:
        lines = Counter(zip(records.texts("order"), stated, strict=True))
        whole = np.where(
            [lines[pair] > 1 for pair in zip(records.texts("order"), stated, strict=True)], np.nan, whole
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        prices = np.where(np.isnan(whole) | (ordered == 0), listed, whole / ordered)
        owed = np.where(
            np.isnan(paid := records.numbers("billed_value")),
            np.where(
                unbilled == ordered, np.where(np.isnan(whole), prices * unbilled, whole), prices * unbilled
            ),
            np.maximum(prices * ordered - paid, 0),
        )
        if column and (
            column.senses & {"unbilled", "open"}
            or (column.fit is Fit.MAPPED and not column.senses & {"line", "gross"})
        ):
            prices = np.where(np.isnan(prices), stated / coming, prices)
            is_stated = ~np.isnan(stated) & (
                "open" not in column.senses or not _knows_what_is_billed(records)
            )
            owed = np.where(
                is_stated, np.where(unbilled == 0, 0, stated) if "open" in column.senses else stated, owed
            )
    return np.where(np.isfinite(prices), prices, np.nan), owed + np.nan_to_num(
        records.numbers("unbilled_receipts")
    )


def _percent(records: Records, row: int, text: str) -> float:
    try:
        return float(text.replace(",", ".").rstrip("% ") or 0) / 100
    except ValueError:
        records.fault("discount", f"has {shown(text)} for a discount; write a percentage", row)
        return 0.0


def _stated_sizes(records: Records, ordered: np.ndarray) -> np.ndarray:
    """How many of the item's units a line's unit holds, where the table says so."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.where(
            np.isnan(factors := records.numbers("factor")),
            records.numbers("base_quantity") / ordered,
            factors,
        )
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


def _arrivals(records: Records, items: Sequence[Stocked | None]) -> list[datetime.date]:
    """The day on which each line arrives: as the table says, or else its lead time after it was ordered."""
    start, column = records.reading.start, records.columns.get("date")
    assert start
    is_plain = bool(
        column and "plain" in column.senses and column.header != "date" and column.fit is not Fit.MAPPED
    )
    days = (
        records.near_dates("date", *_ARRIVAL)
        if column and column.senses & {*_ARRIVAL}
        else records.near_dates("date")
    )
    placed = records.near_dates("ordered_on") if np.isnat(days[records.live]).any() else days
    if column and column.senses & {*_ARRIVAL} and "ordered_on" not in records:
        placed = records.near_dates("date", "plain") if np.isnat(days[records.live]).any() else days
    # A plain "Date" is the order's own if none is in the future.
    if column and is_plain and "ordered_on" not in records and not (days > np.datetime64(start)).any():
        placed, days = days, np.full(len(days), np.datetime64("NaT", "D"))
        would_differ = any(
            day and _after_lead_time(day, item) > start
            for day, item in zip(placed.tolist(), items, strict=True)
        )
        if would_differ and "received" not in records:
            flags = [records.flag(column.header, name) for name in ("date", "ordered_on")]
            records.ask(
                "arrival",
                f"is {shown(column.header)} the day of arrival, or that of the order? Choose with "
                f"{' or '.join(flags)}",
            )
    records.fault_undated(column or records.columns["ordered_on"], np.isnat(days) & np.isnat(placed))
    pairs = zip(days.tolist(), placed.tolist(), items, strict=True)
    return [day or _after_lead_time(ordered or start, item) for day, ordered, item in pairs]


def _after_lead_time(day: datetime.date, item: Stocked | None) -> datetime.date:
    return day + datetime.timedelta(
        math.ceil(item.problem["lead_time"] * DAYS_A_YEAR - DAY_ROUNDING) if item else 0
    )


def _payee(accounts: Accounts, row: int, named: Draft | None) -> tuple[Draft, Terms]:
    """Who is paid for an order, and on which terms. It need not be the item's usual supplier."""
    own = accounts.of_rows[row] if row in accounts.stock.items else None
    draft = named or own or accounts.nameless
    known = [accounts.stock.terms.get(row)] if draft is own else []
    known += [*accounts.terms_of(draft), accounts.stock.terms.get(row), accounts.usual]
    return draft, next(filter(None, known), read_terms("cod"))


def _add_invoices(debts: Mapping[_Line, float]) -> float:
    """Add an invoice for each order and day, and return their sum."""
    sums: dict[_Line, np.ndarray] = {}
    for line, amount in debts.items():
        key = line._replace(tax_rate=0.0)
        sums[key] = sums.get(key, 0) + np.array([amount, amount / (1 + line.tax_rate)])
    for line, (gross, net) in sums.items():
        if gross >= HALF_A_CENT:
            note = f"for goods that are due on {line.date}"
            line.draft.add(
                Invoice(
                    line.number, line.date, float(gross), line.terms, note, tax_rate=float(gross / net - 1)
                )
            )
    return float(sum(max(gross, 0) for gross, _ in sums.values()))
