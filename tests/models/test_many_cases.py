import json
from pathlib import Path

import pandas as pd
import pytest
from oracles.general import brute_force

import formulations as fm
from formulations.models.general.layout import layout


def instalments(count, apart):
    return ", ".join(f"{100 / count:g}% net {apart * number}" for number in range(1, count + 1))


def tangled(supplier, customers, breaks):
    return {
        **{"demand": 5000, "order_cost": 200, "unit_cost": 10, "selling_price": 15, "holding_cost": 1},
        **{"decay_rate": 0.1, "interest_charged": 0.15, "interest_earned": 0.05},
        **{"backlog_cost": 5, "own_capacity": 500, "rented_holding_cost": 2},
        "supplier_terms": instalments(supplier, 30),
        "customer_terms": instalments(customers, 7),
        "price_breaks": {400 * tier: 10 - 0.02 * tier for tier in range(1, breaks + 1)},
    }


def test_hundreds_of_cases_give_the_optimum():
    problem = fm.from_dict(tangled(4, 4, 6))
    result = fm.solve(problem)
    assert result.status == "optimal"
    assert result.objective_term == pytest.approx(brute_force(problem)[0], rel=1e-7)


def test_too_many_cases_are_refused():
    with pytest.raises(fm.InputError, match=r"price_breaks.*past the limit of 20,000; give fewer"):
        fm.solve(tangled(10, 10, 50))


def test_too_many_cases_cost_only_their_own_row():
    solved = fm.solve_table(pd.DataFrame([tangled(10, 10, 50), tangled(2, 2, 1)]))
    assert solved["status"].tolist() == ["invalid", "optimal"]
    assert "past the limit of 20,000" in solved["message"][0]


MANY_NODES = json.loads((Path(__file__).parents[1] / "reference" / "many-nodes.json").read_text())
TOO_MANY_NODES = r"supplier_terms.*quadrature nodes each, past the limit of .*; give fewer"


@pytest.mark.parametrize("call", [fm.solve, fm.build, lambda data: fm.evaluate(data, cycle_time=0.1)])
def test_too_many_nodes_are_refused(call):
    with pytest.raises(fm.InputError, match=TOO_MANY_NODES):
        call(MANY_NODES)


def test_too_many_nodes_cost_only_their_own_row():
    solved = fm.solve_table(pd.DataFrame([MANY_NODES, tangled(2, 2, 1)]))
    assert solved["status"].tolist() == ["invalid", "optimal"]
    assert "quadrature nodes" in solved["message"][0]


@pytest.mark.parametrize("how", [{}, {"by_regime": True}, {"extra_costs": {"fee": lambda item: 1}}])
def test_too_many_nodes_cost_only_their_own_step(how):
    base = MANY_NODES | {"customer_terms": MANY_NODES["customer_terms"], "max_cycle": "1 day"}
    frame = fm.sensitivity(base, values={"max_cycle": [5]}, **how)
    assert frame["status"].tolist() == ["invalid"]
    assert "quadrature nodes" in frame["message"][0]


@pytest.mark.parametrize(
    "keys",
    [
        {"supplier_terms": instalments(10, 30), "customer_terms": instalments(10, 7)},
        {"supplier_terms": instalments(10, 30), "customer_terms": "net 30", "decay_rate": "50% per day"},
        {"supplier_terms": instalments(4, 30), "customer_terms": instalments(4, 7), "cost_of_capital": 0.1},
    ],
)
def test_long_terms_are_within_the_limits(keys):
    problem = fm.from_dict(tangled(1, 1, 1) | {"own_capacity": None, "rented_holding_cost": None} | keys)
    assert layout(problem.values).shape.cuts.pieces > 10
