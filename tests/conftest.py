import os
import signal
import sys
from typing import NamedTuple

import pytest

from formulations.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def needs():
    """`needs("scip")` skips the test where that solver is missing. In CI it fails the test instead."""

    def check(solver):
        from formulations.solvers.backends.selection import is_available

        if is_available(solver):
            return
        if os.environ.get("CI"):
            pytest.fail(f"{solver} is not installed, and CI skips no test for a missing solver")
        pytest.skip(f"{solver} is not installed")

    return check


@pytest.fixture
def own_models_forgotten():
    """Drops the models that the test registers, so that the next test finds their names free."""
    from formulations.models.own.registering import REGISTERED
    from formulations.problems.spelling import SCHEMAS

    yield
    for name in list(REGISTERED):
        SCHEMAS.drop(REGISTERED.pop(name).name)


@pytest.fixture
def command(capsys):
    """`command("yoghurt", "-o", path)` runs the command in this process, and gives (status, out, err)."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def pythons_own_handler():
    """A test run in the background inherits a SIGINT that is ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(autouse=True)
def no_earlier_plan():
    """A plan with decisions goes on from the last one in its process, which must not be another test's."""
    if solve := sys.modules.get("formulations.optimise.dated.solve"):
        solve._last_found = {}
