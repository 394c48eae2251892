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


def narrow(crew: Crew, searches: Sequence[Search], is_enough: Callable[[], bool]) -> None:
    """Until `is_enough`, the time limit, or no search promises more."""
    running: dict[Future[Any], Search] = {}
    while crew.seconds_left and not is_enough():
        idle = {one: one.promise() for one in searches if one not in running.values()}
        best = sorted((one for one in idle if idle[one] > 0), key=idle.__getitem__, reverse=True)
        for search in best[: crew.size - len(running)]:
            running[crew.submit(search.step)] = search
        if not running:
            return
        for future in crew.finished(running):
            del running[future]
    crew.recall()
    for future in running:
        future.result()
