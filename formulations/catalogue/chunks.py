"""One worker's share of a table: validate each row, group the rows by shape, and solve the groups."""

import gc
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from formulations.catalogue.answers import Answers
from formulations.catalogue.groups import Item, Member, put_balances, solve_group, todays_figures
from formulations.errors import InputError, SolverUnavailable
from formulations.models.own.shipping import Parcel, unpack
from formulations.models.registry import formulation_of
from formulations.problems.general import GENERAL
from formulations.problems.problem import from_dict, overridden, with_defaults
from formulations.problems.spelling import schema_of, shown
from formulations.results.assembly import balances_in
from formulations.solvers.backends.request import request
from formulations.solvers.compile.symbolic import LOCK
from formulations.solving.compiled import compiled_for
from formulations.solving.single import solve, with_saving

_TODAY = "current_order_quantity"

Groups = dict[tuple[str, Hashable], list[Member]]


@dataclass(frozen=True)
class Settings:
    overrides: Mapping[str, Any]
    defaults: Mapping[str, Any]
    solver: str | None = None
    options: Mapping[str, Any] | None = None
    time_limit: float | None = None
    certify: bool = False
    warm_start: bool = True
    models: tuple[Parcel, ...] = ()
    """The registered models that the rows use, where another process solves them."""


@dataclass(frozen=True)
class Chunk:
    count: int
    columns: Mapping[str, Any]
    """An array of cells for each key. None and NaN mean that the key is not given."""
    settings: Settings

    def part(self, rows: slice) -> "Chunk":
        columns = {name: cells[rows] for name, cells in self.columns.items()}
        return replace(self, count=len(range(self.count)[rows]), columns=columns)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The rows are many small objects that all stay alive, so collecting among them only costs time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def solve_chunk(chunk: Chunk) -> Answers:
    # A worker's threads may serve two users whose models have one name.
    with LOCK:
        unpack(chunk.settings.models)
        return _solve_chunk(chunk)


@_collector_paused()
def _solve_chunk(chunk: Chunk) -> Answers:
    answers, settings = Answers(chunk.count), chunk.settings
    groups = _valid_rows_by_shape(chunk, answers)
    asked = request(settings.solver, settings.options, None)
    stacked = (
        asked.in_process and settings.warm_start and not settings.certify and settings.time_limit is None
    )
    for members in groups.values():
        items = [item for item, _ in members]
        if stacked:
            # Whichever row is at fault shows when each is solved alone.
            with suppress(ArithmeticError, RuntimeError, ValueError):
                items = solve_group(members, asked.ipopt, answers)
        for item in items:
            _solve_alone(item, settings, answers)
    return answers


def shapes_in(chunk: Chunk) -> int:
    """How many models its rows need compiled."""
    with LOCK:
        return len(_valid_rows_by_shape(chunk, Answers(chunk.count)))


def _valid_rows_by_shape(chunk: Chunk, answers: Answers) -> Groups:
    names = list(chunk.columns)
    rows = (
        zip(*(cells.tolist() for cells in chunk.columns.values()), strict=True)
        if names
        else [()] * chunk.count
    )
    groups: Groups = {}
    for row, cells in enumerate(rows):
        given = {
            name: cell for name, cell in zip(names, cells, strict=True) if cell is not None and cell == cell
        }
        try:
            item = item_of(row, given, chunk.settings)
        except InputError as error:
            answers.refuse(row, "invalid", str(error).replace("\n", " | "))
        else:
            cases = formulation_of(item.problem.model).cases(item.layout)
            groups.setdefault((item.problem.model, cases.shape), []).append(Member(item, cases))
    return groups


def item_of(row: int, given: dict[str, Any], settings: Settings) -> Item:
    if settings.overrides:
        given = overridden(given, settings.overrides)
    if settings.defaults:
        given = with_defaults(given, settings.defaults)
    today = None
    if "model" in given and _TODAY in given and _TODAY not in schema_of(given["model"]).keys:
        # A table may price today's order for any model, also one that has no such key.
        stated = given.pop(_TODAY)
        try:
            today = GENERAL.keys[_TODAY].read(stated)
        except ValueError as fault:
            raise InputError(f"{_TODAY} = {shown(stated)}: {fault}") from None
    problem = from_dict(given)
    values = problem.values
    return Item(row, problem, values, formulation_of(problem.model).layout(values), values.get(_TODAY, today))


def _solve_alone(item: Item, settings: Settings, answers: Answers) -> None:
    try:
        result = solve(
            item.problem,
            solver=settings.solver,
            options=settings.options,
            time_limit=settings.time_limit,
            certify=settings.certify,
            warm_start=settings.warm_start,
        )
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
