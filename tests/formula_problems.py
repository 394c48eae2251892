"""Problems with formulas: one example, and valid random ones over the features of the general model."""

import pytest
from strategies import Dice, limits, price_breaks, priced, terms, tidy

import formulations as fm

EXAMPLE = {
    "order_cost": 120,
    "unit_cost": 10,
    "holding_cost": 2,
    "supplier_terms": "20% on order, 80% net 60",
    "lead_time": "2 weeks",
    "cost_of_capital": "12%",
    "max_cycle": 0.5,
    "formulas": {
        "demand": "a - b * price + beta * stock",
        "decay_rate": "1 / (1 + life - t)",
        "selling_price": "price",
    },
    "parameters": {"a": 3500, "b": 100, "beta": 0.2, "life": 0.5},
    "decisions": {"price": [11, 30]},
}


def assert_simulator_agrees(result, share=1e-6):
    run = fm.simulate(result.problem, result)
    assert result.components == pytest.approx(run.components, abs=share * abs(run.cost))
    assert result.objective == pytest.approx(getattr(run, result.objective_name), abs=share * abs(run.cost))
    assert result.order_quantity == pytest.approx(run.order_quantity, rel=share)
    for name in ("peak_stock", "average_stock", "units_decayed"):
        assert result.decisions[name] == pytest.approx(getattr(run, name), abs=share * run.order_quantity), (
            name
        )


def random_formula_problem(rng):
    """A dict whose cycle is about 0.2 years, and whose order is about 200 units."""
    dice = Dice(rng)
    keys = {"order_cost": dice.scale(40, 200), "unit_cost": 10, "max_cycle": dice.choice(0.6, 1)}
    keys |= dice.choice(
        {"cost_of_capital": dice.scale(0.05, 0.3)},
        {"interest_charged": dice.uniform(0.05, 0.2), "interest_earned": dice.uniform(0, 0.1)},
    )
    keys |= terms(dice, 0.15) | price_breaks(dice, 10, 200) | limits(dice, 200, 0.1)
    keys["max_cycle"] = min(keys["max_cycle"], 1)
    supply = dice.choice("delivery", "delivery", "rented", "production")
    parts = [level(dice), decay(dice), storage(dice), own_terms(dice), supplied(dice, supply)]
    parts += [shortages(dice, supply), demand(dice, supply)]
    for part in parts:
        for name, value in part.items():
            keys[name] = keys.get(name, {}) | value if isinstance(value, dict) else value
    formulas = keys["formulas"]
    formulas["demand"] = formulas["demand"].replace("LEVEL", f"({keys.pop('level')})")
    if "customer_credit" in formulas:
        keys.pop("customer_terms", None)
    if "credit_min_order" not in keys and dice.chance(0.2):
        keys["credit_breaks"] = f"{dice.scale(150, 400)}: {dice.choice('net 75', '40% now, 60% net 90')}"
    return priced(keys)


def level(dice):
    """What sets the level of demand, which is at most 1,800."""
    price = {"formulas": {"selling_price": "price"}, "decisions": {"price": [12, 28]}}
    return dice.choice(
        {"level": "1000", "selling_price": dice.uniform(13, 20)},
        {"level": "3000 - 100 * price", **price},
        {"level": "1800 * (price / 12)**-e", **price, "parameters": {"e": dice.uniform(1.8, 3)}},
        {
            "level": "900 + 900 * N**0.6",
            "formulas": {"customer_credit": "N", "selling_price": "18 * exp(-risk * N)"},
            "parameters": {"risk": dice.uniform(0.2, 0.8)},
            "decisions": {"N": [0, 0.5]},
        },
    )


def demand(dice, supply):
    in_time = [
        "LEVEL",
        "LEVEL * exp(-g * t)",
        "LEVEL * (1 + g * (t if t < mu else mu))",
        "LEVEL * (1 + g) * (t / cycle_time)**g",
    ]
    early = ["LEVEL * (1 - g) * (t / cycle_time)**-g"]
    by_stock = ["LEVEL + g * stock", "LEVEL * (1 - t / 2) + g * exp(-t) * stock"]
    powers = ["LEVEL / 2 * stock**(g / 3)"]
    options = {"delivery": early + by_stock + powers, "rented": early, "production": by_stock}[supply]
    return {
        "formulas": {"demand": dice.choice(*in_time, *options)},
        "parameters": {"g": dice.uniform(0.1, 0.6), "mu": dice.uniform(0.03, 0.25)},
    }


def decay(dice):
    parameters = {"th": dice.scale(0.05, 1), "shape": dice.scale(0.4, 2.5), "fresh": dice.uniform(0.02, 0.2)}
    rates = ["1 / (1 + th + 0.1 - t)", "th * shape * t**(shape - 1)", "th"]
    rates.append("0 if t < fresh else th * shape * (t - fresh)**(shape - 1)")
    preserved = {
        "formulas": {"decay_rate": dice.choice("th * exp(-spend / 80)", "(th + t) / (1 + spend / 50)")},
        "decisions": {"spend": [0, 500]},
        "yearly_costs": {"preservation": "spend"},
    }
    keys = dice.choice({}, preserved, *({"formulas": {"decay_rate": rate}} for rate in rates))
    return keys | {"parameters": parameters}


def storage(dice):
    by_age = ("1 + 8 * t", "1.5 + 2 * sqrt(t)", "2 if t < 0.1 else 3.5")
    return dice.choice(
        {"holding_cost": 2}, {"holding_rate": 0.2}, {"formulas": {"holding_cost": dice.choice(*by_age)}}
    )


def supplied(dice, supply):
    if supply == "production":
        return dice.choice(
            {"production_rate": dice.scale(3500, 9000)}, {"production_multiple": dice.scale(1.5, 4)}
        )
    if supply == "rented":
        keys = {"own_capacity": dice.scale(40, 250), "rented_holding_cost": dice.scale(2, 6)}
        return keys | dice.choice({}, {"formulas": {"rented_decay_rate": "0.1 + t"}})
    return {}


def shortages(dice, supply):
    if not dice.chance(0.35):
        return {}
    keys = {"backlog_cost": dice.scale(3, 20), "lost_sale_cost": dice.uniform(0, 2)}
    shares = [{}, {"backlog_fraction": tidy(dice.uniform(0.8, 1))}]
    if supply != "production":
        shares += [{"formulas": {"backlog_fraction": one}} for one in ("1 / (1 + wait)", "exp(-0.7 * wait)")]
    return keys | dice.choice(*shares)


def own_terms(dice):
    return dice.choice(
        {},
        {"yearly_costs": {"carbon": "20 / cycle_time + 0.5 * average_stock + units_decayed / cycle_time"}},
        {"constraints": {"space": f"average_stock + 0.1 * order_quantity <= {dice.scale(80, 400)}"}},
    )
