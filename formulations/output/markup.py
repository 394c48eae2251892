"""The renderers for reading: terminal text, Markdown, LaTeX and HTML."""

import base64
import re
import textwrap
from collections.abc import Iterator
from itertools import groupby

from formulations import __version__
from formulations.output.document import Block, Document, Paragraph, Picture, Table, leaves
from formulations.results.text import columns

_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&$~#]|^[-+=]|(?<=\d)[.)](?= )")
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    # At the start of a row, these would be read as part of the line break before it.
    | {"[": "{[}", "*": "{*}"}
)
# pdfLaTeX stops at a character that its fonts lack: all but most Latin letters and a few signs.
_NO_GLYPH = re.compile("[^\\x00-ž€–—‘’“”…]|[ĦħĸĿŀŉŦŧ]")
_ALONE = r"""% This file compiles by itself, and a paper can take it with \input.
\def\endtradecredit{}
\expandafter\ifx\csname @nodocument\endcsname\relax\else
\documentclass{article}\usepackage[T1]{fontenc}\usepackage[a4paper,TURN,margin=2cm]{geometry}
\ifdefined\DeclareUnicodeCharacter LACKING\fi
\setlength{\parskip}{1ex}\def\endtradecredit{\end{document}}\begin{document}\fi
FRAGMENT
\endtradecredit
"""


def printable(text: object) -> str:
    """The text on one line, without codes that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", str(text))


def as_text(document: Document) -> str:
    """The document for a terminal, with an empty line between its blocks."""
    parts = ["\n".join(_lines(block, document.width)) for block in document.blocks]
    return "\n\n".join(filter(None, [printable(document.title), *parts]))


def _lines(block: Block, width: int) -> Iterator[str]:
    margin = ""
    for leaf in leaves([block]):
        if isinstance(leaf, Table):
            yield from (margin + line for line in _table_lines(leaf))
            continue
        hanging = margin if leaf.role == "aside" else f"{margin}  "
        yield textwrap.fill(
            printable(leaf), width, initial_indent=margin, subsequent_indent=hanging, break_on_hyphens=False
        )
        if leaf.role == "heading":
            margin = "  "


def _table_lines(table: Table) -> Iterator[str]:
    def short(cell: str) -> str:
        cell = printable(cell)
        return f"{cell[: table.widest - 3]}..." if table.widest and len(cell) > table.widest else cell

    if table.length:
        rows = [table.titles, *table.rows()] if any(table.titles) else table.rows()
        words = [at for at, column in enumerate(table.columns) if not column.style]
        yield from columns([list(map(short, row)) for row in rows], left=words)
    if table.total > table.length:
        yield f"... and {table.total - table.length:,} {table.rest}"


def as_markdown(document: Document) -> str:
    """The document as Markdown, with its title and headings in bold."""
    parts = []
    for leaf in leaves([Paragraph(document.title, "heading"), *document.blocks]):
        if isinstance(leaf, Paragraph):
            text = _markdown(printable(leaf).strip())
            parts.append(f"**{text}**" if leaf.role == "heading" else text)
            continue
        # A sign in front of a cell cannot start a list, as it can in front of a paragraph.
        cells = (leaf.titles, *leaf.rows())
        header, *rows = ([_markdown(f" {cell}").strip() for cell in row] for row in cells)
        rule = ["--:" if column.style else ":--" for column in leaf.columns]
        parts.append("\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows)))
    return "\n\n".join(parts)


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", printable(text))


def as_latex(document: Document) -> str:
    """The document as a fragment to include in a paper. It needs no package."""
    parts = []
    for leaf in leaves([Paragraph(document.title, "heading"), *document.blocks]):
        if isinstance(leaf, Paragraph):
            parts.append(rf"\textbf{{{latex_text(leaf)}}}" if leaf.role == "heading" else latex_text(leaf))
            continue
        header, *rows = (list(map(latex_text, row)) for row in (leaf.titles, *leaf.rows()))
        parts += tabulars("".join("r" if column.style else "l" for column in leaf.columns), header, rows)
    return "\n\n".join(rf"\noindent {part}" for part in parts)


def tabulars(alignment: str, header: list[str], rows: list[list[str]], most: int = 30) -> Iterator[str]:
    """Cells of LaTeX as tabulars of at most this many rows, since one does not break across pages."""
    first, *lines = (" & ".join(row) + r" \\" for row in (header, *rows))
    for start in range(0, len(lines), most):
        body = [r"\hline", first, r"\hline", *lines[start : start + most], r"\hline"]
        yield "\n".join([rf"\begin{{tabular}}{{{alignment}}}", *body, r"\end{tabular}"])


def compilable(fragment: str, *, landscape: bool = True) -> str:
    """A fragment of LaTeX as a file that compiles by itself, and that a paper can still take with \\input."""
    signs = sorted(set(_NO_GLYPH.findall(fragment)))
    lacking = "".join(rf"\DeclareUnicodeCharacter{{{ord(sign):04X}}}{{?}}" for sign in signs)
    return (
        _ALONE.replace("TURN", "landscape" if landscape else "portrait")
        .replace("LACKING", lacking)
        .replace("FRAGMENT", fragment)
    )


def latex_text(text: object) -> str:
    """The text with every sign escaped that LaTeX would obey."""
    return printable(text).translate(_LATEX)


def as_html(document: Document) -> str:
    """The document as one page, which has no script and needs no network."""
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("formulations.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["runs"] = lambda blocks: groupby(filter(None, blocks), lambda one: type(one).__name__)
    templates.filters["drawn"] = _drawn
    page = templates.get_template("page.html").render(document=document, version=__version__)
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", page)


def _drawn(picture: Picture) -> str:
    """The picture as a data address: narrow enough for a phone, and the same under any matplotlib style."""
    from matplotlib import rc_context, rcParamsDefault

    from formulations.output.plots.canvas import NARROW, rendered, sheet

    with rc_context({name: value for name, value in rcParamsDefault.items() if name != "backend"}):
        image = rendered(sheet([picture.panel], width=NARROW), "svg")
    return f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}"


RENDERERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex, "html": as_html}
