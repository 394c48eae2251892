"""Percent changes and listed values, read into edits of a problem."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from formulations.errors import InputError
from formulations.models.formulation import formulation_of
from formulations.problems.formulas.sections import parameter_key
from formulations.problems.keys import SHARE, Key
from formulations.problems.price_breaks import write_price_breaks
from formulations.problems.problem import Problem
from formulations.problems.spelling import SCHEMAS, shown, suggestion, with_unit
from formulations.problems.units import as_percent, bare_number, read_share

USUAL_CHANGES = (-0.2, -0.1, 0.1, 0.2)


class Step(NamedTuple):
    """One value of one key."""

    key: str
    value: Any
    """A number in years or per year, or text. NaN where the key is left out and has no default."""
    change: float
    """Against the base, as a fraction. NaN where that has no meaning."""
    edits: dict[str, Any]
    """What to write in the problem. It may touch other keys."""
    note: str = ""


def steps_by_key(
    problem: Problem, keys: object, changes: object, values: object, usual: Sequence[float]
) -> dict[str, list[Step]]:
    """Each key's steps: its listed `values`, or else the percent changes."""
    listed = listed_steps(problem, checked_values(values, keys))
    if keys is not None:
        names = [key_of(problem, name)[0].name for name in as_list("keys", keys)]
    else:
        names = [] if listed else numeric_keys(problem)
    fractions = fractions_of(changes, usual, set(names) - set(listed))
    return {
        name: listed.get(name) or [changed(problem, name, fraction) for fraction in fractions]
        for name in dict.fromkeys([*names, *listed])
    }


def checked_values(values: object, keys: object) -> Mapping[str, Any]:
    """The argument `values`, which lists some keys' values if it is given."""
    if values is not None and not isinstance(values, Mapping):
        raise InputError(
            f"values = {shown(values)}: expected keys and their values, as in {{'order_cost': [90, 110]}}"
        )
    if keys is None and values is not None and not values:
        raise InputError("values is empty: list a key's values, or leave values out")
    return values or {}


def fractions_of(changes: object, usual: Sequence[float], keys: Collection[object]) -> Sequence[float]:
    """The argument `changes` as fractions. `keys` are those that are to move by them."""
    if changes is not None and not keys:
        raise InputError(
            f"changes = {shown(changes)}: no key is left to change, since listed values take their place; "
            "name other keys, or leave changes out"
        )
    return usual if changes is None else [read_change(one) for one in as_list("changes", changes)]


def numeric_keys(problem: Problem) -> list[str]:
    """The numeric keys that the problem gives, and its parameters."""
    return [*(name for name in problem.given if problem.key(name).kind.numeric), *problem.parameter_values]


def listed_steps(problem: Problem, values: Mapping[str, Any]) -> dict[str, list[Step]]:
    """A step for each listed value, by key."""
    steps: dict[str, list[Step]] = {}
    for name, listed in values.items():
        key, unit = key_of(problem, name)
        if key.name in steps:
            raise InputError(f"{name}: the values of {key.name} are listed twice; keep one list")
        steps[key.name] = [_listed(problem, key, unit, value) for value in as_list(name, listed)]
    return steps


def changed(problem: Problem, name: str, change: float) -> Step:
    """The step that moves one key by a fraction of its value."""
    key, base = problem.key(name), problem[name]
    if name in problem.given.get("formulas", ()):
        raise InputError(f"{name} is given by a formula, so it has no percent change; change its parameters")
    if not key.kind.numeric:
        raise InputError(f"{name} is not a number, so it has no percent change; list its values instead")
    if base is None:
        raise InputError(f"{name} is not given, so it has no percent change; give it, or list its values")
    value = scaled(base, change)
    if name in problem.parameter_values:
        # A parameter's type says whether it is written as a duration or a percentage.
        value = type(base)(value)
    # A bare share above 1 would be refused as a slip of the pen, not as out of range.
    edits = {name: as_percent(value) if key.kind is SHARE and value > 1 else key.kind.write(value)}
    note = ""
    if base == 0:
        note = f"{name} is 0, so a percent change leaves it at 0. List values to see its effect."
    elif name == "unit_cost" and _has_breaks(problem) and change:
        # Alone, it would have no effect on an order above the first break, or would undercut the breaks.
        breaks = tuple((start, scaled(cost, change)) for start, cost in problem["price_breaks"])
        edits["price_breaks"] = write_price_breaks(breaks)
        note = "The unit costs in price_breaks change by the same percentage as unit_cost."
    return Step(name, float(value), change, edits, note)


def _has_breaks(problem: Problem) -> bool:
    return bool(formulation_of(problem.model).in_general_terms(problem.values).get("price_breaks"))


def scaled(base: float, change: float) -> float:
    """The base, changed by a fraction."""
    # In decimals, so that 18000 and 10% make 19800 and not 19800.000000000004.
    return float(Decimal(repr(float(base))) * (1 + Decimal(repr(change)))) + 0.0


def read_change(change: object) -> float:
    """A change such as "-10%", as a fraction."""
    try:
        bare, fraction = bare_number(change), read_share(change)
    except ValueError:
        raise InputError(
            f"changes = {shown(change)}: expected a percentage such as '10%' or '-25%'"
        ) from None
    if bare is not None and abs(bare) >= 1:
        raise InputError(
            f"changes = {shown(change)}: {bare:g} means {bare * 100:g}%; write {bare:g}% or {bare * 100:g}%"
        )
    return fraction


def key_of(problem: Problem, name: object) -> tuple[Key, str]:
    """The key that `name` spells, and the unit that it carries."""
    found = problem.find_key(name) if isinstance(name, str) else None
    if found is not None:
        return found
    if name in ("model", "name"):
        raise InputError(f"{name} cannot be varied; `tradecredit models {problem.model}` lists the keys")
    if name in problem.decision_names:
        raise InputError(
            f"{name} is a decision, which each row optimises; to vary it, move it to the parameters, or fix "
            "it with `evaluate`"
        )
    hint = suggestion(str(name), [*SCHEMAS[problem.model].keys, *problem.parameter_values])
    raise InputError(
        f"{shown(name)} is not a key of the {problem.model} model{hint}; "
        f"`tradecredit models {problem.model}` lists the keys"
    )


def key_in(facts: Mapping[Any, Any], name: str) -> Key:
    """The key or the parameter of this name, from the attrs of a what-if frame."""
    parameters = facts["parameters"]
    return parameter_key(name, parameters[name]) if name in parameters else SCHEMAS[facts["model"]].keys[name]


def as_list(name: str, given: object) -> list[Any]:
    """One value or several, as a list that is not empty."""
    if not isinstance(given, Iterable) or isinstance(given, str | bytes | Mapping):
        return [given]
    if not (items := list(given)):
        raise InputError(f"{name} is an empty list: give at least one")
    return items


def plain_value(key: Key, value: Any) -> Any:
    """A value that has been read, as a cell of a frame."""
    if value is None or key.kind.numeric:
        return math.nan if value is None else float(value)
    written = key.kind.write(value)
    if isinstance(written, Mapping):
        return "; ".join(f"{name} = {entry}" for name, entry in written.items()) or "none"
    return written


def _listed(problem: Problem, key: Key, unit: str, given: object) -> Step:
    """The step to a listed value. One that cannot be read is refused; one out of range only marks its row."""
    written, read = None, key.default
    if given is None and key.name in problem.parameter_values:
        raise InputError(f"{key.name} is a parameter, which its formulas cannot do without; list numbers")
    if given is not None:
        try:
            written = with_unit(given, unit)
            read = key.kind.read(written)
        except ValueError as fault:
            raise InputError(f"{key.name} = {shown(given)}: {fault}") from None
        if not key.kind.numeric:
            written = key.kind.write(read)
    base = problem[key.name]
    change = (read - base) / base if key.kind.numeric and base and read is not None else math.nan
    note = ""
    if key.name == "unit_cost" and _has_breaks(problem):
        note = "A listed unit_cost is the price below the first break; it does not move price_breaks."
    return Step(key.name, plain_value(key, read), round(change, 14) + 0.0, {key.name: written}, note)
