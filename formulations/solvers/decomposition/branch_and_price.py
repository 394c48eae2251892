"""Solve a model of many clusters: price the shared constraints, let each choose, solve jointly, repeat.

The prices give a Lagrangian bound. Where a gap remains because a cluster is torn between two choices, the
search branches on that choice.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.columns import (
    LINEAR,
    Column,
    Family,
    Priced,
    Restriction,
    SearchState,
    price,
)
from formulations.solvers.decomposition.master import Master, Mix, Shared, plan_from, plan_of

# The first branches aim at a smaller gap, which small models close at once.
_FIRST_AIM = 0.01
_PRICED_AT_THE_AIM = 200
_THOROUGH_EVERY = 25
_ROUNDS, _PROOFS = 60, 5
# With this slack, a global search only looks for some point.
_ANY_SLACK = 1e100
# Branching costs a pricing of every cluster, so large models get fewer branches. Their gaps are small anyway.
_PRICED_CLUSTERS, _MOST_BRANCHES = 5000, 400

Branch = tuple[Restriction, ...]


class _Relaxed(NamedTuple):
    bound: float
    mix: Mix | None


class BranchAndPrice:
    """Best-first branch and price on the clusters of a split model."""

    def __init__(self, families: list[Family], shared: Shared, state: SearchState) -> None:
        self.families, self.shared, self.state, self.ipopt = families, shared, state, state.ipopt
        self.columns: dict[tuple[int, bytes], Column] = {}
        self._aim = 1.0
        self._root_bound = -math.inf
        self._sizes: Array | None = None
        self._planned: set[bytes] = set()
        self._family = {cluster: family for family in families for cluster in family.clusters.tolist()}
        self._proves = any(family.is_proven(state) for family in families)
        self._copies: dict[int, list[tuple[int, int]]] = defaultdict(list)
        """For each tied variable, its copies as a cluster and a variable."""
        for family in families:
            for member, position in np.argwhere(shared.tied[family.rows] >= 0).tolist():
                tied = shared.tied[family.rows[member, position]]
                self._copies[tied].append((int(family.clusters[member]), family.copy_in(position)))

    def run(self, box: tuple[Array, Array] | None = None, settled: float = math.inf) -> None:
        """Search until the gap closes or the budget is spent. The state gets the plan and the bound.

        With a `box` of the linear variables only that is searched, and `settled` is the bound outside it.
        """
        state, order = self.state, count()
        root = () if box is None else self._within(*box, range(len(box[0])))
        known = None if box is None or state.best is None else state.best.prices
        prices = np.zeros(len(self.shared.row_low)) if known is None else known
        waiting: list[tuple[float, int, Branch, Array]] = [(-math.inf, 0, root, prices)]
        budget = min(_PRICED_CLUSTERS // max(self.shared.clusters, 1), _MOST_BRANCHES) + 1
        # Where the outer model has decisions of its own to branch on, the time limit is the only budget.
        unlimited = self.ipopt.deadline is not None and (self.shared.whole.any() or bool(self._copies))
        if state.best is not None:
            self._add(state.best.columns)
        for step in count() if unlimited else range(_MOST_BRANCHES):
            self._aim = _FIRST_AIM if step * self.shared.clusters <= _PRICED_AT_THE_AIM else 1.0
            spent = step >= budget and state.best is not None and not unlimited
            if not waiting or (step and (spent or self.ipopt.out_of_time())) or state.closes(waiting[0][0]):
                break
            inherited, _, branch, prices = heapq.heappop(waiting)
            bound, mix = self._relax(branch, prices, thorough=step % _THOROUGH_EVERY == 0)
            bound = max(bound, inherited)
            halves = [] if mix is None or self._closes(bound) else self._halves(mix, branch)
            if not halves or mix is None:
                settled = min(settled, bound)
            else:
                for half in halves:
                    heapq.heappush(
                        waiting, (bound, -next(order), self._narrowed((*branch, *half)), mix.prices)
                    )
            state.bound = max(state.bound, min(settled, waiting[0][0] if waiting else math.inf))
            state.report()

    def _narrowed(self, branch: Branch) -> Branch:
        """With what it implies for the copies: once a site's customers are chosen, so is its demand."""
        if not self._copies:
            return branch
        given = self.shared.box(branch)
        low, high = self.shared.with_ties_narrowed(*given)
        return (
            *branch,
            *self._within(low, high, np.flatnonzero((low > given[0]) | (high < given[1])).tolist()),
        )

    def _within(self, low: Array, high: Array, variables: Iterable[int]) -> Branch:
        """The branch that holds these linear variables, and their copies, within their bounds."""
        targets = [(at, target) for at in variables for target in ((LINEAR, at), *self._copies[at])]
        return tuple(Restriction(*target, low[at], high[at]) for at, target in targets)

    def _closes(self, bound: float) -> bool:
        return self.state.closes(bound, self._aim)

    def _price(
        self, cost_weight: float, prices: Array, branch: Branch, slack: float | None = None
    ) -> tuple[Priced, float]:
        """The clusters' answers to these prices, and the Lagrangian bound that they give."""
        priced = price(self.families, cost_weight, prices, branch, self.state, slack)
        self._add(priced.columns)
        bound = priced.value + self.shared.dual_part(cost_weight, prices, branch)
        if cost_weight and not branch and bound > self._root_bound:
            self._root_bound, self.state.average_prices = bound, prices
        return priced, bound

    def _add(self, columns: list[Column]) -> None:
        for column in columns:
            # Larger numbers than these defeat the LP, and belong to no sensible plan.
            if abs(column.cost) + np.abs(column.usage).sum() < 1e18:
                self.columns.setdefault((column.cluster, column.x.tobytes()), column)

    def _relax(self, branch: Branch, prices: Array, *, thorough: bool) -> _Relaxed:
        """Sampling finds the prices. Only then are the doubtful clusters searched globally, at those."""
        state = self.state
        for _ in range(_PROOFS):
            bound, mix, prices = self._sampled(branch, prices, thorough=thorough)
            if not self._proves or state.doubt:
                break
            if mix is None and bound == math.inf:
                priced, excess = self._price(0.0, prices, branch, 1e-9)
                if priced.empty or excess > 0:
                    break
                bound = -math.inf
                continue
            known = len(self.columns)
            spare = max(bound - state.best.value, 0) / 2 if state.best else 0
            slack = (state.room(0.5) or state.goal.gap * abs(bound) / 2) + spare + 1e-12
            sampled, bound = bound, self._price(1.0, prices, branch, slack)[1]
            if bound >= sampled - 1.1 * slack or len(self.columns) == known:
                # The proof gives up its slack, which more branching would not win back.
                return _Relaxed(bound, None if self._closes(bound + slack) else mix)
            self._planned.clear()
        return _Relaxed(bound, mix)

    def _sampled(self, branch: Branch, prices: Array, *, thorough: bool) -> tuple[float, Mix | None, Array]:
        """The bound, the last mix, and the prices that give the bound."""
        state = self.state
        priced, bound = self._price(1.0, prices, branch)
        if priced.empty and self._proves:
            priced, bound = self._price(1.0, prices, branch, _ANY_SLACK)[0], -math.inf
        if priced.empty:
            state.empty += priced.empty if not branch else []
            return math.inf, None, prices
        if self._sizes is None:
            self._sizes = self.shared.sizes(priced.columns, np.zeros(len(self.shared.cost)))
        feasible = None
        for _ in range(_ROUNDS):
            master = Master(self.shared, self._columns_in(branch), branch, self._sizes)
            mix = master.solve()
            if mix is None:
                break
            if not mix.feasible:
                if self._price(0.0, mix.prices, branch)[1] > 1e-9:
                    state.conflicting.update(np.flatnonzero(mix.prices).tolist())
                    return math.inf, None, mix.prices
                if self.ipopt.out_of_time():
                    break
                continue
            feasible = mix
            better_prices = self._try_plan(master.rounded(mix, thorough=False), branch)
            for trial in ([] if better_prices is None else [better_prices]) + [mix.prices]:
                if not self._closes(bound) and (found := self._price(1.0, trial, branch)[1]) > bound:
                    bound, prices = found, trial
            # Near its own optimum, the relaxation has nothing more to give; only branching has.
            room = self._aim * state.goal.gap * abs(mix.value) / 2
            room += 0.02 * max(state.best.value - mix.value, 0) if state.best else 0
            if self._closes(bound) or mix.value - bound <= room or self.ipopt.out_of_time():
                break
        wanted = not self._closes(bound) and (thorough or state.best is None)
        if feasible is not None and feasible is mix and wanted:
            self._try_plan(master.rounded(feasible, thorough=True), branch)
        return bound, feasible, prices

    def _columns_in(self, branch: Branch) -> list[Column]:
        limits: dict[int, list[Restriction]] = {}
        for restriction in branch:
            limits.setdefault(restriction.cluster, []).append(restriction)
        return [
            column
            for column in self.columns.values()
            if all(
                low - 1e-9 * abs(low) <= column.x[variable] <= high + 1e-9 * abs(high)
                for _, variable, low, high in limits.get(column.cluster, ())
            )
        ]

    def _try_plan(self, mix: Mix, branch: Branch) -> Array | None:
        """Solve the joint NLP for a new set of choices, and give its prices."""
        chosen = sorted(
            {
                (mix.columns[i].cluster, mix.columns[i].choice)
                for i in np.flatnonzero(mix.weights > 0).tolist()
            }
        )
        label = b"".join(choice for _, choice in chosen) + mix.linear[self.shared.whole].tobytes()
        # The same choices are tried again only where the mix shows that they can do better.
        cost = self.shared.cost @ mix.linear + self.shared.constant
        cost += sum(mix.weights[i] * mix.columns[i].cost for i in np.flatnonzero(mix.weights > 0).tolist())
        if label in self._planned and (self._closes(cost) or label + repr(branch).encode() in self._planned):
            return None
        self._planned |= {label, label + repr(branch).encode()}
        self._try_ties(mix.linear)
        plan = plan_from(mix, self.families, self.shared, self.ipopt)
        if plan is None:
            return None
        self._add(plan.columns)
        self.state.offer(plan)
        return plan.prices

    def _try_ties(self, linear: Array) -> None:
        """Each cluster's best answer to these values of the ties, which its mixed points may be far from."""
        shared, state = self.shared, self.state
        if not self._copies or not shared.holds([], linear, ~shared.with_clusters):
            return
        held = tuple(
            Restriction(*copy, linear[tied], linear[tied])
            for tied, copies in self._copies.items()
            for copy in copies
        )
        # No bound rests on this search, so its failures cast no doubt.
        priced = price(self.families, 1.0, np.zeros(len(shared.row_low)), held, replace(state))
        if not priced.empty:
            self._add(priced.columns)
            state.offer(plan_of(priced.columns, linear, shared))

    def _halves(self, mix: Mix, branch: Branch) -> list[Branch]:
        """Two branches that exclude the mix: on a whole number if one is mixed, or else on a real one."""
        distance = np.abs(mix.linear - np.round(mix.linear)) * self.shared.whole
        if distance.max(initial=0) > 1e-7:
            return self._split(LINEAR, int(distance.argmax()), mix.linear[distance.argmax()], whole=True)
        used: dict[int, list[int]] = {}
        for index in np.flatnonzero(mix.weights > 1e-9).tolist():
            used.setdefault(mix.columns[index].cluster, []).append(index)
        candidates = []
        for cluster, indices in used.items():
            program, weights = (
                self._family[cluster].program,
                mix.weights[indices] / mix.weights[indices].sum(),
            )
            x = np.array([mix.columns[index].x for index in indices])
            mean = weights @ x
            spread = weights @ np.abs(x - mean)
            watched = program.variables_in[len(program.variables_in) - len(mix.columns[indices[0]].rows) :]
            for variable in {*np.flatnonzero(program.whole).tolist(), *(v for row in watched for v in row)}:
                whole = bool(program.whole[variable])
                relative = (
                    min(spread[variable], 1)
                    if whole
                    else spread[variable] / (np.abs(x[:, variable]).max() or 1)
                )
                if relative > 1e-7:
                    candidates.append((whole, relative, cluster, variable, mean[variable]))
        if not candidates:
            return []
        whole, _, cluster, variable, value = max(candidates)
        tied = next((at for at, copies in self._copies.items() if (cluster, variable) in copies), None)
        if tied is None:
            return self._split(cluster, variable, value, whole=whole)
        # A cut near the edge of a tie's range would gain almost nothing.
        low, high = (bound[tied] for bound in self.shared.box(branch))
        margin = 0.2 * (high - low) if np.isfinite(high - low) and not whole else 0
        return self._split(LINEAR, tied, min(max(value, low + margin), high - margin - whole), whole=whole)

    def _split(self, cluster: int, variable: int, value: float, *, whole: bool) -> list[Branch]:
        """A tied variable takes all its copies with it."""
        below, above = (math.floor(value), math.floor(value) + 1) if whole else (value, value)
        targets = [(cluster, variable), *(self._copies.get(variable, ()) if cluster == LINEAR else ())]
        return [
            tuple(Restriction(*target, *side) for target in targets)
            for side in ((-math.inf, below), (above, math.inf))
        ]
