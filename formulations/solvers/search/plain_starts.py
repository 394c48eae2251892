"""An NLP solver on its own: it gets each regime from a plain start, and we improve none of its points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.finishing import Stack
from formulations.solvers.search.lanes import Lanes, lanes_of
from formulations.solvers.search.regimes import Minima, Search, halves, variables_at
from formulations.solvers.search.regions import Regions

# Looser than any solver's own tolerance, and far tighter than what leaks through a big M.
_TOLERANCE = 1e-5
_BRANCHINGS = 60
_LARGEST_STACK = 64
# A regime that keeps a stack from converging this long is better solved alone.
_STACKED = {"mu_strategy": "adaptive", "max_iter": 60}
_ALONE = ({"mu_strategy": "adaptive"}, {"mu_strategy": "monotone"})


class Ended(NamedTuple):
    """How the solver ended in one box."""

    verdict: str
    message: str


_OUT_OF_TIME = Ended("stopped", "the time limit was reached")

Minimise = Callable[[Lanes, Regions, Array], tuple[Array, list[Ended]]]
"""From the lanes, their boxes and their starts to the solver's points, all in every variable of the model."""


class Reached(NamedTuple):
    """The best point that the solver found on its own, if any."""

    x: Array | None
    objective: float | None
    endings: dict[int, Ended]
    """For each regime: "solved", or else how the solver failed in it."""


def regime_by_regime(search: Search, regimes: Array, starts: Array, minimise: Minimise) -> Reached:
    """Give the solver each regime. Whole numbers are relaxed, then tried at floor and ceiling."""
    program, endings = search.program, {}
    _, low, high = search.regions.take(regimes)
    blank = np.zeros(len(regimes))
    boxes, waiting = Minima(regimes, low, high, blank, starts, blank), []
    best_x, best = None, np.inf
    for step in range(_BRANCHINGS):
        boxes = search.narrowed(boxes)
        if len(boxes.regime):
            region = Regions(search.source[boxes.regime], boxes.low, boxes.high)
            lanes = lanes_of(program, search.data, region)
            x, ended = minimise(lanes, region, boxes.x)
            objective, x = judged(lanes, region, x)
            loose = ((boxes.low < boxes.high) & program.whole).any(axis=1)
            for lane, one in enumerate(ended):
                # A floor or a ceiling may well lie outside its regime.
                if not step or one.verdict == "stopped":
                    endings[int(boxes.regime[lane])] = one
                if one.verdict == "solved" and loose[lane]:
                    waiting.append(boxes._replace(objective=objective, x=x).take(np.array([lane])))
                elif one.verdict == "solved" and objective[lane] < best:
                    best_x, best = x[lane], objective[lane]
        waiting = [one for one in waiting if one.objective[0] < best]
        if not waiting:
            break
        waiting.sort(key=lambda one: -one.objective[0])
        boxes = halves(program, waiting.pop())
    return Reached(best_x, None if best_x is None else float(best), endings)


def judged(lanes: Lanes, region: Regions, x: Array) -> tuple[Array, Array]:
    """The objective at a solver's points, infinite where one is not feasible, and all their variables."""
    z = lanes.snapped(lanes.start_at(x))
    objective = lanes.values(z)[0]
    sound = (lanes.violation(z) <= _TOLERANCE) & np.isfinite(objective)
    return np.where(sound, objective, np.inf), variables_at(lanes, z, region.low, region.high)


def in_this_process(ipopt: Ipopt) -> Minimise:
    """A Minimise by our Ipopt. Each call has a fixed cost, so it stacks regimes where it can."""

    def minimise(lanes: Lanes, region: Regions, starts: Array) -> tuple[Array, list[Ended]]:
        z, ended = lanes.start_at(starts), [Ended("solved", "there was nothing left to decide")] * len(lanes)
        stacks = np.array_split(np.arange(len(z)), -(-len(z) // _LARGEST_STACK))
        while stacks:
            index = stacks.pop()
            stack = Stack(lanes.take(index), z[index], np.zeros((len(index), len(lanes.rows))))
            if not stack.free.any():
                continue
            for settings in _ALONE if len(index) == 1 else [_STACKED]:
                answer = None if ipopt.out_of_time() else ipopt.solve(stack, stack.start, settings)
                if answer is None or answer.verdict == "solved":
                    break
            if answer and answer.verdict != "solved" and len(index) > 1:
                stacks += np.array_split(index, min(len(index), 8))
                continue
            if answer:
                z[index] = stack.unstacked(answer.point.x)
            for lane in index.tolist():
                ended[lane] = Ended(answer.verdict, answer.message) if answer else _OUT_OF_TIME
        return lanes.functions.variables(z, lanes.constants)[1], ended

    return minimise
