"""How much to order and when to pay, when suppliers and customers trade on credit.

`__init__.pyi` lists the public names. They load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import Any

import lazy_loader

__version__ = "0.1.0"

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    found = _load(name)
    if name.startswith(("attach", "build")):
        # Whoever builds a model may hand it to GDPopt next, with our Ipopt as its subsolver.
        import_module("pyomo.environ")
        import_module(f"{__name__}.solvers.plugin")
    return found
