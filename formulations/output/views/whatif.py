"""What-if runs, for one problem or for a supplier, in few columns and in sentences."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from formulations.models.formulation import formulation_of
from formulations.optimise.whatif.item import SolverRow
from formulations.optimise.whatif.steps import key_in
from formulations.output.document import Dataset, Document, Section, Table
from formulations.problems.keys import FLOW, TERMS, Kind
from formulations.problems.supplier import find_supplier_key
from formulations.problems.terms import Instalment, read_terms
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.result import DISCOUNTED_PROFITS, Result
from formulations.results.text import amount, counted, days, units

Row = Mapping[Any, Any]

_SWITCH = "*"
_MOST_NOTES, _MOST_SENTENCES = 10, 12
_SUPPLIER_FIGURES = ("order every", "pay early", "cost vs today", "working capital", "break-even price")
# The decisions that the papers print beside the cycle.
_DECISIONS: dict[str, Callable[[float], str]] = {"t1": days, "tw": days, "n": units}


def whatif_document(frame: pd.DataFrame, warnings: Sequence[str] = ()) -> Document:
    """A frame of `sensitivity`, `sensitivity_grid` or `compare`, with these warnings below it."""
    if "supplier" in frame.attrs:
        title, table, notes = _for_supplier(frame)
    else:
        title, table, notes = _comparison(frame) if "rank" in frame else _sensitivity(frame)
    return Document(title, [table, Section("", [*notes, *(f"Warning: {one}" for one in warnings)])])


def _sensitivity(frame: pd.DataFrame) -> tuple[str, Table, list[str]]:
    """For one key at a time, by regime, or a grid."""
    keys, by_regime = frame.attrs.get("keys"), "best" in frame
    objective = frame.attrs["objective_name"]
    decisions = _decisions(frame)

    def results(row: Row) -> list[str]:
        regime = _regime(row)
        if by_regime and row["best"]:
            regime += " (best)"
        if row.get("regime_switch") and row.get("best", True):
            regime += f" {_SWITCH}"
        return [
            _cell(row["order_quantity"], units),
            _cell(row.get("order_quantity_change_pct"), _percent_change),
            _cell(row["cycle_time"], days),
            *(_cell(row.get(name), write) for name, write in decisions.items()),
            _cell(row[objective], amount),
            _cell(row.get(f"{objective}_change_pct"), _percent_change),
            regime,
        ]

    def inputs(row: Row) -> list[str]:
        if keys:
            return [_value_text(frame, key, row[key]) for key in keys]
        return [row["key"], _step(row["change"]), _value_text(frame, row["key"], row["value"])]

    bases = frame.attrs["base_regimes"] if by_regime else [frame.attrs["base"]]
    lead = [f"{text} (base)" for text in inputs(bases[0])] if keys else ["base", "", ""]
    rows = [lead + results(row) for row in bases if row["status"] != "empty"]
    rows += [inputs(row) + results(row) for row in frame.to_dict("records") if row["status"] != "empty"]
    header = [*(keys or ["key", "change", "value"]), "quantity", "vs base", "cycle", *decisions]
    header += [objective.replace("_", " "), "vs base", "regime"]

    notes = [_basis(frame), *_discounting(frame)]
    if objective == "profit" and pd.notna(plain := frame.attrs["base"].get("undiscounted_profit")):
        notes.append(f"Undiscounted, the profit of the base is {amount(plain)}.")
    if by_regime:
        notes.append("Each regime is set against itself in the base. Regimes with no policy are left out.")
    if frame["regime_switch"].any():
        notes.append(f"{_SWITCH} The best regime is not that of the base.")
    if frame.attrs["base"]["message"]:
        notes.append(f"base: {frame.attrs['base']['message']}")
    table = Table.of_rows(header, rows, range(0 if keys else 1, len(header) - 1))
    return _title("Sensitivity", frame), table, [*notes, *_messages(frame)]


def _comparison(frame: pd.DataFrame) -> tuple[str, Table, list[str]]:
    model, keys, objective = (frame.attrs[name] for name in ("model", "keys", "objective_name"))
    records, decisions = frame.to_dict("records"), _decisions(frame)
    header = [*keys, "rank", "quantity", "cycle", *decisions, objective.replace("_", " "), "behind best"]
    undiscounted = objective == "profit" and "undiscounted_profit" in frame
    header += ["undiscounted", "regime"] if undiscounted else ["regime"]
    rows = [
        [
            *(_value_text(frame, key, row[key]) for key in keys),
            _cell(row["rank"], str),
            _cell(row["order_quantity"], units),
            _cell(row["cycle_time"], days),
            *(_cell(row[name], write) for name, write in decisions.items()),
            _cell(row[objective], amount),
            _cell(row["difference"], amount),
            *([_undiscounted(row)] if undiscounted else []),
            _regime(row),
        ]
        for row in records
    ]
    notes = [_basis(frame), *_discounting(frame)]
    if formulation_of(model).present_value:
        notes[0] += " The distance behind the best is per year."
    if "break_even_against" in frame:
        said = ((row, " ".join(_break_evens(row))) for row in records)
        notes += [f"{_label(frame, row)}: {sentences}" for row, sentences in said if sentences]
    notes += [
        f"{text!r} was read as: {read_terms(text)}."
        for key in keys
        if key_in(frame.attrs, key).kind is TERMS
        for text in frame[key].unique()
    ]
    table = Table.of_rows(header, rows, range(len(keys), len(header) - 1))
    return _title("Comparison", frame), table, [*notes, *_messages(frame)]


def warnings_of(frame: pd.DataFrame) -> list[str]:
    """Each warning once, with the rows that it is about unless it is about all."""
    if "supplier" in frame.attrs:
        return list(frame.attrs["warnings"])
    records = frame.to_dict("records")
    shared = frame.attrs.get("base", {}).get("warnings", "")
    texts = [
        row["warnings"].replace(shared, "").strip() if row["status"] != "invalid" else "" for row in records
    ]
    if len(set(texts)) == 1:
        return list(filter(None, [shared, texts[0]]))
    return [shared] * bool(shared) + _grouped(frame, list(zip(records, texts, strict=True)))


def _decisions(frame: pd.DataFrame) -> dict[str, Callable[[float], str]]:
    """How to write each decision that is shown beside the cycle."""
    own: dict[str, Callable[[float], str]] = dict.fromkeys(frame.attrs["decisions"], "{:,.5g}".format)
    shown = _DECISIONS | own if "best" in frame else own
    return {name: write for name, write in shown.items() if name in frame}


def _value_text(frame: pd.DataFrame, key: str, value: Any) -> str:
    return _kind_text(key_in(frame.attrs, key).kind, value)


def _kind_text(kind: Kind, value: Any) -> str:
    if pd.isna(value):
        return "none"
    if not kind.numeric:
        return str(value).lower() if kind.name == "flag" else str(value)
    if kind.name == "duration":
        count, unit = (value * DAYS_A_YEAR, "day") if abs(value) < 1 else (value, "year")
        return f"{count:.5g} {unit}{'s' * (f'{count:.5g}' != '1')}"
    if kind.name in ("rate", "share"):
        return f"{value * 100:,.6g}%"
    return f"{float(f'{value:.7g}'):,.15g}" + " a year" * (kind is FLOW)


def _break_evens(row: Row) -> Iterator[str]:
    against, cut, discount = (row[f"break_even_{name}"] for name in ("against", "price_cut", "discount"))
    if cut > 0:
        yield f"These terms match {against} if the supplier who gives them charges {_share(cut)} less."
    elif cut < 0:
        yield f"These terms beat {against} until the supplier who gives them charges {_share(-cut)} more."
    elif cut == 0:
        yield f"These terms are as good as {against}."
    if pd.notna(discount):
        *own, _ = read_terms(row["supplier_terms"]).offers
        date = own[0].instalments[0] if own else Instalment(1.0, row["break_even_discount_day"])
        offer = f"{_share(discount)} off for paying {date}"
        instead = ", in place of their own discount," if own else ""
        yield f"With {offer}{instead} they would match {against}."
    if pd.notna(rate := row["break_even_cost_of_capital"]):
        yield f"Their discount stops paying if your cost of capital passes {rate:.1%}."


def _messages(frame: pd.DataFrame) -> list[str]:
    records = frame.to_dict("records")
    return _grouped(frame, [(row, row["message"]) for row in records if row["status"] != "empty"])


def _grouped(frame: pd.DataFrame, texts: list[tuple[Row, str]]) -> list[str]:
    labels: dict[str, dict[str, None]] = {}
    for row, text in texts:
        if text:
            labels.setdefault(text, {})[_label(frame, row)] = None
    notes = [
        f"{'; '.join(list(rows)[:4])}{f' and {len(rows) - 4:,} more' * (len(rows) > 4)}: {text}"
        for text, rows in labels.items()
    ]
    hidden = len(notes) - _MOST_NOTES
    return notes[:_MOST_NOTES] + [f"And {hidden:,} more, which --format csv lists."] * (hidden > 0)


def _label(frame: pd.DataFrame, row: Row) -> str:
    keys = frame.attrs.get("keys")
    if keys == ["supplier_terms"]:
        return str(row["supplier_terms"])
    values = {key: row[key] for key in keys} if keys else {row["key"]: row["value"]}
    return ", ".join(f"{key} {_value_text(frame, key, value)}" for key, value in values.items())


def _title(subject: str, frame: pd.DataFrame) -> str:
    name, model = frame.attrs["name"], frame.attrs["model"]
    return f"{subject}: {name} ({model} model)" if name else f"{subject}: {model} model"


def _basis(frame: pd.DataFrame) -> str:
    model, name = formulation_of(frame.attrs["model"]), frame.attrs["objective_name"].replace("_", " ")
    basis = "a present value over the horizon" if model.present_value else "per year"
    return f"Each row is at its own optimum. The {name} is {basis}."


def _undiscounted(row: Row) -> str:
    return _cell(row["profit" if pd.isna(row["undiscounted_profit"]) else "undiscounted_profit"], amount)


def _discounting(frame: pd.DataFrame) -> list[str]:
    discounted = "undiscounted_profit" in (*frame, *frame.attrs.get("base", ()))
    return [DISCOUNTED_PROFITS] if discounted and frame.attrs["objective_name"] == "profit" else []


def _regime(row: Row) -> str:
    if pd.isna(row["regime"]):
        return str(row["status"])
    return row["regime"] if row["status"] in ("optimal", "solved") else f"{row['regime']} ({row['status']})"


def _cell(value: Any, write: Callable[[Any], str]) -> str:
    return "" if pd.isna(value) else write(value)


def _percent_change(percent: float) -> str:
    return f"{percent:+,.2f}%" if abs(percent) >= 0.005 else "0.00%"


def _step(fraction: float) -> str:
    if pd.isna(fraction):
        return ""
    return f"{float(f'{fraction * 100:.4g}'):+,g}%" if fraction else "0%"


def _share(fraction: float) -> str:
    return f"{fraction * 100:.3g}%"


def _for_supplier(frame: pd.DataFrame) -> tuple[str, Table, list[str]]:
    facts, records = frame.attrs, frame.to_dict("records")
    keys, name, count = facts.get("keys"), facts["supplier"], facts["items"]
    if keys:
        header = [*keys, "rank"]
        today = [_supplier_text(key, facts["today"][key]) or "as today" for key in keys]
        leads = [
            [f"{today[0]} (today)".replace("as today (today)", "today"), *today[1:], facts["base"]["rank"]]
        ]
        leads += [
            [*(_supplier_text(key, row[key]) or today[at] for at, key in enumerate(keys)), row["rank"]]
            for row in records
        ]
    else:
        header, leads = ["key", "change", "value"], [["today", "", ""]]
        leads += [
            [row["key"], _step(row["change"]), _supplier_text(row["key"], row["value"])] for row in records
        ]
    figures = _SUPPLIER_FIGURES if "break_even_price_cut" in frame else _SUPPLIER_FIGURES[:-1]
    rows = [
        [
            *("" if pd.isna(cell) else str(cell) for cell in lead),
            *_supplier_figures(row, at > 0)[: len(figures)],
        ]
        for at, (lead, row) in enumerate(zip(leads, [facts["base"], *records], strict=True))
    ]
    base = facts["base"]
    notes = [
        f"Today's terms, at their best plan, cost {amount(base['cost'])} a year with orders and freight, "
        f"and the working capital is {amount(base['working_capital'])}. Each row is at its own best plan, "
        "and shows the change in both. A change in sales counts as the profit gained or lost.",
    ]
    if "break_even_price_cut" in frame:
        notes.append(
            f"The break-even price is the change in all of {name}'s prices that makes a row as good as today."
        )
    said = [f"{_supplier_label(frame, row)}: {row['message']}" for row in records if row["message"]]
    said += [sentence for row in records if keys for sentence in _supplier_sentences(frame, row)]
    notes += said[:_MOST_SENTENCES]
    if len(said) > _MOST_SENTENCES:
        notes.append(f"And {len(said) - _MOST_SENTENCES:,} more, whose figures --format csv lists.")
    terms = frame.get("supplier_terms", []) if keys else frame["value"][frame["key"] == "supplier_terms"]
    notes += [f"{text!r} was read as: {read_terms(text)}." for text in dict.fromkeys(terms) if pd.notna(text)]
    items = (
        f"only {count:,} of its {count + facts['left_out']:,} items"
        if facts["left_out"]
        else counted(count, "item")
    )
    title = f"{'Comparison' if keys else 'Sensitivity'}: {name} ({items})"
    header += figures
    numbers = [at for at in range(len(keys) if keys else 1, len(header)) if header[at] != "pay early"]
    return title, Table.of_rows(header, rows, numbers), notes


def _supplier_figures(row: Row, is_changed: bool) -> list[str]:
    if pd.isna(row["cost"]):
        return ["", row["status"], "", "", ""]
    cut = row.get("break_even_price_cut", math.nan)
    return [
        "" if pd.isna(row["base_cycle"]) else days(row["base_cycle"]),
        "" if pd.isna(row["take_discount"]) else "yes" if row["take_discount"] else "no",
        *(_signed(row[name]) if is_changed else "" for name in ("yearly_change", "working_capital_change")),
        "" if pd.isna(cut) else f"{-100 * cut:+.2f}%" if abs(cut) >= 5e-5 else "0.00%",
    ]


def _supplier_sentences(frame: pd.DataFrame, row: Row) -> Iterator[str]:
    change, name, label = row["yearly_change"], frame.attrs["supplier"], _supplier_label(frame, row)
    if pd.isna(change):
        return
    said = (
        f"{label} costs {amount(change)} a year more."
        if change > 0
        else f"{label} saves {amount(-change)} a year."
    )
    cut = row.get("break_even_price_cut")
    is_repriced = isinstance(row.get("unit_cost"), str) and row["unit_cost"] != "+0%"
    beside = ", on top of that change," if is_repriced else ""
    if not change:
        yield f"{label} is as good as today."
    elif cut is None:
        yield said
    elif pd.isna(cut):
        yield f"{said} No change in {name}'s prices was found that evens it out."
    elif cut > 0:
        yield f"{said} It needs a price cut of {_share(cut)} from {name}{beside} to match today."
    else:
        rise = _share(abs(cut)) + beside.rstrip(",")
        yield f"{said} It beats today until {name} raises its prices by {rise}."


def _supplier_label(frame: pd.DataFrame, row: Row) -> str:
    keys = frame.attrs.get("keys")
    if not keys:
        return f"{row['key']} {_step(row['change']) or _supplier_text(row['key'], row['value'])}"
    words = {"supplier_terms": "", "unit_cost": "prices "}
    parts = [
        words.get(key, f"{key} ") + text
        for key in keys
        if (text := _supplier_text(key, row[key])) not in ("", "+0%")
    ]
    return " with ".join(parts) or "No change"


def _supplier_text(name: str, value: Any) -> str:
    if isinstance(value, str) or pd.isna(value):
        return value if isinstance(value, str) else ""
    found = find_supplier_key(name)
    assert found is not None
    return _kind_text(found[0].kind, value)


def _signed(value: float) -> str:
    return f"{value:+,.2f}" if abs(value) >= 0.005 else "0.00"


def solvers_document(rows: list[SolverRow], best: Result) -> Document:
    """What each solver reached alone."""
    cells = []
    for name, objective, above, iterations, seconds, message in rows:
        reached = ["none", ""] if objective is None else [f"{objective:,.4f}", f"{above:,.4f}"]
        cells.append([name, *reached, iterations, seconds, message])
    note = f"The problem is {best.status}. {best.message}"
    if best.objective_term is not None:
        what = "minus the profit" if best.objective_name == "profit" else f"the {best.objective_name}"
        note = (
            f"Each solver started from the model's plain start. The objective is {what.replace('_', ' ')} a "
            f"year, and the best known is {amount(best.objective_term)}. A MINLP solver's iterations are "
            "those of all its subproblems."
        )
    header = ["solver", "objective", "above the best", "iterations", "seconds", "how it ended"]
    return Document(
        "", [Table.of_rows(header, cells, range(1, 5)), note], Dataset(pd.DataFrame(rows, dtype=object))
    )
