"""A text as tokens that belong to no language. The words are in `languages/`; en.toml has their format."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from formulations.problems.terms.offers import EXAMPLES

_FOLDER = Path(__file__).with_name("languages")
_UMLAUTS_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_PLAIN_SIGNS = str.maketrans("−‐‑–—’´`ºª", "-----'''°°")
_CHOICE = re.compile(r"\{([^{}]*)\}")


@dataclass
class Phrase:
    """A node in the tree of phrases, which branches word by word."""

    kinds: tuple[str, ...] = ()
    number: float = 0.0
    longer: dict[str, "Phrase"] = field(default_factory=dict)


@dataclass(frozen=True)
class Language:
    """The phrases, numbers and set wordings of one language."""

    phrases: Phrase
    glue: frozenset[str]
    """Articles and the like, which may stand inside any phrase."""
    ordinal_endings: frozenset[str]
    wordings: dict[str, str]
    formula_letters: dict[str, str]
    counts_whole_months: bool
    """Whether 30 days to a month's end stand for a month."""


def plain(text: str) -> str:
    """Lower case, without accents or characters of no width, and with one kind of dash."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFD", text.translate(_PLAIN_SIGNS).casefold())
    # Only full-width forms are folded: a superscript or a fraction must not join the digits before it.
    return "".join(
        unicodedata.normalize("NFKC", letter) if "！" <= letter <= "～" else letter
        for letter in letters
        if unicodedata.category(letter) not in ("Mn", "Cf")
    )


def wording_key(text: str) -> str:
    """Return the form under which a whole wording is looked up."""
    return " ".join(plain(text).replace("_", " ").split()).rstrip(".")


@cache
def other_languages() -> tuple[Language, ...]:
    """Load every language but English."""
    return tuple(language(file.stem) for file in sorted(_FOLDER.glob("*.toml")) if file.stem != "en")


@cache
def language(code: str) -> Language:
    """Load a language. Each includes English, as "net" and "EOM" turn up in all of them."""
    root, own = Phrase(), _file(code)
    for words, kinds, number in _phrases("en") + (_phrases(code) if code != "en" else ()):
        phrase = root
        for word in words:
            phrase = phrase.longer.get(word) or phrase.longer.setdefault(word, Phrase())
        phrase.kinds, phrase.number = kinds, number
    return Language(
        root,
        frozenset(word for word, phrase in root.longer.items() if phrase.kinds in (("the",), ("of",))),
        frozenset(own["ordinal_endings"]),
        {wording_key(text): meaning for text, meaning in own.get("wordings", {}).items()},
        own["formula_letters"],
        own.get("counts_whole_months", False),
    )


@cache
def _file(code: str) -> dict[str, Any]:
    return tomllib.loads((_FOLDER / f"{code}.toml").read_text(encoding="utf-8"))


@cache
def _phrases(code: str) -> tuple[tuple[list[str], tuple[str, ...], float], ...]:
    """The words of each phrase, with its tokens and its number."""
    data = _file(code)
    entries = [(one, kinds.split(), 0.0) for kinds, patterns in data["words"].items() for one in patterns]
    for section, kind in (("numbers", "number word"), ("ordinals", "ordinal")):
        entries += [(pattern, [kind], float(number)) for number, pattern in data[section].items()]
    return tuple(
        (re.findall(r"[a-z]+|/", plain(spelling)), tuple(kinds), number)
        for pattern, kinds, number in entries
        for written in _expanded(pattern)
        for spelling in {written, written.replace(".", ""), written.translate(_UMLAUTS_SPELT_OUT)}
    )


def _expanded(pattern: str) -> Iterator[str]:
    if choice := _CHOICE.search(pattern):
        for option in choice[1].split("|"):
            yield from _expanded(pattern[: choice.start()] + option + pattern[choice.end() :])
    else:
        yield from pattern.split("|")


UNITS = ("day", "week", "month", "quarter", "year")
MONTH_ENDS = ("eom", "month_end", "to_month_end", "next_month_end")

# These make no token. The grammar sees them only as what stands before the next one.
_LINKS = {"filler", "method", "the", "of", "on", "within", "due", "moved"}
_LINKS |= {"or", "and", "comma", "plus", "dash", "minus"}
_SIGNS = {"%": "percent", "/": "slash", "+": "plus", "&": "and", **dict.fromkeys(",;|\n", "comma")}
_SIGNS |= dict.fromkeys(':()[]"*!=.', "filler")
# Full stops, apostrophes and a hyphen between letters only join words.
_ATOM = re.compile(
    r"([0-9]+\.[0-9]+|(?<![a-z0-9])\.[0-9]+|[0-9]+)|([a-z]+|(?<![a-z])-|-(?![a-z])|\n|(?<=[0-9])\.(?=\s)|[^-\s._'])"
)
_PLURAL = re.compile(r"(?<=[a-z])\((?:s|e|n|en|es|i)\)")


class UnknownWord(ValueError):
    """A word that a language lacks, with the count of words that it knew before that."""

    def __init__(self, word: str, known: int) -> None:
        super().__init__(word)
        self.word, self.known = word, known


@dataclass(slots=True)
class Token:
    """A word, number or sign by its meaning, with the punctuation that links it to the one before."""

    kind: str
    links: frozenset[str] = frozenset()
    """The kinds of the small words and signs between the last token and this one."""
    number: float = 0.0
    digits: str = ""


def tokens_of(text: str, language: Language) -> list[Token]:
    """Cut a text, as `plain` gives it, into tokens. Raises UnknownWord."""
    text = _PLURAL.sub("", text) if "(" in text else text
    atoms = list(_ATOM.finditer(text))
    words = [atom[0] for atom in atoms]
    tokens: list[Token] = []
    links: set[str] = set()
    at, unknown, spelt_out, touches = 0, [], False, False
    while at < len(atoms):
        atom, word, number, digits = atoms[at], words[at], 0.0, ""
        at += 1
        kinds: tuple[str, ...]
        if atom[1]:
            adjoins = at < len(atoms) and atoms[at].start() == atom.end()
            ending = adjoins and words[at] in language.ordinal_endings
            kinds, number, digits = ("ordinal" if ending else "number",), float(word), word
            at += ending
        elif word in _SIGNS:
            kinds = (_SIGNS[word],)
        elif word == "-":
            before, after = text[atom.start() - 1 : atom.start()], text[atom.end() : atom.end() + 2]
            is_free = not (before.isalnum() or before == "%")
            is_sign = is_free and after.lstrip(".")[:1].isdigit()
            kinds = ("minus" if is_sign else "dash",)
            touches |= is_free and not is_sign and bool(after[:1].strip())
        elif found := _longest_phrase(words, at - 1, language):
            phrase, at = found
            kinds, number = phrase.kinds, phrase.number
            spelt_out |= kinds == ("number word",)
        else:
            unknown.append(word)
            continue
        for kind in kinds:
            if kind in _LINKS:
                links.add(kind)
            else:
                # Small words between a sign and its number, as in "net -(30)", do not take the sign away.
                if touches and kind.startswith("number") and links.isdisjoint(("within", "due")):
                    links.add("minus")
                tokens.append(Token(kind, frozenset(links), number, digits))
                links, touches = set(), False
    if unknown:
        raise UnknownWord(unknown[0], len(words) - len(unknown))
    tokens.append(Token("end", frozenset(links)))
    return _with_numbers_for_words(tokens) if spelt_out else tokens


def _longest_phrase(words: list[str], start: int, language: Language) -> tuple[Phrase, int] | None:
    phrase, found = language.phrases, None
    for at in range(start, len(words)):
        if longer := phrase.longer.get(words[at]):
            phrase = longer
            found = (phrase, at + 1) if phrase.kinds else found
        elif at == start or not phrase.longer or words[at] not in language.glue:
            break
    return found


def _with_numbers_for_words(tokens: list[Token]) -> list[Token]:
    """A number in words needs a unit, or its digits beside it as in "thirty (30) days"."""
    kept: list[Token] = []
    for token, following in pairwise(tokens):
        repeated = any(one.kind == "number" and one.number == token.number for one in (*kept[-1:], following))
        if token.kind != "number word":
            kept.append(token)
        elif not repeated and following.kind in (*UNITS, "percent", "working"):
            kept.append(Token("number", token.links, token.number))
        elif repeated or (token.number == 1 and following.kind != "end"):
            # The word for 1 is also an article, as in "un escompte".
            following.links |= token.links
        else:
            raise ValueError(f"has a number in words without its unit; {EXAMPLES}")
    return [*kept, tokens[-1]]
