"""What a result rests on: the assumptions, the sizes of the corrections, and the caveats."""

from collections.abc import Iterable
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.earth.ellipsoid import local_axes
from echotetra.earth.orientation import orientation_at
from echotetra.earth.timescales import from_tai_s
from echotetra.frames import means, with_default_weather
from echotetra.reduction.campaign import DEFAULT_SIGMA_ARCSEC, Campaign
from echotetra.reduction.events.chords import Links, Scale
from echotetra.reduction.events.events import Events, Motion
from echotetra.reduction.rays import annual_aberration_rad, on_sky
from echotetra.support.arrays import Floats, Ints, across, norm
from echotetra.support.checks import ARCSEC
from echotetra.support.errors import GeometryWarning, ReductionWarning, warn

_SUSPICIOUS_SIGMA0 = 3
TYPICAL_RANGE_M = 1.5e6


def direction_columns(campaign: Campaign, rows: Ints | slice) -> dict[str, Any]:
    """The time, station and satellite of rows of the observations."""
    given = campaign.observations._rows
    return {
        "time": campaign.observations.time[rows],
        "station": np.array(campaign.stations)[given.station[rows]],
        "satellite": np.array(campaign.satellites)[given.satellite[rows]],
    }


def result_table(campaign: Campaign, columns: dict[str, Any]) -> QTable:
    meta = {"frame": "itrs", "timescale": campaign.observations.time.scale}
    return QTable(columns, meta=meta, copy=False)


def instants(campaign: Campaign, tai_s: Floats) -> Any:
    """Times in the observations' scale."""
    return from_tai_s(tai_s, campaign.observations.time.scale)


def rejected_chords(campaign: Campaign, events: Events, links: Links) -> QTable:
    """In order, and each once however many baselines left it out."""
    links = links[np.unique(links.keys, return_index=True)[1]]
    start, end = (np.searchsorted(events.instants.number, n) for n in (links.start, links.end))
    columns = {
        "start": instants(campaign, events.instants.tai_s[start]),
        "end": instants(campaign, events.instants.tai_s[end]),
        "length": links.length_m / 1e3 * u.km,
    }
    return result_table(campaign, columns)


def correction_sizes(campaign: Campaign, motions: Iterable[Motion]) -> QTable:
    """The root-mean-square and the largest of each correction, as an angle and at the satellite."""
    # For each correction and part: the sums of squares of angle and shift, and the largest angle.
    totals: dict[str, list[tuple[float, ...]]] = {}
    count = 0
    for motion in motions:
        light = motion.events.sightings.light
        sizes = {}
        if (astrometric := means(light.frame, "astrometric")).any():
            orientation = orientation_at(light.tai_s)
            sizes["annual_aberration"] = annual_aberration_rad(light.ray, orientation) * astrometric
        terms = motion.corrections(campaign.settings)
        sizes |= {name: norm(across(term, light.ray)) for name, term in terms.items()}
        for name, size in sizes.items():
            squares = np.sum(size**2), np.sum((size * motion.range_m) ** 2)
            totals.setdefault(name, []).append((*squares, size.max()))
        count += len(light)
    rows = []
    for name, parts in totals.items():
        angle, shift_m = np.sqrt(np.sum(parts, axis=0)[:2] / count)
        if largest := np.max(parts, axis=0)[2]:
            rows.append((name, angle / ARCSEC, largest / ARCSEC, shift_m))
    return QTable(
        rows=rows or None,
        names=("correction", "rms", "largest", "rms_at_satellite"),
        dtype=(str, float, float, float),
        units=(None, u.arcsec, u.arcsec, u.m),
    )


def assumptions(campaign: Campaign) -> dict[str, str]:
    """What a result rests on, in words."""
    settings, points, sources = campaign.settings, campaign.points, campaign.observations._sources
    reduction = "rigorous" if settings.rigorous else "classical"
    if settings.rigorous:
        reduction += ", with refraction" if settings.refraction else ", without refraction"
    if settings.sphere_radius_m:
        reduction += f", phase of a sphere of radius {settings.sphere_radius_m:g} m"
    errors = []
    if points.sigma_stated.any():
        errors.append(f"{_span(points.sigma_rad[points.sigma_stated] / ARCSEC)} arcsec as stated")
    if not points.sigma_stated.all():
        errors.append(f"{DEFAULT_SIGMA_ARCSEC:g} arcsec by default, or a track's scatter if larger")
    if points.time_sigma_s.any():
        errors.append(f"timing {_span(points.time_sigma_s * 1e3)} ms")
    stated = {
        "frame": ", ".join(dict.fromkeys(source.frame for source in sources)),
        "timescale": ", ".join(dict.fromkeys(source.timescale for source in sources)),
        "reduction": reduction,
        "direction_error": "; ".join(errors),
    }
    if len({source.timescale for source in sources}) > 1:
        stated["timescale"] += f" (results are in {campaign.observations.time.scale})"
    given = campaign.observations._rows.directions
    observed = means(given.frame, "observed")
    if np.any(observed & ~(given.weather[0] > 0)):
        stated["frame"] += " (with no pressure given, taken as free of refraction)"
    if settings.refraction and (refracted := observed & (given.weather[0] > 0)).any():
        spans = map(_span, with_default_weather(given.weather[:, refracted]))
        stated["weather"] = "{} hPa, {} deg C, humidity {}, wavelength {} micron".format(*spans)
    return stated


def chord_assumption(scale: Scale, sigma_m: Floats) -> str:
    orbits = dict.fromkeys(orbit.kind for orbit in scale.campaign.orbits if orbit is not None)
    source = "given" if scale.chords is not None else f"from {', '.join(orbits)}"
    return f"{source}; errors {_span(sigma_m)} m, correlated {scale.correlation:g} within a pass"


def _span(values: Floats) -> str:
    low, high = (
        np.format_float_positional(v, 3, fractional=False, trim="-")
        for v in (values.min(), values.max())
    )
    return low if low == high else f"{low} to {high}"


def warn_of_tilted_horizons(campaign: Campaign, solved_m: Floats) -> None:
    """Azimuths and altitudes are only as good as the vertical at the position that was given."""
    points = campaign.points
    for station in np.unique(points.station[means(points.light.frame, "observed")]):
        given_up, solved_up = (local_axes(m[:, station])[2] for m in (campaign.given_m, solved_m))
        if (tilt := float(norm(given_up - solved_up)) / ARCSEC) > 0.5:
            warn(
                f"the horizon of {campaign.stations[station]} was taken from its given position, "
                f"and is tilted by {tilt:.1f} arcsec from that of the result, which the stated "
                "errors leave out. That is harmless if software computed the angles from the stars "
                "for the given position. Otherwise check the pressure, and run again from the new "
                "position until this warning goes",
                ReductionWarning,
            )


def warn_of_misfit(sigma0: float, subject: str, remedy: str) -> None:
    """Enlarged errors cover noise that was understated, but not a mistake that biases."""
    if sigma0 > _SUSPICIOUS_SIGMA0:
        warn(
            f"the residuals of {subject} are {sigma0:.1f} times their stated errors. If the "
            "data are that noisy, state their errors. If a clock or a frame is wrong, the result "
            f"is further off than its errors say: {remedy}",
            GeometryWarning,
        )


def warn_of_no_range() -> None:
    warn(
        f"with no scale and under two station positions, the corrections take the satellite to be "
        f"{TYPICAL_RANGE_M / 1e3:.0f} km away, which can cost an arcsecond: give two stations' "
        "rough positions",
        ReductionWarning,
    )


def warn_of_no_origin(campaign: Campaign) -> None:
    if campaign.settings.rigorous and on_sky(campaign.points.light.frame).any():
        warn(
            "with no station position and no orbit, diurnal aberration and refraction are left "
            "out, which is worth metres: give one station's position, good to some kilometres",
            ReductionWarning,
        )
