"""The best point of every regime: by our search for many data sets, or by an NLP solver on its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.compile.program import UNBOUNDED, Data, Program
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.descent import Starts, descend, feasible_near, joined, starts_in, starts_near
from formulations.solvers.search.finishing import EMPTY, SOLVED, Stack, finish
from formulations.solvers.search.lanes import (
    FEASIBILITY,
    Lanes,
    Regions,
    choices_in,
    lanes_of,
    regions_of,
    tightened,
    whole_slack,
)

_BRANCHINGS, _OPEN_BOXES_A_REGIME = 200, 500
_RUNAWAY = 1e12
_UNBOUNDED = "it is unbounded, as the objective keeps improving along a variable; give each both bounds"
_TOO_MANY = "it has too many whole numbers to try"
# Looser than any solver's own tolerance, and far tighter than what leaks through a big M.
_TOLERANCE = 1e-5
_PLAIN_BRANCHINGS = 60
_LARGEST_STACK = 64
# A regime that keeps a stack from converging this long is better solved alone.
_STACKED = {"mu_strategy": "adaptive", "max_iter": 60}
_ALONE = ({"mu_strategy": "adaptive"}, {"mu_strategy": "monotone"})


class Minima(NamedTuple):
    """Local minima, each with the box that it was found in."""

    regime: Array
    low: Array
    high: Array
    objective: Array
    x: Array
    multipliers: Array

    def take(self, index: Array) -> "Minima":
        """The minima at these positions."""
        return Minima(*(array[index] for array in self))


class Outer(NamedTuple):
    """What the search needs to know of variables that are an outer model's."""

    counted: list[int]
    """Whole numbers of which every value is tried."""
    starts: Array
    """A point for each data set, from which every regime also starts."""
    tied: list[int]
    """The variables that are copies of ones that many clusters share."""
    leeway: Array | float = np.inf
    """A relaxed minimum that lies this far above its data set's least is left relaxed, as a floor."""


class Search:
    """Screens every regime. `finish` then has Ipopt complete those that are wanted.

    The arrays have one entry a regime. Regimes that the linear rows rule out have none.
    """

    def __init__(self, program: Program, data: Data, ipopt: Ipopt, outer: Outer | None = None) -> None:
        self.program, self.data, self.ipopt, self._outer = program, data, ipopt, outer
        with np.errstate(all="ignore"):
            self.regions = regions_of(program, data, outer and outer.counted)
            self.source = self.regions.source
            self.choices = choices_in(program, self.regions.low)
            count = len(self.source)
            self.objective = np.full(count, np.inf)
            self.x = np.full((count, len(program.whole)), np.nan)
            self.outputs = np.full((count, len(program.tape.outputs)), np.nan)
            self.failures: dict[int, str] = {}
            """Why a regime's search is not complete. It may still have a feasible point."""
            self.runaways: dict[int, int] = {}
            """For a regime whose objective falls without end, the variable that it falls along."""
            self._slots = 1
            self._found: list[Minima] = []
            if count:
                self._screen()

    def best(self, among: Array | None = None) -> Array:
        """For each data set its best regime, or -1. Of equals the first wins, so rounding cannot decide."""
        objective = self.objective if among is None else np.where(among, self.objective, np.inf)
        return least_of_each(self.source, objective, len(self.data.low))

    def finish(self, regimes: Array | None = None) -> None:
        """Have Ipopt finish these regimes, by default all, and compute their outputs."""
        regimes = np.arange(len(self.source)) if regimes is None else np.unique(regimes[regimes >= 0])
        regimes = regimes[np.isfinite(self.objective[regimes])]
        if not len(regimes):
            return
        with np.errstate(all="ignore"):
            minima = self._minima.take(self._best_minimum[regimes])
            lanes = self._lanes(minima.regime, minima.low, minima.high)
            start = lanes.start_at(minima.x)
            z, verdict, messages = finish(lanes, start, minima.multipliers[:, lanes.rows], self.ipopt)
            for lane in np.flatnonzero(verdict != SOLVED).tolist():
                self.failures[int(regimes[lane])] = messages[lane]
            # A retry may wander off to another, worse minimum of the same regime.
            worse = lanes.values(z)[0] > minima.objective + 1e-9 * np.abs(minima.objective)
            z[worse] = start[worse]
            self.x[regimes] = variables_at(lanes, z, minima.low, minima.high)
            parameters = self.data.parameters[self.source[regimes]]
            objective, outputs = self.program.outputs(self.x[regimes], parameters)
            self.objective[regimes], self.outputs[regimes] = objective[:, 0], outputs

    def adopt(self, x: Array) -> None:
        """Also descend from another solver's point."""
        if len(regime := self.regime_at(x)):
            self.descend_from(regime, np.nan_to_num(x)[None, :])

    def descend_from(self, regimes: Array, points: Array) -> None:
        """Also start in each of these regimes from its point, if a feasible one is near."""
        with np.errstate(all="ignore"):
            _, low, high = self.regions.take(regimes)
            lanes = self._lanes(regimes, low, high)
            starts = feasible_near(lanes, np.arange(len(lanes)), lanes.start_at(points))
            if len(starts.z):
                self._keep(self._minimise(lanes, starts, regimes, low, high))

    def regime_at(self, x: Array) -> Array:
        """The regime whose disjuncts the point has chosen, as an array of one entry or none."""
        chosen = choices_in(self.program, np.nan_to_num(x)[None, :])
        return np.flatnonzero((self.choices == chosen).all(axis=1))[:1]

    def narrowed(self, minima: Minima) -> Minima:
        """Those whose boxes the linear rows do not rule out, with the boxes tightened."""
        boxes = Regions(self.source[minima.regime], minima.low, minima.high)
        boxes, kept = tightened(self.program, self.data, boxes)
        return minima.take(kept)._replace(low=boxes.low, high=boxes.high)

    def _lanes(self, regime: Array, low: Array, high: Array) -> Lanes:
        lanes = lanes_of(self.program, self.data, Regions(self.source[regime], low, high), slots=self._slots)
        self._slots = lanes.low.shape[1]
        return lanes

    def _screen(self) -> None:
        """Descend from the sampled starts of every regime, and from any start of an outer model."""
        regimes, (_, low, high) = np.arange(len(self.source)), self.regions
        lanes = self._lanes(regimes, low, high)
        starts = starts_in(lanes, self._outer.tied if self._outer else ())
        if self._outer is not None:
            movable = np.flatnonzero((lanes.low < lanes.high).any(axis=1))
            own = lanes.start_at(self._outer.starts[self.source])
            starts = joined(starts, feasible_near(lanes, movable, own[movable]))
        self._keep(self._minimise(lanes, starts, regimes, low, high))

    def _keep(self, minima: Minima) -> None:
        """Make the relaxed minima whole, and note each regime's best."""
        cutoff = np.full(len(self.data.low), np.inf)
        np.minimum.at(cutoff, self.source[minima.regime], minima.objective)
        cutoff += self._outer.leeway if self._outer else np.inf
        for _ in range(_BRANCHINGS):
            # A relaxed minimum that is whole already needs no second descent.
            rounded = np.where(self.program.whole, np.round(minima.x), minima.x)
            pin = (rounded == minima.x).all(axis=1, keepdims=True) & self.program.whole
            minima.low[pin] = minima.high[pin] = rounded[pin]
            loose = ((minima.low < minima.high) & self.program.whole).any(axis=1)
            if self._outer is not None:
                # Nothing is gained by branching where a whole point is already better.
                source, whole = self.source[minima.regime], minima.objective[~loose]
                np.minimum.at(cutoff, source[~loose], whole + 1e-12 * np.abs(whole))
                loose &= minima.objective < cutoff[source]
            self._found.append(minima.take(np.flatnonzero(~loose)))
            if not loose.any():
                break
            if self._outer is not None and self.ipopt.out_of_time():
                self.failures.update(dict.fromkeys(minima.regime.tolist(), "the time limit was reached"))
                break
            if loose.sum() > _OPEN_BOXES_A_REGIME * len(self.source):
                self.failures.update(dict.fromkeys(minima.regime.tolist(), _TOO_MANY))
                loose[np.argsort(minima.objective)[_OPEN_BOXES_A_REGIME:]] = False
            minima = self._branch(minima.take(_distinct(minima, np.flatnonzero(loose))))
        else:
            self.failures.update(dict.fromkeys(minima.regime.tolist(), _TOO_MANY))

        self._minima = Minima(*map(np.concatenate, zip(*self._found, strict=True)))
        self._best_minimum = least_of_each(self._minima.regime, self._minima.objective, len(self.source))
        solved = self._best_minimum >= 0
        self.objective[solved] = self._minima.objective[self._best_minimum[solved]]
        self.x[solved] = self._minima.x[self._best_minimum[solved]]

    def _minimise(self, lanes: Lanes, starts: Starts, regime: Array, low: Array, high: Array) -> Minima:
        """Descend from each start in the lanes' boxes. Where that does not settle, Ipopt takes over."""
        box, start, feasible = starts
        lanes, regime, low, high = lanes.take(box), regime[box], low[box], high[box]
        z, multipliers, settled = descend(lanes, start)
        if len(unsettled := np.flatnonzero(~settled)):
            retried, verdict, messages = finish(lanes.take(unsettled), start[unsettled], None, self.ipopt)
            z[unsettled], multipliers[unsettled], settled[unsettled] = retried, 0, verdict == SOLVED
            # A start that leads nowhere matters only if no other start of its regime does better.
            objective, reached = lanes.values(z)[0], np.full(len(self.source), np.inf)
            np.minimum.at(reached, regime[settled], objective[settled])
            beaten = feasible & (reached[regime] <= objective)
            for position, lane in enumerate(unsettled):
                is_empty = verdict[position] == EMPTY and not feasible[lane]
                if not (settled[lane] or is_empty or beaten[lane]):
                    self.failures[int(regime[lane])] = messages[position]
            settled |= feasible

        objective, x = lanes.functions.variables(z, lanes.constants)
        objective = objective[:, 0]
        away = (np.abs(x) > _RUNAWAY) & (np.where(x > 0, high, -low) >= UNBOUNDED)
        for at, variable in np.argwhere(away[:, self.program.kept]).tolist():
            self.runaways[int(regime[at])] = int(self.program.kept[variable])
            self.failures[int(regime[at])], settled[at] = _UNBOUNDED, False
        all_multipliers = np.zeros((len(z), lanes.all_rows))
        all_multipliers[:, lanes.rows] = multipliers
        minima = Minima(regime, low, high, objective, x, all_multipliers)
        return minima.take(np.flatnonzero(settled & np.isfinite(objective)))

    def _branch(self, parents: Minima) -> Minima:
        children = self.narrowed(halves(self.program, parents, pin_last=self._outer is None))
        regime, low, high = children.regime, children.low, children.high
        lanes = self._lanes(regime, low, high)
        return self._minimise(lanes, starts_near(lanes, lanes.start_at(children.x)), regime, low, high)


def halves(program: Program, parents: Minima, *, pin_last: bool = True) -> Minima:
    """Split each box at a whole number's relaxed value.

    `pin_last` fixes the last one at its floor and ceiling, which is enough for one item on its own.
    """
    count = len(parents.regime)
    loose = (parents.low < parents.high) & program.whole
    distance = np.where(loose, np.abs(parents.x - np.round(parents.x)), -1)
    lane, variable = np.arange(count), distance.argmax(axis=1)
    value = parents.x[lane, variable]
    is_whole = distance[lane, variable] <= whole_slack(value)
    floor = np.where(is_whole, np.round(value), np.floor(value))
    pin = is_whole | ((loose.sum(axis=1) == 1) & pin_last)

    children = parents.take(np.tile(lane, 2))
    low, high = parents.low[lane, variable], parents.high[lane, variable]
    children.low[lane, variable] = np.where(pin, np.maximum(low, floor), low)
    children.high[lane, variable] = np.minimum(high, floor)
    children.low[count + lane, variable] = np.maximum(low, floor + 1)
    children.high[count + lane, variable] = np.where(pin, np.minimum(high, floor + 1), high)
    wanted = np.concatenate([np.ones(count, dtype=bool), ~is_whole])
    return children.take(np.flatnonzero(wanted))


def variables_at(lanes: Lanes, z: Array, low: Array, high: Array) -> Array:
    """Every variable of the model. One that is all but on a bound is put on it."""
    x = lanes.functions.variables(z, lanes.constants)[1]
    for bound in (low, high):
        x = np.where(np.abs(x - bound) <= 10 * FEASIBILITY * np.abs(bound), bound, x)
    return x


def least_of_each(group: Array, values: Array, groups: int) -> Array:
    """For each group the first index with its least finite value, to within rounding, or -1."""
    least = np.full(groups, np.inf)
    np.minimum.at(least, group, values)
    ties = np.flatnonzero(np.isfinite(values) & (values <= (least + 1e-13 * np.abs(least))[group]))
    best = np.full(groups, -1)
    best[group[ties[::-1]]] = ties[::-1]
    return best


def _distinct(minima: Minima, index: Array) -> Array:
    """Without the repeats that come from several starts in one basin."""
    index = index[np.lexsort((minima.objective[index], minima.regime[index]))]
    x, low, high, regime = minima.x[index], minima.low[index], minima.high[index], minima.regime[index]
    same_box = (regime[1:] == regime[:-1]) & ((low[1:] == low[:-1]) & (high[1:] == high[:-1])).all(axis=1)
    repeat = same_box & np.isclose(x[1:], x[:-1], rtol=1e-7, atol=1e-12).all(axis=1)
    return np.concatenate([index[:1], index[1:][~repeat]])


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
    for step in range(_PLAIN_BRANCHINGS):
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
