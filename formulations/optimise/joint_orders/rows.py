"""A table's rows sorted into suppliers' orders and items on their own, and planned."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import formulation_of
from formulations.models.supplier import cost_per_order, why_alone
from formulations.optimise.batch.groups import Item, Settings, item_of
from formulations.optimise.batch.solve import as_frame, check_settings, solve_answers
from formulations.optimise.joint_orders.planner import Order, Planner
from formulations.optimise.joint_orders.reporting import Report
from formulations.problems.keys import caution
from formulations.problems.supplier import Supplier, on_shared_cycle, with_line_cost
from formulations.results.advice import why_infeasible
from formulations.results.columns import Answers
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.backends.selection import request
from formulations.solvers.compile.symbolic import LOCK
from formulations.tables.row_keys import cells_in, keys_of

_NO_SETTINGS = Settings({}, {})
_MEAN_PACKS = caution(
    "mean order, not whole packs",
    "A shared cycle seldom gives whole packs, so order_quantity is the mean order, of at least one pack.",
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
    joint, alone, notes = _sorted(inputs, suppliers, overrides, defaults, answers)
    first_part = 0.25 if limits else 1.0
    if alone:
        given = pd.DataFrame([keys for keys, _ in alone.values()], dtype=object)
        # With a time limit of their own the rows would be solved one by one, and use up that of the plan.
        how |= {"time_limit": None} if limits else {}
        solved = solve_answers(
            given, progress=lambda rows: bar.advance(first_part * rows / len(inputs)), **how
        )
    else:
        solved = Answers(0)
    counted = [
        item
        for (_, item), cost in zip(alone.values(), solved["cost"], strict=True)
        if limits and math.isfinite(cost)
    ]
    share = first_part * (1 - len(alone) / max(len(inputs), 1))

    with LOCK:
        orders = [*joint, *(Order(None, [item]) for item in counted)]
        planner = _planner_of(orders, asked.ipopt, lambda part: bar.advance(share * part), answers)
        planner.plan_each()
        has_plans = any(one.plan for one in planner.planned)
        limited = planner.keep_within(limits, bar.approach_the_end) if limits and has_plans else None
        if not (limited and limited.binds):
            answers.put_all(np.array(list(alone), dtype=int), solved)
            for row in alone:
                answers.warn_further(row, notes.get(row, []))
        else:
            for at, row in enumerate(alone):
                if not math.isfinite(solved["cost"][at]):
                    answers.refuse(row, solved["status"][at], solved["message"][at])
        facts = Report(planner, limits, limited, answers, notes).facts()
    bar.advance(1.0)
    frame = as_frame(answers, ranked=ranked)
    if any(suppliers):
        frame.insert(
            list(frame).index("cycle_days") + 1,
            "order_multiple",
            pd.array(answers["order_multiple"], "Int64"),
        )
    return frame, facts


def _sorted(
    inputs: pd.DataFrame,
    suppliers: Sequence[Supplier | None],
    overrides: Mapping[str, Any],
    defaults: Mapping[str, Any],
    answers: Answers,
) -> tuple[list[Order], dict[int, tuple[dict[str, Any], Item]], dict[int, list[str]]]:
    """The suppliers' orders, the other rows with their keys, and warnings by row. Bad rows are refused."""
    columns = {str(name): cells_in(inputs[name]).tolist() for name in inputs.columns}
    orders: dict[int, tuple[Supplier, list[Item]]] = {}
    alone = {}
    notes: dict[int, list[str]] = {}
    for row, supplier in enumerate(suppliers):
        try:
            given = keys_of(columns, row, supplier, overrides, defaults)
            item = item_of(row, with_line_cost(given) if supplier else dict(given), _NO_SETTINGS)
            if supplier and not (reason := why_alone(item.problem)):
                notes[row] = [_MEAN_PACKS] if item.values["pack_size"] else []
                if (problem := on_shared_cycle(item.problem)) is not item.problem:
                    values = problem.values
                    if item.problem.given.get("ordering_rule") not in (None, values["ordering_rule"]):
                        notes[row].append(_FILLED_UP)
                    item = Item(
                        row, problem, values, formulation_of(problem.model).layout(values), item.today
                    )
                orders.setdefault(id(supplier), (supplier, []))[1].append(item)
                continue
            if supplier:
                own, given = given, with_line_cost(given, cost_per_order(supplier, free_freight=False))
                item, notes[row] = (
                    item_of(row, dict(given), _NO_SETTINGS),
                    [_solved_alone(reason, own == given)],
                )
            alone[row] = given, item
        except InputError as error:
            answers.refuse(row, "invalid", str(error).replace("\n", " | "))
    return [Order(*order) for order in orders.values()], alone, notes


def _solved_alone(reason: str, has_order_cost: bool) -> str:
    cost = "its own order_cost only" if has_order_cost else "the supplier's order_cost and freight"
    return caution(
        "not on its supplier's cycle",
        f"It has {reason}, so it cannot share its supplier's cycle and is solved alone. Each order costs "
        f"{cost}, and the supplier's minimum, delivery days and credit limit are not applied to it.",
    )


def _planner_of(
    orders: list[Order], ipopt: Ipopt, advance: Callable[[float], None], answers: Answers
) -> Planner:
    """For the items that can be ordered. The others are refused."""
    try:
        planner = Planner(orders, ipopt, advance)
        if unfit := planner.unorderable():
            orders = _without(orders, unfit, answers)
            planner = Planner(orders, ipopt, lambda part: None)
    except TimeoutError:
        planner = Planner(orders, ipopt, advance, in_time=False)
    return planner


def _without(orders: Sequence[Order], unfit: Mapping[int, bool], answers: Answers) -> list[Order]:
    """Refuse the items that cannot be ordered at all, so that their suppliers' other items can be."""
    for item in (item for order in orders for item in order.items if item.row in unfit):
        reason = why_infeasible(formulation_of(item.problem.model), item.values)
        if unfit[item.row]:
            reason = f"{reason.removesuffix('.')}, and its supplier's order_every."
        answers.refuse(item.row, "infeasible", reason)
    kept = (Order(supplier, [item for item in items if item.row not in unfit]) for supplier, items in orders)
    return [order for order in kept if order.items]
