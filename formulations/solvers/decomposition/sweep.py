"""Items that share only a few variables, such as a base cycle or one price: branch on those.

On a box of the shared variables, each cluster's least cost is above a plane. The planes' slopes are those
of its chords, so they all but cancel in the sum, and the bound closes as the square of the box's size.

The items may also share a few constraints, which get a price on each box. Where whole numbers leave a gap
that no price closes, the box is left to branch and price.
"""

from functools import cache
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.branch_and_price import BranchAndPrice
from formulations.solvers.decomposition.clusters import Column, Family, SearchState, Shared
from formulations.solvers.decomposition.master import usable
from formulations.solvers.decomposition.user_terms import Groups
from formulations.solvers.search.lanes import halved, middle_of

MOST_SHARED, MOST_ROWS, _MOST_SWITCHES = 3, 3, 2
_SEARCHES_A_ROUND, _MOST_BOXES, _FEWEST_BOXES = 600, 64, 6
_PRICE_STEPS, _PLANS_A_ROUND, _ROUNDS_WITHOUT_PLAN = 3, 3, 4
_MOST_MOVES, _NARROWEST, _FIRST_LEEWAY = 30, 1e-12, 1e-3


def groups_to_sweep(shared: Shared) -> list[Array] | None:
    """The shared variables in groups that nothing joins; or None, if sweeping does not suit the model."""
    tied, rows = np.unique(shared.tied[shared.tied >= 0]), np.flatnonzero(shared.tied < 0)
    if not len(tied) or len(tied) < len(shared.cost) or not np.isfinite(shared.high - shared.low).all():
        return None
    if len(rows) > MOST_ROWS or not shared.with_clusters[rows].all():
        return None
    groups = Groups()
    for joined in [tied] if len(rows) else (own for one in shared.families for own in shared.tied[one.rows]):
        groups.join(joined.tolist())
    roots = np.array([groups.root(at) for at in tied.tolist()])
    found = [tied[roots == root] for root in np.unique(roots)]
    switch = shared.whole & (shared.high - shared.low <= 1)
    sizes = (len(group) - min(switch[group].sum(), _MOST_SWITCHES) for group in found)
    return found if max(sizes) <= MOST_SHARED + len(rows) else None


def sweep(groups: list[Array], shared: Shared, state: SearchState) -> None:
    """Branch on each group of shared variables until the gap closes or the time is up."""
    untied = [] if (shared.tied < 0).any() else [np.zeros(0, dtype=int)]
    sweeps = [one for group in (*groups, *untied) if (one := _Sweep(group, shared, state)).parts]
    linear, tried = np.zeros(len(shared.cost)), set()
    if sweeps[0].has_limits:
        _improve_multiples(*sweeps[0].start(), shared, state)
        sweeps[0].learn()
    while True:
        for proposals in zip(*(one.advance(1 / len(sweeps)) for one in sweeps), strict=False):
            for one, (_, point) in zip(sweeps, proposals, strict=True):
                linear[one.variables] = point
            columns = [column for own, _ in proposals for column in own]
            label = linear.tobytes() + b"".join(column.choice for column in columns)
            if len(columns) == shared.clusters and label not in tried:
                tried.add(label)
                if state.offer(shared.polished(columns, linear.copy(), state.ipopt)):
                    for one in sweeps:
                        one.learn()
        state.bound = sum(one.bound for one in sweeps) + shared.constant
        state.report()
        if state.bound == np.inf:
            without_point = [at for one in sweeps if one.bound == np.inf for at in one.clusters]
            state.empty = sweeps[0].empty or without_point
            return
        if not any(len(one.open.low) for one in sweeps) or state.ipopt.out_of_time():
            break
    if sweeps[0].stalled and not state.closes(state.bound) and not state.ipopt.out_of_time():
        boxes = _joined(sweeps[0].stalled)
        hull = boxes.low.min(axis=0), boxes.high.max(axis=0)
        BranchAndPrice(shared, state).run(hull, sweeps[0].settled + shared.constant)


def _improve_multiples(columns: list[Column], linear: Array, shared: Shared, state: SearchState) -> None:
    """Find a first plan by local search: from the smallest multiples, step one at a time while that gains.

    Prices alone find plans slowly where whole multiples share a limit.
    """
    moves = [(one.cluster, at) for one in columns for at in shared.homes[one.cluster][0].multiples]
    if not 0 < len(moves) <= _MOST_MOVES:
        return
    for column in columns:
        family, member = shared.homes[column.cluster]
        column.x[family.multiples] = family.data.low[member, family.multiples]
    state.offer(shared.polished(columns, linear, state.ipopt))

    def gains(cluster: int, at: int, step: int) -> bool:
        if (best := state.best) is None or not state.seconds_left():
            return False
        moved = [one._replace(x=one.x.copy()) for one in best.columns]
        x, (family, member) = next(one.x for one in moved if one.cluster == cluster), shared.homes[cluster]
        x[at] += step
        inside = family.data.low[member, at] <= x[at] <= family.data.high[member, at]
        return bool(inside) and state.offer(shared.polished(moved, best.linear, state.ipopt))

    before = None
    while before is not state.best:
        before = state.best
        for move, step in product(moves, (1, -1)):
            while gains(*move, step):
                state.report()


class _Boxes(NamedTuple):
    low: Array
    high: Array
    floor: Array
    """A bound on the box."""
    guess: Array
    """The same by sampling alone, where a bound needs a proof."""

    def take(self, index: Array) -> "_Boxes":
        return _Boxes(*(array[index] for array in self))


def _joined(parts: list[_Boxes]) -> _Boxes:
    return _Boxes(*map(np.concatenate, zip(*parts, strict=True)))


class _Found(NamedTuple):
    """The best points of some clusters. The arrays go by box, by member, and perhaps by sample."""

    x: Array
    figures: Array
    """The cost, and then the use of each of the member's shared rows. NaN where there is no point."""
    floor: Array


def _at(found: list[_Found], boxes: Array) -> list[_Found]:
    return [_Found(*(array[boxes] for array in one)) for one in found]


class _Part:
    """The members of a family that belong to a group, and that have their ties in the same positions."""

    def __init__(self, family: Family, members: Array, sweep: "_Sweep") -> None:
        self.family, self.members, self.rows, self.state = family, members, family.rows[members], sweep.state
        tied = sweep.shared.tied[self.rows]
        self.ties = np.flatnonzero(tied[0] >= 0)
        self.places = np.searchsorted(sweep.variables, tied[:, self.ties])
        """For each member and tie, the position of its variable in the group."""

    def search(self, boxes: _Boxes, prices: Array, slack: Any = None, leeway: Any = np.inf) -> _Found:
        """Each member's least priced cost on each box. The boxes may each have a `slack` or a `leeway`."""
        box, member = np.indices((len(boxes.low), len(self.members)))
        low, high = boxes.low[:, self.places], boxes.high[:, self.places]
        slack = None if slack is None else slack[box.ravel()]
        leeway = np.broadcast_to(leeway, len(low))[box.ravel()]
        return self._least(member, low, high, prices[:, self.rows], slack=slack, leeway=leeway)

    def sample(self, low: Array, middle: Array, high: Array, prices: Array) -> _Found:
        """Each member's best point at each place of `_stencil`, on each box."""
        sides = np.stack([side[:, self.places] for side in (low, middle, high)], axis=2)
        points = sides[:, :, _stencil(len(self.ties)) + 1, np.arange(len(self.ties))]
        member = np.indices(points.shape[:3])[1]
        keys = np.column_stack([member.ravel(), points.reshape(member.size, -1)])
        distinct, back = np.unique(keys, axis=0, return_inverse=True)
        members, at = distinct[:, 0].astype(int), distinct[:, 1:]
        # A spotty tie would hardly ever have a whole point at a sample.
        leeway = 0.0 if self.family.is_spotty else np.inf
        found = self._least(members, at, at, prices[self.rows[members]], leeway=leeway)
        return _Found(*(array[back.reshape(member.shape)] for array in found))

    def priced(self, samples: _Found, prices: Array) -> Array:
        """The priced cost of each sample, at its box's prices."""
        use = np.einsum("bmsr,bmr->bms", samples.figures[..., 1:], prices[:, self.rows])
        return samples.figures[..., 0] + use

    def _least(self, member: Array, low: Array, high: Array, prices: Array, **how: Any) -> _Found:
        family, members, count = self.family, self.members[member.ravel()], member.size
        copies = [family.copy_in(position) for position in self.ties.tolist()]
        least, most = family.data.low[members], family.data.high[members]
        least[:, copies], most[:, copies] = low.reshape(count, -1), high.reshape(count, -1)
        weights = np.column_stack([np.ones(count), prices.reshape(count, -1)])
        found = family.least(members, weights, self.state, (least, most), **how)
        figures = family.program.outputs(found.x, family.data.parameters[members])[1]
        figures[~np.isfinite(found.value)] = np.nan
        arrays = found.x, figures, found.floor
        return _Found(*(array.reshape(*member.shape, *array.shape[1:]) for array in arrays))


@cache
def _stencil(count: int) -> Array:
    """Places in a box, from -1 to 1: its middle, the middles of its low and its high faces, its corners."""
    corners = np.array(list(product((-1, 1), repeat=count)), dtype=int).reshape(2**count, count)
    axes = np.eye(count, dtype=int)
    return np.vstack([np.zeros((1, count), dtype=int), -axes, axes, corners])


Proposal = tuple[list[Column], Array]
"""A point for each cluster of a group, and values of its variables, from which a plan may be made."""


class _Sweep:
    """The open boxes of one group of shared variables, and its best point."""

    def __init__(self, variables: Array, shared: Shared, state: SearchState) -> None:
        self.variables, self.shared, self.state = variables, shared, state
        self.rows, self.parts = np.flatnonzero(shared.tied < 0), list[_Part]()
        for family in shared.families:
            tied = shared.tied[family.rows]
            inside = np.isin(tied, variables).any(axis=1) | (not len(variables) and not tied.size)
            kinds = np.where(inside | bool(self.rows.size), (tied >= 0).sum(axis=1), -1)
            for kind in set(kinds.tolist()) - {-1}:
                self.parts.append(_Part(family, np.flatnonzero(kinds == kind), self))
        self.clusters = [part.family.clusters[member] for part in self.parts for member in part.members]
        self.cost, self.whole = shared.cost[variables], shared.whole[variables]
        self.usage = shared.usage[:, variables].toarray()
        self.prices = np.zeros(len(shared.row_low))
        """Those of the shared constraints in the best plan. The ties have none."""
        self.value = self.settled = np.inf
        self.best: Proposal = [], np.zeros(len(variables))
        self.stalled: list[_Boxes] = []
        self.empty: list[int] = []
        """The clusters that have no point whatever the shared variables are."""
        self._rounds, self._proposed = 0, set[bytes]()
        self._leads: list[tuple[float, list[_Found], int, Array]] = []
        low, high = shared.low[variables][None], shared.high[variables][None]
        self.open = self._root = _Boxes(low, high, np.full(1, -np.inf), np.full(1, -np.inf))

        # An equation defines a variable that stands in no other shared constraint.
        holds = self.usage[self.rows] != 0
        defines = holds & (holds.sum(axis=0) == 1) & (shared.row_low == shared.row_high)[self.rows, None]
        self._defined = [(self.rows[at], own.argmax()) for at, own in enumerate(defines) if own.any()]
        self._spotty = [at for at, part in enumerate(self.parts) if part.family.is_spotty]
        self._samples_are_plans = not (self.rows.size or self._spotty)
        self.has_limits = len(self._defined) < len(self.rows)

    def start(self) -> Proposal:
        """Each cluster's own best point at the values that the model holds."""
        point = self._middles(self._root)
        boxes, prices = self._root._replace(low=point, high=point), self.prices[None]
        return self._columns([part.search(boxes, prices) for part in self.parts], 0), point[0]

    @property
    def bound(self) -> float:
        """No plan of the group costs less."""
        floors = (boxes.floor.min(initial=np.inf) for boxes in (self.open, *self.stalled))
        return float(min(self.settled, self.value, *floors))

    def learn(self) -> None:
        """Take over the group's part of the best plan."""
        plan, clusters = self.state.best, set(self.clusters)
        if plan is None:
            return
        self._offer([one for one in plan.columns if one.cluster in clusters], plan.linear[self.variables])
        if plan.prices is not None:
            self.prices[self.rows] = plan.prices[self.rows]

    def advance(self, share: float) -> list[Proposal]:
        """Bound the most promising boxes, and cut those that may still hold a better point."""
        if not len(self.open.low):
            return [self.best]
        most = min(max(_SEARCHES_A_ROUND // len(self.clusters), 2), _MOST_BOXES)
        now, later = np.split(np.argsort(self.open.guess, kind="stable"), [most])
        boxes, waiting = self.open.take(now), self.open.take(later)
        middle = self._middles(boxes)
        samples = [part.sample(boxes.low, middle, boxes.high, self.prices) for part in self.parts]
        at_middles = [_Found(*(array[:, :, 0] for array in found)) for found in samples]
        totals = sum(found.figures[..., 0].sum(axis=1) for found in at_middles) + middle @ self.cost
        if self._samples_are_plans and not np.isnan(totals).all():
            box = int(np.nanargmin(totals))
            self._offer(self._columns(at_middles, box), middle[box])

        room = share * (self.state.room() or self.state.goal.gap * abs(np.nan_to_num(self.value, posinf=0)))
        self._leads.clear()
        guess, prices = self._priced_bounds(boxes, samples, self.value - 0.4 * room)
        boxes = boxes._replace(guess=np.maximum(guess, boxes.guess))
        self._rounds += 1

        widths = self._widths(boxes)
        boxes, done = self._settle(boxes, samples, prices, room, (widths <= _NARROWEST).all(axis=1))
        loss, gap = self._losses(boxes, middle, samples, prices), self.value - boxes.guess
        if self.rows.size:
            # Where the planes are not what keeps the bound low, smaller boxes would not help.
            needless = 0.01 * room if not self.has_limits else 0.1 * gap
            is_late = self._rounds >= _ROUNDS_WITHOUT_PLAN
            stalls = loss.sum(axis=1) < needless if self.value < np.inf else is_late
            self.stalled += [boxes.take(stalls & ~done)] if (stalls & ~done).any() else []
            done |= stalls
        # A cost can also bend between the samples, so a wide side gets its turn in the end.
        wanted = loss * widths**0.25 + 1e-3 * np.where(np.isfinite(gap), gap, 1)[:, None] * widths
        wanted = np.where(np.isfinite(wanted).all(axis=1, keepdims=True), wanted, widths)
        fewest = min(_FEWEST_BOXES * 2 ** len(self.variables), most) - len(later)
        self.open = _joined([waiting, self._pieces(boxes.take(~done), wanted[~done], fewest)])

        if self.value < np.inf and self._samples_are_plans:
            return [self.best]
        # Only the NLP of all clusters can land on a point that is isolated, or that meets the shared rows.
        return self._proposals(self.value - room)

    def _middles(self, boxes: _Boxes) -> Array:
        """The first box is sampled around the values that the model holds."""
        middle, start = middle_of(boxes.low, boxes.high, self.whole), self.shared.start[self.variables]
        given = ~np.isnan(start) & (not self._rounds) & (~self.whole | (start == np.round(start)))
        return np.where(given, np.clip(start, boxes.low, boxes.high), middle)

    def _widths(self, boxes: _Boxes) -> Array:
        """Each side as a share of its variable's range, or of its own size if that is smaller."""
        span, size = self._root.high - self._root.low, np.where(self._root.low > 0, boxes.high, np.inf)
        return (boxes.high - boxes.low) / np.maximum(np.minimum(span, size), 1e-300)

    def _priced_bounds(self, boxes: _Boxes, samples: list[_Found], target: float) -> tuple[Array, Array]:
        """Each box's bound, and the prices that give it. Prices move until the bound reaches the target."""
        prices = self._with_slopes(boxes, samples, np.tile(self.prices, (len(boxes.low), 1)))
        for row, variable in self._defined:
            prices[:, row] -= (self.cost + prices @ self.usage)[:, variable] / self.usage[row, variable]
        bounds, prices, excess, sizes = self._tried(boxes, samples, prices)
        lift = target - bounds if target < np.inf else 0.1 * np.abs(bounds) + 1e-12
        for _ in range(_PRICE_STEPS):
            at = np.flatnonzero((bounds < target) & excess.any(axis=1))
            if not len(at):
                break
            # Polyak's step, which would raise the bound by twice the lift if the clusters kept their points.
            scaled, trial = excess[at] / sizes[at], prices[at]
            trial[:, self.rows] += (2 * lift[at] / (scaled**2).sum(axis=1))[:, None] * scaled / sizes[at]
            trial = usable(trial, self.shared.row_low, self.shared.row_high)
            reached, trial, missed, _ = self._tried(boxes.take(at), _at(samples, at), trial)
            step = (trial - prices[at])[:, self.rows]
            rise, fall = (step * excess[at]).sum(axis=1), (step * missed).sum(axis=1)
            # After a step too far, the next goes to where the tangents at its two ends meet.
            meet = np.nan_to_num((reached - bounds[at] - fall) / (rise - fall)).clip(0.05, 0.95)
            gains = reached > bounds[at]
            lift[at] = np.where(fall >= 0, lift[at], np.where(gains, -fall * (1 - meet), rise * meet) / 2)
            better = at[gains]
            bounds[better], prices[better], excess[better] = reached[gains], trial[gains], missed[gains]
        return bounds, prices

    def _tried(
        self, boxes: _Boxes, samples: list[_Found], prices: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Bound the boxes at these prices and note leads for plans. Also gives all prices, and `_excess`."""
        prices = self._with_slopes(boxes, samples, prices)
        bounds, found = self._bounds(boxes, samples, prices)
        excess, sizes = self._excess(boxes, found, prices)
        if not self._rounds:
            self.empty = list(compress(self.clusters, np.isinf(np.hstack([one.floor[0] for one in found]))))
        spare = excess * prices[:, self.rows]
        holds = ((excess == 0) | (spare < 0)).all(axis=1) | (not self.has_limits)
        scores, middle = bounds + np.abs(spare).sum(axis=1), middle_of(boxes.low, boxes.high, self.whole)
        self._leads += [(scores[box], found, box, middle[box]) for box in np.flatnonzero(holds).tolist()]
        return bounds, prices, excess, sizes

    def _proposals(self, target: float) -> list[Proposal]:
        """The round's most promising points, with choices that have not been proposed before."""
        proposals: list[Proposal] = []
        for score, found, box, point in sorted(self._leads, key=lambda lead: lead[0]):
            if not score < target or len(proposals) == _PLANS_A_ROUND:
                break
            columns = self._columns(found, box)
            label = b"".join(one.choice for one in columns) + point[self.whole].tobytes()
            if label not in self._proposed or (self.value == np.inf and not proposals):
                self._proposed.add(label)
                proposals.append((columns, point))
        return proposals or [self.best]

    def _with_slopes(self, boxes: _Boxes, samples: list[_Found], prices: Array) -> Array:
        """The prices, with those of the ties set to cancel each cluster's slope between the corners."""
        prices = np.where(self.shared.tied < 0, prices, 0)
        for part, found in zip(self.parts, samples, strict=True):
            corners = slice(1 + 2 * len(part.ties), None)
            rises = 2 * part.priced(found, prices)[..., corners] @ _stencil(len(part.ties))[corners]
            slopes = rises / 2 ** len(part.ties) / (boxes.high - boxes.low)[:, part.places]
            prices[:, part.rows[:, part.ties]] = -np.where(np.isfinite(slopes), slopes, 0)
        return prices

    def _bounds(
        self, boxes: _Boxes, samples: list[_Found], prices: Array, slack: Array | None = None
    ) -> tuple[Array, list[_Found]]:
        """The Lagrangian bound on each box at its prices. With `slack`, doubtful clusters get a proof."""
        tilt = self.cost + prices @ self.usage
        bounds = np.minimum(tilt * boxes.low, tilt * boxes.high).sum(axis=1)
        bounds -= self.shared.priced_limits(prices)
        found = []
        for part, sampled in zip(self.parts, samples, strict=True):
            leeway = 0.0 if part.family.is_spotty and slack is None else np.inf
            found.append(own := part.search(boxes, prices, slack, leeway))
            if not part.family.is_spotty:
                own.floor[:] = np.fmin(own.floor, np.fmin.reduce(part.priced(sampled, prices), axis=2))
        for at in self._spotty if slack is None else ():
            # Whole points are sought only as far above the relaxed ones as could still beat the best plan.
            reached = bounds + sum(one.floor.sum(axis=1) for one in found)
            target = min(self.value, reached.min() + _FIRST_LEEWAY * 2**self._rounds * abs(reached.min()))
            found[at] = self.parts[at].search(boxes, prices, leeway=np.fmax(target - reached, 0))
        return bounds + sum(one.floor.sum(axis=1) for one in found), found

    def _excess(self, boxes: _Boxes, found: list[_Found], prices: Array) -> tuple[Array, Array]:
        """How far these points miss each shared constraint all over their box, and the size of its terms."""
        used, sizes = np.zeros((2, *prices.shape))
        for part, one in zip(self.parts, found, strict=True):
            np.add.at(used.T, part.rows, np.moveaxis(one.figures[..., 1:], 0, 2))
            np.add.at(sizes.T, part.rows, np.moveaxis(np.abs(one.figures[..., 1:]), 0, 2))
        ends = np.array([side[:, None, :] * self.usage for side in (boxes.low, boxes.high)])
        least, most = used + ends.min(axis=0).sum(axis=2), used + ends.max(axis=0).sum(axis=2)
        # A constraint that has a price is meant to bind.
        low = np.where(prices > 0, self.shared.row_high, self.shared.row_low)
        high = np.where(prices < 0, self.shared.row_low, self.shared.row_high)
        excess = np.maximum(least - high, 0) + np.minimum(most - low, 0)
        return np.nan_to_num(excess[:, self.rows]), np.fmax(sizes[:, self.rows], 1e-12)

    def _settle(
        self, boxes: _Boxes, samples: list[_Found], prices: Array, room: float, narrow: Array
    ) -> tuple[_Boxes, Array]:
        """Raise the boxes' floors, by a proof where one is needed, and say which boxes are done with."""
        done = (boxes.guess >= self.value - 0.4 * room) | narrow
        proven = sum(len(part.members) for part in self.parts if part.family.is_proven(self.state))
        if not proven or self.state.doubt:
            boxes = boxes._replace(floor=np.maximum(boxes.floor, boxes.guess))
        elif done.any():
            spare = np.nan_to_num(boxes.guess[done] - self.value, nan=0, posinf=0, neginf=0).clip(min=0)
            slack = (spare + room / 2 + 1e-12) / proven
            sure, found = self._bounds(boxes.take(done), _at(samples, done), prices[done], slack)
            if not len(self.variables) and np.isfinite(sure[0]):
                self._offer(self._columns(found, 0), np.zeros(0))
            boxes.floor[done] = np.maximum(boxes.floor[done], sure)
            boxes.guess[done] = np.minimum(boxes.guess[done], sure + spare + room / 2)
            done &= (boxes.floor >= self.value - 0.95 * room) | narrow
        self.settled = min(self.settled, boxes.floor[done].min(initial=np.inf))
        return boxes, done

    def _losses(self, boxes: _Boxes, middle: Array, samples: list[_Found], prices: Array) -> Array:
        """For each box and variable, how far the clusters' costs bend or twist along that variable."""
        losses, width = np.zeros(middle.shape), boxes.high - boxes.low
        along = np.where(width > 0, (middle - boxes.low) / width, 0)
        for part, found in zip(self.parts, samples, strict=True):
            count, costs = len(part.ties), part.priced(found, prices)
            centre, below, above, corners = np.split(costs, 1 + count * np.arange(3), axis=2)
            signs = _stencil(count)[1 + 2 * count :]
            twists = np.einsum("bms,sd,se->bmde", corners, signs, signs) * (1 - np.eye(count)) / 2**count
            bends = below + (above - below) * along[:, part.places] - centre
            np.add.at(losses.T, part.places, np.moveaxis(np.abs(bends) + np.abs(twists).sum(axis=3), 0, 2))
        return losses

    def _pieces(self, boxes: _Boxes, wanted: Array, fewest: int) -> _Boxes:
        """Halve each box across the side that is wanted most, and again while there are under `fewest`."""
        while len(boxes.low):
            side = np.where(boxes.high > boxes.low, wanted, -np.inf).argmax(axis=1)
            wanted[np.arange(len(side)), side] /= 3
            twice = np.tile(np.arange(len(side)), 2)
            ends = halved(boxes.low, boxes.high, side, self.whole)
            boxes, wanted = _Boxes(*ends, boxes.floor[twice], boxes.guess[twice]), wanted[twice]
            if 2 * len(twice) > fewest or (boxes.high == boxes.low).all(axis=1).any():
                break
        return boxes

    def _columns(self, found: list[_Found], box: int) -> list[Column]:
        """The clusters' points on one box, or none if some cluster lacks one."""
        if any(np.isnan(one.figures[box]).any() for one in found):
            return []
        each = zip(self.parts, found, strict=True)
        return [column for part, one in each for column in part.family.columns(part.members, one.x[box])]

    def _offer(self, columns: list[Column], point: Array) -> None:
        value = sum(column.cost for column in columns) + self.cost @ point
        if columns and value < self.value:
            self.value, self.best = float(value), (columns, point.copy())
