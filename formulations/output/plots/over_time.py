"""Plots over time: stock and credit in a cycle, a forecast, a backtest, and a dated plan."""

import datetime
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from formulations.forecasting.components import exceeded_with
from formulations.models.formulation import formulation_of
from formulations.optimise.replay import Replay
from formulations.output.document import Picture
from formulations.output.plots import canvas
from formulations.output.plots.canvas import Caption, sheet
from formulations.output.plots.subject import replayed
from formulations.output.views import plan_sentences as sentences
from formulations.output.views.plan_tables import Views
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.forecast import Forecast
from formulations.results.result import Result, is_produced
from formulations.results.text import days, units

# A due date further off than this many cycles would squeeze the stock out of sight.
_FURTHEST_DUE = 3
_OUTSIDE = 0.1
_MOST_TICKS = 7
# An overdraft's limit further off than this many times the balance would flatten the line.
_FURTHEST_LIMIT = 3


def draw_stock(axes: Axes, result: Result) -> Caption:
    """Draw the stock and the backlog over one cycle, with the due dates."""
    run = replayed(result)
    canvas.dress(axes, _time_label(result), "Stock (units)")
    cycle = run.trajectory[run.trajectory["time"].between(0, run.cycle_time)]
    time, own, rented = cycle["time"] * DAYS_A_YEAR, cycle["own"], cycle["rented"]
    rents, waits = (cycle[name].max() > 1e-9 * run.order_quantity for name in ("rented", "backlog"))
    keys = [_area(axes, time, 0, own, "own", "own store" if rents else "stock", canvas.BLUE)]
    if rents:
        keys.append(_area(axes, time, own, own + rented, "rented", "rented store", canvas.ORANGE, "\\\\"))
    note = f"{units(run.order_quantity)} units every {days(run.cycle_time)}."
    if (held := formulation_of(result.model).in_general_terms(result.decisions).get("safety_stock", 0)) > 0:
        note += " Demand is drawn at its mean."
        label = f"safety stock: {units(held)} units"
        line = axes.axhline(held, color=canvas.GREEN, linewidth=1.5, label=label, gid="safety", zorder=3)
        keys.append(line)
    if waits:
        note += f" Up to {units(cycle['backlog'].max())} of them wait."
        keys.append(_area(axes, time, 0, -cycle["backlog"], "backlog", "backlog", canvas.RED, "//"))
        axes.set_ylabel("Backlog and stock (units)")
        axes.yaxis.set_major_formatter(lambda value, _: canvas.number(abs(value)))
    else:
        axes.set_ylim(bottom=0)
    axes.axhline(0, color=canvas.GREY, linewidth=0.8)

    near = [due for due in run.due_dates if abs(due) <= _FURTHEST_DUE * run.cycle_time]
    if far := [due for due in run.due_dates if due not in near]:
        note += f" Off the plot: {_due_label(result, far)}."
    look: dict[str, Any] = {"color": canvas.INK, "linestyle": "--", "linewidth": 1.1, "gid": "due"}
    lines = [axes.axvline(due * DAYS_A_YEAR, label=_due_label(result, near), **look) for due in near]
    return Caption("Stock over one cycle", [*keys, *lines[:1]], note)


def draw_credit(axes: Axes, result: Result) -> Caption:
    """Draw what is owed to the supplier and by customers, for one order."""
    run = replayed(result)
    canvas.dress(axes, _time_label(result), "Balance (money)")
    time, payables = run.trajectory["time"] * DAYS_A_YEAR, run.trajectory["payables"]
    keys: list[Artist] = []
    for name, label, colour, dashes in (
        ("payables", "owed to the supplier", canvas.ORANGE, "-"),
        ("receivables", "owed by customers", canvas.BLUE, "--"),
    ):
        balance = run.trajectory[name]
        label += "" if balance.any() else ": nothing"
        axes.fill_between(time, 0, balance, color=colour, alpha=0.2, linewidth=0)
        keys += axes.plot(time, balance, dashes, color=colour, linewidth=1.8, label=label, gid=name)
    if not run.trajectory[["payables", "receivables"]].any(axis=None):
        axes.set_yticks([0])
    end = run.cycle_time * DAYS_A_YEAR
    keys.append(axes.axvline(end, color=canvas.GREY, linestyle=":", label=f"cycle ends: day {_day(end)}"))
    note = "For one order and the sales from it; other orders may overlap."
    if payables.min() < -1e-9 * run.price_paid * run.order_quantity:
        note += " Below zero is a prepayment."
    return Caption("Payables and receivables", keys, note)


def _area(
    axes: Axes, time: Any, low: Any, high: Any, name: str, label: str, colour: str, hatch: str = ""
) -> Artist:
    look: dict[str, Any] = {"facecolor": canvas.tint(colour, 0.4), "edgecolor": colour, "hatch": hatch}
    # On top, the own store's outline hides that of a store which is empty.
    return axes.fill_between(time, low, high, label=label, gid=name, zorder=1 + (name == "own") / 2, **look)


def _due_label(result: Result, dates: list[float]) -> str:
    who = formulation_of(result.model).due_words
    days = ", ".join(_day(due * DAYS_A_YEAR) for due in dates)
    terms = result.problem.values.get("supplier_terms")
    varies = bool(terms and any(part.rule for offer in terms.offers for part in offer.instalments))
    return f"{who}{', on average,' if varies else ''} on {'days' if len(dates) > 1 else 'day'} {days}"


def _time_label(result: Result) -> str:
    return f"Time from {'the start of production' if is_produced(result) else 'delivery'} (days)"


def _day(day: float) -> str:
    return canvas.number(round(day, 1)) if abs(day) >= 1 else canvas.number(day, 3)


def draw_replay(axes: Axes, replay: Replay, row: int | None, name: str) -> Caption:
    """Draw sales and closing stock by period: of one row with its reorder level, or of all together."""
    periods, policies, note = replay.sales.periods, replay.plan.policies, ""
    if row is None:
        sold, on_hand, waiting = (replay.totals[one].to_numpy() for one in ("sold", "on_hand", "waiting"))
    else:
        sales, course = replay.course_of(row)
        net = np.where(np.isnan(sales), np.nan, course.net_stock)[:, 0]
        sold, on_hand, waiting = sales[:, 0], np.maximum(net, 0), np.maximum(-net, 0)
    canvas.dress(axes, "" if periods.dated else periods.name.capitalize(), "Units")
    times = periods.starts if periods.dated else np.arange(1, len(periods) + 1)
    area = partial(axes.fill_between, times, step="mid", linewidth=0)
    keys: list[Artist] = [area(sold, color=canvas.FAINT, label=f"sold a {periods.name}")]
    keys += axes.plot(times, on_hand, color=canvas.BLUE, linewidth=1.6, label="stock on hand")
    if np.nansum(waiting):
        keys.append(area(-waiting, color=canvas.RED, label="backorders"))
    if row is not None:
        label, level = "filled up to", policies.order_up_to[row]
        if np.isnan(level):
            label, level = "reorder point", policies.reorder_point[row]
        keys.append(axes.axhline(level, color=canvas.INK, linewidth=1, linestyle="--", label=label))
        note = f"{replay.frame['fill_rate'].iloc[row]:.1%} of its units were met from stock."
    axes.axhline(0, color=canvas.GREY, linewidth=0.8)
    axes.margins(x=0)
    if periods.dated:
        canvas.date_ticks(axes)
    return Caption(f"Stock of {name}", keys, note)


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
    cash, at = views.cash(), _dress_periods(axes, views, "Money")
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
    values, at = views.stock_values(), _dress_periods(axes, views, "Value at list prices")
    keys: list[Any] = []
    if len(values):
        keys += [axes.bar(at, values["on_hand"], 0.7, color=canvas.tint(canvas.BLUE, 0.75), label="on hand")]
    if values["safety_stock"].any():
        keys += axes.plot(at, values["safety_stock"], color=canvas.INK, linestyle="--", label="safety stock")
    if (short := values["waiting"] + values["lost"]).max() > 0.01 * values["on_hand"].max():
        keys.append(axes.bar(at, -short, 0.7, color=canvas.RED, label="demand that waits or is lost"))
        axes.axhline(0, color=canvas.GREY, linewidth=0.8)
    return Caption(f"Stock at the end of each {views.unit}", keys)


def _dress_periods(axes: Axes, views: Views, y_label: str) -> np.ndarray:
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
