import pytest

import formulations as fm
from formulations.problems.terms import read_terms

EOM = 365 / 24
ORDER = "order"
ITEM = {"demand": 1000, "order_cost": 500, "unit_cost": 10, "holding_cost": 2, "cost_of_capital": 0.1}


def net(day):
    return [(0, [(1, day)])]


def discount(percent, day, net_day):
    return [(percent / 100, [(1, day)]), *net(net_day)]


def parts(*instalments):
    return [(0, list(instalments))]


READINGS = [
    (
        net(30),
        ["net 30", "Net-30", "N30", "n/30", "NET_30", "net.30", "Net (30)", "30 days", "30D", "30", 30],
    ),
    (net(30), [30.0, "30 days net", "  net\u00a030  ", "due in 30 days", "30 calendar days", "0/10 net 30"]),
    (net(30), ["30 days from invoice date", "30 days after receipt", "within 30 days of invoice", "100% 30"]),
    (net(30.5), ["net 30.5", 30.5]),
    (net(42), ["6 weeks", "net 6 wks"]),
    (net(365 / 4), ["3 months", "0.25 years"]),
    (net(0), ["COD", "C.O.D.", "due on receipt", "Cash on delivery", "net cash", "Immediate payment", 0]),
    (net(ORDER), ["CIA", "prepaid", "Pre-payment", "cash in advance", "CWO", "100% in advance"]),
    (net(30 + EOM), ["net 30 EOM", "EOM+30", "30 days end of month", "30 days from end of month"]),
    (net(21 + EOM), ["21 MFI", "21mfi", "21 days after month end"]),
    (net(EOM), ["EOM", "net EOM"]),
    (discount(2, 10, 30), ["2/10 net 30", "2% 10, Net 30", "2/10n30", "2%10N30", "2/10,n/30", "2/10/N30"]),
    (discount(2, 10, 30), ["2-10 net 30", "net 30, 2/10", "Net 30 2% 10", "10 days 2%, 30 days net"]),
    (discount(2, 10, 30), ["2% discount if paid within 10 days, otherwise net 30", "2% - 10 - net 30"]),
    (discount(1.5, 10, 30), ["1.5/10 net 30"]),
    (discount(0.5, 10, 30), [".5/10 net 30"]),
    (discount(0.02, 10, 30), ["0.02% 10 net 30"]),
    (discount(25, 10, 30), ["25% off 10 days, net 30"]),
    (discount(2, 10 + EOM, 30 + EOM), ["2/10 net 30 EOM", "2/10 EOM, n/30 EOM"]),
    ([(0.02, [(1, 10)]), *discount(1, 20, 30)], ["2/10, 1/20, n/30", "2/10,1/20,n/30", "1/20 2/10 net 30"]),
    (parts((0.3, 0), (0.7, 60)), ["30% now, balance 60 days", "30% now, 70% net 60", "30% COD; rest N60"]),
    (parts((0.3, 0), (0.7, 60)), ["30 percent now and 70 percent after 60 days"]),
    (parts((0.3, 0), (0.7, 60 + EOM)), ["30% now, 70% net 60 EOM"]),
    (parts((0.5, ORDER), (0.5, 0)), ["50% on order, 50% on delivery", "50% down, balance on delivery"]),
    (parts((0.25, ORDER), (0.75, 60)), ["25% on order, 75% net 60", "25% deposit, 75% 60 days"]),
    (parts((0.5, 30 + EOM), (0.5, 60 + EOM)), ["50% 30 EOM, 50% 60 EOM"]),
    (parts((0.02, 10), (0.98, 30)), ["2% 10 days, 98% 30 days"]),
]


@pytest.mark.parametrize(("text", "expected"), [(text, read) for read, texts in READINGS for text in texts])
def test_reading(text, expected):
    offers = read_terms(text).offers
    assert len(offers) == len(expected)
    for offer, (off, instalments) in zip(offers, expected, strict=True):
        assert offer.discount == pytest.approx(off)
        found = [(part.share, ORDER if part.on_order else part.day) for part in offer.instalments]
        assert found == [pytest.approx(instalment) for instalment in instalments]
    problem = fm.from_dict(ITEM | {"supplier_terms": text})
    assert fm.from_dict(problem.to_dict()) == problem


@pytest.mark.parametrize(
    "text",
    [
        *("", "net", "n/a", "net thirty", "2/10", "2/10 EOM", "30/60/90", "50/50", "net 30/60"),
        *("net -30", "-30", -30, "–30", "30-", "(30)", "net 30,5", "1/2% 10 net 30"),
        *("-A1", "−A1", "- A1", "A1-", "-.A1", "+A1", "(A1)", "-N30", "-n/30", "-D30", "-CM", "net 30-"),
        *("-(30)", "net -(30)", "-(30 days)", "-a 30 jours", "-of 30", "-thirty days"),
        *("0001", "030", "MFI", "deposit", "pay in 4", "12 monthly", "4 quarterly", "30 business days"),
        *("30 days in advance", "30 days after order", "30% advance, 70% before shipment"),
        *("30/60 net 90", "50% 30, net 60", "10% now, net 30", "2% 10 days, balance 30 days"),
        *("2/30 net 10", "1/10 2/20 net 30", "net 30 or COD", "net 30 EOM, 2/10", "net 30, 2% after 10 days"),
        *("net 30, 1.5% per month", "30% now, 60% net 60", "110% now, balance 30", True, float("nan"), [30]),
    ],
    ids=repr,
)
def test_what_is_not_certain_is_refused_with_examples(text):
    with pytest.raises(fm.InputError, match=r"^supplier_terms = .*'2/10 net 30'"):
        fm.from_dict(ITEM | {"supplier_terms": text})


@pytest.mark.parametrize("text", ["- 30 days", "-net 30", "-within 30 days"])
def test_the_dash_of_a_pasted_list_is_not_dropped_in_silence(text):
    problem = fm.from_dict(ITEM | {"supplier_terms": text})
    assert str(problem["supplier_terms"]) == "pay in full on day 30"
    assert any("not as a minus sign" in warning for warning in problem.warnings)


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        (0.25, "'0.25 days' or '0.25 years'"),
        ("0.02/10 net 30", "write 0.02% or 2%"),
        ("33% 30, 33% 60, 33% 90", "add up to 99%"),
        ("2/10 EOM net 30", "put EOM last"),
        ("50% 30, 50% 60 EOM", "put EOM after each"),
        ("net 3651", "limit of 3650 days"),
        (", ".join(f"5% net {day}" for day in range(1, 21)), "limit of 12 instalments"),
        (" ".join(f"{8 - n}/{n}" for n in range(1, 8)) + " net 30", "6 discounts"),
        ("net 30" + " " * 2000, "limit of 2000 characters"),
    ],
)
def test_a_refusal_gives_the_fix(text, fix):
    with pytest.raises(fm.InputError, match=fix):
        fm.from_dict(ITEM | {"supplier_terms": text})


def test_each_discount_has_its_implied_rate():
    terms = read_terms("2/10, 1/20, n/30")
    rates = [terms.implied_rate(offer) for offer in terms.offers[:2]]
    assert rates == pytest.approx([2 / 98 * 365 / 20, 1 / 99 * 365 / 10])


def test_the_result_repeats_how_terms_were_read():
    result = fm.solve(ITEM | {"supplier_terms": "21 MFI", "cost_of_capital": 0.1})
    assert result.terms == {"supplier_terms": "pay in full 21 days after month end"}
    assert "'21 MFI' was read as: pay in full 21 days after month end" in str(result)
    assert "was read as: pay in full 21 days after month end" in result._repr_html_()
