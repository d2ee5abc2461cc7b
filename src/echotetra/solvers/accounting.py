"""What became of each direction, what was assumed, and how large the corrections were."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.arrays import Floats, Ints, across, apply, dot, norm, unit
from echotetra.checks import ARCSEC
from echotetra.earth.ellipsoid import local_axes
from echotetra.earth.orientation import orientation_at
from echotetra.earth.timescales import from_tai_s
from echotetra.errors import ReductionWarning, warn
from echotetra.frames import means
from echotetra.reduction.campaign import DEFAULT_SIGMA_ARCSEC, Campaign
from echotetra.reduction.events import Events, Motion
from echotetra.reduction.links import Links, Scale
from echotetra.reduction.rays import annual_aberration_rad, on_sky
from echotetra.reduction.synchronise import Synchronised
from echotetra.solvers.blunders import standardise
from echotetra.solvers.estimate import Outcome, Problem, State, clock_terms

STATUSES = ("unpaired", "used", "stray", "blunder", "repeat")
_UNPAIRED, _USED, _STRAY, _BLUNDER, _REPEAT = range(5)
_FAR_M = 1e12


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


class Ledger:
    """The fate and residual of every row of the observations."""

    def __init__(self, campaign: Campaign, synchronised: Synchronised) -> None:
        self._campaign, self._synchronised = campaign, synchronised
        count, row, strays = len(campaign.observations), campaign.points.row, synchronised.strays
        self._status = np.full(count, _REPEAT, dtype=np.int8)
        self._status[row] = _UNPAIRED
        self._status[row[strays.point]] = _STRAY
        self._residual_rad = np.full((2, count), np.nan)
        self._residual_rad[:, row[strays.point]] = strays.residual_rad
        self._standardised, self._redundancy = np.full((2, count), np.nan)
        self._standardised[row[strays.point]] = norm(strays.residual_rad / strays.sigma_rad)

    def _members_of(self, numbers: Ints) -> tuple[Any, Ints, Ints]:
        """The members of these sightings, their rows, and which of the sightings each is in."""
        members = self._synchronised.members
        place = np.full(members.sighting.max() + 1, -1)
        place[numbers] = np.arange(len(numbers))
        members = members[place[members.sighting] >= 0]
        return members, self._campaign.points.row[members.point], place[members.sighting]

    def enter_used(self, outcome: Outcome) -> None:
        """A member's residual is that from its normal point plus the normal point's own."""
        fit = outcome.fit
        members, row, place = self._members_of(fit.events.sightings.number)
        sigma_rad = fit.reduced.sigma_rad.take(place, axis=1)
        # A direction that stands for itself has its timing error only in the sighting's sigma.
        own_rad = np.where(members.share == 1, sigma_rad, members.sigma_rad)
        residual_rad = members.residual_rad + fit.step.residual.take(place, axis=1) * sigma_rad
        weight = np.sqrt(members.share)
        covariance = fit.residual_covariance.take(place, axis=-1) * weight * weight[:, None]
        covariance[[0, 1], [0, 1]] += 1 - members.share
        self._status[row], self._residual_rad[:, row] = _USED, residual_rad
        self._standardised[row] = np.sqrt(standardise(residual_rad / own_rad, covariance)[0])
        self._redundancy[row] = np.maximum(covariance[0, 0] + covariance[1, 1], 0)

    def enter_rejected(self, problem: Problem, events: Events, outcome: Outcome) -> None:
        """Residuals from the solution that was made without them."""
        if not len(outcome.rejected):
            return
        fit, seen = outcome.fit, events.sightings
        station_m, left_out = fit.state.station_m, np.isin(seen.number, outcome.rejected)
        satellite_m = _in_front(events, station_m, seen.light.ray)
        kept = np.searchsorted(events.instants.number, fit.events.instants.number)
        satellite_m[:, kept] = fit.state.satellite_m

        motion = events.motion(station_m, satellite_m, problem.origin_m)
        reduced = motion.reduce(self._campaign.settings)
        clocks = clock_terms(problem, motion, State(station_m, fit.state.clock_s, satellite_m))
        offset_m = events.offsets(satellite_m, station_m)
        shift_m = clocks.shift(offset_m)[0] - offset_m
        # An event that was dropped whole is placed by its own rays, corrected like the others.
        refined_m = _in_front(events, station_m, _turned(reduced.ray, offset_m, shift_m))
        refined_m[:, kept] = fit.state.satellite_m
        offset_m = events.offsets(refined_m, station_m) + shift_m
        sideways = -apply(reduced.axes, offset_m)
        size = np.arctan2(norm(sideways), dot(reduced.ray, offset_m))
        residual_rad = (sideways * size / np.maximum(norm(sideways), 1e-300))[:, left_out]

        members, row, place = self._members_of(seen.number[left_out])
        residual_rad = members.residual_rad + residual_rad[:, place]
        self._status[row], self._residual_rad[:, row] = _BLUNDER, residual_rad
        self._standardised[row] = norm(residual_rad / members.sigma_rad)

    def counts(self) -> dict[str, int]:
        return dict(zip(STATUSES, np.bincount(self._status, minlength=5).tolist(), strict=True))

    def table(self, rows: Ints | slice = slice(None)) -> QTable:
        along, cross = self._residual_rad[:, rows] / ARCSEC << u.arcsec
        columns = direction_columns(self._campaign, rows) | {
            "along": along,
            "cross": cross,
            "residual": np.hypot(along, cross),
            "standardised": self._standardised[rows],
            "redundancy": self._redundancy[rows],
            "status": np.array(STATUSES)[self._status[rows]],
        }
        return result_table(self._campaign, columns)

    def rejected(self) -> QTable:
        table = self.table(np.flatnonzero(np.isin(self._status, (_STRAY, _BLUNDER))))
        del table["redundancy"]
        return table


def _in_front(events: Events, station_m: Floats, ray: Floats) -> Floats:
    """Where each event's rays meet. Parallel or diverging ones come closest far away."""
    satellite_m = np.nan_to_num(events.intersect(station_m, ray), nan=0, posinf=0, neginf=0)
    range_m = dot(events.offsets(satellite_m, station_m), ray)
    behind = events.sum((range_m <= 0).astype(float)) > 0
    return np.where(behind | ~satellite_m.any(axis=0), _FAR_M * unit(events.sum(ray)), satellite_m)


def _turned(ray: Floats, offset_m: Floats, shift_m: Floats) -> Floats:
    """Rays as they would be without a shift of the satellite."""
    turned = ray - across(shift_m, ray) / norm(offset_m)
    return turned / norm(turned)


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


def correction_sizes(campaign: Campaign, motions: Sequence[Motion]) -> QTable:
    """The root-mean-square and the largest of each correction, as an angle and at the satellite."""
    angles: dict[str, list[Floats]] = {}
    ranges = []
    for motion in motions:
        light = motion.events.sightings.light
        sizes = {}
        if (astrometric := means(light.frame, "astrometric")).any():
            orientation = orientation_at(light.tai_s)
            sizes["annual_aberration"] = annual_aberration_rad(light.ray, orientation) * astrometric
        terms = motion.corrections(campaign.settings)
        sizes |= {name: norm(across(term, light.ray)) for name, term in terms.items()}
        for name, size in sizes.items():
            angles.setdefault(name, []).append(np.array([size, size * motion.range_m]))
        ranges.append(len(light))
    rows = []
    for name, parts in angles.items():
        angle, shift_m = np.hstack(parts)
        rms = np.sqrt([np.sum(angle**2) / sum(ranges), np.sum(shift_m**2) / sum(ranges)])
        rows += [(name, rms[0] / ARCSEC, angle.max() / ARCSEC, rms[1])] if angle.any() else []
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
    if np.any(means(points.light.frame, "observed") & ~(points.light.pressure_hpa > 0)):
        stated["frame"] += " (with no pressure given, taken as free of refraction)"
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
                "errors leave out: run again from the new position",
                ReductionWarning,
            )


def warn_of_no_origin(campaign: Campaign) -> None:
    if campaign.settings.rigorous and on_sky(campaign.points.light.frame).any():
        warn(
            "with no station position and no orbit, diurnal aberration and refraction are left "
            "out, which is worth metres: give one station's position, good to some kilometres",
            ReductionWarning,
        )
