"""Read a formula into a tree, and evaluate the tree.

inequality = formula ("<=" | ">=") formula
formula    = sum ["if" sum ("<" | ">") sum "else" formula]
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | atom ["**" signed]
atom       = number | name | function "(" formula ")" | "(" formula ")"
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from formulations.problems.units import LONGEST_TEXT, PERIODS

FUNCTIONS = ("exp", "log", "sqrt")
WORDS = ("if", "else", *FUNCTIONS)
DEEPEST = 50

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})|\*\*|[<>=!]=|\S"
)
# As they come when a formula is pasted from a paper.
_TYPESET = {"−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}
_COMPARISONS = ("<", "<=", ">", ">=")
_HINTS = {
    "^": "write a power as **",
    "%": "write a percentage as a number, such as 0.12, or give it as a parameter",
    ",": "write numbers with a decimal point and no thousands separator",
    **dict.fromkeys("[]{}", "use round brackets"),
    **dict.fromkeys(("=", "==", "!="), "a formula has no equals sign, and a constraint has <= or >="),
}
_SHOWN_AROUND = 35
UNDEFINED = (ArithmeticError, ValueError)
"""What evaluating raises where a formula has no value."""


class FormulaError(ValueError):
    """A fault at one place in a formula. The message shows the text with a mark under that place."""

    def __init__(self, text: str, at: int, fault: str) -> None:
        start = max(at - _SHOWN_AROUND, 0)
        shown = "".join(one if one.isprintable() else " " for one in text[start : at + _SHOWN_AROUND])
        super().__init__(f"at character {at + 1}, {fault}\n    {shown}\n    {' ' * (at - start)}^")
        self.at = at


class Node(NamedTuple):
    """A number, a name, or an operation on `parts`."""

    kind: str
    """"number", "name", "sum", "neg", "*", "/", "**", a function, or "if"."""
    at: int
    """Its place in the text."""
    parts: tuple["Node", ...] = ()
    """Those of an "if" are its time, what holds before that, and what holds afterwards."""
    value: float = 0.0
    name: str = ""
    names: frozenset[str] = frozenset()
    """All the names under it."""
    depth: int = 0

    def walk(self) -> Iterator["Node"]:
        """This node and all that are under it."""
        yield self
        for part in self.parts:
            yield from part.walk()


def operation(kind: str, at: int, *parts: Node) -> Node:
    """A node for an operation on these parts."""
    names = frozenset().union(*(part.names for part in parts), ["t"] if kind == "if" else [])
    return Node(kind, at, parts, names=names, depth=1 + max(part.depth for part in parts))


def whole_power(node: Node) -> bool:
    """Whether a node is a power whose exponent is written as a whole number. Its base may be negative."""
    exponent = node.parts[-1].parts[0] if node.parts[-1].kind == "neg" else node.parts[-1]
    return node.kind == "**" and exponent.kind == "number" and exponent.value.is_integer()


def roots_in(node: Node) -> Iterator[Node]:
    """The roots, logarithms and powers that are not whole. Each has no slope where its base is 0."""
    return (one for one in node.walk() if one.kind in ("**", "sqrt", "log") and not whole_power(one))


@dataclass(frozen=True)
class Formula:
    """A formula or an inequality, or a part of one."""

    text: str
    root: Node = field(hash=False)

    @property
    def names(self) -> frozenset[str]:
        """The names that it uses."""
        return self.root.names

    @cached_property
    def switches(self) -> tuple[Node, ...]:
        """The times at which it switches from one expression to another."""
        return tuple(node.parts[0] for node in self.root.walk() if node.kind == "if")

    def fault_at(self, name: str, fault: str) -> FormulaError:
        """An error that points at the first use of a name."""
        uses = (node.at for node in self.root.walk() if node.name == name or (node.kind, name) == ("if", "t"))
        return FormulaError(self.text, min(uses), fault)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return repr(self.text)


@lru_cache(maxsize=4096)
def branch_of(formula: Formula, passed: tuple[bool, ...]) -> Node:
    """The expression that holds where these of the formula's switches have been passed."""
    is_past = {time.at: past for time, past in zip(formula.switches, passed, strict=True)}

    def chosen(node: Node) -> Node:
        if node.kind == "if":
            time, before, after = node.parts
            return chosen(after if is_past[time.at] else before)
        return operation(node.kind, node.at, *map(chosen, node.parts)) if node.parts else node

    return chosen(formula.root)


@lru_cache(maxsize=4096)
def parse(text: str, *, inequality: bool = False) -> Formula:
    """Read a formula. An inequality becomes its smaller side minus its larger one. Raises ValueError."""
    if len(text) > LONGEST_TEXT:
        raise ValueError(f"is longer than the limit of {LONGEST_TEXT:,} characters")
    parser = _Parser(text)
    root = parser.inequality() if inequality else parser.formula()
    parser.expect("")
    return Formula(text, root)


class _Token(NamedTuple):
    text: str
    at: int
    kind: str | None = None


class _Parser:
    """Recursive descent, with a method for each line of the grammar."""

    def __init__(self, text: str) -> None:
        found = [_Token(_TYPESET.get(m[0], m[0]), m.start(), m.lastgroup) for m in _TOKEN.finditer(text)]
        self.text, self.tokens = text, [_Token("", len(text)), *reversed(found)]
        self.nesting = 0

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def fault(self, token: _Token, fault: str) -> FormulaError:
        return FormulaError(self.text, token.at, _HINTS.get(token.text, fault))

    def expect(self, text: str) -> None:
        token = self.next
        if token.text == text:
            self.tokens.pop()
        elif token.text in PERIODS and len(token.text) > 2:
            raise self.fault(token, "a formula has no units; give a value such as '30 days' as a parameter")
        elif token.text == "(" or (token.kind and token.text not in ("if", "else")):
            raise self.fault(token, "an operator is missing; write a product with *")
        elif token.text in _COMPARISONS:
            raise self.fault(token, "a comparison is out of place; write one in each constraint or `if`")
        else:
            raise self.fault(token, f"expected {text}" if text else f"{token.text!r} is out of place")

    def joined(self, kind: str, token: _Token, *parts: Node) -> Node:
        node = operation(kind, token.at, *parts)
        if node.depth > DEEPEST:
            raise self.fault(token, f"it is nested past the limit of {DEEPEST} operations")
        return node

    def comparison(self, example: str) -> tuple[_Token, Node, Node]:
        """The sign, the smaller side and the larger side."""
        left = self.sum()
        if self.next.text not in _COMPARISONS:
            raise self.fault(self.next, f"expected a comparison, as in {example}")
        sign, right = self.tokens.pop(), self.sum()
        return (sign, left, right) if "<" in sign.text else (sign, right, left)

    def inequality(self) -> Node:
        sign, smaller, larger = self.comparison("average_stock <= 500")
        return self.joined("sum", sign, smaller, self.joined("neg", sign, larger))

    def formula(self) -> Node:
        node = self.sum()
        if self.next.text != "if":
            return node
        word, first = self.tokens.pop(), self.next
        _, smaller, larger = self.comparison("x if t < mu else y")
        if "t" not in (smaller.name, larger.name):
            raise self.fault(first, "a switch compares t with a time, as in x if t < mu else y")
        self.expect("else")
        self.nest(word)
        other = self.formula()
        self.nesting -= 1
        parts = (larger, node, other) if smaller.name == "t" else (smaller, other, node)
        return self.joined("if", word, *parts)

    def sum(self) -> Node:
        first, terms = self.next, [self.product()]
        while self.next.text in ("+", "-"):
            sign, term = self.tokens.pop(), self.product()
            terms.append(term if sign.text == "+" else self.joined("neg", sign, term))
        return terms[0] if len(terms) == 1 else self.joined("sum", first, *terms)

    def product(self) -> Node:
        node = self.signed()
        while self.next.text in ("*", "/"):
            sign = self.tokens.pop()
            node = self.joined(sign.text, sign, node, self.signed())
        return node

    def signed(self) -> Node:
        self.nest(self.next)
        if self.next.text in ("+", "-"):
            sign, node = self.tokens.pop(), self.signed()
            if sign.text == "-":
                node = self.joined("neg", sign, node)
        else:
            node = self.atom()
            if self.next.text == "**":
                node = self.joined("**", self.tokens.pop(), node, self.signed())
        self.nesting -= 1
        return node

    def nest(self, token: _Token) -> None:
        self.nesting += 1
        if self.nesting > DEEPEST:
            raise self.fault(token, f"it is nested past the limit of {DEEPEST} operations")

    def atom(self) -> Node:
        token = self.next
        if token.text == "(":
            return self.bracketed()
        if not token.kind or token.text in ("if", "else"):
            raise self.fault(token, "expected a number, a name or an opening bracket")
        self.tokens.pop()
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                raise self.fault(token, "the number is too large")
            return Node("number", token.at, value=float(token.text))
        if token.text in FUNCTIONS:
            if self.next.text != "(":
                raise self.fault(token, f"{token.text} is a function; write {token.text}(x)")
            return self.joined(token.text, token, self.bracketed())
        if self.next.text == "(":
            known = "the functions are exp, log and sqrt, and a product needs *"
            raise self.fault(token, f"{token.text} is not a function; {known}")
        return Node("name", token.at, name=token.text, names=frozenset([token.text]))

    def bracketed(self) -> Node:
        opening, node = self.tokens.pop(), self.formula()
        if not self.next.text:
            raise self.fault(opening, "this bracket is never closed")
        self.expect(")")
        return node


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
