"""Carrying registered models to worker processes, which have not run the user's script."""

import pickle
import sys
import sysconfig
from collections.abc import Iterable
from functools import cache
from types import ModuleType
from typing import NamedTuple

from formulations.errors import InputError
from formulations.models.own.registering import REGISTERED, enter


class Parcel(NamedTuple):
    """A registered model, pickled for another process."""

    name: str
    token: str
    pickled: bytes


def pack(names: Iterable[str]) -> tuple[Parcel, ...]:
    """Pickle those of the named models that a user has registered."""
    return tuple(_parcel(name, REGISTERED[name].token) for name in names if name in REGISTERED)


def unpack(parcels: Iterable[Parcel]) -> None:
    """Register the models that this process does not have yet."""
    for name, token, pickled in parcels:
        if name not in REGISTERED or REGISTERED[name].token != token:
            enter(pickle.loads(pickled))


@cache
def _parcel(name: str, token: str) -> Parcel:
    import cloudpickle

    call = REGISTERED[name]
    homes = {sys.modules.get(getattr(one, "__module__", "")) for one in (call.function, call.simulator)}
    # A worker may not find the user's own files, and importing one would register its models again.
    by_value = [
        home
        for home in homes
        if home
        and not _is_installed(home)
        and home.__name__ not in cloudpickle.list_registry_pickle_by_value()
    ]
    try:
        for home in by_value:
            cloudpickle.register_pickle_by_value(home)
        return Parcel(name, token, cloudpickle.dumps(call))
    except Exception as error:
        raise InputError(
            f"the model {name} cannot be sent to other processes ({error}); let its function use no open "
            "file or lock, or pass workers=1"
        ) from error
    finally:
        for home in by_value:
            cloudpickle.unregister_pickle_by_value(home)


def _is_installed(module: ModuleType) -> bool:
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    return (getattr(module, "__file__", None) or "").startswith(libraries)
