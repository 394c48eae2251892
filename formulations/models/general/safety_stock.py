"""Safety stock: a decision of the block, with the service that it must give and what it costs."""

import math
from statistics import NormalDist
from types import SimpleNamespace
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle
from formulations.models.general.service import LUMPY_SHAPE, Service, lesser, positive_part
from formulations.models.general.shape import Uncertainty
from formulations.models.toolkit.calculus import ZERO, Expr, is_zero
from formulations.models.toolkit.variables import keeper
from formulations.problems.keys import Values
from formulations.problems.uncertainty import distribution_of, is_random, review_period_of, service_key_of

_MOST_UNITS = 10.0
# Keeps a share defined where neither stock nor waiting costs anything.
_TINY = 1e-30
_TARGETS = ("fill_rate", "cycle_service_level")


class Safety(NamedTuple):
    """The safety stock, its yearly costs by component, and the figures that a result reports."""

    stock: Expr
    yearly_costs: dict[str, Expr]
    decisions: dict[str, Expr]


def uncertainty_of(v: Values, *, linked: bool = False) -> tuple[Uncertainty | None, dict[str, float]]:
    """The part of the shape and of the data that uncertain demand adds."""
    key = service_key_of(v)
    if key is None:
        return None, {}
    random, review = is_random(v), review_period_of(v)
    gamma, up_to = random and distribution_of(v) == "gamma", v["ordering_rule"] == "order_up_to"
    # Leaving lead_time_sd out can only raise the shape.
    small_shape = v["demand"] ** 2 * (v["lead_time"] + review) <= LUMPY_SHAPE * v["demand_sd"] ** 2
    form = Uncertainty(
        key,
        gamma=gamma,
        up_to=up_to,
        reviewed=review > 0,
        lead_time=v["lead_time"] > 0,
        perishable=v["shelf_life"] is not None,
        expires=random and v["shelf_life"] is not None,
        linked=linked,
        lumpy=gamma and small_shape and not (up_to or linked),
    )
    data = {
        "demand_variance": v["demand_sd"] ** 2,
        "lead_time": v["lead_time"],
        "lead_time_sd": v["lead_time_sd"],
        "review_period": review,
        "usable_life": v["shelf_life"] or 0.0,
        key: v[key],
    }
    if key == "cycle_service_level":
        data["normal_quantile"] = NormalDist().inv_cdf(v[key])
    return form, data


def safety_stock(cycle: Cycle, price: Expr, delay: Expr) -> Safety:
    """Add the safety stock and its service target. `delay` is the present value of paying 1."""
    b, d, form = cycle.block, cycle.data, cycle.shape.uncertainty
    if form is None:
        return Safety(0, {}, {})
    b.service_terms = pyo.Expression(pyo.Any)
    service = Service(d, form, cycle.length, keeper(b.service_terms))
    rates = d.holding_rate + d.interest_charged + (d.cost_of_capital + d.decay_rate) * delay
    carrying = d.holding_cost + price * rates
    stock = b.safety_stock = pyo.Expression(expr=_amount(b, d, service, carrying))
    short, stockout = service.risks(stock)
    b.fill_rate, b.cycle_service_level = pyo.Expression(expr=1 - short), pyo.Expression(expr=1 - stockout)
    level = "order_up_to" if form.up_to else "reorder_point"
    allowance = _decay_allowance(cycle, service, stock)
    b.add_component(level, pyo.Expression(expr=service.level(stock) + allowance))
    b.units_expired = pyo.Expression(expr=service.expired(stock) if form.expires else 0)

    if form.service in _TARGETS and not is_zero(service.exposed.deviation):
        if form.service == "cycle_service_level" and not form.gamma:
            needed = service.uncovered + d.normal_quantile * service.exposed.deviation
            b.service_target = pyo.Constraint(expr=b.safety_factor - needed / service.stock_unit >= 0)
        else:
            ratio = (short if form.service == "fill_rate" else stockout) / (1 - getattr(d, form.service))
            # The ratio falls like a tail, and Newton's method does far better on its logarithm.
            # The offset keeps that defined where rounding takes the ratio below 0.
            b.service_target = pyo.Constraint(expr=pyo.log(ratio + 0.05) <= math.log(1.05))
    if form.reviewed:
        b.one_order_a_review = pyo.Constraint(expr=cycle.length >= d.review_period)
    if form.perishable:
        b.sold_in_time = pyo.Constraint(expr=cycle.length + stock / service.demand - d.usable_life <= 0)

    costs = {"safety_stock": carrying * stock}
    if form.expires:
        costs["expiry"] = price * delay * b.units_expired / cycle.length
    if form.service == "backlog_cost":
        costs["backlog"] = (carrying + d.backlog_cost) * service.backlog(stock)
    # With a review period the cycle service level is too rough to report, unless it is what was asked for.
    asked = [form.service] if form.service == "cycle_service_level" else []
    names = ("safety_stock", level, "fill_rate", *asked, "units_expired")
    return Safety(stock, costs, {name: b.component(name) for name in names})


def _amount(b: Any, d: Any, service: Service, carrying: Expr) -> Expr:
    """Return the safety stock: as given, or as a new decision in units that suit the spread of demand."""
    if service.form.service == "safety_stock":
        return d.safety_stock
    priced = service.form.service == "backlog_cost"
    # Where waiting has a price, even certain demand is best kept waiting for this share of a cycle.
    planned_backlog = service.lot * carrying / (carrying + d.backlog_cost + _TINY) if priced else 0
    if is_zero(service.exposed.deviation):
        return -planned_backlog
    b.safety_factor = pyo.Var(bounds=(-_MOST_UNITS if priced else 0, _MOST_UNITS), initialize=1)
    if not priced:
        b.followers = [b.safety_factor]
    return b.safety_factor * service.stock_unit - planned_backlog


def _decay_allowance(cycle: Cycle, service: Service, stock: Expr) -> Expr:
    """Return the units that decay between an order and the moment at which its stock is needed."""
    decay, fresh = cycle.wear(cycle.shape.cuts.decay).decay, cycle.edges[cycle.shape.cuts.decay]
    if decay.pace == ZERO:
        return 0
    length, demand, held = cycle.length, service.demand, positive_part(stock, 1e-9)
    # The oldest units go first, so the safety stock adds to every unit's age.
    ageing = lesser(length, positive_part(length + held / demand - fresh, 1e-9))

    def lost(wait: Expr) -> Expr:
        time = lesser(wait, ageing)
        in_one_cycle = demand * (decay.span(time) - time) + held * (decay.growth(time) - 1)
        return in_one_cycle * (1 + positive_part(wait - length, 1e-9) / length)

    if service.form.up_to:
        return lost(service.data.lead_time) + lost(length)
    return lost(service.data.lead_time + service.review / 2)


def service_at(v: Values, cycle_time: float) -> Service:
    """Return the service formulas on a problem's own numbers, at one cycle."""
    form, data = uncertainty_of(v)
    assert form is not None
    return Service(SimpleNamespace(demand=v["demand"], **data), form, cycle_time)
