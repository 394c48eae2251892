"""A problem's variants: their edits, their solving, and what payment terms are worth in them."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from formulations.errors import InputError
from formulations.models.formulation import ExtraCosts, formulation_of
from formulations.optimise.batch.solve import frame_of, solve_rows
from formulations.optimise.item.solve import solve
from formulations.problems.formulas.sections import parameter_key
from formulations.problems.keys import SHARE, Key, Values, write_price_breaks
from formulations.problems.problem import Problem, from_dict, objective_name_of
from formulations.problems.spelling import SCHEMAS, shown, suggestion, with_unit
from formulations.problems.terms import Terms
from formulations.problems.units import DAYS_A_YEAR, as_percent, bare_number, read_share
from formulations.results.result import Result

ROUNDING = 1e-11
"""Two optima of one item that differ by less than this share of the cost are the same."""

SMALL_BATCH = 2000
"""Below this many rows, starting other processes takes longer than it saves."""
USUAL_CHANGES = (-0.2, -0.1, 0.1, 0.2)
_USUAL_DISCOUNT_DAY = 10.0
# A break-even is bracketed among these discounts, or these multiples of the implied rate.
_DISCOUNTS, _IMPLIED_RATES = (0.01, 0.04, 0.16, 0.5, 0.9, 0.99), (0.5, 1, 1.25, 2, 4, 16, 64)
_ANY_ORDER = 1e-9
_MOST_TRIALS, _LARGEST_CUT, _LARGEST_RISE = 30, 0.99, 16.0


@dataclass(frozen=True)
class Runner:
    """Solves variants with the same settings, together where it can."""

    extra_costs: ExtraCosts | None
    solver: str | None
    options: Mapping[str, Any] | None
    time_limit: float | None
    warm_start: bool
    workers: int | None

    @property
    def solving(self) -> dict[str, Any]:
        """The settings that every way of solving takes."""
        return {name: getattr(self, name) for name in ("solver", "options", "time_limit", "warm_start")}

    def solve(self, problem: Problem, edits: Values) -> Result:
        """The result of the problem with these edits. If they do not fit it, the status is "invalid"."""
        try:
            edited = from_dict({**problem.to_dict(), **edits})
            # Only its layout shows that a problem is too large.
            formulation_of(edited.model).layout(edited.values)
        except InputError as error:
            return Result("invalid", problem.model, None, "", problem, str(error).replace("\n", " | "))
        return solve(edited, extra_costs=self.extra_costs, **self.solving)

    def solve_all(self, problem: Problem, edits: Sequence[Values]) -> pd.DataFrame:
        """A row of result columns for each set of edits, with `objective_term`."""
        if self.extra_costs:
            return frame_of([self.solve(problem, one) for one in edits], ranked=True)
        keys = problem.to_dict()
        rows = pd.DataFrame([{**keys, **one} for one in edits], dtype=object)
        workers = 1 if self.workers is None and len(rows) < SMALL_BATCH else self.workers
        return solve_rows(rows, workers=workers, ranked=True, **self.solving)


def standing(terms: np.ndarray, costs: np.ndarray) -> tuple[Any, np.ndarray]:
    """Each row's rank and its distance from the best. Rows that differ only by rounding share a rank."""
    ranks, differences = pd.array([None] * len(terms), dtype="Int64"), np.full(len(terms), np.nan)
    order = np.argsort(terms, kind="stable")[: np.isfinite(terms).sum()]
    level, rank = -math.inf, 0
    for place, row in enumerate(order, 1):
        if terms[row] - level > ROUNDING * abs(costs[row]):
            level, rank = terms[row], place
        ranks[row], differences[row] = rank, level - terms[order[0]]
    return ranks, differences


class Step(NamedTuple):
    """One value of one key."""

    key: str
    value: Any
    """A number in years or per year, or text. NaN where the key is left out and has no default."""
    change: float
    """Against the base, as a fraction. NaN where that has no meaning."""
    edits: dict[str, Any]
    """What to write in the problem. It may touch other keys."""
    note: str = ""


def steps_by_key(
    problem: Problem, keys: object, changes: object, values: object, usual: Sequence[float]
) -> dict[str, list[Step]]:
    """Each key's steps: its listed `values`, or else the percent changes."""
    listed = listed_steps(problem, checked_values(values, keys))
    if keys is not None:
        names = [key_of(problem, name)[0].name for name in as_list("keys", keys)]
    else:
        names = [] if listed else numeric_keys(problem)
    fractions = fractions_of(changes, usual, set(names) - set(listed))
    return {
        name: listed.get(name) or [changed(problem, name, fraction) for fraction in fractions]
        for name in dict.fromkeys([*names, *listed])
    }


def checked_values(values: object, keys: object) -> Mapping[str, Any]:
    """The argument `values`, which lists some keys' values if it is given."""
    if values is not None and not isinstance(values, Mapping):
        raise InputError(
            f"values = {shown(values)}: expected keys and their values, as in {{'order_cost': [90, 110]}}"
        )
    if keys is None and values is not None and not values:
        raise InputError("values is empty: list a key's values, or leave values out")
    return values or {}


def fractions_of(changes: object, usual: Sequence[float], keys: Collection[object]) -> Sequence[float]:
    """The argument `changes` as fractions. `keys` are those that are to move by them."""
    if changes is not None and not keys:
        raise InputError(
            f"changes = {shown(changes)}: no key is left to change, since listed values take their place; "
            "name other keys, or leave changes out"
        )
    return usual if changes is None else [read_change(one) for one in as_list("changes", changes)]


def numeric_keys(problem: Problem) -> list[str]:
    """The numeric keys that the problem gives, and its parameters."""
    return [*(name for name in problem.given if problem.key(name).kind.numeric), *problem.parameter_values]


def listed_steps(problem: Problem, values: Mapping[str, Any]) -> dict[str, list[Step]]:
    """A step for each listed value, by key."""
    steps: dict[str, list[Step]] = {}
    for name, listed in values.items():
        key, unit = key_of(problem, name)
        if key.name in steps:
            raise InputError(f"{name}: the values of {key.name} are listed twice; keep one list")
        steps[key.name] = [_listed(problem, key, unit, value) for value in as_list(name, listed)]
    return steps


def changed(problem: Problem, name: str, change: float) -> Step:
    """The step that moves one key by a fraction of its value."""
    key, base = problem.key(name), problem[name]
    if name in problem.given.get("formulas", ()):
        raise InputError(f"{name} is given by a formula, so it has no percent change; change its parameters")
    if not key.kind.numeric:
        raise InputError(f"{name} is not a number, so it has no percent change; list its values instead")
    if base is None:
        raise InputError(f"{name} is not given, so it has no percent change; give it, or list its values")
    value = scaled(base, change)
    if name in problem.parameter_values:
        # A parameter's type says whether it is written as a duration or a percentage.
        value = type(base)(value)
    # A bare share above 1 would be refused as a slip of the pen, not as out of range.
    edits = {name: as_percent(value) if key.kind is SHARE and value > 1 else key.kind.write(value)}
    note = ""
    if base == 0:
        note = f"{name} is 0, so a percent change leaves it at 0. List values to see its effect."
    elif name == "unit_cost" and _has_breaks(problem) and change:
        # Alone, it would have no effect on an order above the first break, or would undercut the breaks.
        breaks = tuple((start, scaled(cost, change)) for start, cost in problem["price_breaks"])
        edits["price_breaks"] = write_price_breaks(breaks)
        note = "The unit costs in price_breaks change by the same percentage as unit_cost."
    return Step(name, float(value), change, edits, note)


def _has_breaks(problem: Problem) -> bool:
    return bool(formulation_of(problem.model).in_general_terms(problem.values).get("price_breaks"))


def scaled(base: float, change: float) -> float:
    """The base, changed by a fraction."""
    # In decimals, so that 18000 and 10% make 19800 and not 19800.000000000004.
    return float(Decimal(repr(float(base))) * (1 + Decimal(repr(change)))) + 0.0


def read_change(change: object) -> float:
    """A change such as "-10%", as a fraction."""
    try:
        bare, fraction = bare_number(change), read_share(change)
    except ValueError:
        raise InputError(
            f"changes = {shown(change)}: expected a percentage such as '10%' or '-25%'"
        ) from None
    if bare is not None and abs(bare) >= 1:
        raise InputError(
            f"changes = {shown(change)}: {bare:g} means {bare * 100:g}%; write {bare:g}% or {bare * 100:g}%"
        )
    return fraction


def key_of(problem: Problem, name: object) -> tuple[Key, str]:
    """The key that `name` spells, and the unit that it carries."""
    found = problem.find_key(name) if isinstance(name, str) else None
    if found is not None:
        return found
    if name in ("model", "name"):
        raise InputError(f"{name} cannot be varied; `tradecredit models {problem.model}` lists the keys")
    if name in problem.decision_names:
        raise InputError(
            f"{name} is a decision, which each row optimises; to vary it, move it to the parameters, or fix "
            "it with `evaluate`"
        )
    hint = suggestion(str(name), [*SCHEMAS[problem.model].keys, *problem.parameter_values])
    raise InputError(
        f"{shown(name)} is not a key of the {problem.model} model{hint}; "
        f"`tradecredit models {problem.model}` lists the keys"
    )


def key_in(facts: Mapping[Any, Any], name: str) -> Key:
    """The key or the parameter of this name, from the attrs of a what-if frame."""
    parameters = facts["parameters"]
    return parameter_key(name, parameters[name]) if name in parameters else SCHEMAS[facts["model"]].keys[name]


def as_list(name: str, given: object) -> list[Any]:
    """One value or several, as a list that is not empty."""
    if not isinstance(given, Iterable) or isinstance(given, str | bytes | Mapping):
        return [given]
    if not (items := list(given)):
        raise InputError(f"{name} is an empty list: give at least one")
    return items


def plain_value(key: Key, value: Any) -> Any:
    """A value that has been read, as a cell of a frame."""
    if value is None or key.kind.numeric:
        return math.nan if value is None else float(value)
    written = key.kind.write(value)
    if isinstance(written, Mapping):
        return "; ".join(f"{name} = {entry}" for name, entry in written.items()) or "none"
    return written


def _listed(problem: Problem, key: Key, unit: str, given: object) -> Step:
    """The step to a listed value. One that cannot be read is refused; one out of range only marks its row."""
    written, read = None, key.default
    if given is None and key.name in problem.parameter_values:
        raise InputError(f"{key.name} is a parameter, which its formulas cannot do without; list numbers")
    if given is not None:
        try:
            written = with_unit(given, unit)
            read = key.kind.read(written)
        except ValueError as fault:
            raise InputError(f"{key.name} = {shown(given)}: {fault}") from None
        if not key.kind.numeric:
            written = key.kind.write(read)
    base = problem[key.name]
    change = (read - base) / base if key.kind.numeric and base and read is not None else math.nan
    note = ""
    if key.name == "unit_cost" and _has_breaks(problem):
        note = "A listed unit_cost is the price below the first break; it does not move price_breaks."
    return Step(key.name, plain_value(key, read), round(change, 14) + 0.0, {key.name: written}, note)


class Trial(NamedTuple):
    """The yearly figures of the best plan at one price, or NaN where there is none."""

    objective: float = math.nan
    cost: float = math.nan
    purchases: float = math.nan
    discount_gain: float = math.nan


class _Search:
    """Secant steps towards the price cut that meets a target, kept within a bracket once there is one."""

    def __init__(self, target: float, tolerance: float) -> None:
        self.target, self.tolerance, self.found = target, tolerance, math.nan
        self.cut = 0.0
        self._last: tuple[float, float] | None = None
        self._too_little, self._too_much = -math.inf, math.inf

    def goes_on_after(self, trial: Trial) -> bool:
        """Take in the trial at `cut`. Then set `found`, or move `cut` on and ask for another trial."""
        cut, excess = self.cut, trial.objective - self.target
        if math.isnan(excess):
            return False
        if excess > 0:
            self._too_little = cut
        else:
            self._too_much = cut
        # Free freight or a minimum order can make the objective jump past the target.
        is_narrow = self._too_much - self._too_little < 10 * self.tolerance
        if is_narrow or abs(excess) <= self.tolerance * abs(trial.cost):
            self.found = cut
            return False
        slope = (self._last[1] - excess) / (cut - self._last[0]) if self._last else 0.0
        # Without a secant, the objective is taken to fall by the purchases for each unit of cut.
        step = cut + excess / (slope if slope > 0 else trial.purchases / (1 - cut))
        if not self._too_little < step < self._too_much:
            step = (self._too_little + self._too_much) / 2
        self._last, self.cut = (cut, excess), min(max(step, -_LARGEST_RISE), _LARGEST_CUT)
        return self.cut != cut and math.isfinite(self.cut)


def price_cuts(
    uncut: list[Trial], solve: Callable[[dict[int, float]], list[Trial]], target: float, tolerance: float
) -> list[float]:
    """For each alternative, the share off every price that brings its objective to `target`.

    A share below 0 is a rise, and NaN means that none was found. `uncut` holds the alternatives as they are.
    `solve` gets the next cuts by the alternatives' positions, so that it can solve them together.
    """
    searches, trials = [_Search(target, tolerance) for _ in uncut], dict(enumerate(uncut))
    for _ in range(_MOST_TRIALS):
        cuts = {at: searches[at].cut for at, trial in trials.items() if searches[at].goes_on_after(trial)}
        if not cuts:
            break
        trials = dict(zip(cuts, solve(cuts), strict=True))
    return [search.found for search in searches]


def weigh_terms(problem: Problem, target: float, runner: Runner) -> tuple[float, float, float, float]:
    """The break-evens of a problem's terms: the price cut, the discount, its day, and the cost of capital.

    The first three bring `objective_term` to `target`, which may be NaN. At the last, the best plan with a
    cash discount no longer beats the best without. Each is NaN where it does not exist.
    """
    terms, cut, discount, rate = problem["supplier_terms"], math.nan, math.nan, math.nan
    early, net = _discount_day(terms), terms.offers[-1].instalments[0].day

    def trial(edits: Mapping[str, Any]) -> Trial:
        result = runner.solve(problem, edits)
        if result.status != "optimal":
            return Trial()
        figures = result.objective_term, result.cost, result.components["purchase"], result.discount_gain
        return Trial(*(math.nan if figure is None else figure for figure in figures))

    def with_cuts(cuts: Mapping[int, float]) -> list[Trial]:
        return [trial(with_price_cut(problem, cuts[0]))]

    def excess_with(discount: float) -> float:
        found = trial({"supplier_terms": f"{100 * discount:.14f}% off {early:.14f} net {net:.14f}"})
        excess = found.objective - target
        return 0.0 if abs(excess) <= ROUNDING * abs(found.cost) else excess

    def gain_at(rate: float) -> float:
        # With the papers' two rates as well, the time value of money would count twice.
        edits = {"cost_of_capital": as_percent(rate), "interest_charged": None, "interest_earned": None}
        return trial(edits).discount_gain

    if not math.isnan(target):
        # Under the variable cost a cut is written as price breaks, which a formula for the price excludes.
        if "unit_cost" not in problem["formulas"] or objective_name_of(problem) != "variable_cost":
            (cut,) = price_cuts(with_cuts({0: 0}), with_cuts, target, ROUNDING)
        if not math.isnan(early):
            discount = _first_zero(cache(excess_with), _DISCOUNTS)
    if len(terms.offers) > 1:
        implied = max(map(terms.implied_rate, terms.offers[:-1]))
        rate = _first_zero(cache(gain_at), [implied * times for times in _IMPLIED_RATES])
    return cut, discount, math.nan if math.isnan(discount) else early, rate


def days_of_credit(problem: Problem) -> float:
    """The average wait from delivery until the full price is due."""
    instalments = problem["supplier_terms"].offers[-1].instalments
    return round(sum(part.share * part.due(problem["lead_time"]) for part in instalments) * DAYS_A_YEAR, 9)


def with_price_cut(problem: Problem, cut: float) -> dict[str, Any]:
    """The edits that take this share off every price."""
    if "unit_cost" in problem["formulas"]:
        formulas = problem.to_dict()["formulas"]
        return {"formulas": formulas | {"unit_cost": f"{1 - cut!r} * ({formulas['unit_cost']})"}}
    if objective_name_of(problem) != "variable_cost":
        return changed(problem, "unit_cost", -cut).edits
    # The variable cost leaves out the goods at unit_cost, so a lower unit_cost would hide the gain.
    prices = dict([(_ANY_ORDER, problem["unit_cost"]), *(problem["price_breaks"] or ())])
    return {"price_breaks": write_price_breaks(tuple((q, cost * (1 - cut)) for q, cost in prices.items()))}


def _discount_day(terms: Terms) -> float:
    """The day for which a cash discount is priced. NaN where the terms have no room for one."""
    net, *later = terms.offers[-1].instalments
    if later or net.day == 0:
        return math.nan
    if len(terms.offers) > 1:
        return terms.offers[0].instalments[0].day
    return _USUAL_DISCOUNT_DAY if net.day > _USUAL_DISCOUNT_DAY else 0.0


def _first_zero(falling: Callable[[float], float], trials: Iterable[float]) -> float:
    """Where `falling` comes down to 0, between 0 and the last trial. NaN if it does not, or gives NaN."""
    for low, high in pairwise([0.0, *trials]):
        if not falling(low) > 0:
            break
        if falling(high) <= 0:
            # brentq raises this on meeting NaN.
            with suppress(ValueError):
                return float(brentq(falling, low, high, xtol=1e-13, rtol=1e-11))
    return math.nan
