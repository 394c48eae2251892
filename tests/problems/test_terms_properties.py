"""What holds for all terms: on the calendar, when they are read back, and when their text is changed."""

import datetime
import random
import re
import statistics

import pytest

from formulations.problems.terms import read_terms
from fuzz.terms import check, random_text

DAYS = [datetime.date(2025, 1, 1) + datetime.timedelta(days) for days in range(4 * 365 + 1)]

# Each with the due date of an invoice of 20 January 2027.
DATES = {
    "{n} days": "2027-01-30",
    "{n} days from invoice date": "2027-01-30",
    "{n} weeks": "2027-03-31",
    "{m} months": "2027-03-20",
    "{n} days after month end": "2027-02-10",
    "{n} days EOM": "2027-02-10",
    "{n} days after the end of next month": "2027-03-10",
    "{m} months after month end": "2027-03-31",
    "{n} jours fin de mois": "2027-01-31",
    "{n} jours fin de mois le {d}": "2027-02-15",
    "{n} gg d.f.f.m. + {d}": "2027-02-15",
    "{d}th prox": "2027-02-15",
    "{d}th of the {m}nd following month": "2027-03-15",
    "{n} days, on the next {d}th": "2027-02-15",
    "{n} Tage nach Monatsende": "2027-02-10",
    "{n} días fecha factura": "2027-01-30",
}
FORMULAS = {
    "CM+{n}D": "2027-02-10",
    "CM+{m}M+{n}D": "2027-04-10",
    "{m}M+CM": "2027-03-31",
    "{m}M-CM": "2027-03-01",
    "{n}D+D{d}": "2027-02-15",
    "CM+{n}D+CM": "2027-02-28",
    "D{d}+{m}M+CM": "2027-04-30",
    "CM-{m}D": "2027-01-29",
}


def last(text):
    return read_terms(text).offers[-1].instalments[-1]


def filled(pattern, dice, longest=120):
    return pattern.format(n=dice.randint(7, longest), m=dice.randint(2, 6), d=dice.randint(7, 28))


def valid_texts(seed, count):
    dice = random.Random(seed)
    while count:
        early, late = (filled(dice.choice(list(DATES)), dice, longest) for longest in (20, 120))
        percent, share = dice.choice([1, 1.5, 2, 3]), dice.randrange(10, 90, 5)
        text = dice.choice(
            [
                late,
                filled(dice.choice(list(FORMULAS)), dice),
                f"{percent}% discount {early}, net {late}",
                f"net {late}; {percent}% discount if paid {early}",
                f"{percent}/{dice.randint(7, 20)} net {dice.randint(21, 90)}",
                f"{share}% on order, {100 - share}% {late}",
                f"{share}% {early}, balance {late}",
            ]
        )
        if reading(text) is not None:
            count -= 1
            yield text


def reading(text):
    try:
        return read_terms(text)
    except ValueError:
        return None


@pytest.mark.parametrize(("pattern", "due"), (DATES | FORMULAS).items())
def test_the_due_date_follows_the_calendar_and_its_mean_is_the_day(pattern, due):
    assert last(pattern.format(n=10, m=2, d=15)).due_date(datetime.date(2027, 1, 20)).isoformat() == due
    dice = random.Random(pattern)
    for _ in range(4):
        part = last(filled(pattern, dice))
        waits = [(part.due_date(day) - day).days for day in DAYS]
        # The mean takes invoices to come at any hour, which is half a day from whole dates.
        assert statistics.mean(waits) == pytest.approx(part.day, abs=0.5 if not part.rule else 1)


@pytest.mark.parametrize(
    ("text", "invoiced", "due"),
    [
        ("1M", "2028-01-31", "2028-02-29"),
        ("30th prox", "2027-01-05", "2027-02-28"),
        ("30 MFI", "2027-01-05", "2027-02-28"),
        ("net 30 EOM", "2027-01-05", "2027-03-02"),
        ("EOM + 1 month", "2027-02-05", "2027-03-31"),
        ("EOM", "2027-12-31", "2027-12-31"),
        ("D10", "2027-12-10", "2028-01-10"),
        ("90 days, on the 10th", "2026-09-17", "2027-01-10"),
        ("CM-5D", "2027-01-30", "2027-01-30"),
        ("cod", "2027-01-30", "2027-01-30"),
    ],
)
def test_due_dates_at_the_calendars_edges(text, invoiced, due):
    assert last(text).due_date(datetime.date.fromisoformat(invoiced)).isoformat() == due


def test_each_date_counts_from_its_own_event():
    ordered, invoiced, delivered = (datetime.date(2027, 3, day) for day in (1, 5, 9))
    (offer,) = read_terms("20% on order, 30% 10 days from invoice, 50% 10 days after delivery").offers
    dates = [part.due_date(invoiced, ordered=ordered, delivered=delivered) for part in offer.instalments]
    assert [date.day for date in dates] == [1, 15, 19]


def test_a_reading_reads_back_the_same():
    for text in valid_texts(1, 1500):
        terms = read_terms(text)
        again = read_terms(str(terms))
        assert [part.rule for offer in again.offers for part in offer.instalments] == [
            part.rule for offer in terms.offers for part in offer.instalments
        ], text
        assert (str(again), again.doubts) == (str(terms), ()), text


def test_the_short_cut_for_common_terms_agrees_with_the_grammar():
    dice = random.Random(4)
    for _ in range(500):
        discount = dice.choice(["", f"{dice.choice([1, 2.5, 5.9])}/{dice.randint(0, 40)} "])
        text = f"{discount}net {dice.choice([10, 30, 45.5, 3650, 3651])}"
        assert reading(text) == reading(f"Terms: {text}"), text


def with_another_number(text):
    for match in re.finditer(r"[\d.]*\d", text):
        yield f"{text[: match.start()]}{float(match[0]) + 1:g}{text[match.end() :]}"


def with_another_sign(text):
    for match in re.finditer(r"(\+ ?|-)?([\d.]*\d)", text):
        sign = "+" if match[1] == "-" else "-" if match[1] else " -"
        yield f"{text[: match.start()]}{sign}{match[2]}{text[match.end() :]}"


def with_another_basis(text):
    for one, other in (
        ("from invoice date", "from month end"),
        ("from invoice date", "from order date"),
        ("after month end", "after invoice date"),
        ("after month end", "before month end"),
        ("end of next month", "end of the month"),
        ("Monatsende", "Lieferung"),
        ("fin de mois", "date de facture"),
        ("fecha factura", "fin de mes"),
        ("on order", "on delivery"),
        ("d.f.f.m.", "d.f."),
    ):
        for match in re.finditer(re.escape(one), text):
            yield text[: match.start()] + other + text[match.end() :]


@pytest.mark.parametrize("changes", [with_another_number, with_another_sign, with_another_basis])
def test_a_change_in_the_text_changes_the_reading_or_is_refused(changes):
    tried = 0
    for text in valid_texts(2, 500):
        before = read_terms(text)
        for changed in changes(text):
            after, tried = reading(changed), tried + 1
            assert after != before or set(after.doubts) - set(before.doubts), (text, changed)
    assert tried > 200


def test_random_text_gives_an_answer_or_a_clear_error():
    dice = random.Random(3)
    assert sum(check(random_text(dice)) for _ in range(3000)) > 100


@pytest.mark.parametrize(
    ("text", "invoiced", "due"),
    [
        ("30 gg d.f.f.m.", "2027-01-31", "2027-02-28"),
        ("60 gg d.f.f.m.", "2027-07-01", "2027-09-30"),
        ("30 gg f.m. al 10", "2027-01-31", "2027-03-10"),
        ("45 gg d.f.f.m.", "2027-01-31", "2027-03-31"),
        ("30 jours fin de mois", "2027-01-31", "2027-03-31"),
        ("-CM+1M", "2027-01-10", "2027-02-01"),
        ("<-CM+2M+9D>", "2027-01-10", "2027-03-10"),
        ("<CM>", "2027-01-10", "2027-01-31"),
        ("CM+1M", "2027-02-10", "2027-03-28"),
        ("1M+CM", "2027-02-10", "2027-03-31"),
    ],
)
def test_local_usage_of_months(text, invoiced, due):
    (instalment,) = read_terms(text).offers[-1].instalments
    assert instalment.due_date(datetime.date.fromisoformat(invoiced)).isoformat() == due
