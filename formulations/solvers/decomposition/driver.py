"""Solve a model by its clusters, load the best plan into it, and say how good that is."""

import math
from typing import Any

import numpy as np

from formulations.solvers.backends.highs import NoOptimum, cannot_be_met, listed
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.compile.gdp import Unsupported, load_point, sole_objective
from formulations.solvers.compile.symbolic import LOCK, Array
from formulations.solvers.decomposition.branch_and_price import BranchAndPrice
from formulations.solvers.decomposition.cell_milp import Refinement, curves_of
from formulations.solvers.decomposition.clusters import Goal, Incumbent, SearchState, Shared
from formulations.solvers.decomposition.splitting import OBJECTIVE, Equation, Split, item_of, split
from formulations.solvers.decomposition.sweep import MOST_ROWS, groups_to_sweep, sweep
from formulations.solvers.outcome import Outcome, gap_between

_SAMPLED = (
    "It rests on each item's own minimum, found by searching every regime from several starts; that minimum "
    "is not proven."
)
_MOST_REAL_CURVES, _PRICE_ROUNDS = 200, 4
_RUNAWAY = 1e6


def decompose_and_solve(model: Any, ipopt: Ipopt, goal: Goal) -> Outcome:
    """Solve a model and load the best plan. Raises Unsupported if it does not come apart."""
    objective = sole_objective(model)
    state = SearchState(goal, ipopt, int(objective.sense))
    with LOCK, np.errstate(all="ignore"):
        parts = split(model, state.sign * objective.expr)
        if not (parts.clusters or parts.linear):
            raise Unsupported("it has no free variable")
        try:
            shared, method = _search(parts, state)
        except NoOptimum as reason:
            return Outcome("failed", ipopt.name, message=str(reason))
    plan = state.best
    if plan is None:
        return _without_plan(state, parts)
    load_point(shared.variables, plan.linear.tolist())
    for column in plan.columns:
        family, member = shared.homes[column.cluster]
        load_point(family.variables[member], column.x.tolist())
    if state.doubt and (runaways := _runaways(parts)):
        why = f"the objective still improves as {listed(runaways)} grows in size"
        return Outcome("failed", ipopt.name, message=f"The model looks unbounded: {why}. Give it a bound.")
    proven = all(family.doubtful or goal.certify for family in shared.families)
    proven &= not any(item.unprovable for cluster in parts.clusters for item in cluster.items)
    basis = f"{method} " + ("Each part's minimum is proven, in floating point." if proven else _SAMPLED)
    return _with_plan(plan, state, parts, basis)


def _search(parts: Split, state: SearchState) -> tuple[Shared, str]:
    """By the method that suits the model, which is also named."""
    rows = (terms for one in parts.clusters for row, terms in one.terms.items() if row != OBJECTIVE)
    terms = [term for own in rows for _, term in own]
    plain = all(term.is_variable_type() for term in terms)
    wants_curves = _suits_curves(parts, terms) and (plain or bool(parts.helpers))
    if wants_curves:
        parts.tie_plain_terms()
    else:
        parts.tie_totals(MOST_ROWS)
    shared = Shared(parts)
    state.goal.tell(f"{len(parts.clusters):,} parts share {shared.written.sum():,} constraints")
    if not (wants_curves and shared.written.any()) and (groups := groups_to_sweep(shared)):
        sweep(groups, shared, state)
        return shared, "The bound comes from branching on the variables that the items share."
    if wants_curves and (curves := curves_of(shared)):
        prices = np.zeros(len(parts.shared))
        for _ in range(1 if plain else _PRICE_ROUNDS):
            Refinement(curves, shared, state, prices).run()
            best, before = state.best, prices
            if best is not None and best.prices is not None:
                prices = best.prices * (shared.with_clusters & (shared.tied < 0))
            settled = state.closes(state.bound) or state.bound == math.inf
            if settled or np.allclose(prices, before):
                break
        if settled or state.ipopt.out_of_time() or (plain and state.best is not None):
            return shared, "The bound is that of HiGHS, with each item's cost bounded from below by lines."
    BranchAndPrice(shared, state).run()
    return shared, "Lagrangian bound."


def _suits_curves(parts: Split, terms: list[Any]) -> bool:
    """Prices do better where items share a resource, and curves where the outer model makes the choices."""
    shared = [term for term in terms if term.is_variable_type()]
    if not shared:
        return not terms and any(one.is_integer() for one, _ in parts.linear.values())
    if any(item_of(one) is not None and not one.is_binary() for one in shared):
        return False
    variables = [*shared, *(variable for variable, _ in parts.linear.values())]
    return any(one.is_integer() for one in variables) or len(parts.clusters) <= _MOST_REAL_CURVES


def _runaways(parts: Split) -> list[str]:
    outer = [one for cluster in parts.clusters for one in cluster.outer.values()]
    return [one.name for one in outer if abs(one.value) >= _RUNAWAY and one.bounds[one.value > 0] is None]


def _with_plan(plan: Incumbent, state: SearchState, parts: Split, basis: str) -> Outcome:
    bounded = math.isfinite(bound := min(state.sure_bound, plan.value))
    closed = bounded and state.closes(bound)
    late = state.ipopt.out_of_time()
    reason = "The time limit was reached." if late else "The search stopped before the gap closed."
    return Outcome(
        "optimal" if closed else "feasible",
        state.ipopt.name,
        state.sign * plan.value,
        state.sign * bound if bounded else None,
        gap_between(plan.value, bound) if bounded else None,
        basis if bounded else "",
        "" if closed else reason if bounded else state.doubt or reason,
        _by_name(parts.shared, plan.prices),
        _by_name(parts.shared, state.average_prices),
    )


def _by_name(rows: list[Any], prices: Array | None) -> dict[str, float]:
    """An equation has no leeway, so its price is the gain from raising its right-hand side."""
    priced = () if prices is None else zip(rows, prices.tolist(), strict=True)
    return {
        row.name: price + 0.0 if row.equality else abs(price)
        for row, price in priced
        if not isinstance(row, Equation)
    }


def _without_plan(state: SearchState, parts: Split) -> Outcome:
    name = state.ipopt.name
    if state.bound < math.inf or state.doubt:
        when = " within the time limit" if state.ipopt.out_of_time() else ""
        message = f"No feasible plan was found{when}, though one may exist. {state.doubt}"
        return Outcome("failed", name, message=message.strip())
    if state.empty:
        conflicts = [_home(parts.clusters[cluster].parts) for cluster in state.empty]
        message = f"No policy meets the constraints on {listed(conflicts)}."
    else:
        rows = (parts.shared[row] for row in sorted(state.conflicting))
        message = cannot_be_met(conflicts := [row.name for row in rows if not isinstance(row, Equation)])
    return Outcome("infeasible", name, message=message, conflicts=tuple(conflicts))


def _home(parts: Any) -> str:
    """The item of a cluster, with the constraints that the outer model puts on it alone."""
    own = [*parts.disjunctions, *(one for one, disjunct in parts.constraints if disjunct is None)]
    items = dict.fromkeys(item.name for item in map(item_of, own) if item is not None)
    outer = [component.name for component in own if item_of(component) is None]
    return " with ".join(filter(None, map(" and ".join, (items, outer)))) or "the model's variables"
