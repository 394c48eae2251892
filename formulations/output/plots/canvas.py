"""Colours, lettering and axes; panels put together into a figure; and that figure as an image."""

import io
import math
import textwrap
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager, rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure, SubFigure
from matplotlib.ft2font import FT2Font
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from formulations.models.formulation import formulation_of
from formulations.tables.files.table import column_letter

# Control codes, halves of surrogate pairs and non-characters would make an SVG file unreadable.
_UNPRINTABLE = ("Cc", "Cs", "Cn", "Zl", "Zp")


def fitted(text: object, width: int, lines: int = 1) -> str:
    """The text in at most `lines` lines of `width` letters, cut short if it is longer."""
    clean = "".join(" " if unicodedata.category(c) in _UNPRINTABLE else c for c in str(text)[:2000])
    # Capitals and East Asian letters are about 1.7 times as wide as the others, so fewer of them fit.
    wide = sum(unicodedata.east_asian_width(c) in "WF" or c.isupper() for c in clean[: width * lines])
    width = max(round(width / (1 + 0.7 * wide / max(min(len(clean), width * lines), 1)) + 1), 4)
    rows = textwrap.wrap(clean, width, break_on_hyphens=False)
    if len(rows) > lines:
        rows[lines - 1 :] = [" ".join(rows[lines - 1 :])[: width - 1].rstrip() + "…"]
    return "\n".join(rows)


def _make_literal(text: Text) -> None:
    """Keep `$` from starting mathematics, and add the installed fonts that the text needs."""
    text.set_parse_math(False)
    text.set_usetex(False)
    if not text.get_text().isascii():
        own = FT2Font(font_manager.findfont(text.get_fontproperties()))
        missing = {c for c in text.get_text() if c != "\n" and not own.get_char_index(ord(c))}
        if spares := sorted(set(filter(None, map(_family_with, missing)))):
            text.set_fontfamily([*text.get_fontfamily(), *spares])


@contextmanager
def _missing_glyphs_allowed() -> Iterator[None]:
    """A character that no installed font has is drawn as a box. Matplotlib would warn once for each."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        yield


@cache
def _family_with(character: str) -> str | None:
    return next((name for name, font in _installed() if font.get_char_index(ord(character))), None)


@cache
def _installed() -> list[tuple[str, FT2Font]]:
    plain = {
        entry.name: entry.fname
        for entry in font_manager.fontManager.ttflist
        if (entry.style, entry.weight) == ("normal", 400) and not entry.name.startswith("Last Resort")
    }
    fonts = []
    for name, path in sorted(plain.items()):
        with suppress(OSError, RuntimeError):
            fonts.append((name, FT2Font(path)))
    return [(name, font) for name, font in fonts if font.scalable]


BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#e69f00", "#009e73", "#cc79a7"
SKY, RED, YELLOW = "#56b4e9", "#d55e00", "#f0e442"
INK, GREY, FAINT = "#1f2328", "#59636e", "#d1d9e0"
TEXT, SMALL = 10, 9

_REGIME_COLOURS = (SKY, ORANGE, GREEN, PURPLE, YELLOW, BLUE, RED)
_MOST_NAMED = 12
_NO_ANSWER = {
    "infeasible": ("not feasible", "///"),
    "invalid": ("invalid input", "xxx"),
    "failed": ("search not complete", "..."),
}


def shades(model: str, regimes: Iterable[str], strength: float) -> tuple[dict[str, tuple[str, Any]], list]:
    """Each regime's tag and colour, and the legend's entries.

    The tag is written on the regime's area, so that colour is never the only cue.
    """
    is_numbered, found, keys = formulation_of(model).numbered_cases, {}, []
    names = sorted(set(regimes)) if is_numbered else list(dict.fromkeys(regimes))
    for at, regime in enumerate(names):
        if is_numbered:
            tag, label = regime, f"case {regime}"
        else:
            tag = column_letter(at) if len(names) > 1 else ""
            label = f"{tag or 'regime'}: {regime}"
        colour = tint(_REGIME_COLOURS[at % len(_REGIME_COLOURS)], strength)
        found[regime] = tag, colour
        keys.append(Patch(facecolor=colour, edgecolor=FAINT, label=label))
    if len(keys) > _MOST_NAMED:
        keys[_MOST_NAMED - 1 :] = [Patch(visible=False, label=f"and {len(keys) - _MOST_NAMED + 1} more")]
    return found, keys


def unanswered(status: str) -> dict[str, Any]:
    """The look of an area that has no answer."""
    label, hatch = _NO_ANSWER[status]
    return {"facecolor": "white", "edgecolor": "#b6bec6", "linewidth": 0, "hatch": hatch, "label": label}


def tint(colour: str, strength: float) -> tuple[float, float, float]:
    """The colour, mixed with white."""
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(colour))
    return red, green, blue


def dress(axes: Axes, x_label: str, y_label: str = "") -> None:
    """Give the axes their labels and the common look."""
    axes.set_facecolor("white")
    axes.set_xlabel(x_label, fontsize=TEXT, color=INK)
    axes.set_ylabel(y_label, fontsize=TEXT, color=INK)
    axes.tick_params(which="both", labelsize=SMALL, labelcolor=INK, color=GREY)
    axes.grid(False)
    for side, spine in axes.spines.items():
        spine.set(visible=side in ("left", "bottom"), color=GREY)
    for axis in (axes.xaxis, axes.yaxis):
        number_ticks(axis, 6)


def date_ticks(axes: Axes) -> None:
    """Label the level axis with a few dates."""
    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False))


def number_ticks(axis: Axis, most: int) -> None:
    """Write the ticks in full, since an offset or a power of ten in a corner is easily missed."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(lambda value, _: number(value))


def number(value: float, digits: int = 12) -> str:
    """A number with separators and a true minus sign."""
    return f"{float(f'{value:.{digits}g}') + 0.0:,.15g}".replace("-", "−", int(value < 0))


WIDE, NARROW = 9.0, 5.0
_LETTERS_AN_INCH = 14.5
_LINE, _PAD = 0.19, 0.09
_LEGEND: dict[str, Any] = {"loc": "outside lower left", "alignment": "left", "frameon": False}
_LEGEND |= {"fontsize": SMALL, "title_fontsize": SMALL, "labelcolor": INK}
_LEGEND |= {"handlelength": 1.6, "columnspacing": 1.4, "borderaxespad": 0.3}


class Caption(NamedTuple):
    """What goes above and below a panel's axes."""

    title: str
    keys: Sequence[Artist] = ()
    """The legend's entries, each with its label."""
    note: str = ""
    height: float = 3.3
    """In inches, without the legend and the note."""


Panel = Callable[[Axes], Caption]


class PanelFigure(Figure):
    """A figure that a notebook shows without pyplot, and that draws any text without warnings."""

    def draw(self, renderer: Any) -> None:
        """Draw the figure."""
        with _missing_glyphs_allowed():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **settings: Any) -> None:
        """Save the figure."""
        with _missing_glyphs_allowed():
            super().savefig(*arguments, **settings)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def sheet(panels: Sequence[Panel], name: str | None = None, width: float = WIDE) -> PanelFigure:
    """A figure of one panel, or of several in rows of two. `width` is that of one panel, in inches."""
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    layout = ConstrainedLayoutEngine(w_pad=_PAD, h_pad=0.06)
    figure = PanelFigure(figsize=(columns * width, 4 * rows), layout=layout, facecolor="white")
    grid = figure.add_gridspec(rows, columns)
    heights = [0.0] * rows
    for at, panel in enumerate(panels):
        part = figure.add_subfigure(grid[at], facecolor="white")
        caption = panel(part.add_subplot())
        heights[at // columns] = max(heights[at // columns], _write(part, caption, width))
    grid.set_height_ratios(heights)
    if name:
        letters = int(columns * width * _LETTERS_AN_INCH * SMALL / 13.5)
        figure.suptitle(fitted(name, letters), x=_PAD / (columns * width), ha="left", fontsize=13, color=INK)
    figure.set_figheight(sum(heights) + 0.35 * bool(name))
    for text in figure.findobj(Text):
        _make_literal(text)
    return figure


def letters_across(axes: Axes) -> int:
    """About how many small letters fit across the panel."""
    assert axes.figure is not None
    return int(axes.figure.bbox.width / axes.figure.dpi * _LETTERS_AN_INCH)


def name_rows(axes: Axes, names: Sequence[str]) -> int:
    """Put a name on each row of bars, and return how many letters wide they are."""
    labels = [fitted(name, min(letters_across(axes) // 3, 36)) for name in names]
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.axvline(0, color=GREY, linewidth=0.8)
    return max(map(len, labels), default=0)


def write_beside(axes: Axes, text: str, x: float, y: float, side: int, size: float = SMALL) -> None:
    """Write a label to the right of a point, or to its left if `side` is below 0."""
    look: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "center", "fontsize": size}
    axes.annotate(text, (x, y), (4 * side, 0), textcoords="offset points", color=INK, **look)


def mark(axes: Axes, x: float, y: float, label: str, **look: Any) -> Artist:
    """Mark one point, by default as the optimum or the plan. The mark is returned for the legend."""
    usual: dict[str, Any] = {"marker": "o", "color": BLUE, "markersize": 8.5, "markeredgecolor": "white"}
    return axes.plot([x], [y], linestyle="none", label=label, **(usual | look))[0]


def _write(part: SubFigure, caption: Caption, width: float) -> float:
    """Add the caption, and return the height that the panel needs."""
    letters = int(width * _LETTERS_AN_INCH) - 3
    title = fitted(caption.title, int(letters * 0.72), 2)
    part.suptitle(title, x=_PAD / width, ha="left", fontsize=TEXT + 1, fontweight="bold", color=INK)
    labels = [fitted(key.get_label(), letters - 6, 2) for key in caption.keys]
    note = fitted(caption.note, letters, 5)
    columns = next((count for count in (5, 4, 3, 2) if _fits(labels, count, letters)), 1)
    if labels or note:
        legend = part.legend(caption.keys, labels, ncols=columns, title=note or None, **_LEGEND)
        legend.get_title().set_color(GREY)
    lines = math.ceil(len(labels) / columns) + sum(text.count("\n") for text in (*labels, title))
    return caption.height + _LINE * (lines + len(note.splitlines()))


def _fits(labels: list[str], columns: int, letters: int) -> bool:
    """Whether a legend fits in this many columns. It fills them in turn, the first ones fuller."""
    widths = (max(map(len, column), default=0) + 7 for column in np.array_split(labels, columns))
    return len(labels) >= columns and sum(widths) <= letters


# Without a date, the same figure gives the same file.
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_DOTS_AN_INCH = 150


def rendered(figure: Figure, form: str) -> bytes:
    """The figure as the bytes of a "png", "svg" or "pdf" file."""
    image = io.BytesIO()
    # Text stays text in an SVG, so the viewer's fonts can draw what ours cannot.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "tradecredit"}):
        figure.savefig(image, format=form, dpi=_DOTS_AN_INCH, metadata=_METADATA[form])
    return image.getvalue()
