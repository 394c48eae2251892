"""What the stock that is left at the end saves later.

In the steady model, each unit that is sold carries the same cost: the yearly cost, goods and orders included,
over the yearly demand. A unit that is left saves that cost on the day it is sold, and is stored until then.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from formulations.models.dated.outlook import Outlook, packs_up

_FINE_STEPS = 8
_MOST_YEARS = 30


class Step(NamedTuple):
    units: float
    worth: float
    """Of each unit, on the first day."""


class Ending(NamedTuple):
    steps: tuple[Step, ...] = ()
    """Stock beyond the least that can be left, in the order of its sale. The rest is worth nothing."""
    worth_buying: int = 0
    """How many of the steps are worth more than their units can be bought for."""
    missing: float = 0.0
    """The cost of each unit by which the stock ends below that least."""


def ending_of(outlook: Outlook, cost_per_unit: float, cheapest: float) -> Ending:
    """`cheapest` is the lowest present value at which the plan can buy a unit."""
    stock, worth, missing = _run_down(outlook, cost_per_unit, cheapest)
    slopes = np.diff(worth) / np.diff(stock)
    dear = int((slopes > cheapest).sum())
    # Fine steps where the plan chooses how much to leave, and coarse ones where only a minimum takes it.
    stride = max(round(dear / _FINE_STEPS), 1)
    chosen = list(range(0, dear + stride, stride))
    while chosen[-1] < len(stock) - 1:
        stride *= 3
        chosen.append(chosen[-1] + stride)
    points = stock[np.minimum(chosen, len(stock) - 1)]
    if outlook.survival == 1:
        # Only whole packs can be left, so steps between them would only weaken the relaxation.
        bought = sum(outlook.needs.values())
        points = np.array([0.0, *(packs_up(bought + point, outlook.pack) - bought for point in points)])
    points = np.unique(points.round(9).clip(0))
    steps = tuple(
        Step(float(high - low), float((after - before) / (high - low)))
        for (low, high), (before, after) in zip(
            pairwise(points), pairwise(np.interp(points, stock, worth)), strict=True
        )
    )
    return Ending(steps, sum(step.worth > cheapest for step in steps), missing)


def _run_down(
    outlook: Outlook, cost_per_unit: float, cheapest: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The stock that lasts for each number of later periods, its worth, and that of its first unit."""
    clock, problem = outlook.clock, outlook.item.problem
    rate = clock.cost_of_capital + problem["decay_rate"]
    at_the_end = clock.worth_in(outlook.periods) * outlook.survival

    def worth_of_one(periods_later: int) -> float:
        wait = (periods_later + 0.5) * clock.years
        stored = -math.expm1(-rate * wait) / rate if rate else wait
        return at_the_end * (cost_per_unit * math.exp(-rate * wait) - outlook.holding_cost * stored)

    stock, worth, net, kept = [0.0], [0.0], outlook.least_left, 1.0
    forced = 2 * max(tier.least for tier in outlook.tiers) + (outlook.pack or 0.0)
    enough = math.inf
    for later in range(math.ceil(_MOST_YEARS / clock.years)):
        each, kept = worth_of_one(later), kept * outlook.survival
        if each <= cheapest and enough == math.inf:
            enough, last = 3 * stock[-1] + forced, 2 * later + outlook.periods
        if each <= 0 or kept < 1e-6 or (stock[-1] >= enough and later >= last):
            break
        need, net = outlook.need(net, outlook.periods + later)
        if need / kept > 1e-9 * (1 + stock[-1]):
            stock.append(stock[-1] + need / kept)
            worth.append(worth[-1] + each * need / kept)
    return np.array(stock), np.array(worth), max(worth_of_one(0), 0.0)
