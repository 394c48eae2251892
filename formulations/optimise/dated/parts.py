"""A plan to be solved, and its suppliers' models as scaled matrices."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.gdp import Disjunct
from scipy import sparse
from scipy.linalg import block_diag

from formulations.models.dated.assembly import build, key_of
from formulations.models.dated.item import cover_of
from formulations.models.dated.limits import CashLimits, cash_limits, room_limits, room_used
from formulations.models.dated.reach import largest_threshold
from formulations.problems.dated import Account, Found, Situation
from formulations.solvers.backends.highs_process import Array
from formulations.solvers.backends.selection import Request
from formulations.solvers.compile.gdp import load_point
from formulations.solvers.milp.dantzig_wolfe import Limits
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.lot_sizing import LOT, TARGET, LotSizing
from formulations.solvers.milp.matrices import LARGEST, matrices_of, power_of_two, scaled
from formulations.solvers.milp.search import relative_gap
from formulations.solvers.milp.subproblem import SHARED, Part, continuous_part

Progress = Callable[[str, float, float | None], None]
"""Hears the stage, the share of it that is done, and the gap once there is one."""

TOLERANCE = 1e-5
"""The solvers let a scaled shared row pass its limit by this much."""
_PRICE_OF_ROOM = 1e3
"""Of room beyond its limit, where that can be bought. A thousandth more costs as much as all goods."""


class SharedRows:
    """The cash so far on each day that is checked, and then the room on each day of a delivery, scaled."""

    def __init__(self, situation: Situation, money_unit: float) -> None:
        none = np.zeros(0)
        cash = cash_limits(situation) if situation.limits_cash else CashLimits(none, none, none)
        self._days, self._room = cash.days, room_limits(situation)
        room = np.array(list(self._room.values()))
        self.is_cash = np.arange(len(cash.days) + len(room)) < len(cash.days)
        self._units = np.append(
            0 * cash.days + money_unit, power_of_two(np.where(room > 0, room / LARGEST, 1.0))
        )
        self.rows = (*cash.days.tolist(), *self._room, *self._units.tolist())
        """What tells these rows from those of another situation, whatever is available in them."""
        self.available = np.append(cash.available, room) / self._units
        self.interest = np.append(cash.interest, 0 * room)
        self.utmost = self.available + np.where(self.is_cash, situation.overdraft / money_unit, 0.0)

    def terms(self, model: Any) -> tuple[list[Any], Any]:
        """Return expressions of a model, and the matrix that makes its use of the rows from them."""
        outflow = dict(model.outflow.items()) if self.is_cash.any() else {}
        so_far = np.greater_equal.outer(self._days, list(outflow)).astype(float)
        adding = block_diag(so_far, np.eye(len(self._room))) / self._units[:, None]
        return [*outflow.values(), *room_used(model, self._room)], sparse.csr_array(adding)

    def limits(self, parts: Sequence[Part], *, any_overdraft: bool, any_room: bool = False) -> Limits:
        """State the rows for these parts. An overdraft costs its interest, and more room a high price."""
        most = sum(part.uses.maximum(0) @ part.milp.high + part.used for part in parts) - self.available
        is_open = np.where(self.is_cash, any_overdraft, any_room)
        extra = np.clip(most, 0.0, np.where(is_open, np.inf, self.utmost - self.available))
        prices = np.where(self.is_cash, self.interest, _PRICE_OF_ROOM)
        return Limits(self.available, continuous_part(prices, -sparse.eye_array(len(extra)), extra))

    def fit(self, use: Array) -> bool:
        """Whether the cash, the overdraft and the room allow this use."""
        return bool((use <= self.utmost + TOLERANCE).all())

    def have_room(self, use: Array) -> bool:
        """Whether the room allows it."""
        return self.fit(np.where(self.is_cash, -np.inf, use))

    def leave_apart(self, use: Array) -> bool:
        """Whether it keeps the room and pays no interest, so that no supplier need give way to another."""
        return self.have_room(use) and not self.interest @ (use > self.available + TOLERANCE)

    def deepest_overdraft(self, use: Array) -> float | None:
        """The most by which it overdraws the cash, in money. None without a limit on cash."""
        overdrawn = np.where(use > self.available + TOLERANCE, use - self.available, 0.0) * self._units
        return float(overdrawn[self.is_cash].max()) if self.is_cash.any() else None


class Gap(float):
    """A relative gap, which also has the distance from the bound in `money`."""

    money: float


@dataclass
class Job:
    """A situation to solve, with the settings and the pool that solves it."""

    situation: Situation
    pool: HighsPool
    gap: float
    progress: Progress | None = None
    costs_per_unit: Mapping[Any, float] = field(default_factory=dict)
    other_solver: Request | None = None
    began: float = field(default_factory=time.monotonic)
    seconds: float = math.inf
    """The time limit. The pool's deadline is earlier, to leave time for reading the plan."""
    built: dict[Any, "SupplierModel"] = field(default_factory=dict)
    """The models of an earlier job whose situation differs only in its accounts, and this one's."""
    found: dict[str, Found] = field(default_factory=dict)
    """What this job's searches have found, as in `Situation.found`."""
    alone: list[Array] = field(default_factory=list)
    """Each supplier's best point without the shared rows, once that is known."""

    @cached_property
    def unit(self) -> float:
        """The money that counts as 1 in all objectives and cash rows, so that no currency is too large."""
        total, periods = 0.0, range(self.situation.calendar.periods)
        for account in self.situation.accounts:
            total += account.order_cost + account.freight + account.min_order_value
            total += sum(invoice.amount for invoice in account.invoices)
            for item in account.items:
                units = sum(map(item.demand, periods)) + item.safety_stock + max(-item.on_hand, 0.0)
                total += (units + (item.pack or 0.0)) * item.problem["unit_cost"] + item.problem["order_cost"]
        return float(power_of_two(total / LARGEST)) if total else 1.0

    @cached_property
    def shared(self) -> SharedRows:
        """The rows that tie the suppliers together."""
        return SharedRows(self.situation, self.unit)

    @property
    def time_used(self) -> float:
        """The share of the time limit that has passed."""
        return min((time.monotonic() - self.began) / self.seconds, 1.0)

    def tell(
        self, stage: str, share: float | None = None, reached: tuple[float, float] | None = None
    ) -> None:
        """Report progress, with the value and bound that are reached. The default share is the time's."""
        gap = None
        if reached and reached[1] > -math.inf:
            gap = Gap(relative_gap(*reached))
            gap.money = max(reached[0] - reached[1], 0.0) * self.unit
        if self.progress:
            self.progress(stage, self.time_used if share is None else share, gap)

    def supplier_model(self, account: Account, *, short: bool) -> "SupplierModel":
        """Build one account's model without the cash limit, and its matrices."""
        key, alone = (key_of(account), short, self.unit, self.shared.rows), (account,)
        if key not in self.built or self.built[key].model.situation.accounts != alone:
            situation, lacking = replace(self.situation, accounts=alone), [key_of(account)] if short else []
            with PauseGC():
                model = build(situation, self.costs_per_unit, lacking, cash_rows=False)
                self.built[key] = supplier_model(model, self.shared, self.unit)
        return self.built[key]


class SupplierModel(NamedTuple):
    """A Pyomo model, with its matrices."""

    model: Any
    part: Part
    """Its members are the items."""
    without_shortage: Part
    """The same, with every safety stock kept."""
    variables: list[Any]
    units: Array
    """By column, what 1 stands for in its variable."""

    def near_free_freight(self, x: Array) -> list[int]:
        """The columns for free freight of the orders that miss it by less than the freight."""
        ((account,), (supplier,)) = self.model.situation.accounts, self.model.supplier.values()
        orders = [order for order in supplier.order.values() if {"paid", "free"} <= set(order.freight)]
        if not orders:
            return []
        column, near = {id(one): at for at, one in enumerate(self.variables)}, []
        for order in orders:
            value = column[id(order.value)]
            paid, free = (column[id(order.freight[case].binary_indicator_var)] for case in ("paid", "free"))
            if x[paid] > 0.5 and account.free_freight_from - x[value] * self.units[value] < account.freight:
                near.append(free)
        return near

    def load(self, x: Array, *, may_run_short: bool) -> Any:
        """Load a point into the model, and return the model."""
        values = x * self.units
        load_point(self.variables, np.where(self.part.steps > 0, values.round(), values).tolist())
        for item in self.model.item.values():
            item.may_run_short = may_run_short
        return self.model


def supplier_model(model: Any, shared: SharedRows, money_unit: float) -> SupplierModel:
    """Convert a model of `build` to scaled matrices, and mark the columns that the search treats apart."""
    items, accounts = list(model.item.values()), model.situation.accounts
    covers = list(map(cover_of, items))
    lots = [(member, lot) for member, (own, _) in enumerate(covers) for lot in own]
    targets = [(member, target) for member, (_, own) in enumerate(covers) for target in own]
    (terms, adding), leading = shared.terms(model), list(_leading(model))
    figures = (
        terms,
        [amount for _, *share in leading for amount in share],
        [lot.amount for _, lot in lots],
        [lot.ordered for _, lot in lots],
        [target.shortfall for _, target in targets],
    )
    unscaled, variables, (uses, shares, amounts, ordered, shortfalls) = matrices_of(model, figures)
    column = {id(variable): at for at, variable in enumerate(variables)}

    def columns_of(found: Iterable[Any]) -> Array:
        return np.array([column[id(one)] for one in found if id(one) in column], dtype=int)

    owners = np.full(len(variables), SHARED)
    for member, item in enumerate(items):
        owners[columns_of(item.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)))] = member
    milp, units, steps = scaled(unscaled, owners, money_unit)
    in_units = sparse.diags_array(units)
    lot_sizing = LotSizing(
        np.array([(member, lot.slot, lot.least, lot.pack, lot.price) for member, lot in lots], LOT),
        np.array(
            [
                (at, one.slot, one.level, c)
                for (at, one), c in zip(targets, shortfalls.constants, strict=True)
            ],
            TARGET,
        ),
        *(figure.rows @ in_units for figure in (amounts, ordered, shortfalls)),
    )
    part = Part(
        milp=milp,
        owners=owners,
        grains=np.array([_smallest_line(item) for item in items]),
        leading=columns_of(binary for binary, _, _ in leading),
        shares=sparse.csr_array(shares.rows @ in_units / money_unit),
        decisions=columns_of(quantity for item in items for quantity in item.quantity.values()),
        steps=steps,
        lots=lot_sizing,
        uses=adding @ uses.rows @ in_units,
        used=adding @ uses.constants,
        largest_step=max(map(largest_threshold, accounts), default=0.0),
    )
    short = columns_of(variable for item in items for variable in item.short_variables)
    return SupplierModel(model, part, part.fixed(short, 0.0), variables, units)


def _leading(model: Any) -> Iterator[tuple[Any, Any, Any]]:
    """The binaries for a supplier's orders and freight, where those cost anything, and for its offers.

    An offer comes with the amount that is paid by it, and the invoice's total. One case of each disjunction
    follows from the others.
    """
    for account in model.situation.accounts:
        supplier = model.supplier[key_of(account)]
        if has_fixed_costs := account.order_cost or account.freight or account.min_order_value:
            for order in supplier.order.values():
                no_order, *cases = (case.binary_indicator_var for case in order.freight.values())
                yield from ((binary, 0.0, 0.0) for binary in (no_order, *cases[1:]))
        for invoice in supplier.invoice.values():
            # Otherwise an offer would be chosen before it is known whether there is an order.
            for offer in range(1, len(invoice.bill.ways)) if has_fixed_costs or invoice.bill.number else ():
                amount = sum(one for (way, _), one in invoice.amount.items() if way == offer)
                yield invoice.offer[offer].binary_indicator_var, amount, sum(invoice.amount.values())


def _smallest_line(item: Any) -> float:
    return next((tier.least * tier.price for tier in item.outlook.tiers), 0.0)
