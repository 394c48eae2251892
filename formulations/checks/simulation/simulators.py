"""Each model's keys as an item and a ledger. Only the general model's costs are simulated."""

import math
import numbers

from formulations.checks.simulation.item import SLACK, Demand, Item, Policy
from formulations.checks.simulation.ledger import Collection, Ledger, yearly_accounts
from formulations.checks.simulation.run import Simulator
from formulations.checks.simulation.stock import Cycle
from formulations.errors import InputError
from formulations.problems.formulas.values import timed_keys
from formulations.problems.general import open_offers, ramp_end_of, rented_decay_of
from formulations.problems.problem import Problem
from formulations.problems.terms import Offer
from formulations.problems.uncertainty import plans_shortages, service_key_of


def item_of(problem: Problem) -> Item:
    """The physical side of a problem of the general model."""

    def limit(key: str) -> float:
        return math.inf if problem[key] is None else problem[key]

    return Item(
        Demand(
            # A formula in time has no one value, and was checked when it was read.
            0.0 if "demand" in timed_keys(problem["formulas"]) else problem["demand"],
            problem["demand_slope"],
            problem["demand_curvature"],
            ramp_end_of(problem.values),
            problem["plateau_demand"],
            limit("decline_start"),
            problem["decline_rate"],
        ),
        decay=problem["decay_rate"],
        fresh_period=problem["fresh_period"],
        shelf_life=limit("shelf_life"),
        own_capacity=limit("own_capacity"),
        rented_decay=rented_decay_of(problem.values),
        production_rate=problem["production_rate"] or 0.0,
        production_multiple=problem["production_multiple"] or 0.0,
        shortages=plans_shortages(problem.values),
        backlog_fraction=problem["backlog_fraction"],
    )


def ledger_of(problem: Problem, cycle: Cycle, wanted: object) -> Ledger:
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
    on_offer = sorted(open_offers(problem.values), key=lambda one: one.tier)
    available = [
        one.offer for one in on_offer if one.least * (1 - SLACK) <= quantity <= one.most * (1 + SLACK)
    ]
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
        rule = (
            "these credit_breaks"
            if problem["credit_breaks"]
            else f"credit_min_order = {problem['credit_min_order']:.10g}"
        )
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
    return min(cost for start, end, cost in tiers if start * (1 - SLACK) <= quantity <= end * (1 + SLACK))


def _reserve(problem: Problem, policy: Policy | None, ledger: Ledger) -> tuple[float, dict[str, float]]:
    key = service_key_of(problem.values)
    if key is None:
        return 0.0, {}
    held = (
        policy.decisions.get("safety_stock") if policy and key != "safety_stock" else problem["safety_stock"]
    )
    if held is None:
        raise InputError(
            f"{key} leaves the safety stock open; simulate a result of solve or evaluate, or give "
            f"safety_stock in place of {key}"
        )
    rate = problem["cost_of_capital"]
    worth = ledger.price_paid * sum(share * math.exp(-rate * due) for share, due in ledger.instalments)
    storage = problem["holding_cost"] + ledger.price_paid * (
        problem["holding_rate"] + problem["interest_charged"]
    )
    return held, {"safety_stock": held * (storage + worth * (rate + problem["decay_rate"]))}


SIMULATOR = Simulator(item_of, ledger_of, yearly_accounts, reserve=_reserve)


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


DOWNSTREAM_EPQ = Simulator(
    lambda p: Item(Demand(p.a, p.b), p.theta, production_multiple=p.k), _downstream_ledger
)
TRAPEZOIDAL = Simulator(
    lambda p: Item(
        Demand(p.a, p.a * p.b1, ramp_end=p.lambda1, decline_start=p.lambda2, decline_rate=p.b2), p.theta
    ),
    lambda p, cycle, _: Ledger(
        cycle, p.C, ((1.0, p.M),), p.P, (Collection(p.alpha), Collection(1 - p.alpha, date=p.N))
    ),
)
TWO_WAREHOUSE = Simulator(
    lambda p: Item(Demand(p.D), p.alpha, own_capacity=p.W, rented_decay=p.beta),
    lambda p, cycle, _: Ledger(
        cycle,
        p.c,
        tuple((share, due) for share, due in ((p.delta, 0.0), (1 - p.delta, p.M)) if share),
        p.p,
        (Collection(delay=p.N),),
    ),
)
BACKLOGGING = Simulator(
    lambda p: Item(
        Demand(p.alpha, p.beta, p.gamma, ramp_end=p.td, plateau=p.lam), p.theta, p.td, shortages=True
    ),
    lambda p, cycle, _: Ledger(cycle, p.C, ((1.0, p.M),), p.S),
    stockout="t1",
)
CASH_FLOW = Simulator(lambda p: Item(Demand(p.D)), lambda p, cycle, _: Ledger(cycle, p.c, ((1.0, p.m),), p.c))
