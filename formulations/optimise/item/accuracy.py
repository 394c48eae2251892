"""Check an answer's integrals, where their error is not known beforehand: take them again by a finer rule."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyomo.core as pyo

from formulations.models.formulation import COMPONENT, Layout, formulation_of
from formulations.models.toolkit.variables import Block
from formulations.optimise.item.compiled import Compiled, compiled_for, name_in
from formulations.problems.problem import Problem
from formulations.solvers.compile.gdp import all_variables
from formulations.solvers.compile.symbolic import LOCK, Array
from formulations.solvers.search.lanes import lanes_of
from formulations.solvers.search.regimes import Search
from formulations.solvers.search.regions import Regions, tightened

TOLERANCE = 1e-7
"""Of the cost. Two rules must agree to half of this, since the finer one has an error too."""
# The best point of a regime that loses need only be right to this share of what it loses by.
_OF_THE_GAP = 1e-4

Columns = Mapping[str, Array]


def _errors_at(problem: Problem, layouts: Sequence[Layout], points: Columns) -> tuple[Array, Array]:
    """For each layout, the relative error of the integrals at its point, and the costs that it is a share of.

    The layouts have one shape, and `points` has each variable's values by its name.
    """
    finer = formulation_of(problem.model).refined(layouts[0], 1)
    with np.errstate(all="ignore"):
        rough, off_rough = _figures(compiled_for(problem, layouts[0]), layouts, points)
        fine, off_fine = _figures(compiled_for(problem, finer), layouts, points)
        costs = [name for name in fine if name.startswith(COMPONENT)]
        size = np.abs([fine[name] for name in costs]).sum(axis=0)
        changes = [(fine[name] - rough[name]) / size for name in (*costs, "cost", "objective_term")]
        amounts = [name for name in ("order_quantity", "average_stock") if name in fine]
        changes += [(fine[name] - rough[name]) / fine["order_quantity"] for name in amounts]
        # Where both give 0, they agree.
        worst = np.nan_to_num(np.abs([*changes, off_fine - off_rough]), posinf=np.inf).max(axis=0)
    return np.where(np.isfinite(size + fine["objective_term"]), 2 * worst, np.inf), size


def _figures(compiled: Compiled, layouts: Sequence[Layout], points: Columns) -> tuple[Columns, Array]:
    """What the model reports at the points, and by how much each breaks a constraint."""
    program, data, count = compiled.program, compiled.data(layouts), len(layouts)
    x = np.column_stack([points.get(name, np.zeros(count)) for name in compiled.variable_names])
    low, high = (np.where(program.whole, np.round(x), bound) for bound in (data.low, data.high))
    regions, kept = tightened(program, data, Regions(np.arange(count), low, high))
    outputs, violation = np.full((count, len(compiled.names)), np.nan), np.zeros(count)
    if len(kept):
        lanes = lanes_of(program, data, regions)
        z = lanes.start_at(x[kept])
        every = lanes.functions.variables(z, lanes.constants)[1]
        outputs[kept], violation[kept] = program.outputs(every, data.parameters[kept])[1], lanes.violation(z)
    return dict(zip(compiled.names, outputs.T, strict=True)), violation


def regime_errors(
    problem: Problem, compiled: Compiled, search: Search, layouts: Sequence[Layout], regimes: Array
) -> Array:
    """The error at each of these finished regimes that may bear on its data set's answer, or else 0.

    `layouts` has one for each data set.
    """
    if not len(regimes) or not compiled.formulation.needs_check(compiled.shape):
        return np.zeros(len(regimes))
    source, objective = search.source[regimes], search.objective[regimes]
    own = [Layout(compiled.shape, layouts[at].data) for at in source.tolist()]
    points = dict(zip(compiled.variable_names, search.x[regimes].T, strict=True))
    errors, size = _errors_at(problem, own, points)
    gap = objective - search.objective[search.best()[source]]
    # A point so far out that the finer rule overflows loses by any measure.
    is_far = ~np.isfinite(errors) & (gap > np.abs(objective - gap))
    return np.where(is_far | (errors * size <= _OF_THE_GAP * gap), 0.0, errors)


def in_words(error: float) -> str:
    """Why an answer with this error is not called optimal."""
    size = f"by about {error:.0e} of the cost" if error < 1 else "widely"
    return f"The integrals are not accurate to {TOLERANCE:g}: a finer rule changes them {size}."


def doubt_about(block: Block) -> str:
    """Why an attached block's figures cannot be trusted at the values that it holds. Empty if they can."""
    if not formulation_of(block.problem.model).needs_check(block.layout.shape):
        return ""
    data = {name: tuple(map(pyo.value, block.data.component(name).values())) for name in block.layout.data}
    data = {name: now if type(block.layout.data[name]) is tuple else now[0] for name, now in data.items()}
    points = {name_in(block, one): np.array([one.value or 0.0]) for one in all_variables(block)}
    with LOCK:
        (error,), _ = _errors_at(block.problem, [Layout(block.layout.shape, data)], points)
    fix = "Attach it with a higher refinement, such as refinement=2."
    return f"{in_words(error)} {fix}" if error > TOLERANCE else ""
