"""Step a level through time between the kinks of its flows, and integrate what comes out."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from formulations.problems.formulas.syntax import Offset, plain

Array = NDArray[np.floating[Any]]
Ceiling = Callable[[float], float] | None

TOLERANCE = 1e-12
_TINY = 1e-290
# In u: until e^-32 of an integral is left, and in steps that are short enough to serve as a mesh.
_FADING, _FURTHEST, _LONGEST_STEP = 32.0, 400.0, 1.5
_ROUNDS_TO_START = 100
# Exact for the stepper's polynomials, with room to spare for the discount factor.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class Flow:
    """How a level moves where nothing bends: at `change(time, level)` a year."""

    change: Callable[[Any, float], float]
    size: float = 0.0
    """The order of the terms that make up the change, which sets its rounding error."""
    pace: float = 0.0
    """The rate at which the change itself grows or fades."""
    steepest: float | None = None
    """Where the change may be infinite at an end: its lowest power there. The time is then an Offset."""
    feeds_itself: bool = False
    """The change may vanish with the level, so even a tiny level must be exact."""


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
    ceiling: Ceiling = None,
) -> tuple[Level, float]:
    """Step from `level` at `start` towards `end`, which may be earlier, or until it rises to `ceiling`.

    `flow_in(early, late)` gives the flow between two neighbouring kinks. Returns the curve and the
    time at which it stopped.
    """
    if start == end or (ceiling and ceiling(start) <= level):
        return Level(), start
    inner = (kink for kink in kinks if min(start, end) < kink < max(start, end))
    pieces = []
    for here, there in pairwise(sorted({start, end, *inner}, reverse=end < start)):
        flow = flow_in(*sorted((here, there)))
        stepper = _smooth_step if flow.steepest is None else _graded_step
        solution = stepper(flow, here, there, level, ceiling)
        reached = float(solution.sol.ts[-1]) if solution.status == 1 else there
        level = float(solution.y[0, -1])
        pieces.append((min(here, reached), max(here, reached), solution.sol))
        if solution.status == 1:
            break
    return Level(tuple(pieces if start < end else reversed(pieces))), reached


def _solved(
    change: Callable[..., float], span: tuple[float, float], level: float, ceiling: Ceiling, **settings: float
) -> Any:
    from scipy.integrate import solve_ivp

    def headroom(clock: float, state: Array) -> float:
        return ceiling(clock) - state[0] if ceiling else 1.0

    headroom.terminal = True  # type: ignore[attr-defined]
    with np.errstate(over="ignore", invalid="ignore"):
        solution = solve_ivp(
            lambda clock, state: (change(clock, state[0]),),
            span,
            [level],
            method="DOP853",
            dense_output=True,
            events=headroom if ceiling else None,
            rtol=TOLERANCE,
            **settings,
        )
    if not (solution.success and abs(solution.y[0, -1]) < 1e280):
        raise OverflowError("the level is past the range of floating point")
    return solution


def _smooth_step(flow: Flow, start: float, end: float, level: float, ceiling: Ceiling) -> Any:
    first_step = min(abs(end - start), 0.1 / flow.pace if flow.pace else math.inf)
    atol = max(1e-14 * flow.size * first_step, _TINY)
    return _solved(flow.change, (start, end), level, ceiling, first_step=first_step, atol=atol)


def _graded_step(flow: Flow, start: float, end: float, level: float, ceiling: Ceiling) -> Any:
    """Step in u, where t = start + length / (1 + e^-u). A power of the time to an end then fades in u."""
    length, reach = end - start, min(_FADING / (1 + (flow.steepest or 0)), _FURTHEST)

    def time_at(u: float) -> Offset:
        from_nearer_end = length / (1 + math.exp(abs(u)))
        return Offset(start, from_nearer_end) if u < 0 else Offset(end, -from_nearer_end)

    def change(u: float, level: float) -> float:
        return flow.change(time_at(u), float(level)) * length / (2 + 2 * math.cosh(u))

    if flow.feeds_itself and not level:
        # A power of the stock would stay at 0 for ever, so start at what the first instant brings.
        level = 1.0
        for _ in range(_ROUNDS_TO_START):
            level = abs(change(-reach, level))
    size = 0.0 if flow.feeds_itself else abs(change(0.0, level))
    atol = max(1e-15 * size, _TINY)
    top = (lambda u: ceiling(plain(time_at(u)))) if ceiling else None
    solution = _solved(change, (-reach, reach), level, top, first_step=0.1, max_step=_LONGEST_STEP, atol=atol)
    solution.sol = _ByTime(solution.sol, start, end, [plain(time_at(u)) for u in solution.t])
    return solution


class _ByTime(NamedTuple):
    """An interpolant in u, as one in time."""

    by_u: Any
    start: float
    end: float
    ts: list[float]

    def __call__(self, times: Any) -> Array:
        with np.errstate(divide="ignore"):
            u = np.log(np.abs(times - self.start)) - np.log(np.abs(self.end - times))
        return self.by_u(np.clip(u, self.by_u.t_min, self.by_u.t_max))


class Mesh:
    """A panel of quadrature nodes between each two knots. `discounted` is `weights` times the discount."""

    def __init__(self, knots: Iterable[float], discount_rate: float = 0.0) -> None:
        edges = np.unique(np.fromiter(knots, float))
        # No panel spans more than one e-fold of discounting, for as long as a float can tell.
        last = min(edges[-1], 750 / discount_rate) if discount_rate else edges[0]
        if last > edges[0]:
            edges = np.union1d(edges, np.linspace(edges[0], last, int((last - edges[0]) * discount_rate) + 2))
        half = np.diff(edges)[:, None] / 2
        self.times = (edges[:-1, None] + half * (_NODES + 1)).ravel()
        self.weights, self.rate = (half * _WEIGHTS).ravel(), discount_rate
        self.discounted = self.weights * np.exp(-discount_rate * self.times)

    def present_value(self, values: Array | float, start: float = -math.inf, end: float = math.inf) -> float:
        """The discounted integral of `values`, given at `times`. Finite limits must be knots."""
        return float(np.sum(self.discounted * values, where=(start < self.times) & (self.times < end)))

    def present_gain(self, level: Level, start: float, end: float) -> float:
        """The discounted total of what a level gains between two knots.

        By parts, since the rate at which it gains may be infinite where the level itself is not.
        """
        first, last = (level.at(time) * math.exp(-self.rate * time) for time in (start, end))
        return last - first + self.rate * self.present_value(level(self.times), start, end)
