import json
import os
from pathlib import Path

import pytest

import formulations as fm
from formulations.output.saving import replacing, save_text
from formulations.resources import examples

DATA = {"name": "Crème #1 [a]", "demand": 1000, "order_cost": 500, "unit_cost": 10, "holding_rate": "20%"}
TOML = "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in DATA.items())
JSON = json.dumps(DATA, indent=2, ensure_ascii=False) + "\n"
PROBLEMS = [name for name, path in examples().items() if path.suffix == ".toml" and name != "chain"]
REFERENCE = (Path(__file__).parents[1] / "reference" / "general-model.jsonl").read_text().splitlines()

SAVED = {
    "plain": lambda text: text.encode(),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0").encode(),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize(("name", "text"), [("a.toml", TOML), ("a.JSON", JSON)], ids=["toml", "json"])
def test_files_as_people_save_them(tmp_path, name, text, saved):
    (tmp_path / name).write_bytes(SAVED[saved](text))
    assert fm.load(tmp_path / name) == fm.from_dict(DATA)


BAD = {
    "empty.toml": (" \n", "is empty"),
    "comments.toml": ("# nothing\n", "holds no keys"),
    "cut.toml": (TOML[:-3], "cut off"),
    "cut.json": (JSON[:-12], "cut off"),
    "cut-utf16.json": (JSON.encode("utf-16")[:-1], "cut off"),
    "binary.toml": (b"PK\x03\x04\x00\x00", "is not text"),
    "unquoted.toml": (TOML + "decay_rate = 5%\n", "decay_rate = 5%\nPut text and units in straight quotes"),
    "curly.toml": (TOML + "decay_rate = “5%”\n", "Use straight quotes"),
    "comma.toml": (TOML + "selling_price = 12,5\n", "decimal point"),
    "colon.toml": ("demand: 1000\n", "key = value"),
    "twice.toml": (TOML + "demand = 5\n", "given twice"),
    "twice.json": ('{"demand": 1, "demand": 2}', "demand is given twice"),
    "trailing.json": (JSON.replace('"20%"', '"20%",'), "Remove the comma"),
    "comment.json": ("// mine\n" + JSON, "Remove the comment"),
    "fence.toml": (f"```toml\n{TOML}```\n", "Remove the code fence"),
    "chain.toml": ("[vendor]\n[buyers.North]\n", "tradecredit chain"),
    "list.json": (f"[{JSON}]", "holds a list"),
    "section.toml": ("[item]\n" + TOML, "keys are flat"),
    "nan.json": (JSON.replace("1000", "NaN"), "demand = nan"),
    "digits.json": (JSON.replace("1000", "9" * 5000), "not valid JSON"),
    "date.toml": (TOML + "lead_time = 2024-01-05\n", "lead_time = 2024-01-05"),
    "deep.json": ("[" * 100_000, "limit of 20 levels"),
    "deep.toml": ("a = " + "{a = " * 5000, "limit of 20 levels"),
    "dotted.toml": ("a." * 100_000 + "a = 1", "limit of 20 levels"),
    "large.toml": (TOML + "#" * 1_000_000, "limit of 1 MB"),
    "item.yaml": ("demand: 1000\n", ".toml or .json"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_file_is_named_with_its_cause(tmp_path, name):
    content, cause = BAD[name]
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(fm.InputError) as refusal:
        fm.load(tmp_path / name)
    assert name in str(refusal.value) and cause in str(refusal.value)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("yogurt", "did you mean yoghurt?"),
        ("~no-such-user/a.toml", "no such file"),
        (".", "folder"),
        (3, "path"),
    ],
)
def test_a_missing_file(source, cause):
    with pytest.raises(fm.InputError, match=cause):
        fm.load(source)


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_example_solves(name):
    assert examples()[name].read_text(encoding="utf-8").startswith("# ")
    assert fm.solve(fm.load(name)).status == "optimal"


def test_the_restated_examples_are_the_reference_instances():
    restated = [one for one in map(json.loads, REFERENCE) if "restated" in one["name"]]
    assert len(restated) == 4
    for instance in restated:
        shipped = fm.load(f"{instance['name'].split()[0]}-general")
        assert shipped.replace(name=None) == fm.from_dict(instance["input"])


def test_the_restated_trapezoid_is_the_paper_but_for_the_customers_interest():
    paper = fm.solve(fm.load("trapezoidal").replace(Ie=0))
    general = fm.solve(fm.load("trapezoidal-general").replace(interest_earned=0, customer_terms=None))
    assert general.cost == pytest.approx(paper.cost, rel=1e-9)
    assert general.order_quantity == pytest.approx(paper.order_quantity, rel=1e-6)


def test_a_write_that_breaks_off_leaves_the_old_file(tmp_path):
    target = tmp_path / "out.txt"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "old")


def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    real, link = tmp_path / "real.txt", tmp_path / "link.txt"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    save_text(link, "new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_a_read_only_file_is_not_replaced(tmp_path, monkeypatch):
    target = tmp_path / "out.txt"
    target.write_text("old")
    # Permissions do not bind root, as whom CI may run.
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    with pytest.raises(fm.InputError, match="read-only"):
        save_text(target, "new")
    assert target.read_text() == "old"
