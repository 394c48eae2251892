"""The keys of the five paper models, under the papers' own symbols."""

from collections.abc import Iterator
from functools import partial

from formulations.problems.keys import (
    DECAY,
    FLAG,
    FLOW,
    INTEREST,
    MAX_CYCLE,
    MONEY,
    NUMBER,
    QUANTITY,
    SHARE,
    YEARLY_MONEY,
    YEARS,
    Caution,
    Key,
    Schema,
    Values,
    caution,
)

# e to this power is near the largest number that the costs and their derivatives can hold.
LARGEST_GROWTH = 500.0
# A bare number is years here, and a credit period beyond this was probably meant in days.
_LONGEST_LIKELY = 5.0

Faults = Iterator[tuple[tuple[str, ...], str]]

_key = partial(Key, required=True)


def _overflow(values: Values, *rates: str) -> Faults:
    for rate in rates:
        if values[rate] * values["max_cycle"] > LARGEST_GROWTH:
            yield (
                (rate, "max_cycle"),
                f"{rate} times max_cycle is past the limit of {LARGEST_GROWTH:g}; "
                f"set max_cycle to {0.99 * LARGEST_GROWTH / values[rate]:.2g} or less",
            )


def _days_meant(values: Values, *durations: str) -> Iterator[Caution]:
    for key in durations:
        if values[key] > _LONGEST_LIKELY:
            yield caution(
                "duration of many years",
                f"{key} is {values[key]:g} years. If days were meant, write '{values[key]:g} days'.",
            )


def _downstream_faults(values: Values) -> Faults:
    if values["B"] < values["N"]:
        yield ("B", "N"), "the customer cannot pay before the credit period ends; make B at least N"
    yield from _overflow(values, "theta")


def _trapezoidal_faults(values: Values) -> Faults:
    if values["lambda1"] > values["lambda2"]:
        yield ("lambda1", "lambda2"), "demand must stop rising before it falls; make lambda1 at most lambda2"
    yield from _overflow(values, "theta", "b2")


def _trapezoidal_cautions(values: Values) -> Iterator[Caution]:
    yield from _days_meant(values, "lambda1", "lambda2", "M", "N")
    if values["b2"] > values["theta"]:
        yield caution(
            "cost falls without end",
            "b2 is above theta, so the cost falls towards 0 as the cycle grows and less is sold: "
            "the answer depends on max_cycle.",
        )


def _two_warehouse_faults(values: Values) -> Faults:
    if values["M"] <= values["N"]:
        yield ("M", "N"), "the supplier's credit must outlast the customers'; make M greater than N"
    yield from _overflow(values, "alpha", "beta")


def _two_warehouse_cautions(v: Values) -> Iterator[Caution]:
    yield from _days_meant(v, "M", "N")
    assumptions = {
        "alpha > beta": v["alpha"] > v["beta"],
        "hr - ho > c (alpha - beta)": v["hr"] - v["ho"] > v["c"] * (v["alpha"] - v["beta"]),
        "D > alpha W": v["D"] > v["alpha"] * v["W"],
        "delta <= 0.5": v["delta"] <= 0.5,
        "Ip > Ie": v["Ip"] > v["Ie"],
    }
    for assumption, holds in assumptions.items():
        if not holds:
            yield caution(
                "paper's assumption broken", f"The paper assumes {assumption}; these data break it."
            )


DOWNSTREAM_EPQ = Schema(
    "downstream-epq",
    "Production of a decaying item with linear demand; customers get credit",
    (
        _key("a", FLOW, "demand at the start of the cycle", above=0),
        _key("b", NUMBER, "yearly growth of demand: R(t) = a + b t"),
        _key("k", NUMBER, "production as a multiple of demand", above=1),
        _key("theta", DECAY, "decay rate"),
        _key("c1", MONEY, "set-up cost"),
        _key("c2", MONEY, "unit cost"),
        _key("c3", MONEY, "selling price"),
        _key("h", YEARLY_MONEY, "holding cost"),
        _key("N", YEARS, "customers' credit period"),
        _key("B", YEARS, "date on which the customer pays; N or later"),
        _key("Ie", INTEREST, "interest earned"),
        Key("t1", YEARS, "end of production", absent="optimised", above=0),
        Key("partial_payment", FLAG, "true leaves out case 1.2, false case 1.1", absent="both cases"),
        MAX_CYCLE,
    ),
    _downstream_faults,
    lambda values: _days_meant(values, "N", "B"),
)

TRAPEZOIDAL = Schema(
    "trapezoidal",
    "A decaying item whose demand rises, holds and falls; credit on both sides",
    (
        _key("a", FLOW, "demand at the start of the cycle", above=0),
        _key("b1", DECAY, "relative growth of demand until lambda1"),
        _key("b2", DECAY, "rate at which demand falls after lambda2"),
        _key("lambda1", YEARS, "end of the rise"),
        _key("lambda2", YEARS, "start of the fall; lambda1 or later"),
        _key("theta", DECAY, "decay rate"),
        _key("A", MONEY, "order cost"),
        _key("C", MONEY, "unit cost"),
        _key("P", MONEY, "selling price"),
        _key("h", YEARLY_MONEY, "holding cost"),
        _key("Ic", INTEREST, "interest charged"),
        _key("Ie", INTEREST, "interest earned"),
        _key("M", YEARS, "supplier's credit period"),
        _key("N", YEARS, "date on which customers pay the rest"),
        _key("alpha", SHARE, "share that customers pay at once"),
        MAX_CYCLE,
    ),
    _trapezoidal_faults,
    _trapezoidal_cautions,
)

TWO_WAREHOUSE = Schema(
    "two-warehouse",
    "A decaying item in an own and a rented store; part of the invoice is paid on delivery",
    (
        _key("D", FLOW, "demand", above=0),
        _key("W", QUANTITY, "capacity of the own store"),
        _key("alpha", DECAY, "decay rate in the own store"),
        _key("beta", DECAY, "decay rate in the rented store"),
        _key("A", MONEY, "order cost"),
        _key("c", MONEY, "unit cost"),
        _key("p", MONEY, "selling price"),
        _key("ho", YEARLY_MONEY, "holding cost in the own store"),
        _key("hr", YEARLY_MONEY, "holding cost in the rented store"),
        _key("M", YEARS, "supplier's credit period; above N"),
        _key("N", YEARS, "customers' credit period"),
        _key("delta", SHARE, "share of the invoice paid on delivery"),
        _key("Ip", INTEREST, "interest charged"),
        _key("Ie", INTEREST, "interest earned"),
        MAX_CYCLE,
    ),
    _two_warehouse_faults,
    _two_warehouse_cautions,
)

BACKLOGGING = Schema(
    "backlogging",
    "An item that stays fresh for a while, with backorders and supplier credit",
    (
        _key("alpha", FLOW, "demand at the start of the cycle", above=0),
        _key("beta", NUMBER, "linear growth of demand before td"),
        _key("gamma", NUMBER, "quadratic growth of demand before td"),
        _key("lam", FLOW, "demand after td", above=0),
        _key("td", YEARS, "fresh period"),
        _key("theta", DECAY, "decay rate after td"),
        _key("A", MONEY, "order cost"),
        _key("C", MONEY, "unit cost"),
        _key("S", MONEY, "selling price"),
        _key("h", YEARLY_MONEY, "holding cost"),
        _key("Cb", YEARLY_MONEY, "backlog cost"),
        _key("M", YEARS, "supplier's credit period"),
        _key("Ic", INTEREST, "interest charged"),
        _key("Ie", INTEREST, "interest earned"),
        MAX_CYCLE,
    ),
    lambda values: _overflow(values, "theta"),
    lambda values: _days_meant(values, "td", "M"),
)

CASH_FLOW = Schema(
    "cash-flow",
    "Constant demand over a horizon of whole cycles, with discounting and supplier credit",
    (
        _key("D", FLOW, "demand", above=0),
        _key("A0", MONEY, "order cost"),
        _key("c", MONEY, "unit cost"),
        _key("h", YEARLY_MONEY, "holding cost"),
        _key("k", INTEREST, "discount rate, net of inflation"),
        _key("H", YEARS, "horizon", above=0),
        _key("m", YEARS, "supplier's credit period"),
        _key("Ic", INTEREST, "interest charged"),
        _key("Ie", INTEREST, "interest earned"),
        MAX_CYCLE,
    ),
    lambda values: _overflow(values, "k"),
    lambda values: _days_meant(values, "m"),
)
