"""Scale a MILP so that HiGHS can be trusted with it.

Its tolerances are absolute. Costs or bounds above a million give false optima and false infeasibility, and
huge bounds on whole numbers can stall it. All factors are powers of two, so scaling rounds nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from formulations.solvers.backends.highs_process import Array, Milp

LARGEST = 2.0**19
_SMALLEST = 2.0**7
_NEGLIGIBLE = 1e-7
"""A group whose bounds are all smaller holds only rounding errors."""


class Scaled(NamedTuple):
    """A scaled MILP. A column's value times its unit is the original's."""

    milp: Milp
    units: Array
    steps: Array
    """For a count that is too large to stay whole, the size of one in the scaled column. Otherwise 0."""


def power_of_two(sizes: Array | float) -> Array:
    """Round sizes up to powers of two."""
    return 2.0 ** np.ceil(np.log2(sizes))


def scaled(milp: Milp, groups: Array, cost_unit: float) -> Scaled:
    """Scale a MILP whose columns are bounded. Continuous columns of one group get the same unit."""
    sizes = np.maximum(np.abs(milp.low), np.abs(milp.high))
    is_relaxed = milp.whole & (sizes > LARGEST)
    whole, (_, group) = milp.whole & ~is_relaxed, np.unique(groups, return_inverse=True)
    largest = np.zeros(group.max(initial=0) + 1)
    np.maximum.at(largest, group[~milp.whole], sizes[~milp.whole])
    sizes = np.where(milp.whole, sizes, largest[group])
    sizes = np.where(whole | (sizes < _NEGLIGIBLE), LARGEST, sizes)
    units = power_of_two(sizes / sizes.clip(_SMALLEST, LARGEST))

    rows = sparse.csr_array(milp.rows @ sparse.diags_array(units))
    widest = np.zeros(rows.shape[0])
    np.maximum.at(widest, rows.tocoo().row, np.abs(rows.data) * ~whole[rows.indices])
    factors = 1 / power_of_two(np.where(widest > 0, widest, 1.0))
    result = Milp(
        cost=milp.cost * units / cost_unit,
        low=milp.low / units,
        high=milp.high / units,
        whole=whole,
        rows=sparse.csr_array(sparse.diags_array(factors) @ rows),
        row_low=milp.row_low * factors,
        row_high=milp.row_high * factors,
        offset=milp.offset / cost_unit,
    )
    return Scaled(result, units, is_relaxed / units)
