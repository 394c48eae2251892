"""From a leaf to a point, by relaxing and fixing one member at a time."""

import math
import time

import numpy as np

from formulations.solvers.backends.highs_process import Array
from formulations.solvers.milp.lot_sizing import whole_lots
from formulations.solvers.milp.relaxation import ALL_ROUNDS, Relaxation
from formulations.solvers.milp.subproblem import QUICK, SHARED, settled, solved_again

_LOOKAHEAD, _FEW, _LAST_SECONDS = 2, 4, 1.0
_ATTEMPTS = (0.5, 2, False), (0.0, 2, False), (0.5, 4, True), (0.0, 4, True), (1.0, 2, False)
"""The share for `whole_lots`, how many members make up for the others, and whether decaying ones do too."""
_SECONDS_FOR_HELP = 1.0
"""After steps have failed for so long, another leaf is the better hope."""
_MUCH = 5e-4
"""A step that loses this share of the value is worth a solve of the whole relaxation."""


def rounded(
    relaxation: Relaxation, chosen: Array, gap: float, *, hurried: bool, cutoff: float = math.inf
) -> Array | None:
    """Find a point with these values of the leading columns, unless their bound is above `cutoff`.

    The coarsest member comes first. The next few stay continuous beside it, to make up for its rounding.
    `gap` is absolute. A hurried search ignores the time limit.
    """
    relaxation.hold(chosen, chosen)
    run, x, _ = relaxation.solve(math.inf if hurried else relaxation.pool.seconds_left, ALL_ROUNDS, cutoff)
    if run.verdict != "solved" or relaxation.part.milp.value(x) >= cutoff:
        return None
    x[relaxation.part.leading] = chosen
    return _Rounding(relaxation, x, gap, hurried).finished()


class _Rounding:
    def __init__(self, relaxation: Relaxation, x: Array, gap: float, hurried: bool) -> None:
        self.relaxation, self.pool, self.x, self.hurried = relaxation, relaxation.pool, x, hurried
        self.part = part = relaxation.tightened()
        self.following = part.owners == SHARED
        self.following[part.leading] = False
        self.gap = gap / max(len(np.unique(part.owners[part.is_split(x)])), 1)
        self.much = max(_MUCH * abs(part.milp.value(x)), 2 * self.gap)

    def seconds(self) -> float:
        return self.pool.patience if self.hurried else min(self.pool.seconds_left, self.pool.patience)

    def finished(self) -> Array | None:
        part, value = self.part, self.part.milp.value
        finest_first = np.argsort(part.grains, kind="stable")
        helpers, spare, dived, may_hurry = 0, _SECONDS_FOR_HELP, set[bytes](), True
        while (is_split := part.is_split(self.x)).any() and self.seconds():
            members = finest_first[np.isin(finest_first, part.owners[is_split])][::-1]
            is_late = self.hurried and self.pool.seconds_left < _LAST_SECONDS
            if may_hurry and is_late and len(members) > _FEW:
                self.x, may_hurry = self._all_at_once(members), False
                continue
            whole = self.following | np.isin(part.owners, [*members[:1], *finest_first[:helpers]])
            free = whole | np.isin(part.owners, members[: 1 + _LOOKAHEAD])
            milp, began = part.changed(whole=part.milp.whole & whole).milp, time.monotonic()
            allowed = min(self.seconds(), spare if helpers else math.inf)
            better = solved_again(
                self.pool, milp, self.x, free, allowed, self.much if is_late else self.gap, **QUICK
            )
            loses_much = better is None or (not is_late and value(better) > value(self.x) + self.much)
            if loses_much and (member := members[:1].tobytes()) not in dived:
                dived.add(member)
                self.x = self._dived(whole & (part.milp.high <= 1))
            elif better is not None:
                self.x, helpers = self._made_up_for(better) if loses_much else better, 0
            elif helpers < len(finest_first) and (spare := spare - (time.monotonic() - began)) > 0:
                helpers = 3 * helpers + 3
            else:
                return None
        return None if is_split.any() else settled(self.pool, part, self.x)

    def _all_at_once(self, members: Array) -> Array:
        """Once the time is up, round the lots by arithmetic. That is far quicker, and a little dearer."""
        part, lots = self.part, self.part.lots
        columns, units = lots.amounts.indices, lots.amounts.data
        amounts, owners = units * self.x[columns], part.owners[columns]
        bought = np.bincount(owners, amounts * lots.lots["price"], len(part.grains))
        most_flexible, most = np.argsort(-bought / (part.grains + 1e-9)), units * part.milp.high[columns]
        decaying = owners[1:][(owners[1:] == owners[:-1]) & (units[1:] != units[:-1])]
        for share, count, spares in _ATTEMPTS:
            spared = np.union1d(most_flexible[:count], decaying) if spares else most_flexible[:count]
            is_rounded = np.isin(part.owners, np.setdiff1d(members, spared))
            free = self.following | np.isin(part.owners, [*members, *most_flexible[:count]])
            whole, is_held = whole_lots(lots.lots, amounts, most, share) / units, is_rounded[columns]
            relaxed = part.changed(whole=part.milp.whole & (is_rounded | self.following))
            milp = relaxed.fixed(columns[is_held], whole[is_held]).milp
            x = solved_again(self.pool, milp, self.x, free, self.seconds(), self.much, **QUICK)
            if x is not None:
                return x
        return self.x

    def _relaxed(self, held: Array, x: Array) -> Array | None:
        """Solve the relaxation with the columns in the mask `held` fixed at `x`."""
        columns, milp = np.setdiff1d(np.flatnonzero(held), self.part.leading), self.part.milp
        self.relaxation.hold(x[columns].round(), x[columns].round(), columns)
        try:
            run, found, _ = self.relaxation.solve(self.seconds())
        finally:
            self.relaxation.hold(milp.low[columns], milp.high[columns], columns)
        return found if run.verdict == "solved" else None

    def _dived(self, binaries: Array) -> Array:
        """Choose some binaries one by one, while all members that are not whole yet can give way."""
        x, held = self.x, self._done(self.x)
        while len(split := np.flatnonzero(self.part.is_split(x) & binaries)) and self.seconds():
            is_next = np.arange(len(x)) == split[0]
            held |= is_next
            sides = (self._relaxed(held, np.where(is_next, side, x)) for side in (0, 1))
            if not (found := [one for one in sides if one is not None]):
                return self.x
            x = min(found, key=self.part.milp.value)
        return x

    def _made_up_for(self, x: Array) -> Array:
        """Let all members that are not whole yet adapt to the others."""
        found = self._relaxed(self._done(x), x)
        return x if found is None else found

    def _done(self, x: Array) -> Array:
        """Mark the integer columns of the members that are whole."""
        return self.part.milp.whole & ~np.isin(self.part.owners, self.part.owners[self.part.is_split(x)])
