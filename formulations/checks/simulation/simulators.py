"""Each model's simulator, and what it returns."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from formulations.checks.simulation.ledger import Collection, Ledger, safety_stock, yearly_accounts
from formulations.checks.simulation.stock import (
    SLACK,
    Cycle,
    Item,
    Policy,
    average_and_decayed,
    checked_times,
    decisions_of,
    peak_stock,
    years_of,
)
from formulations.errors import InputError
from formulations.problems.formulas.sections import TOTALS
from formulations.problems.formulas.syntax import FLOATS
from formulations.problems.general import GENERAL, open_offers
from formulations.problems.keys import Values
from formulations.problems.problem import Problem
from formulations.problems.terms import Offer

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


def _general_ledger(problem: Problem, cycle: Cycle, wanted: object) -> Ledger:
    """The payments for a cycle of the general model. `wanted` names the offer, or is None."""
    offer = _offer(problem, cycle.order_quantity, wanted)
    return Ledger(
        cycle,
        offer.factor * _unit_cost(problem, cycle.order_quantity),
        tuple((part.share, part.due(problem["lead_time"])) for part in offer.instalments),
        problem["selling_price"] or problem["unit_cost"],
        tuple(Collection(part.share, part.due()) for part in problem["customer_terms"].offers[0].instalments),
    )


def _offer(problem: Problem, quantity: float, wanted: object) -> Offer:
    by_tier = sorted(open_offers(problem.values), key=lambda one: one.tier)
    available = [one.offer for one in by_tier if _within(quantity, one.least, one.most)]
    if wanted is None:
        return available[-1]
    known = [one.offer for one in open_offers(problem.values)]
    if isinstance(wanted, numbers.Integral) and not isinstance(wanted, bool):
        offer = dict(enumerate(known)).get(int(wanted))
    else:
        offer = next((one for one in known if str(one) == str(wanted)), None)
    if offer is None:
        choices = ", ".join(f"{index} or {str(offer)!r}" for index, offer in enumerate(known))
        raise InputError(f"offer = {wanted!r}: is not in supplier_terms; give one of {choices}")
    if offer not in available:
        least = problem["credit_min_order"]
        rule = "these credit_breaks" if problem["credit_breaks"] else f"credit_min_order = {least:.10g}"
        raise InputError(
            f"offer = {wanted!r}: is not open to an order of {quantity:.10g} with {rule}; change the cycle, "
            f"or take {str(available[-1])!r}"
        )
    return offer


def _unit_cost(problem: Problem, quantity: float) -> float:
    starts, costs = zip((0.0, problem["unit_cost"]), *(problem["price_breaks"] or ()), strict=True)
    tiers = list(zip(starts, (*starts[1:], math.inf), costs, strict=True))
    if problem["price_break_kind"] == "incremental" and quantity > 0:
        return sum(cost * max(min(quantity, end) - start, 0) for start, end, cost in tiers) / quantity
    return min(cost for start, end, cost in tiers if _within(quantity, start, end))


def _within(quantity: float, least: float, most: float) -> bool:
    return least * (1 - SLACK) <= quantity <= most * (1 + SLACK)


SIMULATOR = Simulator(lambda problem: problem.values, _general_ledger)


def _downstream_ledger(p: Problem, cycle: Cycle, offer: object) -> Ledger:
    if p.t1 is not None and not math.isclose(cycle.production_end, p.t1, rel_tol=1e-6):
        raise InputError(
            f"cycle_time = {cycle.cycle_time:.10g}: production would end at {cycle.production_end:.10g}, "
            f"not at t1 = {p.t1:.10g}; give the cycle that t1 leads to, or leave t1 out"
        )
    collections: tuple[Collection, ...]
    if cycle.cycle_time < p.N:
        collections = (Collection(date=p.N),)
    elif p.partial_payment:
        collections = Collection(date=p.N, covers=(0, p.N)), Collection(date=p.B, covers=(p.N, math.inf))
    else:
        collections = (Collection(date=p.B),)
    return Ledger(cycle, p.c2, ((1.0, 0.0),), p.c3, collections, tuple(part.date for part in collections))


def _trapezoidal_keys(p: Problem) -> Values:
    ramp = {"demand": p.a, "demand_slope": p.a * p.b1, "ramp_end": p.lambda1}
    return ramp | {"decline_start": p.lambda2, "decline_rate": p.b2, "decay_rate": p.theta}


def _trapezoidal_ledger(p: Problem, cycle: Cycle, offer: object) -> Ledger:
    return Ledger(cycle, p.C, ((1.0, p.M),), p.P, (Collection(p.alpha), Collection(1 - p.alpha, date=p.N)))


def _two_warehouse_ledger(p: Problem, cycle: Cycle, offer: object) -> Ledger:
    instalments = tuple((share, due) for share, due in ((p.delta, 0.0), (1 - p.delta, p.M)) if share)
    return Ledger(cycle, p.c, instalments, p.p, (Collection(delay=p.N),))


def _backlogging_keys(p: Problem) -> Values:
    ramp = {"demand": p.alpha, "demand_slope": p.beta, "demand_curvature": p.gamma, "ramp_end": p.td}
    return ramp | {"plateau_demand": p.lam, "decay_rate": p.theta, "fresh_period": p.td, "backlog_cost": p.Cb}


DOWNSTREAM_EPQ = Simulator(
    lambda p: {"demand": p.a, "demand_slope": p.b, "decay_rate": p.theta, "production_multiple": p.k},
    _downstream_ledger,
)
TRAPEZOIDAL = Simulator(_trapezoidal_keys, _trapezoidal_ledger)
TWO_WAREHOUSE = Simulator(
    lambda p: {"demand": p.D, "decay_rate": p.alpha, "own_capacity": p.W, "rented_decay_rate": p.beta},
    _two_warehouse_ledger,
)
BACKLOGGING = Simulator(_backlogging_keys, lambda p, cycle, _: Ledger(cycle, p.C, ((1.0, p.M),), p.S), "t1")
CASH_FLOW = Simulator(lambda p: {"demand": p.D}, lambda p, cycle, _: Ledger(cycle, p.c, ((1.0, p.m),), p.c))
