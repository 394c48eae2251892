"""The grammar of one date.

date   = event+ | start further*
event  = "cash" | "now" | "delivery" | "invoice" | "order" | "prepaid" | "deposit"
start  = length [basis] [["after" | "before"] end]          30 days    30 days after month end
       | length ("mfi" | "prox")                            10 prox
       | end [length]                                       EOM+30
       | DAY [month]                                        15th of next month
further = basis | end | DAY | ("+" | "-") length            ... fin de mois le 10
"""

from dataclasses import dataclass, field

from formulations.problems.terms.offers import (
    DAYS_A_MONTH,
    EXAMPLES,
    FEWEST_USUAL_DAYS,
    LATEST_DAY,
    MONTH_END,
    TOO_LATE,
    Basis,
    Rule,
    Step,
    day_of_month,
    month_end,
    ordinal,
)
from formulations.problems.terms.tokens import MONTH_ENDS, UNITS, Token

_EVENTS = ("cash", "now", "delivery", "invoice", "order", "prepaid", "deposit", "shipment")
_MONTHS = ("next_month", "this_month", "prox")
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}


@dataclass(slots=True)
class Date:
    """A date, with what its neighbours and the checks need to know of how it was written."""

    steps: Rule = ()
    basis: Basis | None = None
    on_order: bool = False
    events: frozenset[str] = frozenset()
    has_unit: bool = False
    is_net: bool = False
    is_loose: bool = False
    """A length that does not say what it counts from."""
    says_after: bool = False
    anchor: str = ""
    """The kind of token that ties a number to the calendar, which other dates may be meant to share."""
    length: Rule = ()
    lacks_month: bool = False
    doubts: list[str] = field(default_factory=list)


def length_of(number: float, unit: str) -> Step:
    """Return the step that adds so many days, weeks, months or years."""
    if abs(number) > LATEST_DAY:
        raise ValueError(TOO_LATE)
    if unit not in _MONTHS_IN:
        return Step("days", number * (7 if unit == "week" else 1))
    months = number * _MONTHS_IN[unit]
    return Step("months", months) if months.is_integer() else Step("days", months * DAYS_A_MONTH)


class DateParser:
    """Takes as many tokens as belong to one date. Each rule gives None or False where it does not apply."""

    def __init__(self, tokens: list[Token], at: int = 0) -> None:
        self.tokens, self.at = tokens, at

    def peek(self, ahead: int = 0) -> Token:
        """Return a coming token without moving on."""
        at = self.at + ahead
        return self.tokens[at] if at < len(self.tokens) else self.tokens[-1]

    def take(self, *kinds: str) -> Token | None:
        """Return the next token and move on, if it is of one of these kinds."""
        token = self.tokens[self.at]
        if token.kind not in kinds:
            return None
        self.at += 1
        return token

    def follows(self, *links: str) -> bool:
        """Tell whether one of these links comes before the next token."""
        return not self.tokens[self.at].links.isdisjoint(links)

    def date(self, *, net: bool) -> Date | None:
        """Read one date. `net` says that the word "net" may belong to this date, and not to the next."""
        self.may_be_net, self.found = net, Date()
        self._subject()
        if self._events():
            return self.found
        self.found.says_after = bool(self.take("after"))
        self._net(leading=True)
        self.found.says_after |= bool(self.take("after"))
        if self.peek(1).kind not in _EVENTS:
            self.take("before")
        if self._events():
            return self.found
        if not (self._from_month_end() or self._on_day_of_month() or self._from_length()):
            return None
        while self._net() or self._basis() or self._further():
            pass
        return self.found

    def _subject(self) -> None:
        """As in "the invoice is due in 30 days" and "delivery + 30 days"."""
        kind, following = self.peek().kind, self.peek(1)
        added = following.kind == "number" and "plus" in following.links and self.peek(2).kind != "percent"
        opens = kind == "invoice" and self.at == 0 and following.links & {"due", "filler", "within"}
        if following.kind != "end" and (opens or (added and kind in ("invoice", "delivery"))):
            self.at += 1
            self.found.basis = ("invoice" if kind == "invoice" else "delivery") if added else None

    def _net(self, leading: bool = False) -> bool:
        if not (self.may_be_net and self.peek().kind == "net"):
            return False
        while self.take("net"):
            self.found.is_net = True
        if leading:
            self.take("slash")
        return True

    def _events(self) -> bool:
        start, said = self.at, set[str]()
        while not (said and self.follows("comma", "or")):
            if self.peek().kind in ("after", "before") and self.peek(1).kind in _EVENTS:
                said.add(self.peek().kind)
                self.at += 1
            if not (event := self.take(*_EVENTS)):
                break
            said.add(event.kind)
            if event.kind == "invoice" and "due" in event.links:
                said.add("now")
            if self.peek().kind == "net" and self.peek(1).kind in ("after", *_EVENTS):
                self._net()
        ordered, arrived = bool(said & {"order", "prepaid"}), "delivery" in said
        early = "before" in said and bool(said & {"delivery", "shipment"})
        # "On invoice" alone means on credit, for a time that it does not say.
        if said <= {"invoice"} or (ordered and arrived and not early):
            self.at = start
            return False
        if "shipment" in said and not early:
            raise ValueError(_counts_from("shipment"))
        found = self.found
        found.events = frozenset(said)
        found.on_order = ordered or "before" in said or ("deposit" in said and said <= {"deposit", "after"})
        found.basis = "delivery" if arrived else None
        self._net()
        return True

    def _from_month_end(self) -> bool:
        found, kind = self.found, self.peek().kind
        end = month_end() if self.take("this_month") else self._month_end()
        if end is None:
            return False
        found.steps = end
        self._basis()
        if self.peek().kind == "net" and self.peek(1).kind == "number" and self.peek(2).kind != "percent":
            self._net()
        # In "2% at month end, 60 days net" the number starts the net date.
        ahead = [self.peek(at).kind for at in (1, 2, 3)]
        parted = self.follows("comma") and not self.may_be_net and ["net", "end"] in (ahead[:2], ahead[1:])
        if not (parted or self.follows("or", "the")) and (length := self._signed_length()):
            found.steps, found.length = (*end, *length), length
            found.anchor = kind if end == month_end() else ""
        return True

    def _month_end(self) -> Rule | None:
        if self.peek().kind == "end_of" and self.peek(1).kind == "ordinal":
            self.at += 1
            if months := self._month():
                return month_end(months)
            self.at -= 1
        if not (end := self.take(*MONTH_ENDS)):
            return None
        # "The end of the month following the month of invoice".
        if end.kind == "next_month_end" and self.peek().links <= {"the"}:
            self.take("month_end")
        return month_end(1 if end.kind == "next_month_end" else 0)

    def _on_day_of_month(self) -> bool:
        found, start = self.found, self.at
        is_next = bool(self.take("next"))
        day = self._day()
        if day is None:
            self.at = start
            return False
        if self.peek(1).kind in _MONTHS:
            self._net()
        kind, months = self.peek().kind, None if is_next else self._month()
        found.length = (Step("day of month", day),)
        found.steps = found.length if is_next or months == 0 else day_of_month(day, months or 1)
        found.anchor = "prox" if kind == "prox" and months == 1 else ""
        found.lacks_month = months is None and not is_next
        if months == 0:
            found.doubts.append(f"An invoice dated after the {ordinal(day)} may also be due at once.")
        return True

    def _day(self) -> float | None:
        """A day of the month: "15th", "the 15", "day 15", or a number before a month."""
        start = self.at
        named = self.follows("the")
        named |= bool(self.take("day", "day_number" if self.peek(2).kind in _MONTHS else "day"))
        token = self.take("number", "ordinal")
        if token and token.number in range(1, 32) and "minus" not in token.links:
            if self.peek().kind == "day" and (token.kind == "ordinal" or self.peek(1).kind in _MONTHS):
                self.at += 1
            here = self.at
            dated = self._month() is not None or self._of_month()
            self.at = here
            plain = self.peek().kind not in (*UNITS, "percent", "slash", "working")
            if dated or (token.kind == "ordinal" and self.peek().kind != "month") or (named and plain):
                self._of_month()
                return token.number
        self.at = start
        return None

    def _of_month(self) -> bool:
        return self.follows("of", "the") and self.peek(1).kind != "after" and bool(self.take("month"))

    def _month(self) -> float | None:
        """How many months after the invoice's."""
        first, second = self.peek(), self.peek(1)
        # Nobody writes the 10th month as "10th prox", which is a day.
        counted = second.kind in ("month", "next_month") or (second.kind == "prox" and first.number <= 3)
        if first.kind == "ordinal" and first.number >= 1 and counted:
            self.at += 2
            if self.peek(1).kind != "number":
                self.take("next", "after")
            return first.number
        last = self.tokens[self.at - 1]
        after_day = self.follows("of", "the") or (last.kind == "ordinal" and last.number > 3)
        if first.kind == "month" and after_day and second.kind == "after":
            self.at += 2
            self.take("month_end")
            return 1
        is_count = first.kind == "number" and first.links == {"within"} and first.number in range(1, 13)
        if is_count and second.kind == "month":
            self.at += 2
            return first.number
        month = self.take(*_MONTHS)
        return float(month.kind != "this_month") if month else None

    def _from_length(self) -> bool:
        found = self.found
        if self.follows("minus") and self.tokens[self.at - 1].kind != "percent":
            return False
        numbered = bool(self.take("day_number"))
        length = self._length()
        if length is None:
            return False
        found.steps = found.length = length
        found.has_unit |= numbered
        found.is_loose = not (numbered or found.basis)
        leads_net = found.is_net
        while self._net() or self._basis():
            pass
        start = self.at
        relation = self.take("after", "before")
        counts_from = bool(relation) or self.follows("of")
        kind = "" if self.follows("or") else self.peek().kind
        if kind in ("mfi", "prox") and not (relation and relation.kind == "before"):
            self.at += 1
            # Up to the 28th, so many days after the month's end is that day of the next month.
            is_day = length in ((Step("days", 29),), (Step("days", 30),))
            found.steps = day_of_month(length[0].number) if is_day else (MONTH_END, *length)
        elif kind and (end := self._month_end()):
            if relation and relation.kind == "before":
                length, kind = tuple(Step(step.kind, -step.number) for step in length), ""
            rounds = kind == "to_month_end" or (kind == "month_end" and (found.has_unit or not leads_net))
            rounds &= not counts_from and end == month_end()
            found.steps = (*length, *end) if rounds else (*end, *length)
            kind = kind if end == month_end() else ""
        else:
            self.at = start
            return True
        found.anchor, found.is_loose = kind, False
        return True

    def _length(self) -> Rule | None:
        if self.peek().kind != "number" or self.peek(1).kind == "percent":
            return None
        number = self.peek().number
        self.at += 1
        if self.peek().kind == "working":
            raise ValueError(
                f"counts working days, which depend on the holidays; in calendar days, {EXAMPLES}"
            )
        unit = None if self.follows("of", "the", "comma") else self.take(*UNITS)
        self.found.has_unit |= bool(unit)
        step = length_of(number, unit.kind if unit else "day")
        more = self.follows("and", "plus") and self.peek(1).kind == "day" and self.peek(2).kind == "after"
        if step.kind == "months" and more and (days := self._length()):
            return (step, *days)
        return (step,)

    def _signed_length(self) -> Rule | None:
        """What is added to a date on the calendar, or taken from it."""
        start, worded = self.at, bool(self.take("less"))
        number, signed = self.peek().number, self.follows("dash", "minus")
        has_unit = self.peek(1).kind in UNITS
        is_percent = self.peek(1).kind == "slash" and self.peek(2).kind != "net"
        length = None if is_percent else self._length()
        if length is None:
            self.at = start
            return None
        if length[-1].kind == "months" and self.take("exactly"):
            length = (Step("exact months", length[-1].number),)
        if signed and not has_unit:
            raise ValueError(
                f"could be {number:g} days before or after the month's end, or count months; "
                f"write '{number:g} days before month end' or '{number:g} days after month end'"
            )
        if signed:
            self.found.doubts.append(
                "The dash is read as a minus. If it only parts the words, write + for it."
            )
        elif 0 < number < FEWEST_USUAL_DAYS and not has_unit:
            self.found.doubts.append(
                f"Some systems mean months by so small a number: write '{number:g} months after month end' "
                f"or '{number:g} days after month end'."
            )
        return tuple(Step(step.kind, -step.number) for step in length) if signed or worded else length

    def _basis(self) -> bool:
        start = self.at
        # "Net 30, due on receipt" gives two dates.
        apart = self.follows("comma", "due", "or")
        said_after = self.take("after")
        self.take("after")
        if (said_after or not apart) and (event := self.take("invoice", "delivery", "order", "shipment")):
            if event.kind in ("order", "shipment"):
                raise ValueError(_counts_from(event.kind))
            self.found.basis = self.found.basis or ("invoice" if event.kind == "invoice" else "delivery")
            self.found.is_loose = False
            return True
        self.at = start
        return False

    def _further(self) -> bool:
        found, start = self.found, self.at
        if self.follows("or"):
            return False
        at_month_end = found.steps[-1] == MONTH_END
        added: Rule | None = None
        if self.peek().kind == "to_month_end" and not at_month_end:
            added = self._month_end()
        elif self.take("next"):
            day = self._day()
            added = None if day is None else (Step("day of month", day),)
        elif not self._starts_a_clause() and (day := self._day()) is not None:
            months = self._month()
            if months or (months is None and at_month_end):
                added = day_of_month(day, months or 1)
            elif months is None and MONTH_END not in found.steps:
                added = day_of_month(day)
                found.doubts.append(
                    f"That is how Odoo reads it. Others mean the first {ordinal(day)} after those days, "
                    f"which is up to a month sooner: write 'the next {ordinal(day)}' for that."
                )
        elif self._adds_to_date():
            added = self._signed_length()
        if not added:
            self.at = start
            return False
        found.steps, found.is_loose = (*found.steps, *added), False
        found.anchor = found.anchor and "to_month_end"
        return True

    def _adds_to_date(self) -> bool:
        """Days are added to a date on the calendar, as in "60 gg FM + 10" and "45FM10", but not to days."""
        steps, token = self.found.steps, self.peek()
        if len(steps) == 1 and steps[0].kind == "days":
            return self.follows("plus") and self.peek(1).kind == "month"
        if self.follows("plus") or token.kind == "less":
            return True
        unparted = token.links <= {"dash", "minus"} and (self.may_be_net or not token.links)
        return steps[-1] == MONTH_END and unparted and self.peek(2).kind != "number"

    def _starts_a_clause(self) -> bool:
        """In "2% 10th, 25th net", the second day is a date of its own."""
        is_day = self.found.steps[-1].kind == "day of month" or self.found.anchor == "prox"
        return is_day and not self.follows("moved")


def _counts_from(event: str) -> str:
    return f"has a date that counts from the {event}, not from delivery; in days from delivery, {EXAMPLES}"
