"""Branch and bound on the leading columns of a part. All other columns stay continuous.

HiGHS alone spends its time on the members' many whole numbers, and may find no point at all. But with the
leading columns chosen, the relaxation of most members is already whole.

A node is solved in the coarse relaxation, or in the fine one, which has cuts and takes fifty times as long.
Given both, the search stays coarse while branching raises the bound much, as it does when cash is short.
"""

import heapq
import math
import time
from copy import copy
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from formulations.solvers.backends.highs_process import Array, Solution
from formulations.solvers.milp.relaxation import ALL_ROUNDS, Relaxation
from formulations.solvers.milp.subproblem import INTEGRAL

_ROUNDS_A_NODE = 2
_DOUBT = 2
"""A plunge solves the other branch too, where one raises the bound by so many tolerances."""
_NODES_FOR_A_LEAF = 6
"""For each leading column. After so many, the search for a first leaf is given up."""
_PROBES = 2
_MUCH, _SHALLOWEST = 4e-3, 1e-4
"""As shares of the bound: what coarse branching must gain, and what the cut of a member must."""


class _Node(NamedTuple):
    bound: float
    number: int
    low: Array
    high: Array
    is_fine: bool
    values: Array | None = None
    """Of the leading columns, once the node is solved."""
    branch: tuple[int, int, float] | None = None
    """The side, the column and the distance by which it was moved from its parent."""
    basis: Any = None
    """Its own once it is solved, and before that its parent's. A fine node has none."""


class BranchAndBound:
    """A search for the best leaf: a point of the relaxation whose leading columns are whole.

    Attributes:
        leaf: The best so far, and `leaf_value` its objective.
        tolerance: No leaf is looked for that is better by less than this.
        cutoff: Nor is one above this value.
    """

    def __init__(self, coarse: Relaxation | None, fine: Relaxation | None, tolerance: float = 0.0) -> None:
        first = coarse or fine
        assert first
        self._first, self._fine, self.tolerance = first, fine, tolerance
        self.leaf: Array | None = None
        self.leaf_value = self.cutoff = math.inf
        self.nodes, self._numbers = 0, count()
        milp, self._leading = first.part.milp, first.part.leading
        low, high = milp.low[self._leading], milp.high[self._leading]
        self._open = [_Node(-math.inf, next(self._numbers), low, high, first is fine)]
        self._closed = math.inf
        """The lowest bound of the nodes that are not branched further."""
        self._gains, self._tries = np.zeros((2, 2, 2, len(self._leading)))
        """Pseudocosts, by relaxation, side and column."""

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
        return min(self.leaf_value - self.tolerance, self.cutoff)

    def find_leaf(self, *, hurried: bool = True, end: float = math.inf) -> None:
        """Search depth first for a first leaf, with no cutoff. A hurried search ignores the time limit."""
        most = self.nodes + _NODES_FOR_A_LEAF * len(self._leading)
        while self.leaf is None and self.is_open and self.nodes <= most:
            if not (hurried or self._first.pool.seconds_left) or time.monotonic() > end:
                return
            newest = max(self._open, key=lambda node: node.number)
            self._open = sorted(node for node in self._open if node is not newest)
            self._plunge(newest, hurried)

    def search(self, seconds: float, nodes: float = math.inf) -> None:
        """Go on from the best nodes for about so long, or for about so many nodes."""
        end, most, pool = time.monotonic() + seconds, self.nodes + nodes, self._first.pool
        while self.is_open and self.nodes < most and time.monotonic() < end and pool.seconds_left:
            self._advance(heapq.heappop(self._open))

    def probe_and_dive(self, nodes: int) -> None:
        """Branch on the best nodes with care, which tells where good leaves are, and look below the best."""
        most = self.nodes + nodes
        while self.is_open and self.nodes < most and self._first.pool.seconds_left:
            if (node := self._solved(heapq.heappop(self._open), hurried=False)) is not None:
                self._keep(*self._probed(node, 0.0) or self._children(node, self._candidates(node)[0]))
        below = copy(self)
        below._open, below._gains, below._tries = self._open[:1], self._gains.copy(), self._tries.copy()
        below.search(math.inf, nodes / 2)
        self.leaf, self.leaf_value = below.leaf, below.leaf_value

    def _advance(self, start: _Node) -> None:
        """Branch once on a coarse node if that raises the bound much. Otherwise plunge, finely if we can."""
        node = self._solved(start, hurried=False)
        if node is not None and self._fine and not node.is_fine:
            if (children := self._probed(node, _MUCH)) is not None:
                self._keep(*children)
                return
            node = node._replace(is_fine=True, values=None, branch=None, basis=None)
        if node is not None:
            self._plunge(node, hurried=False)

    def _keep(self, *nodes: _Node | None) -> None:
        for node in filter(None, nodes):
            heapq.heappush(self._open, node)

    def _plunge(self, start: _Node, hurried: bool) -> None:
        """Follow the likelier branch down, while it is not far worse than the best node."""
        node = self._solved(start, hurried)
        while node is not None:
            lowest = min(self._open[0].bound, node.bound) if self._open else node.bound
            if node.bound >= (lowest + self._worth_finding) / 2:
                self._keep(node)
                return
            likely, other = self._children(node, self._candidates(node)[0])
            child = self._solved(likely, hurried)
            if child is not None and child.bound <= node.bound + _DOUBT * self.tolerance:
                node, *rest = child, other
            else:
                rest = sorted(filter(None, (child, self._solved(other, hurried))))
                node = rest.pop(0) if rest else None
            self._keep(*rest)

    def _probed(self, node: _Node, much: float) -> list[_Node | None] | None:
        """Branch on each untried column and the best few. Returns the best children that gain `much`."""
        best, most, size = None, 0.0, abs(node.bound) + 1e-9
        for rank, at in enumerate(self._candidates(node)):
            if best and rank >= _PROBES and self._tries[0, :, at].any():
                continue
            children = [self._solved(child, hurried=False) for child in self._children(node, at)]
            gains = np.array([child.bound if child else math.inf for child in children]) - node.bound
            if node.bound + gains.max() >= self._worth_finding:
                return children
            if gains.max() > much * size and (score := (gains / size + _MUCH / 100).prod()) > most:
                best, most = children, score
        return best

    def _candidates(self, node: _Node) -> list[int]:
        """The fractional columns. First come those whose two sides promise to raise the bound most."""
        assert node.values is not None
        distances = np.array([node.values, 1 - node.values])
        gains, tries = self._gains[int(node.is_fine)], self._tries[int(node.is_fine)]
        usual = gains.sum() / tries.sum() if gains.any() else 1.0
        promise = ((gains + 0.3 * usual) / (tries + 0.3) * distances).prod(axis=0)
        return [at for at in np.argsort(-promise).tolist() if distances[:, at].min() > INTEGRAL]

    def _children(self, node: _Node, at: int) -> list[_Node]:
        """The likelier is first."""
        assert node.values is not None
        children = []
        for side in (1, 0) if node.values[at] > 0.5 else (0, 1):
            low, high, branch = node.low.copy(), node.high.copy(), (side, at, abs(side - node.values[at]))
            low[at] = high[at] = side
            number = next(self._numbers)
            children.append(node._replace(number=number, low=low, high=high, values=None, branch=branch))
        return children

    def _solved(self, node: _Node, hurried: bool) -> _Node | None:
        """Solve a node's relaxation. Returns None unless it is to be branched now."""
        if node.values is not None:
            return node
        self.nodes += 1
        run, x, _ = self._relaxed(node, _ROUNDS_A_NODE if node.branch else ALL_ROUNDS, hurried)
        is_judged = False
        if node.is_fine and run.bound is not None and self._is_leaf(x) and run.bound < self._worth_finding:
            # Cuts converge far sooner while the leading columns are held.
            chosen, is_judged = x[self._leading].round(), True
            self._judge(node._replace(low=chosen, high=chosen), hurried)
            run, x, _ = self._relaxed(node, 0, hurried)
        bound = node.bound if run.bound is None else max(node.bound, run.bound)
        if run.verdict == "stopped":
            self._keep(node._replace(bound=bound))
        elif run.verdict not in ("solved", "infeasible"):
            self._closed = min(self._closed, node.bound)
        if node.branch and run.bound is not None:
            side, at, distance = node.branch
            self._gains[int(node.is_fine), side, at] += (bound - node.bound) / max(distance, 0.05)
            self._tries[int(node.is_fine), side, at] += 1
        if run.verdict != "solved":
            return None
        if not self._is_leaf(x) or (self._fine and not node.is_fine):
            basis = None if node.is_fine else self._first.basis
            return node._replace(bound=bound, values=x[self._leading], basis=basis)
        if is_judged and (x[self._leading].round() != chosen).any():
            return self._solved(node._replace(bound=bound), hurried)
        self._closed = min(self._closed, bound)
        if not node.is_fine:
            self._note_leaf(Solution(run, x, None))
        return None

    def _judge(self, leaf: _Node, hurried: bool) -> None:
        """Tighten a leaf by all cuts, and keep it if it is still the best."""
        found = self._relaxed(leaf, ALL_ROUNDS, hurried)
        if self._fine and (value := found.run.bound) is not None and value < self._worth_finding:
            depth = max(self.tolerance, _SHALLOWEST * abs(value))
            if self._fine.cut_members(found, depth, hurried=hurried):
                found = self._relaxed(leaf, ALL_ROUNDS, hurried)
        self._note_leaf(found)

    def _relaxed(self, node: _Node, rounds: int, hurried: bool) -> Solution:
        relaxation = self._fine if self._fine and node.is_fine else self._first
        relaxation.hold(node.low, node.high)
        if node.basis is not None:
            relaxation.basis = node.basis
        seconds = math.inf if hurried else relaxation.pool.seconds_left
        found = relaxation.solve(seconds, rounds if node.is_fine else 0, self._worth_finding)
        if found.run.verdict == "solved":
            found.x[self._leading] = relaxation.part.leading_at(found.x).clip(node.low, node.high)
        return found

    def _is_leaf(self, x: Array) -> bool:
        values = x[self._leading]
        return bool(np.abs(values - values.round()).max(initial=0) <= INTEGRAL)

    def _note_leaf(self, found: Solution) -> None:
        if found.run.bound is not None and found.run.bound < self._worth_finding:
            self.leaf, self.leaf_value = found.x, found.run.bound
