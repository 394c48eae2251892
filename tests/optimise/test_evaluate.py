"""`evaluate`, `extra_costs`, and the answer in words."""

import json
import math

import pytest

import formulations as fm

ITEM = {"demand": 1000, "order_cost": 500, "unit_cost": 10, "holding_cost": 4}
CARBON = {"carbon": lambda item: 12 * item.average_stock}


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(
    "policy", [{"order_quantity": 250}, {"cycle_time": 0.25}, {"cycle_time": "3 months"}]
)
def test_a_policy_is_priced_against_the_optimum(policy):
    result = fm.evaluate(ITEM, **policy)
    assert result.status == "feasible"
    assert (result.order_quantity, result.cycle_time) == pytest.approx((250, 0.25))
    assert (result.components["ordering"], result.components["holding"]) == pytest.approx((2000, 500))
    assert (result.variable_cost, result.saving) == pytest.approx((2500, 500))
    assert "The optimum, 500 units every 182.5 days, would save 500.00 a year." in words(result)


@pytest.mark.parametrize(
    "name", ["yoghurt", "import", "seasonal", "made-to-stock", "backlogging", "cash-flow"]
)
def test_the_optimum_saves_nothing_on_itself(name):
    best = fm.solve(fm.load(name))
    for policy in ("order_quantity", "cycle_time"):
        result = fm.evaluate(best.problem, **{policy: getattr(best, policy)})
        assert result.saving == pytest.approx(0, abs=1e-9 * best.cost)
        assert result.regime == best.regime


def test_the_other_decisions_are_the_best_for_the_policy():
    data = ITEM | {"backlog_cost": 12, "supplier_terms": "2/10 net 30", "credit_min_order": 300}
    data |= {"cost_of_capital": 0}
    small, large = (fm.evaluate(data, order_quantity=quantity) for quantity in (200, 400))
    assert (small.decisions["price_paid"], large.decisions["price_paid"]) == pytest.approx((10, 9.8))
    assert large.decisions["largest_backlog"] == pytest.approx(400 * 4 / (4 + 12), rel=1e-6)


def test_the_saving_on_a_present_value_is_yearly():
    result = fm.evaluate(fm.load("cash-flow"), cycle_time=0.5)
    years = -math.expm1(-0.2 * 5) / 0.2
    assert result.saving == pytest.approx((result.cost - result.optimum.cost) / years)


def test_todays_order_can_be_a_key():
    assert fm.solve(ITEM | {"current_order_quantity": 250}).saving == pytest.approx(500)
    unpriced = fm.solve(ITEM | {"current_order_quantity": 250, "min_order": 300})
    assert unpriced.saving is None and "min_order = 300" in unpriced.warnings[0]


@pytest.mark.parametrize(
    ("keys", "policy", "named"),
    [
        ({"min_order": 300}, {"order_quantity": 250}, "min_order = 300"),
        ({"max_order": 600}, {"order_quantity": 700}, "max_order = 600"),
        ({"pack_size": 100}, {"order_quantity": 250}, "pack_size = 100"),
        ({"horizon": 1}, {"cycle_time": 0.3}, "horizon = 1"),
        ({"shelf_life": "200 days"}, {"cycle_time": 0.6}, "shelf_life = 200 days"),
        ({}, {"cycle_time": 6}, "max_cycle"),
    ],
)
def test_a_policy_that_breaks_a_limit(keys, policy, named):
    result = fm.evaluate(ITEM | keys, **policy)
    assert (result.status, result.cost, result.saving) == ("infeasible", None, None)
    assert named in result.message
    assert "this policy is infeasible" in words(result)
    assert "The optimum is 500 units every 182.5 days." in words(result)


@pytest.mark.parametrize(
    "policy",
    [
        {},
        {"order_quantity": 1, "cycle_time": 0.1},
        *({"order_quantity": value} for value in (0, -5, math.nan, True, "many")),
        {"cycle_time": "soon"},
    ],
    ids=str,
)
def test_a_bad_policy_is_refused(policy):
    with pytest.raises(fm.InputError, match=next(iter(policy), "order_quantity")):
        fm.evaluate(ITEM, **policy)


def test_an_extra_cost_moves_the_optimum_and_joins_the_components():
    result = fm.solve(ITEM, extra_costs=CARBON)
    assert result.order_quantity == pytest.approx(math.sqrt(2 * 500 * 1000 / (4 + 12)), rel=1e-6)
    assert result.components["carbon"] == pytest.approx(6 * result.order_quantity)
    assert result.cost == pytest.approx(sum(result.components.values()))
    assert result.variable_cost == pytest.approx(4000)
    assert "carbon" not in fm.solve(ITEM).components


def test_evaluate_takes_extra_costs():
    result = fm.evaluate(ITEM | {"selling_price": 20}, order_quantity=500, extra_costs=CARBON)
    assert (result.components["carbon"], result.profit, result.saving) == pytest.approx((3000, 5000, 1000))


def test_a_paper_model_takes_extra_costs():
    problem = fm.load("trapezoidal")
    extra, dearer = fm.solve(problem, extra_costs=CARBON), fm.solve(problem.replace(h=problem.h + 12))
    assert (extra.cost, extra.cycle_time) == pytest.approx((dearer.cost, dearer.cycle_time), rel=1e-6)


@pytest.mark.parametrize(
    "extra",
    [{"holding": lambda item: 1}, {"a": 5}, {"a": lambda item: item.nothing}, {"a": lambda item: "x"}, [len]],
)
def test_a_bad_extra_cost_is_refused(extra):
    with pytest.raises(fm.InputError, match="extra_costs"):
        fm.solve(ITEM, extra_costs=extra)


@pytest.mark.parametrize(("rate", "taken"), [("12%", True), ("35%", True), ("39%", False)])
def test_a_discount_pays_below_its_implied_rate(rate, taken):
    data = ITEM | {"cost_of_capital": rate}
    result = fm.solve(data | {"supplier_terms": "2/10 net 30"})
    early, late = (
        fm.solve(data | {"supplier_terms": 10, "unit_cost": 9.8}),
        fm.solve(data | {"supplier_terms": 30}),
    )
    assert (result.take_discount, result.decisions["pay_day"]) == (taken, 10 if taken else 30)
    assert result.implied_rate == pytest.approx(2 / 98 * 365 / 20)
    assert result.discount_gain == pytest.approx(late.cost - early.cost)
    assert f"{'gains' if taken else 'lose'} {abs(result.discount_gain):,.2f} a year" in words(result)


@pytest.mark.parametrize(
    ("keys", "sentence"),
    [
        ({}, "Order 500 units every 182.5 days."),
        ({"pack_size": 500}, "Order 500 units (1 pack) every"),
        ({"min_order": 600}, "The answer is set by the minimum order."),
        ({"min_order": 610, "pack_size": 50}, "One pack fewer would miss the minimum order."),
        ({"max_order": 410, "pack_size": 50}, "One pack more would pass the maximum order."),
        ({"price_breaks": "610: 9.5", "pack_size": 50}, "One pack fewer would miss a price break."),
        ({"price_breaks": "600: 9.5"}, "The price paid is 9.50 a unit."),
        ({"own_capacity": 200, "rented_holding_cost": 4}, "300 units go to the rented store"),
        ({"production_multiple": 2, "holding_cost": 8}, "runs for 91.2 days, and stock peaks at 250 units."),
        ({"backlog_cost": 4, "min_order": 800}, "Stock runs out after 146.0 days, and 400 units wait."),
    ],
    ids=str,
)
def test_the_answer_in_words(keys, sentence):
    assert sentence in words(fm.solve(ITEM | keys))


@pytest.mark.parametrize("keys", [{"min_order": 20}, {"min_order": 450}, {"max_order": 550}])
def test_a_limit_a_whole_pack_away_is_not_mentioned(keys):
    assert "One pack" not in str(fm.solve(ITEM | keys | {"pack_size": 50}))


def test_a_name_cannot_garble_the_output():
    name = "\x1b[32m<b>Tea</b>\x1b[0m\nbags\0"
    result = fm.solve(ITEM | {"name": name})
    assert str(result).startswith("<b>Tea</b> bags (general model)\n")
    assert "<b>" not in result._repr_html_()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["name"] == name


def test_the_library_prints_nothing(capfd):
    fm.evaluate(fm.load("seasonal"), order_quantity=3000)
    fm.solve(ITEM | {"min_order": 6000})
    assert capfd.readouterr() == ("", "")
