"""The errors of a camera and of its clock: their sizes, and random draws of them.

============= ================================= =================================
Shared by     Of direction                      Of time
============= ================================= =================================
One direction ``sigma``                         ``time_sigma``
One track     ``track_sigma``, ``track_drift``  ``clock_sigma``, the wander
One field     ``pattern``                       ``shutter``
One camera    ``camera_sigma``                  The clock's offset and its drift
============= ================================= =================================
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import astropy.units as u
import numpy as np

from echotetra.earth.orientation import orientation_at
from echotetra.reduction.matching import find_name
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import broadcast, one_size_in, value_in
from echotetra.support.errors import InputError
from echotetra.support.names import Names
from echotetra.support.vectors import tangent_axes

_USUAL_CADENCE_S = 4.0
# A computer's clock that NTP steers keeps its error for about this long.
_WANDER_TIME_S = 3600.0
_WANDER_WAVES = 32
# No working clock is worse than this, and a number in parts per million would be.
_LARGEST_DRIFT = 1e-3
# Likewise a number in milliseconds.
_SLOWEST_SHUTTER_S = 2.0


@dataclass(frozen=True)
class CameraErrors:
    """Standard errors on each axis, and the exposures and chords that a plan assumes."""

    sigma_rad: float
    time_sigma_s: float
    track_sigma_rad: float = 0.0
    clock_sigma_s: float = 0.0
    camera_sigma_rad: float = 0.0
    pattern_rad: float = 0.0
    shutter_s: float = 0.0  # from one edge of the field to the other
    good_clocks: Names = ()
    chord_sigma: u.Quantity | None = None  # None for the orbit's
    cadence_s: float | None = None  # None for one exposure at each of two instants

    @property
    def schedule_cadence_s(self) -> float:
        return self.cadence_s or _USUAL_CADENCE_S

    @classmethod
    def checked(
        cls,
        sigma: u.Quantity,
        time_sigma: u.Quantity,
        track_sigma: u.Quantity,
        clock_sigma: u.Quantity,
        camera_sigma: u.Quantity,
        pattern: u.Quantity,
        shutter: u.Quantity,
    ) -> Self:
        if (shutter_s := one_size_in(shutter, u.s, "shutter", zero=True)) > _SLOWEST_SHUTTER_S:
            raise InputError(f"a shutter takes at most {_SLOWEST_SHUTTER_S:g} s, not {shutter:g}")
        return cls(
            one_size_in(sigma, u.rad, "sigma", zero=True),
            one_size_in(time_sigma, u.s, "time_sigma", zero=True),
            one_size_in(track_sigma, u.rad, "track_sigma", zero=True),
            one_size_in(clock_sigma, u.s, "clock_sigma", zero=True),
            one_size_in(camera_sigma, u.rad, "camera_sigma", zero=True),
            one_size_in(pattern, u.rad, "pattern", zero=True),
            shutter_s,
        )


class SimulatedClocks:
    """Each station's time tag minus the true time: an offset, a drift and a wander.

    The wander is a sum of waves with random frequencies and amplitudes. It is smooth, and its
    correlation over a time t is exp(−t² / 2T²), where T is an hour.
    """

    def __init__(
        self,
        names: Names,
        offsets: Mapping[str, u.Quantity] | None,
        drifts: Mapping[str, u.Quantity] | None,
        wander_s: float,
        epoch_s: float,
        rng: np.random.Generator,
    ) -> None:
        self.offset_s = _by_station(offsets, names, u.s, "a clock")
        self._drift = _by_station(drifts, names, u.one, "a clock's drift")
        if np.abs(self._drift).max() > _LARGEST_DRIFT:
            raise InputError(
                f"a clock's drift is at most {_LARGEST_DRIFT:g}, or {1e6 * _LARGEST_DRIFT:g} ppm"
            )
        shape = _WANDER_WAVES, len(names)
        self._epoch_s = epoch_s
        self._frequency = rng.normal(size=shape) / _WANDER_TIME_S
        self._phase_rad = rng.uniform(0, 2 * np.pi, size=shape)
        self._amplitude_s = wander_s * np.sqrt(2 / _WANDER_WAVES)

    def error_s(self, tag_s: Floats, station: Ints) -> Floats:
        since_s = tag_s - self._epoch_s
        error_s = self.offset_s[station] + self._drift[station] * since_s
        if self._amplitude_s:
            for frequency, phase_rad in zip(self._frequency, self._phase_rad, strict=True):
                error_s += self._amplitude_s * np.cos(
                    frequency[station] * since_s + phase_rad[station]
                )
        return error_s


def shift_on_horizon_axes(ray: Floats, tai_s: Floats, up: Floats, offset_rad: Floats) -> Floats:
    """What moves ICRS rays up and sideways by two angles. ``up`` is on Earth-fixed axes."""
    zenith = orientation_at(tai_s).itrs_to_gcrs(up)
    return np.einsum("kn,kin->in", offset_rad, tangent_axes(ray, zenith))


def named_cameras(given: str | Sequence[str] | None, names: Names) -> Names:
    given = [given] if isinstance(given, str) else list(given or ())
    if "all" in given and "all" not in names:
        return names
    return tuple(_known(name, names, "a good clock") for name in given)


def _known(name: str, names: Names, what: str) -> str:
    if (known := find_name(name, names)) is None:
        raise InputError(f"{what} is given for {name!r}, but the stations are {', '.join(names)}")
    return known


def _by_station(
    given: Mapping[str, u.Quantity] | None, names: Names, unit: u.UnitBase, what: str
) -> Floats:
    values = np.zeros(len(names))
    for name, quantity in (given or {}).items():
        known = _known(name, names, what)
        if isinstance(quantity, float | int):
            quantity = quantity * u.one
        values[names.index(known)] = broadcast(value_in(quantity, unit, what), (), what)
    return values
