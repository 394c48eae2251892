"""The papers' simple interest: revenue earns until the supplier is due; then the rest is financed."""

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
            balances = _Balances(cycle, due, lag)
            if moving:
                last_early = due - lag if credit.lagged[part] else due
                unpaid, collected = balances.moving(
                    sales, short.sold_at_once, clip, last_early, None if due_moves else due_cut
                )
            else:
                collection_cut = cuts.collections[index * len(d.lag) + part]
                unpaid, collected = balances.at_cuts(sales, short.sold_at_once, collection_cut, due_cut)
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


class _Balances(NamedTuple):
    """For customers who pay `lag` after a sale: what is unpaid after `due`, and what is collected before.

    `late` are the backorders, which are sold at the moment of a delivery.
    """

    cycle: Cycle
    due: Expr
    lag: Expr

    def collected_early(self, sold_at: Expr) -> Expr:
        discount = self.cycle.discount
        return discount.growth(sold_at + self.lag) * discount.span(self.due - self.lag - sold_at)

    def unpaid_when_due(self, sold_at: Expr) -> Expr:
        discount = self.cycle.discount
        return discount.growth(self.due) * discount.span(sold_at + self.lag - self.due)

    def at_cuts(
        self, sales: list[tuple[Stretch, Expr]], late: Expr, collection_cut: int, due_cut: int
    ) -> Interest:
        cycle, discount = self.cycle, self.cycle.discount
        unpaid, collected = (
            (0, late * self.collected_early(0)) if collection_cut else (late * self.unpaid_when_due(0), 0)
        )
        for stretch, sold in sales:
            if stretch.piece < collection_cut:
                collected = collected + cycle.over(stretch, self.collected_early, discount)
            elif stretch.piece < due_cut:
                unpaid = unpaid + cycle.over(stretch, self.unpaid_when_due, discount)
            else:
                unpaid = unpaid + sold * discount.span(self.lag)
        return Interest(unpaid, collected)

    def moving(
        self,
        sales: list[tuple[Stretch, Expr]],
        late: Expr,
        clip: _Clips,
        last_early: Expr,
        due_cut: int | None,
    ) -> Interest:
        """Sales until `last_early` are collected in time. `due_cut` is None if the due date moves too."""
        cycle, discount = self.cycle, self.cycle.discount
        unpaid = collected = 0
        if not is_zero(late):
            ahead = clip(last_early, 0, None)
            unpaid = late * discount.growth(self.due) * discount.span(ahead - last_early)
            collected = late * discount.growth(self.lag) * discount.span(ahead)
        for stretch, sold in sales:
            if due_cut is not None and stretch.piece >= due_cut:
                unpaid = unpaid + sold * discount.span(self.lag)
                continue
            early = clip(last_early, stretch.start, stretch.end)
            due = clip(self.due, stretch.start, stretch.end) if due_cut is None else stretch.end
            collected = collected + cycle.over(stretch._replace(end=early), self.collected_early, discount)
            unpaid = unpaid + cycle.over(
                stretch._replace(start=early, end=due), self.unpaid_when_due, discount
            )
            after = cycle.over(stretch._replace(start=due), discount.growth, discount)
            unpaid = unpaid + after * discount.span(self.lag)
        return Interest(unpaid, collected)
