"""Follow a vendor's stock and money through one lot, shipment by shipment, beside its buyers' cycles."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from formulations.checks.simulation.simulators import Simulation
from formulations.checks.simulation.stepping import Array
from formulations.errors import InputError
from formulations.problems.vendor import Vendor

_POINTS_A_LOT = 200


class Lot(NamedTuple):
    """One of the vendor's lots. Times are in years from its first shipments."""

    buyers: tuple[Any, ...]
    cycle_time: float
    quantity: float
    times: Array
    stock: Array
    """At those times. A shipment has two entries with the same time."""
    revenue: float
    components: dict[str, float]
    """The vendor's yearly costs, by name."""


@dataclass(frozen=True)
class ChainSimulation:
    """A chain's plan, stepped through time. Money is yearly, at each party's own cost of capital."""

    objective: float
    vendor_profit: float
    lots: list[Lot] = field(repr=False)
    """One lot for all buyers, or one for each."""
    buyers: dict[Any, Simulation] = field(repr=False)


def follow_chain(
    vendor: Vendor,
    buyers: Mapping[Any, Simulation],
    aims: Mapping[Any, str],
    shipments: Mapping[Any, int],
    *,
    one_lot: bool,
) -> ChainSimulation:
    """The vendor's side of these buyers' cycles. `aims` names the figure that each buyer optimises."""
    groups = [list(buyers)] if one_lot else [[name] for name in buyers]
    lots = [_lot(vendor, {name: buyers[name] for name in group}, shipments) for group in groups]
    profit = sum(lot.revenue - sum(lot.components.values()) for lot in lots)
    terms = ((-1 if aim == "profit" else 1) * getattr(buyers[name], aim) for name, aim in aims.items())
    return ChainSimulation(sum(terms) - profit, profit, lots, dict(buyers))


def _lot(vendor: Vendor, buyers: Mapping[Any, Simulation], shipments: Mapping[Any, int]) -> Lot:
    rate, speed = vendor.cost_of_capital, vendor.production_rate or 0.0
    cycles = [shipments[name] * run.cycle_time for name, run in buyers.items()]
    if not math.isclose(cycle := max(cycles), min(cycles), rel_tol=1e-6):
        raise InputError("shipments: the buyers' cycles times their shipments do not give one cycle")

    shipped: dict[float, float] = defaultdict(float)
    receipts = shipping = 0.0
    for name, run in buyers.items():
        invoice = run.price_paid * run.order_quantity
        for day in (cycle * (number / shipments[name]) for number in range(shipments[name])):
            shipped[day] += run.order_quantity
            shipping += vendor.shipment_cost * math.exp(-rate * day)
            for share, due in run.instalments:
                paid = share * invoice * math.exp(-vendor.bad_debt_rate * max(due, 0))
                receipts += paid * math.exp(-rate * (day + due))

    start = -shipped[0.0] / speed if speed else 0.0
    stop = start + sum(shipped.values()) / speed if speed else 0.0
    times, stock, held = _stock(vendor, shipped, start, stop, cycle)
    quantity = sum(shipped.values()) if speed else float(stock[1])
    if stock.min() < -1e-6 * quantity:
        raise InputError(f"production_rate = {speed:,.10g}: it cannot keep up with the shipments")

    offers = []
    for offer in vendor.supplier_terms.offers:
        price = vendor.unit_cost * offer.factor
        dues = ((part.share, start + part.due(vendor.lead_time)) for part in offer.instalments)
        purchase = price * quantity * sum(share * math.exp(-rate * due) for share, due in dues)
        holding = (vendor.holding_cost + vendor.holding_rate * price) * held
        offers.append({"purchase": purchase, "holding": holding})
    costs = {"ordering": vendor.order_cost * math.exp(-rate * start), "shipping": shipping}
    costs |= min(offers, key=lambda offer: sum(offer.values()))
    # The steady yearly payment that is worth as much as the cycle.
    years = -math.expm1(-rate * cycle) / rate if rate else cycle
    yearly = {name: cost / years for name, cost in costs.items()}
    return Lot(tuple(buyers), cycle, quantity, times, stock, receipts / years, yearly)


def _stock(
    vendor: Vendor, shipped: Mapping[float, float], start: float, stop: float, cycle: float
) -> tuple[Array, Array, float]:
    """The times, the stock, and its discounted unit-years. It is traced back from the empty store."""

    def change(time: float, state: Array, making: float) -> list[float]:
        return [making - vendor.decay_rate * state[0], -state[0] * math.exp(-vendor.cost_of_capital * time)]

    state, points = np.zeros(2), list[tuple[float, float]]()
    for late, early in pairwise(sorted({start, stop, *shipped, max(start + cycle, *shipped)}, reverse=True)):
        state[0] += shipped.get(late, 0.0)
        making = (vendor.production_rate or 0.0) if late <= stop else 0.0
        at = np.linspace(late, early, 2 + int(_POINTS_A_LOT * (late - early) / cycle))
        path = solve_ivp(change, (late, early), state, "DOP853", at, args=(making,), rtol=1e-11, atol=1e-11).y
        points += zip(at, path[0], strict=True)
        state = path[:, -1].copy()
    # A lot that is bought arrives, and its first shipments leave, in the same moment.
    points += [(start, state[0] + shipped.get(start, 0.0)), (start, 0.0)]
    times, stock = np.array(points[::-1]).T
    return times, stock, float(state[1])
