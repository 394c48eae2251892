"""`register_model`: a user's function and keys become a model, here and in worker processes."""

import inspect
import keyword
import operator
import pickle
import re
import sys
import sysconfig
import types
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.checks.simulation import Policy, Simulation
from formulations.checks.simulation.stock import decisions_of
from formulations.errors import InputError
from formulations.models.formulation import Formulation, register
from formulations.models.own.equations import OwnModel, in_words, label, refined
from formulations.models.shipped import SHIPPED
from formulations.models.toolkit.variables import Block
from formulations.problems import keys as kinds
from formulations.problems.keys import YEARS, Key, Kind, Schema, Values
from formulations.problems.problem import Problem
from formulations.problems.spelling import SCHEMAS, model_name, shown, suggestion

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

Simulator = Callable[[Problem, Policy], Simulation]
Relation = tuple[str, str, str]
"""A key, a limit, and the other key that is this limit, as in {'N': {'kind': 'duration', 'most': 'M'}}."""


def declared_keys(keys: object) -> tuple[tuple[Key, ...], tuple[Relation, ...]]:
    """Read the `keys` of `register_model`: the keys, and the limits that name other keys."""
    if not isinstance(keys, Mapping) or not keys:
        raise InputError(f"keys = {shown(keys)}: expected each key's name and its kind, {_EXAMPLE}")
    declared, relations = {}, []
    for name, declaration in keys.items():
        fields = dict(declaration) if isinstance(declaration, Mapping) else {"kind": declaration}
        for limit in _LIMITS:
            if isinstance(fields.get(limit), str) and fields[limit] in keys:
                relations.append((name, limit, fields.pop(limit)))
        declared[name] = _key(name, fields)
    for name, limit, other in relations:
        if other == name or not (declared[name].kind.numeric and declared[other].kind.numeric):
            raise InputError(
                f"keys[{name!r}]: {limit} = {other!r}: only two different numbers can be compared"
            )
    return tuple(declared.values()), tuple(relations)


def broken(relations: tuple[Relation, ...], values: Values) -> Iterator[tuple[tuple[str, ...], str]]:
    """The keys that break a relation, each with the fix."""
    for key, limit, other in relations:
        holds, words = _LIMITS[limit]
        if None not in (values[key], values[other]) and not holds(values[key], values[other]):
            yield (key, other), f"make {key} {words} {other}"


def _key(name: object, fields: dict[str, Any]) -> Key:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_":
        raise InputError(f"keys: {shown(name)} cannot be written as d.{name}; use a plain name, such as D")
    if hasattr(pyo.Block(concrete=True), name):
        raise InputError(f"keys: the name {name} is reserved; choose another")
    for unknown in map(str, fields.keys() - set(_FIELDS)):
        hint = suggestion(unknown, _FIELDS)
        raise InputError(f"keys[{name!r}]: unknown {unknown!r}{hint}; use {', '.join(_FIELDS)}")
    kind = _kind(name, fields.get("kind"))
    meaning = str(fields.get("meaning", f"{kind.name} {name}"))
    key = Key(name, kind, meaning, required="default" not in fields, effect="halves the amount")
    for entry in (*_LIMITS, "default"):
        if entry in fields:
            key = replace(key, **{entry: _read(key, entry, fields[entry])})
    return replace(key, absent="not used") if fields.get("default", 0) is None else key


def _kind(name: str, kind: object) -> Kind:
    word = str(kind).strip().lower().replace("_", " ")
    if word not in KINDS:
        raise InputError(
            f"keys[{name!r}]: unknown kind {shown(kind)}{suggestion(word, KINDS)}; "
            f"use one of {', '.join(KINDS)}"
        )
    return KINDS[word]


def _read(key: Key, entry: str, value: object) -> Any:
    try:
        if entry == "default":
            return None if value is None else key.read(value)
        return float(value) if isinstance(value, int | float) else key.kind.read(value)
    except ValueError as fault:
        raise InputError(f"keys[{key.name!r}]: {entry} = {shown(value)}: {fault}") from None


REGISTERED: dict[str, OwnModel] = {}


def register_model(
    name: str,
    function: Callable[[Block, Any], Any],
    keys: Mapping[str, str | Mapping[str, Any]],
    *,
    summary: str | None = None,
    revenue: str | None = None,
    period: str | None = None,
    decisions: Iterable[str] = (),
    simulator: Simulator | None = None,
    replace: bool = False,
) -> None:
    """Add a model, which a problem then chooses with the key `model`.

    Args:
        function: Takes a block `b` and the keys' values `d`. It adds the variables `cycle_time` and
            `order_quantity`, with any constraints and disjunctions, and returns one cycle's costs by name.
        keys: Each key's kind, such as "flow"; or a dict with its `kind`, and any of `meaning`, `default`,
            `least`, `above` and `most`. A limit is a value, or the name of another key.
        summary: One line on the model. By default, the first sentence of the function's docstring.
        revenue: The returned entry that is a cycle's revenue. The profit is then maximised.
        period: The returned entry by which the others are divided, where that is not the cycle.
        decisions: Other variables or expressions of the block, to report.
        simulator: Takes a problem and a policy, and gives a `Simulation`.
        replace: Allows a name that you have registered before.
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]{0,59}", model_name(name)):
        raise InputError(
            f"name = {shown(name)}: expected a short name in letters and digits, such as 'goyal'"
        )
    name = model_name(name)
    if name in SHIPPED:
        raise InputError(f"the name {name} is taken by a shipped model; choose another")
    if name in SCHEMAS and not replace:
        raise InputError(f"the name {name} is taken; choose another, or pass replace=True")
    for what, given in (("function", function), ("simulator", simulator or max)):
        if not callable(given):
            raise InputError(f"{what} = {shown(given)}: expected a function; pass it without calling it")
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        raise InputError(f"the model {name}: its function must take a block and the keys: (b, d)") from None
    names = (decisions,) if isinstance(decisions, str) else tuple(decisions)
    enter(OwnModel(name, function, keys, summary, revenue, period, names, simulator))


def enter(model: OwnModel) -> None:
    """Check a user's model, and add it to the registry."""
    declared, relations = declared_keys(model.keys)
    model.check({key.name: _typical(key) for key in declared})
    objective = "cost" if model.revenue is None else "profit"
    docstring = " ".join((inspect.getdoc(model.function) or "A registered model").split())
    summary = (model.summary or re.split(r"(?<!al)\. ", docstring)[0]).rstrip(".")
    formulation = Formulation(
        Schema(model.name, summary, declared, partial(broken, relations), objective=lambda values: objective),
        model.layout,
        model.build,
        label,
        explain=lambda values, shape, choices: "",
        conflicting=lambda values, policy: [f"the bounds and constraints of the model {model.name}"],
        linkable=lambda values: [key.name for key in declared if key.kind.numeric],
        linked_layout=model.linked_layout,
        needs_check=lambda shape: model.integrates,
        refined=refined,
        unprovable=model.unprovable,
        simulator=partial(_simulate, model.simulator) if model.simulator else None,
    )
    register(formulation)
    REGISTERED[model.name] = model


def _typical(key: Key) -> Any:
    return key.default if key.default is not None else 0.5 if key.kind.numeric else False


def _simulate(
    run: Simulator, problem: Problem, policy: Any, cycle_time: object, stockout_time: object, offer: object
) -> Simulation:
    times = decisions_of(policy, cycle_time, stockout_time, offer, "stockout_time")
    if policy is None:
        try:
            cycle, stockout = (None if time is None else YEARS.read(time) for time in times[:2])
        except ValueError as fault:
            raise InputError(f"cycle_time or stockout_time: {fault}") from None
        decisions = {} if stockout is None else {"stockout_time": stockout}
        policy = types.SimpleNamespace(cycle_time=cycle, decisions=decisions)
    traced = run(problem, policy)
    if not isinstance(traced, Simulation):
        raise InputError(f"the simulator of {problem.model} returned {shown(traced)}; return a Simulation")
    return traced


_from_file: dict[Path, list[str]] = {}


def load_models(file: Path) -> None:
    """Run a file of Python for the models that it registers. A second run replaces those of the first."""
    path = file.expanduser().resolve()
    if not path.is_file():
        raise InputError(f"--models {file}: no such file; name a .py file that calls register_model")
    for name in _from_file.pop(path, []):
        REGISTERED.pop(name, None)
        SCHEMAS.drop(name)
    list(SCHEMAS)  # Installed packages' models must not pass for the file's.
    before = {call.token for call in REGISTERED.values()}
    module = types.ModuleType(f"tradecredit_models_{uuid.uuid4().hex}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    # As for a script, so that it can import the files beside it.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except InputError as error:
        raise InputError(f"--models {file}: {error}") from error
    except Exception as error:
        raise InputError(f"--models {file}: {in_words(error, str(path))}") from error
    finally:
        _from_file[path] = [name for name, call in REGISTERED.items() if call.token not in before]
    if not _from_file[path]:
        raise InputError(
            f"--models {file} registers no model; call register_model in it, outside any "
            "`if __name__ == '__main__'`"
        )


class Parcel(NamedTuple):
    """A registered model, pickled for another process."""

    name: str
    token: str
    pickled: bytes


def pack(names: Iterable[str]) -> tuple[Parcel, ...]:
    """Pickle those of the named models that a user has registered."""
    return tuple(_parcel(name, REGISTERED[name].token) for name in names if name in REGISTERED)


def unpack(parcels: Iterable[Parcel]) -> None:
    """Register the models that this process does not have yet."""
    for name, token, pickled in parcels:
        if name not in REGISTERED or REGISTERED[name].token != token:
            enter(pickle.loads(pickled))


@cache
def _parcel(name: str, token: str) -> Parcel:
    import cloudpickle

    call = REGISTERED[name]
    homes = {sys.modules.get(getattr(one, "__module__", "")) for one in (call.function, call.simulator)}
    # A worker may not find the user's own files, and importing one would register its models again.
    by_value = [
        home
        for home in homes
        if home
        and not _is_installed(home)
        and home.__name__ not in cloudpickle.list_registry_pickle_by_value()
    ]
    try:
        for home in by_value:
            cloudpickle.register_pickle_by_value(home)
        return Parcel(name, token, cloudpickle.dumps(call))
    except Exception as error:
        raise InputError(
            f"the model {name} cannot be sent to other processes ({error}); let its function use no open "
            "file or lock, or pass workers=1"
        ) from error
    finally:
        for home in by_value:
            cloudpickle.unregister_pickle_by_value(home)


def _is_installed(module: ModuleType) -> bool:
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    return (getattr(module, "__file__", None) or "").startswith(libraries)
