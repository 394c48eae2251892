"""A problem's formulas as plain functions. Those in time go to the ODE solver as they stand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from formulations.checks.simulation.stepping import Array
from formulations.errors import InputError
from formulations.problems.formulas.arithmetic import FLOATS, Offset
from formulations.problems.formulas.survey import survey_of
from formulations.problems.formulas.syntax import Formula, branch_of
from formulations.problems.formulas.values import switch_times, timed_keys
from formulations.problems.general import GENERAL
from formulations.problems.problem import Problem


@dataclass(frozen=True)
class Timed:
    """The formulas that change during a cycle of a given length."""

    formulas: Mapping[str, Formula]
    names: Mapping[str, float]
    """The parameters and the decisions."""
    cycle_time: float
    steepest: float
    """The lowest power with which a rate grows towards the end of a stretch."""

    @property
    def switches(self) -> list[float]:
        """The times at which one of them switches."""
        return [time for one in self.formulas.values() for time in switch_times(one, self.names)]

    @property
    def follows_stock(self) -> bool:
        """Whether demand depends on the stock on hand."""
        return "demand" in self.formulas and "stock" in self.formulas["demand"].names

    def rate(self, key: str, since: float) -> Callable[[Offset, float], float] | None:
        """A key's formula just after `since`, as a function of the time and the stock. None without one."""
        if (formula := self.formulas.get(key)) is None:
            return None
        node = branch_of(formula, tuple(time <= since for time in switch_times(formula, self.names)))
        names = {**self.names, "cycle_time": Offset(self.cycle_time, 0.0)}

        def rate(time: Offset, stock: float) -> float:
            wait = self.cycle_time - time.base - time.offset
            return FLOATS.value(node, names | {"t": time, "wait": wait, "stock": max(stock, 0.0)})

        return rate

    def at(self, key: str, times: Array) -> Array:
        """A formula in t at these times. It counts as 0 outside the cycle, and where it may be infinite."""
        kinks, values = np.unique([0.0, *self.switches]), np.zeros(len(times))
        rates = [rate for since in kinks.tolist() if (rate := self.rate(key, since))]
        for at in np.flatnonzero((times > 0) & (times < self.cycle_time) & ~np.isin(times, kinks)).tolist():
            values[at] = rates[np.searchsorted(kinks, times[at]) - 1](Offset(float(times[at]), 0.0), 0.0)
        return values


def timed_of(problem: Problem, cycle_time: float) -> Timed | None:
    """The problem's formulas in time, if it has any. Its decisions must be fixed."""
    given = problem.given.get("formulas")
    if not given or not (formulas := {key: given[key] for key in timed_keys(given)}):
        return None
    survey = survey_of(GENERAL, problem.values | {"max_cycle": max(cycle_time, problem["max_cycle"])})
    for section, name, fix in survey.faults:
        raise InputError(f"cycle_time = {cycle_time:.10g} is too long for {section}.{name}: {fix}")
    if "decay_rate" in formulas and problem["rented_decay_rate"] is None:
        formulas["rented_decay_rate"] = formulas["decay_rate"]
    steepest = min(min(one.left or 0.0, one.right or 0.0) for one in survey.extents.values())
    return Timed(formulas, _names_in(problem), cycle_time, steepest)


def own_costs(problem: Problem, totals: Mapping[str, float]) -> dict[str, float]:
    """The problem's yearly_costs, from the totals of a simulated cycle."""
    names = {**_names_in(problem), **totals}
    return {name: FLOATS.value(formula.root, names) for name, formula in problem["yearly_costs"].items()}


def _names_in(problem: Problem) -> dict[str, float]:
    return {**problem["parameters"], **{name: low for name, (low, _) in problem["decisions"].items()}}
