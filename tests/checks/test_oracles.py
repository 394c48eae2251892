import json
import math
import random
from pathlib import Path

import numpy as np
import pytest
from oracles.papers import MODELS, brute_force, costs, random_policies, random_problem

LINES = (Path(__file__).parents[1] / "reference" / "paper-models.jsonl").read_text().splitlines()
INSTANCES = {instance["name"]: instance for instance in map(json.loads, LINES)}


def example(name, **changes):
    return INSTANCES[name]["input"] | changes


@pytest.mark.parametrize("name", INSTANCES)
def test_brute_force_finds_the_reference_optimum(name):
    expected = INSTANCES[name]["expected"]
    cost, cycle_time, case = brute_force(example(name))
    assert cost == pytest.approx(expected["cost"], rel=1e-9)
    assert cycle_time == pytest.approx(expected["cycle_time"], rel=1e-6)
    assert case == expected["case"]


@pytest.mark.parametrize("generator", [random.Random, np.random.default_rng])
@pytest.mark.parametrize("model", MODELS)
def test_random_policies_are_feasible_and_never_beat_brute_force(model, generator):
    rng = generator(0)
    tried = 0
    for _ in range(8):
        problem = random_problem(model, rng)
        best = brute_force(problem)
        for policy in random_policies(problem, rng, 10):
            assert min(costs(problem, **policy).values()) >= best[0] - 1e-10 * abs(best[0])
            tried += 1
    assert tried >= 50


@pytest.mark.parametrize("rate", [0, 1e-12])
def test_without_decay_or_interest_the_optimum_is_the_classic_lot(rate):
    problem = example("trapezoidal example 1", theta=rate, b1=rate, b2=rate, Ic=0, Ie=0)
    A, a, C, h = (problem[key] for key in ("A", "a", "C", "h"))
    cost, cycle_time, _ = brute_force(problem)
    assert cost == pytest.approx(C * a + math.sqrt(2 * A * a * h), rel=1e-10)
    assert cycle_time == pytest.approx(math.sqrt(2 * A / (a * h)), rel=1e-6)


def test_a_border_belongs_to_both_cases():
    problem = example("two-warehouse example")
    assert costs(problem, T=problem["M"]) == pytest.approx({"2": 4228.1072, "3": 4335.9595}, abs=5e-5)


@pytest.mark.parametrize(
    ("problem", "policy"),
    [
        (example("downstream-epq example", t1=1), {"T": 1.5}),
        (example("trapezoidal example 1"), {"T": 5.1}),
        (example("two-warehouse example"), {"T": 0.26}),
        (example("backlogging example 4.1"), {"t1": 0.1, "T": 0.4}),
        (example("backlogging example 4.1"), {"t1": 0.5, "T": 0.4}),
        (example("cash-flow example"), {"n": 21.5}),
    ],
)
def test_an_infeasible_policy_has_no_cost(problem, policy):
    assert costs(problem, **policy) == {}


@pytest.mark.parametrize(
    "problem",
    [
        example("downstream-epq example", t1=1, max_cycle=1.5),
        example("two-warehouse example", max_cycle=0.26),
        example("backlogging example 4.1", max_cycle=0.2),
        example("cash-flow example", H=5e-5),
    ],
)
def test_an_infeasible_problem_has_no_optimum(problem):
    assert brute_force(problem) is None
    assert random_policies(problem, random.Random(0), 3) == []
