"""The plots of one result in one figure: four, or two for a model without a simulator."""

from matplotlib.figure import Figure

from formulations.models.formulation import formulation_of
from formulations.output.plots.bars import components_panel
from formulations.output.plots.canvas import sheet
from formulations.output.plots.cost import cost_panel
from formulations.output.plots.cycle import credit_panel, stock_panel
from formulations.output.plots.subject import Subject, result_of


def plot_overview(subject: Subject) -> Figure:
    result = result_of(subject)
    over_time = [stock_panel, credit_panel] if formulation_of(result.model).simulator else []
    panels = [make(result) for make in (cost_panel, components_panel, *over_time)]
    return sheet(panels, result.name, width=6.0)
