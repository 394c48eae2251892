"""The stock over a cycle: delivered into one store or two, or produced; what expires; and shortages."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle, Holding, Spell, Step, Stock, Stretch
from formulations.models.general.sampled_stock import SampledStock
from formulations.models.toolkit import stock
from formulations.models.toolkit.calculus import ZERO, Expr
from formulations.models.toolkit.variables import CutTime, define, disjunction, time_variable


class ClosedForms:
    """Steps a store through stretches in which demand and decay follow the keys."""

    def __init__(self, cycle: Cycle) -> None:
        self.cycle, self.quad = cycle, cycle.quad

    def sell(self, store: Holding, stretch: Stretch, left: Expr, *, rented: bool) -> Step:
        """Serve demand from stock, so that `left` remains."""
        piece, _, start, end = stretch
        demand, wear = self.cycle.pattern(piece), self.cycle.wear(piece, rented=rented)
        between = partial(stock.held_until_sold, self.quad, demand, left_over=left)
        _record(store, stretch, wear, between, from_the_end=True)
        return Step(stock.needed(self.quad, demand, start, end, wear.decay, left), stretch)

    def keep(self, store: Holding, stretch: Stretch, opening: Expr) -> Step:
        """Let the stock lie and decay."""
        wear = self.cycle.wear(stretch.piece)
        _record(store, stretch, wear, partial(stock.held_idle, opening=opening))
        return Step(opening * (-wear.decay).growth(stretch.end - stretch.start), stretch)

    def make(self, store: Holding, stretch: Stretch, opening: Expr, peak: Expr) -> Step:
        """Produce, and serve demand meanwhile. `peak` is the most stock until this stretch."""
        (piece, _, start, end), shape = stretch, self.cycle.shape
        demand, wear = self.cycle.pattern(piece), self.cycle.wear(piece)
        surplus = surplus_over(self.cycle.data, shape.production, demand)
        making = {"opening": opening, "decline": demand.decline}
        _record(store, stretch, wear, partial(stock.held_while_making, self.quad, surplus, **making))
        level = stock.built_up(self.quad, surplus, start, end, wear.decay, **making)
        sets_records = bisect_right(shape.cuts.records, piece) % 2
        return Step(level, stretch, peak + (level - opening) if sets_records else peak)


Stepper = ClosedForms | SampledStock


def _record(
    store: Holding,
    stretch: Stretch,
    wear: stock.Wear,
    between: Callable[..., Expr],
    *,
    from_the_end: bool = False,
) -> None:
    """`between(start, end, wear)` gives discounted unit-years, from the stock at the start or at the end."""
    piece, _, start, end = stretch
    discounted = between(start, end, wear)

    def held_after(time: Expr) -> Expr:
        return between(time, end, wear) if from_the_end else discounted - between(start, time, wear)

    plain = discounted if wear.discount.pace == ZERO else between(start, end, wear.undiscounted())
    store.record(piece, Spell(start, end, held_after), discounted, plain, wear.decay.value * plain)


def stock_of(cycle: Cycle) -> Stock:
    """Add the stock of one cycle to the block."""
    stepper = SampledStock(cycle, cycle.sampler) if cycle.sampler else ClosedForms(cycle)
    if cycle.shape.production:
        return produced_stock(cycle, stepper)
    return two_stores(cycle, stepper) if cycle.shape.rents else delivered_stock(cycle, stepper)


def left_over(cycle: Cycle, store: str) -> Expr:
    """The units that are still in a store when its sales end."""
    if not cycle.shape.writes_off:
        return 0
    units = pyo.Var(bounds=(0, cycle.data.smallest_order), initialize=0)
    cycle.block.add_component(f"left_in_{store}_store", units)
    return units


def keep_shelf_life(cycle: Cycle, quantity: Expr, left: tuple[Expr, ...]) -> None:
    """Add the limit of the shelf life, and the choice of writing off what is left when it ends."""
    b, d, shape = cycle.block, cycle.data, cycle.shape
    age = cycle.stockout_time - cycle.cleared_time
    if shape.catches_up and "shelf_life" in shape.limits:
        b.shelf_life = pyo.Constraint(expr=age - d.shelf_life <= 0)
    if not shape.writes_off:
        return
    # Without shortages the order is too large whatever is decided.
    end = disjunction(b, "expiry", ["sold out", "written off"] if shape.backlog else ["written off"])
    end["written off"].expires = pyo.Constraint(expr=age - d.shelf_life == 0)
    end["written off"].smallest = pyo.Constraint(expr=quantity - d.smallest_order == 0)
    if shape.backlog:
        end["sold out"].nothing_left = pyo.ConstraintList()
        for units in left:
            end["sold out"].nothing_left.add(units == 0)


def delivered_stock(cycle: Cycle, stepper: Stepper) -> Stock:
    """The stock of a lot that is delivered into one store."""
    own, left = Holding(), left_over(cycle, "own")
    lot, sales = draw_down(stepper, own, None, cycle.stockout, left)
    return Stock(lot, lot, own, Holding(), {}, (left,), sales)


def draw_down(
    stepper: Stepper, store: Holding, start: CutTime | None, end: CutTime, left: Expr, *, rented: bool = False
) -> tuple[Expr, list[Stretch]]:
    """The stock at `start` that serves demand until `end` and leaves `left`, and its stretches of sales."""
    cycle, level, sales = stepper.cycle, left, []
    for stretch in reversed(list(cycle.stretches(cycle.shape.cuts.stock_stops, start, end))):
        level, sold, _ = stepper.sell(store, stretch, level, rented=rented)
        sales.append(sold)
    return level, sales


def two_stores(cycle: Cycle, stepper: Stepper) -> Stock:
    """The stock of a lot whose excess over own_capacity is in a rented store, which is emptied first."""
    b, d, stops = cycle.block, cycle.data, cycle.shape.cuts.stock_stops
    own_lasts = pyo.value(d.own_capacity) / (pyo.value(d.demand, exception=False) or 1)
    tw = b.tw = time_variable(0, d.longest_stock, cycle.stockout_time.value - own_lasts)
    b.rented_store_empties_first = pyo.Constraint(expr=tw <= cycle.stockout_time)
    emptied = cycle.cut("rented_store", tw, stops)

    own, rented = Holding(), Holding()
    left, left_rented = left_over(cycle, "own"), left_over(cycle, "rented")
    rented_lot, _ = draw_down(stepper, rented, None, emptied, left_rented, rented=True)
    # Until tw the own store is full and only decays. Without renting tw is 0, and these terms vanish.
    idle = d.own_capacity
    for stretch in cycle.stretches(stops, None, emptied):
        idle = stepper.keep(own, stretch, idle).level
    lost_while_idle = own.decayed
    needed_at_tw, _ = draw_down(stepper, own, emptied, cycle.stockout, left)

    # The balance is taken at tw, where both sides are small: at delivery, fast decay would swamp it.
    spare = define(b, "spare_capacity", idle - needed_at_tw, least=0)
    options = ["own", "rented", "never emptied"] if cycle.shape.writes_off else ["own", "rented"]
    store = disjunction(b, "store", options)
    store["own"].nothing_rented = pyo.Constraint(expr=tw == 0)
    b.within_capacity = pyo.Constraint(expr=spare >= 0)
    store["rented"].own_store_full = pyo.Constraint(expr=spare == 0)
    if cycle.shape.writes_off:
        for emptied_in_time in ("own", "rented"):
            store[emptied_in_time].nothing_left = pyo.Constraint(expr=left_rented == 0)
        store["never emptied"].own_store_full = pyo.Constraint(expr=spare == 0)
        store["never emptied"].serves_all = pyo.Constraint(expr=tw - cycle.stockout_time == 0)

    lot = needed_at_tw + lost_while_idle + rented_lot
    return Stock(lot, lot, own, rented, {"tw": tw, "rented_quantity": rented_lot}, (left, left_rented))


def output_of(d: Any, production: str, demand: Any) -> Any:
    """The speed of production, as a flow."""
    if production == "rate":
        return stock.Flow(lambda t: d.production_rate)
    return demand.times(d.production_multiple)


def surplus_over(d: Any, production: str, demand: stock.Flow) -> Callable[[Expr], Expr]:
    """By how much production exceeds demand, as a function of time."""
    if production == "rate":
        return lambda t: d.production_rate - demand(t)
    return lambda t: (d.production_multiple - 1) * demand(t)


def produced_stock(cycle: Cycle, stepper: Stepper) -> Stock:
    """The stock of a run of production, which builds up until `tp` and is then sold off."""
    b, d, shape = cycle.block, cycle.data, cycle.shape
    busy = d.demand / d.production_rate if shape.production == "rate" else 1 / d.production_multiple
    tp = b.tp = time_variable(
        0, d.longest_stock, cycle.length.value * (pyo.value(busy, exception=False) or 0.5)
    )
    b.production_ends_first = pyo.Constraint(expr=tp <= cycle.stockout_time)
    if shape.catches_up:
        b.backlog_is_served_first = pyo.Constraint(expr=cycle.cleared_time <= tp)
    stopped = cycle.cut("production", tp, shape.cuts.stock_stops)

    own, running = Holding(), []
    level: Expr = 0
    peak: Expr = 0
    for stretch in cycle.stretches(shape.cuts.stock_stops, cycle.cleared, stopped):
        level, sold, peak = stepper.make(own, stretch, level, peak)
        running.append(sold)
    left = left_over(cycle, "own")
    needed, sales = draw_down(stepper, own, stopped, cycle.stockout, left)
    b.balance = pyo.Constraint(expr=level == needed)

    if shape.production == "rate":
        lot = d.production_rate * (tp - cycle.cleared_time)
    else:
        lot = d.production_multiple * sum(map(cycle.over, running))
    return Stock(lot, peak, own, Holding(), {"production_time": tp}, (left,), [*running, *sales])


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
    empty = patient = list(cycle.stretches(stops, cycle.stockout, end))
    unmet = unmet_patient = sum(cycle.over(part, discount.growth, discount) for part in empty)
    if "backlog_fraction" in cycle.timed:
        patient, waits = list(cycle.stretches(stops, cycle.stockout, end, waiting=True)), 1
        unmet_patient = sum(cycle.over(part, discount.growth, discount) for part in patient)

    backorders = largest = waits * sum(map(cycle.over, patient))
    waiting = waits * sum(
        cycle.over(part, lambda t: discount.growth(t) * discount.span(T - t), discount) for part in patient
    )
    lost = unmet - waits * unmet_patient
    sold_at_once, sold_in_turn = backorders * next_cycle, []

    if cycle.cleared:
        arriving = list(cycle.stretches(stops, None, cycle.cleared))
        served = _produced(cycle, arriving)
        backorders = sum(map(cycle.over, served))
        cycle.block.backlog_is_cleared = pyo.Constraint(
            expr=backorders == largest + waits * sum(map(cycle.over, arriving))
        )
        until_served, until_arrived = (
            sum(cycle.over(part, discount.span, discount) for part in parts) for parts in (served, arriving)
        )
        waiting = waiting + next_cycle * (until_served - waits * until_arrived)
        lost = lost + (1 - waits) * next_cycle * sum(
            cycle.over(part, discount.growth, discount) for part in arriving
        )
        by_piece = _produced(cycle, list(cycle.stretches(cycle.cleared.stops, None, cycle.cleared)))
        sold_at_once = 0
        sold_in_turn = [part._replace(demand=part.demand.times(next_cycle)) for part in by_piece]
    return Shortages(
        backorders,
        largest,
        backorders * next_cycle,
        sold_at_once,
        sold_in_turn,
        d.backlog_cost * waiting,
        d.lost_sale_cost * lost,
    )


def _produced(cycle: Cycle, stretches: list[Stretch]) -> list[Stretch]:
    """The same stretches, with production in the place of demand."""
    production = cycle.shape.production
    return [part._replace(demand=output_of(cycle.data, production, part.demand)) for part in stretches]
