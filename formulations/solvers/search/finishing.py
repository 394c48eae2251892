"""Ipopt finishes the lanes: stacked into one NLP, as each call has a fixed cost, or else alone."""

from typing import Any, NamedTuple

import numpy as np

from formulations.solvers.backends.ipopt import Evaluation, Ipopt, Nlp, Point, warm_start
from formulations.solvers.compile.program import UNBOUNDED
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.lanes import FEASIBILITY, Lanes, objective_sizes, row_sizes


class Stack(Nlp):
    """The sum of the lanes' objectives, under all their rows. Each lane is scaled at its own start.

    `objective_size` gives all lanes one scale instead. `keep` are rows to keep although they have no bounds.
    """

    def __init__(
        self,
        lanes: Lanes,
        z: Array,
        multipliers: Array,
        objective_size: float | None = None,
        keep: Array | bool = False,
    ) -> None:
        self.lanes, self.origin = lanes, z
        local = self._at_start = lanes.local(z, multipliers)
        self.sizes = lanes.sizes(z)
        self.size = (
            objective_sizes(local, self.sizes) if objective_size is None else np.full(len(z), objective_size)
        )
        self.scales = np.where(keep, 1.0, row_sizes(local.rows, local.jacobian, self.sizes))
        self.free = lanes.low < lanes.high
        bounded = (lanes.row_low > -UNBOUNDED) | (lanes.row_high < UNBOUNDED)
        # A row that nothing moves would make the Jacobian singular. Its caller checks it afterwards.
        self.used = (bounded & local.jacobian.any(axis=2) & self.free.any(axis=1)[:, None]) | keep

        # Ipopt refuses more equations than variables, even where they agree.
        equations = self.used & (lanes.row_low == lanes.row_high)
        play = (equations & (equations.sum(axis=1) > self.free.sum(axis=1))[:, None]) * FEASIBILITY / 2
        self.low, self.high = (_scaled(bound, self.sizes)[self.free] for bound in (lanes.low, lanes.high))
        self.row_low = (_scaled(lanes.row_low, self.scales) - play)[self.used]
        self.row_high = (_scaled(lanes.row_high, self.scales) + play)[self.used]

        self._in_jacobian = self.used[:, :, None] & self.free[:, None, :]
        self._in_hessian = self.free[:, :, None] & self.free[:, None, :] & np.tri(z.shape[1], dtype=bool)
        self.jacobian_pattern = _pattern(self._in_jacobian, self.used, self.free)
        self.hessian_pattern = _pattern(self._in_hessian, self.free, self.free)

        slope = local.gradient + np.einsum("nm,nmd->nd", multipliers * self.used, local.jacobian)
        pressed = ((z <= lanes.low) & (slope > 0)) | ((z >= lanes.high) & (slope < 0))
        self.start = Point(
            (z / self.sizes)[self.free],
            (multipliers * self.scales / self.size[:, None])[self.used],
            (-slope * pressed * self.sizes / self.size[:, None])[self.free],
        )

    def unstacked(self, x: Array) -> Array:
        """The lanes' points, from the NLP's scaled variables."""
        z = self.origin.copy()
        z[self.free] = x * self.sizes[self.free]
        return z

    def at(self, x: Array) -> Evaluation:
        """The functions and their first derivatives."""
        local = self._at_start
        if not np.array_equal(x, self.start.x):
            local = self.lanes.local(self.unstacked(x), np.zeros(self.used.shape))
        return Evaluation(
            float((local.objective / self.size).sum()),
            (local.gradient * self.sizes / self.size[:, None])[self.free],
            (local.rows / self.scales)[self.used],
            (local.jacobian * self.sizes[:, None, :] / self.scales[:, :, None])[self._in_jacobian],
        )

    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        """The entries of the Lagrangian's Hessian."""
        weights = np.zeros(self.used.shape)
        weights[self.used] = multipliers
        local = self.lanes.local(self.unstacked(x), weights / self.scales, objective_weight / self.size)
        return (local.hessian * self.sizes[:, :, None] * self.sizes[:, None, :])[self._in_hessian]


def _pattern(entries: Array, rows: Array, columns: Array) -> Array:
    """Where the lanes' entries lie in one matrix, which has only these of their rows and columns."""
    lane, row, column = np.nonzero(entries)
    row_at, column_at = (np.cumsum(kept).reshape(kept.shape) - 1 for kept in (rows, columns))
    return np.array([row_at[lane, row], column_at[lane, column]])


def _scaled(bounds: Array, sizes: Array) -> Array:
    return np.where(np.abs(bounds) < UNBOUNDED, bounds / sizes, np.sign(bounds) * np.inf)


SOLVED, EMPTY, FAILED = 0, 1, 2

_LARGEST_STACK = 2000
_AT_THE_OPTIMUM = warm_start(1e-15, 1e-11) | {"max_iter": 15}
_NEARBY = warm_start(1e-6, 1e-6) | {"tol": 1e-11, "acceptable_tol": 1e-8}
_AFRESH = {"mu_strategy": "adaptive", "tol": 1e-11}


class Finished(NamedTuple):
    """Each lane's point after Ipopt, and whether it is SOLVED, EMPTY or FAILED."""

    z: Array
    verdict: Array
    messages: dict[int, str]
    """Why a lane failed."""


def finish(lanes: Lanes, z: Array, multipliers: Array | None, ipopt: Ipopt) -> Finished:
    """Solve each lane by Ipopt from its point. Points with `multipliers` are taken to be all but optimal."""
    finished = Finished(z.copy(), np.full(len(z), FAILED), {})
    prices = np.zeros(lanes.row_low.shape) if multipliers is None else np.nan_to_num(multipliers)

    def attempt(index: Array, settings: dict[str, Any]) -> Array:
        """Solve these lanes as one NLP, and give those that are still to be solved."""
        own, point = lanes.take(index), z[index]
        stack = Stack(own, point, prices[index])
        verdict, message = "solved", "the point that Ipopt returned is not feasible"
        if ipopt.out_of_time():
            verdict, message = "stopped", "the time limit was reached"
        elif not np.isfinite(stack.size).all():
            verdict, message = "failed", "the cost overflows"
        elif stack.free.any():
            verdict, reached, said, _ = ipopt.solve(stack, stack.start, settings)
            point = own.snapped(stack.unstacked(reached.x))
            message = message if verdict == "solved" else said
        solved = (own.violation(point) <= 10 * FEASIBILITY) & (verdict == "solved")
        finished.z[index[solved]] = point[solved]
        finished.verdict[index] = np.where(solved, SOLVED, EMPTY if verdict == "infeasible" else FAILED)
        finished.messages.update(dict.fromkeys(index[~solved].tolist(), message))
        return index[~solved]

    # The user's options are to govern real iterations, which a start at the optimum would skip.
    if multipliers is not None and not ipopt.options:
        stacks = np.split(np.arange(len(z)), range(_LARGEST_STACK, len(z), _LARGEST_STACK))
        while stacks:
            rest = attempt(stacks.pop(), _AT_THE_OPTIMUM)
            if len(rest) > 1 and not ipopt.out_of_time():
                stacks += np.array_split(rest, min(len(rest), 8))
    for lane in np.argwhere(finished.verdict != SOLVED):
        if len(attempt(lane, _NEARBY)):
            attempt(lane, _AFRESH)
    return finished
