"""A forecast after its sales, and a backtest's policies over time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from formulations.forecasting.distribution import exceeded_with
from formulations.output.plots import canvas
from formulations.output.plots.canvas import Caption
from formulations.results.forecast import Forecast

_OUTSIDE = 0.1


def draw_forecast(axes: Axes, forecast: Forecast, at: int | None) -> Caption:
    """The sales and the forecast of one item with its range, or of all together."""
    history, some = forecast.fitted.history, slice(None) if at is None else slice(at, at + 1)
    sold = history.sold[forecast.rows[some][forecast.rows[some] >= 0]]
    mean, edges = forecast.mean[some].sum(axis=0), forecast.edges
    _dress(axes, f"Units a {forecast.unit}")
    keys = [
        axes.stairs(np.nansum(sold, axis=0), history.edges, fill=True, color=canvas.FAINT, label="sold"),
        axes.stairs(mean, edges, baseline=None, color=canvas.BLUE, linewidth=1.8, zorder=3, label="forecast"),
    ]
    if at is None:
        return Caption("All items", keys)
    low, high = (exceeded_with(chance, mean, forecast.sd[at] ** 2) for chance in (1 - _OUTSIDE, _OUTSIDE))
    label = f"range of {1 - 2 * _OUTSIDE:.0%} of the {forecast.unit}s"
    band = axes.stairs(high, edges, baseline=low, fill=True, color=canvas.tint(canvas.SKY, 0.4), label=label)
    return Caption(str(forecast.skus[at]), [*keys, band], forecast.found[forecast.skus[at]])


def draw_policies(axes: Axes, figures: pd.DataFrame, title: str, y_label: str) -> Caption:
    """A line for each column of `figures`, which has a row a date."""
    _dress(axes, y_label)
    looks = zip(figures, (canvas.BLUE, canvas.ORANGE, canvas.GREEN), ("-", "--", ":"), strict=False)
    keys = [axes.plot(figures[name], line, color=colour, label=name)[0] for name, colour, line in looks]
    axes.axhline(0, color=canvas.GREY, linewidth=0.8)
    return Caption(title, keys)


def _dress(axes: Axes, y_label: str) -> None:
    canvas.dress(axes, "", y_label)
    axes.margins(x=0)
    canvas.date_ticks(axes)
