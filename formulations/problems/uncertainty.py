"""The general model's keys for uncertain demand, and the rules between them."""

import math
from collections.abc import Iterator

from formulations.problems.keys import (
    DURATION,
    QUANTITY,
    SHARE,
    SPREAD,
    UNSTATED,
    Assumed,
    Caution,
    Fault,
    Key,
    Values,
    caution,
    choice,
)
from formulations.problems.units import DAYS_A_YEAR

# Past this, the shortage that is allowed is as small as the error of the integrals.
HIGHEST_SERVICE = 0.999999
LUMPY_VARIATION = 0.5
"""The standard deviation, as a share of the mean, above which normal demand gives too little stock."""
SERVICE_KEYS = ("fill_rate", "cycle_service_level", "safety_stock", "backlog_cost")
_NEVER_UNCERTAIN = ("production_rate", "production_multiple", "own_capacity")
GIVES_WAY = {key: SERVICE_KEYS + _NEVER_UNCERTAIN * (key != "backlog_cost") for key in SERVICE_KEYS}

KEYS = (
    Key(
        "demand_sd", SPREAD, "standard deviation of a year's demand; '40/week' is a week's", default=UNSTATED
    ),
    Key("lead_time_sd", DURATION, "standard deviation of the lead time", default=UNSTATED),
    Key(
        "demand_distribution",
        choice("normal", "gamma"),
        "gamma suits slow and lumpy items",
        absent="gamma if demand is lumpy, or else normal",
    ),
    Key("review_period", DURATION, "orders are placed only this often", absent="0, or 1 day for gamma"),
    Key("fill_rate", SHARE, "share of demand to meet from stock", absent="no target", above=0),
    Key("cycle_service_level", SHARE, "chance that a cycle has no stock-out", absent="no target", above=0),
    Key("safety_stock", QUANTITY, "given, and not optimised", absent="set by the target, or none"),
    Key(
        "ordering_rule",
        choice("reorder_point", "order_up_to"),
        "order when stock falls to a level, or fill up to one once a cycle",
        default="reorder_point",
    ),
)


def is_random(values: Values) -> bool:
    """Tell whether demand or the lead time has a spread."""
    return bool(values["demand_sd"] or values["lead_time_sd"])


def distribution_of(values: Values) -> str:
    """Return the distribution that was named, or else gamma where demand until a delivery is lumpy."""
    if values["demand_distribution"] or not is_random(values):
        return values["demand_distribution"] or "normal"
    wait = _likely_cycle(values) if values["ordering_rule"] == "order_up_to" else values["review_period"] or 0
    span, demand = values["lead_time"] + wait, values["demand"]
    variance = values["demand_sd"] ** 2 * span + (demand * values["lead_time_sd"]) ** 2
    return "gamma" if variance > (LUMPY_VARIATION * demand * span) ** 2 else "normal"


def _likely_cycle(values: Values) -> float:
    """Estimate the cycle before it is solved: the plain EOQ's, but at least a week and the smallest order."""
    rates = values["holding_rate"] + values["cost_of_capital"] + values["interest_charged"]
    carrying = values["holding_cost"] + values["unit_cost"] * (rates + values["decay_rate"])
    economic = math.sqrt(2 * values["order_cost"] * values["demand"] / carrying) if carrying else 0.0
    order = max(economic, values["min_order"] or 0, values["pack_size"] or 0)
    return max(order / values["demand"] if values["demand"] else 0.0, 7 / DAYS_A_YEAR)


def service_key_of(values: Values) -> str | None:
    """The key that sets the safety stock. None for an item that is planned as if all were known."""
    if values["fill_rate"] is not None:
        return "fill_rate"
    if values["cycle_service_level"] is not None:
        return "cycle_service_level"
    if is_random(values):
        return "backlog_cost" if values["safety_stock"] is None else "safety_stock"
    return "safety_stock" if values["safety_stock"] else None


def plans_shortages(values: Values) -> bool:
    """Tell whether the plan may run short on purpose. With random demand, it does so only by chance."""
    return values["backlog_cost"] is not None and not is_random(values)


def review_period_of(values: Values) -> float:
    """Return the years between two chances to order, which are 0 for a continuous review."""
    if values["ordering_rule"] == "order_up_to":
        return 0.0
    if values["review_period"] is None:
        return 1 / DAYS_A_YEAR if distribution_of(values) == "gamma" else 0.0
    return values["review_period"]


def faults(values: Values, varying: tuple[str, ...]) -> Iterator[Fault]:
    """Yield the keys that conflict, and the fix. `varying` are those by which demand varies in a cycle."""
    spreads = tuple(key for key in ("demand_sd", "lead_time_sd") if values[key])
    given = tuple(key for key in SERVICE_KEYS if values[key] is not None)
    if not given:
        yield (
            spreads,
            "say how much service is wanted: give fill_rate, such as '95%', or else cycle_service_level, "
            "safety_stock or backlog_cost",
        )
    elif len(given) > 1:
        yield given, "each of these sets the service; keep one"
    for key in ("fill_rate", "cycle_service_level"):
        if (values[key] or 0) > HIGHEST_SERVICE:
            yield (key,), f"no stock is enough for every demand; give at most {HIGHEST_SERVICE:.4%}"
        if values[key] and all(isinstance(values[one], Assumed) for one in ("demand_sd", "lead_time_sd")):
            yield (
                (key,),
                "needs to know how much demand varies; give demand_sd, such as '40/week', or a sales "
                "history. A demand_sd of 0 says that demand is certain",
            )
    if values["lead_time_sd"] and not values["lead_time"]:
        yield ("lead_time_sd",), "needs lead_time; give that too, or leave lead_time_sd out"
    if given == ("backlog_cost",) and values["ordering_rule"] == "order_up_to":
        yield (
            ("backlog_cost", *spreads),
            "an item that is ordered once a cycle, as with a supplier's other items, cannot price its "
            "shortages; give fill_rate in place of backlog_cost",
        )
    others = [key for key in _NEVER_UNCERTAIN if values[key] is not None]
    others += [*varying, *["backlog_fraction"] * (values["backlog_fraction"] < 1)]
    if others:
        yield (
            (*(spreads or given[:1]), *others),
            "safety stock needs level demand, delivery at once into one store, and customers who all wait; "
            f"leave out {' and '.join(others)}, or the keys of uncertain demand",
        )


def cautions(values: Values) -> Iterator[Caution]:
    """Yield the warnings that the keys of uncertain demand give."""
    key = service_key_of(values)
    if key is None and values["review_period"]:
        yield caution(
            "review_period without uncertain demand",
            "review_period has no effect, as demand counts as known. Give demand_sd and fill_rate.",
        )
    waits = values["lead_time"] or values["ordering_rule"] == "order_up_to"
    if key != "safety_stock" and is_random(values) and not (waits or review_period_of(values)):
        yield caution(
            "uncertain demand without a lead time",
            "Demand is uncertain, but lead_time is 0, so goods count as arriving the moment they are needed "
            "and the safety stock is 0. Give lead_time.",
        )
