"""Figures of a result. A panel draws one plot on its axes, and `canvas.sheet` puts panels into a figure."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from formulations.errors import InputError
from formulations.models.formulation import formulation_of
from formulations.optimise.whatif import sensitivity
from formulations.output.plots.canvas import Caption, rendered, sheet
from formulations.output.plots.cost import draw_components, draw_cost
from formulations.output.plots.over_time import draw_credit, draw_stock
from formulations.output.plots.subject import Subject, problem_and_extras, result_of
from formulations.output.plots.whatif import draw_regime_map, draw_tornado, grid_over
from formulations.output.saving import check_figure_path, replacing
from formulations.resources import PathLike


def plot_cost(
    subject: Subject, *, order_quantity: float | str | None = None, cycle_time: float | str | None = None
) -> Figure:
    """The objective against the cycle, with the other decisions at their best. It may be the profit.

    `subject` is a result, a problem or a dict. Today's policy is `order_quantity` or `cycle_time`; failing
    those, the policy of a result from `evaluate`; failing that, the key current_order_quantity.
    """
    return _figure(subject, partial(draw_cost, order_quantity=order_quantity, cycle_time=cycle_time))


def plot_components(subject: Subject) -> Figure:
    """The components of the cost that are not 0, the largest first."""
    return _figure(subject, draw_components)


def plot_stock(subject: Subject) -> Figure:
    """Own stock, rented stock and the backlog over one cycle, with the due dates."""
    return _figure(subject, draw_stock)


def plot_credit(subject: Subject) -> Figure:
    """What is owed to the supplier, and by customers, for one order and the sales from it."""
    return _figure(subject, draw_credit)


def plot_overview(subject: Subject) -> Figure:
    """The plots of one result in one figure: four, or two for a model without a simulator."""
    result = result_of(subject)
    over_time = [draw_stock, draw_credit] if formulation_of(result.model).simulator else []
    return _figure(result, draw_cost, draw_components, *over_time, width=6.0)


def _figure(subject: Subject, *draws: Callable[..., Caption], **size: float) -> Figure:
    result = result_of(subject)
    return sheet([partial(draw, result=result) for draw in draws], result.name, **size)


def plot_tornado(subject: Subject | pd.DataFrame) -> Figure:
    """For each key, the furthest that the optimum's objective moves when the key is lowered, and raised.

    `subject` is a frame from `sensitivity`. For a problem or a result, every numeric key that was given moves
    by 10% and 20% each way.
    """
    if not isinstance(subject, pd.DataFrame):
        problem, extra_costs = problem_and_extras(subject)
        subject = sensitivity(problem, extra_costs=extra_costs)
    return sheet([partial(draw_tornado, frame=subject)], subject.attrs.get("name"))


def plot_regime_map(
    subject: Subject | pd.DataFrame,
    x: str | None = None,
    y: str | None = None,
    *,
    values: Mapping[str, Any] | None = None,
) -> Figure:
    """The regime of the optimum for each combination of the keys `x` and `y`, a cell each.

    `subject` is a problem or a result, or a frame from `sensitivity_grid`, which needs no keys. `values`
    lists a key's values, as in {"supplier_terms": ["net 30", "net 60"]}. A key that is not listed moves by
    up to 50% each way.
    """
    if not isinstance(subject, pd.DataFrame):
        subject = grid_over(subject, [key for key in (x, y) if key is not None], values)
    elif (x, y, values) != (None, None, None):
        raise InputError("a frame from `sensitivity_grid` has its own keys; leave x, y and values out")
    return sheet([partial(draw_regime_map, frame=subject)], subject.attrs.get("name"), width=7.0)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Save as PNG, SVG or PDF, by the name's ending. The file is either whole or untouched."""
    target = check_figure_path(path)
    if not isinstance(figure, Figure):
        raise InputError(f"figure: expected what a plot function returns, not {type(figure).__name__}")
    with replacing(target) as scratch:
        scratch.write_bytes(rendered(figure, target.suffix.lower()[1:]))
