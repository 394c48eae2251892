"""Each item's priced cost as a piecewise cubic of its cycle, so that a sweep need not search at each one.

Within one regime the figures are smooth. They are read from the compiled block at Chebyshev points in the
logarithm of the cycle, and a range is halved until the series through those points has converged.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from formulations.optimise.joint_orders.priced import (
    COST,
    CYCLE,
    FIGURES,
    OBJECTIVE,
    SPACE,
    VALUE,
    VARIABLE_COST,
    BlockPool,
    PricedBlock,
    price_on,
    with_prices,
)
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.compile.program import Data
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.regimes import Search

TERMS, _HALVINGS, _MOST_ROUGH = 24, 8, 3
_NODES = chebyshev.chebpts1(TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))
_COST_ERROR, _FIGURE_ERROR, _ROUNDING = 1e-8, 1e-7, 1e-12
# Curves with another decision are read anew at each price, so only their priced sum must be close.
_LOOSE_ERROR = 1e-4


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
