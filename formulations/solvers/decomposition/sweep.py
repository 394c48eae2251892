"""Items that share only a few variables, such as a base cycle or one price: branch on those.

On a box of the shared variables, each cluster's least cost is above a plane. The planes' slopes are those
of its chords, so they all but cancel in the sum, and the bound closes as the square of the box's size.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.columns import Column, Family, Least, SearchState
from formulations.solvers.decomposition.master import Shared, polished
from formulations.solvers.decomposition.user_terms import Groups

MOST_SHARED = 3
_SEARCHES_A_ROUND, _MOST_BOXES = 600, 24
_NARROWEST = 1e-12


def groups_to_sweep(families: list[Family], shared: Shared) -> list[Array] | None:
    """The shared variables in groups that no cluster joins; or None, if sweeping does not suit the model."""
    tied = np.unique(shared.tied)
    if not len(tied) or tied[0] < 0 or len(tied) < len(shared.cost):
        return None
    groups = Groups()
    for family in families:
        for rows in family.rows:
            groups.join(shared.tied[rows].tolist())
    roots = np.array([groups.root(at) for at in tied.tolist()])
    found = [tied[roots == root] for root in np.unique(roots)]
    bounded = np.isfinite(shared.high - shared.low).all()
    return found if bounded and max(map(len, found)) <= MOST_SHARED else None


def sweep(groups: list[Array], families: list[Family], shared: Shared, state: SearchState) -> None:
    """Branch on each group of shared variables until the gap closes or the time is up."""
    sweeps = [_Sweep(group, families, shared, state) for group in (*groups, np.zeros(0, dtype=int))]
    sweeps = [one for one in sweeps if one.members]
    linear, tried = np.zeros(len(shared.cost)), set()
    while True:
        for one in sweeps:
            one.advance(1 / len(sweeps))
            linear[one.shared_variables] = one.point
        state.bound = sum(one.bound for one in sweeps) + shared.constant
        columns = [column for one in sweeps for column in one.columns]
        label = linear.tobytes() + b"".join(column.choice for column in columns)
        if len(columns) == shared.clusters and label not in tried:
            tried.add(label)
            if state.offer(plan := polished(columns, linear.copy(), families, shared, state.ipopt)):
                assert plan is not None
                for one in sweeps:
                    one.learn(plan.columns, plan.linear)
        state.report()
        if state.bound == np.inf:
            state.empty = [column for one in sweeps if one.bound == np.inf for column in one.clusters]
        if state.bound == np.inf or not any(len(one.low) for one in sweeps) or state.ipopt.out_of_time():
            return


@dataclass
class _Sweep:
    """The open boxes of one group of shared variables, and its best point."""

    shared_variables: Array
    families: list[Family]
    shared: Shared
    state: SearchState
    value: float = np.inf
    columns: list[Column] = field(default_factory=list)
    _settled: float = np.inf

    def __post_init__(self) -> None:
        own, shared = self.shared_variables, self.shared
        self.members = []
        for family in self.families:
            tied = shared.tied[family.rows]
            inside = np.isin(tied, own).any(axis=1) if len(own) else np.full(len(tied), not tied.size)
            if inside.any():
                self.members.append((family, np.flatnonzero(inside), np.searchsorted(own, tied[inside])))
        self.clusters = [
            one for family, members, _ in self.members for one in family.clusters[members].tolist()
        ]
        self.cost, self.whole = shared.cost[own], shared.whole[own]
        self.low, self.high = shared.low[own][None], shared.high[own][None]
        self.floors, self.guesses = np.full(1, -np.inf), np.full(1, -np.inf)
        self._span = np.maximum(self.high - self.low, 1e-300)
        self.point = self._middle(self.low, self.high)[0]
        self._at_points: dict[bytes, list[Array]] = {}
        start = shared.start()[own]
        self._costs_at(np.clip(np.where(np.isnan(start), self.point, start), self.low, self.high))

    @property
    def bound(self) -> float:
        return float(min(self._settled, self.floors.min(initial=np.inf), self.value))

    def learn(self, columns: list[Column], linear: Array) -> None:
        clusters, point = set(self.clusters), linear[self.shared_variables]
        self._offer([column for column in columns if column.cluster in clusters], point)

    def advance(self, share: float) -> None:
        """Bound the most promising boxes, and halve those that may still hold a better point."""
        if not len(self.low):
            return
        order = np.argsort(self.guesses)
        now, later = np.split(order, [min(max(_SEARCHES_A_ROUND // len(self.clusters), 2), _MOST_BOXES)])
        low, high, floors = self.low[now], self.high[now], self.floors[now]
        slopes = self._slopes(low, high)
        guesses, found = self._bounds(low, high, slopes, None)
        if self.value == np.inf and np.isfinite(guesses).any():
            # Where the feasible points are isolated, only the joint NLP can land on one.
            box = int(guesses.argmin())
            self.columns, self.point = self._columns(found, box), self._middle(low, high)[box]

        room = share * (self.state.room() or self.state.goal.gap * abs(np.nan_to_num(self.value, posinf=0)))
        narrow = (high - low <= _NARROWEST * self._span).all(axis=1)
        done = (guesses >= self.value - 0.4 * room) | narrow
        proven = sum(len(members) for family, members, _ in self.members if family.is_proven(self.state))
        if not proven or self.state.doubt:
            floors = np.maximum(floors, guesses)
        elif done.any():
            spare = np.nan_to_num(guesses[done] - self.value, nan=0, posinf=0, neginf=0).clip(min=0)
            slack = (spare + 0.5 * room + 1e-12) / proven
            sure, found = self._bounds(low[done], high[done], [slope[done] for slope in slopes], slack)
            if not len(self.shared_variables) and np.isfinite(sure[0]):
                self._offer(self._columns(found, 0), self.point)
            floors[done] = np.maximum(floors[done], sure)
            done &= (floors >= self.value - 0.95 * room) | narrow
        self._settled = min(self._settled, floors[done].min(initial=np.inf))

        halves = self._halves(low[~done], high[~done])
        self.low, self.high = (
            np.vstack([self.low[later], halves[0]]),
            np.vstack([self.high[later], halves[1]]),
        )
        self.floors = np.concatenate([self.floors[later], *[floors[~done]] * 2])
        self.guesses = np.concatenate([self.guesses[later], *[guesses[~done]] * 2])

    def _slopes(self, low: Array, high: Array) -> list[Array]:
        """For each family: box, member, and the chord along each of the group's variables."""
        middle, count = self._middle(low, high), low.shape[1]
        along = np.eye(count, dtype=bool)[:, None, :]
        points = np.vstack([*np.where(along, low, middle), *np.where(along, high, middle), middle])
        slopes = []
        for costs in self._costs_at(points):
            ends = costs[: -len(low)].reshape(2, count, len(low), costs.shape[1])
            chords = (ends[1] - ends[0]).transpose(1, 2, 0) / (high - low)[:, None, :]
            slopes.append(np.nan_to_num(chords, nan=0, posinf=0, neginf=0))
        return slopes

    def _costs_at(self, points: Array) -> list[Array]:
        """For each family: point and member. Each point is also tried as a plan."""
        points = points + 0.0  # -0.0 has other bytes than 0.0
        new = np.array([one for one in np.unique(points, axis=0) if one.tobytes() not in self._at_points])
        if len(new):
            found = list(self._search(new, new, None, None))
            for at, point in enumerate(new):
                costs = self._at_points[point.tobytes()] = [
                    one.value.reshape(len(new), -1)[at] for one in found
                ]
                if sum(map(np.sum, costs)) + self.cost @ point < self.value:
                    self._offer(self._columns(found, at), point)
        each = [self._at_points[point.tobytes()] for point in points]
        return [np.array(costs) for costs in zip(*each, strict=True)]

    def _bounds(
        self, low: Array, high: Array, slopes: list[Array], slack: Array | None
    ) -> tuple[Array, list[Least]]:
        found = list(self._search(low, high, slopes, slack))
        tilt = self.cost + sum(slope.sum(axis=1) for slope in slopes)
        bounds = np.minimum(tilt * low, tilt * high).sum(axis=1)
        return bounds + sum(one.floor.reshape(len(low), -1).sum(axis=1) for one in found), found

    def _search(
        self, low: Array, high: Array, slopes: list[Array] | None, slack: Array | None
    ) -> Iterator[Least]:
        for at, (family, members, places) in enumerate(self.members):
            box, member = np.divmod(np.arange(len(low) * len(members)), len(members))
            copies = [family.copy_in(position) for position in range(places.shape[1])]
            least, most = family.data.low[members[member]], family.data.high[members[member]]
            least[:, copies], most[:, copies] = (side[box[:, None], places[member]] for side in (low, high))
            weights = np.zeros((len(box), 1 + len(copies)))
            weights[:, 0] = 1
            if slopes is not None:
                weights[:, 1:] = -slopes[at][box[:, None], member[:, None], places[member]]
            yield family.least(
                members[member], weights, self.state, (least, most), None if slack is None else slack[box]
            )

    def _columns(self, found: list[Least], box: int) -> list[Column]:
        return [
            column
            for (family, members, _), one in zip(self.members, found, strict=True)
            for column in family.columns(members, one.x[box * len(members) : (box + 1) * len(members)])
        ]

    def _offer(self, columns: list[Column], point: Array) -> None:
        value = sum(column.cost for column in columns) + self.cost @ point
        if value < self.value:
            self.value, self.columns, self.point = float(value), columns, point.copy()

    def _middle(self, low: Array, high: Array) -> Array:
        middle = np.where((low > 0) & (high > 4 * low), np.sqrt(np.abs(low * high)), (low + high) / 2)
        return np.where(self.whole, np.floor(middle), middle)

    def _halves(self, low: Array, high: Array) -> tuple[Array, Array]:
        if not len(low):
            return low, high
        box, side = np.arange(len(low)), ((high - low) / self._span).argmax(axis=1)
        upper_low, lower_high = low.copy(), high.copy()
        lower_high[box, side] = self._middle(low, high)[box, side]
        upper_low[box, side] = lower_high[box, side] + self.whole[side]
        return np.vstack([low, upper_low]), np.vstack([lower_high, high])
