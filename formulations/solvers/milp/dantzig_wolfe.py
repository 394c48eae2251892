"""Prices for the rows that parts share, by Dantzig-Wolfe decomposition of their relaxations.

While the leading columns are free, the tightening makes a relaxation ten or twenty times as slow. A surrogate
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
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.subproblem import Part, Relaxation, continuous_part, joined

Arguments = dict[int, tuple[Any, ...]]

_FIRST_WIDTH = 0.1
_NO_BOX = 1e4
_MOST_ROUNDS = 60
_REMEMBERED_TRIALS = 4


class DualBound(NamedTuple):
    """Prices of the shared rows, and the Lagrangian bound that they give."""

    prices: Array
    bounds: list[float]
    """Of each part, at those prices."""
    bound: float


class Master:
    """The master problem. Its columns are the cost and use of each known point of each part."""

    def __init__(self, pool: HighsPool, parts: Sequence[Part], limits: Array, idle: Sequence[Array]) -> None:
        """The `idle` points fit the limits together."""
        self.pool, self.parts, self.limits, self.idle = pool, parts, limits, idle
        self.relaxations = [Relaxation(pool, part) for part in parts]
        self.dual = DualBound(0 * limits, [-math.inf] * len(parts), -math.inf)
        self._known = [[self._pair(at, x)] for at, x in enumerate(idle)]
        self._decided: set[int] = set()
        self._has_changed = False
        self._trials = deque[Array](maxlen=_REMEMBERED_TRIALS)
        self._width, self._seconds_a_round = _FIRST_WIDTH, 0.0

    def each(
        self, work: Callable[..., Any], arguments: Arguments, tell: Callable[[], None]
    ) -> dict[int, Any]:
        """Run `work(at, *arguments[at])` for some parts, largest first, and return the results by part."""
        order = sorted(arguments, key=lambda at: -len(self.parts[at].milp.cost))
        futures = {at: self.pool.submit(work, at, *arguments[at]) for at in order}
        self.pool.gather(list(futures.values()), lambda _: tell())
        return {at: futures[at].result() for at in arguments}

    @contextmanager
    def copied(self) -> Iterator["Master"]:
        """Yield a copy in which parts can be held and decided, and leave this master as it is."""
        other = copy(self)
        other._known, other._trials = [list(known) for known in self._known], copy(self._trials)
        other._decided, other._width = set(), _FIRST_WIDTH
        with ExitStack() as stack:
            for relaxation, part in zip(self.relaxations, self.parts, strict=True):
                stack.enter_context(relaxation.borrowed(part))
            yield other

    def open_at(self, estimate: Array, tell: Callable[[], None], seconds: float = math.inf) -> None:
        """Start from these prices. The next rounds stay near, since a long step costs as much as a fresh
        start.
        """
        self.dual = self._try_prices(estimate, tell, seconds)
        self._width = _FIRST_WIDTH * (0.1 + 0.2 * estimate.sum())

    def prove(self, bounds: Sequence[float]) -> None:
        """Take the better of these and its own bounds, at the dual's prices."""
        self.dual = self._dual_bound(self.dual.prices, np.maximum(self.dual.bounds, bounds).tolist())

    def take_prices(self, other: "Master") -> None:
        """Take the prices of `other`, before all parts are held."""
        self.dual, self._trials = other.dual, copy(other._trials)

    def hold(self, at: int, chosen: Array, point: Array | None = None) -> Array | None:
        """Hold a part's leading columns, learn what it can do with them, and return its point at the prices.

        `point` is one that it is known to have with them.
        """
        self.relaxations[at].hold(self.parts[at].leading, chosen, chosen)
        known = [self._pair(at, x) for x in (self.idle[at], point) if x is not None]
        for prices in self._trials:
            self._ask(at, prices, known, self.pool.seconds_left)
        self._ask(at, self.dual.prices, known, math.inf)
        # A round is far quicker once the parts are held.
        self._known[at], self._has_changed, self._seconds_a_round = known, True, 0.0
        return self.relaxations[at].point

    def decide(self, at: int, x: Array) -> None:
        """Fix a part at the point `x`."""
        self._known[at] = [self._pair(at, x)]
        self._decided.add(at)
        self._has_changed = True

    def beside(self, at: int) -> Part:
        """Join one part to the mixtures of all others' points, within the limits.

        The costs are stated at the prices, so that the part's own basis is a good start.
        """
        count, others = len(self.limits), [other for other in range(len(self.parts)) if other != at]
        room = self.limits - sum(self._known[other][0][1:] for other in others)
        spare = continuous_part(np.zeros(count), sparse.eye_array(count, format="csr"))
        whole = joined([self.parts[at].within(room), self._mixtures(others), spare])
        whole = whole.within(self.limits, exactly=True).at_prices(self.dual.prices)
        return replace(
            whole, milp=replace(whole.milp, offset=whole.milp.offset - self.dual.prices @ self.limits)
        )

    def leaves_room(self, at: int, x: Array) -> bool:
        """Whether the parts that are not decided can still be idle."""
        rest = sum(known[0][1:] for other, known in enumerate(self._known) if other != at)
        return bool((self.parts[at].use(x) + rest <= self.limits + 1e-6).all())

    def settle(
        self, gap: float, seconds: float, tell: Callable[[], None], rounds: int = _MOST_ROUNDS
    ) -> None:
        """Generate columns until the bound is within the relative `gap` of the best, or time is too short.

        Each round stays in a box around the best prices, or they would swing wildly.
        """
        end, prices = time.monotonic() + seconds, self.dual.prices
        if not self._trials:
            self.dual = self._try_prices(prices, tell, math.inf)
        elif self._has_changed:
            # Each part has been asked at these prices since it was held.
            bounds = [min(pair[0] + pair[1:] @ prices for pair in known) for known in self._known]
            self.dual = self._dual_bound(prices, bounds)
            self._has_changed = False
        for _ in range(rounds):
            best = self.dual
            if time.monotonic() + self._seconds_a_round > end:
                return
            if self._boxed(_NO_BOX)[1] - best.bound <= gap * abs(best.bound) < math.inf:
                return
            trial, hoped = self._boxed(self._width)
            dual = self._try_prices(trial, tell, self.pool.seconds_left)
            if dual.bound <= best.bound:
                self._width /= 2
                continue
            self.dual = dual
            is_at_the_edge = np.abs(trial - best.prices).max() > 0.99 * self._width
            if is_at_the_edge and dual.bound - best.bound > 0.3 * (hoped - best.bound):
                self._width *= 3

    def _try_prices(self, trial: Array, tell: Callable[[], None], seconds: float) -> DualBound:
        """Ask every part. One that has no answer after `seconds` has no bound."""
        began = time.monotonic()

        def ask(at: int) -> float:
            return self._ask(at, trial, self._known[at], max(began + seconds - time.monotonic(), 0.0))

        bounds = list(self.each(ask, dict.fromkeys(range(len(self.parts)), ()), tell).values())
        self._trials.append(trial)
        self._seconds_a_round = time.monotonic() - began
        return self._dual_bound(trial, bounds)

    def _dual_bound(self, prices: Array, bounds: list[float]) -> DualBound:
        return DualBound(prices, bounds, sum(bounds) - prices @ self.limits)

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
        rows = sparse.csr_array((np.ones(size), np.arange(size), ends), (len(among), size))
        ones = np.ones(len(among))
        return replace(part, milp=replace(part.milp, rows=rows, row_low=ones, row_high=ones))

    def _boxed(self, width: float) -> tuple[Array, float]:
        """The best prices within `width` of today's, by what is known, and the bound to hope for there."""
        prices, each = self.dual.prices, sparse.eye_array(len(self.limits), format="csr")
        bought = continuous_part(prices + width, -each)
        sold = continuous_part(-np.maximum(prices - width, 0), each)
        trading = joined([self._mixtures(range(len(self.parts))), bought, sold]).within(self.limits)
        run, _, duals = self.pool.solve(trading.milp)
        if duals is None or run.bound is None:
            return prices, math.inf
        return np.maximum(-duals[-len(prices) :], 0.0), run.bound


_GAP = 3e-4
_SHARE_OF_TIME = 0.05
_SHARE_FOR_THE_MASTER = 0.3
# Without a price many points tie, and the step away from there costs as much as a fresh start.
_LEAST_PRICE = 0.02
_NOISE = 1e-7


def surrogate_of(master: Master, tell: Callable[[], None]) -> Master:
    """Make a master of the parts with surrogate cuts, and give `master` its first prices."""
    idle = [x[_kept(part)] for part, x in zip(master.parts, master.idle, strict=True)]
    loose = Master(master.pool, [_loosened(part) for part in master.parts], master.limits, idle)
    loose.settle(_GAP, _SHARE_OF_TIME * master.pool.seconds_left, tell)
    prices = loose.dual.prices
    prices = np.append(prices[:-1], max(prices[-1], _LEAST_PRICE - prices[:-1].sum()))
    master.open_at(prices, tell, _SHARE_FOR_THE_MASTER * master.pool.seconds_left)
    return refined(loose, master, tell)


def refined(surrogate: Master, master: Master, tell: Callable[[], None]) -> Master:
    """Add the cuts of the master's last solves to the surrogate, and pass its bounds to the master."""
    each = zip(surrogate.parts, master.parts, master.relaxations, strict=True)
    parts = [_cut(rough, part, relaxation.duals) for rough, part, relaxation in each]
    better = Master(master.pool, parts, master.limits, surrogate.idle)
    for relaxation, earlier in zip(better.relaxations, surrogate.relaxations, strict=True):
        relaxation.start_from(earlier)
    better.open_at(master.dual.prices, tell)
    master.prove(better.dual.bounds)
    better.settle(_GAP, _SHARE_OF_TIME * master.pool.seconds_left, tell)
    return better


def _kept(part: Part) -> Array:
    return np.setdiff1d(np.arange(len(part.milp.cost)), part.tightening)


def _is_tightening(part: Part) -> Array:
    """Mark the rows that hold a tightening column."""
    return np.diff(part.milp.rows[:, part.tightening].indptr) > 0


def _loosened(part: Part) -> Part:
    kept, rows = _kept(part), np.flatnonzero(~_is_tightening(part))
    loose = continuous_part(part.milp.cost[kept], part.uses[:, kept])
    milp = replace(part.milp.selected(rows, kept), whole=loose.milp.whole)
    leading = np.searchsorted(kept, part.leading)
    return replace(loose, milp=milp, leading=leading, used=part.used, largest_step=part.largest_step)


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
