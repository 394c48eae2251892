"""Items in half the space that they want. Run: python -m benchmarks.shared_space [SCIP_SECONDS]"""

import sys

import numpy as np
import pyomo.environ as pyo

import formulations as fm
from benchmarks.items import credit_items, machine, timed


def crowded_model(count):
    items = credit_items(count).assign(objective="variable_cost")
    volume = np.random.default_rng(1).uniform(0.005, 0.05, count).tolist()
    wanted = float(fm.solve_table(items, workers=1)["order_quantity"] @ np.array(volume))
    m = pyo.ConcreteModel()
    m.item = pyo.Block(range(count))
    for index, problem in enumerate(items.to_dict("records")):
        fm.attach(m.item[index], problem)
    m.space = pyo.Constraint(expr=sum(volume[i] * m.item[i].peak_stock for i in m.item) <= wanted / 2)
    m.total = pyo.Objective(expr=sum(item.objective_term for item in m.item.values()))
    return m


def run(count, best_bound=None, **how):
    building, model = timed(lambda: crowded_model(count))
    solving, outcome = timed(lambda: fm.solve_model(model, **how))
    cells = [f"{count:,}", outcome.solver, outcome.status, f"{building:.1f}", f"{solving:.1f}"]
    if outcome.objective is None:
        cells += ["no plan", "", ""]
    else:
        above = outcome.objective / (best_bound or outcome.bound) - 1
        own = "none" if outcome.gap is None else f"{outcome.gap:.1e}"
        cells += [f"{above:.1e}", own, f"{pyo.value(model.space.body) / model.space.ub:.9f}"]
    print(f"| {' | '.join(cells)} |", flush=True)
    return solving, outcome.bound


def main(scip_seconds):
    fm.solve_model(crowded_model(20))
    print(f"{machine()}. The objective is the cost without the goods sold.\n")
    print("| items | solver | status | build, s | solve, s | above the bound | own gap | space used |")
    print("|---" * 8 + "|")
    runs = {count: run(count) for count in (5, 100, 1000)}
    for count in (5, 100):
        run(count, runs[count][1], solver="scip", time_limit=scip_seconds)
    print(f"\n1,000 items take {runs[1000][0] / runs[100][0]:.1f} times as long as 100.")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 60)
