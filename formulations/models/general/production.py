"""Stock that is produced at a finite rate until the time tp."""

from bisect import bisect_right
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle, Holding, Stock
from formulations.models.general.expiry import left_over
from formulations.models.general.stock import draw_down
from formulations.models.toolkit import stock
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import time_variable


def output_of(d: Any, production: str, demand: stock.Flow) -> stock.Flow:
    if production == "rate":
        return stock.Flow(lambda t: d.production_rate)
    return demand.times(d.production_multiple)


def surplus_over(d: Any, production: str, demand: stock.Flow) -> Callable[[Expr], Expr]:
    if production == "rate":
        return lambda t: d.production_rate - demand(t)
    return lambda t: (d.production_multiple - 1) * demand(t)


def produced_stock(cycle: Cycle) -> Stock:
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
