"""Prices for the rows that parts share, by Dantzig-Wolfe decomposition of their relaxations.

While the leading columns are free, the tightening makes a relaxation ten or twenty times as slow. A sketch
has about one cut for each member in its place: that member's tightening rows, weighted by their duals. So
it costs the same as the part where those duals were found, and nearly the same nearby.
"""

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
from scipy.sparse.csgraph import connected_components

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.milp.highs_pool import Crew
from formulations.solvers.milp.subproblem import Part, Relaxation, continuous_part, joined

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


_GAP = 3e-4
_SHARE_OF_TIME = 0.05
_SHARE_FOR_THE_MARKET = 0.3
# Without a price many points tie, and the step away from there costs as much as a fresh start.
_LEAST_PRICE = 0.02
_NOISE = 1e-7


def sketch_of(market: Market, tell: Callable[[], None]) -> Market:
    """This also opens the market, at the prices of a sketch without cuts."""
    idle = [x[_kept(part)] for part, x in zip(market.parts, market.idle, strict=True)]
    loose = Market(market.crew, [_loosened(part) for part in market.parts], market.limits, idle)
    loose.settle(_GAP, _SHARE_OF_TIME * market.crew.seconds_left, tell)
    prices = loose.quote.prices
    prices = np.append(prices[:-1], max(prices[-1], _LEAST_PRICE - prices[:-1].sum()))
    market.open_at(prices, tell, _SHARE_FOR_THE_MARKET * market.crew.seconds_left)
    return refined(loose, market, tell)


def refined(sketch: Market, market: Market, tell: Callable[[], None]) -> Market:
    """With the cuts of the market's last solves. It gives the bounds that those had no time for."""
    each = zip(sketch.parts, market.parts, market.relaxations, strict=True)
    parts = [_cut(rough, part, relaxation.duals) for rough, part, relaxation in each]
    better = Market(market.crew, parts, market.limits, sketch.idle)
    for relaxation, earlier in zip(better.relaxations, sketch.relaxations, strict=True):
        relaxation.start_from(earlier)
    better.open_at(market.quote.prices, tell)
    market.prove(better.quote.bounds)
    better.settle(_GAP, _SHARE_OF_TIME * market.crew.seconds_left, tell)
    return better


def _kept(part: Part) -> Array:
    return np.setdiff1d(np.arange(len(part.milp.cost)), part.tightening)


def _is_tightening(part: Part) -> Array:
    """By row."""
    return np.diff(part.milp.rows[:, part.tightening].indptr) > 0


def _loosened(part: Part) -> Part:
    milp, kept, rows = part.milp, _kept(part), np.flatnonzero(~_is_tightening(part))
    loose = continuous_part(milp.cost[kept], part.uses[:, kept])
    milp = replace(
        loose.milp,
        low=milp.low[kept],
        high=milp.high[kept],
        rows=milp.rows[rows][:, kept],
        row_low=milp.row_low[rows],
        row_high=milp.row_high[rows],
        offset=milp.offset,
    )
    leading = np.searchsorted(kept, part.leading)
    return replace(loose, milp=milp, leading=leading, used=part.used, lump=part.lump)


def _cut(rough: Part, part: Part, duals: Array) -> Part:
    """`rough` with a cut for each group of tightening rows that their columns join."""
    milp = part.milp
    sides = np.where(duals > 0, milp.row_low, milp.row_high)
    binding = np.flatnonzero(_is_tightening(part) & (np.abs(duals) > _NOISE) & np.isfinite(sides))
    if not len(binding):
        return rough
    links = abs(milp.rows[binding][:, part.tightening])
    count, groups = connected_components(links @ links.T, directed=False)
    scales = np.bincount(groups, np.abs(duals[binding])) / np.bincount(groups)
    weights = sparse.csr_array((duals[binding] / scales[groups], (groups, np.arange(len(binding)))))
    cuts = weights @ milp.rows[binding]
    dropped = cuts[:, part.tightening]
    most = dropped.maximum(0) @ milp.high[part.tightening] + dropped.minimum(0) @ milp.low[part.tightening]
    least = weights @ sides[binding] - most - _NOISE
    return rough.with_rows(cuts[:, _kept(part)], least, np.full(count, np.inf))
