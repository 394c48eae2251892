"""The keys that hold things by name, what their formulas depend on, and the numbers that they give."""

import json
import math
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NoReturn

from formulations.errors import InputError
from formulations.problems import units
from formulations.problems.formulas.syntax import (
    FLOATS,
    NAME,
    UNDEFINED,
    Formula,
    Node,
    branch_of,
    parse,
)
from formulations.problems.keys import DURATION, INTEREST, Key, Kind, Values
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


class Section(dict[str, Any]):
    """A dict that cannot be changed, and so can be a part of a cache's key."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __or__(self, changes: Any) -> "Section":  # type: ignore[override]
        return Section({**self, **changes})

    def __reduce__(self) -> tuple[Any, ...]:
        return Section, (dict(self),)

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("a problem is immutable; use problem.replace(...)")

    __ior__ = __or__
    __setitem__ = __delitem__ = clear = pop = popitem = setdefault = update = _refuse


EMPTY = Section()


class Years(float):
    """A parameter that was written as a duration."""


class Percent(float):
    """A parameter that was written as a percentage."""


def read_parameter(value: object) -> float:
    """A number, a duration in years, or a percentage or a flow per year. Raises ValueError."""
    if (number := units.bare_number(value)) is not None:
        return number
    with suppress(ValueError):
        return Years(units.read_duration(value))
    try:
        return Percent(units.read_rate(value)) if "%" in str(value) else units.read_rate(value)
    except ValueError:
        raise ValueError("expected a number, or a value such as '15 days', '12%' or '350/week'") from None


def _write_parameter(value: float) -> float | str:
    if isinstance(value, Years):
        return f"{value!r} years"
    return units.as_percent(value) if isinstance(value, Percent) else value


_PARAMETER_KINDS = {
    float: Kind("number", "", read_parameter, _write_parameter),
    Years: Kind("duration", "years", lambda one: Years(DURATION.read(one)), _write_parameter, plain_below=0),
    Percent: Kind("rate", "", lambda one: Percent(INTEREST.read(one)), _write_parameter, plain_below=0),
}


def parameter_key(name: str, value: float = 0.0) -> Key:
    """A parameter as a key. It keeps its kind, so that 20 cannot replace '15 days' and mean 20 years."""
    return Key(name, _PARAMETER_KINDS[type(value)], f"the parameter {name}", least=-math.inf)


def _read_formula(value: object, *, inequality: bool = False) -> Formula:
    if isinstance(value, Formula):
        value = value.text
    elif isinstance(value, int | float):
        value = repr(units.read_number(value))
    if not isinstance(value, str):
        raise ValueError("expected a formula as text, such as 'a - b * price'")
    return parse(value, inequality=inequality)


def _read_bounds(value: object) -> tuple[float, float]:
    if isinstance(value, str):
        value = re.split(r",| to ", value.strip("[]() "))
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("expected its lower and upper bound, such as [11, 30]")
    low, high = map(read_parameter, value)
    if low > high:
        raise ValueError("expected the lower bound first")
    return low, high


def _write_bounds(bounds: tuple[float, float]) -> list[float | str]:
    return list(map(_write_parameter, bounds))


def entries_of(value: object) -> Mapping[Any, Any]:
    """A section's entries, still unread. A cell or a flag holds them as `a = 1; b = 2`, or in braces."""
    if isinstance(value, str) and value.lstrip().startswith("{"):
        with suppress(ValueError, RecursionError):
            return dict(json.loads(value))
        with suppress(ValueError, RecursionError):
            return dict(tomllib.loads(f"section = {value}")["section"])
    elif isinstance(value, str):
        pairs = [re.fullmatch(r"([^=<>]+)=(.*)", part) for part in re.split(r"[;\n]", value) if part.strip()]
        entries = {pair[1].strip(): pair[2].strip(" \t\r\"'") for pair in pairs if pair}
        if len(entries) == len(pairs):
            return entries
    elif isinstance(value, Mapping):
        return value
    raise ValueError("expected each name once with its value, as a section of the file or as 'a = 1; b = 2'")


class EntryErrors(ValueError):
    """The entries of a section that cannot be read, each as its name, its value and the fix."""


def _section(name: str, meaning: str, read: Callable, write: Callable = str, most: int = 200) -> Key:
    def read_all(value: object) -> Section:
        entries, found, faults = entries_of(value), {}, []
        if len(entries) > most:
            raise ValueError(f"is past the limit of {most} entries")
        for entry, given in entries.items():
            try:
                if not (isinstance(entry, str) and re.fullmatch(NAME, entry)):
                    raise ValueError("a name has letters, digits and _, and starts with a letter")
                found[entry] = read(given)
            except ValueError as fault:
                faults.append((entry, given, str(fault)))
        if faults:
            raise EntryErrors(*faults)
        return Section(found)

    def write_all(section: Section) -> dict[str, Any]:
        return {entry: write(value) for entry, value in section.items()}

    kind = Kind("section", "by name", read_all, write_all, numeric=False)
    return Key(name, kind, meaning, default=EMPTY, absent="none")


KEYS = (
    _section("formulas", "a formula in place of a numeric key", _read_formula),
    _section("parameters", "the numbers that formulas use", read_parameter, _write_parameter),
    _section("decisions", "further variables, each with its bounds", _read_bounds, _write_bounds, most=8),
    _section("yearly_costs", "further costs a year, as formulas", _read_formula),
    _section("constraints", "inequalities that a policy must meet", partial(_read_formula, inequality=True)),
)
SECTIONS = frozenset(key.name for key in KEYS)
WITH_FORMULAS = ("formulas", "yearly_costs", "constraints")


def names_used_in(data: Mapping[str, Any]) -> frozenset[str]:
    """The names in the formulas of a mapping of keys, as far as those can be read."""
    names: set[str] = set()
    for section in WITH_FORMULAS:
        with suppress(ValueError):
            for value in entries_of(data.get(section) or {}).values():
                names |= _read_formula(value, inequality=section == "constraints").names
    return frozenset(names)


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
