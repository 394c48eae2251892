"""Dated cases that are small enough to work out by hand, or to enumerate."""

import itertools

import numpy as np
import pandas as pd
from dated_cases import date_of, tables_of
from dated_plans import checked

import formulations as fm
from formulations.checks.dated.orders import lead_days, value_of
from formulations.checks.dated.stock import Shelf, over_the_room


def case_of(item=(), supplier=(), demand=70, periods=4, **more):
    """One item that costs 10 and sells for 14, with no stock, no lead time and cash on delivery."""
    plain = {"sku": "A", "supplier": "S", "unit_cost": 10, "selling_price": 14, "holding_rate": 0.2}
    tables = {"items": [plain | dict(item)], "suppliers": [{"supplier": "S"} | dict(supplier)]}
    return {"periods": periods, "forecast": {"A": [demand] * periods}, "cost_of_capital": 0.1} | tables | more


def plan_of(*parts, ending="none", **more):
    plan = fm.plan(**tables_of(case_of(*parts, **more)), ending=ending, gap=0)
    return plan if plan.status == "infeasible" else checked(plan)


def by_day(table, column, date="date"):
    days = (table[date] - pd.Timestamp(date_of(0))).dt.days
    return table[column].groupby(days).sum().round(6).to_dict()


def invoice(day, **more):
    return [{"invoice": "7", "supplier": "S", "day": day, "amount": 1000, **more}]


def causes(plan):
    return plan.shortages["cause"].tolist()


def perishable_case(seed):
    """One item in packs of 40, with at most four orders, and no interest."""
    rng = np.random.default_rng(seed)

    def some(**chances):
        return {key: value for key, (chance, value) in chances.items() if rng.random() < chance}

    item = {"pack_size": 40, "order_cost": int(rng.integers(0, 400)), "holding_cost": rng.uniform(0, 60)}
    item |= {"on_hand": int(rng.integers(-20, 120)), "lead_time": int(rng.integers(0, 10)) / 365}
    item |= some(
        safety_stock=(0.5, int(rng.integers(1, 30))),
        shelf_life=(0.7, int(rng.integers(4, 20)) / 365),
        decay_rate=(0.5, rng.uniform(1, 30)),
        min_order=(0.3, 80),
        price_breaks=(0.3, "120: 7"),
        expires_day=(0.2, int(rng.integers(0, 15))),
    )
    item |= some(fresh_period=(0.5, int(rng.integers(2, 10)) / 365)) if "decay_rate" in item else {}
    on_order = [{"sku": "A", "day": int(rng.integers(0, 25)), "quantity": 90}] if rng.random() < 0.5 else []
    return case_of(item, demand=int(rng.integers(10, 45)), open_orders=on_order, cost_of_capital=0)


def cheapest_by_enumeration(situation, shortages, most=200):
    """The least cost of weekly lines of up to `most`, by the checker. Only the items have costs."""
    (account,) = situation.accounts
    options = (list(_ways_to_stock(situation, account, item, shortages, most)) for item in account.items)
    plans = sorted(itertools.product(*options), key=lambda ways: sum(cost for cost, _ in ways))
    fitting = (ways for ways in plans if not any(over_the_room(situation, [shelf for _, shelf in ways])))
    return next((sum(cost for cost, _ in ways) for ways in fitting), None)


def _ways_to_stock(situation, account, item, shortages, most):
    lead, decided, sizes = lead_days(item), dict(item.decided), {}
    free = [
        size for size in range(0, most + 1, int(item.pack)) if not 0 < size < (item.problem["min_order"] or 0)
    ]
    for day in range(0, situation.calendar.length - lead, 7):
        if not (account.is_closed(date_of(day)) or account.is_closed(date_of(day + lead))):
            sizes[day + lead] = [decided[date_of(day)]] if date_of(day) in decided else free
    for quantities in itertools.product(*sizes.values()):
        lines = {day: quantity for day, quantity in zip(sizes, quantities, strict=True) if quantity}
        shelf = Shelf(situation, account, item, lines)
        if not any(shelf.past_shelf_life()) and (shortages or not any(shelf.runs_short())):
            bought = sum(value_of(item.problem, size) + item.problem["order_cost"] for size in lines.values())
            yield bought + sum(shelf.costs().values()), shelf
