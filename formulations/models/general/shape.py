"""What decides the form of the general model's equations, and the limits on their size."""

from functools import lru_cache
from typing import NamedTuple

from formulations.errors import InputError
from formulations.models.toolkit.calculus import NODES_FOR_CUBICS, ZERO, Pace
from formulations.models.toolkit.graded import Rule, rule_for
from formulations.problems.formulas.sections import Section


class Credit(NamedTuple):
    """The supplier's offers over their distinct due dates, and the customers' lags."""

    offers: tuple[str, ...]
    """Each offer's label."""
    last_dues: tuple[int, ...]
    """Each offer's last due date, as an index into the due dates."""
    prepaid: tuple[bool, ...]
    """For each due date, whether it comes before delivery."""
    lagged: tuple[bool, ...]
    """For each customers' instalment, whether it comes after the sale."""
    tiers: tuple[int, ...] = ()
    """Where the terms depend on the order's size: for each offer, the range of sizes that it is open to."""


class Cuts(NamedTuple):
    """Where the time axis is cut. An event is given as the index of the first piece after it."""

    pieces: int
    decay: int
    ramp_end: int
    decline: int
    dues: tuple[int, ...]
    """Each due date m; empty without simple interest."""
    collections: tuple[int, ...]
    """Each m - n, by due date and then by customers' lag: sales before it are collected before m."""
    records: tuple[int, ...]
    """Starts and ends of the stretches in which production lifts stock to new heights."""
    demand_switches: tuple[int, ...] = ()
    """Where the formula for demand switches."""
    stock_switches: tuple[int, ...] = ()
    """Where another formula switches. If sales depend on the stock, also wherever sales are cut."""

    @property
    def demand_stops(self) -> list[int]:
        """The cuts at which demand changes its formula."""
        return sorted({0, self.ramp_end, self.decline, *self.demand_switches, self.pieces})

    @property
    def stock_stops(self) -> list[int]:
        """The cuts at which the stock, or the interest on it, changes its formula."""
        return sorted({*self.demand_stops, self.decay, *self.dues, *self.records, *self.stock_switches})


class Paces(NamedTuple):
    """Which form of `Rate.span` is accurate for each rate."""

    discount: Pace
    decay: Pace
    decay_and_discount: Pace
    rented_decay: Pace
    rented_decay_and_discount: Pace


class Uncertainty(NamedTuple):
    """What decides the form of the equations for safety stock."""

    service: str
    """The key that sets the safety stock."""
    gamma: bool
    up_to: bool
    """Stock is filled up to a level once a cycle, and not reordered at a point."""
    reviewed: bool
    lead_time: bool
    perishable: bool
    expires: bool
    """Chance leaves some units unsold at the end of their shelf life."""
    linked: bool
    lumpy: bool
    """Gamma demand until the next delivery is known to have a small shape."""


class Formulas(NamedTuple):
    """The formulas that are no plain numbers, and the rule by which those in time are integrated."""

    decisions: Section
    """For each, None; or where a formula takes a root that vanishes at a bound, the grading at each bound."""
    decided: Section
    """The formula of each key that follows a decision or a linked parameter, and not the time."""
    timed: Section
    """For each key that changes during the cycle: its formula, and the cut at each of its switches."""
    yearly_costs: Section
    constraints: Section
    orders: tuple[int, int] | None = None
    """Of the grading at either end of a stretch. None where the stock has closed forms."""
    refinement: int = 0

    @property
    def rule(self) -> Rule:
        """The rule of quadrature for the formulas in time."""
        return rule_for(*(self.orders or (1, 1)), self.refinement)


class Shape(NamedTuple):
    """All that decides the form of the equations. Problems of one shape share a compiled model."""

    cuts: Cuts
    paces: Paces
    nodes: int
    credit: Credit
    degree: int
    """Of the polynomial by which demand grows."""
    plateau: bool
    production: str
    """"rate", "multiple" or ""."""
    rents: bool
    backlog: bool
    breaks: int
    incremental: bool
    limits: tuple[str, ...]
    objective: str
    writes_off: bool = False
    """No allowed order fits the shelf life, so some of the smallest may be left when it ends."""
    uncertainty: Uncertainty | None = None
    moving: tuple[str, ...] = ()
    """Which of supplier_credit and customer_credit an outer model decides."""
    is_case: bool = False
    """The tier's cost and what a sale is credited with are data, and so is the offer if `credit` has none."""
    formulas: Formulas | None = None

    @property
    def is_sampled(self) -> bool:
        """Formulas leave the stock without a closed form."""
        return self.formulas is not None and self.formulas.orders is not None

    @property
    def catches_up(self) -> bool:
        """Each run of production begins by serving the customers who wait."""
        return self.backlog and bool(self.production)


MOST_CASES = 20_000
# The nodes set the memory that compiling takes, and each case evaluates all of them.
MOST_NODES, MOST_NODES_IN_ALL_CASES = 20_000, 20_000_000
# Without simple interest, this few cases cannot reach a limit.
_FEW_CASES = 100

_FEWER = (
    "give fewer price breaks or instalments, or use cost_of_capital in place of interest_charged and "
    "interest_earned"
)


@lru_cache(maxsize=4096)
def check_size(shape: Shape) -> None:
    """Refuse a problem whose cases or integrals would take too long to build."""
    cuts = shape.cuts
    cases = len(shape.credit.offers) * (shape.breaks + 1) * cuts.pieces
    if shape.rents or shape.production:
        cases *= len(cuts.stock_stops) - 1
    if shape.backlog:
        cases *= (len(cuts.demand_stops) - 1) * (cuts.pieces if shape.production else 1)
    if cases <= _FEW_CASES and not cuts.dues:
        return
    if cases > MOST_CASES:
        raise InputError(
            f"supplier_terms, customer_terms and price_breaks: together they give {cases:,} cases, past the "
            f"limit of {MOST_CASES:,}; {_FEWER}"
        )
    nodes, most = _nodes_in(shape), min(MOST_NODES, MOST_NODES_IN_ALL_CASES // cases)
    if nodes > most:
        raise InputError(
            f"supplier_terms, customer_terms, price_breaks and the rates: together they give {cases:,} cases "
            f"with {nodes:,} quadrature nodes each, past the limit of {most:,} nodes; {_FEWER}. Fast decay "
            "or decline takes more nodes, and a lower max_cycle takes fewer"
        )


def _nodes_in(shape: Shape) -> int:
    """Roughly how many points of quadrature the block's integrals have."""
    cuts, paces = shape.cuts, shape.paces

    def in_sales(pieces: int) -> int:
        polynomial = min(pieces, cuts.decline) if paces.discount == ZERO else 0
        return polynomial * NODES_FOR_CUBICS + (pieces - polynomial) * shape.nodes

    # Each pair of a due date and a customers' instalment has an integral in every piece before that date.
    sales = in_sales(cuts.pieces) + len(shape.credit.lagged) * sum(map(in_sales, cuts.dues))
    stock = 2 * (len(cuts.stock_stops) - 1) * shape.nodes * (2 if shape.rents or shape.production else 1)
    return sales * (1 + shape.catches_up) + stock
