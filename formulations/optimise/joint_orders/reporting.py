"""Finished plans as a table's columns, and as the records of the suppliers and the limits."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from formulations.models.supplier import cost_per_order
from formulations.optimise.batch.groups import Item, put_today, regime_labels, todays_figures
from formulations.optimise.joint_orders.branch_and_price import OPTIMAL
from formulations.optimise.joint_orders.orders import Unit, UnitPlan, objective_apart
from formulations.optimise.joint_orders.planner import Limited, Planned, Planner
from formulations.optimise.joint_orders.priced import CYCLE, FIGURES, OBJECTIVE, VALUE, price_on, size_of
from formulations.problems.keys import caution
from formulations.problems.spelling import shown
from formulations.problems.supplier import RECORD
from formulations.problems.uncertainty import service_key_of
from formulations.results.assembly import Candidates, headlines
from formulations.results.columns import Answers
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.regions import choices_in

_COST = price_on(OBJECTIVE)
_SPARE = 1e-3
_MEAN_VALUE = caution(
    "only the mean order meets the threshold",
    "Demand is uncertain, so only the mean order meets the supplier's minimum or earns its free freight.",
)


class Report:
    """Fills in `answers` for the rows that the planner decided. `notes` are further warnings, by row."""

    def __init__(
        self,
        planner: Planner,
        limits: Mapping[str, float],
        limited: Limited | None,
        answers: Answers,
        notes: Mapping[int, list[str]],
    ) -> None:
        self.planner, self.limits, self.limited = planner, limits, limited
        self.answers, self.notes = answers, notes
        self.binds = bool(limited and limited.binds)
        self.met = limited is None or limited.found
        self.todays_cycles: dict[int, float] = {}
        plans = [one.plan for one in planner.planned if one.plan]
        self.figures = np.vstack([np.zeros((0, len(FIGURES))), *(plan.figures for plan in plans)])
        bound = limited.bound if limited else sum(one.bound for one in planner.planned if one.plan)
        self.gap = _gap(self.figures, bound) if self.met and plans else None

    def facts(self) -> dict[str, Any]:
        """Fill in the rows, and return the records of the suppliers and limits, the gap and the warnings."""
        pairs = list(zip(self.planner.units, self.planner.planned, strict=True))
        decided = [
            (unit, planned) for unit, planned in pairs if unit.supplier or self.binds or not planned.plan
        ]
        verdicts = [self._verdict(unit, planned) for unit, planned in decided]
        self._put_figures([pair for pair in decided if pair[1].plan and self.met])
        for (_, planned), (status, message) in zip(decided, verdicts, strict=True):
            self.answers.refuse([item.row for item in planned.items], status, message)
        suppliers = [
            self._supplier(*pair, *verdict)
            for pair, verdict in zip(decided, verdicts, strict=True)
            if pair[0].supplier
        ]
        total = float(np.nansum(self.answers["cost"]) + sum(one["shared_cost"] or 0 for one in suppliers))
        return {
            "suppliers": suppliers,
            "limits": [self._limit(name, total) for name in self.limits],
            "gap": self.gap,
            "warnings": self._warnings(),
        }

    def _verdict(self, unit: Unit, planned: Planned) -> tuple[str, str]:
        if planned.plan is None:
            lead = f"Supplier {shown(unit.supplier.name)}: " if unit.supplier else ""
            if planned.proven:
                return "infeasible", lead + planned.reason
            late = self.planner.pool.ipopt.out_of_time()
            why = " before the time limit" if late else ", but the search was not complete"
            return "failed", f"{lead}No plan was found{why}."
        if not self.met:
            assert self.limited is not None
            return "infeasible" if self.limited.least else "failed", " ".join(self._unmet())
        gap = self.gap if self.binds else _gap(planned.plan.figures, planned.bound)
        if gap is None:
            return "feasible", "The search was not complete, so there is no bound."
        if gap <= OPTIMAL:
            return "optimal", ""
        whose = "The whole plan" if self.binds else "Its supplier's plan"
        return (
            "feasible",
            f"{whose} is within {_percent(gap)} of the best possible, on the cost without the goods.",
        )

    def _unmet(self) -> list[str]:
        assert self.limited is not None
        said, held = list[str](), list[str]()
        for name, value in self.limits.items():
            if name in self.limited.least:
                beside = f" together with {' and '.join(held)}" if held else ""
                least = self.limited.least[name]
                unmet = f"The limit {name} = {value:,.10g} cannot be met{beside}"
                said.append(caution("unmet limit", f"{unmet}: the least that can is {least:,.10g}."))
            else:
                held.append(name)
        late = self.planner.pool.ipopt.out_of_time()
        return said or [f"No plan within the limits was found{' before the time limit' * late}."]

    def _warnings(self) -> list[str]:
        said = [] if self.met else self._unmet()
        pool, planned = self.planner.pool, self.planner.planned
        if not self.limits:
            return said
        items = [
            entry
            for unit, one in zip(self.planner.units, planned, strict=True)
            if one.plan
            for entry in unit.entries[bool(unit.supplier) :]
        ]
        if unsolved := self.answers.count - len(items):
            said.append(f"The limits leave out the {_rows(unsolved)} without a plan.")
        for name in self.limits:
            if lacking := sum(
                len(at) for at, priced, _ in pool.groups(np.array(items, dtype=int)) if name in priced.lacks
            ):
                said.append(f"The limit {name} leaves out {_rows(lacking)} whose model does not report it.")
        return said

    def _put_figures(self, decided: list[tuple[Unit, Planned]]) -> None:
        entries, items, points, answers = list[int](), list[Item](), list[Array](), self.answers
        notes = {row: list(said) for row, said in self.notes.items()}
        for unit, planned in decided:
            assert planned.plan is not None
            first = bool(unit.supplier)
            entries += unit.entries[first:]
            items += planned.items
            points += planned.plan.points[first:]
            if joint := planned.plan.joint:
                answers["order_multiple"][[item.row for item in planned.items]] = joint.multiples[1:]
                for item in planned.items:
                    if joint.threshold and service_key_of(item.values):
                        notes[item.row].append(_MEAN_VALUE)
        for at, priced, data in self.planner.pool.groups(np.array(entries, dtype=int)):
            group, x = [items[one] for one in at], np.array([points[one] for one in at])
            assert priced.item is not None
            choices = choices_in(priced.program, x)
            figures = priced.item.figures_at(x, data.parameters, priced.outputs(x, data))
            candidates = Candidates(np.arange(len(at)), priced.offers(choices), figures)
            _, columns, warnings = headlines(
                [one.problem for one in group], [one.values for one in group], candidates
            )
            rows = [item.row for item in group]
            for name, column in (columns | {"regime": regime_labels(priced.item, group, choices)}).items():
                answers[name][rows] = column
            today = todays_figures(priced.item, group, data, self.planner.pool.ipopt)[0]
            self.todays_cycles |= zip(rows, today["cycle_time"].tolist(), strict=True)
            put_today(
                group,
                today,
                [said + notes.get(row, []) for said, row in zip(warnings, rows, strict=True)],
                answers,
            )

    def _supplier(self, unit: Unit, planned: Planned, status: str, message: str) -> dict[str, Any]:
        supplier, plan = unit.supplier, planned.plan
        assert supplier is not None
        record = dict.fromkeys(RECORD)
        record |= {
            "supplier": supplier.name,
            "status": status,
            "message": message,
            "items": len(planned.items),
        }
        if plan is None or plan.joint is None or not self.met:
            return record
        totals = dict(zip(FIGURES, plan.figures.sum(axis=0).tolist(), strict=True))
        rows, objective = [item.row for item in planned.items], totals["objective_term"]
        shared, base = float(plan.figures[0, OBJECTIVE]), float(plan.figures[0, CYCLE])
        values, multiples = plan.figures[1:, VALUE], plan.joint.multiples[1:]
        apart = objective_apart(unit, self.planner.pricing.curves(unit))
        record |= {name: totals[name] for name in RECORD if name in totals}
        record |= {
            "base_cycle": base,
            "order_value": float(values[multiples == 1].sum()),
            "mean_order_value": float((values / multiples).sum()),
            "free_freight": plan.joint.free_freight if supplier.freight else None,
            "discount_gain": planned.discount_gain,
            "shared_cost": shared,
            "undiscounted_shared_cost": cost_per_order(supplier, plan.joint.free_freight) / base,
            "cost": float(self.answers["cost"][rows].sum()) + shared,
            "bound": min(float(planned.bound), objective) if math.isfinite(planned.bound) else None,
            "saving": _difference(apart, objective, plan) if math.isfinite(apart) else None,
            "shared_saving": self._shared_saving(unit, planned, plan),
        }
        terms = supplier.terms([item.problem for item in planned.items])
        if terms and any(unit.on_terms):
            record["offer"] = str(terms.offers[plan.offer])
            record["take_discount"] = plan.offer < unit.offers - 1 if unit.offers > 1 else None
        return record

    def _shared_saving(self, unit: Unit, planned: Planned, plan: UnitPlan) -> float | None:
        """Today the supplier gets at least as many orders as its most frequent item, and we count no more."""
        cycles = np.array([self.todays_cycles[item.row] for item in planned.items])
        if np.isnan(cycles).all():
            return None
        curves = self.planner.pricing.curves(unit)
        cycles = np.where(np.isnan(cycles), plan.cycles[1:], cycles)
        worth = (plan.figures[1:, VALUE] / plan.cycles[1:]).sum() * cycles.min()
        way = sum(worth >= threshold for threshold in unit.thresholds[1:])
        cycle = np.log([cycles.min()])
        pieces = np.flatnonzero((curves.entry == unit.entries.start) & (curves.offer == way))
        piece = pieces[np.maximum(curves.low[pieces] - cycle, cycle - curves.high[pieces]).argmin()]
        return _difference(
            curves.figures(np.array([piece]), cycle)[0, OBJECTIVE], plan.figures[0, OBJECTIVE], plan
        )

    def _limit(self, name: str, total: float) -> dict[str, Any]:
        record: dict[str, Any] = {"limit": name, "value": self.limits[name]}
        record |= {"used": None, "price": None, "least": None, "curve": []}
        if self.limited is None:
            return record
        if not self.met:
            return record | {"least": self.limited.least.get(name)}
        uses = self.figures[:, FIGURES.index(name)]
        # A plan that moves in steps may leave part of a limit unused, and then one more unit buys nothing.
        spare = self.limits[name] - uses.sum() > _SPARE * np.abs(uses).sum()
        return record | {
            "used": float(uses.sum()),
            "price": 0.0 if spare else self.limited.prices[name] + 0.0,
            "curve": [[value, total + change] for value, change in self.limited.curves[name]],
        }


def _gap(figures: Array, bound: float) -> float | None:
    if not math.isfinite(bound):
        return None
    return max(float(figures[:, OBJECTIVE].sum() - bound), 0.0) / (size_of(figures, _COST) or 1.0)


def _difference(other: float, own: float, plan: UnitPlan) -> float:
    """0 where it is only rounding."""
    return float(other - own) if abs(other - own) > OPTIMAL * size_of(plan.figures, _COST) else 0.0


def _percent(share: float) -> str:
    """Rounded up, to two digits."""
    step = 10.0 ** (math.floor(math.log10(100 * share)) - 1)
    return (
        f"{np.format_float_positional(math.ceil(100 * share / step) * step, 2, fractional=False, trim='-')}%"
    )


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"
