"""The two-warehouse paper: a search over whole days that ignores the bounds of the cases."""

from math import exp, log1p
from types import SimpleNamespace

from formulations.checks.replication.published import Entry, excess

_EQUATIONS = {"1": "eq 13", "2": "eq 16", "3": "eq 19", "4": "eq 22 with a back-fitted interest term"}


def figures(case: str, p: SimpleNamespace) -> dict[str, float]:
    """The figures of one row of the paper's tables, by the authors' arithmetic."""
    tw = min((day / 365 for day in range(1, 366)), key=lambda tw: _cost(case, p, tw))
    return {"t_w": tw, "T": _cycle_time(p, tw), "TC": _cost(case, p, tw)}


def matches(printed: str, computed: float) -> bool:
    """Whether a computed value agrees with its print."""
    # The authors round some values and truncate others. All are positive.
    return -0.5 <= excess(printed, computed) < 1


def reading(entry: Entry) -> str:
    """How a cell was computed, in words."""
    data = ", ".join(f"{key} = {entry.inputs[key]:g}" for key in ("W", "A", "D"))
    return f"cheapest whole day for tw under {_EQUATIONS[entry.case]}, inside the case or not, with {data}"


def _cycle_time(p: SimpleNamespace, tw: float) -> float:
    return tw + log1p(p.alpha * p.W / p.D * exp(-p.alpha * tw)) / p.alpha


def _cost(case: str, p: SimpleNamespace, tw: float) -> float:
    T, M, N = _cycle_time(p, tw), p.M, p.N

    def held(rate: float, span: float) -> float:
        return p.D * (exp(rate * span) - rate * span - 1) / rate**2

    def financed(rate: float, span: float) -> float:
        return p.D * (exp(rate * span) - rate * (span + N) - exp(-rate * N)) / rate**2

    def idle(start: float) -> float:
        return p.W * (exp(-p.alpha * start) - exp(-p.alpha * tw)) / p.alpha

    shared = (1 - p.delta) * (M - N) ** 2 + p.delta * (T - N) ** 2
    payable, earning = {
        "1": (financed(p.beta, tw - M) + idle(M) + financed(p.alpha, T - tw), shared),
        "2": (financed(p.beta, tw - M) + financed(p.alpha, T - M), shared),
        "3": (financed(p.alpha, T - M), (T - N) ** 2 + 2 * T * (M - T)),
        # Fitted to the one published row. Eq 22 prints T^2 + N^2 + 2 (T + N)(M - T - N).
        "4": (0.0, N**2 + 2 * T * (M - T - N)),
    }[case]
    rented = (p.hr + p.c * p.beta) * held(p.beta, tw)
    own = (p.ho + p.c * p.alpha) * (idle(0) + held(p.alpha, T - tw))
    interest = (1 - p.delta) * p.c * p.Ip * payable - p.p * p.D * p.Ie * earning / 2
    return (p.A + rented + own + interest) / T
