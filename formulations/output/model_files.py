"""A problem's model as a file: for other solvers, or as LaTeX for a paper.

The equations in LaTeX are those of docs/models/general.md, with only the features that the problem has.
"""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import pyomo.environ as pyo

from formulations.errors import InputError
from formulations.models.blocks import build
from formulations.optimise.item.solve import solve
from formulations.output.markup import compilable, latex_text, tabulars
from formulations.output.saving import replacing, save_text
from formulations.problems.formulas.sections import CREDIT_PERIODS
from formulations.problems.formulas.syntax import Node, parse
from formulations.problems.general import GENERAL, open_offers, ramp_end_of
from formulations.problems.problem import Problem
from formulations.problems.uncertainty import plans_shortages
from formulations.results.result import Result

_GREEK = frozenset(
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "  # noqa: SIM905
    "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split()
)
# Each equation below writes these as <symbol>. One that a parameter has taken gets a tilde.
_KEYS = {
    **{"order_cost": "A", "unit_cost": "c_0", "selling_price": "p", "holding_cost": "h", "demand": "R"},
    **{"decay_rate": r"\theta", "rented_decay_rate": r"\theta_r", "rented_holding_cost": "h_r"},
    **{"own_capacity": "W", "production_rate": "P", "production_multiple": r"\kappa", "backlog_cost": "c_b"},
    **{"backlog_fraction": "f", "lost_sale_cost": "c_l", "cost_of_capital": "k", "interest_charged": "i_c"},
    **{"interest_earned": "i_e", "supplier_credit": "m_1", "customer_credit": "n_1", "fresh_period": "t_f"},
    "holding_rate": "i_h",
}
_STATES = {
    **{"t": "t", "stock": "<I>", "cycle_time": "<T>", "wait": "(<T> - t)", "order_quantity": "<Q>"},
    **{"average_stock": r"\overline{<I>}", "units_decayed": "<D>"},
}
_DECISIONS = {
    "cycle_time": ("T", "length of a cycle"),
    "stockout_time": ("t_1", "when stock runs out"),
    "production_time": ("t_p", "when production stops"),
    "backlog_cleared_time": ("t_c", "when production has served all who wait"),
    "tw": ("t_w", "when the rented store is empty"),
    "order_quantity": ("Q", "units in an order"),
    "price_paid": ("c", "price paid for a unit"),
    "units_decayed": ("D", "units that decay in a cycle"),
    "safety_stock": ("s", "safety stock"),
}
_LIMITS = {
    "min_order": r"<Q> \ge {}",
    "max_order": r"<Q> \le {}",
    "pack_size": r"<Q> / {} \mbox{{ is whole}}",
    "horizon": r"{} / <T> \mbox{{ is whole}}",
    "max_cycle": r"<T> \le {}",
}
_STORAGE = {"holding_cost": "<h>", "holding_rate": "<i_h> <c>"}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_WRITERS = {".nl": "nl", ".gms": "gams", ".bar": "bar"}


def model_latex(result: Result) -> str:
    """A whole document. Only the general model's equations are written out."""
    problem = result.problem
    sections = [("Notation", _notation(result))]
    if problem.model == GENERAL.name:
        sections += [("Stock", _stock(problem)), ("Cases", _cases(problem)), ("Costs", _costs(result))]
    sections.append(("Optimum by regime", _optimum(result)))
    parts = [rf"\section*{{{latex_text(problem.name or f'The {problem.model} model')}}}"]
    for title, blocks in sections:
        parts += [rf"\subsection*{{{title}}}", *(rf"\noindent {block}" for block in blocks)]
    taken = {_name(name) for name in (*problem.parameter_values, *problem.decision_names)}

    def symbol(match: re.Match[str]) -> str:
        letter, mark, index = match[1].partition("_")
        return rf"\tilde{{{letter}}}{mark}{index}" if match[1] in taken else f"{{{match[1]}}}"

    return compilable(re.sub(r"<(\\?\w+)>", symbol, "\n\n".join(parts)), landscape=False)


def _name(name: str) -> str:
    if len(name) == 1 and "GREEK" in (words := unicodedata.name(name, "").split()):
        spelt = words[-1].replace("LAMDA", "LAMBDA").lower()
        spelt = spelt.title() if "CAPITAL" in words else spelt
        name = spelt if spelt in _GREEK else name
    if name in _GREEK:
        return f"\\{name}"
    if (match := re.fullmatch(r"([^\W\d_]+)_?([0-9]+)|([^\W\d_])_([a-zA-Z])", name)) is not None:
        stem, index = filter(None, match.groups())
        return f"{_name(stem)}_{index if len(index) == 1 else f'{{{index}}}'}"
    if name.isascii():
        return name if name.isalpha() and len(name) == 1 else rf"\mathit{{{latex_text(name)}}}"
    return rf"\mbox{{\textit{{{latex_text(name)}}}}}"


def _number(value: float) -> str:
    digits, _, power = f"{value + 0.0:.7g}".partition("e")
    return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits


def _formula(node: Node, least: int = _SUM) -> str:
    """The expression, in brackets if it binds less tightly than `least`."""
    kind, parts, binds = node.kind, node.parts, _ATOM
    if kind == "name":
        text = _STATES.get(node.name) or _name(node.name)
    elif kind == "number":
        text = _number(node.value)
        binds = _PRODUCT if "cdot" in text else _ATOM
    elif kind == "sum":
        terms = [_formula(part, _SUM if part.kind == "neg" else _PRODUCT) for part in parts]
        text, binds = " + ".join(terms).replace(" + -", " - "), _SUM
    elif kind == "neg":
        text, binds = f"-{_formula(parts[0], _PRODUCT)}", _SUM
    elif kind == "*":
        first = _formula(parts[0], _SUM if parts[0].kind == "neg" else _PRODUCT)
        second = _formula(parts[1], _PRODUCT)
        sign = r" \cdot " if second[0].isdigit() or "mathit" in first + second else r" \, "
        text, binds = first + sign + second, _SUM if first[0] == "-" else _PRODUCT
    elif kind == "/":
        text, binds = rf"\frac{{{_formula(parts[0])}}}{{{_formula(parts[1])}}}", _POWER
    elif kind == "**":
        text, binds = f"{{{_formula(parts[0], _ATOM)}}}^{{{_formula(parts[1])}}}", _POWER
    elif kind == "sqrt":
        text, binds = rf"\sqrt{{{_formula(parts[0])}}}", _POWER
    elif kind == "if":
        cases = []
        while node.kind == "if":
            time, before, node = node.parts
            cases.append((_formula(before), f"t < {_formula(time)}"))
        text, binds = _by_case([*cases, (_formula(node), r"\mbox{otherwise}")]), _SUM
    else:
        text, binds = rf"\{kind}\left({_formula(parts[0])}\right)", _POWER
    return rf"\left({text}\right)" if binds < least else text


def _by_case(cases: Sequence[tuple[str, str]]) -> str:
    rows = r" \\[0.5ex] ".join(rf"\displaystyle {value} & {where}" for value, where in cases)
    return rf"\left\{{\begin{{array}}{{ll}} {rows} \end{{array}}\right."


def _equations(*equations: str) -> str:
    """Equations one below the other. A long one may break, which a displayed one cannot."""
    lines = r" \\[1.5ex] ".join(rf"$\displaystyle {equation}$" for equation in equations)
    return rf"\begin{{quote}}\raggedright {lines}\end{{quote}}"


def _table(alignment: str, header: list[str], rows: list[list[str]]) -> list[str]:
    return [rf"\begin{{center}}{one}\end{{center}}" for one in tabulars(alignment, header, rows, most=24)]


def _notation(result: Result) -> Iterator[str]:
    problem, rows = result.problem, []
    is_general = problem.model == GENERAL.name
    formulas = problem["formulas"] if is_general else {}
    for key, value in (problem.given | formulas).items():
        if key in _KEYS and is_general:
            figure = "see below" if key in formulas else f"${_number(value)}$"
            rows.append([f"$<{_KEYS[key]}>$", _words(key), figure])
        elif not is_general and problem.key(key).kind.numeric:
            rows.append([f"${_name(key)}$", latex_text(problem.key(key).meaning), f"${_number(value)}$"])
    for name, value in problem.parameter_values.items():
        rows.append([f"${_name(name)}$", "parameter", f"${_number(value)}$"])
    for name in problem.decision_names:
        low, high = map(_number, problem["decisions"][name])
        rows.append([f"${_name(name)}$", "decision", f"${low}$ to ${high}$"])
    shown = {"cycle_time", "order_quantity", *(result.decisions if is_general else ())}
    rows += [[f"$<{sign}>$", meaning, ""] for name, (sign, meaning) in _DECISIONS.items() if name in shown]
    yield "Times are in years, and rates are per year. The time $t$ counts from the start of a cycle."
    yield from _table("llr", ["Symbol", "Meaning", "Value"], rows)
    if formulas:
        names = {key: f"<{_KEYS[key]}>" if key in _KEYS else _name(key) for key in formulas}
        yield _equations(*(f"{names[key]} = {_formula(formula.root)}" for key, formula in formulas.items()))


def _has(problem: Problem, *keys: str) -> bool:
    return any(key in problem["formulas"] or problem[key] for key in keys)


def _is_made(problem: Problem) -> bool:
    return _has(problem, "production_rate", "production_multiple")


def _demand_by_keys(problem: Problem) -> Iterator[str]:
    """The keys' pattern, as the formula that a user would write for it."""
    if not _has(problem, "demand_slope", "demand_curvature", "plateau_demand", "decline_rate"):
        return
    start, slope, curvature = (problem[key] for key in ("demand", "demand_slope", "demand_curvature"))
    text = f"{start}" + f"{slope:+} * t" * bool(slope) + f"{curvature:+} * t**2" * bool(curvature)
    if (end := ramp_end_of(problem.values)) < math.inf:
        level = problem["plateau_demand"] or start + end * (slope + end * curvature)
        text += f" if t < {end} else {level}"
        if rate := problem["decline_rate"]:
            since = problem["decline_start"]
            text += f" if t < {since} else {level}" * (since > end) + f" * exp(-{rate} * (t - {since}))"
    yield f"<R> = {_formula(parse(text).root)}"


def _stock(problem: Problem) -> Iterator[str]:
    is_short, is_made = plans_shortages(problem.values), _is_made(problem)
    decay = r" - <\theta> <I>" if _has(problem, "decay_rate") else ""
    start = "<t_c>" if is_short and is_made else "0"
    lines = list(_demand_by_keys(problem))
    words = "The stock $<I>$ comes from a lot of $<L>$ units."
    if is_made:
        lines += [r"<P> = <\kappa> <R>"] if _has(problem, "production_multiple") else []
        steps = [(f"<P> - <R>{decay}", f"{start} < t < <t_p>"), (f"-<R>{decay}", "<t_p> < t < <t_1>")]
        lines += [rf"<I>' = {_by_case(steps)} \qquad <I>({start}) = <I>(<t_1>) = 0"]
        lines += [rf"<L> = \int_{{{start}}}^{{<t_p>}} <P> \, dt"]
    elif problem["own_capacity"] is not None:
        rented = r" - <\theta_r> <I_r>" if _has(problem, "rented_decay_rate") else ""
        if "rented_decay_rate" not in (*problem.given, *problem["formulas"]):
            rented = decay.replace("<I>", "<I_r>")
        steps = [(decay or "0", "t < <t_w>"), (f"-<R>{decay}", "<t_w> < t < <t_1>")]
        lines += [rf"<I>' = {_by_case(steps)} \qquad <I>(<t_1>) = 0"]
        lines += [rf"<I_r>' = -<R>{rented} \quad (t < <t_w>), \qquad <I_r>(<t_w>) = 0"]
        lines += ["<L> = <I>(0) + <I_r>(0)"]
        words += " The rented store holds $<I_r>$, and is emptied first."
    else:
        lines += [rf"<I>' = -<R>{decay}, \qquad <I>(<t_1>) = 0, \qquad <L> = <I>(0)"]
    if is_short:
        words += " Customers wait for $<B>$ units, and demand is then that without stock."
        lines += [rf"<B>' = {_waiting(problem)} \quad (<t_1> < t < <T>), \qquad <B>(<t_1>) = 0"]
    if is_short and is_made:
        lines += [rf"<B>' = {_waiting(problem)} - <P> \quad (t < <t_c>)"]
        lines += [r"<B>(0) = <B>(<T>), \qquad <B>(<t_c>) = 0", r"<Q> = \int_0^{<t_p>} <P> \, dt"]
    else:
        lines += ["<Q> = <L> + <B>(<T>)" if is_short else r"<t_1> = <T>, \qquad <Q> = <L>"]
    if _has(problem, "fresh_period"):
        words += " Nothing decays before $<t_f>$."
    yield words
    yield _equations(*lines)


def _waiting(problem: Problem) -> str:
    return "<f> <R>" if "backlog_fraction" in (*problem.given, *problem["formulas"]) else "<R>"


def _sizes(least: float, most: float) -> str:
    lower = rf"{_number(least)} \le " if least else ""
    upper = rf" \le {_number(most)}" if most < math.inf else ""
    return f"${lower}<Q>{upper}$" if lower or upper else "any order"


def _cases(problem: Problem) -> Iterator[str]:
    moving = {CREDIT_PERIODS[key] for key in problem["formulas"] if key in CREDIT_PERIODS}
    rows = []
    for offer, _, _, least, most in open_offers(problem.values):
        parts = [(_number(part.share), _number(part.due(problem["lead_time"]))) for part in offer.instalments]
        words = latex_text(offer)
        if "supplier_terms" in moving and most == math.inf:
            parts, words = [("1", "<m_1>")], "pay in full after $<m_1>$"
        dates = ", ".join(f"$({share}, {due})$" for share, due in parts)
        rows.append([words, _sizes(least, most), f"${_number(offer.factor)}$", dates])
    yield "One offer is taken. Its factor applies to the unit cost, and the share $<w_i>$ is due at $<m_i>$."
    yield from _table("p{4cm}lrp{3.6cm}", ["Offer", "Range", "Factor", "$(<w_i>, <m_i>)$"], rows)
    collected = problem["customer_terms"].offers[0].instalments
    paid = [f"$({_number(part.share)}, {_number(part.due())})$" for part in collected]
    paid = ["$(1, <n_1>)$"] if "customer_terms" in moving else paid
    yield f"Customers pay the share $<v_j>$ at $<n_j>$ after a sale: $(<v_j>, <n_j>)$ is {', '.join(paid)}."

    if breaks := problem["price_breaks"]:
        ranges = pairwise([0.0, *(start for start, _ in breaks), math.inf])
        tiers = enumerate(zip(ranges, ["<c_0>", *(_number(cost) for _, cost in breaks)], strict=True), 1)
        is_whole = problem["price_break_kind"] == "all_units"
        units = "the whole order" if is_whole else "the units within its range"
        yield f"A tier's unit cost applies to {units}."
        rows = [[str(number), _sizes(*ends), f"${cost}$"] for number, (ends, cost) in tiers]
        yield from _table("llr", ["Tier", "Range", "Unit cost"], rows)
    rows = []
    if _has(problem, "interest_charged", "interest_earned"):
        rows.append(["within credit", r"$<t_1> \le \max_i <m_i>$"])
        rows.append(["beyond credit", r"$<t_1> \ge \max_i <m_i>$"])
    if problem["own_capacity"] is not None:
        rows.append(["own", r"$<t_w> = 0$ and $<I>(0) \le <W>$"])
        rows.append(["rented", r"$<t_w> \ge 0$ and $<I>(0) = <W>$"])
    yield from _table("ll", ["Case", "Range"], rows)

    limits = [form.format(_number(problem[key])) for key, form in _LIMITS.items() if problem[key]]
    if problem["shelf_life"]:
        limits.append(rf"\mbox{{age of stock}} \le {_number(problem['shelf_life'])}")
    for name, inequality in problem["constraints"].items():
        smaller, negated = inequality.root.parts
        sides = rf"{_formula(smaller)} \le {_formula(negated.parts[0])}"
        limits.append(rf"{sides} \qquad \mbox{{({latex_text(name)})}}")
    yield "Every case must meet these limits:"
    yield _equations(*limits)


def _costs(result: Result) -> Iterator[str]:
    problem = result.problem
    is_short, discounts = plans_shortages(problem.values), _has(problem, "cost_of_capital")
    in_turn = is_short and _is_made(problem)
    price = "<p>" if _has(problem, "selling_price") else "<c_0>"

    def worth(start: str, end: str, flow: str) -> str:
        factor = r" \, e^{-<k> t}" if discounts else ""
        return rf"\int_{{{start}}}^{{{end}}} {flow}{factor} \, dt"

    def both_cycles(flow: str) -> str:
        later = rf" + {next_cycle} {worth('0', '<t_c>', flow)}" if in_turn else ""
        return rf"\left({worth('<t_1>', '<T>', flow)}{later}\right)" if later else worth("<t_1>", "<T>", flow)

    next_cycle, start = "e^{-<k> <T>}" if discounts else "", "<t_c>" if in_turn else "0"
    paying = r"\sum_i <w_i> e^{-<k> <m_i>}" if discounts else ""
    collecting = r"\sum_j <v_j> e^{-<k> <n_j>}" if discounts else ""
    bought = r"(<L> + <\ell>)" if is_short else "<L>"
    rates = [rate for key, rate in _STORAGE.items() if _has(problem, key)]
    storage = "(<h> + <i_h> <c>)" if len(rates) == 2 else "".join(rates) or "0"
    costs = {"ordering": "<A>", "purchase": f"<c> {bought} {paying}"}
    costs["holding"] = worth(start, "<t_1>", f"{storage} <I>")
    if problem["own_capacity"] is not None:
        costs["rented_holding"] = worth("0", "<t_w>", "<h_r> <I_r>")
    sold, helpers = worth(start, "<t_1>", "<R>"), []
    if is_short:
        costs["backlog"] = f"<c_b> {both_cycles('<B>')}"
        served = rf"{next_cycle} {worth('0', '<t_c>', '<P>')}" if in_turn else r"<\ell>"
        sold = rf"\left({sold} + {served}\right)"
        helpers.append(rf"<\ell> = (<Q> - <L>) {next_cycle}" if discounts else r"<\ell> = <Q> - <L>")
    if is_short and _has(problem, "lost_sale_cost") and "<f>" in _waiting(problem):
        costs["lost_sales"] = f"<c_l> {both_cycles('(1 - <f>) <R>')}"
    if _has(problem, "interest_charged", "interest_earned"):
        costs |= {"interest_charged": "<i_c> <c> <F>", "interest_earned": f"-<i_e> {price} <E>"}
        sales = rf"\int_{{{start}}}^{{\min(t, <t_1>)}} <R> \, du"
        sales += rf" + {next_cycle} \int_0^{{\min(t, <t_c>)}} <P> \, du" if in_turn else ""
        held = "<I> + <I_r>" if problem["own_capacity"] is not None else "<I>"
        financed = worth(r"\max(<m_i>, 0)", r"\infty", f"({held} + <S> - <C>)")
        financed += f" + {worth('<m_i>', '0', bought if in_turn else '<L>')}"
        earning = worth("0", "<m_i>", "<C>")
        if is_short and not in_turn:
            financed += rf" + <\ell> \sum_j <v_j> {worth('<m_i>', '<n_j>', '1')}"
            earning += rf" + <\ell> \sum_j <v_j> {worth('<n_j>', '<m_i>', '1')}"
        helpers += [rf"<S>(t) = {sales}, \qquad <C>(t) = \sum_j <v_j> <S>(t - <n_j>)"]
        helpers += [rf"<F> = \sum_i <w_i> \left({financed}\right)"]
        helpers += [rf"<E> = \sum_i <w_i> \left({earning}\right)"]
    years = r"\frac{1 - e^{-<k> <T>}}{<k>}" + (" e^{-<k> <t_c>}" if in_turn else "") if discounts else "<T>"
    helpers += [f"<U> = {sold} {collecting}", f"<Y> = {years}"]

    yield "The costs of one cycle are as follows. An integral over a reversed range is 0."
    yield _equations(*(f"{_label(name)} = {cost}" for name, cost in costs.items()))
    words = "Here $<U>$ counts the units that are sold, and dividing by $<Y>$ makes a cycle's amount yearly."
    if is_short:
        words += r" The backorders $<\ell>$ are bought with the next order."
    if "interest_charged" in costs:
        words += (
            " By the time $t$, $<S>$ units are sold and $<C>$ are paid for. Interest is charged on $<F>$ "
            "unit-years, and earned on $<E>$."
        )
    yield words
    yield _equations(*helpers)
    yearly = [f"{_label(name)} = {_formula(cost.root)}" for name, cost in problem["yearly_costs"].items()]
    if yearly:
        yield "These costs are yearly already:"
        yield _equations(*yearly)
    written = {*costs, *problem["yearly_costs"]}
    if others := [name for name, amount in result.components.items() if amount and name not in written]:
        yield f"These parts of the cost are not written out here: {', '.join(map(_words, others))}."
    aim = {
        "cost": r"\min \; \mbox{cost}",
        "profit": r"\max \; \frac{<p> <U>}{<Y>} - \mbox{cost}",
        "variable_cost": r"\min \; \mbox{cost} - \frac{<c_0> <U>}{<Y>}",
    }
    yield f"The cost is the sum of all yearly parts. The objective is the {_words(result.objective_name)}:"
    yield _equations(aim[result.objective_name])


def _words(name: str) -> str:
    return latex_text(name.replace("_", " "))


def _label(name: str) -> str:
    return rf"\mbox{{{_words(name)}}}"


def _optimum(result: Result) -> Iterator[str]:
    own = result.problem.decision_names
    times = ["stockout_time"] if {"largest_backlog", "stockout_time"} <= result.decisions.keys() else []
    header = ["Regime", "$<T>$", *("$<t_1>$" for _ in times), "$<Q>$", *(f"${_name(name)}$" for name in own)]
    rows = []
    for regime in result.regimes:
        cells = [rf"\multicolumn{{{len(header)}}}{{l}}{{{latex_text(regime.reason)}}}"]
        if regime.objective is not None:
            figures = [regime.cycle_time, *map(regime.decisions.get, times), regime.order_quantity]
            figures += map(regime.decisions.get, own)
            cells = [*(f"${_number(float(f'{one:.5g}'))}$" for one in figures), _money(regime.objective)]
        name = latex_text(regime.name)
        rows.append([rf"\textbf{{{name}}}" if regime.name == result.regime else name, *cells])
    yield from _table("l" + "r" * len(header), [*header, _words(result.objective_name).capitalize()], rows)
    proof = "The optimum is not proven." if result.bound is None else "The optimum is proven."
    best = f"The best regime is in bold. {proof} " if result.regime else ""
    yield f"The status is {result.status}. {best}{latex_text(result.message)}"
    if result.cost is not None:
        rows = [[_words(name), _money(amount)] for name, amount in result.components.items() if amount]
        yield from _table("lr", ["Cost at the optimum", "Amount"], [*rows, ["total", _money(result.cost)]])


def _money(amount: float) -> str:
    return f"${amount:z,.2f}$".replace(",", "{,}")


def export_model(problem: Problem, target: Path, *, hull: bool = False) -> None:
    """Write the MINLP that big-M, or the hull, makes of the disjunctions. It minimises `objective_term`.

    A .tex file gets the model as a paper states it, with its optimum.
    """
    if target.suffix.lower() == ".tex":
        save_text(target, model_latex(solve(problem)))
        return
    writer = _WRITERS.get(target.suffix.lower())
    if writer is None:
        raise InputError(f"-o {target}: end the name in one of {', '.join(_WRITERS)} or .tex")
    model = build(problem)
    model.item.for_gdpopt.deactivate()
    pyo.TransformationFactory("gdp.hull" if hull else "gdp.bigm").apply_to(model)
    # For .nl, names would go into two more files.
    options = {"symbolic_solver_labels": writer != "nl"}
    with replacing(target) as scratch:
        model.write(str(scratch), format=writer, io_options=options)
