"""Stock and credit over time, in one cycle or in a replayed history."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from formulations.models.formulation import formulation_of
from formulations.optimise.replay import Replay
from formulations.output.plots import canvas
from formulations.output.plots.canvas import Caption
from formulations.output.plots.subject import replayed
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.result import Result, is_produced
from formulations.results.text import days, units

# A due date further off than this many cycles would squeeze the stock out of sight.
_FURTHEST_DUE = 3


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
