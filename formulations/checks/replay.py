"""Ordering policies run over recorded or random demand, without any model's equations.

Over recorded sales, each step begins with a look at the stock and, if one is due, an order. Sales run evenly
through the step, so a delivery within it serves only what comes after. Old stock leaves first.

Under random demand, many independent runs advance side by side. Stock is counted in running totals: what has
been received, and what has gone, by demand, decay or expiry. Those also give each unit's age.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from formulations.errors import InputError
from formulations.problems.uncertainty import distribution_of, review_period_of

# Lead times such as 7/365 of a year are a whole number of steps only up to rounding.
_SLACK = 1e-9
# A continuous review is stepped finely, since the stock undershoots the reorder point by half a step.
_STEPS_A_CYCLE, _STEPS_IF_CONTINUOUS = 30, 300
_CYCLES_A_RUN, _MOST_CELLS, _MOST_STEPS, _MOST_CYCLES = 20, 10_000_000, 500_000, 10_000_000


class Lives(NamedTuple):
    """How long each item's goods take to come, and how they keep. Times count steps, and NaN is none."""

    lead_time: np.ndarray
    shelf_life: np.ndarray
    decay_rate: np.ndarray
    fresh_period: np.ndarray


@dataclass(frozen=True)
class Policies:
    """Ordering policies, with an entry an item in each array. Times count steps, and NaN is none."""

    reorder_point: np.ndarray
    order_quantity: np.ndarray
    order_up_to: np.ndarray
    """An item that has this level is filled up to it at each review, and has no reorder point."""
    review_period: np.ndarray
    lead_time: np.ndarray
    shelf_life: np.ndarray
    decay_rate: np.ndarray
    fresh_period: np.ndarray

    def take(self, items: np.ndarray | slice) -> "Policies":
        """The policies of some items."""
        return Policies(*(getattr(self, one.name)[items] for one in fields(self)))

    def in_steps_of(self, length: float) -> "Policies":
        """The same policies, where a step is `length` of the present units of time."""
        times = ("review_period", "lead_time", "shelf_life", "fresh_period")
        scaled = {name: getattr(self, name) / length for name in times}
        return replace(self, decay_rate=self.decay_rate * length, **scaled)


@dataclass(frozen=True)
class Course:
    """What happened, with a row a step and a column an item."""

    met: np.ndarray
    """Units sold from stock, without waiting."""
    orders: np.ndarray
    mean_stock: np.ndarray
    net_stock: np.ndarray
    """At the end of the step: on hand, less what customers wait for."""
    expired: np.ndarray
    decayed: np.ndarray

    def in_periods_of(self, steps: int) -> "Course":
        """The same course, with so many steps joined into each period."""

        def added(values: np.ndarray) -> np.ndarray:
            return values.reshape(-1, steps, values.shape[1]).sum(axis=1)

        stock = added(self.mean_stock) / steps, self.net_stock[steps - 1 :: steps]
        return Course(added(self.met), added(self.orders), *stock, added(self.expired), added(self.decayed))


class Stocks:
    """Items' stock from step to step, under the orders and the sales that it is given.

    Attributes:
        net: On hand, less what customers wait for.
        course: What has happened in each step so far.
    """

    def __init__(
        self,
        opening: np.ndarray,
        steps: int,
        lives: Lives,
        start: np.ndarray | int = 0,
        waits: ArrayLike = True,
    ) -> None:
        """The opening stock is fresh at step `start`. Unless a customer `waits`, an unmet sale is lost."""
        self.net, self._lives, self._start, self._waits = opening.astype(float), lives, start, waits
        self.course = Course(*(np.zeros((steps, len(opening))) for _ in fields(Course)))
        # Row t + 1 holds all that was ordered up to step t.
        self._ordered_by = np.zeros((steps + 1, len(opening)))
        self._whole_steps = np.floor(lives.lead_time + _SLACK)
        self._perishes = bool((lives.decay_rate > 0).any() or np.isfinite(lives.shelf_life).any())

    def advance(self, step: int, order: np.ndarray, sold: np.ndarray) -> None:
        """Place an order as the step begins, and meet the step's sales as far as the stock allows."""
        course, lives = self.course, self._lives
        course.orders[step], self._ordered_by[step + 1] = order > 0, self._ordered_by[step] + order
        delivered = self._ordered_until(step - self._whole_steps)
        delivery = delivered - self._ordered_until(step - self._whole_steps - 1)
        before_delivery = np.maximum(lives.lead_time - self._whole_steps, 0)
        for share, arriving in ((before_delivery, 0.0), (1 - before_delivery, delivery)):
            self.net += arriving
            on_hand, asked = np.maximum(self.net, 0), share * sold
            met = np.minimum(on_hand, asked)
            lasts = np.divide(met, asked, out=np.ones(len(met)), where=asked > 0)
            course.met[step] += met
            course.mean_stock[step] += share * lasts * (on_hand - met / 2)
            self.net -= np.where(self._waits, asked, met)
        if self._perishes:
            life = np.nan_to_num(lives.shelf_life, nan=np.inf)
            course.expired[step] = self._older_than(life, step, delivered)
            self.net -= course.expired[step]
            stale = self._older_than(lives.fresh_period + 1, step, delivered)
            course.decayed[step] = stale * -np.expm1(-lives.decay_rate)
            self.net -= course.decayed[step]
        course.net_stock[step] = self.net

    def _ordered_until(self, step: np.ndarray) -> np.ndarray:
        rows = np.clip(step + 1, 0, len(self._ordered_by) - 1).astype(int)
        return self._ordered_by[rows, np.arange(len(self.net))]

    def _older_than(self, age: np.ndarray, step: int, delivered: np.ndarray) -> np.ndarray:
        """The stock that is this old when the step ends, to the nearest step."""
        last_order = np.floor(step + 1.5 - age - self._lives.lead_time - _SLACK)
        younger = delivered - self._ordered_until(np.minimum(last_order, step - self._whole_steps))
        return np.where(step + 1.5 - self._start > age, np.maximum(self.net - younger, 0), 0)


def run(policies: Policies, sales: np.ndarray) -> Course:
    """Follow the policies over `sales`: a row a step, a column an item, and NaN for no record.

    An item starts at its first record, with the most stock that its policy holds and nothing on order.
    """
    start, filled_up = np.argmax(~np.isnan(sales), axis=0), ~np.isnan(policies.order_up_to)
    opening = np.where(filled_up, policies.order_up_to, policies.reorder_point + policies.order_quantity)
    lives = Lives(*(getattr(policies, name) for name in Lives._fields))
    stocks, position = Stocks(opening, len(sales), lives, start=start), opening.copy()
    for step, sold in enumerate(np.nan_to_num(sales)):
        due = (step >= start) & _is_review(step - start, policies.review_period)
        in_lots = lots(policies.reorder_point, policies.order_quantity, position)
        order = due * np.where(filled_up, np.maximum(opening - position, 0), in_lots)
        stocks.advance(step, order, sold)
        position += order - sold - stocks.course.expired[step] - stocks.course.decayed[step]
    return stocks.course


def _is_review(step: np.ndarray, every: np.ndarray) -> np.ndarray:
    """Whether this step is the nearest to one of the reviews."""
    every = np.maximum(every, 1)
    return np.floor((step + 0.5) / every) > np.floor((step - 0.5) / every)


def lots(reorder_point: np.ndarray, order_quantity: np.ndarray, position: np.ndarray) -> np.ndarray:
    """As many lots as lift the stock on hand and on order above the reorder point."""
    lacking = (reorder_point - position) / order_quantity
    return np.maximum(np.floor(lacking + _SLACK) + 1, 0) * order_quantity


class ServiceSimulation(NamedTuple):
    """The service and the stock that a policy gave in simulation."""

    fill_rate: float
    fill_rate_error: float
    """Its standard error."""
    cycle_service_level: float
    """The share of deliveries that find no customer waiting."""
    average_stock: float
    average_backlog: float
    units_expired: float
    """In one cycle."""


def simulate_service(result: Any, *, cycles: int = 20_000, seed: int = 0) -> ServiceSimulation:
    """Run a result's reorder policy against random demand and lead times, for about this many cycles."""
    if "safety_stock" not in getattr(result, "decisions", {}) or "demand_sd" not in result.problem.values:
        raise InputError("simulate_service needs the result of an item with demand_sd or safety_stock")
    if result.problem.decision_names:
        result = replace(result, problem=result.problem.at(result.decisions))
    if type(cycles) is not int or not 1 <= cycles <= _MOST_CYCLES:
        raise InputError(f"cycles = {cycles!r}: expected a whole number from 1 to {_MOST_CYCLES:,}")
    rng, clock = np.random.default_rng(seed), _clock(result)
    runs, at_once = max(math.ceil(cycles / _CYCLES_A_RUN), 2), _MOST_CELLS // len(clock.times)
    batches = [_run(result, clock, min(at_once, runs - done), rng) for done in range(0, runs, at_once)]
    demand, short, deliveries, late, held, waiting, expired = np.hstack(batches)
    share = short.sum() / demand.sum() if demand.sum() else 0.0
    years = runs * (clock.times[-1] - clock.times[clock.warm])
    return ServiceSimulation(
        float(1 - share),
        float((short - share * demand).std(ddof=1) / math.sqrt(runs) / (demand.mean() or 1)),
        float(1 - late.sum() / max(deliveries.sum(), 1)),
        float(held.sum() / years),
        float(waiting.sum() / years),
        float(expired.sum() / years * result.cycle_time),
    )


class _Clock(NamedTuple):
    times: np.ndarray
    reviews: set[int]
    warm: int
    """The step from which on the start is forgotten, and figures are counted."""

    def nearest(self, times: Any) -> Any:
        return np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)


def _clock(result: Any) -> _Clock:
    """Even steps, and the moments at which an order from each would arrive."""
    values, cycle = result.problem.values, result.cycle_time
    lead = values["lead_time"]
    review = cycle if "order_up_to" in result.decisions else review_period_of(values)
    review = review or cycle / _STEPS_IF_CONTINUOUS
    parts = math.ceil(review / cycle * _STEPS_A_CYCLE)
    start_up = lead + 4 * values["lead_time_sd"] + 2 * cycle + min(values["shelf_life"] or 0, 10 * cycle)
    warm, counted = (math.ceil(time / review) * parts for time in (start_up, _CYCLES_A_RUN * cycle))
    if warm + counted > _MOST_STEPS:
        raise InputError(
            f"lead_time, review_period and the cycle give {warm + counted:,} steps, past the limit of "
            f"{_MOST_STEPS:,}; give a review_period that is nearer to the cycle"
        )
    step = review / parts
    even = np.arange(warm + counted + 1) * step
    offset = lead / step % 1
    times = np.union1d(even, even[:-1] + offset * step) if 1e-6 < offset < 1 - 1e-6 else even
    at = np.searchsorted(times, even)
    return _Clock(times, set(at[::parts].tolist()), int(at[warm]))


def _run(result: Any, clock: _Clock, runs: int, rng: np.random.Generator) -> np.ndarray:
    """Each run's totals, as rows."""
    values, lot, times = result.problem.values, result.order_quantity, clock.times
    up_to, point = result.decisions.get("order_up_to"), result.decisions.get("reorder_point")
    ordered = np.full(runs, up_to) if point is None else point + lot * rng.random(runs)
    # Ahead of the present a row holds what will arrive then. Behind it, all that had arrived by then.
    arrivals, gone = np.zeros((len(times) + 1, runs)), np.zeros(runs)
    arrivals[0] = ordered
    totals = np.zeros((7, runs))
    demanded, short, deliveries, late, held, waiting, expired = totals
    spoilt = clock.nearest(times - (values["shelf_life"] or math.inf))
    stale = clock.nearest(times - values["fresh_period"])

    for now, length in enumerate(np.diff(times)):
        if now == clock.warm:
            totals[:] = 0
        if now in clock.reviews:
            position = ordered - gone
            wanted = up_to - position if point is None else lot * (np.floor((point - position) / lot) + 1)
            placing = np.flatnonzero(wanted > 1e-9 * lot)
            due = times[now] + _gamma(values["lead_time"], values["lead_time_sd"], len(placing), rng)
            arrivals[np.where(due > times[-1], len(times), clock.nearest(due)), placing] += wanted[placing]
            ordered[placing] += wanted[placing]
        if now:
            deliveries += arrivals[now] > 0
            late += (arrivals[now] > 0) & (gone > arrivals[now - 1] + 1e-9 * lot)
            arrivals[now] += arrivals[now - 1]
        if times[now] >= (values["shelf_life"] or math.inf):
            too_old = np.maximum(arrivals[spoilt[now]] - gone, 0)
            gone += too_old
            expired += too_old

        before, demand = arrivals[now] - gone, _demand(values, length, runs, rng)
        after = before - demand
        stock = (np.maximum(before, 0) + np.maximum(after, 0)) / 2
        demanded += demand
        short += np.maximum(-after, 0) - np.maximum(-before, 0)
        held += stock * length
        waiting += (stock - (before + after) / 2) * length
        gone += demand
        if values["decay_rate"]:
            gone -= np.maximum(arrivals[stale[now]] - gone, 0) * math.expm1(-values["decay_rate"] * length)
    return totals


def _demand(values: Any, time: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """Normal demand can be negative over a short step, which counts as a return."""
    mean, deviation = values["demand"] * time, values["demand_sd"] * math.sqrt(time)
    if distribution_of(values) == "gamma":
        return _gamma(mean, deviation, count, rng)
    return rng.normal(mean, deviation, count)


def _gamma(mean: float, deviation: float, count: int, rng: np.random.Generator) -> np.ndarray:
    if not deviation:
        return np.full(count, mean)
    return rng.gamma((mean / deviation) ** 2, deviation**2 / mean, count)
