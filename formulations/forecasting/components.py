"""The components of each item's demand: its level, its season, its spread and its distribution.

Demand is negative binomial where it comes in whole units and varies more than Poisson demand, or else gamma.

Seasons come from all items together, and then from smaller groups, each of which finds what was left
unexplained. A pattern is kept only as far as it repeats from one year to the next, so noise, a trend or a
single promotion makes no season.
"""

from typing import NamedTuple

import numpy as np

from formulations.problems.dated import TAIL_CHANCE
from formulations.problems.units import DAYS_A_YEAR

_TINY = 1e-12
# Both families have a limit that they cannot be evaluated at: Poisson demand, and certain demand.
_LEAST_EXCESS, _LARGEST_SHAPE = 1e-6, 1e8
# The level blends averages that forget these shares of their past in each period.
_FORGETTING = (0.4, 0.15, 0.05, 0.015)
# The relative variance that a level is taken to gain in a period. The more, the shorter the memory.
_WANDERING = 0.008
# It gains more where sales vary clearly more in the long run than from one period to the next.
_CLEARLY, _SHARE_OF_SWINGS = 1.3, 0.1
# What a period sells beyond so many usual sales, and beyond the last period, counts only in the long run.
_SPIKE, _FEWEST_SALES_FOR_A_SPIKE = 2.0, 2
# The chance that an item is withdrawn in any one period, and that of its being on sale below which it is.
_WITHDRAWAL, _STOPPED_BELOW = 0.003, 0.02
# An item that sold in about half of its periods or more has stopped after so many without a sale.
_OFTEN, _LONG_QUIET = 0.35, 22
# A first sale of one unit stands for this many periods before it too, and one of n units for an nth of that.
_WAIT_FOR_FIRST_SALE = 5.0
_FORGETTING_OF_LAG, _LARGEST_LAG, _ITEMS_FOR_HALF_A_LAG = 0.12, 0.4, 20
# The share of a year that must have been seen twice.
_LEAST_OVERLAP = 0.15
# Periods whose count is further than this from a whole year slide through the seasons.
_MOST_DAYS_OFF = 6
# The half-width of the broad part of a season, as a share of a year.
_BREADTH = 0.06
# The standard errors by which a pattern must repeat: for pooled sales, and for one item's.
_DOUBT_OF_POOLS, _DOUBT_OF_ITEMS = 1.0, 3.0
_FEWEST_POOLED = 5
_LOWEST_INDEX = 0.02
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


class Levels(NamedTuple):
    """What was known at the start of each period, and after the last. A row is an item."""

    level: np.ndarray
    """Units for each unit of exposure."""
    evidence: np.ndarray
    """The exposure that an equally exact plain mean would rest on."""


def smooth(sold: np.ndarray, exposure: np.ndarray, season: np.ndarray) -> Levels:
    """Follow each item's level through `sold`. A period's `exposure` is its days times its `season`."""
    count, periods = sold.shape
    forgetting = np.array(_FORGETTING)[:, None]
    units, weight, weight_squared = np.zeros((3, len(forgetting), count))
    spikes, squares, jumps, last, selling, seen, frequency, quiet = np.zeros((8, count))
    level, evidence = np.zeros((2, count, periods + 1))
    for t in range(periods):
        known, now = ~np.isnan(sold[:, t]), np.nan_to_num(sold[:, t])
        sells, exposed = now > 0, known * exposure[:, t]
        waited = np.where(sells & (seen == 0), np.minimum(_WAIT_FOR_FIRST_SALE / np.maximum(now, 1), t), 0)
        # A period that says nothing does not age the others.
        kept = 1 - forgetting * known
        mean_sale = (units[-1] + spikes) / np.maximum(selling, 1e-12) * season[:, t]
        plausible = np.maximum(_SPIKE * np.maximum(mean_sale, level[:, t] * exposed), last * exposed)
        spike = (now - plausible).clip(0) * (selling > _FEWEST_SALES_FOR_A_SPIKE)
        spikes = kept[-1] * spikes + spike
        units, weight = kept * units + now - spike, kept * weight + exposed * (1 + waited)
        weight_squared = kept**2 * weight_squared + exposed * (1 + waited)
        rate = now / exposure[:, t]
        squares = kept[-1] * squares + exposed * rate**2
        jumps = kept[-1] * jumps + exposed * (seen > 0) * (rate - last) ** 2 / 2
        last = np.where(known, rate, last)
        selling, seen = kept[-1] * selling + sells, kept[-1] * seen + known * (1 + waited)
        frequency = np.where(sells, selling / (seen + 1), frequency)
        quiet = np.where(sells, 0.0, quiet + known * np.minimum(season[:, t], 1.0))

        # A short memory errs by the noise of a period, and a long one by how far the level has wandered.
        scale = weight[-1] / np.maximum((units[-1] + spikes) ** 2, 1e-12)
        noise, variation = jumps * scale, squares * scale - 1
        wandering = _WANDERING + _SHARE_OF_SWINGS * np.maximum(variation - _CLEARLY * noise, 0.0)
        shares = (forgetting * noise + wandering / forgetting) ** -2.0
        shares /= shares.sum(axis=0)
        averages = units / np.maximum(weight, 1e-12) + spikes / np.maximum(weight[-1], 1e-12)
        level[:, t + 1] = (shares * averages).sum(axis=0) * _on_sale(frequency, quiet)
        evidence[:, t + 1] = (shares * weight**2 / np.maximum(weight_squared, 1e-12)).sum(axis=0)
    return Levels(level * _common_lag(sold, level[:, :-1] * exposure), evidence)


def _common_lag(sold: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """For each period and the next, the factor by which all items together have lately outsold their levels.

    An average lags behind a rise or a fall. One item's noise hides that, but many items show it.
    """
    judged = ~np.isnan(sold) & (expected > 0)
    came, due, items = (np.sum(values, axis=0, where=judged) for values in (sold, expected, judged))
    excess = np.clip(came / np.maximum(due, 1e-12) - 1, -_LARGEST_LAG, _LARGEST_LAG)
    lag, square, factors = 0.0, 0.0, [1.0]
    for now in excess * items / (items + _ITEMS_FOR_HALF_A_LAG):
        square += _FORGETTING_OF_LAG * ((now - lag) ** 2 - square)
        lag += _FORGETTING_OF_LAG * (now - lag)
        # Only what stands out from twice its standard error counts.
        doubt = 2**2 * square * _FORGETTING_OF_LAG / 2
        factors.append(1 + lag * max(1 - doubt / max(lag**2, 1e-12), 0.0))
    return np.array(factors)


def _on_sale(frequency: np.ndarray, quiet: np.ndarray) -> np.ndarray:
    """The chance that an item is still on sale, if it sold in that share of periods and then in none."""
    # Quiet periods come in runs, the more so for a slow item, so they show less than independent ones would.
    by_chance = (1 - frequency**2) ** (quiet / 2)
    chance = by_chance / (by_chance + _WITHDRAWAL * quiet)
    has_stopped = (chance < _STOPPED_BELOW) | ((frequency > _OFTEN) & (quiet >= _LONG_QUIET))
    return np.where(has_stopped, 0.0, chance)


def seasons_of(rates: np.ndarray, categories: np.ndarray, days: float) -> np.ndarray:
    """Each item's seasonal indices, which average 1. Period t of `rates` has column t modulo their number.

    `rates` has the units a day, with a row an item, and `days` is the length of a period.
    """
    count, year = len(rates), round(DAYS_A_YEAR / days)
    overlap = rates.shape[1] - year
    if year < 2 or abs(year * days - DAYS_A_YEAR) > _MOST_DAYS_OFF or overlap < max(_LEAST_OVERLAP * year, 2):
        return np.ones((count, 1))
    season, phases = np.ones((count, year)), np.arange(rates.shape[1]) % year
    for groups in (np.zeros(count, int), np.unique(categories, return_inverse=True)[1], np.arange(count)):
        doubt = np.where(np.bincount(groups) < _FEWEST_POOLED, _DOUBT_OF_ITEMS, _DOUBT_OF_POOLS)
        ratios = pooled_ratios(rates, season[:, phases], groups)
        season = season * _repeating(ratios, year, doubt)[groups]
        season /= season.mean(axis=1, keepdims=True)
    return season


def pooled_ratios(rates: np.ndarray, expected: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A row a group: its sales in each period, over what its items' means and `expected` would give."""
    known, sold = ~np.isnan(rates), np.nan_to_num(rates)
    ratios = np.ones((groups.max() + 1, rates.shape[1]))

    def summed(values: np.ndarray) -> np.ndarray:
        total = np.zeros_like(ratios)
        np.add.at(total, groups, values)
        return total

    # An item that was on sale only in high periods has too high a mean, which the second round corrects.
    for _ in range(2):
        exposure = (known * expected * np.nan_to_num(ratios[groups])).sum(axis=1, keepdims=True)
        mean = sold.sum(axis=1, keepdims=True) / np.maximum(exposure, 1e-12)
        # Large items count for more, but not in proportion, or a few of them would set everybody's season.
        weight = 1 / np.sqrt(np.maximum(mean, 1e-12))
        usual = summed(known * expected * mean * weight)
        ratios = summed(sold * weight) / np.where(usual > 0, usual, np.nan)
    return ratios


def _repeating(ratios: np.ndarray, year: int, doubt: np.ndarray) -> np.ndarray:
    """The yearly pattern of each row. Its broad shape and its sharp peaks are judged apart."""
    known = ~np.isnan(ratios)
    pairs = known[:, year:] & known[:, :-year]
    deviations = _without_trend(np.nan_to_num(ratios), known, pairs, year)
    periods = np.arange(ratios.shape[1])
    smoother = np.maximum(1 + _BREADTH * year - np.abs(np.subtract.outer(periods, periods)), 0.0)
    broad = (deviations @ smoother) / np.maximum(known @ smoother, 1e-12) * known
    in_phase = periods[:, None] % year == np.arange(year)
    years = np.maximum(known @ in_phase.astype(float), 1)

    pattern, seen_twice = np.ones((len(ratios), year)), pairs.sum(axis=1, keepdims=True)
    for part, together in ((broad, 1 + 2 * _BREADTH * year), (deviations - broad, 1)):
        noise = _mean((part[:, year:] - part[:, :-year]) ** 2, pairs) / 2
        unexplained = noise / np.maximum(_mean(part**2, known), 1e-12)
        caution = np.exp(np.minimum(doubt[:, None] / np.sqrt(np.maximum(seen_twice / together, 1e-12)), 9))
        repeats = np.clip(1 - unexplained * caution, 0, 1) * (seen_twice >= _LEAST_OVERLAP * year)
        # The mean of several years is worth more than one year.
        pattern += (part @ in_phase) * repeats / (1 + (years - 1) * repeats)
    return np.maximum(pattern, _LOWEST_INDEX)


def _without_trend(ratios: np.ndarray, known: np.ndarray, pairs: np.ndarray, year: int) -> np.ndarray:
    """Relative deviations from the growth that the same periods show from one year to the next."""
    later, earlier = (_mean(part, pairs) + 1e-3 for part in (ratios[:, year:], ratios[:, :-year]))
    flat = ratios / np.clip(later / earlier, 0.25, 4) ** (np.arange(ratios.shape[1]) / year)
    return (flat / np.maximum(_mean(flat, known), 1e-12) - 1) * known


def _mean(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    return (values * where).sum(axis=1, keepdims=True) / np.maximum(where.sum(axis=1, keepdims=True), 1)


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
