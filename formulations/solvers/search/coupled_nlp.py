"""Independent NLPs side by side, coupled by constraints that are weighted sums of their rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from formulations.solvers.backends.ipopt import Evaluation, Nlp, Point
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.lanes import FEASIBILITY


class LinearPart(Nlp):
    """Variables with a linear cost, as a part of a CoupledNlp. Each is also a row, for couplings to use."""

    def __init__(self, cost: Array, low: Array, high: Array, start: Array) -> None:
        self.cost, self.low, self.high, self.start = cost, low, high, Point(start, 0 * start, 0 * start)
        self.row_low, self.row_high = np.full(len(cost), -np.inf), np.full(len(cost), np.inf)
        self.jacobian_pattern = np.tile(np.arange(len(cost)), (2, 1))
        self.hessian_pattern = np.zeros((2, 0), dtype=int)

    def at(self, x: Array) -> Evaluation:
        """The functions and their first derivatives."""
        return Evaluation(float(self.cost @ x), self.cost, x, np.ones(len(x)))

    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        """The entries of the Lagrangian's Hessian."""
        return np.zeros(0)


class CoupledNlp(Nlp):
    """Minimise the sum of the parts' objectives, under their own rows and low <= couplings @ rows <= high.

    `couplings` has a column for each row of each part, and holds at most one row of any lane. It is divided
    by `scales`, which by default are its rows' mean slopes at the parts' starts.
    """

    def __init__(
        self, parts: Sequence[Any], couplings: Any, low: Array, high: Array, scales: Array | None = None
    ) -> None:
        self.parts = parts
        self._columns = np.cumsum([0, *(len(part.low) for part in parts)])
        self._rows = np.cumsum([0, *(len(part.row_low) for part in parts)])
        self.low, self.high, own_low, own_high = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("low", "high", "row_low", "row_high")
        )
        x = np.concatenate([part.start.x for part in parts])
        placed = list(zip(parts, self._rows, self._columns, strict=False))
        rows, columns = np.hstack([part.jacobian_pattern + np.c_[[top, left]] for part, top, left in placed])
        self.hessian_pattern = np.hstack([part.hessian_pattern + left for part, _, left in placed])
        entries = sparse.csr_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(len(own_low), len(rows))
        )
        moves = np.diff((couplings @ entries).tocsr().indptr) > 0
        if scales is None:
            slopes = abs(couplings @ entries @ sparse.diags_array(self._of_parts(x).jacobian))
            reach = slopes.sum(axis=1) / np.maximum((slopes > 0).sum(axis=1), 1)
            moves, scales = reach > 0, np.where(reach > 0, reach, 1.0)
        self._scales = scales

        own = np.flatnonzero(np.isfinite(own_low) | np.isfinite(own_high))
        own_rows = sparse.eye_array(len(own_low), format="csr")[own]
        self._all = sparse.vstack([sparse.diags_array(1 / scales) @ couplings, own_rows], format="csr")
        self._limits = np.append(low / scales, own_low[own]), np.append(high / scales, own_high[own])
        # A row that no variable moves would make the Jacobian singular. `violation` still checks it.
        self._kept = np.flatnonzero(np.append(moves, np.isin(own, rows)))
        self._sums = self._all[self._kept]
        least, most = (limit[self._kept] for limit in self._limits)
        # Ipopt refuses more equations than variables, even where they agree.
        play = (least == most) * FEASIBILITY * ((least == most).sum() > len(x))
        self.row_low, self.row_high = least - play, most + play
        terms = (self._sums @ entries).tocoo()
        self._entries, self._weights = terms.col, terms.data
        self.jacobian_pattern = np.array([terms.row, columns[terms.col]])
        self.start = Point(x, np.zeros(len(self._kept)), np.zeros(len(x)))

    def split(self, x: Array) -> list[Array]:
        """Each part's variables."""
        return np.split(x, self._columns[1:-1])

    def prices(self, multipliers: Array, least: float = 0.0) -> Array:
        """The couplings' multipliers in their own units. Those below `least`, as scaled, are taken for 0."""
        every = np.zeros(self._all.shape[0])
        every[self._kept] = np.where(np.abs(multipliers) > least, multipliers, 0)
        return every[: len(self._scales)] / self._scales

    def violation(self, x: Array) -> float:
        """The largest scaled violation of any row."""
        rows = self._all @ self._of_parts(x).rows
        return float(np.abs(rows - np.clip(rows, *self._limits)).max(initial=0))

    def at(self, x: Array) -> Evaluation:
        """The functions and their first derivatives."""
        objective, gradient, rows, jacobian = self._of_parts(x)
        return Evaluation(objective, gradient, self._sums @ rows, self._weights * jacobian[self._entries])

    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        """The entries of the Lagrangian's Hessian."""
        weights = np.split(self._sums.T @ multipliers, self._rows[1:-1])
        each = zip(self.parts, self.split(x), weights, strict=True)
        return np.concatenate([part.hessian(own, theirs, objective_weight) for part, own, theirs in each])

    def _of_parts(self, x: Array) -> Evaluation:
        each = [part.at(own) for part, own in zip(self.parts, self.split(x), strict=True)]
        objectives, *others = map(np.hstack, zip(*each, strict=True))
        return Evaluation(float(objectives.sum()), *others)
