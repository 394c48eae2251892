"""The page for one item."""

from collections.abc import Iterator

import pandas as pd

from formulations.errors import InputError
from formulations.models.formulation import formulation_of
from formulations.optimise.item.cost_curve import POINTS, extra_costs_of
from formulations.optimise.whatif import sensitivity
from formulations.optimise.whatif.api import USUAL_CHANGES
from formulations.optimise.whatif.steps import numeric_keys
from formulations.output.plots.bars import components_panel
from formulations.output.plots.cost import cost_panel, service_panel
from formulations.output.plots.cycle import credit_panel, stock_panel
from formulations.output.plots.regime_map import grid_over, map_changes, regime_map_panel
from formulations.output.plots.subject import objective_words, with_its_unit
from formulations.output.plots.whatif import ranked_bars, tornado_panel
from formulations.output.reports.allowance import ALONE, Allowance
from formulations.output.reports.page import Listing, Picture, page, picture
from formulations.problems.keys import TERMS, Key
from formulations.problems.problem import Problem
from formulations.problems.spelling import SCHEMAS
from formulations.results import text
from formulations.results.result import Result

_MOST_REGIMES, _MOST_KEYS = 30, 10
# A point of the curve has its cycle given, so all of them take about as long as this many solves.
_CURVE_IN_SOLVES = 20
_MAP = "the map of regimes"


def item_page(result: Result) -> str:
    best = result.optimum or result
    header, *regimes = text.regime_rows(result)
    names = [row[0] for row in regimes]
    allowance = Allowance(best) if best.cost is not None else None
    pictures = list(_pictures(result, allowance)) if allowance else []
    what_if = list(_what_if(best, allowance)) if allowance else []
    return page(
        "item.html",
        title=result.name or "Order policy",
        result=result,
        model=formulation_of(result.model),
        sentences=list(filter(None, text.sentences(result))),
        headlines=list(_headlines(result)),
        discounting=text.discounting(result),
        totals=Listing(["", text.basis_of(result)], text.totals(result), figures=[1]),
        pictures=pictures,
        what_if=what_if,
        left_out=allowance.left_out if allowance else [],
        regimes=Listing(
            [*header[:-1], "remark"],
            regimes[:_MOST_REGIMES],
            figures=[1, 2, 3],
            total=len(regimes),
            strong=names.index(result.regime) if result.regime in names else None,
        ),
        inputs=_inputs(result.problem),
        how_solved=text.how_solved(result),
    )


def _headlines(result: Result) -> Iterator[tuple[str, str]]:
    if result.order_quantity is None or result.cycle_time is None or result.objective is None:
        return
    name = objective_words(result.model, result.objective_name)[0]
    yield "Order quantity", f"{text.units(result.order_quantity)} units"
    yield "Cycle", text.days(result.cycle_time)
    decisions = formulation_of(result.model).in_general_terms(result.decisions)
    for key in ("reorder_point", "order_up_to", "safety_stock"):
        if key in decisions:
            yield key.replace("_", " ").capitalize(), f"{text.units(decisions[key])} units"
    if "fill_rate" in decisions:
        yield "Fill rate", text.service(decisions["fill_rate"])
    if result.objective_name == "profit" and text.discounting(result):
        name = "discounted profit"
    yield (
        name.capitalize() + " a year" * (not formulation_of(result.model).present_value),
        text.amount(result.objective),
    )
    if result.objective_name == "profit" and result.undiscounted_profit is not None:
        yield "Undiscounted profit a year", text.amount(result.undiscounted_profit)
    if result.saving is not None:
        yield "The optimum saves a year" if result.optimum else "Saving a year", text.amount(result.saving)


def _pictures(result: Result, allowance: Allowance) -> Iterator[Picture]:
    name = objective_words(result.model, result.objective_name)[0]
    points = POINTS if allowance.solves >= _CURVE_IN_SOLVES else POINTS // 5
    yield picture(cost_panel(result, points=points), f"The {name} against the cycle, with the optimum marked")
    if result.cost is not None and (
        panel := service_panel(result, lambda solves: allowance.grants("the cost of service", ALONE * solves))
    ):
        yield picture(panel, "The yearly cost against the share of demand that is met from stock")
    if result.cost is not None and formulation_of(result.model).simulator:
        yield picture(stock_panel(result), "The stock over one cycle, with the due dates")
        yield picture(credit_panel(result), "Payables and receivables over time")
    if result.cost is not None:
        yield picture(components_panel(result), "The components of the cost, as bars")


def _what_if(best: Result, allowance: Allowance) -> Iterator[Picture]:
    extra_costs, count = extra_costs_of(best), len(numeric_keys(best.problem))
    # A bar is the furthest move on its side, which the outer changes nearly always give.
    changes = allowance.finest(
        "the effect of each key", [USUAL_CHANGES, USUAL_CHANGES[::3]], lambda n: n * count
    )
    if changes is None:
        allowance.left_out.append(_MAP)
        return
    frame = sensitivity(best.problem, changes=changes, extra_costs=extra_costs)
    frame = frame[~frame["key"].isin(["current_order_quantity", "fill_rate", "cycle_service_level"])]
    try:
        ranked = list(ranked_bars(frame))
    except InputError:
        # Limits can be so tight that no change has an answer.
        return
    yield picture(tornado_panel(frame, _MOST_KEYS), "How far each key moves the optimum, as bars")
    keys = _telling_keys(frame, ranked)
    if len(keys) == 2 and (steps := allowance.finest(_MAP, map_changes(extra_costs), lambda n: n * n)):
        panel = regime_map_panel(grid_over(best, keys, changes=steps))
        yield picture(panel, f"The winning regime over {keys[0]} and {keys[1]}")


def _telling_keys(frame: pd.DataFrame, ranked: list[str]) -> list[str]:
    """The two keys that switch the regime most often; failing that, those that move the cycle most."""
    by_key = frame.assign(moved=frame["cycle_time_change_pct"].abs().round(6)).groupby("key")
    switches, moved = by_key["regime_switch"].sum(), by_key["moved"].max()
    cramped = set(frame["key"][frame["status"] == "invalid"])
    # What the size of a pack does to the cycle is rounding, not a trend.
    return sorted(ranked, key=lambda key: (key == "pack_size", -switches[key], key in cramped, -moved[key]))[
        :2
    ]


def _inputs(problem: Problem) -> Listing:
    keys = SCHEMAS[problem.model].keys
    rows = [[name, _as_read(keys[name], value), keys[name].meaning] for name, value in problem.given.items()]
    return Listing(["key", "read as", "meaning"], rows)


def _as_read(key: Key, value: object) -> str:
    if isinstance(value, float):
        return with_its_unit(key, value)
    written = key.kind.write(value)
    return f"“{written}”: {value}" if key.kind is TERMS else str(written).lower()
