"""The stock's differential equation, solved over one stretch of time as Pyomo expressions.

Time runs with s from 0 to 1, as in `graded`. A path is stepped from the end at which its stock is known.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import pyomo.core as pyo

from formulations.models.toolkit.calculus import Curve, Expr, gauss_legendre, is_zero
from formulations.models.toolkit.graded import Rule, nodes_of, place_at, weights_between
from formulations.models.toolkit.variables import Keep

_NODES_A_GAP, _STEPS_A_NODE = 4, 4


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
