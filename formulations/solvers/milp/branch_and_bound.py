"""Branch and bound on the leading columns of a part. All other columns stay continuous.

HiGHS alone spends its time on the members' many whole numbers, and may find no point at all. But with the
leading columns chosen, the relaxation of most members is already whole.
"""

import heapq
import math
import time
from itertools import count
from typing import NamedTuple

import numpy as np

from formulations.solvers.backends.highs_process import Array, Solution
from formulations.solvers.milp.relaxation import ALL_ROUNDS, Relaxation
from formulations.solvers.milp.subproblem import INTEGRAL

_ROUNDS_A_NODE = 2
_MEMBER_ROUNDS, _SHALLOWEST = 1, 1e-4
_DOUBT = 2
"""A plunge solves the other branch too, where one raises the bound by so many tolerances."""
_NODES_FOR_A_LEAF = 6
"""For each leading column. After so many, the search for a first leaf is given up."""


class _Node(NamedTuple):
    bound: float
    number: int
    low: Array
    high: Array
    values: Array | None = None
    """Of the leading columns, once the node is solved."""
    branch: tuple[int, int, float] | None = None
    """The side, the column and the distance by which it was moved from its parent."""


class BranchAndBound:
    """A search for the best leaf: a point of the relaxation whose leading columns are whole.

    Attributes:
        leaf: The best so far, and `leaf_value` its objective.
        cutoff: The value of a known point. No worse leaf is looked for.
        tolerance: Nor is one that is better by less than this.
    """

    def __init__(self, relaxation: Relaxation, tolerance: float, *, cuts: bool) -> None:
        """Without `cuts` a node takes a twentieth of the time, and its bound is weaker."""
        self.relaxation, self.tolerance, self._cuts = relaxation, tolerance, cuts
        self.leaf: Array | None = None
        self.leaf_value = self.cutoff = math.inf
        self.nodes, self._numbers = 0, count()
        milp, self._leading = relaxation.part.milp, relaxation.part.leading
        self._open = [
            _Node(-math.inf, next(self._numbers), milp.low[self._leading], milp.high[self._leading])
        ]
        self._closed = math.inf
        """The lowest bound of the nodes that are not branched further."""
        self._gains, self._tries = np.zeros((2, 2, len(self._leading)))
        """Pseudocosts, by side and column."""

    @property
    def bound(self) -> float:
        """A lower bound on the part, between searches. It is infinite if the part has no point."""
        return min(self._open[0].bound if self._open else math.inf, self._closed)

    @property
    def is_open(self) -> bool:
        """Whether a node is left that may hold a leaf worth finding."""
        return bool(self._open) and self._open[0].bound < self._worth_finding

    @property
    def _worth_finding(self) -> float:
        return min(self.leaf_value, self.cutoff) - self.tolerance

    def find_leaf(self, *, hurried: bool = True) -> None:
        """Search depth first for a first leaf, with no cutoff. A hurried search ignores the time limit."""
        most = self.nodes + _NODES_FOR_A_LEAF * len(self._leading)
        while self.leaf is None and self.is_open and self.nodes <= most:
            if not (hurried or self.relaxation.pool.seconds_left):
                return
            newest = max(self._open, key=lambda node: node.number)
            self._open = sorted(node for node in self._open if node is not newest)
            self._plunge(newest, hurried)

    def search(self, seconds: float, nodes: float = math.inf) -> None:
        """Plunge from the best nodes for about so long, or for about so many nodes."""
        end, most, pool = time.monotonic() + seconds, self.nodes + nodes, self.relaxation.pool
        while self.is_open and self.nodes < most and time.monotonic() < end and pool.seconds_left:
            self._plunge(heapq.heappop(self._open), hurried=False)

    def _plunge(self, start: _Node, hurried: bool) -> None:
        """Follow the likelier branch down, while it is not far worse than the best node."""
        node = self._solved(start, hurried)
        while node is not None:
            lowest = min(self._open[0].bound, node.bound) if self._open else node.bound
            if node.bound >= (lowest + self._worth_finding) / 2:
                heapq.heappush(self._open, node)
                return
            likely, other = self._children(node)
            child = self._solved(likely, hurried)
            if child is not None and child.bound <= node.bound + _DOUBT * self.tolerance:
                heapq.heappush(self._open, other)
                node = child
                continue
            both = sorted(one for one in (child, self._solved(other, hurried)) if one is not None)
            node = both[0] if both else None
            for worse in both[1:]:
                heapq.heappush(self._open, worse)

    def _children(self, node: _Node) -> tuple[_Node, _Node]:
        """Branch on the column whose two sides promise to raise the bound most. The likelier is first."""
        assert node.values is not None
        distances = np.array([node.values, 1 - node.values])
        usual = self._gains.sum() / self._tries.sum() if self._gains.any() else 1.0
        gains = (self._gains + 0.3 * usual) / (self._tries + 0.3) * distances
        at = int(np.argmax(gains.prod(axis=0) * (distances.min(axis=0) > INTEGRAL)))

        def child(side: int) -> _Node:
            low, high = node.low.copy(), node.high.copy()
            low[at] = high[at] = side
            return _Node(node.bound, next(self._numbers), low, high, None, (side, at, distances[side, at]))

        likely = int(node.values[at] > 0.5)
        return child(likely), child(1 - likely)

    def _solved(self, node: _Node, hurried: bool) -> _Node | None:
        """Solve a node's relaxation. Returns None unless it is to be branched now."""
        if node.values is not None:
            return node
        self.nodes += 1
        rounds = _ROUNDS_A_NODE if node.branch else ALL_ROUNDS
        run, x, _ = self._relaxed(node.low, node.high, rounds if self._cuts else 0, hurried)
        is_judged = False
        if self._cuts and run.bound is not None and self._is_leaf(x) and run.bound < self._worth_finding:
            # Cuts converge far sooner while the leading columns are held.
            chosen, is_judged = x[self._leading].round(), True
            self._judge(chosen, hurried)
            run, x, _ = self._relaxed(node.low, node.high, 0, hurried)
        if run.verdict == "stopped":
            heapq.heappush(self._open, node)
        elif run.bound is None and run.verdict != "infeasible":
            self._closed = min(self._closed, node.bound)
        if run.bound is None:
            return None
        bound = max(node.bound, run.bound)
        if node.branch:
            side, at, distance = node.branch
            self._gains[side, at] += (bound - node.bound) / max(distance, 0.05)
            self._tries[side, at] += 1
        if not self._is_leaf(x):
            return node._replace(bound=bound, values=x[self._leading])
        if is_judged and (x[self._leading].round() != chosen).any():
            return self._solved(node._replace(bound=bound), hurried)
        self._closed = min(self._closed, bound)
        if not self._cuts:
            self._note_leaf(Solution(run, x, None))
        return None

    def _judge(self, chosen: Array, hurried: bool) -> None:
        """Tighten a leaf by all cuts, and keep it if it is still the best."""
        found = self._relaxed(chosen, chosen, ALL_ROUNDS, hurried)
        for _ in range(_MEMBER_ROUNDS):
            if found.run.bound is None or found.run.bound >= self._worth_finding:
                break
            depth = max(self.tolerance, _SHALLOWEST * abs(found.run.bound))
            if not self.relaxation.cut_members(found, depth, hurried=hurried):
                break
            found = self._relaxed(chosen, chosen, ALL_ROUNDS, hurried)
        self._note_leaf(found)

    def _relaxed(self, low: Array, high: Array, rounds: int, hurried: bool) -> Solution:
        self.relaxation.hold(low, high)
        seconds = math.inf if hurried else self.relaxation.pool.seconds_left
        return self.relaxation.solve(seconds, rounds, self._worth_finding)

    def _is_leaf(self, x: Array) -> bool:
        values = x[self._leading]
        return bool(np.abs(values - values.round()).max(initial=0) <= INTEGRAL)

    def _note_leaf(self, found: Solution) -> None:
        if found.run.bound is not None and found.run.bound < self._worth_finding:
            self.leaf, self.leaf_value = found.x, found.run.bound
