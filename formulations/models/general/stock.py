"""The stock over a cycle: delivered into one store or two, or produced, and its shortages."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle, Stretch
from formulations.models.general.formulas import SampledFlow, Sampler, Span
from formulations.models.general.safety_stock import positive_part
from formulations.models.toolkit import calculus
from formulations.models.toolkit.calculus import ZERO, Curve, Expr, is_zero
from formulations.models.toolkit.graded import Path, Stepping
from formulations.models.toolkit.variables import CutTime, define, disjunction, time_variable
from formulations.problems.formulas.sections import IN_CYCLE
from formulations.problems.formulas.syntax import Node, operation

_LEVEL, _LINEAR = "level", "linear"
_ONE, _HALF = Node("number", 0, value=1.0), Node("number", 0, value=0.5)


def output_of(d: Any, production: str, demand: Any) -> Any:
    """The speed of production, as a flow."""
    if production == "rate":
        return calculus.Flow(lambda t: d.production_rate)
    return demand.times(d.production_multiple)


def surplus_over(d: Any, production: str, demand: calculus.Flow) -> Curve:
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
        self._record(stretch, wear, partial(calculus.held_until_sold, quad, demand), left, forwards=False)
        return calculus.needed(quad, demand, start, end, wear.decay, left)

    def rest(self, stretch: Stretch, opening: Expr) -> Expr:
        """Let the stock lie and decay."""
        wear = self.cycle.wear(stretch.piece)
        self._record(stretch, wear, calculus.held_idle, opening)
        return opening * (-wear.decay).growth(stretch.end - stretch.start)

    def make(self, stretch: Stretch, opening: Expr) -> Expr:
        """Produce, and serve demand meanwhile."""
        (piece, _, start, end), quad, shape = stretch, self.cycle.quad, self.cycle.shape
        demand, wear = self.cycle.pattern(piece), self.cycle.wear(piece)
        surplus = surplus_over(self.cycle.data, shape.production, demand)
        self._record(
            stretch, wear, partial(calculus.held_while_making, quad, surplus), opening, demand.decline
        )
        level = calculus.built_up(quad, surplus, start, end, wear.decay, opening, demand.decline)
        if bisect_right(shape.cuts.records, piece) % 2:
            self.peak = self.peak + (level - opening)
        return level

    def _record(
        self,
        stretch: Stretch,
        wear: calculus.Wear,
        held: Callable[..., Expr],
        *more: Any,
        forwards: bool = True,
    ) -> None:
        """`held(start, end, wear, *more)` gives unit-years, from the stock at the start if `forwards`."""
        _, _, start, end = stretch
        discounted = plain = held(start, end, wear, *more)
        if wear.discount.pace != ZERO:
            plain = held(start, end, calculus.Wear(wear.decay, both=wear.decay), *more)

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


def _store(cycle: Cycle, *, rented: bool) -> Store:
    return SampledStore(cycle, cycle.sampler, rented=rented) if cycle.sampler else Store(cycle, rented=rented)


class Stock:
    """Adds the stock of one cycle to the block, and has what it adds up to."""

    def __init__(self, cycle: Cycle) -> None:
        self.cycle, shape = cycle, cycle.shape
        self.own, self.rented = _store(cycle, rented=False), _store(cycle, rented=True)
        self.decisions: dict[str, Expr] = {}
        self.left: list[Expr] = []
        """What each store writes off."""
        if shape.production:
            self.lot = self._produced()
        elif shape.rents:
            self.lot = self._in_two_stores()
        else:
            self.lot = self.own.draw_down(None, cycle.stockout, self._left_in("own"))
        self.peak = self.own.peak if shape.production else self.lot
        self.spells = [*self.own.spells, *self.rented.spells]

    def sales(self) -> list[Stretch]:
        """The stretches of sales from stock. Only the stock can tell them if demand depends on it."""
        cycle = self.cycle
        if "demand" in cycle.timed and "stock" in cycle.timed["demand"][0].names:
            return [spell.stretch for spell in self.own.spells]
        return cycle.stretches(cycle.stockout.stops, cycle.cleared, cycle.stockout)

    def keep_shelf_life(self, quantity: Expr) -> None:
        """Add the limit of the shelf life, and the choice of writing off what is left when it ends."""
        b, d, shape = self.cycle.block, self.cycle.data, self.cycle.shape
        age = self.cycle.stockout_time - self.cycle.cleared_time
        if shape.catches_up and "shelf_life" in shape.limits:
            b.shelf_life = pyo.Constraint(expr=age - d.shelf_life <= 0)
        if not shape.writes_off:
            return
        # Without shortages the order is too large whatever is decided.
        end = disjunction(b, "expiry", ["sold out", "written off"] if shape.backlog else ["written off"])
        end["written off"].expires = pyo.Constraint(expr=age - d.shelf_life == 0)
        end["written off"].smallest = pyo.Constraint(expr=quantity - d.smallest_order == 0)
        if shape.backlog:
            end["sold out"].nothing_left = pyo.ConstraintList(rule=[units == 0 for units in self.left])

    def _left_in(self, store: str) -> Expr:
        """The units that are still in a store when its sales end."""
        if not self.cycle.shape.writes_off:
            return 0
        self.left.append(pyo.Var(bounds=(0, self.cycle.data.smallest_order), initialize=0))
        self.cycle.block.add_component(f"left_in_{store}_store", self.left[-1])
        return self.left[-1]

    def _in_two_stores(self) -> Expr:
        """A lot whose excess over own_capacity is in a rented store, which is emptied first."""
        cycle, own = self.cycle, self.own
        b, d, stops = cycle.block, cycle.data, cycle.shape.cuts.stock_stops
        own_lasts = pyo.value(d.own_capacity) / (pyo.value(d.demand, exception=False) or 1)
        tw = b.tw = time_variable(0, d.longest_stock, cycle.stockout_time.value - own_lasts)
        b.rented_store_empties_first = pyo.Constraint(expr=tw <= cycle.stockout_time)
        emptied = cycle.cut("rented_store", tw, stops)

        left, left_rented = self._left_in("own"), self._left_in("rented")
        rented_lot = self.rented.draw_down(None, emptied, left_rented)
        # Until tw the own store is full and only decays. Without renting tw is 0, and these terms vanish.
        idle = d.own_capacity
        for stretch in cycle.stretches(stops, None, emptied):
            idle = own.rest(stretch, idle)
        lost_while_idle = sum(spell.decayed for spell in own.spells)
        needed_at_tw = own.draw_down(emptied, cycle.stockout, left)

        # The balance is taken at tw, where both sides are small: at delivery, fast decay would swamp it.
        spare = define(b, "spare_capacity", idle - needed_at_tw, least=0)
        options = ["own", "rented", "never emptied"] if cycle.shape.writes_off else ["own", "rented"]
        store = disjunction(b, "store", options)
        store["own"].nothing_rented = pyo.Constraint(expr=tw == 0)
        b.within_capacity = pyo.Constraint(expr=spare >= 0)
        for full in options[1:]:
            store[full].own_store_full = pyo.Constraint(expr=spare == 0)
        if cycle.shape.writes_off:
            for emptied_in_time in ("own", "rented"):
                store[emptied_in_time].nothing_left = pyo.Constraint(expr=left_rented == 0)
            store["never emptied"].serves_all = pyo.Constraint(expr=tw - cycle.stockout_time == 0)
        self.decisions = {"tw": tw, "rented_quantity": rented_lot}
        return needed_at_tw + lost_while_idle + rented_lot

    def _produced(self) -> Expr:
        """A run of production, whose stock builds up until `tp` and is then sold off."""
        cycle, own = self.cycle, self.own
        b, d, shape = cycle.block, cycle.data, cycle.shape
        busy = d.demand / d.production_rate if shape.production == "rate" else 1 / d.production_multiple
        start = cycle.length.value * (pyo.value(busy, exception=False) or 0.5)
        tp = self.decisions["production_time"] = b.tp = time_variable(0, d.longest_stock, start)
        b.production_ends_first = pyo.Constraint(expr=tp <= cycle.stockout_time)
        if shape.catches_up:
            b.backlog_is_served_first = pyo.Constraint(expr=cycle.cleared_time <= tp)
        stopped = cycle.cut("production", tp, shape.cuts.stock_stops)

        level: Expr = 0
        for stretch in cycle.stretches(shape.cuts.stock_stops, cycle.cleared, stopped):
            level = own.make(stretch, level)
        running = [spell.stretch for spell in own.spells]
        b.balance = pyo.Constraint(expr=level == own.draw_down(stopped, cycle.stockout, self._left_in("own")))
        if shape.production == "rate":
            return d.production_rate * (tp - cycle.cleared_time)
        return d.production_multiple * cycle.total(running)


class Shortages(NamedTuple):
    """What the shortages of one cycle add up to. All is 0 where there are none."""

    backorders: Expr = 0
    largest: Expr = 0
    late: Expr = 0
    """The backorders, discounted from the next delivery or run, with which they are bought."""
    sold_at_once: Expr = 0
    """Those of `late` that are sold at that moment."""
    sold_in_turn: Sequence[Stretch] = ()
    """The others, as flows in the time of the next cycle that are discounted by one cycle."""
    backlog_cost: Expr = 0
    lost_sales_cost: Expr = 0


def shortages(cycle: Cycle) -> Shortages:
    """The backlog and the lost sales, from the stock-out until goods are on hand again.

    A delivery serves the waiting customers at once. Production serves them in turn, and those who come
    meanwhile join the queue. Either way that is in the next cycle, so it is discounted by one cycle.
    """
    if not cycle.shape.backlog:
        return Shortages()
    d, discount, T = cycle.data, cycle.discount, cycle.length
    stops, waits, next_cycle = cycle.shape.cuts.demand_stops, d.backlog_fraction, discount.growth(T)
    end = cycle.cut("cycle", T, stops)
    patient = cycle.stretches(stops, cycle.stockout, end)
    unmet = unmet_patient = cycle.total(patient, discount.growth)
    if "backlog_fraction" in cycle.timed:
        patient, waits = cycle.stretches(stops, cycle.stockout, end, waiting=True), 1
        unmet_patient = cycle.total(patient, discount.growth)

    backorders = largest = waits * cycle.total(patient)
    waiting = waits * cycle.total(patient, lambda t: discount.growth(t) * discount.span(T - t))
    lost = unmet - waits * unmet_patient
    sold_at_once, sold_in_turn = backorders * next_cycle, []

    if cycle.cleared:
        arriving = cycle.stretches(stops, None, cycle.cleared)
        served = _output_in(cycle, arriving)
        backorders, joining = cycle.total(served), waits * cycle.total(arriving)
        cycle.block.backlog_is_cleared = pyo.Constraint(expr=backorders == largest + joining)
        queued = cycle.total(served, discount.span) - waits * cycle.total(arriving, discount.span)
        waiting = waiting + next_cycle * queued
        lost = lost + (1 - waits) * next_cycle * cycle.total(arriving, discount.growth)
        by_piece = _output_in(cycle, cycle.stretches(cycle.cleared.stops, None, cycle.cleared))
        sold_at_once = 0
        sold_in_turn = [part._replace(demand=part.demand.times(next_cycle)) for part in by_piece]
    costs = d.backlog_cost * waiting, d.lost_sale_cost * lost
    return Shortages(backorders, largest, backorders * next_cycle, sold_at_once, sold_in_turn, *costs)


def _output_in(cycle: Cycle, stretches: list[Stretch]) -> list[Stretch]:
    """The same stretches, with production in the place of demand."""
    production = cycle.shape.production
    return [part._replace(demand=output_of(cycle.data, production, part.demand)) for part in stretches]
