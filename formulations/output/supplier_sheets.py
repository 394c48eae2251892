"""The frames of `compare` and `sensitivity` for a supplier, in few columns and in sentences."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from formulations.output.markup import Sheet
from formulations.output.views.whatif import kind_text
from formulations.problems.supplier import find_supplier_key
from formulations.problems.terms import read_terms
from formulations.results.text import amount, days

Row = Mapping[Any, Any]

_FIGURES = ("order every", "pay early", "cost vs today", "working capital", "break-even price")
_MOST_SENTENCES = 12


def supplier_sheet(frame: pd.DataFrame) -> Sheet:
    facts, records = frame.attrs, frame.to_dict("records")
    keys, name, count = facts.get("keys"), facts["supplier"], facts["items"]
    if keys:
        header = [*keys, "rank"]
        today = [_text(key, facts["today"][key]) or "as today" for key in keys]
        leads = [
            [f"{today[0]} (today)".replace("as today (today)", "today"), *today[1:], facts["base"]["rank"]]
        ]
        leads += [
            [*(_text(key, row[key]) or today[at] for at, key in enumerate(keys)), row["rank"]]
            for row in records
        ]
    else:
        header, leads = ["key", "change", "value"], [["today", "", ""]]
        leads += [[row["key"], _step(row["change"]), _text(row["key"], row["value"])] for row in records]
    figures = _FIGURES if "break_even_price_cut" in frame else _FIGURES[:-1]
    rows = [
        [*("" if pd.isna(cell) else str(cell) for cell in lead), *_figures(row, at > 0)[: len(figures)]]
        for at, (lead, row) in enumerate(zip(leads, [facts["base"], *records], strict=True))
    ]
    base = facts["base"]
    notes = [
        f"Today's terms, at their best plan, cost {amount(base['cost'])} a year with orders and freight, "
        f"and the working capital is {amount(base['working_capital'])}. Each row is at its own best plan, "
        "and shows the change in both. A change in sales counts as the profit gained or lost.",
        *[f"The break-even price is the change in all of {name}'s prices that makes a row as good as today."]
        * ("break_even_price_cut" in frame),
    ]
    said = [f"{_label(frame, row)}: {row['message']}" for row in records if row["message"]]
    said += [sentence for row in records if keys for sentence in _sentences(frame, row)]
    notes += said[:_MOST_SENTENCES]
    if len(said) > _MOST_SENTENCES:
        notes.append(f"And {len(said) - _MOST_SENTENCES:,} more, whose figures --format csv lists.")
    terms = frame.get("supplier_terms", []) if keys else frame["value"][frame["key"] == "supplier_terms"]
    notes += [f"{text!r} was read as: {read_terms(text)}." for text in dict.fromkeys(terms) if pd.notna(text)]
    title = f"{'Comparison' if keys else 'Sensitivity'}: {name} ({count:,} item{'s' * (count != 1)})"
    return Sheet(title, [*header, *figures], rows, [*range(len(keys or "k")), len(header) + 1], notes)


def _figures(row: Row, is_changed: bool) -> list[str]:
    if pd.isna(row["cost"]):
        return ["", row["status"], "", "", ""]
    cut = row.get("break_even_price_cut", math.nan)
    return [
        "" if pd.isna(row["base_cycle"]) else days(row["base_cycle"]),
        "" if pd.isna(row["take_discount"]) else "yes" if row["take_discount"] else "no",
        *(_signed(row[name]) * is_changed for name in ("yearly_change", "working_capital_change")),
        "" if pd.isna(cut) else f"{-100 * cut:+.2f}%" if abs(cut) >= 5e-5 else "0.00%",
    ]


def _sentences(frame: pd.DataFrame, row: Row) -> Iterator[str]:
    change, cut, name = (
        row["yearly_change"],
        row.get("break_even_price_cut", math.nan),
        frame.attrs["supplier"],
    )
    if pd.isna(change):
        return
    label = _label(frame, row)
    if not change:
        yield f"{label} is as good as today."
        return
    said = (
        f"{label} {'costs' if change > 0 else 'saves'} {amount(abs(change))} a year{' more' * (change > 0)}."
    )
    repriced = isinstance(row.get("unit_cost"), str) and row["unit_cost"] != "+0%"
    share, beside = f"{100 * abs(cut):.3g}%", ", on top of that change," * repriced
    if pd.isna(cut):
        yield said + f" No change in {name}'s prices was found that evens it out." * (
            "break_even_price_cut" in row
        )
    elif cut > 0:
        yield f"{said} It needs a price cut of {share} from {name}{beside} to match today."
    else:
        yield f"{said} It beats today until {name} raises its prices by {share}{beside[:-1]}."


def _label(frame: pd.DataFrame, row: Row) -> str:
    keys = frame.attrs.get("keys")
    if not keys:
        return f"{row['key']} {_step(row['change']) or _text(row['key'], row['value'])}"
    words = {"supplier_terms": "", "unit_cost": "prices "}
    parts = [
        words.get(key, f"{key} ") + text for key in keys if (text := _text(key, row[key])) not in ("", "+0%")
    ]
    return " with ".join(parts) or "No change"


def _text(name: str, value: Any) -> str:
    if isinstance(value, str) or pd.isna(value):
        return value if isinstance(value, str) else ""
    found = find_supplier_key(name)
    assert found is not None
    return kind_text(found[0].kind, value)


def _step(fraction: float) -> str:
    return "" if pd.isna(fraction) else f"{100 * fraction:+.4g}%"


def _signed(value: float) -> str:
    return f"{value:+,.2f}" if abs(value) >= 0.005 else "0.00"
