"""A table's rows planned by supplier, and the plans as its columns and records."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import formulation_of
from formulations.models.partners import cost_per_order, why_alone
from formulations.optimise.batch.groups import Item, Settings, item_of, put_best, todays_figures
from formulations.optimise.batch.solve import as_frame, check_settings, solve_answers
from formulations.optimise.joint_orders.branch_and_price import OPTIMAL
from formulations.optimise.joint_orders.curves import COST, CYCLE, FIGURES, OBJECTIVE, VALUE, Valleys, size_of
from formulations.optimise.joint_orders.orders import SAME, Unit, UnitPlan, figures_in
from formulations.optimise.joint_orders.planner import Limited, Planner, rounded_up
from formulations.problems.keys import Values, caution
from formulations.problems.problem import Problem
from formulations.problems.spelling import shown
from formulations.problems.supplier import KEYS, RECORD, Supplier, on_shared_cycle, with_line_cost
from formulations.problems.uncertainty import service_key_of
from formulations.results.assembly import Candidates, why_infeasible
from formulations.results.columns import Answers
from formulations.results.text import counted
from formulations.solvers.backends.selection import request
from formulations.solvers.compile.symbolic import LOCK, Array
from formulations.solvers.search.lanes import choices_in
from formulations.tables.suppliers import cells_in, keys_of

_SPARE = 1e-3
_POINTS, _ZOOMS = 33, 8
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


class Report:
    """Fills in `answers` for the rows that the planner decided."""

    def __init__(
        self, planner: Planner, limits: Mapping[str, float], limited: Limited, answers: Answers
    ) -> None:
        self.pool, self.units = planner.pool, planner.units
        self.limits, self.limited, self.answers = limits, limited, answers
        self.todays_cycles: dict[int, float] = {}
        self.plans = [unit.plan for unit in self.units if unit.plan and limited.met]
        self.gap = _gap(figures_in(self.plans), limited.bound) if self.plans else None
        self.late = " before the time limit" if planner.ipopt.out_of_time() else ""

    def facts(self) -> dict[str, Any]:
        """Fill in the rows, and return the records of the suppliers and limits, the gap and the warnings."""
        decided = [unit for unit in self.units if unit.supplier or self.limited.binds or not unit.plan]
        self._put_figures([(unit, unit.plan) for unit in decided if unit.plan and self.limited.met])
        suppliers: list[dict[str, Any]] = []
        for unit in decided:
            status, message = self._verdict(unit)
            self.answers.refuse([item.row for item in unit.items], status, message)
            if unit.supplier:
                suppliers.append(self._supplier(unit) | {"status": status, "message": message})
        total = float(np.nansum(self.answers["cost"]) + sum(one["shared_cost"] or 0 for one in suppliers))
        limits, warnings = [self._limit(name, total) for name in self.limits], self._unmet()
        unsolved = self.answers.count - sum(len(unit.items) for unit in self.units if unit.plan)
        if limits and unsolved:
            warnings.append(f"The limits leave out the {counted(unsolved, 'row')} without a plan.")
        return {"suppliers": suppliers, "limits": limits, "gap": self.gap, "warnings": warnings}

    def _verdict(self, unit: Unit) -> tuple[str, str]:
        """The status and the message of a unit's rows."""
        if unit.plan is None:
            lead = f"Supplier {shown(unit.supplier.name)}: " if unit.supplier else ""
            if unit.infeasible:
                return "infeasible", lead + unit.infeasible
            return "failed", f"{lead}No plan was found{self.late or ', but the search was not complete'}."
        if not self.limited.met:
            return "infeasible" if self.limited.least else "failed", " ".join(self._unmet())
        gap = self.gap if self.limited.binds else _gap(unit.plan.figures, unit.bound)
        if gap is None:
            return "feasible", "The search was not complete, so there is no bound."
        if gap <= OPTIMAL:
            return "optimal", ""
        whose = "The whole plan" if self.limited.binds else "Its supplier's plan"
        within = np.format_float_positional(rounded_up(100 * gap, digits=2), trim="-")
        return "feasible", f"{whose} is within {within}% of the best possible, on the cost without the goods."

    def _unmet(self) -> list[str]:
        """A sentence for each limit that was not met."""
        said, held = list[str](), list[str]()
        for name, value in self.limits.items():
            if (least := self.limited.least.get(name)) is None:
                held.append(name)
                continue
            beside = f" together with {' and '.join(held)}" if held else ""
            unmet = f"The limit {name} = {value:,.10g} cannot be met{beside}"
            said.append(caution("unmet limit", f"{unmet}: the least that can is {least:,.10g}."))
        return said if said or self.limited.met else [f"No plan within the limits was found{self.late}."]

    def _put_figures(self, planned: list[tuple[Unit, UnitPlan]]) -> None:
        items = [item for unit, _ in planned for item in unit.items]
        entries = [entry for unit, _ in planned for entry in unit.entries[-len(unit.items) :]]
        points = [point for unit, plan in planned for point in plan.points[-len(unit.items) :]]
        for at, priced, data in self.pool.groups(np.array(entries, dtype=int)):
            group, x = [items[one] for one in at], np.array([points[one] for one in at])
            assert priced.item is not None
            choices, outputs = choices_in(priced.program, x), priced.program.outputs(x, data.parameters)[1]
            figures = priced.item.figures_at(x, data.parameters, outputs)
            today = todays_figures(priced.item, group, data, self.pool.ipopt)[0]
            self.todays_cycles |= zip((item.row for item in group), today["cycle_time"].tolist(), strict=True)
            candidates = Candidates(np.arange(len(at)), priced.offers(choices), figures)
            put_best(priced.item, group, candidates, choices, today, self.answers)
        for unit, plan in planned:
            if plan.joint:
                self.answers["order_multiple"][[item.row for item in unit.items]] = plan.joint.multiples[1:]

    def _supplier(self, unit: Unit) -> dict[str, Any]:
        supplier, plan = unit.supplier, unit.plan
        assert supplier is not None
        record = dict.fromkeys(RECORD) | {"supplier": supplier.name, "items": len(unit.items)}
        if plan is None or plan.joint is None or not self.limited.met:
            return record
        totals = dict(zip(FIGURES, plan.figures.sum(axis=0).tolist(), strict=True))
        rows, objective = [item.row for item in unit.items], totals["objective_term"]
        shared, base = float(plan.figures[0, OBJECTIVE]), float(plan.figures[0, CYCLE])
        values, multiples = plan.figures[1:, VALUE], plan.joint.multiples[1:]
        apart = _objective_apart(unit, supplier.order_every)
        record |= {name: totals[name] for name in RECORD if name in totals}
        record |= {
            "base_cycle": base,
            "order_value": float(values[multiples == 1].sum()),
            "mean_order_value": float((values / multiples).sum()),
            "free_freight": plan.joint.free_freight if supplier.freight else None,
            "discount_gain": unit.discount_gain,
            "shared_cost": shared,
            "undiscounted_shared_cost": cost_per_order(supplier, plan.joint.free_freight) / base,
            "cost": float(self.answers["cost"][rows].sum()) + shared,
            "bound": min(float(unit.bound), objective) if math.isfinite(unit.bound) else None,
            "saving": _difference(apart, objective, plan) if math.isfinite(apart) else None,
            "shared_saving": _shared_saving(unit, plan, np.array([self.todays_cycles[row] for row in rows])),
        }
        if unit.terms and any(unit.on_terms):
            record["offer"] = str(unit.terms.offers[plan.offer])
            record["take_discount"] = plan.offer < unit.offers - 1 if unit.offers > 1 else None
        return record

    def _limit(self, name: str, total: float) -> dict[str, Any]:
        record: dict[str, Any] = {"limit": name, "value": self.limits[name], "used": None, "price": None}
        record |= {"least": self.limited.least.get(name), "curve": []}
        if not self.plans:
            return record
        uses = figures_in(self.plans)[:, FIGURES.index(name)]
        # A plan that moves in steps may leave part of a limit unused, and then one more unit buys nothing.
        spare = self.limits[name] - uses.sum() > _SPARE * np.abs(uses).sum()
        return record | {
            "used": float(uses.sum()),
            "price": 0.0 if spare else self.limited.prices[name] + 0.0,
            "curve": [[value, total + change] for value, change in self.limited.curves[name]],
        }


def _objective_apart(unit: Unit, every: float | None) -> float:
    """The supplier's objective if each item were ordered on its own, and paid the shared cost.

    An item then picks its own offer. It keeps to the delivery days, and to the minimum order value unless no
    order of it can. Each valley of its cost is searched on a grid, which closes in on the best point.
    """
    curves, table = unit.curves, Valleys(unit.curves, COST)
    entry, way = curves.entry[table.piece] - unit.entries.start, curves.offer[table.piece]
    own = np.flatnonzero(entry > 0)

    def least_costs(freight: int, threshold: float) -> Array:
        rows, least = np.arange(len(own)), np.full(len(unit.items), np.inf)
        for shared in np.flatnonzero((entry == 0) & (way == freight)):
            low = first = np.maximum(table.low[own], table.low[shared])
            high = last = np.minimum(table.high[own], table.high[shared])
            for _ in range(_ZOOMS):
                grid = cycles = np.linspace(low, high, _POINTS, axis=1)
                if every:
                    cycles = np.log(np.ceil(np.exp(grid - SAME) / every) * every)
                costs = table.cost(own[:, None], cycles) + table.cost(np.array([shared]), cycles)
                allowed = (cycles >= first[:, None] - SAME) & (cycles <= last[:, None] + SAME)
                allowed &= table.value(own[:, None], cycles) >= threshold * (1 - SAME)
                costs[~allowed] = np.inf
                best = costs.argmin(axis=1)
                np.minimum.at(least, entry[own] - 1, costs[rows, best])
                low, high = grid[rows, np.maximum(best - 1, 0)], grid[rows, np.minimum(best + 1, _POINTS - 1)]
        return least

    least = np.min([least_costs(*case) for case in enumerate(unit.thresholds)], axis=0)
    return float(np.where(np.isfinite(least), least, least_costs(0, 0.0)).sum())


def _shared_saving(unit: Unit, plan: UnitPlan, todays_cycles: Array) -> float | None:
    """What the plan saves on the shared cost, if today's orders are only those of the most frequent item."""
    if np.isnan(todays_cycles).all():
        return None
    curves, shortest = unit.curves, np.where(np.isnan(todays_cycles), plan.cycles[1:], todays_cycles).min()
    worth = (plan.figures[1:, VALUE] / plan.cycles[1:]).sum() * shortest
    way, cycle = sum(worth >= threshold for threshold in unit.thresholds[1:]), np.log([shortest])
    pieces = np.flatnonzero((curves.entry == unit.entries.start) & (curves.offer == way))
    nearest = pieces[[np.maximum(curves.low[pieces] - cycle, cycle - curves.high[pieces]).argmin()]]
    return _difference(curves.figures(nearest, cycle)[0, OBJECTIVE], plan.figures[0, OBJECTIVE], plan)


def _gap(figures: Array, bound: float) -> float | None:
    if not math.isfinite(bound):
        return None
    return max(float(figures[:, OBJECTIVE].sum() - bound), 0.0) / (size_of(figures, COST) or 1.0)


def _difference(other: float, own: float, plan: UnitPlan) -> float:
    """`other` less `own`, or 0 where that is only rounding."""
    return float(other - own) if abs(other - own) > OPTIMAL * size_of(plan.figures, COST) else 0.0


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
