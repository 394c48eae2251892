"""What a formula means, and how a bad one is refused."""

import math
import pickle
import re

import pytest
from formula_problems import EXAMPLE

import formulations as fm
from formulations.problems.problem import with_defaults

ITEM = {"order_cost": 140, "unit_cost": 8, "selling_price": 14, "holding_cost": 2, "demand": 1000}
ITEM |= {"parameters": {"a": 3, "b": 0.25}}


def with_formulas(formulas, **keys):
    return {key: value for key, value in ITEM.items() if key not in formulas} | keys | {"formulas": formulas}


def refusal(keys):
    with pytest.raises(fm.InputError) as caught:
        fm.from_dict(keys)
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + a * 2 - 4 / 8 / b", 5),
        ("20 + -a**2", 11),
        ("2**a**2", 512),
        ("b**-2 - (1 - a)**2", 12),
        ("exp(b) * log(a) + sqrt(a)", math.exp(0.25) * math.log(3) + math.sqrt(3)),
        ("1e2 × .5 − a", 47),
        (12, 12),
    ],
)
def test_arithmetic(text, value):
    assert fm.from_dict(with_formulas({"order_cost": text})).order_cost == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "rest", "said"),
    [
        ("a + bb * t", "bb * t", "bb is unknown"),
        ("a * t^2", "^2", "write a power as **"),
        ("a + 2t", "t", "write a product with *"),
        ("a * (1 + t", "(1 + t", "never closed"),
        ("a + sin(t)", "sin(t)", "the functions are exp, log and sqrt"),
        ("a + * t", "* t", "expected a number"),
        ("a + 12%", "%", "write a percentage as a number"),
        ("a + 1,5", ",5", "decimal point"),
        ("a + unit_cost", "unit_cost", "unit_cost is a key"),
        ("a + wait", "wait", "only in backlog_fraction"),
        ("a + order_quantity", "order_quantity", "only in yearly_costs, constraints"),
        ("a + T", "T", "did you mean cycle_time?"),
        ("a if stock < b else 1", "stock < b else 1", "a switch compares t with a time"),
        ("a if t < cycle_time else 1", "cycle_time else 1", "may use only parameters"),
        ("a if t < 30 days else 1", "days else 1", "a formula has no units"),
        ("a + 1e999", "1e999", "too large"),
        ("a.real", ".real", "out of place"),
    ],
)
def test_a_fault_is_pointed_at(text, rest, said):
    words, shown, mark = refusal(with_formulas({"demand": text})).splitlines()
    assert words.startswith("formulas.demand") and said in words
    assert f"at character {len(text) - len(rest) + 1}," in words
    assert shown[mark.index("^") :] == rest


def test_text_is_never_run(tmp_path):
    path = tmp_path / "made"
    for section in ("formulas", "yearly_costs", "constraints", "parameters"):
        assert section in refusal(ITEM | {section: {"decay_rate": f"open({str(path)!r}, 'w').close() <= 1"}})
    assert not path.exists()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (with_formulas({"demand": "1" + " + 1" * 500}), "2,000 characters"),
        (with_formulas({"demand": "(" * 900 + "1" + ")" * 900}), "nested past the limit"),
        (with_formulas({"demand": "a"}, demand=5), "takes the place of demand"),
        (with_formulas({"demand": "a"}, demand_slope=5), "takes the place of demand_slope"),
        (with_formulas({"demand": "a"}, ramp_end=0.1), "takes the place of ramp_end"),
        (with_formulas({"decay_rate": "b"}, fresh_period=0.1), "takes the place of fresh_period"),
        (with_formulas({"supplier_credit": "b"}, supplier_terms="net 30"), "the place of supplier_terms"),
        (with_formulas({"supplier_terms": "b"}), "only a numeric key"),
        (with_formulas({"decay": "b"}), "did you mean decay_rate?"),
        (with_formulas({"max_cycle": "x"}, decisions={"x": [1, 2]}), "may use only parameters"),
        (with_formulas({"decay_rate": "b * stock"}), "stock can be used only in demand"),
        (with_formulas({"order_cost": "a * t"}), "t can be used only in"),
        (with_formulas({"decay_rate": "0 if t < x else b"}, decisions={"x": [0, 1]}), "only parameters"),
        (with_formulas({"demand": "3 * stock"}), "would never run out"),
        (with_formulas({"decay_rate": "b / t"}), "its integral too, at t = 0"),
        (with_formulas({"order_cost": "log(b - a)"}), "it is undefined"),
        (with_formulas({"demand": "90 - a * x"}, decisions={"x": [0, 40]}), "at x = 40; narrow the bounds"),
        (with_formulas({"backlog_fraction": "1 + wait"}, backlog_cost=1), "at most 1"),
        (with_formulas({"demand": "a + stock"}, demand_sd=5, fill_rate=0.9, lead_time=0.1), "demand_sd"),
        (with_formulas({"demand": "a + stock"}, own_capacity=5, rented_holding_cost=3), "own_capacity"),
        (
            with_formulas({"backlog_fraction": "exp(-wait)"}, backlog_cost=1, production_rate=2000),
            "production serves customers in turn",
        ),
        (with_formulas({"demand": "9 - x"}, decisions={"x": [0, 1]}, selling_price=None), "no value"),
        (ITEM | {"parameters": {"demand": 1}}, "the name of a key"),
        (ITEM | {"parameters": {"stock": 1}}, "a variable of the model"),
        (ITEM | {"parameters": {"profit": 1}}, "a column of the results"),
        (ITEM | {"parameters": {"a": "many"}}, "parameters.a = 'many': expected a number"),
        (ITEM | {"decisions": {"a": [0, 1]}}, "the name of a parameter"),
        (ITEM | {"decisions": {"x": [0, 1]}}, "no formula uses it"),
        (ITEM | {"decisions": {"x": [1, 0]}}, "the lower bound first"),
        (ITEM | {"decisions": {"x": [0, 1]}, "yearly_costs": {"fee": "1 / x"}}, "undefined at x = 0"),
        (ITEM | {"yearly_costs": {"holding": "1"}}, "already uses this name"),
        (ITEM | {"constraints": {"cap": "average_stock"}}, "expected a comparison"),
        (ITEM | {"credit_breaks": "300: net 45", "credit_min_order": 9}, "cannot be combined"),
        (ITEM | {"credit_breaks": "300: soon"}, "credit_breaks"),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_refusals(keys, said):
    assert said in refusal(keys)


@pytest.mark.parametrize(
    ("keys", "longest"),
    [
        (with_formulas({"demand": "1000 - 800 * t"}), 1.25),
        (with_formulas({"demand": "1000 * ((t - 0.7)**2 - 1e-4)"}), 0.69),
        (with_formulas({"decay_rate": "1 / (1.5 - t)"}), 1.5),
        (with_formulas({"decay_rate": "1 / (1.5 - t)"}, max_cycle=1.5), 1.5),
        (with_formulas({"decay_rate": "1 / (1.3 - t)**2"}), 1.3),
        (with_formulas({"holding_cost": "1 if t < 0.5 else sqrt(2 - t)"}), 2),
        (with_formulas({"backlog_fraction": "1 - 2 * wait"}, backlog_cost=1), 0.5),
        (with_formulas({"demand": "1000 + 4000 * t"}, production_rate=3000), 0.5),
        (ITEM | {"yearly_costs": {"fee": "average_stock * log(3 - cycle_time)"}}, 3),
    ],
)
def test_a_rate_that_leaves_its_range_names_a_max_cycle_that_works(keys, longest):
    works = float(re.search(r" at \w+ = .*set max_cycle to ([\d.]+) or less", refusal(keys))[1])
    assert 0.98 * longest < works < longest
    assert fm.from_dict(keys | {"max_cycle": works}).max_cycle == works


@pytest.mark.parametrize("formulas", [{"decay_rate": "x"}, {"production_rate": "2000 + x"}])
def test_formulas_without_any_demand_ask_for_it(formulas):
    keys = {"order_cost": 50, "unit_cost": 4, "holding_cost": 1, "decisions": {"x": [0, 1]}}
    assert "demand is missing" in refusal(keys | {"formulas": formulas})


@pytest.mark.parametrize("own", [{"life": "73 days"}, {"life_days": 73}])
@pytest.mark.parametrize("default", [{"life": "146 days"}, {"life_days": 146}, {"life_weeks": 20}])
def test_a_rows_parameter_beats_the_default_however_either_is_spelt(own, default):
    assert fm.from_dict(with_defaults(own, EXAMPLE | {"max_cycle": 0.1} | default))["life"] == 0.2


def test_a_problem_reads_back_equal_and_its_parameters_act_as_keys():
    problem = fm.from_dict(
        EXAMPLE | {"parameters": EXAMPLE["parameters"] | {"life": "73 days", "beta": "20%"}}
    )
    assert (problem["life"], problem["beta"]) == pytest.approx((0.2, 0.2))
    assert fm.from_dict(problem.to_dict()) == problem == pickle.loads(pickle.dumps(problem))
    assert problem.replace(a=3600, life_days=146).parameter_values == {
        "a": 3600,
        "b": 100,
        "beta": 0.2,
        "life": 0.4,
    }
    with pytest.raises(fm.InputError, match="20 means 20 years"):
        problem.replace(life=20)
