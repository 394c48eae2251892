"""Ipopt finishes the plans: their blocks in one NLP, with whatever is whole held where the sweep left it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from formulations.optimise.joint_orders.orders import Unit, UnitPlan, figures_in
from formulations.optimise.joint_orders.priced import (
    CYCLE,
    FIGURES,
    VALUE,
    WATCHED,
    BlockPool,
    size_of,
    with_prices,
)
from formulations.solvers.backends.ipopt import warm_start
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.master import coupled, held
from formulations.solvers.search.regions import FEASIBILITY

_NEARBY = warm_start(1e-7, 1e-7) | {"tol": 1e-10, "acceptable_tol": 1e-8, "max_iter": 60}

_EntryAt = tuple[int, Array, Array]
"""An entry's position among those of some plans, its variables and its figures."""


class Cap(NamedTuple):
    """A limit on the sum of a figure, over all units or over the one at position `unit`."""

    figure: int
    value: float
    unit: int | None = None


def with_points(pool: BlockPool, units: Sequence[Unit], plans: Sequence[UnitPlan]) -> list[UnitPlan]:
    """The plans with the variables of their blocks, and with the figures that the blocks themselves give."""
    lacking = {at: plan for at, plan in enumerate(plans) if not plan.points}
    if not lacking:
        return list(plans)
    entries = np.concatenate([units[at].entries for at in lacking])
    cycles = np.concatenate([plan.cycles for plan in lacking.values()])
    regimes = np.concatenate([plan.joint.regimes for plan in lacking.values() if plan.joint])
    prices = np.vstack([np.tile(plan.prices, (len(plan.cycles), 1)) for plan in lacking.values()])
    found: list[_EntryAt] = []
    for at, priced, data in pool.groups(entries):
        data = with_prices(priced.in_regimes(data, regimes[at]), prices[at])
        x = priced.best_at(data, cycles[at], pool.ipopt)
        # A cycle at the very end of its range may be past it by rounding.
        for nudge in (1 - 2 * FEASIBILITY, 1 + 2 * FEASIBILITY):
            if (lost := np.isnan(x).any(axis=1)).any():
                x[lost] = priced.best_at(data, nudge * cycles[at], pool.ipopt)[lost]
        found += zip(at.tolist(), x, priced.figures(x, data), strict=True)
    complete = iter(_moved(list(lacking.values()), found))
    return [plan if plan.points else next(complete) for plan in plans]


def _moved(plans: Sequence[UnitPlan], found: list[_EntryAt]) -> list[UnitPlan]:
    """The plans, with all their entries at these points."""
    _, points, rows = zip(*sorted(found, key=lambda entry: entry[0]), strict=True)
    figures, starts = np.array(rows), np.cumsum([0, *(len(plan.cycles) for plan in plans)])
    each = zip(plans, map(slice, starts, starts[1:]), strict=True)
    return [plan._replace(figures=figures[own], points=points[own]) for plan, own in each]


@np.errstate(all="ignore")
def finish(
    pool: BlockPool, units: Sequence[Unit], plans: Sequence[UnitPlan], caps: Sequence[Cap], aim: Array
) -> tuple[list[UnitPlan], Array] | tuple[None, None]:
    """Minimise the figures as priced by `aim`. Gives the plans and the caps' prices, if Ipopt gets there."""
    plans = with_points(pool, units, plans)
    entries, figures = np.concatenate([unit.entries for unit in units]), figures_in(plans)
    if not np.isfinite(figures).all() or pool.ipopt.out_of_time():
        return None, None
    points = [point for plan in plans for point in plan.points]
    counts = [len(unit.entries) for unit in units]
    pinned = np.repeat([bool(plan.joint and not plan.joint.movable) for plan in plans], counts)
    size = (size_of(figures, aim) or 1.0) / len(entries)

    groups, parts = list(pool.groups(entries)), []
    for at, priced, data in groups:
        x = np.array([points[position] for position in at])
        cycles = np.where(pinned[at], x[:, priced.cycle], [[0.0], [np.inf]])
        part = held(priced.program, with_prices(data, aim).within(priced.cycle, *cycles), x, WATCHED)
        if part is None:
            return None, None
        parts.append(part)
    couplings, low, high = _couplings(plans, caps)
    scales = abs(couplings) @ np.abs(figures.ravel())
    watched = np.concatenate([at for at, _, _ in groups])[:, None] * len(FIGURES) + CYCLE + np.arange(WATCHED)
    nlp = coupled(parts, size, couplings[:, watched.ravel()], low, high, np.where(scales, scales, 1.0))
    verdict, reached = "solved", nlp.start
    if len(reached.x):
        verdict, reached, _, _ = pool.ipopt.solve(nlp, nlp.start, _NEARBY)
    if verdict != "solved" or nlp.violation(reached.x) > 10 * FEASIBILITY:
        return None, None

    found, each = list[_EntryAt](), zip(groups, parts, nlp.parts, nlp.split(reached.x), strict=True)
    for (at, priced, data), part, stack, z in each:
        x = part.points(stack.unstacked(z))
        found += zip(at.tolist(), x, priced.figures(x, data), strict=True)
    finished = [plan._replace(cycles=plan.figures[:, CYCLE].copy()) for plan in _moved(plans, found)]
    return finished, np.maximum(nlp.prices(reached.multipliers)[: len(caps)] * size, 0)


def _couplings(plans: Sequence[UnitPlan], caps: Sequence[Cap]) -> tuple[sparse.csr_array, Array, Array]:
    """The rows between blocks, on all figures of all entries: caps, thresholds and the shared cycles."""
    starts = np.cumsum([0, *(len(plan.cycles) for plan in plans)])
    terms, lows, highs = list[tuple[int, int, float]](), list[float](), list[float]()

    def add_row(figure: int, weights: Mapping[int, float], low: float, high: float) -> None:
        terms.extend((len(lows), entry * len(FIGURES) + figure, weight) for entry, weight in weights.items())
        lows.append(low)
        highs.append(high)

    for figure, value, unit in caps:
        members = range(starts[-1]) if unit is None else range(starts[unit], starts[unit + 1])
        add_row(figure, dict.fromkeys(members, 1), -np.inf, value)
    for plan, first in zip(plans, starts.tolist(), strict=False):
        if (joint := plan.joint) and joint.threshold:
            on_every_order = first + np.flatnonzero(joint.multiples == 1)
            add_row(VALUE, dict.fromkeys(on_every_order, 1), joint.threshold, np.inf)
        if joint and joint.movable:
            for at, multiple in enumerate(joint.multiples[1:].tolist(), first + 1):
                add_row(CYCLE, {at: 1, first: -multiple}, 0, 0)
    rows, columns, weights = np.reshape(terms, (-1, 3)).T
    shape = len(lows), starts[-1] * len(FIGURES)
    matrix = sparse.csr_array((weights, (rows.astype(int), columns.astype(int))), shape=shape)
    return matrix, np.array(lows), np.array(highs)
