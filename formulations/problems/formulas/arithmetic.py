"""Evaluate a formula's tree on floats or on intervals. The models do the same on Pyomo expressions."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from formulations.problems.formulas.syntax import Node, whole_power

UNDEFINED = (ArithmeticError, ValueError)
"""What evaluating raises where a formula has no value."""


class Offset(NamedTuple):
    """A time as `base + offset`, kept apart so that `t - fresh` keeps its digits just after `fresh`."""

    base: Any
    offset: Any


def plain(value: Any) -> Any:
    """The value with its offset, if any, added in."""
    return value.base + value.offset if type(value) is Offset else value


class Arithmetic:
    """Evaluates on floats. A subclass for other values replaces the three functions."""

    def exp(self, value: Any) -> Any:
        """The exponential function."""
        return math.exp(value)

    def log(self, value: Any, node: Node) -> Any:
        """The natural logarithm. `node` is its own."""
        return math.log(value)

    def power(self, base: Any, exponent: Any, node: Node) -> Any:
        """A power or a root. `node` is its own."""
        if base < 0 and not whole_power(node):
            raise ValueError("a negative number has only whole powers")
        return math.pow(base, exponent)

    def value(self, node: Node, names: Mapping[str, Any]) -> Any:
        """The value of a tree without switches."""
        return plain(self._value(node, names))

    def _value(self, node: Node, names: Mapping[str, Any]) -> Any:
        kind = node.kind
        if kind == "name":
            return names[node.name]
        if kind == "number":
            return node.value
        first, *others = values = [self._value(part, names) for part in node.parts]
        if kind == "sum":
            return _sum(values)
        if kind == "neg":
            return Offset(-first.base, -first.offset) if type(first) is Offset else -first
        if kind == "*":
            return _product(first, *others)
        if kind == "/":
            return _quotient(first, *others)
        if kind == "exp":
            return self.exp(plain(first))
        if kind == "log":
            return self.log(plain(first), node)
        return self.power(plain(first), 0.5 if kind == "sqrt" else plain(others[0]), node)


def _sum(terms: list[Any]) -> Any:
    offsets = [term.offset for term in terms if type(term) is Offset]
    total = sum(term.base if type(term) is Offset else term for term in terms)
    return Offset(total, sum(offsets)) if offsets else total


def _product(first: Any, second: Any) -> Any:
    if type(first) is Offset and type(second) is not Offset:
        return Offset(first.base * second, first.offset * second)
    if type(second) is Offset and type(first) is not Offset:
        return _product(second, first)
    return plain(first) * plain(second)


def _quotient(top: Any, bottom: Any) -> Any:
    if type(top) is Offset and type(bottom) is not Offset:
        return Offset(top.base / bottom, top.offset / bottom)
    if type(top) is Offset and top.base is bottom.base:
        return Offset(1, (top.offset - bottom.offset) / plain(bottom))
    return plain(top) / plain(bottom)


class Interval:
    """All the numbers from `low` to `high`. An operation gives an interval that holds all its results."""

    __slots__ = ("high", "low")

    def __init__(self, *points: float) -> None:
        self.low, self.high = min(points), max(points)
        if not math.isfinite(sum(points)):
            raise OverflowError

    @staticmethod
    def of(value: "Interval | float") -> "Interval":
        """The interval itself, or that of one number."""
        return value if isinstance(value, Interval) else Interval(value)

    def __add__(self, value: "Interval | float") -> "Interval":
        other = self.of(value)
        return Interval(self.low + other.low, self.high + other.high)

    def __neg__(self) -> "Interval":
        return Interval(-self.low, -self.high)

    def __mul__(self, value: "Interval | float") -> "Interval":
        other = self.of(value)
        return Interval(*[one * two for one in (self.low, self.high) for two in (other.low, other.high)])

    def __truediv__(self, value: "Interval | float") -> "Interval":
        return self * (1 / value)

    def __rtruediv__(self, value: float) -> "Interval":
        if self.low <= 0 <= self.high:
            raise ZeroDivisionError
        return Interval(value / self.low, value / self.high)

    __radd__, __rmul__ = __add__, __mul__


class _OnIntervals(Arithmetic):
    def exp(self, value: Any) -> Interval:
        value = Interval.of(value)
        return Interval(math.exp(value.low), math.exp(value.high))

    def log(self, value: Any, node: Node) -> Interval:
        value = Interval.of(value)
        return Interval(math.log(value.low), math.log(value.high))

    def power(self, base: Any, exponent: Any, node: Node) -> Interval:
        base, exponent = Interval.of(base), Interval.of(exponent)
        if base.low < 0 and not whole_power(node):
            raise ValueError("a negative number has only whole powers")
        bases = [base.low, base.high, 0.0] if base.low < 0 < base.high else [base.low, base.high]
        return Interval(*[math.pow(one, power) for one in bases for power in (exponent.low, exponent.high)])


FLOATS, INTERVALS = Arithmetic(), _OnIntervals()
