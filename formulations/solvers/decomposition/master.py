"""Branch and price, for any *parts* that are independent but for some shared rows.

A *column* is one plan of one part. The master LP mixes the known columns, and its prices are what the parts
answer next. The tree, the master and the NLP that polishes a plan are here. What a column is, how the parts
answer and where to branch is left to the caller. Only the parts' answers give bounds, never the master.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from formulations.solvers.backends.highs import NoOptimum, running_away
from formulations.solvers.backends.highs_process import Milp
from formulations.solvers.compile.program import Data, Program
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.coupled_nlp import CoupledNlp, LinearPart
from formulations.solvers.search.finishing import Stack
from formulations.solvers.search.lanes import Lanes, Regions, lanes_of, tightened
from formulations.solvers.search.regimes import variables_at

_LP_OPTIONS: tuple[dict[str, float], ...] = (
    {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10},
    {},
    {"presolve": False},
)
_MOST_FOR_SIMPLEX = 500
# HiGHS stops at an absolute gap of 1e-6, which must be far below a part's cost.
_MILP_RESOLUTION = 1e3
_FAR = 1e9
_UNBOUNDED, _NUMERICAL_TROUBLE = 3, 4

Relax = Callable[[Any, float, Array], tuple[Sequence[Any], float, Array]]
"""Takes a branch with its parent's bound and prices. Gives its halves, if any, with its own."""


def best_first(relax: Relax, root: Any, bound: float, prices: Array) -> Iterator[tuple[float, float]]:
    """Relax the branch with the lowest bound, until none is left or the caller stops.

    After each, this yields the least bound of the branches that were not cut, and of those still waiting.
    """
    order, settled = count(step=-1), math.inf
    waiting = [(bound, next(order), root, prices)]
    while waiting:
        inherited, _, branch, prices = heapq.heappop(waiting)
        halves, bound, prices = relax(branch, inherited, prices)
        for half in halves:
            heapq.heappush(waiting, (bound, next(order), half, prices))
        if not halves:
            settled = min(settled, bound)
        yield settled, waiting[0][0] if waiting else math.inf


class Mix(NamedTuple):
    """A solution of the master: a weight on each column, and the variables that are in no part."""

    weights: Array
    linear: Array
    prices: Array
    value: float
    excess: Array
    """By how much each shared row is overrun, as a share of its size."""


class Master:
    """The LP in which each part takes a mix of its columns.

    `outer` has the shared rows and the variables that are in no part. Each column has an `owner`, a cost and
    a `usage` of those rows. `sizes` scale the rows, and `unit` the costs: by default, a part's mean cost.
    """

    def __init__(
        self, outer: Milp, owner: Array, costs: Array, usage: Any, parts: int, sizes: Array, unit: float = 0.0
    ) -> None:
        self.outer, self.owner, self.sizes, self.parts = outer, owner, sizes, parts
        # Only what a column costs above its part's cheapest is left for the LP to resolve.
        cheapest = np.full(self.parts, np.inf)
        np.minimum.at(cheapest, owner, costs)
        self.offset = cheapest.sum() + outer.offset
        self.cost = np.concatenate([costs - cheapest[owner], outer.cost])
        self.unit = unit or float(np.abs(cheapest).sum() / max(self.parts, 1) or 1)
        self.usage = (sparse.diags_array(1 / sizes) @ sparse.hstack([usage, outer.rows])).tocsr()
        self.row_low, self.row_high = outer.row_low / sizes, outer.row_high / sizes

    def solve(self, cost_weight: float = 1.0, fines: Array | None = None, variables: Any = ()) -> Mix | None:
        """The cheapest mix, if there is any. With `fines`, each row may be overrun at that price.

        If the cost has no floor, NoOptimum is raised. `variables` are the outer ones, for its message.
        """
        if len(np.unique(self.owner)) < self.parts:
            return None
        above, below = np.flatnonzero(self.row_high < np.inf), np.flatnonzero(self.row_low > -np.inf)
        rows, signs = np.append(above, below), np.repeat([1, -1], [len(above), len(below)])
        columns, unit = len(self.owner), self.unit if cost_weight else 1.0
        overrun_costs = np.ones(len(rows)) if fines is None else (fines * self.sizes / unit)[rows]
        bounds = np.tile([0, np.inf], (len(self.cost) + len(rows), 1))
        bounds[columns : len(self.cost)] = np.column_stack([self.outer.low, self.outer.high])
        if fines is None:
            bounds[len(self.cost) :] = 0
        problem = (
            np.concatenate([cost_weight * self.cost / unit, overrun_costs]),
            sparse.hstack([sparse.diags_array(1.0 * signs) @ self.usage[rows], -sparse.eye_array(len(rows))]),
            np.append(self.row_high[above], -self.row_low[below]),
            _sums_by(self.owner, len(bounds)),
            np.ones(self.parts),
        )
        method = "highs-ipm" if self.parts > _MOST_FOR_SIMPLEX else "highs"
        for options in _LP_OPTIONS:
            found = optimize.linprog(*problem, bounds, method, options=options)
            if found.status != _NUMERICAL_TROUBLE:
                break
        if found.status == _UNBOUNDED:
            far = optimize.linprog(*problem, np.clip(bounds, -_FAR, _FAR)).x
            raise NoOptimum(running_away(variables, None if far is None else far[columns:]))
        if found.status != 0:
            return None
        weights, linear, overrun = np.split(found.x, [columns, len(self.cost)])
        duals = np.bincount(rows, -signs * found.ineqlin.marginals, len(self.sizes))
        prices = usable(duals * unit / self.sizes, self.row_low, self.row_high)
        value = found.fun * unit + cost_weight * self.offset
        return Mix(weights, linear, prices, value, np.bincount(rows, overrun, len(self.sizes)))

    def choose(self, choice: Array, allowed: Array, **options: float) -> tuple[Array, Array] | None:
        """Weights and outer variables that keep to the rows, by a MILP. They need not be the best.

        Each part mixes only `allowed` columns that have the same number in `choice`.
        """
        outer, in_choice = self.outer, _sums_by(choice, len(self.cost))
        ones, zeros = np.ones(self.parts), np.zeros(in_choice.shape[0])
        one_each, switches = _sums_by(self.owner, len(self.cost)), -sparse.eye_array(len(zeros))
        low = np.concatenate([0 * choice, outer.low, zeros])
        found = optimize.milp(
            np.concatenate([self.cost / self.unit * _MILP_RESOLUTION, zeros]),
            integrality=np.concatenate([0 * choice, outer.whole, zeros + 1]),
            bounds=optimize.Bounds(low, np.concatenate([allowed, outer.high, zeros + 1])),
            constraints=optimize.LinearConstraint(
                sparse.block_array([[self.usage, None], [one_each, None], [in_choice, switches]]),
                np.concatenate([self.row_low, ones, zeros]),
                np.concatenate([self.row_high, ones, zeros]),
            ),
            options=options,
        )
        if found.x is None:
            return None
        weights, linear, chosen = np.split(found.x, [len(choice), len(self.cost)])
        return weights * (chosen[choice] > 0.5), linear


def _sums_by(groups: Array, width: int) -> sparse.csr_array:
    """A row for each group, which adds up its members among the first columns."""
    shape = groups.max(initial=-1) + 1, width
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), shape=shape)


def usable(prices: Array, row_low: Array, row_high: Array) -> Array:
    """The prices, without those of a sign that the row's sense does not allow."""
    return np.where(np.isfinite(np.where(prices > 0, row_high, row_low)), prices, 0)


class Held(NamedTuple):
    """Points of one program, as lanes in which their whole numbers are held."""

    lanes: Lanes
    boxes: Regions
    start: Array
    watched: Array
    """Which of the lanes' rows are the figures that parts share."""

    def points(self, z: Array) -> Array:
        """All the program's variables, from the lanes' free ones."""
        return variables_at(self.lanes, self.lanes.snapped(z), self.boxes.low, self.boxes.high)


def held(program: Program, data: Data, x: Array, watched: int) -> Held | None:
    """None if some point's whole numbers leave no solution. The program's last `watched` rows are shared."""
    whole = np.round(x[:, program.whole])
    data = data.within(program.whole, whole, whole)
    boxes, kept = tightened(program, data, Regions(np.arange(len(x)), data.low, data.high))
    if len(kept) < len(x):
        return None
    lanes, last = lanes_of(program, data, boxes, watched=watched), len(program.rows)
    return Held(lanes, boxes, lanes.start_at(x), (last - watched <= lanes.rows) & (lanes.rows < last))


def coupled(
    parts: Sequence[Held], size: float, couplings: Any, *limits: Array, outer: Sequence[LinearPart] = ()
) -> CoupledNlp:
    """The NLP of all the points, with the objective divided by `size`. `limits` go to CoupledNlp.

    `couplings` has a column for each watched figure of each point, and then for each `outer` variable.
    """
    stacks = [Stack(lanes, z, np.zeros(lanes.row_low.shape), size, keep) for lanes, _, z, keep in parts]
    watched = [(stack.used & one.watched)[stack.used] for one, stack in zip(parts, stacks, strict=True)]
    is_shared = np.concatenate([*watched, *(np.full(len(one.cost), True) for one in outer)])
    figures = sparse.eye_array(len(is_shared), format="csr")[np.flatnonzero(is_shared)]
    return CoupledNlp([*stacks, *outer], sparse.csr_array(couplings @ figures), *limits)
