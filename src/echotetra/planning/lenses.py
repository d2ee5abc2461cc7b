"""Simulated errors that depend on a satellite's place in the field: a pattern, and a shutter."""

import numpy as np

from echotetra.earth.ellipsoid import local_axes
from echotetra.planning.cameras import CameraErrors, shift_on_horizon_axes
from echotetra.planning.fixed_cameras import FixedFields
from echotetra.support.arrays import Floats, Ints
from echotetra.support.vectors import apply, unit

_WAVES = 12
# In radians over half a field, so that a typical wave is about as long as the field is wide.
_WAVE_NUMBER = 2.0
_ACROSS_FIELD = np.linspace(-1, 1, 21)


class SimulatedLenses:
    """A pattern is a sum of random waves, which no polynomial fits exactly.

    The field of a camera that follows satellites is the whole sky, with north at the top.
    """

    def __init__(
        self,
        station_m: Floats,
        fields: FixedFields | None,
        errors: CameraErrors,
        rng: np.random.Generator,
    ) -> None:
        self._station_m, self._fields, self._shutter_s = station_m, fields, errors.shutter_s
        self._axes = local_axes(station_m)[[1, 0]] if fields is None else fields.axes[1:]
        shape = 2, _WAVES, station_m.shape[1]
        self._wave_vector = _WAVE_NUMBER * rng.normal(size=(2, *shape))
        self._phase_rad = rng.uniform(0, 2 * np.pi, size=shape)
        grid = np.reshape(np.meshgrid(_ACROSS_FIELD, _ACROSS_FIELD), (2, -1))
        rms = [np.sqrt(np.mean(self._waves(grid, np.array([k])) ** 2)) for k in range(shape[-1])]
        self._amplitude_rad = errors.pattern_rad / np.array(rms)

    def _waves(self, place: Floats, station: Ints) -> Floats:
        angle_rad = np.sum(self._wave_vector[..., station] * place[:, None, None], axis=0)
        return np.cos(angle_rad + self._phase_rad[..., station]).sum(axis=1)

    def place(self, satellite_m: Floats, station: Ints) -> Floats:
        """Upward and sideways in the field, whose edges are at ±1."""
        if self._fields is not None:
            return self._fields.place_in_frame(satellite_m, station)
        return apply(self._axes[..., station], unit(satellite_m - self._station_m[:, station]))

    def delay_s(self, place: Floats) -> Floats:
        """The true time minus the tag, which is that of the middle row. The top row is first."""
        return -self._shutter_s * place[0] / 2

    def shift(self, ray: Floats, tai_s: Floats, place: Floats, station: Ints) -> Floats:
        """What the pattern adds to ICRS rays."""
        offset_rad = self._amplitude_rad[station] * self._waves(place, station)
        return shift_on_horizon_axes(ray, tai_s, self._axes[0][:, station], offset_rad)
