"""Make a plan of the clusters' points: one NLP, with their regimes fixed and the shared rows in force."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from formulations.solvers.backends.ipopt import Ipopt, warm_start
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.columns import Family
from formulations.solvers.decomposition.master import Mix, Shared
from formulations.solvers.decomposition.search_state import Column, Plan
from formulations.solvers.search.coupled_nlp import CoupledNlp, LinearPart
from formulations.solvers.search.finishing import Stack
from formulations.solvers.search.lanes import Lanes, lanes_of, objective_sizes
from formulations.solvers.search.regimes import variables_at
from formulations.solvers.search.regions import FEASIBILITY, Regions, tightened

_SETTINGS = warm_start(1e-4, 1e-4) | {"tol": 1e-10, "acceptable_tol": 1e-8, "max_iter": 200}


class _Part(NamedTuple):
    family: Family
    box: Regions
    lanes: Lanes
    z: Array


def plan_of(columns: list[Column], linear: Array, shared: Shared, prices: Array | None = None) -> Plan | None:
    """The plan with these points, if they meet the shared constraints."""
    value = sum(column.cost for column in columns) + shared.cost @ linear + shared.constant
    holds = np.isfinite(value) and shared.holds(columns, linear)
    return Plan(columns, linear, float(value), prices) if holds else None


def polished(
    columns: list[Column], linear: Array, families: list[Family], shared: Shared, ipopt: Ipopt
) -> Plan | None:
    """The best plan with the choices of these points, one a cluster."""
    return plan_from(
        Mix(columns, np.ones(len(columns)), linear, np.zeros(0), 0.0, True), families, shared, ipopt
    )


def plan_from(mix: Mix, families: list[Family], shared: Shared, ipopt: Ipopt) -> Plan | None:
    """The best plan with the choices of a rounded mix, if there is one."""
    points: dict[int, Array] = {}
    totals = np.zeros(shared.clusters)
    for index in np.flatnonzero(mix.weights > 0).tolist():
        column = mix.columns[index]
        points[column.cluster] = points.get(column.cluster, 0) + mix.weights[index] * column.x
        totals[column.cluster] += mix.weights[index]

    parts = []
    for family in families:
        program, data = family.program, family.weighted(1.0, np.zeros(len(shared.row_low)))
        x = np.array([points[cluster] / totals[cluster] for cluster in family.clusters])
        low, high = (np.where(program.whole, np.round(x), bound) for bound in (data.low, data.high))
        box, kept = tightened(program, data, Regions(np.arange(len(x)), low, high))
        if len(kept) < len(x):
            return None
        lanes = lanes_of(program, data, box, watched=family.rows.shape[1])
        parts.append(_Part(family, box, lanes, lanes.start_at(x)))

    plans = [_plan(parts, [part.z for part in parts], mix.linear, shared, None)]
    plans.insert(0, _solved_together(parts, mix.linear, shared, ipopt))
    # Of two plans that differ by rounding, the one with prices is kept.
    return min(
        filter(None, plans),
        key=lambda plan: plan.value + 1e-9 * abs(plan.value) * (plan.prices is None),
        default=None,
    )


def _plan(
    parts: list[_Part], points: list[Array], linear: Array, shared: Shared, prices: Array | None
) -> Plan | None:
    columns: list[Column] = []
    for (family, box, lanes, _), z in zip(parts, points, strict=True):
        z = lanes.snapped(z)
        if (lanes.violation(z) > 10 * FEASIBILITY).any():
            return None
        columns += family.columns(box.source, variables_at(lanes, z, box.low, box.high))
    return plan_of(columns, linear, shared, prices)


def _solved_together(parts: list[_Part], linear: Array, shared: Shared, ipopt: Ipopt) -> Plan | None:
    """Ipopt's plan from these starts, with the prices of the shared constraints."""
    blank = [np.zeros((len(part.z), len(part.lanes.rows))) for part in parts]
    sizes = [
        objective_sizes(part.lanes.local(part.z, none), part.lanes.sizes(part.z))
        for part, none in zip(parts, blank, strict=True)
    ]
    size = float(np.median(np.concatenate(sizes))) if parts else 1.0
    stacks, usage = [], []
    for (family, _, lanes, z), none in zip(parts, blank, strict=True):
        target, last = np.full(none.shape, -1), len(family.program.rows)
        target[:, np.searchsorted(lanes.rows, np.arange(last - family.rows.shape[1], last))] = family.rows
        stacks.append(Stack(lanes, z, none, size, keep=target >= 0))
        target = target[stacks[-1].used]
        places = target[target >= 0], np.flatnonzero(target >= 0)
        usage.append(sparse.csr_array((np.ones(len(places[0])), places), (len(shared.row_low), len(target))))

    moving = ~shared.whole & (shared.low < shared.high)
    scale = np.maximum(np.abs(linear[moving]), 1.0)
    ranges = (values[moving] / scale for values in (shared.low, shared.high, linear))
    outer = LinearPart(shared.cost[moving] * scale / size, *ranges)
    couplings = sparse.hstack([*usage, shared.usage[:, moving] @ sparse.diags_array(scale)], format="csr")
    fixed_use = shared.usage @ np.where(moving, 0, linear)
    nlp = CoupledNlp([*stacks, outer], couplings, shared.row_low - fixed_use, shared.row_high - fixed_use)
    if not len(nlp.low) or (answer := ipopt.solve(nlp, nlp.start, _SETTINGS)).verdict != "solved":
        return None

    *points, rest = nlp.split(answer.point.x)
    linear = linear.copy()
    linear[moving] = rest * scale
    linear = np.where(linear - shared.low <= FEASIBILITY, shared.low, linear)
    # An interior point leaves a trace of a multiplier on a constraint that does not bind.
    prices = shared.usable(nlp.prices(answer.point.multipliers, least=1e-8) * size)
    return _plan(parts, list(map(Stack.unstacked, stacks, points)), linear, shared, prices)
