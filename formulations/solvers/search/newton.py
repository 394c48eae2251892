"""Newton's method on all lanes at once, to rank the regimes and to give Ipopt a warm start.

Bounds are kept exactly, and rows by an augmented Lagrangian. No lane sees another.
"""

from typing import NamedTuple

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.lanes import Lanes, objective_sizes, row_sizes
from formulations.solvers.search.regions import FEASIBILITY

_ITERATIONS = 60
_FIRST_PENALTY, _PENALTY_GROWTH, _LAST_PENALTY = 1e2, 30.0, 1e8
_STIFFENING = (8, 16)
_BACKTRACKS = 25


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
