"""Blocks inside a larger model, and solve_model."""

import itertools
import math
import random

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from strategies import random_general_problem

import formulations as fm

BASE = {"order_cost": 100, "unit_cost": 8, "holding_cost": 1.5, "cost_of_capital": 0.1, "decay_rate": 0.2}
PAPERS = ["downstream-epq", "trapezoidal", "two-warehouse", "backlogging", "cash-flow"]


def model_of(problems, space=None):
    m = pyo.ConcreteModel()
    m.item = pyo.Block(range(len(problems)))
    for index, problem in enumerate(problems):
        fm.attach(m.item[index], problem)
    m.used = pyo.Expression(expr=sum(item.peak_stock for item in m.item.values()))
    if space is not None:
        m.space = pyo.Constraint(expr=m.used <= space)
    m.total = pyo.Objective(expr=sum(item.objective_term for item in m.item.values()))
    return m


def items(count, **more):
    return [
        BASE | {"demand": 2000 + 700 * index, "supplier_terms": "1/10 net 40"} | more
        for index in range(count)
    ]


@pytest.mark.parametrize("name", [*PAPERS, "import", "seasonal", "made-to-stock"])
def test_a_block_has_bounds_a_start_and_no_objective(name):
    block = pyo.Block(concrete=True)
    fm.attach(block, fm.load(name))
    assert not list(block.component_data_objects(pyo.Objective))
    choices = [len(one.disjuncts) for one in block.component_data_objects(Disjunction, active=True)]
    assert 1 not in choices
    assert bool(choices) == (name not in ("backlogging", "made-to-stock"))
    for variable in block.component_data_objects(pyo.Var):
        assert None not in (*variable.bounds, variable.value)
    for figure in ("cycle_time", "order_quantity", "peak_stock", "average_stock", "cost", "objective_term"):
        assert pyo.value(block.component(figure)) is not None


def test_unlinked_blocks_of_all_models_get_their_own_optima():
    problems = [fm.load(name) for name in (*PAPERS, "import", "seasonal")]
    m = model_of(problems)
    outcome = fm.solve_model(m)
    alone = [fm.solve(problem) for problem in problems]
    assert (outcome.status, outcome.gap < 1e-8) == ("optimal", True)
    assert outcome.objective == pytest.approx(sum(result.objective_term for result in alone), rel=1e-9)
    for block, expected in zip(m.item.values(), alone, strict=True):
        result = fm.read_result(block)
        assert (result.status, result.regime) == ("optimal", expected.regime)
        assert result.cycle_time == pytest.approx(expected.cycle_time, rel=1e-6)
        assert sum(result.components.values()) == pytest.approx(expected.cost, rel=1e-7)


@pytest.mark.parametrize("solver", ["cyipopt", "casadi", "ipopt", "gdpopt", "bonmin", "scip"])
def test_every_solver_gives_the_same_plan(solver, needs):
    needs(solver)
    expected = fm.solve_model(model_of(items(2), 500)).objective
    m = model_of(items(2), 500)
    outcome = fm.solve_model(m, solver=solver, options={"limits/nodes": 100} if solver == "scip" else None)
    assert outcome.solver == solver
    assert outcome.objective == pytest.approx(expected, rel=1e-6)
    assert pyo.value(m.used) == pytest.approx(500, rel=1e-5)
    assert outcome.status == "feasible" if solver == "bonmin" else outcome.status in ("optimal", "feasible")


def test_the_model_is_left_untransformed_and_fixes_to_a_plain_nlp():
    m = model_of(items(3), 700)
    before = [component.name for component in m.component_objects(descend_into=(pyo.Block, Disjunct))]
    outcome = fm.solve_model(m)
    assert before == [component.name for component in m.component_objects(descend_into=(pyo.Block, Disjunct))]
    assert not any(variable.fixed for variable in m.component_data_objects(pyo.Var, descend_into=True))
    pyo.TransformationFactory("gdp.fix_disjuncts").apply_to(m)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("tradecredit.ipopt").solve(m))
    assert pyo.value(m.total) == pytest.approx(outcome.objective, rel=1e-8)
    assert -m.dual[m.space] == pytest.approx(outcome.prices["space"], rel=1e-5)


@pytest.mark.parametrize("space", [400, 650, 900, 1150])
def test_whole_packs_and_price_breaks_match_enumeration(space):
    problems = items(3, pack_size=100, price_breaks="400: 7.85")
    options = [
        {q: fm.evaluate(problem, order_quantity=q).cost for q in range(100, 1000, 100)}
        for problem in problems
    ]
    best = min(
        sum(costs[q] for costs, q in zip(options, quantities, strict=True))
        for quantities in itertools.product(*options)
        if sum(quantities) <= space
    )
    outcome = fm.solve_model(model_of(problems, space))
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(best, rel=1e-9)
    assert outcome.bound <= best * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_random_items_in_less_space_are_feasible_and_bounded(seed):
    rng = random.Random(seed)
    drawn = [random_general_problem(rng) for _ in range(5)]
    problems = [
        {k: v for k, v in problem.items() if k not in ("min_order", "max_order")} for problem in drawn
    ]
    alone = [fm.solve(problem) for problem in problems]
    space = 0.8 * sum(result.decisions["peak_stock"] for result in alone)
    m = model_of(problems, space)
    outcome = fm.solve_model(m)
    assert pyo.value(m.used) <= space * (1 + 1e-8)
    assert sum(result.objective_term for result in alone) < outcome.bound <= outcome.objective
    assert outcome.status == "optimal"
    results = [fm.read_result(block) for block in m.item.values()]
    for problem, result in zip(problems, results, strict=True):
        assert fm.simulate(problem, result).cost == pytest.approx(result.cost, rel=1e-6)


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_the_outer_models_own_variables(domain):
    m = model_of(items(3))
    m.bays = pyo.Var(domain=domain)
    m.space = pyo.Constraint(expr=m.used <= 300 + 250 * m.bays)
    m.total.expr += 500 * m.bays
    outcome = fm.solve_model(m)
    whole = [fm.solve_model(model_of(items(3), 300 + 250 * bays)).objective + 500 * bays for bays in range(7)]
    assert outcome.status == "optimal"
    if domain is pyo.NonNegativeIntegers:
        assert outcome.objective == pytest.approx(min(whole), rel=1e-9)
        assert m.bays.value == whole.index(min(whole))
    else:
        assert outcome.objective < min(whole)
        assert outcome.prices["space"] == pytest.approx(2, rel=1e-6)


def test_a_common_cycle():
    m = model_of(items(3))
    m.cycle = pyo.Var(bounds=(0.01, 1))
    m.together = pyo.Constraint(m.item.index_set(), rule=lambda m, i: m.item[i].cycle_time == m.cycle)
    outcome = fm.solve_model(m)

    def cost(cycle):
        return sum(fm.evaluate(problem, cycle_time=cycle).cost for problem in items(3))

    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(cost(m.cycle.value), rel=1e-9)
    assert outcome.objective < min(cost(m.cycle.value * 0.999), cost(m.cycle.value * 1.001))


def test_what_the_user_fixes_or_bounds_on_a_block_holds():
    m = model_of(items(3))
    m.item[0].cycle_time.fix(0.3)
    m.item[1].order_quantity.setub(150)
    m.item[2].offer[1].indicator_var.fix(True)
    fm.solve_model(m)
    results = [fm.read_result(block) for block in m.item.values()]
    assert results[0].cost == pytest.approx(fm.evaluate(items(3)[0], cycle_time=0.3).cost, rel=1e-9)
    assert results[1].order_quantity == 150
    assert (results[2].regime, fm.solve(items(3)[2]).regime) == ("net", "discount")


def test_a_limit_on_the_disjuncts():
    m = model_of(items(4))
    m.cash = pyo.Constraint(expr=sum(item.offer[0].binary_indicator_var for item in m.item.values()) <= 2)
    assert fm.solve_model(m).status == "optimal"
    assert [fm.read_result(block).regime for block in m.item.values()] == [
        "net",
        "net",
        "discount",
        "discount",
    ]


def test_infeasible_limits_are_named():
    m = model_of(items(3, min_order=300), 800)
    m.harmless = pyo.Constraint(expr=sum(item.average_payables for item in m.item.values()) <= 1e9)
    outcome = fm.solve_model(m)
    assert (outcome.status, outcome.conflicts, outcome.objective) == ("infeasible", ("space",), None)
    assert "space" in outcome.message
    assert fm.read_result(m.item[0]).status == "infeasible"

    m = model_of(items(2, min_order=300))
    m.small = pyo.Constraint(expr=m.item[1].peak_stock <= 100)
    assert fm.solve_model(m).conflicts == ("item[1] with small",)


def test_logical_constraints_hold_and_booleans_get_their_values():
    m = model_of(items(2))
    m.both = pyo.BooleanVar()
    offers = [item.offer[0].indicator_var for item in m.item.values()]
    m.one_discount = pyo.LogicalConstraint(expr=pyo.atmost(1, *offers))
    m.meaning = pyo.LogicalConstraint(expr=m.both.equivalent_to(pyo.land(*offers)))
    assert fm.solve_model(m).status == "optimal"
    assert [fm.read_result(block).regime for block in m.item.values()] == ["net", "discount"]
    assert m.both.value is False and m.one_discount.active


def test_a_model_that_does_not_decompose_goes_to_a_minlp_solver(needs):
    needs("scip")
    m = model_of(items(1, decay_rate=0, max_cycle=0.5))
    m.total.expr += 5 * abs(m.item[0].order_quantity - 300)
    outcome = fm.solve_model(m, time_limit=3)
    assert outcome.solver == "scip"
    assert "does not decompose" in outcome.notes[0]


@pytest.mark.parametrize("key", ["demand", "selling_price", "unit_cost", "order_cost", "holding_cost"])
def test_a_linked_key_acts_like_its_value(key):
    problem = fm.load("seasonal").replace(price_breaks="3000: 4.1", price_break_kind="incremental")
    m = pyo.ConcreteModel()
    m.level = pyo.Var(bounds=(problem[key], 2 * problem[key]))
    m.chosen = pyo.Constraint(expr=m.level == 1.2 * problem[key])
    m.item = pyo.Block()
    fm.attach(m.item, problem, **{key: m.level})
    m.total = pyo.Objective(expr=m.item.objective_term)
    expected = fm.solve(problem.replace(**{key: 1.2 * problem[key]}))
    assert fm.solve_model(m).objective == pytest.approx(expected.objective_term, rel=1e-9)


def test_payables_and_spend():
    m = fm.build(BASE | {"demand": 1000, "supplier_terms": "25% now, 75% net 73"})
    fm.solve_model(m)
    spend = 8 * m.item.order_quantity.value / m.item.cycle_time.value
    assert pyo.value(m.item.purchase_spend) == pytest.approx(spend)
    assert pyo.value(m.item.average_payables) == pytest.approx(spend * 0.75 * 0.2)


def test_mistakes_get_clear_errors():
    m = model_of(items(1))
    with pytest.raises(fm.InputError, match="has not been solved"):
        fm.read_result(m.item[0])
    with pytest.raises(fm.InputError, match="already holds a problem"):
        fm.attach(m.item[0], items(1)[0])
    with pytest.raises(fm.InputError, match="one Pyomo block"):
        fm.attach(m.item, items(1)[0])
    with pytest.raises(fm.InputError, match="decay_rate cannot be linked"):
        fm.attach(pyo.Block(concrete=True), items(1)[0], decay_rate=0.1)
    m.total.deactivate()
    with pytest.raises(fm.InputError, match="exactly one active Objective"):
        fm.solve_model(m)


def test_values_changed_after_solving_are_not_called_optimal():
    m = model_of(items(1))
    fm.solve_model(m)
    m.item[0].cycle_time.value *= 2
    result = fm.read_result(m.item[0])
    assert (result.status, result.cost) == ("failed", None)


def priced_together(count, highest=3.9):
    m = pyo.ConcreteModel()
    m.price = pyo.Var(within=pyo.NonNegativeReals, bounds=(1.5, highest))
    m.item = pyo.Block(range(count))
    for block in m.item.values():
        fm.attach(block, fm.load("yoghurt"), selling_price=m.price, demand=40_000 - 10_000 * m.price)
    m.profit = pyo.Objective(expr=sum(block.profit for block in m.item.values()), sense=pyo.maximize)
    return m


def test_a_linked_key_cannot_go_negative():
    within = fm.solve_model(priced_together(1))
    assert (within.status, within.notes) == ("optimal", ())
    assert fm.solve_model(priced_together(1, highest=10)).objective == pytest.approx(
        within.objective, rel=1e-9
    )


def test_one_price_for_many_items():
    outcome = fm.solve_model(priced_together(6))
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(6 * fm.solve_model(priced_together(1)).objective, rel=1e-7)


def test_what_leaks_through_a_big_m_is_not_reported(needs):
    needs("scip")
    plain = {"demand": 1000, "order_cost": 100, "unit_cost": 10, "holding_cost": 2}
    dear = plain | {
        "unit_cost": 9,
        "order_cost": 900,
        "supplier_terms": "2/10 net 30",
        "cost_of_capital": 0.1,
    }
    m = model_of([plain, dear])
    m.paid = pyo.Var(bounds=(0, 1e5))
    m.supplier = Disjunction(expr=[[m.paid >= item.cost] for item in m.item.values()])
    m.total.expr = m.paid
    outcome, costs = fm.solve_model(m, solver="scip"), [fm.solve(plain).cost, fm.solve(dear).cost]
    assert any(outcome.objective == pytest.approx(cost, rel=1e-6) for cost in costs)
    assert outcome.bound <= min(costs) * (1 + 1e-6)
    assert outcome.status == "feasible" or outcome.gap < 1e-4


def test_the_caps_hold_when_the_user_bounds_or_fixes_the_cycle():
    m = model_of(items(1, shelf_life="10 days"))
    m.item[0].cycle_time.setub(1)
    fm.solve_model(m)
    assert m.item[0].cycle_time.value == 10 / 365
    m.item[0].cycle_time.fix(0.5)
    assert fm.solve_model(m).conflicts == ("item[0].longest_cycle_time",)


def test_a_relaxed_point_is_not_a_result():
    m = fm.build(fm.load("import"))
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    relaxed = m.clone()
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(relaxed)
    pyo.assert_optimal_termination(pyo.SolverFactory("tradecredit.ipopt").solve(relaxed))
    for variable in relaxed.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)):
        m.find_component(variable.name).set_value(variable.value, skip_validation=True)
    result = fm.read_result(m.item)
    assert (result.status, result.cost) == ("failed", None)
    assert "not a whole number" in result.message


def test_a_result_goes_stale_when_a_linked_param_changes():
    m = pyo.ConcreteModel()
    m.demand, m.item = pyo.Param(initialize=1000, mutable=True), pyo.Block()
    fm.attach(m.item, items(1)[0], demand=m.demand)
    m.total = pyo.Objective(expr=m.item.objective_term)
    fm.solve_model(m)
    m.demand = 4000
    assert fm.read_result(m.item).status == "failed"
    fm.solve_model(m)
    assert fm.read_result(m.item).cost == pytest.approx(fm.solve(items(1, demand=4000)[0]).cost, rel=1e-9)
    m.demand = -5
    assert fm.solve_model(m).conflicts == ("item.demand_not_negative",)


def test_attach_keeps_the_users_components():
    block = pyo.Block(concrete=True)
    mine = block.cost = pyo.Var()
    with pytest.raises(fm.InputError, match="already has cost"):
        fm.attach(block, items(1)[0])
    assert list(block.component_objects()) == [mine]


def test_an_extra_cost_that_is_not_smooth_is_refused():
    for term in (lambda item: max(item.order_quantity, 300), lambda item: math.sqrt(item.cycle_time)):
        with pytest.raises(fm.InputError, match="not a smooth Pyomo expression"):
            fm.solve(items(1)[0], extra_costs={"fee": term})
