"""Satellite triangulation with astropy.

The names in ``__all__``, with those of `echotetra.examples` and `echotetra.plots`, are the
public API. They load on first use, so that ``echotetra --help`` need not wait for astropy.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from echotetra._api import *  # noqa: F403

__version__ = "0.4.0"


def __getattr__(name: str) -> Any:
    if name.isidentifier() and find_spec(f"echotetra.{name}"):
        return import_module(f"echotetra.{name}")
    api = import_module("echotetra._api")
    if name not in (*api.__all__, "__all__"):
        raise AttributeError(f"module 'echotetra' has no attribute {name!r}")
    return getattr(api, name)


def __dir__() -> list[str]:
    return sorted([*__getattr__("__all__"), "__version__"])


# So that QTable.read knows the formats before any name is used, if that costs no wait for astropy.
if "astropy.table" in sys.modules:
    import_module("echotetra.io.registry")
