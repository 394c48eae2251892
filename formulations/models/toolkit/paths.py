"""The stock's differential equation, solved over one stretch of time as Pyomo expressions.

Time runs with s from 0 to 1, as in `graded`. A path is stepped from the end at which its stock is known.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import pyomo.core as pyo

from formulations.models.toolkit.calculus import Expr, gauss_legendre, is_zero
from formulations.models.toolkit.graded import Rule, place_at, weights_between

Keep = Callable[[Expr], Expr]
"""Names an expression that is used many times, so that it is written once."""

_NODES_A_GAP, _STEPS_A_NODE = 4, 4


class Sample(NamedTuple):
    """A node of a path. A sum of weight times f(s, level) is the integral of f, per unit of length."""

    s: float
    weight: float
    level: Expr


class Path(NamedTuple):
    """A level over a stretch, and its value at the end that was not known."""

    samples: list[Sample]
    reached: Expr


class Linear(NamedTuple):
    """y' = gain - loss y when stepped forwards. Backwards, y' = -gain - loss y, so the level grows."""

    gain: Callable[[float], Expr]
    loss: Callable[[float], Expr]
    is_steady: bool
    """The loss is the same at all times."""


def nodes_of(rule: Rule) -> list[tuple[float, float]]:
    """The rule's nodes in s, each with its weight per unit of length."""
    return [(s, weight * place_at(rule, s).slope) for s, weight in gauss_legendre(rule.nodes)]


def linear_path(
    rule: Rule, length: Expr, equation: Linear, known: Expr, keep: Keep, *, forwards: bool
) -> Path:
    """Solve a linear equation by its integrating factor."""
    nodes = nodes_of(rule)
    losses = [keep(equation.loss(s)) for s, _ in (nodes[:1] if equation.is_steady else nodes)]

    def growth(s: float) -> Expr:
        """The exponential of the loss between s and the known end."""
        if all(map(is_zero, losses)):
            return 1
        if equation.is_steady:
            place = place_at(rule, s)
            return keep(pyo.exp((place.before if forwards else place.after) * (length * losses[0])))
        weights = weights_between(rule, *((0.0, s) if forwards else (s, 1.0)))
        return keep(pyo.exp(length * _weighted(weights, losses)))

    if forwards:
        # Gap by gap, with weights that are all positive: fast decay would magnify an interpolation's error.
        stops = [*(s for s, _ in nodes), 1.0]
        gains = [keep(_gained(rule, equation, growth, *gap)) for gap in pairwise([0.0, *stops])]
        levels = [(known + length * sum(gains[: at + 1])) / growth(s) for at, s in enumerate(stops)]
    else:
        factors = [growth(s) for s, _ in nodes]
        gains = [keep(equation.gain(s) / factor) for (s, _), factor in zip(nodes, factors, strict=True)]
        levels = [
            factor * (known + length * _weighted(weights_between(rule, s, 1.0), gains))
            for s, factor in zip([*(s for s, _ in nodes), 0.0], [*factors, growth(0.0)], strict=True)
        ]
    *inner, reached = map(keep, levels)
    return Path([Sample(*node, level) for node, level in zip(nodes, inner, strict=True)], reached)


def _weighted(weights: list[float], terms: list[Expr]) -> Expr:
    return sum(weight * term for weight, term in zip(weights, terms, strict=True))


def _gained(rule: Rule, equation: Linear, growth: Callable[[float], Expr], first: float, last: float) -> Expr:
    total: Expr = 0
    for share, weight in gauss_legendre(_NODES_A_GAP):
        if not is_zero(gain := equation.gain(s := first + share * (last - first))):
            total = total + (last - first) * weight * place_at(rule, s).slope * gain * growth(s)
    return total


def stepped_path(
    rule: Rule,
    length: Expr,
    change: Callable[[float, Expr], Expr],
    known: Expr,
    keep: Keep,
    define: Keep,
    *,
    forwards: bool,
) -> Path:
    """Solve y' = change(s, y) by classical Runge-Kutta steps.

    `define` gives a variable for each step's level, since a chain of expressions would grow exponentially.
    """
    steps, samples, level = _STEPS_A_NODE * rule.nodes, [], known
    signed = (length if forwards else -length) / steps
    for step in range(steps):
        slope: Expr = 0
        total: Expr = 0
        for ahead, share in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
            s = (step + ahead) / steps if forwards else 1 - (step + ahead) / steps
            stage, speed = keep(level + ahead * slope), place_at(rule, s).slope
            # At a graded end the time stands still, and the rate there may be infinite.
            slope = keep(speed * signed * change(s, stage)) if speed else 0
            total = total + share * slope
            if speed:
                samples.append(Sample(s, share * speed / steps, stage))
        level = define(level + total)
    return Path(samples, level)
