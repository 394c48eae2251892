"""A dated plan, as it is returned."""

from dataclasses import dataclass, field

import pandas as pd

from formulations.problems.dated import Situation

COLUMNS = {
    "orders": ("date", "supplier", "sku", "quantity", "packs", "unit_price", "value", "delivery_date"),
    "purchase_orders": ("date", "supplier", "lines", "value", "freight"),
    "payments": ("date", "supplier", "invoice", "order_date", "amount", "discount_taken"),
    "stock": ("date", "sku", "demand", "arrivals", "on_hand", "waiting", "lost", "safety_stock"),
    "cash": ("date", "available", "paid", "balance"),
    "discounts_given_up": ("date", "supplier", "invoice", "order_date", "amount", "discount", "cost"),
}
COMPONENTS = ("open_invoices", "goods", "freight", "ordering", "holding", "shortage", "ending")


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
    """The same distance, as a share of the costs of freight, ordering, holding and shortage."""
    components: dict[str, float]
    """Present values. `ending` is the credit for the stock that is left, so it is usually below 0."""
    orders: pd.DataFrame
    """One row a line. `packs` is NaN without a pack size, and `value` is before any cash discount."""
    purchase_orders: pd.DataFrame
    payments: pd.DataFrame
    """One row an instalment, also after the last period. `invoice` is "" for a planned order, and
    `order_date` is NaT for an open invoice. `amount` is what is paid, and `discount_taken` is money too."""
    stock: pd.DataFrame
    """One row an item and period. `date` is the period's first day; the stock is that at its end."""
    cash: pd.DataFrame
    """One row a period. `balance` is that at its end; it and `available` are NaN without a limit."""
    discounts_given_up: pd.DataFrame
    """Cash discounts that pay at the cost of capital, but that the cash does not allow. `date` is the day to
    pay by, `amount` the invoice's, `discount` the money lost, and `cost` that less the interest gained."""
    cash_binds: bool
    """Whether the best plan without the cash limit would overdraw it."""
    situation: Situation
    """What was planned for."""
    message: str = ""
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Plan(status={self.status!r}, objective={self.objective:.10g}, lines={len(self.orders)})"
