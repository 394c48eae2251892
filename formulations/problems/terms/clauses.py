"""The grammar of whole terms, in words or in shorthand such as 2/10/30.

clause = percent date | date percent        a discount or an instalment: 2/10    14 days 2% discount
       | "balance" date
       | date                               the net date
       | "baseline" date                    where SAP starts to count
       | late                               1.5% a month on overdue amounts
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal

from formulations.problems.terms.dates import Date, DateParser, length_of
from formulations.problems.terms.offers import (
    FEWEST_USUAL_DAYS,
    IF_A_CODE,
    LARGEST_UNNAMED_DISCOUNT,
    LARGEST_USUAL_DISCOUNT,
    MONTH_END,
    MOST_INSTALMENTS,
    TOO_MANY,
    UNCERTAIN,
    Rule,
    Step,
    month_end,
)
from formulations.problems.terms.tokens import UNITS, Language, Token

# Room for the most instalments, a baseline and a clause on late payment.
_MOST_CLAUSES = MOST_INSTALMENTS + 2


@dataclass(slots=True)
class Clause:
    """One part of the terms, such as a percentage with its date."""

    kind: Literal["percent", "balance", "net", "baseline", "late"]
    date: Date
    percent: Token = field(default_factory=lambda: Token("number"))
    is_named: bool = False
    """The percentage is called a discount."""
    is_slashed: bool = False
    """As in 2/10, where only the slash makes the number a percentage."""
    commas: int = 0
    """How many commas part the percentage from its date."""


def splits_of(tokens: list[Token]) -> list[list[Clause]]:
    """Split the tokens into clauses, in each way that uses them all and best respects the commas."""
    splits = list(_splits(tokens, 0, []))
    commas = [sum(clause.commas for clause in split) for split in splits]
    return [split for split, count in zip(splits, commas, strict=True) if count == min(commas)]


def _splits(tokens: list[Token], at: int, before: list[Clause]) -> Iterator[list[Clause]]:
    if tokens[at].kind == "end":
        yield before
        return
    if len(before) == _MOST_CLAUSES:
        raise ValueError(TOO_MANY)
    at += bool(before) and tokens[at].kind == "slash"
    kinds = [clause.kind for clause in before]
    for rule in (_percent_first, _date_first, _plain, _late):
        parser = DateParser(tokens, at)
        clause = rule(parser)
        if clause is None or (clause.kind == "percent" and clause.date.is_net and "net" in kinds):
            continue
        # The net date may be said twice, as in "NT30: within 30 days". The limit keeps the search small.
        if clause.kind == "percent" or kinds.count(clause.kind) <= (clause.kind == "net"):
            yield from _splits(tokens, parser.at, [*before, clause])


def _percent(parser: DateParser, *signs: str) -> Clause | None:
    named = bool(parser.take("discount"))
    number = parser.take("number")
    if not (number and (sign := parser.take(*signs))):
        return None
    while not (named and parser.follows("comma")) and parser.take("discount"):
        named = True
    return Clause("percent", Date(), number, named, sign.kind == "slash")


def _percent_first(parser: DateParser) -> Clause | None:
    balance = parser.take("balance")
    clause = _percent(parser, "percent", "slash")
    if clause is None:
        return None
    if not clause.is_slashed:
        parser.take("slash")
        if not (balance or parser.follows("comma")):
            parser.take("balance")
    if parser.peek().kind == "invoice" and parser.follows("of") and parser.peek(1).kind != "end":
        parser.at += 1
    commas = int(parser.follows("comma"))
    # "70% net 60" is an instalment, but in "2% 10 net 30" the word belongs to the next date.
    date = parser.date(net=parser.peek().kind == "net" and not (clause.is_named or clause.is_slashed))
    if date is None:
        return None
    if parser.peek().kind == "net" and parser.peek(1).kind == "end":
        parser.at += 1
        date.is_net = True
    if not parser.follows("comma") and parser.peek(1).kind != "number" and parser.take("discount"):
        clause.is_named = True
    clause.date, clause.commas = date, commas
    return clause


def _date_first(parser: DateParser) -> Clause | None:
    date = parser.date(net=False)
    if date is None or parser.follows("or"):
        return None
    slashed = bool(parser.take("slash"))
    # "20/2%" is 2% in 20 days, but "1/2%" is half of one.
    if date.is_loose and not date.has_unit and not (slashed and date.steps[0].number >= FEWEST_USUAL_DAYS):
        return None
    commas = int(parser.follows("comma"))
    parser.take("less")
    if parser.follows("plus") or not (clause := _percent(parser, "percent")):
        return None
    # In "acconto 30% all'ordine", both words date the same share.
    is_early = date.events and date.events <= {"deposit", "prepaid"}
    if is_early and not clause.is_named and not parser.follows("comma"):
        ahead = DateParser(parser.tokens, parser.at)
        if (more := ahead.date(net=False)) and more.on_order:
            date, parser.at = replace(more, events=more.events | date.events), ahead.at
    return replace(clause, date=date, commas=commas)


def _plain(parser: DateParser) -> Clause | None:
    word = parser.take("balance", "baseline")
    date = parser.date(net=True)
    if date is None:
        return None
    return Clause("net" if word is None else "balance" if word.kind == "balance" else "baseline", date)


def _late(parser: DateParser) -> Clause | None:
    """Interest on late payment costs nothing to a buyer who pays on time."""
    said: list[str] = []
    start = Date()
    while True:
        owed = ("balance", "invoice") if said else ()
        if parser.peek().kind == "number" and parser.peek(1).kind == "percent" and "percent" not in said:
            parser.at += 2
            said.append("percent")
        elif "charge" in said and [parser.peek(at).kind for at in range(3)] == ["after", "number", "day"]:
            start.steps = (length_of(parser.peek(1).number, "day"),)
            parser.at += 3
            said.append("late")
        elif word := parser.take("late", "charge", "periodic", *UNITS, *owed):
            said.append(word.kind)
        else:
            break
    return Clause("late", start) if "late" in said and ("percent" in said or "charge" in said) else None


def shorthand_in(tokens: list[Token]) -> list[Clause] | None:
    """Read a row of numbers, such as 2/10/30 or 30/60/90 days. None if the tokens are no such row."""
    places = _row_of_numbers(tokens)
    if len(places) < 2:
        return None
    numbers = [tokens[at].number for at in places]
    if len(places) == 3 and numbers[0] <= LARGEST_USUAL_DISCOUNT and places == [0, 2, 4]:
        return _discount_and_net(tokens)
    if numbers[0] > LARGEST_UNNAMED_DISCOUNT and all(early < late for early, late in pairwise(numbers)):
        return _equal_instalments(tokens, places)
    return None


def with_fractions_as_shares(tokens: list[Token]) -> list[Token]:
    """Turn fractions that make a whole, as in "1/3 on order, 2/3 net 30", into percentages."""
    fractions = {
        at: top.number / bottom.number
        for at, (top, slash, bottom) in enumerate(zip(tokens, tokens[1:], tokens[2:], strict=False))
        if (top.kind, slash.kind, bottom.kind) == ("number", "slash", "number")
        and top.number in (1, 2, 3)
        and bottom.number in range(int(top.number) + 1, 5)
    }
    if not (math.isclose(sum(fractions.values()), 1) or any(one.kind == "balance" for one in tokens)):
        return tokens
    shares = list(tokens)
    for at in reversed(fractions):
        shares[at : at + 3] = Token("number", tokens[at].links, 100 * fractions[at]), Token("percent")
    return shares


def _row_of_numbers(tokens: list[Token]) -> list[int]:
    places, at = [], 0
    while tokens[at].kind == "number":
        places.append(at)
        slashed = tokens[at + 1].kind == "slash"
        if not (slashed or tokens[at + 1].links in ({"dash"}, {"comma"}, {"and"})):
            break
        at += 1 + slashed
    return places


def _last_date(tokens: list[Token]) -> Date | None:
    parser = DateParser(tokens)
    date = parser.date(net=True)
    return date if parser.peek().kind == "end" else None


def _discount_and_net(tokens: list[Token]) -> list[Clause] | None:
    percent, _, early, _, last, *_ = tokens
    net = _last_date(tokens[4:])
    # 02/10/30 and 2/10/2030 are dates.
    is_padded = any(len(one.digits) == 2 and one.digits[0] == "0" for one in (percent, early))
    if net is None or is_padded or len(last.digits) == 4:
        return None
    net.is_net = True
    if last.number % 15 and not net.has_unit:
        net.doubts.append(
            f"It may also be a date, which a spreadsheet makes of text such as {percent.digits}/10."
        )
    date = Date((length_of(early.number, "day"),), is_loose=True)
    return [Clause("percent", date, percent, is_slashed=True), Clause("net", net)]


def _equal_instalments(tokens: list[Token], places: list[int]) -> list[Clause] | None:
    """What follows the last number holds for all."""
    dates = [_last_date([tokens[at], *tokens[places[-1] + 1 :]]) for at in places]
    # "30-45 days" is a range.
    is_range = len(places) == 2 and places[1] == 1
    clauses = []
    for date in dates:
        if date is None or not (date.anchor or (date.has_unit and not is_range)):
            return None
        date.doubts.append("It may also be a choice of due dates: write the one that applies, or each share.")
        clauses.append(Clause("percent", date, Token("number", number=100 / len(dates))))
    return clauses


_TERM = r"([-+]?)(?:([0-9]{1,4})([a-z])|([a-z])([0-9]{1,2})|([a-z]{2}))"
_FORMULA = re.compile(rf"(?!-\w+$){_TERM}(?:(?=[-+]){_TERM}){{0,7}}")


def formula_in(text: str, language: Language) -> Date | None:
    """Read one of Business Central's date formulas. None if the text is no such formula."""
    formula = re.sub(r" ?([-+]) ?", r"\1", text).removeprefix("<").removesuffix(">")
    if not _FORMULA.fullmatch(formula) or text.isalpha():
        return None
    terms = re.findall(_TERM, formula)
    letters = language.formula_letters
    if not all((unit or prefix or period) in letters for _, _, unit, prefix, _, period in terms):
        if text == formula and text.startswith("-"):
            # Read as words, the formula's minus would pass for the dash of a list.
            raise ValueError(UNCERTAIN)
        return None
    steps = [step for term in terms for step in _steps(term, letters)]
    if None in steps:
        return None
    date = Date(_from_left_to_right(list(filter(None, steps))), has_unit=True)
    if len(steps) == 1 and date.steps[0].kind == "day of month":
        date.doubts.append(f"It may also be a code for 'net {date.steps[0].number:g}'.")
    elif re.fullmatch(r"[1-6][^dwm]", formula):
        date.doubts.append(f"It may also be a code: {IF_A_CODE}.")
    return date


def _from_left_to_right(steps: list[Step]) -> Rule:
    """Keep what the order of a formula means: CM+1M on 10 February is 28 March, and not the 31st."""
    match steps:
        case [("months", -1), ("month end", _), ("days", 1), ("months", months), *rest]:
            # The first of this month and some months more is the day after a month's end.
            steps = [*month_end(months - 1), Step("days", 1), *rest]
    for at, (before, step, after) in enumerate(zip(steps, steps[1:], [*steps[2:], None], strict=False), 1):
        if before == MONTH_END and step.kind == "months" and after not in (MONTH_END, ("months", -1)):
            steps[at] = Step("exact months", step.number)
    return tuple(steps)


def _steps(term: tuple[str, ...], letters: dict[str, str]) -> Iterator[Step | None]:
    sign, count, unit, prefix, day, _ = term
    if unit:
        yield length_of(float(sign + count), letters[unit])
    elif prefix:
        is_day = letters[prefix] == "day" and sign != "-" and 1 <= int(day) <= 31
        yield Step("day of month", float(day)) if is_day else None
    elif sign == "-":
        # -CM is the first day of the month.
        yield from (Step("months", -1), MONTH_END, Step("days", 1))
    else:
        yield MONTH_END
