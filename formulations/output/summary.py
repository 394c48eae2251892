"""The totals of a solved table."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from formulations.models.formulation import formulation_of
from formulations.results.assembly import BALANCES, TODAY
from formulations.results.result import DISCOUNTED_PROFITS
from formulations.tables.files.table import listed
from formulations.tables.items import known_model, model_names
from formulations.tables.saved import SharedOrders, on_shared_orders, shared_orders_in

STATUSES = ("optimal", "feasible", "infeasible", "failed", "invalid")
_BALANCE_LABELS = {
    prefix + name: "  the same, today" if prefix else name.replace("_", " ").capitalize()
    for name in BALANCES
    for prefix in ("", TODAY)
}


@dataclass(frozen=True)
class Total:
    """A sum, and the number of rows in it."""

    amount: float
    rows: int


@dataclass(frozen=True)
class Summary:
    """Totals over the rows that have an answer. Amounts are yearly, except for `present_value`."""

    rows: int
    statuses: dict[str, int]
    cost: Total
    present_value: Total
    """The cost of the rows that have one, each over its own horizon."""
    profit: Total
    undiscounted_profit: Total
    """Over the same rows as `profit`. It has no rows where no profit is discounted."""
    saving: Total
    discounts_offered: int
    discount_gain: Total
    """Over the rows that take their cash discount."""
    warning_kinds: dict[str, int]
    """The number of rows with each kind of warning, commonest first."""
    balances: dict[str, Total] = field(default_factory=dict)
    """Those of BALANCES that some row has, and under their `current_` names today's."""
    shared_cost: Total = Total(0.0, 0)
    """Of the purchase orders, over the suppliers. The cost, the profit and the saving include it."""
    caveats: list[str] = field(default_factory=list)
    """What the totals of a plan with suppliers or limits rest on."""
    is_planned: bool = False
    """Whether the items were planned together, so that "feasible" is about the plan's bound."""
    has_gain: bool = True
    """False where a limit that binds has left the gain of every discount unknown."""

    @property
    def solved(self) -> int:
        """The number of rows with an answer."""
        return self.statuses.get("optimal", 0) + self.statuses.get("feasible", 0)

    def figures(self) -> list[tuple[str, int | float]]:
        """Labelled figures, leaving out those that apply to no row."""
        lines: list[tuple[str, int | float]] = [("Rows solved", self.solved)]
        unproven = "  of them not proven best" if self.is_planned else "  of them not fully searched"
        for status, label in zip(STATUSES[1:], (unproven, "", "", ""), strict=True):
            if status in self.statuses or status == "invalid":
                lines.append((label or f"Rows {status}", self.statuses.get(status, 0)))
        for label, total in (
            ("Total cost a year", self.cost),
            (
                "  of it, orders and freight",
                Total(self.shared_cost.amount, self.solved if self.shared_cost.rows else 0),
            ),
            ("Present value of cash-flow rows", self.present_value),
            ("Total profit a year", self.profit),
            ("  the same, undiscounted", self.undiscounted_profit),
            ("Total saving a year", self.saving),
            *((_BALANCE_LABELS[name], total) for name, total in self.balances.items()),
        ):
            if total.rows:
                scope = f" ({total.rows:,} of {self.solved:,} rows)" if total.rows < self.solved else ""
                lines.append((label + scope, total.amount))
        if self.discounts_offered:
            lines += [
                ("Cash discounts on offer", self.discounts_offered),
                ("  worth taking", self.discount_gain.rows),
            ]
            if self.has_gain:
                lines.append(("  their gain a year", self.discount_gain.amount))
        return lines

    def notes(self) -> list[str]:
        """What a reader must know of the figures."""
        return [DISCOUNTED_PROFITS, *self.caveats] if self.undiscounted_profit.rows else self.caveats


def summarise(solved: pd.DataFrame) -> Summary:
    """The totals of what `solve_table` returned."""
    counts = solved["status"].value_counts()
    answered = solved["status"].isin(STATUSES[:2]).to_numpy()
    discounted = has_present_value(solved)

    def total(name: str, rows: np.ndarray) -> Total:
        amounts = solved[name][rows & answered].dropna() if name in solved else pd.Series()
        return Total(float(amounts.sum()), len(amounts))

    decided = solved["take_discount"] if "take_discount" in solved else pd.Series(pd.NA, index=solved.index)
    taken = decided.astype("boolean").fillna(False).to_numpy(dtype=bool)
    kinds = solved.attrs.get("warning_kinds", {})
    profit, undiscounted = total("profit", answered), Total(0.0, 0)
    if total("undiscounted_profit", answered).rows:
        plain = solved["undiscounted_profit"].fillna(solved.get("profit", np.nan))[answered].dropna()
        undiscounted = Total(float(plain.sum()), len(plain))
    whole, shared = shared_orders_in(solved), on_shared_orders(solved)
    suppliers, priced = [one.record for one in whole], [one for one in whole if one.saving is not None]

    def with_orders(own: Total, name: str) -> Total:
        """A supplier none of whose items has a profit adds no cost to it."""
        has = solved["profit"].notna().to_numpy() if own.rows else answered
        return Total(
            own.amount - sum(one.record[name] for one in whole if own.rows and has[one.rows].any()), own.rows
        )

    # An item's saving leaves out what its orders share, so it counts only with all of its supplier's.
    alone = total("saving", ~shared)
    saving = Total(
        alone.amount + sum(one.saving or 0.0 for one in priced),
        alone.rows + sum(len(one.rows) for one in priced),
    )
    balances = {name: total(name, answered) for name in _BALANCE_LABELS if "working_capital" in solved}
    gains = [one["discount_gain"] for one in suppliers if one["take_discount"]]
    cost, shared_cost = total("cost", ~discounted), sum(one["shared_cost"] for one in suppliers)
    is_planned = "limits" in solved.attrs
    return Summary(
        rows=len(solved),
        statuses={status: int(counts[status]) for status in STATUSES if counts.get(status)},
        cost=Total(cost.amount + shared_cost, cost.rows),
        present_value=total("cost", discounted),
        profit=with_orders(profit, "shared_cost"),
        undiscounted_profit=with_orders(undiscounted, "undiscounted_shared_cost"),
        saving=saving,
        discounts_offered=int(decided[answered & ~shared].count())
        + sum(one["take_discount"] is not None for one in suppliers),
        discount_gain=Total(
            total("discount_gain", taken & ~shared).amount + sum(filter(None, gains)),
            int((taken & answered & ~shared).sum()) + len(gains),
        ),
        warning_kinds=dict(sorted(kinds.items(), key=lambda pair: (-pair[1], pair[0]))),
        balances={name: one for name, one in balances.items() if one.rows},
        shared_cost=Total(shared_cost, len(suppliers)),
        caveats=list(_caveats(solved, whole, saving)),
        is_planned=is_planned,
        has_gain=not is_planned or any(gains) or bool(total("discount_gain", taken & ~shared).rows),
    )


def _caveats(solved: pd.DataFrame, whole: list[SharedOrders], saving: Total) -> Iterator[str]:
    if on_shared_orders(solved).sum() > sum(len(one.rows) for one in whole):
        yield "Where only some of a supplier's items are here, the totals lack its orders and its saving."
    if any(one.saving is not None for one in whole):
        yield (
            "The saving is against today's order quantities, paid in the best way. For today, each supplier "
            "counts as many orders as its most frequent item needs, with freight unless their mean value "
            "earns it free. If you place more orders than that, you save more."
        )
    if "saving" in solved and (lacking := [one.record["supplier"] for one in whole if one.saving is None]):
        yield f"No saving is claimed for {listed(lacking)}: it needs today's order priced for every item."
    if saving.rows and any(limit["price"] for limit in solved.attrs.get("limits", ())):
        yield "Today's orders are not held to the limits, so the saving includes what the limits cost."
    gains = [one.record["discount_gain"] for one in whole if one.record["take_discount"]]
    if None in gains and any(gains):
        yield "The gain of the cash discounts leaves out suppliers whose discount is needed to keep a limit."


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
