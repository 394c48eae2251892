"""A situation made ready to solve: what is refused, and what it takes from the steady models."""

import datetime
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.dated.clock import Clock, days_up, open_bill, order_days, pay_day
from formulations.models.dated.outlook import Order, Outlook, holding_cost_of
from formulations.models.dated.tiers import packs_down, packs_up, smallest_order
from formulations.optimise.dated.uncertain import with_risks
from formulations.optimise.joint_orders.rows import plan_rows
from formulations.problems.dated import MOST_PERIODS, ROOM, Account, Calendar, Invoice, Situation, Stocked
from formulations.problems.spelling import shown
from formulations.problems.supplier import Supplier
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.text import units
from formulations.tables.names import some

_TRACE = 1e-6
_WEEKEND = 2
_AS_GIVEN = (
    *("unit_cost", "order_cost", "supplier_terms", "credit_min_order"),
    *("price_breaks", "price_break_kind", "decay_rate", "fresh_period"),
)


def check_keys(situation: Situation) -> None:
    """Refuse the formulas and the limits that a dated plan has no model for."""
    if beyond := [item for item in situation.items if item.problem.beyond_numbers]:
        raise InputError(
            f"a dated plan cannot model {', '.join(beyond[0].problem.beyond_numbers)}, given for "
            f"{some([item.sku for item in beyond], 'item')}; give plain numbers, and demand as a forecast"
        )
    if unknown := [name for name in situation.limits if name not in ROOM]:
        raise InputError(
            f"a dated plan cannot keep the limit {unknown[0]}; it takes {' and '.join(ROOM)}, which hold "
            "just after each delivery"
        )


def check_money(situation: Situation) -> None:
    """Refuse settings for money that could have no effect, or that lack a price."""
    given = {
        "--overdraft (overdraft=)": situation.overdraft,
        "--receivables (receivables=)": situation.receivables,
        "--cash-from-sales (cash_from_sales=)": situation.cash_from_sales,
    }
    if not situation.limits_cash and (named := [name for name, value in given.items() if value]):
        raise InputError(
            f"{named[0]} adds to the cash, but none is given, so there is no limit. Give today's balance "
            "with --cash (cash=), or give --budget (budget=)"
        )
    if situation.paid_late and not (situation.receivables or situation.cash_from_sales):
        raise InputError(
            "--paid-late (paid_late=) delays what customers pay, but the plan has no such receipts. Add "
            "--receivables (receivables=) or --cash-from-sales (cash_from_sales=), or leave it out"
        )
    sold = [item for item in situation.items if any(item.forecast) or item.on_hand < 0]
    unpriced = [item.sku for item in sold if not item.problem["selling_price"]]
    if situation.cash_from_sales and unpriced:
        raise InputError(
            f"--cash-from-sales (cash_from_sales=) needs a selling_price, which is missing for "
            f"{some(unpriced, 'item')}"
        )


def check_length(situation: Situation) -> None:
    """Refuse a plan that ends before the delivery of an order that its first period must place."""
    calendar, missed, periods = situation.calendar, [], 0
    for account in situation.accounts:
        for item in account.items:
            if needed := _periods_for_first_order(situation, account, item):
                missed.append(item.sku)
                periods = max(periods, needed)
    if missed:
        fix = f"Leave out --periods (periods=), or give at least {periods}"
        if periods > MOST_PERIODS:
            fix = "Use longer periods, with --period (period=)"
        raise InputError(
            f"periods = {calendar.periods}: the plan is too short for the lead time of "
            f"{some(missed, 'item')}. It would miss an order that must be placed in its first "
            f"{calendar.unit}. {fix}"
        )


def _periods_for_first_order(situation: Situation, account: Account, item: Stocked) -> int:
    """The periods up to the item's second delivery, if the plan misses a first that is needed; or else 0."""
    calendar, lead = situation.calendar, days_up(item.problem["lead_time"])
    if lead + calendar.days <= calendar.length:
        return 0
    first, *later = order_days(account, calendar, lead)
    if first >= calendar.days or first + lead < calendar.length:
        return 0
    next_arrival = later[0] + lead
    periods = math.ceil(next_arrival / calendar.days)
    outlook = Outlook(item, Clock(replace(calendar, periods=periods), situation.cost_of_capital), account)
    needs = (need for at, need in outlook.needs.items() if outlook.spans[at].end <= next_arrival)
    return periods if any(need > _TRACE for need in needs) else 0


def with_decisions_placed(situation: Situation) -> Situation:
    """Move each decided line to its period's order day, and warn of the rules that the decisions break.

    Decisions that no plan can carry out are raised together, as one InputError.
    """
    clock, faults, warnings = Clock(situation.calendar, situation.cost_of_capital), [], []
    start, lapsed = situation.calendar.start, []

    def placed(item: Stocked, account: Account) -> Stocked:
        if not item.decided:
            return item
        outlook, lines = Outlook(item, clock, account), dict[datetime.date, float]()
        # A skip from a few days ago is still meant for the first period, unless that has its own decision.
        for date, quantity in sorted(item.decided, key=lambda line: line[0] < start):
            named = f"{units(quantity)} of {shown(item.sku)} on {date}"
            is_recent = not quantity and (start - date).days < clock.calendar.days
            order = _order_for(outlook, date) if date >= start or is_recent else None
            if order is None or (date < start and clock.calendar.date_of(order.day) in lines):
                if quantity:
                    faults.append(f"the decision to order {named} cannot be kept: {_why_not(outlook, date)}")
                elif date < start:
                    lapsed.append(item.sku)
            elif lines.get(day := clock.calendar.date_of(order.day)) and quantity:
                faults.append(f"{shown(item.sku)} has two decisions for the order of {day}; keep one")
            elif quantity or day not in lines:
                # A skip gives way to a quantity on another day of its period, as that moves the line.
                lines[day] = quantity
                broken = list(_broken_sizes(item, quantity)) if quantity else []
                if day != date:
                    broken.append(f"is moved to an order day, {day}")
                if broken:
                    warnings.append(f"Your decision to order {named} {', and '.join(broken)}.")
        return replace(item, decided=tuple(lines.items()))

    situation = situation.with_items(placed)
    for account in situation.accounts:
        for invoice, near, day in ((one, *pair) for one in account.invoices for pair in one.decided):
            named = f"decision to pay invoice {shown(invoice.number)} of {shown(account.supplier)} on {day}"
            if day < start:
                faults.append(f"the {named} cannot be kept: that is before the plan's start. Remove it")
            elif broken := list(_broken_terms(invoice, near, day, clock.calendar)):
                warnings.append(f"Your {named} {', and '.join(broken)}.")
    if faults:
        raise InputError("\n".join(faults))
    if lapsed:
        warnings.append(
            f"Your skips for {some(lapsed, 'item')} lie before the plan's start, and have lapsed."
        )
    return replace(situation, warnings=(*situation.warnings, *warnings))


def _order_for(outlook: Outlook, date: datetime.date) -> Order | None:
    """The order in a date's period; or the next, if that is nearer and comes within a weekend."""
    calendar = outlook.clock.calendar
    day, period = calendar.day_of(date), calendar.period(date)
    own, following = outlook.orders.get(period), outlook.orders.get(period + 1)
    is_nearer = own and following and following.day - day <= min(_WEEKEND, day - own.day - 1)
    return following if is_nearer else own


def _why_not(outlook: Outlook, date: datetime.date) -> str:
    """Why an item cannot be ordered in the period of that date."""
    calendar = outlook.clock.calendar
    if date < calendar.start:
        return (
            "that is before the plan's start. Remove it; and if it was placed, list it among the open orders"
        )
    if not outlook.tiers:
        return "the item is discontinued, its supplier is blocked, or max_order allows no order"
    if calendar.day_of(date) + outlook.lead >= calendar.length:
        return "it would arrive after the plan's end. Plan further ahead with --periods (periods=)"
    following = next(day for day in outlook.order_days if day // calendar.days >= calendar.period(date))
    return f"the supplier takes no such order then. Its next order day is {calendar.date_of(following)}"


def _broken_sizes(item: Stocked, quantity: float) -> Iterator[str]:
    least, most = item.problem["min_order"] or 0.0, item.problem["max_order"] or math.inf
    if quantity < least:
        yield f"is below its min_order of {units(least)}"
    if quantity > most:
        yield f"is above its max_order of {units(most)}"
    if item.pack and packs_up(quantity, item.pack) != packs_down(quantity, item.pack):
        yield "is not whole units" if item.pack == 1 else f"is not whole packs of {units(item.pack)}"


def _broken_terms(
    invoice: Invoice, near: datetime.date, pay_on: datetime.date, calendar: Calendar
) -> Iterator[str]:
    (way,) = open_bill(invoice, calendar).ways
    day = pay_day(calendar, pay_on, calendar.start)
    due = way.due_dates[way.nearest(near)]
    if day != pay_on:
        yield f"is moved to a bank day, {day}"
    if calendar.start <= due < day:
        yield f"is after its due date, {due}"
    if invoice.held and (invoice.release is None or day < invoice.release):
        yield f"overrules its hold ({invoice.held})"
    if len(way.instalments) > 1 and not invoice.moves:
        yield f"moves only the instalment that is due on {due}"


def values_the_ending(ending: object) -> bool:
    """Whether the stock that is left earns a credit."""
    if ending not in ("steady", "none"):
        raise InputError(f"ending = {shown(ending)}: expected 'steady' or 'none'")
    return ending == "steady"


def prepared(situation: Situation) -> Situation:
    """Refuse a situation that no plan would be true for, and work out what uncertain demand risks."""
    check_keys(situation)
    check_money(situation)
    situation = with_risks(with_decisions_placed(situation))
    check_length(situation)
    return situation


def costs_per_unit(situation: Situation, progress: Callable[[float], None] | None = None) -> dict[Any, float]:
    """By sku, the steady yearly cost over the yearly demand, with a share of the supplier's costs."""
    clock, costs = Clock(situation.calendar, situation.cost_of_capital), dict[Any, float]()
    accounts = [
        replace(account, items=tuple(item for item in account.items if _is_bought(item, account)))
        for account in situation.accounts
    ]
    costs |= _steady_costs(accounts, clock, progress, capped=True)
    # Caps and minimums that no steady cycle meets still allow a dated plan, in which stock runs short.
    lacking = [account for account in accounts if any(item.sku not in costs for item in account.items)]
    return _steady_costs(lacking, clock, None, capped=False) | costs


def _steady_costs(
    accounts: Sequence[Account], clock: Clock, progress: Callable[[float], None] | None, *, capped: bool
) -> dict[Any, float]:
    rows, suppliers, skus, done = [], [], [], 0
    for number, account in enumerate(accounts):
        supplier = Supplier(
            number,
            account.order_cost,
            account.freight,
            account.free_freight_from,
            account.min_order_value,
            _interval(account, clock),
        )
        for item in account.items:
            cap = {"max_order": _largest_order(item, account, clock)} if capped else {}
            rows.append(_steady_row(item, account, clock) | cap)
            suppliers.append(supplier)
            skus.append(item.sku)
    if not rows:
        return {}

    def advance(count: int) -> None:
        nonlocal done
        done += count
        if progress:
            progress(done / len(rows))

    inputs = pd.DataFrame(rows, dtype=object)
    frame, facts = plan_rows(inputs, suppliers, {}, overrides={}, defaults={}, progress=advance, workers=1)
    if "average_stock" not in frame:
        # No item has a steady plan.
        return {}
    yearly, owners = frame["cost"].to_numpy(float, copy=True), np.array([one.name for one in suppliers])
    given = inputs[["demand", "order_cost", "holding_cost"]].astype(float)
    rate = clock.cost_of_capital + np.array([row.get("decay_rate", 0.0) for row in rows])
    # At the optimum, the shared cost balances what the items on every order would save by a shorter cycle.
    carrying = given["holding_cost"] * frame["average_stock"] + rate * frame["stock_value"]
    weights = ((carrying - given["order_cost"] / frame["cycle_time"]).clip(lower=0) + 1e-12).to_numpy(float)
    multiples = frame["order_multiple"].to_numpy(float, na_value=np.nan)
    for record in facts["suppliers"]:
        if record["shared_cost"]:
            own = owners == record["supplier"]
            sharing = own & (multiples == np.nanmin(multiples[own]))
            yearly[sharing] += record["shared_cost"] * weights[sharing] / weights[sharing].sum()
    costs = zip(skus, (yearly / given["demand"]).tolist(), strict=True)
    return {sku: cost for sku, cost in costs if math.isfinite(cost)}


def _steady_row(item: Stocked, account: Account, clock: Clock) -> dict[str, Any]:
    """The item as the dated plan sees it, with its mean demand."""
    problem = item.problem
    return {key: value for key, value in problem.to_dict().items() if key in _AS_GIVEN} | {
        "demand": fmean(item.forecast) / clock.years,
        "order_cost": problem["order_cost"],
        "decay_rate": problem["decay_rate"],
        "holding_cost": holding_cost_of(item),
        "cost_of_capital": clock.cost_of_capital,
        "lead_time": days_up(problem["lead_time"]) / DAYS_A_YEAR,
        "min_order": smallest_order(item) or None,
    }


def _is_bought(item: Stocked, account: Account) -> bool:
    return item.orderable and not account.blocked and any(item.forecast)


def _interval(account: Account, clock: Clock) -> float:
    return max(account.order_every or 0.0, clock.years)


def _largest_order(item: Stocked, account: Account, clock: Clock) -> float | None:
    """A shelf life always leaves room for the smallest order and the demand until the next."""
    problem, demand = item.problem, fmean(item.forecast) / clock.years
    if not problem["shelf_life"]:
        return problem["max_order"]
    fresh = max(problem["shelf_life"] * demand, smallest_order(item) + _interval(account, clock) * demand)
    return min(fresh, problem["max_order"] or math.inf)
