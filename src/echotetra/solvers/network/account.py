"""What a solved network has to say for itself: what it left out, assumed and cannot vouch for."""

from collections.abc import Sequence

import numpy as np

from echotetra.reduction.assumptions import value_span
from echotetra.solvers.caveats import (
    UNDETERMINED,
    enter_instants,
    noisier_cameras,
    warn_of_clocks,
    warn_of_misfit,
    warn_of_unchecked_timing,
)
from echotetra.solvers.network.clocks import Solved, passes_seen
from echotetra.support.checks import ARCSEC
from echotetra.support.errors import GeometryWarning, warn

_NOISIER = 1.3


def enter_left_out(solved: Solved, whose: str = "") -> None:
    """The instants that gave no range, and the tracks that fit no other station's."""
    cleaned = solved.outcome.cleaned
    campaign, events = cleaned.problem.campaign, cleaned.events
    weak = np.unique(events.sightings.event[np.isin(events.sightings.number, cleaned.weak)])
    enter_instants(campaign, events.instants.pass_index[weak], UNDETERMINED, whose)
    enter_wrong_tracks(solved)
    if cleaned.doubt:
        warn(cleaned.doubt, GeometryWarning)


def enter_wrong_tracks(solved: Solved) -> list[tuple[int, int]]:
    """Also gives the station and the pass of each."""
    problem, tracks = solved.outcome.problem, solved.outcome.cleaned.wrong_tracks
    campaign = problem.campaign
    reason = "the rays miss the other stations', so they are of another object, or mistimed"
    for station, pass_index in tracks:
        own = campaign.stations.index(problem.names[station])
        campaign.left_out.add("track", campaign.track_name(own, pass_index), reason)
    return tracks


def findings(networks: Sequence[Solved]) -> dict[str, str]:
    """The errors and clock offsets that were found from the data, in words."""
    said = _wrong_clocks(networks)
    noisier: dict[str, float] = {}
    outcomes = [solved.outcome for solved in networks]
    for outcome in outcomes:
        names = outcome.problem.names
        factors = np.sqrt(outcome.noise * outcome.common_noise) * (outcome.noise > 1)
        noisier |= {names[k]: factors[k] for k in np.flatnonzero(factors > _NOISIER)}
    said |= noisier_cameras(noisier)
    if sigma_rad := [o.track_sigma_rad for o in outcomes if o.track_sigma_rad]:
        source = (
            "as stated"
            if all(o.problem.track_sigma_rad for o in outcomes)
            else "found from the data"
        )
        said["track_error"] = f"{value_span(np.array(sigma_rad) / ARCSEC, 2)} arcsec, {source}"
    return said


def _wrong_clocks(networks: Sequence[Solved]) -> dict[str, str]:
    """Name the clocks that had to be estimated though nobody asked, in a warning and in words."""
    found = []
    for solved in networks:
        names, timed = solved.outcome.problem.names, solved.outcome.problem.timed
        trusted = [name for name, own in zip(names, timed, strict=True) if not own]
        against = trusted[0] if len(trusted) == 1 else "the others"
        for k in np.flatnonzero(timed) if solved.test is not None else ():
            found.append((names[k], against, solved.clock_s[k], solved.clock_sigma_s[k]))
    return {"clocks": warn_of_clocks(found)} if found else {}


def warn_of_doubts(networks: Sequence[Solved], remedy: str) -> None:
    """Residuals far above their errors, and timing that the passes cannot check."""
    unchecked: dict[str, tuple[int, float]] = {}
    for solved in networks:
        outcome, test = solved.outcome, solved.test
        names = outcome.problem.names
        if test is None or outcome.problem.campaign.points.clock_sigma_s.all():
            continue
        passes = passes_seen(outcome.fit.events, len(names))
        doubtful = test.loose & (test.matters(outcome) | (passes == 2))
        doubtful |= (passes == 1) & (test.shift_m_per_s > 0)
        for k in np.flatnonzero(doubtful & ~outcome.problem.timed):
            unchecked[names[k]] = int(passes[k]), float(test.shift_m_per_s[k])
    if unchecked:
        passes, shifts = np.transpose(list(unchecked.values()))
        warn_of_unchecked_timing(list(unchecked), int(passes.max()), shifts.max())

    worst = max(networks, key=lambda solved: np.nan_to_num(solved.outcome.cleaned.fit.sigma0))
    names = worst.outcome.problem.names
    subject = " and ".join(names) if len(names) == 2 else "the network"
    warn_of_misfit(worst.outcome.cleaned.fit.sigma0, subject, remedy)
