"""Step a level through time between the kinks of its flows, and integrate what comes out."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.floating[Any]]

TOLERANCE = 1e-12
# Exact for the stepper's polynomials, with room to spare for the discount factor.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class Flow:
    """How a level moves where nothing bends: it gains `inflow(t)` and loses the share `decay` a year.

    `size` is the order of the terms that make up the inflow, which sets its rounding error.
    `pace` is the rate at which the inflow itself changes.
    """

    inflow: Callable[[float], float]
    size: float
    decay: float = 0.0
    pace: float = 0.0


@dataclass(frozen=True)
class Level:
    """A level over time, as the pieces (start, end, interpolant) in order. It is 0 outside them."""

    pieces: tuple[tuple[float, float, Any], ...] = ()

    def __call__(self, times: ArrayLike) -> Array:
        times = np.asarray(times, float)
        levels = np.zeros(times.shape)
        for start, end, interpolant in self.pieces:
            inside = (start <= times) & (times <= end)
            if inside.any():
                levels[inside] = interpolant(times[inside])[0]
        return levels

    def at(self, time: float) -> float:
        """The level at one time."""
        for start, end, interpolant in self.pieces:
            if start <= time <= end:
                return float(interpolant(time)[0])
        return 0.0

    @property
    def knots(self) -> list[float]:
        """The times between which the curve is one polynomial."""
        return [min(max(t, start), end) for start, end, interpolant in self.pieces for t in interpolant.ts]

    def then(self, later: "Level", switch: float) -> "Level":
        """This curve until `switch`, and `later` from there."""
        first = [(start, min(end, switch), rest) for start, end, rest in self.pieces if start < switch]
        second = [(max(start, switch), end, rest) for start, end, rest in later.pieces if end > switch]
        return Level((*first, *second))


def step(
    flow_in: Callable[[float, float], Flow],
    start: float,
    end: float,
    kinks: Iterable[float],
    level: float = 0.0,
    ceiling: Level | None = None,
) -> tuple[Level, float]:
    """Step from `level` at `start` towards `end`, which may be earlier, or until it rises to `ceiling`.

    `flow_in(early, late)` gives the flow between two neighbouring kinks. Returns the curve and the
    time at which it stopped.
    """
    if start == end or (ceiling and ceiling.at(start) <= level):
        return Level(), start
    inner = (kink for kink in kinks if min(start, end) < kink < max(start, end))
    pieces = []
    for here, there in pairwise(sorted({start, end, *inner}, reverse=end < start)):
        solution = _smooth_step(flow_in(*sorted((here, there))), here, there, level, ceiling)
        reached, level = float(solution.t[-1]), float(solution.y[0, -1])
        pieces.append((min(here, reached), max(here, reached), solution.sol))
        if solution.status == 1:
            break
    return Level(tuple(pieces if start < end else reversed(pieces))), reached


def _smooth_step(flow: Flow, start: float, end: float, level: float, ceiling: Level | None) -> Any:
    from scipy.integrate import solve_ivp

    def change(time: float, state: Array) -> tuple[float]:
        return (flow.inflow(time) - flow.decay * state[0],)

    def headroom(time: float, state: Array) -> float:
        return ceiling.at(time) - state[0] if ceiling else 1.0

    headroom.terminal = True  # type: ignore[attr-defined]
    pace = flow.decay + flow.pace
    first_step = min(abs(end - start), 0.1 / pace if pace else math.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        solution = solve_ivp(
            change,
            (start, end),
            [level],
            method="DOP853",
            dense_output=True,
            events=headroom if ceiling else None,
            first_step=first_step,
            rtol=TOLERANCE,
            atol=max(1e-14 * flow.size * first_step, 1e-290),
        )
    if not (solution.success and abs(solution.y[0, -1]) < 1e280):
        raise OverflowError("the level is past the range of floating point")
    return solution


@dataclass(frozen=True)
class Mesh:
    """Quadrature nodes between knots. `discounted` is `weights` times the discount factor."""

    times: Array
    weights: Array
    discounted: Array

    @classmethod
    def over(cls, knots: Iterable[float], discount_rate: float = 0.0) -> "Mesh":
        """A mesh with a panel of nodes between each two knots."""
        edges = np.unique(np.fromiter(knots, float))
        # No panel spans more than one e-fold of discounting, for as long as a float can tell.
        last = min(edges[-1], 750 / discount_rate) if discount_rate else edges[0]
        if last > edges[0]:
            edges = np.union1d(edges, np.linspace(edges[0], last, int((last - edges[0]) * discount_rate) + 2))
        half = np.diff(edges)[:, None] / 2
        times = (edges[:-1, None] + half * (_NODES + 1)).ravel()
        weights = (half * _WEIGHTS).ravel()
        return cls(times, weights, weights * np.exp(-discount_rate * times))

    def present_value(self, values: Array | float, start: float = -math.inf, end: float = math.inf) -> float:
        """The discounted integral of `values`, given at `times`. Finite limits must be knots."""
        return float(np.sum(self.discounted * values, where=(start < self.times) & (self.times < end)))
