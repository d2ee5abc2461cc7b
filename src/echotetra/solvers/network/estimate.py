"""One estimate of a network: leaving out blunders, and then finding the errors of the rest."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from echotetra.reduction.events.chords import NO_CHORDS, EventChords
from echotetra.reduction.events.events import Events
from echotetra.reduction.left_out import UndeterminedError
from echotetra.solvers.network.blunders import (
    linear_chords,
    mostly_rejected,
    outlying_chords,
    without_outliers,
    worst_blunders,
    wrong_tracks,
)
from echotetra.solvers.network.determinacy import (
    covariance_from,
    require_connected,
    require_rays_to_meet,
)
from echotetra.solvers.network.iteration import WanderingError, converge, settle
from echotetra.solvers.network.problem import Fit, Problem, State
from echotetra.solvers.network.start import thinned
from echotetra.solvers.network.track_errors import (
    may_share_errors,
    track_spectrum,
    with_track_errors,
)
from echotetra.solvers.weights import noise_factors, with_shared_errors
from echotetra.support.arrays import Floats, Ints, join, sum_by
from echotetra.support.errors import GeometryError
from echotetra.support.progress import progress
from echotetra.support.statistics import MAX_REJECTION_ROUNDS, variance_factor

_ROBUST_STEPS = 20
# Beyond this σ₀, least squares may have been led so far astray that good tracks look wrong.
_ASTRAY_SIGMA0 = 3
_MOST_RESTARTS = 8
_WEIGHTING_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A fit by the stated errors, without the blunders."""

    problem: Problem
    events: Events  # all that were offered
    fit: Fit
    weak: Ints  # the numbers of the sightings whose event has no usable range
    rejected_links: EventChords  # between the events' lasting numbers
    doubt: str  # why blunders may remain, if they may

    @property
    def rejected(self) -> Ints:
        """The numbers of the sightings that are blunders."""
        numbers = self.events.sightings.number
        return numbers[~np.isin(numbers, np.append(self.fit.events.sightings.number, self.weak))]

    @property
    def wrong_tracks(self) -> list[tuple[int, int]]:
        """The station and the pass of each track that was rejected as a whole."""
        if not len(self.rejected):
            return []
        offered = _less(self.events, self.weak)
        first = offered.sightings[mostly_rejected(offered, self.fit.events)[1]]
        return list(zip(first.station, offered.instants.pass_index[first.event], strict=True))


@dataclass(frozen=True, eq=False)
class Outcome:
    """The solution with each camera's own noise and the errors that tracks share."""

    cleaned: Cleaned
    fit: Fit  # of the sightings less their tracks' offsets
    normal_matrix: Floats
    covariance: Floats
    noise: Floats  # what each camera's stated variances were multiplied by in the fit
    common_noise: float  # and then all variances
    track_sigma_rad: float
    offset_rad: Floats | None  # (2, sightings)

    @property
    def problem(self) -> Problem:
        return self.cleaned.problem

    @property
    def position_error_m(self) -> float:
        """That of the worst station."""
        variance = self.covariance.diagonal().reshape(len(self.problem.names), -1)
        return float(np.sqrt(variance[:, :3].sum(axis=1).max()))


def clean(problem: Problem, offered: Events, start_m: Floats) -> Cleaned:
    # Stated errors of whole tracks must not make them look like blunders.
    events = with_shared_errors(problem.synchronised, offered, problem.track_sigma_rad)
    start_m, clock_s = _head_start(problem, events, start_m)
    fit = None
    with suppress(GeometryError):
        fit, bad_links, weak = _first_fit(problem, events, start_m, clock_s)
    if fit is None or fit.sigma0 > _ASTRAY_SIGMA0:
        meeting, satellite_m, _ = without_outliers(events, start_m)
        require_rays_to_meet(events, meeting, problem.names)
        state, size = settle(problem, meeting, State(start_m, clock_s, satellite_m), _ROBUST_STEPS)
        wrong = meeting.sightings.number[wrong_tracks(meeting, size)]
        rest = _less(events, wrong)
        fit, bad_links, weak = _first_fit(problem, rest, state.station_m, state.clock_s)

    doubt = f"blunders may remain after {MAX_REJECTION_ROUNDS} rounds of leaving them out"
    for _ in progress(iter(range(MAX_REJECTION_ROUNDS)), "Finding blunders"):
        sighting, link = worst_blunders(fit)
        if not (sighting.any() or link.any()) and len(fit.events.sightings) < len(events.sightings):
            # What survives of a wrong track is only where it crosses the right one.
            sighting = mostly_rejected(_less(events, weak), fit.events)[0]
        if not (sighting.any() or link.any()):
            doubt = ""
            break
        rest = fit.events.select(~sighting)
        worse = join([bad_links, _by_event_number(fit.links[link], fit.events)])
        try:
            fit, bad_links, lost = _fit(problem, rest, fit.state.among(fit.events, rest), worse)
        except UndeterminedError as error:
            cause = f"once the blunders are left out, {error}"
            raise UndeterminedError(cause).blaming(*error.stations) from None
        weak = np.append(weak, lost)
    return Cleaned(problem, offered, fit, weak, bad_links, doubt)


def _less(events: Events, numbers: Ints) -> Events:
    return events.select(~np.isin(events.sightings.number, numbers)) if len(numbers) else events


def _head_start(problem: Problem, events: Events, start_m: Floats) -> tuple[Floats, Floats]:
    """Stations and clocks from a thin sample of many events, so that all need fewer iterations."""
    clock_s = np.zeros(len(problem.names))
    if (sample := thinned(events, problem.scale)) is not events:
        # A sample may lack the geometry that the whole has.
        with suppress(GeometryError):
            state = _first_fit(problem, sample, start_m, clock_s)[0].state
            return state.station_m, state.clock_s
    return start_m, clock_s


def _first_fit(
    problem: Problem, events: Events, station_m: Floats, clock_s: Floats
) -> tuple[Fit, EventChords, Ints]:
    meeting, satellite_m, parallel = without_outliers(events, station_m)
    require_rays_to_meet(events, meeting, problem.names)
    fit, bad, lost = _fit(problem, meeting, State(station_m, clock_s, satellite_m), NO_CHORDS)
    return fit, bad, np.append(parallel, lost)


def _fit(
    problem: Problem, events: Events, state: State, bad: EventChords
) -> tuple[Fit, EventChords, Ints]:
    """The fit without the bad chords; those and any far out; and the sightings that wandered."""
    lost = np.zeros(0, dtype=int)
    for _ in range(_MOST_RESTARTS):
        require_connected(events, problem.names, problem.fixed)
        links = problem.scale.links(events)
        links = links[~np.isin(_by_event_number(links, events).keys, bad.keys)]
        links = linear_chords(events, links, state)
        outlying = outlying_chords(links, state.satellite_m)
        try:
            fit = converge(problem, events, links[~outlying], state)
        except WanderingError as error:
            restless = error.events[events.sightings.event]
        else:
            return fit, join([bad, _by_event_number(links[outlying], events)]), lost
        seen, count = events.sightings, len(problem.names)
        share = np.bincount(seen.station, restless, count) / np.bincount(seen.station)
        if share.max() > 0.5:
            break
        lost, rest = np.append(lost, seen.number[restless]), events.select(~restless)
        events, state = rest, state.among(events, rest)
    name = problem.names[np.argmax(share + 1e-6 * np.arange(count) - problem.fixed / 4)]
    raise UndeterminedError(
        f"the adjustment did not converge: the rays of {name} fit the others worst. Check its "
        "clock, its position and which satellite it saw, unless its tetrahedra are all flat, as "
        "for a geostationary satellite"
    ).blaming(name)


def _by_event_number(links: EventChords, events: Events) -> EventChords:
    lasting = events.instants.number
    return links.replace(start=lasting[links.start], end=lasting[links.end])


def weigh(cleaned: Cleaned) -> Outcome:
    """Data whose errors are independent, and alike for all cameras, keep their fit."""
    problem, fit, noise = cleaned.problem, cleaned.fit, np.ones(len(cleaned.problem.names))
    timing = bool(problem.campaign.points.clock_sigma_s.any())
    stated = timing or bool(problem.track_sigma_rad)
    for attempt in range(_WEIGHTING_ROUNDS):
        chi_square, freedom = _scatter_of_cameras(problem, fit, noise)
        found = noise_factors(chi_square, freedom, test=attempt == 0)
        if np.allclose(found, noise, rtol=0.1) and (attempt or not stated):
            break
        noise, fit = found, _refitted(cleaned, fit, found)
        if np.all(noise == 1):
            break

    if stated or (problem.track_sigma_rad is None and fit.freedom > 0 and may_share_errors(fit)):
        # Once a camera has belied its stated errors, offsets are no longer presumed absent.
        spectrum = track_spectrum(problem, fit, test=bool(np.all(noise == 1)))
        if timing or spectrum.variance_rad2.any():
            weights = noise
            if spectrum.unresolved > 0.1 * spectrum.noise:
                weights = noise * (1 + spectrum.unresolved / spectrum.noise)
                fit = _refitted(cleaned, fit, weights)
            offset_rad, matrix = with_track_errors(problem, fit, spectrum)
            covariance = covariance_from(matrix, problem.free) * spectrum.noise
            fit = _refitted(cleaned, fit, weights, offset_rad)
            sigma_rad = float(np.sqrt(spectrum.variance_rad2.sum()))
            return Outcome(
                cleaned, fit, matrix, covariance, noise, spectrum.noise, sigma_rad, offset_rad
            )
    common = variance_factor(fit.step.chi_square, fit.freedom)
    covariance = fit.prior_covariance * common
    return Outcome(cleaned, fit, fit.normal_matrix, covariance, noise, common, 0.0, None)


def _refitted(cleaned: Cleaned, fit: Fit, noise: Floats, offset_rad: Floats | None = None) -> Fit:
    offered, seen = cleaned.events.sightings, fit.events.sightings
    own = offered[np.isin(offered.number, seen.number)]
    sigma_rad = own.sigma_rad * np.sqrt(noise)[seen.station]
    seen = seen.replace(sigma_rad=sigma_rad, time_sigma_s=own.time_sigma_s)
    events = Events(fit.events.instants, seen)
    try:
        return converge(cleaned.problem, events, fit.links, fit.state, offset_rad)
    except WanderingError as error:
        station = np.bincount(seen.station[error.events[seen.event]], minlength=len(noise))
        name = cleaned.problem.names[np.argmax(station / np.bincount(seen.station))]
        cause = f"the rays of {name} are too nearly parallel to the others for their real errors"
        raise UndeterminedError(cause).blaming(name) from None


def _scatter_of_cameras(problem: Problem, fit: Fit, noise: Floats) -> Floats:
    """Each camera's χ² by its stated errors, and the degrees of freedom.

    The scatter within normal points serves where there is enough, as it is free of the tracks'
    offsets and of the other cameras.
    """
    seen, count = fit.events.sightings, len(noise)
    squares = np.sum(fit.step.residual**2, axis=0)
    between = sum_by(seen.station, np.array([squares, fit.redundancy]), count)
    between[0] *= noise
    within = problem.synchronised.scatter(seen, count)
    return np.where(within[1] > between[1] / 2, within, between)
