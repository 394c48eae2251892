"""Imports point one way: a folder imports only from those before it, and no files form a circle."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import formulations

PACKAGE = Path(formulations.__file__).parent
ORDER = {
    "": "errors resources problems forecasting checks models pieces solvers results tables optimise "
    "output cli",
    "solvers": "outcome interrupts compile backends search proof decomposition milp plugin whole_model",
}
SOLVERS_MAY_KNOW = {"errors", "solvers"}
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path.read_text(
        "utf-8"
    )
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports_of(source):
    """Our own, without the package's name. Also those inside functions, and those for type checking."""
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "write imports in full"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        for name in names:
            if name.startswith("formulations.") and name != "formulations.__version__":
                yield name.removeprefix("formulations.")


def wrong_imports(module, source):
    own = module.split(".")
    for name in imports_of(source):
        other = name.split(".")
        folder, at = (own[0], 1) if own[0] == other[0] else ("", 0)
        order = ORDER.get(folder, "").split()
        points_on = order and order.index(other[at]) > order.index(own[at])
        if points_on or (own[0] == "solvers" and other[0] not in SOLVERS_MAY_KNOW):
            yield name


def circle_in(sources):
    needs = {
        module: {name if name in sources else name.rpartition(".")[0] for name in imports_of(source)}
        for module, source in sources.items()
    }
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def undocumented(nodes):
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_"):
            if not ast.get_docstring(node):
                yield node.name
            if isinstance(node, ast.ClassDef):
                yield from undocumented(node.body)


def test_every_import_points_the_right_way():
    wrong = {module: list(wrong_imports(module, source)) for module, source in SOURCES.items()}
    assert len(SOURCES) > 100
    assert {module: names for module, names in wrong.items() if names} == {}


def test_no_files_import_each_other_in_a_circle():
    assert circle_in(SOURCES) is None


def test_every_public_function_and_class_has_a_docstring():
    missing = {module: list(undocumented(ast.parse(source).body)) for module, source in SOURCES.items()}
    assert {module: names for module, names in missing.items() if names} == {}


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("tables.items", "def late():\n    from formulations.optimise.table import solve_table"),
        ("checks.simulation.run", "from formulations.models.toolkit import calculus"),
        ("solvers.search.lanes", "import formulations.problems.keys"),
        ("solvers.compile.tape", "from formulations.solvers.search.lanes import Regions"),
    ],
)
def test_a_wrong_import_is_caught(module, source):
    assert list(wrong_imports(module, source))


def test_a_circle_is_caught():
    sources = {
        "a.b": "from formulations.a import c",
        "a.c": "def late():\n    from formulations.a.b import x",
    }
    assert set(circle_in(sources)) == {"a.b", "a.c"}
