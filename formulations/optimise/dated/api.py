"""From the tables to a dated plan or to its Pyomo model, and that model read back."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from formulations.checks.dated import check_plan
from formulations.errors import InputError
from formulations.models.dated.assembly import build, key_of
from formulations.optimise.dated.preparation import costs_per_unit, prepared, values_the_ending
from formulations.optimise.dated.readout import plan_from
from formulations.optimise.dated.solve import solve_situation, where_short
from formulations.problems.dated import Situation
from formulations.problems.spelling import shown, suggestion
from formulations.results.plan import Plan
from formulations.solvers.compile.gdp import chosen_disjunct, disjunctions_of
from formulations.tables.dated.situation import read_situation
from formulations.tables.files.reading import Source

_MOST_RULES_NAMED = 10
_TABLES = {name: one for name, one in inspect.signature(read_situation).parameters.items() if name != "items"}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def model_of(situation: Situation, *, ending: str = "steady", shortages: bool | None = None) -> Any:
    """Build a situation's model. Without `shortages`, a first solve decides where stock may run short."""
    if shortages not in (None, True, False):
        raise InputError(f"shortages = {shortages!r}: expected True, False or None")
    is_valued, situation = values_the_ending(ending), prepared(situation)
    costs = costs_per_unit(situation) if is_valued else {}
    if shortages is None:
        short, binds, credit_needed = where_short(situation, costs)
    else:
        short = set(map(key_of, situation.accounts)) if shortages else set()
        binds, credit_needed = shortages and situation.limits_cash, None
    model = build(situation, costs, short)
    model.cash_binds, model.credit_needed = binds, credit_needed
    return model


def read_plan(model: Any) -> Plan:
    """The plan that a solved model of `build_plan` holds.

    The model does not know how its solver ended, so the status is "feasible", and there is no bound. The plan
    is replayed by the checker, and each rule that it breaks, such as one that you switched off, is a warning.
    """
    situation = getattr(model, "situation", None)
    if not isinstance(situation, Situation):
        raise InputError("read_plan takes a model from build_plan")
    for block in (*model.item.values(), *model.supplier.values()):
        if any(chosen_disjunct(one) is None for one in disjunctions_of(block)):
            raise InputError(
                "the model holds no solution; transform it, with gdp.bigm for one, solve it, and check that "
                "the solver found a plan"
            )
    plan = replace(plan_from(situation, [model], model.cash_binds), credit_needed=model.credit_needed)
    broken = [one.sentence for one in check_plan(plan.situation, plan.orders, plan.payments).broken]
    if not broken:
        return plan
    message = f"The plan breaks {len(broken):,} of the rules that it was built with; see its warnings."
    return replace(plan, message=message, warnings=[*plan.warnings, *broken[:_MOST_RULES_NAMED]])


def _taking_tables(function: _Function) -> _Function:
    """Show the keywords of `read_situation` in place of `**tables`, for `help` and editors."""
    own = inspect.signature(function)
    items, *keywords, _ = own.parameters.values()
    function.__signature__ = own.replace(parameters=[items, *_TABLES.values(), *keywords])  # type: ignore[attr-defined]
    return function


def _situation(caller: str, items: Source, tables: Mapping[str, Any]) -> Situation:
    for name in tables.keys() - _TABLES.keys():
        advice = suggestion(name, list(_TABLES)) or f"; help({caller}) lists those that it takes"
        raise InputError(f"{caller} has no argument {name}{advice}")
    return read_situation(items, **tables)


@_taking_tables
def plan(
    items: Source,
    *,
    ending: str = "steady",
    solver: str = "highs",
    options: Mapping[str, Any] | None = None,
    gap: float | str = 1e-3,
    time_limit: float = 300,
    workers: int | None = None,
    progress: Callable[[str, float, float | None], None] | None = None,
    **tables: Any,
) -> Plan:
    """What to order and which invoices to pay, period by period, from today's stock and cash.

    Each table is a DataFrame, a path or a shipped example. A workbook of items may hold the others, on
    sheets named after them. Rows that cannot be used raise one InputError. If no plan fits the cash, the
    status is "infeasible" and `message` says why.

    Args:
        items: sku, supplier, on_hand and the general model's keys. `demand` serves without a forecast.
        suppliers: As for `solve_table`, and next_order_date and closed.
        forecast: sku, date and quantity; or sku and a column for each week or month.
        open_orders: sku, the date of arrival, quantity, and the value that is still to pay.
        invoices: invoice, supplier, date, the amount that is still owed, and any terms or hold of its own.
        cash: date and amount: the money that becomes available for suppliers. Without it there is no limit.
        budget: The same amount again and again in place of `cash`, as in "80000/week".
        overdraft, overdraft_rate: How far the balance may go below 0, and the yearly interest on that.
        receivables: Customers' open invoices, which add to the cash when they are due.
        cash_from_sales: Whether what the plan sells adds to the cash, at selling_price on customer_terms.
        paid_late: A delay to all that customers pay, as in "15 days".
        bank_holidays: A country's or region's ISO code. Nothing is paid on its holidays, or at weekends.
        decided: sku, date and quantity, or invoice and pay_on, to plan around; or a plan's edited workbook.
        limits: The most `space` and `stock_value`, just after each delivery.
        start: The first day. By default it is today.
        periods, period: How many periods to plan, by default 13 past the longest lead time, and their length.
        cost_of_capital: One rate for the whole plan. By default it is the mean of the items'.
        ending: "steady" credits the stock that is left with what it saves later, and "none" does not.
        columns: What a column of any table holds, as in {"Free stock": "on_hand"}. None leaves it unread.
        overrides, defaults, sheet, decimal, encoding, terms_codes: As for `solve_table`.
        history, history_columns: Past sales, from which demand and its spread are forecast. They also
            continue a `forecast` that ends early.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2027 where no other date shows which.
        solver, options: A MILP solver's name, and its options.
        gap: The plan is "optimal" once no other can cost less by more than this share, such as "1%".
        time_limit: The seconds after which the best plan so far is returned.
        workers: How many cores to use.
        progress: Called with the stage, the share of it that is done, and the gap or None.
    """
    if progress is not None and not callable(progress):
        raise InputError(
            f"progress = {shown(progress)}: expected a function of the stage, its share and the gap"
        )
    return solve_situation(
        _situation("plan", items, tables),
        ending=ending,
        solver=solver,
        options=options,
        gap=gap,
        time_limit=time_limit,
        workers=workers,
        progress=progress,
    )


@_taking_tables
def build_plan(items: Source, *, ending: str = "steady", shortages: bool | None = None, **tables: Any) -> Any:
    """The plan as an untransformed Pyomo model, to add constraints to. `read_plan` reads it once solved.

    `shortages` says whether stock may run short at a cost. The other arguments are those of `plan`,
    without the solver's.
    """
    return model_of(_situation("build_plan", items, tables), ending=ending, shortages=shortages)
