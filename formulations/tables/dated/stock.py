"""The items' rows as stock: their skus, what is free to sell, and the keys that a plan uses."""

import datetime
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from formulations.errors import InputError
from formulations.problems.dated import Spread, Stocked
from formulations.problems.general import GENERAL
from formulations.problems.keys import Key
from formulations.problems.problem import Problem, from_dict, overridden
from formulations.problems.spelling import find_key, says, shown, with_unit, words_of
from formulations.problems.supplier import is_general
from formulations.problems.terms import Terms
from formulations.problems.units import DAYS_A_YEAR, read_number
from formulations.tables.dated.settings import read_day, read_setting
from formulations.tables.files.table import cells_of
from formulations.tables.items import ITEMS, Tables
from formulations.tables.labels import gist, is_set, meaning, tax_rate_in, units_in
from formulations.tables.names import as_label, matches, names_in, plain_name, some
from formulations.tables.questions import doubt_unread_flags
from formulations.tables.records import Incomplete, Records
from formulations.tables.sales import ask_of_near_misses
from formulations.tables.schema import AMOUNT, COUNT, DATE, FLAG, NAME, Fit
from formulations.tables.suppliers import cells_in, keys_of

STOCK = replace(
    ITEMS,
    fields={"model": NAME, "blocked": FLAG, "active": FLAG, "stock_value": AMOUNT}
    | dict.fromkeys(("expires", "ends"), DATE)
    | dict.fromkeys(("on_hand", "reserved", "sold", "on_order", "price_per"), COUNT)
    | dict.fromkeys(("reorder_point", "order_quantity"), COUNT)
    | dict.fromkeys(("supplier", "sku", "description", "status", "kind", "unit", "location"), NAME)
    | dict.fromkeys(("category", "tax_rate", "currency"), NAME),
    sections=("stock", "keys"),
    layout=f"{ITEMS.layout}\nA forecast also gives demand, with --forecast FILE (forecast=).",
)
Demand = Callable[[int, float | None, bool], tuple[np.ndarray, Spread | None]]
"""An item's demand by period and its spread, given its row, its key demand, and whether it has demand_sd."""

_IN_A_PLAN = {
    "each order arrives at once": ("production_rate", "production_multiple"),
    "there is no rented store; --limit space=N limits the stock": ("own_capacity",),
    "a certain demand is met if it can be": ("backlog_fraction", "lost_sale_cost", "backlog_cost"),
    "a forecast has the pattern": ("demand_slope", "demand_curvature", "decline_rate", "plateau_demand"),
    "money has one price, cost_of_capital": ("interest_charged", "interest_earned"),
    "periods says how far it looks": ("horizon",),
    "shelf_life and max_order limit an order": ("max_cycle",),
}
_CANNOT_MODEL = {key: instead for instead, keys in _IN_A_PLAN.items() for key in keys}
"""Keys that would change a steady answer, and what holds in a plan instead."""
_REVIEWS = "orders may come each period, or as often as the supplier's order_every allows"
_FOR_RANDOM_DEMAND = ("backlog_cost", "lost_sale_cost")
_WITHOUT_A_TARGET = ("demand_sd", "lead_time_sd", "lost_sale_cost")
"""A steady problem takes these only beside certain other keys, which a plan does not need."""
_WITHOUT_EFFECT = ("ramp_end", "decline_start", "rented_holding_cost", "rented_decay_rate", "objective")
_ONLY_STEADY = (
    "credit without a rate",
    "uncertain demand without a lead time",
    "review_period without uncertain demand",
)
_DEMAND = replace(GENERAL.keys["demand"], above=-1.0)
_SPREADS = (GENERAL.keys["demand_sd"], GENERAL.keys["lead_time_sd"])
_NOT_STOCK = -2


class Own(NamedTuple):
    """What the overrides, or the defaults, say of the fields that only a plan knows. They are no keys."""

    on_hand: float | None
    tax_rate: float | None
    expires: datetime.date | None
    any_quantity: bool


def take_own(given: dict[str, Any], date_order: str | None) -> Own:
    """Take those fields out of the overrides or the defaults."""
    on_hand, tax, expires = (given.pop(name, None) for name in ("on_hand", "tax_rate", "expires"))
    if any_quantity := str(given.get("pack_size")).strip().lower() == "any":
        given["pack_size"] = None
    on_hand = on_hand if isinstance(on_hand, float) else read_setting("on_hand", on_hand, read_number)
    rate = None if tax is None else tax_rate_in(str(tax))
    if rate is None and tax is not None:
        raise InputError(f"tax_rate = {shown(tax)}: expected a percentage below 100, such as 20%")
    day = read_day("expires", expires, date_order) if expires and is_set(str(expires)) else None
    return Own(on_hand, rate, day, any_quantity)


@dataclass
class Stock:
    """The items of a plan, by their rows in the table."""

    records: Records
    skus: list[str]
    """Each row's, or "" if the row is no item."""
    same: dict[int, int]
    """For a row that holds more stock of an item, the item's own row."""
    fixed: Own
    usual: Own
    items: dict[int, Stocked] = field(default_factory=dict)
    terms: dict[int, Terms] = field(default_factory=dict)
    """Those on which each has been bought so far, whatever is set for new orders."""
    on_order: dict[int, float] = field(default_factory=dict)

    def find(self, other: Records, needed: np.ndarray) -> np.ndarray:
        """The item that each row of another table names: -1 for none, and -2 for a row that is no stock.

        The columns that share most names are used. A near miss in a `needed` row is a question.
        """
        own, ways = self.records, []
        items = [self.same.get(row, row if sku else _NOT_STOCK) for row, sku in enumerate(self.skus)]
        for ours in own.naming("sku") + own.all("description"):
            rows = dict(zip(own.texts(ours)[::-1], items[::-1], strict=True))
            if ours == own.columns["sku"]:
                rows |= {sku: row for row, sku in enumerate(self.skus) if sku}
            for theirs in other.naming("sku"):
                names = other.texts(theirs)
                found = {name: rows[meant] for name, meant in matches(names, rows, signs_matter=True).items()}
                ways.append((np.array([found.get(name, -1) for name in names], dtype=int), theirs))
        # A row's number may happen to be another item's code, so a better name wins a close count.
        most = max((rows != -1).sum() for rows, _ in ways)
        found_rows, other.columns["sku"] = next(way for way in ways if 2 * (way[0] != -1).sum() >= most)
        strangers = other.texts("sku")[(found_rows == -1) & needed & other.live]
        ask_of_near_misses(other, set(strangers), self.skus)
        return found_rows

    def sizes(
        self, other: Records, rows: np.ndarray, prices: Any = np.nan, stated: Any = np.nan
    ) -> np.ndarray:
        """How many of its item's units each row of another table counts as one. Ask where nothing tells.

        `prices` are for one of those, and `stated` are the sizes that the table gives.
        """
        column, units, bases = other.columns.get("quantity"), other.texts("unit"), self.records.texts("unit")
        word = says(words_of(column.header), "pack") if column and "stated" not in column.senses else ""
        is_packs = bool(column and "packs" in column.senses)
        sizes, prices = np.full(len(rows), stated, dtype=float), np.broadcast_to(prices, len(rows))
        for at in np.flatnonzero(np.isnan(sizes) & other.live & (rows >= 0)).tolist():
            if item := self.items.get(rows[at]):
                unit = "pack" if is_packs else units[at] or word
                sizes[at] = _size(item, unit, bases[rows[at]], prices[at])
        unclear = np.isnan(sizes) & other.live & np.isin(rows, list(self.items))
        if "unit" in other and not is_packs:
            other.ask_meaning(other.columns["unit"], unclear, ("pack", "the number of units that it holds"))
        elif column:
            packs, own = (other.flag(column.header, f"quantity ({one})") for one in ("packs", "units"))
            fix = f"If each is the item's pack_size, give one and add {packs}. If it is one unit, add {own}"
            other.ask("unit", f"Column {shown(column.header)} counts packs. {fix}", unclear)
        return np.nan_to_num(sizes, nan=1.0)


def _size(item: Stocked, unit: str, base: str, price: float) -> float:
    """How many of an item's `base` units a `unit` holds that costs `price`. NaN if nothing tells."""
    pack, ratio = item.problem["pack_size"] or math.nan, price / item.problem["unit_cost"]
    if meaning(unit, "units") == "pack" and unit != base:
        return pack
    if size := units_in(unit, base):
        return size
    # The price may show that the unit is the item's own, or its pack.
    fitting = [one for one in ({pack} if base else {1.0, pack}) if 0.75 < ratio / one < 1.33]
    is_own = not base and math.isnan(ratio) and meaning(unit, "units")
    return fitting[0] if len(fitting) == 1 else 1.0 if is_own else math.nan


def not_bought(records: Records) -> np.ndarray:
    """The rows of items or suppliers that are discontinued, blocked or not active."""
    is_ended = records.labels("status", "item_statuses", ("active", "discontinued"))["ended"]
    # Beside stock that is free, a "Blocked" of 1 is one unit.
    are_bits = all(records.content(one.position) == "bits" for one in records.all("blocked"))
    is_count = are_bits and bool(records.all("on_hand", "free"))
    return is_ended | (records.flags("blocked") & (not is_count)) | records.denied("active")


def tax_rates(records: Records, needed: Any = True) -> np.ndarray:
    """Each row's rate of tax, or NaN. A text that names none is a question in the rows that are `needed`."""
    texts = records.texts("tax_rate")
    known = {text: tax_rate_in(text) for text in set(texts)}
    rates = np.array([known[text] for text in texts], dtype=float)
    if "tax_rate" in records:
        unclear = np.isnan(rates) & (texts != "") & needed
        records.ask_meaning(records.columns["tax_rate"], unclear, ("20%", "its rate"))
    return rates


def select_rows(records: Records, fixed: Own, usual: Own) -> Stock:
    """Find the rows that are items. Services are left out, and an item's rows by warehouse are joined."""
    if "sku" not in records and 0 in records.unread:
        records.use("sku", 0)
    elif "sku" not in records and records.naming("sku"):
        records.use("sku", records.naming("sku")[0].position)
    if "sku" not in records:
        fix = f"An order needs a name for each item. Name a column with {records.flag('COLUMN', 'sku')}."
        records.ask("no column", f"there is no column for sku. {records.its_columns()}\n{fix}")
        raise Incomplete(fix)
    skus, described = records.texts("sku"), records.texts("description")
    has_nothing = (np.nan_to_num(records.numbers("on_hand")) == 0) & (records.texts("demand") == "")
    is_service = records.labels("kind", "item_kinds")["service"] & has_nothing
    records.leave_out(is_service, "services or goods that are not stocked")
    records.leave_out((skus == "") & (described == "") & has_nothing & (records.texts("unit_cost") == ""))
    # A product's own cells may stand only beside its first variant.
    continued = records.continued("sku", "supplier", "description", "on_hand", "status") & (described == "")
    continued &= ("description" in records) & records.frame.iloc[:, 0].notna().to_numpy()
    records.fill_down(("supplier", "description", "status"), continued)
    skus = np.where(records.live, np.where(skus == "", described, skus), "")
    records.fault("no sku", "has no sku; give each item one", skus == "")

    same = _further_rows(records, skus)
    is_further = np.isin(np.arange(len(records)), list(same))
    if same:
        joined = some(list(dict.fromkeys(skus[is_further])), "item")
        records.findings.add("note", "places", f"The stock in several rows is added up for {joined}", same)
    records.leave_out(is_further)
    return Stock(records, np.where(is_further, "", skus).tolist(), same, fixed, usual)


def _further_rows(records: Records, skus: np.ndarray) -> dict[int, int]:
    """For each row with an item's stock in another place or state, the row that stands for the item."""
    rows: dict[str, list[int]] = {}
    for row in np.flatnonzero(skus != "").tolist():
        rows.setdefault(skus[row], []).append(row)
    if not (repeated := [own for own in rows.values() if len(own) > 1]):
        return {}
    places = list(zip(*map(records.texts, records.all("location") + records.all("status")), strict=True))
    keys = {one.name: records.texts(one) for one in records.key_columns}
    shared = [cells for name, cells in keys.items() if name not in ("unit_cost", "selling_price")]
    # It is unclear whether a demand or a safety stock is that of one warehouse, or of all.
    ambiguous = [keys[name] for name in ("demand", "safety_stock") if name in keys]
    usable = np.where(_unusable(records), 0, np.nan_to_num(records.numbers("on_hand")))
    expiries, same = records.texts("expires"), dict[int, int]()
    for own in repeated:
        fix = "keep one row, with all its stock"
        are_apart = places and len({places[row] for row in own}) == len(own)
        if len(set(expiries[own][usable[own] > 0])) > 1:
            fix = f"a plan has one date of expiry an item, so {fix}"
        elif any(is_set(cells[own[0]]) for cells in ambiguous):
            fix = f"{fix} and all its demand"
        elif are_apart and all(len(set(cells[own])) == 1 for cells in shared):
            main = max(own, key=lambda row: usable[row])
            same |= {row: main for row in own if row != main}
            continue
        records.fault("repeated", f"the sku {shown(skus[own[0]])} is repeated; {fix}", own)
    return same


def _unusable(records: Records) -> np.ndarray:
    """The rows whose stock is in quarantine or damaged, or is a batch that has expired."""
    is_batch = records.cells("sku").duplicated(keep=False).to_numpy()
    has_expired = records.near_dates("expires", rows=is_batch) <= np.datetime64(records.reading.start)
    return records.labels("status", "item_statuses")["unusable"] | has_expired


def _joined(stock: Stock, quantities: np.ndarray) -> np.ndarray:
    """A quantity by row, with that of an item's further rows added to its own."""
    joined = quantities.copy()
    for row, main in stock.same.items():
        joined[main] = np.nansum([joined[main], quantities[row]])
        # A further row is no item, but a quantity in it that cannot be read must still stop the plan.
        if row in stock.records.findings.faulty:
            faults = stock.records.findings.of("fault")
            stock.records.live[row] = any(one.code == "number" and row in one.rows for one in faults)
    return joined


def _free_stock(stock: Stock) -> np.ndarray:
    """What can be sold of each item."""
    records, default = stock.records, stock.usual.on_hand
    if stock.fixed.on_hand is not None:
        return np.full(len(records), stock.fixed.on_hand)
    if "on_hand" not in records:
        if default is None:
            said = f"there is no column for the stock, on_hand. {records.its_columns()}"
            flag = records.flag("COLUMN", "on_hand")
            records.ask("no column", f"{said}\nName it with {flag}, or start empty with --default on_hand=0")
        return np.full(len(records), default or 0.0)
    records.require("on_hand")
    column, on_hand = records.columns["on_hand"], records.numbers("on_hand")
    if says(words_of(column.header), "pack") and "stated" not in column.senses:
        flag = records.flag(column.header, "on_hand (units)")
        said = f"Convert it to the unit of the price; or, if that is the same, add {flag}"
        records.ask("unit", f"column {shown(column.header)} counts packs. {said}")
    if "free" not in column.senses:
        on_hand = on_hand - np.maximum(records.total("reserved"), records.total("sold"))
    elif column.fit is not Fit.MAPPED:
        # Some systems call what is on order available too.
        on_hand = np.fmin(on_hand, records.numbers("on_hand", "all", "stock"))
    on_hand = _joined(stock, np.where(_unusable(records), 0, on_hand))
    empty = [stock.skus[row] for row in np.flatnonzero(np.isnan(on_hand) & records.live)]
    if default is None and empty:
        records.warn("no stock", f"on_hand is empty for {some(empty, 'item')}, and counts as 0.")
    return np.where(np.isnan(on_hand), default or 0.0, on_hand)


def read_items(stock: Stock, tables: Tables, demand_of: Demand, days: int, changes: dict[str, Any]) -> None:
    """Make an item of each row without a fault. A period has so many `days`.

    `changes` replace keys for new orders only.
    """
    items, records, fixed, usual = tables.items, stock.records, stock.fixed, stock.usual
    doubt_unread_flags(records)
    on_hand, on_order = _free_stock(stock), _joined(stock, records.total("on_order"))
    is_ended = not_bought(records) | (records.near_dates("ends") <= np.datetime64(records.reading.start))
    rates = tax_rates(records) if fixed.tax_rate is None else np.full(len(records), fixed.tax_rate)
    expiries, descriptions = records.near_dates("expires").tolist(), records.texts("description")
    asked = {one.code for table in records.reading.tables[:2] for one in table.findings.of("question")}
    if asked & {"no column", "two columns", "unit"}:
        return
    columns = {str(name): cells_in(items.inputs[name]).tolist() for name in items.inputs.columns}
    if "unit_cost" not in records and "stock_value" in records:
        with np.errstate(divide="ignore", invalid="ignore"):
            costs = np.divide(*(_joined(stock, records.numbers(name)) for name in ("stock_value", "on_hand")))
        columns["unit_cost"] = np.where(np.isfinite(costs), costs, np.nan).tolist()
    labels, typed = cells_of(records.cells("sku")), records.texts("sku")
    units, their_skus = records.texts("unit"), _supplier_skus(records)
    is_loose = _any_quantity(tables, usual.any_quantity) | fixed.any_quantity
    refused: dict[str, list[int]] = {}
    points, lots = (records.numbers(name).tolist() for name in ("reorder_point", "order_quantity"))
    for row in sorted(set(np.flatnonzero(records.live).tolist()) - set(items.faults)):
        sku = as_label(labels[row]) if typed[row] else stock.skus[row]
        supplier = tables.suppliers.of_items[row] if tables.suppliers else None
        try:
            given = keys_of(columns, row, supplier, items.overrides, items.defaults)
            earlier = _value_of(given, GENERAL.keys["supplier_terms"])
            given = overridden(given, {**changes, **({"pack_size": None} if is_loose[row] else {})})
            yearly = _value_of(given, _DEMAND)
            demand, spread = demand_of(row, yearly, _value_of(given, _SPREADS[0]) is not None)
            yearly = yearly or fmean(demand.tolist()) * DAYS_A_YEAR / days or 1.0
            problem, unusable = _problem_of(given, yearly, has_spread=spread is not None)
        except InputError as error:
            records.fault("keys", str(error), row)
            # An item that is neither bought nor in stock often has no price any more.
            records.live[row] = not (is_ended[row] and on_hand[row] == 0)
            continue
        between_orders = max(days / DAYS_A_YEAR, (supplier and supplier.order_every) or 0.0)
        if (problem["review_period"] or 0.0) > between_orders + 1 / DAYS_A_YEAR and not is_ended[row]:
            unusable.append("review_period")
        for key in unusable:
            refused.setdefault(key, []).append(row)
        stock.terms |= {row: earlier} if earlier else {}
        stock.on_order |= {row: float(on_order[row])} if on_order[row] > 0 else {}
        stock.items[row] = Stocked(
            sku,
            problem,
            float(on_hand[row]),
            tuple(demand.tolist()),
            safety_stock=problem["safety_stock"] or 0.0,
            description=descriptions[row],
            unit=units[row],
            supplier_sku=their_skus[row],
            tax_rate=float(rates[row]),
            expires=fixed.expires or expiries[row] or usual.expires,
            whole_units=not is_loose[row],
            orderable=not is_ended[row],
            spread=spread,
            reorder_rule=None if math.isnan(points[row]) else (points[row], lots[row]),
        )

    for key, rows in refused.items():
        said = f"A dated plan cannot model {key}. In a plan, {_CANNOT_MODEL.get(key, _REVIEWS)}"
        records.ask("cannot model", f"{said}. To plan without it, add --set {key}=", rows)
    _warn_of_items(stock, items.cautions)


def _supplier_skus(records: Records) -> list[str]:
    """Each item's code at its supplier, or ""."""
    for at, header in enumerate(records.headers):
        is_theirs = gist(header) - {"number", "code"} in map(
            gist, ("supplier item", "supplier sku", "supplier part")
        )
        if is_theirs and at != records.columns["sku"].position:
            return names_in(records.frame.iloc[:, at])
    return [""] * len(records)


def _any_quantity(tables: Tables, by_default: bool) -> np.ndarray:
    """The rows whose pack_size is "any", by their cell, their supplier or a default."""
    records = tables.items.records
    found = np.array(records.plain_names("pack_size"), dtype=object)
    if "pack_size" in records.unused:
        found[:] = "set"
    if suppliers := tables.suppliers:
        theirs = dict(zip(*map(suppliers.read.plain_names, ("supplier", "pack_size")), strict=True))
        inherited = [theirs.get(plain_name(one.name), "") if one else "" for one in suppliers.of_items]
        found = np.where(found == "", inherited, found)
    return (found == "any") | ((found == "") & by_default)


def _value_of(given: Mapping[str, Any], key: Key) -> Any:
    for name, value in given.items():
        if value is not None and (found := find_key(GENERAL.name, name)) and found[0].name == key.name:
            return _read(name, value, key, found[1])
    return None


def _read(name: str, value: Any, key: Key, unit: str) -> Any:
    return read_setting(name, value, lambda cell: key.read(with_unit(cell, unit)))


def _problem_of(given: Mapping[str, Any], yearly: float, has_spread: bool) -> tuple[Problem, list[str]]:
    """The item's problem with that demand, and the keys that a plan cannot model."""
    if not is_general(given):
        said = f"model = {shown(given['model'])}: a dated plan takes only the general model"
        raise InputError(f"{said}; restate the row in its keys, which `tradecredit models general` lists")
    is_random = has_spread or any(_value_of(given, key) is not None for key in _SPREADS)
    keys, unchecked, unusable = dict[str, Any](order_cost=0.0, demand=yearly), {}, []
    for name, value in ((name, value) for name, value in given.items() if value is not None):
        key, unit = find_key(GENERAL.name, name) or (None, "")
        if key and key.name in _WITHOUT_A_TARGET and is_random:
            unchecked[key.name] = _read(name, value, key, unit)
        elif key and key.name in _CANNOT_MODEL and not (is_random and key.name in _FOR_RANDOM_DEMAND):
            unusable += [key.name] if _read(name, value, key, unit) != key.default else []
        elif not key or key.name not in ("demand", "current_order_quantity", *_WITHOUT_EFFECT):
            keys[name] = value
    problem = from_dict(keys | ({"demand_sd": 0.0} if is_random else {}))
    return problem._with(unchecked) if unchecked else problem, unusable


def _warn_of_items(stock: Stock, cautions: Mapping[int, list[Any]]) -> None:
    """Warn once of each kind of doubt."""
    kinds: dict[str, tuple[Any, list[Any]]] = {}
    for row, item in stock.items.items():
        for said in (*cautions.get(row, ()), *item.problem.warnings):
            if said.kind not in _ONLY_STEADY:
                kind = said if said.kind == "terms with two meanings" else said.kind
                kinds.setdefault(kind, (said, []))[1].append(item.sku)
    for said, skus in kinds.values():
        others = f", and likewise for {some(skus[1:], 'other item')}" if skus[1:] else ""
        stock.records.warn(said.kind, f"For {shown(skus[0])}{others}: {said}")
