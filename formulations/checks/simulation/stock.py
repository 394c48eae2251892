"""The units of one cycle: both stores, sales and the backlog.

Stock that is being sold off is stepped back from the moment it runs out. Stepped forward, it would
be a small difference of large numbers whenever decay is fast.
"""

from functools import partial
from numbers import Real

import numpy as np

from formulations.checks.simulation.item import SLACK, Item
from formulations.checks.simulation.stepping import Flow, Level, Mesh, step
from formulations.errors import InputError


class Cycle:
    """The units of one cycle, stepped through time.

    `own` and `rented` are the stock. `sold` counts sales until the stock-out, `unmet` the demand after it,
    and `waiting` the part of that which waits. The next delivery serves those `handed_over` at once.
    Production instead begins with them: `queue` counts them down until `cleared`, `arriving` counts demand
    meanwhile, and `lot` is what is made after that.

    `written_off` is what is `left` when sales from stock end; None if the policy does not speak of it.
    """

    def __init__(self, item: Item, stockout: float, end: float, left: object) -> None:
        if left is not None and not (isinstance(left, Real) and -SLACK <= float(left) < np.inf):
            raise InputError(f"units_written_off = {left!r:.80}: must be a number from 0 up")
        self.written_off = None if left is None else max(float(left), 0.0)
        self.item, self.stockout_time, self.cycle_time = item, stockout, end
        demanded = partial(item.flow, times=1.0)
        self.unmet, _ = step(demanded, stockout, end, item.kinks)
        self.waiting, _ = step(item.waiting, stockout, end, item.kinks)
        self.handed_over = 0.0 if item.produced else self.waiting.at(end)
        self.queue, self.cleared = _catch_up(item, self.waiting.at(end), stockout)
        self.arriving, _ = step(demanded, 0.0, self.cleared, item.kinks)
        if stockout - self.cleared > item.shelf_life + SLACK * stockout:
            raise InputError(
                f"shelf_life = {item.shelf_life:.10g}: stock would last until {stockout:.10g}; make "
                f"stockout_time at most shelf_life after the backlog is cleared, at {self.cleared:.10g}"
            )
        self._stock_and_sell(item, stockout, self.cleared, self.written_off or 0.0)
        self.order_quantity = self.lot + (self.handed_over + self.sold.at(self.cleared))
        curves = (self.own, self.rented, self.sold, self.unmet, self.waiting, self.queue, self.arriving)
        self.knots = [0.0, stockout, end, *(knot for curve in curves for knot in curve.knots)]
        """The times between which every curve is one polynomial."""

    def _stock_and_sell(self, item: Item, stockout: float, cleared: float, left: float) -> None:
        output, multiple = item.production_rate, item.production_multiple
        # The own store is built up by production, or waits full while the rented one is emptied. Selling
        # it off starts where the two curves meet.
        before = None
        if item.produced:
            built_up = partial(item.flow, times=multiple - 1, plus=output, store="own")
            before, _ = step(built_up, cleared, stockout, item.kinks)
        elif item.own_capacity < np.inf:
            left_alone = partial(item.flow, times=0.0, store="own")
            before, _ = step(left_alone, 0.0, stockout, item.kinks, item.own_capacity)
        from_own, from_rented = (partial(item.flow, times=-1.0, store=store) for store in ("own", "rented"))
        own, switch = step(from_own, stockout, cleared, item.kinks, left, before.at if before else None)
        self.own = before.then(own, switch) if before else own
        beyond_own = max(left - before.at(stockout), 0.0) if before else 0.0

        def selling(early: float, late: float) -> Flow:
            if early < cleared:
                return item.flow(early, late, multiple, output)
            return item.flow(early, late, 1.0, stock=self.own)

        self.sold, _ = step(selling, 0.0, stockout, (*item.kinks, cleared, switch))
        if item.produced:
            if beyond_own > 1e3 * SLACK * left:
                raise InputError(f"units_written_off = {left:.10g}: production cannot make that many in time")
            self.rented, self.production_end = Level(), switch
            self.lot = output * (switch - cleared) + multiple * (self.sold.at(switch) - self.sold.at(cleared))
        else:
            self.rented, _ = step(from_rented, switch, cleared, item.kinks, beyond_own)
            self.lot, self.production_end = self.own.at(0) + self.rented.at(0), 0.0


def _catch_up(item: Item, waiting: float, stockout_time: float) -> tuple[Level, float]:
    """The queue while production works it off, and when it is gone. New customers join it, or leave."""
    if not (item.produced and waiting > 0):
        return Level(), 0.0

    lead = item.production_multiple - item.backlog_fraction
    gained, queued = (
        partial(item.flow, times=sign * lead, plus=sign * item.production_rate) for sign in (1, -1)
    )
    progress, cleared = step(gained, 0.0, stockout_time, item.kinks, ceiling=lambda time: waiting)
    if waiting - progress.at(cleared) > SLACK * (waiting + item.demand.initial * stockout_time):
        raise InputError(
            f"stockout_time = {stockout_time:.10g}: production has not served the {waiting:.6g} waiting "
            "units by then; make it later, or the cycle shorter"
        )
    return step(queued, cleared, 0.0, item.kinks)[0], cleared


def average_and_decayed(cycle: Cycle) -> tuple[float, float]:
    """The average stock, and the units that decay in a cycle."""
    item, mesh = cycle.item, Mesh(cycle.knots)
    own, rented = cycle.own(mesh.times), cycle.rented(mesh.times)
    if item.formulas:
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
    times = np.union1d(cycle.knots, Mesh(cycle.knots).times)
    levels = cycle.own(times)
    best = int(levels.argmax())
    around = times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)]
    top = minimize_scalar(lambda t: -cycle.own.at(t), bounds=around, options={"xatol": 1e-12})
    return float(max(levels[best], -top.fun))
