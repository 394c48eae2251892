"""Prices for the rows that parts share, by Dantzig-Wolfe decomposition of their relaxations."""

import math
import time
from collections.abc import Callable, Collection, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from formulations.solvers.backends.highs_process import Array
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.relaxation import ALL_ROUNDS, Relaxation
from formulations.solvers.milp.subproblem import INTEGRAL, Part, continuous_part, joined, use_of

Arguments = dict[int, tuple[Any, ...]]

_FIRST_WIDTH = 0.1
_NO_BOX = 1e4
_MOST_ROUNDS = 60
_CUT_ROUNDS = 4
_SECONDS_FOR_CUTS = 4.0


class Limits(NamedTuple):
    """The rows that parts share, and what can be bought beyond them."""

    available: Array
    extra: Part
    """Bounded continuous columns, whose uses are -1 or 0. Each row has at most one."""

    @property
    def utmost(self) -> Array:
        """What is available with all that can be bought."""
        return self.available - self.extra.use(self.extra.milp.high)

    def bought(self, use: Array) -> Array:
        """The least values of the extra columns that allow this use."""
        needed = (-self.extra.uses.toarray() * (use - self.available)[:, None]).max(axis=0, initial=0.0)
        return np.minimum(needed, self.extra.milp.high)

    def worth(self, prices: Array) -> float:
        """What the limits take off a Lagrangian bound at these prices."""
        gains = -self.extra.at_prices(prices).milp.cost
        return float(prices @ self.available + gains.clip(0) @ self.extra.milp.high)

    def around(self, parts: Sequence[Part]) -> Part:
        """Join the parts and the extra columns, within the limits."""
        return joined([*parts, self.extra]).within(self.available)

    def point_of(self, parts: Sequence[Part], points: Sequence[Array]) -> Array:
        """Join the parts' points into one of `around(parts)`."""
        return np.concatenate([*points, self.bought(use_of(parts, points))])

    def allow(self, parts: Sequence[Part], points: Sequence[Array]) -> bool:
        """Whether the points keep the limits, with all that can be bought."""
        return bool((use_of(parts, points) <= self.utmost + INTEGRAL).all())


class DualBound(NamedTuple):
    """Prices of the shared rows, and the Lagrangian bound that they give."""

    prices: Array
    bounds: list[float]
    """Of each part, at those prices."""
    bound: float


class Master:
    """The master problem. Its columns are the cost and use of each known point of each part."""

    def __init__(
        self,
        pool: HighsPool,
        parts: Sequence[Part],
        limits: Limits,
        fallback: Sequence[Array],
        tell: Callable[[], None],
    ) -> None:
        """The `fallback` points fit the limits together. `tell` is called now and then during long work."""
        self.pool, self.parts, self.limits, self.fallback, self.tell = pool, parts, limits, fallback, tell
        self.relaxations = [Relaxation(pool, part) for part in parts]
        self.dual = DualBound(0 * limits.available, [-math.inf] * len(parts), -math.inf)
        self.has_cuts = False
        """Whether a part's relaxation is tightened while its leading columns are free."""
        self._known = [[self._pair(at, x)] for at, x in enumerate(fallback)]
        self.held: dict[int, Array] = {}
        """The values of the leading columns, for the parts that have chosen them."""
        self._decided: set[int] = set()
        self._width, self._seconds_a_round = _FIRST_WIDTH, 0.0

    def each(self, work: Callable[..., Any], arguments: Arguments) -> dict[int, Any]:
        """Run `work(at, *arguments[at])` for some parts, largest first, and return the results by part."""
        order = sorted(arguments, key=lambda at: -self.parts[at].size)
        futures = {at: self.pool.submit(work, at, *arguments[at]) for at in order}
        self.pool.gather(list(futures.values()), lambda _: self.tell())
        return {at: futures[at].result() for at in arguments}

    def copied(self) -> "Master":
        """Return a copy in which parts can be held and decided. Its bounds then hold only for itself."""
        other = copy(self)
        other.relaxations = [Relaxation(self.pool, one.part, one) for one in self.relaxations]
        other._known, other.held = [list(known) for known in self._known], dict(self.held)
        other._decided = set(self._decided)
        for at, chosen in self.held.items():
            other.relaxations[at].hold(chosen, chosen)
        return other

    def open_at(self, prices: Array, seconds: float, *, cuts: bool) -> None:
        """Start afresh from these prices, with or without cuts."""
        self.has_cuts, self._known = cuts, [known[:1] for known in self._known]
        self.dual, self._width = self._try_prices(prices, seconds, ALL_ROUNDS), _FIRST_WIDTH
        if cuts:
            self._width *= 0.1 + 0.3 * prices.sum()
        # The first round of cuts takes far longer than later ones.
        self._seconds_a_round /= 4

    def hold(self, at: int, chosen: Array, point: Array) -> None:
        """Hold a part's leading columns, and learn what it can do with them near the present prices.

        `point` is one that it has with them.
        """
        self.relaxations[at].hold(chosen, chosen)
        self.held[at] = chosen
        known, prices = [self._known[at][0], self._pair(at, point)], self.dual.prices
        rounds = _CUT_ROUNDS if self.pool.seconds_left > _SECONDS_FOR_CUTS else 0
        for factor in (2.0, 0.5, 1.0):
            self._ask(at, factor * prices, known, self.pool.patience, rounds)
        self._known[at], self._seconds_a_round = known, 0.0

    def decide(self, at: int, x: Array) -> None:
        """Fix a part at the point `x`."""
        self._known[at] = [self._pair(at, x)]
        self._decided.add(at)

    def beside(self, at: int) -> Part:
        """Join one part to the mixtures of all others' points, within the limits.

        The costs are stated at the prices, so that the part's own basis is a good start.
        """
        available, prices = self.limits.available, self.dual.prices
        others = [other for other in range(len(self.parts)) if other != at]
        spare = continuous_part(np.zeros(len(available)), sparse.eye_array(len(available)))
        whole = joined([self.parts[at].within(self._room(at)), self._mixtures(others), spare])
        whole = whole.within(available, exactly=True).at_prices(prices)
        return whole.changed(offset=whole.milp.offset - prices @ available)

    def leaves_room(self, at: int, x: Array) -> bool:
        """Whether the parts that are not decided can still take their fallback."""
        return bool((self.parts[at].use(x) <= self._room(at) + 1e-6).all())

    def _room(self, at: int) -> Array:
        return self.limits.utmost - sum(
            known[0][1:] for other, known in enumerate(self._known) if other != at
        )

    def settle(self, gap: float, seconds: float, rounds: int = _MOST_ROUNDS) -> None:
        """Generate columns until the bound is within the relative `gap` of the best, or time is too short.

        Each round stays in a box around the best prices, or they would swing wildly.
        """
        end, prices = time.monotonic() + seconds, self.dual.prices
        if self.held:
            # Each part has been asked at these prices since it was held.
            bounds = [min(pair[0] + pair[1:] @ prices for pair in known) for known in self._known]
            self.dual = self._dual_bound(prices, bounds)
        for _ in range(rounds):
            best = self.dual
            if time.monotonic() + self._seconds_a_round > end:
                return
            if self._boxed(_NO_BOX)[1] - best.bound <= gap * abs(best.bound) < math.inf:
                return
            trial, hoped = self._boxed(self._width)
            dual = self._try_prices(trial, end - time.monotonic(), _CUT_ROUNDS)
            if dual.bound <= best.bound:
                self._width /= 2
                continue
            self.dual = dual
            is_at_the_edge = np.abs(trial - best.prices).max() > 0.99 * self._width
            if is_at_the_edge and dual.bound - best.bound > 0.3 * (hoped - best.bound):
                self._width *= 3

    def _try_prices(self, trial: Array, seconds: float, rounds: int) -> DualBound:
        """Ask every part. One that has no answer after `seconds` has no bound."""
        began = time.monotonic()

        def ask(at: int) -> float:
            return self._ask(at, trial, self._known[at], max(began + seconds - time.monotonic(), 0.0), rounds)

        bounds = list(self.each(ask, dict.fromkeys(range(len(self.parts)), ())).values())
        self._seconds_a_round = time.monotonic() - began
        return self._dual_bound(trial, bounds)

    def _dual_bound(self, prices: Array, bounds: list[float]) -> DualBound:
        return DualBound(prices, bounds, sum(bounds) - self.limits.worth(prices))

    def _pair(self, at: int, x: Array) -> Array:
        return np.array([self.parts[at].milp.value(x), *self.parts[at].use(x)])

    def _ask(self, at: int, prices: Array, known: list[Array], seconds: float, rounds: int) -> float:
        """Add a part's best point at the prices to `known`, and return its value there."""
        if at in self._decided:
            return known[0][0] + known[0][1:] @ prices
        if not seconds:
            return -math.inf
        self.relaxations[at].price(self.parts[at].at_prices(prices))
        run, x, _ = self.relaxations[at].solve(seconds, rounds if self.has_cuts or at in self.held else 0)
        if run.bound is None:
            return -math.inf
        known.append(self._pair(at, x))
        return run.bound

    def _mixtures(self, among: Collection[int]) -> Part:
        """The convex combinations of some parts' known points, and the extra columns of the limits."""
        known = np.array([one for at in among for one in self._known[at]]).reshape(
            -1, 1 + len(self.dual.prices)
        )
        ends, size = np.cumsum([0, *(len(self._known[at]) for at in among)]), len(known)
        rows = sparse.csr_array((np.ones(size), np.arange(size), ends), (len(among), size))
        ones = np.ones(len(among))
        return joined(
            [continuous_part(known[:, 0], known[:, 1:].T).with_rows(rows, ones, ones), self.limits.extra]
        )

    def _boxed(self, width: float) -> tuple[Array, float]:
        """The best prices within `width` of today's, by what is known, and the bound to hope for there."""
        prices, each = self.dual.prices, sparse.eye_array(len(self.dual.prices))
        bought = continuous_part(prices + width, -each)
        sold = continuous_part(-np.maximum(prices - width, 0), each)
        trading = joined([self._mixtures(range(len(self.parts))), bought, sold]).within(self.limits.available)
        run, _, duals = self.pool.solve(trading.milp, self.pool.patience)
        if duals is None or run.bound is None:
            return prices, math.inf
        return np.maximum(-duals[-len(prices) :], 0.0), run.bound
