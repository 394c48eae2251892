"""A problem's formulas as Pyomo expressions, also at the nodes of a stretch of the cycle."""

from collections.abc import Callable, Sequence
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.core.expr import DivisionExpression, PowExpression, ProductExpression, UnaryFunctionExpression

from formulations.models.general.shape import Formulas
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.graded import grading, nodes_of, place_at
from formulations.models.toolkit.variables import Block, CutTime, keeper
from formulations.problems.formulas.sections import IN_CYCLE
from formulations.problems.formulas.syntax import Arithmetic, Node, Offset, branch_of, plain, whole_power

PARAMETER = "parameter_"
"""What the name of a parameter starts with among a block's data."""
_FLOOR = 1e-60
# An empty stretch is sampled as if it were this many years long, where a rate at its start is infinite.
_LEAST_LENGTH = 1e-13
# Closer to an end than this share of the length, a power's second derivative would overflow.
_NEAREST = 1e-60


class Expressions(Arithmetic):
    """Evaluates formulas on Pyomo expressions.

    A root or logarithm of what may reach 0 is taken of sqrt(x^2 + floor^2). That is x wherever the formula
    applies, and has finite derivatives at 0, in a stretch that is empty, and at a trial point just outside.
    """

    def __init__(self, formulas: Formulas, states: frozenset[str] = frozenset()) -> None:
        self.floor = formulas.rule.floor if states else _FLOOR
        self.vanishing = states.union(name for name, orders in formulas.decisions.items() if orders)

    def exp(self, value: Expr) -> Expr:
        """The exponential function."""
        return pyo.exp(value)

    def log(self, value: Expr, node: Node) -> Expr:
        """The natural logarithm."""
        return pyo.log(value**2 + self.floor**2) / 2 if self._may_vanish(value, node) else pyo.log(value)

    def power(self, base: Expr, exponent: Expr, node: Node) -> Expr:
        """A power."""
        if not whole_power(node) and self._may_vanish(base, node):
            return self.root(base, exponent)
        return base**exponent

    def root(self, base: Expr, exponent: Expr) -> Expr:
        """A power of a base that may reach 0."""
        is_number = isinstance(base, int | float)
        return base**exponent if is_number else (base**2 + self.floor**2) ** (exponent / 2)

    def _may_vanish(self, value: Expr, node: Node) -> bool:
        base = node.parts[0]
        # Stock and decay may be 0, and are never less. A difference of them is left to fail where it is.
        is_amount = not base.names.isdisjoint(("average_stock", "units_decayed")) and all(
            one.kind != "neg" for one in base.walk()
        )
        return (is_amount or bool(base.names & self.vanishing)) and not isinstance(value, int | float)


def add_decisions(b: Block, d: Any, formulas: Formulas) -> dict[str, Expr]:
    """Add the problem's own decisions, and put the formulas that follow them in place of the keys' data.

    Returns what each name in a formula stands for.
    """
    names = {name.removeprefix(PARAMETER): one for name, one in vars(d).items() if name.startswith(PARAMETER)}
    if formulas.decisions:
        b.choice = pyo.Var(list(formulas.decisions))
    for name, low, high in zip(formulas.decisions, d.decision_low, d.decision_high, strict=True):
        b.choice[name].bounds = low, high
        b.choice[name].set_value(pyo.value(low + high) / 2)
        names[name] = b.choice[name]
        if orders := formulas.decisions[name]:
            _grade(b, name, orders)
    b.formula = pyo.Expression(pyo.Any)
    for key, formula in formulas.decided.items():
        b.formula[key] = Expressions(formulas).value(formula.root, names)
        setattr(d, key, b.formula[key])
    if "demand_sd" in formulas.decided:
        d.demand_variance = squared(d.demand_sd)
    return names


def _grade(b: Block, name: str, orders: tuple[int, int]) -> None:
    """Let a decision follow a variable in which its roots have finite slopes, as Newton's method needs."""
    choice, share = b.choice[name], pyo.Var(bounds=(0, 1), initialize=0.5)
    b.add_component(f"graded_{name}", share)
    value = choice.lower + (choice.upper - choice.lower) * grading(*orders, share)
    choice.set_value(pyo.value(value), skip_validation=True)
    b.add_component(f"{name}_follows_grading", pyo.Constraint(expr=choice == value))
    b.implied_bounds = {**getattr(b, "implied_bounds", {}), choice.local_name: choice.bounds}


def add_own_terms(b: Block, formulas: Formulas, names: dict[str, Expr]) -> dict[str, Expr]:
    """Add the problem's constraints, and return its yearly costs. `names` includes the cycle's totals."""
    b.constraint, evaluate = pyo.Constraint(pyo.Any), Expressions(formulas).value
    for name, inequality in formulas.constraints.items():
        b.constraint[name] = (None, evaluate(inequality.root, names), 0)
    return {name: evaluate(cost.root, names) for name, cost in formulas.yearly_costs.items()}


def squared(value: Expr) -> Expr:
    """The square. A root is undone, since it has no slope at 0, which is where a closed site puts it."""
    if isinstance(value, Real) or not value.is_expression_type():
        return value**2
    if value.is_named_expression_type():
        return squared(value.expr)
    first, *others = value.args
    if isinstance(value, UnaryFunctionExpression) and value.getname() == "sqrt":
        return first
    if isinstance(value, PowExpression) and isinstance(others[0], Real):
        return first if others[0] == 0.5 else first ** (2 * others[0])
    if isinstance(value, ProductExpression):
        return squared(first) * squared(others[0])
    if isinstance(value, DivisionExpression):
        return squared(first) / squared(others[0])
    return value**2


class SampledFlow(NamedTuple):
    """Units a year that are known at nodes only."""

    between: Callable[[Expr, Expr], Sequence[tuple[Expr, Expr]]]
    """For two times, each node's time and the units that it stands for."""

    def times(self, factor: Expr) -> "SampledFlow":
        """This flow, multiplied by a factor."""
        return SampledFlow(lambda *span: [(time, factor * units) for time, units in self.between(*span)])


class Span:
    """A stretch of time within one piece of the axis. `rest` is the time from its end to the cycle's."""

    def __init__(self, sampler: "Sampler", piece: int, start: Expr, end: Expr, rest: Expr) -> None:
        self.sampler, self.piece = sampler, piece
        self.start, self.end, self.rest = map(sampler.keep, (start, end, rest))
        self.length = sampler.keep(self.end - self.start)
        self._names: dict[float, dict[str, Any]] = {}

    def names_at(self, s: float) -> dict[str, Any]:
        """What each name in a formula stands for at a node. Times are offsets from the nearer end."""
        if s not in self._names:
            rule, keep = self.sampler.rule, self.sampler.keep
            before, after, _ = place_at(rule, s)
            time: Any
            if rule.is_graded:
                length = self.length + _LEAST_LENGTH
                before, after = max(before, _NEAREST), max(after, _NEAREST)
                is_early = before < after
                time = Offset(self.start, before * length) if is_early else Offset(self.end, -after * length)
                cycle_time: Any = Offset(self.end, self.rest)
            else:
                length, cycle_time = self.length, self.end + self.rest
                time = keep(self.start + before * length)
            state = {"t": time, "cycle_time": cycle_time, "wait": self.rest + after * length}
            self._names[s] = self.sampler.names | state
        return self._names[s]

    def time_at(self, s: float) -> Expr:
        """The time of a node."""
        return plain(self.names_at(s)["t"])

    def value(self, node: Node, s: float, stock: Expr = 0) -> Expr:
        """An expression's value at a node, with this much stock on hand."""
        return self.sampler.arithmetic.value(node, self.names_at(s) | {"stock": stock})


class Sampler:
    """Evaluates the formulas that change during the cycle. Its terms are named in `block.node_terms`."""

    def __init__(self, block: Block, formulas: Formulas, names: dict[str, Expr]) -> None:
        self.block, self.formulas, self.names, self.rule = block, formulas, names, formulas.rule
        self.arithmetic = Expressions(formulas, IN_CYCLE)
        block.node_terms = pyo.Expression(pyo.Any)
        self.keep = keeper(block.node_terms)
        # Each entry holds on to its times, so that their ids stay their own.
        self._spans: dict[tuple[int, ...], tuple[Span, Expr, Expr]] = {}

    def formula(self, key: str, piece: int) -> Node | None:
        """The expression that gives a key in one piece of the axis, or None if its data give it."""
        if key not in self.formulas.timed:
            return None
        formula, cuts = self.formulas.timed[key]
        return branch_of(formula, tuple(piece >= cut for cut in cuts))

    def span(self, piece: int, start: Expr, end: Expr, last: CutTime) -> Span:
        """The span between two times. `last` is a decision time that is no earlier than its end.

        In a piece that the cycle does not reach, the cycle counts as ending with the empty span. So a
        formula never sees a time after cycle_time.
        """
        key = (piece, id(start), id(end), id(last))
        if key not in self._spans:
            own = max(stop for stop in last.reached if stop <= piece)
            gaps = [(last.reached[stop], last.edges[stop]) for stop in last.reached if stop > own]
            gaps += [(last.reached[own], end), (self.block.cycle_time, last.time)]
            # Named one by one, the gaps that are empty add exactly 0.
            rest = sum(self.keep(later - earlier) for later, earlier in gaps if later is not earlier)
            self._spans[key] = Span(self, piece, start, end, rest), start, end
        return self._spans[key][0]

    def flow(self, piece: int, last: CutTime, rate: Callable[[Span, float], Expr]) -> SampledFlow:
        """The flow whose rate at each node of a span is `rate(span, s)`."""

        @cache
        def sampled(span: Span) -> list[tuple[Expr, Expr]]:
            nodes = nodes_of(self.rule)
            return [(span.time_at(s), self.keep(weight * span.length * rate(span, s))) for s, weight in nodes]

        return SampledFlow(lambda start, end: sampled(self.span(piece, start, end, last)))
