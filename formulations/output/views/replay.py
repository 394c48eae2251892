"""A plan replayed over a sales history: on its own, and as a part of a catalogue's report."""

from collections.abc import Callable, Iterator
from pathlib import PurePath

import pandas as pd

from formulations.optimise.replay import replayed
from formulations.output.data import spreadsheet_dialect
from formulations.output.document import Block, Column, Dataset, Document, Paragraph, Picture, Section, Table
from formulations.output.styles import PERCENT, TENTHS, WHOLE
from formulations.output.views.table import WIDEST_LABEL
from formulations.results.text import units
from formulations.tables.sales import Sales
from formulations.tables.saved import is_plan, plan_table, policies_in

_SHARES = {
    "fill_rate": "Units met from stock",
    "target": "  the target",
    "fill_rate_by_period": "  with orders only as a period begins",
}
_LOSSES = ("units_expired", "units_decayed")
_COUNTS = {"units_sold": WHOLE, "average_stock": TENTHS, "orders": WHOLE}
_MOST_ITEMS_DRAWN, _MOST_ROWS = 3, 10


def replay_document(frame: pd.DataFrame, format: str, most: int | None = None) -> Document:
    """What `replay` returned, in one format. A terminal shows at most `most` items."""
    name = str(frame.columns[0])
    if format == "xlsx":
        styles = dict.fromkeys(map(str, frame.columns[1:]), TENTHS) | dict.fromkeys(_SHARES, PERCENT)
        table = Table.of_frame(frame, styles | {"orders": WHOLE}, [name])
        warnings = [("Warning", one) for one in frame.attrs["warnings"]]
        notes = Table.of_facts([("Replayed over", frame.attrs["history"]), *warnings])
        return Document("", [Section("Replay", [table]), Section("Totals", [totals(frame)]), notes])
    styles = {"fill_rate": PERCENT, "target": PERCENT, **_COUNTS}
    styles |= {loss: WHOLE for loss in _LOSSES if frame[loss].any()}
    columns = [Column(name, frame.iloc[:, 0])]
    columns += [Column(one.replace("_", " "), frame[one], styles[one]) for one in styles if one in frame]
    table = Table(columns, rest="more rows; -o replay.xlsx saves them all.", widest=WIDEST_LABEL)
    return Document("", [table.first(most), totals(frame)], Dataset(frame, None, spreadsheet_dialect(frame)))


def totals(frame: pd.DataFrame) -> Table:
    """The totals of a replay."""
    done, facts = frame[frame["message"] == ""], frame.attrs
    count = f"{len(done):,}" if len(done) == len(frame) else f"{len(done):,} of {len(frame):,}"
    figures = [("Items replayed", count)]
    if len(done):
        shares = {label: facts.get(name) for name, label in _SHARES.items()}
        figures += [(label, f"{share:.1%}") for label, share in shares.items() if share is not None]
        for name in (*_COUNTS, *(loss for loss in _LOSSES if done[loss].any())):
            figures.append((name.replace("_", " ").capitalize(), units(done[name].sum())))
    return Table.of_facts(figures)


def replay_blocks(solved: pd.DataFrame, sales: Sales, label: Callable[[int], str]) -> Iterator[Block]:
    """A report's part about the replay, which is empty if there is nothing to replay. `label` names a row."""
    from formulations.output.plots.over_time import draw_replay

    plan = plan_table(solved, None, None)
    if not is_plan(plan):
        return
    replay = replayed(policies_in(plan), sales)
    frame = replay.frame.reset_index(drop=True)
    if frame["units_sold"].isna().all():
        return
    short = frame["units_sold"] - frame["units_met"]
    short = short[short > 1e-6].sort_values(ascending=False)
    best_sellers = frame["units_sold"].dropna().nlargest(_MOST_ITEMS_DRAWN).index
    drawn = list(dict.fromkeys([*short.index[:1], *best_sellers]))[:_MOST_ITEMS_DRAWN]
    rows = [
        [label(row), f"{frame['fill_rate'][row]:.1%}", units(frame["units_sold"][row]), units(short[row])]
        for row in short.index[:_MOST_ROWS]
    ]
    header = ["item", "fill rate", "units sold", "units short"]
    table = Table.of_rows(header, rows, [1, 2, 3], total=len(short))
    lead = (
        f"What this plan would have given over {sales.periods.span()} ({PurePath(sales.source).name}). "
        "A plan looks better on the sales that it was fitted to than it will on new ones."
    )
    notes = [Paragraph(one, "aside") for one in replay.frame.attrs["warnings"] if one not in sales.warnings]
    yield totals(replay.frame).section("replay", "Replayed over the sales history", lead, *notes)
    for row, name in {None: "all items", **{row: label(row) for row in drawn}}.items():
        description = f"Stock of {name} over the replayed history"
        yield Picture(description, draw_replay, replay=replay, row=row, name=name)
    yield table.section("replay-short", "Most units short in the replay")
