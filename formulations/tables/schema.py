"""How a table declares what its columns may hold, and what a column was found to hold."""

import math
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property

from formulations.problems.keys import MONEY, QUANTITY, Key, Kind, Schema
from formulations.tables.header_units import Unit

ColumnMap = Mapping[str, str | None]
"""The user's own word on what some columns hold. An empty target dismisses the column."""

NAME = Kind("name", "", str, numeric=False)
DATE = Kind("date", "", str, numeric=False)
FLAG = Kind("switch", "", str, numeric=False)
# A ledger's figures may be negative, and are written as accountants write them.
AMOUNT = replace(MONEY, unit="money, with a sign")
COUNT = replace(QUANTITY, unit="units, with a sign")


@dataclass(frozen=True)
class TableSchema:
    """What a kind of table may hold. The usual headers of its columns are in the vocabulary."""

    name: str
    fields: Mapping[str, Kind]
    """The table's own columns. An earlier field has the first pick of a header that fits several."""
    models: Sequence[Schema] = ()
    """The models whose keys may be columns too."""
    sections: tuple[str, ...] = ()
    """Those of the vocabulary's tables that hold its usual headers, besides its own and "all"."""
    guessed: tuple[str, ...] = ()
    """The fields that are also recognised by single words of a header."""
    layout: str = ""
    """Tells a user whose table lacks a column what is expected."""
    has_periods: Callable[[Iterable[object]], bool] | None = None
    """For a table that may have a column for each period: whether a row of cells heads such columns."""
    is_long: bool = False
    """Whether it may have more rows than a table of items."""

    @cached_property
    def keys(self) -> dict[str, Key]:
        """The keys of its models. Where two have a key of the same name, the first model's counts."""
        first = ChainMap(*(model.keys for model in self.models))
        return {name: first[name] for model in self.models for name in model.keys}

    @cached_property
    def declared(self) -> dict[str, Key]:
        """Its keys and its fields."""
        return self.keys | {name: Key(name, kind, "", least=-math.inf) for name, kind in self.fields.items()}

    @property
    def title(self) -> str:
        """As a sentence calls it."""
        return self.name.replace("_", " ")


class Fit(IntEnum):
    """Why a column is taken for a field or a key, from the weakest reason to the strongest."""

    GUESSED = 0
    USUAL = 1
    SPELT = 2
    MAPPED = 3


@dataclass(frozen=True)
class Column:
    """A column with the field or key that it gives."""

    position: int
    header: str
    key: Key
    unit: Unit = field(default_factory=Unit)
    fit: Fit = Fit.SPELT
    rank: int = 0
    """Among columns of the same fit, the one with the highest rank is read."""
    senses: frozenset[str] = frozenset()
    """In what sense it holds its field, such as "open" for an amount that is still owed."""

    @property
    def name(self) -> str:
        """That of its field or key."""
        return self.key.name

    @property
    def spelling(self) -> str:
        """The key and its unit, as a problem takes them."""
        suffix = self.unit.suffix(self.key)
        return f"{self.name} ({suffix})" if suffix else self.name
