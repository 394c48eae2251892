"""The stock in one store, stepped through the stretches of a cycle: by closed forms, or else node by node."""

from bisect import bisect_right
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

from formulations.models.general.cycle import Cycle, Stretch
from formulations.models.general.sampling import SampledFlow, Sampler, Span
from formulations.models.general.service import positive_part
from formulations.models.toolkit import stock
from formulations.models.toolkit.calculus import ZERO, Curve, Expr, is_zero
from formulations.models.toolkit.paths import Path, Stepping
from formulations.models.toolkit.variables import CutTime, define
from formulations.problems.formulas.syntax import Node, operation
from formulations.problems.formulas.values import IN_CYCLE

_LEVEL, _LINEAR = "level", "linear"
_ONE, _HALF = Node("number", 0, value=1.0), Node("number", 0, value=0.5)


def output_of(d: Any, production: str, demand: Any) -> Any:
    """The speed of production, as a flow."""
    if production == "rate":
        return stock.Flow(lambda t: d.production_rate)
    return demand.times(d.production_multiple)


def surplus_over(d: Any, production: str, demand: stock.Flow) -> Curve:
    """By how much production exceeds demand, as a function of time."""
    if production == "rate":
        return lambda t: d.production_rate - demand(t)
    return lambda t: (d.production_multiple - 1) * demand(t)


class Spell(NamedTuple):
    """A stretch in one store: its unit-years, with and without discounting, and the units that decay."""

    stretch: Stretch
    """With the demand that this stock draws."""
    discounted: Expr
    plain: Expr
    decayed: Expr
    held_after: Curve
    """The discounted unit-years from a time in it until its end."""


class Store:
    """A store whose demand and decay follow the keys. Each step returns the stock at its other end."""

    def __init__(self, cycle: Cycle, *, rented: bool) -> None:
        self.cycle, self.rented = cycle, rented
        self.spells: list[Spell] = []
        self.peak: Expr = 0
        """The most stock that production has built up."""

    def cost(self, yearly: Expr) -> Expr:
        """The discounted cost of storage, where a unit costs this much a year."""
        return yearly * sum(spell.discounted for spell in self.spells)

    def draw_down(self, start: CutTime | None, end: CutTime, level: Expr) -> Expr:
        """The stock at `start` that serves demand until `end`, and leaves `level`."""
        for stretch in reversed(self.cycle.stretches(self.cycle.shape.cuts.stock_stops, start, end)):
            level = self.sell(stretch, level)
        return level

    def sell(self, stretch: Stretch, left: Expr) -> Expr:
        """Serve demand from stock, so that `left` remains."""
        (piece, _, start, end), quad = stretch, self.cycle.quad
        demand, wear = self.cycle.pattern(piece), self.cycle.wear(piece, rented=self.rented)
        self._record(stretch, wear, partial(stock.held_until_sold, quad, demand), left, forwards=False)
        return stock.needed(quad, demand, start, end, wear.decay, left)

    def rest(self, stretch: Stretch, opening: Expr) -> Expr:
        """Let the stock lie and decay."""
        wear = self.cycle.wear(stretch.piece)
        self._record(stretch, wear, stock.held_idle, opening)
        return opening * (-wear.decay).growth(stretch.end - stretch.start)

    def make(self, stretch: Stretch, opening: Expr) -> Expr:
        """Produce, and serve demand meanwhile."""
        (piece, _, start, end), quad, shape = stretch, self.cycle.quad, self.cycle.shape
        demand, wear = self.cycle.pattern(piece), self.cycle.wear(piece)
        surplus = surplus_over(self.cycle.data, shape.production, demand)
        self._record(stretch, wear, partial(stock.held_while_making, quad, surplus), opening, demand.decline)
        level = stock.built_up(quad, surplus, start, end, wear.decay, opening, demand.decline)
        if bisect_right(shape.cuts.records, piece) % 2:
            self.peak = self.peak + (level - opening)
        return level

    def _record(
        self, stretch: Stretch, wear: stock.Wear, held: Callable[..., Expr], *more: Any, forwards: bool = True
    ) -> None:
        """`held(start, end, wear, *more)` gives unit-years, from the stock at the start if `forwards`."""
        _, _, start, end = stretch
        discounted = plain = held(start, end, wear, *more)
        if wear.discount.pace != ZERO:
            plain = held(start, end, stock.Wear(wear.decay, both=wear.decay), *more)

        def held_after(time: Expr) -> Expr:
            return discounted - held(start, time, wear, *more) if forwards else held(time, end, wear, *more)

        self.spells.append(Spell(stretch, discounted, plain, wear.decay.value * plain, held_after))


@lru_cache(maxsize=1024)
def terms_in_stock(node: Node) -> dict[Any, Node] | None:
    """Demand as a sum of coefficients times 1, the stock, or its powers. None if it has no such form.

    The keys are _LEVEL, _LINEAR, and each power's exponent.
    """
    if "stock" not in node.names:
        return {_LEVEL: node}
    if node.kind == "name":
        return {_LINEAR: _ONE}
    first, *others = node.parts
    if node.kind in ("**", "sqrt"):
        exponent = others[0] if others else _HALF
        return {exponent: _ONE} if first.name == "stock" and not exponent.names & IN_CYCLE else None
    inner = [terms_in_stock(part) for part in node.parts if node.kind == "sum" or "stock" in part.names]
    parts = [terms for terms in inner if terms is not None]
    if len(parts) < len(inner) or node.kind in ("exp", "log"):
        return None
    if node.kind == "sum":
        powers = dict.fromkeys(power for terms in parts for power in terms)
        return {
            power: operation("sum", 0, *(one[power] for one in parts if power in one)) for power in powers
        }
    if len(parts) > 1 or (node.kind == "/" and "stock" in others[0].names):
        return None
    return {
        power: operation(node.kind, 0, *(factor if "stock" in part.names else part for part in node.parts))
        for power, factor in parts[0].items()
    }


class _Activity(NamedTuple):
    """What happens in a store: I' = output + drawn R - decay I."""

    drawn: Expr
    """-1 where demand is served from stock, 0 where the stock lies idle, and m - 1 under a multiple m."""
    output: Expr = 0
    forwards: bool = True
    """Whether the stock is known at the start, and not at the end."""


class SampledStore(Store):
    """A store in which formulas in time leave the stock's differential equation without a closed form.

    Demand that is linear in the stock, or a power of it, gives a linear equation. Other demand takes steps.
    """

    def __init__(self, cycle: Cycle, sampler: Sampler, *, rented: bool) -> None:
        super().__init__(cycle, rented=rented)
        self.sampler, self._steps = sampler, 0
        self._cost_by_age: Expr = 0
        self._roots: dict[tuple[int, str], Expr] = {}
        """For a level that came from a power law, and that power: the linear equation's own value."""

    def cost(self, yearly: Expr) -> Expr:
        """The discounted cost of storage, with what a formula in t adds to it."""
        return super().cost(yearly) + self._cost_by_age

    def sell(self, stretch: Stretch, left: Expr) -> Expr:
        """Serve demand from stock, so that `left` remains."""
        return self._step(stretch, _Activity(-1, forwards=False), left).reached

    def rest(self, stretch: Stretch, opening: Expr) -> Expr:
        """Let the stock lie and decay."""
        return self._step(stretch, _Activity(0), opening).reached

    def make(self, stretch: Stretch, opening: Expr) -> Expr:
        """Produce, and serve demand meanwhile."""
        d, by_rate = self.cycle.data, self.cycle.shape.production == "rate"
        activity = _Activity(-1, d.production_rate) if by_rate else _Activity(d.production_multiple - 1)
        samples, reached = self._step(stretch, activity, opening)
        # Decay or demand may overtake production, so stock can peak at any node.
        self.peak = self._highest([self.peak, self._highest([level for _, _, level in samples]), reached])
        return reached

    def _highest(self, levels: list[Expr]) -> Expr:
        """The largest, by halves: Pyomo would walk a chain of pairs in exponential time."""
        if len(levels) == 1:
            return levels[0]
        first, second = self._highest(levels[: len(levels) // 2]), self._highest(levels[len(levels) // 2 :])
        return self.sampler.keep(first + positive_part(self.sampler.keep(second - first), 1e-9))

    def _step(self, stretch: Stretch, activity: _Activity, known: Expr) -> Path:
        keep, discount = self.sampler.keep, self.cycle.discount
        paths: dict[Span, Path] = {}

        def path(start: Expr, end: Expr) -> tuple[Span, Path]:
            """The stock over a part of the stretch, which a date that moves may cut off."""
            span = self.sampler.span(stretch.piece, start, end, self.cycle.stockout)
            if span not in paths:
                level = known
                if activity.forwards and start is not stretch.start:
                    level = path(stretch.start, start)[1].reached
                elif not activity.forwards and end is not stretch.end:
                    level = path(end, stretch.end)[1].reached
                paths[span] = self._solve(span, activity, level)
            return span, paths[span]

        def total(rate: Callable[[Span, float, Expr], Expr], start: Expr = stretch.start) -> Expr:
            """The integral of `rate(span, s, stock)` from a time until the stretch ends."""
            span, (samples, _) = path(start, stretch.end)
            return keep(span.length * sum(weight * rate(span, s, level) for s, weight, level in samples))

        def held(span: Span, s: float, level: Expr) -> Expr:
            return discount.growth(span.time_at(s)) * level

        def sold(start: Expr, end: Expr) -> list[tuple[Expr, Expr]]:
            span, (samples, _) = path(start, end)
            return [
                (span.time_at(s), keep(weight * span.length * self.cycle.demand_at(span, s, level)))
                for s, weight, level in samples
            ]

        discounted = total(held)
        plain = discounted if discount.pace == ZERO else total(lambda span, s, level: level)
        decayed = total(lambda span, s, level: self._decay(span, s) * level)
        if cost := self._formula("holding_cost", stretch.piece):
            self._cost_by_age += total(lambda span, s, level: span.value(cost, s) * held(span, s, level))
        demand = self.sampler.formula("demand", stretch.piece)
        sales = stretch._replace(demand=SampledFlow(sold)) if demand and "stock" in demand.names else stretch
        self.spells.append(Spell(sales, discounted, plain, decayed, partial(total, held)))
        return path(stretch.start, stretch.end)[1]

    def _formula(self, key: str, piece: int) -> Node | None:
        return self.sampler.formula(f"rented_{key}" if self.rented else key, piece)

    def _decay(self, span: Span, s: float) -> Expr:
        if formula := self._formula("decay_rate", span.piece):
            return span.value(formula, s)
        decay = self.cycle.wear(span.piece, rented=self.rented).decay
        return 0 if decay.pace == ZERO else decay.value

    def _solve(self, span: Span, activity: _Activity, known: Expr) -> Path:
        (drawn, output, forwards), keep = activity, self.sampler.keep
        stepping = Stepping(self.sampler.rule, span.length, keep, forwards)

        def change(s: float, level: Expr) -> Expr:
            return output + drawn * self.cycle.demand_at(span, s, level) - self._decay(span, s) * level

        formula = None if is_zero(drawn) else self.sampler.formula("demand", span.piece)
        terms = terms_in_stock(formula) if formula else {}
        powers = [power for power in terms or () if isinstance(power, Node)]
        if terms is None or len(powers) > 1 or (powers and (_LEVEL in terms or not is_zero(output))):
            return stepping.runge_kutta(change, known, self._define)

        # With R = a I^beta + b I, the equation of y = I^(1 - beta) is linear.
        scale = 1 - span.value(powers[0], 0.5) if powers else 1
        sign, slope = 1 if forwards else -1, terms.get(_LINEAR)

        def gain(s: float) -> Expr:
            if is_zero(drawn):
                return 0
            demand = span.value(terms[powers[0]], s) if powers else self.cycle.demand_at(span, s, 0)
            return sign * scale * (output + drawn * demand)

        def loss(s: float) -> Expr:
            return scale * (self._decay(span, s) - drawn * (span.value(slope, s) if slope else 0))

        varies = any("t" in node.names for node in (slope, self._formula("decay_rate", span.piece)) if node)
        if not powers:
            return stepping.linear(gain, loss, known, is_steady=not varies)
        root = self.sampler.arithmetic.root
        start = 0 if is_zero(known) else self._roots.get((id(known), str(scale)), root(known, scale))
        samples, reached = stepping.linear(gain, loss, start, is_steady=not varies)
        level = keep(root(reached, 1 / scale))
        self._roots[id(level), str(scale)] = reached
        return Path([(s, weight, keep(root(y, 1 / scale))) for s, weight, y in samples], level)

    def _define(self, level: Expr) -> Expr:
        self._steps += 1
        return define(self.cycle.block, f"stock_step_{self._steps}", level)
