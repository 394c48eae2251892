"""What a plan comes to, in words."""

import pandas as pd

from formulations.io.tables.table import listed
from formulations.planning.dated.tables.findings import counted
from formulations.present.dated.views import Views
from formulations.problems.spelling import one_line
from formulations.results.text import units

ORDER_VALUES = "Values are before cash discounts and without freight."
SHORTAGES = (
    "Demand is lost where stock runs out before any new order can arrive. The other two columns give the "
    "most units at one time."
)
_MOST_NAMED = 3


def title(views: Views) -> str:
    calendar = views.calendar
    length = f" of {calendar.days} days" * (views.unit == "period")
    return f"Plan for {counted(calendar.periods, views.unit)}{length} from {calendar.start:%A %Y-%m-%d}"


def to_order(views: Views) -> str:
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
    flows, later = views.cash(), views.paid_later()
    said = f"The plan pays out {flows['paid'].sum():,.2f}"
    said += f", and leaves {later:,.2f} to pay after its last {views.unit}." if later else "."
    if views.has_limit:
        low = flows.loc[flows["balance"].idxmin()]
        return f"{said} The balance is lowest {_during(views, low['from'])}, at {low['balance']:,.2f}."
    high = flows.loc[flows["paid"].idxmax()]
    return said + f" The most is {high['paid']:,.2f}, {_during(views, high['from'])}." * bool(high["paid"])


def discounts(views: Views) -> str:
    lost = views.given_up()
    if not views.has_limit:
        return "No cash limit was given, so no discount is given up for lack of cash."
    if lost.empty:
        if not views.plan.cash_binds:
            return "The cash is enough, so no discount is given up for lack of it."
        return "The cash limit shapes the plan, but no cash discount is given up for lack of cash."
    names = [one_line(str(name)) or "no supplier" for name in lost["supplier"]]
    if len(lost) <= _MOST_NAMED:
        rows = zip(lost["discount"], lost["invoice"], names, strict=True)
        which = [f"{discount:,.2f} from {name} ({one_line(invoice)})" for discount, invoice, name in rows]
    else:
        totals = lost["discount"].groupby(names).agg(["size", "sum"]).sort_values("sum", ascending=False)
        which = [f"{size} from {name} for {total:,.2f}" for name, size, total in totals.itertuples()]
    return (
        f"For lack of cash, the plan gives up {counted(len(lost), 'cash discount')}: "
        f"{listed(which, _MOST_NAMED)}{' suppliers' * (len(which) > _MOST_NAMED + 1)}"
        f"{' supplier' * (len(which) == _MOST_NAMED + 1)}. That loses {lost['discount'].sum():,.2f}, or "
        f"{lost['cost after interest'].sum():,.2f} after the interest gained by paying later."
    )


def shortages(views: Views) -> list[str]:
    short, said = views.shortages, []

    def items(rows: pd.DataFrame) -> str:
        return f"{counted(len(rows), 'item')} ({listed([one_line(str(sku)) for sku in rows['sku']], 3)})"

    if len(lost := short[short["lost"] > 0]):
        said.append(
            f"Stock runs out before a new order can arrive for {items(lost)}. Unless it comes sooner, "
            f"{units(lost['lost'].sum())} units of demand are lost."
        )
    why = "the cash or a supplier's rules leave" if views.plan.cash_binds else "a supplier's rules leave"
    if len(waiting := short[short["waiting"] > 0]):
        said.append(f"Customers wait for {items(waiting)}, as {why} no better way.")
    if len(low := short[(short["below safety stock"] > 0) & (short["waiting"] == 0)]):
        said.append(f"Stock falls below the safety stock for {items(low)}, as {why} no better way.")
    return said or ["All demand is met from stock."]


def quality(views: Views) -> str:
    plan = views.plan
    if plan.bound is None or plan.gap is None:
        return plan.message or "The plan keeps every rule. Nothing is known of how close it is to the best."
    distance = plan.objective - plan.bound
    if plan.status != "optimal":
        return (
            f"{plan.message or 'A cheaper plan may exist.'} The best one costs at most {distance:,.2f} less."
        )
    if distance < 0.005:
        return "The plan is optimal: none costs less."
    share = f"{plan.gap:.2%}" if plan.gap >= 1e-4 else "under 0.01%"
    return f"The plan is optimal within {share}: the best one costs at most {distance:,.2f} less."


def costs(views: Views) -> str:
    said = f"Present values on the first day, at {views.plan.situation.cost_of_capital * 100:.4g}% a year."
    return said + views.plan.cash_binds * (
        " Under a cash limit, stock may run short. So a lower total than without the limit is no saving."
    )


def _during(views: Views, day: pd.Timestamp) -> str:
    return f"on {day:%Y-%m-%d}" if views.unit == "day" else f"in the {views.unit} of {day:%Y-%m-%d}"
