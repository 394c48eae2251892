"""A problem's formulas as Pyomo expressions: its decisions, the keys that follow them, and its own terms."""

from numbers import Real
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import DivisionExpression, PowExpression, ProductExpression, UnaryFunctionExpression

from formulations.models.general.shape import Formulas
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import Block
from formulations.problems.formulas.arithmetic import Arithmetic
from formulations.problems.formulas.syntax import Node, whole_power
from formulations.problems.formulas.values import IN_CYCLE

PARAMETER = "parameter_"
"""What the name of a parameter starts with among a block's data."""


class Expressions(Arithmetic):
    """Evaluates formulas on Pyomo expressions.

    A root or logarithm of the cycle's state is taken of sqrt(x^2 + floor^2). That is x wherever the formula
    applies, and stays defined in a stretch that is empty, or at a solver's trial point just outside.
    """

    def __init__(self, floor: float = 0.0) -> None:
        self.floor = floor

    def exp(self, value: Expr) -> Expr:
        """The exponential function."""
        return pyo.exp(value)

    def log(self, value: Expr, node: Node) -> Expr:
        """The natural logarithm."""
        return pyo.log(value**2 + self.floor**2) / 2 if self._is_state(value, node) else pyo.log(value)

    def power(self, base: Expr, exponent: Expr, node: Node) -> Expr:
        """A power."""
        if not whole_power(node) and self._is_state(base, node):
            return self.root(base, exponent)
        return base**exponent

    def root(self, base: Expr, exponent: Expr) -> Expr:
        """A power of a base that may reach 0."""
        return (
            base**exponent if isinstance(base, int | float) else (base**2 + self.floor**2) ** (exponent / 2)
        )

    def _is_state(self, value: Expr, node: Node) -> bool:
        return bool(self.floor and node.parts[0].names & IN_CYCLE) and not isinstance(value, int | float)


def add_decisions(b: Block, d: Any, formulas: Formulas) -> dict[str, Expr]:
    """Add the problem's own decisions, and put the formulas that follow them in place of the keys' data.

    Returns what each name in a formula stands for.
    """
    names = {name.removeprefix(PARAMETER): one for name, one in vars(d).items() if name.startswith(PARAMETER)}
    if formulas.decisions:
        b.choice = pyo.Var(formulas.decisions)
    for name, low, high in zip(formulas.decisions, d.decision_low, d.decision_high, strict=True):
        b.choice[name].bounds = low, high
        b.choice[name].set_value(pyo.value(low + high) / 2)
        names[name] = b.choice[name]
    b.formula = pyo.Expression(pyo.Any)
    for key, formula in formulas.decided.items():
        b.formula[key] = Expressions().value(formula.root, names)
        setattr(d, key, b.formula[key])
    if "demand_sd" in formulas.decided:
        d.demand_variance = squared(d.demand_sd)
    return names


def add_own_terms(b: Block, formulas: Formulas, names: dict[str, Expr]) -> dict[str, Expr]:
    """Add the problem's constraints, and return its yearly costs. `names` includes the cycle's totals."""
    b.constraint = pyo.Constraint(pyo.Any)
    for name, inequality in formulas.constraints.items():
        b.constraint[name] = (None, Expressions().value(inequality.root, names), 0)
    return {name: Expressions().value(cost.root, names) for name, cost in formulas.yearly_costs.items()}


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
