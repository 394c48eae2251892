"""`compare`, its break-evens and its command."""

import csv
import io
import json
import math

import pytest

import formulations as fm
from formulations.cli import main

TERMS = ["net 30", "2/10 net 30", "net 60"]
YOGHURT = fm.load("yoghurt")


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["compare", *arguments])
    return stopped.value.code, *capsys.readouterr()


@pytest.mark.parametrize(
    ("name", "key", "values"),
    [
        ("yoghurt", "supplier_terms", TERMS),
        ("downstream-epq", "c1", [900, 100, 400]),
        ("trapezoidal", "M", ["30 days", "6 months", "60 days"]),
        ("two-warehouse", "delta", ["40%", "10%", "20%"]),
        ("backlogging", "M", ["20 days", "120 days", 0]),
        ("cash-flow", "H", [5, 2, "10 years"]),
    ],
)
def test_rows_equal_separate_solves_in_the_order_given(name, key, values):
    problem = fm.load(name)
    frame = fm.compare(problem, **{key: values})
    results = [fm.solve(problem.replace(**{key: value})) for value in values]
    yearly = [result.objective_term for result in results]
    assert list(frame["cost"]) == pytest.approx([result.cost for result in results], rel=1e-9)
    assert list(frame["regime"]) == [result.regime for result in results]
    assert list(frame["rank"]) == [sorted(yearly).index(figure) + 1 for figure in yearly]
    assert list(frame["difference"]) == pytest.approx([figure - min(yearly) for figure in yearly], abs=1e-6)


def test_the_best_profit_wins_even_at_the_higher_cost():
    frame = fm.compare(YOGHURT, demand=[9000, 18000])
    assert list(frame["rank"]) == [2, 1]
    assert frame["difference"][0] == pytest.approx(frame["profit"][1] - frame["profit"][0])


def test_ties_share_a_rank_and_rows_without_an_answer_have_none():
    frame = fm.compare(YOGHURT.replace(min_order=500), max_order=[1000, None, 100, 9000, -1])
    assert list(frame["status"]) == ["optimal", "optimal", "infeasible", "optimal", "invalid"]
    assert list(frame["rank"].fillna(0)) == [3, 1, 0, 1, 0]
    assert list(frame["difference"].isna()) == [False, False, True, False, True]


def test_several_keys_give_every_combination_and_terms_meet_their_like():
    frame = fm.compare(YOGHURT, supplier_terms=["net 30", "net 60"], cost_of_capital=["5%", "20%"])
    assert list(frame["supplier_terms"]) == ["net 30", "net 30", "net 60", "net 60"]
    assert list(frame["cost_of_capital"]) == [0.05, 0.2, 0.05, 0.2]
    cuts = [1 - math.exp(-rate * 30 / 365) for rate in (0.05, 0.2)]
    assert list(frame["break_even_price_cut"]) == pytest.approx([*cuts, math.nan, math.nan], nan_ok=True)


def test_break_evens_are_the_time_value_of_money_where_nothing_else_depends_on_the_price():
    frame = fm.compare(YOGHURT, supplier_terms=TERMS)
    assert list(frame["break_even_against"].fillna("")) == ["net 60", "net 60", ""]
    assert frame["break_even_discount"][0] == pytest.approx(1 - math.exp(-0.12 * 50 / 365))
    assert frame["break_even_price_cut"][1] == pytest.approx(1 - math.exp(-0.12 * 50 / 365) / 0.98)
    assert frame["break_even_cost_of_capital"][1] == pytest.approx(-math.log(0.98) * 365 / 20)


@pytest.mark.parametrize(
    "problem",
    [
        fm.load("import"),
        YOGHURT.replace(credit_min_order=2200, holding_rate="20%", selling_price=None),
        YOGHURT.replace(cost_of_capital=None, interest_charged="15%", interest_earned="5%"),
    ],
    ids=["price breaks and packs", "credit threshold", "two rates"],
)
def test_break_evens_break_even_when_plugged_back_in(problem):
    frame = fm.compare(problem, supplier_terms=["net 30", "2/15 net 30", "net 60"])
    target = fm.solve(problem.replace(supplier_terms="net 60"))
    same = pytest.approx(target.objective_term, abs=1e-9 * target.cost)
    for row, day in zip(frame.to_dict("records"), (10, 15), strict=False):
        factor, own = 1 - row["break_even_price_cut"], problem.replace(supplier_terms=row["supplier_terms"])
        breaks = {start: cost * factor for start, cost in problem.price_breaks or ()} or None
        assert (
            fm.solve(own.replace(unit_cost=problem.unit_cost * factor, price_breaks=breaks)).objective_term
            == same
        )
        assert row["break_even_discount_day"] == day
        terms = f"{100 * row['break_even_discount']}/{day} net 30"
        assert fm.solve(problem.replace(supplier_terms=terms)).objective_term == same

    rate = frame["break_even_cost_of_capital"][1]
    offered = problem.replace(
        supplier_terms="2/15 net 30", cost_of_capital=rate, interest_charged=None, interest_earned=None
    )
    below, at, above = (
        fm.solve(offered.replace(cost_of_capital=rate * times)) for times in (0.999, 1, 1.001)
    )
    assert (below.take_discount, above.take_discount) == (True, False)
    assert at.discount_gain == pytest.approx(0, abs=1e-9 * at.cost)


def test_a_price_cut_is_worth_the_same_under_the_variable_cost():
    frame = fm.compare(YOGHURT.replace(objective="variable_cost"), supplier_terms=["net 30", "net 60"])
    assert frame["break_even_price_cut"][0] == pytest.approx(1 - math.exp(-0.12 * 30 / 365))


def test_a_discount_can_pay_past_100_percent():
    frame = fm.compare(YOGHURT, supplier_terms="3/25 net 30")
    assert frame["break_even_cost_of_capital"].item() == pytest.approx(-math.log(0.97) * 365 / 5)


def test_break_evens_that_do_not_exist_are_nan():
    frame = fm.compare(YOGHURT, supplier_terms=["cod", "30% now, 70% net 60", "net 60"])
    assert list(frame["break_even_price_cut"] > 0) == [True, True, False]
    assert frame[["break_even_discount", "break_even_cost_of_capital"]].isna().all(axis=None)

    out_of_reach = fm.compare(YOGHURT.replace(credit_min_order=5000, max_order=3000), supplier_terms=TERMS)
    assert list(out_of_reach["rank"]) == [1, 1, 1]
    assert out_of_reach[["break_even_discount", "break_even_cost_of_capital"]].isna().all(axis=None)

    infeasible = fm.compare(YOGHURT.replace(min_order=9, max_order=5), supplier_terms=TERMS)
    assert infeasible.filter(like="break_even").isna().all(axis=None)


@pytest.mark.parametrize(
    ("alternatives", "message"),
    [
        ({}, "nothing to compare"),
        ({"suplier_terms": TERMS}, "did you mean supplier_terms"),
        ({"supplier_terms": []}, "empty list"),
        ({"supplier_terms": ["net 30", "soon"]}, "supplier_terms = 'soon'"),
        ({"cost_of_capital": [12]}, "write 12%"),
        ({"selling_price": [2, None]}, "different objectives"),
        ({"objective": ["profit", "cost"]}, "different objectives"),
        ({"objective": ["variable_cost"], "unit_cost": [1, 2]}, "cannot rank values of unit_cost"),
    ],
)
def test_a_call_that_cannot_be_used(alternatives, message):
    with pytest.raises(fm.InputError, match=message):
        fm.compare(YOGHURT, **alternatives)


def test_text_gives_the_ranks_and_the_break_evens_in_sentences(capsys):
    code, out, err = run(capsys, "yoghurt", "--supplier-terms", *TERMS)
    assert (code, err) == (0, "")
    assert [line[14:20].strip() for line in out.splitlines()[2:6]] == ["rank", "3", "1", "2"]
    said = " ".join(out.split())
    cut = 1 - math.exp(-0.12 * 30 / 365)
    assert f"net 30: These terms match net 60 if the supplier who gives them charges {cut:.3%} less" in said
    assert "2/10 net 30: These terms beat net 60 until the supplier who gives them charges 0.377%" in said
    assert f"stops paying if your cost of capital passes {-math.log(0.98) * 365 / 20:.1%}." in said
    assert "'2/10 net 30' was read as: 2% off for paying on day 10" in said


def test_any_key_is_a_flag(capsys):
    arguments = ["--demand-slope", "-500", "0", "--format", "json", "--max-order=1000", "none"]
    code, out, _ = run(capsys, "yoghurt", *arguments)
    pairs = [(row["demand_slope"], row["max_order"]) for row in json.loads(out)]
    assert (code, pairs) == (0, [(-500, 1000), (-500, None), (0, 1000), (0, None)])

    code, out, _ = run(capsys, "cash-flow", "--h", "2", "-1", "--H", "3", "--format", "json")
    rows = [(row["h"], row["H"], row["rank"]) for row in json.loads(out)]
    assert (code, rows) == (1, [(2, 3, 1), (-1, 3, None)])


def test_terms_stay_text_in_every_format(capsys):
    arguments = [
        "yoghurt",
        "--no-break-evens",
        "--supplier-terms",
        "+30% now & 70% net_60",
        "[cod]",
        "--format",
    ]
    rows = list(csv.DictReader(io.StringIO(run(capsys, *arguments, "csv")[1])))
    assert rows[0]["supplier_terms"] == "'+30% now & 70% net_60"
    assert "break_even_price_cut" not in rows[0]
    assert "| +30% now \\& 70% net\\_60 | 1 |" in run(capsys, *arguments, "markdown")[1]
    latex = run(capsys, *arguments, "latex")[1]
    assert "\n+30\\% now \\& 70\\% net\\_60 & 1 &" in latex
    assert "\n{[}cod] & 2 &" in latex


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["yoghurt"], "nothing to compare"),
        (["yoghurt", "--supplier-term", "net 30"], "did you mean --supplier-terms?"),
        (["yoghurt", "--supplier-terms", "net", "30"], "supplier_terms = 'net'"),
        (["trapezoidal", "--supplier-terms", "net 30"], "nor a key of the trapezoidal model"),
        (["yoghurt", "--demand", "5", "-o", "out.xlsx"], "this output is text"),
    ],
)
def test_a_command_that_cannot_be_used(capsys, arguments, message):
    code, out, err = run(capsys, *arguments)
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("key", "values"),
    [("fill_rate", [0.6, 0.99]), ("cycle_service_level", [0.6, 0.99]), ("safety_stock", [5, 90])],
)
def test_a_key_that_is_also_a_result_keeps_the_listed_values(key, values):
    problem = YOGHURT.replace(demand_sd=900, lead_time="7 days", **{key: values[0]})
    reached = [fm.solve(problem.replace(**{key: value})).decisions[key] for value in values]
    grid = fm.sensitivity_grid(problem, {key: values, "demand": [problem.demand]})
    for frame in (fm.compare(problem, **{key: values}), grid):
        assert frame[key].tolist() == values
        assert frame[f"{key}_reached"].tolist() == pytest.approx(reached)
    for frame in (fm.sensitivity(problem, values={key: values}), grid):
        base = frame.attrs["base"]
        assert (base[key], base[f"{key}_reached"]) == (values[0], pytest.approx(reached[0]))
