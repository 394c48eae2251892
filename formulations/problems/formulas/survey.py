"""Check that formulas are defined and in range, within the decisions' bounds and up to max_cycle."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

from formulations.problems.formulas.arithmetic import UNDEFINED
from formulations.problems.formulas.ranges import Breach, Extent, extent_of, power_of_stock
from formulations.problems.formulas.rules import Entry
from formulations.problems.formulas.sections import Section
from formulations.problems.formulas.syntax import Formula, Node, operation, parse
from formulations.problems.formulas.values import IN_CYCLE, LONGEST_CREDIT, TOTALS, varying_keys
from formulations.problems.keys import LARGEST_EXPONENT, SHORTEST_CYCLE, YEARS, Key, Schema, Values
from formulations.problems.units import LARGEST_NUMBER

_CREDIT_PERIOD = Key("credit", YEARS, "a credit period", most=LONGEST_CREDIT)
_NEEDED = ("formulas", "parameters", "decisions", "yearly_costs", "constraints", "max_cycle")
_AMOUNTS = frozenset(TOTALS) - {"cycle_time"}
_IN_EXPONENTS = ("decay_rate", "rented_decay_rate", "cost_of_capital")
_HALVINGS = 24
_HIGHEST_POWER = 0.95


class Survey(NamedTuple):
    """The extent of each key's formula, and the faults."""

    extents: dict[str, Extent]
    faults: list[Entry]


def survey_of(schema: Schema, values: Values) -> Survey:
    """Survey a problem's formulas. Their names must have been checked."""
    return _survey(schema, Section([(key, values[key]) for key in (*_NEEDED, "production_rate", "demand")]))


@lru_cache(maxsize=8192)
def _survey(schema: Schema, values: Section) -> Survey:
    """Cached, since a problem's layout asks again after its validation."""
    if not values["max_cycle"] >= SHORTEST_CYCLE:
        return Survey({}, [Entry("formulas", "max_cycle", f"it must be {schema.keys['max_cycle'].range}")])
    extents, faults = {}, []
    for name, formula in values["formulas"].items():
        key = schema.keys.get(name, _CREDIT_PERIOD)
        try:
            extents[name] = _extent(formula, values, key, values["max_cycle"])
            fault = _fault(formula, values, key, extents[name])
        except UNDEFINED:
            fault = "the time of a switch is undefined; check its parameters"
        if fault:
            faults.append(Entry("formulas", name, fault))
    if not faults and values["production_rate"] and values["demand"] is not None:
        faults += _production_too_slow(values)
    return Survey(extents, faults + list(_undefined_totals(values)))


def _extent(formula: Formula, values: Values, key: Key, longest: float) -> Extent:
    least, most = max(key.least, key.above), min(key.most, key.kind.largest, LARGEST_NUMBER)
    if formula.names & IN_CYCLE:
        most = 1.0 if key.name == "backlog_fraction" else math.inf
    elif key.name in _IN_EXPONENTS:
        most = min(most, LARGEST_EXPONENT / longest)
    if key.above > 0:
        least *= 1 + 1e-6
    # Stock has no bound of its own, so the most that is tried is a long cycle's ordinary demand.
    most_stock = longest * values["demand"] if 0 < (values["demand"] or 0) < math.inf else 1.0
    return extent_of(formula, values, longest, (max(least, -LARGEST_NUMBER), most), most_stock)


def _fault(formula: Formula, values: Values, key: Key, extent: Extent) -> str:
    if extent.breach:
        point, value = extent.breach
        if math.isnan(value):
            fault = "it is undefined"
        elif math.isinf(value):
            fault = "it grows without limit, and its integral too,"
        elif key.name in _IN_EXPONENTS and 0 < value <= key.kind.largest:
            fault = f"it is {value:.6g}, which times max_cycle is past the limit of {LARGEST_EXPONENT:g},"
        else:
            needed = "0 or more" if value < 0 and key.least == 0 and point else key.range
            fault = f"it must be {needed}, but is {value:.6g}"
        return fault + _where_and_fix(extent.breach, values, partial(_extent, formula, values, key))
    if extent.high <= key.above:
        return f"it must be {key.range}, but is {extent.high:.6g}; check its parameters"
    if "stock" in formula.names and power_of_stock(formula, values) > _HIGHEST_POWER + 1e-6:
        return (
            "it falls about as fast as the stock does, so the stock would never run out; add a term that "
            f"stays without stock, or use a power of stock up to {_HIGHEST_POWER:g}"
        )
    return ""


def _where_and_fix(breach: Breach, values: Values, extent_until: Callable[[float], Extent]) -> str:
    place = ", ".join(f"{name} = {0 if abs(at) < 1e-8 else at:.6g}" for name, at in breach.point.items())
    fixes = [f"narrow the bounds of {name}" for name in breach.point if name in values["decisions"]]
    if not extent_until(works := 2 * SHORTEST_CYCLE).breach:
        fails = values["max_cycle"]
        for _ in range(_HALVINGS):
            middle = math.sqrt(works * fails)
            works, fails = (works, middle) if extent_until(middle).breach else (middle, fails)
        # Rounded down, and clear of the fault.
        unit = 10 ** (math.floor(math.log10(works)) - 2)
        fixes.insert(0, f"set max_cycle to {math.floor(works * (1 - 1e-3) / unit) * unit:.3g} or less")
    return (f" at {place}" if place else "") + f"; {', or '.join(fixes) or 'check it and its parameters'}"


def _production_too_slow(values: Values) -> Iterator[Entry]:
    varying = [key for key in varying_keys(values) if key in ("demand", "production_rate")]
    if not varying:
        return
    rate, demand = (values["formulas"].get(key, values[key]) for key in ("production_rate", "demand"))
    roots = [parse(str(one)).root for one in (rate, demand)]
    lead = Formula(f"{rate} - ({demand})", operation("sum", 0, roots[0], operation("neg", 0, roots[1])))
    if where := _leaves(lead, values, 1e-9 * values["production_rate"]):
        yield Entry("formulas", varying[0], f"production_rate must outrun demand, but does not{where}")


def _undefined_totals(values: Values) -> Iterator[Entry]:
    """The amounts of stock are not known before solving, so only the parts without them are checked."""
    for section in ("yearly_costs", "constraints"):
        for name, formula in values[section].items():
            for part in _without_amounts(formula.root):
                if where := _leaves(Formula(formula.text, part), values, -math.inf):
                    yield Entry(section, name, f"it is undefined{where}")
                    break


def _leaves(formula: Formula, values: Values, least: float) -> str:
    """Where a formula is undefined or below `least`, with the fix. Empty if it never is."""
    extent_until = partial(extent_of, formula, values, allowed=(least, math.inf))
    breach = extent_until(values["max_cycle"]).breach
    return _where_and_fix(breach, values, extent_until) if breach else ""


def _without_amounts(node: Node) -> Iterator[Node]:
    if not node.names & _AMOUNTS:
        yield node
        return
    for part in node.parts:
        yield from _without_amounts(part)
    if node.kind == "/" and not node.parts[1].names & _AMOUNTS:
        yield operation("/", node.at, Node("number", node.at, value=1.0), node.parts[1])
