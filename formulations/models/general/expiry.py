"""The shelf life, and what is written off when even the smallest order outlasts it."""

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import disjunction


def left_over(cycle: Cycle, store: str) -> Expr:
    """The units that are still in a store when its sales end."""
    if not cycle.shape.writes_off:
        return 0
    units = pyo.Var(bounds=(0, cycle.data.smallest_order), initialize=0)
    cycle.block.add_component(f"left_in_{store}_store", units)
    return units


def keep_shelf_life(cycle: Cycle, quantity: Expr, left: tuple[Expr, ...]) -> None:
    """Stock is sold for as long as it may be, so something is left only when the shelf life ends."""
    b, d, shape = cycle.block, cycle.data, cycle.shape
    age = cycle.stockout_time - cycle.cleared_time
    if shape.catches_up and "shelf_life" in shape.limits:
        b.shelf_life = pyo.Constraint(expr=age - d.shelf_life <= 0)
    if not shape.writes_off:
        return
    # Without shortages the order is too large whatever is decided.
    end = disjunction(b, "expiry", ["sold out"] * shape.backlog + ["written off"])
    end["written off"].expires = pyo.Constraint(expr=age - d.shelf_life == 0)
    end["written off"].smallest = pyo.Constraint(expr=quantity - d.smallest_order == 0)
    if shape.backlog:
        end["sold out"].nothing_left = pyo.ConstraintList()
        for units in left:
            end["sold out"].nothing_left.add(units == 0)
