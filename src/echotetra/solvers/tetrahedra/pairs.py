"""The tetrahedra and the two means of each pair of stations in an adjusted network.

The weighted mean is the least-squares solution of the pair's own directions and chords, with the
sizes of the errors that the whole network showed. The tetrahedra take the directions as they were
given, unless a clock is surely wrong.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import CartesianRepresentation

from echotetra.baseline import Baseline
from echotetra.reduction.events.chords import ChordSource, EventChords, halves
from echotetra.reduction.events.events import Events, ReducedRays
from echotetra.reduction.orientation_error import with_orientation_error
from echotetra.reduction.tables import times_of
from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.cameras import StationPriors
from echotetra.solvers.estimation.estimator import Refined
from echotetra.solvers.network.determinacy import require_linear
from echotetra.solvers.network.equations import on_time
from echotetra.solvers.network.model import NetworkModel
from echotetra.solvers.network.solve import SolvedNetwork
from echotetra.solvers.network.start import corners
from echotetra.solvers.tetrahedra.solution import StationPair, plain_mean
from echotetra.solvers.tetrahedra.tetrahedron import SolvedTetrahedra, Tetrahedron
from echotetra.solvers.tetrahedron_geometry import FAULTS, FLAT_RAD, warn_of_weakness
from echotetra.support.arrays import Floats, Ints
from echotetra.support.errors import GeometryError
from echotetra.support.vectors import across, cross, dot, tangent_axes, unit


class SolvedPair(NamedTuple):
    result: StationPair
    chord_sigma_m: Floats
    solved: SolvedNetwork


@dataclass(frozen=True, eq=False)
class Pairs:
    solved: SolvedNetwork

    @cached_property
    def _scale(self) -> ChordSource:
        return self.solved.network.scale.among(self.solved.all_events)

    @cached_property
    def _rays(self) -> ReducedRays:
        """Of all sightings. What tracks and cameras share counts as an error of each."""
        solved, events = self.solved, self.solved.all_events
        model, seen = solved.model, events.sightings
        satellite_m = events.intersect(model.station_m, seen.rays.ray)
        with np.errstate(invalid="ignore", divide="ignore"):  # where all rays are parallel
            motion = model.motion(events, satellite_m)
            rays = motion.reduce(solved.network.campaign.settings)
            if solved.findings.clocks.wrong:
                offset_m = events.offsets(satellite_m, model.station_m)
                rays = rays.replace(
                    ray=on_time(motion, offset_m, model.late_on_tags_s(events), rays.ray)
                )

        def variance_of(*families: str) -> Floats:
            return solved.estimate.sizes[kinds.kinds_of(*families)].sum(axis=0)[seen.station]

        variance = rays.sigma_rad**2 + variance_of("noise") * rays.sigma_rad[1] ** 2
        variance += variance_of("track_sigma", "camera_sigma", "pattern")
        timing_s2 = variance_of("jitter") / seen.scatter.count + variance_of("wander")
        variance[0] += (timing_s2 + seen.clock_sigma_s**2) * rays.rate**2
        return rays.replace(sigma_rad=np.sqrt(variance))

    def pair(self, start: str, end: str) -> SolvedPair | None:
        """None if they share no chord."""
        campaign = self.solved.network.campaign
        ends = np.array([campaign.stations.index(name) for name in (start, end)])
        index = _shared(self.solved.all_events, ends)
        events = self.solved.all_events.select(index)
        if len(events) < 2 or not len(chords := tetrahedron_chords(events, self._scale)):
            return None
        weighted = self._weighted(ends)
        tetrahedra = self._tetrahedra(events, self._rays[index], chords, f" of {start} and {end}")
        span_s = events.instants.tai_s[[chords.start, chords.end]]
        pass_index, spread_m = (
            events.instants.pass_index[chords.start],
            np.full(len(chords), np.nan),
        )
        for orbit, rows in campaign.by_orbit(pass_index) if self._scale.chords is None else ():
            spread_m[rows] = orbit.inner.chord_spread_m(*span_s[:, rows])

        vector_m, plain = np.diff(weighted.estimate.station_m[:, ends]), plain_mean(tetrahedra)
        both_m2 = weighted.estimate.covariance_m2[ends[1], :, ends[1]], plain.inner.covariance_m2
        weighted_m2, plain_m2 = with_orientation_error(
            campaign, vector_m[:, [0, 0]], np.array(both_m2)
        )
        vector = CartesianRepresentation(vector_m[:, 0] / 1e3, unit=u.km)
        result = StationPair(
            start=start,
            end=end,
            baseline=(mean := Baseline(vector, weighted_m2 * u.m**2)),
            weighted=mean,
            plain=replace(plain, covariance=plain_m2 * u.m**2),
            sigma0=weighted.sigma0,
            tetrahedra=tetrahedra,
            satellite=np.array(campaign.satellites)[campaign.satellite_of(pass_index)],
            chord_spread=spread_m * u.m,
        )
        return SolvedPair(result, chords.sigma_m, self.solved)

    def _weighted(self, ends: Ints) -> Refined[NetworkModel]:
        """One linear solution is enough, as the whole network has placed the events."""
        model, names = self.solved.model, self.solved.network.campaign.stations
        if len(index := _shared(model.events, ends)) < 4:
            raise GeometryError("their shared directions are blunders, or too nearly parallel")
        is_held = np.arange(len(names)) != ends[1]
        priors = StationPriors.of(model.station_m, np.where(is_held, 0.0, np.nan))
        estimate = replace(self.solved.estimate, model=model.of(index), priors=priors)
        covariance_m2 = estimate.covariance_m2[ends][:, :, ends]
        pair = tuple(names[k] for k in ends)
        require_linear(pair, model.station_m[:, ends], covariance_m2, is_held[ends])
        return Refined(estimate, estimate.model)

    def _tetrahedra(
        self, events: Events, rays: ReducedRays, chords: EventChords, whose: str
    ) -> Tetrahedron:
        ray, along, sigma_rad = (
            corners(values, chords.start, chords.end)
            for values in (rays.ray, rays.axes[0], rays.sigma_rad)
        )
        # The error along the track, beyond that which both axes have.
        slip_rad = along * np.sqrt(np.maximum(sigma_rad[0] ** 2 - sigma_rad[1] ** 2, 0))
        figures = SolvedTetrahedra.of(ray, chords.length_m, sigma_rad[1], slip_rad, chords.sigma_m)
        if figures.shape.fault.all():
            raise GeometryError(FAULTS[figures.shape.fault[0]])
        warn_of_weakness(figures.shape, whose)
        span_s = events.instants.tai_s[[chords.start, chords.end]]
        return figures.for_users(times_of(self.solved.network.campaign, span_s.T), chords.length_m)


def _shared(events: Events, ends: Ints) -> Ints:
    """The two stations' sightings of the events that both have, in turn."""
    is_theirs = np.isin(events.sightings.station, ends)
    return np.flatnonzero(
        is_theirs & (events.sum(is_theirs.astype(float)) == 2)[events.sightings.event]
    )


def tetrahedron_chords(pair: Events, scale: ChordSource) -> EventChords:
    return scale.chords_of(pair) if scale.chords is not None else _strong_chords(pair, scale)


def _strong_chords(pair: Events, scale: ChordSource) -> EventChords:
    """Chords from the orbit between instants whose planes are far apart.

    Each pass's planes are ranked by their turn about the baseline, and the lower half is paired
    with the upper half. That uses every event, and makes the smallest angle as large as it can be.
    """
    ray, pass_index = pair.sightings.rays.ray, pair.instants.pass_index
    normal = unit(cross(ray[:, 0::2], ray[:, 1::2]))
    # The baseline's direction by least squares: the one most nearly at right angles to all normals.
    axis = np.linalg.eigh(normal @ normal.T)[1][:, 0]
    first, second = tangent_axes(axis, across(normal.sum(axis=1), axis))
    order = np.lexsort((np.arctan2(second @ normal, first @ normal), pass_index))
    start, end = np.sort([order[half] for half in halves(pass_index)], axis=0)
    chords = scale.from_orbit(pair, start, end)
    strong = np.abs(dot(normal[:, chords.start], normal[:, chords.end])) < np.cos(FLAT_RAD)
    chords = chords[strong] if strong.any() else chords
    return chords[np.lexsort((chords.end, chords.start))]
