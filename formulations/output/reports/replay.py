"""The part of a catalogue's page that shows the plan replayed over the sales history."""

from collections.abc import Callable
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from formulations.optimise.replay import Replay, policies_in, replayed
from formulations.output.plots.cycle import draw_replay
from formulations.output.reports.page import Listing, Picture, picture
from formulations.output.views.replay import figures_of
from formulations.results.text import units
from formulations.tables.history.sales import Sales
from formulations.tables.policies import is_plan, plan_table

_MOST_ITEMS_DRAWN, _MOST_ROWS = 3, 10


def replay_section(solved: pd.DataFrame, sales: Sales, label: Callable[[int], str]) -> dict[str, Any]:
    """Empty where there is nothing to replay. `label` names a row."""
    table = plan_table(solved, None, None)
    if not is_plan(table):
        return {}
    replay = replayed(policies_in(table), sales)
    frame = replay.frame.reset_index(drop=True)
    if frame["units_sold"].isna().all():
        return {}
    short = (
        (frame["units_sold"] - frame["units_met"])
        .loc[lambda short: short > 1e-6]
        .sort_values(ascending=False)
    )
    best_sellers = frame["units_sold"].dropna().nlargest(_MOST_ITEMS_DRAWN).index
    drawn = list(dict.fromkeys([*short.index[:1], *best_sellers]))[:_MOST_ITEMS_DRAWN]
    totals = (replay.totals[name].to_numpy() for name in ("sold", "on_hand", "waiting"))
    whole = partial(draw_replay, title="Stock of all items", periods=sales.periods)
    whole = partial(whole, **dict(zip(("sold", "on_hand", "waiting"), totals, strict=True)))
    rows = [
        [label(row), f"{frame['fill_rate'][row]:.1%}", units(frame["units_sold"][row]), units(short[row])]
        for row in short.index[:_MOST_ROWS]
    ]
    return {
        "source": PurePath(sales.source).name,
        "span": sales.periods.span(),
        "figures": Listing(["", ""], figures_of(replay.frame), [1]),
        "warnings": [said for said in replay.frame.attrs["warnings"] if said not in sales.warnings],
        "pictures": [picture(whole, "Stock of all items over the replayed history")]
        + [_item_picture(replay, row, label(row)) for row in drawn],
        "short": Listing(["item", "fill rate", "units sold", "units short"], rows, [1, 2, 3], len(short)),
    }


def _item_picture(replay: Replay, row: int, name: str) -> Picture:
    sold, course = replay.course_of(row)
    net, policies = np.where(np.isnan(sold), np.nan, course.net_stock)[:, 0], replay.plan.policies
    filled_up = not np.isnan(policies.order_up_to[row])
    panel = partial(
        draw_replay,
        title=f"Stock of {name}",
        periods=replay.sales.periods,
        sold=sold[:, 0],
        on_hand=np.maximum(net, 0),
        waiting=np.maximum(-net, 0),
        level=("filled up to", policies.order_up_to[row])
        if filled_up
        else ("reorder point", policies.reorder_point[row]),
        note=f"{replay.frame['fill_rate'].iloc[row]:.1%} of its units were met from stock.",
    )
    return picture(panel, f"Stock of {name} over the replayed history")
