"""The keys of every model, by the model's name.

Models are plug-ins: importing one registers it. The shipped ones, and those that installed packages offer
through the entry point, are imported when a name is first looked up.
"""

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module

from formulations.problems.general import GENERAL
from formulations.problems.keys import Schema

ENTRY_POINT = "tradecredit.models"
_SHIPPED = "formulations.models.shipped"


class Schemas(Mapping[str, Schema]):
    """The schemas by their model's name. Looking one up loads the models that are not loaded yet."""

    def __init__(self) -> None:
        self._known = {GENERAL.name: GENERAL}
        self._lock, self._installed_loaded = threading.RLock(), False
        self.on_change: list[Callable[[], None]] = []
        """Clears what others have cached about the models."""
        self.broken: list[str] = []
        """Why an installed package's models could not be loaded."""

    def put(self, schema: Schema) -> None:
        """Add a schema, or replace the one of its name."""
        self._known[schema.name] = schema
        for clear in self.on_change:
            clear()

    def drop(self, name: str) -> None:
        """Remove a schema, if it is there."""
        self._known.pop(name, None)

    def load_shipped(self) -> None:
        """Register the models that come with the package."""
        import_module(_SHIPPED)

    def __getitem__(self, name: str) -> Schema:
        if name not in self._known:
            self.load_shipped()
        if name not in self._known:
            self._load_installed()
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        self.load_shipped()
        self._load_installed()
        return iter(list(self._known))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _load_installed(self) -> None:
        with self._lock:
            if self._installed_loaded:
                return
            self._installed_loaded = True
            from importlib.metadata import entry_points

            for entry in entry_points(group=ENTRY_POINT):
                try:
                    loaded = entry.load()
                    if callable(loaded):
                        loaded()
                except Exception as error:
                    # One package's fault must not cost anyone the other models.
                    self.broken.append(f"The models in {entry.value} could not be loaded: {error}")
                    warnings.warn(self.broken[-1], stacklevel=1)


SCHEMAS = Schemas()
