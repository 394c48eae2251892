"""The whole plan as one Pyomo model."""

from collections.abc import Collection, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from formulations.models.dated.cover import add_cover
from formulations.models.dated.ending import Ending, ending_of
from formulations.models.dated.item import add_item
from formulations.models.dated.outlook import Clock, Outlook
from formulations.models.dated.supplier import add_supplier, largest_threshold, planned_bill
from formulations.problems.dated import Account, Situation

ITEM_COSTS = ("ordering", "holding", "shortage", "ending")


def key_of(account: Account) -> Any:
    """An account's index in `model.supplier`."""
    return f"({account.items[0].sku})" if account.supplier == "" and account.items else account.supplier


def build(
    situation: Situation, costs_per_unit: Mapping[Any, float], short: Collection[Any], *, cover: bool = True
) -> Any:
    """`costs_per_unit` has the steady cost of each sku whose ending is valued, and `short` the keys of the
    accounts whose stock may run short."""
    clock, periods = Clock(situation.calendar, situation.cost_of_capital), situation.calendar.periods
    m = pyo.ConcreteModel("dated plan")
    m.situation, m.cash_binds = situation, False
    m.periods = pyo.RangeSet(0, periods - 1)
    m.item = pyo.Block([item.sku for account in situation.accounts for item in account.items])
    m.supplier = pyo.Block([key_of(account) for account in situation.accounts])
    with PauseGC():
        for account in situation.accounts:
            order_periods, items, shortages = clock.order_periods(account), [], key_of(account) in short
            for item in account.items:
                b, outlook = m.item[item.sku], Outlook(item, clock, order_periods)
                ending = Ending()
                if item.sku in costs_per_unit and outlook.orders:
                    ending = ending_of(outlook, costs_per_unit[item.sku], _cheapest(outlook))
                add_item(b, outlook, ending, largest_threshold(account), shortages)
                if cover:
                    add_cover(b, outlook, ending, shortages)
                items.append((b, outlook))
            add_supplier(m.supplier[key_of(account)], account, clock, items)

    m.paid = pyo.Expression(m.periods, rule=lambda m, t: sum(b.paid[t] for b in m.supplier.values()))
    m.cash_limit = pyo.Constraint(m.periods)
    if situation.cash is not None:
        m.balance = pyo.Var(m.periods, bounds=(0, None), initialize=0)
        for t, available in enumerate(situation.cash):
            m.cash_limit[t] = m.balance[t] == (m.balance[t - 1] if t else 0) + available - m.paid[t]
    m.cost = pyo.Expression(
        expr=sum(b.payments + b.ordering for b in m.supplier.values())
        + sum(b.component(name) for b in m.item.values() for name in ITEM_COSTS)
    )
    m.objective = pyo.Objective(expr=m.cost)
    return m


def _cheapest(outlook: Outlook) -> float:
    """The lowest present value of one more unit at the end: bought last, or early and stored for nothing."""
    clock, calendar = outlook.clock, outlook.clock.calendar
    return min(
        tier.price * sum(share * clock.worth(date) for date, share in way.instalments)
        for order in outlook.orders[-1:]
        for tier in outlook.tiers
        for way in planned_bill(tier.offers, calendar.date(order), calendar.date(order + outlook.lead)).ways
    )
