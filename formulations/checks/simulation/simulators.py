"""Each model's keys as an item and a ledger."""

import math
import numbers

from formulations.checks.simulation.item import SLACK
from formulations.checks.simulation.ledger import Collection, Ledger
from formulations.checks.simulation.run import Simulator
from formulations.checks.simulation.stock import Cycle
from formulations.errors import InputError
from formulations.problems.general import open_offers
from formulations.problems.keys import Values
from formulations.problems.problem import Problem
from formulations.problems.terms import Offer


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
