"""The physical side of a problem, and a policy that can be run on it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from typing import Any, Protocol

from formulations.checks.simulation.formulas import Timed
from formulations.checks.simulation.stepping import Flow, Level
from formulations.errors import InputError
from formulations.problems.formulas.arithmetic import Offset, plain
from formulations.problems.keys import LARGEST_EXPONENT, LONGEST_CYCLE
from formulations.problems.units import read_duration

_DECAY = {"own": "decay_rate", "rented": "rented_decay_rate", "": ""}
_EMPTY = Level()


@dataclass(frozen=True)
class Demand:
    """Units a year: a quadratic ramp, a plateau, and an exponential fall."""

    initial: float
    slope: float = 0.0
    curvature: float = 0.0
    ramp_end: float = math.inf
    plateau: float | None = None
    decline_start: float = math.inf
    decline_rate: float = 0.0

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


@dataclass(frozen=True)
class Item:
    """How an item sells, decays and is stored or made.

    Production runs at `production_rate + production_multiple * demand`. With both 0, the item is bought.
    """

    demand: Demand
    decay: float = 0.0
    fresh_period: float = 0.0
    shelf_life: float = math.inf
    own_capacity: float = math.inf
    rented_decay: float = 0.0
    production_rate: float = 0.0
    production_multiple: float = 0.0
    shortages: bool = False
    backlog_fraction: float = 1.0
    timed: Timed | None = None
    """Formulas that take the place of the fields for their keys."""

    @property
    def kinks(self) -> tuple[float, ...]:
        """The times at which a flow changes its formula."""
        switches = self.timed.switches if self.timed else ()
        return self.demand.ramp_end, self.demand.decline_start, self.fresh_period, *switches

    def flow(
        self, early: float, late: float, times: float, plus: float = 0, store: str = "", stock: Level = _EMPTY
    ) -> Flow:
        """The flow `plus + times * demand` between two neighbouring kinks, less the decay in a `store`.

        The stock on hand is the level itself in a store, or else `stock`.
        """
        pattern, timed = self.demand, self.timed
        by_keys = pattern.phase(early)
        steady = {"own": self.decay, "rented": self.rented_decay, "": 0}[store] * (early >= self.fresh_period)
        if timed is None:
            size = abs(plus) + abs(times) * pattern.initial * pattern.fallen_to(late)
            pace = steady + pattern.decline_rate * (early >= pattern.decline_start)
            return Flow(lambda time, level: plus + times * by_keys(time) - steady * level, size, pace)
        demand, decay = timed.rate("demand", early), timed.rate(_DECAY[store], early)
        follows_stock = timed.follows_stock

        def change(time: Offset, level: float) -> float:
            on_hand = level if store else stock.at(plain(time)) if follows_stock else 0.0
            rate = demand(time, on_hand) if demand else by_keys(plain(time))
            return plus + times * rate - (decay(time, 0.0) if decay else steady) * level

        return Flow(change, steepest=timed.steepest, feeds_itself=bool(store) and follows_stock)

    def waiting(self, early: float, late: float) -> Flow:
        """The flow of customers who find no stock and wait."""
        if not (self.timed and (share := self.timed.rate("backlog_fraction", early))):
            return self.flow(early, late, self.backlog_fraction)
        demand = self.flow(early, late, 1.0)
        return replace(demand, change=lambda time, _: share(time, 0.0) * demand.change(time, 0.0))

    @property
    def produced(self) -> bool:
        """Whether the item is made, and not delivered."""
        return bool(self.production_rate or self.production_multiple)


# A policy on a border arrives with rounding error, and counts as being on either side.
SLACK = 1e-9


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
    stockout_time = policy.decisions.get(stockout)
    return policy.cycle_time, stockout_time, policy.decisions.get("offer") if offer is None else offer


def written_off_by(policy: Policy | None) -> float | None:
    """The units that a policy writes off, or None if it does not say."""
    left = None if policy is None else policy.decisions.get("units_written_off")
    if left is not None and not (isinstance(left, Real) and -SLACK <= float(left) < math.inf):
        raise InputError(f"units_written_off = {left!r:.80}: must be a number from 0 up")
    return None if left is None else max(float(left), 0.0)


def checked_times(item: Item, end: float, stockout_time: object) -> tuple[float, float]:
    """The stock-out time and the cycle time in years, after checking that the item can run them."""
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
