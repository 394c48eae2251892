"""`replay`: what each item's policy would have given over a sales history."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from formulations.checks.replay import Course, Policies, run
from formulations.problems.findings import counted
from formulations.problems.units import DAYS_A_YEAR
from formulations.resources import PathLike
from formulations.tables.sales import History, Sales, match, read_sales
from formulations.tables.saved import PolicyTable, plan_sheet, plan_table, policies_in
from formulations.tables.series import Periods

# A review every 30 days is a monthly one.
_ABOUT = 0.05
_FIGURES = ("units_sold", "units_met", "average_stock", "orders", "units_expired", "units_decayed")


@dataclass(frozen=True)
class Replay:
    """What a plan's policies gave over a history."""

    plan: PolicyTable
    sales: Sales
    items: np.ndarray
    """Each row's item in the history."""
    frame: pd.DataFrame
    """What `replay` returns."""
    totals: pd.DataFrame
    """A row a period, with the sums over the items: sold, met, on_hand and waiting."""

    def course_of(self, row: int) -> tuple[np.ndarray, Course]:
        """One item's sales, and what became of its stock."""
        steps = _steps_a_period(self.plan.policies, self.sales.periods)[row]
        return _run(self.plan, self.sales, self.items, np.array([row]), steps)


def replayed(plan: PolicyTable, sales: Sales) -> Replay:
    """Run each row's policy over its item's sales."""
    frame, periods, found = plan.records.table.frame, sales.periods, match(plan.records, sales, fewest=1)
    faults = plan.faults | found.lacks
    rows = np.setdiff1d(np.arange(len(frame)), list(faults)).astype(int)
    steps = _steps_a_period(plan.policies, periods)

    figures = {name: np.full(len(frame), np.nan) for name in (*_FIGURES, "met_by_period")}
    totals = pd.DataFrame(0.0, pd.DatetimeIndex(periods.starts), ["sold", "met", "on_hand", "waiting"])
    for count in np.unique(steps[rows]).tolist():
        alike = rows[steps[rows] == count]
        for some in (alike[part] for part in sales.parts(len(alike), count)):
            sold, course = _run(plan, sales, found.items, some, count)
            known, net = ~np.isnan(sold), course.net_stock
            stock = course.mean_stock / known.sum(axis=0)
            met_by_period = _run(plan, sales, found.items, some, 1)[1].met if count > 1 else course.met
            added = (sold, course.met, stock, course.orders, course.expired, course.decayed, met_by_period)
            for name, values in zip(figures, added, strict=True):
                figures[name][some] = np.sum(values, axis=0, where=known)
            levels = (sold, course.met, np.maximum(net, 0), np.maximum(-net, 0))
            totals += np.column_stack([np.sum(values, axis=1, where=known) for values in levels])

    shares = {"fill_rate": figures["units_met"] / figures["units_sold"]}
    by_period = figures.pop("met_by_period") / figures["units_sold"]
    shares |= {"target": plan.target} if np.isfinite(plan.target).any() else {}
    shares |= {"fill_rate_by_period": by_period} if (steps[rows] > 1).any() else {}
    columns = shares | figures | {"message": [faults.get(row, "") for row in range(len(frame))]}
    name = "sku" if found.names.name in columns else found.names.name
    result = pd.DataFrame({name: found.names, **columns}).set_axis(frame.index)
    overall = {name: _mean_over_units(share, figures["units_sold"]) for name, share in shares.items()}
    coarse = _too_coarse(plan.policies.take(rows), periods, overall.get("fill_rate_by_period"))
    result.attrs = {"history": str(sales), **overall, "warnings": [*sales.warnings, *coarse]}
    return Replay(plan, sales, found.items, result, totals)


def _steps_a_period(policies: Policies, periods: Periods) -> np.ndarray:
    """Each item's steps in a period: 1, or its days if the item is looked at between the periods' ends.

    Were it looked at only once a month, a policy made for a daily look would seem to miss half its sales.
    """
    reviews = policies.review_period / periods.years
    whole = (np.round(reviews) >= 1) & (np.abs(reviews - np.round(reviews)) < _ABOUT)
    return np.where(whole, 1, round(periods.years * DAYS_A_YEAR))


def _run(
    plan: PolicyTable, sales: Sales, items: np.ndarray, rows: np.ndarray, steps: int
) -> tuple[np.ndarray, Course]:
    """The sales and the course, with a row a period. Each of its `steps` has an equal share of its sales."""
    sold = sales.sold(items[rows]).T
    policies = plan.policies.take(rows).in_steps_of(sales.periods.years / steps)
    if steps == 1:
        policies = replace(policies, review_period=np.round(policies.review_period))
    return sold, run(policies, np.repeat(sold / steps, steps, axis=0)).in_periods_of(steps)


def _mean_over_units(shares: np.ndarray, sold: np.ndarray) -> float | None:
    known = ~np.isnan(shares + sold)
    return float(np.average(shares[known], weights=sold[known])) if known.any() else None


def _too_coarse(policies: Policies, periods: Periods, by_period: float | None) -> Iterator[str]:
    def items(among: np.ndarray) -> str:
        return counted(int(among.sum()), "item")

    def shorter(years: np.ndarray) -> np.ndarray:
        return years < (1 - _ABOUT) * periods.years

    step = f"The history's step is a {periods.name}, but the"
    if by_period is not None:
        yield (
            f"{step} review period of {items(_steps_a_period(policies, periods) > 1)} is shorter, or no "
            f"whole number of steps. Their sales were spread evenly over each {periods.name}, so their "
            f"fill rate is on the high side. With orders placed only as a {periods.name} begins, "
            f"{by_period:.1%} of all units are met. A history by day tells more."
        )
    elif shorter(policies.review_period).any():
        yield (
            f"{step} review period of {items(shorter(policies.review_period))} is shorter. They were "
            "looked at once a day, so their fill rate is on the low side."
        )
    for what, years in (("lead time", policies.lead_time), ("shelf life", policies.shelf_life)):
        if (brief := (years > 0) & shorter(years)).any():
            yield (
                f"{step} {what} of {items(brief)} is shorter. The history does not show what was sold in so "
                "short a time, so their figures are rough."
            )


def replay(
    plan: pd.DataFrame | PathLike,
    history: pd.DataFrame | PathLike,
    *,
    history_columns: Mapping[str, str | None] | None = None,
    date_order: str | None = None,
    suppliers: pd.DataFrame | PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Run a plan's policies over a sales history, and give a row for each of the plan's.

    A row has the `fill_rate`, `average_stock` and `units_expired` that the policy would have given, or a
    `message`. `.attrs["fill_rate"]` is the share of all units met from stock, and `.attrs["warnings"]`
    says where the history is too coarse for the policies.

    Args:
        plan: What `solve_table` returned, a saved plan, or any table of sku, reorder_point, order_quantity
            and lead_time.
        history, history_columns, date_order, decimal, encoding: As for `solve_table`.
        suppliers, overrides, defaults: Where keys such as lead_time come from, if a saved plan lacks them.
    """
    table = plan_table(plan, plan_sheet(plan, None), None)
    policies = policies_in(table, suppliers, overrides=overrides, defaults=defaults, decimal=decimal)
    sales = read_sales(History(history, history_columns, date_order), decimal, encoding)
    return replayed(policies, sales).frame
