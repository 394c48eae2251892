"""Split a model into independent clusters, the constraints that they share, and purely linear variables."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyomo.core.expr as pyomo_expr
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.gdp import Disjunction

from formulations.solvers.compile.gdp import Parts, parts_of
from formulations.solvers.decomposition.user_terms import Cuts, Groups, Items, Viewer, cuts_of, is_vouched_for

OBJECTIVE = -1
"""In place of a shared constraint's index."""

_ROUNDING = 1e-12
# Up to this many values of a multiple are tried one by one.
_FEW_MULTIPLES = 4
_PRODUCTS = (pyomo_expr.ProductExpression, pyomo_expr.DivisionExpression)

Term = tuple[float, Any]
Anchored = tuple[int | None, float, Any]
"""A term, behind the key of one of its free variables if it has any."""


@dataclass
class Cluster:
    """Variables that must be searched together, with their constraints and their terms."""

    parts: Parts = field(default_factory=Parts)
    terms: dict[int, list[Term]] = field(default_factory=lambda: defaultdict(list))
    """Its share of the objective and of each shared constraint."""
    outer: dict[int, Any] = field(default_factory=dict)
    """Its variables that are the user's, and the binary ones that the user's terms hold."""
    doubtful: bool = False
    """It has nonlinear terms of the user's, for which sampling does not suffice."""
    items: list[Any] = field(default_factory=list)
    multiples: set[int] = field(default_factory=set)
    """The ids of whole numbers that only make one variable a multiple of another.

    They may be relaxed, since the best whole value then lies next to a local minimum.
    """

    @property
    def name(self) -> str:
        """Its name in messages."""
        variables = ", ".join(one.name for one in list(self.outer.values())[:3])
        return (
            " and ".join(item.name for item in self.items) or f"the part with {variables or 'disjunctions'}"
        )


class Equation:
    """A shared row of our own: a helper equals its sum, or a cluster's copy equals a variable."""

    lb = ub = 0.0


@dataclass
class Split:
    """A model as clusters, the rows that they share, and the variables that are in no cluster."""

    helpers: dict[int, Any]
    clusters: list[Cluster] = field(default_factory=list)
    shared: list[Any] = field(default_factory=list)
    constants: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    linear: dict[int, tuple[Any, dict[int, float]]] = field(default_factory=dict)
    """Variables outside the clusters, with their coefficients."""
    ties: dict[int, int] = field(default_factory=dict)
    """The shared rows that tie a copy to its variable, each with that variable's id."""

    def add_linear(self, variable: Any, row: int, factor: float) -> None:
        """Add a multiple of a variable that is in no cluster to a shared row or the objective."""
        self.linear.setdefault(id(variable), (variable, defaultdict(float)))[1][row] += factor

    def tie(self, cluster: Cluster, variable: Any) -> None:
        """Add a shared row by which the cluster's copy of a variable equals that variable."""
        row = len(self.shared)
        self.shared.append(Equation())
        self.ties[row] = id(variable)
        cluster.terms[row].append((1.0, variable))
        self.add_linear(variable, row, -1.0)

    def tie_plain_terms(self) -> None:
        """Let the shared constraints hold no cluster's variable, but a linear one that is tied to it."""
        for cluster in self.clusters:
            self._tie_terms(
                cluster, [row for row in cluster.terms if row != OBJECTIVE and row not in self.ties]
            )

    def tie_totals(self, most_rows: int) -> None:
        """Beside other ties, also tie the user's variables that a few equations make sums over the items."""
        rows = [row for row in range(len(self.shared)) if row not in self.ties]
        if self.ties and len(rows) <= most_rows:
            equations = [row for row in rows if self.shared[row].lb == self.shared[row].ub]
            for cluster in self.clusters:
                if not cluster.items:
                    self._tie_terms(cluster, [row for row in equations if row in cluster.terms])

    def _tie_terms(self, cluster: Cluster, rows: list[int]) -> None:
        plain: dict[int, Any] = {}
        for row in rows:
            for factor, term in cluster.terms.pop(row):
                if term.is_variable_type():
                    self.add_linear(plain.setdefault(id(term), term), row, factor)
                else:
                    cluster.terms[row].append((factor, term))
        for variable in plain.values():
            self.tie(cluster, variable)


def split(model: Any, objective: Any) -> Split:
    """Take a model apart, with `objective` as what is minimised."""
    parts, items = parts_of(model), Items(model)
    loose = {
        id(constraint): (constraint, list(_terms(constraint.body, 1.0)))
        for constraint, disjunct in parts.constraints
        if disjunct is None and not _is_own(constraint, items)
    }
    ratios = {key: ratio for key, (one, terms) in loose.items() if (ratio := _ratio_in(one, terms))}
    # An item's cycle that several others are multiples of is as much the user's as a base cycle.
    uses = Counter(id(variable) for ratio in ratios.values() for variable in ratio.variables)
    items.lend([one for ratio in ratios.values() for one in ratio.variables if uses[id(one)] > 1])
    objective_terms = list(_terms(objective, 1.0))
    written = [(None, objective_terms), *loose.values()]
    plain = [(constraint, [term for _, term in terms]) for constraint, terms in written]
    cuts = cuts_of(items, plain, [one for one in parts.disjunctions if item_of(one) is None])
    links = _Links(cuts)

    homes = [
        links.join([items.home(one), *map(links.indicator, one.disjuncts)]) for one in parts.disjunctions
    ]
    outer, placed = [], []
    for constraint, disjunct in parts.constraints:
        anchor = None
        if disjunct is not None:
            anchor = links.join([links.indicator(disjunct), links.within(constraint.body)])
        elif id(constraint) in cuts.private or id(constraint) not in loose:
            anchor = links.within(constraint.body)
            if id(constraint) in items.own and (anchor is not None or not constraint.body.is_fixed()):
                anchor = links.join([anchor, items.own[id(constraint)]])
        if anchor is not None:
            placed.append((anchor, constraint, disjunct))
        else:
            own = loose[id(constraint)][1] if id(constraint) in loose else _terms(constraint.body, 1.0)
            outer.append((constraint, links.anchored(own)))
    for helper, total in cuts.sums:
        outer.append((Equation(), links.anchored([(1.0, helper), *_terms(total, -1.0)])))
    rows = {OBJECTIVE: links.anchored(objective_terms)}

    clusters: dict[int, Cluster] = defaultdict(Cluster)
    for home, disjunction in zip(homes, parts.disjunctions, strict=True):
        clusters[links.root(home or 0)].parts.disjunctions.append(disjunction)
    for anchor, constraint, disjunct in placed:
        clusters[links.root(anchor)].parts.constraints.append((constraint, disjunct))
    for terms in (rows[OBJECTIVE], *(terms for _, terms in outer)):
        for key, _, expression in terms:
            if key is not None and not expression.is_variable_type():
                clusters.setdefault(links.root(key), Cluster())

    result = Split(cuts.helpers)
    for constraint, terms in outer:
        owners = {links.root(key) for key, _, _ in terms if key is not None}
        if not owners and _holds(constraint, terms):
            continue
        owners -= cuts.ties
        if len(owners) == 1 and owners <= clusters.keys() and not isinstance(constraint, Equation):
            clusters[owners.pop()].parts.constraints.append((constraint, None))
        else:
            rows[len(result.shared)] = terms
            result.shared.append(constraint)
    for row, terms in rows.items():
        for key, factor, expression in terms:
            if key is None:
                result.constants[row] += factor * pyo.value(expression)
            elif links.root(key) in clusters:
                clusters[links.root(key)].terms[row].append((factor, expression))
            else:
                result.add_linear(expression, row, factor)

    for item, block in items.blocks.items():
        if links.root(item) in clusters:
            clusters[links.root(item)].items.append(block)
    view = Viewer(items, cuts.helpers)
    for cluster in clusters.values():
        _note_what_is_written(cluster, view, links, ratios)
        result.clusters.append(cluster)
        for key, variable in cluster.outer.items():
            if key in cuts.ties:
                result.tie(cluster, variable)
    return result


def _is_own(constraint: Any, items: Items) -> bool:
    """An item's own constraints are never priced."""
    return id(constraint) in items.own or (items.home(constraint) is None and item_of(constraint) is not None)


class Ratio(NamedTuple):
    """A constraint which says that one variable is a whole multiple of another."""

    whole: Any
    variables: tuple[Any, Any]
    factor: float
    """The first variable is this times the whole number times the second."""


def _ratio_in(constraint: Any, terms: list[Term]) -> Ratio | None:
    """The parts of a constraint such as `cycle == k * base` or `cycle == base / k`, or None."""
    if not constraint.equality or constraint.ub != 0 or len(terms) != 2:
        return None
    (factor, plain), (weight, product) = sorted(terms, key=lambda term: isinstance(term[1], _PRODUCTS))
    parts = (plain, *product.args) if isinstance(product, _PRODUCTS) and factor and weight else ()
    if not parts or any(_is_constant(one) or not one.is_variable_type() for one in parts):
        return None
    real, whole = sorted(product.args, key=lambda one: one.is_integer())
    are_positive = all(not one.is_integer() and (one.lb or 0) > 0 for one in (plain, real))
    if not (are_positive and whole.is_integer() and (whole.lb or 0) >= 1):
        return None
    if isinstance(product, pyomo_expr.ProductExpression):
        return Ratio(whole, (plain, real), -weight / factor)
    return Ratio(whole, (real, plain), -factor / weight) if product.arg(1) is whole else None


def _rearranged(constraint: Any, ratio: Ratio, parts: Parts, ties: set[int]) -> Any:
    """The constraint without its product, whose relaxation is a curved valley that slows Newton's method.

    It is fastest to substitute the smaller variable away, unless that would bend another equation.
    """
    whole, (large, small), factor = ratio
    others = (one for one, disjunct in parts.constraints if disjunct is None and one is not constraint)
    alone = id(large) in ties and all(one.local_name.endswith("_is") for one in others if one.equality)
    equation = small == large / (factor * whole) if alone else whole == large / (factor * small)
    constraint = pyo.Constraint(expr=equation, name=constraint.name)
    constraint.construct()
    return constraint


def _note_what_is_written(cluster: Cluster, view: Viewer, links: "_Links", ratios: dict[int, Ratio]) -> None:
    written = [link.expr for item in cluster.items for link in item.links]
    untested = [item for item in cluster.items if not view.items.is_tested(id(item))]
    if links.ties:
        # A copy that is not tied would be free. A tie can be an indicator, or stand in an item's extra costs.
        hidden = [d.binary_indicator_var for one in cluster.parts.disjunctions for d in one.disjuncts]
        hidden += [part.expr for item in untested for part, _ in item.as_built]
        written += [tie for expression in hidden for tie in links.ties_in(expression)]
        written += [one for one, home in view.items.lent.values() if home in map(id, cluster.items)]
    written += [term for terms in cluster.terms.values() for _, term in terms]
    written += [one.body for one, _ in cluster.parts.constraints if id(one) not in view.items.own]
    uses = Counter(key for expression in written for key in view(expression).variables)
    for at, (constraint, _) in enumerate(cluster.parts.constraints):
        ratio = ratios.get(id(constraint))
        if ratio and uses[id(ratio.whole)] == 1 and (ratio.whole.ub or math.inf) > _FEW_MULTIPLES:
            cluster.multiples.add(id(ratio.whole))
            cluster.parts.constraints[at] = _rearranged(constraint, ratio, cluster.parts, links.ties), None
    for expression in written:
        seen = view(expression)
        cluster.doubtful |= seen.real_degree > 1
        if seen.variables:
            # In a fixed order, so that like clusters give one tape.
            found = [view.variables[key] for key in seen.variables]
            cluster.outer |= {id(one): one for one in sorted(found, key=lambda one: one.name)}
    cluster.doubtful |= bool(untested)


def _holds(constraint: Any, terms: list[Anchored]) -> bool:
    """For a constraint in which nothing is free."""
    value = sum(factor * pyo.value(expression) for _, factor, expression in terms)
    slack = _ROUNDING * max(abs(value), 1)
    low, high = constraint.lb, constraint.ub
    return (low is None or value >= low - slack) and (high is None or value <= high + slack)


def item_of(component: Any) -> Any:
    """The item around a component, or None.

    It is a block with an objective term or a disjunction of its own, but no model, curve or vendor.
    """
    item, block = None, component.parent_block()
    while block is not None and block.parent_block() is not None:
        if _is_item(block):
            return block
        if item is None and len(block.component_map(Disjunction)) and not hasattr(block, "vouched"):
            item = block
        block = block.parent_block()
    return item


def _is_item(block: Any) -> bool:
    is_curve_or_vendor = hasattr(block, "as_sampled") or hasattr(block, "vouched")
    return block.component("objective_term") is not None and not is_curve_or_vendor


class _Links(Groups):
    """Which variables belong together, because they meet in a nonlinear term or in one item."""

    def __init__(self, cuts: Cuts) -> None:
        super().__init__()
        self.helpers, self.ties = cuts.helpers, cuts.ties
        # Each entry holds on to its expression, so that the id stays its own.
        self.seen: dict[int, tuple[int | None, Any]] = {}

    def indicator(self, disjunct: Any) -> int:
        """The key of a disjunct's indicator, which counts even where it is fixed or is a tie."""
        key = id(disjunct.binary_indicator_var)
        return self.root(-key if key in self.ties else key)

    def within(self, expression: Any) -> int | None:
        """Join the expression's free variables but the ties, and give the key of one."""
        if type(expression) in native_types or not expression.is_potentially_variable():
            return None
        key = id(expression)
        if expression.is_variable_type():
            return (
                None if key in self.ties or (expression.fixed and key not in self.parent) else self.root(key)
            )
        if key not in self.seen:
            arguments = [self.helpers[key]] if key in self.helpers else expression.args
            self.seen[key] = self.join([self.within(argument) for argument in arguments]), expression
        return self.seen[key][0]

    def anchored(self, terms: Iterable[Term]) -> list[Anchored]:
        return [(self._anchor(term), factor, term) for factor, term in terms if factor]

    def _anchor(self, term: Any) -> int | None:
        if id(term) in self.ties:
            return id(term)
        anchor = self.within(term)
        if anchor is not None or not self.ties or type(term) in native_types or term.is_fixed():
            return anchor
        # Terms in the ties alone make a cluster too.
        return self.join([-key for key in map(id, self.ties_in(term))])

    def ties_in(self, expression: Any) -> Iterator[Any]:
        expression = self.helpers.get(id(expression), expression)
        if id(expression) in self.ties:
            yield expression
        elif type(expression) not in native_types and expression.is_expression_type():
            for argument in expression.args:
                yield from self.ties_in(argument)


def _terms(expression: Any, factor: float) -> Iterator[Term]:
    """The expression as a sum of constant factors times terms that are not sums."""
    if type(expression) in native_types or not expression.is_expression_type():
        yield factor, expression
    elif expression.is_named_expression_type():
        # An item's own figure stays whole, so that items of one shape give one tape.
        home = expression.parent_block()
        whole = home is not None and home.parent_block() is not None and _is_item(home)
        whole |= is_vouched_for(expression)
        yield from [(factor, expression)] if whole else _terms(expression.expr, factor)
    elif isinstance(expression, pyomo_expr.SumExpression):
        for argument in expression.args:
            yield from _terms(argument, factor)
    elif isinstance(expression, pyomo_expr.NegationExpression):
        yield from _terms(expression.arg(0), -factor)
    elif isinstance(expression, pyomo_expr.ProductExpression) and _is_constant(expression.arg(0)):
        yield from _terms(expression.arg(1), factor * pyo.value(expression.arg(0)))
    elif isinstance(expression, pyomo_expr.ProductExpression) and _is_constant(expression.arg(1)):
        yield from _terms(expression.arg(0), factor * pyo.value(expression.arg(1)))
    elif isinstance(expression, pyomo_expr.DivisionExpression) and _is_constant(expression.arg(1)):
        yield from _terms(expression.arg(0), factor / pyo.value(expression.arg(1)))
    else:
        yield factor, expression


def _is_constant(expression: Any) -> bool:
    if type(expression) in native_types or not expression.is_potentially_variable():
        return True
    return expression.is_variable_type() and expression.fixed
