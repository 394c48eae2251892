"""The command `reproduce`."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple, fields
from typing import TYPE_CHECKING, Annotated

import typer

from formulations.cli import files, options
from formulations.output.saving import check_target
from formulations.problems.spelling import schema_of

if TYPE_CHECKING:
    from formulations.checks.replication import Cell


def reproduce(
    model: Annotated[str | None, typer.Argument(metavar="[MODEL]")] = None,
    format: options.FormatOption = None,
    output: options.Output = None,
) -> None:
    """Recompute the papers' numbers, and show the true optima beside them."""
    from formulations.checks import replication

    form = files.format_for(format, output)
    if output is not None:
        check_target(output)
    if model is not None:
        model = schema_of(model).name
    # A cell that the paper leaves blank is not a printed number.
    cells = [cell for cell in replication.reproduce(model) if cell.printed]
    if form == "json":
        text = json.dumps([asdict(cell) for cell in cells], indent=2)
    elif form == "csv":
        text = files.as_csv([[field.name for field in fields(replication.Cell)], *map(astuple, cells)])
    else:
        papers = list(dict.fromkeys(cell.model for cell in cells))
        lines = [line for paper in papers for line in _paper(paper, [c for c in cells if c.model == paper])]
        text = "\n".join([*lines, f"In all: {_count(cells)}."])
    files.deliver(text, output)


def _count(cells: Sequence["Cell"]) -> str:
    matched = sum(cell.matches for cell in cells)
    return f"{matched:,} of {len(cells):,} printed numbers matched, {len(cells) - matched} unmatched"


def _paper(model: str, cells: Sequence["Cell"]) -> Iterator[str]:
    from formulations.checks.replication import HEADLINE, published_answer
    from formulations.optimise.item.solve import solve
    from formulations.results.text import columns
    from formulations.tables.problem_files import load

    yield f"{model}: {_count(cells)}"
    for example in HEADLINE[model]:
        published, optimum = published_answer(example), solve(load(example))
        assert published is not None
        rows = [
            [published.source, "cycle", "cost", "case"],
            ["published", f"{published.cycle_time:.4f}", f"{published.cost:,.2f}", published.case],
            ["true optimum", f"{optimum.cycle_time:.4f}", f"{optimum.cost:,.2f}", str(optimum.regime)],
        ]
        yield from (f"  {line}" for line in columns(rows))
        yield textwrap.fill(published.reason, 96, initial_indent="  ", subsequent_indent="  ")
    for cell in cells:
        if not cell.matches:
            place = f"{cell.table}, {cell.row}, {cell.quantity}"
            yield f"  unmatched: {place}: printed {cell.printed}, computed {cell.computed:.7g}"
    yield ""
