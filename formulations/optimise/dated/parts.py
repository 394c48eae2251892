"""What each way of solving a plan is given and returns, and the suppliers' models as matrices."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct
from scipy import sparse

from formulations.models.dated.assembly import build, key_of
from formulations.models.dated.cash import cash_limits
from formulations.models.dated.reach import largest_threshold
from formulations.problems.dated import Account, Situation
from formulations.solvers.compile.gdp import load_point
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.matrices import matrices_of
from formulations.solvers.milp.subproblem import SHARED, Part

Progress = Callable[[str, float, float | None], None]
"""Hears the stage, the share of it that is done, and the gap once there is one."""

CENT = 1e-6
"""Payments may pass the cash by this much, which is the solvers' tolerance."""


class Solved(NamedTuple):
    """Solved models, and a bound on their total cost."""

    models: list[Any]
    """With their values. Together they hold each account once."""
    bound: float | None
    cash_binds: bool = False
    warnings: tuple[str, ...] = ()


@dataclass
class Job:
    """A situation to solve, with the settings and the pool that solves it."""

    situation: Situation
    pool: HighsPool
    gap: float
    progress: Progress | None = None
    costs_per_unit: Mapping[Any, float] = field(default_factory=dict)
    began: float = field(default_factory=time.monotonic)

    @cached_property
    def days(self) -> list[int]:
        """The days on which the cash is checked."""
        return cash_limits(self.situation).days.tolist()

    @cached_property
    def limits(self) -> Array:
        """The cash up to the end of each of those days."""
        if not self.situation.limits_cash:
            return np.full(len(self.days), np.inf)
        return cash_limits(self.situation).available + self.situation.overdraft

    @property
    def time_used(self) -> float:
        """The share of the time limit that has passed."""
        return min((time.monotonic() - self.began) / max(self.pool.deadline - self.began, 1e-9), 1.0)

    def fits(self, paid: Array) -> bool:
        """Whether the cash covers these payments up to the end of each period."""
        return bool((paid <= self.limits + CENT).all())

    def tell(self, stage: str, share: float | None = None, gap: float | None = None) -> None:
        """Report progress. By default the share that is done is that of the time."""
        if self.progress:
            self.progress(stage, self.time_used if share is None else share, gap)

    def model_of(self, account: Account, *, short: bool) -> Any:
        """Build one account's model, without the cash limit."""
        alone = replace(self.situation, accounts=(account,))
        return build(alone, self.costs_per_unit, [key_of(account)] * short, cash_rows=False)


class SupplierModel(NamedTuple):
    """A Pyomo model, with its matrices."""

    model: Any
    part: Part
    """Its members are the items, and its uses the payments up to the end of each period."""
    variables: dict[int, Any]
    """By column."""

    def load(self, x: Array) -> Any:
        """Load a point into the model, and return the model."""
        load_point(self.variables.values(), x[list(self.variables)].tolist())
        return self.model


def piece_of(model: Any, days: Sequence[int] = (0,)) -> SupplierModel:
    """Convert a model of `build` to matrices, and mark the columns that the search treats apart."""
    milp, variables, paid, constants = matrices_of(model, list(model.outflow.values()))
    column = {id(variable): at for at, variable in enumerate(variables)}

    def columns_of(found: Iterable[Any]) -> Array:
        return np.array([column[id(one)] for one in found if id(one) in column], dtype=int)

    owners, accounts = np.full(len(variables), SHARED), model.situation.accounts
    for member, item in enumerate(model.item.values()):
        owners[columns_of(item.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)))] = member
    leading = columns_of(
        case.binary_indicator_var
        for account in accounts
        if account.order_cost or account.freight or account.min_order_value
        for order in model.supplier[key_of(account)].order.values()
        for case in order.freight.values()
    )
    decisions = columns_of(quantity for item in model.item.values() for quantity in item.quantity.values())
    tightening = columns_of(())
    so_far = sparse.csr_array(np.greater_equal.outer(days, list(model.outflow)).astype(float))
    largest_step = max(map(largest_threshold, accounts), default=0.0)
    part = Part(milp, owners, leading, decisions, tightening, so_far @ paid, so_far @ constants, largest_step)
    return SupplierModel(model, part, dict(enumerate(variables)))
