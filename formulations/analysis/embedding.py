"""Solve a larger model that holds attached blocks, and read each block's Result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from formulations.analysis.conclusion import conclude
from formulations.analysis.readout import reading_of
from formulations.analysis.result import Result
from formulations.errors import InputError
from formulations.models.variables import Block
from formulations.problems.problem import Problem
from formulations.solvers.outcome import Outcome
from formulations.solvers.request import request
from formulations.solvers.symbolic import LOCK
from formulations.solvers.whole_model import solve_whole


def solve_model(
    model: Any,
    *,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
) -> Outcome:
    """Solve a Pyomo model with disjunctions, and load the values into it. It is left untransformed."""
    if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
        raise InputError("solve_model needs a ConcreteModel; for one problem use solve, or build it first")
    with LOCK:
        outcome = solve_whole(model, request(solver, options, time_limit))
    for block in model.block_data_objects(active=True):
        if _is_attached(block):
            block.solved_as = outcome, _decisions(block)
    return outcome


def read_result(block: Block) -> Result:
    """The Result for the values that an attached block holds, whichever solver put them there."""
    if isinstance(block, BlockData) and not _is_attached(block) and _is_attached(block.component("item")):
        block = block.item
    if not _is_attached(block):
        raise InputError("read_result needs a block on which attach was called, such as m.item[sku]")
    outcome, decisions = getattr(block, "solved_as", (None, None))
    if decisions != _decisions(block):
        outcome = None
    reading = reading_of(block)
    if outcome is None and reading is None:
        raise InputError(f"{block.name} has not been solved; call solve_model, or another solver, first")

    doubt = (
        "The values are another solver's, so a better regime may exist."
        if outcome is None
        else outcome.message
    )
    broken = _broken_constraint(block) if outcome is None else None
    if broken:
        doubt = f"The block's values break {broken}, so they are not a solution."
    solved = reading is not None and not broken and (outcome is None or outcome.objective is not None)
    result = conclude(
        block.problem,
        block.layout.shape,
        [reading] if solved and reading else [],
        "external" if outcome is None else outcome.solver,
        incomplete=doubt,
        priced="selling_price" in block.linked,
    )
    return result if outcome is None else replace(result, status=outcome.status)


def _is_attached(block: Any) -> bool:
    return isinstance(getattr(block, "problem", None), Problem)


def _decisions(block: Block) -> list[float | None]:
    return [variable.value for variable in block.component_data_objects(pyo.Var)]


def _broken_constraint(block: Block) -> str | None:
    tolerance = 1e-4 * max(1.0, block.order_quantity.value or 0)
    for constraint in block.component_data_objects(pyo.Constraint, active=True):
        value = pyo.value(constraint.body, exception=False)
        if value is not None and min(constraint.lslack(), constraint.uslack()) < -tolerance:
            return str(constraint.name)
    return None
