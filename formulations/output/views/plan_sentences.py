"""What a plan comes to, in words."""

import pandas as pd

from formulations.output.views.plan_tables import NOISE, Views
from formulations.problems.findings import counted
from formulations.problems.spelling import one_line
from formulations.results.text import units
from formulations.tables.files.table import listed

ORDER_VALUES = "Values are before cash discounts and without freight."
SHORTAGES = (
    "Demand is lost where stock runs out before any new order can arrive. The other two columns give the "
    "most units at one time, from when a new order can have arrived. A dip of less than one whole unit into "
    "the safety stock is not listed."
)
_MOST_NAMED = 3


def title(views: Views) -> str:
    """The plan's length and first day."""
    calendar = views.calendar
    length = f" of {calendar.days} days" * (views.unit == "period")
    return f"Plan for {counted(calendar.periods, views.unit)}{length} from {calendar.start:%A %Y-%m-%d}"


def to_order(views: Views) -> str:
    """What to order in the first period."""
    orders = views.purchase_orders()
    if len(orders):
        lines, value = counted(int(orders["lines"].sum()), "line"), orders["value"].sum()
        freight = f", plus {freight:,.2f} of freight" if (freight := orders["freight"].sum()) else ""
        return f"Order {views.now}: {lines} worth {value:,.2f}{freight}."
    later = views.plan.orders["date"]
    then = (
        f"The next order is on {later.min():%Y-%m-%d}." if len(later) else "No order is planned later either."
    )
    return f"Order nothing {views.now}. {then}"


def to_pay(views: Views) -> str:
    """What to pay in the first period."""
    paid = views.payments(now=True)
    if len(paid):
        taken = paid["discount taken"].sum()
        discounts = f", after {taken:,.2f} of cash discounts" if taken else ""
        return f"Pay {views.now}: {paid['amount'].sum():,.2f} in {counted(len(paid), 'payment')}{discounts}."
    later = views.plan.payments["date"]
    return f"Pay nothing {views.now}." + (
        f" The next payment is on {later.min():%Y-%m-%d}." if len(later) else ""
    )


def cash(views: Views) -> str:
    """What is paid in all, and when the cash is tightest."""
    flows, later = views.cash(), views.paid_later()
    said = f"The plan pays out {flows['paid'].sum():,.2f}"
    if views.has_limit:
        low = flows.loc[flows["balance"].idxmin()]
        said += f". The balance is lowest {_during(views, low['from'])}, at {low['balance']:,.2f}"
    elif (high := flows.loc[flows["paid"].idxmax()])["paid"]:
        said += f", with a peak of {high['paid']:,.2f} {_during(views, high['from'])}"
    if later:
        said += f". Another {later:,.2f} falls due after the last {views.unit}"
        said += ", and is not held against the cash" * views.has_limit
    return f"{said}."


def discounts(views: Views) -> str:
    """Which cash discounts are given up for lack of cash."""
    lost = views.given_up()
    if not views.has_limit:
        return "No cash limit was given, so no discount is given up for lack of cash."
    if lost.empty:
        if not views.plan.cash_binds:
            return "The cash is enough, so no discount is given up for lack of it."
        return "The cash limit shapes the plan, but no cash discount is given up for lack of cash."
    return (
        f"For lack of cash, the plan gives up {_which_discounts(lost)}. That loses "
        f"{lost['discount'].sum():,.2f}, or {lost['cost after interest'].sum():,.2f} after the interest "
        "gained by paying later."
    )


def _which_discounts(lost: pd.DataFrame) -> str:
    names = [one_line(str(name)) or "no supplier" for name in lost["supplier"]]
    if len(lost) == 1:
        return f"the cash discount from {names[0]} ({one_line(lost['invoice'].iloc[0])})"
    if len(lost) <= _MOST_NAMED:
        rows = zip(lost["discount"], lost["invoice"], names, strict=True)
        which = [f"{discount:,.2f} from {name} ({one_line(invoice)})" for discount, invoice, name in rows]
    else:
        totals = lost["discount"].groupby(names).agg(["size", "sum"]).sort_values("sum", ascending=False)
        which = [f"{size} from {name} ({total:,.2f})" for name, size, total in totals.itertuples()]
        if len(rest := totals.iloc[_MOST_NAMED:]) > 1:
            which[_MOST_NAMED:] = [f"{rest['size'].sum()} from other suppliers ({rest['sum'].sum():,.2f})"]
    return f"{len(lost):,} cash discounts: {_and(which)}"


def _and(parts: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))


def shortages(views: Views) -> list[str]:
    """Which items run short, and why."""
    short, said = views.shortages, []

    def items(rows: pd.DataFrame, worst_by: str) -> str:
        skus = rows.sort_values(worst_by, ascending=False, kind="stable")["sku"]
        return f"{counted(len(rows), 'item')} ({listed([one_line(str(sku)) for sku in skus], _MOST_NAMED)})"

    if len(lost := short[short["lost"] > 0]):
        said.append(
            f"Stock runs out before a new order can arrive for {items(lost, 'lost')}. Unless it comes "
            f"sooner, {units(lost['lost'].sum())} units of demand are lost."
        )
    why = "Cash is short" if views.plan.cash_binds else "The rules for ordering leave no other way"
    low = short[(short["below safety stock"] > 0) & (short["waiting"] == 0)]
    effects = []
    if len(waiting := short[short["waiting"] > 0]):
        effects.append(f"lets customers wait for {items(waiting, 'waiting')}")
    if len(low):
        effects.append(f"dips into the safety stock of {items(low, 'below safety stock')}")
    if effects:
        unproven = " A better plan may avoid some of that." * (views.plan.status != "optimal")
        said.append(f"{why}, so the plan {', and '.join(effects)}.{unproven}")
    if said := [*said, *views.runs_out_midway]:
        return said
    if (views.plan.stock["waiting"] > NOISE).any():
        return ["Customers who are waiting at the start are served from the first deliveries."]
    return ["All demand is met from stock."]


def quality(views: Views) -> str:
    """How close the plan is to the best."""
    plan = views.plan
    if plan.bound is None or plan.gap is None:
        return plan.message or "The plan keeps every rule. Nothing is known of how close it is to the best."
    distance = plan.objective - plan.bound
    if plan.status != "optimal":
        return f"{plan.message or 'A cheaper plan may exist.'} A better one saves at most {distance:,.2f}."
    if distance < 0.005:
        return "The plan is optimal: none costs less."
    share = f"{plan.gap:.2%}" if plan.gap >= 1e-4 else "under 0.01%"
    return f"The plan is optimal within {share}: a better one saves at most {distance:,.2f}."


def costs(views: Views) -> str:
    """How to read the components of the cost."""
    said = f"Present values on the first day, at {views.plan.situation.cost_of_capital * 100:.4g}% a year."
    return said + views.plan.cash_binds * (
        " Under a cash limit, stock may run short. So a lower total than without the limit is no saving."
    )


def _during(views: Views, day: pd.Timestamp) -> str:
    return f"on {day:%Y-%m-%d}" if views.unit == "day" else f"in the {views.unit} of {day:%Y-%m-%d}"
