"""Prices for the limits that parts share, by Dantzig-Wolfe decomposition of their relaxations."""

import math
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.linear.crew import Crew
from formulations.solvers.linear.part import Part, continuous_part, joined
from formulations.solvers.linear.relaxation import Relaxation

_FIRST_WIDTH = 0.1
_NO_BOX = 1e4
_MOST_ROUNDS = 60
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
        self.quote = Quote(0 * limits, [-math.inf] * len(parts), -math.inf)
        self._known = [[self._pair(at, x)] for at, x in enumerate(idle)]
        self._decided: set[int] = set()
        self._has_changed = False
        self._trials = deque[Array](maxlen=_REMEMBERED_TRIALS)
        self._width, self._seconds_a_round = _FIRST_WIDTH, 0.0
        self._largest_first = sorted(range(len(parts)), key=lambda at: -len(parts[at].milp.cost))

    @contextmanager
    def copied(self) -> Iterator["Market"]:
        """A market in which parts can be held and decided, while this one stays open."""
        other = copy(self)
        other._known, other._trials = [list(known) for known in self._known], copy(self._trials)
        other._decided, other._width = set(), _FIRST_WIDTH
        with ExitStack() as stack:
            for relaxation, part in zip(self.relaxations, self.parts, strict=True):
                stack.enter_context(relaxation.borrowed(part))
            yield other

    def open_at(self, estimate: Array, tell: Callable[[], None], seconds: float = math.inf) -> None:
        """The next rounds stay near these prices. A long step costs as much as a fresh start."""
        self.quote = self._try_prices(estimate, tell, seconds)
        self._width = _FIRST_WIDTH * (0.1 + 0.2 * estimate.sum())

    def prove(self, bounds: Sequence[float]) -> None:
        """Take the better of these and its own bounds, at the quote's prices."""
        self.quote = self._quoted(self.quote.prices, np.maximum(self.quote.bounds, bounds).tolist())

    def take_prices(self, other: "Market") -> None:
        """For a market whose parts will all be held."""
        self.quote, self._trials = other.quote, copy(other._trials)

    def hold(self, at: int, chosen: Array, point: Array | None = None) -> Array | None:
        """Hold a part's leading columns, learn what it can do with them, and return its point at the prices.

        `point` is one that it is known to have with them.
        """
        self.relaxations[at].hold(self.parts[at].leading, chosen, chosen)
        known = [self._pair(at, x) for x in (self.idle[at], point) if x is not None]
        for prices in self._trials:
            self._ask(at, prices, known, self.crew.seconds_left)
        self._ask(at, self.quote.prices, known, math.inf)
        # A round is far quicker once the parts are held.
        self._known[at], self._has_changed, self._seconds_a_round = known, True, 0.0
        return self.relaxations[at].point

    def decide(self, at: int, x: Array) -> None:
        self._known[at] = [self._pair(at, x)]
        self._decided.add(at)
        self._has_changed = True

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

    def settle(
        self, gap: float, seconds: float, tell: Callable[[], None], rounds: int = _MOST_ROUNDS
    ) -> None:
        """Better prices, until their bound is within the relative `gap` of the best, or time is too short.

        Each round stays in a box around the best prices, or they would swing wildly.
        """
        end, prices = time.monotonic() + seconds, self.quote.prices
        if not self._trials:
            self.quote = self._try_prices(prices, tell, math.inf)
        elif self._has_changed:
            # Each part has been asked at these prices since it was held.
            bounds = [min(pair[0] + pair[1:] @ prices for pair in known) for known in self._known]
            self.quote = self._quoted(prices, bounds)
            self._has_changed = False
        for _ in range(rounds):
            best = self.quote
            if time.monotonic() + self._seconds_a_round > end:
                return
            if self._boxed(_NO_BOX)[1] - best.bound <= gap * abs(best.bound) < math.inf:
                return
            trial, hoped = self._boxed(self._width)
            quote = self._try_prices(trial, tell, self.crew.seconds_left)
            if quote.bound <= best.bound:
                self._width /= 2
                continue
            self.quote = quote
            is_at_the_edge = np.abs(trial - best.prices).max() > 0.99 * self._width
            if is_at_the_edge and quote.bound - best.bound > 0.3 * (hoped - best.bound):
                self._width *= 3

    def _try_prices(self, trial: Array, tell: Callable[[], None], seconds: float) -> Quote:
        """Ask every part. One that has no answer after `seconds` has no bound."""
        began = time.monotonic()

        def ask(at: int) -> float:
            return self._ask(at, trial, self._known[at], max(began + seconds - time.monotonic(), 0.0))

        asked = {at: self.crew.submit(ask, at) for at in self._largest_first}
        bounds = self.crew.gather([asked[at] for at in sorted(asked)], lambda _: tell())
        self._trials.append(trial)
        self._seconds_a_round = time.monotonic() - began
        return self._quoted(trial, bounds)

    def _quoted(self, prices: Array, bounds: list[float]) -> Quote:
        return Quote(prices, bounds, sum(bounds) - prices @ self.limits)

    def _pair(self, at: int, x: Array) -> Array:
        return np.array([self.parts[at].milp.value(x), *self.parts[at].use(x)])

    def _ask(self, at: int, prices: Array, known: list[Array], seconds: float) -> float:
        if at in self._decided:
            return known[0][0] + known[0][1:] @ prices
        if not seconds:
            return -math.inf
        run, x, _ = self.relaxations[at].price(self.parts[at].at_prices(prices)).solve(seconds)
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
