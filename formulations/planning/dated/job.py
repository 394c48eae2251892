"""What each way of solving a plan is given, and what it returns."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from formulations.models.dated.assembly import build, key_of
from formulations.problems.dated import Account, Situation
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.linear.crew import Crew

Progress = Callable[[str, float, float | None], None]
"""Hears the stage, the share of it that is done, and the gap once there is one."""

CENT = 1e-6
"""Payments may pass the cash by this much, which is the solvers' tolerance."""


class Solved(NamedTuple):
    models: list[Any]
    """With their values. Together they hold each account once."""
    bound: float | None
    cash_binds: bool = False
    warnings: tuple[str, ...] = ()


@dataclass
class Job:
    situation: Situation
    crew: Crew
    gap: float
    progress: Progress | None = None
    costs_per_unit: Mapping[Any, float] = field(default_factory=dict)
    began: float = field(default_factory=time.monotonic)

    @property
    def limits(self) -> Array:
        """The cash up to the end of each period."""
        return np.cumsum(self.situation.cash or [np.inf] * self.situation.calendar.periods)

    @property
    def time_used(self) -> float:
        """As a share of the time limit."""
        return min((time.monotonic() - self.began) / max(self.crew.deadline - self.began, 1e-9), 1.0)

    def fits(self, paid: Array) -> bool:
        return bool((paid <= self.limits + CENT).all())

    def tell(self, stage: str, share: float | None = None, gap: float | None = None) -> None:
        if self.progress:
            self.progress(stage, self.time_used if share is None else share, gap)

    def model_of(self, account: Account, *, short: bool, cover: bool = True) -> Any:
        """Without the cash limit."""
        alone = replace(self.situation, accounts=(account,), cash=None)
        return build(alone, self.costs_per_unit, [key_of(account)] * short, cover=cover)
