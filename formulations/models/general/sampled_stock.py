"""The stock over one stretch, where formulas in time leave its differential equation without a closed form.

Demand that is linear in the stock, or a power of it, gives a linear equation. Any other is stepped through.
"""

from functools import lru_cache
from typing import Any, NamedTuple

from formulations.models.general.cycle import Cycle, Holding, Spell, Step, Stretch
from formulations.models.general.sampling import SampledFlow, Sampler, Span
from formulations.models.general.service import positive_part
from formulations.models.toolkit.calculus import ZERO, Expr, is_zero
from formulations.models.toolkit.paths import Linear, Path, linear_path, stepped_path
from formulations.models.toolkit.variables import define
from formulations.problems.formulas.syntax import Node, operation
from formulations.problems.formulas.values import IN_CYCLE

_LEVEL, _LINEAR = "level", "linear"
_ONE, _HALF = Node("number", 0, value=1.0), Node("number", 0, value=0.5)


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

    stretch: Stretch
    rented: bool
    drawn: Expr
    """-1 where demand is served from stock, 0 where the stock lies idle, and m - 1 under a multiple m."""
    output: Expr
    forwards: bool
    """Whether the stock is known at the start, and not at the end."""


class SampledStock:
    """Steps a store through stretches. It has the methods of `stock.ClosedForms`."""

    def __init__(self, cycle: Cycle, sampler: Sampler) -> None:
        self.cycle, self.sampler = cycle, sampler
        self._steps = 0
        self._roots: dict[tuple[int, str], Expr] = {}
        """For a level that came from a power law, and that power: the linear equation's own value."""

    def sell(self, store: Holding, stretch: Stretch, left: Expr, *, rented: bool) -> Step:
        """Serve demand from stock, so that `left` remains."""
        return self._step(store, _Activity(stretch, rented, -1, 0, forwards=False), left)

    def keep(self, store: Holding, stretch: Stretch, opening: Expr) -> Step:
        """Let the stock lie and decay."""
        return self._step(store, _Activity(stretch, False, 0, 0, forwards=True), opening)

    def make(self, store: Holding, stretch: Stretch, opening: Expr, peak: Expr) -> Step:
        """Produce, and serve demand meanwhile. `peak` is the most stock until this stretch."""
        d, by_rate = self.cycle.data, self.cycle.shape.production == "rate"
        drawn, output = (-1, d.production_rate) if by_rate else (d.production_multiple - 1, 0)
        return self._step(store, _Activity(stretch, False, drawn, output, forwards=True), opening, peak)

    def _step(self, store: Holding, activity: _Activity, known: Expr, peak: Expr = None) -> Step:
        stretch, keep, discount = activity.stretch, self.sampler.keep, self.cycle.discount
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

        def total(rate: Any, start: Expr = stretch.start) -> Expr:
            """The integral of `rate(span, s, stock)` from a time until the stretch ends."""
            span, solved = path(start, stretch.end)
            return keep(
                span.length * sum(weight * rate(span, s, level) for s, weight, level in solved.samples)
            )

        def held(span: Span, s: float, level: Expr) -> Expr:
            return discount.growth(span.time_at(s)) * level

        def sold(start: Expr, end: Expr) -> list[tuple[Expr, Expr]]:
            span, solved = path(start, end)
            return [
                (span.time_at(s), keep(weight * span.length * self.cycle.demand_at(span, s, level)))
                for s, weight, level in solved.samples
            ]

        discounted = total(held)
        store.record(
            stretch.piece,
            Spell(stretch.start, stretch.end, lambda time: total(held, time)),
            discounted,
            discounted if discount.pace == ZERO else total(lambda span, s, level: level),
            total(lambda span, s, level: self._decay(span, activity, s) * level),
        )
        if cost := self.sampler.formula(
            "rented_holding_cost" if activity.rented else "holding_cost", stretch.piece
        ):
            store.cost_by_age += total(lambda span, s, level: span.value(cost, s) * held(span, s, level))

        (samples, reached), demand = path(*stretch[2:])[1], self.sampler.formula("demand", stretch.piece)
        sales = stretch._replace(demand=SampledFlow(sold)) if demand and "stock" in demand.names else stretch
        if peak is None:
            return Step(reached, sales)
        # Decay or demand may overtake production, so stock can peak at any node.
        return Step(
            reached, sales, self._highest([peak, self._highest([one.level for one in samples]), reached])
        )

    def _highest(self, levels: list[Expr]) -> Expr:
        """The largest, by halves: Pyomo would walk a chain of pairs in exponential time."""
        if len(levels) == 1:
            return levels[0]
        first, second = self._highest(levels[: len(levels) // 2]), self._highest(levels[len(levels) // 2 :])
        return self.sampler.keep(first + positive_part(self.sampler.keep(second - first), 1e-9))

    def _decay_formula(self, activity: _Activity) -> Node | None:
        return self.sampler.formula(
            "rented_decay_rate" if activity.rented else "decay_rate", activity.stretch.piece
        )

    def _decay(self, span: Span, activity: _Activity, s: float) -> Expr:
        if formula := self._decay_formula(activity):
            return span.value(formula, s)
        decay = self.cycle.wear(span.piece, rented=activity.rented).decay
        return 0 if decay.pace == ZERO else decay.value

    def _change(self, span: Span, activity: _Activity, s: float, level: Expr) -> Expr:
        demand = self.cycle.demand_at(span, s, level)
        return activity.output + activity.drawn * demand - self._decay(span, activity, s) * level

    def _solve(self, span: Span, activity: _Activity, known: Expr) -> Path:
        rule, keep, forwards = self.sampler.rule, self.sampler.keep, activity.forwards
        formula = None if is_zero(activity.drawn) else self.sampler.formula("demand", span.piece)
        terms = terms_in_stock(formula) if formula else {}
        powers = [power for power in terms or () if isinstance(power, Node)]
        is_pure = terms is not None and len(powers) == 1 and _LEVEL not in terms and is_zero(activity.output)
        if terms is None or (powers and not is_pure):
            return stepped_path(
                rule,
                span.length,
                lambda s, level: self._change(span, activity, s, level),
                known,
                keep,
                self._define,
                forwards=forwards,
            )

        # With R = a I^beta + b I, the equation of y = I^(1 - beta) is linear.
        scale = 1 - span.value(powers[0], 0.5) if powers else 1
        sign, slope = 1 if forwards else -1, terms.get(_LINEAR)

        def gain(s: float) -> Expr:
            if is_zero(activity.drawn):
                return 0
            demand = span.value(terms[powers[0]], s) if powers else self.cycle.demand_at(span, s, 0)
            return sign * scale * (activity.output + activity.drawn * demand)

        def loss(s: float) -> Expr:
            return scale * (
                self._decay(span, activity, s) - activity.drawn * (span.value(slope, s) if slope else 0)
            )

        is_steady = not any("t" in node.names for node in (slope, self._decay_formula(activity)) if node)
        equation = Linear(gain, loss, is_steady)
        if not powers:
            return linear_path(rule, span.length, equation, known, keep, forwards=forwards)
        root = self.sampler.arithmetic.root
        start = 0 if is_zero(known) else self._roots.get((id(known), str(scale)), root(known, scale))
        samples, reached = linear_path(rule, span.length, equation, start, keep, forwards=forwards)
        level = keep(root(reached, 1 / scale))
        self._roots[id(level), str(scale)] = reached
        return Path([one._replace(level=keep(root(one.level, 1 / scale))) for one in samples], level)

    def _define(self, level: Expr) -> Expr:
        self._steps += 1
        return define(self.cycle.block, f"stock_step_{self._steps}", level)
