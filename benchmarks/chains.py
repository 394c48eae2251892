"""A vendor with 5 and with 100 invented buyers. Run: python -m benchmarks.chains [BUYERS...]"""

import sys

import numpy as np

import formulations as fm
from benchmarks.items import machine, timed

SECONDS = 120


def invented_chain(count, produces, seed=0):
    """Buyers of many sizes. Two in three have goods that decay, and a third get a cash discount."""
    draw, buyers = np.random.default_rng(seed).uniform, {}
    for number in range(count):
        buyers[f"shop {number}"] = {
            "demand": round(draw(800, 8000)),
            "order_cost": round(draw(40, 200)),
            "unit_cost": 12,
            "selling_price": 17,
            "holding_rate": draw(0.15, 0.3),
            "cost_of_capital": draw(0.1, 0.24),
            "decay_rate": draw(0.1, 0.7) if number % 3 else 0,
            "supplier_terms": "1/10 net 45" if number % 3 == 2 else "net 30",
        }
    vendor = {"order_cost": 150 * count, "unit_cost": 6, "holding_cost": 1.1, "cost_of_capital": 0.08}
    vendor |= {"shipment_cost": 20, "bad_debt_rate": 0.03}
    demand = sum(one["demand"] for one in buyers.values())
    return vendor | ({"production_rate": 4 * demand} if produces else {"decay_rate": 0.1}), buyers


def main(counts):
    print(f"{machine()}\n\n| buyers | the vendor | status | gap | seconds | the simulator differs by |")
    print("|---" * 6 + "|")
    for count in counts:
        for produces in (False, True):
            vendor, buyers = invented_chain(count, produces)
            seconds, chain = timed(lambda v=vendor, b=buyers: fm.solve_chain(v, b, time_limit=SECONDS - 10))
            error = abs(fm.simulate_chain(chain).objective / chain.objective - 1)
            row = (
                count,
                "produces" if produces else "buys",
                chain.status,
                f"{chain.gap:.0e}",
                f"{seconds:.1f}",
            )
            print(f"| {' | '.join(map(str, row))} | {error:.0e} |", flush=True)


if __name__ == "__main__":
    main([int(one) for one in sys.argv[1:]] or [5, 100])
