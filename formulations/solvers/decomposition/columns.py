"""Let each cluster of a split model choose its best regime at given prices, and keep the search's state."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import compress
from operator import contains
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.solvers.backends.highs import NoOptimum, running_away
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.compile.gdp import Unsupported
from formulations.solvers.compile.program import Data, Program, program_of
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.compile.tape import Recording, Tape, record
from formulations.solvers.decomposition.splitting import OBJECTIVE, Cluster, Split
from formulations.solvers.outcome import gap_between
from formulations.solvers.proof.floors import Claim, Unbounded, Unproven, floors
from formulations.solvers.search.regimes import Outer, Search
from formulations.solvers.search.regions import regions_of

OPTIMAL_GAP = 1e-6
_SECONDS_BETWEEN_LINES = 2.0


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
    own = [at for at, keys in enumerate(ids) if any(map(contains, (one.outer for one in clusters), keys))]
    multiples = [at for at in own if all(map(contains, (one.multiples for one in clusters), ids[at]))]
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
