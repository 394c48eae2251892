"""Quick stand-ins for the parts of a market.

While the leading columns are free, the tightening makes a relaxation ten or twenty times as slow. A sketch
has about one cut for each member in its place: that member's tightening rows, weighted by their duals. So
it costs the same as the part where those duals were found, and nearly the same nearby.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.linear.market import Market
from formulations.solvers.linear.part import Part, continuous_part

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
