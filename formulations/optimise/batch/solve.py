"""Solve a DataFrame of problems, one a row."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import COMPONENT, DECISION
from formulations.models.own.registering import pack
from formulations.optimise.batch.groups import Chunk, Settings, shapes_in, solve_chunk
from formulations.optimise.batch.pool import WORTH_WORKERS, cores, may_start_workers, run_chunks
from formulations.problems.formulas.sections import SECTIONS
from formulations.problems.spelling import check_known, model_name
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.assembly import BALANCES, REORDERING, TODAY
from formulations.results.columns import OPTIONAL_RESULTS, Answers
from formulations.results.result import Result
from formulations.solvers.backends.selection import request
from formulations.tables.suppliers import cells_in

_LARGEST_CHUNK = 5000
# Compiling a shape costs about as much as solving this many rows.
_ROWS_A_SHAPE = 500
# This many rows show whether a table has many shapes.
_SAMPLE = 200

_COMPONENTS = (
    *("ordering", "purchase", "write_off", "holding", "rented_holding", "decay", "backlog", "lost_sales"),
    *("interest_charged", "interest_earned", "safety_stock", "expiry"),
)


def solve_rows(inputs: pd.DataFrame, *, ranked: bool = False, **how: Any) -> pd.DataFrame:
    """The result columns for a frame of key columns. `ranked` adds `objective_term`."""
    return as_frame(solve_answers(inputs, **how), ranked=ranked)


def solve_answers(
    inputs: pd.DataFrame,
    *,
    overrides: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    certify: bool = False,
    warm_start: bool = True,
    workers: int | None = None,
    executor: Any = None,
    progress: Callable[[int], None] | None = None,
) -> Answers:
    """Solve each row of a frame of key columns, in chunks and on as many cores as pay."""
    # The default is one of two Ipopts. Whoever solves finds out which, since that loads most of SciPy.
    asked = request("casadi" if solver is None else solver, options, time_limit, warm_start)
    one_by_one = certify or not (asked.in_process and warm_start)
    how = {"solver": solver, "options": options, "time_limit": time_limit}
    how |= {"certify": certify, "warm_start": warm_start}
    together = not one_by_one and asked.deadline is None
    settings = Settings(dict(overrides or {}), dict(defaults or {}), how, together)
    check_settings(settings, workers, has_formulas=not SECTIONS.isdisjoint(inputs.columns))
    columns = {str(name): cells_in(inputs[name]) for name in inputs.columns}
    table = Chunk(np.arange(len(inputs)), columns, settings)
    order = _similar_rows_together(columns, len(inputs))

    if workers is None:
        effort = len(inputs) * (1000 if one_by_one else 1)
        if effort < WORTH_WORKERS and executor is None:
            effort += _ROWS_A_SHAPE * shapes_in(table.take(order[:: len(order) // _SAMPLE + 1]))
        workers = cores() if effort >= WORTH_WORKERS else 1
    if executor is None and not may_start_workers():
        workers = 1

    if workers > 1 or executor is not None:
        named = {*columns.get("model", ()), settings.overrides.get("model"), settings.defaults.get("model")}
        table = replace(table, settings=replace(settings, models=pack(set(map(model_name, named)))))

    size = 1 if one_by_one else min(max(math.ceil(len(order) / (8 * workers)), 25), _LARGEST_CHUNK)
    if workers == 1 and executor is None and progress is None:
        size = _LARGEST_CHUNK
    chunks = (table.take(order[start : start + size]) for start in range(0, len(order), size))
    answers = Answers(len(inputs))
    with closing(run_chunks(solve_chunk, chunks, workers, executor)) as finished:
        for chunk, solved in finished:
            if isinstance(solved, str):
                answers.refuse(chunk.rows, "failed", solved)
            else:
                answers.put_all(chunk.rows, solved)
            if progress is not None:
                progress(len(chunk.rows))
    return answers


def frame_of(results: Sequence[Result], *, ranked: bool = False) -> pd.DataFrame:
    """Single results in the same columns."""
    answers = Answers(len(results))
    for row, result in enumerate(results):
        answers.put_result(row, result)
    return as_frame(answers, ranked=ranked)


def as_frame(answers: Answers, *, ranked: bool = False) -> pd.DataFrame:
    """The answers as the result columns of a table, in their order."""
    for name in ("message", "warnings"):
        answers[name][pd.isna(answers[name])] = ""
    answers["cycle_days"][:] = answers["cycle_time"] * DAYS_A_YEAR
    names = ["status", "message", "warnings", "order_quantity", "cycle_time", "cycle_days"]
    names += [name for name in answers.columns if name.startswith(DECISION)]
    names += [name for name in REORDERING if name in answers.columns]
    names += ["regime", "cost", "profit", "variable_cost"]
    optional = [COMPONENT + name for name in _COMPONENTS]
    optional += [name for name in answers.columns if name.startswith(COMPONENT) and name not in optional]
    optional += [*OPTIONAL_RESULTS, *BALANCES, *(TODAY + name for name in BALANCES)]
    names += [name for name in optional if name in answers.columns] + ["objective_term"] * ranked
    frame = pd.DataFrame({name.removeprefix(DECISION): answers[name] for name in names}, copy=False)
    frame.attrs["warning_kinds"] = dict(answers.warning_kinds)
    frame.attrs["warning_wordings"] = answers.warning_wordings
    return frame


def check_settings(settings: Settings, workers: int | None, has_formulas: bool = False) -> None:
    """Refuse a number of workers that cannot be, and unknown keys among the overrides and defaults."""
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"workers = {workers!r}: expected a whole number from 1 up")
    given = {**settings.defaults, **settings.overrides}
    # A parameter is a key only beside its formula, so each row says whether it knows the name.
    if not has_formulas and SECTIONS.isdisjoint(given):
        check_known(given)


def _similar_rows_together(columns: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """An order in which rows with the same keys are neighbours, so that each worker compiles few shapes."""
    kind = np.zeros(count, dtype=np.int64)
    for cells in columns.values():
        missing = pd.isna(cells)
        if missing.any():
            kind = pd.factorize(2 * kind + missing)[0]
    return np.argsort(kind, kind="stable")
