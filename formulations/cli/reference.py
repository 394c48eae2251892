"""The commands that list what there is: `models`, `examples` and `solvers`."""

import json
from typing import Annotated

import typer

from formulations.cli import files, options
from formulations.errors import InputError
from formulations.output.key_reference import key_rows
from formulations.output.saving import check_target
from formulations.problems.spelling import SCHEMAS, schema_of, suggestion
from formulations.tables import problem_files


def models(
    model: Annotated[str | None, typer.Argument(metavar="[MODEL]")] = None,
    models: options.Models = None,
    format: options.FormatOption = None,
    output: options.Output = None,
) -> None:
    """List the models, or one model's keys."""
    if model is None:
        rows = [["model", "what it is"], *([name, schema.summary] for name, schema in SCHEMAS.items())]
    else:
        rows = key_rows(schema_of(model))
    files.deliver(rendered(rows, files.format_for(format, output)), output)


def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None, output: options.Output = None
) -> None:
    """List the shipped examples, or print one to start from."""
    shipped = problem_files.examples()
    if name is None:
        rows = [
            [name, path.read_text(encoding="utf-8").partition("\n")[0].strip('#," ')]
            for name, path in shipped.items()
        ]
        files.deliver(rendered(rows, "text"), output)
    elif name not in shipped:
        raise InputError(
            f"{name}: no such example{suggestion(name, shipped)}; `tradecredit examples` lists them"
        )
    else:
        if output is not None:
            check_target(output, shipped[name])
            suffix = shipped[name].suffix
            if output.suffix.lower() not in (suffix, ".txt", ""):
                raise InputError(f"-o {output}: this example is a {suffix} file; use that suffix")
        files.deliver(shipped[name].read_text(encoding="utf-8"), output)


def rendered(rows: list[list[str]], form: str) -> str:
    """Rows of our own text under a header."""
    from formulations.results.text import columns

    if form == "json":
        return json.dumps([dict(zip(rows[0], row, strict=True)) for row in rows[1:]], indent=2)
    if form == "csv":
        return files.as_csv(rows)
    return "\n".join(columns(rows, left=range(len(rows[0]))))
