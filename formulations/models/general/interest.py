"""The papers' simple interest: revenue earns until the supplier is due; then the rest is financed."""

from collections.abc import Callable
from typing import NamedTuple

from formulations.models.general.cycle import Cycle, Stretch
from formulations.models.general.stock import Shortages, Stock
from formulations.models.toolkit.calculus import Curve, Expr, is_zero
from formulations.models.toolkit.variables import clipped


class _Date(NamedTuple):
    """A time, and its cut of the axis. That is None if the time moves."""

    time: Expr
    cut: int | None
    clip: Callable[..., Expr]

    def within(self, stretch: Stretch) -> Expr:
        """The time, held between the ends of a stretch."""
        if self.cut is None:
            return self.clip(self.time, stretch.start, stretch.end)
        return stretch.end if stretch.piece < self.cut else stretch.start


def simple_interest(
    cycle: Cycle, shares: list[Expr], stock: Stock, sales: list[tuple[Stretch, Expr]], short: Shortages
) -> tuple[Expr, Expr]:
    """The discounted unit-years on which interest is charged, and those on which it is earned.

    `shares` are due on each date, and `sales` has each stretch of sales with its discounted units.
    """
    d, cuts, credit, moving = cycle.data, cycle.shape.cuts, cycle.shape.credit, cycle.shape.moving
    clips: dict[tuple[str, ...], Expr] = {}

    def clip(time: Expr, start: Expr, end: Expr | None, name: str = "") -> Expr:
        """A moving date held within a stretch. Stock and sales that share a stretch share its disjunction."""
        if (key := (str(time), str(start), str(end))) not in clips:
            clips[key] = clipped(cycle.block, name or f"date_{len(clips)}", time, start, end)
        return clips[key]

    financed = earning = 0
    for index, due_cut in enumerate(cuts.dues):
        due_moves = "supplier_credit" in moving and index == len(d.due) - 1
        due = _Date(0 if credit.prepaid[index] else d.due[index], None if due_moves else due_cut, clip)
        if due_moves:
            # This one names the regime.
            clip(due.time, 0, cycle.stockout_time, "credit_used")
            owed = sum(spell.held_after(due.within(spell.stretch)) for spell in stock.spells)
        else:
            owed = sum(spell.discounted for spell in stock.spells if spell.stretch.piece >= due_cut)
        earned = 0
        if credit.prepaid[index]:
            owed = owed + (stock.lot + short.late) * cycle.capital.span(-d.due[index])
        for part, (lag, share) in enumerate(zip(d.lag, d.lag_share, strict=True)):
            collection_cut = None if moving else cuts.collections[index * len(d.lag) + part]
            last_early = _Date(due.time - lag if credit.lagged[part] else due.time, collection_cut, clip)
            unpaid, collected = _balances(cycle, sales, short.sold_at_once, lag, last_early, due)
            if credit.lagged[part]:
                owed = owed + share * unpaid
            earned = earned + share * collected
        financed = financed + shares[index] * owed
        earning = earning + shares[index] * earned
    return financed, earning


def _balances(
    cycle: Cycle, sales: list[tuple[Stretch, Expr]], late: Expr, lag: Expr, last_early: _Date, due: _Date
) -> tuple[Expr, Expr]:
    """For customers who pay `lag` after a sale: what is unpaid after `due`, and what is collected before.

    Sales until `last_early` are collected in time. `late` are the backorders, sold at a delivery.
    """
    discount = cycle.discount

    def collected_early(sold_at: Expr) -> Expr:
        return discount.growth(sold_at + lag) * discount.span(last_early.time - sold_at)

    def unpaid_when_due(sold_at: Expr) -> Expr:
        return discount.growth(due.time) * discount.span(sold_at - last_early.time)

    def over(stretch: Stretch, start: Expr, end: Expr, weight: Curve) -> Expr:
        return 0 if start is end else cycle.over(stretch._replace(start=start, end=end), weight)

    unpaid = collected = 0
    if last_early.cut == 0:
        unpaid = late * unpaid_when_due(0)
    elif last_early.cut is not None:
        collected = late * collected_early(0)
    elif not is_zero(late):
        ahead = last_early.clip(last_early.time, 0, None)
        unpaid = late * unpaid_when_due(ahead)
        collected = late * discount.growth(lag) * discount.span(ahead)
    for stretch, sold in sales:
        if due.cut is not None and stretch.piece >= due.cut:
            unpaid = unpaid + sold * discount.span(lag)
            continue
        early, until = last_early.within(stretch), due.within(stretch)
        collected = collected + over(stretch, stretch.start, early, collected_early)
        unpaid = unpaid + over(stretch, early, until, unpaid_when_due)
        unpaid = unpaid + over(stretch, until, stretch.end, discount.growth) * discount.span(lag)
    return unpaid, collected
