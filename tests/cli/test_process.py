"""The process: signals, full disks, solvers that print, and workers that lose their parent or scheduler."""

import io
import json
import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import casadi
import psutil
import pyomo.environ as pyo
import pytest
from distributed import Client

import formulations as fm
from benchmarks.items import credit_items
from formulations.cli import main
from formulations.optimise.batch import solve as batch
from formulations.solvers.backends import ipopt, workers
from formulations.solvers.backends.selection import quiet_pyomo
from formulations.solvers.compile.symbolic import LOCK

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="it sends signals"),
    pytest.mark.usefixtures("pythons_own_handler"),
]
COMMAND = [sys.executable, "-c", "from formulations.cli import main; main()"]
YOGHURT = fm.load("yoghurt")


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def assert_left_clean():
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with ThreadPoolExecutor(1) as other:
        assert other.submit(fm.solve, YOGHURT).result(60).status == "optimal"


def test_a_swallowed_ctrl_c_comes_again_without_waiting_for_the_end():
    finished = False
    with pytest.raises(KeyboardInterrupt), LOCK:
        with suppress(KeyboardInterrupt):
            ctrl_c()
        for _ in range(2000):
            time.sleep(0.01)
        finished = True
    assert not finished
    assert_left_clean()


def test_a_ctrl_c_that_became_another_error_is_one_again_and_cleaning_up_is_not_cut_short():
    cleaned = False
    with pytest.raises(KeyboardInterrupt), LOCK:
        try:
            ctrl_c()
        except KeyboardInterrupt:
            time.sleep(0.1)
            cleaned = True
            raise SystemError from None
    assert cleaned


@pytest.mark.parametrize("solver", ["casadi", "cyipopt"])
def test_ctrl_c_in_a_callback_of_ipopt(needs, monkeypatch, capfd, solver):
    needs(solver)
    module, name = (ipopt, "_by_casadi" if solver == "casadi" else "_by_cyipopt")
    solve = getattr(module, name)

    class Interrupted:
        def __init__(self, nlp):
            self.nlp = nlp

        def __getattr__(self, name):
            return getattr(self.nlp, name)

        def at(self, x):
            ctrl_c()
            return self.nlp.at(x)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(module, name, lambda nlp, *rest: solve(Interrupted(nlp), *rest))
        fm.solve(YOGHURT, solver=solver)
    assert capfd.readouterr() == ("", "")
    assert_left_clean()


def test_ctrl_c_while_casadi_differentiates():
    x = casadi.SX.sym("x", 30)
    for delay in range(20):
        rounds_after = 0
        timer = threading.Timer(delay / 1000, os.kill, (os.getpid(), signal.SIGINT))
        with pytest.raises(KeyboardInterrupt), LOCK:
            timer.start()
            for _ in range(20_000):
                casadi.hessian(casadi.exp(casadi.sumsqr(x)), x)
                rounds_after += not timer.is_alive()
        timer.join()
        assert rounds_after < 100


def test_ctrl_c_inside_scip(needs, monkeypatch, capfd):
    needs("scip")

    asked = []

    def interrupted(futures, seconds):
        asked.append(futures)
        ctrl_c()

    monkeypatch.setattr(workers, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fm.solve(YOGHURT, solver="scip")
    assert isinstance(asked[0][0].exception(60), EOFError | OSError | ValueError)
    assert capfd.readouterr() == ("", "")


def test_pyomo_does_not_complain_of_ctrl_c(monkeypatch):
    (handler,), printed = logging.getLogger("pyomo").handlers, io.StringIO()
    monkeypatch.setattr(handler, "stream", printed)
    monkeypatch.setattr(logging.root, "handlers", [])
    with pytest.raises(KeyboardInterrupt), LOCK:
        pyo.ConcreteModel().slow = pyo.Expression(rule=lambda model: ctrl_c())
    logging.getLogger("pyomo.core").error("later")
    assert printed.getvalue() == "ERROR: later\n"


def test_the_users_own_handler_is_called_once_and_decides():
    heard = []

    def carbon(item):
        ctrl_c()
        return 0.01 * item.average_stock

    def listen(*_):
        heard.append(1)

    signal.signal(signal.SIGINT, listen)
    assert fm.solve(YOGHURT, extra_costs={"carbon": carbon}).status == "optimal"
    assert (heard, signal.getsignal(signal.SIGINT)) == ([1], listen)
    signal.signal(signal.SIGINT, lambda *_: sys.exit(7))
    with pytest.raises(SystemExit, match="7"):
        fm.solve(YOGHURT, extra_costs={"carbon": carbon})


def test_ctrl_c_reaches_a_thread_that_waits_for_the_lock():
    held, done = threading.Event(), threading.Event()

    def hold():
        with LOCK:
            held.set()
            time.sleep(0.2)
            os.kill(os.getpid(), signal.SIGINT)
            return done.wait(20)

    with ThreadPoolExecutor(1) as other:
        holder = other.submit(hold)
        with pytest.raises(KeyboardInterrupt):
            held.wait()
            fm.solve(YOGHURT)
        done.set()
        assert holder.result()
    assert_left_clean()


@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
def test_workers_and_trackers_end_with_their_parent(tmp_path, ending):
    credit_items(20_000).to_csv(tmp_path / "items.csv", index=False)
    arguments = [*COMMAND, "items.csv", "-o", "plan.csv", "--workers", "2", "--time-limit", "60"]
    run = subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE)
    children = []
    while sum("LokyProcess" in " ".join(child.cmdline()) for child in children) < 2:
        assert run.poll() is None
        time.sleep(0.1)
        children = psutil.Process(run.pid).children()
    time.sleep(2)
    run.send_signal(getattr(signal, ending))
    try:
        # Each of them holds the pipe open for as long as it lives.
        run.communicate(timeout=60)
    finally:
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()
    assert run.returncode == -getattr(signal, ending)


PRINTING = [
    "--help",
    "--version",
    "solve yoghurt",
    "solve items.csv",
    "solve items.csv --format csv",
    "solve items.csv --format json",
    "evaluate yoghurt --order-quantity 900",
    "sensitivity yoghurt --keys demand",
    "compare yoghurt --demand 100 200",
    "report backlogging -o report.html",
    "reproduce backlogging",
    "models",
    "examples",
    "solvers",
]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device that is always full")
@pytest.mark.parametrize("call", PRINTING)
def test_standard_output_on_a_full_disk(call, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    credit_items(200).to_csv("items.csv", index=False)
    with open("/dev/full", "w") as full, monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "stdout", full)
        main(call.split())
    errors = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Error")]
    assert errors == ["Error: standard output cannot be written: No space left on device"]
    assert stop.value.code == 2


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device that is always full")
@pytest.mark.parametrize(("redirect", "lines"), [(">/dev/full", 1), (">&-", 1), (">/dev/full 2>&1", 0)])
def test_python_adds_no_complaint_at_exit(redirect, lines):
    run = subprocess.run(["sh", "-c", f'"$@" {redirect}', "sh", *COMMAND, "--help"], capture_output=True)
    assert (run.returncode, len(run.stderr.splitlines())) == (2, lines)


@pytest.mark.parametrize("solver", ["casadi", "cyipopt"])
@pytest.mark.parametrize(
    "option", ["max_cpu_time=60", "max_iter=200.0", "max_iter=1e3", "print_level=5", "sb=no"]
)
def test_ipopts_words_stay_out_of_the_data(needs, capfd, solver, option):
    needs(solver)
    with pytest.raises(SystemExit) as stop:
        main(["yoghurt", "--solver", solver, "--option", option, "--format", "json"])
    out, err = capfd.readouterr()
    assert (stop.value.code or 0, json.loads(out)["status"]) == (0, "optimal")
    assert "Number of Iterations" in err if option == "print_level=5" else option == "sb=no" or err == ""


@pytest.mark.parametrize("solver", ["casadi", "cyipopt"])
@pytest.mark.parametrize("option", ["no_such=1", "max_iter=-1", "tol=low", "mu_strategy=odd"])
def test_a_bad_option_is_refused_and_prints_no_data(needs, capfd, solver, option):
    needs(solver)
    with pytest.raises(SystemExit) as stop:
        main(["yoghurt", "--solver", solver, "--option", option, "--format", "json"])
    out, err = capfd.readouterr()
    assert (stop.value.code, out) == (2, "")
    assert "Error: options: Ipopt" in err


def test_the_library_prints_nothing_about_a_whole_number(capfd, monkeypatch):
    monkeypatch.setattr(ipopt, "_accepted_types", {})
    assert fm.solve(YOGHURT, options={"max_cpu_time": 60, "max_iter": 200.0}).status == "optimal"
    assert capfd.readouterr() == ("", "")


def test_a_workers_log_stays_out_of_the_data(tmp_path):
    credit_items(30).to_csv(tmp_path / "items.csv", index=False)
    flags = ["--workers", "2", "--option", "print_level=5", "--time-limit", "60", "--format", "json"]
    run = subprocess.run([*COMMAND, tmp_path / "items.csv", *flags], capture_output=True, text=True)
    assert {row["status"] for row in json.loads(run.stdout)} == {"optimal"}
    assert "Number of Iterations" in run.stderr


def statuses_in_a_daemon(workers):
    batch.WORTH_WORKERS, batch.cores = 10, lambda: 2
    return fm.solve_table(credit_items(60), workers=workers)["status"].tolist()


def test_a_table_inside_a_pool_worker_is_solved_there():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(statuses_in_a_daemon, [None, 2]) == [["optimal"] * 60] * 2


@contextmanager
def dask_program(name, *arguments):
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    call = [sys.executable, "-m", f"distributed.cli.dask_{name}", "--scheduler-file", "scheduler.json"]
    with subprocess.Popen([*call, *local, *arguments], stderr=subprocess.DEVNULL) as program:
        try:
            yield program
        finally:
            program.kill()


def test_the_finished_rows_outlive_the_scheduler(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    items = credit_items(8000)
    with (
        dask_program("scheduler", "--port", "0") as scheduler,
        dask_program("worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path),
        Client(scheduler_file="scheduler.json", set_as_default=False) as client,
    ):
        # More chunks than are sent at once, so that some are lost on the way and others never sent.
        solved = fm.solve_table(items, executor=client, workers=40, progress=lambda rows: scheduler.kill())
    done = solved["status"] == "optimal"
    assert 0 < done.sum() < len(items)
    assert solved["cost"][done].tolist() == pytest.approx(fm.solve_table(items[done])["cost"].tolist())
    assert set(solved["status"][~done]) == {"failed"}
    assert solved["message"][~done].str.contains("the scheduler went away").all()


def test_pyomos_logger_is_restored_whichever_thread_leaves_first():
    logger = logging.getLogger("pyomo")
    level, first, second = logger.level, quiet_pyomo(), quiet_pyomo()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert not logger.isEnabledFor(logging.CRITICAL)
    second.__exit__(None, None, None)
    assert logger.level == level


def test_pyomos_logger_after_the_ipopt_program_ran_from_several_threads(needs):
    needs("ipopt")
    level, problem = logging.getLogger("pyomo").level, fm.load("backlogging")
    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(lambda _: fm.solve(problem, solver="ipopt").status, range(4))) == {"optimal"}
    assert logging.getLogger("pyomo").level == level
