"""The items' rows as stock: their skus, what is on hand, and the keys that a plan uses."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.problems.dated import Calendar, Stocked
from formulations.problems.general import GENERAL
from formulations.problems.problem import from_dict
from formulations.problems.spelling import find_key, phrases, shown, with_unit, words_of
from formulations.problems.supplier import is_general
from formulations.problems.terms import CASH_ON_DELIVERY
from formulations.problems.units import DAYS_A_YEAR, read_number
from formulations.tables.files.table import cells_of
from formulations.tables.items import ITEMS, Tables
from formulations.tables.names import as_label, matches, some
from formulations.tables.records import Records
from formulations.tables.row_keys import cells_in, keys_of
from formulations.tables.schema import COUNT, NAME

STOCK = replace(
    ITEMS,
    fields={"model": NAME, "on_hand": COUNT, "supplier": NAME, "sku": NAME, "description": NAME}
    | dict.fromkeys(("on_order", "promised", "status"), NAME),
    layout=f"{ITEMS.layout}\nA forecast also gives demand, with --forecast FILE (forecast=).",
)
Forecasts = Callable[[int, float | None], tuple[float, ...] | None]
"""An item's demand by period, given its row and its yearly demand. None if it has no forecast."""

_FIGURE = re.compile(r"[-+(\s$€£]*\d[\d\s.,']*[-)\s$€£]*")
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


def labelled(records: Records, name: str, *labels: str) -> np.ndarray:
    """The rows whose field is in one of the vocabulary's lists of statuses. The list "" is an empty cell."""
    texts, known = records.texts(name), {phrase for one in labels for phrase in phrases("statuses", one)}
    plain = {
        text: "".join(one for one in words_of(text) if one not in ("fully", "full")) for text in set(texts)
    }
    found = {text for text, words in plain.items() if {words, words.removesuffix("in")} & known}
    return np.array([text in found or (not text and "" in labels) for text in texts], dtype=bool)


def has_figures(records: Records, at: int) -> bool:
    """Whether the column at a position holds numbers other than 0."""
    texts = (str(cell)[:50] for cell in cells_of(records.frame.iloc[:, at]))
    return any(_FIGURE.fullmatch(text) and re.search("[1-9]", text) for text in texts)


def find_items(records: Records, skus: Sequence[str]) -> np.ndarray:
    """The position in `skus` of the item that each row of a table names, or -1."""
    names, rows = records.texts("sku"), {sku: row for row, sku in enumerate(skus)}
    matched = matches(names, skus, signs_matter=True)
    return np.array([rows[matched[name]] if name in matched else -1 for name in names], dtype=int)


def read_skus(records: Records, has_open_orders: bool) -> list[str]:
    """The name of each item. One that is missing or repeated is a fault."""
    if "sku" not in records and 0 in records.unread:
        records.use("sku", 0)
    if "sku" not in records:
        fix = 'An order needs a name for each item. Name a column with --map "COLUMN=sku" (columns=).'
        raise InputError(f"{records.table.source} has no column for sku. {records.its_columns()}\n{fix}")
    advice = {"promised": "on_hand must be without what is promised to customers. It may go below 0."}
    if not has_open_orders:
        advice["on_order"] = (
            "those goods may be ordered again. List them with their dates, and add --open-orders FILE "
            "(open_orders=)."
        )
    for name, said in advice.items():
        for column in (one for one in records.candidates.get(name, ()) if has_figures(records, one.position)):
            records.warn("unread column", f"Column {shown(column.header)} is not read, so {said}")
    if (ended := labelled(records, "status", "not_bought")).any():
        header, status = records.columns["status"].header, records.texts("status")[ended.argmax()]
        said = f"Column {shown(header)} is not read, so an item that is {shown(status)} may be ordered"
        records.warn("unread column", f"{said}. Remove what is not bought.", ended)
    skus = records.texts("sku")
    records.fault("no sku", "has no sku; give each item one", np.array(skus, dtype=object) == "")
    counts = Counter(skus)
    for row, sku in enumerate(skus):
        if counts[sku] > 1:
            records.fault(
                "repeated", f"the sku {shown(sku)} is repeated; keep one row, with all its stock", row
            )
    return skus


def stocked_items(
    tables: Tables, on_hand: np.ndarray, forecast: Forecasts | None, calendar: Calendar
) -> dict[int, Stocked]:
    """The items by row, for the rows without a fault."""
    items, records = tables.items, tables.items.records
    columns = {str(name): cells_in(items.inputs[name]).tolist() for name in items.inputs.columns}
    descriptions, stocked = records.texts("description"), {}
    skus = [as_label(cell) for cell in cells_of(records.cells("sku"))]
    left_out: dict[str, list[Any]] = {}
    unforecast: dict[bool, list[Any]] = {False: [], True: []}
    for row, sku in enumerate(skus):
        if row in items.faults:
            continue
        supplier = tables.suppliers.of_items[row] if tables.suppliers else None
        try:
            given = keys_of(columns, row, supplier, items.overrides, items.defaults)
            keys, yearly, unused = _keys_used(given)
            demand = forecast(row, yearly) if forecast else None
            if demand is None:
                if yearly is None and not forecast:
                    raise InputError("demand is missing: give it, or a forecast with --forecast (forecast=)")
                unforecast[yearly is None].append(sku)
                demand = ((yearly or 0.0) * calendar.days / DAYS_A_YEAR,) * calendar.periods
            problem = from_dict(
                keys | {"demand": yearly or fmean(demand) * DAYS_A_YEAR / calendar.days or 1.0}
            )
        except InputError as error:
            records.fault("keys", str(error), row)
            continue
        for key in unused:
            left_out.setdefault(key, []).append(sku)
        safety_stock = problem["safety_stock"] or 0.0
        stocked[row] = Stocked(sku, problem, float(on_hand[row]), demand, (), safety_stock, descriptions[row])

    for lacks_demand, own in unforecast.items():
        then = (
            "and no demand is given, so none is planned for" if lacks_demand else "so the key demand is used"
        )
        if forecast and own:
            records.warn("no forecast", f"The forecast lacks {some(own, 'item')}, {then}.")
    for key, own in left_out.items():
        records.warn(
            "unused key", f"A dated plan does not use {key}, given for {some(own, 'item')}: {_LEFT_OUT[key]}."
        )
    # A forecast has the trend and the season that a history's mean lacks.
    steady = set(unforecast[False])
    cautions = {
        row: [said for said in own if said.kind not in _PATTERNS or skus[row] in steady]
        for row, own in items.cautions.items()
    }
    _warn_of_items(stocked, cautions, records)
    return stocked


def common_rate(items: Sequence[Stocked], has_credit: bool, records: Records) -> float:
    """The rate of a plan that was given no cost_of_capital. `has_credit` is of the open invoices."""
    rates = [item.problem["cost_of_capital"] for item in items if "cost_of_capital" in item.problem.given]
    if len(set(rates)) > 1:
        records.warn(
            "rates differ",
            f"The items' cost_of_capital runs from {min(rates):.2%} to {max(rates):.2%}. A plan has one "
            f"rate, so their mean of {fmean(rates):.2%} is used. Choose another with --cost-of-capital.",
        )
        return fmean(rates)
    if not rates and (
        has_credit or any(one.problem["supplier_terms"].offers != (CASH_ON_DELIVERY,) for one in items)
    ):
        records.warn(
            "credit without a rate",
            "The terms give credit or a cash discount, but no rate is given, so paying later looks "
            "worthless. Add --cost-of-capital 12% (cost_of_capital=), or whatever money costs you.",
        )
    return rates[0] if rates else 0.0


def at_rate(item: Stocked, rate: float) -> Stocked:
    """The item with this cost of capital."""
    if item.problem["cost_of_capital"] == rate:
        return item
    return replace(item, problem=item.problem._with({"cost_of_capital": rate}))


def read_on_hand(records: Records, fixed: Any, default: Any) -> np.ndarray:
    """Each item's stock. `fixed` and `default` are what the overrides and the defaults say of it."""

    def number(value: Any) -> float:
        try:
            return read_number(value)
        except ValueError as fault:
            raise InputError(f"on_hand = {shown(value)}: {fault}") from None

    if fixed is not None:
        return np.full(len(records), number(fixed))
    on_hand = records.numbers("on_hand")
    empty = records.cells("sku")[np.isnan(on_hand)].tolist()
    if default is None and "on_hand" not in records:
        records.warn(
            "no stock",
            "The items have no column on_hand, so the plan starts without stock. Add one, or name it with "
            '--map "COLUMN=on_hand".',
        )
    elif default is None and empty:
        records.warn("no stock", f"on_hand is empty for {some(empty, 'item')}, and counts as 0.")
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
            unused += [key] if key != "demand" and read != spelt[0].default else []
            # It also bounds the rates that a problem may have.
            keys |= {name: value} if key == "max_cycle" else {}
        elif key not in _WITHOUT_EFFECT:
            keys[name] = value
    return keys | ({} if "order_cost" in plain.values() else {"order_cost": 0.0}), yearly, unused


def _warn_of_items(items: Mapping[int, Stocked], cautions: Mapping[int, list[Any]], records: Records) -> None:
    kinds: dict[str, tuple[Any, list[Any]]] = {}
    for row, item in items.items():
        for said in (*cautions.get(row, ()), *item.problem.warnings):
            if said.kind != "credit without a rate":
                kind = said if said.kind == "terms with two meanings" else said.kind
                kinds.setdefault(kind, (said, []))[1].append(item.sku)
    for said, skus in kinds.values():
        others = f", and likewise for {some(skus[1:], 'other item')}" if skus[1:] else ""
        records.warn(said.kind, f"For {shown(skus[0])}{others}: {said}")
