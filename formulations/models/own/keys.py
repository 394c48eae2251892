"""A model's keys, as its author declares them."""

import keyword
import operator
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.errors import InputError
from formulations.problems import keys as kinds
from formulations.problems.keys import Key, Kind, Values
from formulations.problems.spelling import shown, suggestion

KINDS = {
    "number": kinds.NUMBER,
    "money": kinds.MONEY,
    "yearly money": kinds.YEARLY_MONEY,
    "quantity": kinds.QUANTITY,
    "flow": kinds.FLOW,
    "duration": kinds.DURATION,
    "years": kinds.YEARS,
    "rate": kinds.INTEREST,
    "decay": kinds.DECAY,
    "share": kinds.SHARE,
    "flag": kinds.FLAG,
}
_LIMITS = {
    "least": (operator.ge, "at least"),
    "above": (operator.gt, "greater than"),
    "most": (operator.le, "at most"),
}
_FIELDS = ("kind", "meaning", "default", *_LIMITS)
_EXAMPLE = "as in {'D': 'flow', 'M': {'kind': 'duration', 'default': '30 days'}}"


class Relation(NamedTuple):
    """A limit that is another key, as in {'N': {'kind': 'duration', 'most': 'M'}}."""

    key: str
    limit: str
    other: str


def declared_keys(keys: object) -> tuple[tuple[Key, ...], tuple[Relation, ...]]:
    if not isinstance(keys, Mapping) or not keys:
        raise InputError(f"keys = {shown(keys)}: expected each key's name and its kind, {_EXAMPLE}")
    declared, relations = {}, []
    for name, declaration in keys.items():
        fields = dict(declaration) if isinstance(declaration, Mapping) else {"kind": declaration}
        for limit in _LIMITS:
            if isinstance(fields.get(limit), str) and fields[limit] in keys:
                relations.append(Relation(name, limit, fields.pop(limit)))
        declared[name] = _key(name, fields)
    for name, limit, other in relations:
        if other == name or not (declared[name].kind.numeric and declared[other].kind.numeric):
            raise InputError(
                f"keys[{name!r}]: {limit} = {other!r}: only two different numbers can be compared"
            )
    return tuple(declared.values()), tuple(relations)


def broken(relations: tuple[Relation, ...], values: Values) -> Iterator[tuple[tuple[str, ...], str]]:
    for key, limit, other in relations:
        holds, words = _LIMITS[limit]
        if None not in (values[key], values[other]) and not holds(values[key], values[other]):
            yield (key, other), f"make {key} {words} {other}"


def _key(name: object, fields: dict[str, Any]) -> Key:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_":
        raise InputError(f"keys: {shown(name)} cannot be written as d.{name}; use a plain name, such as D")
    if hasattr(pyo.Block(concrete=True), name):
        raise InputError(f"keys: the name {name} is reserved; choose another")
    for field in map(str, fields.keys() - set(_FIELDS)):
        raise InputError(
            f"keys[{name!r}]: unknown {field!r}{suggestion(field, _FIELDS)}; use {', '.join(_FIELDS)}"
        )
    kind = _kind(name, fields.get("kind"))
    meaning = str(fields.get("meaning", f"{kind.name} {name}"))
    key = Key(name, kind, meaning, required="default" not in fields, effect="halves the amount")
    for field in (*_LIMITS, "default"):
        if field in fields:
            key = replace(key, **{field: _read(key, field, fields[field])})
    return replace(key, absent="not used") if fields.get("default", 0) is None else key


def _kind(name: str, kind: object) -> Kind:
    word = str(kind).strip().lower().replace("_", " ")
    if word not in KINDS:
        raise InputError(
            f"keys[{name!r}]: unknown kind {shown(kind)}{suggestion(word, KINDS)}; "
            f"use one of {', '.join(KINDS)}"
        )
    return KINDS[word]


def _read(key: Key, field: str, value: object) -> Any:
    try:
        if field == "default":
            return None if value is None else key.read(value)
        return float(value) if isinstance(value, int | float) else key.kind.read(value)
    except ValueError as fault:
        raise InputError(f"keys[{key.name!r}]: {field} = {shown(value)}: {fault}") from None
