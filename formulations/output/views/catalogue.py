"""The report on a table of items. Only the top of each list is shown, so its size does not grow."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import COMPONENT
from formulations.output.document import (
    PERCENT,
    WHOLE,
    Block,
    Bullets,
    Column,
    Document,
    Gallery,
    Paragraph,
    Picture,
    Section,
    Style,
    Table,
    table_section,
)
from formulations.output.plots.cost import draw_bars, draw_limit
from formulations.output.summary import Summary, Total, has_present_value, summarise
from formulations.output.views import suppliers
from formulations.output.views.replay import replay_blocks
from formulations.output.views.table import read_as
from formulations.problems.spelling import shown, suggestion
from formulations.results.columns import warnings_by_kind
from formulations.results.text import amount, counted, days, units
from formulations.tables.files.table import listed
from formulations.tables.names import plain_name
from formulations.tables.sales import Sales
from formulations.tables.saved import naming_columns, on_shared_orders, shared_orders_in, supplier_header
from formulations.tables.wordings import reading_of

_MOST_ROWS, _MOST_BARS, _MOST_READINGS, _MOST_SUPPLIERS, _MOST_ORDERS = 20, 10, 80, 200, 1000
_LONGEST_LABEL, _LONGEST_MESSAGE = 120, 600
_USUAL_GROUPS = ("supplier", "vendor", "supplier name", "vendor name")

_Shown = Mapping[str, tuple[str, Style | None]]
"""By title, a column of the solved table and the style of its numbers."""
_AMOUNT = Style(amount)
_PLAN: _Shown = {"order (units)": ("order_quantity", Style(units)), "cycle": ("cycle_time", Style(days))}


@dataclass(frozen=True)
class _Catalogue:
    solved: pd.DataFrame
    row_numbers: np.ndarray | pd.Index | None
    by: int | None

    def amounts(self, name: str) -> np.ndarray:
        if name not in self.solved:
            return np.full(len(self.solved), np.nan)
        return self.solved[name].to_numpy(dtype=float, na_value=np.nan)

    @property
    def by_name(self) -> str:
        return "" if self.by is None else _cut(self.solved.columns[self.by])

    @cached_property
    def _naming(self) -> list[int]:
        readings, names = self.solved.attrs["columns"], [str(name) for name in self.solved.columns]
        named = (readings[at] for at in naming_columns(readings))
        wanted = [one["column"] for one in named if one["key"] or one["column"] != self.by_name]
        # By name, because the user may have dropped or moved columns. A result may have taken that name.
        wanted = [f"{name}_input" if f"{name}_input" in names else name for name in wanted]
        return [names.index(name) for name in wanted if name in names]

    def label(self, row: int) -> str:
        """The item's code, and its name or description."""
        place = (
            f"index {self.solved.index[row]}" if self.row_numbers is None else f"row {self.row_numbers[row]}"
        )
        return _cut(" ".join(_cut(self.solved.iat[row, at]) for at in self._naming).strip() or place)

    def table(self, rows: np.ndarray, shown: _Shown, most: int = _MOST_ROWS) -> Table:
        """The first of `rows`, with those of the columns that there are."""
        top = rows[:most]
        columns = [Column("item", [self.label(row) for row in top])]
        if self.by is not None:
            columns.append(Column(self.by_name, [_cut(cell) for cell in self.solved.iloc[top, self.by]]))
        for title, (name, style) in shown.items():
            if name in self.solved:
                cells = self.solved[name].iloc[top]
                columns.append(
                    Column(title, cells if style else [_cut(cell, _LONGEST_MESSAGE) for cell in cells], style)
                )
        return Table(columns, total=len(rows))


def catalogue_report(
    solved: pd.DataFrame,
    row_numbers: np.ndarray | pd.Index | None,
    by: int | None,
    sales: Sales | None = None,
) -> Document:
    """The report on what `solve_table` returned.

    `row_numbers` are those in the file; without them a row goes by its index. `by` is the position of the
    column to total by. With `sales`, the plan is also replayed over them.
    """
    items, summary, facts = _Catalogue(solved, row_numbers, by), summarise(solved), solved.attrs
    groups, group_count = ([], 0) if by is None else _totals_by(solved, by)
    # On shared orders, the saving and the choice of offer are the supplier's and not the item's.
    saving, take = (
        np.where(on_shared_orders(solved), np.nan, items.amounts(name))
        for name in ("saving", "take_discount")
    )
    savers = _largest(saving, saving >= 0.005)
    limits = Gallery(
        Picture(partial(draw_limit, curve=one), one.title) for one in suppliers.limit_curves(solved)
    )
    heading = "What the limits cost" if facts.get("limits") else "How close to the best"
    blocks = [
        Table.of_facts(list(_headlines(summary)), as_tiles=True),
        *_what_to_order(items, summary),
        Section(heading, [*suppliers.limit_sentences(solved), limits], "limits"),
        _table_warnings(summary, facts["warnings"]),
        _totals(summary),
        Gallery(_pictures(items, summary, groups[:_MOST_BARS], group_count, savers)),
        *(replay_blocks(solved, sales, items.label) if sales else []),
        table_section("groups", f"Totals by {items.by_name}", _group_table(items.by_name, groups, summary)),
        *_top_lists(items, savers, take),
        table_section("warnings", "Warnings", _warnings(items)),
        table_section("terms", "How the payment terms were read", _terms(facts)),
        Section("How it was read and solved", list(_method(items, summary)), "method"),
    ]
    source = PurePath(facts["source"])
    return Document(f"Order plan for {source.name}" if source.suffix else "Order plan", blocks)


def column_to_total_by(frame: pd.DataFrame, by: object) -> int | None:
    """The position of the column `by`. Without one, that of the supplier's column, if there is one."""
    names = [str(name) for name in frame.columns]
    plain = [name.strip().lower().replace("_", " ") for name in names]
    if by is None:
        return next((plain.index(name) for name in _USUAL_GROUPS if name in plain), None)
    if str(by) in names:
        return names.index(str(by))
    if (wanted := str(by).strip().lower().replace("_", " ")) in plain:
        return plain.index(wanted)
    raise InputError(
        f"by = {shown(by)}: the table has no such column{suggestion(str(by), names)}; "
        f"name one of {listed(names, 30)}"
    )


def _totals_by(solved: pd.DataFrame, column: int) -> tuple[list[tuple[str, Summary]], int]:
    """The costliest groups, then all the others as one, and the number of groups."""
    codes, cells = pd.factorize(solved.iloc[:, column], use_na_sentinel=False)
    texts = [_cell_text(cell) for cell in cells]
    if str(solved.columns[column]) == supplier_header(solved):
        known = {
            plain_name(one["supplier"]): _cell_text(one["supplier"]) for one in solved.attrs["suppliers"]
        }
        known |= {other: known[name] for other, name in solved.attrs["supplier_spellings"].items()}
        texts = [known.get(plain_name(text), text) for text in texts]
    merged, names = pd.factorize(pd.Series(texts, dtype=object))
    codes = merged[codes]
    costs = np.bincount(codes, solved["cost"].fillna(0).to_numpy(dtype=float), len(names))
    top = np.argsort(-costs, kind="stable")[: _MOST_ROWS + (len(names) == _MOST_ROWS + 1)]
    groups = [(names[code] or "(empty)", summarise(solved[codes == code])) for code in top]
    groups.sort(key=lambda group: -group[1].cost.amount)
    if len(top) < len(names):
        groups.append((f"{len(names) - len(top):,} others", summarise(solved[~np.isin(codes, top)])))
    return groups, len(names)


def _what_to_order(items: _Catalogue, summary: Summary) -> Iterator[Block]:
    """How to order from each supplier, and then the items, the costliest first."""
    solved, orders = items.solved, suppliers.supplier_orders(items.solved)
    alert = None
    if solved.attrs["warnings"]:
        alert = Paragraph(
            "Before you order, read the", "alert", ("warnings about the table", "table-warnings")
        )
    if "mean order" in orders:
        names = ["supplier", "order every (days)", "smallest order", "mean order", "pay early", "payment"]
        table = suppliers.orders_table(
            orders[orders["mean order"].notna()], [*names, "freight", "saving on today"]
        )
        blocks = [alert, table.first(_MOST_SUPPLIERS), Paragraph(suppliers.ORDER_VALUES, "aside")]
        yield Section("How to order from each supplier", blocks, "suppliers")
        alert = None
    yield from (Paragraph(note, "aside") for note in summary.notes())
    if len(orders):
        unplanned = orders[~orders["status"].isin(suppliers.settled(solved))]
        table = suppliers.orders_table(unplanned, ["supplier", "status", "message"])
        yield table_section("supplier-faults", "Suppliers to check", table.first(_MOST_SUPPLIERS))

    yearly_cost = np.where(has_present_value(solved), 0, np.nan_to_num(items.amounts("cost")))
    rows = _largest(yearly_cost, ~np.isnan(items.amounts("order_quantity")))
    columns = dict(_PLAN)
    if "cost_safety_stock" in solved:
        levels = {"reorder at": "reorder_point", "fill up to": "order_up_to", "safety stock": "safety_stock"}
        columns |= {title: (name, Style(units)) for title, name in levels.items()}
    columns |= {"order multiple": ("order_multiple", WHOLE), "payment": ("offer", None)}
    rest: Block = None
    if len(rows) > _MOST_ORDERS:
        rest = Paragraph(
            "For every item, save the plan as a workbook: tradecredit FILE -o plan.xlsx", "aside"
        )
    elif len(others := rows[_MOST_ROWS:]):
        rest = Section(
            f"The other {len(others)}", [items.table(others, columns, _MOST_ORDERS)], role="folded"
        )
    if len(rows):
        lead = Paragraph("The items with the largest yearly cost come first.", "lead")
        yield Section("What to order", [alert, lead, items.table(rows, columns), rest], "orders")


def _table_warnings(summary: Summary, warnings: list[str]) -> Section:
    said = Bullets(_cut(warning, _LONGEST_MESSAGE) for warning in warnings[:_MOST_ROWS])
    if len(warnings) > _MOST_ROWS:
        said.append(f"And {len(warnings) - _MOST_ROWS} more warnings about the table.")
    if unsolved := summary.rows - summary.solved:
        text = f"The totals leave out {counted(unsolved, 'row')} with no answer: see"
        said.insert(0, Paragraph(text, link=("rows to check", "faults")))
    return Section("", [said], "table-warnings", "alert")


def _totals(summary: Summary) -> Section:
    leads = []
    if summary.present_value.rows:
        leads.append(
            "The cost of a cash-flow row is a present value over its horizon, so it is not added to yearly "
            "costs."
        )
    if summary.saving.rows and summary.discounts_offered:
        leads.append(
            "A saving is against today's order quantity, paid in the best way. A discount's gain is against "
            "the best plan without it. They have different baselines, so do not add them."
        )
    return Section(
        "Totals", [*(Paragraph(lead, "lead") for lead in leads), Table.of_facts(summary.figures())], "totals"
    )


def _top_lists(items: _Catalogue, savers: np.ndarray, take: np.ndarray) -> Iterator[Block]:
    cost, gain, discounted = (
        items.amounts("cost"),
        items.amounts("discount_gain"),
        has_present_value(items.solved),
    )
    rate = {"implied rate": ("implied_rate", PERCENT)}
    table = items.table(savers, {**_PLAN, "saving a year": ("saving", _AMOUNT)})
    yield table_section("savings", "Largest savings", table, "Against today's order quantity.")

    table = items.table(
        _largest(gain, take == 1),
        {**rate, "gain a year": ("discount_gain", _AMOUNT), "offer": ("offer", None)},
    )
    lead = "The implied rate is what the discount earns a year for the days of credit given up."
    yield table_section("take", "Cash discounts to take", table, lead)

    loss = {"loss a year if taken": ("discount_gain", Style(lambda gain: amount(-gain)))}
    table = items.table(_largest(-gain, take == 0), {**rate, **loss, "instead": ("offer", None)})
    yield table_section("leave", "Cash discounts to leave", table)

    for id, heading, title, rows in (
        ("costliest", "Largest costs", "cost a year", ~discounted),
        ("present-values", "Largest present values", "present value", discounted),
    ):
        table = items.table(_largest(cost, rows & ~np.isnan(cost)), {**_PLAN, title: ("cost", _AMOUNT)})
        yield table_section(id, heading, table)

    faulty = np.flatnonzero(~items.solved["status"].isin(suppliers.settled(items.solved)))
    table = items.table(faulty, {"status": ("status", None), "message": ("message", None)})
    yield table_section("faults", "Rows to check", table)


def _method(items: _Catalogue, summary: Summary) -> Iterator[Block]:
    facts, optimal = items.solved.attrs, summary.statuses.get("optimal", 0)
    if "limits" in facts:
        ways = {"suppliers": "by supplier", "limits": "within the limits"}
        how = " and ".join(words for name, words in ways.items() if facts.get(name))
        said = f"The items were planned together, {how}. The status is optimal for {optimal:,} of them."
    else:
        proven = int(np.isfinite(items.amounts("bound")).sum())
        proof = f"{proven:,} have a proven bound." if proven else "The optima are not proven."
        said = (
            f"Each item was solved on its own, and every regime was searched for the {optimal:,} with the "
            f"status optimal. {proof}"
        )
    if facts["sheet"]:
        said += f" The sheet is “{facts['sheet']}”."
    yield f"{said} Numbers were read with a decimal comma." if facts["decimal"] == "," else said
    for label, name in (("Set in every row", "overrides"), ("Used where a row has no value", "defaults")):
        if facts[name]:
            yield f"{label}: {'; '.join(f'{key} = {value}' for key, value in facts[name].items())}."
    plain = [one for one in facts["columns"] if one["column"] == read_as(one)]
    if plain:
        yield f"Read as the keys of the same names: {', '.join(one['column'] for one in plain)}."
    rows = [
        [_cut(one["column"]), read_as(one)] for one in facts["columns"] if one["key"] and one not in plain
    ]
    yield Table.of_rows(["column", "read as"], rows).first(_MOST_READINGS)
    if carried := [one["column"] for one in facts["columns"] if one["use"] == "carried"]:
        yield f"Not read as inputs: {_cut(', '.join(carried), _LONGEST_MESSAGE)}."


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
            scope = f" ({total.rows:,} of the items)" if total.rows < summary.solved else ""
            yield label + scope, amount(total.amount)


def _pictures(
    items: _Catalogue,
    summary: Summary,
    groups: list[tuple[str, Summary]],
    group_count: int,
    savers: np.ndarray,
) -> Iterator[Picture]:
    def bars(title: str, x_label: str, amounts: list[tuple[str, float]], of: int = 0) -> Picture:
        note = f"The largest {len(amounts)} of {of:,}." if of > len(amounts) else ""
        return Picture(partial(draw_bars, title=title, x_label=x_label, amounts=amounts, note=note), title)

    if costs := [(name, group.cost.amount) for name, group in groups if group.cost.rows]:
        yield bars(
            f"Cost by {items.by_name}",
            "Cost (money a year)",
            costs,
            group_count if group_count > _MOST_BARS else 0,
        )
    whole = [
        (_cell_text(one.record["supplier"]), one.saving or 0.0) for one in shared_orders_in(items.solved)
    ]
    whole = [(name, saved) for name, saved in whole if saved >= 0.005]
    if len(savers) or whole:
        saving = items.amounts("saving")
        largest = whole + [(items.label(row), float(saving[row])) for row in savers[:_MOST_BARS]]
        largest.sort(key=lambda bar: -bar[1])
        yield bars("Largest savings", "Saving (money a year)", largest[:_MOST_BARS], len(savers) + len(whole))
    discounted = has_present_value(items.solved)
    if summary.cost.rows:
        parts = _components(items, ~discounted, summary.shared_cost.amount)
        yield bars("Components of the cost", "Cost (money a year)", parts)
    if summary.present_value.rows:
        parts = _components(items, discounted)
        yield bars("Components of the cash-flow rows", "Present value (money)", parts)


def _components(items: _Catalogue, rows: np.ndarray, shared: float = 0.0) -> list[tuple[str, float]]:
    # An input such as cost_of_capital begins as a component does.
    results = map(str, items.solved.columns[items.solved.columns.get_loc("status") :])
    totals = [
        (name.removeprefix(COMPONENT).replace("_", " "), float(np.nansum(items.amounts(name)[rows])))
        for name in results
        if name.startswith(COMPONENT)
    ]
    totals.append(("orders and freight", shared))
    return sorted((part for part in totals if part[1]), key=lambda part: -part[1])


def _group_table(by: str, groups: list[tuple[str, Summary]], whole: Summary) -> Table:
    titles = {
        "cost": "cost a year",
        "present_value": "present value",
        "profit": "discounted profit a year" if whole.undiscounted_profit.rows else "profit a year",
        "undiscounted_profit": "undiscounted profit a year",
        "saving": "saving a year",
        "discount_gain": "discount gain a year",
    }
    names = [
        name for name in titles if getattr(whole, name).rows and (name != "discount_gain" or whole.has_gain)
    ]

    def row(label: str, summary: Summary) -> list[str]:
        solved = (
            f"{summary.solved:,} of {summary.rows:,}"
            if summary.solved < summary.rows
            else f"{summary.rows:,}"
        )
        if not summary.undiscounted_profit.rows:
            summary = replace(summary, undiscounted_profit=summary.profit)
        totals: list[Total] = [getattr(summary, name) for name in names]
        return [_cut(label), solved, *(amount(one.amount) if one.rows else "" for one in totals)]

    rows = [row(*group) for group in groups]
    if groups and whole.shared_cost.rows > sum(group.shared_cost.rows for _, group in groups):
        rest = (
            getattr(whole, name).amount - sum(getattr(one, name).amount for _, one in groups)
            for name in names
        )
        rows.append(["Suppliers' orders that groups share", "", *(amount(round(one, 2)) for one in rest)])
    if groups:
        rows.append(row("Total", whole))
    header = [by, "items solved", *(titles[name] for name in names)]
    return Table.of_rows(header, rows, range(1, len(header)), strong=len(rows) - 1)


def _warnings(items: _Catalogue) -> Table:
    """An entry for each kind, with the words that its first item got."""
    rows = [
        [kind, count, items.label(first), _cut(said, _LONGEST_MESSAGE)]
        for kind, count, first, said in warnings_by_kind(items.solved)
    ]
    return Table.of_rows(["kind", "items", "the first", "its warning"], rows, [1])


def _terms(facts: Mapping[Any, Any]) -> Table:
    rows = [
        [
            one["text"] + (f" = {one['stands_for']}" if one["stands_for"] else ""),
            one["key"],
            reading_of(one),
            f"{one['rows']:,} of the suppliers" if "of" in one else one["rows"],
        ]
        for one in facts["terms"]
    ]
    return Table.of_rows(["wording", "key", "read as", "rows"], rows, [3])


def _cell_text(cell: Any) -> str:
    if pd.isna(cell) is True:
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _cut(cell: Any, longest: int = _LONGEST_LABEL) -> str:
    text = _cell_text(cell)
    return text if len(text) <= longest else text[: longest - 1] + "…"
