"""A backtest, as it is returned."""

from dataclasses import dataclass, field

import pandas as pd

from formulations.results.text import amount, wrapped

PLAN, MIN_MAX, REORDER_POINTS = "plan", "min/max", "reorder points"
_CALLED = {MIN_MAX: "the min/max rule", REORDER_POINTS: "your reorder points"}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What the plan and the rules beside it would have done in the past. Each table names the `policy`."""

    summary: pd.DataFrame
    """One row a policy. `cost` is all that keeps `profit` below the margin on the whole demand. `fill_rate`
    and `average_stock` count units, and `lowest_balance` is NaN without a limit on cash."""
    costs: pd.DataFrame
    """One row a policy, with the parts of its cost. `discounts` and `price_breaks` are below 0."""
    stock: pd.DataFrame
    """One row a policy, period and item: `demand`, what was `sold` from stock, and `on_hand` at the end."""
    periods: pd.DataFrame
    """One row a policy and period: the same for all items, the `stock_value`, and the lowest `balance`."""
    orders: pd.DataFrame
    payments: pd.DataFrame
    span: str
    """The periods in words, such as "48 weeks from 2023-05-08"."""
    warnings: list[str] = field(default_factory=list)
    readings: tuple[str, ...] = ()
    """How each table was read."""

    @property
    def verdict(self) -> str:
        """Who won, and by how much."""
        costs, said = self.summary["cost"], []
        for name in costs.index.drop(PLAN):
            gain = costs[name] - costs[PLAN]
            share = f", or {abs(gain) / costs[name]:.1%} of that policy's cost" if costs[name] > 0 else ""
            how = f"{amount(abs(gain))} {'more' if gain > 0 else 'less'} than {_CALLED[name]}{share}"
            said.append(f"The plan earned {how if round(gain, 2) else f'the same as {_CALLED[name]}'}.")
        return " ".join(said)

    def __repr__(self) -> str:
        table = self.summary.drop(columns="policy").round(3).to_string()
        return f"{wrapped(f'Backtest over {self.span}. {self.verdict}')}\n{table}"
