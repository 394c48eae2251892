"""A replay in words and columns."""

from collections.abc import Iterator

import pandas as pd

from formulations.output.tables.text import aligned, shortened
from formulations.results.text import units

SHARES = ("fill_rate", "target", "fill_rate_by_period")
_LOSSES = ("units_expired", "units_decayed")


def figures_of(replayed: pd.DataFrame) -> list[tuple[str, str]]:
    """The totals, labelled."""
    done, facts = replayed[replayed["message"] == ""], replayed.attrs
    figures = [("Items replayed", f"{len(done):,}" + f" of {len(replayed):,}" * (len(done) < len(replayed)))]
    if done.empty:
        return figures
    labels = ("Units met from stock", "  the target", "  with orders only as a period begins")
    figures += [
        (label, f"{facts[name]:.1%}")
        for name, label in zip(SHARES, labels, strict=True)
        if facts.get(name) is not None
    ]
    for name in ("units_sold", "average_stock", "orders", *(name for name in _LOSSES if done[name].any())):
        figures.append((name.replace("_", " ").capitalize(), units(done[name].sum())))
    return figures


def item_lines(replayed: pd.DataFrame) -> Iterator[str]:
    names = ["" if pd.isna(cell) else shortened(cell) for cell in replayed.iloc[:, 0]]
    columns = [aligned(shortened(replayed.columns[0]), names)]
    losses = [name for name in _LOSSES if replayed[name].any()]
    for name in ("fill_rate", "target", "units_sold", "average_stock", "orders", *losses):
        if name in replayed:
            spelt = (
                "{:.1%}".format
                if name in SHARES
                else "{:,.1f}".format
                if "stock" in name
                else "{:,.0f}".format
            )
            cells = ["" if pd.isna(cell) else spelt(cell) for cell in replayed[name]]
            columns.append(aligned(name.replace("_", " "), cells, right=True))
    for line in zip(*columns, strict=True):
        yield "  ".join(line).rstrip()
