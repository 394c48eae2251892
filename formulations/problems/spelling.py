"""The keys of every model, which of them a name means, and the unit that the name carries.

Models are plug-ins: importing one registers it. The shipped ones, and those that installed packages offer
through the entry point, are imported when a name is first looked up.

A resemblance is only ever suggested: "Price" or "Terms" could be either side's.
"""

import difflib
import re
import threading
import tomllib
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, lru_cache
from importlib import import_module
from itertools import accumulate, filterfalse, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from formulations.errors import InputError
from formulations.problems.general import GENERAL
from formulations.problems.keys import Key, Schema
from formulations.problems.units import PERIODS, bare_number, per, split_rate

ENTRY_POINT = "tradecredit.models"
_SHIPPED = "formulations.models.shipped"
LONGEST_NAME = 200
# A phrase of this many letters is found inside a compound too, as in Lieferantenzahlungsbedingung.
_DISTINCTIVE = 9
_GREEK = re.compile(r"alpha|beta|gamma|delta|epsilon|z?eta|theta|iota|kappa|lambda|sigma|omega")
_SIGNS = {"%": " percent ", "#": " number ", "/": " per ", **dict.fromkeys("$€£¥₹", " money ")}
_SPELT_OUT = str.maketrans(_SIGNS | {"ä": "ae", "ö": "oe", "ü": "ue"})

# What a name must not say, besides the key's own words, if it is to give a key of each kind.
_CLASHES = {
    "quantity": ("money", "percent", "time"),
    "flow": ("money", "percent"),
    "money": ("quantity", "percent", "time"),
    "yearly money": ("quantity", "percent"),
    "duration": ("money", "quantity", "percent"),
    "rate": ("quantity", "amount"),
    "share": ("quantity", "amount"),
}


class Schemas(Mapping[str, Schema]):
    """The schemas by their model's name. Looking one up loads the models that are not loaded yet."""

    def __init__(self) -> None:
        self._known = {GENERAL.name: GENERAL}
        self._lock, self._installed_loaded = threading.RLock(), False
        self.on_change: list[Callable[[], None]] = []
        """Clears what others have cached about the models."""
        self.broken: list[str] = []
        """Why an installed package's models could not be loaded."""

    def put(self, schema: Schema) -> None:
        """Add a schema, or replace the one of its name."""
        self._known[schema.name] = schema
        for clear in self.on_change:
            clear()

    def drop(self, name: str) -> None:
        """Remove a schema, if it is there."""
        self._known.pop(name, None)

    def load_shipped(self) -> None:
        """Register the models that come with the package."""
        import_module(_SHIPPED)

    def __getitem__(self, name: str) -> Schema:
        if name not in self._known:
            self.load_shipped()
        if name not in self._known:
            self._load_installed()
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        self.load_shipped()
        self._load_installed()
        return iter(list(self._known))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _load_installed(self) -> None:
        with self._lock:
            if self._installed_loaded:
                return
            self._installed_loaded = True
            from importlib.metadata import entry_points

            for entry in entry_points(group=ENTRY_POINT):
                try:
                    loaded = entry.load()
                    if callable(loaded):
                        loaded()
                except Exception as error:
                    # One package's fault must not cost anyone the other models.
                    self.broken.append(f"The models in {entry.value} could not be loaded: {error}")
                    warnings.warn(self.broken[-1], stacklevel=1)


SCHEMAS = Schemas()


class Resemblance(NamedTuple):
    """What a name that is no key may mean."""

    keys: tuple[str, ...] = ()
    """The keys that the name may mean, likeliest first."""
    other: str = ""
    """The entry of the vocabulary, where the name means something that is no key."""


@cache
def vocabulary() -> dict[str, Any]:
    """What people and ERP systems call things, as vocabulary.toml has it."""
    return tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text(encoding="utf-8"))


def is_symbol(name: str) -> bool:
    """In a symbol such as Ic or theta, case matters. In words such as carbon_price it does not."""
    return not re.search(r"[^\W\d_]{4}", _GREEK.sub("", name.lower()))


def squashed(text: object) -> str:
    """The text without case, spacing or punctuation."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", str(text)).casefold())


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """Lower-case words without accents, however the name joins them."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name[:LONGEST_NAME])
    text = unicodedata.normalize("NFKC", text).casefold().translate(_SPELT_OUT)
    text = "".join(filterfalse(unicodedata.combining, unicodedata.normalize("NFKD", text)))
    return tuple(re.findall(r"[^\W\d_]+|\d+", text))


@cache
def phrases(*path: str) -> tuple[str, ...]:
    """An entry of the vocabulary, with the words of each phrase run together."""
    entry: Any = vocabulary()
    for step in path:
        entry = entry.get(step, {})
    return tuple("".join(words_of(phrase)) for phrase in entry.split(",")) if entry else ()


@cache
def _signs(*what: str) -> tuple[frozenset[str], tuple[str, ...]]:
    what += ("amount",) if "money" in what else ()
    words = frozenset(word for one in what for word in phrases("signs", one))
    return words, tuple(ending for one in what for ending in phrases("endings", one))


def says(words: Iterable[str], *what: str) -> str:
    """The first word that speaks of money, a quantity, or another of the vocabulary's signs."""
    signs, endings = _signs(*what)
    return next((word for word in words if word in signs or word.endswith(endings)), "")


def is_label(name: str) -> bool:
    """Whether a column of this name holds codes or names, even where they look like numbers."""
    return bool(says(words_of(name), "label")) or any(has_role(name, role) for role in vocabulary()["roles"])


def has_role(name: str, role: str) -> bool:
    """Whether the name is that of a column of items or of suppliers, as in "Vendor No."."""
    words = words_of(name)
    bare = [word for word in words if word not in phrases("signs", "identifier")]
    return any("".join(spelt) in phrases("roles", role) for spelt in (words, bare))


def period_in_english(word: str) -> str:
    """The word "weekly" for wkly or Wochenbedarf, and "days" for Tage. Other words stay as they are."""
    plain = "".join(words_of(word)) if word.isalpha() else ""
    for english in vocabulary()["periods"]:
        if plain in phrases("periods", english):
            return english
    for english in vocabulary()["compounds"]:
        for start in phrases("compounds", english):
            if plain.startswith(start) and plain.removeprefix(start).startswith(phrases("signs", "timed")):
                return english
    return word


def resemblance(name: str, keys: Mapping[str, Key]) -> Resemblance:
    """The keys that a name may mean. Its longest phrase decides, so "Sales price" is not about sales."""
    words = words_of(name)
    found = list(_matches(words, keys))
    longest = max((length for length, _, _ in found), default=0)
    best = [(meaning, rest) for length, meaning, rest in found if length == longest]
    if other := next((meaning for meaning, _ in best if meaning not in keys), ""):
        return Resemblance(other=other)
    if not best:
        return Resemblance(tuple(_misspelt(words, keys)))
    fitting = [meaning for meaning, rest in best if not _clashes(rest, keys[meaning])]
    entry = vocabulary()["keys"].get(best[0][0], {})
    if not fitting and says(words, "money", "currency"):
        meant = entry.get("in_money", "")
        return Resemblance((meant,)) if meant in keys else Resemblance(other=meant)
    if fitting and says(words, "customer") and entry.get("for_customers") in keys:
        return Resemblance((entry["for_customers"],))
    return Resemblance(tuple(dict.fromkeys(fitting)))


def may_mean(name: str, key: str, keys: Mapping[str, Key]) -> bool:
    """Whether a name may be meant for a key. One shared word is not enough."""
    if is_symbol(key):
        return len(name) <= len(key) + 2
    found, own = resemblance(name, keys), words_of(key)
    if found.keys or found.other:
        return key in found.keys
    return all(_is_near(word, own) for word in words_of(name))


def _matches(words: tuple[str, ...], keys: Mapping[str, Key]) -> Iterator[tuple[int, str, list[str]]]:
    """The length of each phrase that is found, what it means, and the words around it."""
    joined, ends = "".join(words), list(accumulate(map(len, words), initial=0))
    spoken = [name for name in keys if not is_symbol(name)]
    entries = [(name, ("".join(words_of(name)), *phrases("keys", name, "names"))) for name in spoken]
    entries += [(other, phrases("others", other, "names")) for other in vocabulary()["others"]]
    for meaning, known in entries:
        for phrase in known:
            start = joined.find(phrase)
            stop = start + len(phrase)
            if start >= 0 and (len(phrase) >= _DISTINCTIVE or (start in ends and stop in ends)):
                spans = pairwise(sorted({*ends, start, stop}))
                yield len(phrase), meaning, [joined[a:b] for a, b in spans if b <= start or a >= stop]
    core = "".join(word for word in words if not _is_filler(word))
    for name in spoken:
        first, second = ({*words} & {*phrases("keys", name, half)} for half in ("first", "second"))
        if first and second:
            # Weaker than any phrase, since the two words may stand far apart.
            yield 1, name, [word for word in words if word not in first | second]
        if core in phrases("keys", name, "alone"):
            yield len(core), name, [word for word in words if _is_filler(word)]


def _is_filler(word: str) -> bool:
    english = period_in_english(word)
    # A compound such as Wochenbedarf says more than its period.
    timed = (english in PERIODS or english == "per") and word in (english, *phrases("periods", english))
    return timed or word.isdigit() or bool(says([word], "filler", "currency"))


def _clashes(words: list[str], key: Key) -> bool:
    label = ("label",) if key.kind.numeric else ()
    clashes = (*_CLASHES.get(key.kind.name, ()), *label, "date", *["spread"] * (not key.name.endswith("_sd")))
    return bool(says(words, *clashes, *(["currency"] if "money" in clashes else [])))


def _misspelt(words: tuple[str, ...], keys: Mapping[str, Key]) -> list[str]:
    bare = "".join(word for word in words if not _is_filler(word))
    symbols = [name for name in keys if is_symbol(name) and name.lower() in (bare, "".join(words))]
    spoken = {"".join(words_of(name)): name for name in keys if not is_symbol(name)}
    near = [spoken[word] for word in difflib.get_close_matches(bare, spoken, n=1, cutoff=0.82)]
    # All its words must be the key's: "Min order day" is close to min_order only in its letters.
    return symbols or [
        name
        for name in near
        if len(words) == 1 or all(_is_filler(word) or _is_near(word, words_of(name)) for word in words)
    ]


def _is_near(word: str, others: tuple[str, ...]) -> bool:
    whole = "".join(others)
    alike = [other for other in (*others, whole) if other[:1] == word[:1]]
    return word in whole or bool(difflib.get_close_matches(word, alike, n=1, cutoff=0.7))


_SUFFIX = re.compile(r"(.+?)(?:_(days|weeks|months|years)|[ _]*(%)|[ _]*\( *([^()]+?) *\))", re.IGNORECASE)


def model_name(model: object) -> str:
    """A model's name as it is registered, however it was typed."""
    return re.sub(r"[\s_]+", "-", str(model).strip().lower())


def schema_of(model: object) -> Schema:
    """The keys of the named model, or of the general one for None."""
    if model is None:
        return GENERAL
    name = model_name(model)
    if name not in SCHEMAS:
        unknown = (
            f"model = {shown(model)}: unknown model{suggestion(name, SCHEMAS)}; use one of "
            f"{', '.join(SCHEMAS)}. Add a model of your own with --models FILE.py, or register_model"
        )
        raise InputError(". ".join([unknown, *SCHEMAS.broken]))
    return SCHEMAS[name]


@lru_cache(maxsize=4096)
def find_key(model: str, name: str) -> tuple[Key, str] | None:
    """The key that `name` spells, and the unit that the name carries, such as "days", "%" or "per week"."""
    keys = SCHEMAS[model].keys
    if name in keys:
        return keys[name], ""
    match = _SUFFIX.fullmatch(name) if len(name) < 200 else None
    if match and match[1] in keys:
        unit = (match[2] or match[3] or match[4]).lower()
        if unit in PERIODS or re.fullmatch(r"%|%? ?(?:per |/ ?)[a-z]+", unit):
            return keys[match[1]], unit
    return None


SCHEMAS.on_change.append(find_key.cache_clear)


def check_known(names: Iterable[str]) -> None:
    """Refuse a name that is a key of no model."""
    for name in map(str, names):
        if name not in ("model", "name") and not any(find_key(model, name) for model in SCHEMAS):
            known = [key for schema in SCHEMAS.values() for key in schema.keys]
            raise InputError(f"{name}: unknown key{suggestion(name, known)}; `tradecredit models` lists them")


def with_unit(value: object, unit: str) -> object:
    """The value with its key's unit, if any, behind it. The key supplies what the value leaves unsaid."""
    if not unit:
        return value
    number = bare_number(value)
    if number is not None:
        return f"{number!r} {unit}"
    text = str(value)
    if rate := split_rate(text):
        percent = "%" * (rate.percent or unit.startswith("%"))
        period = per(rate.period) if rate.period else f" {unit.removeprefix('%').strip()}"
        return f"{rate.digits}{percent}{period}".rstrip()
    # In terms such as "net 4", the numbers would be taken as days.
    words = re.findall(r"[a-z]+", text.lower())
    counts_days = words and re.search(r"\d", text) and PERIODS.keys().isdisjoint(words)
    if counts_days and unit in PERIODS and PERIODS[unit] != PERIODS["day"]:
        raise ValueError(f"the key says {unit}, but the value does not; write the unit in the value")
    return value


def suggestion(name: str, known: Iterable[str]) -> str:
    """' (did you mean x?)' for the nearest known name, if there is one."""
    known = list(known)
    same_letters = [other for other in known if other.lower() == name.lower()]
    # A key is offered only if it is of the same kind: holding_rate is no answer to scrap_rate.
    keys = {key.name: key for schema in SCHEMAS.values() for key in schema.declared if key.name in known}
    nearest = same_letters or list(resemblance(name, keys).keys if keys else ())
    close = difflib.get_close_matches(name[:100].lower(), known, n=5, cutoff=0.5)
    nearest += [other for other in close if not keys or may_mean(name, other, keys)]
    return f" (did you mean {nearest[0]}?)" if nearest else ""


def shown(value: object) -> str:
    """A value for a message, cut short if it is long."""
    if isinstance(value, int) and abs(value) > 10**60:
        return "a number of over 60 digits"
    if isinstance(value, list | tuple | dict) and len(value) > 20:
        return f"a list of {len(value)} values"
    text = repr(value) if isinstance(value, str) else one_line(str(value))
    return text if len(text) <= 80 else text[:77] + "..."


def one_line(text: str) -> str:
    """The user's text without the control characters that would garble a terminal."""
    return re.sub(r"(?:\x1b\[[0-9;]*m|[\x00-\x1f\x7f-\x9f])+", " ", text).strip()
