"""The observation equation of a direction, linearised."""

from dataclasses import dataclass

import numpy as np

from echotetra.earth.constants import EARTH_SPIN
from echotetra.reduction.events.events import ReducedRays
from echotetra.reduction.rays import drift, on_sky
from echotetra.support.arrays import Columns, Floats, apply, dot, turn_about_z


@dataclass(frozen=True, eq=False)
class Design(Columns):
    """Each sighting's two equations, along and across the track, in units of their errors."""

    misfit: Floats  # (2, n): computed minus observed
    by_station: Floats  # (2, 3, n), or (2, 4, n) with the clock

    @property
    def by_satellite(self) -> Floats:
        return -self.by_station[:, :3]


@dataclass(frozen=True, eq=False)
class Clocks(Columns):
    """For each sighting, its station's clock offset and what an offset does."""

    offset_s: Floats  # the time tag minus the true time
    velocity: Floats
    acceleration: Floats
    frame: np.ndarray

    def shift(self, offset_m: Floats) -> tuple[Floats, Floats]:
        """The vector to the satellite as these clocks record it, and its rate with the offset.

        The satellite was seen earlier than the tag says, and the Earth has been turned too far.
        """
        late_s = self.offset_s
        earlier_m = offset_m - late_s * (self.velocity - late_s / 2 * self.acceleration)
        turned_m = turn_about_z(earlier_m, EARTH_SPIN * late_s * on_sky(self.frame))
        return turned_m, -drift(turned_m, self.velocity - late_s * self.acceleration, self.frame)


def linearise(reduced: ReducedRays, offset_m: Floats, clocks: Clocks | None = None) -> Design:
    if clocks is not None:
        offset_m, rate = clocks.shift(offset_m)
    axes = reduced.axes / reduced.sigma_rad[:, None]
    nearness = 1 / dot(reduced.ray, offset_m)
    misfit = apply(axes, offset_m) * nearness
    # The second term keeps the equation blind to scale. Without it, noise shrinks the network.
    by_station = (misfit[:, None] * reduced.ray - axes) * nearness
    if clocks is None:
        return Design(misfit, by_station)
    by_clock = -apply(by_station, rate)[:, None]
    return Design(misfit, np.concatenate([by_station, by_clock], axis=1))
