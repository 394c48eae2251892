"""The keys of the general model, with its refusals and the warnings that the data alone give."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from formulations.problems import uncertainty
from formulations.problems.formulas import sections
from formulations.problems.formulas.sections import timed_keys, varying_keys
from formulations.problems.keys import (
    BREAKS,
    CREDIT_BREAKS,
    DECAY,
    DURATION,
    FLOW,
    INTEREST,
    LARGEST_EXPONENT,
    MAX_CYCLE,
    MONEY,
    NUMBER,
    QUANTITY,
    SHARE,
    TERMS,
    UNSTATED,
    YEARLY_MONEY,
    YEARS,
    Assumed,
    Caution,
    CreditBreaks,
    Fault,
    Key,
    Schema,
    Values,
    caution,
    choice,
)
from formulations.problems.terms import CASH_ON_DELIVERY, Instalment, Offer, Terms, read_terms

_COD = read_terms("cod")


_KEYS = (
    Key("order_cost", MONEY, "cost of placing one order", required=True),
    Key("unit_cost", MONEY, "list price per unit bought", required=True, above=0),
    Key("selling_price", MONEY, "price per unit sold", absent="no profit is reported", above=0),
    Key("holding_cost", YEARLY_MONEY, "storage in the own store, without the cost of capital", default=0.0),
    Key("holding_rate", INTEREST, "storage as a share of the price paid; adds to holding_cost", default=0.0),
    Key("demand", FLOW, "demand at the start of the cycle", required=True, above=0),
    Key(
        "demand_slope",
        NUMBER,
        "what the yearly demand gains in a year, until ramp_end",
        default=0.0,
        least=-math.inf,
    ),
    Key("demand_curvature", NUMBER, "the same, times the years squared", default=0.0, least=-math.inf),
    Key("ramp_end", DURATION, "when demand stops growing", absent="decline_start"),
    Key("plateau_demand", FLOW, "demand after ramp_end", absent="the level at ramp_end", above=0),
    Key("decline_start", DURATION, "when demand starts to fall", absent="never"),
    Key(
        "decline_rate",
        DECAY,
        "exponential fall of demand after decline_start",
        default=0.0,
        effect="halves demand",
    ),
    Key("decay_rate", DECAY, "share of stock lost, continuously", default=0.0),
    Key("fresh_period", DURATION, "nothing decays before this", default=0.0),
    Key("shelf_life", DURATION, "stock is sold by then, or else written off", absent="no limit", above=0),
    Key("backlog_cost", YEARLY_MONEY, "cost of a customer's waiting", absent="no shortages"),
    Key("backlog_fraction", SHARE, "share of unmet demand that waits", default=1.0),
    Key(
        "lost_sale_cost", MONEY, "penalty per unit that does not wait, beyond lost revenue", default=UNSTATED
    ),
    Key("production_rate", FLOW, "speed of production", absent="delivery at once", above=0),
    Key(
        "production_multiple",
        NUMBER,
        "production as a multiple of demand",
        absent="delivery at once",
        above=1,
    ),
    Key("own_capacity", QUANTITY, "the excess goes to a rented store", absent="no limit"),
    Key("rented_holding_cost", YEARLY_MONEY, "storage in the rented store", absent="no rented store"),
    Key("rented_decay_rate", DECAY, "decay in the rented store", absent="decay_rate"),
    Key("supplier_terms", TERMS, "when the supplier is paid", default=_COD),
    Key("customer_terms", TERMS, "when customers pay", default=_COD),
    Key(
        "lead_time",
        DURATION,
        "from order to delivery; sets the reorder point, and dates prepayments",
        default=UNSTATED,
    ),
    *uncertainty.KEYS,
    Key(
        "cost_of_capital",
        INTEREST,
        "discounts every cash flow; the rate to use in practice",
        default=UNSTATED,
    ),
    Key("interest_charged", INTEREST, "the papers' simple interest on financed stock", default=UNSTATED),
    Key("interest_earned", INTEREST, "the papers' simple interest on collected revenue", default=0.0),
    Key("price_breaks", BREAKS, "from each quantity on, that unit cost", absent="none"),
    Key("price_break_kind", choice("all_units", "incremental"), "which units get it", default="all_units"),
    Key("credit_min_order", QUANTITY, "smaller orders get neither credit nor cash discount", default=0.0),
    Key("credit_breaks", CREDIT_BREAKS, "from each quantity on, those supplier terms", absent="none"),
    Key("min_order", QUANTITY, "smallest order", absent="no limit"),
    Key("max_order", QUANTITY, "largest order", absent="no limit", above=0),
    Key("pack_size", QUANTITY, "orders are whole multiples of this", absent="any quantity", above=0),
    Key("horizon", YEARS, "must hold a whole number of cycles", absent="none", above=0),
    replace(
        MAX_CYCLE,
        default=Assumed(MAX_CYCLE.default),
        absent=f"{MAX_CYCLE.default:g}, or as long as the smallest order lasts",
    ),
    Key(
        "objective",
        choice("profit", "cost", "variable_cost"),
        "what to optimise",
        absent="profit, or cost without selling_price",
    ),
    Key("unit_space", NUMBER, "space that one unit takes, for a table's limit on space", default=1.0),
    Key("current_order_quantity", QUANTITY, "today's order, to report the saving", absent="none", above=0),
    *sections.KEYS,
)

_PRODUCTION = ("production_rate", "production_multiple")


def objective_of(values: Values) -> str:
    """What is optimised: the key `objective`, or else the profit where there is a selling price."""
    return values["objective"] or ("cost" if values["selling_price"] is None else "profit")


def ramp_end_of(values: Values) -> float:
    """When demand stops growing, which may be never."""
    return next((values[key] for key in ("ramp_end", "decline_start") if values[key] is not None), math.inf)


def rented_decay_of(values: Values) -> float:
    """The decay rate in the rented store."""
    return values["decay_rate"] if values["rented_decay_rate"] is None else values["rented_decay_rate"]


def demand_varies(values: Values) -> bool:
    """Whether demand changes during the cycle."""
    return _has_pattern(values) or (bool(values["formulas"]) and "demand" in timed_keys(values["formulas"]))


def _has_pattern(values: Values) -> bool:
    drifts = values["demand_slope"] or values["demand_curvature"] or values["decline_rate"]
    return bool(drifts) or values["plateau_demand"] not in (None, values["demand"])


def unit_holding_cost(holding_cost: Any, holding_rate: Any, price: Any) -> Any:
    """What storing one unit costs a year. It takes numbers or Pyomo expressions."""
    return holding_cost + holding_rate * price


def small_order_offer(terms: Terms) -> Offer | None:
    """How an order below credit_min_order is paid: in full, and by delivery. What is prepaid stays so.

    None if the terms have no credit or discount to lose.
    """
    parts = terms.offers[-1].instalments
    prepaid = tuple(part for part in parts if part.on_order)
    if len(terms.offers) == 1 and all(part.due() <= 0 for part in parts):
        return None
    if not prepaid:
        return CASH_ON_DELIVERY
    rest = sum(part.share for part in parts if not part.on_order)
    return Offer(0.0, (*prepaid, Instalment(rest)) if rest else prepaid)


class OpenOffer(NamedTuple):
    """A way to pay, the terms that it belongs to, and the order sizes to which it is open."""

    offer: Offer
    terms: Terms
    tier: int = 0
    """Which of the ranges between the credit breaks holds it."""
    least: float = 0.0
    most: float = math.inf


def open_offers(values: Values) -> tuple[OpenOffer, ...]:
    """All the supplier's offers, with the cash discounts first."""
    return _open_offers(values["supplier_terms"], values["credit_min_order"], values["credit_breaks"])


def discounts_of(values: Values) -> int:
    """How many of the supplier's offers have a cash discount."""
    count = len(values["supplier_terms"].offers) - 1
    for _, terms in values["credit_breaks"] or ():
        count += len(terms.offers) - 1
    return count


@lru_cache(maxsize=4096)
def _open_offers(terms: Terms, threshold: float, breaks: CreditBreaks | None) -> tuple[OpenOffer, ...]:
    if threshold and (small := small_order_offer(terms)):
        on_credit = (OpenOffer(offer, terms, 1, threshold) for offer in terms.offers)
        return (*on_credit, OpenOffer(small, terms, 0, most=threshold))
    tiers = [(0.0, terms), *(breaks or ())]
    ends = [*(start for start, _ in tiers[1:]), math.inf]
    offers = [
        OpenOffer(offer, own, tier, start, ends[tier])
        for tier, (start, own) in enumerate(tiers)
        for offer in own.offers
    ]
    return tuple(sorted(offers, key=lambda one: not one.offer.discount))


def _formula_faults(values: Values) -> Iterator[Fault]:
    """The combinations with formulas that have no clear meaning."""
    formulas, varying = values["formulas"], varying_keys(values)
    timed = timed_keys(formulas)
    production = tuple(key for key in _PRODUCTION if values[key] is not None)
    if timed and (service := uncertainty.service_key_of(values)):
        uncertain = tuple(key for key in ("demand_sd", "lead_time_sd") if values[key]) or (service,)
        yield (
            (*timed, *uncertain),
            "safety stock needs rates that do not depend on t, stock, wait or cycle_time; leave those out "
            "of the formulas, or leave out the keys of uncertain demand",
        )
    if "demand" in timed and "stock" in formulas["demand"].names and values["own_capacity"] is not None:
        fix = "with a rented store, stock could mean that of one store or of both; leave one of them out"
        yield ("demand", "own_capacity"), fix
    if "backlog_fraction" in timed and production:
        yield (
            ("backlog_fraction", *production),
            "production serves customers in turn, so their wait is not cycle_time - t; leave one of them out",
        )
    if set(production) & set(varying) and (pattern := _varying(values)):
        yield (*production, *pattern), "a production that is decided needs this demand as a formula in t"
    if "lead_time" in varying and any(one.terms.prepays for one in open_offers(values)):
        yield ("lead_time", "supplier_terms"), "it dates the payment on order, so it may use only parameters"
    if "supplier_credit" in varying and values["credit_breaks"]:
        yield ("credit_breaks",), "cannot be combined with a supplier_credit that is decided; leave one out"


def _slowing_production(values: Values) -> tuple[str, ...]:
    """The keys by which the lead of production over demand may shrink during a run."""
    sign = 1 if values["production_rate"] else -1
    keys = [key for key in ("demand_slope", "demand_curvature") if sign * values[key] > 0]
    if sign * values["decline_rate"] < 0:
        keys.append("decline_rate")
    if values["plateau_demand"] is not None and demand_varies(values):
        keys.append("plateau_demand")
    return tuple(keys)


def _varying(values: Values) -> tuple[str, ...]:
    keys = ("demand_slope", "demand_curvature", "decline_rate", "plateau_demand")
    return tuple(key for key in keys if values[key]) if _has_pattern(values) else ()


def _unpriced(values: Values) -> Iterator[Fault]:
    """Refuse a choice that the keys give no means to weigh, since its answer would be arbitrary."""
    if discounts_of(values):
        terms = "supplier_terms" if len(values["supplier_terms"].offers) > 1 else "credit_breaks"
        if isinstance(values["cost_of_capital"], Assumed) and isinstance(values["interest_charged"], Assumed):
            yield (
                (terms,),
                "whether the cash discount pays depends on what money costs you; give cost_of_capital, such "
                "as '12%', or 0 if it costs nothing",
            )
        elif values["cost_of_capital"] and (values["interest_charged"] or values["interest_earned"]):
            yield (
                (terms, "cost_of_capital", "interest_charged", "interest_earned"),
                "the cash discount would be weighed against interest that is counted twice; keep "
                "cost_of_capital, and leave out the other two rates",
            )
    unvalued = values["selling_price"] is None and values["objective"] is None
    demand = values["formulas"].get("demand") if unvalued else None
    if demand and not demand.names.isdisjoint(values["decisions"]):
        yield (
            ("demand",),
            "a decision sets demand, but sales have no value, so selling less would look like a saving; give "
            "selling_price, or state the objective",
        )
    loses_sales = values["backlog_cost"] is not None and values["backlog_fraction"] < 1
    if loses_sales and unvalued and isinstance(values["lost_sale_cost"], Assumed):
        yield (
            ("backlog_fraction",),
            "a lost sale would cost nothing, so losing sales would look like a saving; give selling_price "
            "or lost_sale_cost",
        )


def _faults(values: Values) -> Iterator[Fault]:
    yield from _unpriced(values)
    varying = varying_keys(values)
    if varying:
        yield from _formula_faults(values)
    if uncertainty.service_key_of(values):
        yield from uncertainty.faults(values, _varying(values))
    if values["backlog_cost"] is not None and values["decay_rate"]:
        for key in _PRODUCTION:
            if values[key] and (slowing := _slowing_production(values)):
                fix = "these cannot all be combined, as stock could peak at any time in a run; leave one out"
                yield (key, "backlog_cost", "decay_rate", *slowing), fix
    if values["decline_start"] is not None and values["decline_start"] < (values["ramp_end"] or 0):
        yield ("decline_start", "ramp_end"), "make decline_start at least ramp_end"
    # The survey of the formulas compares these two where either varies.
    is_level = "demand" not in varying and "production_rate" not in varying
    if values["production_rate"] is not None and values["production_rate"] <= values["demand"] and is_level:
        yield ("production_rate", "demand"), "production must outrun demand; raise production_rate"
    if len(values["customer_terms"].offers) > 1 or values["customer_terms"].prepays:
        yield ("customer_terms",), "customers get no cash discount and do not prepay; write e.g. 'net 30'"
    if values["objective"] == "profit" and values["selling_price"] is None:
        yield ("objective",), "profit needs selling_price; give it, or use the objective cost"
    rates = ("decay_rate", "decline_rate", "cost_of_capital", "rented_decay_rate")
    total = sum([values[rate] for rate in rates if values[rate] and rate not in varying])
    if total * values["max_cycle"] > LARGEST_EXPONENT:
        yield (
            (*(rate for rate in rates if values[rate]), "max_cycle"),
            f"the rates times max_cycle are past the limit of {LARGEST_EXPONENT:g}; "
            f"set max_cycle to {0.95 * LARGEST_EXPONENT / total:.2g} or less",
        )


def _cautions(values: Values) -> Iterator[Caution]:
    if (values["backlog_cost"] or 0) > 1e6 * values["unit_cost"]:
        yield caution(
            "backlog_cost is huge",
            "backlog_cost is over a million times unit_cost, so the answer loses digits. To allow no "
            "shortages, leave backlog_cost out.",
        )
    supplier, customer, breaks = values["supplier_terms"], values["customer_terms"], values["credit_breaks"]
    two_rates = values["interest_charged"] or values["interest_earned"]
    if values["cost_of_capital"] and two_rates:
        yield caution(
            "interest counted twice",
            "cost_of_capital is given together with interest_charged and interest_earned, so the time value "
            "of money is counted twice.",
        )
    has_no_rate = isinstance(values["cost_of_capital"], Assumed) and not two_rates
    if has_no_rate and (breaks or supplier.offers != _COD.offers or customer.offers != _COD.offers):
        yield caution(
            "credit without a rate",
            "The terms give credit, but no rate is given, so paying later looks worthless. "
            "Give cost_of_capital.",
        )
    for key, terms in (("supplier_terms", supplier), ("customer_terms", customer)):
        if terms.doubts:
            yield caution("terms with two meanings", terms.warning(key))
    for _, terms in breaks or ():
        if terms.doubts:
            yield caution("terms with two meanings", terms.warning("credit_breaks"))
    if supplier.prepays and not values["lead_time"]:
        yield caution(
            "prepayment without a lead time",
            "The terms have a payment on order, but lead_time is 0, so it counts as paid on delivery. "
            "Give lead_time.",
        )
    yield from uncertainty.cautions(values)
    if varies := _has_pattern(values):
        yield caution(
            "demand restarts each cycle",
            "Demand varies, and it restarts with each delivery, as for fresh or fashion goods. "
            "It is not growth of the market.",
        )
    if values["formulas"]:
        varies = varies or not {"demand", "backlog_fraction"}.isdisjoint(varying_keys(values))
    if (varies or values["backlog_fraction"] < 1) and objective_of(values) != "profit":
        yield caution(
            "cost objective with varying sales",
            "The objective is a cost, but yearly sales depend on the decisions, so selling less looks like a "
            "saving. Give selling_price and use the objective profit.",
        )
    if values["price_breaks"]:
        costs = [values["unit_cost"], *(cost for _, cost in values["price_breaks"])]
        if costs != sorted(costs, reverse=True):
            sentence = "A price break raises the unit cost. Check unit_cost and price_breaks."
            yield caution("price break raises the price", sentence)
        elif costs[-1] < costs[0] / 10:
            yield caution(
                "price break cuts over 90%",
                "A price break cuts the unit cost by over 90%. price_breaks gives unit costs, not discounts.",
            )


GENERAL = Schema(
    "general",
    "All five papers' features, in any combination; the model for a real purchase",
    _KEYS,
    _faults,
    _cautions,
    needs={
        "backlog_fraction": ("backlog_cost",),
        "lost_sale_cost": ("backlog_cost",),
        "decline_rate": ("decline_start",),
        "plateau_demand": ("ramp_end", "decline_start"),
        "price_break_kind": ("price_breaks",),
        "own_capacity": ("rented_holding_cost",),
        "rented_holding_cost": ("own_capacity",),
        "rented_decay_rate": ("own_capacity",),
        "interest_charged": ("interest_earned",),
        "interest_earned": ("interest_charged",),
    },
    conflicts=(
        *((key, other) for key in _PRODUCTION for other in ("own_capacity", "fresh_period")),
        _PRODUCTION,
        ("pack_size", "horizon"),
        ("credit_breaks", "credit_min_order"),
    ),
    one_of=("holding_cost", "holding_rate"),
    objective=objective_of,
    gives_way=uncertainty.GIVES_WAY,
)
