"""A problem's formulas as Pyomo expressions: its decisions, the keys that follow them, and its own terms."""

from numbers import Real
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import DivisionExpression, PowExpression, ProductExpression, UnaryFunctionExpression

from formulations.models.general.shape import Formulas
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.graded import grading
from formulations.models.toolkit.variables import Block
from formulations.problems.formulas.arithmetic import Arithmetic
from formulations.problems.formulas.syntax import Node, whole_power

PARAMETER = "parameter_"
"""What the name of a parameter starts with among a block's data."""
_FLOOR = 1e-60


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
