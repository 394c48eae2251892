"""What items share: a supplier's keys, and the limits on all of them together."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from formulations.errors import InputError
from formulations.problems.general import GENERAL
from formulations.problems.keys import DURATION, FLOW, MONEY, NUMBER, SHORTEST_CYCLE, Key, Values
from formulations.problems.problem import Problem, with_defaults
from formulations.problems.spelling import find_key, schema_of, shown, suggestion, with_unit
from formulations.problems.terms import Terms
from formulations.problems.uncertainty import service_key_of
from formulations.problems.units import PERIODS

KEYS = {
    key.name: key
    for key in (
        Key("order_cost", MONEY, "per purchase order, whatever is on it", default=0.0),
        Key("freight", MONEY, "per purchase order, unless it is free", default=0.0),
        Key("free_freight_from", MONEY, "the order value from which freight is free", absent="never"),
        Key("min_order_value", MONEY, "the least that an order may be worth", default=0.0),
        Key(
            "order_every",
            DURATION,
            "the truck comes only this often",
            absent="any time",
            least=SHORTEST_CYCLE,
        ),
        Key("credit_limit", MONEY, "caps the sum of its items' average_payables", absent="none"),
    )
}
RECORD = (
    *("supplier", "status", "message", "items", "base_cycle", "orders", "order_value", "mean_order_value"),
    *("free_freight", "offer", "take_discount", "discount_gain", "shared_cost", "undiscounted_shared_cost"),
    *("cost", "objective_term", "bound", "saving", "shared_saving", "stock_value", "average_payables"),
    "working_capital",
)
"""What is reported of each supplier."""
_WITH_UNIT = {f"order_every{form.format(unit)}": unit for unit in PERIODS for form in ("_{}", " ({})")}
# Only a dated plan has a use for next_order_date, and reads it from the table itself.
_NOT_READ = ("supplier", "name", "next_order_date")
LIMITS = {
    key.name: key
    for key in (
        Key("space", NUMBER, "unit_space times average_stock"),
        Key("peak_space", NUMBER, "unit_space times peak_stock, as if every item peaked at once"),
        Key("stock_value", NUMBER, "the price paid times average_stock"),
        Key("working_capital", NUMBER, "stock_value, less what is owed to suppliers", least=-math.inf),
        Key("orders", FLOW, "purchase orders a year"),
    )
}


@dataclass(frozen=True)
class Supplier:
    """A supplier's own keys, and those that it passes on to its items."""

    name: Any = None
    order_cost: float = 0.0
    freight: float = 0.0
    free_freight_from: float | None = None
    min_order_value: float = 0.0
    order_every: float | None = None
    credit_limit: float | None = None
    inherited: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """Keys of the general model, as they were written, for the items that lack them."""
    read: Mapping[str, Any] = field(default_factory=dict)
    """The same keys with their values as a problem holds them."""

    def passed_to(self, given: Values) -> dict[str, Any]:
        """An item's keys, with the supplier's where it has none."""
        return with_defaults(given, self.inherited) if is_general(given) else dict(given)

    def cost_of_capital(self, problems: Sequence[Problem]) -> float:
        """Its own rate, or else the mean of its items'."""
        if "cost_of_capital" in self.read:
            return self.read["cost_of_capital"]
        return fmean(problem["cost_of_capital"] for problem in problems)

    def terms(self, problems: Sequence[Problem]) -> Terms | None:
        """The terms of its invoice: its own, or else those that all its items have."""
        first = problems[0]["supplier_terms"]
        same = all(problem["supplier_terms"].offers == first.offers for problem in problems)
        return self.read.get("supplier_terms", first if same else None)


def as_supplier(given: Supplier | Values) -> Supplier:
    """Validate a flat mapping of keys. All its faults are raised together, as one InputError."""
    if isinstance(given, Supplier):
        return given
    if not hasattr(given, "items"):
        raise InputError(f"supplier = {shown(given)}: expected a mapping, such as {{'order_cost': 50}}")
    own, inherited, read, faults = {}, {}, {}, []
    for name, value in given.items():
        if name in _NOT_READ or value is None or (isinstance(value, float) and math.isnan(value)):
            continue
        key, unit = find_supplier_key(str(name)) or (None, "")
        try:
            if key is None:
                raise ValueError(f"unknown key{suggestion(str(name), [*KEYS, *GENERAL.keys])}")
            if key.name in own or key.name in read:
                raise ValueError(f"{key.name} is given twice; keep one")
            number = key.read(with_unit(value, unit))
        except ValueError as fault:
            faults.append(f"{name} = {shown(value)}: {fault}")
            continue
        if key.name in KEYS:
            own[key.name] = number
        else:
            inherited[name], read[key.name] = value, number
    if faults:
        raise InputError("\n".join(faults))
    return Supplier(given.get("supplier", given.get("name")), **own, inherited=inherited, read=read)


def find_supplier_key(name: str) -> tuple[Key, str] | None:
    """The key that a name spells, and the unit that the name carries."""
    if name in KEYS:
        return KEYS[name], ""
    if name in _WITH_UNIT:
        return KEYS["order_every"], _WITH_UNIT[name]
    return find_key(GENERAL.name, name)


def is_general(given: Values) -> bool:
    """Whether the keys are those of the general model."""
    return schema_of(given.get("model")) is GENERAL


def with_line_cost(given: Values, cost: float = 0.0) -> dict[str, Any]:
    """An item's keys, with `cost` as its order_cost if it has none."""
    return with_defaults(given, {"order_cost": cost}) if is_general(given) else dict(given)


def on_shared_cycle(problem: Problem) -> Problem:
    """The item as it is ordered with others. It takes at least one pack, and need not take whole ones."""
    changes: dict[str, Any] = {"ordering_rule": "order_up_to"} if service_key_of(problem.values) else {}
    if problem["pack_size"]:
        changes |= {"pack_size": None, "min_order": max(problem["min_order"] or 0.0, problem["pack_size"])}
    return problem.replace(**changes) if changes else problem


def read_limits(given: Mapping[str, Any] | None) -> dict[str, float]:
    """Validate the limits by name. One of None, or of infinity, is no limit."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"limits = {shown(given)}: expected a dict, such as {{'space': 900}}")
    limits: dict[str, float] = {}
    for written, value in (given or {}).items():
        name = "_".join(str(written).lower().replace("-", " ").split())
        if name not in LIMITS:
            raise InputError(
                f"{shown(written)} is no limit{suggestion(name, LIMITS)}; use one of {', '.join(LIMITS)}"
            )
        if name in limits:
            raise InputError(f"the limit {name} is given twice; keep one")
        try:
            if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d\d0", value.strip()):
                raise ValueError(
                    "may be thousands or a fraction; write it with no separator, or no 0 at its end"
                )
            if value is not None and value != math.inf:
                limits[name] = float(LIMITS[name].read(value))
        except ValueError as fault:
            raise InputError(f"the limit {name} = {shown(value)}: {fault}") from None
    return limits
