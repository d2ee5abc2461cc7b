"""Checks at the door: astropy objects in, plain numbers out."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import Angle, EarthLocation
from astropy.time import TimeDelta

from echotetra.support.arrays import Floats, Ints
from echotetra.support.errors import InputError

ARCSEC = np.pi / 648000


class UnitError(InputError, u.UnitConversionError):
    """A missing or wrong unit. It is astropy's error too, as astropy's users expect."""


def value_in(quantity: Any, unit: u.UnitBase, name: str) -> Floats:
    """A finite quantity's value in a unit."""
    if isinstance(quantity, TimeDelta):
        quantity = quantity.to(u.s)
    if isinstance(quantity, str):
        quantity = _from_text(quantity, unit)
    if not isinstance(quantity, u.Quantity) and getattr(quantity, "unit", None) is not None:
        quantity = u.Quantity(quantity)
    if not isinstance(quantity, u.Quantity) or not quantity.unit.is_equivalent(unit):
        given = getattr(quantity, "unit", None) or "no unit"
        raise UnitError(f"{name} needs a unit of {unit.physical_type}, but has {given}")
    value = np.asarray(quantity.to_value(unit), dtype=float)
    is_masked = hasattr(quantity, "mask") and np.any(quantity.mask)
    if is_masked or not np.isfinite(value).all():
        raise InputError(f"{name} holds a value that is missing or not finite")
    return value


def _from_text(text: str, unit: u.UnitBase) -> u.Quantity | str:
    """Text that has its unit, as in "2 arcsec" or "0d30m". Other text comes back as it is."""
    try:
        return Angle(text) if unit.is_equivalent(u.rad) else u.Quantity(text)
    except (TypeError, ValueError, u.UnitsError):
        return text


def angle_in(angle: Any, unit: u.UnitBase, name: str) -> Floats:
    """Like `value_in`, but text such as "52d24m36s" will do, as in `EarthLocation`."""
    if not isinstance(angle, u.Quantity) and np.asarray(angle).dtype.kind == "U":
        try:
            angle = Angle(angle, u.deg)
        except (ValueError, u.UnitsError):
            raise InputError(
                f"{name} is {angle!r}, which is no angle such as '52d24m36s'"
            ) from None
    return value_in(angle, unit, name)


def size_in(quantity: Any, unit: u.UnitBase, name: str, *, zero: bool = False) -> Floats:
    """Like `value_in`, for what must be positive, or with ``zero`` at least not negative."""
    value = value_in(quantity, unit, name)
    if (value < 0 if zero else value <= 0).any():
        raise InputError(f"{name} must {'not be negative' if zero else 'be positive'}")
    return value


def one_size_in(quantity: Any, unit: u.UnitBase, name: str, *, zero: bool = False) -> float:
    return float(broadcast(size_in(quantity, unit, name, zero=zero), (), name))


def broadcast(value: Any, shape: tuple[int, ...], name: str) -> Any:
    try:
        return np.broadcast_to(value, shape, subok=True)
    except ValueError:
        raise InputError(f"{name} has shape {np.shape(value)}, but needs {shape}") from None


def common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"the shapes do not match: {listed}") from None


def selected_rows(count: int, index: Any) -> Ints:
    """The rows that any of NumPy's kinds of index selects, as a flat array."""
    if isinstance(index, int | np.integer) and not isinstance(index, bool):
        return np.array([range(count)[index]])  # without a pass over all rows
    return np.ravel(np.arange(count)[index])


def require(value: Any, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be of type {kind.__name__}, not {type(value).__name__}")


def require_choice(value: Any, choices: Sequence[str], name: str) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def location_xyz(location: EarthLocation, name: str) -> Floats:
    """A location's ITRS position in metres, of shape (3, ...)."""
    require(location, EarthLocation, name)
    xyz = np.array([location.view(np.ndarray)[axis] for axis in "xyz"])
    return value_in(xyz << location.unit, u.m, name)


def location_at(xyz_m: Floats) -> EarthLocation:
    return EarthLocation.from_geocentric(*xyz_m, unit=u.m)
