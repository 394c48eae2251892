"""Optima that were computed from the models' integrals, by quadrature and search."""

import json
from pathlib import Path

import pytest
from instances import REFERENCE
from oracles.papers import costs

import formulations as fm

# Ipopt alone must reach every other optimum. In these, one regime has two minima and it finds the nearer.
TWO_MINIMA = [
    REFERENCE[name]["input"]
    for name in ("trapezoidal example 1, b2=0.8", "edge: larger own store, cheap rented store")
]


def instances(file):
    lines = (Path(__file__).parents[1] / "reference" / file).read_text().splitlines()
    return [pytest.param(one["input"], one["expected"], id=one["name"]) for one in map(json.loads, lines)]


def results(data, needs):
    # CasADi goes first: it is always there, so its half runs before a missing cyipopt skips the test.
    for solver in ("casadi", "cyipopt"):
        needs(solver)
        result = fm.solve(data, solver=solver)
        assert (result.status, result.solver) == ("optimal", solver)
        assert sum(result.components.values()) == pytest.approx(result.cost, rel=1e-10)
        reached = result.solver_run.objective == pytest.approx(result.objective_term, rel=1e-6)
        assert (
            reached == (data not in TWO_MINIMA) == all("On its own" not in said for said in result.warnings)
        )
        yield result


@pytest.mark.parametrize(("data", "expected"), instances("paper-models.jsonl"))
def test_paper_model(data, expected, needs):
    for result in results(data, needs):
        assert result.cost == pytest.approx(expected["cost"], rel=1e-6)
        assert result.cycle_time == pytest.approx(expected["cycle_time"], rel=1e-4)
        if result.regime != expected["case"]:
            # Either name is right on a border where both cases cost the same.
            times = {"t1": result.decisions["t1"]} if data["model"] == "backlogging" else {}
            policy = (
                {"n": result.decisions["n"]} if data["model"] == "cash-flow" else {"T": result.cycle_time}
            )
            by_case = costs(data, **policy, **times)
            assert by_case[result.regime] == pytest.approx(by_case[expected["case"]], rel=1e-9)


@pytest.mark.parametrize(("data", "expected"), instances("general-model.jsonl"))
def test_general_model(data, expected, needs):
    objective = data.get("objective", "profit" if "selling_price" in data else "cost")
    for result in results(data, needs):
        assert result.objective_name == objective
        assert getattr(result, objective) == pytest.approx(
            expected[objective], abs=1e-6 * abs(expected["cost"])
        )
        assert result.cycle_time == pytest.approx(expected["cycle_time"], rel=1e-4)
        assert result.order_quantity == pytest.approx(expected["order_quantity"], rel=1e-4)
        assert (result.profit is None) == ("profit" not in expected)
