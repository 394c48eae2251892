"""A problem's model as a file for other solvers."""

from pathlib import Path

import pyomo.environ as pyo

from formulations.errors import InputError
from formulations.models.blocks import build
from formulations.optimise.item.solve import solve
from formulations.output.model_latex import model_latex
from formulations.output.saving import replacing, save_text
from formulations.problems.problem import Problem

_WRITERS = {".nl": "nl", ".gms": "gams", ".bar": "bar"}


def export_model(problem: Problem, target: Path, *, hull: bool = False) -> None:
    """Write the MINLP that big-M, or the hull, makes of the disjunctions. It minimises `objective_term`.

    A .tex file gets the model as a paper states it, with its optimum.
    """
    if target.suffix.lower() == ".tex":
        save_text(target, model_latex(solve(problem)))
        return
    writer = _WRITERS.get(target.suffix.lower())
    if writer is None:
        raise InputError(f"-o {target}: end the name in one of {', '.join(_WRITERS)} or .tex")
    model = build(problem)
    model.item.for_gdpopt.deactivate()
    pyo.TransformationFactory("gdp.hull" if hull else "gdp.bigm").apply_to(model)
    # For .nl, names would go into two more files.
    options = {"symbolic_solver_labels": writer != "nl"}
    with replacing(target) as scratch:
        model.write(str(scratch), format=writer, io_options=options)
