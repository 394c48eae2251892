"""Limits on the order: its smallest and largest size, whole packs, and whole cycles in a horizon."""

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import define


def limit_order(cycle: Cycle, quantity: Expr) -> dict[str, Expr]:
    """Adds the limits that the problem has, and returns the whole numbers among the decisions."""
    b, d, limits = cycle.block, cycle.data, cycle.shape.limits
    counts = {}
    if "min_order" in limits:
        b.min_order = pyo.Constraint(expr=quantity >= d.min_order)
    if "max_order" in limits:
        b.max_order = pyo.Constraint(expr=quantity <= d.max_order)
    if "smallest_order" in limits:
        b.smallest_order_only = pyo.Constraint(expr=quantity <= d.smallest_order)
    if "pack_size" in limits:
        counts["packs"] = define(b, "packs", quantity / d.pack_size, least=0, whole=True)
    if "horizon" in limits:
        counts["n"] = define(b, "n", d.horizon / cycle.length, least=1, whole=True)
        b.within_horizon = pyo.Constraint(expr=cycle.length <= d.horizon)
    return counts
