"""Terms in shorthand: 2/10/30, 30/60/90 days, and Business Central's date formulas such as CM+10D."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise

from formulations.problems.terms.calendar_rules import (
    IF_A_CODE,
    LARGEST_UNNAMED_DISCOUNT,
    LARGEST_USUAL_DISCOUNT,
    MONTH_END,
    UNCERTAIN,
    Rule,
    Step,
    month_end,
)
from formulations.problems.terms.clauses import Clause
from formulations.problems.terms.dates import Date, DateParser, length_of
from formulations.problems.terms.tokens import Language, Token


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
