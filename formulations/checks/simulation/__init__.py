"""An independent check of the formulations: step one cycle through time, and add up what it costs.

Nothing here imports the models or the solvers, and no stock level comes from a closed form.
"""

from formulations.checks.simulation.simulators import Simulate, Simulation
from formulations.checks.simulation.stock import Policy

__all__ = ["Policy", "Simulate", "Simulation"]
