"""Which names a problem's sections may define, and which its formulas may use."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from formulations.problems.formulas.sections import WITH_FORMULAS, Section
from formulations.problems.formulas.syntax import WORDS, Formula
from formulations.problems.formulas.values import (
    CREDIT_PERIODS,
    IN_CYCLE,
    STATES,
    TOTALS,
)
from formulations.problems.keys import Schema, Values

DECIDABLE = (
    *("order_cost", "unit_cost", "selling_price", "holding_cost", "holding_rate", "demand", "decay_rate"),
    *("backlog_cost", "backlog_fraction", "lost_sale_cost", "production_rate", "production_multiple"),
    *("own_capacity", "rented_holding_cost", "rented_decay_rate", "cost_of_capital", "interest_charged"),
    *("interest_earned", "lead_time", "lead_time_sd", "demand_sd", "safety_stock", *CREDIT_PERIODS),
)
"""The keys whose formula may use a decision. The others set a bound, or a time at which the cycle is cut."""
DEMAND_PATTERN = (
    *("demand_slope", "demand_curvature", "ramp_end", "plateau_demand", "decline_start", "decline_rate"),
)
COMPONENTS = (
    *("ordering", "purchase", "write_off", "holding", "rented_holding", "backlog", "lost_sales"),
    *("interest_charged", "interest_earned", "safety_stock", "expiry"),
)
_RESULTS = (
    *("model", "name", "status", "message", "warnings", "regime", "cycle_days", "cost", "profit", "offer"),
    *("variable_cost", "objective_term", "undiscounted_profit", "take_discount", "discount_gain", "saving"),
    *("implied_rate", "bound", "gap", "stock_value", "average_payables", "working_capital", "reorder_point"),
    *("order_up_to", "units_expired", "stockout_time", "price_paid", "peak_stock", "production_time"),
    *("rented_quantity", "largest_backlog", "backlog_cleared_time", "units_written_off", "pay_day"),
    *("key", "change", "value", "rank", "difference", "best", "regime_switch", "position"),
    *(f"cost_{name}" for name in COMPONENTS),
)
# The model's own decisions that have a short name, with the key that brings each.
_OWN_DECISIONS = {"n": "horizon", "packs": "pack_size", "tw": "own_capacity"}
_SYMBOLS = {"T": "cycle_time", "I": "stock", "Q": "order_quantity"}
_EXCLUDES = {
    "demand": DEMAND_PATTERN,
    **dict.fromkeys(("decay_rate", "rented_decay_rate"), ("fresh_period",)),
    **{period: (terms,) for period, terms in CREDIT_PERIODS.items()},
}


class Entry(NamedTuple):
    """A fault in one entry of a section."""

    section: str
    name: str
    fix: str


def excluded_by(formula_keys: Iterable[str]) -> set[str]:
    """The keys that cannot be given beside formulas for these."""
    return {*formula_keys, *(other for key in formula_keys for other in _EXCLUDES.get(key, ()))}


def faults_in_names(schema: Schema, given: Values) -> list[Entry]:
    """The faults in what the sections define and use. `given` are the keys that were given, as read."""
    parameters, decisions = (tuple(given.get(section, ())) for section in ("parameters", "decisions"))
    # A key whose default is 0 may always be given as 0, unless it has a formula itself.
    others = tuple(
        key
        for key in given
        if given[key] != 0 or schema.defaults[key] != 0 or key in given.get("formulas", ())
    )
    sections = (given.get(section) or Section() for section in WITH_FORMULAS)
    return _faults_in_names(schema, others, parameters, decisions, *sections)


@lru_cache(maxsize=1024)
def _faults_in_names(
    schema: Schema,
    given: tuple[str, ...],
    parameters: tuple[str, ...],
    decisions: tuple[str, ...],
    formulas: Section,
    yearly_costs: Section,
    constraints: Section,
) -> list[Entry]:
    """Most rows of a table share their names."""
    faults = list(_taken_names(schema, (*given, *formulas), parameters, decisions))
    used = {
        name
        for section in (formulas, yearly_costs, constraints)
        for one in section.values()
        for name in one.names
    }
    faults += [
        Entry("decisions", name, "no formula uses it; use it, or leave it out")
        for name in decisions
        if name not in used
    ]
    for key, formula in formulas.items():
        if key not in CREDIT_PERIODS and not (key in schema.keys and schema.keys[key].kind.numeric):
            numeric = [*(one.name for one in schema.declared if one.kind.numeric), *CREDIT_PERIODS]
            hint = _nearest(key, numeric)
            faults.append(Entry("formulas", key, f"only a numeric key can have a formula{hint}"))
        elif rivals := excluded_by([key]).intersection(given) | {*_EXCLUDES.get(key, ())}.intersection(
            formulas
        ):
            fix = f"the formula takes the place of {' and '.join(sorted(rivals))}; leave that out"
            faults.append(Entry("formulas", key, fix))
        else:
            allowed = (*parameters, *(decisions if key in DECIDABLE else ()), *STATES.get(key, ()))
            faults += _unknown_names(schema, "formulas", key, formula, allowed, parameters, decisions)
    for section, entries in (("yearly_costs", yearly_costs), ("constraints", constraints)):
        for name, formula in entries.items():
            allowed = (*parameters, *decisions, *TOTALS)
            faults += _unknown_names(schema, section, name, formula, allowed, parameters, decisions)
            if name in (COMPONENTS if section == "yearly_costs" else (*schema.keys, *decisions)):
                faults.append(Entry(section, name, "a result already uses this name; choose another"))
            elif section == "constraints" and formula.names <= {*parameters}:
                faults.append(Entry(section, name, f"it limits no decision, nor any of {', '.join(TOTALS)}"))
    return faults


def _taken_names(
    schema: Schema, given: tuple[str, ...], parameters: tuple[str, ...], decisions: tuple[str, ...]
) -> Iterator[Entry]:
    taken = dict.fromkeys(_RESULTS, "a column of the results")
    taken |= dict.fromkeys((*schema.keys, *CREDIT_PERIODS), "a key")
    taken |= dict.fromkeys((*IN_CYCLE, *TOTALS), "a variable of the model")
    taken |= dict.fromkeys(WORDS, "a word of the formulas")
    own = {name: f"the decision that {key} adds" for name, key in _OWN_DECISIONS.items() if key in given}
    for section, names in (("parameters", parameters), ("decisions", decisions)):
        for name in names:
            if name in taken:
                yield Entry(section, name, f"that is the name of {taken[name]}; choose another")
        taken |= dict.fromkeys(parameters, "a parameter") | own


def _unknown_names(
    schema: Schema,
    section: str,
    entry: str,
    formula: Formula,
    allowed: tuple[str, ...],
    parameters: tuple[str, ...],
    decisions: tuple[str, ...],
) -> Iterator[Entry]:
    for name in sorted(formula.names.difference(allowed)):
        if name in decisions:
            fault = f"{entry} sets a bound or a fixed time, so it may use only parameters"
            if entry in (*DEMAND_PATTERN, "fresh_period"):
                fault += "; for other patterns, write demand or decay_rate as a formula in t"
        elif name in (*IN_CYCLE, *TOTALS):
            users = [key for key, states in STATES.items() if name in states]
            users += ["yearly_costs", "constraints"] if name in TOTALS else []
            fault = f"{name} can be used only in {', '.join(users)}"
        elif name in schema.keys or name in CREDIT_PERIODS:
            fault = f"{name} is a key, which a formula cannot name; let both use one parameter or decision"
        else:
            fault = f"{name} is unknown{_nearest(name, allowed)}; give it under parameters or decisions"
        yield Entry(section, entry, str(formula.fault_at(name, fault)))
    for time in formula.switches if "t" in allowed else ():
        for name in sorted(time.names.intersection(allowed).difference(parameters)):
            fault = "the time of a switch may use only parameters"
            yield Entry(section, entry, str(replace(formula, root=time).fault_at(name, fault)))


def _nearest(name: str, known: Sequence[str]) -> str:
    by_letters = {other.lower(): other for other in known}
    close = difflib.get_close_matches(name.lower(), by_letters, n=1, cutoff=0.7)
    meant = _SYMBOLS[name] if _SYMBOLS.get(name) in known else by_letters[close[0]] if close else None
    return f" (did you mean {meant}?)" if meant else ""
