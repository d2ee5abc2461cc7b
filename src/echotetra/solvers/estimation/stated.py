"""What a user states of the cameras' errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import astropy.units as u
import numpy as np

from echotetra.reduction.campaign import Campaign
from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.stations import named_stations
from echotetra.support.arrays import Floats
from echotetra.support.checks import one_size_in

# So wide that it carries no weight.
_FREE_CLOCK_S = 10.0


@dataclass(frozen=True)
class StatedErrors:
    """The sizes that are None are found from the data."""

    track_rad: float | None = None
    wander_s: float | None = None
    camera_rad: float | None = None
    good_clocks: str | Sequence[str] | None = None
    free_clocks: bool = False  # each clock's offset is wanted, against the first station's

    @classmethod
    def checked(
        cls,
        track_sigma: u.Quantity | None,
        clock_sigma: u.Quantity | None,
        camera_sigma: u.Quantity | None,
        good_clocks: str | Sequence[str] | None,
        clocks: bool = False,
    ) -> Self:
        def size(sigma: u.Quantity | None, unit: u.Unit, name: str) -> float | None:
            return None if sigma is None else one_size_in(sigma, unit, name, zero=True)

        return cls(
            size(track_sigma, u.rad, "track_sigma"),
            size(clock_sigma, u.s, "clock_sigma"),
            size(camera_sigma, u.rad, "camera_sigma"),
            good_clocks,
            bool(clocks),
        )

    def variances(self, campaign: Campaign) -> Floats:
        """Of each kind at each station, and NaN where none is stated.

        A stated offset is the steady part of its family. Only a zero rules out the rest too, which
        for a camera's offset is all else that its directions share.
        """
        sigma = np.full((len(kinds.KINDS), len(campaign.stations)), np.nan)
        if self.track_rad == 0:
            sigma[kinds.kinds_of("track_sigma")] = 0
        if self.camera_rad == 0:
            sigma[kinds.kinds_of("pattern", "shutter", "horizon")] = 0
        if self.track_rad is not None:
            sigma[[kinds.SHIFT, kinds.DEFLECTION]] = self.track_rad / np.sqrt(2)
        if self.wander_s is not None:
            sigma[kinds.kinds_of("wander")] = self.wander_s
        if self.camera_rad is not None:
            sigma[kinds.POINTING] = self.camera_rad
        if self.free_clocks:
            sigma[kinds.LASTING_CLOCK, 1:] = _FREE_CLOCK_S
        is_good = named_stations(self.good_clocks, campaign, "good_clocks")
        for k in kinds.kinds_of("wander", "clock", "drift"):
            sigma[k, is_good] = 0
        return sigma**2
