"""Amounts as labelled bars, such as the components of a cost."""

from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from formulations.models.formulation import formulation_of
from formulations.output.plots import canvas
from formulations.output.plots.canvas import Caption, Panel, fitted, letters_across, sheet
from formulations.output.plots.subject import Subject, answered, result_of
from formulations.results.result import Result
from formulations.results.text import amount


def draw_bars(
    axes: Axes, title: str, x_label: str, amounts: Sequence[tuple[str, float]], note: str = ""
) -> Caption:
    canvas.dress(axes, x_label)
    values, across = [value for _, value in amounts], letters_across(axes)
    names = name_rows(axes, [name for name, _ in amounts])
    colours = [canvas.BLUE if value >= 0 else canvas.GREEN for value in values]
    axes.barh(range(len(values)), values, height=0.62, color=colours)
    figures = [amount(value).replace("-", "−", int(value < 0)) for value in values]
    for row, (value, figure) in enumerate(zip(values, figures, strict=True)):
        write_beside(axes, figure, max(value, 0), row, 1)

    low, high = min([0, *values]), max([0, *values])
    longest = max(map(len, figures), default=0)
    share = min((longest + 3) / (across - names - 4), 0.6)
    span = (high - low) / (1 - share) or 1
    axes.set_xlim(low - 0.02 * span * (low < 0), low + span)
    canvas.number_ticks(axes.xaxis, max(min((across - names) // (longest + 4), 6), 2))
    return Caption(title, note=note, height=max(1.2 + 0.3 * len(values), 2.2))


def name_rows(axes: Axes, names: Sequence[str]) -> int:
    """Put a name on each row of bars, and return how many letters wide they are."""
    labels = [fitted(name, min(letters_across(axes) // 3, 36)) for name in names]
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.axvline(0, color=canvas.GREY, linewidth=0.8)
    return max(map(len, labels), default=0)


def write_beside(axes: Axes, text: str, x: float, y: float, side: int, size: float = canvas.SMALL) -> None:
    axes.annotate(
        text,
        (x, y),
        (4 * side, 0),
        textcoords="offset points",
        ha="left" if side > 0 else "right",
        va="center",
        fontsize=size,
        color=canvas.INK,
    )


def plot_components(subject: Subject) -> Figure:
    """The components of the cost that are not 0, the largest first."""
    result = result_of(subject)
    return sheet([components_panel(result)], result.name)


def components_panel(result: Result) -> Panel:
    parts = sorted(answered(result).components.items(), key=lambda part: -part[1])
    discounted = formulation_of(result.model).present_value
    return partial(
        draw_bars,
        title="Components of the cost",
        x_label="Present value (money)" if discounted else "Cost (money a year)",
        amounts=[(name.replace("_", " "), value) for name, value in parts if value],
        note=f"In all {amount(result.cost or 0)} {'over the horizon' if discounted else 'a year'}.",
    )
