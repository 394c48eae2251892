"""`optimal` and `bound` are true whatever the outer model holds, and the rest is refused by name."""

import itertools
import pickle
import random

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

import formulations as fm

ITEM = {"demand": 3000, "order_cost": 120, "unit_cost": 8, "holding_rate": 0.2, "cost_of_capital": 0.12}
TIERS = ITEM | {"price_breaks": "600: 7.5"}


def with_term(term, problem=None, **variable):
    m = fm.build(problem) if problem else pyo.ConcreteModel()
    m.x = pyo.Var(**variable)
    if problem:
        m.objective.expr += term(m.x)
    else:
        m.objective = pyo.Objective(expr=term(m.x))
    return m


@pytest.mark.parametrize(
    "domain", [pyo.RangeSet(0, 20, 5), pyo.Set(initialize=[1, 4, 9]), pyo.RangeSet(0.5, 9.5)]
)
@pytest.mark.parametrize("solver", [None, "gdpopt"])
def test_a_domain_with_gaps_is_refused(domain, solver):
    domain.construct()
    with pytest.raises(fm.InputError, match="the domain of x is neither"):
        fm.solve_model(with_term(lambda k: (k - 7) ** 2, domain=domain), solver=solver)


def test_a_component_that_we_do_not_know_is_refused():
    m = with_term(lambda x: x, ITEM, bounds=(0, 5))
    m.either = Complementarity(expr=complements(m.x >= 1, m.item.cycle_time >= 0.5))
    with pytest.raises(fm.InputError, match="either, a Complementarity"):
        fm.solve_model(m)


def test_gdpopt_with_a_subsolver_that_fails_is_not_optimal():
    options = {"nlp_solver_args": {"options": {"max_iter": 1}}}
    assert (
        fm.solve_model(fm.build(fm.load("two-warehouse")), solver="gdpopt", options=options).status
        != "optimal"
    )
    outcome = fm.solve_model(fm.build(fm.load("two-warehouse")), solver="gdpopt")
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(4106.74, abs=0.01))


def test_gdpopt_at_the_worse_of_two_minima_is_not_optimal():
    m = with_term(lambda x: 100 * (x**2 - 1) ** 2 + 30 * x, ITEM, bounds=(-2, 2), initialize=1)
    outcome = fm.solve_model(m, solver="gdpopt")
    assert m.x.value > 0 and outcome.status == "feasible" and "default solver reaches" in outcome.message


def test_scip_at_a_wide_gap_is_not_optimal(needs):
    needs("scip")
    outcome = fm.solve_model(fm.build(fm.load("two-warehouse")), solver="scip", options={"limits/gap": 0.5})
    assert outcome.status == "feasible" and outcome.bound < 4106.7


@pytest.mark.parametrize("problem", [None, ITEM])
@pytest.mark.parametrize(
    "term", [lambda x: -x, lambda x: -(x**2), lambda x: -pyo.sqrt(x + 1), lambda x: -pyo.log(x + 1)]
)
def test_an_unbounded_model_says_so(term, problem):
    outcome = fm.solve_model(with_term(term, problem, domain=pyo.NonNegativeReals), time_limit=20)
    assert (outcome.status, outcome.objective) == ("failed", None)
    assert "unbounded" in outcome.message and " x" in outcome.message


def test_an_unbounded_price_says_so():
    m = pyo.ConcreteModel()
    m.price, m.item = pyo.Var(domain=pyo.NonNegativeReals), pyo.Block()
    fm.attach(m.item, ITEM, selling_price=m.price)
    m.profit = pyo.Objective(expr=m.item.profit, sense=pyo.maximize)
    assert "unbounded: the objective improves without end along price" in fm.solve_model(m).message


@pytest.mark.parametrize("solver", [None, "gdpopt"])
@pytest.mark.parametrize(
    "close", [lambda tier: tier.indicator_var.fix(False), lambda tier: tier.deactivate()]
)
def test_a_closed_tier_is_not_chosen(close, solver):
    m = fm.build(TIERS)
    close(m.item.tier[1])
    assert fm.solve_model(m, solver=solver, time_limit=20).objective == pytest.approx(fm.solve(ITEM).cost)


def test_gdpopt_passes_the_time_limit_on(monkeypatch):
    from formulations.solvers.backends import external as gdpopt

    limits, run = [], gdpopt.run_plugin
    monkeypatch.setattr(gdpopt, "run_plugin", lambda *given: limits.append(given[3]) or run(*given))
    fm.solve_model(fm.build(TIERS), solver="gdpopt", time_limit=50)
    assert limits and max(limits) < 50


def test_there_is_a_default_time_limit(monkeypatch):
    from networks import model_of

    monkeypatch.setattr("formulations.solvers.whole_model.DEFAULT_SECONDS", 1e-6)
    monkeypatch.setattr("formulations.solvers.whole_model._SECONDS_AN_ITEM", 0)
    for name in ("location 6 x 30", "multiples 8", "segments 6"):
        outcome = fm.solve_model(model_of(name))
        assert outcome.status in ("feasible", "failed") and "time limit" in outcome.message


@pytest.mark.parametrize(
    ("term", "name"),
    [
        (lambda x: pyo.Expr_if(x >= 1, x, 2 - x), "Expr_if"),
        (pyo.ceil, "ceil"),
        (lambda x: MaxExpression((x, 2 - x)), "max"),
        (lambda x: pyo.ExternalFunction(lambda y: y * y)(x), "the external function"),
    ],
)
@pytest.mark.parametrize("solver", [None, "scip", "gdpopt"])
def test_a_term_that_no_route_takes_is_named(term, name, solver, needs):
    needs(solver or "casadi")
    with pytest.raises(fm.InputError, match=f"objective holds {name}"):
        fm.solve_model(with_term(term, ITEM, bounds=(0, 3), initialize=1), solver=solver)


def test_a_refusal_blames_no_solver_that_the_user_did_not_name(needs):
    needs("scip")
    m = with_term(pyo.ceil, ITEM, bounds=(0, 3), initialize=1)
    with pytest.raises(fm.InputError, match="holds ceil, which is not smooth; write it with") as refusal:
        fm.solve_model(m)
    assert "scip" not in str(refusal.value)
    with pytest.raises(fm.InputError, match="holds ceil, which scip cannot take"):
        fm.solve_model(m, solver="scip")


def test_a_smooth_term_that_is_refused_says_why_the_model_does_not_decompose(needs):
    needs("scip")
    m = with_term(lambda x: pyo.asinh(x) + abs(x - 1), ITEM, bounds=(0, 3), initialize=1)
    with pytest.raises(fm.InputError, match=r"holds asinh, and the model does not decompose, because abs"):
        fm.solve_model(m)


def test_a_term_without_an_enclosure_gets_an_answer_and_no_bound():
    m = with_term(lambda x: pyo.asinh(x - 1) ** 2, ITEM, bounds=(0, 3))
    outcome = fm.solve_model(m)
    assert (outcome.status, outcome.bound, m.x.value) == ("feasible", None, pytest.approx(1))
    assert "asinh" in outcome.message


def test_the_users_values_are_a_start():
    m = with_term(
        lambda x: pyo.asinh(x) - 9 * pyo.exp(-(((x - 73.3) * 20) ** 2)), bounds=(0, 100), initialize=73.31
    )
    assert fm.solve_model(m).objective < -4


def test_a_narrow_well_is_found_without_a_start():
    m = with_term(lambda x: x / 50 - 9 * pyo.exp(-(((x - 73.3) * 20) ** 2)), bounds=(0, 100))
    assert (fm.solve_model(m).status, m.x.value) == ("optimal", pytest.approx(73.3, abs=1e-3))


def nested(depth):
    def term(x):
        total = x
        for _ in range(depth):
            total = pyo.sqrt(1 + total / 2)
        return total + (x - 1) ** 2

    return with_term(term, ITEM, bounds=(0, 3))


def test_deep_nesting():
    fixed_point = (0.5 + 4.25**0.5) / 2
    assert fm.solve_model(nested(400)).objective == pytest.approx(fm.solve(ITEM).cost + fixed_point)
    with pytest.raises(fm.InputError, match="objective is nested past the limit"):
        fm.solve_model(nested(900))


def lot_sizing():
    m, demand = pyo.ConcreteModel(), [10, 62, 12, 130, 154, 129, 88, 52, 124, 160, 238, 41]
    m.order, m.stock = (pyo.Var(range(12), domain=pyo.NonNegativeReals) for _ in range(2))
    m.setup, m.rules = pyo.Var(range(12), domain=pyo.Binary), pyo.ConstraintList()
    for t in range(12):
        m.rules.add(m.stock[t] == (m.stock[t - 1] if t else 0) + m.order[t] - demand[t])
        m.rules.add(m.order[t] <= 1200 * m.setup[t])
    m.cost = pyo.Objective(expr=54 * sum(m.setup.values()) + 0.4 * sum(m.stock.values()))
    return m


@pytest.mark.parametrize("solver", [None, "cbc", "appsi_highs"])
def test_a_milp_solvers_optimum_is_believed(solver, needs, capfd):
    needs(solver or "highs")
    outcome = fm.solve_model(lot_sizing(), solver=solver)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(501.2))
    assert capfd.readouterr() == ("", "")


def test_the_constraints_of_an_infeasible_model_are_named():
    m = lot_sizing()
    m.budget = pyo.Constraint(expr=sum(m.order.values()) <= 1000)
    outcome = fm.solve_model(m)
    assert outcome.status == "infeasible" and "budget" in outcome.conflicts

    from networks import model_of

    m = model_of("location 6 x 30")
    m.capacity = pyo.Constraint(range(6), rule=lambda m, j: sum(m.serves[j, :]) <= 4)
    outcome = fm.solve_model(m)
    assert outcome.status == "infeasible" and "capacity[0]" in outcome.conflicts


@pytest.mark.parametrize("name", ["backlogging-2", "two-warehouse", "trapezoidal", "import"])
def test_mbigm_takes_our_ipopt(name):
    m = fm.build(fm.load(name))
    solver = pyo.SolverFactory("tradecredit.ipopt")
    pyo.TransformationFactory("gdp.mbigm").apply_to(m, solver=solver, threads=1)
    assert fm.solve_model(m).objective == pytest.approx(fm.solve(fm.load(name)).objective_term, rel=1e-7)


def random_item(rng):
    item = {**ITEM, "order_cost": rng.uniform(60, 500), "unit_cost": rng.uniform(7.8, 8.2), "max_cycle": 5}
    features = {
        "supplier_terms": rng.choice(["2/10 net 30", "net 60"]),
        "decay_rate": rng.uniform(0.05, 0.8),
        "min_order": rng.randrange(200, 900),
        "pack_size": rng.choice([50, 300]),
        "price_breaks": f"{rng.randrange(500, 1500)}: {item['unit_cost'] * 0.95}",
        "shelf_life": rng.uniform(0.2, 0.6),
    }
    item |= dict(rng.sample(sorted(features.items()), 2))
    # Given alone, an order that outlasts its shelf life is written off. With linked demand it is infeasible.
    return {key: value for key, value in item.items() if key != "shelf_life" or "price_breaks" in item}


def terms_of(item, changes):
    """The objective term for each set of changes, infinite where there is no policy."""
    solved = fm.solve_table(pd.DataFrame([item | change for change in changes]), workers=1)
    return (solved["cost"].where(solved["profit"].isna(), -solved["profit"])).fillna(np.inf).to_numpy()


def random_location(rng):
    demand = [rng.randrange(100, 2500) for _ in range(4)]
    case = {"demand": demand, "fixed": [rng.uniform(0, 900) for _ in range(3)]}
    case["shipping"] = [[rng.uniform(0, 0.6) * one for one in demand] for _ in range(3)]
    case["items"] = [random_item(rng) for _ in range(3)]
    subsets = list(itertools.product((0, 1), repeat=4))[1:]
    costs = [
        dict(zip(subsets, terms_of(item, [{"demand": np.dot(one, demand)} for one in subsets]), strict=True))
        for item in case["items"]
    ]
    from networks import location

    m, most, best = location(case), rng.choice([2, 3, 4]), np.inf
    m.capacity = pyo.Constraint(range(3), rule=lambda m, j: sum(m.serves[j, :]) <= most)
    for sites in itertools.product(range(3), repeat=4):
        served = {j: tuple(int(site == j) for site in sites) for j in set(sites)}
        if max(map(sum, served.values())) <= most:
            total = sum(case["fixed"][j] + costs[j][own] for j, own in served.items())
            best = min(best, total + sum(case["shipping"][j][i] for i, j in enumerate(sites)))
    return m, best, True


def random_pricing(rng):
    items = [random_item(rng) for _ in range(rng.choice([1, 2]))]
    steps = [
        (rng.uniform(500, 3000) * 4**-at, rng.uniform(10, 13) * 1.5**at, rng.uniform(0.2, 1))
        for at in range(3)
    ]

    def demand(price, exp):
        return 150 + sum(size / (1 + exp((price - middle) / width)) for size, middle, width in steps)

    m = pyo.ConcreteModel()
    m.price, m.item = pyo.Var(bounds=(9, 32)), pyo.Block(range(len(items)))
    for block, item in zip(m.item.values(), items, strict=True):
        fm.attach(block, item, selling_price=m.price, demand=demand(m.price, pyo.exp))
    m.total = pyo.Objective(expr=sum(block.objective_term for block in m.item.values()))
    changes = [{"selling_price": price, "demand": demand(price, np.exp)} for price in np.linspace(9, 32, 400)]
    return m, sum(terms_of(item, changes) for item in items).min(), False


def random_wholes(rng):
    """Whole numbers that set keys, under a wavy cost of the user's and a shared budget."""
    items = [random_item(rng) for _ in range(3)]
    wave, phase, budget = rng.uniform(100, 400), rng.uniform(0, 3), rng.randrange(4, 12)
    m = pyo.ConcreteModel()
    m.k, m.item = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 6)), pyo.Block(range(3))
    for at, item in enumerate(items):
        fm.attach(m.item[at], item, order_cost=item["order_cost"] / (1 + m.k[at]))
    m.budget = pyo.Constraint(expr=sum(m.k.values()) <= budget)
    m.total = pyo.Objective(
        expr=sum(m.item[at].cost + wave * pyo.sin(2 * m.k[at] + phase) for at in range(3))
    )
    k = np.arange(7)
    costs = [
        terms_of(item, [{"order_cost": item["order_cost"] / (1 + one)} for one in k])
        + wave * np.sin(2 * k + phase)
        for item in items
    ]
    allowed = (one for one in itertools.product(k, repeat=3) if sum(one) <= budget)
    return m, min(sum(cost[at] for cost, at in zip(costs, one, strict=True)) for one in allowed), True


def random_split(rng):
    """A demand shared between two sources, of which one has a wavy surcharge."""
    items, wave, total = [random_item(rng) for _ in range(2)], rng.uniform(50, 400), rng.uniform(3000, 9000)
    m = pyo.ConcreteModel()
    m.flow, m.item = pyo.Var(range(2), bounds=(200, total)), pyo.Block(range(2))
    for at, item in enumerate(items):
        fm.attach(m.item[at], item, demand=m.flow[at])
    m.supply = pyo.Constraint(expr=sum(m.flow.values()) == total)
    m.total = pyo.Objective(expr=m.item[0].cost + m.item[1].cost + wave * pyo.cos(m.flow[0] / 300))
    flows = np.linspace(200, total - 200, 300)
    costs = [terms_of(item, [{"demand": flow} for flow in flows]) for item in items]
    return m, (costs[0] + costs[1][::-1] + wave * np.cos(flows / 300)).min(), False


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [random_location, random_pricing, random_wholes, random_split])
def test_random_outer_models_against_brute_force(kind, seed):
    model, best, exact = kind(random.Random(seed))
    outcome = fm.solve_model(model, time_limit=120)
    assert outcome.status == "optimal"
    assert outcome.bound <= best + 1e-9 * abs(best)
    assert outcome.objective <= best + 1e-6 * abs(best)
    assert outcome.objective >= best - (1e-9 if exact else 1e-2) * abs(best)
    assert pyo.value(model.total) == pytest.approx(outcome.objective, rel=1e-8)


def test_a_disjunct_that_switches_several_items_still_holds():
    m = pyo.ConcreteModel()
    m.contract, m.fee = Disjunct(range(2)), pyo.Var(bounds=(0, 9000))
    m.item = pyo.Block(range(2), range(2))
    m.one = Disjunction(expr=list(m.contract.values()))
    totals = []
    for j, (fee, price) in enumerate([(4000, 7.5), (100, 8)]):
        m.contract[j].pay = pyo.Constraint(expr=m.fee >= fee)
        problems = [ITEM | {"unit_cost": price, "demand": demand} for demand in (400, 3000)]
        for i, problem in enumerate(problems):
            fm.attach(m.item[i, j], problem, active=m.contract[j].indicator_var)
        totals.append(fee + sum(fm.solve(problem).cost for problem in problems))
    m.total = pyo.Objective(expr=m.fee + sum(item.cost for item in m.item.values()))
    outcome = fm.solve_model(m)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(min(totals)))
    assert [one.indicator_var.value for one in m.contract.values()] == [False, True]


def test_a_shared_variable_in_extra_costs_is_the_same_variable():
    m = pyo.ConcreteModel()
    m.deal, m.item = pyo.Var(domain=pyo.Binary), pyo.Block(range(3))
    for i in range(2):
        fm.attach(m.item[i], ITEM, unit_cost=8 - m.deal)
    fm.attach(m.item[2], ITEM, extra_costs={"fee": lambda item: 90_000 * m.deal})
    m.total = pyo.Objective(expr=sum(item.cost for item in m.item.values()))
    outcome = fm.solve_model(m)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(3 * fm.solve(ITEM).cost))


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_the_bound_of_its_original(copy):
    m = fm.build(ITEM)
    assert fm.solve_model(copy(m)).bound_basis == fm.solve_model(m).bound_basis


def test_a_missing_value_or_a_deactivated_item_is_named():
    m = with_term(lambda x: float("nan") * x, ITEM, bounds=(0, 1))
    with pytest.raises(fm.InputError, match="objective holds NaN"):
        fm.solve_model(m)
    m = with_term(lambda x: x, ITEM)
    m.x.fix()
    with pytest.raises(fm.InputError, match="holds x, which has no value"):
        fm.solve_model(m)
    m.x.fix(1)
    m.item.deactivate()
    with pytest.raises(fm.InputError, match="item, which is deactivated"):
        fm.solve_model(m)


def test_fixed_values_that_break_a_constraint_are_infeasible():
    m = with_term(lambda x: x)
    m.x.fix(2)
    m.floor = pyo.Constraint(expr=m.x >= 3)
    outcome = fm.solve_model(m)
    assert outcome.status == "infeasible" and "floor" in outcome.message


def test_a_curve_whose_param_has_changed_is_refused():
    m = pyo.ConcreteModel()
    m.forecast, m.item = pyo.Param(initialize=1000, mutable=True), pyo.Block()
    fm.attach_curve(m.item, ITEM, demand=2 * m.forecast)
    m.total = pyo.Objective(expr=m.item.objective_term)
    assert fm.solve_model(m.clone()).status == "optimal"
    m.forecast = 2000
    for use in (lambda: fm.solve_model(m), lambda: fm.read_result(m.item)):
        with pytest.raises(fm.InputError, match="forecast has changed"):
            use()


def test_a_curve_whose_variable_has_outgrown_it_is_refused():
    m = pyo.ConcreteModel()
    m.flow, m.item = pyo.Var(bounds=(900, 1000)), pyo.Block()
    fm.attach_curve(m.item, ITEM, demand=m.flow)
    m.total = pyo.Objective(expr=m.item.objective_term - 20 * m.flow)
    m.flow.setub(950)
    assert fm.solve_model(m).status == "optimal" and m.flow.value == pytest.approx(950)
    m.flow.setub(None)
    with pytest.raises(fm.InputError, match=r"flow has changed .* from 900 to 1000"):
        fm.solve_model(m)


def test_a_curve_beside_an_ordinary_block():
    m = fm.build(ITEM)
    m.takes, m.site = pyo.Var(range(9), domain=pyo.Binary), pyo.Block()
    m.enough = pyo.Constraint(expr=sum(m.takes.values()) >= 2)
    fm.attach_curve(m.site, TIERS, demand=sum((500 + 100 * i) * m.takes[i] for i in m.takes))
    m.objective.expr += m.site.objective_term
    outcome, best = fm.solve_model(m), fm.solve(ITEM).cost + fm.solve(TIERS | {"demand": 1100}).cost
    assert (outcome.status, outcome.objective, outcome.notes) == ("optimal", pytest.approx(best, 1e-4), ())


def test_a_price_from_a_menu():
    menu = {9: 5000, 10: 4500, 11: 2800, 12: 2300, 13: 1500}
    m = pyo.ConcreteModel()
    m.asks, m.item = pyo.Var(list(menu), domain=pyo.Binary), pyo.Block()
    m.one = pyo.Constraint(expr=sum(m.asks.values()) == 1)
    price, demand = (sum(of(p) * m.asks[p] for p in menu) for of in (float, menu.get))
    fm.attach(m.item, ITEM, selling_price=price, demand=demand)
    m.profit = pyo.Objective(expr=m.item.profit, sense=pyo.maximize)
    best = max(fm.solve(ITEM | {"selling_price": p, "demand": d}).profit for p, d in menu.items())
    outcome = fm.solve_model(m, time_limit=20)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(best))


def test_sums_in_proportion_share_a_helper():
    units, gains = [700, 1500, 400, 2200], [7000, 11_000, 4500, 17_000]
    m = pyo.ConcreteModel()
    m.takes, m.spare, m.item = pyo.Var(range(4), domain=pyo.Binary), pyo.Var(bounds=(0, 1)), pyo.Block()
    m.enough = pyo.Constraint(expr=sum(m.takes.values()) - m.spare >= 1)
    demand, paperwork = (sum(share * units[i] * m.takes[i] for i in range(4)) for share in (1, 0.05))
    fm.attach(m.item, ITEM, demand=demand, order_cost=paperwork)
    m.total = pyo.Objective(expr=m.item.cost - sum(gains[i] * m.takes[i] for i in range(4)))
    picks = np.array(list(itertools.product([0, 1], repeat=4))[1:])
    table = pd.DataFrame([ITEM | {"demand": total, "order_cost": 0.05 * total} for total in picks @ units])
    best = min(fm.solve_table(table)["cost"] - picks @ gains)
    outcome = fm.solve_model(m)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(best))
    assert "HiGHS" in outcome.bound_basis
