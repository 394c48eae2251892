"""`attach_curve`: an item's optimal cost as a piecewise-linear function of one key, in a linear block."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress, groupby, pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import identify_mutable_parameters, identify_variables
from pyomo.repn import generate_standard_repn

from formulations.errors import InputError
from formulations.models.blocks import attach, binary_of, check_block, check_links, least_of
from formulations.models.formulation import ExtraCosts
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import Block
from formulations.optimise.item.compiled import Compiled
from formulations.problems.keys import Values
from formulations.problems.problem import Problem, as_problem, objective_name_of
from formulations.solvers.backends.selection import request
from formulations.solvers.compile.admission import check_curve, range_of
from formulations.solvers.compile.symbolic import LOCK, Array
from formulations.solvers.search.regimes import Search

MOST_POINTS = 20_000
_FIRST_POINTS = 24
# The samples follow the curve to this share of the tolerance. The segments use the rest.
_SAMPLED = 0.15
_NARROWEST = 1e-9

Sampler = Callable[[Array], Array]
"""From values of the key to a line each: the value, the objective term, and the cost that scales errors."""


class Segment(NamedTuple):
    """A straight part of a curve: its two ends, and the cost at each."""

    start: float
    end: float
    at_start: float
    at_end: float

    @property
    def slope(self) -> float:
        """The cost's rise for each unit of the key."""
        return (self.at_end - self.at_start) / (self.end - self.start) if self.end > self.start else 0.0


def sampler(
    problem: Problem, key: str, bounds: tuple[float, float], extra_costs: ExtraCosts | None
) -> Sampler:
    """The block that `attach` gives, compiled with the linked key as one of its data."""
    model = pyo.ConcreteModel()
    model.level, model.item = pyo.Var(bounds=bounds, initialize=bounds[1]), pyo.Block()
    attach(model.item, problem, extra_costs=extra_costs, **{key: model.level})
    model.level.fix()
    compiled = Compiled(model.item, first=[model.level])
    scale = compiled.names.index("variable_cost" if objective_name_of(problem) == "variable_cost" else "cost")

    def sample(values: Array) -> Array:
        parameters = np.tile(compiled.recording.parameters, (len(values), 1))
        parameters[:, 0] = values
        search = Search(compiled.program, compiled.program.data(parameters), request(None, None, None).ipopt)
        for regime, reason in search.failures.items():
            raise InputError(
                f"attach_curve: at {key} = {values[search.source[regime]]:g} the item could not be solved "
                f"({reason.rstrip('.')}); narrow the bounds of {key}"
            )
        best, lines = search.best(), np.column_stack([values, np.full((len(values), 2), np.nan)])
        found = best >= 0
        objective, outputs = compiled.program.outputs(search.x[best[found]], parameters[found])
        lines[found, 1], lines[found, 2] = objective[:, 0], np.abs(outputs[:, scale])
        return lines

    return sample


def segments_of(sample: Sampler, low: float, high: float, tolerance: float) -> tuple[list[Segment], float]:
    """Few segments that follow the curve, and the largest error found. They skip its jumps and gaps."""
    points, joined = _sampled(sample, low, high, _SAMPLED * tolerance)
    segments, largest = [], 0.0
    for run in np.split(points, np.flatnonzero(~joined) + 1):
        first = 0
        while np.isfinite(run[first, 1]):
            last = min(first + 1, len(run) - 1)
            while last + 1 < len(run) and _error(run[first : last + 2]) <= (1 - _SAMPLED) * tolerance:
                last += 1
            largest = max(largest, _error(run[first : last + 1]))
            segments.append(Segment(*run[[first, last], :2].T.ravel().tolist()))
            if (first := last) == len(run) - 1:
                break
    return segments, largest


def _error(points: Array) -> float:
    """Of the chord through the first and the last point, as a share of the cost."""
    chord = np.interp(points[:, 0], points[[0, -1], 0], points[[0, -1], 1])
    return float((np.abs(points[:, 1] - chord) / np.maximum(points[:, 2], 1e-300)).max())


def _sampled(sample: Sampler, low: float, high: float, tolerance: float) -> tuple[Array, Array]:
    """Points in order, and for each two neighbours whether the curve runs straight between them."""
    values = np.linspace(low, high, _FIRST_POINTS)
    if low >= 0 and high > 0:
        values = np.append(values, np.geomspace(max(low, 1e-4 * high), high, _FIRST_POINTS)[1:-1])
    points = sample(np.unique(values))
    waiting, broken = list(pairwise(points)), set()
    while waiting:
        if len(points) > MOST_POINTS:
            raise InputError(f"attach_curve: the curve needs over {MOST_POINTS:,} points; raise tolerance")
        middles = sample(np.array([(left[0] + right[0]) / 2 for left, right in waiting]))
        points, finer = np.vstack([points, middles]), []
        for (left, right), middle in zip(waiting, middles, strict=True):
            three = np.array([left, middle, right])
            if np.isnan(three[:, 1]).all() or _error(three) <= tolerance:
                continue
            if right[0] - left[0] > _NARROWEST * max(abs(right[0]), 1e-3 * (high - low)):
                finer += [(left, middle), (middle, right)]
            else:
                broken |= {left[0], middle[0]}
        waiting = finer
    points = points[np.argsort(points[:, 0])]
    solved = np.isfinite(points[:, 1])
    return points, solved[:-1] & solved[1:] & ~np.isin(points[:-1, 0], list(broken))


# Each band has a copy of every term of a linked sum. More bands are tighter, and larger.
_BANDS, _MOST_CHORDS = 5, 20
_NAMES = ("link", "segment", "along", "share", "in_band", "rules", "objective_term", "error", "curve")


@dataclass(frozen=True)
class CurveOf:
    """What a curve's block was made from, so that the exact policy can be found later."""

    problem: Problem
    key: str
    extra_costs: ExtraCosts | None
    segments: list[Segment]


def attach_curve(
    block: Block,
    problem: Problem | Values,
    *,
    active: Any = None,
    tolerance: float = 1e-4,
    extra_costs: ExtraCosts | None = None,
    **link: Expr,
) -> Block:
    """Add a block for a MILP solver, whose `objective_term` is the item's optimal cost at one linked key.

    It is piecewise linear, and within `tolerance` of the cost; `block.error` is the largest share found.
    `active` is as for `attach`. After solving, `read_result` gives the exact policy.
    """
    problem, active = as_problem(problem), binary_of(active)
    check_block(block)
    check_links(problem, link)
    if len(link) != 1:
        raise InputError(
            f"attach_curve links exactly one key, as in demand=m.flow, and got {', '.join(link) or 'none'}; "
            "attach takes several"
        )
    if isinstance(tolerance, bool) or not isinstance(tolerance, Real) or not 1e-9 <= float(tolerance) < 1:
        raise InputError(
            f"tolerance = {tolerance!r}: expected a share of the cost from 1e-9 up, such as 1e-4"
        )
    if taken := [name for name in _NAMES if hasattr(block, name)]:
        raise InputError(
            f"{block.name} already has {', '.join(taken)}; rename yours, or attach to a sub-block"
        )
    ((key, value),) = link.items()
    linear = generate_standard_repn(value, quadratic=False)
    if not linear.is_linear():
        raise InputError(f"{key}: attach_curve needs a linear expression, to stay linear; attach takes any")
    low, high = compute_bounds_on_expr(value, ignore_fixed=True)
    if low is None or high is None:
        raise InputError(f"{key} is unbounded, so its curve has no end; give its variables both bounds")

    terms = [term for term in zip(linear.linear_coefs, linear.linear_vars, strict=True) if term[0]]
    is_count = not linear.constant and all(factor > 0 and one.is_binary() for factor, one in terms)
    is_count &= bool(terms) and not any(one.fixed for one in identify_variables(value))
    start = min(factor for factor, _ in terms) if is_count else max(low, least_of(problem, key))
    with LOCK:
        sample = sampler(problem, key, (low, high), extra_costs)
        segments, error = segments_of(sample, min(start, high), high, float(tolerance))
        if is_count:
            # A sum of binaries has no value between 0 and its smallest term.
            segments = segments_of(sample, 0.0, 0.0, 1.0)[0] + segments
    if not segments and active is None:
        raise InputError(
            f"attach_curve: no policy meets the item's limits for any {key} from {low:g} to {high:g}"
        )

    block.link = pyo.Expression(expr=value)
    block.segment, block.rules = pyo.Var(range(len(segments)), domain=pyo.Binary), pyo.ConstraintList()
    block.rules.add(sum(block.segment.values()) == (1 if active is None else active))
    block.along = pyo.Var(range(len(segments)), dense=False, domain=pyo.NonNegativeReals)
    if key == "demand" and is_count and len(terms) > 1:
        block.objective_term = pyo.Expression(expr=_by_term(block, segments, terms, (start, high)))
    else:
        cost, place = _along(block, segments, range(len(segments)))
        block.objective_term = pyo.Expression(expr=cost)
        if active is None or key == "demand":
            block.rules.add(block.link == place)
        else:
            block.rules.add(block.link - place >= low * (1 - active))
            block.rules.add(block.link - place <= high * (1 - active))
    block.error, block.curve = error, CurveOf(problem, key, extra_costs, segments)
    sources = (*identify_mutable_parameters(value), *identify_variables(value))
    block.as_sampled = [(one, range_of(one)) for one in sources]
    return block


def _along(block: Block, segments: list[Segment], chosen: Sequence[int]) -> tuple[Expr, Expr]:
    """The cost and the link's value, if one of these segments is chosen; and otherwise 0."""
    parts = [(segments[at], block.segment[at], block.along[at]) for at in chosen]
    for one, switch, along in parts:
        along.setub(one.end - one.start)
        block.rules.add(along <= along.ub * switch)
    cost = sum(one.at_start * switch + one.slope * along for one, switch, along in parts)
    return cost, sum(one.start * switch + along for one, switch, along in parts)


def _by_term(
    block: Block, segments: list[Segment], terms: list[tuple[float, Any]], span: tuple[float, float]
) -> Expr:
    """The cost, with each band of segments as a site of its own, to which whole customers are assigned.

    Without this, the relaxation serves any small demand at the average cost of the largest. A chord of a
    concave curve is a band by itself: it is dearer outside its own stretch, so no row need keep it there.
    """
    # A chord would bridge any stretch in which the item has no policy.
    joints = [span[0], *(end for one in segments[1:] for end in one[:2]), span[1]]
    unbroken = len(segments) > 1 and segments[0].end == 0 and joints[::2] == joints[1::2]
    last = range(len(segments))[-_MOST_CHORDS:] if unbroken else ()
    chords = [at for at in last if _never_undercuts(segments[at], segments)]
    widest = max((segment.end for segment in segments), default=0) or 1
    rest = (at for at in range(len(segments)) if at not in chords)
    by_size = groupby(rest, lambda at: int(_BANDS * (segments[at].start / widest) ** 0.25))
    bands = [list(band) for _, band in by_size]
    sites = range(len(bands) + len(chords))
    block.share = pyo.Var(sites, range(len(terms)), bounds=(0, 1))
    block.in_band = pyo.Var(range(len(bands)), bounds=(0, 1))
    costs = []
    for number, switch in enumerate([*block.in_band.values(), *(block.segment[at] for at in chords)]):
        shares = [block.share[number, term] for term in range(len(terms))]
        for share in shares:
            block.rules.add(share <= switch)
        weighed = list(zip((factor for factor, _ in terms), shares, strict=True))
        if number < len(bands):
            cost, place = _along(block, segments, bands[number])
            block.rules.add(switch == sum(block.segment[at] for at in bands[number]))
            block.rules.add(sum(factor * share for factor, share in weighed) == place)
            costs.append(cost)
        else:
            chord = segments[chords[number - len(bands)]]
            costs.append((chord.at_start - chord.slope * chord.start) * switch)
            costs += [chord.slope * factor * share for factor, share in weighed]
    for term, (_, variable) in enumerate(terms):
        block.rules.add(sum(block.share[number, term] for number in sites) == variable)
    return pyo.quicksum(costs)


def _never_undercuts(chord: Segment, segments: list[Segment]) -> bool:
    ends = [end for one in segments for end in ((one.start, one.at_start), (one.end, one.at_end))]
    return chord.end > chord.start and all(
        chord.at_start + chord.slope * (at - chord.start) >= cost - 1e-9 * abs(cost) for at, cost in ends
    )


def chosen_value(block: Block) -> float | None:
    """The linked key's value in a solved block, or None if the item is off."""
    check_curve(block)
    weights, value = [one.value for one in block.segment.values()], pyo.value(block.link, exception=False)
    if None in weights or (value is None and weights):
        raise InputError(f"{block.name} has not been solved; call a MILP solver, or solve_model, first")
    if any(min(weight, 1 - weight) > 1e-4 for weight in weights):
        raise InputError(f"{block.name} holds a relaxed point, whose segments are not whole; solve the MILP")
    chosen = next(compress(block.curve.segments, map(round, weights)), None)
    if chosen is None:
        return None
    # The solver's tolerance must not carry it over a jump.
    inside = min(max(value, chosen.start), chosen.end)
    return float(inside if abs(inside - value) <= 1e-5 * max(abs(value), 1) else value)
