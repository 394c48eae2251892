"""Every snippet in the docs runs and prints what the page shows, and every link leads somewhere.

The blocks of a page run in order, in one folder and one namespace:

    python              is run. A `text` block straight after it is what it prints.
    console             has commands after `$ `, each above what it prints. They run `tradecredit`, or
                        `python` on a script. One that should fail ends with `# exits with N`.
                        One whose search depends on timing ends with `# the figures may differ`.
    toml                must be a valid problem.
    ... title="NAME"    is saved as that file, and not run.
    sh                  is too slow to run, or needs a network. Its flags, modules and targets must exist.
    text                is otherwise not checked, so it must hold no command.

Shown lines must be among the real ones, in their order. `...` marks lines left out, or the rest of a line.
A command inside a sentence is checked like those of an `sh` block.
"""

import importlib.util
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest
import typer.main

import formulations as fm
from formulations.cli.app import app, with_command
from formulations.models.own.registering import REGISTERED
from formulations.problems.spelling import SCHEMAS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?', re.MULTILINE | re.DOTALL
)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


class Block(NamedTuple):
    language: str
    file: str
    code: str
    output: str


def blocks_of(page):
    return [Block(*found) for found in BLOCK.findall(page.read_text(encoding="utf-8"))]


def prose_of(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def words_of(line):
    return shlex.split(line.replace("\\\n", " "), comments=True)


def anchors_of(page):
    """The anchors that GitHub gives the headings."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def first_line_not_printed(shown, *streams):
    def lines(text):
        # The default solver depends on what is installed, and with it the width of a column.
        text = text.replace("casadi", "cyipopt")
        return [" ".join(line.split()) for line in text.splitlines() if line.strip()]

    def same(line, real):
        return real.startswith(line.removesuffix("...").rstrip()) if line.endswith("...") else line == real

    unread = [lines(stream) for stream in streams]
    for line in lines(shown):
        if line == "...":
            continue
        places = [(rest, at) for rest in unread for at, real in enumerate(rest) if same(line, real)]
        if not places:
            return line
        rest, at = places[0]
        del rest[: at + 1]
    return None


def assert_printed(shown, *streams):
    line = first_line_not_printed(shown, *streams)
    assert line is None, f"The page shows\n{line}\nbut the output is\n{''.join(streams)}"


def without_figures(text):
    return re.sub(r"\d+([,.]\d+)*", "0", text)


def run_console(code, command, capsys):
    assert code.startswith("$ "), code
    for line, shown in COMMAND.findall(code):
        program, *arguments = words_of(line)
        models = set(REGISTERED)
        if program == "python":
            (script,) = arguments
            capsys.readouterr()
            runpy.run_path(script, run_name="__main__")
            assert_printed(shown, *capsys.readouterr())
        else:
            status = re.search(r"# exits with (\d+)", line)
            run = command(*arguments)
            assert (program, run.status) == ("tradecredit", int(status[1]) if status else 0), run.err
            texts = (shown, run.out, run.err)
            assert_printed(*(map(without_figures, texts) if "# the figures may differ" in line else texts))
        # A real command has a process of its own, and the models that it registers end with it.
        for name in set(REGISTERED) - models:
            SCHEMAS.drop(REGISTERED.pop(name).name)


def check_shell(code):
    commands = typer.main.get_command(app).commands
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(encoding="utf-8"), re.MULTILINE)
    for line in code.replace("\\\n", " ").splitlines():
        match words_of(line):
            case ["tradecredit", *arguments]:
                name, *rest = with_command(arguments)
                if name.startswith("-"):
                    continue
                flags = {flag for one in commands[name].params for flag in (*one.opts, *one.secondary_opts)}
                assert {word for word in rest if re.match(r"--?[a-z]", word)} <= {"--help", *flags}, line
            case ["python", "-m", module, *_]:
                assert importlib.util.find_spec(module), line
            case ["make", target] if "=" not in target:
                assert target in targets, line


@every_page
@pytest.mark.usefixtures("own_models_forgotten")
def test_snippets_run_and_print_what_is_shown(page, command, needs, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    for language, file, code, output in blocks_of(page):
        if file:
            Path(file).write_text(code, encoding="utf-8")
            continue
        assert language in ("python", "console", "toml", "text", "sh")
        if language in ("python", "console") and re.search(r'"scip"|--solver scip', code):
            needs("scip")
        if language == "python":
            capsys.readouterr()
            exec(code, names)
            assert_printed(output, capsys.readouterr().out)
        elif language == "console":
            assert not output, "Put a command's output under it, in the same block."
            run_console(code, command, capsys)
        elif language == "toml":
            fm.from_dict(tomllib.loads(code))
        elif language == "sh":
            check_shell(code)
        else:
            assert not re.search(r"^(\$ )?tradecredit ", code, re.MULTILINE), code


@every_page
def test_links_and_anchors_resolve(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", prose_of(page)):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors_of(linked), target


@every_page
def test_no_code_escapes_the_test(page):
    assert not re.search(r"```|^ {4}(tradecredit|python) ", prose_of(page), re.MULTILINE)


@every_page
def test_commands_in_sentences_have_real_flags(page):
    for line in re.findall(r"`((?:tradecredit|python -m|make) [^`]+)`", prose_of(page)):
        check_shell(" ".join(line.split()))


@pytest.mark.parametrize(
    ("shown", "missing"),
    [("one 1\n...\nthree ...\n", None), ("two 2\none 1\n", "one 1"), ("one\n", "one"), ("one 2\n", "one 2")],
)
def test_wrong_output_is_noticed(shown, missing):
    assert first_line_not_printed(shown, "one 1\ntwo 2\nthree 3\n") == missing


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    fields = [*fm.Result.__dataclass_fields__, *fm.Outcome.__dataclass_fields__]
    fields += fm.Plan.__dataclass_fields__
    for name in [*fm.__all__, *fm.pieces.__all__, *fields]:
        assert re.search(rf"`(pieces\.)?{name}[`(]", reference), name
    assert all(getattr(fm, name) for name in fm.__all__)
