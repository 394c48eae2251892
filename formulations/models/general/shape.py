"""What decides the form of the general model's equations, as opposed to the numbers in them."""

from typing import NamedTuple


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
    threshold: bool
    """The last offer gives no credit, and is for orders too small for the others."""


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

    @property
    def demand_stops(self) -> list[int]:
        return sorted({0, self.ramp_end, self.decline, self.pieces})

    @property
    def stock_stops(self) -> list[int]:
        return sorted({*self.demand_stops, self.decay, *self.dues, *self.records})


class Paces(NamedTuple):
    discount: str
    decay: str
    decay_and_discount: str
    rented_decay: str
    rented_decay_and_discount: str


class Uncertainty(NamedTuple):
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


class Shape(NamedTuple):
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

    @property
    def catches_up(self) -> bool:
        """Each run of production begins by serving the customers who wait."""
        return self.backlog and bool(self.production)
