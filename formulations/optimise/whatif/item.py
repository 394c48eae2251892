"""The variants of one problem, set beside the unchanged one or beside each other."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import COMPONENT, formulation_of
from formulations.optimise.batch.solve import frame_of
from formulations.optimise.item.solve import solve
from formulations.optimise.whatif.variants import (
    USUAL_CHANGES,
    Runner,
    Step,
    days_of_credit,
    listed_steps,
    plain_value,
    standing,
    steps_by_key,
    weigh_terms,
)
from formulations.problems.problem import Problem, from_dict, objective_name_of
from formulations.problems.spelling import SCHEMAS
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.result import Result
from formulations.solvers.backends.capabilities import KNOWN
from formulations.solvers.backends.selection import is_available

Variant = Sequence[Step]
"""The steps that are taken together. With none, it is the base."""

MOST_VARIANTS = 250_000
_TERMS = "supplier_terms"
_BREAK_EVENS = [f"break_even_{name}" for name in ("price_cut", "discount", "discount_day", "cost_of_capital")]
_TEXTS = ("status", "message", "warnings", "regime", "best")
_FIGURES = ("order_quantity", "cycle_time", "cycle_days", "cost", "profit", "variable_cost")


def sensitivity(
    problem: Problem, keys: object, changes: object, values: object, by_regime: bool, runner: Runner
) -> pd.DataFrame:
    """Change one key at a time."""
    steps = list(chain(*steps_by_key(problem, keys, changes, values, USUAL_CHANGES).values()))
    against_base = _regimes_against_base if by_regime else _against_base
    frame = against_base(problem, [(step,) for step in steps], runner)
    for position, name in enumerate(("key", "change", "value")):
        frame.insert(position, name, [getattr(steps[at], name) for at in frame.index])
    return frame.reset_index(drop=True)


def grid(problem: Problem, keys: object, changes: object, values: object, runner: Runner) -> pd.DataFrame:
    """Change two keys, in every combination."""
    # Without any key named, a grid does not fall back on all of them.
    usual, unnamed = sorted([0.0, *USUAL_CHANGES]), keys is None and values is None
    steps = {} if unnamed else steps_by_key(problem, keys, changes, values, usual)
    if len(steps) != 2:
        raise InputError(
            f"a grid takes two keys, and got {', '.join(steps) or 'none'}; name two, or list their values"
        )
    for key, some in steps.items():
        # Where the base is 0, a listed value has no `change`, and a percent change has one.
        if problem[key] == 0 and not math.isnan(some[0].change):
            raise InputError(f"{key} is 0, so percent changes of it make no axis; list its values instead")
    variants = _combinations(steps)
    frame = _against_base(problem, variants, runner, columns=steps)
    for position, key in enumerate(steps):
        frame.insert(position, key, [variant[position].value for variant in variants])
    frame.attrs["keys"] = list(steps)
    return frame


def compare(
    problem: Problem, alternatives: Mapping[str, Any], break_evens: bool, runner: Runner
) -> pd.DataFrame:
    """Rank every combination of the listed values."""
    steps = listed_steps(problem, alternatives)
    if not steps:
        raise InputError("nothing to compare: list a key's values, as in supplier_terms=['net 30', 'net 60']")
    variants = _combinations(steps)
    objective = _shared_objective(problem, variants, list(steps))

    results = _results(problem, variants, runner).rename(columns=_reached(steps))
    terms = results.pop("objective_term").to_numpy()
    frame = pd.DataFrame({key: [one[at].value for one in variants] for at, key in enumerate(steps)})
    frame["rank"], frame["difference"] = standing(terms, results["cost"].to_numpy())
    parts = [frame, results]
    if break_evens and _TERMS in steps and formulation_of(problem.model).offers:
        parts.append(_break_evens(problem, variants, terms, runner))
    frame = pd.concat(parts, axis=1)
    frame.attrs = _about(problem) | {"objective_name": objective, "keys": list(steps)}
    return frame


class SolverRow(NamedTuple):
    """What one solver reached by itself."""

    solver: str
    objective: float | None
    """As `objective_term`."""
    above_best: float | None
    iterations: int | None
    seconds: float
    message: str


def compare_solvers(
    problem: Problem, time_limit: float | None, starting: Callable[[str], None]
) -> tuple[list[SolverRow], Result]:
    """A row for each solver that can take the problem, and the best answer known."""
    # This also compiles the model, which would otherwise count against the first solver.
    results = [solve(problem, warm_start=True)]
    for name, solver in KNOWN.items():
        if solver.nonlinear and is_available(name):
            starting(name)
            results.append(solve(problem, solver=name, time_limit=time_limit))
    best = min(results, key=lambda one: (one.objective_term is None, one.objective_term))
    rows = []
    for result in results[1:]:
        run = result.solver_run
        assert run is not None
        above = None if run.objective is None else max(run.objective - (best.objective_term or 0), 0.0)
        rows.append(SolverRow(result.solver, run.objective, above, run.iterations, run.seconds, run.message))
    return rows, best


def _combinations(steps: Mapping[str, Sequence[Step]]) -> list[tuple[Step, ...]]:
    if (count := math.prod(map(len, steps.values()))) > MOST_VARIANTS:
        raise InputError(
            f"the values of {' and '.join(steps)} make {count:,} combinations, "
            f"past the limit of {MOST_VARIANTS:,}; list fewer"
        )
    return list(product(*steps.values()))


def _edits(variant: Variant) -> dict[str, Any]:
    edits = {name: value for step in variant for name, value in step.edits.items()}
    # A key's own value wins over one that a change of another key brings with it.
    return edits | {step.key: step.edits[step.key] for step in variant}


def _results(problem: Problem, variants: Sequence[Variant], runner: Runner) -> pd.DataFrame:
    frame = runner.solve_all(problem, list(map(_edits, variants)))
    frame["warnings"] = list(map(_with_notes, frame["warnings"], variants))
    frame.attrs = {}
    return frame


def _with_notes(warnings: str, variant: Variant) -> str:
    return " ".join(filter(None, [warnings, *(step.note for step in variant)]))


def _about(problem: Problem) -> dict[str, Any]:
    about = {"name": problem.name, "model": problem.model, "objective_name": objective_name_of(problem)}
    return about | {"parameters": dict(problem.parameter_values), "decisions": list(problem.decision_names)}


def _reached(keys: Iterable[str]) -> dict[str, str]:
    """What results are called beside keys of the same name: a fill_rate is both asked for and reached."""
    return {key: f"{key}_reached" for key in keys}


def _against_base(
    problem: Problem, variants: Sequence[Variant], runner: Runner, columns: Iterable[str] = ()
) -> pd.DataFrame:
    """The variants' results, percent changes and `regime_switch`. `columns` are keys that are to get one."""
    solved = _results(problem, [(), *variants], runner).rename(columns=_reached(columns))
    del solved["objective_term"]
    frame, base = solved.iloc[1:].reset_index(drop=True), _base(problem, solved, variants)
    frame = _with_percent_changes(frame, solved.iloc[:1])
    frame["regime_switch"] = _switches(frame["regime"], base["regime"])
    frame.attrs = _about(problem) | {"base": base}
    return frame


def _regimes_against_base(problem: Problem, variants: Sequence[Variant], runner: Runner) -> pd.DataFrame:
    """A row for each regime of each variant, indexed by the variant's position.

    A percent change is against the same regime of the base. `regime_switch` is about the variant's winner.
    """
    base = runner.solve(problem, {})
    if base.status == "invalid":
        raise InputError(base.message)
    results = [runner.solve(problem, _edits(variant)) for variant in variants]
    rows = list(map(_regime_rows, [base, *results], [(), *variants]))
    positions = np.repeat(np.arange(-1, len(variants)), list(map(len, rows)))
    solved = pd.DataFrame(list(chain(*rows)), positions)
    figures = list(dict.fromkeys([*_FIGURES, *solved.columns.difference(_TEXTS, sort=False)]))
    solved = solved.reindex(columns=[*_TEXTS, *figures]).astype(dict.fromkeys(figures, float))

    frame, bases = solved.loc[solved.index >= 0], solved.loc[solved.index < 0]
    frame = _with_percent_changes(frame, bases.set_index("regime").reindex(frame["regime"]))
    winners = pd.Series([result.regime for result in results])
    frame["regime_switch"] = _switches(winners, base.regime).to_numpy()[frame.index]
    frame.attrs = _about(problem) | {"base": _base(problem, frame_of([base]), variants)}
    frame.attrs["base_regimes"] = bases.to_dict("records")
    return frame


def _regime_rows(result: Result, variant: Variant) -> list[dict[str, Any]]:
    warnings = _with_notes(" ".join(result.warnings), variant)
    if result.cost is None:
        return [{"status": result.status, "message": result.message, "warnings": warnings, "best": False}]
    return [
        {
            "status": regime.status,
            "message": regime.reason,
            "warnings": warnings,
            "regime": regime.name,
            "best": regime.name == result.regime,
            "order_quantity": regime.order_quantity,
            "cycle_time": regime.cycle_time,
            "cycle_days": regime.cycle_time and regime.cycle_time * DAYS_A_YEAR,
            "cost": regime.cost,
            result.objective_name: regime.objective,
            **{name: value for name, value in regime.decisions.items() if not isinstance(value, str)},
        }
        for regime in result.regimes
    ]


def _with_percent_changes(frame: pd.DataFrame, bases: pd.DataFrame) -> pd.DataFrame:
    """Add each figure's percent change against one base, or each row's. A rise from a loss is positive."""
    changes = {}
    for name in frame.select_dtypes("float").columns:
        new, old = frame[name].to_numpy(), bases[name].to_numpy(dtype=float)
        # An amount that is 0 but for rounding would give a percentage in the billions.
        noise = 1e-12 * np.abs(bases["cost"].to_numpy(dtype=float)) * name.startswith(COMPONENT)
        percent = 100 * (new - old) / np.where(np.abs(old) <= noise, np.nan, np.abs(old))
        changes[f"{name}_change_pct"] = np.where(np.maximum(np.abs(new), np.abs(old)) <= noise, 0.0, percent)
    return pd.concat([frame, pd.DataFrame(changes, index=frame.index)], axis=1)


def _switches(regimes: pd.Series, base: str | None) -> pd.Series:
    """Whether each regime is not the base's. It is false where either has no answer."""
    return (regimes.notna() & (regimes != base) & (base is not None)).astype(bool)


def _base(problem: Problem, solved: pd.DataFrame, variants: Sequence[Variant]) -> dict[str, Any]:
    """The first row, and the values of the keys that vary. An empty figure is NaN, and other cells None."""
    keys = dict.fromkeys(step.key for step in chain(*variants))
    first = solved.iloc[:1].rename(columns=_reached(keys))
    figures, row = first.select_dtypes("float").columns, first.to_dict("records")[0]
    base = {name: None if name not in figures and pd.isna(cell) else cell for name, cell in row.items()}
    return base | {key: plain_value(problem.key(key), problem[key]) for key in keys}


def _shared_objective(problem: Problem, variants: Sequence[Variant], keys: list[str]) -> str:
    schema, given, names = SCHEMAS[problem.model], problem.to_dict(), set()
    for variant in variants:
        # A key that a formula gives counts as given.
        written = {name: value for name, value in (given | _edits(variant)).items() if value is not None}
        names.add(schema.objective({**schema.defaults, **written.get("formulas", {}), **written}))
    if len(names) > 1:
        raise InputError(
            f"the values of {' and '.join(keys)} give different objectives, {' and '.join(sorted(names))}, "
            "which cannot be ranked against each other; give one objective for all"
        )
    if names == {"variable_cost"} and "unit_cost" in keys:
        raise InputError(
            "objective = 'variable_cost' leaves out the goods at unit_cost, so it cannot rank values of "
            "unit_cost; use the objective profit or cost"
        )
    return names.pop()


def _break_evens(
    problem: Problem, variants: Sequence[Variant], terms: np.ndarray, runner: Runner
) -> pd.DataFrame:
    problems = {
        row: from_dict(problem.to_dict() | _edits(variants[row]) | {"current_order_quantity": None})
        for row in np.flatnonzero(np.isfinite(terms)).tolist()
    }
    rivals: dict[str, list[int]] = {}
    for row in problems:
        # Terms are weighed only against rows that agree on the other keys.
        rivals.setdefault(repr([step.value for step in variants[row] if step.key != _TERMS]), []).append(row)

    against: list[str | None] = [None] * len(variants)
    figures = np.full((len(variants), len(_BREAK_EVENS)), np.nan)
    for rows in rivals.values():
        longest = min(rows, key=lambda row: (-days_of_credit(problems[row]), terms[row]))
        for row in rows:
            target = math.nan if row == longest else float(terms[longest])
            figures[row] = weigh_terms(problems[row], target, runner)
            against[row] = None if row == longest else problems[longest][_TERMS].text
    return pd.DataFrame({"break_even_against": against}).join(pd.DataFrame(figures, columns=_BREAK_EVENS))
