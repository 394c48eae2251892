"""The money that becomes available for suppliers in each period."""

import numpy as np

from formulations.problems.dated import Calendar
from formulations.problems.spelling import shown
from formulations.tables.dated.labels import warn_of_unread_signs
from formulations.tables.dated.records import Records
from formulations.tables.files.table import listed

_EXPECTED = (
    "Cash has the columns date and amount. An amount is what comes in on that date, not a running balance."
)
_LONGEST_USUAL_PAUSE = 35


def read_cash(records: Records, calendar: Calendar) -> tuple[float, ...]:
    for role in ("amount", "date"):
        records.require(role, _EXPECTED)
    amounts = records.numbers("amount", money=True)
    days = records.days("date", needed=np.nan_to_num(amounts) != 0)
    for row in np.flatnonzero(np.isnan(amounts) & ~np.isnat(days)).tolist():
        records.fault(row, "has no amount; write 0 if nothing comes in")
    _warn_of_other_amounts(records)
    warn_of_unread_signs(records, amounts, "money that comes in")
    rows = np.flatnonzero(~np.isnat(days) & ~np.isnan(amounts))
    offsets, length = (
        (days[rows] - np.datetime64(calendar.start)).astype(int),
        calendar.periods * calendar.days,
    )
    within = offsets < length

    if len(past := rows[offsets < 0]):
        records.warn(
            f"{amounts[past].sum():,.2f} is dated before the start, and counts as available on it: "
            f"{records.rows(past)}. Remove what is already spent."
        )
    if len(rows) and not within.any():
        records.warn("All of it is dated after the plan's last day, so nothing is available. Check --start.")
    elif len(set(offsets)) > 1 and length - offsets.max() > max(_LONGEST_USUAL_PAUSE, calendar.days):
        records.warn(
            f"No money comes in after {days[rows].max()}. If some does, add it, up to the plan's end."
        )
    periods = np.maximum(offsets[within], 0) // calendar.days
    cash = np.bincount(periods, amounts[rows[within]], calendar.periods).astype(float)
    if len(short := np.flatnonzero(cash.cumsum() < 0)):
        records.warn(
            f"An amount below 0 is money that goes out. By the {calendar.unit} of "
            f"{calendar.date(int(short[0]))}, {-cash.cumsum()[short[0]]:,.2f} more has gone out than "
            "has come in. Add any overdraft that you may use, as money on the first day."
        )
    records.tell(f"cash of {cash.sum():,.2f}" + " up to the plan's end" * (not within.all()))
    return tuple(cash.tolist())


def _warn_of_other_amounts(records: Records) -> None:
    """A cash-flow sheet often has what goes out in columns of its own."""
    unread = [
        shown(header)
        for at, header in enumerate(records.headers)
        if at not in records.roles.values() and records.has_figures(at)
    ]
    if unread:
        read = shown(records.headers[records.roles["amount"]])
        records.warn(
            f"Only {read} is read, and not {listed(unread)}. It must be what is left for suppliers, after "
            "all else that goes out."
        )
