"""Solve parts that share limits: find prices, a point within the limits, and a bound."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formulations.solvers.backends.highs_process import Array
from formulations.solvers.milp.dantzig_wolfe import Limits, Master
from formulations.solvers.milp.heuristics import Dive, LeafSearch, NeighbourhoodSearch
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.search import EXACT, SMALL, PartSearch, Search, aim, relative_gap, search_until
from formulations.solvers.milp.subproblem import Part, joined, split_among, use_of

Tell = Callable[[str, tuple[float, float] | None], None]
"""Hears the stage, and the best value and bound once there are both."""

_SHARE_FOR_FIRST_PRICES = 0.1
_SHARE_FOR_PRICES = 0.25
_SHARE_FOR_FIRST_LEADING, _SHARE_FOR_LEADING = 0.05, 0.35
_SHARE_FOR_ROOT_CUTS, _SHARE_FOR_BOUNDS = 0.15, 0.25
_LONGEST = 600.0
_CLOSEST_GAP = 1e-3
"""For prices and dives, which are only a start where a closer gap is wanted."""
_MOST_COLUMNS_IN_ONE_TREE = 12_000
_MOST_LEADING_IN_ONE_TREE = 180
_BUNDLE = 25
_SHARE_FOR_CHANGED_PARTS, _SECONDS_FOR_CHANGED_PARTS = 0.3, 2.0
_WORTH_A_CHANGE = 0.1
"""As a share of the gap: what a point must gain to replace one that the user already knows."""


class Start(NamedTuple):
    """What is known from an earlier solve, in which some parts may have been different."""

    points: list[Array]
    """The earlier point of each part that is the same, and for a changed one that of `alone`, or any."""
    changed: list[int]
    alone: list[Array]
    """Each part's best point if there were no limits. It is empty if they are not known."""
    bound: float


def share(
    pool: HighsPool,
    parts: Sequence[Part],
    limits: Limits,
    fallback: Sequence[Array],
    gap: float,
    tell: Tell,
    *,
    has_point: bool = False,
    start: Start | None = None,
) -> tuple[list[Array], float]:
    """Return a point for each part, and a bound on their total. The `fallback` points fit the limits.

    A first point is sought whatever the time, unless `has_point` says that the fallback will do. With a
    `start`, the parts that have not changed keep their points, unless others are clearly better.
    """
    bundles = _bundles(parts)
    order = [at for bundle in bundles for at in bundle]
    bundled = [_as_one([parts[at] for at in bundle]) for bundle in bundles]

    def by_bundle(points: Sequence[Array]) -> list[Array]:
        return [np.concatenate([points[at] for at in bundle]) for bundle in bundles]

    sharing = _Sharing(pool, bundled, limits, by_bundle(fallback), gap, tell)
    if start and (points := _fitted_in(pool, parts, limits, fallback, gap, tell, start)):
        best = sharing.resume(by_bundle(points), by_bundle(start.alone or points), start.bound)
    else:
        best = sharing.solve(has_point)
    assert best.x is not None
    found = dict(zip(order, split_among([parts[at] for at in order], best.x), strict=True))
    return [found[at] for at in range(len(parts))], best.bound


def _fitted_in(
    pool: HighsPool,
    parts: Sequence[Part],
    limits: Limits,
    fallback: Sequence[Array],
    gap: float,
    tell: Tell,
    start: Start,
) -> list[Array] | None:
    """Solve the changed parts within what the others leave. Returns None if that is too little."""
    points, own = start.points, [parts[at] for at in start.changed]
    if not own:
        return points if limits.allow(parts, points) else None
    wanted, least = ([some[at] for at in start.changed] for some in (points, fallback))
    left = limits._replace(available=limits.available - use_of(parts, points) + use_of(own, wanted))
    if not start.alone or (use_of(own, wanted) > left.available).any():
        if not left.allow(own, least):
            first = PartSearch(pool, left.around(own))
            pool.gather(
                [pool.submit(first.begin, gap, _SECONDS_FOR_CHANGED_PARTS)], lambda _: tell("sharing", None)
            )
            if first.x is None:
                return None
            least = split_among(own, first.x)
        with pool.within_time(_SHARE_FOR_CHANGED_PARTS, _SECONDS_FOR_CHANGED_PARTS):
            wanted, _ = share(pool, own, left, least, gap, lambda stage, _: tell(stage, None))
    found = dict(zip(start.changed, wanted, strict=True))
    return [found.get(at, x) for at, x in enumerate(points)]


class _Sharing:
    def __init__(
        self,
        pool: HighsPool,
        parts: Sequence[Part],
        limits: Limits,
        fallback: list[Array],
        gap: float,
        tell: Tell,
    ) -> None:
        self.pool, self.parts, self.limits, self.fallback, self.gap = pool, parts, limits, fallback, gap
        self.best = PartSearch(pool, limits.around(parts), is_tight=True)
        self.best.offer(limits.point_of(parts, fallback))
        self._tell, self._stage, self._has_point = tell, "searching", False
        self._seconds_to_fill = 0.0
        self._tightened = self.best.part
        """The same with the cuts of the last first point, for the neighbourhoods."""

    def resume(self, points: list[Array], alone: list[Array], bound: float) -> PartSearch:
        """Keep these points, unless others are clearly better or proven the best.

        While they are in doubt the search goes without them, or it would stop as soon as they are in the gap.
        """
        best, x = self.best, self.limits.point_of(self.parts, points)
        value = best.part.milp.value(x)
        margin = _WORTH_A_CHANGE * self.gap * abs(value)
        if bound > -math.inf:
            best.offer(x)
            best.prove(bound)

        def is_settled(prices: Array) -> bool:
            """Whether, at these prices, little is left unused and no part would rather be as it is alone."""
            priced = (part.at_prices(prices).milp for part in self.parts)
            least = sum(min(map(milp.value, own)) for milp, *own in zip(priced, points, alone, strict=True))
            if is_close := value - (least - self.limits.worth(prices)) <= margin:
                best.offer(x)
            return is_close

        self.solve(True, is_settled)
        best.offer(x)
        misses_the_gap = self._is_enough() and relative_gap(value, best.bound) > self.gap
        if value <= best.value + margin and not misses_the_gap and not best.is_within(EXACT):
            best.x, best.value = x, value
        return best

    def solve(self, has_point: bool, is_settled: Callable[[Array], bool] = lambda _: False) -> PartSearch:
        """`is_settled` tells from the first prices whether a dive could gain little."""
        self._has_point = has_point
        best, pool, close = self.best, self.pool, max(self.gap, _CLOSEST_GAP) / 10
        if best.part.size <= 2 * SMALL:
            pool.gather([pool.submit(best.try_exactly, self._time(0.5))], lambda _: self._report())
        if self._is_enough() or (has_point and not pool.seconds_left):
            return best
        is_one_tree = best.part.size <= _MOST_COLUMNS_IN_ONE_TREE
        if is_one_tree and len(best.part.leading) <= _MOST_LEADING_IN_ONE_TREE and self._branch_jointly():
            return best
        self._stage = "pricing"
        master = Master(pool, self.parts, self.limits, self.fallback, self._report)
        master.open_at(0 * self.limits.available, math.inf, cuts=False)
        master.settle(close, max(self._time(_SHARE_FOR_FIRST_PRICES), 1.0))
        best.prove(master.dual.bound)
        if not is_settled(master.dual.prices):
            self._dive(Dive(master, max(self.gap, _CLOSEST_GAP), hurried=not has_point))

        if self._should_go_on():
            self._stage = "pricing"
            master.open_at(master.dual.prices, pool.seconds_left, cuts=True)
            best.prove(master.dual.bound)
        if self._should_go_on():
            master.settle(close, self._time(_SHARE_FOR_PRICES))
            best.prove(master.dual.bound)
        if self._should_go_on():
            self._improve(master, [best] if is_one_tree else [])
        return best

    def _improve(self, master: Master, joint: Sequence[PartSearch]) -> None:
        """Dive with cuts while that changes the point, and raise the bound in between."""
        dive = Dive(master, max(self.gap, _CLOSEST_GAP), hurried=False)
        priced, is_diving = self._priced_searches(master), True
        while self._should_go_on():
            is_diving = is_diving and self.pool.seconds_left > 3 * self._seconds_to_fill and self._dive(dive)
            with self.pool.within_time(_SHARE_FOR_BOUNDS if is_diving else 1.0):
                self._search(joint, priced, master.dual.prices)
            if not is_diving:
                return

    def _should_go_on(self) -> bool:
        return self.pool.seconds_left > 0 and not self._is_enough()

    def _time(self, share: float) -> float:
        return share * min(self.pool.seconds_left, _LONGEST)

    def _is_enough(self) -> bool:
        return self.best.is_within(self.gap)

    def _report(self) -> None:
        is_known = self._has_point and self.best.bound > -math.inf
        self._tell(self._stage, (self.best.value, self.best.bound) if is_known else None)

    def _branch_jointly(self) -> bool:
        """Branch on all parts at once. Returns False if that finds no first point."""
        best, leaves = self.best, LeafSearch(self.best, max(self.gap / 4, _CLOSEST_GAP))
        first = self.pool.submit(leaves.begin)

        def raise_bound() -> None:
            best.prove_by_cuts(self._time(_SHARE_FOR_ROOT_CUTS))
            while not first.done() and self.pool.seconds_left and best.branch():
                best.aim = 0.9 * self.gap * abs(best.bound)

        bounding = self.pool.submit(raise_bound)
        (has_point,) = self.pool.gather([first], lambda _: self._report())
        # With the point's value to prune by, the tree goes on far sooner.
        self.pool.interrupt()
        self.pool.gather([bounding], lambda _: self._report())
        if has_point:
            self._has_point, self._tightened = True, leaves.fine.tightened()
            self._search([best, leaves], [])
        return has_point

    def _dive(self, dive: Dive) -> bool:
        """Let the parts choose their leading columns, and round the rest. Returns False if none changed."""
        self._stage = "sharing"
        if not dive.lead(
            self._time(_SHARE_FOR_LEADING if dive.master.has_cuts else _SHARE_FOR_FIRST_LEADING)
        ):
            return False
        began = time.monotonic()
        if points := dive.fill():
            self.best.offer(self.limits.point_of(self.parts, points))
        each = zip(self.parts, dive.master.relaxations, strict=True)
        parts = [one.tightened().changed(cost=part.milp.cost, offset=part.milp.offset) for part, one in each]
        self._tightened, self._has_point = self.limits.around(parts), True
        self._seconds_to_fill = time.monotonic() - began
        return True

    def _priced_searches(self, master: Master) -> list[PartSearch]:
        """Start a search of each part at the prices. Together they give a Lagrangian bound."""
        assert self.best.x is not None
        searches, points = [], split_among(self.parts, self.best.x)
        for part, relaxation, bound, x in zip(
            self.parts, master.relaxations, master.dual.bounds, points, strict=True
        ):
            search = PartSearch(self.pool, part.at_prices(master.dual.prices), relaxation)
            relaxation.price(search.part)
            search.needs_points = False
            search.offer(x)
            search.prove(bound)
            searches.append(search)
        return searches

    def _search(
        self, joint: Sequence[Search], priced: Sequence[PartSearch], prices: Array | None = None
    ) -> None:
        """Search neighbourhoods of the best point, beside the searches for a bound."""
        best, self._stage = self.best, "searching"
        neighbourhoods = NeighbourhoodSearch(best, self._tightened, self.parts, 0)

        def is_enough() -> bool:
            if prices is not None and best.x is not None:
                own = zip(priced, split_among(self.parts, best.x), strict=True)
                losses = [search.part.milp.value(x) - search.bound for search, x in own]
                neighbourhoods.losses = np.nan_to_num(losses, posinf=1.0)
                best.prove(sum(search.bound for search in priced) - self.limits.worth(prices))
            best.aim = 0.9 * self.gap * abs(best.value)
            self._report()
            return self._is_enough()

        is_enough()
        aim(priced, self.gap * abs(best.value) / 4)
        search_until(self.pool, [neighbourhoods, *joint, *priced], is_enough)
        is_enough()


def _bundles(parts: Sequence[Part]) -> list[list[int]]:
    """Many parts of one member each would make the master slow, so they go together."""
    lone = [at for at, part in enumerate(parts) if len(part.grains) <= 1]
    if len(lone) <= _BUNDLE:
        return [[at] for at in range(len(parts))]
    others = sorted(set(range(len(parts))) - set(lone))
    bundles = [lone[first : first + _BUNDLE] for first in range(0, len(lone), _BUNDLE)]
    return [[at] for at in others] + bundles


def _as_one(parts: Sequence[Part]) -> Part:
    if len(parts) == 1:
        return parts[0]
    members = [
        replace(part.unled(), owners=0 * part.owners, grains=np.array([part.grains.sum()])) for part in parts
    ]
    return joined(members)
