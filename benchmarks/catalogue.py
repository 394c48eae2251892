"""How fast tables, the command and reports are. Run: python -m benchmarks.catalogue [ROWS]"""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.by_hand import credit_cost, realistic_cost
from benchmarks.items import REPORTED, credit_items, machine, realistic_items, timed

ROOT = Path(__file__).parents[1]
SHORT_TABLE = 2000
# Short runs vary most, so each is the median of this many.
REPEATS = 5
LOOPS = {
    "realistic": (realistic_items, realistic_cost),
    "credit": (credit_items, lambda item: credit_cost(*item[1:])),
}


def python(*arguments):
    """Run Python in a new process, and give the seconds that it took."""
    call = [sys.executable, *map(str, arguments)]
    return timed(lambda: subprocess.run(call, check=True, cwd=ROOT, capture_output=True))[0]


def command(*arguments, repeats=1):
    return statistics.median(python("solve.py", *arguments) for _ in range(repeats))


def first_call(kind, rows, folder):
    python("-m", "benchmarks.first_call", kind, rows, folder / "solved.npz")
    with np.load(folder / "solved.npz") as solved:
        return float(solved["seconds"]), solved["costs"]


def against_loop(label, kind, rows, folder, repeats=1):
    invent, cost = LOOPS[kind]
    items = invent(rows)
    loops = [timed(lambda: [cost(item) for item in items.itertuples()]) for _ in range(repeats)]
    calls = [first_call(kind, rows, folder) for _ in range(repeats)]
    theirs, ours = (statistics.median(seconds for seconds, _ in runs) for runs in (loops, calls))
    apart = abs(calls[0][1] / loops[0][1] - 1).max()
    print(f"| {rows:,} {label} | {theirs:.3g} | {ours:.3g} | {theirs / ours:.2g} | {apart:.0e} |", flush=True)


def main(rows, folder):
    print(f"{machine()}\n")
    print("| Rows | The loop, s | Ours, s | Times as fast | Costs differ by at most |\n|---|---|---|---|---|")
    against_loop("realistic", "realistic", SHORT_TABLE, folder, REPEATS)
    against_loop("realistic", "realistic", rows, folder)
    against_loop("of one shape", "credit", rows, folder)

    print("\n| Command | Seconds | Against solving one item |\n|---|---|---|")
    one_item = command("yoghurt", repeats=REPEATS)
    print(f"| solve one item | {one_item:.2f} | 1 |", flush=True)
    for name, problem in REPORTED.items():
        (source := folder / "item.json").write_text(json.dumps(problem))
        seconds = command("report", source, "-o", folder / "item.html")
        print(f"| report: {name} | {seconds:.1f} | {seconds / one_item:.1f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if sys.argv[1:] else 100_000, Path(scratch))
