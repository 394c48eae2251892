import json
import pickle
import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from oracles.papers import MODELS, random_problem
from strategies import general_problems

import formulations as fm
from formulations.output import key_reference
from formulations.problems.general import GENERAL
from formulations.problems.problem import with_defaults

ITEM = {"demand": 1000, "order_cost": 500, "unit_cost": 10, "holding_cost": 2}


def read(name, value):
    key = name.split(" ")[0].removesuffix("_days").removesuffix("_weeks").removesuffix("%")
    return fm.from_dict({other: ITEM[other] for other in ITEM if other != key} | {name: value})[key]


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("lead_time", 0.25, 0.25),
        ("lead_time", "30 days", 30 / 365),
        ("lead_time", "30D", 30 / 365),
        ("lead_time", "1.5 days", 1.5 / 365),
        ("lead_time", "6 weeks", 42 / 365),
        ("lead_time", "3 months", 0.25),
        ("lead_time", "60/365", 60 / 365),
        ("lead_time", "2 years", 2),
        ("lead_time_days", 21, 21 / 365),
        ("lead_time (days)", "21", 21 / 365),
        ("lead_time_days", "2 weeks", 14 / 365),
        ("horizon", 3, 3),
        ("max_cycle", 2, 2),
        ("holding_rate", 0.12, 0.12),
        ("holding_rate", " 12 % ", 0.12),
        ("holding_rate", "120%", 1.2),
        ("holding_rate", "12% p.a.", 0.12),
        ("holding_rate", "0.02 per month", 0.24),
        ("decay_rate", "2% per day", 7.3),
        ("holding_rate%", 12, 0.12),
        ("holding_rate (%)", 0.5, 0.005),
        ("holding_rate (%)", "12%", 0.12),
        ("holding_rate (%)", "2 per month", 0.24),
        ("holding_rate (per month)", 0.02, 0.24),
        ("holding_rate (per month)", "2%", 0.24),
        ("holding_rate (monthly)", "2 percent", 0.24),
        ("holding_rate (% per month)", 2, 0.24),
        ("holding_rate (%/month)", "2 pct", 0.24),
        ("holding_rate (% per month)", "24% a year", 0.24),
        ("holding_cost", "0.1/month", 1.2),
        ("demand", "350/week", 18250),
        ("demand", "50 per day", 18250),
        ("demand", "50 units daily", 18250),
        ("demand (per week)", 350, 18250),
        ("demand (per week)", "50/day", 18250),
        ("demand", np.int64(1200), 1200),
        ("demand", "1.2e3", 1200),
    ],
)
def test_units(name, value, expected):
    assert read(name, value) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("name", "value", "fix"),
    [
        ("lead_time", 21, "21 means 21 years; write '21 days' or '21 years'"),
        ("shelf_life", "1", "1 means 1 years"),
        ("lead_time", "-3 days", "0 or more"),
        ("lead_time", "3 m", "'3 months'"),
        ("lead_time", "3 monthly", "'3 months'"),
        ("horizon", 365, "at most 100 years"),
        ("cost_of_capital", 12, "12 means 1200%; write 12% or 0.12"),
        ("cost_of_capital", "12 p.a.", "write 12% per year or 0.12 per year"),
        ("holding_rate", 1, "1 means 100%"),
        ("holding_rate", "2/month", "write 2% per month or 0.02 per month"),
        ("holding_rate (per year)", 12, "write 12% per year"),
        ("holding_rate (monthly)", 2, "write 2% monthly"),
        ("holding_rate (months)", "2%", "'2% per day'"),
        ("holding_cost", "20%", "holding_rate takes one"),
        ("supplier_terms_weeks", "net 4", "the key says weeks"),
        ("demand", 0, "above 0"),
        ("demand", "-5/week", "above 0"),
        ("demand", "18,000", "thousands separator"),
        ("demand", "5%", "'350/week'"),
        ("demand_days", 30, "'350/week'"),
        ("demand", float("nan"), "finite"),
        ("demand", "inf", "finite"),
        ("demand", True, "expected a number"),
        ("demand", np.True_, "expected a number"),
        ("demand", [1], "expected a number"),
        ("demand", 10**400, "limit of 1e+15"),
        ("order_cost", -1, "0 or more"),
        ("unit_cost", "$10", "plain number"),
        ("objective", "sales", "profit, cost, variable_cost"),
        ("price_breaks", "1,000: 9.5", "no thousands separator"),
        ("price_breaks", "400: 9,5", "'400: 0.72, 800: 0.68'"),
        ("price_breaks", "400: 5%", "'400: 0.72, 800: 0.68'"),
        ("price_breaks", "400: 9, 400: 8", "twice"),
        ("price_breaks", "0: 10, 400: 9", "unit_cost is the price below the first break"),
        ("price_breaks", dict.fromkeys(range(1, 52), 9), "limit of 50"),
        ("lead_tme", 0.1, "did you mean lead_time?"),
        ("Selling_Price", 20, "did you mean selling_price?"),
        ("theta", 0.1, "give model"),
        ("model", "backloging", "did you mean backlogging?"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_refusal_names_the_key_and_the_fix(name, value, fix):
    with pytest.raises(fm.InputError) as refusal:
        read(name, value)
    assert str(refusal.value).startswith(f"{name} = ")
    assert fix in str(refusal.value)


@pytest.mark.parametrize(
    "breaks", ["400: 9.5, 800: 9", "800+ @ $9; 400+ @ $9.50", {"400": 9.5, 800: "9"}, [[400, 9.5], (800, 9)]]
)
def test_price_breaks(breaks):
    assert read("price_breaks", breaks) == ((400, 9.5), (800, 9))


def test_all_faults_are_reported_together():
    data = {"demand": -1, "unit_cost": "ten", "cost_of_capital": 15, "colour": "red", "backlog_fraction": 0.5}
    with pytest.raises(ValueError) as refusal:
        fm.from_dict(data)
    starts = [line.split(":")[0] for line in str(refusal.value).splitlines()]
    assert starts == [
        *("demand = -1", "unit_cost = 'ten'", "cost_of_capital = 15", "colour = 'red'"),
        *("order_cost is missing", "holding_cost or holding_rate is missing", "backlog_fraction = 0.5"),
    ]


def test_one_key_in_two_spellings_is_refused():
    with pytest.raises(fm.InputError, match="lead_time gives the same key"):
        fm.from_dict(ITEM | {"lead_time": 0.1, "lead_time_days": 5})


@pytest.mark.parametrize(
    ("name", "changes", "named"),
    [
        ("downstream-epq", {"B": 0.1}, "B = 0.1, N = 0.2"),
        ("downstream-epq", {"k": 1}, "k = 1: must be above 1"),
        ("downstream-epq", {"partial_payment": "maybe"}, "true or false"),
        ("trapezoidal", {"lambda1": 0.5}, "lambda1 = 0.5, lambda2"),
        ("trapezoidal", {"alpha": 15}, "write 15% or 0.15"),
        ("trapezoidal", {"Ic": 15}, "write 15% or 0.15"),
        ("two-warehouse", {"N": 0.5}, "M = 0.5, N = 0.5"),
        ("backlogging", {"theta": 200}, "limit of 500"),
        ("cash-flow", {"H": None}, "H is missing"),
        ("cash-flow", {"d": 5}, "did you mean D?"),
    ],
)
def test_paper_refusals(name, changes, named):
    with pytest.raises(fm.InputError) as refusal:
        fm.load(name).replace(**changes)
    assert named in str(refusal.value)


def test_relative_growth_takes_a_percentage():
    assert fm.load("trapezoidal").replace(b1="5%") == fm.load("trapezoidal")


def assert_reads_back(data):
    problem = fm.from_dict(data)
    for copy in (
        fm.from_dict(json.loads(json.dumps(problem.to_dict()))),
        pickle.loads(pickle.dumps(problem)),
    ):
        assert (copy, hash(copy), copy.warnings) == (problem, hash(problem), problem.warnings)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(general_problems())
def test_a_problem_reads_back_equal(data):
    assert_reads_back(data)


@pytest.mark.parametrize("model", MODELS)
def test_a_paper_problem_reads_back_equal(model):
    assert_reads_back(random_problem(model, random.Random(1)))


@pytest.mark.parametrize(
    "keys",
    [
        {"decay_rate (per month)": 2},
        {"decay_rate": "3% per day"},
        {"holding_rate": "130%", "lead_time_days": 400},
    ],
)
def test_large_values_read_back_equal(keys):
    assert_reads_back(ITEM | keys)


def test_a_problem_is_immutable():
    problem = fm.from_dict(ITEM | {"lead_time_days": 5})
    with pytest.raises(AttributeError, match="replace"):
        problem.demand = 1
    with pytest.raises(AttributeError, match="replace"):
        del problem.model
    problem.values["demand"] = problem.given["demand"] = 1
    assert problem.replace(lead_time="1 week").lead_time == 7 / 365
    assert problem.replace(lead_time=None) == fm.from_dict(ITEM)
    assert (problem.demand, problem.lead_time) == (1000, 5 / 365)


@pytest.mark.parametrize(
    ("own", "defaults", "added"),
    [
        ({}, {"demand": 5, "cost_of_capital": 0.1}, {"cost_of_capital"}),
        ({"lead_time_days": 5}, {"lead_time": 0.1}, set()),
        ({}, {"backlog_fraction": 0.5, "theta": 0.1, "objective": "Profit"}, set()),
        ({}, {"backlog_fraction": 0.5, "backlog_cost": None}, set()),
        ({"backlog_cost": 3}, {"backlog_fraction": 0.5}, {"backlog_fraction"}),
        ({"production_multiple": 2}, {"own_capacity": 5, "rented_holding_cost": 3}, set()),
    ],
)
def test_a_default_fills_only_what_is_missing_and_applies(own, defaults, added):
    assert with_defaults(ITEM | own, defaults) == ITEM | own | {key: defaults[key] for key in added}


def test_the_reference_of_keys_is_up_to_date():
    page = Path(__file__).parents[2] / "docs" / "keys.md"
    assert page.read_text(encoding="utf-8") == key_reference.page(), "run `make docs`"


def test_the_reference_states_ranges_in_words():
    ranges = {row[0]: row[3] for row in key_reference.key_rows(GENERAL)}
    assert (ranges["demand"], ranges["order_cost"], ranges["demand_slope"]) == (
        "above 0",
        "0 or more",
        "any number",
    )
