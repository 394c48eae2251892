"""How many reference optima are proven in 30 s each. Run: python -m benchmarks.proofs [paper|general]"""

import json
import statistics
import sys
from pathlib import Path

import formulations as fm
from benchmarks.items import machine, timed

SECONDS = 30
REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
FILES = {"paper": "paper-models.jsonl", "general": "general-model.jsonl"}


def main(kinds):
    print(f"{machine()}\n\n| model | proven | median, s | slowest proof, s |\n|---|---|---|---|")
    runs = {}
    for kind in kinds:
        for instance in map(json.loads, (REFERENCE / FILES[kind]).read_text().splitlines()):
            problem = instance["input"]
            seconds, result = timed(
                lambda problem=problem: fm.solve(problem, certify=True, time_limit=SECONDS)
            )
            runs.setdefault(result.model, []).append((seconds, result.bound is not None))
            if result.bound is None:
                print(f"{instance['name']}: {result.warnings[-1]}", file=sys.stderr, flush=True)
    for model, times in runs.items():
        proven = [seconds for seconds, is_proven in times if is_proven and seconds <= SECONDS]
        median = statistics.median(seconds for seconds, _ in times)
        print(f"| {model} | {len(proven)} of {len(times)} | {median:.1f} | {max(proven, default=0):.1f} |")


if __name__ == "__main__":
    main(sys.argv[1:] or list(FILES))
