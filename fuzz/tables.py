"""Feed the table reader damaged files. Run: python fuzz/tables.py [SECONDS] [SEED]

Each file must give a table that can be written again, or an InputError. Any other outcome is kept in a
folder, and the exit status is 1.
"""

import io
import json
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from datetime import date
from pathlib import Path

import xlsxwriter

from formulations.errors import InputError
from formulations.optimise.table import solve_items
from formulations.output.saving import save
from formulations.output.views.table import table_document
from formulations.tables.items import Tables, read_tables

SLOW_SECONDS = 20
ROWS = [
    [
        "sku",
        "supplier",
        "demand",
        "order_cost",
        "unit_cost",
        "holding_rate",
        "shelf_life",
        "price_breaks",
        "x",
    ],
    ["00417", "Acme", 18000, 45, 1.4, 0.18, "28 days", "400: 1.3, 800: 1.2", "2/10 net 30"],
    ["-A1", "Acme", 950, 45, 21.25, "2%", 0, "", "net 60"],
    ["Crème", "Zeta", "35/week", 8, 3, 0.2, "", "", "cod"],
]
CELLS = [
    *(
        "",
        " ",
        '"',
        '""',
        "'",
        "'=1",
        "=A1",
        "#REF!",
        "N/A",
        "-",
        "0",
        "-0",
        "1e999",
        "nan",
        "1.250",
        "1,5",
        "٣",
    ),
    *(
        "9" * 400,
        "12%",
        "€",
        "$5",
        "per week",
        "Total",
        "a\nb",
        "\r",
        "\0",
        "\ufeff",
        "_xD800_",
        "Молоко",
        "²",
    ),
    *(
        "sep=;",
        "model",
        "cash-flow",
        "name",
        "D",
        "status",
        "cost_ordering",
        "demand (000s)",
        "Demand [Stk/Tag]",
    ),
    *("PaymentDays", "Min order value", "Skonto", "Vendor No.", "supplier_terms", "max_order", "<r>a</r>"),
    *(True, 1e300, -1, 0.0, 45698, 10**17, date(2025, 2, 10)),
]
FORMATS = [
    "General",
    "0%",
    "00000",
    "#,##0.00 USD",
    '0" days"',
    "[h]:mm",
    "yyyy",
    "@",
    '0"',
    "[",
    ";;;",
    56,
    44,
]
MARKUP = [
    *(
        b"",
        b"0",
        b"-1",
        b"1e999",
        b"nan",
        b"9" * 30,
        b"A0",
        b"XFD1048576",
        b"A:A",
        b"1:2",
        b"A2:C9",
        b"e",
        b"d",
    ),
    *(b"b", b"s", b"str", b"inlineStr", b"hidden", b"<", b"&x;", b"<f/>", b"<row/>", b"<is><t>a</t></is>"),
]
ENCODINGS = ["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp1251", "gbk"]


def rows(draw: random.Random) -> list[list]:
    table = [list(row) for row in ROWS]
    for _ in range(draw.randrange(5)):
        row = draw.choice(table)
        match draw.randrange(8):
            case 0:
                table.insert(draw.randrange(len(table)), list(row[: draw.randrange(len(row) + 1)]))
            case 1:
                table.insert(1, [draw.choice(["", "-", "€", "%", "days", "pcs/week"]) for _ in row])
            case 2:
                row.insert(draw.randrange(len(row) + 1), draw.choice(CELLS))
            case _ if row:
                row[draw.randrange(len(row))] = draw.choice(CELLS)
    return table


def damaged(draw: random.Random, data: bytes) -> bytes:
    at = draw.randrange(len(data) + 1)
    middle = draw.choice([draw.randbytes(draw.randrange(4)), data[at // 2 : at], b'"', b"\n"])
    return data[:at] + middle + data[at + draw.choice([0, 1, 8, len(data)]) :]


def text_file(draw: random.Random) -> bytes:
    mark = draw.choice(",,;\t|")
    lines = [
        mark.join(f'"{cell}"' if mark in str(cell) or draw.random() < 0.1 else str(cell) for cell in row)
        for row in rows(draw)
    ]
    data = draw.choice(["\n", "\r\n", "\r"]).join(lines).encode(draw.choice(ENCODINGS), "replace")
    return damaged(draw, data) if draw.random() < 0.4 else data


def workbook(draw: random.Random) -> bytes:
    plain, changed = io.BytesIO(), io.BytesIO()
    with xlsxwriter.Workbook(plain, {"constant_memory": draw.random() < 0.3}) as book:
        for _ in range(draw.choice([1, 1, 1, 1, 2])):
            sheet = book.add_worksheet()
            for number, row in enumerate(rows(draw)):
                for at, cell in enumerate(row):
                    code = draw.choice(FORMATS) if draw.random() < 0.1 else "General"
                    sheet.write(number, at, cell, book.add_format({"num_format": code}))
            if draw.random() < 0.3:
                sheet.merge_range("B2:B4", "Acme")
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            data = old.read(name)
            if draw.random() < (0.5 if "sheets/" in name else 0.08):
                spots = list(
                    re.finditer(rb'(?<==")[^"]*|(?<=>)[^<]+|<\w+ [^<>]*/>|<(c|v|si)\b.*?</\1>', data)
                )
                spot = draw.choice(spots)
                data = data[: spot.start()] + draw.choice(MARKUP) + data[spot.end() :]
            if draw.random() > 0.005:
                new.writestr(name, damaged(draw, data) if draw.random() < 0.01 else data)
    return damaged(draw, changed.getvalue()) if draw.random() < 0.05 else changed.getvalue()


def outcome(draw: random.Random, path: Path) -> str:
    try:
        items = read_tables(path).items
    except InputError as error:
        assert len(str(error)) > 20, "the message says too little"
        return "refused"
    if draw.random() < 0.8:
        return "read"
    solved, format = solve_items(items, workers=1), draw.choice(["csv", "json", "xlsx", "parquet"])
    target = path.with_name(f"plan.{format}")
    save(table_document(Tables(items, None, {}, None), solved, format), target, format)
    if format == "json":
        json.dumps(json.loads(target.read_bytes()), allow_nan=False)
    return "solved and written"


def main(seconds: float = 600, seed: float = 0) -> int:
    warnings.simplefilter("error", UserWarning)
    folder, counts, faults = Path(tempfile.mkdtemp(prefix="fuzz-tables-")), Counter[str](), set()
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        start = time.process_time()
        case = f"{seed:g}-{counts.total()}"
        draw = random.Random(case)
        suffix, make = draw.choice([("csv", text_file), ("xlsx", workbook)])
        path = folder / f"items.{suffix}"
        with warnings.catch_warnings(action="ignore"):
            path.write_bytes(make(draw))
        try:
            result = outcome(draw, path)
            assert time.process_time() - start < SLOW_SECONDS, "too slow"
        except Exception as error:
            result, place = "FAULT", traceback.extract_tb(error.__traceback__)[-1]
            if (place.filename, place.lineno) not in faults:
                faults.add((place.filename, place.lineno))
                print(path.rename(folder / f"{case}.{suffix}"), traceback.format_exc(-4), flush=True)
        counts[f"{suffix} {result}"] += 1
    print(f"{counts.total():,} files:", dict(sorted(counts.items())))
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
