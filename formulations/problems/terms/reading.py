"""From a value to terms. Every spelling and language is tried, and those that make sense must agree."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, product

from formulations.problems.terms.calendar_rules import (
    EXAMPLES,
    IF_A_CODE,
    LATEST_DAY,
    UNCERTAIN,
    in_whole_months,
)
from formulations.problems.terms.clauses import Clause, splits_of
from formulations.problems.terms.meaning import maybe_a_code, meaning_of
from formulations.problems.terms.offers import Instalment, Offer, Terms
from formulations.problems.terms.shorthand import formula_in, shorthand_in, with_fractions_as_shares
from formulations.problems.terms.tokens import (
    MONTH_ENDS,
    UNITS,
    Language,
    Token,
    UnknownWord,
    language,
    other_languages,
    plain,
    tokens_of,
    wording_key,
)
from formulations.problems.units import DAYS_A_YEAR, LONGEST_TEXT, bare_number

# The commonest terms by far need no grammar.
_COMMON = re.compile(r"(?:(?:([1-5](?:\.[0-9]+)?)/([0-9]+),? )?net ?)?([1-9][0-9]+(?:\.[0-9]+)?)(?: days)?")
_CODE = re.compile(r"[a-z]{0,4}[-_ ]?[0-9]{1,4}[a-z]?|[a-z]{1,4}")
_LETTERED_CODE = re.compile(r"\W*(?:[a-z]{1,2}[-_.]?[0-9]+|[0-9]+[-_.]?[a-z]{1,2})\W*")
_BC_CODE = re.compile(r"[0-9]+[a-z] ?\([0-9]+[a-z]\)")
# A code such as 0001, an accountant's minus sign, or a count of instalments.
_DOUBTFUL = re.compile(r"0\d{2,}|\([\d.]+\)|[\d.]+ ?-|- [\d.]+|pay in \d")
# A sign on a short code or a date formula: -A1, N30-, -CM.
_SIGNED_CODE = re.compile(r"- ?[a-z]{1,2}[-_./ ]?[0-9]+|[a-z]{1,3}[-_./ ]?[0-9]+ ?-|- ?[a-z]{2}")
# SAP lists terms as "0002 - within 14 days ...". Its customers' own codes start with Z.
_LEADING_CODE = re.compile(r"^(?:0[0-9]{3}|z[a-z0-9][0-9]{2}) ?[-:( ](?= ?[a-z0-9])(?!.{0,8}$)")
_DASHED_DISCOUNT = re.compile(r"^(\d(?:\.\d+)?)-(?=\d+\W*n)")
_DECIMAL_COMMA = re.compile(r"(?<![\d/.])(\d\d?),(\d{1,3}(?= ?(?:[%/]|p[aceor]))|(?<=\b\d,)5(?= ?[a-z]))")


def read_terms(value: object) -> Terms:
    """Read payment terms from a text or a number of days. A ValueError says why they cannot be read."""
    if isinstance(value, Terms):
        return value
    if isinstance(value, str):
        if len(value) > LONGEST_TEXT:
            raise ValueError(f"is longer than the limit of {LONGEST_TEXT} characters")
        read = _read(value.strip())
    else:
        try:
            read = _read(repr(bare_number(value)).removesuffix(".0"))
        except ValueError as fault:
            read = str(fault)
        if isinstance(read, str) and EXAMPLES not in read:
            read += f"; {EXAMPLES}"
    if isinstance(read, str):
        raise ValueError(read)
    return read


@lru_cache(maxsize=32_768)
def _read(text: str) -> Terms | str:
    """The terms, or why there are none: a table repeats its bad cells as often as its good ones."""
    try:
        terms = _meaning(plain(text).strip())
    except ValueError as fault:
        return str(fault)
    return Terms(terms.offers, text, terms.doubts)


def _meaning(text: str) -> Terms:
    if match := _COMMON.fullmatch(text):
        percent, early, net = (float(number or 0) for number in match.groups())
        if early < net <= LATEST_DAY:
            discounts = (Offer(percent / 100, (Instalment(1.0, early),)),) if percent else ()
            return Terms((*discounts, Offer(0.0, (Instalment(1.0, net),))))
    if _BC_CODE.fullmatch(text):
        raise ValueError(f"is a code that does not say how large its discount is; {IF_A_CODE}, or {EXAMPLES}")
    if _DOUBTFUL.fullmatch(text):
        raise ValueError(f"{UNCERTAIN}; if it is a code, {IF_A_CODE}" if text.isdigit() else UNCERTAIN)
    if _SIGNED_CODE.fullmatch(text):
        raise ValueError(f"has a minus sign; if it is a code, {IF_A_CODE}, or {EXAMPLES}")
    if re.fullmatch(r"0?\.0*[1-9]\d*", text):
        raise ValueError(f"could be days or years; write '{text} days' or '{text} years'")
    text = _DASHED_DISCOUNT.sub(r"\1/", _LEADING_CODE.sub("", text))
    spellings = list(dict.fromkeys((_DECIMAL_COMMA.sub(r"\1.\2", text), text))) if "," in text else [text]
    faults: list[ValueError] = []
    found = list(_meanings(spellings, [language("en")], faults))
    is_english = not any(isinstance(fault, UnknownWord) for fault in faults)
    # A text that other languages share, such as "30 FM", is not held to the usage of one.
    for whole_months in () if found else (False, True):
        tongues = [one for one in other_languages() if one.counts_whole_months == whole_months]
        found = found or list(_meanings(spellings, tongues, [] if is_english else faults))
    if not found:
        raise ValueError(_best_message(faults, text))
    # "30T" is 30 days in German, and 30 quarters in French.
    found = [one for one in found if one.offers[-1].instalments[-1].day <= DAYS_A_YEAR] or found
    if other := next((one for one in found if one.offers != found[0].offers), None):
        raise ValueError(f"could mean '{found[0]}' or '{other}'; write the one that is meant")
    if re.fullmatch(r"0[0-9]", text):
        return Terms(found[0].offers, doubts=(maybe_a_code(int(text)),))
    return found[0]


def _meanings(spellings: list[str], languages: list[Language], faults: list[ValueError]) -> Iterator[Terms]:
    """All that the text may mean. Why another reading fails is added to `faults`."""
    for tongue, text in product(languages, spellings):
        try:
            splits, doubts = _splits(text, tongue)
        except ValueError as fault:
            faults.append(fault)
            continue
        faults += [] if splits else [ValueError(UNCERTAIN)]
        for split in splits:
            try:
                yield meaning_of(split, doubts)
            except ValueError as fault:
                faults.append(fault)


def _splits(text: str, tongue: Language) -> tuple[list[list[Clause]], tuple[str, ...]]:
    if meant := tongue.wordings.get(wording_key(text)):
        return _splits(plain(meant), language("en"))
    if date := formula_in(text, tongue):
        return [[Clause("net", date)]], ()
    tokens = tokens_of(text, tongue)
    # In "A1" the letter is no article.
    if len(tokens) == 2 and tokens[0].kind == "number" and _LETTERED_CODE.fullmatch(text):
        return [], ()
    doubts = tuple(_doubts_about_signs(tokens))
    short = shorthand_in(tokens)
    splits = [short] if short else splits_of(with_fractions_as_shares(tokens) if "/" in text else tokens)
    if tongue.counts_whole_months:
        for clause in chain.from_iterable(splits):
            clause.date.steps = in_whole_months(clause.date.steps)
    return splits, doubts


def _doubts_about_signs(tokens: list[Token]) -> Iterator[str]:
    if "dash" in tokens[0].links and all(token.kind != "percent" for token in tokens):
        yield "The dash in front is read as the mark of a list, not as a minus sign."
    for at in (at for at, token in enumerate(tokens) if "minus" in token.links):
        last = tokens[at - 1].kind if at else ""
        if last in MONTH_ENDS and tokens[at + 1].kind not in ("percent", "slash"):
            continue
        if last == "percent":
            yield "The dash before the days is not read as a minus sign."
        elif last in UNITS and tokens[at + 1].kind == "percent":
            yield "The minus sign is read as money off, not as a surcharge."
        else:
            raise ValueError(f"has a negative number; {EXAMPLES}")


def _best_message(faults: list[ValueError], text: str) -> str:
    """The fault that got furthest."""
    understood = [str(fault) for fault in faults if not isinstance(fault, UnknownWord)]
    if specific := next((message for message in understood if message != UNCERTAIN), None):
        return specific
    hint = f"; if it is a code, {IF_A_CODE}" if _CODE.fullmatch(text) else ""
    if understood or hint:
        return UNCERTAIN + hint
    unknown = [fault for fault in faults if isinstance(fault, UnknownWord)]
    word = max(unknown, key=lambda fault: fault.known).word
    return f"cannot be read with certainty, as {word[:40]!r} is not understood; {EXAMPLES}"
