"""Improving a point by choosing a few members anew at a time, also from different parts."""

import math
import time
from collections.abc import Sequence

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.linear.crew import Crew
from formulations.solvers.linear.part import QUICK, SHARED, Part, joined, solved_again, split_among
from formulations.solvers.linear.tree import Tree

_MEMBERS = 8
_PARTS = 3
_STEP_SECONDS = 2.0
_MOST_IDLE_STEPS = 6


class Exchange:
    def __init__(self, crew: Crew, parts: Sequence[Part], limits: Array, points: Sequence[Array]) -> None:
        self.crew, self.parts = crew, parts
        whole = joined(parts).within(limits)
        self.whole = Tree(crew, whole, branching=False)
        """It holds the best point."""
        self.whole.offer(np.concatenate(points))
        self.losses = np.ones(len(parts))
        """What each part may have to gain."""
        self._homes = np.repeat(np.arange(len(parts)), [len(part.milp.cost) for part in parts])
        self._members = [np.unique(whole.owners[self._homes == at]) for at in range(len(parts))]
        self._following = whole.owners == SHARED
        self._following[whole.leading] = False
        self._random = np.random.default_rng(0)
        self._rate, self._idle_steps = math.inf, 0

    @property
    def points(self) -> list[Array]:
        assert self.whole.x is not None
        return split_among(self.parts, self.whole.x)

    def promise(self) -> float:
        return self._rate if self._idle_steps < _MOST_IDLE_STEPS and not self.whole.exhausted else 0.0

    def step(self) -> None:
        began, before, milp = time.monotonic(), self.whole.value, self.whole.milp
        for _ in range(sum(map(len, self._members)) // _MEMBERS + 1):
            if time.monotonic() - began > _STEP_SECONDS or not self.crew.seconds_left:
                break
            x = self.whole.x
            assert x is not None
            free, seconds = self._neighbourhood(), min(self.crew.seconds_left, _STEP_SECONDS)
            found = solved_again(self.crew, milp, x, free, seconds, self.whole.aim / 100, warm=True, **QUICK)
            if found is not None and milp.value(found) < self.whole.value - 1e-9 * abs(before):
                self.whole.offer_settled(found, free)
        rate = (before - self.whole.value) / (time.monotonic() - began + 1e-9)
        self._rate = max(rate if self._rate == math.inf else (self._rate + rate) / 2, 1e-12)
        self._idle_steps = 0 if before - self.whole.value > self.whole.aim / 100 else self._idle_steps + 1

    def _neighbourhood(self) -> Array:
        """Half of its members are from a part that has much to gain."""
        weights, count = np.maximum(self.losses, 0) + 1e-9, len(self.parts)
        first = self._random.choice(count, p=weights / weights.sum())
        others = self._random.choice(count, min(_PARTS - 1, count), replace=False)
        members = [
            self._random.permutation(
                np.setdiff1d(np.concatenate([self._members[at] for at in homes]), SHARED)
            )
            for homes in ([first], others)
        ]
        chosen = np.concatenate([some[: _MEMBERS // 2] for some in members])
        return np.isin(self.whole.part.owners, chosen) | (
            self._following & np.isin(self._homes, [first, *others])
        )
