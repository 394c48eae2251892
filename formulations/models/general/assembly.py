"""The general model, put together from its parts."""

from typing import Any

import pyomo.core as pyo

from formulations.checks.simulation.simulators import SIMULATOR
from formulations.models.formulation import Accounts, Formulation
from formulations.models.general.binding import binding, conflicting, known_reorder_point, service_cautions
from formulations.models.general.cycle import Cycle
from formulations.models.general.cycle_limits import cycle_cap
from formulations.models.general.formulas import add_decisions, add_own_terms
from formulations.models.general.interest import simple_interest
from formulations.models.general.layout import cases, credited, layout, linked_keys, linked_layout, refined
from formulations.models.general.purchase import choose_offer, explain, label, limit_order, tier_price
from formulations.models.general.safety_stock import safety_stock
from formulations.models.general.shape import Shape
from formulations.models.general.stock import Stock, shortages
from formulations.models.toolkit.variables import Block, define
from formulations.problems.formulas.sections import CREDIT_PERIODS, TOTALS, at_decisions, varying_keys
from formulations.problems.general import GENERAL, open_offers, unit_holding_cost
from formulations.problems.keys import Values

_LINKABLE = ("demand", "demand_sd", "selling_price", "unit_cost", "order_cost", "holding_cost")
_REPORTED = ("price_paid", "peak_stock", "stock_value", "average_payables", "working_capital")
_NO_ERROR_BOUND = (
    "the integrals of formulas in time are checked at the answer, but their error has no bound that holds "
    "for every other policy"
)


def build(b: Block, d: Any, shape: Shape) -> Accounts:
    """Write the general model on the block, and return one cycle's accounts."""
    formulas = shape.formulas
    names = add_decisions(b, d, formulas) if formulas else {}
    if "supplier_credit" in shape.moving:
        d.due[-1] = d.supplier_credit
    if "customer_credit" in shape.moving:
        d.lag[-1] = d.customer_credit
    cycle = Cycle(b, d, shape, names)
    stock = Stock(cycle)
    short = shortages(cycle)
    quantity = define(b, "order_quantity", stock.lot + short.backorders, least=0)
    counts = limit_order(cycle, quantity)
    stock.keep_shelf_life(quantity)
    factor, shares = choose_offer(cycle, quantity)
    list_price = tier_price(cycle, quantity)
    price = b.price_paid = pyo.Expression(expr=factor * list_price)
    sales = [(one, cycle.over(one, cycle.discount.growth)) for one in (*stock.sales(), *short.sold_in_turn)]
    financed, earning = simple_interest(cycle, shares, stock, sales, short)
    delay = cycle.present_value(shares, d.due)
    safety = safety_stock(cycle, price, delay)
    # (1 - e^(-k T)) / k turns one of endless equal cycles into a yearly figure. Like the accounts, it runs
    # from one moment without stock or backlog to the next.
    period = cycle.discount.span(cycle.length) * cycle.discount.growth(cycle.cleared_time)

    b.invoice_share = pyo.Expression(range(len(d.due)), initialize=dict(enumerate(shares)))
    b.invoice_due = pyo.Expression(range(len(d.due)), initialize=dict(enumerate(d.due)))
    # The mean time from delivery to payment, in parts. A prepayment counts below 0, and is never owed.
    mean_due = [share * due for share, due in zip(shares, d.due, strict=True)]
    owed = sum(time for time, prepaid in zip(mean_due, shape.credit.prepaid, strict=True) if not prepaid)
    held = sum(spell.plain for spell in stock.spells)
    b.peak_stock = pyo.Expression(expr=stock.peak + safety.stock)
    b.average_stock = pyo.Expression(expr=held / cycle.length + safety.stock)
    b.purchase_spend = pyo.Expression(expr=price * quantity / cycle.length)
    b.average_payables = pyo.Expression(expr=b.purchase_spend * owed)
    b.order_value = pyo.Expression(expr=list_price * quantity)
    b.stock_value = pyo.Expression(expr=price * b.average_stock)
    b.working_capital = pyo.Expression(expr=b.stock_value - b.purchase_spend * sum(mean_due))
    sold = (sum(units for _, units in sales) + short.sold_at_once) * cycle.present_value(d.lag_share, d.lag)
    b.revenue = pyo.Expression(expr=d.selling_price * sold / period)

    decisions = {
        "stockout_time": cycle.stockout_time,
        **{name: b.component(name) for name in _REPORTED},
        "units_decayed": sum(spell.decayed for spell in stock.spells),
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
    yearly_costs = safety.yearly_costs
    if formulas:
        decisions |= {name: names[name] for name in formulas.decisions}
        totals = {name: b.component(name) for name in TOTALS} | {"units_decayed": decisions["units_decayed"]}
        yearly_costs = yearly_costs | add_own_terms(b, formulas, names | totals)
    storage, rent = (
        0 if key in cycle.timed else getattr(d, key) for key in ("holding_cost", "rented_holding_cost")
    )
    return Accounts(
        costs={
            "ordering": d.order_cost,
            "purchase": paid * (stock.lot + short.late - written_off),
            **({"write_off": paid * written_off} if shape.writes_off else {}),
            "holding": stock.own.cost(unit_holding_cost(storage, d.holding_rate, price)),
            "rented_holding": stock.rented.cost(rent),
            "backlog": short.backlog_cost,
            "lost_sales": short.lost_sales_cost,
            "interest_charged": price * d.interest_charged * financed,
            "interest_earned": -d.selling_price * d.interest_earned * earning,
            **{name: yearly * period for name, yearly in yearly_costs.items()},
        },
        period=period,
        decisions=decisions,
        credits=sold * (d.credited if shape.is_case else credited(vars(d), shape.objective)),
        figures={
            "profit": lambda cost: b.revenue - cost,
            "variable_cost": lambda cost: cost - d.unit_cost * sold / period,
        },
    )


def _linkable(values: Values) -> list[str]:
    keys = [key for key in (*_LINKABLE, *CREDIT_PERIODS) if key not in varying_keys(values)]
    return [*keys, *values["parameters"]]


FORMULATION = Formulation(
    GENERAL,
    layout,
    build,
    label,
    explain,
    _linkable,
    linked_layout,
    cases=cases,
    discount_rate="cost_of_capital",
    glossary={},
    offers=lambda values: [one.offer for one in open_offers(values)],
    cap=cycle_cap,
    binding=binding,
    conflicting=conflicting,
    reorder_point=known_reorder_point,
    service_cautions=service_cautions,
    linked_keys=linked_keys,
    at_decisions=at_decisions,
    refined=refined,
    needs_check=lambda shape: shape.is_sampled,
    unprovable=lambda values, shape: _NO_ERROR_BOUND if shape.is_sampled else "",
    simulator=SIMULATOR,
)
