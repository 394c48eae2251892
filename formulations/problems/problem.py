"""A validated, immutable problem."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NoReturn

from formulations.errors import InputError
from formulations.problems.formulas.ranges import survey_of
from formulations.problems.formulas.rules import excluded_by, faults_in_names
from formulations.problems.formulas.sections import (
    SECTIONS,
    VARIABLES,
    EntryErrors,
    Section,
    entries_of,
    names_used_in,
    parameter_key,
    read_decisions,
    varying_keys,
    with_formula_values,
)
from formulations.problems.general import GENERAL
from formulations.problems.keys import DECAY, Caution, Fault, Key, Schema, Values, caution
from formulations.problems.spelling import (
    SCHEMAS,
    find_key,
    one_line,
    schema_of,
    shown,
    suggestion,
    with_unit,
)
from formulations.problems.terms_codes import TermsCodes, with_codes_decoded
from formulations.problems.units import DAYS_A_YEAR, without_percent

MOST_FAULTS_SHOWN = 40

BareRates = tuple[tuple[str, float, str], ...]
"""Rates of 1 or more without a percent sign, as they were written: key, number and period."""


class Problem:
    """One item and its terms. Make one with `from_dict` or `load`.

    `problem["demand"]`, or `problem.demand`, is a key's value in years or per year, with its
    default filled in; it is None for a feature that is not used. `problem["a"]` is a parameter's value.
    For a key whose formula uses a decision or the time, the value is only a typical one.
    """

    __slots__ = ("_bare_rates", "_given", "_values", "model", "name")

    model: str
    name: str | None
    _given: dict[str, Any]
    _values: dict[str, Any]
    _bare_rates: BareRates

    def __init__(
        self, model: str, name: str | None, given: dict[str, Any], bare_rates: BareRates = ()
    ) -> None:
        put = object.__setattr__
        put(self, "model", model)
        put(self, "name", name)
        put(self, "_given", given)
        values = (SCHEMAS.get(model) or schema_of(model)).defaults | given
        has_formulas = "formulas" in given and model == GENERAL.name
        put(self, "_values", with_formula_values(values) if has_formulas else values)
        put(self, "_bare_rates", bare_rates)

    @property
    def given(self) -> dict[str, Any]:
        """The keys that were given, with their values as they were read."""
        return dict(self._given)

    @property
    def values(self) -> dict[str, Any]:
        """Every key of the model, with defaults filled in."""
        return dict(self._values)

    @property
    def read_only_values(self) -> Values:
        """The same without a copy, which a long table cannot afford."""
        return MappingProxyType(self._values)

    @property
    def warnings(self) -> list[Caution]:
        """What the data alone give reason to warn of."""
        found = list(SCHEMAS[self.model].cautions(self._values))
        for key, number, per in self._bare_rates:
            rate = self._values[key]
            effect = SCHEMAS[self.model].keys[key].effect
            # Growth is linear, and the others are exponential.
            days = (1 if effect.startswith("doubles") else math.log(2)) / rate * DAYS_A_YEAR
            sentence = (
                f"{key} = {number:g}{per} means {rate * 100:g}% a year, which {effect} in {days:.4g} days. "
                f"Was {number:g}%{per} meant?"
            )
            found.append(caution("rate of 100% or more", sentence))
        return found

    @property
    def parameter_values(self) -> Mapping[str, float]:
        """The values of the formulas' parameters. Only the general model has any."""
        return self._values["parameters"] if self.model == GENERAL.name else {}

    @property
    def decision_names(self) -> tuple[str, ...]:
        """The names under the key `decisions`. Only the general model has any."""
        return tuple(self._values["decisions"]) if self.model == GENERAL.name else ()

    @property
    def beyond_numbers(self) -> tuple[str, ...]:
        """The parts of the problem that its keys' numbers do not show, for a method that reads only those."""
        if self.model != GENERAL.name:
            return ()
        others = ("decisions", "yearly_costs", "constraints", "credit_breaks")
        varying = [f"formulas.{key}" for key in varying_keys(self._values)]
        return (*varying, *(key for key in others if self._values[key]))

    def key(self, name: str) -> Key:
        """The declaration of one of the model's keys, or of one of the problem's parameters."""
        if name in self.parameter_values:
            return parameter_key(name, self[name])
        return SCHEMAS[self.model].keys[name]

    def find_key(self, name: str) -> tuple[Key, str] | None:
        """The key or parameter that `name` spells, and the unit that the name carries, as `mu_days` does."""
        if found := find_key(self.model, name):
            return found
        parameter = _find_parameter(name, self.parameter_values)
        return parameter and (self.key(parameter[0]), parameter[1])

    def at(self, decisions: Mapping[str, Any]) -> "Problem":
        """The problem with its own decisions fixed at these values. Other names are passed over."""
        own = {name: decisions[name] for name in self.decision_names if name in decisions}
        if not own:
            return self
        bounds = self._values["decisions"]
        fixed = {name: (value, value) for name, value in read_decisions(bounds, own).items()}
        return self._with({"decisions": bounds | fixed})

    def to_dict(self) -> dict[str, Any]:
        """The problem as plain numbers and text. `from_dict` reads it back equal."""
        keys = SCHEMAS[self.model].keys
        written: dict[str, Any] = {} if self.name is None else {"name": self.name}
        written["model"] = self.model
        written |= {key: keys[key].kind.write(value) for key, value in self._given.items()}
        return written | {key: f"{number!r}{per}" if per else number for key, number, per in self._bare_rates}

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some keys changed. None removes a key."""
        return from_dict(overridden(self.to_dict(), changes))

    def _with(self, read: Values) -> "Problem":
        """With values that an outer model has decided. They are not checked: a demand may be 0."""
        bare = tuple(rate for rate in self._bare_rates if rate[0] not in read)
        given = self._given | dict(read)
        if linked := {name: given.pop(name) for name in self.parameter_values if name in read}:
            given["parameters"] |= linked
        return Problem(self.model, self.name, given, bare)

    def __getitem__(self, key: str) -> Any:
        return self._values[key] if key in self._values else self.parameter_values[key]

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_") or key not in self._values:
            raise AttributeError(key)
        return self._values[key]

    def __setattr__(self, key: str, value: object) -> NoReturn:
        raise AttributeError(f"a problem is immutable; use problem.replace({key}=...)")

    def __delattr__(self, key: str) -> NoReturn:
        raise AttributeError(f"a problem is immutable; use problem.replace({key}=None)")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return (self.model, self.name, self._values) == (other.model, other.name, other._values)

    def __hash__(self) -> int:
        return hash((self.model, self.name, tuple(self._values.values())))

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.model, self.name, self._given, self._bare_rates)

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"


def as_problem(problem: "Problem | Values") -> Problem:
    """The problem itself, or that of a mapping of keys."""
    return problem if isinstance(problem, Problem) else from_dict(problem)


def objective_name_of(problem: Problem) -> str:
    """What a problem optimises: "cost", "variable_cost" or "profit"."""
    return SCHEMAS[problem.model].objective(problem.values)


def from_dict(data: Values, *, terms_codes: Mapping[Any, Any] | None = None) -> Problem:
    """Validate a flat mapping of keys. All its faults are raised together, as one InputError.

    `terms_codes` says what codes for payment terms mean, as in {"2": "2/10 net 30"}.
    """
    if not isinstance(data, dict | Mapping):
        raise InputError(f"expected a mapping of keys to values, not {shown(data)}; `load` reads a file")
    schema = schema_of(data.get("model"))
    if terms_codes is not None:
        data = with_codes_decoded(data, TermsCodes(terms_codes), schema)
    faults: list[str] = []
    given: dict[str, Any] = {}
    spelt: dict[str, str] = {}
    others: dict[Any, Any] = {}
    bare_rates: BareRates = ()
    for name, value in data.items():
        if name == "model" or name == "name":
            continue
        found = find_key(schema.name, name) if isinstance(name, str) else None
        if found is None:
            others[name] = value
            continue
        if value is None:
            continue
        key, unit = found
        if key.name in spelt:
            faults.append(f"{name} = {shown(value)}: {spelt[key.name]} gives the same key; keep one")
        spelt[key.name] = name
        try:
            written = with_unit(value, unit) if unit else value
            given[key.name] = read = key.read(written)
            if key.kind is DECAY and read >= 1 and (bare := without_percent(written)) and bare[0] >= 1:
                bare_rates += ((key.name, *bare),)
        except EntryErrors as entries:
            faults += [_entry_fault(name, *entry) for entry in entries.args]
        except ValueError as fault:
            faults.append(f"{name} = {shown(value)}: {fault}")

    if others:
        faults += _read_parameters(others, given, schema, data)

    label = data.get("name")
    if isinstance(label, list | tuple | dict):
        faults.append(f"name = {shown(label)}: expected text")
    problem = Problem(schema.name, None if label is None else str(label), given, bare_rates)

    def stated(key: str) -> str:
        if schema is GENERAL and key in given.get("formulas", ()):
            return f"formulas.{key} = {shown(given['formulas'][key].text)}"
        return f"{spelt[key]} = {shown(data[spelt[key]])}" if key in spelt else f"{key} = {problem[key]}"

    present, numbers = spelt, given
    if schema is GENERAL and not SECTIONS.isdisjoint(spelt):
        # The other rules would only repeat that a faulty formula gives no number.
        _raise_any(faults or _faults_in_formulas(problem))
        by_formula = {key: problem[key] for key in given.get("formulas", ()) if key in schema.keys}
        present, numbers = spelt | by_formula, given | by_formula
    for keys, fix in _broken_rules(schema, problem._values, present, numbers):
        faults.append(f"{', '.join(map(stated, keys))}: {fix}" if keys else fix)
    _raise_any(faults)
    return problem


def _raise_any(faults: list[str]) -> None:
    if len(faults) > MOST_FAULTS_SHOWN:
        faults[MOST_FAULTS_SHOWN:] = [f"and {len(faults) - MOST_FAULTS_SHOWN} more"]
    if faults:
        raise InputError("\n".join(faults))


def _entry_fault(section: str, name: object, value: object, fix: str) -> str:
    return f"{section}.{one_line(str(name)[:80])} = {shown(value)}: {fix}"


def _faults_in_formulas(problem: Problem) -> list[str]:
    entries = faults_in_names(GENERAL, problem._given) or survey_of(GENERAL, problem._values).faults
    return [
        _entry_fault(section, name, GENERAL.keys[section].kind.write(problem[section])[name], fix)
        for section, name, fix in entries
    ]


def _read_parameters(others: Values, given: dict[str, Any], schema: Schema, data: Values) -> Iterator[str]:
    """Put the names that are no keys among the parameters in `given`, and yield the faults."""
    known = parameter_names(data) if schema is GENERAL else frozenset()
    read: dict[str, float] = {}
    for name, value in others.items():
        try:
            if not (found := _find_parameter(name, known)):
                raise ValueError(_unknown(str(name), value, schema, data, known))
            parameter, unit = found
            if value is not None:
                key = parameter_key(parameter, given.get("parameters", {}).get(parameter, 0.0))
                read[parameter] = key.read(with_unit(value, unit))
        except ValueError as fault:
            yield f"{one_line(str(name)[:80])} = {shown(value)}: {fault}"
    if read:
        given["parameters"] = given.get("parameters", Section()) | read


def parameter_names(data: Values) -> frozenset[str]:
    """The parameters that a mapping of keys declares, or that its formulas use. It need not be valid."""
    if SECTIONS.isdisjoint(data):
        return frozenset()
    names = names_used_in(data).union(_names_under(data, "parameters"))
    return names.difference(_names_under(data, "decisions"), GENERAL.keys, VARIABLES)


def _names_under(data: Values, section: str) -> Iterable[str]:
    try:
        return entries_of(data.get(section) or {})
    except ValueError:
        return ()


def _find_parameter(name: object, known: Collection[str]) -> tuple[str, str] | None:
    """The parameter that a name spells, and its unit."""
    if not (known and isinstance(name, str)):
        return None
    if name in known:
        return name, ""
    match = re.fullmatch(r"(\w+?)(?:_(days|weeks|months|years)|[ _]*\(?(%)\)?)", name)
    return (match[1], match[2] or match[3]) if match and match[1] in known else None


def overridden(data: Values, changes: Values) -> dict[str, Any]:
    """`data` with `changes` in place of the same keys, however either spells them."""
    schema = schema_of(changes.get("model", data.get("model")))
    changed = {_plain(schema, name) for name in changes}
    kept = {name: value for name, value in data.items() if _plain(schema, name) not in changed}
    return kept | dict(changes)


def with_defaults(data: Values, defaults: Values) -> dict[str, Any]:
    """`data` with its missing keys filled in. A default that does not apply to it is left out."""
    schema = schema_of(data.get("model") or defaults.get("model"))
    own = {_plain(schema, name) for name, value in data.items() if value is not None}
    extra = {_plain(schema, name): name for name, value in defaults.items() if value is not None}
    parameters: frozenset[str] = frozenset()
    if schema is GENERAL and not (SECTIONS.isdisjoint(own) and SECTIONS.isdisjoint(extra)):
        merged = {**defaults, **{name: value for name, value in data.items() if value is not None}}
        parameters = parameter_names(merged).difference(_names_under(data, "parameters"))
        parameters -= {found[0] for name in own if (found := _find_parameter(name, parameters))}
        by_formula = set(_names_under(merged, "formulas"))
        own, excluded = own | by_formula, excluded_by(by_formula)
        extra = {key: name for key, name in extra.items() if key not in excluded}
    for key in list(extra):
        is_known = key in schema.keys or key in ("model", "name") or _find_parameter(key, parameters)
        if key in own or not (is_known and own.isdisjoint(schema.gives_way.get(key, ()))):
            del extra[key]
    for first, second in schema.conflicts:
        if first in own:
            extra.pop(second, None)
        elif second in own:
            extra.pop(first, None)
    for key, needed in schema.needs.items():
        # Half of a pair of interest rates is a mistake to report, not a default to leave out.
        if key in extra and not key.startswith("interest") and not (own | extra.keys()) & set(needed):
            del extra[key]
    wants_profit = str(defaults.get("objective")).strip().lower() == "profit"
    if wants_profit and "selling_price" not in own | extra.keys():
        extra.pop("objective", None)
    return dict(data) | {name: defaults[name] for name in extra.values()}


def _plain(schema: Schema, name: str) -> str:
    found = find_key(schema.name, name) if isinstance(name, str) else None
    return found[0].name if found else name


def _unknown(name: str, value: object, schema: Schema, data: Values, parameters: Iterable[str]) -> str:
    if name in _names_under(data, "decisions"):
        return "that is a decision; to fix it, give it under decisions in evaluate"
    sections = value if isinstance(value, list) else [value]
    if any(isinstance(section, dict) and section.keys() & schema.keys.keys() for section in sections):
        return "a problem's keys are flat, with no sections; put several items in a table"
    owners = [other.name for other in SCHEMAS.values() if name in other.keys]
    if owners and data.get("model") is None and SECTIONS.isdisjoint(data):
        return f"a key of {' and '.join(owners)}, not of the general model; give model"
    hint = suggestion(name, [*schema.keys, *sorted(parameters), "model", "name"])
    return f"unknown key{hint}; `tradecredit models {schema.name}` lists the keys"


@lru_cache(maxsize=4096)
def _missing_or_clashing(schema: Schema, keys: tuple[str, ...], zeros: tuple[str, ...]) -> list[Fault]:
    """The faults that depend only on which keys are given, as they do alike in most rows of a table."""
    present, faults = set(keys), list[Fault]()
    for key in schema.required:
        if key not in present:
            faults.append(((), f"{key} is missing: give the {schema.keys[key].meaning}"))
    if schema.one_of and present.isdisjoint(schema.one_of):
        faults.append(((), f"{' or '.join(schema.one_of)} is missing: give at least one"))
    switched_off = {key for key in zeros if schema.defaults[key] == 0}
    for key in keys:
        needed = schema.needs.get(key)
        if needed and present.isdisjoint(needed) and key not in switched_off:
            hint = " (max_order is the hard limit)" if key == "own_capacity" else ""
            faults.append(((key,), f"needs {' or '.join(needed)}; give that too, or leave {key} out{hint}"))
    for first, second in schema.conflicts:
        if first in present and second in present and second not in switched_off:
            faults.append(((first, second), "these cannot be combined; leave one out"))
    return faults


def _broken_rules(schema: Schema, values: Values, present: Collection[str], given: Values) -> Iterator[Fault]:
    zeros = tuple([key for key in given if given[key] == 0]) if 0 in given.values() else ()
    yield from (missing := _missing_or_clashing(schema, tuple(present), zeros))
    if not missing and len(present) == len(given):
        yield from schema.faults(values)
        return
    # A rule that reads a missing or unreadable key has nothing to compare, but the others still report.
    unread = {*schema.required, *present} - given.keys()
    blanks = {key: math.nan for key in unread if schema.keys[key].kind.numeric}
    for keys, fix in schema.faults({**values, **blanks}):
        if unread.isdisjoint(keys):
            yield keys, fix
