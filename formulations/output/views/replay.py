"""A plan replayed over a sales history: on its own, and as a part of a catalogue's report."""

from collections.abc import Callable
from functools import partial
from pathlib import PurePath

import numpy as np
import pandas as pd

from formulations.optimise.replay import Replay, replayed
from formulations.output.data import spreadsheet_dialect
from formulations.output.document import (
    PERCENT,
    TENTHS,
    WHOLE,
    Block,
    Column,
    Dataset,
    Document,
    Gallery,
    Paragraph,
    Picture,
    Section,
    Table,
    table_section,
)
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
_ON_SCREEN = {
    "fill_rate": PERCENT,
    "target": PERCENT,
    "units_sold": WHOLE,
    "average_stock": TENTHS,
    "orders": WHOLE,
}
_MOST_ITEMS_DRAWN, _MOST_ROWS = 3, 10


def replay_document(frame: pd.DataFrame, format: str, most: int | None = None) -> Document:
    """What `replay` returned, in one format. A terminal shows at most `most` items."""
    name = str(frame.columns[0])
    if format == "xlsx":
        styles = dict.fromkeys(map(str, frame.columns[1:]), TENTHS) | dict.fromkeys(_SHARES, PERCENT)
        table = Table.of_frame(frame, styles | {"orders": WHOLE}, [name])
        notes = [
            ("Replayed over", frame.attrs["history"]),
            *(("Warning", one) for one in frame.attrs["warnings"]),
        ]
        return Document(
            "", [Section("Replay", [table]), Section("Totals", [totals(frame)]), Table.of_facts(notes)]
        )
    styles = _ON_SCREEN | {loss: WHOLE for loss in _LOSSES if frame[loss].any()}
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
        figures += [
            (label, f"{facts[name]:.1%}") for name, label in _SHARES.items() if facts.get(name) is not None
        ]
        for name in (
            "units_sold",
            "average_stock",
            "orders",
            *(loss for loss in _LOSSES if done[loss].any()),
        ):
            figures.append((name.replace("_", " ").capitalize(), units(done[name].sum())))
    return Table.of_facts(figures)


def replay_blocks(solved: pd.DataFrame, sales: Sales, label: Callable[[int], str]) -> list[Block]:
    """A report's part about the replay, which is empty if there is nothing to replay. `label` names a row."""
    table = plan_table(solved, None, None)
    if not is_plan(table):
        return []
    replay = replayed(policies_in(table), sales)
    frame = replay.frame.reset_index(drop=True)
    if frame["units_sold"].isna().all():
        return []
    short = frame["units_sold"] - frame["units_met"]
    short = short[short > 1e-6].sort_values(ascending=False)
    best_sellers = frame["units_sold"].dropna().nlargest(_MOST_ITEMS_DRAWN).index
    drawn = list(dict.fromkeys([*short.index[:1], *best_sellers]))[:_MOST_ITEMS_DRAWN]
    pictures = [_picture(replay, None, "all items"), *(_picture(replay, row, label(row)) for row in drawn)]
    rows = [
        [label(row), f"{frame['fill_rate'][row]:.1%}", units(frame["units_sold"][row]), units(short[row])]
        for row in short.index[:_MOST_ROWS]
    ]
    shortest = Table.of_rows(
        ["item", "fill rate", "units sold", "units short"], rows, [1, 2, 3], total=len(short)
    )
    lead = (
        f"What this plan would have given over {sales.periods.span()} ({PurePath(sales.source).name}). "
        "A plan looks better on the sales that it was fitted to than it will on new ones."
    )
    warnings = [
        Paragraph(said, "aside") for said in replay.frame.attrs["warnings"] if said not in sales.warnings
    ]
    return [
        table_section("replay", "Replayed over the sales history", totals(replay.frame), lead, *warnings),
        Gallery(pictures),
        table_section("replay-short", "Most units short in the replay", shortest),
    ]


def _picture(replay: Replay, row: int | None, name: str) -> Picture:
    """The stock of one row, or of all together."""
    from formulations.output.plots.cycle import draw_replay

    panel = partial(draw_replay, title=f"Stock of {name}", periods=replay.sales.periods)
    if row is None:
        sold, on_hand, waiting = (replay.totals[one].to_numpy() for one in ("sold", "on_hand", "waiting"))
    else:
        sales, course = replay.course_of(row)
        net, policies = np.where(np.isnan(sales), np.nan, course.net_stock)[:, 0], replay.plan.policies
        sold, on_hand, waiting = sales[:, 0], np.maximum(net, 0), np.maximum(-net, 0)
        level = ("filled up to", policies.order_up_to[row])
        if np.isnan(level[1]):
            level = ("reorder point", policies.reorder_point[row])
        note = f"{replay.frame['fill_rate'].iloc[row]:.1%} of its units were met from stock."
        panel = partial(panel, level=level, note=note)
    panel = partial(panel, sold=sold, on_hand=on_hand, waiting=waiting)
    return Picture(panel, f"Stock of {name} over the replayed history")
