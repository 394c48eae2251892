"""Whether a model's equations are the same for all values of its keys, and for all starting values.

If so, one compiled model serves every problem. If the function looks at a number, as `if`, `math.exp` and
`pyo.value` do, what it writes for one problem would be wrong for the next.
"""

import sys
from collections.abc import Callable, Mapping
from types import FrameType, SimpleNamespace
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import ScalarBlock
from pyomo.core.base.param import ScalarParam
from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunct

from formulations.models.toolkit import variables
from formulations.models.toolkit.variables import Block


class _Watched(ScalarParam):  # type: ignore[misc]
    watched = looked_at = False

    def __call__(self, exception: bool = True) -> Any:
        if self.watched and not _only_for_a_start(sys._getframe(1)):
            self.looked_at = True
        return super().__call__(exception)


def _only_for_a_start(frame: FrameType | None) -> bool:
    """Starting values and the bounds for big-M are no part of the equations."""
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pyomo."):
        if frame.f_code.co_name == "set_value" and isinstance(frame.f_locals.get("self"), VarData):
            return True
        frame = frame.f_back
    return frame is not None and frame.f_globals is vars(variables)


def probe(
    function: Callable[[Block, Any], Any], numbers: Mapping[str, float], others: Mapping[str, Any]
) -> tuple[Block, Any] | None:
    """The block that the function writes without looking at a number, and what it returns; or None."""
    block = pyo.Block(concrete=True)
    block.data = pyo.Block()
    params = {name: _Watched(initialize=value, mutable=True) for name, value in numbers.items()}
    for name, param in params.items():
        block.data.add_component(name, param)
        param.watched = True
    try:
        returned = function(block, SimpleNamespace(**params, **others))
    except Exception:
        # If the function itself is at fault, that shows when it is called with numbers.
        return None
    if any(param.looked_at for param in params.values()):
        return None
    for param in params.values():
        param.watched = False
    every = block.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct))
    # Either would keep this problem's numbers: a fixed value, or the bounds that `define` derives.
    if any(variable.fixed for variable in every) or "cycle_time" in getattr(block, "implied_bounds", ()):
        return None
    return block, returned


class _StartsElsewhere(ScalarBlock):  # type: ignore[misc]
    def add_component(self, name: str, component: Any) -> None:
        super().add_component(name, component)
        if isinstance(component, pyo.Var):
            for variable in component.values():
                if variable.value is not None:
                    variable.set_value(0.9 * variable.value + 0.0123, skip_validation=True)


def frozen_at_the_start(function: Callable[[Block, Any], Any], values: Mapping[str, Any]) -> str | None:
    """A cost or constraint that holds a variable's starting value, as `pyo.value(T)` leaves one."""

    def written(block: Block) -> dict[str, str]:
        costs = function(block, SimpleNamespace(**values))
        rules = block.component_data_objects(
            (pyo.Constraint, pyo.Expression), descend_into=(pyo.Block, Disjunct)
        )
        return {f"b.{rule.name}": str(rule.expr) for rule in rules} | {
            f"the cost {name!r}": str(cost) for name, cost in costs.items()
        }

    try:
        here, elsewhere = written(pyo.Block(concrete=True)), written(_StartsElsewhere(concrete=True))
    except Exception:
        return None
    return next((name for name, text in here.items() if elsewhere.get(name) != text), None)
