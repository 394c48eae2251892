"""A split model's clusters, compiled by family: their best regimes at given prices, and their plans."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from formulations.solvers.backends.highs import NoOptimum, limits_of, running_away
from formulations.solvers.backends.ipopt import Ipopt, warm_start
from formulations.solvers.compile.gdp import Unsupported
from formulations.solvers.compile.program import Data, Program, program_of
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.compile.tape import Recording, Tape, record
from formulations.solvers.decomposition.master import Held, coupled, held, usable
from formulations.solvers.decomposition.splitting import OBJECTIVE, Cluster, Equation, Split
from formulations.solvers.outcome import gap_between
from formulations.solvers.proof import Claim, Unbounded, Unproven, floors
from formulations.solvers.search.coupled_nlp import LinearPart
from formulations.solvers.search.finishing import Stack
from formulations.solvers.search.lanes import FEASIBILITY, objective_sizes, regions_of
from formulations.solvers.search.regimes import Outer, Search

OPTIMAL_GAP = 1e-6
_SECONDS_BETWEEN_LINES = 2.0
_PASSES = 3
_ALL = slice(None)
_SETTINGS = warm_start(1e-4, 1e-4) | {"tol": 1e-10, "acceptable_tol": 1e-8, "max_iter": 200}


@dataclass(frozen=True)
class Goal:
    """What the user asks of a search: its gap, a proof, and lines of progress."""

    gap: float = OPTIMAL_GAP
    certify: bool = False
    """Whether the items' own equations are searched globally too."""
    progress: Callable[[str], None] | None = None
    began: float = field(default_factory=time.monotonic)

    def tell(self, line: str) -> None:
        """Send a line of progress, with the time so far."""
        if self.progress is not None:
            self.progress(f"{time.monotonic() - self.began:5.1f} s  {line}")


class Column(NamedTuple):
    """One point of one cluster, with its cost and its use of the shared constraints."""

    cluster: int
    x: Array
    cost: float
    rows: Array
    usage: Array
    choice: bytes
    """Its disjuncts and whole numbers."""


class Incumbent(NamedTuple):
    """A feasible point of the whole model."""

    columns: list[Column]
    linear: Array
    value: float
    prices: Array | None


@dataclass
class SearchState:
    """The best plan and the bound so far, and what is known of why there is neither."""

    goal: Goal
    ipopt: Ipopt
    sign: int
    """Values here are minimised. This turns them back into the user's."""
    best: Incumbent | None = None
    bound: float = -math.inf
    doubt: str = ""
    """Why the bound cannot be trusted."""
    _bound_before_doubt: float = -math.inf
    average_prices: Array | None = None
    empty: list[int] = field(default_factory=list)
    """The clusters that have no point."""
    conflicting: set[int] = field(default_factory=set)
    """The shared constraints that cannot all be met."""
    _told: tuple[float, float] = (-math.inf, math.inf)

    def offer(self, plan: Incumbent | None) -> bool:
        """Keep the plan if it is better, or as good and has prices."""
        if plan is None:
            return False
        if self.best is not None:
            rounding = 1e-12 if plan.prices is None or self.best.prices is not None else -1e-9
            if plan.value >= self.best.value - rounding * abs(plan.value):
                return False
        self.best = plan
        return True

    def cast_doubt(self, reason: str) -> None:
        """Note that a search was not complete, so that no later bound can be trusted."""
        if not self.doubt:
            self.doubt, self._bound_before_doubt = reason, self.bound

    @property
    def sure_bound(self) -> float:
        """The best bound that rests on complete searches alone."""
        return self._bound_before_doubt if self.doubt else self.bound

    def room(self, share: float = 1.0) -> float:
        """A share of the distance between a plan and a bound that is close enough."""
        return 0.0 if self.best is None else share * self.goal.gap * abs(self.best.value) + 1e-12

    def closes(self, bound: float, share: float = 1.0) -> bool:
        """Whether this bound is within a share of the wanted gap from the best plan."""
        return self.best is not None and bound >= self.best.value - self.room(share)

    def seconds_left(self) -> float:
        """The time until the deadline."""
        return math.inf if self.ipopt.deadline is None else max(self.ipopt.deadline - time.monotonic(), 0.0)

    def report(self) -> None:
        """Send a line of progress if the plan has improved, or if it is time for one."""
        value, (when, last) = math.inf if self.best is None else self.best.value, self._told
        if value < last - self.room() or time.monotonic() > when + _SECONDS_BETWEEN_LINES:
            self._told = time.monotonic(), value
            line = "no plan yet" if self.best is None else f"best plan {self.sign * value:,.2f}"
            if math.isfinite(self.sure_bound):
                bound = min(self.sure_bound, value)
                line += f", bound {self.sign * bound:,.2f}"
                if self.best is not None:
                    line += f", gap {gap_between(value, bound):.1e}"
            self.goal.tell(line)


# Past these, a cluster is no longer small enough for its regimes to be enumerated and sampled.
MOST_REGIMES, MOST_FREE_VARIABLES, _MOST_VARIABLES = 50_000, 8, 400
_FEW_VARIABLES, _MOST_WIDE_REGIMES = 4, 300
_TOO_LARGE = "its items are tied together into one cluster of"
_MOST_COUNTED = 4096
# A few items whose keys are decisions also get a global search, as far as it is cheap.
_FEW_CLUSTERS, _SPARE_ROUNDS = 3, 30


class Least(NamedTuple):
    """For each of some clusters' searches: its least weighted cost, and the point that has it."""

    value: Array
    """Infinite where there is no point."""
    x: Array
    floor: Array
    """What the value is known to be at least."""


@dataclass(eq=False)
class Family:
    """Clusters with one tape, which are searched together."""

    program: Program
    clusters: list[int]
    data: Data
    """Its first parameters weigh the cost and each shared row. They are 1 and zeros."""
    rows: Array
    """The shared constraints that each cluster is in."""
    variables: list[list[Any]]
    outer: Outer | None
    doubtful: bool
    """Only a global search gives a floor."""
    name: str
    decides: bool
    """Some real variable of the user's is free in it."""
    multiples: list[int]
    """The variables that are its clusters' `multiples`."""

    @property
    def is_spotty(self) -> bool:
        """Whether a tie can take only isolated values, as a multiple of a cycle of whole packs can."""
        counts = self.program.whole & (self.data.high > np.maximum(self.data.low, 1)).any(axis=0)
        return bool(self.multiples) and counts.sum() > len(self.multiples)

    def copy_in(self, position: int) -> int:
        """The variable that a tie holds, by the tie's position among the family's shared rows."""
        tape = self.program.tape
        return int(tape.nodes[tape.outputs[1 + position]][1])

    def least(
        self,
        members: Array,
        weights: Array,
        state: SearchState,
        box: tuple[Array, Array],
        slack: Array | float | None = None,
        leeway: Array | float = np.inf,
    ) -> Least:
        """Minimise a weighted sum of the cost and the shared rows, in each of these members.

        `weights` are those of the cost and of each shared row, and `box` has tighter bounds.

        Without `slack`, a doubtful family's floor is only its value. With it, the floor is proven.
        A point that lies over `leeway` above the relaxed minimum is not made whole, and is only a floor.
        """
        data = self.data.take(members).within(slice(None), *box)
        data.parameters[:, : weights.shape[1]] = weights
        outer = self.outer and self.outer._replace(starts=self.outer.starts[members], leeway=leeway)
        search, floor = Search(self.program, data, state.ipopt, outer), None
        sampled = np.append(search.objective, np.inf)[search.best()]
        if search.runaways and not self.rows.size and weights[0, 0]:
            regime, variable = next(iter(search.runaways.items()))
            runaway = self.variables[members[search.source[regime]]][variable]
            raise NoOptimum(running_away([runaway], np.full(1, np.inf)))
        if slack is not None and not state.doubt and self.is_proven(state):
            needed = self.doubtful or state.goal.certify
            try:
                claim = Claim(lambda least: least - slack)
                floor = floors(search, claim, state.ipopt.deadline, np.inf if needed else _SPARE_ROUNDS)
            except Unproven as reason:
                if needed:
                    state.cast_doubt(self._in_words(reason, state.goal.certify))
        if floor is None and search.failures and (slack is not None or not self.doubtful):
            failure = next(iter(search.failures.values())).rstrip(".")
            state.cast_doubt(f"The regimes of {self.name} were not fully searched: {failure}.")
        best = search.best()
        value = np.append(search.objective, np.inf)[best]
        x = np.vstack([search.x, np.full(len(self.program.whole), np.nan)])[best]
        if floor is not None and self.outer is not None:
            # What only the global search found must not be lost to the next sampling.
            better = value < sampled - 1e-9 * np.abs(value)
            self.outer.starts[members[better]] = x[better]
        return Least(value, x, value if floor is None else floor)

    def is_proven(self, state: SearchState) -> bool:
        """Whether a global search is tried."""
        lone = self.decides and not self.rows.size and len(self.clusters) <= _FEW_CLUSTERS
        return self.doubtful or state.goal.certify or lone

    def _in_words(self, reason: Unproven, certify: bool) -> str:
        why = str(reason)
        if isinstance(reason, Unbounded):
            why = f"{self.variables[0][reason.args[0]].name} is unbounded; give it both bounds"
        what = "was not proven" if certify else "has nonlinear terms of yours, and was not searched globally"
        return f"There is no bound: {self.name} {what}, as {why}."

    def columns(self, members: Array, x: Array) -> list[Column]:
        """These members' points, with their cost and their use of the shared constraints."""
        x = np.where(self.program.whole, np.round(x) + 0.0, x)
        outputs = self.program.outputs(x, self.data.parameters[members])[1]
        choices = (point.tobytes() for point in x[:, self.program.whole])
        clusters = (self.clusters[member] for member in members)
        return list(map(Column, clusters, x, outputs[:, 0], self.rows[members], outputs[:, 1:], choices))


def families_of(split: Split, bounds: Mapping[int, tuple[float, float]]) -> list[Family]:
    """Compile the clusters, grouped by tape. `bounds` are tighter ones for variables, by their ids."""
    count = 1 + max((len(cluster.terms) for cluster in split.clusters), default=0)
    weights = pyo.Param(range(count), initialize={at: int(at == 0) for at in range(count)}, mutable=True)
    weights.construct()
    by_tape: dict[Tape, list[tuple[int, Cluster, list[int], Recording]]] = defaultdict(list)
    for index, cluster in enumerate(split.clusters):
        if math.prod(len(disjunction.disjuncts) for disjunction in cluster.parts.disjunctions) > MOST_REGIMES:
            raise Unsupported(f"{_TOO_LARGE} over {MOST_REGIMES:,} regimes")
        rows = sorted(row for row in cluster.terms if row != OBJECTIVE)
        shares = [sum(factor * term for factor, term in cluster.terms[row]) for row in (OBJECTIVE, *rows)]
        objective = sum(weights[position] * share for position, share in enumerate(shares))
        recording = record(
            cluster.parts,
            objective,
            shares,
            watched=shares[1:],
            lift=True,
            helpers=split.helpers,
            first=list(weights.values())[: len(shares)],
        )
        by_tape[recording.tape].append((index, cluster, rows, recording))
    return [_family(tape, members, bounds) for tape, members in by_tape.items()]


def _family(
    tape: Tape,
    members: list[tuple[int, Cluster, list[int], Recording]],
    bounds: Mapping[int, tuple[float, float]],
) -> Family:
    too_many = Unsupported(f"{_TOO_LARGE} over {MOST_FREE_VARIABLES} free variables")
    if len(tape.variables) > _MOST_VARIABLES:
        raise too_many
    program = program_of(tape)
    indices, clusters, rows, recordings = map(list, zip(*members, strict=True))
    data = program.data(np.array([recording.parameters for recording in recordings]))
    variables = [recording.variables for recording in recordings]
    doubtful = any(cluster.doubtful for cluster in clusters)
    # For each of the tape's variables, its id in each member.
    ids = list(zip(*(map(id, each) for each in variables), strict=True))
    paired = [list(zip(clusters, keys, strict=True)) for keys in ids]
    own = [at for at, pairs in enumerate(paired) if any(key in one.outer for one, key in pairs)]
    multiples = [at for at in own if all(key in one.multiples for one, key in paired[at])]
    outer = None
    if own := [at for at in own if not any(at in options for options in tape.disjunctions)]:
        for at in own:
            data = data.within(at, *np.array([bounds.get(key, (-np.inf, np.inf)) for key in ids[at]]).T)
        sizes = data.high.max(axis=0) - data.low.min(axis=0) + 1
        whole = sorted((at for at in own if program.whole[at] and at not in multiples), key=sizes.__getitem__)
        combinations = np.cumprod(sizes[whole])
        # Relaxed, a whole number of the user's can hide a minimum.
        doubtful |= bool((combinations > _MOST_COUNTED).any())
        starts = np.array([[one.value or 0.0 for one in each] for each in variables])
        tied = [at for at in own if all(key in bounds for key in ids[at])]
        outer = Outer(list(compress(whole, combinations <= _MOST_COUNTED)), starts, tied)
    regions = regions_of(program, data.take(np.arange(1)), outer and outer.counted)
    free = (regions.low < regions.high)[:, program.kept].sum(axis=1).max(initial=0)
    if free > MOST_FREE_VARIABLES:
        raise too_many
    if free > _FEW_VARIABLES and len(regions.source) > _MOST_WIDE_REGIMES:
        raise Unsupported(f"{_TOO_LARGE} {len(regions.source):,} regimes")
    decides = any(not program.whole[at] and (data.low[:, at] < data.high[:, at]).any() for at in own)
    name = clusters[0].name + (f" and {len(indices) - 1} like it" if len(indices) > 1 else "")
    return Family(
        program, indices, data, np.array(rows, int), variables, outer, doubtful, name, decides, multiples
    )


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
