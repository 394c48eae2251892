"""The page for a table of items. Only the top of each list is shown, so its size does not grow."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from formulations.models.formulation import COMPONENT
from formulations.output.plots.bars import draw_bars
from formulations.output.reports.groups import cell_text, totals_by
from formulations.output.reports.page import Listing, Picture, page, picture
from formulations.output.reports.replay import replay_section
from formulations.output.reports.suppliers import shared_parts
from formulations.output.summary import Summary, Total, has_present_value, summarise
from formulations.output.views.suppliers import settled
from formulations.results.columns import as_written, kinds_in, wording_of
from formulations.results.text import amount, days, units
from formulations.tables.history.sales import Sales
from formulations.tables.items import reading_of
from formulations.tables.names import naming_columns
from formulations.tables.supplier_names import on_shared_orders, shared_orders_in

MOST_ROWS, _MOST_BARS, _MOST_READINGS, _MOST_ORDERS = 20, 10, 80, 1000
_LONGEST_LABEL, _LONGEST_MESSAGE = 120, 600

RowNumbers: TypeAlias = np.ndarray | pd.Index | None
"""Each row's number in its file. Without them, a row goes by its index."""
Column = tuple[str, Callable[[Any], str]]
"""A column of the solved table, and how a cell of it is written."""


@dataclass(frozen=True)
class Catalogue:
    solved: pd.DataFrame
    row_numbers: RowNumbers
    by: int | None

    def amounts(self, name: str) -> np.ndarray:
        if name not in self.solved:
            return np.full(len(self.solved), np.nan)
        return self.solved[name].to_numpy(dtype=float, na_value=np.nan)

    @cached_property
    def _naming(self) -> list[str]:
        readings, by = self.solved.attrs["columns"], None if self.by is None else self.solved.columns[self.by]
        named = (readings[at] for at in naming_columns(readings))
        return [one["column"] for one in named if one["key"] or one["column"] != by]

    def label(self, row: int) -> str:
        """The item's code, and its name or description."""
        wanted = self._naming
        # By name, because the user may have dropped or moved columns. A result may have taken that name.
        names = [str(name) for name in self.solved.columns]
        wanted = [f"{name}_input" if f"{name}_input" in names else name for name in wanted]
        cells = (cell_text(self.solved.iat[row, names.index(name)]) for name in wanted if name in names)
        place = (
            f"index {self.solved.index[row]}" if self.row_numbers is None else f"row {self.row_numbers[row]}"
        )
        return _cut(" ".join(cells).strip() or place, _LONGEST_LABEL)

    def listing(
        self, rows: np.ndarray, columns: Mapping[str, Column], texts: int = 0, most: int = MOST_ROWS
    ) -> Listing:
        """The first of `rows`. All but the last `texts` of the columns hold numbers."""
        columns = {title: column for title, column in columns.items() if column[0] in self.solved}
        top = rows[:most]
        cells = {"item": [self.label(row) for row in top]}
        header = ["item"]
        if self.by is not None:
            header.append(_cut(str(self.solved.columns[self.by]), _LONGEST_LABEL))
            cells["group"] = [
                _cut(cell_text(cell), _LONGEST_LABEL) for cell in self.solved.iloc[top, self.by]
            ]
        for title, (name, write) in columns.items():
            cells[title] = ["" if pd.isna(cell) else write(cell) for cell in self.solved[name].iloc[top]]
        figures = range(len(header), len(header) + len(columns) - texts)
        return Listing([*header, *columns], list(zip(*cells.values(), strict=True)), figures, len(rows))


def catalogue_page(
    solved: pd.DataFrame, row_numbers: RowNumbers, by: int | None, sales: Sales | None = None
) -> str:
    """`solved` is what `solve_table` returns, and `by` the position of the column to total by."""
    items, summary, facts = Catalogue(solved, row_numbers, by), summarise(solved), solved.attrs
    groups, group_count = ([], 0) if by is None else totals_by(solved, by)
    by_name = "" if by is None else _cut(str(solved.columns[by]), _LONGEST_LABEL)
    source = PurePath(facts["source"]).name
    plan: dict[str, Column] = {"order (units)": ("order_quantity", units), "cycle": ("cycle_time", days)}
    rate: dict[str, Column] = {"implied rate": ("implied_rate", "{:.1%}".format)}
    take, gain = items.amounts("take_discount"), items.amounts("discount_gain")
    # On shared orders, the saving and the choice of offer are the supplier's and not the item's.
    shared = on_shared_orders(solved)
    saving, take = np.where(shared, np.nan, items.amounts("saving")), np.where(shared, np.nan, take)
    yearly_cost = np.where(has_present_value(solved), np.nan, items.amounts("cost"))
    message = partial(_cut, longest=_LONGEST_MESSAGE)
    savers = _largest(saving, saving >= 0.005)
    orders, more_orders = _orders(items, plan, yearly_cost)
    return page(
        "catalogue.html",
        title="Order plan" if PurePath(source).suffix == "" else f"Order plan for {source}",
        summary=summary,
        shared=shared_parts(solved),
        orders=orders,
        more_orders=more_orders,
        headlines=list(_headlines(summary)),
        totals=Listing(["", ""], [(label, _figure(value)) for label, value in summary.figures()], [1]),
        pictures=list(_pictures(items, summary, groups[:_MOST_BARS], group_count, by_name, savers)),
        replay=replay_section(solved, sales, items.label) if sales else {},
        by=by_name,
        groups=_group_listing(by_name, groups, summary),
        savings=items.listing(savers, plan | {"saving a year": ("saving", amount)}),
        costliest=items.listing(
            _largest(yearly_cost, ~np.isnan(yearly_cost)), plan | {"cost a year": ("cost", amount)}
        ),
        present_values=items.listing(
            _largest(items.amounts("cost"), np.isnan(yearly_cost) & ~np.isnan(items.amounts("cost"))),
            plan | {"present value": ("cost", amount)},
        ),
        to_take=items.listing(
            _largest(gain, take == 1),
            rate | {"gain a year": ("discount_gain", amount), "offer": ("offer", str)},
            texts=1,
        ),
        to_leave=items.listing(
            _largest(-gain, take == 0),
            rate
            | {"loss a year if taken": ("discount_gain", lambda x: amount(-x)), "instead": ("offer", str)},
            texts=1,
        ),
        faults=items.listing(
            np.flatnonzero(~solved["status"].isin(settled(solved))),
            {"status": ("status", str), "message": ("message", message)},
            texts=2,
        ),
        warnings=_warnings(items),
        table_warnings=[message(warning) for warning in facts["warnings"][:MOST_ROWS]],
        more_table_warnings=max(len(facts["warnings"]) - MOST_ROWS, 0),
        proven=int(np.isfinite(items.amounts("bound")).sum()),
        readings=_readings(facts),
        terms=_terms(facts),
        plain=", ".join(one["column"] for one in facts["columns"] if _is_plain(one)),
        carried=message(", ".join(one["column"] for one in facts["columns"] if one["use"] == "carried")),
        facts=facts,
    )


def _largest(amounts: np.ndarray, among: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(among)
    return rows[np.argsort(-amounts[rows], kind="stable")]


def _headlines(summary: Summary) -> Iterator[tuple[str, str]]:
    yield "Items solved", f"{summary.solved:,} of {summary.rows:,}"
    for label, total in (
        ("Cost a year", summary.cost),
        ("Present value of cost", summary.present_value),
        ("Discounted profit a year" if summary.undiscounted_profit.rows else "Profit a year", summary.profit),
        ("Undiscounted profit a year", summary.undiscounted_profit),
        ("Saving a year", summary.saving),
    ):
        if total.rows:
            scope = f" ({total.rows:,} of the items)" * (total.rows < summary.solved)
            yield label + scope, amount(total.amount)


def _pictures(
    items: Catalogue,
    summary: Summary,
    groups: list[tuple[str, Summary]],
    group_count: int,
    by: str,
    savers: np.ndarray,
) -> Iterator[Picture]:
    def bars(title: str, x_label: str, amounts: list[tuple[str, float]], of: int = 0) -> Picture:
        note = f"The largest {len(amounts)} of {of:,}." * (of > len(amounts))
        return picture(partial(draw_bars, title=title, x_label=x_label, amounts=amounts, note=note), title)

    if costs := [(name, group.cost.amount) for name, group in groups if group.cost.rows]:
        yield bars(f"Cost by {by}", "Cost (money a year)", costs, group_count * (group_count > _MOST_BARS))
    whole = [(cell_text(one.record["supplier"]), one.saving or 0.0) for one in shared_orders_in(items.solved)]
    whole = [(name, saved) for name, saved in whole if saved >= 0.005]
    if len(savers) or whole:
        saving = items.amounts("saving")
        largest = whole + [(items.label(row), float(saving[row])) for row in savers[:_MOST_BARS]]
        largest.sort(key=lambda bar: -bar[1])
        yield bars("Largest savings", "Saving (money a year)", largest[:_MOST_BARS], len(savers) + len(whole))
    discounted = has_present_value(items.solved)
    if summary.cost.rows:
        yield bars(
            "Components of the cost",
            "Cost (money a year)",
            _components(items, ~discounted, summary.shared_cost.amount),
        )
    if summary.present_value.rows:
        yield bars(
            "Components of the cash-flow rows", "Present value (money)", _components(items, discounted)
        )


def _components(items: Catalogue, rows: np.ndarray, shared: float = 0.0) -> list[tuple[str, float]]:
    # An input such as cost_of_capital begins as a component does.
    results = map(str, items.solved.columns[items.solved.columns.get_loc("status") :])
    totals = [
        (name.removeprefix(COMPONENT).replace("_", " "), float(np.nansum(items.amounts(name)[rows])))
        for name in results
        if name.startswith(COMPONENT)
    ]
    totals.append(("orders and freight", shared))
    return sorted((part for part in totals if part[1]), key=lambda part: -part[1])


def _group_listing(by: str, groups: list[tuple[str, Summary]], whole: Summary) -> Listing:
    titles = {
        "cost": "cost a year",
        "present_value": "present value",
        "profit": "discounted " * bool(whole.undiscounted_profit.rows) + "profit a year",
        "undiscounted_profit": "undiscounted profit a year",
        "saving": "saving a year",
        "discount_gain": "discount gain a year",
    }
    names = [
        name for name in titles if getattr(whole, name).rows and (name != "discount_gain" or whole.has_gain)
    ]

    def row(label: str, summary: Summary) -> list[str]:
        solved = f"{summary.solved:,}" + f" of {summary.rows:,}" * (summary.solved < summary.rows)
        if not summary.undiscounted_profit.rows:
            summary = replace(summary, undiscounted_profit=summary.profit)
        totals: list[Total] = [getattr(summary, name) for name in names]
        return [_cut(label, _LONGEST_LABEL), solved, *(amount(one.amount) * bool(one.rows) for one in totals)]

    rows = [row(*group) for group in groups]
    if groups and whole.shared_cost.rows > sum(group.shared_cost.rows for _, group in groups):
        rest = (
            getattr(whole, name).amount - sum(getattr(one, name).amount for _, one in groups)
            for name in names
        )
        rows.append(["Suppliers' orders that groups share", "", *(amount(round(one, 2)) for one in rest)])
    rows += [row("Total", whole)] * bool(groups)
    header = [by, "items solved", *(titles[name] for name in names)]
    return Listing(header, rows, range(1, len(header)), strong=len(rows) - 1)


def _orders(items: Catalogue, plan: Mapping[str, Column], yearly_cost: np.ndarray) -> tuple[Listing, Listing]:
    """The costliest items, and the others unless they are too many for a page."""
    rows = _largest(np.nan_to_num(yearly_cost), ~np.isnan(items.amounts("order_quantity")))
    levels = {"reorder at": "reorder_point", "fill up to": "order_up_to", "safety stock": "safety_stock"}
    uncertain = "cost_safety_stock" in items.solved
    plan = {
        **plan,
        **{title: (name, units) for title, name in levels.items() if uncertain and name in items.solved},
    }
    columns = {**plan, "order multiple": ("order_multiple", "{:.0f}".format), "payment": ("offer", str)}
    texts = int("offer" in items.solved)
    others = rows[MOST_ROWS:] if len(rows) <= _MOST_ORDERS else rows[:0]
    return items.listing(rows, columns, texts), items.listing(others, columns, texts, _MOST_ORDERS)


def _warnings(items: Catalogue) -> Listing:
    """An entry for each kind, with the words that its first item got."""
    cells, kinds = items.solved["warnings"].fillna(""), items.solved.attrs.get("warning_wordings", {})
    codes, wordings = pd.factorize(cells.map({cell: wording_of(cell) for cell in cells.unique()}))
    _, firsts, sizes = np.unique(codes, return_index=True, return_counts=True)
    counts: Counter[str] = Counter()
    examples: dict[str, tuple[str, int]] = {}
    for wording, first, size in zip(wordings, firsts.tolist(), sizes.tolist(), strict=True):
        for kind, own in dict(kinds_in(wording, kinds)).items():
            counts[kind] += size
            examples.setdefault(kind, (own, first))
    rows = []
    for kind, count in counts.most_common():
        own, first = examples[kind]
        said = _cut(as_written(own, cells.iloc[first]), _LONGEST_MESSAGE)
        rows.append([kind, f"{count:,}", items.label(first), said])
    return Listing(["kind", "items", "the first", "its warning"], rows, [1])


def _readings(facts: Mapping[Any, Any]) -> Listing:
    rows = [
        [
            _cut(one["column"], _LONGEST_LABEL),
            "replaced by the value set in every row"
            if one["use"] == "overridden"
            else "estimated from the sales history"
            if one["use"] == "estimated"
            else one["key"] + f" ({one['unit']})" * bool(one["unit"]),
        ]
        for one in facts["columns"]
        if one["key"] and not _is_plain(one)
    ]
    return Listing(["column", "read as"], rows[:_MOST_READINGS], total=len(rows))


def _terms(facts: Mapping[Any, Any]) -> Listing:
    # A frame that version 0.1 stored has none.
    rows = [
        [
            one["text"] + (f" = {one['stands_for']}" if one["stands_for"] else ""),
            one["key"],
            reading_of(one),
            f"{one['rows']:,}" + " of the suppliers" * ("of" in one),
        ]
        for one in facts.get("terms", ())
    ]
    return Listing(["wording", "key", "read as", "rows"], rows, [3])


def _is_plain(reading: Mapping[str, Any]) -> bool:
    return (reading["use"], reading["column"], reading["unit"]) == ("read", reading["key"], None)


def _figure(value: int | float) -> str:
    return amount(value) if isinstance(value, float) else f"{value:,}"


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"
