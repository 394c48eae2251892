"""What the user wrote, as opposed to the items' own equations, and where to cut it so that items come apart.

An attached item says what is its own in three attributes. `as_built` pairs each of its constraints and named
expressions with what it held when it was attached. `links` are the expressions through which the outer
model enters. `tested` says that its equations are among those for which sampling is known to suffice.

A block that spans items, such as a vendor, has `vouched` instead: its named expressions for which sampling
suffices, each with what it was built to hold.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.numeric_types import native_types
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import DivisionExpression, NegationExpression, ProductExpression, SumExpression
from pyomo.gdp import Disjunct
from pyomo.repn import generate_standard_repn

from formulations.solvers.compile.admission import is_as_built

_LONG_SUM, _MOST_PRIVATE = 4, 12


class View(NamedTuple):
    """An expression, with each item's figures taken as plain variables."""

    items: frozenset[int] = frozenset()
    variables: frozenset[int] = frozenset()
    """The free ones that are no item's."""
    degree: int = 0
    """2 stands for anything nonlinear."""
    real_degree: int = 0
    """The same once the outer whole numbers and the disjuncts are chosen."""


class Items:
    """The attached items of a model."""

    def __init__(self, model: Any) -> None:
        blocks = model.block_data_objects(active=True, descend_into=(pyo.Block, Disjunct))
        self.blocks = {id(block): block for block in blocks if hasattr(block, "as_built")}
        self.own = {id(part): key for key, block in self.blocks.items() for part, _ in block.as_built}
        for key, block in self.blocks.items():
            # What a GDP transformation has made of an item's disjunctions is still the item's.
            disjuncts = block.component_data_objects(Disjunct, descend_into=(pyo.Block, Disjunct))
            relaxed = (one.transformation_block for one in disjuncts if one.transformation_block is not None)
            for made in ComponentSet(one.parent_block() for one in relaxed):
                if key in map(id, _blocks_around(made)):
                    self.own |= dict.fromkeys(map(id, made.component_data_objects(pyo.Constraint)), key)
        self.lent: dict[int, tuple[Any, int]] = {}
        """The items' variables that count as the outer model's, each with its item."""

    def lend(self, variables: Sequence[Any]) -> None:
        """Let these variables count as the outer model's from now on, so that they can be tied."""
        self.lent |= {id(one): (one, home) for one in variables if (home := self.home(one)) is not None}

    def home(self, component: Any) -> int | None:
        """The id of the item that a component lies in, or None."""
        if id(component) in self.lent:
            return None
        return next((key for key in map(id, _blocks_around(component)) if key in self.blocks), None)

    def is_tested(self, item: int) -> bool:
        """Whether the item's equations are still those for which sampling is known to suffice."""
        block = self.blocks[item]
        return block.tested and all(is_as_built(*pair) for pair in block.as_built)


def _blocks_around(component: Any) -> Iterator[Any]:
    while (component := component.parent_block()) is not None:
        yield component


class Viewer:
    """Gives the View of an expression, and remembers the variables that it has met."""

    def __init__(self, items: Items, helpers: Mapping[int, Any]) -> None:
        self.items, self.helpers = items, helpers
        self.variables: dict[int, Any] = {}
        # Each entry holds on to its expression, so that the id stays its own.
        self._seen: dict[int, tuple[View, Any]] = {}

    def __call__(self, expression: Any) -> View:
        if type(expression) in native_types or not expression.is_potentially_variable():
            return View()
        if id(expression) not in self._seen:
            self._seen[id(expression)] = self._view(self.helpers.get(id(expression), expression)), expression
        return self._seen[id(expression)][0]

    def _view(self, node: Any) -> View:
        if node.is_variable_type():
            if node.fixed:
                return View()
            item = self.items.home(node)
            if item is not None and not node.is_binary():
                return View(frozenset([item]), frozenset(), 1, 1)
            self.variables[id(node)] = node
            items = frozenset([item] if item else [])
            return View(items, frozenset([id(node)]), 1, int(not node.is_integer()))
        if id(node) in self.items.own:
            return View(frozenset([self.items.own[id(node)]]), frozenset(), 1, 1)
        parts = [self(argument) for argument in node.args]
        return View(
            frozenset().union(*(part.items for part in parts)),
            frozenset().union(*(part.variables for part in parts)),
            _degree(node, [part.degree for part in parts]),
            min(_degree(node, [part.real_degree for part in parts]), 1 if is_vouched_for(node) else 2),
        )


def is_vouched_for(node: Any) -> bool:
    """Whether a node is a named expression that its block vouches for, and is still as it was built."""
    vouched = getattr(node.parent_block(), "vouched", None) if node.is_named_expression_type() else None
    return vouched is not None and node in vouched and is_as_built(node, vouched[node])


def _degree(node: Any, parts: list[int]) -> int:
    if node.is_named_expression_type() or isinstance(node, SumExpression | NegationExpression):
        return max(parts, default=0)
    if isinstance(node, ProductExpression) or (isinstance(node, DivisionExpression) and not parts[1]):
        return min(sum(parts), 2)
    return 2 * any(parts)


class Cuts(NamedTuple):
    """Where a model is cut so that its items come apart."""

    helpers: dict[int, Any]
    """A variable of ours, or a multiple of one, for each long sum in a link or a nonlinear term."""
    sums: list[tuple[Any, Any]]
    """Each helper with its sum."""
    ties: set[int]
    """Outer variables that several items use. Each cluster works on a copy."""
    private: set[int]
    """Constraints whose variables belong with one item."""


Row = tuple[Any, Sequence[Any]]
"""A constraint, or None for the objective, and its terms."""


def cuts_of(items: Items, rows: Sequence[Row], disjunctions: Sequence[Any]) -> Cuts:
    """Choose the sums that get a helper variable, and the variables that get a copy in each cluster."""
    view = Viewer(items, {})
    links = [(key, link.expr) for key, block in items.blocks.items() for link in block.links]
    curved = [
        (constraint, terms, bent)
        for constraint, terms in rows
        if (bent := [term for term in terms if _is_compound(term) and view(term).degree > 1])
    ]
    nonlinear = [term for *_, bent in curved for term in bent]
    sums = {id(one): one for term in nonlinear for one in _long_sums(view, term)}
    used_alone = {key for term in nonlinear for key in view(term).variables}
    used_alone |= {key for _, link in links if not _is_sum(view(link), 2) for key in view(link).variables}
    for _, link in links:
        short = _is_sum(view(link), 2) and used_alone.isdisjoint(view(link).variables)
        sums |= {id(one): one for one in ([link] if short else _long_sums(view, link))}
    uses = [view(link)._replace(items=frozenset([item])) for item, link in links]
    menus = _menus(view, sums, uses, rows)
    helpers, defined = _helpers({key: one for key, one in sums.items() if key not in menus})

    view, private = Viewer(items, helpers), set()
    edges = [view(link)._replace(items=view(link).items | {item}) for item, link in links]
    edges += [view(one)._replace(items=frozenset([home])) for one, home in items.lent.values()]
    for constraint, terms, bent in curved:
        edges += map(view, bent)
        if constraint is not None and len(terms) <= _MOST_PRIVATE:
            whole = view(constraint.body)
            defines = constraint.equality and not whole.items and len(bent) < len(terms)
            if (len(whole.items) == 1 or defines) and len(whole.variables) <= _MOST_PRIVATE:
                private.add(id(constraint))
                edges.append(whole)
    for disjunction in disjunctions:
        for disjunct in disjunction.disjuncts:
            bodies = [view(one.body) for one in disjunct.component_data_objects(pyo.Constraint, active=True)]
            edges += [one for one in bodies if len(one.items) == 1 and _is_bounded(view, one)]
    ties = {key for key in _ties(edges) if items.home(view.variables[key]) is None}
    return Cuts(helpers, defined, ties, private)


def _menus(view: Viewer, sums: Mapping[int, Any], uses: list[View], rows: Sequence[Row]) -> set[int]:
    """The sums of a few binaries that concern one item alone. Trying each choice beats a helper."""
    short = {key: own for key, one in sums.items() if len(own := view(one).variables) <= _MOST_PRIVATE}
    menus = {key: own for key, own in short.items() if all(view.variables[at].is_binary() for at in own)}
    meetings: dict[int, list[View]] = defaultdict(list)
    constraints = (view(constraint.body) for constraint, _ in rows if constraint is not None)
    for use in (*uses, *constraints) if menus else ():
        for key in use.variables:
            meetings[key].append(use)

    def is_alone(own: frozenset[int]) -> bool:
        met = [use for key in own for use in meetings[key]]
        closed = all(use.items or use.variables <= own for use in met)
        return closed and len({item for use in met for item in use.items}) == 1

    return {key for key, own in menus.items() if is_alone(own)}


def _is_bounded(view: Viewer, seen: View) -> bool:
    return all(None not in view.variables[key].bounds for key in seen.variables)


def _is_compound(term: Any) -> bool:
    return type(term) not in native_types and term.is_expression_type()


def _is_sum(view: View, least: int) -> bool:
    return view.degree == 1 and not view.items and len(view.variables) >= least


def _long_sums(view: Viewer, expression: Any) -> Iterator[Any]:
    if _is_sum(view(expression), _LONG_SUM):
        yield expression
    elif len(view(expression).variables) >= _LONG_SUM:
        for argument in expression.args:
            yield from _long_sums(view, argument)


def _helpers(sums: Mapping[int, Any]) -> tuple[dict[int, Any], list[tuple[Any, Any]]]:
    """Sums in proportion, as a demand and its variance often are, share one variable."""
    helpers, first = {}, dict[frozenset[tuple[int, str]], tuple[Any, Any, float]]()
    for key, one in sums.items():
        linear = generate_standard_repn(one, quadratic=False)
        factors = dict(zip(map(id, linear.linear_vars), linear.linear_coefs, strict=True))
        factors[0] = linear.constant
        size = math.fsum(map(abs, factors.values())) or 1.0
        shape = frozenset((at, f"{factor / size:.12e}") for at, factor in factors.items() if factor)
        if shape in first:
            helpers[key] = size / first[shape][2] * first[shape][0]
        else:
            helpers[key] = _helper(one)
            first[shape] = helpers[key], one, size
    return helpers, [(helper, one) for helper, one, _ in first.values()]


def _helper(expression: Any) -> Any:
    variable = pyo.Var(bounds=compute_bounds_on_expr(expression), name=f"the sum {str(expression)[:40]}...")
    variable.construct()
    variable.set_value(pyo.value(expression, exception=False), skip_validation=True)
    return variable


def _ties(edges: list[View]) -> set[int]:
    """The variables that meet several items, or that join them through many terms of their own."""
    users: dict[int, set[int]] = defaultdict(set)
    for edge in edges:
        for key in edge.variables:
            users[key] |= edge.items
    ties = {key for key, items in users.items() if len(items) > 1}
    groups = Groups()
    for edge in edges:
        groups.join([*edge.items, *edge.variables - ties])
    items_in = Counter(map(groups.root, {item for edge in edges for item in edge.items}))
    meetings = Counter(key for edge in edges if not edge.items for key in edge.variables - ties)
    return ties | {
        key for key in meetings if not users[key] and meetings[key] > 2 and items_in[groups.root(key)] > 1
    }


class Groups:
    """Disjoint sets of keys, by union-find."""

    def __init__(self) -> None:
        self.parent: dict[int, int] = {}

    def root(self, key: int) -> int:
        """The key that stands for this key's set."""
        while self.parent.setdefault(key, key) != key:
            self.parent[key] = key = self.parent[self.parent[key]]
        return key

    def join(self, keys: Sequence[int | None]) -> int | None:
        """Merge the sets of these keys, skipping None, and return the root."""
        roots = [self.root(key) for key in keys if key is not None]
        for root in roots:
            self.parent[root] = roots[0]
        return roots[0] if roots else None
