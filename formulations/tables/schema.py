"""How a table declares what its columns may hold, and the units that their headers state."""

import math
import re
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property

from formulations.problems.keys import MONEY, QUANTITY, Key, Kind, Schema
from formulations.problems.spelling import period_in_english, phrases, says, vocabulary, words_of
from formulations.problems.units import ADVERBS, CURRENCY, PERIODS

# Signs that several currencies share.
_SHARED_SIGNS = {"$": r"..D|MXN|BRL|\w+\$", "¥": "JPY|CNY", "KR": "SEK|NOK|DKK|ISK"}
_SIGNS = re.compile(rf"(?<![a-z])(?:{CURRENCY})(?![a-z])", re.IGNORECASE)
_SCALES = {
    1e6: r"\b(?:millions?|mio|mn)\b",
    1e3: r"(?<![\d.,])(?:x ?1,?|1,?)?000s?\b|[(\[]k\b|\bk[€$£]|"
    r"\b(?:thousands?|tsd|tausend|milliers|miles|migliaia|[tk]eur)\b",
    12: r"\bdozens?\b",
}
_PERIOD_NAMES = {PERIODS[name]: name for name in ("day", "week", "month", "quarter", "year")}
PER_ORDER = ("order_cost", "freight", "A", "A0", "c1")
TIMED = ("flow", "rate", "yearly money")
"""The kinds of value that are per period."""
_AMOUNTS = ("money", "yearly money", "quantity", "flow", "price breaks")
_SCALE = r"(?:/|\bper|\bx) ?\d+|\b1?000s?\b|\b(?:cents?|pence|hundreds?|thousands?|millions?|dozens?|k)\b"
_ODD_PERIOD = (
    rf"\d+ ?-?(?:m|{'|'.join(PERIODS)})\b|\b(?:bi|semi|half)[- ]?(?:week|month|annual|year)\w*|"
    r"\b(?:fortnight\w*|[ymq]td|working|business|hour\w*|shift)\b"
)
ColumnMap = Mapping[str, str | None]
"""The user's own word on what some columns hold. An empty target dismisses the column."""

NAME = Kind("name", "", str, numeric=False)
DATE = Kind("date", "", str, numeric=False)
FLAG = Kind("switch", "", str, numeric=False)
# A ledger's figures may be negative, and are written as accountants write them.
AMOUNT = replace(MONEY, unit="money, with a sign")
COUNT = replace(QUANTITY, unit="units, with a sign")


@dataclass(frozen=True)
class Unit:
    """What a header says of the unit of its column."""

    percent: bool = False
    period: str = ""
    """What a duration is counted in, or what a flow or a rate is per."""
    currency: str = ""
    measure: str = ""
    """What the goods are counted in: "unit", "kg", "case"."""
    scale: float = 1.0
    """What its numbers are multiplied by."""
    unclear: str = ""
    """What the header states, if that is not understood."""

    def suffix(self, key: Key) -> str:
        """The unit as a key's name carries it."""
        if key.kind.name in ("duration", "terms"):
            return f"{self.period}s" if self.period else ""
        # "12 per year" would slip past the check on a bare rate of 12.
        per = f"per {self.period}" if self.period not in ("", "year") else ""
        return f"{'%' * self.percent} {per}".strip()


def currency_of(sign: str) -> str:
    """One spelling for each currency."""
    return vocabulary()["currencies"].get(sign.upper(), sign.upper())


def currency_in(header: str) -> str:
    """The currency that a header names, or ""."""
    return currency_of(found[0]) if (found := _SIGNS.search(_spaced(header))) else ""


def different_currencies(signs: Iterable[str]) -> list[str]:
    """Those that surely differ: a $ beside CAD is not another currency."""
    signs = list(signs)
    shared = {sign for sign, codes in _SHARED_SIGNS.items() if any(re.fullmatch(codes, one) for one in signs)}
    return [one for one in signs if one not in shared]


def scale_in(text: str) -> float | None:
    """The thousands or millions in which a header says that its figures are."""
    return next((scale for scale, words in _SCALES.items() if re.search(words, text.lower())), None)


def read_converted(text: str, key: Key) -> Unit | None:
    """A unit with a scale, as a map may state it: "per 100", "per 90 days", "cents" or "thousands"."""
    kind, text = key.kind.name, text.lower()
    if (span := re.fullmatch(r"per ([1-9]\d*) ?([a-z]+)", text)) and kind == "flow" and span[2] in PERIODS:
        return Unit(period=_PERIOD_NAMES[PERIODS[span[2]]], scale=1 / int(span[1]))
    if (count := re.fullmatch(r"per ([1-9]\d*)|cents|pence", text)) and "money" in kind:
        return Unit(scale=1 / int(count[1] or 100))
    scale = scale_in(text) if kind in _AMOUNTS else None
    unit = read_unit(re.sub(_SCALES[scale], "", text), key) if scale else None
    return replace(unit, scale=scale) if unit and scale else None


def read_unit(text: str, key: Key) -> Unit | None:
    """The unit that a text states. None where a word is not understood or does not suit the key."""
    kind, counts = key.kind.name, phrases("header_units", "counts")
    currencies = {currency_of(sign) for sign in _SIGNS.findall(text)}
    text = re.sub(r"\bp\.? ?a\b\.?", "per year", _spaced(_SIGNS.sub(" ", text)))
    percent, periods, measures, per = False, set(), set(), False
    words = re.findall(r"[^\W\d]+|\d+|[^\s.,;:*·-]", text)
    if words[-1:] in (["/"], ["per"], ["a"]):
        return None
    for word in words:
        single = word.removesuffix("es") if word == "boxes" else word.removesuffix("s")
        if word in ("%", "percent", "pct", "percentage") and kind in ("rate", "share"):
            percent = True
        elif word in ("/", "per", "a"):
            per = True
        elif word in PERIODS and _period_suits(word, kind, per):
            periods.add(_PERIOD_NAMES[PERIODS[word]])
        elif word in phrases("header_units", kind) or word in ("in", "and"):
            continue
        elif key.name in PER_ORDER:
            if word not in phrases("header_units", "per_order"):
                return None
        elif single in (*counts, *phrases("header_units", "measures")) and kind in _AMOUNTS:
            if per and kind in ("quantity", "flow"):
                return None
            measures.add("unit" if single in counts else single)
        else:
            return None
    if max(map(len, (currencies, periods, measures))) > 1:
        return None
    if currencies and kind not in ("money", "yearly money", "price breaks"):
        return None
    return Unit(percent, "".join(periods), "".join(currencies), "".join(measures))


def unit_hinted(header: str, key: Key, translated: bool = True) -> Unit:
    """The period and percent sign anywhere in a free header, such as "Weekly usage" or "LT days"."""
    spaced = in_english(_spaced(header)) if translated else _spaced(header)
    if key.kind.name in ("duration", "terms"):
        found = re.findall(r"\b(?:days?|weeks?|wks|months?|years?)\b", spaced)
    else:
        found = re.findall(rf"\b(?:{'|'.join(ADVERBS)})\b|(?:/ ?|\bper )(?:{'|'.join(PERIODS)})\b", spaced)
    percent = re.search(r"%|\bpct\b|\bpercent", spaced) and key.kind.name in ("rate", "share")
    return read_unit(" ".join(found) + " %" * bool(percent), key) or Unit()


def overlooked_unit(header: str, key: Key, read: Unit) -> str:
    """Words in a free header that may state another period or scale than the one that was read."""
    spaced = in_english(_spaced(header))
    doubts = [_SCALE] if key.kind.name in _AMOUNTS else []
    if key.kind.name in TIMED:
        spaced = re.sub(r"\b(?:12 ?m(?:onths?|ths?)?|52 ?w(?:eeks?|ks?)?|365 ?d(?:ays?)?)\b", "year", spaced)
        own = PERIODS[read.period or "year"]
        others = [word for word, period in PERIODS.items() if len(word) > 1 and period != own]
        doubts = [_ODD_PERIOD, *doubts, rf"\b(?:{'|'.join(others)})\b"]
    return next((found[0].strip() for doubt in doubts if (found := re.search(doubt, spaced))), "")


def other_kind(header: str, key: Key) -> bool:
    """Whether a header speaks of money where the key counts units, or the reverse."""
    words = words_of(header)
    # SAP's "rounding value" is a quantity.
    if "".join(words) in phrases("keys", key.name, "names"):
        return False
    money, counted = says(words, "money", "currency"), says(words, "quantity")
    if key.kind.name in ("flow", "quantity"):
        return bool(money and not counted)
    return bool("money" in key.kind.name and counted and not money)


def in_english(text: str) -> str:
    """The text with its periods translated or spelt out."""
    return re.sub(r"[^\W\d_]+", lambda word: period_in_english(word[0]), text)


def _spaced(header: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).lower()


def _period_suits(word: str, kind: str, per: bool) -> bool:
    if kind in ("duration", "terms"):
        return not per and word not in ADVERBS
    # "Demand (days)" is days of cover, not a flow.
    is_rate = per or word in ADVERBS or word in _PERIOD_NAMES.values()
    return is_rate and kind in TIMED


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
