"""How far demand strays from its forecast, judged by the errors that the same method made in the past."""

import numpy as np

from formulations.forecasting.distribution import exceeded_with, expected_shortage, variance_of
from formulations.forecasting.level import Levels
from formulations.problems.demand import TAIL_CHANCE

_FORGETTING_OF_ERRORS = 0.04
# What is assumed until the history shows otherwise, and how many sales that assumption is worth.
_USUAL_DRIFT, _USUAL_SIZE_VARIATION, _WORTH_OF_USUAL = 0.25, 0.7, 3.0
_LARGEST_LEVEL_ERROR = 1.0
# The share of the lasting error that is not already counted as the error of a small sample.
_DRIFT_BEYOND_SAMPLING = 0.4
# The tail is measured on sums of so many periods, so many times, and on at most so many items.
_PERIODS_SUMMED, _TRIALS, _MOST_ITEMS = 3, 8, 1000
_WIDENINGS = 1.6 ** np.arange(5)
_SALES_FOR_HALF_A_TAIL = 100


def spread(sold: np.ndarray, exposure: np.ndarray, levels: Levels) -> tuple[np.ndarray, np.ndarray]:
    """Each item's dispersion and level error, for `variance_of`."""
    expected = levels.level[:, :-1] * exposure
    judged = ~np.isnan(sold) & (np.cumsum(sold > 0, axis=1) - (sold > 0) > 0)
    errors = np.where(judged, sold - expected, 0.0)
    recency = (1 - _FORGETTING_OF_ERRORS) ** np.cumsum(~np.isnan(sold[:, ::-1]), axis=1)[:, ::-1]

    def recent(values: np.ndarray) -> np.ndarray:
        return (values * recency).sum(axis=1)

    squares, volume = recent(errors**2), recent(judged * (expected + np.nan_to_num(sold)) / 2)
    drift = _drift(sold, exposure, levels.level, judged, squares / np.maximum(volume, 1e-12))
    # An item whose errors are all small has a steadier level than the others.
    size = recent(judged * expected**2)
    drift = np.minimum(drift, (squares + 1e-12) / (2 * size + 1e-12) + drift / (1 + recent(judged) ** 2))
    own = np.maximum(squares - drift * size, squares / 2) / np.maximum(volume, 1e-12)

    # A few sales show their size, and how often they come, better than they show a variance.
    sales, witnesses = recent(sold > 0), recent(judged & (sold > 0))
    frequency = sales / np.maximum(recent(~np.isnan(sold)), 1e-12)
    mean_sale = recent(np.nan_to_num(sold)) / np.maximum(sales, 1e-12)
    usual = mean_sale * (1 - frequency + _USUAL_SIZE_VARIATION**2 / (1 + frequency * witnesses))
    dispersion = (witnesses * own + _WORTH_OF_USUAL * usual) / (witnesses + _WORTH_OF_USUAL)
    sampling = dispersion / np.maximum(levels.level[:, -1] * levels.evidence[:, -1], 1e-12)
    return dispersion, np.minimum(np.sqrt(_DRIFT_BEYOND_SAMPLING * drift + sampling), _LARGEST_LEVEL_ERROR)


def _drift(
    sold: np.ndarray, exposure: np.ndarray, level: np.ndarray, judged: np.ndarray, dispersion: np.ndarray
) -> float:
    """The relative variance of the error that two periods share, when both are forecast from before them."""
    both = judged[:, :-1] & judged[:, 1:]
    first, second = level[:, :-2] * exposure[:, :-1], level[:, :-2] * exposure[:, 1:]
    shared = np.where(both, (sold[:, :-1] - first) * (sold[:, 1:] - second), 0.0)
    scale = both * first * second
    # Each pair counts by how exactly it shows that error, so fast movers count most.
    weight = scale / ((dispersion[:, None] * first + scale) ** 2 + 1e-12)
    found, worth = (weight * shared).sum(), (weight * scale).sum()
    return max(float((found + _WORTH_OF_USUAL * _USUAL_DRIFT**2) / (worth + _WORTH_OF_USUAL)), 0.0)


def tail_factor(sold: np.ndarray, exposure: np.ndarray, levels: Levels) -> float:
    """By how much all variances had to be multiplied, lately, to foresee the demand in their upper tails.

    Real demand has more large surprises than its variance suggests. They decide a high service level.
    """
    some = slice(None, None, -(-len(sold) // _MOST_ITEMS))
    last = sold.shape[1] - _PERIODS_SUMMED
    came, foreseen, sales = np.zeros(len(_WIDENINGS)), np.zeros(len(_WIDENINGS)), 0
    for t in range(last, _PERIODS_SUMMED, -_PERIODS_SUMMED)[:_TRIALS]:
        past, later = np.s_[some, :t], np.s_[some, t : t + _PERIODS_SUMMED]
        then = Levels(*(one[some, : t + 1] for one in levels))
        mean, demand = then.level[:, -1] * exposure[later].sum(axis=1), sold[later].sum(axis=1)
        variance = variance_of(mean, *spread(sold[past], exposure[past], then))
        judged = ~np.isnan(demand) & (mean > 0)
        mean, demand, variances = mean[judged], demand[judged], _WIDENINGS[:, None] * variance[judged]
        stock = exceeded_with(TAIL_CHANCE, mean, variances)
        came += np.maximum(demand - stock, 0.0).sum(axis=1)
        foreseen += expected_shortage(mean, variances, stock, whole=False).sum(axis=1)
        sales += int((demand > 0).sum())
    surprise = np.minimum.accumulate(np.log((came + 1e-12) / (foreseen + 1e-12)))
    found = np.interp(0.0, -surprise, np.log(_WIDENINGS))
    return float(np.exp(found * sales / (sales + _SALES_FOR_HALF_A_TAIL)))
