"""A root of a function of one float. SciPy's would cost a small table most of its time, in imports."""

import math
from collections.abc import Callable

_MOST_STEPS = 200


def root_between(curve: Callable[[float], float], first: float, last: float, level: float = 0.0) -> float:
    """Where a curve that passes the level between two points meets it. It is exact to rounding.

    Ridders' method: each step at least halves the bracket, and converges quadratically.
    """

    def function(point: float) -> float:
        return curve(point) - level

    at_first, at_last = function(first), function(last)
    for _ in range(_MOST_STEPS):
        if not at_first or not at_last or abs(last - first) <= 4 * math.ulp(last):
            break
        at_middle = function(middle := (first + last) / 2)
        spread = math.hypot(at_middle, math.sqrt(abs(at_first)) * math.sqrt(abs(at_last)))
        share = math.copysign(1, at_first) * at_middle / spread if spread < math.inf else 0.0
        at_guess = function(guess := middle + (middle - first) * share)
        if (at_guess < 0) != (at_middle < 0):
            first, at_first = middle, at_middle
        elif (at_guess < 0) == (at_first < 0):
            first, at_first = last, at_last
        moved, last, at_last = guess - last, guess, at_guess
        # The guesses may all lie on one side, so once they stand still, the other side is tried.
        step = math.copysign(4 * math.ulp(guess), first - guess)
        if abs(moved) <= abs(step) and function(guess + step) * at_guess <= 0:
            break
    return first if abs(at_first) < abs(at_last) else last
