"""`backtest`: plan each past period from the sales before it, and let the real sales happen."""

import datetime
import inspect
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from formulations.checks.backtest import Business, Debt, Decisions, by_rule, margin_of, min_max_levels
from formulations.checks.dated.orders import lead_days, smallest_order
from formulations.checks.dated.payments import Schedule
from formulations.errors import InputError
from formulations.forecasting.fit import Ahead
from formulations.optimise.dated.solve import solve_plan
from formulations.problems.dated import Account, Calendar, Situation, Stocked, default_periods
from formulations.problems.spelling import shown, suggestion
from formulations.results.forecast import MIN_MAX, PLAN, REORDER_POINTS, Backtest
from formulations.results.plan import Plan
from formulations.results.text import amount
from formulations.tables.dated.situation import Past, read_past, read_situation
from formulations.tables.files.reading import Source
from formulations.tables.names import some

Policy = Callable[[Situation], Decisions]
Progress = Callable[[int, int], None]
"""Hears how many periods are done, and of how many."""

GAP, _LEAST_SECONDS, _SECONDS_AN_ITEM = 0.002, 10.0, 0.1
_SAVINGS = ("discounts", "price_breaks")


def backtest(
    items: Source,
    history: Source | None = None,
    *,
    start: datetime.date | str | None = None,
    periods: int | None = None,
    gap: float | str = GAP,
    time_limit: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **tables: Any,
) -> Backtest:
    """Replay the past period by period, and compare the plan with a min/max rule and your reorder points.

    Each period is planned from the sales before it. Its orders and payments are carried out, and then its
    real sales happen. The stock, open orders, invoices and cash that you give are those at `start`.

    Args:
        items: As for `plan`. With a column reorder_point, and perhaps order_quantity, those are run too.
        history: Past sales, as for `forecast`.
        start, periods: The first day, and how many periods. By default the last 48, or the later half.
        gap, time_limit, workers: As for `plan`, for each period's plan. By default that gets a second for
            every ten items, and at least 10.
        progress: Called with the number of periods that are done, and of all.
        tables: The other arguments of `plan`, such as suppliers, cash and cost_of_capital.
    """
    if progress is not None and not callable(progress):
        raise InputError(f"progress = {shown(progress)}: expected a function of two counts of periods")
    for name in tables.keys() - set(known := inspect.signature(read_situation).parameters):
        raise InputError(f"backtest has no argument {name}{suggestion(name, list(known))}")
    past = read_past(items, history, start, periods, tables)
    return backtested(past, progress, gap=gap, time_limit=time_limit, workers=workers)


def backtested(
    past: Past, progress: Progress | None = None, *, time_limit: float | None = None, **settings: Any
) -> Backtest:
    """Let each policy run a business of its own through a past. The settings are those of `solve_plan`."""
    opening, edges, troubles = _with_opening_stock(past.situation), past.edges, Counter[str]()
    usual = max(_LEAST_SECONDS, _SECONDS_AN_ITEM * len(opening.items))
    settings = {"gap": GAP, "time_limit": usual if time_limit is None else time_limit} | settings
    policies: dict[str, Policy] = {PLAN: partial(_by_plan, settings, troubles), MIN_MAX: by_rule}
    if any(item.reorder_rule for item in opening.items):
        policies[REORDER_POINTS] = partial(by_rule, own=True)
    businesses = {name: Business(opening, (edges[-1] - edges[0]).days) for name in policies}
    for done, (start, end) in enumerate(pairwise(edges)):
        if progress:
            progress(done, len(edges) - 1)
        calendar, sales = _calendar(opening, start, (end - start).days), _daily_sales(opening, start, end)
        for name, business in businesses.items():
            business.live(sales, policies[name](business.today(calendar)))

    warnings = [f"In {count} of the {calendar.unit}s, {said}." for said, count in troubles.items()]
    warnings = [*opening.warnings, *warnings, *_doubts(past, businesses)]
    days = np.array([(date - edges[0]).days for date in edges])
    parts = zip(*(_tables(name, business, days) for name, business in businesses.items()), strict=True)
    summary, costs, stock, periods, orders, payments = (pd.concat(own, ignore_index=True) for own in parts)
    summary.index = costs.index = pd.Index(list(policies))
    return Backtest(summary, costs, stock, periods, orders, payments, past.span, warnings, opening.readings)


def _with_opening_stock(situation: Situation) -> Situation:
    """An item whose stock is not given starts at the min/max rule's maximum."""
    levels, accounts = min_max_levels(situation), []
    for account in situation.accounts:
        items = tuple(
            replace(one, on_hand=float(math.ceil(levels[one.sku].high))) if math.isnan(one.on_hand) else one
            for one in account.items
        )
        # Without a date, a supplier's rhythm would start anew with each plan.
        first = account.next_order_date or (situation.calendar.start if account.order_every else None)
        accounts.append(replace(account, items=items, next_order_date=first))
    return replace(situation, accounts=tuple(accounts))


def _calendar(situation: Situation, start: datetime.date, days: int) -> Calendar:
    """The plan's usual length, or two deliveries where nothing but the stock ties one period to the next."""
    items = situation.items
    periods = default_periods(max(item.problem["lead_time"] for item in items), days, len(items))
    if not (situation.limits_cash or situation.limits or any(map(_looks_ahead, situation.accounts))):
        periods = min(periods, math.ceil(max(map(lead_days, items)) / days) + 2)
    return replace(situation.calendar, start=start, periods=periods, days=days)


def _looks_ahead(account: Account) -> bool:
    """Whether a supplier's or an item's rules can make it pay to order for more than one period."""
    rules = ("order_cost", "freight", "min_order_value", "order_every", "next_order_date", "closed")
    keys = ("order_cost", "price_breaks", "credit_min_order", "max_order", "shelf_life")
    return (
        any(getattr(account, name) for name in rules)
        or account.credit_limit is not None
        or any(item.problem[key] for item in account.items for key in keys)
        or any(smallest_order(item) > 1 for item in account.items)
    )


def _daily_sales(situation: Situation, start: datetime.date, end: datetime.date) -> np.ndarray:
    """A row a day and a column an item. A period's sales are spread evenly over its days, in whole units."""
    history = situation.history
    assert history
    rows = np.array([history.rows.get(item.sku, -1) for item in situation.items])
    days = np.arange(np.datetime64(start), np.datetime64(end))
    period = np.searchsorted(history.edges, days, side="right") - 1
    sold = np.nan_to_num(history.sold[np.ix_(rows, period)].T) * (rows >= 0)
    passed = (days - history.edges[period]).astype(int)
    before, after = (sold * (day / history.days[period])[:, None] for day in (passed, passed + 1))
    return np.where(sold == sold.round(), np.floor(after + 0.5) - np.floor(before + 0.5), after - before)


def _by_plan(settings: Mapping[str, Any], troubles: Counter[str], situation: Situation) -> Decisions:
    """The plan as a policy. `troubles` counts the periods in which planning did not go as it should."""
    assert situation.history
    ahead = Ahead(situation.history, situation.calendar)

    def forecast(item: Stocked, _: Account) -> Stocked:
        mean = ahead.mean(item.sku)
        # An item without a spread has a demand_sd of its own.
        spread = item.spread and ahead.spread(item.sku, mean)
        return replace(item, forecast=tuple(mean.tolist()), spread=spread)

    situation = situation.with_items(forecast)
    plan = solve_plan(situation, **settings)
    if plan.status == "infeasible":
        # The bills must be paid all the same, and the business goes on.
        troubles["the bills alone passed the cash, so the plan took the least overdraft for them"] += 1
        needed = -plan.daily_cash["balance"].min() * (1 + 1e-6) + 0.01
        plan = solve_plan(replace(situation, overdraft=needed), **settings)
    if plan.status != "optimal":
        troubles["the plan was not proven to be within the gap; a longer time limit may improve it"] += 1
    orders = plan.orders[plan.orders["date"] < pd.Timestamp(situation.calendar.date(1))]
    lines = zip(orders["sku"], orders["date"].dt.date, strict=True)
    return Decisions(dict(zip(lines, orders["quantity"], strict=True)), partial(_is_paid_so, plan))


def _is_paid_so(plan: Plan, debt: Debt, way: Schedule) -> bool:
    """Whether the plan makes the first payment of a way that has a discount."""
    (date, due), paid = min(way.items()), plan.payments
    is_it = (paid["date"] == pd.Timestamp(date)) & (paid["supplier"] == debt.bill.account.supplier)
    return bool((is_it & (paid["discount_taken"] > 0) & np.isclose(paid["amount"], due)).any())


def _doubts(past: Past, businesses: Mapping[str, Business]) -> Iterator[str]:
    """What a reader must know to weigh the comparison."""
    situation, items = past.situation, past.situation.items
    if skus := [item.sku for item in items if not item.problem["selling_price"]]:
        yield f"There is no selling_price for {some(skus, 'item')}, so a sale's margin is put at its cost."
    if any(item.problem["fill_rate"] or item.problem["cycle_service_level"] for item in items):
        yield "The plan meets a service target at the least cost, even where more service would earn more."
    if late := [one.sku for one in items if any(date >= past.edges[-1] for date, _ in one.deliveries)]:
        said = f"Open orders of {some(late, 'item')} arrive after the last period"
        yield f"{said}. They count as on order throughout, so give only those that were open at the start."
    if situation.limits:
        yield "Only the plan keeps to the limits on space and stock value."
    for name, business in businesses.items() if situation.limits_cash else ():
        if (beyond := -min(business.balances) - situation.overdraft) > 0.005:
            yield f"The policy {name!r} passed the cash and the overdraft, by at most {amount(beyond)}."


def _tables(policy: str, business: Business, days: np.ndarray) -> list[pd.DataFrame]:
    """One policy's part of each table of a `Backtest`. `days` has each period's first day, and the end."""
    course, unit_cost = business.stocks.course, business.key("unit_cost")
    dates = pd.to_datetime([business.calendar.date_of(day) for day in days[:-1].tolist()])
    demand, sold = (np.add.reduceat(values, days[:-1]) for values in (business.demand, course.met))
    by_item = {"demand": demand, "sold": sold, "on_hand": course.net_stock[days[1:] - 1].clip(0)}
    skus = np.array([item.sku for item in business.items], dtype=object)
    stock = {"date": dates.repeat(len(skus)), "sku": np.tile(skus, len(dates))}
    stock |= {name: values.ravel() for name, values in by_item.items()}
    lowest = np.where(business.opening.limits_cash, np.minimum.reduceat(business.balances, days[:-1]), np.nan)
    totals = {"date": dates} | {name: values.sum(axis=1) for name, values in by_item.items()}
    totals |= {"stock_value": by_item["on_hand"] @ unit_cost, "balance": lowest}
    orders = pd.DataFrame(business.orders, columns=["date", "supplier", "sku", "quantity", "value"])
    payments = pd.DataFrame(business.payments, columns=["date", "supplier", "invoice", "amount"])
    orders = orders.astype({"date": dates.dtype, "quantity": float, "value": float})
    payments = payments.astype({"date": dates.dtype, "amount": float})

    costs = {name: 0.0 - cost if name in _SAVINGS else cost for name, cost in business.costs().items()}
    summary = {
        "cost": sum(costs.values()),
        "fill_rate": sold.sum() / demand.sum() if demand.any() else math.nan,
        "average_stock": course.mean_stock.sum(axis=1).mean(),
        "purchases": float(orders["value"].sum()),
        "discounts": 0.0 - costs["discounts"],
        "lowest_balance": lowest.min(),
        "profit": demand.sum(axis=0) @ np.array([*map(margin_of, business.items)]) - sum(costs.values()),
        "closing_stock_value": totals["stock_value"][-1],
    }
    tables = [*map(pd.DataFrame, ([summary], [costs], stock, totals)), orders, payments]
    for table in tables:
        table.insert(0, "policy", policy)
    return tables
