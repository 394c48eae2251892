"""A split model as matrices and compiled families, and the plans that its clusters' points make."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from formulations.solvers.backends.highs import limits_of
from formulations.solvers.backends.ipopt import Ipopt, warm_start
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.columns import Column, Incumbent, families_of
from formulations.solvers.decomposition.master import Held, coupled, held, usable
from formulations.solvers.decomposition.splitting import OBJECTIVE, Equation, Split
from formulations.solvers.search.coupled_nlp import LinearPart
from formulations.solvers.search.finishing import Stack
from formulations.solvers.search.lanes import objective_sizes
from formulations.solvers.search.regions import FEASIBILITY

_PASSES = 3
_ALL = slice(None)
_SETTINGS = warm_start(1e-4, 1e-4) | {"tol": 1e-10, "acceptable_tol": 1e-8, "max_iter": 200}


class Shared:
    """The shared constraints, the variables that are in no cluster, and the clusters by family."""

    def __init__(self, split: Split) -> None:
        self.clusters, self.constant = len(split.clusters), split.constants[OBJECTIVE]
        offsets = np.array([split.constants[row] for row in range(len(split.shared))])
        self.row_low, self.row_high = (limits - offsets for limits in limits_of(split.shared))
        self.variables = [variable for variable, _ in split.linear.values()]
        self.start = np.array([variable.value for variable in self.variables], dtype=float)
        """The user's values, and NaN where there is none."""
        self.whole = np.array([variable.is_integer() for variable in self.variables], dtype=bool)
        factors = [factors for _, factors in split.linear.values()]
        self.cost = np.array([own.get(OBJECTIVE, 0.0) for own in factors])
        entries = [(row, at, own[row]) for at, own in enumerate(factors) for row in own if row != OBJECTIVE]
        rows, columns, values = np.array(entries).reshape(-1, 3).T
        shape = len(split.shared), len(factors)
        self.usage = sparse.csc_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
        position = {key: at for at, key in enumerate(split.linear)}
        self.tied = np.full(len(split.shared), -1)
        """For each row that ties a cluster's copy to a variable, that variable."""
        self.tied[list(split.ties)] = [position[key] for key in split.ties.values()]
        self.written = np.array([not isinstance(row, Equation) for row in split.shared], dtype=bool)
        self.with_clusters = np.zeros(len(split.shared), dtype=bool)
        self.with_clusters[[row for one in split.clusters for row in one.terms if row != OBJECTIVE]] = True
        self.low, self.high = self.with_ties_narrowed(*limits_of(self.variables))
        bounds = {key: (self.low[position[key]], self.high[position[key]]) for key in split.ties.values()}
        self.families = families_of(split, bounds)
        self.homes = {at: (one, member) for one in self.families for member, at in enumerate(one.clusters)}
        """Each cluster's family, and which member of it the cluster is."""

    def with_ties_narrowed(self, least_given: Array, most_given: Array) -> tuple[Array, Array]:
        """These bounds, tightened for the tied variables by the rows that hold no cluster's term."""
        if not (self.tied >= 0).any():
            return least_given, most_given
        plain = np.flatnonzero(~self.with_clusters)
        terms = sparse.coo_array(self.usage.tocsr()[plain])
        row, at, factor = (array[terms.data != 0] for array in (terms.row, terms.col, terms.data))
        low, high = least_given.copy(), most_given.copy()
        for weight, limit in [(factor, self.row_high[plain]), (-factor, -self.row_low[plain])] * _PASSES:
            least = weight * np.where(weight > 0, low[at], high[at])
            known = np.isfinite(least)
            finite = np.where(known, least, 0)
            rest = np.bincount(row, finite, len(plain))[row] - finite
            alone = np.bincount(row, ~known, len(plain))[row] == ~known
            implied = np.where(alone, limit[row] - rest, np.inf) / weight
            np.minimum.at(high, at[weight > 0], implied[weight > 0])
            np.maximum.at(low, at[weight < 0], implied[weight < 0])
        low = np.where(self.whole, np.ceil(low - 1e-9), low)
        high = np.where(self.whole, np.floor(high + 1e-9), high)
        # Bounds that cross are left for the LP, which can name the constraints.
        tied = np.isin(np.arange(len(low)), self.tied) & (low <= high)
        return np.where(tied, low, least_given), np.where(tied, high, most_given)

    def priced_limits(self, prices: Array) -> Array:
        """The constraints' limits at their prices, added up. `prices` may have several lines."""
        limits = np.where(prices > 0, self.row_high, self.row_low)
        return (prices * limits).sum(axis=-1, where=prices != 0)

    def used_by(self, columns: Sequence[Column]) -> sparse.csc_array:
        """Each column's use of each shared constraint."""
        starts = np.cumsum([0, *(len(column.rows) for column in columns)])
        rows = np.concatenate([np.zeros(0, dtype=int), *(column.rows for column in columns)])
        usage = np.concatenate([np.zeros(0), *(column.usage for column in columns)])
        return sparse.csc_array((usage, rows, starts), shape=(len(self.row_low), len(columns)))

    def sizes(self, columns: Sequence[Column], linear: Array) -> Array:
        """The scale on which each constraint's violation is judged."""
        limit = np.where(np.isfinite(self.row_high), self.row_high, self.row_low)
        size = abs(self.used_by(columns)).sum(axis=1) + abs(self.usage) @ np.abs(linear)
        return np.where(limit != 0, np.abs(limit), np.where(size > 0, size, 1.0))

    def holds(self, columns: Sequence[Column], linear: Array, rows: Array | slice = _ALL) -> bool:
        """Whether these points meet the shared constraints, or those among `rows`."""
        used = self.used_by(columns).sum(axis=1) + self.usage @ linear
        excess = np.abs(used - np.clip(used, self.row_low, self.row_high))
        return bool((excess <= 1e-8 * self.sizes(columns, linear) + 1e-12)[rows].all())

    def columns(self, points: Sequence[Array]) -> list[Column]:
        """The columns of all clusters. `points` has an array for each family, with a line for each member."""
        each = zip(self.families, points, strict=True)
        return [column for family, x in each for column in family.columns(np.arange(len(x)), x)]

    def plan_of(self, columns: list[Column], linear: Array, prices: Array | None = None) -> Incumbent | None:
        """The plan with these points, if they meet the shared constraints."""
        value = sum(column.cost for column in columns) + self.cost @ linear + self.constant
        holds = np.isfinite(value) and self.holds(columns, linear)
        return Incumbent(columns, linear, float(value), prices) if holds else None

    def polished(self, columns: Sequence[Column], linear: Array, ipopt: Ipopt) -> Incumbent | None:
        """The best plan with the choices of these points, one a cluster, if there is one."""
        points, parts = {column.cluster: column.x for column in columns}, []
        for family in self.families:
            x = np.array([points[cluster] for cluster in family.clusters])
            part = held(family.program, family.data, x, family.rows.shape[1])
            if part is None:
                return None
            parts.append(part)
        start = self._plan_at(parts, [part.start for part in parts], linear, None)
        solved = self._solved_together(parts, linear, ipopt)
        # Of two plans that differ by rounding, the one with prices is kept.
        if solved and not (start and start.value + 1e-9 * abs(start.value) < solved.value):
            return solved
        return start

    def _plan_at(self, parts: list[Held], z: list[Array], linear: Array, prices: Any) -> Incumbent | None:
        for part, own in zip(parts, z, strict=True):
            if (part.lanes.violation(part.lanes.snapped(own)) > 10 * FEASIBILITY).any():
                return None
        return self.plan_of(self.columns(list(map(Held.points, parts, z))), linear, prices)

    def _solved_together(self, parts: list[Held], linear: Array, ipopt: Ipopt) -> Incumbent | None:
        """Ipopt's plan from these starts, with the prices of the shared constraints."""
        sizes = [
            objective_sizes(lanes.local(start, np.zeros(lanes.row_low.shape)), lanes.sizes(start))
            for lanes, _, start, _ in parts
        ]
        size = float(np.median(np.concatenate(sizes))) if parts else 1.0
        moving = ~self.whole & (self.low < self.high)
        scale = np.maximum(np.abs(linear[moving]), 1.0)
        ranges = (values[moving] / scale for values in (self.low, self.high, linear))
        outer = LinearPart(self.cost[moving] * scale / size, *ranges)
        rows = sparse.eye_array(len(self.row_low), format="csc")
        usage = [rows[:, family.rows.ravel()] for family in self.families]
        couplings = sparse.hstack([*usage, self.usage[:, moving] @ sparse.diags_array(scale)])
        fixed_use = self.usage @ np.where(moving, 0, linear)
        limits = self.row_low - fixed_use, self.row_high - fixed_use
        nlp = coupled(parts, size, couplings, *limits, outer=[outer])
        if not len(nlp.low) or (answer := ipopt.solve(nlp, nlp.start, _SETTINGS)).verdict != "solved":
            return None

        *points, rest = nlp.split(answer.point.x)
        linear = linear.copy()
        linear[moving] = rest * scale
        linear = np.where(linear - self.low <= FEASIBILITY, self.low, linear)
        # An interior point leaves a trace of a multiplier on a constraint that does not bind.
        prices = usable(nlp.prices(answer.point.multipliers, least=1e-8) * size, self.row_low, self.row_high)
        return self._plan_at(parts, list(map(Stack.unstacked, nlp.parts, points)), linear, prices)
