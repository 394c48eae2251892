"""Shortages: from the stock-out until goods are on hand again, a share of demand waits and the rest is lost.

A delivery serves the waiting customers at once. Production serves them in turn, and those who come
meanwhile join the queue. Either way that is in the next cycle, so it is discounted by one cycle.
"""

from collections.abc import Sequence
from typing import NamedTuple

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle, Stretch
from formulations.models.general.stock import output_of
from formulations.models.toolkit.calculus import Expr


class Shortages(NamedTuple):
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
