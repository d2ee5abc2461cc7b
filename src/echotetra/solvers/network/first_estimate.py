"""From rough positions to an estimate that is near enough for its residuals to be tested.

Least squares is tried first. If it fails or misfits, the iteration starts again under robust
weights, which show the wrong clocks and the tracks of other objects.
"""

from dataclasses import replace

import numpy as np

from echotetra.reduction.events.chords import ChordSource
from echotetra.reduction.events.events import Events
from echotetra.reduction.events.synchronise import synchronise
from echotetra.solvers.estimation.blunders import FEWEST_IN_A_TRACK, far_tracks, gross_tracks
from echotetra.solvers.estimation.cameras import CLOCK, POSITION, CameraPriors
from echotetra.solvers.estimation.clocks import with_wrong_clocks_free
from echotetra.solvers.estimation.error_model import ErrorSizes
from echotetra.solvers.estimation.estimate import Estimate
from echotetra.solvers.network.determinacy import require_rays_to_meet
from echotetra.solvers.network.model import (
    Network,
    NetworkEstimate,
    NetworkModel,
    WanderingError,
    settled_robustly,
)
from echotetra.solvers.network.start import thinned_events
from echotetra.solvers.network.usable import without_outliers
from echotetra.support.arrays import Floats, changes, run_bounds
from echotetra.support.errors import EchotetraError, GeometryError
from echotetra.support.statistics import SUSPICIOUS_SIGMA0

# These are rules of thumb, for tracks as short as a meteor's.
# Velocities from positions carry a clock's offset only over this share of a pass.
_SHARE_OF_A_PASS = 0.01
# A step beyond this share of a pass would lose the overlap that it rests on.
_LONGEST_RETIMING = 0.25
# So many of those steps reach offsets of more than a whole pass.
_RETIMING_ROUNDS = 6
# Passes that are longer than this are hardly paired wrongly by any usual clock.
_SHORT_PASS_S = 50.0


def first_estimate(
    network: Network, events: Events, priors: CameraPriors, errors: ErrorSizes, find_clocks: bool
) -> tuple[NetworkEstimate, Events]:
    """Also gives the events, which are paired afresh if a clock was too far off for them."""

    def least_squares(network: Network, events: Events, cameras: Floats) -> NetworkEstimate:
        model = _model_of(network, events, cameras).with_chords()
        return Estimate(model, priors, errors).converged()

    cameras = priors.mean
    try:
        if (sample := thinned_events(events, network.scale)) is not events:
            # A head start, so that all the events need fewer iterations.
            cameras = least_squares(network, sample, cameras).cameras
    except GeometryError:
        pass  # a sample may lack the geometry that the whole has
    try:
        if not _is_astray(estimate := least_squares(network, events, cameras)):
            return estimate, events
        del estimate
    except GeometryError:
        pass  # the last call below raises it again, if robust weights do not help

    try:
        robust = Estimate(_model_of(network, events, cameras), priors, errors)
        robust = settled_robustly(robust)
        if find_clocks:
            robust = with_wrong_clocks_free(robust, priors.free_timing)
        if (robust.priors.free_timing != priors.free_timing).any():
            robust, events = _retimed(settled_robustly(robust), events)
    except WanderingError:
        return least_squares(network, events, cameras), events
    equations, priors = robust.equations, robust.priors
    gross = gross_tracks(equations) & far_tracks(equations)
    gross &= equations.track_size >= FEWEST_IN_A_TRACK
    wrong_tracks = equations.track[gross[equations.track_index]]
    rest = events.select(~np.isin(events.sightings.track, wrong_tracks))
    return least_squares(robust.model.network, rest, robust.model.cameras), events


def _model_of(network: Network, events: Events, cameras: Floats) -> NetworkModel:
    """With the satellite where the rays meet, and without those that do not."""
    meeting, satellite_m, parallel = without_outliers(events, cameras[POSITION])
    require_rays_to_meet(events, meeting, network.names)
    return NetworkModel(network, meeting, satellite_m, cameras, weak=parallel)


def _is_astray(estimate: NetworkEstimate) -> bool:
    """Whether least squares may have been led so far off that good tracks look wrong."""
    model, scatter = estimate.model, estimate.equations.scatter
    observed = 2 * len(estimate.equations) + len(model.chords) + len(model.network.distances)
    freedom = observed - 3 * len(model.events) - 3 * np.sum(~model.network.fixed)
    # The scatter about the normal points shows the real noise, whatever the geometry does.
    noise_factor = max(scatter.chi_square.sum() / max(2 * scatter.freedom.sum(), 1), 1)
    limit = SUSPICIOUS_SIGMA0**2 * noise_factor * freedom
    return bool(freedom > 0 and estimate.solution.chi_square > limit)


def _retimed(estimate: NetworkEstimate, events: Events) -> tuple[NetworkEstimate, Events]:
    """With rough offsets taken off the tags, where they are too large to allow for.

    A meteor lasts half a second, so tags that are a tenth of a second off pair the wrong parts of
    two tracks. Each round pairs the tracks afresh, and finds what is left of the offsets.
    """
    network, instants = estimate.model.network, events.instants
    campaign, scale, count = network.campaign, network.scale, len(events.sightings)
    first, end = run_bounds(changes(instants.pass_index))
    pass_s = np.median(instants.tai_s[end - 1] - instants.tai_s[first])
    has_orbits = np.isfinite(instants.orbit_state[0, 0]).all()
    if network.names != campaign.stations or has_orbits or not 0 < pass_s < _SHORT_PASS_S:
        return estimate, events

    for _ in range(_RETIMING_ROUNDS):
        cameras, mean = estimate.model.cameras.copy(), estimate.priors.mean.copy()
        if np.abs(cameras[CLOCK]).max() < _SHARE_OF_A_PASS * pass_s:
            break
        # A right clock, which the prior stands for, is now off by what was taken from its tags.
        taken_s = np.clip(cameras[CLOCK], -_LONGEST_RETIMING * pass_s, _LONGEST_RETIMING * pass_s)
        cameras[CLOCK], mean[CLOCK] = cameras[CLOCK] - taken_s, mean[CLOCK] - taken_s
        try:
            retimed = campaign.retimed(-mean[CLOCK])
            paired = synchronise(
                retimed, cameras[POSITION] + network.origin_m[:, None], scale.chords
            )
            source = ChordSource(
                retimed, paired.events, scale.chords, scale.sigma, scale.correlation
            )
            model = _model_of(
                replace(network, synchronised=paired, scale=source), paired.events, cameras
            )
        except EchotetraError:
            break  # exposures that are too few to interpolate share nothing once their tags move
        if 2 * len(paired.events.sightings) < count:
            break  # an offset that loses most of the sightings is not to be trusted
        estimate = replace(estimate, model=model, priors=replace(estimate.priors, mean=mean))
        estimate = with_wrong_clocks_free(settled_robustly(estimate), estimate.priors.free_timing)
        estimate, events = settled_robustly(estimate), paired.events
    return estimate, events
