"""What the five papers' models have in common: checks of their keys, and regimes that are numbered cases."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from formulations.models.formulation import Accounts, Formulation, Layout, cycles_in_words, longest_credit
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import Block
from formulations.problems.keys import Key, Schema, Values

# e to this power is near the largest number that the costs and their derivatives can hold.
LARGEST_GROWTH = 500.0

Faults = Iterator[tuple[tuple[str, ...], str]]

required = partial(Key, required=True)


class Shape(NamedTuple):
    """What decides the form of a paper's equations."""

    cases: tuple[str, ...]
    """Those that the data allow."""
    paces: tuple[str, ...]
    """Of each of its rates."""
    nodes: int
    moving: tuple[str, ...]
    """The credit periods that an outer model decides."""
    fixed: bool = False
    """A key gives one of its decisions."""


def overflow(values: Values, *rates: str) -> Faults:
    """The rates whose exponentials would overflow within max_cycle, each with the fix."""
    for rate in rates:
        if values[rate] * values["max_cycle"] > LARGEST_GROWTH:
            yield (
                (rate, "max_cycle"),
                f"{rate} times max_cycle is past the limit of {LARGEST_GROWTH:g}; "
                f"set max_cycle to {0.99 * LARGEST_GROWTH / values[rate]:.2g} or less",
            )


def paper_formulation(
    schema: Schema,
    layout: Callable[..., Layout],
    build: Callable[[Block, Any, Any], Accounts],
    cases: Mapping[str, str],
    *,
    left_out: Callable[[Any], str] = lambda shape: "",
    limits: Mapping[str, str] | None = None,
    glossary: Mapping[str, str] | None = None,
    credit_periods: tuple[str, ...] = (),
    **fields: Any,
) -> Formulation:
    """A model whose regimes are the disjuncts `case`.

    `left_out` says why a shape lacks some of the `cases`, and `limits` how each of some keys confines the
    cycle. An outer model may decide the `credit_periods`; `layout` then also gets those that it does.
    """

    def linked_layout(values: Values, links: Mapping[str, Expr]) -> tuple[Layout, dict[str, Expr]]:
        longest = {key: longest_credit(key, period) for key, period in links.items()}
        return layout({**values, **longest}, tuple(links)), dict(links)

    return Formulation(
        schema,
        layout,
        build,
        regime=lambda shape, choices: choices["case"],
        explain=lambda values, shape, choices: cases[choices["case"]],
        ruled_out=lambda shape: {case: left_out(shape) for case in cases if case not in shape.cases},
        numbered_cases=True,
        glossary=glossary or {},
        cap=lambda values: (values["max_cycle"], "max_cycle"),
        conflicting=lambda values, policy: [
            *(f"{key} = {values[key]:.10g} ({need})" for key, need in (limits or {}).items() if values[key]),
            cycles_in_words(values["max_cycle"], "max_cycle"),
        ],
        linkable=lambda values: credit_periods,
        linked_layout=linked_layout,
        **fields,
    )
