"""Ordering policies run over recorded sales, step by step. No model's equations are used.

Each step begins with a look at the stock and, if one is due, an order. Sales run evenly through the step,
so a delivery within it serves only what comes after. Customers wait out a shortage. Old stock leaves first.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

# Lead times such as 7/365 of a year are a whole number of steps only up to rounding.
_SLACK = 1e-9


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


def run(policies: Policies, sales: np.ndarray) -> Course:
    """Follow the policies over `sales`: a row a step, a column an item, and NaN for no record.

    An item starts at its first record, with the most stock that its policy holds and nothing on order.
    """
    steps, count = sales.shape
    course = Course(*(np.zeros(sales.shape) for _ in fields(Course)))
    items, start = np.arange(count), np.argmax(~np.isnan(sales), axis=0)
    filled_up = ~np.isnan(policies.order_up_to)
    opening = np.where(filled_up, policies.order_up_to, policies.reorder_point + policies.order_quantity)
    net, position = opening.copy(), opening.copy()
    # Row t + 1 holds all that was ordered up to step t.
    ordered_by = np.zeros((steps + 1, count))
    whole_steps = np.floor(policies.lead_time + _SLACK)
    before_delivery = np.maximum(policies.lead_time - whole_steps, 0)
    perishes = bool((policies.decay_rate > 0).any() or np.isfinite(policies.shelf_life).any())
    shelf_life = np.nan_to_num(policies.shelf_life, nan=np.inf)

    def ordered_until(step: np.ndarray) -> np.ndarray:
        return ordered_by[np.clip(step + 1, 0, steps).astype(int), items]

    def older_than(age: np.ndarray, step: int, delivered: np.ndarray) -> np.ndarray:
        """The stock that is this old when the step ends, to the nearest step."""
        last_order = np.minimum(np.floor(step + 1.5 - age - policies.lead_time - _SLACK), step - whole_steps)
        younger = delivered - ordered_until(last_order)
        return np.where(step + 1.5 - start > age, np.maximum(net - younger, 0), 0)

    for step in range(steps):
        due = (step >= start) & _is_review(step - start, policies.review_period)
        order = due * np.where(filled_up, np.maximum(opening - position, 0), _lots(policies, position))
        course.orders[step], ordered_by[step + 1] = order > 0, ordered_by[step] + order
        sold = np.nan_to_num(sales[step])
        delivered = ordered_until(step - whole_steps)
        delivery = delivered - ordered_until(step - whole_steps - 1)
        for share, arriving in ((before_delivery, 0.0), (1 - before_delivery, delivery)):
            net += arriving
            on_hand, asked = np.maximum(net, 0), share * sold
            met = np.minimum(on_hand, asked)
            lasts = np.divide(met, asked, out=np.ones(count), where=asked > 0)
            course.met[step] += met
            course.mean_stock[step] += share * lasts * (on_hand - met / 2)
            net -= asked
        if perishes:
            course.expired[step] = older_than(shelf_life, step, delivered)
            net -= course.expired[step]
            stale = older_than(policies.fresh_period + 1, step, delivered)
            course.decayed[step] = stale * -np.expm1(-policies.decay_rate)
            net -= course.decayed[step]
        position += order - sold - course.expired[step] - course.decayed[step]
        course.net_stock[step] = net
    return course


def _is_review(step: np.ndarray, every: np.ndarray) -> np.ndarray:
    """Whether this step is the nearest to one of the reviews."""
    every = np.maximum(every, 1)
    return np.floor((step + 0.5) / every) > np.floor((step - 0.5) / every)


def _lots(policies: Policies, position: np.ndarray) -> np.ndarray:
    """As many lots as lift the stock on hand and on order above the reorder point."""
    lacking = (policies.reorder_point - position) / policies.order_quantity
    return np.maximum(np.floor(lacking + _SLACK) + 1, 0) * policies.order_quantity
