"""cyipopt's solver without its SciPy interface.

Importing SciPy beside Pyomo loads most of SciPy, and takes longer than all the rest of a small run.
"""

import sys
import threading
from functools import cache
from importlib import import_module, util
from typing import Any

_IMPORTING = threading.RLock()


@cache
def problem_class() -> Any:
    """cyipopt.Problem, or None where cyipopt is missing or broken."""
    with _IMPORTING:
        try:
            if "cyipopt" not in sys.modules:
                _defer_package()
            try:
                return import_module("cyipopt.ipopt_wrapper").Problem
            except ModuleNotFoundError:
                # Older versions keep it outside the package.
                return import_module("cyipopt").Problem
        except (ImportError, OSError):
            sys.modules.pop("cyipopt", None)
            return None


def _defer_package() -> None:
    """Register the package, and run its `__init__` only when somebody asks for one of its names."""
    spec = util.find_spec("cyipopt")
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError("cyipopt")
    package, loader = util.module_from_spec(spec), spec.loader

    def complete() -> Any:
        with _IMPORTING:
            if vars(package).pop("__getattr__", None):
                del vars(package)["__dir__"]
                loader.exec_module(package)
        return package

    vars(package).update(__getattr__=lambda name: getattr(complete(), name), __dir__=lambda: dir(complete()))
    sys.modules["cyipopt"] = package
