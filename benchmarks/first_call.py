"""One table solved in a process of its own, so that the time includes the imports, workers and compiling."""

import sys

import numpy as np

from benchmarks import items as catalogues


def main(kind, rows, target):
    items = getattr(catalogues, f"{kind}_items")(int(rows))

    def solve():
        import formulations as fm

        return fm.solve_table(items)

    seconds, solved = catalogues.timed(solve)
    assert (solved["status"] == "optimal").all()
    np.savez(target, seconds=seconds, costs=solved["cost"].to_numpy())


if __name__ == "__main__":
    main(*sys.argv[1:])
