"""How fast tables, the command and reports are. Run: python -m benchmarks.catalogue [ROWS]"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.by_hand import credit_cost, realistic_cost
from benchmarks.items import REPORTED, credit_items, machine, realistic_items, timed

ROOT = Path(__file__).parents[1]
RELEASE = "99d5dfa"
SHORT_TABLE = 2000
# Short runs vary most, so each is the median of this many.
REPEATS = 5
LOOPS = {
    "realistic": (realistic_items, realistic_cost),
    "credit": (credit_items, lambda item: credit_cost(*item[1:])),
}


def python(checkout, *arguments):
    """Run Python on the package in `checkout`, and give the seconds that it took."""
    paths = os.pathsep.join(map(str, (checkout, ROOT)))
    how = {"cwd": checkout, "env": os.environ | {"PYTHONPATH": paths}, "capture_output": True}
    return timed(lambda: subprocess.run([sys.executable, *map(str, arguments)], check=True, **how))[0]


def command(checkout, *arguments):
    return python(checkout, "-c", "from formulations.cli import main; main()", *arguments)


def released(folder):
    """The first release's package, or None outside a clone of the repository."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "formulations", "data"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        return None
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    python(folder, "-m", "compileall", "formulations")
    return folder


def first_call(checkout, kind, rows, folder):
    python(checkout, "-m", "benchmarks.first_call", kind, rows, folder / "solved.npz")
    with np.load(folder / "solved.npz") as solved:
        return float(solved["seconds"]), solved["costs"]


def against_loop(label, kind, rows, checkouts, folder, repeats=1):
    invent, cost = LOOPS[kind]
    items = invent(rows)
    loops = [timed(lambda: [cost(item) for item in items.itertuples()]) for _ in range(repeats)]
    theirs, their_costs = statistics.median(seconds for seconds, _ in loops), loops[0][1]
    for checkout in checkouts:
        calls = [first_call(checkout, kind, rows, folder) for _ in range(repeats)]
        ours, apart = (
            statistics.median(seconds for seconds, _ in calls),
            abs(calls[0][1] / their_costs - 1).max(),
        )
        name = f"{rows:,} {label}" + f", at {RELEASE}" * (checkout != ROOT)
        print(f"| {name} | {theirs:.3g} | {ours:.3g} | {theirs / ours:.2g} | {apart:.0e} |", flush=True)


def main(rows, folder):
    release = released(folder)
    both = [ROOT, release] if release else [ROOT]
    print(f"{machine()}\n")
    print("| Rows | The loop, s | Ours, s | Times as fast | Costs differ by at most |\n|---|---|---|---|---|")
    against_loop("realistic", "realistic", SHORT_TABLE, [ROOT], folder, REPEATS)
    against_loop("realistic", "realistic", rows, [ROOT], folder)
    against_loop("of one shape", "credit", rows, both, folder)

    print("\n| Command | Seconds | Against | Ratio |\n|---|---|---|---|")
    times = np.median([[command(one, "yoghurt") for one in both] for _ in range(REPEATS)], axis=0)
    against = f"{times[1]:.2f} s at {RELEASE} | {times[0] / times[1]:.2f}" if release else "no git history | "
    print(f"| solve one item | {times[0]:.2f} | {against} |", flush=True)
    plain = None
    for name, problem in REPORTED.items():
        (source := folder / "item.json").write_text(json.dumps(problem))
        seconds = statistics.median(
            command(ROOT, "report", source, "-o", folder / "item.html")
            for _ in range(1 if plain else REPEATS)
        )
        plain = plain or seconds
        print(f"| report: {name} | {seconds:.1f} | a plain item | {seconds / plain:.1f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if sys.argv[1:] else 100_000, Path(scratch))
