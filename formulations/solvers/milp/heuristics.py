"""Find an integer point that keeps the shared rows, and improve it by neighbourhood search.

Each part is searched beside the mixtures that the others could take, so it pays what its use costs them.
All leading columns are chosen before any member: they move the most, and the members can then make up for it.
"""

import math
import time
from collections.abc import Iterator, Sequence

import numpy as np

from formulations.solvers.backends.highs_process import Array
from formulations.solvers.milp.branch_and_bound import BranchAndBound
from formulations.solvers.milp.dantzig_wolfe import Master
from formulations.solvers.milp.relaxation import ALL_ROUNDS, Relaxation
from formulations.solvers.milp.rounding import rounded
from formulations.solvers.milp.search import FIRST_NODES, PartSearch
from formulations.solvers.milp.subproblem import QUICK, SHARED, Part, settled, solved_again

_BATCHES = 8
_ROUNDS_A_BATCH = 2


class Dive:
    """Price and dive: the parts choose in turn, and the prices are corrected after each turn."""

    def __init__(self, master: Master, gap: float, *, hurried: bool) -> None:
        """`master` is left as it is. `gap` is relative. A hurried dive goes on past the time limit."""
        self.hurried = hurried
        self.master, self.pool, self.gap = master.copied(), master.pool, gap
        sizes = np.array([part.size + 1.0 for part in master.parts])
        self._shares = sizes / sizes.sum()
        self._tolerances = gap * abs(master.dual.bound) * self._shares / 4
        self._open = master.relaxations

    def lead(self, seconds: float) -> bool:
        """Choose the leading columns in about `seconds`, and return whether any changed.

        The first time, each part gets at least one plunge. Later it changes its choice only for a better one.
        """
        end, master, before = time.monotonic() + seconds, self.master, dict(self.master.held)
        # Large, flexible parts choose last, since they can absorb what is left of the limits.
        order = sorted(
            range(len(master.parts)), key=lambda at: (-master.parts[at].largest_step, self._shares[at])
        )
        for batch, left in self._batches(order):
            allowed = (end - time.monotonic()) * min(len(batch), self.pool.size) / left * self._shares
            master.each(self._lead, {at: (master.beside(at), allowed[at]) for at in batch})
            master.settle(self.gap / 10, self.pool.seconds_left, _ROUNDS_A_BATCH)
        return any(chosen is not before.get(at) for at, chosen in master.held.items())

    def fill(self) -> list[Array] | None:
        """Return a point for each part, such that together they keep the limits, or None if it gave up."""
        master, points = self.master.copied(), dict[int, Array]()

        def filled(batch: list[int]) -> dict[int, Array]:
            return master.each(self._filled, {at: (master.beside(at), master) for at in batch})

        # Nothing makes up for the rounding of the last part, so that is the finest.
        order = sorted(master.held, key=lambda at: -master.parts[at].grains.sum())
        for batch, _ in self._batches(order):
            for at, x in filled(batch).items():
                points[at] = x if len(batch) == 1 or master.leaves_room(at, x) else filled([at])[at]
                master.decide(at, points[at])
            master.settle(self.gap / 10, self.pool.seconds_left, _ROUNDS_A_BATCH)
        return [points[at] for at in sorted(points)] if len(points) == len(master.parts) else None

    def _batches(self, order: list[int]) -> Iterator[tuple[list[int], float]]:
        """Yield the parts that choose side by side, and the share of the work that is left with them."""
        while order and (self.hurried or self.pool.seconds_left):
            count = max(len(order) // _BATCHES, min(self.pool.size, (len(order) + 1) // 2, 2))
            yield order[:count], self._shares[order].sum()
            order = order[count:]

    def _lead(self, at: int, part: Part, seconds: float) -> None:
        end, master = time.monotonic() + seconds, self.master
        relaxation = Relaxation(self.pool, part, self._open[at])
        coarse, fine = (None, relaxation) if master.has_cuts else (relaxation, None)
        tree = BranchAndBound(coarse, fine, self._tolerances[at])
        if at in master.held:
            present = Relaxation(self.pool, part, master.relaxations[at])
            present.hold(master.held[at], master.held[at])
            if (value := present.solve(self.pool.seconds_left, ALL_ROUNDS).run.bound) is not None:
                tree.cutoff = value
        else:
            tree.find_leaf(hurried=self.hurried)
        tree.search(end - time.monotonic(), math.inf if master.has_cuts else FIRST_NODES)
        if tree.leaf is not None or at not in master.held:
            x = master.fallback[at] if tree.leaf is None else tree.leaf[: master.parts[at].size]
            master.hold(at, x[part.leading].round(), x)

    def _filled(self, at: int, part: Part, master: Master) -> Array:
        search = PartSearch(self.pool, part, Relaxation(self.pool, part, master.relaxations[at]))
        search.offer(rounded(search.relaxation, master.held[at], self._tolerances[at], hurried=self.hurried))
        if search.x is None and (self.hurried or self.pool.seconds_left):
            search.find_point(self.gap * self._shares[at])
        return master.fallback[at] if search.x is None else search.x[: master.parts[at].size]


_NODES_A_STEP = 150
_SHARE_FOR_A_FIRST_LEAF, _LONGEST_FOR_A_FIRST_LEAF = 0.15, 15.0


class LeafSearch:
    """Finds points for a part with tight rows: it looks for good leaves without cuts, and rounds them."""

    def __init__(self, best: PartSearch, gap: float) -> None:
        """The points go to `best`. `gap` is relative."""
        self.best, self.gap, self._seconds = best, gap, 0.0
        self._coarse = Relaxation(best.pool, best.part.coarse())
        self._tree, self.fine = BranchAndBound(self._coarse, None), Relaxation(best.pool, best.part)

    def begin(self) -> bool:
        """Look for a first point, whatever the time, and return whether there is one."""
        tree, pool, hasty = self._tree, self.best.pool, BranchAndBound(self._coarse, None)
        end = time.monotonic() + min(_SHARE_FOR_A_FIRST_LEAF * pool.seconds_left, _LONGEST_FOR_A_FIRST_LEAF)
        hasty.find_leaf()
        self.best.prove(hasty.bound)
        if hasty.leaf is None:
            return False
        tree.leaf, tree.leaf_value = hasty.leaf, hasty.leaf_value
        tree.tolerance = self.gap * abs(hasty.leaf_value) / 10
        while tree.is_open and time.monotonic() < end and pool.seconds_left:
            tree.probe_and_dive(_NODES_A_STEP)
        return self._round(hurried=True)

    def promise(self) -> float:
        """What a better leaf may gain, over the time spent."""
        tree = self._tree
        return 0.3 * (tree.leaf_value - tree.bound) / (self._seconds + 2) if tree.is_open else 0.0

    def step(self) -> None:
        """Search on, and round a better leaf."""
        began = time.monotonic()
        self._tree.probe_and_dive(_NODES_A_STEP)
        self._round(hurried=False)
        self._seconds += time.monotonic() - began

    def _round(self, *, hurried: bool) -> bool:
        tree, x = self._tree, None
        self.best.prove(tree.bound)
        if tree.leaf is not None:
            chosen, tree.leaf = tree.leaf[self.best.part.leading].round(), None
            cutoff = math.inf if hurried else self.best.value - tree.tolerance
            x = rounded(self.fine, chosen, self.gap * abs(tree.leaf_value), hurried=hurried, cutoff=cutoff)
            self.best.offer(x)
        return x is not None


_MEMBERS = 8
_PARTS = 3
_STEP_SECONDS = 2.0
_MOST_IDLE_STEPS = 6


class NeighbourhoodSearch:
    """Improves the best point of joined parts, by optimising a few members of a few parts at a time."""

    def __init__(self, best: PartSearch, whole: Part, parts: Sequence[Part], seed: int) -> None:
        """`whole` is the part of `best`, with any cuts. It joins the `parts` and further shared columns."""
        self.best, self.whole = best, whole
        self.losses = np.ones(len(parts))
        """What each part may have to gain."""
        self._homes = np.repeat(np.arange(len(parts)), [part.size for part in parts])
        self._homes = np.pad(self._homes, (0, whole.size - len(self._homes)), constant_values=SHARED)
        self._member_homes = np.repeat(np.arange(len(parts)), [len(part.grains) for part in parts])
        self._following = whole.owners == SHARED
        self._following[whole.leading] = False
        self._random = np.random.default_rng(seed)
        self._rate, self._idle_steps = math.inf, 0

    def promise(self) -> float:
        """The recent gain a second, or 0 after several steps without one."""
        return self._rate if self._idle_steps < _MOST_IDLE_STEPS else 0.0

    def step(self) -> None:
        """Search random neighbourhoods for about two seconds."""
        best, pool, milp = self.best, self.best.pool, self.whole.milp
        began, before = time.monotonic(), best.value
        for _ in range(len(self._member_homes) // _MEMBERS + 1):
            if time.monotonic() - began > _STEP_SECONDS or not pool.seconds_left:
                break
            assert best.x is not None
            free, seconds = self._neighbourhood(), min(pool.seconds_left, _STEP_SECONDS)
            found = solved_again(pool, milp, best.x, free, seconds, best.aim / 300, warm=True, **QUICK)
            if found is not None and milp.value(found) < best.value - 1e-9 * abs(before):
                best.offer(settled(pool, self.whole, found, free))
        rate = (before - best.value) / (time.monotonic() - began + 1e-9)
        self._rate = max(rate if self._rate == math.inf else (self._rate + rate) / 2, 1e-12)
        self._idle_steps = 0 if before - best.value > best.aim / 300 else self._idle_steps + 1

    def _neighbourhood(self) -> Array:
        """Mark the free columns. Half of the members are from a part that has much to gain."""
        weights, count = np.maximum(self.losses, 0) + 1e-9, len(self.losses)
        first = self._random.choice(count, p=weights / weights.sum())
        others = self._random.choice(count, min(_PARTS - 1, count), replace=False)
        members = [np.flatnonzero(np.isin(self._member_homes, homes)) for homes in ([first], others)]
        chosen = np.concatenate([self._random.permutation(some)[: _MEMBERS // 2] for some in members])
        is_near = np.isin(self._homes, [first, *others, SHARED])
        return np.isin(self.whole.owners, chosen) | (self._following & is_near)
