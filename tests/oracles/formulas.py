"""A model of the literature from Python functions, by SciPy alone. It shares nothing with the package."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import quad, solve_ivp


@dataclass
class Model:
    """One delivery a cycle, paid after `M`, and customers who pay after `N`. Rates take t, stock and T."""

    demand: Callable
    order_cost: float
    unit_cost: float
    price: float
    holding: Callable = lambda t: 2.0
    decay: Callable = lambda t: 0.0
    waits: Callable = lambda wait: 1.0
    backlog_cost: float = 0.0
    lost_sale_cost: float = 0.0
    M: float = 0.0
    N: float = 0.0
    discount: float = 0.0
    charged: float = 0.0
    earned: float = 0.0
    switches: tuple = ()
    yearly: Callable = lambda T, order, average, decayed: 0.0

    def profit(self, T, t1=None):
        t1 = T if t1 is None else t1
        k, M, N = self.discount, self.M, self.N

        def change(s, state, start, length):
            # Time slows down towards the start of a stretch, where a rate may be infinite.
            age, speed = length * s**6, 6 * length * s**5
            t, stock = start + age, max(state[0], 0)
            if t == start:
                return np.zeros(len(state))
            sales, lost, worth = self.demand(t, stock, T), self.decay(t) * stock, math.exp(-k * t)
            financed = stock * (start >= M) + sales * max(t + N - max(M, t), 0)
            flows = sales * worth, self.holding(t) * stock * worth, financed, sales * max(M - N - t, 0)
            return -speed * np.array([sales + lost, *flows, stock, lost])

        # A trace of stock, so that demand which is a power of it gets going.
        state = [1e-14, 0, 0, 0, 0, 0, 0]
        cuts = sorted({0, t1, *(time for time in (*self.switches, M, M - N) if 0 < time < t1)})
        for start, end in reversed(list(pairwise(cuts))):
            span = start, end - start
            state = solve_ivp(change, (1, 0), state, "DOP853", args=span, rtol=1e-10, atol=1e-11).y[:, -1]
        lot, sold, held, financed, earning, stocked, decayed = state

        def short(weight):
            inner = [time for time in self.switches if t1 < time < T] or None
            return quad(lambda t: self.demand(t, 0, T) * weight(t), t1, T, points=inner, epsrel=1e-11)[0]

        def years(start):
            return (math.exp(-k * start) - math.exp(-k * T)) / k if k else T - start

        backlog = short(lambda t: self.waits(T - t))
        late = backlog * math.exp(-k * T)
        cost = self.order_cost + self.unit_cost * (lot + late) * math.exp(-k * M) + held
        cost += self.backlog_cost * short(lambda t: self.waits(T - t) * years(t))
        cost += self.lost_sale_cost * short(lambda t: (1 - self.waits(T - t)) * math.exp(-k * t))
        cost += self.unit_cost * self.charged * (financed + late * max(N - M, 0))
        cost -= self.price * self.earned * (earning + late * max(M - N, 0))
        revenue = self.price * (sold + late) * math.exp(-k * N)
        return (revenue - cost) / years(0) - self.yearly(T, lot + backlog, stocked / T, decayed)
