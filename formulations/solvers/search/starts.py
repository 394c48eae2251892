"""Where to start in each region. One regime can hold several minima, so it is sampled from end to end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from formulations.solvers.compile.program import UNBOUNDED
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.lanes import Lanes
from formulations.solvers.search.newton import project

SAMPLES, _HALVINGS, _LOWERINGS = 10, 12, 8
_FAR_SAMPLES, _STEP_BACK = 2, 0.05
# How far to sample along a variable that has no bound.
_FAR = 1e6
_NARROW = 2.0


class Starts(NamedTuple):
    """Starting points, each with the region that it lies in."""

    region: Array
    z: Array
    feasible: Array
    """If not, the region has shown neither a feasible point nor a sign that it has none."""


def joined(*starts: Starts) -> Starts:
    """All these starts, in order."""
    return Starts(*map(np.concatenate, zip(*starts, strict=True)))


def feasible_near(lanes: Lanes, region: Array, z: Array) -> Starts:
    """The feasible points of finite cost that these lead to, each in its region."""
    if not len(region):
        return Starts(region, z, np.zeros(0, dtype=bool))
    lanes = lanes.take(region)
    z, feasible, _ = project(lanes, z)
    feasible &= np.isfinite(lanes.values(z)[0])
    return Starts(region[feasible], z[feasible], feasible[feasible])


def starts_near(lanes: Lanes, z: Array) -> Starts:
    """A start close to each point, or else those of its whole region."""
    z, feasible, stuck = project(lanes, z)
    moved, stalled = np.flatnonzero(~stuck), np.flatnonzero(stuck)
    near = Starts(moved, z[moved], feasible[moved])
    if not len(stalled):
        return near
    # A point also stalls where a row is flat, as the order is once demand has died out.
    sampled = starts_in(lanes.take(stalled))
    return joined(near, sampled._replace(region=stalled[sampled.region]))


def starts_in(lanes: Lanes, tied: Sequence[int] = ()) -> Starts:
    """A start in the basin of each local minimum. A region that is empty gets none.

    Where a `tied` variable has a narrow range, both its ends are tried, but it adds no degree of freedom.
    """
    count = len(lanes)
    diagonal = _diagonal(lanes)
    z, region = diagonal.copy(), np.repeat(np.arange(count), SAMPLES)
    sampled = lanes.take(region)
    objective, rows = sampled.values(z)
    by_row = sampled.excess(rows).reshape(count, SAMPLES, len(lanes.rows))
    excess, sides = np.nan_to_num(np.abs(by_row).sum(axis=2), nan=np.inf), np.sign(by_row)
    feasible, stuck, tried = excess == 0, np.zeros_like(excess, dtype=bool), excess == 0

    def move(chosen: Array) -> None:
        index = np.flatnonzero(chosen & ~tried)
        if len(index):
            tried.flat[index] = True
            moved = sampled.take(index)
            z[index], feasible.flat[index], stuck.flat[index] = project(moved, z[index])
            objective[index] = moved.values(z[index])[0]

    # Samples next to a feasible one are moved onto the region's border. Where none is feasible, three are
    # moved first, and the others only if those leave a hope.
    blank = ~feasible.any(axis=1)
    first = np.roll(feasible, 1, axis=1) | np.roll(feasible, -1, axis=1)
    first[blank, excess[blank].argmin(axis=1)] = True
    first[blank, 0] = first[blank, SAMPLES * 2 // 3] = True
    move(first)
    move((blank & ~(stuck == tried).all(axis=1))[:, None])
    # A move can overshoot to where a row is flat. If it changes sides between two samples, it holds there.
    flips = (sides[:, :-1] * sides[:, 1:] < 0) & ~feasible.any(axis=1)[:, None, None]
    for row in np.flatnonzero(flips.any(axis=(0, 1))).tolist():
        lane, sample = np.nonzero(flips[:, :, row] & ~feasible.any(axis=1)[:, None])
        index = lane * SAMPLES + sample
        if len(index):
            z[index] = _crossing(sampled.take(index), row, diagonal[index], diagonal[index + 1])
            tried.flat[index] = False
            move(np.isin(np.arange(tried.size), index).reshape(tried.shape))

    # Each sample that costs less than its neighbours is a start.
    value = np.where(feasible.ravel() & np.isfinite(objective), objective, np.inf).reshape(count, SAMPLES)
    walls = np.pad(value, ((0, 0), (1, 1)), constant_values=np.inf)
    noise = 1e-11 * np.abs(value)
    lowest = np.flatnonzero((value < walls[:, :-2] - noise) & (value <= walls[:, 2:] + noise))
    found = np.isfinite(value).any(axis=1)
    best = z[np.arange(count) * SAMPLES + np.where(found, value.argmin(axis=1), excess.argmin(axis=1))]
    free = (lanes.low < lanes.high) & ~lanes.following
    narrow = free & np.isin(lanes.variables, tied) & (lanes.high <= _NARROW * lanes.low)
    wide = free & ~narrow
    pushed = narrow | (wide & (wide.sum(axis=1) > 1)[:, None])
    starts = joined(
        Starts(region[lowest], z[lowest], np.ones(len(lowest), dtype=bool)),
        _corners(lanes, best, pushed & found[:, None], diagonal),
        _beside_far_samples(lanes, z, np.isfinite(value), wide),
    )
    if lanes.functions.followers:
        starts = starts._replace(z=_lowered(lanes.take(starts.region), starts.z))
    undecided = np.flatnonzero(~found & (feasible.any(axis=1) | ~stuck.any(axis=1)))
    return joined(starts, Starts(undecided, best[undecided], found[undecided]))


def _lowered(lanes: Lanes, z: Array) -> Array:
    """Feasible points with their followers about as low as stays feasible, by halving."""

    def holds(z: Array) -> Array:
        return (lanes.excess(lanes.values(z)[1]) == 0).all(axis=1)[:, None]

    lowest = np.where(lanes.following, lanes.low, z)
    z = np.where(holds(lowest), lowest, z)
    for _ in range(_LOWERINGS):
        middle = (lowest + z) / 2
        feasible = holds(middle)
        lowest, z = np.where(feasible, lowest, middle), np.where(feasible, middle, z)
    return z


def _diagonal(lanes: Lanes) -> Array:
    """Points from the lower to the upper bounds; spaced by ratio where the variable is not negative."""
    nearer = np.minimum(np.abs(lanes.low), np.abs(lanes.high))
    reach = _FAR * np.where(nearer < UNBOUNDED, np.maximum(nearer, 1), 1)
    low = np.where(lanes.low <= -UNBOUNDED, np.minimum(lanes.high, 0) - reach, lanes.low)[:, None, :]
    high = np.where(lanes.high >= UNBOUNDED, np.maximum(lanes.low, 0) + reach, lanes.high)[:, None, :]
    share = np.linspace(0, 1, SAMPLES)[None, :, None]
    least = np.where(low > 0, low, 2e-5 * high)
    points = np.where((low >= 0) & (high > 0), least * (high / least) ** share, low + share * (high - low))
    points[:, 0], points[:, -1] = low[:, 0], high[:, 0]
    points = np.where(lanes.following[:, None, :], high, points)
    return np.clip(points, low, high).reshape(len(lanes) * SAMPLES, lanes.low.shape[1])


def _crossing(lanes: Lanes, row: int, before: Array, after: Array) -> Array:
    """Where the row passes its bounds between two points, by halving."""

    def side(z: Array) -> Array:
        return np.sign(lanes.excess(lanes.values(z)[1])[:, [row]])

    first_side = side(before)
    for _ in range(_HALVINGS):
        middle = (before + after) / 2
        same = side(middle) == first_side
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    return after


def _corners(lanes: Lanes, best: Array, pushed: Array, diagonal: Array) -> Starts:
    """With two or more variables the diagonal is not enough: also push each variable to its ends."""
    end, region, slot = np.nonzero([pushed, pushed])
    points = best[region]
    points[np.arange(len(points)), slot] = diagonal[region * SAMPLES + end * (SAMPLES - 1), slot]
    return feasible_near(lanes, region, points)


def _beside_far_samples(lanes: Lanes, z: Array, usable: Array, free: Array) -> Starts:
    """With two degrees of freedom a valley may dip again beside the last samples, which are far apart.

    Each variable steps back a little, since the very end can be a saddle: where demand has run out.
    """
    freedom = free.sum(axis=1) - (lanes.row_low == lanes.row_high).sum(axis=1)
    from_the_end = usable[:, ::-1].cumsum(axis=1)[:, ::-1]
    far = usable & (from_the_end <= _FAR_SAMPLES) & (freedom > 1)[:, None]
    region, sample, slot = np.nonzero(far[:, :, None] & free[:, None, :])
    points = z[region * SAMPLES + sample]
    moved = np.arange(len(points)), slot
    points[moved] -= _STEP_BACK * np.minimum(np.abs(points[moved]), points[moved] - lanes.low[region, slot])
    return feasible_near(lanes, region, points)
