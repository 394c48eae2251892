"""What if the data were different: each variant of a problem, at its own optimum."""

from formulations.optimise.whatif.comparison import compare
from formulations.optimise.whatif.sensitivity import sensitivity, sensitivity_grid

__all__ = ["compare", "sensitivity", "sensitivity_grid"]
