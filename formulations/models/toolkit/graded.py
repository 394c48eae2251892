"""Quadrature for integrands that may be infinite, or have no slope, at an end.

The substitution t = start + length g(s) crowds the nodes towards the ends. With g of order p at an end,
t^a there becomes s^(p (a + 1) - 1), which is smooth enough for Gauss nodes in s.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from formulations.models.toolkit.calculus import Expr, gauss_legendre

MOST_REFINEMENT = 5
_NODES = (8, 12, 16, 24, 32, 48, 64, 80, 96, 112)
_ORDERS = (4, 6, 8, 12, 16, 24, 32)
# After the substitution an integrand should vanish with about this power, less 1.
_SMOOTHNESS = 4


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
