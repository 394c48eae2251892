"""The unit cost at the order quantity, before any cash discount."""

from itertools import accumulate

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import define_by_case, disjunction


def tier_price(cycle: Cycle, quantity: Expr) -> Expr:
    b, d, breaks = cycle.block, cycle.data, cycle.shape.breaks
    if not breaks:
        return d.tier_cost if cycle.shape.is_case else d.unit_cost
    costs, starts = [d.unit_cost, *d.break_cost], [0, *d.break_quantity]
    tier = disjunction(b, "tier", range(breaks + 1))
    for number in range(breaks):
        tier[number].up_to = pyo.Constraint(expr=quantity - starts[number + 1] <= 0)
        tier[number + 1].from_on = pyo.Constraint(expr=quantity - starts[number + 1] >= 0)
    price = define_by_case(b, "tier_cost", tier, dict(enumerate(costs)))
    if not cycle.shape.incremental:
        return price

    # The units below the tier cost more than its own price; that excess is spread over the order.
    steps = ((costs[number] - costs[number + 1]) * starts[number + 1] for number in range(breaks))
    excess = define_by_case(b, "tier_excess", tier, dict(enumerate(accumulate(steps, initial=0))))
    # In the first tier the excess is 0 and the order may be too, so the divisor is kept away from 0.
    spread = {number: quantity if number else starts[1] for number in tier}
    divisor = define_by_case(b, "tier_divisor", tier, spread, least=pyo.value(starts[1]))
    return price + excess / divisor
