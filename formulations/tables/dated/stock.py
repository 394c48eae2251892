"""The items' rows as stock: their skus, what is on hand, and the keys that a plan uses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.optimise.batch.solve import cells_in
from formulations.optimise.joint_orders.rows import keys_of
from formulations.optimise.table import Tables
from formulations.problems.dated import Calendar, Stocked
from formulations.problems.general import GENERAL
from formulations.problems.problem import from_dict
from formulations.problems.spelling import find_key, shown, with_unit
from formulations.problems.supplier import is_general
from formulations.problems.terms import CASH_ON_DELIVERY
from formulations.problems.units import DAYS_A_YEAR, read_number
from formulations.tables.dated.findings import Findings, some
from formulations.tables.dated.forecast import Forecast
from formulations.tables.dated.labels import warn_of_items_not_bought
from formulations.tables.dated.records import Records
from formulations.tables.files.table import cells_of
from formulations.tables.history.sales import item_names

_LEFT_OUT = {
    **dict.fromkeys(("production_rate", "production_multiple"), "each order arrives at once"),
    "own_capacity": "the store has no limit",
    "fresh_period": "stock decays from its first day",
    "backlog_cost": "stock runs short only where the cash or a supplier's rules leave no other way",
    **dict.fromkeys(
        ("demand_slope", "demand_curvature", "decline_rate", "plateau_demand"),
        "put the pattern in a forecast",
    ),
    **dict.fromkeys(("interest_charged", "interest_earned"), "money has one price, cost_of_capital"),
    "horizon": "periods says how far it looks",
    "max_cycle": "shelf_life and max_order limit an order",
}
"""Keys that would change a steady answer, and what holds in a plan instead."""
_WITHOUT_EFFECT = (
    *("ramp_end", "decline_start", "backlog_fraction", "lost_sale_cost", "rented_holding_cost"),
    *("rented_decay_rate", "customer_terms", "objective", "current_order_quantity", "unit_space"),
)
_PATTERNS = ("trend in sales", "season in sales")
_DEMAND = replace(GENERAL.keys["demand"], above=-1.0)


@dataclass
class ItemRows:
    records: Records
    skus: list[Any]
    names: list[str]
    """The skus in the form in which they are compared."""
    on_hand: np.ndarray


def item_rows(records: Records, tables: Tables, set_on_hand: Any, default_on_hand: Any) -> ItemRows:
    read = {at for at, one in enumerate(tables.items.readings) if one["key"] not in (None, "name")}
    records.find("on_hand", read)
    suppliers = records.candidates("supplier")
    if not records.find("sku", {*read, *suppliers}):
        if 0 in {*read, *suppliers, *records.roles.values()}:
            raise records.lacks("sku", "An order needs a name for each item.")
        records.roles["sku"] = 0
    records.find("description", read)
    for at in filter(records.has_figures, records.candidates("promised", read)):
        records.warn(
            f"Column {shown(records.headers[at])} is not read, so on_hand must be without what is promised "
            "to customers. It may go below 0."
        )
    warn_of_items_not_bought(records)
    for at, fault in sorted(tables.items.faults.items()):
        records.fault(at, fault)

    codes, names = item_names(records.cells("sku"))
    for row in np.flatnonzero(codes < 0).tolist():
        records.fault(row, "has no sku; give each item one")
    for code in np.flatnonzero(np.bincount(codes[codes >= 0]) > 1).tolist():
        for row in np.flatnonzero(codes == code).tolist():
            records.fault(row, f"the sku {shown(names[code])} is repeated; keep one row, with all its stock")
    names = [names[code] if code >= 0 else "" for code in codes]
    skus = [as_label(cell) for cell in cells_of(records.cells("sku"))]
    return ItemRows(records, skus, names, _on_hand(records, skus, set_on_hand, default_on_hand))


def as_label(cell: Any) -> Any:
    """As it was typed, but without the .0 that a spreadsheet adds or spaces around it."""
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell.strip() if isinstance(cell, str) else cell


def stocked_items(
    rows: ItemRows,
    tables: Tables,
    defaults: Mapping[str, Any],
    forecast: Forecast | None,
    has_forecast: bool,
    calendar: Calendar,
) -> dict[int, Stocked]:
    """By row, for the rows without a fault. `has_forecast` also holds for one that is faulty."""
    items, records = tables.items, rows.records
    columns = {str(name): cells_in(items.inputs[name]).tolist() for name in items.inputs.columns}
    descriptions, stocked = records.texts("description"), {}
    left_out: dict[str, list[Any]] = {}
    unforecast: dict[bool, list[Any]] = {False: [], True: []}
    for row, sku in enumerate(rows.skus):
        if row in items.faults:
            continue
        supplier = tables.suppliers.of_items[row] if tables.suppliers else None
        try:
            given = keys_of(columns, row, supplier, items.overrides, defaults)
            keys, yearly, unused = _keys_used(given)
            demand = forecast.of(row, yearly) if forecast else None
            if demand is None:
                if yearly is None and not has_forecast:
                    raise InputError("demand is missing: give it, or a forecast with --forecast (forecast=)")
                unforecast[yearly is None].append(sku)
                demand = ((yearly or 0.0) * calendar.days / DAYS_A_YEAR,) * calendar.periods
            problem = from_dict(
                keys | {"demand": yearly or fmean(demand) * DAYS_A_YEAR / calendar.days or 1.0}
            )
        except InputError as error:
            records.fault(row, str(error))
            continue
        for key in unused:
            left_out.setdefault(key, []).append(sku)
        on_hand, safety_stock = float(rows.on_hand[row]), problem["safety_stock"] or 0.0
        stocked[row] = Stocked(sku, problem, on_hand, demand, (), safety_stock, descriptions[row])

    findings = records.reader.findings
    for lacks_demand, skus in unforecast.items():
        if forecast and skus:
            then = (
                "and no demand is given, so none is planned for"
                if lacks_demand
                else "so the key demand is used"
            )
            findings.warn(f"The forecast lacks {some(skus, 'item')}, {then}.")
    for key, skus in left_out.items():
        findings.warn(f"A dated plan does not use {key}, given for {some(skus, 'item')}: {_LEFT_OUT[key]}.")
    # A forecast has the trend and the season that a history's mean lacks.
    steady = set(unforecast[False])
    cautions = {
        row: [said for said in own if said.kind not in _PATTERNS or rows.skus[row] in steady]
        for row, own in items.cautions.items()
    }
    _warn_of_items(stocked, cautions, findings)
    return stocked


def common_rate(items: Sequence[Stocked], has_credit: bool, findings: Findings) -> float:
    """For a plan that was given no cost_of_capital of its own. `has_credit` is of the open invoices."""
    rates = [item.problem["cost_of_capital"] for item in items if "cost_of_capital" in item.problem.given]
    if len(set(rates)) > 1:
        findings.warn(
            f"The items' cost_of_capital runs from {min(rates):.2%} to {max(rates):.2%}. A plan has one "
            f"rate, so their mean of {fmean(rates):.2%} is used. Choose another with --cost-of-capital."
        )
        return fmean(rates)
    if not rates and (
        has_credit or any(one.problem["supplier_terms"].offers != (CASH_ON_DELIVERY,) for one in items)
    ):
        findings.warn(
            "The terms give credit or a cash discount, but no rate is given, so paying later looks "
            "worthless. Add --cost-of-capital 12% (cost_of_capital=), or whatever money costs you."
        )
    return rates[0] if rates else 0.0


def at_rate(item: Stocked, rate: float) -> Stocked:
    if item.problem["cost_of_capital"] == rate:
        return item
    return replace(item, problem=item.problem._with({"cost_of_capital": rate}))


def _on_hand(records: Records, skus: list[Any], fixed: Any, default: Any) -> np.ndarray:
    def number(value: Any) -> float:
        try:
            return read_number(value)
        except ValueError as fault:
            raise InputError(f"on_hand = {shown(value)}: {fault}") from None

    if fixed is not None:
        return np.full(len(records), number(fixed))
    on_hand = records.numbers("on_hand")
    empty = [skus[row] for row in np.flatnonzero(np.isnan(on_hand))]
    if default is None and "on_hand" not in records.roles:
        records.reader.findings.warn(
            "The items have no column on_hand, so the plan starts without stock. Add one, or name it with "
            '--map "COLUMN=on_hand".'
        )
    elif default is None and empty:
        records.reader.findings.warn(f"on_hand is empty for {some(empty, 'item')}, and counts as 0.")
    return np.where(np.isnan(on_hand), 0.0 if default is None else number(default), on_hand)


def _keys_used(given: Mapping[str, Any]) -> tuple[dict[str, Any], float | None, list[str]]:
    """The keys for the item's problem, its yearly demand, and the keys that are left out with a warning."""
    if not is_general(given):
        raise InputError(
            f"model = {shown(given['model'])}: a dated plan takes only the general model; restate the row in "
            "its keys, which `tradecredit models general` lists"
        )
    found = {name: find_key(GENERAL.name, name) for name, value in given.items() if value is not None}
    plain = {name: one[0].name if one else name for name, one in found.items()}
    is_random = any(key in ("demand_sd", "lead_time_sd") and given[name] for name, key in plain.items())
    keys, yearly, unused = dict[str, Any](), None, []
    for name, key in plain.items():
        value, spelt = given[name], found[name]
        if spelt and (key == "demand" or key in _LEFT_OUT) and not (key == "backlog_cost" and is_random):
            try:
                read = (_DEMAND if key == "demand" else spelt[0]).read(
                    with_unit(value, spelt[1]) if spelt[1] else value
                )
            except ValueError as fault:
                raise InputError(f"{name} = {shown(value)}: {fault}") from None
            yearly = read if key == "demand" else yearly
            unused += [key] * (key != "demand" and read != spelt[0].default)
            # It also bounds the rates that a problem may have.
            keys |= {name: value} if key == "max_cycle" else {}
        elif key not in _WITHOUT_EFFECT:
            keys[name] = value
    return keys | ({} if "order_cost" in plain.values() else {"order_cost": 0.0}), yearly, unused


def _warn_of_items(
    items: Mapping[int, Stocked], cautions: Mapping[int, list[Any]], findings: Findings
) -> None:
    if loose := [item.sku for item in items.values() if not item.problem["pack_size"]]:
        findings.warn(
            f"There is no pack_size for {some(loose, 'item')}, so an order may be any amount, such as 12.7. "
            "For whole units, add --default pack_size=1 (defaults=)."
        )
    kinds: dict[str, tuple[str, list[Any]]] = {}
    for row, item in items.items():
        for said in (*cautions.get(row, ()), *item.problem.warnings):
            if said.kind != "credit without a rate":
                kind = said if said.kind == "terms with two meanings" else said.kind
                kinds.setdefault(kind, (said, []))[1].append(item.sku)
    for said, skus in kinds.values():
        others = f", and likewise for {some(skus[1:], 'other item')}" if skus[1:] else ""
        findings.warn(f"For {shown(skus[0])}{others}: {said}")
