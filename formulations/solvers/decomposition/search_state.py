"""What is asked of a search over a whole model, and how far it has come."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.outcome import gap_between

OPTIMAL_GAP = 1e-6
_SECONDS_BETWEEN_LINES = 2.0


@dataclass(frozen=True)
class Goal:
    gap: float = OPTIMAL_GAP
    certify: bool = False
    """Whether the items' own equations are searched globally too."""
    progress: Callable[[str], None] | None = None
    began: float = field(default_factory=time.monotonic)

    def tell(self, line: str) -> None:
        if self.progress is not None:
            self.progress(f"{time.monotonic() - self.began:5.1f} s  {line}")


class Column(NamedTuple):
    """One point of one cluster, with its cost and its use of the shared constraints."""

    cluster: int
    x: Array
    cost: float
    rows: Array
    usage: Array
    choice: bytes
    """Its disjuncts and whole numbers."""


class Plan(NamedTuple):
    """A feasible point of the whole model."""

    columns: list[Column]
    linear: Array
    value: float
    prices: Array | None


@dataclass
class Standing:
    goal: Goal
    ipopt: Ipopt
    sign: int
    """Values here are minimised. This turns them back into the user's."""
    best: Plan | None = None
    bound: float = -math.inf
    doubt: str = ""
    """Why the bound cannot be trusted."""
    average_prices: Array | None = None
    empty: list[int] = field(default_factory=list)
    """The clusters that have no point."""
    conflicting: set[int] = field(default_factory=set)
    """The shared constraints that cannot all be met."""
    _told: tuple[float, float] = (-math.inf, math.inf)

    def offer(self, plan: Plan | None) -> bool:
        """Keep the plan if it is better, or as good and has prices."""
        if plan is None:
            return False
        if self.best is not None:
            rounding = 1e-12 if plan.prices is None or self.best.prices is not None else -1e-9
            if plan.value >= self.best.value - rounding * abs(plan.value):
                return False
        self.best = plan
        return True

    def room(self, share: float = 1.0) -> float:
        """A share of the distance between a plan and a bound that is close enough."""
        return 0.0 if self.best is None else share * self.goal.gap * abs(self.best.value) + 1e-12

    def closes(self, bound: float, share: float = 1.0) -> bool:
        return self.best is not None and bound >= self.best.value - self.room(share)

    def seconds_left(self) -> float:
        return math.inf if self.ipopt.deadline is None else max(self.ipopt.deadline - time.monotonic(), 0.0)

    def report(self) -> None:
        value, (when, last) = math.inf if self.best is None else self.best.value, self._told
        if value < last - self.room() or time.monotonic() > when + _SECONDS_BETWEEN_LINES:
            self._told = time.monotonic(), value
            line = "no plan yet" if self.best is None else f"best plan {self.sign * value:,.2f}"
            if math.isfinite(self.bound) and not self.doubt:
                line += f", bound {self.sign * min(self.bound, value):,.2f}"
                line += f", gap {gap_between(value, min(self.bound, value)):.1e}" * (self.best is not None)
            self.goal.tell(line)
