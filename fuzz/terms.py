"""Fuzz the grammar of payment terms: python -m fuzz.terms [SECONDS [SEED]].

Every text must give sound terms that read back the same, or a ValueError in the grammar's own words.
"""

import datetime
import math
import random
import re
import sys
import time
from functools import cache

from formulations.problems.terms import LATEST_DAY, read_terms
from formulations.problems.terms.tokens import Phrase, language, other_languages

SLOWEST_SECONDS = 0.25
_NUMBERS = [*map(str, (0, 1, 2, 3, 5, 10, 14, 15, 28, 30, 31, 45, 50, 60, 90, 100, 2.5, 3650, 99999))]
_NUMBERS += ["2,5", ".5", "03", "1st", "2nd", "10th", "31st", "1e9"]
_SIGNS = [*"%%%//,,+-.;:()<>\n\t\0–½²٣€", "", " - ", "9" * 400]
_SEEDS = (
    "2/10 , 1/20 , net 30 EOM",
    "30 % on order , 70 % 60 days after month end",
    "14 Tage 3 % Skonto , 30 Tage netto",
    "45 jours fin de mois le 10",
    "30 / 60 / 90 gg d.f.f.m.",
    "CM + 1M + 10D + D15 - CM",
    "2 % 10th prox net 25th",
    "net 30 , 1.5 % per month on overdue",
    "within 14 days 2 % discount before 15 in 2 months net baseline date on 30 of next month",
)
_OWN_WORDS = re.compile(r"write|limit|put EOM")


@cache
def _vocabularies() -> list[list[list[str]]]:
    """For each language, its phrases by kind, so that rare kinds are drawn as often as small words."""

    def collect(phrase: Phrase, words: str, by_kind: dict[tuple[str, ...], list[str]]) -> list[list[str]]:
        if phrase.kinds:
            by_kind.setdefault(phrase.kinds, []).append(words.strip())
        for word, longer in sorted(phrase.longer.items()):
            collect(longer, f"{words} {word}", by_kind)
        return list(by_kind.values())

    return [collect(one.phrases, "", {}) for one in (language("en"), *other_languages())]


def random_text(dice: random.Random) -> str:
    kinds = dice.choice(_vocabularies())

    def piece() -> str:
        return dice.choice(dice.choice([_NUMBERS, _NUMBERS, _SIGNS, dice.choice(kinds), dice.choice(kinds)]))

    if dice.random() < 0.5:
        pieces = [piece() for _ in range(dice.randint(1, 8))]
    else:
        pieces = dice.choice(_SEEDS).split()
        for _ in range(dice.randint(1, 3)):
            at = dice.randrange(len(pieces) + 1)
            pieces[at : at + dice.randint(0, 2)] = [piece() for _ in range(dice.randint(0, 2))]
    if dice.random() < 0.02:
        at = dice.randrange(len(pieces) + 1)
        pieces[at:at] = pieces[at : at + dice.randint(1, 6)] * dice.choice([5, 12, 100, 600])
    return "".join(piece + dice.choice([" ", " ", " ", ""]) for piece in pieces)[:2000]


def check(text: str) -> bool:
    """Whether the text is read. Raises if the answer or the error is unsound."""
    try:
        terms = read_terms(text)
    except ValueError as fault:
        assert _OWN_WORDS.search(str(fault)), fault
        return False
    invoiced = datetime.date(2028, 1, 31)
    for offer in terms.offers:
        assert 0 <= offer.discount < 1 and math.isclose(sum(part.share for part in offer.instalments), 1)
        for part in offer.instalments:
            assert 0 <= part.day <= LATEST_DAY, part
            assert abs((part.due_date(invoiced) - invoiced).days - part.day) < 35, part
    assert all(terms.implied_rate(offer) > 0 for offer in terms.offers[:-1])
    assert str(read_terms(str(terms))) == str(terms), terms
    return True


def main(seconds: float = 600, seed: float = 0) -> int:
    dice, end = random.Random(seed), time.monotonic() + seconds
    tried = read = faults = 0
    slowest = 0.0
    while time.monotonic() < end:
        text = random_text(dice)
        start = time.process_time()
        try:
            read += check(text)
            assert time.process_time() - start < SLOWEST_SECONDS, "slow"
        except Exception as fault:
            faults += 1
            print(f"{text!r}: {fault!r}", flush=True)
        tried, slowest = tried + 1, max(slowest, time.process_time() - start)
    print(f"{tried:,} texts, {read:,} read, {faults:,} faults; the slowest took {slowest * 1000:.0f} ms")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
