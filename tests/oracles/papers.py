"""The five corrected paper models, by quadrature of their defining integrals and by grid search.

Problems are flat dicts of plain numbers, with durations in years. An `rng` may be a `random.Random` or a
NumPy `Generator`. Each model is searched along one decision: T, or t1 for backlogging, or n for cash-flow.
"""

import math
from itertools import pairwise
from types import SimpleNamespace

import numpy as np

SHORTEST = 1e-4
# A policy on a border reaches us with rounding error, and must still count as inside.
SLACK = 1e-9
# Good to 1e-10 while rate x length stays under about 40.
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


def integral(f, start, end, kinks=()):
    """int[start,end] f, or 0 where end < start. The limits may be arrays; f gets one more axis than they."""
    start, end = np.broadcast_arrays(np.asarray(start, float), np.maximum(start, end))
    total = np.zeros(start.shape)
    for left, right in pairwise([start, *(np.clip(kink, start, end) for kink in sorted(kinks)), end]):
        half = (right - left) / 2
        if half.any():
            total = total + half * (f(left[..., None] + half[..., None] * (NODES + 1)) @ WEIGHTS)
    return total


def wide(x):
    """x with one more axis, to meet the nodes of an integral."""
    return np.asarray(x)[..., None]


def grown(rate, x):
    """(e^(rate x) - 1) / rate"""
    return np.expm1(rate * x) / rate if rate else x


def ungrown(rate, x):
    """ln(1 + rate x) / rate"""
    return np.log1p(rate * x) / rate if rate else x


class Model:
    """Subclasses give `bounds()`, the range of the decision in each case, and `cost(case, decision)`."""

    decision = "T"
    whole = False

    def __init__(self, problem):
        self.p = SimpleNamespace(**{"max_cycle": 5, "t1": None, "partial_payment": None} | problem)

    def limits(self):
        return SHORTEST, self.p.max_cycle

    def kinks(self):
        return []

    def regions(self):
        floor, ceiling = self.limits()
        cut = {case: (max(low, floor), min(high, ceiling)) for case, (low, high) in self.bounds().items()}
        return {case: (min(low, high), high) for case, (low, high) in cut.items() if low <= high + 1e-14}

    def cycle_time(self, x):
        return x

    def costs(self, **policy):
        x = np.asarray(policy.pop(self.decision), float)
        return {
            case: float(self.cost(case, x, **policy))
            for case, (low, high) in self.regions().items()
            if low - SLACK <= x <= high + SLACK
        }

    def policy(self, x, rng):
        return {self.decision: round(x) if self.whole else x}


class DownstreamEpq(Model):
    def demand(self, t):
        return self.p.a + self.p.b * t

    def need(self, x):
        return integral(lambda u: self.demand(u) * np.exp(self.p.theta * u), 0, x)

    def reach(self, target, x):
        """Solve need(x) = target. As need is convex, Newton's method converges from any x above the root."""
        for _ in range(500):
            step = (self.need(x) - target) / (self.demand(x) * np.exp(self.p.theta * x))
            x = x - step
            if np.all(np.abs(step) <= 1e-13 * x):
                return x
        raise ArithmeticError("the stock balance did not converge")

    def limits(self):
        p = self.p
        if p.t1 is None:
            return SHORTEST, p.max_cycle
        target = p.k * self.need(p.t1)
        if target > self.need(p.max_cycle + SLACK):
            return math.inf, p.max_cycle
        T = float(self.reach(target, np.asarray(min(p.k * p.t1, p.max_cycle), float)))
        return max(T, SHORTEST), T

    def bounds(self):
        p = self.p
        cases = {"1.1": (p.N, math.inf), "1.2": (p.N, math.inf), "2": (0, p.N)}
        if p.partial_payment is not None:
            del cases["1.2" if p.partial_payment else "1.1"]
        return cases

    def cost(self, case, T):
        p = self.p
        t1 = self.reach(self.need(T) / p.k, T)

        def rising(t):
            return (p.k - 1) * np.exp(-p.theta * t) * self.need(t)

        def falling(t):
            return integral(lambda u: self.demand(u) * np.exp(p.theta * (u - wide(t))), t, wide(T))

        peak = rising(t1)
        held = integral(rising, 0, t1) + integral(falling, t1, T)
        billed = {"1.1": peak - integral(self.demand, 0, p.N), "1.2": peak, "2": 0}[case]
        earned = p.c3 * (1 + p.Ie * (p.B - p.N)) * billed
        return (p.c1 + p.h * held + p.c2 * (peak - integral(self.demand, 0, T)) - earned) / T


class Trapezoidal(Model):
    def kinks(self):
        return [self.p.lambda1, self.p.lambda2]

    def bounds(self):
        M, N = self.p.M, self.p.N
        if N <= M:
            return {"1": (M, math.inf), "2": (N, M), "3": (0, N)}
        return {"4": (M, math.inf), "5": (0, M)}

    def cost(self, case, T):
        p, kinks = self.p, self.kinks()

        def R(t):
            return p.a * (1 + p.b1 * np.minimum(t, p.lambda1)) * np.exp(-p.b2 * np.maximum(t - p.lambda2, 0))

        def stock(t, end):
            return integral(lambda u: R(u) * np.exp(p.theta * (u - wide(t))), t, end, kinks)

        def held(start):
            return integral(lambda t: stock(t, wide(T)), start, T, kinks)

        def W(x):
            return integral(lambda t: t * R(t), 0, x, kinks)

        E = {
            "1": lambda: W(p.M) - (1 - p.alpha) * W(p.N),
            "2": lambda: W(T) - (1 - p.alpha) * W(p.N) + R(T) * T * (p.M - T),
            "3": lambda: p.alpha * W(T) + R(T) * T * (p.alpha * (p.N - T) + p.M - p.N),
            "4": lambda: p.alpha * W(p.M),
            "5": lambda: p.alpha * (W(T) + R(T) * T * (p.M - T)),
        }[case]()
        return (p.A + p.C * stock(0, T) + p.h * held(0) + p.C * p.Ic * held(p.M) - p.P * p.Ie * E) / T


class TwoWarehouse(Model):
    def end(self, tw):
        p = self.p
        return tw + float(ungrown(p.alpha, p.W / p.D * math.exp(-p.alpha * tw)))

    def limits(self):
        return max(SHORTEST, self.end(self.p.N)), self.p.max_cycle

    def kinks(self):
        return [self.end(self.p.M - self.p.N)]

    def bounds(self):
        M, N = self.p.M, self.p.N
        return {"1": (self.end(M), math.inf), "2": (M, self.end(M)), "3": (M - N, M), "4": (0, M - N)}

    def cost(self, case, T):
        p = self.p
        M, N = p.M, p.N
        # The balance is e^(alpha T) = e^(alpha tw) + alpha W / D.
        tw = T + ungrown(p.alpha, -p.W / p.D * np.exp(-p.alpha * T))

        def rented(x, y):
            return integral(lambda t: p.D * grown(p.beta, wide(tw) - t), x, y)

        def own(x, y):
            return integral(lambda t: p.D * grown(p.alpha, wide(T) - t), x, y)

        def idle(x):
            return integral(lambda t: p.W * np.exp(-p.alpha * t), x, tw)

        shared = (1 - p.delta) * (M - N) ** 2 + p.delta * (T - N) ** 2
        payable, E = {
            "1": lambda: (rented(M, tw + N) + idle(M) + own(tw, T + N), shared),
            "2": lambda: (rented(M, tw + N) + own(M, T + N), shared),
            "3": lambda: (own(M, T + N), (T - N) ** 2 + 2 * T * (M - T)),
            "4": lambda: (0, T**2 + N**2 + 2 * (T + N) * (M - T - N)),
        }[case]()
        base = p.A + (p.hr + p.c * p.beta) * rented(0, tw) + (p.ho + p.c * p.alpha) * (idle(0) + own(tw, T))
        return (base + (1 - p.delta) * p.c * p.Ip * payable - p.p * p.D * p.Ie * E / 2) / T


class Backlogging(Model):
    decision = "t1"

    def limits(self):
        return self.p.td, self.p.max_cycle

    def bounds(self):
        p = self.p
        return {"1": (0, math.inf)} if p.td >= p.M else {"2": (p.M, math.inf), "3": (0, p.M)}

    def stocked(self, t1):
        """The cost of one cycle, without the backlog."""
        p, kinks = self.p, [self.p.td]

        def R(t):
            return np.where(t < p.td, p.alpha + p.beta * t + p.gamma * t**2, p.lam)

        def left(t):
            return np.exp(-p.theta * np.maximum(t - p.td, 0))

        def stock(t, end):
            return left(t) * integral(lambda u: R(u) / left(u), t, end, kinks)

        def held(start):
            return integral(lambda t: stock(t, wide(t1)), start, t1, kinks)

        u = np.minimum(p.M, t1)
        E = integral(lambda t: R(t) * (t + p.M - wide(u)), 0, u, kinks)
        lost = stock(0, t1) - integral(R, 0, t1, kinks)
        return p.A + p.h * held(0) + p.C * lost + p.C * p.Ic * held(p.M) - p.S * p.Ie * E

    def best_cycle(self, t1, stocked):
        """For a given t1 the cost is x / T + y T + z, so the best T needs no search."""
        waiting = self.p.Cb * self.p.lam
        if waiting:
            free = np.sqrt(np.maximum(t1**2 + 2 * stocked / waiting, 0))
        else:
            free = np.where(stocked > 0, math.inf, 0)
        return np.clip(free, np.maximum(t1, SHORTEST), self.p.max_cycle)

    def cycle_time(self, t1):
        return self.best_cycle(t1, self.stocked(t1))

    def cost(self, case, t1, T=None):
        stocked = self.stocked(t1)
        if T is None:
            T = self.best_cycle(t1, stocked)
        return (stocked + self.p.Cb * self.p.lam * (T - t1) ** 2 / 2) / T

    def costs(self, t1, T):
        if not max(t1, SHORTEST) - SLACK <= T <= self.p.max_cycle + SLACK:
            return {}
        return super().costs(t1=t1, T=T)

    def policy(self, t1, rng):
        low = max(t1, SHORTEST)
        # Most random cycles are far too long to trouble a solver, so half of them are the best for t1.
        anywhere = low + (self.p.max_cycle - low) * rng.random() ** 3
        return {"t1": t1, "T": pick(rng, anywhere, float(self.cycle_time(t1)))}


class CashFlow(Model):
    decision = "n"
    whole = True

    def limits(self):
        p = self.p
        return max(1, math.ceil(p.H / p.max_cycle - SLACK)), math.floor(p.H / SHORTEST + SLACK)

    def bounds(self):
        p = self.p
        if not p.m:
            return {"I": (1, math.inf)}
        return {"I": (1, math.floor(p.H / p.m + SLACK)), "II": (math.ceil(p.H / p.m - SLACK), math.inf)}

    def cycle_time(self, n):
        return self.p.H / n

    def costs(self, n):
        return super().costs(n=n) if abs(n - round(n)) <= SLACK else {}

    def cost(self, case, n):
        p = self.p
        L = p.H / n

        def held(x):
            return integral(lambda t: p.D * (wide(L) - t) * np.exp(-p.k * t), x, L)

        E = integral(lambda t: p.D * t * np.exp(-p.k * t), 0, L)
        E = E + np.maximum(p.m - L, 0) * p.D * L * np.exp(-p.k * L)
        cycle = p.A0 + p.c * p.D * L + p.h * held(0) + p.c * p.Ic * held(p.m) - p.c * p.Ie * E
        return cycle * grown(-p.k, p.H) / grown(-p.k, L)


MODELS = {
    "downstream-epq": DownstreamEpq,
    "trapezoidal": Trapezoidal,
    "two-warehouse": TwoWarehouse,
    "backlogging": Backlogging,
    "cash-flow": CashFlow,
}


def costs(problem, **policy):
    """The cost of a policy in each case whose region holds it; empty if the policy is infeasible.

    The policy is T, or t1 and T for backlogging, or n for cash-flow.
    """
    return MODELS[problem["model"]](problem).costs(**policy)


def brute_force(problem):
    """The optimum as (cost, cycle time, case), or None if no case has a feasible point."""
    model = MODELS[problem["model"]](problem)
    found = [
        (cost, x, case)
        for case, (low, high) in model.regions().items()
        for cost, x in local_minima(model, case, low, high)
    ]
    if not found:
        return None
    cost, x, case = min(found)
    return float(cost), float(model.cycle_time(x)), case


def local_minima(model, case, low, high):
    def sample(points):
        x = np.unique(np.clip(np.round(points) if model.whole else points, low, high))
        return x, model.cost(case, x)

    spread = np.geomspace(max(low, 1e-7), max(high, 1e-7), 150)[1:-1]
    x, y = sample(np.concatenate([np.linspace(low, high, 150), spread, model.kinks()]))
    padded = np.concatenate([[math.inf], y, [math.inf]])
    dips = np.flatnonzero((y <= padded[:-2]) & (y <= padded[2:]))
    # A flat cost has a dip at every rounding error, so only the lowest few are refined.
    for dip in sorted(dips, key=lambda i: y[i])[:4]:
        near, values, i = x, y, dip
        for _ in range(9):
            left, right = near[max(i - 1, 0)], near[min(i + 1, len(near) - 1)]
            halves = np.linspace(left, near[i], 9), np.linspace(near[i], right, 9)
            near, values = sample(np.concatenate(halves))
            i = np.argmin(values)
        yield values[i], near[i]


def random_policies(problem, rng, count):
    """`count` feasible policies, spread over the cases and their borders; none if there are none."""
    model = MODELS[problem["model"]](problem)
    regions = list(model.regions().values())
    policies = []
    for _ in range(count if regions else 0):
        low, high = pick(rng, *regions)
        if rng.random() < 0.1:
            x = pick(rng, low, high)
        else:
            x = pick(rng, rng.uniform(low, high), scale(rng, max(low, SHORTEST), max(high, SHORTEST)))
        policies.append(model.policy(float(min(max(x, low), high)), rng))
    return policies


def pick(rng, *choices):
    return choices[int(rng.random() * len(choices))]


def scale(rng, low, high):
    """Uniform in the logarithm."""
    return low * (high / low) ** rng.random()


def random_problem(model, rng):
    """Valid inputs over wide ranges, with the awkward values mixed in. A few problems are infeasible."""

    def between(low, high):
        return float(rng.uniform(low, high))

    def sometimes(special, usual, chance=0.1):
        return special if rng.random() < chance else usual

    def rate(high):
        return sometimes(pick(rng, 0.0, 1e-12, 1e-7), between(0.005, high), 0.2)

    def period(high):
        return sometimes(0.0, between(0.005, high))

    def share():
        return sometimes(pick(rng, 0.0, 1.0), between(0, 1), 0.15)

    demand, order_cost, unit_cost = scale(rng, 20, 20_000), scale(rng, 10, 5000), scale(rng, 1, 200)
    price, holding = unit_cost * between(0.7, 3), unit_cost * scale(rng, 0.02, 1.5)

    if model == "downstream-epq":
        N = period(0.8)
        keys = {
            "a": demand,
            "b": demand * rate(2),
            "k": 1 + scale(rng, 0.05, 8),
            "theta": rate(0.95),
            "c1": order_cost,
            "c2": unit_cost,
            "c3": price,
            "h": holding * pick(rng, 1, 20),
            "N": N,
            "B": N + period(2),
            "Ie": rate(0.3),
        }
        keys |= sometimes({"partial_payment": pick(rng, True, False)}, {}, 0.4)
        keys |= sometimes({"t1": scale(rng, 0.01, 1.5)}, {}, 0.15)
    elif model == "trapezoidal":
        lambda1, theta, M = period(0.3), rate(0.95), period(0.7)
        keys = {
            "a": demand,
            "b1": rate(0.95),
            "b2": sometimes(theta, rate(0.95)),
            "lambda1": lambda1,
            "lambda2": lambda1 + period(0.4),
            "theta": theta,
            "A": order_cost,
            "C": unit_cost,
            "P": price,
            "h": holding,
            "Ic": rate(0.4),
            "Ie": rate(0.3),
            "M": M,
            "N": sometimes(M, period(0.7)),
            "alpha": share(),
        }
    elif model == "two-warehouse":
        alpha, M = rate(0.8), between(0.02, 1)
        keys = {
            "D": demand,
            "W": demand * scale(rng, 0.005, 0.6),
            "alpha": alpha,
            "beta": sometimes(alpha, rate(0.8)),
            "A": order_cost,
            "c": unit_cost,
            "p": price,
            "ho": holding,
            "hr": holding * between(0.7, 4),
            "M": M,
            "N": M * sometimes(0.0, between(0, 0.95)),
            "delta": share(),
            "Ip": rate(0.4),
            "Ie": rate(0.3),
        }
    elif model == "backlogging":
        td = period(0.5)
        keys = {
            "alpha": demand,
            "beta": demand * rate(1),
            "gamma": demand * rate(0.5),
            "lam": demand * scale(rng, 0.2, 2),
            "td": td,
            "theta": rate(0.95),
            "A": order_cost,
            "C": unit_cost,
            "S": price,
            "h": holding,
            "Cb": holding * scale(rng, 0.2, 50),
            "M": sometimes(td, period(0.8)),
            "Ic": rate(0.4),
            "Ie": rate(0.3),
        }
    elif model == "cash-flow":
        keys = {
            "D": demand,
            "A0": order_cost,
            "c": unit_cost,
            "h": holding,
            "k": rate(0.5),
            "H": scale(rng, 0.2, 20),
            "m": period(0.8),
            "Ic": rate(0.4),
            "Ie": rate(0.3),
        }
    else:
        raise KeyError(model)
    return {"model": model} | keys | sometimes({"max_cycle": scale(rng, 0.05, 2)}, {}, 0.15)
