"""Time a replan of the example wholesaler against its first plan. Run: python -m benchmarks.replan

Each supplier's dearest line of the first week is skipped in turn. Every time is that of the whole command.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import openpyxl
import pandas as pd

COMMAND = [sys.executable, str(Path(__file__).parents[1] / "solve.py"), "plan", "wholesaler"]
SHEET = "Order this week"


def seconds(folder, *flags):
    began = time.perf_counter()
    subprocess.run([*COMMAND, *flags], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        first = median(seconds(folder, "-o", "first.xlsx") for _ in range(3))
        lines = pd.read_excel(folder / "first.xlsx", SHEET).dropna(subset="sku")
        ratios = {"from the edited workbook": [], "from a table of decisions alone": []}
        for row in lines.groupby("supplier")["value"].idxmax():
            book = openpyxl.load_workbook(folder / "first.xlsx")
            book[SHEET].cell(row + 2, lines.columns.get_loc("change quantity to") + 1, 0)
            book.save(folder / "edited.xlsx")
            lines.loc[[row], ["sku", "order on"]].assign(quantity=0).to_csv(folder / "table.csv", index=False)
            for own, source in zip(ratios.values(), ("edited.xlsx", "table.csv"), strict=True):
                own.append(seconds(folder, "--decided", source, "-o", "again.xlsx") / first)
                (folder / "again.xlsx").unlink()
    print(f"The first plan takes {first:.1f} s. A replan takes, as a share of that:")
    for way, own in ratios.items():
        print(f"  {way}: {min(own):.2f} to {max(own):.2f}, with a median of {median(own):.2f}")


if __name__ == "__main__":
    main()
