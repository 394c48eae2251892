"""What to tell of an answer beyond the block's figures: the limits that bind, and when to reorder."""

import math
from collections.abc import Iterator, Mapping

from formulations.models.formulation import DECISION, Policy, cycles_in_words, is_on
from formulations.models.general import cycle_limits
from formulations.models.general.cycle_limits import Depletion, plain_cap, production_of, smallest_order
from formulations.models.general.layout import LIMITS
from formulations.models.general.safety_stock import service_at
from formulations.models.toolkit.calculus import Rate, pace
from formulations.problems.formulas.sections import TOTALS, at_decisions, timed_keys
from formulations.problems.formulas.syntax import FLOATS, Node
from formulations.problems.general import demand_varies
from formulations.problems.keys import SHORTEST_CYCLE, Assumed, Caution, Values, caution
from formulations.problems.uncertainty import (
    LUMPY_VARIATION,
    distribution_of,
    is_random,
    review_period_of,
    service_key_of,
)
from formulations.problems.units import DAYS_A_YEAR

_LUMPY = caution(
    "normal demand that is lumpy",
    "Demand until the next delivery has a standard deviation of over half its mean, where the normal "
    "distribution gives too little stock. Set demand_distribution to gamma.",
)
_EXPIRING = caution(
    "over a tenth expires",
    "More than a tenth of each order is expected to expire. With so short a shelf life, that figure is "
    "rough, and the fill rate may fall short of the one given.",
)
_ON_A_BOUND = 1e-7
_CAPS = {
    "max_cycle": ("max_cycle", ()),
    "demand": ("the time at which demand falls to zero", ("demand_slope", "demand_curvature")),
    "production": (
        "the time at which demand overtakes production",
        ("production_rate", "demand_slope", "demand_curvature", "plateau_demand"),
    ),
}


def known_reorder_point(v: Values, largest_backlog: float, cycle_time: float, order: float) -> float | None:
    """Return the stock on hand and on order a lead time before a delivery, if demand and decay are level."""
    if not v["lead_time"] or demand_varies(v) or production_of(v):
        return None
    if v["formulas"] and not {"decay_rate", "rented_decay_rate"}.isdisjoint(timed_keys(v["formulas"])):
        return None
    # Where no shortage is planned, the solver's tolerance leaves a backlog of either sign.
    if largest_backlog > 1e-9 * v["demand"] and v["backlog_fraction"] < 1:
        return None
    if not (v["decay_rate"] or v["rented_decay_rate"]):
        return v["demand"] * v["lead_time"] - largest_backlog
    # Goods on their way do not decay, so only the rest of the lead time counts.
    on_order, rest = divmod(v["lead_time"], cycle_time)
    time, stockout = cycle_time - rest, cycle_time - largest_backlog / v["demand"]
    if time >= stockout:
        return on_order * order - v["demand"] * (time - stockout)
    if v["own_capacity"] is not None:
        return on_order * order + Depletion(v).left(order - largest_backlog, time, stockout)
    # One store has a closed form, which spares a long table an integral a row.
    decaying = max(stockout - max(time, v["fresh_period"]), 0.0)
    decay = Rate(v["decay_rate"], pace(v["decay_rate"], decaying))
    return on_order * order + v["demand"] * (stockout - time - decaying + decay.span(decaying))


def service_cautions(v: Values, cycle_time: float, expired_share: float) -> Iterator[Caution]:
    """Yield the warnings that depend on the cycle found."""
    if distribution_of(v) == "normal" and is_random(v):
        exposed = service_at(v, cycle_time).exposed
        if exposed.deviation and exposed.deviation > LUMPY_VARIATION * exposed.mean:
            yield _LUMPY
    if expired_share > 0.1:
        yield _EXPIRING


def service_conflict(v: Values, policy: Policy | None) -> list[str]:
    """The limits that safety stock adds, with the best service that the shelf life allows."""
    key = service_key_of(v)
    if key is None:
        return []
    review, life = review_period_of(v), v["shelf_life"]
    days = "day" if review == 1 / DAYS_A_YEAR else "days"
    named = [f"review_period = {review * DAYS_A_YEAR:.6g} {days}"] if review else []
    if life is None or key == "backlog_cost":
        return named
    if key == "safety_stock":
        lasts = v[key] / v["demand"] * DAYS_A_YEAR
        return [*named, f"safety_stock = {v[key]:.10g}, which lasts {lasts:.4g} days"]
    # The shelf life caps the lot and the safety stock together, so the smallest lot serves best.
    if policy and policy[0] == "cycle_time":
        cycle = policy[1]
    else:
        order = policy[1] if policy else smallest_order(v)
        cycle = Depletion(v).order(order, max(plain_cap(v)[0], life)) if order else 0.0
    cycle = max(cycle if policy else min(cycle, life), review, SHORTEST_CYCLE)
    if cycle > life or not (is_random(v) or review):
        return named
    short, stockout = service_at(v, cycle).risks(v["demand"] * (life - cycle))
    if 1 - (short if key == "fill_rate" else stockout) >= v[key]:
        return named
    best = f"the highest fill rate that can be had is {_floored(1 - short)}"
    if key != "fill_rate":
        best += f", at a cycle service level of {_floored(1 - stockout)}"
    return [*named, f"{key} = {v[key] * 100:.6g}% ({best})"]


def _floored(share: float) -> str:
    """Rounded down, so that the figure can be asked for."""
    digits = 2 if share < 0.999 else 4
    return f"{int(share * 10 ** (digits + 2)) / 10**digits:.{digits}f}%"


def binding(values: Values, figures: Mapping[str, float]) -> list[str]:
    """The keys whose limit or threshold an answer sits on."""
    decided = {name: figures[DECISION + name] for name in values["decisions"]}
    own = _binding_formulas(values, decided, figures)
    values, quantity = at_decisions(values, decided), figures["order_quantity"]
    age = figures[DECISION + "stockout_time"] - figures.get(DECISION + "backlog_cleared_time", 0)
    safety = figures.get(DECISION + "safety_stock")
    age += safety / values["demand"] if safety and values["demand"] else 0
    on_limit = {key: is_on(quantity, values[key]) for key in ("min_order", "max_order", "credit_min_order")}
    on_limit |= {
        "price_breaks": any(is_on(quantity, start) for start, _ in values["price_breaks"] or ()),
        "credit_breaks": any(is_on(quantity, start) for start, _ in values["credit_breaks"] or ()),
        "shelf_life": is_on(age, values["shelf_life"]),
        "own_capacity": is_on(figures[DECISION + "peak_stock"], values["own_capacity"]),
        "review_period": safety is not None and is_on(figures["cycle_time"], review_period_of(values)),
        "pack_size": values["pack_size"] is not None,
        "horizon": values["horizon"] is not None,
    }
    return [*(key for key, binds in on_limit.items() if binds), *own]


def _binding_formulas(
    values: Values, decided: Mapping[str, float], figures: Mapping[str, float]
) -> list[str]:
    """The constraints that hold as equations, and the decisions that end on a bound."""
    names = {**values["parameters"], **decided, **{name: figures.get(name) for name in TOTALS}}
    names["units_decayed"] = figures[DECISION + "units_decayed"]
    found = []
    for name, inequality in values["constraints"].items():
        terms = [abs(FLOATS.value(node, names)) for side in inequality.root.parts for node in _terms(side)]
        if abs(FLOATS.value(inequality.root, names)) <= _ON_A_BOUND * sum(terms):
            found.append(name)
    for name, (low, high) in values["decisions"].items():
        if low < high and min(decided[name] - low, high - decided[name]) <= _ON_A_BOUND * (high - low):
            found.append(name)
    return found


def _terms(side: Node) -> list[Node]:
    return [term for part in side.parts for term in _terms(part)] if side.kind in ("sum", "neg") else [side]


def conflicting(values: Values, policy: Policy | None) -> list[str]:
    """The limits that may leave no feasible order, or that a given policy breaks, each in words."""
    if culprits := _plain_conflict(values, policy):
        return _given(values, *culprits)
    named = _given(values, *LIMITS)
    named += [f"the constraint {name} ({inequality})" for name, inequality in values["constraints"].items()]
    named += [f"{name} from {low:.10g} to {high:.10g}" for name, (low, high) in values["decisions"].items()]
    overrun = cycle_limits.overrun_of(values)
    lasts, cause = cycle_limits.stock_cap(values)
    if cause == "shelf_life":
        named.append(f"shelf_life = {lasts * DAYS_A_YEAR:.6g} days")
    elif lasts < values["max_cycle"]:
        named.append(f"decay_rate = {values['decay_rate']:g}, which leaves nothing after {lasts:.3g} years")
    named += service_conflict(values, policy)
    cap, cause = cycle_limits.plain_cap(values)
    if overrun and policy:
        outlasted = "shelf_life" if overrun.expiry else f"max_cycle = {values['max_cycle']:g} years"
        return [*named, f"only the smallest order, {overrun.order:.10g}, may outlast {outlasted}"]
    if overrun and overrun.expiry:
        # Such as a run of production that has not ended by then.
        return named + _given(values, "production_rate", "production_multiple")
    stretches = cause == "max_cycle" and isinstance(values["max_cycle"], Assumed) and not values["horizon"]
    takes_long = cycle_limits.smallest_order(values) > values["demand"] * SHORTEST_CYCLE
    if stretches and takes_long and not policy and cycle_limits.has_known_life(values):
        fading = " with ".join(_given(values, "demand", "decline_rate"))
        return [*named, f"{fading}, which does not use up the smallest order"]
    source, keys = _CAPS[cause]
    setters = ", ".join(key for key in keys if values[key])
    return [*named, cycles_in_words(cap, f"{source}, set by {setters}" if setters else source)]


def _given(values: Values, *keys: str) -> list[str]:
    return [f"{key} = {values[key]:.10g}" for key in keys if values[key]]


def _plain_conflict(values: Values, policy: Policy | None) -> list[str]:
    """The limits on the quantity that conflict whatever the stock does."""
    least, most, pack = values["min_order"] or 0, values["max_order"] or math.inf, values["pack_size"]
    if policy is not None and policy[0] == "order_quantity":
        quantity = policy[1]
        off_pack = pack and not is_on(quantity, round(quantity / pack) * pack)
        broken = {"min_order": quantity < least, "max_order": quantity > most, "pack_size": off_pack}
        return [key for key, breaks in broken.items() if breaks]
    if least > most:
        return ["min_order", "max_order"]
    if cycle_limits.smallest_order(values) > most * (1 + 1e-9):
        return ["min_order", "max_order", "pack_size"]
    return []
