"""What each solver takes and proves, and how a run of one ended. Code asks these records, never a name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

LOCAL, ENUMERATED, GLOBAL = "a local optimum", "the best of all regimes", "a global optimum"

_LEAN_SEARCH = {
    "separating/maxrounds": 1,
    "separating/maxroundsroot": 5,
    "separating/rlt/freq": -1,
    "separating/minor/freq": -1,
    "propagating/obbt/freq": -1,
}
"""For SCIP. With two or three real decisions, branching closes the gap sooner than cuts do."""

_CONDA = "conda install -c conda-forge"


@dataclass(frozen=True)
class Solver:
    """What a solver takes and proves, and how it is installed and called."""

    name: str
    nonlinear: bool = True
    integers: bool = False
    disjunctions: bool = False
    proves: str = LOCAL
    """What its "solved" means for a model that it takes whole."""
    interface: str = "pyomo"
    """"ipopt" (in this process), "gdpopt", "scip", "highs", or "pyomo" for any plugin of SolverFactory."""
    install: str = ""
    time_option: str = ""
    gap_option: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Our options for the model of one item. The user's override them."""
    warm_settings: Mapping[str, Any] = field(default_factory=dict)
    """More, for a start that is all but optimal."""
    functions: frozenset[str] | None = None
    """The functions that it takes beyond arithmetic, where we know them."""
    iterations_in_log: str = ""
    """A pattern for the counts that add up to its iterations."""

    @property
    def takes(self) -> str:
        """The kinds of model that it takes, in words."""
        taken = self.nonlinear, self.integers, self.disjunctions
        return ", ".join(compress(("nonlinear terms", "integers", "disjunctions"), taken))


_IPOPT = Solver(
    "ipopt",
    install=f"{_CONDA} ipopt",
    time_option="max_wall_time",
    settings={"tol": 1e-9, "bound_relax_factor": 1e-12, "max_iter": 500},
    warm_settings={"mu_init": 1e-7, "bound_push": 1e-7},
    iterations_in_log=r"Number of Iterations\.*: *(\d+)",
)
_MILP = Solver("", nonlinear=False, integers=True, proves=GLOBAL)
_MINLP = Solver("", integers=True)

KNOWN = {
    solver.name: solver
    for solver in (
        Solver(
            "cyipopt",
            interface="ipopt",
            install=f"{_CONDA} cyipopt; or, with Ipopt's headers installed, pip install cyipopt",
        ),
        Solver("casadi", interface="ipopt", install="pip install casadi"),
        _IPOPT,
        Solver("gdpopt", True, True, True, ENUMERATED, "gdpopt", "pip install pyomo"),
        replace(
            _MINLP,
            name="bonmin",
            install=f"{_CONDA} coin-or-bonmin",
            time_option="bonmin.time_limit",
            settings={"bonmin.algorithm": "B-BB", "max_iter": 500},
            iterations_in_log=r"NLP0014I +\d+ +[A-Z]+ +\S+ +(\d+) ",
        ),
        replace(
            _MINLP,
            name="scip",
            proves=GLOBAL,
            interface="scip",
            install=f"pip install pyscipopt; or {_CONDA} pyscipopt=6.1 scip=10.0",
            time_option="limits/time",
            gap_option="limits/gap",
            settings=_LEAN_SEARCH,
            functions=frozenset({"abs", "exp", "log", "log10", "sqrt", "sin", "cos"}),
        ),
        replace(
            _MILP,
            name="highs",
            interface="highs",
            install=f"pip install highspy; or, beside conda's cyipopt, {_CONDA} highspy",
            gap_option="mip_rel_gap",
        ),
    )
}
"""The solvers that our tests run."""

_FAMILIES = {
    "ipopt": Solver(""),
    "conopt": Solver(""),
    "gdpopt": replace(KNOWN["gdpopt"], proves=LOCAL),
    "baron": replace(_MINLP, proves=GLOBAL, time_option="MaxTime"),
    **dict.fromkeys(("couenne", "scip", "maingo"), replace(_MINLP, proves=GLOBAL)),
    "cbc": replace(_MILP, time_option="sec", gap_option="ratio"),
    # Pyomo itself hands GLPK the time limit.
    "glpk": replace(_MILP, gap_option="mipgap"),
    "gurobi": replace(_MILP, time_option="TimeLimit", gap_option="MIPGap"),
    **dict.fromkeys(("highs", "cplex", "xpress", "mosek"), _MILP),
}
_EXACT = {
    "gdpopt.enumerate": KNOWN["gdpopt"],
    "gurobi_direct_minlp": replace(_MINLP, proves=GLOBAL),
    "tradecredit.search": replace(_MINLP, disjunctions=True),
}


def solver_named(name: str) -> Solver:
    """The record of a solver. Another name is known by its family, or taken for a local MINLP solver."""
    if name.lower() in KNOWN:
        return KNOWN[name.lower()]
    families = (_FAMILIES[word] for word in re.split(r"[._]", name.lower()) if word in _FAMILIES)
    return replace(_EXACT.get(name) or next(families, _MINLP), name=name, install="")


class Run(NamedTuple):
    """How another solver ended. A point, if it found one, is loaded into the model."""

    verdict: str
    """"solved", "infeasible", "unbounded", "stopped" (by a limit) or "failed"."""
    found: bool
    message: str
    bound: float | None = None
    """Only from a global solver."""
    iterations: int | None = None
