"""The report on one item."""

from collections.abc import Callable, Iterator, Sequence

import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import formulation_of
from formulations.optimise.item.cost_curve import POINTS, extra_costs_of
from formulations.optimise.item.solve import solve
from formulations.optimise.whatif import sensitivity
from formulations.optimise.whatif.variants import USUAL_CHANGES, numeric_keys
from formulations.output.document import Block, Bullets, Document, Paragraph, Picture, Section, Table
from formulations.output.plots import cost, over_time, whatif
from formulations.output.plots.subject import objective_words, with_its_unit
from formulations.problems.keys import TERMS, Key
from formulations.problems.problem import Problem
from formulations.results import result as words
from formulations.results import text
from formulations.results.result import Result
from formulations.solvers.compile.symbolic import LOCK, Bulk

_MOST_REGIMES, _MOST_KEYS = 30, 10
# A few seconds of work. It is counted and not timed, so an item has the same report on every machine.
_OPERATIONS = 2e9
# A solve on its own, as with extra costs, takes about as long as this many in a batch.
_ALONE = 4
# A point of the curve has its cycle given, so all of them take about as long as this many solves.
_CURVE_IN_SOLVES = 20
_MAP = "the map of regimes"
_FORMULAS = {"formulas": "a formula", "yearly_costs": "a cost a year", "constraints": "a constraint"}


def item_report(result: Result) -> Document:
    """The recommendation, the reasons for it in tables and plots, and how the inputs were read."""
    best, model = result.optimum or result, formulation_of(result.model)
    policy = what_if = None
    if best.cost is not None:
        allowance = _Allowance(best)
        lacking = "The model has no simulator, so its stock and payments over time are not drawn."
        pictures = list(_pictures(result, allowance))
        policy = Section("The policy", [*pictures, None if model.simulator else lacking], "plots")
        what_if = _what_if_section(best, allowance)
    decision, *reasons = words.sentences(result)
    if result.status == "infeasible":
        reasons.append("Relax one of these limits, or check below that each input was read as you meant it.")
    role = "alert" if result.cost is None else "answer"
    discounting, is_profit = words.discounting(result), result.objective_name == "profit"
    costs = Table.of_rows(["", words.basis_of(result)], words.totals(result), [1])
    extras = f"Extra costs were added to it: {', '.join(result.extra_costs)}." if result.extra_costs else None
    method = [f"Model: {result.model}. {model.schema.summary}.", extras, words.how_solved(result)]
    blocks: list[Block] = [
        Section("", [Paragraph(decision, "decision"), *reasons], "recommendation", role),
        Table.of_facts(list(_headlines(result)), as_tiles=True),
        Paragraph(discounting, "aside") if is_profit else None,
        Section("Warnings", [Bullets(result.warnings)], "warnings", "alert"),
        policy,
        costs.section("costs", "Costs", "" if is_profit else discounting),
        None if result.cost is None else _regimes_section(result),
        what_if,
        _inputs(result.problem).section("inputs", "Inputs, as they were read"),
        Section("How it was solved", method, "method"),
    ]
    return Document(result.name or "Order policy", blocks)


class _Allowance:
    """How often a report may solve its item again, so that a hard item's takes seconds and not minutes."""

    def __init__(self, best: Result) -> None:
        problem, extra_costs = best.problem, extra_costs_of(best)
        with LOCK:
            before = Bulk.operations
            solve(problem, extra_costs=extra_costs, warm_start=True)
            each = (Bulk.operations - before) * (_ALONE if extra_costs else 1)
        self.solves = _OPERATIONS / max(each, 1)
        self.left_out: list[str] = []
        """The pictures that were refused."""

    def grants(self, picture: str, solves: int) -> bool:
        """Take that many solves for a picture if they are left, and say whether they were."""
        if solves > self.solves:
            self.left_out.append(picture)
            return False
        self.solves -= solves
        return True

    def finest(
        self, picture: str, grids: Sequence[Sequence[float]], solves: Callable[[int], int]
    ) -> list[float] | None:
        """The first of the grids that is granted. `solves` gives what a grid takes, from its length."""
        grid = next((one for one in grids if solves(len(one)) <= self.solves), grids[-1])
        return list(grid) if self.grants(picture, solves(len(grid))) else None


def _regimes_section(result: Result) -> Section | None:
    header, *rows = words.regime_rows(result)
    strong = next((at for at, row in enumerate(rows) if row[0] == result.regime), None)
    table = Table.of_rows([*header[:-1], "remark"], rows, [1, 2, 3], strong=strong)
    scope = " for this policy" if result.optimum else ""
    why = f": {result.explanation}" if result.explanation else ""
    lead = (
        "A regime is one way of paying and storing, with its own cost formula. Each is shown at its own "
        f"best{scope}. The best is “{result.regime}”{why}."
    )
    if formulation_of(result.model).present_value:
        lead += " Costs are present values."
    return table.first(_MOST_REGIMES).section("regimes", "Regimes compared", lead)


def _what_if_section(best: Result, allowance: _Allowance) -> Section:
    blocks: list[Block] = []
    if pictures := list(_what_if(best, allowance)):
        blocks += [Paragraph("The policy is optimised again for each change.", "lead"), *pictures]
    if allowance.left_out:
        blocks.append(
            f"This item is slow to solve, so the report leaves out {' and '.join(allowance.left_out)}. The "
            "command tradecredit sensitivity works out the changes that you name, however long they take."
        )
    return Section("If the inputs were different", blocks, "what-if")


def _headlines(result: Result) -> Iterator[tuple[str, str]]:
    if result.order_quantity is None or result.cycle_time is None or result.objective is None:
        return
    name = objective_words(result.model, result.objective_name)[0]
    yield "Order quantity", f"{text.units(result.order_quantity)} units"
    yield "Cycle", text.days(result.cycle_time)
    for decision in result.problem.decision_names:
        yield decision, f"{result.decisions[decision]:,.5g}"
    decisions = formulation_of(result.model).in_general_terms(result.decisions)
    for key in ("reorder_point", "order_up_to", "safety_stock"):
        if key in decisions:
            yield key.replace("_", " ").capitalize(), f"{text.units(decisions[key])} units"
    if "fill_rate" in decisions:
        yield "Fill rate", text.service(decisions["fill_rate"])
    if result.objective_name == "profit" and words.discounting(result):
        name = "discounted profit"
    basis = "" if formulation_of(result.model).present_value else " a year"
    yield name.capitalize() + basis, text.amount(result.objective)
    if result.objective_name == "profit" and result.undiscounted_profit is not None:
        yield "Undiscounted profit a year", text.amount(result.undiscounted_profit)
    if result.saving is not None:
        yield "The optimum saves a year" if result.optimum else "Saving a year", text.amount(result.saving)


def _pictures(result: Result, allowance: _Allowance) -> Iterator[Picture]:
    best, name = result.optimum or result, objective_words(result.model, result.objective_name)[0]
    points = POINTS if allowance.solves >= _CURVE_IN_SOLVES else POINTS // 5
    description = f"The {name} against the cycle, with the optimum marked"
    yield Picture(description, cost.draw_cost, result=result, points=points)
    for decision in best.problem.decision_names:
        low, high = best.problem["decisions"][decision]
        if low < high and allowance.grants(f"the curve of {decision}", cost.DECISION_POINTS):
            yield Picture(f"The {name} against {decision}", cost.draw_decision, result=best, name=decision)
    if result.cost is None:
        return
    if panel := cost.service_panel(result, lambda n: allowance.grants("the cost of service", _ALONE * n)):
        yield Picture("The yearly cost against the share of demand that is met from stock", panel)
    if formulation_of(result.model).simulator:
        yield Picture("The stock over one cycle, with the due dates", over_time.draw_stock, result=result)
        yield Picture("Payables and receivables over time", over_time.draw_credit, result=result)
    yield Picture("The components of the cost, as bars", cost.draw_components, result=result)


def _what_if(best: Result, allowance: _Allowance) -> Iterator[Picture]:
    extra_costs, count = extra_costs_of(best), len(numeric_keys(best.problem))
    # A bar is the furthest move on its side, which the outer changes nearly always give.
    grids = [USUAL_CHANGES, USUAL_CHANGES[::3]]
    changes = allowance.finest("the effect of each key", grids, lambda n: n * count)
    if changes is None:
        allowance.left_out.append(_MAP)
        return
    frame = sensitivity(best.problem, changes=changes, extra_costs=extra_costs)
    frame = frame[~frame["key"].isin(["current_order_quantity", "fill_rate", "cycle_service_level"])]
    try:
        ranked = list(whatif.ranked_bars(frame))
    except InputError:
        # Limits can be so tight that no change has an answer.
        return
    description = "How far each key moves the optimum, as bars"
    yield Picture(description, whatif.draw_tornado, frame=frame, most=_MOST_KEYS)
    keys = _telling_keys(frame, ranked)
    if len(keys) == 2 and (steps := allowance.finest(_MAP, whatif.map_changes(extra_costs), lambda n: n * n)):
        grid = whatif.grid_over(best, keys, changes=steps)
        yield Picture(f"The winning regime over {keys[0]} and {keys[1]}", whatif.draw_regime_map, frame=grid)


def _telling_keys(frame: pd.DataFrame, ranked: list[str]) -> list[str]:
    """The two keys that switch the regime most often; failing that, those that move the cycle most."""
    by_key = frame.assign(moved=frame["cycle_time_change_pct"].abs().round(6)).groupby("key")
    switches, moved = by_key["regime_switch"].sum(), by_key["moved"].max()
    # A key with changes that are out of range would leave part of the map empty.
    cramped = set(frame["key"][frame["status"] == "invalid"])
    # What the size of a pack does to the cycle is rounding, not a trend.
    ranked = sorted(ranked, key=lambda key: (key == "pack_size", -switches[key], key in cramped, -moved[key]))
    return ranked[:2]


def _inputs(problem: Problem) -> Table:
    rows = []
    for name, value in problem.given.items():
        if name == "parameters":
            rows += [[one, _as_read(problem.key(one), value[one]), "a parameter"] for one in value]
        elif name == "decisions":
            for one, (low, high) in value.items():
                rows.append([one, f"from {low:,.6g} to {high:,.6g}", "a decision"])
        elif name in _FORMULAS:
            rows += [[one, str(formula), _FORMULAS[name]] for one, formula in value.items()]
        else:
            rows.append([name, _as_read(problem.key(name), value), problem.key(name).meaning])
    return Table.of_rows(["key", "read as", "meaning"], rows)


def _as_read(key: Key, value: object) -> str:
    if isinstance(value, float):
        return with_its_unit(key, value)
    written = key.kind.write(value)
    return f"“{written}”: {value}" if key.kind is TERMS else str(written).lower()
