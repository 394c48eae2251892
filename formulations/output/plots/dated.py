"""Cash and stock over the periods of a dated plan."""

import datetime
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from formulations.output.document import Picture
from formulations.output.plots import canvas
from formulations.output.plots.canvas import Caption, sheet
from formulations.output.views import plan_sentences as sentences
from formulations.output.views.plan_tables import Views

_MOST_TICKS = 7
# An overdraft's limit further off than this many times the balance would flatten the line.
_FURTHEST_LIMIT = 3


def plan_pictures(views: Views) -> Iterator[Picture]:
    """The balance by day if cash is limited, the payments, and the stock."""
    if views.has_limit:
        yield Picture("The balance at the end of each day", _draw_balance, views=views)
    yield Picture(f"The payments by {views.unit}", _draw_payments, views=views)
    yield Picture(f"The value of the stock by {views.unit}", _draw_stock, views=views)


def plot_plan(views: Views) -> Figure:
    """A plan's pictures in one figure."""
    return sheet([picture.panel for picture in plan_pictures(views)], sentences.title(views), width=6.0)


def _draw_balance(axes: Axes, views: Views) -> Caption:
    canvas.dress(axes, "", "Money")
    days, calendar, overdraft = views.days, views.calendar, views.plan.situation.overdraft
    # A day's balance holds until the next day's, so the last one needs an end too.
    at = np.arange(len(days) + 1)
    balance = np.append(days["balance"], days["balance"].iloc[-1])
    for part, colour in ((balance.clip(min=0), canvas.BLUE), (balance.clip(max=0), canvas.RED)):
        axes.fill_between(at, part, step="post", color=canvas.tint(colour, 0.25), linewidth=0)
    axes.step(at, balance, where="post", color=canvas.BLUE, linewidth=1.4, gid="balance")
    axes.axhline(0, color=canvas.GREY, linewidth=0.8)
    low = int(balance.argmin())
    label = f"lowest: {canvas.number(round(balance[low], 2))} on {_short(calendar.date_of(low))}"
    keys = axes.plot(low, balance[low], "o", color=canvas.INK, label=label, clip_on=False)
    if 0 < overdraft <= _FURTHEST_LIMIT * abs(balance).max():
        keys.append(axes.axhline(-overdraft, color=canvas.RED, linestyle="--", label="overdraft limit"))
    if len(days) > calendar.length:
        keys.append(axes.axvline(calendar.length, color=canvas.GREY, linestyle=":", label="end of the plan"))
    axes.margins(x=0)
    _date_ticks(axes, views, math.ceil(len(days) / calendar.days), calendar.days)
    return Caption("Balance at the end of each day", keys)


def _draw_payments(axes: Axes, views: Views) -> Caption:
    cash, at = views.cash(), _dress(axes, views, "Money")
    keys: list[Any] = []
    floor = np.zeros(len(at))
    for name, colour in (("paid on open invoices", canvas.FAINT), ("paid on new orders", canvas.SKY)):
        if cash[name].any():
            keys.append(axes.bar(at, cash[name], 0.7, floor, color=colour, label=name))
            floor = floor + cash[name].to_numpy()
    lost = {views.calendar.period(day.date()) for day in views.plan.discounts_given_up["date"]}
    if marked := sorted(lost & set(at.tolist())):
        looks = {"color": canvas.RED, "marker": "v", "linestyle": "", "label": "a discount is given up"}
        keys += axes.plot(marked, floor[marked] + 0.04 * axes.get_ylim()[1], **looks)  # type: ignore[arg-type]
    axes.set_ylim(bottom=0)
    return Caption(f"Payments by {views.unit}", keys)


def _draw_stock(axes: Axes, views: Views) -> Caption:
    values, at = views.stock_values(), _dress(axes, views, "Value at list prices")
    keys: list[Any] = []
    if len(values):
        keys += [axes.bar(at, values["on_hand"], 0.7, color=canvas.tint(canvas.BLUE, 0.75), label="on hand")]
    if values["safety_stock"].any():
        keys += axes.plot(at, values["safety_stock"], color=canvas.INK, linestyle="--", label="safety stock")
    if (short := values["waiting"] + values["lost"]).max() > 0.01 * values["on_hand"].max():
        keys.append(axes.bar(at, -short, 0.7, color=canvas.RED, label="demand that waits or is lost"))
        axes.axhline(0, color=canvas.GREY, linewidth=0.8)
    return Caption(f"Stock at the end of each {views.unit}", keys)


def _dress(axes: Axes, views: Views, y_label: str) -> np.ndarray:
    calendar = views.calendar
    canvas.dress(axes, "" if views.unit == "day" else f"{views.unit.capitalize()} from", y_label)
    _date_ticks(axes, views, calendar.periods, 1)
    axes.set_xlim(-0.7, calendar.periods - 0.3)
    return np.arange(calendar.periods)


def _date_ticks(axes: Axes, views: Views, periods: int, width: int) -> None:
    """Name the first days of some periods, each of which is `width` wide on the axis."""
    named = range(0, periods, math.ceil(periods / _MOST_TICKS))
    axes.set_xticks([width * one for one in named], [_short(views.calendar.date(one)) for one in named])


def _short(day: datetime.date) -> str:
    return f"{day.day} {day:%b}"
