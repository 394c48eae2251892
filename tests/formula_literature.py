"""Families of the literature on invented data: each as keys, and as functions of its decisions."""

from math import exp, log, sqrt

from oracles.formulas import Model

KEYS = {"order_cost": 140, "unit_cost": 8, "supplier_terms": "net 73"}
PRICED = KEYS | {"selling_price": 14, "holding_cost": 2}
SIMPLE, DISCOUNTED = {"interest_charged": 0.13, "interest_earned": 0.06}, {"cost_of_capital": 0.15}
SHORT = {"backlog_cost": 5, "lost_sale_cost": 0.5}
SAME = {"order_cost": 140, "unit_cost": 8, "M": 0.2}
BY_SIMPLE, BY_DISCOUNT = SAME | {"charged": 0.13, "earned": 0.06}, SAME | {"discount": 0.15}


def level(units):
    return lambda t, stock, T: units


FAMILIES = {
    "expiry, customers' credit and default": (
        KEYS
        | SIMPLE
        | {
            "holding_cost": 2,
            "max_cycle": 1,
            "formulas": {
                "demand": "1000 * exp(2 * N)",
                "decay_rate": "1 / (2 - t)",
                "customer_credit": "N",
                "selling_price": "14 * exp(-0.55 * N)",
            },
            "decisions": {"N": [0, 1]},
        },
        lambda N: Model(
            level(1000 * exp(2 * N)), price=14 * exp(-0.55 * N), decay=lambda t: 1 / (2 - t), N=N, **BY_SIMPLE
        ),
    ),
    "price, freshness and a power of the stock": (
        KEYS
        | DISCOUNTED
        | {
            "holding_cost": 2,
            "formulas": {
                "demand": "2000 * exp(-0.1 * p) * (m - t) / m * stock**0.3",
                "selling_price": "p",
                "max_cycle": "m",
            },
            "parameters": {"m": "6 months"},
            "decisions": {"p": [8, 60]},
        },
        lambda p: Model(
            lambda t, stock, T: 2000 * exp(-0.1 * p) * (1 - 2 * t) * stock**0.3, price=p, **BY_DISCOUNT
        ),
    ),
    "a fresh period, preservation and impatient customers": (
        PRICED
        | SHORT
        | SIMPLE
        | {
            "demand": 1000,
            "formulas": {
                "decay_rate": "0 if t < 0.04 else (0.9 + 2 * t) * exp(-0.02 * u)",
                "backlog_fraction": "1 / (1 + 2 * wait)",
            },
            "decisions": {"u": [0, 400]},
            "yearly_costs": {"preservation": "u"},
        },
        lambda u: Model(
            level(1000),
            price=14,
            decay=lambda t: (t > 0.04) * (0.9 + 2 * t) * exp(-0.02 * u),
            waits=lambda wait: 1 / (1 + 2 * wait),
            switches=(0.04,),
            yearly=lambda *totals: u,
            **SHORT | BY_SIMPLE,
        ),
    ),
    "a ramp, Weibull decay and shortages": (
        PRICED
        | SHORT
        | DISCOUNTED
        | {
            "formulas": {
                "demand": "9000 * t if t < 0.12 else 9000 * 0.12",
                "decay_rate": "0.2 * 0.5 * t**-0.5",
                "backlog_fraction": "exp(-0.8 * wait)",
            },
        },
        lambda: Model(
            lambda t, stock, T: 9000 * min(t, 0.12),
            price=14,
            decay=lambda t: 0.1 / sqrt(t),
            waits=lambda wait: exp(-0.8 * wait),
            switches=(0.12,),
            **SHORT | BY_DISCOUNT,
        ),
    ),
    "powers of the stock and of its age": (
        KEYS
        | SIMPLE
        | SHORT
        | {
            "selling_price": 14,
            "formulas": {"demand": "300 * stock**0.25", "holding_cost": "9 * t**0.5"},
        },
        lambda: Model(
            lambda t, stock, T: 300 * stock**0.25,
            price=14,
            holding=lambda t: 9 * sqrt(t),
            **SHORT | BY_SIMPLE,
        ),
    ),
    "a power pattern with a price and shortages": (
        KEYS
        | SHORT
        | DISCOUNTED
        | {
            "holding_cost": 2,
            "decay_rate": 0.1,
            "formulas": {
                "demand": "(2400 - 80 * p) / 3 * (t / cycle_time)**(1 / 3 - 1)",
                "selling_price": "p",
            },
            "decisions": {"p": [8, 30]},
        },
        lambda p: Model(
            lambda t, stock, T: (2400 - 80 * p) / 3 * (t / T) ** (-2 / 3),
            price=p,
            decay=lambda t: 0.1,
            **SHORT | BY_DISCOUNT,
        ),
    ),
    "advertising, price and stock": (
        SIMPLE
        | {
            "unit_cost": 8,
            "supplier_terms": "net 73",
            "holding_cost": 2,
            "formulas": {
                "demand": "ads**0.1 * (2000 - 70 * p + 0.1 * stock)",
                "order_cost": "140 + 40 * ads",
                "selling_price": "p",
            },
            "decisions": {"ads": [0, 60], "p": [9, 28]},
        },
        lambda ads, p: Model(
            lambda t, stock, T: ads**0.1 * (2000 - 70 * p + 0.1 * stock),
            price=p,
            **BY_SIMPLE | {"order_cost": 140 + 40 * ads},
        ),
    ),
    "a lower order cost, bought, under a carbon tax": (
        DISCOUNTED
        | {
            "unit_cost": 8,
            "supplier_terms": "net 73",
            "selling_price": 14,
            "holding_cost": 2,
            "formulas": {
                "demand": "900 * exp(0.7 * t) + 0.1 * stock",
                "order_cost": "K",
                "decay_rate": "3 * t",
            },
            "decisions": {"K": [1, 140]},
            "yearly_costs": {
                "investment": "250 * log(140 / K)",
                "carbon": "0.4 * (average_stock + (30 + 3 * units_decayed) / cycle_time - 900)",
            },
            "max_cycle": 2,
        },
        lambda K: Model(
            lambda t, stock, T: 900 * exp(0.7 * t) + 0.1 * stock,
            price=14,
            decay=lambda t: 3 * t,
            yearly=lambda T, order, average, decayed: (
                250 * log(140 / K) + 0.4 * (average + (30 + 3 * decayed) / T - 900)
            ),
            **BY_DISCOUNT | {"order_cost": K},
        ),
    ),
    "a base and a root of the stock": (
        PRICED | DISCOUNTED | {"decay_rate": 0.2, "formulas": {"demand": "700 + 15 * sqrt(stock)"}},
        lambda: Model(
            lambda t, stock, T: 700 + 15 * sqrt(stock), price=14, decay=lambda t: 0.2, **BY_DISCOUNT
        ),
    ),
    "demand that saturates in the stock": (
        PRICED | SIMPLE | SHORT | {"formulas": {"demand": "600 + 500 * stock / (80 + stock)"}},
        lambda: Model(lambda t, stock, T: 600 + 500 * stock / (80 + stock), price=14, **SHORT | BY_SIMPLE),
    ),
    "longer credit at a higher unit cost": (
        SIMPLE
        | {
            "order_cost": 140,
            "selling_price": 14,
            "holding_cost": 2,
            "customer_terms": "net 36.5",
            "formulas": {
                "demand": "1000 + 0.4 * stock",
                "supplier_credit": "M",
                "unit_cost": "8 * (1 + 0.3 * M**2)",
            },
            "decisions": {"M": [0, 0.8]},
        },
        lambda M: Model(
            lambda t, stock, T: 1000 + 0.4 * stock,
            price=14,
            N=0.1,
            **BY_SIMPLE | {"M": M, "unit_cost": 8 * (1 + 0.3 * M**2)},
        ),
    ),
    "a trapezoid, steps in the storage cost, and a decay that starts late": (
        KEYS
        | SIMPLE
        | {
            "selling_price": 14,
            "max_cycle": 0.9,
            "formulas": {
                "demand": "400 + 5000 * t if t < 0.1 else 900 if t < 0.3 else 900 - 1400 * (t - 0.3)",
                "holding_cost": "1 if t < 0.15 else 2 if t < 0.3 else 4",
                "decay_rate": "0 if t < 0.1 else 0.6 * 1.5 * (t - 0.1)**0.5",
            },
        },
        lambda: Model(
            lambda t, stock, T: min(400 + 5000 * t, 900, 900 - 1400 * (t - 0.3)),
            price=14,
            holding=lambda t: 1 if t < 0.15 else 2 if t < 0.3 else 4,
            decay=lambda t: 0.9 * sqrt(max(t - 0.1, 0)),
            switches=(0.1, 0.15, 0.3),
            **BY_SIMPLE,
        ),
    ),
}
