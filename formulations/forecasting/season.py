"""Seasons, from the sales of all items together, then of each category, then of each item.

Each step finds what the one before left unexplained. A pattern is kept only as far as it repeats from one
year to the next, so noise, a trend or a single promotion makes no season.
"""

import numpy as np

from formulations.problems.units import DAYS_A_YEAR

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
