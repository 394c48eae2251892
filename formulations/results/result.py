"""What solving a problem gives, and how it is put into words."""

import html
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from formulations.models.formulation import formulation_of
from formulations.problems.keys import Values
from formulations.problems.problem import Problem
from formulations.problems.spelling import one_line
from formulations.results.text import INACTIVE, amount, columns, counted, days, service, units, wrapped

FORMAT_VERSION = 1

_MOST_REGIMES = 12

_CREDIT_COUNTS = "so credit from the supplier adds to it"
DISCOUNTED_PROFITS = (
    f"The profit is discounted at cost_of_capital, {_CREDIT_COUNTS}. Customers are taken to pay at once, "
    "unless customer_terms says otherwise."
)

_BINDING = {
    "max_cycle": "the longest cycle (max_cycle)",
    "demand": "the time at which demand falls to zero",
    "production_rate": "the time at which demand overtakes production",
    "min_order": "the minimum order",
    "max_order": "the maximum order",
    "credit_min_order": "the smallest order that gets credit",
    "price_breaks": "a price break",
    "credit_breaks": "an order size that earns other terms",
    "shelf_life": "the shelf life",
    "review_period": "the review period",
    "own_capacity": "the capacity of the own store",
    "pack_size": "whole packs",
    "horizon": "whole cycles in the horizon",
}


@dataclass(frozen=True)
class Regime:
    """One regime's best point, or the reason why it has none."""

    name: str
    status: str
    """"solved", "empty" or "failed". A failed regime may still have a feasible point."""
    objective: float | None = None
    cost: float | None = None
    cycle_time: float | None = None
    order_quantity: float | None = None
    decisions: dict[str, Any] = field(default_factory=dict)
    reason: str = ""


@dataclass(frozen=True)
class SolverRun:
    """What the named solver reached by itself, before our own search checked it."""

    objective: float | None
    """As `objective_term`. None if it found no feasible point."""
    iterations: int | None
    """Over all its calls. None if the solver does not say."""
    seconds: float = field(compare=False)
    message: str


@dataclass(frozen=True, repr=False)
class Result:
    """The best policy for a problem, or the price of a given one.

    Times are in years and money is per year, except that the cash-flow model's cost is a present value.
    """

    status: str
    """"optimal", "feasible", "infeasible" or "failed". Only `bound` says that an optimum is proven."""
    model: str
    name: str | None
    solver: str
    problem: Problem
    message: str = ""
    """Why the status is not "optimal", or in what sense it is."""
    cycle_time: float | None = None
    order_quantity: float | None = None
    decisions: dict[str, Any] = field(default_factory=dict)
    regime: str | None = None
    explanation: str = ""
    """The regime in words."""
    objective_name: str = "cost"
    objective: float | None = None
    """The value of what was optimised: the cost, the variable cost or the profit."""
    objective_term: float | None = None
    """The same as a yearly figure to minimise, by which any two results can be ranked."""
    cost: float | None = None
    profit: float | None = None
    variable_cost: float | None = None
    components: dict[str, float] = field(default_factory=dict)
    regimes: tuple[Regime, ...] = ()
    bound: float | None = None
    """Where proven: no policy has a lower cost, or a higher profit, than this."""
    gap: float | None = None
    binding: tuple[str, ...] = ()
    """The keys whose limit or threshold the answer sits on."""
    terms: dict[str, str] = field(default_factory=dict)
    """How the payment terms were read."""
    take_discount: bool | None = None
    discount_gain: float | None = None
    """What the best plan with a cash discount gains a year over the best without. It may be negative."""
    implied_rate: float | None = None
    saving: float | None = None
    """What the optimum saves a year over the evaluated policy, or over current_order_quantity."""
    optimum: "Result | None" = None
    """From `evaluate`: the optimum with which the policy is compared."""
    warnings: list[str] = field(default_factory=list)
    extra_costs: Mapping[str, Callable[[Any], Any]] | None = field(default=None, compare=False)
    """The terms that were added to the objective. They are functions, so they are not saved."""
    solver_run: SolverRun | None = field(default=None, compare=False)
    undiscounted_profit: float | None = None
    """Where `profit` is discounted: what the same policy makes if money has no time value."""

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, text and lists: what `--format json` prints."""
        plain = {item.name: getattr(self, item.name) for item in fields(self) if item.name != "extra_costs"}
        plain = {name: dict(value) if isinstance(value, dict) else value for name, value in plain.items()}
        # Without the seconds, so that solving again gives the same file.
        run = self.solver_run and {k: v for k, v in asdict(self.solver_run).items() if k != "seconds"}
        return plain | {
            "solver_run": run,
            "problem": self.problem.to_dict(),
            "regimes": [asdict(regime) for regime in self.regimes],
            "binding": list(self.binding),
            "optimum": self.optimum and self.optimum.to_dict(),
            "warnings": [str(warning) for warning in self.warnings],
            "format_version": FORMAT_VERSION,
        }

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"extra_costs": None}

    def __str__(self) -> str:
        return as_text(self)

    def __repr__(self) -> str:
        shown = ("status", "model", "name", "order_quantity", "cycle_time", "regime", "cost")
        return f"Result({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def _repr_html_(self) -> str:
        rows = [("decision", " ".join(sentences(self)))]
        if self.regime is not None:
            rows.append(("regime", _regime_in_words(self)))
        rows += [*(("terms", reading) for reading in _readings(self)), *totals(self)]
        if note := discounting(self):
            rows.append(("note", note))
        rows += [("status", how_solved(self)), *(("warning", text) for text in self.warnings)]
        body = "".join(
            f'<tr><th>{html.escape(name)}</th><td style="text-align:left">{html.escape(value)}</td></tr>'
            for name, value in rows
        )
        # The classes keep a notebook from reading $ signs in a name as mathematics.
        caption = html.escape(self.name or f"{self.model} model")
        return f'<table class="tex2jax_ignore mathjax_ignore"><caption>{caption}</caption>{body}</table>'


def is_produced(result: Result) -> bool:
    """Whether the item is made and not bought."""
    return "production_time" in _known(result, result.decisions)


def basis_of(result: Result) -> str:
    """What the result's amounts are for."""
    return "Present value over the horizon" if formulation_of(result.model).present_value else "A year"


def sentences(result: Result) -> list[str]:
    """The recommendation, the decision first."""
    if result.regime == INACTIVE and result.cycle_time is None:
        return ["Order nothing."]
    if result.order_quantity is None or result.cycle_time is None:
        subject = "the problem" if result.optimum is None else "this policy"
        why = f"{subject} is infeasible" if result.status == "infeasible" else "solving failed"
        return [f"No answer: {why}.", result.message, *_comparison(result)]
    produced = is_produced(result)
    if result.optimum is None:
        verb = "Produce" if produced else "Order"
    else:
        verb = "This policy produces" if produced else "This policy orders"
    count = _known(result, result.decisions).get("packs")
    packs = "" if count is None else f" ({counted(count, 'pack')})"
    said = [f"{verb} {counted(result.order_quantity, 'unit')}{packs} every {days(result.cycle_time)}."]
    if chosen := [f"{name} = {result.decisions[name]:,.5g}" for name in result.problem.decision_names]:
        said.append(f"{'Choose' if result.optimum is None else 'It has'} {', '.join(chosen)}.")
    return [*said, *_reordering(result), *_payment(result), *_stock(result), *_comparison(result)]


def totals(result: Result) -> list[tuple[str, str]]:
    """The components that are not 0, then the cost and what follows from it."""
    rows = [(name.replace("_", " "), value) for name, value in result.components.items() if value]
    extra = {"total cost": result.cost, "variable cost": result.variable_cost, "profit": result.profit}
    extra["undiscounted profit"] = result.undiscounted_profit
    rows += [(name, value) for name, value in extra.items() if value is not None]
    return [(name, amount(value)) for name, value in rows]


def discounting(result: Result) -> str:
    """How the profit is discounted, which makes it differ from that in the books. Empty if it is not."""
    values = result.problem.at(result.decisions).values
    rate = values.get(formulation_of(result.model).discount_rate or "")
    if result.profit is None or not rate:
        return ""
    terms = values["customer_terms"]
    at_once = not any(part.day for offer in terms.offers for part in offer.instalments)
    customers = "at once; customer_terms changes that" if at_once else f"on the terms {terms.text!r}"
    return (
        f"The profit is discounted at {rate * 100:.6g}% a year, {_CREDIT_COUNTS}. "
        f"Customers are taken to pay {customers}."
    )


def regime_rows(result: Result) -> list[list[str]]:
    """A header, then a row a regime: name, objective, quantity, cycle and a remark."""
    regimes = list(result.regimes)
    if not formulation_of(result.model).numbered_cases:
        sign = -1 if result.objective_name == "profit" else 1
        regimes.sort(key=lambda regime: math.inf if regime.objective is None else sign * regime.objective)
    rows = [["regime", result.objective_name.replace("_", " "), "quantity", "cycle", ""]]
    for regime in regimes:
        remark = "best" if regime.name == result.regime else ""
        if regime.reason:
            remark = f"{regime.status}: {regime.reason}"
        if regime.objective is None or regime.order_quantity is None or regime.cycle_time is None:
            rows.append([regime.name, "", "", "", remark])
        else:
            figures = amount(regime.objective), units(regime.order_quantity), days(regime.cycle_time)
            rows.append([regime.name, *figures, remark])
    return rows


def _regime_in_words(result: Result) -> str:
    """The regime's name and its explanation."""
    return ": ".join(filter(None, [result.regime, result.explanation]))


def how_solved(result: Result) -> str:
    """The status, the solver, and what is proven."""
    if result.bound is not None and result.gap is not None:
        side = "above" if result.objective_name == "profit" else "below"
        return (
            f"Status: {result.status}, by {result.solver}. Proven to {result.gap:.2g}: no policy has a "
            f"{result.objective_name.replace('_', ' ')} {side} {amount(result.bound)}."
        )
    if result.status == "optimal" and not result.message:
        return f"Status: optimal, by {result.solver}. Every regime was searched; the optimum is not proven."
    status = f"Status: {result.status}, by {result.solver}."
    return status if result.cost is None else f"{status} {result.message}".strip()


def as_text(result: Result, *, warnings: bool = True) -> str:
    """The result for a terminal."""
    title = f"{one_line(result.name)} ({result.model} model)" if result.name else f"{result.model} model"
    lines = [title, "", *(wrapped(sentence) for sentence in sentences(result))]
    if result.regime is not None:
        lines += ["", wrapped(f"Regime{'' if result.explanation else ':'} {_regime_in_words(result)}.")]
    lines += map(wrapped, _readings(result))
    if result.components:
        lines += ["", f"{basis_of(result)}:", *(f"  {line}" for line in columns(totals(result)))]
    if note := discounting(result):
        lines.append(wrapped(note))
    if result.cost is not None and len(result.regimes) > 1:
        table = columns(regime_rows(result)[: _MOST_REGIMES + 1], left=(0, 4))
        if (more := len(result.regimes) - _MOST_REGIMES) > 0:
            table.append(f"and {more} more, which --format json lists")
        lines += ["", "Regimes compared:", *(f"  {line}" for line in table)]
    lines += ["", wrapped(how_solved(result))]
    if warnings:
        lines += [wrapped(f"Warning: {warning}") for warning in result.warnings]
    return "\n".join(lines)


def _known(result: Result, named: Values) -> Values:
    """The names that have a meaning to us. One of the user's decisions may be called n, as a paper's is."""
    known = formulation_of(result.model).in_general_terms(named)
    return {name: value for name, value in known.items() if name not in result.problem.decision_names}


def _readings(result: Result) -> list[str]:
    return [f"{key} {result.problem[key].text!r} was read as: {text}." for key, text in result.terms.items()]


def _reordering(result: Result) -> Iterator[str]:
    decisions, position = _known(result, result.decisions), "the stock on hand and on order"
    point = decisions.get("reorder_point")
    if "order_up_to" in decisions:
        yield f"Each time, order what lifts {position} to {counted(decisions['order_up_to'], 'unit')}."
    elif point is not None and point < 0:
        yield f"Reorder when the backlog exceeds what is on order by {counted(-point, 'unit')}."
    elif point is not None:
        yield f"Reorder when {position} falls to {counted(point, 'unit')}."
    if "safety_stock" not in decisions:
        return
    held, expired = decisions["safety_stock"], decisions["units_expired"]
    stock = f"a safety stock of {counted(held, 'unit')}" if held > 0 else "no safety stock"
    level = decisions.get("cycle_service_level")
    cycles = "" if level is None else f", at a cycle service level of {service(level)}"
    yield f"With {stock}, {service(decisions['fill_rate'])} of demand is met from stock{cycles}."
    if held < 0:
        yield (
            f"The safety stock is {counted(-held, 'unit')} below 0: the plan lets customers wait, as that is "
            "cheaper than stock."
        )
    if (share := expired / (result.order_quantity or 1)) > 1e-4:
        yield f"About {units(expired)} units expire in a cycle, {share * 100:.3g}% of the order."


def _payment(result: Result) -> Iterator[str]:
    offer = result.decisions.get("offer", "")
    if result.implied_rate is None:
        if "supplier_terms" in result.terms:
            yield f"{offer.capitalize()}."
        return
    rate, gain = f"its implied rate is {result.implied_rate:.1%} a year", result.discount_gain
    if result.take_discount:
        why = rate.capitalize() if gain is None else f"It gains {amount(gain)} a year, and {rate}"
        yield f"Take the cash discount: {offer}. {why}."
    else:
        why = rate.capitalize() if gain is None else f"It would lose {amount(-gain)} a year; {rate}"
        yield f"Leave the cash discount and {offer}. {why}."


def _stock(result: Result) -> Iterator[str]:
    decisions, values = _known(result, result.decisions), _known(result, result.problem.values)
    quantity, cycle = result.order_quantity or 0, result.cycle_time or 0
    if result.decisions and not decisions:
        yield f"Other decisions: {', '.join(f'{name} = {x:,.6g}' for name, x in result.decisions.items())}."
    if "n" in decisions:
        yield f"That is {counted(decisions['n'], 'order')} over the horizon."
    if values.get("price_breaks"):
        price = decisions["price_paid"]
        in_cents = price >= 1000 or math.isclose(price, round(price, 2))
        yield f"The price paid is {price:{',.2f' if in_cents else '.5g'}} a unit."
    if "production_time" in decisions:
        making, peak = decisions["production_time"], units(decisions["peak_stock"])
        yield f"Production runs for {days(making)}, and stock peaks at {peak} units."
    rented = decisions.get("rented_quantity", quantity - values["own_capacity"]) if "tw" in decisions else 0
    if rented > 0:
        yield f"{units(rented)} units go to the rented store, which is empty after {days(decisions['tw'])}."
    runs_out = decisions.get("stockout_time", 0)
    if "largest_backlog" in decisions and runs_out < cycle * (1 - 1e-9):
        yield f"Stock runs out after {days(runs_out)}, and {units(decisions['largest_backlog'])} units wait."
    if decisions.get("backlog_cleared_time", 0) > 1e-9 * cycle:
        yield f"Each run serves them first, which takes {days(decisions['backlog_cleared_time'])}."
    if decisions.get("units_written_off", 0) > 1e-9 * quantity:
        yield f"Each order leaves {counted(decisions['units_written_off'], 'unit')} to be written off."
    if decisions.get("units_decayed", 0) > 1e-6 * abs(quantity):
        share = decisions["units_decayed"] / (quantity or 1)
        yield f"{units(decisions['units_decayed'])} units decay in a cycle, {share * 100:.3g}% of the order."
    if result.binding and result.optimum is None:
        yield f"The answer is set by {' and '.join(_limit_in_words(result, key) for key in result.binding)}."
        yield from _packs_at_limits(result.problem.values, quantity)


def _limit_in_words(result: Result, name: str) -> str:
    if name in result.problem.decision_names:
        return f"the bound on {name}"
    return f"the constraint {name}" if name in result.problem.given.get("constraints", ()) else _BINDING[name]


def _packs_at_limits(values: Values, quantity: float) -> Iterator[str]:
    """Whole packs seldom land on a limit exactly, so `binding` misses one that is within a pack."""
    pack = values.get("pack_size")
    if not pack:
        return
    floors = [(key, values[key] or 0) for key in ("min_order", "credit_min_order")]
    floors += [("price_breaks", start) for start, _ in values["price_breaks"] or ()]
    floors += [("credit_breaks", start) for start, _ in values["credit_breaks"] or ()]
    slack = 1e-9 * quantity
    reached = [key for key, floor in floors if max(quantity - pack + slack, pack) < floor < quantity - slack]
    if reached:
        yield f"One pack fewer would miss {' and '.join(_BINDING[key] for key in dict.fromkeys(reached))}."
    if quantity + slack < (values["max_order"] or 0) < quantity + pack - slack:
        yield "One pack more would pass the maximum order."


def _comparison(result: Result) -> Iterator[str]:
    best = result.optimum
    if best is None:
        if result.saving is not None:
            today = counted(result.problem["current_order_quantity"], "unit")
            yield f"That saves {amount(result.saving)} a year against today's order of {today}."
    elif best.order_quantity is not None and best.cycle_time is not None:
        plan = f"{counted(best.order_quantity, 'unit')} every {days(best.cycle_time)}"
        if chosen := [f"{name} = {best.decisions[name]:,.5g}" for name in best.problem.decision_names]:
            plan += f" with {', '.join(chosen)}"
        if result.saving is None:
            yield f"The optimum is {plan}."
        else:
            yield f"The optimum, {plan}, would save {amount(result.saving)} a year."
