"""What-if runs, for one problem or for a supplier, in few columns and in sentences."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from formulations.models.formulation import formulation_of
from formulations.optimise.whatif.item import SolverRow
from formulations.optimise.whatif.variants import key_in
from formulations.output.document import Column, Dataset, Document, Section, Table
from formulations.output.styles import AMOUNT, DAYS, UNITS, Style
from formulations.problems.keys import FLOW, TERMS
from formulations.problems.supplier import find_supplier_key
from formulations.problems.terms import Instalment, read_terms
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.result import DISCOUNTED_PROFITS, Result
from formulations.results.text import amount, counted

Row = Mapping[Any, Any]

_MOST_NOTES, _MOST_SENTENCES, _MOST_LABELS = 10, 12, 4
_ONE_KEY_AT_A_TIME = ["key", "change", "value"]
# The decisions that the papers print beside the cycle.
_PAPERS_DECISIONS = {"t1": ("t1", DAYS), "tw": ("tw", DAYS), "n": ("n", UNITS)}


def whatif_document(frame: pd.DataFrame, warnings: Sequence[str] = ()) -> Document:
    """A frame of `sensitivity`, `sensitivity_grid` or `compare`, with these warnings below it."""
    facts = frame.attrs
    if "supplier" in facts:
        count, whole = facts["items"], facts["items"] + facts["left_out"]
        items = f"only {count:,} of its {whole:,} items" if count < whole else counted(count, "item")
        subject = f"{facts['supplier']} ({items})"
        table, notes = _supplier_table(frame), _supplier_notes(frame)
    else:
        subject = f"{facts['name']} ({facts['model']} model)" if facts["name"] else f"{facts['model']} model"
        table, notes = _problem_table(frame), _problem_notes(frame)
    title = f"{'Comparison' if 'rank' in frame else 'Sensitivity'}: {subject}"
    return Document(title, [table, Section("", [*notes, *(f"Warning: {one}" for one in warnings)])])


def warnings_of(frame: pd.DataFrame) -> list[str]:
    """Each warning once, with the rows that it is about unless it is about all."""
    if "supplier" in frame.attrs:
        return list(frame.attrs["warnings"])
    rows, of_base = frame.to_dict("records"), frame.attrs.get("base", {}).get("warnings", "")
    texts = ["" if row["status"] == "invalid" else row["warnings"] for row in rows]
    texts = [text.replace(of_base, "").strip() for text in texts]
    of_rows = texts[:1] if len(set(texts)) == 1 else _grouped(frame, zip(rows, texts, strict=True))
    return list(filter(None, [of_base, *of_rows]))


def _problem_table(frame: pd.DataFrame) -> Table:
    """A row for each variant, below the unchanged problem if the run has one."""
    facts, keys, objective = frame.attrs, frame.attrs.get("keys"), frame.attrs["objective_name"]
    bases = _with_a_policy(facts.get("base_regimes", [facts["base"]] if "base" in facts else []))
    variants = _with_a_policy(frame.to_dict("records"))
    names = [[f"{one} (base)" for one in _changes(frame, row)] if keys else ["base", "", ""] for row in bases]
    names += [_changes(frame, row) for row in variants]
    numeric = [] if "rank" in frame else [0, 1] if keys else [1, 2]

    rows = pd.DataFrame([*bases, *variants], dtype=object)
    rows["regime"] = list(map(_regime, [*bases, *variants]))
    against_base = ("vs base", Style(lambda percent: f"{_signed(percent)}%"))
    shown = {
        "rank": ("rank", Style()),
        "order_quantity": ("quantity", UNITS),
        "order_quantity_change_pct": against_base,
        "cycle_time": ("cycle", DAYS),
        **(_PAPERS_DECISIONS if "best" in frame else {}),
        **{name: (name, Style("{:,.5g}".format)) for name in facts["decisions"]},
        objective: (objective.replace("_", " "), AMOUNT),
        f"{objective}_change_pct": against_base,
        "difference": ("behind best", AMOUNT),
    }
    if "rank" in frame and _is_discounted(frame):
        rows["undiscounted_profit"] = frame["undiscounted_profit"].fillna(frame["profit"])
        shown["undiscounted_profit"] = ("undiscounted", AMOUNT)
    changed = Table.of_rows(keys or _ONE_KEY_AT_A_TIME, names, numeric).columns
    return Table([*changed, *Column.of_frame(rows, shown), Column("regime", rows["regime"])])


def _problem_notes(frame: pd.DataFrame) -> Iterator[str]:
    facts, rows = frame.attrs, _with_a_policy(frame.to_dict("records"))
    base, basis = facts.get("base", {}), "per year."
    if formulation_of(facts["model"]).present_value:
        basis = "a present value over the horizon."
        if "rank" in frame:
            basis += " The distance behind the best is per year."
    yield f"Each row is at its own optimum. The {facts['objective_name'].replace('_', ' ')} is {basis}"
    if _is_discounted(frame):
        yield DISCOUNTED_PROFITS
        if pd.notna(base.get("undiscounted_profit")):
            yield f"Undiscounted, the profit of the base is {amount(base['undiscounted_profit'])}."
    if "best" in frame:
        yield "Each regime is set against itself in the base. Regimes with no policy are left out."
    if base and frame["regime_switch"].any():
        yield "* The best regime is not that of the base."
    if base.get("message"):
        yield f"base: {base['message']}"
    if "break_even_against" in frame:
        yield from (f"{_label(frame, row)}: {said}" for row in rows if (said := " ".join(_break_evens(row))))
    if "rank" in frame:
        for key in facts["keys"]:
            yield from _terms_as_read(frame[key] if key_in(facts, key).kind is TERMS else [])
    yield from _grouped(frame, ((row, row["message"]) for row in rows))


def _with_a_policy(rows: Iterable[Row]) -> list[Row]:
    """The rows, without those of regimes that no policy falls in."""
    return [row for row in rows if row["status"] != "empty"]


def _is_discounted(frame: pd.DataFrame) -> bool:
    has_both = "undiscounted_profit" in (*frame, *frame.attrs.get("base", ()))
    return has_both and frame.attrs["objective_name"] == "profit"


def _regime(row: Row) -> str:
    """The regime or else the status, marked if it is the best of several, and if it is not the base's."""
    text = str(row["status"])
    if pd.notna(row["regime"]):
        text = row["regime"] if text in ("optimal", "solved") else f"{row['regime']} ({text})"
    if row.get("best"):
        text += " (best)"
    return f"{text} *" if row.get("regime_switch") and row.get("best", True) else text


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
        instead = ", in place of their own discount," if own else ""
        yield f"With {_share(discount)} off for paying {date}{instead} they would match {against}."
    if pd.notna(rate := row["break_even_cost_of_capital"]):
        yield f"Their discount stops paying if your cost of capital passes {rate:.1%}."


def _grouped(frame: pd.DataFrame, texts: Iterable[tuple[Row, str]]) -> list[str]:
    """Each text once, behind the names of the rows that have it."""
    labels: dict[str, dict[str, None]] = {}
    for row, text in texts:
        if text:
            labels.setdefault(text, {})[_label(frame, row)] = None
    notes = []
    for text, rows in labels.items():
        more = f" and {len(rows) - _MOST_LABELS:,} more" if len(rows) > _MOST_LABELS else ""
        notes.append(f"{'; '.join(list(rows)[:_MOST_LABELS])}{more}: {text}")
    return _first(notes, _MOST_NOTES, "which")


def _label(frame: pd.DataFrame, row: Row) -> str:
    keys = frame.attrs.get("keys")
    if keys == ["supplier_terms"]:
        return str(row["supplier_terms"])
    values = {key: row[key] for key in keys} if keys else {row["key"]: row["value"]}
    return ", ".join(f"{key} {_value_text(frame, key, value)}" for key, value in values.items())


def _supplier_table(frame: pd.DataFrame) -> Table:
    """Today's plan, and then a row for each variant with its changes against today."""
    facts, keys, variants = frame.attrs, frame.attrs.get("keys"), frame.to_dict("records")
    first, names = ["today", "", ""], [_changes(frame, row) for row in variants]
    if keys:
        # A variant leaves the keys that it does not name as they are today.
        today = [_value_text(frame, key, facts["today"][key]) or "as today" for key in keys]
        first = ["today" if today[0] == "as today" else f"{today[0]} (today)", *today[1:]]
        names = [[own or kept for own, kept in zip(texts, today, strict=True)] for texts in names]

    base = {one: facts["base"].get(one) for one in ("rank", "status", "cost", "base_cycle", "take_discount")}
    rows = pd.DataFrame([base, *variants], columns=frame.columns, dtype=object)
    rows["pay"] = rows["take_discount"].map({True: "yes", False: "no"})
    rows["pay"] = rows["pay"].astype(object).mask(rows["cost"].isna(), rows["status"])
    shown = {
        "rank": ("rank", Style()),
        "base_cycle": ("order every", DAYS),
        "pay": ("pay early", None),
        "yearly_change": ("cost vs today", Style(_signed)),
        "working_capital_change": ("working capital", Style(_signed)),
        "break_even_price_cut": ("break-even price", Style(lambda cut: f"{_signed(-100 * cut)}%")),
    }
    changed = Table.of_rows(keys or _ONE_KEY_AT_A_TIME, [first, *names], [] if keys else [1, 2]).columns
    return Table([*changed, *Column.of_frame(rows, shown)])


def _supplier_notes(frame: pd.DataFrame) -> Iterator[str]:
    base, name, rows = frame.attrs["base"], frame.attrs["supplier"], frame.to_dict("records")
    yield (
        f"Today's terms, at their best plan, cost {amount(base['cost'])} a year with orders and freight, "
        f"and the working capital is {amount(base['working_capital'])}. Each row is at its own best plan, "
        "and shows the change in both. A change in sales counts as the profit gained or lost."
    )
    if "break_even_price_cut" in frame:
        prices = f"all of {name}'s prices"
        yield f"The break-even price is the change in {prices} that makes a row as good as today."
    said = [f"{_supplier_label(frame, row)}: {row['message']}" for row in rows if row["message"]]
    if "rank" in frame:
        said += [_against_today(frame, row) for row in rows if pd.notna(row["yearly_change"])]
        terms = frame.get("supplier_terms", [])
    else:
        terms = frame["value"][frame["key"] == "supplier_terms"]
    yield from _first(said, _MOST_SENTENCES, "whose figures")
    yield from _terms_as_read(terms)


def _against_today(frame: pd.DataFrame, row: Row) -> str:
    """What a variant costs or saves, and the change in prices that would even that out."""
    change, name, label = row["yearly_change"], frame.attrs["supplier"], _supplier_label(frame, row)
    if not change:
        return f"{label} is as good as today."
    effect = f"costs {amount(change)} a year more" if change > 0 else f"saves {amount(-change)} a year"
    said, cut = f"{label} {effect}.", row.get("break_even_price_cut")
    is_repriced = isinstance(row.get("unit_cost"), str) and row["unit_cost"] != "+0%"
    on_top = ", on top of that change," if is_repriced else ""
    if cut is None:
        return said
    if pd.isna(cut):
        return f"{said} No change in {name}'s prices was found that evens it out."
    if cut > 0:
        return f"{said} It needs a price cut of {_share(cut)} from {name}{on_top} to match today."
    return f"{said} It beats today until {name} raises its prices by {_share(abs(cut))}{on_top.rstrip(',')}."


def _supplier_label(frame: pd.DataFrame, row: Row) -> str:
    keys, texts = frame.attrs.get("keys"), _changes(frame, row)
    if not keys:
        key, change, value = texts
        return f"{key} {change or value}"
    words = {"supplier_terms": "", "unit_cost": "prices "}
    changed = [(key, text) for key, text in zip(keys, texts, strict=True) if text not in ("", "+0%")]
    return " with ".join(words.get(key, f"{key} ") + text for key, text in changed) or "No change"


def _changes(frame: pd.DataFrame, row: Row) -> list[str]:
    """What makes a variant: the value of each key, or else its one key, that key's change and its value."""
    if keys := frame.attrs.get("keys"):
        return [_value_text(frame, key, row[key]) for key in keys]
    percent = float(f"{row['change'] * 100:.4g}")
    change = "" if pd.isna(percent) else f"{percent:+,g}%" if percent else "0%"
    return [row["key"], change, _value_text(frame, row["key"], row["value"])]


def _value_text(frame: pd.DataFrame, key: str, value: Any) -> str:
    """A key's value as people write it. A missing one is left out of a problem, and kept by a supplier."""
    found = find_supplier_key(key) if "supplier" in frame.attrs else None
    if pd.isna(value):
        return "" if found else "none"
    kind = (found[0] if found else key_in(frame.attrs, key)).kind
    if isinstance(value, str) or not kind.numeric:
        return str(value).lower() if kind.name == "flag" else str(value)
    if kind.name == "duration":
        count, unit = (f"{value * DAYS_A_YEAR:.5g}", "day") if abs(value) < 1 else (f"{value:.5g}", "year")
        return f"1 {unit}" if count == "1" else f"{count} {unit}s"
    if kind.name in ("rate", "share"):
        return f"{value * 100:,.6g}%"
    return f"{float(f'{value:.7g}'):,.15g}{' a year' if kind is FLOW else ''}"


def _terms_as_read(texts: Iterable[Any]) -> list[str]:
    return [f"{text!r} was read as: {read_terms(text)}." for text in dict.fromkeys(texts) if pd.notna(text)]


def _first(notes: list[str], most: int, which: str) -> list[str]:
    if len(notes) <= most:
        return notes
    return [*notes[:most], f"And {len(notes) - most:,} more, {which} --format csv lists."]


def _share(fraction: float) -> str:
    return f"{fraction * 100:.3g}%"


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
    table = Table.of_rows(header, cells, range(1, 5))
    return Document("", [table, note], Dataset(pd.DataFrame(rows, dtype=object)))
