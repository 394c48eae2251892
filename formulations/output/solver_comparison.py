"""What each solver reached alone, as text."""

from formulations.optimise.whatif.comparison import SolverRow
from formulations.results.result import Result
from formulations.results.text import amount, columns, wrapped


def comparison_text(rows: list[SolverRow], best: Result) -> str:
    cells = [["solver", "objective", "above the best", "iterations", "seconds", "how it ended"]]
    for name, objective, above, iterations, seconds, message in rows:
        reached = ["none", ""] if objective is None else [f"{objective:,.4f}", f"{above:,.4f}"]
        cells.append(
            [name, *reached, "" if iterations is None else f"{iterations:,}", f"{seconds:.2f}", message]
        )
    note = f"The problem is {best.status}. {best.message}"
    if best.objective_term is not None:
        what = "minus the profit" if best.objective_name == "profit" else f"the {best.objective_name}"
        note = (
            f"Each solver started from the model's plain start. The objective is {what.replace('_', ' ')} a "
            f"year, and the best known is {amount(best.objective_term)}. A MINLP solver's iterations are "
            "those of all its subproblems."
        )
    return "\n".join([*columns(cells, (0, 5)), "", wrapped(note)])
