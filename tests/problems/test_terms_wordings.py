"""Terms as ERPs print them and invoices word them. The readings in this file are model-labelled."""

import csv
import json
import re
from pathlib import Path

import pytest

import formulations as fm
from formulations.output.markup import as_text
from formulations.output.views.whatif import whatif_document
from formulations.problems.terms import read_terms

REFERENCE = Path(__file__).parents[1] / "reference"
ITEM = {"demand": 12000, "order_cost": 80, "unit_cost": 10, "holding_rate": "15%", "cost_of_capital": "12%"}

with (REFERENCE / "terms.csv").open(encoding="utf-8") as file:
    ROWS = list(csv.DictReader(file))


def figures(text):
    return [
        figure
        for offer in read_terms(text).offers
        for part in offer.instalments
        for figure in (offer.discount, part.share, part.day, part.on_order)
    ]


def warnings(text):
    problem = fm.from_dict(ITEM | {"supplier_terms": text, "lead_time": "2 weeks"})
    return " ".join(problem.warnings)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["text"])
def test_reference_wordings(row):
    if row["same_as"]:
        assert figures(row["text"]) == pytest.approx(figures(row["same_as"]), abs=1e-6)
        assert not warnings(row["text"])
        return
    try:
        said = warnings(row["text"])
    except fm.InputError as refusal:
        said = str(refusal)
    assert repr(row["text"]) in said


WORDINGS = {
    "pay in full on delivery": """Immediate Payment | RECEP | PT_DELIVERY | 0D | NT00 | Cash account
        0001 - Payable immediately Due net | Pay immediately w/o deduction | Cash on Delivery (COD)
        Zahlbar sofort nach Rechnungserhalt ohne Abzug | sofort netto Kasse | Nachnahme | netto Kasse
        A réception de facture | Comptant | Contant | Onder rembours | Directe betaling | Pago inmediato
        Contra reembolso | Rimessa diretta | Contrassegno | Vista fattura""",
    "pay in full on order": """PT_ORDER | Proforma | Vorauskasse | Paiement d'avance | Vooruitbetaling
        Pago por adelantado | Pagamento anticipato | Cash in Advance (CIA)""",
    "pay in full on day 30": """NT30 - within 30 days Due net | 30T | 30J | 30G
        Payment is due within thirty (30) days of the invoice date. | The invoice is due in 30 days
        Net 30. 1.5% interest per month on late payments | Net 30, 1.5% interest after 30 days | Net 30 ROG
        Invoice date + 30 days | 30 Tage netto ab Rechnungsdatum | ＮＥＴ ３０
        30 Day(s) after invoice date | 30 Tage, fällig | 30 Tage faellig
        Der Rechnungsbetrag ist innerhalb von 30 Tagen nach Erhalt der Rechnung fällig
        Virement à 30 jours nets | dans un délai de trente jours | 30 jours, pas d'escompte
        Betaling binnen 30 dagen na factuurdatum | Transferencia a 30 dias f/f
        30 giorni dalla data della fattura""",
    "pay in full 1 month after delivery": "1M | 1 Monat | Zahlbar innerhalb eines Monats | un mois | 1 mese",
    "pay in full at month end": "CM | LM | Current Month | Monatsende | Fin de mois | Fine mese | n/eom",
    "pay in full at the end of the next month": """End of Following Month | 1M+CM | CM+1M+CM | 31st prox
        1 Month(s) after the end of the invoice month | Net monthly account | Ende des Folgemonats
        Last day of the month following the month in which the invoice is dated
        Fin du mois suivant | Einde volgende maand | Fin del siguiente mes | Fine mese successivo
        RIBA 30 GG D.F.F.M. | Bonifico 30 gg data fattura fine mese""",
    "pay in full 10 days after month end": """CM+10D | <CM+10D> | LM+10T | FM+10J | HM+10D | PM+10D | CM+10G
        10 Day(s) after the end of the invoice month | 10 days of month-end | 10 days following month end
        10 dagen na einde maand | Fin de mois 010 jours | Net 10 EOM - 10 days after end of invoice month""",
    "pay in full 5 days before month end": "CM-5D | 5 days before month end | EOM minus 5 days",
    "pay in full 10 days after the end of the next month": """10 Days after End of Next Month | 1M+CM+10D
        10 Tage nach Ende des nächsten Monats | 10 jours après la fin du mois suivant""",
    "pay in full on the 15th of the next month": """Net 15th, Prox | CM+D15 | 15th of the month following
        15th month following
        15th of the month following the month of invoice | bis zum 15. des Folgemonats | le 15 du mois suivant
        Payable immediately Due net Baseline date on 15 of next month | el día 15 del mes siguiente""",
    "pay in full on the 15th of the 2nd following month": """15th of the 2nd month following | 15th 2nd prox
        Before 15 in 2 months Due net""",
    "pay in full on day 30 (moved to month end)": """30DENDMONTH | Due in 30 days, end of month | 30D+CM
        30 Tage zum Monatsende | 30 JFM | 30 FM""",
    "pay in full on day 30 (moved to the 10th of the next month)": """30 jours fin de mois le 10
        30D+CM+D10""",
    "pay in full on day 45 (moved to month end, plus 10 days)": "45FM10 | 45 gg FM + 10",
    "2% off for paying on day 10; or pay in full on day 30": """2/10/30 | 2/10 ROG net 30 | 2/10 neto 30
        Within 10 days 2 % cash discount Within 30 days Due net | 10 Tage - 2,00 %, 30 Tage netto
        Payment terms: 30 Days, 2% Early Payment Discount under 10 days | 10 days, 2%: net 30
        A 2% discount applies if paid within 10 days; otherwise the full amount is due in 30 days.
        2/10 Net 30 – 2% discount if paid in 10 days | 30 Tage Netto 10 Tage abzüglich 2 % Skonto
        Bei Zahlung innerhalb von 10 Tagen gewähren wir 2 % Skonto, ansonsten 30 Tage netto.
        30 jours, escompte de 2 % pour paiement anticipé sous 10 jours
        Escompte de 2% pour paiement sous 10 jours, sinon 30 jours net
        2% betalingskorting bij betaling binnen 10 dagen, anders 30 dagen netto
        2% descuento por pronto pago a 10 días, neto 30 días | Sconto 2% entro 10 giorni, netto 30 giorni""",
    "2% off for paying on day 8; or pay in full 1 month after delivery": """1 Month/2% 8 days
        1 Monat/2% 8 Tage | 1 mois/2 % 8 jours""",
    "2% off for paying 14 days after month end; or pay in full 30 days after month end": """2/14 net 30 EOM
        Within 14 days 2 % cash discount Within 30 days Due net Baseline date on End of the month""",
    "2% off for paying on day 10; or pay in full at month end": "2/10, n/eom",
    "pay 50% on delivery, 50% on day 30": "1/2 on delivery, 1/2 net 30 | 1/2 sofort, Rest 30 Tage",
    "pay 30% on order, 70% on delivery": """DEP30PCTDEL | 30% deposit, remainder on delivery
        Anzahlung 30%, Rest bei Lieferung | 30% à la commande, 70% à la livraison
        Acconto 30% all'ordine, saldo alla consegna | 30% de anticipo y 70% a la entrega""",
    "pay 30% on delivery, 70% on day 60": """30 % sofort, Rest in 60 Tagen | 30% nu, saldo 60 dagen
        30 % maintenant, le solde à 60 jours | 30% ahora, el resto en 60 días
        30% subito, saldo a 60 giorni""",
}


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        (text.strip(), reading)
        for reading, texts in WORDINGS.items()
        for text in texts.replace("\n", "|").split("|")
    ],
)
def test_a_wording_is_read_without_doubt(text, reading):
    terms = read_terms(text)
    assert (str(terms), terms.doubts) == (reading, ())


@pytest.mark.parametrize(
    ("text", "one", "other"),
    [
        ("EOM+2", "2 days after month end", "2 months after month end"),
        ("EOM - 5 days", "5 days before month end", "write +"),
        *((code, f"on day {int(float(code))}", "terms_codes") for code in (1, 2.0, "3", "4.0", "08")),
        ("1A", "12 months", "terms_codes"),
        ("D30", "on the next 30th", "net 30"),
        ("Net 10th", "10th of the next month", "the next 10th"),
        ("90 days, on the 10th", "moved to the 10th of the next month", "the next 10th"),
        ("Net 30 3/15", "3% off", "a date"),
        ("3/15/26", "3% off", "a date"),
        ("2% 10 days, net 30 days from end of month", "10 days after month end", "from invoice date"),
        ("2% escompte 10 jours, 45 jours fin de mois", "on day 10", "month's end"),
        ("2% 10th prox net 30", "30th of the next month", "day 30"),
        ("30/60/90 gg d.f.f.m.", "33.3333% 3 months after month end", "a choice"),
        ("8 dagen -2%, 30 dagen netto", "2% off", "surcharge"),
        ("100% before delivery", "on order", "COD"),
        ("CBD", "on order", "COD"),
    ],
)
def test_a_warning_gives_both_meanings(text, one, other):
    assert one in str(read_terms(text))
    assert one in warnings(text) and other in warnings(text)


def test_customer_terms_are_doubted_too():
    (warning,) = fm.from_dict(ITEM | {"customer_terms": 2}).warnings
    assert warning.startswith("customer_terms '2' is read as: pay in full on day 2.")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("EOM-5", "'5 days before month end' or '5 days after month end'"),
        ("EOM -30", "before or after"),
        *(
            (text, "a date or a discount")
            for text in ("Net 30 10/15", "Net 30, due 1/15", "Due 10/15 net 45")
        ),
        *((text, "terms_codes") for text in ("ZB01", "0001", "1M(8D)", "A1", "E30", "O-14")),
        ("1J", "12 months after delivery' or 'pay in full on day 1"),
        ("Net 30, due on receipt", "more than one due date"),
        ("14 Tage 2% Skonto", "when the full price is due"),
        ("1/2 on delivery, net 30", "a fraction"),
        ("30 Werktage", "working days"),
        ("60 days from B/L date", "counts from the shipment"),
        ("30 days ARO", "cannot be read|counts from the order"),
        ("net 30 unless agreed", "'unless' is not understood"),
        ("30 jours fin de décade", "is not understood"),
        ("net 60, 2% interest after 30 days", "before the due date"),
        ("CM-20D", "before the invoice"),
        ("10 days +2%, 30 days net", "'2/10 net 30'"),
        *(
            (text, "'2/10 net 30'")
            for text in ("auf Rechnung", "30-45 days", "- 30", "1/2% net 30", "net 3²", "1½/10 n30")
        ),
    ],
)
def test_a_refusal_says_why(text, reason):
    with pytest.raises(fm.InputError, match=reason):
        fm.from_dict(ITEM | {"supplier_terms": text})


def test_each_date_keeps_its_own_basis():
    result = fm.solve(
        ITEM | {"supplier_terms": "1% 10 days from invoice date, net 30 days from end of month"}
    )
    assert (
        result.terms["supplier_terms"]
        == "1% off for paying on day 10; or pay in full 30 days after month end"
    )
    assert not result.take_discount and round(result.discount_gain) == -175


def test_sentences_give_the_calendar_rule_and_not_its_mean():
    problem = fm.from_dict(ITEM | {"supplier_terms": "2/10 net 30 EOM"})
    compared = fm.compare(problem, supplier_terms=["2/10 net 30 EOM", "net 120"])
    for said in (str(fm.solve(problem)), as_text(whatif_document(compared))):
        assert "10 days after month end" in " ".join(said.split()) and "25.21" not in said


def test_terms_with_the_same_mean_keep_their_own_words():
    offers = [
        fm.solve(ITEM | {"supplier_terms": text}).decisions["offer"]
        for text in ("2M", "net 60.833333333333336")
    ]
    assert offers == ["pay in full 2 months after delivery", "pay in full on day 60.83"]


def test_what_version_0_1_read_is_read_alike():
    """A sample of generated texts, with the readings of that version."""
    lines = (REFERENCE / "terms-0.1.jsonl").read_text(encoding="utf-8").splitlines()
    assert len(lines) == 400
    for text, offers in map(json.loads, lines):
        stored = [figure for off, parts in offers for part in parts for figure in (off, *part)]
        assert figures(text) == pytest.approx(stored, rel=1e-14), text


def test_the_simulator_takes_an_offer_by_its_words_or_its_place():
    problem = fm.from_dict(ITEM | {"supplier_terms": "2/10 net 30 EOM"})
    names = ("2% off for paying 10 days after month end", 0, 1)
    worded, first, second = (fm.simulate(problem, cycle_time=0.1, offer=name).cost for name in names)
    assert worded == first != second


def test_the_tables_in_the_docs_are_true():
    page = (REFERENCE.parents[1] / "docs" / "terms.md").read_text(encoding="utf-8")
    wordings, _, refused = (
        [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]
        for table in re.findall(r"(?:^\|.*\n)+", page, re.MULTILINE)
    )
    for reading, texts in wordings:
        for terms in map(read_terms, re.findall(r"`(.*?)`", texts)):
            assert (str(terms), terms.doubts) == (reading, ()), terms.text
    for text in re.findall(r"`(.*?)`", " ".join(texts for texts, _ in refused)):
        with pytest.raises(ValueError):
            read_terms(text)
