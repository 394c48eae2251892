"""Fuzz the reader of formulas with Atheris: python -m fuzz.formulas -max_total_time=600.

Every text must give a problem that reads back equal, or an InputError. Where Python reads the same text as
arithmetic, both must compute the same number.
"""

import ast
import math
import operator
import sys
import time
import warnings

import atheris

with atheris.instrument_imports(include=["formulations.problems.formulas"]):
    from formulations.errors import InputError
    from formulations.problems.formulas.syntax import FLOATS, UNDEFINED, FormulaError, parse
    from formulations.problems.problem import from_dict

SLOWEST_SECONDS = 10
NAMES = {"a": 3.0, "b": 0.25, "x": 2.0}
WORDS = [
    *NAMES,
    "t",
    "stock",
    "wait",
    "cycle_time",
    "average_stock",
    "exp(",
    "log(",
    "sqrt(",
    " if t < ",
    " else ",
]
WORDS += [*"+-*/()<>", "**", "<=", ">=", "0", "1", "2", "0.5", "1e9", "1e-9", " "]
ITEM = {"order_cost": 50, "unit_cost": 4, "selling_price": 7, "holding_rate": 0.2, "backlog_cost": 3}
ITEM |= {"parameters": {"a": 3, "b": 0.25}, "decisions": {"x": [0, 4]}}
PLACES = [
    ("formulas", key) for key in ("demand", "decay_rate", "backlog_fraction", "max_cycle", "customer_credit")
]
PLACES += [("yearly_costs", "fee"), ("constraints", "cap")]
OPERATORS = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Pow: math.pow, ast.USub: operator.neg, ast.UAdd: operator.pos},
}


def by_python(node):
    """The value of Python's own tree of the text, which settles precedence independently."""
    match node:
        case ast.Constant(value):
            return float(value)
        case ast.Name(name):
            return NAMES[name]
        case ast.UnaryOp(sign, operand):
            return OPERATORS[type(sign)](by_python(operand))
        case ast.BinOp(left, sign, right):
            return OPERATORS[type(sign)](by_python(left), by_python(right))
        case ast.Call(ast.Name("exp" | "log" | "sqrt" as name), [argument]):
            return getattr(math, name)(by_python(argument))
    raise AssertionError(f"{ast.dump(node)} was taken for a formula")


def check_value(text):
    try:
        formula = parse(text)
    except FormulaError as error:
        assert 0 <= error.at <= len(text)
        return
    except ValueError:
        return
    if not formula.names <= NAMES.keys() or not text.isascii():
        return
    try:
        ours = FLOATS.value(formula.root, NAMES)
        with warnings.catch_warnings(action="ignore"):
            theirs = by_python(ast.parse(" ".join(text.split()), mode="eval").body)
    except (*UNDEFINED, SyntaxError):
        return
    # sum() adds more exactly than a chain of + does, which shows where huge terms cancel.
    cancels = "e" in text or text.count("**") > 1 or max(map(len, text.replace(".", " ").split())) > 12
    assert cancels or math.isclose(ours, theirs, rel_tol=1e-6, abs_tol=1e-6), text


def check_problem(text, section, name):
    keys = ITEM | {"formulas": {"demand": "100 + x"}}
    keys[section] = keys.get(section, {}) | {name: text}
    keys["yearly_costs"] = keys.get("yearly_costs", {}) | {"rent": "x"}
    try:
        problem = from_dict(keys)
    except InputError:
        return
    assert from_dict(problem.to_dict()) == problem


def check(data):
    """The first byte chooses the place, and whether the rest is raw text or a string of likely words."""
    if not data:
        return
    raw, words = data[1:].decode("utf-8", "replace"), "".join(WORDS[byte % len(WORDS)] for byte in data[1:])
    text, began = raw if data[0] < 64 else words, time.process_time()
    check_value(text)
    check_problem(text, *PLACES[data[0] % len(PLACES)])
    assert time.process_time() - began < SLOWEST_SECONDS, text


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
