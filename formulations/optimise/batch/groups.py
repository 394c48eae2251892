"""One worker's share of a table: validate its rows, group them by shape, and solve each group at once."""

import math
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC

from formulations.errors import InputError, SolverUnavailable
from formulations.models.formulation import Cases, Choices, Layout, formulation_of
from formulations.models.own.registering import Parcel, unpack
from formulations.optimise.item.compiled import QUADRATURE_TOLERANCE, Compiled, compiled_for, regime_errors
from formulations.optimise.item.solve import no_saving, saving_between, solve, with_saving
from formulations.problems.general import GENERAL
from formulations.problems.keys import Values
from formulations.problems.problem import Problem, from_dict
from formulations.problems.spelling import schema_of, shown
from formulations.results.assembly import (
    TODAY,
    Candidates,
    balances_in,
    discounts_in,
    headlines,
    why_infeasible,
)
from formulations.results.columns import Answers
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.backends.selection import request
from formulations.solvers.compile.program import Data
from formulations.solvers.compile.symbolic import LOCK, Array
from formulations.solvers.search.regimes import Search, least_of_each
from formulations.tables.suppliers import keys_of

# Bounds the memory of one search.
_REGIMES_AT_ONCE = 20_000
_TODAY = "current_order_quantity"


class Item(NamedTuple):
    """A valid row of a table."""

    row: int
    problem: Problem
    values: Values
    layout: Layout
    today: float | None
    """The current order quantity."""

    @staticmethod
    def of(row: int, problem: Problem, today: float | None = None) -> "Item":
        """The item of a problem. `today` is for a model that has no key for it."""
        values = problem.read_only_values
        layout = formulation_of(problem.model).layout(values)
        return Item(row, problem, values, layout, values.get(_TODAY, today))


class Member(NamedTuple):
    """A row, with the cases as which it is solved."""

    item: Item
    cases: Cases


def solve_group(members: list[Member], ipopt: Ipopt, answers: Answers, refinements: int = 3) -> list[Item]:
    """Fill in the answers, and return the items whose search was not complete, to be solved alone.

    Rows whose integrals are not accurate enough are solved again by a finer rule, up to `refinements` times.
    """
    item, cases = members[0]
    formulation = formulation_of(item.problem.model)
    compiled = compiled_for(item.problem, cases.first(item.layout.data))
    regimes = np.cumsum([len(cases.choices) for _, cases in members]) * math.prod(map(len, compiled.options))
    ends = np.flatnonzero(np.diff((regimes - 1) // _REGIMES_AT_ONCE)) + 1
    slices = (members[start:end] for start, end in pairwise([0, *ends.tolist(), len(members)]))
    left = [item for part in slices for item in _solve(compiled, part, ipopt, answers)]
    if len(left) > 1 and refinements and formulation.needs_check(cases.shape):
        finer = cases._replace(shape=formulation.refined(Layout(cases.shape, {}), 1).shape)
        return solve_group([Member(item, finer) for item in left], ipopt, answers, refinements - 1)
    return left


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
    doubtful[_inaccurate(compiled, search, items, owners, np.flatnonzero(finished))] = True
    feasible = np.isfinite(search.objective)
    doubtful[np.setdiff1d(owner[feasible], owner[feasible & finished])] = True

    kept = np.flatnonzero(finished & ~doubtful[owner])
    candidates = Candidates(owner[kept], offers[kept], compiled.figures(search, kept))
    made = [chosen[case] for case in search.source[kept].tolist()]
    answered = put_best(compiled, items, candidates, search.choices[kept], today, answers, made)
    for position in np.flatnonzero(~answered & ~doubtful).tolist():
        item = items[position]
        answers.refuse(item.row, "infeasible", why_infeasible(formulation, item.values))
        answers.warn(item.row, item.problem.warnings)
    return [items[position] for position in np.flatnonzero(doubtful)]


def put_best(
    compiled: Compiled,
    items: list[Item],
    candidates: Candidates,
    choices: Array,
    today: dict[str, Array],
    answers: Answers,
    made: list[Choices] | None = None,
) -> Array:
    """Fill each item's row from its best candidate and from `todays_figures`. Says which items had one.

    For each candidate, `choices` has the disjuncts that the search chose, and `made` those of its case.
    """
    problems, values = [one.problem for one in items], [one.values for one in items]
    best, columns, warnings = headlines(problems, values, candidates)
    answered = best >= 0
    items, winners = list(compress(items, answered)), best[answered].tolist()
    rows = [item.row for item in items]
    for name, column in (columns | {"status": "optimal"}).items():
        answers[name][rows] = column
    put_balances(rows, {name: column[answered] for name, column in today.items()}, answers)
    terms, todays_terms = columns["objective_term"].tolist(), today["objective_term"][answered].tolist()
    formulation, named, positions = compiled.formulation, cache(compiled.choices), choices.tolist()
    regimes = answers["regime"]
    for item, winner, said, term, todays in zip(items, winners, warnings, terms, todays_terms, strict=True):
        chosen = {**named(tuple(positions[winner])), **(made[winner] if made else {})}
        regimes[item.row] = formulation.regime(item.layout.shape, chosen)
        if item.today is not None and math.isfinite(todays):
            answers["saving"][item.row] = saving_between(term, todays)
        elif item.today is not None:
            said.append(no_saving(why_infeasible(formulation, item.values, ("order_quantity", item.today))))
        answers.warn(item.row, said)
    return answered


def put_balances(rows: list[int], today: dict[str, Array], answers: Answers) -> None:
    """Write the balances of today's orders into the rows."""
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
        theirs = compiled.pinned(data.take(asked), "order_quantity", quantities[asked])
        search = Search(compiled.program, theirs, ipopt)
        owner = owners[asked[search.source]]
        best = least_of_each(owner, search.objective, len(items))
        search.finish(best)
        figures[:, best >= 0] = search.outputs[best[best >= 0]].T
        doubtful[owner[list(search.failures)]] = True
        doubtful[_inaccurate(compiled, search, items, owners[asked], best[best >= 0])] = True
    return dict(zip(compiled.names, figures, strict=True)), doubtful


def _inaccurate(
    compiled: Compiled, search: Search, items: list[Item], owners: Array, regimes: Array
) -> Array:
    """The items for which one of these regimes needs a finer rule. `owners` has each data set's item."""
    layouts = [items[owner].layout for owner in owners.tolist()]
    errors = regime_errors(items[0].problem, compiled, search, layouts, regimes)
    return owners[search.source[regimes[errors > QUADRATURE_TOLERANCE]]]


def _offers(compiled: Compiled, search: Search, chosen: list[Choices]) -> Array:
    """Each regime's offer, whether the search chose it or its case fixed it."""
    for position, options in enumerate(compiled.options):
        if compiled.formulation.offers and options[0][0] == "offer":
            return search.choices[:, position]
    return np.array([choices.get("offer", 0) for choices in chosen], dtype=int)[search.source]


@dataclass(frozen=True)
class Settings:
    """What applies to all rows of a table."""

    overrides: Mapping[str, Any]
    defaults: Mapping[str, Any]
    how: Mapping[str, Any] = field(default_factory=dict)
    """The keywords for `solve`."""
    together: bool = True
    """Whether those let our search solve many rows at once."""
    models: tuple[Parcel, ...] = ()
    """The registered models that the rows use, where another process solves them."""


@dataclass(frozen=True)
class Chunk:
    """Some rows of a table, as they are sent to a worker."""

    rows: Array
    """Their positions in the table."""
    columns: Mapping[str, Any]
    """An array of cells for each key. None and NaN mean that the key is not given."""
    settings: Settings

    def take(self, index: Array | slice) -> "Chunk":
        """A chunk with only these of its rows."""
        columns = {name: cells[index] for name, cells in self.columns.items()}
        return Chunk(self.rows[index], columns, self.settings)


def solve_chunk(chunk: Chunk) -> Answers:
    """Solve a chunk's rows. This is what a worker runs."""
    answers, settings = Answers(len(chunk.rows)), chunk.settings
    ipopt = request(settings.how["solver"], settings.how["options"], None).ipopt
    # The rows are many small objects that all stay alive, so collecting among them only costs time.
    with LOCK, PauseGC():
        # Under the lock, since a worker's threads may serve two users whose models have one name.
        unpack(settings.models)
        for members in _valid_rows_by_shape(chunk, answers).values():
            items = [item for item, _ in members]
            if settings.together:
                # Whichever row is at fault shows when each is solved alone.
                with suppress(ArithmeticError, RuntimeError, ValueError):
                    items = solve_group(members, ipopt, answers)
            for item in items:
                _solve_alone(item, settings, answers)
    return answers


def shapes_in(chunk: Chunk) -> int:
    """How many models its rows need compiled."""
    with LOCK:
        return len(_valid_rows_by_shape(chunk, Answers(len(chunk.rows))))


def _valid_rows_by_shape(chunk: Chunk, answers: Answers) -> dict[Hashable, list[Member]]:
    columns, settings = {name: cells.tolist() for name, cells in chunk.columns.items()}, chunk.settings
    groups: dict[Hashable, list[Member]] = {}
    for row in range(len(chunk.rows)):
        try:
            item = item_of(row, keys_of(columns, row, None, settings.overrides, settings.defaults))
        except InputError as error:
            answers.refuse(row, "invalid", str(error).replace("\n", " | "))
        else:
            cases = formulation_of(item.problem.model).cases(item.layout)
            groups.setdefault((item.problem.model, cases.shape), []).append(Member(item, cases))
    return groups


def item_of(row: int, given: dict[str, Any]) -> Item:
    """Validate a row's keys. Raises InputError."""
    today = None
    if "model" in given and _TODAY in given and _TODAY not in schema_of(given["model"]).keys:
        # A table may price today's order for any model, also one that has no such key.
        stated = given.pop(_TODAY)
        try:
            today = GENERAL.keys[_TODAY].read(stated)
        except ValueError as fault:
            raise InputError(f"{_TODAY} = {shown(stated)}: {fault}") from None
    return Item.of(row, from_dict(given), today)


def _solve_alone(item: Item, settings: Settings, answers: Answers) -> None:
    try:
        result = solve(item.problem, **settings.how)
        if item.today is not None and _TODAY not in item.values:
            result = with_saving(result, item.today)
        if item.today is not None and balances_in(result.decisions):
            compiled, ipopt = compiled_for(item.problem, item.layout), request(None, None, None).ipopt
            today = todays_figures(compiled, [item], compiled.data([item.layout]), ipopt)[0]
            put_balances([item.row], today, answers)
    except (InputError, SolverUnavailable):
        # The row is valid, so the call itself is at fault.
        raise
    except (ArithmeticError, RuntimeError, ValueError) as error:
        answers.refuse(item.row, "failed", f"Solving failed: {error}")
    else:
        answers.put_result(item.row, result)
