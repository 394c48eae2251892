"""Plots of costs: against the cycle, the fill rate or a shared limit, and by component."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from formulations.models.formulation import formulation_of
from formulations.optimise.item.cost_curve import POINTS, Curve, Point, curve_of, extra_costs_of
from formulations.optimise.item.solve import evaluate, saving_between, solve
from formulations.output.plots import canvas
from formulations.output.plots.canvas import Caption, Panel, letters_across
from formulations.output.plots.subject import answered, check_follows, objective_words
from formulations.output.views.totals import LimitCurve
from formulations.problems.uncertainty import HIGHEST_SERVICE, SERVICE_KEYS, is_random
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.result import Result
from formulations.results.text import amount, days, service, units

DECISION_POINTS = 9
_WIDEST_LINEAR = 25
_ISOLATED = {
    "pack_size": "Orders are whole packs; each point is one such order.",
    "horizon": "The horizon holds whole cycles, so only separate points are feasible.",
    "production_time": "The end of production is given and fixes the cycle, so one point is feasible.",
}


def draw_cost(axes: Axes, result: Result, points: int = POINTS, **policy: float | str | None) -> Caption:
    """Draw the objective against the cycle. `policy` may give today's order_quantity or cycle_time."""
    best, today = result.optimum or result, result if result.optimum else None
    check_follows(best)
    given: dict[str, Any] = {name: value for name, value in policy.items() if value is not None}
    if not (given or today) and (current := best.problem.values.get("current_order_quantity")):
        given = {"order_quantity": current}
    if given:
        today = evaluate(best.problem, extra_costs=best.extra_costs, warm_start=True, **given)
    curve = curve_of(best, [today] if today and today.cost is not None else [], points)

    name, unit = objective_words(best.model, best.objective_name)
    canvas.dress(axes, "Cycle (days)", f"{name.replace(' of cost', '').capitalize()} ({unit})")
    _set_range(axes, curve)
    keys = _shade(axes, curve, best.model)
    for run in [curve.points] if curve.isolated_by else curve.runs:
        if run[0].status == "solved":
            dots = curve.isolated_by or len(run) == 1
            look: dict[str, Any] = {"linestyle": "none", "marker": "."} if dots else {"linewidth": 1.8}
            objectives = [point.objective for point in run]
            axes.plot([_day(point) for point in run], objectives, color=canvas.INK, gid="curve", **look)

    notes = [_ISOLATED.get(curve.isolated_by or "", "")]
    role = "Optimum" if _is_best(best, curve) else "This plan"
    marks = [_mark(axes, best, role, name, gid="optimum", zorder=5)]
    if today and today.objective_term is not None and best.objective_term is not None:
        marks.append(_mark(axes, today, "Today", name, marker="D", color=canvas.RED, gid="today", zorder=4))
        saving = saving_between(best.objective_term, today.objective_term)
        basis = ", as a yearly equivalent" if formulation_of(best.model).present_value else ""
        if role == "Optimum":
            notes.append(f"The optimum saves {amount(saving)} a year against today's policy{basis}.")
    elif today:
        notes.append(f"Today's policy is not marked: {today.message}")
    axes.margins(y=0.16)
    return Caption(f"{name.capitalize()} against the cycle", marks + keys, " ".join(filter(None, notes)))


def _set_range(axes: Axes, curve: Curve) -> None:
    first, last = _day(curve.points[0]), _day(curve.points[-1])
    if last > _WIDEST_LINEAR * first:
        axes.set_xscale("log")
        axes.set_xlabel("Cycle (days, logarithmic)")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if last < 2000 * first else (1,)))
        axes.xaxis.set_major_formatter(lambda value, _: canvas.number(value))
        axes.xaxis.set_minor_formatter(NullFormatter())
    if curve.isolated_by:
        room = 0.03 * (last - first) or 0.3 * first
        first, last = max(first - room, 0.7 * first), last + room
    axes.set_xlim(first, last)


def _shade(axes: Axes, curve: Curve, model: str) -> list[Artist]:
    """Colour the cycles of each regime, hatch those without an answer, and return the legend's entries."""
    runs = curve.runs
    shades, keys = canvas.shades(model, (run[0].regime for run in runs if run[0].regime), 0.25)
    first, last = axes.get_xlim()
    edges = [first, *((_day(left[-1]) + _day(right[0])) / 2 for left, right in pairwise(runs)), last]
    shares = axes.transLimits.transform(axes.transScale.transform([(edge, 1) for edge in edges]))[:, 0]
    hatched = {}
    for run, (start, end), (left, right) in zip(runs, pairwise(edges), pairwise(shares), strict=True):
        status, regime = run[0].status, run[0].regime
        if regime is None:
            hatched[status] = axes.axvspan(start, end, **canvas.unanswered(status))
            continue
        tag, colour = shades[regime]
        axes.axvspan(start, end, facecolor=colour, edgecolor="white", gid=f"regime {regime}")
        if (right - left) * letters_across(axes) > len(tag) + 1.5:
            look: dict[str, Any] = {"fontsize": canvas.SMALL, "color": canvas.GREY}
            axes.text((left + right) / 2, 0.98, tag, transform=axes.transAxes, ha="center", va="top", **look)
    return [*keys, *hatched.values()]


def _mark(axes: Axes, result: Result, role: str, name: str, **look: Any) -> Artist:
    assert result.cycle_time and result.order_quantity is not None and result.objective is not None
    policy = f"{units(result.order_quantity)} units every {days(result.cycle_time)}"
    label = f"{role}: {policy}; {name.replace(' of cost', '')} {amount(result.objective)}"
    return canvas.mark(axes, result.cycle_time * DAYS_A_YEAR, result.objective, label, **look)


def _is_best(result: Result, curve: Curve) -> bool:
    """Whether the result is the curve's optimum. A larger model's limits may keep an item from it."""
    assert result.objective is not None
    sign, rounding = -1 if result.objective_name == "profit" else 1, 1e-7 * abs(result.cost or 0)
    beaten = any(sign * (result.objective - point.objective) > rounding for point in curve.points)
    return result.status == "optimal" and not beaten


def _day(point: Point) -> float:
    return point.cycle_time * DAYS_A_YEAR


_TARGETS = (0.8, 0.85, 0.88, 0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.98, 0.985, 0.99, 0.995, 0.998, 0.999)


def service_panel(result: Result, may_solve: Callable[[int], bool] = lambda count: True) -> Panel | None:
    """The cost against the fill rate, or None if there is no such choice or `may_solve` refuses."""
    values = formulation_of(result.model).in_general_terms(result.problem.values)
    if "fill_rate" not in result.decisions or "demand_sd" not in values or not is_random(values):
        return None
    own, extras = min(max(result.decisions["fill_rate"], 0.01), HIGHEST_SERVICE), extra_costs_of(result)
    cleared = dict.fromkeys((*SERVICE_KEYS, "current_order_quantity"))
    targets = {*_TARGETS, own}
    if own < _TARGETS[0]:
        targets.update(np.linspace(own, _TARGETS[0], 4).tolist())
    if not may_solve(len(targets)):
        return None
    problems = {one: result.problem.replace(**cleared | {"fill_rate": one}) for one in sorted(targets)}
    answers = {target: solve(one, extra_costs=extras, warm_start=True) for target, one in problems.items()}
    costs = {target: one.objective_term for target, one in answers.items() if one.objective_term is not None}
    if len(costs) < 2 or own not in costs:
        return None

    def draw(axes: Axes) -> Caption:
        fills = {target: answers[target].decisions["fill_rate"] for target in costs}
        extra = {target: cost - min(costs.values()) for target, cost in costs.items()}
        canvas.dress(axes, "Demand met from stock (%)", "Extra cost (money a year)")
        percents = [100 * fill for fill in fills.values()]
        axes.plot(percents, list(extra.values()), color=canvas.INK, linewidth=1.8, marker=".", gid="service")
        role = "This plan" if result.problem["fill_rate"] else "At this plan's fill rate"
        held = f"{units(answers[own].decisions['safety_stock'])} units of safety stock"
        label = f"{role}: {service(fills[own])}, with {held} (+{amount(round(extra[own], 2))})"
        note = f"The cheapest policy for each fill rate, against that for {service(fills[min(fills)])}. "
        note += "Shortages themselves are not priced here."
        if beyond := [target for target, one in answers.items() if one.status == "infeasible"]:
            note += f" {service(beyond[0])} cannot be had."
        return Caption("Cost against service", [canvas.mark(axes, 100 * fills[own], extra[own], label)], note)

    return draw


def draw_decision(axes: Axes, result: Result, name: str) -> Caption:
    """Draw the objective against one of the problem's own decisions, with all else at its best."""
    (low, high), best = result.problem["decisions"][name], result.decisions[name]
    values, extras = sorted({*np.linspace(low, high, DECISION_POINTS).tolist(), best}), extra_costs_of(result)
    answers = [solve(result.problem.at({name: one}), extra_costs=extras, warm_start=True) for one in values]
    words, unit = objective_words(result.model, result.objective_name)
    canvas.dress(axes, name, f"{words.capitalize()} ({unit})")
    objectives = np.array([one.objective for one in answers], dtype=float)
    axes.plot(values, objectives, ".-", color=canvas.INK, linewidth=1.8, gid="curve")
    mark = canvas.mark(axes, best, result.objective or 0, f"Optimum: {name} = {best:,.5g}")
    note = "At each point, the cycle and any other decisions are at their best."
    return Caption(f"{words.capitalize()} against {name}", [mark], note)


def draw_limit(axes: Axes, curve: LimitCurve) -> Caption:
    """Draw what a shared limit costs at other values."""
    canvas.dress(axes, f"Limit on {curve.name}", "Extra cost (money a year)")
    canvas.number_ticks(axes.xaxis, 5)
    values, costs, at = curve.values, curve.extra_costs, curve.marked
    label = "other values of the limit"
    keys: list[Artist] = [*axes.plot(values, costs, "o-", color=canvas.BLUE, markersize=3.5, label=label)]
    if at is not None:
        keys.append(canvas.mark(axes, values[at], costs[at], "this plan", marker="D", color=canvas.ORANGE))
    return Caption(curve.title, keys, curve.note, height=3.0)


def draw_bars(
    axes: Axes, title: str, x_label: str, amounts: Sequence[tuple[str, float]], note: str = ""
) -> Caption:
    """Draw amounts as labelled bars."""
    canvas.dress(axes, x_label)
    values, across = [value for _, value in amounts], letters_across(axes)
    names = canvas.name_rows(axes, [name for name, _ in amounts])
    colours = [canvas.BLUE if value >= 0 else canvas.GREEN for value in values]
    axes.barh(range(len(values)), values, height=0.62, color=colours)
    figures = [amount(value).replace("-", "−", int(value < 0)) for value in values]
    for row, (value, figure) in enumerate(zip(values, figures, strict=True)):
        canvas.write_beside(axes, figure, max(value, 0), row, 1)

    # The figures stand to the right of the bars, and need their share of the axis.
    low, high = min([0, *values]), max([0, *values])
    longest = max(map(len, figures), default=0)
    share = min((longest + 3) / (across - names - 4), 0.6)
    span = (high - low) / (1 - share) or 1
    axes.set_xlim(low - 0.02 * span * (low < 0), low + span)
    canvas.number_ticks(axes.xaxis, max(min((across - names) // (longest + 4), 6), 2))
    return Caption(title, note=note, height=max(1.2 + 0.3 * len(values), 2.2))


def draw_components(axes: Axes, result: Result) -> Caption:
    """Draw the components of the cost that are not 0, the largest first."""
    parts = sorted(answered(result).components.items(), key=lambda part: -part[1])
    amounts = [(name.replace("_", " "), value) for name, value in parts if value]
    x_label, basis = "Cost (money a year)", "a year"
    if formulation_of(result.model).present_value:
        x_label, basis = "Present value (money)", "over the horizon"
    note = f"In all {amount(result.cost or 0)} {basis}."
    return draw_bars(axes, "Components of the cost", x_label, amounts, note)
