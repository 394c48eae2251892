"""Time and memory from 100,000 to 1,000,000 rows. Run: python -m benchmarks.scaling"""

import threading

import psutil

import formulations as fm
from benchmarks.items import machine, realistic_items, timed


def with_peak_memory(work):
    """The seconds that `work` takes, and the most bytes that this process and its workers held together."""
    finished, peak = threading.Event(), [0]

    def watch():
        while not finished.wait(0.1):
            try:
                family = [psutil.Process(), *psutil.Process().children(recursive=True)]
                peak[0] = max(peak[0], sum(process.memory_info().rss for process in family))
            except psutil.NoSuchProcess:
                continue

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        seconds, solved = timed(work)
    finally:
        finished.set()
        watcher.join()
    assert (solved["status"] == "optimal").all()
    return seconds, peak[0]


def main():
    print(f"{machine()}\n\n| rows | seconds | against the first | peak memory, GB |\n|---|---|---|---|")
    first = None
    for rows in (100_000, 1_000_000):
        items = realistic_items(rows)
        seconds, peak = with_peak_memory(lambda items=items: fm.solve_table(items))
        first = first or seconds
        print(f"| {rows:,} | {seconds:.1f} | {seconds / first:.1f} | {peak / 1e9:.2f} |", flush=True)


if __name__ == "__main__":
    main()
