"""Formulas in time, evaluated at the nodes of a stretch of the cycle."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.models.general.formulas import Expressions
from formulations.models.general.shape import Formulas
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.graded import nodes_of, place_at
from formulations.models.toolkit.variables import Block, CutTime, keeper
from formulations.problems.formulas.arithmetic import Offset, plain
from formulations.problems.formulas.syntax import Node, branch_of
from formulations.problems.formulas.values import IN_CYCLE

# An empty stretch is sampled as if it were this many years long, where a rate at its start is infinite.
_LEAST_LENGTH = 1e-13
# Closer to an end than this share of the length, a power's second derivative would overflow.
_NEAREST = 1e-60


class SampledFlow(NamedTuple):
    """Units a year that are known at nodes only."""

    between: Callable[[Expr, Expr], Sequence[tuple[Expr, Expr]]]
    """For two times, each node's time and the units that it stands for."""

    def times(self, factor: Expr) -> "SampledFlow":
        """This flow, multiplied by a factor."""
        return SampledFlow(lambda *span: [(time, factor * units) for time, units in self.between(*span)])


class Span:
    """A stretch of time within one piece of the axis. `rest` is the time from its end to the cycle's."""

    def __init__(self, sampler: "Sampler", piece: int, start: Expr, end: Expr, rest: Expr) -> None:
        self.sampler, self.piece = sampler, piece
        self.start, self.end, self.rest = map(sampler.keep, (start, end, rest))
        self.length = sampler.keep(self.end - self.start)
        self._names: dict[float, dict[str, Any]] = {}

    def names_at(self, s: float) -> dict[str, Any]:
        """What each name in a formula stands for at a node. Times are offsets from the nearer end."""
        if s not in self._names:
            rule, keep = self.sampler.rule, self.sampler.keep
            before, after, _ = place_at(rule, s)
            time: Any
            if rule.is_graded:
                length = self.length + _LEAST_LENGTH
                before, after = max(before, _NEAREST), max(after, _NEAREST)
                is_early = before < after
                time = Offset(self.start, before * length) if is_early else Offset(self.end, -after * length)
                cycle_time: Any = Offset(self.end, self.rest)
            else:
                length, cycle_time = self.length, self.end + self.rest
                time = keep(self.start + before * length)
            state = {"t": time, "cycle_time": cycle_time, "wait": self.rest + after * length}
            self._names[s] = self.sampler.names | state
        return self._names[s]

    def time_at(self, s: float) -> Expr:
        """The time of a node."""
        return plain(self.names_at(s)["t"])

    def value(self, node: Node, s: float, stock: Expr = 0) -> Expr:
        """An expression's value at a node, with this much stock on hand."""
        return self.sampler.arithmetic.value(node, self.names_at(s) | {"stock": stock})


class Sampler:
    """Evaluates the formulas that change during the cycle. Its terms are named in `block.node_terms`."""

    def __init__(self, block: Block, formulas: Formulas, names: dict[str, Expr]) -> None:
        self.block, self.formulas, self.names, self.rule = block, formulas, names, formulas.rule
        self.arithmetic = Expressions(formulas, IN_CYCLE)
        block.node_terms = pyo.Expression(pyo.Any)
        self.keep = keeper(block.node_terms)
        # Each entry holds on to its times, so that their ids stay their own.
        self._spans: dict[tuple[int, ...], tuple[Span, Expr, Expr]] = {}

    def formula(self, key: str, piece: int) -> Node | None:
        """The expression that gives a key in one piece of the axis, or None if its data give it."""
        if key not in self.formulas.timed:
            return None
        formula, cuts = self.formulas.timed[key]
        return branch_of(formula, tuple(piece >= cut for cut in cuts))

    def span(self, piece: int, start: Expr, end: Expr, last: CutTime) -> Span:
        """The span between two times. `last` is a decision time that is no earlier than its end.

        In a piece that the cycle does not reach, the cycle counts as ending with the empty span. So a
        formula never sees a time after cycle_time.
        """
        key = (piece, id(start), id(end), id(last))
        if key not in self._spans:
            own = max(stop for stop in last.reached if stop <= piece)
            gaps = [(last.reached[stop], last.edges[stop]) for stop in last.reached if stop > own]
            gaps += [(last.reached[own], end), (self.block.cycle_time, last.time)]
            # Named one by one, the gaps that are empty add exactly 0.
            rest = sum(self.keep(later - earlier) for later, earlier in gaps if later is not earlier)
            self._spans[key] = Span(self, piece, start, end, rest), start, end
        return self._spans[key][0]

    def flow(self, piece: int, last: CutTime, rate: Callable[[Span, float], Expr]) -> SampledFlow:
        """The flow whose rate at each node of a span is `rate(span, s)`."""

        @cache
        def sampled(span: Span) -> list[tuple[Expr, Expr]]:
            nodes = nodes_of(self.rule)
            return [(span.time_at(s), self.keep(weight * span.length * rate(span, s))) for s, weight in nodes]

        return SampledFlow(lambda start, end: sampled(self.span(piece, start, end, last)))
