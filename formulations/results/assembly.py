"""From what the blocks report to the answer: its headlines, the limits that bind, and its warnings."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from formulations.models.formulation import (
    COMPONENT,
    DECISION,
    Choices,
    Formulation,
    Policy,
    formulation_of,
    is_on,
)
from formulations.models.toolkit.variables import Block
from formulations.problems.general import discounts_of, open_offers
from formulations.problems.keys import MAX_CYCLE, SHORTEST_CYCLE, Assumed, Caution, Values, caution
from formulations.problems.problem import Problem
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.result import Regime, Result
from formulations.results.text import INACTIVE
from formulations.solvers.compile.gdp import chosen_disjunct, disjunctions_of
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.regimes import least_of_each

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
_REPORTED = (
    *("objective_term", "cycle_time", "order_quantity", "cost", "profit", "variable_cost", "average_stock"),
    *("shortest_cycle", "longest_cycle"),
)
_FIGURES = ("order_quantity", "cycle_time", "cost", "variable_cost", "objective_term")
REORDERING = (
    *("safety_stock", "reorder_point", "order_up_to", "fill_rate", "cycle_service_level", "units_expired"),
)
"""The decisions that are also columns of a table."""
BALANCES = ("average_stock", "stock_value", "average_payables", "working_capital")
"""What a plan holds and owes on average. They too are decisions and columns."""
TODAY = "current_"
"""What the name of a balance starts with where it is that of current_order_quantity."""
_WHOLE = frozenset(("n", "packs"))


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


class Reading(NamedTuple):
    """One regime's best point, if it has one. `failure` says why its search broke off, if it did."""

    choices: Choices
    figures: Mapping[str, float] | None
    failure: str = ""


def reported(block: Block) -> dict[str, Any]:
    """The block's figures, components and decisions, by the names under which they are reported."""
    figures = {name: block.component(name) for name in _REPORTED if block.component(name) is not None}
    figures |= {COMPONENT + name: cost for name, cost in block.cost_component.items()}
    return figures | {DECISION + name: decision for name, decision in block.decision.items()}


def option_of(block: Block, disjunct: Any) -> tuple[str, Any]:
    """A disjunct as an entry of Choices."""
    return disjunct.parent_component().getname(fully_qualified=True, relative_to=block), disjunct.index()


@contextmanager
def terms_evaluated(block: Block) -> Iterator[None]:
    """Within the `with` block, the terms at the quadrature's nodes hold their values, and not their formulas.

    Pyomo walks a shared term once for each use, which takes seconds where integrals are nested.
    """
    terms = [] if block.component("node_terms") is None else list(block.node_terms.values())
    formulas = [term.expr for term in terms]
    try:
        for term in terms:
            if (value := pyo.value(term, exception=False)) is not None:
                term.expr = value
        yield
    finally:
        for term, formula in zip(terms, formulas, strict=True):
            term.expr = formula


def reading_of(block: Block) -> Reading | None:
    """The values that the block holds now, or None if it has not been solved."""
    chosen = [chosen_disjunct(disjunction) for disjunction in disjunctions_of(block)]
    if any(disjunct is None for disjunct in chosen):
        return None
    with terms_evaluated(block):
        figures = {name: pyo.value(figure, exception=False) for name, figure in reported(block).items()}
    if None in figures.values():
        return None
    return Reading(dict(option_of(block, disjunct) for disjunct in chosen), figures)


class Candidates(NamedTuple):
    """Regimes' best points, for problems that report the same figures. Each array has an entry a regime."""

    problem: Array
    offer: Array
    figures: Mapping[str, Array]
    """NaN where the regime has no point."""


class Headlines(NamedTuple):
    """What a table's row and a Result both say."""

    best: Array
    """For each problem its best candidate, or -1."""
    columns: dict[str, Any]
    """Fields of a Result and components of cost, each with an entry for every problem that has a best."""
    warnings: list[list[str]]
    """For the same problems."""


def discounts_in(formulation: Formulation, values: Sequence[Values]) -> Array:
    """How many of each problem's offers, which come first, have a cash discount."""
    if not formulation.offers:
        return np.zeros(len(values), dtype=int)
    return np.array([discounts_of(one) for one in values], dtype=int)


def headlines(
    problems: Sequence[Problem], values: Sequence[Values], candidates: Candidates, *, optimised: bool = True
) -> Headlines:
    """Pick each problem's best candidate, and work out its figures and warnings."""
    formulation, term = formulation_of(problems[0].model), candidates.figures["objective_term"]
    best = least_of_each(candidates.problem, np.nan_to_num(term, nan=np.inf), len(problems))
    rows = np.flatnonzero(best >= 0).tolist()
    # Adding 0 turns -0.0 into 0.0.
    figures = {name: column[best[rows]] + 0.0 for name, column in candidates.figures.items()}
    columns = {name: figures[name] for name in figures if name in _FIGURES or name.startswith(COMPONENT)}
    columns |= balances_in(figures)
    # From here on, there is an entry only for each problem that has a best.
    values, warnings = [values[row] for row in rows], [list[str](problems[row].warnings) for row in rows]
    if decided := {name: figures[DECISION + name].tolist() for name in problems[0].decision_names}:
        columns |= {DECISION + name: column for name, column in decided.items()}
        chosen = ({name: column[at] for name, column in decided.items()} for at in range(len(rows)))
        values = list(map(formulation.at_decisions, values, chosen))
    if "profit" in figures:
        # Without a selling price, the general model values sales at cost, and that is no profit.
        unpriced = [formulation.in_general_terms(one).get("selling_price", 0) is None for one in values]
        columns["profit"] = np.where(unpriced, np.nan, figures["profit"])
        if "undiscounted_profit" in figures and not all(unpriced):
            columns["undiscounted_profit"] = np.where(unpriced, np.nan, figures["undiscounted_profit"])
    if not rows:
        return Headlines(best, columns, warnings)

    cycles, quantities = figures["cycle_time"], figures["order_quantity"]
    left = figures.get(DECISION + "units_written_off", np.zeros(len(rows)))
    for at in np.flatnonzero((cycles > MAX_CYCLE.default) | (left > 0)).tolist():
        known = formulation.in_general_terms(values[at])
        warnings[at] += cautions_on_overrun(known, quantities[at], cycles[at], left[at])
    columns |= _reordering(formulation, values, figures, warnings)
    if optimised:
        bounds: Iterable[Any] = [None] * len(rows)
        if formulation.cap is None:
            bounds = zip(figures["shortest_cycle"], figures["longest_cycle"], strict=True)
        for said, one, cycle, own in zip(warnings, values, cycles.tolist(), bounds, strict=True):
            said += cautions_at_optimum(formulation, one, cycle, own)
        for at in np.flatnonzero(columns.get("profit", np.zeros(0)) < 0).tolist():
            warnings[at].append(LOSS)
    columns |= _discounts(formulation, values, candidates, best, warnings if optimised else None)
    return Headlines(best, columns, warnings)


def _discounts(
    formulation: Formulation,
    values: Sequence[Values],
    candidates: Candidates,
    best: Array,
    warnings: list[list[str]] | None,
) -> dict[str, Any]:
    """The columns about cash discounts, if any solved problem has one. Adds to the warnings."""
    counts, solved = np.zeros(len(best), dtype=int), best >= 0
    counts[solved] = discounts_in(formulation, values)
    if not (formulation.offers and counts.any()):
        return {}
    terms, discounted = candidates.figures["objective_term"], candidates.offer < counts[candidates.problem]
    sides = (np.where(side & np.isfinite(terms), terms, np.inf) for side in (discounted, ~discounted))
    taking, leaving = (least_of_each(candidates.problem, side, len(best))[solved] for side in sides)
    # Where one side has no candidate, its index of -1 finds the entry that is appended here.
    offers, terms = np.append(candidates.offer, 0), np.append(terms, np.nan)
    chosen, best_discounts = offers[best[solved]].tolist(), offers[taking].tolist()
    named, taken, rates = (list[Any]([None] * len(values)) for _ in range(3))
    for at in np.flatnonzero(counts[solved]).tolist():
        named[at] = str(formulation.offers(values[at])[chosen[at]])
        taken[at], rates[at], cautions = judged_discount(values[at], chosen[at], best_discounts[at])
        if warnings:
            warnings[at] += cautions
    gains = terms[leaving] - terms[taking]
    return {"offer": named, "take_discount": taken, "discount_gain": gains, "implied_rate": rates}


def balances_in(figures: Mapping[str, Any]) -> dict[str, Any]:
    """All the balances, or none where the model does not report them all."""
    found = {name: figures.get(DECISION + name, figures.get(name)) for name in BALANCES}
    return {} if any(figure is None for figure in found.values()) else found


def _reordering(
    formulation: Formulation, values: list[Values], figures: Mapping[str, Array], warnings: list[list[str]]
) -> dict[str, Array]:
    """The columns that say when to reorder. Adds to the warnings."""
    if formulation.reorder_point is None:
        return {}
    cycles, quantities = figures["cycle_time"].tolist(), figures["order_quantity"].tolist()
    columns = {name: figures[DECISION + name] for name in REORDERING if DECISION + name in figures}
    if columns:
        # The integrals' rounding can pass the ends of a range.
        columns["units_expired"] = np.maximum(columns["units_expired"], 0)
        columns["fill_rate"] = np.clip(columns["fill_rate"], 0, 1)
        expired = (columns["units_expired"] / np.maximum(quantities, 1e-9)).tolist()
        for said, one, cycle, share in zip(warnings, values, cycles, expired, strict=True):
            said += formulation.service_cautions(one, cycle, share)
        return columns
    if DECISION + "units_written_off" in figures:
        return {}
    backlogs = figures.get(DECISION + "largest_backlog", np.zeros(len(values))).tolist()
    points = np.array(list(map(formulation.reorder_point, values, backlogs, cycles, quantities)), dtype=float)
    return {} if np.isnan(points).all() else {"reorder_point": points}


def conclude(
    problem: Problem,
    shape: Any,
    readings: Sequence[Reading],
    solver: str,
    *,
    labels: Iterable[str] = (),
    incomplete: str = "",
    policy: Policy | None = None,
) -> Result:
    """The Result of one problem, from the best point of each regime.

    `labels` are the regimes that were searched, `incomplete` says why a better one may exist, and `policy` is
    the decision that was fixed.
    """
    values, formulation = problem.values, formulation_of(problem.model)
    objective_name = formulation.schema.objective(values)

    by_label: dict[str, list[Reading]] = {label: [] for label in labels}
    for reading in readings:
        by_label.setdefault(formulation.regime(shape, reading.choices), []).append(reading)
    regimes = [_regime(label, group, problem, objective_name) for label, group in by_label.items()]
    regimes += [Regime(label, "empty", reason=why) for label, why in formulation.ruled_out(shape).items()]
    if formulation.numbered_cases:
        regimes.sort(key=lambda regime: regime.name)
    failed = [one for one in regimes if one.status == "failed"]
    failures = [f"Regime {one.name} was not fully searched: {one.reason.rstrip('.')}." for one in failed]
    doubt = " ".join(filter(None, [incomplete, *failures]))
    unfinished = [caution("search not complete", text) for text in failures]

    given = formulation.in_general_terms(problem.given)
    common: dict[str, Any] = {
        "model": problem.model,
        "name": problem.name,
        "solver": solver,
        "problem": problem,
        "objective_name": objective_name,
        "regimes": tuple(regimes),
        "terms": {key: str(given[key]) for key in ("supplier_terms", "customer_terms") if key in given},
    }
    found = [(reading.choices, reading.figures) for reading in readings if reading.figures]
    if not found:
        message = doubt or why_infeasible(formulation, values, policy)
        status = "failed" if doubt else "infeasible"
        return Result(status, message=message, warnings=[*problem.warnings, *unfinished], **common)

    candidates = Candidates(
        np.zeros(len(found), dtype=int),
        np.array([choices.get("offer", 0) if formulation.offers else 0 for choices, _ in found]),
        {name: np.array([figures[name] for _, figures in found], dtype=float) for name in found[0][1]},
    )
    best, columns, warnings = headlines([problem], [values], candidates, optimised=policy is None)
    choices, figures = found[best[0]]
    at_best = formulation.at_decisions(values, _named(figures, DECISION))
    apart = ("offer", *BALANCES, *(DECISION + name for name in problem.decision_names))
    cells = {name: _plain(column[0]) for name, column in columns.items() if name not in apart}
    reordering = {name: cells.pop(name) for name in REORDERING if name in cells}
    return Result(
        "feasible" if doubt else "optimal",
        message=doubt,
        decisions=_decisions(problem, choices, figures) | reordering,
        regime=formulation.regime(shape, choices),
        explanation=formulation.explain(at_best, shape, choices),
        objective=figures[objective_name],
        components=_named(cells, COMPONENT),
        binding=binding_limits(formulation, values, figures),
        warnings=[*warnings[0], *unfinished],
        **{name: cell for name, cell in cells.items() if not name.startswith(COMPONENT)},
        **common,
    )


def switched_off(problem: Problem, status: str, solver: str, components: Sequence[str]) -> Result:
    """The Result of an item that a larger model does not use."""
    objective_name = formulation_of(problem.model).schema.objective(problem.values)
    return Result(
        status,
        problem.model,
        problem.name,
        solver,
        problem,
        "The larger model has switched it off.",
        order_quantity=0.0,
        decisions={"peak_stock": 0.0, "average_stock": 0.0},
        regime=INACTIVE,
        objective_name=objective_name,
        objective=0.0,
        objective_term=0.0,
        cost=0.0,
        profit=0.0 if objective_name == "profit" else None,
        components=dict.fromkeys(components, 0.0),
    )


def _regime(label: str, readings: list[Reading], problem: Problem, objective_name: str) -> Regime:
    failure = next((reading.failure for reading in readings if reading.failure), "")
    found = [(reading.choices, reading.figures) for reading in readings if reading.figures]
    if not found:
        status = "failed" if failure else "empty"
        return Regime(label, status, reason=failure or "no policy lies in its region")
    terms = np.array([figures["objective_term"] for _, figures in found])
    choices, figures = found[least_of_each(np.zeros(len(found), dtype=int), terms, 1)[0]]
    policy = {name: figures[name] for name in ("cost", "cycle_time", "order_quantity")}
    status, decisions = "failed" if failure else "solved", _decisions(problem, choices, figures)
    return Regime(label, status, figures[objective_name], **policy, decisions=decisions, reason=failure)


def _decisions(problem: Problem, choices: Choices, figures: Mapping[str, float]) -> dict[str, Any]:
    formulation, decisions = formulation_of(problem.model), _named(figures, DECISION)
    if "average_stock" in figures:
        decisions["average_stock"] = figures["average_stock"]
    whole = _WHOLE.intersection(formulation.in_general_terms(decisions)).difference(problem.decision_names)
    decisions |= {name: round(decisions[name]) for name in whole}
    if formulation.offers:
        values = formulation.at_decisions(problem.values, decisions)
        offer = formulation.offers(values)[choices.get("offer", 0)]
        last_due = max(part.due(values["lead_time"]) for part in offer.instalments)
        decisions |= {"offer": str(offer), "pay_day": round(last_due * DAYS_A_YEAR, 9) + 0.0}
    return decisions


def _named(figures: Mapping[str, float], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): figures[name] + 0.0 for name in figures if name.startswith(prefix)}


def _plain(cell: Any) -> Any:
    return (None if np.isnan(cell) else float(cell)) if isinstance(cell, np.floating) else cell
