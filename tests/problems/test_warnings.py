"""The warnings, and the combinations of keys that are refused."""

import pytest

import formulations as fm

ITEM = {"demand": 1000, "order_cost": 500, "unit_cost": 10, "selling_price": 20, "holding_cost": 2}
RATES = {"interest_charged": 0.12, "interest_earned": 0.04}
RESTARTS, SELLING_LESS = "demand restarts each cycle", "cost objective with varying sales"
AT_CAP, AT_ODDS, BARE = "cycle at its cap", "discount at odds with its implied rate", "rate of 100% or more"


@pytest.mark.parametrize(
    ("keys", "kinds"),
    [
        ({}, []),
        ({"max_cycle": 0.5}, [AT_CAP]),
        ({"max_cycle": 0.5, "horizon": 0.5}, []),
        ({"max_cycle": 0.5, "pack_size": 24}, [AT_CAP]),
        ({"max_cycle": 0.5, "horizon": 4.1}, [AT_CAP]),
        ({"max_cycle": 0.9, "pack_size": 24}, []),
        ({"max_cycle": 0.9, "horizon": 4.1}, []),
        ({"cost_of_capital": 0.1, **RATES}, ["interest counted twice"]),
        ({"supplier_terms": "net 30"}, ["credit without a rate"]),
        ({"supplier_terms": "2/10 net 30", "cost_of_capital": 0}, []),
        ({"customer_terms": "net 30"}, ["credit without a rate"]),
        ({"supplier_terms": "net 30", **RATES}, []),
        ({"supplier_terms": "2/10 net 30", **RATES}, []),
        ({"supplier_terms": "1/10 net 60", "cost_of_capital": 0.12}, []),
        ({"supplier_terms": "1/10 net 60", "demand": 1e5, **RATES, "interest_earned": 0}, [AT_ODDS]),
        ({"supplier_terms": "1/10 net 60", "interest_charged": 0.05, "interest_earned": 0.9}, [AT_ODDS]),
        ({"supplier_terms": "prepaid", "cost_of_capital": 0.1}, ["prepayment without a lead time"]),
        ({"supplier_terms": "prepaid", "cost_of_capital": 0.1, "lead_time": "5 days"}, []),
        ({"demand_slope": 100}, [RESTARTS]),
        ({"demand_curvature": 10}, [RESTARTS]),
        ({"ramp_end": 0.1, "plateau_demand": 900}, [RESTARTS]),
        ({"ramp_end": 0.1, "plateau_demand": 1000}, []),
        ({"demand_slope": 100, "objective": "variable_cost"}, [RESTARTS, SELLING_LESS]),
        ({"demand_slope": 100, "selling_price": None}, [RESTARTS, SELLING_LESS]),
        ({"backlog_cost": 90, "backlog_fraction": 0.99, "objective": "cost"}, [SELLING_LESS]),
        ({"backlog_cost": 90, "backlog_fraction": 0.99}, []),
        ({"backlog_cost": 90, "objective": "cost"}, []),
        ({"decay_rate": 2}, [BARE]),
        ({"decay_rate (per year)": 2}, [BARE]),
        ({"decay_rate": "200%"}, []),
        ({"decay_rate (%)": 200}, []),
        ({"decay_rate": "0.2 per month"}, []),
        ({"decline_start": 0.1, "decline_rate": 1}, [RESTARTS, BARE]),
        ({"selling_price": 11}, ["negative profit"]),
        ({"selling_price": None}, []),
        ({"price_breaks": "400: 11"}, ["price break raises the price"]),
    ],
    ids=str,
)
def test_warnings(keys, kinds):
    assert [warning.kind for warning in fm.solve(ITEM | keys).warnings] == kinds


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"decay_rate": 5}, "5 means 500% a year, which halves the stock in 50.6 days. Was 5% meant?"),
        ({"decay_rate": "2/month"}, "2400% a year, which halves the stock in 10.54 days. Was 2% per month"),
        ({"decline_start": 0.1, "decline_rate": 5}, "halves demand in 50.6 days"),
    ],
)
def test_a_bare_rate_is_put_in_days(keys, words):
    assert words in fm.from_dict(ITEM | keys).warnings[-1]


def test_the_warning_on_a_discount_says_which_way_it_went():
    terms = ITEM | {"supplier_terms": "1/10 net 60"}
    taken = fm.solve(terms | {"interest_charged": 0.12, "interest_earned": 0, "demand": 1e5})
    left = fm.solve(terms | {"interest_charged": 0.05, "interest_earned": 0.9})
    assert taken.take_discount and "is taken although" in taken.warnings[0]
    assert not left.take_discount and "is left although" in left.warnings[0]


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("two-warehouse", {"beta": 0.2}, "alpha > beta"),
        ("two-warehouse", {"hr": 1.1}, "hr - ho > c (alpha - beta)"),
        ("two-warehouse", {"W": 30000}, "D > alpha W"),
        ("two-warehouse", {"delta": 0.6}, "delta <= 0.5"),
        ("two-warehouse", {"Ie": 0.2}, "Ip > Ie"),
        ("trapezoidal", {"b2": 0.6}, "b2 is above theta"),
        ("trapezoidal", {"b1": 5}, "doubles demand in 73 days. Was 5% meant?"),
        ("backlogging", {"theta": 2}, "Was 2% meant?"),
    ],
)
def test_paper_warnings(name, changes, words):
    assert fm.load(name).warnings == []
    (warning,) = fm.load(name).replace(**changes).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("two-warehouse", "M"),
        ("trapezoidal", "N"),
        ("downstream-epq", "B"),
        ("backlogging", "td"),
        ("cash-flow", "m"),
    ],
)
def test_many_years_of_a_papers_time_need_their_unit(name, key):
    with pytest.raises(fm.InputError, match="write '30 days' or '30 years'"):
        fm.load(name).replace(**{key: 30})
    meant = fm.load(name).replace(**{key: "30 years"})
    assert meant[key] == 30 and fm.from_dict(meant.to_dict()) == meant
    assert fm.load(name).replace(**{key: 2})[key] == 2


STORES = {"own_capacity": 100, "rented_holding_cost": 3}
WAITING_FOR_PERISHABLES = {"backlog_cost": 5, "decay_rate": 0.1, "ramp_end": 0.2, "plateau_demand": 9}
PRODUCTION = ({"production_rate": 2000}, {"production_multiple": 2})


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        *((made | WAITING_FOR_PERISHABLES, [*made, "backlog_cost", "plateau_demand"]) for made in PRODUCTION),
        *((made | STORES, [*made, "own_capacity"]) for made in PRODUCTION),
        *((made | {"fresh_period": "5 days"}, [*made, "fresh_period"]) for made in PRODUCTION),
        (PRODUCTION[0] | PRODUCTION[1], ["production_rate", "production_multiple"]),
        ({"pack_size": 10, "horizon": 2}, ["pack_size", "horizon"]),
        ({"production_rate": 1000}, ["production_rate", "demand"]),
        ({"production_multiple": 1}, ["production_multiple", "above 1"]),
        ({"customer_terms": "2/10 net 30"}, ["customer_terms", "discount"]),
        ({"customer_terms": "prepaid"}, ["customer_terms", "prepay"]),
        ({"customer_terms": "20% on order, 80% net 30"}, ["customer_terms", "prepay"]),
        ({"objective": "profit", "selling_price": None}, ["objective", "selling_price"]),
        ({"backlog_fraction": 0.5}, ["backlog_fraction", "backlog_cost"]),
        ({"lost_sale_cost": 5}, ["lost_sale_cost", "backlog_cost"]),
        ({"backlog_cost": 5, "backlog_fraction": 80}, ["backlog_fraction", "80% or 0.8"]),
        ({"decline_rate": 0.5}, ["decline_rate", "decline_start"]),
        ({"ramp_end": 0.5, "decline_start": 0.2}, ["decline_start", "ramp_end"]),
        ({"plateau_demand": 500}, ["plateau_demand", "ramp_end"]),
        ({"price_break_kind": "incremental"}, ["price_break_kind", "price_breaks"]),
        ({"rented_holding_cost": 3}, ["rented_holding_cost", "own_capacity"]),
        ({"rented_decay_rate": 0.1}, ["rented_decay_rate", "own_capacity"]),
        ({"own_capacity": 100}, ["own_capacity", "rented_holding_cost", "max_order"]),
        ({"interest_charged": 0.1}, ["interest_charged", "interest_earned"]),
        ({"interest_earned": 0.1}, ["interest_charged", "interest_earned"]),
        ({"decay_rate": "200% per day"}, ["decay_rate", "max_cycle", "limit of 2000"]),
    ],
    ids=str,
)
def test_refusals_name_the_keys(keys, named):
    with pytest.raises(fm.InputError) as refusal:
        fm.from_dict(ITEM | keys)
    (fault,) = str(refusal.value).splitlines()
    for words in named:
        assert words in fault


def test_a_backlog_cost_that_stands_for_never():
    item = {"demand": 500, "order_cost": 600, "unit_cost": 10, "holding_cost": 9.6}
    assert "leave backlog_cost out" in fm.from_dict(item | {"backlog_cost": 1e9}).warnings[0]
    assert not fm.from_dict(item | {"backlog_cost": 1e6}).warnings


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"supplier_terms": "0.5/10 net 90"}, "give cost_of_capital"),
        ({"supplier_terms": "2/10 net 45", "cost_of_capital": 0.1, **RATES}, "counted twice"),
        ({"selling_price": None, "backlog_cost": 90, "backlog_fraction": 0.5}, "or lost_sale_cost"),
    ],
)
def test_a_choice_that_nothing_prices_is_refused(keys, fix):
    with pytest.raises(fm.InputError, match=fix):
        fm.solve(ITEM | keys)
