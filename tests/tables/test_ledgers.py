"""However a ledger is written, the same payments are read from it, or a question names the column."""

import datetime
import random
from collections import Counter

import pandas as pd
import pytest

from formulations.tables.dated.situation import read_situation
from formulations.tables.questions import Questions

START = datetime.date(2027, 1, 4)
TERMS = {"Acme": "net 30", "Bolt": "50% net 20, 50% net 50", "Cole": "2/10 net 45"}
SCHEDULES = {"Acme": [(30, 1)], "Bolt": [(20, 0.5), (50, 0.5)], "Cole": [(45, 1)]}
ITEMS = pd.DataFrame({"sku": list("ABC"), "supplier": list(TERMS), "supplier_terms": list(TERMS.values())})
KEYS = {"on_hand": 9, "demand": 50, "unit_cost": 4, "holding_rate": 0.2}
# In each language: the headers, and then the words for a bill, a credit note, an open row and a void one.
WORDS = [
    "Vendor|Invoice No|Invoice Date|Due Date|Total|Amount Paid|Amount Due|Type|Status|"
    "Bill|Credit Note|Open|Cancelled",
    "Lieferant|Rechnungsnr.|Rechnungsdatum|Fällig am|Brutto|Bezahlt|Offener Betrag|Belegart|Status|"
    "Rechnung|Gutschrift|offen|storniert",
    "Fournisseur|N° facture|Date de facture|Échéance|Montant TTC|Déjà réglé|Reste à payer|Type|État|"
    "Facture|Avoir|Non payée|Annulée",
    "Proveedor|Nº factura|Fecha factura|Vencimiento|Importe total|Pagado|Importe pendiente|Tipo|Estado|"
    "Factura|Abono|Pendiente|Anulada",
    "Fornitore|Numero fattura|Data fattura|Scadenza|Totale|Pagato|Residuo|Tipo|Stato|"
    "Fattura|Nota di credito|Da pagare|Annullata",
    "Leverancier|Factuurnummer|Factuurdatum|Vervaldatum|Totaal|Betaald|Openstaand|Soort|Status|"
    "Factuur|Creditnota|Open|Geannuleerd",
]
COLUMNS = ["supplier", "number", "date", "due", "total", "paid", "open", "kind", "status"]
NAMES = [*COLUMNS, "bill", "credit", "unpaid", "void"]
HARMLESS = {
    "Memo": "Flour",
    "Entry No.": 4711,
    "Created on": "2026-12-31",
    "Cost Center": 4100,
    "Retention": 0,
}
UNKNOWN = {"Retention": 25.5, "Promised for": "2027-03-01", "Frozen": "yes", "Workflow": "disputed"}


def read(ledger, **how):
    return read_situation(ITEMS, invoices=ledger, defaults=KEYS, start=START, cost_of_capital=0.1, **how)


def payments(ledger, **how):
    """What falls due, by supplier and day."""
    due = Counter()
    for account in read(ledger, **how).accounts:
        for invoice in (one for one in account.invoices if one.is_payable):
            for part in invoice.terms.offers[-1].instalments:
                due[account.supplier, part.due_date(invoice.date)] += part.share * invoice.amount
    return {key: round(amount, 2) for key, amount in due.items() if amount > 0.005}


def invented(rng):
    """Invoices with their instalments, each as its due date, its amount and what is paid of it."""
    invoices = []
    for number, age in enumerate(rng.sample(range(40), rng.randint(1, 6))):
        supplier, total = rng.choice(list(TERMS)), rng.randrange(200, 90_000) / 10
        date, paid, parts = (
            START - datetime.timedelta(age),
            round(rng.choice([0, 0, 0.3, 0.5, 0.8]) * total, 2),
            [],
        )
        for days, share in SCHEDULES[supplier]:
            parts.append((date + datetime.timedelta(days), share * total, min(paid, share * total)))
            paid -= parts[-1][2]
        invoices.append((supplier, f"R-{number}", date, parts))
    return sorted(invoices)


def written(invoices, rng, path):
    """Save the invoices in a random layout. Return what is due, and what is to be asked about."""
    words = dict(zip(NAMES, rng.choice(WORDS).split("|"), strict=True))
    by_instalment, has_kinds, has_statuses, has_headings = (rng.random() < 0.5 for _ in range(4))
    sign, rows, due = rng.choice([1, -1]), [], Counter()
    for supplier, number, date, parts in invoices:
        due.update({(supplier, day): round(amount - paid, 2) for day, amount, paid in parts})
        for own in [[part] for part in parts] if by_instalment else [parts]:
            total, paid = sum(part[1] for part in own), sum(part[2] for part in own)
            rows.append([supplier, number, date, own[0][0], total, paid, total - paid, "bill", "unpaid"])
    oldest = min((one for one in invoices if one[0] == "Acme"), key=lambda one: one[2], default=None)
    if oldest and rng.random() < 0.6:
        due["Acme", oldest[3][0][0]] -= 3
        credit = 3 if has_kinds and sign > 0 and rng.random() < 0.5 else -3
        rows.insert(0, ["Acme", "X-9", START, START, credit, 0, credit, "credit", "unpaid"])
    if has_statuses:
        rows.append([rows[-1][0], "V-1", START, START, 77, 0, 77, "bill", "void"])
    frame = pd.DataFrame(rows, columns=COLUMNS)
    frame[["total", "paid", "open"]] = (sign * frame[["total", "paid", "open"]]).round(2)
    frame[["kind", "status"]] = frame[["kind", "status"]].map(words.get)
    dropped = [*rng.choice([[], ["open"], ["paid"]]), *["due"] * (not by_instalment)]
    frame = frame.drop(columns=dropped + ["kind"] * (not has_kinds) + ["status"] * (not has_statuses))
    frame = frame.assign(**dict(rng.sample(list(HARMLESS.items()), rng.randint(0, 3))))
    unknown = rng.choice(list(UNKNOWN)) if rng.random() < 0.2 else None
    frame = frame.assign(**{unknown: UNKNOWN[unknown]} if unknown else {})
    frame = frame[rng.sample(list(frame), frame.shape[1])]
    if has_headings:
        groups = []
        for name, own in frame.groupby("supplier"):
            total = {"group": f"Total {name}", "total": round(own["total"].sum(), 2)}
            groups += [pd.DataFrame([{"group": name}]), own.drop(columns="supplier"), pd.DataFrame([total])]
        frame = pd.concat(groups).rename(columns={"group": ""})
    european = rng.random() < 0.5
    frame.rename(columns=words).to_csv(
        path, index=False, sep=";" if european else ",", decimal="," if european else "."
    )
    return (
        {key: round(amount, 2) for key, amount in due.items() if amount > 0.005},
        unknown,
        sign < 0 and not has_kinds,
    )


@pytest.mark.parametrize("seed", range(80))
def test_a_ledger_that_is_written_again_gives_the_same_payments(seed, tmp_path):
    rng, path, answers = random.Random(seed), tmp_path / "ledger.csv", {}
    due, unknown, has_unexplained_signs = written(invented(rng), rng, path)
    if unknown or has_unexplained_signs:
        with pytest.raises(Questions) as stop:
            read(path)
        asked = {one.code: one.text for one in stop.value.findings}
        assert asked.keys() == {*["unread column"] * bool(unknown), *["sign"] * has_unexplained_signs}
        if unknown:
            assert f'--map "{unknown}="' in asked["unread column"]
            answers[unknown] = ""
        if has_unexplained_signs:
            header, target = asked["sign"].split('"')[1].split("=")
            answers[header] = target
    assert payments(path, columns=answers) == pytest.approx(due, abs=0.011)


def ledger(**columns):
    return pd.DataFrame({"invoice": ["7"], "supplier": "Acme", "date": START, "amount": 100} | columns)


@pytest.mark.parametrize(
    ("columns", "owed"),
    [
        ({"Status": "Paid In Full"}, 0),
        ({"Status": "Payées"}, 0),
        ({"Status": "paid on 30 Dec 2026"}, 0),
        ({"Status": "Received"}, 100),
        ({"Status": "Not paid"}, 100),
        ({"Status": "Bloquée"}, 0),
        ({"Status": "Partially Paid", "Paid": 30}, 70),
        ({"Paid": "yes"}, 0),
        ({"Paid": "no"}, 100),
        ({"Paid": "2026-12-30"}, 0),
        ({"Paid": 1}, 0),
        ({"Paid": "0.00"}, 100),
        ({"Paid": "-0,00 €"}, 100),
        ({"Open": False}, 0),
        ({"Open": 40}, 40),
        ({"On Hold": "JS"}, 0),
        ({"On Hold": "x", "Release date": "2026-12-31"}, 100),
        ({"Approved": "No"}, 0),
        ({"Dr/Cr": "Cr"}, 100),
        ({"Dr/Cr": "Dr"}, 0),
        ({"Balance": 30}, 30),
        ({"Balance": 2500}, 100),
        ({"Net": 80, "VAT": 20}, 100),
        ({"Amount (LCY)": 90, "Currency": "USD"}, 90),
        ({"Copy": 100, "Days overdue": 12, "31-60": 100}, 100),
    ],
)
def test_what_one_row_owes(columns, owed):
    assert sum(payments(ledger(**columns)).values()) == owed


@pytest.mark.parametrize(
    ("columns", "answer", "owed"),
    [
        ({"Status": "Partially Paid"}, {"amount": "amount (open)"}, 100),
        ({"Status": "\N{CHECK MARK}"}, {"Status:\N{CHECK MARK}": "open"}, 100),
        ({"VAT": 20}, {"amount": "amount (net)"}, 120),
        ({"Original amount": 150}, {"amount": "amount (open)"}, 100),
        ({"Type": "ZX"}, {"Type:ZX": "invoice"}, 100),
        ({"Notes": "disputed"}, {"Notes": ""}, 100),
        ({"supplier": "Acme Ltd"}, {"invoices:supplier:Acme Ltd": "Acme"}, 100),
    ],
)
def test_what_is_unclear_is_asked_with_the_flag_that_answers_it(columns, answer, owed):
    with pytest.raises(Questions) as stop:
        read(ledger(**columns))
    assert all(f'--map "{entry}={target}"' in str(stop.value) for entry, target in answer.items())
    assert sum(payments(ledger(**columns), columns=answer).values()) == owed


def test_debits_and_credits_in_two_columns():
    columns = {"invoice": ["7", "P1"], "Credit": [100, None], "Debit": [None, 30], "Balance": [100, 70]}
    assert sum(payments(ledger(**columns).drop(columns="amount")).values()) == 70


def test_an_empty_currency_beside_another_is_the_firms_own():
    with pytest.raises(Questions, match="your own, where that column is empty"):
        read(ledger(invoice=["7", "8"], Currency=[None, "USD"]))


def test_one_table_shows_the_order_of_anothers_dates():
    orders = pd.DataFrame({"sku": ["A"], "date": "13/01/2027", "quantity": 1, "value": 0})
    assert list(payments(ledger(date="01/12/2026"), open_orders=orders)) == [
        ("Acme", datetime.date(2026, 12, 31))
    ]
    with pytest.raises(Questions, match="--date-order"):
        read(ledger(date="01/12/2026"))
