"""Every snippet in the docs runs, and every link leads somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import formulations as fm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks_of(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_snippets_run_and_links_resolve(page, command, needs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks_of(page):
        assert language in ("python", "console", "toml", "text", "sh")
        if "scip" in code or "certify" in code:
            needs("scip")
        if language == "python":
            exec(code, names)
        elif language == "toml":
            fm.from_dict(tomllib.loads(code))
        elif language == "console":
            for line, shown in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:[^$].*\n)*)", code, re.MULTILINE):
                program, *arguments = shlex.split(line.replace("\\\n", " "), comments=True)
                run = command(*arguments)
                assert (program, run.status) == ("tradecredit", 0), run.err
                # Output under a command is real, up to the name of the default solver.
                assert set(shown.splitlines()) <= set(run.out.replace("casadi", "cyipopt").splitlines()) | {
                    ""
                }
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    fields = [*fm.Result.__dataclass_fields__, *fm.Outcome.__dataclass_fields__]
    for name in [*fm.__all__, *fm.pieces.__all__, *fields]:
        assert re.search(rf"`(pieces\.)?{name}[`(]", reference), name
    assert all(getattr(fm, name) for name in fm.__all__)
