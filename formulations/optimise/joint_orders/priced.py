"""Blocks compiled with a price on each figure that they share with others, and searched many at a time.

An *entry* is one block: an item, or a supplier's purchase orders. A vector of *prices* has one for each of
FIGURES, and a block then minimises the priced sum of its figures.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.models.blocks import build
from formulations.models.formulation import Layout, formulation_of
from formulations.models.supplier import add_purchase_orders
from formulations.models.toolkit.variables import Block
from formulations.optimise.item.compiled import Compiled
from formulations.problems.problem import Problem
from formulations.solvers.backends.ipopt import Ipopt
from formulations.solvers.compile.gdp import parts_of
from formulations.solvers.compile.program import Data, program_of
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.compile.tape import record
from formulations.solvers.search.lanes import lanes_of
from formulations.solvers.search.regimes import Search
from formulations.solvers.search.regions import Regions, tightened

FIGURES = (
    *("objective_term", "variable_cost", "cycle_time", "order_value", "average_payables"),
    *("space", "peak_space", "stock_value", "working_capital", "orders"),
)
OBJECTIVE, VARIABLE_COST, CYCLE, VALUE, PAYABLES, SPACE = range(6)
WATCHED = len(FIGURES) - CYCLE
"""The figures from the cycle on are also the program's last rows, so that Ipopt can tie them together."""

# Bounds the memory of one search.
_REGIMES_AT_ONCE = 20_000


def price_on(figure: int, price: float = 1.0) -> Array:
    """A vector of prices in which only this figure has one."""
    return price * np.eye(len(FIGURES))[figure]


COST = price_on(OBJECTIVE)


def size_of(figures: Array, prices: Array) -> float:
    """What a difference in the priced sum of these rows is measured against. It leaves the goods out."""
    sizes = np.abs(figures).reshape(-1, len(FIGURES)).sum(axis=0)
    return float(sizes[VARIABLE_COST] * prices[OBJECTIVE] + sizes[CYCLE:] @ np.abs(prices[CYCLE:]))


class Entry(NamedTuple):
    """An item, or without a problem a supplier's purchase orders."""

    problem: Problem | None
    layout: Layout
    own_orders: bool = True


class PricedBlock:
    """The compiled block of one shape, whose objective is a priced sum of its figures.

    Its parameters start with the prices, the space of a unit, and whether its orders count.
    """

    def __init__(self, entry: Entry) -> None:
        model = pyo.ConcreteModel() if entry.problem is None else build(entry.problem)
        start = dict(enumerate([*COST.tolist(), 1.0, 1.0]))
        model.weight = pyo.Param(list(start), initialize=start, mutable=True, within=pyo.Reals)
        weights = list(model.weight.values())
        if entry.problem is None:
            block = model.supplier = pyo.Block()
            add_purchase_orders(block, entry.layout)
            figures = dict.fromkeys(FIGURES[:CYCLE], block.shared_cost)
            figures |= {"cycle_time": block.base_cycle, "orders": block.orders}
        else:
            block = model.item
            figures = _figures_of(block, *weights[len(FIGURES) :])
        self.lacks = set(FIGURES) - set(figures)
        terms = {f"priced:{name}": figures.get(name, 0) for name in FIGURES}
        objective = sum(price * term for price, term in zip(weights, terms.values(), strict=False))
        watched = list(terms.values())[CYCLE:]

        self.item: Compiled | None = None
        if entry.problem is None:
            weights += [block.data.component(name) for name in entry.layout.data]
            recording = record(parts_of(block), objective, [*terms.values()], watched=watched, first=weights)
            self.program, self._choice = program_of(recording.tape), [0] * len(recording.disjunctions)
        else:
            item = self.item = Compiled(block, objective, terms, watched=watched, first=weights)
            recording, self.program = item.recording, item.program
            offers = [at for at, options in enumerate(item.options) if options[0][0] == "offer"]
            self._choice = offers if item.formulation.offers else []
        self._parameters, self.options = recording.parameters, recording.tape.disjunctions
        self.cycle = next(at for at, one in enumerate(recording.variables) if one is figures["cycle_time"])

    def data(self, entries: Sequence[Entry]) -> Data:
        """The program's data for these entries, with a price on nothing but the objective."""
        if self.item is None:
            parameters, first = np.tile(self._parameters, (len(entries), 1)), len(FIGURES) + 2
            own = np.array([list(entry.layout.data.values()) for entry in entries])
            parameters[:, first : first + own.shape[1]] = own
            return self.program.data(parameters)
        data = self.item.data([entry.layout for entry in entries])
        weights = [(getattr(entry.problem, "unit_space", 1.0), entry.own_orders) for entry in entries]
        data.parameters[:, len(FIGURES) : len(FIGURES) + 2] = weights
        return data

    def offers(self, choices: Array) -> Array:
        """Each regime's offer, or for purchase orders its way of settling the freight."""
        return choices[:, self._choice[0]] if self._choice else np.zeros(len(choices), dtype=int)

    def in_regimes(self, data: Data, regimes: Array) -> Data:
        """The data, with each row held to the regime of that number."""
        for options in self.options:
            regimes, chosen = np.divmod(regimes, len(options))
            switches = np.eye(len(options))[chosen]
            data = data.within(list(options), switches, switches)
        return data

    def figures(self, x: Array, data: Data) -> Array:
        """FIGURES at these points."""
        return self.program.outputs(x, data.parameters)[1][:, : len(FIGURES)].copy()

    def best_at(self, data: Data, cycles: Array, ipopt: Ipopt) -> Array:
        """The variables at the best point with these cycles, for data that hold one regime each, or NaN."""
        data = data.within(self.cycle, cycles, cycles)
        x = np.full(data.low.shape, np.nan)
        with np.errstate(all="ignore"):
            boxes, kept = tightened(self.program, data, Regions(np.arange(len(x)), data.low, data.high))
            # Mostly the cycle settles everything, and there is nothing to search.
            free = (boxes.low < boxes.high)[:, self.program.kept].any(axis=1)
            if not free.all():
                lanes = lanes_of(self.program, data, boxes.take(~free))
                x[kept[~free]] = lanes.functions.variables(lanes.low, lanes.constants)[1]
        if free.any():
            search = Search(self.program, data.take(kept[free]), ipopt)
            best = search.best()
            x[kept[free][best >= 0]] = search.x[best[best >= 0]]
        return x


def _figures_of(item: Block, unit_space: Any, own_orders: Any) -> dict[str, Any]:
    figures = {name: item.component(name) for name in FIGURES if item.component(name) is not None}
    for name, stock in (("space", "average_stock"), ("peak_space", "peak_stock")):
        if item.component(stock) is not None:
            figures[name] = unit_space * item.component(stock)
    return {"variable_cost": item.objective_term} | figures | {"orders": own_orders / item.cycle_time}


def with_prices(data: Data, prices: Array) -> Data:
    """The data with other prices on the figures."""
    parameters = data.parameters.copy()
    parameters[:, : len(FIGURES)] = prices
    return data._replace(parameters=parameters)


@dataclass(frozen=True)
class _Shape:
    """Entries of equal shapes share a compiled block, which is built from any one of them."""

    key: Hashable
    example: Entry = field(compare=False)


@lru_cache(maxsize=512)
def _compiled(shape: _Shape) -> PricedBlock:
    return PricedBlock(shape.example)


class BlockPool:
    """All the entries of a table, numbered, and grouped by shape. Use it with LOCK held."""

    def __init__(self, entries: Sequence[Entry], ipopt: Ipopt) -> None:
        self.entries, self.ipopt = entries, ipopt
        members: dict[Hashable, list[int]] = {}
        for number, (problem, layout, _) in enumerate(entries):
            members.setdefault((problem and formulation_of(problem.model), layout.shape), []).append(number)
        self._shapes, self._blocks = list(members.items()), dict[int, tuple[PricedBlock, Data]]()
        self._group, self._place = np.zeros((2, len(entries)), dtype=int)
        for group, numbers in enumerate(members.values()):
            self._group[numbers], self._place[numbers] = group, range(len(numbers))

    def groups(self, numbers: Array) -> Iterator[tuple[Array, PricedBlock, Data]]:
        """Positions in `numbers` that have one shape and are few enough for one search, with their data."""
        groups = self._group[numbers]
        for group in np.unique(groups).tolist():
            if group not in self._blocks:
                key, members = self._shapes[group]
                priced = _compiled(_Shape(key, self.entries[members[0]]))
                self._blocks[group] = priced, priced.data([self.entries[number] for number in members])
            (priced, data), positions = self._blocks[group], np.flatnonzero(groups == group)
            size = max(_REGIMES_AT_ONCE // math.prod(map(len, priced.options)), 1)
            for part in np.split(positions, range(size, len(positions), size)):
                yield part, priced, data.take(self._place[numbers[part]])
