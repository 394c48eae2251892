"""Exponentials, integrals and stock in closed form, as expressions that stay accurate at small rates.

They use only +, *, / and exp, so that every solver and file format takes them. They also work on floats.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import pyomo.core as pyo
from numpy.polynomial.legendre import leggauss

Expr = Any
"""A Pyomo expression, or a number."""
Curve = Callable[[Expr], Expr]

ZERO, SLOW, FAST = "zero", "slow", "fast"
Pace = str | int
"""ZERO, SLOW or FAST. For a rate that is decided and may be either, the nodes with which it is integrated."""

QUADRATURE_ERROR = 1e-9
"""Bound on the relative error of `Quadrature.integral`, for an integrand that keeps its sign."""

# Below this rate x time, nine terms of the series are exact to rounding.
_SERIES_REACH = 0.1
_SERIES_TERMS = 9
# From this rate on, (e^(r t) - 1) / r and its derivatives in r keep enough digits.
_CLEAR_OF_ZERO = 1e-2
# Gauss-Legendre nodes, and the rate x length up to which they meet QUADRATURE_ERROR.
NODE_REACH = ((8, 6.0), (12, 15.0), (16, 28.0), (32, 115.0), (64, 470.0), (144, 2100.0))
NODES_FOR_CUBICS = 2


def pace(rate: float, longest: float) -> str:
    """Which form of `Rate.span` is accurate for this rate over times up to `longest`."""
    if rate == 0:
        return ZERO
    return SLOW if abs(rate) * longest <= _SERIES_REACH else FAST


def pace_within(low: float, high: float, longest: float) -> Pace:
    """The same for a rate that may lie anywhere from `low` to `high`."""
    size = max(abs(low), abs(high))
    if low == high or pace(size, longest) != FAST or low >= _CLEAR_OF_ZERO or high <= -_CLEAR_OF_ZERO:
        return pace(size, longest)
    return nodes_for(size * longest)


def nodes_for(exponent: float, degree: int = 0) -> int:
    """The nodes that integrate a polynomial of `degree` times an exponential of rate x length `exponent`."""
    return next((nodes for nodes, reach in NODE_REACH if exponent + 1.5 * degree <= reach), NODE_REACH[-1][0])


@dataclass(frozen=True)
class Rate:
    """A yearly rate r, with the pace that the data give it."""

    value: Expr = 0.0
    pace: Pace = ZERO

    def __neg__(self) -> "Rate":
        return Rate(-self.value, self.pace)

    def growth(self, time: Expr) -> Expr:
        """The factor e^(r t)."""
        return 1 if self.pace == ZERO or is_zero(time) else pyo.exp(self.value * time)

    def span(self, time: Expr) -> Expr:
        """The integral of e^(r u) from 0 to t, which is (e^(r t) - 1) / r."""
        if self.pace == ZERO or is_zero(time):
            return time
        if self.pace == FAST:
            return (self.growth(time) - 1) / self.value
        if isinstance(self.pace, int):
            return time * sum(weight * self.growth(node * time) for node, weight in gauss_legendre(self.pace))
        exponent, series = self.value * time, 1 / math.factorial(_SERIES_TERMS)
        for power in range(_SERIES_TERMS - 1, 0, -1):
            series = 1 / math.factorial(power) + exponent * series
        return time * series


NO_RATE = Rate()


class Quadrature:
    """Integrals over one smooth piece. Each is kept in `block.integrals`, where a proof finds it."""

    def __init__(self, block: Any, nodes: int) -> None:
        self.nodes = nodes
        self.kept = None
        if block is not None:
            self.kept = block.integrals = pyo.Expression(pyo.Any)

    def integral(self, integrand: Curve, start: Expr, end: Expr, *rates: Rate) -> Expr:
        """The integral from `start` to `end`. `rates` are those in the integrand.

        Without any rate the integrand must be a cubic at most, and the result is exact.
        """
        exact = all(rate.pace == ZERO for rate in rates)
        length = end - start
        points = gauss_legendre(NODES_FOR_CUBICS if exact else self.nodes)
        total = length * sum(weight * integrand(start + node * length) for node, weight in points)
        if exact or self.kept is None:
            return total
        index = len(self.kept)
        self.kept[index] = total
        return self.kept[index]


def is_zero(expression: Expr) -> bool:
    """Whether a term is absent from the formula, as opposed to being 0 for these data."""
    return isinstance(expression, int | float) and expression == 0


@cache
def gauss_legendre(nodes: int) -> list[tuple[float, float]]:
    """The Gauss-Legendre nodes on [0, 1], each with its weight."""
    points, weights = leggauss(nodes)
    return [(float(point + 1) / 2, float(weight) / 2) for point, weight in zip(points, weights, strict=True)]


_MOST_STEPS = 200


def root_between(curve: Curve, first: float, last: float, level: float = 0.0) -> float:
    """Where a curve that passes the level between two points meets it. It is exact to rounding.

    Ridders' method: each step at least halves the bracket, and converges quadratically. SciPy has it too,
    but takes longer to import than an item takes to solve.
    """

    def function(point: float) -> float:
        return curve(point) - level

    at_first, at_last = function(first), function(last)
    for _ in range(_MOST_STEPS):
        if not at_first or not at_last or abs(last - first) <= 4 * math.ulp(last):
            break
        at_middle = function(middle := (first + last) / 2)
        spread = math.hypot(at_middle, math.sqrt(abs(at_first)) * math.sqrt(abs(at_last)))
        share = math.copysign(1, at_first) * at_middle / spread if spread < math.inf else 0.0
        at_guess = function(guess := middle + (middle - first) * share)
        if (at_guess < 0) != (at_middle < 0):
            first, at_first = middle, at_middle
        elif (at_guess < 0) == (at_first < 0):
            first, at_first = last, at_last
        moved, last, at_last = guess - last, guess, at_guess
        # The guesses may all lie on one side, so once they stand still, the other side is tried.
        step = math.copysign(4 * math.ulp(guess), first - guess)
        if abs(moved) <= abs(step) and function(guess + step) * at_guess <= 0:
            break
    return first if abs(at_first) < abs(at_last) else last


@dataclass(frozen=True)
class Flow:
    """Units a year at time t: level(t) e^(-decline (t - since)). The level is a quadratic at most."""

    level: Curve
    decline: Rate = NO_RATE
    since: Expr = 0

    def __call__(self, time: Expr) -> Expr:
        return self.level(time) * (-self.decline).growth(time - self.since)

    def times(self, factor: Expr) -> "Flow":
        """This flow, multiplied by a factor."""
        return Flow(lambda time: factor * self.level(time), self.decline, self.since)

    def grown(self, start: Expr, age: Expr, rate: Rate) -> Expr:
        """The flow at start + age, times e^(rate age), in one exponent so that neither part overflows."""
        if self.decline.pace == ZERO:
            return self.level(start + age) * rate.growth(age)
        net = Rate(rate.value - self.decline.value, self.decline.pace)
        return self.level(start + age) * (-self.decline).growth(start - self.since) * net.growth(age)


class Wear(NamedTuple):
    """What shrinks the present value of stock: decay, discounting, and their sum."""

    decay: Rate = NO_RATE
    discount: Rate = NO_RATE
    both: Rate = NO_RATE


def needed(quad: Quadrature, demand: Flow, start: Expr, end: Expr, decay: Rate, left_over: Expr = 0) -> Expr:
    """The stock at `start` that serves demand until `end` and leaves `left_over`."""
    length = end - start
    served = quad.integral(lambda age: demand.grown(start, age, decay), 0, length, decay, demand.decline)
    return served if is_zero(left_over) else served + left_over * decay.growth(length)


def held_until_sold(
    quad: Quadrature, demand: Flow, start: Expr, end: Expr, wear: Wear, left_over: Expr = 0
) -> Expr:
    """The discounted unit-years in store, from `start` to `end`, of the stock that `needed` gives."""
    length, shrink = end - start, -wear.both
    held = quad.integral(
        lambda age: demand.grown(start, age, wear.decay) * shrink.span(age), 0, length, shrink, demand.decline
    )
    if not is_zero(left_over):
        held = held + left_over * wear.decay.growth(length) * shrink.span(length)
    return (-wear.discount).growth(start) * held


def built_up(
    quad: Quadrature, surplus: Curve, start: Expr, end: Expr, decay: Rate, opening: Expr = 0, *rates: Rate
) -> Expr:
    """The stock at `end`, when production exceeds demand by `surplus`. `rates` are those in the surplus."""
    length = end - start
    made = quad.integral(lambda age: surplus(end - age) * (-decay).growth(age), 0, length, decay, *rates)
    return made + opening * (-decay).growth(length)


def held_while_making(
    quad: Quadrature, surplus: Curve, start: Expr, end: Expr, wear: Wear, opening: Expr = 0, *rates: Rate
) -> Expr:
    """The discounted unit-years in store, from `start` to `end`, of the stock that `built_up` gives."""

    def held(age: Expr) -> Expr:
        return surplus(end - age) * (-wear.discount).growth(end - age) * (-wear.both).span(age)

    return quad.integral(held, 0, end - start, wear.both, *rates) + held_idle(start, end, wear, opening)


def held_idle(start: Expr, end: Expr, wear: Wear, opening: Expr) -> Expr:
    """The discounted unit-years in store of stock that nothing draws on."""
    return opening * (-wear.discount).growth(start) * (-wear.both).span(end - start)
