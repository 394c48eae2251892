"""The winning regime over the values of two keys."""

from collections.abc import Mapping
from functools import partial
from typing import Any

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
from formulations.optimise.whatif import sensitivity_grid
from formulations.optimise.whatif.steps import key_of
from formulations.output.plots import canvas
from formulations.output.plots.canvas import Caption, Panel, fitted, letters_across, sheet
from formulations.output.plots.subject import Subject, problem_and_extras, scale_and_unit
from formulations.problems.keys import Key
from formulations.problems.spelling import SCHEMAS, shown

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
    problem, extra_costs = problem_and_extras(subject)
    if not isinstance(values or {}, Mapping):
        raise InputError(
            f"values = {shown(values)}: expected keys and lists, as in {{'demand': [900, 1100]}}"
        )
    moved = {key_of(problem, key)[0].name for key in keys}
    moved -= {key_of(problem, key)[0].name for key in values or {}}
    for key in moved:
        if type(problem[key]) is float and problem[key] == 0:
            raise InputError(f"{key} = 0: a percent change leaves it at 0; list its values in values=")
    changes = (changes or map_changes(extra_costs)[0]) if moved else None
    return sensitivity_grid(
        problem, values or None, keys=keys or None, changes=changes, extra_costs=extra_costs
    )


def regime_map_panel(frame: pd.DataFrame) -> Panel:
    if not ({"keys", "model", "base"} <= set(frame.attrs) and len(frame)):
        raise InputError("this DataFrame is not a grid; give what `sensitivity_grid` returns, or a problem")
    return partial(_draw, frame=frame)


def _draw(axes: Axes, frame: pd.DataFrame) -> Caption:
    model, base = frame.attrs["model"], frame.attrs["base"]
    across, up = (SCHEMAS[model].keys[name] for name in frame.attrs["keys"])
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
