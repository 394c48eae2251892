"""Safety stock as a decision of the block, and the service that it gives against random demand.

Pyomo has neither erf nor the incomplete gamma function, so both are written with exp, log and powers.
"""

import math
from statistics import NormalDist
from types import SimpleNamespace
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle
from formulations.models.general.shape import Uncertainty
from formulations.models.toolkit.calculus import ZERO, Expr, gauss_legendre, is_zero
from formulations.models.toolkit.variables import Keep, keeper
from formulations.problems.keys import Values
from formulations.problems.uncertainty import distribution_of, is_random, review_period_of, service_key_of

# The midpoint rule for erfc is wrong by about exp(-(pi / step)^2), which is 1e-12.
_STEP, _TERMS = 0.6, 9
# A gamma density is integrated at this much more than its shape, where it is a bell that _NODES can take.
_SHIFT, _NODES, _DEVIATIONS = 6, 24, 7.0
LUMPY_SHAPE, _TAIL_LENGTHS = 1.0, 26.0
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
# As a share of the mean. With it, demand without any variance needs no formulas of its own.
_LEAST_DEVIATION = 1e-6
_MOST_UNITS = 10.0
# Keeps a share defined where neither stock nor waiting costs anything.
_TINY = 1e-30
_TARGETS = ("fill_rate", "cycle_service_level")


class Excess(NamedTuple):
    """How demand X passes a level x."""

    chance: Expr = 0
    """P(X > x)"""
    first: Expr = 0
    """G1 = E max(X - x, 0)"""
    second: Expr = 0
    """G2 = E max(X - x, 0)^2 / 2"""


class NoDemand:
    """Demand in no time at all."""

    deviation = tail_scale = 0

    def over(self, level: Expr) -> Excess:
        """Return how demand passes this level."""
        return Excess()


class Normal:
    """Normally distributed demand over some time."""

    tail_scale: Expr = 0
    """The length over which a long upper tail falls by a factor of e."""

    def __init__(self, mean: Expr, variance: Expr, keep: Keep) -> None:
        self.mean, self.keep = mean, keep
        self.variance = keep(variance + (_LEAST_DEVIATION * mean) ** 2)
        self.deviation = pyo.sqrt(self.variance)

    def over(self, level: Expr) -> Excess:
        """Return how demand passes this level."""
        chance, edge = self._tail(level, 1)
        gap = self.mean - level
        second = (gap**2 + self.variance) * chance + (gap + self.tail_scale) * edge
        return Excess(chance, gap * chance + edge, second / 2)

    def under(self, level: Expr) -> Expr:
        """Return H = E max(x - X, 0), the stock that is expected to be left of this level."""
        chance, edge = self._tail(level, -1)
        return (level - self.mean) * chance + edge

    def _tail(self, level: Expr, side: int) -> tuple[Expr, Expr]:
        """The chance of demand above the level, or below it for side -1, and E (X - mean) over X > level.

        erfc is the midpoint rule on its integral, with the term for the poles (Matta and Reichel, 1971).
        """
        x = self.keep(side * (level - self.mean) / (math.sqrt(2) * self.deviation))
        bell, nodes = pyo.exp(-(x**2)), [((term + 0.5) * _STEP) ** 2 for term in range(_TERMS)]
        rule = sum(_STEP / math.pi * math.exp(-node) / (node + x**2) for node in nodes)
        poles = 1 / (1 + pyo.exp(2 * math.pi / _STEP * _within(x, 8.0)))
        return self.keep(x * bell * rule + poles), self.deviation * bell / math.sqrt(2 * math.pi)


class Gamma(Normal):
    """Gamma-distributed demand. Its loss functions are the normal ones, with another tail."""

    def __init__(self, mean: Expr, variance: Expr, keep: Keep) -> None:
        super().__init__(mean, variance, keep)
        self.tail_scale = keep(self.variance / mean)
        self._shape = keep(mean / self.tail_scale)
        # b^b e^-b / Gamma(b) at the raised shape b, by Stirling's series.
        raised = self._shape + _SHIFT
        stirling = sum(factor * raised ** -(2 * term + 1) for term, factor in enumerate(_STIRLING))
        self._height = keep(pyo.sqrt(raised / (2 * math.pi)) * pyo.exp(-stirling))

    def under(self, level: Expr) -> Expr:
        """Return H = E max(x - X, 0), the stock that is expected to be left of this level."""
        # The level may be 0, which has no logarithm.
        return super().under(self.keep(pyo.sqrt(level**2 + (1e-8 * self.mean) ** 2)))

    def _bell(self, root: Expr) -> Expr:
        """With root^3 - 1 as a product, the exponent keeps its digits at any shape."""
        raised = self._shape + _SHIFT
        return pyo.exp((3 * raised - 1) * pyo.log(root) - raised * ((root - 1) * (root * (root + 1) + 1)))

    def _tail(self, level: Expr, side: int) -> tuple[Expr, Expr]:
        y = self.keep(level / self.tail_scale)
        root = self.keep((y / (self._shape + _SHIFT)) ** (1 / 3))
        terms = [self.keep(self._height * self._bell(root) * root / y)]
        for step in range(_SHIFT - 1, 0, -1):
            terms.append(self.keep(terms[-1] * (self._shape + step) / y))
        return self.keep(self._chance(y, root, terms, side)), self.mean * terms[-1]

    def _chance(self, y: Expr, root: Expr, poisson_terms: list[Expr], side: int) -> Expr:
        """The cube root of a gamma variable is almost normal, so the integral is taken over that root."""
        reach = self.keep(_DEVIATIONS / 3 / pyo.sqrt(self._shape + _SHIFT))
        length = self.keep(side - _within((root - 1) / reach, 1.0))
        rule = sum(
            weight * self._bell(self.keep(1 + reach * (side - node * length)))
            for node, weight in gauss_legendre(_NODES)
        )
        # Each step down in shape moves one Poisson term from the upper tail to the lower.
        return side * (3 * self._height * reach * length * rule - sum(poisson_terms))


class LumpyGamma(Gamma):
    """Gamma demand with a shape up to LUMPY_SHAPE, whose thin tail is integrated directly."""

    def _chance(self, y: Expr, root: Expr, poisson_terms: list[Expr], side: int) -> Expr:
        if side < 0:
            return super()._chance(y, root, poisson_terms, side)
        length = self.keep(pyo.log(1 + _TAIL_LENGTHS / y))
        rule = sum(
            weight * pyo.exp(self._shape * node * length - y * (pyo.exp(node * length) - 1))
            for node, weight in gauss_legendre(_NODES)
        )
        return self._shape * poisson_terms[-1] * length * rule


def positive_part(x: Expr, rounding: Expr) -> Expr:
    """Return max(x, 0), with the corner rounded so that it has a slope."""
    return (x + pyo.sqrt(x**2 + rounding**2)) / 2


def lesser(first: Expr, second: Expr) -> Expr:
    """Return the shorter of two times, with the corner rounded."""
    return first - positive_part(first - second, 1e-9)


def _within(x: Expr, limit: float) -> Expr:
    """x, clipped to the limit on either side. The corners are rounded."""
    return (pyo.sqrt((x + limit) ** 2 + 1e-10) - pyo.sqrt((x - limit) ** 2 + 1e-10)) / 2


# A linked demand and its variance may be 0, where shares of it and slopes must still be defined.
_LEAST_DEMAND, _LEAST_VARIANCE = 1e-6, 1e-6


class Service:
    """The service that one ordering rule gives at one cycle."""

    def __init__(self, data: Any, form: Uncertainty, cycle: Expr, keep: Keep = lambda value: value) -> None:
        self.data, self.form, self.keep = data, form, keep
        self.demand = data.demand + _LEAST_DEMAND if form.linked else data.demand
        self.lot = self.demand * cycle
        self.review = data.review_period if form.reviewed else 0
        self.wait = cycle if form.up_to else self.review
        """How long it may be until the next chance to order."""
        self.exposed = self.demand_in(self.wait)
        """X(R), or X(T): the demand that the stock at one chance to order has to cover."""
        self.uncovered = 0 if form.up_to else self.demand * self.review / 2
        """By how much the mean of that demand exceeds the level without safety stock."""
        self.stock_unit = self.exposed.deviation + 3 * self.exposed.tail_scale + self.uncovered
        """The scale of the safety stock. Ten of these are more than any target needs."""

    def demand_in(self, time: Expr, *, brief: bool = True) -> Any:
        """X(u): the demand in the lead time and this much more. `brief` says that is at most the wait."""
        d = self.data
        if is_zero(time) and not self.form.lead_time:
            return NoDemand()
        span = d.lead_time + time
        yearly_variance = d.demand_variance + _LEAST_VARIANCE * self.form.linked
        kind = LumpyGamma if self.form.lumpy and brief else Gamma if self.form.gamma else Normal
        return kind(
            self.demand * span, yearly_variance * span + (self.demand * d.lead_time_sd) ** 2, self.keep
        )

    def level(self, safety: Expr) -> Expr:
        """The reorder point r, or the level S to order up to."""
        ahead = self.wait if self.form.up_to else self.review / 2
        return self.keep(self.demand * (self.data.lead_time + ahead) + safety)

    def risks(self, safety: Expr) -> tuple[Expr, Expr]:
        """The share of demand that is short, and the chance that a cycle has a stock-out."""
        level = self.level(safety)
        at_level = self._over(self.exposed, level)
        if self.form.up_to:
            return (at_level.first - self.demand_in(0).over(level).first) / self.lot, at_level.chance
        at_top = self._over(self.exposed, level + self.lot)
        if not self.form.reviewed:
            return (at_level.first - at_top.first) / self.lot, at_level.chance
        drop = at_level.second - at_top.second - self._second_drop(0, level)
        return drop / (self.lot * self.demand * self.review), at_level.chance

    def backlog(self, safety: Expr) -> Expr:
        """B, the mean number of units that customers wait for."""
        return self._second_drop(self.review / 2, self.level(safety)) / self.lot

    def expired(self, safety: Expr) -> Expr:
        """The units of one order that are still there when their shelf life ends."""
        life = self.demand_in(self.data.usable_life, brief=False)
        ahead = self.demand * self.data.lead_time + safety
        levels = [ahead + self.lot, ahead]
        if self.form.gamma and self.form.service == "backlog_cost":
            levels = [self._above_zero(level) for level in levels]
        return life.under(levels[0]) - life.under(levels[1])

    def _second_drop(self, time: Expr, level: Expr) -> Expr:
        demand = self.demand_in(time)
        return self._over(demand, level).second - self._over(demand, level + self.lot).second

    def _over(self, demand: Any, level: Expr) -> Excess:
        """Return how demand passes a level, also one below 0, where all but normal demand is sure to."""
        if self.form.service != "backlog_cost" or type(demand) is Normal:
            return demand.over(level)
        above = self._above_zero(level)
        below, excess = self.keep(above - level), demand.over(above)
        second = excess.second + below * excess.first + below**2 / 2
        return Excess(excess.chance, excess.first + below, second)

    def _above_zero(self, level: Expr) -> Expr:
        return self.keep(positive_part(level, 1e-6 * self.lot) + 1e-12 * self.lot)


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
