"""What a plot is of, what its figures are called, and the units in which people read them."""

import math

from formulations.checks.simulation import Simulation
from formulations.errors import InputError
from formulations.models.formulation import ExtraCosts, formulation_of
from formulations.optimise.item.cost_curve import extra_costs_of
from formulations.optimise.item.solve import simulate, solve
from formulations.problems.general import GENERAL
from formulations.problems.keys import Key, Values
from formulations.problems.problem import Problem, as_problem
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.result import Result

_USUAL = {"duration": (DAYS_A_YEAR, "days"), "rate": (100, "% a year"), "share": (100, "%")}
_IN_YEARS = ("horizon", "H", "max_cycle")


def scale_and_unit(key: Key) -> tuple[float, str]:
    """The factor from a key's value to the unit in which people read it, and that unit."""
    own = 1, key.kind.unit if key.kind.numeric else ""
    if key.kind.name == "rate" and not key.kind.unit:
        # A parameter's percentage may be a share or a rate.
        return 100, "%"
    return own if key.name in _IN_YEARS else _USUAL.get(key.kind.name, own)


def with_its_unit(key: Key, value: float, digits: int = 10) -> str:
    """A key's value as people read it, such as "30 days"."""
    scale, unit = scale_and_unit(key)
    figure = f"{float(f'{value * scale:.{digits}g}'):,.15g}"
    unit = unit.removeprefix("money").strip()
    if figure == "1" and unit.partition(" ")[0] in ("days", "years", "units"):
        unit = unit.replace("s", "", 1)
    return f"{figure}{'' if unit.startswith('%') else ' '}{unit}".strip()


Subject = Result | Problem | Values


def result_of(subject: Subject) -> Result:
    """The result, for which a problem is solved first."""
    return subject if isinstance(subject, Result) else solve(subject)


def problem_and_extras(subject: Subject) -> tuple[Problem, ExtraCosts | None]:
    """The problem, and the extra costs that it was solved with."""
    if isinstance(subject, Result):
        if subject.cost is not None:
            check_follows(subject)
        return subject.problem, extra_costs_of(subject)
    return as_problem(subject), None


def answered(result: Result) -> Result:
    """The result, which is refused if it has no policy."""
    if result.cost is None:
        raise InputError(f"there is no policy to plot, as the status is {result.status}. {result.message}")
    return result


def replayed(result: Result) -> Simulation:
    """The result's policy, run on its problem. It is refused if that does not give the result's figures."""
    run = simulate(result.problem, answered(result))
    if not _has_simulated_costs(result) or run.cost is None or run.revenue is None:
        return run
    cost = sum(result.components.get(name, 0) for name in run.components)
    revenue = run.revenue if result.profit is None else result.profit + (result.cost or 0)
    rounding = 1e-6 * sum(map(abs, run.components.values()))
    if not (abs(cost - run.cost) <= rounding and math.isclose(revenue, run.revenue, rel_tol=1e-6)):
        raise InputError(
            "this result does not follow from its own problem, as when a larger model decides a key such "
            "as demand; put the decided values in with problem.replace(...), and evaluate that"
        )
    return run


def check_follows(result: Result) -> None:
    """Refuse a result that its own problem does not give, where that can be told."""
    if _has_simulated_costs(answered(result)):
        replayed(result)


def _has_simulated_costs(result: Result) -> bool:
    """Only the general model's simulator is known to keep the same accounts as its model."""
    return result.model == GENERAL.name


def objective_words(model: str, objective_name: str) -> tuple[str, str]:
    """The objective's name and its unit."""
    if formulation_of(model).present_value:
        return "present value of cost", "money"
    return objective_name.replace("_", " "), "money a year"
