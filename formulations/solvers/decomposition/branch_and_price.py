"""Solve a model of many clusters: price the shared constraints, let each choose, solve jointly, repeat.

The prices give a Lagrangian bound. Where a gap remains because a cluster is torn between two choices, the
search branches on that choice.

A *branch* is an array of two lines: lower and upper bounds. It has a *place* for each linear variable, and
then for each variable of each cluster. A copy has the place of the variable that it is tied to.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from formulations.solvers.backends.highs_process import Milp
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.clusters import Column, SearchState, Shared
from formulations.solvers.decomposition.master import Master, Mix, best_first
from formulations.solvers.search.regimes import least_of_each

# The first branches aim at a smaller gap, which small models close at once.
_FIRST_AIM = 0.01
_PRICED_AT_THE_AIM = 200
_THOROUGH_EVERY = 25
_ROUNDS, _PROOFS = 60, 5
# With this slack, a global search only looks for some point.
_ANY_SLACK = 1e100
# Branching costs a pricing of every cluster, so large models get fewer branches. Their gaps are small anyway.
_PRICED_CLUSTERS, _MOST_BRANCHES = 5000, 400
# How many clusters may change their regime when a mix is rounded.
_MOST_UNDECIDED = 30


class BranchAndPrice:
    """Branch and price on the clusters of a split model."""

    def __init__(self, shared: Shared, state: SearchState) -> None:
        self.shared, self.state, self.ipopt = shared, state, state.ipopt
        self._known: dict[tuple[int, bytes], Column] = {}
        self._columns: list[Column] = []
        """Those of the last master."""
        self._step, self._root_bound = 0, -math.inf
        self._sizes: Array | None = None
        self._planned: dict[bytes, int] = {}
        """The step at which each set of choices was last tried."""
        self._proves = any(family.is_proven(state) for family in shared.families)
        self._places: dict[int, Array] = {}
        self._linear, count = slice(len(shared.cost)), len(shared.cost)
        for cluster, (family, member) in shared.homes.items():
            places = self._places[cluster] = count + np.arange(len(family.program.whole))
            count += len(places)
            for position, tied in enumerate(shared.tied[family.rows[member]]):
                if tied >= 0:
                    places[family.copy_in(position)] = tied
        self._everywhere = np.tile([[-np.inf], [np.inf]], count)

    def run(self, box: tuple[Array, Array] | None = None, outside: float = math.inf) -> None:
        """Search until the gap closes or the budget is spent. The state gets the plan and the bound.

        With a `box` of the linear variables only that is searched, and `outside` is the bound elsewhere.
        """
        shared, state = self.shared, self.state
        root, prices = self._everywhere, np.zeros(len(shared.row_low))
        if box is not None:
            root = self._within(*box)
            if state.best is not None and state.best.prices is not None:
                prices = state.best.prices
        if state.best is not None:
            self._add(state.best.columns)
        budget = min(_PRICED_CLUSTERS // max(shared.clusters, 1) + 1, _MOST_BRANCHES)
        # Where the outer model has decisions of its own to branch on, the time limit is the only budget.
        unlimited = self.ipopt.deadline is not None and (shared.whole.any() or (shared.tied >= 0).any())
        for settled, waiting in best_first(self._relax, root, -math.inf, prices):
            state.bound = max(state.bound, min(outside, settled, waiting))
            state.report()
            self._step += 1
            spent = self._step >= (_MOST_BRANCHES if state.best is None else budget)
            if (spent and not unlimited) or self.ipopt.out_of_time() or state.closes(waiting):
                break

    @property
    def _aim(self) -> float:
        return _FIRST_AIM if self._step * self.shared.clusters <= _PRICED_AT_THE_AIM else 1.0

    def _closes(self, bound: float) -> bool:
        return self.state.closes(bound, self._aim)

    def _within(self, low: Array, high: Array) -> Array:
        """The branch that holds the linear variables, and their copies, within these bounds."""
        branch = self._everywhere.copy()
        branch[:, self._linear] = low, high
        return branch

    def _box(self, branch: Array) -> tuple[Array, Array]:
        """The linear variables' bounds in a branch."""
        low, high = branch[:, self._linear]
        return np.maximum(low, self.shared.low), np.minimum(high, self.shared.high)

    def _add(self, columns: list[Column]) -> None:
        for column in columns:
            # Larger numbers than these defeat the LP, and belong to no sensible plan.
            if abs(column.cost) + np.abs(column.usage).sum() < 1e18:
                self._known.setdefault((column.cluster, column.x.tobytes()), column)

    def _answers(
        self, cost_weight: float, prices: Array, branch: Array, state: SearchState, slack: float | None = None
    ) -> tuple[list[Column], float]:
        """Each cluster's best point, if it has any, and the sum of their priced costs.

        With `slack`, which they share, that sum is proven.
        """
        columns, value, families = list[Column](), 0.0, self.shared.families
        proven = max(sum(len(family.clusters) for family in families if family.is_proven(state)), 1)
        for family in families:
            low, high = branch[:, [self._places[cluster] for cluster in family.clusters]]
            weights = np.column_stack([np.full(len(low), cost_weight), prices[family.rows]])
            found = family.least(np.arange(len(low)), weights, state, (low, high), slack and slack / proven)
            members = np.flatnonzero(np.isfinite(found.value))
            columns += family.columns(members, found.x[members])
            value += float(found.floor[members].sum())
        return columns, value

    def _price(
        self, cost_weight: float, prices: Array, branch: Array, slack: float | None = None
    ) -> tuple[list[Column], float]:
        """The clusters' answers to these prices, and the Lagrangian bound that they give."""
        shared = self.shared
        columns, bound = self._answers(cost_weight, prices, branch, self.state, slack)
        self._add(columns)
        reduced = cost_weight * shared.cost + shared.usage.T @ prices
        size = cost_weight * np.abs(shared.cost) + abs(shared.usage).T @ np.abs(prices)
        ends = np.where(reduced > 0, *self._box(branch))
        # On a variable without a bound, a reduced cost of the size of rounding stands for 0.
        moving = (reduced != 0) & (np.isfinite(ends) | (np.abs(reduced) > 1e-9 * size))
        bound += cost_weight * shared.constant + reduced[moving] @ ends[moving] - shared.priced_limits(prices)
        if cost_weight and branch is self._everywhere and bound > self._root_bound:
            self._root_bound, self.state.average_prices = bound, prices
        return columns, float(bound)

    def _relax(self, branch: Array, inherited: float, prices: Array) -> tuple[list[Array], float, Array]:
        """Sampling finds the prices. Only then are the doubtful clusters searched globally, at those."""
        state = self.state
        for _ in range(_PROOFS):
            bound, mix, prices = self._sampled(branch, prices)
            if not self._proves or state.doubt:
                break
            if mix is None and bound == math.inf:
                columns, excess = self._price(0.0, prices, branch, 1e-9)
                if len(columns) < self.shared.clusters or excess > 0:
                    break
                bound = -math.inf
                continue
            known = len(self._known)
            spare = max(bound - state.best.value, 0) / 2 if state.best else 0
            slack = (state.room(0.5) or state.goal.gap * abs(bound) / 2) + spare + 1e-12
            sampled, bound = bound, self._price(1.0, prices, branch, slack)[1]
            if bound >= sampled - 1.1 * slack or len(self._known) == known:
                # The proof gives up its slack, which more branching would not win back.
                mix = None if self._closes(bound + slack) else mix
                break
            self._planned.clear()
        bound = max(bound, inherited)
        if mix is None or self._closes(bound):
            return [], bound, prices
        return self._halves(mix, branch), bound, mix.prices

    def _sampled(self, branch: Array, prices: Array) -> tuple[float, Mix | None, Array]:
        """The bound, the last mix, and the prices that give the bound."""
        shared, state = self.shared, self.state
        columns, bound = self._price(1.0, prices, branch)
        if len(columns) < shared.clusters and self._proves:
            columns, bound = self._price(1.0, prices, branch, _ANY_SLACK)[0], -math.inf
        if len(columns) < shared.clusters:
            if branch is self._everywhere:
                answered = {column.cluster for column in columns}
                state.empty += [cluster for cluster in shared.homes if cluster not in answered]
            return math.inf, None, prices
        if self._sizes is None:
            self._sizes = shared.sizes(columns, np.zeros(len(shared.cost)))
        mix = feasible = None
        for _ in range(_ROUNDS):
            master = self._master(branch, self._sizes)
            if (mix := master.solve(variables=shared.variables)) is None:
                # At the prices of the least overrun, the clusters either do better or prove that none can.
                if (overrun := master.solve(0.0, fines=1 / self._sizes)) is None:
                    break
                if self._price(0.0, overrun.prices, branch)[1] > 1e-9:
                    state.conflicting.update(np.flatnonzero(overrun.prices).tolist())
                    return math.inf, None, overrun.prices
                if self.ipopt.out_of_time():
                    break
                continue
            feasible = mix
            exact = self._try_plan(mix.weights * self._choices(master, mix)[1], mix.linear)
            for trial in [mix.prices] if exact is None else [exact, mix.prices]:
                if not self._closes(bound) and (found := self._price(1.0, trial, branch)[1]) > bound:
                    bound, prices = found, trial
            # Near its own optimum, the relaxation has nothing more to give; only branching has.
            room = self._aim * state.goal.gap * abs(mix.value) / 2
            room += 0.02 * max(state.best.value - mix.value, 0) if state.best else 0
            if self._closes(bound) or mix.value - bound <= room or self.ipopt.out_of_time():
                break
        wanted = self._step % _THOROUGH_EVERY == 0 or state.best is None
        if mix and wanted and not self._closes(bound):
            self._try_plan(*self._rounded(master, mix))
        return bound, feasible, prices

    def _master(self, branch: Array, sizes: Array) -> Master:
        """The master over the columns that lie in the branch."""
        shared, rounding = self.shared, 1e-9 * np.abs(branch)
        low, high = branch[0] - rounding[0], branch[1] + rounding[1]
        known = ((column, self._places[column.cluster]) for column in self._known.values())
        columns = [one for one, at in known if ((low[at] <= one.x) & (one.x <= high[at])).all()]
        self._columns, owner = columns, np.array([one.cluster for one in columns], dtype=int)
        costs, rows = np.array([one.cost for one in columns]), (shared.usage, shared.row_low, shared.row_high)
        outer = Milp(shared.cost, *self._box(branch), shared.whole, *rows, shared.constant)
        return Master(outer, owner, costs, shared.used_by(columns), shared.clusters, sizes)

    def _choices(self, master: Master, mix: Mix) -> tuple[Array, Array]:
        """Each column's choice as a number, and whether that choice weighs most in its cluster."""
        labels: dict[tuple[int, bytes], int] = {}
        numbers = [labels.setdefault((one.cluster, one.choice), len(labels)) for one in self._columns]
        choice = np.array(numbers, dtype=int)
        heaviest = least_of_each(master.owner, -np.bincount(choice, mix.weights)[choice], master.parts)
        return choice, choice == choice[heaviest][master.owner]

    def _rounded(self, master: Master, mix: Mix) -> tuple[Array, Array]:
        """Weights that keep each cluster to one choice, and linear variables, within the constraints."""
        (choice, in_lead), owner = self._choices(master, mix), master.owner
        nearest = mix.weights * in_lead, mix.linear
        if (mix.weights[~in_lead] <= 1e-9).all() and (self._fractions(mix) <= 1e-9).all():
            return nearest
        # The clusters for which another choice costs least at these prices may switch; no others do.
        reduced = (master.cost + master.usage.T @ (mix.prices * master.sizes))[: len(owner)]
        least, other = np.full((2, master.parts), np.inf)
        np.minimum.at(least, owner, reduced)
        np.minimum.at(other, owner[~in_lead], reduced[~in_lead])
        allowed = np.isin(owner, np.argsort(other - least)[:_MOST_UNDECIDED]) | (nearest[0] > 0)
        return master.choose(choice, allowed, node_limit=50, mip_rel_gap=1e-4) or nearest

    def _fractions(self, mix: Mix) -> Array:
        """How far each linear variable is from being whole, if it must be."""
        return np.abs(mix.linear - np.round(mix.linear)) * self.shared.whole

    def _by_cluster(self, weights: Array, least: float) -> list[tuple[list[Column], Array]]:
        """For each cluster, its columns that weigh more than `least`, and their weights."""
        used = defaultdict(list)
        for at in np.flatnonzero(weights > least).tolist():
            used[self._columns[at].cluster].append(at)
        return [([self._columns[at] for at in own], weights[own]) for own in used.values()]

    def _try_plan(self, weights: Array, linear: Array) -> Array | None:
        """Solve the joint NLP for a new set of choices, one a cluster, and give its prices."""
        shared, used = self.shared, self._by_cluster(weights, 0.0)
        linear = np.where(shared.whole, np.round(linear), linear)
        chosen = sorted((own[0].cluster, own[0].choice) for own, _ in used)
        label = b"".join(choice for _, choice in chosen) + linear[shared.whole].tobytes()
        # The same choices are tried again only where the mix shows that they can do better.
        cost = weights @ [one.cost for one in self._columns] + shared.cost @ linear + shared.constant
        if label in self._planned and (self._closes(cost) or self._planned[label] == self._step):
            return None
        self._planned[label] = self._step
        self._try_ties(linear)
        means = [own[0]._replace(x=np.average([one.x for one in own], 0, shares)) for own, shares in used]
        plan = shared.polished(means, linear, self.ipopt)
        if plan is None:
            return None
        self._add(plan.columns)
        self.state.offer(plan)
        return plan.prices

    def _try_ties(self, linear: Array) -> None:
        """Each cluster's best answer to these values of the ties, which its mixed points may be far from."""
        shared, state = self.shared, self.state
        if (shared.tied >= 0).any() and shared.holds([], linear, ~shared.with_clusters):
            # No bound rests on this search, so its failures cast no doubt.
            branch = self._within(linear, linear)
            columns, _ = self._answers(1.0, np.zeros(len(shared.row_low)), branch, replace(state))
            if len(columns) == shared.clusters:
                self._add(columns)
                state.offer(shared.plan_of(columns, linear))

    def _halves(self, mix: Mix, branch: Array) -> list[Array]:
        """Two branches that exclude the mix: on a whole number if one is mixed, or else on a real one."""
        if (fractions := self._fractions(mix)).max(initial=0) > 1e-7:
            return self._cut(branch, int(fractions.argmax()), mix.linear[fractions.argmax()], whole=True)
        candidates = []
        for columns, weights in self._by_cluster(mix.weights, 1e-9):
            cluster, shares = columns[0].cluster, weights / weights.sum()
            x = np.array([one.x for one in columns])
            program, mean = self.shared.homes[cluster][0].program, shares @ x
            spread, size = shares @ np.abs(x - mean), np.abs(x).max(axis=0)
            watched = program.variables_in[len(program.variables_in) - len(columns[0].rows) :]
            for variable in {*np.flatnonzero(program.whole).tolist(), *(v for row in watched for v in row)}:
                whole = bool(program.whole[variable])
                relative = min(spread[variable], 1) if whole else spread[variable] / (size[variable] or 1)
                if relative > 1e-7:
                    candidates.append((whole, relative, cluster, variable, mean[variable]))
        if not candidates:
            return []
        whole, _, cluster, variable, value = max(candidates)
        if (place := self._places[cluster][variable]) < len(mix.linear):
            # A cut near the edge of a tie's range would gain almost nothing.
            low, high = (bound[place] for bound in self._box(branch))
            margin = 0.2 * (high - low) if np.isfinite(high - low) and not whole else 0
            value = min(max(value, low + margin), high - margin - whole)
        return self._cut(branch, place, value, whole=whole)

    def _cut(self, branch: Array, place: int, value: float, *, whole: bool) -> list[Array]:
        """Both halves, with their ties narrowed: once a site's customers are chosen, so is its demand."""
        below, above = branch.copy(), branch.copy()
        below[1, place] = min(below[1, place], math.floor(value) if whole else value)
        above[0, place] = max(above[0, place], math.floor(value) + 1 if whole else value)
        for half in (below, above):
            given = self._box(half)
            narrowed = np.array(self.shared.with_ties_narrowed(*given))
            np.copyto(half[:, self._linear], narrowed, where=(narrowed != given).any(axis=0))
        return [below, above]
