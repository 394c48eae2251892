"""Uncertain demand as data: the sales that a forecast rests on, and the shortages that a plan expects."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

TAIL_CHANCE = 0.05


@dataclass(frozen=True, eq=False)
class SalesHistory:
    """The units that each item sold in each of some consecutive periods."""

    sold: np.ndarray
    """A row an item. NaN says nothing about demand: no record, out of stock, or before the first sale."""
    edges: np.ndarray
    """The first day of each period, and the day after the last one."""
    categories: np.ndarray
    """A text for each row, which is empty where it has none."""
    rows: Mapping[Any, int]
    """By sku."""

    @property
    def days(self) -> np.ndarray:
        """The length of each period."""
        return np.diff(self.edges).astype(int)

    def before(self, date: datetime.date | np.datetime64) -> "SalesHistory":
        """The periods that are over when that day begins."""
        count = int((self.edges[1:] <= np.datetime64(date, "D")).sum())
        return replace(self, sold=self.sold[:, :count], edges=self.edges[: count + 1])


class Spread(NamedTuple):
    """How far an item's demand may stray from its forecast."""

    variances: tuple[float, ...]
    """For each period of the forecast, if the level were known. They add up over time."""
    level_error: float = 0.0
    """The standard deviation of the level, as a share of it. It is the same error in all periods."""
    tail: float = 1.0
    """The factor on the whole variance that fits the demand which is exceeded with `TAIL_CHANCE`."""


class Window(NamedTuple):
    """The days from `start` to before `end`. Goods can arrive only on the first of them."""

    start: int
    end: int
    demand: float
    tolerated: float
    """Demand that is expected to be lost at no charge: before any order can arrive, or within a target."""
    stocks: tuple[float, ...]
    """Rising levels of the net stock after the first day's deliveries."""
    shortages: tuple[float, ...]
    """The further shortage to expect from each. It is convex, and straight between them, and level after."""
    buffer: float = 0.0
    """The stock that it would end with, if nothing but the shortage and the holding mattered."""


class Risk(NamedTuple):
    """What a dated plan expects to run short of an item whose demand is uncertain, and what that costs."""

    windows: tuple[Window, ...]
    """They cover the plan. A shortage is not charged before the first day on which an order can arrive."""
    price: float
    """Of a lost sale, or of a unit that waits for a day."""
    waits: bool = False
    """Whether customers wait. A window's shortage is then what waits at its end, and nothing is lost."""
    overstay: float = 0.0
    """The further days of holding and capital that are charged for each day of stock."""
