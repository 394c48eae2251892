"""A formulation compiled for the search, once for each shape, and the check of its integrals."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap

from formulations.errors import InputError
from formulations.models.blocks import bare_block
from formulations.models.formulation import COMPONENT, Cases, Choices, Formulation, Layout, formulation_of
from formulations.models.toolkit.variables import Block
from formulations.problems.problem import Problem
from formulations.results.assembly import Reading, option_of, reported
from formulations.solvers.compile.gdp import Unsupported, all_variables, parts_of
from formulations.solvers.compile.program import Data, program_of
from formulations.solvers.compile.symbolic import LOCK, Array
from formulations.solvers.compile.tape import record
from formulations.solvers.search.lanes import Regions, lanes_of, tightened
from formulations.solvers.search.regimes import Search

_MOST_KEPT = 256
_MOST_LISTED = 5000
# Formulas divide by the discount rate, so it cannot be 0. They keep their digits at this rate, which is
# far too small to show.
_NO_DISCOUNT = 1e-30
QUADRATURE_TOLERANCE = 1e-7
"""Of the cost. Two rules must agree to half of this, since the finer one has an error too."""
# The best point of a regime that loses need only be right to this share of what it loses by.
_OF_THE_GAP = 1e-4

Columns = Mapping[str, Array]


class Compiled:
    """A block as functions that the search can evaluate, with the names of what they report."""

    def __init__(
        self, block: Block, objective: Any = None, before: Mapping[str, Any] | None = None, **how: Any
    ) -> None:
        """`objective` replaces the block's, `before` are figures to put first, and `how` goes to `record`."""
        self.formulation, self.shape = formulation_of(block.problem.model), block.layout.shape
        figures = {**(before or {}), **reported(block)}
        marked = [block.cycle_total, block.period, *getattr(block, "integrals", {}).values()]
        try:
            self.recording = record(
                parts_of(block),
                block.objective_term if objective is None else objective,
                list(figures.values()),
                marked=marked,
                lift=not block.layout.data,
                followers=() if len(block.extra_cost) else getattr(block, "followers", ()),
                **how,
            )
        except Unsupported as reason:
            culprit = "extra_costs" if len(block.extra_cost) else f"the model {block.problem.model}"
            raise InputError(
                f"{culprit}: {reason}; Ipopt needs smooth terms, and the cases must be plain disjunctions"
            ) from None
        variables, disjunctions = self.recording.variables, self.recording.disjunctions
        self.program, self.names = program_of(self.recording.tape), list(figures)
        self.cycle_total_node, self.period_node, *self.integral_nodes = self.recording.marked
        self.options = [[option_of(block, one) for one in choice.disjuncts] for choice in disjunctions]
        is_checked = self.formulation.needs_check(self.shape)
        self.variable_names = [name_in(block, variable) for variable in variables] if is_checked else []
        """By these, a point is carried over to the same model with a finer rule."""
        position, every, source = map(_positions, (variables, all_variables(block), self.recording.sources))
        self.policies = {name: position[block.component(name)] for name in ("cycle_time", "order_quantity")}
        self._in_block = [every[variable] for variable in variables]
        self._from_data: dict[str, tuple[list[int], list[int]]] = {}
        """For each of the data that the equations use: which entries, and which parameters those are."""
        for name in block.layout.data:
            params = list(block.data.component(name).values())
            if used := [entry for entry, param in enumerate(params) if param in source]:
                self._from_data[name] = used, [source[params[entry]] for entry in used]
        rate = self.formulation.discount_rate
        self._rate = self._from_data[rate][1] if rate in self._from_data else []
        """Where the discount rate is among the compiled parameters, if the model uses one."""

    def data(self, layouts: Sequence[Layout]) -> Data:
        """The program's data for these problems, which must have its shape."""
        return self.program.data(self._parameters([layout.data for layout in layouts]))

    def data_of_cases(self, layouts: Sequence[Layout], cases: Sequence[Cases]) -> Data:
        """The program's data for all the cases of these problems, in order."""
        changed, counts = cases[0].changed, [len(one.changes) for one in cases]
        parameters = np.repeat(self._parameters([one.data for one in layouts], changed), counts, axis=0)
        changes = chain.from_iterable(chain.from_iterable(one.changes for one in cases))
        values = np.fromiter(changes, float).reshape(len(parameters), len(changed))
        for name in self._from_data.keys() & changed:
            entries, own = self._from_data[name]
            parameters[:, own] = values[:, changed.index(name) + np.array(entries)]
        return self.program.data(parameters)

    def _parameters(self, data: Sequence[Mapping[str, Any]], but: Sequence[str] = ()) -> Array:
        parameters = np.tile(self.recording.parameters, (len(data), 1))
        names = [name for name in self._from_data if name not in but]
        # Problem by problem, since a long table's dicts do not fit in the processor's cache.
        columns = zip(*([*map(one.__getitem__, names)] for one in data), strict=True)
        for name, values in zip(names, columns, strict=True):
            flat = np.fromiter(chain.from_iterable(values) if type(values[0]) is tuple else values, float)
            entries, own = self._from_data[name]
            parameters[:, own] = flat.reshape(len(data), -1)[:, entries]
        return parameters

    def start_in(self, block: Block) -> Array:
        """The values that a block of this shape holds. A variable without one starts at 0."""
        variables = all_variables(block)
        return np.array([variables[at].value or 0.0 for at in self._in_block])

    def load_into(self, block: Block, x: Array) -> None:
        """Put a point's values into a block of this shape."""
        variables = all_variables(block)
        for at, value, whole in zip(self._in_block, x.tolist(), self.program.whole, strict=True):
            variables[at].set_value(round(value) if whole else value, skip_validation=True)

    def pinned(self, data: Data, policy: str, values: Array | float) -> Data:
        """The data with the cycle or the order quantity fixed. Past its bounds, nothing is feasible."""
        return data.within(self.policies[policy], values, values)

    def choices(self, positions: Iterable[int]) -> Choices:
        """The options that stand at these positions of the disjunctions."""
        return dict(options[position] for options, position in zip(self.options, positions, strict=True))

    def figures(self, search: Search, regimes: Array) -> dict[str, Array]:
        """What these finished regimes report."""
        parameters = search.data.parameters[search.source[regimes]]
        return self.figures_at(search.x[regimes], parameters, search.outputs[regimes])

    def figures_at(self, x: Array, parameters: Array, outputs: Array) -> dict[str, Array]:
        """The outputs by name. A discounted profit is also worked out without discounting."""
        figures, parameters = dict(zip(self.names, outputs.T, strict=True)), parameters.copy()
        if "profit" in figures and parameters[:, self._rate].any():
            parameters[:, self._rate] = _NO_DISCOUNT
            outputs = self.program.outputs(x, parameters)[1]
            figures["undiscounted_profit"] = outputs[:, self.names.index("profit")]
        return figures

    def readings(self, search: Search) -> list[Reading]:
        """Every regime of a finished search of one problem."""
        finished = np.flatnonzero(np.isfinite(search.outputs).all(axis=1))
        figures = self.figures(search, finished)
        rows = zip(finished.tolist(), *(column.tolist() for column in figures.values()), strict=True)
        by_regime = {regime: dict(zip(figures, row, strict=True)) for regime, *row in rows}
        return [
            Reading(self.choices(chosen), by_regime.get(regime), search.failures.get(regime, ""))
            for regime, chosen in enumerate(search.choices)
        ]

    @cached_property
    def labels(self) -> list[str]:
        """All the regimes' labels, unless there are too many combinations to list."""
        if math.prod(map(len, self.options)) > _MOST_LISTED:
            return []
        labels = (self.formulation.regime(self.shape, dict(one)) for one in product(*self.options))
        return list(dict.fromkeys(labels))


def _positions(components: Iterable[Any]) -> Mapping[Any, int]:
    return ComponentMap((component, at) for at, component in enumerate(components))


def name_in(block: Block, variable: Any) -> str:
    """The name of a block's variable, from the block down."""
    return variable.getname(fully_qualified=True, relative_to=block)


_by_shape: dict[tuple[Formulation, Hashable], Compiled] = {}


def compiled_for(problem: Problem, layout: Layout) -> Compiled:
    """The compiled model of this shape, from the cache if it is there. Call it with LOCK held."""
    key = formulation_of(problem.model), layout.shape
    compiled = _by_shape.pop(key, None) or Compiled(bare_block(problem, layout))
    if len(_by_shape) >= _MOST_KEPT:
        del _by_shape[next(iter(_by_shape))]
    _by_shape[key] = compiled
    return compiled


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


def error_in_words(error: float) -> str:
    """Why an answer with this error is not called optimal."""
    size = f"by about {error:.0e} of the cost" if error < 1 else "widely"
    return f"The integrals are not accurate to {QUADRATURE_TOLERANCE:g}: a finer rule changes them {size}."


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
    return f"{error_in_words(error)} {fix}" if error > QUADRATURE_TOLERANCE else ""
