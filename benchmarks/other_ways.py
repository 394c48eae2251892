"""Tables against GDPopt and stockpyl, and with every feature. Run: python -m benchmarks.other_ways [ROWS]"""

import importlib.util
import statistics
import sys

import numpy as np
import pyomo.environ as pyo

import formulations as fm
from benchmarks.items import credit_items, machine, mixed_items, plain_items, timed

GDPOPT_SAMPLE, MIXED_ROWS = 60, 5000


def by_gdpopt(problem):
    model = fm.build(problem)
    pyo.SolverFactory("gdpopt.enumerate").solve(model, nlp_solver="ipopt")
    return pyo.value(model.item.cost)


def compare(what, theirs, ours, their_costs, our_costs):
    """`theirs` and `ours` are seconds an item."""
    apart = np.abs(np.asarray(their_costs) / np.asarray(our_costs) - 1).max()
    print(
        f"| {what} | {theirs * 1e3:.3g} | {ours * 1e3:.3g} | {theirs / ours:.3g} | {apart:.0e} |", flush=True
    )


def main(rows):
    items = credit_items(rows)
    # The first call pays for the imports, the workers' start and compiling, as a user's first call does.
    cold, solved = timed(lambda: fm.solve_table(items))
    assert (solved["status"] == "optimal").all()
    costs = solved["cost"].to_numpy()
    print(f"{rows:,} items; {machine()}; {fm.solve(items.iloc[0].to_dict()).solver}\n")
    print(
        "| against | theirs, ms an item | ours | ratio | largest difference in cost |\n|---|---|---|---|---|"
    )

    sample = items.head(GDPOPT_SAMPLE).to_dict("records")
    by_gdpopt(sample[0])
    times, theirs = zip(*(timed(lambda item=item: by_gdpopt(item)) for item in sample), strict=True)
    compare(
        "GDPopt item by item; first call", statistics.mean(times), cold / rows, theirs, costs[: len(sample)]
    )
    single, results = zip(*(timed(lambda item=item: fm.solve(item)) for item in sample), strict=True)
    ours = [result.cost for result in results]
    compare("GDPopt; a warm `solve`", statistics.median(times), statistics.median(single), theirs, ours)

    if importlib.util.find_spec("stockpyl"):
        from stockpyl.eoq import economic_order_quantity as eoq

        plain = plain_items(rows)
        seconds, theirs = timed(lambda: [eoq(A, h, D)[1] for D, A, _, h in plain.itertuples(index=False)])
        ours, solved = timed(lambda: fm.solve_table(plain))
        compare("stockpyl on the plain EOQ", seconds / rows, ours / rows, theirs, solved["variable_cost"])
    else:
        print("| stockpyl is not installed: pip install --no-deps stockpyl | | | | |")

    mixed = mixed_items(MIXED_ROWS)
    seconds, solved = timed(lambda: fm.solve_table(mixed))
    statuses = ", ".join(f"{count:,} {status}" for status, count in solved["status"].value_counts().items())
    print(f"\nEvery feature: {seconds / MIXED_ROWS * 1e3:.3g} ms an item ({statuses})")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
