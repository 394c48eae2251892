"""The frames of `sensitivity`, `sensitivity_grid` and `compare` in few columns, with units."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from formulations.models.formulation import formulation_of
from formulations.output.markup import Sheet
from formulations.problems.keys import FLOW, TERMS, Kind
from formulations.problems.spelling import SCHEMAS
from formulations.problems.terms import Instalment, read_terms
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.text import DISCOUNTED_PROFITS, amount, days, units

Row = Mapping[Any, Any]

_SWITCH = "*"
_MOST_NOTES = 10
# The decisions that the papers print beside the cycle.
_DECISIONS: dict[str, Callable[[float], str]] = {"t1": days, "tw": days, "n": units}


def sensitivity_sheet(frame: pd.DataFrame) -> Sheet:
    """For one key at a time, by regime, or a grid."""
    model, keys, by_regime = frame.attrs["model"], frame.attrs.get("keys"), "best" in frame
    objective = frame.attrs["objective_name"]
    decisions = {name: write for name, write in _DECISIONS.items() if by_regime and name in frame}

    def results(row: Row) -> list[str]:
        regime = _regime(row)
        if by_regime and row["best"]:
            regime += " (best)"
        return [
            _cell(row["order_quantity"], units),
            _cell(row.get("order_quantity_change_pct"), _percent_change),
            _cell(row["cycle_time"], days),
            *(_cell(row[name], write) for name, write in decisions.items()),
            _cell(row[objective], amount),
            _cell(row.get(f"{objective}_change_pct"), _percent_change),
            regime + f" {_SWITCH}" * bool(row.get("regime_switch") and row.get("best", True)),
        ]

    def inputs(row: Row) -> list[str]:
        if keys:
            return [value_text(model, key, row[key]) for key in keys]
        return [row["key"], _cell(row["change"], _step), value_text(model, row["key"], row["value"])]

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
    left = [len(header) - 1] if keys else [0, len(header) - 1]
    return Sheet(_title("Sensitivity", frame), header, rows, left, [*notes, *_messages(frame)])


def comparison_sheet(frame: pd.DataFrame) -> Sheet:
    model, keys, objective = (frame.attrs[name] for name in ("model", "keys", "objective_name"))
    records = frame.to_dict("records")
    header = [*keys, "rank", "quantity", "cycle", objective.replace("_", " "), "behind best"]
    header += [*["undiscounted"] * _shows_undiscounted(frame), "regime"]
    rows = [
        [
            *(value_text(model, key, row[key]) for key in keys),
            _cell(row["rank"], str),
            _cell(row["order_quantity"], units),
            _cell(row["cycle_time"], days),
            _cell(row[objective], amount),
            _cell(row["difference"], amount),
            *_undiscounted(frame, row),
            _regime(row),
        ]
        for row in records
    ]
    notes = [
        _basis(frame) + " The distance behind the best is per year." * formulation_of(model).present_value,
        *_discounting(frame),
    ]
    if "break_even_against" in frame:
        said = ((row, " ".join(_break_evens(row))) for row in records)
        notes += [f"{_label(frame, row)}: {sentences}" for row, sentences in said if sentences]
    notes += [
        f"{text!r} was read as: {read_terms(text)}."
        for key in keys
        if SCHEMAS[model].keys[key].kind is TERMS
        for text in frame[key].unique()
    ]
    left = [*range(len(keys)), len(header) - 1]
    return Sheet(_title("Comparison", frame), header, rows, left, [*notes, *_messages(frame)])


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


def value_text(model: str, key: str, value: Any) -> str:
    return kind_text(SCHEMAS[model].keys[key].kind, value)


def kind_text(kind: Kind, value: Any) -> str:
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
        instead = ", in place of their own discount," * bool(own)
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
    model, keys = frame.attrs["model"], frame.attrs.get("keys")
    if keys == ["supplier_terms"]:
        return str(row["supplier_terms"])
    values = {key: row[key] for key in keys} if keys else {row["key"]: row["value"]}
    return ", ".join(f"{key} {value_text(model, key, value)}" for key, value in values.items())


def _title(subject: str, frame: pd.DataFrame) -> str:
    name, model = frame.attrs["name"], frame.attrs["model"]
    return f"{subject}: {name} ({model} model)" if name else f"{subject}: {model} model"


def _basis(frame: pd.DataFrame) -> str:
    basis = (
        "a present value over the horizon"
        if formulation_of(frame.attrs["model"]).present_value
        else "per year"
    )
    return (
        f"Each row is at its own optimum. The {frame.attrs['objective_name'].replace('_', ' ')} is {basis}."
    )


def _shows_undiscounted(frame: pd.DataFrame) -> bool:
    return frame.attrs["objective_name"] == "profit" and "undiscounted_profit" in frame


def _undiscounted(frame: pd.DataFrame, row: Row) -> list[str]:
    if not _shows_undiscounted(frame):
        return []
    return [_cell(row["profit" if pd.isna(row["undiscounted_profit"]) else "undiscounted_profit"], amount)]


def _discounting(frame: pd.DataFrame) -> list[str]:
    discounted = "undiscounted_profit" in (*frame, *frame.attrs.get("base", ()))
    return [DISCOUNTED_PROFITS] * (discounted and frame.attrs["objective_name"] == "profit")


def _regime(row: Row) -> str:
    if pd.isna(row["regime"]):
        return str(row["status"])
    return str(row["regime"]) + f" ({row['status']})" * (row["status"] not in ("optimal", "solved"))


def _cell(value: Any, write: Callable[[Any], str]) -> str:
    return "" if pd.isna(value) else write(value)


def _percent_change(percent: float) -> str:
    return f"{percent:+,.2f}%" if abs(percent) >= 0.005 else "0.00%"


def _step(fraction: float) -> str:
    return f"{float(f'{fraction * 100:.4g}'):+,g}%" if fraction else "0%"


def _share(fraction: float) -> str:
    return f"{fraction * 100:.3g}%"
