"""The gist of a header or a cell: its words in English, whatever their language and order."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import TypeVar

from formulations.problems.spelling import phrases, vocabulary, words_of

Gist = frozenset[str]
Meaning = TypeVar("Meaning")

_SHORTEST_STEM = 3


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
