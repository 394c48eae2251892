"""The money that becomes available for suppliers, by day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from formulations.problems.dated import Calendar, Dated
from formulations.problems.spelling import shown
from formulations.tables.dated.ledger import HALF_A_CENT
from formulations.tables.dates import readings_of
from formulations.tables.files.table import column_letter
from formulations.tables.labels import gist, meaning
from formulations.tables.names import names_in
from formulations.tables.questions import account_for_columns
from formulations.tables.records import Incomplete, Records, read
from formulations.tables.schema import AMOUNT, DATE, NAME, Fit, TableSchema
from formulations.tables.series import skip_headings

CASH = TableSchema(
    "cash",
    dict.fromkeys(("amount", "money_in", "money_out", "debit", "credit", "opening", "balance"), AMOUNT)
    | {"date": DATE, "side": NAME, "kind": NAME, "currency": NAME},
    guessed=("date",),
    layout="Cash has the columns date and amount: what comes in on that date, and not a running balance.",
)
_LONGEST_USUAL_PAUSE = 35


def read_cash(records: Records, calendar: Calendar, has_receipts: bool) -> Dated:
    """What comes in less what goes out, by day. `has_receipts` if the customers' payments come on top."""
    records = _upright(records)
    skip_headings(records)
    records.require("date")
    column, days, start = records.columns["date"], records.near_dates("date"), np.datetime64(calendar.start)
    flows = _flows(records, days)
    opening = _opening_balance(records, flows, days)
    has_balance = ~np.isnan(records.numbers("balance")) | ~np.isnan(records.numbers("opening"))
    records.fault_undated(column, np.isnat(days) & (np.nan_to_num(flows) != 0))
    is_empty = np.isnan(flows) & ~np.isnat(days) & ~has_balance
    records.fault("no amount", "has no amount; write 0 if nothing comes in", is_empty)
    _doubt_columns(records, is_proven=opening is not None and bool(has_balance[records.live].sum() > 1))
    rows = np.flatnonzero(records.live & ~np.isnat(days) & ~np.isnan(flows))
    if not len(rows) and not opening:
        fix = "Give today's balance, or leave the table out for a plan without a limit"
        records.ask("no rows", f"it has no amounts. {fix}")
        return ()

    offsets, past = (days[rows] - start).astype(int), rows[days[rows] < start]
    if opening is None and len(set(days[past].tolist())) > 1 and column.fit is not Fit.MAPPED:
        flag = records.flag(column.header, "date")
        fix = f"Replace those rows by today's balance; or, if none of that is spent yet, add {flag}"
        records.ask("past", f"Several days before the start add up to {flows[past].sum():,.2f}. {fix}", past)
    elif opening is None and len(past):
        said = "is dated before the start, and counts as available on it. Remove what is already spent."
        records.warn("past", f"{flows[past].sum():,.2f} {said}", past)
    pause = calendar.length - offsets.max(initial=0)
    if len(rows) and not opening and offsets.min() >= calendar.length:
        records.ask("too late", "all of it is dated after the plan. Add today's balance, or check --start")
    elif len(set(offsets)) > 1 and pause > max(_LONGEST_USUAL_PAUSE, calendar.days) and not has_receipts:
        said = f"No money comes in after {days[rows].max()}"
        records.warn("pause", f"{said}. If some does, add it, up to the plan's end.")
    cash = [(calendar.start, opening)] if opening else []
    cash += zip(np.maximum(days[rows], start).tolist(), flows[rows].tolist(), strict=True)
    within = sum(flow for day, flow in cash if calendar.day_of(day) < calendar.length)
    records.describe(f"cash of {within:,.2f}" + (" up to the plan's end" if pause <= 0 else ""))
    return tuple(cash)


def _upright(records: Records) -> Records:
    """The table with a row for each date, if it has a column for each, as a cash-flow forecast does."""
    frame = records.table.frame
    dated = [at for at, header in enumerate(frame) if at and readings_of(header)]
    if "date" in records or not dated:
        return records
    cells = frame.iloc[:, dated].set_axis(names_in(frame.iloc[:, 0])).dropna(how="all").T
    turned = cells.rename_axis("date").reset_index().astype(object)
    letters = pd.Index([f"{column_letter(at)} (a column)" for at in dated])
    records.reading.tables.remove(records)
    table = replace(records.table, frame=turned, row_numbers=letters, formats={}, faults={})
    return read(CASH, table, records.reading)


def _doubt_columns(records: Records, is_proven: bool) -> None:
    """Ask about unread columns. Other amounts do not matter if the balances prove the flows."""
    proven = [at for at in records.unread if is_proven and records.content(at) == "numbers"]
    for at, header in enumerate(records.headers):
        # The plan pays the suppliers itself, so they would be paid twice.
        if "supplier" in gist(header) and records.content(at) == "numbers" and at not in records.targets:
            proven.append(at)
            fix = f"Remove those; or, if they are for others, add {records.flag(header, 'money_out')}"
            said = f"column {shown(header)} may hold payments that the plan makes itself"
            records.ask("suppliers", f"{said}. {fix}")
    account_for_columns(records, known=proven)


def _flows(records: Records, days: np.ndarray) -> np.ndarray:
    """Each row's money, which is below 0 if it goes out, and NaN if the row has none."""
    ins, outs = (records.all(name, "total")[:1] or records.all(name) for name in ("money_in", "money_out"))
    inflows, outflows = ([records.numbers(one) for one in side] for side in (ins, outs))
    # A column of payments may be written with either sign.
    signed = [*inflows, *(-one if (one > 0).any() else one for one in outflows)]
    parts = np.nansum(signed, axis=0)
    if "amount" in records:
        records.require("amount")
        amounts, column = _directed(records, records.numbers("amount")), records.columns["amount"]
        differs = signed and (np.abs(np.nan_to_num(amounts) - parts) > HALF_A_CENT)[records.live].any()
        if differs and column.fit is not Fit.MAPPED and "balance" not in records:
            said = f"column {shown(column.header)} is not what comes in less what goes out, by "
            said += f"{shown((ins + outs)[0].header)}. Is it all that counts, more income, or a balance?"
            records.choose(said, *((column.header, name) for name in ("amount", "money_in", "")))
        return amounts
    if signed:
        return np.where(np.isnan(signed).all(axis=0), np.nan, parts)
    if "debit" in records or "credit" in records:
        return _from_sides(records)
    if "balance" not in records or len(set(days[records.live].tolist())) > 1:
        records.require("amount")
    # The balances of one day are those of several accounts.
    return records.numbers(records.columns.pop("balance"))


def _directed(records: Records, amounts: np.ndarray) -> np.ndarray:
    """The amounts with the signs that a column of directions gives them, if they have none of their own."""
    if (amounts < 0)[records.live].any():
        return amounts
    for at in records.unread if "side" not in records and "kind" not in records else ():
        said = {meaning(text, "directions") for text in set(names_in(records.frame.iloc[:, at])) - {""}}
        header = records.headers[at]
        if said == {"in", "out"} and "category" in gist(header):
            records.use("side", at)
        elif "out" in said:
            question = f"no amount is below 0. Does {shown(header)} say which go out, or does it not matter?"
            records.choose(question, (header, "side"), (header, ""))
    column = records.columns.get("side") or records.columns.get("kind")
    if column is None:
        return amounts
    return np.where(records.labels(column, "directions", ("in", "out"))["out"], -amounts, amounts)


def _from_sides(records: Records) -> np.ndarray:
    """A bank's statement credits what comes in, and the firm's own books debit it. A balance tells which."""
    flows = records.total("credit") - records.total("debit")
    for signed in (flows, -flows) if records.live.sum() > 1 and "balance" in records else ():
        if _before(records, signed, "balance", slice(None)) is not None:
            return signed
    sides = [records.columns[name].header for name in ("credit", "debit") if name in records]
    ways = (("money_in", "money_out"), ("money_out", "money_in"))
    flags = ", or with ".join(" ".join(map(records.flag, sides, names)) for names in ways)
    records.ask("sign", f"does {shown(sides[0])} come in, or go out? Choose with {flags}")
    raise Incomplete(sides[0])


def _opening_balance(records: Records, flows: np.ndarray, days: np.ndarray) -> float | None:
    """The money before the first row, if a column of balances shows it."""
    stated = (records.columns[name] for name in ("opening", "balance") if name in records)
    if (column := next((one for one in stated if records.content(one.position) != "empty"), None)) is None:
        return None
    dated = days[records.live & ~np.isnat(days)]
    # A statement may list its newest row first.
    way = -1 if len(dated) and dated[0] > dated[-1] else 1
    starts = (_before(records, flows, column.name, slice(None, None, one)) for one in (way, -way))
    found = next((one for one in starts if one is not None), None)
    if found is None:
        header = column.header
        said = f"Correct it, or put today's balance in a row of its own and add {records.flag(header)}"
        records.ask("balance", f"column {shown(header)} does not follow from the amounts. {said}")
    return found


def _before(records: Records, flows: np.ndarray, name: str, order: slice) -> float | None:
    """What a column of balances starts from, or None if it does not follow from the flows."""
    flows, balances = np.nan_to_num(flows)[records.live][order], records.numbers(name)[records.live][order]
    starts = (balances - flows.cumsum() + (flows if name == "opening" else 0))[~np.isnan(balances)]
    return round(float(starts[0]), 9) if len(starts) and np.ptp(starts) < 3 * HALF_A_CENT else None
