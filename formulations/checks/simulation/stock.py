"""The physical side of a problem, and its units through one cycle: stores, sales and backlog.

Stock that is being sold off is stepped back from the moment it runs out. Stepped forward, it would
be a small difference of large numbers whenever decay is fast.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from numbers import Real
from typing import Any, Protocol

import numpy as np

from formulations.checks.simulation.stepping import Array, Flow, Level, Mesh, step
from formulations.errors import InputError
from formulations.problems.formulas.ranges import survey_of
from formulations.problems.formulas.sections import switch_times, timed_keys
from formulations.problems.formulas.syntax import FLOATS, Offset, branch_of, plain
from formulations.problems.general import GENERAL, ramp_end_of, rented_decay_of
from formulations.problems.keys import LARGEST_EXPONENT, LONGEST_CYCLE, Values
from formulations.problems.uncertainty import plans_shortages
from formulations.problems.units import read_duration

# A policy on a border arrives with rounding error, and counts as being on either side.
SLACK = 1e-9
_EMPTY = Level()


class Demand:
    """Units a year: a quadratic ramp, a plateau, and an exponential fall."""

    def __init__(self, values: Values) -> None:
        # A formula in time has no one value, and was checked when it was read.
        self.initial = 0.0 if "demand" in timed_keys(values["formulas"]) else values["demand"]
        self.slope, self.curvature = values["demand_slope"], values["demand_curvature"]
        self.ramp_end, self.plateau = ramp_end_of(values), values["plateau_demand"]
        self.decline_start, self.decline_rate = _limit(values["decline_start"]), values["decline_rate"]

    def phase(self, since: float) -> Callable[[float], float]:
        """The smooth stretch of demand that applies just after `since`."""
        if since < self.ramp_end:
            return self._ramp
        level = self._ramp(self.ramp_end) if self.plateau is None else self.plateau
        if since < self.decline_start:
            return lambda time: level
        return lambda time: level * self.fallen_to(time)

    def first_outside(self, most: float, until: float) -> float:
        """The first time before `until` at which demand leaves [0, most], or infinity."""
        from scipy.optimize import brentq

        end = min(self.ramp_end, until)
        turn = -self.slope / (2 * self.curvature) if self.curvature else 0.0
        for early, late in pairwise((0.0, min(max(turn, 0.0), end), end)):
            if not 0 <= self._ramp(late) <= most:
                limit = most if self._ramp(late) > most else 0.0
                return brentq(lambda t, y: self._ramp(t) - y, early, late, args=(limit,), xtol=1e-18)
        return self.ramp_end if self.ramp_end < until and (self.plateau or 0) > most else math.inf

    def _ramp(self, time: float) -> float:
        return self.initial + time * (self.slope + time * self.curvature)

    def fallen_to(self, time: float) -> float:
        """The share of demand that its decline leaves at this time."""
        return math.exp(-self.decline_rate * max(time - self.decline_start, 0.0))


class Item:
    """How an item sells, decays and is stored or made, by the keys of the general model.

    Its decisions must be fixed. Formulas in time go to the ODE solver as they stand, in place of the numbers
    for their keys. Production runs at `production_rate + production_multiple * demand`.
    """

    def __init__(self, keys: Values, cycle_time: float) -> None:
        values = {**GENERAL.defaults, **keys}
        self.cycle_time, self.demand, self.fresh_period = cycle_time, Demand(values), values["fresh_period"]
        self.decay, self.rented_decay = values["decay_rate"], rented_decay_of(values)
        self.shelf_life, self.own_capacity = _limit(values["shelf_life"]), _limit(values["own_capacity"])
        self.shortages, self.backlog_fraction = plans_shortages(values), values["backlog_fraction"]
        self.production_rate = values["production_rate"] or 0.0
        self.production_multiple = values["production_multiple"] or 0.0
        self.produced = bool(self.production_rate or self.production_multiple)

        self.names = {**values["parameters"], **{name: low for name, (low, _) in values["decisions"].items()}}
        self.formulas = {key: values["formulas"][key] for key in timed_keys(values["formulas"])}
        if "decay_rate" in self.formulas and values["rented_decay_rate"] is None:
            self.formulas["rented_decay_rate"] = self.formulas["decay_rate"]
        self.steepest = _steepest_power(values, cycle_time) if self.formulas else None
        self.switches = [time for one in self.formulas.values() for time in switch_times(one, self.names)]
        self.kinks = (self.demand.ramp_end, self.demand.decline_start, self.fresh_period, *self.switches)
        """The times at which a flow changes its formula."""

    def flow(
        self, early: float, late: float, times: float, plus: float = 0, store: str = "", stock: Level = _EMPTY
    ) -> Flow:
        """The flow `plus + times * demand` between two neighbouring kinks, less the decay in a `store`.

        The stock on hand is the level itself in a store, or else `stock`.
        """
        pattern, by_keys = self.demand, self.demand.phase(early)
        steady = {"own": self.decay, "rented": self.rented_decay, "": 0}[store] * (early >= self.fresh_period)
        if not self.formulas:
            size = abs(plus) + abs(times) * pattern.initial * pattern.fallen_to(late)
            pace = steady + pattern.decline_rate * (early >= pattern.decline_start)
            return Flow(lambda time, level: plus + times * by_keys(time) - steady * level, size, pace)
        demand = self._rate("demand", early)
        decay = self._rate("decay_rate" if store == "own" else "rented_decay_rate", early) if store else None
        follows_stock = demand is not None and "stock" in self.formulas["demand"].names

        def change(time: Offset, level: float) -> float:
            on_hand = level if store else stock.at(plain(time)) if follows_stock else 0.0
            rate = demand(time, on_hand) if demand else by_keys(plain(time))
            return plus + times * rate - (decay(time, 0.0) if decay else steady) * level

        return Flow(change, steepest=self.steepest, feeds_itself=bool(store) and follows_stock)

    def waiting(self, early: float, late: float) -> Flow:
        """The flow of customers who find no stock and wait."""
        if not (share := self._rate("backlog_fraction", early)):
            return self.flow(early, late, self.backlog_fraction)
        demand = self.flow(early, late, 1.0)
        return replace(demand, change=lambda time, _: share(time, 0.0) * demand.change(time, 0.0))

    def formula_at(self, key: str, times: Array) -> Array:
        """A formula in t at these times. It counts as 0 outside the cycle, and where it may be infinite."""
        kinks, values = np.unique([0.0, *self.switches]), np.zeros(len(times))
        rates = [rate for since in kinks.tolist() if (rate := self._rate(key, since))]
        for at in np.flatnonzero((times > 0) & (times < self.cycle_time) & ~np.isin(times, kinks)).tolist():
            values[at] = rates[np.searchsorted(kinks, times[at]) - 1](Offset(float(times[at]), 0.0), 0.0)
        return values

    def _rate(self, key: str, since: float) -> Callable[[Offset, float], float] | None:
        """A key's formula just after `since`, as a function of the time and the stock. None without one."""
        if (formula := self.formulas.get(key)) is None:
            return None
        node = branch_of(formula, tuple(time <= since for time in switch_times(formula, self.names)))
        names = {**self.names, "cycle_time": Offset(self.cycle_time, 0.0)}

        def rate(time: Offset, stock: float) -> float:
            wait = self.cycle_time - time.base - time.offset
            return FLOATS.value(node, names | {"t": time, "wait": wait, "stock": max(stock, 0.0)})

        return rate


def _limit(value: float | None) -> float:
    return math.inf if value is None else value


def _steepest_power(values: Values, cycle_time: float) -> float:
    """The lowest power with which a rate grows towards the end of a stretch. Refuses too long a cycle."""
    survey = survey_of(GENERAL, {**values, "max_cycle": max(cycle_time, values["max_cycle"])})
    for section, name, fix in survey.faults:
        raise InputError(f"cycle_time = {cycle_time:.10g} is too long for {section}.{name}: {fix}")
    return min(min(one.left or 0.0, one.right or 0.0) for one in survey.extents.values())


class Policy(Protocol):
    """A `Result`, or anything else with a cycle time and the other decisions by name."""

    @property
    def cycle_time(self) -> float | None:
        """The years between two orders."""

    @property
    def decisions(self) -> Mapping[str, Any]:
        """The other decisions by name."""


def decisions_of(
    policy: Policy | None, cycle_time: object, stockout_time: object, offer: object, stockout: str
) -> tuple[object, object, object]:
    """The cycle time, the stock-out time and the offer, from the policy or from the keywords."""
    if policy is None:
        if cycle_time is None:
            raise InputError("there is no policy to simulate; give a result, or cycle_time")
        return cycle_time, stockout_time, offer
    if cycle_time is not None or stockout_time is not None:
        raise InputError("a policy has its own times; give either it, or cycle_time and stockout_time")
    if not (hasattr(policy, "cycle_time") and hasattr(policy, "decisions")):
        raise InputError(f"policy = {policy!r:.80}: expected a result; give a time as cycle_time=...")
    if policy.cycle_time is None:
        raise InputError("the policy has no cycle_time, as when a problem is infeasible; give a solved one")
    decided = policy.decisions
    return policy.cycle_time, decided.get(stockout), decided.get("offer") if offer is None else offer


def checked_times(item: Item, stockout_time: object) -> tuple[float, float]:
    """The stock-out time and the cycle time in years, after checking that the item can run them."""
    end = item.cycle_time
    stockout = end if stockout_time is None else years_of("stockout_time", stockout_time)
    pace = max(item.decay, item.demand.decline_rate)
    longest = min(LONGEST_CYCLE, LARGEST_EXPONENT / pace if pace else math.inf)
    if not 0 < end <= longest * (1 + SLACK):
        raise InputError(f"cycle_time = {end:.10g}: must be above 0 and at most {longest:.4g} years")
    cap = item.demand.first_outside(item.production_rate or math.inf, end)
    if end > cap * (1 + SLACK):
        raise InputError(
            f"cycle_time = {end:.10g}: demand falls below 0 or outruns production before the cycle ends; "
            f"make it at most {cap:.10g}"
        )
    if not -SLACK * end <= stockout <= end * (1 + SLACK):
        raise InputError(f"stockout_time = {stockout:.10g}: must be from 0 to cycle_time = {end:.10g}")
    if not item.shortages and stockout < end * (1 - SLACK):
        raise InputError(
            f"stockout_time = {stockout:.10g}: this problem allows no shortages; leave it out, "
            "or give backlog_cost in the general model"
        )
    # Where production first serves a backlog, only stepping can tell how old the stock gets.
    if stockout > item.shelf_life * (1 + SLACK) and not (item.produced and item.shortages):
        raise InputError(
            f"shelf_life = {item.shelf_life:.10g}: stock would last until {stockout:.10g}; "
            f"make {'stockout_time' if item.shortages else 'cycle_time'} at most shelf_life"
        )
    end = min(end, cap)
    return min(max(stockout, 0.0), end) if item.shortages else end, end


def years_of(name: str, value: object) -> float:
    """A time that a caller gives, in years."""
    try:
        return read_duration(value)
    except ValueError as fault:
        raise InputError(f"{name} = {value!r:.80}: {fault}") from None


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
