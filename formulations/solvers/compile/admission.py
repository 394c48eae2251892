"""What a model may hold. Whatever we would otherwise misread is refused by name."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyomo.core as pyo
import pyomo.core.expr as pyomo_expr
from pyomo.common.numeric_types import native_types
from pyomo.core.base.set import SetOf
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Port

from formulations.errors import InputError
from formulations.solvers.compile.gdp import all_variables, everywhere
from formulations.solvers.compile.tape import operation_of

DEEPEST_EXPRESSION = 2500
_FRAMES_A_LEVEL = 5
_BLOCKS = (pyo.Block, Disjunct)
_KNOWN = (
    *(pyo.Var, pyo.BooleanVar, pyo.Param, pyo.Set, pyo.RangeSet, SetOf, pyo.Expression, pyo.Objective, Port),
    *(pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint, pyo.Suffix, pyo.ExternalFunction),
    *(pyo.BuildAction, pyo.BuildCheck, Disjunction, *_BLOCKS),
)


class Contents(NamedTuple):
    """What a model holds: its functions, its deepest expression, and how many attached items."""

    functions: dict[str, str]
    """Each function, other than arithmetic, that is applied to a variable; and a component that holds it."""
    depth: int
    items: int


def admit(model: Any) -> Contents:
    """Refuse what the solvers would misread, naming the component, and say what the model holds."""
    for ctype in model.collect_ctypes(active=True, descend_into=_BLOCKS).difference(_KNOWN):
        for one in model.component_objects(ctype, active=True, descend_into=_BLOCKS):
            raise InputError(
                f"solve_model does not know {one.name}, a {ctype.__name__}; transform it into constraints or "
                "disjunctions first, or deactivate it"
            )
    checked = set()
    for variable in all_variables(model):
        if id(variable.domain) not in checked and not variable.fixed:
            checked.add(id(variable.domain))
            if not (variable.is_continuous() or _counts_by_one(variable.domain)):
                raise InputError(
                    f"solve_model: the domain of {variable.name} is neither an interval nor a run of whole "
                    "numbers; write it as a whole number times a step, or choose its value with binaries"
                )
    blocks = list(model.block_data_objects(active=True, descend_into=_BLOCKS))
    for block in blocks:
        check_curve(block)
    items = [block for block in blocks if hasattr(block, "as_built")]
    for item in items:
        check_data(item)
    # The items' own equations are known to be smooth and shallow. Their links are the user's.
    depths = {id(pair[0]): 0 for item in items if item.tested for pair in item.as_built if is_as_built(*pair)}
    owners = [link for item in items for link in item.links]
    for link in owners:
        depths.pop(id(link), None)
    for ctype in (pyo.Objective, pyo.Constraint):
        owners += everywhere(model, ctype, active=True)
    functions: dict[str, str] = {}
    depth = max((_walk(one, depths, functions) for one in owners if id(one) not in depths), default=0)
    return Contents(functions, depth, len(items))


def is_as_built(part: Any, held: Any) -> bool:
    """Whether a constraint or a named expression still holds what it was built with."""
    # Cloning and pickling make a new object of a constant.
    return part.expr is held or (pyo.is_constant(held) and pyo.is_constant(part.expr) and held == part.expr)


def range_of(source: Any) -> tuple[float, float]:
    """A variable's bounds, or a Param's value twice."""
    low, high = source.bounds if source.is_variable_type() else (source.value, source.value)
    return -math.inf if low is None else low, math.inf if high is None else high


def check_curve(block: Any) -> None:
    """Refuse a curve's block if its link can now leave the range for which it was sampled."""
    for source, (low, high) in getattr(block, "as_sampled", ()):
        least, most = range_of(source)
        if least < low or most > high:
            covered = f"a value of {low:g}" if low == high else f"values from {low:g} to {high:g}"
            raise InputError(
                f"{source.name} has changed since attach_curve made {block.name} for {covered}; "
                "attach the curve to a new block, or use attach, which follows such changes"
            )


def check_data(item: Any) -> None:
    """Refuse an attached item whose Params have changed, since the form of its equations depends on them."""
    for name, built in item.layout.data.items():
        param = item.data.component(name)
        values = built if isinstance(built, tuple) else (built,)
        if param.ctype is pyo.Param and tuple(one.value for one in param.values()) != values:
            raise InputError(
                f"{param.name} has changed since attach wrote the equations for its old value; attach the "
                "changed problem to a new block, or link the key to a mutable Param of your own"
            )


def _check_leaf(leaf: Any, owner: Any) -> None:
    if type(leaf) in native_types or leaf.is_fixed():
        value = pyo.value(leaf, exception=False)
        if value is None:
            raise InputError(f"solve_model: {owner.name} holds {leaf}, which has no value; give it one")
        if isinstance(value, float) and math.isnan(value):
            raise InputError(f"solve_model: {owner.name} holds NaN; look for a missing value in its data")


def _check_home(expression: Any, owner: Any) -> None:
    block = expression.parent_block()
    is_item = hasattr(block, "as_built") and block.ctype is not Disjunct
    if is_item and not block.active and not expression.is_fixed():
        raise InputError(
            f"solve_model: {owner.name} holds a figure of {block.name}, which is deactivated; leave that "
            "term out, or switch the item with attach's active="
        )


def _counts_by_one(domain: Any) -> bool:
    start, _, step = domain.get_interval() or (None, None, None)
    return step == 1 and (start is None or start == int(start))


def _walk(owner: Any, depths: dict[int, int], functions: dict[str, str]) -> int:
    """Check the owner's expression, note its functions, and give its depth. It may be too deep to recurse."""
    stack = [owner.expr]
    if not _is_branch(owner.expr):
        _check_leaf(owner.expr, owner)
    while stack:
        node = stack.pop()
        if id(node) in depths or not _is_branch(node):
            continue
        branches = [argument for argument in node.args if _is_branch(argument)]
        if waiting := [branch for branch in branches if id(branch) not in depths]:
            stack += [node, *waiting]
            continue
        depths[id(node)] = 1 + max((depths[id(branch)] for branch in branches), default=0)
        if node.is_named_expression_type():
            _check_home(node, owner)
        for argument in node.args:
            if not _is_branch(argument):
                _check_leaf(argument, owner)
        is_plain = operation_of(node.__class__) not in (None, "function") or node.is_named_expression_type()
        if not is_plain and not isinstance(node, pyomo_expr.RelationalExpression) and not node.is_fixed():
            is_external = isinstance(node, pyomo_expr.ExternalFunctionExpression)
            functions.setdefault(
                f"the external function {node.getname()}" if is_external else node.getname(), owner.name
            )
    depth = depths.get(id(owner.expr), 0)
    if depth > DEEPEST_EXPRESSION:
        raise InputError(
            f"solve_model: {owner.name} is nested past the limit of {DEEPEST_EXPRESSION:,} operations; "
            "break it up with variables"
        )
    return depth


def _is_branch(node: Any) -> bool:
    return type(node) not in native_types and node.is_expression_type()


@contextmanager
def room_to_recurse(depth: int) -> Iterator[None]:
    """Raise Python's recursion limit enough to walk an expression of this depth."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(before + _FRAMES_A_LEVEL * depth)
    try:
        yield
    finally:
        sys.setrecursionlimit(before)
