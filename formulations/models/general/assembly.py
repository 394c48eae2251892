"""The general model, put together from its parts."""

from typing import Any

import pyomo.core as pyo

from formulations.checks.simulation.simulators import SIMULATOR
from formulations.models.formulation import Accounts, Formulation
from formulations.models.general.binding import binding, conflicting
from formulations.models.general.cases import cases, credited
from formulations.models.general.cycle import Cycle, discounted_delay, discounted_period, discounted_sales
from formulations.models.general.cycle_limits import cycle_cap
from formulations.models.general.interest import simple_interest
from formulations.models.general.layout import CREDIT_LINKS, layout, linked_keys, linked_layout
from formulations.models.general.purchase import (
    choose_offer,
    explain,
    label,
    limit_order,
    mean_due,
    schedule_of,
    tier_price,
    time_owed,
)
from formulations.models.general.reordering import known_reorder_point, service_cautions
from formulations.models.general.safety_stock import safety_stock
from formulations.models.general.shape import Shape
from formulations.models.general.stock import (
    delivered_stock,
    keep_shelf_life,
    produced_stock,
    shortages,
    two_stores,
)
from formulations.models.toolkit.variables import Block, define
from formulations.problems.general import GENERAL, unit_holding_cost


def build(b: Block, d: Any, shape: Shape) -> Accounts:
    """Write the general model on the block, and return one cycle's accounts."""
    if "supplier_credit" in shape.moving:
        d.due[-1] = d.supplier_credit
    if "customer_credit" in shape.moving:
        d.lag[-1] = d.customer_credit
    cycle = Cycle(b, d, shape)
    stock = (produced_stock if shape.production else two_stores if shape.rents else delivered_stock)(cycle)
    short = shortages(cycle)
    quantity = define(b, "order_quantity", stock.lot + short.backorders, least=0)
    counts = limit_order(cycle, quantity)
    keep_shelf_life(cycle, quantity, stock.left)
    payment = choose_offer(cycle, quantity)
    list_price = tier_price(cycle, quantity)
    price = b.price_paid = pyo.Expression(expr=payment.factor * list_price)
    sales = discounted_sales(cycle, short.sold_in_turn)
    interest = simple_interest(cycle, payment, stock, sales, short)
    period = discounted_period(cycle)
    delay = discounted_delay(cycle, payment.shares, d.due)
    safety = safety_stock(cycle, price, delay)

    b.peak_stock = pyo.Expression(expr=stock.peak + safety.stock)
    b.average_stock = pyo.Expression(
        expr=(stock.own.plain + stock.rented.plain) / cycle.length + safety.stock
    )
    b.purchase_spend = pyo.Expression(expr=price * quantity / cycle.length)
    b.average_payables = pyo.Expression(expr=b.purchase_spend * time_owed(cycle, payment))
    b.order_value = pyo.Expression(expr=list_price * quantity)
    b.stock_value = pyo.Expression(expr=price * b.average_stock)
    b.working_capital = pyo.Expression(expr=b.stock_value - b.purchase_spend * mean_due(cycle, payment))
    sold = (sum(units for _, units in sales) + short.sold_at_once) * discounted_delay(
        cycle, d.lag_share, d.lag
    )
    b.revenue = pyo.Expression(expr=d.selling_price * sold / period)

    decisions = {
        "stockout_time": cycle.stockout_time,
        "price_paid": price,
        "peak_stock": b.peak_stock,
        "stock_value": b.stock_value,
        "average_payables": b.average_payables,
        "working_capital": b.working_capital,
        "units_decayed": stock.own.decayed + stock.rented.decayed,
        **stock.decisions,
        **counts,
        **safety.decisions,
    }
    if shape.backlog:
        decisions["largest_backlog"] = short.largest
    if shape.catches_up:
        decisions["backlog_cleared_time"] = cycle.cleared_time
    written_off, paid = sum(stock.left), price * delay
    if shape.writes_off:
        decisions["units_written_off"] = written_off
    return Accounts(
        costs={
            "ordering": d.order_cost,
            "purchase": paid * (stock.lot + short.late - written_off),
            **({"write_off": paid * written_off} if shape.writes_off else {}),
            "holding": unit_holding_cost(d.holding_cost, d.holding_rate, price)
            * sum(stock.own.discounted.values()),
            "rented_holding": d.rented_holding_cost * sum(stock.rented.discounted.values()),
            "backlog": short.backlog_cost,
            "lost_sales": short.lost_sales_cost,
            "interest_charged": price * d.interest_charged * interest.financed,
            "interest_earned": -d.selling_price * d.interest_earned * interest.earning,
            **{name: yearly * period for name, yearly in safety.yearly_costs.items()},
        },
        period=period,
        decisions=decisions,
        credits=sold * (d.credited if shape.is_case else credited(vars(d), shape.objective)),
        figures={
            "profit": lambda cost: b.revenue - cost,
            "variable_cost": lambda cost: cost - d.unit_cost * sold / period,
        },
    )


FORMULATION = Formulation(
    GENERAL,
    layout,
    build,
    label,
    explain,
    cases=cases,
    discount_rate="cost_of_capital",
    glossary={},
    offers=lambda values: schedule_of(values).offers,
    cap=cycle_cap,
    binding=binding,
    conflicting=conflicting,
    reorder_point=known_reorder_point,
    service_cautions=service_cautions,
    linkable=(
        "demand",
        "demand_sd",
        "selling_price",
        "unit_cost",
        "order_cost",
        "holding_cost",
        *CREDIT_LINKS,
    ),
    linked_layout=linked_layout,
    linked_keys=linked_keys,
    simulator=SIMULATOR,
)
