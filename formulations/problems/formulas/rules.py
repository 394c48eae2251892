"""Which names a problem's sections may define, and which its formulas may use."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from formulations.problems.formulas.sections import (
    CREDIT_PERIODS,
    STATES,
    TOTALS,
    VARIABLES,
    WITH_FORMULAS,
    Section,
)
from formulations.problems.formulas.syntax import WORDS, Formula
from formulations.problems.keys import Schema, Values
from formulations.problems.spelling import suggestion

DECIDABLE = (
    *("order_cost", "unit_cost", "selling_price", "holding_cost", "holding_rate", "demand", "decay_rate"),
    *("backlog_cost", "backlog_fraction", "lost_sale_cost", "production_rate", "production_multiple"),
    *("own_capacity", "rented_holding_cost", "rented_decay_rate", "cost_of_capital", "interest_charged"),
    *("interest_earned", "lead_time", "lead_time_sd", "demand_sd", "safety_stock", *CREDIT_PERIODS),
)
"""The keys whose formula may use a decision. The others set a bound, or a time at which the cycle is cut."""
_PATTERN = ("demand_slope", "demand_curvature", "ramp_end", "plateau_demand", "decline_start", "decline_rate")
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
    "demand": _PATTERN,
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
    sections = Section({section: given.get(section) or Section() for section in WITH_FORMULAS})
    # A key whose default is 0 may always be given as 0, unless it has a formula itself.
    zeros = {key for key in given if given[key] == 0 == schema.defaults[key]}.difference(sections["formulas"])
    return _faults_in(_Names(schema, frozenset(given) - zeros, parameters, decisions, sections))


@lru_cache(maxsize=1024)
def _faults_in(names: "_Names") -> list[Entry]:
    """Most rows of a table share their names."""
    return [*names.badly_chosen(), *names.badly_used()]


class _Names(NamedTuple):
    schema: Schema
    keys: frozenset[str]
    parameters: tuple[str, ...]
    decisions: tuple[str, ...]
    sections: Section

    def badly_chosen(self) -> Iterator[Entry]:
        taken = dict.fromkeys(_RESULTS, "a column of the results")
        taken |= dict.fromkeys((*self.schema.keys, *CREDIT_PERIODS), "a key")
        taken |= dict.fromkeys(VARIABLES, "a variable of the model")
        taken |= dict.fromkeys(WORDS, "a word of the formulas")
        for name in filter(taken.__contains__, self.parameters):
            yield Entry("parameters", name, f"that is the name of {taken[name]}; choose another")
        taken |= dict.fromkeys(self.parameters, "a parameter")
        keys = self.keys.union(self.sections["formulas"])
        taken |= {own: f"the decision that {key} adds" for own, key in _OWN_DECISIONS.items() if key in keys}
        for name in self.decisions:
            if name in taken:
                yield Entry("decisions", name, f"that is the name of {taken[name]}; choose another")
            elif not any(name in one.names for section in self.sections.values() for one in section.values()):
                yield Entry("decisions", name, "no formula uses it; use it, or leave it out")

    def badly_used(self) -> Iterator[Entry]:
        formulas = self.sections["formulas"]
        numeric = [*(key.name for key in self.schema.declared if key.kind.numeric), *CREDIT_PERIODS]
        for key in formulas:
            rivals = excluded_by([key]) & self.keys.union(formulas.keys() - {key})
            if key not in numeric:
                fix = f"only a numeric key can have a formula{suggestion(key, numeric)}"
                yield Entry("formulas", key, fix)
            elif rivals:
                fix = f"the formula takes the place of {' and '.join(sorted(rivals))}; leave that out"
                yield Entry("formulas", key, fix)
            else:
                decisions = self.decisions if key in DECIDABLE else ()
                yield from self.unknown("formulas", key, *decisions, *STATES.get(key, ()))
        reserved = {"yearly_costs": COMPONENTS, "constraints": (*self.schema.keys, *self.decisions)}
        for section, taken in reserved.items():
            for name, formula in self.sections[section].items():
                yield from self.unknown(section, name, *self.decisions, *TOTALS)
                if name in taken:
                    yield Entry(section, name, "a result already uses this name; choose another")
                elif section == "constraints" and formula.names.issubset(self.parameters):
                    yield Entry(section, name, f"it limits no decision, nor any of {', '.join(TOTALS)}")

    def unknown(self, section: str, entry: str, *variables: str) -> Iterator[Entry]:
        """The faults of an entry that may use the parameters and these variables."""
        formula, allowed = self.sections[section][entry], (*self.parameters, *variables)
        for name in sorted(formula.names.difference(allowed)):
            if name in self.decisions:
                fault = f"{entry} sets a bound or a fixed time, so it may use only parameters"
                if entry in _PATTERN:
                    fault += "; write demand as a formula in t"
            elif name in VARIABLES:
                users = [key for key, states in STATES.items() if name in states]
                users += ["yearly_costs", "constraints"] if name in TOTALS else []
                fault = f"{name} can be used only in {', '.join(users)}"
            elif name in self.schema.keys or name in CREDIT_PERIODS:
                fault = (
                    f"{name} is a key, which a formula cannot name; let both use one parameter or decision"
                )
            else:
                hint = suggestion(_SYMBOLS[name] if _SYMBOLS.get(name) in allowed else name, allowed)
                fault = f"{name} is unknown{hint}; give it under parameters or decisions"
            yield Entry(section, entry, str(formula.fault_at(name, fault)))
        for time in formula.switches if "t" in variables else ():
            for name in sorted(time.names.intersection(variables)):
                fault = "the time of a switch may use only parameters"
                yield Entry(section, entry, str(Formula(formula.text, time).fault_at(name, fault)))
