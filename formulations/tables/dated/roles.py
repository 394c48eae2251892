"""Which column of a plan's table holds what. The words are in headers.toml."""

import re
import tomllib
from collections.abc import Collection, Sequence
from functools import cache
from pathlib import Path

from formulations.problems.spelling import has_role, says, words_of
from formulations.tables.headers import LONGEST_HEADER, ColumnMap, squashed
from formulations.tables.history import headers as history_headers

ROLES = {
    "items": ("on_hand", "supplier", "sku", "description"),
    "suppliers": ("next_order_date",),
    "forecast": ("date", "quantity", "sku"),
    "open_orders": ("date", "quantity", "value", "order", "supplier", "sku", "settled", "status"),
    "invoices": (
        *("date", "amount", "invoice", "supplier", "supplier_terms"),
        *("due_date", "kind", "settled", "status"),
    ),
    "cash": ("date", "amount"),
}
_LISTED = 100
"""A phrase of the lists fits better than any likeness."""


def columns_for(
    table: str, role: str, headers: Sequence[str], mapping: ColumnMap, taken: Collection[int] = ()
) -> list[int]:
    """The columns that may hold the role, the likeliest first."""
    targets = {squashed(header): target or "" for header, target in mapping.items()}
    mapped = {at: targets[plain] for at, plain in enumerate(map(squashed, headers)) if plain in targets}
    if chosen := [at for at, target in mapped.items() if squashed(target) == squashed(role)]:
        return chosen
    # A header may be mapped for another table's sake.
    barred = {at for at, target in mapped.items() if not target or target in ROLES[table]} | {*taken}
    fits = {at: fit(table, role, header) for at, header in enumerate(headers) if at not in barred}
    return sorted((at for at in fits if fits[at]), key=lambda at: -fits[at])


def fit(table: str, role: str, header: str) -> int:
    """How well a header names the role; 0 if it does not."""
    if len(header) > LONGEST_HEADER:
        return 0
    lists = _phrases().get(table, {}).get(role, [])
    core = _core(header)
    if role == "on_hand" and (says(words_of(header), "money") or says(words_of(header), "currency")):
        return 0
    for rank, phrases in enumerate([{_core(role)} if role in ("supplier", "sku") else set(), *lists]):
        if core in phrases:
            return _LISTED - rank
    if role in ("supplier", "description"):
        return int(has_role(header, role) or (role == "description" and core == "name"))
    # An order and an invoice have several dates, of which only the listed ones will do.
    if role in ("sku", "quantity") or (role == "date" and table in ("forecast", "cash")):
        return history_headers.fit(header, role)
    return 0


def names_what_is_open(table: str, role: str, header: str) -> bool:
    return _core(header) in _phrases()[table][role][0]


def _core(header: str) -> str:
    words = words_of(re.sub(r"[(\[][^)\]]*[)\]]", " ", header))
    return "".join(word for word in words if not says([word], "currency"))


@cache
def _phrases() -> dict[str, dict[str, list[set[str]]]]:
    tables = tomllib.loads(Path(__file__).with_name("headers.toml").read_text(encoding="utf-8"))
    return {
        table: {role: [set(map(_core, one.split(","))) for one in lists] for role, lists in roles.items()}
        for table, roles in tables.items()
    }
