"""The first period of a plan, ready to send: a page for each purchase order, and two CSV files to import."""

import re
from collections.abc import Iterator

import pandas as pd

from formulations.output.data import spreadsheet_dialect
from formulations.output.document import Block, Dataset, Document, Paragraph, Section, Table
from formulations.output.views.plan_tables import Views, as_table


def files_to_send(views: Views) -> Iterator[tuple[str, Document]]:
    """Each file's name and its document."""
    # A supplier keeps its number when the plan is made again, whoever else gets an order.
    names = {one.supplier for one in views.plan.situation.accounts}
    places = {name: at for at, name in enumerate(sorted(names, key=lambda name: str(name).casefold()), 1)}

    def numbers(dates: pd.Series, suppliers: pd.Series) -> list[str]:
        pairs = zip(dates, suppliers, strict=True)
        return ["" if pd.isna(day) else f"PO-{day:%Y%m%d}-{places[name]:03}" for day, name in pairs]

    orders, lines = views.plan.purchase_orders, views.part(views.plan.orders, now=True).drop(columns="reason")
    freights = orders["freight"].groupby(numbers(orders["date"], orders["supplier"])).sum()
    lines.insert(0, "purchase_order", numbers(lines["date"], lines["supplier"]))
    lines.insert(4, "description", [views.items[sku].description for sku in lines["sku"]])
    lines = lines.round({"value": 2})
    for number, own in lines.groupby("purchase_order"):
        words = re.findall(r"\w+", str(own["supplier"].iloc[0]).lower())
        name = "-".join(words)[:40] or "no-supplier"
        yield f"{number}-{name}.html", _page(views, str(number), own, freights[number])

    paid = views.part(views.paid, now=True)
    payments = paid[["date", "supplier", "invoice"]].assign(
        purchase_order=numbers(paid["order_date"], paid["supplier"]),
        gross_amount=(paid["amount"] + paid["discount_taken"]).round(2),
        discount=paid["discount_taken"],
        amount=paid["amount"],
        due_date=paid["due_date"],
    )
    for name, frame in (("order-lines", lines), ("payments", payments)):
        data = Dataset(frame, dialect=spreadsheet_dialect(frame))
        yield f"{name}-{views.calendar.start}.csv", Document(data=data)


def _page(views: Views, number: str, lines: pd.DataFrame, freight: float) -> Document:
    problems = [views.items[sku].problem for sku in lines["sku"]]
    facts = [("Supplier", lines["supplier"].iloc[0]), ("Order date", lines["date"].iloc[0])]
    terms = {one["supplier_terms"].text if "supplier_terms" in one.given else "" for one in problems}
    # Terms that differ by item, or that hang on the size of the order, are left to the supplier's invoice.
    if len(terms) == 1 and not any(one["credit_min_order"] for one in problems):
        facts.append(("Payment terms", terms.pop()))
    shown = lines[["sku", "delivery_date", "quantity", "packs", "unit_price", "value"]]
    if not (shown["packs"] < shown["quantity"]).any():
        shown = shown.drop(columns="packs")
    goods, freight = float(lines["value"].sum()), round(float(freight), 2)
    totals = [("Goods", goods), ("Freight", freight)] if freight else []
    totals.append(("Total", goods + freight))
    blocks: list[Block] = [
        Table.of_rows(["", ""], [fact for fact in facts if fact[1] != ""]),
        Section("Lines", [as_table(views.headed(shown, delivery_date="deliver by"))]),
        Section("", [Table.of_facts(totals, strong=len(totals) - 1)], role="total"),
        Paragraph("Prices are before tax and any cash discount.", "aside"),
    ]
    footer = f"Please quote {number} on the delivery note and the invoice."
    return Document(f"Purchase order {number}", blocks, footer=footer)
