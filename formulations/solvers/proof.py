"""Proof that no point of a regime beats a target, by branching on Taylor models.

The variables run from -1 to 1 across a box. Like terms are collected, so revenue and purchases cancel
before anything is bounded.

A box is dropped if a row cannot hold on it, or if the objective, with the rows priced in, stays above the
floor. Where a box's centre is below the floor, the search descends from there, so the floor is close to the
true minimum even if the sampling missed it.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from functools import cache, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from formulations.solvers.compile.gdp import Unsupported
from formulations.solvers.compile.program import UNBOUNDED, Program
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.compile.tape import NONE
from formulations.solvers.search.lanes import FEASIBILITY, halved, needed_limits, whole_slack
from formulations.solvers.search.regimes import Search, least_of_each

DEGREE = 6
_ROUNDING = 1e-15
_TERMS_AT_ONCE = 400_000
# A round costs about the same for one box as for this many.
_FEWEST_AT_ONCE = 12
_NARROWEST = 1e-13
# No variable is halved this many times more often than another.
_MOST_LEAD = 12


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


class Unproven(Exception):
    """No floor could be proven. The message says why."""


class Unbounded(Unproven):
    """A variable lacks a bound. The argument is its position."""


class Claim(NamedTuple):
    """What is to be proven of a search's objective."""

    floor: Callable[[Array], Array]
    """From the least objective found for each data set to the floor, which is a little below it."""
    ratio: tuple[int, int] | None = None
    """The nodes of its numerator and its positive denominator, which are far easier to bound than it is."""
    errors: Mapping[int, float] = {}
    """The relative errors of some nodes, such as numerical integrals."""
    most_variables: int = 4


class _Boxes(NamedTuple):
    regime: Array
    low: Array
    high: Array
    cuts: Array
    """How often each side has been halved."""

    def take(self, index: Array | slice) -> "_Boxes":
        return _Boxes(*(array[index] for array in self))


def floors(search: Search, claim: Claim, deadline: float | None, most_rounds: float = np.inf) -> Array:
    """Prove the claim and return each data set's floor, infinite if it has no point. Raises Unproven."""
    program, regions = search.program, search.regions
    free = (regions.low < regions.high)[:, program.kept]
    # A nonlinear case may have no value in another regime, so those regimes are not bounded together.
    forms = free if program.cases_are_linear else np.hstack([search.choices, free])
    kinds = np.unique(forms, axis=0, return_inverse=True)[1].ravel()
    with np.errstate(all="ignore"):
        limits = needed_limits(program, search.data, regions)
        for kind in range(kinds.max(initial=-1) + 1):
            regimes = np.flatnonzero(kinds == kind)
            try:
                for _ in _rounds(search, regimes, program.kept[free[regimes[0]]], limits, claim):
                    if deadline is not None and time.monotonic() >= deadline:
                        raise Unproven("the time limit was reached")
                    if (most_rounds := most_rounds - 1) < 0:
                        raise Unproven("it takes too long")
            except Unsupported as reason:
                raise Unproven(str(reason)) from None
    return claim.floor(_least(search))


def _least(search: Search) -> Array:
    return np.append(search.objective, np.inf)[search.best()]


def _rounds(
    search: Search, regimes: Array, free: Array, limits: tuple[Array, Array], claim: Claim
) -> Iterator[None]:
    """Work through the boxes of regimes that have the same form, a batch at a time."""
    low, high = (bound[np.ix_(regimes, free)] for bound in (search.regions.low, search.regions.high))
    for variable in free[(np.maximum(-low, high) >= 1e-50 * UNBOUNDED).any(axis=0)].tolist():
        raise Unbounded(variable)
    if len(free) > claim.most_variables:
        raise Unproven(f"it has over {claim.most_variables} free variables")
    waiting, whole = _Boxes(regimes, low, high, np.zeros(low.shape)), search.program.whole[free]
    at_once = _TERMS_AT_ONCE // (6 ** max(len(free), 2) * 5)
    while len(waiting.regime):
        yield
        boxes, waiting = waiting.take(slice(-at_once, None)), waiting.take(slice(-at_once))
        source, pinned = search.source[boxes.regime], search.regions.low[boxes.regime]
        parameters, least = search.data.parameters[source], _least(search)
        enclosure = Enclosure(search.program, parameters, pinned, free, *boxes[1:3], claim.errors)
        top = enclosure.node(claim.ratio[0] if claim.ratio else search.program.tape.objective)
        bottom = enclosure.node(claim.ratio[1]) if claim.ratio else 1.0
        floor = claim.floor(least)[source]
        known = np.isfinite(floor)
        excess = enclosure.as_model(add(top, multiply(bottom, -np.where(known, floor, 0))))
        rows = list(_rows(enclosure, *(limit[boxes.regime] for limit in limits)))
        priced = _priced(excess, rows)
        possible = ~np.any([row.impossible for row in rows] or [np.zeros(len(source))], axis=0)

        centre = (priced.coefficients[0] + priced.error) / enclosure.as_model(bottom).coefficients[0]
        promising = possible & (~known | (centre < (least[source] - floor) / 2))
        tried = least_of_each(source, np.where(promising & ~np.isnan(centre), centre, np.inf), len(least))
        if len(tried := tried[tried >= 0]):
            points = pinned[tried]
            points[:, free] = (boxes.low + boxes.high)[tried] / 2
            search.descend_from(boxes.regime[tried], points)
        still = np.flatnonzero(possible & ~(known & (np.fmax(excess.least, priced.least) >= 0)))
        wanted = _roughness(priced) + sum(_roughness(row.model) * row.undecided for row in rows)
        halves = _pieces(boxes.take(still), wanted.T[still], whole, _FEWEST_AT_ONCE - len(waiting.regime))
        waiting = _Boxes(*map(np.concatenate, zip(waiting, halves, strict=True)))


class _Row(NamedTuple):
    model: Taylor
    low: Array
    high: Array
    impossible: Array
    undecided: Array


def _rows(enclosure: Enclosure, lows: Array, highs: Array) -> Iterator[_Row]:
    program = enclosure.program
    for position, row in enumerate([*program.rows, *program.row_variables]):
        is_variable, low, high = position >= len(program.rows), lows[:, position], highs[:, position]
        whole = is_variable and program.whole[row]
        if not (whole or (low > -UNBOUNDED).any() or (high < UNBOUNDED).any()):
            continue
        value = enclosure.variable(row) if is_variable else enclosure.node(program.tape.rows[row].body)
        model = enclosure.as_model(value)
        room = FEASIBILITY * np.abs(model.ends).max(axis=0) + 1e-12
        least, most = model.least - room, room - _negated(model).least
        if whole:
            low, high = np.ceil(np.fmax(least, low) - whole_slack(low)), np.floor(np.fmin(most, high))
        impossible = (most < low) | (least > high) | (low > high)
        yield _Row(model, low, high, impossible, ~((least + 2 * room >= low) & (most - 2 * room <= high)))


def _negated(model: Taylor) -> Taylor:
    return model._replace(coefficients=-model.coefficients, span=(-model.span[1], -model.span[0]))


def _priced(objective: Taylor, rows: list[_Row]) -> Taylor:
    """The objective plus multiples of the rows' excess. Where the rows hold, that is never more.

    Near a minimum on a constraint, the right multiple cancels the slope, which would defeat the bound.
    """
    count = objective.basis.exponents.shape[1]
    terms, error = objective.coefficients.copy(), objective.error.copy()
    for model, low, high, _, undecided in [*rows, *rows] if len(rows) > 1 else rows:
        slopes, own = terms[1 : 1 + count], model.coefficients[1 : 1 + count]
        trials = np.vstack([0 * error, -slopes / own])
        excess = model.coefficients[0] - np.where(trials > 0, high, low)
        gains = trials * excess - np.abs(trials) * model.error
        gains[0] = 0
        gains -= np.abs(slopes[None] + trials[:, None] * np.nan_to_num(own)[None]).sum(axis=1)
        best = np.nan_to_num(gains, nan=-np.inf, posinf=-np.inf).argmax(axis=0) * undecided
        boxes = np.flatnonzero(best)
        price = trials[best[boxes], boxes]
        terms[1:, boxes] += price * model.coefficients[1:, boxes]
        terms[0, boxes] += price * excess[best[boxes], boxes]
        error[boxes] += np.abs(price) * model.error[boxes]
    return Taylor(objective.basis, terms, error, objective.blame)


def _roughness(model: Taylor) -> Array:
    """Each variable's share in how far the model is from constant, its curved terms counting most."""
    exponents = model.basis.exponents
    weights = exponents * np.where(exponents.sum(axis=1) > 1, 1.0, 0.1)[:, None]
    shares = weights.T @ np.abs(model.coefficients) + 2 * model.blame
    return np.nan_to_num(shares / shares.sum(axis=0))


def _pieces(boxes: _Boxes, wanted: Array, whole: Array, fewest: int) -> _Boxes:
    """Halve each box across the side that is wanted most, and again while there are under `fewest` pieces."""
    if not _can_cut(boxes).any(axis=1).all():
        raise Unproven("the margin is within the numerical error of its terms near one point")
    while len(boxes.regime):
        regime, low, high, cuts = boxes
        can, box = _can_cut(boxes), np.arange(len(low))
        lead = cuts - np.where(can, cuts, np.inf).min(axis=1, keepdims=True)
        side = np.where(can, wanted * (lead < _MOST_LEAD) - 1e-6 * lead, -np.inf).argmax(axis=1)
        cuts[box, side] += 1
        wanted[box, side] /= 2
        twice = np.tile(box, 2)
        boxes, wanted = _Boxes(regime[twice], *halved(low, high, side, whole), cuts[twice]), wanted[twice]
        if len(boxes.regime) >= fewest or not _can_cut(boxes).any(axis=1).all():
            break
    return boxes


def _can_cut(boxes: _Boxes) -> Array:
    size = np.maximum(np.maximum(np.abs(boxes.low), np.abs(boxes.high)), 1e-9)
    return boxes.high - boxes.low > _NARROWEST * size
