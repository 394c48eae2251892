"""The parts of a page, and the page itself."""

import base64
import re
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import jinja2
from matplotlib import rc_context, rcParamsDefault

from formulations import __version__
from formulations.output.plots.canvas import NARROW, Panel, rendered, sheet

_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Picture(NamedTuple):
    source: str
    description: str


class Listing(NamedTuple):
    """A table. It may hold only the top of `total` rows."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    figures: Sequence[int] = ()
    """The columns that hold numbers."""
    total: int = 0
    strong: int | None = None
    """The row that stands out."""


def picture(panel: Panel, description: str) -> Picture:
    """Narrow enough to be read on a phone, and the same whatever style the user has set."""
    with rc_context({name: value for name, value in rcParamsDefault.items() if name != "backend"}):
        image = rendered(sheet([panel], width=NARROW), "svg")
    return Picture(f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}", description)


def page(template: str, **parts: Any) -> str:
    html = _templates().get_template(template).render(version=__version__, **parts)
    return _CONTROL_CODES.sub(" ", html)


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("formulations.output.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
