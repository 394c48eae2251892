"""A vendor's keys, and a chain: the vendor, its buyers, and the ranges of its price and credit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from formulations.errors import InputError
from formulations.problems.general import GENERAL, demand_varies
from formulations.problems.keys import DURATION, INTEREST, MONEY, Key, Values
from formulations.problems.problem import Problem, from_dict, with_defaults
from formulations.problems.spelling import find_key, shown, suggestion, with_unit
from formulations.problems.terms import Terms

_AS_FOR_AN_ITEM = (
    *("order_cost", "unit_cost", "holding_cost", "holding_rate", "supplier_terms", "lead_time"),
    *("cost_of_capital", "decay_rate", "production_rate", "max_cycle"),
)
KEYS = {name: GENERAL.keys[name] for name in _AS_FOR_AN_ITEM} | {
    "unit_cost": Key("unit_cost", MONEY, "price or cost of making one unit", required=True),
    "max_cycle": replace(GENERAL.keys["max_cycle"], default=None),
    "shipment_cost": Key("shipment_cost", MONEY, "cost of each shipment", default=0.0),
    "bad_debt_rate": Key("bad_debt_rate", INTEREST, "yearly rate at which invoices go bad", default=0.0),
}
_RANGES = {"price": Key("price", MONEY, "", above=0), "credit": Key("credit", DURATION, "", most=10.0)}
LINKS = {"price": "unit_cost", "credit": "supplier_credit"}
"""The buyers' key for which each of the vendor's terms stands."""

Range = tuple[float, float]


@dataclass(frozen=True)
class Vendor:
    """A vendor's keys, in years or per year, with the defaults filled in."""

    order_cost: float
    unit_cost: float
    holding_cost: float
    holding_rate: float
    supplier_terms: Terms
    lead_time: float
    cost_of_capital: float
    decay_rate: float
    production_rate: float | None
    max_cycle: float | None
    shipment_cost: float
    bad_debt_rate: float


def as_vendor(given: Vendor | Values) -> Vendor:
    """Validate a flat mapping of a vendor's keys. All its faults are raised together, as one InputError."""
    if isinstance(given, Vendor):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"vendor = {shown(given)}: expected a mapping, such as {{'order_cost': 400, ...}}")
    read, stated, faults = {}, set(), []
    for name, value in given.items():
        key, unit = (KEYS[name], "") if name in KEYS else find_key(GENERAL.name, str(name)) or (None, "")
        if name == "name" or value is None:
            continue
        try:
            if key is None or key.name not in KEYS:
                hint = suggestion(str(name), KEYS) if key is None else ""
                raise ValueError(f"not a key of a vendor{hint}; it has {', '.join(KEYS)}")
            if key.name in stated:
                raise ValueError(f"{key.name} is given twice; keep one")
            stated.add(key.name)
            read[key.name] = KEYS[key.name].read(with_unit(value, unit))
        except ValueError as fault:
            faults.append(f"{name} = {shown(value)}: {fault}")
    vendor = Vendor(**{name: read.get(name, key.default) for name, key in KEYS.items()})
    for name in (name for name, key in KEYS.items() if key.required and name not in stated):
        faults.append(f"{name} is missing: give the {KEYS[name].meaning}")
    if stated.isdisjoint(GENERAL.one_of):
        faults.append("holding_cost or holding_rate is missing: give at least one")
    if vendor.decay_rate and vendor.production_rate:
        faults.append("decay_rate, production_rate: these cannot be combined; leave one out")
    if len(vendor.supplier_terms.offers) > 1 and "cost_of_capital" not in stated:
        faults.append(
            "supplier_terms offer a cash discount, which has no worth without cost_of_capital; give it"
        )
    if faults:
        raise InputError("\n".join(f"vendor: {fault}" for fault in faults))
    return vendor


@dataclass(frozen=True)
class Chain:
    """A vendor and its buyers. `ranges` has those of "price" and "credit" that were given."""

    vendor: Vendor
    buyers: dict[Any, Problem]
    ranges: dict[str, Range]


def as_chain(vendor: Vendor | Values, buyers: Any, **ranges: Any) -> Chain:
    """Validate a chain. The buyers are problems by name, or a list of them, which counts from 0."""
    read = {name: _range(name, given) for name, given in ranges.items() if given is not None}
    if not isinstance(buyers, Mapping | list | tuple) or not buyers:
        raise InputError("buyers: expected at least one, as in {'North': problem}")
    defaults = {"unit_cost": read["price"][1]} if "price" in read else {}
    problems = {}
    for name, one in buyers.items() if isinstance(buyers, Mapping) else enumerate(buyers):
        try:
            if not isinstance(one, Problem | Mapping):
                raise InputError(f"expected a problem, as in {{'North': problem}}, not {shown(one)}")
            problems[name] = one if isinstance(one, Problem) else from_dict(with_defaults(one, defaults))
            check_buyer(problems[name])
            if both := [LINKS[term] for term in read if LINKS[term] in problems[name]["formulas"]]:
                raise InputError(f"formulas.{both[0]} and the vendor's range both set it; leave one out")
        except InputError as error:
            lines = (f"buyer {shown(name)}: {line}" for line in str(error).split("\n"))
            raise InputError("\n".join(lines)) from None
    chain = Chain(as_vendor(vendor), problems, read)
    check_production(chain.vendor, list(problems.values()))
    return chain


def check_buyer(problem: Problem) -> None:
    """Refuse a problem of another model than the general one, which alone has an invoice."""
    if problem.model != GENERAL.name:
        raise InputError(f"it has the model {problem.model}, and a buyer needs the general one")


def check_production(vendor: Vendor, buyers: Sequence[Problem]) -> None:
    """Refuse a vendor that makes less than its buyers sell whatever they decide."""
    steady = (one for one in buyers if not (one.beyond_numbers or demand_varies(one.values)))
    demand = sum(one["demand"] for one in steady if one["backlog_fraction"] == 1)
    if vendor.production_rate and vendor.production_rate < demand:
        raise InputError(
            f"vendor: production_rate = {vendor.production_rate:,.10g} is below the buyers' demand of "
            f"{demand:,.10g} a year; raise it, or serve fewer buyers"
        )


def _range(name: str, given: Any) -> Range:
    ends = given if isinstance(given, list | tuple) else (given, given)
    try:
        if len(ends) != 2:
            raise ValueError("a range needs two values, the lowest and the highest")
        low, high = (float(_RANGES[name].read(end)) for end in ends)
        if low > high:
            raise ValueError("the range is empty, as its first value is above its last; put the lower first")
    except ValueError as fault:
        raise InputError(f"{name} = {shown(given)}: {fault}") from None
    return low, high
