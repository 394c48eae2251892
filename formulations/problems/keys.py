"""How a key is declared and read. One declaration feeds validation, `tradecredit models` and the manual."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import Any

from formulations.problems import units
from formulations.problems.terms import Terms, read_terms
from formulations.problems.units import LARGEST_NUMBER, LONGEST_TEXT, read_number

SHORTEST_CYCLE = 1e-4
LONGEST_DURATION = 100.0
# Only an order that cannot be smaller makes a cycle longer than LONGEST_DURATION.
LONGEST_CYCLE = 10_000.0
FASTEST_RATE = 1000.0
# Integrals are evaluated to full accuracy while a rate times the cycle stays below this.
LARGEST_EXPONENT = 2000.0

Values = Mapping[str, Any]
Fault = tuple[tuple[str, ...], str]
"""The keys at fault, and the fix."""
MOST_PRICE_BREAKS = 50
MOST_CREDIT_BREAKS = 10

PriceBreaks = tuple[tuple[float, float], ...]
CreditBreaks = tuple[tuple[float, Terms], ...]

_PAIR = re.compile(rf"\s*({units.NUMBER})\s*\+?\s*[:=@]\s*[$€£]?\s*({units.NUMBER})\s*")
_TOO_MANY = f"is past the limit of {MOST_PRICE_BREAKS} price breaks"
_EXPECTED = "expected quantities and unit costs such as '400: 0.72, 800: 0.68', with no thousands separator"


@dataclass(frozen=True)
class Kind:
    """A kind of value: its unit, how it is read, and how it is written so that it reads back equal."""

    name: str
    unit: str
    read: Callable[[object], Any]
    write: Callable[[Any], Any] = lambda value: value
    numeric: bool = True
    largest: float = math.inf
    plain_below: float = 1.0
    """A positive float below this needs no reading, which saves a long table much of its time."""


def duration(doubtful: Callable[[float], bool]) -> Kind:
    """The kind of a span that is often meant in days. A `doubtful` number of years needs its unit."""

    def read(value: object) -> float:
        if (number := units.bare_number(value)) is not None and doubtful(number):
            raise ValueError(
                f"{number:g} means {number:g} years; write '{number:g} days' or '{number:g} years'"
            )
        return units.read_duration(value)

    def write(years: float) -> float | str:
        return f"{years!r} years" if doubtful(years) else years

    return Kind("duration", "years", read, write, largest=LONGEST_DURATION)


def _as_percentage(read: Callable[[object], float], refused: Callable[[float], bool]) -> Callable[..., float]:
    def guarded(value: object) -> float:
        found = read(value)
        # A period does not say whether 12 is 12%, so "12 per year" is as doubtful as 12.
        number, per = units.without_percent(value) or (0.0, "")
        if refused(number):
            fix = f"write {number:g}%{per} or {number / 100:g}{per}"
            raise ValueError(f"{number:g} means {number * 100:g}%{per}; {fix}")
        return found

    return guarded


def _read_yearly_money(value: object) -> float:
    if isinstance(value, str) and "%" in value:
        raise ValueError("expected money per unit and year, not a percentage (holding_rate takes one)")
    return units.read_flow(value)


def _read_flag(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "1", "1.0", "false", "no", "0", "0.0"):
        raise ValueError("expected true or false")
    return word in ("true", "yes", "1", "1.0")


def choice(*words: str) -> Kind:
    """The kind of a key that takes one of these words."""

    def read(value: object) -> str:
        word = re.sub(r"[\s_-]+", "_", str(value).strip().lower())
        if word not in words:
            raise ValueError(f"expected one of {', '.join(words)}")
        return word

    return Kind("choice", " or ".join(words), read, numeric=False)


def _write_rate(rate: float) -> float | str:
    return rate if rate < 1 else units.as_percent(rate)


NUMBER = Kind("number", "", units.read_number)
MONEY = Kind("money", "money", units.read_number, plain_below=LARGEST_NUMBER)
YEARLY_MONEY = Kind("yearly money", "money per unit-year", _read_yearly_money, plain_below=LARGEST_NUMBER)
QUANTITY = Kind("quantity", "units", units.read_number, plain_below=LARGEST_NUMBER)
FLOW = Kind("flow", "units a year", units.read_flow, plain_below=LARGEST_NUMBER)
SPREAD = Kind("flow", "units, over a year", units.read_spread, plain_below=LARGEST_NUMBER)
YEARS = Kind("duration", "years", units.read_duration, largest=LONGEST_DURATION)
DURATION = duration(lambda years: years >= 1)
# The papers give all times in years, but no credit period or phase of demand in them comes near this.
PAPER_TIME = duration(lambda years: years > 5)
INTEREST = Kind(
    "rate", "a year", _as_percentage(units.read_rate, lambda x: x >= 1), _write_rate, largest=FASTEST_RATE
)
DECAY = Kind("rate", "a year", units.read_rate, _write_rate, largest=FASTEST_RATE)
SHARE = Kind("share", "share", _as_percentage(units.read_share, lambda x: x > 1), largest=1.0)
FLAG = Kind("flag", "true or false", _read_flag, numeric=False)
TERMS = Kind("terms", "payment terms", read_terms, lambda terms: terms.text, numeric=False)


@dataclass(frozen=True)
class Key:
    """One input of a model: its kind, its meaning, its default and its range."""

    name: str
    kind: Kind
    meaning: str
    required: bool = False
    default: Any = None
    absent: str = ""
    """What it means to leave the key out, where the default does not say."""
    least: float = 0.0
    above: float = -math.inf
    most: float = math.inf
    effect: str = "halves the stock"
    """What a rate of decay does, for the warning about a large one."""

    def read(self, value: object) -> Any:
        """The value in years or per year. Raises ValueError with the fix."""
        low, high = self._plain
        if type(value) is float and low < value < high:
            return value
        kind = self.kind
        read = kind.read(value)
        if kind.numeric and not (self.least <= read <= kind.largest and self.above < read <= self.most):
            raise ValueError(f"must be {self.range}")
        return read

    @cached_property
    def _plain(self) -> tuple[float, float]:
        """Between these, a float is valid as it stands, as most cells of a long table are."""
        high = min(self.most, self.kind.largest, self.kind.plain_below)
        return max(self.least, self.above, 0.0), high if self.kind.numeric else 0.0

    @property
    def range(self) -> str:
        """The allowed values, in words."""
        if not self.kind.numeric:
            return ""
        limits = []
        if self.above >= self.least and self.above > -math.inf:
            limits.append(f"above {self.above:g}")
        elif self.least > -math.inf:
            limits.append(f"{self.least:g} or more")
        if (most := min(self.most, self.kind.largest)) < math.inf:
            unit = "" if self.kind is SHARE else f" {self.kind.unit}"
            limits.append(f"at most {most:g}{unit}".rstrip())
        return " and ".join(limits) or "any number"

    @property
    def when_absent(self) -> str:
        """What holds if the key is left out, in words."""
        if self.required or self.absent:
            return self.absent or "required"
        return f"{self.default:g}" if isinstance(self.default, float) else str(self.kind.write(self.default))


MAX_CYCLE = Key("max_cycle", YEARS, "longest cycle", default=5.0, least=SHORTEST_CYCLE)


class Assumed(float):
    """A default that can be told from the same number given by the user."""


UNSTATED = Assumed(0.0)
"""The default of a key whose absence, unlike a stated 0, is sometimes refused."""


class Caution(str):
    """A warning in a sentence. `kind` is the same for all warnings of one cause."""

    kind: str


# Many rows of a table have the same warning, and share it.
@lru_cache(maxsize=1024)
def caution(kind: str, sentence: str) -> Caution:
    """A warning of this kind."""
    made = Caution(sentence)
    made.kind = kind
    return made


@dataclass(frozen=True, eq=False)
class Schema:
    """The keys of one model and the rules between them.

    `faults` and `cautions` see the values with defaults filled in.
    """

    name: str
    summary: str
    declared: tuple[Key, ...]
    faults: Callable[[Values], Iterable[Fault]] = lambda values: ()
    cautions: Callable[[Values], Iterable[Caution]] = lambda values: ()
    needs: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Keys that mean nothing without one of some other keys."""
    conflicts: tuple[tuple[str, str], ...] = ()
    one_of: tuple[str, ...] = ()
    objective: Callable[[Values], str] = lambda values: "cost"
    """What is optimised: "cost", "variable_cost" or "profit"."""
    gives_way: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Keys whose default for a table does not apply to a row that has one of some other keys."""

    @cached_property
    def keys(self) -> dict[str, Key]:
        """The keys by name."""
        return {key.name: key for key in self.declared}

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """Each key's default, or None."""
        return {key.name: key.default for key in self.declared}

    @cached_property
    def required(self) -> tuple[str, ...]:
        """The keys that every problem must give."""
        return tuple(key.name for key in self.declared if key.required)


def read_price_breaks(value: object) -> PriceBreaks:
    """Pairs of a quantity and a unit cost, from text, a mapping or a list. Raises ValueError."""
    if not (pairs := _pairs(value)):
        raise ValueError(_EXPECTED)
    if len(pairs) > MOST_PRICE_BREAKS:
        raise ValueError(_TOO_MANY)
    breaks = sorted([(read_number(quantity), read_number(cost)) for quantity, cost in pairs])
    if any(quantity <= 0 or cost <= 0 for quantity, cost in breaks):
        raise ValueError("needs quantities and costs above 0; unit_cost is the price below the first break")
    if any(lower[0] == upper[0] for lower, upper in pairwise(breaks)):
        raise ValueError("gives one quantity twice; keep one cost for it")
    return tuple(breaks)


def write_price_breaks(breaks: PriceBreaks) -> str:
    """Price breaks as text that reads back equal."""
    return ", ".join(f"{repr(quantity).removesuffix('.0')}: {cost!r}" for quantity, cost in breaks)


def surcharges(costs: Sequence[Any], starts: Sequence[Any]) -> list[Any]:
    """For each tier of incremental breaks, what the units below it cost beyond the tier's own price."""
    steps = ((costs[tier - 1] - costs[tier]) * starts[tier] for tier in range(1, len(costs)))
    return list(accumulate(steps, initial=0))


def _pairs(value: object) -> Sequence[Any]:
    """The quantities with their costs, still unread. There are none if the value has another form."""
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple) and all(isinstance(p, list | tuple) and len(p) == 2 for p in value):
        return value
    if not isinstance(value, str):
        return []
    if len(value) > LONGEST_TEXT:
        raise ValueError(f"{_TOO_MANY} or {LONGEST_TEXT} characters")
    found = [_PAIR.fullmatch(part) for part in re.split(r"[,;|\n]", value) if part.strip()]
    return [(float(pair[1]), float(pair[2])) for pair in found if pair] if all(found) else []


def read_credit_breaks(value: object) -> CreditBreaks:
    """Pairs of a quantity and the terms from that quantity on, from text or a mapping. Raises ValueError."""
    pairs = list(value.items()) if isinstance(value, Mapping) else []
    if isinstance(value, str) and len(value) <= LONGEST_TEXT:
        before, *parts = re.split(rf"(?:^|[;|\n]|,\s)\s*({units.NUMBER})\s*\+?\s*:", value)
        pairs = [] if before.strip() else list(zip(parts[::2], parts[1::2], strict=True))
    if not 0 < len(pairs) <= MOST_CREDIT_BREAKS:
        raise ValueError(
            f"expected up to {MOST_CREDIT_BREAKS} quantities with their terms, such as "
            "'300: net 45; 600: net 75', with no thousands separator"
        )
    breaks = {read_number(quantity): read_terms(str(terms).strip(" ;\n")) for quantity, terms in pairs}
    if len(breaks) < len(pairs) or min(breaks) <= 0:
        raise ValueError("needs different quantities above 0; supplier_terms hold below the first")
    return tuple(sorted(breaks.items()))


def write_credit_breaks(breaks: CreditBreaks) -> str:
    """Credit breaks as text that reads back equal."""
    return "; ".join(f"{repr(quantity).removesuffix('.0')}: {terms.text}" for quantity, terms in breaks)


BREAKS = Kind("price breaks", "quantity: unit cost", read_price_breaks, write_price_breaks, numeric=False)
CREDIT_BREAKS = Kind(
    "credit breaks", "quantity: terms", read_credit_breaks, write_credit_breaks, numeric=False
)
