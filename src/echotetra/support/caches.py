"""What frozen objects remember, through `functools.cached_property`."""

from functools import cached_property
from typing import TypeVar

T = TypeVar("T")


def inheriting(changed: T, original: T, *names: str) -> T:
    """A ``changed`` copy, with those of the named values that the ``original`` has computed.

    The caller answers for it that the change does not affect them.
    """
    known = vars(original)
    return knowing(changed, **{name: known[name] for name in names if name in known})


def knowing(owner: T, **values: object) -> T:
    """The ``owner``, with ``values`` that it would otherwise compute when they are asked for."""
    vars(owner).update(values)
    return owner


def forget(owner: object) -> None:
    """Free all that the ``owner`` has cached. It is computed again if asked for."""
    for name in list(vars(owner)):
        if isinstance(getattr(type(owner), name, None), cached_property):
            del vars(owner)[name]
