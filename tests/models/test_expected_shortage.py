"""The dated plan under uncertain demand, against closed forms and the checker."""

import datetime
import random

import numpy as np
import pytest
from scipy import stats

from formulations.checks.dated import check_plan
from formulations.optimise.dated.solve import solve_plan
from formulations.problems.dated import Account, Calendar, Situation, Spread, Stocked
from formulations.problems.problem import from_dict

START = datetime.date(2027, 1, 4)
KEYS = {"demand": 1, "order_cost": 0, "unit_cost": 1, "holding_cost": "0.2/week", "cost_of_capital": 0}


def item(sku="A", mean=100.0, variance=900.0, on_hand=0.0, coming=(), fields=(), **keys):
    deliveries = tuple((START + datetime.timedelta(day), units) for day, units in coming)
    problem, spread = from_dict(KEYS | keys), Spread((variance,) * 20)
    return Stocked(sku, problem, on_hand, (mean,) * 20, deliveries, spread=spread, **dict(fields))


def planned(*items, periods=5, supplier=(), rate=0.0, **money):
    account = Account("S", items, **dict(supplier))
    plan = solve_plan(
        Situation(Calendar(START, periods, 7), rate, (account,), **money), workers=1, time_limit=20
    )
    check = check_plan(plan.situation, plan.orders, plan.payments)
    assert check.broken == []
    assert check.components == pytest.approx(plan.components, rel=1e-5, abs=1e-4)
    assert check.stock["lost"].sum() == pytest.approx(plan.stock["lost"].sum(), rel=1e-4, abs=1e-3)
    return plan


def today(plan):
    return plan.orders.loc[plan.orders["date"].dt.date == START, "quantity"].sum()


def weeks(count):
    """The demand of so many weeks of the default item."""
    return stats.nbinom(count * 100 / 8, 1 / 9)


def shortage(demand, stock):
    units = np.arange(5000)
    return np.maximum(units - stock, 0) @ demand.pmf(units)


def test_a_lost_sale_is_weighed_against_a_unit_that_stays():
    assert today(planned(item(selling_price=2))) == pytest.approx(weeks(1).ppf(1 / (1 + 1.75 * 0.2)), abs=3)


def test_sales_that_are_lost_before_the_first_delivery_are_not_bought():
    empty = planned(item(selling_price=2, lead_time="2 weeks"))
    assert today(empty) == pytest.approx(today(planned(item(selling_price=2))), abs=3)
    assert empty.stock["lost"][:2].tolist() == pytest.approx([100, 100], rel=0.02)


@pytest.mark.parametrize("target", [0.9, 0.98])
@pytest.mark.parametrize("every", [1, 4])
def test_a_fill_rate_is_met_and_not_passed(target, every):
    plan = planned(item(fill_rate=target, demand_sd=0), periods=8, supplier={"order_every": every * 7 / 365})
    assert 1 - shortage(weeks(every), today(plan)) / (100 * every) == pytest.approx(target, abs=0.007)


def test_a_cycle_service_level_is_met():
    plan = planned(item(cycle_service_level=0.9, demand_sd=0))
    assert weeks(1).cdf(today(plan)) == pytest.approx(0.9, abs=0.02)


def test_waiting_customers_give_the_newsvendors_level_over_the_lead_time_and_a_week():
    plan = planned(item(backlog_cost="1.8/week", lead_time="2 weeks", on_hand=50))
    assert 50 + today(plan) == pytest.approx(weeks(3).ppf(0.9), abs=3)
    assert not plan.stock["lost"].any()


def test_without_a_price_or_a_target_the_plan_aims_at_95_percent_and_says_so():
    plan = planned(item())
    assert 1 - shortage(weeks(1), today(plan)) / 100 == pytest.approx(0.95, abs=0.007)
    assert any("fill rate of 95%" in one for one in plan.warnings)


def test_short_cash_gives_up_the_units_that_are_least_likely_to_sell():
    steady, erratic = (
        item("steady", variance=100, selling_price=2),
        item("erratic", variance=1e4, selling_price=2),
    )
    plan = planned(steady, erratic, periods=1, cash=((START, 130.0),))
    bought = plan.orders.set_index("sku")["quantity"]
    assert bought.sum() == 130
    assert stats.poisson(100).sf(bought["steady"]) == pytest.approx(np.exp(-bought["erratic"] / 100), abs=0.1)
    assert set(plan.shortages["cause"]) == {"cash"}


def test_no_target_buys_years_of_stock():
    plan = planned(item(mean=0.2, variance=8, fill_rate=0.99, demand_sd=0, holding_cost=0.1))
    assert 0 < plan.orders["quantity"].sum() <= 0.2 * 52 * 1.75
    assert any("not met in full" in one for one in plan.warnings)


def test_an_item_that_spoils_keeps_a_safety_stock_from_the_same_distribution():
    plan = planned(item(fill_rate=0.98, demand_sd=0, shelf_life="3 weeks"))
    assert shortage(weeks(1), 100 + plan.stock["safety_stock"][0]) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("seed", range(12))
def test_the_checker_reprices_any_plan(seed):
    pick = random.Random(seed).choice
    services = [{"selling_price": 9}, {"fill_rate": 0.95, "demand_sd": 0}, {"backlog_cost": 40}]

    def any_item(sku):
        mean = pick([0.1, 3, 200])
        keys = {"unit_cost": 4, "holding_cost": 1, "selling_price": 6, "order_cost": pick([0, 5])}
        keys |= {"lead_time": pick(["0 days", "3 days", "10 days"]), "pack_size": pick([1, 6])}
        keys |= pick([{}, {"min_order": 24}, {"shelf_life": "10 weeks"}, {"max_order": 120}]) | pick(services)
        fields = pick([{}, {}, {"decided": ((START, 30.0),)}])
        coming = pick([(), ((2, mean), (17, mean))])
        return item(sku, mean, mean * pick([0.1, 1, 30]), pick([0, 3 * mean]), coming, fields, **keys)

    supplier = pick([{}, {"freight": 20, "free_freight_from": 300}, {"order_every": 14 / 365}])
    money = pick([{}, {"cash": ((START, 500.0),), "cash_from_sales": True}, {"limits": {"stock_value": 900}}])
    assert planned(any_item("A"), any_item("B"), supplier=supplier, rate=0.1, **money).status == "optimal"
