"""The range of a formula over all allowed decisions and times, and the check that it is defined there.

Interval arithmetic settles most formulas at once. Where it does not, the box is halved.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from itertools import islice, product
from typing import Any, NamedTuple

from formulations.problems.formulas.rules import Entry
from formulations.problems.formulas.sections import (
    IN_CYCLE,
    LONGEST_CREDIT,
    TOTALS,
    VARIABLES,
    Section,
    pieces_of,
    varying_keys,
)
from formulations.problems.formulas.syntax import (
    FLOATS,
    INTERVALS,
    UNDEFINED,
    Formula,
    Interval,
    Node,
    Offset,
    operation,
    parse,
    roots_in,
)
from formulations.problems.keys import LARGEST_EXPONENT, SHORTEST_CYCLE, YEARS, Key, Schema, Values
from formulations.problems.units import LARGEST_NUMBER

Box = dict[str, tuple[float, float]]
Point = dict[str, float]

# A rate may be infinite at a piece's end, so its range is taken this far inside, as a share of the piece.
_INSIDE = 1e-9
_MOST_BOXES, _MOST_CORNERS = 1500, 256
# How often each side of a box is halved in search of a wrong sign, and of a pole.
_HALVINGS, _HALVINGS_FOR_A_POLE = 7, 36
_ROUNDING = 1e-11
_POLE = 1e6
_NEAR, _NEARER = 1e-20, 1e-30
_CREDIT_PERIOD = Key("credit", YEARS, "a credit period", most=LONGEST_CREDIT)
_NEEDED = ("formulas", "parameters", "decisions", "yearly_costs", "constraints", "max_cycle")
_AMOUNTS = frozenset(TOTALS) - {"cycle_time"}
_IN_EXPONENTS = ("decay_rate", "rented_decay_rate", "cost_of_capital")
_HALVINGS_OF_THE_CYCLE = 24
_HIGHEST_POWER = 0.95


class Breach(NamedTuple):
    """A point at which a formula is out of range."""

    point: Point
    value: float
    """NaN where it is undefined, and infinite at a pole."""


class Extent(NamedTuple):
    """What is known of a formula over the whole of its domain."""

    low: float = math.inf
    high: float = -math.inf
    breach: Breach | None = None
    left: float | None = None
    """Where it is not smooth at the start of a piece: the lowest power, up to 0, with which it behaves."""
    right: float | None = None
    """The same at the end of a piece."""


def extent_of(
    formula: Formula, values: Values, longest: float, allowed: tuple[float, float], most_stock: float = 0.0
) -> Extent:
    """Survey a formula for cycles up to `longest`. It should stay within `allowed`."""
    low, high, left, right = math.inf, -math.inf, None, None
    parameters = dict(values["parameters"])
    others = {**values["decisions"], "stock": (0.0, most_stock), "cycle_time": (SHORTEST_CYCLE, longest)}
    clock = "wait" if "wait" in formula.names else "t"
    for start, end, node in pieces_of(formula, parameters, longest):
        margin = _INSIDE * min(end - start, SHORTEST_CYCLE if "cycle_time" in node.names else math.inf)
        sides = others | {clock: (start + margin, end - _INSIDE * (end - start))}
        box = {name: side for name, side in sides.items() if name in node.names}
        found = _search(node, parameters, box, allowed)
        if found.breach:
            return found
        low, high = min(low, found.low), max(high, found.high)
        if clock not in box or _is_entire(node, clock):
            continue
        for time, inward in ((start, 1), (end, -1)):
            for power, point in _powers_at(node, parameters, box, clock, time, inward):
                if power <= -1 + 1e-9:
                    return Extent(breach=Breach(point, math.inf))
                if (inward > 0) == (clock == "t"):
                    left = min(power, left or 0.0)
                else:
                    right = min(power, right or 0.0)
    return Extent(low, high, None, left, right)


def power_of_stock(formula: Formula, values: Values) -> float:
    """The highest power with which demand vanishes as stock does, or 0 if it never vanishes."""
    powers = []
    for start, end, node in pieces_of(formula, values["parameters"], values["max_cycle"]):
        for corner in _extremes(node, values):
            point = corner | {"t": (start + end) / 2, "cycle_time": end}
            none, less, more = (FLOATS.value(node, point | {"stock": stock}) for stock in (0.0, 1e-12, 1e-9))
            if none == 0 < less:
                powers.append(math.log(more / less) / math.log(1e3))
    return max(powers, default=0.0)


def roots_at_bounds(formula: Formula, values: Values) -> Iterator[tuple[str, bool, float]]:
    """Each power whose base is 0 at a decision's bound: the decision, if that is its upper, the power."""
    bounds = values["decisions"]
    for node in _powers_of_constants(formula):
        names = node.parts[0].names.intersection(bounds)
        for point in _extremes(node, values) if names else ():
            if abs(_value(node.parts[0], point)) < _ROUNDING:
                power = 0.5 if node.kind == "sqrt" else _value(node.parts[1], point)
                yield from ((name, point[name] > bounds[name][0], power) for name in names)


def _extremes(node: Node, values: Values) -> Iterator[Point]:
    """The parameters, with the node's decisions at each combination of their bounds."""
    box = {name: side for name, side in values["decisions"].items() if name in node.names}
    return ({**values["parameters"], **corner} for corner in _corners(box))


@lru_cache(maxsize=1024)
def _powers_of_constants(formula: Formula) -> list[Node]:
    """The powers that are not whole, of terms that stay the same during a cycle."""
    return [one for one in roots_in(formula.root) if one.kind != "log" and one.names.isdisjoint(VARIABLES)]


def _value(node: Node, point: Mapping[str, Any]) -> float:
    try:
        return float(FLOATS.value(node, point))
    except UNDEFINED:
        return math.nan


def _enclosure(node: Node, parameters: Point, box: Box) -> Interval | None:
    try:
        sides = {name: Interval(*side) for name, side in box.items()}
        return Interval.of(INTERVALS.value(node, parameters | sides))
    except UNDEFINED:
        return None


def _corners(box: Box) -> Iterator[Point]:
    for corner in islice(product(*map(dict.fromkeys, box.values())), _MOST_CORNERS):
        yield dict(zip(box, corner, strict=True))


def _within_cycle(point: Point) -> Point:
    if point.get("t", 0) >= point.get("cycle_time", math.inf):
        return point | {"cycle_time": point["t"] * (1 + _INSIDE)}
    return point


def _search(node: Node, parameters: Point, box: Box, allowed: tuple[float, float]) -> Extent:
    """The range of an expression on a box, or a point at which it leaves what is `allowed`."""
    least, most = allowed
    whole = _enclosure(node, parameters, box)
    if whole and least <= whole.low and whole.high <= most:
        return Extent(whole.low, whole.high)

    middle = _within_cycle(_middle(box))
    size = abs(_value(node, parameters | middle))
    slack = _ROUNDING * size if box and math.isfinite(size) else 0.0
    seen: list[float] = []

    def breach_at(point: Point) -> Breach | None:
        seen.append(value := _value(node, parameters | point))
        is_allowed = least - slack <= value <= most + slack and math.isfinite(value)
        return None if is_allowed else Breach(point, value)

    for point in (middle, *map(_within_cycle, _corners(box))):
        if breach := breach_at(point):
            return Extent(breach=breach)
    waiting = [(box, 0)] if box else []
    for _ in range(_MOST_BOXES):
        if not waiting:
            break
        part, halvings = waiting.pop()
        if "cycle_time" in part and "t" in part and part["t"][0] >= part["cycle_time"][1]:
            continue
        enclosure = _enclosure(node, parameters, part)
        if enclosure and least - slack <= enclosure.low and enclosure.high <= most + slack:
            seen += [enclosure.low, enclosure.high]
            continue
        centre = _middle(part)
        if breach := breach_at(_within_cycle(centre)):
            return Extent(breach=breach)
        if halvings < len(box) * (_HALVINGS if enclosure else _HALVINGS_FOR_A_POLE):
            name = list(box)[halvings % len(box)]
            halves = (centre[name], part[name][1]), (part[name][0], centre[name])
            waiting += [(part | {name: half}, halvings + 1) for half in halves]
        elif not enclosure and abs(seen[-1]) > _POLE * size and not {"t", "cycle_time"} <= part.keys():
            return Extent(breach=Breach(centre, math.inf))
    return Extent(max(min(seen), least), min(max(seen), most))


def _middle(box: Box) -> Point:
    return {name: (low + high) / 2 for name, (low, high) in box.items()}


def _is_entire(node: Node, clock: str) -> bool:
    """Whether the time is only added, multiplied and exponentiated, so that nothing can be singular."""
    singular = {"/": 1, "**": 0, "sqrt": 0, "log": 0}
    operands = (one.parts[singular[one.kind]] for one in node.walk() if one.kind in singular)
    return all(clock not in operand.names for operand in operands)


def _powers_at(
    node: Node, parameters: Point, box: Box, clock: str, time: float, inward: int
) -> Iterator[tuple[float, Point]]:
    """Where a formula is not smooth at a time: the power of the distance with which it nears that time."""
    bases = [root.parts[0] for root in roots_in(node) if clock in root.parts[0].names]
    cycle = Offset(time, 0.0) if inward < 0 else box.get("cycle_time", (0, 0))[1]
    for corner in _corners({name: side for name, side in box.items() if name not in (clock, "cycle_time")}):
        point = {**parameters, **corner, "cycle_time": cycle}
        near = [point | {clock: Offset(time, inward * distance)} for distance in (_NEAR, _NEARER)]
        sizes = [abs(_value(node, names)) for names in near]
        is_rough = any(abs(_value(base, near[1])) < 1e-12 for base in bases)
        if not math.isfinite(sum(sizes)):
            # Rounding has taken it to the very end, or past it. Its steepness then shows further in.
            near = [point | {clock: time + inward * one, "cycle_time": time} for one in (1e-9, 1e-12)]
            sizes, is_rough = [abs(_value(node, names)) ** (10 / 3) for names in near], True
        power = math.log(sizes[1] / sizes[0]) / math.log(_NEARER / _NEAR) if min(sizes) > 0 else 0.0
        if is_rough or power < -1e-6:
            yield min(round(power, 3), 0.0), corner | {clock: time}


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
        for _ in range(_HALVINGS_OF_THE_CYCLE):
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
