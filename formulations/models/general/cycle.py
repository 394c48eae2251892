"""What every part works on: the block, its data, and the time axis with demand, rates and discounting."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.models.formulation import cycle_variable
from formulations.models.general.sampling import SampledFlow, Sampler, Span
from formulations.models.general.shape import Shape
from formulations.models.toolkit.calculus import FAST, NO_RATE, Expr, Quadrature, Rate
from formulations.models.toolkit.stock import Flow, Wear
from formulations.models.toolkit.variables import Block, CutTime, keep_bounds, time_variable


def phases(
    d: Any, degree: int, plateau: bool, ramp_end: Expr, decline_start: Expr
) -> tuple[Flow, Flow, Flow]:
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


class Spell(NamedTuple):
    """A stretch of time in one store."""

    start: Expr
    end: Expr
    held_after: Callable[[Expr], Expr]
    """The discounted unit-years from a time in it until its end."""


@dataclass
class Holding:
    """Unit-years in one store, by piece."""

    discounted: dict[int, Expr] = field(default_factory=dict)
    plain: Expr = 0
    decayed: Expr = 0
    spells: list[Spell] = field(default_factory=list)
    cost_by_age: Expr = 0
    """The discounted cost of storage, where a formula in t gives it."""

    def cost(self, yearly: Expr) -> Expr:
        """The discounted cost of storage, where a unit also costs this much a year."""
        return yearly * sum(self.discounted.values()) + self.cost_by_age

    def record(self, piece: int, spell: Spell, discounted: Expr, plain: Expr, decayed: Expr) -> None:
        """Add a spell, with its unit-years and the units that decay in it."""
        self.spells.append(spell)
        self.discounted[piece] = self.discounted.get(piece, 0) + discounted
        self.plain = self.plain + plain
        self.decayed = self.decayed + decayed


class Step(NamedTuple):
    """What one stretch does to a store."""

    level: Expr
    """The stock at the end of the stretch at which it was not known."""
    sales: Stretch
    """The stretch, with the demand that this stock draws."""
    peak: Expr = 0
    """Under production, the most stock so far."""


class Stock(NamedTuple):
    """What the stock of one cycle adds up to."""

    lot: Expr
    peak: Expr
    own: Holding
    rented: Holding
    decisions: dict[str, Expr]
    left: tuple[Expr, ...]
    """What each store writes off."""
    sales: Sequence[Stretch] = ()
    """The stretches of sales from stock, which only the stock can tell if demand depends on it."""


class Cycle:
    """The time axis of one cycle. Adds the cycle time, and the time at which stock runs out."""

    def __init__(self, block: Block, data: Any, shape: Shape, sampler: Sampler | None = None) -> None:
        self.block, self.data, self.shape, self.sampler = block, data, shape, sampler
        self.timed = shape.formulas.timed if shape.formulas else {}
        self.quad = Quadrature(block, shape.nodes)
        self.edges = [0, *data.edge[1:]]
        self.capital = Rate(data.cost_of_capital, shape.paces.discount)
        self.discount = -self.capital
        cuts = shape.cuts
        self._phases = phases(
            data, shape.degree, shape.plateau, self.edges[cuts.ramp_end], self.edges[cuts.decline]
        )

        rates = data.holding_rate + data.cost_of_capital + data.interest_charged + data.decay_rate
        holding = data.demand * (data.holding_cost + data.unit_cost * rates)
        self.length = self.stockout_time = cycle_variable(self.edges[-1], data.order_cost, holding)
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
            self.cleared_time = block.tc = time_variable(0, self.edges[-1], 0)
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
    ) -> Iterator[Stretch]:
        """The time from `start`, or from delivery, until `end`, split at the stops.

        Their demand is that without stock. With `waiting`, it is the part that a formula says will wait.
        """
        for first, last in pairwise(stops):
            demand: Flow | SampledFlow = self.pattern(first)
            if self.sampler and (waiting or "demand" in self.timed):
                latest = end if end.time is self.length else self.stockout
                demand = self.sampler.flow(first, latest, partial(self._rate_at, waiting))
            begins = start.clipped(first, last) if start else self.edges[first]
            yield Stretch(first, demand, begins, end.clipped(first, last))

    def demand_at(self, span: Span, s: float, stock: Expr = 0) -> Expr:
        """Demand at a node, whether a formula or the keys give it."""
        formula = span.sampler.formula("demand", span.piece)
        return span.value(formula, s, stock) if formula else self.pattern(span.piece)(span.time_at(s))

    def _rate_at(self, waiting: bool, span: Span, s: float) -> Expr:
        share = span.sampler.formula("backlog_fraction", span.piece) if waiting else None
        return self.demand_at(span, s) * (span.value(share, s) if share else 1)

    def over(self, stretch: Stretch, weight: Callable[[Expr], Expr] = lambda t: 1, *rates: Rate) -> Expr:
        """The integral of demand times `weight` over a stretch. `rates` are those in the weight."""
        _, demand, start, end = stretch
        if isinstance(demand, SampledFlow):
            return sum(units * weight(time) for time, units in demand.between(start, end))
        return self.quad.integral(lambda t: demand(t) * weight(t), start, end, demand.decline, *rates)

    def wear(self, piece: int, *, rented: bool = False) -> Wear:
        """The rates of decay and discounting in one piece of the axis."""
        paces, data = self.shape.paces, self.data
        if piece < self.shape.cuts.decay:
            return Wear(NO_RATE, self.capital, self.capital)
        rate, pace, joint_pace = (
            (data.rented_decay_rate, paces.rented_decay, paces.rented_decay_and_discount)
            if rented
            else (data.decay_rate, paces.decay, paces.decay_and_discount)
        )
        return Wear(Rate(rate, pace), self.capital, Rate(rate + data.cost_of_capital, joint_pace))


def discounted_delay(cycle: Cycle, shares: Sequence[Expr], dates: Sequence[Expr]) -> Expr:
    """The present value of 1, paid in these shares on these dates."""
    return sum(share * cycle.discount.growth(date) for share, date in zip(shares, dates, strict=True))


def discounted_sales(
    cycle: Cycle, stock: Stock, backordered: Sequence[Stretch]
) -> list[tuple[Stretch, Expr]]:
    """The stretches of sales from stock and to waiting customers, each with its discounted units."""
    follows_stock = "demand" in cycle.timed and "stock" in cycle.timed["demand"][0].names
    from_stock = (
        stock.sales if follows_stock else cycle.stretches(cycle.stockout.stops, cycle.cleared, cycle.stockout)
    )
    stretches = [*from_stock, *backordered]
    return [(stretch, cycle.over(stretch, cycle.discount.growth, cycle.discount)) for stretch in stretches]


def discounted_period(cycle: Cycle) -> Expr:
    """What turns one of endless equal cycles into a yearly figure: (1 - e^(-k T)) / k.

    The accounts run from one moment without stock or backlog to the next, and so does this.
    """
    return cycle.discount.span(cycle.length) * cycle.discount.growth(cycle.cleared_time)
