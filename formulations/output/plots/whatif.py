"""Which keys move the optimum most."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from formulations.errors import InputError
from formulations.optimise.whatif import sensitivity
from formulations.output.plots import canvas
from formulations.output.plots.bars import name_rows, write_beside
from formulations.output.plots.canvas import Caption, Panel, fitted, letters_across, sheet
from formulations.output.plots.subject import (
    Subject,
    objective_words,
    problem_and_extras,
    winners_in,
    with_its_unit,
)
from formulations.problems.keys import Key
from formulations.problems.spelling import SCHEMAS
from formulations.results.text import amount
from formulations.tables.files.table import listed

_SIDES = {"key lowered": canvas.BLUE, "key raised": canvas.ORANGE, "another value": canvas.PURPLE}


class Bar(NamedTuple):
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
    ranked, facts = ranked_bars(frame), frame.attrs
    name, unit = objective_words(facts["model"], facts["objective_name"])
    notes = [f"Unchanged, the optimum's {name} is {amount(facts['base'][facts['objective_name']])}."]
    if len(ranked) > most:
        notes.append(f"The top {most} of {len(ranked)} keys.")
    rows, keys = winners_in(frame), SCHEMAS[facts["model"]].keys
    lacking = rows[rows[facts["objective_name"]].isna()].to_dict("records")
    if lacking:
        steps = [f"{row['key']} {_step(keys[row['key']], row)}" for row in lacking]
        notes.append(f"No answer for {listed(steps, 3)}.")
    shown = dict(list(ranked.items())[:most])
    return partial(_draw, shown=shown, name=name, unit=unit, note=" ".join(notes))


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
        key = SCHEMAS[facts["model"]].keys[row["key"]]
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


def _draw(axes: Axes, shown: dict[str, list[Bar]], name: str, unit: str, note: str) -> Caption:
    canvas.dress(axes, f"Change in {name} ({unit})")
    room = letters_across(axes) - name_rows(axes, list(shown)) - 4
    everything = [bar for bars in shown.values() for bar in bars]
    for row, (key, bars) in enumerate(shown.items()):
        if not any(bar.effect for bar in bars):
            write_beside(axes, "no effect", 0, row, 1, canvas.SMALL - 1)
            continue
        # Bars that point the same way would hide each other.
        split = len(bars) == 2 and (bars[0].effect < 0) == (bars[1].effect < 0)
        for bar, shift in zip(bars, (-0.21, 0.21), strict=False):
            y, height = (row + shift, 0.36) if split else (row, 0.62)
            axes.barh(y, bar.effect, height, color=_SIDES[bar.side], gid=f"{key}: {bar.step}")
            label = bar.step + "*" * bar.switches
            write_beside(axes, label, bar.effect, y, -1 if bar.effect < 0 else 1, canvas.SMALL - 1)

    effects = [0.0, *(bar.effect for bar in everything)]
    share = min((max(9, *(len(bar.step) for bar in everything))) / room, 0.35)
    margin = (max(effects) - min(effects)) * share / (1 - 2 * share) or 1
    axes.set_xlim(min(effects) - margin, max(effects) + margin)
    canvas.number_ticks(axes.xaxis, max(min(room // (len(amount(margin)) + 4), 8), 2))
    sides = {bar.side for bar in everything}
    keys = [Patch(color=colour, label=side) for side, colour in _SIDES.items() if side in sides]
    note += " * The regime switches." * any(bar.switches for bar in everything)
    return Caption(f"What moves the {name}", keys, note, max(1.2 + 0.3 * len(shown), 2.2))
