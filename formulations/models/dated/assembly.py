"""The whole plan as one Pyomo model."""

from collections.abc import Collection, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from formulations.models.dated.clock import Clock
from formulations.models.dated.ending import ending_of
from formulations.models.dated.expected import below_a_lost_sale
from formulations.models.dated.item import add_item
from formulations.models.dated.limits import add_cash_limit, add_outflow, add_room_limit
from formulations.models.dated.outlook import Outlook
from formulations.models.dated.supplier import add_supplier
from formulations.problems.dated import Account, Ending, Situation

ITEM_COSTS = ("ordering", "holding", "shortage", "ending")


def key_of(account: Account) -> Any:
    """An account's index in `model.supplier`."""
    return f"({account.items[0].sku})" if account.supplier == "" and account.items else account.supplier


def build(
    situation: Situation,
    costs_per_unit: Mapping[Any, float],
    short: Collection[Any],
    *,
    cash_rows: bool = True,
) -> Any:
    """Build the model of a situation, untransformed.

    Args:
        costs_per_unit: The steady cost of each sku whose last stock is valued.
        short: The keys of the accounts whose stock may run short.
        cash_rows: False leaves out the limits on cash and room, and the interest, for a part of a plan.
    """
    clock, periods = Clock(situation.calendar, situation.cost_of_capital), situation.calendar.periods
    m = pyo.ConcreteModel("dated plan")
    m.situation, m.cash_binds, m.credit_needed = situation, False, None
    m.periods = pyo.RangeSet(0, periods - 1)
    m.item = pyo.Block([item.sku for account in situation.accounts for item in account.items])
    m.supplier = pyo.Block([key_of(account) for account in situation.accounts])
    with PauseGC():
        for account in situation.accounts:
            for item in account.items:
                outlook, ending = Outlook(item, clock, account), Ending()
                if item.sku in costs_per_unit and outlook.orders:
                    ending = below_a_lost_sale(ending_of(outlook, costs_per_unit[item.sku]), outlook)
                add_item(m.item[item.sku], outlook, ending, account, key_of(account) in short)
            items = [m.item[item.sku] for item in account.items]
            add_supplier(m.supplier[key_of(account)], account, clock, items)
        add_outflow(m, situation)

    m.paid = pyo.Expression(m.periods, rule=lambda m, t: sum(b.paid[t] for b in m.supplier.values()))
    if cash_rows and situation.limits_cash:
        m.interest = pyo.Expression(expr=add_cash_limit(m, situation))
    else:
        m.cash_limit, m.interest = pyo.Constraint(m.periods), pyo.Expression(expr=0)
    if cash_rows and situation.limits:
        add_room_limit(m, situation)
    m.cost = pyo.Expression(
        expr=sum(b.payments + b.ordering for b in m.supplier.values())
        + sum(b.component(name) for b in m.item.values() for name in ITEM_COSTS)
        + m.interest
    )
    m.objective = pyo.Objective(expr=m.cost)
    return m
