"""The units of one cycle: both stores, sales and the backlog.

Stock that is being sold off is stepped back from the moment it runs out. Stepped forward, it would
be a small difference of large numbers whenever decay is fast.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from formulations.checks.simulation.item import SLACK, Item
from formulations.checks.simulation.stepping import Array, Flow, Level, Mesh, step
from formulations.errors import InputError


@dataclass(frozen=True)
class Cycle:
    """The units of one simulated cycle, as curves over time.

    `sold` counts sales until the stock-out, `unmet` the demand after it, and `waiting` the part of that which
    waits. Production begins with the customers who wait from the cycle before: `queue` counts them down until
    `cleared`, `arriving` counts demand meanwhile, and `lot` is what is made after that.
    """

    item: Item
    stockout_time: float
    cycle_time: float
    own: Level
    rented: Level
    sold: Level
    unmet: Level
    waiting: Level
    production_end: float
    lot: float
    written_off: float | None = None
    """What is left when sales from stock end; None if the policy does not speak of it."""
    queue: Level = field(default_factory=Level)
    cleared: float = 0.0
    arriving: Level = field(default_factory=Level)

    @property
    def handed_over(self) -> float:
        """The backorders that the next delivery serves at once."""
        return 0.0 if self.item.produced else self.waiting.at(self.cycle_time)

    @property
    def backorders(self) -> float:
        """All the units that are sold to customers who have waited."""
        return self.handed_over + self.sold.at(self.cleared)

    def backlog(self, times: Array) -> Array:
        """The units that customers wait for at these times."""
        return self.queue(times) + self.waiting(times)

    @property
    def order_quantity(self) -> float:
        """The lot and the backorders together."""
        return self.lot + self.backorders

    @property
    def knots(self) -> list[float]:
        """The times between which every curve is one polynomial."""
        curves = (self.own, self.rented, self.sold, self.unmet, self.waiting, self.queue, self.arriving)
        return [0.0, self.stockout_time, self.cycle_time, *(knot for curve in curves for knot in curve.knots)]


def run_cycle(item: Item, stockout_time: float, cycle_time: float, written_off: float | None = None) -> Cycle:
    """Step the stock, the sales and the backlog through one cycle."""

    output, multiple = item.production_rate, item.production_multiple
    demanded = partial(item.flow, times=1.0)

    def sold_off(store: str, end: float, left: float, ceiling: Level | None = None) -> tuple[Level, float]:
        return step(partial(item.flow, times=-1.0, store=store), end, cleared, item.kinks, left, ceiling)

    def selling(early: float, late: float) -> Flow:
        return (
            item.flow(early, late, multiple, output) if early < cleared else demanded(early, late, stock=own)
        )

    unmet, _ = step(demanded, stockout_time, cycle_time, item.kinks)
    waiting, _ = step(item.waiting, stockout_time, cycle_time, item.kinks)
    queue, cleared = _catch_up(item, waiting.at(cycle_time), stockout_time)
    arriving, _ = step(demanded, 0.0, cleared, item.kinks)
    if stockout_time - cleared > item.shelf_life + SLACK * stockout_time:
        raise InputError(
            f"shelf_life = {item.shelf_life:.10g}: stock would last until {stockout_time:.10g}; make "
            f"stockout_time at most shelf_life after the backlog is cleared, at {cleared:.10g}"
        )

    # The own store is built up by production, or waits full while the rented one is emptied. Selling
    # it off starts where the two curves meet.
    before = None
    if item.produced:
        built_up = partial(item.flow, times=multiple - 1, plus=output, store="own")
        before, _ = step(built_up, cleared, stockout_time, item.kinks)
    elif item.own_capacity < np.inf:
        left_alone = partial(item.flow, times=0.0, store="own")
        before, _ = step(left_alone, 0.0, stockout_time, item.kinks, item.own_capacity)
    left = written_off or 0.0
    own, switch = sold_off("own", stockout_time, left, before)
    beyond_own = max(left - before.at(stockout_time), 0.0) if before else 0.0
    if before:
        own = before.then(own, switch)
    sold, _ = step(selling, 0.0, stockout_time, (*item.kinks, cleared, switch))

    if item.produced:
        if beyond_own > 1e3 * SLACK * left:
            raise InputError(f"units_written_off = {left:.10g}: production cannot make that many in time")
        demand = sold.at(switch) - sold.at(cleared)
        lot = output * (switch - cleared) + multiple * demand
        rented, stopped = Level(), switch
    else:
        rented, stopped = sold_off("rented", switch, beyond_own)[0], 0.0
        lot = own.at(0) + rented.at(0)
    times = stockout_time, cycle_time
    return Cycle(
        item, *times, own, rented, sold, unmet, waiting, stopped, lot, written_off, queue, cleared, arriving
    )


def _catch_up(item: Item, waiting: float, stockout_time: float) -> tuple[Level, float]:
    """The queue while production works it off, and when it is gone. New customers join it, or leave."""
    if not (item.produced and waiting > 0):
        return Level(), 0.0

    lead = item.production_multiple - item.backlog_fraction
    gained, queued = (
        partial(item.flow, times=sign * lead, plus=sign * item.production_rate) for sign in (1, -1)
    )
    target, _ = step(
        lambda early, late: Flow(lambda time, level: 0.0, waiting), 0.0, stockout_time, (), waiting
    )
    progress, cleared = step(gained, 0.0, stockout_time, item.kinks, ceiling=target)
    if waiting - progress.at(cleared) > SLACK * (waiting + item.demand.initial * stockout_time):
        raise InputError(
            f"stockout_time = {stockout_time:.10g}: production has not served the {waiting:.6g} waiting "
            "units by then; make it later, or the cycle shorter"
        )
    return step(queued, cleared, 0.0, item.kinks)[0], cleared


def average_and_decayed(cycle: Cycle) -> tuple[float, float]:
    """The average stock, and the units that decay in a cycle."""
    item, mesh = cycle.item, Mesh.over(cycle.knots)
    own, rented = cycle.own(mesh.times), cycle.rented(mesh.times)
    if item.timed:
        # A formula's rate may be infinite, so this is what is neither sold nor written off.
        sold = cycle.sold.at(cycle.stockout_time) - cycle.sold.at(cycle.cleared)
        decayed = max(cycle.lot - sold - (cycle.written_off or 0.0), 0.0)
    else:
        ageing = mesh.weights * (mesh.times > item.fresh_period)
        decayed = float(ageing @ (item.decay * own + item.rented_decay * rented))
    return float(mesh.weights @ (own + rented)) / cycle.cycle_time, decayed


def peak_stock(cycle: Cycle) -> float:
    """The most that both stores hold at one time."""
    from scipy.optimize import minimize_scalar

    if not cycle.item.produced:
        return cycle.lot
    # Decay and rising demand can overtake production before it stops.
    times = np.union1d(cycle.knots, Mesh.over(cycle.knots).times)
    levels = cycle.own(times)
    best = int(levels.argmax())
    around = times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)]
    top = minimize_scalar(lambda t: -cycle.own.at(t), bounds=around, options={"xatol": 1e-12})
    return float(max(levels[best], -top.fun))
