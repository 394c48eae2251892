"""Quadrature for integrands that are not smooth at an end, and the stock's equation solved on its nodes.

The substitution t = start + length g(s) crowds the nodes towards the ends. With g of order p at an end,
t^a there becomes s^(p (a + 1) - 1), which is smooth enough for Gauss nodes in s.

A path of the stock also runs with s from 0 to 1. It is stepped from the end at which its stock is known.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo
from numpy.polynomial import legendre

from formulations.models.toolkit.calculus import Curve, Expr, gauss_legendre, is_zero
from formulations.models.toolkit.variables import Keep

MOST_REFINEMENT = 5
_NODES = (8, 12, 16, 24, 32, 48, 64, 80, 96, 112)
_ORDERS = (4, 6, 8, 12, 16, 24, 32)
# After the substitution an integrand should vanish with about this power, less 1.
_SMOOTHNESS = 4
_NODES_A_GAP, _STEPS_A_NODE = 4, 4


class Rule(NamedTuple):
    """A rule of quadrature: its nodes, and the order of its grading at either end, where 1 is none."""

    nodes: int
    left: int = 1
    right: int = 1
    floor: float = 1e-35
    """The least base of a power. It keeps second derivatives finite."""

    @property
    def is_graded(self) -> bool:
        """Whether the nodes crowd towards an end."""
        return self.left + self.right > 2


def order_for(power: float | None) -> int:
    """The order of grading for an end that behaves as t^power. None stands for a smooth end."""
    if power is None:
        return 1
    return next((order for order in _ORDERS if order * (power + 1) >= _SMOOTHNESS - 0.1), _ORDERS[-1])


def rule_for(left: int, right: int, refinement: int) -> Rule:
    """The rule for ends of these orders. Each step of `refinement` adds nodes, and steepens the grading."""
    orders = left + right
    first = 1 if orders == 2 else 2 if orders <= 9 else 3 if orders <= 17 else 4
    left, right = (
        max(round(order * (1 + max(refinement, 0) / 5)) if order > 1 else 1, refinement - 1)
        for order in (left, right)
    )
    return Rule(_NODES[first + refinement], left, right, 10.0 ** -min(35 + 5 * refinement, 60))


def grading(left: int, right: int, s: Expr) -> Expr:
    """g(s), which is the incomplete beta function. For whole orders that is a binomial sum."""
    degree = left + right - 1
    return sum(math.comb(degree, k) * s**k * (1 - s) ** (degree - k) for k in range(left, degree + 1))


class Place(NamedTuple):
    """A point of a stretch: its share of the length from the start, that to the end, and their slope in s."""

    before: float
    after: float
    slope: float


@cache
def place_at(rule: Rule, s: float) -> Place:
    """Where s lies in its stretch."""
    degree = rule.left + rule.right - 1
    slope = rule.left * math.comb(degree, rule.left) * s ** (rule.left - 1) * (1 - s) ** (rule.right - 1)
    return Place(grading(rule.left, rule.right, s), grading(rule.right, rule.left, 1 - s), slope)


def nodes_of(rule: Rule) -> list[tuple[float, float]]:
    """The rule's nodes in s, each with its weight per unit of length."""
    return [(s, weight * place_at(rule, s).slope) for s, weight in gauss_legendre(rule.nodes)]


@cache
def weights_between(rule: Rule, first: float, last: float) -> list[float]:
    """The weights on the rule's nodes for an integral from s = `first` to s = `last`, per unit of length."""
    nodes, weights = np.array(gauss_legendre(rule.nodes)).T
    degrees = np.arange(rule.nodes)
    # Each column has the Legendre series of the polynomial that is 1 at one node and 0 at the others.
    series = (2 * degrees[:, None] + 1) * legendre.legvander(2 * nodes - 1, rule.nodes - 1).T * weights
    at_first, at_last = legendre.legval(2 * np.array([first, last]) - 1, legendre.legint(series)).T / 2
    return list(((at_last - at_first) * [place_at(rule, s).slope for s in nodes.tolist()]).tolist())


class Path(NamedTuple):
    """A level over a stretch, and its value at the end that was not known."""

    samples: list[tuple[float, float, Expr]]
    """Each node's s, weight and level. A sum of weight times f is the integral of f, per unit of length."""
    reached: Expr


class Stepping(NamedTuple):
    """How the equation is solved: by which rule, over which length, and whether from the start."""

    rule: Rule
    length: Expr
    keep: Keep
    forwards: bool

    def linear(self, gain: Curve, loss: Curve, known: Expr, *, is_steady: bool) -> Path:
        """Solve y' = gain - loss y by its integrating factor. `is_steady` says that the loss is constant.

        Backwards the equation is y' = -gain - loss y, so the level grows.
        """
        rule, length, keep, forwards = self
        nodes = nodes_of(rule)
        inner = [s for s, _ in nodes]
        losses = [keep(loss(s)) for s in (inner[:1] if is_steady else inner)]

        def growth(s: float) -> Expr:
            """The exponential of the loss between s and the known end."""
            if all(map(is_zero, losses)):
                return 1
            if is_steady:
                place = place_at(rule, s)
                return keep(pyo.exp((place.before if forwards else place.after) * (length * losses[0])))
            return keep(
                pyo.exp(self._integral(losses, 0.0, s) if forwards else self._integral(losses, s, 1.0))
            )

        def gained(first: float, last: float) -> Expr:
            total: Expr = 0
            for share, weight in gauss_legendre(_NODES_A_GAP):
                if not is_zero(rate := gain(s := first + share * (last - first))):
                    total = total + (last - first) * weight * place_at(rule, s).slope * rate * growth(s)
            return total

        if forwards:
            # Gap by gap, with positive weights only: fast decay would magnify an interpolation's error.
            gains = [keep(gained(*gap)) for gap in pairwise([0.0, *inner, 1.0])]
            levels = [
                (known + length * sum(gains[: at + 1])) / growth(s) for at, s in enumerate([*inner, 1.0])
            ]
        else:
            factors = {s: growth(s) for s in [*inner, 0.0]}
            gains = [keep(gain(s) / factors[s]) for s in inner]
            levels = [factor * (known + self._integral(gains, s, 1.0)) for s, factor in factors.items()]
        *at_nodes, reached = map(keep, levels)
        return Path([(*node, level) for node, level in zip(nodes, at_nodes, strict=True)], reached)

    def _integral(self, terms: list[Expr], first: float, last: float) -> Expr:
        """From s = `first` to s = `last`, of a function that has these values at the nodes."""
        weights = weights_between(self.rule, first, last)
        return self.length * sum(weight * term for weight, term in zip(weights, terms, strict=True))

    def runge_kutta(self, change: Callable[[float, Expr], Expr], known: Expr, define: Keep) -> Path:
        """Solve y' = change(s, y) by classical Runge-Kutta steps.

        `define` gives a variable for each step's level, as a chain of expressions would grow exponentially.
        """
        rule, length, keep, forwards = self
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
                    samples.append((s, share * speed / steps, stage))
            level = define(level + total)
        return Path(samples, level)
