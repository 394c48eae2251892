"""All clusters in one NLP, with their regimes fixed and the shared constraints in force."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from formulations.solvers.backends.ipopt import Ipopt, Point, warm_start
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.columns import Family
from formulations.solvers.decomposition.master import Mix, Shared
from formulations.solvers.decomposition.search_state import Column, Plan
from formulations.solvers.search.finishing import Stack
from formulations.solvers.search.lanes import Lanes, lanes_of, objective_sizes
from formulations.solvers.search.regimes import variables_at
from formulations.solvers.search.regions import FEASIBILITY, Regions, tightened

_SETTINGS = warm_start(1e-4, 1e-4) | {"tol": 1e-10, "acceptable_tol": 1e-8, "max_iter": 200}


class _Part(NamedTuple):
    family: Family
    box: Regions
    lanes: Lanes
    z: Array


def plan_of(columns: list[Column], linear: Array, shared: Shared, prices: Array | None = None) -> Plan | None:
    """The plan with these points, if they meet the shared constraints."""
    value = sum(column.cost for column in columns) + shared.cost @ linear + shared.constant
    holds = np.isfinite(value) and shared.holds(columns, linear)
    return Plan(columns, linear, float(value), prices) if holds else None


def polished(
    columns: list[Column], linear: Array, families: list[Family], shared: Shared, ipopt: Ipopt
) -> Plan | None:
    """The best plan with the choices of these points, one a cluster."""
    return plan_from(
        Mix(columns, np.ones(len(columns)), linear, np.zeros(0), 0.0, True), families, shared, ipopt
    )


def plan_from(mix: Mix, families: list[Family], shared: Shared, ipopt: Ipopt) -> Plan | None:
    """The best plan with the choices of a rounded mix, if there is one."""
    points: dict[int, Array] = {}
    totals = np.zeros(shared.clusters)
    for index in np.flatnonzero(mix.weights > 0).tolist():
        column = mix.columns[index]
        points[column.cluster] = points.get(column.cluster, 0) + mix.weights[index] * column.x
        totals[column.cluster] += mix.weights[index]

    parts = []
    for family in families:
        program, data = family.program, family.weighted(1.0, np.zeros(len(shared.row_low)))
        x = np.array([points[cluster] / totals[cluster] for cluster in family.clusters])
        low, high = (np.where(program.whole, np.round(x), bound) for bound in (data.low, data.high))
        box, kept = tightened(program, data, Regions(np.arange(len(x)), low, high))
        if len(kept) < len(x):
            return None
        lanes = lanes_of(program, data, box, watched=family.rows.shape[1])
        parts.append(_Part(family, box, lanes, lanes.start_at(x)))

    plans = [_plan(parts, [part.z for part in parts], mix.linear, shared, None)]
    nlp = _JointNlp(parts, shared, mix)
    if len(nlp.low):
        verdict, point, *_ = ipopt.solve(nlp, nlp.start, _SETTINGS)
        if verdict == "solved":
            plans.insert(0, _plan(parts, *nlp.unstacked(point.x), shared, nlp.prices(point.multipliers)))
    # Of two plans that differ by rounding, the one with prices is kept.
    return min(
        filter(None, plans),
        key=lambda plan: plan.value + 1e-9 * abs(plan.value) * (plan.prices is None),
        default=None,
    )


def _plan(
    parts: list[_Part], points: list[Array], linear: Array, shared: Shared, prices: Array | None
) -> Plan | None:
    columns: list[Column] = []
    for (family, box, lanes, _), z in zip(parts, points, strict=True):
        z = lanes.snapped(z)
        if (lanes.violation(z) > 10 * FEASIBILITY).any():
            return None
        columns += family.columns(box.source, variables_at(lanes, z, box.low, box.high))
    return plan_of(columns, linear, shared, prices)


class _JointNlp:
    """The parts' stacks side by side, then the linear variables. Their rows add up into the shared ones."""

    def __init__(self, parts: list[_Part], shared: Shared, mix: Mix) -> None:
        self.shared, self.linear = shared, mix.linear
        blank = [np.zeros((len(part.z), len(part.lanes.rows))) for part in parts]
        sizes = [
            objective_sizes(p.lanes.local(p.z, none), p.lanes.sizes(p.z))
            for p, none in zip(parts, blank, strict=True)
        ]
        self.size = float(np.median(np.concatenate(sizes))) if parts else 1.0
        self.stacks, targets = [], []
        for (family, _, lanes, z), none in zip(parts, blank, strict=True):
            target = np.full(none.shape, -1)
            last = len(family.program.rows)
            target[:, np.searchsorted(lanes.rows, np.arange(last - family.rows.shape[1], last))] = family.rows
            self.stacks.append(Stack(lanes, z, none, self.size, keep=target >= 0))
            targets.append(target[self.stacks[-1].used])

        self.moving = ~shared.whole & (shared.low < shared.high)
        self.linear_sizes = np.maximum(np.abs(mix.linear[self.moving]), 1.0)
        self.x_ends = np.cumsum([len(stack.low) for stack in self.stacks], dtype=int)
        self.row_ends = np.cumsum([len(stack.row_low) for stack in self.stacks], dtype=int)
        self.low = self._joined("low", shared.low[self.moving] / self.linear_sizes)
        self.high = self._joined("high", shared.high[self.moving] / self.linear_sizes)

        # Each row of a stack goes to a row of its own, or to its shared constraint.
        target, count = np.concatenate([np.zeros(0, dtype=int), *targets]), len(shared.row_low)
        own = target < 0
        self.target = np.where(own, count + np.cumsum(own) - 1, target)
        self.by_linear = (shared.usage[:, self.moving] @ sparse.diags_array(self.linear_sizes)).tocoo()
        self.scales = np.ones(count + own.sum())
        x = np.concatenate(
            [*(stack.start.x for stack in self.stacks), mix.linear[self.moving] / self.linear_sizes]
        )
        rows, slopes = self.jacobianstructure()[0], np.abs(self.jacobian(x))
        reach = np.bincount(rows, slopes, minlength=count)[:count] / np.maximum(
            np.bincount(rows, slopes > 0, minlength=count)[:count], 1
        )
        self.scales[:count] = np.where(reach > 0, reach, 1.0)

        fixed_use = shared.usage @ np.where(self.moving, 0, mix.linear)
        # A constraint that nothing moves is checked on the plan instead.
        low, high = np.where(reach > 0, shared.row_low, -np.inf), np.where(reach > 0, shared.row_high, np.inf)
        self.row_low = np.concatenate([low - fixed_use, self._joined("row_low")[own]]) / self.scales
        self.row_high = np.concatenate([high - fixed_use, self._joined("row_high")[own]]) / self.scales
        equations = self.row_low == self.row_high
        play = equations * FEASIBILITY * (equations.sum() > len(x))
        self.row_low, self.row_high = self.row_low - play, self.row_high + play
        self.start = Point(x, np.zeros(len(self.scales)), np.zeros(len(x)))

    def unstacked(self, x: Array) -> tuple[list[Array], Array]:
        *own, rest = np.split(x, self.x_ends)
        linear = self.linear.copy()
        linear[self.moving] = rest * self.linear_sizes
        near_low = linear - self.shared.low <= FEASIBILITY
        return [stack.unstacked(part) for stack, part in zip(self.stacks, own, strict=True)], np.where(
            near_low, self.shared.low, linear
        )

    def prices(self, multipliers: Array) -> Array:
        count = len(self.shared.row_low)
        # An interior point leaves a trace of a multiplier on a constraint that does not bind.
        binding = np.where(np.abs(multipliers[:count]) > 1e-8, multipliers[:count], 0)
        return self.shared.usable(binding * self.size / self.scales[:count])

    def objective(self, x: Array) -> float:
        return float(sum(self._each("objective", x)) + self._linear_cost() @ np.split(x, self.x_ends)[-1])

    def gradient(self, x: Array) -> Array:
        return np.concatenate([*self._each("gradient", x), self._linear_cost()])

    def constraints(self, x: Array) -> Array:
        values = np.zeros(len(self.scales))
        np.add.at(values, self.target, np.concatenate([np.zeros(0), *self._each("constraints", x)]))
        values[: len(self.shared.row_low)] += self.by_linear @ np.split(x, self.x_ends)[-1]
        return values / self.scales

    def jacobian(self, x: Array) -> Array:
        return (
            np.concatenate([*self._each("jacobian", x), self.by_linear.data])
            / self.scales[self.jacobianstructure()[0]]
        )

    def jacobianstructure(self) -> tuple[Array, Array]:
        return self._in_jacobian

    @cached_property
    def _in_jacobian(self) -> tuple[Array, Array]:
        rows, columns = self._patterns("jacobianstructure", self.row_ends)
        first_linear = len(self.low) - len(self.linear_sizes)
        return np.concatenate([self.target[rows], self.by_linear.row]), np.concatenate(
            [columns, first_linear + self.by_linear.col]
        )

    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        each = zip(
            self.stacks,
            np.split(x, self.x_ends),
            np.split((multipliers / self.scales)[self.target], self.row_ends),
            strict=False,
        )
        return np.concatenate(
            [np.zeros(0), *(stack.hessian(own, theirs, objective_weight) for stack, own, theirs in each)]
        )

    def hessianstructure(self) -> tuple[Array, Array]:
        return self._patterns("hessianstructure", self.x_ends)

    def _linear_cost(self) -> Array:
        return self.shared.cost[self.moving] * self.linear_sizes / self.size

    def _joined(self, name: str, *more: Array) -> Array:
        return np.concatenate([np.zeros(0), *(getattr(stack, name) for stack in self.stacks), *more])

    def _each(self, method: str, x: Array) -> list:
        return [
            getattr(stack, method)(own)
            for stack, own in zip(self.stacks, np.split(x, self.x_ends), strict=False)
        ]

    def _patterns(self, method: str, row_ends: Array) -> tuple[Array, Array]:
        starts = zip(self.stacks, [0, *row_ends], [0, *self.x_ends], strict=False)
        shifted = [
            np.array(getattr(stack, method)()) + np.array([[row], [column]]) for stack, row, column in starts
        ]
        rows, columns = np.hstack([np.zeros((2, 0), dtype=int), *shifted])
        return rows, columns
