"""The totals of a solved table."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from formulations.models.formulation import formulation_of
from formulations.results.assembly import BALANCES, TODAY
from formulations.results.result import DISCOUNTED_PROFITS
from formulations.tables.files.table import listed
from formulations.tables.items import known_model, model_names
from formulations.tables.saved import on_shared_orders, shared_orders_in

_STATUSES = ("optimal", "feasible", "infeasible", "failed", "invalid")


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
        for label, (amount, rows) in self._totals():
            scope = f" ({rows:,} of {self.solved:,} rows)" if rows < self.solved else ""
            if rows:
                yield label + scope, amount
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
