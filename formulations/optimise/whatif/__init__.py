"""What if the data were different: each variant of a problem, at its own optimum."""

from formulations.optimise.whatif.api import sensitivity, sensitivity_grid
from formulations.optimise.whatif.comparison import compare

__all__ = ["compare", "sensitivity", "sensitivity_grid"]
