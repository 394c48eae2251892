"""The commands `sensitivity` and `compare`."""

import io
import re
from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from formulations.cli import files, options
from formulations.errors import InputError
from formulations.problems.general import GENERAL
from formulations.problems.problem import Problem
from formulations.problems.spelling import SCHEMAS, find_key, suggestion

if TYPE_CHECKING:
    import pandas as pd

    from formulations.output.markup import Sheet


class Format(StrEnum):
    text = "text"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"


File = Annotated[str, typer.Argument(metavar="FILE", help="A problem, a table, or a shipped example's name.")]
SupplierOption = Annotated[
    str | None, typer.Option("--supplier", metavar="NAME", help="For a table: whose items to change.")
]
FormatOption = Annotated[
    Format | None, typer.Option("--format", case_sensitive=False, help="Default: by -o's suffix, or text.")
]

_SINGULARS = {"key": "keys", "change": "changes", "alternative": "alternatives"}
_TABLE_FLAGS = {
    "suppliers": "--suppliers",
    "supplier": "--supplier",
    "maps": "--map",
    "sheet": "--sheet",
    "decimal": "--decimal",
    "encoding": "--encoding",
    "history": "--history",
    "history_maps": "--history-map",
    "date_order": "--date-order",
}


def sensitivity(
    context: typer.Context,
    file: File,
    by_regime: Annotated[bool, typer.Option("--by-regime", help="A row for each regime.")] = False,
    grid: Annotated[bool, typer.Option("--grid", help="Every combination of two keys' values.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A tornado chart or a grid's map: .png, .svg, .pdf.")
    ] = None,
    sets: options.Sets = None,
    defaults: options.Defaults = None,
    models: options.Models = None,
    suppliers: options.Suppliers = None,
    supplier: SupplierOption = None,
    maps: options.Maps = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    terms_codes: options.TermsCodes = None,
    history: options.History = None,
    history_maps: options.HistoryMaps = None,
    date_order: options.DateOrder = None,
    solver: options.Solver = None,
    warm_start: options.WarmStart = None,
    format: FormatOption = None,
    output: options.Output = None,
) -> None:
    """Show how the best policy moves when the data change.

    By default every numeric key given moves by 10% and 20% each way. After FILE, these choose otherwise:

    \b
      --keys KEY...        The keys to move: --keys demand order_cost
      --changes PERCENT... By how much: --changes -25% 25%
      --KEY VALUE...       A key's values: --fresh-period "5 days" "3 weeks"

    For a table, --suppliers and --supplier choose whose items change.
    """
    path, table = _source(context, file, output, plot)
    problem = None if table else files.problem_in(path, sets, defaults, terms_codes)
    form = files.format_for(format, output, list(Format))
    values = _lists(context, problem, own=("keys", "changes"))
    keys, changes = _split(values.pop("keys", None), ","), _split(values.pop("changes", None), "(?<=%),")
    if problem is None:
        if grid or plot:
            raise InputError(f"--{'grid' if grid else 'plot'} is for one problem, and {path.name} is a table")
        _for_supplier(
            "sensitivity",
            path,
            form,
            output,
            keys=keys,
            changes=changes,
            values=values or None,
            by_regime=by_regime,
            **table,
        )
    if by_regime and grid:
        raise InputError("--by-regime cannot be combined with --grid; leave one out")
    if plot:
        from formulations.output.plots.canvas import check_figure_path

        check_figure_path(plot)
    from formulations.optimise import whatif
    from formulations.output.views.whatif import sensitivity_sheet

    if grid:
        frame = whatif.sensitivity_grid(
            problem,
            values or None,
            keys=keys,
            changes=changes,
            solver=solver,
            warm_start=warm_start is not False,
        )
    else:
        frame = whatif.sensitivity(
            problem,
            keys,
            changes,
            values or None,
            by_regime=by_regime,
            solver=solver,
            warm_start=warm_start is not False,
        )
    _deliver(frame, sensitivity_sheet, form, output)
    if plot:
        from formulations.output import plots

        plots.save_figure((plots.plot_regime_map if grid else plots.plot_tornado)(frame), plot)
    raise typer.Exit(_status([frame.attrs["base"]["status"], *frame["status"]]))


def compare(
    context: typer.Context,
    file: File,
    break_evens: Annotated[bool, typer.Option(help="Find the break-evens of supplier terms.")] = True,
    sets: options.Sets = None,
    defaults: options.Defaults = None,
    models: options.Models = None,
    suppliers: options.Suppliers = None,
    supplier: SupplierOption = None,
    maps: options.Maps = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    terms_codes: options.TermsCodes = None,
    history: options.History = None,
    history_maps: options.HistoryMaps = None,
    date_order: options.DateOrder = None,
    solver: options.Solver = None,
    warm_start: options.WarmStart = None,
    format: FormatOption = None,
    output: options.Output = None,
) -> None:
    """Rank payment terms, or any key's values, each at its own optimum.

    After FILE, list the values of a key. Several keys give every combination, and `none` leaves a key out.

    \b
      --supplier-terms "net 30" "2/10 net 30" "net 60"
      --KEY VALUE...   Any key: --max-order 2000 none

    For a table, --suppliers and --supplier choose whose items change, and each row is set against today.

    \b
      --unit-cost 0% +1%   A change of all the supplier's prices
      --alternative "supplier_terms=net 60; unit_cost=+1%"
    """
    path, table = _source(context, file, output)
    problem = None if table else files.problem_in(path, sets, defaults, terms_codes)
    form = files.format_for(format, output, list(Format))
    alternatives = _lists(context, problem, own=("alternatives",) * bool(table))
    if not alternatives:
        raise InputError(f"nothing to compare: list a key's values, as in {_example(problem)}")
    if problem is None:
        if "alternatives" in alternatives:
            alternatives["alternatives"] = [
                options.assignments("--alternative", [part for part in one.split(";") if part.strip()])
                for one in alternatives["alternatives"]
            ]
        _for_supplier("compare", path, form, output, break_evens=break_evens, **(alternatives | table))
    from formulations.optimise import whatif
    from formulations.output.views.whatif import comparison_sheet

    frame = whatif.compare(
        problem, break_evens=break_evens, solver=solver, warm_start=warm_start is not False, **alternatives
    )
    _deliver(frame, comparison_sheet, form, output)
    raise typer.Exit(_status(list(frame["status"])))


# Any key is a flag with any number of values, which Typer cannot declare.
for _command in (sensitivity, compare):
    vars(_command)["context_settings"] = {"allow_extra_args": True, "ignore_unknown_options": True}


def _source(context: typer.Context, file: str, *outputs: Path | None) -> tuple[Path, dict[str, Any]]:
    """The input's path and, if it is a table, the arguments with which to read and solve it."""
    if file.startswith("--"):
        raise InputError(f"{file}: name the problem's file first, and then the flags that list values")
    given, path = context.params, files.source_of(file, *outputs)
    for other in filter(None, (given["suppliers"], given["history"], given["terms_codes"])):
        if Path(other).exists():
            files.source_of(str(other), *outputs)
    if not files.is_table(path):
        files.refuse_table_flags(path, {flag: given[name] for name, flag in _TABLE_FLAGS.items()})
        return path, {}
    plain = (
        "suppliers",
        "supplier",
        "sheet",
        "decimal",
        "encoding",
        "terms_codes",
        "history",
        "date_order",
        "solver",
    )
    return path, {name: given[name] for name in plain} | {
        "columns": options.assignments("--map", given["maps"], at_last=True),
        "history_columns": options.assignments("--history-map", given["history_maps"], at_last=True),
        "overrides": options.assignments("--set", given["sets"]),
        "defaults": options.assignments("--default", given["defaults"]),
        "warm_start": given["warm_start"] is not False,
    }


def _for_supplier(command: str, path: Path, form: str, output: Path | None, **given: Any) -> NoReturn:
    from formulations.cli.table import busy
    from formulations.optimise import whatif
    from formulations.output.supplier_sheets import supplier_sheet

    with busy("Solving"):
        frame = getattr(whatif, command)(path, **given)
    _deliver(frame, supplier_sheet, form, output)
    raise typer.Exit(_status(list(frame["status"])))


def _lists(context: typer.Context, problem: Problem | None, own: tuple[str, ...] = ()) -> dict[str, Any]:
    """The words behind each flag that Typer does not know. `own` are the flags that are not keys.

    Without a problem, the keys are a supplier's.
    """
    lists: dict[str, list[str | None]] = {}
    name = None
    for word in context.args:
        if word.startswith("--"):
            flag, equals, word = word.partition("=")
            name = _SINGULARS.get(flag[2:], flag[2:].replace("-", "_"))
            if name not in own and not _is_key(problem, name):
                raise _unknown(flag, context, problem, own)
            lists.setdefault(name, [])
            if not equals:
                continue
        if name is None:
            raise InputError(f"{word}: a value needs its flag in front, as in {_example(problem)}")
        lists[name].append(None if name not in own and word.strip().lower() in ("", "none") else word)
    for name, words in lists.items():
        if not words:
            raise InputError(f"--{name.replace('_', '-')} has no values; list at least one behind it")
    return lists


def _is_key(problem: Problem | None, name: str) -> bool:
    if problem is not None:
        return find_key(problem.model, name) is not None
    from formulations.problems.supplier import find_supplier_key

    return find_supplier_key(name) is not None


def _unknown(flag: str, context: typer.Context, problem: Problem | None, own: tuple[str, ...]) -> InputError:
    from formulations.problems.supplier import KEYS

    keys = SCHEMAS[problem.model].keys if problem else {**KEYS, **GENERAL.keys}
    known = [name.replace("_", "-") for name in (*own, *keys)]
    owner = f"the {problem.model} model" if problem else "a supplier or its items"
    known += [name[2:] for option in context.command.params for name in option.opts if name[:2] == "--"]
    hint = suggestion(flag[2:], known).replace("mean ", "mean --")
    return InputError(
        f"{flag} is neither an option nor a key of {owner}{hint}; "
        f"list a key's values as in {_example(problem)}"
    )


def _example(problem: Problem | None) -> str:
    keys = (SCHEMAS[problem.model] if problem else GENERAL).keys
    if "supplier_terms" in keys:
        return '--supplier-terms "net 30" "2/10 net 30"'
    return f"--{next(iter(keys))} 900 1100"


def _split(words: list[str] | None, separator: str) -> list[str] | None:
    return words and [part.strip() for word in words for part in re.split(separator, word) if part.strip()]


def _deliver(
    frame: "pd.DataFrame", sheet_of: Callable[["pd.DataFrame"], "Sheet"], form: str, output: Path | None
) -> None:
    from formulations.output.data import write_json
    from formulations.output.markup import WRITERS
    from formulations.output.tables.frames import csv_text
    from formulations.output.views.whatif import warnings_of

    warnings = warnings_of(frame)
    if form == "csv":
        text = csv_text(frame)
    elif form == "json":
        write_json(stream := io.StringIO(), frame)
        text = stream.getvalue()
    else:
        sheet = sheet_of(frame)
        # On the screen the warnings follow on standard error, and would show twice.
        kept = [f"Warning: {warning}" for warning in warnings if output]
        text = WRITERS[form](replace(sheet, notes=[*sheet.notes, *kept]))
    files.deliver(text, output)
    files.warn(warnings)


def _status(statuses: list[str]) -> int:
    return int(not {"invalid", "infeasible", "failed"}.isdisjoint(statuses))
