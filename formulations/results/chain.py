"""What solving a vendor with its buyers gives, and the same in words and tables."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from formulations.problems.spelling import one_line
from formulations.problems.units import DAYS_A_YEAR
from formulations.problems.vendor import Vendor
from formulations.results.result import Result
from formulations.results.text import amount, columns, days, wrapped

TOGETHER, VENDOR_LEADS = "together", "vendor leads"
LONGEST_CREDIT = 3.0
"""The longest credit, in years, that is tried as a buyer's compensation."""


@dataclass(frozen=True, repr=False)
class ChainResult:
    """A plan for a vendor and its buyers. Times are in years, and money is per year."""

    status: str
    """"optimal", "feasible", "infeasible" or "failed"."""
    mode: str
    vendor: Vendor
    message: str = ""
    objective: float | None = None
    """The sum of the buyers' `objective_term`, less `vendor_profit`."""
    bound: float | None = None
    gap: float | None = None
    vendor_profit: float | None = None
    shipments: dict[Any, int] = field(default_factory=dict)
    """How many orders of each buyer come from one of the vendor's lots."""
    buyers: dict[Any, Result] = field(default_factory=dict)
    credit: float | None = None
    """The credit period and the price that were chosen. Each is None unless it was given a range."""
    price: float | None = None
    warnings: list[str] = field(default_factory=list)
    compare: Callable[["ChainResult"], "Comparison"] | None = field(default=None, compare=False)

    @property
    def vendor_cycles(self) -> dict[Any, float]:
        """For each buyer, the time between the lots that serve it."""
        return {name: self.shipments[name] * (one.cycle_time or 0) for name, one in self.buyers.items()}

    @property
    def vendor_cycle(self) -> float | None:
        """The time between the vendor's lots. None where several buyers each have a lot of their own."""
        cycles = list(self.vendor_cycles.values())
        return cycles[0] if len(cycles) == 1 or (cycles and self.mode == TOGETHER) else None

    @cached_property
    def comparison(self) -> "Comparison | None":
        """Both modes side by side, or None without a plan. The other mode is solved on first use."""
        return None if self.objective is None or self.compare is None else self.compare(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, text and lists, without the comparison."""
        names = ("status", "mode", "message", "objective", "bound", "gap", "vendor_profit", "vendor_cycle")
        return {name: getattr(self, name) for name in (*names, "credit", "price")} | {
            "shipments": {str(name): count for name, count in self.shipments.items()},
            "buyers": {str(name): one.to_dict() for name, one in self.buyers.items()},
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        lines = [wrapped(headline(self))]
        for _, lead, header, rows, figures, after in parts_of(self):
            cells = [[f"{one:z,.2f}" if isinstance(one, float) else str(one) for one in row] for row in rows]
            table = columns([header, *cells], left=[at for at in range(len(header)) if at not in figures])
            lines += ["", wrapped(lead), *table, *map(wrapped, after)]
        return "\n".join(lines + [wrapped(f"Warning: {one}") for one in self.warnings])

    def __repr__(self) -> str:
        shown = ("status", "mode", "objective", "vendor_profit", "shipments")
        return f"ChainResult({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


class Comparison(NamedTuple):
    """The joint plan beside the plan in which each side decides alone."""

    together: ChainResult
    alone: ChainResult
    least_credit: dict[Any, float | None]
    """The shortest net period at which each buyer is no worse off in the joint plan. None: there is none."""
    vendor_profit: float | None
    """In the joint plan, if each buyer gets that credit."""

    @property
    def vendor_gains(self) -> bool | None:
        """Whether the vendor then earns no less than alone."""
        if self.vendor_profit is None or self.alone.vendor_profit is None:
            return None
        return self.vendor_profit >= self.alone.vendor_profit - 1e-9 * abs(self.vendor_profit)

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, text and lists."""
        return {
            "together": self.together.to_dict(),
            "alone": self.alone.to_dict(),
            "least_credit": {str(name): credit for name, credit in self.least_credit.items()},
            "vendor_profit": self.vendor_profit,
            "vendor_gains": self.vendor_gains,
        }


class Part(NamedTuple):
    """A table, with the sentences before and after it. `figures` are the positions of its numbers."""

    heading: str
    lead: str
    header: list[str]
    rows: list[list[Any]]
    figures: tuple[int, ...]
    after: tuple[str, ...] = ()


def headline(chain: ChainResult) -> str:
    """The answer in a few sentences."""
    if chain.vendor_profit is None:
        return f"There is no plan ({chain.status}). {chain.message}"
    said = ["The vendor leads, and each buyer decides for itself."]
    if chain.mode == TOGETHER:
        said = [f"All decide together, and the plan is {chain.status}."]
    terms = [f"a price of {amount(chain.price)}"] if chain.price is not None else []
    terms += [] if chain.credit is None else [f"{days(chain.credit)} of credit"]
    said += [f"The terms are {' and '.join(terms)}."] if terms else []
    gets, cycle = "makes" if chain.vendor.production_rate else "buys", chain.vendor_cycle
    lots = f"a lot every {days(cycle)}" if cycle else "a separate lot for each buyer"
    said.append(f"The vendor {gets} {lots}, for a profit of {amount(chain.vendor_profit)} a year.")
    if chain.status != "optimal" and chain.bound is not None and chain.objective is not None:
        said.append(f"No plan gains over {amount(chain.objective - chain.bound)} a year more.")
    return " ".join([*said, chain.message]).strip()


def parts_of(chain: ChainResult) -> list[Part]:
    """The buyers' orders, and then the comparison of both modes."""
    if (both := chain.comparison) is None:
        return []
    orders = [
        [one_line(str(name)), one.order_quantity, _in_days(one.cycle_time), chain.shipments[name], one.regime]
        for name, one in chain.buyers.items()
    ]
    header = ["buyer", "units an order", "days between orders", "orders from a lot", "regime"]
    plan = Part("Orders", "What each buyer orders:", header, orders, (1, 2, 3))
    if other := next((one for one in (both.together, both.alone) if one.objective is None), None):
        why = f"The mode '{other.mode}' has no plan to compare with. {other.message}"
        return [plan._replace(after=(why,))]
    return [plan, _gains(both, chain), _credits(both)]


def yearly_results(chain: ChainResult) -> list[tuple[str, float]]:
    """Each party's name and its profit, or minus its cost; and then their sum."""
    parties = [("vendor", chain.vendor_profit or 0.0)]
    parties += [(one_line(str(name)), -(one.objective_term or 0.0)) for name, one in chain.buyers.items()]
    return [*parties, ("whole chain", sum(value for _, value in parties))]


def _gains(both: Comparison, chain: ChainResult) -> Part:
    each = zip(yearly_results(both.alone), yearly_results(both.together), strict=True)
    rows = [[name, alone, together, together - alone] for (name, alone), (_, together) in each]
    lead = "Who gains from deciding together, in profit a year"
    if any(one.objective_name != "profit" for one in chain.buyers.values()):
        lead += " (a buyer that minimises a cost has minus that cost)"
    header = ["party", "vendor leads", "together", "gain"]
    other = both.alone if chain.mode == TOGETHER else both.together
    return Part("Who gains", f"{lead}:", header, rows, (1, 2, 3), (f"For comparison: {headline(other)}",))


def _credits(both: Comparison) -> Part:
    never = f"over {LONGEST_CREDIT * DAYS_A_YEAR:,.0f}"
    rows = [
        [one_line(str(name)), never if credit is None else _in_days(credit)]
        for name, credit in both.least_credit.items()
    ]
    verdict = "Credit alone cannot win every buyer for the joint plan."
    if both.vendor_profit is not None:
        gain = both.vendor_profit - (both.alone.vendor_profit or 0.0)
        verb, money = ("still gains", max(round(gain, 2), 0)) if both.vendor_gains else ("loses", -gain)
        verdict = f"With these credits, the vendor {verb} {amount(money)} a year against leading."
    lead = "The least credit, as a net period, at which each buyer is no worse off together than alone:"
    return Part("Credit that wins the buyers", lead, ["buyer", "days of credit"], rows, (1,), (verdict,))


def _in_days(years: float | None) -> float:
    return (years or 0.0) * DAYS_A_YEAR
