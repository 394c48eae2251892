"""Figures of a result. A panel draws one plot, and `canvas.sheet` puts panels into a figure."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from formulations.errors import InputError
from formulations.models.formulation import formulation_of
from formulations.output.plots.canvas import METADATA, rendered, sheet
from formulations.output.plots.cost import components_panel, cost_panel, plot_components, plot_cost
from formulations.output.plots.cycle import credit_panel, plot_credit, plot_stock, stock_panel
from formulations.output.plots.subject import Subject, result_of
from formulations.output.plots.whatif import plot_regime_map, plot_tornado
from formulations.output.saving import check_target, replacing
from formulations.problems.spelling import shown
from formulations.resources import PathLike

__all__ = [
    "plot_components",
    "plot_cost",
    "plot_credit",
    "plot_overview",
    "plot_regime_map",
    "plot_stock",
    "plot_tornado",
    "save_figure",
]


def plot_overview(subject: Subject) -> Figure:
    """The plots of one result in one figure: four, or two for a model without a simulator."""
    result = result_of(subject)
    over_time = [stock_panel, credit_panel] if formulation_of(result.model).simulator else []
    panels = [make(result) for make in (cost_panel, components_panel, *over_time)]
    return sheet(panels, result.name, width=6.0)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Save as PNG, SVG or PDF, by the name's ending. The file is either whole or untouched."""
    target = check_figure_path(path)
    if not isinstance(figure, Figure):
        raise InputError(f"figure: expected what a plot function returns, not {type(figure).__name__}")
    image = rendered(figure, target.suffix.lower()[1:])
    with replacing(target) as scratch:
        scratch.write_bytes(image)


def check_figure_path(path: PathLike) -> Path:
    """The path, once it is clear that a figure can be saved there."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path = {shown(path)}: expected a file's name, such as 'cost.png'")
    target = Path(path).expanduser()
    if target.suffix.lower()[1:] not in METADATA:
        raise InputError(f"{target}: a plot is saved as PNG, SVG or PDF; end the name in .png, .svg or .pdf")
    check_target(target)
    return target
