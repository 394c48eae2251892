"""The grammar of whole terms: every way to split the tokens into clauses.

clause = percent date | date percent        a discount or an instalment: 2/10    14 days 2% discount
       | "balance" date
       | date                               the net date
       | "baseline" date                    where SAP starts to count
       | late                               1.5% a month on overdue amounts
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from formulations.problems.terms.calendar_rules import FEWEST_USUAL_DAYS, MOST_INSTALMENTS, TOO_MANY
from formulations.problems.terms.dates import Date, DateParser, length_of
from formulations.problems.terms.tokens import UNITS, Token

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
