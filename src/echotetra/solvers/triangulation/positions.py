"""The satellite's positions, from stations that are known."""

from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import ITRS, CartesianRepresentation
from astropy.table import QTable
from astropy.time import Time

from echotetra.comparison.positions import USUAL_SUSPECTS, swap_hint, swapped
from echotetra.comparison.screening import screen
from echotetra.observations import Observations
from echotetra.reduction.assumptions import assumptions
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.events import Events
from echotetra.reduction.events.synchronise import synchronise
from echotetra.reduction.left_out import nothing_left_out
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings
from echotetra.reduction.tables import times_of
from echotetra.solvers.caveats import (
    warn_of_misfit,
)
from echotetra.solvers.equations import linearise
from echotetra.solvers.fates import Fates
from echotetra.solvers.intersection import miss_angles
from echotetra.support.arrays import (
    Bools,
    Floats,
    Ints,
    across,
    apply,
    gram,
    invert_3x3,
    median_by,
    norm,
)
from echotetra.support.errors import GeometryError, GeometryWarning, InputError, warn
from echotetra.support.statistics import blunder_limit, chi_square_median, variance_factor

_IMPOSSIBLE_MISS_RAD = np.radians(3)
_ITERATIONS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Triangulation:
    """A satellite's positions from `triangulate`, by satellite and time.

    Attributes
    ----------
    time : `~astropy.time.Time`
    satellite : array of str
    position : `~astropy.coordinates.ITRS`
    covariance : `~astropy.units.Quantity`
        Of shape (n, 3, 3). The stations count as exact.
    miss_distance : `~astropy.units.Quantity`
        How far the rays pass from each other: for two, the gap between them, and in general twice
        their root-mean-square distance from their nearest point.
    station_count : array of int
    sigma0 : float
        The misses over what the stated errors allow. Where it is significantly above one, the
        covariance has been multiplied by its square. An instant whose rays miss each other by far
        more than the rest does not count, draws a warning, and has only its own errors enlarged.
    rejected : `~astropy.table.QTable`
        Directions that stray from their own track.
    left_out : `~astropy.table.QTable`
        The ``kind``, ``name`` and ``reason`` of each station, pair, pass or event left out.
    assumptions : dict
        The frame, time scale, reduction and errors that the result rests on, in words.
    """

    time: Time
    satellite: Any
    position: ITRS
    covariance: u.Quantity
    miss_distance: u.Quantity
    station_count: Any
    sigma0: float
    rejected: QTable
    assumptions: dict[str, str]
    left_out: QTable = field(default_factory=nothing_left_out, kw_only=True)

    def to_table(self) -> QTable:
        """One row a position."""
        meta = {"frame": "itrs", "timescale": self.time.scale}
        table = QTable({"time": self.time, "satellite": self.satellite}, meta=meta)
        table["x"], table["y"], table["z"] = self.position.cartesian.xyz
        sigma = np.sqrt(np.einsum("nii->in", self.covariance.value)) * u.m
        table["x_sigma"], table["y_sigma"], table["z_sigma"] = sigma
        table["miss_distance"], table["stations"] = self.miss_distance, self.station_count
        return table

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        miss = np.median(self.miss_distance)
        return f"<Triangulation: {len(self)} positions, median miss distance {miss:.1f}>"


def triangulate(
    observations: Observations,
    stations: Stations | None = None,
    *,
    reduction: str = "rigorous",
    refraction: bool = True,
    sphere_radius: u.Quantity | None = None,
) -> Triangulation:
    """Find where the satellite was at each instant that two or more known stations share.

    No orbit is needed. Free-running tracks are fitted to shared instants.

    Parameters
    ----------
    observations : Observations
    stations : dict of `~astropy.coordinates.EarthLocation`, optional
        Their true positions by name. By default those that the observations carry.
    reduction, refraction, sphere_radius
        As for `solve_tetrahedron`.

    Returns
    -------
    Triangulation
    """
    campaign, _ = screen(
        observations, Settings.checked(reduction, refraction, sphere_radius), stations
    )
    station_m = campaign.require_positions("triangulation")
    synchronised = synchronise(campaign, station_m)
    events, satellite_m = _meeting(campaign, synchronised.events)

    for _ in range(_ITERATIONS):
        motion = events.motion(station_m, satellite_m, np.zeros(3))
        reduced = motion.reduce(campaign.settings)
        design = linearise(reduced, events.offsets(satellite_m, station_m))
        covariance = invert_3x3(events.sum(gram(design.by_satellite, design.by_satellite)))
        pull = events.sum(gram(design.by_satellite, design.misfit[:, None])[:, 0])
        satellite_m = satellite_m - apply(covariance, pull)

    count = np.diff(events.bounds)
    sigma0, variance = _variance_factors(
        campaign, events, events.sum(np.sum(design.misfit**2, axis=0)), 2 * count - 3
    )
    covariance *= variance
    warn_of_misfit(sigma0, "the rays", "adjust the stations and clocks first")
    nearest_m = events.offsets(events.intersect(station_m, reduced.ray), station_m)
    miss_m = 2 * np.sqrt(events.sum(norm(across(nearest_m, reduced.ray)) ** 2) / count)

    # With no velocity to carry it forward, a lone position belongs to the instant of emission.
    behind_s = np.isnan(motion.velocity[0]) * motion.delay_s(campaign.settings)[0]
    time = times_of(campaign, events.instants.tai_s - behind_s)
    return Triangulation(
        time,
        np.array(campaign.satellites)[campaign.satellite_of(events.instants.pass_index)],
        ITRS(CartesianRepresentation(satellite_m, unit=u.m), obstime=time),
        covariance.transpose(2, 0, 1) * u.m**2,
        miss_m * u.m,
        count,
        sigma0,
        Fates(campaign, synchronised.strays).rejected(),
        assumptions(campaign),
        left_out=campaign.left_out.announce(),
    )


def _variance_factors(
    campaign: Campaign, events: Events, chi_square: Floats, freedom: Ints
) -> tuple[float, Floats]:
    """σ₀ without the events that hold a blunder, and what each covariance is multiplied by."""
    typical = max(np.median(chi_square / chi_square_median(freedom.astype(float))), 1)
    spoilt = chi_square > typical * (blunder_limit(len(events)) + 2 * (freedom - 1))
    total, degrees = float(chi_square[~spoilt].sum()), int(freedom[~spoilt].sum())
    sigma0 = float(np.sqrt(total / degrees))
    if spoilt.any():
        warn(
            f"{_count_of(campaign, events, spoilt)}, the rays miss each other by far more than "
            "their errors allow, so the position is doubtful: see its miss distance",
            GeometryWarning,
        )
    return sigma0, np.where(spoilt, chi_square, variance_factor(total, degrees))


def _count_of(campaign: Campaign, events: Events, which: Bools) -> str:
    first = times_of(campaign, events.instants.tai_s[which][0]).isot
    return f"at {which.sum()} of {len(events)} instants, the first at {first}"


def _hint(campaign: Campaign, events: Events) -> str:
    """Whose longitude and latitude would have to be exchanged for the rays to meet, if anyone's."""
    sample = events.select(events.sightings.event % (len(events) // 200 + 1) == 0)
    given_m, count = campaign.given_m, len(campaign.stations)
    suspects = dict(zip(campaign.stations, np.eye(count, dtype=bool), strict=True))
    suspects["every station"] = np.ones(count, dtype=bool)

    def misfit(who: str) -> float:
        _, miss, parallax = miss_angles(sample, np.where(suspects[who], swapped(given_m), given_m))
        share = miss / np.maximum(parallax, 1e-12)
        return float(np.nanmax(median_by(sample.sightings.station, share, count)))

    best = min(suspects, key=misfit)
    return swap_hint(best) if misfit(best) < 0.2 else USUAL_SUSPECTS


def _meeting(campaign: Campaign, events: Events) -> tuple[Events, Floats]:
    """The events whose rays meet in front of the stations, and roughly where."""
    satellite_m, miss, _ = miss_angles(events, campaign.given_m)
    seen = events.sightings
    typical = np.nan_to_num(median_by(seen.station, miss, len(campaign.stations)))
    if typical.max() > _IMPOSSIBLE_MISS_RAD:
        name = campaign.stations[int(np.argmax(typical))]
        raise InputError(
            f"the rays of {name} miss the others' by {np.degrees(typical.max()):.0f}°, or meet "
            f"them behind the station: {_hint(campaign, events)}"
        )
    meets = events.sum((miss > _IMPOSSIBLE_MISS_RAD).astype(float)) == 0
    if not meets.any():
        raise GeometryError("the rays meet in front of the stations at no instant")
    if not meets.all():
        warn(
            f"{_count_of(campaign, events, ~meets)}, the rays do not meet in front of the "
            "stations, so there is no position",
            GeometryWarning,
        )
    return events.select(meets[seen.event]), satellite_m[:, meets]
