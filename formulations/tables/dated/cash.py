"""The money that becomes available for suppliers, by day."""

import numpy as np

from formulations.problems.dated import Calendar, Dated
from formulations.problems.spelling import shown
from formulations.tables.dated.ledger import HALF_A_CENT
from formulations.tables.grouped import skip_headings
from formulations.tables.records import Incomplete, Records
from formulations.tables.schema import AMOUNT, DATE, NAME, Fit, TableSchema
from formulations.tables.unread import account_for_columns

CASH = TableSchema(
    "cash",
    dict.fromkeys(("amount", "money_in", "money_out", "debit", "credit", "opening", "balance"), AMOUNT)
    | {"date": DATE, "side": NAME, "kind": NAME, "currency": NAME},
    guessed=("date",),
    layout=(
        "Cash has the columns date and amount. An amount is what comes in on that date, not a running "
        "balance."
    ),
)
_LONGEST_USUAL_PAUSE = 35


def read_cash(records: Records, calendar: Calendar, has_receipts: bool) -> Dated:
    """What comes in less what goes out, by day. `has_receipts` if the customers' payments come on top."""
    skip_headings(records)
    records.require("date")
    flows = _flows(records)
    days, start = records.near_dates("date"), np.datetime64(calendar.start)
    opening = _opening_balance(records, flows, days)
    has_balance = ~np.isnan(records.numbers("balance")) | ~np.isnan(records.numbers("opening"))
    records.fault_undated(records.columns["date"], np.isnat(days) & (np.nan_to_num(flows) != 0))
    records.fault(
        "no amount",
        "has no amount; write 0 if nothing comes in",
        np.isnan(flows) & ~np.isnat(days) & ~has_balance,
    )
    account_for_columns(records, "invoice_statuses")
    rows = np.flatnonzero(records.live & ~np.isnat(days) & ~np.isnan(flows))
    if not len(rows) and not opening:
        records.ask(
            "no rows",
            "it has no amounts. Give today's balance, or leave the table out for a plan without a limit",
        )
        return ()

    offsets, past = (days[rows] - start).astype(int), rows[days[rows] < start]
    if opening is None and len(past):
        said = "is dated before the start, and counts as available on it. Remove what is already spent."
        records.warn("past", f"{flows[past].sum():,.2f} {said}", past)
    if len(rows) and not opening and offsets.min() >= calendar.length:
        records.ask(
            "too late", "all of it is dated after the plan's last day. Add today's balance, or check --start"
        )
    elif (
        len(set(offsets)) > 1
        and calendar.length - offsets.max() > max(_LONGEST_USUAL_PAUSE, calendar.days)
        and not has_receipts
    ):
        records.warn(
            "pause",
            f"No money comes in after {days[rows].max()}. If some does, add it, up to the plan's end.",
        )
    cash = [(calendar.start, opening)] if opening else []
    cash += [
        (max(day, calendar.start), flow)
        for day, flow in zip(days[rows].tolist(), flows[rows].tolist(), strict=True)
    ]
    within = sum(flow for day, flow in cash if calendar.day_of(day) < calendar.length)
    records.describe(
        f"cash of {within:,.2f}" + (" up to the plan's end" if (offsets >= calendar.length).any() else "")
    )
    return tuple(cash)


def _flows(records: Records) -> np.ndarray:
    """Each row's money, which is below 0 if it goes out, and NaN if the row has none."""
    columns = [one for name in ("money_in", "money_out") for one in records.all(name)]
    outflows = [np.nan_to_num(records.numbers(one)) for one in records.all("money_out")]
    # A column of payments may be written with either sign.
    parts = records.total("money_in") - sum(-one if (one <= 0).all() else one for one in outflows)
    if "amount" in records:
        records.require("amount")
        amounts, column = _directed(records, records.numbers("amount")), records.columns["amount"]
        if (
            columns
            and column.fit is not Fit.MAPPED
            and (np.abs(np.nan_to_num(amounts) - parts) > HALF_A_CENT)[records.live].any()
        ):
            flags = [records.flag(column.header, name) for name in ("amount", "money_in", "")]
            records.ask(
                "two columns",
                f"column {shown(column.header)} is not what comes in less what goes out, by "
                f"{shown(columns[0].header)}. "
                f"If it is all that counts, add {flags[0]}; if it comes on top, {flags[1]}; if it is a "
                f"balance, {flags[2]}",
            )
        return amounts
    if not columns and ("debit" in records or "credit" in records):
        return _from_sides(records)
    if not columns:
        records.require("amount")
    is_empty = np.all([np.isnan(records.numbers(one)) for one in columns], axis=0)
    return np.where(is_empty, np.nan, parts)


def _directed(records: Records, amounts: np.ndarray) -> np.ndarray:
    """The amounts with the signs that a column of directions gives them, if they have none of their own."""
    column = records.columns.get("side") or records.columns.get("kind")
    if column is None or (amounts < 0)[records.live].any():
        return amounts
    said = records.labels(column, "directions", ("in", "out"))
    return np.where(said["out"], -amounts, amounts)


def _from_sides(records: Records) -> np.ndarray:
    """A bank's statement credits what comes in, and the firm's own books debit it. A balance tells which."""
    flows = records.total("credit") - records.total("debit")
    for signed in (flows, -flows) if records.live.sum() > 1 and "balance" in records else ():
        if _before(records, signed, "balance", slice(None)) is not None:
            return signed
    sides = [records.columns[name].header for name in ("credit", "debit") if name in records]
    flags = (
        " ".join(map(records.flag, sides, names))
        for names in (("money_in", "money_out"), ("money_out", "money_in"))
    )
    records.ask("sign", f"does {shown(sides[0])} come in, or go out? Choose with {', or with '.join(flags)}")
    raise Incomplete(sides[0])


def _opening_balance(records: Records, flows: np.ndarray, days: np.ndarray) -> float | None:
    """The money before the first row, if a column of balances shows it."""
    name = next(
        (
            name
            for name in ("opening", "balance")
            if name in records and records.content(records.columns[name].position) != "empty"
        ),
        None,
    )
    if name is None:
        return None
    dated = days[records.live & ~np.isnat(days)]
    # A statement may list its newest row first.
    orders = (
        [slice(None, None, -1), slice(None)]
        if len(dated) and dated[0] > dated[-1]
        else [slice(None), slice(None, None, -1)]
    )
    found = next((one for order in orders if (one := _before(records, flows, name, order)) is not None), None)
    if found is None:
        header = records.columns[name].header
        said = f"Correct it, or put today's balance in a row of its own and add {records.flag(header)}"
        records.ask("balance", f"column {shown(header)} does not follow from the amounts. {said}")
    return found


def _before(records: Records, flows: np.ndarray, name: str, order: slice) -> float | None:
    """What a column of balances starts from, or None if it does not follow from the flows."""
    flows, balances = np.nan_to_num(flows)[records.live][order], records.numbers(name)[records.live][order]
    starts = (balances - flows.cumsum() + (flows if name == "opening" else 0))[~np.isnan(balances)]
    return round(float(starts[0]), 9) if len(starts) and np.ptp(starts) < 3 * HALF_A_CENT else None
