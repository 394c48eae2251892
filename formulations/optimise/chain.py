"""Solve a vendor with its buyers: together, or with the vendor leading.

Each side answers by the block that a user gets, compiled with the terms or the orders among its data.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import optimize

from formulations.checks.simulation.chain import ChainSimulation, follow_chain
from formulations.errors import InputError
from formulations.models.blocks import attach
from formulations.models.formulation import formulation_of
from formulations.models.partners import Orders, add_vendor, attach_vendor, longest_cycle, orders_of
from formulations.models.toolkit.calculus import Rate, pace
from formulations.models.toolkit.graded import MOST_REFINEMENT
from formulations.optimise.embedding import read_result, solve_model
from formulations.optimise.item.compiled import Compiled, doubt_about
from formulations.optimise.item.solve import simulate, solve
from formulations.problems.keys import Values
from formulations.problems.problem import Problem
from formulations.problems.spelling import shown
from formulations.problems.vendor import LINKS, Chain, Range, Vendor, as_chain
from formulations.results.chain import LONGEST_CREDIT, TOGETHER, VENDOR_LEADS, ChainResult, Comparison
from formulations.results.result import Result
from formulations.results.text import days
from formulations.solvers.backends.selection import DEFAULT_SECONDS, request
from formulations.solvers.compile.gdp import parts_of
from formulations.solvers.compile.program import Data, Program, program_of
from formulations.solvers.compile.symbolic import LOCK, Array
from formulations.solvers.compile.tape import Recording, record
from formulations.solvers.decomposition.clusters import OPTIMAL_GAP, Goal
from formulations.solvers.search.regimes import Search

# A policy is held within this share, since another quadrature may have been used to find it.
_HELD = {"cycle_time": 1e-9, "order_quantity": 1e-6}
_SEARCHES_AT_ONCE = 4000
# For one range and for two: the points along each in the first grid. The best of those are then improved.
_GRID, _POPULATION = (65, 21), 16
# A buyer who is indifferent at the vendor's best terms may turn either way. These step back from that edge.
_STEPS_BACK = (0.0, 1e-9, 1e-7, 1e-5)
_CREDITS_A_ROUND, _CREDIT_ROUNDS = 17, 6
_NOT_SERVED, _LEAST_SECONDS = 1e100, 0.1
_NO_TERMS = "No terms were found that serve every buyer."


class Answers(NamedTuple):
    """The buyers' best policies. Each array goes by buyer and by terms, and is NaN where there is none."""

    objective: Array
    cycle: Array
    quantity: Array
    receipts: Array


class BuyersAnswers:
    """The buyers, with those of the price and the credit that have a range left open. Hold LOCK."""

    def __init__(self, vendor: Vendor, problems: Sequence[Problem], ranges: Mapping[str, Range]) -> None:
        self.count, self.longest = len(problems), 0.0
        self._shapes: dict[Program, dict[int, Compiled]] = defaultdict(dict)
        for number, problem in enumerate(problems):
            m = pyo.ConcreteModel()
            highest = {name: high for name, (_, high) in ranges.items()}
            m.term, m.item = pyo.Var(list(ranges), bounds=dict(ranges), initialize=highest), pyo.Block()
            attach(m.item, problem, **{LINKS[name]: term for name, term in m.term.items()})
            m.term.fix()
            orders = {f"orders:{name}": one for name, one in orders_of(m.item, vendor)._asdict().items()}
            compiled = Compiled(m.item, before=orders, first=list(m.term.values()))
            self._shapes[compiled.program][number] = compiled
            self.longest = max(self.longest, m.item.cycle_time.ub)

    def __call__(self, terms: Array, held: Sequence[Result] = ()) -> Answers:
        """`terms` go by range, by buyer or for all alike, and by trial. `held` are policies to keep to."""
        terms = np.broadcast_to(terms, (len(terms), self.count, trials := terms.shape[2]))
        answers = np.full((4, self.count, trials), np.nan)
        for program, members in self._shapes.items():
            parts = []
            for number, compiled in members.items():
                parts.append(data := _data_with(program, compiled.recording, terms[:, number].T))
                for name, share in _HELD.items() if held else ():
                    at, value = compiled.policies[name], getattr(held[number], name)
                    data.low[:, at], data.high[:, at] = value * (1 - share), value * (1 + share)
            found = _best(program, Data(*map(np.concatenate, zip(*parts, strict=True))))
            answers[:, list(members)] = found[:, :4].T.reshape(4, -1, trials)
        return Answers(*answers)


class VendorsAnswers:
    """The vendor, with a separate lot for one buyer whose orders are given. Hold LOCK."""

    def __init__(self, vendor: Vendor, buyers_longest: float) -> None:
        m = pyo.ConcreteModel()
        m.given, m.vendor = pyo.Param(range(3), initialize=1.0, mutable=True, within=pyo.Reals), pyo.Block()
        given = list(m.given.values())
        add_vendor(m.vendor, vendor, {0: Orders(*given)}, longest_cycle(vendor, buyers_longest))
        self._recording = record(parts_of(m.vendor), -m.vendor.profit, [m.vendor.shipments[0]], first=given)

    def __call__(self, cycle: Array, quantity: Array, receipts: Array) -> tuple[Array, Array]:
        """Its best profit from each of these orders, and the shipments from a lot. NaN where it has none."""
        orders = np.column_stack([one.ravel() for one in (cycle, quantity, receipts)])
        known, answers = np.isfinite(orders).all(axis=1), np.full((len(orders), 2), np.nan)
        if known.any():
            program = program_of(self._recording.tape)
            answers[known] = _best(program, _data_with(program, self._recording, orders[known]))
        return -answers[:, 0].reshape(cycle.shape), answers[:, 1].reshape(cycle.shape)


def _data_with(program: Program, recording: Recording, values: Array) -> Data:
    """A data set for each line of `values`, which replace the recording's first parameters."""
    parameters = np.tile(recording.parameters, (len(values), 1))
    parameters[:, : values.shape[1]] = values
    return program.data(parameters)


def _best(program: Program, data: Data) -> Array:
    """For each data set, the objective and the outputs at its best point."""
    figures = np.full((len(data.low), 1 + len(program.tape.outputs)), np.nan)
    for start in range(0, len(figures), _SEARCHES_AT_ONCE):
        part = Data(*(array[start : start + _SEARCHES_AT_ONCE] for array in data))
        search = Search(program, part, request(None, None, None).ipopt)
        found = np.flatnonzero((best := search.best()) >= 0)
        figures[start + found] = np.hstack(program.outputs(search.x[best[found]], part.parameters[found]))
    return figures


def solve_chain(
    vendor: Vendor | Values,
    buyers: Mapping[Any, Problem | Values] | Sequence[Problem | Values],
    *,
    mode: str = TOGETHER,
    credit: Any = None,
    price: Any = None,
    time_limit: float | None = None,
    gap: float = OPTIMAL_GAP,
    certify: bool = False,
    progress: Callable[[str], None] | None = None,
) -> ChainResult:
    """The best plan for a vendor and its buyers, which are problems of the general model.

    In the mode "together", all minimise the chain's objective, and the answer has a bound. In "vendor
    leads", the vendor sets its terms for its own profit, and each buyer answers with its own best policy.

    `credit` and `price` are ranges, such as ("0 days", "90 days"). They replace every buyer's
    `supplier_terms` and `unit_cost`. The other arguments are those of `solve_model`.
    """
    chain = as_chain(vendor, buyers, price=price, credit=credit)
    named = re.sub(r"[\s_-]+", " ", str(mode).strip().lower())
    if named not in (TOGETHER, VENDOR_LEADS):
        raise InputError(f"mode = {shown(mode)}: expected '{TOGETHER}' or '{VENDOR_LEADS}'")
    return _Solver(chain, time_limit, {"gap": gap, "certify": certify}).solve(named, progress)


def simulate_chain(chain: ChainResult) -> ChainSimulation:
    """Step a chain's plan through time, without the model's equations, and add up each side's accounts."""
    if not isinstance(chain, ChainResult) or chain.objective is None:
        raise InputError("simulate_chain needs a result of solve_chain that has a plan")
    runs = {name: simulate(one.problem, one) for name, one in chain.buyers.items()}
    aims = {name: one.objective_name for name, one in chain.buyers.items()}
    return follow_chain(chain.vendor, runs, aims, chain.shipments, one_lot=chain.mode == TOGETHER)


def build_chain(chain: Chain, refinements: Mapping[Any, int]) -> Any:
    """The joint plan as one Pyomo model, with the blocks `vendor` and `buyer[name]`, and `term[name]`."""
    m = pyo.ConcreteModel(name="chain")
    middles = {name: sum(ends) / 2 for name, ends in chain.ranges.items()}
    m.term = pyo.Var(list(chain.ranges), bounds=chain.ranges, initialize=middles)
    m.names = pyo.Set(initialize=list(chain.buyers), dimen=None)
    m.buyer, m.vendor = pyo.Block(m.names), pyo.Block()
    links = {LINKS[name]: term for name, term in m.term.items()}
    for name, problem in chain.buyers.items():
        try:
            attach(m.buyer[name], problem, refinement=refinements.get(name, 0), **links)
        except InputError as error:
            raise InputError(f"buyer {shown(name)}: {error}") from None
    attach_vendor(m.vendor, chain.vendor, m.buyer)
    m.objective = pyo.Objective(expr=sum(one.objective_term for one in m.buyer.values()) - m.vendor.profit)
    return m


@dataclass(frozen=True)
class _Solver:
    """A chain with the user's settings. A result keeps it, to solve the other mode when that is asked for."""

    chain: Chain
    time_limit: float | None
    settings: Mapping[str, Any]
    """Further arguments of `solve_model`."""

    def solve(self, mode: str, progress: Callable[[str], None] | None = None) -> ChainResult:
        with LOCK:
            result = self._together(progress) if mode == TOGETHER else self._led(Goal(progress=progress))
        return replace(result, warnings=_warnings(result), compare=self.compare)

    def compare(self, known: ChainResult) -> Comparison:
        together, alone = (
            known if known.mode == mode else self.solve(mode) for mode in (TOGETHER, VENDOR_LEADS)
        )
        if together.objective is None or alone.objective is None:
            return Comparison(together, alone, {}, None)
        with LOCK:
            return _least_credits(together, alone)

    def _together(self, progress: Callable[[str], None] | None) -> ChainResult:
        vendor, refinements = self.chain.vendor, Counter[Any]()
        clock = request(None, None, self.time_limit).within(DEFAULT_SECONDS)
        for _ in range(MOST_REFINEMENT):
            m, seconds = build_chain(self.chain, refinements), max(clock.seconds_left(0), _LEAST_SECONDS)
            outcome = solve_model(m, time_limit=seconds, progress=progress, **self.settings)
            # The integrals of a buyer's formulas may turn out to need a finer rule at its answer.
            rough = [name for name in m.names if outcome.objective is not None and doubt_about(m.buyer[name])]
            if not rough or not clock.seconds_left(0):
                break
            refinements.update(rough)
        if outcome.objective is None:
            status, message = self._why_not(TOGETHER) or (outcome.status, self._out_of_step(outcome.message))
            return ChainResult(status, TOGETHER, vendor, message)
        terms: dict[str, Any] = {name: float(term.value) for name, term in m.term.items()}
        return ChainResult(
            outcome.status,
            TOGETHER,
            vendor,
            outcome.message,
            outcome.objective,
            outcome.bound,
            outcome.gap,
            float(pyo.value(m.vendor.profit)),
            {name: round(count.value) for name, count in m.vendor.shipments.items()},
            {name: read_result(block) for name, block in m.buyer.items()},
            **terms,
        )

    def _led(self, goal: Goal) -> ChainResult:
        vendor, ranges = self.chain.vendor, self.chain.ranges
        clock = request(None, None, self.time_limit).within(DEFAULT_SECONDS)
        buyers = BuyersAnswers(vendor, list(self.chain.buyers.values()), ranges)
        lots = VendorsAnswers(vendor, buyers.longest)

        def profits(terms: Array) -> Array:
            _, cycle, quantity, receipts = buyers(terms[:, None, :])
            fits = (quantity / cycle).sum(axis=0) <= (vendor.production_rate or math.inf) * (1 + 1e-9)
            return np.where(fits, lots(cycle, quantity, receipts)[0].sum(axis=0), np.nan)

        terms, expected = _search_terms(profits, np.array([*ranges.values()]), clock.ipopt.out_of_time, goal)
        best, reached, top = None, -math.inf, float(expected.max(initial=-math.inf))
        for step in _STEPS_BACK:
            below = np.flatnonzero(expected <= top - step * abs(top))
            if not len(below) or reached >= expected[below].max() - 1e-6 * abs(top):
                break
            found = self._answered(terms[:, below[expected[below].argmax()]], buyers, lots)
            if found and (profit := found.vendor_profit or 0.0) > reached:
                best, reached = found, profit
        if best is None:
            status, message = self._why_not(VENDOR_LEADS) or ("failed", _NO_TERMS)
            return ChainResult(status, VENDOR_LEADS, vendor, message)
        return replace(best, message="The time limit was reached.") if clock.ipopt.out_of_time() else best

    def _answered(self, terms: Array, buyers: BuyersAnswers, lots: VendorsAnswers) -> ChainResult | None:
        """The plan at these terms, with each buyer solved as `solve` does it."""
        chosen = dict(zip(self.chain.ranges, terms.tolist(), strict=True))
        results = self._alone(chosen)
        if any(one.objective is None for one in results.values()):
            return None
        _, cycle, quantity, receipts = buyers(terms[:, None, None], list(results.values()))
        exact = np.array([[one.order_quantity] for one in results.values()])
        fee = self.chain.vendor.shipment_cost
        profits, shipments = lots(cycle, exact, (receipts + fee) * exact / quantity - fee)
        if np.isnan(profit := float(profits.sum())):
            return None
        return ChainResult(
            "feasible",
            VENDOR_LEADS,
            self.chain.vendor,
            objective=sum(one.objective_term or 0.0 for one in results.values()) - profit,
            vendor_profit=profit,
            shipments=dict(zip(results, map(round, shipments.ravel().tolist()), strict=True)),
            buyers=results,
            **chosen,
        )

    def _alone(self, terms: Mapping[str, float]) -> dict[Any, Result]:
        keys = formulation_of("general").linked_keys({LINKS[name]: value for name, value in terms.items()})
        return {name: solve(one._with(keys), warm_start=True) for name, one in self.chain.buyers.items()}

    def _why_not(self, mode: str) -> tuple[str, str] | None:
        """The status and the cause, where one buyer or the vendor's production is why there is no plan."""
        vendor = self.chain.vendor
        results = self._alone({name: high for name, (_, high) in self.chain.ranges.items()})
        for name, one in results.items():
            if one.objective is None:
                return one.status, f"The buyer {shown(name)} cannot be served. {one.message}"
        for name, one in results.items():
            longest = longest_cycle(vendor, one.cycle_time or 0.0)
            if (one.cycle_time or 0.0) <= longest:
                continue
            if mode == VENDOR_LEADS or solve(one.problem.replace(max_cycle=longest)).objective is None:
                return "infeasible", (
                    f"The buyer {shown(name)} cannot be served: its order lasts longer than the vendor's "
                    f"longest cycle of {days(longest)}. Raise the vendor's max_cycle."
                )
        demand = sum((one.order_quantity or 0.0) / (one.cycle_time or 1.0) for one in results.values())
        if demand > (vendor.production_rate or math.inf):
            return "infeasible", (
                f"The vendor's production_rate of {vendor.production_rate:,.10g} is below the buyers' "
                f"demand. With what spoils, they would order {demand:,.0f} a year."
            )
        return None

    def _out_of_step(self, message: str) -> str:
        """Name the limits that leave the buyers so few cycles that none may fit together."""
        keys = ("pack_size", "horizon", "min_order", "max_order")
        buyers = self.chain.buyers.items()
        held = [f"{key} of {shown(name)}" for name, one in buyers for key in keys if one[key]]
        if not held:
            return message
        return (
            "No cycle of the vendor was found that is a whole multiple of every buyer's, given "
            f"{', '.join(held[:6])}. Loosen those limits, or use the mode '{VENDOR_LEADS}'."
        )


def _search_terms(
    profits: Callable[[Array], Array], ranges: Array, out_of_time: Callable[[], bool], goal: Goal
) -> tuple[Array, Array]:
    """Terms that serve every buyer, one a column, and the vendor's profit at each. The best is among them.

    The profit jumps where a buyer changes its regime, so a grid is followed by differential evolution.
    """
    tried, found = list[Array](), list[Array]()

    def loss(shares: Array) -> Array:
        tried.append(ranges[:, :1] + np.clip(shares, 0, 1) * np.diff(ranges) if len(ranges) else shares)
        found.append(profits(tried[-1]))
        return np.nan_to_num(-found[-1], nan=_NOT_SERVED)

    def stop(intermediate_result: Any) -> bool:
        if len(found) % 10 == 2:
            goal.tell(f"the vendor's best profit so far is {-intermediate_result.fun:,.2f}")
        return out_of_time()

    grid = np.array([*product(np.linspace(0, 1, _GRID[len(ranges) - 1]), repeat=len(ranges))])
    first = loss(grid.T)
    if len(ranges) and first.min() < _NOT_SERVED and not out_of_time():
        # Past the ends of a range the terms stay at that end, so that it is reached exactly.
        box, start = [(-0.1, 1.1)] * len(ranges), grid[np.argsort(first)[:_POPULATION]]
        settings = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-10, "maxiter": 200}
        optimize.differential_evolution(loss, box, init=start, seed=0, callback=stop, **settings)
    served = np.isfinite(np.concatenate(found))
    return np.hstack(tried)[:, served], np.concatenate(found)[served]


def _least_credits(together: ChainResult, alone: ChainResult) -> Comparison:
    """Hold each buyer to its joint policy, and narrow down the credit that makes up for it."""
    vendor, held = together.vendor, list(together.buyers.values())
    problems = [one.problem for one in held]
    buyers = BuyersAnswers(vendor, problems, {"credit": (0.0, LONGEST_CREDIT)})
    on_their_own = np.array([[one.objective_term] for one in alone.buyers.values()], dtype=float)
    low, high, each = np.zeros(len(held)), np.full(len(held), LONGEST_CREDIT), np.arange(len(held))
    for _ in range(_CREDIT_ROUNDS):
        credits = np.linspace(low, high, _CREDITS_A_ROUND, axis=1)
        answers = buyers(credits[None], held)
        enough = answers.objective <= on_their_own + 1e-9 * np.abs(on_their_own)
        first = np.where(enough.any(axis=1), enough.argmax(axis=1), -1)
        low, high = credits[each, np.where(first > 0, first - 1, first)], credits[each, first]
    least = {name: float(high[at]) if first[at] >= 0 else None for at, name in enumerate(together.buyers)}
    if (first < 0).any():
        return Comparison(together, alone, least, None)
    before = BuyersAnswers(vendor, problems, {})(np.zeros((0, 1, 1)), held)
    discount = -Rate(vendor.cost_of_capital, pace(vendor.cost_of_capital, LONGEST_CREDIT))
    spans = [discount.span(cycle) for cycle in before.cycle[:, 0].tolist()]
    change = sum((answers.receipts[each, first] - before.receipts[:, 0]) / spans)
    return Comparison(together, alone, least, (together.vendor_profit or 0.0) + float(change))


def _warnings(result: ChainResult) -> list[str]:
    """The buyers' warnings, each said once, and the vendor's own."""
    names: dict[str, list[str]] = {}
    for name, one in result.buyers.items():
        for warning in one.warnings:
            names.setdefault(str(warning), []).append(str(name))
    said = [
        f"{', '.join(who[:3])}{f' and {len(who) - 3} more' if who[3:] else ''}: {text}"
        for text, who in names.items()
    ]
    longest = longest_cycle(result.vendor, 0.0)
    if any(math.isclose(cycle, longest, rel_tol=1e-6) for cycle in result.vendor_cycles.values()):
        said.append(f"The vendor's cycle is at its limit of {days(longest)}, which its max_cycle sets.")
    return said
