"""A table for a person, as plain text, Markdown or LaTeX. No cell can turn into markup."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from formulations.output.tables.text import printable
from formulations.results.text import columns, wrapped

_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&$~#]|^[-+=]|(?<=\d)[.)](?= )")
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    # At the start of a row, these would be read as part of the line break before it.
    | {"[": "{[}", "*": "{*}"}
)


@dataclass(frozen=True)
class Sheet:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int]
    """The columns of words. The others hold numbers."""
    notes: Sequence[str] = ()


def as_text(sheet: Sheet) -> str:
    lines = [printable(sheet.title), "", *columns(_cells(sheet, printable), sheet.left)]
    notes = [wrapped(printable(note)) for note in sheet.notes]
    return "\n".join(lines + ["", *notes] * bool(notes))


def as_markdown(sheet: Sheet) -> str:
    # A sign in front of a cell cannot start a list, as it can in front of a paragraph.
    header, *rows = _cells(sheet, lambda cell: _markdown(f" {cell}").strip())
    rule = [":--" if at in sheet.left else "--:" for at in range(len(header))]
    table = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    title, *notes = (_markdown(printable(text).strip()) for text in (sheet.title, *sheet.notes))
    return "\n\n".join([f"**{title}**", table, *notes])


def as_latex(sheet: Sheet) -> str:
    """A fragment to include in a document. It needs no package."""
    header, *rows = (" & ".join(row) + r" \\" for row in _cells(sheet, _latex))
    alignment = "".join("l" if at in sheet.left else "r" for at in range(len(sheet.header)))
    table = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *rows, r"\hline"]
    paragraphs = [
        rf"\textbf{{{_latex(sheet.title)}}}",
        "\n".join([*table, r"\end{tabular}"]),
        *map(_latex, sheet.notes),
    ]
    return "\n\n".join(rf"\noindent {paragraph}" for paragraph in paragraphs)


WRITERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex}


def _cells(sheet: Sheet, escape: Callable[[str], str]) -> list[list[str]]:
    return [list(map(escape, row)) for row in (sheet.header, *sheet.rows)]


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", printable(text))


def _latex(text: str) -> str:
    return printable(text).translate(_LATEX)
