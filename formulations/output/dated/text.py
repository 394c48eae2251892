"""A plan's summary, for a terminal."""

from collections.abc import Iterator

import pandas as pd

from formulations.output.tables.text import aligned, printable, shortened
from formulations.output.views import plan_sentences as sentences
from formulations.output.views.plan_tables import Views, as_cells
from formulations.results.text import wrapped

MOST_ROWS = 20


def summary_lines(views: Views, *, in_full: bool) -> Iterator[str]:
    """By supplier. `in_full` gives each line and each payment of the first period."""
    paid = views.payments(now=True)
    if in_full:
        lines = views.lines(now=True).drop(columns=["description", "order value", "freight"], errors="ignore")
        tables = lines, paid.drop(columns="note", errors="ignore")
    else:
        by_supplier = paid.groupby("supplier", sort=False)
        totals = by_supplier[["amount", "discount taken"]].sum(min_count=1)
        totals.insert(0, "payments", by_supplier.size())
        tables = views.purchase_orders(), totals.reset_index()
    yield from (sentences.title(views), "")
    for sentence, table in zip((sentences.to_order(views), sentences.to_pay(views)), tables, strict=True):
        yield from (wrapped(sentence), *_table(table, None if in_full else MOST_ROWS), "")
    said = (sentences.cash(views), sentences.discounts(views), *sentences.shortages(views))
    yield from (wrapped(printable(sentence)) for sentence in (*said, sentences.quality(views)))


def _table(frame: pd.DataFrame, most: int | None) -> Iterator[str]:
    if frame.empty:
        return
    header, rows, figures = as_cells(frame.iloc[:most])
    columns = [
        aligned(name, [shortened(row[at]) for row in rows], at in figures) for at, name in enumerate(header)
    ]
    yield from (f"  {'  '.join(line)}".rstrip() for line in zip(*columns, strict=True))
    if len(rows) < len(frame):
        yield f"  ... and {len(frame) - len(rows):,} more"
