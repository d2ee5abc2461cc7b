"""Cameras that stand still: where to point them, and which satellites cross their fields.

A square field is the space inside four planes through the camera. Between two steps of the search
a satellite's path is nearly a straight segment, so the part of it in a field comes from clipping
that segment against each plane.
"""

from dataclasses import dataclass
from typing import Self

import astropy.units as u
import numpy as np

from echotetra.earth.ellipsoid import local_axes
from echotetra.orbits.bulk import BulkOrbits
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.planning.search import SkyPasses, merged, report_absent
from echotetra.planning.visibility import SEARCH_STEP_S, SHORTEST_WINDOW_S, Sky, Windows
from echotetra.reduction.rays import Sites
from echotetra.support.arrays import NO_FLOATS, NO_INTS, Bools, Columns, Floats, Ints, chunks, join
from echotetra.support.checks import one_size_in, require_choice
from echotetra.support.errors import InputError
from echotetra.support.progress import progress
from echotetra.support.vectors import dot, from_spherical, norm, tangent_axes, unit

_STATES_AT_ONCE = 200_000
# The pointing is chosen from a sample of this many segments, and among these directions.
_SAMPLED_SEGMENTS = 20_000
_TRIAL_AZIMUTHS_RAD = np.radians(np.arange(0, 360, 30))
_TRIAL_ALTITUDES_RAD = np.radians([30, 45, 60, 75, 90])
_TRIAL_HEIGHT_PERCENTILES = (15, 50, 85)


def checked_field_rad(mount: str, field: u.Quantity | None) -> float | None:
    require_choice(mount, ("tracking", "fixed"), "mount")
    if field is None:
        if mount == "fixed":
            raise InputError("fixed cameras need the width of their field")
        return None
    if (field_rad := one_size_in(field, u.rad, "field")) >= np.pi:
        raise InputError("the field must be narrower than 180°")
    return field_rad


@dataclass(frozen=True, eq=False)
class PathSegments(Columns):
    """Where satellites go in one step of the search, on Earth-fixed axes."""

    orbit: Ints
    start_s: Floats
    end_s: Floats
    start_m: Floats
    end_m: Floats
    visible: Bools  # (stations, n)


@dataclass(frozen=True, eq=False)
class FixedFields:
    """Each camera's square field, whose lower edge is level."""

    station_m: Floats
    axes: Floats  # (3, 3, stations): the centre, then upward and sideways in the frame
    half_width: float  # the tangent of half the field

    @classmethod
    def aimed_at(cls, target_m: Floats, sites: Sites, field_rad: float) -> Self:
        centre = unit(target_m[:, None] - sites.xyz_m)
        axes = np.array([centre, *tangent_axes(centre, sites.up)])
        return cls(sites.xyz_m, axes, float(np.tan(field_rad / 2)))

    def place_in_frame(self, satellite_m: Floats, station: Ints) -> Floats:
        """Upward and sideways, from −1 to 1 inside the field; infinite behind the camera."""
        offset_m = satellite_m - self.station_m[:, station]
        ahead_m, *aside_m = np.einsum("kin,in->kn", self.axes[..., station], offset_m)
        return np.where(ahead_m > 0, aside_m / (ahead_m * self.half_width), np.inf)

    def outline(self, station: int) -> Floats:
        """Earth-fixed rays round the edge of one camera's field."""
        corners = self.half_width * np.array([[1, 1, -1, -1, 1], [1, -1, -1, 1, 1]])
        edge = [np.interp(np.linspace(0, 4, 81), np.arange(5), side) for side in corners]
        return unit(self.axes[..., station].T @ np.array([np.ones(81), *edge]))

    def clip(self, segments: PathSegments) -> tuple[Floats, Floats]:
        """When each segment enters and leaves each field, of shape (stations, n).

        It leaves before it enters if it misses the field, or cannot be seen.
        """
        centre, upward, sideways = self.axes
        inward = self.half_width * centre + np.array([upward, -upward, sideways, -sideways])
        camera_m = np.einsum("kis,is->ks", inward, self.station_m)[..., None]
        first_m = inward.mT @ segments.start_m - camera_m
        last_m = inward.mT @ segments.end_m - camera_m
        with np.errstate(divide="ignore", invalid="ignore"):
            share = first_m / (first_m - last_m)
        enters = np.where(first_m < 0, np.where(last_m < 0, 2, share), 0).max(axis=0)
        leaves = np.where(last_m < 0, share, 1).min(axis=0)
        leaves = np.where(segments.visible, np.clip(leaves, -1, 1), -1)
        step_s = segments.end_s - segments.start_s
        return segments.start_s + enters * step_s, segments.start_s + leaves * step_s


@dataclass(frozen=True, eq=False)
class FieldCrossings:
    """The cameras' fields, and what crosses them."""

    fields: FixedFields
    passes: SkyPasses  # through any field, in time order
    windows: dict[int, Windows]  # in two fields at once, by orbit
    satellite_count: list[int]  # in each field


def find_crossings(sky: Sky, catalog: OrbitCatalog, field_rad: float) -> FieldCrossings:
    """Point the cameras where they share most, and list what crosses their fields."""
    segments = _visible_segments(sky, catalog)
    fields = _best_fields(sky, segments, field_rad)
    enters_s, leaves_s = fields.clip(segments)
    orbit = np.broadcast_to(segments.orbit, enters_s.shape)
    inside = leaves_s > enters_s
    # One pass can leave one field well before it enters another.
    passes = merged(
        SkyPasses(orbit[inside], enters_s[inside], leaves_s[inside]), 10 * SEARCH_STEP_S
    )

    windows: dict[int, list[Windows]] = {}
    for pair in sky.pairs.T:
        both = SkyPasses(segments.orbit, enters_s[pair].max(axis=0), leaves_s[pair].min(axis=0))
        both = merged(both[both.end_s > both.start_s], gap_s=1.0)
        both = both[both.end_s - both.start_s > SHORTEST_WINDOW_S]
        for k in np.unique(both.orbit).tolist():
            spans = both[both.orbit == k]
            stations = np.repeat(pair[:, None], len(spans), axis=1)
            windows.setdefault(k, []).append(Windows(spans.start_s, spans.end_s, stations))
    return FieldCrossings(
        fields,
        passes[np.argsort(passes.start_s, kind="stable")],
        {k: join(parts) for k, parts in windows.items()},
        [len(np.unique(segments.orbit[in_field])) for in_field in inside],
    )


def _visible_segments(sky: Sky, catalog: OrbitCatalog) -> PathSegments:
    """Those whose middle is seen by at least one station."""
    orbits, steps = catalog.inner.orbits, sky.night_steps[sky.night_steps < len(sky.grid_s) - 1]
    nowhere, unseen = np.zeros((3, 0)), np.zeros((len(sky.names), 0), dtype=bool)
    parts = [PathSegments(NO_INTS, NO_FLOATS, NO_FLOATS, nowhere, nowhere, unseen)]
    if not len(steps):
        return parts[0]
    present = np.zeros(len(orbits), dtype=bool)
    step_s, up = sky.grid_s[1] - sky.grid_s[0], sky.sites.up
    nights = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    for night in progress(nights, "Searching"):
        bulk = BulkOrbits(orbits, sky.grid_s[night].mean())
        for rows in chunks(len(night), _STATES_AT_ONCE // len(orbits) + 1):
            tai_s = sky.grid_s[night[rows][0] : night[rows][-1] + 2]
            xyz_m = bulk.states(tai_s)[0]
            present |= np.isfinite(xyz_m[0]).any(axis=0)
            middle_m = (xyz_m[:, :-1] + xyz_m[:, 1:]) / 2
            above_m = np.tensordot(up, middle_m, (0, 0)) - dot(up, sky.sites.xyz_m)[:, None, None]
            step, orbit = np.nonzero((above_m > 0).any(axis=0))
            start_s = tai_s[step]
            visible = sky.sees(middle_m[:, step, orbit], start_s + step_s / 2, sky.every_station)
            ends_m = xyz_m[:, step, orbit], xyz_m[:, step + 1, orbit]
            risen = PathSegments(orbit, start_s, tai_s[step + 1], *ends_m, visible)
            parts.append(risen[np.flatnonzero(visible.any(axis=0))])
    report_absent(catalog, present.tolist())
    segments: PathSegments = join(parts)
    return segments


def _best_fields(sky: Sky, segments: PathSegments, field_rad: float) -> FixedFields:
    """All cameras aim at one point, the one that gives the most weight of shared directions.

    A direction places a satellite to an error that grows with its range. So the weight is the time
    that satellites spend in both fields of a pair, over the square of their range.
    """
    middle_m = sky.sites.xyz_m.mean(axis=1)
    east_north_up = local_axes(middle_m)
    if not len(segments):
        return FixedFields.aimed_at(2 * middle_m, sky.sites, field_rad)
    sample = segments[:: len(segments) // _SAMPLED_SEGMENTS + 1]
    range_m = norm(sample.start_m[:, None] - sky.sites.xyz_m[..., None])
    weight = 1 / range_m[sky.pairs].prod(axis=0)

    def shared_weight(fields: FixedFields) -> float:
        enters_s, leaves_s = fields.clip(sample)
        shared_s = leaves_s[sky.pairs].min(axis=0) - enters_s[sky.pairs].max(axis=0)
        return float(np.sum(weight * np.maximum(shared_s, 0)))

    azimuth, altitude = np.meshgrid(_TRIAL_AZIMUTHS_RAD, _TRIAL_ALTITUDES_RAD)
    rays = east_north_up.T @ from_spherical(np.pi / 2 - azimuth.ravel(), altitude.ravel())
    along_m = middle_m @ rays
    trials = []
    for radius_m in np.percentile(norm(sample.start_m), _TRIAL_HEIGHT_PERCENTILES):
        # Where each ray meets the sphere of that radius.
        reach_m = np.sqrt(along_m**2 + radius_m**2 - middle_m @ middle_m) - along_m
        targets_m = middle_m + (reach_m * rays).T
        trials += [FixedFields.aimed_at(target_m, sky.sites, field_rad) for target_m in targets_m]
    return max(trials, key=shared_weight)
