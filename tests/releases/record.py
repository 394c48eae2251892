"""Record a release for test_releases.py. With that release on the path: python record.py FOLDER"""

import contextlib
import dataclasses
import inspect
import json
import re
import shutil
import sys
from pathlib import Path

import typer.main

import formulations as fm
from formulations.cli import main
from formulations.cli.app import app

ITEMS = ("yoghurt", "import", "seasonal", "made-to-stock", "two-warehouse", "cash-flow", "backlogging")
MODELS = ("general", "downstream-epq", "trapezoidal", "two-warehouse", "backlogging", "cash-flow")


def parameters(function):
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def interface():
    public = {name: getattr(fm, name) for name in fm.__all__}
    public |= {f"pieces.{name}": getattr(fm.pieces, name) for name in fm.pieces.__all__}
    classes = {name: one for name, one in public.items() if inspect.isclass(one)}
    commands = typer.main.get_command(app).commands
    return {
        "calls": {
            name: parameters(one)
            for name, one in public.items()
            if inspect.isfunction(one) or dataclasses.is_dataclass(one) or one is fm.Problem
        },
        "attributes": {name: [a for a in vars(one) if a[0] != "_"] for name, one in classes.items()},
        "flags": {name: [f for p in one.params for f in p.opts] for name, one in commands.items()},
    }


def run(*arguments):
    with contextlib.suppress(SystemExit):
        main([str(argument) for argument in arguments])


def record_suppliers(folder, examples):
    """The example wholesaler's first items, planned with their suppliers and a limit."""
    lines = (examples / "wholesaler.csv").read_text("utf-8").splitlines(keepends=True)
    (folder / "items.csv").write_text("".join(lines[:14]), "utf-8")
    for suffix in ("xlsx", "json"):
        limits = ("--suppliers", "wholesaler-suppliers", "--limit", "stock_value=1000000")
        run(folder / "items.csv", *limits, "-o", folder / f"by-supplier.{suffix}")
    (folder / "items.csv").unlink()


def plan_dated(tables, *outputs):
    """Plan the tables in a folder, which are named for their flags."""
    named = [path for path in sorted(tables.glob("*.csv")) if path.stem != "items"]
    flags = [word for path in named for word in (f"--{path.stem}", path)]
    settings = ("--start", "2027-01-04", "--periods", 8, "--cost-of-capital", "12%")
    run("plan", tables / "items.csv", *flags, *settings, *(word for path in outputs for word in ("-o", path)))


def record_dated_plan(folder):
    """The tables that the guide to the dated plan shows, and what they give."""
    (tables := folder / "dated").mkdir()
    guide = (Path(fm.__file__).parents[1] / "docs" / "dated-plan.md").read_text("utf-8")
    for name, rows in re.findall(r'```csv title="(.*?)"\n(.*?)```', guide, re.DOTALL):
        (tables / name).write_text(rows, "utf-8")
    plan_dated(tables, folder / "dated.json", folder / "dated-orders.csv")


def record(folder):
    folder.mkdir()
    facts = interface() | {"keys": {}, "blocks": {}}
    for model in MODELS:
        run("models", model, "-o", folder / "keys.json")
        facts["keys"][model] = [row["key"] for row in json.loads((folder / "keys.json").read_text())]
    (folder / "keys.json").unlink()
    examples = Path(fm.__file__).parents[1] / "data" / "examples"
    for name in ITEMS:
        shutil.copy(examples / f"{name}.toml", folder)
        run(name, "-o", folder / f"{name}.result.json")
        facts["blocks"][name] = list(fm.build(fm.load(name)).item.component_map())
    shutil.copy(examples / "catalogue.csv", folder)
    for suffix in ("csv", "xlsx", "parquet"):
        run("catalogue", "-o", folder / f"plan.{suffix}")
    record_suppliers(folder, examples)
    record_dated_plan(folder)
    frames = {
        "sensitivity": fm.sensitivity(fm.load("yoghurt"), keys=["demand"]),
        "compare": fm.compare(fm.load("yoghurt"), supplier_terms=["net 60", "2/10 net 30"]),
    }
    facts["columns"] = {name: list(frame.columns) for name, frame in frames.items()}
    (folder / "interface.json").write_text(json.dumps(facts))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
