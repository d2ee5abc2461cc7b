"""The least-squares adjustment of one network, and what it has to say of its sightings.

`first_estimate` brings the Gauss–Newton iteration near enough for its residuals to be tested. The
estimator's `refine` then rejects blunders, frees wrong clocks and finds the sizes of the errors.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from echotetra.reduction.events.events import Events, Sightings
from echotetra.reduction.left_out import UndeterminedError
from echotetra.solvers.estimation.blunders import lost_tracks, without_blunders
from echotetra.solvers.estimation.cameras import (
    CAMERA_UNKNOWNS,
    CLOCK,
    POSITION,
    TIMING,
    CameraPriors,
)
from echotetra.solvers.estimation.clocks import LOOSEST, shift_m_per_s, timing_of
from echotetra.solvers.estimation.error_model import USUAL_WANDER_S, ErrorSizes, Kind
from echotetra.solvers.estimation.estimator import Refined, refine
from echotetra.solvers.estimation.outcome.caveats import (
    UNDETERMINED,
    enter_instants,
    enter_wrong_tracks,
)
from echotetra.solvers.estimation.outcome.findings import CameraFindings
from echotetra.solvers.estimation.sizes.evidence import unit_weight
from echotetra.solvers.network.first_estimate import first_estimate
from echotetra.solvers.network.model import Network, NetworkEstimate, NetworkModel, stepped
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.statistics import variance_factor

_BEYOND_POSITION = slice(POSITION.stop, CAMERA_UNKNOWNS)


@dataclass(frozen=True, eq=False)
class SolvedNetwork:
    refined: Refined[NetworkModel]
    offered: Events
    covariance_m2: Floats  # (stations, 3, stations, 3)
    timing: Floats  # (2, stations): offsets and drifts of the tags, where they were set free

    @property
    def estimate(self) -> NetworkEstimate:
        return self.refined.estimate

    @cached_property
    def model(self) -> NetworkModel:
        """After the last step."""
        return stepped(self.estimate)[0]

    @property
    def network(self) -> Network:
        return self.estimate.model.network

    @property
    def findings(self) -> CameraFindings[NetworkModel]:
        return CameraFindings(self.network.campaign, self.network.names, self.refined)

    @property
    def position_error_m(self) -> float:
        """That of the worst station."""
        return float(np.sqrt(np.einsum("nini->n", self.covariance_m2).max()))

    @cached_property
    def rejected(self) -> Bools:
        """Which of the offered sightings are blunders."""
        model, offered = self.estimate.model, self.offered.sightings
        if len(model.events.sightings) == len(offered):
            return np.zeros(len(offered), dtype=bool)
        return ~np.isin(offered.number, np.append(model.events.sightings.number, model.weak))

    @property
    def wrong_tracks(self) -> Ints:
        """The numbers of those that were rejected as a whole."""
        offered, kept = self.offered.sightings, self.estimate.model.events.sightings
        return lost_tracks(np.append(kept.track, offered.track[self.rejected]), kept.track)

    def enter_left_out(self, whose: str = "") -> None:
        """Name the instants that gave no range, and the tracks that fit no other station's."""
        campaign, seen = self.network.campaign, self.offered.sightings
        if len(weak := self.estimate.model.weak):
            events = np.unique(seen.event[np.isin(seen.number, weak)])
            enter_instants(campaign, self.offered.instants.pass_index[events], UNDETERMINED, whose)
        if self.rejected.any():
            enter_wrong_tracks(campaign, self.wrong_tracks)


def solve_network(
    network: Network, events: Events, start_m: Floats, clocks: bool = False
) -> SolvedNetwork:
    """With every clock but the first if they are asked for, and else with those plainly wrong."""
    errors = ErrorSizes.as_stated(network.stated, len(network.names))
    priors = _priors_of(network, start_m).with_pointing_sigma(np.sqrt(errors.variance[Kind.CAMERA]))
    estimate, events = first_estimate(network, events, priors, errors, find_clocks=True)
    asked = np.zeros(len(network.names), dtype=bool)
    if clocks:
        asked = _clocks_that_can_be_found(estimate.with_clock_unknowns())
        free = estimate.priors.free_timing
        estimate = estimate.with_priors(
            estimate.priors.with_free_timing(np.array([asked, free[1] & asked]))
        )
    try:
        refined = refine(estimate, asked)
    except UndeterminedError as error:
        raise _after_blunders(error) from None
    estimate = refined.estimate
    timing = timing_of(estimate)[0] + estimate.priors.mean[TIMING]
    return SolvedNetwork(refined, events, estimate.covariance_of(POSITION), timing)


def solve_part(
    network: Network, events: Events, start_m: Floats, whole: SolvedNetwork
) -> SolvedNetwork:
    """Some of the stations of a solved network, with the errors and clocks that the whole showed.

    Those are held, and their covariance is carried into the result's: they are consider parameters
    (Tapley, Schutz and Born 2004, chapter 6).
    """
    place, known = [whole.network.names.index(name) for name in network.names], whole.estimate
    priors = _priors_of(network, start_m)
    priors.mean[_BEYOND_POSITION] = (known.cameras - known.priors.mean)[_BEYOND_POSITION, place]
    usable = events.select(~_rejected_by(whole, events.sightings))
    if len(usable) < 2:
        raise UndeterminedError("the other stations show its shared directions to be blunders")
    errors = known.errors.of(place)
    estimate = first_estimate(network, usable, priors, errors, find_clocks=False)[0]
    considered = known.covariance_of(_BEYOND_POSITION)[place][:, :, place]
    try:
        estimate, finished = without_blunders(
            replace(estimate, testing=bool(considered.any())), find_clocks=False
        )
    except UndeterminedError as error:
        raise _after_blunders(error) from None
    # The whole cannot have found what is wrong with the directions that it did not use.
    chi_square, freedom = unit_weight(estimate)
    noise_factor = 1 + errors.variance[[Kind.NOISE, Kind.CHORDS]].max()
    further_factor = variance_factor(chi_square / noise_factor, freedom)
    covariance_m2 = estimate.covariance_of(POSITION) * further_factor
    if considered.any():
        response = estimate.response_to(_BEYOND_POSITION)
        covariance_m2 = covariance_m2 + np.einsum(
            "aibk,bkcl,djcl->aidj", response, considered, response
        )
    refined = Refined(
        estimate, whole.refined.sizes.of(place), whole.refined.asked[place], not finished
    )
    return SolvedNetwork(refined, events, covariance_m2, timing_of(known)[0][:, place])


def _rejected_by(whole: SolvedNetwork, seen: Sightings) -> Bools:
    """Sightings are matched by their track and time, as the whole may have paired them afresh."""
    rejected = whole.offered.sightings[whole.rejected]
    # A complex number holds both, so that one search compares them together.
    keys, rejected_keys = (each.track + 1j * each.rays.tai_s for each in (seen, rejected))
    return np.isin(keys, rejected_keys) | np.isin(seen.track, whole.wrong_tracks)


def _priors_of(network: Network, start_m: Floats) -> CameraPriors:
    return CameraPriors.of_positions(start_m, np.where(network.fixed, 0.0, np.nan))


def _after_blunders(error: UndeterminedError) -> UndeterminedError:
    return UndeterminedError(f"once the blunders are left out, {error}").blaming(*error.stations)


def _clocks_that_can_be_found(estimate: NetworkEstimate) -> Bools:
    """All but the first. One that cannot be found is trusted, if its usual error does no harm."""
    model, names = estimate.model, estimate.model.network.names
    seen, asked = model.events.sightings, np.arange(len(names)) > 0
    moving = np.isfinite(model.motion(model.events, model.satellite_m).velocity[0])
    sees_no_motion = np.bincount(seen.station, moving[seen.event]) == 0
    for station in np.flatnonzero(asked & sees_no_motion)[-1:]:
        raise UndeterminedError(
            f"the clock of {names[station]} is undetermined, because the satellite's motion is "
            "unknown: give an orbit, or two or more events in a pass"
        ).blaming(names[station])

    if not _inflation(estimate, asked).max() > LOOSEST:
        return asked
    held = estimate.with_priors(estimate.priors.with_free_timing(np.zeros((2, len(names)), bool)))
    shift_m = USUAL_WANDER_S * np.array([shift_m_per_s(held, k) for k in range(len(names))])
    asked &= shift_m > held.position_error_m.max()
    inflation = _inflation(estimate, asked)
    if (loose := inflation > LOOSEST).any():
        # If all seem loose, it is the one that they count from.
        all_seem = asked.sum() > 1 and np.array_equal(loose, asked)
        name = names[np.argmin(asked) if all_seem else np.argmax(inflation)]
        raise UndeterminedError(
            f"the clock of {name} cannot be told from its position: on one track both shift the "
            "satellite alike. Add passes in other directions, or leave the clocks out"
        ).blaming(name)
    return asked


def _inflation(estimate: NetworkEstimate, free: Bools) -> Floats:
    """Each free clock's error, over what it would be if all else were known: √(Qᵢᵢ Nᵢᵢ)."""
    no_drifts = np.zeros_like(free)
    freed = estimate.with_priors(estimate.priors.with_free_timing(np.array([free, no_drifts])))
    squared = freed.solution.covariance.diagonal() * freed.elimination.system.matrix.diagonal()
    return np.sqrt(np.abs(squared)).reshape(len(free), -1)[:, CLOCK]
