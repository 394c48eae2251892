"""The best objective at each length of the cycle, and the regime that gives it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from formulations.errors import InputError
from formulations.models.formulation import COMPONENT, ExtraCosts, Layout, formulation_of
from formulations.optimise.item.compiled import Compiled, compiled_for
from formulations.optimise.item.solve import searched
from formulations.results.result import Result
from formulations.solvers.backends.selection import request
from formulations.solvers.compile.symbolic import LOCK, Array
from formulations.solvers.search.regimes import Search

POINTS = 120
# The window, in multiples of the best cycle. It stretches up to _RIVALS for another regime's best point.
_SHORTEST, _LONGEST, _RIVALS = 0.4, 2.2, 3.5
_MARGIN = 1.15
# Each round cuts the step across a border into this many.
_ROUNDS, _CUTS = 2, 12
_NEIGHBOURS = 3
_kind, _cycle = attrgetter("status", "regime"), attrgetter("cycle_time")


class Point(NamedTuple):
    """The best policy with one cycle. Unless it is solved, it has no regime and its figures are NaN."""

    cycle_time: float
    status: str
    """"solved", "infeasible", or "failed" if the search was not complete."""
    regime: str | None = None
    objective: float = math.nan
    order_quantity: float = math.nan


@dataclass(frozen=True)
class Curve:
    """The best policy at each of many cycle times."""

    points: list[Point]
    """In order of the cycle."""
    isolated_by: str | None = None
    """What leaves only separate points feasible, if anything, in the general model's terms."""

    @property
    def runs(self) -> list[list[Point]]:
        """Neighbours with one status and regime. Between two runs the objective may jump."""
        return [list(run) for _, run in groupby(self.points, _kind)]


def curve_of(best: Result, others: Sequence[Result] = (), count: int = POINTS) -> Curve:
    """The curve around a solved result, wide enough to take in the `others`, which must be solved too."""
    problem, extra_costs = best.problem, extra_costs_of(best)
    formulation, marked = formulation_of(best.model), [best, *others]
    layout, values = formulation.layout(problem.values), formulation.in_general_terms(problem.values)
    cycles = np.array([result.cycle_time for result in marked], dtype=float)
    if values.get("production_time") is not None:
        assert best.objective is not None and best.order_quantity is not None
        only = Point(float(cycles[0]), "solved", best.regime, best.objective, best.order_quantity)
        return Curve([only], "production_time")
    rivals = [cycle for cycle in map(_cycle, best.regimes) if cycle and cycle < _RIVALS * cycles[0]]
    shortest = min(_SHORTEST * cycles[0], cycles.min() / _MARGIN)
    longest = max(_LONGEST * cycles[0], max([*cycles, *rivals]) * _MARGIN)

    with LOCK:
        compiled = compiled_for(problem, layout)
        if extra_costs or formulation.needs_check(layout.shape):
            compiled = searched(problem, request(None, None, None, warm_start=True), extra_costs)[0]
        points_at = partial(_points, compiled, layout, best.objective_name)
        if values.get("pack_size"):
            packs = [result.decisions["packs"] for result in marked]
            counts = _counts(packs, packs[0] * shortest / cycles[0], packs[0] * longest / cycles[0], count)
            return _isolated(points_at("order_quantity", counts * values["pack_size"]), "pack_size")
        if horizon := values.get("horizon"):
            orders = [result.decisions["n"] for result in marked]
            counts = _counts(orders, horizon / longest, horizon / shortest, count)
            return _isolated(points_at("cycle_time", horizon / counts), "horizon")
        return _traced(partial(points_at, "cycle_time"), np.geomspace(shortest, longest, count), cycles)


def extra_costs_of(result: Result) -> ExtraCosts | None:
    """A result's extra_costs. Refuses a result that has lost them by being pickled."""
    problem = result.problem
    with LOCK:
        names = compiled_for(problem, formulation_of(problem.model).layout(problem.values)).names
    for name in result.components:
        if COMPONENT + name not in names and name not in (result.extra_costs or {}):
            raise InputError(
                f"extra_costs[{name!r}] is in this result's cost, but its function is not in the result; "
                "solve the problem again with extra_costs"
            )
    return result.extra_costs


def _traced(points_at: Callable[[Array], list[Point]], grid: Array, solved: Array) -> Curve:
    """The curve over a grid and the cycles that are known to be solved, with more points at its borders."""
    points = points_at(np.union1d(grid, solved))
    for _ in range(_ROUNDS):
        borders = [(left, right) for left, right in pairwise(points) if _kind(left) != _kind(right)]
        if borders and not _contradicted(points, solved):
            steps = [np.linspace(one.cycle_time, two.cycle_time, _CUTS + 1)[1:-1] for one, two in borders]
            points = sorted(points + points_at(np.concatenate(steps)), key=_cycle)
    if _contradicted(points, solved):
        points = [one._replace(status="failed") if one.status == "infeasible" else one for one in points]
    return Curve(points)


def _contradicted(points: list[Point], feasible: Array) -> bool:
    """The feasible cycles are one interval. If the search finds a hole in it, its verdicts are in doubt."""
    known = [*feasible, *(point.cycle_time for point in points if point.status == "solved")]
    first, last = min(known), max(known)
    return any(point.status == "infeasible" and first <= point.cycle_time <= last for point in points)


def _points(
    compiled: Compiled, layout: Layout, objective_name: str, policy: str, values: Array
) -> list[Point]:
    """One search, with a copy of the data for each value at which the policy is pinned."""
    data = compiled.pinned(compiled.data([layout] * len(values)), policy, values)
    search = Search(compiled.program, data, request(None, None, None).ipopt)
    winners = search.best()
    search.finish(winners)
    doubtful = set(search.source[list(search.failures)].tolist())
    points = []
    for at, winner in enumerate(winners.tolist()):
        cycle = float(values[at]) if policy == "cycle_time" else math.nan
        if at in doubtful or (winner >= 0 and not np.isfinite(search.outputs[winner]).all()):
            points.append(Point(cycle, "failed"))
        elif winner < 0:
            points.append(Point(cycle, "infeasible"))
        else:
            figures = dict(zip(compiled.names, search.outputs[winner].tolist(), strict=True))
            regime = compiled.formulation.regime(compiled.shape, compiled.choices(search.choices[winner]))
            objective, quantity = figures[objective_name], figures["order_quantity"]
            points.append(Point(figures["cycle_time"], "solved", regime, objective, quantity))
    return points


def _counts(marked: list[int], fewest: float, most: float, count: int) -> Array:
    """The whole numbers in a range, thinned out if there are many, and always the best one's neighbours."""
    first, last = max(math.floor(fewest), 1), math.ceil(most)
    spread = np.arange(first, last + 1) if last - first < count else np.geomspace(first, last, count)
    near = np.arange(max(marked[0] - _NEIGHBOURS, 1), marked[0] + _NEIGHBOURS + 1)
    return np.unique(np.concatenate([np.round(spread), near, marked]))


def _isolated(points: list[Point], key: str) -> Curve:
    return Curve(sorted((point for point in points if point.status == "solved"), key=_cycle), key)
