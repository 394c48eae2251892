"""Solve a larger model that holds attached blocks, and read each block's Result."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from formulations.errors import InputError
from formulations.models.blocks import attach, build
from formulations.models.formulation import formulation_of
from formulations.models.toolkit.variables import Block
from formulations.optimise.curve_block import CurveOf, chosen_value
from formulations.optimise.item.compiled import doubt_about
from formulations.problems.problem import Problem
from formulations.results.assembly import conclude, reading_of, switched_off, terms_evaluated
from formulations.results.result import Result
from formulations.solvers.backends.external import fault_in
from formulations.solvers.backends.selection import request
from formulations.solvers.compile.admission import check_data
from formulations.solvers.compile.gdp import disjunctions_of
from formulations.solvers.compile.symbolic import LOCK
from formulations.solvers.decomposition.clusters import OPTIMAL_GAP, Goal
from formulations.solvers.outcome import Outcome
from formulations.solvers.whole_model import solve_whole

# Below this, rounding decides whether a gap is closed.
_SMALLEST_GAP = 1e-9
_EXTERNAL = "The values did not come from solve_model, so a better policy may exist."
_EMBEDDED = "This is its part in the best plan for a larger model, not necessarily its own optimum."


def solve_model(
    model: Any,
    *,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    gap: float = OPTIMAL_GAP,
    certify: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Outcome:
    """Solve a Pyomo model, starting from its values, and load the best plan. It is left untransformed.

    The plan is `optimal` once it is within `gap` of a bound, as a share of the objective. `certify` proves
    the items' own minima too. `progress`, such as `print`, gets a line of text now and then.
    """
    if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
        raise InputError("solve_model needs a ConcreteModel: use create_instance(), or solve for a problem")
    if isinstance(gap, bool) or not isinstance(gap, Real) or not 0 <= float(gap) < 1:
        raise InputError(f"gap = {gap!r}: expected a share of the objective, such as 1e-4")
    if progress is not None and not callable(progress):
        raise InputError(
            f"progress = {progress!r}: expected a function that takes a line of text, such as print"
        )
    goal = Goal(max(float(gap), _SMALLEST_GAP), certify, progress)
    with LOCK:
        outcome = solve_whole(model, request(solver, options, time_limit), goal, named=solver is not None)
    items = list(filter(_is_attached, model.block_data_objects(active=True)))
    doubts = (_doubt_about(block, certify) for block in items if outcome.objective is not None)
    if doubt := next(filter(None, doubts), ""):
        outcome = replace(outcome, status="feasible", bound=None, gap=None, bound_basis="", message=doubt)
    for block in items:
        block.solved_as = outcome, _state(block)
    return outcome


def _doubt_about(block: Block, certify: bool) -> str:
    """Why a solved block's integrals allow no bound, if they do not."""
    if certify and block.unprovable:
        return f"There is no bound: {block.name} was not proven, as {block.unprovable}."
    return f"{block.name}: {doubt}" if (doubt := doubt_about(block)) else ""


def read_result(block: Block) -> Result:
    """The Result for the values that an attached block holds, whichever solver put them there."""
    if isinstance(getattr(block, "curve", None), CurveOf):
        return _on_curve(block)
    if isinstance(block, BlockData) and not _is_attached(block) and _is_attached(block.component("item")):
        block = block.item
    if not _is_attached(block):
        raise InputError(
            "read_result needs a block on which attach or attach_curve was called, such as m.item[sku]"
        )
    check_data(block)
    outcome, state = getattr(block, "solved_as", (None, None))
    if state != _state(block):
        outcome = None
    reading = reading_of(block)
    untouched = block.cycle_time.stale and block.cycle_time.value == block.first_cycle
    if outcome is None and (reading is None or (untouched and not _has_choices(block))):
        raise InputError(f"{block.name} has not been solved; call solve_model, or another solver, first")

    if outcome is None:
        status, solver = "feasible", "external"
        with terms_evaluated(block):
            broken = fault_in(block)
        doubt = f"{_EXTERNAL} {doubt_about(block)}".strip()
        if broken:
            reading, doubt = None, f"The block's values are not a solution: {broken}. Solve the model again."
    else:
        status, solver, doubt = outcome.status, outcome.solver, outcome.message
        reading = None if outcome.objective is None else reading
    links = {key: pyo.value(block.data.component(key), exception=False) for key in block.linked_data}
    problem, readings = _with_links(block.problem, links), []
    if reading:
        choices = dict(reading.choices)
        if choices.pop("switch", None) == "off":
            return switched_off(problem, status, solver, list(block.cost_component))
        readings.append(reading._replace(choices=choices))
    result = conclude(problem, block.layout.shape, readings, solver, incomplete=doubt)
    return result if outcome is None else replace(result, status=status, message=doubt or _EMBEDDED)


def _with_links(problem: Problem, values: Mapping[str, float | None]) -> Problem:
    solved = {key: float(value) for key, value in values.items() if value is not None}
    return problem._with(formulation_of(problem.model).linked_keys(solved)) if solved else problem


def _on_curve(block: Block) -> Result:
    """The exact policy at the value that the solver has chosen."""
    problem, key, extra_costs = block.curve.problem, block.curve.key, block.curve.extra_costs
    value = chosen_value(block)
    if value is None:
        components = list(build(problem, extra_costs=extra_costs).item.cost_component)
        linked = {key: pyo.value(block.link, exception=False) or 0.0}
        return switched_off(_with_links(problem, linked), "feasible", "external", components)
    alone = pyo.ConcreteModel()
    alone.item = pyo.Block()
    attach(alone.item, problem, extra_costs=extra_costs, refinement=0, **{key: value})
    alone.objective = pyo.Objective(expr=alone.item.objective_term)
    solve_model(alone)
    result = read_result(alone.item)
    best = f"It is the best policy for {key} = {value:,.10g}, which the larger model chose."
    return replace(result, message=best) if result.status == "optimal" else result


def _has_choices(block: Block) -> bool:
    return any(len(disjunction.disjuncts) > 1 for disjunction in disjunctions_of(block))


def _is_attached(block: Any) -> bool:
    return isinstance(getattr(block, "problem", None), Problem)


def _state(block: Block) -> list[float | None]:
    """Enough to tell that the block, or a key that is linked to it, has changed since it was solved."""
    inputs = block.links if getattr(block, "tested", False) else [block.objective_term]
    figures = (*block.component_data_objects(pyo.Var), *inputs)
    with nullcontext() if inputs is block.links else terms_evaluated(block):
        return [pyo.value(figure, exception=False) for figure in figures]
