"""Giving the time to the searches that promise most."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, Protocol

from formulations.solvers.linear.crew import Crew
from formulations.solvers.linear.tree import Tree


class Search(Protocol):
    def promise(self) -> float:
        """By how much a second of work may narrow the gap. 0 once there is nothing to gain."""

    def step(self) -> None: ...


def aim(trees: Sequence[Tree], gap: float) -> None:
    """Give each tree its share of an absolute gap."""
    sizes = [abs(tree.value) + 1e-9 for tree in trees]
    total = sum(sizes)
    for tree, size in zip(trees, sizes, strict=True):
        tree.aim = 0.9 * gap * size / total


class Narrowing:
    def __init__(self, crew: Crew, searches: Sequence[Search]) -> None:
        self.crew, self.searches = crew, list(searches)
        self._running: dict[Future[Any], Search] = {}

    def meanwhile(self) -> None:
        """Give each idle thread one step to take."""
        for future in [future for future in self._running if future.done()]:
            future.result()
            del self._running[future]
        if not (self.crew.idle and self.crew.seconds_left):
            return
        waiting = {one: one.promise() for one in self.searches if one not in self._running.values()}
        best = sorted((one for one in waiting if waiting[one] > 0), key=waiting.__getitem__, reverse=True)
        for search in best[: self.crew.idle]:
            self._running[self.crew.submit(search.step)] = search

    def until(self, is_enough: Callable[[], bool]) -> None:
        """Or until the time limit, or no search promises more."""
        while self.crew.seconds_left and not is_enough():
            self.meanwhile()
            if not self._running:
                return
            self.crew.finished(self._running)
        self.crew.recall()
        for future in self._running:
            future.result()
