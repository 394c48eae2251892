"""What a formulation is, the accounts that each one ends with, and the registry of them by name."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from formulations.checks.simulation import Simulate
from formulations.errors import InputError
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import Block, keep_bounds, time_variable
from formulations.problems.formulas.sections import LONGEST_CREDIT
from formulations.problems.keys import SHORTEST_CYCLE, Schema, Values
from formulations.problems.spelling import SCHEMAS, schema_of
from formulations.problems.terms import Offer

COMPONENT, DECISION = "cost_", "decision:"
"""What the names of these figures start with, among all that a block reports."""


ExtraCosts = Mapping[str, Callable[[Block], Expr]]
Choices = Mapping[str, Any]
"""The chosen option of each disjunction, by the name of its disjuncts."""


class Layout(NamedTuple):
    """A problem split in two. Problems of one shape share a compiled model; the data become its Params."""

    shape: Hashable
    data: dict[str, Any]
    """Empty where the equations hold the problem's own numbers."""


class Cases(NamedTuple):
    """A problem as simpler ones of one shape, of which the best wins. Many more problems share that shape."""

    shape: Hashable
    changed: tuple[str, ...] = ()
    """The data in which the cases differ from the problem. A name is repeated for each of its entries."""
    changes: Sequence[tuple[float, ...]] = ((),)
    """Their values in each case."""
    choices: Sequence[Choices] = ({},)
    """What each case has chosen already."""

    def first(self, data: dict[str, Any]) -> Layout:
        """The first case in full, given the problem's data."""
        changes: dict[str, Any] = {}
        for name, value in zip(self.changed, self.changes[0], strict=True):
            changes[name] = (*changes.get(name, ()), value) if type(data.get(name)) is tuple else value
        return Layout(self.shape, data | changes)


@dataclass
class Accounts:
    """One cycle's costs, and how they become yearly figures."""

    costs: dict[str, Expr]
    period: Expr
    """What a cycle's figures are divided by: its length, discounted."""
    decisions: dict[str, Expr]
    credits: Expr = 0
    """What the objective sets against a cycle's costs, such as revenue."""
    years: Expr = 1
    """What yearly costs are multiplied by to report them: 1, or the discounted horizon."""
    figures: dict[str, Callable[[Expr], Expr]] = field(default_factory=dict)
    """Further figures to report, each a function of the total cost."""


Policy = tuple[str, float]
"""A decision that is fixed, and its value."""


@dataclass(frozen=True, eq=False)
class Formulation:
    """One model: its keys, its equations, and how its answers are put into words.

    Whatever differs between models is a field here, so that no code has to ask for a model's name.
    """

    schema: Schema
    layout: Callable[[Values], Layout]
    build: Callable[[Block, Any, Any], Accounts]
    regime: Callable[[Any, Choices], str]
    """A short, stable label, from the shape and the choices."""
    explain: Callable[[Values, Any, Choices], str]
    linkable: Callable[[Values], Sequence[str]]
    """The keys and parameters of a problem that an outer model may decide."""
    linked_layout: Callable[[Values, Mapping[str, Expr]], tuple[Layout, dict[str, Expr]]]
    """The layout with some keys linked, and the expression for each of its data that they replace."""
    cases: Callable[[Layout], Cases] = lambda layout: Cases(layout.shape)
    """How a table solves the problem."""
    ruled_out: Callable[[Any], Mapping[str, str]] = lambda shape: {}
    """The cases that the data alone leave out, with the reason."""
    numbered_cases: bool = False
    """Its regimes are a paper's cases, and are listed in the paper's order."""
    present_value: bool = False
    """Its cost is a present value over a horizon, not a yearly figure."""
    discount_rate: str | None = None
    """The entry of its data that discounts the profit."""
    glossary: Mapping[str, str] | None = None
    """The general model's word for each key or decision that it names otherwise. None: no name is known."""
    offers: Callable[[Values], Sequence[Offer]] | None = None
    """What the disjuncts `offer` stand for, where the model chooses among supplier_terms."""
    cap: Callable[[Values], tuple[float, str]] | None = None
    """The longest cycle and its cause. Without it, the block reports `longest_cycle`."""
    binding: Callable[[Values, Mapping[str, float]], Iterable[str]] = lambda values, figures: ()
    """The keys, other than the cap, whose limit an answer sits on."""
    conflicting: Callable[[Values, Policy | None], list[str]] = lambda values, policy: []
    """The limits that may be why nothing is feasible, each in words."""
    reorder_point: Callable[[Values, float, float, float], float | None] | None = None
    """From the largest backlog, the cycle and the order, for a block that reports no reorder point."""
    service_cautions: Callable[[Values, float, float], Iterable[str]] = lambda values, cycle, expired: ()
    """For an answer with safety stock, from its cycle and the share of an order that expires."""
    linked_keys: Callable[[Mapping[str, float]], dict[str, Any]] = dict
    """The links' solved values as keys of a problem."""
    at_decisions: Callable[[Values, Mapping[str, Any]], Values] = lambda values, decisions: values
    """The keys' values, once the problem's own decisions are known."""
    needs_check: Callable[[Any], bool] = lambda shape: False
    """Whether a shape has integrals whose error is not known beforehand."""
    refined: Callable[[Layout, int], Layout] = lambda layout, steps: layout
    """The layout with those integrals taken by a rule that is this many steps finer."""
    unprovable: Callable[[Values, Any], str] = lambda values, shape: ""
    """Why no proof would hold for the exact integrals of a problem and its shape. Empty if one would."""
    simulator: Simulate | None = None
    due_words: str = "supplier is paid"
    """What happens on the due dates that the simulator gives."""

    def in_general_terms(self, named: Values) -> Values:
        """Keys or decisions under the general model's names, by which the advice knows them."""
        if self.glossary is None:
            return {}
        return {self.glossary.get(name, name): named[name] for name in named} if self.glossary else named


def cycles_in_words(longest: float, cause: str) -> str:
    """The range of allowed cycles, for a message."""
    return f"a cycle from {SHORTEST_CYCLE:g} to {longest:.6g} years ({cause})"


def longest_credit(key: str, period: Expr) -> float:
    """The upper bound of a linked credit period."""
    longest = compute_bounds_on_expr(period, ignore_fixed=True)[1]
    if longest is None or longest > LONGEST_CREDIT:
        reach = "has no upper bound" if longest is None else f"can reach {longest:g} years"
        raise InputError(
            f"{key} {reach}; it is in years, so divide days by 365, "
            f"and keep it within {LONGEST_CREDIT:g} years"
        )
    return float(longest)


def is_on(value: float, limit: float | None) -> bool:
    """Whether a value sits on a limit, to within a solver's tolerance."""
    return bool(limit) and math.isclose(value, limit or 0, rel_tol=1e-8)


def numbers_of(values: Values) -> dict[str, Any]:
    """The keys whose values are numbers."""
    return {key: value for key, value in values.items() if type(value) is float}


def cycle_variable(longest: Expr, order_cost: Expr, yearly_holding: Expr) -> Any:
    """A variable for the cycle time, which starts at that of the textbook EOQ."""
    order_cost, yearly_holding = (
        pyo.value(term, exception=False) or 0 for term in (order_cost, yearly_holding)
    )
    start = math.sqrt(2 * max(order_cost, 0) / yearly_holding) if yearly_holding > 0 else 1.0
    return time_variable(SHORTEST_CYCLE, longest, start)


def close_accounts(block: Block, accounts: Accounts, extra_costs: ExtraCosts) -> None:
    """Add `cost_component`, `cost` and `objective_term`, with the user's extra yearly costs."""
    keep_bounds(block, "cycle_time")
    block.period = pyo.Expression(expr=accounts.period)
    block.decision = pyo.Expression(list(accounts.decisions), initialize=accounts.decisions)
    block.cycle_cost = pyo.Expression(list(accounts.costs), initialize=accounts.costs)
    extras = {name: _extra_cost(block, name, term) for name, term in extra_costs.items()}
    block.extra_cost = pyo.Expression(list(extras), initialize=extras)

    yearly = {name: cost / block.period for name, cost in block.cycle_cost.items()}
    reported = {name: accounts.years * cost for name, cost in (*yearly.items(), *block.extra_cost.items())}
    block.cost_component = pyo.Expression(list(reported), initialize=reported)
    block.cost = pyo.Expression(expr=sum(block.cost_component.values()))
    for name, figure in accounts.figures.items():
        block.add_component(name, pyo.Expression(expr=figure(block.cost)))

    own, extra = sum(block.cycle_cost.values()) - accounts.credits, sum(block.extra_cost.values())
    block.objective_term = pyo.Expression(expr=own / block.period + extra)
    # The objective times the period. A proof works on it, as it is far easier to bound than the ratio.
    block.cycle_total = pyo.Expression(expr=own + block.period * extra)


def is_amount(value: Any) -> bool:
    """Whether it is one finite number, or one numeric Pyomo expression."""
    if isinstance(value, Real):
        return not isinstance(value, bool) and math.isfinite(value)
    return hasattr(value, "is_numeric_type") and value.is_numeric_type() and not value.is_indexed()


def _extra_cost(block: Block, name: str, term: Callable[[Block], Expr]) -> Expr:
    amount = "order_quantity" if block.component("average_stock") is None else "average_stock"
    example = f"write e.g. lambda item: 0.02 * item.{amount}"
    if not isinstance(name, str) or name in block.cycle_cost:
        raise InputError(f"extra_costs[{name!r}]: choose a name, in text, that no component has yet")
    if not callable(term):
        raise InputError(f"extra_costs[{name!r}] = {term!r}: expected a function of the block; {example}")
    try:
        value = term(block)
    except AttributeError as error:
        hint = "the totals, such as cost, include the term itself, so it cannot use them"
        raise InputError(f"extra_costs[{name!r}]: {error}; {hint}; {example}") from error
    except (PyomoException, TypeError) as error:
        raise InputError(
            f"extra_costs[{name!r}] is not a smooth Pyomo expression: use pyo.sqrt, pyo.exp and pyo.log in "
            f"place of math's, and no max, min or if on a decision; {example}"
        ) from error
    if not is_amount(value):
        raise InputError(f"extra_costs[{name!r}] gave {value}, not a yearly amount; {example}")
    return value


_FORMULATIONS: dict[str, Formulation] = {}


def register(formulation: Formulation) -> None:
    """Make a model known under its schema's name."""
    _FORMULATIONS[formulation.schema.name] = formulation
    SCHEMAS.put(formulation.schema)


def formulation_of(model: str) -> Formulation:
    """The model of this name. Raises InputError for an unknown one."""
    if model not in _FORMULATIONS:
        SCHEMAS.load_shipped()
        model = schema_of(model).name
    return _FORMULATIONS[model]
