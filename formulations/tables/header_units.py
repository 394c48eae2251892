"""The unit in a header, such as "(% per month)" or "[EUR/kg]", and whether it suits the key."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from formulations.problems.keys import Key
from formulations.problems.spelling import period_in_english, phrases, says, shown, words_of
from formulations.problems.units import ADVERBS, CURRENCY, PERIODS

_SAME_CURRENCY = {"EUR": "€", "EURO": "€", "EUROS": "€", "GBP": "£", "INR": "₹", "JPY": "¥"} | dict.fromkeys(
    ("USD", "US$", "DOLLAR", "DOLLARS"), "$"
)
_PERIOD_NAMES = {PERIODS[name]: name for name in ("day", "week", "month", "quarter", "year")}
_COUNTS = {"unit", "pc", "piece", "each", "ea", "item", "qty"}
_MEASURES = {"kg", "g", "t", "ton", "tonne", "lb", "l", "litre", "liter", "gal", "case", "box", "pallet"}
_AMOUNTS = ("money", "yearly money", "quantity", "flow", "price breaks")
_SCALE = r"(?:/|\bper|\bx) ?\d+|\b1?000s?\b|\b(?:cents?|pence|hundreds?|thousands?|millions?|dozens?|k)\b"
_ODD_PERIOD = (
    rf"\d+ ?-?(?:m|{'|'.join(PERIODS)})\b|\b(?:bi|semi|half)[- ]?(?:week|month|annual|year)\w*|"
    r"\b(?:fortnight\w*|[ymq]td|working|business|hour\w*|shift)\b"
)
_NEUTRAL = {
    "rate": {"rate", "fraction", "decimal", "share", "of", "cost", "price", "value"},
    "share": {"fraction", "decimal", "share", "ratio"},
}

_EXPECTED = {
    "duration": "days, weeks, months or years",
    "terms": "days",
    "rate": "% or % per month",
    "share": "%",
    "flow": "units per year or per week",
    "yearly money": "a currency per unit and year",
    "money": "a currency",
    "quantity": "units",
}


@dataclass(frozen=True)
class Unit:
    """What a header says of the unit of its column."""

    percent: bool = False
    period: str = ""
    """What a duration is counted in, or what a flow or a rate is per."""
    currency: str = ""
    measure: str = ""
    """What the goods are counted in: "unit", "kg", "case"."""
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
    return _SAME_CURRENCY.get(sign.upper(), sign.upper())


def read_unit(text: str, key: Key) -> Unit | None:
    """The unit that a text states. None where a word is not understood or does not suit the key."""
    kind = key.kind.name
    signs = re.compile(rf"(?<![a-z])(?:{CURRENCY})(?![a-z])", re.IGNORECASE)
    currencies = {currency_of(sign) for sign in signs.findall(text)}
    text = re.sub(r"\bp\.? ?a\b\.?", "per year", _spaced(signs.sub(" ", text)))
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
        elif word in _NEUTRAL.get(kind, ()) or word in ("in", "and"):
            continue
        elif key.name in ("order_cost", "freight", "A", "A0", "c1"):
            if word not in ("purchase", "order", "setup", "po", "delivery"):
                return None
        elif single in _COUNTS | _MEASURES and kind in _AMOUNTS:
            if per and kind in ("quantity", "flow"):
                return None
            measures.add("unit" if single in _COUNTS else single)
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
    if key.kind.name in ("flow", "rate", "yearly money"):
        spaced = re.sub(r"\b(?:12 ?m(?:onths?|ths?)?|52 ?w(?:eeks?|ks?)?|365 ?d(?:ays?)?)\b", "year", spaced)
        others = [
            word
            for word, period in PERIODS.items()
            if len(word) > 1 and period != PERIODS[read.period or "year"]
        ]
        doubts += [_ODD_PERIOD, rf"\b(?:{'|'.join(others)})\b"]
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


def why_unclear(header: str, key: Key, stated: str) -> str:
    """Why what a header states is no unit of its key, and what to do."""
    column, unread = f"column {shown(header)}", f'leave it unread with --map "{header}="'
    if key.name == "holding_cost" and "%" in stated:
        return (
            f"{column}: holding_cost is an amount of money; for a percentage add --map "
            f'"{header}=holding_rate"'
        )
    if key.kind.name in ("flow", "quantity") and other_kind(stated, key):
        hint = ". A supplier's minimum in money is min_order_value" if key.name == "min_order" else ""
        return f"{column} is money, but {key.name} counts units. Divide it by the price; or {unread}{hint}"
    return (
        f"{column}: {shown(stated)} is not a unit of {key.name}, which takes "
        f"{_EXPECTED.get(key.kind.name, 'no unit')}. Convert the column; or read its numbers as they are "
        f'with --map "{header}={key.name}"; or {unread}'
    )


def doubts_about(header: str, key: Key, unit: Unit, is_stated: bool) -> Iterator[str]:
    """What the header of a mapped column says against its reading. `is_stated` if the map gives the unit."""
    said = f"Column {shown(header)} is read as {key.name}"
    if other_kind(header, key) and "money" in key.kind.name:
        yield f"{said}, which is money, but it looks like a number of units. Check the mapping."
    elif other_kind(header, key):
        yield f"{said}, which counts units, but it looks like money. If it is, divide it by the price."
    if is_stated:
        return
    is_timed, period = key.kind.name in ("flow", "rate", "yearly money"), unit.period or "year"
    if doubt := overlooked_unit(header, key, unit):
        meant = read_unit(f"per {doubt}", key) if is_timed else None
        suffix = replace(unit, period=meant.period).suffix(key) if meant else ""
        fix = f', or add --map "{header}={key.name} ({suffix})"' if suffix else ""
        read = f"per {period}" if is_timed else "at face value"
        yield f"{said} {read}, though it says {shown(doubt)}. If that matters, convert it{fix}."
    elif is_timed and period != "year" and unit != unit_hinted(header, key, translated=False):
        yield (
            f"{said} (per {period}), as its name suggests. If that is wrong, convert it, or name its "
            f'period, as in --map "{header}={key.name} (per year)".'
        )


def _spaced(header: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).lower()


def _period_suits(word: str, kind: str, per: bool) -> bool:
    if kind in ("duration", "terms"):
        return not per and word not in ADVERBS
    # "Demand (days)" is days of cover, not a flow.
    return kind in ("flow", "rate", "yearly money") and (
        per or word in ADVERBS or word in _PERIOD_NAMES.values()
    )
