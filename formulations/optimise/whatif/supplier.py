"""`compare` and `sensitivity` for all of one supplier's items, against what it offers today."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.optimise.whatif.variants import (
    SMALL_BATCH,
    USUAL_CHANGES,
    Runner,
    Trial,
    as_list,
    changed,
    checked_values,
    fractions_of,
    plain_value,
    price_cuts,
    read_change,
    scaled,
    standing,
    with_price_cut,
)
from formulations.problems.general import GENERAL
from formulations.problems.keys import Key
from formulations.problems.problem import Problem, from_dict, overridden
from formulations.problems.spelling import shown, suggestion, with_unit
from formulations.problems.supplier import KEYS, Supplier, find_supplier_key, is_general, with_line_cost
from formulations.problems.terms_codes import TermsCodes
from formulations.problems.units import DAYS_A_YEAR
from formulations.tables.files.table import listed, rows_named
from formulations.tables.items import Tables, read_tables
from formulations.tables.names import matches, plain_name
from formulations.tables.problem_files import read_terms_codes
from formulations.tables.sales import History
from formulations.tables.suppliers import cells_in, keys_of

MOST_ALTERNATIVES = 1000

_READING = ("suppliers", "columns", "overrides", "defaults", "sheet", "decimal", "encoding", "terms_codes")
_HISTORY = ("history", "history_columns", "date_order")
_NOT_KEYS = (*_READING, *_HISTORY, "supplier")
_USUAL_KEYS = ("unit_cost", "demand", "cost_of_capital", "order_cost", "freight", "free_freight_from")
# These differ from item to item, so that one value for all would make no sense.
_ONLY_BY_PERCENT = ("unit_cost", "selling_price", "demand")
_FIXED = ("objective", "current_order_quantity")
_SEVERITY = ("invalid", "infeasible", "failed", "feasible", "optimal")
# Two plans that differ by less than this share of the cost are the same but for rounding.
_SAME = 1e-8


def compare(table: Any, given: Mapping[str, Any], break_evens: bool, runner: Runner) -> pd.DataFrame:
    """Rank alternatives for one supplier. `given` holds them, the supplier, and how to read the tables."""
    lists = {name: one for name, one in given.items() if name not in (*_NOT_KEYS, "alternatives")}
    codes = _codes(given)
    steps = [[_read_listed(name, one, codes) for one in as_list(name, its)] for name, its in lists.items()]
    sets: list[list[Change]] = []
    for one in as_list("alternatives", given["alternatives"]) if "alternatives" in given else [{}]:
        if not isinstance(one, Mapping):
            raise InputError(
                f"alternatives: {shown(one)} is no set of changes, such as "
                "{'supplier_terms': 'net 60', 'unit_cost': '+1%'}"
            )
        sets.append([_read_listed(name, value, codes) for name, value in one.items()])
    if not steps and not any(sets):
        raise InputError("nothing to compare: list a key's values, as in supplier_terms=['net 30', 'net 60']")
    _check_count(len(sets) * math.prod(map(len, steps)))
    variants = [[*own, *combined] for own in sets for combined in product(*steps)]
    cells = [{change.key.name: change.value for change in variant} for variant in variants]
    if any(len(own) < len(variant) for own, variant in zip(cells, variants, strict=True)):
        raise InputError("an alternative changes one key twice; give each key once")

    results = _Today(table, given, runner).against(variants, break_evens)
    frame, base = pd.DataFrame(cells), results.attrs["base"]
    changes = np.append(results["yearly_change"], 0.0 if pd.notna(base["cost"]) else math.nan)
    ranks, differences = standing(changes, np.append(results["cost"], base["cost"]))
    keys = list(frame)
    frame = pd.concat([frame.assign(rank=ranks[:-1], difference=differences[:-1]), results], axis=1)
    frame.attrs = results.attrs | {"keys": keys}
    frame.attrs["base"] |= {"rank": int(ranks[-1]), "difference": float(differences[-1])}
    return frame


def sensitivity(
    table: Any, keys: Any, changes: Any, values: Any, given: Mapping[str, Any], runner: Runner
) -> pd.DataFrame:
    """Change one key at a time, for all of one supplier's items."""
    if unknown := set(given) - {*_NOT_KEYS, "break_evens"}:
        raise InputError(f"{min(unknown)} is no argument of sensitivity; list a key's values in values=")
    codes, values = _codes(given), checked_values(values, keys)
    listed = [_read_listed(key, one, codes) for key, its in values.items() for one in as_list(key, its)]
    named = [_key_named(name)[0] for name in ([] if keys is None else as_list("keys", keys))]
    if key := next((key for key in named if not key.kind.numeric), None):
        raise InputError(f"{key.name} is not a number, so it has no percent change; list its values instead")
    today = _Today(table, given, runner)
    if keys is None and not values:
        usual = (_key_named(name)[0] for name in _USUAL_KEYS)
        named = [key for key in usual if any(today.purchases.values_of(key))]
    named = [key for key in named if all(key is not one.key for one in listed)]
    fractions = fractions_of(changes, USUAL_CHANGES, named)
    steps = [*(Change(key, fraction) for key in named for fraction in fractions), *listed]
    _check_count(len(steps))

    frame = today.against([[step] for step in steps], given.get("break_evens", True))
    frame.insert(0, "key", [step.key.name for step in steps])
    frame.insert(1, "change", [step.fraction for step in steps])
    after = [step.value_from(frame.attrs["today"][step.key.name]) for step in steps]
    frame.insert(2, "value", pd.Series(after, dtype=object))
    return frame


class Change(NamedTuple):
    """A key moves by a fraction of each item's own value, or else takes one value."""

    key: Key
    fraction: float = math.nan
    written: Any = None
    """None leaves the key out."""
    read: Any = None
    """The value as the model takes it."""

    @property
    def is_relative(self) -> bool:
        """Whether it is a percent change."""
        return not math.isnan(self.fraction)

    @property
    def value(self) -> Any:
        """The change as a cell of a frame."""
        if self.is_relative:
            return f"{100 * self.fraction:+.10g}%"
        return "none" if self.read is None else plain_value(self.key, self.read)

    def value_from(self, today: Any) -> Any:
        """The key's value after the change, or NaN where it has no one number today to move from."""
        if not self.is_relative:
            return self.value
        return today * (1 + self.fraction) if isinstance(today, float) else math.nan


@dataclass(frozen=True)
class Purchases:
    """All that is bought from one supplier. The items hold what they inherit."""

    supplier: Supplier
    items: list[dict[str, Any]]

    @cached_property
    def problems(self) -> list[Problem]:
        """Each item as a problem."""
        return [from_dict(with_line_cost(item)) for item in self.items]

    def values_of(self, key: Key) -> list[Any]:
        """The supplier's own value of a key, or else each item's."""
        if key.name in KEYS:
            return [getattr(self.supplier, key.name)]
        return [problem[key.name] for problem in self.problems]

    def common_value(self, key: Key) -> Any:
        """A key's value as a cell of a frame, or None where the items differ."""
        if key.name == "supplier_terms":
            terms = self.supplier.terms(self.problems)
            return terms and terms.text
        first, *others = self.values_of(key)
        if any(value != first for value in others):
            return None
        return "none" if first is None else plain_value(key, first)

    def after(self, change: Change) -> "Purchases":
        """The same purchases with one change made."""
        key, name, supplier = change.key, change.key.name, self.supplier
        if change.is_relative and all(value is None for value in self.values_of(key)):
            raise InputError(f"{name} is not given, so it has no percent change; list its values")
        if name in KEYS:
            value = scaled(getattr(supplier, name), change.fraction) if change.is_relative else change.read
            try:
                own: dict[str, Any] = {name: None if value is None else key.read(key.kind.write(value))}
            except ValueError as fault:
                raise InputError(f"{name} = {value:g}: {fault}") from None
            return Purchases(replace(supplier, **own), self.items)
        read = {other: value for other, value in supplier.read.items() if other != name}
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


class _Name(str):
    """A supplier's name as an object of its own, by which the records of its variants are told apart."""


class _Run(NamedTuple):
    """The best plan for one variant of a supplier."""

    items: pd.DataFrame
    record: Mapping[str, Any]
    """The supplier's. It is empty if no item shares its cycle."""

    def total(self, name: str, shared: float = 0) -> float:
        """A column's sum, plus this multiple of the shared cost. It is NaN if an item has no answer."""
        own = float(self.items[name].to_numpy(dtype=float).sum()) if name in self.items else math.nan
        return own + shared * (self.record.get("shared_cost") or 0.0)

    @property
    def trial(self) -> Trial:
        """The figures by which plans are compared."""
        return Trial(self.total("objective_term", 1), self.total("cost", 1), self.total("cost_purchase"))


class _Today:
    """A supplier's best plan as things are, against which its variants are set."""

    def __init__(self, table: Any, given: Mapping[str, Any], runner: Runner) -> None:
        if runner.extra_costs:
            raise InputError("extra_costs is for one problem, and this is a table; leave it out")
        reading = {name: given[name] for name in _READING if name in given}
        tables = read_tables(table, history=History(*map(given.get, _HISTORY)), **reading)
        self.purchases, self.rows, left_out = _purchases_in(tables, given.get("supplier"))
        self.warnings, self.runner = [*tables.items.warnings, *left_out], runner
        if tables.limits:
            self.warnings.append("The workbook's limits are left out: the supplier is planned by itself.")
        self.count = len(self.rows) + len(left_out)
        (self.run,) = self._planned([self.purchases])
        answered = self.run.items["cost"].notna().tolist()
        if not any(answered):
            name, message = self.purchases.supplier.name, self.run.items["message"].iloc[0]
            raise InputError(f"there is no plan for {shown(name)} as it is today to compare with. {message}")
        if not all(answered):
            for row, kept, message in zip(self.rows, answered, self.run.items["message"], strict=True):
                self.warnings += [] if kept else [f"Every figure leaves out row {row}: {message}"]
            self.purchases = replace(self.purchases, items=list(compress(self.purchases.items, answered)))
            self.rows = list(compress(self.rows, answered))
            (self.run,) = self._planned([self.purchases])

    def against(self, variants: Sequence[Sequence[Change]], break_evens: bool) -> pd.DataFrame:
        """A row of figures for each set of changes."""
        changed = [reduce(Purchases.after, variant, self.purchases) for variant in variants]

        def with_cuts(cuts: dict[int, float]) -> list[Trial]:
            cheaper = [changed[at].after(Change(GENERAL.keys["unit_cost"], -cuts[at])) for at in cuts]
            return [run.trial for run in self._planned(cheaper)]

        runs = list(self._planned(changed))
        frame = pd.DataFrame(map(self._row, runs))
        frame = frame.astype({"take_discount": "boolean", "free_freight": "boolean"})
        if break_evens:
            uncut = [run.trial for run in runs]
            frame["break_even_price_cut"] = price_cuts(uncut, with_cuts, self.run.trial.objective, _SAME)
        used = {change.key for variant in variants for change in variant}
        frame.attrs = {
            "supplier": self.purchases.supplier.name,
            "items": len(self.rows),
            "left_out": self.count - len(self.rows),
            "base": self._row(self.run),
            "today": {key.name: self.purchases.common_value(key) for key in used},
            "warnings": self.warnings,
        }
        return frame

    def _planned(self, variants: Sequence[Purchases]) -> Iterator[_Run]:
        """Plan the variants in batches, as if each were a supplier of its own."""
        from formulations.optimise.joint_orders.rows import plan_rows

        count = len(self.rows)
        size = max(SMALL_BATCH // count, 1)
        how: dict[str, Any] = self.runner.solving | {"workers": self.runner.workers or 1}
        for start in range(0, len(variants), size):
            some = variants[start : start + size]
            suppliers = [replace(one.supplier, name=_Name(one.supplier.name)) for one in some]
            inputs = pd.DataFrame([item for one in some for item in one.items], dtype=object)
            of_rows = [supplier for supplier in suppliers for _ in range(count)]
            results, facts = plan_rows(inputs, of_rows, {}, overrides={}, defaults={}, ranked=True, **how)
            records = {id(record["supplier"]): record for record in facts["suppliers"]}
            for at, supplier in enumerate(suppliers):
                yield _Run(results.iloc[at * count : (at + 1) * count], records.get(id(supplier.name), {}))

    def _row(self, run: _Run) -> dict[str, Any]:
        """A variant's figures. It has no totals if an item has no answer, since they would seem a saving."""
        statuses, cost = run.items["status"].tolist(), run.total("cost", 1)
        status = min(statuses, key=_SEVERITY.index)
        at_fault = [row for row, own in zip(self.rows, statuses, strict=True) if own == status]
        message = run.items["message"].iloc[statuses.index(status)] or ""
        if message and len(at_fault) < len(statuses):
            message = f"{rows_named(at_fault)}: {message}"
        record = {} if math.isnan(cost) else run.record
        change = run.trial.objective - self.run.trial.objective
        base = record.get("base_cycle", math.nan)
        return {
            "status": status,
            "message": message,
            "yearly_change": 0.0 if abs(change) <= _SAME * abs(cost) else change,
            "working_capital_change": run.total("working_capital") - self.run.total("working_capital"),
            "base_cycle": base,
            "cycle_days": base * DAYS_A_YEAR,
            "order_value": record.get("order_value", math.nan),
            **{name: record.get(name) for name in ("offer", "take_discount", "free_freight")},
            "cost": cost,
            "profit": run.total("profit", -1),
            "shared_cost": record.get("shared_cost", math.nan),
            "working_capital": run.total("working_capital"),
        }


def _purchases_in(tables: Tables, name: Any) -> tuple[Purchases, list[Any], list[str]]:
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
        fix = f"choose one with --supplier (supplier=): {listed(list(map(shown, names)), 30)}"
        fault = f"supplier = {shown(name)}: not in the suppliers' table{suggestion(str(name), names)}"
        raise InputError(fix if name is None else f"{fault}; {fix}")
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


def _key_named(name: object) -> tuple[Key, str]:
    found = find_supplier_key(name) if isinstance(name, str) else None
    if found is None:
        hint = suggestion(str(name), [*KEYS, *GENERAL.keys])
        raise InputError(f"{shown(name)} is a key neither of a supplier nor of the general model{hint}")
    if found[0].name in _FIXED:
        raise InputError(f"{name} cannot be varied for a supplier; leave it out")
    return found


def _read_listed(name: object, given: Any, codes: TermsCodes | None = None) -> Change:
    """Read a listed value. A percentage is a change, unless the key is itself a rate or a share."""
    key, unit = _key_named(name)
    is_percent = isinstance(given, str) and given.strip().endswith("%")
    if is_percent and key.kind.numeric and key.kind.name not in ("rate", "share"):
        return Change(key, read_change(given))
    if key.name in _ONLY_BY_PERCENT:
        raise InputError(
            f"{name} = {shown(given)}: each item has its own, so give a change for all, such as '+1%' or '0%'"
        )
    try:
        if codes and key.name == "supplier_terms" and given in codes:
            given = codes.decoded(given)
        written = None if given is None else with_unit(given, unit)
        return Change(key, written=written, read=key.default if given is None else key.read(written))
    except ValueError as fault:
        raise InputError(f"{name} = {shown(given)}: {fault}") from None


def _codes(given: Mapping[str, Any]) -> TermsCodes | None:
    codes = read_terms_codes(given.get("terms_codes"))
    return None if codes is None else TermsCodes(codes)


def _check_count(count: int) -> None:
    if count > MOST_ALTERNATIVES:
        raise InputError(
            f"{count:,} alternatives are past a supplier's limit of {MOST_ALTERNATIVES:,}; list fewer"
        )
