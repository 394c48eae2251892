"""An item whose rates are formulas in time. They go to the ODE solver as they stand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields

import numpy as np

from formulations.checks.simulation.item import Demand, Item
from formulations.checks.simulation.stepping import Array, Flow, FormulaFlow, Level
from formulations.errors import InputError
from formulations.problems.formulas.arithmetic import FLOATS, Offset, plain
from formulations.problems.formulas.survey import survey_of
from formulations.problems.formulas.syntax import Formula, branch_of
from formulations.problems.formulas.values import switch_times, timed_keys
from formulations.problems.general import GENERAL
from formulations.problems.problem import Problem

_DECAY = {"own": "decay_rate", "rented": "rented_decay_rate"}
_STORAGE = {"own": "holding_cost", "rented": "rented_holding_cost"}


@dataclass(frozen=True)
class FormulaItem(Item):
    """An item in a cycle of a given length. A formula takes the place of the field for its key."""

    formulas: Mapping[str, Formula] = field(default_factory=dict)
    names: Mapping[str, float] = field(default_factory=dict)
    """The parameters and the decisions."""
    cycle_time: float = 0.0
    steepest: float = 0.0
    """The lowest power with which a rate grows towards the end of a stretch."""

    @property
    def kinks(self) -> tuple[float, ...]:
        """The times at which a flow changes its formula."""
        switches = (time for one in self.formulas.values() for time in switch_times(one, self.names))
        return (*super().kinks, *switches)

    def _rate(self, key: str, since: float) -> Callable[[Offset, float], float]:
        """A key's formula just after `since`, as a function of the time and the stock."""
        formula = self.formulas[key]
        node = branch_of(formula, tuple(time <= since for time in switch_times(formula, self.names)))
        names = {**self.names, "cycle_time": Offset(self.cycle_time, 0.0)}

        def rate(time: Offset, stock: float) -> float:
            wait = self.cycle_time - time.base - time.offset
            return FLOATS.value(node, names | {"t": time, "wait": wait, "stock": max(stock, 0.0)})

        return rate

    def flow(
        self,
        early: float,
        late: float,
        times: float,
        plus: float = 0.0,
        store: str = "",
        stock: Level | None = None,
    ) -> Flow | FormulaFlow:
        """The flow `plus + times * demand` between two neighbouring kinks, less the decay in a `store`."""
        by_keys, steady = self.demand.phase(early), self.decay_in(store, early)
        demand = self._rate("demand", early) if "demand" in self.formulas else None
        decay = self._rate(_DECAY[store], early) if _DECAY.get(store) in self.formulas else None

        def change(time: Offset, level: float) -> float:
            on_hand = level if store else stock.at(plain(time)) if stock and self.follows_stock else 0.0
            rate = demand(time, on_hand) if demand else by_keys(plain(time))
            return plus + times * rate - (decay(time, 0.0) if decay else steady) * level

        return FormulaFlow(change, self.steepest, feeds_itself=bool(store) and self.follows_stock)

    def waiting(self, early: float, late: float) -> Flow | FormulaFlow:
        """The flow of customers who find no stock and wait."""
        if "backlog_fraction" not in self.formulas:
            return super().waiting(early, late)
        share, demand = self._rate("backlog_fraction", early), self.flow(early, late, 1.0)
        assert isinstance(demand, FormulaFlow)
        return FormulaFlow(lambda time, _: share(time, 0.0) * demand.change(time, 0.0), self.steepest)

    @property
    def follows_stock(self) -> bool:
        """Whether demand depends on the stock on hand."""
        return "demand" in self.formulas and "stock" in self.formulas["demand"].names

    def decay_at(self, store: str, times: Array) -> Array | None:
        """The decay rate in a store at these times. None where a formula gives it, which may be infinite."""
        return None if _DECAY[store] in self.formulas else super().decay_at(store, times)

    def storage_at(self, store: str, times: Array) -> Array | None:
        """What a formula in time charges for a unit in a store, or None if there is no such formula."""
        if _STORAGE[store] not in self.formulas:
            return None
        kinks, costs = np.unique([0.0, *self.kinks]), np.zeros(len(times))
        rates = [self._rate(_STORAGE[store], since) for since in kinks.tolist()]
        for at in np.flatnonzero((times > 0) & (times < self.cycle_time) & ~np.isin(times, kinks)).tolist():
            costs[at] = rates[np.searchsorted(kinks, times[at]) - 1](Offset(float(times[at]), 0.0), 0.0)
        return costs


def with_formulas(item: Item, problem: Problem, cycle_time: float) -> Item:
    """The item with the problem's formulas in time, if it has any. Its decisions must be fixed."""
    formulas = {key: problem["formulas"][key] for key in timed_keys(problem["formulas"])}
    if not formulas:
        return item
    survey = survey_of(GENERAL, problem.values | {"max_cycle": max(cycle_time, problem["max_cycle"])})
    for section, name, fix in survey.faults:
        raise InputError(f"cycle_time = {cycle_time:.10g} is too long for {section}.{name}: {fix}")
    if "decay_rate" in formulas and problem["rented_decay_rate"] is None:
        formulas["rented_decay_rate"] = formulas["decay_rate"]
    by_keys = {one.name: getattr(item, one.name) for one in fields(item)}
    if "demand" in formulas:
        by_keys["demand"] = Demand(0.0)
    return FormulaItem(
        **by_keys,
        formulas=formulas,
        names=_names_in(problem),
        cycle_time=cycle_time,
        steepest=min(min(one.left or 0.0, one.right or 0.0) for one in survey.extents.values()),
    )


def own_costs(problem: Problem, totals: Mapping[str, float]) -> dict[str, float]:
    """The problem's yearly_costs, from the totals of a simulated cycle."""
    names = {**_names_in(problem), **totals}
    return {name: FLOATS.value(formula.root, names) for name, formula in problem["yearly_costs"].items()}


def _names_in(problem: Problem) -> dict[str, float]:
    return {**problem["parameters"], **{name: low for name, (low, _) in problem["decisions"].items()}}
