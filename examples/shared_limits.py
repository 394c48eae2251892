"""Many items share a warehouse and a supplier's credit limit. The data are invented."""

import random

import pyomo.environ as pyo

import formulations as fm

TERMS = ("1/10 net 60", "1/15 net 90", "0.5/10 net 45")


def invented_items(count):
    """Each item's problem, and the cubic metres that a unit takes."""
    draw = random.Random(1).uniform
    problems, volume = {}, {}
    for number in range(count):
        sku = f"A-{100 + number}"
        problems[sku] = fm.from_dict(
            {
                "demand": round(draw(2000, 9000)),
                "order_cost": round(draw(80, 250)),
                "unit_cost": round(draw(4, 12), 2),
                "holding_rate": "15%",
                "decay_rate": round(draw(0.05, 0.4), 2),
                "supplier_terms": TERMS[number % len(TERMS)],
                "cost_of_capital": "12%",
            }
        )
        volume[sku] = round(draw(0.005, 0.02), 3)
    return problems, volume


def build_model(problems, volume, space, credit_limit):
    m = pyo.ConcreteModel()
    m.item = pyo.Block(list(problems))
    for sku, problem in problems.items():
        fm.attach(m.item[sku], problem)
    m.space = pyo.Constraint(expr=sum(volume[sku] * m.item[sku].peak_stock for sku in problems) <= space)
    m.credit = pyo.Constraint(expr=sum(m.item[sku].average_payables for sku in problems) <= credit_limit)
    m.total = pyo.Objective(expr=sum(m.item[sku].objective_term for sku in problems))
    return m


if __name__ == "__main__":
    model = build_model(*invented_items(12), space=72, credit_limit=54_000)
    outcome = fm.solve_model(model)
    print(f"{outcome.status}: {outcome.objective:,.2f} a year, with a gap of {outcome.gap:.1e}")
    # Credit is freed by taking a discount, a lumpy step, so its worth shows in the Lagrangian price.
    for limit, price in outcome.lagrangian_prices.items():
        print(f"shadow price of {limit}: {price:.4f} a year ({outcome.prices[limit]:.4f} with offers kept)")
    for sku in model.item:
        result = fm.read_result(model.item[sku])
        print(f"{sku}: order {result.order_quantity:5.0f}; {result.decisions['offer']}")
