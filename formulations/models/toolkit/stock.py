"""Stock over one smooth stretch of time: drawn down by demand, built up by production, or lying idle."""

from dataclasses import dataclass
from typing import NamedTuple

from formulations.models.toolkit.calculus import NO_RATE, ZERO, Curve, Expr, Quadrature, Rate, is_zero


@dataclass(frozen=True)
class Flow:
    """Units a year at time t: level(t) e^(-decline (t - since)). The level is a quadratic at most."""

    level: Curve
    decline: Rate = NO_RATE
    since: Expr = 0

    def __call__(self, time: Expr) -> Expr:
        return self.level(time) * (-self.decline).growth(time - self.since)

    def times(self, factor: Expr) -> "Flow":
        """This flow, multiplied by a factor."""
        return Flow(lambda time: factor * self.level(time), self.decline, self.since)

    def grown(self, start: Expr, age: Expr, rate: Rate) -> Expr:
        """The flow at start + age, times e^(rate age), in one exponent so that neither part overflows."""
        if self.decline.pace == ZERO:
            return self.level(start + age) * rate.growth(age)
        net = Rate(rate.value - self.decline.value, self.decline.pace)
        return self.level(start + age) * (-self.decline).growth(start - self.since) * net.growth(age)


class Wear(NamedTuple):
    """What shrinks the present value of stock: decay, discounting, and their sum."""

    decay: Rate = NO_RATE
    discount: Rate = NO_RATE
    both: Rate = NO_RATE


def needed(quad: Quadrature, demand: Flow, start: Expr, end: Expr, decay: Rate, left_over: Expr = 0) -> Expr:
    """The stock at `start` that serves demand until `end` and leaves `left_over`."""
    length = end - start
    served = quad.integral(lambda age: demand.grown(start, age, decay), 0, length, decay, demand.decline)
    return served if is_zero(left_over) else served + left_over * decay.growth(length)


def held_until_sold(
    quad: Quadrature, demand: Flow, start: Expr, end: Expr, wear: Wear, left_over: Expr = 0
) -> Expr:
    """The discounted unit-years in store, from `start` to `end`, of the stock that `needed` gives."""
    length, shrink = end - start, -wear.both
    held = quad.integral(
        lambda age: demand.grown(start, age, wear.decay) * shrink.span(age), 0, length, shrink, demand.decline
    )
    if not is_zero(left_over):
        held = held + left_over * wear.decay.growth(length) * shrink.span(length)
    return (-wear.discount).growth(start) * held


def built_up(
    quad: Quadrature, surplus: Curve, start: Expr, end: Expr, decay: Rate, opening: Expr = 0, *rates: Rate
) -> Expr:
    """The stock at `end`, when production exceeds demand by `surplus`. `rates` are those in the surplus."""
    length = end - start
    made = quad.integral(lambda age: surplus(end - age) * (-decay).growth(age), 0, length, decay, *rates)
    return made + opening * (-decay).growth(length)


def held_while_making(
    quad: Quadrature, surplus: Curve, start: Expr, end: Expr, wear: Wear, opening: Expr = 0, *rates: Rate
) -> Expr:
    """The discounted unit-years in store, from `start` to `end`, of the stock that `built_up` gives."""

    def held(age: Expr) -> Expr:
        return surplus(end - age) * (-wear.discount).growth(end - age) * (-wear.both).span(age)

    return quad.integral(held, 0, end - start, wear.both, *rates) + held_idle(start, end, wear, opening)


def held_idle(start: Expr, end: Expr, wear: Wear, opening: Expr) -> Expr:
    """The discounted unit-years in store of stock that nothing draws on."""
    return opening * (-wear.discount).growth(start) * (-wear.both).span(end - start)
