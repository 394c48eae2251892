"""Solve the variants of a problem, together where possible, and set them beside the unchanged one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import COMPONENT, ExtraCosts, formulation_of
from formulations.optimise.batch.solve import as_frame, solve_rows
from formulations.optimise.item.solve import solve
from formulations.optimise.whatif.steps import Step
from formulations.problems.problem import Problem, from_dict, objective_name_of
from formulations.results.columns import Answers
from formulations.results.result import Result
from formulations.tables.problem_files import TABLE_SUFFIXES

# Below this, starting other processes takes longer than it saves.
_SMALL_BATCH = 2000

Variant = Sequence[Step]
"""The steps that are taken together. With none, it is the base."""


@dataclass(frozen=True)
class Runner:
    problem: Problem
    extra_costs: ExtraCosts | None = None
    solver: str | None = None
    options: Mapping[str, Any] | None = None
    time_limit: float | None = None
    workers: int | None = None
    warm_start: bool = True

    def frame(self, variants: Sequence[Variant]) -> pd.DataFrame:
        """A row of result columns for each variant, with `objective_term`."""
        frame = self._one_by_one(variants) if self.extra_costs else self._together(variants)
        frame["warnings"] = [
            with_notes(warnings, variant)
            for warnings, variant in zip(frame["warnings"], variants, strict=True)
        ]
        frame.attrs = {}
        return frame

    def result(self, variant: Variant) -> Result | str:
        return self.solved(self.keys(variant))

    def solved(self, keys: Mapping[str, Any]) -> Result | str:
        """The result, or why the keys are invalid."""
        try:
            problem = from_dict(keys)
            # Only its layout shows that a problem is too large.
            formulation_of(problem.model).layout(problem.values)
        except InputError as error:
            return str(error).replace("\n", " | ")
        return solve(
            problem,
            solver=self.solver,
            options=self.options,
            time_limit=self.time_limit,
            warm_start=self.warm_start,
            extra_costs=self.extra_costs,
        )

    def keys(self, variant: Variant) -> dict[str, Any]:
        keys = self.problem.to_dict()
        for step in variant:
            keys |= step.edits
        # A key's own value wins over one that another key drags along.
        return keys | {step.key: step.edits[step.key] for step in variant}

    def _together(self, variants: Sequence[Variant]) -> pd.DataFrame:
        rows = pd.DataFrame([self.keys(variant) for variant in variants], dtype=object)
        return solve_rows(
            rows,
            solver=self.solver,
            options=self.options,
            time_limit=self.time_limit,
            warm_start=self.warm_start,
            workers=1 if self.workers is None and len(rows) < _SMALL_BATCH else self.workers,
            ranked=True,
        )

    def _one_by_one(self, variants: Sequence[Variant]) -> pd.DataFrame:
        answers = Answers(len(variants))
        for row, variant in enumerate(variants):
            result = self.result(variant)
            if isinstance(result, str):
                answers.refuse(row, "invalid", result)
            else:
                answers.put_result(row, result)
        return as_frame(answers, ranked=True)


def is_for_supplier(subject: object, given: Mapping[str, Any]) -> bool:
    named = isinstance(subject, str | os.PathLike)
    is_table = named and str(subject).lower().endswith(TABLE_SUFFIXES)
    return (
        isinstance(subject, pd.DataFrame)
        or is_table
        or (named and not {"supplier", "suppliers"}.isdisjoint(given))
    )


def supplier_settings(
    extra_costs: object,
    solver: str | None,
    options: object,
    time_limit: object,
    warm_start: bool,
    workers: object,
) -> dict[str, Any]:
    if extra_costs:
        raise InputError("extra_costs is for one problem, and this is a table; leave it out")
    return {
        "solver": solver,
        "options": options,
        "time_limit": time_limit,
        "warm_start": warm_start,
        "workers": workers or 1,
    }


def with_notes(warnings: str, variant: Variant) -> str:
    return " ".join(filter(None, [warnings, *(step.note for step in variant)]))


def about(problem: Problem) -> dict[str, Any]:
    """What a frame's `attrs` say of the problem."""
    return {"name": problem.name, "model": problem.model, "objective_name": objective_name_of(problem)}


CHANGE = "_change_pct"


def against_base(runner: Runner, variants: Sequence[Variant]) -> pd.DataFrame:
    """The variants' result columns, each figure's percent change and `regime_switch`."""
    solved = runner.frame([(), *variants]).drop(columns="objective_term")
    frame, bases = solved.iloc[1:].reset_index(drop=True), solved.iloc[[0] * len(variants)]
    base = first_row(solved)
    frame = pd.concat([frame, percent_changes(frame, bases)], axis=1)
    frame["regime_switch"] = switches(frame["regime"], base["regime"])
    frame.attrs = about(runner.problem) | {"base": base}
    return frame


def percent_changes(frame: pd.DataFrame, bases: pd.DataFrame) -> pd.DataFrame:
    """A rise is positive even from a negative base. There is no percentage of 0."""
    changes = {}
    for name in frame.select_dtypes("float").columns:
        new, old = frame[name].to_numpy(), bases[name].to_numpy(dtype=float)
        # An amount that is 0 but for rounding would give a percentage in the billions.
        noise = 1e-12 * np.abs(bases["cost"].to_numpy(dtype=float)) * name.startswith(COMPONENT)
        with np.errstate(divide="ignore", invalid="ignore"):
            from_zero = np.where(np.abs(new) <= noise, 0.0, np.nan)
            changes[name + CHANGE] = np.where(
                np.abs(old) <= noise, from_zero, 100 * (new - old) / np.abs(old)
            )
    return pd.DataFrame(changes, index=frame.index)


def switches(regimes: pd.Series, base: str | None) -> pd.Series:
    """Where either side has no answer, nothing has switched."""
    return (regimes.notna() & (regimes != base) & (base is not None)).astype(bool)


def first_row(frame: pd.DataFrame) -> dict[str, Any]:
    """Plain values. An empty figure is NaN, and other empty cells are None."""
    figures = frame.select_dtypes("float").columns
    row = frame.iloc[:1].to_dict("records")[0]
    return {name: None if name not in figures and pd.isna(cell) else cell for name, cell in row.items()}
