"""What a plot is of, and what its figures are called."""

import pandas as pd

from formulations.analysis.curve import extra_costs_of
from formulations.analysis.result import Result
from formulations.analysis.solving import solve
from formulations.errors import InputError
from formulations.models.formulation import ExtraCosts
from formulations.problems.keys import Values
from formulations.problems.problem import Problem, as_problem

Subject = Result | Problem | Values


def result_of(subject: Subject) -> Result:
    return subject if isinstance(subject, Result) else solve(subject)


def problem_and_extras(subject: Subject) -> tuple[Problem, ExtraCosts | None]:
    if isinstance(subject, Result):
        return subject.problem, extra_costs_of(subject)
    return as_problem(subject), None


def winners_in(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame made with `by_regime` also has rows for the regimes that lose."""
    if "best" not in frame:
        return frame
    ordered = frame.sort_values("best", ascending=False, kind="stable")
    return ordered.drop_duplicates(["key", "value"]).sort_index()


def answered(result: Result) -> Result:
    if result.cost is None:
        raise InputError(f"there is no policy to plot, as the status is {result.status}. {result.message}")
    return result


def objective_words(model: str, objective_name: str) -> tuple[str, str]:
    """The objective's name and its unit."""
    if model == "cash-flow":
        return "present value of cost", "money"
    return objective_name.replace("_", " "), "money a year"
