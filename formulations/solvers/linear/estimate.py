"""A market's first prices, from the loose relaxations. They spare the tight ones most of their rounds."""

from collections.abc import Callable

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.linear.market import Market
from formulations.solvers.linear.part import loosened

_GAP = 3e-4
_SHARE_OF_TIME = 0.05
# Without a price many points tie, and the step away from there costs as much as a fresh start.
_LEAST_PRICE = 0.02


def open_at_estimates(market: Market, gap: float, tell: Callable[[], None]) -> None:
    """A second estimate allows for what the parts really used, if it promises more than `gap`."""
    parts, kept = zip(*map(loosened, market.parts), strict=True)
    idle = [x[columns] for x, columns in zip(market.idle, kept, strict=True)]
    loose = Market(market.crew, parts, market.limits, idle)

    def estimate() -> Array:
        loose.settle(_GAP, _SHARE_OF_TIME * market.crew.seconds_left, tell)
        prices = loose.quote.prices
        return np.append(prices[:-1], max(prices[-1], _LEAST_PRICE - prices[:-1].sum()))

    first = estimate()
    used = market.try_prices(first, tell)
    if not market.crew.seconds_left:
        return
    is_tight = loose.quote.prices > 0
    expected = np.where(is_tight, market.limits, np.minimum(loose.try_prices(first, tell), market.limits))
    at_rest = np.sum([part.use(x) for part, x in zip(parts, idle, strict=True)], axis=0)
    loose.limit_to(np.maximum(market.limits - (used - expected), at_rest))
    step = estimate() - first
    # Some of the extra use is cheap to give up, which the loose parts cannot know. So they ask for too much.
    step *= min(1.0, (0.1 + 0.6 * first.sum()) / max(np.abs(step).sum(), 1e-9))
    if step @ (used - market.limits) / 2 > gap * abs(market.quote.bound):
        market.try_prices(first + step, tell)
