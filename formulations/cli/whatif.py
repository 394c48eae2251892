"""The commands `sensitivity` and `compare`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import formulations as fm
from formulations.cli import files, options
from formulations.cli.console import busy, warn
from formulations.cli.options import flag
from formulations.errors import InputError
from formulations.output.document import Dataset, Document
from formulations.output.saving import DATA_FORMATS, check_figure_path
from formulations.problems.general import GENERAL
from formulations.problems.problem import Problem
from formulations.problems.spelling import SCHEMAS, suggestion
from formulations.problems.supplier import KEYS, find_supplier_key

if TYPE_CHECKING:
    import pandas as pd

_SINGULARS = {"key": "keys", "change": "changes", "alternative": "alternatives"}


class _Input(options.Reading, options.Keys):
    supplier: Annotated[str | None, flag("--supplier NAME", "For a table: whose items to change.")]


def sensitivity(
    context: typer.Context,
    file: options.File,
    given: _Input,
    solving: options.Solver,
    format: options.TableFormatOption = None,
    output: options.Output = None,
    by_regime: Annotated[bool, flag("--by-regime", "A row for each regime.")] = False,
    grid: Annotated[bool, flag("--grid", "Every combination of two keys' values.")] = False,
    plot: Annotated[Path | None, flag("--plot FILE", "Save a figure: .png, .svg or .pdf.")] = None,
    models: options.Models = None,
) -> int:
    """Show how the best policy moves when the data change.

    By default every numeric key given moves by 10% and 20% each way. After FILE, these choose otherwise:

    \b
      --keys KEY...        The keys to move: --keys demand order_cost
      --changes PERCENT... By how much: --changes -25% 25%
      --KEY VALUE...       A key's values: --fresh-period "5 days" "3 weeks"

    For a table, --suppliers and --supplier choose whose items change. --plot saves a tornado chart, or with
    --grid a map of the regimes.
    """
    subject = _subject(file, given, [output, plot])
    problem, how = (subject, solving) if isinstance(subject, Problem) else (None, given | solving)
    form = files.format_for(format, output, list(options.TableFormat))
    values = _lists(context, problem, own=("keys", "changes"))
    how["keys"] = _split(values.pop("keys", None), ",")
    # A comma that does not follow a % sign is a decimal mark.
    how["changes"] = _split(values.pop("changes", None), "(?<=%),")
    if isinstance(subject, Path) and (grid or plot):
        raise InputError(f"--{'grid' if grid else 'plot'} is for one problem, and {subject.name} is a table")
    if by_regime and grid:
        raise InputError("--by-regime cannot be combined with --grid; leave one out")
    if plot:
        check_figure_path(plot)
    with busy("Solving"):
        if grid and problem:
            frame = fm.sensitivity_grid(problem, values or None, **how)
        else:
            frame = fm.sensitivity(subject, values=values or None, by_regime=by_regime, **how)
    status = _deliver(frame, form, output)
    if plot:
        fm.save_figure(fm.plot_regime_map(frame) if grid else fm.plot_tornado(frame), plot)
    return status


def compare(
    context: typer.Context,
    file: options.File,
    given: _Input,
    solving: options.Solver,
    format: options.TableFormatOption = None,
    output: options.Output = None,
    break_evens: Annotated[bool, typer.Option(help="Find the break-evens of supplier terms.")] = True,
    models: options.Models = None,
) -> int:
    """Rank payment terms, or any key's values.

    After FILE, list the values of a key. Each is priced at its own optimum. Several keys give every
    combination, and `none` leaves a key out.

    \b
      --supplier-terms "net 30" "2/10 net 30" "net 60"
      --KEY VALUE...   Any key: --max-order 2000 none

    For a table, --suppliers and --supplier choose whose items change, and each row is set against today.

    \b
      --unit-cost 0% +1%   A change of all the supplier's prices
      --alternative "supplier_terms=net 60; unit_cost=+1%"
    """
    subject = _subject(file, given, [output])
    problem, how = (subject, solving) if isinstance(subject, Problem) else (None, given | solving)
    form = files.format_for(format, output, list(options.TableFormat))
    alternatives = _lists(context, problem, own=() if problem else ("alternatives",))
    if not alternatives:
        raise InputError(f"nothing to compare: list a key's values, as in {_example(problem)}")
    if "alternatives" in alternatives:
        alternatives["alternatives"] = [
            options.assignments("--alternative", [part for part in one.split(";") if part.strip()])
            for one in alternatives["alternatives"]
        ]
    with busy("Solving"):
        frame = fm.compare(subject, break_evens=break_evens, **(alternatives | how))
    return _deliver(frame, form, output)


def _subject(file: str, given: _Input, outputs: list[Path | None]) -> Problem | Path:
    """The problem, or the table's path."""
    if file.startswith("--"):
        raise InputError(f"{file}: name the problem's file first, and then the flags that list values")
    path = files.source_of(file, outputs, given)
    return path if files.is_table(path) else files.problem_in(path, given)


def _lists(context: typer.Context, problem: Problem | None, own: tuple[str, ...] = ()) -> dict[str, Any]:
    """The words behind each flag that Typer does not know. `own` are the flags that are not keys.

    Without a problem, the keys are a supplier's.
    """
    lists: dict[str, list[str | None]] = {}
    name = None
    for word in context.args:
        if word.startswith("--"):
            typed, equals, word = word.partition("=")
            name = _SINGULARS.get(typed[2:], typed[2:].replace("-", "_"))
            if name not in own and not _is_key(problem, name):
                raise _unknown(typed, context, problem, own)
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
    if problem is None:
        return find_supplier_key(name) is not None
    return problem.find_key(name) is not None or name in problem.decision_names


def _unknown(typed: str, context: typer.Context, problem: Problem | None, own: tuple[str, ...]) -> InputError:
    keys = [*SCHEMAS[problem.model].keys, *problem.parameter_values] if problem else [*KEYS, *GENERAL.keys]
    known = [name.replace("_", "-") for name in (*own, *keys)]
    owner = f"the {problem.model} model" if problem else "a supplier or its items"
    known += [name[2:] for option in context.command.params for name in option.opts if name[:2] == "--"]
    hint = suggestion(typed[2:], known).replace("mean ", "mean --")
    return InputError(
        f"{typed} is neither an option nor a key of {owner}{hint}; "
        f"list a key's values as in {_example(problem)}"
    )


def _example(problem: Problem | None) -> str:
    keys = (SCHEMAS[problem.model] if problem else GENERAL).keys
    if "supplier_terms" in keys:
        return '--supplier-terms "net 30" "2/10 net 30"'
    return f"--{next(iter(keys))} 900 1100"


def _split(words: list[str] | None, separator: str) -> list[str] | None:
    return words and [part.strip() for word in words for part in re.split(separator, word) if part.strip()]


def _deliver(frame: "pd.DataFrame", form: str, output: Path | None) -> int:
    """Deliver a run with its warnings, and return the exit status.

    That is 1 if the base or a row has no answer, or if the figures leave out one of a supplier's items.
    """
    from formulations.output.views.whatif import warnings_of, whatif_document

    warnings = warnings_of(frame)
    if form in DATA_FORMATS:
        files.deliver(Document(data=Dataset(frame)), form, output)
    else:
        # On the screen the warnings follow on standard error, and would show twice.
        files.deliver(whatif_document(frame, warnings if output else ()), form, output)
    warn(warnings)
    statuses = {frame.attrs.get("base", {}).get("status"), *frame["status"]}
    return 1 if statuses & {"invalid", "infeasible", "failed"} or frame.attrs.get("left_out") else 0
