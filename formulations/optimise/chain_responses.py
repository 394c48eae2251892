"""How each side of a chain answers to given terms, for many terms at once.

Both are the blocks that a user gets, compiled with the terms or the orders among their data.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.models.blocks import attach
from formulations.models.vendor import Orders, add_vendor, longest_cycle, orders_of
from formulations.optimise.item.compiled import Compiled
from formulations.problems.problem import Problem
from formulations.problems.vendor import LINKS, Range, Vendor
from formulations.results.result import Result
from formulations.solvers.backends.selection import request
from formulations.solvers.compile.gdp import parts_of
from formulations.solvers.compile.program import Data, Program, program_of
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.compile.tape import Recording, record
from formulations.solvers.search.regimes import Search

# A policy is held within this share, since another quadrature may have been used to find it.
_HELD = {"cycle_time": 1e-9, "order_quantity": 1e-6}
_SEARCHES_AT_ONCE = 4000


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
