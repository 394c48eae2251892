"""What a plan comes to, in words."""

import math

import pandas as pd

from formulations.output.views.plan_tables import HEADINGS, Views, exceptions
from formulations.problems.findings import counted
from formulations.problems.spelling import one_line
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.text import units
from formulations.tables.files.table import listed
from formulations.tables.names import exact_name

_MOST_NAMED, _MOST_CHANGES = 3, 30


def outcome(views: Views) -> list[tuple[str, str]]:
    """All but the first period's orders and payments, as labels and sentences. A sentence may be empty."""
    return [
        ("Cash", cash(views)),
        ("Overdraft", overdraft(views)),
        ("Cash discounts", discounts(views)),
        *(("Stock", said) for said in (*shortages(views), _large_orders(views))),
        *(("Room", said) for said in room(views)),
        *(("Your decisions", said) for said in (decisions(views), _other_changes(views))),
        ("How close to the best", quality(views)),
    ]


def title(views: Views) -> str:
    """The plan's length and first day."""
    calendar = views.calendar
    length = f" of {calendar.days} days" if views.unit == "period" else ""
    return f"Plan for {counted(calendar.periods, views.unit)}{length} from {calendar.start:%A %Y-%m-%d}"


def to_order(views: Views) -> str:
    """What to order in the first period."""
    orders = views.purchase_orders()
    if len(orders):
        lines, value = counted(int(orders["lines"].sum()), "line"), orders["value"].sum()
        freight = f", plus {freight:,.2f} of freight" if (freight := orders["freight"].sum()) else ""
        return f"Order {views.now}: {lines} worth {value:,.2f}{freight}."
    if views.plan.orders.empty:
        return f"Order nothing {views.now}. No order is planned later either."
    return f"Order nothing {views.now}. The next order is on {views.plan.orders['date'].min():%Y-%m-%d}."


def order_values(views: Views) -> str:
    """What the values of the orders leave out."""
    if any(item.tax_rate for item in views.items.values()):
        return "Values are before cash discounts, and without freight or tax. Payments include both."
    return "Values are before cash discounts and without freight."


def to_pay(views: Views) -> str:
    """What to pay in the first period."""
    paid = views.payments(now=True)
    if len(paid):
        taken = paid["discount taken"].sum()
        discounts = f", after {taken:,.2f} of cash discounts" if taken else ""
        return f"Pay {views.now}: {paid['amount'].sum():,.2f} in {counted(len(paid), 'payment')}{discounts}."
    if views.paid.empty:
        return f"Pay nothing {views.now}."
    return f"Pay nothing {views.now}. The next payment is on {views.paid['date'].min():%Y-%m-%d}."


def held(views: Views) -> str:
    """How much is on hold, or nothing if no invoice is."""
    invoices = views.held()
    if invoices.empty:
        return ""
    said = f"On hold: {counted(len(invoices), 'invoice')} for {invoices['amount'].sum():,.2f}."
    unpaid = invoices["amount"][invoices["held until"].isna()]
    if len(unpaid) < len(invoices):
        said += " None is paid before its hold ends."
    if len(unpaid):
        part = "this" if len(unpaid) == len(invoices) else f"{unpaid.sum():,.2f} of this"
        said += f" With no date of release, the plan neither pays {part} nor keeps cash for it."
    return said


def cash(views: Views) -> str:
    """What is paid in all, and when the cash is tightest."""
    flows, later = views.cash(), views.paid_later()
    said = f"The plan pays out {flows['paid'].sum():,.2f}"
    if views.has_limit:
        low = views.days.loc[views.days["balance"].idxmin()]
        said += f". The balance is lowest on {low['date']:%A %Y-%m-%d}, at {low['balance']:,.2f}"
    elif (high := flows.loc[flows["paid"].idxmax()])["paid"]:
        during = "on" if views.unit == "day" else f"in the {views.unit} of"
        said += f", with a peak of {high['paid']:,.2f} {during} {high['from']:%Y-%m-%d}"
    if later:
        said += f". Another {later:,.2f} falls due after the last {views.unit}"
        if views.has_limit:
            has_budget = views.plan.situation.budget is not None
            said += ", within the budget" if has_budget else ", and is not held against the cash"
    return f"{said}."


def overdraft(views: Views) -> str:
    """What the overdraft costs and how large a one the best plan needs, or nothing if it needs none."""
    plan, situation, said = views.plan, views.plan.situation, []
    balances = views.days["balance"][: views.calendar.length]
    if len(owed := -balances[balances < 0]):
        charged = owed.sum() * situation.overdraft_rate / DAYS_A_YEAR
        said.append(
            f"The overdraft of {situation.overdraft:,.2f} is used on {counted(len(owed), 'day')}. At "
            f"{situation.overdraft_rate * 100:.4g}% a year the interest is {charged:,.2f}, which is not "
            "taken from the cash."
        )
    if plan.cash_binds and (plan.credit_needed or 0) > situation.overdraft:
        needed = math.ceil(round(100 * (plan.credit_needed or 0), 4)) / 100
        said.append(f"Credit needed: with an overdraft of {needed:,.2f}, cash would not limit the plan.")
    return " ".join(said)


def discounts(views: Views) -> str:
    """Which cash discounts are given up for lack of cash."""
    lost = views.given_up()
    if not views.has_limit:
        return "No cash limit was given, so no discount is given up for lack of cash."
    if lost.empty:
        if not views.plan.cash_binds:
            means = "With the overdraft, the" if (views.days["balance"] < 0).any() else "The"
            return f"{means} cash is enough, so no discount is given up for lack of it."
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
    totals = lost["discount"].groupby(names).sum().sort_values(ascending=False, kind="stable")
    which = [f"{name} ({total:,.2f})" for name, total in totals.items()]
    return f"{len(lost):,} cash discounts, from {listed(which, _MOST_NAMED)}"


def shortages(views: Views) -> list[str]:
    """Which items run short, in a sentence for each cause."""
    said = list(views.short)
    if views.plan.status != "optimal" and views.plan.shortages["cause"].isin(["cash", "cost"]).any():
        said.append("A better plan may avoid some of that.")
    if any(item.risk for item in views.items.values()):
        lost, demand = views.plan.stock[["lost", "demand"]].sum()
        share = f", and expects to lose {lost / demand:.1%} of all units" if lost and demand else ""
        said.append(f"Demand is uncertain, so the plan allows for some shortages{share}.")
    if not said and any(item.on_hand < 0 for item in views.items.values()):
        return ["Customers who are waiting at the start are served from the first deliveries."]
    return said or ["All demand is met from stock."]


def _large_orders(views: Views) -> str:
    skus = [one_line(str(sku)) for sku in exceptions(views).query("what == 'large order'")["sku"]]
    return f"{HEADINGS['large order']}: {listed(skus, _MOST_NAMED)}." if skus else ""


def room(views: Views) -> list[str]:
    """How much of each limit on the stock the plan uses at most."""
    said = []
    for name, rows in views.plan.room.groupby("limit", sort=False):
        fullest, limit = rows.loc[rows["used"].idxmax()], views.plan.situation.limits[str(name)]
        said.append(
            f"The {str(name).replace('_', ' ')} in use peaks at {units(fullest['used'])} on "
            f"{fullest['date']:%Y-%m-%d}, and its limit is {units(limit)}."
        )
    return said


def decisions(views: Views) -> str:
    """What the buyer's own decisions cost, or nothing if there are none."""
    cost, (low, high) = views.plan.cost_of_decisions, views.plan.cost_of_decisions_range or (0.0, 0.0)
    if cost is None:
        return ""
    # A decision may break a rule that the plan itself must keep, and so save money.
    said = f"cost {cost:,.2f}" if cost > 0 else f"save {-cost:,.2f}" if cost else "cost nothing"
    if high - low < 0.01:
        return f"Your decisions {said}."
    known = f"lies between {low:,.2f} and {high:,.2f}" if math.isfinite(high - low) else "is not proven"
    if not cost:
        return f"The gaps cannot tell whether your decisions cost anything: their cost {known}."
    change = f"{abs(cost):,.2f} {'more' if cost > 0 else 'less'}"
    return (
        f"This plan costs {change} than one without your decisions. Given the gaps, their true cost {known}."
    )


def _other_changes(views: Views) -> str:
    """Which lines of the first period, that the buyer did not decide, differ from those of the workbook."""
    if (earlier := views.plan.situation.earlier_lines) is None:
        return ""
    lines = views.orders[["sku", "date", "quantity"]].itertuples(index=False)
    now = {(exact_name(sku), day.date()): quantity for sku, day, quantity in lines}
    decided = {(exact_name(sku), day) for sku, item in views.items.items() for day, _ in item.decided}
    changes = [
        f"{line[0]} from {units(earlier.get(line, 0))} to {units(now.get(line, 0))}"
        for line in sorted({*earlier, *now} - decided)
        if views.calendar.period(line[1]) == 0 and not math.isclose(earlier.get(line, 0), now.get(line, 0))
    ]
    if not changes:
        return f"No other line {views.now} differs from the earlier workbook."
    others = counted(len(changes), "other line")
    return f"The plan changes {others} {views.now}: {listed(changes, _MOST_CHANGES)}."


def quality(views: Views) -> str:
    """How close the plan is to the best, in money and as a share of the costs without the goods."""
    plan = views.plan
    if plan.bound is None or plan.gap is None:
        return plan.message or "The plan keeps every rule. Nothing is known of how close it is to the best."
    distance = plan.objective - plan.bound
    saving = f"better one saves at most {distance:,.2f}"
    if plan.gap_without_goods is not None and math.isfinite(plan.gap_without_goods):
        saving += f", which is {_share(plan.gap_without_goods)} of the costs without the goods"
    if plan.status != "optimal":
        return f"{plan.message or 'A cheaper plan may exist.'} A {saving}."
    if distance < 0.005:
        return "The plan is optimal: none costs less."
    return f"The plan is optimal within {_share(plan.gap)}: a {saving}."


def _share(gap: float) -> str:
    return f"{gap:.2%}" if gap >= 1e-4 else "under 0.01%"


def costs(views: Views) -> str:
    """How to read the components of the cost."""
    said = f"Present values on the first day, at {views.plan.situation.cost_of_capital * 100:.4g}% a year."
    caveat = "Under a cash limit, stock may run short. So a lower total than without the limit is no saving."
    return f"{said} {caveat}" if views.plan.cash_binds else said
