"""What if the data were different: each variant of a problem, at its own optimum."""

from formulations.whatif.comparison import compare
from formulations.whatif.grid import sensitivity_grid
from formulations.whatif.one_at_a_time import sensitivity

__all__ = ["compare", "sensitivity", "sensitivity_grid"]
