"""Uncertain demand made ready for a dated plan: what each item's shortage costs, and its curves."""

import math
from collections import defaultdict
from dataclasses import replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from formulations.forecasting.components import draw, exceeded_with, expected_shortage
from formulations.models.dated.clock import Clock
from formulations.models.dated.outlook import Outlook, holding_cost_of
from formulations.models.dated.tiers import smallest_order
from formulations.problems.dated import TAIL_CHANCE, Account, Risk, Situation, Spread, Stocked, Window
from formulations.problems.units import DAYS_A_YEAR
from formulations.tables.names import some

# A curve has its points where the chance of a shortage is these powers of the one that is aimed at.
POWERS = np.array(
    [0.01, 0.04, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35, 1.5, 1.7, 2, 2.5]
)
# So many draws of a projection run short at the chance that is aimed at, within these limits on all draws.
_SHORT_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 100, 2_000, 50_000
# Solvers take a flatter piece for level.
_LEAST_CHANCE = 1e-5
_FEW_POINTS = 6
DEFAULT_FILL_RATE = 0.95
# A unit that is left when the next delivery comes is a sign of weak demand, so it stays this much longer.
_OVERSTAY = 0.75
_MOST_YEARS_FOR_A_TARGET = 1.5
# A shortage beyond the target costs at least this many times the holding that would have prevented it.
_FIRMNESS = 10.0
# Even the longest lot is ordered before more than this share of a window's demand would be lost.
_MOST_ALLOWED = 0.7
# A week's demand_sd is at most this many times the week's forecast, or its root if that is more.
_MOST_VARIATION = 5.0
# The variances need no widening for a shortage that is as likely as this.
_BODY_CHANCE, _MOST_WIDENINGS = 0.25, 1.6
# Stock against rare, large sales outlasts the forecast that asked for it. Only a target is worth all of it.
_WIDENING_THAT_PAYS = 0.2
_WEEK = 7 / DAYS_A_YEAR

_NOTES = {
    "scaled": "The demand_sd of {} is far above what the forecast allows, so it is scaled down with it.",
    "default target": (
        f"There is no service target and no selling_price for {{}}, so the plan aims at a fill rate of "
        f"{DEFAULT_FILL_RATE:.0%}. Give fill_rate, or selling_price to let the plan weigh each lost sale."
    ),
    "capped": (
        f"The service target of {{}} would take more than {12 * _MOST_YEARS_FOR_A_TARGET:.0f} months of "
        "stock, so it is not met in full."
    ),
    "no margin": "The selling_price of {} is not above the unit_cost, so it does not pay to meet the demand.",
}


class Curve(NamedTuple):
    """Rising stocks, and the expected shortage with each."""

    stocks: np.ndarray
    shortages: np.ndarray

    def at(self, stock: float) -> float:
        """The shortage with that stock."""
        return float(np.interp(stock, self.stocks, self.shortages))

    def stock_for(self, shortage: float) -> float:
        """The least stock that leaves no more than that shortage, or else the highest."""
        return float(np.interp(-shortage, -self.shortages, self.stocks))

    def beyond(self, allowed: float, sales: float) -> "Curve":
        """The shortage beyond what is `allowed`. It is at least what the stock lacks of `sales`."""
        curve = self.convex()
        allowed = max(allowed, curve.shortages[-1]) if allowed else 0.0
        stocks = np.append(curve.stocks, [curve.stock_for(allowed), max(sales, curve.stocks[0])])
        shortages = np.maximum(np.interp(stocks, *curve) - allowed, sales - stocks)
        return Curve(stocks, shortages.clip(0.0, max(sales, 0.0))).convex()

    def thinned(self) -> np.ndarray:
        """A few of its stocks, the first and the last among them, for an order that will be planned again."""
        return self.stocks[np.unique(np.linspace(0, len(self.stocks) - 1, _FEW_POINTS).round().astype(int))]

    def through(self, stocks: np.ndarray) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The stocks and the shortages of the curve that joins its points at `stocks`."""
        stocks, shortages = Curve(stocks, np.interp(stocks, *self)).convex()
        return tuple(stocks.tolist()), tuple(shortages.tolist())

    def convex(self) -> "Curve":
        """The lower convex hull, as far as it falls."""
        kept: list[tuple[float, float]] = []
        for point in sorted(zip(self.stocks.tolist(), self.shortages.tolist(), strict=True)):
            if kept and _chance(kept[-1], point) < _LEAST_CHANCE:
                continue
            while len(kept) > 1 and _chance(kept[-2], kept[-1]) <= _chance(kept[-1], point) * (1 + 1e-6):
                kept.pop()
            kept.append(point)
        return Curve(*np.array(kept).T)


def _chance(low: tuple[float, float], high: tuple[float, float]) -> float:
    """The share of the units between two points that sell."""
    width = high[0] - low[0]
    return (low[1] - high[1]) / width if width > 1e-9 * (1 + abs(high[0])) else 0.0


class Demand:
    """An item's uncertain demand between any two days. `widening` multiplies all its variances."""

    def __init__(self, outlook: Outlook, spread: Spread, widening: float) -> None:
        item, calendar = outlook.item, outlook.clock.calendar
        periods = math.ceil((outlook.order_days[-1] + outlook.lead) / calendar.days) + 1
        means, given = [item.demand(t) for t in range(periods)], spread.variances[:periods]
        variances = [*given, *[sum(given) / len(given)] * (periods - len(given))]
        self._days = calendar.days * np.arange(periods + 1)
        self._means, self._variances = np.cumsum([0, *means]), widening * np.cumsum([0, *variances])
        self.outlook, self.level_error = outlook, spread.level_error * math.sqrt(widening)
        self.is_whole = item.whole_units
        self._late = item.problem["lead_time_sd"] * DAYS_A_YEAR

    def mean(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The expected demand from each start to its end."""
        return self._between(self._means, starts, ends)

    def variance(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Its variance, with the level's error and what an uncertain lead time adds."""
        mean = self.mean(starts, ends)
        return self._own_variance(starts, ends, self._late) + (self.level_error * mean) ** 2

    def levels(self, ordered: np.ndarray, ends: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """A row a window: 0, and the demands from its order to its end that have those `chances` or more."""
        mean, variance = self.mean(ordered, ends)[:, None], self.variance(ordered, ends)[:, None]
        levels = np.pad(exceeded_with(chances[:, None] ** POWERS, mean, variance), ((0, 0), (1, 0)))
        return np.ceil(levels) if self.is_whole else levels

    def beyond(self, levels: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """A row a stretch of days: its expected demand beyond each of its `levels`."""
        mean, variance = self.mean(starts, ends)[:, None], self.variance(starts, ends)[:, None]
        return expected_shortage(mean, variance, levels, self.is_whole)

    def curves(
        self, levels: np.ndarray, ordered: np.ndarray, starts: np.ndarray, ends: np.ndarray
    ) -> list[Curve]:
        """For each window, what is lost in it if its order fills the stock on hand and on order to `levels`.

        Each order can react to all sales before it, so only the spread from its own day on counts.
        """
        early, in_all = self.beyond(levels, ordered, starts), self.beyond(levels, ordered, ends)
        stocks = np.maximum(levels - self.mean(ordered, starts)[:, None] + early, 0.0)
        return [Curve(*pair) for pair in zip(stocks, np.maximum(in_all - early, 0.0), strict=True)]

    def project(self, end: int, chance: float) -> tuple[list[float], Curve]:
        """Follow today's stock to the first possible delivery, with the sales lost that it cannot meet.

        Returns:
            What each span until then is expected to lose, and what is lost from then to `end` as a function
            of the first order.
        """
        outlook = self.outlook
        *before, first = outlook.spans[: outlook.first + 1]
        edges = np.array([*(span.start for span in before), first.start, end])
        variances = self._own_variance(edges[:-1], edges[1:], np.append(np.zeros(len(before)), self._late))
        count = int(np.clip(_SHORT_DRAWS / chance, _FEWEST_DRAWS, _MOST_DRAWS))
        *sales, last = draw(
            self.mean(edges[:-1], edges[1:]), variances, self.level_error, self.is_whole, count
        )

        stock, expected, lost = np.full(count, outlook.item.on_hand), outlook.item.on_hand, []
        for span, demand in zip(before, sales, strict=True):
            stock, expected = stock + span.arriving, expected + span.arriving
            unmet = float(np.maximum(demand - stock, 0.0).mean())
            lost.append(min(max(unmet, span.demand - expected), span.demand))
            stock, expected = np.maximum(stock - demand, 0.0), expected - span.demand + lost[-1]

        lacking = np.sort(last - stock - first.arriving)
        orders = np.append(
            0.0, lacking[((1 - chance**POWERS) * count).astype(int).clip(max=count - 1)].clip(0)
        )
        orders = np.unique(np.ceil(orders) if self.is_whole else orders)
        return lost, Curve(orders, np.maximum(lacking - orders[:, None], 0.0).mean(axis=1))

    def _own_variance(self, starts: np.ndarray, ends: np.ndarray, late: np.ndarray | float) -> np.ndarray:
        """The variance if the level were known, where a delivery's day has the standard deviation `late`."""
        a_day = self.mean(starts, ends) / np.maximum(ends - starts, 1)
        return self._between(self._variances, starts, ends) + (a_day * late) ** 2

    def _between(self, totals: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.interp(ends, self._days, totals) - np.interp(starts, self._days, totals)


def with_risks(situation: Situation) -> Situation:
    """Give each item whose demand has a spread its `risk`, or a safety stock if it spoils."""
    clock, noted = Clock(situation.calendar, situation.cost_of_capital), defaultdict[str, list[Any]](list)

    def prepared(item: Stocked, account: Account, cycle: float) -> Stocked:
        spread, notes = _spread_of(item, clock)
        if spread is None or not (outlook := Outlook(replace(item, risk=None), clock, account)).tiers:
            return item
        exposure = _Exposure(
            outlook, spread, cycle, (account.order_cost + account.freight) / len(account.items)
        )
        ready = exposure.prepared()
        for note in {*notes, *exposure.notes}:
            noted[note].append(item.sku)
        return ready

    accounts = []
    for account in situation.accounts:
        cycle = _common_cycle(account, clock)
        accounts.append(
            replace(account, items=tuple(prepared(item, account, cycle) for item in account.items))
        )
    warnings = [said.format(some(noted[note], "item")) for note, said in _NOTES.items() if note in noted]
    return replace(situation, accounts=tuple(accounts), warnings=(*situation.warnings, *warnings))


def _spread_of(item: Stocked, clock: Clock) -> tuple[Spread | None, list[str]]:
    """The spread to plan for, if any, and the notes on it."""
    problem, mean = item.problem, fmean(item.forecast)
    if problem["safety_stock"] is not None or not mean:
        return None, []
    if item.spread and (any(item.spread.variances) or item.spread.level_error):
        return item.spread, []
    if not problem["demand_sd"] and not problem["lead_time_sd"]:
        return None, []
    a_week = mean * _WEEK / clock.years
    given, most = problem["demand_sd"] ** 2 * _WEEK, _MOST_VARIATION**2 * max(a_week**2, a_week)
    variances = tuple(min(given, most) / a_week * demand for demand in item.forecast)
    return Spread(variances), ["scaled"] if given > most else []


def _carrying_cost(item: Stocked, clock: Clock) -> float:
    """The yearly cost of keeping one unit: storage, capital and decay."""
    problem = item.problem
    return holding_cost_of(item) + (clock.cost_of_capital + problem["decay_rate"]) * problem["unit_cost"]


def _common_cycle(account: Account, clock: Clock) -> float:
    """Roughly the years between a supplier's orders, as its own costs and thresholds ask for."""
    yearly = [(item, fmean(item.forecast) / clock.years) for item in account.items]
    carrying = sum(demand * _carrying_cost(item, clock) for item, demand in yearly) + 1e-12
    value = sum(demand * item.problem["unit_cost"] for item, demand in yearly) + 1e-12
    with_freight, without = (
        math.sqrt(2 * (account.order_cost + freight) / carrying) for freight in (account.freight, 0.0)
    )
    until_free = (account.free_freight_from or math.inf) / value
    return min(max(without, min(with_freight, until_free), account.min_order_value / value), 1.0)


class _Days(NamedTuple):
    """For some windows: the day of the last order that reaches each, its first day, and its end."""

    ordered: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


class _Exposure:
    """One item's uncertain demand, with the service that is wanted of it.

    Attributes:
        interval: The days from its first chance to order to the next.
        lot: Roughly what it orders at a time, in units.
        step: Its pack, if it can order any number of them at no fixed cost. Otherwise 0.
        chance: Roughly how often the best stock runs out between two deliveries.
        notes: The keys of `_NOTES` that apply to it.
    """

    def __init__(self, outlook: Outlook, spread: Spread, cycle: float, shared_cost: float) -> None:
        item, problem, clock = outlook.item, outlook.item.problem, outlook.clock
        self.outlook, self.notes = outlook, set[str]()
        ordered, following, *_ = (*outlook.order_days, outlook.order_days[0] + clock.calendar.days)
        self.interval = following - ordered
        self.usual = _Days(*np.array([[ordered], [ordered + outlook.lead], [following + outlook.lead]]))

        self.yearly, carrying = fmean(item.forecast) / clock.years, _carrying_cost(item, clock) + 1e-9
        economic = min(math.sqrt(2 * problem["order_cost"] * self.yearly / carrying), self.yearly)
        a_window = self.yearly * self.interval / DAYS_A_YEAR
        chosen = max(economic, cycle * self.yearly)
        self.lot = max(chosen - a_window / 2, smallest_order(item), 0.0)
        is_free = not (problem["order_cost"] or cycle) and smallest_order(item) == item.pack
        self.step = item.pack if is_free and item.pack else 0.0
        self.waits = problem["backlog_cost"] is not None
        self.overstay = 0.0 if self.waits else _OVERSTAY * a_window / max(chosen, a_window)
        self.holding = (1 + self.overstay) * carrying * self.interval / DAYS_A_YEAR
        fixed = problem["order_cost"] + shared_cost
        self.full_cost = problem["unit_cost"] + 2 * fixed / max(self.lot, a_window)

        self.fill_rate, self.service_level = problem["fill_rate"], problem["cycle_service_level"]
        if not (self.fill_rate or self.service_level or self.waits or problem["selling_price"]):
            self.fill_rate = DEFAULT_FILL_RATE
            self.notes.add("default target")
        self.target = self.fill_rate or self.service_level
        self.price = (problem["selling_price"] or 2 * problem["unit_cost"]) + problem["lost_sale_cost"]
        margin = self.price - problem["unit_cost"]
        if self.waits:
            self.price = problem["backlog_cost"] / DAYS_A_YEAR
            margin = self.price * self.interval
        elif margin <= 0 and not self.target:
            self.notes.add("no margin")
        chance = 1 - self.target if self.target else self.holding / (self.holding + max(margin, 0.0))
        self.chance = min(max(chance, 1e-6 if self.target else 1e-4), 0.9)
        widenings = math.log(_BODY_CHANCE / self.chance) / math.log(_BODY_CHANCE / TAIL_CHANCE)
        widenings = min(max(widenings, 0.0), _MOST_WIDENINGS) * (1 if self.target else _WIDENING_THAT_PAYS)
        self.demand = Demand(outlook, spread, spread.tail**widenings)

    def prepared(self) -> Stocked:
        """The item with its risk, and with the buffer of its first delivery as its safety stock."""
        outlook, item, calendar = self.outlook, self.outlook.item, self.outlook.clock.calendar
        (levels,), (curve,) = self._curves(self.usual)
        (demand,), (until_next,) = (self.demand.mean(start, self.usual.ends) for start in self.usual[1::-1])
        aim = self._aim(levels, curve, self.usual, 0)

        perishes = outlook.decay_rate or outlook.ages or any(level.expired for level in outlook.idle)
        if perishes or not outlook.orders or (item.on_hand < 0 and not self.waits):
            # What spoils depends on the stock, which a curve of the stock alone cannot follow.
            buffer = max(aim - until_next, 0.0)
            if not self.target:
                buffer = min(buffer, self.yearly * outlook.life / DAYS_A_YEAR / 2)
            # It is kept at each period's end, and must still be there when a later delivery comes.
            wait = max((day + outlook.lead) % calendar.days for day in outlook.order_days[-2:])
            return replace(item, safety_stock=buffer + fmean(item.forecast) * wait / calendar.days)

        if self.waits:
            risk = Risk(tuple(self._waiting_windows()), self.price, waits=True)
            return replace(item, risk=risk, safety_stock=max(aim - until_next, 0.0))
        stock = float(np.interp(aim, levels, curve.stocks))
        price = self._price_of_the_target(curve, stock) if self.target else self.price
        risk = Risk(tuple(self._losing_windows(price)), price, overstay=self.overstay)
        return replace(item, risk=risk, safety_stock=max(stock - demand + curve.at(stock), 0.0))

    def _days(self, starts: list[int]) -> _Days:
        """The windows that begin on these days."""
        outlook = self.outlook
        arrivals = np.array([order.arrival for order in outlook.orders.values()])
        ordered = np.append([0, 0], arrivals[1:] - outlook.lead)[np.searchsorted(arrivals, starts, "right")]
        return _Days(ordered, np.array(starts), np.array([*starts[1:], outlook.clock.calendar.length]))

    def _chances(self, days: _Days) -> np.ndarray:
        """For each window, the chance of a shortage around which its curve needs the most points."""
        if not self.fill_rate:
            return np.full(len(days.starts), self.chance)
        # Lumpy demand misses much whenever it runs short, so it may run short less often.
        mean, variance = (
            moment(days.ordered, days.ends) for moment in (self.demand.mean, self.demand.variance)
        )
        return self.chance * np.clip(2 * mean**2 / (variance + 1e-12), 0.02, 1.0)

    def _curves(self, days: _Days) -> tuple[np.ndarray, list[Curve]]:
        levels = self.demand.levels(days.ordered, days.ends, self._chances(days))
        return levels, self.demand.curves(levels, *days)

    def _aim(self, levels: np.ndarray, curve: Curve, days: _Days, at: int) -> float:
        """The stock on hand and on order that a window's order aims at. A target orders below it."""
        if not self.target and not self.waits:
            return float(levels[np.argmin(self._costs(curve.stocks, curve, self.price))])
        if self.fill_rate:
            # After an order, the stock lies anywhere within a lot above that level.
            within_a_lot = levels[:, None] + self.lot * np.linspace(1 / 16, 15 / 16, 8)
            missed = np.interp(within_a_lot, levels, curve.shortages).mean(axis=1)
            aim = Curve(levels, missed).stock_for((1 - self.fill_rate) * curve.shortages[0])
        else:
            until_next = days.ordered[at], days.ends[at]
            aim = float(
                exceeded_with(self.chance, self.demand.mean(*until_next), self.demand.variance(*until_next))
            )
        lead = self.yearly * (days.ends[at] - days.ordered[at]) / DAYS_A_YEAR
        most = max(_MOST_YEARS_FOR_A_TARGET * self.yearly, 2 * lead) - smallest_order(self.outlook.item) / 2
        if aim > max(most, 0.0) and self.target:
            self.notes.add("capped")
        return max(min(aim, most), 0.0)

    def _price_of_the_target(self, curve: Curve, stock: float) -> float:
        """A price for shortages beyond the target that makes it pay to prevent them."""
        if smallest_order(self.outlook.item) > _MOST_YEARS_FOR_A_TARGET * self.yearly:
            return self.price
        step = 1e-3 * (1 + stock)
        chance = max((curve.at(stock) - curve.at(stock + step)) / step, self.chance / 20)
        return max(self.price, 2 * self.full_cost, self.full_cost + _FIRMNESS * self.holding / chance)

    def _losing_windows(self, price: float) -> list[Window]:
        """The windows of an item whose sales are lost: one for each early span, then one between arrivals."""
        outlook = self.outlook
        early, later = outlook.spans[: outlook.first], outlook.spans[outlook.first :]
        days = self._days([span.start for span in later if span.arriving or span.order is not None])
        lost, projected = self.demand.project(int(days.ends[0]), float(self._chances(days)[0]))
        windows = [
            Window(span.start, span.end, span.demand, units, (0.0,), (0.0,))
            for span, units in zip(early, lost, strict=True)
        ]
        stock = max(
            outlook.item.on_hand + sum(span.arriving - span.demand for span in early) + sum(lost), 0.0
        )
        demands = self.demand.mean(days.starts, days.ends).tolist()
        for at, (levels, curve, demand) in enumerate(zip(*self._curves(days), demands, strict=True)):
            start, end = int(days.starts[at]), int(days.ends[at])
            span, aim = outlook.span_on[start], self._stock_aimed_at(levels, curve, days, at)
            stock += outlook.spans[span].arriving
            buffer = max(aim - demand + curve.at(aim), 0.0)
            allowed = min(curve.at(aim), _MOST_ALLOWED * demand) if self.target else 0.0
            if at == 0:
                curve = Curve(stock + projected.stocks, projected.shortages)
                tolerated = min(allowed, curve.shortages[0])
            else:
                tolerated = min(allowed, self.chance * demand, curve.at(outlook.idle[span].delivered))
            curve = curve.beyond(allowed, demand - tolerated)
            points = curve.stocks if at == 0 else curve.thinned()

            if self.step:
                # With its corners where whole packs lead, the model's relaxation orders whole packs too.
                best = (
                    self._best_stock(curve, stock, price) if outlook.spans[span].order is not None else stock
                )
                points = _in_steps(points, best, self.step)
                stock = buffer = max(best - demand + tolerated + curve.at(best), 0.0)
            windows.append(Window(start, end, demand, tolerated, *curve.through(points), buffer))
        return windows

    def _stock_aimed_at(self, levels: np.ndarray, curve: Curve, days: _Days, at: int) -> float:
        """The stock that is expected after the delivery of an order that meets its aim."""
        return float(np.interp(self._aim(levels, curve, days, at), levels, curve.stocks))

    def _costs(self, stocks: np.ndarray, curve: Curve, price: float) -> np.ndarray:
        """What one window costs with each stock, if what it leaves saves a later purchase."""
        margin = price - self.outlook.item.problem["unit_cost"]
        return (margin + self.holding) * np.interp(stocks, *curve) + self.holding * stocks

    def _best_stock(self, curve: Curve, stock: float, price: float) -> float:
        """The cheapest stock for one window that whole packs can bring `stock` to."""
        packs = (curve.stocks[np.argmin(self._costs(curve.stocks, curve, price))] - stock) / self.step
        choices = stock + self.step * np.maximum([math.floor(packs), math.ceil(packs)], 0)
        return float(choices[np.argmin(self._costs(choices, curve, price))])

    def _waiting_windows(self) -> list[Window]:
        """The windows of an item whose customers wait: one for each span."""
        outlook, demand = self.outlook, self.demand
        days = self._days([span.start for span in outlook.spans])
        sold_before = demand.mean(days.ordered, days.starts)
        unaided = outlook.item.on_hand + np.cumsum([span.arriving for span in outlook.spans])
        unaided += sold_before - demand.mean(0 * days.starts, days.starts)
        levels = demand.levels(days.ordered, days.ends, self._chances(days))
        aims = levels[:, 1:][:, POWERS == 1][:, 0]
        levels = np.maximum(np.column_stack([unaided, levels]), unaided[:, None])
        waiting, windows = demand.beyond(levels, days.ordered, days.ends), []
        for at, span in enumerate(outlook.spans):
            curve = Curve(levels[at] - sold_before[at], waiting[at]).convex()
            points = curve.stocks if days.ordered[at] == 0 else curve.thinned()
            aim = float(aims[at] - sold_before[at])
            if self.step:
                packs = max(round((aim - points[0]) / self.step), 0)
                points = _in_steps(points, points[0] + self.step * packs, self.step)
            buffer = max(aim - span.demand, 0.0) if at >= outlook.first else 0.0
            windows.append(Window(span.start, span.end, span.demand, 0.0, *curve.through(points), buffer))
        return windows


def _in_steps(stocks: np.ndarray, centre: float, step: float) -> np.ndarray:
    """The first of `stocks`, and others near the rest that are whole steps from `centre`, and next to it."""
    steps = np.append(np.ceil((stocks[1:] - centre) / step - 1e-9), [-1, 0, 1])
    return np.unique(np.append(stocks[0], (centre + step * steps).clip(stocks[0])))
