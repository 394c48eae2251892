"""Where to start in each region, and Newton's method from there on all lanes at once.

One regime can hold several minima, so it is sampled from end to end. In the descent, bounds are kept
exactly, and rows by an augmented Lagrangian. No lane sees another.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from formulations.solvers.compile.program import UNBOUNDED
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.lanes import FEASIBILITY, Lanes, objective_sizes, row_sizes

_ITERATIONS = 60
_FIRST_PENALTY, _PENALTY_GROWTH, _LAST_PENALTY = 1e2, 30.0, 1e8
_STIFFENING = (8, 16)
_BACKTRACKS = 25
SAMPLES, _HALVINGS, _LOWERINGS = 10, 12, 8
_FAR_SAMPLES, _STEP_BACK = 2, 0.05
# How far to sample along a variable that has no bound.
_FAR = 1e6
_NARROW = 2.0


class Descent(NamedTuple):
    """Where each lane's descent ended, with its rows' multipliers."""

    z: Array
    multipliers: Array
    settled: Array
    """Whether the lane reached a stationary point."""


def project(lanes: Lanes, z: Array) -> tuple[Array, Array, Array]:
    """Move each point to a feasible one nearby. Also says which got there, and which cannot."""
    z = z.copy()
    feasible, stuck = np.zeros(len(z), dtype=bool), np.zeros(len(z), dtype=bool)
    moving = np.arange(len(z))
    least_scales = np.full((len(z), len(lanes.rows)), np.inf)
    for iteration in range(_ITERATIONS):
        if not len(moving):
            break
        at = z[moving]
        rows, jacobian = lanes.slopes(at)
        sizes = lanes.sizes(at)
        scales = row_sizes(rows, jacobian, sizes)
        worst = np.abs(lanes.excess(rows) / scales).max(axis=1, initial=0)
        if iteration:
            # Scales that only shrink cannot send a point back and forth between two conflicting rows.
            scales = least_scales[moving] = np.minimum(least_scales[moving], scales)
        excess = lanes.excess(rows) / scales
        feasible[moving] = worst <= FEASIBILITY / 2
        weights = np.where((excess != 0) | (lanes.row_low == lanes.row_high), scales**-2.0, 0)
        gradient = np.einsum("nm,nmd->nd", excess / scales, jacobian)
        hessian = np.einsum("nm,nmd,nme->nde", weights, jacobian, jacobian)
        step, gain = _newton_step(lanes, at, gradient, hessian, sizes, floor=1e-13)
        merit = (excess**2).sum(axis=1) / 2
        stuck[moving] = ~feasible[moving] & (gain <= 1e-5 * merit)
        going = np.flatnonzero((worst > 1e-12) & (gain > 1e-5 * merit))
        moving, lanes = moving[going], lanes.take(going)
        penalty = _Merit(0.0, np.zeros_like(rows[going]), scales[going] ** -2.0)
        length = _longest_step(lanes, at[going], step[going], rows[going], jacobian[going])
        z[moving], length = _line_search(
            lanes, penalty, at[going], step[going], length, merit[going], gain[going]
        )
        going = np.flatnonzero(length > 0)
        moving, lanes = moving[going], lanes.take(going)
    return z, feasible, stuck


def descend(lanes: Lanes, z: Array) -> Descent:
    """Descend from feasible points to local minima."""
    z = z.copy()
    multipliers = np.zeros((len(z), len(lanes.rows)))
    penalties = np.full(len(z), _FIRST_PENALTY)
    settled = np.zeros(len(z), dtype=bool)
    moving = np.arange(len(z))
    for iteration in range(1, _ITERATIONS + 1):
        if not len(moving):
            break
        at, prices, penalty = z[moving], multipliers[moving], penalties[moving]
        local = lanes.local(at, prices)
        sizes = lanes.sizes(at)
        size, scales = objective_sizes(local, sizes), row_sizes(local.rows, local.jacobian, sizes)
        # In units of the objective's moving part, so that the tolerances hold at any scale of money.
        stiffness = penalty[:, None] / scales**2
        merit = _Merit(1 / size, prices / size[:, None] / stiffness, stiffness)
        shifted = local.rows + merit.shift
        pull = stiffness * lanes.excess(shifted)
        weights = np.where((pull != 0) | (lanes.row_low == lanes.row_high), stiffness, 0)
        gradient = local.gradient / size[:, None] + np.einsum("nm,nmd->nd", pull, local.jacobian)
        hessian = local.hessian / size[:, None, None]
        hessian += np.einsum("nm,nmd,nme->nde", weights, local.jacobian, local.jacobian)
        step, gain = _newton_step(lanes, at, gradient, hessian, sizes, floor=1e-8)

        length = _longest_step(lanes, at, step, shifted, local.jacobian)
        # Near the end, rounding in the objective outweighs the gain, so a short step is taken on trust.
        trusted = (gain < 1e-9) & (np.abs(step / sizes).max(axis=1, initial=0) * length < 1e-3)
        now = np.where(trusted, np.inf, merit(lanes, local.objective, local.rows))
        z[moving], length = _line_search(lanes, merit, at, step, length, now, gain)

        ahead = lanes.excess(shifted + np.einsum("nmd,nd->nm", local.jacobian, z[moving] - at))
        gap = (np.abs(ahead - merit.shift) / scales).max(axis=1, initial=0)
        close = (gain < 1e-4) & ((length == 1) | (gain < 1e-12))
        # An equation always binds, so its price is kept sooner. Without one, a lane can go round in circles.
        early = ((gain < 0.1) & (length == 1))[:, None] & (lanes.row_low == lanes.row_high)
        multipliers[moving] = np.where(close[:, None] | early, ahead * stiffness * size[:, None], prices)
        # Where an equation's price is large beside the cost that moves, a weak penalty lets a lane swing.
        stiffer = (close & (gap > 1e-11)) | ((gap > 1e-4) & (iteration in _STIFFENING))
        penalties[moving[stiffer]] = np.minimum(penalty[stiffer] * _PENALTY_GROWTH, _LAST_PENALTY)
        done = (gain < 1e-12) & (gap <= np.where(penalty == _LAST_PENALTY, FEASIBILITY / 2, 1e-11))
        settled[moving] = done
        going = np.flatnonzero(~done & (length > 0))
        moving, lanes = moving[going], lanes.take(going)
    return Descent(z, multipliers, settled)


class _Merit(NamedTuple):
    weight: Array | float
    shift: Array
    stiffness: Array

    def __call__(self, lanes: Lanes, objective: Array, rows: Array) -> Array:
        penalty = (self.stiffness * lanes.excess(rows + self.shift) ** 2).sum(axis=1) / 2
        return penalty + self.weight * objective if isinstance(self.weight, np.ndarray) else penalty

    def take(self, index: Array) -> "_Merit":
        weight = self.weight[index] if isinstance(self.weight, np.ndarray) else self.weight
        return _Merit(weight, self.shift[index], self.stiffness[index])


def _newton_step(
    lanes: Lanes, z: Array, gradient: Array, hessian: Array, sizes: Array, floor: float
) -> tuple[Array, Array]:
    """A downhill step that does not point out of the box, and its gain: NaN where the model overflows."""
    gradient, hessian = gradient * sizes, hessian * sizes[:, :, None] * sizes[:, None, :]
    usable = np.isfinite(gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
    gradient[~usable], hessian[~usable] = 0, 0
    at_low, at_high = z <= lanes.low, z >= lanes.high
    held = (at_low & (gradient >= 0)) | (at_high & (gradient <= 0))
    step = np.zeros_like(z)
    open_lanes = np.arange(len(z))
    while len(open_lanes):
        step[open_lanes] = _solve(gradient[open_lanes], hessian[open_lanes], ~held[open_lanes], floor)
        outward = (at_low & (step < 0)) | (at_high & (step > 0))
        held |= outward
        open_lanes = np.flatnonzero(outward.any(axis=1))
    return step * sizes, np.where(usable, -(gradient * step).sum(axis=1), np.nan)


def _solve(gradient: Array, hessian: Array, free: Array, floor: float) -> Array:
    """Newton's step in the free variables, with negative curvature turned positive."""
    gradient = gradient * free
    if gradient.shape[1] == 1:
        return -gradient / np.maximum(np.abs(hessian[:, 0]), floor)
    curvatures, axes = np.linalg.eigh(hessian * (free[:, :, None] & free[:, None, :]))
    along = np.einsum("nd,nde->ne", gradient, axes) / np.maximum(np.abs(curvatures), floor)
    return -np.einsum("nde,ne->nd", axes, along) * free


def _longest_step(lanes: Lanes, z: Array, step: Array, rows: Array, jacobian: Array) -> Array:
    """The share of the step that reaches the first bound, or just enters the first slack row's penalty."""
    to_bound = np.where(step != 0, (np.where(step > 0, lanes.high, lanes.low) - z) / step, np.inf)
    change = np.einsum("nmd,nd->nm", jacobian, step)
    inside = (lanes.row_low <= rows) & (rows <= lanes.row_high)
    slack = inside & (lanes.row_low < lanes.row_high) & (change != 0)
    to_row = np.where(slack, (np.where(change > 0, lanes.row_high, lanes.row_low) - rows) / change, np.inf)
    sliver = 1e-9 / np.abs(step / lanes.sizes(z)).max(axis=1, initial=0)
    entering = to_row.min(axis=1, initial=np.inf) * 1.001 + sliver
    return np.minimum(np.minimum(to_bound.min(axis=1, initial=np.inf) * (1 + 1e-12), entering), 1.0)


def _line_search(
    lanes: Lanes, merit: _Merit, z: Array, step: Array, length: Array, now: Array, gain: Array
) -> tuple[Array, Array]:
    """Shorten each step until it gains. A lane that cannot gain stays, with a length of 0."""
    z, length = z.copy(), np.where(np.isnan(gain), 0, length)
    searching = np.arange(len(z))
    for _ in range(_BACKTRACKS):
        if not len(searching):
            break
        trial = np.clip(z[searching] + length[searching, None] * step[searching], lanes.low, lanes.high)
        target = now[searching] - 1e-4 * length[searching] * np.nan_to_num(gain[searching])
        gained = merit(lanes, *lanes.values(trial)) <= target + 1e-14 * np.abs(target)
        z[searching[gained]] = trial[gained]
        rest = np.flatnonzero(~gained & (length[searching] > 0))
        searching, lanes, merit = searching[rest], lanes.take(rest), merit.take(rest)
        length[searching] *= 0.3
    length[searching] = 0
    return z, length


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
    # Each pushed variable comes twice: at end 0, the first sample, and at end 1, the last.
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
