"""Cash and stock over the periods of a dated plan."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from formulations.output.plots import canvas
from formulations.output.plots.canvas import Caption, sheet
from formulations.output.views import plan_sentences as sentences
from formulations.output.views.plan_tables import Views

_MOST_TICKS = 7


def plot_plan(views: Views) -> Figure:
    """A plan's cash and stock, side by side."""
    panels = [
        partial(draw_cash, views=views, note=sentences.discounts(views)),
        partial(draw_stock, views=views),
    ]
    return sheet(panels, sentences.title(views), width=6.0)


def draw_cash(axes: Axes, views: Views, note: str = "") -> Caption:
    """Draw each period's payments, and the cash that is left."""
    cash, at = views.cash(), _dress(axes, views, "Money")
    keys: list[Any] = []
    floor = np.zeros(len(at))
    for name, colour in (("paid on open invoices", canvas.FAINT), ("paid on new orders", canvas.SKY)):
        if cash[name].any():
            keys.append(axes.bar(at, cash[name], 0.7, floor, color=colour, label=name))
            floor = floor + cash[name].to_numpy()
    if views.has_limit:
        keys += axes.plot(at, cash["balance"], color=canvas.INK, marker="o", markersize=3, label="cash left")
    lost = {views.calendar.period(day.date()) for day in views.plan.discounts_given_up["date"]}
    if marked := sorted(lost & set(at.tolist())):
        looks = {"color": canvas.RED, "marker": "v", "linestyle": "", "label": "a discount is given up"}
        keys += axes.plot(marked, floor[marked] + 0.04 * axes.get_ylim()[1], **looks)  # type: ignore[arg-type]
    axes.set_ylim(bottom=0)
    return Caption(f"Cash by {views.unit}", keys, note)


def draw_stock(axes: Axes, views: Views) -> Caption:
    """Draw the value of each period's closing stock."""
    values, at = views.stock_values(), _dress(axes, views, "Value at list prices")
    keys: list[Any] = []
    if len(values):
        keys.append(
            axes.bar(at, values["on_hand"], 0.7, color=canvas.tint(canvas.BLUE, 0.75), label="on hand")
        )
    if values["safety_stock"].any():
        keys += axes.plot(at, values["safety_stock"], color=canvas.INK, linestyle="--", label="safety stock")
    if (short := values["waiting"] + values["lost"]).max() > 0.01 * values["on_hand"].max():
        keys.append(axes.bar(at, -short, 0.7, color=canvas.RED, label="demand that waits or is lost"))
        axes.axhline(0, color=canvas.GREY, linewidth=0.8)
    return Caption(f"Stock at the end of each {views.unit}", keys)


def _dress(axes: Axes, views: Views, y_label: str) -> np.ndarray:
    calendar = views.calendar
    canvas.dress(axes, "" if views.unit == "day" else f"{views.unit.capitalize()} from", y_label)
    ticks = range(0, calendar.periods, -(-calendar.periods // _MOST_TICKS))
    axes.set_xticks(ticks, [f"{calendar.date(tick).day} {calendar.date(tick):%b}" for tick in ticks])
    axes.set_xlim(-0.7, calendar.periods - 0.3)
    return np.arange(calendar.periods)
