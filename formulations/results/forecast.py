"""A forecast, with what it rests on and what it found."""

import calendar
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from formulations.forecasting.accuracy import Trial, periods_averaged
from formulations.forecasting.fit import Fitted
from formulations.problems.findings import counted
from formulations.results.text import units

_NOTABLE_PEAK, _NOTABLE_CHANGE = 1.3, 0.25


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
