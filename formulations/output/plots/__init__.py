"""Figures of a result. A panel draws one plot, and a sheet puts panels into a figure."""

from formulations.output.plots.bars import plot_components
from formulations.output.plots.canvas import save_figure
from formulations.output.plots.cost import plot_cost
from formulations.output.plots.cycle import plot_credit, plot_stock
from formulations.output.plots.overview import plot_overview
from formulations.output.plots.regime_map import plot_regime_map
from formulations.output.plots.whatif import plot_tornado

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
