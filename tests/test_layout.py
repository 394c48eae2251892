"""Imports point one way: a folder imports only from those before it."""

import ast
from pathlib import Path

import pytest

import formulations

PACKAGE = Path(formulations.__file__).parent
ORDER = {
    "": "errors resources problems checks models pieces solvers results tables optimise output cli renamed",
    "solvers": "outcome interrupts compile backends search proof decomposition milp plugin whole_model",
    "models": "toolkit formulation papers general shipped switching blocks own supplier dated",
}
SOLVERS_MAY_KNOW = {"errors", "solvers"}


def imports_of(source):
    """Also those inside functions, and those for type checking."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "write imports in full"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def wrong_imports(module, source):
    own = module.split(".")
    for name in imports_of(source):
        package, *other = name.split(".")
        if package != "formulations" or other == ["__version__"]:
            continue
        folder, at = (own[0], 1) if own[0] == other[0] else ("", 0)
        order = ORDER.get(folder, "").split()
        points_on = order and order.index(other[at]) > order.index(own[at])
        if points_on or (own[0] == "solvers" and other[0] not in SOLVERS_MAY_KNOW):
            yield name


def test_every_import_points_the_right_way():
    sources = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text(encoding="utf-8")
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
    }
    wrong = {module: list(wrong_imports(module, source)) for module, source in sources.items()}
    assert len(sources) > 100
    assert {module: names for module, names in wrong.items() if names} == {}


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("io.saving", "def late():\n    from formulations.present.markup import Sheet"),
        ("checks.simulation.run", "from formulations.models.toolkit import stock"),
        ("solvers.search.lanes", "import formulations.problems.keys"),
        ("solvers.compile.tape", "from formulations.solvers.search.regions import Regions"),
    ],
)
def test_a_wrong_import_is_caught(module, source):
    assert list(wrong_imports(module, source))
