"""Solve parts that share limits: find prices, a point within the limits, and a bound."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.milp.branch_and_bound import SMALL, BranchAndBound, aim, search_until
from formulations.solvers.milp.dantzig_wolfe import DualBound, Master, refined, surrogate_of
from formulations.solvers.milp.heuristics import NeighbourhoodSearch, price_and_dive
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.subproblem import Part, joined, split_among

Tell = Callable[[str, float | None], None]
"""Hears the stage, and the relative gap once there is one."""

_SHARE_FOR_PRICES = 0.3
_SHARE_FOR_LEADING = 0.2
_MOST_TRIES = 3
_LONGEST = 600.0
_MOST_COLUMNS_AS_A_WHOLE = 30_000
_BUNDLE = 25


def relative_gap(value: float, bound: float) -> float:
    """The distance from a value down to its bound, as a share of the value."""
    return max(value - bound, 0.0) / max(abs(value), 1e-9)


def share(
    pool: HighsPool, parts: Sequence[Part], limits: Array, idle: Sequence[Array], gap: float, tell: Tell
) -> tuple[list[Array], float]:
    """Return a point for each part, and a bound on their total. The `idle` points fit the limits together."""
    bound, points = -math.inf, list(idle)
    if sum(len(part.milp.cost) for part in parts) <= 2 * SMALL:
        whole = BranchAndBound(pool, joined(parts).within(limits), branching=False)
        whole.offer(np.concatenate(idle))
        pool.gather(
            [pool.submit(whole.try_exactly, pool.seconds_left / 2)], lambda _: tell("searching", None)
        )
        assert whole.x is not None
        bound, points = whole.bound, split_among(parts, whole.x)
        if relative_gap(whole.value, bound) <= gap or whole.exhausted:
            return points, bound
    bundles = _bundles(parts)
    order = [at for bundle in bundles for at in bundle]
    bundled = [_as_one([parts[at] for at in bundle]) for bundle in bundles]
    idle, points = ([np.concatenate([some[at] for at in one]) for one in bundles] for some in (idle, points))
    x, bound = _by_prices(Master(pool, bundled, limits, idle), points, bound, gap, tell)
    found = dict(zip(order, split_among([parts[at] for at in order], x), strict=True))
    return [found[at] for at in range(len(parts))], bound


def _by_prices(
    master: Master, known: list[Array], bound: float, gap: float, tell: Tell
) -> tuple[Array, float]:
    pool, parts = master.pool, master.parts
    neighbourhoods = NeighbourhoodSearch(pool, parts, master.limits, _best_dive(master, gap, tell))
    dual, whole = master.dual, neighbourhoods.whole
    whole.offer(np.concatenate(known))
    trees = _priced_trees(master, dual, neighbourhoods.points)

    def best_bound() -> float:
        at_prices = sum(tree.bound for tree in trees) - dual.prices @ master.limits
        return min(max(bound, at_prices, whole.bound), whole.value)

    def is_enough() -> bool:
        own = zip(trees, neighbourhoods.points, strict=True)
        neighbourhoods.losses = np.nan_to_num(
            [tree.milp.value(x) - tree.bound for tree, x in own], posinf=1.0
        )
        whole.prove(best_bound())
        tell("searching", reached := relative_gap(whole.value, best_bound()))
        return reached <= gap

    aim([whole], gap * abs(whole.value))
    aim(trees, gap * abs(whole.value) / 2)
    is_small = len(whole.milp.cost) <= _MOST_COLUMNS_AS_A_WHOLE
    search_until(pool, [neighbourhoods, *trees, *([whole] if is_small else [])], is_enough)
    assert whole.x is not None
    return whole.x, best_bound()


def _best_dive(master: Master, gap: float, tell: Tell) -> list[Array]:
    """Dive for a point. While there is time, improve the prices and dive again."""
    pool, best, least = master.pool, list(master.idle), math.inf

    def reached() -> float:
        return relative_gap(least, master.dual.bound)

    def tell_of(stage: str) -> Callable[[], None]:
        return lambda: tell(stage, reached() if least < math.inf else None)

    def share_of_time(share: float) -> float:
        return share * min(pool.seconds_left, _LONGEST)

    surrogate = surrogate_of(master, tell_of("pricing"))
    for tries_left in reversed(range(_MOST_TRIES)):
        began = time.monotonic()
        points = price_and_dive(
            master, surrogate, max(gap, 1e-3), share_of_time(_SHARE_FOR_LEADING), tell_of("sharing")
        )
        if (value := sum(part.milp.value(x) for part, x in zip(master.parts, points, strict=True))) < least:
            best, least = points, value
        taken = time.monotonic() - began
        if reached() > gap:
            master.settle(max(gap / 10, 1e-4), share_of_time(_SHARE_FOR_PRICES), tell_of("pricing"))
        if reached() <= gap or not tries_left or 2 * taken > pool.seconds_left:
            break
        surrogate = refined(surrogate, master, tell_of("pricing"))
    return best


def _priced_trees(master: Master, dual: DualBound, points: Sequence[Array]) -> list[BranchAndBound]:
    """Start a search of each part at the prices. Together they give a Lagrangian bound."""
    trees = []
    for part, relaxation, bound, x in zip(master.parts, master.relaxations, dual.bounds, points, strict=True):
        tree = BranchAndBound(master.pool, part.at_prices(dual.prices), relaxation)
        relaxation.price(tree.part)
        tree.offer(x)
        tree.prove(bound)
        trees.append(tree)
    return trees


def _bundles(parts: Sequence[Part]) -> list[list[int]]:
    """Many parts of one member each would make the master slow, so they go together."""
    lone = [at for at, part in enumerate(parts) if part.owners.max(initial=0) == 0]
    if len(lone) <= _BUNDLE:
        return [[at] for at in range(len(parts))]
    others = sorted(set(range(len(parts))) - set(lone))
    bundles = [lone[first : first + _BUNDLE] for first in range(0, len(lone), _BUNDLE)]
    return [[at] for at in others] + bundles


def _as_one(parts: Sequence[Part]) -> Part:
    if len(parts) == 1:
        return parts[0]
    return joined([replace(part, owners=0 * part.owners, leading=part.leading[:0]) for part in parts])
