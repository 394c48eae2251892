"""The keys that hold things by name: formulas, parameters, decisions, yearly costs and constraints."""

import json
import math
import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

from formulations.problems import units
from formulations.problems.formulas.syntax import NAME, Formula, parse
from formulations.problems.keys import DURATION, INTEREST, Key, Kind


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
