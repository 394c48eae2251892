"""A validated, immutable problem."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NoReturn

from formulations.errors import InputError
from formulations.problems.keys import DECAY, Caution, Schema, Values, caution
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
    default filled in; it is None for a feature that is not used.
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
        put(self, "_values", (SCHEMAS.get(model) or schema_of(model)).defaults | given)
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

    def to_dict(self) -> dict[str, Any]:
        """The problem as plain numbers and text. `from_dict` reads it back equal."""
        keys = SCHEMAS[self.model].keys
        written: dict[str, Any] = {} if self.name is None else {"name": self.name}
        written["model"] = self.model
        for key, value in self._given.items():
            written[key] = keys[key].kind.write(value)
        for key, number, per in self._bare_rates:
            written[key] = f"{number!r}{per}" if per else number
        return written

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some keys changed. None removes a key."""
        return from_dict(overridden(self.to_dict(), changes))

    def _with(self, read: Values) -> "Problem":
        """With values that an outer model has decided. They are not checked: a demand may be 0."""
        bare = tuple(rate for rate in self._bare_rates if rate[0] not in read)
        return Problem(self.model, self.name, self._given | dict(read), bare)

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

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
    bare_rates: BareRates = ()
    for name, value in data.items():
        if name == "model" or name == "name":
            continue
        found = find_key(schema.name, name) if isinstance(name, str) else None
        if found is None:
            reason = _unknown(str(name), value, schema, data)
            faults.append(f"{one_line(str(name)[:80])} = {shown(value)}: {reason}")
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
        except ValueError as fault:
            faults.append(f"{name} = {shown(value)}: {fault}")
            continue
        if key.kind is DECAY and read >= 1 and (bare := without_percent(written)) and bare[0] >= 1:
            bare_rates += ((key.name, *bare),)

    label = data.get("name")
    if isinstance(label, list | tuple | dict):
        faults.append(f"name = {shown(label)}: expected text")
    problem = Problem(schema.name, None if label is None else str(label), given, bare_rates)

    def stated(key: str) -> str:
        return f"{spelt[key]} = {shown(data[spelt[key]])}" if key in spelt else f"{key} = {problem[key]}"

    for keys, fix in _broken_rules(schema, problem._values, spelt, given):
        faults.append(f"{', '.join(map(stated, keys))}: {fix}" if keys else fix)
    if faults:
        if len(faults) > MOST_FAULTS_SHOWN:
            faults[MOST_FAULTS_SHOWN:] = [f"and {len(faults) - MOST_FAULTS_SHOWN} more"]
        raise InputError("\n".join(faults))
    return problem


def overridden(data: Values, changes: Values) -> dict[str, Any]:
    """`data` with `changes` in place of the same keys, however either spells them."""
    schema = schema_of(changes.get("model", data.get("model")))
    changed = {_plain(schema, name) for name in changes}
    return {name: value for name, value in data.items() if _plain(schema, name) not in changed} | dict(
        changes
    )


def with_defaults(data: Values, defaults: Values) -> dict[str, Any]:
    """`data` with its missing keys filled in. A default that does not apply to it is left out."""
    schema = schema_of(data.get("model") or defaults.get("model"))
    own = {_plain(schema, name) for name, value in data.items() if value is not None}
    extra = {_plain(schema, name): name for name, value in defaults.items() if value is not None}
    extra = {
        key: name
        for key, name in extra.items()
        if key not in own and (key in schema.keys or key in ("model", "name"))
    }
    for first, second in schema.conflicts:
        for key, other in ((first, second), (second, first)):
            if other in own:
                extra.pop(key, None)
    for key, rivals in schema.gives_way.items():
        if not own.isdisjoint(rivals):
            extra.pop(key, None)
    for key, needed in schema.needs.items():
        # Half of a pair of interest rates is a mistake to report, not a default to leave out.
        if key in extra and not key.startswith("interest") and not (own | extra.keys()) & set(needed):
            del extra[key]
    if (
        str(defaults.get("objective")).strip().lower() == "profit"
        and "selling_price" not in own | extra.keys()
    ):
        extra.pop("objective", None)
    return dict(data) | {name: defaults[name] for name in extra.values()}


def _plain(schema: Schema, name: str) -> str:
    found = find_key(schema.name, name) if isinstance(name, str) else None
    return found[0].name if found else name


def _unknown(name: str, value: object, schema: Schema, data: Values) -> str:
    sections = value if isinstance(value, list) else [value]
    if any(isinstance(section, dict) and section.keys() & schema.keys.keys() for section in sections):
        return "a problem's keys are flat, with no sections; put several items in a table"
    owners = [other.name for other in SCHEMAS.values() if name in other.keys]
    if owners and data.get("model") is None:
        return f"a key of {' and '.join(owners)}, not of the general model; give model"
    hint = suggestion(name, [*schema.keys, "model", "name"])
    return f"unknown key{hint}; `tradecredit models {schema.name}` lists the keys"


@lru_cache(maxsize=4096)
def _missing_or_clashing(
    model: str, keys: tuple[str, ...], zeros: tuple[str, ...]
) -> list[tuple[tuple[str, ...], str]]:
    """The faults that depend only on which keys are given, as they do alike in most rows of a table."""
    schema, present, faults = SCHEMAS[model], dict.fromkeys(keys), list[tuple[tuple[str, ...], str]]()
    for key in schema.required:
        if key not in present:
            faults.append(((), f"{key} is missing: give the {schema.keys[key].meaning}"))
    if schema.one_of and present.keys().isdisjoint(schema.one_of):
        faults.append(((), f"{' or '.join(schema.one_of)} is missing: give at least one"))

    def switched_off(key: str) -> bool:
        return key in zeros and schema.defaults[key] == 0

    for key in present:
        needed = schema.needs.get(key)
        if needed and present.keys().isdisjoint(needed) and not switched_off(key):
            hint = " (max_order is the hard limit)" if key == "own_capacity" else ""
            faults.append(((key,), f"needs {' or '.join(needed)}; give that too, or leave {key} out{hint}"))
    for first, second in schema.conflicts:
        if first in present and second in present and not switched_off(second):
            faults.append(((first, second), "these cannot be combined; leave one out"))
    return faults


SCHEMAS.on_change.append(_missing_or_clashing.cache_clear)


def _broken_rules(
    schema: Schema, values: Values, present: Mapping[str, str], given: Values
) -> Iterator[tuple[tuple[str, ...], str]]:
    zeros = tuple([key for key in given if given[key] == 0]) if 0 in given.values() else ()
    yield from _missing_or_clashing(schema.name, tuple(present), zeros)
    # A rule that reads a missing or unreadable key has nothing to compare, but the others still report.
    unread = {*schema.required, *present} - given.keys()
    blanks = unread and {key: math.nan for key in unread if schema.keys[key].kind.numeric}
    for keys, fix in schema.faults({**values, **blanks} if blanks else values):
        if unread.isdisjoint(keys):
            yield keys, fix
