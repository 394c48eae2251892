"""Ipopt finishes the plans: their blocks in one NLP, with whatever is whole held where the sweep left it."""

from collections.abc import Sequence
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
from formulations.solvers.search.coupled_nlp import CoupledNlp
from formulations.solvers.search.finishing import Stack
from formulations.solvers.search.lanes import lanes_of
from formulations.solvers.search.regimes import variables_at
from formulations.solvers.search.regions import FEASIBILITY, Regions, tightened

_NEARBY = warm_start(1e-7, 1e-7) | {"tol": 1e-10, "acceptable_tol": 1e-8, "max_iter": 60}


class Cap(NamedTuple):
    """A limit on the sum of a figure, over all units or over the one at position `unit`."""

    figure: int
    value: float
    unit: int | None = None


class Polished(NamedTuple):
    """The plans that Ipopt reached, and its multipliers."""

    plans: list[UnitPlan]
    prices: Array
    """Of the caps."""


def with_points(pool: BlockPool, units: Sequence[Unit], plans: Sequence[UnitPlan]) -> list[UnitPlan]:
    """The plans with the variables of their blocks, and with the figures that the blocks themselves give."""
    asked = [(at, plan, plan.joint) for at, plan in enumerate(plans) if plan.joint and not plan.points]
    if not asked:
        return list(plans)
    entries = np.concatenate([units[at].entries for at, _, _ in asked])
    cycles = np.concatenate([plan.cycles for _, plan, _ in asked])
    regimes = np.concatenate([joint.regimes for _, _, joint in asked])
    prices = np.vstack([np.tile(plan.prices, (len(plan.cycles), 1)) for _, plan, _ in asked])
    points: list[Array] = [cycles] * len(entries)
    figures = np.empty((len(entries), len(FIGURES)))
    for at, priced, data in pool.groups(entries):
        data = with_prices(priced.in_regimes(data, regimes[at]), prices[at])
        x = priced.best_at(data, cycles[at], pool.ipopt)
        # A cycle at the very end of its range may be past it by rounding.
        for nudge in (1 - 2 * FEASIBILITY, 1 + 2 * FEASIBILITY):
            if (lost := np.isnan(x).any(axis=1)).any():
                x[lost] = priced.best_at(data, nudge * cycles[at], pool.ipopt)[lost]
        figures[at] = priced.figures(x, data)
        for position, point in zip(at.tolist(), x, strict=True):
            points[position] = point
    complete, start = list(plans), 0
    for number, plan, _ in asked:
        part = slice(start, start := start + len(plan.cycles))
        complete[number] = plan._replace(figures=figures[part], points=points[part])
    return complete


def finish(
    pool: BlockPool, units: Sequence[Unit], plans: Sequence[UnitPlan], caps: Sequence[Cap], aim: Array
) -> Polished | None:
    """Minimise the figures as priced by `aim`, from these plans. None if Ipopt does not get there."""
    plans = with_points(pool, units, plans)
    entries, figures = np.concatenate([unit.entries for unit in units]), figures_in(plans)
    if not np.isfinite(figures).all() or pool.ipopt.out_of_time():
        return None
    points = [point for plan in plans for point in plan.points]
    counts = [len(unit.entries) for unit in units]
    pinned = np.repeat([bool(plan.joint and not plan.joint.movable) for plan in plans], counts)
    size = (size_of(figures, aim) or 1.0) / len(entries)

    # `place` says which row of the whole NLP holds each watched figure of each entry.
    stacks, parts, place, count = [], [], np.zeros((len(entries), WATCHED), dtype=int), 0
    for at, priced, data in pool.groups(entries):
        program, x = priced.program, np.array([points[position] for position in at])
        whole, cycles = np.round(x[:, program.whole]), x[:, priced.cycle]
        data = with_prices(data, aim).within(program.whole, whole, whole)
        data = data.within(
            priced.cycle, np.where(pinned[at], cycles, 0), np.where(pinned[at], cycles, np.inf)
        )
        with np.errstate(all="ignore"):
            boxes, kept = tightened(program, data, Regions(np.arange(len(x)), data.low, data.high))
            if len(kept) < len(x):
                return None
            lanes = lanes_of(program, data, boxes, watched=WATCHED)
            watched = (lanes.rows >= len(program.rows) - WATCHED) & (lanes.rows < len(program.rows))
            stack = Stack(lanes, lanes.start_at(x), np.zeros(lanes.row_low.shape), size, watched)
        place[at] = count + (np.cumsum(stack.used).reshape(stack.used.shape) - 1)[:, watched]
        count += len(stack.row_low)
        stacks.append(stack)
        parts.append((at, priced, data, boxes))

    starts = np.cumsum([0, *counts])
    nlp = CoupledNlp(stacks, *_couplings(plans, caps, starts, place, figures, count))
    z, multipliers = nlp.start.x, nlp.start.multipliers
    if len(z):
        with np.errstate(all="ignore"):
            verdict, (z, multipliers, _), _, _ = pool.ipopt.solve(nlp, nlp.start, _NEARBY)
        if verdict != "solved":
            return None
    if nlp.violation(z) > 10 * FEASIBILITY:
        return None

    for stack, own, (at, priced, data, boxes) in zip(stacks, nlp.split(z), parts, strict=True):
        x = variables_at(stack.lanes, stack.lanes.snapped(stack.unstacked(own)), boxes.low, boxes.high)
        figures[at] = priced.figures(x, data)
        for position, point in zip(at.tolist(), x, strict=True):
            points[position] = point
    finished = [
        plan._replace(figures=figures[own], cycles=figures[own, CYCLE], points=points[own])
        for plan, own in zip(plans, map(slice, starts, starts[1:]), strict=False)
    ]
    return Polished(finished, np.maximum(nlp.prices(multipliers)[: len(caps)] * size, 0))


def _couplings(
    plans: Sequence[UnitPlan], caps: Sequence[Cap], starts: Array, place: Array, figures: Array, count: int
) -> tuple[sparse.csr_array, Array, Array, Array]:
    """The rows between blocks, which are linear in their figures: caps, thresholds and the shared cycles."""
    rows: list[tuple[Array, int, Array, float, float]] = []
    for figure, value, unit in caps:
        members = np.arange(starts[-1]) if unit is None else np.arange(starts[unit], starts[unit + 1])
        rows.append((members, figure, np.ones(len(members)), -np.inf, value))
    for plan, first in zip(plans, starts.tolist(), strict=False):
        if (joint := plan.joint) and joint.threshold:
            members = first + np.flatnonzero(joint.multiples == 1)
            rows.append((members, VALUE, np.ones(len(members)), joint.threshold, np.inf))
        if joint and joint.movable:
            for at, multiple in enumerate(joint.multiples[1:].tolist(), first + 1):
                rows.append((np.array([at, first]), CYCLE, np.array([1, -multiple]), 0, 0))
    scales = np.array(
        [np.abs(figures[members, figure] * weights).sum() or 1.0 for members, figure, weights, *_ in rows]
    )
    weights = np.concatenate([[], *(row[2] for row in rows)])
    columns = np.concatenate([[], *(place[members, figure - CYCLE] for members, figure, *_ in rows)])
    ends = np.cumsum([0, *(len(row[0]) for row in rows)])
    low, high = (np.array([row[side] for row in rows]) for side in (3, 4))
    return sparse.csr_array((weights, columns.astype(int), ends), shape=(len(rows), count)), low, high, scales
