"""A simulator, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from formulations.checks.simulation.item import Item, Policy, checked_times, decisions_of, years_of
from formulations.checks.simulation.ledger import Ledger, safety_stock, yearly_accounts
from formulations.checks.simulation.stock import Cycle, average_and_decayed, peak_stock
from formulations.errors import InputError
from formulations.problems.formulas.arithmetic import FLOATS
from formulations.problems.formulas.values import TOTALS
from formulations.problems.general import GENERAL
from formulations.problems.keys import Values
from formulations.problems.problem import Problem

if TYPE_CHECKING:
    import pandas as pd


ROWS_A_CYCLE = 200


def trajectory_of(ledger: Ledger) -> "pd.DataFrame":
    """Stock, backlog and balances over time, as a table to plot."""
    import pandas as pd

    cycle = ledger.cycle
    end = cycle.cycle_time
    curves = (cycle.own, cycle.rented, cycle.unmet, cycle.queue)
    bends = [time for curve in curves for piece in curve.pieces for time in piece[:2]]
    dates = sorted({0.0, end, *bends, *ledger.dates})

    # Each stretch between dates has both its ends, so a jump has a row for either side.
    stretches = [(-math.inf, np.array(dates[:1]))]
    for early, late in pairwise(dates):
        rows = 2 + int(ROWS_A_CYCLE * min((late - early) / end, 1))
        stretches.append((early, np.linspace(early, late, rows)))
    stretches.append((dates[-1], np.array(dates[-1:])))
    times = np.concatenate([times for _, times in stretches])
    since = np.concatenate([np.full(len(times), early) for early, times in stretches])

    stocked = (since >= 0) & ((since if cycle.written_off else times) < cycle.stockout_time)
    columns = {
        "time": times,
        "own": np.maximum(cycle.own(times), 0) * stocked,
        "rented": np.maximum(cycle.rented(times), 0) * stocked,
        "backlog": (cycle.queue(times) + cycle.waiting(times)) * (since >= 0) * (since < end),
        "payables": ledger.payables(since),
        "receivables": ledger.receivables(times, since),
    }
    table = np.column_stack(list(columns.values())) + 0.0
    differs = np.append(True, (table[1:] != table[:-1]).any(axis=1))
    return pd.DataFrame(table[differs], columns=list(columns))


@dataclass(frozen=True)
class Simulation:
    """One cycle of a policy. Times are in years from delivery, and money totals are yearly.

    The paper models keep their own accounts: for them `components` is empty and the totals are None.
    """

    trajectory: "pd.DataFrame" = field(repr=False, compare=False)
    """`time`; `own`, `rented` and `backlog` in units; `payables` and `receivables` in money, undiscounted.

    It runs from the first prepayment, or 0, until the cycle has ended and all of it is paid for. A jump
    has two rows with the same time. Payables are negative while a prepayment waits for its goods.
    """
    components: dict[str, float]
    """The parts of `cost`, by name."""
    revenue: float | None
    """Without `selling_price`, sales are valued at `unit_cost`."""
    cost: float | None
    profit: float | None
    """None without `selling_price`."""
    variable_cost: float | None
    order_quantity: float
    peak_stock: float
    average_stock: float
    units_decayed: float
    """In one cycle."""
    price_paid: float
    cycle_time: float
    due_dates: tuple[float, ...]
    """When the supplier is paid for the lot. In downstream-epq, when the customer pays."""
    instalments: tuple[tuple[float, float], ...] = ()
    """The supplier's, each as its share and its years from delivery."""


Simulate = Callable[[Problem, Policy | None, object, object, object], Simulation]
"""Takes a problem, and a policy or else a cycle time, a stock-out time and an offer."""


@dataclass(frozen=True)
class Simulator:
    """One model's keys as flows of stock and of money. Only the general model's costs are added up."""

    keys: Callable[[Problem], Values]
    """The physical side of a problem, as keys of the general model."""
    ledger: Callable[[Problem, Cycle, object], Ledger]
    """Its last argument is the offer that is wanted."""
    stockout: str = "stockout_time"
    """The decision that says when stock runs out."""

    def __call__(
        self, problem: Problem, policy: Policy | None, length: object, stockout: object, offer: object
    ) -> Simulation:
        length, stockout, offer = decisions_of(policy, length, stockout, offer, self.stockout)
        item = Item(self.keys(problem), years_of("cycle_time", length))
        stockout, end = checked_times(item, stockout)
        left = None if policy is None else policy.decisions.get("units_written_off")
        try:
            cycle = Cycle(item, stockout, end, left)
        except OverflowError:
            raise InputError(
                f"cycle_time = {end:.10g}: stock decays too fast for any order to last {stockout:.10g} "
                "years; shorten the cycle"
            ) from None

        ledger = self.ledger(problem, cycle, offer)
        average_stock, units_decayed = average_and_decayed(cycle)
        components: dict[str, float] = {}
        revenue = cost = profit = variable_cost = None
        reserve = 0.0
        if problem.model == GENERAL.name:
            reserve, carrying = safety_stock(problem, policy, ledger)
            revenue, components = yearly_accounts(problem, ledger)
            totals = end, cycle.order_quantity, average_stock + reserve, units_decayed
            names = item.names | dict(zip(TOTALS, totals, strict=True))
            own = {name: FLOATS.value(one.root, names) for name, one in problem["yearly_costs"].items()}
            components |= carrying | own
            cost = sum(components.values())
            profit = None if problem["selling_price"] is None else revenue - cost
            variable_cost = cost - revenue * problem["unit_cost"] / ledger.selling_price

        trajectory = trajectory_of(ledger)
        trajectory["own"] += reserve
        return Simulation(
            trajectory=trajectory,
            components=components,
            revenue=revenue,
            cost=cost,
            profit=profit,
            variable_cost=variable_cost,
            order_quantity=cycle.order_quantity,
            peak_stock=peak_stock(cycle) + reserve,
            average_stock=average_stock + reserve,
            units_decayed=units_decayed,
            price_paid=ledger.price_paid,
            cycle_time=end,
            due_dates=ledger.due_dates,
            instalments=ledger.instalments,
        )
