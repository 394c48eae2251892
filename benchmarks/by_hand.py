"""The loops that a user would write: a cost in closed form, and SciPy's bounded search in each case."""

import math

from scipy.optimize import minimize_scalar

from benchmarks.items import OFFERS

SHORTEST, LONGEST = 1e-4, 5.0


def credit_cost(D, A, c, p, h, theta, terms, charged, earned):
    """The least yearly cost of one of `credit_items`."""
    M = int(terms.split()[1]) / 365

    def held(time):
        return D * (math.expm1(theta * time) - theta * time) / theta**2

    def common(T):
        return A + c * D * math.expm1(theta * T) / theta + h * held(T)

    def within_credit(T):
        return (common(T) - p * earned * D * T * (M - T / 2)) / T

    def beyond_credit(T):
        return (common(T) + c * charged * held(T - M) - p * earned * D * M**2 / 2) / T

    cases = ((within_credit, (SHORTEST, M)), (beyond_credit, (M, LONGEST)))
    return min(minimize_scalar(cost, bounds=span, method="bounded").fun for cost, span in cases)


def realistic_cost(item):
    """The least yearly cost of one of `realistic_items`. Revenue does not depend on the order."""
    D, A, k = item.demand, item.order_cost, item.cost_of_capital
    theta, pack, least = (_or(cell, 0.0) for cell in (item.decay_rate, item.pack_size, item.min_order))
    life = _or(item.shelf_life, math.inf)

    def order(T):
        return D * math.expm1(theta * T) / theta if theta else D * T

    def cycle(Q):
        return math.log1p(theta * Q / D) / theta if theta else Q / D

    def cost(T, paid, holding, left=0.0):
        Q, period = order(T), -math.expm1(-k * T) / k
        held = (Q - D * period + left * -math.expm1(-(theta + k) * T)) / (theta + k)
        return (A + paid * (Q + left) + holding * held) / period

    tiers = [(0.0, item.unit_cost)]
    if isinstance(item.price_breaks, str):
        tiers += [tuple(map(float, tier.split(":"))) for tier in item.price_breaks.split(",")]
    smallest = max(math.ceil(least / pack), 1) * pack if pack else least
    largest = max(order(min(life, LONGEST)), smallest)
    best = math.inf
    for factor, shares in OFFERS[item.supplier_terms]:
        dues = ((item.lead_time if day is None else -day / 365, share) for day, share in shares.items())
        delay = sum(share * math.exp(k * early) for early, share in dues)
        for (start, price), (end, _) in zip(tiers, [*tiers[1:], (math.inf, 0)], strict=True):
            low, high = max(start, smallest), min(end, largest)
            if pack:
                low, high = math.ceil(low / pack) * pack, math.floor(high / pack) * pack
            if low > high:
                continue
            prices = factor * price * delay, factor * price * item.holding_rate
            if low == high:
                # What outlasts the shelf life is written off.
                T = min(cycle(low), life)
                best = min(best, cost(T, *prices, left=low - order(T)))
                continue
            ends = max(cycle(low), SHORTEST), cycle(high)
            T = minimize_scalar(cost, bounds=ends, args=prices, method="bounded").x
            cycles = [T, *ends]
            if pack:
                packs = order(T) / pack
                cycles = [cycle(whole * pack) for whole in (math.floor(packs), math.ceil(packs))]
            best = min(best, *(cost(T, *prices) for T in cycles))
    return best


def _or(cell, absent):
    return absent if math.isnan(cell) else cell
