"""The report on a table of items. Only the top of each list is shown, so its size does not grow."""

from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import COMPONENT
from formulations.output.document import Block, Bullets, Column, Document, Paragraph, Picture, Section, Table
from formulations.output.plots.cost import draw_bars, draw_limit
from formulations.output.styles import AMOUNT, DAYS, PERCENT, UNITS, Shown, Style
from formulations.output.views.replay import replay_blocks
from formulations.output.views.table import reordering_columns, sorted_readings
from formulations.output.views.totals import (
    HOW_TO_ORDER,
    ORDER_VALUES,
    Summary,
    has_present_value,
    limit_curves,
    limit_sentences,
    orders_table,
    settled,
    supplier_orders,
)
from formulations.problems.spelling import shown, suggestion
from formulations.results.columns import warnings_by_kind
from formulations.results.text import amount, counted
from formulations.tables.files.table import listed
from formulations.tables.names import plain_name
from formulations.tables.sales import Sales
from formulations.tables.saved import naming_columns, on_shared_orders, shared_orders_in, supplier_header
from formulations.tables.wordings import reading_of

_MOST_ROWS, _MOST_BARS, _MOST_READINGS, _MOST_SUPPLIERS, _MOST_ORDERS = 20, 10, 80, 200, 1000
_LONGEST_LABEL, _LONGEST_MESSAGE = 120, 600
_HALF_A_CENT = 0.005
_USUAL_GROUPS = ("supplier", "vendor", "supplier name", "vendor name")
_POLICY = {"order_quantity": ("order (units)", UNITS), "cycle_time": ("cycle", DAYS)}
_PRESENT_VALUES = (
    "The cost of a cash-flow row is a present value over its horizon, so it is not added to yearly costs."
)
_EVERY_ITEM = "For every item, save the plan as a workbook: tradecredit FILE -o plan.xlsx"
_BASELINES = (
    "A saving is against today's order quantity, paid in the best way. A discount's gain is against "
    "the best plan without it. They have different baselines, so do not add them."
)


def catalogue_report(
    solved: pd.DataFrame, row_numbers: np.ndarray | pd.Index | None, by: int | None, sales: Sales | None
) -> Document:
    """The report on what `solve_table` returned.

    `row_numbers` are those in the file; without them a row goes by its index. `by` is the position of the
    column to total by. With `sales`, the plan is also replayed over them.
    """
    items, facts = _Catalogue(solved, row_numbers, by), solved.attrs
    summary, source = items.summary, PurePath(facts["source"])
    limits = [Picture(one.title, draw_limit, curve=one) for one in limit_curves(solved)]
    heading = "What the limits cost" if facts.get("limits") else "How close to the best"
    totals = [
        Paragraph(_PRESENT_VALUES, "lead") if summary.present_value.rows else None,
        Paragraph(_BASELINES, "lead") if summary.saving.rows and summary.discounts_offered else None,
        Table.of_facts(list(summary.figures())),
    ]
    blocks = [
        Table.of_facts(list(_headlines(summary)), as_tiles=True),
        *_what_to_order(items),
        Section(heading, [*limit_sentences(solved), *limits], "limits"),
        _table_warnings(summary, facts["warnings"]),
        Section("Totals", totals, "totals"),
        *_pictures(items),
        *(replay_blocks(solved, sales, items.label) if sales else []),
        _group_table(items).section("groups", f"Totals by {items.by_name}") if items.groups else None,
        *_top_lists(items),
        _terms(facts).section("terms", "How the payment terms were read"),
        Section("How it was read and solved", list(_method(items)), "method"),
    ]
    return Document(f"Order plan for {source.name}" if source.suffix else "Order plan", blocks)


def column_to_total_by(frame: pd.DataFrame, by: object) -> int | None:
    """The position of the column `by`. Without one, that of the supplier's column, if there is one."""
    names = [str(name) for name in frame.columns]
    *plain, wanted = (name.strip().lower().replace("_", " ") for name in (*names, str(by)))
    if by is None:
        return next((plain.index(name) for name in _USUAL_GROUPS if name in plain), None)
    if wanted not in plain:
        raise InputError(
            f"by = {shown(by)}: the table has no such column{suggestion(str(by), names)}; "
            f"name one of {listed(names, 30)}"
        )
    return names.index(str(by)) if str(by) in names else plain.index(wanted)


class _Catalogue:
    """A solved table with its totals, which names its rows and makes lists of them."""

    def __init__(self, solved: pd.DataFrame, rows: np.ndarray | pd.Index | None, by: int | None) -> None:
        self.solved, self._rows, self._by = solved, rows, by
        self.summary, self.over_horizon = Summary(solved), has_present_value(solved)
        self.by_name = "" if by is None else _cut(solved.columns[by])
        self.groups, self.group_count = ([], 0) if by is None else _totals_by(solved, by)
        readings, names = solved.attrs["columns"], [str(name) for name in solved.columns]
        named = (readings[at] for at in naming_columns(readings))
        wanted = [one["column"] for one in named if one["key"] or one["column"] != self.by_name]
        # By name, because the user may have dropped or moved columns. A result may have taken that name.
        wanted = [f"{name}_input" if f"{name}_input" in names else name for name in wanted]
        self._naming = [names.index(name) for name in wanted if name in names]
        # On shared orders, the saving and the choice of offer are the supplier's and not the item's.
        self.is_alone, saving = ~on_shared_orders(solved), self.amounts("saving")
        self.savers = _largest(saving, self.is_alone & (saving >= _HALF_A_CENT))

    def amounts(self, name: str) -> np.ndarray:
        """A column's numbers, which are NaN if there is no such column."""
        if name not in self.solved:
            return np.full(len(self.solved), np.nan)
        return self.solved[name].to_numpy(dtype=float, na_value=np.nan)

    def label(self, row: int) -> str:
        """The item's code and its name or description, or else its place."""
        if name := " ".join(_cut(self.solved.iat[row, at]) for at in self._naming).strip():
            return _cut(name)
        return f"index {self.solved.index[row]}" if self._rows is None else f"row {self._rows[row]}"

    def table(self, rows: np.ndarray, shown: Shown, most: int = _MOST_ROWS) -> Table:
        """The first of `rows`, each with its label and its group in front."""
        top = self.solved.iloc[rows[:most]]
        top = top.assign(message=[_cut(text, _LONGEST_MESSAGE) for text in top["message"]])
        columns = [Column("item", list(map(self.label, rows[:most])))]
        if self._by is not None:
            columns.append(Column(self.by_name, list(map(_cut, top.iloc[:, self._by]))))
        return Table([*columns, *Column.of_frame(top, shown)], total=len(rows))


def _totals_by(solved: pd.DataFrame, column: int) -> tuple[list[tuple[str, Summary]], int]:
    """The costliest groups, then all the others as one, and the number of groups."""
    codes, cells = pd.factorize(solved.iloc[:, column], use_na_sentinel=False)
    texts = [_cell_text(cell) for cell in cells]
    if str(solved.columns[column]) == supplier_header(solved):
        # All the spellings of one supplier make one group.
        known = {plain_name(one["supplier"]): one["supplier"] for one in solved.attrs["suppliers"]}
        known |= {other: known[name] for other, name in solved.attrs["supplier_spellings"].items()}
        texts = [_cell_text(known.get(plain_name(text), text)) for text in texts]
    merged, names = pd.factorize(pd.Series(texts, dtype=object))
    codes = merged[codes]
    costs = np.bincount(codes, solved["cost"].fillna(0).to_numpy(dtype=float), len(names))
    # A single group is not summed up as "1 others".
    top = np.argsort(-costs, kind="stable")[: _MOST_ROWS if len(names) > _MOST_ROWS + 1 else None]
    groups = [(names[code] or "(empty)", Summary(solved[codes == code])) for code in top]
    groups.sort(key=lambda group: -group[1].cost.amount)
    if len(top) < len(names):
        groups.append((f"{len(names) - len(top):,} others", Summary(solved[~np.isin(codes, top)])))
    return groups, len(names)


def _headlines(summary: Summary) -> Iterator[tuple[str, str]]:
    yield "Items solved", f"{summary.solved:,} of {summary.rows:,}"
    for name, title in summary.titles().items():
        if name != "discount_gain":
            total = getattr(summary, name)
            scope = f" ({total.rows:,} of the items)" if total.rows < summary.solved else ""
            yield title.capitalize() + scope, amount(total.amount)


def _what_to_order(items: _Catalogue) -> Iterator[Block]:
    """How to order from each supplier, and then the items, the costliest first."""
    solved, orders, alert = items.solved, supplier_orders(items.solved), None
    if solved.attrs["warnings"]:
        link = ("warnings about the table", "table-warnings")
        alert = Paragraph("Before you order, read the", "alert", link)
    if "mean order" in orders:
        table = orders_table(orders[orders["mean order"].notna()], HOW_TO_ORDER)
        blocks = [alert, table.first(_MOST_SUPPLIERS), Paragraph(ORDER_VALUES, "aside")]
        yield Section("How to order from each supplier", blocks, "suppliers")
        alert = None
    yield from (Paragraph(note, "aside") for note in items.summary.notes())
    if len(orders):
        unplanned = orders[~orders["status"].isin(settled(solved))]
        table = orders_table(unplanned, ["supplier", "status", "message"])
        yield table.first(_MOST_SUPPLIERS).section("supplier-faults", "Suppliers to check")

    yearly_cost = np.where(items.over_horizon, 0, np.nan_to_num(items.amounts("cost")))
    rows = _largest(yearly_cost, ~np.isnan(items.amounts("order_quantity")))
    columns = {**_POLICY, **reordering_columns(solved, UNITS)}
    columns |= {"order_multiple": ("order multiple", UNITS), "offer": ("payment", None)}
    rest: Block = None
    if len(rows) > _MOST_ORDERS:
        rest = Paragraph(_EVERY_ITEM, "aside")
    elif len(others := rows[_MOST_ROWS:]):
        rest = Section(f"The other {len(others)}", [items.table(others, columns, len(others))], role="folded")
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


def _pictures(items: _Catalogue) -> Iterator[Picture]:
    def bars(title: str, x_label: str, amounts: list[tuple[str, float]], of: int = 0) -> Picture:
        note = f"The largest {len(amounts)} of {of:,}." if of > _MOST_BARS else ""
        return Picture(title, draw_bars, title=title, x_label=x_label, amounts=amounts, note=note)

    summary, saving = items.summary, items.amounts("saving")
    if costs := [(name, group.cost.amount) for name, group in items.groups[:_MOST_BARS] if group.cost.rows]:
        yield bars(f"Cost by {items.by_name}", "Cost (money a year)", costs, items.group_count)
    shared = [(one.record["supplier"], one.saving or 0.0) for one in shared_orders_in(items.solved)]
    savings = [(_cell_text(name), saved) for name, saved in shared if saved >= _HALF_A_CENT]
    if count := len(savings) + len(items.savers):
        savings += [(items.label(row), float(saving[row])) for row in items.savers[:_MOST_BARS]]
        savings.sort(key=lambda bar: -bar[1])
        yield bars("Largest savings", "Saving (money a year)", savings[:_MOST_BARS], count)
    if summary.cost.rows:
        parts = _components(items, ~items.over_horizon, summary.shared_cost.amount)
        yield bars("Components of the cost", "Cost (money a year)", parts)
    if summary.present_value.rows:
        parts = _components(items, items.over_horizon)
        yield bars("Components of the cash-flow rows", "Present value (money)", parts)


def _components(items: _Catalogue, rows: np.ndarray, shared: float = 0.0) -> list[tuple[str, float]]:
    # Only the results are searched, since an input such as cost_of_capital begins as a component does.
    results = map(str, items.solved.columns[items.solved.columns.get_loc("status") :])
    totals = [
        (name.removeprefix(COMPONENT).replace("_", " "), float(np.nansum(items.amounts(name)[rows])))
        for name in results
        if name.startswith(COMPONENT)
    ]
    totals.append(("orders and freight", shared))
    return sorted((part for part in totals if part[1]), key=lambda part: -part[1])


def _group_table(items: _Catalogue) -> Table:
    """The totals of each group, and of what no group has alone, so that the rows add up."""
    whole, groups, titles = items.summary, [group for _, group in items.groups], items.summary.titles()

    def row(label: str, group: Summary) -> list[str]:
        solved = f"{group.solved:,} of {group.rows:,}" if group.solved < group.rows else f"{group.rows:,}"
        totals = (getattr(group, name) for name in titles)
        return [_cut(label), solved, *(amount(one.amount) if one.rows else "" for one in totals)]

    rows = [row(*group) for group in items.groups]
    if whole.shared_cost.rows > sum(group.shared_cost.rows for group in groups):
        rest = (getattr(whole, of).amount - sum(getattr(one, of).amount for one in groups) for of in titles)
        rows.append(["Suppliers' orders that groups share", "", *(amount(round(one, 2)) for one in rest)])
    header = [items.by_name, "items solved", *titles.values()]
    return Table.of_rows(header, [*rows, row("Total", whole)], range(1, len(header)), strong=len(rows))


def _top_lists(items: _Catalogue) -> Iterator[Block]:
    cost, gain, take = map(items.amounts, ("cost", "discount_gain", "take_discount"))
    table = items.table(items.savers, {**_POLICY, "saving": ("saving a year", AMOUNT)})
    yield table.section("savings", "Largest savings", "Against today's order quantity.")

    rate = {"implied_rate": ("implied rate", PERCENT)}
    taken = {**rate, "discount_gain": ("gain a year", AMOUNT), "offer": ("offer", None)}
    table = items.table(_largest(gain, items.is_alone & (take == 1)), taken)
    lead = "The implied rate is what the discount earns a year for the days of credit given up."
    yield table.section("take", "Cash discounts to take", lead)

    loss = Style(lambda gain: amount(-gain))
    left = {**rate, "discount_gain": ("loss a year if taken", loss), "offer": ("instead", None)}
    table = items.table(_largest(-gain, items.is_alone & (take == 0)), left)
    yield table.section("leave", "Cash discounts to leave")

    for id, heading, title, rows in (
        ("costliest", "Largest costs", "cost a year", ~items.over_horizon),
        ("present-values", "Largest present values", "present value", items.over_horizon),
    ):
        table = items.table(_largest(cost, rows & ~np.isnan(cost)), {**_POLICY, "cost": (title, AMOUNT)})
        yield table.section(id, heading)

    faulty = np.flatnonzero(~items.solved["status"].isin(settled(items.solved)))
    table = items.table(faulty, {"status": ("status", None), "message": ("message", None)})
    yield table.section("faults", "Rows to check")

    kinds = [
        [kind, count, items.label(first), _cut(said, _LONGEST_MESSAGE)]
        for kind, count, first, said in warnings_by_kind(items.solved)
    ]
    header = ["kind", "items", "the first", "its warning"]
    yield Table.of_rows(header, kinds, [1]).section("warnings", "Warnings")


def _terms(facts: Mapping[Any, Any]) -> Table:
    rows = []
    for one in facts["terms"]:
        wording = f"{one['text']} = {one['stands_for']}" if one["stands_for"] else one["text"]
        count = f"{one['rows']:,} of the suppliers" if "of" in one else one["rows"]
        rows.append([wording, one["key"], reading_of(one), count])
    return Table.of_rows(["wording", "key", "read as", "rows"], rows, [3])


def _method(items: _Catalogue) -> Iterator[Block]:
    facts, optimal = items.solved.attrs, items.summary.statuses.get("optimal", 0)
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
    same, others, carried = sorted_readings(facts["columns"])
    if same:
        yield f"Read as the keys of the same names: {', '.join(same)}."
    rows = [[_cut(column), key] for column, key in others]
    yield Table.of_rows(["column", "read as"], rows).first(_MOST_READINGS)
    if carried:
        yield f"Not read as inputs: {_cut(', '.join(carried), _LONGEST_MESSAGE)}."


def _largest(amounts: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The positions of the rows `among` those marked, the largest amount first."""
    rows = np.flatnonzero(among)
    return rows[np.argsort(-amounts[rows], kind="stable")]


def _cell_text(cell: Any) -> str:
    if pd.isna(cell) is True:
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _cut(cell: Any, longest: int = _LONGEST_LABEL) -> str:
    text = _cell_text(cell)
    return text if len(text) <= longest else text[: longest - 1] + "…"
