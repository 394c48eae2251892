"""A reorder policy run against random demand, to see what service it gives. It uses no model's equations.

Many independent runs advance side by side. Stock is counted in running totals: what has been received, and
what has gone, by demand, decay or expiry. Since the oldest units go first, those also give each unit's age.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from formulations.errors import InputError
from formulations.problems.uncertainty import distribution_of, review_period_of

# A continuous review is stepped finely, since the stock undershoots the reorder point by half a step.
_STEPS_A_CYCLE, _STEPS_IF_CONTINUOUS = 30, 300
_CYCLES_A_RUN, _MOST_CELLS, _MOST_STEPS, _MOST_CYCLES = 20, 10_000_000, 500_000, 10_000_000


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
