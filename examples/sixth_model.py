"""A model of your own: a full shelf sells more, and the supplier gives credit until M. The data are invented.

Demand is D + beta I(t), so stock falls as I(t) = D (e^(r (T - t)) - 1) / r, with r = beta + theta.
"""

import pyomo.environ as pyo

import formulations as fm
from formulations import pieces

DATA = {"A": 150, "D": 1200, "beta": 0.25, "theta": 0.1, "c": 8, "p": 12, "h": 1.6, "Ic": 0.15, "Ie": 0.08}
LONGEST = 3


def build_model(M, A, D, beta, theta, c, p, h, Ic, Ie):
    m = pyo.ConcreteModel()
    T = m.cycle_time = pyo.Var(bounds=(1e-3, LONGEST), initialize=0.3)
    r = pieces.rate(beta + theta, LONGEST)

    def integral(f, start, end):
        return pieces.integral(f, start, end, exponent=(beta + theta) * LONGEST)

    def stock(t):
        return D * r.span(T - t)

    def earning_until(end):
        return integral(lambda t: (D + beta * stock(t)) * (M - t), 0, end)

    case = pieces.disjunction(m, "case", ["within credit", "beyond credit"])
    case["within credit"].region = pyo.Constraint(expr=T <= M)
    case["beyond credit"].region = pyo.Constraint(expr=T >= M)
    financed = {"within credit": 0, "beyond credit": integral(stock, M, T)}
    earning = {"within credit": earning_until(T), "beyond credit": earning_until(M)}
    interest = p * Ie * pieces.define_by_case(m, "earning", case, earning)
    interest -= c * Ic * pieces.define_by_case(m, "financed", case, financed)

    held = integral(stock, 0, T)
    quantity = pieces.define(m, "order_quantity", stock(0), least=0)
    profit = p * (D * T + beta * held) - A - c * quantity - h * held + interest
    m.profit = pyo.Objective(expr=profit / T, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    for days in (30, 180):
        model = build_model(days / 365, **DATA)
        outcome = fm.solve_model(model)
        case = next(name for name in model.case if model.case[name].indicator_var.value)
        print(f"net {days}: order {model.order_quantity.value:.0f} ({case}); profit {outcome.objective:,.2f}")
