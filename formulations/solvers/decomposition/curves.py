"""Each cluster's least cost as a function of its tied variables, bounded from below by lines.

A *mode* gives a value to each of a cluster's small whole numbers. At most one other tied variable is left:
its *axis*. The axis is cut into *cells*. On each, a search over the axis and the policy together finds how
far the cost dips below its chord, so the line is a true bound whatever the curve's shape.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.columns import Family, Least
from formulations.solvers.decomposition.master import Shared
from formulations.solvers.decomposition.search_state import Column, Standing

_MOST_VALUES, _MOST_MODES = 12, 64
_FIRST_CELLS = 3
_NARROWEST = 1e-11


@dataclass(eq=False)
class Curve:
    family: Family
    member: int
    switches: Array
    """The positions of the mode's variables among the family's shared rows."""
    position: int
    """That of the axis, or -1."""
    tied: Array
    """The linear variable that is tied at each position."""
    span: tuple[float, float]
    """The bounds of the axis."""

    @property
    def axis(self) -> int:
        return int(self.tied[self.position]) if self.position >= 0 else -1


class Point(NamedTuple):
    curve: Curve
    mode: tuple[float, ...]
    at: float


@dataclass(eq=False)
class Cell:
    curve: Curve
    mode: tuple[float, ...]
    start: float
    end: float
    low: float = np.nan
    high: float = np.nan
    """The part of it in which policies lie."""
    slope: float = 0.0
    intercept: float = np.inf
    """Infinite for a cell without a policy."""
    dip: float = np.nan
    """Where the cost touches the line."""


def curves_of(families: list[Family], shared: Shared) -> list[Curve] | None:
    """None if some cluster has two axes, one without bounds, or too many modes."""
    curves = []
    for family in families:
        for member, tied in enumerate(shared.tied[family.rows]):
            ties = np.flatnonzero(tied >= 0)
            sizes = (shared.high - shared.low)[tied[ties]] + 1
            small = shared.whole[tied[ties]] & (sizes <= _MOST_VALUES)
            if (~small).sum() > 1 or not np.isfinite(sizes).all() or sizes[small].prod() > _MOST_MODES:
                return None
            position = int(np.append(ties[~small], -1)[0])
            span = (shared.low[tied[position]], shared.high[tied[position]]) if position >= 0 else (0.0, 0.0)
            curves.append(Curve(family, member, ties[small], position, tied, span))
    return curves


class Cells:
    """`prices` weigh the shared rows that hold nonlinear terms, which then count as a cost."""

    def __init__(self, curves: list[Curve], shared: Shared, standing: Standing, prices: Array) -> None:
        self.shared, self.standing, self.prices = shared, standing, prices
        self.slack: float | None = None
        """What a proof may give up in each cell. None: there are no proofs yet."""
        self._known: dict[Point, tuple[float, Array]] = {}
        self.cells = [cell for curve in curves for cell in self._first_cells(curve)]
        self.bound(self.cells)

    def _first_cells(self, curve: Curve) -> list[Cell]:
        shared, cuts = self.shared, np.zeros(2)
        if curve.axis >= 0:
            low, high = curve.span
            # Costs bend most at small values.
            cuts = low + (high - low) * np.linspace(0, 1, _FIRST_CELLS + 1) ** (3 if low >= 0 else 1)
            cuts = np.append(np.unique(np.round(cuts) if shared.whole[curve.axis] else cuts)[:-1], high)
            cuts = np.repeat(cuts, 2) if len(cuts) == 1 else cuts
        values = (
            np.arange(shared.low[at], shared.high[at] + 1).tolist() for at in curve.tied[curve.switches]
        )
        return [Cell(curve, mode, *ends) for mode in product(*values) for ends in pairwise(cuts.tolist())]

    def costs(self, points: Sequence[Point]) -> Array:
        new = [point for point in dict.fromkeys(points) if point not in self._known]
        found = self._search([Cell(curve, mode, at, at) for curve, mode, at in new], 1.0, np.zeros(len(new)))
        self._known |= {point: (float(one.value), one.x) for point, one in zip(new, found, strict=True)}
        return np.array([self._known[point][0] for point in points])

    def columns(self, points: Sequence[Point]) -> list[Column] | None:
        if not np.isfinite(self.costs(points)).all():
            return None
        by_family = defaultdict(list)
        for point in points:
            by_family[id(point.curve.family)].append(point)
        return [
            column
            for own in by_family.values()
            for column in own[0].curve.family.columns(
                np.array([point.curve.member for point in own]),
                np.array([self._known[point][1] for point in own]),
            )
        ]

    def split(self, cuts: dict[Cell, list[float]]) -> bool:
        """Cut cells at these places and where their cost dips. Says whether any could be cut."""
        parts: dict[Cell, list[Cell]] = {}
        for cell, places in cuts.items():
            whole = cell.curve.axis >= 0 and self.shared.whole[cell.curve.axis]
            edge = max(1e-7 * (cell.high - cell.low), _NARROWEST * max(abs(cell.low), abs(cell.high)))
            for wanted in ([*places, cell.dip], [(cell.low + cell.high) / 2]):
                inside = sorted({round(at) if whole else at for at in wanted if np.isfinite(at)})
                if inside := [at for at in inside if cell.low + edge < at < cell.high - edge]:
                    ends = pairwise([cell.start, *inside, cell.end])
                    parts[cell] = [Cell(cell.curve, cell.mode, *pair) for pair in ends]
                    break
        self.cells = [part for cell in self.cells for part in parts.get(cell, [cell])]
        self.bound([part for own in parts.values() for part in own])
        return bool(parts)

    def bound(self, cells: list[Cell]) -> None:
        """Give each cell its line."""
        for cell in cells:
            cell.low, cell.high, cell.intercept = cell.start, cell.end, np.inf
        ragged = [
            cell for cell, ends in zip(cells, self._at_ends(cells), strict=True) if np.isinf(ends).any()
        ]
        ragged = [cell for cell in ragged if cell.low < cell.high]
        for side in (1.0, -1.0):
            edges = self._search(ragged, 0.0, np.full(len(ragged), side), self.slack and 1e-9)
            for cell, edge in zip(ragged, edges, strict=True):
                place = np.clip(side * edge.floor, cell.low, cell.high) if np.isfinite(edge.value) else np.nan
                cell.low, cell.high = (place, cell.high) if side > 0 else (cell.low, place)
            ragged = [cell for cell in ragged if cell.low <= cell.high]
        cells = [cell for cell in cells if cell.low <= cell.high]

        ends = self._at_ends(cells)
        widths = np.array([cell.high - cell.low for cell in cells])
        slopes = np.nan_to_num((ends[:, 1] - ends[:, 0]) / widths, nan=0, posinf=0, neginf=0)
        for cell, slope, own in zip(cells, slopes.tolist(), ends, strict=True):
            cell.slope, cell.intercept = slope, float(min(own - slope * np.array([cell.low, cell.high])))
        wide = [cell for cell in cells if cell.low < cell.high or self.slack]
        for cell, found in zip(
            wide, self._search(wide, 1.0, -np.array([cell.slope for cell in wide]), self.slack), strict=True
        ):
            if found.floor < cell.intercept and cell.curve.axis >= 0:
                cell.dip = float(found.x[cell.curve.family.copy_in(cell.curve.position)])
            cell.intercept = min(cell.intercept, float(found.floor))
            if (
                cell.low == cell.high
                and found.value < self._known[point := Point(cell.curve, cell.mode, cell.low)][0]
            ):
                self._known[point] = float(found.value), found.x

    def _at_ends(self, cells: list[Cell]) -> Array:
        points = [Point(cell.curve, cell.mode, at) for cell in cells for at in (cell.low, cell.high)]
        return self.costs(points).reshape(-1, 2)

    def _search(
        self, cells: list[Cell], weight: float, tilts: Array, slack: float | None = None
    ) -> list[Least]:
        """The least of weight x cost + tilt x axis, in each cell."""
        by_family, found = defaultdict(list), dict[int, Least]()
        for at, cell in enumerate(cells):
            by_family[id(cell.curve.family)].append(at)
        for indices in by_family.values():
            family = cells[indices[0]].curve.family
            members = np.array([cells[at].curve.member for at in indices])
            low, high = family.data.low[members], family.data.high[members]
            weights = weight * np.column_stack([np.ones(len(members)), self.prices[family.rows[members]]])
            for line, at in enumerate(indices):
                cell, curve = cells[at], cells[at].curve
                copies = [family.copy_in(position) for position in curve.switches]
                low[line, copies] = high[line, copies] = cell.mode
                if curve.axis >= 0:
                    copy = family.copy_in(curve.position)
                    low[line, copy], high[line, copy] = (
                        np.fmax(cell.start, cell.low),
                        np.fmin(cell.end, cell.high),
                    )
                    weights[line, 1 + curve.position] = tilts[at]
            least = family.least(members, weights, self.standing, (low, high), slack)
            found |= {at: Least(*(array[line] for array in least)) for line, at in enumerate(indices)}
        return [found[at] for at in range(len(cells))]
