"""Plots of what-if runs: which keys move the optimum most, and which regime wins where."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch
from scipy.ndimage import distance_transform_edt

from formulations.errors import InputError
from formulations.models.formulation import ExtraCosts
from formulations.optimise.whatif import sensitivity_grid
from formulations.optimise.whatif.variants import key_in, key_of
from formulations.output.plots import canvas
from formulations.output.plots.canvas import Caption, fitted, letters_across
from formulations.output.plots.subject import (
    Subject,
    objective_words,
    problem_and_extras,
    scale_and_unit,
    with_its_unit,
)
from formulations.problems.keys import Key
from formulations.problems.spelling import shown
from formulations.results.text import amount
from formulations.tables.files.table import listed

_SIDES = {"key lowered": canvas.BLUE, "key raised": canvas.ORANGE, "another value": canvas.PURPLE}


class Bar(NamedTuple):
    """How far one change of a key moves the objective."""

    side: str
    step: str
    effect: float
    switches: bool


def draw_tornado(axes: Axes, frame: pd.DataFrame, most: int = 20) -> Caption:
    """Draw how far each key of a `sensitivity` frame moves the objective, for at most this many keys."""
    ranked, facts = ranked_bars(frame), frame.attrs
    shown, objective = dict(list(ranked.items())[:most]), facts["objective_name"]
    name, unit = objective_words(facts["model"], objective)
    canvas.dress(axes, f"Change in {name} ({unit})")
    room = letters_across(axes) - canvas.name_rows(axes, list(shown)) - 4
    everything = [bar for bars in shown.values() for bar in bars]
    for row, (key, bars) in enumerate(shown.items()):
        if not any(bar.effect for bar in bars):
            canvas.write_beside(axes, "no effect", 0, row, 1, canvas.SMALL - 1)
            continue
        # Bars that point the same way would hide each other.
        split = len(bars) == 2 and (bars[0].effect < 0) == (bars[1].effect < 0)
        for bar, shift in zip(bars, (-0.21, 0.21), strict=False):
            y, height = (row + shift, 0.36) if split else (row, 0.62)
            axes.barh(y, bar.effect, height, color=_SIDES[bar.side], gid=f"{key}: {bar.step}")
            label = f"{bar.step}*" if bar.switches else bar.step
            canvas.write_beside(axes, label, bar.effect, y, -1 if bar.effect < 0 else 1, canvas.SMALL - 1)

    effects = [0.0, *(bar.effect for bar in everything)]
    share = min((max(9, *(len(bar.step) for bar in everything))) / room, 0.35)
    margin = (max(effects) - min(effects)) * share / (1 - 2 * share) or 1
    axes.set_xlim(min(effects) - margin, max(effects) + margin)
    canvas.number_ticks(axes.xaxis, max(min(room // (len(amount(margin)) + 4), 8), 2))
    sides = {bar.side for bar in everything}
    keys = [Patch(color=colour, label=side) for side, colour in _SIDES.items() if side in sides]

    note = f"Unchanged, the optimum's {name} is {amount(facts['base'][objective])}."
    if len(ranked) > most:
        note += f" The top {most} of {len(ranked)} keys."
    if lacking := [row for row in _winners(frame) if pd.isna(row[objective])]:
        steps = [f"{row['key']} {_step(key_in(facts, row['key']), row)}" for row in lacking]
        note += f" No answer for {listed(steps, 3)}."
    if any(bar.switches for bar in everything):
        note += " * The regime switches."
    return Caption(f"What moves the {name}", keys, note, max(1.2 + 0.3 * len(shown), 2.2))


def ranked_bars(frame: pd.DataFrame) -> dict[str, list[Bar]]:
    """Each key's bars, the widest swing first."""
    facts = frame.attrs
    if not ({"key", "change", "value"} <= set(frame) and {"model", "objective_name", "base"} <= set(facts)):
        raise InputError("this DataFrame is not from `sensitivity`; give what that returns, or a problem")
    base, objective = facts["base"], facts["objective_name"]
    if pd.isna(base[objective]):
        raise InputError(
            f"there are no changes to plot, as the unchanged problem is {base['status']}. {base['message']}"
        )
    found: dict[str, list[Bar]] = {}
    for row in _winners(frame):
        key = key_in(facts, row["key"])
        distance = row["value"] - base[key.name] if key.kind.numeric else math.nan
        if distance != 0 and pd.notna(row[objective]):
            side = "key lowered" if distance < 0 else "key raised" if distance > 0 else "another value"
            effect = row[objective] - base[objective]
            effect *= abs(effect) > 1e-11 * abs(base["cost"])
            bar = Bar(side, _step(key, row), effect, row["regime"] != base["regime"])
            found.setdefault(key.name, []).append(bar)
    if not found:
        raise InputError("no change has an answer to plot; try other keys or values")
    extremes = {key: _extremes(bars) for key, bars in found.items()}
    return dict(sorted(extremes.items(), key=lambda entry: -_swing(entry[1])))


def _winners(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """The rows, without those of the regimes that lose."""
    if "best" in frame:
        ordered = frame.sort_values("best", ascending=False, kind="stable")
        frame = ordered.drop_duplicates(["key", "value"]).sort_index()
    return frame.to_dict("records")


def _extremes(bars: list[Bar]) -> list[Bar]:
    """The largest effect on either side. Values with no side, such as terms, give their least and most."""
    if any(bar.side == "another value" for bar in bars):
        ordered = sorted(bars, key=lambda bar: bar.effect)
        return list(dict.fromkeys([ordered[0], ordered[-1]]))
    sides = ([bar for bar in bars if bar.side == side] for side in _SIDES)
    return [max(some, key=lambda bar: abs(bar.effect)) for some in sides if some]


def _swing(bars: list[Bar]) -> float:
    effects = [0.0, *(bar.effect for bar in bars)]
    return max(effects) - min(effects)


def _step(key: Key, row: Mapping[Any, Any]) -> str:
    value, percent = row["value"], row["change"] * 100
    if pd.isna(value):
        return "left out"
    if math.isfinite(percent) and math.isclose(percent, round(percent, 1)):
        return f"{percent:+,g}%".replace("-", "−")
    return with_its_unit(key, value, 6) if key.kind.numeric else fitted(value, 22)


_CHANGES = [step / 100 for step in range(-50, 51, 5)]
_MOST_TICKS, _MOST_NAMES = 6, 12


def map_changes(extra_costs: ExtraCosts | None) -> list[list[float]]:
    """The steps for a map's axes, from fine to coarse. With extra costs each cell is compiled anew."""
    return [_CHANGES[::step] for step in ((5,) if extra_costs else (1, 2, 5))]


def grid_over(
    subject: Subject, keys: list[str], values: Mapping | None = None, changes: list[float] | None = None
) -> pd.DataFrame:
    """Solve the grid of a map of regimes."""
    problem, extras = problem_and_extras(subject)
    if not isinstance(values or {}, Mapping):
        raise InputError(f"values = {shown(values)}: expected keys and lists, as in {{'demand': [90, 110]}}")
    moved = {key_of(problem, key)[0].name for key in keys}
    moved -= {key_of(problem, key)[0].name for key in values or {}}
    for key in moved:
        if isinstance(problem[key], float) and problem[key] == 0:
            raise InputError(f"{key} = 0: a percent change leaves it at 0; list its values in values=")
    changes = (changes or map_changes(extras)[0]) if moved else None
    return sensitivity_grid(problem, values or None, keys=keys or None, changes=changes, extra_costs=extras)


def draw_regime_map(axes: Axes, frame: pd.DataFrame) -> Caption:
    """Draw the winning regime in each cell of a `sensitivity_grid` frame."""
    if not ({"keys", "model", "base"} <= set(frame.attrs) and len(frame)):
        raise InputError("this DataFrame is not a grid; give what `sensitivity_grid` returns, or a problem")
    across, up = (key_in(frame.attrs, name) for name in frame.attrs["keys"])
    canvas.dress(axes, _axis_label(across), _axis_label(up))
    columns, x_here = _lay_out(axes.xaxis, across, frame, letters_across(axes) * 3 // 4)
    rows, y_here = _lay_out(axes.yaxis, up, frame, 0)
    width, height, here = columns.max() + 1, rows.max() + 1, (x_here, y_here)
    axes.set(xlim=(-0.5, width - 0.5), ylim=(-0.5, height - 0.5))

    # Where the search was not complete, the best regime found may not be the winner.
    is_optimal = frame["status"] == "optimal"
    outcomes = frame["regime"].where(is_optimal, frame["status"].replace("feasible", "failed"))
    shades, keys = canvas.shades(frame.attrs["model"], frame["regime"][is_optimal], 0.55)
    cells = np.full((width, height), "", dtype=object)
    cells[columns, rows] = outcomes.to_numpy()
    for outcome in outcomes.unique():
        area = cells == outcome
        if outcome in shades:
            tag, colour = shades[outcome]
            _fill(axes, area, facecolor=colour, edgecolor=colour, linewidth=1, gid=f"regime {outcome}")
            x, y = _middle(area, here)
            axes.text(x, y, tag, ha="center", va="center", color=canvas.INK, fontsize=canvas.TEXT)
        else:
            _fill(axes, area, **canvas.unanswered(outcome), gid=outcome)
            keys.append(Patch(**canvas.unanswered(outcome)))
    axes.add_collection(LineCollection(_borders(cells), colors=canvas.GREY, linewidths=0.8))
    if not np.isnan(here).any():
        keys.insert(0, canvas.mark(axes, *here, "as given", color=canvas.INK, markersize=8, gid="base"))
    note = "Each cell is solved at its own optimum."
    return Caption("The winning regime", keys, note, max(3.6, 1.2 + 0.2 * min(height, _MOST_NAMES)))


def _lay_out(axis: Axis, key: Key, frame: pd.DataFrame, letters: int) -> tuple[np.ndarray, float]:
    """Space a key's values evenly, and label a few. Each row's cell is returned, and the problem's own place.

    The labels share `letters`, which is 0 on the upright axis.
    """
    cells, values = pd.factorize(frame[key.name], sort=key.kind.numeric, use_na_sentinel=False)
    most = _MOST_TICKS if key.kind.numeric or letters else _MOST_NAMES
    step = (len(values) - 1) // most + 1
    if (len(values) - 1) % (step + 1) == 0 and step > 1:
        step += 1
    named = range(0, len(values), step)
    width = max(letters // len(named), 6) if letters else 18
    axis.set_ticks(named, [_value_label(key, values[cell], width) for cell in named])
    return cells, _position(key, list(values), frame.attrs["base"][key.name])


def _position(key: Key, values: list[Any], value: Any) -> float:
    """Where the problem's own value lies, or NaN if it is off the map."""
    if pd.isna(value):
        return next((at for at, one in enumerate(values) if pd.isna(one)), np.nan)
    if not key.kind.numeric:
        return values.index(value) if value in values else np.nan
    known = [one for one in values if not pd.isna(one)]
    return float(np.interp(value, known, range(len(known)), np.nan, np.nan)) if known else np.nan


def _value_label(key: Key, value: Any, width: int) -> str:
    if pd.isna(value):
        return "none"
    return canvas.number(value * scale_and_unit(key)[0], 5) if key.kind.numeric else fitted(value, width, 2)


def _axis_label(key: Key) -> str:
    unit = scale_and_unit(key)[1]
    return f"{key.name} ({unit})" if unit else key.name


def _fill(axes: Axes, area: np.ndarray, **look: Any) -> None:
    corners = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    axes.add_collection(PolyCollection(list(np.argwhere(area)[:, None] + corners), **look))


def _middle(area: np.ndarray, avoid: tuple[float, float]) -> tuple[float, float]:
    """The point deepest inside the area, clear of the mark for the problem as given."""
    cells = np.argwhere(area)
    depth = distance_transform_edt(np.pad(area, 1))[1:-1, 1:-1][area]
    apart = np.nan_to_num(np.hypot(*(cells - avoid).T), nan=np.inf)
    off_centre = np.hypot(*(cells - cells.mean(axis=0)).T)
    best = np.lexsort((off_centre, -np.minimum(depth, apart)))[0]
    return cells[best, 0] + 0.28 * (apart[best] < 0.5), cells[best, 1]


def _borders(cells: np.ndarray) -> list[list[tuple[float, float]]]:
    """The edges between neighbouring cells that differ."""
    upright = [[(x + 0.5, y - 0.5), (x + 0.5, y + 0.5)] for x, y in np.argwhere(cells[1:] != cells[:-1])]
    level = [[(x - 0.5, y + 0.5), (x + 0.5, y + 0.5)] for x, y in np.argwhere(cells[:, 1:] != cells[:, :-1])]
    return upright + level
