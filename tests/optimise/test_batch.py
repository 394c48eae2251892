"""The batch gives the answers of single solves, whatever the neighbours, workers or threads."""

import _thread
import os
import signal
import subprocess
import sys
import textwrap
import time
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import loky
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import formulations as fm
from benchmarks.by_hand import credit_cost, realistic_cost
from benchmarks.items import REPORTED, credit_items, mixed_items, realistic_items
from formulations.optimise.batch import pool as batch_pool
from formulations.optimise.batch import solve as batch
from formulations.optimise.item import compiled
from formulations.solvers.backends.ipopt import Ipopt

FIGURES = ["order_quantity", "cycle_time", "cost", "profit", "variable_cost"]


def assert_same_answers(first, second):
    assert first["status"].tolist() == second["status"].tolist()
    np.testing.assert_allclose(first[FIGURES], second[FIGURES], rtol=1e-8)


def given(row):
    return {key: value for key, value in row.items() if not pd.isna(value)}


def test_a_long_table_matches_the_cost_written_by_hand():
    # Long enough for the compiled expressions to run on NumPy.
    items = credit_items(12_000)
    solved = fm.solve_table(items, workers=1)
    assert (solved["status"] == "optimal").all()
    expected = [credit_cost(*row) for row in items[::40].itertuples(index=False)]
    np.testing.assert_allclose(solved["cost"][::40], expected, rtol=1e-8)


def test_a_realistic_table_matches_the_loop_and_needs_few_shapes(monkeypatch):
    items = realistic_items(1000, seed=3)
    monkeypatch.setattr(compiled, "_by_shape", {})
    monkeypatch.setattr(batch, "cores", lambda: pytest.fail("workers cost more than so short a table"))
    solved = fm.solve_table(items)
    np.testing.assert_allclose(solved["cost"], list(map(realistic_cost, items.itertuples())), rtol=1e-8)
    assert len(compiled._by_shape) <= 12


def test_production_with_decay_needs_no_retries(monkeypatch):
    calls, solve = [], Ipopt.solve
    monkeypatch.setattr(Ipopt, "solve", lambda *arguments: calls.append(1) or solve(*arguments))
    items = pd.DataFrame([REPORTED["production with decay"]] * 5).assign(demand=range(4000, 9000, 1000))
    assert (fm.solve_table(items)["status"] == "optimal").all()
    assert len(calls) == 1


def test_a_backlog_that_is_only_rounding_leaves_the_reorder_point():
    items = credit_items(30).drop(columns=["interest_charged", "interest_earned"])
    shortages = {"backlog_cost": 50, "backlog_fraction": 0.5, "lost_sale_cost": 500}
    solved = fm.solve_table(items.assign(**shortages, lead_time=0.001, fresh_period=0.001))
    decay = items["decay_rate"]
    np.testing.assert_allclose(solved["reorder_point"], items["demand"] * np.expm1(decay * 0.001) / decay)


@pytest.mark.parametrize("solver", ["cyipopt", "casadi"])
def test_rows_equal_single_solves(solver, needs):
    needs(solver)
    items = mixed_items(40).assign(current_order_quantity=400.0)
    solved = fm.solve_table(items, solver=solver, workers=1)
    for (_, item), (_, row) in zip(items.iterrows(), solved.iterrows(), strict=True):
        result = fm.solve(given(item), solver=solver)
        assert (row["status"], row["regime"], row["warnings"]) == (
            result.status,
            result.regime,
            " ".join(result.warnings),
        )
        for name in (*FIGURES, "saving", "discount_gain", "implied_rate"):
            expected = getattr(result, name)
            assert row[name] == pytest.approx(np.nan if expected is None else expected, rel=1e-7, nan_ok=True)
        assert [row[f"cost_{name}"] for name in result.components] == pytest.approx(
            list(result.components.values())
        )


def test_ipopt_finishes_every_row(monkeypatch):
    stacked = []
    solve = Ipopt.solve
    monkeypatch.setattr(
        Ipopt, "solve", lambda self, nlp, *rest: stacked.append(len(nlp.low)) or solve(self, nlp, *rest)
    )
    fm.solve_table(credit_items(500), workers=1)
    assert sum(stacked) == 500
    assert len(stacked) < 5


def test_a_row_that_upsets_the_stack_costs_no_other(monkeypatch):
    items = credit_items(60)
    expected = fm.solve_table(items, workers=1)
    solve = Ipopt.solve

    def fails_for_one_row(self, nlp, start, settings):
        answer = solve(self, nlp, start, settings)
        upset = (nlp.lanes.constants == items["order_cost"][7]).any()
        return answer._replace(verdict="failed", message="upset") if upset else answer

    monkeypatch.setattr(Ipopt, "solve", fails_for_one_row)
    solved = fm.solve_table(items, workers=1)
    assert solved["status"][7] == "feasible"
    assert "upset" in solved["message"][7]
    assert_same_answers(solved.drop(7), expected.drop(7))


def test_answers_do_not_depend_on_neighbours():
    items = credit_items(200)
    extreme = items.head(3).assign(demand=[1e-3, 1e12, 1.0], order_cost=[1e9, 1e-6, 0.0])
    together = fm.solve_table(pd.concat([extreme, items[::-1]], ignore_index=True), workers=1)
    assert_same_answers(together[:2:-1], fm.solve_table(items, workers=1))


def test_solve_is_safe_in_threads():
    problems = credit_items(24).to_dict("records")
    with ThreadPoolExecutor(6) as threads:
        costs = [result.cost for result in threads.map(fm.solve, problems)]
    assert costs == [fm.solve(problem).cost for problem in problems]


def test_a_killed_worker_costs_a_retry():
    items, killed = credit_items(4000), []

    def kill_a_worker(rows):
        if not killed:
            children = psutil.Process().children()
            killed.append(next(child for child in children if "LokyProcess" in " ".join(child.cmdline())))
            killed[0].kill()

    assert_same_answers(
        fm.solve_table(items, workers=2, progress=kill_a_worker), fm.solve_table(items, workers=1)
    )
    assert killed


def test_a_row_that_always_kills_its_worker_fails_alone():
    items = credit_items(100)

    class Fragile:
        def submit(self, work, chunk):
            future = Future()
            if items["demand"][41] in chunk.columns["demand"]:
                future.set_exception(BrokenExecutor())
            else:
                future.set_result(work(chunk))
            return future

    solved = fm.solve_table(items, executor=Fragile())
    assert solved.index[solved["status"] != "optimal"].tolist() == [41]
    assert "died" in solved["message"][41]


def test_a_long_table_starts_the_workers_before_it_is_read(monkeypatch):
    started = []
    monkeypatch.setattr(batch_pool, "WORTH_WORKERS", 50)
    monkeypatch.setattr(batch_pool._LocalPool, "submit", lambda *_: started.append(1))
    for rows, workers, expected in ((49, 2, 0), (50, 1, 0), (50, 2, 2)):
        with pytest.raises(fm.InputError, match="no_such_key"):
            fm.solve_table(credit_items(rows), workers=workers, columns={"demand": "no_such_key"})
        assert len(started) == expected


def test_a_script_needs_no_main_guard(tmp_path):
    script = """
        import formulations as fm
        print("started")
        print(set(fm.solve_table("catalogue", workers=2)["status"]))
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    run = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("started\n{'optimal'}\n", "")


@pytest.mark.skipif(os.name != "posix", reason="it signals a process group")
@pytest.mark.usefixtures("pythons_own_handler")
def test_ctrl_c_stops_the_workers_and_leaves_no_output(tmp_path):
    mixed_items(20_000).to_csv(tmp_path / "items.csv", index=False)
    code = "from formulations.cli import main; main()"
    arguments = [sys.executable, "-c", code, "items.csv", "-o", "plan.csv", "--workers", "2"]
    run = subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True)
    workers = []
    while len(workers) < 2 and run.poll() is None:
        time.sleep(0.1)
        workers = [
            child
            for child in psutil.Process(run.pid).children()
            if "LokyProcess" in " ".join(child.cmdline())
        ]
    os.killpg(run.pid, signal.SIGINT)
    complaints = run.communicate(timeout=120)[1]
    assert run.returncode == 130
    assert "Traceback" not in complaints
    assert not any(worker.is_running() for worker in workers)
    assert [path.name for path in tmp_path.iterdir()] == ["items.csv"]


@pytest.mark.usefixtures("pythons_own_handler")
def test_ctrl_c_during_the_first_submit_stops_the_workers(monkeypatch):
    pool, started = loky.ProcessPoolExecutor(2), []
    submit = pool.submit

    def interrupted(*arguments):
        future = submit(*arguments)
        started.extend(pool._processes.values())
        # As when another thread takes the signal.
        _thread.interrupt_main()
        return future

    monkeypatch.setattr(pool, "submit", interrupted)
    monkeypatch.setattr(loky, "get_reusable_executor", lambda *_, **__: pool)
    with pool:
        with pytest.raises(KeyboardInterrupt):
            fm.solve_table(credit_items(100), workers=2)
        assert started
        assert not any(worker.is_alive() for worker in started)


def test_a_dask_cluster_gives_the_same_answers(command, tmp_path):
    items = credit_items(300)
    expected = fm.solve_table(items, workers=1)
    items.to_csv(tmp_path / "items.csv", index=False)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster, Client(cluster) as client:
        assert_same_answers(fm.solve_table(items, executor=client), expected)
        run = command(
            tmp_path / "items.csv", "--scheduler", cluster.scheduler_address, "-o", tmp_path / "plan.csv"
        )
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 2
    assert run.status == 0
    assert_same_answers(pd.read_csv(tmp_path / "plan.csv"), expected)


def test_a_table_can_be_certified(needs):
    needs("scip")
    solved = fm.solve_table(credit_items(2), certify=True, workers=1)
    assert (solved["gap"] <= 1e-4).all()
