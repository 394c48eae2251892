"""The commands about models and solvers: `models`, `examples`, `solvers`, `export` and `reproduce`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import formulations as fm
from formulations import resources
from formulations.cli import files, options
from formulations.cli.console import busy, warn
from formulations.cli.options import argument, flag
from formulations.errors import InputError
from formulations.output.document import Block, Dataset, Document, Paragraph, Section, Table
from formulations.output.key_reference import key_rows
from formulations.output.saving import DATA_FORMATS, check_target
from formulations.problems.spelling import SCHEMAS, schema_of, suggestion

if TYPE_CHECKING:
    from formulations.checks.replication import Cell

_Model = Annotated[str | None, argument("MODEL", "Such as backlogging. Default: all.")]
# The textbook EOQ with a price break: the best order is the break's quantity.
_TRIAL = {"demand": 1000, "order_cost": 20, "unit_cost": 5, "holding_cost": 1, "price_breaks": "300: 4.9"}


def models(
    model: _Model = None,
    models: options.Models = None,
    format: options.FormatOption = None,
    output: options.Output = None,
) -> None:
    """List the models, or one model's keys."""
    if model is None:
        rows = [["model", "what it is"], *([name, schema.summary] for name, schema in SCHEMAS.items())]
    else:
        rows = key_rows(schema_of(model))
    files.deliver(_listing(rows), files.format_for(format, output), output)


def examples(
    name: Annotated[str | None, argument("NAME", "Such as yoghurt.")] = None, output: options.Output = None
) -> None:
    """List the examples, or print one to start from."""
    shipped = resources.examples()
    if name is None:
        # An example's first line is a comment that says what it is.
        firsts = {name: path.read_text("utf-8").partition("\n")[0] for name, path in shipped.items()}
        rows = [[name, line.strip('#," ')] for name, line in firsts.items()]
        files.deliver(_listing([["", ""], *rows]), "text", output)
        return
    if (path := shipped.get(name)) is None:
        hint = suggestion(name, shipped)
        raise InputError(f"{name}: no such example{hint}; `tradecredit examples` lists them")
    if output is not None:
        check_target(output, path)
        if output.suffix.lower() not in (path.suffix, ".txt", ""):
            raise InputError(f"-o {output}: this example is a {path.suffix} file; use that suffix")
        if output.is_file() and output.read_bytes() != path.read_bytes():
            raise InputError(
                f"-o {output}: that file exists, and an example never replaces one; choose another name"
            )
    files.deliver(path.read_text("utf-8"), "text", output)


def solvers(
    keys: options.Keys,
    compare: Annotated[str | None, flag("--compare FILE", "Have each solve this problem alone.")] = None,
    models: options.Models = None,
    time_limit: options.TimeLimit = None,
    format: options.FormatOption = None,
    output: options.Output = None,
) -> int:
    """Show which solvers work, or compare them."""
    form = files.format_for(format, output)
    if compare is None:
        if keys or time_limit:
            raise InputError("--set, --default and --time-limit are for --compare FILE; add that")
        files.deliver(_listing(_solver_rows()), form, output)
        return 0
    problem = files.problem_in(files.source_of(compare, [output], keys), keys)
    from formulations.optimise.whatif.item import compare_solvers
    from formulations.output.views.whatif import solvers_document

    with busy("Solving") as spinner:
        rows, best = compare_solvers(
            problem, time_limit, lambda name: spinner and spinner.update(f"Running {name}")
        )
    files.deliver(solvers_document(rows, best), form, output)
    return int(best.cost is None)


def export(
    file: options.ProblemFile,
    output: Annotated[Path, flag("-o --output FILE", ".nl, .gms, .bar or .tex.")],
    keys: options.Keys,
    hull: Annotated[bool, flag("--hull", "Reformulate by the convex hull, not by big-M.")] = False,
    models: options.Models = None,
) -> None:
    """Write a model for AMPL, GAMS, BARON or LaTeX."""
    problem = files.problem_in(files.source_of(file, [output], keys), keys)
    from formulations.output.model_files import export_model

    export_model(problem, output, hull=hull)
    warn(problem.warnings)


def reproduce(
    model: _Model = None, format: options.TableFormatOption = None, output: options.Output = None
) -> None:
    """Recompute the papers' numbers and their true optima."""
    import pandas as pd

    from formulations.checks import replication

    form = files.format_for(format, output, list(options.TableFormat))
    if output is not None:
        check_target(output)
    # A cell that the paper leaves blank is not a printed number.
    cells = [cell for cell in replication.reproduce(model and schema_of(model).name) if cell.printed]
    if form in DATA_FORMATS:
        document = Document(data=Dataset(pd.DataFrame(cells)))
    else:
        papers = dict.fromkeys(cell.model for cell in cells)
        sections = [_paper(paper, [cell for cell in cells if cell.model == paper]) for paper in papers]
        document = Document("", [*sections, f"In all: {_count(cells)}."])
    files.deliver(document, form, output)


def _listing(rows: list[list[str]]) -> Document:
    return Document("", [Table.of_rows(rows[0], rows[1:])])


def _solver_rows() -> list[list[str]]:
    from formulations.solvers.backends.capabilities import KNOWN
    from formulations.solvers.backends.ipopt import default_ipopt
    from formulations.solvers.backends.selection import is_available

    rows = [["solver", "works", "takes", "finds", "note"]]
    for name, solver in KNOWN.items():
        fault = _fault_of(name, solver.nonlinear) if is_available(name) else f"to install: {solver.install}"
        note = "the default" if name == default_ipopt() else ""
        if not solver.nonlinear:
            note = "the default for linear models"
        rows.append([name, "no" if fault else "yes", solver.takes, solver.proves, fault or note])
    return rows


def _fault_of(name: str, nonlinear: bool) -> str:
    """Why the solver does not find a known optimum by itself, or nothing if it does."""
    import pyomo.environ as pyo

    if nonlinear:
        result = fm.solve(_TRIAL, solver=name, time_limit=20)
        assert result.solver_run is not None
        reached, expected, message = result.solver_run.objective, result.cost, result.solver_run.message
    else:
        model = pyo.ConcreteModel()
        model.packs = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
        model.enough, model.cost = pyo.Constraint(expr=2 * model.packs >= 5), pyo.Objective(expr=model.packs)
        outcome = fm.solve_model(model, solver=name, time_limit=20)
        reached, expected, message = outcome.objective, 3, outcome.message
    is_right = reached and math.isclose(reached, expected or 0, rel_tol=1e-4)
    return "" if is_right else f"installed, but: {message}"


def _count(cells: Sequence["Cell"]) -> str:
    matched = sum(cell.matches for cell in cells)
    return f"{matched:,} of {len(cells):,} printed numbers matched, {len(cells) - matched} unmatched"


def _paper(model: str, cells: Sequence["Cell"]) -> Section:
    from formulations.checks.replication import HEADLINE, published_answer

    blocks: list[Block] = []
    for example in HEADLINE[model]:
        published, optimum = published_answer(example), fm.solve(fm.load(example))
        assert published is not None
        rows = [
            ["published", f"{published.cycle_time:.4f}", f"{published.cost:,.2f}", published.case],
            ["true optimum", f"{optimum.cycle_time:.4f}", f"{optimum.cost:,.2f}", str(optimum.regime)],
        ]
        table = Table.of_rows([published.source, "cycle", "cost", "case"], rows, [1, 2, 3])
        blocks += [table, Paragraph(published.reason, "aside")]
    for cell in cells:
        if not cell.matches:
            place = f"{cell.table}, {cell.row}, {cell.quantity}"
            blocks.append(f"unmatched: {place}: printed {cell.printed}, computed {cell.computed:.7g}")
    return Section(f"{model}: {_count(cells)}", blocks)
