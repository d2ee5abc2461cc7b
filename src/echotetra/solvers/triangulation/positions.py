"""The satellite's positions, from stations that are known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.coordinates import ITRS, CartesianRepresentation
from astropy.table import QTable
from astropy.time import Time

from echotetra.comparison.plausibility import lighting_notes
from echotetra.comparison.screening import screen
from echotetra.earth.ellipsoid import WGS84, Ellipsoid, ellipsoid_named, geodetic_of
from echotetra.observations import Observations
from echotetra.reduction.assumptions import assumptions
from echotetra.reduction.events.chords import ChordSource
from echotetra.reduction.matching import Stations
from echotetra.reduction.orientation_error import with_orientation_error
from echotetra.reduction.rays import Settings
from echotetra.reduction.tables import times_of
from echotetra.solvers.estimation.outcome.caveats import (
    UNDETERMINED,
    enter_instants,
    enter_wrong_tracks,
)
from echotetra.solvers.estimation.outcome.findings import CameraFindings, announce
from echotetra.solvers.estimation.stated import StatedErrors
from echotetra.solvers.limits import LINEAR_SHARE
from echotetra.solvers.network.model import Network
from echotetra.solvers.network.residuals import direction_status
from echotetra.solvers.network.solve import SolvedNetwork, solve_network
from echotetra.solvers.triangulation.heights import unmarked_height_covariance_m2
from echotetra.solvers.triangulation.locate import Located, locate, placeable
from echotetra.solvers.triangulation.rays import without_unusable_stations
from echotetra.support.arrays import join
from echotetra.support.checks import ARCSEC, selected_rows
from echotetra.support.errors import GeometryError, GeometryWarning, warn
from echotetra.support.names import satellite_key
from echotetra.support.notebook import ShownAsTable
from echotetra.support.vectors import norm

# A plate solution's error is seldom more than a few times the noise of one direction.
_MOST_TRACK_ERROR_IN_NOISE = 10


@dataclass(frozen=True, eq=False, repr=False)
class Triangulation(ShownAsTable):
    """A satellite's positions from `triangulate`, by satellite and time.

    Index it like an array or loop over it. ``"Echo 1" in positions`` asks for a satellite.

    Attributes
    ----------
    time : `~astropy.time.Time`
    satellite : array of str
    position : `~astropy.coordinates.ITRS`
    covariance : `~astropy.units.Quantity`
        Of shape (n, 3, 3). The stations count as exact, but for a height whose file does not say
        whether it is above the ellipsoid or above sea level.
    miss_distance : `~astropy.units.Quantity`
        How far the rays pass from each other: for two, the gap between them, and in general twice
        their root-mean-square distance from their nearest point.
    station_count : array of int
    sigma0 : float
        The misses over what the stated errors allow. Where it is significantly above one, the
        covariance rests on the errors that the misses show. An instant whose rays miss by far more
        than the rest does not count, draws a warning, and has only its own errors enlarged.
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
    left_out: QTable = field(kw_only=True)
    inner: CameraFindings[Any] = field(repr=False, kw_only=True)

    def to_table(self, ellipsoid: Ellipsoid | str = WGS84) -> QTable:
        """One row a position, on ITRS axes and as longitude, latitude and height.

        Parameters
        ----------
        ellipsoid : Ellipsoid or str, optional
            That of the longitudes and latitudes, in degrees, and of the heights, in metres.
        """
        ellipsoid = ellipsoid_named(ellipsoid)
        meta = {"frame": "itrs", "timescale": self.time.scale, "ellipsoid": ellipsoid.name}
        table = QTable({"time": self.time, "satellite": self.satellite}, meta=meta)
        table["x"], table["y"], table["z"] = self.position.cartesian.xyz
        sigma = np.sqrt(np.einsum("nii->in", self.covariance.value)) * u.m
        table["x_sigma"], table["y_sigma"], table["z_sigma"] = sigma
        table["miss_distance"], table["stations"] = self.miss_distance, self.station_count
        lon, lat, height_m = geodetic_of(self.position.cartesian.xyz.to_value(u.m), ellipsoid)
        table["lon"], table["lat"] = np.degrees([lon, lat]) * u.deg
        table["height"] = height_m * u.m
        return table

    @property
    def shape(self) -> tuple[int]:
        """As of a one-dimensional array."""
        return (len(self),)

    def __getitem__(self, index: Any) -> Self:
        rows = selected_rows(len(self), index)
        names = ("time", "satellite", "position", "covariance", "miss_distance", "station_count")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    def __contains__(self, satellite: object) -> bool:
        return satellite_key(satellite) in set(map(satellite_key, np.unique(self.satellite)))

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        miss = np.median(self.miss_distance)
        return f"<Triangulation: {len(self)} positions, median miss distance {miss:.1f}>"


def triangulate(
    observations: Observations,
    stations: Stations | None = None,
    *,
    track_sigma: u.Quantity | None = None,
    reduction: str = "rigorous",
    refraction: bool = True,
    sphere_radius: u.Quantity | None = None,
    good_clocks: str | Sequence[str] | None = None,
) -> Triangulation:
    """Find where the satellite was at each instant that two or more known stations share.

    No orbit is needed. Free-running tracks are fitted to shared instants. A position whose range is
    uncertain by more than 5 % is undetermined: it is not given, and ``left_out`` names it.

    Parameters
    ----------
    observations : Observations
    stations : dict of `~astropy.coordinates.EarthLocation`, optional
        Their true positions by name. By default those that the observations carry.
    track_sigma : `~astropy.units.Quantity`, optional
        As for `solve_baselines`.
    reduction, refraction, sphere_radius
        As for `solve_tetrahedron`.
    good_clocks : str or list of str, optional
        As for `solve_baselines`.

    Returns
    -------
    Triangulation

    Examples
    --------
    >>> import astropy.units as u
    >>> from echotetra import triangulate
    >>> from echotetra.examples import load_echo1
    >>> echo = load_echo1()
    >>> target = triangulate(echo.observations.with_errors(30 * u.arcsec), echo.stations)
    >>> print(f"{target.position[0].earth_location.height.to('km'):.0f}")
    1804 km
    """
    settings = Settings.checked(reduction, refraction, sphere_radius)
    stated = StatedErrors.checked(track_sigma, None, None, good_clocks)
    campaign, synchronised = without_unusable_stations(screen(observations, settings, stations)[0])
    try:
        placeable(synchronised.events, campaign.given_m)
        scale = ChordSource(campaign, synchronised.events, None, None)
        fixed = np.ones(len(campaign.stations), dtype=bool)
        network = Network(synchronised, scale, fixed, np.zeros(3))
        solved = solve_network(network, campaign.given_m, stated)
        events = solved.all_events
        located = locate(
            solved, events.select(~np.isin(events.sightings.track, solved.wrong_tracks))
        )
    except GeometryError as error:
        raise campaign.left_out.explaining(error) from None
    enter_wrong_tracks(campaign, solved.wrong_tracks)
    _warn_of_rough_stations(solved.findings)
    return _result(solved, located, stations)


def _warn_of_rough_stations(findings: CameraFindings[Any]) -> None:
    """A station that is not where it was given looks like an error of its tracks or its camera."""
    shown = filter(findings.shows, ("track_sigma", "camera_sigma", "pattern"))
    track_rad = np.sqrt(sum(findings.variance(family).mean() for family in shown))
    if track_rad > _MOST_TRACK_ERROR_IN_NOISE * np.median(findings.campaign.points.sigma_rad):
        warn(
            f"whole tracks are off by about {track_rad / ARCSEC:.0f} arcsec, far more than one "
            "direction's error. If the positions are only rough, adjust the stations first",
            GeometryWarning,
        )


def _result(solved: SolvedNetwork, located: Located, stations: Stations | None) -> Triangulation:
    campaign, sigma0 = solved.network.campaign, solved.refined.sigma0
    events, count = located.events, np.diff(located.events.bounds)
    offset_m = events.offsets(located.satellite_m, campaign.given_m)
    range_m = events.sum(norm(offset_m)) / count
    firm = np.einsum("nii", located.covariance_m2) < (LINEAR_SHARE * range_m) ** 2
    enter_instants(campaign, join([located.weak, events.instants[~firm]]).pass_index, UNDETERMINED)
    apart = "the rays do not meet in front of the stations"
    enter_instants(campaign, located.apart.pass_index, apart)
    if not firm.any():
        raise GeometryError(f"at every instant {UNDETERMINED}")
    if (spoilt := located.spoilt & firm).any():
        warn(
            f"at {spoilt.sum()} of {firm.sum()} instants, the first at "
            f"{times_of(campaign, located.tai_s[spoilt][0]).isot}, the rays miss each other by far "
            "more than their errors allow, so the position is doubtful: see its miss distance",
            GeometryWarning,
        )
    findings = announce([solved.findings], "adjust the stations and clocks first")
    satellite_m, tai_s = located.satellite_m[:, firm], located.tai_s[firm]
    # An error of the Earth's orientation turns the rays about their stations.
    mean_offset_m = events.sum(offset_m) / count
    covariance_m2 = located.covariance_m2[firm]
    covariance_m2 += unmarked_height_covariance_m2(campaign, stations, events)[firm]
    covariance_m2 = with_orientation_error(campaign, mean_offset_m[:, firm], covariance_m2)
    findings |= lighting_notes(campaign, campaign.given_m, satellite_m, tai_s, sigma0)
    time = times_of(campaign, tai_s)
    campaign.left_out.warn()
    rejected = direction_status(solved).rejected()
    return Triangulation(
        time,
        np.array(campaign.satellites)[campaign.satellite_of(events.instants.pass_index[firm])],
        ITRS(CartesianRepresentation(satellite_m, unit=u.m), obstime=time),
        covariance_m2 * u.m**2,
        located.miss_m[firm] * u.m,
        count[firm],
        sigma0,
        rejected[rejected["status"] == "stray"],
        assumptions(campaign) | findings,
        left_out=campaign.left_out.to_table(),
        inner=solved.findings,
    )
