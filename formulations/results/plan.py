"""A dated plan, as it is returned."""

from dataclasses import dataclass, field

import pandas as pd

from formulations.problems.dated import Situation

COLUMNS = {
    "orders": (
        *("date", "supplier", "sku", "quantity", "packs", "unit_price", "value", "delivery_date"),
        "reason",
    ),
    "purchase_orders": ("date", "supplier", "lines", "value", "freight"),
    "payments": ("date", "supplier", "invoice", "order_date", "amount", "discount_taken", "due_date"),
    "stock": (
        *("date", "sku", "demand", "arrivals", "on_hand", "waiting", "lost", "safety_stock"),
        *("expired", "decayed"),
    ),
    "cash": ("date", "available", "paid", "balance", "lowest", "from_customers"),
    "daily_cash": ("date", "available", "paid", "balance"),
    "discounts_given_up": ("date", "supplier", "invoice", "order_date", "amount", "discount", "cost"),
    "held": ("supplier", "invoice", "amount", "due_date", "release_date", "reason"),
    "shortages": ("date", "supplier", "sku", "cause", "lost", "waiting", "below_safety_stock"),
    "room": ("date", "limit", "used", "allowed"),
}
COMPONENTS = ("open_invoices", "goods", "freight", "ordering", "holding", "shortage", "interest", "ending")
CAUSES = {
    "lead time": "the lead time lets no new order arrive soon enough",
    "closed supplier": "the supplier is closed or blocked, or takes no order before its next_order_date",
    "discontinued": "a discontinued item gets no order",
    "cash": "the cash cannot pay for a larger or earlier order",
    "credit limit": "a larger or earlier order would pass the supplier's credit limit",
    "decision": "of a quantity that you decided",
    "room": "the limit on space or stock value allows no larger or earlier order",
    "max_order": "max_order allows no larger order",
    "shelf life": "the shelf life allows no larger or earlier delivery",
    "min_order_value": "an order of the supplier's min_order_value would cost more than running short",
    "cost": "no further order was found that costs less than the charge for running short",
}
"""Why stock runs short: each `cause` of `Plan.shortages`, with a clause that explains it."""


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What to order and to pay, period by period. The dates in its tables are timestamps."""

    status: str
    """"optimal" within the gap that was asked for; "feasible"; or "infeasible", and `message` says why."""
    objective: float
    """The present value on the first day: the sum of `components`. It is NaN where there is no plan."""
    bound: float | None
    """No plan under the same rules has a lower objective."""
    gap: float | None
    """The distance to the bound, as a share of the objective."""
    gap_without_goods: float | None
    """The same distance, as a share of the costs of freight, ordering, holding, shortage and interest."""
    components: dict[str, float]
    """Present values. `ending` is the credit for the stock that is left, so it is usually below 0."""
    orders: pd.DataFrame
    """One row a line. `packs` is NaN without a pack size, and `value` is before tax and cash discount.
    `reason` says in a sentence what the line is for."""
    purchase_orders: pd.DataFrame
    payments: pd.DataFrame
    """One row an instalment, also after the last period. `invoice` is "" for a planned order, and
    `order_date` is NaT for an open invoice. `amount` is what is paid, and `discount_taken` is money too.
    `due_date` is the last day for that instalment or discount, which need not be a bank day."""
    stock: pd.DataFrame
    """One row an item and period. `date` is the period's first day; the stock is that at its end."""
    cash: pd.DataFrame
    """One row a period. `available` is all that comes in, of which `from_customers` is a part. `balance` is
    that at the period's end, and `lowest` the least at the end of any of its days. Without a limit, all but
    `paid` are NaN."""
    daily_cash: pd.DataFrame
    """One row a day. Under a budget it goes on until the last payment."""
    discounts_given_up: pd.DataFrame
    """Cash discounts that pay at the cost of capital, but that the cash does not allow. `date` is the day to
    pay by, `amount` the invoice's, `discount` the money lost, and `cost` that less the interest gained."""
    held: pd.DataFrame
    """Invoices that are on hold. One without a `release_date` is not among the payments."""
    shortages: pd.DataFrame
    """One row an item and cause, from the `date` on which it first runs short. `lost` is a sum, and the
    other two figures are the most at one time. A dip of less than a whole unit is left out."""
    room: pd.DataFrame
    """One row for each limit on the stock and each day on which a delivery is possible."""
    cash_binds: bool
    """Whether the best plan under an unlimited overdraft would pass the limit."""
    situation: Situation
    """What was planned for."""
    credit_needed: float | None = None
    """The deepest overdraft of that best plan. None without a limit on cash, or where it is not known."""
    cost_of_decisions: float | None = None
    """What this plan costs more than one without the buyer's decisions. A saving counts only if the gaps
    prove it. None without decisions."""
    cost_of_decisions_range: tuple[float, float] | None = None
    """The least and the most that the gaps allow for that figure."""
    message: str = ""
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Plan(status={self.status!r}, objective={self.objective:.10g}, lines={len(self.orders)})"
