"""An own store of limited capacity, and a rented one for the excess, which is emptied first."""

from functools import partial

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle, Holding, Stock
from formulations.models.general.expiry import left_over
from formulations.models.general.stock import draw_down
from formulations.models.toolkit.stock import held_idle
from formulations.models.toolkit.variables import define, disjunction, time_variable


def two_stores(cycle: Cycle) -> Stock:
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
    store = disjunction(b, "store", ["own", "rented"] + ["never emptied"] * cycle.shape.writes_off)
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
