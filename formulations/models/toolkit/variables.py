"""Variables that other expressions determine, times that are cut into stretches, and disjunctions."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import pairwise
from typing import Any

import pyomo.core as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.gdp import Disjunct, Disjunction

from formulations.models.toolkit.calculus import Expr

Block = Any
Keep = Callable[[Expr], Expr]
"""Names an expression that is used many times, so that it is written once."""

# Finite, and below what solvers read as infinity.
WIDEST_BOUND = 1e18
Range = tuple[float, float]
NOTHING: Range = (0.0, 0.0)


@contextmanager
def set_within(variable: ContextVar[Any], value: Any) -> Iterator[Any]:
    """Give a context variable this value inside the `with` block."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


SETTING_STARTS = ContextVar("setting_starts", default=False)
# Marks code that reads Params only for starting values and big-M bounds, and not for the equations.
setting_starts = partial(set_within, SETTING_STARTS, True)


def keeper(terms: Any) -> Keep:
    """Name terms in this indexed Expression."""

    def keep(term: Expr) -> Expr:
        # Named, a constant would count as a variable, and bounds on it could cross by rounding.
        if not is_potentially_variable(term) or term.is_variable_type() or term.is_named_expression_type():
            return term
        terms[index := len(terms)] = term
        return terms[index]

    return keep


def time_variable(least: Expr, most: Expr, start: float) -> Any:
    """A variable for a time, which starts as near to `start` as its bounds allow."""
    start = max(min(start, pyo.value(most)), pyo.value(least))
    variable = pyo.Var(bounds=(least, most))
    variable.construct()
    # Bounds that cross make the problem infeasible, and Pyomo would complain of any start.
    variable.set_value(start, skip_validation=True)
    return variable


def keep_bounds(block: Block, name: str) -> None:
    """Repeat a variable's bounds as constraints, so that they hold when a user fixes or bounds it anew."""
    variable = block.component(name)
    block.add_component(f"shortest_{name}", pyo.Constraint(expr=variable >= variable.lower))
    block.add_component(f"longest_{name}", pyo.Constraint(expr=variable <= variable.upper))


def disjunction(block: Block, name: str, options: Sequence[Any]) -> Any:
    """Add the disjuncts `block.<name>[option]`, of which exactly one holds."""
    disjuncts = Disjunct(list(options))
    block.add_component(name, disjuncts)
    block.add_component(f"one_{name}", Disjunction(expr=[disjuncts[option] for option in options]))
    return disjuncts


def regions(block: Block, name: str, options: Sequence[Any], rules: Mapping[Any, list[Any]]) -> Any:
    """Add a disjunction in which each option holds where its `rules` do."""
    for option, disjunct in disjunction(block, name, options).items():
        disjunct.region = pyo.ConstraintList(rule=rules[option])
    return block.component(name)


def define(block: Block, name: str, value: Expr, *, least: float = -math.inf, whole: bool = False) -> Any:
    """Add a variable that equals `value`, so that disjuncts can constrain it linearly."""
    variable = _implied_variable(block, name, [value], least, whole)
    block.add_component(f"{name}_is", pyo.Constraint(expr=variable == value))
    return variable


def define_by_case(block: Block, name: str, disjuncts: Any, values: Any, *, least: float = -math.inf) -> Any:
    """Add a variable that equals `values[option]` where the disjunct of that option holds."""
    for option in disjuncts:
        if isinstance(values, Mapping) and option not in values:
            raise KeyError(f"{name} has no value for the case {option!r}; give one for every case")
    variable = _implied_variable(block, name, [values[option] for option in disjuncts], least, False)
    for option, disjunct in disjuncts.items():
        # gdp.hull fails on `variable == Param`.
        disjunct.add_component(f"{name}_is", pyo.Constraint(expr=variable - values[option] == 0))
    return variable


@setting_starts()
def _implied_variable(block: Block, name: str, values: Sequence[Expr], least: float, whole: bool) -> Any:
    ranges = [_range_of(value) for value in values]
    low, high = max(min(low for low, _ in ranges), least), max(high for _, high in ranges)
    high = max(low, high)
    start = min(max(_start_of(values[0]), low), high)
    if whole:
        low, high, start = math.floor(low), math.ceil(high), round(start)
    variable = pyo.Var(domain=pyo.Integers if whole else pyo.Reals, bounds=(low, high), initialize=start)
    block.add_component(name, variable)
    # These bounds only serve big-M and hull. The search leaves them out unless the user changes them.
    block.implied_bounds = {**getattr(block, "implied_bounds", {}), name: (low, high)}
    return variable


def _start_of(value: Expr) -> float:
    try:
        start = float(pyo.value(value, exception=False) or 0.0)
    except ArithmeticError:
        return 0.0
    return start if math.isfinite(start) else 0.0


def _range_of(value: Expr) -> tuple[float, float]:
    try:
        low, high = compute_bounds_on_expr(value, ignore_fixed=True)
    except (ArithmeticError, InfeasibleConstraintException):
        low = high = None
    low = low if low is not None and low > -WIDEST_BOUND else -WIDEST_BOUND
    high = high if high is not None and high < WIDEST_BOUND else WIDEST_BOUND
    # A margin, so that rounding in a solver's own arithmetic cannot cut off an end point.
    return low - 1e-6 * abs(low), high + 1e-6 * abs(high)


def clipped(block: Block, name: str, time: Expr, start: Expr, end: Expr | None = None) -> Expr:
    """A time that an outer model decides, held between two others. A disjunction says where it lies."""
    rules = {"before": [time - start <= 0], "within": [time - start >= 0]}
    if end is not None:
        rules["within"].append(time - end <= 0)
        rules["after"] = [time - end >= 0]
    where = regions(block, f"{name}_lies", list(rules), rules)
    return define_by_case(block, name, where, {"before": start, "within": time, "after": end})


class CutTime:
    """A decision time, on an axis that is cut where the formulas bend.

    `reached[i]` is the time clipped to piece i. One disjunction says in which piece the time ends:
    earlier pieces are full and later ones empty. So a cumulative function is a sum of smooth terms,
    one a piece, written once, and the disjuncts stay linear.

    `edges` are all the cuts of the model. `stops` are the indices of those that this time needs.
    """

    @setting_starts()
    def __init__(
        self, block: Block, name: str, time: Any, edges: Sequence[Expr], stops: Sequence[int]
    ) -> None:
        self.time, self.edges, self.stops = time, edges, stops
        pieces = stops[:-1]
        if len(pieces) == 1:
            self.reached = {0: time}
            return
        cut = pyo.Block()
        block.add_component(name, cut)
        self.reached = cut.reached = pyo.Var(pieces)
        ends = {piece: edges[following] for piece, following in pairwise(stops)}
        for piece, reached in cut.reached.items():
            reached.bounds = edges[piece], ends[piece]
            start = min(max(time.value or 0.0, pyo.value(edges[piece])), pyo.value(ends[piece]))
            reached.set_value(start, skip_validation=True)
        cut.total = pyo.Constraint(expr=time == self.clipped(0, stops[-1]))
        for last, disjunct in disjunction(cut, "ends_in", pieces).items():
            others = {
                piece: ends[piece] if piece < last else edges[piece] for piece in pieces if piece != last
            }
            disjunct.others = pyo.ConstraintList(rule=[cut.reached[at] - others[at] == 0 for at in others])

    def clipped(self, first: int, last: int) -> Expr:
        """The time clipped to the stretch between two of its stops."""
        later = (self.reached[piece] - self.edges[piece] for piece in self.stops if first < piece < last)
        return self.reached[first] + sum(later)


def one_of(block: Block, name: str, variables: Sequence[Any], cases: Mapping[Any, Sequence[Range]]) -> Any:
    """Add the disjuncts `block.<name>[case]`. Each holds every variable to a range, so the hull is small."""
    disjuncts = disjunction(block, name, list(cases))
    for case, ranges in cases.items():
        within = disjuncts[case].within = pyo.ConstraintList()
        for variable, (low, high) in zip(variables, ranges, strict=True):
            if low == high:
                within.add(variable == low)
            else:
                within.add((low, variable, high))
    return disjuncts


def only(position: int, count: int, allowed: Range) -> list[Range]:
    """Ranges that hold all variables but one at 0."""
    return [allowed if other == position else NOTHING for other in range(count)]
