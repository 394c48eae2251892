"""The stock over a cycle: delivered into one store or two, or produced; what expires; and shortages."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle, Holding, Stock, Stretch
from formulations.models.toolkit import stock
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.stock import held_idle
from formulations.models.toolkit.variables import CutTime, define, disjunction, time_variable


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


def delivered_stock(cycle: Cycle) -> Stock:
    """The stock of a lot that is delivered into one store."""
    own, left = Holding(), left_over(cycle, "own")
    lot = draw_down(cycle, own, None, cycle.stockout, left)
    return Stock(lot, lot, own, Holding(), {}, (left,))


def draw_down(
    cycle: Cycle, store: Holding, start: CutTime | None, end: CutTime, left: Expr, *, rented: bool = False
) -> Expr:
    """The stock at `start` that serves demand until `end` and leaves `left`. Adds to its `store`."""
    level = left
    for stretch in reversed(list(cycle.stretches(cycle.shape.cuts.stock_stops, start, end))):
        piece, demand, first, last = stretch
        wear = cycle.wear(piece, rented=rented)
        store.add(
            stretch,
            wear,
            partial(stock.held_until_sold, cycle.quad, demand, left_over=level),
            from_the_end=True,
        )
        level = stock.needed(cycle.quad, demand, first, last, wear.decay, level)
    return level


def two_stores(cycle: Cycle) -> Stock:
    """The stock of a lot whose excess over own_capacity is in a rented store, which is emptied first."""
    b, d, stops = cycle.block, cycle.data, cycle.shape.cuts.stock_stops
    own_lasts = pyo.value(d.own_capacity) / (pyo.value(d.demand, exception=False) or 1)
    tw = b.tw = time_variable(0, d.longest_stock, cycle.stockout_time.value - own_lasts)
    b.rented_store_empties_first = pyo.Constraint(expr=tw <= cycle.stockout_time)
    emptied = cycle.cut("rented_store", tw, stops)

    own, rented = Holding(), Holding()
    left, left_rented = left_over(cycle, "own"), left_over(cycle, "rented")
    rented_lot = draw_down(cycle, rented, None, emptied, left_rented, rented=True)
    # Until tw the own store is full and only decays. Without renting tw is 0, and these terms vanish.
    idle = d.own_capacity
    for stretch in cycle.stretches(stops, None, emptied):
        wear = cycle.wear(stretch.piece)
        own.add(stretch, wear, partial(held_idle, opening=idle))
        idle = idle * (-wear.decay).growth(stretch.end - stretch.start)
    lost_while_idle = own.decayed
    needed_at_tw = draw_down(cycle, own, emptied, cycle.stockout, left)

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


def output_of(d: Any, production: str, demand: stock.Flow) -> stock.Flow:
    """The speed of production, as a flow."""
    if production == "rate":
        return stock.Flow(lambda t: d.production_rate)
    return demand.times(d.production_multiple)


def surplus_over(d: Any, production: str, demand: stock.Flow) -> Callable[[Expr], Expr]:
    """By how much production exceeds demand, as a function of time."""
    if production == "rate":
        return lambda t: d.production_rate - demand(t)
    return lambda t: (d.production_multiple - 1) * demand(t)


def produced_stock(cycle: Cycle) -> Stock:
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
    running = list(cycle.stretches(shape.cuts.stock_stops, cycle.cleared, stopped))

    own = Holding()
    level: Expr = 0
    peak: Expr = 0
    for stretch in running:
        piece, demand, start, end = stretch
        wear, opening = cycle.wear(piece), level
        surplus = surplus_over(d, shape.production, demand)
        making = {"opening": opening, "decline": demand.decline}
        own.add(stretch, wear, partial(stock.held_while_making, cycle.quad, surplus, **making))
        level = stock.built_up(cycle.quad, surplus, start, end, wear.decay, **making)
        if bisect_right(shape.cuts.records, piece) % 2:
            peak = peak + level - opening
    left = left_over(cycle, "own")
    b.balance = pyo.Constraint(expr=level == draw_down(cycle, own, stopped, cycle.stockout, left))

    if shape.production == "rate":
        lot = d.production_rate * (tp - cycle.cleared_time)
    else:
        lot = d.production_multiple * sum(map(cycle.over, running))
    return Stock(lot, peak, own, Holding(), {"production_time": tp}, (left,))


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
    empty = list(cycle.stretches(stops, cycle.stockout, cycle.cut("cycle", T, stops)))

    backorders = largest = waits * sum(map(cycle.over, empty))
    waiting = waits * sum(
        cycle.over(part, lambda t: discount.growth(t) * discount.span(T - t), discount) for part in empty
    )
    unmet = sum(cycle.over(part, discount.growth, discount) for part in empty)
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
        unmet = unmet + next_cycle * sum(cycle.over(part, discount.growth, discount) for part in arriving)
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
        d.lost_sale_cost * (1 - waits) * unmet,
    )


def _produced(cycle: Cycle, stretches: list[Stretch]) -> list[Stretch]:
    """The same stretches, with production in the place of demand."""
    production = cycle.shape.production
    return [part._replace(demand=output_of(cycle.data, production, part.demand)) for part in stretches]
