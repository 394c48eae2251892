"""Problems whose cases have one shape, solved together on the program that their formulation compiles to."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from formulations.catalogue.answers import Answers
from formulations.models.formulation import Cases, Choices, Layout
from formulations.models.registry import formulation_of
from formulations.problems.keys import Values
from formulations.problems.problem import Problem
from formulations.results.advice import why_infeasible
from formulations.results.assembly import TODAY, Candidates, balances_in, discounts_in, headlines
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.compile.program import Data
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.regimes import Search, least_of_each
from formulations.solving.compiled import Compiled, compiled_for
from formulations.solving.single import no_saving, saving_between

# Bounds the memory of one search.
_REGIMES_AT_ONCE = 20_000


class Item(NamedTuple):
    row: int
    problem: Problem
    values: Values
    layout: Layout
    today: float | None
    """The current order quantity."""


class Member(NamedTuple):
    item: Item
    cases: Cases


def solve_group(members: list[Member], ipopt: Ipopt, answers: Answers) -> list[Item]:
    """Fill in the answers, and return the items whose search was not complete, to be solved alone."""
    item, cases = members[0]
    compiled = compiled_for(item.problem, cases.first(item.layout.data))
    regimes = np.cumsum([len(cases.choices) for _, cases in members]) * math.prod(map(len, compiled.options))
    ends = np.flatnonzero(np.diff((regimes - 1) // _REGIMES_AT_ONCE)) + 1
    slices = (members[start:end] for start, end in pairwise([0, *ends.tolist(), len(members)]))
    return [item for part in slices for item in _solve(compiled, part, ipopt, answers)]


def _solve(compiled: Compiled, members: list[Member], ipopt: Ipopt, answers: Answers) -> list[Item]:
    formulation, items = compiled.formulation, [item for item, _ in members]
    values = [item.values for item in items]
    data = compiled.data_of_cases([item.layout for item in items], [cases for _, cases in members])
    chosen = [choices for _, cases in members for choices in cases.choices]
    owners = np.repeat(np.arange(len(items)), [len(cases.choices) for _, cases in members])
    search = Search(compiled.program, data, ipopt)
    owner, offers = owners[search.source], _offers(compiled, search, chosen)
    # Only the winners are finished: the best regime, and the best on either side of a cash discount.
    side = 2 * owner + (offers < discounts_in(formulation, values)[owner])
    search.finish(least_of_each(side, search.objective, 2 * len(items)))
    finished = np.isfinite(search.outputs).all(axis=1)
    today, doubtful = todays_figures(compiled, items, data, ipopt, owners)
    doubtful[owner[list(search.failures)]] = True
    unfinished = np.bincount(owner[finished & np.isfinite(search.objective)], minlength=len(items)) == 0
    doubtful |= unfinished & (np.bincount(owner[np.isfinite(search.objective)], minlength=len(items)) > 0)

    kept = np.flatnonzero(finished & ~doubtful[owner])
    candidates = Candidates(owner[kept], offers[kept], compiled.figures(search, kept))
    best, columns, warnings = headlines([item.problem for item in items], values, candidates)
    for position in np.flatnonzero((best < 0) & ~doubtful).tolist():
        item = items[position]
        answers.refuse(item.row, "infeasible", why_infeasible(formulation, item.values))
        answers.warn(item.row, item.problem.warnings)

    solved = np.flatnonzero(best >= 0)
    winners, answered = kept[best[solved]], [items[position] for position in solved.tolist()]
    made = [chosen[case] for case in search.source[winners].tolist()]
    regimes = regime_labels(compiled, answered, search.choices[winners], made)
    rows = np.array([item.row for item in answered], dtype=int)
    for name, column in (columns | {"status": "optimal", "regime": regimes}).items():
        answers[name][rows] = column
    put_today(answered, {name: column[solved] for name, column in today.items()}, warnings, answers)
    return [items[position] for position in np.flatnonzero(doubtful)]


def put_today(
    items: list[Item], today: dict[str, Array], warnings: list[list[str]], answers: Answers
) -> None:
    """Complete the rows of solved items with their savings, today's balances and their warnings."""
    rows = [item.row for item in items]
    put_balances(rows, today, answers)
    terms, todays_terms = answers["objective_term"][rows].tolist(), today["objective_term"].tolist()
    for item, said, term, todays in zip(items, warnings, terms, todays_terms, strict=True):
        if item.today is not None and math.isfinite(todays):
            answers["saving"][item.row] = saving_between(term, todays)
        elif item.today is not None:
            formulation = formulation_of(item.problem.model)
            said.append(no_saving(why_infeasible(formulation, item.values, ("order_quantity", item.today))))
        answers.warn(item.row, said)


def put_balances(rows: list[int], today: dict[str, Array], answers: Answers) -> None:
    if not np.isnan(today["objective_term"]).all():
        for name, column in balances_in(today).items():
            answers[TODAY + name][rows] = column + 0.0


def todays_figures(
    compiled: Compiled, items: list[Item], data: Data, ipopt: Ipopt, owners: Array | None = None
) -> tuple[dict[str, Array], Array]:
    """What each item's current order quantity gives, or NaN, and whether that search was not complete.

    `owners` has the item of each data set, where an item has several.
    """
    figures, doubtful = np.full((len(compiled.names), len(items)), np.nan), np.zeros(len(items), dtype=bool)
    owners = np.arange(len(items)) if owners is None else owners
    quantities = np.array([item.today for item in items], dtype=float)[owners]
    if len(asked := np.flatnonzero(~np.isnan(quantities))):
        theirs = compiled.pinned(Data(*(array[asked] for array in data)), "order_quantity", quantities[asked])
        search = Search(compiled.program, theirs, ipopt)
        owner = owners[asked[search.source]]
        best = least_of_each(owner, search.objective, len(items))
        search.finish(best)
        figures[:, best >= 0] = search.outputs[best[best >= 0]].T
        doubtful[owner[list(search.failures)]] = True
    return dict(zip(compiled.names, figures, strict=True)), doubtful


def _offers(compiled: Compiled, search: Search, chosen: list[Choices]) -> Array:
    for position, options in enumerate(compiled.options):
        if compiled.formulation.offers and options[0][0] == "offer":
            return search.choices[:, position]
    return np.array([choices.get("offer", 0) for choices in chosen], dtype=int)[search.source]


def regime_labels(
    compiled: Compiled, items: list[Item], positions: Array, made: list[Choices] | None = None
) -> list[str]:
    """`positions` are those of the search's choices, and `made` are the choices of the items' cases."""
    combinations = list(map(tuple, positions.tolist()))
    found = {one: compiled.choices(one) for one in set(combinations)}
    each = zip(items, combinations, made or [{}] * len(items), strict=True)
    return [compiled.formulation.regime(item.layout.shape, {**found[one], **own}) for item, one, own in each]
