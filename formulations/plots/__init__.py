"""Figures of a result. A panel draws one plot, and a sheet puts panels into a figure."""

from formulations.plots.components import plot_components
from formulations.plots.cost import plot_cost
from formulations.plots.cycle import plot_credit, plot_stock
from formulations.plots.overview import plot_overview
from formulations.plots.regime_map import plot_regime_map
from formulations.plots.saving import save_figure
from formulations.plots.tornado import plot_tornado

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
