"""The general model's keys for uncertain demand, and the rules between them."""

from collections.abc import Iterator

from formulations.problems.keys import (
    DURATION,
    QUANTITY,
    SHARE,
    SPREAD,
    Caution,
    Key,
    Values,
    caution,
    choice,
)
from formulations.problems.units import DAYS_A_YEAR

# Past this, the shortage that is allowed is as small as the error of the integrals.
HIGHEST_SERVICE = 0.999999
SERVICE_KEYS = ("fill_rate", "cycle_service_level", "safety_stock", "backlog_cost")
_NEVER_UNCERTAIN = ("production_rate", "production_multiple", "own_capacity")
GIVES_WAY = {key: SERVICE_KEYS + _NEVER_UNCERTAIN * (key != "backlog_cost") for key in SERVICE_KEYS}

KEYS = (
    Key("demand_sd", SPREAD, "standard deviation of a year's demand; '40/week' is a week's", default=0.0),
    Key("lead_time_sd", DURATION, "standard deviation of the lead time", default=0.0),
    Key(
        "demand_distribution", choice("normal", "gamma"), "gamma suits slow and lumpy items", default="normal"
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
        return 1 / DAYS_A_YEAR if values["demand_distribution"] == "gamma" else 0.0
    return values["review_period"]


def faults(values: Values, varying: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str]]:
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


_NO_SPREAD = caution(
    "service target without demand_sd",
    "A service target is given, but neither demand_sd nor lead_time_sd, so demand counts as known and "
    "nothing is held against surprises. Give demand_sd.",
)
_NO_WAIT = caution(
    "uncertain demand without a lead time",
    "Demand is uncertain, but lead_time is 0, so goods count as arriving the moment they are needed and "
    "the safety stock is 0. Give lead_time.",
)
_IDLE_REVIEW = caution(
    "review_period without uncertain demand",
    "review_period has no effect, as demand counts as known. Give demand_sd and fill_rate.",
)


def cautions(values: Values) -> Iterator[Caution]:
    """Yield the warnings that the keys of uncertain demand give."""
    key = service_key_of(values)
    if key is None:
        if values["review_period"]:
            yield _IDLE_REVIEW
    elif key != "safety_stock":
        if not is_random(values):
            yield _NO_SPREAD
        elif not _waits_for_goods(values):
            yield _NO_WAIT


def _waits_for_goods(values: Values) -> bool:
    return bool(values["lead_time"] or review_period_of(values) or values["ordering_rule"] == "order_up_to")
