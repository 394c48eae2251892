"""The command `chain`: a vendor and its buyers, from one file."""

import sys
from pathlib import Path
from typing import Annotated, Any

from formulations.cli import files, options
from formulations.cli.console import busy, tell, warn
from formulations.cli.options import argument, flag
from formulations.errors import InputError
from formulations.output.saving import FORMATS
from formulations.problems.spelling import shown, suggestion
from formulations.tables.files.text import read_document

_KEYS = ("vendor", "buyers", "mode", "credit", "price", "name")
_EXAMPLE = "`tradecredit examples chain` prints a file to start from"


def chain(
    file: Annotated[str, argument("FILE", "A .toml or .json file, or the example `chain`.")],
    output: options.Output = None,
    format: options.FormatOption = None,
    mode: Annotated[
        str | None, flag("--mode MODE", "'together' or 'vendor leads'. Default: the file's.")
    ] = None,
    time_limit: Annotated[float | None, flag("--time-limit SECONDS", "For each mode. Default: 60.")] = None,
) -> int:
    """Plan for a vendor and its buyers, and show who gains from deciding together."""
    path = files.source_of(file, [output])
    form, given = files.format_for(format, output, FORMATS.values()), _read(path)
    title = str(given.pop("name", None) or path.stem)
    from formulations.optimise.chain import solve_chain
    from formulations.output.chain import chain_document

    given |= {"mode": mode} if mode else {}
    with busy("Solving the chain"):
        result = solve_chain(**given, time_limit=time_limit, progress=tell if sys.stderr.isatty() else None)
        document = chain_document(result, title)
    files.deliver(document, form, output)
    if output is not None or form != "text":
        warn(result.warnings if result.objective is not None else [result.message])
    return 0 if result.objective is not None else 1


def _read(path: Path) -> dict[str, Any]:
    """The file's keys, which are the arguments of `solve_chain`. A list of buyers goes by their names."""
    given = read_document(path)
    for missing in (key for key in _KEYS[:2] if not isinstance(given, dict) or key not in given):
        raise InputError(f"{path.name} has no section [{missing}]; {_EXAMPLE}")
    for unknown in (key for key in given if key not in _KEYS):
        hint = suggestion(unknown, _KEYS)
        raise InputError(
            f"{path.name}: {shown(unknown)} is no key of a chain{hint}; it has {', '.join(_KEYS)}"
        )
    if isinstance(buyers := given["buyers"], list) and all(isinstance(one, dict) for one in buyers):
        given["buyers"] = {str(one.get("name", number)): one for number, one in enumerate(buyers, 1)}
        if len(given["buyers"]) < len(buyers):
            raise InputError(f"{path.name}: two buyers have the same name; give each its own")
    return given
