"""The totals of a solved table, and the answer for each supplier and each limit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.models.formulation import formulation_of
from formulations.output.document import Chart, Section, SheetLayout, Table
from formulations.output.styles import MONEY, TENTHS, WHOLE
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.assembly import BALANCES, TODAY
from formulations.results.result import DISCOUNTED_PROFITS
from formulations.results.text import amount
from formulations.tables.files.reading import LIMITS
from formulations.tables.files.table import listed
from formulations.tables.items import known_model, model_names
from formulations.tables.names import plain_name
from formulations.tables.saved import on_shared_orders, rows_by_supplier, shared_orders_in

_STATUSES = ("optimal", "feasible", "infeasible", "failed", "invalid")
Record = Mapping[str, Any]

_AMOUNTS = ("cost a year", "of it, orders and freight", "saving on today", "working capital")
_STYLES = {"order every (days)": TENTHS, "smallest order": WHOLE, "mean order": WHOLE, "items": WHOLE}
_STYLES |= dict.fromkeys(_AMOUNTS, MONEY)
HOW_TO_ORDER = ["supplier", "order every (days)", "smallest order", "mean order", "pay early", "payment"]
HOW_TO_ORDER += ["freight", "saving on today"]
ORDER_VALUES = (
    "Order values are before any cash discount. They vary because an item with an order_multiple of 2 is "
    "only on every second order."
)
_ESTIMATES = "Another limit binds too, so the other points are estimates, and some may not meet it."
_NEGLIGIBLE_GAP = 1e-3


class Total(NamedTuple):
    """A sum, and the number of rows in it."""

    amount: float
    rows: int

    def plus(self, amount: float, rows: int = 0) -> "Total":
        """The total with a further amount, which stands for this many further rows."""
        return Total(self.amount + amount, self.rows + rows)


class Summary:
    """The totals of what `solve_table` returned, over the rows that have an answer.

    Amounts are yearly, except for `present_value`: the cost of the cash-flow rows, each over its own horizon.
    What a supplier's items share counts only if all of them are here: the cost of its purchase orders, its
    saving, and its cash discount. `warning_kinds` counts the rows with each kind, the commonest first.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame, self._answered = frame, frame["status"].isin(_STATUSES[:2]).to_numpy()
        self._suppliers, alone = shared_orders_in(frame), ~on_shared_orders(frame)
        counts, kinds = frame["status"].value_counts(), frame.attrs.get("warning_kinds", {})
        self.rows, self.solved = len(frame), int(self._answered.sum())
        self.statuses = {status: int(counts[status]) for status in _STATUSES if counts.get(status)}
        self.warning_kinds = dict(sorted(kinds.items(), key=lambda pair: (-pair[1], pair[0])))

        records, over_horizon = [one.record for one in self._suppliers], has_present_value(frame)
        self.shared_cost = Total(sum(one["shared_cost"] for one in records), len(records))
        self.cost = self._total("cost", ~over_horizon).plus(self.shared_cost.amount)
        self.present_value = self._total("cost", over_horizon)

        self.is_discounted = bool(self._total("undiscounted_profit").rows)
        self.profit = self.undiscounted_profit = self._less_orders(self._total("profit"), "shared_cost")
        if self.is_discounted:
            rest = self._total("profit", frame["undiscounted_profit"].isna().to_numpy())
            undiscounted = self._total("undiscounted_profit").plus(*rest)
            self.undiscounted_profit = self._less_orders(undiscounted, "undiscounted_shared_cost")

        savings = [one for one in self._suppliers if one.saving is not None]
        self.saving = self._total("saving", alone).plus(
            sum(one.saving or 0.0 for one in savings), sum(len(one.rows) for one in savings)
        )

        choices = frame.get("take_discount", pd.Series(pd.NA, frame.index)).astype("boolean")
        taken = choices.fillna(False).to_numpy(dtype=bool) & alone & self._answered
        offers = [one for one in records if one["take_discount"] is not None]
        self._gains = [one["discount_gain"] for one in offers if one["take_discount"]]
        self.discounts_offered = int(choices[alone & self._answered].count()) + len(offers)
        own = self._total("discount_gain", taken)
        self.discount_gain = Total(own.amount, int(taken.sum())).plus(
            sum(filter(None, self._gains)), len(self._gains)
        )
        # A limit that binds can leave the gain of every discount unknown.
        self._has_gain = "limits" not in frame.attrs or any(self._gains) or bool(own.rows)

    def _total(self, name: str, among: np.ndarray | bool = True) -> Total:
        amounts = self._frame[name][self._answered & among].dropna() if name in self._frame else pd.Series()
        return Total(float(amounts.sum()), len(amounts))

    def _less_orders(self, profit: Total, cost: str) -> Total:
        """The profit less the cost of purchase orders, for the suppliers whose items have a profit."""
        if not profit.rows:
            return profit
        has_profit = self._frame["profit"].notna().to_numpy()
        return profit.plus(-sum(one.record[cost] for one in self._suppliers if has_profit[one.rows].any()))

    def titles(self) -> dict[str, str]:
        """Short titles for the totals that apply to some row, by the name of each attribute."""
        titles = {
            "cost": "cost a year",
            "present_value": "present value of cost",
            "profit": "discounted profit a year" if self.is_discounted else "profit a year",
            "undiscounted_profit": "undiscounted profit a year" if self.is_discounted else "",
            "saving": "saving a year",
            "discount_gain": "discount gain a year" if self._has_gain else "",
        }
        return {name: title for name, title in titles.items() if title and getattr(self, name).rows}

    def figures(self) -> Iterator[tuple[str, int | float]]:
        """Labelled counts and amounts, leaving out those that apply to no row."""
        yield "Rows solved", self.solved
        if "feasible" in self.statuses:
            # In a plan by supplier or within limits, "feasible" is about the bound of the whole plan.
            doubt = "not proven best" if "limits" in self._frame.attrs else "not fully searched"
            yield f"  of them {doubt}", self.statuses["feasible"]
        yield from ((f"Rows {one}", self.statuses[one]) for one in _STATUSES[2:4] if one in self.statuses)
        yield "Rows invalid", self.statuses.get("invalid", 0)
        for label, (total, rows) in self._totals():
            scope = f" ({rows:,} of {self.solved:,} rows)" if rows < self.solved else ""
            if rows:
                yield label + scope, total
        if self.discounts_offered:
            yield "Cash discounts on offer", self.discounts_offered
            yield "  worth taking", self.discount_gain.rows
            if self._has_gain:
                yield "  their gain a year", self.discount_gain.amount

    def _totals(self) -> Iterator[tuple[str, Total]]:
        yield "Total cost a year", self.cost
        if self._suppliers:
            yield "  of it, orders and freight", Total(self.shared_cost.amount, self.solved)
        yield "Present value of cash-flow rows", self.present_value
        yield "Total profit a year", self.profit
        if self.is_discounted:
            yield "  the same, undiscounted", self.undiscounted_profit
        yield "Total saving a year", self.saving
        for name in BALANCES if "working_capital" in self._frame else ():
            yield name.replace("_", " ").capitalize(), self._total(name)
            yield "  the same, today", self._total(TODAY + name)

    def notes(self) -> list[str]:
        """What a reader must know of the figures."""
        return [DISCOUNTED_PROFITS, *self.caveats()] if self.is_discounted else list(self.caveats())

    def caveats(self) -> Iterator[str]:
        """What the totals of a plan with suppliers or limits rest on."""
        frame, suppliers = self._frame, self._suppliers
        if on_shared_orders(frame).sum() > sum(len(one.rows) for one in suppliers):
            yield "Where only some of a supplier's items are here, the totals lack its orders and its saving."
        lacking = [one.record["supplier"] for one in suppliers if one.saving is None]
        if len(lacking) < len(suppliers):
            yield (
                "The saving is against today's order quantities, paid in the best way. For today, each "
                "supplier counts as many orders as its most frequent item needs, with freight unless their "
                "mean value earns it free. If you place more orders than that, you save more."
            )
        if lacking and "saving" in frame:
            yield f"No saving is claimed for {listed(lacking)}: it needs today's order priced for every item."
        if self.saving.rows and any(limit["price"] for limit in frame.attrs.get("limits", ())):
            yield "Today's orders are not held to the limits, so the saving includes what the limits cost."
        if None in self._gains and any(self._gains):
            yield "The discounts' gain leaves out suppliers whose discount is needed to keep a limit."


def has_present_value(solved: pd.DataFrame) -> np.ndarray:
    """For each row, whether its cost is a present value and not yearly."""
    facts = solved.attrs
    readings = facts.get("columns", [{"column": "model", "key": "model", "use": "read"}])
    header = next((one["column"] for one in readings if (one["key"], one["use"]) == ("model", "read")), None)
    fallback = facts.get("overrides", {}).get("model", facts.get("defaults", {}).get("model"))
    if header not in solved:
        return np.full(len(solved), _is_present_value(fallback))
    codes, names = pd.factorize(model_names(solved[header]))
    return np.array([_is_present_value(name) for name in (*names, fallback)])[codes]


def _is_present_value(model: object) -> bool:
    name = known_model(model)
    return name is not None and formulation_of(name).present_value


class LimitCurve(NamedTuple):
    """What a limit costs at other values."""

    name: str
    title: str
    values: list[float]
    costs: list[float]
    """The total a year."""
    extra_costs: list[float]
    """Each cost above the lowest."""
    marked: int | None
    """The point of the plan itself."""
    note: str


def supplier_orders(solved: pd.DataFrame) -> pd.DataFrame:
    """A row for each supplier that has items here, the costliest first. Empty columns are left out."""
    records = solved.attrs.get("suppliers")
    if not records:
        return pd.DataFrame()
    present = rows_by_supplier(solved)
    savings = {plain_name(one.record["supplier"]): one.saving for one in shared_orders_in(solved)}
    rows = [
        {
            "supplier": one["supplier"],
            "order every (days)": one["base_cycle"] and one["base_cycle"] * DAYS_A_YEAR,
            "smallest order": one["order_value"],
            "mean order": one["mean_order_value"],
            "pay early": {True: "yes", False: "no"}.get(one["take_discount"], one["offer"] and "no discount"),
            "payment": one["offer"],
            "freight": {True: "free", False: "paid", None: None}[one["free_freight"]],
            "items": one["items"] or None,
            "cost a year": one["cost"],
            "of it, orders and freight": one["shared_cost"],
            "saving on today": savings.get(plain_name(one["supplier"])),
            "working capital": one["working_capital"],
            "status": "ordered item by item" if one["status"] == "unused" else one["status"],
            "message": None if one["status"] in ("unused", *settled(solved)) else one["message"] or None,
        }
        for one in sorted(records, key=lambda one: -(one["cost"] or 0))
        if plain_name(one["supplier"]) in present
    ]
    frame = pd.DataFrame(rows, dtype=object).dropna(axis=1, how="all")
    return frame.astype({name: float for name in _STYLES if name in frame})


def orders_table(orders: pd.DataFrame, names: Sequence[str], **more: Any) -> Table:
    """Those of these columns of `supplier_orders` that there are."""
    return Table.of_frame(orders[[name for name in names if name in orders]], _STYLES, ["supplier"], **more)


def limit_sheets(solved: pd.DataFrame) -> Iterator[Section]:
    """What the limits cost, and the limits themselves, which are read again when the workbook is solved."""
    if curves := limit_curves(solved):
        rows, charts = list[tuple[str, float, float, float]](), []
        for curve in curves:
            own = range(len(rows), len(rows) + len(curve.values))
            rows += zip([curve.name] * len(own), curve.values, curve.costs, curve.extra_costs, strict=True)
            legend = "Other values of the limit"
            charts.append(Chart(curve.title, own, 1, 3, f"limit on {curve.name}", legend, curve.marked))
        header = ["limit on", "if it were", "total cost a year", "extra cost a year"]
        frame, styles = pd.DataFrame(rows, columns=header), dict.fromkeys(header[1:], MONEY)
        notes = [f"{curve.name.capitalize()}: {curve.note}" for curve in curves if curve.note]
        table = Table.of_frame(frame, styles, layout=SheetLayout(charts=charts))
        yield Section("Limit costs", [table, *notes])
    if limits := solved.attrs.get("limits"):
        figures = ["value", "used", "price"]
        frame = pd.DataFrame(limits)[["limit", *figures]].astype(dict.fromkeys(figures, float))
        frame["meaning"] = [_verdict(one, limits) for one in limits]
        yield Section(LIMITS, [Table.of_frame(frame, dict.fromkeys(figures, MONEY), ["limit", "value"])])


def limit_sentences(solved: pd.DataFrame) -> Iterator[str]:
    """What each limit costs, and how close the plan is to the best."""
    for limit in solved.attrs.get("limits", ()):
        yield f"{_name(limit).capitalize()}: {_verdict(limit, solved.attrs['limits'])}"
    if (gap := solved.attrs.get("gap")) and (solved["status"] == "feasible").any():
        share = np.format_float_positional(np.ceil(gap * 1e6) / 1e4, trim="-")
        yield f"The plan is within {share}% of the best possible, on the cost without the goods."


def settled(solved: pd.DataFrame) -> tuple[str, ...]:
    """The statuses that need no attention. A plan close to its bound says so once, and not on every row."""
    gap = solved.attrs.get("gap")
    return ("optimal", "feasible") if gap is not None and gap <= _NEGLIGIBLE_GAP else ("optimal",)


def _verdict(limit: Record, limits: Sequence[Record]) -> str:
    value, earlier = _figure(limit["value"]), limits[: limits.index(limit)]
    held = [_name(one) for one in earlier if one["least"] is None]
    beside = f" together with that on {' and '.join(held)}" if held else ""
    if limit["least"] is not None:
        return f"the limit of {value} cannot be met{beside}. The least that can is {limit['least']:,.10g}."
    if limit["used"] is None:
        return f"the limit is {value}, but no plan was found."
    uses = f"the plan is at {_figure(limit['used'])}, and the limit is {value}."
    if not limit["price"]:
        return f"{uses} This limit costs nothing."
    if limit["limit"] in ("stock_value", "working_capital"):
        return f"{uses} More of it would earn {limit['price']:.1%} a year, beyond your cost of capital."
    unit = "order a year" if limit["limit"] == "orders" else "unit of space"
    return f"{uses} One more {unit} would save about {amount(limit['price'])} a year."


def limit_curves(solved: pd.DataFrame) -> list[LimitCurve]:
    """A curve for each limit that has one."""
    curves = []
    for limit in solved.attrs.get("limits", ()):
        if len(limit["curve"]) > 1:
            values, costs = map(list, zip(*sorted(limit["curve"]), strict=True))
            is_coupled = any(other["price"] for other in solved.attrs["limits"] if other is not limit)
            own = np.flatnonzero(np.isclose(values, limit["used"], rtol=1e-6))
            marked, note = int(own[0]) if len(own) else None, _ESTIMATES if is_coupled else ""
            title, extra = f"What the limit on {_name(limit)} costs", [cost - min(costs) for cost in costs]
            curves.append(LimitCurve(_name(limit), title, values, costs, extra, marked, note))
    return curves


def _name(limit: Record) -> str:
    return str(limit["limit"]).replace("_", " ")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"
