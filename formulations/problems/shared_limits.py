"""The limits that all items share, as a user gives them."""

import math
from collections.abc import Mapping
from typing import Any

from formulations.errors import InputError
from formulations.problems.keys import FLOW, NUMBER, Key
from formulations.problems.spelling import shown, suggestion

LIMITS = {
    key.name: key
    for key in (
        Key("space", NUMBER, "unit_space times average_stock"),
        Key("peak_space", NUMBER, "unit_space times peak_stock, as if every item peaked at once"),
        Key("stock_value", NUMBER, "the price paid times average_stock"),
        Key("working_capital", NUMBER, "stock_value, less what is owed to suppliers", least=-math.inf),
        Key("orders", FLOW, "purchase orders a year"),
    )
}


def read_limits(given: Mapping[str, Any] | None) -> dict[str, float]:
    """Validate the limits by name. One of None, or of infinity, is no limit."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"limits = {shown(given)}: expected a dict, such as {{'space': 900}}")
    limits: dict[str, float] = {}
    for written, value in (given or {}).items():
        name = "_".join(str(written).lower().replace("-", " ").split())
        if name not in LIMITS:
            raise InputError(
                f"{shown(written)} is no limit{suggestion(name, LIMITS)}; use one of {', '.join(LIMITS)}"
            )
        if name in limits:
            raise InputError(f"the limit {name} is given twice; keep one")
        try:
            if value is not None and value != math.inf:
                limits[name] = float(LIMITS[name].read(value))
        except ValueError as fault:
            raise InputError(f"the limit {name} = {shown(value)}: {fault}") from None
    return limits
