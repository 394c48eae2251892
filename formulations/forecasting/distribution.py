"""Demand with a given mean and variance.

It is negative binomial where it comes in whole units and varies more than Poisson demand, or else gamma.
"""

import numpy as np

_TINY = 1e-12
# Both families have a limit that they cannot be evaluated at: Poisson demand, and certain demand.
_LEAST_EXCESS, _LARGEST_SHAPE = 1e-6, 1e8


def variance_of(
    mean: np.ndarray, dispersion: np.ndarray | float, level_error: np.ndarray | float
) -> np.ndarray:
    """The variance of demand over any stretch of time. The level's error makes it outgrow the mean."""
    return dispersion * mean + (level_error * mean) ** 2


def expected_shortage(mean: np.ndarray, variance: np.ndarray, stock: np.ndarray, whole: bool) -> np.ndarray:
    """The mean of the demand beyond `stock`. The arguments broadcast."""
    # Late, since every table imports this module, and beside Pyomo SciPy takes most of a second.
    from scipy.special import betainc, gammaincc

    mean, variance, stock = np.broadcast_arrays(np.maximum(mean, _TINY), variance, stock)
    held, short = np.maximum(stock, 0.0), np.empty(mean.shape)
    counts = _is_counted(mean, variance, whole)

    m, s = mean[counts], held[counts]
    excess = np.maximum(variance[counts] / m - 1, _LEAST_EXCESS)
    size, failure, units = m / excess, excess / (1 + excess), np.floor(s)
    beyond = np.where(units > 0, betainc(np.maximum(units, 1), size + 1, failure), 1.0)
    short[counts] = m * beyond - s * betainc(units + 1, size, failure)

    m, s = mean[~counts], held[~counts]
    shape = _shape(m, variance[~counts])
    short[~counts] = m * gammaincc(shape + 1, s * shape / m) - s * gammaincc(shape, s * shape / m)
    return np.maximum(short, 0.0) + held - stock


def exceeded_with(chance: np.ndarray | float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The demand that is exceeded with that chance, by the gamma distribution."""
    from scipy.special import gammainccinv

    shape = _shape(np.maximum(mean, _TINY), variance)
    return gammainccinv(shape, chance) * mean / shape


def draw(means: np.ndarray, variances: np.ndarray, level_error: float, whole: bool, count: int) -> np.ndarray:
    """Demand in some consecutive stretches of time, with a row a stretch and a column a draw.

    `variances` hold for a known level. The same arguments give the same draws.
    """
    random = np.random.default_rng(0)
    shape = min(1 / max(level_error**2, _TINY), _LARGEST_SHAPE)
    level = random.gamma(shape, size=count)
    level /= level.mean()
    rows = []
    for mean, variance in zip(np.maximum(means, _TINY), variances, strict=True):
        is_counted = _is_counted(mean, variance, whole)
        scale = max(variance / mean - is_counted, mean / _LARGEST_SHAPE, _TINY)
        rates = random.gamma(level * mean / scale, scale)
        rows.append(random.poisson(rates) if is_counted else rates)
    return np.array(rows, dtype=float)


def _is_counted(mean: np.ndarray, variance: np.ndarray, whole: bool) -> np.ndarray:
    """Also slow demand that seems to vary less than Poisson demand, as whole units hardly can."""
    return whole & ((variance >= mean) | ((mean < 1) & (variance > mean / 4))) & (mean < 1e6)


def _shape(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.clip(mean**2 / np.maximum(variance, _TINY**2), _TINY, _LARGEST_SHAPE)
