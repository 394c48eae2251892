"""What an answer means for the buyer: which limits bind, what to warn of, and why nothing is feasible."""

from collections.abc import Iterator, Mapping

from formulations.models.formulation import Formulation, Policy, is_on
from formulations.problems.general import open_offers
from formulations.problems.keys import SHORTEST_CYCLE, Assumed, Caution, Values, caution

_CAPS = {
    "max_cycle": "max_cycle",
    "demand": "the time at which demand falls to zero",
    "production": "the time at which demand overtakes production",
    "smallest order": "the longest that is tried for the smallest order",
    "bound": "the upper bound of cycle_time",
}
_CAP_KEYS = {"production": "production_rate", "smallest order": "max_cycle"}
_NEAR_CAP = caution(
    "cycle at its cap",
    "The next longer cycle that pack_size or the horizon allows is past max_cycle, so this may be the cap, "
    "not an optimum. Raise max_cycle to check.",
)
# Further below the cap than this, it is the size of the step that sets the answer.
_NEAR = 0.75
LOSS = caution("negative profit", "Profit is negative even at the optimum: this item loses money.")
_TAKEN_DEARLY = caution(
    "discount at odds with its implied rate",
    "The cash discount is taken although its implied rate is below interest_charged. The two rates charge "
    "interest on unsold stock and unpaid sales only; judge the discount with cost_of_capital instead.",
)
_LEFT_CHEAPLY = caution(
    "discount at odds with its implied rate",
    "The cash discount is left although its implied rate is above interest_charged. Judge the discount "
    "with cost_of_capital instead of the two rates.",
)


def judged_discount(values: Values, chosen: int, best_discount: int) -> tuple[bool, float, list[Caution]]:
    """Whether the offer `chosen` has a cash discount, and the implied rate of that or else of the best one.

    The cautions say where simple interest judges the discount against its implied rate.
    """
    offers, charged = open_offers(values), values["interest_charged"]
    taken = bool(offers[chosen].offer.discount)
    shown = offers[chosen if taken else best_discount]
    rate, cautions = shown.terms.implied_rate(shown.offer), []
    if charged or values["interest_earned"]:
        is_offered = any(one.offer.discount for one in offers if one.tier == offers[chosen].tier)
        if taken and rate < charged:
            cautions.append(_TAKEN_DEARLY)
        elif is_offered and not taken and rate > charged:
            cautions.append(_LEFT_CHEAPLY)
    return taken, rate, cautions


def cautions_at_optimum(
    formulation: Formulation, values: Values, cycle_time: float, bounds: tuple[float, float]
) -> list[Caution]:
    """Warn of a cycle that is at its cap or floor. `bounds` are for a model that declares no cap."""
    floor, cap, cause = (SHORTEST_CYCLE, *formulation.cap(values)) if formulation.cap else (*bounds, "bound")
    if floor * 1.01 < cycle_time < _NEAR * cap:
        return []
    known = formulation.in_general_terms(values)
    if is_on(cycle_time, cap) and known.get("horizon") != cap and known.get("production_time") is None:
        why = "longer cycles keep looking better, so this is the cap, not an optimum"
        return [caution("cycle at its cap", f"The cycle is at {_CAPS[cause]}: {why}.")]
    if cause == "max_cycle" and cycle_time >= _NEAR * cap and _next_cycle(known, cycle_time) > cap:
        return [_NEAR_CAP]
    at_floor = (
        f"The cycle is at the shortest allowed, {floor:g} years: shorter cycles keep looking better. "
        "Check the order cost."
    )
    return [caution("cycle at its floor", at_floor)] if is_on(cycle_time, floor) else []


def cautions_on_overrun(
    values: Values, quantity: float, cycle_time: float, written_off: float
) -> Iterator[Caution]:
    """Warn of an order that outlasts the shelf life or the default max_cycle."""
    size = f"{quantity:,.0f}" if quantity >= 1e6 else f"{quantity:,.6g}"
    smallest = f"The smallest order allowed, {size} {'unit' if is_on(quantity, 1) else 'units'},"
    if written_off > 1e-9 * quantity and values.get("shelf_life"):
        yield caution(
            "order outlasts the shelf life",
            f"{smallest} cannot be sold within shelf_life: {written_off / quantity * 100:.3g}% of each order "
            "is written off. Ask the supplier for a smaller one.",
        )
    longest = values.get("max_cycle")
    if isinstance(longest, Assumed) and cycle_time > longest * (1 + 1e-9) and quantity > 0:
        years = f"{cycle_time:.3g}" if cycle_time < 100 else f"{cycle_time:,.0f}"
        yield caution(
            "order lasts for years",
            f"{smallest} lasts {years} years. Larger orders were not tried; give max_cycle to try them.",
        )


def binding_limits(formulation: Formulation, values: Values, figures: Mapping[str, float]) -> tuple[str, ...]:
    """The keys whose limit an answer sits on, with the cap on the cycle first."""
    cap, cause = formulation.cap(values) if formulation.cap else (None, "")
    at_cap = [_CAP_KEYS.get(cause, cause)] if is_on(figures["cycle_time"], cap) else []
    return (*at_cap, *formulation.binding(values, figures))


def why_infeasible(formulation: Formulation, values: Values, policy: Policy | None = None) -> str:
    """Names the limits that cannot all be met, or that the policy breaks."""
    lead = "No order can meet these limits together"
    if policy is not None:
        lead = f"{policy[0]} = {policy[1]:.10g} does not fit these limits"
    return f"{lead}: {', '.join(formulation.conflicting(values, policy))}."


def _next_cycle(values: Values, cycle_time: float) -> float:
    """The cycle with one order fewer in the horizon, or roughly that with one more pack; otherwise 0."""
    if horizon := values.get("horizon"):
        orders = round(horizon / cycle_time)
        return horizon / (orders - 1) * (1 - 1e-9) if orders > 1 else 0.0
    if pack := values.get("pack_size"):
        return (cycle_time + pack / values["demand"]) * (1 - 1e-9)
    return 0.0
