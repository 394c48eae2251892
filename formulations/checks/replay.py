"""Ordering policies run over recorded sales, step by step. No model's equations are used.

Each step begins with a look at the stock and, if one is due, an order. Sales run evenly through the step,
so a delivery within it serves only what comes after. Old stock leaves first.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# Lead times such as 7/365 of a year are a whole number of steps only up to rounding.
_SLACK = 1e-9


class Lives(NamedTuple):
    """How long each item's goods take to come, and how they keep. Times count steps, and NaN is none."""

    lead_time: np.ndarray
    shelf_life: np.ndarray
    decay_rate: np.ndarray
    fresh_period: np.ndarray


@dataclass(frozen=True)
class Policies:
    """Ordering policies, with an entry an item in each array. Times count steps, and NaN is none."""

    reorder_point: np.ndarray
    order_quantity: np.ndarray
    order_up_to: np.ndarray
    """An item that has this level is filled up to it at each review, and has no reorder point."""
    review_period: np.ndarray
    lead_time: np.ndarray
    shelf_life: np.ndarray
    decay_rate: np.ndarray
    fresh_period: np.ndarray

    def take(self, items: np.ndarray | slice) -> "Policies":
        """The policies of some items."""
        return Policies(*(getattr(self, one.name)[items] for one in fields(self)))

    def in_steps_of(self, length: float) -> "Policies":
        """The same policies, where a step is `length` of the present units of time."""
        times = ("review_period", "lead_time", "shelf_life", "fresh_period")
        scaled = {name: getattr(self, name) / length for name in times}
        return replace(self, decay_rate=self.decay_rate * length, **scaled)


@dataclass(frozen=True)
class Course:
    """What happened, with a row a step and a column an item."""

    met: np.ndarray
    """Units sold from stock, without waiting."""
    orders: np.ndarray
    mean_stock: np.ndarray
    net_stock: np.ndarray
    """At the end of the step: on hand, less what customers wait for."""
    expired: np.ndarray
    decayed: np.ndarray

    def in_periods_of(self, steps: int) -> "Course":
        """The same course, with so many steps joined into each period."""

        def added(values: np.ndarray) -> np.ndarray:
            return values.reshape(-1, steps, values.shape[1]).sum(axis=1)

        stock = added(self.mean_stock) / steps, self.net_stock[steps - 1 :: steps]
        return Course(added(self.met), added(self.orders), *stock, added(self.expired), added(self.decayed))


class Stocks:
    """Items' stock from step to step, under the orders and the sales that it is given.

    Attributes:
        net: On hand, less what customers wait for.
        course: What has happened in each step so far.
    """

    def __init__(
        self,
        opening: np.ndarray,
        steps: int,
        lives: Lives,
        start: np.ndarray | int = 0,
        waits: ArrayLike = True,
    ) -> None:
        """The opening stock is fresh at step `start`. Unless a customer `waits`, an unmet sale is lost."""
        self.net, self._lives, self._start, self._waits = opening.astype(float), lives, start, waits
        self.course = Course(*(np.zeros((steps, len(opening))) for _ in fields(Course)))
        # Row t + 1 holds all that was ordered up to step t.
        self._ordered_by = np.zeros((steps + 1, len(opening)))
        self._whole_steps = np.floor(lives.lead_time + _SLACK)
        self._perishes = bool((lives.decay_rate > 0).any() or np.isfinite(lives.shelf_life).any())

    def advance(self, step: int, order: np.ndarray, sold: np.ndarray) -> None:
        """Place an order as the step begins, and meet the step's sales as far as the stock allows."""
        course, lives = self.course, self._lives
        course.orders[step], self._ordered_by[step + 1] = order > 0, self._ordered_by[step] + order
        delivered = self._ordered_until(step - self._whole_steps)
        delivery = delivered - self._ordered_until(step - self._whole_steps - 1)
        before_delivery = np.maximum(lives.lead_time - self._whole_steps, 0)
        for share, arriving in ((before_delivery, 0.0), (1 - before_delivery, delivery)):
            self.net += arriving
            on_hand, asked = np.maximum(self.net, 0), share * sold
            met = np.minimum(on_hand, asked)
            lasts = np.divide(met, asked, out=np.ones(len(met)), where=asked > 0)
            course.met[step] += met
            course.mean_stock[step] += share * lasts * (on_hand - met / 2)
            self.net -= np.where(self._waits, asked, met)
        if self._perishes:
            life = np.nan_to_num(lives.shelf_life, nan=np.inf)
            course.expired[step] = self._older_than(life, step, delivered)
            self.net -= course.expired[step]
            stale = self._older_than(lives.fresh_period + 1, step, delivered)
            course.decayed[step] = stale * -np.expm1(-lives.decay_rate)
            self.net -= course.decayed[step]
        course.net_stock[step] = self.net

    def _ordered_until(self, step: np.ndarray) -> np.ndarray:
        rows = np.clip(step + 1, 0, len(self._ordered_by) - 1).astype(int)
        return self._ordered_by[rows, np.arange(len(self.net))]

    def _older_than(self, age: np.ndarray, step: int, delivered: np.ndarray) -> np.ndarray:
        """The stock that is this old when the step ends, to the nearest step."""
        last_order = np.floor(step + 1.5 - age - self._lives.lead_time - _SLACK)
        younger = delivered - self._ordered_until(np.minimum(last_order, step - self._whole_steps))
        return np.where(step + 1.5 - self._start > age, np.maximum(self.net - younger, 0), 0)


def run(policies: Policies, sales: np.ndarray) -> Course:
    """Follow the policies over `sales`: a row a step, a column an item, and NaN for no record.

    An item starts at its first record, with the most stock that its policy holds and nothing on order.
    """
    start, filled_up = np.argmax(~np.isnan(sales), axis=0), ~np.isnan(policies.order_up_to)
    opening = np.where(filled_up, policies.order_up_to, policies.reorder_point + policies.order_quantity)
    lives = Lives(*(getattr(policies, name) for name in Lives._fields))
    stocks, position = Stocks(opening, len(sales), lives, start=start), opening.copy()
    for step, sold in enumerate(np.nan_to_num(sales)):
        due = (step >= start) & _is_review(step - start, policies.review_period)
        in_lots = lots(policies.reorder_point, policies.order_quantity, position)
        order = due * np.where(filled_up, np.maximum(opening - position, 0), in_lots)
        stocks.advance(step, order, sold)
        position += order - sold - stocks.course.expired[step] - stocks.course.decayed[step]
    return stocks.course


def _is_review(step: np.ndarray, every: np.ndarray) -> np.ndarray:
    """Whether this step is the nearest to one of the reviews."""
    every = np.maximum(every, 1)
    return np.floor((step + 0.5) / every) > np.floor((step - 0.5) / every)


def lots(reorder_point: np.ndarray, order_quantity: np.ndarray, position: np.ndarray) -> np.ndarray:
    """As many lots as lift the stock on hand and on order above the reorder point."""
    lacking = (reorder_point - position) / order_quantity
    return np.maximum(np.floor(lacking + _SLACK) + 1, 0) * order_quantity
