"""The lot-sizing cuts rule out no plan, and bring the relaxation close to the optimum."""

import math

import numpy as np
import pytest
from dated_cases import situation_of
from dated_plans import messy_case

from formulations.optimise.dated.parts import Job
from formulations.optimise.dated.preparation import costs_per_unit, prepared
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.lot_sizing import LOT, whole_lots
from formulations.solvers.milp.relaxation import ALL_ROUNDS, Relaxation


def first_part(pool, case):
    situation = prepared(situation_of(case))
    job = Job(situation, pool, 0.0, costs_per_unit=costs_per_unit(situation))
    return job.supplier_model(situation.accounts[0], short=True).part


@pytest.mark.parametrize("seed", range(10))
def test_no_cut_rules_out_an_optimum_at_any_price_of_cash(seed):
    case, rng = messy_case(seed), np.random.default_rng(seed)
    if seed % 3 == 0:
        case["items"][0] |= {"decided": {7: 25}, "lead_time": 0, "orderable": True}
        case["suppliers"][0] = {"supplier": "S0", "supplier_terms": "cod", "order_cost": 40}
    with HighsPool(1, {}, None) as pool:
        part = first_part(pool, case)
        relaxation, optima = Relaxation(pool, part), []
        for level in (0.0, 0.5, 3.0):
            priced = part.at_prices(rng.dirichlet(np.ones(len(part.used))) * level)
            relaxation.price(priced)
            relaxation.solve(math.inf, ALL_ROUNDS)
            optima.append(pool.solve(priced.milp, 60, 1e-3 * abs(priced.milp.offset)).x)
            cut = relaxation.tightened().milp
            assert all((cut.rows @ x >= cut.row_low - 1e-3).all() for x in optima)


@pytest.mark.parametrize("pack", [1, 24])
@pytest.mark.parametrize("seed", range(2))
def test_the_cuts_make_the_relaxation_of_plain_lot_sizing_exact(seed, pack):
    demand = np.random.default_rng(seed).integers(5, 120, 10).tolist()
    item = {
        "sku": "A",
        "supplier": "S",
        "unit_cost": 9,
        "order_cost": 30,
        "holding_rate": 0.6,
        "pack_size": pack,
    }
    case = {"periods": 10, "suppliers": [{"supplier": "S"}], "items": [item], "forecast": {"A": demand}}
    situation = prepared(situation_of(case))
    with HighsPool(1, {}, None) as pool:
        part = Job(situation, pool, 0.0).supplier_model(situation.accounts[0], short=False).part
        relaxation = Relaxation(pool, part)
        loose, tight = (relaxation.solve(math.inf, rounds).run.bound for rounds in (0, ALL_ROUNDS))
        optimum = pool.solve(part.milp, 60).run.bound
    assert loose < 0.995 * optimum
    assert tight == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize(
    ("share", "whole"), [(0.0, [0, 24, 0, 36]), (0.5, [24, 0, 0, 36]), (1.0, [24, 24, 0, 24])]
)
def test_amounts_are_rounded_to_packs_and_minimums_and_the_rest_is_carried(share, whole):
    lots = np.array([(0, slot, 24, 12, 1.0) for slot in range(4)], LOT)
    assert whole_lots(lots, np.array([20.0, 11, 0, 33]), np.full(4, 96.0), share).tolist() == whole


def test_an_offer_is_as_whole_as_the_share_of_the_invoice_that_it_pays():
    item = {"sku": "A", "supplier": "S", "unit_cost": 9, "order_cost": 30, "holding_rate": 0.6}
    supplier = {"supplier": "S", "supplier_terms": "2/10 net 30", "order_cost": 40}
    situation = prepared(
        situation_of({"periods": 4, "suppliers": [supplier], "items": [item], "forecast": {"A": [50] * 4}})
    )
    with HighsPool(1, {}, None) as pool:
        part = Job(situation, pool, 0.0).supplier_model(situation.accounts[0], short=False).part
        run, x, _ = Relaxation(pool, part).solve()
        is_offer = np.diff(part.shares.indptr)[1::2] > 0
        chosen = part.leading_at(x)[is_offer]
        held = Relaxation(pool, part.fixed(part.leading[is_offer], chosen)).solve().run
    assert is_offer.sum() == 4
    assert set(chosen) <= {0, 1}
    assert held.bound == pytest.approx(run.bound, rel=1e-9)
