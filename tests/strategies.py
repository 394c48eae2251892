"""Random problems for the general model, over every feature.

Quantities are drawn around the item's EOQ and times around its cycle, so that each one matters.
Every problem is valid, but a few have limits that no order can meet.
"""

import math
import random

from hypothesis import strategies as st

# Keeps e^(rate x cycle) far inside floating point.
LARGEST_GROWTH = 120


class Dice:
    """All draws come from `rng.random()`, and a draw of 0 is the plainest choice."""

    def __init__(self, rng):
        self.random = rng.random

    def chance(self, probability):
        return self.random() >= 1 - probability

    def choice(self, *options):
        return options[int(self.random() * len(options))]

    def uniform(self, low, high):
        return tidy(low + (high - low) * self.random())

    def scale(self, low, high, times=1.0):
        return tidy(times * low * (high / low) ** self.random())


def tidy(number):
    return float(f"{number:.4g}")


def duration(years):
    """A bare number of a year or more is refused, as it may have been meant as days."""
    return years if years < 1 else f"{years} years"


def random_general_problem(rng):
    """A valid dict for the general model. `rng` needs just `random()`."""
    dice = Dice(rng)
    demand = dice.scale(1, 1e9) if dice.chance(0.15) else dice.scale(200, 1e5)
    cycle = dice.scale(0.002, 4) if dice.chance(0.2) else dice.scale(0.03, 0.8)
    unit_cost = dice.scale(0.05, 5000) if dice.chance(0.2) else dice.scale(1, 100)
    carrying = dice.scale(0.04, 0.6)
    holding = carrying * unit_cost

    problem = {"unit_cost": unit_cost, "demand": demand}
    problem |= dice.choice(
        {"holding_cost": tidy(holding)},
        {"holding_rate": carrying},
        {"holding_cost": tidy(holding / 2), "holding_rate": tidy(carrying / 2)},
    )
    if dice.chance(0.8):
        problem["selling_price"] = dice.scale(1.05, 3, unit_cost)
    if dice.chance(0.4):
        problem["objective"] = dice.choice(
            "cost", "variable_cost", *["profit"] * ("selling_price" in problem)
        )

    produced = dice.chance(0.2)
    problem |= rates(dice) | demand_shape(dice, demand, cycle) | decay(dice, cycle, produced)
    if produced:
        ahead = 1 + dice.scale(0.03, 6)
        problem |= dice.choice(
            {"production_rate": tidy(ahead * demand)}, {"production_multiple": tidy(ahead)}
        )
    else:
        problem |= shortages(dice, holding, unit_cost) | rented_store(dice, holding, demand * cycle, cycle)
    problem |= terms(dice, cycle) | price_breaks(dice, unit_cost, demand * cycle)
    problem |= limits(dice, demand * cycle, cycle)

    # The order cost that makes `cycle` roughly the best one.
    losses = sum(problem.get(key, 0) for key in ("decay_rate", "cost_of_capital", "interest_charged"))
    problem["order_cost"] = tidy((carrying + losses) * unit_cost * demand * cycle**2 / 2)

    pace = sum(problem.get(key, 0) for key in ("decay_rate", "rented_decay_rate", "decline_rate"))
    if pace * problem.get("max_cycle", 5) > LARGEST_GROWTH:
        problem["max_cycle"] = tidy(LARGEST_GROWTH / pace)
    return priced(problem)


def priced(problem):
    """With the rates and costs stated that a cash discount and a lost sale must be weighed against."""
    if "/" in problem.get("supplier_terms", ""):
        if "interest_charged" in problem:
            problem = without(problem, "cost_of_capital")
        else:
            problem = {"cost_of_capital": 0} | problem
    return {"lost_sale_cost": 0} | problem if "backlog_fraction" in problem else problem


def without(problem, *keys):
    return {key: value for key, value in problem.items() if key not in keys}


def random_production_with_backorders(rng):
    problem, dice = random_general_problem(rng), Dice(rng)
    problem = without(problem, "own_capacity", "rented_holding_cost", "rented_decay_rate", "fresh_period")
    if problem.get("decay_rate"):
        problem = without(problem, "demand_slope", "demand_curvature", "plateau_demand", "decline_rate")
    if not problem.keys() & {"production_rate", "production_multiple"}:
        ahead = 1 + dice.scale(0.1, 6)
        rate = {"production_rate": tidy(ahead * problem["demand"])}
        problem |= dice.choice(rate, {"production_multiple": tidy(ahead)})
    holding = problem.get("holding_cost", 0) + problem.get("holding_rate", 0) * problem["unit_cost"]
    return {"backlog_cost": dice.scale(0.5, 30, holding)} | problem


def random_oversized_order(rng):
    """The smallest order is more than is sold within the shelf life, or else within five years."""
    dice = Dice(rng)
    problem = (random_production_with_backorders if dice.chance(0.15) else random_general_problem)(rng)
    problem = without(problem, "min_order", "max_order", "pack_size", "horizon", "max_cycle", "shelf_life")
    years = 5
    if dice.chance(0.6):
        years = dice.scale(0.01, 0.5)
        problem["shelf_life"] = years
    order = dice.scale(1.02, 4, problem["demand"] * years)
    both = {"min_order": order, "pack_size": tidy(order / dice.scale(1, 9))}
    return problem | dice.choice({"pack_size": order}, {"min_order": order}, both)


def rates(dice):
    capital = {"cost_of_capital": dice.scale(0.02, 0.6)}
    simple = {"interest_charged": dice.uniform(0.02, 0.3), "interest_earned": dice.uniform(0, 0.2)}
    return dice.choice({}, *[capital] * 4, *[simple] * 4, capital | simple)


def demand_shape(dice, demand, cycle):
    keys = {}
    if not dice.chance(0.45):
        return keys
    pace = demand / max(cycle, 0.1)
    if dice.chance(0.75):
        keys["demand_slope"] = dice.choice(1, 1, -1) * dice.scale(0.02, 0.8, pace)
    if dice.chance(0.35):
        keys["demand_curvature"] = dice.choice(1, -1) * dice.scale(0.02, 0.5, pace**2 / demand)
    ramp_end = dice.scale(0.15, 1.5, cycle)
    if dice.chance(0.6):
        keys["ramp_end"] = duration(ramp_end)
    if dice.chance(0.4):
        keys["decline_start"] = duration(tidy(ramp_end * dice.choice(1, dice.uniform(1, 2.5))))
        keys["decline_rate"] = dice.scale(0.02, 1.5, pace / demand)
    if keys.keys() & {"ramp_end", "decline_start"} and dice.chance(0.4):
        keys["plateau_demand"] = dice.scale(0.5, 1.6, demand)
    return keys


def decay_rate(dice, cycle):
    if dice.chance(0.1):
        return dice.choice(0.0, 1e-12, 1e-7)
    return dice.scale(0.01, min(20, 2 / cycle))


def decay(dice, cycle, produced):
    keys = {}
    if dice.chance(0.6):
        keys["decay_rate"] = decay_rate(dice, cycle)
        if not produced and dice.chance(0.4):
            keys["fresh_period"] = duration(dice.scale(0.1, 1.5, cycle))
    if dice.chance(0.15):
        keys["shelf_life"] = duration(dice.scale(0.5, 2.5, cycle))
    return keys


def shortages(dice, holding, unit_cost):
    if not dice.chance(0.4):
        return {}
    keys = {"backlog_cost": dice.scale(0.5, 30, holding)}
    if dice.chance(0.5):
        keys["backlog_fraction"] = 0.0 if dice.chance(0.05) else tidy(1 - dice.scale(0.005, 0.7))
        if dice.chance(0.7):
            keys["lost_sale_cost"] = dice.scale(0.02, 2, unit_cost)
    return keys


def rented_store(dice, holding, quantity, cycle):
    if not dice.chance(0.35):
        return {}
    cheap = dice.chance(0.25)
    keys = {
        "own_capacity": dice.scale(0.1, 1.5, quantity),
        "rented_holding_cost": dice.scale(0.03, 1, holding) if cheap else dice.scale(1, 4, holding),
    }
    if dice.chance(0.6):
        keys["rented_decay_rate"] = 0.0 if cheap and dice.chance(0.6) else decay_rate(dice, cycle)
    return keys


def terms(dice, cycle):
    def days():
        return min(math.ceil(dice.scale(0.1, 2.5, 365 * cycle)), 700)

    first, gap, later = days(), days(), days()
    discount = round(dice.scale(0.2, 4), 2)
    share = 5 * dice.choice(*range(1, 10))
    supplier = dice.choice(
        None,
        f"net {first}",
        f"net {first} EOM",
        f"{discount:g}/{first} net {first + gap}",
        f"{discount:g}/{math.ceil(first / 4)} net {first + 1}",
        f"{2 * discount:g}/{first} {discount:g}/{first + gap} net {first + gap + later}",
        f"{share}% now, {100 - share}% net {first}",
        f"{share}% net {first}, {share}% net {first + gap}, {100 - 2 * share}% net {first + gap + later}",
        f"{share}% on order, {100 - share}% net {first}",
        f"{share}% on order, {share}% now, {100 - 2 * share}% net {first}",
        "prepaid",
    )
    keys = {"supplier_terms": supplier} if supplier else {}
    if supplier and ("order" in supplier or supplier == "prepaid"):
        keys["lead_time"] = duration(dice.scale(0.01, 0.4))
    if dice.chance(0.4):
        wait, share = days(), 10 * dice.choice(*range(1, 10))
        keys["customer_terms"] = dice.choice(
            f"net {wait}",
            f"{share}% now, {100 - share}% net {wait}",
            f"{share}% net {wait}, {100 - share}% net {wait + gap}",
        )
    return keys


def price_breaks(dice, unit_cost, quantity):
    if not dice.chance(0.35):
        return {}
    breaks = []
    start = dice.scale(0.3, 2, quantity)
    for _ in range(dice.choice(1, 2, 3)):
        unit_cost = tidy(unit_cost * (1 - dice.scale(0.003, 0.08)))
        breaks.append(f"{start}: {unit_cost}")
        start = dice.scale(1.2, 3, start)
    keys = {"price_breaks": ", ".join(breaks)}
    return keys | dice.choice(
        {}, {"price_break_kind": "all_units"}, *[{"price_break_kind": "incremental"}] * 2
    )


def limits(dice, quantity, cycle):
    keys = {}
    if dice.chance(0.2):
        keys["credit_min_order"] = dice.scale(0.5, 3, quantity)
    if dice.chance(0.15):
        keys["min_order"] = dice.scale(0.4, 2, quantity)
    if dice.chance(0.15):
        keys["max_order"] = dice.scale(1, 4, keys.get("min_order", quantity / 2))
    if dice.chance(0.3):
        keys |= dice.choice(
            {"pack_size": dice.scale(0.02, 1.2, quantity)}, {"horizon": dice.scale(1, 20, cycle)}
        )
    if dice.chance(0.15):
        keys["max_cycle"] = dice.scale(0.6, 5, cycle)
    return keys


def general_problems():
    """Valid dicts for the general model.

    Those drawn choice by choice shrink towards the plain EOQ, but come in runs of near copies. Those
    drawn from a seed are all different, which reaches the rare combinations.
    """
    seeded = st.integers(0, 2**32).map(lambda seed: random_general_problem(random.Random(seed)))
    return st.one_of(shrinking_problems(), seeded)


@st.composite
def shrinking_problems(draw):
    class Draws:
        # A short list is sampled evenly, where floats would crowd at 0 and switch most features off.
        def random(self):
            return draw(st.sampled_from(range(200))) / 200

    return random_general_problem(Draws())
