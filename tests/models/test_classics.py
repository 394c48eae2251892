"""Goyal (1985) and Teng (2002) are special cases of the general model. Huang (2003) is not.

The costs and optima here are closed forms that share no code with the models. The data are invented.
"""

import json
import math
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import formulations as fm

EXAMPLES = Path(__file__).parents[2] / "examples"
ITEM = {"D": 2400, "A": 90, "c": 25, "h": 4, "M": 45 / 365, "N": 30 / 365, "Ic": 0.14, "Ie": 0.08}


def goyal_cost(T, D, A, c, h, M, Ic, Ie):
    if T >= M:
        return (2 * A + D * c * M**2 * (Ic - Ie)) / (2 * T) + D * T * (h + c * Ic) / 2 - D * c * M * Ic
    return A / T + D * T * (h + c * Ie) / 2 - D * c * M * Ie


def goyal_cycle(D, A, c, h, M, Ic, Ie):
    beyond = math.sqrt((D * c * M**2 * (Ic - Ie) + 2 * A) / (D * (h + c * Ic)))
    if beyond >= M:
        return beyond, "beyond credit"
    return math.sqrt(2 * A / (D * (h + c * Ie))), "within credit"


def teng_cost(T, D, A, c, p, h, M, Ic, Ie):
    if T >= M:
        return A / T + h * D * T / 2 + c * Ic * D * (T - M) ** 2 / (2 * T) - p * Ie * D * M**2 / (2 * T)
    return A / T + h * D * T / 2 - p * Ie * D * (M - T / 2)


def teng_cycle(D, A, c, p, h, M, Ic, Ie):
    if (h + p * Ie) * D * M**2 < 2 * A:
        return math.sqrt((2 * A + D * M**2 * (c * Ic - p * Ie)) / (D * (h + c * Ic))), "beyond credit"
    return math.sqrt(2 * A / (D * (h + p * Ie))), "within credit"


def huang_cost(T, D, A, c, h, M, N, Ic, Ie):
    plain = A / T + D * T * h / 2
    if T >= M:
        return plain + c * D * (Ic * (T - M) ** 2 - Ie * (M**2 - N**2)) / (2 * T)
    if T >= N:
        return plain - c * Ie * D * (2 * M * T - N**2 - T**2) / (2 * T)
    return plain - c * Ie * D * (M - N)


def huang_cycle(D, A, c, h, M, N, Ic, Ie):
    if D * N**2 * h >= 2 * A:
        return math.sqrt(2 * A / (D * h)), "within N"
    if D * M**2 * (h + c * Ie) - c * D * N**2 * Ie >= 2 * A:
        return math.sqrt((2 * A + c * D * N**2 * Ie) / (D * (h + c * Ie))), "between N and M"
    return math.sqrt((2 * A + c * D * (M**2 * (Ic - Ie) + N**2 * Ie)) / (D * (h + c * Ic))), "beyond M"


def items(*more):
    rng = np.random.default_rng(1985)
    for _ in range(40):
        D, A, c, h, Ie, spread = rng.uniform([300, 10, 5, 1, 0, 0], [9000, 400, 60, 8, 0.12, 0.1]).tolist()
        days = int(rng.integers(5, 120))
        optional = {"p": c * rng.uniform(1, 3), "N": int(rng.integers(1, days + 1)) / 365}
        item = {"D": D, "A": A, "c": c, "h": h, "M": days / 365, "Ic": Ie + spread, "Ie": Ie}
        yield item | {key: optional[key] for key in more}


def general(D, A, c, h, M, Ic, Ie, p=None, N=None):
    """The keys that docs/researcher.md gives."""
    keys = {"demand": D, "order_cost": A, "unit_cost": c, "holding_cost": h, "objective": "variable_cost"}
    keys |= {"supplier_terms": f"net {round(365 * M)}", "interest_charged": Ic, "interest_earned": Ie}
    if p:
        keys["selling_price"] = p
    if N:
        keys["customer_terms"] = f"net {round(365 * N)}"
    return keys


def registered(name):
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    return lambda **item: {"model": name, **item}


def check(keys_of, figure, cost, cycle, data, cases):
    """The optimum of every item, and the cost of a cycle in each stretch between the dates."""
    data = list(data)
    solved = fm.solve_table(pd.DataFrame([keys_of(**item) for item in data]), workers=1)
    cycles, regimes = zip(*(cycle(**item) for item in data), strict=True)
    assert len(set(regimes)) == cases
    assert [regime.removeprefix("net, ") for regime in solved["regime"]] == list(regimes)
    assert solved["cycle_time"].tolist() == pytest.approx(cycles, rel=1e-7)
    assert solved[figure].tolist() == pytest.approx(
        [cost(T, **item) for T, item in zip(cycles, data, strict=True)], rel=1e-8
    )
    for item in data[:3]:
        N, M = item.get("N", item["M"] / 2), item["M"]
        for T in (N / 2, (N + M) / 2, M, 2 * M):
            given = fm.evaluate(keys_of(**item), cycle_time=T)
            assert getattr(given, figure) == pytest.approx(cost(T, **item), rel=1e-8)


def test_goyal_is_the_general_model_without_a_selling_price():
    check(general, "variable_cost", goyal_cost, goyal_cycle, items(), 2)


def test_teng_is_the_general_model_with_one():
    check(general, "variable_cost", teng_cost, teng_cycle, items("p"), 2)


def test_the_goyal_example(own_models_forgotten):
    check(registered("goyal"), "cost", goyal_cost, goyal_cycle, items(), 2)


def test_the_huang_example(own_models_forgotten):
    huang = registered("huang")
    check(huang, "cost", huang_cost, huang_cycle, items("N"), 3)
    with pytest.raises(fm.InputError, match="make N at most M"):
        fm.solve(huang(**ITEM | {"N": 0.2}))


def test_huang_is_not_the_general_model_with_customer_terms():
    data = list(items("N"))
    solved = fm.solve_table(pd.DataFrame([general(**item) for item in data]), workers=1)
    for item, cost in zip(data, solved["variable_cost"], strict=True):
        assert cost > huang_cost(huang_cycle(**item)[0], **item) + 1

    # The figures in the guide.
    T, best = huang_cycle(**ITEM)[0], fm.solve(general(**ITEM))
    assert (round(365 * T, 1), round(huang_cost(T, **ITEM), 2)) == (44.3, 1157.20)
    assert (round(365 * best.cycle_time, 1), round(best.variable_cost, 2)) == (37.1, 1484.94)


def test_huang_is_the_trapezoidal_model_with_level_demand():
    data = list(items("N"))
    level = {"model": "trapezoidal"} | dict.fromkeys(["b1", "b2", "lambda1", "lambda2", "theta", "alpha"], 0)
    table = pd.DataFrame(data).rename(columns={"D": "a", "c": "C"}).assign(P=lambda rows: rows["C"], **level)
    without_purchases = fm.solve_table(table, workers=1)["cost"] - table["a"] * table["C"]
    expected = [huang_cost(huang_cycle(**item)[0], **item) for item in data]
    assert without_purchases.tolist() == pytest.approx(expected, rel=1e-8)


def test_an_example_from_the_command(command, tmp_path, own_models_forgotten):
    (tmp_path / "item.json").write_text(json.dumps({"model": "huang", **ITEM}))
    run = command(tmp_path / "item.json", "--models", EXAMPLES / "huang.py", "--format", "json")
    assert json.loads(run.out)["cost"] == pytest.approx(huang_cost(huang_cycle(**ITEM)[0], **ITEM))
