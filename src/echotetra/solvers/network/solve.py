"""The least-squares adjustment of one network, and what it has to say of its sightings.

Robust steps bring the rough positions near enough for the residuals to be tested, and the estimator
then finds the errors and the blunders. Tags that prove far off are put right and paired afresh.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from echotetra.reduction.events.chords import NO_CHORDS
from echotetra.reduction.events.events import Events
from echotetra.reduction.events.synchronise import synchronise
from echotetra.reduction.left_out import LeftOut, UndeterminedError
from echotetra.solvers.estimation.blunders import in_far_tracks, in_gross_tracks, lost_tracks
from echotetra.solvers.estimation.cameras import Cameras, StationPriors
from echotetra.solvers.estimation.estimate import Estimate
from echotetra.solvers.estimation.estimator import Refined, converged, refined
from echotetra.solvers.estimation.outcome import caveats
from echotetra.solvers.estimation.outcome.findings import CameraFindings
from echotetra.solvers.estimation.sizes import first_sizes, robust_sizes
from echotetra.solvers.estimation.stated import StatedErrors
from echotetra.solvers.estimation.steps import station_gain, stepped
from echotetra.solvers.limits import SETTLED_CHI_SQUARE
from echotetra.solvers.network.determinacy import require_connected, require_rays_to_meet
from echotetra.solvers.network.model import Network, NetworkModel
from echotetra.solvers.network.usable import without_outliers
from echotetra.support.arrays import Bools, Floats, Ints, changes, run_bounds
from echotetra.support.errors import EchotetraError

# The satellite's path is followed to second order, which holds to centimetres this far.
_LARGEST_LATENESS_S = 2.0
# Without an orbit, velocities come from positions, and carry a lateness over this share of a pass.
_SHARE_OF_A_PASS = 0.01
# A step beyond this share of a pass would lose the overlap that it rests on.
_LONGEST_RETIMING = 0.25
# So many of those steps reach offsets of more than a whole pass.
_RETIMING_ROUNDS = 6

NetworkEstimate = Estimate[NetworkModel]


@dataclass(frozen=True, eq=False)
class SolvedNetwork:
    refined: Refined[NetworkModel]

    @property
    def estimate(self) -> NetworkEstimate:
        return self.refined.estimate

    @cached_property
    def model(self) -> NetworkModel:
        """After the last step."""
        return stepped(self.estimate)

    @property
    def network(self) -> Network:
        return self.estimate.model.network

    @property
    def offered(self) -> Events:
        return self.network.synchronised.events

    @cached_property
    def all_events(self) -> Events:
        """With exposures that coincided as they are, and not condensed."""
        network = self.network
        if not network.synchronised.is_condensed:
            return self.offered
        placed_m = self.model.station_m + network.origin_m[:, None]
        return synchronise(network.campaign, placed_m, network.scale.chords).events

    @cached_property
    def findings(self) -> CameraFindings[NetworkModel]:
        campaign = self.network.campaign
        return CameraFindings(campaign, self.refined, np.arange(len(campaign.stations)))

    @cached_property
    def rejected(self) -> Bools:
        """Which of the offered sightings are blunders."""
        model = self.estimate.model
        kept = np.append(model.events.sightings.number, model.weak)
        return ~np.isin(self.offered.sightings.number, kept)

    @property
    def wrong_tracks(self) -> Ints:
        """The numbers of those that were rejected as a whole."""
        offered, kept = self.offered.sightings, self.estimate.model.events.sightings
        return lost_tracks(np.append(kept.track, offered.track[self.rejected]), kept.track)

    def enter_left_out(self, left_out: LeftOut) -> None:
        """Name the instants that gave no range, and the tracks that fit no other station's."""
        campaign, seen = replace(self.network.campaign, left_out=left_out), self.offered.sightings
        events = np.unique(seen.event[np.isin(seen.number, self.estimate.model.weak)])
        passes = self.offered.instants.pass_index[events]
        caveats.enter_instants(campaign, passes, caveats.UNDETERMINED)
        caveats.enter_wrong_tracks(campaign, self.wrong_tracks)


def solve_network(network: Network, start_m: Floats, stated: StatedErrors) -> SolvedNetwork:
    campaign = network.campaign
    cameras = Cameras(campaign, start_m + network.origin_m[:, None], stated)
    priors = StationPriors.of(start_m, np.where(network.fixed, 0.0, np.nan))
    model = _first_model(network, start_m, np.zeros(len(cameras.night_of_track)))
    start = Estimate(model, cameras, priors, robust_sizes(cameras), robust=True)
    try:
        near = _with_tags_put_right(start)
        start = replace(near, model=_fit_to_be_tested(stepped(near)), robust=False)
        solved = refined(replace(start, sizes=first_sizes(start)))
    except UndeterminedError as error:
        cause = f"once the blunders are left out, {error}"
        raise UndeterminedError(cause).blaming(*error.stations) from None
    _require_settled(solved.estimate)
    return SolvedNetwork(solved)


def _first_model(network: Network, station_m: Floats, late_s: Floats) -> NetworkModel:
    """With the satellite where the rays meet, and without those that do not."""
    events, names = network.synchronised.events, network.campaign.stations
    meeting, satellite_m, parallel = without_outliers(events, station_m)
    require_rays_to_meet(events, meeting, names, network.fixed)
    require_connected(meeting, names, network.fixed)
    return NetworkModel(
        network, meeting, satellite_m, station_m, late_s, weak=parallel
    ).with_chords()


def _fit_to_be_tested(model: NetworkModel) -> NetworkModel:
    """Without the tracks of other objects, which least squares could not bear."""
    seen = model.equations.directions
    wrong = in_gross_tracks(seen) & in_far_tracks(seen)
    return replace(model, rejected_chords=NO_CHORDS).without(wrong)


def _with_tags_put_right(estimate: NetworkEstimate) -> NetworkEstimate:
    """Solved again and again, while the tags are too far off for the model to allow for.

    A meteor lasts half a second, so tags that are a tenth of a second off pair the wrong parts of
    two tracks.
    """
    for _ in range(_RETIMING_ROUNDS):
        near = converged(estimate)
        if (model := _paired_afresh(stepped(near))) is None:
            break
        estimate = replace(near, model=model)
    return near


def _paired_afresh(model: NetworkModel) -> NetworkModel | None:
    network, instants = model.network, model.events.instants
    campaign, scale = network.campaign, network.scale
    first, end = run_bounds(changes(instants.pass_index))
    pass_s = np.median(instants.tai_s[end - 1] - instants.tai_s[first])
    largest_s = _LARGEST_LATENESS_S
    if np.isnan(instants.orbit_state[0, 0]).any():
        largest_s = min(largest_s, _SHARE_OF_A_PASS * pass_s)
    late_s, seen = model.late_s - network.taken_s, model.equations.directions
    late_s[seen.track[in_gross_tracks(seen)]] = 0
    if not pass_s or np.abs(late_s).max() < largest_s:
        return None
    late_s = np.clip(late_s, -_LONGEST_RETIMING * pass_s, _LONGEST_RETIMING * pass_s)
    try:
        retimed = campaign.retimed(late_s[campaign.points.track])
        placed_m = model.station_m + network.origin_m[:, None]
        paired = synchronise(retimed, placed_m, scale.chords, condense=True)
        source = scale.among(paired.events, retimed)
        changed = replace(
            network, synchronised=paired, scale=source, taken_s=network.taken_s + late_s
        )
        afresh = _first_model(changed, model.station_m, model.late_s)
    except EchotetraError:
        return None  # exposures that are too few to interpolate share nothing once their tags move
    # An offset that loses most of the sightings is not to be trusted.
    return afresh if 2 * len(afresh.events.sightings) >= len(model.events.sightings) else None


def _require_settled(estimate: NetworkEstimate) -> None:
    if (gain := station_gain(estimate)).max() > SETTLED_CHI_SQUARE:
        name = estimate.model.network.campaign.stations[np.argmax(gain)]
        raise UndeterminedError(
            f"the adjustment did not converge: the rays of {name} fit the others worst. Check its "
            "clock, its position and which satellite it saw"
        ).blaming(name)
