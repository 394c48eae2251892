"""What is known of an item before any order is chosen: its dates, price tiers, stock and needs."""

import datetime
import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from formulations.problems.dated import Account, Calendar, Stocked
from formulations.problems.general import small_order_offer, unit_holding_cost
from formulations.problems.price_breaks import surcharges
from formulations.problems.problem import Problem
from formulations.problems.terms import Offer
from formulations.problems.units import DAYS_A_YEAR

# A week that was written in years, as 0.019178, is a week.
_DAY_ROUNDING = 1e-3


class Clock(NamedTuple):
    calendar: Calendar
    cost_of_capital: float

    @property
    def years(self) -> float:
        """The length of a period."""
        return self.calendar.days / DAYS_A_YEAR

    def worth(self, date: datetime.date) -> float:
        return math.exp(-self.cost_of_capital * (date - self.calendar.start).days / DAYS_A_YEAR)

    def worth_in(self, period: int) -> float:
        return self.worth(self.calendar.date(period))

    def periods_up(self, years: float) -> int:
        return math.ceil((years * DAYS_A_YEAR - _DAY_ROUNDING) / self.calendar.days)

    def periods_down(self, years: float) -> int:
        return math.floor((years * DAYS_A_YEAR + _DAY_ROUNDING) / self.calendar.days)

    def order_periods(self, account: Account) -> list[int]:
        """Those of the plan in which the supplier takes orders, and the first one after it."""
        start, length = self.calendar.start, self.calendar.days
        day: float = ((account.next_order_date or start) - start).days
        step = max((account.order_every or 0) * DAYS_A_YEAR, 0)
        if abs(step - round(step)) < _DAY_ROUNDING:
            step = round(step)
        if day < 0:
            day = day % step if step else 0
        periods = [int(day // length)]
        while periods[-1] < self.calendar.periods:
            day += max(step, length)
            periods.append(int((day + 1e-9) // length))
        return periods


# A tier ends this far short of the next, so that a solver cannot take the wrong price at the break.
_SHORT_OF = 1e-5
_ROUNDING = 1e-9


class Tier(NamedTuple):
    least: float
    most: float
    price: float
    surcharge: float
    """With incremental breaks, what the first units cost beyond `price`."""
    offers: tuple[Offer, ...]


def packs_up(quantity: float, pack: float | None) -> float:
    return math.ceil(quantity / pack - _ROUNDING) * pack if pack and quantity < math.inf else quantity


def packs_down(quantity: float, pack: float | None) -> float:
    return math.floor(quantity / pack + _ROUNDING) * pack if pack and quantity < math.inf else quantity


def smallest_order(problem: Problem) -> float:
    return packs_up(max(problem["min_order"] or 0.0, problem["pack_size"] or 0.0), problem["pack_size"])


def tiers_of(problem: Problem) -> list[Tier]:
    """Those that `min_order`, `max_order` and the packs leave."""
    pack, tiers = problem["pack_size"], []
    least, most = smallest_order(problem), packs_down(problem["max_order"] or math.inf, pack)
    for tier in _priced(problem):
        end = packs_up(tier.most, pack) - pack if pack else tier.most * (1 - _SHORT_OF)
        tier = tier._replace(least=max(packs_up(tier.least, pack), least), most=min(end, most))
        if tier.least <= tier.most * (1 + _ROUNDING):
            tiers.append(tier._replace(most=max(tier.least, tier.most)))
    return tiers


def _priced(problem: Problem) -> Iterator[Tier]:
    terms, breaks = problem["supplier_terms"], dict(problem["price_breaks"] or ())
    small = small_order_offer(terms)
    credit_from = problem["credit_min_order"] if small else 0.0
    starts = sorted({0.0, credit_from, *breaks})
    prices = list(
        accumulate(starts, lambda price, start: breaks.get(start, price), initial=problem["unit_cost"])
    )[1:]
    is_incremental = problem["price_break_kind"] == "incremental"
    extra = surcharges(prices, starts) if is_incremental else [0.0] * len(starts)
    for start, end, price, surcharge in zip(starts, [*starts[1:], math.inf], prices, extra, strict=True):
        yield Tier(start, end, price, surcharge, (small,) if small and start < credit_from else terms.offers)


def holding_cost_of(problem: Problem) -> float:
    """The yearly cost of storing one unit, at the list price."""
    return unit_holding_cost(problem["holding_cost"], problem["holding_rate"], problem["unit_cost"])


class Level(NamedTuple):
    net: float
    lost: float


class Outlook:
    def __init__(self, item: Stocked, clock: Clock, order_periods: Sequence[int]) -> None:
        problem, periods = item.problem, clock.calendar.periods
        self.item, self.clock, self.periods = item, clock, periods
        self.pack: float | None = problem["pack_size"]
        self.tiers = tiers_of(problem)
        self.lead = clock.periods_up(problem["lead_time"])
        self.survival = math.exp(-problem["decay_rate"] * clock.years)
        self.holding_cost = holding_cost_of(problem)
        self._order_periods = order_periods
        self.orders = [period for period in order_periods if period + self.lead < periods and self.tiers]
        """The periods in which a line can be ordered."""
        self.before_first_delivery: list[Level] = []
        """The periods before any order can arrive."""
        net = item.on_hand
        for period in range(min(self.lead, periods)):
            stock = self.unaided(net, period)
            net = max(stock - item.demand(period), min(stock, 0.0))
            self.before_first_delivery.append(Level(net, net - stock + item.demand(period)))
        self.opening = net
        """The net stock with which the first period that an order can reach begins."""
        self.needs: dict[int, float] = {}
        """By period, the least that must arrive if every order is just in time."""
        for period in range(self.lead, periods):
            self.needs[period], net = self.need(net, period)
        self.least_left = net

    def survives(self, period: int) -> float:
        """The share of the last period's stock with which this one begins."""
        return self.survival if period else 1.0

    def unaided(self, net: float, period: int) -> float:
        """The stock before the period's demand, without a planned delivery."""
        return max(net, 0.0) * self.survives(period) + min(net, 0.0) + self.item.arriving(period)

    def need(self, net: float, period: int) -> tuple[float, float]:
        """What must arrive to keep the safety stock, and the stock that the period then ends with."""
        left = self.unaided(net, period) - self.item.demand(period)
        return max(self.item.safety_stock - left, 0.0), max(left, self.item.safety_stock)

    def shelf_caps(self, order: int) -> tuple[float, float]:
        """The stock just after that order's delivery is at most the larger of these."""
        item, arrival = self.item, order + self.lead
        if not item.problem["shelf_life"]:
            return math.inf, 0.0
        fresh = self.clock.periods_down(item.problem["shelf_life"])
        wait = self._order_periods[bisect_right(self._order_periods, order)] - order
        sold, until_next = (sum(map(item.demand, range(arrival, arrival + count))) for count in (fresh, wait))
        return sold, item.safety_stock + until_next + smallest_order(item.problem)
