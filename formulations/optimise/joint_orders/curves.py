"""Blocks compiled with a price on each figure that they share, and their cost against the cycle.

An *entry* is one block: an item, or a supplier's purchase orders. A vector of *prices* has one for each of
FIGURES, and a block then minimises the priced sum of its figures.

Within one regime the figures are smooth. They are read from the compiled block at Chebyshev points in the
logarithm of the cycle, and a range is halved until the series through those points has converged.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.polynomial import chebyshev

from formulations.models.blocks import build
from formulations.models.formulation import Layout, formulation_of
from formulations.models.partners import add_purchase_orders
from formulations.models.toolkit.variables import Block
from formulations.optimise.item.compiled import Compiled
from formulations.problems.problem import Problem
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.compile.gdp import parts_of
from formulations.solvers.compile.program import Data, program_of
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.compile.tape import record
from formulations.solvers.search.lanes import Regions, lanes_of, tightened
from formulations.solvers.search.regimes import Search

FIGURES = (
    *("objective_term", "variable_cost", "cycle_time", "order_value", "average_payables"),
    *("space", "peak_space", "stock_value", "working_capital", "orders"),
)
OBJECTIVE, VARIABLE_COST, CYCLE, VALUE, PAYABLES, SPACE = range(6)
WATCHED = len(FIGURES) - CYCLE
"""The figures from the cycle on are also the program's last rows, so that Ipopt can tie them together."""

# Bounds the memory of one search.
_REGIMES_AT_ONCE = 20_000
TERMS, _HALVINGS, _MOST_ROUGH = 24, 8, 3
_NODES = chebyshev.chebpts1(TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))
_COST_ERROR, _FIGURE_ERROR, _ROUNDING = 1e-8, 1e-7, 1e-12
# Curves with another decision are read anew at each price, so only their priced sum must be close.
_LOOSE_ERROR = 1e-4


def price_on(figure: int, price: float = 1.0) -> Array:
    """A vector of prices in which only this figure has one."""
    return price * np.eye(len(FIGURES))[figure]


COST = price_on(OBJECTIVE)


def size_of(figures: Array, prices: Array) -> float:
    """What a difference in the priced sum of these rows is measured against. It leaves the goods out."""
    sizes = np.abs(figures).reshape(-1, len(FIGURES)).sum(axis=0)
    return float(sizes[VARIABLE_COST] * prices[OBJECTIVE] + sizes[CYCLE:] @ np.abs(prices[CYCLE:]))


class Entry(NamedTuple):
    """An item, or without a problem a supplier's purchase orders."""

    problem: Problem | None
    layout: Layout
    own_orders: bool = True


class PricedBlock:
    """The compiled block of one shape, whose objective is a priced sum of its figures.

    Its parameters start with the prices, the space of a unit, and whether its orders count.
    """

    def __init__(self, entry: Entry) -> None:
        model = pyo.ConcreteModel() if entry.problem is None else build(entry.problem)
        start = dict(enumerate([*COST.tolist(), 1.0, 1.0]))
        model.weight = pyo.Param(list(start), initialize=start, mutable=True, within=pyo.Reals)
        weights = list(model.weight.values())
        if entry.problem is None:
            block = model.supplier = pyo.Block()
            add_purchase_orders(block, entry.layout)
            figures = dict.fromkeys(FIGURES[:CYCLE], block.shared_cost)
            figures |= {"cycle_time": block.base_cycle, "orders": block.orders}
        else:
            block = model.item
            figures = _figures_of(block, *weights[len(FIGURES) :])
        self.lacks = set(FIGURES) - set(figures)
        terms = {f"priced:{name}": figures.get(name, 0) for name in FIGURES}
        objective = sum(price * term for price, term in zip(weights, terms.values(), strict=False))
        watched = list(terms.values())[CYCLE:]

        self.item: Compiled | None = None
        if entry.problem is None:
            weights += [block.data.component(name) for name in entry.layout.data]
            recording = record(parts_of(block), objective, [*terms.values()], watched=watched, first=weights)
            self.program, self._choice = program_of(recording.tape), [0] * len(recording.disjunctions)
        else:
            item = self.item = Compiled(block, objective, terms, watched=watched, first=weights)
            recording, self.program = item.recording, item.program
            offers = [at for at, options in enumerate(item.options) if options[0][0] == "offer"]
            self._choice = offers if item.formulation.offers else []
        self._parameters, self.options = recording.parameters, recording.tape.disjunctions
        self.cycle = next(at for at, one in enumerate(recording.variables) if one is figures["cycle_time"])

    def data(self, entries: Sequence[Entry]) -> Data:
        """The program's data for these entries, with a price on nothing but the objective."""
        if self.item is None:
            parameters, first = np.tile(self._parameters, (len(entries), 1)), len(FIGURES) + 2
            own = np.array([list(entry.layout.data.values()) for entry in entries])
            parameters[:, first : first + own.shape[1]] = own
            return self.program.data(parameters)
        data = self.item.data([entry.layout for entry in entries])
        weights = [(getattr(entry.problem, "unit_space", 1.0), entry.own_orders) for entry in entries]
        data.parameters[:, len(FIGURES) : len(FIGURES) + 2] = weights
        return data

    def offers(self, choices: Array) -> Array:
        """Each regime's offer, or for purchase orders its way of settling the freight."""
        return choices[:, self._choice[0]] if self._choice else np.zeros(len(choices), dtype=int)

    def in_regimes(self, data: Data, regimes: Array) -> Data:
        """The data, with each row held to the regime of that number."""
        for options in self.options:
            regimes, chosen = np.divmod(regimes, len(options))
            switches = np.eye(len(options))[chosen]
            data = data.within(list(options), switches, switches)
        return data

    def figures(self, x: Array, data: Data) -> Array:
        """FIGURES at these points."""
        return self.program.outputs(x, data.parameters)[1][:, : len(FIGURES)].copy()

    def best_at(self, data: Data, cycles: Array, ipopt: Ipopt) -> Array:
        """The variables at the best point with these cycles, for data that hold one regime each, or NaN."""
        data = data.within(self.cycle, cycles, cycles)
        x = np.full(data.low.shape, np.nan)
        with np.errstate(all="ignore"):
            boxes, kept = tightened(self.program, data, Regions(np.arange(len(x)), data.low, data.high))
            # Mostly the cycle settles everything, and there is nothing to search.
            free = (boxes.low < boxes.high)[:, self.program.kept].any(axis=1)
            if not free.all():
                lanes = lanes_of(self.program, data, boxes.take(~free))
                x[kept[~free]] = lanes.functions.variables(lanes.low, lanes.constants)[1]
        if free.any():
            search = Search(self.program, data.take(kept[free]), ipopt)
            best = search.best()
            x[kept[free][best >= 0]] = search.x[best[best >= 0]]
        return x


def _figures_of(item: Block, unit_space: Any, own_orders: Any) -> dict[str, Any]:
    figures = {name: item.component(name) for name in FIGURES if item.component(name) is not None}
    for name, stock in (("space", "average_stock"), ("peak_space", "peak_stock")):
        if item.component(stock) is not None:
            figures[name] = unit_space * item.component(stock)
    return {"variable_cost": item.objective_term} | figures | {"orders": own_orders / item.cycle_time}


def with_prices(data: Data, prices: Array) -> Data:
    """The data with other prices on the figures."""
    parameters = data.parameters.copy()
    parameters[:, : len(FIGURES)] = prices
    return data._replace(parameters=parameters)


@dataclass(frozen=True)
class _Shape:
    """Entries of equal shapes share a compiled block, which is built from any one of them."""

    key: Hashable
    example: Entry = field(compare=False)


@lru_cache(maxsize=512)
def _compiled(shape: _Shape) -> PricedBlock:
    return PricedBlock(shape.example)


class BlockPool:
    """All the entries of a table, numbered, and grouped by shape. Use it with LOCK held."""

    def __init__(self, entries: Sequence[Entry], ipopt: Ipopt) -> None:
        self.entries, self.ipopt = entries, ipopt
        members: dict[Hashable, list[int]] = {}
        for number, (problem, layout, _) in enumerate(entries):
            members.setdefault((problem and formulation_of(problem.model), layout.shape), []).append(number)
        self._shapes, self._blocks = list(members.items()), dict[int, tuple[PricedBlock, Data]]()
        self._group, self._place = np.zeros((2, len(entries)), dtype=int)
        for group, numbers in enumerate(members.values()):
            self._group[numbers], self._place[numbers] = group, range(len(numbers))

    def groups(self, numbers: Array) -> Iterator[tuple[Array, PricedBlock, Data]]:
        """Positions in `numbers` that have one shape and are few enough for one search, with their data."""
        groups = self._group[numbers]
        for group in np.unique(groups).tolist():
            if group not in self._blocks:
                key, members = self._shapes[group]
                priced = _compiled(_Shape(key, self.entries[members[0]]))
                self._blocks[group] = priced, priced.data([self.entries[number] for number in members])
            (priced, data), positions = self._blocks[group], np.flatnonzero(groups == group)
            size = max(_REGIMES_AT_ONCE // math.prod(map(len, priced.options)), 1)
            for part in np.split(positions, range(size, len(positions), size)):
                yield part, priced, data.take(self._place[numbers[part]])


class CostCurves(NamedTuple):
    """Pieces of curves, in the order of their entries. Cycles are given as logarithms."""

    entry: Array
    offer: Array
    choices: Array
    """The regime, as one number."""
    first: Array
    last: Array
    """The regime's range of cycles."""
    low: Array
    high: Array
    """The piece's part of that range."""
    series: Array
    """By piece, figure and term."""
    loose_stock: Array
    loose_value: Array
    """Whether another decision, such as a planned shortage, can move the stock or the value."""
    sound: Array
    """Whether every search behind the entry's pieces was complete."""

    def take(self, index: Array | slice) -> "CostCurves":
        """The pieces at these positions."""
        return CostCurves(*(array[index] for array in self))

    def of(self, entries: range) -> "CostCurves":
        """The pieces of these entries."""
        return self.take(slice(*np.searchsorted(self.entry, [entries.start, entries.stop])))

    def figures(self, pieces: Array, cycles: Array) -> Array:
        """The figures of each piece at its cycle."""
        low, high = self.low[pieces], self.high[pieces]
        share = np.clip((cycles - low) / np.maximum(high - low, 1e-300), 0, 1)
        terms = np.cos(np.arccos(2 * share - 1)[:, None] * np.arange(TERMS))
        return np.einsum("pft,pt->pf", self.series[pieces], terms)


def error_of(series: Array) -> Array:
    """An estimate of how far each series can be off."""
    return np.abs(series[..., -3:]).sum(axis=-1)


def joined(parts: Sequence[CostCurves]) -> CostCurves:
    """The pieces of several sets of curves, in the order of their entries."""
    curves = CostCurves(*map(np.concatenate, zip(*parts, strict=True)))
    return curves.take(np.argsort(curves.entry, kind="stable"))


def outline(priced: PricedBlock, data: Data, entries: Array, ipopt: Ipopt) -> CostCurves:
    """One piece for each regime that has a feasible cycle, as yet without its series."""
    shortest, longest = (
        Search(priced.program, with_prices(data, price_on(CYCLE, sign)), ipopt) for sign in (1, -1)
    )
    ends = np.array([shortest.x[:, priced.cycle], longest.x[:, priced.cycle]])
    sound = np.ones(len(entries), dtype=bool)
    sound[shortest.source[[*shortest.failures, *longest.failures]]] = False
    sound[shortest.source[np.isnan(ends).sum(axis=0) == 1]] = False
    found = np.flatnonzero(np.isfinite(ends).all(axis=0))
    source, choices = shortest.source[found], shortest.choices[found]
    numbers = choices @ np.cumprod([1, *map(len, priced.options)])[:-1]
    first, last = np.log(np.sort(ends[:, found], axis=0))

    # Whether anything but the cycle is free shows when a price on the stock or the value moves the figures.
    loose = np.zeros((2, len(found)), dtype=bool)
    if len(found):
        held = priced.in_regimes(data.take(source), numbers)
        cycles = np.exp(first + 0.75 * (last - first))
        plain, *pushed = (
            priced.figures(priced.best_at(with_prices(held, prices), cycles, ipopt), held)
            for prices in (COST, price_on(SPACE) + price_on(SPACE + 2), price_on(VALUE, -1))
        )
        for at, watched in enumerate((slice(VALUE, len(FIGURES)), slice(VALUE, VALUE + 1))):
            moved = [~np.isclose(one[:, watched], plain[:, watched], rtol=1e-6, atol=0) for one in pushed]
            loose[at] = np.any(moved, axis=(0, 2))
    series = np.zeros((len(found), len(FIGURES), 0))
    offers = priced.offers(choices)
    return CostCurves(
        entries[source], offers, numbers, first, last, first, last, series, loose[0], loose[1], sound[source]
    )


def fitted(pool: BlockPool, outlines: CostCurves, prices: Array) -> CostCurves:
    """The pieces with their series. `prices`, by piece, settle the decisions other than the cycle."""
    parts = [outlines.take(slice(0))._replace(series=np.zeros((0, len(FIGURES), TERMS)))]
    for at, priced, data in pool.groups(outlines.entry):
        curves = outlines.take(at)
        data = with_prices(priced.in_regimes(data, curves.choices), prices[at])
        regime = np.arange(len(at))
        for halvings_left in reversed(range(_HALVINGS + 1)):
            curves, converged = _sampled(priced, data, curves, pool.ipopt)
            # A kink spoils one piece. Where many stay rough it is noise, which halving does not cure.
            converged |= np.bincount(regime, ~converged)[regime] > _MOST_ROUGH
            if not halvings_left or pool.ipopt.out_of_time():
                converged[:] = True
            parts.append(curves.take(converged))
            again = np.repeat(np.flatnonzero(~converged), 2)
            if not len(again):
                break
            curves, data, regime = curves.take(again), data.take(again), regime[again]
            curves.high[::2] = curves.low[1::2] = (curves.low[::2] + curves.high[::2]) / 2
    curves = joined(parts)
    broken = ~np.isfinite(curves.series).all(axis=(1, 2))
    curves.sound[np.isin(curves.entry, curves.entry[broken])] = False
    return curves.take(~broken)


def _sampled(priced: PricedBlock, data: Data, curves: CostCurves, ipopt: Ipopt) -> tuple[CostCurves, Array]:
    """The pieces with their series, and whether each has converged."""
    cycles = np.exp(curves.low[:, None] + (curves.high - curves.low)[:, None] * (_NODES + 1) / 2)
    data = data.take(np.repeat(np.arange(len(cycles)), TERMS))
    figures = priced.figures(priced.best_at(data, cycles.ravel(), ipopt), data)
    figures = figures.reshape(len(cycles), TERMS, len(FIGURES)).transpose(0, 2, 1)
    with np.errstate(all="ignore"):
        curves = curves._replace(series=figures @ _TO_SERIES.T)
        typical = np.median(np.abs(figures), axis=2)
        allowed = np.where(curves.loose_stock[:, None], _LOOSE_ERROR, _FIGURE_ERROR) * typical
        figures_close = (error_of(curves.series) <= allowed + _ROUNDING)[:, CYCLE:].all(axis=1)
        prices = data.parameters[::TERMS, : len(FIGURES)]
        typical[:, OBJECTIVE] = typical[:, VARIABLE_COST] + _ROUNDING / _COST_ERROR * typical[:, OBJECTIVE]
        error = error_of(np.einsum("pft,pf->pt", curves.series, prices))
        sum_close = error <= _COST_ERROR * (typical * np.abs(prices)).sum(axis=1) + _ROUNDING
        return curves, (figures_close & sum_close) | np.isnan(figures).all(axis=(1, 2))


# Over the widest range of cycles, a cubic on each of this many cells is off by less than 1e-9.
_CELLS = 512
_GRID = np.linspace(-1, 1, _CELLS + 1)
_HEIGHT, _SLOPE, _BEND = (
    chebyshev.chebval(_GRID, chebyshev.chebder(np.eye(TERMS), order, scl=2 / _CELLS)) for order in range(3)
)


class Valleys:
    """The priced curves, cut at their peaks into parts that each have one minimum.

    The arrays have one entry a valley. Cycles are given as logarithms.
    """

    def __init__(self, curves: CostCurves, prices: Array) -> None:
        series = np.einsum("pft,f->pt", curves.series, prices)
        # Lowered by its error, a series stays below the true cost.
        series[:, 0] -= error_of(series)
        self._start, self._cell = curves.low, np.maximum(curves.high - curves.low, 1e-300) / _CELLS
        self._costs = series @ _HEIGHT, series @ _SLOPE
        self._values = curves.series[:, VALUE] @ _HEIGHT, curves.series[:, VALUE] @ _SLOPE

        slopes = self._costs[1]
        rising = slopes > 1e-13 * np.abs(self._costs[0])
        piece, cell = np.nonzero(rising[:, :-1] != rising[:, 1:])
        before, after = slopes[piece, cell], slopes[piece, cell + 1]
        share = np.clip(before / np.where(before == after, 1, before - after), 0, 1)
        turns, peak = curves.low[piece] + (cell + share) * self._cell[piece], rising[piece, cell]

        self.piece = np.concatenate([np.arange(len(series)), piece[peak]])
        self.low = np.concatenate([curves.low, turns[peak]])
        order = np.lexsort((self.low, self.piece))
        self.piece, self.low = self.piece[order], self.low[order]
        continued = np.append(self.piece[1:] == self.piece[:-1], False)
        self.high = np.where(continued, np.roll(self.low, -1), curves.high[self.piece])
        every = np.arange(len(self.piece))
        self.bottom = np.where(self.cost(every, self.low) <= self.cost(every, self.high), self.low, self.high)
        self.bottom[(piece + np.cumsum(peak))[~peak]] = turns[~peak]

        # The largest curvature between each cell and the bottom.
        per_cycle = np.maximum(self._cell, 1e-12)[:, None] ** -2.0
        bends = np.maximum(series @ _BEND, 0) * per_cycle
        bends = np.maximum(bends[:, :-1], bends[:, 1:])[self.piece]
        side = np.arange(_CELLS) - self._place(every, self.bottom)[0][:, None]
        self._bends = np.maximum(
            np.maximum.accumulate(bends * (side >= 0), axis=1),
            np.maximum.accumulate((bends * (side <= 0))[:, ::-1], axis=1)[:, ::-1],
        )
        bulges = np.maximum(-curves.series[:, VALUE] @ _BEND, 0) * per_cycle
        self.value_bulge = bulges.max(axis=1)[self.piece]

    def cost(self, valleys: Array, cycles: Array) -> Array:
        """The priced cost in each valley at its cycle."""
        return self._cubic(self._costs, valleys, cycles)

    def value(self, valleys: Array, cycles: Array) -> Array:
        """The order's value in each valley at its cycle."""
        return self._cubic(self._values, valleys, cycles)

    def bend(self, valleys: Array, cycles: Array) -> Array:
        """No less than the curvature of the cost anywhere between this cycle and the bottom."""
        return self._bends[valleys, self._place(valleys, cycles)[0]]

    def _place(self, valleys: Array, cycles: Array) -> tuple[Array, Array]:
        piece = self.piece[valleys]
        place = np.minimum(np.maximum((cycles - self._start[piece]) / self._cell[piece], 0), _CELLS)
        cell = np.minimum(place.astype(int), _CELLS - 1)
        return cell, place - cell

    def _cubic(self, table: tuple[Array, Array], valleys: Array, cycles: Array) -> Array:
        cell, t = self._place(valleys, cycles)
        at = self.piece[valleys] * (_CELLS + 1) + cell
        height, slope, next_slope = table[0].take(at), table[1].take(at), table[1].take(at + 1)
        rise = table[0].take(at + 1) - height
        return height + t * (rise + (1 - t) * ((slope - rise) * (1 - t) - (next_slope - rise) * t))
