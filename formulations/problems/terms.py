"""Payment terms: what an offer is, and a grammar for the ways people spell one.

terms      = discount* due | due discount+ | instalment+
discount   = NUMBER ("/" | "%") days            2/10    2% 10    2% within 10 days
           | NUMBER period NUMBER "%"           14 days 2%
instalment = (NUMBER "%" | "balance") due       30% now    balance 60 days
due        = ["net"] days | "cod" | "prepaid"   and their synonyms
days       = NUMBER [period] ["eom" | "mfi"] | "eom" [NUMBER]
"""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import pairwise

from formulations.problems.units import ADVERBS, DAYS_A_YEAR, LONGEST_TEXT, PERIODS, bare_number

MOST_INSTALMENTS = 12
MOST_DISCOUNTS = 6
LATEST_DAY = 3650
# "30/60 net 90" or "50% 30, net 60" is far more likely a plan of instalments than a discount.
LARGEST_UNNAMED_DISCOUNT = 20
# "0.02/10 net 30" is far more likely 2% than 0.02%.
SMALLEST_UNSIGNED_DISCOUNT = 0.1
# "2% 10 days, balance 30 days" is as likely a discount as an instalment.
LARGEST_DOUBTFUL_SHARE = 0.05
WAIT_FOR_MONTH_END = DAYS_A_YEAR / 24

EXAMPLES = (
    "write terms such as 'net 30', '2/10 net 30', 'net 30 EOM', 'COD', 'prepaid' or '30% now, 70% net 60'"
)


@dataclass(frozen=True)
class Instalment:
    """A share of the invoice, due `day` days after delivery, or when the order is placed."""

    share: float
    day: float = 0.0
    on_order: bool = False

    def due(self, lead_time: float = 0.0) -> float:
        """The due date in years from delivery."""
        return -lead_time if self.on_order else self.day / DAYS_A_YEAR

    def __str__(self) -> str:
        if self.on_order:
            return "on order"
        return f"on day {round(self.day, 2):g}" if self.day else "on delivery"


@dataclass(frozen=True)
class Offer:
    """One way to pay: a cash discount, possibly 0, and the instalments."""

    discount: float
    instalments: tuple[Instalment, ...]

    @property
    def factor(self) -> float:
        return 1 - self.discount

    def __str__(self) -> str:
        if self.discount:
            return f"{self.discount * 100:.6g}% off for paying {self.instalments[0]}"
        if len(self.instalments) == 1:
            return f"pay in full {self.instalments[0]}"
        return "pay " + ", ".join(f"{part.share * 100:.6g}% {part}" for part in self.instalments)


CASH_ON_DELIVERY = Offer(0.0, (Instalment(1.0),))


@dataclass(frozen=True)
class Terms:
    """The offers to choose from: cash discounts first, and the full price last."""

    offers: tuple[Offer, ...]
    text: str = field(compare=False)

    @cached_property
    def prepays(self) -> bool:
        return any(part.on_order for part in self.offers[-1].instalments)

    def implied_rate(self, offer: Offer) -> float:
        """The yearly rate that a cash discount pays for the days of credit given up."""
        days_early = self.offers[-1].instalments[0].day - offer.instalments[0].day
        return offer.discount / offer.factor * DAYS_A_YEAR / days_early

    def __str__(self) -> str:
        return "; or ".join(map(str, self.offers))


def read_terms(value: object) -> Terms:
    if isinstance(value, Terms):
        return value
    if isinstance(value, str):
        if len(value) > LONGEST_TEXT:
            raise ValueError(f"is longer than the limit of {LONGEST_TEXT} characters")
        return _parse(value.strip())
    try:
        return _parse(repr(bare_number(value)).removesuffix(".0"))
    except ValueError as fault:
        raise ValueError(str(fault) if EXAMPLES in str(fault) else f"{fault}; {EXAMPLES}") from None


_SYNONYMS = [
    (re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])"), f" {word} ")
    for word, pattern in (
        ("prepaid", r"c ?i ?a|c ?w ?o|p ?i ?a|pre ?(?:paid|pay|payment)|(?:cash |payment |paid )?in advance"),
        ("prepaid", r"(?:cash )?(?:on|with|upon|at) order|advance(?: payment)?|up ?front"),
        ("deposit", r"down(?: payment)?"),
        ("cod", r"c ?o ?d|(?:cash |payment )?(?:on|upon|at) (?:delivery|receipt)|now|cash"),
        ("cod", r"(?:payment )?immediate(?:ly| payment)?"),
        ("eom", r"(?:(?:after|from) (?:the )?)?(?:e ?o ?m|m ?f ?i|end of (?:the )?month|month end)"),
        ("balance", r"remainder|rest|bal"),
        ("%", r"percent|pct"),
        ("net", r"n|nett"),
        ("", r"(?:after|from|of) (?:delivery|receipt|invoice(?: date)?|(?:the )?date of invoice)"),
        ("", r"due|payable|pay|within|in|if paid|at|and|or|otherwise|then|terms|calendar"),
    )
]
# "12 monthly" is a number of instalments, not a length of time.
_LENGTHS = tuple(word for word in PERIODS if word not in ADVERBS)
# A code such as 0001, an accountant's minus sign, a count of instalments, or a day left unsaid.
_DOUBTFUL = re.compile(r"0\d{2,}|\([\d.]+\)|[\d.]+-|pay in \d|m\W*f\W*i\W*")
_TOKEN = re.compile(r"\d+\.\d+|(?<![a-z\d])\.\d+|\d+|[a-z]+|[%/]|[^ .]")


def _tokens(text: str) -> list[str]:
    text = text.lower()
    if _DOUBTFUL.fullmatch(text):
        raise ValueError(f"cannot be read with certainty; {EXAMPLES}")
    text = re.sub(r"^(\d(?:\.\d+)?)-(?=\d+\W*n)", r"\1/", text)
    if re.search(r"^[–—]\d|(?:^|[\s/])[-−]\d|\d,\d+\s*%?\s*$", text) and not re.search(r"%\s*-\d", text):
        raise ValueError(f"has a negative number or a decimal comma; {EXAMPLES}")
    # Full stops go unless they are decimal points.
    text = re.sub(r"[\s,;:()\[\]_+&|–—-]+|\.(?!\d)|(?<=[a-z])\.", " ", text)
    text = " ".join(text.split())
    for pattern, word in _SYNONYMS:
        text = pattern.sub(word, text)
    return _TOKEN.findall(text)


class _Parser:
    """Recursive descent over the tokens. Each rule returns None where it does not apply."""

    def __init__(self, tokens: list[str]) -> None:
        self.tokens = tokens
        self.at = 0

    def take(self, *words: str) -> str | None:
        if self.at < len(self.tokens) and self.tokens[self.at] in words:
            self.at += 1
            return self.tokens[self.at - 1]
        return None

    def number(self) -> float | None:
        if self.at < len(self.tokens) and re.fullmatch(r"[0-9.]+", self.tokens[self.at]):
            self.at += 1
            return float(self.tokens[self.at - 1])
        return None

    def finished(self) -> bool:
        return self.at == len(self.tokens)

    def length(self) -> float | None:
        start, number = self.at, self.number()
        if number is None or self.take("%"):
            self.at = start
            return None
        top, bottom = PERIODS[self.take(*_LENGTHS) or "day"]
        return number * top * (DAYS_A_YEAR / bottom)

    def days(self) -> tuple[float, bool] | None:
        """A number of days, and whether they count from the month's end."""
        if self.take("eom"):
            return self.length() or 0.0, True
        length = self.length()
        return None if length is None else (length, bool(self.take("eom")))

    def due(self) -> tuple[Instalment, bool] | None:
        self.take("after")
        net = self.take("net")
        if word := self.take("cod", "prepaid"):
            while self.take(word):
                pass
            return Instalment(1.0, on_order=word == "prepaid"), False
        if net:
            self.take("/", "after")
        days = self.days()
        if days is None:
            return None
        length, month_end = days
        if not net and self.tokens[self.at :] in (["net"], ["net", "eom"]):
            self.take("net")
            month_end = bool(self.take("eom")) or month_end
        return Instalment(1.0, length + WAIT_FOR_MONTH_END * month_end), month_end

    def deposit(self) -> tuple[Instalment, bool] | None:
        if not self.take("deposit"):
            return None
        return Instalment(1.0, on_order=self.take("cod", "prepaid") != "cod"), False

    def discount(self) -> tuple[float, float, bool] | None:
        start, percent = self.at, self.number()
        if percent is not None and (sign := self.take("%", "/")):
            named = self.take("discount", "off")
            self.take("/")
            days = self.days()
            if days and sign == "/" and 0 < percent < SMALLEST_UNSIGNED_DISCOUNT:
                raise ValueError(f"gives {percent:g}% off; write {percent:g}% or {percent * 100:g}% in it")
            if days and (named or percent <= LARGEST_UNNAMED_DISCOUNT):
                if self.tokens[self.at : self.at + 2] == ["/", "net"]:
                    self.take("/")
                return percent, *days
        self.at = start
        return None

    def days_then_discount(self) -> tuple[float, float, bool] | None:
        start, length = self.at, self.length()
        if length is not None and self.tokens[self.at - 1] in _LENGTHS:
            percent = self.number()
            if percent is not None and self.take("%"):
                named = self.take("discount", "off")
                if named or percent <= LARGEST_UNNAMED_DISCOUNT:
                    return percent, length, False
        self.at = start
        return None

    def discounts_then_net(self) -> tuple[Offer, ...] | None:
        discounts = list(iter(self.discount, None)) or list(iter(self.days_then_discount, None))
        if discounts and self.tokens[self.at : self.at + 1] != ["net"] and self.tokens[-1] != "net":
            return None
        due = self.due()
        if due and self.tokens[0] == "net" and not due[1]:
            discounts = list(iter(self.discount, None))
        if due is None or not self.finished():
            return None
        net, month_end = due
        if not month_end and any(flag for _, _, flag in discounts):
            raise ValueError("does not say if the net date counts from the month's end; put EOM last")
        wait = WAIT_FOR_MONTH_END * month_end
        early = [Offer(percent / 100, (Instalment(1.0, day + wait),)) for percent, day, _ in discounts]
        early.sort(key=lambda offer: offer.instalments[0].day)
        return *(offer for offer in early if offer.discount), Offer(0.0, (net,))

    def instalments(self) -> tuple[Offer, ...] | None:
        parts: list[Instalment] = []
        month_ends: list[bool] = []
        while not self.finished():
            percent = self.number()
            if percent is not None and self.take("%"):
                share = percent / 100
                self.take("balance")
            elif percent is None and parts and self.take("balance"):
                share = 1 - sum(part.share for part in parts)
                if all(part.day and part.share <= LARGEST_DOUBTFUL_SHARE for part in parts):
                    raise ValueError(f"could be a cash discount or an instalment; {EXAMPLES}")
            else:
                return None
            due = self.deposit() or self.due()
            if due is None or share < 0:
                return None
            parts.append(replace(due[0], share=share))
            month_ends += [due[1]] if due[0].day else []
        if len(month_ends) > 1 and month_ends[-1] and not any(month_ends[:-1]):
            raise ValueError("does not say if every date counts from the month's end; put EOM after each")
        total = sum(part.share for part in parts)
        if parts and abs(total - 1) > 1e-9:
            raise ValueError(f"has shares that add up to {total * 100:.6g}%, not 100%; {EXAMPLES}")
        return (Offer(0.0, tuple(part for part in parts if part.share > 1e-12)),) if parts else None


@lru_cache(maxsize=4096)
def _parse(text: str) -> Terms:
    tokens = _tokens(text)
    if len(tokens) == 1 and re.fullmatch(r"0?\.\d*[1-9]\d*", tokens[0]):
        raise ValueError(f"could be days or years; write '{text} days' or '{text} years'")
    offers = _Parser(tokens).discounts_then_net() or _Parser(tokens).instalments()
    if not offers:
        raise ValueError(f"cannot be read with certainty; {EXAMPLES}")
    if len(offers) - 1 > MOST_DISCOUNTS or len(offers[-1].instalments) > MOST_INSTALMENTS:
        raise ValueError(f"is past the limit of {MOST_INSTALMENTS} instalments or {MOST_DISCOUNTS} discounts")
    if any(part.day > LATEST_DAY for part in offers[-1].instalments):
        raise ValueError(f"has a due date past the limit of {LATEST_DAY} days")
    for earlier, later in pairwise(offers):
        in_order = earlier.instalments[0].day < later.instalments[0].day
        if not (in_order and later.discount < earlier.discount < 1):
            raise ValueError(f"must give a smaller discount for each later date; {EXAMPLES}")
    return Terms(offers, text)
