"""What is owed over one cycle, and the general model's yearly accounts.

Balances jump on due dates. So each takes, beside the times, `since`: the latest date whose payments
count as made. That gives either side of a jump exactly.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from formulations.checks.simulation.stepping import Array, Mesh
from formulations.checks.simulation.stock import Cycle, Policy
from formulations.errors import InputError
from formulations.problems.problem import Problem
from formulations.problems.uncertainty import service_key_of


@dataclass(frozen=True)
class Collection:
    """Customers pay `share` of the sales made during `covers`, `delay` later, but not before `date`."""

    share: float = 1.0
    delay: float = 0.0
    date: float = 0.0
    covers: tuple[float, float] = (0.0, math.inf)


@dataclass(frozen=True)
class Ledger:
    """Who owes what during a cycle. `instalments` are the supplier's, as (share, years from delivery).

    The lot is invoiced at 0. Backorders are invoiced, and sold, at the end of the cycle. A run of production
    is invoiced as a whole, with the backorders that it begins with.
    """

    cycle: Cycle
    price_paid: float
    instalments: tuple[tuple[float, float], ...]
    selling_price: float
    collections: tuple[Collection, ...] = (Collection(),)
    customer_dates: tuple[float, ...] = ()
    """Shown as the due dates where the only credit is the customers'."""

    @property
    def due_dates(self) -> tuple[float, ...]:
        """The dates on which the lot is paid for, in order."""
        return tuple(sorted(set(self.customer_dates or (due + 0.0 for _, due in self.instalments))))

    @property
    def dates(self) -> list[float]:
        """When a balance jumps, or its last payment arrives."""
        cycle = self.cycle
        dates = [invoiced + due for invoiced, _ in self._invoices for _, due in self.instalments]
        last_sales = [cycle.stockout_time, cycle.cleared, *(invoiced for invoiced, _ in self._invoices)]
        for part in self.collections:
            dates += [part.date, part.delay, *(sale + part.delay for sale in last_sales)]
        return dates

    def payables(self, since: Array) -> Array:
        """Money owed to the supplier. It is negative while a prepayment waits for its goods."""
        owed = np.zeros(since.shape)
        for invoiced, units in self._invoices:
            for share, due in self.instalments:
                owed += share * units * (1.0 * (since >= invoiced) - (since >= invoiced + due))
        return self.price_paid * owed

    def receivables(self, times: Array, since: Array) -> Array:
        """Money owed by customers."""
        end = self.cycle.cycle_time
        backorders = sum(
            part.share * ((end <= since) & (since < end + part.delay)) for part in self.collections
        )
        unpaid, _ = _unpaid_and_paid(self.cycle, self.collections, times, since)
        return self.selling_price * (unpaid + self.cycle.handed_over * backorders)

    @property
    def _invoices(self) -> list[tuple[float, float]]:
        cycle = self.cycle
        at_once = cycle.order_quantity if cycle.item.produced else cycle.lot
        backorders = [(cycle.cycle_time, cycle.handed_over)] if cycle.handed_over else []
        return [(0.0, at_once), *backorders]


def _unpaid_and_paid(
    cycle: Cycle, collections: Iterable[Collection], times: Array, since: Array
) -> tuple[Array, Array]:
    """The units sold from stock that customers have not yet paid for, and those that they have."""

    def billed(part: Collection, until: Array) -> Array:
        first, last = np.minimum(part.covers, cycle.stockout_time)
        return part.share * (cycle.sold(np.clip(until, first, last)) - cycle.sold.at(first))

    unpaid, paid = np.zeros(times.shape), np.zeros(times.shape)
    for part in collections:
        settled = times >= cycle.stockout_time + part.delay
        collected = billed(part, np.where(settled, math.inf, times - part.delay)) * (since >= part.date)
        unpaid += billed(part, times) - collected
        paid += collected
    return unpaid, paid


def yearly_accounts(problem: Problem, ledger: Ledger) -> tuple[float, dict[str, float]]:
    """The yearly revenue, and the yearly components of cost."""
    cycle, rate, price_paid = ledger.cycle, problem["cost_of_capital"], ledger.price_paid
    stockout, end, waits = cycle.stockout_time, cycle.cycle_time, cycle.item.backlog_fraction
    cleared, next_cycle = cycle.cleared, math.exp(-rate * end)
    echoes = [knot + part.delay for part in ledger.collections for knot in cycle.sold.knots]
    mesh = Mesh([*cycle.knots, *ledger.dates, *echoes, cleared, end + cleared], rate)
    times, worth = mesh.times, mesh.present_value

    own, rented = cycle.own(times), cycle.rented(times)
    late, made_late = cycle.handed_over * next_cycle, cycle.sold.at(cleared) * next_cycle

    # Until `cleared`, production serves the backlog. For this cycle's backlog, that is one cycle later.
    spans = (next_cycle, (0.0, cleared)), (1.0, (cleared, math.inf))
    weighted = [
        replace(part, share=weight * part.share, covers=span)
        for part in ledger.collections
        for weight, span in spans
    ]
    owed, banked = _unpaid_and_paid(cycle, weighted, times, times)
    financed, earning = _interest_bases(mesh, ledger, cycle.lot + made_late, own + rented + owed, banked)
    # A backorder is one unit that is sold as it arrives, on a clock that starts at that delivery.
    unpaid = sum((part.share * (times < part.delay) for part in ledger.collections), np.zeros(times.shape))
    paid = sum((part.share * (times > part.delay) for part in ledger.collections), np.zeros(times.shape))
    financed_each, earning_each = _interest_bases(mesh, ledger, 1.0, unpaid, paid)
    financed, earning = financed + late * financed_each, earning + late * earning_each

    paying = sum(share * math.exp(-rate * due) for share, due in ledger.instalments)
    collecting = sum(part.share * math.exp(-rate * part.delay) for part in ledger.collections)
    gain = mesh.present_gain
    served = next_cycle * gain(cycle.sold, 0, cleared)
    revenue = ledger.selling_price * (gain(cycle.sold, cleared, stockout) + served + late) * collecting
    waiting = worth(cycle.waiting(times)) + next_cycle * worth(cycle.queue(times))
    lost = gain(cycle.unmet, stockout, end) - gain(cycle.waiting, stockout, end)
    lost += (1 - waits) * next_cycle * gain(cycle.arriving, 0, cleared)

    def storage(key: str, level: Array) -> float:
        cost = cycle.item.formula_at(key, times) if key in cycle.item.formulas else problem[key] or 0
        return worth(cost * level)

    left = cycle.written_off
    components = {
        "ordering": problem["order_cost"],
        "purchase": price_paid * (cycle.lot + made_late + late - (left or 0.0)) * paying,
        **({} if left is None else {"write_off": price_paid * left * paying}),
        "holding": storage("holding_cost", own) + problem["holding_rate"] * price_paid * worth(own),
        "rented_holding": storage("rented_holding_cost", rented),
        "backlog": (problem["backlog_cost"] or 0.0) * waiting,
        "lost_sales": problem["lost_sale_cost"] * lost,
        "interest_charged": price_paid * problem["interest_charged"] * financed,
        "interest_earned": -ledger.selling_price * problem["interest_earned"] * earning,
    }
    if problem["backlog_cost"] is not None and not cycle.item.shortages:
        # It prices shortages by chance, which a cycle of mean demand does not show.
        del components["backlog"]
    # The steady yearly payment that is worth as much as the cycle.
    years = worth(1.0, cleared, end + cleared)
    return revenue / years, {name: amount / years + 0.0 for name, amount in components.items()}


def safety_stock(problem: Problem, policy: Policy | None, ledger: Ledger) -> tuple[float, dict[str, float]]:
    """The safety stock that lies under the cycle, and its yearly cost as a component."""
    key = service_key_of(problem.values)
    if key is None:
        return 0.0, {}
    held = (policy.decisions if policy and key != "safety_stock" else problem.values).get("safety_stock")
    if held is None:
        raise InputError(
            f"{key} leaves the safety stock open; simulate a result of solve or evaluate, or give "
            f"safety_stock in place of {key}"
        )
    rate = problem["cost_of_capital"]
    worth = ledger.price_paid * sum(share * math.exp(-rate * due) for share, due in ledger.instalments)
    on_price = problem["holding_rate"] + problem["interest_charged"]
    storage = problem["holding_cost"] + ledger.price_paid * on_price
    return held, {"safety_stock": held * (storage + worth * (rate + problem["decay_rate"]))}


def _interest_bases(
    mesh: Mesh, ledger: Ledger, lot: float, tied_up: Array, paid: Array
) -> tuple[float, float]:
    """Discounted unit-years that are financed after each due date, and that earn before it."""
    financed = earning = 0.0
    for share, due in ledger.instalments:
        financed += share * (mesh.present_value(lot, due, 0) + mesh.present_value(tied_up, max(due, 0)))
        earning += share * mesh.present_value(paid, 0, due)
    return financed, earning
