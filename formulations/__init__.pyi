"""The public names. They are listed here alone, and load on first use."""

from . import pieces as pieces
from .checks.dated import check_plan as check_plan
from .checks.random_demand import simulate_service as simulate_service
from .checks.simulation import Simulation as Simulation
from .errors import InputError as InputError
from .errors import SolverUnavailable as SolverUnavailable
from .models.blocks import attach as attach
from .models.blocks import build as build
from .models.own.registering import register_model as register_model
from .optimise.curve_block import attach_curve as attach_curve
from .optimise.dated.api import build_plan as build_plan
from .optimise.dated.api import plan as plan
from .optimise.dated.api import read_plan as read_plan
from .optimise.embedding import read_result as read_result
from .optimise.embedding import solve_model as solve_model
from .optimise.item.solve import evaluate as evaluate
from .optimise.item.solve import simulate as simulate
from .optimise.item.solve import solve as solve
from .optimise.joint_orders.planner import attach_supplier as attach_supplier
from .optimise.replay import replay as replay
from .optimise.table import solve_table as solve_table
from .optimise.whatif import compare as compare
from .optimise.whatif import sensitivity as sensitivity
from .optimise.whatif import sensitivity_grid as sensitivity_grid
from .output.plots import plot_components as plot_components
from .output.plots import plot_cost as plot_cost
from .output.plots import plot_credit as plot_credit
from .output.plots import plot_regime_map as plot_regime_map
from .output.plots import plot_stock as plot_stock
from .output.plots import plot_tornado as plot_tornado
from .output.plots import save_figure as save_figure
from .output.reports import report as report
from .output.reports import save_plan as save_plan
from .problems.problem import Problem as Problem
from .problems.problem import from_dict as from_dict
from .results.plan import Plan as Plan
from .results.result import Regime as Regime
from .results.result import Result as Result
from .solvers.outcome import Outcome as Outcome
from .solvers.plugin import register_solvers as register_solvers
from .tables.problem_files import load as load

__version__: str
