"""Solvers in worker processes: the time limit and Ctrl-C hold even if one never returns."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest
from scipy import sparse

from formulations.errors import InputError
from formulations.solvers.backends import workers as worker_processes
from formulations.solvers.backends.external import run_scip
from formulations.solvers.backends.highs_process import Milp, solve_milp

KNAPSACK = Milp(
    cost=np.array([-5.0, -4.0, -3.0]),
    low=np.zeros(3),
    high=np.ones(3),
    whole=np.ones(3, dtype=bool),
    rows=sparse.csr_array([[4.0, 3.0, 2.0]]),
    row_low=np.array([-np.inf]),
    row_high=np.array([6.0]),
)
PLAN = """
import formulations as fm, pandas as pd
items = pd.DataFrame([{"sku": "A", "demand": "70/week", "unit_cost": 2, "order_cost": 9, "holding_cost": 1}])
fm.plan(items.assign(on_hand=0), start="2027-01-04", periods=4, cost_of_capital=0.1, ending="none")
"""


def replace_run(folder, body):
    """Have each Python that starts with the folder on its path run `body` in place of HiGHS."""
    lines = ["import os, time, highspy", "real = highspy.Highs.run", "def run(self):", f"    {body}"]
    (folder / "sitecustomize.py").write_text("\n".join([*lines, "highspy.Highs.run = run"]))


@pytest.fixture
def faulty(tmp_path, monkeypatch):
    """Call it with the body of HiGHS's `run` for new workers. It returns the list of idle workers."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(worker_processes, "_idle", workers := [])
    yield lambda body: replace_run(tmp_path, body) or workers
    for worker in workers:
        worker.kill()


def test_a_worker_is_kept_and_takes_any_number_of_threads():
    answers = [solve_milp(KNAPSACK, {"threads": threads}, 30) for threads in (1, 2, 1)]
    assert [(one.run.verdict, one.x.tolist()) for one in answers] == [("solved", [1, 0, 1])] * 3


def test_a_bad_option_is_named():
    with pytest.raises(InputError, match="mip_gaps"):
        solve_milp(KNAPSACK, {"mip_gaps": 1}, 30)


@pytest.mark.parametrize(("body", "verdict"), [("time.sleep(1e6)", "stopped"), ("os._exit(3)", "failed")])
def test_a_worker_that_hangs_or_dies_gives_no_point(faulty, body, verdict):
    workers, before = faulty(body), set(psutil.Process().children())
    run = solve_milp(KNAPSACK, {}, 0.1).run
    assert (run.verdict, run.found, run.bound) == (verdict, False, None)
    assert not workers
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize(("body", "verdict"), [("time.sleep(1e6)", "stopped"), ("os._exit(3)", "failed")])
def test_a_scip_that_hangs_or_dies_gives_no_point(faulty, tmp_path, body, verdict):
    pytest.importorskip("pyscipopt")
    lines = [
        "import os, time, pyscipopt",
        "class Model(pyscipopt.Model):",
        f"    def optimizeNogil(self): {body}",
    ]
    (tmp_path / "sitecustomize.py").write_text("\n".join([*lines, "pyscipopt.Model = Model"]))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 2))
    model.cost = pyo.Objective(expr=model.x)
    run = run_scip(model, {}, 1.0)
    assert (run.verdict, run.found, model.x.value) == (verdict, False, None)


def test_presolve_is_not_believed_that_there_is_no_point(faulty):
    faulty(
        "self.getOptionValue('presolve')[1] == 'off' or self.changeRowBounds(0, 99, 99); return real(self)"
    )
    assert solve_milp(KNAPSACK, {}, 30).x.tolist() == [1, 0, 1]


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL if os.name == "posix" else None])
@pytest.mark.usefixtures("pythons_own_handler")
def test_a_program_and_its_workers_end_although_highs_never_returns(tmp_path, sign):
    marker = tmp_path / "stalled"
    replace_run(tmp_path, f"open({str(marker)!r}, 'w').close(); time.sleep(1e6)")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    with subprocess.Popen([sys.executable, "-c", PLAN], env=environment, stderr=subprocess.PIPE) as program:
        while not marker.exists():
            assert program.poll() is None, program.stderr.read()
            time.sleep(0.05)
        assert psutil.Process(program.pid).children()
        program.send_signal(sign)
        # The workers share the pipe, so it closes only when they too have ended.
        program.communicate(timeout=60)
    assert program.returncode == -sign
