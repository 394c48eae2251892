"""Keys whose value is an expression of the outer model."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import DivisionExpression, PowExpression, ProductExpression, UnaryFunctionExpression

from formulations.errors import InputError
from formulations.models.formulation import Layout, longest_credit
from formulations.models.general.cycle_limits import plain_cap
from formulations.models.general.layout import layout
from formulations.models.toolkit.calculus import Expr
from formulations.problems.general import GENERAL, demand_varies
from formulations.problems.keys import Values
from formulations.problems.terms import read_terms
from formulations.problems.units import DAYS_A_YEAR

CREDIT_LINKS = {"supplier_credit": "supplier_terms", "customer_credit": "customer_terms"}


def linked_layout(values: Values, links: Mapping[str, Expr]) -> tuple[Layout, dict[str, Expr]]:
    """The layout with these keys linked, and the expression for each of its data that they replace."""
    links = dict(links)
    if "selling_price" in links:
        values = {**values, "selling_price": values["selling_price"] or values["unit_cost"]}
    elif "unit_cost" in links and values["selling_price"] is None:
        links["selling_price"] = links["unit_cost"]
    if "demand" in links and demand_varies(values):
        _check_linked_demand(values, links["demand"])
    if "demand_sd" in links:
        values = _with_random_demand(values)
        links["demand_variance"] = _squared(links.pop("demand_sd"))
    moving = tuple(key for key in CREDIT_LINKS if key in links)
    values = {**values, **linked_keys({key: max(longest_credit(key, links[key]), 0.1) for key in moving})}
    shape, data = layout(values, demand_known="demand" not in links, moving=moving)
    if "demand_variance" in links:
        shape = _for_any_variance(shape)
    return Layout(shape, data | dict.fromkeys(moving, 0.0)), links


def linked_keys(solved: Mapping[str, float]) -> dict[str, Any]:
    """The links' values as keys of a problem. A credit period becomes terms."""
    keys: dict[str, Any] = {key: value for key, value in solved.items() if key not in CREDIT_LINKS}
    if "demand_variance" in keys:
        keys["demand_sd"] = math.sqrt(max(keys.pop("demand_variance"), 0))
    for link in solved.keys() & CREDIT_LINKS:
        # Never 0 days, for which credit_min_order would have no offer of its own.
        days = f"{max(solved[link] * DAYS_A_YEAR, 1e-9):.9f}".rstrip("0").rstrip(".")
        keys[CREDIT_LINKS[link]] = read_terms(f"net {days}")
    return keys


def _with_random_demand(values: Values) -> Values:
    values = {**values, "demand_sd": values["demand_sd"] or 1.0}
    for keys, fix in GENERAL.faults(values):
        raise InputError(f"{', '.join(keys)}, with demand_sd linked: {fix}")
    return values


def _for_any_variance(shape: Any) -> Any:
    return shape._replace(uncertainty=shape.uncertainty._replace(lumpy=False))


def _squared(value: Expr) -> Expr:
    """A root is undone, not squared: it has no slope at 0, which is where a closed site puts it."""
    if isinstance(value, Real) or not value.is_expression_type():
        return value**2
    if value.is_named_expression_type():
        return _squared(value.expr)
    first, *others = value.args
    if isinstance(value, UnaryFunctionExpression) and value.getname() == "sqrt":
        return first
    if isinstance(value, PowExpression) and isinstance(others[0], Real):
        return first if others[0] == 0.5 else first ** (2 * others[0])
    if isinstance(value, ProductExpression):
        return _squared(first) * _squared(others[0])
    if isinstance(value, DivisionExpression):
        return _squared(first) / _squared(others[0])
    return value**2


def _check_linked_demand(values: Values, demand: Expr) -> None:
    """The cuts of the time axis are fixed when the block is built, so they must not move with demand."""
    low, high = compute_bounds_on_expr(demand)
    caps = {plain_cap({**values, "demand": level}) for level in (low or 0.0, high or 1e18, values["demand"])}
    falls_to_zero = (low or 0) <= 0 and (values["demand_slope"] < 0 or values["demand_curvature"] < 0)
    if len(caps) > 1 or falls_to_zero:
        raise InputError(
            "demand cannot be linked over this range: with demand_slope or demand_curvature, the longest "
            "cycle would depend on it. Tighten its bounds, or lower max_cycle"
        )
    if values["decay_rate"] and (values["production_rate"] or values["production_multiple"]):
        raise InputError(
            "demand cannot be linked together with production, decay_rate and demand that varies: the time "
            "of the peak stock would depend on it. Leave one of them out"
        )
