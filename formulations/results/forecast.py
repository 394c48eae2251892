"""A forecast and a backtest, as they are returned."""

import calendar
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from formulations.forecasting.fit import Fitted, Trial, periods_averaged
from formulations.problems.findings import counted
from formulations.results.text import amount, units, wrapped

PLAN, MIN_MAX, REORDER_POINTS = "plan", "min/max", "reorder points"
_CALLED = {MIN_MAX: "the min/max rule", REORDER_POINTS: "your reorder points"}
_NOTABLE_PEAK, _NOTABLE_CHANGE = 1.3, 0.25


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What the plan and the rules beside it would have done in the past. Each table names the `policy`."""

    summary: pd.DataFrame
    """One row a policy. `cost` is all that keeps `profit` below the margin on the whole demand. `fill_rate`
    and `average_stock` count units, and `lowest_balance` is NaN without a limit on cash."""
    costs: pd.DataFrame
    """One row a policy, with the parts of its cost. `discounts` and `price_breaks` are below 0."""
    stock: pd.DataFrame
    """One row a policy, period and item: `demand`, what was `sold` from stock, and `on_hand` at the end."""
    periods: pd.DataFrame
    """One row a policy and period: the same for all items, the `stock_value`, and the lowest `balance`."""
    orders: pd.DataFrame
    payments: pd.DataFrame
    span: str
    """The periods in words, such as "48 weeks from 2023-05-08"."""
    warnings: list[str] = field(default_factory=list)
    readings: tuple[str, ...] = ()
    """How each table was read."""

    @property
    def verdict(self) -> str:
        """Who won, and by how much."""
        costs, said = self.summary["cost"], []
        for name in costs.index.drop(PLAN):
            gain = costs[name] - costs[PLAN]
            share = f", or {abs(gain) / costs[name]:.1%} of that policy's cost" if costs[name] > 0 else ""
            how = f"{amount(abs(gain))} {'more' if gain > 0 else 'less'} than {_CALLED[name]}{share}"
            if not round(gain, 2):
                how = f"the same as {_CALLED[name]}"
            said.append(f"The plan earned {how}.")
        return " ".join(said)

    def __repr__(self) -> str:
        table = self.summary.drop(columns="policy").round(3).to_string()
        return f"{wrapped(f'Backtest over {self.span}. {self.verdict}')}\n{table}"


class Sentences(dict[Any, str]):
    """By sku. It is never copied, as pandas would do with each step that it takes on the frame."""

    def __deepcopy__(self, _: Any) -> "Sentences":
        return self


@dataclass(frozen=True, eq=False)
class Forecast:
    """Each array has a row for each of `skus`."""

    skus: list[Any]
    rows: np.ndarray
    """In the fitted history, or -1 for an item that has not sold."""
    fitted: Fitted
    edges: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    trial: Trial | None
    unit: str
    """What a period is called."""
    readings: list[str]
    warnings: list[str]

    @cached_property
    def frame(self) -> pd.DataFrame:
        """What `forecast` returns."""
        count, periods = self.mean.shape
        frame = pd.DataFrame({"sku": pd.Series(self.skus).repeat(periods).reset_index(drop=True)})
        frame["date"] = pd.to_datetime(np.tile(self.edges[:-1], count))
        frame["quantity"], frame["sd"] = self.mean.ravel(), self.sd.ravel()
        frame.attrs = {"found": self.found, "accuracy": self.accuracy, "warnings": self.warnings}
        return frame

    @property
    def accuracy(self) -> str:
        """How well the last periods would have been forecast, against a moving average."""
        if not self.trial:
            return "The history is too short to try the forecast on its last periods."
        ours, theirs = self.trial.errors()
        return (
            f"Tried on the last {counted(self.trial.periods, self.unit)}, the forecast missed the items' "
            f"totals by {ours:.1%} of all that was sold. A moving average of "
            f"{counted(periods_averaged(self.fitted.history), self.unit)} missed them by {theirs:.1%}."
        )

    @cached_property
    def found(self) -> Sentences:
        """For each item, its level, its season and its trial in words."""
        fitted, history = self.fitted, self.fitted.history
        days, known, selling = history.days.mean(), ~np.isnan(history.sold), history.sold > 0
        exposure = fitted.season[:, np.arange(len(history.days)) % fitted.season.shape[1]] * history.days
        usual = np.nansum(history.sold, axis=1) / np.maximum((known * exposure).sum(axis=1), 1e-12)
        last_sales = history.edges[-2 - selling[:, ::-1].argmax(axis=1)]
        months, peaks = fitted.peaks()

        def of_level(row: int) -> str:
            if not fitted.level[row]:
                return f"Has stopped selling: its last sale was in the {self.unit} of {last_sales[row]}"
            said = f"Sells about {units(float(f'{fitted.level[row] * days:.3g}'))} a {self.unit}"
            if abs(change := fitted.level[row] / usual[row] - 1) > _NOTABLE_CHANGE:
                said += f", {abs(change):.0%} {'more' if change > 0 else 'less'} than over its whole history"
            if (share := selling[row].sum() / known[row].sum()) < 0.5:
                said += f", with sales in {share:.0%} of the {self.unit}s"
            if peaks[row] > _NOTABLE_PEAK:
                said += f", and {peaks[row]:.1f} times that level in {calendar.month_name[months[row]]}"
            return said

        def of_item(row: int, has_demand: bool) -> str:
            if row < 0:
                return f"Has no sales to go by, so its forecast is {'its key demand' if has_demand else 0}."
            if not self.trial or not any(figures := [float(one[row]) for one in self.trial[1:]]):
                return f"{of_level(row)}."
            sold, ours, theirs = (units(round(one, 1)) for one in figures)
            return (
                f"{of_level(row)}. It sold {sold} in the last {counted(self.trial.periods, self.unit)}, "
                f"for which the forecast gave {ours} and a moving average {theirs}."
            )

        return Sentences(zip(self.skus, map(of_item, self.rows.tolist(), self.mean.any(axis=1)), strict=True))
