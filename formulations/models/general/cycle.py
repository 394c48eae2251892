"""What every part works on: the block, its data, and the time axis with demand, rates and discounting."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.models.formulation import cycle_variable
from formulations.models.general.formulas import SampledFlow, Sampler, Span
from formulations.models.general.shape import Shape
from formulations.models.toolkit.calculus import FAST, NO_RATE, Curve, Expr, Flow, Quadrature, Rate, Wear
from formulations.models.toolkit.variables import Block, CutTime, keep_bounds, time_variable


def phases(d: Any, degree: int, plateau: bool, ramp_end: Expr, decline_start: Expr) -> tuple[Flow, ...]:
    """Demand while it grows, while it holds, and while it falls."""

    def ramp(t: Expr) -> Expr:
        terms = (d.demand, d.demand_slope * t, d.demand_curvature * t**2)
        return sum(terms[: degree + 1])

    level = d.plateau_demand if plateau else ramp(ramp_end)
    return Flow(ramp), Flow(lambda t: level), Flow(lambda t: level, Rate(d.decline_rate, FAST), decline_start)


class Stretch(NamedTuple):
    """The part of one smooth piece that lies between two decision times. It may be empty."""

    piece: int
    demand: Flow | SampledFlow
    start: Expr
    end: Expr


class Cycle:
    """The time axis of one cycle. Adds the cycle time, and the time at which stock runs out."""

    def __init__(self, block: Block, data: Any, shape: Shape, names: dict[str, Expr]) -> None:
        """`names` is what each name in a formula stands for."""
        self.block, self.data, self.shape = block, data, shape
        self.sampler = Sampler(block, shape.formulas, names) if shape.formulas and shape.is_sampled else None
        self.timed = shape.formulas.timed if shape.formulas else {}
        self.quad = Quadrature(block, shape.nodes)
        self.edges = [0, *data.edge[1:]]
        self.capital = Rate(data.cost_of_capital, shape.paces.discount)
        self.discount = -self.capital
        cuts, edges = shape.cuts, self.edges
        self._phases = phases(data, shape.degree, shape.plateau, edges[cuts.ramp_end], edges[cuts.decline])

        rates = data.holding_rate + data.cost_of_capital + data.interest_charged + data.decay_rate
        holding = data.demand * (data.holding_cost + data.unit_cost * rates)
        self.length = self.stockout_time = cycle_variable(edges[-1], data.order_cost, holding)
        block.cycle_time = self.length
        if shape.backlog:
            self.stockout_time = block.stockout_time = time_variable(0, data.longest_stock, self.length.value)
            keep_bounds(block, "stockout_time")
            block.stock_runs_out_first = pyo.Constraint(expr=self.stockout_time <= self.length)
        self.stockout = self.cut("stockout", self.stockout_time, range(cuts.pieces + 1))
        # Stock builds up once production has cleared the backlog.
        self.cleared_time: Expr = 0
        self.cleared: CutTime | None = None
        if shape.catches_up:
            self.cleared_time = block.tc = time_variable(0, edges[-1], 0)
            self.cleared = self.cut("backlog", block.tc, range(cuts.pieces + 1))

    def cut(self, name: str, time: Any, stops: Sequence[int]) -> CutTime:
        """Cut a decision time at these stops of the axis."""
        return CutTime(self.block, name, time, self.edges, stops)

    def pattern(self, piece: int) -> Flow:
        """Demand in one piece of the axis, as the keys give it."""
        cuts = self.shape.cuts
        return self._phases[2 if piece >= cuts.decline else 1 if piece >= cuts.ramp_end else 0]

    def stretches(
        self, stops: Sequence[int], start: CutTime | None, end: CutTime, *, waiting: bool = False
    ) -> list[Stretch]:
        """The time from `start`, or from delivery, until `end`, split at the stops.

        Their demand is that without stock. With `waiting`, it is the part that a formula says will wait.
        """
        stretches = []
        for first, last in pairwise(stops):
            demand: Flow | SampledFlow = self.pattern(first)
            if self.sampler and (waiting or "demand" in self.timed):
                latest = end if end.time is self.length else self.stockout
                demand = self.sampler.flow(first, latest, partial(self._rate_at, waiting))
            begins = start.clipped(first, last) if start else self.edges[first]
            stretches.append(Stretch(first, demand, begins, end.clipped(first, last)))
        return stretches

    def demand_at(self, span: Span, s: float, stock: Expr = 0) -> Expr:
        """Demand at a node, whether a formula or the keys give it."""
        formula = span.sampler.formula("demand", span.piece)
        return span.value(formula, s, stock) if formula else self.pattern(span.piece)(span.time_at(s))

    def _rate_at(self, waiting: bool, span: Span, s: float) -> Expr:
        share = span.sampler.formula("backlog_fraction", span.piece) if waiting else None
        return self.demand_at(span, s) * (span.value(share, s) if share else 1)

    def over(self, stretch: Stretch, weight: Curve | None = None) -> Expr:
        """The integral of demand over a stretch, times any `weight`, whose only rate is the discount."""
        _, demand, start, end = stretch
        weigh, rate = (weight, self.discount) if weight else (lambda t: 1, NO_RATE)
        if isinstance(demand, SampledFlow):
            return sum(units * weigh(time) for time, units in demand.between(start, end))
        return self.quad.integral(lambda t: demand(t) * weigh(t), start, end, demand.decline, rate)

    def total(self, stretches: Iterable[Stretch], weight: Curve | None = None) -> Expr:
        """The same over several stretches."""
        return sum(self.over(stretch, weight) for stretch in stretches)

    def present_value(self, shares: Sequence[Expr], dates: Sequence[Expr]) -> Expr:
        """The present value of 1, paid in these shares on these dates."""
        return sum(share * self.discount.growth(date) for share, date in zip(shares, dates, strict=True))

    def wear(self, piece: int, *, rented: bool = False) -> Wear:
        """The rates of decay and discounting in one piece of the axis."""
        paces, d = self.shape.paces, self.data
        if piece < self.shape.cuts.decay:
            return Wear(NO_RATE, self.capital, self.capital)
        rate, pace, joint_pace = d.decay_rate, paces.decay, paces.decay_and_discount
        if rented:
            rate, pace, joint_pace = d.rented_decay_rate, paces.rented_decay, paces.rented_decay_and_discount
        return Wear(Rate(rate, pace), self.capital, Rate(rate + d.cost_of_capital, joint_pace))
