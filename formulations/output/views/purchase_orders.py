"""A plan's first period, ready to send: a page for each purchase order, and two files to import."""

import datetime
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from formulations.output.data import spreadsheet_dialect
from formulations.output.document import Block, Dataset, Document, Paragraph, Section, Table
from formulations.output.views.plan_tables import Views, as_table
from formulations.tables.names import plain_name

_NUMBERS = 100_000


def files_to_send(views: Views, buyer: str | None) -> Iterator[tuple[str, Document]]:
    """Each file's name and its document."""
    codes = _codes(one.supplier for one in views.plan.situation.accounts)

    def numbers(dates: pd.Series, suppliers: pd.Series) -> list[str]:
        pairs = zip(dates, suppliers, strict=True)
        return ["" if pd.isna(day) else f"PO-{day:%Y%m%d}-{codes[name]:05}" for day, name in pairs]

    orders, lines = views.plan.purchase_orders, views.part(views.orders, now=True).drop(columns="reason")
    freights = orders["freight"].groupby(numbers(orders["date"], orders["supplier"])).sum()
    lines = lines.round({"quantity": 3})
    lines.insert(0, "purchase_order", numbers(lines["date"], lines["supplier"]))
    lines.insert(4, "description", [views.items[sku].description for sku in lines["sku"]])
    for name in ("unit", "supplier_sku"):
        if any(getattr(item, name) for item in views.items.values()):
            lines[name] = [getattr(views.items[sku], name) for sku in lines["sku"]]
    for number, own in lines.groupby("purchase_order"):
        words = re.findall(r"\w+", str(own["supplier"].iloc[0]).lower())
        name = "-".join(words)[:40] or "no-supplier"
        yield f"{number}-{name}.html", _page(views, str(number), own, freights[number], buyer)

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


def rival_orders(views: Views, folder: Path) -> list[Path]:
    """The purchase orders in a folder that are dated less than a period from the plan's start."""
    calendar = views.calendar
    days = (calendar.start + datetime.timedelta(day) for day in range(1 - calendar.days, calendar.days))
    return sorted(path for day in days for path in folder.glob(f"PO-{day:%Y%m%d}-*.html"))


def _codes(suppliers: Iterable[Any]) -> dict[Any, int]:
    """A number made from each name, so that a supplier keeps it whichever others there are."""
    codes: dict[Any, int] = {}
    for name in sorted(set(suppliers), key=str):
        code = zlib.crc32(plain_name(name).encode(errors="replace")) % _NUMBERS
        while code in codes.values():
            code += 1
        codes[name] = code
    return codes


def _page(views: Views, number: str, lines: pd.DataFrame, freight: float, buyer: str | None) -> Document:
    situation, supplier = views.plan.situation, lines["supplier"].iloc[0]
    problems = [views.items[sku].problem for sku in lines["sku"]]
    address = next(one.address for one in situation.accounts if one.supplier == supplier)
    facts = [("Buyer", buyer or ""), ("Supplier", supplier), ("Supplier's address", address)]
    facts.append(("Order date", lines["date"].iloc[0]))
    terms = {one["supplier_terms"].text if "supplier_terms" in one.given else "" for one in problems}
    # Terms that differ by item, or that hang on the size of the order, are left to the supplier's invoice.
    if len(terms) == 1 and not any(one["credit_min_order"] for one in problems):
        facts.append(("Payment terms", terms.pop()))
    names = ["sku", "supplier_sku", "delivery_date", "quantity", "unit", "packs", "unit_price", "value"]
    shown = lines[[name for name in names if name in lines and (lines[name] != "").any()]]
    if not (shown["packs"] < shown["quantity"]).any():
        shown = shown.drop(columns="packs")
    goods, freight = float(lines["value"].sum()), round(float(freight), 2)
    totals = [("Goods", goods), ("Freight", freight)] if freight else []
    totals.append((f"Total {situation.currency}".strip(), goods + freight))
    blocks: list[Block] = [
        Table.of_rows(["", ""], [fact for fact in facts if fact[1] != ""]),
        Section(
            "Lines", [as_table(views.headed(shown, delivery_date="deliver by", supplier_sku="your code"))]
        ),
        Section("", [Table.of_facts(totals, strong=len(totals) - 1)], role="total"),
        Paragraph("Prices are before tax and any cash discount.", "aside"),
    ]
    footer = f"Please quote {number} on the delivery note and the invoice."
    return Document(f"Purchase order {number}", blocks, footer=footer)
