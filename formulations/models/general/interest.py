"""The papers' simple interest: revenue earns until the supplier is due; then the rest is financed."""

from collections.abc import Callable
from typing import NamedTuple

from formulations.models.general.cycle import Cycle, Stock, Stretch
from formulations.models.general.purchase import Payment
from formulations.models.general.stock import Shortages
from formulations.models.toolkit.calculus import Expr, is_zero
from formulations.models.toolkit.variables import Block, clipped


class Interest(NamedTuple):
    """The discounted unit-years on which interest is charged, and those on which it is earned."""

    financed: Expr = 0
    earning: Expr = 0


def simple_interest(
    cycle: Cycle, payment: Payment, stock: Stock, sales: list[tuple[Stretch, Expr]], short: Shortages
) -> Interest:
    """The bases of simple interest. `sales` has each stretch of sales, with its discounted units."""
    d, cuts, credit = cycle.data, cycle.shape.cuts, cycle.shape.credit
    moving, clip = cycle.shape.moving, _Clips(cycle.block)
    financed = earning = 0
    for index, due_cut in enumerate(cuts.dues):
        due = d.due[index]
        due_moves = "supplier_credit" in moving and index == len(d.due) - 1
        if due_moves:
            spells = [*stock.own.spells, *stock.rented.spells]
            # This one names the regime.
            clip(due, 0, cycle.stockout_time, "credit_used")
            owed = sum(spell.held_after(clip(due, spell.start, spell.end)) for spell in spells)
        else:
            held = [*stock.own.discounted.items(), *stock.rented.discounted.items()]
            owed = sum(years for piece, years in held if piece >= due_cut)
        earned = 0
        if credit.prepaid[index]:
            owed = owed + (stock.lot + short.late) * cycle.capital.span(-due)
            due = 0
        for part, (lag, share) in enumerate(zip(d.lag, d.lag_share, strict=True)):
            last_early = due - lag if credit.lagged[part] else due
            collection_cut = None if moving else cuts.collections[index * len(d.lag) + part]
            dates = _Date(last_early, collection_cut, clip), _Date(due, None if due_moves else due_cut, clip)
            unpaid, collected = _balances(cycle, sales, short.sold_at_once, lag, *dates)
            if credit.lagged[part]:
                owed = owed + share * unpaid
            earned = earned + share * collected
        financed = financed + payment.shares[index] * owed
        earning = earning + payment.shares[index] * earned
    return Interest(financed, earning)


class _Clips:
    """A moving date held within a stretch. Stock and sales that share a stretch share its disjunction."""

    def __init__(self, block: Block) -> None:
        self.block, self.made = block, dict[tuple[str, ...], Expr]()

    def __call__(self, time: Expr, start: Expr, end: Expr | None, name: str = "") -> Expr:
        key = tuple(str(one) for one in (time, start, end))
        if key not in self.made:
            self.made[key] = clipped(self.block, name or f"date_{len(self.made)}", time, start, end)
        return self.made[key]


class _Date(NamedTuple):
    """A time, and its cut of the axis. That is None if the time moves."""

    time: Expr
    cut: int | None
    clip: _Clips

    def within(self, stretch: Stretch) -> Expr:
        """The time, held between the ends of a stretch."""
        if self.cut is None:
            return self.clip(self.time, stretch.start, stretch.end)
        return stretch.end if stretch.piece < self.cut else stretch.start


def _balances(
    cycle: Cycle, sales: list[tuple[Stretch, Expr]], late: Expr, lag: Expr, last_early: _Date, due: _Date
) -> Interest:
    """For customers who pay `lag` after a sale: what is unpaid after `due`, and what is collected before.

    Sales until `last_early` are collected in time. `late` are the backorders, sold at a delivery.
    """
    discount = cycle.discount

    def collected_early(sold_at: Expr) -> Expr:
        return discount.growth(sold_at + lag) * discount.span(last_early.time - sold_at)

    def unpaid_when_due(sold_at: Expr) -> Expr:
        return discount.growth(due.time) * discount.span(sold_at - last_early.time)

    def over(stretch: Stretch, start: Expr, end: Expr, weight: Callable[[Expr], Expr]) -> Expr:
        return 0 if start is end else cycle.over(stretch._replace(start=start, end=end), weight, discount)

    unpaid = collected = 0
    if last_early.cut is not None:
        unpaid, collected = (
            (0, late * collected_early(0)) if last_early.cut else (late * unpaid_when_due(0), 0)
        )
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
    return Interest(unpaid, collected)
