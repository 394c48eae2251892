"""The stock over a cycle: delivered into one store or two, or produced; what expires; and shortages."""

from collections.abc import Sequence
from typing import NamedTuple

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle, Stretch
from formulations.models.general.store import SampledStore, Store, output_of
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import define, disjunction, time_variable


class Stock:
    """Adds the stock of one cycle to the block, and has what it adds up to."""

    def __init__(self, cycle: Cycle) -> None:
        self.cycle, shape = cycle, cycle.shape
        self.own, self.rented = (
            SampledStore(cycle, cycle.sampler, rented=rented)
            if cycle.sampler
            else Store(cycle, rented=rented)
            for rented in (False, True)
        )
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
