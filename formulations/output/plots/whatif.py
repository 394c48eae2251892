"""Plots of what-if runs: which keys move the optimum most, and which regime wins where."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.ndimage import distance_transform_edt

from formulations.errors import InputError
from formulations.models.formulation import ExtraCosts
from formulations.optimise.whatif import sensitivity, sensitivity_grid
from formulations.optimise.whatif.steps import key_in, key_of
from formulations.output.plots import canvas
from formulations.output.plots.canvas import Caption, Panel, fitted, letters_across, sheet
from formulations.output.plots.subject import (
    Subject,
    objective_words,
    problem_and_extras,
    scale_and_unit,
    winners_in,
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


def plot_tornado(subject: Subject | pd.DataFrame) -> Figure:
    """For each key, the furthest that the optimum's objective moves when the key is lowered, and raised.

    `subject` is a frame from `sensitivity`. For a problem or a result, every numeric key that was given moves
    by 10% and 20% each way.
    """
    if not isinstance(subject, pd.DataFrame):
        problem, extra_costs = problem_and_extras(subject)
        subject = sensitivity(problem, extra_costs=extra_costs)
    return sheet([tornado_panel(subject)], subject.attrs.get("name"))


def tornado_panel(frame: pd.DataFrame, most: int = 20) -> Panel:
    """The panel of `plot_tornado`, for at most this many keys."""
    ranked, facts = ranked_bars(frame), frame.attrs
    name, unit = objective_words(facts["model"], facts["objective_name"])
    notes = [f"Unchanged, the optimum's {name} is {amount(facts['base'][facts['objective_name']])}."]
    if len(ranked) > most:
        notes.append(f"The top {most} of {len(ranked)} keys.")
    rows = winners_in(frame)
    lacking = rows[rows[facts["objective_name"]].isna()].to_dict("records")
    if lacking:
        steps = [f"{row['key']} {_step(key_in(facts, row['key']), row)}" for row in lacking]
        notes.append(f"No answer for {listed(steps, 3)}.")
    shown = dict(list(ranked.items())[:most])
    return partial(_draw_tornado, shown=shown, name=name, unit=unit, note=" ".join(notes))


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
    for row in winners_in(frame).dropna(subset=objective).to_dict("records"):
        key = key_in(facts, row["key"])
        distance = row["value"] - base[key.name] if key.kind.numeric else math.nan
        if distance:
            side = "key lowered" if distance < 0 else "key raised" if distance > 0 else "another value"
            effect = row[objective] - base[objective]
            effect *= abs(effect) > 1e-11 * abs(base["cost"])
            bar = Bar(side, _step(key, row), effect, row["regime"] != base["regime"])
            found.setdefault(key.name, []).append(bar)
    if not found:
        raise InputError("no change has an answer to plot; try other keys or values")
    extremes = {key: _extremes(bars) for key, bars in found.items()}
    return dict(sorted(extremes.items(), key=lambda entry: -_swing(entry[1])))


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


def _draw_tornado(axes: Axes, shown: dict[str, list[Bar]], name: str, unit: str, note: str) -> Caption:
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
            label = bar.step + "*" * bar.switches
            canvas.write_beside(axes, label, bar.effect, y, -1 if bar.effect < 0 else 1, canvas.SMALL - 1)

    effects = [0.0, *(bar.effect for bar in everything)]
    share = min((max(9, *(len(bar.step) for bar in everything))) / room, 0.35)
    margin = (max(effects) - min(effects)) * share / (1 - 2 * share) or 1
    axes.set_xlim(min(effects) - margin, max(effects) + margin)
    canvas.number_ticks(axes.xaxis, max(min(room // (len(amount(margin)) + 4), 8), 2))
    sides = {bar.side for bar in everything}
    keys = [Patch(color=colour, label=side) for side, colour in _SIDES.items() if side in sides]
    note += " * The regime switches." * any(bar.switches for bar in everything)
    return Caption(f"What moves the {name}", keys, note, max(1.2 + 0.3 * len(shown), 2.2))


_CHANGES = [step / 100 for step in range(-50, 51, 5)]
_MOST_TICKS, _MOST_NAMES = 6, 12


def plot_regime_map(
    subject: Subject | pd.DataFrame,
    x: str | None = None,
    y: str | None = None,
    *,
    values: Mapping[str, Any] | None = None,
) -> Figure:
    """The regime of the optimum for each combination of the keys `x` and `y`, a cell each.

    `subject` is a problem or a result, or a frame from `sensitivity_grid`, which needs no keys. `values`
    lists a key's values, as in {"supplier_terms": ["net 30", "net 60"]}. A key that is not listed moves by
    up to 50% each way.
    """
    if not isinstance(subject, pd.DataFrame):
        subject = grid_over(subject, [key for key in (x, y) if key is not None], values)
    elif (x, y, values) != (None, None, None):
        raise InputError("a frame from `sensitivity_grid` has its own keys; leave x, y and values out")
    return sheet([regime_map_panel(subject)], subject.attrs.get("name"), width=7.0)


def map_changes(extra_costs: ExtraCosts | None) -> list[list[float]]:
    """The steps for a map's axes, from fine to coarse. With extra costs each cell is compiled anew."""
    return [_CHANGES[::step] for step in ((5,) if extra_costs else (1, 2, 5))]


def grid_over(
    subject: Subject,
    keys: list[str],
    values: Mapping[str, Any] | None = None,
    changes: list[float] | None = None,
) -> pd.DataFrame:
    """Solve the grid of a map of regimes."""
    problem, extra_costs = problem_and_extras(subject)
    if not isinstance(values or {}, Mapping):
        raise InputError(
            f"values = {shown(values)}: expected keys and lists, as in {{'demand': [900, 1100]}}"
        )
    moved = {key_of(problem, key)[0].name for key in keys}
    moved -= {key_of(problem, key)[0].name for key in values or {}}
    for key in moved:
        if isinstance(problem[key], float) and problem[key] == 0:
            raise InputError(f"{key} = 0: a percent change leaves it at 0; list its values in values=")
    changes = (changes or map_changes(extra_costs)[0]) if moved else None
    return sensitivity_grid(
        problem, values or None, keys=keys or None, changes=changes, extra_costs=extra_costs
    )


def regime_map_panel(frame: pd.DataFrame) -> Panel:
    """The panel of `plot_regime_map`."""
    if not ({"keys", "model", "base"} <= set(frame.attrs) and len(frame)):
        raise InputError("this DataFrame is not a grid; give what `sensitivity_grid` returns, or a problem")
    return partial(_draw_map, frame=frame)


def _draw_map(axes: Axes, frame: pd.DataFrame) -> Caption:
    model, base = frame.attrs["model"], frame.attrs["base"]
    across, up = (key_in(frame.attrs, name) for name in frame.attrs["keys"])
    canvas.dress(axes, _axis_label(across), _axis_label(up))
    (columns, x_values), (rows, y_values) = (_positions(key, frame[key.name]) for key in (across, up))
    _label_cells(axes.xaxis, across, x_values, letters_across(axes) * 3 // 4)
    _label_cells(axes.yaxis, up, y_values, 0)
    axes.set(xlim=(-0.5, len(x_values) - 0.5), ylim=(-0.5, len(y_values) - 0.5))

    # Where the search was not complete, the best regime found may not be the winner.
    outcomes = frame["regime"].where(
        frame["status"] == "optimal", frame["status"].replace("feasible", "failed")
    )
    shades = canvas.shades(model, frame["regime"][frame["status"] == "optimal"], 0.55)
    cells = np.full((len(x_values), len(y_values)), "", dtype=object)
    cells[columns, rows] = outcomes.to_numpy()
    here = _position(across, x_values, base[across.name]), _position(up, y_values, base[up.name])
    keys: list[Artist] = [*canvas.shade_keys(shades)]
    for outcome in outcomes.unique():
        area = cells == outcome
        if outcome in shades:
            tag, _, colour = shades[outcome]
            _fill(axes, area, facecolor=colour, edgecolor=colour, linewidth=1, gid=f"regime {outcome}")
            axes.text(
                *_middle(area, here), tag, ha="center", va="center", color=canvas.INK, fontsize=canvas.TEXT
            )
        else:
            _fill(axes, area, **canvas.unanswered(outcome), gid=outcome)
            keys.append(Patch(**canvas.unanswered(outcome)))
    axes.add_collection(LineCollection(_borders(cells), colors=canvas.GREY, linewidths=0.8))
    if not np.isnan(here).any():
        look: dict[str, Any] = {"color": canvas.INK, "markeredgecolor": "white", "markersize": 8}
        keys[:0] = axes.plot(*here, "o", label="as given", gid="base", **look)
    note = "Each cell is solved at its own optimum."
    return Caption("The winning regime", keys, note, max(3.6, 1.2 + 0.2 * min(len(y_values), _MOST_NAMES)))


def _positions(key: Key, values: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's cell along one axis, and the cells' values. They are evenly spaced, whatever the values."""
    cells, distinct = pd.factorize(values, sort=key.kind.numeric, use_na_sentinel=False)
    return cells, list(distinct)


def _position(key: Key, values: list[Any], value: Any) -> float:
    """Where the problem's own value lies, or NaN if it is off the map."""
    if pd.isna(value):
        return next((at for at, one in enumerate(values) if pd.isna(one)), np.nan)
    if not key.kind.numeric:
        return values.index(value) if value in values else np.nan
    known = [one for one in values if not pd.isna(one)]
    return float(np.interp(value, known, range(len(known)), np.nan, np.nan)) if known else np.nan


def _label_cells(axis: Axis, key: Key, values: list[Any], letters: int) -> None:
    most = _MOST_TICKS if key.kind.numeric or letters else _MOST_NAMES
    step = next(step for step in range(1, len(values) + 1) if (len(values) - 1) // step < most)
    if (len(values) - 1) % (step + 1) == 0 and step > 1:
        step += 1
    cells = range(0, len(values), step)
    width = max(letters // len(cells), 6) if letters else 18
    axis.set_ticks(cells, [_value_label(key, values[cell], width) for cell in cells])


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
    upright = [[(x + 0.5, y - 0.5), (x + 0.5, y + 0.5)] for x, y in np.argwhere(cells[1:] != cells[:-1])]
    level = [[(x - 0.5, y + 0.5), (x + 0.5, y + 0.5)] for x, y in np.argwhere(cells[:, 1:] != cells[:, :-1])]
    return upright + level
