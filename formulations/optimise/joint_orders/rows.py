"""A table's rows sorted into suppliers' orders and items on their own, and planned."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import formulation_of
from formulations.models.supplier import cost_per_order, why_alone
from formulations.optimise.batch.groups import Item, Settings, item_of
from formulations.optimise.batch.solve import as_frame, check_settings, solve_answers
from formulations.optimise.joint_orders.orders import Unit
from formulations.optimise.joint_orders.planner import Planner
from formulations.optimise.joint_orders.reporting import Report
from formulations.problems.keys import Values, caution
from formulations.problems.problem import Problem
from formulations.problems.supplier import KEYS, Supplier, on_shared_cycle, with_line_cost
from formulations.problems.uncertainty import service_key_of
from formulations.results.advice import why_infeasible
from formulations.results.columns import Answers
from formulations.solvers.backends.selection import request
from formulations.solvers.compile.symbolic import LOCK
from formulations.tables.row_keys import cells_in, keys_of

_MEAN_PACKS = caution(
    "mean order, not whole packs",
    "A shared cycle seldom gives whole packs, so order_quantity is the mean order, of at least one pack.",
)
_MEAN_VALUE = caution(
    "only the mean order meets the threshold",
    "Demand is uncertain, so only the mean order meets the supplier's minimum or earns its free freight.",
)
_FILLED_UP = caution(
    "order_up_to in place of reorder_point",
    "ordering_rule is reorder_point, but the item can be ordered only when its supplier is, so it is planned "
    "with order_up_to. To keep a reorder point, leave its supplier empty.",
)


class _Progress:
    """Passes shares of the work on as whole rows, which add up to the table's."""

    def __init__(self, progress: Callable[[int], None] | None, rows: int) -> None:
        self.progress, self.rows, self.done, self.told = progress, rows, 0.0, 0

    def advance(self, share: float) -> None:
        """Count a further share of the work as done."""
        self.done = min(self.done + share, 1.0)
        if self.progress and (due := int(self.done * self.rows) - self.told):
            self.told += due
            self.progress(due)

    def approach_the_end(self) -> None:
        """Advance by a little of what is left, where the number of steps is not known."""
        self.advance(0.06 * (1 - self.done))


def plan_rows(
    inputs: pd.DataFrame,
    suppliers: Sequence[Supplier | None],
    limits: Mapping[str, float],
    *,
    overrides: Mapping[str, Any],
    defaults: Mapping[str, Any],
    progress: Callable[[int], None] | None = None,
    ranked: bool = False,
    **how: Any,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The result columns, and what goes into the table's attrs. `suppliers` has each row's."""
    asked = request(how.get("solver"), how.get("options"), how.get("time_limit"), how.get("warm_start", True))
    check_settings(Settings(overrides, defaults), how.get("workers"))
    if how.get("certify") or not (asked.in_process and asked.warm_start):
        raise InputError(
            "suppliers and limits are planned by our search and Ipopt, which give their own bound; leave out "
            "solver, certify and warm_start, or build the model for another solver with attach_supplier"
        )
    answers, bar = Answers(len(inputs)), _Progress(progress, len(inputs))
    units, alone, notes = _sorted(inputs, suppliers, overrides, defaults, answers)
    # The rows on their own are solved first, as in any table. Their answers stand unless a limit binds.
    per_row, solved = (0.25 if limits else 1.0) / max(len(inputs), 1), Answers(0)
    if alone:
        given = pd.DataFrame([keys for keys, _ in alone.values()], dtype=object)
        # With a time limit of their own the rows would be solved one by one, and use up that of the plan.
        how |= {"time_limit": None} if limits else {}
        solved = solve_answers(given, progress=lambda rows: bar.advance(per_row * rows), **how)
    has_answer = np.isfinite(solved["cost"])
    if limits:
        units += [Unit(None, [item]) for _, item in compress(alone.values(), has_answer)]

    with LOCK:
        share = per_row * (len(inputs) - len(alone))
        planner = Planner(units, asked.ipopt, lambda part: bar.advance(share * part))
        if unfit := planner.unorderable():
            planner = Planner(_without(units, unfit, answers), asked.ipopt, lambda part: None)
        _check_reported(planner, limits)
        planner.plan_each()
        limited = planner.keep_within(limits, bar.approach_the_end)
        if not limited.binds:
            answers.put_all(np.array(list(alone), dtype=int), solved)
        for at, row in compress(enumerate(alone), ~has_answer):
            answers.refuse(row, solved["status"][at], solved["message"][at])
        facts = Report(planner, limits, limited, answers).facts()
    for unit in planner.suppliers:
        if unit.plan and unit.plan.joint and unit.plan.joint.threshold:
            notes += [(item.row, _MEAN_VALUE) for item in unit.items if service_key_of(item.values)]
    for row, note in notes:
        if math.isfinite(answers["cost"][row]):
            answers.warn_further(row, [note])
    bar.advance(1.0)
    frame = as_frame(answers, ranked=ranked)
    if any(suppliers):
        multiples = pd.array(answers["order_multiple"], "Int64")
        frame.insert(list(frame).index("cycle_days") + 1, "order_multiple", multiples)
    return frame, facts


def _sorted(
    inputs: pd.DataFrame,
    suppliers: Sequence[Supplier | None],
    overrides: Mapping[str, Any],
    defaults: Mapping[str, Any],
    answers: Answers,
) -> tuple[list[Unit], dict[int, tuple[Values, Item]], list[tuple[int, str]]]:
    """The suppliers' units, the other rows with their keys, and rows' warnings. Bad rows are refused."""
    columns = {str(name): cells_in(inputs[name]).tolist() for name in inputs.columns}
    units, alone, notes = dict[int, Unit](), dict[int, tuple[Values, Item]](), list[tuple[int, str]]()
    for row, supplier in enumerate(suppliers):
        try:
            given = keys_of(columns, row, supplier, overrides, defaults)
            item = item_of(row, with_line_cost(given) if supplier else dict(given))
            if supplier is None:
                alone[row] = given, item
            elif reason := why_alone(item.problem):
                keys, note = _ordered_alone(given, item.problem, supplier, reason)
                alone[row] = keys, item_of(row, dict(keys))
                notes.append((row, note))
            else:
                if item.values["pack_size"]:
                    notes.append((row, _MEAN_PACKS))
                if (problem := on_shared_cycle(item.problem)) is not item.problem:
                    if item.problem.given.get("ordering_rule") not in (None, problem["ordering_rule"]):
                        notes.append((row, _FILLED_UP))
                    item = Item.of(row, problem)
                units.setdefault(id(supplier), Unit(supplier, [])).items.append(item)
        except InputError as error:
            answers.refuse(row, "invalid", str(error).replace("\n", " | "))
    return list(units.values()), alone, notes


def _ordered_alone(given: Values, problem: Problem, supplier: Supplier, reason: str) -> tuple[Values, str]:
    """The keys of a supplier's item that cannot share its cycle, and the warning that says what it pays."""
    if problem.beyond_numbers and (dropped := [name for name in KEYS if getattr(supplier, name)]):
        raise InputError(
            f"It has {' and '.join(problem.beyond_numbers)}, so it cannot share its supplier's cycle, "
            f"and the supplier's {', '.join(dropped)} cannot be applied; leave its supplier empty, and "
            "give it the whole cost of an order as its order_cost"
        )
    keys = with_line_cost(given, cost_per_order(supplier, free_freight=False))
    cost = "its own order_cost only" if keys == given else "the supplier's order_cost and freight"
    return keys, caution(
        "not on its supplier's cycle",
        f"It has {reason}, so it cannot share its supplier's cycle and is solved alone. Each order costs "
        f"{cost}, and the supplier's minimum, delivery days and credit limit are not applied to it.",
    )


def _check_reported(planner: Planner, limits: Mapping[str, float]) -> None:
    """Refuse a limit on a figure that some row's model lacks, since the plan could then break it."""
    alone = [unit for unit in planner.units if not unit.supplier]
    for at, priced, _ in planner.pool.groups(np.array([unit.entries.start for unit in alone], dtype=int)):
        if lacking := [name for name in limits if name in priced.lacks]:
            raise InputError(
                f"the limit {lacking[0]} cannot count rows of the model {alone[at[0]].items[0].problem.model}"
                ", which does not report it; give them the general model's keys, or a table of their own"
            )


def _without(units: Sequence[Unit], unfit: Mapping[int, bool], answers: Answers) -> list[Unit]:
    """Refuse the items that cannot be ordered at all, so that their suppliers' other items can be."""
    for item in (item for unit in units for item in unit.items if item.row in unfit):
        reason = why_infeasible(formulation_of(item.problem.model), item.values)
        if unfit[item.row]:
            reason = f"{reason.removesuffix('.')}, and its supplier's order_every."
        answers.refuse(item.row, "infeasible", reason)
    kept = (Unit(unit.supplier, [item for item in unit.items if item.row not in unfit]) for unit in units)
    return [unit for unit in kept if unit.items]
