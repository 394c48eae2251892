"""What solving a whole Pyomo model gives."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Outcome:
    """How solving a model ended: its status, objective and bound, and the prices of its constraints."""

    status: str
    """"optimal", "feasible" (a better point may exist), "infeasible" or "failed"."""
    solver: str
    objective: float | None = None
    bound: float | None = None
    """No point is better than this, provided that `bound_basis` holds."""
    gap: float | None = None
    """The distance to the bound, as a share of the objective."""
    bound_basis: str = ""
    message: str = ""
    prices: dict[str, float] = field(default_factory=dict)
    """For each shared constraint, by name: the gain from a little more leeway, with the regimes kept."""
    lagrangian_prices: dict[str, float] = field(default_factory=dict)
    """The same on average, where items may also switch regimes or whole numbers."""
    conflicts: tuple[str, ...] = ()
    """The constraints or blocks that make the model infeasible."""
    notes: tuple[str, ...] = ()


def gap_between(objective: float, bound: float) -> float:
    """The distance from an objective to its bound, as a share of the objective."""
    return abs(objective - bound) / max(abs(objective), 1e-12)
