"""What the words in a header or a cell say, whatever their language."""

import datetime
import re
from collections import Counter
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Literal, TypeVar

import pandas as pd

from formulations.problems.spelling import phrases, vocabulary, words_of
from formulations.problems.units import CURRENCY
from formulations.tables.names import distinct_names

Gist = frozenset[str]
Meaning = TypeVar("Meaning")

_SHORTEST_STEM = 3
Content = Literal["empty", "zeros", "bits", "flags", "numbers", "dates", "text"]

_SAMPLE = 5000
DATE_TEXT = (
    r"\d{1,4}[-./]\d{1,2}[-./]\d{2,4}|\d{1,2}\.?[ -][^\W\d]{3,9}\.?[ -]\d{2,4}|[^\W\d]{3,9} \d{1,2}, \d{4}"
)
_ASIDE = re.compile(rf"(?:\b(?:on|am|le|el|il|op) )?(?:{DATE_TEXT})|\bfully\b|\bin full\b", re.IGNORECASE)
_FIGURE = re.compile(rf"[-+( ]*(?:{CURRENCY})?[-+ ]*\d[\d .,'’]*(?:{CURRENCY}|%|(?i:CR|DR))?[-) ]*")
# What systems write in place of a date that is not set.
_NO_DATE = re.compile(
    r"\b(?:9999|2099|1753|1899|1900|0001|0000)\b.*[-./]|[-./](?:9999|2099|1753|1899|1900|0001)\b"
)


def inflected(listed: Mapping[str, Meaning]) -> dict[str, Meaning]:
    """Words with their meanings, and also with the endings of other genders and numbers."""
    others = {
        word.removesuffix("o") + ending if ending in ("a", "as", "e", "i") else word + ending: meant
        for word, meant in listed.items()
        for ending in ("e", "s", "es", *(("a", "as", "i") if word.endswith("o") else ("en", "er", "n")))
        if len(word) > _SHORTEST_STEM
    }
    return others | dict(listed)


@cache
def _english() -> dict[str, Gist]:
    entries = vocabulary()["glossary"]
    own = {word: frozenset([word]) for entry in entries for word in entry.split()}
    listed = {word: frozenset(entry.split()) for entry in entries for word in phrases("glossary", entry)}
    return inflected(own | listed)


def _translated(word: str) -> Gist | None:
    """None unless the glossary has the word, or each part of a compound such as Rechnungsnummer."""
    known = _english()
    if word in known:
        return known[word]
    for cut in range(len(word) - 2, _SHORTEST_STEM - 1, -1):
        if (head := known.get(word[:cut])) and (tail := _translated(word[cut:])):
            return head | tail
    return None


@lru_cache(maxsize=16384)
def gist(text: str) -> Gist:
    """The English words of a text. A word that the glossary lacks stands for itself."""
    found = ((word, _translated(word)) for word in words_of(text))
    return frozenset(one for word, english in found for one in ([word] if english is None else english))


def speaks_of(text: str, *path: str) -> bool:
    """Whether a text has one of the words in an entry of the vocabulary, as it stands or in English."""
    return not gist(text).union(words_of(text)).isdisjoint(phrases(*path))


@cache
def _meanings(kind: str) -> dict[str | Gist, str]:
    lists = vocabulary()["labels"][kind]
    pairs = {(gist(phrase), name) for name in lists for phrase in lists[name].split(",")}
    counts = Counter(words for words, _ in pairs)
    by_gist = {words: name for words, name in pairs if words and counts[words] == 1}
    exact = inflected({phrase: name for name in lists for phrase in phrases("labels", kind, name)})
    # The letters of a flag or of a debit are no abbreviated words.
    return dict([*exact.items(), *(() if kind in ("flags", "sides", "units") else by_gist.items())])


@lru_cache(maxsize=4096)
def meaning(text: str, kind: str) -> str:
    """The name of the list, among the vocabulary's labels of some kind, that has a text. "" if none has."""
    known, bare = _meanings(kind), _ASIDE.sub("", text[:200])
    forms = ("".join(words_of(text)), "".join(words_of(bare)), gist(bare) if len(bare) > 3 else "")
    return next((known[form] for form in forms if form in known), "")


def is_age(text: str) -> bool:
    """Whether a header or a heading is a band of an ageing report, such as "31-60" or "Past due"."""
    words = " ".join(word for word in words_of(text) if not word.isdecimal())
    return bool(meaning(words, "ages") or re.fullmatch(r"[<>]? ?\d+ ?(?:[-–] ?\d+|\+)|[<>] ?\d+", text))


def is_set(text: str) -> bool:
    """Whether the cell of a flag or of an optional date is neither empty nor a way of saying no."""
    return bool(text) and meaning(text, "flags") != "no" and not (_is_zero(text) or _NO_DATE.search(text))


def _is_zero(text: str) -> bool:
    return not re.search("[1-9]", text) and bool(_FIGURE.fullmatch(text) or re.match(DATE_TEXT, text))


def content_of(cells: pd.Series) -> Content:
    """What most of a column's filled cells are. Bits are 0 and 1, which may be flags or numbers."""
    sample = cells.iloc[:_SAMPLE].dropna()
    sample = sample if len(sample) or len(cells) <= _SAMPLE else cells.dropna().iloc[:_SAMPLE]
    if len(sample) and isinstance(sample.iloc[0], datetime.date):
        return "dates"
    texts = [text[:60] for text in distinct_names(sample)[1]]
    if not texts:
        return "empty"
    if all(map(_is_zero, texts)):
        return "zeros"
    if all(meaning(text, "flags") for text in texts):
        return "bits" if all(map(str.isdigit, texts)) else "flags"
    if 2 * sum(bool(re.match(DATE_TEXT, text)) for text in texts) > len(texts):
        return "dates"
    return "numbers" if 2 * sum(bool(_FIGURE.fullmatch(text)) for text in texts) > len(texts) else "text"


def units_in(unit: str, base: str) -> float | None:
    """How many of an item's `base` unit one `unit` holds. None if their names do not tell."""
    if not unit or unit.casefold() == base.casefold():
        return 1.0
    if count := re.fullmatch(r"(?:\D+ (?:of|à|a|de|da|van) )?(\d+(?:\.\d+)?)", unit):
        return float(count[1])
    ours, theirs = meaning(base, "units") if base else "piece", meaning(unit, "units")
    sizes = next((one for one in vocabulary()["sizes"].values() if ours in one and theirs in one), None)
    return sizes[theirs] / sizes[ours] if sizes else None


def tax_rate_in(text: str) -> float | None:
    """The rate in a text such as "20% (VAT on Expenses)", "0.2" or "20". None if it names none."""
    if meaning(text, "taxes"):
        return 0.0
    percents = re.findall(r"(\d+(?:[.,]\d+)?) ?%", text)
    if len(percents) != 1 and not re.fullmatch(r"\d+(?:[.,]\d+)?", text):
        return None
    number = float((percents[0] if percents else text).replace(",", "."))
    rate = number / 100 if percents or number >= 1 else number
    return rate if rate < 1 else None
