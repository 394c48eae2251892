"""What a problem's formulas depend on, and the numbers that they give its keys."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any

from formulations.errors import InputError
from formulations.problems.formulas.arithmetic import FLOATS, UNDEFINED
from formulations.problems.formulas.sections import Section, parameter_key
from formulations.problems.formulas.syntax import Formula, Node, branch_of
from formulations.problems.keys import Values
from formulations.problems.terms import Terms, read_terms
from formulations.problems.units import DAYS_A_YEAR

CREDIT_PERIODS = {"supplier_credit": "supplier_terms", "customer_credit": "customer_terms"}
LONGEST_CREDIT = 10.0
STATES = {
    "demand": ("t", "stock", "cycle_time"),
    **dict.fromkeys(("decay_rate", "rented_decay_rate", "holding_cost", "rented_holding_cost"), ("t",)),
    "backlog_fraction": ("wait",),
}
"""What each of these keys' formulas may use of the state of the cycle."""
TOTALS = ("cycle_time", "order_quantity", "average_stock", "units_decayed")
"""What yearly costs and constraints may use."""
IN_CYCLE = frozenset(("t", "stock", "cycle_time", "wait"))
VARIABLES = IN_CYCLE.union(TOTALS)

_TYPICAL_TIME, _TYPICAL_AMOUNT = 0.1, 100.0


@lru_cache(maxsize=1024)
def timed_keys(formulas: Section) -> tuple[str, ...]:
    """The keys whose formula changes during the cycle."""
    return tuple(key for key, formula in formulas.items() if formula.names & IN_CYCLE)


def varying_keys(values: Values) -> tuple[str, ...]:
    """The keys whose formula is no plain number, since it uses a decision or the state of the cycle."""
    if not (formulas := values["formulas"]):
        return ()
    moving = IN_CYCLE.union(values["decisions"])
    return tuple(key for key, formula in formulas.items() if formula.names & moving)


def switch_times(formula: Formula, parameters: Mapping[str, float]) -> list[float]:
    """When a formula switches, in years."""
    return [float(FLOATS.value(time, parameters)) for time in formula.switches]


def pieces_of(formula: Formula, parameters: Values, longest: float) -> Iterator[tuple[float, float, Node]]:
    """The spans from 0 to `longest` in which a formula does not switch: start, end and expression."""
    times = switch_times(formula, parameters)
    for start, end in pairwise(sorted({0.0, longest, *(time for time in times if 0 < time < longest)})):
        yield start, end, branch_of(formula, tuple(time <= start for time in times))


def net_terms(years: float) -> Terms:
    """Terms under which everything is due after this long."""
    # Never 0 days, for which credit_min_order would have no offer of its own.
    days = f"{max(years * DAYS_A_YEAR, 1e-9):.9f}".rstrip("0").rstrip(".")
    return read_terms(f"net {days}")


def _typical_point(values: Values) -> dict[str, float]:
    """The parameters, the middle of each decision's range, and a state early in an ordinary cycle."""
    time = min(_TYPICAL_TIME, values["max_cycle"] / 2)
    state = {"t": time / 2, "wait": time / 2, "stock": _TYPICAL_AMOUNT}
    state |= dict.fromkeys(TOTALS, _TYPICAL_AMOUNT) | {"cycle_time": time}
    middles = {name: (low + high) / 2 for name, (low, high) in values["decisions"].items()}
    return {**state, **values["parameters"], **middles}


def with_formula_values(values: Values) -> dict[str, Any]:
    """The values, with a number for each key that has a formula: NaN if the formula is at fault.

    Where the formula is no plain number this is a typical value, which serves for starts and warnings.
    """
    values, formulas = dict(values), values["formulas"]
    if "max_cycle" in formulas:
        values["max_cycle"] = _number(formulas["max_cycle"], values["parameters"])
    point = _typical_point(values)
    for key, formula in formulas.items():
        number = _number(formula, point)
        if key in CREDIT_PERIODS:
            values[CREDIT_PERIODS[key]] = net_terms(number if 0 < number <= LONGEST_CREDIT else 0.0)
        else:
            values[key] = number
    return values


def _number(formula: Formula, point: Mapping[str, float]) -> float:
    try:
        passed = tuple(time <= point["t"] for time in switch_times(formula, point))
        return float(FLOATS.value(branch_of(formula, passed), point))
    except (KeyError, *UNDEFINED):
        return math.nan


def at_decisions(values: Values, decided: Mapping[str, Any]) -> Values:
    """The values with the problem's decisions fixed at these numbers, which may be among other figures."""
    if not values["decisions"]:
        return values
    fixed = {name: (decided[name],) * 2 for name in values["decisions"] if name in decided}
    return with_formula_values({**values, "decisions": values["decisions"] | fixed})


def read_decisions(bounds: Mapping[str, tuple[float, float]], given: object) -> dict[str, float]:
    """The values that a caller gives for some of a problem's decisions. Raises InputError."""
    if not isinstance(given, Mapping):
        raise InputError(f"decisions = {given!r:.80}: expected values by name, as in {{'price': 20}}")
    decided = {}
    for name, value in given.items():
        if name not in bounds:
            known = f"its decisions are {', '.join(bounds)}" if bounds else "it has no key decisions"
            raise InputError(f"decisions: {name!r:.80} is not a decision of this problem; {known}")
        try:
            decided[name] = float(parameter_key(name, bounds[name][1]).read(value))
        except ValueError as fault:
            raise InputError(f"decisions: {name} = {value!r:.80}: {fault}") from None
    return decided
