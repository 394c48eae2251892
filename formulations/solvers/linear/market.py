"""Prices for the limits that parts share, by Dantzig-Wolfe decomposition of their relaxations."""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.linear.crew import Crew
from formulations.solvers.linear.part import Part, continuous_part, joined
from formulations.solvers.linear.relaxation import Relaxation

_FIRST_WIDTH = 0.2
_NO_BOX = 1e4
_REMEMBERED_TRIALS = 4


class Quote(NamedTuple):
    prices: Array
    bounds: list[float]
    """Of each part, at those prices."""
    bound: float


class Market:
    """What each part is known to be able to do: pairs of a cost and a use, and their mixtures."""

    def __init__(self, crew: Crew, parts: Sequence[Part], limits: Array, idle: Sequence[Array]) -> None:
        """The `idle` points fit the limits together."""
        self.crew, self.parts, self.limits, self.idle = crew, parts, limits, idle
        self.relaxations = [Relaxation(crew, part) for part in parts]
        self.quote = Quote(np.zeros(len(limits)), [-math.inf] * len(parts), -math.inf)
        self._known = [[self._pair(at, x)] for at, x in enumerate(idle)]
        self._decided: set[int] = set()
        self._trials = deque[Array](maxlen=_REMEMBERED_TRIALS)
        self._width = _FIRST_WIDTH

    def lead(self, at: int, x: Array) -> None:
        """Hold a part's leading columns as in `x`, and learn what it can do with them."""
        leading = self.parts[at].leading
        self.relaxations[at].hold(leading, x[leading].round(), x[leading].round())
        known = [self._pair(at, self.idle[at]), self._pair(at, x)]
        for prices in (*self._trials, self.quote.prices):
            self._ask(at, prices, known, self.crew.seconds_left)
        self._known[at] = known

    def decide(self, at: int, x: Array) -> None:
        self._known[at] = [self._pair(at, x)]
        self._decided.add(at)

    def beside(self, at: int) -> Part:
        """The part, then the mixtures of all others, within the limits.

        The costs are stated at the prices, so that the part's own basis is a good start.
        """
        count, others = len(self.limits), [other for other in range(len(self.parts)) if other != at]
        room = self.limits - sum(self._known[other][0][1:] for other in others)
        spare = continuous_part(np.zeros(count), sparse.eye_array(count, format="csr"))
        whole = joined([self.parts[at].within(room), self._mixtures(others), spare])
        whole = whole.within(self.limits, exactly=True).at_prices(self.quote.prices)
        return replace(
            whole, milp=replace(whole.milp, offset=whole.milp.offset - self.quote.prices @ self.limits)
        )

    def leaves_room(self, at: int, x: Array) -> bool:
        """Whether the parts that are not decided can still be idle."""
        rest = sum(known[0][1:] for other, known in enumerate(self._known) if other != at)
        return bool((self.parts[at].use(x) + rest <= self.limits + 1e-6).all())

    def rounds(self, gap: float, tell: Callable[[], None]) -> Iterator[None]:
        """Better prices each time, until their bound is within the relative `gap` of the best.

        Each round stays within a box around the best prices, which would otherwise swing wildly.
        """
        self.quote, trial, hoped = self.quote._replace(bound=-math.inf), self.quote.prices, math.inf
        if self._trials:
            trial = self._boxed(self._width)[0]
        while True:
            seconds = self.crew.seconds_left if self._trials else math.inf
            asked = [
                self.crew.submit(self._ask, at, trial, known, seconds) for at, known in enumerate(self._known)
            ]
            bounds, best = self.crew.gather(asked, lambda _: tell()), self.quote
            self._trials.append(trial)
            if (bound := sum(bounds) - trial @ self.limits) > best.bound:
                is_at_the_edge = np.abs(trial - best.prices).max() > 0.99 * self._width
                self._width *= 2 if is_at_the_edge and bound - best.bound > 0.3 * (hoped - best.bound) else 1
                self.quote = Quote(trial, bounds, bound)
            else:
                self._width /= 2
            if self._boxed(_NO_BOX)[1] - self.quote.bound <= gap * abs(self.quote.bound) < math.inf:
                return
            trial, hoped = self._boxed(self._width)
            yield

    def _pair(self, at: int, x: Array) -> Array:
        return np.array([self.parts[at].milp.value(x), *self.parts[at].use(x)])

    def _ask(self, at: int, prices: Array, known: list[Array], seconds: float) -> float:
        if at in self._decided:
            return known[0][0] + known[0][1:] @ prices
        self.relaxations[at].price(self.parts[at].at_prices(prices))
        run, x, _ = self.relaxations[at].solve(
            min(seconds, self.crew.seconds_left) if seconds < math.inf else seconds
        )
        if run.verdict != "solved" or run.bound is None:
            return -math.inf
        known.append(self._pair(at, x))
        return run.bound

    def _mixtures(self, among: Collection[int]) -> Part:
        known = np.array([one for at in among for one in self._known[at]]).reshape(-1, 1 + len(self.limits))
        ends, size = np.cumsum([0, *(len(self._known[at]) for at in among)]), len(known)
        part = continuous_part(known[:, 0], sparse.csr_array(known[:, 1:].T))
        rows, ones = (
            sparse.csr_array((np.ones(size), np.arange(size), ends), (len(among), size)),
            np.ones(len(among)),
        )
        return replace(part, milp=replace(part.milp, rows=rows, row_low=ones, row_high=ones))

    def _boxed(self, width: float) -> tuple[Array, float]:
        """The best prices within `width` of today's, by what is known, and the bound to hope for there."""
        prices, each = self.quote.prices, sparse.eye_array(len(self.limits), format="csr")
        bought, sold = (
            continuous_part(prices + width, -each),
            continuous_part(-np.maximum(prices - width, 0), each),
        )
        trading = joined([self._mixtures(range(len(self.parts))), bought, sold]).within(self.limits)
        run, _, duals = self.crew.solve(trading.milp)
        if duals is None or run.bound is None:
            return prices, math.inf
        return np.maximum(-duals[-len(prices) :], 0.0), run.bound
