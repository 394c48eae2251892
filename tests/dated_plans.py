"""Dated plans that the checker has replayed, and invented cases to plan."""

import numpy as np
import pyomo.environ as pyo
import pytest

import formulations as fm
from formulations.checks.dated import check_plan
from formulations.optimise.dated.api import model_of

TERMS = ["net 30", "2/10 net 30", "cod", "30% on order, 70% net 45", "3/7, 1/20, net 45", "2/10 net 45 EOM"]


def checked(plan):
    """The plan, once the checker finds no broken rule and the same cost."""
    check = check_plan(plan.situation, plan.orders, plan.payments)
    assert not check.broken
    assert check.objective == pytest.approx(plan.objective, rel=1e-6, abs=1e-6)
    assert plan.bound is None or plan.bound <= plan.objective
    return plan


def planned(items, **arguments):
    return checked(fm.plan(items, **arguments))


def solved(model, transformation="gdp.bigm"):
    """The plan in a model that HiGHS has solved whole. It costs what the model says."""
    pyo.TransformationFactory(transformation).apply_to(model)
    options = {"mip_rel_gap": 1e-9, "mip_feasibility_tolerance": 1e-9}
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model, options=options))
    plan = fm.read_plan(model)
    assert plan.objective == pytest.approx(pyo.value(model.objective), rel=1e-7)
    return plan


def solved_whole(situation, **settings):
    return solved(model_of(situation, **settings))


def messy_case(seed):
    """An invented case on odd days, with every rule for money and goods drawn at random."""
    rng = np.random.default_rng([seed, 1])
    case = invented_case(seed, suppliers=1 + seed % 2, periods=5, cash=rng.choice([0.4, 0.8, 1.5]))

    def some(**chances):
        return {key: value for key, (chance, value) in chances.items() if rng.random() < chance}

    def day(first, last):
        return int(rng.integers(first, last))

    spend = case["cash"][0]["amount"]
    for row in case["cash"][1:]:
        row["day"] += day(0, 7)
    case |= some(
        bank_holidays=(0.5, "US"),
        overdraft=(0.6, spend),
        overdraft_rate=(0.8, 0.4),
        cash_from_sales=(0.3, True),
        receivables=(0.4, [{"day": day(-5, 30), "amount": spend / 2}]),
    )
    if rng.random() < 0.2:
        del case["cash"]
        case["budget"] = spend / 7
    if case.get("cash_from_sales") or case.get("receivables"):
        case["paid_late"] = day(0, 10)
    for supplier in case["suppliers"]:
        supplier |= some(next_order_day=(0.25, day(-3, 12)), order_every=(0.15, day(3, 12) / 365))
    for invoice in case["invoices"]:
        invoice |= some(held=(0.3, "disputed"))
        invoice |= some(release_day=(0.6, day(0, 40))) if "held" in invoice else {}
    for item in case["items"]:
        item["on_hand"] -= day(0, 20)
        item |= some(
            tax_rate=(0.4, rng.choice([0.07, 0.19])),
            customer_terms=(0.6, str(rng.choice(["net 10", "50% net 3, 50% net 12", "net 5 EOM"]))),
            lead_time=(0.2, rng.uniform(0, 12) / 365),
            shelf_life=(0.3, day(5, 25) / 365),
            decay_rate=(0.25, rng.uniform(2, 20)),
            expires_day=(0.2, day(-2, 25)),
            whole_units=(0.3, False),
            orderable=(0.05, False),
        )
        item |= some(fresh_period=(0.4, day(2, 12) / 365)) if "decay_rate" in item else {}
    return case


def invented_case(seed, suppliers=2, items=2, periods=6, cash=None):
    """In the form of a reference case. `cash` is the weekly cash, as a share of the usual spend."""
    rng = np.random.default_rng(seed)

    def some(**chances):
        return {key: value for key, (chance, value) in chances.items() if rng.random() < chance}

    case = {"periods": periods, "cost_of_capital": 0.12, "forecast": {}}
    case |= {"suppliers": [], "items": [], "open_orders": [], "invoices": []}
    spend = 0.0
    for supplier in (f"S{number}" for number in range(suppliers)):
        weekly = 0.0
        for sku in (f"{supplier}-{number}" for number in range(items)):
            week, price = int(rng.integers(5, 120)), round(rng.uniform(1, 20), 2)
            weekly += week * price
            case["forecast"][sku] = (rng.poisson(week, periods) * (rng.random(periods) > 0.1)).tolist()
            case["items"].append(
                {"sku": sku, "supplier": supplier, "unit_cost": price, "selling_price": 1.4 * price}
                | {"order_cost": int(rng.integers(0, 25)), "holding_rate": 0.25}
                | {"on_hand": int(week * rng.uniform(0, 4))}
                | some(
                    safety_stock=(0.6, week // 2),
                    pack_size=(0.6, int(rng.choice([6, 12, 24]))),
                    min_order=(0.3, 2 * week),
                    max_order=(0.15, 5 * week + 24),
                    decay_rate=(0.3, rng.uniform(0.2, 3)),
                    shelf_life=(0.3, int(rng.integers(10, 40)) / 365),
                    price_breaks=(0.4, f"{3 * week}: {0.96 * price:.3f}"),
                )
            )
            if "price_breaks" in case["items"][-1] and rng.random() < 0.3:
                case["items"][-1]["price_break_kind"] = "incremental"
            if rng.random() < 0.3:
                case["open_orders"].append(
                    {"sku": sku, "day": int(rng.integers(0, 7 * periods)), "quantity": 2 * week}
                )
        case["suppliers"].append(
            {"supplier": supplier, "supplier_terms": str(rng.choice(TERMS))}
            | {"lead_time": int(rng.integers(0, 15)) / 365, "order_cost": int(rng.integers(0, 120))}
            | some(
                min_order_value=(0.4, round(1.5 * weekly)),
                order_every=(0.2, 14 / 365),
                credit_limit=(0.15, round(4 * weekly)),
            )
            | ({"freight": 60, "free_freight_from": round(3 * weekly)} if rng.random() < 0.5 else {})
        )
        case["invoices"].append(
            {"invoice": f"R-{supplier}", "supplier": supplier, "day": -3, "amount": round(weekly / 4, 2)}
        )
        spend += weekly
    if cash is not None:
        case["cash"] = [{"day": 7 * period, "amount": round(cash * spend)} for period in range(periods)]
    return case
