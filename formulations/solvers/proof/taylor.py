"""Taylor models of a regime's expressions: a polynomial, and a bound on its error, on each of many boxes.

The variables run from -1 to 1 across a box. Like terms are collected, so revenue and purchases cancel
before anything is bounded.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from formulations.solvers.compile.gdp import Unsupported
from formulations.solvers.compile.program import Program
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.compile.tape import NONE

DEGREE = 6
_ROUNDING = 1e-15


class Basis:
    """The monomials in some variables, up to DEGREE. The constant is first, and the variables are next."""

    def __init__(self, variables: int) -> None:
        every = (powers for powers in product(range(DEGREE + 1), repeat=variables) if sum(powers) <= DEGREE)
        self.powers = sorted(every, key=lambda powers: (sum(powers), powers[::-1]))
        position = {powers: index for index, powers in enumerate(self.powers)}
        products = [
            (position[joint], left, right)
            for (left, first), (right, second) in product(enumerate(self.powers), repeat=2)
            if (joint := tuple(map(sum, zip(first, second, strict=True)))) in position
        ]
        target, self.left, self.right = np.array(sorted(products)).T
        self.starts = np.unique(target, return_index=True)[1]
        degrees = np.arange(DEGREE + 1)
        self.by_degree = (degrees[:, None] == np.array([sum(powers) for powers in self.powers])) * 1.0
        self.exponents = np.array(self.powers, dtype=int).reshape(len(self.powers), variables)
        self.too_high = (degrees[:, None] + degrees > DEGREE) * 1.0


basis_for = cache(Basis)


class Taylor(NamedTuple):
    """A function on many boxes, as a polynomial and a bound on its error."""

    basis: Basis
    coefficients: Array
    """A row a monomial, and a column a box."""
    error: Array
    blame: Array | float = 0.0
    """A row a variable: roughly its part in the error. It only guides where to cut a box."""
    span: tuple[Array | float, Array | float] = (-np.inf, np.inf)
    """The range by interval arithmetic. On a wide box it says more than the polynomial."""

    @property
    def ends(self) -> tuple[Array, Array]:
        """A lower and an upper bound on each box."""
        centre, radius = self.coefficients[0], self.radius
        return np.fmax(self.span[0], centre - radius), np.fmin(self.span[1], centre + radius)

    @property
    def shares(self) -> Array:
        """Each variable's share in how far the function moves."""
        moves = np.abs(self.coefficients[1 : 1 + self.basis.exponents.shape[1]]) + self.blame
        return np.fmax(moves / (moves.sum(axis=0) + 1e-300), 0)

    @property
    def radius(self) -> Array:
        """How far the function can be from its constant term."""
        return np.abs(self.coefficients[1:]).sum(axis=0) + self.error

    @property
    def size(self) -> Array:
        """A bound on the function's absolute value."""
        return np.abs(self.coefficients[0]) + self.radius

    @property
    def least(self) -> Array:
        """A lower bound that is tighter than the radius gives: even powers cannot be negative."""
        exponents, terms = self.basis.exponents, self.coefficients
        variables, degrees = exponents.shape[1], exponents.sum(axis=1)
        lows = np.where((exponents % 2 == 0).all(axis=1)[:, None], np.minimum(terms, 0), -np.abs(terms))
        slope = np.abs(terms[1 : 1 + variables])
        curve = np.maximum(terms[(degrees == 2) & (exponents.max(axis=1, initial=0) == 2)], 0)
        lows[1 : 1 + variables] = np.where(slope < 2 * curve, -(slope**2) / (4 * curve), curve - slope)
        return np.fmax(terms[0] + lows[1:].sum(axis=0) - self.error, self.span[0])

    def widened(self, relative: float) -> "Taylor":
        """The model with this much more error, as a share of its size."""
        more = relative * self.size
        return self._replace(error=self.error + more, span=(self.span[0] - more, self.span[1] + more))


Value = Taylor | float | Array
"""An array is a constant on each box."""


def is_zero(value: Value) -> bool:
    """Whether a value is the constant 0 on every box."""
    return not isinstance(value, Taylor) and not np.any(value)


def add(first: Value, second: Value) -> Value:
    """The sum of two values."""
    if not isinstance(first, Taylor):
        return add(second, first) if isinstance(second, Taylor) else first + second
    if isinstance(second, Taylor):
        coefficients, error = first.coefficients + second.coefficients, first.error + second.error
        blame, (low, high) = first.blame + second.blame, second.span
    else:
        coefficients, error = first.coefficients.copy(), first.error
        blame, low, high = first.blame, second, second
        coefficients[0] += second
    error = error + _ROUNDING * np.abs(first.coefficients[0])
    return Taylor(first.basis, coefficients, error, blame, (first.span[0] + low, first.span[1] + high))


def multiply(first: Value, second: Value) -> Value:
    """The product of two values. Terms of too high a degree join the error."""
    if not isinstance(first, Taylor):
        return multiply(second, first) if isinstance(second, Taylor) else first * second
    basis = first.basis
    if not isinstance(second, Taylor):
        if is_zero(second):
            return 0.0
        one, other = first.span[0] * second, first.span[1] * second
        size, span = np.abs(second), (np.minimum(one, other), np.maximum(one, other))
        return Taylor(basis, first.coefficients * second, first.error * size, first.blame * size, span)
    kept, error, dropped, left_size, right_size = _product(first, second)
    blame = first.blame * right_size + second.blame * left_size + dropped * (first.shares + second.shares) / 2
    corners = [one * other for one in first.span for other in second.span]
    return Taylor(basis, kept, error, blame, (reduce(np.minimum, corners), reduce(np.maximum, corners)))


def _product(first: Taylor, second: Taylor) -> tuple[Array, ...]:
    """The product's terms, its error, the part of that from terms of too high a degree, and both sizes."""
    basis = first.basis
    left, right = basis.by_degree @ np.abs(first.coefficients), basis.by_degree @ np.abs(second.coefficients)
    left_size, right_size = left.sum(axis=0), right.sum(axis=0)
    dropped = (left * (basis.too_high @ right)).sum(axis=0)
    carried = first.error * (right_size + second.error) + (second.error + _ROUNDING * right_size) * left_size
    kept = np.add.reduceat(first.coefficients[basis.left] * second.coefficients[basis.right], basis.starts)
    return kept, dropped + carried, dropped, left_size, right_size


def exp(value: Value) -> Value:
    """The exponential of a value."""
    return _monotone(value, lambda order, at: np.exp(at))


def log(value: Value) -> Value:
    """The natural logarithm of a value."""
    return _monotone(value, lambda order, at: np.log(at) if order == 0 else _power_slope(-1, order - 1, at))


def sine(value: Value, shift: float = 0.0) -> Value:
    """The sine of a value plus `shift`."""
    if not isinstance(value, Taylor):
        return np.sin(value + shift)
    model = _composed(value, lambda order, at: np.sin(at + shift + order * np.pi / 2), steepest=1.0)
    return _within(model, value, -1 + 0 * model.error, 1 + 0 * model.error)


def power(base: Value, exponent: Value) -> Value:
    """One value to the power of another."""
    if not isinstance(base, Taylor) and not isinstance(exponent, Taylor):
        return np.asarray(base, dtype=float) ** exponent
    if isinstance(exponent, Taylor) or np.ndim(exponent):
        return exp(multiply(exponent, log(base)))
    assert isinstance(base, Taylor)
    order = float(exponent)
    if order in range(DEGREE + 1):
        factors: list[Value] = [1.0, *[base] * int(order)]
        return reduce(multiply, factors)
    low, high = base.ends
    if not order.is_integer():
        # Where the base is negative, the model has no value.
        base = base._replace(span=(np.maximum(low, 0), high))
    sign = np.where(high < 0, -1.0, 1.0) if order.is_integer() else np.ones(len(low))
    positive = multiply(base, sign)
    assert isinstance(positive, Taylor)
    model = _composed(positive, lambda degree, at: _power_slope(order, degree, at))
    low, high = positive.ends
    top = np.maximum(-low, high) ** order
    ends = np.where(
        low >= 0, np.sort([low**order, high**order], axis=0), [-top, top] if order > 0 else np.nan
    )
    return multiply(_within(model, positive, *ends), sign**order)


def _monotone(inner: Value, derivative: Callable[[int, Any], Array]) -> Value:
    """A function that rises, given by its derivative of each order."""
    if not isinstance(inner, Taylor):
        return derivative(0, inner)
    return _within(_composed(inner, derivative), inner, *(derivative(0, end) for end in inner.ends))


def _within(model: Taylor, inner: Taylor, low: Array, high: Array) -> Taylor:
    """The model; or, on boxes where the series is worse than that, only the function's range."""
    half = (high - low) / 2
    flat = ~(model.error < half) & (half > 0)
    coefficients = np.where(flat, 0, model.coefficients)
    coefficients[0] = np.where(flat, low + half, coefficients[0])
    error = np.where(flat, half * (1 + _ROUNDING), model.error)
    blame = np.where(flat, half * inner.shares, model.blame)
    return Taylor(model.basis, coefficients, error, blame, (low, high))


def _power_slope(exponent: float, order: int, at: Array) -> Array:
    """A derivative of x to a power. It is NaN unless x is positive, so a box that holds a pole is split."""
    factor = math.prod(exponent - step for step in range(order))
    return factor * np.where(at > 0, at, np.nan) ** (exponent - order)


def _composed(
    inner: Taylor, derivative: Callable[[int, Array], Array], steepest: Array | float | None = None
) -> Taylor:
    """A function by Taylor's theorem. Its next derivative is at most `steepest`, or is monotone in size."""
    centre, radius = inner.coefficients[0], inner.radius
    offset = inner._replace(coefficients=np.vstack([0 * centre, inner.coefficients[1:]]))
    result = Taylor(inner.basis, np.zeros_like(inner.coefficients), np.zeros_like(centre))
    for order in range(DEGREE, -1, -1):
        if order < DEGREE:
            terms, error, *_ = _product(result, offset)
            result = Taylor(inner.basis, terms, error)
        result.coefficients[0] += derivative(order, centre) / math.factorial(order)
    if steepest is None:
        steepest = np.maximum(*(np.abs(derivative(DEGREE + 1, centre + side * radius)) for side in (-1, 1)))
    error = result.error + steepest * radius ** (DEGREE + 1) / math.factorial(DEGREE + 1)
    return Taylor(inner.basis, result.coefficients, error, error * inner.shares)


_OPERATIONS = {
    "sum": lambda *terms: reduce(add, terms),
    "mul": multiply,
    "div": lambda top, bottom: multiply(top, power(bottom, -1.0)),
    "neg": lambda value: multiply(value, -1.0),
    "pow": power,
    "sqrt": lambda value: power(value, 0.5),
    "exp": exp,
    "log": log,
    "log10": lambda value: multiply(log(value), 1 / np.log(10)),
    "sin": sine,
    "cos": lambda value: sine(value, np.pi / 2),
    "sinh": lambda value: _hyperbolic(value, -0.5),
    "cosh": lambda value: _hyperbolic(value, 0.5),
    "tanh": lambda value: multiply(_hyperbolic(value, -0.5), power(_hyperbolic(value, 0.5), -1.0)),
}


def _hyperbolic(value: Value, weight: float) -> Value:
    rising, falling = exp(value), exp(multiply(value, -1.0))
    return add(multiply(rising, 0.5), multiply(falling, weight))


def _on_each_box(values: Array) -> Value:
    return values if values.ndim and (values != values[0]).any() else float(values.flat[0])


class Enclosure:
    """Taylor models of a program's nodes, on boxes of its free variables.

    `pinned` has the value of every variable that is not free. `errors` are nodes' own relative errors.

    `parameters` and `pinned` may have a line for each box.
    """

    def __init__(
        self,
        program: Program,
        parameters: Array,
        pinned: Array,
        free: Array,
        low: Array,
        high: Array,
        errors: Mapping[int, float],
    ) -> None:
        self.program, self.parameters, self.pinned, self.errors = program, parameters, pinned, errors
        self.basis, self.boxes = basis_for(len(free)), len(low)
        self._nodes: dict[int, Value] = {}
        self._free = {}
        for slot, variable in enumerate(free.tolist()):
            line = self.as_model(0.0)
            line.coefficients[0] = (low[:, slot] + high[:, slot]) / 2
            line.coefficients[1 + slot] = (high[:, slot] - low[:, slot]) / 2
            self._free[variable] = line._replace(span=(low[:, slot], high[:, slot]))

    def as_model(self, value: Value) -> Taylor:
        """A value as a Taylor model, even if it is constant."""
        if isinstance(value, Taylor):
            return value
        coefficients = np.zeros((len(self.basis.powers), self.boxes))
        coefficients[0] = value
        return Taylor(self.basis, coefficients, np.zeros(self.boxes), span=(value, value))

    def variable(self, index: int) -> Value:
        """The value of one of the program's variables."""
        if index in self.program.defined:
            rows = [self.program.tape.rows[row] for row in self.program.defined[index]]
            holds = (1.0 if row.owner == NONE else _on_each_box(self.pinned[..., row.owner]) for row in rows)
            cases = [(row, share) for row, share in zip(rows, holds, strict=True) if not is_zero(share)]
            return reduce(add, (multiply(self.node(row.value), share) for row, share in cases))
        return self._free[index] if index in self._free else _on_each_box(self.pinned[..., index])

    def node(self, index: int) -> Value:
        """The value of one of the tape's nodes."""
        if index not in self._nodes:
            value = self._evaluate(*self.program.tape.nodes[index])
            if index in self.errors and not is_zero(value):
                value = self.as_model(value).widened(self.errors[index])
            self._nodes[index] = value
        return self._nodes[index]

    def _evaluate(self, operation: str, *arguments: int) -> Value:
        if operation == "num":
            return float(arguments[0])
        if operation == "par":
            return _on_each_box(self.parameters[..., arguments[0]])
        if operation == "var":
            return self.variable(arguments[0])
        if operation not in _OPERATIONS:
            raise Unsupported(f"there is no error bound for {operation}")
        # An empty piece has a length of exactly 0, and its integrand need not be looked at.
        if operation == "mul" and is_zero(self.node(arguments[0])):
            return 0.0
        return _OPERATIONS[operation](*[self.node(argument) for argument in arguments])  # type: ignore[operator]
