"""A user's function as a model's layout and build, with checks of it and of its integrals.

If the function can write its equations from Params, one compiled model serves every problem. If it looks at
a number, as `if`, `math.exp` and `pyo.value` do, it is called anew for each problem.
"""

import math
import traceback
import uuid
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NoReturn

import pyomo.core as pyo
from pyomo.common.collections import ComponentSet
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import expr as kinds
from pyomo.core.base.block import ScalarBlock
from pyomo.core.base.param import ScalarParam
from pyomo.core.base.var import VarData
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct

from formulations.errors import InputError
from formulations.models.formulation import Accounts, Choices, Layout, is_amount, numbers_of
from formulations.models.toolkit.calculus import NODE_REACH, Curve, Expr, gauss_legendre, is_zero, nodes_for
from formulations.models.toolkit.graded import Rule, place_at
from formulations.models.toolkit.variables import (
    SETTING_STARTS,
    Block,
    set_within,
    setting_starts,
)
from formulations.problems.keys import Values
from formulations.problems.spelling import shown

# Nothing is known of a user's integrand, so each finer rule is graded more steeply at both ends.
_FINER = ((24, 4), (32, 6), (48, 10), (64, 16), (96, 24), (128, 32))
# Nearer than this share of the length, a node would round to the end itself, unless that is 0.
_NEAREST, _NEAREST_TO_ZERO = 1e-14, 1e-60
Function = Callable[[Block, Any], Any]
_EVERYWHERE = (pyo.Block, Disjunct)


@dataclass
class Integrating:
    """How `pieces.integral` works while a model's function runs, and what it has met."""

    refinement: int = 0
    inspects: bool = False
    count: int = 0
    unbounded: list[str] = field(default_factory=list)
    """Where it inspects the integrands: why the error of each has no bound."""


CURRENT: ContextVar[Integrating | None] = ContextVar("integrating", default=None)


def integral(integrand: Curve, start: Expr, end: Expr, *, exponent: float = 0.0) -> Expr:
    """The integral of a function that is smooth between its limits, which may be variables.

    It is accurate to 1e-9 for a cubic times exponentials whose rate x (end - start) is at most `exponent`.
    In a registered model, solving checks its error at the answer, and takes finer rules where it must.
    """
    how, nodes, length = CURRENT.get() or Integrating(), nodes_for(pyo.value(exponent), 2), end - start
    how.count += 1
    if how.inspects and (reason := _why_unbounded(integrand, start, end, nodes)):
        how.unbounded.append(reason)
    if not how.refinement:
        return length * sum(weight * integrand(start + s * length) for s, weight in gauss_legendre(nodes))
    finer, order = _FINER[min(how.refinement, len(_FINER)) - 1]
    rule, terms = Rule(finer + 2 * (nodes - NODE_REACH[0][0]), order, order), []
    for s, weight in gauss_legendre(rule.nodes):
        before, after, slope = place_at(rule, s)
        if after > _NEAREST and before > (_NEAREST_TO_ZERO if is_zero(start) else _NEAREST):
            time = start + before * length if s < 0.5 else end - after * length
            terms.append(weight * slope * integrand(time))
    return length * sum(terms)


class _OtherForm(Exception):
    """The integrand is not a sum of polynomials times exponentials."""


def _why_unbounded(integrand: Curve, start: Expr, end: Expr, nodes: int) -> str:
    """The rule's error has a known bound for polynomials times exponentials that are not too steep."""
    time = pyo.Var(bounds=(min(_range(start)[0], _range(end)[0]), max(_range(start)[1], _range(end)[1])))
    time.construct()
    time.set_value(pyo.value(start + end, exception=False) or 0.0, skip_validation=True)
    try:
        degree, rate = _form(integrand(time), time)
    except _OtherForm:
        return "pieces.integral has an error bound only for polynomials times exponentials"
    if not rate and degree < 2 * nodes:
        return ""
    exponent = rate * max(map(abs, _range(end - start))) + 1.5 * max(degree - 3, 0)
    if exponent + 3 <= dict(NODE_REACH)[nodes]:
        return ""
    if exponent + 3 > NODE_REACH[-1][1]:
        return (
            "an integrand of pieces.integral is too steep for an error bound; tighten the variables' bounds"
        )
    return f"pieces.integral has too few nodes for an error bound; pass exponent={math.ceil(exponent)}"


def _range(value: Expr) -> tuple[float, float]:
    low, high = compute_bounds_on_expr(value)
    return -math.inf if low is None else low, math.inf if high is None else high


def _form(term: Expr, time: Expr) -> tuple[int, float]:
    """The term's degree as a polynomial in the time, and the largest rate among its exponentials."""
    if isinstance(term, Real) or not term.is_expression_type():
        return int(term is time), 0.0
    if term.is_named_expression_type():
        return _form(term.expr, time)
    degrees, rates = zip(*(forms := [_form(part, time) for part in term.args]), strict=True)
    if not any(degrees) and not any(rates):
        return 0, 0.0
    if isinstance(term, kinds.SumExpression | kinds.NegationExpression):
        return max(degrees), max(rates)
    if isinstance(term, kinds.ProductExpression):
        return sum(degrees), sum(rates)
    if isinstance(term, kinds.DivisionExpression) and forms[1] == (0, 0):
        return forms[0]
    if isinstance(term, kinds.PowExpression) and isinstance(term.arg(1), Real) and term.arg(1) in range(99):
        return degrees[0] * int(term.arg(1)), rates[0] * term.arg(1)
    if term.getname() == "exp" and forms[0] == (1, 0):
        slope = kinds.differentiate(term.arg(0), wrt=time, mode="reverse_symbolic")
        return 0, max(map(abs, _range(slope)))
    raise _OtherForm


class _Watched(ScalarParam):  # type: ignore[misc]
    """A Param that notes whether its number was read, other than for a starting value."""

    watched = looked_at = False

    def __call__(self, exception: bool = True) -> Any:
        if self.watched and not SETTING_STARTS.get():
            self.looked_at = True
        return super().__call__(exception)


class _Probed(ScalarBlock):  # type: ignore[misc]
    """Pyomo reads a new variable's start and bounds as it is added, which does not shape the equations."""

    def add_component(self, name: str, component: Any) -> None:
        with setting_starts() if isinstance(component, pyo.Var) else nullcontext():
            super().add_component(name, component)


def probe(function: Function, values: Values) -> tuple[Block, Any] | None:
    """The block that the function writes from Params, and what it returns. None if it needs numbers."""
    numbers = numbers_of(values)
    written = _written_from_params(function, values, numbers)
    # A rule for a variable's bounds runs as the variable is added, so only other numbers can show it up.
    moved = {name: 0.9 * value + 0.0123 for name, value in numbers.items()}
    again = written and _written_from_params(function, values, moved)
    return written if written and again and _bounds_in(written[0]) == _bounds_in(again[0]) else None


def _written_from_params(function: Function, values: Values, numbers: Values) -> tuple[Block, Any] | None:
    block = _Probed(concrete=True)
    block.data = pyo.Block()
    params = {name: _Watched(initialize=value, mutable=True) for name, value in numbers.items()}
    for name, param in params.items():
        block.data.add_component(name, param)
        param.watched = True
    try:
        returned = function(block, SimpleNamespace(**{**values, **params}))
    except Exception:
        # If the function itself is at fault, that shows when it is called with numbers.
        return None
    if any(param.looked_at for param in params.values()):
        return None
    every = block.component_data_objects(pyo.Var, descend_into=_EVERYWHERE)
    # Either would keep this problem's numbers: a fixed value, or the bounds that `define` derives.
    if any(variable.fixed for variable in every) or "cycle_time" in getattr(block, "implied_bounds", ()):
        return None
    return block, returned


def _bounds_in(block: Block) -> list[str]:
    implied = getattr(block, "implied_bounds", ())
    own = (one for one in block.component_data_objects(pyo.Var) if one.local_name not in implied)
    return [f"{variable.lower} {variable.upper}" for variable in own]


class _StartsElsewhere(ScalarBlock):  # type: ignore[misc]
    def add_component(self, name: str, component: Any) -> None:
        super().add_component(name, component)
        if isinstance(component, pyo.Var):
            for variable in component.values():
                if variable.value is not None:
                    variable.set_value(0.9 * variable.value + 0.0123, skip_validation=True)


def frozen_at_the_start(function: Function, values: Values) -> str | None:
    """A cost or constraint that holds a variable's starting value, as `pyo.value(T)` leaves one."""

    def written(block: Block) -> dict[str, str]:
        costs = function(block, SimpleNamespace(**values))
        rules = block.component_data_objects((pyo.Constraint, pyo.Expression), descend_into=_EVERYWHERE)
        return {f"b.{rule.name}": str(rule.expr) for rule in rules} | {
            f"the cost {name!r}": str(cost) for name, cost in costs.items()
        }

    try:
        here, elsewhere = written(pyo.Block(concrete=True)), written(_StartsElsewhere(concrete=True))
    except Exception:
        return None
    return next((name for name, text in here.items() if elsewhere.get(name) != text), None)


Shape = tuple[tuple[str, Any], ...]
"""The keys that the function gets as plain values. It gets the others as Params."""

_OURS = (
    *("period", "decision", "cycle_cost", "extra_cost", "cost_component", "cost", "profit", "objective_term"),
    *("cycle_total", "shortest_cycle", "longest_cycle", "for_gdpopt", "problem", "layout", "linked"),
)
_CYCLE = "b.cycle_time = pyo.Var(bounds=(1e-3, 3), initialize=0.3)"
_QUANTITY = "pieces.define(b, 'order_quantity', d.D * T)"
_COSTS = "as in return {'ordering': d.A, 'holding': d.h * d.D * T**2 / 2}"
# In a shape. No key starts with an underscore.
_REFINEMENT = "_refinement"


@dataclass
class OwnModel:
    """A call of `register_model`, which another process can repeat, with the checks of what it writes."""

    name: str
    function: Function
    keys: Any
    summary: str | None
    revenue: str | None
    period: str | None
    decisions: tuple[str, ...]
    simulator: Callable[..., Any] | None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    integrates: bool = False
    """Whether the function has called `pieces.integral`."""
    _takes_params: dict[Shape, bool] = field(default_factory=dict)

    def layout(self, values: Values) -> Layout:
        """Split a problem into shape and data. If the function needs numbers, all is shape."""
        numbers = numbers_of(values)
        others = tuple(pair for pair in values.items() if pair[0] not in numbers)
        if others not in self._takes_params:
            self._takes_params[others] = probe(self.function, values) is not None
        return Layout(others, numbers) if self._takes_params[others] else Layout(tuple(values.items()), {})

    def linked_layout(self, values: Values, links: Mapping[str, Any]) -> tuple[Layout, dict[str, Any]]:
        """The layout with some keys linked to an outer model."""
        layout = self.layout({**values, **{key: 0.5 for key in links if values[key] is None}})
        if not layout.data:
            self._refuse(
                "its function looks at its keys' numbers, as `if` and math.exp do, so none can be linked"
            )
        return layout, dict(links)

    def check(self, values: Values) -> None:
        """Raise the faults that do not depend on the data."""
        if written := probe(self.function, values):
            self._accounts(*written)
        if frozen := frozen_at_the_start(self.function, values):
            self._refuse(
                f"{frozen} is computed from a variable's starting value, so it would not follow the "
                "decision; use the variable itself, without pyo.value or .value, and pyo.exp for math.exp"
            )

    def build(self, b: Block, d: Any, shape: Shape) -> Accounts:
        """Call the function on the block, and return its costs as accounts."""
        plain = dict(shape)
        try:
            with set_within(CURRENT, Integrating(plain.pop(_REFINEMENT, 0))) as how:
                returned = self.function(b, SimpleNamespace(**vars(d), **plain))
        except InputError:
            raise
        except Exception as error:
            source = getattr(getattr(self.function, "__code__", None), "co_filename", None)
            raise InputError(f"the model {self.name}: {in_words(error, source)}") from error
        self.integrates |= how.count > 0
        accounts = self._accounts(b, returned)
        if not b.cycle_time.lb > 0:
            self._refuse(
                f"costs are divided by the cycle, so its lower bound must be above 0, as in {_CYCLE}"
            )
        return accounts

    def unprovable(self, values: Values, shape: Shape) -> str:
        """Why the error of the function's integrals has no bound for these values, if it has none."""
        if not self.integrates:
            return ""
        with set_within(CURRENT, Integrating(inspects=True)) as how:
            self.function(pyo.Block(concrete=True), SimpleNamespace(**values))
        return next(iter(how.unbounded), "")

    def _accounts(self, b: Block, returned: Any) -> Accounts:
        self._check_block(b)
        if not isinstance(returned, Mapping) or not returned:
            self._refuse(f"it returned {shown(returned)}; return one cycle's costs by name, {_COSTS}")
        costs = dict(returned)
        for name, cost in costs.items():
            if not isinstance(name, str):
                self._refuse(f"the cost {shown(name)} needs a name in text, {_COSTS}")
            if not is_amount(cost):
                self._refuse(
                    f"the cost {name!r} is {shown(cost)}, not a number or a Pyomo expression; "
                    f"give one cycle's amount, {_COSTS}"
                )
            if name.lower().replace("_", " ") in ("total", "total cost") and len(costs) > 1:
                self._refuse(f"the costs are added up for you, so {name!r} would count twice; leave it out")
        self._check_variables(b, costs)
        for role, entry in (("revenue", self.revenue), ("period", self.period)):
            if entry is not None and entry not in costs:
                self._refuse(f"{role} = {entry!r}, but it returns only {', '.join(costs)}; return that too")
        revenue = 0 if self.revenue is None else costs.pop(self.revenue)
        period = b.cycle_time if self.period is None else costs.pop(self.period)
        if (pyo.value(costs.get("revenue", 0), exception=False) or 0) > 0:
            self._refuse("its 'revenue' would count as a cost; register it with revenue='revenue'")
        for name in self.decisions:
            if not is_amount(b.component(name)):
                self._refuse(
                    f"decisions names {name!r}; make b.{name} one Var or Expression, or leave it out"
                )

        figures: dict[str, Callable[[Any], Any]] = {
            "shortest_cycle": lambda cost: b.cycle_time.lower,
            "longest_cycle": lambda cost: b.cycle_time.upper,
        }
        if self.revenue is not None:
            figures["profit"] = lambda cost: revenue / period - cost
        decisions = {name: b.component(name) for name in self.decisions}
        return Accounts(costs, period, decisions, credits=revenue, figures=figures)

    def _check_block(self, b: Block) -> None:
        cycle = b.component("cycle_time")
        if not isinstance(cycle, VarData):
            self._refuse(f"it has no cycle; add a variable, as in {_CYCLE}")
        if cycle.lower is None or cycle.upper is None:
            self._refuse(f"its cycle_time needs both bounds, in years, as in {_CYCLE}")
        if not isinstance(b.component("order_quantity"), VarData):
            self._refuse(f"it has no variable order_quantity; add {_QUANTITY}")
        for objective in b.component_data_objects(pyo.Objective, descend_into=_EVERYWHERE):
            self._refuse(f"remove the Objective {objective.local_name}, and return its costs, {_COSTS}")
        for name, component in b.component_map().items():
            if name in _OURS or (name == "data" and component.ctype is not pyo.Block):
                self._refuse(f"the name b.{name} is reserved; choose another")

    def _check_variables(self, b: Block, costs: Mapping[str, Any]) -> None:
        rules = b.component_data_objects(pyo.Constraint, active=True, descend_into=_EVERYWHERE)
        terms = [*costs.values(), *(rule.expr for rule in rules)]
        try:
            used = ComponentSet(variable for term in terms for variable in identify_variables(term))
        except RuntimeError:  # Pyomo's answer to a Var that no block has constructed.
            used = None
        if used is None or any(variable.model() is not b.model() for variable in used):
            self._refuse("it uses a variable that is not on the block; write b.x = pyo.Var(...)")
        if b.order_quantity not in used and not b.order_quantity.fixed:
            self._refuse(f"nothing ties order_quantity to the cycle; in place of the Var, write {_QUANTITY}")

    def _refuse(self, fault: str) -> NoReturn:
        raise InputError(f"the model {self.name}: {fault}")


def refined(layout: Layout, steps: int) -> Layout:
    """The layout with its integrals taken by a rule that is this many steps finer."""
    shape: Any = layout.shape
    plain = dict(shape)
    return Layout(tuple((plain | {_REFINEMENT: plain.get(_REFINEMENT, 0) + steps}).items()), layout.data)


def label(shape: Shape, choices: Choices) -> str:
    """A regime's name: its options, without the pieces of `cut_time`, which mean nothing to a reader."""
    words = [
        option if isinstance(option, str) else name if option is None else f"{name} {option}"
        for name, option in choices.items()
        if not name.endswith(".ends_in")
    ]
    # Pyomo names the options of a plain Disjunction after it, with this ending.
    return ", ".join(words).replace("_disjuncts ", " ") or "all cycles"


def in_words(error: Exception, source: str | None) -> str:
    """The fault in a user's code, with its place in the file `source`."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source]
    place = f"line {frames[-1].lineno} of {Path(frames[-1].filename).name}" if frames else "its code"
    if isinstance(error, AttributeError) and isinstance(error.obj, SimpleNamespace):
        return f"{place} uses d.{error.name}, which is not among its keys; add it to keys="
    said = " ".join(str(error).split())
    if "SimpleNamespace" in said:
        return f"{place} treats d as a dict; write a key as d.A, or take them all with vars(d)"
    if "ufunc" in said or ("Pyomo" in said and ("to bool" in said or "to float" in said)):
        return (
            f"{place} treats a decision as a number; use pyo.exp, pyo.log and pyo.sqrt in place of math's "
            "or NumPy's, and a disjunction in place of if, max and min"
        )
    return f"{place} raised {type(error).__name__}: {said[:300]}"
