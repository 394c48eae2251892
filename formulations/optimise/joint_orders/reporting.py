"""Finished plans as a table's columns, and as the records of the suppliers and the limits."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from formulations.models.supplier import cost_per_order
from formulations.optimise.batch.groups import put_best, todays_figures
from formulations.optimise.joint_orders.branch_and_price import OPTIMAL
from formulations.optimise.joint_orders.curves import Valleys
from formulations.optimise.joint_orders.orders import Unit, UnitPlan, figures_in
from formulations.optimise.joint_orders.planner import Limited, Planner, rounded_up
from formulations.optimise.joint_orders.priced import COST, CYCLE, FIGURES, OBJECTIVE, VALUE, size_of
from formulations.optimise.joint_orders.sweep import SAME
from formulations.problems.keys import caution
from formulations.problems.spelling import shown
from formulations.problems.supplier import RECORD
from formulations.results.assembly import Candidates
from formulations.results.columns import Answers
from formulations.results.text import counted
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.regions import choices_in

_SPARE = 1e-3
_POINTS, _ZOOMS = 33, 8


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
