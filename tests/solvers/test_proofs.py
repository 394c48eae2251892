"""Proofs of optimality, and that they fail when they should."""

import numpy as np
import pytest
from instances import PAPERS, REFERENCE

import formulations as fm
from formulations.optimise.item.compiled import Compiled
from formulations.optimise.item.routes import prove
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.backends.selection import request
from formulations.solvers.proof import Enclosure
from formulations.solvers.search import regimes as search
from formulations.solvers.search.descent import starts_in
from formulations.solvers.search.lanes import lanes_of

GENERAL = ["edge: yoghurt", "edge: backlog in whole packs", "random 0", "random 2", "random 16"]


def searched(name):
    model = fm.build(REFERENCE[name]["input"])
    compiled = Compiled(model.item)
    return compiled, search.Search(compiled.program, compiled.data([model.item.layout]), Ipopt("casadi"))


@pytest.mark.parametrize("name", PAPERS + GENERAL)
def test_taylor_models_enclose_the_objective(name):
    compiled, found = searched(name)
    program, region = compiled.program, found.regions.take(found.best())
    lanes = lanes_of(program, found.data, region)
    free, centre = lanes.variables[0], lanes.start_at(found.x[found.best()])
    widths = np.array([[0.02], [0.2], [0.6]])
    low, high = centre * (1 - widths), centre * (1 + widths)
    with np.errstate(all="ignore"):
        enclosure = Enclosure(program, found.data.parameters[0], region.low[0], free, low, high, {})
        model = enclosure.node(program.tape.objective)
    for inside in np.random.default_rng(0).choice([-1, -0.4, 0.7, 1], (20, len(free))):
        exact = lanes.take(np.zeros(3, dtype=int)).values(low + (inside + 1) / 2 * (high - low))[0]
        polynomial = np.prod(inside ** np.array(model.basis.powers), axis=1) @ model.coefficients
        assert not (np.abs(exact - polynomial) > model.error + 1e-13 * np.abs(exact)).any()
    assert model.error[0] < 1e-6 * model.size[0]


@pytest.mark.parametrize("name", PAPERS + GENERAL)
def test_a_claim_that_is_slightly_too_strong_is_not_proven(name, monkeypatch):
    compiled, found = searched(name)
    found.objective += 1.2e-4 * abs(found.objective.min())
    monkeypatch.setattr(found, "descend_from", lambda regimes, points: None)
    monkeypatch.setattr("formulations.solvers.proof._NARROWEST", 5e-2)
    proof = prove(fm.from_dict(REFERENCE[name]["input"]), compiled, found, request(None, None, 300))
    assert proof.bound is None
    assert "margin" in proof.reason


@pytest.mark.parametrize("name", [*PAPERS, *GENERAL, "downstream-epq 15"])
def test_the_optimum_is_proven(name):
    result = fm.solve(REFERENCE[name]["input"], certify=True, time_limit=300)
    assert result.status == "optimal"
    assert 0 < result.gap <= 1e-4
    assert (result.bound > result.objective) == (result.objective_name == "profit")
    assert abs(result.bound - result.objective) == pytest.approx(result.gap * abs(result.objective))


def test_the_proof_catches_a_search_that_stops_at_a_local_minimum(monkeypatch):
    def first_start_only(lanes, tied):
        starts = starts_in(lanes, tied)
        first = np.unique(starts.region, return_index=True)[1]
        return starts._make(array[first] for array in starts)

    monkeypatch.setattr(search, "starts_in", first_start_only)
    instance = REFERENCE["trapezoidal example 1, b2=0.8"]
    assert fm.solve(instance["input"]).cost > 1.01 * instance["expected"]["cost"]
    result = fm.solve(instance["input"], certify=True, time_limit=300)
    assert result.cost == pytest.approx(instance["expected"]["cost"], rel=1e-8)
    assert result.bound < result.cost


def test_the_proof_counts_the_quadrature_error(monkeypatch):
    monkeypatch.setattr("formulations.optimise.item.routes.QUADRATURE_ERROR", 1e-2)
    monkeypatch.setattr("formulations.solvers.proof._NARROWEST", 1e-2)
    result = fm.solve(fm.load("yoghurt"), certify=True, time_limit=300)
    assert result.bound is None
    assert "numerical error" in result.warnings[-1]


def test_a_proof_that_times_out_says_so():
    result = fm.solve(fm.load("seasonal"), certify=True, time_limit=1e-3)
    assert (result.bound, result.gap) == (None, None)
    assert "not proven" in result.warnings[-1]
