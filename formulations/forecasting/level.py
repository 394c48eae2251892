"""Each item's level of demand, by exponential smoothing."""

from typing import NamedTuple

import numpy as np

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
