"""From a value to the terms that it means.

Every spelling and language is tried, and those that make sense must agree.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain, pairwise, product

from formulations.problems.terms.clauses import (
    Clause,
    formula_in,
    shorthand_in,
    splits_of,
    with_fractions_as_shares,
)
from formulations.problems.terms.dates import Date
from formulations.problems.terms.offers import (
    EXAMPLES,
    FEWEST_USUAL_DAYS,
    IF_A_CODE,
    LARGEST_UNNAMED_DISCOUNT,
    LARGEST_USUAL_DISCOUNT,
    LATEST_DAY,
    MONTH_END,
    MOST_DISCOUNTS,
    MOST_INSTALMENTS,
    TOO_LATE,
    TOO_MANY,
    UNCERTAIN,
    Instalment,
    Offer,
    Step,
    Terms,
    in_whole_months,
    mean_days,
    ordinal,
    simplified,
)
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

# "0.02/10 net 30" is far more likely 2% than 0.02%.
SMALLEST_UNSIGNED_DISCOUNT = 0.1
# "2% 10 days, balance 30 days" is as likely a discount as an instalment.
LARGEST_DOUBTFUL_SHARE = 0.05
# Three times 33.33% is meant to be the whole.
_ROUNDED_AWAY = 1.01e-4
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


def meaning_of(split: list[Clause], doubts: tuple[str, ...]) -> Terms:
    """Make offers of one split into clauses, or raise ValueError if they make no sense together.

    `doubts` are those about the whole text, which follow those about its dates.
    """
    clauses = [one for one in split if one.kind not in ("late", "baseline")]
    if len(split) > 1:
        # Splits share their clauses, and settling a basis changes a date.
        clauses = [replace(one, date=replace(one.date, doubts=[*one.date.doubts])) for one in clauses]
    if not clauses:
        raise ValueError(UNCERTAIN)
    dates = [clause.date for clause in clauses]
    for baseline in (one.date for one in split if one.kind == "baseline"):
        _start_from(baseline, dates)
    _settle_months(dates)
    shares = [clause for clause in clauses if clause.kind == "percent"]
    are_bare = bool(shares) and not any(one.is_named or one.is_slashed for one in shares)
    are_deposits = all(one.date.on_order for one in shares)
    is_plan = are_bare and (are_deposits or all(one.kind != "net" for one in clauses))
    offers = _instalments(clauses) if is_plan else _discounts_and_net(clauses)
    if "before" in dates[0].events and dates[0].events.isdisjoint({"order", "prepaid"}):
        dates[0].doubts.append(
            "It may also be due only just before the goods leave, which is nearer to 'COD'."
        )
    last_due = max(part.day for part in offers[-1].instalments)
    if any(one.kind == "late" and one.date.steps and one.date.steps[0].number < last_due for one in split):
        raise ValueError(f"charges interest before the due date; {EXAMPLES}")
    return Terms(offers, doubts=(*dict.fromkeys(doubt for date in dates for doubt in date.doubts), *doubts))


def instalment_of(date: Date, share: float = 1.0) -> Instalment:
    """Return the instalment that pays this share on this date."""
    rule = simplified(date.steps)
    if sum(abs(step.number) * (30 if step.kind.endswith("months") else 1) for step in rule) > 2 * LATEST_DAY:
        raise ValueError(TOO_LATE)
    day = mean_days(rule)
    if day > LATEST_DAY:
        raise ValueError(TOO_LATE)
    if day < 0 or (rule and rule[0].number < 0):
        raise ValueError(f"has a due date before the invoice; {EXAMPLES}")
    is_plain = all(step.kind == "days" for step in rule)
    return Instalment(share, day, date.on_order, () if is_plain else rule, date.basis)


def _start_from(baseline: Date, dates: list[Date]) -> None:
    if MONTH_END not in baseline.steps or baseline.lacks_month or any(date.on_order for date in dates):
        raise ValueError(UNCERTAIN)
    for date in dates:
        date.steps, date.is_loose, date.anchor = (*baseline.steps, *date.steps), False, ""


def _settle_months(dates: list[Date]) -> None:
    """In "10th prox, net 25th" the second month goes without saying."""
    if any(date.length and date.length[0].kind == "day of month" and not date.lacks_month for date in dates):
        return
    for date in (date for date in dates if date.lacks_month):
        day = ordinal(date.length[0].number)
        date.anchor = "prox"
        date.doubts.append(
            f"It may also mean the first {day} after the invoice: "
            f"write 'the next {day}' or '{day} of next month'."
        )


def _discounts_and_net(clauses: list[Clause]) -> tuple[Offer, ...]:
    discounts = [clause for clause in clauses if clause.kind == "percent"]
    nets = [clause for clause in clauses if clause.kind != "percent"]
    if len(discounts) > MOST_DISCOUNTS:
        raise ValueError(TOO_MANY)
    if not nets:
        raise ValueError(f"does not say when the full price is due; {EXAMPLES}")
    net = nets[0].date
    if len(clauses) > 1 and not all(_is_marked(clause.date) or clause.kind == "balance" for clause in nets):
        raise ValueError(UNCERTAIN)
    if any(instalment_of(other.date) != instalment_of(net) for other in nets[1:]):
        raise ValueError(f"gives more than one due date; {EXAMPLES}")
    if net.events == {"deposit"} or (len(clauses) > 1 and nets[0].kind == "balance" and not discounts):
        raise ValueError(f"does not say what share is due when; {EXAMPLES}")
    if not _is_marked(net) and 0 < net.steps[0].number < FEWEST_USUAL_DAYS:
        net.doubts.append(maybe_a_code(net.steps[0].number))
    for discount in discounts:
        follows_net = clauses.index(discount) > clauses.index(nets[0])
        _check_discount(discount, nets[0], follows_net, alone=len(discounts) == 1)
        _settle_bases(discount.date, net, follows_net)
    # A discount may be said twice, as in "2/10 net 30 (2% off within 10 days)".
    said = dict.fromkeys(Offer(one.percent.number / 100, (instalment_of(one.date),)) for one in discounts)
    early = sorted(said, key=lambda offer: offer.instalments[0].day)
    offers = (*(offer for offer in early if offer.discount), Offer(0.0, (instalment_of(net),)))
    for earlier, later in pairwise(offers):
        in_order = earlier.instalments[0].day < later.instalments[0].day
        if not (in_order and later.discount < earlier.discount < 1):
            raise ValueError(f"must give a smaller discount for each later date; {EXAMPLES}")
    return offers


def maybe_a_code(number: float) -> str:
    """Say that a bare number may be an ERP's code, and how to settle that."""
    return f"It may also be a code: {IF_A_CODE}, or write 'net {number:g}'."


def _is_marked(date: Date) -> bool:
    """Whether anything but its place says that a number is a date."""
    return date.is_net or date.has_unit or not date.is_loose


def _check_discount(discount: Clause, net: Clause, follows_net: bool, alone: bool) -> None:
    percent, date = discount.percent.number, discount.date
    if date.on_order:
        raise ValueError(f"gives a discount for paying in advance; take it off unit_cost, and {EXAMPLES}")
    if date.says_after or date.is_net:
        raise ValueError(UNCERTAIN)
    if discount.is_slashed and 0 < percent < SMALLEST_UNSIGNED_DISCOUNT:
        raise ValueError(f"gives {percent:g}% off; write {percent:g}% or {percent * 100:g}% in it")
    bare_days = date.steps[0].number if date.steps and not date.has_unit else 0
    # "1/2 on delivery" is half of the invoice.
    if discount.is_slashed and date.basis and percent < bare_days <= 4:
        raise ValueError(f"could be a cash discount or a fraction of the invoice; {EXAMPLES}")
    sure = net.date.is_net and not date.events
    if not discount.is_named and (
        net.kind == "balance" or percent > (LARGEST_UNNAMED_DISCOUNT if sure else LARGEST_USUAL_DISCOUNT)
    ):
        raise ValueError(f"could be a cash discount or an instalment; {EXAMPLES}")
    if discount.is_slashed and not discount.is_named and date.is_loose and not date.has_unit:
        _check_no_calendar_date(discount, follows_net and alone)


def _check_no_calendar_date(discount: Clause, stands_last: bool) -> None:
    """In "Net 30, due 1/15", the figures are the 15th of January."""
    percent, day = discount.percent.number, discount.date.steps[0].number
    if not (percent in range(1, 32) and day in range(1, 32) and min(percent, day) <= 12):
        return
    figures, as_discount = f"{discount.percent.digits}/{day:g}", f"'{percent:g}% {day:g} days'"
    announced = not discount.percent.links.isdisjoint({"due", "on"})
    unusual = percent > LARGEST_USUAL_DISCOUNT or discount.percent.digits.startswith("0")
    if announced or (stands_last and unusual):
        raise ValueError(
            f"has {figures}, which could be a date or a discount; leave a date out, or write {as_discount}"
        )
    if stands_last and figures not in ("1/10", "2/10"):
        discount.date.doubts.append(f"{figures} may also be a date: leave that out, or write {as_discount}.")


def _settle_bases(early: Date, net: Date, follows_net: bool) -> None:
    """Where only one of the two dates names the month's end, is it meant for both?"""
    if early.is_loose and net.anchor:
        if follows_net and not early.has_unit:
            raise ValueError(
                f"does not say if the discount counts from the month's end; put EOM last, or {EXAMPLES}"
            )
        if follows_net or net.anchor == "to_month_end" or net.lacks_month:
            early.doubts.append("The discount's days may also count from the month's end: say so after them.")
            return
        if net.steps == (*net.length, MONTH_END):
            net.steps = (MONTH_END, *net.length)
        early.steps = (MONTH_END, *early.steps)
        if early.has_unit:
            early.doubts.append(
                "The discount's days may also count from the invoice: write 'from invoice date' after them."
            )
    elif net.is_loose and early.anchor:
        days = net.steps[0].number
        is_prox = early.anchor == "prox"
        if net.has_unit or (is_prox and days not in range(int(early.length[0].number) + 1, 32)):
            net.doubts.append("The net date may also count from the month's end: say so after it.")
        elif is_prox:
            net.steps, net.is_loose = (MONTH_END, Step("day of month", days)), False
            net.doubts.append(f"The net date may also be day {days:g}: write 'from invoice date' after it.")
        else:
            raise ValueError(
                "does not say if the net date counts from the month's end; put EOM last, "
                "or write 'from invoice date' after it"
            )


def _instalments(clauses: list[Clause]) -> tuple[Offer, ...]:
    if len(clauses) > MOST_INSTALMENTS:
        raise ValueError(TOO_MANY)
    parts: list[Instalment] = []
    for clause in clauses:
        if "before" in clause.date.events and len(clauses) > 1:
            raise ValueError(
                f"has a share that could be due at any time from order to delivery; say which, or {EXAMPLES}"
            )
        if clause.kind == "percent":
            share = clause.percent.number / 100
        else:
            share = 1 - sum(part.share for part in parts)
            is_doubtful = clause.kind == "net" and (share < 1e-12 or not _is_marked(clause.date))
            if clause is not clauses[-1] or share < 0 or is_doubtful:
                raise ValueError(UNCERTAIN)
            small = all(part.share <= LARGEST_DOUBTFUL_SHARE for part in parts)
            if small and (clause.kind == "net" or all(part.day for part in parts)):
                raise ValueError(f"could be a cash discount or an instalment; {EXAMPLES}")
        parts.append(instalment_of(clause.date, share))
    dated = [clause.date for clause, part in zip(clauses, parts, strict=True) if part.day]
    if len(dated) > 1 and dated[-1].anchor and all(date.is_loose for date in dated[:-1]):
        raise ValueError("does not say if every date counts from the month's end; put EOM after each")
    total = sum(part.share for part in parts)
    if abs(total - 1) > 1e-9:
        if abs(total - 1) > _ROUNDED_AWAY * len(parts) / 3 or len({part.share for part in parts}) > 1:
            raise ValueError(f"has shares that add up to {total * 100:.6g}%, not 100%; {EXAMPLES}")
        parts = [replace(part, share=1 / len(parts)) for part in parts]
    return (Offer(0.0, tuple(part for part in parts if part.share > 1e-12)),)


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
