"""Changes to all of one supplier's items, each solved, and the price at which each is as good as today."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.optimise.batch.solve import cells_in
from formulations.optimise.joint_orders.rows import keys_of, plan_rows
from formulations.optimise.table import Tables
from formulations.optimise.whatif.break_evens import with_price_cut
from formulations.optimise.whatif.steps import changed, plain_value, read_change, scaled
from formulations.problems.general import GENERAL
from formulations.problems.keys import Key
from formulations.problems.problem import Problem, from_dict, overridden
from formulations.problems.spelling import shown, suggestion, with_unit
from formulations.problems.supplier import KEYS, Supplier, find_supplier_key, is_general, with_line_cost
from formulations.problems.terms_codes import TermsCodes
from formulations.problems.units import bare_number
from formulations.tables.files.table import listed, rows_named
from formulations.tables.supplier_names import matches, plain_name

# These differ from item to item, so that one value for all would make no sense.
_ONLY_BY_PERCENT = ("unit_cost", "selling_price", "demand")
_FIXED = ("objective", "current_order_quantity")


class Change(NamedTuple):
    """A key moves by a fraction of each item's own value, or else takes one value."""

    key: Key
    fraction: float = math.nan
    written: Any = None
    """None leaves the key out."""

    @property
    def is_relative(self) -> bool:
        return not math.isnan(self.fraction)

    @property
    def read(self) -> Any:
        return self.key.default if self.written is None else self.key.read(self.written)

    @property
    def value(self) -> Any:
        """As a cell of a frame."""
        if self.is_relative:
            return f"{100 * self.fraction:+.10g}%"
        return "none" if self.read is None else plain_value(self.key, self.read)


@dataclass(frozen=True)
class Purchases:
    """All that is bought from one supplier. The items hold what they inherit."""

    supplier: Supplier
    items: list[dict[str, Any]]

    @cached_property
    def problems(self) -> list[Problem]:
        return [from_dict(with_line_cost(item)) for item in self.items]

    def values_of(self, key: Key) -> list[Any]:
        return (
            [getattr(self.supplier, key.name)]
            if key.name in KEYS
            else [one[key.name] for one in self.problems]
        )

    def after(self, change: Change) -> "Purchases":
        name, supplier = change.key.name, self.supplier
        if change.is_relative and all(value is None for value in self.values_of(change.key)):
            raise InputError(f"{name} is not given, so it has no percent change; list its values")
        if name in KEYS:
            value = scaled(getattr(supplier, name), change.fraction) if change.is_relative else change.read
            try:
                own: dict[str, Any] = {name: None if value is None else change.key.read(value)}
            except ValueError as fault:
                raise InputError(f"{name} = {value:g}: {fault}") from None
            return Purchases(replace(supplier, **own), self.items)
        read = {key: value for key, value in supplier.read.items() if key != name}
        if change.is_relative:
            edits = [self._moved(problem, change) for problem in self.problems]
            read |= {name: scaled(supplier.read[name], change.fraction)} if name in supplier.read else {}
        else:
            edits = [{name: change.written}] * len(self.items)
            read |= {} if change.written is None else {name: change.read}
        return Purchases(replace(supplier, read=read), list(map(overridden, self.items, edits)))

    @staticmethod
    def _moved(problem: Problem, change: Change) -> Mapping[str, Any]:
        if problem[change.key.name] is None or not change.fraction:
            return {}
        if change.key.name == "unit_cost":
            return with_price_cut(problem, -change.fraction)
        return changed(problem, change.key.name, change.fraction).edits


def purchases_in(tables: Tables, name: Any) -> tuple[Purchases, list[Any], list[str]]:
    """The supplier's purchases, the row of each item, and warnings."""
    items, suppliers = tables.items, tables.suppliers
    if suppliers is None:
        raise InputError(
            f"{items.table.source} is a table, so its suppliers are needed too: give --suppliers FILE "
            "(suppliers=), and choose one with --supplier NAME (supplier=)"
        )
    names = [str(one) for one in suppliers.names.values()]
    wanted = next(iter(suppliers.names)) if name is None and len(names) == 1 else plain_name(name)
    plain = matches([wanted], suppliers.names).get(wanted)
    if plain is None:
        fault = "" if name is None else f"supplier = {shown(name)}: not in the suppliers' table"
        fault += f"{suggestion(str(name), names)}; " * bool(fault)
        raise InputError(
            f"{fault}choose one with --supplier (supplier=): {listed(list(map(shown, names)), 30)}"
        )
    if plain in suppliers.faults:
        raise InputError(suppliers.faults[plain])
    supplier, found, rows, left_out = suppliers.valid[plain], [], [], []
    columns = {str(key): cells_in(cells).tolist() for key, cells in items.inputs.items()}
    for row in (row for row, own in enumerate(suppliers.of_items) if own is supplier):
        try:
            keys = keys_of(columns, row, supplier, items.overrides, items.defaults)
            if row in items.faults or not is_general(keys):
                raise InputError(items.faults.get(row, "it is not an item of the general model"))
            from_dict(with_line_cost(keys))
        except InputError as error:
            where = rows_named([items.table.row_numbers[row]])
            left_out.append(f"Every figure leaves out {where}: {'; '.join(str(error).splitlines())}")
        else:
            found.append(overridden(keys, {"current_order_quantity": None}))
            rows.append(items.table.row_numbers[row])
    if not found:
        raise InputError("\n".join([f"supplier {shown(supplier.name)} has no item to solve", *left_out[:5]]))
    return Purchases(replace(supplier, inherited={}), found), rows, left_out


def key_named(name: object) -> tuple[Key, str]:
    found = find_supplier_key(name) if isinstance(name, str) else None
    if found is None:
        hint = suggestion(str(name), [*KEYS, *GENERAL.keys])
        raise InputError(f"{shown(name)} is a key neither of a supplier nor of the general model{hint}")
    if found[0].name in _FIXED:
        raise InputError(f"{name} cannot be varied for a supplier; leave it out")
    return found


def read_listed(name: object, given: Any, codes: TermsCodes | None = None) -> Change:
    """A percentage is a change, unless the key is itself a rate or a share."""
    key, unit = key_named(name)
    is_percent = isinstance(given, str) and given.strip().endswith("%")
    if is_percent and key.kind.numeric and key.kind.name not in ("rate", "share"):
        return Change(key, read_change(given))
    if key.name in _ONLY_BY_PERCENT:
        raise InputError(
            f"{name} = {shown(given)}: each item has its own, so give a change for all, such as '+1%' or '0%'"
        )
    try:
        if key.name == "order_every" and not unit and given is not None and (bare_number(given) or 0) >= 1:
            raise ValueError(f"has no unit; write '{given} days' or '{given} weeks'")
        if codes and key.name == "supplier_terms" and given in codes:
            given = codes.decoded(given)
        change = Change(key, written=with_unit(given, unit) if unit and given is not None else given)
        change.read  # noqa: B018
    except ValueError as fault:
        raise InputError(f"{name} = {shown(given)}: {fault}") from None
    return change


SAME = 1e-8
"""Two optima closer than this share of the cost are the same but for rounding."""

_MOST_TRIALS, _NARROW = 30, 1e-7
_LARGEST_CUT, _LARGEST_RISE = 0.99, 16.0
_ITEMS_AT_ONCE = 2000


class Run(NamedTuple):
    items: pd.DataFrame
    record: Mapping[str, Any]
    """The supplier's. It is empty if no item shares its cycle."""

    def total(self, name: str, shared: float = 0) -> float:
        """Over the items, with this multiple of the shared cost. NaN if an item has no answer."""
        own = float(self.items[name].to_numpy(dtype=float).sum()) if name in self.items else math.nan
        return own + shared * (self.record.get("shared_cost") or 0.0)

    @property
    def objective(self) -> float:
        return self.total("objective_term", 1)


def solved(variants: Sequence[Purchases], how: Mapping[str, Any]) -> list[Run]:
    """The variants have the same items. They are planned together, as if each were a supplier."""
    runs, count = [], len(variants[0].items) if variants else 1
    for start in range(0, len(variants), size := max(_ITEMS_AT_ONCE // count, 1)):
        some = variants[start : start + size]
        suppliers = [replace(one.supplier, name=_Name(one.supplier.name)) for one in some]
        inputs = pd.DataFrame([item for one in some for item in one.items], dtype=object)
        of_rows = [supplier for supplier in suppliers for _ in range(count)]
        results, facts = plan_rows(inputs, of_rows, {}, overrides={}, defaults={}, ranked=True, **how)
        records = {id(record["supplier"]): record for record in facts["suppliers"]}
        runs += [
            Run(results.iloc[at * count : (at + 1) * count], records.get(id(supplier.name), {}))
            for at, supplier in enumerate(suppliers)
        ]
    return runs


class _Name(str):
    """Each is an object of its own, which tells the variants' records apart."""


def price_cuts(
    variants: Sequence[Purchases], runs: Sequence[Run], target: float, how: Mapping[str, Any]
) -> list[float]:
    """The share off every price that brings each variant's objective to `target`. Below 0 it is a rise."""
    searches = [_Search(run, target) for run in runs]
    for _ in range(_MOST_TRIALS):
        going = [at for at, search in enumerate(searches) if search.trial is not None]
        cuts = [Change(GENERAL.keys["unit_cost"], -(searches[at].trial or 0.0)) for at in going]
        trials = [variants[at].after(cut) for at, cut in zip(going, cuts, strict=True)]
        for at, run in zip(going, solved(trials, how), strict=True):
            searches[at].take(run)
    return [search.found for search in searches]


class _Search:
    """The objective falls by about the purchases for each unit of cut, so secants need few trials."""

    def __init__(self, run: Run, target: float) -> None:
        self.target, self.found = target, math.nan
        self.trial: float | None = 0.0
        self._last: tuple[float, float] | None = None
        self._too_little, self._too_much = -math.inf, math.inf
        self.take(run)

    def take(self, run: Run) -> None:
        assert self.trial is not None
        cut, excess, self.trial = self.trial, run.objective - self.target, None
        if math.isnan(excess):
            return
        if excess > 0:
            self._too_little = cut
        else:
            self._too_much = cut
        # Free freight or a minimum order can make the objective jump past the target.
        if abs(excess) <= SAME * abs(run.total("cost", 1)) or self._too_much - self._too_little < _NARROW:
            self.found = cut
            return
        slope = (self._last[1] - excess) / (cut - self._last[0]) if self._last else 0.0
        trial = cut + excess / (slope if slope > 0 else run.total("cost_purchase") / (1 - cut))
        if not self._too_little < trial < self._too_much:
            trial = (self._too_little + self._too_much) / 2
        trial = float(np.clip(trial, -_LARGEST_RISE, _LARGEST_CUT))
        self._last, self.trial = (cut, excess), trial if trial != cut and math.isfinite(trial) else None
