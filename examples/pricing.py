"""Choose the selling price together with the order cycle. The demand curve is invented."""

import pyomo.environ as pyo

import formulations as fm

PROBLEM = fm.load("yoghurt")


def demand_at(price):
    return 18_000 * (price / 2.10) ** -2.5


def build_model():
    m = pyo.ConcreteModel()
    m.price = pyo.Var(bounds=(1.5, 4.0), initialize=2.10)
    m.item = pyo.Block()
    fm.attach(m.item, PROBLEM, selling_price=m.price, demand=demand_at(m.price))
    m.profit = pyo.Objective(expr=m.item.profit, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build_model()
    outcome = fm.solve_model(model)
    result = fm.read_result(model.item)
    print(f"{outcome.status}: sell at {model.price.value:.3f}, and order {result.order_quantity:,.0f} units.")
    print(f"Profit is {result.profit:,.2f} a year, against {fm.solve(PROBLEM).profit:,.2f} at today's price.")
