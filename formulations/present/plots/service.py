"""What service costs: the optimum at each fill rate."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from formulations.models.registry import formulation_of
from formulations.present.plots import style
from formulations.present.plots.sheet import Caption, Panel
from formulations.problems.uncertainty import HIGHEST_SERVICE, SERVICE_KEYS, is_random
from formulations.results.result import Result
from formulations.results.text import amount, service, units
from formulations.solving.curve import extra_costs_of
from formulations.solving.single import solve

_TARGETS = (0.8, 0.85, 0.88, 0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.98, 0.985, 0.99, 0.995, 0.998, 0.999)


def service_panel(result: Result, may_solve: Callable[[int], bool] = lambda count: True) -> Panel | None:
    """None where there is no choice of service to show, or the solves that it takes are refused."""
    values = formulation_of(result.model).in_general_terms(result.problem.values)
    if "fill_rate" not in result.decisions or "demand_sd" not in values or not is_random(values):
        return None
    own, extras = min(max(result.decisions["fill_rate"], 0.01), HIGHEST_SERVICE), extra_costs_of(result)
    cleared = dict.fromkeys((*SERVICE_KEYS, "current_order_quantity"))
    targets = {*_TARGETS, own, *np.linspace(own, _TARGETS[0], 4).tolist() * (own < _TARGETS[0])}
    if not may_solve(len(targets)):
        return None
    answers = {
        target: solve(
            result.problem.replace(**cleared | {"fill_rate": target}), extra_costs=extras, warm_start=True
        )
        for target in sorted(targets)
    }
    solved = [one for one in answers.values() if one.objective_term is not None]
    if len(solved) < 2 or answers[own].objective_term is None:
        return None
    beyond = next((target for target, one in answers.items() if one.status == "infeasible"), None)
    return partial(_draw, solved=solved, own=answers[own], result=result, beyond=beyond)


def _draw(axes: Axes, solved: list[Result], own: Result, result: Result, beyond: float | None) -> Caption:
    least = min(one.objective_term or 0.0 for one in solved)

    def point(one: Result) -> tuple[float, float]:
        return 100 * one.decisions["fill_rate"], (one.objective_term or 0.0) - least

    style.dress(axes, "Demand met from stock (%)", "Extra cost (money a year)")
    axes.plot(
        *zip(*map(point, solved), strict=True), color=style.INK, linewidth=1.8, marker=".", gid="service"
    )
    fill, extra = point(own)
    role = "This plan" if result.problem["fill_rate"] else "At this plan's fill rate"
    label = (
        f"{role}: {service(fill / 100)}, with {units(own.decisions['safety_stock'])} units of safety stock"
        f" (+{amount(round(extra, 2))})"
    )
    mark = axes.plot(
        [fill], [extra], "o", color=style.BLUE, markersize=8.5, markeredgecolor="white", label=label
    )
    note = (
        f"The cheapest policy for each fill rate, against that for {service(point(solved[0])[0] / 100)}. "
        "Shortages themselves are not priced here."
    )
    if beyond is not None:
        note += f" {service(beyond)} cannot be had."
    return Caption("Cost against service", mark, note)
