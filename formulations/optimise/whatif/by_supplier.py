"""`compare` and `sensitivity` for all of one supplier's items, against what it offers today."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.optimise.table import read_tables
from formulations.optimise.whatif.api import USUAL_CHANGES
from formulations.optimise.whatif.comparison import standing
from formulations.optimise.whatif.steps import as_list, plain_value, read_change
from formulations.optimise.whatif.supplier import (
    SAME,
    Change,
    Purchases,
    Run,
    key_named,
    price_cuts,
    purchases_in,
    read_listed,
    solved,
)
from formulations.problems.spelling import shown
from formulations.problems.terms_codes import TermsCodes
from formulations.problems.units import DAYS_A_YEAR
from formulations.tables.files.table import rows_named
from formulations.tables.history.reading import History
from formulations.tables.terms_codes import read_terms_codes

READING = ("suppliers", "columns", "overrides", "defaults", "sheet", "decimal", "encoding", "terms_codes")
_HISTORY = ("history", "history_columns", "date_order")
MOST_ALTERNATIVES = 1000

_USUAL_KEYS = ("unit_cost", "demand", "cost_of_capital", "order_cost", "freight", "free_freight_from")
_SEVERITY = ("invalid", "infeasible", "failed", "feasible", "optimal")

Variant = Sequence[Change]


def compare_for_supplier(
    table: Any, given: Mapping[str, Any], break_evens: bool, how: Mapping[str, Any]
) -> pd.DataFrame:
    """`given` holds the choice of supplier, how to read the tables, and the alternatives."""
    lists = {
        name: one
        for name, one in given.items()
        if name not in (*READING, *_HISTORY, "supplier", "alternatives")
    }
    codes = _codes(given)
    steps = [[read_listed(name, one, codes) for one in as_list(name, its)] for name, its in lists.items()]
    sets: list[list[Change]] = []
    for one in as_list("alternatives", given["alternatives"]) if "alternatives" in given else [{}]:
        if not isinstance(one, Mapping):
            raise InputError(
                f"alternatives: {shown(one)} is no set of changes, such as "
                "{'supplier_terms': 'net 60', 'unit_cost': '+1%'}"
            )
        sets.append([read_listed(name, value, codes) for name, value in one.items()])
    if not steps and not any(sets):
        raise InputError("nothing to compare: list a key's values, as in supplier_terms=['net 30', 'net 60']")
    _check_count(len(sets) * math.prod(map(len, steps)))
    variants = [[*own, *combined] for own in sets for combined in product(*steps)]
    cells = [{change.key.name: change.value for change in variant} for variant in variants]
    if any(len(own) < len(variant) for own, variant in zip(cells, variants, strict=True)):
        raise InputError("an alternative changes one key twice; give each key once")

    results = _Today(table, given, how).against(variants, break_evens)
    frame, base = pd.DataFrame(cells), results.attrs["base"]
    changes = np.append(results["yearly_change"], 0.0 if pd.notna(base["cost"]) else math.nan)
    ranks, differences = standing(changes, np.append(results["cost"], base["cost"]))
    keys = list(frame)
    frame = pd.concat([frame.assign(rank=ranks[:-1], difference=differences[:-1]), results], axis=1)
    frame.attrs = results.attrs | {"keys": keys}
    frame.attrs["base"] |= {"rank": int(ranks[-1]), "difference": float(differences[-1])}
    return frame


def sensitivity_for_supplier(
    table: Any, keys: Any, changes: Any, values: Any, given: Mapping[str, Any], how: Mapping[str, Any]
) -> pd.DataFrame:
    if unknown := set(given) - {*READING, *_HISTORY, "supplier", "break_evens"}:
        raise InputError(f"{min(unknown)} is no argument of sensitivity; list a key's values in values=")
    if values is not None and (not isinstance(values, Mapping) or not values):
        raise InputError(
            f"values = {shown(values)}: expected keys and their values, as in {{'freight': [0, 90]}}"
        )
    codes = _codes(given)
    listed = [
        read_listed(key, one, codes) for key, its in (values or {}).items() for one in as_list(key, its)
    ]
    fractions = USUAL_CHANGES if changes is None else list(map(read_change, as_list("changes", changes)))
    named = [key_named(name)[0] for name in ([] if keys is None else as_list("keys", keys))]
    if key := next((key for key in named if not key.kind.numeric), None):
        raise InputError(f"{key.name} is not a number, so it has no percent change; list its values instead")
    today = _Today(table, given, how)
    if keys is None and values is None:
        usual = (key_named(name)[0] for name in _USUAL_KEYS)
        named = [key for key in usual if any(today.purchases.values_of(key))]
    named = [key for key in named if all(key is not one.key for one in listed)]
    if changes is not None and not named:
        raise InputError(
            f"changes = {shown(changes)}: no key is left to change; name keys, or leave changes out"
        )
    steps = [*(Change(key, fraction) for key in named for fraction in fractions), *listed]
    _check_count(len(steps))

    frame = today.against([[step] for step in steps], given.get("break_evens", True))
    frame.insert(0, "key", [step.key.name for step in steps])
    frame.insert(1, "change", [step.fraction for step in steps])
    frame.insert(2, "value", pd.Series([today.value_after(step) for step in steps], dtype=object))
    return frame


class _Today:
    def __init__(self, table: Any, given: Mapping[str, Any], how: Mapping[str, Any]) -> None:
        tables = read_tables(
            table,
            history=History(*map(given.get, _HISTORY)),
            **{name: given[name] for name in READING if name in given},
        )
        self.purchases, self.rows, left_out = purchases_in(tables, given.get("supplier"))
        self.warnings, self.how = [*tables.items.warnings, *left_out], how
        if tables.limits:
            self.warnings.append("The workbook's limits are left out: the supplier is planned by itself.")
        self.run = solved([self.purchases], how)[0]
        answered = self.run.items["cost"].notna().tolist()
        if not any(answered):
            name, message = self.purchases.supplier.name, self.run.items["message"].iloc[0]
            raise InputError(f"there is no plan for {shown(name)} as it is today to compare with. {message}")
        if not all(answered):
            for row, kept, message in zip(self.rows, answered, self.run.items["message"], strict=True):
                self.warnings += [] if kept else [f"Every figure leaves out row {row}: {message}"]
            kept_at = np.flatnonzero(answered)
            self.purchases = Purchases(self.purchases.supplier, [self.purchases.items[at] for at in kept_at])
            self.rows, self.run = [self.rows[at] for at in kept_at], solved([self.purchases], how)[0]

    def value_after(self, change: Change) -> Any:
        """NaN where the items differ."""
        if not change.is_relative:
            return change.value
        first, *others = self.purchases.values_of(change.key)
        same = first is not None and all(value == first for value in others)
        return first * (1 + change.fraction) if same else math.nan

    def against(self, variants: Sequence[Variant], break_evens: bool) -> pd.DataFrame:
        changed = [reduce(Purchases.after, variant, self.purchases) for variant in variants]
        runs = solved(changed, self.how)
        frame = pd.DataFrame(map(self._row, runs))
        frame = frame.astype({"take_discount": "boolean", "free_freight": "boolean"})
        if break_evens:
            frame["break_even_price_cut"] = price_cuts(changed, runs, self.run.objective, self.how)
        used = {change.key for variant in variants for change in variant}
        frame.attrs = {
            "supplier": self.purchases.supplier.name,
            "items": len(self.rows),
            "base": self._row(self.run),
            "today": {key.name: self._value_of(key) for key in used},
            "warnings": self.warnings,
        }
        return frame

    def _value_of(self, key: Any) -> Any:
        """None where the items differ."""
        first, *others = self.purchases.values_of(key)
        if key.name == "supplier_terms":
            first, others = self.purchases.supplier.terms(self.purchases.problems), []
            return first and plain_value(key, first)
        if any(value != first for value in others):
            return None
        return "none" if first is None else plain_value(key, first)

    def _row(self, run: Run) -> dict[str, Any]:
        """Where one item has no answer there are no totals, as they would seem to be a saving."""
        statuses, cost = run.items["status"].tolist(), run.total("cost", 1)
        status = min(statuses, key=_SEVERITY.index)
        at_fault = [row for row, own in zip(self.rows, statuses, strict=True) if own == status]
        message = run.items["message"].iloc[statuses.index(status)] or ""
        record = {} if math.isnan(cost) else run.record
        change = run.objective - self.run.objective
        base = record.get("base_cycle", math.nan)
        return {
            "status": status,
            "message": f"{rows_named(at_fault)}: " * (bool(message) and len(at_fault) < len(statuses))
            + message,
            "yearly_change": 0.0 if abs(change) <= SAME * abs(cost) else change,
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


def _codes(given: Mapping[str, Any]) -> TermsCodes | None:
    codes = read_terms_codes(given.get("terms_codes"))
    return None if codes is None else TermsCodes(codes)


def _check_count(count: int) -> None:
    if count > MOST_ALTERNATIVES:
        raise InputError(
            f"{count:,} alternatives are past a supplier's limit of {MOST_ALTERNATIVES:,}; list fewer"
        )
