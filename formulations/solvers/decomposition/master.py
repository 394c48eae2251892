"""The restricted master: an LP mixes the clusters' known points, and one NLP makes a plan of a mix."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from formulations.solvers.backends.highs import NoOptimum, limits_of, running_away
from formulations.solvers.backends.ipopt import Ipopt, warm_start
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.columns import LINEAR, Column, Family, Incumbent, Restriction
from formulations.solvers.decomposition.splitting import OBJECTIVE, Equation, Split
from formulations.solvers.search.coupled_nlp import CoupledNlp, LinearPart
from formulations.solvers.search.finishing import Stack
from formulations.solvers.search.lanes import Lanes, lanes_of, objective_sizes
from formulations.solvers.search.regimes import variables_at
from formulations.solvers.search.regions import FEASIBILITY, Regions, tightened

# How many clusters may change their regime when a mix is rounded.
_MOST_UNDECIDED = 30
_LP_OPTIONS: tuple[dict[str, float], ...] = (
    {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10},
    {},
    {"presolve": False},
)
# HiGHS stops at an absolute gap of 1e-6, which must be far below an item's cost.
_MILP_RESOLUTION = 1e3
_PASSES, _FAR = 3, 1e9
_ALL = slice(None)
_UNBOUNDED, _NUMERICAL_TROUBLE = 3, 4


class Shared:
    """The shared constraints, and the variables that are in no cluster."""

    def __init__(self, split: Split) -> None:
        self.clusters, self.constant = len(split.clusters), split.constants[OBJECTIVE]
        offsets = np.array([split.constants[row] for row in range(len(split.shared))])
        self.row_low, self.row_high = (limits - offsets for limits in limits_of(split.shared))
        self.variables = [variable for variable, _ in split.linear.values()]
        self.low, self.high = limits_of(self.variables)
        self.whole = np.array([variable.is_integer() for variable in self.variables], dtype=bool)
        factors = [factors for _, factors in split.linear.values()]
        self.cost = np.array([own.get(OBJECTIVE, 0.0) for own in factors])
        entries = [(row, at, own[row]) for at, own in enumerate(factors) for row in own if row != OBJECTIVE]
        rows, columns, values = np.array(entries).reshape(-1, 3).T
        shape = len(split.shared), len(factors)
        self.usage = sparse.csc_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
        position = {key: at for at, key in enumerate(split.linear)}
        self.tied = np.array(
            [position[id(row.variable)] if split.is_tie(at) else -1 for at, row in enumerate(split.shared)],
            dtype=int,
        )
        """For each row that ties a cluster's copy to a variable, that variable."""
        self.written = np.array([not isinstance(row, Equation) for row in split.shared], dtype=bool)
        self.with_clusters = np.zeros(len(split.shared), dtype=bool)
        self.with_clusters[[row for one in split.clusters for row in one.terms if row != OBJECTIVE]] = True
        self.low, self.high = self.with_ties_narrowed(self.low, self.high)

    def with_ties_narrowed(self, least_given: Array, most_given: Array) -> tuple[Array, Array]:
        """These bounds, tightened for the tied variables by the rows that hold no cluster's term."""
        plain = np.flatnonzero(~self.with_clusters)
        terms = sparse.coo_array(self.usage.tocsr()[plain])
        row, at, factor = (array[terms.data != 0] for array in (terms.row, terms.col, terms.data))
        low, high = least_given.copy(), most_given.copy()
        for _ in range(_PASSES * bool((self.tied >= 0).any())):
            for sign, limit in ((1, self.row_high[plain]), (-1, -self.row_low[plain])):
                least = sign * factor * np.where(sign * factor > 0, low[at], high[at])
                known = np.isfinite(least)
                finite = np.where(known, least, 0)
                rest = np.bincount(row, finite, len(plain))[row] - finite
                alone = np.bincount(row, ~known, len(plain))[row] == ~known
                implied = np.where(alone, limit[row] - rest, np.inf) / (sign * factor)
                np.minimum.at(high, at[sign * factor > 0], implied[sign * factor > 0])
                np.maximum.at(low, at[sign * factor < 0], implied[sign * factor < 0])
        low, high = (
            np.where(self.whole, np.ceil(low - 1e-9), low),
            np.where(self.whole, np.floor(high + 1e-9), high),
        )
        # Bounds that cross are left for the LP, which can name the constraints.
        tied = np.isin(np.arange(len(low)), self.tied) & (low <= high)
        return np.where(tied, low, least_given), np.where(tied, high, most_given)

    def bounds_of_ties(self) -> dict[int, tuple[float, float]]:
        """The bounds of each tied variable, by its id."""
        return {
            id(self.variables[at]): (self.low[at], self.high[at]) for at in set(self.tied.tolist()) - {-1}
        }

    def start(self) -> Array:
        """The user's values, and NaN where there is none."""
        return np.array([variable.value for variable in self.variables], dtype=float)

    def box(self, restrictions: Sequence[Restriction]) -> tuple[Array, Array]:
        """The linear variables' bounds in a branch."""
        low, high = self.low.copy(), self.high.copy()
        for cluster, variable, least, most in restrictions:
            if cluster == LINEAR:
                low[variable], high[variable] = max(low[variable], least), min(high[variable], most)
        return low, high

    def usable(self, prices: Array) -> Array:
        """The prices, without those of a sign that the constraint's sense does not allow."""
        return np.where(np.isfinite(np.where(prices > 0, self.row_high, self.row_low)), prices, 0)

    def dual_part(self, cost_weight: float, prices: Array, restrictions: Sequence[Restriction]) -> float:
        """The Lagrangian's terms that belong to no cluster."""
        reduced = cost_weight * self.cost + self.usage.T @ prices
        size = cost_weight * np.abs(self.cost) + abs(self.usage).T @ np.abs(prices)
        low, high = self.box(restrictions)
        ends = np.where(reduced > 0, low, high)
        # On a variable without a bound, a reduced cost of the size of rounding stands for 0.
        moving = (reduced != 0) & (np.isfinite(ends) | (np.abs(reduced) > 1e-9 * size))
        limits = np.where(prices > 0, self.row_high, self.row_low)
        priced = prices != 0
        return float(
            cost_weight * self.constant + reduced[moving] @ ends[moving] - prices[priced] @ limits[priced]
        )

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


class Mix(NamedTuple):
    """A solution of the master LP: a weight on each column, the linear variables, and the prices."""

    columns: Sequence[Column]
    weights: Array
    linear: Array
    prices: Array
    value: float
    """The cost; or, where `feasible` is false, the scaled violation of the shared constraints."""
    feasible: bool


class Master:
    """The LP over the known columns of one branch."""

    def __init__(
        self, shared: Shared, columns: Sequence[Column], restrictions: Sequence[Restriction], sizes: Array
    ) -> None:
        self.shared, self.columns, self.sizes = shared, columns, sizes
        count, (low, high) = len(columns), shared.box(restrictions)
        self.cluster = np.array([column.cluster for column in columns], dtype=int)
        costs = np.array([column.cost for column in columns])
        # Only what a column costs above its cluster's cheapest is left for the LP to resolve.
        cheapest = np.full(shared.clusters, np.inf)
        np.minimum.at(cheapest, self.cluster, costs)
        self.offset = cheapest.sum() + shared.constant
        self.cost = np.concatenate([costs - cheapest[self.cluster], shared.cost])
        self.unit = float(np.abs(cheapest).sum() / max(shared.clusters, 1) or 1)
        self.usage = (
            sparse.diags_array(1 / sizes) @ sparse.hstack([shared.used_by(columns), shared.usage])
        ).tocsr()
        self.one_each = sparse.csr_array(
            (np.ones(count), (self.cluster, np.arange(count))), shape=(shared.clusters, len(self.cost))
        )
        self.low, self.high = (
            np.concatenate([np.zeros(count), low]),
            np.concatenate([np.full(count, np.inf), high]),
        )

    def solve(self) -> Mix | None:
        """The cheapest mix; failing that, the one that violates the constraints least."""
        if len(set(self.cluster.tolist())) < self.shared.clusters:
            return None
        return self._solve(feasible=True) or self._solve(feasible=False)

    def _solve(self, feasible: bool) -> Mix | None:
        shared, count = self.shared, len(self.columns)
        above, below = np.isfinite(shared.row_high), np.isfinite(shared.row_low)
        rows = sparse.vstack([self.usage[above], -self.usage[below]])
        limits = np.concatenate(
            [(shared.row_high / self.sizes)[above], -(shared.row_low / self.sizes)[below]]
        )
        slack = len(limits)
        # A slack on each row, which is held at 0 unless the violation is what is minimised.
        problem = (
            np.concatenate([self.cost * feasible / self.unit, np.ones(slack)]),
            sparse.hstack([rows, -sparse.eye_array(slack)]) if slack else None,
            limits if slack else None,
            sparse.hstack([self.one_each, sparse.csr_array((shared.clusters, slack))])
            if shared.clusters
            else None,
            np.ones(shared.clusters) if shared.clusters else None,
            np.column_stack([[*self.low, *[0] * slack], [*self.high, *[0 if feasible else np.inf] * slack]]),
        )
        for options in _LP_OPTIONS:
            found = optimize.linprog(*problem, options=options)
            if found.status != _NUMERICAL_TROUBLE:
                break
        if found.status == _UNBOUNDED:
            boxed = np.clip(problem[-1], -_FAR, _FAR)
            far = optimize.linprog(*problem[:-1], boxed).x
            raise NoOptimum(
                running_away(shared.variables, None if far is None else far[count : len(self.cost)])
            )
        if found.status != 0:
            return None
        prices = np.zeros(len(self.sizes))
        prices[above] -= found.ineqlin.marginals[: above.sum()]
        prices[below] += found.ineqlin.marginals[above.sum() :]
        linear = found.x[count : len(self.cost)]
        unit = self.unit if feasible else 1.0
        value, prices = found.fun * unit + self.offset * feasible, prices * unit
        return Mix(self.columns, found.x[:count], linear, shared.usable(prices / self.sizes), value, feasible)

    def rounded(self, mix: Mix, *, thorough: bool) -> Mix:
        """A mix in which each cluster keeps to one choice of disjuncts and whole numbers.

        That is its heaviest choice; or, if `thorough`, the one that a MILP finds to keep the constraints.
        """
        shared, count = self.shared, len(self.columns)
        labels: dict[tuple[int, bytes], int] = {}
        choice = np.array(
            [labels.setdefault((c.cluster, c.choice), len(labels)) for c in self.columns], dtype=int
        )
        owner = np.array([cluster for cluster, _ in labels], dtype=int)
        share = np.bincount(choice, mix.weights, minlength=len(labels))
        leading = np.zeros(shared.clusters, dtype=int)
        leading[owner[np.argsort(share)]] = np.argsort(share)
        in_lead = choice == leading[self.cluster]
        nearest = mix._replace(
            weights=mix.weights * in_lead, linear=np.where(shared.whole, np.round(mix.linear), mix.linear)
        )
        pure = (share[leading] > 1 - 1e-9).all() and np.allclose(
            nearest.linear, mix.linear, rtol=0, atol=1e-9
        )
        if pure or not thorough:
            return nearest

        # The clusters for which another choice costs least at these prices may switch; no others do.
        reduced = (self.cost + self.usage.T @ (mix.prices * self.sizes))[:count]
        least, other = np.full(shared.clusters, np.inf), np.full(shared.clusters, np.inf)
        np.minimum.at(least, self.cluster, reduced)
        np.minimum.at(other, self.cluster[~in_lead], reduced[~in_lead])
        undecided = np.isin(np.arange(shared.clusters), np.argsort(other - least)[:_MOST_UNDECIDED])
        switches = np.flatnonzero(undecided[owner])
        in_choice = sparse.csr_array(
            (np.ones(count), (choice, np.arange(count))), shape=(len(labels), len(self.cost))
        )
        matrix = sparse.block_array(
            [
                [self.usage, None],
                [self.one_each, None],
                [in_choice[switches], -sparse.eye_array(len(switches))],
            ]
        )
        ones, zeros = np.ones(shared.clusters), np.zeros(len(switches))
        high = np.concatenate(
            [undecided[self.cluster] | (in_lead & (mix.weights > 0)), self.high[count:], zeros + 1]
        )
        found = optimize.milp(
            np.concatenate([self.cost / self.unit * _MILP_RESOLUTION, zeros]),
            integrality=np.concatenate([np.zeros(count), shared.whole, zeros + 1]),
            bounds=optimize.Bounds(np.concatenate([self.low, zeros]), high),
            constraints=optimize.LinearConstraint(
                matrix,
                np.concatenate([shared.row_low / self.sizes, ones, zeros]),
                np.concatenate([shared.row_high / self.sizes, ones, zeros]),
            ),
            options={"node_limit": 50, "mip_rel_gap": 1e-4},
        )
        if found.x is None:
            return nearest
        chosen = np.bincount(choice, found.x[:count], minlength=len(labels))[choice] > 0.5
        linear = found.x[count : len(self.cost)]
        return mix._replace(
            weights=found.x[:count] * chosen, linear=np.where(shared.whole, np.round(linear), linear)
        )


_SETTINGS = warm_start(1e-4, 1e-4) | {"tol": 1e-10, "acceptable_tol": 1e-8, "max_iter": 200}


class _Part(NamedTuple):
    family: Family
    box: Regions
    lanes: Lanes
    z: Array


def plan_of(
    columns: list[Column], linear: Array, shared: Shared, prices: Array | None = None
) -> Incumbent | None:
    """The plan with these points, if they meet the shared constraints."""
    value = sum(column.cost for column in columns) + shared.cost @ linear + shared.constant
    holds = np.isfinite(value) and shared.holds(columns, linear)
    return Incumbent(columns, linear, float(value), prices) if holds else None


def polished(
    columns: list[Column], linear: Array, families: list[Family], shared: Shared, ipopt: Ipopt
) -> Incumbent | None:
    """The best plan with the choices of these points, one a cluster."""
    return plan_from(
        Mix(columns, np.ones(len(columns)), linear, np.zeros(0), 0.0, True), families, shared, ipopt
    )


def plan_from(mix: Mix, families: list[Family], shared: Shared, ipopt: Ipopt) -> Incumbent | None:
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
    plans.insert(0, _solved_together(parts, mix.linear, shared, ipopt))
    # Of two plans that differ by rounding, the one with prices is kept.
    return min(
        filter(None, plans),
        key=lambda plan: plan.value + 1e-9 * abs(plan.value) * (plan.prices is None),
        default=None,
    )


def _plan(
    parts: list[_Part], points: list[Array], linear: Array, shared: Shared, prices: Array | None
) -> Incumbent | None:
    columns: list[Column] = []
    for (family, box, lanes, _), z in zip(parts, points, strict=True):
        z = lanes.snapped(z)
        if (lanes.violation(z) > 10 * FEASIBILITY).any():
            return None
        columns += family.columns(box.source, variables_at(lanes, z, box.low, box.high))
    return plan_of(columns, linear, shared, prices)


def _solved_together(parts: list[_Part], linear: Array, shared: Shared, ipopt: Ipopt) -> Incumbent | None:
    """Ipopt's plan from these starts, with the prices of the shared constraints."""
    blank = [np.zeros((len(part.z), len(part.lanes.rows))) for part in parts]
    sizes = [
        objective_sizes(part.lanes.local(part.z, none), part.lanes.sizes(part.z))
        for part, none in zip(parts, blank, strict=True)
    ]
    size = float(np.median(np.concatenate(sizes))) if parts else 1.0
    stacks, usage = [], []
    for (family, _, lanes, z), none in zip(parts, blank, strict=True):
        target, last = np.full(none.shape, -1), len(family.program.rows)
        target[:, np.searchsorted(lanes.rows, np.arange(last - family.rows.shape[1], last))] = family.rows
        stacks.append(Stack(lanes, z, none, size, keep=target >= 0))
        target = target[stacks[-1].used]
        places = target[target >= 0], np.flatnonzero(target >= 0)
        usage.append(sparse.csr_array((np.ones(len(places[0])), places), (len(shared.row_low), len(target))))

    moving = ~shared.whole & (shared.low < shared.high)
    scale = np.maximum(np.abs(linear[moving]), 1.0)
    ranges = (values[moving] / scale for values in (shared.low, shared.high, linear))
    outer = LinearPart(shared.cost[moving] * scale / size, *ranges)
    couplings = sparse.hstack([*usage, shared.usage[:, moving] @ sparse.diags_array(scale)], format="csr")
    fixed_use = shared.usage @ np.where(moving, 0, linear)
    nlp = CoupledNlp([*stacks, outer], couplings, shared.row_low - fixed_use, shared.row_high - fixed_use)
    if not len(nlp.low) or (answer := ipopt.solve(nlp, nlp.start, _SETTINGS)).verdict != "solved":
        return None

    *points, rest = nlp.split(answer.point.x)
    linear = linear.copy()
    linear[moving] = rest * scale
    linear = np.where(linear - shared.low <= FEASIBILITY, shared.low, linear)
    # An interior point leaves a trace of a multiplier on a constraint that does not bind.
    prices = shared.usable(nlp.prices(answer.point.multipliers, least=1e-8) * size)
    return _plan(parts, list(map(Stack.unstacked, stacks, points)), linear, shared, prices)
