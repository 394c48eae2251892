"""A document of sections, tables and figures, whatever format it is written in.

All text in it is plain. Each renderer escapes it, so nothing that a user typed can turn into markup.
"""

import datetime
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from formulations.output.styles import MONEY, WHOLE, Shown, Style

if TYPE_CHECKING:
    import pandas as pd

    from formulations.tables.files.table import Dialect


@dataclass(frozen=True)
class Column:
    """A title and its cells. Without a style they are words, which stand to the left."""

    title: str
    cells: "Sequence[Any] | pd.Series"
    style: Style | None = None
    is_input: bool = False
    """In a workbook, an input's title has another colour than a result's."""

    @classmethod
    def of_frame(cls, frame: "pd.DataFrame", shown: Shown) -> list["Column"]:
        """Those of the columns to be shown that the frame has."""
        return [cls(title, frame[name], style) for name, (title, style) in shown.items() if name in frame]

    def values(self) -> list[Any]:
        """The cells as plain values, with None for an empty one."""
        if isinstance(self.cells, Sequence):
            return list(self.cells)
        return self.cells.astype(object).where(self.cells.notna(), None).tolist()

    def texts(self) -> list[str]:
        """The cells as people read them."""
        write = self.style.write if self.style else _word
        return ["" if cell is None else write(cell) for cell in self.values()]


class Chart(NamedTuple):
    """A line through some rows of a sheet. `x` and `y` are the positions of columns."""

    title: str
    rows: range
    x: int
    y: int
    x_title: str
    legend: str | None = None
    marked: int | None = None
    """The place in `rows` of the point of the plan itself."""


class SheetLayout(NamedTuple):
    """What only a workbook shows of a table."""

    frozen: int = 1
    """How many columns stay in view."""
    opens_at: int = 0
    """The column that stands beside them when the sheet is opened."""
    shade_unless: tuple[int, Sequence[str]] | None = None
    """Rows are shaded unless the column at this position holds one of these words."""
    grouped_by: int = 0
    """A rule is drawn wherever one of this many first columns changes."""
    charts: Sequence[Chart] = ()
    is_narrow: bool = False
    """Titles and long texts wrap, so that many columns fit on a page."""
    editable: int | None = None
    """The column whose cells the reader may fill in, which is coloured."""
    is_hidden: bool = False


@dataclass(frozen=True)
class Table:
    """Columns of the same length. If no column has a title, the rows are labels and their values."""

    columns: Sequence[Column]
    total: int = 0
    """The number of rows, if these are only the first."""
    rest: str = "more"
    """What a terminal calls the others."""
    strong: int | None = None
    """The row that stands out."""
    widest: int | None = None
    """A terminal shortens longer words to this many letters."""
    as_tiles: bool = False
    """A page shows these labels and values in boxes."""
    layout: SheetLayout = field(default_factory=SheetLayout)

    @classmethod
    def of_rows(
        cls, header: Sequence[str], rows: Sequence[Sequence[Any]], figures: Collection[int] = (), **more: Any
    ) -> "Table":
        """A table of rows. The columns at `figures` hold numbers, which may be written as text already."""
        columns = [
            Column(title, [row[at] for row in rows], Style(_figure) if at in figures else None)
            for at, title in enumerate(header)
        ]
        return cls(columns, **more)

    @classmethod
    def of_facts(cls, facts: Sequence[tuple[str, Any]], **more: Any) -> "Table":
        """A table of labels and their values. A float is shown as money."""
        return cls.of_rows(["", ""], facts, [1], **more)

    @classmethod
    def of_frame(
        cls, frame: "pd.DataFrame", styles: Mapping[str, Style], inputs: Collection[Any] = (), **more: Any
    ) -> "Table":
        """A table of a frame's columns, with the style of each that holds numbers."""
        columns = [
            Column(str(name), cells, styles.get(str(name)), name in inputs) for name, cells in frame.items()
        ]
        return cls(columns, **more)

    @property
    def length(self) -> int:
        """The number of rows that it holds."""
        return len(self.columns[0].cells) if self.columns else 0

    @property
    def titles(self) -> list[str]:
        """The columns' titles, which are all empty for labels and values."""
        return [column.title for column in self.columns]

    def rows(self) -> list[tuple[str, ...]]:
        """The rows as people read them."""
        return list(zip(*(column.texts() for column in self.columns), strict=True))

    def first(self, count: int | None) -> "Table":
        """The table cut to its first rows."""
        columns = [replace(column, cells=column.cells[:count]) for column in self.columns]
        return replace(self, columns=columns, total=self.length)

    def section(self, id: str, heading: str, lead: str = "", *below: "Block") -> "Section | None":
        """A section around the table, or None if it has no rows."""
        return Section(heading, [Paragraph(lead, "lead"), self, *below], id) if self.length else None


class Paragraph(NamedTuple):
    """Some sentences. A plain string among a section's blocks is one too."""

    text: str
    role: str = ""
    """"decision", "lead" (in front of a table), "aside" or "alert"."""
    link: tuple[str, str] | None = None
    """The words with which a page ends it, and the id of the section that they lead to."""

    def __bool__(self) -> bool:
        return bool(self.text)

    def __str__(self) -> str:
        return f"{self.text} {self.link[0]}." if self.link else self.text


class Bullets(list[Paragraph | str]):
    """A list of short paragraphs."""


class Picture:
    """A plot, which is drawn only for a page, and what it shows for those who cannot see it.

    `draw` takes matplotlib's axes and the `arguments`, and returns a `canvas.Caption`. Pictures that follow
    each other stand side by side.
    """

    def __init__(self, description: str, draw: Callable[..., Any], /, **arguments: Any) -> None:
        self.description, self.panel = description, partial(draw, **arguments)


@dataclass(frozen=True)
class Section:
    """Blocks under a heading. A block that is None or empty is left out, and so is a section without any.

    In a workbook, a section that holds a table with titles is a sheet. The others share the sheet Summary.
    """

    heading: str
    blocks: Sequence["Block"]
    id: str = ""
    role: str = ""
    """On a page: "answer", "alert", "total", or "folded" until it is clicked."""

    def __bool__(self) -> bool:
        return any(self.blocks)


Block: TypeAlias = Section | Table | Paragraph | Bullets | Picture | str | None


class Dataset(NamedTuple):
    """What programs get: a frame for CSV and Parquet, which is also the JSON unless there is a `record`."""

    frame: "pd.DataFrame"
    record: Mapping[str, Any] | None = None
    """Plain values, or frames, by name."""
    dialect: "Dialect | None" = None
    decimal: str = "."


@dataclass(frozen=True)
class Document:
    """What is delivered. Without `data`, programs get its first table."""

    title: str = ""
    blocks: Sequence[Block] = ()
    data: Dataset | None = None
    width: int = 96
    """Of a terminal's paragraphs."""
    footer: str = ""
    """A page's last line, in place of the usual one. Each printed page then repeats the title, in ASCII."""


def leaves(blocks: Sequence[Block]) -> Iterator[Table | Paragraph]:
    """The tables and paragraphs, in order, for formats that do not nest. A heading has the role "heading"."""
    for block in filter(None, blocks):
        if isinstance(block, Section):
            if inner := list(leaves(block.blocks)):
                yield from leaves([Paragraph(block.heading, "heading"), *inner])
        elif isinstance(block, Bullets):
            yield from leaves(block)
        elif not isinstance(block, Picture):
            yield Paragraph(block) if isinstance(block, str) else block


def _word(cell: Any) -> str:
    return str(cell).removesuffix(" 00:00:00") if isinstance(cell, datetime.datetime) else str(cell)


def _figure(cell: Any) -> str:
    return cell if isinstance(cell, str) else (MONEY if isinstance(cell, float) else WHOLE).write(cell)
